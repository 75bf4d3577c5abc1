"""Intervals side by side: by several fits, or under several priors."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.model.relations import SLOPES
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import plain
from bayes_sslt.report.plots.questions import details, unit_of
from bayes_sslt.results.comparison import labelled_fits
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import headline_quantities
from bayes_sslt.results.tables import INTERVALS

if TYPE_CHECKING:
    from bayes_sslt.bayes.sensitivity import Sensitivity


def _forest(ax: Any, tables: Mapping[str, pd.DataFrame], fit: Fit | None) -> np.ndarray:
    """Draw a panel for each name of quantity, a row for each step and cause, and a series for each table."""
    layout = fit.data.layout if fit else None
    rows = pd.concat([pd.DataFrame(table).assign(series=index) for index, table in enumerate(tables.values())])
    labels = rows.astype(object).where(rows.notna(), None).to_dict("records")
    rows["row"] = [details(own, layout and layout.stress_unit, fit.data if fit else None) for own in labels]
    groups = dict(list(rows.groupby("parameter", sort=False)))
    heights = [0.15 + own["row"].nunique() * (0.08 + 0.11 * len(tables)) for own in groups.values()]
    size = 5.4, min(0.3 + 0.15 * len(tables) + sum(heights) + 0.6 * len(groups), 40)
    axes = canvas.panels(ax, len(groups), size, heights=heights)
    for panel, (name, own) in zip(axes, groups.items(), strict=True):
        _panel(panel, own, list(tables))
        unit = unit_of(name, layout.time_unit if layout else "the data's time unit", fit and fit.model.relation)
        canvas.finish(panel, canvas.with_unit(name, unit), "")
        panel.grid(False, axis="y")
    canvas.legend(axes[0], above=True)
    return axes


def _panel(ax: Axes, rows: pd.DataFrame, series: Sequence[str]) -> None:
    names = list(dict.fromkeys(rows["row"]))
    numbers = rows[["estimate", "lower", "upper"]].to_numpy(float)
    signed = rows["parameter"].iloc[0] in ("intercept", *SLOPES)
    log = bool(not signed and (numbers[:, 0] > 0).all() and not (numbers < 0).any())
    known = numbers[np.isfinite(numbers) & ((numbers > 0) | (not log))]
    least, most = (known.min(), known.max()) if len(known) else (np.nan, np.nan)
    for index, label in enumerate(series):
        own = rows[rows["series"] == index]
        y = np.array([names.index(name) for name in own["row"]]) + 0.75 * ((index + 0.5) / len(series) - 0.5)
        ax.hlines(y, own["lower"].clip(least, most), own["upper"].clip(least, most), color=canvas.colour(index))
        ax.plot(own["estimate"].to_numpy(), y, markersize=5, label=plain(label, 40), **canvas.dots(index))
        for edge, marker, opened in ((least, "<", own["lower"] < least), (most, ">", own["upper"] > most)):
            ax.plot(np.full(opened.sum(), edge), y[opened.to_numpy()], marker, color=canvas.colour(index), mfc="white")
    ax.set_yticks(range(len(names)), [plain(name, 20) for name in names], fontsize="small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    if log and most > 12 * least:
        canvas.logarithmic(ax, "x")


def compare(
    *fits: Fit,
    names: str | Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    intervals: str | Sequence[str] = (),
    level: float = 0.95,
    ax: Any = None,
    **where: Any,
) -> np.ndarray:
    """Draw the estimates and intervals of several fits side by side, with a panel for each kind of quantity.

    A hollow arrowhead marks an open end.

    Parameters
    ----------
    names, **where
        Views or life quantities, as in `BayesFit.draws`. By default the B10 life at use, and the parameters.
    labels
        Of the fits, as in `sslt.compare`.
    intervals
        Interval methods in place of the defaults. Each fit takes the first that it has.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> fits = [sslt.fit_mle(sslt.Model(family), sslt.datasets.solar_lighting()) for family in ("weibull", "gamma")]
    >>> axes = sslt.plots.compare(*fits, names="B10", labels=["Weibull", "gamma"], ax=Figure())
    >>> axes[0].get_xlabel()
    'B10 (hundreds of hours)'
    """
    known = [method for own in INTERVALS.values() for method in own]
    tables, methods = {}, [validate.choice("interval", method, known) for method in validate.listed(intervals)]
    for name, fit in labelled_fits(fits, labels).items():
        method = next((method for method in methods if method in fit.methods), None)
        table = fit.table(headline_quantities(fit.parameters, names, **where), method, level)
        tables[f"{name}, {100 * level:g}% {display.method_name(table.attrs['method'])}"] = table
    return _forest(ax, tables, fits[0])


def sensitivity(result: "Sensitivity", *, fit: Fit | None = None, ax: Any = None) -> np.ndarray:
    """Draw each quantity's posterior median and equal-tailed interval under each prior.

    `result` comes from `prior_sensitivity` or `prior_sweep`. The former holds no data, so give its
    posterior as `fit` to have the units named.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> result = sslt.prior_sensitivity(posterior, "B10")
    >>> sslt.plots.sensitivity(result, fit=posterior, ax=Figure())[0].get_xlabel()
    'B10 (hundreds of hours)'
    """
    from bayes_sslt.bayes.sensitivity import Sensitivity

    if not isinstance(result, Sensitivity):
        raise ArgumentError(f"this takes the result of prior_sensitivity or prior_sweep, not a {type(result).__name__}")
    if fit is not None:
        require_fit(fit)
    level = f"{100 * result.table.attrs['level']:g}%"
    tables = {f"{prior}, {level}": own for prior, own in result.table.groupby("prior", sort=False)}
    return _forest(ax, tables, fit or next(iter(result.fits.values()), None))
