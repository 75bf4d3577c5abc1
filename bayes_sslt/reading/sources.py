"""Choosing the reader for a source: a DataFrame, an Excel workbook or a text file."""

import os
from typing import TypeAlias

import pandas as pd

from bayes_sslt.errors import ArgumentError
from bayes_sslt.reading import limits
from bayes_sslt.reading.delimited import read_delimited
from bayes_sslt.reading.files import read_bytes
from bayes_sslt.reading.frame import read_frame
from bayes_sslt.reading.headers import Naming
from bayes_sslt.reading.table import Table
from bayes_sslt.reading.workbook import ZIP_START, read_workbook

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def load_table(
    source: Source, naming: Naming, sheet: str | int | None, separator: str | None, encoding: str | None
) -> Table:
    """Read a DataFrame, a workbook or a text file."""
    if isinstance(source, pd.DataFrame):
        return read_frame(source, naming)
    if not isinstance(source, str | os.PathLike):
        raise ArgumentError(f"source must be a path or a DataFrame, not {type(source).__name__}")
    content = read_bytes(source, limits.MAX_FILE_BYTES)
    if content.startswith(ZIP_START):
        return read_workbook(content, naming, sheet)
    if sheet is not None:
        raise ArgumentError(f"the sheet option is for workbooks, and {source} is not one; leave it out")
    return read_delimited(content, naming, separator, encoding)
