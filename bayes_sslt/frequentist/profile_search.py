"""Following the profile likelihood of any quantity outwards.

A maximum of ``ℓ − stiffness·(quantity − aim)²/2`` lies exactly on the quantity's profile, wherever it
ends, and the penalty's pull there is the profile's slope. So one Newton search serves parameters and
life quantities alike, with no change of variables.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_sslt.likelihood.derivatives import Derivatives, derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.numerics.differences import finite_differences
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.optimize.reparameterisation import Reparameterisation, too_sharp
from bayes_sslt.optimize.search import maximizer
from bayes_sslt.results.quantities import Quantity

_FARTHEST = 150.0  # on the link: a factor of 1e65, beyond which an end counts as open


def penalised_fit(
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

        def evaluate(param_vector: np.ndarray) -> Derivatives:
            value, gradient, hessian = derivatives(part, param_vector)
            for index, rows in own_pulls:
                entry, cell = quantities[index].entry, (problems[rows], index)
                linear = entry is not None and entry.power is None and not parameters.nonlinear_terms
                own, slope, bend = finite_differences(
                    quantities[index].linked, param_vector[rows], linear, quantities[index].axes
                )
                k, miss = stiffness[cell], own - aims[cell]
                value[rows] -= k * miss**2 / 2
                gradient[rows] -= (k * miss)[:, None] * slope
                hessian[rows] -= k[:, None, None] * (slope[:, :, None] * slope[:, None] + miss[:, None, None] * bend)
            return value, gradient, hessian

        return evaluate

    found = maximizer(likelihood)(objective, start, parameters.bounded, tolerance=tolerance, iterations=100)
    reached = aims.copy()
    found.value = likelihood(found.param_vector)
    for index, rows in pulls(slice(None)):
        reached[rows, index] = quantities[index].linked(found.param_vector[rows])
    return found, reached


@dataclass
class ProfileSearch:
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

    def around_walls(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `to`, and the farthest points inside.

        A cause that may strike all at once draws a walk to a wall, with some of its drop unspent. Such a walk leaps
        from its start to just beyond that wall, and goes on if it lands inside the region.
        """
        start = self.inner_point.copy()
        answer, inner = self.to(roots)
        floor = self.top - roots**2 / 2
        if not len(rows := np.flatnonzero(np.isfinite(answer) & (self.likelihood(self.inner_point) > floor + 0.01))):
            return answer, inner, self.inner_point
        arrays = {name: value[rows] for name, value in vars(self).items() if name != "quantities"}
        again = replace(self, **arrays)
        own, leap = again.which[:, None] == np.arange(len(self.quantities)), 0.004 * again.unit
        aims = np.where(own, (again.centre + again.sign * (answer[rows] + leap))[:, None], np.nan)
        found, values = penalised_fit(
            again.likelihood, self.quantities, aims, own * 3 / leap[:, None] ** 2, start[rows]
        )
        landed = again.sign * (values[own] - again.centre)
        if (past := (found.value > floor[rows]) & (landed > answer[rows] + leap / 2)).any():
            arrays |= {"inner_point": found.param_vector, "centre": values[own], "error": 5 * leap}
            again, rows = replace(self, **{name: value[past] for name, value in arrays.items()}), rows[past]
            answer[rows], inner[rows] = landed[past] + again.to(roots[rows])
            self.inner_point[rows] = again.inner_point
        return answer, inner, self.inner_point

    def to(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances at which the likelihood has dropped by ``root²/2``, and those known to be inside."""
        count, peak = len(self.centre), self.top
        spare = np.sqrt(np.clip(roots**2 - 2 * (peak - self.likelihood(self.inner_point)), 0.01 * roots**2, roots**2))
        answer, inner, outer = np.full(count, np.nan), np.zeros(count), np.full(count, np.inf)
        aim, pull, steepness = spare * self.error, np.zeros(count), np.zeros(count)
        live, (last_drop, last_rise) = np.arange(count), np.zeros((2, count))
        for _ in range(60):
            error, unit, root = self.error[live], self.unit[live], roots[live]
            stiffness = 200 * np.fmax(1 / np.maximum(error, aim[live] / 4), steepness[live]) ** 2
            target = aim[live] + pull[live] / stiffness
            own = self.which[live, None] == np.arange(len(self.quantities))
            wanted = np.where(own, (self.centre[live] + self.sign[live] * target)[:, None], np.nan)
            found, values = penalised_fit(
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
            hit = found.settled & (np.abs(here - root) < 2e-5) & (slope > 0)
            walled = inside & ~gained & found.held.any(axis=1) & (aim[live] > inner[live] + 1e-3 * error)
            # A search that did not settle has no true slope; that of a parabola through its end stands in.
            rise = np.where(found.settled, np.maximum(slope, 0), 2 * drop / reached)
            # A profile that grows steeper, however flat it still is, may be nearing the edge of a plateau.
            steeper = (rise > last_rise[live]) & (drop > last_drop[live] + 1e-9)
            last_drop[live], last_rise[live] = drop, rise
            too_flat = ~steeper & (reached > self.lag[live] + 8 * unit) & (drop + rise * _FARTHEST * unit < root**2 / 2)
            too_far = reached > _FARTHEST * unit + steeper * np.maximum(-self.sign[live] * self.centre[live], 0)
            short = (reached - inner[live] < 0.1 * (aim[live] - inner[live])) & (here < root - 0.01)
            stopped = short & ~found.converged & too_sharp(self.likelihood.parameters, found.param_vector)
            opened = inside & (too_far | too_flat | self._runs_on(live, found.param_vector, stopped))
            self.inner_point[live[gained | hit]], inner[live[gained]] = (
                found.param_vector[gained | hit],
                reached[gained],
            )
            beyond = ~inside & found.settled
            # Near a wall, such as a geometric mean of 1, the profile would overpower the usual penalty.
            steepness[live] = np.where(beyond, slope / here, 0)
            outer[live[beyond]] = np.minimum(outer[live], reached)[beyond]
            # A search from nearer by may find a better peak than one that seemed to be outside.
            outer[live] = np.where(outer[live] < inner[live], np.inf, outer[live])
            pinched = outer[live] - inner[live] < 1e-6 * error
            answer[live] = np.select([hit, opened, walled | pinched | stopped], [newton, np.inf, inner[live]], np.nan)

            low, high = inner[live], np.minimum(outer[live], 2 * inner[live] + 2 * root * error)
            sound = (gained | beyond) & (newton > low) & (newton < high)
            otherwise = np.where(
                gained & (high < outer[live]), high, (low + np.minimum(high, np.where(gained, high, aim[live]))) / 2
            )
            aim[live], pull[live] = np.where(sound, newton, otherwise), np.where(gained | beyond, slope, 0)
            if not len(live := live[np.isnan(answer[live]) & ~np.isin(self.end[live], self.end[np.isinf(answer)])]):
                break
        return answer, inner

    def _runs_on(self, live: np.ndarray, param_vectors: np.ndarray, stopped: np.ndarray) -> np.ndarray:
        """Tell of the walks that rounding error has `stopped` whether their quantity was still moving outwards."""
        moving = np.zeros(len(live), bool)
        for row in np.flatnonzero(stopped):
            walk, own = live[row], self.likelihood[live[[row]]]
            before = Reparameterisation.of(own.parameters, own.records).retreated(param_vectors[[row]])
            now, then = self.quantities[self.which[walk]].linked(np.vstack([param_vectors[row], before]))
            moving[row] = self.sign[walk] * (now - then) > 0.02 * self.unit[walk]
        return moving
