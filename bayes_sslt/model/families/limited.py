"""A cure fraction added to any family: the limited failure population model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import Family

_LARGEST_HAZARD = 700.0  # by this cumulative hazard all susceptible units have failed; the cap avoids infinities


class Limited(Family):
    """Only a `share` of the units has the defect from which they can fail (Meeker 1987).

    ``S(w) = 1 − share + share·S₀(w)``, where S₀ is the survival function of the `base` family. The cure fraction is
    ``1 − share``, and ``H = −log S`` levels off at ``−log(1 − share)``.
    """

    collapse_note = "the best fit lets every unit fail, and upper limits on life leave out that some may not"

    def __init__(self, base: Family) -> None:
        self.base = base
        # These are class attributes of other families, but here they depend on the base.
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
        *shapes, share = parameters
        log_cured, log_susceptible = ops.log1p(-share), ops.log(share)
        base_hazard = ops.minimum(-self.base.log_survival(ops, w, *shapes), _LARGEST_HAZARD)
        return ops.logaddexp(log_cured, log_susceptible - base_hazard)

    def log_density(self, ops: Ops, w: Tensor, *parameters: Any) -> Tensor:
        *shapes, share = parameters
        return ops.log(share) + self.base.log_density(ops, w, *shapes)

    def solve_log_exposure(self, hazard: np.ndarray, *parameters: Any) -> np.ndarray:
        *shapes, share = parameters
        failed = -np.expm1(-hazard) / share  # as a fraction of the susceptible units
        base_hazard = -np.log1p(-np.minimum(failed, 1 - 1e-16))
        return np.where(failed < 1, self.base.solve_log_exposure(base_hazard, *shapes), np.inf)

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
