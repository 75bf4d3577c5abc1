"""The generalized exponential family of Han and Kundu."""

from bayes_sslt.model.families.base import Family, register_family
from bayes_sslt.model.ops import Ops, Tensor

# Past this exposure log S falls with slope −1 to double precision, while 1 − F would soon underflow.
_TAIL = 100.0


@register_family
class GeneralizedExponential(Family):
    """``F = (1 − exp(−w))^shape``. The scale is 1/λ.

    The hazard rises (shape above 1) or falls (below 1) towards the constant λ.
    """

    name = "generalized_exponential"
    parameters = ("shape",)

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        near = ops.minimum(w, _TAIL)
        return ops.log1mexp(-shape * ops.log1mexp(near)) - (w - near)

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log(shape) + (shape - 1) * ops.log1mexp(ops.minimum(w, _TAIL)) - w

    def log_exposure(self, ops: Ops, hazard: Tensor, shape: Tensor) -> Tensor:
        return ops.log(-ops.log1mexp(-ops.log1mexp(hazard) / shape))
