"""A test replayed many times, to set what a model predicts beside what was seen."""

from collections.abc import Sequence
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
from bayes_sslt.results.draws import Drawn

_MOST_UNITS = 50_000_000  # simulated in all


@dataclass(frozen=True, eq=False, repr=False)
class Predictive(Drawn):
    """Simulated tests, one for each draw of the parameters. From `prior_predictive` or `posterior_predictive`.

    `draws` gives the parameters and life quantities behind them. Where there are data, each table
    also has what was ``observed``, and a ``p_value``: twice the smaller tail at that value.
    """

    source: str
    bound: Parameters
    free_draws: np.ndarray
    records: Records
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
        return Data(
            self.records[[index]], self.bound.layout, self.bound.causes, source=f"Simulated from the {self.source}"
        )

    def counts(self, level: float = 0.9) -> pd.DataFrame:
        """Return the mean and the range of the failures known to be of each step and cause."""
        layout = self.bound.layout
        cells = pd.MultiIndex.from_product([range(1, layout.levels + 1), self.bound.causes], names=["step", "cause"])
        return self._table(cells, lambda records: records.failures(layout), level, "failures")

    def incidence(
        self, times: Sequence[float] | None = None, *, profile: Any = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Return the mean and the range of each cause's Aalen-Johansen cumulative incidence.

        By default at ten times across the test, with the units of all profiles together.
        """
        index = None if profile is None else self.bound.layout.profile_index(profile)
        if times is None:
            end = self.observed.records.time.max() if self.observed else np.median(self.records.time.max(axis=1))
            times = np.linspace(0, end, 11)[1:].tolist()
        at = np.array([validate.positive("times", time) for time in validate.listed(times)])
        cells = pd.MultiIndex.from_product([self.bound.causes, at], names=["cause", "time"])
        return self._table(
            cells, lambda records: Empirical.of(records, index).incidence_at(at), level, "cumulative incidence"
        )

    def _table(self, cells: pd.MultiIndex, statistic: Any, level: float, name: str) -> pd.DataFrame:
        tail = (1 - validate.proportion("level", level)) / 2
        values = statistic(self.records).reshape(len(self.records), -1)
        lower, upper = np.quantile(values, [tail, 1 - tail], axis=0, method="inverted_cdf")
        table = cells.to_frame(index=False).assign(expected=values.mean(axis=0), lower=lower, upper=upper)
        if self.observed is not None:
            seen = statistic(self.observed.records).ravel()
            tails = np.minimum((values <= seen + 1e-12).sum(axis=0), (values >= seen - 1e-12).sum(axis=0))
            table = table.assign(observed=seen, p_value=np.minimum(2 * (1 + tails) / (1 + len(values)), 1))
        caption = (
            f"{self.source.capitalize()} predictive {name}, with the middle {100 * level:g}% of {len(values)} tests"
        )
        return display.titled(table, caption, level=level)

    def __repr__(self) -> str:
        return repr(self.counts())

    def _repr_html_(self) -> str:
        return self.counts()._repr_html_()


def replayed(source: str, parameters: Parameters, param_vectors: np.ndarray, data: Data | None, rng: Any) -> Predictive:
    """Simulate one test from each point, under the plan of the data if there are any."""
    plans, assumptions = replay_plans(data) if data else (parameters.layout.plans, [])
    for assumption in assumptions:
        warn(assumption)
    if (units := sum(plan.units or 0 for plan in plans)) * len(param_vectors) > _MOST_UNITS:
        raise ArgumentError(
            f"{len(param_vectors)} tests of {units} units are too many to hold; ask for {_MOST_UNITS // units} draws at most"
        )
    return Predictive(
        source,
        parameters,
        param_vectors,
        simulate_records(parameters, param_vectors, len(param_vectors), rng, plans),
        data,
    )
