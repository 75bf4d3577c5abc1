"""The two halves of ``−log(1 − exp(−x))``, on which a bootstrap of some families spends most of its time.

Where NumPy has no vector form of `expm1` and `log1p`, they cost over twice what `exp` and `log` do. Long arrays then
go through those, with the rounding error put right.
"""

import numpy as np
from numpy.lib.introspect import opt_func_info

_LONG = 1000  # below it the extra calls cost more than they save
_CANCELS = 0.01  # above it exp(x) − 1 is good to 2e-14
_VECTORIZED = any(
    not loop["current"].startswith("baseline") for loop in opt_func_info("^log1p$", "float64").get("log1p", {}).values()
)


def odds(x: np.ndarray) -> np.ndarray:
    """Return ``1 / (exp(x) − 1)``."""
    if _VECTORIZED or np.size(x) < _LONG or np.count_nonzero(small := x < _CANCELS) > x.size / 8:
        return np.reciprocal(np.expm1(x))
    growth = np.exp(x)
    growth -= 1
    np.expm1(x, out=growth, where=small)
    return np.reciprocal(growth, out=growth)


def log1p_odds(y: np.ndarray) -> np.ndarray:
    """Return ``log(1 + y)``, which is ``log u − (u − 1 − y) / u`` when u is 1 + y as rounded."""
    if _VECTORIZED or np.size(y) < _LONG or not y.max() < np.inf:
        return np.log1p(y)
    u = y + 1
    rounding = u - 1
    rounding -= y
    rounding /= u
    np.log(u, out=u)
    u -= rounding
    return u
