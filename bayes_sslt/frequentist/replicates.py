"""Tests simulated from a fit and fitted again, in batches."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import checks
from bayes_sslt.errors import NoEstimateError, ReplicateWarning, SSLTWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.frequentist.search import estimate, has_failures
from bayes_sslt.model.newton import Maxima
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.parallel import run_tasks

_MOST_TRIES = 50  # simulated tests for each one wanted


def replicate(
    parameters: Parameters, point: np.ndarray, plans: Sequence[Plan], wanted: int, seed: Any
) -> tuple[Records, Maxima, int]:
    """Simulate and fit tests until `wanted` have an estimate; also count those that had none."""
    rng = np.random.default_rng(seed)
    tests: list[Records] = []
    fits: list[Maxima] = []
    kept = tried = 0
    while kept < wanted:
        if tried > _MOST_TRIES * max(kept, 20):
            raise NoEstimateError(
                f"only {kept} of {tried} simulated tests have an estimate, too few for a bootstrap; "
                "use a model with fewer parameters, profile intervals or Bayes"
            )
        # Simulating is cheap and a round of fitting is not, so draw spares and fit only what is needed.
        needed = wanted - kept
        spare = int(needed * 1.02) + 2
        records = simulate_records(
            parameters, point, min(int(1.2 * spare * (tried + 1) / (kept + 1)), 2 * wanted + 8), rng, plans
        )
        candidates = np.flatnonzero(has_failures(parameters, records))[:spare]
        found = estimate(parameters, records[candidates], point)
        good = np.flatnonzero(found.converged)[:needed]
        tried += (
            int(candidates[good[-1]]) + 1
            if len(good) == needed
            else int(candidates[-1]) + 1
            if len(candidates) == spare
            else len(records)
        )
        kept += len(good)
        tests.append(records[candidates[good]])
        fits.append(found[good])
    return Records.stacked(tests), Maxima.stacked(fits), tried - wanted


# Given the plans, a number of replicates and a seed, returns a result and the number of tests discarded.
Batch = Callable[[Sequence[Plan], int, list[int]], tuple[Any, int]]


def batches(replicates: int, plans: Sequence[Plan], most: int = 1000) -> list[int]:
    """Split replicates into tasks, by a rule that the number of workers has no part in."""
    size = int(np.clip(100_000 // sum(plan.units or 1 for plan in plans), 1, most))
    return [min(size, replicates - start) for start in range(0, replicates, size)]


def run_batches(
    batch: Batch, data: Data, replicates: int, seed: int, workers: int | None, progress: bool = True
) -> tuple[list[Any], int, list[SSLTWarning]]:
    """Replay a test; return each batch's result in order, the number of tests discarded, and the doubts."""
    plans, assumptions = replay_plans(data)
    tasks = {index: partial(batch, plans, size, [seed, index]) for index, size in enumerate(batches(replicates, plans))}
    results = dict(run_tasks(tasks, workers=workers, progress="Bootstrap" if progress else None))
    discarded = sum(lost for _, lost in results.values())
    doubts: list[SSLTWarning] = [*assumptions]
    if discarded:
        total = discarded + replicates
        doubts.append(
            ReplicateWarning(
                f"{discarded} of {total} simulated tests ({discarded / total:.1%}) had no estimate and were "
                "replaced; the result is conditional on an estimate existing"
            )
        )
    return [results[index][0] for index in tasks], discarded, doubts


def simulated_p_value(
    statistic: float, batch: Batch, data: Data, replicates: int, seed: int | None, workers: int | None
) -> tuple[float, int, tuple[SSLTWarning, ...]]:
    """Return the share of replayed tests with a statistic as large, the number discarded, and the doubts."""
    results, discarded, doubts = run_batches(batch, data, replicates, checks.resolve_seed(seed), workers)
    for doubt in doubts:
        warn(doubt)
    as_large = np.count_nonzero(np.concatenate(results) >= statistic - 1e-6 * (1e-3 + statistic))
    return float(1 + as_large) / (1 + replicates), discarded, tuple(doubts)
