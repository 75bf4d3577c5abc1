"""Newton's method with step control and bounds at zero, for maximising many functions at once.

Each function in the batch is a *problem*, such as the log-likelihood of one bootstrap replicate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.likelihood.derivatives import Derivatives

# Takes the indices of some problems in the batch. Returns a function from their parameter vectors (problem, parameter)
# to their values, gradients and Hessians.
Objective = Callable[[np.ndarray], Callable[[np.ndarray], Derivatives]]

# No parameter moves by more than the step limit, which doubles each time that a shortened step succeeds.
_FIRST_STEP_LIMIT, _LARGEST_STEP_LIMIT = 2.0, 32.0
_BACKTRACKING = 0.3  # a step that lowers the value is multiplied by this
_LEAST_STEP_FRACTION = 1e-10  # of Newton's step; a search that must backtrack further stops
_LEAST_CURVATURE = 1e-9  # less counts as none: it means a standard error of 30,000 on the log scale
_RELATIVE_ROUNDING = 1e-12  # the error of a function's value, as a fraction of it
_ON_BOUND = 1e-12  # a bounded parameter below this is set to 0
_MOST_STALLS = 4  # a search stops after this many steps in a row that promise no gain
_STALLED_TOLERANCE = 1e-4  # on the step of a stalled search; rounding in the gradient may rule out a tighter one
_SETTLED_GAIN = 1e-7  # the value has stopped rising if Newton's step promises less than this
_LEAST_RUNNING_SHARE = 0.8  # finished problems are dropped from the batch once fewer than this share still run


@dataclass
class Maxima:
    """The results of a batch of searches.

    Attributes
    ----------
    param_vector : (problem, parameter)
    value : (problem,)
    information : (problem, parameter, parameter)
        Minus the Hessian.
    converged : (problem,)
        True at a strict local maximum.
    settled : (problem,)
        True where the value has stopped rising. The parameters may still drift, as towards a supremum at infinity.
    held : (problem, parameter)
        True for each parameter that was held fixed, or that ended on its bound.
    """

    param_vector: np.ndarray
    value: np.ndarray
    information: np.ndarray
    converged: np.ndarray
    settled: np.ndarray
    held: np.ndarray

    @classmethod
    def unfitted(cls, start: np.ndarray) -> "Maxima":
        """Return placeholders for searches that have not yet evaluated anything."""
        count, size = start.shape
        return cls(
            param_vector=start.copy(),
            value=np.full(count, -np.inf),
            information=np.zeros((count, size, size)),
            converged=np.zeros(count, bool),
            settled=np.zeros(count, bool),
            held=np.zeros(start.shape, bool),
        )

    @classmethod
    def stacked(cls, parts: list["Maxima"]) -> "Maxima":
        """Concatenate several batches of problems into one."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    @classmethod
    def joined(cls, parts: list["Maxima"]) -> "Maxima":
        """Return the maxima of a sum of functions with no parameter in common, given the maxima of each."""
        param_vector = np.hstack([part.param_vector for part in parts])
        count, size = param_vector.shape
        information, first = np.zeros((count, size, size)), 0
        for part in parts:
            block = slice(first, first + part.param_vector.shape[1])
            information[:, block, block] = part.information
            first = block.stop
        return cls(
            param_vector=param_vector,
            value=np.sum([part.value for part in parts], axis=0),
            information=information,
            converged=np.all([part.converged for part in parts], axis=0),
            settled=np.all([part.settled for part in parts], axis=0),
            held=np.hstack([part.held for part in parts]),
        )

    def __getitem__(self, problems: np.ndarray | slice) -> "Maxima":
        return Maxima(*(array[problems] for array in vars(self).values()))

    def update(self, problems: np.ndarray, other: "Maxima", chosen: np.ndarray | slice = np.s_[:]) -> None:
        """Overwrite results with the `chosen` rows of `other`, whose rows belong to the given `problems`."""
        for name, array in vars(self).items():
            array[problems[chosen]] = getattr(other, name)[chosen]


