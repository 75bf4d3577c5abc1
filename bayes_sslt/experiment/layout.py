"""The layout of a test: its stress profiles, and the stress levels that they share.

A *profile* is the plan of one group of units. A test has one, or several that are keyed by name.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, PlanError
from bayes_sslt.experiment.bands import Bands, significant_digits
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
    unit_advice,
)
from bayes_sslt.experiment.timeline import Timeline

Plans: TypeAlias = Plan | Mapping[Any, Plan]
_FEW_PROFILES = 12  # more profiles than this, if their stress varies, are treated as logs of single units


@dataclass(frozen=True)
class Layout:
    """The plans of a test, with their stress levels numbered in common.

    A *level* is a stress with its own rate; results call it a step. With one plan the levels are its steps. With
    several they are the distinct stresses in rising order, or the step numbers if no stress is given. Where the stress
    `varies`, they are `Bands`.

    Attributes
    ----------
    plans, names
        The plan and name of each profile. A single plan given alone has no name.
    until
        How long the units of each profile ran. It is set only if the stress varies and a plan has no fixed end.
    lag
        A model's lag after each change of stress, which is applied to the `timelines`.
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
        stresses = map(_first_stress, self.plans)
        counts = {None if stress is None else (width_of(stress), len(_factors(stress))) for stress in stresses}
        if len(counts) > 1:
            raise PlanError("the profiles disagree on their stresses; give each the same number, or none")
        for field in ("stress_unit", "use_stress", "time_unit"):
            values = {getattr(plan, field) for plan in self.plans} - {None}
            if len(values) > 1:
                listed = " and ".join(sorted(map(repr, values)))
                raise PlanError(f"the profiles disagree on {field} ({listed}); give them the same one")
        if not self.varies and self.levels > MAX_STEPS:
            raise PlanError(f"there are {self.levels} stress levels, past the limit of {MAX_STEPS}")

    def __hash__(self) -> int:
        # Hashing thousands of logs would be slow, and equality still compares them all.
        return hash((self.plans[:_FEW_PROFILES], self.names, self.until))

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.plans, self.names, self.until, self.lag)

    @cached_property
    def varies(self) -> bool:
        """Whether some stress ramps, cycles, or takes too many values to be treated as steps."""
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
        """Whether the stress varies in so many profiles, typically one log for each unit, that summaries pool them."""
        return self.varies and len(self.plans) > _FEW_PROFILES

    @cached_property
    def segments(self) -> Segments:
        """Every profile's stress against time."""
        return Segments.of([plan._history for plan in self.plans], self.categories)

    @cached_property
    def horizons(self) -> np.ndarray:
        """(profile,): how long each runs: to its planned end, or else its units' last time, or else its schedule's."""
        ends = np.array([plan.deadline for plan in self.plans])
        last_knots = np.array([plan._history.times[-1] for plan in self.plans])
        last_observed = np.array(self.until or np.zeros(len(ends)))
        return np.select(
            [np.isfinite(ends), last_observed > 0, last_knots > 0],
            [ends, last_observed, last_knots],
            last_knots.max() or 1.0,
        )

    @cached_property
    def bands(self) -> Bands:
        """The ranges of stress that serve as levels where the stress varies."""
        return Bands(self.segments, self.horizons, len(self.categories))

    @cached_property
    def categories(self) -> Categories:
        """The categories of each factor, in natural order."""
        by_factor = zip(*(_factors(_first_stress(plan)) for plan in self.plans), strict=True)
        return tuple(tuple(sorted(set(labels), key=natural_order)) for labels in by_factor)

    @property
    def width(self) -> int:
        """The number of stresses and factors; 0 if the plans give none."""
        stress = _first_stress(self.plans[0])
        return 0 if stress is None else width_of(stress)

    @cached_property
    def stress_table(self) -> np.ndarray:
        """(level, stress): the stress of each level, with categories as numbers (see `coded`)."""
        return coded(self.stress, self.categories) if self.stress else np.empty((self.levels, 0))

    @property
    def plan(self) -> Plan | dict[str, Plan]:
        """The plan, or the dict of plans, as the user gave it."""
        return self.plans[0] if self.names is None else dict(zip(self.names, self.plans, strict=True))

    def _common(self, field: str) -> Any:
        """Return the value of a field on which the plans agree, or None if no plan sets it."""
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
        """(2, stress): the least and greatest `coded` stress in use, or that of the mildest step if none is given."""
        use = self.use_stress
        if isinstance(use, Schedule):
            segments = Segments.of([use], self.categories)
            values = np.vstack([segments.first, segments.last])
        elif use is None:
            values = self.stress_table[[self.mildest_step - 1]]
        else:
            values = coded([use], self.categories)
        return np.array([values.min(axis=0), values.max(axis=0)])

    @cached_property
    def stress(self) -> tuple[Stress, ...] | None:
        """The stress of each level."""
        if self.varies:
            return tuple(decoded(row, self.categories) for row in self.bands.middle)
        if self.plans[0].stress is None:
            return None
        stresses = [level for plan in self.plans for level in plan.stress or ()]
        return tuple(stresses if len(self.plans) == 1 else sorted(set(stresses)))

    @cached_property
    def step_levels(self) -> tuple[np.ndarray, ...]:
        """For each profile, the level of each of its steps."""
        if self.stress is None or len(self.plans) == 1:
            return tuple(np.arange(plan.steps) for plan in self.plans)
        return tuple(np.array([self.stress.index(stress) for stress in plan.stress or ()]) for plan in self.plans)

    @cached_property
    def levels(self) -> int:
        """The number of levels."""
        if self.varies:
            return len(self.bands.middle)
        return 1 + max(int(levels.max()) for levels in self.step_levels)

    @cached_property
    def timelines(self) -> tuple[Timeline, ...]:
        """Each profile's steps. They have no meaning where the stress varies."""
        return tuple(
            Timeline(plan.starts, step_levels, self.levels).lagged(self.lag)
            for plan, step_levels in zip(self.plans, self.step_levels, strict=True)
        )

    @cached_property
    def steps(self) -> tuple[np.ndarray, ...]:
        """Four arrays over the steps of all profiles: each step's profile, start, end and level."""
        by_profile = [
            (np.full(len(timeline.starts), profile), timeline.starts, timeline.ends, timeline.step_levels)
            for profile, timeline in enumerate(self.timelines)
        ]
        return tuple(map(np.concatenate, zip(*by_profile, strict=True)))

    @property
    def mildest_step(self) -> int:
        """The level with the lowest stress, counted from 1."""
        return 1 + self.stress.index(min(self.stress)) if self.stress else 1

    def unit_mistakes(self, stresses: Iterable[Any]) -> list[str]:
        """Return a warning for each of some stresses that is so far from those tested that its unit is likely wrong."""
        if self.stress is None:
            return []
        tested_by_stress = self.tested_stresses.T[: self.width - len(self.categories)]
        units = validate.listed(self.stress_unit or [None] * len(tested_by_stress))
        messages = []
        for stress in stresses:
            if stress is None or width_of(stress) != self.width:
                continue
            highest = np.ravel(stress.stress.max(axis=0)) if isinstance(stress, Schedule) else validate.listed(stress)
            for value, tested, unit in zip(highest, tested_by_stress, units, strict=False):
                if isinstance(value, str):
                    continue
                if advice := unit_advice(value, tested.min(), tested.max(), unit):
                    span = f"{tested.min():g} to {stress_text(tested.max(), unit)}"
                    messages.append(
                        f"the stress {stress_text(value, unit)} is absurdly far from those tested, {span}; {advice}"
                    )
        return messages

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
        low, high = significant_digits(self.bands.low, 4), significant_digits(self.bands.high, 4)
        return [self._range_text(*ends) for ends in zip(low, high, strict=True)]

    def _range_text(self, low: np.ndarray, high: np.ndarray) -> str:
        return range_text(decoded(low, self.categories), decoded(high, self.categories), self.stress_unit)

    def plan_texts(self) -> list[str]:
        """Describe each profile in a line, or all of them in one line if they are logs of single units."""
        if self.has_unit_logs:
            span = self._range_text(self.bands.low.min(axis=0), self.bands.high.max(axis=0))
            return [f"{len(self.plans):,} profiles, each with its own stress against time, over {span}"]
        names = [f"Profile {name}" for name in self.names] if self.names else ["Plan"]
        return [f"{name}: {plan}" for name, plan in zip(names, self.plans, strict=True)]

    def profile_index(self, profile: Any) -> int:
        """Return the index of a profile, given its name. True may be given for a test's only profile."""
        if profile is True and len(self.plans) == 1:
            return 0
        if self.names is None:
            raise ArgumentError(f"the test has one profile: ask for it with profile=True, not {profile!r}")
        if profile is True:
            raise ArgumentError(f"the test has several profiles; name one of {', '.join(self.names[:MAX_STEPS])}")
        return self.names.index(validate.choice("profile", label(profile), self.names))

    def by_profile(
        self, function: Callable[[Timeline, np.ndarray], np.ndarray], time: np.ndarray, profile: np.ndarray | int
    ) -> np.ndarray:
        """Evaluate ``function(timeline, times)`` with the timeline of each time's profile.

        For times (..., row), the function and this method both return either (..., row) or (..., level, row).
        """
        if len(self.plans) == 1:
            return function(self.timelines[0], time)
        result = None
        for index, timeline in enumerate(self.timelines):
            in_profile = np.broadcast_to(profile == index, time.shape)
            values = function(timeline, time[in_profile])
            if result is None:
                result = np.zeros((*time.shape, *values.shape[:-1]), values.dtype)
            result[in_profile] = values.T
        assert result is not None
        return result if result.ndim == time.ndim else np.ascontiguousarray(result.mT)

    def step_at(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the position among `steps` of the step in which each time falls."""
        return self.by_profile(Timeline.step_at, time, profile) + np.searchsorted(self.steps[0], profile)

    def level_at(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the level in force at each time."""
        if self.varies:
            return self.bands.level_at(time, profile)
        return self.by_profile(lambda timeline, times: timeline.step_levels[timeline.step_at(times)], time, profile)

    def dwell(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the time spent at each level up to each time: (..., row) becomes (..., level, row)."""
        if self.varies:
            return self.bands.dwell(time, profile)
        return self.by_profile(lambda timeline, times: timeline.dwell(times), time, profile)

    @property
    def groups(self) -> int:
        """The number of groups of units in summaries: one for each profile, or one in all if each unit has a log."""
        return 1 if self.has_unit_logs else len(self.plans)

    def group_dwell(self, time: np.ndarray, group: np.ndarray | int) -> np.ndarray:
        """Return `dwell` for groups. For pooled logs it is the mean over an evenly spaced sample of them."""
        if self.has_unit_logs:
            sample = np.linspace(0, len(self.plans) - 1, _FEW_PROFILES).astype(int)
            return np.mean([self.dwell(time, profile) for profile in sample], axis=0)
        if isinstance(group, int) and not self.varies:
            return self.timelines[group].dwell(time)
        return self.dwell(time, group)

    def to_dict(self) -> dict[str, Any]:
        """Return the plans as plain data, which `from_dict` reads."""
        if self.names is None:
            return self.plans[0].to_dict()
        return {"profiles": {name: plan.to_dict() for name, plan in zip(self.names, self.plans, strict=True)}}

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Layout":
        """Read one plan, or several under ``profiles``; keys beside ``profiles`` hold for them all."""
        if not isinstance(settings, Mapping) or "profiles" not in settings:
            return cls.of(Plan.from_dict(settings))
        common = dict(settings)
        profiles = common.pop("profiles")
        if not (isinstance(profiles, Mapping) and all(isinstance(table, Mapping) for table in profiles.values())):
            raise PlanError("profiles must hold one table of settings for each profile")
        return cls.of({name: Plan.from_dict({**common, **table}) for name, table in profiles.items()})


def _first_stress(plan: Plan) -> Any:
    """Return a plan's schedule, or the stress of its first step, or None if it gives no stress."""
    return plan.schedule or (plan.stress[0] if plan.stress else None)


def _factors(stress: Any) -> tuple[str, ...]:
    return tuple(stress.factors) if isinstance(stress, Schedule) else split_factors(stress)[1]
