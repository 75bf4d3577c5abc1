"""Profile limits whose cut-off comes from simulation, and not from the normal distribution.

For a trial value of a quantity, r is the signed root of the likelihood ratio. Tests are simulated from the fit that is
constrained to that value, and the limit is where the observed r is their quantile. That quantile moves slowly with
the value, so each limit gives the next cut-off, and two or three rounds settle both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from bayes_sslt.errors import ArgumentError, ReplicateWarning, SSLTWarning
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.frequentist.peaks import Landscape
from bayes_sslt.frequentist.profile import region_ends
from bayes_sslt.frequentist.replicates import batches
from bayes_sslt.frequentist.search import search
from bayes_sslt.frequentist.walk import pulled
from bayes_sslt.likelihood.prepared import Likelihood, bind
from bayes_sslt.model.exposure import numbers_per_test
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.numerics.ops import quiet
from bayes_sslt.parallel import progress_bar
from bayes_sslt.results.quantities import Quantity

REPLICATES, _BEYOND = 2000, 100  # in a full round: at least so many, and so many beyond the quantile
_MOST_REPLICATES = 20_000
_SETTLED, _ROUNDS = 0.1, 5  # a change in the cut-off after which the next would be lost in its Monte Carlo error


@dataclass(frozen=True)
class Calibrated:
    """A limit on its quantity's link, the signed cut-off that gave it, and the share of tests that were lost."""

    limit: float
    root: float
    lost: float


def simulated_roots(
    parameters: Parameters,
    plans: Sequence[Plan],
    quantity: Quantity,
    point: np.ndarray,
    side: int,
    count: int,
    seed: Sequence[int],
) -> np.ndarray:
    """Return how far the true value lies towards `side` of the estimate, in r, for tests simulated at a point.

    A test whose estimate lies on the other side has 0, and one whose likelihood has no upper bound has NaN.
    """
    quantity = quantity.steady or quantity
    aim, found = quantity.linked(point), []
    for index, size in enumerate(batches(count, plans)):
        records = simulate_records(parameters, point, size, np.random.default_rng([*seed, index]), plans)
        likelihood, start = Likelihood.of(parameters, records), np.tile(point, (size, 1))
        free = search(likelihood, start)
        with quiet():
            distance = side * (aim - quantity.linked(free.point))
            roots = np.where(free.level & ~np.isnan(distance), 0.0, np.nan)
            if len(tests := np.flatnonzero(free.level & (distance > 0))):
                aims = np.full((len(tests), 1), aim)
                stiffness = np.full(aims.shape, 30 / np.quantile(np.minimum(distance[tests], 1e3), 0.5) ** 2)
                bound, reached = pulled(likelihood[tests], [quantity], aims, stiffness, start[tests], tolerance=0.03)
                # The pull is the profile's slope, which carries it the rest of the way to the aim.
                drop = free.value[tests] - bound.value + (stiffness * (reached - aims) ** 2)[:, 0]
                roots[tests] = np.sqrt(2 * np.maximum(drop, 0))
        found.append(roots)
    return np.concatenate(found)


