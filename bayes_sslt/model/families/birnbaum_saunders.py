"""The Birnbaum-Saunders family."""

import math
from types import MappingProxyType

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family


@register_family
class BirnbaumSaunders(Family):
    """``(√w − 1/√w) / shape`` is standard normal: the life of a crack that grows a little in each cycle.

    The scale is the median life. A small shape is sharp wear-out.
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
        half = -shape * ops.ndtri_exp(-hazard) / 2
        return 2 * ops.log(half + (half * half + 1) ** 0.5)
