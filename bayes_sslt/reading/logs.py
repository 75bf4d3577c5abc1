"""Reading a stress log, which is a table of readings over time, and turning it into the plans' stress schedules.

A log holds one stress history for the whole chamber, one for each profile (a named plan), or one for each unit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError
from bayes_sslt.experiment.censoring import ProgressiveTypeI
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.experiment.schedule import Schedule, width_of
from bayes_sslt.reading import header_units, profiles, timestamps
from bayes_sslt.reading.headers import ROLE_NAMES, STRESS_ROLES, Naming
from bayes_sslt.reading.log_warnings import (
    GAP_INTERVALS,
    usual_interval,
    warn_about_blanks,
    warn_about_faults,
    warn_about_mixed_histories,
)
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.outcomes import label_key
from bayes_sslt.reading.sources import Source, load_table
from bayes_sslt.reading.table import Table, counted, quoted, short_list
from bayes_sslt.reading.vocabulary import header_kind

LogBetween: TypeAlias = Literal["hold", "linear", "backward"]

_ROLES = ("time", "unit", "profile", *STRESS_ROLES)
# A log this many times as long as the test suggests mixed time units; days against weeks would give 7.
_MAX_LENGTH_RATIO = 6


class LogOptions(NamedTuple):
    """The arguments of `read_data` that apply to a log, without their prefix ``log_``."""

    between: LogBetween
    columns: Mapping[str, str | None] | None
    sheet: str | int | None
    start: timestamps.DateLike | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    day_first: bool | None


@dataclass(frozen=True)
class StressLog:
    """The stress histories in a log.

    Attributes
    ----------
    schedules, times
        Each history and the times of its readings, by the name of its unit or profile; ``""`` for a chamber's log.
    id_role
        The role of the column that names the histories, ``unit`` or ``profile``; None for a chamber's log.
    usual_interval
        The usual time between readings.
    """

    table: Table
    schedules: dict[str, Schedule]
    times: dict[str, np.ndarray]
    id_role: str | None
    usual_interval: float
    stress_unit: Any

    @classmethod
    def read(cls, source: Source, layout: Layout, options: LogOptions) -> "StressLog":
        """Read a log. Its warnings are kept in its `table` until `add_notes_and_warnings` passes them on."""
        between = validate.choice("log_between", options.between, get_args(LogBetween))
        try:
            table, stress, time = _load_columns(source, layout, options)
            id_role = next((role for role in ("unit", "profile") if role in table), None)
            rows = _rows_by_history(table, id_role, time, np.isfinite(stress).any(axis=1))
            unit = header_units.stress_unit(table, layout.stress_unit)
        except (DataError, ArgumentError) as error:
            text = (
                str(error).replace("columns option", "log_columns option").replace("sheet option", "log_sheet option")
            )
            raise type(error)(f"the log: {text}") from None
        in_order = np.concatenate(list(rows.values()))
        warn_about_faults(table, stress, in_order)
        if not id_role and "profile" not in (options.columns or ()):
            warn_about_mixed_histories(table, in_order)
        times = {name: time[index] for name, index in rows.items()}
        usual = usual_interval(np.concatenate([np.diff(history) for history in times.values()]))
        schedules = {name: _schedule(time[index], stress[index], between, usual) for name, index in rows.items()}
        if not np.isfinite(stress[in_order]).all():
            warn_about_blanks(table, stress, time, list(rows.values()))
        return cls(table, schedules, times, id_role, usual, unit)

    def needed_roles(self, layout: Layout) -> frozenset[str]:
        """Return the column roles that the table of failures needs, to match each row to its history."""
        if self.id_role:
            return frozenset([self.id_role])
        return frozenset(["profile"] if len(layout.plans) > 1 else [])

    def add_to_plans(self, table: Table, layout: Layout) -> Layout:
        """Return the layout with the log's schedules, and a profile for each history that has rows in `table`."""
        rows_unit = header_units.time_unit(replace(table, notes=[]), layout.time_unit)
        header_units.time_unit(self.table, rows_unit)  # raises an error if the log is in another unit
        self._check_start_dates(table)
        if layout.width or layout.levels > 1:
            table.notes.append("The log takes the place of the plan's own stress.")
        if self.id_role is None:
            return replace(layout, plans=tuple(self._plan_with_schedule(plan, "") for plan in layout.plans))
        if self.id_role == "unit" and layout.names:
            raise ArgumentError("with a log for each unit, give one plan for them all")
        if self.id_role not in table:
            raise DataError(
                f"the log has one history for each value of {self.table.column(self.id_role)}, but no column of the "
                f"rows says which is whose; name it in the columns option ({self.id_role}=HEADER). If it is one log "
                f"for all, set the log_columns option to {self.id_role}=none"
            )
        table.change_role(self.id_role, "profile")
        texts, codes = table.distinct("profile")
        logged = {label_key(name): name for name in self.schedules} | {name: name for name in self.schedules}
        history_names = [logged.get(text, logged.get(label_key(text))) for text in texts]
        table.flag(
            "profile", np.array([name is None for name in history_names], bool)[codes], "has no log; add its readings"
        )
        table.raise_if_flagged()
        if layout.names:
            if lacking := [name for name in layout.names if label_key(name) not in logged]:
                raise DataError(f"profile {short_list(list(map(quoted, lacking)))} has no log; add its readings")
            named_plans = zip(layout.names, layout.plans, strict=True)
            return Layout.of(
                {name: self._plan_with_schedule(plan, logged[label_key(name)]) for name, plan in named_plans}
            )
        if unused := [quoted(name) for name in sorted(set(self.schedules) - set(history_names))]:
            table.warnings.append(
                f"{self.id_role} {short_list(unused, 5)} has a log but no row, and is left out; list survivors too"
            )
        plan = profiles.plan_for_subgroup(layout.plans[0])
        return Layout.of(
            {name: self._plan_with_schedule(plan, name) for name in dict.fromkeys(history_names) if name is not None}
        )

    def _check_start_dates(self, table: Table) -> None:
        """Refuse units whose times are counted from other dates than the log's are."""
        if table.start_dates is None or (self.table.start_dates is None and self.id_role):
            return
        dates = (
            table.start_dates if self.table.start_dates is None else table.start_dates.append(self.table.start_dates)
        )
        if (dates.max() - dates.min()).total_seconds() > 60:
            raise DataError(
                f"the units and the log must start together, but they start from {dates.min():%Y-%m-%d %H:%M} to "
                f"{dates.max():%Y-%m-%d %H:%M}. Check log_start; or give each start a profile, and a log whose times "
                "are numbers counted from that start"
            )

    def _plan_with_schedule(self, plan: Plan, name: str) -> Plan:
        scheme = plan.censoring
        if isinstance(scheme, ProgressiveTypeI) and scheme.times is None:
            scheme = replace(scheme, times=plan.change_times)
        return plan.replace(schedule=self.schedules[name], stress_unit=self.stress_unit, censoring=scheme)

    def add_notes_and_warnings(self, table: Table, records: Records, layout: Layout) -> None:
        """Add to `table` how the log was read, and warn of each stretch of a unit's life that it does not cover."""
        last_times = np.zeros(len(layout.plans))
        np.maximum.at(last_times, records.profile[0], records.time[0])
        log_end = max(time[-1] for time in self.times.values())
        if log_end > _MAX_LENGTH_RATIO * last_times.max():
            table.warnings.append(
                f"the log runs to {log_end:g} and no unit past {last_times.max():g}; check that both are in one time "
                "unit, and if so, cut the log at the test's end"
            )
        table.warnings += self._coverage_warnings(layout, last_times)
        table.notes += [f"Log: {note}" for note in self.table.all_notes()]
        table.warnings += [f"in the log, {warning}" for warning in self.table.warnings]

    def _coverage_warnings(self, layout: Layout, last_times: np.ndarray) -> list[str]:
        """Describe where the log starts late, has a gap or ends early, given the last time in each profile."""
        names = {label_key(name): name for name in self.times}
        ends = zip(layout.names, last_times, strict=True) if self.id_role and layout.names else [("", last_times.max())]
        slack = 1.5 * self.usual_interval
        late_starts, gaps, early_ends = [], [], []
        for name, end in ends:
            time = self.times[name if name in self.times else names[label_key(name)]]
            whose = f"for {self.id_role} {quoted(name)} " if name else ""
            if time[0] > slack or (time[0] > 0 and len(time) < 4 and not self.id_role):
                late_starts.append(f"{whose}at {time[0]:g}")
            is_gap = (np.diff(time) > GAP_INTERVALS * self.usual_interval) & (time[:-1] < end) & (time[1:] > 0)
            gaps += [f"{whose}from {time[gap]:g} to {time[gap + 1]:g}" for gap in np.flatnonzero(is_gap)]
            if end > time[-1] + slack:
                early_ends.append(f"{whose}at {time[-1]:g}, though units ran to {end:g}")
        return [
            f"the log {problem} {short_list(places, 3)}; {assumption}. Add readings there to settle it"
            for problem, places, assumption in (
                ("starts late", late_starts, "the first reading is taken to hold from 0"),
                ("has a gap", gaps, "it is bridged as any two readings are"),
                ("ends early", early_ends, "the last reading is taken to hold"),
            )
            if places
        ]


