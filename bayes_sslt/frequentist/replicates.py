"""Replicates for a parametric bootstrap: tests simulated from a fit and fitted again, in batches.

A *test* is one life test: one data set, real or simulated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import NoEstimateError, ReplicateWarning, SSLTWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.optimize.search import estimate, has_failures
from bayes_sslt.parallel import run_tasks

# These constants decide how the random numbers are used, so changing one changes the result of every seed.
_MOST_TRIES = 50  # give up after simulating this many tests for each one that has an estimate
_LEAST_KEPT = 20  # when deciding to give up, at least this many are taken to have had an estimate
_FITTING_MARGIN = 1.02  # a few more tests are fitted than are needed, since another round of fitting is slow
_SIMULATION_MARGIN = 1.15  # and more are simulated than should be needed to supply those, since that is cheap
_UNITS_PER_BATCH = 100_000


@dataclass
class Replicates:
    """The tests simulated so far from one parameter vector. Those with no estimate are discarded.

    Of the `tried` tests, `kept` had an estimate. They are in `tests` and `fits`, with one item for each round.
    """

    param_vector: np.ndarray
    rng: np.random.Generator
    wanted: int
    kept: int = 0
    tried: int = 0
    tests: list[Records] = field(default_factory=list)
    fits: list[Maxima] = field(default_factory=list)

    @property
    def needs_more(self) -> bool:
        """Whether too few have been kept, and estimates are common enough to go on trying."""
        return self.kept < self.wanted and self.tried <= _MOST_TRIES * max(self.kept, _LEAST_KEPT)

    def candidates(self, parameters: Parameters, plans: Sequence[Plan]) -> tuple[Records, np.ndarray]:
        """Simulate a round of tests, and return those that have the failures that an estimate needs.

        Also return the value that `tried` would have on stopping at each of them, and lastly at the round's end.
        """
        to_fit = int(_FITTING_MARGIN * (self.wanted - self.kept)) + 2
        at_rate_so_far = int(_SIMULATION_MARGIN * to_fit * (self.tried + 1) / (self.kept + 1))
        to_simulate = min(at_rate_so_far, 2 * self.wanted + 8)
        records = simulate_records(parameters, self.param_vector, to_simulate, self.rng, plans)
        chosen = np.flatnonzero(has_failures(parameters, records))[:to_fit]
        examined = chosen[-1] + 1 if len(chosen) == to_fit else to_simulate
        return records[chosen], self.tried + np.append(chosen + 1, examined)

    def keep(self, records: Records, fits: Maxima, tried_by: np.ndarray) -> None:
        """Keep the first of the `candidates` whose fits converged, as many as are still needed."""
        converged = np.flatnonzero(fits.converged)[: self.wanted - self.kept]
        self.kept += len(converged)
        self.tried = int(tried_by[converged[-1] if self.kept == self.wanted else -1])
        self.tests.append(records[converged])
        self.fits.append(fits[converged])


def gather(parameters: Parameters, plans: Sequence[Plan], groups: Sequence[Replicates]) -> None:
    """Fill several groups of replicates. They are fitted in one batch, which is faster than one group at a time."""
    while unfinished := [group for group in groups if group.needs_more]:
        candidates, tried_by = zip(*(group.candidates(parameters, plans) for group in unfinished), strict=True)
        sizes = [len(records) for records in candidates]
        starts = np.repeat([group.param_vector for group in unfinished], sizes, axis=0)
        fits = estimate(parameters, Records.stacked(list(candidates)), starts)
        for group, records, tried, end in zip(unfinished, candidates, tried_by, np.cumsum(sizes), strict=True):
            group.keep(records, fits[end - len(records) : end], tried)


def replicate(
    parameters: Parameters, param_vector: np.ndarray, plans: Sequence[Plan], wanted: int, seed: Any
) -> tuple[Records, Maxima, int]:
    """Simulate and fit tests until `wanted` have an estimate. Return them, their fits, and the number discarded."""
    group = Replicates(param_vector, np.random.default_rng(seed), wanted)
    gather(parameters, plans, [group])
    if group.kept < wanted:
        raise NoEstimateError(
            f"only {group.kept} of {group.tried} simulated tests have an estimate, too few for a bootstrap; "
            "use a model with fewer parameters, profile intervals or Bayes"
        )
    return Records.stacked(group.tests), Maxima.stacked(group.fits), group.tried - wanted


# Given the plans, a number of replicates and a seed, returns a result and the number of tests discarded.
Batch = Callable[[Sequence[Plan], int, list[int]], tuple[Any, int]]


def batches(replicates: int, plans: Sequence[Plan], most: int = 1000) -> list[int]:
    """Return the sizes of the batches. They do not depend on the number of workers, so neither does a result."""
    # A unit under a stress that varies continuously costs as much as several, and more the longer its schedule.
    schedule_lengths = [len(plan.schedule.times) for plan in plans if plan.schedule and plan.varies]
    cost_per_unit = 4 + sum(schedule_lengths) ** 0.5 if schedule_lengths else 1
    units = sum(plan.units or 1 for plan in plans)
    size = int(np.clip(_UNITS_PER_BATCH // (cost_per_unit * units), 1, most))
    return [min(size, replicates - start) for start in range(0, replicates, size)]


def run_batches(
    batch: Batch, data: Data, replicates: int, seed: int, workers: int | None, progress: bool = True
) -> tuple[list[Any], int, list[SSLTWarning]]:
    """Run `batch` under the data's plans. Return the results in order, the number of tests discarded, and warnings."""
    plans, assumptions = replay_plans(data)
    tasks = {index: partial(batch, plans, size, [seed, index]) for index, size in enumerate(batches(replicates, plans))}
    results = dict(run_tasks(tasks, workers=workers, progress="Bootstrap" if progress else None))
    discarded = sum(count for _, count in results.values())
    warnings: list[SSLTWarning] = [*assumptions]
    if discarded:
        total = discarded + replicates
        warnings.append(
            ReplicateWarning(
                f"{discarded} of {total} simulated tests ({discarded / total:.1%}) had no estimate and were "
                "replaced; the result is conditional on an estimate existing"
            )
        )
    return [results[index][0] for index in tasks], discarded, warnings


def simulated_p_value(
    statistic: float, batch: Batch, data: Data, replicates: int, seed: int | None, workers: int | None
) -> tuple[float, int, tuple[SSLTWarning, ...]]:
    """Return a bootstrap p-value, the number of simulated tests discarded, and the warnings that were raised.

    The p-value is (1 + the number of simulated statistics at least as large)/(1 + replicates), as in Davison and
    Hinkley (1997), chapter 4.
    """
    results, discarded, warnings = run_batches(batch, data, replicates, validate.resolve_seed(seed), workers)
    for warning in warnings:
        warn(warning)
    tolerance = 1e-6 * (1e-3 + statistic)  # so that rounding error does not break a tie
    as_large = np.count_nonzero(np.concatenate(results) >= statistic - tolerance)
    return float(1 + as_large) / (1 + replicates), discarded, tuple(warnings)
