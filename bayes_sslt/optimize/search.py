"""Finding a local maximum of the likelihood, for many tests at once. `optimize.modes` looks for the global maximum.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a lifetime family other than
its scale. The parameter vector holds each shape on its *link* scale, which is its log or logit.

A search has *converged* at a strict local maximum. It has *settled* once the log-likelihood stops rising, even if a
parameter still drifts. The mask `held` flags the parameters that are kept fixed, or that ended on a bound.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.identifiability import unidentified_direction
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.exposure import elements_per_test
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.hazard_coordinates import nearest_scale_direction
from bayes_sslt.optimize.newton import Maxima, maximize, solve_definite, with_identity_at
from bayes_sslt.optimize.reparameterisation import Reparameterisation, needs_reparameterisation
from bayes_sslt.optimize.start import starting_values

# A search stops when Newton's step changes no parameter by this much: on a log scale, that is about 1%.
# That step is still taken, so the remaining error is about its square.
BATCH_TOLERANCE = 1e-2
_ARRAY_ELEMENTS_AT_ONCE = 600_000  # limits the size of a batch's arrays
_SMALL_BATCH_ELEMENTS = 150_000  # in smaller arrays, Python's overhead for each Newton step outweighs the arithmetic
_LARGEST_LOG_SHAPE = 60.0  # a shape has diverged once its log or logit passes ±60, a factor of about 1e26
# Fits within the first of these are equally good. A fit from another start must gain the second to replace the best.
_LOG_LIKELIHOOD_TIE, _LEAST_LOG_LIKELIHOOD_GAIN = 1e-6, 1e-5
# The cumulative hazard at the median life, then at the earlier quantiles that stand in for an infinite median.
_QUANTILE_HAZARDS = np.array([np.log(2), 0.2, 0.05, 0.005, 0.0005])


@lru_cache(maxsize=64)
def cells_needing_failures(parameters: Parameters) -> np.ndarray:
    """Flag, as an array (level, cause), the scales that only failures of that cause at that level can determine.

    A *level* is a step of the test, or a stress that several groups share (see `Layout`). A *cell* is one cause at one
    level. The flagged cells are those whose leverage in the model's design matrix is 1. There are none where the stress
    varies continuously, because the life-stress law then links all levels.
    """
    if parameters.layout.varies:  # the stress ramps, cycles or comes from a data logger
        return np.zeros((parameters.layout.levels, len(parameters.causes)), bool)
    # The per-level parameters have one block for each cause: its log scale at each level, then its shapes. `jacobian`
    # holds their derivatives with respect to the parameter vector, and `bounded` flags the parameters that must be ≥ 0.
    scale_rows = [np.arange(block.start, block.start + parameters.layout.levels) for block in parameters.blocks]
    design = parameters.jacobian[:, ~parameters.bounded]
    leverage = np.einsum("ij,ji->i", design, np.linalg.pinv(design))
    return leverage[np.array(scale_rows).T] > 1 - 1e-9


def has_failures(parameters: Parameters, records: Records) -> np.ndarray:
    """Flag each test that has a failure in all the `cells_needing_failures`, without which there is no estimate.

    Han and Kundu (2015) condition on this event. Where the stress varies continuously, the condition is instead that
    the stress profiles identify the parameters.
    """
    if parameters.layout.varies:
        return np.full(len(records), unidentified_direction(parameters) is None)
    failures = records.failures(parameters.layout, include_ambiguous=True)
    return ~((failures == 0) & cells_needing_failures(parameters)).any(axis=(1, 2))


def estimate(parameters: Parameters, records: Records, start: np.ndarray | None = None) -> Maxima:
    """Fit each test that `has_failures` by `search`. Any `start` is an array (parameter,) or (test, parameter)."""
    maxima = Maxima.unfitted(np.zeros((len(records), parameters.size)))
    estimable = np.flatnonzero(has_failures(parameters, records))
    if not len(estimable):
        return maxima
    tests_at_once = max(_ARRAY_ELEMENTS_AT_ONCE // elements_per_test(parameters, records.time.shape[1]), 1)
    for tests in np.array_split(estimable, math.ceil(len(estimable) / tests_at_once)):
        batch = records if len(tests) == len(records) else records[tests]
        batch_start = None if start is None else np.broadcast_to(start, maxima.param_vector.shape)[tests]
        maxima.update(tests, search(Likelihood.of(parameters, batch), batch_start))
    return maxima


def maximizer(likelihood: Likelihood) -> Callable[..., Maxima]:
    """Return `newton.maximize`, or its reparameterised version if that is faster for this likelihood."""
    if needs_reparameterisation(likelihood.parameters):
        return Reparameterisation.of(likelihood.parameters, likelihood.records).maximize
    return maximize


def maximize_locally(
    likelihood: Likelihood,
    start: np.ndarray,
    tolerance: float,
    held: np.ndarray | None = None,
    *,
    near_maximum: bool = False,
) -> Maxima:
    """Run one Newton search for each test. Starts that are `near_maximum` need no reparameterisation."""

    def objective(tests: np.ndarray) -> partial:
        return partial(derivatives, likelihood if len(tests) == len(likelihood) else likelihood[tests])

    parameters = likelihood.parameters
    run = maximize if near_maximum else maximizer(likelihood)
    maxima = run(objective, start, parameters.bounded, held=held, tolerance=tolerance, limits=_limits(parameters))
    # A parameter with no information, such as the scale of a step that no unit reached, can stay on its bound and
    # appear to have converged. It has not been estimated.
    determined = np.einsum("tii->ti", maxima.information) != 0
    if held is not None:
        determined |= held
    maxima.converged &= determined.all(axis=1)
    return maxima


@lru_cache(maxsize=64)
def _limits(parameters: Parameters) -> np.ndarray:
    """Return the size at which each parameter has diverged. Scales have no limit, because time may be in any unit."""
    views = parameters.views  # where each named parameter stands among the model's coefficients
    # `free` is each parameter's index among the model's coefficients. A cause's coefficients begin at `views.starts`:
    # first the `views.width` of its life-stress relation, then its shapes.
    cause = np.searchsorted(views.starts, parameters.free, side="right") - 1
    is_shape = parameters.free - views.starts[cause] >= views.width
    return np.where(is_shape, _LARGEST_LOG_SHAPE, np.inf)


def largest_log_shape(parameters: Parameters, param_vector: np.ndarray) -> float:
    """Return the largest absolute value, on its link, of any shape in one parameter vector."""
    entries = [entry for view in parameters.model.family_parameters for entry in parameters.views.entries(view)]
    return float(np.abs([entry.linked(parameters.coefficients(param_vector)) for entry in entries]).max(initial=0))


def search(likelihood: Likelihood, start: np.ndarray | None, tolerance: float = BATCH_TOLERANCE) -> Maxima:
    """Maximise from `start` (test, parameter) if it is given, and from default starting values if that fails.

    A family with several local maxima, such as a mixture, lists starting shapes in `family.starts`. Those are then
    used, and `start` is ignored.
    """
    parameters, records = likelihood.parameters, likelihood.records
    if factors := likelihood.factorised_by_cause:
        return _search_by_cause(likelihood, factors, start, tolerance)
    if any(family.starts for family in parameters.families):
        return _search_from_family_starts(likelihood, tolerance)

    maxima = maximize_locally(likelihood, starting_values(parameters, records) if start is None else start, tolerance)
    # Retry from the default starts not yet used: one mean life for each level, then one `pooled` over all levels.
    pooled_options = (True,) if start is None else (False, True)
    for pooled in pooled_options:
        diverged = (np.abs(maxima.param_vector) > _limits(parameters)).any(axis=1)
        failed = np.flatnonzero(~maxima.settled & ~diverged)
        if not len(failed):
            break
        restart = starting_values(parameters, records[failed], pooled=pooled)
        retried = maximize_locally(likelihood[failed], restart, tolerance)
        maxima.update(failed, retried, retried.value > maxima.value[failed] - _LOG_LIKELIHOOD_TIE)
    return maxima


def _search_by_cause(
    likelihood: Likelihood, factors: Sequence[tuple[slice, Likelihood]], start: np.ndarray | None, tolerance: float
) -> Maxima:
    """Maximise each cause's factor of the likelihood separately, and join the results."""
    parameters, tests = likelihood.parameters, len(likelihood)
    same_model = len(set(parameters.families)) == 1 and not parameters.fixed
    # `likelihood.width` is about the number of array elements that one test needs.
    if same_model and tests * likelihood.width * parameters.layout.levels <= _SMALL_BATCH_ELEMENTS:
        # One batch for all the causes shares the overhead of each step.
        stacked_start = None if start is None else np.vstack([start[:, columns] for columns, _ in factors])
        stacked = search(Likelihood.stacked([factor for _, factor in factors]), stacked_start, tolerance)
        return Maxima.joined([stacked[cause * tests : (cause + 1) * tests] for cause in range(len(factors))])
    by_cause = [search(factor, None if start is None else start[:, columns], tolerance) for columns, factor in factors]
    return Maxima.joined(by_cause)


