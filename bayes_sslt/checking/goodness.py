"""A goodness-of-fit test, calibrated by the parametric bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.checking.residuals import row_hazards
from bayes_sslt.errors import ArgumentError, SSLTWarning
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.frequentist.mle import MLEFit, require_mle
from bayes_sslt.frequentist.replicates import batches, replicate, simulated_p_value
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.exposure import elements_per_test
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.optimize.search import search

_FIRST_BATCH = 16
_MOST_WORK = 100_000  # in one test, as about units × causes
_SIMULATED_WORK = 1_000_000  # in all simulated tests, unless that leaves too few for the check to fail


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """The result of `goodness_of_fit`. A small `p_value` says that the model does not fit.

    `discarded` counts the simulated tests that had no estimate and were replaced.
    """

    statistic: float
    p_value: float
    replicates: int
    discarded: int
    warnings: tuple[SSLTWarning, ...]

    def __repr__(self) -> str:
        return (
            f"Goodness of fit: statistic {self.statistic:.4g}, p = {self.p_value:.3g} from {self.replicates} replicates"
        )


def discrepancy(parameters: Parameters, param_vector: np.ndarray, records: Records) -> np.ndarray:
    """Return (test,): a statistic of Cramér-von Mises type on the martingale residuals.

    For each cause and profile, ``M(t) = N(t) − Σ Ĥ(min(t, tᵢ))`` is the number of failures by time t less the number
    expected of the units i (Barlow and Prentice, 1988). The statistic is the mean of ``M(t)²`` over the failure times,
    with each cause's divided by its number of failures.
    """
    if parameters.layout.has_unit_logs:
        raise ArgumentError(
            "the test needs groups of units under one profile, and here each has its own; see the residuals"
        )
    records = records.rows(np.lexsort((records.time, records.profile), axis=-1))
    hazards, cause_share, reached = row_hazards(parameters, param_vector, records)
    # Tied rows are seen together, so the gap is only taken after the last of them.
    last = np.ones(records.time.shape, bool)
    last[:, :-1] = (np.diff(records.time) != 0) | (np.diff(records.profile) != 0)
    total, failures = np.zeros(len(records)), np.maximum(np.vecdot(cause_share, records.count), 1)
    for profile in range(len(parameters.layout.plans)):
        count = records.count * (records.profile == profile)
        later = count.sum(axis=1, keepdims=True) - count.cumsum(axis=1)
        gap = np.cumsum(count * (cause_share - hazards), axis=-1) - later * reached
        if records.entry is not None:
            gap += _before_entry(parameters, param_vector, records, count, reached)
        weight = np.diff(np.maximum.accumulate(last * np.cumsum(count * records.failed, axis=1), axis=1), prepend=0)
        total += (np.vecdot(gap**2, weight) / failures).sum(axis=0)
    return total / np.vecdot(records.count, records.failed)


def _before_entry(
    parameters: Parameters, param_vector: np.ndarray, records: Records, count: np.ndarray, reached: np.ndarray
) -> np.ndarray:
    """Return (cause, test, row): the hazard that the units still running at each row had gathered before entry."""
    assert records.entry is not None
    at_entry = row_hazards(
        parameters, param_vector, replace(records, time=records.entry, last_ok=records.entry * np.nan, entry=None)
    )[2]
    unseen = np.zeros(reached.shape)
    for row in range(count.shape[1] - 1):
        unseen[..., row] = np.vecdot(np.minimum(at_entry[..., row + 1 :], reached[..., row, None]), count[:, row + 1 :])
    return unseen


def _statistics(
    parameters: Parameters, param_vector: np.ndarray, plans: Sequence[Plan], wanted: int, seed: Any
) -> tuple[np.ndarray, int]:
    records, found, discarded = replicate(parameters, param_vector, plans, wanted, seed)
    return discrepancy(parameters, found.param_vector, records.merged()), discarded


def sequential_p_value(parameters: Parameters, param_vector: np.ndarray, data: Data, level: float) -> float:
    """Return the p-value of `goodness_of_fit`, simulating only until it is clearly above `level`.

    This is the sequential Monte Carlo test of Besag and Clifford (1991). It has a fixed seed, and needs no estimate:
    `param_vector` may lie where the likelihood levels off, and so may the simulated tests' own fits.
    """
    work = max(data.units, elements_per_test(parameters, data.units)) * len(data.causes)
    if work > _MOST_WORK:
        raise ArgumentError("the test is too large to simulate quickly; goodness_of_fit does it")
    statistic, (plans, _) = discrepancy(parameters, param_vector[None], data.records)[0], replay_plans(data)
    most = int(np.clip(_SIMULATED_WORK // work, 1 / level, 2 / level)) - 1
    tried = fitted = as_large = 0
    while fitted < most and 1 + as_large <= level * (1 + most):
        if tried > 3 * fitted + _FIRST_BATCH:
            raise ArgumentError("most tests simulated from the fit cannot be fitted")
        size = batches(min(max(2 * tried, _FIRST_BATCH), most - fitted), plans)[0]
        records = simulate_records(parameters, param_vector, size, np.random.default_rng([0, tried]), plans)
        found = search(Likelihood.of(parameters, records), np.tile(param_vector, (size, 1)))
        with ignore_float_errors():
            simulated = discrepancy(parameters, found.param_vector, records.merged())
        simulated = simulated[found.settled & np.isfinite(simulated)]
        tried, fitted = tried + size, fitted + len(simulated)
        as_large += int(np.count_nonzero(~(simulated < statistic - 1e-6 * (1e-3 + statistic))))
    return (1 + as_large) / (1 + fitted)


def goodness_of_fit(
    mle: MLEFit, replicates: int = 500, *, seed: int | None = None, workers: int | None = 1
) -> GoodnessOfFit:
    """Test whether the data could have come from the fitted model.

    The statistic is of Cramér-von Mises type, on each cause's martingale residuals. Its distribution
    comes from tests simulated from the fit, each fitted again. It cannot judge the stress relation
    outside the tested range, nor inside it with only two stresses.

    Examples
    --------
    >>> data = sslt.datasets.hoel_mice(failures=70, change_time=0.5)
    >>> mle = sslt.fit_mle(sslt.Model("exponential", "tampered", shared=["acceleration"]), data)
    >>> sslt.goodness_of_fit(mle, seed=1).p_value < 0.01
    True
    """
    require_mle(mle, "goodness_of_fit")
    replicates = validate.amount("replicates", replicates)
    statistic = float(discrepancy(mle.parameters, mle.param_vector[None], mle.data.records)[0])
    simulate = partial(_statistics, mle.parameters, mle.param_vector)
    p_value, discarded, warnings = simulated_p_value(statistic, simulate, mle.data, replicates, seed, workers)
    return GoodnessOfFit(statistic, p_value, replicates, discarded, warnings)