def _load_columns(source: Source, layout: Layout, options: LogOptions) -> tuple[Table, np.ndarray, np.ndarray]:
    """Return the log's table, its stresses (row, stress) with NaN for a blank, and its times."""
    described = layout.stress_unit or layout.use_stress
    width = 0 if described is None else width_of(described)
    needed = {"unit", *STRESS_ROLES[: width or 1]}
    if len(layout.plans) > 1:
        needed.add("profile")
    naming = Naming.of(options.columns, frozenset(needed))
    for role in naming.chosen:
        validate.choice("column role", role, _ROLES)
    naming = replace(naming, chosen={role: None for role in ROLE_NAMES if role not in _ROLES} | dict(naming.chosen))
    table = load_table(source, naming, options.sheet, options.separator, options.encoding)
    timestamps.convert_log_times(table, layout, naming, options.start, options.day_first)
    if "stress" not in table and len(table.unused) == 1:
        table.assign_role("stress", table.unused[0])
    roles = profiles.stress_roles(table)
    if len(roles) != (width or max(len(roles), 1)):
        raise DataError(
            f"it has {counted(len(roles), 'column')} of stress, and the plan is for {width or 1}; name them in the "
            f"columns option ({', '.join(f'{role}=HEADER' for role in STRESS_ROLES[: width or 1])})"
        )
    numbers = Numbers(table, options.decimal)
    time, stress = numbers.read("time"), np.column_stack([numbers.read(role) for role in roles])
    table.flag("time", np.isnan(time), "is not a time; give when the reading was taken")
    table.raise_if_flagged()
    timestamps.warn_about_serial_dates(table, time)
    next_role = STRESS_ROLES[min(len(roles), len(STRESS_ROLES) - 1)]
    if next_role not in naming.chosen:
        _warn_about_unused_numbers(table, numbers, next_role)
    return table, stress, time


