"""Stretching single coordinates so that a density is nearly normal along each.

A weakly known slope has a plateau between two walls, or two humps. No step size suits both the plateau and
the walls, and no t distribution covers them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_sslt.backends.ops import ArrayOps, Tensor, special

SCORES = np.arange(
    -5.0, 6.0
)  # a warp runs straight between its values at these, which are normal scores when it is fitted
_ROUNDING = 0.3  # of the corners between them
_NEAR, _FAR = np.linspace(-2, 2, 9), np.linspace(-7, 7, 43)
_LEAST_SLOPE = 0.04


@dataclass(frozen=True)
class Warp:
    """Rising maps of some `slots`: ``offset + slope·y + Σ turns·softplus(y − score)``, with a rounded corner.

    `offset` and `slope` are (test, warped slot), and `turns` is (test, warped slot, corner).
    """

    slots: np.ndarray
    offset: np.ndarray
    slope: np.ndarray
    turns: np.ndarray

    def __getitem__(self, tests: np.ndarray) -> "Warp":
        return Warp(self.slots, self.offset[tests], self.slope[tests], self.turns[tests])

    def __call__(self, ops: ArrayOps, position: Tensor) -> tuple[Tensor, Tensor]:
        """Return positions (..., test, slot) warped, and the log of the Jacobian."""
        y = position[..., self.slots]
        past = (y[..., None] - SCORES[1:-1]) / _ROUNDING
        ramps = ops.softplus(past)
        warped = (ramps * (_ROUNDING * self.turns)).sum(axis=-1) + y * self.slope + self.offset
        slope = (ops.exp(past - ramps) * self.turns).sum(axis=-1) + self.slope
        return position + ops.weighted(warped - y, np.eye(position.shape[-1])[self.slots]), ops.log(slope).sum(axis=-1)

    @classmethod
    def fitted(cls, log_density: Callable[[np.ndarray], np.ndarray], chosen: np.ndarray) -> "Warp":
        """Fit the `chosen` (test, slot) to a function of positions (trial, test, slot), whose centre is near 0."""
        slots, others = np.flatnonzero(chosen.any(axis=0)), np.flatnonzero(~chosen.any(axis=0))
        centre = np.zeros(chosen.shape)

        def along(slot: np.intp, grid: np.ndarray) -> np.ndarray:
            trials = np.repeat(centre[None], len(grid), axis=0)
            trials[..., slot] = grid[:, None]
            return np.nan_to_num(log_density(trials), nan=-1e300, neginf=-1e300, posinf=-1e300).T

        for slot in others:
            centre[:, slot] = _NEAR[along(slot, _NEAR).argmax(axis=1)]
        quantiles = np.stack([_quantiles(along(slot, _FAR)) for slot in slots], axis=1)
        # A narrow posterior is normal enough, and the grid is too coarse for it.
        wide = chosen[:, slots] & (np.ptp(quantiles[..., abs(SCORES) <= 1], axis=-1) > 0.5)
        return cls.through(slots, np.where(wide[..., None], quantiles, SCORES))

    @classmethod
    def through(cls, slots: np.ndarray, values: np.ndarray) -> "Warp":
        """Return the maps that take `SCORES` to about some rising values (test, warped slot, score)."""
        slopes = np.maximum(np.diff(values), _LEAST_SLOPE)
        turns = np.diff(slopes)
        at_zero = turns @ (_ROUNDING * np.logaddexp(0, -SCORES[1:-1] / _ROUNDING))
        return cls(slots, values[..., len(SCORES) // 2] - at_zero, slopes[..., 0], turns)


def _quantiles(log_density: np.ndarray) -> np.ndarray:
    """Return (test, score) from log densities (test, node) on `_FAR`, taken as straight between the nodes."""
    fine = np.linspace(_FAR[0], _FAR[-1], 8 * len(_FAR))
    between = np.array([np.interp(fine, _FAR, node) for node in np.eye(len(_FAR))])
    drop = np.maximum(log_density - log_density.max(axis=1, keepdims=True), -60)
    mass = np.cumsum(np.exp(0.8 * drop @ between), axis=1)  # a slice is narrower than the whole
    return fine[(mass[:, None] < mass[:, None, -1:] * special("ndtr")(SCORES)[:, None]).sum(axis=-1)]
