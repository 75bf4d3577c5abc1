"""How a model counts time: continuously, or in whole shocks or cycles."""

import math

import numpy as np

from bayes_sslt import validate
from bayes_sslt.experiment.records import Records


class ContinuousTime:
    """Time in which a failure can come at any moment."""

    def completed(self, time: np.ndarray) -> np.ndarray:
        """Return the time completed by each time: the time itself, or the whole shocks in it."""
        return time

    def rounded_up(self, time: np.ndarray) -> np.ndarray:
        """Return the earliest possible failure time at or after each time."""
        return time

    def checked(self, name: str, time: float) -> float:
        """Return a time that a user gave, after checking that it is a possible failure time."""
        return validate.positive(name, time)

    def life_to_survive(self, time: float) -> float:
        """Return the shortest life with which a unit survives a time."""
        return time

    def interval_starts(self, records: Records) -> np.ndarray:
        """Return (test, row): the start of the interval in which each failure fell; NaN if there is none."""
        return records.last_ok

    def log_hazard(self, log_rate: np.ndarray) -> np.ndarray:
        """Return the log of a unit's hazard, given the log of the rate at which its cumulative hazard grows."""
        return log_rate


class DiscreteTime(ContinuousTime):
    """Time in whole shocks. A failure at shock k is a continuous failure in the interval (k − 1, k]."""

    def completed(self, time: np.ndarray) -> np.ndarray:
        return np.floor(time)

    def rounded_up(self, time: np.ndarray) -> np.ndarray:
        return np.ceil(time)

    def checked(self, name: str, time: float) -> float:
        return float(validate.whole(name, time))

    def life_to_survive(self, time: float) -> float:
        return math.floor(time + 1e-9) + 1.0

    def interval_starts(self, records: Records) -> np.ndarray:
        return np.where(np.isnan(records.last_ok) & records.failed, records.time - 1, records.last_ok)

    def log_hazard(self, log_rate: np.ndarray) -> np.ndarray:
        return np.log(-np.expm1(-np.exp(log_rate)))  # the chance to fail in one shock
