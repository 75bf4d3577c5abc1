"""Nonparametric estimates for a batch of tests: Kaplan-Meier survival and Aalen-Johansen cumulative incidence."""

from dataclasses import dataclass

import numpy as np

from bayes_sslt.experiment.records import Records


@dataclass(frozen=True)
class Empirical:
    """The estimates as step functions, given by their value just after each row's time.

    With d_i failures among n_i units at risk at time t_i, of which d_ij are from cause j:

    - survival is ``S(t) = Π (1 − d_i/n_i)`` over t_i ≤ t (Kaplan and Meier 1958);
    - cumulative incidence is ``F_j(t) = Σ S(t_i−)·d_ij/n_i`` over t_i ≤ t (Aalen and Johansen 1978).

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
        failed = count * ordered.failed
        at_risk = count[:, ::-1].cumsum(axis=1)[:, ::-1]
        if ordered.entry is not None:
            for test, (entry, time) in enumerate(zip(ordered.entry, ordered.time, strict=True)):
                order = np.argsort(entry)
                not_yet_entered = np.append(count[test, order][::-1].cumsum()[::-1], 0)
                at_risk[test] -= not_yet_entered[np.searchsorted(entry[order], time)]
        survival = np.cumprod(1 - failed / np.maximum(at_risk, 1e-300), axis=1)

        is_unmasked = ordered.cause.sum(axis=1, keepdims=True) == 1
        known_failures = np.vecdot(ordered.cause * is_unmasked, ordered.count[:, None])  # (test, cause)
        # The small constant splits a masked failure evenly if none of its causes has a known failure.
        fractions = ordered.cause * (known_failures[..., None] + 1e-9)
        fractions /= np.maximum(fractions.sum(axis=1, keepdims=True), 1e-300)
        drops = -np.diff(survival, prepend=1.0)
        return cls(ordered.time, at_risk, failed, survival, np.cumsum(fractions * drops[:, None], axis=-1))

    def incidence_at(self, times: np.ndarray) -> np.ndarray:
        """Return the cumulative incidence as (test, cause, time). It stays constant after a test's end."""
        rows_passed = np.array([np.searchsorted(row_times, times, side="right") for row_times in self.time])
        return np.take_along_axis(np.pad(self.incidence, [(0, 0), (0, 0), (1, 0)]), rows_passed[:, None], axis=-1)
