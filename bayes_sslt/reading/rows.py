"""From the rows of a file or sheet to a table: find the header, and pass over what is not data."""

import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.durations import TIME_UNITS
from bayes_sslt.reading import limits
from bayes_sslt.reading.headers import Naming, split_header
from bayes_sslt.reading.layouts import Row, lengthened, stresses_in
from bayes_sslt.reading.table import Spare, Table, cell_text, counted, some

TOTALS = frozenset(
    spelling + colon
    for word in ("total", "totals", "grand total", "subtotal", "sum", "mean", "average")
    for spelling in (word, word.upper(), word.title(), word.capitalize())
    for colon in ("", ":")
)


class Header(NamedTuple):
    """A row that may be the header, and how convincing it is."""

    line: int
    cells: Sequence[Any]
    roles: int
    above_numbers: bool


def looks_numeric(cell: Any) -> bool:
    """Tell whether a cell is a number in any notation."""
    return bool(re.fullmatch(r"[+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?", cell_text(cell)))


def _is_datum(cell: Any) -> bool:
    """Tell whether a cell is a number, a date or a duration, perhaps with a sign of censoring."""
    return looks_numeric(cell) or bool(
        re.fullmatch(r"[<>(\[]?\d[\d.,:/ +\]TZ-]*([AP]M|days? [\d:]+|h|min|s)?|\*|[Ii]nf", cell_text(cell))
    )


def _filled(top: Sequence[Row]) -> list[Row]:
    return [(line, cells[: limits.MAX_COLUMNS + 1]) for line, cells in top if any(map(cell_text, cells))]


def _cell(cells: Sequence[Any], position: int) -> Any:
    return cells[position] if position < len(cells) else None


def _unit(cell: Any) -> str | None:
    text = cell_text(cell).strip("()[]")
    return text if text.lower() in TIME_UNITS else None


def find_header(top: Sequence[Row], naming: Naming) -> Header | None:
    """Return the first row that names a time column above numbers, or else the best that names one."""
    filled, found = _filled(top), []
    for index, (line, cells) in enumerate(filled):
        roles = naming.candidates(cells)
        if "time" not in roles and (wide := stresses_in(cells)):
            roles = {"time": list(wide), "stress": []}
        if "time" not in roles:
            continue
        below = [_cell(row, roles["time"][0]) for _, row in filled[index + 1 : index + 3]]
        first = next((cell for cell in below if not _unit(cell)), None)
        header = Header(line, cells, len(roles), _is_datum(first))
        if header.above_numbers and (len(roles) > 1 or not any(map(looks_numeric, cells))):
            return header
        found.append(header)
        if len(found) > 10:
            break
    return max(found, key=lambda header: (header.roles, header.above_numbers), default=None)


def likely_header(top: Sequence[Row]) -> Header:
    """Return the row to quote when none names a time column: the last above the first numbers."""
    if not (filled := _filled(top)):
        what = (
            "is empty"
            if len(top) <= limits.MAX_TITLE_ROWS
            else f"has nothing in its first {limits.MAX_TITLE_ROWS} rows"
        )
        raise DataError(f"the file {what}; it needs a header such as time,cause and a row for each failure")
    numeric = next((i for i, (_, cells) in enumerate(filled) if any(map(looks_numeric, cells))), 1)
    limits.check_columns(len(filled[max(numeric - 1, 0)][1]))
    if numeric == 0 and looks_numeric(filled[0][1][0]):
        raise DataError("the file has no header; put a line such as time,cause above the data")
    return Header(*filled[max(numeric - 1, 0)], roles=0, above_numbers=False)


