"""What a fleet is expected to return."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt import display
from bayes_sslt.errors import ArgumentError
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import INK, plain


def forecast(table: pd.DataFrame, *, ax: Any = None) -> Axes:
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
    ax, facts = canvas.axis(ax), table.attrs
    interval, failures = f"{100 * facts['level']:g}% prediction interval", f"Failures among {facts['units']:,} units"
    names = [facts["cause_names"].get(cause, "all causes") for cause in table["cause"]]
    series = pd.DataFrame(table).assign(name=names).sort_values("horizon", kind="stable").groupby("name", sort=False)
    if table["horizon"].nunique() == 1:
        places = np.arange(len(table))
        ax.vlines(places, table["lower"], table["upper"], color=canvas.colour(0), lw=8, alpha=0.35, label=interval)
        ax.plot(places, table["expected"], "o", color=INK, label="expected")
        ax.set_xticks(places, [plain(name, 14) for name in names])
        ax.set(xlim=(-0.6, len(table) - 0.4), ylim=(0, None))
        canvas.legend(ax, above=True)
        return canvas.finish(ax, f"Within {display.time(table['horizon'].iloc[0], facts['time_unit'])}", failures)
    for index, (name, own) in enumerate(series):
        style = canvas.line(index) if index else {"color": INK}
        ax.plot(own["horizon"], own["expected"], marker=".", label=plain(name, 30), **style)
        if not index:
            ax.fill_between(own["horizon"], own["lower"], own["upper"], color=INK, alpha=0.12, lw=0, label=interval)
    ax.set(xlim=(0, None), ylim=(0, None))
    canvas.legend(ax)
    return canvas.finish(ax, canvas.with_unit("Horizon", facts["time_unit"]), failures)
