"""The generalized exponential family of Han and Kundu."""

from types import MappingProxyType

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family

# Past this exposure log S falls with slope −1 to double precision, while 1 − F would soon underflow.
_TAIL = 100.0


@register_family
class GeneralizedExponential(Family):
    """The life of a parallel system of exponential parts (Gupta and Kundu 1999; Han and Kundu 2015, equation 2.1).

    ``S(w) = 1 − (1 − exp(−w))^shape`` and ``H = −log S``. The hazard rises (shape above 1) or falls (below 1) towards
    1/scale.

    The shape is the number of parts (their α), which need not be whole. The scale is each part's mean life (their 1/λ).
    """

    name = "generalized_exponential"
    parameters = ("shape",)
    # The prior is wide because wear-out like that of a Weibull shape of 5 needs a shape of about 300 here.
    default_priors = MappingProxyType({"shape": (2.0, 2.5)})

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        capped = ops.minimum(w, _TAIL)
        return ops.log1mexp(-shape * ops.log1mexp(capped)) - (w - capped)

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log(shape) + (shape - 1) * ops.log1mexp(ops.minimum(w, _TAIL)) - w

    def log_exposure(self, ops: Ops, hazard: Tensor, shape: Tensor) -> Tensor:
        return ops.log(-ops.log1mexp(-ops.log1mexp(hazard) / shape))

    def as_weibull(self, ops: Ops, shape: Tensor) -> tuple[Tensor, Tensor]:
        # An approximation that joins two limits.
        # F is about w^shape for a small shape. For a large one, w is log(shape) plus a Gumbel variable.
        return ops.log(ops.log(shape + 1.8) + 0.55) - 0.46 / shape, ops.log(1.4 * ops.log1p(shape))
