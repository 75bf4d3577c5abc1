"""Plots that compare the observed failures with a model: cumulative incidence, and predictive checks."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.empirical import Empirical
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, AxesArray, Panel, Panels, plain
from bayes_sslt.report.plots.questions import cause_index, time_label
from bayes_sslt.report.plots.stress_history import last_times
from bayes_sslt.results.arguments import Cause, ProfileName
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.predictive import Predictive, end_of_test

_POINTS_ON_CURVE = 400
_MOST_MARKERS = 30  # on one observed curve


def _fitted_incidence(fit: Fit, profile: int, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a fine grid of times, and each cause's fitted cumulative incidence at them, as (cause, time).

    ``F_j = Σ −ΔS · ΔH_j / Σ_k ΔH_k``: the fall in survival over each short interval is shared among the causes in
    proportion to the increases in their cumulative hazards.
    """
    path = Path.tested(fit.parameters, profile)
    edges = np.append(path.starts[path.starts < end], end)
    points_per_step = max(_POINTS_ON_CURVE // len(edges), 10)
    fractions = np.linspace(0, 1, points_per_step, endpoint=False) ** 2  # denser just after a change of stress
    times = np.append(edges[:-1, None] + np.diff(edges)[:, None] * fractions, end)
    times = np.unique(fit.parameters.time_axis.completed(times))
    with ignore_float_errors():
        life = Lifetime.of(fit.parameters, fit.param_vector, path)
        hazard_increments = life.gains(times)[0]
        failing = -np.diff(np.exp(-life.cumulative_hazard(times)))
        failing_by_cause = np.nan_to_num(failing * hazard_increments / hazard_increments.sum(axis=0))
    return times, np.pad(failing_by_cause.cumsum(axis=1), [(0, 0), (1, 0)])


def _draw_aalen_johansen(ax: Axes, data: Data, profile: int | None, end: float, series: dict[int, int]) -> None:
    """Draw the Aalen-Johansen estimate of some causes. `series` maps each one's index to that of its style."""
    empirical = Empirical.of(data.records, profile)
    failure_times = np.unique(empirical.time[empirical.failed > 0])
    times = np.array([0, *failure_times[canvas.thinned(len(failure_times))], end])
    # The estimate is not defined between inspections, so inspected data get markers and no line.
    linestyle = "-" if np.isnan(data.records.last_ok).all() else "none"
    observed = empirical.incidence_at(times)[0]
    for cause, index in series.items():
        jumps = 1 + np.flatnonzero(np.diff(observed[cause, :-1]) > 1e-9)
        marked = jumps[:: 1 + len(jumps) // _MOST_MARKERS].tolist()
        style = canvas.dots(index)
        style.update(linestyle=linestyle, linewidth=0.7, markersize=3.5, markevery=marked, markerfacecolor="white")
        ax.step(times, observed[cause], where="post", **style)


def _add_observed_to_legend(ax: Axes) -> None:
    ax.plot([], [], "o", color=GREY, markersize=3.5, markerfacecolor="white", label="observed")


def incidence(
    fit: Fit, *, profile: ProfileName | None = None, cause: Cause | None = None, ax: Panel | None = None
) -> Axes:
    """Draw each cause's fitted cumulative incidence over its Aalen-Johansen estimate, with change times marked.

    By default for every profile and cause. A posterior is drawn at the medians of its parameters.

    References
    ----------
    Aalen and Johansen (1978). An empirical transition matrix for non-homogeneous Markov chains based on censored
    observations.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.incidence(mle, ax=Figure()).get_xlabel()
    'Time (hundreds of hours)'
    """
    require_fit(fit)
    data, layout = fit.data, fit.data.layout
    chosen = cause_index(fit, cause)
    if layout.has_unit_logs:
        raise ArgumentError("each unit has a stress of its own, so there is no one curve to compare; see the residuals")
    ends = last_times(data)
    if profile is not None:
        ends = {index: end for index, end in ends.items() if index == layout.profile_index(profile)}
    ax = canvas.axis(ax)
    causes = range(len(data.causes)) if chosen is None else [chosen]
    for profiles_drawn, (profile_index, end) in enumerate(ends.items()):
        series = {index: profiles_drawn * len(causes) + index for index in causes}
        times, fitted = _fitted_incidence(fit, profile_index, end)
        prefix = f"{layout.names[profile_index]}, " if layout.names else ""
        for index in causes:
            label = plain(prefix + data._cause_text(data.causes[index]), 30)
            ax.plot(times, fitted[index], label=label, **canvas.line(series[index]))
        _draw_aalen_johansen(ax, data, profile_index, end, series)
    _add_observed_to_legend(ax)
    changes = [time for index, end in ends.items() for time in layout.plans[index].change_times if time < end]
    canvas.mark_changes(ax, changes)
    ax.set(xlim=(0, None), ylim=(0, None))
    canvas.percent(ax.yaxis)
    canvas.legend(ax, above=True)
    return canvas.finish(ax, time_label(layout), "Share of units failed")


def predictive(
    check: Predictive, *, profile: ProfileName | None = None, level: float = 0.9, ax: Panels | None = None
) -> AxesArray:
    """Set simulated tests beside the real one, in two panels: failures by step and cause, and cumulative incidence.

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
    layout = check.parameters.layout
    end = end_of_test(check)
    changes = [time for plan in layout.plans for time in plan.change_times if time < end]
    times = np.unique([*np.linspace(0, end, 61)[1:], *changes]).tolist()
    counts = check.counts(level)
    curves = check.incidence(times, profile=profile, level=level)
    axes = canvas.panels(ax, 2, (canvas.WIDTH, 6.2))
    top, bottom = axes

    _draw_predicted_counts(top, check, counts)
    canvas.legend(top, above=True)
    level_name = "Band of stress" if layout.varies else "Step"
    canvas.finish(top, f"{level_name}; mean and middle {100 * level:g}% of {check.source} tests", "Failures")

    _draw_predicted_incidence(bottom, check, curves, profile)
    canvas.mark_changes(bottom, changes)
    canvas.percent(bottom.yaxis)
    bottom.set(xlim=(0, None), ylim=(0, None))
    canvas.legend(bottom, above=True)
    canvas.finish(bottom, time_label(layout), "Share of units failed")
    return axes


def _cause_label(check: Predictive, cause: str) -> str:
    return plain(check.observed._cause_text(cause) if check.observed else f"cause {cause}", 30)


def _draw_predicted_counts(ax: Axes, check: Predictive, counts: pd.DataFrame) -> None:
    causes = check.parameters.causes
    for index, cause in enumerate(causes):
        rows = counts[counts["cause"] == cause]
        positions = rows["step"] + 0.7 * ((index + 0.5) / len(causes) - 0.5)  # the causes side by side in each step
        ax.vlines(positions, rows["lower"], rows["upper"], color=canvas.colour(index), linewidth=5, alpha=0.35)
        ax.plot(positions, rows["expected"], label=_cause_label(check, cause), **canvas.dots(index))
        if check.observed:
            ax.plot(positions, rows["observed"], "x", color=INK, label="observed" if cause == causes[-1] else None)
    ax.set_xlim(0.5, check.parameters.layout.levels + 0.5)
    for scale in (ax.xaxis, ax.yaxis):
        scale.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))


def _draw_predicted_incidence(ax: Axes, check: Predictive, curves: pd.DataFrame, profile: ProfileName | None) -> None:
    causes = check.parameters.causes
    for index, cause in enumerate(causes):
        curve = curves[curves["cause"] == cause]
        ax.fill_between(curve["time"], curve["lower"], curve["upper"], color=canvas.colour(index), alpha=0.15, lw=0)
        ax.plot(curve["time"], curve["expected"], label=_cause_label(check, cause), **canvas.line(index))
    if check.observed:
        profile_index = None if profile is None else check.parameters.layout.profile_index(profile)
        series = {index: index for index in range(len(causes))}
        _draw_aalen_johansen(ax, check.observed, profile_index, end_of_test(check), series)
        _add_observed_to_legend(ax)
