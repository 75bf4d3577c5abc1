"""The recording back end: it turns a formula into a tape, which `interpreter` evaluates with its gradient.

A *tape* is a list of scalar operations, called nodes. To make one, `record` runs the formula once on `Recorded` arrays.
Additions and constant factors write no nodes, and are carried along as linear combinations until a nonlinear function
or a product needs their value. A tape is plain data, so a new model, prior or data set needs no compiling.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayes_sslt.backends import interpreter as codes
from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors


@dataclass(frozen=True)
class Tape:
    """The nodes of one function. The interpreter reads these arrays in this order.

    Attributes
    ----------
    operation : (node,)
        Each node's operation, as one of the codes in `interpreter`.
    start : (node + 1,), source : (term,), weight : (term,), constant : (node,)
        The argument of node i is ``constant[i] + Σ weight·value[source]``, over the terms ``start[i]:start[i + 1]``.
    left, right : (node,)
        For an operation with two arguments, the nodes that are its arguments.
    """

    operation: np.ndarray
    start: np.ndarray
    source: np.ndarray
    left: np.ndarray
    right: np.ndarray
    weight: np.ndarray
    constant: np.ndarray


class _Batch(NamedTuple):
    """Consecutive nodes with the same operation. `source` and `weight` are (node, term), and `constant` is (node,)."""

    operation: int
    source: np.ndarray
    weight: np.ndarray
    constant: np.ndarray


class _Recorder:
    """The nodes written so far. The first batch holds the inputs."""

    def __init__(self) -> None:
        self.batches: list[_Batch] = []
        self.first_node_of: dict[Any, int] = {}  # by a batch's contents, so that none is written twice
        self.node_count = 0

    def write(self, operation: int, source: np.ndarray, weight: np.ndarray, constant: np.ndarray) -> "Recorded":
        """Add a node for each element of `constant` (...), with its terms (..., term), and return their values."""
        key = operation, source.shape, source.tobytes(), weight.tobytes(), constant.tobytes()
        if key not in self.first_node_of:
            shape = constant.size, source.shape[-1]
            self.batches.append(_Batch(operation, source.reshape(shape), weight.reshape(shape), constant.ravel()))
            self.first_node_of[key] = self.node_count
            self.node_count += constant.size
        nodes = self.first_node_of[key] + np.arange(constant.size).reshape(*constant.shape, 1)
        return Recorded(self, nodes, np.ones(nodes.shape), np.zeros(constant.shape))

    def _pruned(self) -> tuple[list[_Batch], np.ndarray]:
        """Keep only the inputs and the nodes on which the last one depends. Return the batches, and a mask of nodes."""
        needed = np.zeros(self.node_count, bool)
        needed[: len(self.batches[0].constant)] = True
        needed[-1] = True
        batches, end = [], self.node_count
        for operation, source, weight, constant in reversed(self.batches):
            start = end - len(constant)
            kept = needed[start:end]
            batch = _Batch(operation, source[kept], weight[kept], constant[kept])
            needed[batch.source[batch.weight != 0]] = True
            batches.append(batch)
            end = start
        return batches[::-1], needed

    def tape(self) -> Tape:
        """Return the tape whose result is the last node."""
        batches, needed = self._pruned()
        columns = []
        for operation, source, weight, constant in batches:
            if operation >= codes.MULTIPLY:  # it has two arguments, and no linear combination
                pairs, is_term = source, np.zeros(source.shape, bool)
            else:
                pairs, is_term = np.zeros((len(constant), 2), int), weight != 0
            operations = np.full(len(constant), operation)
            columns.append((operations, constant, pairs, is_term.sum(axis=1), source[is_term], weight[is_term]))
        operations, constants, pairs, term_counts, sources, weights = map(np.concatenate, zip(*columns, strict=True))

        new_index = np.cumsum(needed) - 1
        starts = np.append(0, np.cumsum(term_counts))
        combinations = sparse.csr_array((weights, new_index[sources], starts), shape=(len(operations), len(operations)))
        combinations.sum_duplicates()  # merges the terms of a node that have the same source
        return Tape(
            operation=np.array(operations, np.uint32),
            start=np.array(combinations.indptr, np.uint32),
            source=np.array(combinations.indices, np.uint32),
            left=np.array(new_index[pairs[:, 0]], np.uint32),
            right=np.array(new_index[pairs[:, 1]], np.uint32),
            weight=np.array(combinations.data),
            constant=constants,
        )


@dataclass(frozen=True, eq=False)
class Recorded:
    """An array being recorded. Each element is a linear combination of nodes, ``constant + Σ weight·value[source]``.

    `constant` has the array's shape. `source` and `weight` have one more axis, the last, for the terms.
    """

    recorder: _Recorder
    source: np.ndarray
    weight: np.ndarray
    constant: np.ndarray

    __array_ufunc__ = None  # makes NumPy leave ``array * recorded`` to this class's operators

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def ndim(self) -> int:
        return self.constant.ndim

    def _rearranged(self, rearrange: Callable[[np.ndarray], np.ndarray]) -> "Recorded":
        """Return the elements indexed, reshaped or broadcast as `rearrange` does those of a NumPy array."""
        size = self.constant.size
        indices = np.asarray(rearrange(np.arange(size).reshape(self.shape)))
        source, weight = (terms.reshape(size, terms.shape[-1])[indices] for terms in (self.source, self.weight))
        return Recorded(self.recorder, source, weight, np.asarray(self.constant.ravel()[indices]))

    def __getitem__(self, index: Any) -> "Recorded":
        return self._rearranged(lambda indices: indices[index])

    def reshape(self, shape: tuple[int, ...]) -> "Recorded":
        return self._rearranged(lambda indices: indices.reshape(shape))

    def _broadcast_to(self, shape: tuple[int, ...]) -> "Recorded":
        """Broadcast to a shape. A sum of several terms is first written as a node, so that it is computed only once."""
        if shape == self.shape:
            return self
        return self._as_one_term()._rearranged(lambda indices: np.broadcast_to(indices, shape))

    def apply(self, operation: int) -> "Recorded":
        """Write a node that applies an operation to each element, and return the results."""
        return self.recorder.write(operation, self.source, self.weight, self.constant)

    def _as_one_term(self) -> "Recorded":
        """Return the same values, each in the form ``constant + weight·value[source]``."""
        return self if self.source.shape[-1] == 1 else self.apply(codes.SUM)

    def _as_multiples(self) -> "Recorded":
        """Return the same values, each in the form ``weight·value[source]``."""
        return self.apply(codes.SUM) if self.constant.any() else self._as_one_term()

    def __add__(self, other: Tensor) -> "Recorded":
        shape = np.broadcast_shapes(self.shape, getattr(other, "shape", ()))
        left = self._broadcast_to(shape)
        if not isinstance(other, Recorded):
            return Recorded(self.recorder, left.source, left.weight, np.asarray(left.constant + other))
        right = other._broadcast_to(shape)
        source, weight = NUMPY.join([left.source, right.source]), NUMPY.join([left.weight, right.weight])
        return Recorded(self.recorder, source, weight, np.asarray(left.constant + right.constant))

    def __mul__(self, other: Tensor) -> "Recorded":
        shape = np.broadcast_shapes(self.shape, getattr(other, "shape", ()))
        if not isinstance(other, Recorded):
            left = self._broadcast_to(shape)
            weight = left.weight * np.asarray(other)[..., None]
            return Recorded(self.recorder, left.source, weight, np.asarray(left.constant * other))
        left, right = (factor._as_multiples()._broadcast_to(shape) for factor in (self, other))
        return _write_binary(codes.MULTIPLY, left, right) * (left.weight * right.weight)[..., 0]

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
        """Sum over the last axis, which is the only one supported."""
        assert axis == -1
        constant = self.constant.sum(axis=-1)[..., None] if keepdims else np.asarray(self.constant.sum(axis=-1))
        source, weight = (terms.reshape(*constant.shape, -1) for terms in (self.source, self.weight))
        return Recorded(self.recorder, source, weight, constant)


def _write_binary(operation: int, left: Recorded, right: Recorded) -> Recorded:
    """Write an operation on the nodes of two arrays with one term in each element. Their weights are not applied."""
    source = NUMPY.join([left.source, right.source])
    return left.recorder.write(operation, source, np.ones(source.shape), np.zeros(left.shape))


def _unary(operation: int, on_constants: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
    """Return a function that records an operation, or evaluates it at once if its argument is a constant."""
    return lambda x: x.apply(operation) if isinstance(x, Recorded) else on_constants(x)


def _all_recorded(parts: Sequence[Tensor]) -> list[Recorded]:
    """Convert any constants among some arrays to `Recorded`. At least one of the arrays must be recorded already."""
    recorded = next(part for part in parts if isinstance(part, Recorded))
    zero = recorded.reshape((-1,))[0] * 0.0
    return [part if isinstance(part, Recorded) else zero + part for part in parts]


def _minimum(x: Tensor, limit: float) -> Tensor:
    if not isinstance(x, Recorded):
        return np.minimum(x, limit)
    left, right = (part.apply(codes.SUM)._broadcast_to(x.shape) for part in _all_recorded([x, limit]))
    return _write_binary(codes.MINIMUM, left, right)


def _log_gammaincc(a: Tensor, x: Tensor) -> Tensor:
    if not (isinstance(a, Recorded) or isinstance(x, Recorded)):
        return NUMPY.log_gammaincc(a, x)
    a, x = (part.apply(codes.SUM) for part in _all_recorded([a, x]))
    shape = np.broadcast_shapes(a.shape, x.shape)
    return _write_binary(codes.LOG_GAMMAINCC, a._broadcast_to(shape), x._broadcast_to(shape))


def _join(parts: Sequence[Tensor]) -> Recorded:
    arrays = [part._as_one_term() for part in _all_recorded(parts)]
    source = np.concatenate([array.source for array in arrays], axis=-2)
    weight = np.concatenate([array.weight for array in arrays], axis=-2)
    return Recorded(arrays[0].recorder, source, weight, NUMPY.join([array.constant for array in arrays]))


def _log_sum_exp(x: Recorded) -> Recorded:
    x = x.apply(codes.SUM)
    largest = x.sum().apply(codes.MAXIMUM)  # `sum` only gathers the nodes as terms, of which MAXIMUM takes the largest
    return largest + (x - largest[..., None]).apply(codes.EXP).sum().apply(codes.LOG)


def _weighted(weights: Recorded, matrix: np.ndarray) -> Recorded:
    """Record ``weights @ matrix``, leaving out the matrix's zeros as far as the fullest column allows."""
    columns = np.swapaxes(matrix, -1, -2)
    most_nonzero = max(int((columns != 0).sum(axis=-1).max(initial=0)), 1)
    rows = np.argsort(columns == 0, axis=-1, kind="stable")[..., :most_nonzero]  # each column's nonzero rows first
    selected = weights._as_one_term()[..., rows.reshape(rows.shape[-2:])]
    return (selected * np.take_along_axis(columns, rows, axis=-1)).sum()


