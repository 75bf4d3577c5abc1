"""Plots of the curves from which profile-likelihood intervals and exact intervals are read.

The profile log-likelihood of a quantity g is ``ℓ_p(v) = max {ℓ(θ) : g(θ) = v}``. It is drawn as ``ℓ_p(v) − ℓ(θ̂)``, the
relative log-likelihood. A limit lies where that equals ``−root²/2``, and `root` is a normal quantile such as 1.96.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.frequentist.exact.inference import exact_limits, tail_curve, tested_plan
from bayes_sslt.frequentist.mle import MLEFit, require_mle
from bayes_sslt.frequentist.profile import profile_limits, region_ends
from bayes_sslt.frequentist.profile_search import penalised_fit
from bayes_sslt.frequentist.wald import standard_error_on_link
from bayes_sslt.numerics.links import LOG
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, Panel
from bayes_sslt.report.plots.questions import cause_index, quantity_label, time_label
from bayes_sslt.results.arguments import Cause, QuantityNames, Where
from bayes_sslt.results.conditions import step_number
from bayes_sslt.results.quantities import Quantity, named_quantities

_ROWS_AT_ONCE = 200_000  # rows of data times constrained fits in one batch, which limits the memory used
_POINTS_ON_CURVE = 41
_CONTOUR_POINTS_PER_SIDE = 14  # of the grid, on each side of the estimate
_PENALTY_WEIGHT = 1e4  # for missing a target by the whole width of the grid


def _free_quantities(count: int, mle: MLEFit, names: Any, where: Mapping[str, Any]) -> list[Quantity]:
    """Return the quantities that some names stand for, which must be `count` in number and able to vary separately."""
    quantities = named_quantities(mle.parameters, names, **where)
    if len(quantities) != count:
        raise ArgumentError(
            f"this plot shows {'one quantity' if count == 1 else 'two quantities'}, not {len(quantities)} "
            f"({'; '.join(map(str, quantities[:8]))}); choose by name, step and cause"
        )
    gradients = np.array([quantity.gradient(mle.param_vector) for quantity in quantities])
    norms = np.linalg.norm(gradients, axis=1, keepdims=True)
    each_varies = (np.isfinite(norms) & (norms > 0)).all()
    if not each_varies or np.linalg.matrix_rank(gradients / norms, tol=1e-6) < count:
        verb = "vary" if count == 1 else "vary apart"
        raise ArgumentError(f"{' and '.join(map(str, quantities))} cannot {verb} in this model; choose another")
    return quantities


def _limits(mle: MLEFit, quantity: Quantity, root: float) -> np.ndarray:
    """Return the lower and upper values, on the link scale, at which the relative log-likelihood is ``−root²/2``."""
    return profile_limits(mle._modes, [quantity], NormalDist().cdf(-root), (-1, 1))[0, 0]


def _grid(mle: MLEFit, quantity: Quantity, root: float, points_per_side: int) -> np.ndarray:
    """Return link-scale values from the estimate out to both `_limits`, or to 4·root standard errors if nearer."""
    estimate = float(quantity.linked(mle.param_vector))
    standard_error = np.nan_to_num(standard_error_on_link(quantity, mle.param_vector, mle.free_covariance), nan=1.0)
    below, above = np.fmin(np.abs(_limits(mle, quantity, root) - estimate), 4 * root * standard_error)
    offsets = np.append(np.linspace(-below, 0, points_per_side + 1), np.linspace(0, above, points_per_side + 1)[1:])
    return estimate + offsets


def _anchors(mle: MLEFit, quantity: Quantity, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return known points of the profile: the estimate, and the finite limits on both sides at some `roots`.

    The results are their values on the link scale, in rising order, and the parameter vector at each.
    """
    zeros = np.zeros(2 * len(roots), int)  # every limit is of the first quantity, and of the first data set
    limits, param_vectors = region_ends(mle._modes, [quantity], zeros, zeros, np.append(-roots, roots))
    is_finite = np.isfinite(limits)
    values = np.append(limits[is_finite], quantity.linked(mle.param_vector))
    param_vectors = np.vstack([param_vectors[is_finite], mle.param_vector])
    values, order = np.unique(values, return_index=True)
    return values, param_vectors[order]


