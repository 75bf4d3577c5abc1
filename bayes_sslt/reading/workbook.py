"""Reading an Excel workbook into a `Table`: choose the sheet, and handle merged cells and unsaved formulas."""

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
from bayes_sslt.reading.listed_steps import ListedSteps, listed_steps, step_columns
from bayes_sslt.reading.rows import Header, Row, collect_rows, find_header, likely_header
from bayes_sslt.reading.table import UNSAVED_FORMULA, Table, cell_text, quoted, short_list

ZIP_START = b"PK\x03\x04"
_FORMULA_WITHOUT_VALUE = re.compile(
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
                chosen, header, steps = _choose_sheet(book.worksheets, naming, sheet)
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    sheet_xml = archive.read(chosen._worksheet_path)
                rows = _fill_special_cells(_rows(chosen, len(header.cells)), sheet_xml, header)
                table = collect_rows(rows, header, naming, "row", ragged=True)
    except SSLTError:
        raise
    except Exception as problem:  # A damaged workbook fails in the zip, XML or cell layer, each in its own way.
        raise DataError(f"the workbook is damaged ({problem}); save it again as .xlsx or CSV") from None
    table.notes.insert(0, f"Read sheet {quoted(chosen.title)}, with the header on row {header.line}.")
    table.listed_steps = steps
    merged_headers = (cell_text(header.cells[column - 1]) for column, _, _ in _merged_ranges(sheet_xml, header))
    if "count" in table and table.headers["count"] in merged_headers:
        raise DataError(f"{table.column('count')} has merged cells, which may count one row or several; unmerge them")
    for role, cells in table.cells.items():
        problem_text = "is a formula with no saved value; open the workbook in a spreadsheet program and save it"
        table.flag(role, np.array([cell is UNSAVED_FORMULA for cell in cells], bool), problem_text)
    table.raise_if_flagged()
    return table


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
    # The stated sizes can be trusted: zipfile never unpacks more than them.
    size = sum(part.file_size for part in parts)
    if size > limits.MAX_UNPACKED_BYTES:
        raise DataError(
            f"the workbook unpacks to {size / limits.MEGABYTE:.0f} MB, past the limit of "
            f"{limits.MAX_UNPACKED_BYTES / limits.MEGABYTE:g} MB; save the sheet of data as CSV"
        )
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise DataError("the file is an archive or a document, not an .xlsx workbook; save it as .xlsx or CSV")


def _choose_sheet(sheets: list[Any], naming: Naming, wanted: str | int | None) -> tuple[Any, Header, Any]:
    """Return the sheet of data, its header, and the (steps, name) of another sheet if just one lists the steps."""
    named = None if wanted is None else _sheet_named(sheets, str(wanted))
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible" or sheet is named] or sheets
    first_rows = {sheet: list(islice(_rows(sheet), limits.MAX_TITLE_ROWS + 3)) for sheet in visible}
    steps_on = {sheet: _steps_on_sheet(first_rows[sheet]) for sheet in visible if sheet is not named}
    candidates = [named] if named else [sheet for sheet in visible if not steps_on[sheet]] or visible
    step_sheets = [sheet for sheet in visible if sheet not in candidates and steps_on[sheet]]
    steps = (steps_on[step_sheets[0]], f"sheet {quoted(step_sheets[0].title)}") if len(step_sheets) == 1 else None

    headers = ((sheet, find_header(first_rows[sheet], naming)) for sheet in candidates)
    with_times = [(sheet, header) for sheet, header in headers if header]
    with_times = [(sheet, header) for sheet, header in with_times if header.above_numbers] or with_times
    if len(with_times) > 1:
        titles = short_list([quoted(sheet.title) for sheet, _ in with_times])
        raise DataError(f"the sheets {titles} each have a column of times; choose one with the sheet option")
    if with_times:
        return *with_times[0], steps
    fullest = max(candidates, key=lambda sheet: len(first_rows[sheet]))
    return fullest, likely_header(first_rows[fullest]), steps


def _steps_on_sheet(first_rows: list[Row]) -> ListedSteps | None:
    """Return the steps that a sheet lists, or None if it lists none or also has columns of test results."""
    for index, (_, headers) in enumerate(first_rows):
        if columns := step_columns(headers):
            roles = Naming({}, frozenset()).candidates(headers)
            if set(roles) - {"time", "stress", "stress_2"} or roles.get("time", [columns.length]) != [columns.length]:
                return None
            padding: list[Any] = [None] * len(headers)
            rows = [[*cells, *padding][: len(headers)] for _, cells in first_rows[index + 1 :] if cells]
            numbers = [
                [c if isinstance(c, int | float) else np.inf if cell_text(c) else np.nan for c in row] for row in rows
            ]
            return listed_steps(headers, np.array(numbers, float).reshape(len(rows), len(headers)))
    return None


def _sheet_named(sheets: list[Any], wanted: str) -> Any:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    known = by_number | {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if wanted.strip().casefold() not in known:
        titles = short_list([quoted(sheet.title) for sheet in sheets])
        raise DataError(f"there is no sheet {quoted(wanted)}; the sheets, counted from 1, are {titles}")
    return known[wanted.strip().casefold()]


def _rows(sheet: Any, width: int = limits.MAX_COLUMNS + 1) -> Iterator[Row]:
    """Yield each row without the empty cells at its end."""
    # Some programs state a sheet's extent wrongly, which would cut rows off.
    sheet.reset_dimensions()
    for line, cells in enumerate(sheet.iter_rows(values_only=True, max_col=width), start=1):
        limits.check_rows(line - 1)
        yield line, cells[: next((end for end in range(len(cells), 0, -1) if cells[end - 1] is not None), 0)]


def _merged_ranges(sheet_xml: bytes, header: Header) -> Iterator[tuple[int, int, int]]:
    """Yield the column, and the first and last row, of each cell under the header that spans several rows."""
    from openpyxl.utils.cell import range_boundaries

    for column, first, _, last in (range_boundaries(span.decode()) for span in _MERGED.findall(sheet_xml)):
        if column and first and last and header.line < first < last and column <= len(header.cells):
            yield column, first, last


def _fill_special_cells(rows: Iterable[Row], sheet_xml: bytes, header: Header) -> Iterator[Row]:
    """Mark formulas with no saved value, and repeat a merged cell in each of its rows. Only the XML shows these."""
    from openpyxl.utils.cell import coordinate_to_tuple

    unsaved: dict[int, list[int]] = {}
    for cell, attributes in _FORMULA_WITHOUT_VALUE.findall(sheet_xml):
        if b't="str"' not in attributes:  # a formula of type str has a saved value: empty text
            line, column = coordinate_to_tuple(cell.decode())
            unsaved.setdefault(line, []).append(column)
    merged: dict[int, list[tuple[int, int]]] = {}
    for column, first, last in _merged_ranges(sheet_xml, header):
        merged.setdefault(first, []).append((column, last))
    open_merges: dict[int, tuple[Any, int]] = {}  # by column: the merged cell's value and its last row
    width = len(header.cells)
    for line, cells in rows:
        if open_merges or line in unsaved or line in merged:
            by_column: dict[int, Any] = dict(enumerate(cells, 1)) | dict.fromkeys(
                unsaved.get(line, ()), UNSAVED_FORMULA
            )
            open_merges = {column: pair for column, pair in open_merges.items() if pair[1] >= line}
            open_merges |= {column: (by_column.get(column), last) for column, last in merged.get(line, ())}
            by_column |= {column: value for column, (value, _) in open_merges.items() if by_column}
            cells = [by_column.get(column) for column in range(1, width + 1)]
        yield line, cells
