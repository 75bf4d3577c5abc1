"""`read_data`: the steps from a source to `Data`, in order."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt.errors import ArgumentError, DataError, DataWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.reading import limits, outcomes, profiles, survivors, time_units, times
from bayes_sslt.reading.delimited import read_delimited
from bayes_sslt.reading.files import read_bytes
from bayes_sslt.reading.frame import read_frame
from bayes_sslt.reading.headers import Naming
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.table import Table, quoted, some
from bayes_sslt.reading.workbook import ZIP_START, read_workbook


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
) -> Data:
    """Read the failures and survivors of a test from a CSV, TSV or xlsx file, or a DataFrame.

    The columns are `time`, and optionally `cause`, `status` (1 failed, 0 survived), `count`,
    `last_ok` (the failure fell between this inspection and `time`), `profile`, and `stress` and
    `stress_2` for constant-stress groups. Their usual other names are known too. Without `status`,
    a cause of ``0``, ``S`` or ``censored`` marks a survivor. ``1|2`` and ``?`` are masked causes.

    Parameters
    ----------
    source
        A path, or a DataFrame.
    plan
        How the test ran, or a dict of plans keyed by the `profile` column. Units that the source
        does not list survived to the end of the test. By default, one step and no unlisted units.
    columns
        The header for a role, such as ``{"time": "Hours run"}``; None leaves the role unfilled.
        The role `censored` is `status` with 1 for a survivor.
    causes
        All the causes, those that never failed included. A listed ``"0"`` is a cause.
    sheet
        A workbook's sheet, by name or counted from 1.
    separator, decimal, encoding
        How the file is written, such as ``";"``, ``","`` and ``"cp1250"``. Found from the file
        unless given.

    Returns
    -------
    Data
        Its `notes` say how the source was read, and what was added to it.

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
    layout = Layout.of(Plan() if plan is None else plan)
    naming = Naming.of(columns, profiles.needed_roles(layout))
    listed = outcomes.listed_causes(causes)

    table = _load(source, naming, sheet, separator, encoding)
    numbers = Numbers(table, decimal)
    count = times.read_counts(table, numbers)
    time = times.read_times(table, numbers)
    status = outcomes.read_status(table, chosen="status" in naming.chosen)
    labels, cause = outcomes.read_causes(table, status, listed)
    last_ok = times.read_last_ok(table, numbers, time, cause.any(axis=0))
    table.check()

    grouped, profile = profiles.read_profiles(table, numbers, layout, count)
    records = Records(*(array[None] for array in (time, last_ok, count, profile, cause)))
    complete, filled = _under_plans(table, records, grouped)
    if "stress" in table and grouped is layout:
        profiles.check_logged_stress(table, numbers, layout, profile, time, np.isnan(last_ok))
    if table.guessed_encoding and (foreign := [quoted(text) for text in labels if not text.isascii()]):
        doubt = f"the file is not UTF-8, and {table.guessed_encoding} is a guess"
        warn(DataWarning(f"{doubt}; if {some(foreign, 3)} reads wrongly, set the encoding option"))
    name = "" if isinstance(source, pd.DataFrame) else os.path.basename(source)
    return Data(complete, filled, labels, tuple(table.notes), name)


def _load(source: Any, naming: Naming, sheet: str | int | None, separator: str | None, encoding: str | None) -> Table:
    if isinstance(source, pd.DataFrame):
        return read_frame(source, naming)
    if not isinstance(source, str | os.PathLike):
        raise ArgumentError(f"source must be a path or a DataFrame, not {type(source).__name__}")
    content = read_bytes(source, limits.MAX_FILE_BYTES)
    if content.startswith(ZIP_START):
        return read_workbook(content, naming, sheet)
    if sheet is not None:
        raise ArgumentError(f"the sheet option is for workbooks, and {source} is not one; leave it out")
    return read_delimited(content, naming, separator, encoding)


def _under_plans(table: Table, records: Records, layout: Layout) -> tuple[Records, Layout]:
    """Add what the plans say to the rows, and what the rows say to the plans.

    The times and inspections of `records` are settled in place.
    """
    time, last_ok, count, failed = records.time[0], records.last_ok[0], records.count[0], records.failed[0]
    time_unit = time_units.time_unit(table, layout.time_unit)
    parts, plans = [records], []
    for index, plan in enumerate(layout.plans):
        own = records.profile[0] == index
        time[own] = times.snapped(time[own], plan)
        prefix = f"Profile {layout.names[index]}: " if layout.names else ""
        tallies = (survivors.Tally(time[rows], count[rows]) for rows in (own & failed, own & ~failed))
        group = survivors.Group(plan, prefix, *tallies)
        if group.units > limits.MAX_UNITS:
            raise DataError(f"{prefix}there are {group.units:,} units, past the limit of {limits.MAX_UNITS:,}")
        if added := survivors.complete(table, group, time * own):
            parts.append(_survivor_rows(added, index, records.cause.shape[1]))
        if plan.inspections and "last_ok" not in table:
            rows = own & failed
            last_ok[rows] = times.inspection_before(table, time[rows], plan, group.end()[0], prefix)
        plans.append(plan.replace(units=group.units, time_unit=plan.time_unit if layout.time_unit else time_unit))
    return Records.joined(parts), replace(layout, plans=tuple(plans))


def _survivor_rows(added: list[tuple[float, int]], profile: int, causes: int) -> Records:
    time, count = np.array(added, float).T[:, None]
    cause = np.zeros((1, causes, len(added)), bool)
    return Records(time, np.full(time.shape, np.nan), count, np.full(time.shape, profile, np.intp), cause)
