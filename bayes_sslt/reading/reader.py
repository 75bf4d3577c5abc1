"""`read_data`: turn a file or DataFrame of failures and survivors into `Data`.

The source is loaded as a `Table`, in which each column is given a role, such as `time` or `cause`. The columns are
then parsed, checked against the plan, and completed with the survivors that the plan implies.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.reading import (
    formats,
    header_units,
    legends,
    limits,
    outcomes,
    profiles,
    row_warnings,
    steps,
    survivors,
    times,
    timestamps,
    unused_columns,
)
from bayes_sslt.reading.factors import Factors
from bayes_sslt.reading.groupings import groupings
from bayes_sslt.reading.headers import Naming
from bayes_sslt.reading.listed_steps import with_listed_steps
from bayes_sslt.reading.logs import LogBetween, LogOptions, StressLog
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.outcomes import StatusValues
from bayes_sslt.reading.sources import Source, load_table
from bayes_sslt.reading.steps import Clock
from bayes_sslt.reading.table import Table, quoted, short_list
from bayes_sslt.reading.times import BlankStart
from bayes_sslt.reading.timestamps import DateLike


def read_data(
    source: Source,
    plan: Plans | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    causes: Sequence[str | int] | None = None,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ignore: Sequence[str] | str | None = None,
    status_values: StatusValues | None = None,
    blank_start: BlankStart | None = None,
    clock: Clock = "test",
    day_first: bool | None = None,
    factors: Sequence[str] | Mapping[str, str | float] | None = None,
    log: Source | None = None,
    log_between: LogBetween = "hold",
    log_columns: Mapping[str, str | None] | None = None,
    log_sheet: str | int | None = None,
    log_start: DateLike | None = None,
) -> Data:
    """Read the failures and survivors of a test from a CSV, TSV or xlsx file, or a DataFrame.

    The columns are `time`, and optionally `cause`, `status` (1 failed, 0 survived), `count`,
    `last_ok` (the failure fell between this inspection and `time`), `entry` (the unit is in the data
    only because it lasted that long), `profile`, and `stress`, `stress_2` and so on for constant groups.
    Their usual other names are known too, and so are other programs' formats. Without `status`,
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
        The header of the column that plays each role (`time`, `cause`, ...), such as ``{"time": "Hours run"}``.
        None leaves the role unfilled.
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
        The headers of columns of categories, such as a lot; or a dict that gives each one's category in service.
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
        Its `notes` say how the source was read and what was added to it. Its `warnings` say what may be misread.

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
    _check_options(separator, decimal, encoding, clock, blank_start, day_first)
    layout = Layout.of(Plan() if plan is None else plan)
    log_options = LogOptions(log_between, log_columns, log_sheet, log_start, separator, decimal, encoding, day_first)
    stress_log = _read_log(log, layout, log_options)
    factor_columns = Factors.of(factors, layout)
    needed_roles = stress_log.needed_roles(layout) if stress_log else profiles.needed_roles(layout)
    naming = Naming.of(columns, needed_roles, ignore)
    listed_causes, user_codes = outcomes.listed_causes(causes), outcomes.stated_outcomes(status_values)

    # Load the cells, and prepare the times to be read as numbers.
    table = load_table(source, naming, sheet, separator, encoding)
    factor_columns.assign_roles(table, naming)
    timestamps.convert_to_numbers(table, layout, naming, day_first)
    sign_outcomes = formats.strip_censoring_signs(table)
    numbers = Numbers(table, decimal, last_planned_time=_last_planned_time(layout))

    # Take the stress history from the log or from a list of steps, if there is one, and parse the rows.
    with_history = stress_log.add_to_plans(table, layout) if stress_log else with_listed_steps(table, numbers, layout)
    rows = _parse_rows(table, numbers, naming, sign_outcomes, listed_causes, user_codes, blank_start)
    if with_history.names and not layout.names:  # the log has split one plan into several
        profiles.check_total(layout.plans[0], rows.count.sum())

    # Check the rows against the plans, and add the survivors that they leave out.
    records, layout = _match_to_plans(table, numbers, naming, with_history, rows, clock, bool(user_codes))
    if stress_log:
        stress_log.add_notes_and_warnings(table, records, layout)
    records, layout = factor_columns.split_profiles(table, records, layout)
    _warn_about_encoding(table, rows.cause_labels)

    data = _as_data(source, table, records, layout, rows.cause_labels)
    for warning in data.warnings:
        warn(warning)
    return data


