"""The gamma family."""

import numpy as np

from bayes_sslt.model.families.base import Family, register_family
from bayes_sslt.model.ops import Ops, Tensor, special


@register_family
class Gamma(Family):
    """``f = w^(shape − 1)·exp(−w) / Γ(shape)``. The mean life is the scale times the shape."""

    name = "gamma"
    parameters = ("shape",)

    def log_survival(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return ops.log_gammaincc(shape, w)

    def log_density(self, ops: Ops, w: Tensor, shape: Tensor) -> Tensor:
        return (shape - 1) * ops.log(w) - w - ops.gammaln(shape)

    def solve_log_exposure(self, hazard: np.ndarray, shape: np.ndarray) -> np.ndarray:
        hazard, shape = np.broadcast_arrays(hazard, shape)
        w, early = np.empty(hazard.shape), hazard < 3
        w[early] = special("gammaincinv")(shape[early], -np.expm1(-hazard[early]))
        w[~early] = special("gammainccinv")(shape[~early], np.exp(-hazard[~early]))
        return np.log(w)
