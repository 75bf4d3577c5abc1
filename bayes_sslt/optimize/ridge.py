"""The likelihood along each cause's ridge, on which its peaks and the far branches of its regions lie.

Given the slope of a law, the likelihood of a log-location-scale family has one peak. So trying slopes from one end to
the other, each with its best scale and shape, passes over every peak. Without a law, the steps' scales are tilted
from the first to the last in the same way.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.families import Family
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.optimize.reparameterisation import EARLY, LATE, Reparameterisation, log_spread, slots_of

STOPS = 27  # along one ray
_STEEPEST = 12.0  # the change in log life between the two nearest levels, at a ray's end
_MOST_ROWS = 64  # a longer test is scanned with its times rounded to about so many


@dataclass(frozen=True)
class Ray:
    """A line through the point: `offsets` (stop,) along a `direction`, while the coordinates in `held` stay on it.

    It is `whole` if nothing of a cause's relation is held but the slope that it moves.
    """

    direction: np.ndarray
    offsets: np.ndarray
    held: np.ndarray
    whole: bool


@lru_cache(maxsize=256)
def rays_of(parameters: Parameters) -> list[Ray]:
    """List a ray for each slope, or each cause's tilt."""
    relation, levels, rays = parameters.relation, parameters.layout.levels, list[Ray]()
    if levels == 1 or not (relation.laws or parameters.model.family_parameters):
        return rays
    lifted = np.isin(np.arange(parameters.size), [own.scale for own in slots_of(parameters)])
    inverse = np.linalg.pinv(parameters.jacobian)
    for cause, block in enumerate(parameters.blocks):
        own = slice(block.start, block.start + levels)
        tilts = list(relation.design.T[1:]) if relation.laws else [np.linspace(0, -1, levels)]
        for column, tilt in enumerate(tilts, 1):
            if relation.laws:
                direction = parameters.basis[parameters.views.starts[cause] + column]
                held = direction != 0
            else:
                held = parameters.jacobian[own].any(axis=0) & ~lifted
                direction = (inverse[:, own] @ tilt).round(9)
            gaps = np.diff(np.unique(tilt.round(9)))
            if held.any() and len(gaps) and not any(np.array_equal(direction, ray.direction) for ray in rays):
                reach = np.arcsinh(min(_STEEPEST / gaps.min(), 500))
                offsets = np.sinh(np.linspace(-reach, reach, STOPS))
                rays.append(Ray(direction, offsets, held, bool(relation.laws) or levels == 2))
    return rays


def scan(likelihood: Likelihood, base: np.ndarray, pinned: np.ndarray | bool = False) -> Maxima:
    """Return the best point at each stop of each ray, as problems in the order (test, ray, stop).

    What a ray does not move starts from `base` (test, size), where the `pinned` parameters stay.
    """
    parameters, records, rays = likelihood.parameters, likelihood.records, rays_of(likelihood.parameters)
    if records.time.shape[1] > 2 * _MOST_ROWS and not parameters.layout.has_unit_logs:
        likelihood = Likelihood.of(parameters, records := _rounded(parameters, records))
    tests = np.repeat(np.arange(len(base)), len(rays) * STOPS)
    starts, holds = [], []
    for ray in rays:
        centre = np.where(ray.held, 0.0, base) if parameters.relation.laws else base
        starts.append(centre[:, None] + ray.offsets[:, None] * ray.direction)
        holds.append(np.broadcast_to((ray.held | pinned).reshape(-1, 1, base.shape[1]), starts[-1].shape))
    start, held = (np.hstack(parts).reshape(len(tests), -1) for parts in (starts, holds))
    start = np.where(parameters.bounded, np.maximum(start, 0), start)
    chart = Reparameterisation.of(parameters, records)[tests]
    with ignore_float_errors():
        start = _matched(parameters, chart, start, _hazards(records)[tests])

    def objective(problems: np.ndarray) -> partial:
        return partial(derivatives, likelihood[tests[problems]])

    quick = len(chart.slots) == len(parameters.causes) and all(own.power for own in chart.slots)
    return chart.maximize(objective, start, parameters.bounded, held=held, tolerance=0.3, iterations=4 if quick else 20)


