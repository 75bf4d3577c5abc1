"""Predictive checks: many simulated tests, to compare what a model predicts with what was observed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.empirical import Empirical
from bayes_sslt.experiment.records import Records
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.results.arguments import Numbers, ProfileName
from bayes_sslt.results.draws import Drawn

_MOST_UNITS = 50_000_000  # in all the simulated tests together
_TIE_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Predictive(Drawn):
    """Simulated tests, one for each draw of the parameters. From `prior_predictive` or `posterior_predictive`.

    `draws` gives the parameters and life quantities behind them. Where there are data, each table
    also has what was ``observed``, and a two-sided ``p_value = min(1, 2(1 + k) / (1 + n))``. Here k of the n simulated
    values are at or beyond the observed one, on the side that has fewer.

    References
    ----------
    Gelman, Meng and Stern (1996). Posterior predictive assessment of model fitness via realized discrepancies.
    """

    source: str  # where the parameters were drawn from, such as "prior"
    bound: Parameters  # the value of `parameters`
    free_draws: np.ndarray  # the value of `param_vectors`
    records: Records  # (test, row)
    observed: Data | None

    @property
    def parameters(self) -> Parameters:
        return self.bound

    @property
    def param_vectors(self) -> np.ndarray:
        return self.free_draws

    def data(self, index: int) -> Data:
        """Return one of the simulated tests, counted from 0."""
        if validate.whole("index", index, least=0) >= len(self.records):
            raise ArgumentError(f"there are {len(self.records)} simulated tests, counted from 0")
        source = f"Simulated from the {self.source}"
        return Data(self.records[[index]], self.parameters.layout, self.parameters.causes, source=source)

    def counts(self, level: float = 0.9) -> pd.DataFrame:
        """Return the mean and the central interval of the number of failures known to be of each step and cause."""
        layout = self.parameters.layout
        rows = pd.MultiIndex.from_product(
            [range(1, layout.levels + 1), self.parameters.causes], names=["step", "cause"]
        )
        return self._table(rows, lambda records: records.failures(layout), level, "failures")

    def incidence(
        self, times: Numbers | None = None, *, profile: ProfileName | None = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Return the mean and the central interval of each cause's Aalen-Johansen cumulative incidence.

        By default at ten times across the test, with the units of all profiles together.
        """
        profile_index = None if profile is None else self.parameters.layout.profile_index(profile)
        if times is None:
            times = np.linspace(0, end_of_test(self), 11)[1:].tolist()
        checked_times = np.array([validate.positive("times", time) for time in validate.listed(times)])

        def statistic(records: Records) -> np.ndarray:
            return Empirical.of(records, profile_index).incidence_at(checked_times)

        rows = pd.MultiIndex.from_product([self.parameters.causes, checked_times], names=["cause", "time"])
        return self._table(rows, statistic, level, "cumulative incidence")

    def _table(
        self, rows: pd.MultiIndex, statistic: Callable[[Records], np.ndarray], level: float, name: str
    ) -> pd.DataFrame:
        """Summarise a statistic over the simulated tests. For each test, it gives a number for each of the `rows`."""
        tail = (1 - validate.proportion("level", level)) / 2
        tests = len(self.records)
        simulated = statistic(self.records).reshape(tests, -1)
        lower, upper = np.quantile(simulated, [tail, 1 - tail], axis=0, method="inverted_cdf")
        table = rows.to_frame(index=False).assign(expected=simulated.mean(axis=0), lower=lower, upper=upper)
        if self.observed is not None:
            observed = statistic(self.observed.records).ravel()
            at_or_below = (simulated <= observed + _TIE_TOLERANCE).sum(axis=0)
            at_or_above = (simulated >= observed - _TIE_TOLERANCE).sum(axis=0)
            p_value = 2 * (1 + np.minimum(at_or_below, at_or_above)) / (1 + tests)
            table = table.assign(observed=observed, p_value=np.minimum(p_value, 1))
        caption = f"{self.source.capitalize()} predictive {name}, with the middle {100 * level:g}% of {tests} tests"
        return display.titled(table, caption, level=level)

    def __repr__(self) -> str:
        return repr(self.counts())

    def _repr_html_(self) -> str:
        return self.counts()._repr_html_()


def end_of_test(check: Predictive) -> float:
    """Return the last time in the observed test, or with no data the median of that time in the simulated tests."""
    if check.observed:
        return float(check.observed.records.time.max())
    return float(np.median(check.records.time.max(axis=1)))


def replayed(source: str, parameters: Parameters, param_vectors: np.ndarray, data: Data | None, rng: Any) -> Predictive:
    """Simulate one test from each parameter vector, under the plan of the data if there are any."""
    plans, warnings = replay_plans(data) if data else (parameters.layout.plans, [])
    for warning in warnings:
        warn(warning)
    tests = len(param_vectors)
    units = sum(plan.units or 0 for plan in plans)
    if units * tests > _MOST_UNITS:
        raise ArgumentError(
            f"{tests} tests of {units} units are too many to hold; ask for {_MOST_UNITS // units} draws at most"
        )
    records = simulate_records(parameters, param_vectors, tests, rng, plans)
    return Predictive(source, parameters, param_vectors, records, data)
