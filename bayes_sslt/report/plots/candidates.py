"""The candidates of a search for the best plan."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, plain

if TYPE_CHECKING:
    from bayes_sslt.planning.optimum import OptimalPlan

_RISKY = 0.05


def _series(best: "OptimalPlan") -> dict[str, pd.DataFrame]:
    """Return each line's candidates, with the time that varies along it as ``x``."""
    curve = pd.DataFrame(best.curve)
    if "ramp_rate" in curve:
        return {"candidates": curve.assign(x=curve["ramp_rate"])}
    if "change_time" not in curve:
        ranked = curve.sort_values("value", ascending=not best.maximized)
        return {
            f"change {number}": ranked.assign(x=ranked[name]).drop_duplicates("x").sort_values("x")
            for number, name in enumerate(curve.filter(like="change_time"), start=1)
        }
    curve = curve.assign(x=curve["change_time"])
    if "low_stress" not in curve:
        return {"candidates": curve}
    unit = best._varied.stress_unit
    return {
        f"step 1 at {low if isinstance(low, str) else stress_text(low, unit)}": own
        for low, own in curve.groupby("low_stress")
    }


def planning(best: "OptimalPlan", *, ax: Any = None) -> Axes:
    """Draw the criterion of `optimal_change_time` against the change time, with the best and the nearly best.

    That of `optimal_ramp_rate` is drawn against the rate.

    Bars reach two Monte Carlo errors each way. Each low stress has its own line. With several change
    times each has a line, on which everything else is at its best.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> plan = sslt.Plan([1], stress=[15, 20], use_stress=10, units=100, time_unit="h")
    >>> model = sslt.Model("exponential", relation="loglinear")
    >>> best = sslt.optimal_change_time(model, {"scale": [100, 30]}, plan, criterion="C", seed=1)
    >>> sslt.plots.planning(best, ax=Figure()).get_xlabel()
    'Change time (h)'
    """
    from bayes_sslt.planning.optimum import OptimalPlan

    if not isinstance(best, OptimalPlan):
        raise ArgumentError(f"this takes the result of optimal_change_time, not a {type(best).__name__}")
    ax, series = canvas.axis(ax), _series(best)
    for index, (name, own) in enumerate(series.items()):
        values, style = own["value"].where(np.isfinite(own["value"])), canvas.dots(index) | canvas.line(index)
        ax.plot(own["x"], values, markersize=3.5, label=plain(name, 30), **style)
        ax.vlines(own["x"], values - 2 * own["mc_error"], values + 2 * own["mc_error"], color=style["color"], lw=0.8)
    rows = pd.concat(series.values())
    finite, lost = rows[np.isfinite(rows["value"])], rows[~np.isfinite(rows["value"])]
    near, risky = finite[finite["nearly_best"]], finite[finite["no_estimate"] > _RISKY]
    ax.plot(near["x"], near["value"], "o", color=INK, markersize=8, mfc="none", mew=0.7, label="nearly best")
    if len(risky):
        ax.plot(risky["x"], risky["value"], "x", color=GREY, label=f"no estimate in over {_RISKY:.0%}")
    if len(lost):
        height, marker = (0.02, "v") if best.maximized else (0.98, "^")
        edge = {"transform": ax.get_xaxis_transform(), "color": GREY, "label": "no finite value"}
        ax.plot(lost["x"], np.full(len(lost), height), marker, **edge)
    times = np.ravel(best.ramp_rate or best.change_time)
    label = plain(f"best: {', '.join(f'{time:.4g}' for time in times)}", 30)
    ax.plot(times, np.full(len(times), best.value), "*", color=INK, markersize=13, label=label)
    if 0 < 8 * finite["value"].min() < finite["value"].max():
        canvas.logarithmic(ax, "y")
    canvas.legend(ax, above=True)
    y = f"{best.label[0].upper()}{best.label[1:]} ({'larger' if best.maximized else 'smaller'} is better)"
    if best.ramp_rate:
        canvas.logarithmic(ax, "x")
        units = [unit if isinstance(unit, str) else "" for unit in (best._varied.stress_unit, best._varied.time_unit)]
        return canvas.finish(ax, canvas.with_unit("Ramp rate", " / ".join(units) if all(units) else None), y)
    return canvas.finish(ax, canvas.with_unit("Change time", best._varied.time_unit), y)
