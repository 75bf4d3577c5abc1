"""Probability plots and residual plots, on which the failures lie along a line if the model fits."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.checking.residuals import row_hazards
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.empirical import Empirical
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.names import IntervalMethod
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import INK, Panel, plain
from bayes_sslt.report.plots.questions import Setting, band, band_interval, band_label, cause_index, time_label
from bayes_sslt.results.arguments import Cause, OneStress
from bayes_sslt.results.fit import Fit, require_fit

# The scale of probability on which each family is a straight line in log time, and its inverse.
_PAPERS: dict[str, tuple[Any, Any]] = {
    "Weibull": (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(np.minimum(y, 50)))),
    "lognormal": (special.ndtri, special.ndtr),
    "loglogistic": (special.logit, special.expit),
}
_TICKS = (1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.03, 0.1, 0.2, 0.5, 0.9, 0.999)


class _Failures(NamedTuple):
    """The failures to plot, with one element of each array for each."""

    levels: np.ndarray  # the index of the stress level at which it happened
    fitted_hazards: np.ndarray  # the fitted cumulative hazard that the unit had reached
    positions: np.ndarray  # its plotting position: a nonparametric estimate of the share failed by then


def _failures(fit: Fit, cause: int | None) -> _Failures:
    """Return the plotting positions of the failures from one cause, or from all."""
    is_dependent_cause = cause is not None and not fit.parameters.hazards_are_marginal
    if fit.data.layout.has_unit_logs or is_dependent_cause:
        return _pooled_failures(fit, cause)
    profiles = np.unique(fit.data.records.profile).tolist()
    return _Failures(*np.hstack([_profile_failures(fit, cause, profile) for profile in profiles]))


def _profile_failures(fit: Fit, cause: int | None, profile: int) -> _Failures:
    """Return the failures of the units that shared one stress profile.

    The plotting position is the middle of the Kaplan-Meier jump, or its top where failures are only counted at
    inspections or shocks (Meeker and Escobar, 1998, chapter 6). Causes that are tied at a time share its jump in
    cumulative hazard in proportion to their counts.
    """
    records = fit.data.records
    in_profile = records.profile == profile
    empirical = Empirical.of(records, profile)
    times = np.unique(empirical.time[empirical.failed > 0])
    if not len(times):
        return _Failures(*np.empty((3, 0)))
    survival = empirical.survival[0, np.searchsorted(empirical.time[0], times, side="right") - 1]
    incidence_jumps = np.diff(empirical.incidence_at(times)[0], prepend=0)  # (cause, time)
    with ignore_float_errors():
        cause_share = np.ones(len(times)) if cause is None else incidence_jumps[cause] / incidence_jumps.sum(axis=0)
        hazard_jumps = np.where(cause_share > 1e-6, cause_share * np.diff(-np.log(survival), prepend=0), 0.0)
        life = Lifetime.of(fit.parameters, fit.param_vector, Path.tested(fit.parameters, profile)).only(cause)
        # With left truncation nothing is observed before the first entry, so the fit supplies the hazard until then.
        first_entry = 0.0 if records.entry is None else records.entry[in_profile].min()
        hazard_at_entry = life.cumulative_hazard(np.array([first_entry]))
        jump_tops = -np.expm1(-hazard_jumps.cumsum() - hazard_at_entry)
        fitted_hazards = life.cumulative_hazard(times)
    jump_middles = jump_tops - np.diff(jump_tops, prepend=-np.expm1(-hazard_at_entry)) / 2
    in_interval = records.failed & ~np.isnan(fit.parameters.time_axis.interval_starts(records))
    positions = np.where(np.isin(times, records.time[in_interval & in_profile]), jump_tops, jump_middles)
    kept = np.flatnonzero((hazard_jumps > 0) & (positions < 1) & (fitted_hazards > 0))
    if not len(kept):
        return _Failures(*np.empty((3, 0)))
    kept = kept[canvas.thinned(len(kept))]
    return _Failures(fit.data.layout.level_at(times[kept], profile), fitted_hazards[kept], positions[kept])


def _pooled_failures(fit: Fit, cause: int | None) -> _Failures:
    """Return the failures of all units together, ordered by their fitted cause-specific cumulative hazards.

    This serves where each unit has its own stress history, or the causes are dependent. The plotting position is
    ``1 − exp(−H)``, where H is the middle of the jump of the Nelson-Aalen estimate, ``Σ failures / units at risk``.
    """
    records = fit.data.records
    chosen = slice(None) if cause is None else [cause]
    hazards_by_cause, cause_probabilities = row_hazards(fit.parameters, fit.param_vector[None], records)[:2]
    fitted_hazards = hazards_by_cause[chosen, 0].sum(axis=0)
    failures = cause_probabilities[chosen, 0].sum(axis=0) * records.count[0]
    order = np.argsort(fitted_hazards)
    at_risk = records.count[0, order][::-1].cumsum()[::-1]
    hazard_jumps = failures[order] / at_risk
    positions = -np.expm1(hazard_jumps / 2 - hazard_jumps.cumsum())
    kept = np.flatnonzero(hazard_jumps > 1e-9)
    kept = kept[canvas.thinned(len(kept))]
    levels = fit.data.layout.level_at(records.time, records.profile)[0]
    return _Failures(levels[order][kept], fitted_hazards[order][kept], positions[kept])


def probability(
    fit: Fit,
    *,
    stress: OneStress | None = None,
    step: int | None = None,
    cause: Cause | None = None,
    method: IntervalMethod | None = None,
    level: float = 0.95,
    ax: Panel | None = None,
) -> Axes:
    """Draw the fitted distribution of life at one stress on probability paper, with bounds and the failures.

    A failure at time t on test is drawn at its equivalent time at this stress, ``H⁻¹(H_test(t))``, where H is the
    fitted cumulative hazard. So the points check the family, not the stress law.

    Parameters
    ----------
    stress, step
        By default the use stress, or the mildest step if the model cannot predict life in use.
    cause
        To draw the life if one cause acted alone.

    References
    ----------
    Meeker and Escobar (1998). Statistical Methods for Reliability Data, chapter 6.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.probability(mle, cause="2", ax=Figure()).get_ylabel()
    'Share failed (Weibull paper)'
    """
    setting = Setting.of(fit, stress, step, cause=cause)
    if cause is not None and not fit.parameters.hazards_are_marginal:
        raise ArgumentError("the failures of dependent causes do not show one's life alone; plot the whole unit")
    interval = band_interval(fit, method, level)
    layout = fit.data.layout
    levels, hazards, positions = _failures(fit, cause_index(fit, cause))

    # The axes cover every failure and at least 2% to 75% failed, with a margin.
    bottom = 0.6 * positions.min(initial=0.02)
    top = 1 - 0.4 * (1 - positions.max(initial=0.75))
    least_hazard = hazards.min(initial=-np.log1p(-bottom)) * 0.9
    greatest_hazard = hazards.max(initial=-np.log1p(-top)) * 1.1
    first_time, last_time = setting.time_at([least_hazard, greatest_hazard])
    times = np.geomspace(first_time, last_time, 50)
    if fit.model.discrete:
        times = np.unique(np.ceil(times))
    table = band(fit, interval, "reliability", times.tolist(), **setting.where)

    ax = canvas.axis(ax)
    ax.plot(times, 1 - table["estimate"], color=INK, label=f"{fit.title} fit")
    lower, upper = 1 - table["upper"], 1 - table["lower"]
    ax.fill_between(times, lower, upper, color=INK, alpha=0.12, lw=0, label=band_label(interval))
    for index in np.unique(levels).astype(int):
        at_level = levels == index
        name = f"in step {index + 1}" if layout.held_levels[index] else f"at {layout.level_texts()[index]}"
        label = plain(f"failed {name}", 30)
        ax.plot(setting.time_at(hazards[at_level]), positions[at_level], label=label, **canvas.hollow_dots(index))
    paper = _paper_for(setting.life)
    _set_probability_scale(ax, paper, bottom, top)
    ax.margins(x=0.01)
    canvas.logarithmic(ax, "x")
    canvas.legend(ax)
    x_label = time_label(layout, "Equivalent time")
    return canvas.finish(ax, x_label, f"Share failed ({paper} paper)", f"Life {setting.description}")


def _paper_for(life: Lifetime) -> str:
    """Return the paper of the causes' family, if they share one that has a paper, and otherwise Weibull paper."""
    families = {cause.family.name for cause in life.causes}
    return families.pop() if len(families) == 1 and families <= set(_PAPERS) else "Weibull"


