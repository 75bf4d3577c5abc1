"""A fast profile over the slope for one Weibull cause under a life-stress law, which is the commonest fit.

Given the slope, each unit has a known exposure W at an intercept of 0, and these exposures are a censored Weibull
sample. With k failures the best scale is ``(Σ Wᵝ / k)^(1/β)``, and the best shape β solves
``1/β + mean of log W over the failures = Σ Wᵝ·log W / Σ Wᵝ``, where the sums are over all units.

A *test* is one life test: one data set, real or simulated.

References
----------
Cohen (1965), Maximum likelihood estimation in the Weibull distribution based on complete and on censored samples.
"""

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.likelihood.terms import ExactTerm
from bayes_sslt.model.exposure import Nodes, Times
from bayes_sslt.model.relations import Relation
from bayes_sslt.optimize.ridge import GRID_SIZE, local_maxima, slope_grids

_MOST_ROWS = 1000  # of data; with more, `ridge.profile_slopes` is quicker, because it rounds the times
_FAILURES_FOR_THINNING = 30  # with so many, keeping only some of the survivors cannot hide a mode
_THINNED_SURVIVORS = 100
_LARGEST_DROP = 100.0  # in log-likelihood: no interval reaches a mode this far below the best
_FINE_GRID = np.linspace(-1, 1, 17)  # around a maximum of the coarse grid, in units of its spacing
_ARRAY_ELEMENTS_AT_ONCE = 10**5
_SHAPE_ITERATIONS = 20
_COARSE_TOLERANCE, _FINE_TOLERANCE = 0.01, 1e-5  # on log β
_SLOPE, _LOG_SHAPE = 1, 2  # their indices in the parameter vector, after the intercept


def weibull_mode_starts(likelihood: Likelihood) -> np.ndarray | None:
    """Return a parameter vector very near each local maximum of one test's likelihood.

    Return None if the shortcut does not apply, or if the profile has a maximum at an end of the grid.
    """
    term = _only_term(likelihood)
    if term is None:
        return None
    parameters = likelihood.parameters
    slopes, thinned = slope_grids(parameters)[0].slopes, _with_fewer_survivors(term)
    with ignore_float_errors():
        values, param_vectors = _profile(parameters.relation, thinned or term, slopes, None)
        usable = np.isfinite(values)
        # Under a ramp that starts at 0, a power law with a positive slope has an infinite rate.
        if parameters.layout.varies:  # the stress ramps, cycles or is logged
            usable |= slopes > 0
        negligible = values < np.fmax.reduce(values) - _LARGEST_DROP
        maxima = np.flatnonzero(local_maxima(values) & ~negligible)
        interior = (maxima > 0) & (maxima < GRID_SIZE - 1)
        if not (usable.all() and len(maxima) and interior.all()):
            return None
        if thinned:
            return param_vectors[maxima]
        return _refined(parameters.relation, term, param_vectors, maxima)


def _only_term(likelihood: Likelihood) -> ExactTerm | None:
    """Return the likelihood's single term of exact and right-censored times, if the shortcut applies to it."""
    parameters, (term, *other_terms) = likelihood.parameters, likelihood.blocks  # one block for each kind of data
    # Intercept, slope and shape are all free: none is fixed, or bounded below by 0.
    unconstrained = parameters.size == parameters.views.size == 3 and not parameters.bounded.any()
    weibull_with_law = parameters.relation.laws and parameters.families[0].name == "weibull"
    if not (unconstrained and weibull_with_law and isinstance(term, ExactTerm)) or other_terms:
        return None
    failure_rate_history = term.times.signs is not None
    if failure_rate_history or len(likelihood) > 1 or not slope_grids(parameters):
        return None
    if term.count.size > _MOST_ROWS and not parameters.layout.has_unit_logs:
        return None
    return term


