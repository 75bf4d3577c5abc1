"""The one function that is ever compiled: it evaluates a tape, and then its gradient in reverse.

A tape is a list of nodes, the first of which are the inputs and the last the result. Node i applies an
operation to ``constant[i] + Σ weight·value[source]``, summed over its terms. Those from `MULTIPLY` on take
the values of two other nodes instead. `MAXIMUM` is the largest of its terms' sources, and has no gradient.

This file imports nothing of the package: `native` copies it to the cache, where Numba keeps its machine code.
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

_DOUBLES = types.CPointer(types.double)
SIGNATURES = {  # as nutpie calls them
    "log_density": types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr),
    "expand": types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr),
}
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_compiled = numba.njit(error_model="numpy")


@_compiled
def _digamma(x: float) -> float:
    total = 0.0
    while 0 < x < 15:
        total, x = total - 1 / x, x + 1
    s = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))


@_compiled
def log_upper_gamma(a: float, x: float) -> tuple[float, float]:
    """Return log Q(a, x) and its derivative by a, from the series or the continued fraction."""
    front, front_slope = a * math.log(x) - x - math.lgamma(a), math.log(x) - _digamma(a)
    if not math.isfinite(front):
        return math.nan, math.nan
    if x < a + 2:
        term, rate = 1 / a, -1 / a
        total, slope = term, term * rate
        for n in range(1, 100_000):
            inverse = 1 / (a + n)
            term, rate = term * x * inverse, rate - inverse
            total, slope = total + term, slope + term * rate
            if term < 1e-17 * total:
                break
        lower = math.exp(front) * total
        return math.log1p(-lower), -lower * (front_slope + slope / total) / (1 - lower)
    depth = int(min(12 + 150 / x + 3 * math.sqrt(a), 1e5))
    fraction, slope = x + 2 * depth + 1 - a, -1.0
    for n in range(depth, 0, -1):
        ratio = n * (n - a) / fraction
        fraction, slope = x + 2 * n - 1 - a - ratio, -1 + (n + ratio * slope) / fraction
    return front - math.log(fraction), front_slope - slope / fraction


@_compiled
def _log_ndtr(x: float) -> tuple[float, float]:
    """Return log Φ(x) and its derivative. Past −30, erfc gives way to the asymptotic series."""
    if x < -30:
        s = 1 / (x * x)
        ratio = -x / (1 - s * (1 - 3 * s * (1 - 5 * s * (1 - 7 * s * (1 - 9 * s)))))
        return -0.5 * x * x - _LOG_ROOT_2PI - math.log(ratio), ratio
    beyond = 0.5 * math.erfc(abs(x) / math.sqrt(2))
    value = math.log1p(-beyond) if x > 0 else math.log(beyond)
    return value, math.exp(-0.5 * x * x - _LOG_ROOT_2PI - value)


@_compiled
def _ndtri_exp(target: float) -> tuple[float, float]:
    """Invert log Φ. It is concave, so Newton's steps rise to the root from a start below it."""
    x, slope = -math.sqrt(-2 * target), math.nan
    for _ in range(1000):
        value, slope = _log_ndtr(x)
        step = (target - value) / slope
        x += step
        if not step > 1e-13:
            break
    return x, 1 / slope


@_compiled
def _special(operation: int, x: float) -> tuple[float, float]:
    """Return the value and the derivative of one of the rarer functions."""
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
    @intrinsic
    def pointer(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(address), generate

    return pointer


_doubles, _integers = _pointer_to(types.double), _pointer_to(types.uint32)
_malloc: Any = types.ExternalFunction("malloc", types.uint64(types.uint64))
_free = types.ExternalFunction("free", types.void(types.uint64))


def log_density(size: int, position: Any, gradient: Any, result: Any, numbers: Any) -> int:
    """Evaluate the tape that `numbers` describes: its length, then the addresses of the arrays of a `Tape`."""
    table = carray(numbers, 8, np.uint64)
    nodes = np.int64(table[0])
    operation, start, source = _integers(table[1]), _integers(table[2]), _integers(table[3])
    left, right = _integers(table[4]), _integers(table[5])
    weight, constant = _doubles(table[6]), _doubles(table[7])
    # Chains run in threads, so each call needs memory of its own.
    memory, length = _malloc(np.uint64(32 * nodes)), np.uint64(8 * nodes)
    if memory == 0:
        return -1
    value, adjoint = _doubles(memory), _doubles(memory + length)
    slope, right_slope = _doubles(memory + length + length), _doubles(memory + length + length + length)

    for node in range(nodes):
        kind, x, adjoint[node] = operation[node], constant[node], 0.0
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

    adjoint[nodes - 1] = 1.0
    for node in range(nodes - 1, np.int64(size) - 1, -1):
        if adjoint[node] == 0:
            continue
        pull = adjoint[node] * slope[node]
        if operation[node] >= MULTIPLY:
            adjoint[left[node]] += pull
            adjoint[right[node]] += adjoint[node] * right_slope[node]
        else:
            for term in range(start[node], start[node + 1]):
                adjoint[source[term]] += pull * weight[term]

    result[0] = value[nodes - 1]
    status = 0 if math.isfinite(result[0]) else 4
    for index in range(size):
        gradient[index] = adjoint[index]
        status = status if math.isfinite(adjoint[index]) else 3
    _free(memory)
    return status


def expand(size: int, expanded: int, position: Any, out: Any, numbers: Any) -> int:
    """Hand a draw back as it is."""
    for index in range(size):
        out[index] = position[index]
    return 0
