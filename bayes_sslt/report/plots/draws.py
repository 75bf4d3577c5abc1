"""Plots of the draws of a posterior. The density and pair plots take bootstrap replicates too."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.names import BootstrapMethod, PosteriorMethod
from bayes_sslt.numerics.links import LOG
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import INK, AxesArray, Panels, plain
from bayes_sslt.report.plots.questions import quantity_label
from bayes_sslt.results.arguments import QuantityNames, Where
from bayes_sslt.results.draws import Drawn
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import Quantity, named_quantities

if TYPE_CHECKING:
    from bayes_sslt.bayes.posterior import BayesFit
    from bayes_sslt.frequentist.bootstrap import BootstrapFit

_MOST_PANELS = 64
_MOST_PAIRED_QUANTITIES = 12
_MOST_SCATTERED_DRAWS = 1500
_PRIOR_DRAWS = 4000
_DENSITY_BINS = 200


def _quantities(
    fit: Fit, names: QuantityNames | None, where: Mapping[str, Any], *, needs_posterior: bool, most: int = _MOST_PANELS
) -> list[Quantity]:
    """Return the quantities to plot, after checking that the fit has draws and that there are not too many."""
    has_draws = isinstance(fit, Fit) and isinstance(fit, Drawn)
    if not has_draws or (needs_posterior and fit.kind != "bayes"):
        source = "fit_bayes" if needs_posterior else "fit_bayes or bootstrap"
        raise ArgumentError(f"this plot takes a fit from {source}, not a {type(fit).__name__}")
    quantities = named_quantities(fit.parameters, names, **where)
    if len(quantities) > most:
        raise ArgumentError(f"{len(quantities)} quantities are too many; choose {most} at most by name, step or cause")
    return quantities


def _titled_panels(ax: Panels | None, fit: Fit, quantities: Sequence[Quantity]) -> AxesArray:
    """Return a panel for each quantity, with its label as the title."""
    columns = min(len(quantities), 2 if len(quantities) <= 12 else 4)
    rows = math.ceil(len(quantities) / columns)
    size = max(3.0 * columns, canvas.WIDTH), 0.7 + 1.8 * rows
    axes = canvas.panels(ax, len(quantities), size, columns)
    for panel, quantity in zip(axes, quantities, strict=True):
        panel.set_title(plain(quantity_label(quantity, fit, "\n"), 34), loc="left", fontsize="small")
        panel.tick_params(labelsize="small")
        panel.locator_params(nbins=4)
    return axes


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _needs_log_axis(quantity: Quantity, values: np.ndarray) -> bool:
    """Tell whether a quantity is positive, and the middle 99% of its draws span a large ratio."""
    low, high = np.quantile(values, [0.005, 0.995], method="nearest")
    return bool(quantity.link is LOG and low < high / canvas.LOG_AXIS_RATIO)


def _shared_legend(axes: AxesArray) -> None:
    """Add one legend for all the panels: above them if the figure holds nothing else, and otherwise in the first."""
    figure = axes[0].figure
    handles, labels = axes[0].get_legend_handles_labels()
    can_make_room = hasattr(figure, "get_constrained_layout") and figure.get_constrained_layout()
    if len(figure.axes) == len(axes) and can_make_room:
        legend = figure.legend(handles, labels, loc="outside upper center", ncols=4, fontsize="small", frameon=False)
        for line in legend.get_lines():
            line.set(linewidth=1.5, alpha=1)
    else:
        canvas.legend(axes[0])


def trace(
    posterior: "BayesFit", names: QuantityNames | None = None, *, ax: Panels | None = None, **where: Unpack[Where]
) -> AxesArray:
    """Draw each chain's draws in order, with a panel for each quantity. Ticks mark divergences.

    `names` and `where` are as in `BayesFit.draws`: by default, the model's parameters.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.trace(posterior, ["shape", "B10"], ax=Figure()).shape
    (3,)
    """
    quantities = _quantities(posterior, names, where, needs_posterior=True)
    axes = _titled_panels(ax, posterior, quantities)
    _, divergent_draws = np.nonzero(posterior.run.statistics["diverging"])
    for panel, quantity in zip(axes, quantities, strict=True):
        chains = posterior.by_chain(quantity(posterior.param_vectors))  # (chain, draw)
        for index, chain in enumerate(chains):
            panel.plot(chain, linewidth=0.5, alpha=0.7, label=f"chain {index + 1}", **canvas.line(index))
        if len(divergent_draws):
            heights = np.full(len(divergent_draws), 0.03)  # as a share of the panel's height
            panel.plot(divergent_draws, heights, "|", c=INK, transform=panel.get_xaxis_transform(), label="diverged")
        if _needs_log_axis(quantity, chains):
            canvas.logarithmic(panel, "y")
        panel.margins(x=0)
        canvas.finish(panel, "Draw", "")
    _shared_legend(axes)
    return axes


def running_mean(
    posterior: "BayesFit", names: QuantityNames | None = None, *, ax: Panels | None = None, **where: Unpack[Where]
) -> AxesArray:
    """Draw each chain's mean so far, with a panel for each quantity. The chains should converge to one value.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.running_mean(posterior, "shape", ax=Figure()).shape
    (2,)
    """
    quantities = _quantities(posterior, names, where, needs_posterior=True)
    axes = _titled_panels(ax, posterior, quantities)
    for panel, quantity in zip(axes, quantities, strict=True):
        chains = posterior.by_chain(quantity(posterior.param_vectors))  # (chain, draw)
        count = np.arange(1, chains.shape[1] + 1)
        for index, chain in enumerate(chains):
            panel.plot(count, chain.cumsum() / count, linewidth=1, label=f"chain {index + 1}", **canvas.line(index))
        panel.margins(x=0)
        canvas.finish(panel, "Draw", "Mean so far")
    _shared_legend(axes)
    return axes


def _kernel_density(values: np.ndarray, log_axis: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of values, and a Gaussian kernel estimate of the density there. On a log axis it is that of log₁₀.

    The bandwidth is ``0.8 · IQR · n^(−1/5)``, the rule of thumb of Silverman (1986). The kernel is reflected at both
    ends of the range, so that the density does not fall off near a bound.
    """
    values = _finite(np.log10(np.maximum(values, 1e-300)) if log_axis else values)
    if not len(values):
        return values, values
    low, lower_quartile, upper_quartile, high = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    if high - low <= 1e-9 * abs(high):  # a fixed value, which is drawn as a vertical line
        return np.full(2, 10**low if log_axis else low), np.arange(2.0)
    counts, edges = np.histogram(values, _DENSITY_BINS, (low, high))
    bin_width = edges[1] - edges[0]
    histogram = counts / (len(values) * bin_width)
    bandwidth = 0.8 * (upper_quartile - lower_quartile) * len(values) ** -0.2
    heights = ndimage.gaussian_filter1d(histogram, max(bandwidth / bin_width, 1), mode="reflect")
    midpoints = edges[:-1] + bin_width / 2
    return 10**midpoints if log_axis else midpoints, heights


