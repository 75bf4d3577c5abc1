"""Other programs' layouts, recognised by their headers and values together and brought into ours."""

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
from bayes_sslt.reading.table import BLANKS, Table, cell_text, counted, quoted
from bayes_sslt.reading.vocabulary import header_kind

Row = tuple[int, Sequence[Any]]  # its line number and its cells

_OPEN_ENDS = BLANKS | {"*", "inf", "+inf", "-inf", "infinity", "∞"}
_NUMBER = r"[\d.,']*\d(?:[eE][+-]?\d+)?"
_MARKED = re.compile(rf"(?P<before>[<>]=?|≥|≤)? ?(?P<time>{_NUMBER}) ?(?P<after>[+-])?")
_BRACKETED = re.compile(
    r"(?P<open>[\[(]) ?(?P<first>[\d.eE+-]+) ?, ?(?P<time>[\d.]+(?:[eE][+-]?\d+)?)(?P<after>\+)? ?\]"
)
STRESS_HEADER = re.compile(
    r"(?P<words>[^\d]*?) ?(?P<stress>(?<![^\s=(@])-\d+(?:[.,]\d+)?|\d+(?:[.,]\d+)?) ?_?"
    r"(?P<unit>(?:[°º] ?|deg ?)?[CKF]|[mk]?V(?:/mm)?|m?A|[kMG]?Pa|k?N|k?W|bar|psi|ksi|rpm|Hz|% ?(?:RH)?)"
    r"(?![^\W_])(?P<rest>[^\d]*)"
)


def stresses_in(headers: Sequence[Any]) -> dict[int, re.Match[str]]:
    """Return, by position, the headers that each name a stress for the times below, if there are several."""
    matches = {index: STRESS_HEADER.fullmatch(cell_text(header)) for index, header in enumerate(headers)}
    found = {index: match for index, match in matches.items() if match}
    return found if len(found) > 1 and len({stress_unit_name(match["unit"]) for match in found.values()}) == 1 else {}


def lengthened(headers: Sequence[Any], rows: Iterable[Row]) -> tuple[list[str], Iterator[Row]]:
    """Turn one column of times for each stress into a row for each time. The other columns are repeated."""
    columns = stresses_in(headers)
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


def recognise(table: Table, numbers: Numbers, naming: Naming) -> dict[str, int] | None:
    """Give roles to the columns of known layouts. Return the meanings of any status codes of the layout's own."""
    name = {role: split_header(header)[0] for role, header in table.headers.items()}
    codes = None

    def adopt(role: str, names: set[str] | frozenset[str], allowed: set[str] | None = None) -> bool:
        for spare in table.spare if role not in table and role not in naming.chosen else ():
            if split_header(spare.header) in [(own, None) for own in names]:
                values = numbers.leniently(spare.cells)
                texts = {cell_text(cell).lower() for cell in spare.cells[:1000]}
                if texts <= allowed if allowed else _are_counts(values, "start" in table or "last_ok" in table):
                    table.adopt(role, spare)
                    return True
        return False

    if name["time"] in ("x", "xr"):  # SurPyval
        if adopt("status", {"c"}, {"0", "1", "-1", "2"}):
            codes = {"0": 1, "1": 0, "-1": 2, "2": 3}
        for spare in list(table.spare):
            own, known = split_header(spare.header)[0], np.isfinite(numbers.leniently(spare.cells)).any()
            if own == "n" and "count" not in table and "count" not in naming.chosen:
                table.adopt("count", spare)
            elif own == "tl" and "entry" not in table:
                table.adopt("entry", spare)
            elif own == "t" or (own == "tr" and known):
                raise DataError(f'column "{spare.header}" truncates the data; only left truncation is supported, as tl')
    if "censored" not in table:
        adopt("status", {"e"}, {"0", "1", "true", "false"})  # lifelines
    if not _split_counts(table, numbers, naming):
        adopt("count", {"frequency", "freq", "weights"})
    return codes


def _are_counts(values: np.ndarray, of_intervals: bool) -> bool:
    """Counts are whole, and some are small or they go with intervals; the frequency of a shaker is not so."""
    if not (len(values) and np.isfinite(values).all() and (values % 1 == 0).all() and values.min() >= 0):
        return False
    return bool(values.min() <= 3 or of_intervals if np.ptp(values) else values[0] == 1)


