"""The times, counts and inspection intervals of the rows."""

import numpy as np

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.censoring import ProgressiveTypeI
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.reading.limits import MAX_UNITS
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.table import Table, counted

# Spreadsheet arithmetic leaves errors near 1e-16, which must not carry a failure into the next step.
ROUNDING = 1e-13


def read_counts(table: Table, numbers: Numbers) -> np.ndarray:
    """Return how many units each row stands for, dropping the rows that stand for none."""
    if "count" not in table:
        _check_doubtful(table, numbers)
        return np.ones(len(table))
    count = numbers.read("count")
    bad = ~np.isinf(count) & ~((count >= 0) & (count == np.round(count)))
    table.flag("count", bad, "is not a number of units; give a whole number, 1 for a single unit")
    table.flag("count", np.isfinite(count) & (count > MAX_UNITS), f"is past the limit of {MAX_UNITS:,} units")
    if (unused := count == 0).any():
        table.check()
        table.keep(~unused)
        table.notes.append(f"Skipped {counted(unused.sum(), 'row')} with a count of 0.")
    return count[~unused]


def _check_doubtful(table: Table, numbers: Numbers) -> None:
    if "count?" not in table:
        return
    values = numbers.read("count?", quietly=True)
    whole = np.isfinite(values).all() and (values == np.round(values)).all()
    # Serial numbers never repeat and a setting never varies, but counts do both.
    if whole and 1 < len(np.unique(values)) < len(values):
        raise DataError(
            f"{table.column('count?')} may give the number of units in each row; set the columns option to "
            f"count={table.headers['count?']} if it does, or to count=none"
        )


def read_times(table: Table, numbers: Numbers) -> np.ndarray:
    """Return the time of each row."""
    time = numbers.read("time")
    table.flag("time", np.isnan(time), "is not a time; give when the unit failed or was last seen working")
    table.flag(
        "time",
        np.isfinite(time) & (time <= 0),
        "is not above 0; count time from the start of the test, and leave out units that never ran",
    )
    return time


def read_last_ok(table: Table, numbers: Numbers, time: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Return the inspection before each interval failure, and NaN in every other row."""
    if "last_ok" not in table:
        return np.full(len(table), np.nan)
    last_ok = np.where(failed, numbers.read("last_ok"), np.nan)
    known = np.isfinite(last_ok) & (time > 0)
    table.flag("last_ok", known & (last_ok < 0), "is negative; give 0 for a failure before the first inspection")
    table.flag(
        "last_ok",
        known & (last_ok >= time),
        lambda row: f"is not before the time {time[row]:g}; leave it empty if the failure time is exact",
    )
    return last_ok


def snapped(time: np.ndarray, plan: Plan) -> np.ndarray:
    """Move a time onto one of the plan's times if only rounding parts them."""
    scheme = plan.censoring
    withdrawals = scheme.times if isinstance(scheme, ProgressiveTypeI) else None
    end = getattr(scheme, "end_time", np.inf)
    marks = np.unique([*plan.change_times, *(plan.inspections or ()), *(withdrawals or ()), end, np.inf])
    nearest = marks[np.searchsorted(marks, time * (1 - ROUNDING))]
    return np.where(nearest * (1 - ROUNDING) <= time, nearest, time)


def inspection_before(table: Table, time: np.ndarray, plan: Plan, end: float, prefix: str) -> np.ndarray:
    """Return the plan's last inspection before each failure; the start of the test is the first."""
    inspections = np.array([0.0, *(plan.inspections or ())])
    note = f"{prefix}Each failure is placed between its time and the inspection before"
    if between := int((~np.isin(time, [*inspections, end])).sum()):
        note += f", although in {counted(between, 'row')} that time is not one of the plan's inspections"
    table.notes.append(f"{note}.")
    return inspections[np.searchsorted(inspections, time) - 1]
