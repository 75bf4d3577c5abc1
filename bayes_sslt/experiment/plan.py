"""The plan of a test: its steps, their stresses, its units and how it ends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.display import captioned
from bayes_sslt.errors import PlanError
from bayes_sslt.experiment.censoring import (
    Censoring,
    ProgressiveTypeI,
    ProgressiveTypeII,
    censoring_from_dict,
    rising_times,
)
from bayes_sslt.experiment.schedule import Schedule, StressOrSchedule, as_schedule, stress_or_schedule, width_of
from bayes_sslt.experiment.stress import Stress, split_factors, stress_text, stress_value

MAX_STEPS = 200
MAX_CAUSES = 50

MOST_HOLDS = 50  # a schedule of at most this many constant stresses is treated as steps


@dataclass(frozen=True, repr=False)
class Plan:
    """How a step-stress test is run.

    Parameters
    ----------
    change_times
        When the stress changes, counted from the start. A step is ``(start, end]``.
    stress
        One stress per step, or one tuple per step when several act at once. Text at a tuple's end is the category
        of a factor, such as a lot.
    stress_unit
        A label such as ``"V"``, or one for each stress. Temperature laws need ``"K"``, ``"C"`` or ``"F"``.
    units
        How many units start. Those that a data file does not list survived to the end.
    censoring
        How the test ends, such as `TypeI` or `TypeII`. Without one it runs until all have failed.
    use_stress
        The stress in normal use, or its `Schedule`: where life quantities are given unless another is named.
    time_unit
        A label for tables and plots.
    inspections
        If failures are only found at inspections, their times. The end of the test is one too.
    masking
        For simulation: the probability that a failure from a cause in a set is recorded only as that
        set, such as ``{"1|2": 0.1, "?": 0.05}``.
    schedule
        In place of `change_times` and `stress`: a `Schedule`, or a list with one or a constant for each stress.

    Examples
    --------
    >>> plan = sslt.Plan([5], stress=[293, 353], stress_unit="K", units=35, censoring=sslt.TypeI(6))
    >>> print(plan)
    35 units; 293 K, then 353 K from 5; ends at 6 (Type-I)
    """

    change_times: Sequence[float] = ()
    stress: Sequence[Stress] | None = None
    stress_unit: str | Sequence[str] | None = None
    units: int | None = None
    censoring: Censoring | None = None
    use_stress: Stress | Schedule | None = None
    time_unit: str | None = None
    inspections: Sequence[float] | None = None
    masking: Mapping[str, float] | Sequence[tuple[str, float]] | None = None
    schedule: Schedule | None = None

    if TYPE_CHECKING:  # the arguments take more forms than the fields, to which `__post_init__` converts them

        def __init__(
            self,
            change_times: Sequence[float] | np.ndarray = (),
            stress: Sequence[Stress | Sequence[float | str]] | np.ndarray | None = None,
            stress_unit: str | Sequence[str] | None = None,
            units: int | None = None,
            censoring: Censoring | None = None,
            use_stress: StressOrSchedule | None = None,
            time_unit: str | None = None,
            inspections: Sequence[float] | np.ndarray | None = None,
            masking: Mapping[str, float] | Sequence[tuple[str, float]] | None = None,
            schedule: Schedule | Sequence[Schedule | float | str] | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        self._set("change_times", rising_times("change_times", self.change_times))
        if self.steps > MAX_STEPS:
            raise PlanError(f"the plan has {self.steps} steps, past the limit of {MAX_STEPS}; merge some")
        if self.units is not None:
            self._set("units", validate.whole("units", self.units, PlanError))
        if self.inspections is not None:
            self._set("inspections", rising_times("inspections", self.inspections) or None)
        if self.masking is not None:
            self._set("masking", _masking_pairs(self.masking) or None)
        for name, labels in ("time_unit", [self.time_unit]), ("stress_unit", validate.listed(self.stress_unit)):
            if not all(isinstance(label, str | None) for label in labels):
                raise PlanError(f"{name} must be text, not {getattr(self, name)!r}")
        self._check_stress()
        if self.schedule is not None:
            self._convert_holds_to_steps(self.schedule)
        self._check_censoring()

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_stress(self) -> None:
        if validate.is_list(self.stress_unit):
            names = tuple(name or "" for name in validate.listed(self.stress_unit))
            self._set("stress_unit", names[0] if len(names) == 1 else names)
        if self.use_stress is not None:
            self._set("use_stress", stress_or_schedule("use_stress", self.use_stress, PlanError))
        if self.schedule is not None:
            if self.change_times or self.stress is not None:
                raise PlanError("give either a schedule, or change_times and stress, not both")
            self._set("schedule", as_schedule("schedule", self.schedule, PlanError))
        elif self.stress is None:
            return
        else:
            self._check_steps()
        given = (*(self.stress or ()), self.schedule, self.use_stress, self.stress_unit)
        if len({width_of(value) for value in given if value is not None}) > 1:
            raise PlanError(
                "stress, use_stress and stress_unit disagree on how many stresses act at once; "
                "with several, give as many for every step, for use_stress and for stress_unit"
            )

    def _check_steps(self) -> None:
        stress = tuple(stress_value("stress", level, PlanError) for level in validate.listed(self.stress))
        self._set("stress", stress)
        factors = list(dict.fromkeys(split_factors(level)[1] for level in stress))
        if len(factors) > 1:
            raise PlanError(
                f"stress must be a finite number, not {max(factors, key=len)[-1]!r}; "
                "text is the category of a factor, such as a lot, and that is the same in every step"
            )
        if len(stress) != self.steps:
            raise PlanError(
                f"stress lists {len(stress)} levels, but {self.steps - 1} change times make "
                f"{self.steps} steps; give one stress per step"
            )

    def _convert_holds_to_steps(self, schedule: Schedule) -> None:
        """Set `change_times` and `stress` from a schedule that is only a few constant stresses.

        A schedule with a stress of 0 is left alone. Under the inverse power law a schedule may pause at 0, with no
        exposure, but a step may not.
        """
        start, _, stress, _ = schedule.pieces
        if len(start) > MOST_HOLDS or np.isfinite(schedule.period) or schedule.has_ramps or not stress.all():
            return
        deadline = self.censoring.deadline if isinstance(self.censoring, Censoring) else np.inf
        reached = start < deadline
        rows = [(*row, *schedule.factors) for row in stress[reached].tolist()]
        self._set("change_times", tuple(start[reached][1:].tolist()))
        self._set("stress", tuple(row if len(row) > 1 else row[0] for row in rows))

    def _check_censoring(self) -> None:
        scheme = self.censoring
        if scheme is None:
            return
        if not isinstance(scheme, Censoring):
            raise PlanError(f"censoring must be a scheme such as TypeI(6) or TypeII(20), not {scheme!r}")
        if self.change_times and self.change_times[-1] >= scheme.deadline:
            raise PlanError(
                f"the change time {self.change_times[-1]:g} is not before the test's end at "
                f"{scheme.deadline:g}; check change_times and end_time"
            )
        if isinstance(scheme, ProgressiveTypeI):
            scheme.schedule(self.change_times)  # raises an error if the times and the withdrawals do not match
        fixes_units = isinstance(scheme, ProgressiveTypeII)
        if self.units is None and fixes_units:
            self._set("units", scheme.least_units)
        if self.units and (self.units != scheme.least_units if fixes_units else self.units < scheme.least_units):
            raise PlanError(
                f"units is {self.units}, but a test that {scheme} needs "
                f"{'exactly' if fixes_units else 'at least'} {scheme.least_units}; check units and the censoring"
            )

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.change_times) + 1

    @property
    def varies(self) -> bool:
        """Whether the stress ramps, cycles or is logged, and so cannot be described as steps."""
        return self.schedule is not None and self.stress is None

    @cached_property
    def _history(self) -> Schedule:
        """The stress against time, whether it was given as steps or not."""
        if self.schedule is not None:
            return self.schedule
        parts = [split_factors(level) for level in self.stress or ()]
        return Schedule(self.starts, [numbers for numbers, _ in parts], "hold", factors=parts[0][1])

    @property
    def starts(self) -> np.ndarray:
        """When each step starts."""
        return np.array([0.0, *self.change_times])

    @property
    def ends(self) -> np.ndarray:
        """When each step ends; the last never does."""
        return np.array([*self.change_times, np.inf])

    @property
    def deadline(self) -> float:
        """The latest time at which the test can end; infinite if that depends on the failures."""
        return self.censoring.deadline if self.censoring else np.inf

    @property
    def exits(self) -> list[float]:
        """The fixed times at which survivors may leave the test."""
        withdrawals = self.censoring.schedule(self.change_times) if self.censoring else []
        times = [time for time, _ in withdrawals]
        end = getattr(self.censoring, "end_time", self.deadline)
        if np.isfinite(end):
            times.append(end)
        return times

    def replace(self, **changes: Any) -> "Plan":
        """Return a copy with some fields changed.

        Examples
        --------
        >>> sslt.Plan([5], units=35).replace(units=70).units
        70
        """
        given = self._given()
        if changes.get("schedule") is not None:
            given |= {"change_times": (), "stress": None}
        elif self.schedule is not None and {"change_times", "stress"} & set(changes):
            given |= {"schedule": None, "change_times": self.change_times, "stress": self.stress}
        return validate.build(Plan, {**given, **changes}, "plan", PlanError)

    def _given(self) -> dict[str, Any]:
        """Return the fields that are set, leaving out those that were derived from a schedule."""
        derived = () if self.schedule is None else ("change_times", "stress")
        names = (field.name for field in fields(self) if field.name not in derived)
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as plain data, which `from_dict` reads."""
        settings = {
            name: value.to_dict() if hasattr(value, "to_dict") else value for name, value in self._given().items()
        }
        if self.masking:
            settings["masking"] = dict(self.masking)
        return settings

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Plan":
        """Build a plan from plain data, as a TOML or JSON file holds it."""
        if isinstance(settings, Mapping) and "censoring" in settings:
            settings = {**settings, "censoring": censoring_from_dict(settings["censoring"])}
        return validate.build(cls, settings, "plan", PlanError)

    def table(self) -> pd.DataFrame:
        """Return one row per step, with its start, end and stress; or one per piece of a schedule that varies."""
        if self.varies:
            start, end, *sides = self._history.pieces
            first, last = (side[:, 0] if side.shape[1] == 1 else list(map(tuple, side.tolist())) for side in sides)
            return pd.DataFrame({"start": start, "end": end, "stress": first, "stress_at_end": last})
        steps = {"step": range(1, self.steps + 1), "start": self.starts}
        table = pd.DataFrame({**steps, "end": np.minimum(self.ends, self.deadline)})
        return table if self.stress is None else table.assign(stress=list(self.stress))

    def __str__(self) -> str:
        names = [f"step {step + 1}" for step in range(self.steps)]
        if self.stress is not None:
            names = [stress_text(level, self.stress_unit) for level in self.stress]
        elif self.varies:
            names = [self._history.text(self.stress_unit)]
        later = (f"{name} from {time:g}" for name, time in zip(names[1:], self.change_times, strict=True))
        parts = [self.units and f"{self.units} units", ", then ".join([names[0], *later]), self.censoring]
        return "; ".join(str(part) for part in parts if part)

    def __repr__(self) -> str:
        return f"Plan({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"

    def _repr_html_(self) -> str:
        return captioned(str(self), self.table().head(MAX_STEPS))


def _masking_pairs(masking: Any) -> tuple[tuple[str, float], ...]:
    """Check the masking probabilities, and return them as pairs, which can be hashed."""
    try:
        probabilities = dict(masking)
    except (TypeError, ValueError):
        raise PlanError(f"masking must give each set of causes a chance: {masking!r}") from None
    return tuple((str(mask), validate.positive("masking", value, PlanError)) for mask, value in probabilities.items())