def _warn_about_unused_numbers(table: Table, numbers: Numbers, role: str) -> None:
    """Warn of each unused column of varying numbers, which could be one more stress, with this `role`."""
    for column in table.unused:
        values = numbers.parse(column.cells[:: 1 + len(table) // 4000])
        varying_numbers = not np.isinf(values).any() and len(set(values[~np.isnan(values)])) > 1
        if varying_numbers and header_kind(column.header) in (None, "stress"):
            table.warnings.append(
                f"column {quoted(column.header)} was not used, but it may be a stress or name the units. If so, name "
                f"it in the log_columns option ({role}=HEADER or unit=HEADER); if not, set {role}=none there"
            )


def _rows_by_history(table: Table, id_role: str | None, time: np.ndarray, filled: np.ndarray) -> dict[str, np.ndarray]:
    """Return the rows of each history, in time order."""
    names, codes = [""], np.zeros(len(table), np.intp)
    if id_role:
        texts, codes = table.distinct(id_role)
        table.flag(
            id_role, np.array([not text for text in texts], bool)[codes], f"does not name a {id_role}; fill it in"
        )
        table.raise_if_flagged()
        names, merged = np.unique(texts, return_inverse=True)  # type: ignore[assignment]
        codes = merged[codes]
    if not filled.all():
        table.notes.append(f"Skipped {counted((~filled).sum(), 'row')} with no reading.")
    rows = np.flatnonzero(filled)
    if not len(rows):
        raise DataError("it has no readings; give a row for each, with its time and stress")
    by_history = rows[np.argsort(codes[rows], kind="stable")]
    if (np.diff(time[by_history])[np.diff(codes[by_history]) == 0] <= 0).all():  # the newest comes first
        rows = rows[::-1] if time[rows[0]] > time[rows[-1]] else rows
        by_history = rows[np.argsort(codes[rows], kind="stable")]
    rank = np.empty(len(table), np.intp)
    rank[by_history] = np.arange(len(rows))
    rows = rows[np.lexsort((time[rows], codes[rows]))]
    # A jump in stress is logged as two adjacent rows with the same time. Any other repeated time means that the log
    # mixes several histories, or that its clock was set back.
    repeats = (np.diff(time[rows]) == 0) & (np.diff(codes[rows]) == 0)
    wrong = repeats & (
        (np.diff(rank[rows]) != 1)
        | np.append(False, repeats[:-1])
        | (repeats.sum() > 0.4 * len(repeats) and not _trace_steps(table, rows, repeats))
    )
    problem = "was read before; if the log holds several units, name their column in the columns option (unit=HEADER)"
    table.flag("time", np.isin(np.arange(len(table)), rows[1:][wrong]), problem)
    table.raise_if_flagged()
    return {
        str(names[codes[history[0]]]): history for history in np.split(rows, 1 + np.flatnonzero(np.diff(codes[rows])))
    }


def _trace_steps(table: Table, rows: np.ndarray, repeats: np.ndarray) -> bool:
    """Tell whether a log with many repeated times describes steps: its stress is often constant between jumps."""
    cells = table.cells["stress"][rows]
    return len(rows) < 8 or bool((cells[1:] == cells[:-1])[~repeats].mean() > 0.4)


def _fill_blanks(time: np.ndarray, stress: np.ndarray, between: str) -> np.ndarray:
    """Fill the blanks of each stress from its neighbouring readings, by the rule in `between`."""
    if np.isfinite(stress).all():
        return stress
    columns = []
    for column in stress.T:
        known = np.isfinite(column)
        known_rows = np.flatnonzero(known)
        if not len(known_rows):
            raise DataError("the log: one history has no reading of one of its stresses; add at least one")
        nearest = known.cumsum() - (known if between == "backward" else 1)
        filler = column[known_rows[np.clip(nearest, 0, len(known_rows) - 1)]]
        if between == "linear":
            filler = np.interp(time, time[known_rows], column[known_rows])
        columns.append(np.where(known, column, filler))
    return np.column_stack(columns)


def _schedule(time: np.ndarray, stress: np.ndarray, between: str, usual: float) -> Schedule:
    """Return one history's readings as a `Schedule` that starts at time 0."""
    until = time[-1] + usual if between == "hold" else time[-1]  # the last reading holds for one more interval
    stress = _fill_blanks(time, stress, between)
    if between == "backward":
        time = np.append(min(time[0], 0.0), time[:-1])
    later = time > 0
    first = stress[max(int((~later).sum()) - 1, 0)]
    if between == "linear" and time[0] < 0 < time[-1]:
        first = np.array([np.interp(0, time, column) for column in stress.T])
    times, values = np.append(0.0, time[later]), np.vstack([first, stress[later]])
    return Schedule(
        times, values, "linear" if between == "linear" else "hold", known_until=until if until > 0 else None
    )