def _finish_density(ax: Axes, log_axis: bool) -> None:
    if log_axis:
        canvas.logarithmic(ax, "x")
    ax.set_yticks([])
    ax.set_ylim(0, None)
    canvas.finish(ax, "", "Density of the log" if log_axis else "Density")
    ax.yaxis.label.set_fontsize("small")


def density(
    posterior: "BayesFit | BootstrapFit",
    names: QuantityNames | None = None,
    *,
    method: PosteriorMethod | BootstrapMethod | None = None,
    level: float = 0.95,
    ax: Panels | None = None,
    **where: Unpack[Where],
) -> AxesArray:
    """Draw the density of each quantity's draws, with its estimate and interval.

    It takes a posterior or a bootstrap. `method` is by default the fit's own.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.density(posterior, "B10", ax=Figure()).shape
    (1,)
    """
    quantities = _quantities(posterior, names, where, needs_posterior=False)
    table = posterior.table(quantities, method, level)
    axes = _titled_panels(ax, posterior, quantities)
    label = f"{100 * level:g}% {display.method_name(table.attrs['method'])} interval"
    for panel, quantity, row in zip(axes, quantities, table.itertuples(), strict=True):
        values = quantity(posterior.param_vectors)
        log_axis = _needs_log_axis(quantity, values)
        grid, heights = _kernel_density(values, log_axis)
        panel.plot(grid, heights, **canvas.line(0))
        inside = (grid >= row.lower) & (grid <= row.upper)
        panel.fill_between(grid, heights, where=inside, color=canvas.colour(0), alpha=0.2, linewidth=0, label=label)
        panel.axvline(row.estimate, color=INK, linewidth=1, label="estimate")
        _finish_density(panel, log_axis)
    _shared_legend(axes)
    return axes


