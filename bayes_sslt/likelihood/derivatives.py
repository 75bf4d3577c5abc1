"""The exact gradient and Hessian of the log-likelihood, for a batch of tests at once."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np

from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.likelihood.terms import Between, Exact, Moments, Summed, causes_at
from bayes_sslt.model.families import Family
from bayes_sslt.numerics.ops import NUMPY, Ops, quiet
from bayes_sslt.numerics.symbolic import SYMBOLIC, Program, derivative, variable

Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]  # (test,), (test, size), (test, size, size)
_MOMENTS_AT_ONCE = 16_000  # so that the temporaries stay in the processor's cache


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


@cache
def _programs(family: Family) -> _Programs:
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
    """Adds one cause's terms into its own part of the gradient and Hessian by the naturals."""

    def __init__(self, family: Family, naturals: np.ndarray, totals: Derivatives, block: slice) -> None:
        self.programs = _programs(family)
        self.levels = block.stop - block.start - len(family.parameters)
        own = naturals[:, block]
        self.linked = [own[:, index, None] for index in range(self.levels, own.shape[1])]
        self.rate, self.rate_1, self.rate_2, *self.log_rate = self.programs.rate(own[:, : self.levels])
        self.value, self.gradient, self.hessian = totals[0], totals[1][:, block], totals[2][:, block, block]

    def _exposure(self, dwell: np.ndarray) -> np.ndarray:
        return (self.rate[:, None] @ dwell)[:, 0]

    def add(self, moments: Moments, failed: np.ndarray | None, passed: np.ndarray) -> None:
        """Add `passed` units at each moment, of which `failed` fail there from this cause."""
        if moments.carry is not None:
            self.add(Moments(moments.edges, None), None, np.vecdot(moments.carry, passed[:, None]))
        dwell, k, gradient, hessian = moments.dwell, self.levels, self.gradient, self.hessian
        w = self._exposure(dwell)
        weights = (0.0, passed) if failed is None else (failed, passed - failed)
        programs = self.programs
        program = programs.uncut if programs.cut is None or w.max() < programs.cut else programs.weighted
        value, by_w, *rest = (_full(term, w.shape) for term in program(*weights, w, *self.linked))
        by_rate = np.vecdot(dwell, by_w[:, None])
        self.value += _total(value)
        first, second = self.rate_1 * by_rate, self.rate_2 * by_rate
        if failed is not None:
            failures = np.vecdot(moments.level, failed[:, None])
            self.value += np.vecdot(failures, self.log_rate[0])
            first, second = first + failures * self.log_rate[1], second + failures * self.log_rate[2]
        gradient[:, :k] += first
        np.einsum("tii->ti", hessian)[:, :k] += second
        for index, term in enumerate(rest[: len(self.linked)]):
            gradient[:, k + index] += _total(term)
        for (a, b), term in zip(self.programs.pairs, rest[len(self.linked) :], strict=True):
            if b == 0:
                curvature = _gram(dwell * term[:, None], dwell)
                hessian[:, :k, :k] += curvature * self.rate_1[:, :, None] * self.rate_1[:, None]
                continue
            rows = k + a - 1 if a else slice(k)
            mixed = _total(term) if a else self.rate_1 * np.vecdot(dwell, term[:, None])
            hessian[:, rows, k + b - 1] += mixed
            if a != b:
                hessian[:, k + b - 1, rows] += mixed

    def scores(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradients of the log survival and the log density, each (test, natural, moment)."""
        w, count = self._exposure(moments.dwell), 1 + len(self.linked)
        terms = [_full(term, w.shape)[:, None] for term in self.programs.scores(w, *self.linked)]
        survival, density = (
            np.concatenate([self.rate_1[:, :, None] * moments.dwell * by_w, *others], axis=1)
            for by_w, *others in (terms[:count], terms[count:])
        )
        if moments.level is not None:
            density[:, : self.levels] += np.asarray(self.log_rate[1])[..., None] * moments.level
        if moments.carry is None:
            return survival, density
        earlier = self.scores(Moments(moments.edges, None))[0] @ moments.carry
        return survival + earlier, density + earlier


def _full(term: Any, shape: tuple[int, ...]) -> np.ndarray:
    return term if getattr(term, "shape", ()) == shape else np.broadcast_to(term, shape)


def _total(term: np.ndarray) -> np.ndarray:
    return np.einsum("tm->t", term)


def _gram(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``left @ right.T`` for each test. Dot products are quicker than BLAS while the result is tiny."""
    return np.vecdot(left[:, :, None], right[:, None]) if left.shape[1] <= 3 else left @ right.mT


def derivatives(likelihood: Likelihood, point: np.ndarray) -> Derivatives:
    """Return the log-likelihood, its gradient and its Hessian at points (test, size)."""
    parameters = likelihood.parameters
    if (pieces := min(-(-len(point) * likelihood.moments // _MOMENTS_AT_ONCE), len(point))) > 1:
        cuts = pairwise(len(point) * piece // pieces for piece in range(pieces + 1))
        parts = (derivatives(likelihood[start:stop], point[start:stop]) for start, stop in cuts)
        value, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
        return value, gradient, hessian
    with quiet():
        naturals = parameters.naturals(point)
        totals = np.zeros(len(point)), np.zeros(naturals.shape), np.zeros((*naturals.shape, naturals.shape[1]))
        sums = [
            _CauseSums(family, naturals, totals, block)
            for family, block in zip(parameters.families, parameters.blocks, strict=True)
        ]
        for block in likelihood.blocks:
            if isinstance(block, Exact):
                for index, cause in enumerate(sums):
                    cause.add(block.moments, block.count * block.cause[:, index], block.count)
            else:
                add = _add_between if isinstance(block, Between) else _add_summed
                before = totals[0].copy()
                pointwise = add(block, causes_at(NUMPY, parameters, naturals), sums, totals[2])  # type: ignore[arg-type]
                totals[0][:] = before + np.vecdot(pointwise, block.count)
        return totals[0], *parameters.pull_back(point, totals[1], totals[2])


# The log of a sum of likelihoods has the gradient of its terms, each weighted by its share of the sum.
# Its Hessian is their weighted Hessians plus the weighted covariance of their gradients (Louis, 1982).


def _add_between(block: Between, causes: Any, sums: list[_CauseSums], hessian: np.ndarray) -> np.ndarray:
    first, last = block.log_survivals(NUMPY, causes)
    odds = 1 / np.expm1(first - last)  # the terms' shares are 1 + odds and −odds
    gaps = []
    for cause in sums:
        cause.add(block.first, None, block.count * block.entered * (1 + odds))
        cause.add(block.last, None, -block.count * odds)
        gaps.append(block.entered[:, None] * cause.scores(block.first)[0] - cause.scores(block.last)[0])
    gap = np.concatenate(gaps, axis=1)
    hessian -= _gram(gap * (block.count * odds * (1 + odds))[:, None], gap)
    return first - np.log1p(odds)


def _add_summed(block: Summed, causes: Any, sums: list[_CauseSums], hessian: np.ndarray) -> np.ndarray:
    terms = block.terms(NUMPY, causes)
    pointwise = NUMPY.log_sum_exp(NUMPY.join(terms))
    shares = [np.exp(term - pointwise[..., None]) for term in terms]  # each (test, row, node)
    weights = [(block.count[..., None] * share).reshape(len(share), -1) for share in shares]
    scores = [cause.scores(block.moments) for cause in sums]
    mean = 0.0
    for index, (cause, share, weight) in enumerate(zip(sums, shares, weights, strict=True)):
        cause.add(block.moments, weight, np.sum(weights, axis=0))
        score = np.concatenate([pair[other == index] for other, pair in enumerate(scores)], axis=1)
        hessian += _gram(score * weight[:, None], score)
        mean = mean + np.vecdot(score.reshape(*score.shape[:2], *share.shape[1:]), share[:, None])
    hessian -= _gram(mean * block.count[:, None], mean)  # type: ignore[arg-type]
    return pointwise
