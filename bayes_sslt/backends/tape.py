"""Recording a formula as a tape, which `interpreter` evaluates with its gradient.

The formula is run once on `Recorded` arrays. Sums and constant factors are only noted, so a node is
written where a function or a product needs one; nodes that the result does not depend on are dropped.
A tape is plain data, so no model, prior or size of test needs compiling.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayes_sslt.backends import interpreter as codes
from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors


@dataclass(frozen=True)
class Tape:
    """The nodes of one function. Node i has the terms ``start[i]:start[i + 1]`` of `source` and `weight`."""

    operation: np.ndarray
    start: np.ndarray
    source: np.ndarray
    left: np.ndarray
    right: np.ndarray
    weight: np.ndarray
    constant: np.ndarray


class _Recorder:
    """The nodes so far, in runs of one operation."""

    def __init__(self) -> None:
        self.runs: list[tuple[int, np.ndarray, np.ndarray, np.ndarray]] = []
        self.known: dict[Any, int] = {}
        self.count = 0

    def write(self, operation: int, source: np.ndarray, weight: np.ndarray, constant: np.ndarray) -> "Recorded":
        """Add a node for each constant (...), with its terms (..., term), unless the same run is there already."""
        key = operation, source.shape, source.tobytes(), weight.tobytes(), constant.tobytes()
        if key not in self.known:
            flat = constant.size, source.shape[-1]
            self.runs.append((operation, source.reshape(flat), weight.reshape(flat), constant.ravel()))
            self.known[key], self.count = self.count, self.count + constant.size
        nodes = self.known[key] + np.arange(constant.size).reshape(*constant.shape, 1)
        return Recorded(self, nodes, np.ones(nodes.shape), np.zeros(constant.shape))

    def tape(self) -> Tape:
        """Return the nodes on which the last one depends."""
        needed, end, parts = np.zeros(self.count, bool), self.count, []
        needed[: len(self.runs[0][3])] = needed[-1] = True
        for operation, source, weight, constant in reversed(self.runs):
            kept, end = needed[end - len(constant) : end], end - len(constant)
            source, weight, constant = source[kept], weight[kept], constant[kept]
            used, factors = weight != 0, np.zeros((len(constant), 2), int)
            needed[source[used]] = True
            if operation >= codes.MULTIPLY:
                used, factors = used & False, source
            parts.append(
                (np.full(len(constant), operation), constant, factors, used.sum(1), source[used], weight[used])
            )
        operations, constants, factors, terms, sources, weights = map(np.concatenate, zip(*parts[::-1], strict=True))
        number = np.cumsum(needed) - 1
        sums = sparse.csr_array((weights, number[sources], np.append(0, np.cumsum(terms))), shape=(len(terms),) * 2)
        sums.sum_duplicates()
        integers = (np.array(x, np.uint32) for x in (operations, sums.indptr, sums.indices, *number[factors].T))
        return Tape(*integers, weight=np.array(sums.data), constant=constants)  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class Recorded:
    """An array whose elements are ``constant + Σ weight·value[source]``, with the terms on a further, last axis."""

    recorder: _Recorder
    source: np.ndarray
    weight: np.ndarray
    constant: np.ndarray

    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def ndim(self) -> int:
        return self.constant.ndim

    def _rearranged(self, change: Callable[[np.ndarray], np.ndarray]) -> "Recorded":
        """Move the elements as `change` moves those of an array."""
        places = np.asarray(change(np.arange(self.constant.size).reshape(self.shape)))
        source, weight = (x.reshape(self.constant.size, x.shape[-1])[places] for x in (self.source, self.weight))
        return Recorded(self.recorder, source, weight, np.asarray(self.constant.ravel()[places]))

    def __getitem__(self, index: Any) -> "Recorded":
        return self._rearranged(lambda places: places[index])

    def reshape(self, shape: tuple[int, ...]) -> "Recorded":
        return self._rearranged(lambda places: places.reshape(shape))

    def _spread(self, shape: tuple[int, ...]) -> "Recorded":
        """Broadcast, working a sum out once before it is repeated."""
        if shape == self.shape:
            return self
        return self._single()._rearranged(lambda places: np.broadcast_to(places, shape))

    def apply(self, operation: int) -> "Recorded":
        """Write a node for each element."""
        return self.recorder.write(operation, self.source, self.weight, self.constant)

    def _single(self) -> "Recorded":
        """Return the same values with one term each."""
        return self if self.source.shape[-1] == 1 else self.apply(codes.SUM)

    def _scaled_nodes(self) -> "Recorded":
        """Return the same values, each a multiple of one node."""
        return self.apply(codes.SUM) if self.constant.any() else self._single()

    def __add__(self, other: Tensor) -> "Recorded":
        shape = np.broadcast_shapes(self.shape, getattr(other, "shape", ()))
        own = self._spread(shape)
        if not isinstance(other, Recorded):
            return Recorded(self.recorder, own.source, own.weight, np.asarray(own.constant + other))
        other = other._spread(shape)
        source, weight = NUMPY.join([own.source, other.source]), NUMPY.join([own.weight, other.weight])
        return Recorded(self.recorder, source, weight, np.asarray(own.constant + other.constant))

    def __mul__(self, other: Tensor) -> "Recorded":
        shape = np.broadcast_shapes(self.shape, getattr(other, "shape", ()))
        if not isinstance(other, Recorded):
            own = self._spread(shape)
            weight = own.weight * np.asarray(other)[..., None]
            return Recorded(self.recorder, own.source, weight, np.asarray(own.constant * other))
        first, second = (x._scaled_nodes()._spread(shape) for x in (self, other))
        return _of_two(codes.MULTIPLY, first, second) * (first.weight * second.weight)[..., 0]

    def __neg__(self) -> "Recorded":
        return self * -1.0

    def __sub__(self, other: Tensor) -> "Recorded":
        return self + -other

    def __rsub__(self, other: Tensor) -> "Recorded":
        return -self + other

    def __truediv__(self, other: Tensor) -> "Recorded":
        return self * (1 / other)

    def __rtruediv__(self, other: Tensor) -> "Recorded":
        return self.apply(codes.RECIPROCAL) * other

    def __pow__(self, power: Tensor) -> "Recorded":
        return self * self if power == 2 else (self.apply(codes.LOG) * power).apply(codes.EXP)

    def __rpow__(self, base: Tensor) -> "Recorded":
        return (self * np.log(base)).apply(codes.EXP)

    __radd__ = __add__
    __rmul__ = __mul__

    def sum(self, axis: int = -1, keepdims: bool = False) -> "Recorded":
        """Sum over the last axis."""
        assert axis == -1
        constant = self.constant.sum(axis=-1)[..., None] if keepdims else np.asarray(self.constant.sum(axis=-1))
        source, weight = (x.reshape(*constant.shape, -1) for x in (self.source, self.weight))
        return Recorded(self.recorder, source, weight, constant)


def _of_two(operation: int, first: Recorded, second: Recorded) -> Recorded:
    source = NUMPY.join([first.source, second.source])
    return first.recorder.write(operation, source, np.ones(source.shape), np.zeros(first.shape))


def _unary(name: str, operation: int) -> Callable[[Tensor], Tensor]:
    return lambda x: x.apply(operation) if isinstance(x, Recorded) else getattr(NUMPY, name)(x)


def _recorded(parts: Sequence[Tensor]) -> list[Recorded]:
    """Turn the constants among some recorded arrays into recorded ones."""
    zero = next(part for part in parts if isinstance(part, Recorded)).reshape((-1,))[0] * 0.0
    return [part if isinstance(part, Recorded) else zero + part for part in parts]


def _minimum(x: Tensor, limit: float) -> Tensor:
    if not isinstance(x, Recorded):
        return np.minimum(x, limit)
    return _of_two(codes.MINIMUM, *(part.apply(codes.SUM)._spread(x.shape) for part in _recorded([x, limit])))


def _log_gammaincc(shape: Tensor, x: Tensor) -> Tensor:
    a, x = (part.apply(codes.SUM) for part in _recorded([shape, x]))
    both = np.broadcast_shapes(a.shape, x.shape)
    return _of_two(codes.LOG_GAMMAINCC, a._spread(both), x._spread(both))


def _join(parts: Sequence[Tensor]) -> Recorded:
    singles = [part._single() for part in _recorded(parts)]
    source, weight = (np.concatenate([getattr(x, name) for x in singles], axis=-2) for name in ("source", "weight"))
    return Recorded(singles[0].recorder, source, weight, NUMPY.join([x.constant for x in singles]))


def _log_sum_exp(x: Recorded) -> Recorded:
    x = x.apply(codes.SUM)
    peak = x.sum().apply(codes.MAXIMUM)
    return peak + (x - peak[..., None]).apply(codes.EXP).sum().apply(codes.LOG)


def _weighted(weights: Recorded, table: np.ndarray) -> Recorded:
    columns = np.swapaxes(table, -1, -2)
    terms = max(int((columns != 0).sum(axis=-1).max(initial=0)), 1)
    rows = np.argsort(columns == 0, axis=-1, kind="stable")[..., :terms]  # the zeros of a sparse table cost nothing
    picked = weights._single()[..., rows.reshape(rows.shape[-2:])]
    return (picked * np.take_along_axis(columns, rows, axis=-1)).sum()


_UNARY = ("exp", "log", "log1p", "log1mexp", "softplus", "gammaln", "log_ndtr", "ndtri_exp")
RECORDING = ArrayOps(
    **{name: _unary(name, getattr(codes, name.upper())) for name in _UNARY},
    minimum=_minimum,
    log_gammaincc=_log_gammaincc,
    join=_join,
    log_sum_exp=_log_sum_exp,
    weighted=_weighted,
)


def record(function: Callable[[ArrayOps, Tensor], Tensor], size: int) -> Tape:
    """Return the tape of a function from inputs (1, size) to one number. Its constants are those of one test."""
    recorder = _Recorder()
    inputs = recorder.write(codes.INPUT, np.zeros((1, size, 1), int), np.zeros((1, size, 1)), np.zeros((1, size)))
    with ignore_float_errors():
        result = function(RECORDING, inputs)
    recorder.known.clear()  # the result must be the last node
    result.apply(codes.SUM)
    return recorder.tape()
