"""One cell of a study: simulating its tests, and applying every method to each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from bayes_sslt.experiment.records import Records
from bayes_sslt.frequentist.calibration import calibrated_limits
from bayes_sslt.frequentist.jackknife import Jackknife
from bayes_sslt.frequentist.profile import profile_limits
from bayes_sslt.frequentist.replicates import Replicates, batches, gather
from bayes_sslt.frequentist.resampled import Resampled
from bayes_sslt.frequentist.wald import covariance_of, wald
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.optimize.modes import Modes, find_modes
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.results.draws import posterior_row
from bayes_sslt.results.quantities import Quantity, named_quantities, rounded_up
from bayes_sslt.results.tables import INTERVALS, Request

_BLOCK = 100  # tests simulated from one seed, so that the data do not depend on the methods asked for
_SLOW = 10  # tests in one task, when each is worked on alone
_EFFECTIVE_DRAWS = 1000


@dataclass(frozen=True)
class Cell:
    """A truth and a plan, with all that is needed to work on them in another process."""

    truth: Parameters
    true_param_vector: np.ndarray
    fitted: Parameters
    names: Sequence[str]
    where: dict[str, Any]
    methods: Sequence[str]
    levels: Sequence[float]
    information: str
    resamples: int
    prior: Any
    seed: int

    def quantities(self) -> list[Quantity]:
        """Return what is estimated, without the parameters that the fitted model fixes."""
        found = named_quantities(self.fitted, self.names, **self.where)
        return [q for q in found if not (q.entry and self.fitted.is_fixed(q.entry))]

    def spans(self, replicates: int) -> list[tuple[int, int]]:
        """Split the tests into tasks, by a rule that the number of workers has no part in."""
        size = _BLOCK if set(self.methods) <= {"wald", "log_wald", "profile"} else _SLOW
        return [(start, min(start + size, replicates)) for start in range(0, replicates, size)]

    def _asked(self, kinds: Sequence[str]) -> list[tuple[int, int, Request]]:
        return [
            (m, n, Request(method, level, "both"))
            for m, method in enumerate(self.methods)
            if method in kinds
            for n, level in enumerate(self.levels)
        ]

    def tests(self, start: int, stop: int) -> Records:
        """Simulate the tests of one of the `spans`."""
        block, first = divmod(start, _BLOCK)
        records = simulate_records(
            self.truth, self.true_param_vector, _BLOCK, np.random.default_rng([self.seed, block])
        )
        return records[first : first + stop - start]

    def run(self, start: int, stop: int) -> np.ndarray:
        """Return (test, method, level, quantity, 4): the estimate, its limits, and 1 if in doubt; NaN if it failed."""
        records, quantities = self.tests(start, stop), self.quantities()
        out = np.full((len(records), len(self.methods), len(self.levels), len(quantities), 4), np.nan)
        out[..., 3] = 0
        if set(self.methods) - set(INTERVALS["bayes"]):
            modes = find_modes(Likelihood.of(self.fitted, records), 1e-6)
            if len(tests := np.flatnonzero(modes.exists)):
                out[tests] = self._frequentist(out[tests], modes[tests], start + tests, quantities)
        if self._asked(INTERVALS["bayes"]):
            self._bayes(out, records, quantities, np.random.default_rng([self.seed, start, 2]))
        for index, quantity in enumerate(quantities):
            numbers = np.clip(out[..., index, :3], *quantity.limits)
            out[..., index, :3] = rounded_up(numbers) if quantity.whole else numbers
        return out

    def _frequentist(
        self, out: np.ndarray, modes: Modes, numbers: np.ndarray, quantities: list[Quantity]
    ) -> np.ndarray:
        found, records = modes.best, modes.likelihood.records
        param_vector, covariance = found.param_vector, covariance_of(self.fitted, found, self.information, None)
        for m, n, request in self._asked(("wald", "log_wald", "profile")):
            for q, quantity in enumerate(quantities):
                row = wald(quantity, param_vector, covariance, request.tail, request.method != "wald")
                out[:, m, n, q, :3] = row[:, [0, 2, 3]]
            if request.method == "profile":
                for q, ends in enumerate(profile_limits(modes, quantities, request.tail, (-1, 1))):
                    out[:, m, n, q, 1:3] = quantities[q].link.natural(ends)
        for m, n, request in self._asked(["calibrated"]):
            seeds, plans = [[self.seed, number, 3] for number in numbers], self.fitted.layout.plans
            for q, quantity in enumerate(quantities):
                out[:, m, n, q, 0] = quantity(param_vector)
                for column, side in (1, -1), (2, 1):
                    limits = calibrated_limits(modes, plans, quantity, request.tail, side, seeds, self.resamples)
                    out[:, m, n, q, column] = quantity.link.natural(np.array([own.limit for own in limits]))
        for test in range(len(param_vector)) if self._asked(["exact"]) else ():
            self._exact(out[test], param_vector[test], quantities)
        if self._asked(INTERVALS["bootstrap"]):
            for test, replicates in enumerate(self._replicates(param_vector, numbers)):
                if len(replicates.param_vector) == self.resamples:
                    self._bootstrap(
                        out[test], records[[test]], param_vector[test], covariance[test], replicates, quantities
                    )
        return out

    def _replicates(self, param_vectors: np.ndarray, numbers: np.ndarray) -> list[Maxima]:
        """Return each test's bootstrap fits: too few, if hardly any simulated test has an estimate."""
        plans, fits = self.fitted.layout.plans, [list[Maxima]() for _ in param_vectors]
        for index, size in enumerate(batches(self.resamples, plans)):
            generators = (np.random.default_rng([self.seed, number, 1, index]) for number in numbers)
            groups = [
                Replicates(param_vector, rng, size) for param_vector, rng in zip(param_vectors, generators, strict=True)
            ]
            gather(self.fitted, plans, groups)
            for own, group in zip(fits, groups, strict=True):
                own += group.fits
        return list(map(Maxima.stacked, fits))

    def _exact(self, out: np.ndarray, param_vector: np.ndarray, quantities: list[Quantity]) -> None:
        from bayes_sslt.frequentist.exact.inference import exact_interval, exact_limits

        for m, n, request in self._asked(["exact"]):
            limits = cache(
                partial(exact_limits, self.fitted, self.fitted.layout.plans[0], param_vector, tail=request.tail)
            )
            for q, quantity in enumerate(quantities):
                out[m, n, q, :3] = (
                    quantity(param_vector),
                    *exact_interval(self.fitted, param_vector, quantity, limits)[1:],
                )

    def _bootstrap(
        self,
        out: np.ndarray,
        records: Records,
        param_vector: np.ndarray,
        covariance: np.ndarray,
        found: Maxima,
        quantities: list[Quantity],
    ) -> None:
        plans = self.fitted.layout.plans
        studentized = any(method.endswith("studentized") for method in self.methods)
        covariances = covariance_of(self.fitted, found, self.information, plans) if studentized else np.empty(0)
        jackknife = cache(lambda: Jackknife(self.fitted, records.merged(), param_vector, covariance))
        for q, quantity in enumerate(quantities):
            resampled = Resampled(quantity, param_vector, covariance, found.param_vector, covariances, jackknife)
            for m, n, request in self._asked(INTERVALS["bootstrap"]):
                limits, warning = resampled.interval(request)
                out[m, n, q] = resampled.estimate, *limits, bool(warning)

    def _bayes(self, out: np.ndarray, records: Records, quantities: list[Quantity], rng: np.random.Generator) -> None:
        from bayes_sslt.bayes.influence import prior_warnings
        from bayes_sslt.bayes.sampler.importance import posteriors
        from bayes_sslt.bayes.target import Target

        positions = (np.arange(4 * _EFFECTIVE_DRAWS) + 0.5) / (4 * _EFFECTIVE_DRAWS)
        for group in posteriors(self.prior, records, rng, _EFFECTIVE_DRAWS):
            for test, free, param_vectors, weights in zip(
                group.tests, group.free, group.param_vectors, group.weights, strict=True
            ):
                own, chosen = records[[test]].merged(), np.searchsorted(weights.cumsum(), positions)
                target = Target(self.prior, Likelihood.of(self.fitted, own))
                doubtful = group.source == "doubtful" or bool(prior_warnings(target, own, free[chosen]))
                for q, quantity in enumerate(quantities):
                    values = quantity(param_vectors[chosen])
                    for m, n, request in self._asked(INTERVALS["bayes"]):
                        value, _, lower, upper = posterior_row(quantity, values, request)
                        out[test, m, n, q] = value, lower, upper, doubtful
