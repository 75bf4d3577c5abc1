"""Failures on probability paper, where a model that fits gives points along its line."""

from collections.abc import Iterator
from typing import Any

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
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import INK, plain
from bayes_sslt.report.plots.questions import Place, band, band_interval, band_label, cause_index, time_label
from bayes_sslt.results.fit import Fit, require_fit

# The scale of probability on which each family is a straight line in log time, and its inverse.
_PAPERS: dict[str, tuple[Any, Any]] = {
    "Weibull": (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(np.minimum(y, 50)))),
    "lognormal": (special.ndtri, special.ndtr),
    "loglogistic": (special.logit, special.expit),
}
_TICKS = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.03, 0.1, 0.2, 0.5, 0.9, 0.999])


def _positions(fit: Fit, cause: int | None) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each profile with its failures' levels, fitted cumulative hazards and shares failed.

    The share is the middle of the Kaplan-Meier jump (Meeker and Escobar), or its top where failures
    are only counted at inspections or shocks. Tied causes split a jump's hazard by their counts.
    """
    records, layout = fit.data.records, fit.data.layout
    if layout.has_unit_logs or (
        cause is not None and not fit.parameters.alone_is_seen
    ):  # then by the hazard that is seen
        yield from _pooled_positions(fit, cause)
        return
    grouped = records.failed & (~np.isnan(records.last_ok) | fit.model.discrete)
    for profile in np.unique(records.profile).tolist():
        empirical = Empirical.of(records, profile)
        times = np.unique(empirical.time[empirical.failed > 0])
        if not len(times):
            continue
        survival = empirical.survival[0, np.searchsorted(empirical.time[0], times, side="right") - 1]
        jumps = np.diff(empirical.incidence_at(times)[0], prepend=0)
        with ignore_float_errors():
            share = np.ones(len(times)) if cause is None else jumps[cause] / jumps.sum(axis=0)
            gains = np.where(share > 1e-6, share * np.diff(-np.log(survival), prepend=0), 0.0)
            life = Lifetime.of(fit.parameters, fit.param_vector, Path.tested(fit.parameters, profile))
            # Nothing is seen before the first entry, so the fit supplies the hazard until then.
            first = 0.0 if records.entry is None else records.entry[records.profile == profile].min()
            unseen = life.only(cause).cumulative_hazard(np.array([first]))
            after = -np.expm1(-gains.cumsum() - unseen)
            hazard = life.only(cause).cumulative_hazard(times)
        counted = np.isin(times, records.time[grouped & (records.profile == profile)])
        failed = np.where(counted, after, after - np.diff(after, prepend=-np.expm1(-unseen)) / 2)
        kept = np.flatnonzero((gains > 0) & (failed < 1) & (hazard > 0))
        kept = kept[canvas.thinned(len(kept))]
        if len(kept):
            yield profile, layout.level_at(times[kept], profile), hazard[kept], failed[kept]


def _pooled_positions(fit: Fit, cause: int | None) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """The same for units that each have a stress of their own, ranked by their fitted cumulative hazards."""
    records, chosen = fit.data.records, slice(None) if cause is None else [cause]
    hazard, blame = (
        part[chosen, 0].sum(axis=0) for part in row_hazards(fit.parameters, fit.param_vector[None], records)[:2]
    )
    order = np.argsort(hazard)
    gains = (blame * records.count[0])[order] / records.count[0, order][::-1].cumsum()[::-1]
    if len(kept := np.flatnonzero(gains > 1e-9)):
        kept = kept[canvas.thinned(len(kept))]
        levels = fit.data.layout.level_at(records.time, records.profile)[0]
        yield 0, levels[order][kept], hazard[order][kept], -np.expm1(gains / 2 - gains.cumsum())[kept]


def probability(
    fit: Fit,
    *,
    stress: Any = None,
    step: int | None = None,
    cause: Any = None,
    method: str | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Axes:
    """Draw the fitted distribution of life at one stress on probability paper, with bounds and the failures.

    Each failure is carried to its equivalent time: when the fitted cumulative hazard at this stress
    reaches the one that the unit had gathered. So the points check the family, not the stress law.

    Parameters
    ----------
    stress, step
        By default the use stress, or the mildest step if the model does not reach it.
    cause
        For the life that one cause alone would allow.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.probability(mle, cause="2", ax=Figure()).get_ylabel()
    'Share failed (Weibull paper)'
    """
    place = Place.of(fit, stress, step, cause=cause)
    if cause is not None and not fit.parameters.alone_is_seen:
        raise ArgumentError("the failures of dependent causes do not show one's life alone; plot the whole unit")
    interval, layout = band_interval(fit, method, level), fit.data.layout
    found = [part[1:] for part in _positions(fit, cause_index(fit, cause))]
    levels, hazards, shares = np.hstack(found) if found else np.empty((3, 0))
    least, most = 0.6 * shares.min(initial=0.02), 1 - 0.4 * (1 - shares.max(initial=0.75))
    span = place.time_at([hazards.min(initial=-np.log1p(-least)) * 0.9, hazards.max(initial=-np.log1p(-most)) * 1.1])
    times = np.geomspace(span[0], span[1], 50)
    times = np.unique(np.ceil(times)) if fit.model.discrete else times
    table = band(fit, interval, "reliability", times.tolist(), **place.where)
    ax = canvas.axis(ax)
    ax.plot(times, 1 - table["estimate"], color=INK, label=f"{fit.title} fit")
    ax.fill_between(
        times, 1 - table["upper"], 1 - table["lower"], color=INK, alpha=0.12, lw=0, label=band_label(interval)
    )
    for index in np.unique(levels).astype(int):
        own, style = levels == index, canvas.dots(index) | {"markersize": 4, "markerfacecolor": "none"}
        name = f"at {layout.level_texts()[index]}" if layout.varies else f"in step {index + 1}"
        ax.plot(place.time_at(hazards[own]), shares[own], label=plain(f"failed {name}", 30), **style)
    names = {own.family.name for own in place.life.causes}
    paper = names.pop() if len(names) == 1 and names <= set(_PAPERS) else "Weibull"
    forward, inverse = _PAPERS[paper]
    ax.set_yscale("function", functions=(lambda p: forward(np.clip(p, 1e-12, 1 - 1e-12)), inverse))
    ax.set_ylim(least, most)
    ax.yaxis.set_major_locator(ticker.FixedLocator(_TICKS.tolist()))
    canvas.percent(ax.yaxis)
    ax.margins(x=0.01)
    canvas.logarithmic(ax, "x")
    canvas.legend(ax)
    x = time_label(layout, "Equivalent time")
    return canvas.finish(ax, x, f"Share failed ({paper} paper)", f"Life {place.words}")


def residuals(fit: Fit, *, cause: Any = None, ax: Any = None) -> Axes:
    """Draw the Cox-Snell residuals against their own cumulative hazard: a model that fits follows the diagonal.

    Each cause has its own points, unless `cause` picks one.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.residuals(mle, ax=Figure()).get_ylabel()
    'Observed cumulative hazard'
    """
    require_fit(fit)
    chosen, causes = cause_index(fit, cause), fit.data.causes
    ax, reach = canvas.axis(ax), 0.0
    for index in range(len(causes)) if chosen is None else [chosen]:
        if found := [part[2:] for part in _positions(fit, index)]:
            hazards, shares = np.hstack(found)
            style = canvas.dots(index) | {"markersize": 4, "markerfacecolor": "none"}
            ax.plot(hazards, -np.log1p(-shares), label=plain(fit.data._cause_text(causes[index]), 30), **style)
            reach = max(reach, hazards.max(), -np.log1p(-shares.max()))
    if not reach:
        ax.text(0.05, 0.9, "no failures to show", transform=ax.transAxes)
    edge = 1.05 * (reach or 1)
    ax.plot([0, edge], [0, edge], color=INK, linewidth=1, label="perfect fit")
    ax.set(xlim=(0, edge), ylim=(0, edge))
    canvas.legend(ax, above=True)
    return canvas.finish(ax, "Cox-Snell residual (fitted cumulative hazard)", "Observed cumulative hazard")
