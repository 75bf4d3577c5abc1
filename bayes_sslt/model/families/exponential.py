"""The exponential family."""

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family


@register_family
class Exponential(Family):
    """A constant hazard: ``S = exp(−w)``. The scale is the mean life (Han's θ)."""

    name = "exponential"

    def log_survival(self, ops: Ops, w: Tensor) -> Tensor:
        return -w

    def log_density(self, ops: Ops, w: Tensor) -> Tensor:
        return -w

    def log_exposure(self, ops: Ops, hazard: Tensor) -> Tensor:
        return ops.log(hazard)
