"""The profile likelihood of any quantity.

A maximum of ``ℓ − stiffness·(quantity − aim)²/2`` lies exactly on the quantity's profile, wherever it
ends, and the penalty's pull there is the profile's slope. So one Newton search serves parameters and
life quantities alike, with no change of variables.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bayes_sslt.frequentist.wald import linked_error
from bayes_sslt.likelihood.derivatives import Derivatives, derivatives
from bayes_sslt.likelihood.newton import Maxima, maximize
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.numerics.differences import expansion
from bayes_sslt.numerics.links import IDENTITY
from bayes_sslt.numerics.ops import quiet
from bayes_sslt.results.quantities import Quantity

_FARTHEST = 150.0  # on the link: a factor of 1e65, beyond which an end counts as open
_WALKS_AT_ONCE = 200


def pulled(
    likelihood: Likelihood, quantities: Sequence[Quantity], aims: np.ndarray, stiffness: np.ndarray, start: np.ndarray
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
                own, slope, bend = expansion(quantities[index].linked, point[rows], linear)
                k, miss = stiffness[cell], own - aims[cell]
                value[rows] -= k * miss**2 / 2
                gradient[rows] -= (k * miss)[:, None] * slope
                hessian[rows] -= k[:, None, None] * (slope[:, :, None] * slope[:, None] + miss[:, None, None] * bend)
            return value, gradient, hessian

        return evaluate

    found, reached = maximize(objective, start, parameters.bounded, tolerance=1e-4, iterations=100), aims.copy()
    found.value = likelihood(found.point)
    for index, rows in pulls(slice(None)):
        reached[rows, index] = quantities[index].linked(found.point[rows])
    return found, reached


def profile_limits(
    likelihood: Likelihood,
    point: np.ndarray,
    covariance: np.ndarray,
    quantities: Sequence[Quantity],
    tail: float,
    sides: Sequence[int],
) -> np.ndarray:
    """Return (quantity, test, side): where the signed root of the likelihood ratio leaves `tail` beyond it.

    Limits are on the link. An open end is infinite, and one that could not be found is NaN.
    """
    shape, root = (len(quantities), len(point), len(sides)), NormalDist().inv_cdf(1 - tail)
    which, tests, side = np.indices(shape).reshape(3, -1)
    sign = np.array(sides)[side] * np.copysign(1, root)
    with quiet():
        centre, steepness, error = np.array(
            [
                (q.linked(point), np.linalg.norm(q.gradient(point), axis=1), linked_error(q, point, covariance))
                for q in quantities
            ]
        )[which, :, tests].T
        unit = np.where(np.array([q.link is IDENTITY for q in quantities])[which], steepness, 1.0)
        distance = np.where(steepness == 0, 0.0, np.nan) if root else np.zeros(len(tests))
        moving = np.flatnonzero(np.isnan(distance) & np.isfinite(centre + steepness))
        for start in range(0, len(moving), _WALKS_AT_ONCE):
            part = moving[start : start + _WALKS_AT_ONCE]
            facts = (array[part] for array in (which, centre, sign, np.fmin(error, unit), unit))
            distance[part] = _Walk(likelihood[tests[part]], quantities, point[tests[part]], *facts).to(abs(root))
    return (centre + sign * distance).reshape(shape)


@dataclass
class _Walk:
    """Follows profiles outwards from their peaks. Distances are on the link, from the estimate.

    Each array has one entry for each walk. `inner_point` starts at the peak, `which` is the position of
    the quantity, and `unit` is the distance that counts as long.
    """

    likelihood: Likelihood
    quantities: Sequence[Quantity]
    inner_point: np.ndarray
    which: np.ndarray
    centre: np.ndarray
    sign: np.ndarray
    error: np.ndarray
    unit: np.ndarray

    def to(self, root: float) -> np.ndarray:
        """Return the distances at which the likelihood has dropped by ``root²/2``."""
        count, peak = len(self.centre), self.likelihood(self.inner_point)
        answer, inner, outer = np.full(count, np.nan), np.zeros(count), np.full(count, np.inf)
        aim, pull, steepness = root * self.error, np.zeros(count), np.zeros(count)
        live = np.arange(count)
        for _ in range(60):
            error, unit = self.error[live], self.unit[live]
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
            too_flat = (reached > 8 * unit) & (drop + rise * _FARTHEST * unit < root**2 / 2)
            opened = inside & ((reached > _FARTHEST * unit) | too_flat)
            self.inner_point[live[gained]], inner[live[gained]] = found.point[gained], reached[gained]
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
            if not len(live := live[np.isnan(answer[live])]):
                break
        return answer
