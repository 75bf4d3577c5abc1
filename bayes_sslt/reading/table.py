"""The cells of a source, and the wording of complaints about them."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.causes import label
from bayes_sslt.reading import limits

SHOWN = 5
BLANKS = frozenset({"", "-", "--", "–", "—", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"})
UNSAVED = "=…"  # stands for a formula that a workbook has not worked out
FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def cell_text(cell: Any) -> str:
    """Return a cell as tidy text; a missing value is empty."""
    if not isinstance(cell, str) and pd.isna(cell) is True:
        return ""
    return label(unicodedata.normalize("NFC", str(cell)).translate(INVISIBLE))


def quoted(cell: Any) -> str:
    """Quote a cell or header for a message, shortened if it is long."""
    text = "".join(c if c.isprintable() else "?" for c in cell_text(cell)[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def some(items: list[str], most: int = 12) -> str:
    """List items, or the first few of many."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(number: float, noun: str) -> str:
    """Write `1 unit` or `2 units`."""
    return f"{number:.0f} {noun}{'' if number == 1 else 's'}"


@dataclass(eq=False)
class Spare:
    """A column with no role, and its position in the source."""

    header: str
    cells: np.ndarray
    position: int


@dataclass
class Table:
    """A source while it is being read.

    Attributes
    ----------
    cells, headers
        By role (`time`, `cause`, ...): the (row,) array of raw cells, and the header above it.
    places
        (row,): each row's line in the file, or its label in a DataFrame.
    place_word
        What a place is called.
    notes, doubts
        What the reader has decided so far, and what the user must be warned of.
    spare
        The columns that have no role, and that the user has not set aside in `ignored`.
    listed_steps
        The steps that another sheet lists, and that sheet's name.
    titles
        The text of the lines above the header, and of comments.
    origins
        The dates from which times were counted, if they were.
    """

    cells: dict[str, np.ndarray]
    headers: dict[str, str]
    places: np.ndarray
    place_word: str
    notes: list[str]
    spare: list[Spare]
    ignored: list[str]
    warnings: list[str] = field(default_factory=list)
    listed_steps: tuple[Any, str] | None = None
    titles: list[str] = field(default_factory=list)
    origins: pd.DatetimeIndex | None = None
    blank_start_is_zero: bool = False
    separator: str | None = None
    guessed_encoding: str | None = None
    _complaints: list[tuple[int, str]] = field(default_factory=list)
    _bad_cells: int = 0

    def __len__(self) -> int:
        return len(self.places)

    def __contains__(self, role: str) -> bool:
        return role in self.cells

    def keep(self, rows: np.ndarray) -> None:
        """Drop all but the chosen rows."""
        self.cells = {role: cells[rows] for role, cells in self.cells.items()}
        self.spare = [Spare(spare.header, spare.cells[rows], spare.position) for spare in self.spare]
        self.places = self.places[rows]

    def adopt(self, role: str, spare: Spare) -> None:
        """Give a spare column a role."""
        self.spare.remove(spare)
        self.cells[role], self.headers[role] = spare.cells, spare.header

    def checked(self, spare: Spare) -> None:
        """Take a column from the spare ones, now that it is known to repeat the plan."""
        self.spare = [other for other in self.spare if other is not spare]

    def rename(self, role: str, new: str) -> None:
        """Give a column another role."""
        self.cells[new], self.headers[new] = self.cells.pop(role), self.headers.pop(role)

    def columns_note(self) -> str:
        """Say which column became what, and which were ignored."""
        used = ", ".join(f"{role} from {quoted(header)}" for role, header in self.headers.items())
        others = [quoted(header) for header in (*(spare.header for spare in self.spare), *self.ignored) if header]
        return f"Columns: {used}" + (f"; ignored {some(others)}." if others else ".")

    def column(self, role: str) -> str:
        """Name a column as the file does."""
        return f"column {quoted(self.headers[role])}"

    def distinct(self, role: str) -> tuple[list[str], np.ndarray]:
        """Return a column's distinct cells as tidy text, and each row's position among them."""
        try:
            codes, values = pd.factorize(self.cells[role], use_na_sentinel=False)
        except TypeError:
            raise DataError(f"{self.column(role)} holds lists or tables; give one value a cell") from None
        if len(values) > limits.MAX_LABELS:
            raise DataError(
                f"{self.column(role)} has {len(values):,} different values, past the limit of "
                f"{limits.MAX_LABELS:,}; if it is not the {role}, say so in the columns option"
            )
        return [cell_text(value) for value in values], codes

    def flag(self, role: str, bad: np.ndarray, complaint: str | Callable[[int], str]) -> None:
        """Record a complaint about some cells. It follows the cell's value in the message."""
        rows = np.flatnonzero(bad)
        self._bad_cells += len(rows)
        for row in rows[:SHOWN]:
            cell = self.cells[role][row]
            text = cell.strip() if isinstance(cell, str) else cell_text(cell)
            value = text if text.lstrip("-").replace(".", "", 1).isdigit() and len(text) < 30 else quoted(cell)
            said = complaint if isinstance(complaint, str) else complaint(row)
            place = f"{self.place_word} {self.places[row]}, {self.column(role)}"
            self._complaints.append((row, f"{place}: {value if text else 'an empty cell'} {said}"))

    def check(self) -> None:
        """Refuse the table if any cell was flagged, naming the first few."""
        if not self._complaints:
            return
        lines = [line for _, line in sorted(self._complaints)[:SHOWN]]
        if self._bad_cells > len(lines):
            lines.append(f"and {counted(self._bad_cells - len(lines), 'more such cell')}")
        raise DataError("\n".join(lines))
