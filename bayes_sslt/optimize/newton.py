"""A safeguarded Newton search that climbs many functions at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.likelihood.derivatives import Derivatives

# Given the positions of some problems in the batch, returns their objective as a function of their points.
Objective = Callable[[np.ndarray], Callable[[np.ndarray], Derivatives]]

_LONGEST_STEP = 2.0  # in log parameters; it doubles while steps that were cut short go on paying
_FLAT = 1e-9  # a curvature below this is none: a standard error of 30,000 on the log scale


@dataclass
class Maxima:
    """Where a batch of searches ended.

    Attributes
    ----------
    param_vector : (problem, size)
    value : (problem,)
    information : (problem, size, size)
        Minus the Hessian.
    converged : (problem,)
        True at a strict local maximum.
    settled : (problem,)
        True where the value has stopped rising, even if the point still drifts.
    held : (problem, size)
        True for each parameter that was held, or that rests on its bound.
    """

    param_vector: np.ndarray
    value: np.ndarray
    information: np.ndarray
    converged: np.ndarray
    settled: np.ndarray
    held: np.ndarray

    @classmethod
    def none(cls, start: np.ndarray) -> "Maxima":
        """Return the results of searches that have found nothing yet."""
        count, size = start.shape
        flags = np.zeros(count, bool), np.zeros(count, bool), np.zeros(start.shape, bool)
        return cls(start.copy(), np.full(count, -np.inf), np.zeros((count, size, size)), *flags)

    @classmethod
    def stacked(cls, parts: list["Maxima"]) -> "Maxima":
        """Join several batches into one."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def joined(cls, parts: list["Maxima"]) -> "Maxima":
        """Return the maxima of sums of functions that each have parameters of their own."""
        param_vector, held = (np.hstack([getattr(part, name) for part in parts]) for name in ("param_vector", "held"))
        information, end = np.zeros((*param_vector.shape, param_vector.shape[1])), 0
        for part in parts:
            own = slice(end, end := end + part.param_vector.shape[1])
            information[:, own, own] = part.information
        converged, settled = (
            np.all([getattr(part, name) for part in parts], axis=0) for name in ("converged", "settled")
        )
        return cls(param_vector, np.sum([part.value for part in parts], axis=0), information, converged, settled, held)

    def __getitem__(self, problems: np.ndarray | slice) -> "Maxima":
        return Maxima(*(array[problems] for array in vars(self).values()))

    def update(self, problems: np.ndarray, other: "Maxima", chosen: np.ndarray | slice = np.s_[:]) -> None:
        """Take over the chosen results of `other`, which searched the given problems again."""
        for name, array in vars(self).items():
            array[problems[chosen]] = getattr(other, name)[chosen]


