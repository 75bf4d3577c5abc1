"""Forest plots, which set intervals side by side: those of several fits, or those under several priors."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.model.relations import SLOPES
from bayes_sslt.names import IntervalMethod
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import AxesArray, Panels, plain
from bayes_sslt.report.plots.questions import details, unit_of
from bayes_sslt.results.arguments import QuantityNames, Where
from bayes_sslt.results.comparison import labelled_fits
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import headline_quantities
from bayes_sslt.results.tables import INTERVALS

if TYPE_CHECKING:
    from bayes_sslt.bayes.sensitivity import Sensitivity

_TALLEST_FIGURE = 40  # inches


def _forest(ax: Panels | None, tables: Mapping[str, pd.DataFrame], fit: Fit | None) -> AxesArray:
    """Draw a panel for each name of quantity, a row for each step and cause, and a series for each table.

    `fit` supplies the units and the causes' names.
    """
    data = fit.data if fit else None
    stress_unit = data.layout.stress_unit if data else None
    time_unit = data.layout.time_unit if data else "the data's time unit"
    rows = pd.concat([pd.DataFrame(table).assign(series=index) for index, table in enumerate(tables.values())])
    row_labels = rows.astype(object).where(rows.notna(), None).to_dict("records")
    rows["row"] = [details(labels, stress_unit, data) for labels in row_labels]
    by_name = dict(list(rows.groupby("parameter", sort=False)))

    row_height = 0.08 + 0.11 * len(tables)  # inches
    panel_heights = [0.15 + panel_rows["row"].nunique() * row_height for panel_rows in by_name.values()]
    legend_height = 0.3 + 0.15 * len(tables)
    height = min(legend_height + sum(panel_heights) + 0.6 * len(by_name), _TALLEST_FIGURE)
    axes = canvas.panels(ax, len(by_name), (canvas.WIDTH, height), heights=panel_heights)

    for panel, (name, panel_rows) in zip(axes, by_name.items(), strict=True):
        _draw_panel(panel, panel_rows, list(tables))
        unit = unit_of(name, time_unit, fit.model.relation if fit else None)
        canvas.finish(panel, canvas.with_unit(name, unit), "")
        panel.grid(False, axis="y")
    canvas.legend(axes[0], above=True)
    return axes


def _draw_panel(ax: Axes, rows: pd.DataFrame, series_labels: Sequence[str]) -> None:
    """Draw the intervals of one name of quantity. A limit that cannot be drawn becomes an arrowhead at the edge."""
    row_names = list(dict.fromkeys(rows["row"]))
    numbers = rows[["estimate", "lower", "upper"]].to_numpy(float)
    may_be_negative = rows["parameter"].iloc[0] in ("intercept", *SLOPES)
    is_positive = not may_be_negative and (numbers[:, 0] > 0).all() and not (numbers < 0).any()
    drawable = numbers[np.isfinite(numbers)]
    if is_positive:
        drawable = drawable[drawable > 0]
    left, right = (drawable.min(), drawable.max()) if len(drawable) else (np.nan, np.nan)
    for index, label in enumerate(series_labels):
        series = rows[rows["series"] == index]
        colour = canvas.colour(index)
        offset = 0.75 * ((index + 0.5) / len(series_labels) - 0.5)  # so that the series in a row do not overlap
        heights = np.array([row_names.index(name) for name in series["row"]]) + offset
        ax.hlines(heights, series["lower"].clip(left, right), series["upper"].clip(left, right), color=colour)
        ax.plot(series["estimate"].to_numpy(), heights, markersize=5, label=plain(label, 40), **canvas.dots(index))
        for edge, marker, is_open in ((left, "<", series["lower"] < left), (right, ">", series["upper"] > right)):
            ax.plot(np.full(is_open.sum(), edge), heights[is_open.to_numpy()], marker, color=colour, mfc="white")
    ax.set_yticks(range(len(row_names)), [plain(name, 20) for name in row_names], fontsize="small")
    ax.set_ylim(len(row_names) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    if is_positive and right > canvas.LOG_AXIS_RATIO * left:
        canvas.logarithmic(ax, "x")


def compare(
    *fits: Fit,
    names: QuantityNames | None = None,
    labels: Sequence[str] | None = None,
    intervals: IntervalMethod | Sequence[IntervalMethod] = (),
    level: float = 0.95,
    ax: Panels | None = None,
    **where: Unpack[Where],
) -> AxesArray:
    """Draw the estimates and intervals of several fits side by side, with a panel for each kind of quantity.

    A hollow arrowhead marks an interval that is unbounded on that side.

    Parameters
    ----------
    names, **where
        Parameters or life quantities, as in `BayesFit.draws`. By default the B10 life at use, and the parameters.
    labels
        A label for each fit, as in `sslt.compare`.
    intervals
        Interval methods in place of the defaults. Each fit uses the first that is among its `methods`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> fits = [sslt.fit_mle(sslt.Model(family), sslt.datasets.solar_lighting()) for family in ("weibull", "gamma")]
    >>> axes = sslt.plots.compare(*fits, names="B10", labels=["Weibull", "gamma"], ax=Figure())
    >>> axes[0].get_xlabel()
    'B10 (hundreds of hours)'
    """
    known = [method for methods_of_kind in INTERVALS.values() for method in methods_of_kind]
    methods = [validate.choice("interval", method, known) for method in validate.listed(intervals)]
    tables = {}
    for name, fit in labelled_fits(fits, labels).items():
        method = next((method for method in methods if method in fit.methods), None)
        table = fit.table(headline_quantities(fit.parameters, names, **where), method, level)
        tables[f"{name}, {100 * level:g}% {display.method_name(table.attrs['method'])}"] = table
    return _forest(ax, tables, fits[0])


def sensitivity(result: "Sensitivity", *, fit: Fit | None = None, ax: Panels | None = None) -> AxesArray:
    """Draw each quantity's posterior median and equal-tailed interval under each prior.

    `result` comes from `prior_sensitivity` or `prior_sweep`. That of `prior_sensitivity` holds no data, so
    give its posterior as `fit` to have the units on the axes.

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
    tables = {f"{prior}, {level}": rows for prior, rows in result.table.groupby("prior", sort=False)}
    return _forest(ax, tables, fit or next(iter(result.fits.values()), None))
