"""Profile-likelihood confidence limits.

For a cut-off r, the likelihood region is {θ : ℓ(θ) ≥ ℓ̂ − r²/2}, and a quantity's limits are its least and greatest
values over that region. The region may have several branches, so each limit is the farthest that any of several
searches reaches. `profile_starts` says where most of them start, and `profile_search` runs them.

A *test* is one life test: one data set, real or simulated. A quantity's *link* is the transform that makes it
unbounded, such as the log. An axis `size` runs over the free parameters.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 8.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.frequentist.profile_search import ProfileSearch
from bayes_sslt.frequentist.profile_starts import (
    CAUTIOUS_STEP,
    Starts,
    covariance_at_estimates,
    measure,
    starts_from_modes,
)
from bayes_sslt.optimize.modes import Modes
from bayes_sslt.results.quantities import Quantity, cure_fraction_quantities

_SEARCHES_AT_ONCE = 1000  # bounds the memory that is used
_JUST_INSIDE = 0.95  # a limit at this share of the cut-off is a start that is safely inside the region
# In multiples of a quantity's scale, which `measure` defines:
_LARGEST_HANDICAP = 30  # a start so far behind another for the same limit is on a plateau, and is not searched from
_FAILED_SEARCH_MARGIN = 1e-3  # a limit counts as not found if a failed search passes a successful one by this much


def profile_limits(modes: Modes, quantities: Sequence[Quantity], tail: float, sides: Sequence[int]) -> np.ndarray:
    """Return limits (quantity, test, side) on the link scale, at the normal cut-off r = Φ⁻¹(1 − tail).

    A side is −1 for the lower limit and 1 for the upper.
    """
    roots = np.array(sides) * NormalDist().inv_cdf(1 - tail)
    return limits_at(modes, quantities, roots)[0]


def limits_at(modes: Modes, quantities: Sequence[Quantity], roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `region_ends` for every quantity and test, at signed cut-offs that broadcast to (quantity, test, side).

    The limits have that shape, and the parameter vectors are (limit, size) in the same order.
    """
    shape = len(quantities), len(modes.likelihood), roots.shape[-1]
    quantity_index, tests, _ = np.indices(shape).reshape(3, -1)
    limits, param_vectors = region_ends(modes, quantities, quantity_index, tests, np.broadcast_to(roots, shape).ravel())
    return limits.reshape(shape), param_vectors


