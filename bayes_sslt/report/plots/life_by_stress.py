"""The life-stress plot: a quantile of life against stress."""

import numpy as np
from matplotlib.axes import Axes

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.stress import decoded, stress_text
from bayes_sslt.names import IntervalMethod
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, Panel, plain
from bayes_sslt.report.plots.life import cause_line_style, causes_beside_unit, draw_with_band
from bayes_sslt.report.plots.questions import band, band_interval, band_label, cause_index, estimates, time_label
from bayes_sslt.results.arguments import Cause
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import life_quantities
from bayes_sslt.results.tables import Request

_POINTS_ON_CURVE = 17
_MOST_STEP_LABELS = 8


def life_stress(
    fit: Fit,
    probability: float = 0.1,
    *,
    cause: Cause | None = None,
    along: int = 1,
    method: IntervalMethod | None = None,
    level: float = 0.95,
    ax: Panel | None = None,
) -> Axes:
    """Draw a quantile of life against stress, for the unit and for each cause alone, with the extrapolation hatched.

    Without a stress law, each step has a point and an interval, and nothing is drawn between them.

    Parameters
    ----------
    probability
        The share failed: 0.1 gives the B10 life.
    along
        With several stresses, which one varies, counted from 1. The others stay at their use values, or else at those
        of the mildest step. If the use stress is a schedule, they stay at its highest values.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull", "arrhenius"), sslt.datasets.solar_lighting().with_use_stress(280))
    >>> sslt.plots.life_stress(mle, ax=Figure()).get_ylabel()
    'B10 life (hundreds of hours)'
    """
    require_fit(fit)
    cause_index(fit, cause)  # refuses an unknown cause before a figure is made
    probability = validate.proportion("probability", probability)
    interval = band_interval(fit, method, level)
    layout = fit.data.layout
    numeric_stresses = layout.width - len(layout.categories)
    if validate.whole("along", along) > max(numeric_stresses, 1):
        count = f"{numeric_stresses} stresses" if numeric_stresses > 1 else "one stress"
        raise ArgumentError(f"along is {along}, but the test has {count}")
    ax = canvas.axis(ax)
    if fit.parameters.relation.laws and numeric_stresses:
        varied = int(along) - 1
        _draw_law(ax, fit, probability, cause, varied, interval)
        x_label = _stress_label(layout, varied)
    else:
        _draw_steps(ax, fit, probability, cause, interval)
        x_label = "Step"
    canvas.logarithmic(ax, "y")
    canvas.legend(ax, above=True)
    return canvas.finish(ax, x_label, time_label(layout, f"B{100 * probability:g} life"))


def _series_name(fit: Fit, cause: Cause | None) -> str:
    return "whole unit" if cause is None else f"{fit.data._cause_text(str(cause))} alone"


def _draw_law(ax: Axes, fit: Fit, probability: float, cause: Cause | None, varied: int, interval: Request) -> None:
    """Draw the fitted stress law along the stress with index `varied`."""
    layout = fit.data.layout
    _, use_high = layout.use_range
    tested = np.unique(layout.stress_table[:, varied])
    grid = _stress_grid(fit, varied, tested)
    rows = np.where(np.arange(len(use_high)) == varied, grid[:, None], use_high)  # (point of the curve, stress)
    stresses = [decoded(row, layout.categories) for row in rows]
    table = band(fit, interval, "quantile", probability, stress=stresses, cause=cause)
    draw_with_band(ax, grid, table, _series_name(fit, cause), interval, None)
    for index, name in enumerate(causes_beside_unit(fit, cause)):
        lives = estimates(fit, life_quantities(fit.parameters, "quantile", probability, stress=stresses, cause=name))
        ax.plot(grid, lives, label=plain(_series_name(fit, name), 36), **cause_line_style(index))
    if len(use_high) == 1 and layout.held_levels.all():
        ax.plot(tested, table["estimate"][np.isin(grid, tested)], "o", color=INK, markersize=5, label="tested stress")
    _hatch_extrapolation(ax, fit, varied, grid)
    _mark_use_stress(ax, layout, varied, grid)


