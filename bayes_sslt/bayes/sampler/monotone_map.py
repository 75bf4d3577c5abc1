"""Smooth increasing maps of single coordinates, fitted so that a density is nearly normal along each.

The posterior of a weakly identified slope can be flat with steep edges, or bimodal. No step size of NUTS suits both the
flat part and the edges, and no t distribution is a good importance proposal for it. Mapping normal scores to the
posterior's quantiles removes both difficulties.

A *test* is one life test: one data set, real or simulated. Each has its own maps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_sslt.backends.ops import ArrayOps, Tensor, special

KNOTS = np.arange(-5.0, 6.0)  # a map is nearly linear between these inputs, which `fitted` treats as normal scores
_CORNER_WIDTH = 0.3  # the distance over which the slope changes at a knot
_LEAST_SLOPE = 0.04
_MODE_GRID, _QUANTILE_GRID = np.linspace(-2, 2, 9), np.linspace(-7, 7, 43)
# A density whose quantiles at the scores ±1 are closer than this gets no map: it is normal enough, and too narrow for
# the grid.
_LEAST_WIDTH = 0.5
_TEMPERING = 0.8  # the power of the density that is used, because a conditional density is narrower than the marginal


@dataclass(frozen=True)
class MonotoneMap:
    """Piecewise-linear increasing maps with rounded corners, applied to some coordinates of a vector.

    Each is ``f(y) = offset + slope·y + Σ_k slope_change_k·c·softplus((y − knot_k) / c)``, where the sum is over the
    inner `KNOTS` and c is the width of a corner.

    Attributes
    ----------
    indices : (mapped coordinate,)
    offset, slope : (test, mapped coordinate)
    slope_changes : (test, mapped coordinate, inner knot)
    """

    indices: np.ndarray
    offset: np.ndarray
    slope: np.ndarray
    slope_changes: np.ndarray

    def __getitem__(self, tests: np.ndarray) -> "MonotoneMap":
        return MonotoneMap(self.indices, self.offset[tests], self.slope[tests], self.slope_changes[tests])

    def __call__(self, ops: ArrayOps, vector: Tensor) -> tuple[Tensor, Tensor]:
        """Return vectors (..., test, coordinate) with the maps applied, and the log of the Jacobian determinant."""
        inputs = vector[..., self.indices]
        past_knots = (inputs[..., None] - KNOTS[1:-1]) / _CORNER_WIDTH
        ramps = ops.softplus(past_knots)
        outputs = (ramps * (_CORNER_WIDTH * self.slope_changes)).sum(axis=-1) + inputs * self.slope + self.offset
        ramp_slopes = ops.exp(past_knots - ramps)  # the logistic function
        derivatives = (ramp_slopes * self.slope_changes).sum(axis=-1) + self.slope
        change = ops.weighted(outputs - inputs, np.eye(vector.shape[-1])[self.indices])
        return vector + change, ops.log(derivatives).sum(axis=-1)

    @classmethod
    def fitted(cls, log_density: Callable[[np.ndarray], np.ndarray], chosen: np.ndarray) -> "MonotoneMap":
        """Return the maps from normal scores to a density's quantiles along the `chosen` (test, coordinate).

        `log_density` takes (trial, test, coordinate), and its mode should be near 0. The quantiles are conditional on
        the other chosen coordinates being 0, and on the rest being near their modes.
        """
        indices, other_indices = np.flatnonzero(chosen.any(axis=0)), np.flatnonzero(~chosen.any(axis=0))
        centre = np.zeros(chosen.shape)

        def log_density_along(index: np.intp, grid: np.ndarray) -> np.ndarray:
            trials = np.repeat(centre[None], len(grid), axis=0)
            trials[..., index] = grid[:, None]
            return np.nan_to_num(log_density(trials), nan=-1e300, neginf=-1e300, posinf=-1e300).T

        for index in other_indices:
            centre[:, index] = _MODE_GRID[log_density_along(index, _MODE_GRID).argmax(axis=1)]
        quantiles = np.stack([_quantiles(log_density_along(index, _QUANTILE_GRID)) for index in indices], axis=1)
        wide = np.ptp(quantiles[..., abs(KNOTS) <= 1], axis=-1) > _LEAST_WIDTH
        needs_map = chosen[:, indices] & wide
        return cls.through(indices, np.where(needs_map[..., None], quantiles, KNOTS))

    @classmethod
    def through(cls, indices: np.ndarray, values: np.ndarray) -> "MonotoneMap":
        """Return the maps that take `KNOTS` approximately to increasing `values` (test, mapped coordinate, knot)."""
        slopes = np.maximum(np.diff(values), _LEAST_SLOPE)
        slope_changes = np.diff(slopes)
        ramps_at_zero = slope_changes @ (_CORNER_WIDTH * np.logaddexp(0, -KNOTS[1:-1] / _CORNER_WIDTH))
        return cls(indices, values[..., len(KNOTS) // 2] - ramps_at_zero, slopes[..., 0], slope_changes)


def _quantiles(log_density: np.ndarray) -> np.ndarray:
    """Return, as an array (test, knot), the quantiles at the normal scores `KNOTS`.

    Each row of `log_density` is evaluated on `_QUANTILE_GRID`.
    """
    fine_grid = np.linspace(_QUANTILE_GRID[0], _QUANTILE_GRID[-1], 8 * len(_QUANTILE_GRID))
    interpolation = np.array([np.interp(fine_grid, _QUANTILE_GRID, row) for row in np.eye(len(_QUANTILE_GRID))])
    relative = np.maximum(log_density - log_density.max(axis=1, keepdims=True), -60)
    cumulative = np.cumsum(np.exp(_TEMPERING * relative @ interpolation), axis=1)[:, None]
    wanted = cumulative[..., -1:] * special("ndtr")(KNOTS)[:, None]
    return fine_grid[(cumulative < wanted).sum(axis=-1)]
