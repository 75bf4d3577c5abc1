"""The sampler's choice of the reference units that `optimize.hazard_coordinates` describes.

A *test* is one life test: one data set, real or simulated. The *gap* g is the log exposure of late units minus that of
early failures.
"""

from typing import NamedTuple

import numpy as np

from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.records import Records
from bayes_sslt.optimize.hazard_coordinates import RankedUnits

# The ranks in time of the reference units, and the share of all units, or of a cause's failures, that each represents.
_EXIT_RANKS, _EXIT_SHARES = np.array([0.25, 0.65, 0.88, 1.0]), np.array([0.5, 0.3, 0.15, 0.05])
_FAILURE_RANKS, _FAILURE_SHARES = np.array([0.04, 0.25, 0.7]), np.array([0.1, 0.3, 0.6])
_TINY = 1e-300  # keeps logarithms and ratios finite where there are no units


class WeightedUnits(NamedTuple):
    """Reference units with their weights.

    Attributes
    ----------
    dwell : (test, cause, level, unit)
        The time that each spent at each level.
    log_counts : (test, unit)
        The log of the number of units that each represents in the total hazard. It covers only the first units.
    gap_weights : (test, cause, unit)
        The weights of their log exposures in the gap g.
    """

    dwell: np.ndarray
    log_counts: np.ndarray
    gap_weights: np.ndarray

    @property
    def least_gap(self) -> np.ndarray:
        """A small fraction of the gap without acceleration, added to keep g positive, as an array (test, cause)."""
        log_times = np.log(self.dwell.sum(axis=2) + _TINY)
        return 0.03 * np.vecdot(self.gap_weights, log_times) + 1e-9


def units_by_rank(layout: Layout, records: Records) -> WeightedUnits:
    """Choose reference units for the cumulative-exposure history.

    In each group of units with one stress profile, four represent all the units and three represent each cause's
    failures. The gap is the log exposure of the last unit minus the mean over the failures, averaged over the groups in
    proportion to their failures.
    """
    ranked = RankedUnits(layout, records)
    exit_times, units = ranked.exit_times(_EXIT_RANKS)
    failure_times, failures = ranked.failure_times(_FAILURE_RANKS)
    exit_times = np.repeat(exit_times, failures.shape[1], axis=1)  # the same for every cause
    group_shares = (failures / np.maximum(failures.sum(axis=-1, keepdims=True), 1))[..., None]
    return WeightedUnits(
        dwell=_as_one_axis(ranked.dwell(exit_times), ranked.dwell(failure_times)),
        log_counts=_as_one_axis(np.log(units[:, 0, :, None] * _EXIT_SHARES + _TINY)),
        gap_weights=_as_one_axis(group_shares * (_EXIT_RANKS == 1), -group_shares * _FAILURE_SHARES),
    )


def _as_one_axis(*arrays: np.ndarray) -> np.ndarray:
    """Flatten the last two axes, (group, rank), of each array into one axis of units, and concatenate along it."""
    return np.concatenate([array.reshape(*array.shape[:-2], -1) for array in arrays], axis=-1)


def units_by_step(layout: Layout, records: Records) -> WeightedUnits:
    """Choose reference units for the failure-rate history, in which each step's hazard depends on its own scale alone.

    Each step has one, which runs at that step's level from time 0 until the step's last unit leaves it. It represents
    as many units as give the step's total time on test. The gap is not used.
    """
    causes = records.cause.shape[1]
    profiles, starts, ends, levels = (column[:, None] for column in layout.steps)
    time = records.time[:, None]
    count = records.count[:, None] * (records.profile[:, None] == profiles)  # (test, step, row)
    left_step = np.minimum(time, ends)
    last_time = np.where((time > starts) & (count > 0), left_step, 0).max(axis=-1)  # (test, step)
    time_on_test = np.vecdot(np.maximum(left_step - starts, 0), count)
    dwell = (np.arange(layout.levels)[:, None] == levels.T) * last_time[:, None]
    return WeightedUnits(
        dwell=np.stack([dwell] * causes, axis=1),
        log_counts=np.log(time_on_test / (last_time + _TINY) + _TINY),
        gap_weights=np.zeros((len(records), causes, len(starts))),
    )
