"""Corrections to the cut-off for the signed root of the likelihood ratio: for several causes, and few failures."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from bayes_sslt.backends.ops import special
from bayes_sslt.model.parameters import Parameters

_ROOTS = np.linspace(0, 40, 8001)  # the grid of cut-offs on which the tail probability is inverted
_LARGEST_ROOT_SD = 2.0


def chi_bar_tail(statistic: np.ndarray | float, count: int) -> np.ndarray:
    """Return the upper tail of the chi-bar-squared distribution (Self and Liang, 1987).

    That is the distribution of the likelihood ratio when k = `count` independent parameters are each tested on one
    side: ``P(LR > c) = Σ C(k, i)·2⁻ᵏ·P(χ²ᵢ > c)``, over i = 1, ..., k.
    """
    tails = (math.comb(count, i) * special("chdtrc")(i, statistic) for i in range(1, count + 1))
    return np.asarray(sum(tails)) / 2**count


@cache
def several_causes_root(tail: float, causes: int) -> float:
    """Return the cut-off for an upper bound on life that errs with the chance `tail` at most.

    A unit's life is the least of its causes' lives. Its upper bound is therefore wrong whenever any one cause's life is
    underestimated. In the worst case all causes have the same life, and the likelihood ratio follows `chi_bar_tail`.

    Examples
    --------
    >>> [round(several_causes_root(0.05, causes), 3) for causes in (1, 2, 3)]
    [1.645, 2.057, 2.331]
    """
    if causes == 1 or tail >= 0.5:
        return NormalDist().inv_cdf(1 - tail)
    log_tails = np.log(chi_bar_tail(_ROOTS**2, causes) + 1e-300)
    return float(np.interp(-math.log(tail), -log_tails, _ROOTS))


def root_deviation(parameters: Parameters, failures: np.ndarray | int) -> np.ndarray:
    """Return the signed root's standard deviation: ``√(n / (n − p − ½))`` for p parameters from n failures.

    That is the root of Bartlett's (1937) factor for a normal regression, whose variance is estimated as a shape is.
    It is 1 if no shape is estimated, and at most 2.
    """
    lost = parameters.size + 0.5 if parameters.has_free_shape else 0.0
    return np.maximum(1 - lost / np.asarray(failures), _LARGEST_ROOT_SD**-2) ** -0.5
