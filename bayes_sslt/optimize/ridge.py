"""The profile likelihood over a grid of slopes, which locates local maxima and distant parts of likelihood regions.

Given the slope of a life-stress law, the likelihood of a log-location-scale family has one maximum. So the curve of
best scale and shape against slope, the likelihood's *ridge*, passes through every local maximum. Without a law, the
grid is over a linear trend in the log scales from the first step to the last.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale;
a *linked* shape is its log or logit. The two *reference units* are an early failure and a late unit; see
`reparameterisation`.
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
from bayes_sslt.optimize.cause_indices import cause_indices, log_spread
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.optimize.reparameterisation import EARLY_RANK, LATE_RANK, Reparameterisation

GRID_SIZE = 27  # the number of slopes in a grid
_LARGEST_LOG_RATIO = 12.0  # of the lives at the two closest levels, at either end of a grid
_LARGEST_SLOPE = 500
_ROUNDED_ROWS = 64  # a test with over twice as many rows has its times rounded to about this many values
_PROFILE_TOLERANCE = 0.3  # on Newton's step in each parameter; the profile only has to show where the maxima are


@dataclass(frozen=True)
class SlopeGrid:
    """A grid of values for one slope.

    Attributes
    ----------
    direction : (parameter,)
        The change in the parameter vector for one unit of slope.
    slopes : (GRID_SIZE,)
    held : (parameter,)
        True for the parameters that stay fixed while the others are maximised.
    exhaustive
        Whether the slope is all that is held, so that the profile passes through every local maximum. A trend across
        three or more steps is not exhaustive, because it also fixes the scales of the middle steps.
    """

    direction: np.ndarray
    slopes: np.ndarray
    held: np.ndarray
    exhaustive: bool


@lru_cache(maxsize=256)
def slope_grids(parameters: Parameters) -> list[SlopeGrid]:
    """List a grid for each free slope or, without a life-stress law, for each cause's trend across the steps."""
    relation, levels, grids = parameters.relation, parameters.layout.levels, list[SlopeGrid]()
    if levels == 1 or not (relation.laws or parameters.model.family_parameters):
        return grids
    is_overall_scale = np.isin(np.arange(parameters.size), [cause.scale_index for cause in cause_indices(parameters)])
    inverse = np.linalg.pinv(parameters.jacobian)  # maps a change in the per-level parameters to the parameter vector
    covariates = list(relation.design.T[1:]) if relation.laws else [np.linspace(0, -1, levels)]
    # Each cause's block of per-level parameters: its log scale at each level, then its shapes.
    for cause, block in enumerate(parameters.blocks):
        scale_rows = slice(block.start, block.start + levels)
        for column, covariate in enumerate(covariates, 1):
            if relation.laws:
                # This slope's row of `basis`, which maps the parameter vector to the model's coefficients.
                direction = parameters.basis[parameters.views.starts[cause] + column]
                held = direction != 0
            else:
                direction = (inverse[:, scale_rows] @ covariate).round(9)
                held = parameters.jacobian[scale_rows].any(axis=0) & ~is_overall_scale
            spacings = np.diff(np.unique(covariate.round(9)))
            listed = any(np.array_equal(direction, grid.direction) for grid in grids)
            if held.any() and len(spacings) and not listed:
                end = np.arcsinh(min(_LARGEST_LOG_RATIO / spacings.min(), _LARGEST_SLOPE))
                slopes = np.sinh(np.linspace(-end, end, GRID_SIZE))  # closest together near 0
                grids.append(SlopeGrid(direction, slopes, held, exhaustive=bool(relation.laws) or levels == 2))
    return grids


def profile_slopes(likelihood: Likelihood, base: np.ndarray, also_held: np.ndarray | bool = False) -> Maxima:
    """Maximise roughly at each slope of each grid. The results are in the order (test, grid, slope).

    The other parameters start from `base` (test, parameter). Those in `also_held` stay there.
    """
    parameters, records = likelihood.parameters, likelihood.records
    grids = slope_grids(parameters)
    if records.time.shape[1] > 2 * _ROUNDED_ROWS and not parameters.layout.has_unit_logs:
        records = _with_rounded_times(parameters, records)
        likelihood = Likelihood.of(parameters, records)

    tests = np.repeat(np.arange(len(base)), len(grids) * GRID_SIZE)
    starts, held_masks = [], []  # each (test, slope, parameter)
    for grid in grids:
        origin = np.where(grid.held, 0.0, base) if parameters.relation.laws else base
        starts.append(origin[:, None] + grid.slopes[:, None] * grid.direction)
        held_masks.append(np.broadcast_to((grid.held | also_held).reshape(-1, 1, base.shape[1]), starts[-1].shape))
    start = np.hstack(starts).reshape(len(tests), -1)
    held = np.hstack(held_masks).reshape(len(tests), -1)
    start = np.where(parameters.bounded, np.maximum(start, 0), start)  # bounded ones must be ≥ 0
    reparameterisation = Reparameterisation.of(parameters, records)[tests]
    with ignore_float_errors():
        start = _match_hazards(parameters, reparameterisation, start, _empirical_hazards(records)[tests])

    def objective(problems: np.ndarray) -> partial:
        return partial(derivatives, likelihood[tests[problems]])

    causes = reparameterisation.causes
    nearly_quadratic = len(causes) == len(parameters.causes) and all(cause.shape_power for cause in causes)
    iterations = 4 if nearly_quadratic else 20
    return reparameterisation.maximize(
        objective, start, parameters.bounded, held=held, tolerance=_PROFILE_TOLERANCE, iterations=iterations
    )


