"""Converting the data formats of other programs (R, lifelines, SurPyval, Minitab and others) to this package's.

A format is recognised by its headers and values together. Its columns are then given roles, such as `time` or `count`.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.durations import TIME_UNITS
from bayes_sslt.reading.headers import (
    COUNTING_STARTS,
    FAILURE_COUNTS,
    LOWER_ENDS,
    SURVIVOR_COUNTS,
    Naming,
    split_header,
    stress_unit_name,
)
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.outcomes import FAILED, INTERVAL, LEFT, NOT_STATED, SURVIVED
from bayes_sslt.reading.table import BLANKS, Table, cell_text, counted, quoted
from bayes_sslt.reading.vocabulary import header_kind

Row = tuple[int, Sequence[Any]]  # its line number and its cells

_OPEN_ENDS = BLANKS | {"*", "inf", "+inf", "-inf", "infinity", "∞"}
_NUMBER = r"[\d.,']*\d(?:[eE][+-]?\d+)?"
_SIGNED_TIME = re.compile(rf"(?P<before>[<>]=?|≥|≤)? ?(?P<time>{_NUMBER}) ?(?P<after>[+-])?")
_BRACKETED_INTERVAL = re.compile(
    r"(?P<open>[\[(]) ?(?P<first>[\d.eE+-]+) ?, ?(?P<time>[\d.]+(?:[eE][+-]?\d+)?)(?P<after>\+)? ?\]"
)
# A header that names one stress with its unit, such as "85 °C" or "Hours at 12 kV".
STRESS_HEADER = re.compile(
    r"(?P<words>[^\d]*?) ?(?P<stress>(?<![^\s=(@])-\d+(?:[.,]\d+)?|\d+(?:[.,]\d+)?) ?_?"
    r"(?P<unit>(?:[°º] ?|deg ?)?[CKF]|[mk]?V(?:/mm)?|m?A|[kMG]?Pa|k?N|k?W|bar|psi|ksi|rpm|Hz|% ?(?:RH)?)"
    r"(?![^\W_])(?P<rest>[^\d]*)"
)


def stress_headers(headers: Sequence[Any]) -> dict[int, re.Match[str]]:
    """Return, by position, the headers that each name a stress for the times below, if there are several."""
    matches = {index: STRESS_HEADER.fullmatch(cell_text(header)) for index, header in enumerate(headers)}
    matched = {index: match for index, match in matches.items() if match}
    return (
        matched
        if len(matched) > 1 and len({stress_unit_name(match["unit"]) for match in matched.values()}) == 1
        else {}
    )


def wide_to_long(headers: Sequence[Any], rows: Iterable[Row]) -> tuple[list[str], Iterator[Row]]:
    """Turn one column of times for each stress into a row for each time. The other columns are repeated."""
    columns = stress_headers(headers)
    first, others = next(iter(columns.values())), [index for index in range(len(headers)) if index not in columns]
    words = re.findall(r"[^\W\d_]+", f"{first['words']} {first['rest']}".lower())
    time = next((f"time ({word})" for word in words if word in TIME_UNITS), "time")

    def long_rows() -> Iterator[Row]:
        for line, cells in rows:
            cells = [*cells, *[None] * (len(headers) - len(cells))]
            for index, match in columns.items():
                if cell_text(cells[index]).lower() not in BLANKS:
                    yield line, [cells[index], float(match["stress"].replace(",", ".")), *(cells[i] for i in others)]

    return [time, f"stress ({stress_unit_name(first['unit'])})", *(cell_text(headers[i]) for i in others)], long_rows()


def recognise(table: Table, numbers: Numbers, naming: Naming) -> dict[str, int]:
    """Give roles to the columns of known formats. Return the outcome of each status code that the format defines."""
    codes: dict[str, int] = {}

    def assign_if_present(role: str, names: set[str], allowed: set[str] | None = None) -> bool:
        """Give an open role to an unused column with one of the names, and `allowed` values or else counts."""
        if role in table or role in naming.chosen:
            return False
        for column in table.unused:
            if split_header(column.header) in [(name, None) for name in names]:
                values = numbers.parse(column.cells)
                texts = {cell_text(cell).lower() for cell in column.cells[:1000]}
                if texts <= allowed if allowed else _are_counts(values, "start" in table or "last_ok" in table):
                    table.assign_role(role, column)
                    return True
        return False

    # SurPyval has x for time, c for censoring, n for count, and t, tl and tr for truncation.
    if split_header(table.headers["time"])[0] in ("x", "xr"):
        if assign_if_present("status", {"c"}, {"0", "1", "-1", "2"}):
            codes = {"0": FAILED, "1": SURVIVED, "-1": LEFT, "2": INTERVAL}
        for column in list(table.unused):
            name = split_header(column.header)[0]
            if name == "n" and "count" not in table and "count" not in naming.chosen:
                table.assign_role("count", column)
            elif name == "tl" and "entry" not in table:
                table.assign_role("entry", column)
            elif name == "t" or (name == "tr" and np.isfinite(numbers.parse(column.cells)).any()):
                raise DataError(
                    f'column "{column.header}" truncates the data; only left truncation is supported, as tl'
                )
    if "censored" not in table:
        assign_if_present("status", {"e"}, {"0", "1", "true", "false"})  # lifelines' event column
    if not _split_counts(table, numbers, naming):
        assign_if_present("count", {"frequency", "freq", "weights"})
    if "start" in table:
        return _interpret_start_column(table) or codes
    return codes


def _are_counts(values: np.ndarray, of_intervals: bool) -> bool:
    """Tell whether a column headed "frequency" or "weights" holds counts, and not, say, a vibration frequency.

    Counts are whole numbers. They are all 1, or else they vary and either include a small one or go with intervals.
    """
    if not (len(values) and np.isfinite(values).all() and (values % 1 == 0).all() and values.min() >= 0):
        return False
    return bool(values.min() <= 3 or of_intervals if np.ptp(values) else values[0] == 1)


def _split_counts(table: Table, numbers: Numbers, naming: Naming) -> bool:
    """Split each row that has a count of failures and one of survivors in two. Return whether there are such counts."""
    columns = _count_columns(table, naming)
    named_by_user = "failures" in table or "survivors" in table
    if len(columns) < 2 and not named_by_user:
        return False
    values = np.nan_to_num([numbers.parse(cells) for _, cells in columns.values()], posinf=np.inf)
    if not named_by_user:
        # Two columns of 0 and 1 that always sum to 1 are indicators of status, and not counts.
        not_complementary = "censored" not in table and (values.sum(axis=0) != 1).any()
        are_counts = values.max(initial=0) > 1 or "status" not in table or not_complementary
        if not (np.isfinite(values).all() and "count" not in table and are_counts):
            return False
        if len(table) > 1:
            _refuse_numbers_at_risk(table, numbers, values, columns["survivors"][0])
    if len(columns) < 2 and "survivors" in columns:
        raise DataError("the columns option names the survivors of each row; name its failures too (failures=HEADER)")
    if len(columns) < 2:
        _refuse_group_sizes(table, columns["failures"][0])
    headers, rows = [header for header, _ in columns.values()], len(table)
    table.unused = [column for column in table.unused if column.header not in headers]
    for role in [role for role, header in table.headers.items() if header in headers]:
        del table.cells[role], table.headers[role]
    table.keep_rows(np.tile(np.arange(rows), len(columns)))
    counts = np.concatenate([cells.astype(object) for _, cells in columns.values()])
    table.cells["count"] = np.where(values.ravel() == 0, 0, counts)
    table.cells["status"] = np.repeat(np.array(["failed", "survived"][: len(columns)], object), rows)
    table.headers["count"] = table.headers["status"] = '" and "'.join(headers)
    table.keep_rows(values.ravel() != 0)
    return True


def _count_columns(table: Table, naming: Naming) -> dict[str, tuple[str, np.ndarray]]:
    """Return the header and cells of the columns that may count the `failures` and the `survivors` in each row."""
    columns = {}
    for role, similar_role, names in (
        ("failures", "status", FAILURE_COUNTS),
        ("survivors", "censored", SURVIVOR_COUNTS),
    ):
        if role in table:
            columns[role] = table.headers[role], table.cells[role]
            continue
        candidates = [(column.header, column.cells) for column in table.unused]
        if similar_role in table and similar_role not in naming.chosen:  # a header such as "Failed" fits both roles
            candidates.insert(0, (table.headers[similar_role], table.cells[similar_role]))
        if matches := [(header, cells) for header, cells in candidates if split_header(header)[0] in names]:
            columns[role] = matches[0]
    return columns


def _refuse_numbers_at_risk(table: Table, numbers: Numbers, counts: np.ndarray, header: str) -> None:
    """Refuse a column of survivors that seems to count the units still at risk, and not those withdrawn."""
    failures, survivors = counts
    decrease = -np.diff(survivors)
    falls_by_failures = np.mean((decrease == failures[1:]) & (decrease > 0) & (survivors[1:] > 0)) >= 0.5
    constant_sum = not np.ptp(failures + survivors) and survivors[0] + failures[0] > 1
    cumulative = constant_sum and (decrease >= 0).all() and decrease.any() and _could_be_one_group(table, numbers)
    fits_at_risk = split_header(header)[0].startswith("surviv") and survivors.all() and (decrease >= failures[1:]).all()
    if falls_by_failures or cumulative or fits_at_risk:
        raise DataError(
            f'column "{header}" may count the units still running, and not those that left at each '
            f"time. If so, keep only those that left{', and the new failures' if cumulative else ''}; if not, name "
            "both counts in the columns option (failures=HEADER, survivors=HEADER)"
        )


def _could_be_one_group(table: Table, numbers: Numbers) -> bool:
    """Tell whether the rows could be the inspections of one group, each later than the last."""
    spans = [table.cells[role] for role in ("time", "last_ok", "start") if role in table]
    rising = all((np.diff(np.nan_to_num(numbers.parse(cells))) > 0).all() for cells in spans)
    return rising and not any(len(set(table.distinct(role)[0])) > 1 for role in ("stress", "profile") if role in table)


def _refuse_group_sizes(table: Table, failures: str) -> None:
    """Refuse a column of group sizes beside counts of failures: it implies survivors, but not when they left."""
    sizes = [table.headers["count"]] if "count" in table else []
    plain = [column.header for column in table.unused if (split_header(column.header)[1] or "pcs") in ("pcs", "n")]
    sizes += [header for header in plain if header_kind(header) == "count"]
    sizes = [header for header in sizes if header != failures]
    if sizes:
        raise DataError(
            f"column {quoted(sizes[0])} may count units that did not fail. If so, add a column of the survivors that "
            "left the test at each time, and name it in the columns option (survivors=HEADER); if not, name "
            f"{quoted(sizes[0])} in the ignore option"
        )


def look_like_inspections(starts: np.ndarray, ends: np.ndarray) -> bool:
    """Tell whether at least half of the starts are also ends, as inspection times are and ages at entry are not."""
    later = np.unique(starts[starts > 0])
    return bool(len(later) and np.isin(later, ends).mean() >= 0.5)


def strip_censoring_signs(table: Table) -> np.ndarray | None:
    """Remove censoring signs from the times, and return the outcome that they show for each row, or None if none.

    ``500+`` and ``>500`` are survivors, and ``500-`` and ``<500`` are left-censored. As R prints them, ``[400, 500]``
    is an interval failure and ``(400, 500]`` a late entry.
    """
    cells = table.cells["time"]
    if cells.dtype != object or not re.search(
        r"\d ?[+-](\0|$)|[<>≥≤\[(] ?=?\d", "\0".join(c for c in cells if isinstance(c, str))
    ):
        return None
    cells, outcome, entry_spans = cells.copy(), np.full(len(cells), NOT_STATED), {}
    for row, text in enumerate(map(cell_text, cells)):
        if match := _BRACKETED_INTERVAL.fullmatch(text):
            role = "entry" if match["open"] == "(" else "last_ok"
            table.headers.setdefault(role, table.headers["time"])
            table.cells.setdefault(role, np.full(len(cells), None, object))[row] = match["first"]
            if role == "entry":
                entry_spans[row] = pd.to_numeric([match["first"], match["time"]], errors="coerce")
        else:
            match = _SIGNED_TIME.fullmatch(text)
            if not match or (match["before"] and match["after"]):
                continue
        cells[row] = match["time"]
        if sign := match["after"] or match.groupdict().get("before"):
            outcome[row] = LEFT if sign[0] in "-<≤" else SURVIVED
    unsigned_spans = entry_spans and (outcome[list(entry_spans)] == NOT_STATED).all()
    if unsigned_spans and look_like_inspections(*np.array(list(entry_spans.values())).T):
        table.change_role("entry", "last_ok")  # bins, as R's and pandas's cut write them
    table.cells["time"] = cells
    survivor_rows = counted((outcome == SURVIVED).sum(), "row")
    table.notes.append(f"The signs in {table.column('time')} mark {survivor_rows} of survivors.")
    return outcome


def blank_open_ends(table: Table, role: str) -> np.ndarray:
    """Blank the cells of a column that stand for no end, such as ``*`` and ``inf``; return which are blank."""
    cells = table.cells[role]
    if cells.dtype != object:
        blank = ~np.isfinite(cells.astype(float))
    else:
        blank = np.array(
            [(cell if isinstance(cell, str) else cell_text(cell)).strip().lower() in _OPEN_ENDS for cell in cells], bool
        )
    table.cells[role] = np.where(blank, "" if cells.dtype == object else np.nan, cells) if blank.any() else cells
    return blank


def _interpret_start_column(table: Table) -> dict[str, int] | None:
    """Decide whether the start times are last inspections (`last_ok`) or late entries (`entry`).

    Return the outcome of each status code if the format defines its own.
    """
    start_name, end_name = (split_header(table.headers[role])[0] for role in ("start", "time"))
    open_ends = blank_open_ends(table, "start") | blank_open_ends(table, "time")
    outcome_roles = [role for role in ("status", "censored", "cause") if role in table]
    states = {text.lower() for text in table.distinct("status")[0]} if "status" in table else set()
    equal = np.array(
        [cell_text(a) == cell_text(b) for a, b in zip(table.cells["start"], table.cells["time"], strict=True)], bool
    )
    if end_name == "time2" and states and states <= set("0123") and ("3" in states or (open_ends | equal).any()):
        # R's interval form: only code 3 uses the second time.
        texts, codes = table.distinct("status")
        spans = np.array([text == "3" for text in texts], bool)[codes]
        table.cells["time"] = np.where(spans, table.cells["time"], table.cells["start"])
        table.change_role("start", "last_ok")
        return {"0": SURVIVED, "1": FAILED, "2": LEFT, "3": INTERVAL}
    if start_name in LOWER_ENDS or not outcome_roles or (open_ends | equal).any() or states & {"left", "interval"}:
        table.change_role("start", "last_ok")
        table.blank_start_is_zero = True
        if start_name in LOWER_ENDS and states and states <= {"0", "1", "true", "false"} and not equal.all():
            texts, codes = table.distinct("status")
            if np.array_equal(np.array([text.lower() in ("1", "true") for text in texts])[codes], equal):
                # In lifelines' intervals the event only says that the time is exact.
                table.ignored.append(table.headers.pop("status"))
                del table.cells["status"]
    elif (start_name, end_name) in COUNTING_STARTS:
        table.change_role("start", "entry")
    else:
        raise ambiguous_start_error(table.headers["start"])
    return None


def ambiguous_start_error(header: str) -> DataError:
    """Return the error that asks the user what a column of start times means."""
    return DataError(
        f"column {quoted(header)} can be read in two ways; set the columns option to last_ok={header} if each "
        f"failure fell between its start and its end, or to entry={header} if the unit was first seen at its start"
    )
