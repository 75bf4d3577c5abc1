"""One cell of a study's grid, which is one true model under one plan: simulating its tests, and analysing each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.frequentist.calibration import Calibrated, calibrated_limits
from bayes_sslt.frequentist.intervals import METHODS as FREQUENTIST_METHODS
from bayes_sslt.frequentist.intervals import FittedTests, compute_intervals
from bayes_sslt.frequentist.jackknife import Jackknife
from bayes_sslt.frequentist.replicates import Replicates, batches, gather
from bayes_sslt.frequentist.resampled import BootstrapSample
from bayes_sslt.frequentist.wald import covariance_of
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.optimize.modes import Modes, find_modes
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.results.draws import posterior_row
from bayes_sslt.results.quantities import Quantity, named_quantities, rounded_up
from bayes_sslt.results.tables import INTERVALS, Request

if TYPE_CHECKING:
    from bayes_sslt.bayes.priors.joint import JointPrior

# Checkpoints hold results task by task, so the sizes of tasks and the seeds below must not change.
_TESTS_PER_SEED = 100  # tests are always simulated this many at a time, so that the data do not depend on the methods
_TESTS_PER_SLOW_TASK = 10
_FAST_METHODS = {"wald", "log_wald", "profile"}  # with only these, a task takes all the tests of one seed
_BOOTSTRAP_STREAM, _BAYES_STREAM, _CALIBRATION_STREAM = 1, 2, 3  # part of a seed, to keep random streams apart

_FIT_TOLERANCE = 1e-6
_EFFECTIVE_SAMPLE_SIZE = 1000  # of each test's importance sample from its posterior
_POSTERIOR_DRAWS = 4 * _EFFECTIVE_SAMPLE_SIZE  # equally weighted draws that are resampled from it


@dataclass(frozen=True)
class Cell:
    """A true model and a plan, with all that is needed to simulate and analyse its tests in another process.

    `truth` and `fitted` are the true and the fitted model, each bound to the plan. `prior` is None if no method is
    Bayesian. The other fields are as in `simulation_study`.
    """

    truth: Parameters
    true_param_vector: np.ndarray
    fitted: Parameters
    names: Sequence[str]
    where: dict[str, Any]
    methods: Sequence[str]
    levels: Sequence[float]
    information: str
    resamples: int
    prior: "JointPrior | None"
    seed: int

    def quantities(self) -> list[Quantity]:
        """Return what is estimated, without the parameters that the fitted model fixes."""
        named = named_quantities(self.fitted, self.names, **self.where)
        return [quantity for quantity in named if not (quantity.entry and self.fitted.is_fixed(quantity.entry))]

    def spans(self, replicates: int) -> list[tuple[int, int]]:
        """Return each task's range of tests, as (start, stop). They do not depend on the number of workers."""
        size = _TESTS_PER_SEED if set(self.methods) <= _FAST_METHODS else _TESTS_PER_SLOW_TASK
        return [(start, min(start + size, replicates)) for start in range(0, replicates, size)]

    def tests(self, start: int, stop: int) -> Records:
        """Simulate the tests of one of the `spans`."""
        block, first = divmod(start, _TESTS_PER_SEED)
        rng = np.random.default_rng([self.seed, block])
        records = simulate_records(self.truth, self.true_param_vector, _TESTS_PER_SEED, rng)
        return records[first : first + stop - start]

    def run(self, start: int, stop: int) -> np.ndarray:
        """Simulate and analyse the tests of one of the `spans`.

        Returns (test, method, confidence level, quantity, 4). The four are the estimate, the lower and upper limits,
        each NaN if it could not be computed, and a flag that is 1 if the method gave a warning.
        """
        records, quantities = self.tests(start, stop), self.quantities()
        results = np.full((len(records), len(self.methods), len(self.levels), len(quantities), 4), np.nan)
        results[..., 3] = 0
        if set(self.methods) & set(FREQUENTIST_METHODS):
            self._fill_frequentist(results, records, quantities, start)
        if self.prior is not None and set(self.methods) & set(INTERVALS["bayes"]):
            self._fill_bayesian(results, records, quantities, start, self.prior)
        for index, quantity in enumerate(quantities):
            numbers = np.clip(results[..., index, :3], *quantity.limits)
            results[..., index, :3] = rounded_up(numbers) if quantity.whole else numbers
        return results

    def _requests(self, among: Sequence[str]) -> Iterator[tuple[int, int, Request]]:
        """Yield the study's intervals whose method is `among` these, each after the indices of its method and level."""
        for method_index, method in enumerate(self.methods):
            if method in among:
                for level_index, level in enumerate(self.levels):
                    yield method_index, level_index, Request(method, level, "both")

    def _fill_frequentist(self, results: np.ndarray, records: Records, quantities: list[Quantity], start: int) -> None:
        """Enter the frequentist intervals of the tests that have a maximum-likelihood estimate."""
        modes = find_modes(Likelihood.of(self.fitted, records), _FIT_TOLERANCE)
        with_estimate = np.flatnonzero(modes.exists)
        if not len(with_estimate):
            return
        tests = _SimulatedTests(self, modes[with_estimate], start + with_estimate)
        for method, level, request in self._requests(list(FREQUENTIST_METHODS)):
            intervals = compute_intervals(tests, quantities, request)
            results[with_estimate, method, level, :, :3] = intervals.numbers[..., [0, 2, 3]]  # without the SE
            for test, quantity in intervals.warnings:
                results[with_estimate[test], method, level, quantity, 3] = 1

    def _fill_bayesian(
        self, results: np.ndarray, records: Records, quantities: list[Quantity], start: int, prior: "JointPrior"
    ) -> None:
        """Enter the credible intervals, from each posterior's importance sample by systematic resampling."""
        from bayes_sslt.bayes.influence import prior_warnings
        from bayes_sslt.bayes.sampler.importance import posteriors
        from bayes_sslt.bayes.target import Target

        rng = np.random.default_rng([self.seed, start, _BAYES_STREAM])
        evenly_spaced = (np.arange(_POSTERIOR_DRAWS) + 0.5) / _POSTERIOR_DRAWS
        for group in posteriors(prior, records, rng, _EFFECTIVE_SAMPLE_SIZE):
            samples = zip(group.tests, group.free, group.param_vectors, group.weights, strict=True)
            for test, coordinates, param_vectors, weights in samples:
                chosen = np.searchsorted(weights.cumsum(), evenly_spaced)
                one_test = records[[test]].merged()
                posterior = Target(prior, Likelihood.of(self.fitted, one_test))
                sampler_failed_checks = group.source == "doubtful"
                warned = sampler_failed_checks or bool(prior_warnings(posterior, one_test, coordinates[chosen]))
                for index, quantity in enumerate(quantities):
                    draws = quantity(param_vectors[chosen])
                    for method, level, request in self._requests(INTERVALS["bayes"]):
                        estimate, _, lower, upper = posterior_row(quantity, draws, request)
                        results[test, method, level, index] = estimate, lower, upper, warned


