"""Warnings about rows that are read as failures, but may be survivors, whole lots or summary lines."""

import re

import numpy as np

from bayes_sslt.reading.headers import FAILURE_COUNTS, Naming, split_header
from bayes_sslt.reading.rows import looks_numeric
from bayes_sslt.reading.table import Table, cell_text, quoted
from bayes_sslt.reading.unused_columns import ParsedRows

_MAX_SUMMARY_ROWS = 8
_MIN_LOT_SIZE = 5
_UNLESS_ALL_FAILED = "if every row is a failure, set the columns option to status=none"


def warn_about_rows(table: Table, naming: Naming, parsed: ParsedRows, suggested_roles: set[str]) -> None:
    """Add these warnings to the table, unless the user has named the status column.

    `suggested_roles` are the roles that earlier warnings have already proposed for an unused column.
    """
    if "status" in naming.chosen or len(table) < 2:
        return
    if "status" in table:
        warnings = [_lot_size_warning(table, parsed)]
    elif parsed.has_outcomes or "cause" in table:
        warnings = []
    else:
        warnings = [_summary_row_warning(table, parsed)]
        if "status" not in suggested_roles:
            warnings.append(_last_time_warning(table, parsed))
    table.warnings += filter(None, warnings)


def _lot_size_warning(table: Table, parsed: ParsedRows) -> str:
    """Return a warning, or "", if a 1 under `Failed` beside a count of 77 may mean 1 failure in 77, and not 77."""
    header, failing = table.headers["status"], parsed.count[parsed.failed]
    if split_header(header)[0] not in FAILURE_COUNTS | {"fail", "failure"} or not len(failing):
        return ""
    large_counts = failing.min() >= max(_MIN_LOT_SIZE, parsed.count.max() / 4)
    if not large_counts or not all(map(looks_numeric, table.distinct("status")[0])):
        return ""
    return (
        f"all the units of {table.column('count')} are read as failed where {table.column('status')} is 1. If that is "
        "the number of failures among them, put a column Survivors, of those that left the test at each time, in place "
        f"of the former, and set the columns option to failures={header}, "
        f"survivors=Survivors; if not, to status={header}"
    )


def _last_time_warning(table: Table, parsed: ParsedRows) -> str:
    """Return a warning, or "", if a file with no survivors has more units at its last time than at any other."""
    if sum(plan.units or 0 for plan in parsed.layout.plans) > parsed.count.sum():  # then the plan adds the survivors
        return ""
    times, position = np.unique(parsed.time, return_inverse=True)
    *earlier, last = np.bincount(position, parsed.count)
    if not earlier or last <= max(earlier) or (last < 3 and len(earlier) < 3) or "last_ok" in table:
        return ""
    return (
        f"the {last:.0f} units at the last time, {times[-1]:g}, are read as failures, but may have survived the test. "
        f"If so, add a column status, with 1 for failed and 0 for survived; {_UNLESS_ALL_FAILED}"
    )


def _summary_row_warning(table: Table, parsed: ParsedRows) -> str:
    """Return a warning, or "", if the last rows hold the sum of the times or break the pattern of the unit names."""
    first, clue = None, ""
    if len(table) > 5 and np.isclose(parsed.time[:-1].sum(), parsed.time[-1], rtol=1e-4):
        first, clue = len(table) - 1, "its time is the sum of the others"
    for column in (column for column in table.unused if column.position == 0):
        texts = list(map(cell_text, column.cells[-50:]))
        # A unit's name contains a digit. Among plain numbers, though, B10 or L10 labels a life quantile.
        name_pattern = r"\d" if not looks_numeric(texts[0]) else r"^(?![BL]\d).*\d"
        is_name = np.array([bool(re.search(name_pattern, text)) for text in texts])
        breaks = np.flatnonzero(is_name != is_name[0])
        if not (is_name[0] and len(breaks) and len(set(texts[: breaks[0]])) == breaks[0] >= 3):
            continue
        tail = len(texts) - breaks[0]
        if tail <= min(_MAX_SUMMARY_ROWS, 2 * len(breaks)):
            first, clue = len(table) - tail, f"column {quoted(column.header)} changes its form there"
    if first is None:
        return ""
    return (
        f"{table.row_word} {table.row_labels[first]} is read as a failure, but may begin a summary such as a mean or a "
        f"sum: {clue}. If so, delete the summary; {_UNLESS_ALL_FAILED}"
    )