def with_identity_at(information: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Replace the rows and columns of held parameters by those of the identity, so that the rest can be inverted."""
    if not held.any():
        return information
    return np.where(held[:, :, None] | held[:, None], np.eye(held.shape[1]), information)


def solve_definite(matrix: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve symmetric systems (problem, n, n) for right sides (problem, n, m), and flag the positive definite ones.

    This is Gauss-Jordan elimination without pivoting; a matrix is positive definite if all its pivots are positive.
    NumPy's solver is not used, because it rejects a whole batch for one singular matrix.
    """
    augmented = np.concatenate([matrix, right], axis=2).transpose(1, 2, 0).copy()  # (n, n + m, problem)
    size = matrix.shape[1]
    least_pivot = _LEAST_CURVATURE + 1e-13 * augmented.diagonal()
    with ignore_float_errors():
        for index in range(size):
            row = augmented[index, index + 1 :] / augmented[index, index]
            augmented[:, index + 1 :] -= augmented[:, index, None] * row
            augmented[index, index + 1 :] = row
    return augmented[:, size:].transpose(2, 0, 1), (augmented.diagonal() > least_pivot).all(axis=1)


def _newton_step(gradient: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Newton's step ``information⁻¹·gradient``, and whether each function is locally concave.

    Where it is not, the eigenvalues are replaced by their absolute values, so that the step still leads uphill.
    """
    step, concave = solve_definite(information, gradient[..., None])
    if not concave.all():
        curvatures, axes = np.linalg.eigh(information[~concave])
        along_axes = axes.mT @ gradient[~concave, :, None] / np.maximum(np.abs(curvatures), _LEAST_CURVATURE)[..., None]
        step[~concave] = axes @ np.minimum(np.maximum(along_axes, -_FIRST_STEP_LIMIT), _FIRST_STEP_LIMIT)
    return step[..., 0], concave


def _constrained_newton_step(
    gradient: np.ndarray, information: np.ndarray, held: np.ndarray, on_bound: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `_newton_step` in the parameters that are free to move, and also the mask of the others.

    In this active-set method, a parameter on its bound is added to `held` if the gradient or the step points past it.
    """
    held = held | (on_bound & (gradient <= 0))
    while True:
        step, concave = _newton_step(np.where(held, 0.0, gradient), with_identity_at(information, held))
        blocked = on_bound & ~held & (step < 0)
        if not blocked.any():
            return np.where(held, 0.0, step), concave, held
        held = held | blocked


class _Searches:
    """The state of the searches in a batch. Each array in `_PER_PROBLEM` has them on its first axis."""

    _PER_PROBLEM = ("problems", "best", "held", "running", "step", "fraction", "step_limit", "gain", "stalls")

    def __init__(
        self, start: np.ndarray, bounded: np.ndarray, held: np.ndarray | None, tolerance: float, limits: Any
    ) -> None:
        count = len(start)
        self.bounded, self.tolerance, self.limits = bounded, tolerance, limits
        self.constrained = held is not None or bounded.any()
        self.problems = np.arange(count)  # their indices in the original batch
        self.best = Maxima.unfitted(start)  # the highest value so far, and where it is
        self.held = np.zeros(start.shape, bool) | (False if held is None else held)
        self.running = np.ones(count, bool)
        self.step = np.zeros(start.shape)  # Newton's full step from `best`
        self.fraction = np.zeros(count)  # the part of that step to try next
        self.step_limit = np.full(count, _FIRST_STEP_LIMIT)
        self.gain = np.zeros(count)  # the rise in value that the full step promises
        self.stalls = np.zeros(count)  # the number of steps in a row that promised no gain

    def iterate(self, evaluate: Callable[[np.ndarray], Derivatives]) -> None:
        """Try one step of every search. Accept it unless the value falls, and otherwise shorten it."""
        trial = self.best.param_vector + self.fraction[:, None] * self.step
        if self.constrained:
            trial[self.bounded & (trial < _ON_BOUND)] = 0.0
        value, gradient, hessian = evaluate(trial)
        finite = np.isfinite(value + np.einsum("tij->t", hessian) + np.einsum("ti->t", gradient))
        rounding = _RELATIVE_ROUNDING * (1 + np.abs(value))
        accepted = self.running & finite & (value >= self.best.value - rounding)

        rows: Any = slice(None)  # a slice avoids copies when every step is accepted
        number_accepted = np.count_nonzero(accepted)
        if number_accepted < len(accepted):
            self._backtrack(~accepted)
            rows = np.flatnonzero(accepted)
        if number_accepted:
            self._accept(rows, trial[rows], value[rows], gradient[rows], -hessian[rows], rounding[rows])

    def _backtrack(self, rejected: np.ndarray) -> None:
        self.fraction[rejected] *= _BACKTRACKING
        self.step_limit[rejected] = _FIRST_STEP_LIMIT / 2  # so that the next doubling restores the first limit
        self.running &= ~rejected | (self.fraction > _LEAST_STEP_FRACTION)

    def _accept(
        self,
        rows: Any,
        param_vector: np.ndarray,
        value: np.ndarray,
        gradient: np.ndarray,
        information: np.ndarray,
        rounding: np.ndarray,
    ) -> None:
        """Move some searches to new parameter vectors, test their convergence, and plan their next steps."""
        best = self.best
        best.param_vector[rows], best.value[rows], best.information[rows] = param_vector, value, information

        fraction_to_bound: Any = 1.0
        if self.constrained:
            on_bound = self.bounded & (param_vector <= 0)
            step, concave, best.held[rows] = _constrained_newton_step(gradient, information, self.held[rows], on_bound)
            fraction_to_bound = np.where(self.bounded & (step < 0), -param_vector / step, 1.0).min(axis=1, initial=1.0)
        else:
            step, concave = _newton_step(gradient, information)
        step_size = np.abs(step).max(axis=1, initial=0)
        gain = np.vecdot(gradient, step) / 2

        stalled = gain < np.maximum(rounding, (self.tolerance / 10) ** 2)
        stalls = np.where(stalled, self.stalls[rows] + 1, 0)
        tolerance = np.where(stalls > 1, max(self.tolerance, _STALLED_TOLERANCE), self.tolerance)
        at_maximum = concave & (step_size < tolerance)
        within_limits = (np.abs(param_vector) <= self.limits).all(axis=1)
        best.converged[rows] = at_maximum & within_limits
        self.running[rows] = ~at_maximum & (stalls < _MOST_STALLS) & within_limits

        step_limit = self.step_limit[rows]
        fraction = np.minimum(fraction_to_bound, np.maximum(step_limit, _FIRST_STEP_LIMIT) / step_size)
        doubled_limit = np.minimum(2 * step_limit, _LARGEST_STEP_LIMIT)
        self.step_limit[rows] = np.where(fraction < 1, doubled_limit, _FIRST_STEP_LIMIT)
        self.step[rows], self.fraction[rows], self.gain[rows], self.stalls[rows] = step, fraction, gain, stalls

    def results(self) -> Maxima:
        """Return the results so far. A converged search takes its last step without another evaluation."""
        best = self.best
        param_vector = best.param_vector + best.converged[:, None] * self.step
        param_vector = np.where(self.bounded, np.maximum(param_vector, 0), param_vector)
        stopped_rising = (self.gain < _SETTLED_GAIN) | (self.stalls >= _MOST_STALLS)
        settled = best.converged | (stopped_rising & np.isfinite(best.value))
        return replace(best, param_vector=param_vector, value=best.value + best.converged * self.gain, settled=settled)

    def drop_finished(self) -> None:
        """Keep only the searches that are still running."""
        running = self.running
        for name in self._PER_PROBLEM:
            setattr(self, name, getattr(self, name)[running])


def maximize(
    objective: Objective,
    start: np.ndarray,
    bounded: np.ndarray,
    *,
    held: np.ndarray | None = None,
    tolerance: float = 1e-7,
    iterations: int = 200,
    limits: np.ndarray | float = np.inf,
) -> Maxima:
    """Maximise a batch of functions by Newton's method with backtracking.

    Parameters
    ----------
    objective
        Gives the functions, with their gradients and Hessians.
    start : (problem, parameter)
    bounded : (parameter,)
        True for each parameter that must stay at 0 or above.
    held : (parameter,) or (problem, parameter)
        True for each parameter that stays at its starting value.
    tolerance
        A search has converged when the function is locally concave and Newton's step is below this in every parameter.
        A small gradient would not do: it also vanishes on the way to a supremum at infinity, where steps stay long.
    iterations
        The most evaluations of each function.
    limits
        A search stops, unconverged, when a parameter's absolute value passes its limit.

    References
    ----------
    Nocedal and Wright (2006), Numerical Optimization, second edition, chapter 3.
    """
    maxima = Maxima.unfitted(start)
    searches = _Searches(start, bounded, held, tolerance, limits)
    evaluate = objective(searches.problems)
    with ignore_float_errors():
        for _ in range(iterations):
            searches.iterate(evaluate)
            still_running = np.count_nonzero(searches.running)
            if not still_running:
                break
            if still_running < _LEAST_RUNNING_SHARE * len(searches.running):
                maxima.update(searches.problems, searches.results())
                searches.drop_finished()
                evaluate = objective(searches.problems)
        maxima.update(searches.problems, searches.results())
    return maxima
