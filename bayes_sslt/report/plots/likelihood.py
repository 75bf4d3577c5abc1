"""The curves behind profile and exact intervals."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.frequentist.exact.inference import exact_limits, tail_curve, tested_plan
from bayes_sslt.frequentist.mle import MLEFit, require_mle
from bayes_sslt.frequentist.profile import profile_limits, region_ends
from bayes_sslt.frequentist.profile_search import penalised_fit
from bayes_sslt.frequentist.wald import linked_error
from bayes_sslt.numerics.links import LOG
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK
from bayes_sslt.report.plots.questions import cause_index, quantity_label, time_label
from bayes_sslt.results.conditions import step_number
from bayes_sslt.results.quantities import Quantity, named_quantities

_ROWS_AT_ONCE = 200_000


def _exactly(count: int, mle: MLEFit, names: Any, where: dict[str, Any]) -> list[Quantity]:
    """Return the one or two quantities that some names stand for."""
    quantities = named_quantities(mle.parameters, names, **where)
    if len(quantities) != count:
        raise ArgumentError(
            f"this plot shows {'one quantity' if count == 1 else 'two quantities'}, not {len(quantities)} "
            f"({'; '.join(map(str, quantities[:8]))}); choose by name, step and cause"
        )
    gradients = np.array([quantity.gradient(mle.param_vector) for quantity in quantities])
    sizes = np.linalg.norm(gradients, axis=1, keepdims=True)
    if not (np.isfinite(sizes) & (sizes > 0)).all() or np.linalg.matrix_rank(gradients / sizes, tol=1e-6) < count:
        freely = "vary" if count == 1 else "vary apart"
        raise ArgumentError(f"{' and '.join(map(str, quantities))} cannot {freely} in this model; choose another")
    return quantities


def _limits(mle: MLEFit, quantity: Quantity, root: float) -> np.ndarray:
    """Return, on the link, where the profile has dropped by ``root²/2``."""
    return profile_limits(mle._modes, [quantity], NormalDist().cdf(-root), (-1, 1))[0, 0]


def _grid(mle: MLEFit, quantity: Quantity, root: float, half: int) -> np.ndarray:
    """Return values on the link around the estimate, out to a drop of ``root²/2`` or well into an open end."""
    centre = float(quantity.linked(mle.param_vector))
    error = np.nan_to_num(linked_error(quantity, mle.param_vector, mle.free_covariance), nan=1.0)
    low, high = np.fmin(np.abs(_limits(mle, quantity, root) - centre), 4 * root * error)
    return centre + np.append(np.linspace(-low, 0, half + 1), np.linspace(0, high, half + 1)[1:])


def _profile_curve(mle: MLEFit, quantity: Quantity, root: float) -> tuple[np.ndarray, np.ndarray]:
    """Return values of a quantity out to beyond the limits at `root`, and the profile there less its peak.

    The likelihood may have several branches. So each value is sought from the estimate, and from the ends of some
    nested regions on either side of it, and the highest result is kept.
    """
    sizes = np.append(root * np.array([0.2, 0.4, 0.6, 0.8, 1.0]), root + 0.5)
    first = np.zeros(2 * len(sizes), int)
    ends, points = region_ends(mle._modes, [quantity], first, first, np.append(-sizes, sizes))
    known = np.isfinite(ends)
    ends, points = (
        np.append(ends[known], quantity.linked(mle.param_vector)),
        np.vstack([points[known], mle.param_vector]),
    )
    ends, order = np.unique(ends, return_index=True)
    span = [*ends, *_grid(mle, quantity, root + 0.5, 1)]
    aims = np.unique([*ends, *np.linspace(min(span), max(span), 41)])
    starts = [points[order][np.clip(np.searchsorted(ends, aims) - shift, 0, len(ends) - 1)] for shift in (0, 1)]
    starts.append(np.tile(mle.param_vector, (len(aims), 1)))
    (values,), drops = _drops(mle, [quantity], np.tile(aims, 3)[:, None], np.vstack(starts))
    highest = np.nan_to_num(drops, nan=-np.inf).reshape(3, -1).argmax(axis=0) * len(aims) + np.arange(len(aims))
    return values[highest], drops[highest]


def _drops(
    mle: MLEFit, quantities: Sequence[Quantity], aims: np.ndarray, starts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values reached near `aims` (point, quantity), and the profile there less its peak."""
    stiffness = np.broadcast_to(1e4 / np.ptp(aims, axis=0) ** 2, aims.shape)
    parts = min(math.ceil(len(aims) * mle.data.records.time.size / _ROWS_AT_ONCE), len(aims))
    values, drops = [], []
    for part in np.array_split(np.arange(len(aims)), parts):
        start = np.tile(mle.param_vector, (len(part), 1)) if starts is None else starts[part]
        found, reached = penalised_fit(mle.likelihood[0 * part], quantities, aims[part], stiffness[part], start)
        values.append(np.where(found.settled[:, None], reached, aims[part]))
        drops.append(np.where(found.settled, found.value - mle.log_likelihood, np.nan))
    natural = [q.link.natural(column) for q, column in zip(quantities, np.vstack(values).T, strict=True)]
    return np.array(natural), np.concatenate(drops)


def _mark_limits(ax: Axes, limits: np.ndarray, heights: Sequence[float], name: str) -> None:
    text = " to ".join("not found" if np.isnan(limit) else f"{limit:.4g}" for limit in limits)
    shown = np.where((limits >= ax.dataLim.x0) & (limits <= ax.dataLim.x1), limits, np.nan)
    ax.plot(shown, heights, label=f"{name}: {text}", **canvas.dots(1))
    for height in set(heights):
        ax.axhline(height, color=GREY, linewidth=0.8, linestyle="--")


