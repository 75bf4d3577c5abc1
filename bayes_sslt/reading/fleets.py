"""Reading a fleet: a table of the ages of the working units in service."""

import re
from typing import Any

import numpy as np

from bayes_sslt.errors import DataError, DataWarning, warn
from bayes_sslt.reading.headers import Naming, split_header
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.sources import load_table
from bayes_sslt.reading.table import Table, quoted, short_list

_COUNT_NAMES = ("n", "units", "freq", "frequency")


def read_fleet(source: Any) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Return the columns ``age`` and ``count`` of a file or DataFrame, and the time unit in the header of the ages."""
    try:
        table = _table(source)
        numbers = Numbers(table, None)
        age, count = numbers.read("time"), numbers.read("count") if "count" in table else np.ones(len(table))
        table.flag("time", ~(age >= 0), "is not an age; give 0 for a new unit")
        if "count" in table:
            table.flag(
                "count", ~(count >= 0) | (count != np.floor(count)), "is not a number of units; give a whole one"
            )
        table.raise_if_flagged()
    except DataError as error:
        message = re.sub(r"set the decimal option.*", "write it with no mark between thousands", str(error))
        raise DataError(f"the fleet: {message}") from None
    return age, count, split_header(table.headers["time"])[1]


def _table(source: Any) -> Table:
    """Load the table, with the ages in the role of `time`, and check that it lists only working units."""
    try:
        table = load_table(source, Naming({"time": "age"}, frozenset()), None, None, None)
    except DataError as error:
        raise DataError(f"{error}. It needs a column age, and may have a column count") from None
    if outcomes := [role for role in ("status", "censored", "cause") if role in table]:
        raise DataError(
            f"{table.column(outcomes[0])} suggests that some units have failed; list the working ones alone"
        )
    counts = [column for column in table.unused if split_header(column.header)[0] in _COUNT_NAMES]
    if "count" not in table and len(counts) == 1:
        table.assign_role("count", counts[0])
    multiple = split_header(table.headers["count"])[1] if "count" in table else None  # such as thousands
    if multiple:
        raise DataError(f"{table.column('count')} may be in {multiple}; give whole units, and head it count")
    if unused := [quoted(column.header) for column in table.unused]:
        each = "its count of" if "count" in table else "one of the"
        warn(
            DataWarning(
                f"the fleet's column {short_list(unused)} was not used: each row is {each} working units, all under "
                "the same stress, with ages in one unit. If that is so, leave just the columns age and count"
            )
        )
    return table
