"""Finding the roots of many increasing functions at once."""

from collections.abc import Callable

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors

LOG_LIMIT = 700.0  # a little below the log of the largest float, which is 709.8

_MOST_ITERATIONS = 200
_SHRINKAGE = 0.75  # a Newton step must be at most this fraction of the previous step,
_NEGLIGIBLE_STEP = 1e-11  # unless it is smaller than this
_NEWTON_TOLERANCE = 1e-8  # convergence is quadratic, so the error after such a step is far smaller
_BISECTION_TOLERANCE = 1e-12


def solve_rising(
    function: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    low: np.ndarray,
    high: np.ndarray,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """Return the root of an increasing function between `low` and `high`, elementwise.

    `function` returns its value and its derivative. This is Newton's method safeguarded by bisection: a Newton step is
    taken if it stays within the bracket and is shorter than the previous step, and otherwise the bracket is halved.
    """
    x = (low + high) / 2 if start is None else start
    step_length = high - low
    with ignore_float_errors():
        for _ in range(_MOST_ITERATIONS):
            value, slope = function(x)
            low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
            newton_step = -value / slope
            in_bracket = (x + newton_step >= low) & (x + newton_step <= high) & np.isfinite(slope)
            shrinking = (np.abs(newton_step) <= _SHRINKAGE * step_length) | (np.abs(newton_step) < _NEGLIGIBLE_STEP)
            use_newton = in_bracket & shrinking
            step = np.where(use_newton, newton_step, (low + high) / 2 - x)
            x, step_length = x + step, np.abs(step)
            unconverged = step_length > np.where(use_newton, _NEWTON_TOLERANCE, _BISECTION_TOLERANCE)
            if not unconverged.any():
                break
    return x