def profile(mle: MLEFit, name: str, *, level: float = 0.95, ax: Any = None, **where: Any) -> Axes:
    """Draw the profile log-likelihood of a parameter or a life quantity, with its limits.

    `name` and `where` are as in `BayesFit.draws`, and must come to one quantity.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.profile(mle, "shape", cause="2", ax=Figure()).get_xlabel()
    'shape, controller'
    """
    require_mle(mle, "profile")
    (quantity,) = _exactly(1, mle, name, where)
    root = NormalDist().inv_cdf((1 + validate.proportion("level", level)) / 2)
    values, drops = _profile_curve(mle, quantity, root)
    ax = canvas.axis(ax)
    ax.plot(values, drops, **canvas.line(0))
    ax.plot(estimate := float(quantity(mle.param_vector)), 0, "o", color=INK, label=f"estimate: {estimate:.4g}")
    limits = quantity.link.natural(_limits(mle, quantity, root))
    _mark_limits(ax, limits, [-(root**2) / 2] * 2, f"{100 * level:g}% profile limits")
    if quantity.link is LOG:
        canvas.logarithmic(ax, "x")
    canvas.legend(ax, above=True)
    return canvas.finish(ax, quantity_label(quantity, mle), "Profile log-likelihood less its peak")


def profile_contour(
    mle: MLEFit, *names: str | Sequence[str], levels: Sequence[float] = (0.5, 0.9, 0.95), ax: Any = None, **where: Any
) -> Axes:
    """Draw joint confidence regions of two quantities, with every other parameter profiled out.

    `names` and `where` are as in `BayesFit.draws`, and must come to two quantities: two names, or one
    name for two steps or causes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.profile_contour(mle, "scale", "shape", step=1, cause="2", ax=Figure()).get_ylabel()
    'shape, controller'
    """
    require_mle(mle, "profile_contour")
    quantities = _exactly(2, mle, [name for given in names for name in validate.listed(given)] or None, where)
    # With two degrees of freedom, the region of level p ends at a drop of −log(1 − p).
    heights = {math.log1p(-validate.proportion("levels", p)): f"{100 * p:g}%" for p in validate.listed(levels)}
    if not heights:
        raise ArgumentError("levels must hold one or more confidence levels")
    mesh = np.meshgrid(*(_grid(mle, quantity, math.sqrt(-2 * min(heights)) + 0.25, 14) for quantity in quantities))
    values, drops = _drops(mle, quantities, np.reshape(mesh, (2, -1)).T)
    ax, surface = canvas.axis(ax), [array.reshape(mesh[0].shape) for array in (*values, drops)]
    styles = [canvas.line(index) for index in range(len(heights))]
    for height, style in zip(sorted(heights), styles, strict=True):
        ax.contour(*surface, levels=[height], colors=style["color"], linestyles=[style["linestyle"]])
        ax.plot([], [], label=f"{heights[height]} region", **style)
    ax.plot(*(float(quantity(mle.param_vector)) for quantity in quantities), "o", color=INK, label="estimate")
    for which, quantity in zip("xy", quantities, strict=True):
        if quantity.link is LOG:
            canvas.logarithmic(ax, which)
    canvas.legend(ax, above=True)
    return canvas.finish(ax, quantity_label(quantities[0], mle), quantity_label(quantities[1], mle))


def exact_tail(mle: MLEFit, *, step: int = 1, cause: Any = None, level: float = 0.95, ax: Any = None) -> Axes:
    """Draw the exact chance of an estimate above the one seen, against the true mean life.

    The exact limits are where the curve crosses the two tail probabilities. `cause` may be left out
    if there is only one.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
    >>> sslt.plots.exact_tail(mle, step=1, cause="1", ax=Figure()).get_xlabel()
    'True mean life in step 1, cause 1'
    """
    require_mle(mle, "exact_tail")
    data, column = mle.data, cause_index(mle, cause)
    if column is None and len(data.causes) > 1:
        raise ArgumentError(f"say which cause: {', '.join(data.causes)}")
    step, tail = step_number(step, data.layout.levels), (1 - validate.proportion("level", level)) / 2
    problem = mle.parameters, tested_plan(data), mle.param_vector, (column or 0) * data.layout.levels + step - 1
    limits, centre = exact_limits(*problem, tail)[1], mle.param_vector[problem[-1]]
    low, high = centre + 1.25 * np.clip(limits - centre, -4, 6)
    if least := mle.parameters.families[0].least_scale:
        low = max(low, math.log(least) + 1e-3)
    log_means, curve = np.linspace(low, high, 40), tail_curve(*problem)
    ax = canvas.axis(ax)
    ax.plot(np.exp(log_means), [curve(float(x)) for x in log_means], **canvas.line(0))
    ax.axvline(math.exp(centre), color=INK, linewidth=1, label=f"estimate: {math.exp(centre):.4g}")
    _mark_limits(ax, np.exp(limits), [tail, 1 - tail], f"{100 * level:g}% exact limits")
    ax.set_ylim(-0.03, 1.03)
    canvas.logarithmic(ax, "x")
    canvas.legend(ax, above=True)
    name = f"True mean life in step {step}" + ("" if column is None else f", {data._cause_text(data.causes[column])}")
    return canvas.finish(ax, time_label(data.layout, name), "Chance of a larger estimate")
