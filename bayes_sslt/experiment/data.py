"""The observations of a test, together with the plan under which it ran."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.errors import ArgumentError, DataError, DataWarning, warn
from bayes_sslt.experiment.causes import Label, mask_label, position
from bayes_sslt.experiment.groupings import Grouping
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.experiment.schedule import StressOrSchedule
from bayes_sslt.internals import HidesInternals


@dataclass(frozen=True, eq=False, repr=False)
class Data(HidesInternals):
    """The failures and survivors of a test. Make one with `read_data` or `simulate`.

    Attributes
    ----------
    causes
        The cause labels, in natural sort order.
    notes
        How the source was read, and what was assumed.
    source
        Where the data come from.
    cause_names
        What summaries, reports and plots call the causes, by label. See `with_cause_names`.

    Examples
    --------
    >>> data = sslt.datasets.solar_lighting()
    >>> data.units, data.failures, data.causes
    (35, 31, ('1', '2'))
    """

    records: Records
    layout: Layout
    causes: tuple[str, ...]
    notes: tuple[str, ...] = ()
    source: str = ""
    _warning_texts: tuple[str, ...] = ()
    cause_names: Mapping[str, str] = field(default_factory=dict)
    _groupings: tuple[Grouping, ...] = ()

    def __post_init__(self) -> None:
        # The rows are sorted, so that their order in a file can never change a result.
        records = self.records.merged()
        for array in records._arrays():
            array.flags.writeable = False
        object.__setattr__(self, "records", records)
        if self.layout.varies and any(np.isinf(plan.deadline) for plan in self.layout.plans):
            # With no planned end, the bands of stress must cover the time for which the units actually ran.
            until = np.zeros(len(self.layout.plans))
            np.maximum.at(until, records.profile[0], records.time[0])
            if self.layout.until != tuple(until.tolist()):
                object.__setattr__(self, "layout", replace(self.layout, until=tuple(until.tolist())))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Data):
            return NotImplemented
        return self.layout == other.layout and self.same_rows(other)

    def same_rows(self, other: "Data") -> bool:
        """Tell whether two data sets hold the same observations, whatever their plans."""
        pairs = zip_longest(self.records._arrays(), other.records._arrays(), fillvalue=np.empty(0))
        return self.causes == other.causes and all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    @property
    def warnings(self) -> tuple[DataWarning, ...]:
        """The warnings raised when the data were read. Each was also issued as a Python warning."""
        about_use_stress = self.layout.unit_mistakes([self.layout.use_stress])
        return tuple(DataWarning(text) for text in (*self._warning_texts, *about_use_stress))

    @property
    def plan(self) -> Plan | dict[str, Plan]:
        """The plan, or a dict of plans keyed by profile."""
        return self.layout.plan

    @property
    def units(self) -> int:
        """The number of units on test."""
        return int(self.records.count.sum())

    @property
    def failures(self) -> int:
        """The number of units that failed."""
        return int(self.records.count[self.records.failed].sum())

    @property
    def stresses_with_failures(self) -> np.ndarray:
        """The stresses at which a unit failed, or was found failed, in rising order, as (level, stress)."""
        layout, failed = self.layout, self.records.failed
        time, profile = self.records.time[failed], self.records.profile[failed]
        if layout.varies:
            place = layout.segments.place(time, profile)
            return np.unique(layout.segments.stress(place.segment, place.elapsed), axis=0)
        return np.unique(layout.stress_table[np.unique(layout.level_at(time, profile))], axis=0)

    def with_use_stress(self, use_stress: StressOrSchedule | None) -> "Data":
        """Return the same data with another stress of normal use, or a `Schedule` of it."""
        plans = tuple(plan.replace(use_stress=use_stress) for plan in self.layout.plans)
        data = replace(self, layout=replace(self.layout, plans=plans))
        for warning in data.warnings[len(self._warning_texts) :]:
            warn(warning)
        return data

    def with_cause_names(self, names: Mapping[str, str] | Mapping[int, str] | Mapping[Label, str]) -> "Data":
        """Return the same data with names for people to read. Tables and JSON keep the labels.

        Examples
        --------
        >>> sslt.datasets.han_type1().with_cause_names({1: "fan"}).cause_names
        {'1': 'fan'}
        """
        if not (isinstance(names, Mapping) and all(isinstance(name, str) and name.strip() for name in names.values())):
            raise ArgumentError(f'give a name for each label, such as {{"1": "capacitor"}}, not {names!r}')
        named = {self.causes[position(cause, self.causes)]: name.strip() for cause, name in names.items()}
        data = replace(self, cause_names={**self.cause_names, **named})
        if len(set(map(data._cause_text, self.causes))) < len(self.causes):
            raise ArgumentError("two causes would have the same name; give each its own")
        return data

    def _cause_text(self, cause: str) -> str:
        """Return a cause's name, or else its label, with "cause" before a label that is only a number or a letter."""
        is_word = sum(map(str.isalpha, cause)) > 1
        return self.cause_names.get(cause) or (cause if is_word else f"cause {cause}")

    def _cause_labels(self) -> np.ndarray:
        """Return each row's cause or mask as text, and None for survivors."""
        cause = self.records.cause[0]
        bit_patterns = (1 << np.arange(len(self.causes))) @ cause  # so that each distinct set is written only once
        _, first_rows, pattern = np.unique(bit_patterns, return_index=True, return_inverse=True)
        return np.array([mask_label(cause[:, row], self.causes) or None for row in first_rows], object)[pattern]

    def to_frame(self) -> pd.DataFrame:
        """Return every row, survivors included, in the columns that `read_data` takes."""
        records = self.records
        table = display.Table(
            {
                "time": records.time[0],
                "status": records.failed[0].astype(int),
                "cause": self._cause_labels(),
                "count": records.count[0].astype(int),
            }
        )
        if not np.isnan(records.last_ok).all():
            table["last_ok"] = records.last_ok[0]
        if records.entry is not None:
            table["entry"] = records.entry[0]
        if self.layout.names is not None:
            table["profile"] = np.array(self.layout.names, object)[records.profile[0]]
        return table

    def summary(self) -> pd.DataFrame:
        """Count the failures by step and cause, and the survivors by the step in which they left.

        Where the stress varies, a step is a band of stress.

        Examples
        --------
        >>> sslt.datasets.solar_lighting().summary()
           step stress  cause 1  cause 2  survived
        0     1  293 K        3       13         0
        1     2  353 K       10        5         4
        """
        records, layout = self.records, self.layout
        level = layout.level_at(records.time, records.profile)[0]

        def by_level(rows: np.ndarray) -> np.ndarray:
            return np.bincount(level, records.count[0] * rows, layout.levels).astype(int)

        table = display.Table({"step": np.arange(1, layout.levels + 1)})
        if layout.stress is not None:
            table["stress"] = layout.level_texts()
        candidates = records.cause[0].sum(axis=0)
        for cause, possible in zip(self.causes, records.cause[0], strict=True):
            table[f"cause {cause}"] = by_level(possible & (candidates == 1))
        if (candidates > 1).any():
            table["masked"] = by_level(candidates > 1)
        return table.assign(survived=by_level(candidates == 0))

    def _heading(self) -> str:
        layout = self.layout
        lines = [self.source, *layout.plan_texts()]
        unit = f"; time in {layout.time_unit}" if layout.time_unit else ""
        lines.append(f"{self.failures} of {self.units} units failed{unit}")
        return "\n".join(filter(None, lines))

    def _remarks(self) -> list[str]:
        return [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]

    def __repr__(self) -> str:
        return "\n".join([self._heading(), display.plain(self.summary()), *self._remarks()])

    def _repr_html_(self) -> str:
        return display.captioned(self._heading(), self.summary(), self._remarks())


def require_data(data: object) -> None:
    """Refuse anything but Data."""
    if not isinstance(data, Data):
        raise DataError(f"data must come from read_data(source, plan), not be a {type(data).__name__}")
