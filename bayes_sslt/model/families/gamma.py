"""The gamma family."""

from types import MappingProxyType

import numpy as np

from bayes_sslt.backends.ops import Ops, Tensor, special
from bayes_sslt.model.families.base import Family, register_family


@register_family
class Gamma(Family):
    """The time until a number of shocks, arriving at a constant rate, have accumulated (Lawless 2003, section 1.3).

    ``f(w) = w^(shape − 1)·exp(−w) / Γ(shape)``, ``S(w) = Q(shape, w)`` and ``H = −log S``, where Q is the regularized
    upper incomplete gamma function. The hazard rises (shape above 1) or falls (below 1) towards 1/scale.

    The shape is the number of shocks, which need not be whole, and the scale is the mean time between them. The mean
    life is their product.
    """

    name = "gamma"
    parameters = ("shape",)
    # The prior is wide because wear-out like that of a Weibull shape of 10 needs a gamma shape of about 70.
    default_priors = MappingProxyType({"shape": (1.0, 2.0)})

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log_gammaincc(shape, w)

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return (shape - 1) * ops.log(w) - w - ops.gammaln(shape)

    def as_weibull(self, ops: Ops, shape: Tensor) -> tuple[Tensor, Tensor]:
        # An approximation that joins two limits.
        # F is about w^shape for a small shape. For a large one, log w is normal with variance 1/shape.
        return ops.log(shape + 0.58) - 0.46 / shape, ops.log(shape) - 0.5 * ops.log1p(shape / 2)

    def solve_log_exposure(self, hazard: np.ndarray, shape: np.ndarray) -> np.ndarray:
        hazard, shape = np.broadcast_arrays(hazard, shape)
        w = np.empty(hazard.shape)
        early = hazard < 3  # invert F in the body and S in the upper tail, to keep their precision
        w[early] = special("gammaincinv")(shape[early], -np.expm1(-hazard[early]))
        w[~early] = special("gammainccinv")(shape[~early], np.exp(-hazard[~early]))
        return np.log(w)
