"""A fast, accurate ``−log(1 − exp(−x))``, in two steps: ``log1p_odds(odds(x))``.

A bootstrap of some families spends most of its time here. The steps are separate because the first is also minus the
derivative. On processors for which NumPy has no vectorized `expm1` and `log1p`, those take over twice as long as `exp`
and `log`. Long arrays then use `exp` and `log`, with a correction for the rounding error.
"""

import numpy as np
from numpy.lib.introspect import opt_func_info

_LONG_ARRAY = 1000  # for shorter arrays, the extra calls cost more than they save
_SMALL_X = 0.01  # above this, exp(x) − 1 has a relative error below 2e-14
_MOST_SMALL_FRACTION = 1 / 8  # if more of the elements are small, it is quicker to use `expm1` for all
_VECTORIZED = any(
    not loop["current"].startswith("baseline") for loop in opt_func_info("^log1p$", "float64").get("log1p", {}).values()
)


def odds(x: np.ndarray) -> np.ndarray:
    """Return ``1 / (exp(x) − 1)``, which is the odds of survival when x is the cumulative hazard."""
    if _VECTORIZED or np.size(x) < _LONG_ARRAY:
        return np.reciprocal(np.expm1(x))
    is_small = x < _SMALL_X
    if np.count_nonzero(is_small) > _MOST_SMALL_FRACTION * x.size:
        return np.reciprocal(np.expm1(x))
    denominator = np.exp(x)
    denominator -= 1
    np.expm1(x, out=denominator, where=is_small)
    return np.reciprocal(denominator, out=denominator)


def log1p_odds(y: np.ndarray) -> np.ndarray:
    """Return ``log(1 + y)``. If u is 1 + y after rounding, that is ``log u − (u − 1 − y) / u`` to first order."""
    if _VECTORIZED or np.size(y) < _LONG_ARRAY or not y.max() < np.inf:  # the correction fails at inf and NaN
        return np.log1p(y)
    u = y + 1
    correction = u - 1
    correction -= y
    correction /= u
    np.log(u, out=u)
    u -= correction
    return u
