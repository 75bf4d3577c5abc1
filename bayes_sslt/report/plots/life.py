"""Life as a fit predicts it: against time, and against stress."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.stress import decoded, stress_text
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, plain
from bayes_sslt.report.plots.questions import Place, band, band_interval, band_label, cause_index, estimates, time_label
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import life_quantities

_MOST_KNOTS = 30  # that a curve is drawn through


def _times(fit: Fit, place: Place, until: float | None) -> list[float]:
    """Return times up to the end of a profile, or else until 95% have failed, on both sides of each change."""
    end = place.condition.end if until is None else validate.positive("until", until)
    end = end if np.isfinite(end) else float(place.time_at([-np.log(0.05)])[0])
    path = place.condition.path
    starts = (
        np.append(0.0, path.exposure_quadrature.segments.knots(0, end, 0, _MOST_KNOTS))
        if path.exposure_quadrature
        else path.starts
    )
    edges = np.append(starts[starts < end], end)
    within = np.linspace(0.05, 1, max(60 // (len(edges) - 1), 4))[:-1] ** 2
    times = np.array([*(edges[:-1, None] + np.diff(edges)[:, None] * within).ravel(), *edges[1:]])
    times = np.append(times, [] if fit.model.discrete else edges[1:-1] * (1 + 1e-9))
    return np.unique(np.ceil(times) if fit.model.discrete else times).tolist()


def _banded(ax: Axes, x: Any, table: pd.DataFrame, name: str, interval: Mapping[str, Any], index: int | None) -> None:
    """Draw an estimate and its band, in the style of a series or in black. An open end runs off the axis."""
    style = {"color": INK} if index is None else canvas.line(index)
    ax.plot(x, table["estimate"], label=plain(name), **style)
    numbers = table[["estimate", "lower", "upper"]].to_numpy()
    upper = np.minimum(table["upper"], numbers[np.isfinite(numbers)].max(initial=0))
    ax.fill_between(x, table["lower"], upper, color=style["color"], alpha=0.14, lw=0, label=band_label(interval))


def _thin(index: int) -> dict[str, Any]:
    """Return the style of a cause's line, which leaves the solid line to the whole unit."""
    return canvas.line(index + 1) | {"color": canvas.colour(index), "linewidth": 1.1}


def _curves(ax: Axes) -> int:
    """Count the bands already on an axis, so that a second fit gets a style of its own."""
    return len(ax.collections)


def _causes(fit: Fit, cause: Any) -> dict[int, str]:
    """Return the causes that get a thin line beside the whole unit's."""
    return dict(enumerate(fit.data.causes)) if cause is None and len(fit.data.causes) > 1 else {}


