"""The symbolic back end: exact derivatives of a family's formulas, evaluated with NumPy.

Running a formula on `variable` inputs with the `SYMBOLIC` functions builds an expression. `derivative` differentiates
it, and `Program` turns expressions into a sequence of NumPy calls in which each common subexpression is computed once.
For a family's few dozen operations this takes a millisecond, where PyTensor takes many seconds to compile a Hessian.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt.backends.odds import log1p_odds, odds
from bayes_sslt.backends.ops import NUMPY, Ops, log_gammaincc, special

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_RELATIVE_SHAPE_STEP = 3e-3


@dataclass(frozen=True, eq=False)
class Node:
    """An operation on other nodes and constants. Make nodes with `_node`, so that equal ones are the same object."""

    operation: str
    arguments: tuple[Any, ...]

    __array_ufunc__ = None  # makes NumPy leave ``number * node`` to this class's operators

    def __add__(self, other: "Expression") -> "Expression":
        return add(self, other)

    def __sub__(self, other: "Expression") -> "Expression":
        return add(self, -other)

    def __rsub__(self, other: "Expression") -> "Expression":
        return add(other, -self)

    def __mul__(self, other: "Expression") -> "Expression":
        return multiply(self, other)

    def __truediv__(self, other: "Expression") -> "Expression":
        return multiply(self, apply("reciprocal", other))

    def __rtruediv__(self, other: "Expression") -> "Expression":
        return multiply(other, apply("reciprocal", self))

    def __neg__(self) -> "Expression":
        return self.arguments[0] if self.operation == "negative" else _node("negative", self)

    def __pow__(self, power: "Expression") -> "Expression":
        return self * self if power == 2 else apply("exp", power * apply("log", self))

    def __rpow__(self, base: float) -> "Expression":
        return apply("exp", self * apply("log", base))

    __radd__ = __add__
    __rmul__ = __mul__


Expression = Any  # a Node or a float


@cache
def _node(operation: str, *arguments: Any) -> Node:
    return Node(operation, arguments)


def variable(name: str) -> Node:
    """Return the input variable with this name."""
    return _node("input", name)


def _is(expression: Expression, operation: str) -> bool:
    return isinstance(expression, Node) and expression.operation == operation


@cache
def _sort_key(expression: Expression) -> int:
    """Number expressions in the order first seen. Sorting arguments by this makes a·b and b·a the same node."""
    return _sort_key.cache_info().currsize


def add(a: Expression, b: Expression) -> Expression:
    """Return a + b, simplified: zeros are dropped, and negations become subtractions."""
    if a == 0:
        return b
    if b == 0:
        return a
    if _is(a, "negative") and _is(b, "negative"):
        return -(-a + -b)
    if _is(a, "negative"):
        a, b = b, a
    if _is(b, "negative"):
        return 0.0 if a is -b else _node("subtract", a, -b)
    return _node("add", *sorted((a, b), key=_sort_key))


def multiply(a: Expression, b: Expression) -> Expression:
    """Return a·b, simplified: factors of 0 and ±1 are applied, and negations are moved outside."""
    for factor, other in ((a, b), (b, a)):
        if factor == 0:
            return 0.0
        if factor == 1:
            return other
        if factor == -1:
            return -other
        if _is(factor, "negative"):
            return -(-factor * other)
    return _node("multiply", *sorted((a, b), key=_sort_key))


def apply(operation: str, *arguments: Expression) -> Expression:
    """Return the named function of some expressions, simplified: constants are evaluated, and exp cancels log."""
    if not any(isinstance(argument, Node) for argument in arguments):
        return float(_RULES[operation].function(*map(np.float64, arguments)))
    inner = arguments[0]
    if (operation == "exp" and _is(inner, "log")) or (operation == "log" and _is(inner, "exp")):
        return inner.arguments[0]
    return _node(operation, *arguments)


def _gamma_shape_derivative(weights: Sequence[float], order: int) -> Callable[..., np.ndarray]:
    """Return a function for a derivative of `log_gammaincc` with respect to its shape, which has no closed form.

    It is a five-point central difference. `weights` are twelve times the coefficients at −2, …, 2 steps.
    """

    def difference(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
        step = _RELATIVE_SHAPE_STEP * np.minimum(shape, np.sqrt(shape))
        terms = (weight * log_gammaincc(shape + k * step, x) for k, weight in enumerate(weights, start=-2) if weight)
        return sum(terms) / (12 * step**order)

    return difference


def _gamma_hazard(a: Expression, x: Expression) -> Expression:
    """Return the hazard at x of a gamma distribution with the shape a and unit scale."""
    return apply("exp", (a - 1) * apply("log", x) - x - apply("gammaln", a) - apply("log_gammaincc", a, x))


def _logistic(x: Expression) -> Expression:
    return apply("exp", -apply("softplus", -x))


class _Rule(NamedTuple):
    """How an operation is evaluated and differentiated."""

    function: Callable[..., Any]
    """Evaluates it on NumPy arrays."""
    partials: Callable[..., tuple[Expression, ...]] | None
    """Given its result y and its arguments, returns the derivative with respect to each argument."""


_RULES = {
    "add": _Rule(np.add, lambda _, a, b: (1.0, 1.0)),
    "subtract": _Rule(np.subtract, lambda _, a, b: (1.0, -1.0)),
    "multiply": _Rule(np.multiply, lambda _, a, b: (b, a)),
    "negative": _Rule(np.negative, lambda _, x: (-1.0,)),
    "reciprocal": _Rule(np.reciprocal, lambda y, x: (-(y * y),)),
    "exp": _Rule(np.exp, lambda y, x: (y,)),
    "log": _Rule(np.log, lambda _, x: (1 / x,)),
    "log1p": _Rule(np.log1p, lambda _, x: (1 / (1 + x),)),
    "odds": _Rule(odds, lambda y, x: (-(y * y + y),)),
    "log1p_odds": _Rule(log1p_odds, None),  # a special case in `derivative`
    "softplus": _Rule(NUMPY.softplus, lambda _, x: (_logistic(x),)),
    "minimum": _Rule(lambda x, limit: np.minimum(x, limit), lambda _, x, limit: (apply("is_below", x, limit), 0.0)),
    "is_below": _Rule(lambda x, limit: (x < limit).astype(float), lambda _, x, limit: (0.0, 0.0)),
    "log_ndtr": _Rule(NUMPY.log_ndtr, lambda y, x: (apply("exp", -0.5 * x * x - _LOG_ROOT_2PI - y),)),
    "ndtri_exp": _Rule(NUMPY.ndtri_exp, lambda y, x: (apply("exp", 0.5 * y * y + _LOG_ROOT_2PI + x),)),
    "gammaln": _Rule(NUMPY.gammaln, lambda _, x: (apply("digamma", x),)),
    "digamma": _Rule(special("digamma"), lambda _, x: (apply("trigamma", x),)),
    "trigamma": _Rule(lambda x: special("zeta")(2, x), None),
    "log_gammaincc": _Rule(
        log_gammaincc, lambda _, a, x: (apply("log_gammaincc_by_shape", a, x), -_gamma_hazard(a, x))
    ),
    "log_gammaincc_by_shape": _Rule(
        _gamma_shape_derivative((1, -8, 0, 8, -1), 1),
        lambda y, a, x: (
            apply("log_gammaincc_by_shape_twice", a, x),
            -_gamma_hazard(a, x) * (apply("log", x) - apply("digamma", a) - y),
        ),
    ),
    "log_gammaincc_by_shape_twice": _Rule(_gamma_shape_derivative((-1, 16, -30, 16, -1), 2), None),
}

SYMBOLIC = Ops(
    exp=lambda x: apply("exp", x),
    log=lambda x: apply("log", x),
    log1p=lambda x: apply("log1p", x),
    log1mexp=lambda x: -apply("log1p_odds", apply("odds", x)),
    softplus=lambda x: apply("softplus", x),
    minimum=lambda x, limit: apply("minimum", x, limit),
    gammaln=lambda x: apply("gammaln", x),
    log_ndtr=lambda x: apply("log_ndtr", x),
    ndtri_exp=lambda x: apply("ndtri_exp", x),
    log_gammaincc=lambda a, x: apply("log_gammaincc", a, x),
)


@cache
def derivative(expression: Expression, by: Node) -> Expression:
    """Return the derivative of an expression with respect to the input variable `by`, using the chain rule."""
    if not isinstance(expression, Node) or expression.operation == "input":
        return 1.0 if expression is by else 0.0
    if expression.operation == "log1p_odds":
        # This is always log(1 + odds(x)), whose derivative with respect to x simplifies to −odds(x).
        (inner_odds,) = expression.arguments
        return -inner_odds * derivative(inner_odds.arguments[0], by)
    partials = _RULES[expression.operation].partials
    assert partials is not None, f"{expression.operation} only appears in second derivatives"
    inner_derivatives = (derivative(argument, by) for argument in expression.arguments)
    outer_derivatives = partials(expression, *expression.arguments)
    return sum(outer * inner for outer, inner in zip(outer_derivatives, inner_derivatives, strict=True))


class Program:
    """Some expressions, as a function that takes an array for each input and returns a list of their values.

    A call keeps one list of values: the inputs, and then the constants and the results of the steps. Each intermediate
    result is freed after its last use.

    `widest` may name an input whose shape is that of all inputs broadcast together. Every result that depends on it
    has that shape too, so the step that uses such a result last can overwrite it and need not allocate an array.
    """

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Expression], widest: Node | None = None) -> None:
        self._initial_values: list[Any] = []  # after the inputs: each constant, or None for the result of a step
        index_of: dict[Expression, int] = {node: index for index, node in enumerate(inputs)}
        steps: list[tuple[Callable[..., Any], list[int], int]] = []
        full_sized = {index_of.get(widest)}

        def visit(expression: Expression) -> int:
            """Add the steps that compute an expression, unless they are there already, and return its index."""
            if expression not in index_of:
                sources = [visit(argument) for argument in getattr(expression, "arguments", ())]
                target = index_of[expression] = len(index_of)
                self._initial_values.append(None if sources else expression)
                if sources:
                    steps.append((_RULES[expression.operation].function, sources, target))
                if full_sized.intersection(sources):
                    full_sized.add(target)
            return index_of[expression]

        self._outputs = [visit(output) for output in outputs]
        last_use = {source: target for _, sources, target in steps for source in sources}
        must_keep = {*range(len(inputs)), *self._outputs}
        self._steps = []
        for function, sources, target in steps:
            to_free = [source for source in sources if last_use[source] == target and source not in must_keep]
            reusable = [source for source in to_free if source in full_sized]
            # A ufunc writes its result into an array that is passed after its arguments.
            arguments = [*sources, reusable[0]] if reusable and isinstance(function, np.ufunc) else sources
            self._steps.append((function, operator.itemgetter(*arguments), len(arguments) > 1, target, to_free))

    def __call__(self, *inputs: np.ndarray) -> list[Any]:
        values = [*inputs, *self._initial_values]
        for function, get_arguments, has_several, target, to_free in self._steps:
            values[target] = function(*get_arguments(values)) if has_several else function(get_arguments(values))
            for index in to_free:
                values[index] = None
        return [values[index] for index in self._outputs]