def _kind_of_filler(cells: Sequence[Any], header: Sequence[Any], time: int) -> str | None:
    texts = [cell_text(cell) for cell in cells]
    # A rule of dashes under the header is as good as empty.
    if not any(text.strip("-=") if len(header) > 1 else text for text in texts):
        return "empty"
    if cells[0] in TOTALS and (time == 0 or not split_header(header[0])[0].endswith(("cause", "mode"))):
        return "total"
    if looks_numeric(_cell(cells, time)):
        return None
    # A spreadsheet's #N/A or #VALUE! is a bad cell, and #7 is a unit's name.
    if re.match(r"#(\s|$|[^\W\d][a-z])", texts[0]):
        return "comment"
    if list(filter(None, texts)) == list(filter(None, map(cell_text, header))):
        return "repeated header"
    return None


def collect(rows: Iterable[Row], header: Header, naming: Naming, word: str, *, ragged: bool) -> Table:
    """Gather the rows under the header.

    Unless the source may be `ragged`, cells beyond the header's last mean that a row was split wrongly.
    """
    limits.check_columns(len(header.cells))
    names, rows = list(map(cell_text, header.cells)), iter(rows)
    titles = [cells for _, cells in takewhile(lambda row: row[0] < header.line, rows)]  # which passes the header too
    if wide := "time" not in naming.candidates(names) and bool(stresses_in(names)):
        names, rows = lengthened(names, rows)
    roles, width = naming.assign(names), len(names)
    time, labels = roles["time"], list(names)
    kept: list[Any] = []
    lines = array("q")
    skipped: dict[str, list[int]] = {}
    for line, cells in rows:
        if not time < len(cells) <= width or not str(cells[time])[:1].isdigit() or cells[0] in TOTALS:
            kind = _kind_of_filler(cells, names, time)
            if not (kind or lines) and _unit(_cell(cells, time)) and not any(map(looks_numeric, cells)):
                kind = "unit"
                for position, cell in enumerate(cells[:width]):
                    labels[position] += f" ({unit})" if (unit := cell_text(cell).strip("()[]")) else ""
            if kind:
                skipped.setdefault(kind, []).append(line)
                titles += [cells] * (kind == "comment" and len(titles) < limits.MAX_TITLE_ROWS)
                continue
            if not ragged and any(map(cell_text, cells[width:])):
                raise DataError(
                    f"{word} {line} has {len(cells)} cells but the header has {width}; "
                    "put quotes around a cell that holds the separator, as a decimal comma may"
                )
            cells = cells[:width]
        kept += cells
        if len(cells) < width:
            kept += [""] * (width - len(cells))
        lines.append(line)
    notes = ["Each column of times is read as a group at the stress in its header."] * wide
    notes += _skipped_notes(skipped, lines[-1] if lines else 0, word)
    columns = list(np.array(kept, object).reshape(len(lines), width).T)
    table = as_table(columns, labels, roles, naming.set_aside(names), np.array(lines), word, notes)
    table.titles = [", ".join(filter(None, map(cell_text, cells)))[:1000] for cells in titles]
    return table


def as_table(
    columns: Sequence[np.ndarray],
    headers: Sequence[str],
    roles: Mapping[str, int],
    ignored: set[int],
    places: np.ndarray,
    word: str,
    notes: list[str],
) -> Table:
    """Sort columns into those with a role, the spare ones and the ignored."""
    others = [index for index in range(len(headers)) if index not in roles.values() and index not in ignored]
    cells = {role: columns[position] for role, position in roles.items()}
    named = {role: headers[position] for role, position in roles.items()}
    spare = [Spare(headers[index], columns[index], index) for index in others]
    return Table(cells, named, places, word, notes, spare, [headers[index] for index in sorted(ignored)])


def _skipped_notes(skipped: dict[str, list[int]], last_line: int, word: str) -> list[str]:
    skipped["empty"] = [line for line in skipped.get("empty", []) if line < last_line]
    parts = [
        f"{counted(len(lines), f'{kind} {word}')} ({some(list(map(str, lines)), 5)})"
        for kind, lines in skipped.items()
        if lines
    ]
    return [f"Skipped {', '.join(parts)}."] if parts else []
