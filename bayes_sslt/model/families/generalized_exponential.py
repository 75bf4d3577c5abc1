"""The generalized exponential family of Han and Kundu."""

from types import MappingProxyType

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family

# Past this exposure log S falls with slope −1 to double precision, while 1 − F would soon underflow.
_TAIL = 100.0


@register_family
class GeneralizedExponential(Family):
    """``F = (1 − exp(−w))^shape``. The scale is 1/λ.

    The hazard rises (shape above 1) or falls (below 1) towards the constant λ.
    """

    name = "generalized_exponential"
    parameters = ("shape",)
    default_priors = MappingProxyType({"shape": (2.0, 2.5)})  # wear-out as sharp as a Weibull's 5 takes a shape of 300

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        near = ops.minimum(w, _TAIL)
        return ops.log1mexp(-shape * ops.log1mexp(near)) - (w - near)

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log(shape) + (shape - 1) * ops.log1mexp(ops.minimum(w, _TAIL)) - w

    def log_exposure(self, ops: Ops, hazard: Tensor, shape: Tensor) -> Tensor:
        return ops.log(-ops.log1mexp(-ops.log1mexp(hazard) / shape))

    def as_weibull(self, ops: Ops, shape: Tensor) -> tuple[Tensor, Tensor]:
        # F is about w^shape for a small shape. For a large one, w is log(shape) plus a Gumbel variable.
        return ops.log(ops.log(shape + 1.8) + 0.55) - 0.46 / shape, ops.log(1.4 * ops.log1p(shape))