def without(information: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Cut held parameters loose from the rest, leaving them a unit curvature."""
    if not held.any():
        return information
    return np.where(held[:, :, None] | held[:, None], np.eye(held.shape[1]), information)


def solve_definite(matrix: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve (problem, n, n) systems for (problem, n, m); also tell which matrices are positive definite.

    LAPACK gives up on a whole batch for one bad matrix, so a batch is eliminated here instead.
    """
    work = np.concatenate([matrix, right], axis=2).transpose(1, 2, 0).copy()
    size, least = matrix.shape[1], _FLAT + 1e-13 * work.diagonal()
    with ignore_float_errors():
        for index in range(size):
            row = work[index, index + 1 :] / work[index, index]
            work[:, index + 1 :] -= work[:, index, None] * row
            work[index, index + 1 :] = row
    return work[:, size:].transpose(2, 0, 1), (work.diagonal() > least).all(axis=1)


def _ascent(gradient: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Newton's step, bent uphill where the surface is not concave, and where it is concave."""
    step, concave = solve_definite(information, gradient[..., None])
    if not concave.all():
        curvatures, axes = np.linalg.eigh(information[~concave])
        along = axes.mT @ gradient[~concave, :, None] / np.maximum(np.abs(curvatures), _FLAT)[..., None]
        step[~concave] = axes @ np.minimum(np.maximum(along, -_LONGEST_STEP), _LONGEST_STEP)
    return step[..., 0], concave


def _restricted_ascent(
    resting: np.ndarray, gradient: np.ndarray, information: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Also hold each parameter that rests on its bound and would be pushed past it."""
    held = held | (resting & (gradient <= 0))
    while True:
        step, concave = _ascent(np.where(held, 0.0, gradient), without(information, held))
        if not (blocked := resting & ~held & (step < 0)).any():
            return np.where(held, 0.0, step), concave, held
        held = held | blocked


def maximize(
    objective: Objective,
    start: np.ndarray,
    bounded: np.ndarray,
    *,
    held: np.ndarray | None = None,
    tolerance: float = 1e-7,
    iterations: int = 200,
    reach: np.ndarray | float = np.inf,
) -> Maxima:
    """Maximize a batch of functions from `start` (problem, size), keeping `bounded` parameters at 0 or above.

    A search has converged when the surface is concave and Newton's step is below `tolerance`. A small
    gradient is not enough: it also vanishes on the way to a maximum at infinity, where steps stay long.
    A search gives up when a parameter's size passes its `reach`.
    """
    count, restricted = len(start), held is not None or bounded.any()
    pinned = np.zeros(start.shape, bool) | (False if held is None else held)
    found, active, running = Maxima.none(start), np.arange(count), np.ones(count, bool)
    evaluate, now = objective(active), Maxima.none(start)  # `now` is the best so far of the active problems
    step, (length, gain, idle) = np.zeros(start.shape), np.zeros((3, count))
    stride = np.full(count, _LONGEST_STEP)

    def record() -> None:
        # The last step is taken without another evaluation.
        final = now.param_vector + now.converged[:, None] * step
        final = np.where(bounded, np.maximum(final, 0), final)
        settled = now.converged | (((gain < 1e-7) | (idle >= 4)) & np.isfinite(now.value))
        found.update(active, replace(now, param_vector=final, value=now.value + now.converged * gain, settled=settled))

    with ignore_float_errors():
        for _ in range(iterations):
            trial = now.param_vector + length[:, None] * step
            if restricted:
                trial[bounded & (trial < 1e-12)] = 0.0
            value, gradient, hessian = evaluate(trial)
            sound = np.isfinite(value + np.einsum("tij->t", hessian) + np.einsum("ti->t", gradient))
            rounding = 1e-12 * (1 + np.abs(value))
            better = running & sound & (value >= now.value - rounding)
            moved: Any = slice(None)
            if (improved := np.count_nonzero(better)) < len(better):
                length[~better] *= 0.3
                stride[~better] = _LONGEST_STEP / 2
                running &= better | (length > 1e-10)
                moved = np.flatnonzero(better)
            if improved:
                here, gradient, information = trial[moved], gradient[moved], -hessian[moved]
                room: Any = 1.0
                if restricted:
                    resting, fast = bounded & (here <= 0), pinned[active[moved]]
                    newton, concave, now.held[moved] = _restricted_ascent(resting, gradient, information, fast)
                    room = np.where(bounded & (newton < 0), -here / newton, 1.0).min(axis=1, initial=1.0)
                else:
                    newton, concave = _ascent(gradient, information)
                longest, rise = np.abs(newton).max(axis=1, initial=0), np.vecdot(gradient, newton) / 2
                stalls = (idle[moved] + 1) * (rise < np.maximum(rounding[moved], (tolerance / 10) ** 2))
                # Rounding in the gradient can keep the step just above the tolerance for ever.
                done = concave & (longest < np.where(stalls > 1, max(tolerance, 1e-4), tolerance))
                now.param_vector[moved], now.value[moved], now.information[moved] = here, value[moved], information
                within = (np.abs(here) <= reach).all(axis=1)
                now.converged[moved], running[moved] = done & within, ~done & (stalls < 4) & within
                step[moved], gain[moved], idle[moved] = newton, rise, stalls
                length[moved] = np.minimum(room, np.maximum(stride[moved], _LONGEST_STEP) / longest)
                stride[moved] = np.where(length[moved] < 1, np.minimum(2 * stride[moved], 32), _LONGEST_STEP)
            if not (left := np.count_nonzero(running)):
                break
            if left < 0.8 * len(running):
                record()
                now, step, gain, idle = now[running], step[running], gain[running], idle[running]
                active, length, stride, running = active[running], length[running], stride[running], running[running]
                evaluate = objective(active)
        record()
    return found