def calibrated_limit(
    landscape: Landscape,
    plans: Sequence[Plan],
    quantity: Quantity,
    tail: float,
    side: int,
    replicates: int | None = None,
    seed: Sequence[int] = (0,),
) -> Calibrated:
    """Return the lower (`side` −1) or upper (1) limit for one test. Every round uses the same random numbers."""
    if tail > 0.5:
        return calibrated_limit(landscape, plans, quantity, 1 - tail, -side, replicates, seed)
    parameters, first = landscape.likelihood.parameters, np.zeros(1, int)
    count = replicates or int(np.clip(_BEYOND / tail, REPLICATES, _MOST_REPLICATES))
    root, lost, tried = max(NormalDist().inv_cdf(1 - tail), 1e-3), 0.0, list[tuple[float, float]]()
    # Tests with no estimate all have about the same r, so a lower cut-off would part them by luck alone.
    least = 1e-3 if landscape.exists[0] else root
    for turn in progress_bar(range(_ROUNDS + 1), "Calibrating"):
        (limit,), (point,) = region_ends(landscape, [quantity], first, first, np.array([side * root]))
        settled = turn > 1 and abs(root - tried[-1][0]) < _SETTLED
        same = quantity.dual(np.exp(limit)) if quantity.dual and np.isfinite(limit) else quantity
        if settled or turn == _ROUNDS or np.isnan(limit) or not np.nan_to_num(same.gradient(point)).any():
            break
        roots = simulated_roots(parameters, plans, same, point, side, count if turn else -(-count // 4), seed)
        if (lost := float(np.isnan(roots).mean())) == 1:
            return Calibrated(np.nan, np.nan, lost)
        tried.append((root, max(_wanted_root(roots[~np.isnan(roots)], root, tail), least)))
        root = _next_root(tried[1:] or tried)
    return Calibrated(float(limit), side * root, lost)


def _wanted_root(roots: np.ndarray, root: float, tail: float) -> float:
    """Return the cut-off that simulated roots call for, in place of the one at which they were simulated.

    With very few failures the roots come in lumps, and their quantile sticks or leaps. How often they pass the cut-off
    then shows how far it has yet to move.
    """
    quantile = float(np.quantile(roots, 1 - tail, method="weibull"))
    passing = np.clip(np.mean(roots >= root), 1e-9, 0.5)
    return max(quantile, root + NormalDist().inv_cdf(passing) - NormalDist().inv_cdf(tail))


class Calibration:
    """The calibrated limits of one test, each worked out once. `doubts` are those of the limits so far."""

    def __init__(self, landscape: Landscape, data: Data) -> None:
        self._landscape, self._known = landscape, dict[Any, Calibrated]()
        self._plans, assumptions = replay_plans(data)
        self.doubts: list[SSLTWarning] = [*assumptions]

    def limit(self, quantity: Quantity, tail: float, side: int) -> Calibrated:
        probe = self._landscape.best.point + np.array([[0.0], [0.01]])
        key = quantity.link.name, quantity.linked(probe).tobytes(), round(tail, 12), side
        if key not in self._known:
            self._known[key] = found = calibrated_limit(self._landscape, self._plans, quantity, tail, side)
            if found.lost > tail / 5:
                text = f"{found.lost:.1%} of the tests simulated for {quantity} had a likelihood with no upper bound"
                self.doubts.append(ReplicateWarning(f"{text}, and were left out; the calibration is rough"))
            if min(tail, 1 - tail) * _MOST_REPLICATES < 10:
                self.doubts.append(ReplicateWarning("so high a level is beyond the simulation; use the profile"))
        return self._known[key]


def _next_root(tried: list[tuple[float, float]]) -> float:
    """From cut-offs and the quantile that each led to: the latest quantile, or where two that straddle it meet."""
    short, long = ([pair for pair in tried if sign * (pair[1] - pair[0]) > 0] for sign in (1, -1))
    if not (short and long):
        return tried[-1][1]
    (low, above), (high, below) = short[-1], long[-1]
    return low + (high - low) * (above - low) / (above - low + high - below)


def is_affordable(model: Model, data: Data) -> bool:
    """Tell whether a test can be simulated, and calibrated within seconds."""
    try:
        replay_plans(data)
    except ArgumentError:
        return False
    parameters, records = bind(model, data), data.records
    by_quadrature = len(data.causes) > 1 and (model.discrete or not np.isnan(records.last_ok).all())
    slow = by_quadrature or bool(parameters.copula or model.lag)
    slow |= parameters.size > 16 or any(family.starts for family in parameters.families)
    work = max(data.units, numbers_per_test(parameters, data.units) // 4) * len(data.causes)
    return not slow and work * (2 if isinstance(data.layout.use_stress, Schedule) else 1) <= 1000
