"""`read_data`: the steps from a source to `Data`, in order."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.reading import (
    clocks,
    layouts,
    legends,
    limits,
    outcomes,
    profiles,
    row_warnings,
    steps,
    survivors,
    suspects,
    time_units,
    times,
)
from bayes_sslt.reading.factors import Factors
from bayes_sslt.reading.groupings import groupings
from bayes_sslt.reading.headers import Naming
from bayes_sslt.reading.logs import Log
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.sources import load_table
from bayes_sslt.reading.table import Table, quoted, some


def read_data(
    source: str | os.PathLike[str] | pd.DataFrame,
    plan: Plans | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    causes: Sequence[Any] | None = None,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ignore: Sequence[str] | str | None = None,
    status_values: Mapping[Any, str] | None = None,
    blank_start: str | None = None,
    clock: str = "test",
    day_first: bool | None = None,
    factors: Sequence[str] | Mapping[str, Any] | None = None,
    log: str | os.PathLike[str] | pd.DataFrame | None = None,
    log_between: str = "hold",
    log_columns: Mapping[str, str | None] | None = None,
    log_sheet: str | int | None = None,
    log_start: Any = None,
) -> Data:
    """Read the failures and survivors of a test from a CSV, TSV or xlsx file, or a DataFrame.

    The columns are `time`, and optionally `cause`, `status` (1 failed, 0 survived), `count`,
    `last_ok` (the failure fell between this inspection and `time`), `entry` (the unit is in the data
    only because it lasted that long), `profile`, and `stress`, `stress_2` and so on for constant groups.
    Their usual other names are known too, and so are other programs' layouts. Without `status`,
    a cause of ``0``, ``S`` or ``censored`` marks a survivor. ``1|2`` and ``?`` are masked causes.
    Any other column that could change the result brings a `DataWarning`.

    Parameters
    ----------
    source
        A path, or a DataFrame.
    plan
        How the test ran, or a dict of plans keyed by the `profile` column. Units that the source
        does not list survived to the end of the test. By default, one step and no unlisted units.
    columns
        The header for a role, such as ``{"time": "Hours run"}``; None leaves the role unfilled.
        The role `censored` is `status` with 1 for a survivor; `failures` and `survivors` are two counts in
        one row; `start` holds dates from which to count; and `step` is checked against the plan.
    causes
        All the causes, those that never failed included. A listed ``"0"`` is a cause.
    sheet
        A workbook's sheet, by name or counted from 1.
    separator, decimal, encoding
        How the file is written, such as ``";"``, ``","`` and ``"cp1250"``. Found from the file
        unless given.
    ignore
        The headers of columns that have no part in the analysis, not even in its checks.
    status_values
        What the values of the status column mean, or labels in the cause column: ``"failed"``, ``"survived"``,
        ``"left"`` (failed at some time before) or ``"interval"``. R's codes are ``{2: "failed", 1: "survived"}``.
    blank_start
        What a failure with no last inspection is: ``"exact"``, or ``"zero"`` for one before the first inspection.
    clock
        ``"step"`` if each time counts from the start of the step that its row shows.
    day_first
        Whether a date such as 03/04/2024 starts with its day. Found from the dates if they can show it.
    factors
        The headers of columns of categories, such as a lot; or a dict that gives each one's category in use.
    log
        A path or a DataFrame with readings of the stress: `time`, `stress` (`stress_2`, ...), and `unit` or `profile`
        if there is a log for each. The rows then have that column too.
    log_between
        ``"hold"``: a reading holds until the next. ``"linear"``: the stress ramps between them. ``"backward"``: a
        reading has held since the one before.
    log_columns, log_sheet
        As `columns` and `sheet`, for the log. `separator`, `decimal`, `encoding` and `day_first` hold for both.
    log_start
        For a log of timestamps: the date and time at which the test began.

    Returns
    -------
    Data
        Its `notes` say how the source was read and what was added to it, and its `warnings` what was in doubt.

    Raises
    ------
    DataError
        If the source is unreadable or ambiguous, or contradicts the plan.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"Hours": [120, 410, 530, 580], "Failure Mode": ["Fan", "fan", "Fan", "Seal"]})
    >>> data = sslt.read_data(rows, sslt.Plan([500], units=10, censoring=sslt.TypeI(600)))
    >>> data.summary()
       step  cause Fan  cause Seal  survived
    0     1          2           0         0
    1     2          1           1         6
    >>> data.notes[-1]
    'Added the units that the rows do not list: 6 survivors at 600.'
    """
    for name, value in {"separator": separator, "decimal": decimal, "encoding": encoding}.items():
        if not isinstance(value, str | None):
            raise ArgumentError(f"{name} must be text, not {value!r}")
    validate.choice("clock", clock, steps.CLOCKS)
    validate.choice("blank_start", "exact" if blank_start is None else blank_start, ("exact", "zero"))
    if not isinstance(day_first, bool | None):
        raise ArgumentError(f"day_first must be True or False, not {day_first!r}")
    layout = given = Layout.of(Plan() if plan is None else plan)
    if log is None and (log_between != "hold" or any(x is not None for x in (log_columns, log_sheet, log_start))):
        raise ArgumentError("log_between, log_columns, log_sheet and log_start describe a log; give one in log")
    readings, categories = None if log is None else Log.read(log, layout, locals()), Factors.of(factors, layout)
    naming = Naming.of(columns, (readings.needed_roles if readings else profiles.needed_roles)(layout), ignore)
    listed, stated = outcomes.listed_causes(causes), outcomes.stated_outcomes(status_values)

    table = load_table(source, naming, sheet, separator, encoding)
    categories.adopt(table, naming)
    clocks.read_clocks(table, layout, naming, day_first)
    marks = layouts.read_marks(table)
    numbers = Numbers(table, decimal, max(max([0, *own.change_times, *own.exits]) for own in layout.plans))
    layout = readings.in_plans(table, layout) if readings else steps.with_listed_steps(table, numbers, layout)
    if marks is not None:
        table.cells["marks"] = marks
    codes = layouts.recognise(table, numbers, naming)
    codes = ("start" in table and layouts.settle_start(table)) or codes or {}
    count = times.read_counts(table, numbers)
    rough = np.nan_to_num(numbers.read("time", quietly=True))
    piled = partial(suspects.piled_at_the_end, time=rough, count=count)
    codes = codes if stated else codes | legends.in_header(table)
    outcome = outcomes.read_status(table, codes | stated, chosen="status" in naming.chosen, piled=piled)
    if not stated:
        legends.warn_about_titles(table, outcome)
    time, last_ok, outcome = times.read_times(table, numbers, _with_marks(table, outcome), blank_start)
    labels, cause = outcomes.read_causes(table, outcome, listed, stated, piled)
    failed = cause.any(axis=0)
    last_ok = times.settled_last_ok(table, time, last_ok, failed, asked=blank_start is not None)
    table.check()

    if layout.names and not given.names:
        profiles.check_total(given.plans[0], count.sum())
    grouped, profile = profiles.read_profiles(table, numbers, layout, count)
    steps.hold_to_plan(table, numbers, layout, profile * (grouped is layout), (time, last_ok), clock)
    entry = times.read_entry(table, numbers, time, last_ok)
    if entry is not None and "entry" not in naming.chosen:
        times.check_not_inspections(table, entry[failed], time[failed])
    clocks.warn_about_serial_dates(table, time)
    table.check()
    read = suspects.Read(time, failed, count, profile, outcome is not None or not failed.all(), grouped)
    offered = suspects.raise_suspects(table, numbers, naming, read)
    row_warnings.warn_about_rows(table, naming, read, offered, explained=bool(stated))
    records = Records(*(array[None] for array in (time, last_ok, count, profile, cause, entry) if array is not None))
    complete, filled = _under_plans(table, records, grouped)
    if "stress" in table and grouped is layout and not layout.varies:
        profiles.check_logged_stress(table, numbers, layout, profile, time, np.isnan(last_ok))
    if readings:
        readings.add_remarks(table, complete, filled)
    complete, filled = categories.split(table, complete, filled)
    if table.guessed_encoding and (foreign := [quoted(text) for text in labels if not text.isascii()]):
        guess = f"the file is not UTF-8, and {table.guessed_encoding} is a guess"
        table.warnings.append(f"{guess}; if {some(foreign, 3)} reads wrongly, set the encoding option")
    notes = (table.notes[0], table.columns_note(), *table.notes[1:])
    data = Data(
        complete,
        filled,
        labels,
        notes,
        "" if isinstance(source, pd.DataFrame) else os.path.basename(source),
        tuple(table.warnings),
        _groupings=groupings(table, complete[..., : len(table)], filled),
    )
    for warning in data.warnings:
        warn(warning)
    return data


def _with_marks(table: Table, outcome: np.ndarray | None) -> np.ndarray | None:
    """Add to the outcomes those that signs on the times give."""
    if (marks := table.cells.pop("marks", None)) is None:
        return outcome
    if outcome is None:
        return marks
    table.flag(
        "time", (marks == outcomes.SURVIVED) & (outcome != marks), "is marked as a survivor, but its status is failed"
    )
    return np.where(marks < 0, outcome, marks)


def _under_plans(table: Table, records: Records, layout: Layout) -> tuple[Records, Layout]:
    """Add what the plans say to the rows, and what the rows say to the plans.

    The times and inspections of `records` are settled in place.
    """
    time, last_ok, count, failed = records.time[0], records.last_ok[0], records.count[0], records.failed[0]
    time_unit = time_units.time_unit(table, stated := layout.time_unit)
    parts, plans = [records], []
    order = np.argsort(records.profile[0], kind="stable")
    members = np.split(order, np.searchsorted(records.profile[0, order], np.arange(1, len(layout.plans))))
    for index, (plan, own) in enumerate(zip(layout.plans, members, strict=True)):
        time[own] = times.snapped(time[own], plan)
        prefix = f"Profile {layout.names[index]}: " if layout.names else ""
        tallies = (survivors.Tally(time[rows], count[rows]) for rows in (own[failed[own]], own[~failed[own]]))
        group = survivors.Group(plan, prefix, *tallies)
        if group.units > limits.MAX_UNITS:
            raise DataError(f"{prefix}there are {group.units:,} units, past the limit of {limits.MAX_UNITS:,}")
        if added := survivors.complete(table, group, time, own):
            if records.entry is not None:
                raise DataError(
                    f"{prefix}units that the rows do not list have no entry time; list them all, or lower units"
                )
            parts.append(_survivor_rows(added, index, records.cause.shape[1]))
        if plan.inspections and "last_ok" not in table:
            rows = own[failed[own]]
            last_ok[rows] = times.inspection_before(table, time[rows], plan, group.end()[0], prefix)
            if records.entry is not None:
                np.maximum(last_ok, records.entry[0], out=last_ok)
        plans.append(plan.replace(units=group.units, time_unit=plan.time_unit if stated else time_unit))
    return Records.joined(parts), replace(layout, plans=tuple(plans))


def _survivor_rows(added: list[tuple[float, int]], profile: int, causes: int) -> Records:
    time, count = np.array(added, float).T[:, None]
    cause = np.zeros((1, causes, len(added)), bool)
    return Records(time, np.full(time.shape, np.nan), count, np.full(time.shape, profile, np.intp), cause)
