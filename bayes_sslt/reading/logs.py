"""Logs of stress: one for the chamber, for each profile, or for each unit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError
from bayes_sslt.experiment.censoring import ProgressiveTypeI
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.experiment.schedule import Schedule, width_of
from bayes_sslt.reading import clocks, profiles, time_units
from bayes_sslt.reading.headers import NAMES, STRESSES, Naming
from bayes_sslt.reading.log_warnings import (
    GAP,
    usual_interval,
    warn_about_blanks,
    warn_about_faults,
    warn_about_mixed_histories,
)
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.outcomes import key
from bayes_sslt.reading.sources import load_table
from bayes_sslt.reading.table import Table, counted, quoted, some
from bayes_sslt.reading.vocabulary import header_kind

BETWEEN = ("hold", "linear", "backward")
_ROLES = ("time", "unit", "profile", *STRESSES)
_TOO_LONG = 6  # times the test; a log in days against rows in weeks is 7


@dataclass(frozen=True)
class Log:
    """A log that has been read.

    Attributes
    ----------
    schedules, times
        Each history and the times of its readings, by the name in the column of `owner`; or one, under ``""``.
    owner
        The role ``unit`` or ``profile``; None for a chamber's log.
    usual
        The usual time between readings.
    """

    table: Table
    schedules: dict[str, Schedule]
    times: dict[str, np.ndarray]
    owner: str | None
    usual: float
    stress_unit: Any

    @classmethod
    def read(cls, source: Any, layout: Layout, options: Mapping[str, Any]) -> "Log":
        """Read a log, given the options of `read_data`."""
        between = validate.choice("log_between", options["log_between"], BETWEEN)
        try:
            table, stress, time = _columns(source, layout, options)
            owner = next((role for role in ("unit", "profile") if role in table), None)
            rows = _rows_of_each(table, owner, time, np.isfinite(stress).any(axis=1))
            unit = time_units.stress_unit(table, layout.stress_unit)
        except (DataError, ArgumentError) as error:
            text = (
                str(error).replace("columns option", "log_columns option").replace("sheet option", "log_sheet option")
            )
            raise type(error)(f"the log: {text}") from None
        warn_about_faults(table, stress, in_order := np.concatenate(list(rows.values())))
        if not owner and "profile" not in (options["log_columns"] or ()):
            warn_about_mixed_histories(table, in_order)
        times = {name: time[own] for name, own in rows.items()}
        usual = usual_interval(np.concatenate([np.diff(own) for own in times.values()]))
        schedules = {name: _schedule(time[own], stress[own], between, usual) for name, own in rows.items()}
        if not np.isfinite(stress[in_order]).all():
            warn_about_blanks(table, stress, time, list(rows.values()))
        return cls(table, schedules, times, owner, usual, unit)

    def needed_roles(self, layout: Layout) -> frozenset[str]:
        """Return the roles that the rows need to find their logs."""
        return frozenset([self.owner] if self.owner else ["profile"] * (len(layout.plans) > 1))

    def in_plans(self, table: Table, layout: Layout) -> Layout:
        """Return plans that follow the log, with a profile for each of its owners that has rows."""
        time_units.time_unit(self.table, time_units.time_unit(replace(table, notes=[]), layout.time_unit))
        self._check_origins(table)
        if layout.width or layout.levels > 1:
            table.notes.append("The log takes the place of the plan's own stress.")
        if self.owner is None:
            return replace(layout, plans=tuple(self._following(plan, "") for plan in layout.plans))
        if self.owner == "unit" and layout.names:
            raise ArgumentError("with a log for each unit, give one plan for them all")
        if self.owner not in table:
            raise DataError(
                f"the log has one history for each value of {self.table.column(self.owner)}, but no column of the rows "
                f"says which is whose; name it in the columns option ({self.owner}=HEADER). If it is one log for all, "
                f"set the log_columns option to {self.owner}=none"
            )
        table.rename(self.owner, "profile")
        texts, codes = table.distinct("profile")
        logged = {key(name): name for name in self.schedules} | {name: name for name in self.schedules}
        found = [logged.get(text, logged.get(key(text))) for text in texts]
        table.flag("profile", np.array([name is None for name in found], bool)[codes], "has no log; add its readings")
        table.check()
        if layout.names:
            if lacking := [name for name in layout.names if key(name) not in logged]:
                raise DataError(f"profile {some(list(map(quoted, lacking)))} has no log; add its readings")
            return Layout.of(
                {n: self._following(p, logged[key(n)]) for n, p in zip(layout.names, layout.plans, strict=True)}
            )
        if unused := [quoted(name) for name in sorted(set(self.schedules) - set(found))]:
            table.warnings.append(
                f"{self.owner} {some(unused, 5)} has a log but no row, and is left out; list survivors too"
            )
        plan = profiles.for_a_part(layout.plans[0])
        return Layout.of({name: self._following(plan, name) for name in dict.fromkeys(found) if name is not None})

    def _check_origins(self, table: Table) -> None:
        """Refuse units whose times are counted from other dates than the log's are."""
        if table.origins is None or (self.table.origins is None and self.owner):
            return
        origins = table.origins if self.table.origins is None else table.origins.append(self.table.origins)
        if (origins.max() - origins.min()).total_seconds() > 60:
            raise DataError(
                f"the units and the log must start together, but they start from {origins.min():%Y-%m-%d %H:%M} to "
                f"{origins.max():%Y-%m-%d %H:%M}. Check log_start; or give each start a profile, and a log whose times "
                "are numbers counted from that start"
            )

    def _following(self, plan: Plan, name: str) -> Plan:
        scheme = plan.censoring
        if isinstance(scheme, ProgressiveTypeI) and scheme.times is None:
            scheme = replace(scheme, times=plan.change_times)
        return plan.replace(schedule=self.schedules[name], stress_unit=self.stress_unit, censoring=scheme)

    def add_remarks(self, table: Table, records: Records, layout: Layout) -> None:
        """Say how the log was read, and name each stretch of a unit's life that it does not show."""
        ran, names = np.zeros(len(layout.plans)), {key(name): name for name in self.times}
        np.maximum.at(ran, records.profile[0], records.time[0])
        lacks: dict[str, list[str]] = {"starts late": [], "has a gap": [], "ends early": []}
        for name, end in zip(layout.names, ran, strict=True) if self.owner and layout.names else [("", ran.max())]:
            time, whose = (
                self.times[name if name in self.times else names[key(name)]],
                f"for {self.owner} {quoted(name)} " * bool(name),
            )
            if time[0] > 1.5 * self.usual or (time[0] > 0 and len(self.times[names[key(name)]]) < 4 and not self.owner):
                lacks["starts late"].append(f"{whose}at {time[0]:g}")
            gaps = np.flatnonzero((np.diff(time) > GAP * self.usual) & (time[:-1] < end) & (time[1:] > 0))
            lacks["has a gap"] += [f"{whose}from {time[gap]:g} to {time[gap + 1]:g}" for gap in gaps]
            if end > time[-1] + 1.5 * self.usual:
                lacks["ends early"].append(f"{whose}at {time[-1]:g}, though units ran to {end:g}")
        if (span := max(time[-1] for time in self.times.values())) > _TOO_LONG * ran.max():
            table.warnings.append(
                f"the log runs to {span:g} and no unit past {ran.max():g}; check that both are in one time unit, and "
                "if so, cut the log at the test's end"
            )
        assumed = (
            "the first reading is taken to hold from 0",
            "it is bridged as any two readings are",
            "the last reading is taken to hold",
        )
        for (fault, places), assumption in zip(lacks.items(), assumed, strict=True):
            if places:
                table.warnings.append(
                    f"the log {fault} {some(places, 3)}; {assumption}. Add readings there to settle it"
                )
        table.notes += [
            f"Log: {note}" for note in (self.table.notes[0], self.table.columns_note(), *self.table.notes[1:])
        ]
        table.warnings += [f"in the log, {warning}" for warning in self.table.warnings]


