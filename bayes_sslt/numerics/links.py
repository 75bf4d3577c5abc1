"""Links: the rising maps between a quantity's own range and the whole real line."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_sslt.backends.ops import NUMPY, Ops, Tensor, ignore_float_errors


@dataclass(frozen=True)
class Link:
    """A quantity is worked on as ``forward(value)``, and reported as ``inverse`` of that."""

    name: str
    lower: float
    upper: float
    forward: Callable[[Ops, Tensor], Tensor]
    inverse: Callable[[Ops, Tensor], Tensor]
    slope: Callable[[np.ndarray], np.ndarray]
    """The derivative of the inverse."""

    def linked(self, value: Tensor) -> np.ndarray:
        """Map values to the real line."""
        with ignore_float_errors():
            return self.forward(NUMPY, np.asarray(value, float))

    def natural(self, linked: Tensor) -> np.ndarray:
        """Map back from the real line."""
        with ignore_float_errors():
            return self.inverse(NUMPY, np.asarray(linked, float))

    def __reduce__(self) -> str:
        return self.name


IDENTITY = Link("IDENTITY", -np.inf, np.inf, lambda ops, x: x, lambda ops, y: y, np.ones_like)
LOG = Link("LOG", 0.0, np.inf, lambda ops, x: ops.log(x), lambda ops, y: ops.exp(y), np.exp)
LOGIT = Link(
    "LOGIT",
    0.0,
    1.0,
    lambda ops, x: ops.log(x) - ops.log1p(-x),
    lambda ops, y: ops.exp(-ops.softplus(-y)),
    lambda y: np.exp(-NUMPY.softplus(y) - NUMPY.softplus(-y)),
)
LOG_LOG = Link(
    "LOG_LOG",
    0.0,
    1.0,
    lambda ops, x: -ops.log(-ops.log(x)),
    lambda ops, y: ops.exp(-ops.exp(-y)),
    lambda y: np.exp(-y - np.exp(-y)),
)