class _SimulatedTests(FittedTests):
    """Those of a task's tests that have an estimate. `serial_numbers` count them within the cell, for their seeds."""

    def __init__(self, cell: Cell, modes: Modes, serial_numbers: np.ndarray) -> None:
        self._cell, self._modes, self._serial_numbers = cell, modes, serial_numbers
        self._plans = cell.fitted.layout.plans
        self.parameters = cell.fitted
        self.param_vectors = modes.best.param_vector
        self.covariances = covariance_of(cell.fitted, modes.best, cell.information, None)

    def modes(self) -> Modes:
        return self._modes

    def exact_plan(self) -> Plan:
        return self._plans[0]

    def calibrated(self, quantities: Sequence[Quantity], request: Request) -> list[Calibrated]:
        seeds = [[self._cell.seed, number, _CALIBRATION_STREAM] for number in self._serial_numbers]
        limits: list[Calibrated] = []
        for quantity in quantities:
            by_side = [
                calibrated_limits(self._modes, self._plans, quantity, request.tail, side, seeds, self._cell.resamples)
                for side in request.signs
            ]
            for of_one_test in zip(*by_side, strict=True):
                limits.extend(of_one_test)
        return limits

    def bootstrap_samples(self) -> list[BootstrapSample | None]:
        return self._bootstrap_samples

    @cached_property
    def _bootstrap_samples(self) -> list[BootstrapSample | None]:
        """All the tests are resampled together, once for every bootstrap method and level."""
        refits: list[list[Maxima]] = [[] for _ in self.param_vectors]
        for batch, size in enumerate(batches(self._cell.resamples, self._plans)):
            groups = [
                Replicates(estimate, np.random.default_rng([self._cell.seed, number, _BOOTSTRAP_STREAM, batch]), size)
                for estimate, number in zip(self.param_vectors, self._serial_numbers, strict=True)
            ]
            gather(self.parameters, self._plans, groups)
            for of_one_test, group in zip(refits, groups, strict=True):
                of_one_test.extend(group.fits)
        return [self._bootstrap_sample(test, Maxima.stacked(fits)) for test, fits in enumerate(refits)]

    def _bootstrap_sample(self, test: int, refits: Maxima) -> BootstrapSample | None:
        """Return one test's sample, or None if too few of its simulated tests had an estimate."""
        if len(refits.param_vector) < self._cell.resamples:
            return None
        parameters, plans, information = self.parameters, self._plans, self._cell.information
        estimate, covariance = self.param_vectors[test], self.covariances[test]
        records = self._modes.likelihood.records[[test]]
        return BootstrapSample(
            estimate,
            covariance,
            refits.param_vector,
            replicate_covariances=cache(lambda: covariance_of(parameters, refits, information, plans)),
            jackknife=cache(lambda: Jackknife(parameters, records.merged(), estimate, covariance)),
        )
