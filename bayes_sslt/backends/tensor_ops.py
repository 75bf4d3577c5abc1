"""The package's mathematical functions in PyTensor, accurate far into the tails."""

import math
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayes_sslt.backends.interpreter import log_upper_gamma
from bayes_sslt.backends.ops import ArrayOps, Tensor


def _log_ndtr(x: Tensor) -> Tensor:
    # Each branch is kept within its own range, so that the other's gradient cannot be NaN.
    near, far = pt.maximum(x, -30), pt.minimum(x, -30)
    small = 1 / far**2
    series = 1 - small * (1 - 3 * small * (1 - 5 * small * (1 - 7 * small * (1 - 9 * small))))
    tail = -0.5 * far**2 - pt.log(-far) - 0.5 * math.log(2 * math.pi) + pt.log(series)
    beyond = 0.5 * pt.erfc(pt.abs(near) / math.sqrt(2))
    return pt.switch(x < -30, tail, pt.switch(x > 1, pt.log1p(-beyond), pt.log(0.5 * pt.erfc(-near / math.sqrt(2)))))


@numba.njit(error_model="numpy")
def _log_upper_gammas(a: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    value, slope = np.full(len(x), np.nan), np.full(len(x), np.nan)
    for index in range(len(x)):
        if a[index] > 0 and x[index] >= 0:
            value[index], slope[index] = log_upper_gamma(a[index], x[index])
    return value, slope


class LogUpperGamma(Op):
    """log Q(a, x) and its derivative by a, for vectors. PyTensor's own Q underflows in the tail."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.dvector(), pt.dvector()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0], output_storage[1][0] = _log_upper_gammas(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        return [arguments[-1][1]] * 2

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        (a, x), (value, by_shape) = inputs, outputs
        hazard = pt.exp((a - 1) * pt.log(x) - x - pt.gammaln(a) - value)
        return [cotangents[0] * by_shape, -cotangents[0] * hazard]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback  # type: ignore[assignment]


@numba_funcify.register(LogUpperGamma)
def _compiled(op: LogUpperGamma, **_: Any) -> Any:
    return _log_upper_gammas


TENSOR = ArrayOps(
    exp=pt.exp,
    log=pt.log,
    log1p=pt.log1p,
    log1mexp=lambda x: pt.log1mexp(-x),
    softplus=pt.softplus,
    minimum=pt.minimum,
    gammaln=pt.gammaln,
    log_ndtr=_log_ndtr,
    ndtri_exp=lambda x: math.sqrt(2) * pt.erfcinv(-2 * pt.expm1(x)),
    log_gammaincc=lambda a, x: LogUpperGamma().make_node(a + pt.zeros_like(x), x).outputs[0],
    join=lambda parts: pt.concatenate(parts, axis=-1),
    log_sum_exp=lambda x: pt.logsumexp(x, axis=-1),
    weighted=lambda weights, table: (weights[:, None] * table).sum(axis=0),
)
