"""The plot of a planning criterion over the candidate plans that were tried."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, Panel, plain

if TYPE_CHECKING:
    from bayes_sslt.planning.optimum import OptimalPlan

_RISKY = 0.05  # a candidate is marked if its test has more than this probability of giving no estimate


def _lines(best: "OptimalPlan") -> dict[str, pd.DataFrame]:
    """Return each line's candidates by its label, with the change time or ramp rate in the column ``x``."""
    curve = pd.DataFrame(best.curve)
    if "ramp_rate" in curve:
        return {"candidates": curve.assign(x=curve["ramp_rate"])}
    if "change_time" not in curve:  # there are several change times: keep the best candidate at each value of each
        ranked = curve.sort_values("value", ascending=not best.maximized)
        return {
            f"change {number}": ranked.assign(x=ranked[name]).drop_duplicates("x").sort_values("x")
            for number, name in enumerate(curve.filter(like="change_time"), start=1)
        }
    curve = curve.assign(x=curve["change_time"])
    if "low_stress" not in curve:
        return {"candidates": curve}
    unit = best._optimised_profile.stress_unit
    return {
        f"step 1 at {low if isinstance(low, str) else stress_text(low, unit)}": candidates
        for low, candidates in curve.groupby("low_stress")
    }


def planning(best: "OptimalPlan", *, ax: Panel | None = None) -> Axes:
    """Draw the criterion of `optimal_change_time` against the change time, with the best and the nearly best.

    For `optimal_ramp_rate`, the criterion is drawn against the rate.

    Bars reach two Monte Carlo standard errors each way. Each low stress has its own line. With several change
    times each has a line, along which the other change times take their best values.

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
    ax = canvas.axis(ax)
    lines = _lines(best)
    for index, (name, candidates) in enumerate(lines.items()):
        values = candidates["value"].where(np.isfinite(candidates["value"]))
        margin = 2 * candidates["mc_error"]
        style = canvas.dots(index) | canvas.line(index)
        ax.plot(candidates["x"], values, markersize=3.5, label=plain(name, 30), **style)
        ax.vlines(candidates["x"], values - margin, values + margin, color=style["color"], lw=0.8)
    candidates = pd.concat(lines.values())
    _mark_candidates(ax, best, candidates)
    finite_values = candidates["value"][np.isfinite(candidates["value"])]
    if 0 < 8 * finite_values.min() < finite_values.max():
        canvas.logarithmic(ax, "y")
    canvas.legend(ax, above=True)
    y_label = f"{best.label[0].upper()}{best.label[1:]} ({'larger' if best.maximized else 'smaller'} is better)"
    stress_unit, time_unit = best._optimised_profile.stress_unit, best._optimised_profile.time_unit
    if best.ramp_rate:
        canvas.logarithmic(ax, "x")
        has_units = all(isinstance(unit, str) and unit for unit in (stress_unit, time_unit))
        rate_unit = f"{stress_unit} / {time_unit}" if has_units else None
        return canvas.finish(ax, canvas.with_unit("Ramp rate", rate_unit), y_label)
    return canvas.finish(ax, canvas.with_unit("Change time", time_unit), y_label)


def _mark_candidates(ax: Axes, best: "OptimalPlan", candidates: pd.DataFrame) -> None:
    """Mark the candidates that are nearly best, that risk giving no estimate, or have no finite value, and the best."""
    is_finite = np.isfinite(candidates["value"])
    finite, infinite = candidates[is_finite], candidates[~is_finite]
    near = finite[finite["nearly_best"]]
    ax.plot(near["x"], near["value"], "o", color=INK, markersize=8, mfc="none", mew=0.7, label="nearly best")
    risky = finite[finite["no_estimate"] > _RISKY]
    if len(risky):
        ax.plot(risky["x"], risky["value"], "x", color=GREY, label=f"no estimate in over {_RISKY:.0%}")
    if len(infinite):  # drawn at the worse edge of the plot
        height, marker = (0.02, "v") if best.maximized else (0.98, "^")
        heights = np.full(len(infinite), height)
        ax.plot(infinite["x"], heights, marker, transform=ax.get_xaxis_transform(), color=GREY, label="no finite value")
    optimum = np.ravel(best.ramp_rate or best.change_time)
    label = plain(f"best: {', '.join(f'{value:.4g}' for value in optimum)}", 30)
    ax.plot(optimum, np.full(len(optimum), best.value), "*", color=INK, markersize=13, label=label)