@dataclass(frozen=True)
class _Rows:
    """The parsed columns, as in `Records`, and whether the source says which units survived."""

    time: np.ndarray
    last_ok: np.ndarray
    count: np.ndarray
    failed: np.ndarray
    cause: np.ndarray
    cause_labels: tuple[str, ...]
    has_outcomes: bool


def _check_options(separator: Any, decimal: Any, encoding: Any, clock: Any, blank_start: Any, day_first: Any) -> None:
    for name, value in {"separator": separator, "decimal": decimal, "encoding": encoding}.items():
        if not isinstance(value, str | None):
            raise ArgumentError(f"{name} must be text, not {value!r}")
    validate.choice("clock", clock, get_args(Clock))
    if blank_start is not None:
        validate.choice("blank_start", blank_start, get_args(BlankStart))
    if not isinstance(day_first, bool | None):
        raise ArgumentError(f"day_first must be True or False, not {day_first!r}")


def _read_log(log: Source | None, layout: Layout, options: LogOptions) -> StressLog | None:
    if log is not None:
        return StressLog.read(log, layout, options)
    if options.between != "hold" or any(value is not None for value in (options.columns, options.sheet, options.start)):
        raise ArgumentError("log_between, log_columns, log_sheet and log_start describe a log; give one in log")
    return None


def _last_planned_time(layout: Layout) -> float:
    return max(max([0, *plan.change_times, *plan.exits]) for plan in layout.plans)


def _parse_rows(
    table: Table,
    numbers: Numbers,
    naming: Naming,
    sign_outcomes: np.ndarray | None,
    listed_causes: dict[str, str] | None,
    user_codes: dict[str, int],
    blank_start: BlankStart | None,
) -> _Rows:
    """Parse the counts, outcomes, times and causes. `user_codes` is the checked `status_values` option."""
    if sign_outcomes is not None:
        table.cells["signs"] = sign_outcomes  # kept in the table so that it follows rows that are split or dropped
    format_codes = formats.recognise(table, numbers, naming)
    count = times.read_counts(table, numbers)

    unchecked_time = np.nan_to_num(numbers.read("time", quietly=True))
    only_at_end = partial(outcomes.codes_only_at_end, time=unchecked_time, count=count)
    codes = format_codes | (user_codes or legends.codes_in_header(table))
    outcome = outcomes.read_status(table, codes, named_by_user="status" in naming.chosen, only_at_end=only_at_end)
    if not user_codes:
        legends.warn_about_titles(table, outcome)
    outcome = _merge_sign_outcomes(table, outcome)

    time, last_ok, outcome = times.read_times(table, numbers, outcome, blank_start)
    labels, cause = outcomes.read_causes(table, outcome, listed_causes, user_codes, only_at_end)
    failed = cause.any(axis=0)
    last_ok = times.interval_starts(table, time, last_ok, failed, blank_start_given=blank_start is not None)
    table.raise_if_flagged()
    return _Rows(time, last_ok, count, failed, cause, labels, outcome is not None or not failed.all())


def _merge_sign_outcomes(table: Table, status: np.ndarray | None) -> np.ndarray | None:
    """Combine the outcomes in the status column with those shown by signs on the times, as in ``500+``."""
    from_signs = table.cells.pop("signs", None)
    if from_signs is None:
        return status
    if status is None:
        return from_signs
    conflict = (from_signs == outcomes.SURVIVED) & (status != from_signs)
    table.flag("time", conflict, "is marked as a survivor, but its status is failed")
    return np.where(from_signs == outcomes.NOT_STATED, status, from_signs)


