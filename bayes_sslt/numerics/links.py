"""Link functions: increasing maps from the range of a quantity onto the whole real line."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_sslt.backends.ops import NUMPY, Ops, Tensor, ignore_float_errors


@dataclass(frozen=True)
class Link:
    """A link function. Estimation works with ``forward(value)``, and results are reported through `inverse`.

    Attributes
    ----------
    name
        The name of this link's constant in this module.
    lower, upper
        The open range of the quantity.
    forward, inverse
        The link and its inverse, as formulas that run on any back end.
    slope
        The derivative of the inverse, for the delta method.
    """

    name: str
    lower: float
    upper: float
    forward: Callable[[Ops, Tensor], Tensor]
    inverse: Callable[[Ops, Tensor], Tensor]
    slope: Callable[[np.ndarray], np.ndarray]

    def linked(self, value: Tensor) -> np.ndarray:
        """Map values of the quantity to the real line, in NumPy."""
        with ignore_float_errors():
            return self.forward(NUMPY, np.asarray(value, float))

    def natural(self, linked: Tensor) -> np.ndarray:
        """Map values on the real line back to the quantity's range, in NumPy."""
        with ignore_float_errors():
            return self.inverse(NUMPY, np.asarray(linked, float))

    def __reduce__(self) -> str:
        return self.name  # lambdas cannot be pickled, so a link is pickled as the name of its constant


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
# −log(−log x). For a reliability x, this is minus the log of the cumulative hazard.
LOG_LOG = Link(
    "LOG_LOG",
    0.0,
    1.0,
    lambda ops, x: -ops.log(-ops.log(x)),
    lambda ops, y: ops.exp(-ops.exp(-y)),
    lambda y: np.exp(-y - np.exp(-y)),
)
