"""One-sided bounds on life from one test's likelihood, which need no estimate.

With ℓ* the least upper bound of the log-likelihood, a bound on a life g(θ) is the extreme of g over the region
``ℓ(θ) ≥ ℓ* − r²/2``. That is the profile likelihood bound where a maximum exists, and it is still defined where the
likelihood only levels off as a parameter runs to infinity. The cut-off r is a normal quantile, or is calibrated.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from statistics import NormalDist

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.errors import ConvergenceWarning, SSLTWarning
from bayes_sslt.experiment.data import Data
from bayes_sslt.frequentist.calibration import Calibration
from bayes_sslt.frequentist.cutoffs import several_causes_root
from bayes_sslt.frequentist.mle import MLEFit
from bayes_sslt.frequentist.profile import region_ends
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.modes import Modes, find_modes_accurately
from bayes_sslt.optimize.search import largest_log_shape, maximize_locally
from bayes_sslt.results.quantities import Quantity, rounded_up
from bayes_sslt.results.tables import Request, labelled

RARE = 4  # a cause with so few failures says little about its own scale, slope and shape
FEW_FAILURES = 15  # with fewer, and a shape to estimate, the plain profile bound is too high far too often
_STEEP_LOG_SHAPE = 12.0  # above this, a search that is still rising is taken to rise for ever
_RUNAWAY_LOG_SHAPE = 30.0  # above this, only rounding error makes a search seem to have stopped rising
_NEGLIGIBLE_GAIN = 0.01  # in log-likelihood


@dataclass(eq=False)
class LikelihoodBounds:
    """The bounds of one model on one test.

    Attributes
    ----------
    calibration
        Returns the test's `Calibration`. It is made on first use, since not every test can be simulated.
    warnings
        Those raised for the bounds that have been asked for so far.
    """

    modes: Modes
    data: Data
    calibration: Callable[[], Calibration]
    warnings: list[SSLTWarning]
    _at_lower_bounds: dict[tuple[str, float], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, parameters: Parameters, data: Data, *, cautious: bool = False) -> "LikelihoodBounds":
        """Maximise a model's likelihood, and return its bounds. For `cautious`, see `calibrated_limits`."""
        modes, _, warnings = find_modes_accurately(parameters, data.records)
        return cls(modes, data, cache(partial(Calibration, modes, data, cautious=cautious)), warnings)

    @classmethod
    def of_fit(cls, mle: MLEFit) -> "LikelihoodBounds":
        """Return the bounds of a fit, reusing its maximum and its calibration."""
        return cls(mle._modes, mle.data, lambda: mle._calibration, [])

    @property
    def best(self) -> np.ndarray:
        """The parameter vector with the highest likelihood that was found."""
        return self.modes.best.param_vector[0]

    @cached_property
    def _has_region(self) -> bool:
        if not self.data.failures and self.modes.likelihood.parameters.has_free_shape:
            return False
        return is_bounded_above(self.modes)

    def lower(
        self, lives: Sequence[Quantity], request: Request, wanted: np.ndarray | None = None, widening: float = 1.0
    ) -> np.ndarray:
        """Return, as an array (life, 2), the estimate (NaN if there is none) and the lower bound (0 if there is none).

        Only the lives flagged in `wanted` get a bound. The profile's cut-off is multiplied by `widening`.
        """
        numbers = np.array([[life(self.best) if self.modes.exists[0] else np.nan, 0.0] for life in lives])
        if not self._has_region:
            return numbers
        if self.data.failures:
            root = widening * NormalDist().inv_cdf(request.level)
        else:
            # The likelihood is then the chance of seeing no failure, so the region where it exceeds the tail is exact.
            root = math.sqrt(-2 * math.log(request.tail))
        chosen = [index for index in range(len(lives)) if wanted is None or wanted[index]]
        limits, param_vectors = self._limits([lives[index] for index in chosen], request, -root, -1)
        numbers[chosen, 1] = np.exp(limits)
        for index, param_vector in zip(chosen, param_vectors, strict=True):
            self._at_lower_bounds[str(lives[index]), request.level] = param_vector
        return numbers

    def param_vector_at_lower(self, life: Quantity, level: float) -> np.ndarray | None:
        """Return the parameter vector at which `lower` found a life's bound, if it found one."""
        return self._at_lower_bounds.get((str(life), level))

    def upper(self, life: Quantity, request: Request, widening: float = 1.0) -> float:
        """Return the upper bound on a unit's life. With several causes, its cut-off is `several_causes_root`."""
        if not (self.data.failures and self._has_region):
            return np.inf
        causes = len(self.data.causes)
        if causes > 1:
            request = replace(request, method="profile")
        (log_limit,), _ = self._limits([life], request, widening * several_causes_root(request.tail, causes), 1)
        limit = np.exp(log_limit)
        return float(rounded_up(limit) if life.whole else limit)  # a discrete life is a whole number

    def _limits(self, lives: list[Quantity], request: Request, root: float, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return limits on the log scale, and their parameter vectors: calibrated, or else at a signed cut-off."""
        if request.method == "calibrated" and self.data.failures:
            calibrated = [self.calibration().limit(life, request.tail, side) for life in lives]
            self.warnings += [warning for warning in self.calibration().warnings if warning not in self.warnings]
            return np.array([one.limit for one in calibrated]), np.array([one.param_vector for one in calibrated])
        every_life, first_test = np.arange(len(lives)), np.zeros(len(lives), int)
        limits, param_vectors = region_ends(self.modes, lives, every_life, first_test, np.full(len(lives), root))
        if np.isnan(limits).any():
            text = "the search for a bound did not converge, so it is left as NaN; try Bayes"
            self.warnings.append(ConvergenceWarning(text))
        return limits, param_vectors


def is_bounded_above(modes: Modes) -> bool:
    """Tell whether one test's likelihood has a finite upper bound.

    It has none when no unit outlasts a cause's only failure time, since that cause's shape can then grow without limit.
    """
    best = modes.best
    log_shape = largest_log_shape(modes.likelihood.parameters, best.param_vector[0])
    if best.settled[0]:  # the log-likelihood had stopped rising, whether or not at a maximum
        return log_shape < _RUNAWAY_LOG_SHAPE
    gain = maximize_locally(modes.likelihood, best.param_vector, 1e-7).value[0] - best.value[0]
    return bool(gain < _NEGLIGIBLE_GAIN and log_shape < _STEEP_LOG_SHAPE)


def failures_by_cause(data: Data) -> np.ndarray:
    """Return the number of failures of each cause. A masked failure counts for each of its possible causes."""
    return data.records.cause[0] @ data.records.count[0]


def bound_table(
    data: Data, quantities: list[Quantity], numbers: np.ndarray, request: Request, assumed: str = ""
) -> pd.DataFrame:
    """Return the table of `life_bound`, from estimates and bounds as (quantity, 2) and any assumption in words."""
    if quantities[0].whole:
        numbers = np.where(numbers > 0, rounded_up(numbers), numbers)
    if not data.failures:
        request = replace(request, method="zero_failure")
    table = labelled(quantities, {"estimate": numbers[:, 0], "lower": numbers[:, 1]}).drop(columns="parameter")
    caption = f"{request}\n{assumed[:1].upper()}{assumed[1:]}".strip()
    return display.titled(table, caption, **request.facts, assumed=assumed, quantity="quantile")
