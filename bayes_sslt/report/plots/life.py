"""Plots of the fitted reliability and hazard against time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt import validate
from bayes_sslt.model.exposure import Path
from bayes_sslt.names import IntervalMethod
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import INK, Panel, plain
from bayes_sslt.report.plots.questions import Setting, band, band_interval, band_label, estimates, time_label
from bayes_sslt.results.arguments import Cause, OneStress, Profile
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import life_quantities
from bayes_sslt.results.tables import Request

_MOST_KNOTS = 30  # a curve follows each bend or jump of a stress schedule, unless there are more than this
_POINTS_ON_CURVE = 60
_LAST_RELIABILITY = 0.05  # where a curve ends by default


def _time_grid(fit: Fit, setting: Setting, until: float | None) -> list[float]:
    """Return the times at which to evaluate a curve, with one on each side of each change of stress."""
    end = setting.condition.end if until is None else validate.positive("until", until)
    if not np.isfinite(end):
        end = float(setting.time_at([-np.log(_LAST_RELIABILITY)])[0])
    path = setting.condition.path
    if path.exposure_quadrature:
        starts = np.append(0.0, path.exposure_quadrature.segments.knots(0, end, 0, _MOST_KNOTS))
    else:
        starts = path.starts
    edges = np.append(starts[starts < end], end)
    points_per_piece = max(_POINTS_ON_CURVE // (len(edges) - 1), 4)
    fractions = np.linspace(0.05, 1, points_per_piece)[:-1] ** 2  # denser just after a change, where curves bend
    inside = edges[:-1, None] + np.diff(edges)[:, None] * fractions
    times = np.array([*inside.ravel(), *edges[1:]])
    if not fit.model.discrete:
        just_after_changes = edges[1:-1] * (1 + 1e-9)
        times = np.append(times, just_after_changes)
    return np.unique(fit.parameters.time_axis.rounded_up(times)).tolist()


def draw_with_band(ax: Axes, x: Any, table: pd.DataFrame, label: str, interval: Request, series: int | None) -> None:
    """Draw an estimate and its band, in the style of a series or, with None, in black.

    An infinite upper limit is drawn at the largest finite number in the table.
    """
    style = {"color": INK} if series is None else canvas.line(series)
    ax.plot(x, table["estimate"], label=plain(label), **style)
    numbers = table[["estimate", "lower", "upper"]].to_numpy()
    upper = np.minimum(table["upper"], numbers[np.isfinite(numbers)].max(initial=0))
    ax.fill_between(x, table["lower"], upper, color=style["color"], alpha=0.14, lw=0, label=band_label(interval))


def cause_line_style(index: int) -> dict[str, Any]:
    """Return the style of a cause's thin line. It skips the solid style, which is the whole unit's."""
    return canvas.line(index + 1) | {"color": canvas.colour(index), "linewidth": 1.1}


def causes_beside_unit(fit: Fit, cause: Cause | None) -> tuple[str, ...]:
    """Return the causes to draw beside the whole unit: all, unless one was chosen or there is only one."""
    return tuple(fit.data.causes) if cause is None and len(fit.data.causes) > 1 else ()


def _next_series(ax: Axes) -> int:
    """Count the bands already on an axis, so that a second fit gets a style of its own."""
    return len(ax.collections)


def reliability(
    fit: Fit,
    *,
    stress: OneStress | None = None,
    step: int | None = None,
    profile: Profile | None = None,
    cause: Cause | None = None,
    until: float | None = None,
    method: IntervalMethod | None = None,
    level: float = 0.95,
    ax: Panel | None = None,
) -> Axes:
    """Draw the probability of survival against time, with a band.

    Parameters
    ----------
    stress, step, profile, cause
        As in `Fit.reliability`. By default the use stress, or the mildest step if the model cannot predict life in use.
    until
        The last time. By default the end of a profile, or when 95% of the units have failed.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.reliability(mle, ax=Figure()).get_title(loc="left")
    'Reliability at 293 K (use)'
    """
    setting = Setting.of(fit, stress, step, profile, cause)
    interval = band_interval(fit, method, level)
    times = _time_grid(fit, setting, until)
    table = band(fit, interval, "reliability", times, **setting.where)
    ax = canvas.axis(ax)
    draw_with_band(ax, times, table, f"{fit.title} fit", interval, _next_series(ax))
    ax.set_ylim(0, 1.02)
    canvas.percent(ax.yaxis)
    return _finish(ax, fit, setting, times[-1], "Share still working", f"Reliability {setting.description}")


def hazard(
    fit: Fit,
    *,
    stress: OneStress | None = None,
    step: int | None = None,
    profile: Profile | None = None,
    cause: Cause | None = None,
    until: float | None = None,
    method: IntervalMethod | None = None,
    level: float = 0.95,
    ax: Panel | None = None,
) -> Axes:
    """Draw the failure rate against time, with a band, and each cause's part of it.

    The arguments are those of `reliability`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.hazard(mle, profile=True, ax=Figure()).get_ylabel()
    'Hazard (1 / hundreds of hours)'
    """
    setting = Setting.of(fit, stress, step, profile, cause)
    interval = band_interval(fit, method, level)
    times = _time_grid(fit, setting, until)
    if _has_too_many_cycles(setting.condition.path, times[-1]):
        setting = setting.averaged_over_cycles()
    table = band(fit, interval, "hazard", times, **setting.where)
    ax = canvas.axis(ax)
    causes = causes_beside_unit(fit, cause)
    draw_with_band(ax, times, table, f"{fit.title} fit", interval, None if causes else _next_series(ax))
    for index, name in enumerate(causes):
        where: dict[str, Any] = {**setting.where, "cause": name}
        hazards = estimates(fit, life_quantities(fit.parameters, "hazard", times, **where))
        ax.plot(times, hazards, label=plain(fit.data._cause_text(name), 30), **cause_line_style(index))
    # A hazard can be infinite at time 0, so the first twentieth of the curve does not count towards the y range.
    later = table[np.array(times) >= times[-1] / 20]
    top = np.fmin(1.1 * later["upper"].max(), 4 * later["estimate"].max())
    ax.set_ylim(0, top if 0 < top < np.inf else None)
    time_unit = fit.data.layout.time_unit or "unit of time"
    y_label = "Chance to fail in one shock" if fit.model.discrete else f"Hazard (1 / {time_unit})"
    return _finish(ax, fit, setting, times[-1], y_label, f"Failure rate {setting.description}")


def _has_too_many_cycles(path: Path, end: float) -> bool:
    """Tell whether a cyclic stress bends or jumps too often before a time for a curve to follow it."""
    if not path.exposure_quadrature:
        return False
    cycles = end / path.period
    return cycles * len(path.exposure_quadrature.segments.start) > _MOST_KNOTS


def _finish(ax: Axes, fit: Fit, setting: Setting, end: float, y_label: str, title: str) -> Axes:
    """Mark the changes of stress, and add the time axis, the legend and the labels."""
    canvas.mark_changes(ax, [time for time in setting.condition.path.starts[1:] if time < end])
    ax.set_xlim(0, max(end, ax.dataLim.x1))
    canvas.legend(ax)
    return canvas.finish(ax, time_label(fit.data.layout), y_label, title)
