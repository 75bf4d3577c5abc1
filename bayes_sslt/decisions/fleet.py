"""Units in service, and how many of them fail within a horizon at given parameters."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.durations import converted
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.reading.fleets import read_fleet

FleetSource: TypeAlias = int | float | Mapping[Any, Any] | pd.DataFrame | Data | str | os.PathLike[str]
_MOST_AGES = 2000
_GRID = np.unique([*np.geomspace(1e-7, 1, 300), *np.linspace(0, 1, 65)])  # cuts the horizon into cells


@dataclass(frozen=True)
class Fleet:
    """Distinct ages in rising order, and the number of working units of each."""

    age: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, fleet: Any, time_unit: str | None) -> "Fleet":
        """Read a number of new units, a table or file of ages and counts, a dict from age to count, or data."""
        if isinstance(fleet, Data):
            working = ~fleet.records.failed
            age, count = fleet.records.time[working], fleet.records.count[working]
            age = age * converted(1.0, fleet.layout.time_unit, time_unit)
        elif isinstance(fleet, Mapping) and not any(isinstance(key, str) for key in fleet):
            age, count, _ = read_fleet(pd.DataFrame({"age": list(fleet), "count": list(fleet.values())}))
        elif isinstance(fleet, Mapping | pd.DataFrame | str | os.PathLike):
            age, count, unit = read_fleet(_table(fleet) if isinstance(fleet, Mapping) else fleet)
            age = age * converted(1.0, unit, time_unit)
        elif validate.is_list(fleet):
            raise ArgumentError('a list could be ages or counts; give the fleet as {"age": [...], "count": [...]}')
        else:
            age, count = np.zeros(1), np.array([float(validate.whole("the number of units in the fleet", fleet))])
        if not count.sum():
            raise DataError("the fleet has no working unit; give a count above 0")
        ages, kind = np.unique(age[count > 0], return_inverse=True)
        return cls(ages, np.bincount(kind, count[count > 0])).pooled(_MOST_AGES)

    def pooled(self, most: int) -> "Fleet":
        """Return the fleet with near ages taken at their mean, if it has too many."""
        if len(self.age) <= most:
            return self
        spread = (self.age / self.age[-1]) ** 0.5 + np.arange(len(self.age)) / len(self.age)
        group = np.unique((spread * (most - 1) / 2).astype(int), return_inverse=True)[1]
        count = np.bincount(group, self.count)
        return Fleet(np.bincount(group, self.count * self.age) / count, count)

    def gains(self, life: Lifetime, horizon: float) -> np.ndarray:
        """Return (..., age): the cumulative hazard that a unit gathers within a horizon."""
        before, after = (life.cumulative_hazard(self.age + wait) for wait in (0.0, horizon))
        return np.where(np.isinf(before), np.inf, np.maximum(after - before, 0))

    def chances(self, life: Lifetime, horizon: float, cause: int | None) -> np.ndarray:
        """Return (..., age): the chance that a working unit fails by then, in all or from one cause."""
        chance = -np.expm1(-self.gains(life, horizon))
        return chance if cause is None else chance * self.shares(life, horizon, cause)

    def shares(self, life: Lifetime, horizon: float, cause: int, *, coarse: bool = False) -> np.ndarray:
        """Return (..., age): one cause's share of the failures within the horizon.

        Time is cut into cells. The chance to fail in a cell is exact, and is split among the causes in proportion to
        the rise of their cumulative hazards there. A `coarse` grid is quicker.
        """
        grid = _GRID[::-30] if coarse else _GRID
        soon = self.age[:, None] + horizon * grid[:: -(-len(self.age) * len(grid) // (20 if coarse else 2000))]
        changes = life.causes[0].exposure.timeline.starts
        earlier = [] if coarse else grid * self.age[-1]
        edges = np.unique([0.0, *soon.ravel(), *self.age, *(self.age + horizon), *changes, *earlier])
        gains, hazard = life.gains(edges)
        gain = gains.sum(axis=0) + 1e-300
        log_failing = np.log(-np.expm1(-gain)) - hazard[..., :-1]
        own = log_failing + np.log(gains[cause] / gain + 1e-300)
        first, last = np.searchsorted(edges, self.age), np.searchsorted(edges, self.age + horizon)
        return np.clip(np.nan_to_num(np.exp(_log_sums(own, first, last) - _log_sums(log_failing, first, last))), 0, 1)


def _log_sums(logs: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return ``log Σ exp(logs[first:last])``, from sums that start at whichever end cancels less."""
    logs = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)
    nothing = np.full((*logs.shape[:-1], 1), -np.inf)
    rising = np.logaddexp.accumulate(np.concatenate([nothing, logs], axis=-1), axis=-1)
    falling = np.logaddexp.accumulate(np.concatenate([nothing, logs[..., ::-1]], axis=-1), axis=-1)[..., ::-1]
    early = rising[..., last] < falling[..., first]
    whole = np.where(early, rising[..., last], falling[..., first])
    return whole + np.log(-np.expm1(np.where(early, rising[..., first], falling[..., last]) - whole))


def _table(columns: Mapping[Any, Any]) -> pd.DataFrame:
    lists = {name: validate.listed(values) for name, values in columns.items()}
    if len(set(map(len, lists.values()))) > 1:
        raise ArgumentError("the fleet's columns differ in length; give a count for each age")
    return pd.DataFrame(lists)
