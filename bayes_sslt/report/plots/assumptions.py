"""Life under each assumption."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt.errors import ArgumentError
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, plain


def assumptions(table: pd.DataFrame, *, ax: Any = None) -> Axes:
    """Draw the result of `assumption_sensitivity`: a line from each lower bound to its estimate.

    A model that fits less well is hollow and faint. An arrowhead at the edge is a bound of 0.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.assumptions(sslt.assumption_sensitivity(mle, taus=[]), ax=Figure()).get_xlabel()
    'B10 life (hundreds of hours)'
    """
    if not (isinstance(table, pd.DataFrame) and "sentence" in table.attrs):
        raise ArgumentError(f"this takes the table that assumption_sensitivity returns, not a {type(table).__name__}")
    rows, facts = table[table["lower"].notna()], table.attrs
    ax = canvas.panels(ax, 1, (5.4, 1.2 + 0.22 * len(rows)))[0]
    numbers = rows[["lower", "estimate"]].to_numpy(float)
    known = numbers[np.isfinite(numbers) & (numbers > 0)]
    least, most = known.min(initial=np.inf) / 1.15, known.max(initial=0) * 1.15
    kinds = list(dict.fromkeys(rows["assumption"]))
    for place, (row, fits) in enumerate(zip(rows.itertuples(), rows["fits"].fillna(True), strict=True)):
        colour = canvas.colour(kinds.index(row.assumption) - 1) if place else INK
        style = {"color": colour, "alpha": 1 if fits else 0.45}
        lower, estimate = np.clip([row.lower, row.estimate], least, most)
        ax.plot([lower, estimate], [place, place], **style)
        ax.plot(lower, place, "|" if row.lower > 0 else "<", markersize=8, **style)
        ax.plot(estimate, place, "o", markersize=5, mfc=colour if fits else "white", **style)
    ax.plot([], [], "|", color=GREY, markersize=8, label=f"{100 * facts['level']:g}% lower bound")
    ax.plot([], [], "o", color=GREY, markersize=5, label="estimate")
    ax.axvline(np.clip(table["lower"].iloc[0], least, most), color=GREY, linewidth=0.8, linestyle=":")
    names = (
        f"{kind}: {name}" if kind in ("prior", "average") else name or kind
        for kind, name in rows.iloc[:, :2].to_numpy()
    )
    ax.set_yticks(range(len(rows)), [plain(name, 36) for name in names], fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if len(known):
        canvas.logarithmic(ax, "x", ticks=4)
    canvas.legend(ax, above=True)
    canvas.finish(ax, canvas.with_unit(facts["life"], facts["time_unit"]), "").grid(False, axis="y")
    return ax
