"""Estimates that assume no model: Kaplan-Meier and Aalen-Johansen, for a batch of tests."""

from dataclasses import dataclass

import numpy as np

from bayes_sslt.experiment.records import Records


@dataclass(frozen=True)
class Empirical:
    """Step functions, with their value just after each row's time.

    An interval failure counts when it was found. A masked failure is split among its possible causes
    in proportion to their known failures. A unit that entered late is at risk from then on.

    Attributes
    ----------
    time, at_risk, failed, survival : (test, row)
        In time order.
    incidence : (test, cause, row)
    """

    time: np.ndarray
    at_risk: np.ndarray
    failed: np.ndarray
    survival: np.ndarray
    incidence: np.ndarray

    @classmethod
    def of(cls, records: Records, profile: int | None = None) -> "Empirical":
        """Estimate from the units of one profile, or from them all."""
        # Taking tied failures one row at a time, ahead of tied survivors, gives the usual estimates.
        ordered = records.rows(np.lexsort((~records.failed, records.time), axis=-1))
        count = ordered.count if profile is None else ordered.count * (ordered.profile == profile)
        at_risk, failed = count[:, ::-1].cumsum(axis=1)[:, ::-1], count * ordered.failed
        if ordered.entry is not None:
            for own, entry, time, number in zip(at_risk, ordered.entry, ordered.time, count, strict=True):
                order = np.argsort(entry)
                own -= np.append(number[order][::-1].cumsum()[::-1], 0)[np.searchsorted(entry[order], time)]
        survival = np.cumprod(1 - failed / np.maximum(at_risk, 1e-300), axis=1)
        known = np.vecdot(ordered.cause * (ordered.cause.sum(axis=1, keepdims=True) == 1), ordered.count[:, None])
        blame = ordered.cause * (known[..., None] + 1e-9)
        blame /= np.maximum(blame.sum(axis=1, keepdims=True), 1e-300)
        falls = -np.diff(survival, prepend=1.0)
        return cls(ordered.time, at_risk, failed, survival, np.cumsum(blame * falls[:, None], axis=-1))

    def incidence_at(self, times: np.ndarray) -> np.ndarray:
        """Return the cumulative incidence as (test, cause, time). It stays level after a test's end."""
        passed = np.array([np.searchsorted(own, times, side="right") for own in self.time])
        return np.take_along_axis(np.pad(self.incidence, [(0, 0), (0, 0), (1, 0)]), passed[:, None], axis=-1)
