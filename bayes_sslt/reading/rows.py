"""Turning the rows of a file or sheet into a `Table`: find the header, and skip titles, comments and totals."""

import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.durations import TIME_UNITS
from bayes_sslt.reading import limits
from bayes_sslt.reading.formats import Row, stress_headers, wide_to_long
from bayes_sslt.reading.headers import Naming, split_header
from bayes_sslt.reading.table import Table, UnusedColumn, cell_text, counted, short_list

TOTALS = frozenset(
    spelling + colon
    for word in ("total", "totals", "grand total", "subtotal", "sum", "mean", "average")
    for spelling in (word, word.upper(), word.title(), word.capitalize())
    for colon in ("", ":")
)


class Header(NamedTuple):
    """A row that may be the header, with how many column roles it names and whether numbers stand below it."""

    line: int
    cells: Sequence[Any]
    roles: int
    above_numbers: bool


def looks_numeric(cell: Any) -> bool:
    """Tell whether a cell is a number in any notation."""
    return bool(re.fullmatch(r"[+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?", cell_text(cell)))


def _looks_like_time(cell: Any) -> bool:
    """Tell whether a cell is a number, a date or a duration, perhaps with a sign of censoring."""
    return looks_numeric(cell) or bool(
        re.fullmatch(r"[<>(\[]?\d[\d.,:/ +\]TZ-]*([AP]M|days? [\d:]+|h|min|s)?|\*|[Ii]nf", cell_text(cell))
    )


def _nonempty_rows(first_rows: Sequence[Row]) -> list[Row]:
    return [(line, cells[: limits.MAX_COLUMNS + 1]) for line, cells in first_rows if any(map(cell_text, cells))]


def _cell(cells: Sequence[Any], position: int) -> Any:
    return cells[position] if position < len(cells) else None


def _time_unit_in(cell: Any) -> str | None:
    text = cell_text(cell).strip("()[]")
    return text if text.lower() in TIME_UNITS else None


def find_header(first_rows: Sequence[Row], naming: Naming) -> Header | None:
    """Return the first row that names a time column above numbers, or else the best that names one."""
    filled, candidates = _nonempty_rows(first_rows), []
    for index, (line, cells) in enumerate(filled):
        roles = naming.candidates(cells)
        if "time" not in roles:
            wide = stress_headers(cells)  # a column of times for each stress
            if not wide:
                continue
            roles = {"time": list(wide), "stress": []}
        below = [_cell(row, roles["time"][0]) for _, row in filled[index + 1 : index + 3]]
        first = next((cell for cell in below if not _time_unit_in(cell)), None)
        header = Header(line, cells, len(roles), _looks_like_time(first))
        if header.above_numbers and (len(roles) > 1 or not any(map(looks_numeric, cells))):
            return header
        candidates.append(header)
        if len(candidates) > 10:
            break
    return max(candidates, key=lambda header: (header.roles, header.above_numbers), default=None)


def likely_header(first_rows: Sequence[Row]) -> Header:
    """Return the row to quote when none names a time column: the last above the first numbers."""
    filled = _nonempty_rows(first_rows)
    if not filled:
        what = (
            "is empty"
            if len(first_rows) <= limits.MAX_TITLE_ROWS
            else f"has nothing in its first {limits.MAX_TITLE_ROWS} rows"
        )
        raise DataError(f"the file {what}; it needs a header such as time,cause and a row for each failure")
    numeric = next((i for i, (_, cells) in enumerate(filled) if any(map(looks_numeric, cells))), 1)
    limits.check_columns(len(filled[max(numeric - 1, 0)][1]))
    if numeric == 0 and looks_numeric(filled[0][1][0]):
        raise DataError("the file has no header; put a line such as time,cause above the data")
    return Header(*filled[max(numeric - 1, 0)], roles=0, above_numbers=False)


