"""The Birnbaum-Saunders family."""

import math
from types import MappingProxyType

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family


@register_family
class BirnbaumSaunders(Family):
    """The fatigue life of a crack that grows by a random amount in each cycle (Birnbaum and Saunders 1969).

    ``S(w) = Φ(−z)`` and ``H(w) = −log Φ(−z)``, with ``z = (√w − 1/√w) / shape`` and Φ the standard normal distribution
    function. The hazard rises to a maximum and then settles to a constant.

    The scale is the median life. The shape is roughly the coefficient of variation, so a small one is sharp wear-out.
    """

    name = "birnbaum_saunders"
    parameters = ("shape",)
    default_priors = MappingProxyType({"shape": (-0.4, 1.5)})

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log_ndtr((1 - w) * w**-0.5 / shape)

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        z = (w - 1) * w**-0.5 / shape
        return -0.5 * z * z + ops.log1p(w) - 1.5 * ops.log(w) - (ops.log(shape) + 0.5 * math.log(8 * math.pi))

    def log_exposure(self, ops: Ops, hazard: Tensor, shape: Tensor) -> Tensor:
        # Solve the quadratic √w − 1/√w = shape·z for √w.
        half_gap = -shape * ops.ndtri_exp(-hazard) / 2
        return 2 * ops.log(half_gap + (half_gap * half_gap + 1) ** 0.5)
