"""Reading delimited text files (CSV, TSV and the like) into a `Table`, detecting the separator and the header."""

import csv
import io
from collections.abc import Iterator
from itertools import islice

from bayes_sslt.errors import ArgumentError, DataError
from bayes_sslt.reading import limits
from bayes_sslt.reading.files import decode
from bayes_sslt.reading.headers import Naming
from bayes_sslt.reading.rows import Header, Row, collect_rows, find_header, likely_header, looks_numeric
from bayes_sslt.reading.table import Table

# No text holds this control character, so splitting at it leaves each line whole.
ONE_COLUMN = "\x1f"
SEPARATORS = {"\t": "tab", ",": "comma", ";": "semicolon", "|": "bar", " ": "space"}
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"\x89": "binary",
}
SAMPLE_CHARACTERS = 200_000


def read_delimited(content: bytes, naming: Naming, separator: str | None, encoding: str | None) -> Table:
    """Read a text file, finding its encoding, separator and header unless they are given."""
    for start, kind in OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"the file is {kind}; save it as plain CSV or .xlsx")
    text, encoding, guessed = decode(content, encoding)
    limits.check_rows(text.count("\n") - 1)
    choices = [ONE_COLUMN, *SEPARATORS] if separator is None else [_parse_separator(separator)]
    for sign in ",;\t":
        if sign * 200 in text:  # a spreadsheet may pad every row to its last styled column
            text = "\n".join(line.rstrip(sign) for line in text.split("\n"))
    separator, header = _find_separator_and_header(text[:SAMPLE_CHARACTERS], choices, naming)
    table = collect_rows(_rows(text, separator, header), header, naming, "line", ragged=False)
    split = f"{SEPARATORS.get(separator, repr(separator))}-separated"
    how = f"{encoding} text{' (a guess)' if guessed else ''}, {'one column' if separator == ONE_COLUMN else split}"
    table.notes.insert(0, f"Read as {how}, with the header on line {header.line}.")
    table.separator, table.guessed_encoding = separator, encoding if guessed else None
    return table


def _parse_separator(given: str) -> str:
    character = {"\\t": "\t", **{name: sign for sign, name in SEPARATORS.items()}}.get(given.lower(), given)
    if len(character) != 1 or character in '"\r\n.' or character.isalnum():
        raise ArgumentError(f"separator must be one sign, or one of {', '.join(SEPARATORS.values())}, not {given!r}")
    return character


def _find_separator_and_header(text: str, separators: list[str], naming: Naming) -> tuple[str, Header]:
    """Return the separator under which a header makes most sense, and that header."""
    first_rows = {separator: _first_rows(text, separator) for separator in separators}
    headers = {}
    for separator, top in first_rows.items():
        header = find_header(top, naming)
        if header and (len(separators) == 1 or _splits_cleanly(separator, header, top)):
            headers[separator] = header
    if headers:
        return max(headers.items(), key=lambda item: (item[1].above_numbers, item[1].roles, -item[1].line))
    # No header was recognised. Commas count half as much as other separators, since they may be decimal commas.
    commonest = max(separators, key=lambda sign: 0 if sign == " " else text.count(sign) * (1 + (sign != ",")))
    if commonest not in text and " " in first_rows and len({len(cells) for _, cells in first_rows[" "] if cells}) == 1:
        commonest = " "
    return commonest, likely_header(first_rows[commonest])


def _splits_cleanly(separator: str, header: Header, top: list[Row]) -> bool:
    if separator == ONE_COLUMN:
        return not any("\t" in cell.strip() for cell in header.cells)
    if separator != " ":
        return True
    # Spaces also stand inside titles and headers, so the next row must split into as many cells.
    below = [cells for line, cells in top if line > header.line and cells][:1]
    return header.above_numbers and len(below[0]) == len(header.cells) > 1


def _first_rows(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(islice(_rows(text, separator), limits.MAX_TITLE_ROWS + 3))
    except DataError:
        if not rows:
            raise
    return rows


def _rows(text: str, separator: str, header: Header | None = None) -> Iterator[Row]:
    """Yield each row with the line on which it starts."""
    # This streams the text, where StringIO would copy it at four bytes a character.
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")
    lines = (line.replace("\t", " ").strip() for line in stream) if separator == " " else stream
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if header and reader.line_num > line > header.line and _has_unclosed_quote(cells, separator, header):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"line {line}: a cell runs on too far; close or remove the quotation mark, if one opens there"
        ) from None


def _has_unclosed_quote(cells: list[str], separator: str, header: Header) -> bool:
    """Tell whether a cell of several lines holds rows of data, as after a stray quotation mark, and not a remark."""
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    least = min(len(header.cells), 2)
    return separator == " " or any(len(row) >= least and any(map(looks_numeric, row)) for row in inner)