def _empirical_hazards(records: Records) -> np.ndarray:
    """Return, as an array (test, cause, 2), each cause's rough cumulative hazard at its two reference units.

    It is ``−log(1 − fraction failed)`` times the cause's share of the failures. The small constants keep the hazards
    positive, finite and different when there are few failures or no survivors.
    """
    count_per_cause = records.count / np.maximum(records.cause.sum(axis=1), 1)  # a masked failure is split evenly
    failures = np.vecdot(records.cause, count_per_cause[:, None]) + 0.01
    all_failures = failures.sum(axis=1, keepdims=True)
    units = records.count.sum(axis=1, keepdims=True) + 0.5
    failed_by_late = np.minimum(all_failures / units, LATE_RANK)
    early_rank = np.maximum(EARLY_RANK, 0.5 / (failures + 0.5))
    early = -np.log1p(-early_rank * failed_by_late)
    late = np.maximum(-np.log1p(-failed_by_late), 1.5 * early)
    return np.stack([early, late], axis=-1) * (failures / all_failures)[..., None]


@lru_cache(maxsize=64)
def _spread_table(family: Family) -> tuple[np.ndarray, np.ndarray]:
    """Return a table for inverting `log_spread`: its values in rising order, and the linked shapes that give them."""
    linked_shapes = np.sinh(np.linspace(-2.5, 3.8, 64))
    log_spreads = log_spread(family, linked_shapes)
    order = np.argsort(log_spreads)[: np.isfinite(log_spreads).sum()]
    return log_spreads[order], linked_shapes[order]


def _match_hazards(
    parameters: Parameters, reparameterisation: Reparameterisation, param_vector: np.ndarray, hazards: np.ndarray
) -> np.ndarray:
    """Set each cause's shape and scale so that its two reference units have about the given cumulative hazards."""
    param_vector = reparameterisation.at_unit_scale(param_vector)
    log_exposures = [by_unit.T for by_unit, _ in reparameterisation.log_exposures(param_vector)]
    causes = list(zip(reparameterisation.causes, log_exposures, strict=True))
    if parameters.model.history == "cumulative_exposure":
        for indices, (early, late) in reversed(causes):  # so that the first cause decides a shared shape
            if indices.shape_index is not None:
                spread = (late - early) / np.log(hazards[:, indices.cause, 1] / hazards[:, indices.cause, 0])
                table = _spread_table(parameters.families[indices.cause])
                param_vector[:, indices.shape_index] = np.interp(np.log(spread + 1e-300), *table)
    level_params = parameters.level_params(param_vector)
    for indices, (_, late) in causes:
        family, block = parameters.families[indices.cause], parameters.blocks[indices.cause]
        # `natural` undoes the links, and `solve_log_exposure` gives the log exposure at a cumulative hazard.
        shapes = family.natural(NUMPY, level_params[:, block.start + parameters.layout.levels : block.stop].T)
        shift = late - family.solve_log_exposure(hazards[:, indices.cause, 1], *shapes)
        param_vector += shift[:, None] * indices.scale_direction
    return param_vector


def _with_rounded_times(parameters: Parameters, records: Records) -> Records:
    """Return a smaller version of each test, with neighbouring times made equal and their rows merged.

    The bins have cosine spacing in rank, so that the first and last few times stay exact.
    """
    layout, rows = parameters.layout, records.time.shape[1]
    fractions = (1 - np.cos(np.linspace(0, np.pi, 2 * _ROUNDED_ROWS + 1))) / 2
    ranks = np.unique((fractions * (rows - 1)).astype(int))
    bin_middles, bin_ends = np.append(ranks[1::2], rows - 1), ranks[2::2]
    rounded = records.time.copy()
    for times, ordered in zip(rounded, np.sort(rounded, axis=1), strict=True):
        times[:] = ordered[bin_middles][np.searchsorted(ordered[bin_ends], times)]

    same_level = layout.level_at(rounded, records.profile) == layout.level_at(records.time, records.profile)
    not_interval = np.isnan(records.last_ok)
    few_units = records.count < 0.01 * records.count.sum(axis=1, keepdims=True)
    many_failures = records.failed.sum(axis=1, keepdims=True) > _ROUNDED_ROWS  # otherwise each failure time matters
    movable = same_level & not_interval & few_units & (~records.failed | many_failures)
    if records.entry is not None:
        movable &= rounded > records.entry
    return replace(records, time=np.where(movable, rounded, records.time)).merged()


def local_maxima(values: np.ndarray) -> np.ndarray:
    """Flag the local maxima along the last axis. Of a run of equal values, only the first is flagged."""
    padded = np.full((*values.shape[:-1], values.shape[-1] + 2), -np.inf)
    padded[..., 1:-1] = np.fmax(values, -np.inf)  # NaN becomes −∞
    return (padded[..., 1:-1] > padded[..., :-2]) & (padded[..., 1:-1] >= padded[..., 2:])
