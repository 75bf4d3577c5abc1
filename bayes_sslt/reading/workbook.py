"""Excel workbooks."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

from bayes_sslt.errors import DataError, SSLTError, muted
from bayes_sslt.reading import limits
from bayes_sslt.reading.headers import Naming
from bayes_sslt.reading.rows import Header, Row, collect, find_header, likely_header
from bayes_sslt.reading.steps import ListedSteps, listed_steps, step_columns
from bayes_sslt.reading.table import UNSAVED, Table, cell_text, quoted, some

ZIP_START = b"PK\x03\x04"
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+\d+)"([^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>)'
    rb"\s*(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></|</)"
)
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


def read_workbook(content: bytes, naming: Naming, sheet: str | int | None) -> Table:
    """Read the named sheet, or the only one that holds test data."""
    import openpyxl

    try:
        _check_archive(content)
        with muted("openpyxl"):  # its warnings concern styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            with closing(book):
                chosen, header, steps = _choose(book.worksheets, naming, sheet)
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    source = archive.read(chosen._worksheet_path)
                rows = _completed(_rows(chosen, len(header.cells)), source, header)
                table = collect(rows, header, naming, "row", ragged=True)
    except SSLTError:
        raise
    except Exception as problem:  # A damaged workbook fails in the zip, XML or cell layer, each in its own way.
        raise DataError(f"the workbook is damaged ({problem}); save it again as .xlsx or CSV") from None
    table.notes.insert(0, f"Read sheet {quoted(chosen.title)}, with the header on row {header.line}.")
    table.listed_steps = steps
    if any(
        cell_text(header.cells[column - 1]) == table.headers.get("count") for column, _, _ in _merged(source, header)
    ):
        raise DataError(f"{table.column('count')} has merged cells, which may count one row or several; unmerge them")
    for role, cells in table.cells.items():
        complaint = "is a formula with no saved value; open the workbook in a spreadsheet program and save it"
        table.flag(role, np.array([cell is UNSAVED for cell in cells], bool), complaint)
    table.check()
    return table


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
    # The stated sizes can be trusted: zipfile never unpacks more than them.
    if (size := sum(part.file_size for part in parts)) > limits.MAX_UNPACKED_BYTES:
        raise DataError(
            f"the workbook unpacks to {size / limits.MEGABYTE:.0f} MB, past the limit of "
            f"{limits.MAX_UNPACKED_BYTES / limits.MEGABYTE:g} MB; save the sheet of data as CSV"
        )
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise DataError("the file is an archive or a document, not an .xlsx workbook; save it as .xlsx or CSV")


def _choose(sheets: list[Any], naming: Naming, wanted: str | int | None) -> tuple[Any, Header, Any]:
    """Return the sheet of data and its header; and the steps that one other sheet lists, with its name."""
    named = None if wanted is None else _named(sheets, str(wanted))
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible" or sheet is named] or sheets
    every = {sheet: list(islice(_rows(sheet), limits.MAX_TITLE_ROWS + 3)) for sheet in shown}
    plans = {sheet: own for sheet, top in every.items() if sheet is not named and (own := _steps_on(top))}
    sheets = [named] if named else [sheet for sheet in shown if sheet not in plans] or shown
    others = [(own, f"sheet {quoted(sheet.title)}") for sheet, own in plans.items() if sheet not in sheets]
    tops, steps = [every[sheet] for sheet in sheets], others[0] if len(others) == 1 else None
    headers = (find_header(top, naming) for top in tops)
    found = [(sheet, header) for sheet, header in zip(sheets, headers, strict=True) if header]
    found = [(sheet, header) for sheet, header in found if header.above_numbers] or found
    if len(found) > 1:
        titles = some([quoted(sheet.title) for sheet, _ in found])
        raise DataError(f"the sheets {titles} each have a column of times; choose one with the sheet option")
    if found:
        return *found[0], steps
    fullest = max(range(len(sheets)), key=lambda index: len(tops[index]))
    return sheets[fullest], likely_header(tops[fullest]), steps


def _steps_on(top: list[Row]) -> ListedSteps | None:
    """Read a sheet that lists steps, and says nothing of any unit's fate."""
    for index, (_, headers) in enumerate(top):
        if columns := step_columns(headers):
            roles = Naming({}, frozenset()).candidates(headers)
            if set(roles) - {"time", "stress", "stress_2"} or roles.get("time", [columns[2]]) != [columns[2]]:
                return None
            padding: list[Any] = [None] * len(headers)
            rows = [[*cells, *padding][: len(headers)] for _, cells in top[index + 1 :] if cells]
            numbers = [
                [c if isinstance(c, int | float) else np.inf if cell_text(c) else np.nan for c in row] for row in rows
            ]
            return listed_steps(headers, np.array(numbers, float).reshape(len(rows), len(headers)))
    return None


def _named(sheets: list[Any], wanted: str) -> Any:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    known = by_number | {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if wanted.strip().casefold() not in known:
        titles = some([quoted(sheet.title) for sheet in sheets])
        raise DataError(f"there is no sheet {quoted(wanted)}; the sheets, counted from 1, are {titles}")
    return known[wanted.strip().casefold()]


def _rows(sheet: Any, width: int = limits.MAX_COLUMNS + 1) -> Iterator[Row]:
    """Yield each row without the empty cells at its end."""
    # Some programs state a sheet's extent wrongly, which would cut rows off.
    sheet.reset_dimensions()
    for line, cells in enumerate(sheet.iter_rows(values_only=True, max_col=width), start=1):
        limits.check_rows(line - 1)
        yield line, cells[: next((end for end in range(len(cells), 0, -1) if cells[end - 1] is not None), 0)]


def _merged(source: bytes, header: Header) -> Iterator[tuple[int, int, int]]:
    """Yield the column, and the first and last row, of each cell under the header that spans several rows."""
    from openpyxl.utils.cell import range_boundaries

    for column, first, _, last in (range_boundaries(span.decode()) for span in _MERGED.findall(source)):
        if column and first and last and header.line < first < last and column <= len(header.cells):
            yield column, first, last


def _completed(rows: Iterable[Row], source: bytes, header: Header) -> Iterator[Row]:
    """Fill in what a sheet's `source` shows and its values do not: formulas never worked out, and merged cells."""
    from openpyxl.utils.cell import coordinate_to_tuple

    unsaved: dict[int, list[int]] = {}
    for cell, attributes in _FORMULA.findall(source):
        if b't="str"' not in attributes:  # which has worked out as empty text
            line, column = coordinate_to_tuple(cell.decode())
            unsaved.setdefault(line, []).append(column)
    merged: dict[int, list[tuple[int, int]]] = {}
    for column, first, last in _merged(source, header):
        merged.setdefault(first, []).append((column, last))
    held, width = dict[int, tuple[Any, int]](), len(header.cells)
    for line, cells in rows:
        if held or line in unsaved or line in merged:
            own: dict[int, Any] = dict(enumerate(cells, 1)) | dict.fromkeys(unsaved.get(line, ()), UNSAVED)
            held = {column: pair for column, pair in held.items() if pair[1] >= line}
            held |= {column: (own.get(column), last) for column, last in merged.get(line, ())}
            own |= {column: value for column, (value, _) in held.items() if own}
            cells = [own.get(column) for column in range(1, width + 1)]
        yield line, cells
