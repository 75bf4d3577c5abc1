"""The plan of a test: its steps, their stresses, its units and how it ends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.display import captioned
from bayes_sslt.errors import PlanError, SSLTError
from bayes_sslt.experiment.censoring import (
    Censoring,
    ProgressiveTypeI,
    ProgressiveTypeII,
    censoring_from_dict,
    rising_times,
)

MAX_STEPS = 200
MAX_CAUSES = 50

Stress = float | tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Plan:
    """How a step-stress test is run.

    Parameters
    ----------
    change_times
        When the stress changes, counted from the start. A step is ``(start, end]``.
    stress
        One stress per step, or one pair per step when two stresses act at once.
    stress_unit
        A label such as ``"V"``, or a pair. Temperature laws need ``"K"``, ``"C"`` or ``"F"``.
    units
        How many units start. Those that a data file does not list survived to the end.
    censoring
        How the test ends, such as `TypeI` or `TypeII`. Without one it runs until all have failed.
    use_stress
        The stress in normal use: where life quantities are given unless another is named.
    time_unit
        A label for tables and plots.
    inspections
        If failures are only found at inspections, their times. The end of the test is one too.
    masking
        For simulation: the chance that a failure from a cause in a set is recorded as just that
        set, such as ``{"1|2": 0.1, "?": 0.05}``.

    Examples
    --------
    >>> plan = sslt.Plan([5], stress=[293, 353], stress_unit="K", units=35, censoring=sslt.TypeI(6))
    >>> print(plan)
    35 units; 293 K, then 353 K from 5; ends at 6 (Type-I)
    """

    change_times: Sequence[float] = ()
    stress: Sequence[Any] | None = None
    stress_unit: str | Sequence[str] | None = None
    units: int | None = None
    censoring: Censoring | None = None
    use_stress: Stress | None = None
    time_unit: str | None = None
    inspections: Sequence[float] | None = None
    masking: Mapping[str, float] | Sequence[tuple[str, float]] | None = None

    def __post_init__(self) -> None:
        self._set("change_times", rising_times("change_times", self.change_times))
        if self.steps > MAX_STEPS:
            raise PlanError(f"the plan has {self.steps} steps, past the limit of {MAX_STEPS}; merge some")
        if self.units is not None:
            self._set("units", validate.whole("units", self.units, PlanError))
        if self.inspections is not None:
            self._set("inspections", rising_times("inspections", self.inspections) or None)
        if self.masking is not None:
            try:
                chances = dict(self.masking).items()
            except (TypeError, ValueError):
                raise PlanError(f"masking must give each set of causes a chance: {self.masking!r}") from None
            masks = tuple((str(mask), validate.positive("masking", p, PlanError)) for mask, p in chances)
            self._set("masking", masks or None)
        for name, labels in ("time_unit", [self.time_unit]), ("stress_unit", validate.listed(self.stress_unit)):
            if not all(isinstance(label, str | None) for label in labels):
                raise PlanError(f"{name} must be text, not {getattr(self, name)!r}")
        self._check_stress()
        self._check_censoring()

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_stress(self) -> None:
        if validate.is_list(self.stress_unit):
            names = tuple(map(str, validate.listed(self.stress_unit)))
            self._set("stress_unit", names[0] if len(names) == 1 else names)
        if self.use_stress is not None:
            self._set("use_stress", stress_value("use_stress", self.use_stress, PlanError))
        if self.stress is None:
            return
        stress = tuple(stress_value("stress", level, PlanError) for level in validate.listed(self.stress))
        self._set("stress", stress)
        if len(stress) != self.steps:
            raise PlanError(
                f"stress lists {len(stress)} levels, but {self.steps - 1} change times make "
                f"{self.steps} steps; give one stress per step"
            )
        others = [value for value in (self.use_stress, self.stress_unit) if value is not None]
        if len({len(validate.listed(value)) for value in (*stress, *others)}) > 1:
            raise PlanError(
                "stress, use_stress and stress_unit disagree on how many stresses act at once; "
                "with two, give a pair for every step, for use_stress and for stress_unit"
            )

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
            scheme.schedule(self.change_times)
        exact = isinstance(scheme, ProgressiveTypeII)
        if self.units is None and exact:
            self._set("units", scheme.least_units)
        if self.units and (self.units != scheme.least_units if exact else self.units < scheme.least_units):
            raise PlanError(
                f"units is {self.units}, but a test that {scheme} needs "
                f"{'exactly' if exact else 'at least'} {scheme.least_units}; check units and the censoring"
            )

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.change_times) + 1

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
        """The time that the test never runs past; infinite if failures decide it."""
        return self.censoring.deadline if self.censoring else np.inf

    @property
    def exits(self) -> list[float]:
        """The fixed times at which survivors may leave the test."""
        schedule = self.censoring.schedule(self.change_times) if self.censoring else []
        end = getattr(self.censoring, "end_time", self.deadline)
        return [time for time, _ in schedule] + ([end] if np.isfinite(end) else [])

    def replace(self, **changes: Any) -> "Plan":
        """Return a copy with some fields changed.

        Examples
        --------
        >>> sslt.Plan([5], units=35).replace(units=70).units
        70
        """
        return validate.build(Plan, {**self._given(), **changes}, "plan", PlanError)

    def _given(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as plain data, which `from_dict` reads."""
        settings = self._given()
        if self.censoring:
            settings["censoring"] = self.censoring.to_dict()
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
        """Return one row per step, with its start, end and stress."""
        steps = {"step": range(1, self.steps + 1), "start": self.starts}
        table = pd.DataFrame({**steps, "end": np.minimum(self.ends, self.deadline)})
        return table if self.stress is None else table.assign(stress=list(self.stress))

    def __str__(self) -> str:
        names = [f"step {step + 1}" for step in range(self.steps)]
        if self.stress is not None:
            names = [stress_text(level, self.stress_unit) for level in self.stress]
        later = (f"{name} from {time:g}" for name, time in zip(names[1:], self.change_times, strict=True))
        parts = [self.units and f"{self.units} units", ", then ".join([names[0], *later]), self.censoring]
        return "; ".join(str(part) for part in parts if part)

    def __repr__(self) -> str:
        return f"Plan({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"

    def _repr_html_(self) -> str:
        return captioned(str(self), self.table())


def stress_value(name: str, value: Any, error: type[SSLTError]) -> Stress:
    """Return one stress as a float, or several at once as a tuple."""
    parts = tuple(validate.number(name, part, error) for part in validate.listed(value))
    if len(parts) not in (1, 2):
        raise error(f"{name} must be one number, or a pair for two stresses at once, not {value!r}")
    return parts[0] if len(parts) == 1 else parts


def temperature_scale(unit: str | None) -> str | None:
    """Return ``k``, ``c`` or ``f`` for a unit of temperature."""
    name = (unit or "").casefold().removeprefix("deg").strip("°º ")
    return name[0] if name in ("k", "c", "f", "kelvin", "celsius", "fahrenheit") else None


def stress_text(stress: Any, unit: str | Sequence[str] | None) -> str:
    """Write a stress, or a pair of them, with its unit."""
    values = validate.listed(stress)
    units = validate.listed(unit) if unit else [""] * len(values)
    return " and ".join(f"{value:g} {name}".strip() for value, name in zip(values, units, strict=True))