def _linked_values(parameters: Parameters, cause: int, values: Mapping[str, float]) -> Iterator[tuple[int, float]]:
    """For each shape named in `values` that is free, yield its index in the parameter vector and its linked value."""
    for name, value in values.items():
        # The matrix `basis` maps free parameters to coefficients, so a row is non-zero at those on which it depends.
        for index in np.flatnonzero(parameters.basis[parameters.views.index(cause, name)]):
            yield int(index), float(parameters.families[cause].link(name).linked(value))


def collapsed_causes(parameters: Parameters, param_vector: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Flag, as an array (test, cause), each family that has collapsed to a simpler one.

    A mixture, for example, collapses to one component. `family.collapsed` gives the shapes at which that happens.
    """
    collapsed = np.zeros((len(param_vector), len(parameters.causes)), bool)
    for cause, family in enumerate(parameters.families):
        if collapsing := dict(_linked_values(parameters, cause, family.collapsed)):
            indices, values = list(collapsing), list(collapsing.values())
            collapsed[:, cause] = (held[:, indices] & (param_vector[:, indices] == values)).all(axis=1)
    return collapsed


def _search_from_family_starts(likelihood: Likelihood, tolerance: float) -> Maxima:
    """Maximise for families that have several local maxima, such as mixtures.

    First fit with every family collapsed to its simpler form. Then free the shapes of one cause at a time,
    search from each of its family's `starts`, and keep the best result.
    """
    parameters, all_tests = likelihood.parameters, np.arange(len(likelihood))
    start = starting_values(parameters, likelihood.records)
    held = np.zeros(start.shape, bool)
    for cause, family in enumerate(parameters.families):
        for index, value in _linked_values(parameters, cause, family.collapsed):
            start[:, index], held[:, index] = value, True
    best = maximize_locally(likelihood, start, tolerance, held)
    collapsed_fit = best.param_vector.copy()

    causes = [cause for cause, family in enumerate(parameters.families) if family.starts]
    # Causes that share a parameter move one another's maxima, so each is then searched twice.
    rounds = 2 if len(causes) > 1 and parameters.model.shared else 1
    for cause in causes * rounds:
        family, block = parameters.families[cause], parameters.blocks[cause]
        affects_cause = np.abs(parameters.jacobian[block]).sum(axis=0) > 0
        is_log_scale = np.zeros(len(parameters.level_params_at_zero), bool)
        is_log_scale[block.start : block.start + parameters.layout.levels] = True
        # The change of parameters that comes nearest, by least squares, to adding 1 to this cause's log scales alone.
        direction = nearest_scale_direction(parameters.jacobian.T, is_log_scale)
        distinct_starts = dict.fromkeys(tuple(_linked_values(parameters, cause, named)) for named in family.starts)
        for values in distinct_starts:
            start, still_held = np.where(affects_cause, collapsed_fit, best.param_vector), held.copy()
            for index, value in values:
                start[:, index], still_held[:, index] = value, False
            if (start[:, parameters.bounded] < 0).any():
                continue
            # Rescale, so that the new shapes leave the median life where the collapsed fit put it.
            start -= direction * _change_in_log_median(parameters, cause, collapsed_fit, start)
            candidate = maximize_locally(likelihood, start, tolerance, still_held)
            margin = np.where(candidate.converged & ~best.converged, -_LOG_LIKELIHOOD_TIE, _LEAST_LOG_LIKELIHOOD_GAIN)
            better = candidate.value > best.value + margin
            best.update(all_tests, candidate, better)
            held[better] = still_held[better]
    return best


def _change_in_log_median(parameters: Parameters, cause: int, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return, as an array (test, 1), how far a change of a cause's shapes moves its log median life.

    Where the median is infinite, as it can be with a cure fraction, an earlier quantile is used.
    """
    family, block = parameters.families[cause], parameters.blocks[cause]
    shape_columns = slice(block.start + parameters.layout.levels, block.stop)
    linked = parameters.level_params(np.array([before, after]))[..., shape_columns]
    with ignore_float_errors():
        shapes = family.natural(NUMPY, np.moveaxis(linked, -1, 0)[..., None])  # undoes the links
        old, new = family.solve_log_exposure(_QUANTILE_HAZARDS, *shapes)  # the log quantiles at a scale of 1
        changes = new - old  # (test, hazard)
    first_finite = np.isfinite(changes).argmax(axis=1, keepdims=True)
    change = np.take_along_axis(changes, first_finite, axis=1)
    return np.where(np.isfinite(change), change, 0.0)


def covariances(parameters: Parameters, information: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Invert a batch of information matrices, giving NaN where that is impossible.

    The `held` parameters are treated as known, with variance 0, where the full matrix is not positive definite or where
    a family may have collapsed.
    """
    identity = np.broadcast_to(np.eye(parameters.size), information.shape)
    inverse, usable = solve_definite(information, identity)
    if any(family.collapsed for family in parameters.families):
        usable &= ~held.any(axis=1)
    if not usable.all():
        reduced, definite = solve_definite(with_identity_at(information, held)[~usable], identity[~usable])
        inverse[~usable] = np.where(definite[:, None, None], reduced * ~held[~usable, None], np.nan)
    return inverse
