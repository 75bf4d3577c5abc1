"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from bayes_sslt.errors import DataError, SSLTError
from bayes_sslt.reading import limits
from bayes_sslt.reading.headers import Naming
from bayes_sslt.reading.rows import Header, Row, collect, find_header, likely_header
from bayes_sslt.reading.table import Table, quoted, some

ZIP_START = b"PK\x03\x04"


def read_workbook(content: bytes, naming: Naming, sheet: str | int | None) -> Table:
    """Read the named sheet, or the only one that holds test data."""
    import openpyxl

    try:
        _check_archive(content)
        with warnings.catch_warnings():
            # Its warnings concern styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            with closing(book):
                chosen, header = _choose(book.worksheets, naming, sheet)
                table = collect(_rows(chosen), header, naming, "row", ragged=True)
    except SSLTError:
        raise
    except Exception as problem:  # A damaged workbook fails in the zip, XML or cell layer, each in its own way.
        raise DataError(f"the workbook is damaged ({problem}); save it again as .xlsx or CSV") from None
    table.notes.insert(0, f"Read sheet {quoted(chosen.title)}, with the header on row {header.line}.")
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


def _choose(sheets: list[Any], naming: Naming, wanted: str | int | None) -> tuple[Any, Header]:
    if wanted is None:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    else:
        sheets = [_named(sheets, str(wanted))]
    tops = [list(islice(_rows(sheet), limits.MAX_TITLE_ROWS + 3)) for sheet in sheets]
    headers = (find_header(top, naming) for top in tops)
    found = [(sheet, header) for sheet, header in zip(sheets, headers, strict=True) if header]
    found = [(sheet, header) for sheet, header in found if header.above_numbers] or found
    if len(found) > 1:
        titles = some([quoted(sheet.title) for sheet, _ in found])
        raise DataError(f"the sheets {titles} each have a column of times; choose one with the sheet option")
    if found:
        return found[0]
    fullest = max(range(len(sheets)), key=lambda index: len(tops[index]))
    return sheets[fullest], likely_header(tops[fullest])


def _named(sheets: list[Any], wanted: str) -> Any:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    known = by_number | {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if wanted.strip().casefold() not in known:
        titles = some([quoted(sheet.title) for sheet in sheets])
        raise DataError(f"there is no sheet {quoted(wanted)}; the sheets, counted from 1, are {titles}")
    return known[wanted.strip().casefold()]


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs state a sheet's extent wrongly, which would cut rows off.
    sheet.reset_dimensions()
    for line, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        limits.check_rows(line - 1)
        yield line, cells
