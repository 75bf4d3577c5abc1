"""Default priors that are conditional on the shape.

A life test determines two things well: the cumulative hazard that it reached, and shape × slope (the effect of stress
on the log hazard). The likelihood is therefore a narrow ridge in scale, slope and shape. Independent priors on those
three would favour one part of the ridge, and override the data when the stress effect or the shape is large. So the
default priors of scales and slopes are normal with a mean and a standard deviation that depend on the shape. Such a
prior is said to be *tied* to the shape, and a `Tie` records how.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_sslt.backends.ops import ArrayOps, Tensor
from bayes_sslt.likelihood.terms import causes_at
from bayes_sslt.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Tie:
    """How the mean and the standard deviation of one normal prior depend on the shape.

    Let β and λ be the shape and the scale of the Weibull distribution that is nearest to the family at unit scale.
    For the Weibull family itself, β is its shape and λ = 1.

    A slope or a log acceleration factor has the prior ``Normal(0, hazard_sd / β)``.

    A log scale, log η, has the prior ``Normal(log T − log λ − log_hazard / b, √(life_sd² + (hazard_sd / b)²))``, where
    ``b = √(β² + least_shape²)``, and ``T = Σ dwell[level]·η / η[level]`` is the planned test's equivalent time at the
    scale η. At that mean the test's cumulative hazard, ``(T / λη)^b``, equals ``exp(log_hazard)``.

    Attributes
    ----------
    causes
        The causes that share the quantity. Their values of log β and log λ are averaged.
    text
        The prior in words, for the table of priors.
    hazard_sd, life_sd
        The parts of the standard deviation that are stated in log cumulative hazard, and in log life.
    least_shape
        A soft lower limit on the shape, which keeps the standard deviation finite as β goes to 0.
    log_hazard
        The log cumulative hazard at the prior's mean.
    level_weights : (level,)
        For a log scale, the weights w in ``log η = Σ w[level]·log η[level]``; otherwise None.
    dwell : (level,)
        For a log scale, the planned time at each level; otherwise None.
    """

    causes: tuple[int, ...]
    text: str
    hazard_sd: float
    life_sd: float = 0.0
    least_shape: float = 0.0
    log_hazard: float = 0.0
    level_weights: np.ndarray | None = None
    dwell: np.ndarray | None = None


def as_weibulls(ops: ArrayOps, parameters: Parameters, level_params: Tensor) -> tuple[Tensor, Tensor]:
    """Return log λ and log β, each (..., cause), of the Weibull that is nearest to each cause's family. See `Tie`."""
    zero = 0 * level_params[..., :1]  # added to broadcast constants over the batch
    pairs = [cause.family.as_weibull(ops, *cause.shapes) for cause in causes_at(ops, parameters, level_params)]
    log_scales = ops.join([zero + log_scale for log_scale, _ in pairs])
    log_shapes = ops.join([zero + log_shape for _, log_shape in pairs])
    return log_scales, log_shapes


def tied_normal(
    ops: ArrayOps, parameters: Parameters, ties: Sequence[Tie], level_params: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the means and the log standard deviations, each (..., tie), by the formulas in `Tie`.

    The ties are those of one random variable, so they are either all for slopes or all for log scales.
    """
    cause_count = len(parameters.causes)
    cause_weights = np.array([np.bincount(tie.causes, minlength=cause_count) / len(tie.causes) for tie in ties]).T
    log_lambda, log_shape = (ops.weighted(part, cause_weights) for part in as_weibulls(ops, parameters, level_params))
    hazard_sd, life_sd, least_shape, log_hazard = np.array(
        [(tie.hazard_sd, tie.life_sd, tie.least_shape, tie.log_hazard) for tie in ties]
    ).T
    are_slopes = ties[0].dwell is None
    if are_slopes:
        return 0 * log_shape, np.log(hazard_sd) - log_shape
    log_b = 0.5 * ops.log(ops.exp(2 * log_shape) + least_shape**2)
    log_sd = 0.5 * ops.log(ops.exp(-2 * log_b) * hazard_sd**2 + life_sd**2)
    mean = _log_equivalent_times(ops, parameters, ties, level_params) - log_lambda - ops.exp(-log_b) * log_hazard
    return mean, log_sd


def _log_equivalent_times(ops: ArrayOps, parameters: Parameters, ties: Sequence[Tie], level_params: Tensor) -> Tensor:
    """Return ``log T = log Σ dwell[level]·η / η[level]``, as an array (..., tie).

    T is the time at the scale η that gives the same exposure as the planned times at all the levels.
    """
    contrasts, log_dwell = [], []
    for tie in ties:
        assert tie.dwell is not None
        assert tie.level_weights is not None
        levels = len(tie.dwell)
        visited = np.flatnonzero(tie.dwell)
        start = parameters.blocks[tie.causes[0]].start  # where the cause's log scales begin in `level_params`
        # Each row takes the per-level parameters to log(η / η[level]), for one level with time planned.
        rows = np.zeros((len(visited), len(parameters.offset)))
        rows[:, start : start + levels] = tie.level_weights - np.eye(levels)[visited]
        contrasts.append(rows)
        log_dwell.append(np.log(tie.dwell[visited]))
    log_terms = ops.weighted(level_params, np.vstack(contrasts).T) + np.concatenate(log_dwell)
    batch_shape = (log_terms.shape[axis] for axis in range(log_terms.ndim - 1))
    return ops.log_sum_exp(log_terms.reshape((*batch_shape, len(ties), len(log_dwell[0]))))
