"""The reparameterisation that the maximum-likelihood search and the posterior sampler share.

In a step-stress test the estimates of scale, slope and shape are strongly and non-linearly dependent: the likelihood
has a narrow, curved ridge. The data determine two other functions of each cause almost independently, namely its
cumulative hazard late in the test, and how much that has risen since the early failures. These become coordinates.

A few *reference units*, chosen by their rank in time, represent the sample. Unit i spends the time ``d_il`` at level l,
whose scale is ``η_l``, so its exposure is ``W_i = Σ_l d_il / η_l``. With β the cause's Weibull shape:

- The log shape is replaced by ``log(β·g)``. The *gap* g is the log exposure of late units minus that of early
  failures, so β·g is the rise in log cumulative hazard between them.
- The overall log scale is replaced by ``log Σ_i n_i·W_i^β``, the log of the total cumulative hazard, where reference
  unit i represents ``n_i`` units. This coordinate moves the parameters along the cause's *scale direction*, which
  multiplies its life by the same factor at every stress.

The change of variables is exact for any family and any choice of reference units. A poor choice only costs speed.
Formulas that take `ops` run on NumPy arrays, and can also be recorded for the compiled sampler.

A *test* is one life test: one data set, real or simulated. The *per-level parameters* are each cause's log scale at
every level, followed by its shapes.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import ArrayOps, Tensor
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.records import Records

LEAST_EXPOSURE = 1e-290  # as a fraction of the largest exposure; it keeps logarithms finite
_LOG_OF_ZERO = -1e30  # finite, because the compiled sampler multiplies constants by 0


def nearest_scale_direction(jacobian: np.ndarray, is_log_scale: np.ndarray) -> np.ndarray:
    """Return the least-squares solution of the equations of `scale_direction`, whether or not it is exact."""
    return is_log_scale.astype(float) @ np.linalg.pinv(jacobian)


def scale_direction(jacobians: list[np.ndarray], is_log_scale: np.ndarray, tolerance: float) -> np.ndarray | None:
    """Return the change of parameters that adds 1 to each of one cause's log scales and alters nothing else.

    It is the solution v of ``v @ J = is_log_scale``. There is none, and None is returned, if for example a scale is
    fixed or is shared with another cause.

    Parameters
    ----------
    jacobians : list of (parameter, output)
        The derivatives J of the per-level parameters. Where they are not constant, give them at several places; the
        same v must then solve every equation.
    is_log_scale : (output,)
        True for the cause's log scales.
    tolerance
        The error allowed in the equations.
    """
    direction = nearest_scale_direction(jacobians[0], is_log_scale)
    negligible = np.abs(direction) < tolerance / 10 * np.abs(direction).max()
    direction[negligible] = 0
    solved = all(np.allclose(direction @ jacobian, is_log_scale, rtol=0, atol=tolerance) for jacobian in jacobians)
    return direction if solved else None


class RankedUnits:
    """The units of a batch of tests in time order, from which reference units are chosen.

    Units are ranked separately in each of the layout's groups, which are the sets of units that share a stress
    profile. A rank is a fraction: 0.5 picks the median. An interval-censored failure counts at its interval's middle.
    """

    def __init__(self, layout: Layout, records: Records) -> None:
        self._layout = layout
        time = (np.fmin(records.last_ok, records.time) + records.time) / 2
        tests, order = np.arange(len(records))[:, None], np.argsort(time, axis=1)
        self._time = time[tests, order]  # (test, row)
        self._failed = np.take_along_axis(records.cause, order[:, None], axis=-1)  # (test, cause, row)
        self._count = records.count[tests, order][:, None, None]  # (test, 1, group, row)
        if layout.groups > 1:
            in_group = records.profile[tests, order][:, None, None] == np.arange(layout.groups)[:, None]
            self._count = self._count * in_group

    def exit_times(self, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return when the units at some ranks failed or were censored, and the number of units.

        The arrays are (test, 1, group, rank) and (test, 1, group), to broadcast against those of `failure_times`.
        """
        return self._quantiles(self._count, ranks)

    def failure_times(self, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the times of each cause's failures at some ranks, and the number of its failures.

        The arrays are (test, cause, group, rank) and (test, cause, group).
        """
        return self._quantiles(self._count * self._failed[:, :, None], ranks)

    def _quantiles(self, count: np.ndarray, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cumulative = count.cumsum(axis=-1)
        total = cumulative[..., -1]
        reached = cumulative[..., None, :] >= (total[..., None] * ranks)[..., None]
        rows = reached.argmax(axis=-1)  # the first row at which each rank is reached
        tests = np.arange(len(rows))[:, None, None, None]
        return self._time[tests, rows], total

    def dwell(self, times: np.ndarray) -> np.ndarray:
        """Return the time spent at each level up to `times` (test, cause, group, rank).

        The result is an array (test, cause, level, group, rank).
        """
        by_group = [self._layout.group_dwell(times[:, :, group], group) for group in range(self._layout.groups)]
        return np.stack(by_group, axis=-2)


@dataclass(frozen=True)
class ReferenceUnits:
    """The time that one cause's reference units spent at each level, in a form that cannot overflow.

    Attributes
    ----------
    log_longest_dwell : (test, level)
        The log of the longest time that any of them spent at each level.
    relative_dwell : (test, level, unit)
        Each one's time at each level, as a fraction of that longest time.
    """

    log_longest_dwell: np.ndarray
    relative_dwell: np.ndarray

    @classmethod
    def of(cls, dwell: np.ndarray) -> "ReferenceUnits":
        """Build them from each unit's time at each level, (test, level, unit)."""
        longest = reduce(np.maximum, dwell.T).T  # faster than `max` over a short last axis
        visited = longest > 0
        longest = np.where(visited, longest, 1.0)
        return cls(np.where(visited, np.log(longest), _LOG_OF_ZERO), dwell / longest[..., None])

    def __getitem__(self, tests: Any) -> "ReferenceUnits":
        return ReferenceUnits(self.log_longest_dwell[tests], self.relative_dwell[tests])

    def log_exposures(self, ops: ArrayOps, log_scales: Tensor) -> tuple[Tensor, Tensor]:
        """Return ``log W_i = log Σ_l d_il / η_l`` as an array (..., test, unit), given log η as (..., test, level).

        The second result, (..., test, level), is each level's share of the exposure of a unit that stays for the
        longest time at every level. Derivatives of log W are built from it.
        """
        log_terms = -log_scales + self.log_longest_dwell
        log_total = ops.log_sum_exp(log_terms)[..., None]
        level_shares = ops.exp(log_terms - log_total)
        relative_exposures = ops.weighted(level_shares, self.relative_dwell)
        return log_total + ops.log(relative_exposures + LEAST_EXPOSURE), level_shares


def exposure_gap(log_exposures: Tensor, weights: np.ndarray, least_gap: np.ndarray | float) -> Tensor:
    """Return the gap ``g = Σ_i weight_i·log W_i + least_gap``, as an array (..., 1).

    The weights add up to 1 over the late units and to −1 over the early failures, so g does not depend on the overall
    scale. `least_gap` keeps g positive when these units have the same exposure.
    """
    return (log_exposures * weights).sum(axis=-1, keepdims=True) + least_gap


def subtract_log_gap(ops: ArrayOps, coordinates: Tensor, gap: Tensor, coefficients: np.ndarray | float) -> Tensor:
    """Return ``coordinates − coefficients·log g``. With a coefficient of 1, this turns log(β·g) into log β.

    Negated coefficients give the inverse. The Jacobian determinant is 1, because g does not depend on the shapes.
    """
    return coordinates - ops.log(gap) * coefficients


def log_total_hazard(ops: ArrayOps, log_exposures: Tensor, log_counts: np.ndarray, log_shape: Tensor) -> Tensor:
    """Return ``log Σ_i n_i·W_i^β`` as an array (..., 1), given log W and log n as (..., unit) and log β as (..., 1)."""
    log_hazards = log_exposures * ops.exp(log_shape) + log_counts
    if log_hazards.shape[-1] == 1:
        return log_hazards
    return ops.log_sum_exp(log_hazards)[..., None]


def scale_shift(
    ops: ArrayOps, log_exposures: Tensor, log_counts: np.ndarray, log_shape: Tensor, wanted_log_hazard: Tensor
) -> Tensor:
    """Return how far to move along the scale direction to bring `log_total_hazard` to a wanted value.

    A move by s divides every exposure by exp(s), so ``s = (log Σ_i n_i·W_i^β − wanted) / β``.
    """
    excess = log_total_hazard(ops, log_exposures, log_counts, log_shape) - wanted_log_hazard
    return excess * ops.exp(-log_shape)
