"""The plot of how a life and its lower bound change with the model's assumptions."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt.errors import ArgumentError
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, Panel, plain

_MARGIN = 1.15  # the factor by which the time axis extends beyond the numbers shown


def assumptions(table: pd.DataFrame, *, ax: Panel | None = None) -> Axes:
    """Draw the result of `assumption_sensitivity`: a line from each lower bound to its estimate.

    A model that fits the data less well has a hollow, faint marker. An arrowhead at the edge marks a bound of 0.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.assumptions(sslt.assumption_sensitivity(mle, taus=[]), ax=Figure()).get_xlabel()
    'B10 life (hundreds of hours)'
    """
    if not (isinstance(table, pd.DataFrame) and "sentence" in table.attrs):
        raise ArgumentError(f"this takes the table that assumption_sensitivity returns, not a {type(table).__name__}")
    rows = table[table["lower"].notna()]
    ax = canvas.panels(ax, 1, (canvas.WIDTH, 1.2 + 0.22 * len(rows)))[0]
    numbers = rows[["lower", "estimate"]].to_numpy(float)
    drawable = numbers[np.isfinite(numbers) & (numbers > 0)]
    left, right = drawable.min(initial=np.inf) / _MARGIN, drawable.max(initial=0) * _MARGIN
    _draw_rows(ax, rows, left, right)
    ax.plot([], [], "|", color=GREY, markersize=8, label=f"{100 * table.attrs['level']:g}% lower bound")
    ax.plot([], [], "o", color=GREY, markersize=5, label="estimate")
    ax.axvline(np.clip(table["lower"].iloc[0], left, right), color=GREY, linewidth=0.8, linestyle=":")
    names = [_row_name(kind, choice) for kind, choice in rows.iloc[:, :2].to_numpy()]
    ax.set_yticks(range(len(rows)), [plain(name, 36) for name in names], fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if len(drawable):
        canvas.logarithmic(ax, "x", ticks=4)
    canvas.legend(ax, above=True)
    canvas.finish(ax, canvas.with_unit(table.attrs["life"], table.attrs["time_unit"]), "")
    ax.grid(False, axis="y")
    return ax


def _draw_rows(ax: Axes, rows: pd.DataFrame, left: float, right: float) -> None:
    """Draw the first row, which is the model as fitted, in black, and each kind of assumption in its own colour."""
    kinds = list(dict.fromkeys(rows["assumption"]))
    for height, (row, fits_well) in enumerate(zip(rows.itertuples(), rows["fits"].fillna(True), strict=True)):
        colour = INK if height == 0 else canvas.colour(kinds.index(row.assumption) - 1)
        opacity = 1 if fits_well else 0.45
        fill = colour if fits_well else "white"
        lower, estimate = np.clip([row.lower, row.estimate], left, right)
        ax.plot([lower, estimate], [height, height], color=colour, alpha=opacity)
        ax.plot(lower, height, "|" if row.lower > 0 else "<", markersize=8, color=colour, alpha=opacity)
        ax.plot(estimate, height, "o", markersize=5, markerfacecolor=fill, color=colour, alpha=opacity)


def _row_name(kind: str, choice: str | None) -> str:
    if kind in ("prior", "average"):
        return f"{kind}: {choice}"
    return choice or kind
