"""The draws of a posterior. Densities and pairs serve a bootstrap too."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.numerics.links import LOG
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import INK, plain
from bayes_sslt.report.plots.questions import quantity_label
from bayes_sslt.results.draws import Drawn
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import Quantity, named_quantities

if TYPE_CHECKING:
    from bayes_sslt.bayes.posterior import BayesFit

Names = str | Sequence[str] | None
_MOST_PANELS = 64


def _quantities(fit: Any, names: Names, where: dict[str, Any], most: int, *, chains: bool) -> list[Quantity]:
    if not (isinstance(fit, Fit) and isinstance(fit, Drawn) and (fit.kind == "bayes" or not chains)):
        source = "fit_bayes" if chains else "fit_bayes or bootstrap"
        raise ArgumentError(f"this plot takes a fit from {source}, not a {type(fit).__name__}")
    quantities = named_quantities(fit.parameters, names, **where)
    if len(quantities) > most:
        raise ArgumentError(f"{len(quantities)} quantities are too many; choose {most} at most by name, step or cause")
    return quantities


def _grid(ax: Any, fit: Any, quantities: Sequence[Quantity]) -> np.ndarray:
    """Return a titled panel for each quantity."""
    columns = min(len(quantities), 2 if len(quantities) <= 12 else 4)
    size = max(3.0 * columns, 5.4), 0.7 + 1.8 * -(-len(quantities) // columns)
    axes = canvas.panels(ax, len(quantities), size, columns)
    for panel, quantity in zip(axes, quantities, strict=True):
        panel.set_title(plain(quantity_label(quantity, fit, "\n"), 34), loc="left", fontsize="small")
        panel.tick_params(labelsize="small")
        panel.locator_params(nbins=4)
    return axes


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _wide(quantity: Quantity, values: np.ndarray) -> bool:
    """Tell whether draws span so many factors that they need a log axis."""
    low, high = np.quantile(values, [0.005, 0.995], method="nearest")
    return bool(quantity.link is LOG and low < high / 12)


def _chains(posterior: "BayesFit", names: Names, where: dict[str, Any], ax: Any, y: str) -> Iterator[tuple[Any, ...]]:
    """Yield each panel with its quantity and draws (chain, draw), and label it once it is drawn."""
    quantities = _quantities(posterior, names, where, _MOST_PANELS, chains=True)
    axes = _grid(ax, posterior, quantities)
    for panel, quantity in zip(axes, quantities, strict=True):
        yield panel, quantity, posterior.by_chain(quantity(posterior.param_vectors))
        panel.margins(x=0)
        canvas.finish(panel, "Draw", y)
    _key(axes)


def _key(axes: np.ndarray) -> None:
    """Name the series once: above the panels if the figure holds nothing else."""
    figure, (handles, labels) = axes[0].figure, axes[0].get_legend_handles_labels()
    if len(figure.axes) == len(axes) and getattr(figure, "get_constrained_layout", bool)():
        key = figure.legend(handles, labels, loc="outside upper center", ncols=4, fontsize="small", frameon=False)
        for sample in key.get_lines():
            sample.set(linewidth=1.5, alpha=1)
    else:
        canvas.legend(axes[0])


def trace(posterior: "BayesFit", names: Names = None, *, ax: Any = None, **where: Any) -> np.ndarray:
    """Draw each chain's draws in order, with a panel for each quantity. Ticks mark divergences.

    `names` and `where` are as in `BayesFit.draws`: by default, the model's parameters.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.trace(posterior, ["shape", "B10"], ax=Figure()).shape
    (3,)
    """
    axes = []
    for panel, quantity, chains in _chains(posterior, names, where, ax, ""):
        for index, chain in enumerate(chains):
            panel.plot(chain, linewidth=0.5, alpha=0.7, label=f"chain {index + 1}", **canvas.line(index))
        if len(diverged := np.nonzero(posterior.run.statistics["diverging"])[1]):
            panel.plot(
                diverged, 0.03 + 0 * diverged, "|", c=INK, transform=panel.get_xaxis_transform(), label="diverged"
            )
        if _wide(quantity, chains):
            canvas.logarithmic(panel, "y")
        axes.append(panel)
    return np.array(axes, object)


def running_mean(posterior: "BayesFit", names: Names = None, *, ax: Any = None, **where: Any) -> np.ndarray:
    """Draw each chain's mean so far, with a panel for each quantity. The chains should settle together.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.running_mean(posterior, "shape", ax=Figure()).shape
    (2,)
    """
    axes = []
    for panel, _, chains in _chains(posterior, names, where, ax, "Mean so far"):
        count = np.arange(1, chains.shape[1] + 1)
        for index, chain in enumerate(chains):
            panel.plot(count, chain.cumsum() / count, linewidth=1, label=f"chain {index + 1}", **canvas.line(index))
        axes.append(panel)
    return np.array(axes, object)


def _smoothed(values: np.ndarray, log: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return a kernel density, per unit or per decade, reflected at its ends so that a hard bound stays sharp."""
    values = _finite(np.log10(np.maximum(values, 1e-300)) if log else values)
    if not len(values):
        return values, values
    low, first, third, high = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    if high - low <= 1e-9 * abs(high):
        return np.full(2, 10**low if log else low), np.arange(2.0)  # a fixed value: one upright line
    counts, edges = np.histogram(values, 200, (low, high))
    width = edges[1] - edges[0]
    bandwidth = 0.8 * (third - first) * len(values) ** -0.2
    heights = ndimage.gaussian_filter1d(counts / (len(values) * width), max(bandwidth / width, 1), mode="reflect")
    middles = edges[:-1] + width / 2
    return 10**middles if log else middles, heights


