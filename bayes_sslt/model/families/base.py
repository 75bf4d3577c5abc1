"""The base class of lifetime distributions, and the registry of their names."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from bayes_sslt.backends.ops import NUMPY, Ops, Tensor, ignore_float_errors
from bayes_sslt.errors import ModelError, unknown
from bayes_sslt.numerics.links import LOG, LOGIT, Link
from bayes_sslt.numerics.roots import LOG_LIMIT, solve_rising


class Family(ABC):
    """A lifetime distribution with a scale of 1, as a function of the exposure `w`.

    At a constant stress the exposure is ``w = t / scale``. When the stress changes, it is the sum of time / scale over
    the steps. A family gives the survival function S(w) and the density f(w). Its cumulative hazard is then
    ``H = −log S``, and its hazard per unit of time is ``f(w) / S(w) / scale``.

    A subclass sets `name` and `parameters`, writes `log_survival` and `log_density`, and is registered with
    `register_family`. Every analysis then works with it. The formulas take their functions, such as ``ops.log`` and
    ``ops.exp``, from `ops`, so that the same code runs on NumPy arrays and in PyMC, and can be differentiated.

    Examples
    --------
    >>> @sslt.register_family
    ... class Rayleigh(sslt.Family):
    ...     name = "rayleigh"
    ...     def log_survival(self, ops, w):
    ...         return -w * w / 2
    ...     def log_density(self, ops, w):
    ...         return ops.log(w) - w * w / 2
    >>> sslt.Model("rayleigh")
    Model('rayleigh')
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ()
    """The parameters other than the scale, in the order that the formulas take them. Each is positive."""
    proportions: ClassVar[tuple[str, ...]] = ()
    """Those parameters that lie between 0 and 1."""
    discrete: ClassVar[bool] = False
    """Whether a failure at time t means a failure in (t − 1, t]."""
    least_scale: ClassVar[float] = 0.0
    """The lower bound of the scale."""
    starts: ClassVar[tuple[Mapping[str, float], ...]] = ()
    """For a likelihood with several local maxima: the starting values from which to search."""
    collapsed: ClassVar[Mapping[str, float]] = {}
    """With `starts`: the values at which the family is a simpler one and loses a parameter."""
    collapse_note: ClassVar[str] = "the family reduces to a simpler one"
    """What a warning says when the estimate is at the `collapsed` values."""
    default_priors: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """The mean and standard deviation of the default prior of a parameter's log or logit, if they are not 0 and 1.5."""

    @abstractmethod
    def log_survival(self, ops: Ops, w: Tensor, *parameters: Any, **named: Any) -> Tensor:
        """Return log S(w), the log of the probability of surviving the exposure `w`."""

    @abstractmethod
    def log_density(self, ops: Ops, w: Tensor, *parameters: Any, **named: Any) -> Tensor:
        """Return log f(w), where ``f = −dS/dw`` is the density of the exposure at failure."""

    def log_rate(self, ops: Ops, log_scale: Tensor) -> Tensor:
        """Return the log of the exposure accumulated in one unit of time, which is ``−log scale`` by default."""
        return -log_scale

    def log_exposure(self, ops: Ops, hazard: Tensor, *parameters: Any, **named: Any) -> Tensor:
        """Return the log of the exposure at which the cumulative hazard, −log S, reaches `hazard`.

        Override this where there is a formula: simulation gets faster, and a life quantile can take
        a prior. The default returns None, which means that there is no formula.
        """
        return None

    def solve_log_exposure(self, hazard: np.ndarray, *parameters: Any, **named: Any) -> np.ndarray:
        """Return `log_exposure` on arrays, by root finding if there is no formula."""
        formula = self.log_exposure(NUMPY, hazard, *parameters)
        if formula is not None:
            return formula

        def residual_and_slope(log_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            w = np.exp(log_w)
            log_survival = self.log_survival(NUMPY, w, *parameters)
            log_hazard = self.log_density(NUMPY, w, *parameters) - log_survival
            reached = np.maximum(-log_survival, 0)
            return np.log(reached / hazard), np.exp(log_hazard + log_w) / reached

        limit = np.full(np.broadcast(hazard, *parameters).shape, LOG_LIMIT)
        return solve_rising(residual_and_slope, -limit, limit)

    def as_weibull(self, ops: Ops, *parameters: Any, **named: Any) -> tuple[Tensor, Tensor]:
        """Return the log scale and the log shape of a Weibull distribution that approximates this one.

        Default priors and the sampler use them to treat all families alike. The two distributions agree where the
        cumulative hazard is 0.1 and 1: ``scale = w(1)`` and ``shape = log 10 / log(w(1) / w(0.1))``. Both results are 0
        if `log_exposure` has no formula.
        """
        log_w_late = self.log_exposure(ops, np.ones(1), *parameters)
        if log_w_late is None:
            return 0.0, 0.0
        log_w_early = self.log_exposure(ops, np.full(1, 0.1), *parameters)
        return log_w_late, math.log(math.log(10)) - ops.log(log_w_late - log_w_early)

    def tail_index(self, *parameters: Any, **named: Any) -> float | np.ndarray:
        """Return p if survival falls as ``w^−p``, and infinity if it falls faster than any power."""
        return np.inf

    def at_least_one(self, fixed: Mapping[str, float]) -> tuple[str, ...]:
        """Name the parameters that are kept at 1 or above, given those that are fixed."""
        return ()

    def link(self, parameter: str) -> Link:
        """Return the link function of a parameter: logit for a proportion, and otherwise log."""
        return LOGIT if parameter in self.proportions else LOG

    def natural(self, ops: Ops, linked: Sequence[Tensor] | np.ndarray) -> list[Tensor]:
        """Map the parameters from their link scales back to their natural ranges."""
        return [self.link(name).inverse(ops, value) for name, value in zip(self.parameters, linked, strict=True)]

    @property
    def is_built_in(self) -> bool:
        """Whether the family comes with the package."""
        return type(self).__module__.startswith(f"{__package__}.")

    def fingerprint(self) -> list[str]:
        """Return the formulas' values at fixed arguments, by which a resumed study detects a changed family."""
        w = np.array([1e-4, 0.03, 0.4, 1.3, 5.0, 40.0])
        shapes = self.natural(
            NUMPY, [np.linspace(-0.7, 0.9, len(w)) + 0.1 * index for index in range(len(self.parameters))]
        )
        with ignore_float_errors():
            values = self.log_survival(NUMPY, w, *shapes), self.log_density(NUMPY, w, *shapes), self.log_rate(NUMPY, w)
        return [f"{value:.9g}" for array in values for value in np.ravel(array)]

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))


