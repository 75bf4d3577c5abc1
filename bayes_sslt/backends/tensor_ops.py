"""The PyTensor back end: `Ops` that build a graph for PyMC, and stay accurate far into the tails."""

import math
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayes_sslt.backends.interpreter import log_upper_gamma
from bayes_sslt.backends.ops import ArrayOps, Tensor

_NORMAL_TAIL = -30  # below this x, log Φ(x) comes from its asymptotic series
_LOG_P_CENTRE = -5.0  # below this log p, 1 − p is too near 1 to give the normal quantile accurately
_LOG_P_TAIL = -600.0  # below this log p, p itself is near underflow

# `pt.switch` evaluates both branches, and a NaN in the unused one would spoil the gradient. So each branch below is
# given an argument clipped to its own range.


def _log_ndtr(x: Tensor) -> Tensor:
    """Return log Φ(x), where Φ is the standard normal distribution function."""
    near, far = pt.maximum(x, _NORMAL_TAIL), pt.minimum(x, _NORMAL_TAIL)
    s = 1 / far**2
    series = 1 - s * (1 - 3 * s * (1 - 5 * s * (1 - 7 * s * (1 - 9 * s))))
    in_tail = -0.5 * far**2 - pt.log(-far) - 0.5 * math.log(2 * math.pi) + pt.log(series)
    in_centre = pt.log(0.5 * pt.erfc(-near / math.sqrt(2)))
    on_right = pt.log1p(-(0.5 * pt.erfc(pt.abs(near) / math.sqrt(2))))
    return pt.switch(x < _NORMAL_TAIL, in_tail, pt.switch(x > 1, on_right, in_centre))


def _ndtri_exp(log_p: Tensor) -> Tensor:
    """Return the standard normal quantile x for which ``log Φ(x) = log_p``."""
    is_central, is_in_tail = log_p > _LOG_P_CENTRE, log_p < _LOG_P_TAIL
    central = pt.switch(is_central, log_p, _LOG_P_CENTRE)
    from_complement = math.sqrt(2) * pt.erfcinv(-2 * pt.expm1(central))
    moderate = pt.switch(is_central | is_in_tail, _LOG_P_CENTRE, log_p)
    from_probability = -math.sqrt(2) * pt.erfcinv(2 * pt.exp(moderate))

    # In the tail, x² = −2·log p − log(2π·x²) − 2/x² + 5/x⁴ to within 2e-8. Each substitution of x² into the right side
    # gains three digits. The early ones omit the small terms, as a deeper graph takes PyTensor far longer to compile.
    leading_terms = -2 * pt.switch(is_in_tail, log_p, _LOG_P_TAIL) - math.log(2 * math.pi)
    first = leading_terms - pt.log(leading_terms)
    second = leading_terms - pt.log(first) - 2 / first
    square = leading_terms - pt.log(second) - 2 / second + 5 / second**2
    return pt.switch(is_central, from_complement, pt.switch(is_in_tail, -pt.sqrt(square), from_probability))


@numba.njit(error_model="numpy")
def _log_upper_gammas(a: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Apply `log_upper_gamma` to vectors, with NaN where the arguments are out of range."""
    value, by_shape = np.full(len(x), np.nan), np.full(len(x), np.nan)
    for index in range(len(x)):
        if a[index] > 0 and x[index] >= 0:
            value[index], by_shape[index] = log_upper_gamma(a[index], x[index])
    return value, by_shape


class LogUpperGamma(Op):
    """A PyTensor operation on vectors that gives log Q(a, x) and its derivative with respect to a.

    Q is the regularized upper incomplete gamma function. PyTensor's own Q underflows in the tail.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.dvector(), pt.dvector()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0], output_storage[1][0] = _log_upper_gammas(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        input_shapes = arguments[-1]  # the arguments before it differ between versions of PyTensor
        return [input_shapes[1], input_shapes[1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        """Return the gradients of the first output. That in x is minus the gamma distribution's hazard."""
        (a, x), (value, by_shape) = inputs, outputs
        hazard = pt.exp((a - 1) * pt.log(x) - x - pt.gammaln(a) - value)
        return [cotangents[0] * by_shape, -cotangents[0] * hazard]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback  # type: ignore[assignment]


@numba_funcify.register(LogUpperGamma)
def _numba_implementation(op: LogUpperGamma, **_: Any) -> Any:
    return _log_upper_gammas


def _log_sum_exp(x: Tensor) -> Tensor:
    """Return log Σ exp(x) over the last axis. In PyTensor 2, `pt.logsumexp` overflows unless the graph is rewritten."""
    largest = disconnected_grad(x.max(axis=-1))
    shift = pt.switch(pt.isinf(largest), 0, largest)
    return shift + pt.log(pt.exp(x - shift[..., None]).sum(axis=-1))


TENSOR = ArrayOps(
    exp=pt.exp,
    log=pt.log,
    log1p=pt.log1p,
    log1mexp=lambda x: pt.log1mexp(-x),
    softplus=pt.softplus,
    minimum=pt.minimum,
    gammaln=pt.gammaln,
    log_ndtr=_log_ndtr,
    ndtri_exp=_ndtri_exp,
    log_gammaincc=lambda a, x: LogUpperGamma().make_node(a + pt.zeros_like(x), x).outputs[0],
    join=lambda parts: pt.concatenate(parts, axis=-1),
    log_sum_exp=_log_sum_exp,
    # A graph is of one test at one parameter vector, so there are no batch axes.
    weighted=lambda weights, matrix: (weights[:, None] * matrix).sum(axis=0),
)
