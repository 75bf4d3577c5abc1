"""The log-logistic family."""

from types import MappingProxyType

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family


@register_family
class Loglogistic(Family):
    """A life whose log has a logistic distribution (Lawless 2003, section 1.3).

    ``S(w) = 1 / (1 + w^shape)``, ``H(w) = log(1 + w^shape)`` and ``h(w) = shape·w^(shape − 1) / (1 + w^shape)``.

    The scale is the median life. The larger the shape, the closer the lives lie to it. With a shape above 1 the hazard
    rises and then falls; otherwise it only falls, and the mean life is infinite.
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
