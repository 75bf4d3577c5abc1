"""Profile limits whose cut-off comes from simulation, and not from the normal distribution.

For a trial value of a quantity, r = ±√(2·(ℓ̂ − ℓ)) is the signed root of the likelihood ratio. Tests are simulated from
the fit that is constrained to that value, and the limit is where the observed r is their quantile (DiCiccio, Martin and
Stern, 2001). That quantile moves slowly with the value, so each limit gives the next cut-off, and two or three rounds
settle both.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale.
A quantity's *link* is the transform that makes it unbounded, such as the log.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError, ReplicateWarning, SSLTWarning
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.frequentist.profile import region_ends
from bayes_sslt.frequentist.profile_search import penalised_fit
from bayes_sslt.frequentist.replicates import batches
from bayes_sslt.likelihood.prepared import Likelihood, bind
from bayes_sslt.model.exposure import elements_per_test
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.optimize.modes import Modes
from bayes_sslt.optimize.search import largest_log_shape, search
from bayes_sslt.parallel import progress_bar
from bayes_sslt.results.quantities import Quantity

REPLICATES = 2000  # the least number of simulated tests in a full round
_BEYOND_QUANTILE = 100  # a round has enough tests for this many to lie beyond the quantile, up to the next limit
_MOST_REPLICATES = 20_000
_MOST_ROUNDS = 5
_CUTOFF_TOLERANCE = 0.1  # a change in the cut-off so small that the next would be lost in its Monte Carlo error
_LEAST_ROOT = 1e-3  # a cut-off of exactly 0 would give the profile search no direction
# A penalty holds each fit near the true value, the one from which its test was simulated. The penalty's weight is this
# number over the square of the median distance between the estimates and that value.
_STIFFNESS = 30
_EXTREME_LOG_SHAPE = 4.0  # a shape above 55 or below 1/55: simulated tests may be slow to fit, or have no maximum
_TRIAL_REPLICATES = 20  # simulated first at such a shape
_MOST_LOST = 0.5  # the share of simulated tests with no maximum, above which calibration gives up
_MOST_PARAMETERS, _MOST_WORK = 16, 1000  # for a calibration within seconds; the work is about units × causes


@dataclass
class Calibrated:
    """A calibrated limit, and the state of the rounds that find it.

    Attributes
    ----------
    limit, param_vector
        The limit on its quantity's link, and the parameter vector that reaches it.
    root
        The signed cut-off that gave it.
    lost
        The share of the last round's simulated tests in which the search found no highest likelihood.
    fallback
        Why the calibration stopped early, if it did.
    rounds
        For each round, the size of the cut-off at which tests were simulated, and of the one that they called for.
    """

    limit: float
    param_vector: np.ndarray
    root: float
    lost: float = 0.0
    fallback: str = ""
    rounds: list[tuple[float, float]] = field(default_factory=list)

    @property
    def is_settled(self) -> bool:
        """Whether the last round hardly moved the cut-off."""
        return abs(abs(self.root) - self.rounds[-1][0]) < _CUTOFF_TOLERANCE


def simulated_roots(
    parameters: Parameters,
    plans: Sequence[Plan],
    quantity: Quantity,
    param_vectors: np.ndarray,
    side: int,
    count: int,
    seeds: Sequence[Sequence[int]],
) -> np.ndarray:
    """Return r at the true value as an array (vector, count), for `count` tests simulated from each parameter vector.

    Each vector has its own seed. The result is one-sided: it is 0 for a test whose estimate lies on `side` of the true
    value, and |r| otherwise. It is NaN if the search found no highest likelihood, as when the likelihood is unbounded.
    """
    quantity, sizes, roots = quantity.smoothed or quantity, batches(count, plans), []
    vectors_at_once = max(batches(count * len(param_vectors), plans, most=4000)[0] // count, 1)
    for first in range(0, len(param_vectors), vectors_at_once):
        chosen, parts = slice(first, first + vectors_at_once), []
        for index, size in enumerate(sizes):
            tests = [
                simulate_records(parameters, param_vector, size, np.random.default_rng([*seed, index]), plans)
                for param_vector, seed in zip(param_vectors[chosen], seeds[chosen], strict=True)
            ]
            likelihood = Likelihood.of(parameters, Records.stacked(tests))
            parts.append(_roots_at_truth(likelihood, quantity, param_vectors[chosen], side))
        roots.append(np.hstack(parts))
    return np.vstack(roots)


def _roots_at_truth(likelihood: Likelihood, quantity: Quantity, param_vectors: np.ndarray, side: int) -> np.ndarray:
    """Return `simulated_roots` for a batch that holds equally many tests from each parameter vector in turn."""
    source = np.arange(len(param_vectors)).repeat(len(likelihood) // len(param_vectors))
    start, truth = param_vectors[source], quantity.linked(param_vectors)[source]
    unconstrained = search(likelihood, start)
    with ignore_float_errors():
        distance = side * (truth - quantity.linked(unconstrained.param_vector))
        # A fit has `settled` if its likelihood stopped rising, whether or not at a maximum.
        roots = np.where(unconstrained.settled & ~np.isnan(distance), 0.0, np.nan)
        if len(tests := np.flatnonzero(unconstrained.settled & (distance > 0))):
            stiffness = np.empty((len(tests), 1))
            for index in np.unique(source[tests]):
                same_source = source[tests] == index
                stiffness[same_source] = _STIFFNESS / np.median(np.minimum(distance[tests[same_source]], 1e3)) ** 2
            aims = truth[tests, None]
            fit, reached = penalised_fit(likelihood[tests], [quantity], aims, stiffness, start[tests], tolerance=0.03)
            # The penalty's slope is the profile's, which extrapolates the drop over the rest of the way to the truth.
            drop = unconstrained.value[tests] - fit.value + (stiffness * (reached - aims) ** 2)[:, 0]
            roots[tests] = np.sqrt(2 * np.maximum(drop, 0))
    return roots.reshape(len(param_vectors), -1)


def calibrated_limits(
    modes: Modes,
    plans: Sequence[Plan],
    quantity: Quantity,
    tail: float,
    side: int,
    seeds: Sequence[Sequence[int]],
    replicates: int | None = None,
    *,
    cautious: bool = False,
) -> list[Calibrated]:
    """Return each test's lower (`side` −1) or upper (1) limit. Every round uses the same random numbers.

    `tail` is the probability that the limit is wrong. A `cautious` limit is never tighter than the profile-likelihood
    limit. Nor is that of a test with no estimate: such tests all have about the same r, so a lower cut-off would tell
    them apart by luck alone. No limit is NaN; see `Calibrated.fallback`.
    """
    if tail > 0.5:
        return calibrated_limits(modes, plans, quantity, 1 - tail, -side, seeds, replicates, cautious=cautious)
    count = replicates or int(np.clip(_BEYOND_QUANTILE / tail, REPLICATES, _MOST_REPLICATES))
    normal = max(NormalDist().inv_cdf(1 - tail), _LEAST_ROOT)
    least = np.where(modes.exists & (not cautious), _LEAST_ROOT, normal)
    states = [Calibrated(side * np.inf, param_vector, np.nan) for param_vector in modes.best.param_vector]
    unsettled = _move_limits(modes, quantity, states, dict.fromkeys(range(len(states)), side * normal))
    for turn in progress_bar(range(_MOST_ROUNDS), "Calibrating"):
        if not unsettled:
            break
        simulation = _Simulation(modes.likelihood.parameters, plans, quantity, side, seeds)
        next_roots, size = {}, count if turn else -(-count // 4)  # the first round only finds the neighbourhood
        for test, roots in simulation.roots(states, unsettled, size).items():
            state = states[test]
            state.rounds.append((abs(state.root), max(_wanted_root(roots, abs(state.root), tail), least[test])))
            next_roots[test] = side * _next_root(state.rounds[1:] or state.rounds)
        unsettled = _move_limits(modes, quantity, states, next_roots)
        if turn:
            unsettled = [test for test in unsettled if not states[test].is_settled]
    for test in unsettled:
        states[test].fallback = f"the cut-off was still changing after {_MOST_ROUNDS} rounds of simulation"
    return states


def _move_limits(modes: Modes, quantity: Quantity, states: list[Calibrated], roots: dict[int, float]) -> list[int]:
    """Move the limits of some tests to new signed cut-offs, and return the tests for which that succeeded."""
    moving = np.array([test for test, root in roots.items() if root != states[test].root], int)
    if len(moving):
        ends = region_ends(modes, [quantity], 0 * moving, moving, np.array([roots[test] for test in moving]))
        for test, limit, param_vector in zip(moving, *ends, strict=True):
            state = states[test]
            if not np.isnan(limit):
                state.limit, state.param_vector, state.root = float(limit), param_vector, roots[test]
            elif state.rounds:
                state.fallback = "the search at the last cut-off did not settle, so the limit is that of the one before"
            else:
                state.root, state.fallback = (
                    roots[test],
                    "the search for the limit did not settle, so none is given",
                )
    return [test for test in roots if not states[test].fallback]


@dataclass(frozen=True)
class _Simulation:
    """What the rounds of one calibration simulate."""

    parameters: Parameters
    plans: Sequence[Plan]
    quantity: Quantity
    side: int
    seeds: Sequence[Sequence[int]]

    def roots(self, states: list[Calibrated], tests: list[int], count: int) -> dict[int, np.ndarray]:
        """Return the simulated roots at the limits of some tests, leaving out those that cannot be calibrated."""
        tests = [test for test in tests if self._depends_on_parameters(states[test])]
        log_shapes = {test: largest_log_shape(self.parameters, states[test].param_vector) for test in tests}
        extreme = [test for test in tests if log_shapes[test] > _EXTREME_LOG_SHAPE]
        self._usable_roots(states, extreme, _TRIAL_REPLICATES)
        return self._usable_roots(states, [test for test in tests if not states[test].fallback], count)

    def _depends_on_parameters(self, state: Calibrated) -> bool:
        """A quantity that is constant near the limit, such as a fixed parameter, has nothing to calibrate."""
        return bool(np.nan_to_num(self._tested(state).gradient(state.param_vector)).any())

    def _tested(self, state: Calibrated) -> Quantity:
        """Return what to calibrate: for a life quantile that may be infinite, the reliability at its limit."""
        as_reliability = self.quantity.as_reliability
        return as_reliability(np.exp(state.limit)) if as_reliability and np.isfinite(state.limit) else self.quantity

    def _usable_roots(self, states: list[Calibrated], tests: list[int], count: int) -> dict[int, np.ndarray]:
        usable = {}
        for group in [[test] for test in tests] if self.quantity.as_reliability or not tests else [tests]:
            param_vectors, seeds = (
                np.array([states[test].param_vector for test in group]),
                [self.seeds[test] for test in group],
            )
            tested = self._tested(states[group[0]])
            simulated = simulated_roots(self.parameters, self.plans, tested, param_vectors, self.side, count, seeds)
            for test, roots in zip(group, simulated, strict=True):
                states[test].lost = float(np.isnan(roots).mean())
                if states[test].lost > _MOST_LOST:
                    states[test].fallback = (
                        "most tests simulated at the limit have no maximum of the likelihood, so the limit keeps "
                        + ("the last cut-off that could be checked" if states[test].rounds else "the profile's cut-off")
                    )
                else:
                    usable[test] = roots[~np.isnan(roots)]
        return usable


def _wanted_root(roots: np.ndarray, root: float, tail: float) -> float:
    """Return the cut-off that simulated roots call for, in place of the one at which they were simulated.

    That is their 1 − `tail` quantile. With very few failures, however, the roots cluster at a few values, and the
    quantile can stay put while the cut-off is still too low. So the cut-off is raised at least by
    ``Φ⁻¹(s) − Φ⁻¹(tail)``, where s is the share of the roots that reach it.
    """
    quantile = float(np.quantile(roots, 1 - tail, method="weibull"))
    share_reaching = np.clip(np.mean(roots >= root), 1e-9, 0.5)
    return max(quantile, root + NormalDist().inv_cdf(share_reaching) - NormalDist().inv_cdf(tail))


def _next_root(tried: list[tuple[float, float]]) -> float:
    """Return the next cut-off to try, given those so far and the cut-off that each called for.

    The aim is a cut-off that calls for itself. Once one has proved too low and another too high, the next is found by
    linear interpolation between them. Until then it is the last that was called for.
    """
    too_low, too_high = ([pair for pair in tried if sign * (pair[1] - pair[0]) > 0] for sign in (1, -1))
    if not (too_low and too_high):
        return tried[-1][1]
    (low, low_wants), (high, high_wants) = too_low[-1], too_high[-1]
    return low + (high - low) * (low_wants - low) / (low_wants - low + high - high_wants)


class Calibration:
    """The calibrated limits of one test, each worked out once. `warnings` are those raised for the limits so far."""

    def __init__(self, modes: Modes, data: Data, *, cautious: bool = False) -> None:
        self._modes, self._cautious, self._known = modes, cautious, dict[Any, Calibrated]()
        self._plans, assumptions = replay_plans(data)
        self.warnings: list[SSLTWarning] = [*assumptions]

    def limit(self, quantity: Quantity, tail: float, side: int) -> Calibrated:
        # Quantities cannot be hashed, so each is recognised by its values at two parameter vectors.
        probe = self._modes.best.param_vector + np.array([[0.0], [0.01]])
        key = quantity.link.name, quantity.linked(probe).tobytes(), round(tail, 12), side
        if key not in self._known:
            (calibrated,) = calibrated_limits(
                self._modes, self._plans, quantity, tail, side, [(0,)], cautious=self._cautious
            )
            self._known[key] = calibrated
            if calibrated.fallback:
                self.warnings.append(ReplicateWarning(f"{quantity} is not fully calibrated: {calibrated.fallback}"))
            elif calibrated.lost > tail / 5:
                text = (
                    f"{calibrated.lost:.1%} of the tests simulated for {quantity} had a likelihood with no upper bound"
                )
                self.warnings.append(ReplicateWarning(f"{text}, and were left out; the calibration is rough"))
            if min(tail, 1 - tail) * _MOST_REPLICATES < 10:
                text = "this level is beyond the simulation, which has too few tests for it; use the profile"
                self.warnings.append(ReplicateWarning(text))
        return self._known[key]


def is_affordable(model: Model, data: Data) -> bool:
    """Tell whether a test can be simulated, and calibrated within seconds."""
    try:
        replay_plans(data)
    except ArgumentError:
        return False
    parameters, records = bind(model, data), data.records
    by_quadrature = len(data.causes) > 1 and not np.isnan(parameters.time_axis.interval_starts(records)).all()
    slow = by_quadrature or bool(parameters.copula or model.lag)  # life lags behind each change of stress
    # A family with `starts`, such as a mixture, is fitted once from each of them.
    slow |= parameters.size > _MOST_PARAMETERS or any(family.starts for family in parameters.families)
    work = max(data.units, elements_per_test(parameters, data.units) // 4) * len(data.causes)
    return not slow and work * (2 if isinstance(data.layout.use_stress, Schedule) else 1) <= _MOST_WORK
