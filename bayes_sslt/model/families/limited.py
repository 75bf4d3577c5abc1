"""Any family, in a limited share of the units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family

_GONE = 700.0  # a cumulative hazard by which every unit that can fail has


class Limited(Family):
    """``S = 1 − share + share·S₀``: only a share of the units has the defect from which they fail (Meeker, 1987)."""

    collapse_note = "the best fit lets every unit fail, and upper limits on life leave out that some may not"

    def __init__(self, base: Family) -> None:
        self.base = base
        vars(self).update(
            name=f"limited {base.name}",
            parameters=(*base.parameters, "share"),
            proportions=(*base.proportions, "share"),
            starts=tuple({"share": share} for share in (0.9, 0.5, 0.1, 0.01, 0.001)),
            collapsed={"share": 1 - 1e-12},
            default_priors={**base.default_priors, "share": (0.0, 3.0)},
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Limited, (self.base,)

    def log_survival(self, ops: Ops, w: Tensor, *parameters: Any) -> Tensor:
        *own, share = parameters
        return ops.logaddexp(
            ops.log1p(-share), ops.log(share) - ops.minimum(-self.base.log_survival(ops, w, *own), _GONE)
        )

    def log_density(self, ops: Ops, w: Tensor, *parameters: Any) -> Tensor:
        *own, share = parameters
        return ops.log(share) + self.base.log_density(ops, w, *own)

    def solve_log_exposure(self, hazard: np.ndarray, *parameters: Any) -> np.ndarray:
        *own, share = parameters
        failed = -np.expm1(-hazard) / share
        return np.where(
            failed < 1, self.base.solve_log_exposure(-np.log1p(-np.minimum(failed, 1 - 1e-16)), *own), np.inf
        )

    def as_weibull(self, ops: Ops, *parameters: Any) -> tuple[Tensor, Tensor]:
        return self.base.as_weibull(ops, *parameters[:-1])

    def tail_index(self, *parameters: Any) -> float:
        return 0.0

    def at_least_one(self, fixed: Mapping[str, float]) -> tuple[str, ...]:
        return self.base.at_least_one(fixed)

    @property
    def is_built_in(self) -> bool:
        return self.base.is_built_in

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Limited) and self.base == other.base

    def __hash__(self) -> int:
        return hash((Limited, self.base))
