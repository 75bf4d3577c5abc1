"""The exponential family."""

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family


@register_family
class Exponential(Family):
    """A constant hazard, for failures that do not depend on age.

    ``S(w) = exp(−w)``, ``H(w) = w`` and ``h(w) = 1``. The scale is the mean life (θ in Han's thesis).
    """

    name = "exponential"

    def log_survival(self, ops: Ops, w: Tensor) -> Tensor:
        return -w

    def log_density(self, ops: Ops, w: Tensor) -> Tensor:
        return -w

    def log_exposure(self, ops: Ops, hazard: Tensor) -> Tensor:
        return ops.log(hazard)
