"""The outer ends of a quantity's likelihood region.

A region can have several branches, and several pieces. So the profile is followed outwards from the highest peak, and
also from every other place on the ridges that promises an end of its own.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.frequentist.profile_search import ProfileSearch
from bayes_sslt.numerics.links import IDENTITY
from bayes_sslt.optimize.modes import Modes, Part
from bayes_sslt.optimize.newton import Maxima, solve_definite, without
from bayes_sslt.optimize.ridge import STOPS, local_maxima
from bayes_sslt.optimize.start import starting_values
from bayes_sslt.results.quantities import Quantity, defect_quantities

_WALKS_AT_ONCE = 1000
_ON_THE_WAY = np.array([0.0, 0.03, 0.1, 0.3])


def profile_limits(modes: Modes, quantities: Sequence[Quantity], tail: float, sides: Sequence[int]) -> np.ndarray:
    """Return (quantity, test, side): where the signed root of the likelihood ratio leaves `tail` beyond it."""
    shape = len(quantities), len(modes.likelihood), len(sides)
    which, tests, side = np.indices(shape).reshape(3, -1)
    return region_ends(modes, quantities, which, tests, np.array(sides)[side] * NormalDist().inv_cdf(1 - tail))[
        0
    ].reshape(shape)


def region_ends(
    modes: Modes, quantities: Sequence[Quantity], which: np.ndarray, tests: np.ndarray, roots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far quantities go while the log-likelihood drops by ``root²/2`` at most, and the points there.

    Each end has its quantity's position, its test and its root, whose sign says which way to go. Ends are on the link.
    An open one is infinite, with a point far out; one that could not be found is NaN.
    """
    if any(quantity.smoothed for quantity in quantities):
        limits, param_vectors = region_ends(modes, [own.smoothed or own for own in quantities], which, tests, roots)
        for index, own in enumerate(quantities):
            if own.smoothed and (ends := (which == index) & np.isfinite(limits)).any():
                limits[ends] += np.nan_to_num(
                    own.linked(param_vectors[ends]) - own.smoothed.linked(param_vectors[ends]), posinf=0, neginf=0
                )
        return limits, param_vectors
    with ignore_float_errors():
        end, start, centre, error, unit = _departures(modes, quantities, which, tests, roots)
        sign, top, root = np.copysign(1, roots[end]), modes.best.value[tests[end]], np.abs(roots[end])
        # A start on a plateau, far behind the others, would only cross flat ground.
        foremost = np.full(len(roots), -np.inf)
        np.fmax.at(foremost, end, sign * centre)
        lag = foremost[end] - sign * centre
        stays = (unit == 0) | (root == 0) | np.isinf(centre) | (~(lag < 30 * unit) & (foremost[end] > -np.inf))
        param_vector, reached, lost = start.copy(), sign * centre, ~stays
        moving = np.flatnonzero(~stays & np.isfinite(centre + unit + root))
        for part in np.array_split(moving, -(-len(moving) // _WALKS_AT_ONCE)) if len(moving) else ():
            facts = (x[part] for x in (start, top, end, which[end], centre, lag, sign, np.fmin(error, unit), unit))
            walk = ProfileSearch(modes.likelihood[tests[end[part]]], quantities, *facts)
            distance, proven, param_vector[part] = walk.around_walls(root[part])
            reached[part], lost[part] = reached[part] + np.fmax(distance, proven), np.isnan(distance)
    # The farthest walk gives the end. If it was lost on its way, the end lies farther still.
    order = np.lexsort((np.nan_to_num(reached - 1e-3 * lost * unit, nan=-np.inf, posinf=np.inf), end))
    farthest = order[np.append(np.diff(end[order]) > 0, True)]
    return np.where(lost, np.nan, sign * reached)[farthest], param_vector[farthest]


def _departures(
    modes: Modes, quantities: Sequence[Quantity], which: np.ndarray, tests: np.ndarray, roots: np.ndarray
) -> list[np.ndarray]:
    """Return where walks start: the end that each serves, its point, and its quantity's value, error and unit there."""
    best, found = modes.best, list[tuple[np.ndarray, ...]]()
    covariance = np.zeros(best.information.shape)
    for part in modes.parts:
        covariance[:, part.own, part.own] = np.nan_to_num(_covariance(part.best))
    places = [
        place for part in modes.parts for place in _places(modes, part, covariance, np.nanmax(roots**2, initial=0) / 2)
    ]
    for index in np.unique(which):
        ends, quantity = np.flatnonzero(which == index), quantities[index]
        own, sign, allowed = tests[ends], np.copysign(1, roots[ends, None]), roots[ends, None] ** 2 / 2
        value, error, unit = _gauge(quantity, best.param_vector, covariance)[:, own]
        error[~best.converged[own]] = np.nan
        found.append((ends, best.param_vector[own], value, error, unit))
        for inside, drop, param_vectors, covariances, along_ray in places:
            gauges = np.full((3, *inside.shape), np.nan)
            gauges[:, inside] = _gauge(quantity, param_vectors, covariances)
            # With the slope held the region is nearly an ellipsoid, and reaches out by √(2·spare drop) errors.
            promise = sign * gauges[0, own] + np.sqrt(2 * (allowed - drop[own])) * np.nan_to_num(gauges[1, own])
            chosen = (
                local_maxima(promise.reshape(len(ends), -1, STOPS)).reshape(promise.shape)
                if along_ray
                else ~np.isnan(promise)
            )
            end, stop = np.nonzero(chosen)
            row = (np.cumsum(inside) - 1).reshape(inside.shape)[own[end], stop]
            there, held_error, long = gauges[:, own[end], stop]
            found.append(
                (ends[end], param_vectors[row], there, np.fmax(held_error, np.fmin(error[end], long) / 4), long)
            )
    # A unit's life may be cut short by any one of its causes, each on a branch of its own.
    worse = [(roots[end] > 0) == (quantities[index].labels["parameter"] == "hazard") for end, index in enumerate(which)]
    alone = [(end, own) for end in np.flatnonzero(worse) for own in quantities[which[end]].by_cause]
    if alone:
        ends, singles = np.array([end for end, _ in alone]), {id(own): own for _, own in alone}
        position = np.array([list(singles).index(id(own)) for _, own in alone])
        param_vectors = region_ends(modes, list(singles.values()), position, tests[ends], 0.95 * roots[ends])[1]
        for index in np.unique(which[ends]):
            own = which[ends] == index
            found.append(
                (
                    ends[own],
                    param_vectors[own],
                    *_gauge(quantities[index], param_vectors[own], covariance[tests[ends[own]]]),
                )
            )
    if guides := defect_quantities(modes.likelihood.parameters):
        found += _from_the_rim(modes, guides, quantities, which, tests, roots, covariance)
    return list(map(np.concatenate, zip(*found, strict=True)))


def _from_the_rim(
    modes: Modes,
    guides: list[Quantity],
    quantities: Sequence[Quantity],
    which: np.ndarray,
    tests: np.ndarray,
    roots: np.ndarray,
    covariance: np.ndarray,
) -> list[tuple[np.ndarray, ...]]:
    """Return departures from the ends of some guides, for a model with a limited share.

    Once its defects are spent, only the share moves a reliability, and nothing moves an infinite life. A walk from
    there would never find the part of the region in which they are not.
    """
    if not len(served := np.flatnonzero([not quantities[index].is_plain for index in which])):
        return []
    regions, region = np.unique([tests[served], np.abs(roots[served])], axis=1, return_inverse=True)
    own, guide, side = np.indices((regions.shape[1], len(guides), 2)).reshape(3, -1)
    rim = region_ends(modes, guides, guide, regions[0, own].astype(int), (2 * side - 1) * regions[1, own])[1]
    rim, found = rim.reshape(regions.shape[1], 2 * len(guides), -1), []
    for index in np.unique(which[served]):
        mine = which[served] == index
        ends, param_vectors = served[mine].repeat(rim.shape[1]), np.concatenate(rim[region[mine]])
        gauges = _gauge(quantities[index], param_vectors, covariance[tests[ends]])
        gauges[1] = np.fmin(gauges[1], gauges[2] / 4)
        ahead = roots[ends] * (gauges[0] - quantities[index].linked(modes.best.param_vector[tests[ends]])) > 0
        found.append((ends[ahead], param_vectors[ahead], *gauges[:, ahead]))
    return found


def _covariance(found: Maxima) -> np.ndarray:
    """The inverse information of what was not held; NaN where the likelihood is not concave."""
    free = np.eye(found.held.shape[1]) * ~found.held[:, None]
    inverse, definite = solve_definite(without(found.information, found.held), free)
    return np.where(definite[:, None, None], inverse, np.nan)


def _gauge(quantity: Quantity, param_vectors: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return a quantity on its link, its standard error, and a distance that is long for it or 0 if it is fixed."""
    gradient = quantity.gradient(param_vectors)
    error, steepness = (
        np.sqrt(np.vecdot(gradient, (covariances @ gradient[..., None])[..., 0])),
        np.linalg.norm(gradient, axis=1),
    )
    unit = steepness if quantity.link is IDENTITY else np.sign(steepness)
    return np.array([quantity.linked(param_vectors), np.where(error > 0, error, np.nan), unit])


def _places(modes: Modes, part: Part, covariance: np.ndarray, most_drop: float) -> list[tuple[Any, ...]]:
    """List sets of places inside the region, other than the highest.

    A set has flags and drops (test, place), the points and covariances of those flagged, and whether it is on rays.
    """
    count, sets = len(part.likelihood), []
    if part.ridge is not None:
        sets.append((part.ridge, np.ones((count, len(part.ridge.value) // count), bool), True))
    others = np.abs(part.peaks.param_vector - part.best.param_vector[part.tests]).max(axis=1, initial=0) > 0.01
    if others.any():
        order = np.flatnonzero(others)[np.argsort(part.tests[others], kind="stable")]
        numbers = np.bincount(part.tests[others], minlength=count)
        sets.append((part.peaks[order], np.arange(numbers.max()) < numbers[:, None], False))
    if not part.best.converged.all():
        # The highest point is far out on a plateau, which gives a walk no direction. These lie at its edge.
        rough = starting_values(part.likelihood.parameters, part.likelihood.records)[~part.best.converged, None]
        between = rough + _ON_THE_WAY[:, None] * (part.best.param_vector[~part.best.converged, None] - rough)
        sets.append(
            (Maxima.none(between.reshape(-1, rough.shape[-1])), np.outer(~part.best.converged, _ON_THE_WAY >= 0), False)
        )
    places = []
    for found, filled, along_ray in sets:
        tests, drop = np.nonzero(filled)[0], np.full(filled.shape, np.nan)
        drop[filled] = np.maximum(part.best.value[tests] - part.likelihood[tests](found.param_vector), 0)
        if (kept := drop[filled] < most_drop).any():
            covariances = covariance[tests[kept]]
            covariances[:, part.own, part.own] = _covariance(found[kept])
            places.append(
                (
                    drop < most_drop,
                    drop,
                    modes.with_part(part, tests[kept], found.param_vector[kept]),
                    covariances,
                    along_ray,
                )
            )
    return places