def region_ends(
    modes: Modes, quantities: Sequence[Quantity], quantity_index: np.ndarray, tests: np.ndarray, roots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the extreme values of quantities over the regions ``ℓ(θ) ≥ ℓ̂ − root²/2``.

    Parameters
    ----------
    modes
        The likelihood of a batch of tests, with its local maxima.
    quantity_index, tests, roots : (limit,)
        For each limit that is wanted: which of `quantities`, which test, and the cut-off. That is negative for a lower
        limit and positive for an upper one.

    Returns
    -------
    limits : (limit,)
        On the link scale. Infinite where the region is unbounded, and NaN where the search failed.
    param_vectors : (limit, size)
        Where each limit is reached; for an infinite limit, a vector far out in its direction.
    """
    if any(quantity.smoothed for quantity in quantities):
        return _ends_by_smoothing(modes, quantities, quantity_index, tests, roots)
    with ignore_float_errors():
        covariance = covariance_at_estimates(modes)
        arguments = modes, quantities, quantity_index, tests, roots, covariance
        starts = Starts.joined(
            [*starts_from_modes(*arguments), *_starts_by_cause(*arguments), *_starts_for_cure_fraction(*arguments)]
        )
        reached, failed, param_vectors = _search_from(starts, modes, quantities, quantity_index, tests, roots)

    # The search that went farthest gives the limit. If it failed on its way, the limit is farther still, and unknown.
    merit = np.nan_to_num(reached - _FAILED_SEARCH_MARGIN * failed * starts.scale, nan=-np.inf, posinf=np.inf)
    order = np.lexsort((merit, starts.limit_index))
    is_last_for_its_limit = np.append(np.diff(starts.limit_index[order]) > 0, True)
    farthest = order[is_last_for_its_limit]
    limits = np.where(failed[farthest], np.nan, np.copysign(1, roots) * reached[farthest])
    return limits, param_vectors[farthest]


def _ends_by_smoothing(
    modes: Modes, quantities: Sequence[Quantity], quantity_index: np.ndarray, tests: np.ndarray, roots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `region_ends` where a quantity moves in jumps, as a life does under a cyclic stress.

    The search follows a smooth version of it, and the true quantity is evaluated where that search ends.
    """
    smooth = [quantity.smoothed or quantity for quantity in quantities]
    limits, param_vectors = region_ends(modes, smooth, quantity_index, tests, roots)
    for index, quantity in enumerate(quantities):
        rows = (quantity_index == index) & np.isfinite(limits)
        if quantity.smoothed and rows.any():
            correction = quantity.linked(param_vectors[rows]) - quantity.smoothed.linked(param_vectors[rows])
            limits[rows] += np.nan_to_num(correction, posinf=0, neginf=0)
    return limits, param_vectors


def _search_from(
    starts: Starts,
    modes: Modes,
    quantities: Sequence[Quantity],
    quantity_index: np.ndarray,
    tests: np.ndarray,
    roots: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each start the farthest value reached, whether its search failed, and the parameter vector there.

    The values for lower limits are negated, so that larger is always farther out.
    """
    limit_index, scale = starts.limit_index, starts.scale
    sign, cutoff = np.copysign(1, roots[limit_index]), np.abs(roots[limit_index])
    reached = sign * starts.value

    leading_start = np.full(len(roots), -np.inf)
    np.fmax.at(leading_start, limit_index, reached)
    handicap = leading_start[limit_index] - reached
    far_behind = ~(handicap < _LARGEST_HANDICAP * scale) & (leading_start[limit_index] > -np.inf)
    needs_search = ~((scale == 0) | (cutoff == 0) | np.isinf(starts.value) | far_behind)
    searchable = np.flatnonzero(needs_search & np.isfinite(starts.value + scale + cutoff))

    param_vectors = starts.param_vector.copy()
    failed = needs_search.copy()  # until a search succeeds
    if not len(searchable):
        return reached, failed, param_vectors
    for rows in np.array_split(searchable, math.ceil(len(searchable) / _SEARCHES_AT_ONCE)):
        limits = limit_index[rows]
        search = ProfileSearch(
            likelihood=modes.likelihood[tests[limits]],
            quantities=quantities,
            quantity_index=quantity_index[limits],
            limit_index=limits,
            inner_vector=starts.param_vector[rows],
            maximum=modes.best.value[tests[limits]],
            origin=starts.value[rows],
            sign=sign[rows],
            handicap=handicap[rows],
            standard_error=np.fmin(starts.standard_error[rows], scale[rows]),
            scale=scale[rows],
        )
        distance, known_inside = search.run(cutoff[rows])
        reached[rows] += np.fmax(distance, known_inside)
        failed[rows] = np.isnan(distance)
        param_vectors[rows] = search.inner_vector
    return reached, failed, param_vectors


def is_towards_longer_life(quantity: Quantity, side: float) -> bool:
    """Tell whether the lower (`side` < 0) or upper limit of a life quantity is its optimistic one."""
    falls_with_life = quantity.labels["parameter"] == "hazard"
    return bool(side > 0) != falls_with_life


def _starts_by_cause(
    modes: Modes,
    quantities: Sequence[Quantity],
    quantity_index: np.ndarray,
    tests: np.ndarray,
    roots: np.ndarray,
    covariance: np.ndarray,
) -> list[Starts]:
    """Return starts for the pessimistic limits of a unit with several causes: near each cause's own limit.

    Any one cause can shorten the unit's life, and each does so on a separate branch of the region.
    """
    pairs = [
        (limit, of_cause)
        for limit, index in enumerate(quantity_index)
        if not is_towards_longer_life(quantities[index], roots[limit])
        for of_cause in quantities[index].by_cause
    ]
    if not pairs:
        return []
    limits = np.array([limit for limit, _ in pairs])
    distinct = {id(of_cause): of_cause for _, of_cause in pairs}  # quantities cannot be hashed
    distinct_index = np.array([list(distinct).index(id(of_cause)) for _, of_cause in pairs])
    _, param_vectors = region_ends(
        modes, list(distinct.values()), distinct_index, tests[limits], _JUST_INSIDE * roots[limits]
    )
    starts = []
    for index in np.unique(quantity_index[limits]):
        rows = quantity_index[limits] == index
        value, error, scale = measure(quantities[index], param_vectors[rows], covariance[tests[limits[rows]]])
        starts.append(Starts(limits[rows], param_vectors[rows], value, error, scale))
    return starts


def _starts_for_cure_fraction(
    modes: Modes,
    quantities: Sequence[Quantity],
    quantity_index: np.ndarray,
    tests: np.ndarray,
    roots: np.ndarray,
    covariance: np.ndarray,
) -> list[Starts]:
    """Return starts on the region's edge, for the life quantities of a model in which only some units can fail.

    If at the estimate all those units have failed by the time in question, a reliability depends on their share alone.
    If there are too few of them, a B life is infinite and depends on nothing. A search from the estimate would then
    never find the part of the region where the other parameters matter. So searches also start from both profile
    limits of that share, and of those causes' scales and slopes.
    """
    cure_parameters = cure_fraction_quantities(modes.likelihood.parameters)
    if not cure_parameters:
        return []
    life_limits = np.flatnonzero([not quantities[index].is_parameter_or_share for index in quantity_index])
    if not len(life_limits):
        return []

    # A region is a test and a cut-off. Limits that share one share its starts.
    regions, region_of_limit = np.unique([tests[life_limits], np.abs(roots[life_limits])], axis=1, return_inverse=True)
    region_tests, region_cutoffs = regions[0].astype(int), regions[1]
    region, parameter, is_upper = np.indices((len(region_tests), len(cure_parameters), 2)).reshape(3, -1)
    signed_cutoffs = np.where(is_upper, 1, -1) * region_cutoffs[region]
    _, on_edge = region_ends(modes, cure_parameters, parameter, region_tests[region], signed_cutoffs)
    per_region = 2 * len(cure_parameters)
    on_edge = on_edge.reshape(len(region_tests), per_region, -1)

    starts = []
    for index in np.unique(quantity_index[life_limits]):
        quantity = quantities[index]
        rows = quantity_index[life_limits] == index
        limits = life_limits[rows].repeat(per_region)
        param_vectors = np.concatenate(on_edge[region_of_limit[rows]])
        value, error, scale = measure(quantity, param_vectors, covariance[tests[limits]])
        error = np.fmin(error, CAUTIOUS_STEP * scale)
        estimate = quantity.linked(modes.best.param_vector[tests[limits]])
        ahead = roots[limits] * (value - estimate) > 0  # on the same side of the estimate as the limit
        starts.append(Starts(limits[ahead], param_vectors[ahead], value[ahead], error[ahead], scale[ahead]))
    return starts
