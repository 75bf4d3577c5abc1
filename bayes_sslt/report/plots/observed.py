"""The test as it ran, and a model's account of it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from bayes_sslt import validate
from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.causes import UNKNOWN, natural_order
from bayes_sslt.experiment.data import Data, require_data
from bayes_sslt.experiment.empirical import Empirical
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, plain
from bayes_sslt.report.plots.questions import cause_index, time_label
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.predictive import Predictive


def _last_times(data: Data) -> dict[int, float]:
    """Return when each profile that has units was last looked at."""
    time, profile = data.records.time[0], data.records.profile[0]
    return {int(index): float(time[profile == index].max()) for index in np.unique(profile)}


def _stress_axis(ax: Axes, layout: Layout) -> tuple[np.ndarray, str]:
    """Return the height of each level, and the label. Pairs of stresses are spaced evenly, in order."""
    if layout.stress is None:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return np.arange(1.0, layout.levels + 1), "Step"
    distinct = sorted(set(layout.stress))
    if layout.width > 1 or layout.categories:
        names = [plain(stress_text(pair, layout.stress_unit).replace(" and ", "\n")) for pair in distinct]
        ax.set_yticks(range(len(distinct)), names)
        return np.array([distinct.index(pair) for pair in layout.stress], float), "Stress"
    if len(distinct) <= 8:
        ax.set_yticks(distinct)
    return np.array(layout.stress), canvas.with_unit("Stress", layout.stress_unit)


def _draw_steps(ax: Axes, data: Data) -> tuple[np.ndarray, np.ndarray, str]:
    """Draw each profile. Return the height of each row, the heights to make room for, and the label."""
    layout = data.layout
    heights, label = _stress_axis(ax, layout)
    for index, end in _last_times(data).items():
        starts = layout.plans[index].starts
        levels = heights[layout.step_levels[index][starts < end]]
        ax.step([*starts[starts < end], end], [*levels, levels[-1]], where="post", **_profile_style(layout, index))
    return heights[layout.level_at(data.records.time, data.records.profile)[0]], heights, label


def _draw_schedules(ax: Axes, data: Data) -> tuple[np.ndarray, np.ndarray, str]:
    """Do the same for the first stress that changes with time. Many cycles are drawn as the band that they fill."""
    layout, segments, ends = data.layout, data.layout.segments, list(_last_times(data).items())
    within = (np.diff(segments.first, axis=0) != 0) & (np.diff(segments.owner) == 0)[:, None]
    shown = int(((segments.first != segments.last).any(axis=0) | within.any(axis=0)).argmax())

    def height(time: np.ndarray, profile: Any) -> np.ndarray:
        return segments.stress(*segments.place(time, profile)[1:])[..., shown]

    for index, end in ends[:: 1 + len(ends) // 40]:
        cycles = end / segments.period[index]
        knots = np.append(segments.knots(0, end / max(cycles / 60, 1), index, 10**7), [0, end / max(cycles / 60, 1)])
        times = np.sort([*knots, *(knots * (1 + 1e-12))])[:-1]
        if cycles > 60:
            ax.fill_between([0, end], *np.quantile(height(times, index), [0, 1]), color=GREY, alpha=0.15, lw=0)
        else:
            ax.plot(times, height(times, index), **_profile_style(layout, index))
    unit = validate.listed(layout.stress_unit or [None] * layout.width)[shown]
    label = canvas.with_unit("Stress" if layout.width == 1 else f"Stress {shown + 1}", unit)
    heights = height(data.records.time[0], data.records.profile[0])
    return heights, np.array([*ax.dataLim.intervaly, heights.min(), heights.max()]), label


def _profile_style(layout: Layout, index: int) -> dict[str, Any]:
    if layout.has_unit_logs:
        return {"color": GREY, "linewidth": 0.5, "alpha": 0.5}
    name = plain(f"profile {layout.names[index]}", 24) if layout.names else None
    return canvas.line(index) | {"color": INK, "linewidth": 0.8 if layout.varies else 1.2, "label": name}


def stress_profile(data: Data, *, ax: Any = None) -> Axes:
    """Draw the stress against time, with each cause's failures above the line and survivors below it.

    A larger mark stands for more units. A failure found at an inspection is drawn at that inspection.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> sslt.plots.stress_profile(sslt.datasets.solar_lighting(), ax=Figure()).get_ylabel()
    'Stress (K)'
    """
    require_data(data)
    ax, layout, rows = canvas.axis(ax), data.layout, data.to_frame()
    rows["height"], heights, label = (_draw_schedules if layout.varies else _draw_steps)(ax, data)
    masks = sorted(set(rows["cause"].dropna()) - set(data.causes), key=natural_order)
    groups = [
        ("cause unknown" if name == UNKNOWN else data._cause_text(name), rows["cause"] == name)
        for name in (*data.causes, *masks)
    ]
    lane, most = min(8.0, 32 / len(groups)), max(rows["count"].max(), 6)
    for index, (name, chosen) in enumerate([*groups, ("survived", rows["status"] == 0)]):
        own, style, lift = rows[chosen], canvas.dots(index), lane * (index + 1)
        if index == len(groups):
            style, lift = {"color": GREY, "marker": ">"}, -8.0
        if own.empty:
            continue
        shown = own.iloc[canvas.thinned(len(own))]
        ax.scatter(
            shown["time"],
            shown["height"],
            s=18 + 80 * (shown["count"] - 1) / most,
            marker=style["marker"],
            facecolors="none" if lift < 0 else style["color"],
            edgecolors=style["color"],
            linewidths=0.8,
            label=plain(f"{name} ({own['count'].sum()})", 30),
            transform=offset_copy(ax.transData, ax.figure, y=lift, units="points"),
        )
    spread = np.ptp(heights) or abs(heights[0]) or 1.0
    ax.set_ylim(heights.min() - 0.12 * spread, heights.max() + (0.1 + lane * len(groups) / 140) * spread)
    ax.set_xlim(0, 1.03 * rows["time"].max())
    canvas.legend(ax, above=True)
    return canvas.finish(ax, time_label(layout), label)


def _fitted_incidence(fit: Fit, profile: int, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Return times, and each cause's incidence as (cause, time), summed over short spans."""
    path = Path.tested(fit.parameters, profile)
    edges = np.append(path.starts[path.starts < end], end)
    within = np.linspace(0, 1, max(400 // len(edges), 10), endpoint=False) ** 2
    times = np.append(edges[:-1, None] + np.diff(edges)[:, None] * within, end)
    times = np.unique(np.floor(times) if fit.model.discrete else times)
    with ignore_float_errors():
        life = Lifetime.of(fit.parameters, fit.param_vector, path)
        gains = life.gains(times)[0]
        falls = -np.diff(np.exp(-life.cumulative_hazard(times)))
        parts = np.nan_to_num(falls * gains / gains.sum(axis=0))
    return times, np.pad(parts.cumsum(axis=1), [(0, 0), (1, 0)])


def _seen_incidence(ax: Axes, data: Data, profile: int | None, end: float, series: dict[int, int]) -> None:
    """Draw the Aalen-Johansen estimate of some causes, each in the style of its series."""
    empirical = Empirical.of(data.records, profile)
    failures = np.unique(empirical.time[empirical.failed > 0])
    times = np.array([0, *failures[canvas.thinned(len(failures))], end])
    # Between inspections nothing is known, so no stairs are drawn there.
    stairs = "-" if np.isnan(data.records.last_ok).all() else "none"
    seen = empirical.incidence_at(times)[0]
    for cause, index in series.items():
        jumps = 1 + np.flatnonzero(np.diff(seen[cause, :-1]) > 1e-9)
        marks, style = jumps[:: 1 + len(jumps) // 30].tolist(), canvas.dots(index)
        style.update(linestyle=stairs, linewidth=0.7, markersize=3.5, markevery=marks, markerfacecolor="white")
        ax.step(times, seen[cause], where="post", **style)


def incidence(fit: Fit, *, profile: Any = None, cause: Any = None, ax: Any = None) -> Axes:
    """Draw each cause's fitted cumulative incidence over its Aalen-Johansen estimate, with change times marked.

    By default for every profile and cause. A posterior is drawn at the medians of its parameters.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.incidence(mle, ax=Figure()).get_xlabel()
    'Time (hundreds of hours)'
    """
    require_fit(fit)
    data, layout, chosen = fit.data, fit.data.layout, cause_index(fit, cause)
    ends = _last_times(data)
    if layout.has_unit_logs:
        raise ArgumentError("each unit has a stress of its own, so there is no one curve to compare; see the residuals")
    if profile is not None:
        ends = {index: end for index, end in ends.items() if index == layout.profile_index(profile)}
    ax, causes = canvas.axis(ax), range(len(data.causes)) if chosen is None else [chosen]
    for order, (index, end) in enumerate(ends.items()):
        series = {own: order * len(causes) + own for own in causes}
        times, fitted = _fitted_incidence(fit, index, end)
        for own, style in series.items():
            name = f"{layout.names[index]}, " if layout.names else ""
            ax.plot(
                times, fitted[own], label=plain(name + data._cause_text(data.causes[own]), 30), **canvas.line(style)
            )
        _seen_incidence(ax, data, index, end, series)
    ax.plot([], [], "o", color=GREY, markersize=3.5, markerfacecolor="white", label="observed")
    canvas.mark_changes(ax, [time for i, end in ends.items() for time in layout.plans[i].change_times if time < end])
    ax.set(xlim=(0, None), ylim=(0, None))
    canvas.percent(ax.yaxis)
    canvas.legend(ax, above=True)
    return canvas.finish(ax, time_label(layout), "Share of units failed")


def predictive(check: Predictive, *, profile: Any = None, level: float = 0.9, ax: Any = None) -> np.ndarray:
    """Set simulated tests beside the real one, in two panels: failures by step and cause, and incidence.

    The bars and bands hold the middle `level` of the simulated tests. The incidence is of one
    `profile`, or of the units of all profiles together.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> check = sslt.prior_predictive(sslt.Model("weibull"), sslt.datasets.solar_lighting(), draws=200, seed=1)
    >>> [ax.get_ylabel() for ax in sslt.plots.predictive(check, ax=Figure())]
    ['Failures', 'Share of units failed']
    """
    if not isinstance(check, Predictive):
        kind = type(check).__name__
        raise ArgumentError(f"this takes the result of prior_predictive or posterior_predictive, not a {kind}")
    data, layout, causes = check.observed, check.parameters.layout, check.parameters.causes
    end = float(data.records.time.max() if data else np.median(check.records.time.max(axis=1)))
    changes = [time for plan in layout.plans for time in plan.change_times if time < end]
    times = np.unique([*np.linspace(0, end, 61)[1:], *changes]).tolist()
    counts, curves = check.counts(level), check.incidence(times, profile=profile, level=level)
    top, bottom = axes = canvas.panels(ax, 2, (5.4, 6.2))
    for index, name in enumerate(causes):
        own, curve, label = (
            counts[counts["cause"] == name],
            curves[curves["cause"] == name],
            plain(data._cause_text(name) if data else f"cause {name}", 30),
        )
        at = own["step"] + 0.7 * ((index + 0.5) / len(causes) - 0.5)
        top.vlines(at, own["lower"], own["upper"], color=canvas.colour(index), linewidth=5, alpha=0.35)
        top.plot(at, own["expected"], label=label, **canvas.dots(index))
        if data:
            top.plot(at, own["observed"], "x", color=INK, label="observed" if name == causes[-1] else None)
        bottom.fill_between(curve["time"], curve["lower"], curve["upper"], color=canvas.colour(index), alpha=0.15, lw=0)
        bottom.plot(curve["time"], curve["expected"], label=label, **canvas.line(index))
    if data:
        index_ = None if profile is None else layout.profile_index(profile)
        _seen_incidence(bottom, data, index_, end, {index: index for index in range(len(causes))})
        bottom.plot([], [], "o", color=GREY, markersize=3.5, markerfacecolor="white", label="observed")
    top.set_xlim(0.5, layout.levels + 0.5)
    for own_axis in (top.xaxis, top.yaxis):
        own_axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    canvas.mark_changes(bottom, changes)
    canvas.percent(bottom.yaxis)
    bottom.set(xlim=(0, None), ylim=(0, None))
    note = f"mean and middle {100 * level:g}% of {check.source} tests"
    for panel in axes:
        canvas.legend(panel, above=True)
    canvas.finish(top, f"{'Band of stress' if layout.varies else 'Step'}; {note}", "Failures")
    canvas.finish(bottom, time_label(layout), "Share of units failed")
    return axes