def _split_counts(table: Table, numbers: Numbers, naming: Naming) -> bool:
    """Make two rows of each that counts its failures and its survivors apart."""
    roles = {"failures": ("status", FAILURE_COUNTS), "survivors": ("censored", SURVIVOR_COUNTS)}
    found: dict[str, tuple[str, np.ndarray]] = {}
    for role, (usual, names) in roles.items():
        own = [
            (table.headers[r], table.cells[r])
            for r in (role, usual)
            if r in table and (r == role or r not in naming.chosen)
        ]
        columns = [*own, *((spare.header, spare.cells) for spare in table.spare)]
        if chosen := [c for c in columns if role in table or split_header(c[0])[0] in names]:
            found[role] = chosen[0]
    stated = "failures" in table or "survivors" in table
    if len(found) < 2 and not stated:
        return False
    values = np.nan_to_num([numbers.leniently(cells) for _, cells in found.values()], posinf=np.inf)
    # Flags are each other's opposites, and counts need not be.
    unpaired = "censored" not in table and (values.sum(axis=0) != 1).any()
    counting = values.max(initial=0) > 1 or "status" not in table or unpaired
    if not stated and not (np.isfinite(values).all() and "count" not in table and counting):
        return False
    if not stated and len(table) > 1:
        failures, left = values
        falls, running = -np.diff(left), split_header(found["survivors"][0])[0].startswith("surviv")
        exactly = np.mean((falls == failures[1:]) & (falls > 0) & (left[1:] > 0)) >= 0.5
        totals = bool(not np.ptp(failures + left) and (falls >= 0).all() and falls.any() and left[0] + failures[0] > 1)
        totals = totals and _follow_one_group(table, numbers)
        if exactly or totals or (running and left.all() and (falls >= failures[1:]).all()):
            raise DataError(
                f'column "{found["survivors"][0]}" may count the units still running, and not those that left at each '
                f"time. If so, keep only those that left{', and the new failures' * totals}; if not, name both counts "
                "in the columns option (failures=HEADER, survivors=HEADER)"
            )
    if len(found) < 2 and "survivors" in found:
        raise DataError("the columns option names the survivors of each row; name its failures too (failures=HEADER)")
    if len(found) < 2:
        _refuse_sizes(table, found["failures"][0])
    headers, rows = [header for header, _ in found.values()], len(table)
    table.spare = [spare for spare in table.spare if spare.header not in headers]
    for role in [role for role, header in table.headers.items() if header in headers]:
        del table.cells[role], table.headers[role]
    table.keep(np.tile(np.arange(rows), len(found)))
    counts = np.concatenate([cells.astype(object) for _, cells in found.values()])
    table.cells["count"] = np.where(values.ravel() == 0, 0, counts)
    table.cells["status"] = np.repeat(np.array(["failed", "survived"][: len(found)], object), rows)
    table.headers["count"] = table.headers["status"] = '" and "'.join(headers)
    table.keep(values.ravel() != 0)
    return True


def _follow_one_group(table: Table, numbers: Numbers) -> bool:
    """Tell whether the rows could be the inspections of one group, each later than the last."""
    spans = [table.cells[role] for role in ("time", "last_ok", "start") if role in table]
    rising = all((np.diff(np.nan_to_num(numbers.leniently(cells))) > 0).all() for cells in spans)
    return rising and not any(len(set(table.distinct(role)[0])) > 1 for role in ("stress", "profile") if role in table)


def _refuse_sizes(table: Table, failures: str) -> None:
    """Beside counts of failures alone, a number of units hides survivors, and does not say when they left."""
    sizes = [table.headers["count"]] if "count" in table else []
    plain = [spare.header for spare in table.spare if (split_header(spare.header)[1] or "pcs") in ("pcs", "n")]
    sizes += [header for header in plain if header_kind(header) == "count"]
    if sizes := [header for header in sizes if header != failures]:
        raise DataError(
            f"column {quoted(sizes[0])} may count units that did not fail. If so, add a column of the survivors that "
            "left the test at each time, and name it in the columns option (survivors=HEADER); if not, name "
            f"{quoted(sizes[0])} in the ignore option"
        )