def _refined(relation: Relation, term: ExactTerm, coarse: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """Refine some `maxima` of the `coarse` profile: on a finer grid, then by a parabola through its best three."""
    positions = maxima[:, None] + _FINE_GRID
    slopes = np.interp(positions.ravel(), np.arange(GRID_SIZE), coarse[:, _SLOPE])
    log_shapes = np.interp(positions.ravel(), np.arange(GRID_SIZE), coarse[:, _LOG_SHAPE])
    values, param_vectors = _profile(relation, term, slopes, log_shapes)

    best_interior = values.reshape(positions.shape)[:, 1:-1].argmax(axis=1) + 1
    best = best_interior + len(_FINE_GRID) * np.arange(len(maxima))
    neighbours = best + np.array([[-1], [0], [1]])
    left_value, middle_value, right_value = values[neighbours]
    left, middle, right = param_vectors[neighbours, _SLOPE]
    rise = (middle_value - left_value) / (middle - left)
    fall = (right_value - middle_value) / (right - middle)
    vertex = (left + middle) / 2 + (right - left) / 2 * rise / (rise - fall)
    return _profile(relation, term, vertex, param_vectors[best, _LOG_SHAPE])[1]


def _with_fewer_survivors(term: ExactTerm) -> ExactTerm | None:
    """Approximate a term in which very many survivors each have their own stress history. Otherwise return None.

    The survivors are grouped by their last stress, and the middle one of each group represents it.
    """
    failed, times = term.cause[0, 0] > 0, term.times
    if not isinstance(times, Nodes) or failed.sum() < _FAILURES_FOR_THINNING or (~failed).sum() < _MOST_ROWS:
        return None
    survivors = np.flatnonzero(~failed)
    survivors = survivors[np.argsort(times.design_now[0, _SLOPE, survivors])]
    group_starts = np.arange(0, len(survivors), len(survivors) // _THINNED_SURVIVORS)
    group_ends = np.append(group_starts[1:], len(survivors))
    rows = np.append(np.flatnonzero(failed), survivors[(group_starts + group_ends) // 2])
    count = np.append(term.count[0, failed], np.add.reduceat(term.count[0, survivors], group_starts))
    design = times.design.reshape(1, 2, *times.constant.shape[1:])[:, :, rows].reshape(1, 2, -1)
    passes = None if times.passes is None else times.passes[..., rows]
    kept_times = Nodes(
        times.exposure_quadrature,
        design,
        times.constant[:, rows],
        passes,
        times.design_now[..., rows],
        times.constant_now[:, rows],
    )
    return ExactTerm(count[None], kept_times, term.cause[..., rows])


def _log_exposures(
    relation: Relation, times: Times, slopes: np.ndarray, failure_shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return log W as an array (slope, row), and for each slope the failures' mean log rate of exposure."""
    if isinstance(times, Nodes):  # the stress varies continuously, so W is found by quadrature
        coefficients = np.column_stack([np.zeros(len(slopes)), slopes])
        batches = min(1 + len(slopes) * times.constant.size // _ARRAY_ELEMENTS_AT_ONCE, len(slopes))
        results = [times.exposure(NUMPY, batch) for batch in np.array_split(coefficients, batches)]
        exposure, log_rate = map(np.concatenate, zip(*results, strict=True))
        return np.log(exposure + 1e-290), log_rate @ failure_shares
    log_rate = -slopes[:, None] * relation.design[:, _SLOPE] - relation.offset
    return np.log(np.exp(log_rate) @ times.dwell[0]), log_rate @ (times.in_force[0] @ failure_shares)


def _profile(
    relation: Relation, term: ExactTerm, slopes: np.ndarray, log_shapes: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the profile log-likelihood at each slope, up to a constant, and the parameter vector that attains it.

    `log_shapes` are starting values. Without them the shapes are solved for only roughly.
    """
    count = term.count[0]
    failure_counts = count * term.cause[0, 0]
    failures = failure_counts.sum()
    failure_shares = failure_counts / failures
    log_w, mean_log_rate = _log_exposures(relation, term.times, slopes, failure_shares)
    largest_log_w = log_w.max(axis=1)
    log_w -= largest_log_w[:, None]  # so that Wᵝ cannot overflow
    failure_mean = log_w @ failure_shares

    if log_shapes is None:
        log_shape, tolerance = 0.3 - np.log(-failure_mean), _COARSE_TOLERANCE
    else:
        log_shape, tolerance = log_shapes, _FINE_TOLERANCE
    for _ in range(_SHAPE_ITERATIONS):
        shape = np.exp(log_shape)
        hazards = np.exp(shape[:, None] * log_w)
        total_hazard = hazards @ count
        # The mean and the variance of log W, with each unit weighted by Wᵝ.
        weighted_log_w = hazards * log_w
        mean = weighted_log_w @ count / total_hazard
        variance = (weighted_log_w * log_w) @ count / total_hazard - mean**2
        step = _log_shape_step(shape * (mean - failure_mean), shape**2 * variance)
        if not (np.abs(step) > tolerance).any():
            break
        log_shape = log_shape + step

    log_hazard_per_failure = np.log(total_hazard / failures)
    per_failure = log_shape - log_hazard_per_failure + (shape - 1) * failure_mean + mean_log_rate - largest_log_w
    intercept = largest_log_w + log_hazard_per_failure / shape
    return failures * per_failure, np.column_stack([intercept, slopes, log_shape])


def _log_shape_step(product: np.ndarray, scaled_variance: np.ndarray) -> np.ndarray:
    """Return a step in log β towards the root of ``product = 1``, where product is β·(weighted mean − failure mean).

    The derivative of the product in log β is ``product + scaled_variance``. Newton's method is applied to log(product),
    which is nearly linear in log β. Far below the root the product may be negative, so a capped linear step is used.
    """
    on_log_scale = -np.log(product) / (1 + scaled_variance / product)
    linear = np.minimum((1 - product) / (1 + scaled_variance), 2)
    return np.where(product > 0.3, on_log_scale, linear)
