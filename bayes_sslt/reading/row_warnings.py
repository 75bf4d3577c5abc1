"""Rows that are read as failures, and look like something else."""

import re

import numpy as np

from bayes_sslt.reading.headers import FAILURE_COUNTS, Naming, split_header
from bayes_sslt.reading.rows import looks_numeric
from bayes_sslt.reading.suspects import Read
from bayes_sslt.reading.table import Table, cell_text, quoted

_MOST_FOOTERS = 8
_LEAST_LOT = 5
_UNLESS_ALL_FAILED = "if every row is a failure, set the columns option to status=none"


def warn_about_rows(table: Table, naming: Naming, read: Read, offered: set[str], *, explained: bool) -> None:
    """Add the doubts that the user has not settled, by naming the status or by having `explained` its values.

    Other doubts have already `offered` a spare column for some roles.
    """
    if "status" in naming.chosen or explained or len(table) < 2:
        return
    if "status" in table:
        warnings = [_lots(table, read)]
    elif read.outcomes or "cause" in table:
        warnings = []
    else:
        warnings = [_footers(table, read)]
        if "status" not in offered:
            warnings.append(_pile(table, read))
    table.warnings += filter(None, warnings)


def _lots(table: Table, read: Read) -> str:
    """A 1 under `Failed` beside a count of 77 is as often one failure in a lot as 77 of them."""
    header, failing = table.headers["status"], read.count[read.failed]
    if split_header(header)[0] not in FAILURE_COUNTS | {"fail", "failure"} or not len(failing):
        return ""
    if failing.min() < max(_LEAST_LOT, read.count.max() / 4) or not all(
        map(looks_numeric, table.distinct("status")[0])
    ):
        return ""
    return (
        f"all the units of {table.column('count')} are read as failed where {table.column('status')} is 1. If that is "
        "the number of failures among them, put a column Survivors, of those that left the test at each time, in place "
        f"of the former, and set the columns option to failures={header}, "
        f"survivors=Survivors; if not, to status={header}"
    )


def _pile(table: Table, read: Read) -> str:
    """More units at the last time than at any other, in a file with no survivor."""
    if sum(plan.units or 0 for plan in read.layout.plans) > read.count.sum():  # then the plan adds the survivors
        return ""
    times, position = np.unique(read.time, return_inverse=True)
    *earlier, last = np.bincount(position, read.count)
    if not earlier or last <= max(earlier) or (last < 3 and len(earlier) < 3) or "last_ok" in table:
        return ""
    return (
        f"the {last:.0f} units at the last time, {times[-1]:g}, are read as failures, but may have survived the test. "
        f"If so, add a column status, with 1 for failed and 0 for survived; {_UNLESS_ALL_FAILED}"
    )


def _footers(table: Table, read: Read) -> str:
    """Last rows that break the pattern of the units' names, or hold the sum of the times."""
    first, clue = None, ""
    if len(table) > 5 and np.isclose(read.time[:-1].sum(), read.time[-1], rtol=1e-4):
        first, clue = len(table) - 1, "its time is the sum of the others"
    for spare in (spare for spare in table.spare if spare.position == 0):
        texts = list(map(cell_text, spare.cells[-50:]))
        named = r"\d" if not looks_numeric(texts[0]) else r"^(?![BL]\d).*\d"  # among numbers, B10 is a life
        forms = np.array([bool(re.search(named, text)) for text in texts])
        odd = np.flatnonzero(forms != forms[0])
        if not (forms[0] and len(odd) and len(set(texts[: odd[0]])) == odd[0] >= 3):
            continue
        if (tail := len(texts) - odd[0]) <= min(_MOST_FOOTERS, 2 * len(odd)):
            first, clue = len(table) - tail, f"column {quoted(spare.header)} changes its form there"
    if first is None:
        return ""
    return (
        f"{table.place_word} {table.places[first]} is read as a failure, but may begin a summary such as a mean or a "
        f"sum: {clue}. If so, delete the summary; {_UNLESS_ALL_FAILED}"
    )
