"""A safeguarded Newton search that climbs many functions at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_sslt.model.derivatives import Derivatives
from bayes_sslt.model.ops import quiet

# Given the positions of some problems in the batch, returns their objective as a function of their points.
Objective = Callable[[np.ndarray], Callable[[np.ndarray], Derivatives]]

_LONGEST_STEP = 2.0  # in log parameters
_FLAT = 1e-9  # a curvature below this is none: a standard error of 30,000 on the log scale


@dataclass
class Maxima:
    """Where a batch of searches ended.

    Attributes
    ----------
    point : (problem, size)
    value : (problem,)
    information : (problem, size, size)
        Minus the Hessian.
    converged : (problem,)
        True at a strict local maximum.
    level : (problem,)
        True where the value has stopped rising, even if the point still drifts.
    held : (problem, size)
        True for each parameter that was held, or that rests on its bound.
    """

    point: np.ndarray
    value: np.ndarray
    information: np.ndarray
    converged: np.ndarray
    level: np.ndarray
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
    size = matrix.shape[1]
    work = np.concatenate([matrix, right], axis=2).transpose(1, 2, 0).copy()
    definite = np.ones(len(matrix), bool)
    with quiet():
        for index in range(size):
            pivot = work[index, index]
            definite &= pivot > _FLAT + 1e-13 * matrix[:, index, index]
            row = work[index, index + 1 :] / pivot
            work[:, index + 1 :] -= work[:, index, None] * row
            work[index, index + 1 :] = row
    return work[:, size:].transpose(2, 0, 1), definite


def _ascent(gradient: np.ndarray, information: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Newton's step, bent uphill where the surface is not concave, and where it is concave."""
    gradient, information = np.where(held, 0.0, gradient)[..., None], without(information, held)
    step, concave = solve_definite(information, gradient)
    if not concave.all():
        curvatures, axes = np.linalg.eigh(information[~concave])
        along = axes.mT @ gradient[~concave] / np.maximum(np.abs(curvatures), _FLAT)[..., None]
        step[~concave] = axes @ np.clip(along, -_LONGEST_STEP, _LONGEST_STEP)
    return np.where(held, 0.0, step[..., 0]), concave


def _bounded_ascent(
    point: np.ndarray, gradient: np.ndarray, information: np.ndarray, held: np.ndarray, bounded: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    resting = bounded & (point <= 0)
    held = held | (resting & (gradient <= 0))
    while True:
        step, concave = _ascent(gradient, information, held)
        if not (blocked := resting & (step < 0)).any():
            return step, concave, held
        held = held | blocked


def maximize(
    objective: Objective,
    start: np.ndarray,
    bounded: np.ndarray,
    *,
    held: np.ndarray | None = None,
    tolerance: float = 1e-7,
    iterations: int = 200,
) -> Maxima:
    """Maximize a batch of functions from `start` (problem, size), keeping `bounded` parameters at 0 or above.

    A search has converged when the surface is concave and Newton's step is below `tolerance`. A small
    gradient is not enough: it also vanishes on the way to a maximum at infinity, where steps stay long.
    """
    count = len(start)
    pinned = np.zeros(start.shape, bool) | (False if held is None else held)
    found = Maxima.none(start)
    active, running = np.arange(count), np.ones(count, bool)
    evaluate = objective(active)
    point, value = start.copy(), np.full(count, -np.inf)
    step, length, idle = np.zeros(start.shape), np.zeros(count), np.zeros(count, int)
    with quiet():
        for _ in range(iterations):
            trial = point + length[:, None] * step
            trial[:, bounded] = np.where(trial[:, bounded] < 1e-12, 0.0, trial[:, bounded])
            new_value, gradient, hessian = evaluate(trial)
            sound = np.isfinite(new_value + np.einsum("tij->t", hessian) + np.einsum("ti->t", gradient))
            rounding = 1e-12 * (1 + np.abs(new_value))
            better = running & sound & (new_value >= value - rounding)
            length[~better] *= 0.3
            running &= better | (length > 1e-10)
            if (moved := np.flatnonzero(better)).size:
                here, information, problems = trial[moved], -hessian[moved], active[moved]
                newton, concave, fast = _bounded_ascent(here, gradient[moved], information, pinned[problems], bounded)
                longest = np.abs(newton).max(axis=1, initial=0)
                done = concave & (longest < tolerance)
                gain = np.vecdot(gradient[moved], newton) / 2
                idle[moved] = np.where(gain < rounding[moved], idle[moved] + 1, 0)
                # Rounding in the gradient can keep the step just above the tolerance for ever.
                done |= concave & (idle[moved] > 1) & (longest < 1e-4)
                final = here + done[:, None] * newton
                found.point[problems] = np.where(bounded, np.maximum(final, 0), final)
                found.value[problems] = new_value[moved] + done * gain
                found.information[problems], found.held[problems] = information, fast
                found.converged[problems], found.level[problems] = done, done | (gain < 1e-7)
                running[moved] = ~done & (idle[moved] < 4)
                room = np.where(bounded & (newton < 0), -here / newton, 1.0).min(axis=1, initial=1.0)
                point[moved], value[moved], step[moved] = here, new_value[moved], newton
                length[moved] = np.minimum(room, _LONGEST_STEP / longest)
            if not running.any():
                break
            if running.mean() < 0.8:
                point, value, step = point[running], value[running], step[running]
                active, length, idle, running = active[running], length[running], idle[running], running[running]
                evaluate = objective(active)
    return found
