"""Finite-difference derivatives, of functions that are cheap to evaluate at many points in one call."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A function's value, gradient and Hessian."""

GRADIENT_STEP = 1e-5
_HESSIAN_STEP = 1e-4  # larger, since a second difference divides the rounding error by the square of the step
_NUMBERS_AT_ONCE = 112_000  # few enough for a function's temporary arrays to stay in the processor's cache


def forward_gradient(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, step: float) -> np.ndarray:
    """Return ``(f(x + h·e_i) − f(x)) / h`` for each coordinate i of one point (size,), on a new first axis."""
    values = function(point + step * np.eye(len(point) + 1, len(point)))  # the last row is the point itself
    return (values[:-1] - values[-1]) / step


def central_gradient(function: Function, point: np.ndarray, step: float = GRADIENT_STEP) -> np.ndarray:
    """Return ``(f(x + h·e_i) − f(x − h·e_i)) / 2h`` for each coordinate i of points (..., size), on a new first axis.

    `function` is called once, on points with two more leading axes: the sign of the step, and the coordinate. Where
    both values are the same infinity, the derivative is 0.
    """
    size = point.shape[-1]
    shifts = step * np.array([np.eye(size), -np.eye(size)]).reshape(2, size, *[1] * (point.ndim - 1), size)
    ahead, behind = function(point + shifts)
    with np.errstate(all="ignore"):
        return np.where(ahead == behind, 0.0, ahead - behind) / (2 * step)


@cache
def _stencil(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the shifts 0, h·e_i, −h·e_i and h·(e_i + e_j) for i < j, in that order; and the i and j of those pairs."""
    steps = _HESSIAN_STEP * np.eye(size)
    i, j = np.triu_indices(size, 1)
    return np.vstack([np.zeros(size), steps, -steps, steps[i] + steps[j]]), i, j


def finite_differences(
    function: Function, point: np.ndarray, linear: bool = False, axes: np.ndarray | None = None
) -> Derivatives:
    """Return a function's value, gradient and Hessian at points (point, size).

    The gradient and the Hessian's diagonal are central differences. The mixed derivatives are the forward differences
    ``(f(x + h·e_i + h·e_j) − f(x + h·e_i) − f(x + h·e_j) + f(x)) / h²``, whose error is of order h.

    Parameters
    ----------
    function
        Maps (point, shift, size) to (point, shift, ...), where the dots are the shape of one value.
    linear
        Whether the Hessian is known to be 0, which saves evaluations.
    axes : (axis, size)
        Orthonormal directions, if a scalar function is known to change along them only. This saves evaluations too.

    Returns
    -------
    value : (point, ...), gradient : (point, size, ...), hessian : (point, size, size, ...)
    """
    size = point.shape[1]
    if axes is not None and len(axes) < size:
        origin = np.zeros((len(point), len(axes)))
        value, gradient, hessian = finite_differences(
            lambda step: function(point[:, None] + step @ axes), origin, linear
        )
        return value, gradient @ axes, axes.T @ hessian @ axes

    shifts, i, j = _stencil(size)
    first_pair = 1 + 2 * size
    values = function(point[:, None] + (shifts[:first_pair] if linear else shifts))
    centre, ahead, behind = values[:, :1], values[:, 1 : 1 + size], values[:, 1 + size : first_pair]
    second_differences = np.zeros((*point.shape, size, *values.shape[2:]))
    if not linear:
        mixed = values[:, first_pair:] - ahead[:, i] - ahead[:, j] + centre
        second_differences[:, i, j] = second_differences[:, j, i] = mixed
        second_differences[:, range(size), range(size)] = ahead + behind - 2 * centre
    return centre[:, 0], (ahead - behind) / (2 * _HESSIAN_STEP), second_differences / _HESSIAN_STEP**2


def central_differences(function: Function, point: np.ndarray) -> Derivatives:
    """Return `finite_differences` with an error of order h² in the mixed derivatives too, for twice the work.

    The Hessian is the mean of those from forward and from backward differences.
    """
    value, gradient, forward = finite_differences(function, point)
    _, _, backward = finite_differences(lambda mirrored: function(-mirrored), -point)
    return value, gradient, (forward + backward) / 2


def by_differences(function: Function, point: np.ndarray, width: int) -> Derivatives:
    """Return `central_differences` of a scalar function that is too large to evaluate at all the shifts at once.

    `function` maps (shift, point, size) to (shift, point), and so may treat each of the points (point, size)
    differently, as a batch of likelihoods does. `width` is about the size of its temporary arrays for one value.
    """

    def in_batches(shifted: np.ndarray) -> np.ndarray:
        points, shifts = shifted.shape[:2]
        batches = min(math.ceil(points * shifts * width / _NUMBERS_AT_ONCE), shifts)
        return np.concatenate([function(batch) for batch in np.array_split(shifted.swapaxes(0, 1), batches)]).T

    return central_differences(in_batches, point)
