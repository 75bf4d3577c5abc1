"""The mathematical functions in which families and the likelihood are written.

A formula takes an `Ops` and uses it beside ordinary arithmetic. The same formula then runs on
NumPy arrays, builds a PyTensor graph, is recorded for the sampler, or is differentiated exactly by `symbolic`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sslt.backends.odds import log1p_odds, odds

Tensor = Any
Unary = Callable[[Tensor], Tensor]
Binary = Callable[[Tensor, Tensor], Tensor]


@dataclass(frozen=True)
class Ops:
    """One implementation of the functions that a formula may call."""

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
    log_ndtr: Unary
    """The log of the standard normal distribution function."""
    ndtri_exp: Unary
    """The inverse of `log_ndtr`."""
    log_gammaincc: Binary
    """The log of the regularized upper incomplete gamma function of (shape, x)."""

    def logaddexp(self, a: Tensor, b: Tensor) -> Tensor:
        """``log(exp(a) + exp(b))``."""
        # Each of these forms cancels when its first term is hugely negative, and then it has no weight.
        above_a, above_b = self.softplus(b - a), self.softplus(a - b)
        return self.exp(-above_a) * (a + above_a) + self.exp(-above_b) * (b + above_b)


@dataclass(frozen=True)
class ArrayOps(Ops):
    """`Ops`, and the functions of whole arrays that the likelihood and the priors need beside them."""

    join: Callable[[Sequence[Tensor]], Tensor]
    """Concatenate on the last axis."""
    log_sum_exp: Unary
    """``log Σ exp(x)`` over the last axis."""
    weighted: Binary
    """Weigh the rows of a table of constants: (..., n) and (..., n, m) give (..., m)."""


def special(name: str) -> Callable[..., np.ndarray]:
    """Return a function of `scipy.special`, which is slow to import, that loads it when first called."""

    def call(*arguments: Any) -> np.ndarray:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return call


def softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_gammaincc(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    shape, x = np.broadcast_arrays(shape, x)
    result = np.empty(x.shape)
    # SciPy's upper function is slow for small x, and underflows far in the tail.
    low, far = x < np.maximum(shape, 1.1), x > 2 * shape + 500
    middle = ~(low | far)
    result[low] = np.log1p(-special("gammainc")(shape[low], x[low]))
    result[middle] = np.log(special("gammaincc")(shape[middle], x[middle]))
    if far.any():
        a, z = shape[far], x[far]
        fraction = z + 25 - a
        for n in range(12, 0, -1):  # Legendre's continued fraction
            fraction = z + 2 * n - 1 - a - n * (n - a) / fraction
        result[far] = a * np.log(z) - z - special("gammaln")(a) - np.log(fraction)
    return result


def _log_sum_exp(x: np.ndarray) -> np.ndarray:
    terms = np.moveaxis(x, -1, 0)
    terms = terms.copy() if len(terms) < 30 else terms  # NumPy is slow to reduce a short last axis
    peak = terms.max(axis=0)
    return peak + np.log(np.exp(terms - peak).sum(axis=0))


def _weighted(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    if table.ndim == 2:
        return weights @ table
    if weights.ndim == table.ndim == 3:  # (draw, test, n): one product for each test, and not for each draw too
        return (weights.swapaxes(0, 1) @ table).swapaxes(0, 1)
    return (weights[..., None, :] @ table)[..., 0, :]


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
    """Silence NumPy where an overflow is a limit that the formula then handles or rejects."""
    return np.errstate(all="ignore")
