"""Parsing numbers as people write them: with a decimal point or comma, and perhaps a thousands separator."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt.errors import ArgumentError
from bayes_sslt.reading.headers import STRESS_ROLES
from bayes_sslt.reading.limits import MAX_LABELS
from bayes_sslt.reading.table import BLANKS, FULL_WIDTH, Table, cell_text

NUMERIC_ROLES = ("time", "last_ok", "entry", "start", "count", *STRESS_ROLES)
DECIMAL_MARKS = {".": "point", ",": "comma"}
OTHER_MARK = {".": ",", ",": "."}
TO_ASCII = str.maketrans({"−": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None})
TO_ASCII.update(FULL_WIDTH)
# 1.234 and 1,234 are each a number under either decimal mark.
AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _notation(mark: str) -> re.Pattern[str]:
    # Groups of two digits allow for Indian notation, as in 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{OTHER_MARK[mark]}' ])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


NOTATION = {mark: _notation(mark) for mark in DECIMAL_MARKS}


class Numbers:
    """Parses the numeric columns of a table with one decimal mark, which is given or inferred from the cells.

    A blank is returned as NaN, and a cell that is not a number as infinity.
    """

    def __init__(self, table: Table, decimal: str | None, last_planned_time: float = 0.0) -> None:
        """`last_planned_time` shows whether 1.324 could be a time in the thousands."""
        given = {name: mark for mark, name in DECIMAL_MARKS.items()}.get(decimal or "", decimal)
        if given is not None and given not in DECIMAL_MARKS:
            raise ArgumentError(f'decimal must be "." or "," (or point or comma), not {decimal!r}')
        self.table, self.last_planned_time = table, last_planned_time
        known_mark = given or self._infer_mark()
        self.mark = known_mark or "."
        # The marks with which a cell such as 1,234 can be read without a guess.
        self.unambiguous_marks = {self.mark} if known_mark or self._point_is_safe() else set()
        if given or any(self._groups_digits(text) for text in self._cells_with(OTHER_MARK[self.mark])):
            self.unambiguous_marks = set(DECIMAL_MARKS)
        if table.separator or next(self._cells_with(".,"), None):
            table.notes[0] = f"{table.notes[0][:-1]}; decimal {DECIMAL_MARKS[self.mark]}."

    def _cells_with(self, marks: str) -> Iterator[str]:
        """Yield the text cells of the numeric columns that hold one of the marks."""
        first, last = marks[0], marks[-1]
        for role in NUMERIC_ROLES:
            if role in self.table and self.table.cells[role].dtype == object:
                for cell in self.table.cells[role]:
                    if isinstance(cell, str) and (first in cell or last in cell):
                        yield cell.translate(TO_ASCII).strip()

    def _infer_mark(self) -> str | None:
        for text in self._cells_with(".,"):
            fitting = [mark for mark in DECIMAL_MARKS if NOTATION[mark].fullmatch(text)]
            if len(fitting) == 1:
                return fitting[0]
        return None

    def _groups_digits(self, text: str) -> bool:
        return bool(NOTATION[self.mark].fullmatch(text)) and not AMBIGUOUS_NUMBER.fullmatch(text)

    def _point_is_safe(self) -> bool:
        """Tell whether a point can be taken as the decimal mark when no cell proves it.

        Semicolons as separators, or 950 beside 1.234, suggest a locale in which the point separates thousands.
        """
        if self.table.separator in (",", ";"):
            return self.table.separator == ","
        times = self.table.cells["time"]
        if self.last_planned_time >= 1000 and any(
            AMBIGUOUS_NUMBER.fullmatch(text) and float(text[:-4] + text[-3:]) <= self.last_planned_time
            for text in self._cells_with(".")
        ):
            return False
        return not any(isinstance(cell, str) and len(cell) == 3 and cell.isdigit() for cell in times)

    def read(self, role: str, *, quietly: bool = False) -> np.ndarray:
        """Return a role's column as floats, and flag the cells that are not numbers unless `quietly`."""
        cells = self.table.cells[role]
        values = self._parse_all_at_once(cells)
        if values is None:
            values = np.fromiter(map(self._parse_cell, cells), float, len(cells))
        if not quietly:
            self.table.flag(role, np.isinf(values), lambda row: self._describe_problem(cells[row]))
        return values

    def parse(self, cells: np.ndarray) -> np.ndarray:
        """Return any cells as floats, without flagging errors."""
        values = self._parse_all_at_once(cells)
        if values is not None:
            return values
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:
            return np.full(len(cells), np.inf)
        if len(distinct) > MAX_LABELS and np.isinf([self._parse_cell(cell) for cell in distinct[:50]]).any():
            return np.full(len(cells), np.inf)
        return np.array([self._parse_cell(cell) for cell in distinct], float)[codes]

    def _parse_all_at_once(self, cells: np.ndarray) -> np.ndarray | None:
        """Convert a whole column at once, if it has nothing but digits and the decimal mark."""
        if cells.dtype != object:
            return cells.astype(float)
        try:
            text = "\0".join(cells)
            if self.mark not in self.unambiguous_marks or re.search(rf"[^\d{self.mark}eE+\- \0]", text):
                return None
            return np.array([cell or "nan" for cell in text.replace(",", ".").split("\0")], float)[: len(cells)]
        except (TypeError, ValueError):
            return None

    def _parse_cell(self, cell: Any) -> float:
        if not isinstance(cell, str):
            if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
                return float(Decimal(cell) if isinstance(cell, int) else cell)
            return math.inf if cell_text(cell) else math.nan
        text = cell.translate(TO_ASCII).strip()
        match = NOTATION[self.mark].fullmatch(text)
        if not match:
            return math.nan if text.lower() in BLANKS else math.inf
        if self._is_ambiguous(text):
            return math.inf
        return float((text.replace(match["gap"], "") if match["gap"] else text).replace(",", "."))

    def _is_ambiguous(self, text: str) -> bool:
        return bool(AMBIGUOUS_NUMBER.fullmatch(text)) and text[-4] not in self.unambiguous_marks

    def _describe_problem(self, cell: Any) -> str:
        text = cell.translate(TO_ASCII).strip() if isinstance(cell, str) else cell_text(cell)
        if self._is_ambiguous(text):
            readings = f"{text.replace(',', '.')} or {text[:-4]}{text[-3:]}"
            return f"could be {readings}; set the decimal option to point or comma"
        if NOTATION[OTHER_MARK[self.mark]].fullmatch(text) and OTHER_MARK[self.mark] in text:
            return (
                f"is not a number with a decimal {DECIMAL_MARKS[self.mark]}; "
                "use one decimal mark throughout, and check the decimal option"
            )
        if re.search(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d", text):
            return (
                "is a date or a clock reading; give the plan a time_unit such as hours, and write durations as h:mm:ss "
                "or add a column of start dates (start=HEADER in the columns option)"
            )
        return "is not a finite number; give a plain number, and delete rows that are not data"