def _columns(source: Any, layout: Layout, options: Mapping[str, Any]) -> tuple[Table, np.ndarray, np.ndarray]:
    """Return the log's table, its stresses (row, stress) with NaN for a blank, and its times."""
    described = layout.stress_unit or layout.use_stress
    width = 0 if described is None else width_of(described)
    needed = frozenset({"unit", *STRESSES[: width or 1], *["profile"] * (len(layout.plans) > 1)})
    naming = Naming.of(options["log_columns"], needed)
    for role in naming.chosen:
        validate.choice("column role", role, _ROLES)
    naming = replace(naming, chosen={role: None for role in NAMES if role not in _ROLES} | dict(naming.chosen))
    table = load_table(source, naming, options["log_sheet"], options["separator"], options["encoding"])
    clocks.read_log_clock(table, layout, naming, options["log_start"], options["day_first"])
    if "stress" not in table and len(table.spare) == 1:
        table.adopt("stress", table.spare[0])
    roles = profiles.stress_roles(table)
    if len(roles) != (width or max(len(roles), 1)):
        raise DataError(
            f"it has {counted(len(roles), 'column')} of stress, and the plan is for {width or 1}; name them in the "
            f"columns option ({', '.join(f'{role}=HEADER' for role in STRESSES[: width or 1])})"
        )
    numbers = Numbers(table, options["decimal"])
    time, stress = numbers.read("time"), np.column_stack([numbers.read(role) for role in roles])
    table.flag("time", np.isnan(time), "is not a time; give when the reading was taken")
    table.check()
    clocks.warn_about_serial_dates(table, time)
    more = STRESSES[min(len(roles), len(STRESSES) - 1)]
    for spare in table.spare if more not in naming.chosen else ():
        values = numbers.leniently(spare.cells[:: 1 + len(table) // 4000])
        if (
            header_kind(spare.header) in (None, "stress")
            and not np.isinf(values).any()
            and len(set(values[values == values])) > 1
        ):
            table.warnings.append(
                f"column {quoted(spare.header)} was not used, but it may be a stress or name the units. If so, name "
                f"it in the log_columns option ({more}=HEADER or unit=HEADER); if not, set {more}=none there"
            )
    return table, stress, time


def _rows_of_each(table: Table, owner: str | None, time: np.ndarray, filled: np.ndarray) -> dict[str, np.ndarray]:
    """Return the rows of each history, in time order."""
    names, codes = [""], np.zeros(len(table), np.intp)
    if owner:
        texts, codes = table.distinct(owner)
        table.flag(owner, np.array([not text for text in texts], bool)[codes], f"does not name a {owner}; fill it in")
        table.check()
        names, merged = np.unique(texts, return_inverse=True)  # type: ignore[assignment]
        codes = merged[codes]
    if not filled.all():
        table.notes.append(f"Skipped {counted((~filled).sum(), 'row')} with no reading.")
    if not len(rows := np.flatnonzero(filled)):
        raise DataError("it has no readings; give a row for each, with its time and stress")
    by_owner = rows[np.argsort(codes[rows], kind="stable")]
    if (np.diff(time[by_owner])[np.diff(codes[by_owner]) == 0] <= 0).all():  # the newest comes first
        rows = rows[::-1] if time[rows[0]] > time[rows[-1]] else rows
        by_owner = rows[np.argsort(codes[rows], kind="stable")]
    rank = np.empty(len(table), np.intp)
    rank[by_owner] = np.arange(len(rows))
    rows = rows[np.lexsort((time[rows], codes[rows]))]
    # A jump gives a time twice in a row. Any other repeat means several histories, or a clock that was set back.
    repeats = (np.diff(time[rows]) == 0) & (np.diff(codes[rows]) == 0)
    wrong = repeats & (
        (np.diff(rank[rows]) != 1)
        | np.append(False, repeats[:-1])
        | (repeats.sum() > 0.4 * len(repeats) and not _stairs(table, rows, repeats))
    )
    complaint = "was read before; if the log holds several units, name their column in the columns option (unit=HEADER)"
    table.flag("time", np.isin(np.arange(len(table)), rows[1:][wrong]), complaint)
    table.check()
    return {str(names[codes[own[0]]]): own for own in np.split(rows, 1 + np.flatnonzero(np.diff(codes[rows])))}


def _stairs(table: Table, rows: np.ndarray, repeats: np.ndarray) -> bool:
    """Tell whether readings at doubled times trace steps, with the stress level between its jumps."""
    cells = table.cells["stress"][rows]
    return len(rows) < 8 or bool((cells[1:] == cells[:-1])[~repeats].mean() > 0.4)


def _filled(time: np.ndarray, stress: np.ndarray, between: str) -> np.ndarray:
    """Bridge the blanks of each stress by its own readings."""
    if np.isfinite(stress).all():
        return stress
    columns = []
    for column in stress.T:
        if not len(read := np.flatnonzero(known := np.isfinite(column))):
            raise DataError("the log: one history has no reading of one of its stresses; add at least one")
        nearest = known.cumsum() - (known if between == "backward" else 1)
        held = column[read[np.clip(nearest, 0, len(read) - 1)]]
        columns.append(
            np.where(known, column, np.interp(time, time[read], column[read]) if between == "linear" else held)
        )
    return np.column_stack(columns)


def _schedule(time: np.ndarray, stress: np.ndarray, between: str, usual: float) -> Schedule:
    until, stress = time[-1] + usual * (between == "hold"), _filled(time, stress, between)
    if between == "backward":
        time, between = np.append(min(time[0], 0.0), time[:-1]), "hold"
    later = time > 0
    first = stress[max(int((~later).sum()) - 1, 0)]
    if between == "linear" and time[0] < 0 < time[-1]:
        first = np.array([np.interp(0, time, column) for column in stress.T])
    times, values = np.append(0.0, time[later]), np.vstack([first, stress[later]])
    return Schedule(times, values, between, known_until=until if until > 0 else None)