def _profile_curve(mle: MLEFit, quantity: Quantity, root: float) -> tuple[np.ndarray, np.ndarray]:
    """Return values of a quantity out to a little beyond its limits at `root`, and the relative log-likelihood there.

    The likelihood may have several local maxima. So each value is fitted from three starts, and the best is kept: the
    nearest of the `_anchors` above it, the nearest below it, and the maximum-likelihood estimate.
    """
    outer_root = root + 0.5
    anchors, anchor_vectors = _anchors(mle, quantity, np.append(root * np.array([0.2, 0.4, 0.6, 0.8, 1.0]), outer_root))
    to_span = [*anchors, *_grid(mle, quantity, outer_root, 1)]
    targets = np.unique([*anchors, *np.linspace(min(to_span), max(to_span), _POINTS_ON_CURVE)])
    next_anchor = np.searchsorted(anchors, targets)
    starts = [
        anchor_vectors[np.minimum(next_anchor, len(anchors) - 1)],
        anchor_vectors[np.maximum(next_anchor - 1, 0)],
        np.tile(mle.param_vector, (len(targets), 1)),
    ]
    (values,), heights = _profile_at(mle, [quantity], np.tile(targets, len(starts))[:, None], np.vstack(starts))
    values, heights = values.reshape(len(starts), -1), heights.reshape(len(starts), -1)  # (start, target)
    best = np.nan_to_num(heights, nan=-np.inf).argmax(axis=0), np.arange(len(targets))
    return values[best], heights[best]


