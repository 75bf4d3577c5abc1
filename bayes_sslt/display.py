"""How values show themselves in a terminal and in Jupyter."""

import html
from collections.abc import Iterable

import pandas as pd


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.5g}"
        return "" if value is None or value is pd.NA else str(value)

    cells = table.astype(object)
    if "cause" in table:
        cells["cause"] = cells["cause"].where(cells["cause"].notna(), "")
    return cells.map(text).rename_axis(columns=None)


def plain(table: pd.DataFrame) -> str:
    """Write a table as text, with five significant digits and blanks where a label does not apply."""
    return _cells(table).to_string(index=False)


def captioned(caption: str, table: pd.DataFrame, notes: Iterable[object] = ()) -> str:
    """Write a table as HTML between a caption and notes. Users' text is escaped."""

    def paragraphs(lines: Iterable[object]) -> str:
        return "".join(f"<p>{html.escape(str(line))}</p>" for line in lines)

    body = _cells(table).to_html(index=False, border=0)
    # These classes stop Jupyter from reading a label such as $x_1$ as mathematics.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}{paragraphs(caption.splitlines())}{body}{paragraphs(notes)}</div>"
