"""The log-logistic family."""

from types import MappingProxyType

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family


@register_family
class Loglogistic(Family):
    """``S = 1 / (1 + w^shape)``. The scale is the median life.

    The tail is heavy: the mean life is infinite unless the shape is above 1.
    """

    name = "loglogistic"
    parameters = ("shape",)
    default_priors = MappingProxyType({"shape": (0.4, 1.5)})

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return -ops.softplus(shape * ops.log(w))

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log(shape) + (shape - 1) * ops.log(w) + 2 * self.log_survival(ops, w, shape)

    def log_exposure(self, ops: Ops, hazard: Tensor, shape: Tensor) -> Tensor:
        return (hazard + ops.log1mexp(hazard)) / shape

    def tail_index(self, shape: Tensor) -> Tensor:
        return shape
