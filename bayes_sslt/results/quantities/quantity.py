"""`Quantity`: one number that depends on the parameters, with what is needed to find an interval for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.model.views import Entry
from bayes_sslt.numerics.differences import central_gradient
from bayes_sslt.numerics.links import LOG, Link

_BATCH_SIZE = 512  # parameter vectors evaluated at once, which limits the memory that integrals over life take
_ROUNDING_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Quantity:
    """One number that depends on the parameters.

    It is computed on the scale of its link, such as the log or the logit, on which it can take any real value.

    Attributes
    ----------
    labels
        The columns that name it in a table.
    function
        Maps parameter vectors (vector, size) to the quantity on the link scale, as (vector,).
    limits
        The least and the greatest value that it can take.
    entry
        If the quantity is itself a parameter, which one.
    whole
        Whether it is reported rounded up to a whole number, as the quantile of a discrete life is.
    axes : (axis, size)
        If given, the quantity changes only along these orthonormal directions of the parameter vector.
    by_cause
        For a unit with several causes: the corresponding quantity for each cause alone. It increases with each.
    smoothed
        Under a cyclic stress, a life is a staircase-like function of the parameters. This is a smooth
        approximation to it, which is used for derivatives and in the search for limits.
    as_reliability
        For a quantile t_p that a cure fraction may make infinite: a function from a time t to the quantity S(t).
        The hypothesis ``t_p = t`` is then tested as ``S(t) = 1 − p``.
    """

    labels: Mapping[str, Any]
    function: Callable[[np.ndarray], np.ndarray]
    link: Link
    limits: tuple[float, float]
    entry: Entry | None = None
    whole: bool = False
    axes: np.ndarray | None = None
    by_cause: tuple["Quantity", ...] = ()
    smoothed: "Quantity | None" = None
    as_reliability: Callable[[float], "Quantity"] | None = None

    @property
    def is_parameter_or_share(self) -> bool:
        """Whether it is a parameter, or the share of units that can fail. Unlike a life, these have no plateaus."""
        return self.entry is not None or self.labels["parameter"] == "share"

    def linked(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the quantity on the link scale, at parameter vectors (..., size)."""
        shape, size = param_vector.shape[:-1], param_vector.shape[-1]
        vectors = param_vector.reshape(int(np.prod(shape)), size)
        with ignore_float_errors():
            if self.entry or len(vectors) <= _BATCH_SIZE:
                return self.function(vectors).reshape(shape)
            starts = range(0, len(vectors), _BATCH_SIZE)
            batches = [self.function(vectors[start : start + _BATCH_SIZE]) for start in starts]
        return np.concatenate(batches).reshape(shape)

    def __call__(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the quantity on its natural scale, at parameter vectors (..., size)."""
        return self.link.natural(self.linked(param_vector))

    def reported(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the quantity as a table shows it: on its natural scale, and rounded up if it is `whole`."""
        return rounded_up(self(param_vector)) if self.whole else self(param_vector)

    def gradient(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the gradient on the link scale by central differences, with the shape of `param_vector`."""
        derivatives = central_gradient((self.smoothed or self).linked, param_vector)  # (size, ...)
        return np.ascontiguousarray(np.moveaxis(derivatives, 0, -1))

    def __str__(self) -> str:
        (_, name), *other_labels = self.labels.items()
        details = [label_text(key, value) for key, value in other_labels if value is not None]
        return f"{name} ({', '.join(details)})" if details else str(name)


def label_text(key: str, value: object) -> str:
    """Write one label of a quantity, such as ``step 2`` or ``time 0.5``."""
    return f"{key} {value:g}" if isinstance(value, float) else f"{key} {value}"


def rounded_up(time: np.ndarray) -> np.ndarray:
    """Return the number of the shock or cycle in which a time falls, counted from 1."""
    return np.maximum(np.ceil(time - _ROUNDING_TOLERANCE), 1)


def ratio(labels: Mapping[str, Any], over: Quantity, under: Quantity) -> Quantity:
    """Return the quantity ``over / under``, for two quantities with the log link."""

    def log_ratio(param_vector: np.ndarray) -> np.ndarray:
        return over.function(param_vector) - under.function(param_vector)

    exact = Quantity(labels, log_ratio, LOG, (0.0, np.inf))
    if not (over.smoothed or under.smoothed):
        return exact
    return replace(exact, smoothed=ratio(labels, over.smoothed or over, under.smoothed or under))
