"""Reading and checking each row's count, time, last inspection (`last_ok`) and late entry."""

from typing import Literal, TypeAlias

import numpy as np

from bayes_sslt.experiment.censoring import ProgressiveTypeI
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.reading.formats import ambiguous_start_error, blank_open_ends, look_like_inspections
from bayes_sslt.reading.headers import START_NAMES, split_header
from bayes_sslt.reading.limits import MAX_UNITS
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.outcomes import INTERVAL, LEFT, NOT_STATED, SURVIVED
from bayes_sslt.reading.table import Table, counted

BlankStart: TypeAlias = Literal["exact", "zero"]

# Spreadsheet arithmetic leaves errors near 1e-16, which must not carry a failure into the next step.
ROUNDING = 1e-13
_NO_START = "ends an interval that has no start; name the column of starts in the columns option (last_ok=HEADER)"


def read_counts(table: Table, numbers: Numbers) -> np.ndarray:
    """Return how many units each row stands for, dropping the rows that stand for none."""
    if "count" not in table:
        return np.ones(len(table))
    count = numbers.read("count")
    bad = ~np.isinf(count) & ~((count >= 0) & (count == np.round(count)))
    table.flag("count", bad, "is not a number of units; give a whole number, 1 for a single unit")
    table.flag("count", np.isfinite(count) & (count > MAX_UNITS), f"is past the limit of {MAX_UNITS:,} units")
    is_zero = count == 0
    if is_zero.any():
        table.raise_if_flagged()
        table.keep_rows(~is_zero)
        table.notes.append(f"Skipped {counted(is_zero.sum(), 'row')} with a count of 0.")
    return count[~is_zero]


def read_times(
    table: Table, numbers: Numbers, outcome: np.ndarray | None, blank_start: BlankStart | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return each row's time, last inspection and outcome. A last inspection with no end time marks a survivor."""
    last_ok, no_end = np.full(len(table), np.nan), np.zeros(len(table), bool)
    if "last_ok" in table:
        no_end = blank_open_ends(table, "time") & ~blank_open_ends(table, "last_ok")
        last_ok = numbers.read("last_ok")
    time = np.where(no_end, last_ok, numbers.read("time"))
    table.flag("time", np.isnan(time), "is not a time; give when the unit failed or was last seen working")
    table.flag(
        "time",
        np.isfinite(time) & (time <= 0),
        "is not above 0; count time from the start of the test, and leave out units that never ran",
    )
    if outcome is not None:
        table.flag(
            "time", no_end & (outcome != SURVIVED) & (outcome != LEFT), "leaves a failure without an end; give one"
        )
        table.flag("time", (outcome == INTERVAL) & np.isnan(last_ok) & (not table.blank_start_is_zero), _NO_START)
        last_ok[outcome == LEFT] = 0.0
    elif no_end.any():
        outcome = np.where(no_end, SURVIVED, NOT_STATED)
    if "last_ok" in table and (blank_start == "zero" or (blank_start is None and table.blank_start_is_zero)):
        last_ok = np.nan_to_num(last_ok, nan=0.0, posinf=np.inf)
    return time, last_ok, outcome


def interval_starts(
    table: Table, time: np.ndarray, last_ok: np.ndarray, failed: np.ndarray, *, blank_start_given: bool
) -> np.ndarray:
    """Return the inspection before each interval-censored failure, and NaN in every other row.

    A failure with a blank inspection is exact. That brings a warning, unless the user gave `blank_start` or the column
    has this package's standard header, `last_ok`.
    """
    last_ok = np.where(failed, last_ok, np.nan)
    if "last_ok" not in table:
        return last_ok
    standard_header, blank = split_header(table.headers["last_ok"])[0] == "lastok", failed & np.isnan(last_ok)
    if blank.any() and not (blank_start_given or standard_header or table.headers["last_ok"] == table.headers["time"]):
        table.warnings.append(
            f"{table.column('last_ok')} is empty in {counted(blank.sum(), 'row')} of failures, which are read as exact "
            'times. If they came before the first inspection, set the blank_start option to "zero"; if not, to "exact"'
        )
    if not standard_header:  # Minitab and Weibull++ write an exact time as an interval of zero length
        last_ok = np.where(last_ok == time, np.nan, last_ok)
    known = np.isfinite(last_ok) & (time > 0)
    table.flag("last_ok", known & (last_ok < 0), "is negative; give 0 for a failure before the first inspection")
    table.flag(
        "last_ok",
        known & (last_ok >= time),
        lambda row: f"is not before the time {time[row]:g}; leave it empty if the failure time is exact",
    )
    return last_ok


def read_entry(table: Table, numbers: Numbers, time: np.ndarray, last_ok: np.ndarray) -> np.ndarray | None:
    """Return each unit's entry (left-truncation) time, or None if all are 0. Raise `last_ok` to it, in place."""
    if "entry" not in table:
        return None
    blank_open_ends(table, "entry")
    entry = np.nan_to_num(numbers.read("entry"), nan=0.0, posinf=0.0)
    table.flag("entry", entry < 0, "is negative; give the unit's age when it was first seen, or 0")
    table.flag(
        "entry",
        (entry >= time) & (entry > 0),
        lambda row: f"is not before the time {time[row]:g}, which counts from new too",
    )
    table.flag("entry", (entry > last_ok) & (last_ok > 0), "is after the unit's last inspection; check both")
    np.maximum(last_ok, entry, out=last_ok)
    if entry.any():
        table.notes.append(f"A unit is in the data only because it lasted until its time in {table.column('entry')}.")
    return entry if entry.any() else None


def check_not_inspections(table: Table, entry: np.ndarray, time: np.ndarray) -> None:
    """Refuse a column of start times that was read as late entries, if its values look like inspection times."""
    header = table.headers["entry"]
    if split_header(header)[0] in START_NAMES | {"time"} and look_like_inspections(entry, time):
        raise ambiguous_start_error(header)


def snap_to_plan(time: np.ndarray, plan: Plan) -> np.ndarray:
    """Move each time onto a planned time (a change, inspection, withdrawal or end) if they differ only by rounding."""
    scheme = plan.censoring
    withdrawals = scheme.times if isinstance(scheme, ProgressiveTypeI) else None
    end = getattr(scheme, "end_time", np.inf)
    planned_times = np.unique([*plan.change_times, *(plan.inspections or ()), *(withdrawals or ()), end, np.inf])
    nearest = planned_times[np.searchsorted(planned_times, time * (1 - ROUNDING))]
    return np.where(nearest * (1 - ROUNDING) <= time, nearest, time)


def inspection_before(table: Table, time: np.ndarray, plan: Plan, end: float, prefix: str) -> np.ndarray:
    """Return the plan's last inspection before each failure; the start of the test is the first."""
    inspections = np.array([0.0, *(plan.inspections or ())])
    note = f"{prefix}Each failure is placed between its time and the inspection before"
    if between := int((~np.isin(time, [*inspections, end])).sum()):
        note += f", although in {counted(between, 'row')} that time is not one of the plan's inspections"
    table.notes.append(f"{note}.")
    return inspections[np.searchsorted(inspections, time) - 1]
