"""The bootstrap's intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.frequentist.jackknife import Jackknife
from bayes_sslt.frequentist.wald import linked_error
from bayes_sslt.results import draws
from bayes_sslt.results.quantities import Quantity
from bayes_sslt.results.tables import Request

_NORMAL = NormalDist()


@dataclass(frozen=True)
class Resampled:
    """One quantity at an estimate and at its replicates, each with its covariance."""

    quantity: Quantity
    param_vector: np.ndarray
    covariance: np.ndarray
    param_vectors: np.ndarray
    covariances: np.ndarray
    jackknife: Callable[[], Jackknife]

    @cached_property
    def estimate(self) -> float:
        return float(self.quantity(self.param_vector))

    @cached_property
    def _linked(self) -> np.ndarray:
        return self.quantity.linked(self.param_vectors)

    @cached_property
    def _values(self) -> np.ndarray:
        return np.sort(self.quantity.link.natural(self._linked))

    @property
    def _constant(self) -> bool:
        return bool(self._values[0] == self._values[-1] == self.estimate)

    @property
    def sd(self) -> float:
        return 0.0 if self._constant else draws.spread(self._values)

    @property
    def warning_about_sd(self) -> str:
        low, high = draws.quantiles(self._values, [0.025, 0.975])
        wild = np.isfinite(self.sd) and self.sd > 3 * (high - low) > 0
        return "the sd is due to a few wild replicates and means little; go by the limits" if wild else ""

    def interval(self, request: Request) -> tuple[np.ndarray, str]:
        """Return the limits, and any doubt about them."""
        values, tails, warning = self._values, [request.tail, 1 - request.tail], ""
        if self._constant:
            return values[:2], ""
        if request.method == "bca":
            bias, skew, warning = self._corrections
            shifted = (bias + _NORMAL.inv_cdf(tail) for tail in tails)
            tails = [_NORMAL.cdf(bias + z / max(1 - skew * z, 1e-9)) for z in shifted]
        elif request.method.endswith("studentized"):
            values, warning = self._studentized
        asked = {"both": tails, "lower": tails[:1], "upper": tails[1:]}[request.side]
        if not warning and min(min(tail, 1 - tail) for tail in asked) * len(values) < 1:
            warning = "a limit lies beyond the most extreme replicate, which stands in for it; run more replicates"
        if request.method.startswith("shortest") and request.side == "both":
            return draws.shortest(values, request.level), warning
        return draws.quantiles(values, tails), warning

    @cached_property
    def _corrections(self) -> tuple[float, float, str]:
        """Efron's bias correction, in which ties with the estimate count half, and his acceleration."""
        near = self.estimate + 1e-3 * abs(self.estimate) * np.array([-1, 1])
        count = len(self._values)
        below = min(max(np.searchsorted(self._values, near).mean(), 0.5), count - 0.5) / count
        return _NORMAL.inv_cdf(below), *self.jackknife().acceleration(self.quantity)

    @cached_property
    def _studentized(self) -> tuple[np.ndarray, str]:
        """The true values that would give the observed estimate each replicate's t, taken on the link."""
        quantity, centre = self.quantity, self.quantity.linked(self.param_vector)
        with ignore_float_errors():
            t = (self._linked - centre) / linked_error(quantity, self.param_vectors, self.covariances)
            implied = centre - t * linked_error(quantity, self.param_vector, self.covariance)
        if not (lost := np.isnan(implied)).any():
            return quantity.link.natural(implied), ""
        warning = f"{lost.sum()} replicates have no standard error and are left out; prefer the percentile interval"
        return quantity.link.natural(implied if lost.all() else implied[~lost]), warning