def _hazards(records: Records) -> np.ndarray:
    """Return (test, cause, 2): roughly each cause's cumulative hazard at the chart's early and late landmarks."""
    weights = records.count / np.maximum(records.cause.sum(axis=1), 1)
    failures = np.vecdot(records.cause, weights[:, None]) + 0.01
    total, units = failures.sum(axis=1, keepdims=True), records.count.sum(axis=1, keepdims=True) + 0.5
    early = -np.log1p(-np.maximum(EARLY, 0.5 / (failures + 0.5)) * np.minimum(total / units, LATE))
    late = np.maximum(-np.log1p(-np.minimum(total / units, LATE)), 1.5 * early)
    return np.stack([early, late], axis=-1) * (failures / total)[..., None]


@lru_cache(maxsize=64)
def _spreads(family: Family) -> tuple[np.ndarray, np.ndarray]:
    """Return some values of `log_spread`, in rising order, and their linked shapes."""
    linked = np.sinh(np.linspace(-2.5, 3.8, 64))
    spread = log_spread(family, linked)
    order = np.argsort(spread)[: np.isfinite(spread).sum()]
    return spread[order], linked[order]


def _matched(
    parameters: Parameters, chart: Reparameterisation, param_vector: np.ndarray, hazards: np.ndarray
) -> np.ndarray:
    """Set each cause's shape and scale so that its cumulative hazard is about right at both landmarks."""
    param_vector, carries = chart.without_lifts(param_vector), parameters.model.history == "cumulative_exposure"
    exposures = [chart.log_exposures(own, param_vector)[0].T for own in chart.slots]
    for own, (early, late) in reversed(list(zip(chart.slots, exposures, strict=True))):
        if own.shape is not None and carries:
            wanted = (late - early) / np.log(hazards[:, own.cause, 1] / hazards[:, own.cause, 0])
            param_vector[:, own.shape] = np.interp(np.log(wanted + 1e-300), *_spreads(parameters.families[own.cause]))
    level_params = parameters.level_params(param_vector)
    for own, (_, late) in zip(chart.slots, exposures, strict=True):
        family, block = parameters.families[own.cause], parameters.blocks[own.cause]
        shapes = family.natural(NUMPY, level_params[:, block.start + parameters.layout.levels : block.stop].T)
        param_vector += (late - family.solve_log_exposure(hazards[:, own.cause, 1], *shapes))[:, None] * own.lift
    return param_vector


def _rounded(parameters: Parameters, records: Records) -> Records:
    """Return the tests with neighbouring times made equal and merged. The first and last few stay, as do the steps."""
    layout, rows = parameters.layout, records.time.shape[1]
    ranks = np.unique(((1 - np.cos(np.linspace(0, np.pi, 2 * _MOST_ROWS + 1))) / 2 * (rows - 1)).astype(int))
    time = records.time.copy()
    for own, ordered in zip(time, np.sort(time, axis=1), strict=True):
        own[:] = ordered[np.append(ranks[1::2], rows - 1)][np.searchsorted(ordered[ranks[2::2]], own)]
    same_step = layout.level_at(time, records.profile) == layout.level_at(records.time, records.profile)
    movable = same_step & np.isnan(records.last_ok) & (records.count < 0.01 * records.count.sum(axis=1, keepdims=True))
    movable &= ~records.failed | (records.failed.sum(axis=1, keepdims=True) > _MOST_ROWS)  # a few failures all count
    if records.entry is not None:
        movable &= time > records.entry
    return replace(records, time=np.where(movable, time, records.time)).merged()


def local_maxima(values: np.ndarray) -> np.ndarray:
    """Flag the local maxima along the last axis. A level stretch has one, at its start."""
    padded = np.full((*values.shape[:-1], values.shape[-1] + 2), -np.inf)
    padded[..., 1:-1] = np.fmax(values, -np.inf)
    return (padded[..., 1:-1] > padded[..., :-2]) & (padded[..., 1:-1] >= padded[..., 2:])
