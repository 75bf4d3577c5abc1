"""`Ops`, the interface that every back end implements, and its implementation in NumPy.

Families, priors and the likelihood are written with the functions of an `Ops` and the operators ``+ − * / **``. The
base of a power must be positive, unless the exponent is 2. A new function is a field here and an entry in each of
the four back ends; ``tests/backends/test_ops.py`` checks that they agree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sslt.backends.odds import log1p_odds, odds

Tensor = Any
"""An array of whichever back end is in use, or a constant."""
Unary = Callable[[Tensor], Tensor]
Binary = Callable[[Tensor, Tensor], Tensor]

_FRACTION_DEPTH = 12  # terms of the continued fraction for the incomplete gamma function, far in its tail
_SHORT_AXIS = 30  # NumPy is slow to reduce a last axis that is shorter than this


@dataclass(frozen=True)
class Ops:
    """The elementwise functions that a formula may call, as implemented by one back end."""

    exp: Unary
    log: Unary
    log1p: Unary
    log1mexp: Unary
    """``log(1 − exp(−x))`` for x > 0."""
    softplus: Unary
    """``log(1 + exp(x))``."""
    minimum: Binary
    """The smaller of a value and a constant."""
    gammaln: Unary
    """The log of the gamma function."""
    log_ndtr: Unary
    """The log of the standard normal distribution function."""
    ndtri_exp: Unary
    """The inverse of `log_ndtr`."""
    log_gammaincc: Binary
    """The log of the regularized upper incomplete gamma function of (shape, x)."""

    def logaddexp(self, a: Tensor, b: Tensor) -> Tensor:
        """Return ``log(exp(a) + exp(b))``."""
        # The result equals both a + above_a and b + above_b. The first loses accuracy when a is far below b, and the
        # second in the opposite case. A formula cannot branch, so they are averaged, with weights that sum to 1 and
        # that vanish for the inaccurate form.
        above_a, above_b = self.softplus(b - a), self.softplus(a - b)
        return self.exp(-above_a) * (a + above_a) + self.exp(-above_b) * (b + above_b)


@dataclass(frozen=True)
class ArrayOps(Ops):
    """`Ops` with the functions of whole arrays that the likelihood and the priors also need.

    Every back end has these except the symbolic one, which only differentiates the elementwise formulas of families.
    """

    join: Callable[[Sequence[Tensor]], Tensor]
    """Concatenate on the last axis."""
    log_sum_exp: Unary
    """``log Σ exp(x)`` over the last axis."""
    weighted: Binary
    """The product of a vector (..., n) and a matrix of constants (..., n, m), as (..., m)."""


def special(name: str) -> Callable[..., np.ndarray]:
    """Return the named function of `scipy.special`, without importing that slow module until the first call."""

    def call(*arguments: Any) -> np.ndarray:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return call


def softplus(x: np.ndarray) -> np.ndarray:
    """Return ``log(1 + exp(x))`` without overflow."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_gammaincc(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return log Q(shape, x), where Q is the survival function of a gamma distribution with unit scale."""
    shape, x = np.broadcast_arrays(shape, x)
    result = np.empty(x.shape)
    # SciPy's Q is slow for small x, and underflows far in the tail.
    small = x < np.maximum(shape, 1.1)
    in_tail = x > 2 * shape + 500
    moderate = ~(small | in_tail)
    result[small] = np.log1p(-special("gammainc")(shape[small], x[small]))
    result[moderate] = np.log(special("gammaincc")(shape[moderate], x[moderate]))
    if in_tail.any():
        result[in_tail] = _log_gammaincc_in_tail(shape[in_tail], x[in_tail])
    return result


def _log_gammaincc_in_tail(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return log Q(shape, x) from Legendre's continued fraction, evaluated from its last term to its first."""
    fraction = x + (2 * _FRACTION_DEPTH + 1) - shape
    for n in range(_FRACTION_DEPTH, 0, -1):
        fraction = x + 2 * n - 1 - shape - n * (n - shape) / fraction
    return shape * np.log(x) - x - special("gammaln")(shape) - np.log(fraction)


def _log_sum_exp(x: np.ndarray) -> np.ndarray:
    terms = np.moveaxis(x, -1, 0)
    if len(terms) < _SHORT_AXIS:
        terms = terms.copy()  # makes the axis the first in memory too
    largest = terms.max(axis=0)
    return largest + np.log(np.exp(terms - largest).sum(axis=0))


def _weighted(weights: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    if matrix.ndim == 2:
        return weights @ matrix
    if weights.ndim == matrix.ndim == 3:
        # The weights are (draw, test, n). One matrix product for each test is faster than one for each draw and test.
        return (weights.swapaxes(0, 1) @ matrix).swapaxes(0, 1)
    return (weights[..., None, :] @ matrix)[..., 0, :]


NUMPY = ArrayOps(
    exp=np.exp,
    log=np.log,
    log1p=np.log1p,
    log1mexp=lambda x: -log1p_odds(odds(x)),
    softplus=softplus,
    minimum=np.minimum,
    gammaln=special("gammaln"),
    log_ndtr=special("log_ndtr"),
    ndtri_exp=special("ndtri_exp"),
    log_gammaincc=log_gammaincc,
    join=lambda parts: np.concatenate(parts, axis=-1),
    log_sum_exp=_log_sum_exp,
    weighted=_weighted,
)


def ignore_float_errors() -> np.errstate:
    """Return a context that silences NumPy's floating-point warnings, for code that handles inf and NaN itself."""
    return np.errstate(all="ignore")
