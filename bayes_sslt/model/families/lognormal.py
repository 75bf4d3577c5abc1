"""The lognormal family."""

import math
from types import MappingProxyType

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family, register_family


@register_family
class Lognormal(Family):
    """A life whose log is normal, as when damage grows by random proportions (Lawless 2003, section 1.3).

    ``S(w) = Φ(−log w / shape)`` and ``H = −log S``, with Φ the standard normal distribution function. The hazard rises
    and then falls.

    The scale is the median life, and the shape is σ, the standard deviation of log life.
    """

    name = "lognormal"
    parameters = ("shape",)
    default_priors = MappingProxyType({"shape": (-0.4, 1.5)})

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log_ndtr(-ops.log(w) / shape)

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        z = ops.log(w) / shape
        return -0.5 * z * z - ops.log(w) - (ops.log(shape) + 0.5 * math.log(2 * math.pi))

    def log_exposure(self, ops: Ops, hazard: Tensor, shape: Tensor) -> Tensor:
        return -shape * ops.ndtri_exp(-hazard)