def _match_to_plans(
    table: Table, numbers: Numbers, naming: Naming, layout: Layout, rows: _Rows, clock: Clock, has_user_codes: bool
) -> tuple[Records, Layout]:
    """Assign each row to its plan, check it against that plan, and return the completed records and layout."""
    time, last_ok, count, failed = rows.time, rows.last_ok, rows.count, rows.failed
    grouped, profile = profiles.read_profiles(table, numbers, layout, count)
    # A new layout means that the stress column has split the rows into constant-stress groups.
    same_layout = grouped is layout
    steps.check_against_plan(
        table, numbers, layout, profile if same_layout else np.zeros_like(profile), time, last_ok, clock
    )

    entry = times.read_entry(table, numbers, time, last_ok)
    if entry is not None and "entry" not in naming.chosen:
        times.check_not_inspections(table, entry[failed], time[failed])
    timestamps.warn_about_serial_dates(table, time)
    table.raise_if_flagged()

    parsed = unused_columns.ParsedRows(time, failed, count, profile, rows.has_outcomes, grouped)
    suggested_roles = unused_columns.check_unused_columns(table, numbers, naming, parsed)
    if not has_user_codes:
        row_warnings.warn_about_rows(table, naming, parsed, suggested_roles)

    arrays = (time, last_ok, count, profile, rows.cause, entry)
    completed = _complete(table, Records(*(array[None] for array in arrays if array is not None)), grouped)
    if "stress" in table and same_layout and not layout.varies:
        profiles.check_logged_stress(table, numbers, layout, profile, time, np.isnan(last_ok))
    return completed


def _complete(table: Table, records: Records, layout: Layout) -> tuple[Records, Layout]:
    """Add unlisted survivors and planned inspections to the records, and the sample size and time unit to the plans.

    The `time` and `last_ok` arrays of `records` are changed in place.
    """
    time, last_ok, count, failed = records.time[0], records.last_ok[0], records.count[0], records.failed[0]
    planned_unit = layout.time_unit
    time_unit = header_units.time_unit(table, planned_unit)
    parts, plans = [records], []
    order = np.argsort(records.profile[0], kind="stable")
    rows_by_plan = np.split(order, np.searchsorted(records.profile[0, order], np.arange(1, len(layout.plans))))
    for index, (plan, rows) in enumerate(zip(layout.plans, rows_by_plan, strict=True)):
        time[rows] = times.snap_to_plan(time[rows], plan)
        prefix = f"Profile {layout.names[index]}: " if layout.names else ""
        failure_rows, survivor_rows = rows[failed[rows]], rows[~failed[rows]]
        counts = (survivors.CumulativeCount(time[part], count[part]) for part in (failure_rows, survivor_rows))
        group = survivors.Group(plan, prefix, *counts)
        if group.units > limits.MAX_UNITS:
            raise DataError(f"{prefix}there are {group.units:,} units, past the limit of {limits.MAX_UNITS:,}")
        if added := survivors.survivors_to_add(table, group, time, rows):
            if records.entry is not None:
                raise DataError(
                    f"{prefix}units that the rows do not list have no entry time; list them all, or lower units"
                )
            parts.append(_survivor_rows(added, index, records.cause.shape[1]))
        if plan.inspections and "last_ok" not in table:
            last_ok[failure_rows] = times.inspection_before(table, time[failure_rows], plan, group.end()[0], prefix)
            if records.entry is not None:
                np.maximum(last_ok, records.entry[0], out=last_ok)
        plans.append(plan.replace(units=group.units, time_unit=plan.time_unit if planned_unit else time_unit))
    return Records.joined(parts), replace(layout, plans=tuple(plans))


def _survivor_rows(added: list[tuple[float, int]], profile: int, causes: int) -> Records:
    time, count = np.array(added, float).T[:, None]
    cause = np.zeros((1, causes, len(added)), bool)
    return Records(time, np.full(time.shape, np.nan), count, np.full(time.shape, profile, np.intp), cause)


def _warn_about_encoding(table: Table, cause_labels: tuple[str, ...]) -> None:
    """Warn if the encoding was guessed and a cause's label depends on the guess."""
    non_ascii = [quoted(label) for label in cause_labels if not label.isascii()]
    if table.guessed_encoding and non_ascii:
        guess = f"the file is not UTF-8, and {table.guessed_encoding} is a guess"
        table.warnings.append(f"{guess}; if {short_list(non_ascii, 3)} reads wrongly, set the encoding option")


def _as_data(source: Source, table: Table, records: Records, layout: Layout, cause_labels: tuple[str, ...]) -> Data:
    file_name = "" if isinstance(source, pd.DataFrame) else os.path.basename(source)
    unit_groupings = groupings(table, records[..., : len(table)], layout)  # of the listed rows, not the added ones
    return Data(
        records, layout, cause_labels, table.all_notes(), file_name, tuple(table.warnings), _groupings=unit_groupings
    )
