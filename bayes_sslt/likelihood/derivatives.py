"""The gradient and Hessian of the log-likelihood, for a batch of tests at once.

They are exact, except under a copula or a lag and for `PiecewiseIntervalTerm` rows, where they are central differences.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import NUMPY, Ops, ignore_float_errors
from bayes_sslt.backends.symbolic import SYMBOLIC, Program, derivative, variable
from bayes_sslt.likelihood.exposure_slopes import OverLevels, OverNodes
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.likelihood.terms import ExactTerm, IntervalTerm, MaskedTerm, PiecewiseIntervalTerm, Unit
from bayes_sslt.model.exposure import Nodes, Times, Weights
from bayes_sslt.model.families import Family
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.differences import central_differences

Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]  # (test,), (test, size), (test, size, size)
_TIMES_AT_ONCE = 28_000  # so that the temporaries stay in the processor's cache

_TRACING = threading.Lock()  # equal expressions must be one object, whichever thread makes them

# glibc hands freed memory back to the system, and faults it in again, until a block this large has been freed once.
np.empty(30_000_000, np.uint8)


@dataclass(frozen=True)
class _Programs:
    """A family's formulas and their derivatives by the exposure and the linked parameters."""

    rate: Program
    """Of the log scale: the rate and the log rate, each with two derivatives."""
    weighted: Program
    """``failed·log f + survived·log S``, its first derivatives, then its second ones as in `pairs`."""
    uncut: Program
    """The same in fewer steps, while every exposure is below the `cut` at which the formulas change."""
    cut: float | None
    scores: Program
    """The first derivatives of log S, then those of log f."""
    pairs: list[tuple[int, int]]


def _programs(family: Family) -> _Programs:
    """A user's family may read a constant that has changed since, so it is traced again to see."""
    with _TRACING:
        if family.is_built_in:
            return _derived(family, None)
        w, *linked = (variable(f"input {index}") for index in range(1 + len(family.parameters)))
        shapes = family.natural(SYMBOLIC, linked)
        formulas = family.log_survival(SYMBOLIC, w, *shapes), family.log_density(SYMBOLIC, w, *shapes)
        return _derived(family, (*formulas, family.log_rate(SYMBOLIC, w)))


@cache
def _derived(family: Family, formulas: Any) -> _Programs:
    log_scale, w, failed, survived = map(variable, ("log_scale", "w", "failed", "survived"))
    log_rate = family.log_rate(SYMBOLIC, log_scale)
    rates = []
    for term in (SYMBOLIC.exp(log_rate), log_rate):
        rates += [term, derivative(term, log_scale), derivative(derivative(term, log_scale), log_scale)]
    inputs = [w, *(variable(f"parameter {index}") for index in range(len(family.parameters)))]
    shapes = family.natural(SYMBOLIC, inputs[1:])
    pairs, cuts = list(combinations_with_replacement(range(len(inputs)), 2)), []

    def weighted(ops: Ops) -> Program:
        total = failed * family.log_density(ops, w, *shapes) + survived * family.log_survival(ops, w, *shapes)
        firsts = [derivative(total, by) for by in inputs]
        seconds = [derivative(firsts[b], inputs[a]) for a, b in pairs]
        return Program([failed, survived, *inputs], [total, *firsts, *seconds], widest=w)

    def below_cut(term: Any, limit: float) -> Any:
        cuts.extend([limit] if term is w else [])
        return w if term is w else SYMBOLIC.minimum(term, limit)

    uncut = weighted(replace(SYMBOLIC, minimum=below_cut))
    formulas = family.log_survival(SYMBOLIC, w, *shapes), family.log_density(SYMBOLIC, w, *shapes)
    scores = Program(inputs, [derivative(term, by) for term in formulas for by in inputs])
    return _Programs(Program([log_scale], rates), weighted(SYMBOLIC), uncut, min(cuts, default=None), scores, pairs)