def on_a_grid(starts: np.ndarray, ends: np.ndarray) -> bool:
    """Tell whether some spans meet end to start, as inspections do and ages at entry do not."""
    later = np.unique(starts[starts > 0])
    return bool(len(later) and np.isin(later, ends).mean() >= 0.5)


def read_marks(table: Table) -> np.ndarray | None:
    """Take off the signs with which R and textbooks write censored times, and return their outcomes; −1 for none."""
    cells = table.cells["time"]
    if cells.dtype != object or not re.search(
        r"\d ?[+-](\0|$)|[<>≥≤\[(] ?=?\d", "\0".join(c for c in cells if isinstance(c, str))
    ):
        return None
    cells, marks, brackets = cells.copy(), np.full(len(cells), -1), {}
    for row, text in enumerate(map(cell_text, cells)):
        if match := _BRACKETED.fullmatch(text):
            role = "entry" if match["open"] == "(" else "last_ok"
            table.headers.setdefault(role, table.headers["time"])
            table.cells.setdefault(role, np.full(len(cells), None, object))[row] = match["first"]
            if role == "entry":
                brackets[row] = pd.to_numeric([match["first"], match["time"]], errors="coerce")
        elif not (match := _MARKED.fullmatch(text)) or (match["before"] and match["after"]):
            continue
        sign = match["after"] or match.groupdict().get("before") or ""
        cells[row], marks[row] = match["time"], -1 if not sign else 2 if sign[0] in "-<≤" else 0
    if brackets and (marks[list(brackets)] < 0).all() and on_a_grid(*np.array(list(brackets.values())).T):
        table.rename("entry", "last_ok")  # bins, as R's and pandas's cut write them
    table.cells["time"] = cells
    table.notes.append(f"The signs in {table.column('time')} mark {counted((marks == 0).sum(), 'row')} of survivors.")
    return marks


def open_ended(table: Table, role: str) -> np.ndarray:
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


def settle_start(table: Table) -> dict[str, int] | None:
    """Decide whether a column of starts opens intervals of failure or of observation. Return any status codes."""
    name, end = (split_header(table.headers[role])[0] for role in ("start", "time"))
    open_ends = open_ended(table, "start") | open_ended(table, "time")
    said = [role for role in ("status", "censored", "cause") if role in table]
    states = {text.lower() for text in table.distinct("status")[0]} if "status" in table else set()
    equal = np.array(
        [cell_text(a) == cell_text(b) for a, b in zip(table.cells["start"], table.cells["time"], strict=True)], bool
    )
    if end == "time2" and states and states <= set("0123") and ("3" in states or (open_ends | equal).any()):
        # R's interval form: only code 3 uses the second time.
        texts, codes = table.distinct("status")
        spans = np.array([text == "3" for text in texts], bool)[codes]
        table.cells["time"] = np.where(spans, table.cells["time"], table.cells["start"])
        table.rename("start", "last_ok")
        return {"0": 0, "1": 1, "2": 2, "3": 3}
    if name in LOWER_ENDS or not said or (open_ends | equal).any() or states & {"left", "interval"}:
        table.rename("start", "last_ok")
        table.blank_start_is_zero = True
        if name in LOWER_ENDS and states and states <= {"0", "1", "true", "false"} and not equal.all():
            texts, codes = table.distinct("status")
            if np.array_equal(np.array([text.lower() in ("1", "true") for text in texts])[codes], equal):
                # In lifelines' intervals the event only says that the time is exact.
                table.ignored.append(table.headers.pop("status"))
                del table.cells["status"]
    elif (name, end) in COUNTING_STARTS:
        table.rename("start", "entry")
    else:
        raise two_way_start(table.headers["start"])
    return None


def two_way_start(header: str) -> DataError:
    """Word the question of what a column of starts means."""
    return DataError(
        f"column {quoted(header)} can be read in two ways; set the columns option to last_ok={header} if each "
        f"failure fell between its start and its end, or to entry={header} if the unit was first seen at its start"
    )