def reliability(
    fit: Fit,
    *,
    stress: Any = None,
    step: int | None = None,
    profile: Any = None,
    cause: Any = None,
    until: float | None = None,
    method: str | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Axes:
    """Draw the chance to survive against time, with a band.

    Parameters
    ----------
    stress, step, profile, cause
        As in `Fit.reliability`. By default the use stress, or the mildest step if the model does not reach it.
    until
        The last time. By default the end of a profile, or when 95% of the units have failed.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.reliability(mle, ax=Figure()).get_title(loc="left")
    'Reliability at 293 K (use)'
    """
    place = Place.of(fit, stress, step, profile, cause)
    interval, times = band_interval(fit, method, level), _times(fit, place, until)
    table = band(fit, interval, "reliability", times, **place.where)
    ax = canvas.axis(ax)
    _banded(ax, times, table, f"{fit.title} fit", interval, _curves(ax))
    ax.set_ylim(0, 1.02)
    canvas.percent(ax.yaxis)
    return _over_time(ax, fit, place, times[-1], "Share still working", f"Reliability {place.words}")


def hazard(
    fit: Fit,
    *,
    stress: Any = None,
    step: int | None = None,
    profile: Any = None,
    cause: Any = None,
    until: float | None = None,
    method: str | None = None,
    level: float = 0.95,
    ax: Any = None,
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
    place = Place.of(fit, stress, step, profile, cause)
    interval, times, path = band_interval(fit, method, level), _times(fit, place, until), place.condition.path
    if (
        path.exposure_quadrature
        and times[-1] / path.period * len(path.exposure_quadrature.segments.start) > _MOST_KNOTS
    ):
        place = place.over_cycles()
    table = band(fit, interval, "hazard", times, **place.where)
    ax, causes = canvas.axis(ax), _causes(fit, cause)
    _banded(ax, times, table, f"{fit.title} fit", interval, None if causes else _curves(ax))
    for index, name in causes.items():
        where: dict[str, Any] = {**place.where, "cause": name}
        own = estimates(fit, life_quantities(fit.parameters, "hazard", times, **where))
        ax.plot(times, own, label=plain(fit.data._cause_text(name), 30), **_thin(index))
    # A hazard may have no bound at time 0, and that end must not flatten the rest.
    later = table[np.array(times) >= times[-1] / 20]
    top = np.fmin(1.1 * later["upper"].max(), 4 * later["estimate"].max())
    ax.set_ylim(0, top if 0 < top < np.inf else None)
    unit = fit.data.layout.time_unit
    y = "Chance to fail in one shock" if fit.model.discrete else f"Hazard (1 / {unit or 'unit of time'})"
    return _over_time(ax, fit, place, times[-1], y, f"Failure rate {place.words}")


def _over_time(ax: Axes, fit: Fit, place: Place, end: float, y: str, title: str) -> Axes:
    canvas.mark_changes(ax, [time for time in place.condition.path.starts[1:] if time < end])
    ax.set_xlim(0, max(end, ax.dataLim.x1))
    canvas.legend(ax)
    return canvas.finish(ax, time_label(fit.data.layout), y, title)


def life_stress(
    fit: Fit,
    probability: float = 0.1,
    *,
    cause: Any = None,
    along: int = 1,
    method: str | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Axes:
    """Draw a B life against stress, for the unit and for each cause alone, with the extrapolation hatched.

    Without a stress law, each step has a point and an interval, and nothing is drawn between them.

    Parameters
    ----------
    probability
        The share failed: 0.1 gives the B10 life.
    along
        With several stresses, which one varies, counted from 1. The others stay at their use values, or else at those
        of the mildest step. Where use is a schedule, they stay at its peak.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull", "arrhenius"), sslt.datasets.solar_lighting().with_use_stress(280))
    >>> sslt.plots.life_stress(mle, ax=Figure()).get_ylabel()
    'B10 life (hundreds of hours)'
    """
    require_fit(fit)
    cause_index(fit, cause)
    probability, interval = validate.proportion("probability", probability), band_interval(fit, method, level)
    stresses = fit.data.layout.width - len(fit.data.layout.categories)
    if validate.whole("along", along) > max(stresses, 1):
        raise ArgumentError(
            f"along is {along}, but the test has {f'{stresses} stresses' if stresses > 1 else 'one stress'}"
        )
    ax = canvas.axis(ax)
    if fit.parameters.relation.laws and stresses:
        x = _under_law(ax, fit, probability, cause, int(along) - 1, interval)
    else:
        x = _by_step(ax, fit, probability, cause, interval)
    canvas.logarithmic(ax, "y")
    canvas.legend(ax, above=True)
    return canvas.finish(ax, x, time_label(fit.data.layout, f"B{100 * probability:g} life"))


def _subject(fit: Fit, cause: Any) -> str:
    return "whole unit" if cause is None else f"{fit.data._cause_text(str(cause))} alone"


def _under_law(ax: Axes, fit: Fit, probability: float, cause: Any, varied: int, interval: dict[str, Any]) -> str:
    layout = fit.data.layout
    (least, held), tested = layout.use_range, np.unique(layout.stress_table[:, varied])
    failed = fit.data.stresses_with_failures
    reached = np.array([least[varied], held[varied], *(failed[:, varied] if layout.varies and len(failed) else tested)])
    reached = reached[reached > 0] if fit.parameters.relation.laws[varied] == "inverse_power" else reached
    x = np.unique([*np.linspace(reached.min(), reached.max(), 17), *(() if layout.varies else tested)])
    stress = [decoded(row, layout.categories) for row in np.where(np.arange(len(held)) == varied, x[:, None], held)]
    table = band(fit, interval, "quantile", probability, stress=stress, cause=cause)
    _banded(ax, x, table, _subject(fit, cause), interval, None)
    for index, name in _causes(fit, cause).items():
        own = estimates(fit, life_quantities(fit.parameters, "quantile", probability, stress=stress, cause=name))
        ax.plot(x, own, label=plain(_subject(fit, name), 36), **_thin(index))
    if len(held) == 1 and not layout.varies:
        ax.plot(tested, table["estimate"][np.isin(x, tested)], "o", color=INK, markersize=5, label="tested stress")
    outside = (least < failed.min(axis=0, initial=np.inf)) | (held > failed.max(axis=0, initial=-np.inf))
    if outside.any():
        far = x[0] if least[varied] < failed[:, varied].min(initial=np.inf) else x[-1]
        edge = np.clip(far, failed[:, varied].min(), failed[:, varied].max()) if len(failed) else x[-1]
        low, high = (x[0], x[-1]) if np.delete(outside, varied).any() else (far, edge)
        ax.axvspan(low, high, facecolor="none", edgecolor="#c4c4c4", hatch="//", lw=0, zorder=0, label="extrapolation")
    if least[varied] < held[varied]:
        ax.axvspan(
            max(least[varied], x[0]), held[varied], color=GREY, alpha=0.12, lw=0, zorder=0, label="stress in use"
        )
    elif layout.use_stress is not None:
        ax.axvline(held[varied], color=GREY, linewidth=1, label="use stress")
    units = validate.listed(layout.stress_unit or [None] * len(held))
    others = [stress_text(*pair) for pair in zip(validate.listed(decoded(held, layout.categories)), units, strict=True)]
    del others[varied]
    rest = f", with the other{'s' * (len(others) > 1)} at {' and '.join(others)}" * bool(others)
    return canvas.with_unit("Stress", units[varied]) + rest


def _by_step(ax: Axes, fit: Fit, probability: float, cause: Any, interval: dict[str, Any]) -> str:
    layout, steps = fit.data.layout, list(range(1, fit.data.layout.levels + 1))
    table = band(fit, interval, "quantile", probability, step=steps, cause=cause)
    ax.plot(steps, table["estimate"], "o", color=INK, label=plain(_subject(fit, cause), 30))
    label = band_label(interval).replace("band", "interval")
    ax.vlines(steps, table["lower"], table["upper"], color=INK, label=label)
    causes = _causes(fit, cause)
    for index, name in causes.items():
        own = estimates(fit, life_quantities(fit.parameters, "quantile", probability, step=steps, cause=name))
        at, style = np.add(steps, 0.3 * (index + 1) / (len(causes) + 1)), canvas.dots(index)
        ax.plot(at, own, markerfacecolor="none", label=plain(_subject(fit, name), 30), **style)
    shown = steps[:: 1 + (len(steps) - 1) // 8]
    stresses = [stress_text(layout.stress[n - 1], layout.stress_unit) if layout.stress else "" for n in shown]
    ax.set_xticks(shown, [plain(f"{n}\n{text}", 10) for n, text in zip(shown, stresses, strict=True)])
    ax.set_xlim(0.5, len(steps) + 0.5)
    return "Step"
