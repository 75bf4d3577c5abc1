"""The Weibull family."""

from types import MappingProxyType

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family


@register_family
class Weibull(Family):
    """The life of the weakest of many links, with a hazard that is a power of age (Weibull 1951).

    ``S(w) = exp(−w^shape)``, ``H(w) = w^shape`` and ``h(w) = shape·w^(shape − 1)``.

    The scale is the characteristic life η, by which 63.2% of units have failed. The shape is β: above 1 is wear-out, 1
    is a constant hazard, and below 1 is early failure.
    """

    name = "weibull"
    parameters = ("shape",)
    default_priors = MappingProxyType({"shape": (0.4, 1.5)})

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return -ops.exp(shape * ops.log(w))

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log(shape) + (shape - 1) * ops.log(w) + self.log_survival(ops, w, shape)

    def log_exposure(self, ops: Ops, hazard: Tensor, shape: Tensor) -> Tensor:
        return ops.log(hazard) / shape