class _CauseSums:
    """Adds one cause's terms into its own part of the gradient and Hessian by the coefficients.

    A time with the exposure w and the rate r adds ``T(w, shapes) + failed·log r``, where
    ``T = failed·log f + survived·log S``. The relation's coefficients are c.
    """

    def __init__(self, parameters: Parameters, cause: int, coefficients: np.ndarray, totals: Derivatives) -> None:
        relation, (first, end) = parameters.relation, parameters.views.starts[cause : cause + 2]
        self.programs, self.design = _programs(parameters.families[cause]), relation.design
        self.width = width = parameters.views.width
        self.shapes = [coefficients[:, index, None] for index in range(first + width, end)]
        self.coefficients = coefficients[:, first : first + width]
        self.rates = self.programs.rate(self.coefficients @ self.design.T + relation.offset)
        own = slice(first, end)
        self.value, self.gradient, self.hessian = totals[0], totals[1][:, own], totals[2][:, own, own]

    def _slopes(self, times: Times) -> OverLevels | OverNodes:
        return (
            OverNodes(self.coefficients, times)
            if isinstance(times, Nodes)
            else OverLevels(self.design, self.rates, times)
        )

    def add(self, times: Times, failed: np.ndarray | None, passed: np.ndarray) -> None:
        """Add `passed` units at each time, of which `failed` fail there from this cause."""
        if isinstance(times, Weights) and times.signs is not None:
            self.add(Weights(times.changes, None), None, np.vecdot(times.signs, passed[:, None]))
        programs, k, gradient, hessian, slopes = (
            self.programs,
            self.width,
            self.gradient,
            self.hessian,
            self._slopes(times),
        )
        w, w_by_c = np.ascontiguousarray(slopes.exposure[:, 0]), slopes.exposure[:, 1:]
        counts = (0.0, passed) if failed is None else (failed, passed - failed)
        program = programs.uncut if programs.cut is None or w.max() < programs.cut else programs.weighted
        value, by_w, *rest = (_full(term, w.shape) for term in program(*counts, w, *self.shapes))
        by_shapes, seconds = rest[: len(self.shapes)], rest[len(self.shapes) :]

        log_rates, first, second = slopes.penalised_fit(by_w, failed)
        self.value += _total(value) + log_rates
        gradient[:, :k] += first
        for index, term in enumerate(by_shapes):
            gradient[:, k + index] += _total(term)

        # H[c, c] = Σ T_ww·w_c·w_cᵀ + second;  H[c, shape] = Σ T_w,shape·w_c;  H[shape, shape] = Σ T_shapes.
        for (a, b), term in zip(programs.pairs, seconds, strict=True):
            if b == 0:
                hessian[:, :k, :k] += _gram(w_by_c * term[:, None], w_by_c) + second
                continue
            rows = k + a - 1 if a else slice(k)
            mixed = _total(term) if a else np.vecdot(w_by_c, term[:, None])
            hessian[:, rows, k + b - 1] += mixed
            if a != b:
                hessian[:, k + b - 1, rows] += mixed

    def scores(self, times: Times, *, of_density: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradients of the log survival and the log density, each (test, coefficient, time)."""
        slopes, count = self._slopes(times), 1 + len(self.shapes)
        w, w_by_c = slopes.exposure[:, 0], slopes.exposure[:, 1:]
        terms = [_full(term, w.shape)[:, None] for term in self.programs.scores(w, *self.shapes)]
        survival, density = (
            np.concatenate([w_by_c * by_w, *by_shapes], axis=1) for by_w, *by_shapes in (terms[:count], terms[count:])
        )
        if of_density:
            density[:, : self.width] += slopes.log_rate_slope()
        if isinstance(times, Nodes) or times.signs is None:
            return survival, density
        earlier = self.scores(Weights(times.changes, None), of_density=False)[0] @ times.signs
        return survival + earlier, density + earlier


def _full(term: Any, shape: tuple[int, ...]) -> np.ndarray:
    return term if getattr(term, "shape", ()) == shape else np.broadcast_to(term, shape)


def _total(term: np.ndarray) -> np.ndarray:
    return term @ np.ones(term.shape[1])


def _gram(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``left @ right.T`` for each test."""
    return left @ right.mT


def derivatives(likelihood: Likelihood, param_vector: np.ndarray) -> Derivatives:
    """Return the log-likelihood, its gradient and its Hessian at points (test, size)."""
    parameters = likelihood.parameters
    if (pieces := min(-(-len(param_vector) * likelihood.width // _TIMES_AT_ONCE), len(param_vector))) > 1:
        cuts = pairwise(len(param_vector) * piece // pieces for piece in range(pieces + 1))
        parts = (derivatives(likelihood[start:stop], param_vector[start:stop]) for start, stop in cuts)
        value, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
        return value, gradient, hessian
    with ignore_float_errors():
        if parameters.copula or parameters.model.lag:
            return by_differences(likelihood, param_vector, likelihood.width)
        coefficients, size = parameters.coefficients(param_vector), parameters.views.size
        totals = (
            np.zeros(len(param_vector)),
            np.zeros((len(param_vector), size)),
            np.zeros((len(param_vector), size, size)),
        )
        sums = [_CauseSums(parameters, cause, coefficients, totals) for cause in range(len(parameters.causes))]
        for block in likelihood.blocks:
            if isinstance(block, ExactTerm):
                for index, cause in enumerate(sums):
                    cause.add(block.times, block.count * block.cause[:, index], block.count)
            elif not isinstance(block, PiecewiseIntervalTerm):
                add = _add_between if isinstance(block, IntervalTerm) else _add_summed
                before, unit = totals[0].copy(), Unit.of(NUMPY, parameters, parameters.level_params(param_vector))
                pointwise = add(block, unit, sums, totals[2])  # type: ignore[arg-type]
                totals[0][:] = before + np.vecdot(pointwise, block.count)
        found = totals[0], *parameters.pull_back(param_vector, totals[1], totals[2])
        if cells := tuple(block for block in likelihood.blocks if isinstance(block, PiecewiseIntervalTerm)):
            value, gradient, hessian = map(
                np.add, found, by_differences(replace(likelihood, blocks=cells), param_vector, likelihood.width)
            )
            return value, gradient, hessian
        return found


def by_differences(function: Callable[[np.ndarray], np.ndarray], param_vector: np.ndarray, width: int) -> Derivatives:
    """Return the same for any function of points (..., test, size), which works on `width` numbers for each."""

    def values(param_vectors: np.ndarray) -> np.ndarray:
        pieces = min(
            -(-len(param_vectors) * param_vectors.shape[1] * width // (4 * _TIMES_AT_ONCE)), param_vectors.shape[1]
        )
        return np.concatenate([function(part) for part in np.array_split(param_vectors.swapaxes(0, 1), pieces)]).T

    return central_differences(values, param_vector)


# The log of a sum of likelihoods has the gradient of its terms, each weighted by its share of the sum.
# Its Hessian is their weighted Hessians plus the weighted covariance of their gradients (Louis, 1982).


def _add_between(block: IntervalTerm, unit: Unit, sums: list[_CauseSums], hessian: np.ndarray) -> np.ndarray:
    first, last = block.log_survivals(NUMPY, unit)
    odds = 1 / np.expm1(first - last)  # the terms' shares are 1 + odds and −odds
    gaps = []
    for cause in sums:
        cause.add(block.first, None, block.count * block.entered * (1 + odds))
        cause.add(block.last, None, -block.count * odds)
        gaps.append(block.entered[:, None] * cause.scores(block.first)[0] - cause.scores(block.last)[0])
    gap = np.concatenate(gaps, axis=1)
    hessian -= _gram(gap * (block.count * odds * (1 + odds))[:, None], gap)
    return first - np.log1p(odds)


def _add_summed(block: MaskedTerm, unit: Unit, sums: list[_CauseSums], hessian: np.ndarray) -> np.ndarray:
    terms = block.terms(NUMPY, unit)
    pointwise = NUMPY.log_sum_exp(NUMPY.join(terms))
    shares = [np.exp(term - pointwise[..., None]) for term in terms]  # each (test, row, node)
    weights = [(block.count[..., None] * share).reshape(len(share), -1) for share in shares]
    scores = [cause.scores(block.times) for cause in sums]
    mean = 0.0
    for index, (cause, share, weight) in enumerate(zip(sums, shares, weights, strict=True)):
        cause.add(block.times, weight, np.sum(weights, axis=0))
        score = np.concatenate([pair[other == index] for other, pair in enumerate(scores)], axis=1)
        hessian += _gram(score * weight[:, None], score)
        mean = mean + np.vecdot(score.reshape(*score.shape[:2], *share.shape[1:]), share[:, None])
    hessian -= _gram(mean * block.count[:, None], mean)  # type: ignore[arg-type]
    return pointwise