def prior_posterior(
    posterior: "BayesFit",
    names: QuantityNames | None = None,
    *,
    seed: int | None = None,
    ax: Panels | None = None,
    **where: Unpack[Where],
) -> AxesArray:
    """Draw each quantity's prior and posterior density. Where they agree, the data carry little information.

    `seed` is for the draws from the prior; by default it is the posterior's.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.prior_posterior(posterior, "shape", ax=Figure()).shape
    (2,)
    """
    quantities = _quantities(posterior, names, where, needs_posterior=True)
    prior = posterior.target.prior
    rng = np.random.default_rng(validate.resolve_seed(posterior.seed if seed is None else seed))
    prior_vectors = prior.param_vector(prior.draw(_PRIOR_DRAWS, rng))
    axes = _titled_panels(ax, posterior, quantities)
    for panel, quantity in zip(axes, quantities, strict=True):
        prior_values = quantity(prior_vectors)
        posterior_values = quantity(posterior.param_vectors)
        log_axis = _needs_log_axis(quantity, prior_values) or _needs_log_axis(quantity, posterior_values)
        panel.plot(*_kernel_density(prior_values, log_axis), label="prior", **canvas.line(1))
        grid, heights = _kernel_density(posterior_values, log_axis)
        panel.plot(grid, heights, label="posterior", **canvas.line(0))
        if len(grid) > 2:  # unless the quantity is fixed
            _zoom_to(panel, grid[[0, -1]], log_axis)
        _finish_density(panel, log_axis)
    _shared_legend(axes)
    return axes


def _zoom_to(ax: Axes, ends: np.ndarray, log_axis: bool) -> None:
    """Limit the x axis to four times the range `ends`, so that a vague prior does not make the posterior a spike."""
    if log_axis:
        ends = np.log(ends)
    ends = ends + np.ptp(ends) * np.array([-1.5, 1.5])
    if log_axis:
        ends = np.exp(np.clip(ends, -600, 600))
    ax.set_xlim(*np.clip(ends, *ax.dataLim.intervalx))


def pairs(
    posterior: "BayesFit | BootstrapFit",
    names: QuantityNames | None = None,
    *,
    ax: Panels | None = None,
    **where: Unpack[Where],
) -> AxesArray:
    """Draw a scatter-plot matrix of the quantities' draws, with their densities on the diagonal.

    It takes a posterior or a bootstrap. Crosses mark divergences.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.pairs(posterior, cause="2", ax=Figure()).shape
    (3, 3)
    """
    quantities = _quantities(posterior, names, where, needs_posterior=False, most=_MOST_PAIRED_QUANTITIES)
    count = len(quantities)
    values = np.array([quantity(posterior.param_vectors) for quantity in quantities])  # (quantity, draw)
    log_axes = [_needs_log_axis(quantity, draws) for quantity, draws in zip(quantities, values, strict=True)]
    labels = [plain(quantity_label(quantity, posterior, "\n"), 25) for quantity in quantities]
    side = 1.2 + 1.7 * count
    axes = canvas.panels(ax, count**2, (side, side), count).reshape(count, count)
    divergent = values[:, _divergent_indices(posterior)]
    shown = values[:, :: 1 + values.shape[1] // _MOST_SCATTERED_DRAWS]
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.set_axis_off()
            continue
        panel.locator_params(nbins=3)
        if column == row:
            panel.plot(*_kernel_density(values[row], log_axes[row]), **canvas.line(0))
            panel.set_yticks([])
        else:
            panel.plot(shown[column], shown[row], ".", color=canvas.colour(0), markersize=2, alpha=0.3)
            panel.plot(divergent[column], divergent[row], "x", color=INK, markersize=4)
            if log_axes[row]:
                canvas.logarithmic(panel, "y")
        x_values = _finite(values[column])
        if len(x_values):  # give every panel in a column the same x range
            panel.update_datalim([(x_values.min(), 1), (x_values.max(), 1)], updatey=False)
        if log_axes[column]:
            canvas.logarithmic(panel, "x")
        is_bottom, is_left = row == count - 1, column == 0
        panel.tick_params(labelsize="x-small", labelbottom=is_bottom, labelleft=is_left)
        panel.set_xlabel(labels[column] if is_bottom else "", fontsize="small")
        panel.set_ylabel(labels[row] if is_left and row > 0 else "", fontsize="small")
    return axes


def _divergent_indices(fit: Any) -> np.ndarray:
    """Return the indices of a posterior's divergent draws. A bootstrap has none."""
    if fit.kind != "bayes":
        return np.empty(0, int)
    return np.flatnonzero(fit.run.statistics["diverging"])
