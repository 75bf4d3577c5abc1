"""The stress profiles of one analysis, and the stress levels that they share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, PlanError
from bayes_sslt.experiment.causes import label
from bayes_sslt.experiment.plan import MAX_STEPS, Plan, Stress, stress_text, temperature_scale
from bayes_sslt.experiment.timeline import Timeline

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
    def timelines(self) -> tuple[Timeline, ...]:
        """Each profile's stress history."""
        return tuple(
            Timeline(plan.starts, own, self.levels) for plan, own in zip(self.plans, self.step_levels, strict=True)
        )

    @cached_property
    def steps(self) -> tuple[np.ndarray, ...]:
        """The profile, start, end and level of every step of every profile."""
        parts = [
            (np.full(len(t.starts), index), t.starts, t.ends, t.step_levels) for index, t in enumerate(self.timelines)
        ]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def mildest_step(self) -> int:
        """The level with the lowest stress, counted from 1."""
        return 1 + self.stress.index(min(self.stress)) if self.stress else 1

    def slips_of_unit(self, stresses: Iterable[Any]) -> list[str]:
        """Word each of some stresses that lies so far from those tested that its unit is likely wrong."""
        if self.stress is None:
            return []
        tested, found = np.reshape(self.stress, (self.levels, -1)).T, []
        units = validate.listed(self.stress_unit or [None] * len(tested))
        for stress in filter(lambda stress: np.size(stress) == len(tested) and stress is not None, stresses):
            for value, own, unit in zip(np.ravel(stress), tested, units, strict=True):
                if cure := _slip(value, own.min(), own.max(), unit):
                    span = f"{own.min():g} to {stress_text(own.max(), unit)}"
                    found.append(
                        f"the stress {stress_text(value, unit)} is absurdly far from those tested, {span}; {cure}"
                    )
        return found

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

    def by_profile(
        self, ask: Callable[[Timeline, np.ndarray], np.ndarray], time: np.ndarray, profile: np.ndarray | int
    ) -> np.ndarray:
        """Ask each time's own timeline. An answer has the times' shape, or an axis of levels before their last."""
        if len(self.plans) == 1:
            return ask(self.timelines[0], time)
        answer = None
        for index, timeline in enumerate(self.timelines):
            chosen = np.broadcast_to(profile == index, time.shape)
            own = ask(timeline, time[chosen])
            if answer is None:
                answer = np.zeros((*time.shape, *own.shape[:-1]), own.dtype)
            answer[chosen] = own.T
        assert answer is not None
        return answer if answer.ndim == time.ndim else np.ascontiguousarray(answer.mT)

    def step_at(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the position among `steps` of the step in which each time falls."""
        return self.by_profile(Timeline.step_at, time, profile) + np.searchsorted(self.steps[0], profile)

    def level_at(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the level in force at each time."""
        return self.by_profile(lambda timeline, own: timeline.step_levels[timeline.step_at(own)], time, profile)

    def dwell(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the time spent at each level up to each time: (..., row) becomes (..., level, row)."""
        return self.by_profile(Timeline.dwell, time, profile)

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


def _slip(value: float, low: float, high: float, unit: str | None) -> str:
    """Return the cure for a stress that is far outside a tested range, or nothing if it is not."""
    scale = temperature_scale(unit)
    if scale == "k" and value < min(0.6 * low, 200):
        return f"if {value:g} °C was meant, give {value + 273.15:g}"
    if scale in ("c", "f") and value > max(high + 100, 250):
        return f"if {value:g} K was meant, give it in {unit}"
    return "check its unit" if scale is None and min(value, low) > 0 and not low / 300 < value < high * 100 else ""
