"""The gamma family."""

from types import MappingProxyType

import numpy as np

from bayes_sslt.backends.ops import Ops, Tensor, special
from bayes_sslt.model.families.base import Family, register_family


@register_family
class Gamma(Family):
    """``f = w^(shape − 1)·exp(−w) / Γ(shape)``. The mean life is the scale times the shape."""

    name = "gamma"
    parameters = ("shape",)
    default_priors = MappingProxyType({"shape": (1.0, 2.0)})  # wear-out as sharp as a Weibull's 10 takes a shape of 70

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log_gammaincc(shape, w)

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return (shape - 1) * ops.log(w) - w - ops.gammaln(shape)

    def as_weibull(self, ops: Ops, shape: Tensor) -> tuple[Tensor, Tensor]:
        # F is about w^shape for a small shape. For a large one, log w is normal with variance 1/shape.
        return ops.log(shape + 0.58) - 0.46 / shape, ops.log(shape) - 0.5 * ops.log1p(shape / 2)

    def solve_log_exposure(self, hazard: np.ndarray, shape: np.ndarray) -> np.ndarray:
        hazard, shape = np.broadcast_arrays(hazard, shape)
        w, early = np.empty(hazard.shape), hazard < 3
        w[early] = special("gammaincinv")(shape[early], -np.expm1(-hazard[early]))
        w[~early] = special("gammainccinv")(shape[~early], np.exp(-hazard[~early]))
        return np.log(w)
