"""`Table`, which holds a source's raw cells while they are parsed, and helpers for wording messages about them.

A column's *role* is its meaning in the analysis (`time`, `status`, `cause`, ...), whatever its header may be.
"""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.causes import label
from bayes_sslt.reading import limits

MAX_ERRORS_SHOWN = 5
BLANKS = frozenset({"", "-", "--", "–", "—", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"})
UNSAVED_FORMULA = "=…"  # stands for a workbook formula with no saved value
FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # East Asian forms of ASCII characters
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


def short_list(items: list[str], most: int = 12) -> str:
    """List items, or the first few of many."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(number: float, noun: str) -> str:
    """Write `1 unit` or `2 units`."""
    return f"{number:.0f} {noun}{'' if number == 1 else 's'}"


@dataclass(eq=False)
class UnusedColumn:
    """An unused column, that is, one with no role, and its position in the source."""

    header: str
    cells: np.ndarray
    position: int


@dataclass
class Table:
    """The columns of a source, with the notes, warnings and errors gathered so far in reading it.

    Attributes
    ----------
    cells, headers
        By role: the (row,) array of raw cells, and the header above it.
    row_labels, row_word
        Each row's line number in the file or label in the DataFrame, and what messages call it: "line" or "row".
    notes, warnings
        How the source has been interpreted, and what may have been misread. The first note describes the file.
    unused, ignored
        The unused columns, and the headers of those that the user chose to ignore.
    listed_steps
        The steps that another sheet of the workbook lists, and that sheet's name.
    titles
        The text of the lines above the header, and of comments.
    start_dates
        The dates from which times were counted, if the source gave timestamps.
    blank_start_is_zero
        Whether the file's format uses a blank `last_ok` for a failure before the first inspection.
    """

    cells: dict[str, np.ndarray]
    headers: dict[str, str]
    row_labels: np.ndarray
    row_word: str
    notes: list[str]
    unused: list[UnusedColumn]
    ignored: list[str]
    warnings: list[str] = field(default_factory=list)
    listed_steps: tuple[Any, str] | None = None
    titles: list[str] = field(default_factory=list)
    start_dates: pd.DatetimeIndex | None = None
    blank_start_is_zero: bool = False
    separator: str | None = None
    guessed_encoding: str | None = None
    _errors: list[tuple[int, str]] = field(default_factory=list)
    _bad_cells: int = 0

    def __len__(self) -> int:
        return len(self.row_labels)

    def __contains__(self, role: str) -> bool:
        return role in self.cells

    def keep_rows(self, rows: np.ndarray) -> None:
        """Drop all but the chosen rows."""
        self.cells = {role: cells[rows] for role, cells in self.cells.items()}
        self.unused = [UnusedColumn(column.header, column.cells[rows], column.position) for column in self.unused]
        self.row_labels = self.row_labels[rows]

    def assign_role(self, role: str, column: UnusedColumn) -> None:
        """Give an unused column a role."""
        self.unused.remove(column)
        self.cells[role], self.headers[role] = column.cells, column.header

    def mark_used(self, column: UnusedColumn) -> None:
        """Stop counting a column as unused, because it has been checked against the plan."""
        self.unused = [other for other in self.unused if other is not column]

    def change_role(self, role: str, new: str) -> None:
        """Give a column another role."""
        self.cells[new], self.headers[new] = self.cells.pop(role), self.headers.pop(role)

    def all_notes(self) -> tuple[str, ...]:
        """Return the notes, with one added in second place that lists the role of each column."""
        used = ", ".join(f"{role} from {quoted(header)}" for role, header in self.headers.items())
        others = [quoted(header) for header in (*(column.header for column in self.unused), *self.ignored) if header]
        columns_note = f"Columns: {used}" + (f"; ignored {short_list(others)}." if others else ".")
        return (self.notes[0], columns_note, *self.notes[1:])

    def column(self, role: str) -> str:
        """Name a role's column by its header, for a message."""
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

    def flag(self, role: str, bad: np.ndarray, problem: str | Callable[[int], str]) -> None:
        """Record an error in the `bad` rows of a column, for `raise_if_flagged` to report.

        `problem` is the text that follows the cell's value in the message, or a function of the row that returns it.
        """
        rows = np.flatnonzero(bad)
        self._bad_cells += len(rows)
        for row in rows[:MAX_ERRORS_SHOWN]:
            cell = self.cells[role][row]
            text = cell.strip() if isinstance(cell, str) else cell_text(cell)
            value = text if text.lstrip("-").replace(".", "", 1).isdigit() and len(text) < 30 else quoted(cell)
            description = problem if isinstance(problem, str) else problem(row)
            place = f"{self.row_word} {self.row_labels[row]}, {self.column(role)}"
            self._errors.append((row, f"{place}: {value if text else 'an empty cell'} {description}"))

    def raise_if_flagged(self) -> None:
        """Raise a `DataError` if any cell was flagged, naming the first few."""
        if not self._errors:
            return
        lines = [line for _, line in sorted(self._errors)[:MAX_ERRORS_SHOWN]]
        if self._bad_cells > len(lines):
            lines.append(f"and {counted(self._bad_cells - len(lines), 'more such cell')}")
        raise DataError("\n".join(lines))