def _stress_grid(fit: Fit, varied: int, tested: np.ndarray) -> np.ndarray:
    """Return the values of one stress at which to evaluate the curve. They span both use and the test."""
    layout = fit.data.layout
    has_steps = layout.held_levels.all()
    with_failures = fit.data.stresses_with_failures[:, varied]
    on_test = tested if has_steps or not len(with_failures) else with_failures
    to_span = np.array([*layout.use_range[:, varied], *on_test])
    if fit.parameters.relation.laws[varied] == "inverse_power":  # which takes the log of the stress
        to_span = to_span[to_span > 0]
    grid = np.linspace(to_span.min(), to_span.max(), _POINTS_ON_CURVE)
    return np.unique([*grid, *tested] if has_steps else grid)


def _hatch_extrapolation(ax: Axes, fit: Fit, varied: int, grid: np.ndarray) -> None:
    """Hatch the part of the curve that lies between the use stress and the stresses at which units failed."""
    use_low, use_high = fit.data.layout.use_range
    with_failures = fit.data.stresses_with_failures  # (level, stress)
    lowest, highest = with_failures.min(axis=0, initial=np.inf), with_failures.max(axis=0, initial=-np.inf)
    is_extrapolated = (use_low < lowest) | (use_high > highest)  # for each stress
    if not is_extrapolated.any():
        return
    if np.delete(is_extrapolated, varied).any():  # a stress that is held fixed lies outside, so the whole curve does
        start, end = grid[0], grid[-1]
    else:
        start = grid[0] if use_low[varied] < lowest[varied] else grid[-1]
        end = np.clip(start, lowest[varied], highest[varied]) if len(with_failures) else grid[-1]
    ax.axvspan(start, end, facecolor="none", edgecolor="#c4c4c4", hatch="//", lw=0, zorder=0, label="extrapolation")


def _mark_use_stress(ax: Axes, layout: Layout, varied: int, grid: np.ndarray) -> None:
    """Shade the range of a stress that changes in use, or draw a line at one that is constant."""
    low, high = layout.use_range[:, varied]
    if low < high:
        ax.axvspan(max(low, grid[0]), high, color=GREY, alpha=0.12, lw=0, zorder=0, label="stress in use")
    elif layout.use_stress is not None:
        ax.axvline(high, color=GREY, linewidth=1, label="use stress")


def _stress_label(layout: Layout, varied: int) -> str:
    """Return the label of the stress axis, with the values at which any other stresses are held."""
    _, use_high = layout.use_range
    values = validate.listed(decoded(use_high, layout.categories))
    units = validate.listed(layout.stress_unit or [None] * len(use_high))
    others = [stress_text(value, unit) for value, unit in zip(values, units, strict=True)]
    del others[varied]
    label = canvas.with_unit("Stress", units[varied])
    if not others:
        return label
    return f"{label}, with the {'others' if len(others) > 1 else 'other'} at {' and '.join(others)}"


def _draw_steps(ax: Axes, fit: Fit, probability: float, cause: Cause | None, interval: Request) -> None:
    """Draw a point and an interval for each step, with the causes' points just to the right."""
    layout = fit.data.layout
    steps = list(range(1, layout.levels + 1))
    table = band(fit, interval, "quantile", probability, step=steps, cause=cause)
    ax.plot(steps, table["estimate"], "o", color=INK, label=plain(_series_name(fit, cause), 30))
    ax.vlines(steps, table["lower"], table["upper"], color=INK, label=band_label(interval, "interval"))
    causes = causes_beside_unit(fit, cause)
    for index, name in enumerate(causes):
        lives = estimates(fit, life_quantities(fit.parameters, "quantile", probability, step=steps, cause=name))
        positions = np.add(steps, 0.3 * (index + 1) / (len(causes) + 1))
        label = plain(_series_name(fit, name), 30)
        ax.plot(positions, lives, markerfacecolor="none", label=label, **canvas.dots(index))
    labelled_steps = steps[:: 1 + (len(steps) - 1) // _MOST_STEP_LABELS]
    ax.set_xticks(labelled_steps, [_step_label(layout, step) for step in labelled_steps])
    ax.set_xlim(0.5, len(steps) + 0.5)


def _step_label(layout: Layout, step: int) -> str:
    stress = stress_text(layout.stress[step - 1], layout.stress_unit) if layout.stress else ""
    return plain(f"{step}\n{stress}", 10)
