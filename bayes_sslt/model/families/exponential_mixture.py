"""The mixture of two exponentials."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family

_MOST_NEWTON_STEPS = 100


@register_family
class ExponentialMixture(Family):
    """A weak and a strong subpopulation, each with a constant hazard (Alharthi 2024, equations 4 to 6).

    ``S(w) = weight·exp(−w) + (1 − weight)·exp(−w/ratio)`` and ``H = −log S``. The hazard falls as the weak units die.

    The weight is the first component's proportion of the units, and the scale is its mean life. The ratio is the second
    component's mean life over the first's. The first component is the shorter-lived one, unless a ratio, or a weight
    other than 1/2, is fixed.
    """

    name = "exponential_mixture"
    parameters = ("weight", "ratio")
    proportions = ("weight",)
    starts = tuple(
        {"weight": weight, "ratio": ratio}
        for weight, ratio in [(0.5, 4), (0.15, 20), (0.85, 8), (0.5, 100), (0.5, 0.25), (0.5, 0.02)]
    )
    collapsed = MappingProxyType({"weight": 0.5, "ratio": 1.0})
    default_priors = MappingProxyType({"ratio": (0.0, 2.0)})
    collapse_note = "the mixture's two components merge into one exponential"

    def log_survival(self, ops: Ops, w: Tensor, weight: Tensor, ratio: Tensor) -> Tensor:
        return ops.logaddexp(ops.log(weight) - w, ops.log1p(-weight) - w / ratio)

    def log_density(self, ops: Ops, w: Tensor, weight: Tensor, ratio: Tensor) -> Tensor:
        return ops.logaddexp(ops.log(weight) - w, ops.log1p(-weight) - ops.log(ratio) - w / ratio)

    def solve_log_exposure(self, hazard: np.ndarray, weight: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        # The cumulative hazard is concave, so Newton's steps from 0 rise to the root and never pass it.
        w = hazard / (weight + (1 - weight) / ratio)
        log_weight, log_rest = np.log(weight), np.log1p(-weight)
        for _ in range(_MOST_NEWTON_STEPS):
            first, second = log_weight - w, log_rest - w / ratio
            log_survival = np.logaddexp(first, second)
            failed = -weight * np.expm1(-w) - (1 - weight) * np.expm1(-w / ratio)
            # H(w), from whichever of 1 − S and S is the more accurate.
            reached = np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -log_survival)
            step = (hazard - reached) / (np.exp(first - log_survival) + np.exp(second - log_survival) / ratio)
            w = w + np.fmax(step, 0)
            if not (step > 1e-10 * w).any():
                break
        return np.log(w)

    def at_least_one(self, fixed: Mapping[str, float]) -> tuple[str, ...]:
        # Swapping the components leaves the likelihood unchanged, unless a fixed value tells them apart.
        return ("ratio",) if fixed.get("weight", 0.5) == 0.5 and "ratio" not in fixed else ()
