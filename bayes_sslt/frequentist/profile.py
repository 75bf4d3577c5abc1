"""The profile likelihood of any quantity, and the outer ends of its likelihood region.

A maximum of ``ℓ − stiffness·(quantity − aim)²/2`` lies exactly on the quantity's profile, wherever it
ends, and the penalty's pull there is the profile's slope. So one Newton search serves parameters and
life quantities alike, with no change of variables.

A region can have several branches, and several pieces. So the profile is followed outwards from the highest peak, and
also from every other place on the ridges that promises an end of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from bayes_sslt.frequentist.peaks import Landscape, Part
from bayes_sslt.frequentist.search import maximizer
from bayes_sslt.likelihood.chart import too_sharp
from bayes_sslt.likelihood.derivatives import Derivatives, derivatives
from bayes_sslt.likelihood.newton import Maxima, solve_definite, without
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.likelihood.ridge import STOPS, summits
from bayes_sslt.likelihood.start import rough_point
from bayes_sslt.numerics.differences import expansion
from bayes_sslt.numerics.links import IDENTITY
from bayes_sslt.numerics.ops import quiet
from bayes_sslt.results.quantities import Quantity

_FARTHEST = 150.0  # on the link: a factor of 1e65, beyond which an end counts as open
_WALKS_AT_ONCE = 1000
_ON_THE_WAY = np.array([0.0, 0.03, 0.1, 0.3])


def pulled(
    likelihood: Likelihood,
    quantities: Sequence[Quantity],
    aims: np.ndarray,
    stiffness: np.ndarray,
    start: np.ndarray,
    tolerance: float = 1e-4,
) -> tuple[Maxima, np.ndarray]:
    """Maximize while pulling quantities towards `aims` (problem, quantity), each with its `stiffness`.

    An aim of NaN leaves that quantity alone in that problem. Returns the searches, whose values are the
    log-likelihood without the penalty, and the quantities reached.
    """
    parameters = likelihood.parameters

    def pulls(problems: np.ndarray | slice) -> list[tuple[int, np.ndarray]]:
        """Each quantity that is pulled, and in which of these problems."""
        aimed = ~np.isnan(aims[problems])
        return [(index, np.flatnonzero(aimed[:, index])) for index in np.flatnonzero(aimed.any(axis=0)).tolist()]

    def objective(problems: np.ndarray) -> Callable[[np.ndarray], Derivatives]:
        part, own_pulls = likelihood[problems], pulls(problems)

        def evaluate(point: np.ndarray) -> Derivatives:
            value, gradient, hessian = derivatives(part, point)
            for index, rows in own_pulls:
                entry, cell = quantities[index].entry, (problems[rows], index)
                linear = entry is not None and entry.power is None and not parameters.curved
                own, slope, bend = expansion(quantities[index].linked, point[rows], linear, quantities[index].axes)
                k, miss = stiffness[cell], own - aims[cell]
                value[rows] -= k * miss**2 / 2
                gradient[rows] -= (k * miss)[:, None] * slope
                hessian[rows] -= k[:, None, None] * (slope[:, :, None] * slope[:, None] + miss[:, None, None] * bend)
            return value, gradient, hessian

        return evaluate

    found = maximizer(likelihood)(objective, start, parameters.bounded, tolerance=tolerance, iterations=100)
    reached = aims.copy()
    found.value = likelihood(found.point)
    for index, rows in pulls(slice(None)):
        reached[rows, index] = quantities[index].linked(found.point[rows])
    return found, reached


def profile_limits(
    landscape: Landscape, quantities: Sequence[Quantity], tail: float, sides: Sequence[int]
) -> np.ndarray:
    """Return (quantity, test, side): where the signed root of the likelihood ratio leaves `tail` beyond it."""
    shape = len(quantities), len(landscape.likelihood), len(sides)
    which, tests, side = np.indices(shape).reshape(3, -1)
    return region_ends(landscape, quantities, which, tests, np.array(sides)[side] * NormalDist().inv_cdf(1 - tail))[
        0
    ].reshape(shape)


def region_ends(
    landscape: Landscape, quantities: Sequence[Quantity], which: np.ndarray, tests: np.ndarray, roots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far quantities go while the log-likelihood drops by ``root²/2`` at most, and the points there.

    Each end has its quantity's position, its test and its root, whose sign says which way to go. Ends are on the link.
    An open one is infinite, with a point far out; one that could not be found is NaN.
    """
    with quiet():
        end, point, centre, error, unit = _departures(landscape, quantities, which, tests, roots)
        sign, top = np.copysign(1, roots[end]), landscape.best.value[tests[end]]
        distance, proven = (
            np.where((unit == 0) | (roots[end] == 0) | np.isinf(centre), 0.0, np.nan),
            np.zeros(len(end)),
        )
        # A start on a plateau, far behind the others, would only cross flat ground.
        foremost = np.full(len(roots), -np.inf)
        np.fmax.at(foremost, end, sign * centre)
        lag = foremost[end] - sign * centre
        distance[~(lag < 30 * unit) & np.isfinite(foremost[end])] = 0
        moving = np.flatnonzero(np.isnan(distance) & np.isfinite(centre + unit + roots[end]))
        for part in np.array_split(moving, -(-len(moving) // _WALKS_AT_ONCE)) if len(moving) else ():
            facts = (
                array[part] for array in (point, top, end, which[end], centre, lag, sign, np.fmin(error, unit), unit)
            )
            walk = _Walk(landscape.likelihood[tests[end[part]]], quantities, *facts)
            distance[part], proven[part] = walk.to(np.abs(roots[end[part]]))
            point[part] = walk.inner_point
        reached, lost = sign * centre + np.fmax(distance, proven), np.isnan(distance)
    # The farthest walk gives the end. If it was lost on its way, the end lies farther still.
    order = np.lexsort((np.nan_to_num(reached - 1e-3 * lost * unit, nan=-np.inf, posinf=np.inf), end))
    farthest = order[np.append(np.diff(end[order]) > 0, True)]
    return np.where(lost, np.nan, sign * reached)[farthest], point[farthest]


def _departures(
    landscape: Landscape, quantities: Sequence[Quantity], which: np.ndarray, tests: np.ndarray, roots: np.ndarray
) -> list[np.ndarray]:
    """Return where walks start: the end that each serves, its point, and its quantity's value, error and unit there."""
    best, found = landscape.best, []
    covariance = np.zeros(best.information.shape)
    for part in landscape.parts:
        covariance[:, part.own, part.own] = np.nan_to_num(_covariance(part.best))
    places = [
        place
        for part in landscape.parts
        for place in _places(landscape, part, covariance, np.nanmax(roots**2, initial=0) / 2)
    ]
    for index in np.unique(which):
        ends, quantity = np.flatnonzero(which == index), quantities[index]
        own, sign, allowed = tests[ends], np.copysign(1, roots[ends, None]), roots[ends, None] ** 2 / 2
        value, error, unit = _gauge(quantity, best.point, covariance)[:, own]
        error[~best.converged[own]] = np.nan
        found.append((ends, best.point[own], value, error, unit))
        for inside, drop, points, covariances, along_ray in places:
            gauges = np.full((3, *inside.shape), np.nan)
            gauges[:, inside] = _gauge(quantity, points, covariances)
            # With the slope held the region is nearly an ellipsoid, and reaches out by √(2·spare drop) errors.
            promise = sign * gauges[0, own] + np.sqrt(2 * (allowed - drop[own])) * np.nan_to_num(gauges[1, own])
            chosen = (
                summits(promise.reshape(len(ends), -1, STOPS)).reshape(promise.shape)
                if along_ray
                else ~np.isnan(promise)
            )
            end, stop = np.nonzero(chosen)
            row = (np.cumsum(inside) - 1).reshape(inside.shape)[own[end], stop]
            there, held_error, long = gauges[:, own[end], stop]
            found.append((ends[end], points[row], there, np.fmax(held_error, np.fmin(error[end], long) / 4), long))
    return list(map(np.concatenate, zip(*found, strict=True)))


def _covariance(found: Maxima) -> np.ndarray:
    """The inverse information of what was not held; NaN where the likelihood is not concave."""
    free = np.eye(found.held.shape[1]) * ~found.held[:, None]
    inverse, definite = solve_definite(without(found.information, found.held), free)
    return np.where(definite[:, None, None], inverse, np.nan)


def _gauge(quantity: Quantity, points: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return a quantity on its link, its standard error, and a distance that is long for it or 0 if it is fixed."""
    gradient = quantity.gradient(points)
    error, steepness = (
        np.sqrt(np.vecdot(gradient, (covariances @ gradient[..., None])[..., 0])),
        np.linalg.norm(gradient, axis=1),
    )
    unit = steepness if quantity.link is IDENTITY else np.sign(steepness)
    return np.array([quantity.linked(points), np.where(error > 0, error, np.nan), unit])


def _places(landscape: Landscape, part: Part, covariance: np.ndarray, most_drop: float) -> list[tuple[Any, ...]]:
    """List sets of places inside the region, other than the highest.

    A set has flags and drops (test, place), the points and covariances of those flagged, and whether it is on rays.
    """
    count, sets = len(part.likelihood), []
    if part.ridge is not None:
        sets.append((part.ridge, np.ones((count, len(part.ridge.value) // count), bool), True))
    others = np.abs(part.peaks.point - part.best.point[part.tests]).max(axis=1, initial=0) > 0.01
    if others.any():
        order = np.flatnonzero(others)[np.argsort(part.tests[others], kind="stable")]
        numbers = np.bincount(part.tests[others], minlength=count)
        sets.append((part.peaks[order], np.arange(numbers.max()) < numbers[:, None], False))
    if part.ridge is None and len(landscape.parts) > 1 and part.likelihood.parameters.families[0].parameters:
        # Each cause may set the end by itself, with a shape that is high or low.
        last = covariance[:, part.own, part.own][:, -1]
        aside = (
            part.best.point[:, None] + np.array([[-1.0], [1.0]]) * np.nan_to_num(last / np.sqrt(last[:, -1:]))[:, None]
        )
        sets.append((Maxima.none(aside.reshape(2 * count, -1)), np.ones((count, 2), bool), False))
    if not part.best.converged.all():
        # The highest point is far out on a plateau, which gives a walk no direction. These lie at its edge.
        rough = rough_point(part.likelihood.parameters, part.likelihood.records)[~part.best.converged, None]
        between = rough + _ON_THE_WAY[:, None] * (part.best.point[~part.best.converged, None] - rough)
        sets.append(
            (Maxima.none(between.reshape(-1, rough.shape[-1])), np.outer(~part.best.converged, _ON_THE_WAY >= 0), False)
        )
    places = []
    for found, filled, along_ray in sets:
        tests, drop = np.nonzero(filled)[0], np.full(filled.shape, np.nan)
        drop[filled] = np.maximum(part.best.value[tests] - part.likelihood[tests](found.point), 0)
        if (kept := drop[filled] < most_drop).any():
            covariances = covariance[tests[kept]]
            covariances[:, part.own, part.own] = _covariance(found[kept])
            places.append(
                (
                    drop < most_drop,
                    drop,
                    landscape.with_part(part, tests[kept], found.point[kept]),
                    covariances,
                    along_ray,
                )
            )
    return places


@dataclass
class _Walk:
    """Follows profiles outwards. Distances are on the link, from the `centre` at which a walk starts.

    Each array has one entry for each walk. `inner_point` is the farthest yet inside the region, `top` the highest
    log-likelihood, `end` and `which` the positions of its end and quantity, and `unit` a distance that counts as long.
    It starts `lag` behind the foremost walk to its end.
    """

    likelihood: Likelihood
    quantities: Sequence[Quantity]
    inner_point: np.ndarray
    top: np.ndarray
    end: np.ndarray
    which: np.ndarray
    centre: np.ndarray
    lag: np.ndarray
    sign: np.ndarray
    error: np.ndarray
    unit: np.ndarray

    def to(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances at which the likelihood has dropped by ``root²/2``, and those known to be inside."""
        count, peak = len(self.centre), self.top
        spare = np.sqrt(np.clip(roots**2 - 2 * (peak - self.likelihood(self.inner_point)), 0.01 * roots**2, roots**2))
        answer, inner, outer = np.full(count, np.nan), np.zeros(count), np.full(count, np.inf)
        aim, pull, steepness = spare * self.error, np.zeros(count), np.zeros(count)
        live = np.arange(count)
        for _ in range(60):
            error, unit, root = self.error[live], self.unit[live], roots[live]
            stiffness = 200 * np.fmax(1 / np.maximum(error, aim[live] / 4), steepness[live]) ** 2
            target = aim[live] + pull[live] / stiffness
            own = self.which[live, None] == np.arange(len(self.quantities))
            wanted = np.where(own, (self.centre[live] + self.sign[live] * target)[:, None], np.nan)
            found, values = pulled(
                self.likelihood[live], self.quantities, wanted, own * stiffness[:, None], self.inner_point[live]
            )
            reached = self.sign[live] * (values[own] - self.centre[live])
            slope = stiffness * (target - reached)
            drop = np.maximum(peak[live] - found.value, 0)
            here = np.sqrt(2 * drop)
            newton = reached + (root - here) * here / slope

            # Any point with a small drop proves its distance inside; only a true maximum proves one outside.
            inside = here < root
            gained = inside & (reached > inner[live] + 1e-9 * error)
            hit = found.level & (np.abs(here - root) < 2e-5) & (slope > 0)
            walled = inside & ~gained & found.held.any(axis=1) & (aim[live] > inner[live] + 1e-3 * error)
            # A search that did not settle has no true slope; that of a parabola through its end stands in.
            rise = np.where(found.level, np.maximum(slope, 0), 2 * drop / reached)
            too_flat = (reached > self.lag[live] + 8 * unit) & (drop + rise * _FARTHEST * unit < root**2 / 2)
            short = (reached - inner[live] < 0.1 * (aim[live] - inner[live])) & (here < root - 0.01)
            stopped = short & ~found.converged & too_sharp(self.likelihood.parameters, found.point)
            opened = inside & ((reached > _FARTHEST * unit) | too_flat | stopped)
            self.inner_point[live[gained | hit]], inner[live[gained]] = found.point[gained | hit], reached[gained]
            beyond = ~inside & found.level
            # Near a wall, such as a geometric mean of 1, the profile would overpower the usual penalty.
            steepness[live] = np.where(beyond, slope / here, 0)
            outer[live[beyond]] = np.minimum(outer[live], reached)[beyond]
            # A search from nearer by may find a better peak than one that seemed to be outside.
            outer[live] = np.where(outer[live] < inner[live], np.inf, outer[live])
            pinched = outer[live] - inner[live] < 1e-6 * error
            answer[live] = np.select([hit, opened, walled | pinched], [newton, np.inf, inner[live]], np.nan)

            low, high = inner[live], np.minimum(outer[live], 2 * inner[live] + 2 * root * error)
            sound = (gained | beyond) & (newton > low) & (newton < high)
            otherwise = np.where(
                gained & (high < outer[live]), high, (low + np.minimum(high, np.where(gained, high, aim[live]))) / 2
            )
            aim[live], pull[live] = np.where(sound, newton, otherwise), np.where(gained | beyond, slope, 0)
            if not len(live := live[np.isnan(answer[live]) & ~np.isin(self.end[live], self.end[np.isinf(answer)])]):
                break
        return answer, inner
