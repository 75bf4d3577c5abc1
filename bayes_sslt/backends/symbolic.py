"""Exact derivatives of a family's formulas, as straight-line NumPy programs.

PyTensor takes many seconds to compile a Hessian. A family's formula is a few dozen elementwise
operations, so it is traced here in a millisecond instead, and shared subexpressions run once.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bayes_sslt.backends.odds import log1p_odds, odds
from bayes_sslt.backends.ops import NUMPY, Ops, log_gammaincc, special


@dataclass(frozen=True, eq=False)
class Node:
    """An operation on other nodes and constants. Equal expressions are one object."""

    operation: str
    arguments: tuple[Any, ...]

    __array_ufunc__ = None

    def __add__(self, other: "Term") -> "Term":
        return add(self, other)

    def __sub__(self, other: "Term") -> "Term":
        return add(self, -other)

    def __rsub__(self, other: "Term") -> "Term":
        return add(other, -self)

    def __mul__(self, other: "Term") -> "Term":
        return multiply(self, other)

    def __truediv__(self, other: "Term") -> "Term":
        return multiply(self, apply("reciprocal", other))

    def __rtruediv__(self, other: "Term") -> "Term":
        return multiply(other, apply("reciprocal", self))

    def __neg__(self) -> "Term":
        return self.arguments[0] if self.operation == "negative" else _node("negative", self)

    def __pow__(self, power: "Term") -> "Term":
        return self * self if power == 2 else apply("exp", power * apply("log", self))

    __radd__ = __add__
    __rmul__ = __mul__


Term = Any  # a Node or a float


@cache
def _node(operation: str, *arguments: Any) -> Node:
    return Node(operation, arguments)


def variable(name: str) -> Node:
    """Return the input of this name."""
    return _node("input", name)


def _is(term: Term, operation: str) -> bool:
    return isinstance(term, Node) and term.operation == operation


@cache
def _rank(term: Term) -> int:
    """A fixed order for the arguments of a sum or product, so that a·b and b·a are one node."""
    return _rank.cache_info().currsize


def add(a: Term, b: Term) -> Term:
    if a == 0 or b == 0:
        return b if a == 0 else a
    if _is(a, "negative") and _is(b, "negative"):
        return -(-a + -b)
    if _is(a, "negative"):
        a, b = b, a
    if _is(b, "negative"):
        return 0.0 if a is -b else _node("subtract", a, -b)
    return _node("add", *sorted((a, b), key=_rank))


def multiply(a: Term, b: Term) -> Term:
    for one, other in ((a, b), (b, a)):
        if one in (0, 1, -1):
            return 0.0 if one == 0 else other if one == 1 else -other
        if _is(one, "negative"):
            return -(-one * other)
    return _node("multiply", *sorted((a, b), key=_rank))


def apply(operation: str, *arguments: Term) -> Term:
    """Return a function of some terms, worked out at once if they are constants."""
    if not any(isinstance(argument, Node) for argument in arguments):
        return float(_RULES[operation][0](*map(np.float64, arguments)))
    if {operation, getattr(arguments[0], "operation", "")} == {"exp", "log"}:
        return arguments[0].arguments[0]
    return _node(operation, *arguments)


def _shape_difference(weights: Sequence[float], order: int) -> Callable[..., np.ndarray]:
    # The incomplete gamma function has no closed derivative in its shape: five-point differences.
    def difference(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
        step = 3e-3 * np.minimum(shape, np.sqrt(shape))
        terms = (w * log_gammaincc(shape + k * step, x) for k, w in enumerate(weights, start=-2) if w)
        return sum(terms) / (12 * step**order)

    return difference


def _gamma_hazard(a: Term, x: Term) -> Term:
    return apply("exp", (a - 1) * apply("log", x) - x - apply("gammaln", a) - apply("log_gammaincc", a, x))


def _odds(x: Term) -> Term:
    return apply("odds", x)


def _logistic(x: Term) -> Term:
    return apply("exp", -apply("softplus", -x))


_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

# For each operation: its NumPy function, and its partial derivatives given the result and the arguments.
_RULES: dict[str, tuple[Callable[..., Any], Callable[..., tuple[Term, ...]] | None]] = {
    "add": (np.add, lambda _, a, b: (1.0, 1.0)),
    "subtract": (np.subtract, lambda _, a, b: (1.0, -1.0)),
    "multiply": (np.multiply, lambda _, a, b: (b, a)),
    "negative": (np.negative, lambda _, x: (-1.0,)),
    "reciprocal": (np.reciprocal, lambda y, x: (-(y * y),)),
    "exp": (np.exp, lambda y, x: (y,)),
    "log": (np.log, lambda _, x: (1 / x,)),
    "log1p": (np.log1p, lambda _, x: (1 / (1 + x),)),
    "odds": (odds, lambda y, x: (-(y * y + y),)),
    "log1p_odds": (log1p_odds, None),
    "softplus": (NUMPY.softplus, lambda _, x: (_logistic(x),)),
    "minimum": (lambda x, limit: np.minimum(x, limit), lambda _, x, limit: (apply("below", x, limit), 0.0)),
    "below": (lambda x, limit: (x < limit).astype(float), lambda _, x, limit: (0.0, 0.0)),
    "log_ndtr": (NUMPY.log_ndtr, lambda y, x: (apply("exp", -0.5 * x * x - _LOG_ROOT_2PI - y),)),
    "ndtri_exp": (NUMPY.ndtri_exp, lambda y, x: (apply("exp", 0.5 * y * y + _LOG_ROOT_2PI + x),)),
    "gammaln": (NUMPY.gammaln, lambda _, x: (apply("digamma", x),)),
    "digamma": (special("digamma"), lambda _, x: (apply("trigamma", x),)),
    "trigamma": (lambda x: special("zeta")(2, x), None),
    "log_gammaincc": (log_gammaincc, lambda _, a, x: (apply("gamma_da", a, x), -_gamma_hazard(a, x))),
    "gamma_da": (
        _shape_difference((1, -8, 0, 8, -1), 1),
        lambda y, a, x: (
            apply("gamma_da2", a, x),
            -_gamma_hazard(a, x) * (apply("log", x) - apply("digamma", a) - y),
        ),
    ),
    "gamma_da2": (_shape_difference((-1, 16, -30, 16, -1), 2), None),
}

SYMBOLIC = Ops(
    exp=lambda x: apply("exp", x),
    log=lambda x: apply("log", x),
    log1p=lambda x: apply("log1p", x),
    log1mexp=lambda x: -apply("log1p_odds", _odds(x)),
    softplus=lambda x: apply("softplus", x),
    minimum=lambda x, limit: apply("minimum", x, limit),
    gammaln=lambda x: apply("gammaln", x),
    log_ndtr=lambda x: apply("log_ndtr", x),
    ndtri_exp=lambda x: apply("ndtri_exp", x),
    log_gammaincc=lambda a, x: apply("log_gammaincc", a, x),
)


@cache
def derivative(term: Term, by: Node) -> Term:
    """Return the derivative of a term by an input."""
    if not isinstance(term, Node) or term.operation == "input":
        return float(term is by)
    if term.operation == "log1p_odds":
        # −log1mexp(x) is built on the odds 1/expm1(x), which are also its derivative.
        (inner_odds,) = term.arguments
        return -inner_odds * derivative(inner_odds.arguments[0], by)
    partials = _RULES[term.operation][1]
    assert partials is not None, f"{term.operation} only appears in second derivatives"
    inner = (derivative(argument, by) for argument in term.arguments)
    return sum(p * d for p, d in zip(partials(term, *term.arguments), inner, strict=True))


class Program:
    """Some terms as a function of their inputs.

    Each temporary is freed after its last use. If it depends on the input `widest`, against which all
    others broadcast, it has the result's shape, and the operation that uses it last writes over it.
    """

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Term], widest: Node | None = None) -> None:
        self._constants: list[Any] = []
        position: dict[Term, int] = {node: slot for slot, node in enumerate(inputs)}
        steps: list[tuple[Callable[..., Any], list[int], int]] = []
        wide = {position.get(widest)}

        def visit(term: Term) -> int:
            if term not in position:
                sources = [visit(argument) for argument in getattr(term, "arguments", ())]
                position[term] = len(position)
                self._constants.append(None if sources else term)
                if sources:
                    steps.append((_RULES[term.operation][0], sources, position[term]))
                if wide.intersection(sources):
                    wide.add(position[term])
            return position[term]

        self._outputs = [visit(output) for output in outputs]
        last_use = {source: target for _, sources, target in steps for source in sources}
        self._steps = []
        for function, sources, target in steps:
            spent = [s for s in sources if last_use[s] == target and s >= len(inputs) and s not in self._outputs]
            reused = [slot for slot in spent if slot in wide and isinstance(function, np.ufunc)][:1]
            self._steps.append((function, operator.itemgetter(*sources, *reused), len(sources + reused), target, spent))

    def __call__(self, *inputs: np.ndarray) -> list[Any]:
        slots = [*inputs, *self._constants]
        for function, fetch, count, target, spent in self._steps:
            slots[target] = function(*fetch(slots)) if count > 1 else function(fetch(slots))
            for slot in spent:
                slots[slot] = None
        return [slots[slot] for slot in self._outputs]
