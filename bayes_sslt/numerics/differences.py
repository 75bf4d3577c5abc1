"""Derivatives by differences, of functions that are cheap to evaluate in a batch."""

from collections.abc import Callable
from functools import cache

import numpy as np

GRADIENT_STEP = 1e-5
_STEP = 1e-4


def central_gradient(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, step: float = GRADIENT_STEP
) -> np.ndarray:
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
    axes = _STEP * np.eye(size)
    first, second = np.triu_indices(size, 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]]), first, second


def finite_differences(
    function: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
    linear: bool = False,
    axes: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a function's value, gradient and Hessian at points (point, size).

    They are (point, ...), (point, size, ...) and (point, size, size, ...), where the dots are the
    shape of one value. The Hessian of a `linear` function is known to be 0. A function with one value that only
    changes along some orthonormal `axes` (axis, size) needs fewer evaluations.
    """
    size = point.shape[1]
    if axes is not None and len(axes) < size:
        along = np.zeros((len(point), len(axes)))
        value, gradient, hessian = finite_differences(
            lambda step: function(point[:, None] + step @ axes), along, linear
        )
        return value, gradient @ axes, axes.T @ hessian @ axes
    shifts, first, second = _stencil(size)
    values = function(point[:, None] + shifts[: 1 + 2 * size if linear else None])
    centre, ahead, behind = values[:, :1], values[:, 1 : 1 + size], values[:, 1 + size : 1 + 2 * size]
    hessian = np.zeros((*point.shape, size, *values.shape[2:]))
    if not linear:
        mixed = values[:, 1 + 2 * size :] - ahead[:, first] - ahead[:, second] + centre
        hessian[:, first, second] = hessian[:, second, first] = mixed
        hessian[:, range(size), range(size)] = ahead + behind - 2 * centre
    return centre[:, 0], (ahead - behind) / (2 * _STEP), hessian / _STEP**2


def central_differences(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `finite_differences` with the mixed derivatives good to second order too, for twice the work."""
    value, gradient, ahead = finite_differences(function, point)
    return value, gradient, (ahead + finite_differences(lambda mirrored: function(-mirrored), -point)[2]) / 2
