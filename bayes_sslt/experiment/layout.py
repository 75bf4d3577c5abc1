"""The stress profiles of one analysis, and the stress levels that they share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, PlanError
from bayes_sslt.experiment.bands import Bands
from bayes_sslt.experiment.causes import label, natural_order
from bayes_sslt.experiment.plan import MAX_STEPS, MOST_HOLDS, Plan
from bayes_sslt.experiment.schedule import Schedule, width_of
from bayes_sslt.experiment.segments import Segments
from bayes_sslt.experiment.stress import (
    Categories,
    Stress,
    coded,
    decoded,
    range_text,
    split_factors,
    stress_text,
    temperature_scale,
)
from bayes_sslt.experiment.timeline import Timeline

Plans = Plan | Mapping[Any, Plan]
_MOST_SHOWN = 12  # more profiles than this, if their stress varies, are each a unit's log


@dataclass(frozen=True)
class Layout:
    """One plan or several, with their steps numbered in common.

    A *level* is what a result calls a step. With one plan the levels are its steps. With several
    they are the distinct stresses in rising order, or the step numbers if no stress is given. Where the stress
    `varies`, they are `Bands`, and `until` holds how long the units of each profile ran. A model may add a
    `lag` to the `timelines`.
    """

    plans: tuple[Plan, ...]
    names: tuple[str, ...] | None = None
    until: tuple[float, ...] | None = None
    lag: float = 0.0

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
        if len({(width_of(x), len(_factors(x))) if x is not None else None for x in map(_a_stress, self.plans)}) > 1:
            raise PlanError("the profiles disagree on their stresses; give each the same number, or none")
        for field in ("stress_unit", "use_stress", "time_unit"):
            if len(values := {getattr(plan, field) for plan in self.plans} - {None}) > 1:
                found = " and ".join(sorted(map(repr, values)))
                raise PlanError(f"the profiles disagree on {field} ({found}); give them the same one")
        if not self.varies and self.levels > MAX_STEPS:
            raise PlanError(f"there are {self.levels} stress levels, past the limit of {MAX_STEPS}")

    def __hash__(self) -> int:
        return hash((self.plans[:_MOST_SHOWN], self.names, self.until))

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.plans, self.names, self.until, self.lag)

    @cached_property
    def varies(self) -> bool:
        """Whether some stress ramps, cycles, or takes too many values for steps."""
        if any(plan.varies for plan in self.plans):
            return True
        scheduled = {level for plan in self.plans if plan.schedule is not None for level in plan.stress or ()}
        return len(scheduled) > MOST_HOLDS

    @property
    def changes_on_test(self) -> bool:
        """Whether any unit's stress changes while it runs, in steps or otherwise."""
        return self.varies or any(plan.steps > 1 for plan in self.plans)

    @property
    def has_unit_logs(self) -> bool:
        """Whether there are too many profiles to take each by itself."""
        return self.varies and len(self.plans) > _MOST_SHOWN

    @cached_property
    def segments(self) -> Segments:
        """Every profile's stress against time."""
        return Segments.of([plan._history for plan in self.plans], self.categories)

    @cached_property
    def horizons(self) -> np.ndarray:
        """How long each profile runs: to its planned end, or else as long as its units did, or to its last knot."""
        ends = np.array([plan.deadline for plan in self.plans])
        knots = np.array([plan._history.times[-1] for plan in self.plans])
        ran = np.array(self.until or np.zeros(len(ends)))
        return np.select([np.isfinite(ends), ran > 0, knots > 0], [ends, ran, knots], knots.max() or 1.0)

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.segments, self.horizons, len(self.categories))

    @cached_property
    def categories(self) -> Categories:
        """The categories of each factor, in natural order."""
        by_factor = zip(*(_factors(_a_stress(plan)) for plan in self.plans), strict=True)
        return tuple(tuple(sorted(set(own), key=natural_order)) for own in by_factor)

    @property
    def width(self) -> int:
        """The number of stresses and factors; 0 if the plans give none."""
        return 0 if (stress := _a_stress(self.plans[0])) is None else width_of(stress)

    @cached_property
    def stress_table(self) -> np.ndarray:
        """(level, stress): the `coded` stress of each level."""
        return coded(self.stress, self.categories) if self.stress else np.empty((self.levels, 0))

    @property
    def plan(self) -> Plan | dict[str, Plan]:
        """The plan, or the dict of plans, as the user gave it."""
        return self.plans[0] if self.names is None else dict(zip(self.names, self.plans, strict=True))

    def _common(self, field: str) -> Any:
        return next((getattr(plan, field) for plan in self.plans if getattr(plan, field) is not None), None)

    @cached_property
    def stress_unit(self) -> str | tuple[str, ...] | None:
        return self._common("stress_unit")

    @cached_property
    def use_stress(self) -> Any:
        return self._common("use_stress")

    @property
    def time_unit(self) -> str | None:
        return self._common("time_unit")

    @property
    def use_range(self) -> np.ndarray:
        """(2, stress): the least and the greatest `coded` stress in use, or else that of the mildest step."""
        use = self.use_stress
        if isinstance(use, Schedule):
            own = Segments.of([use], self.categories)
            values = np.vstack([own.first, own.last])
        else:
            values = self.stress_table[[self.mildest_step - 1]] if use is None else coded([use], self.categories)
        return np.array([values.min(axis=0), values.max(axis=0)])

    @cached_property
    def stress(self) -> tuple[Stress, ...] | None:
        """The stress of each level."""
        if self.varies:
            return tuple(decoded(row, self.categories) for row in self.bands.middle)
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
        if self.varies:
            return len(self.bands.middle)
        return 1 + max(int(levels.max()) for levels in self.step_levels)

    @cached_property
    def timelines(self) -> tuple[Timeline, ...]:
        """Each profile's steps, unless the stress varies."""
        return tuple(
            Timeline(plan.starts, own, self.levels).lagged(self.lag)
            for plan, own in zip(self.plans, self.step_levels, strict=True)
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

    def unit_mistakes(self, stresses: Iterable[Any]) -> list[str]:
        """Word each of some stresses that lies so far from those tested that its unit is likely wrong."""
        if self.stress is None:
            return []
        tested, found = self.tested_stresses.T[: self.width - len(self.categories)], []
        units = validate.listed(self.stress_unit or [None] * len(tested))
        for stress in filter(lambda stress: stress is not None and width_of(stress) == self.width, stresses):
            peak = np.ravel(stress.stress.max(axis=0)) if isinstance(stress, Schedule) else validate.listed(stress)
            for value, own, unit in zip(peak, tested, units, strict=False):
                if not isinstance(value, str) and (cure := _slip(value, own.min(), own.max(), unit)):
                    span = f"{own.min():g} to {stress_text(own.max(), unit)}"
                    found.append(
                        f"the stress {stress_text(value, unit)} is absurdly far from those tested, {span}; {cure}"
                    )
        return found

    @property
    def level_word(self) -> str:
        """What a level is called: a step, or a band where the stress varies."""
        return "band" if self.varies else "step"

    @property
    def tested_stresses(self) -> np.ndarray:
        """(value, stress): the `coded` stress of each step, or both ends of each band."""
        return np.vstack([self.bands.low, self.bands.high]) if self.varies else self.stress_table

    @property
    def held_levels(self) -> np.ndarray:
        """(level,): true for each level that is one constant stress, and not a band."""
        return np.full(self.levels, not self.varies)

    def step_name(self, step: int) -> str:
        """Name a level counted from 1, with its stress if that is known."""
        name = f"{self.level_word} {step}"
        return name + (f" ({stress_text(self.stress[step - 1], self.stress_unit)})" if self.stress else "")

    def level_texts(self) -> list[str]:
        """Write each level's stress, or each band's range."""
        if not self.varies:
            return [stress_text(stress, self.stress_unit) for stress in self.stress or ()]
        low, high = (np.vectorize(lambda x: float(f"{x:.4g}"))(side) for side in (self.bands.low, self.bands.high))
        return [self._range_text(*ends) for ends in zip(low, high, strict=True)]

    def _range_text(self, low: np.ndarray, high: np.ndarray) -> str:
        return range_text(decoded(low, self.categories), decoded(high, self.categories), self.stress_unit)

    def plan_texts(self) -> list[str]:
        """Describe each profile in a line, or a crowd of them in one."""
        if self.has_unit_logs:
            span = self._range_text(self.bands.low.min(axis=0), self.bands.high.max(axis=0))
            return [f"{len(self.plans):,} profiles, each with its own stress against time, over {span}"]
        names = [f"Profile {name}" for name in self.names] if self.names else ["Plan"]
        return [f"{name}: {plan}" for name, plan in zip(names, self.plans, strict=True)]

    def profile_index(self, profile: Any) -> int:
        """Return the position of a profile, given its name, or True if it is the only one."""
        if profile is True and len(self.plans) == 1:
            return 0
        if self.names is None:
            raise ArgumentError(f"the test has one profile: ask for it with profile=True, not {profile!r}")
        if profile is True:
            raise ArgumentError(f"the test has several profiles; name one of {', '.join(self.names[:MAX_STEPS])}")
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
        if self.varies:
            return self.bands.level_at(time, profile)
        return self.by_profile(lambda timeline, own: timeline.step_levels[timeline.step_at(own)], time, profile)

    def dwell(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the time spent at each level up to each time: (..., row) becomes (..., level, row)."""
        return (
            self.bands.dwell(time, profile)
            if self.varies
            else self.by_profile(lambda own, t: own.dwell(t), time, profile)
        )

    @property
    def groups(self) -> int:
        """The number of groups of units that ran alike: one for each profile, or one for a crowd."""
        return 1 if self.has_unit_logs else len(self.plans)

    def group_of(self, profile: np.ndarray) -> np.ndarray:
        """Return the group of each profile."""
        return profile * (not self.has_unit_logs)

    def group_dwell(self, time: np.ndarray, group: np.ndarray | int) -> np.ndarray:
        """Return `dwell` for groups. That of a crowd is the mean over some of its profiles."""
        if not self.has_unit_logs:
            one = isinstance(group, int) and not self.varies
            return self.timelines[group].dwell(time) if one else self.dwell(time, group)
        some = np.linspace(0, len(self.plans) - 1, _MOST_SHOWN).astype(int)
        return np.mean([self.dwell(time, profile) for profile in some], axis=0)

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


def _a_stress(plan: Plan) -> Any:
    return plan.schedule or (plan.stress[0] if plan.stress else None)


def _factors(stress: Any) -> tuple[str, ...]:
    return tuple(stress.factors) if isinstance(stress, Schedule) else split_factors(stress)[1]


def _slip(value: float, low: float, high: float, unit: str | None) -> str:
    """Return the cure for a stress that is far outside a tested range, or nothing if it is not."""
    scale = temperature_scale(unit)
    if scale == "k" and value < min(0.6 * low, 200):
        return f"if {value:g} °C was meant, give {value + 273.15:g}"
    if scale in ("c", "f") and value > max(high + 100, 250):
        return f"if {value:g} K was meant, give it in {unit}"
    return "check its unit" if scale is None and min(value, low) > 0 and not low / 300 < value < high * 100 else ""
