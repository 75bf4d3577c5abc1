"""The plot of the failures forecast for a fleet of units in use."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt import display
from bayes_sslt.errors import ArgumentError
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import INK, Panel, plain


def forecast(table: pd.DataFrame, *, ax: Panel | None = None) -> Axes:
    """Draw the result of `forecast`: failures against the horizon, or by cause if there is one horizon.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
    >>> sslt.plots.forecast(sslt.forecast(mle, 500, [1, 2]), ax=Figure()).get_ylabel()
    'Failures among 500 units'
    """
    if not (isinstance(table, pd.DataFrame) and table.attrs.get("quantity") == "forecast"):
        raise ArgumentError(f"this takes the table that forecast returns, not a {type(table).__name__}")
    if table.duplicated(["horizon", "cause"]).any():
        raise ArgumentError("a plot shows one stress or step; to show several, draw each on the same ax")
    ax = canvas.axis(ax)
    attrs = table.attrs
    names = [attrs["cause_names"].get(cause, "all causes") for cause in table["cause"]]
    rows = pd.DataFrame(table).assign(name=names)
    interval_label = f"{100 * attrs['level']:g}% prediction interval"
    if table["horizon"].nunique() == 1:
        _draw_by_cause(ax, rows, interval_label)
        x_label = f"Within {display.time(table['horizon'].iloc[0], attrs['time_unit'])}"
    else:
        _draw_by_horizon(ax, rows, interval_label)
        x_label = canvas.with_unit("Horizon", attrs["time_unit"])
    return canvas.finish(ax, x_label, f"Failures among {attrs['units']:,} units")


def _draw_by_cause(ax: Axes, rows: pd.DataFrame, interval_label: str) -> None:
    positions = np.arange(len(rows))
    ax.vlines(positions, rows["lower"], rows["upper"], color=canvas.colour(0), lw=8, alpha=0.35, label=interval_label)
    ax.plot(positions, rows["expected"], "o", color=INK, label="expected")
    ax.set_xticks(positions, [plain(name, 14) for name in rows["name"]])
    ax.set(xlim=(-0.6, len(rows) - 0.4), ylim=(0, None))
    canvas.legend(ax, above=True)


def _draw_by_horizon(ax: Axes, rows: pd.DataFrame, interval_label: str) -> None:
    """Draw a line for each cause. Only the first, which is usually that of all causes together, has a band."""
    lines = rows.sort_values("horizon", kind="stable").groupby("name", sort=False)
    for index, (name, line) in enumerate(lines):
        horizon = line["horizon"]
        style = {"color": INK} if index == 0 else canvas.line(index)
        ax.plot(horizon, line["expected"], marker=".", label=plain(name, 30), **style)
        if index == 0:
            ax.fill_between(horizon, line["lower"], line["upper"], color=INK, alpha=0.12, lw=0, label=interval_label)
    ax.set(xlim=(0, None), ylim=(0, None))
    canvas.legend(ax)