FAMILIES: dict[str, Family] = {}
F = TypeVar("F", bound=type[Family])
_RESERVED_NAMES = ("scale", "rate", "hazard_coefficient", "acceleration", "tampering", "intercept", "slope", "slope_2")


def register_family(kind: F) -> F:
    """Make a `Family` subclass available to `Model` by its name. Use it as a class decorator.

    See `Family` for an example.
    """
    if not (isinstance(kind, type) and issubclass(kind, Family) and hasattr(kind, "name")):
        raise ModelError(f"register_family takes a subclass of Family that sets name, not {kind!r}")
    if missing := sorted(kind.__abstractmethods__):
        raise ModelError(f"the family {kind.name!r} must define {' and '.join(missing)}")
    if taken := [name for name in kind.parameters if name in _RESERVED_NAMES]:
        raise ModelError(f"the family {kind.name!r} cannot name a parameter {taken[0]!r}; choose another")
    earlier = FAMILIES.get(kind.name)
    if earlier is not None and earlier.is_built_in:
        raise ModelError(f"{kind.name!r} is a built-in family; give yours another name")
    FAMILIES[kind.name] = kind()
    return kind


def family_named(name: Any) -> Family:
    """Return a registered family."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise ModelError(unknown("family", name, FAMILIES))
    return FAMILIES[name]