def _set_probability_scale(ax: Axes, paper: str, bottom: float, top: float) -> None:
    forward, inverse = _PAPERS[paper]
    ax.set_yscale("function", functions=(lambda p: forward(np.clip(p, 1e-12, 1 - 1e-12)), inverse))
    ax.set_ylim(bottom, top)
    ax.yaxis.set_major_locator(ticker.FixedLocator(_TICKS))
    canvas.percent(ax.yaxis)


def residuals(fit: Fit, *, cause: Cause | None = None, ax: Panel | None = None) -> Axes:
    """Draw the Cox-Snell residuals against their own cumulative hazard: a model that fits follows the diagonal.

    A residual is the fitted cumulative hazard H(t) at a unit's time. Under the model, the residuals are a censored
    sample from the unit exponential distribution. Each cause has its own points, unless `cause` picks one.

    References
    ----------
    Cox and Snell (1968). A general definition of residuals.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.residuals(mle, ax=Figure()).get_ylabel()
    'Observed cumulative hazard'
    """
    require_fit(fit)
    causes = fit.data.causes
    chosen = cause_index(fit, cause)
    ax = canvas.axis(ax)
    largest = 0.0
    for index in range(len(causes)) if chosen is None else [chosen]:
        _, fitted_hazards, positions = _failures(fit, index)
        if not len(positions):
            continue
        observed_hazards = -np.log1p(-positions)
        label = plain(fit.data._cause_text(causes[index]), 30)
        ax.plot(fitted_hazards, observed_hazards, label=label, **canvas.hollow_dots(index))
        largest = max(largest, fitted_hazards.max(), observed_hazards.max())
    if not largest:
        ax.text(0.05, 0.9, "no failures to show", transform=ax.transAxes)
    edge = 1.05 * (largest or 1)
    ax.plot([0, edge], [0, edge], color=INK, linewidth=1, label="perfect fit")
    ax.set(xlim=(0, edge), ylim=(0, edge))
    canvas.legend(ax, above=True)
    return canvas.finish(ax, "Cox-Snell residual (fitted cumulative hazard)", "Observed cumulative hazard")
