"""Solving many rising equations at once."""

from collections.abc import Callable

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors

LOG_LIMIT = 700.0  # the logarithm of nearly the largest float


def solve_rising(
    function: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    low: np.ndarray,
    high: np.ndarray,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """Return where a rising function crosses 0 between `low` and `high`, elementwise.

    `function` gives its value and slope. Newton's step is taken while it stays inside the bracket
    and shrinks; otherwise the bracket is halved.
    """
    x, last = (low + high) / 2 if start is None else start, high - low
    with ignore_float_errors():
        for _ in range(200):
            value, slope = function(x)
            low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
            step = -value / slope
            inside = (x + step >= low) & (x + step <= high) & np.isfinite(slope)
            sound = inside & ((np.abs(step) <= 0.75 * last) | (np.abs(step) < 1e-11))
            step = np.where(sound, step, (low + high) / 2 - x)
            x, last = x + step, np.abs(step)
            if not (last > np.where(sound, 1e-8, 1e-12)).any():
                break
    return x
