"""Confidence limits from bootstrap replicates: percentile, BCa and studentized.

A *test* is one life test: one data set, real or simulated. A quantity's *link* is the transform that makes it
unbounded, such as the log; `link.natural` undoes it. α is the error probability of each limit, `request.tail`.

References
----------
Efron and Tibshirani (1993), An Introduction to the Bootstrap, chapters 12 to 14.
Han and Kundu (2015), section 3.2, for BCa. Arefi and Razmkhah, section 4.3, for the others.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.frequentist.jackknife import Jackknife
from bayes_sslt.frequentist.wald import standard_error_on_link
from bayes_sslt.results import draws
from bayes_sslt.results.quantities import Quantity
from bayes_sslt.results.tables import Request

_NORMAL = NormalDist()
_RELATIVE_TIE = 1e-3  # a replicate this close to the estimate ties with it, since replicates have about four digits
_OUTLIER_SD = 3  # a standard deviation above this many widths of the central 95% is due to outliers
_LEAST_DENOMINATOR = 1e-9  # keeps the BCa adjustment from changing sign


@dataclass(frozen=True)
class BootstrapSample:
    """One test's estimate and its bootstrap replicates.

    Attributes
    ----------
    param_vector, covariance
        The estimate from the test itself.
    replicates : (replicate, size)
        The estimates from the simulated tests.
    replicate_covariances, jackknife
        Functions that return these when they are needed: by the studentized interval and by BCa, respectively.
    """

    param_vector: np.ndarray
    covariance: np.ndarray
    replicates: np.ndarray
    replicate_covariances: Callable[[], np.ndarray]
    jackknife: Callable[[], Jackknife]
    _by_quantity: dict[int, "Resampled"] = field(default_factory=dict)

    def of(self, quantity: Quantity) -> "Resampled":
        """Return a quantity's bootstrap distribution. It is kept, so that several methods and levels share it."""
        key = id(quantity)  # quantities cannot be hashed
        if key not in self._by_quantity:
            # It gets a copy without this cache, or the cycle of references would keep large arrays in memory.
            self._by_quantity[key] = Resampled(quantity, replace(self, _by_quantity={}))
        return self._by_quantity[key]


@dataclass(frozen=True)
class Resampled:
    """The bootstrap distribution of one quantity. Each interval comes with a warning, which is empty if all is well."""

    quantity: Quantity
    sample: BootstrapSample

    @cached_property
    def estimate(self) -> float:
        return float(self.quantity(self.sample.param_vector))

    @cached_property
    def _on_link(self) -> np.ndarray:
        return self.quantity.linked(self.sample.replicates)

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.quantity.link.natural(self._on_link))

    @property
    def is_constant(self) -> bool:
        """Whether every replicate equals the estimate, as for a fixed parameter."""
        return bool(self._sorted[0] == self._sorted[-1] == self.estimate)

    @cached_property
    def sd(self) -> float:
        """The standard deviation of the replicates, which is the bootstrap's standard error."""
        return 0.0 if self.is_constant else draws.spread(self._sorted)

    @property
    def warning_about_sd(self) -> str:
        """A warning if a few extreme replicates dominate `sd`."""
        low, high = draws.quantiles(self._sorted, [0.025, 0.975])
        if np.isfinite(self.sd) and self.sd > _OUTLIER_SD * (high - low) > 0:
            return "the sd is due to a few wild replicates and means little; go by the limits"
        return ""

    def percentile(self, request: Request, *, shortest: bool = False) -> tuple[np.ndarray, str]:
        """Return the replicates' quantiles at α and 1 − α, or the `shortest` range that holds the same share."""
        return _limits(self._sorted, [request.tail, 1 - request.tail], request, shortest=shortest)

    def bca(self, request: Request) -> tuple[np.ndarray, str]:
        """Return the bias-corrected and accelerated limits (Efron, 1987).

        They are the replicates' quantiles at Φ(z₀ + (z₀ + z)/(1 − a·(z₀ + z))), for z = Φ⁻¹(α) and Φ⁻¹(1 − α), where z₀
        is the bias correction and a is the acceleration.
        """
        bias = self._bias_correction
        acceleration, warning = self._acceleration
        shifted = [bias + _NORMAL.inv_cdf(probability) for probability in (request.tail, 1 - request.tail)]
        probabilities = [_NORMAL.cdf(bias + z / max(1 - acceleration * z, _LEAST_DENOMINATOR)) for z in shifted]
        return _limits(self._sorted, probabilities, request, warning)

    def studentized(self, request: Request, *, shortest: bool = False) -> tuple[np.ndarray, str]:
        """Return the bootstrap-t limits: quantiles of ĝ − t*·SE, where t* = (g* − ĝ)/SE* on the link scale.

        A star marks a replicate. With `shortest`, the limits are the shortest range on the natural scale.
        """
        values, warning = self._studentized_values
        return _limits(values, [request.tail, 1 - request.tail], request, warning, shortest=shortest)

    @cached_property
    def _bias_correction(self) -> float:
        """z₀ = Φ⁻¹(share of replicates below the estimate). Ties count half, and the share is kept off 0 and 1."""
        range_of_ties = self.estimate + _RELATIVE_TIE * abs(self.estimate) * np.array([-1, 1])
        count = len(self._sorted)
        below = np.searchsorted(self._sorted, range_of_ties).mean()
        return _NORMAL.inv_cdf(min(max(below, 0.5), count - 0.5) / count)

    @cached_property
    def _acceleration(self) -> tuple[float, str]:
        return self.sample.jackknife().acceleration(self.quantity)

    @cached_property
    def _studentized_values(self) -> tuple[np.ndarray, str]:
        """Each replicate's ĝ − t*·SE on the natural scale, and a warning if some have no standard error."""
        quantity, sample = self.quantity, self.sample
        estimate, covariances = quantity.linked(sample.param_vector), sample.replicate_covariances()
        with ignore_float_errors():
            t = (self._on_link - estimate) / standard_error_on_link(quantity, sample.replicates, covariances)
            values = estimate - t * standard_error_on_link(quantity, sample.param_vector, sample.covariance)
        missing = np.isnan(values)
        if not missing.any():
            return quantity.link.natural(values), ""
        warning = f"{missing.sum()} replicates have no standard error and are left out; prefer the percentile interval"
        return quantity.link.natural(values if missing.all() else values[~missing]), warning


def _limits(
    values: np.ndarray, probabilities: list[float], request: Request, warning: str = "", *, shortest: bool = False
) -> tuple[np.ndarray, str]:
    """Return two quantiles of `values`, or their shortest interval; and `warning`, or one about too few replicates."""
    requested = {"both": probabilities, "lower": probabilities[:1], "upper": probabilities[1:]}[request.side]
    smallest_tail = min(min(probability, 1 - probability) for probability in requested)
    if not warning and smallest_tail * len(values) < 1:
        warning = "a limit lies beyond the most extreme replicate, which stands in for it; run more replicates"
    if shortest and request.side == "both":
        return draws.shortest(values, request.level), warning
    return draws.quantiles(values, probabilities), warning
