"""Normal priors whose mean and width follow the shape, so that they are stated on the hazard's scale.

Data fix the cumulative hazard that a test reached, and shape × slope. Priors on the scale, slope and shape that
are independent cut across that ridge, and override the data where the law is steep or the wear-out sharp.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_sslt.backends.ops import ArrayOps, Tensor
from bayes_sslt.likelihood.terms import causes_at
from bayes_sslt.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Tie:
    """How one default prior follows the Weibull shape β of its `causes`, with ``b² = β² + least_shape²``.

    Its standard deviation is ``√(life_sd² + (hazard_sd / b)²)``. A slope has the mean 0. A log scale has the
    mean at which spending `dwell` at each level gives the cumulative hazard ``exp(log_hazard)``.

    Attributes
    ----------
    own : (level,)
        For a log scale, the weights that make it of the levels' log scales.
    """

    causes: tuple[int, ...]
    text: str
    hazard_sd: float
    life_sd: float = 0.0
    least_shape: float = 0.0
    log_hazard: float = 0.0
    own: np.ndarray | None = None
    dwell: np.ndarray | None = None


def as_weibulls(ops: ArrayOps, parameters: Parameters, level_params: Tensor) -> tuple[Tensor, Tensor]:
    """Return each cause's `Family.as_weibull`: the log scale at unit exposure, and the log shape, as (..., cause)."""
    zero = 0 * level_params[..., :1]
    pairs = [cause.family.as_weibull(ops, *cause.shapes) for cause in causes_at(ops, parameters, level_params)]
    return ops.join([zero + pair[0] for pair in pairs]), ops.join([zero + pair[1] for pair in pairs])


def tied_normal(
    ops: ArrayOps, parameters: Parameters, ties: Sequence[Tie], level_params: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the means and the log standard deviations (..., tie) of the priors in one variable."""
    shares = np.array([np.bincount(tie.causes, minlength=len(parameters.causes)) / len(tie.causes) for tie in ties]).T
    location, log_shape = (ops.weighted(part, shares) for part in as_weibulls(ops, parameters, level_params))
    hazard_sd, life_sd, least_shape, log_hazard = np.array(
        [(tie.hazard_sd, tie.life_sd, tie.least_shape, tie.log_hazard) for tie in ties]
    ).T
    if ties[0].dwell is None:
        return 0 * log_shape, np.log(hazard_sd) - log_shape
    log_b = 0.5 * ops.log(ops.exp(2 * log_shape) + least_shape**2)
    log_sd = 0.5 * ops.log(ops.exp(-2 * log_b) * hazard_sd**2 + life_sd**2)
    return _log_times(ops, parameters, ties, level_params) - location - ops.exp(-log_b) * log_hazard, log_sd


def _log_times(ops: ArrayOps, parameters: Parameters, ties: Sequence[Tie], level_params: Tensor) -> Tensor:
    """``log Σ dwell[level]·scale / scale[level]``: what each dwell is worth at its prior's own scale."""
    rows, log_dwell = [], []
    for tie in ties:
        assert tie.dwell is not None
        assert tie.own is not None
        visited, first = np.flatnonzero(tie.dwell), parameters.blocks[tie.causes[0]].start
        ratios = np.zeros((len(visited), len(parameters.offset)))
        ratios[:, first : first + len(tie.dwell)] = tie.own - np.eye(len(tie.dwell))[visited]
        rows.append(ratios)
        log_dwell.append(np.log(tie.dwell[visited]))
    terms = ops.weighted(level_params, np.vstack(rows).T) + np.concatenate(log_dwell)
    batch = (terms.shape[axis] for axis in range(terms.ndim - 1))
    return ops.log_sum_exp(terms.reshape((*batch, len(ties), len(log_dwell[0]))))
