"""The interpreter of tapes: it evaluates a recorded function, and its gradient by reverse-mode differentiation.

This is the only code that the sampler compiles. A tape (see `tape.Tape`) is a list of scalar operations, called
nodes. The first nodes are the inputs, and the last is the result. There are three other kinds:

- Most nodes apply a function to the linear combination ``constant + Σ weight·value[source]`` of earlier nodes.
- `MAXIMUM` is the largest of the values of its sources, and is treated as a constant in the gradient.
- `MULTIPLY` and the operations listed after it are functions of two nodes, `left` and `right`.

This file must import nothing from the package, because `native` copies it to the cache folder and compiles it there.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import carray, types
from numba.extending import intrinsic

(
    INPUT,
    SUM,
    EXP,
    LOG,
    LOG1P,
    LOG1MEXP,
    SOFTPLUS,
    RECIPROCAL,
    GAMMALN,
    LOG_NDTR,
    NDTRI_EXP,
    MAXIMUM,
    MULTIPLY,
    MINIMUM,
    LOG_GAMMAINCC,
) = range(15)

# The status codes of `log_density`. nutpie treats a positive one as a divergence, and stops at a negative one.
_SUCCESS, _OUT_OF_MEMORY, _GRADIENT_NOT_FINITE, _VALUE_NOT_FINITE = 0, -1, 3, 4

_DOUBLES = types.CPointer(types.double)
SIGNATURES = {  # of the C functions that the nutpie sampler calls
    "log_density": types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr),
    "expand": types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr),
}
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_NORMAL_TAIL = -30  # below this x, log Φ(x) comes from its asymptotic series
_MOST_TERMS = 100_000  # of a series or a continued fraction
_compiled = numba.njit(error_model="numpy")


@_compiled
def _digamma(x: float) -> float:
    """Return ψ(x), by raising x with ``ψ(x) = ψ(x + 1) − 1/x`` until the asymptotic series is accurate."""
    total = 0.0
    while 0 < x < 15:
        total, x = total - 1 / x, x + 1
    s = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))


@_compiled
def log_upper_gamma(a: float, x: float) -> tuple[float, float]:
    """Return log Q(a, x), the log of the regularized upper incomplete gamma function, and its derivative in a.

    With the prefactor ``C = x^a·exp(−x) / Γ(a)``, small x uses the series ``1 − Q = C·Σ x^n / (a(a + 1)…(a + n))``,
    and large x uses Legendre's continued fraction for C/Q. A name that starts with ``d_`` is a derivative in a.
    """
    if x == 0 and a > 0:
        return 0.0, 0.0
    log_prefactor = a * math.log(x) - x - math.lgamma(a)
    d_log_prefactor = math.log(x) - _digamma(a)
    if not math.isfinite(log_prefactor):
        return math.nan, math.nan

    if x < a + 2:
        term, d_log_term = 1 / a, -1 / a
        total, d_total = term, term * d_log_term
        for n in range(1, _MOST_TERMS):
            inverse = 1 / (a + n)
            term, d_log_term = term * x * inverse, d_log_term - inverse
            total, d_total = total + term, d_total + term * d_log_term
            if term < 1e-17 * total:
                break
        lower = math.exp(log_prefactor) * total
        return math.log1p(-lower), -lower * (d_log_prefactor + d_total / total) / (1 - lower)

    # The fraction is evaluated from its last term to its first. It needs more terms for small x and for large a.
    depth = int(min(12 + 150 / x + 3 * math.sqrt(a), float(_MOST_TERMS)))
    fraction, d_fraction = x + 2 * depth + 1 - a, -1.0
    for n in range(depth, 0, -1):
        ratio = n * (n - a) / fraction
        fraction, d_fraction = x + 2 * n - 1 - a - ratio, -1 + (n + ratio * d_fraction) / fraction
    return log_prefactor - math.log(fraction), d_log_prefactor - d_fraction / fraction


@_compiled
def _log_ndtr(x: float) -> tuple[float, float]:
    """Return log Φ(x) and its derivative φ(x)/Φ(x), for the standard normal distribution."""
    if x < _NORMAL_TAIL:
        s = 1 / (x * x)
        slope = -x / (1 - s * (1 - 3 * s * (1 - 5 * s * (1 - 7 * s * (1 - 9 * s)))))
        return -0.5 * x * x - _LOG_ROOT_2PI - math.log(slope), slope
    smaller_tail = 0.5 * math.erfc(abs(x) / math.sqrt(2))
    value = math.log1p(-smaller_tail) if x > 0 else math.log(smaller_tail)
    return value, math.exp(-0.5 * x * x - _LOG_ROOT_2PI - value)


@_compiled
def _ndtri_exp(log_p: float) -> tuple[float, float]:
    """Return the x for which ``log Φ(x) = log_p``, and its derivative.

    Since log Φ is concave, Newton's method converges monotonically from a start below the root.
    """
    x, slope = -math.sqrt(-2 * log_p), math.nan
    for _ in range(1000):
        value, slope = _log_ndtr(x)
        step = (log_p - value) / slope
        x += step
        if not step > 1e-13:  # also stops at NaN
            break
    return x, 1 / slope


@_compiled
def _special(operation: int, x: float) -> tuple[float, float]:
    """Return the value and the derivative of a function of one argument, other than those in the main loop."""
    if operation == LOG1P:
        return math.log1p(x), 1 / (1 + x)
    if operation == LOG1MEXP:
        odds = 1 / math.expm1(x)
        return -math.log1p(odds), odds
    if operation == SOFTPLUS:
        small = math.exp(-abs(x))
        return (x if x > 0 else 0.0) + math.log1p(small), (1.0 if x > 0 else small) / (1 + small)
    if operation == RECIPROCAL:
        return 1 / x, -1 / (x * x)
    if operation == GAMMALN:
        return math.lgamma(x), _digamma(x)
    return _log_ndtr(x) if operation == LOG_NDTR else _ndtri_exp(x)


def _pointer_to(kind: Any) -> Any:
    """Return a compiled function that casts an integer address to a pointer to numbers of the given type."""

    @intrinsic
    def pointer(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(address), generate

    return pointer


_doubles, _integers = _pointer_to(types.double), _pointer_to(types.uint32)
_malloc: Any = types.ExternalFunction("malloc", types.uint64(types.uint64))
_free = types.ExternalFunction("free", types.void(types.uint64))


def log_density(size: int, position: Any, gradient: Any, result: Any, tape_table: Any) -> int:
    """Write a tape's value at `position` to `result` and its gradient to `gradient`, and return a status code.

    `size` is the number of inputs. `tape_table` points to the number of nodes, followed by the addresses of the seven
    arrays of a `Tape`.
    """
    table = carray(tape_table, 8, np.uint64)
    nodes = np.int64(table[0])
    operation, start, source = _integers(table[1]), _integers(table[2]), _integers(table[3])
    left, right = _integers(table[4]), _integers(table[5])
    weight, constant = _doubles(table[6]), _doubles(table[7])

    # Chains run in threads, so each call allocates its own four arrays, with 8 bytes for each node. They hold the
    # node's value, its adjoint (the derivative of the result with respect to it), and its derivatives with respect to
    # its first and second arguments.
    memory, length = _malloc(np.uint64(32 * nodes)), np.uint64(8 * nodes)
    if memory == 0:
        return _OUT_OF_MEMORY
    value, adjoint = _doubles(memory), _doubles(memory + length)
    slope, right_slope = _doubles(memory + length + length), _doubles(memory + length + length + length)

    # The forward pass finds each node's value and derivatives.
    for node in range(nodes):
        kind, x = operation[node], constant[node]
        adjoint[node] = 0.0
        if kind == INPUT:
            value[node] = position[node]
        elif kind == MULTIPLY:
            slope[node], right_slope[node] = value[right[node]], value[left[node]]
            value[node] = slope[node] * right_slope[node]
        elif kind == MINIMUM:
            above = value[left[node]] > value[right[node]]
            value[node] = value[right[node] if above else left[node]]
            slope[node], right_slope[node] = (0.0, 1.0) if above else (1.0, 0.0)
        elif kind == LOG_GAMMAINCC:
            a, x = value[left[node]], value[right[node]]
            value[node], slope[node] = log_upper_gamma(a, x)
            right_slope[node] = -math.exp((a - 1) * math.log(x) - x - math.lgamma(a) - value[node])
        elif kind == MAXIMUM:
            value[node], slope[node] = -math.inf, 0.0
            for term in range(start[node], start[node + 1]):
                if value[source[term]] > value[node]:
                    value[node] = value[source[term]]
        else:
            for term in range(start[node], start[node + 1]):
                x += weight[term] * value[source[term]]
            if kind == SUM:
                value[node], slope[node] = x, 1.0
            elif kind == EXP:
                value[node] = slope[node] = math.exp(x)
            elif kind == LOG:
                value[node], slope[node] = math.log(x), 1 / x
            else:
                value[node], slope[node] = _special(kind, x)

    # The reverse pass applies the chain rule, from the result back to the inputs.
    adjoint[nodes - 1] = 1.0
    for node in range(nodes - 1, np.int64(size) - 1, -1):
        if adjoint[node] == 0:
            continue
        argument_adjoint = adjoint[node] * slope[node]
        if operation[node] >= MULTIPLY:
            adjoint[left[node]] += argument_adjoint
            adjoint[right[node]] += adjoint[node] * right_slope[node]
        else:
            for term in range(start[node], start[node + 1]):
                adjoint[source[term]] += argument_adjoint * weight[term]

    result[0] = value[nodes - 1]
    status = _SUCCESS if math.isfinite(result[0]) else _VALUE_NOT_FINITE
    for index in range(size):
        gradient[index] = adjoint[index]
        if not math.isfinite(adjoint[index]):
            status = _GRADIENT_NOT_FINITE
    _free(memory)
    return status


def expand(size: int, expanded_size: int, position: Any, out: Any, tape_table: Any) -> int:
    """Copy a draw to `out` unchanged. nutpie calls this to turn a position into the values that it stores."""
    for index in range(size):
        out[index] = position[index]
    return _SUCCESS
