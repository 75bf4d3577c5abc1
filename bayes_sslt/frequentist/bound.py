"""The lower bound on life, which needs no estimate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import BoundaryWarning, ConvergenceWarning, SSLTWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.frequentist import diagnosis
from bayes_sslt.frequentist.calibration import Calibration
from bayes_sslt.frequentist.cutoffs import several_causes_root
from bayes_sslt.frequentist.mle import MLEFit
from bayes_sslt.frequentist.profile import region_ends
from bayes_sslt.likelihood.identifiability import check_identifiability
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.optimize.modes import Modes, find_modes_accurately
from bayes_sslt.optimize.search import largest_log_shape, maximize_locally
from bayes_sslt.results.conditions import use_or_mildest
from bayes_sslt.results.quantities import Quantity, life_quantities, rounded_up
from bayes_sslt.results.tables import Request, labelled

METHODS = ("profile", "calibrated")
RARE = 4  # a cause with so few failures says little of its own scale, slope and shape
_POOLED = 2  # with so few, `life_bound` may count a cause with the leading one
_TINY = 20  # with fewer units, the profile bound is too high in over a tenth of tests
_STEEP_LOG_SHAPE = 12.0  # beyond it, a search that is still rising is taken to rise for ever
_RUNAWAY_LOG_SHAPE = 30.0  # beyond it, a search only seems to have stopped rising, through rounding error


def life_bound(
    model: Model,
    data: Data,
    probability: float | Sequence[float] = 0.1,
    *,
    stress: Any = None,
    step: int | Sequence[int] | None = None,
    profile: Any = None,
    cause: Any = None,
    level: float = 0.95,
    method: str = "profile",
) -> pd.DataFrame:
    """Return a one-sided lower confidence bound on a B life, whether or not an estimate exists.

    With no failure at all it is the exact zero-failure bound. If a rare cause leaves the unit's life without a
    bound, it is counted with the leading cause, and a warning says so. If the data give no bound, ``lower`` is 0 and
    a warning says what would.

    Parameters
    ----------
    probability
        The share failed: 0.1 gives the B10 life.
    stress, step, profile, cause, level
        As for a `Fit`. With no use stress, the default is the mildest step.
    method
        ``"profile"``, or ``"calibrated"``, which is slower and keeps its level better. With fewer than 20 units and a
        shape to estimate, the profile does not keep its level, and comes with a warning.

    Returns
    -------
    DataFrame
        With the ``estimate``, which is NaN if there is none, and ``lower``.

    Examples
    --------
    >>> import pandas as pd
    >>> survivors = sslt.read_data(pd.DataFrame({"time": [1000], "status": [0], "count": [20]}))
    >>> sslt.life_bound(sslt.Model("weibull", fixed={"shape": 2}), survivors).lower.round().tolist()
    [839.0]
    """
    request = Request(validate.choice("method", method, METHODS), validate.proportion("level", level), "lower")
    parameters = bind(model, data)
    where = {**use_or_mildest(parameters, stress=stress, step=step, profile=profile), "cause": cause}
    quantities = life_quantities(parameters, "quantile", probability, **where)
    check_identifiability(parameters)
    counts = failures_by_cause(data)
    rare = (counts <= _POOLED) & (np.arange(len(counts)) != counts.argmax()) & bool(data.failures)
    blind = _blind_causes(parameters, counts)
    asked = np.array(
        [blind.any() if q.labels["cause"] is None else blind[data.causes.index(q.labels["cause"])] for q in quantities]
    )

    numbers, warnings = _bounds(parameters, data, quantities, request, ~asked)
    assumed, unbounded = "", ~(numbers[:, 1] > 0)
    if rare.any() and cause is None and (unbounded.any() or np.isnan(numbers[:, 0]).all()):
        # Leaving out the causes that never struck may be enough, and assumes less.
        for chosen in (blind, rare) if blind.any() and (rare != blind).any() else (rare,):
            fewer, merged = _pooled(parameters, data, chosen, int(counts.argmax()))
            own = life_quantities(fewer, "quantile", probability, **where)
            pooled, pooled_warnings = _bounds(fewer, merged, own, request, np.ones(len(own), bool))
            if (pooled[:, 1] > 0).all():
                break
        how = _pooling(data, chosen, counts)
        if unbounded.any():
            assumed = how
            numbers, warnings = (
                pooled,
                [BoundaryWarning(f"the data give no bound with each cause by itself, so {how}"), *pooled_warnings],
            )
        elif (gain := pooled[:, 1] / numbers[:, 1]).max() > 2:
            text = f"a rare cause sets this bound; it would be {pooled[gain.argmax(), 1]:.4g} if {how}"
            warnings.append(BoundaryWarning(f"{text}. To assume that, give those failures the leading cause's label"))
    if (numbers[:, 1] == 0).any():
        warnings.append(BoundaryWarning(diagnosis.no_bound(parameters, data)))
    if (
        method == "profile"
        and data.failures
        and data.units < _TINY
        and parameters.has_free_shape
        and numbers[:, 1].any()
    ):
        warnings.append(
            BoundaryWarning(
                f"with only {data.units} units and a shape to estimate, the profile bound is too high far more often "
                'than its level says; use method="calibrated"'
            )
        )
    for warning in warnings:
        warn(warning)
    return bound_table(
        quantities, numbers, request if data.failures else replace(request, method="zero_failure"), assumed
    )


def bound_table(quantities: list[Quantity], numbers: np.ndarray, request: Request, assumed: str = "") -> pd.DataFrame:
    """Return the table of `life_bound`, from estimates and bounds as (quantity, 2)."""
    if quantities[0].whole:
        numbers = np.where(numbers > 0, rounded_up(numbers), numbers)
    table = labelled(quantities, {"estimate": numbers[:, 0], "lower": numbers[:, 1]}).drop(columns="parameter")
    caption = f"{request}\n{assumed.capitalize()[:1]}{assumed[1:]}".strip()
    return display.titled(table, caption, **request.facts, assumed=assumed, quantity="quantile")


def failures_by_cause(data: Data) -> np.ndarray:
    """Return (cause,): how many failures each cause had, or may have had."""
    return data.records.cause[0] @ data.records.count[0]


def _blind_causes(parameters: Parameters, counts: np.ndarray) -> np.ndarray:
    """Flag each cause that never failed a unit, and whose free shape no cause with failures shares.

    The likelihood says nothing of such a shape, so the cause could fail every unit just after the test's end.
    """
    levels, jacobian = parameters.layout.levels, parameters.jacobian
    moved = np.array([jacobian[block][levels:].any(axis=0) for block in parameters.blocks])
    return (counts == 0) & (moved & ~moved[counts > 0].any(axis=0)).any(axis=1)


def _bounds(
    parameters: Parameters, data: Data, quantities: list[Quantity], request: Request, wanted: np.ndarray
) -> tuple[np.ndarray, list[SSLTWarning]]:
    """Return (quantity, 2), the estimates and the bounds, with 0 for those not `wanted`; and the doubts."""
    if not wanted.any():
        return np.tile([np.nan, 0.0], (len(quantities), 1)), []
    bounds = LikelihoodBounds.of(parameters, data)
    peaks = diagnosis.other_mode_warnings(bounds.modes) if bounds.modes.exists[0] else []
    return bounds.lower(quantities, request, wanted), [*peaks, *bounds.warnings]


@dataclass(eq=False)
class LikelihoodBounds:
    """One-sided bounds on lives, from the ends of one test's likelihood region. No estimate need exist.

    `warnings` are those of the bounds so far.
    """

    modes: Modes
    data: Data
    calibration: Callable[[], Calibration]
    warnings: list[SSLTWarning]
    _lower_points: dict[tuple[str, float], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, parameters: Parameters, data: Data, *, cautious: bool = False) -> "LikelihoodBounds":
        """Search a model's likelihood. For `cautious`, see `calibrated_limits`."""
        modes, _, warnings = find_modes_accurately(parameters, data.records)
        return cls(modes, data, cache(partial(Calibration, modes, data, cautious=cautious)), warnings)

    @classmethod
    def of_fit(cls, mle: MLEFit) -> "LikelihoodBounds":
        """Use what a fit has already found."""
        return cls(mle._modes, mle.data, lambda: mle._calibration, [])

    @property
    def best(self) -> np.ndarray:
        """The parameter vector with the highest likelihood that was found."""
        return self.modes.best.param_vector[0]

    @cached_property
    def _has_region(self) -> bool:
        if not self.data.failures and self.modes.likelihood.parameters.has_free_shape:
            return False
        return levels_off(self.modes)

    def lower(self, lives: Sequence[Quantity], request: Request, wanted: np.ndarray | None = None) -> np.ndarray:
        """Return (life, 2): the estimate, or NaN, and the lower bound. That is 0 if none exists or is `wanted`."""
        numbers = np.array([[life(self.best) if self.modes.exists[0] else np.nan, 0.0] for life in lives])
        which = [index for index in range(len(lives)) if wanted is None or wanted[index]]
        if self._has_region:
            # With no failure the likelihood is that outcome's chance, so the region is exact at a drop of −log(tail).
            root = NormalDist().inv_cdf(request.level) if self.data.failures else math.sqrt(-2 * math.log(request.tail))
            limits, param_vectors = self._ends([lives[index] for index in which], request, -root, -1)
            numbers[which, 1] = np.exp(limits)
            self._lower_points |= {(str(lives[i]), request.level): x for i, x in zip(which, param_vectors, strict=True)}
        return numbers

    def param_vector_at_lower(self, life: Quantity, level: float) -> np.ndarray | None:
        """Return the parameter vector at which `lower` found a bound, if it did."""
        return self._lower_points.get((str(life), level))

    def upper(self, life: Quantity, request: Request) -> float:
        """Return the upper bound on a unit's life. With several causes, its cut-off is `several_causes_root`."""
        if not (self.data.failures and self._has_region):
            return np.inf
        causes = len(self.data.causes)
        request = replace(request, method="profile") if causes > 1 else request
        limit = np.exp(self._ends([life], request, several_causes_root(request.tail, causes), 1)[0][0])
        return float(rounded_up(limit) if life.whole else limit)

    def _ends(self, lives: list[Quantity], request: Request, root: float, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return limits on the log scale and their parameter vectors: calibrated, or else at a signed cut-off."""
        if request.method == "calibrated" and self.data.failures:
            found = [self.calibration().limit(life, request.tail, side) for life in lives]
            self.warnings += [warning for warning in self.calibration().warnings if warning not in self.warnings]
            return np.array([own.limit for own in found]), np.array([own.param_vector for own in found])
        which = np.arange(len(lives))
        limits, param_vectors = region_ends(self.modes, lives, which, 0 * which, np.full(len(lives), root))
        if np.isnan(limits).any():
            text = "the search for a bound did not settle, so it is left as NaN; try Bayes"
            self.warnings.append(ConvergenceWarning(text))
        return limits, param_vectors


def levels_off(modes: Modes) -> bool:
    """Tell whether the likelihood has an upper bound. It has none when a cause's only failures come at the very end."""
    best = modes.best
    log_shape = largest_log_shape(modes.likelihood.parameters, best.param_vector[0])
    if best.settled[0]:
        return log_shape < _RUNAWAY_LOG_SHAPE
    gain = maximize_locally(modes.likelihood, best.param_vector, 1e-7).value[0] - best.value[0]
    return bool(gain < 0.01 and log_shape < _STEEP_LOG_SHAPE)


def _pooled(parameters: Parameters, data: Data, chosen: np.ndarray, leading: int) -> tuple[Parameters, Data]:
    """Return the model and the data with some causes counted as the leading one."""
    kept, cause = np.flatnonzero(~chosen), data.records.cause.copy()
    cause[:, leading] |= cause[:, chosen].any(axis=1)
    fewer = parameters_for(parameters.model, data.layout, data.causes, tuple(kept.tolist()))
    layout = replace(data.layout, plans=tuple(plan.replace(masking=None) for plan in data.layout.plans))
    return fewer, Data(replace(data.records, cause=cause[:, kept]), layout, fewer.causes)


def _pooling(data: Data, chosen: np.ndarray, counts: np.ndarray) -> str:
    names = " and ".join(
        f"{data.causes[c]} ({counts[c]:g} possible failure{'s' * int(counts[c] != 1)})" for c in np.flatnonzero(chosen)
    )
    return f"cause {names} is taken to follow the law and shape of cause {data.causes[counts.argmax()]}"
