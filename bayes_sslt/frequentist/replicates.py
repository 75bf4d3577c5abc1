"""Tests simulated from a fit and fitted again, in batches."""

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

_MOST_TRIES = 50  # simulated tests for each one wanted


@dataclass
class Replicates:
    """Tests simulated from one point that have an estimate, as they are gathered."""

    param_vector: np.ndarray
    rng: np.random.Generator
    wanted: int
    kept: int = 0
    tried: int = 0
    tests: list[Records] = field(default_factory=list)
    fits: list[Maxima] = field(default_factory=list)

    @property
    def waiting(self) -> bool:
        """Whether more are needed, and there is hope of getting them."""
        return self.kept < self.wanted and self.tried <= _MOST_TRIES * max(self.kept, 20)

    def candidates(self, parameters: Parameters, plans: Sequence[Plan]) -> tuple[Records, np.ndarray]:
        """Simulate tests worth fitting; also return how many had been tried by each, and by the end."""
        # Simulating is cheap and a round of fitting is not, so a few spares are fitted too.
        spare = int(1.02 * (self.wanted - self.kept)) + 2
        count = min(int(1.15 * spare * (self.tried + 1) / (self.kept + 1)), 2 * self.wanted + 8)
        records = simulate_records(parameters, self.param_vector, count, self.rng, plans)
        chosen = np.flatnonzero(has_failures(parameters, records))[:spare]
        return records[chosen], self.tried + np.append(chosen + 1, chosen[-1] + 1 if len(chosen) == spare else count)

    def keep(self, records: Records, found: Maxima, tried_by: np.ndarray) -> None:
        """Take the first fits that converged, as many as are still needed."""
        good = np.flatnonzero(found.converged)[: self.wanted - self.kept]
        self.kept += len(good)
        self.tried = int(tried_by[good[-1] if self.kept == self.wanted else -1])
        self.tests.append(records[good])
        self.fits.append(found[good])


def gather(parameters: Parameters, plans: Sequence[Plan], groups: Sequence[Replicates]) -> None:
    """Fill several groups of replicates, fitting them together so that slow fits share their steps."""
    while waiting := [group for group in groups if group.waiting]:
        parts, tried_by = zip(*(group.candidates(parameters, plans) for group in waiting), strict=True)
        sizes = list(map(len, parts))
        starts = np.repeat([group.param_vector for group in waiting], sizes, axis=0)
        found = estimate(parameters, Records.stacked(list(parts)), starts)
        for group, part, tried, end in zip(waiting, parts, tried_by, np.cumsum(sizes), strict=True):
            group.keep(part, found[end - len(part) : end], tried)


def replicate(
    parameters: Parameters, param_vector: np.ndarray, plans: Sequence[Plan], wanted: int, seed: Any
) -> tuple[Records, Maxima, int]:
    """Simulate and fit tests until `wanted` have an estimate; also count those that had none."""
    gather(parameters, plans, [group := Replicates(param_vector, np.random.default_rng(seed), wanted)])
    if group.kept < wanted:
        raise NoEstimateError(
            f"only {group.kept} of {group.tried} simulated tests have an estimate, too few for a bootstrap; "
            "use a model with fewer parameters, profile intervals or Bayes"
        )
    return Records.stacked(group.tests), Maxima.stacked(group.fits), group.tried - wanted


# Given the plans, a number of replicates and a seed, returns a result and the number of tests discarded.
Batch = Callable[[Sequence[Plan], int, list[int]], tuple[Any, int]]


def batches(replicates: int, plans: Sequence[Plan], most: int = 1000) -> list[int]:
    """Split replicates into tasks, by a rule that the number of workers has no part in."""
    # A unit under a stress that varies costs as much as several, and more the longer the schedule.
    cost = (
        4 + sum(len(plan.schedule.times) for plan in plans if plan.varies) ** 0.5
        if any(plan.varies for plan in plans)
        else 1
    )
    size = int(np.clip(100_000 // (cost * sum(plan.units or 1 for plan in plans)), 1, most))
    return [min(size, replicates - start) for start in range(0, replicates, size)]


def run_batches(
    batch: Batch, data: Data, replicates: int, seed: int, workers: int | None, progress: bool = True
) -> tuple[list[Any], int, list[SSLTWarning]]:
    """Replay a test; return each batch's result in order, the number of tests discarded, and the doubts."""
    plans, assumptions = replay_plans(data)
    tasks = {index: partial(batch, plans, size, [seed, index]) for index, size in enumerate(batches(replicates, plans))}
    results = dict(run_tasks(tasks, workers=workers, progress="Bootstrap" if progress else None))
    discarded = sum(lost for _, lost in results.values())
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
    """Return the share of replayed tests with a statistic as large, the number discarded, and the doubts."""
    results, discarded, warnings = run_batches(batch, data, replicates, validate.resolve_seed(seed), workers)
    for warning in warnings:
        warn(warning)
    as_large = np.count_nonzero(np.concatenate(results) >= statistic - 1e-6 * (1e-3 + statistic))
    return float(1 + as_large) / (1 + replicates), discarded, tuple(warnings)
