"""The pictures and tables of a report, ready for its template."""

import base64
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from bayes_sslt.analysis.formatter import Formatter
from bayes_sslt.errors import muted
from bayes_sslt.report.evidence import Missing, attempt

# Text stays text, so that the browser can show any script; a fixed salt makes equal pictures equal files.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report", "path.simplify_threshold": 0.5}
_FIGURE = re.compile(r"[-+\d.,e]*|unbounded|unknown")


@dataclass(frozen=True)
class Block:
    """A picture, a table or a remark, under a title. `rows` holds each cell's text and whether it is a number."""

    title: str
    caption: str = ""
    image: str = ""
    header: tuple[tuple[str, bool], ...] = ()
    rows: tuple[tuple[tuple[str, bool], ...], ...] = ()

    @property
    def broad(self) -> bool:
        """Whether a table needs the page's whole width."""
        columns = zip(self.header, *self.rows, strict=True)
        return sum(2 + max(len(text) for text, _ in column) for column in columns) > 70


def absent(title: str, missing: Missing) -> Block:
    """Say why something is not shown."""
    return Block(title, f"Not shown: {missing.reason}.")


def picture(title: str, caption: str, plot: Callable[..., Any], subject: Any, *more: Any, **options: Any) -> Block:
    """Draw a plot as an SVG data address, whatever the user's Matplotlib settings."""
    if isinstance(subject, Missing):
        return absent(title, subject)
    with muted(message="Glyph .* missing"), matplotlib.style.context(["default", _STYLE]):
        figure, text = Figure(), io.BytesIO()
        if isinstance(drawn := attempt(lambda: plot(subject, *more, ax=figure, **options)), Missing):
            return absent(title, drawn)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Block(title, caption, image=f"data:image/svg+xml;base64,{base64.b64encode(text.getvalue()).decode()}")


def table(formatter: Formatter, title: str, numbers: pd.DataFrame | Missing) -> Block:
    """Write a table's cells as text, under its own caption."""
    if isinstance(numbers, Missing):
        return absent(title, numbers)
    cells = formatter.table(numbers)
    figures = [all(_FIGURE.fullmatch(text) for text in column) for column in cells.to_numpy().T]
    header, *rows = (tuple(zip(map(str, row), figures, strict=True)) for row in [cells.columns, *cells.to_numpy()])
    return Block(title, ". ".join(formatter.caption(numbers).splitlines()), header=header, rows=tuple(rows))