def _profile_at(
    mle: MLEFit, quantities: Sequence[Quantity], targets: np.ndarray, starts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise the likelihood with quantities held near `targets` (point, quantity), given on their link scales.

    A quadratic penalty holds them, so each fit ends near its target and not on it. Return the values reached, on their
    natural scales as (quantity, point), and the relative log-likelihood there, which is NaN if a fit did not converge.
    """
    weights = np.broadcast_to(_PENALTY_WEIGHT / np.ptp(targets, axis=0) ** 2, targets.shape)
    batches = min(math.ceil(len(targets) * mle.data.records.time.size / _ROWS_AT_ONCE), len(targets))
    values, heights = [], []
    for batch in np.array_split(np.arange(len(targets)), batches):
        start = np.tile(mle.param_vector, (len(batch), 1)) if starts is None else starts[batch]
        likelihoods = mle.likelihood[np.zeros_like(batch)]  # the same data for every fit
        maxima, reached = penalised_fit(likelihoods, quantities, targets[batch], weights[batch], start)
        values.append(np.where(maxima.settled[:, None], reached, targets[batch]))
        heights.append(np.where(maxima.settled, maxima.value - mle.log_likelihood, np.nan))
    natural = [quantity.link.natural(column) for quantity, column in zip(quantities, np.vstack(values).T, strict=True)]
    return np.array(natural), np.concatenate(heights)


def _mark_limits(ax: Axes, limits: np.ndarray, heights: Sequence[float], name: str) -> None:
    """Mark the limits that lie within the curve's range, list both in the legend, and draw a line at each cut-off."""
    text = " to ".join("not found" if np.isnan(limit) else f"{limit:.4g}" for limit in limits)
    shown = np.where((limits >= ax.dataLim.x0) & (limits <= ax.dataLim.x1), limits, np.nan)
    ax.plot(shown, heights, label=f"{name}: {text}", **canvas.dots(1))
    for height in set(heights):
        ax.axhline(height, color=GREY, linewidth=0.8, linestyle="--")


def profile(mle: MLEFit, name: str, *, level: float = 0.95, ax: Panel | None = None, **where: Unpack[Where]) -> Axes:
    """Draw the profile log-likelihood of a parameter or a life quantity, with its limits.

    The curve is ``max {ℓ(θ) : g(θ) = v} − ℓ(θ̂)`` against the value v of the quantity g. The limits are where it crosses
    ``−χ²₁(level) / 2``. `name` and `where` are as in `BayesFit.draws`, and must select one quantity.

    References
    ----------
    Meeker and Escobar (1998). Statistical Methods for Reliability Data, chapter 8.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.profile(mle, "shape", cause="2", ax=Figure()).get_xlabel()
    'shape, controller'
    """
    require_mle(mle, "profile")
    (quantity,) = _free_quantities(1, mle, name, where)
    root = NormalDist().inv_cdf((1 + validate.proportion("level", level)) / 2)
    values, heights = _profile_curve(mle, quantity, root)
    estimate = float(quantity(mle.param_vector))
    ax = canvas.axis(ax)
    ax.plot(values, heights, **canvas.line(0))
    ax.plot(estimate, 0, "o", color=INK, label=f"estimate: {estimate:.4g}")
    limits = quantity.link.natural(_limits(mle, quantity, root))
    _mark_limits(ax, limits, [-(root**2) / 2] * 2, f"{100 * level:g}% profile limits")
    if quantity.link is LOG:
        canvas.logarithmic(ax, "x")
    canvas.legend(ax, above=True)
    return canvas.finish(ax, quantity_label(quantity, mle), "Profile log-likelihood less its maximum")


def profile_contour(
    mle: MLEFit,
    *names: QuantityNames,
    levels: Sequence[float] = (0.5, 0.9, 0.95),
    ax: Panel | None = None,
    **where: Unpack[Where],
) -> Axes:
    """Draw joint confidence regions of two quantities, with every other parameter profiled out.

    The region of level p is where the profile log-likelihood is within ``χ²₂(p) / 2 = −log(1 − p)`` of its maximum.
    `names` and `where` are as in `BayesFit.draws`, and must select two quantities: two names, or one
    name for two steps or causes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> sslt.plots.profile_contour(mle, "scale", "shape", step=1, cause="2", ax=Figure()).get_ylabel()
    'shape, controller'
    """
    require_mle(mle, "profile_contour")
    quantities = _free_quantities(2, mle, [name for given in names for name in validate.listed(given)] or None, where)
    label_at_height = {math.log1p(-validate.proportion("levels", p)): f"{100 * p:g}%" for p in validate.listed(levels)}
    if not label_at_height:
        raise ArgumentError("levels must hold one or more confidence levels")
    outer_root = math.sqrt(-2 * min(label_at_height)) + 0.25  # a little beyond the widest region
    mesh = np.meshgrid(*(_grid(mle, quantity, outer_root, _CONTOUR_POINTS_PER_SIDE) for quantity in quantities))
    values, heights = _profile_at(mle, quantities, np.reshape(mesh, (2, -1)).T)
    surface = [array.reshape(mesh[0].shape) for array in (*values, heights)]
    ax = canvas.axis(ax)
    for index, height in enumerate(sorted(label_at_height)):
        style = canvas.line(index)
        ax.contour(*surface, levels=[height], colors=style["color"], linestyles=[style["linestyle"]])
        ax.plot([], [], label=f"{label_at_height[height]} region", **style)
    ax.plot(*(float(quantity(mle.param_vector)) for quantity in quantities), "o", color=INK, label="estimate")
    for which, quantity in zip("xy", quantities, strict=True):
        if quantity.link is LOG:
            canvas.logarithmic(ax, which)
    canvas.legend(ax, above=True)
    return canvas.finish(ax, quantity_label(quantities[0], mle), quantity_label(quantities[1], mle))


def exact_tail(
    mle: MLEFit, *, step: int = 1, cause: Cause | None = None, level: float = 0.95, ax: Panel | None = None
) -> Axes:
    """Draw ``P(θ̂ > the observed estimate | θ)``, computed exactly, against the true mean life θ.

    The exact limits are where the curve crosses ``(1 − level) / 2`` and ``(1 + level) / 2``. `cause` may be left out
    if there is only one.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
    >>> sslt.plots.exact_tail(mle, step=1, cause="1", ax=Figure()).get_xlabel()
    'True mean life in step 1, cause 1'
    """
    require_mle(mle, "exact_tail")
    data = mle.data
    chosen = cause_index(mle, cause)
    if chosen is None and len(data.causes) > 1:
        raise ArgumentError(f"say which cause: {', '.join(data.causes)}")
    step = step_number(step, data.layout.levels)
    tail = (1 - validate.proportion("level", level)) / 2
    index = (chosen or 0) * data.layout.levels + step - 1  # the parameter vector holds log means, by cause and step
    problem = mle.parameters, tested_plan(data), mle.param_vector, index
    log_limits = exact_limits(*problem, tail)[1]
    log_estimate = mle.param_vector[index]

    # Draw a quarter beyond each limit, but only so far where a limit is 0 or infinite.
    low, high = log_estimate + 1.25 * np.clip(log_limits - log_estimate, -4, 6)
    if least_mean := mle.parameters.families[0].least_scale:
        low = max(low, math.log(least_mean) + 1e-3)
    log_means = np.linspace(low, high, 40)
    tail_probability = tail_curve(*problem)

    ax = canvas.axis(ax)
    ax.plot(np.exp(log_means), [tail_probability(float(log_mean)) for log_mean in log_means], **canvas.line(0))
    estimate = math.exp(log_estimate)
    ax.axvline(estimate, color=INK, linewidth=1, label=f"estimate: {estimate:.4g}")
    _mark_limits(ax, np.exp(log_limits), [tail, 1 - tail], f"{100 * level:g}% exact limits")
    ax.set_ylim(-0.03, 1.03)
    canvas.logarithmic(ax, "x")
    canvas.legend(ax, above=True)
    name = f"True mean life in step {step}"
    if chosen is not None:
        name += f", {data._cause_text(data.causes[chosen])}"
    return canvas.finish(ax, time_label(data.layout, name), "Chance of a larger estimate")