RECORDING = ArrayOps(
    exp=_unary(codes.EXP, NUMPY.exp),
    log=_unary(codes.LOG, NUMPY.log),
    log1p=_unary(codes.LOG1P, NUMPY.log1p),
    log1mexp=_unary(codes.LOG1MEXP, NUMPY.log1mexp),
    softplus=_unary(codes.SOFTPLUS, NUMPY.softplus),
    minimum=_minimum,
    gammaln=_unary(codes.GAMMALN, NUMPY.gammaln),
    log_ndtr=_unary(codes.LOG_NDTR, NUMPY.log_ndtr),
    ndtri_exp=_unary(codes.NDTRI_EXP, NUMPY.ndtri_exp),
    log_gammaincc=_log_gammaincc,
    join=_join,
    log_sum_exp=_log_sum_exp,
    weighted=_weighted,
)


def record(function: Callable[[ArrayOps, Tensor], Tensor], size: int) -> Tape:
    """Return the tape of a function from inputs (1, size) to one number. Any data in it must be of a single test."""
    recorder = _Recorder()
    inputs = recorder.write(codes.INPUT, np.zeros((1, size, 1), int), np.zeros((1, size, 1)), np.zeros((1, size)))
    with ignore_float_errors():
        result = function(RECORDING, inputs)
    recorder.first_node_of.clear()  # the result must be the last node, even if an equal node exists already
    result.apply(codes.SUM)
    return recorder.tape()