def _density_axes(ax: Axes, log: bool) -> None:
    if log:
        canvas.logarithmic(ax, "x")
    ax.set_yticks([])
    ax.set_ylim(0, None)
    canvas.finish(ax, "", "Density of the log" if log else "Density")
    ax.yaxis.label.set_fontsize("small")


def density(
    posterior: Any, names: Names = None, *, method: str | None = None, level: float = 0.95, ax: Any = None, **where: Any
) -> np.ndarray:
    """Draw the density of each quantity's draws, with its estimate and interval.

    It takes a posterior or a bootstrap. `method` is by default the fit's own.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.density(posterior, "B10", ax=Figure()).shape
    (1,)
    """
    quantities = _quantities(posterior, names, where, _MOST_PANELS, chains=False)
    table = posterior.table(quantities, method, level)
    axes, label = (
        _grid(ax, posterior, quantities),
        f"{100 * level:g}% {display.method_name(table.attrs['method'])} interval",
    )
    for panel, quantity, row in zip(axes, quantities, table.itertuples(), strict=True):
        values = quantity(posterior.param_vectors)
        x, heights = _smoothed(values, log := _wide(quantity, values))
        panel.plot(x, heights, **canvas.line(0))
        inside = (x >= row.lower) & (x <= row.upper)
        panel.fill_between(x, heights, where=inside, color=canvas.colour(0), alpha=0.2, linewidth=0, label=label)
        panel.axvline(row.estimate, color=INK, linewidth=1, label="estimate")
        _density_axes(panel, log)
    _key(axes)
    return axes


def prior_posterior(
    posterior: "BayesFit", names: Names = None, *, seed: int | None = None, ax: Any = None, **where: Any
) -> np.ndarray:
    """Draw each quantity's prior and posterior density. Where they agree, the data have said little.

    `seed` is for the draws from the prior; by default it is the posterior's.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.prior_posterior(posterior, "shape", ax=Figure()).shape
    (2,)
    """
    quantities = _quantities(posterior, names, where, _MOST_PANELS, chains=True)
    prior, rng = (
        posterior.target.prior,
        np.random.default_rng(validate.resolve_seed(posterior.seed if seed is None else seed)),
    )
    points, axes = prior.param_vector(prior.draw(4000, rng)), _grid(ax, posterior, quantities)
    for panel, quantity in zip(axes, quantities, strict=True):
        before, after = quantity(points), quantity(posterior.param_vectors)
        log = _wide(quantity, before) or _wide(quantity, after)
        panel.plot(*_smoothed(before, log), label="prior", **canvas.line(1))
        panel.plot(*(curve := _smoothed(after, log)), label="posterior", **canvas.line(0))
        if len(curve[0]) > 2:  # a vague prior must not squeeze the posterior to a spike
            ends = np.log(curve[0][[0, -1]]) if log else curve[0][[0, -1]]
            ends = ends + np.ptp(ends) * np.array([-1.5, 1.5])
            panel.set_xlim(np.clip(np.exp(np.clip(ends, -600, 600)) if log else ends, *panel.dataLim.intervalx))
        _density_axes(panel, log)
    _key(axes)
    return axes


def pairs(posterior: Any, names: Names = None, *, ax: Any = None, **where: Any) -> np.ndarray:
    """Draw the draws of each pair of quantities, with their densities on the diagonal, as a square of panels.

    It takes a posterior or a bootstrap. Crosses mark divergences.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.plots.pairs(posterior, cause="2", ax=Figure()).shape
    (3, 3)
    """
    quantities = _quantities(posterior, names, where, 12, chains=False)
    count, values = len(quantities), np.array([quantity(posterior.param_vectors) for quantity in quantities])
    logs = [_wide(quantity, own) for quantity, own in zip(quantities, values, strict=True)]
    labels = [plain(quantity_label(quantity, posterior, "\n"), 25) for quantity in quantities]
    axes = canvas.panels(ax, count**2, (1.2 + 1.7 * count,) * 2, count).reshape(count, count)
    diverged = np.flatnonzero(posterior.run.statistics["diverging"] if posterior.kind == "bayes" else False)
    shown = values[:, :: 1 + values.shape[1] // 1500]
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.set_axis_off()
            continue
        panel.locator_params(nbins=3)
        if column == row:
            panel.plot(*_smoothed(values[row], logs[row]), **canvas.line(0))
            panel.set_yticks([])
        else:
            panel.plot(shown[column], shown[row], ".", color=canvas.colour(0), markersize=2, alpha=0.3)
            panel.plot(values[column, diverged], values[row, diverged], "x", color=INK, markersize=4)
            if logs[row]:
                canvas.logarithmic(panel, "y")
        if len(ordered := np.sort(_finite(values[column]))):  # one range down each column
            panel.update_datalim([(ordered[0], 1), (ordered[-1], 1)], updatey=False)
        if logs[column]:
            canvas.logarithmic(panel, "x")
        panel.tick_params(labelsize="x-small", labelbottom=row == count - 1, labelleft=column == 0)
        panel.set_xlabel(labels[column] if row == count - 1 else "", fontsize="small")
        panel.set_ylabel(labels[row] if column == 0 < row else "", fontsize="small")
    return axes
