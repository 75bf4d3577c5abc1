"""The stress profiles of one analysis, and the stress levels that they share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, PlanError
from bayes_sslt.experiment.causes import label
from bayes_sslt.experiment.plan import MAX_STEPS, Plan, Stress, stress_text

Plans = Plan | Mapping[Any, Plan]


@dataclass(frozen=True)
class Layout:
    """One plan or several, with their steps numbered in common.

    A *level* is what a result calls a step. With one plan the levels are its steps. With several
    they are the distinct stresses in rising order, or the step numbers if no stress is given.
    """

    plans: tuple[Plan, ...]
    names: tuple[str, ...] | None = None

    @classmethod
    def of(cls, plan: Plans) -> "Layout":
        """Wrap a plan, or a dict of plans keyed by profile."""
        if isinstance(plan, Plan):
            return cls((plan,))
        if not (isinstance(plan, Mapping) and plan and all(isinstance(p, Plan) for p in plan.values())):
            raise PlanError(f"plan must be a Plan, or a dict of Plans keyed by profile, not {plan!r}")
        return cls(tuple(plan.values()), tuple(map(label, plan)))

    def __post_init__(self) -> None:
        if self.names and len(set(self.names)) < len(self.names):
            raise PlanError(f"two of the profiles {', '.join(self.names)} share a name; rename one")
        if len({plan.stress and len(validate.listed(plan.stress[0])) for plan in self.plans}) > 1:
            raise PlanError("the profiles disagree on their stresses; give each the same number, or none")
        for field in ("stress_unit", "use_stress", "time_unit"):
            if len(values := {getattr(plan, field) for plan in self.plans} - {None}) > 1:
                found = " and ".join(sorted(map(repr, values)))
                raise PlanError(f"the profiles disagree on {field} ({found}); give them the same one")
        if self.levels > MAX_STEPS:
            raise PlanError(f"there are {self.levels} stress levels, past the limit of {MAX_STEPS}")

    @property
    def plan(self) -> Plan | dict[str, Plan]:
        """The plan, or the dict of plans, as the user gave it."""
        return self.plans[0] if self.names is None else dict(zip(self.names, self.plans, strict=True))

    def _common(self, field: str) -> Any:
        return next((getattr(plan, field) for plan in self.plans if getattr(plan, field) is not None), None)

    @property
    def stress_unit(self) -> str | tuple[str, ...] | None:
        return self._common("stress_unit")

    @property
    def use_stress(self) -> Stress | None:
        return self._common("use_stress")

    @property
    def time_unit(self) -> str | None:
        return self._common("time_unit")

    @cached_property
    def stress(self) -> tuple[Stress, ...] | None:
        """The stress of each level."""
        if self.plans[0].stress is None:
            return None
        every = [level for plan in self.plans for level in plan.stress or ()]
        return tuple(every if len(self.plans) == 1 else sorted(set(every)))

    @cached_property
    def step_levels(self) -> tuple[np.ndarray, ...]:
        """For each profile, the level of each of its steps."""
        if self.stress is None or len(self.plans) == 1:
            return tuple(np.arange(plan.steps) for plan in self.plans)
        return tuple(np.array([self.stress.index(x) for x in plan.stress or ()]) for plan in self.plans)

    @cached_property
    def levels(self) -> int:
        """The number of levels."""
        return 1 + max(int(levels.max()) for levels in self.step_levels)

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The start, end and level of every step, each (profile, step); steps never run start at infinity."""
        shape = len(self.plans), max(plan.steps for plan in self.plans)
        starts, ends, levels = np.full(shape, np.inf), np.full(shape, np.inf), np.zeros(shape, int)
        for profile, plan in enumerate(self.plans):
            steps = profile, slice(plan.steps)
            starts[steps], ends[steps], levels[steps] = plan.starts, plan.ends, self.step_levels[profile]
        return starts, ends, levels

    @property
    def mildest_step(self) -> int:
        """The level with the lowest stress, counted from 1."""
        return 1 + self.stress.index(min(self.stress)) if self.stress else 1

    def step_name(self, step: int) -> str:
        """Name a level counted from 1, with its stress if that is known."""
        return f"step {step}" + (f" ({stress_text(self.stress[step - 1], self.stress_unit)})" if self.stress else "")

    def profile_index(self, profile: Any) -> int:
        """Return the position of a profile, given its name, or True if it is the only one."""
        if profile is True and len(self.plans) == 1:
            return 0
        if self.names is None:
            raise ArgumentError(f"the test has one profile: ask for it with profile=True, not {profile!r}")
        if profile is True:
            raise ArgumentError(f"the test has several profiles; name one of {', '.join(self.names)}")
        return self.names.index(validate.choice("profile", label(profile), self.names))

    def step_at(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the step of its own profile, counted from 0, in which each time falls."""
        step = np.zeros(np.shape(time), np.intp)
        for ends in self.grid[1].T[:-1]:
            step += time > self._of(ends, profile)
        return step

    def level_at(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the level in force at each time."""
        step = self.step_at(time, profile)
        return step if len(self.plans) == 1 else self.grid[2][profile, step]

    def dwell(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the time spent at each level up to each time: (..., row) becomes (..., level, row)."""
        dwell = np.zeros((*time.shape[:-1], self.levels, time.shape[-1]))
        for starts, ends, levels in zip(*(table.T for table in self.grid), strict=True):
            spent = np.maximum(np.minimum(time, self._of(ends, profile)) - self._of(starts, profile), 0)
            for level in set(levels):
                dwell[..., level, :] += spent * (self._of(levels, profile) == level)
        return dwell

    def _of(self, by_profile: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        return by_profile[0] if len(self.plans) == 1 else by_profile[profile]

    def to_dict(self) -> dict[str, Any]:
        """Return the plans as plain data, which `from_dict` reads."""
        if self.names is None:
            return self.plans[0].to_dict()
        return {"profiles": {name: p.to_dict() for name, p in zip(self.names, self.plans, strict=True)}}

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Layout":
        """Read one plan, or several under ``profiles``; keys beside ``profiles`` hold for them all."""
        if not isinstance(settings, Mapping) or "profiles" not in settings:
            return cls.of(Plan.from_dict(settings))
        common = dict(settings)
        profiles = common.pop("profiles")
        if not (isinstance(profiles, Mapping) and all(isinstance(p, Mapping) for p in profiles.values())):
            raise PlanError("profiles must hold one table of settings for each profile")
        return cls.of({name: Plan.from_dict({**common, **own}) for name, own in profiles.items()})
