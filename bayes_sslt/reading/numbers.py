"""Numbers as people write them: with a decimal point or comma, and digits in groups."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt.errors import ArgumentError
from bayes_sslt.reading.headers import STRESSES
from bayes_sslt.reading.limits import MAX_LABELS
from bayes_sslt.reading.table import BLANKS, FULL_WIDTH, Table, cell_text

NUMERIC = ("time", "last_ok", "entry", "start", "count", *STRESSES)
MARKS = {".": "point", ",": "comma"}
OTHER = {".": ",", ",": "."}
SIGNS = str.maketrans({"−": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None})
SIGNS.update(FULL_WIDTH)
# 1.234 and 1,234 are each a number under either decimal mark.
TWO_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _notation(mark: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian way.
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{OTHER[mark]}' ])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


NOTATION = {mark: _notation(mark) for mark in MARKS}


class Numbers:
    """Reads the numeric columns of a table under one decimal mark, given or shown by the cells."""

    def __init__(self, table: Table, decimal: str | None, latest: float = 0.0) -> None:
        """`latest` is the last time in the plan, which shows whether 1.324 could be a number in the thousands."""
        given = {name: mark for mark, name in MARKS.items()}.get(decimal or "", decimal)
        if given is not None and given not in MARKS:
            raise ArgumentError(f'decimal must be "." or "," (or point or comma), not {decimal!r}')
        self.table, self.latest = table, latest
        shown = given or self._shown_mark()
        self.mark = shown or "."
        # The marks with which a cell such as 1,234 can be read without a guess.
        self.settled = {self.mark} if shown or self._point_is_safe() else set()
        if given or any(self._groups_digits(text) for text in self._marked(OTHER[self.mark])):
            self.settled = set(MARKS)
        if table.separator or next(self._marked(".,"), None):
            table.notes[0] = f"{table.notes[0][:-1]}; decimal {MARKS[self.mark]}."

    def _marked(self, marks: str) -> Iterator[str]:
        """Yield the text cells of the numeric columns that hold one of the marks."""
        first, last = marks[0], marks[-1]
        for role in NUMERIC:
            if role in self.table and self.table.cells[role].dtype == object:
                for cell in self.table.cells[role]:
                    if isinstance(cell, str) and (first in cell or last in cell):
                        yield cell.translate(SIGNS).strip()

    def _shown_mark(self) -> str | None:
        for text in self._marked(".,"):
            fitting = [mark for mark in MARKS if NOTATION[mark].fullmatch(text)]
            if len(fitting) == 1:
                return fitting[0]
        return None

    def _groups_digits(self, text: str) -> bool:
        return bool(NOTATION[self.mark].fullmatch(text)) and not TWO_WAY.fullmatch(text)

    def _point_is_safe(self) -> bool:
        """Semicolons, or 950 beside 1.234, suggest a country where the point groups thousands."""
        if self.table.separator in (",", ";"):
            return self.table.separator == ","
        times = self.table.cells["time"]
        if self.latest >= 1000 and any(
            TWO_WAY.fullmatch(text) and float(text[:-4] + text[-3:]) <= self.latest for text in self._marked(".")
        ):
            return False
        return not any(isinstance(cell, str) and len(cell) == 3 and cell.isdigit() for cell in times)

    def read(self, role: str, *, quietly: bool = False) -> np.ndarray:
        """Return a column as floats: NaN where it is blank, and infinite, with a complaint, where bad."""
        cells = self.table.cells[role]
        values = self._plain(cells)
        if values is None:
            values = np.fromiter(map(self._value, cells), float, len(cells))
        if not quietly:
            self.table.flag(role, np.isinf(values), lambda row: self._complaint(cells[row]))
        return values

    def leniently(self, cells: np.ndarray) -> np.ndarray:
        """Return any cells as `read` would, with no complaint."""
        if (values := self._plain(cells)) is not None:
            return values
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:
            return np.full(len(cells), np.inf)
        if len(distinct) > MAX_LABELS and np.isinf([self._value(cell) for cell in distinct[:50]]).any():
            return np.full(len(cells), np.inf)
        return np.array([self._value(cell) for cell in distinct], float)[codes]

    def _plain(self, cells: np.ndarray) -> np.ndarray | None:
        """Convert a whole column at once, if it has nothing but digits and the decimal mark."""
        if cells.dtype != object:
            return cells.astype(float)
        try:
            text = "\0".join(cells)
            if self.mark not in self.settled or re.search(rf"[^\d{self.mark}eE+\- \0]", text):
                return None
            return np.array([cell or "nan" for cell in text.replace(",", ".").split("\0")], float)[: len(cells)]
        except (TypeError, ValueError):
            return None

    def _value(self, cell: Any) -> float:
        if not isinstance(cell, str):
            if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
                return float(Decimal(cell) if isinstance(cell, int) else cell)
            return math.inf if cell_text(cell) else math.nan
        text = cell.translate(SIGNS).strip()
        match = NOTATION[self.mark].fullmatch(text)
        if not match:
            return math.nan if text.lower() in BLANKS else math.inf
        if self._is_ambiguous(text):
            return math.inf
        return float((text.replace(match["gap"], "") if match["gap"] else text).replace(",", "."))

    def _is_ambiguous(self, text: str) -> bool:
        return bool(TWO_WAY.fullmatch(text)) and text[-4] not in self.settled

    def _complaint(self, cell: Any) -> str:
        text = cell.translate(SIGNS).strip() if isinstance(cell, str) else cell_text(cell)
        if self._is_ambiguous(text):
            readings = f"{text.replace(',', '.')} or {text[:-4]}{text[-3:]}"
            return f"could be {readings}; set the decimal option to point or comma"
        if NOTATION[OTHER[self.mark]].fullmatch(text) and OTHER[self.mark] in text:
            return (
                f"is not a number with a decimal {MARKS[self.mark]}; "
                "use one decimal mark throughout, and check the decimal option"
            )
        if re.search(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d", text):
            return (
                "is a date or a clock reading; give the plan a time_unit such as hours, and write durations as h:mm:ss "
                "or add a column of start dates (start=HEADER in the columns option)"
            )
        return "is not a finite number; give a plain number, and delete rows that are not data"