def _non_data_kind(cells: Sequence[Any], header: Sequence[Any], time_column: int) -> str | None:
    """Return "empty", "total", "comment" or "repeated header" for a row that is not data, and None for data."""
    texts = [cell_text(cell) for cell in cells]
    # A rule of dashes under the header is as good as empty.
    if not any(text.strip("-=") if len(header) > 1 else text for text in texts):
        return "empty"
    if cells[0] in TOTALS and (time_column == 0 or not split_header(header[0])[0].endswith(("cause", "mode"))):
        return "total"
    if looks_numeric(_cell(cells, time_column)):
        return None
    # A spreadsheet's #N/A or #VALUE! is a bad cell, and #7 is a unit's name.
    if re.match(r"#(\s|$|[^\W\d][a-z])", texts[0]):
        return "comment"
    if list(filter(None, texts)) == list(filter(None, map(cell_text, header))):
        return "repeated header"
    return None


def collect_rows(rows: Iterable[Row], header: Header, naming: Naming, row_word: str, *, ragged: bool) -> Table:
    """Gather the rows under the header into a table, and note those that are skipped.

    Cells beyond the header's last mean that a row was split wrongly, unless the source is `ragged`, as a sheet may be.
    """
    limits.check_columns(len(header.cells))
    names, rows = list(map(cell_text, header.cells)), iter(rows)
    titles = [cells for _, cells in takewhile(lambda row: row[0] < header.line, rows)]  # consumes the header too
    is_wide = "time" not in naming.candidates(names) and bool(stress_headers(names))
    if is_wide:
        names, rows = wide_to_long(names, rows)
    roles, width = naming.assign(names), len(names)
    time_column, labels = roles["time"], list(names)
    kept: list[Any] = []
    lines = array("q")
    skipped: dict[str, list[int]] = {}
    for line, cells in rows:
        # Most rows are plainly data, and skip the slower checks.
        if not time_column < len(cells) <= width or not str(cells[time_column])[:1].isdigit() or cells[0] in TOTALS:
            kind = _non_data_kind(cells, names, time_column)
            if not (kind or lines) and _time_unit_in(_cell(cells, time_column)) and not any(map(looks_numeric, cells)):
                kind = "unit"  # a row of units just under the header
                for position, cell in enumerate(cells[:width]):
                    if unit := cell_text(cell).strip("()[]"):
                        labels[position] += f" ({unit})"
            if kind:
                skipped.setdefault(kind, []).append(line)
                if kind == "comment" and len(titles) < limits.MAX_TITLE_ROWS:
                    titles.append(cells)
                continue
            if not ragged and any(map(cell_text, cells[width:])):
                raise DataError(
                    f"{row_word} {line} has {len(cells)} cells but the header has {width}; "
                    "put quotes around a cell that holds the separator, as a decimal comma may"
                )
            cells = cells[:width]
        kept += cells
        if len(cells) < width:
            kept += [""] * (width - len(cells))
        lines.append(line)
    notes = ["Each column of times is read as a group at the stress in its header."] if is_wide else []
    notes += _skipped_notes(skipped, lines[-1] if lines else 0, row_word)
    columns = list(np.array(kept, object).reshape(len(lines), width).T)
    table = as_table(columns, labels, roles, naming.ignored_positions(names), np.array(lines), row_word, notes)
    table.titles = [", ".join(filter(None, map(cell_text, cells)))[:1000] for cells in titles]
    return table


def as_table(
    columns: Sequence[np.ndarray],
    headers: Sequence[str],
    roles: Mapping[str, int],
    ignored: set[int],
    row_labels: np.ndarray,
    row_word: str,
    notes: list[str],
) -> Table:
    """Build a table, sorting the columns into those with a role, the unused ones and the ignored ones."""
    others = [index for index in range(len(headers)) if index not in roles.values() and index not in ignored]
    cells = {role: columns[position] for role, position in roles.items()}
    named = {role: headers[position] for role, position in roles.items()}
    unused = [UnusedColumn(headers[index], columns[index], index) for index in others]
    return Table(cells, named, row_labels, row_word, notes, unused, [headers[index] for index in sorted(ignored)])


def _skipped_notes(skipped: dict[str, list[int]], last_line: int, row_word: str) -> list[str]:
    skipped["empty"] = [line for line in skipped.get("empty", []) if line < last_line]
    parts = [
        f"{counted(len(lines), f'{kind} {row_word}')} ({short_list(list(map(str, lines)), 5)})"
        for kind, lines in skipped.items()
        if lines
    ]
    return [f"Skipped {', '.join(parts)}."] if parts else []
