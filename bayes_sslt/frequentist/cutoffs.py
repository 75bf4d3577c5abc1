"""Cut-offs for the signed root of the likelihood ratio, where the normal distribution's is too low.

A unit's life is the least of its causes' lives. Its upper bound is therefore wrong whenever the life of any one cause
is underestimated, and with k causes that is up to k chances to err. In the worst case, k causes with equal lives, the
likelihood ratio has the chi-bar-squared distribution (Self and Liang, 1987):

    P(LR > c) = Σ C(k, i)·2⁻ᵏ·P(χ²ᵢ > c), over i = 1, ..., k.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from bayes_sslt.backends.ops import special

_ROOTS = np.linspace(0, 40, 8001)


def chi_bar_tail(statistic: np.ndarray | float, count: int) -> np.ndarray:
    """Return the chance that a likelihood ratio is larger, when `count` independent parameters each have one sign."""
    tails = (math.comb(count, i) * special("chdtrc")(i, statistic) for i in range(1, count + 1))
    return np.asarray(sum(tails)) / 2**count


@cache
def several_causes_root(tail: float, causes: int) -> float:
    """Return the cut-off for an upper bound on life that errs with the chance `tail` at most.

    Examples
    --------
    >>> [round(several_causes_root(0.05, causes), 3) for causes in (1, 2, 3)]
    [1.645, 2.057, 2.331]
    """
    if causes == 1 or tail >= 0.5:
        return NormalDist().inv_cdf(1 - tail)
    log_tails = np.log(chi_bar_tail(_ROOTS**2, causes) + 1e-300)
    return float(np.interp(-math.log(tail), -log_tails, _ROOTS))
