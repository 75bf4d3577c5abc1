"""Alharthi's mixture of two exponentials."""

from collections.abc import Mapping
from types import MappingProxyType

from bayes_sslt.model.families.base import Family, register_family
from bayes_sslt.model.ops import Ops, Tensor


@register_family
class ExponentialMixture(Family):
    """``S = weight·exp(−w) + (1 − weight)·exp(−w/ratio)``: a weak and a strong subpopulation.

    The scale is the first component's mean life, and `ratio` the second's over the first's. The first
    component is the shorter-lived one, unless a weight other than 1/2 or a ratio is fixed.
    """

    name = "exponential_mixture"
    parameters = ("weight", "ratio")
    proportions = ("weight",)
    starts = tuple(
        {"weight": weight, "ratio": ratio}
        for weight, ratio in [(0.5, 4), (0.15, 20), (0.85, 8), (0.5, 100), (0.5, 0.25), (0.5, 0.02)]
    )
    collapsed = MappingProxyType({"weight": 0.5, "ratio": 1.0})
    collapse_note = "the mixture's two components merge into one exponential"

    def log_survival(self, ops: Ops, w: Tensor, weight: Tensor, ratio: Tensor) -> Tensor:
        return ops.logaddexp(ops.log(weight) - w, ops.log1p(-weight) - w / ratio)

    def log_density(self, ops: Ops, w: Tensor, weight: Tensor, ratio: Tensor) -> Tensor:
        return ops.logaddexp(ops.log(weight) - w, ops.log1p(-weight) - ops.log(ratio) - w / ratio)

    def at_least_one(self, fixed: Mapping[str, float]) -> tuple[str, ...]:
        return ("ratio",) if fixed.get("weight", 0.5) == 0.5 and "ratio" not in fixed else ()
