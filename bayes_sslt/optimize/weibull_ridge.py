"""A shortcut along the ridge of one Weibull cause under a law, which is the commonest fit.

Given the slope, each unit has an exposure W at unit scale. With k failures the best scale is ``(Σ Wᵝ / k)^(1/β)``, and
the best shape solves ``1/β + mean of log W over the failures = Σ Wᵝ·log W / Σ Wᵝ``.
"""

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.likelihood.terms import ExactTerm
from bayes_sslt.model.exposure import Nodes, Times
from bayes_sslt.model.relations import Relation
from bayes_sslt.optimize.ridge import STOPS, local_maxima, rays_of

_MOST_ROWS = 1000  # beyond which a scan of rounded times is quicker
_ENOUGH_FAILURES = 30  # for peaks that a sample of the survivors cannot hide
_FAR_BELOW = 100.0  # in log-likelihood: no interval reaches a summit so far down
_CLOSER = np.linspace(-1, 1, 17)


def near_peaks(likelihood: Likelihood) -> np.ndarray | None:
    """Return a point very near each peak of one test; or None if this does not apply, or the ridge has no end."""
    parameters, (block, *others) = likelihood.parameters, likelihood.blocks
    plain = parameters.size == parameters.views.size == 3 and not parameters.bounded.any() and not others
    if not (
        plain and parameters.relation.laws and parameters.families[0].name == "weibull" and isinstance(block, ExactTerm)
    ):
        return None
    if block.times.signs is not None or len(likelihood) > 1 or not rays_of(parameters):
        return None
    if block.count.size > _MOST_ROWS and not parameters.layout.has_unit_logs:
        return None
    slopes, thinned = rays_of(parameters)[0].offsets, _thinned(block)
    block = thinned or block
    with ignore_float_errors():
        values, param_vectors = _ridge(likelihood, block, slopes, None)
        known = np.isfinite(values)
        if parameters.layout.varies:  # a power of the wrong sign has endless wear at a stress of 0
            known |= slopes > 0
        stops = np.flatnonzero(local_maxima(values) & ~(values < np.fmax.reduce(values) - _FAR_BELOW))
        if not (known.all() and len(stops) and ((stops > 0) & (stops < STOPS - 1)).all()):
            return None
        if thinned:
            return param_vectors[stops]
        between = stops[:, None] + _CLOSER
        slopes, shapes = (np.interp(between.ravel(), np.arange(STOPS), param_vectors[:, column]) for column in (1, 2))
        values, param_vectors = _ridge(likelihood, block, slopes, shapes)
        # The vertex of the parabola through the best three.
        best = values.reshape(between.shape)[:, 1:-1].argmax(axis=1) + 1 + len(_CLOSER) * np.arange(len(stops))
        three = best + np.array([[-1], [0], [1]])
        (left, middle, right), x = values[three], param_vectors[three, 1]
        rise, fall = (middle - left) / (x[1] - x[0]), (right - middle) / (x[2] - x[1])
        vertex = (x[0] + x[1]) / 2 + (x[2] - x[0]) / 2 * rise / (rise - fall)
        return _ridge(likelihood, block, vertex, param_vectors[best, 2])[1]


def _thinned(block: ExactTerm) -> ExactTerm | None:
    """Let some survivors stand for all, if there are very many with logs of their own, and many failures."""
    failed, times = block.cause[0, 0] > 0, block.times
    if not isinstance(times, Nodes) or failed.sum() < _ENOUGH_FAILURES or (~failed).sum() < _MOST_ROWS:
        return None
    survivors = np.flatnonzero(~failed)
    survivors = survivors[np.argsort(times.design_now[0, 1, survivors])]
    groups = np.arange(0, len(survivors), len(survivors) // 100)
    rows = np.append(np.flatnonzero(failed), survivors[(groups + np.append(groups[1:], len(survivors))) // 2])
    count = np.append(block.count[0, failed], np.add.reduceat(block.count[0, survivors], groups))
    design = times.design.reshape(1, 2, *times.constant.shape[1:])[:, :, rows].reshape(1, 2, -1)
    passes = None if times.passes is None else times.passes[..., rows]
    own = Nodes(
        times.exposure_quadrature,
        design,
        times.constant[:, rows],
        passes,
        times.design_now[..., rows],
        times.constant_now[:, rows],
    )
    return ExactTerm(count[None], own, block.cause[..., rows])


def _exposures(
    relation: Relation, times: Times, slopes: np.ndarray, failed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return log W (slope, row), and the mean log rate at the failures (slope,)."""
    if isinstance(times, Nodes):
        coefficients = np.array_split(
            np.column_stack([0 * slopes, slopes]), min(1 + len(slopes) * times.constant.size // 10**5, len(slopes))
        )
        w, log_rate = map(np.concatenate, zip(*(times.exposure(NUMPY, part) for part in coefficients), strict=True))
        return np.log(w + 1e-290), log_rate @ failed
    log_rate = -slopes[:, None] * relation.design[:, 1] - relation.offset
    return np.log(np.exp(log_rate) @ times.dwell[0]), log_rate @ (times.in_force[0] @ failed)


def _ridge(
    likelihood: Likelihood, block: ExactTerm, slopes: np.ndarray, log_shapes: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the highest log-likelihood at each slope, up to a constant, and the point there."""
    relation, count = likelihood.parameters.relation, block.count[0]
    failed = count * block.cause[0, 0]
    failed, failures = failed / failed.sum(), failed.sum()
    log_w, mean_log_rate = _exposures(relation, block.times, slopes, failed)
    latest = log_w.max(axis=1)
    log_w -= latest[:, None]
    mean = log_w @ failed
    log_shape = 0.3 - np.log(-mean) if log_shapes is None else log_shapes
    for _ in range(20):
        shape = np.exp(log_shape)
        hazards = np.exp(shape[:, None] * log_w)
        total, weighted = hazards @ count, hazards * log_w
        first = weighted @ count / total
        variance = (weighted * log_w) @ count / total - first**2
        # Newton's step on log(β·(first − mean)) = 0, which is nearly straight in log β.
        # Far below the root that log has no value, and the step is on β·(first − mean) − 1.
        product, bend = shape * (first - mean), shape**2 * variance
        step = np.where(
            product > 0.3, -np.log(product) / (1 + bend / product), np.minimum((1 - product) / (1 + bend), 2)
        )
        if not (np.abs(step) > (0.01 if log_shapes is None else 1e-5)).any():
            break
        log_shape = log_shape + step
    log_factor = np.log(total / failures)
    values = log_shape - log_factor + (shape - 1) * mean + mean_log_rate - latest
    return failures * values, np.column_stack([latest + log_factor / shape, slopes, log_shape])
