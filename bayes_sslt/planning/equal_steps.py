"""`optimal_step_length`: equal steps under progressive Type-I censoring, from chapter 3 of Han's thesis.

Lives are exponential, with a log mean that is linear in the stress. At each change of stress a fixed
proportion of the survivors is withdrawn, chosen so that a given share of the original units is
expected to leave there. The information per unit is ``I = Σ A_i·[1, x_i]ᵀ[1, x_i]``, where x_i is the stress of step i
and A_i is its weight. Unconditionally, A_i is the expected share of the units that fail in step i.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import optimize

from bayes_sslt import validate
from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError, BoundaryWarning, warn
from bayes_sslt.planning.criteria import InformationCriterionName

_SIGNS = {"C": 1, "D": -1, "A": 1, "information_trace": -1}  # 1 where smaller is better
_MAX_ITERATIONS = 500
_BISECTIONS = 60
_MAX_MEAN_LIVES = 20  # the longest step that is tried, in mean lives at the first stress


@dataclass(frozen=True)
class StepLength:
    """The result of `optimal_step_length`.

    Attributes
    ----------
    step_length
        The best length of every step; NaN if there is no optimum.
    optimum
        ``"global"``; ``"local"`` if far longer steps score better; or ``"none"``.
    value
        The criterion per unit. For D it is the determinant.
    proportions
        The share of the survivors to withdraw at each change.
    longest
        The step length beyond which too few units are left for the withdrawals; it may be infinite.
    efficiency
        The conditional optimum over the unconditional one, as a ratio in which above 1 is better.
        NaN for an unconditional plan.
    """

    step_length: float
    optimum: Literal["global", "local", "none"]
    value: float
    proportions: tuple[float, ...]
    longest: float
    efficiency: float = math.nan


@dataclass(frozen=True)
class _Design:
    """The arguments of `optimal_step_length`. `units` is None for the unconditional information."""

    means: np.ndarray
    stress: np.ndarray
    use_stress: float
    withdrawal: float
    units: int | None

    def weights(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's weight A_i, and the proportions π_i to withdraw; NaN if the withdrawals cannot be made.

        Let F_i be the chance of failing in step i once in it, G_i the chance of entering it, and θ_i its mean life.
        Unconditionally ``A_i = G_i·F_i``. Conditional on at least one of n units reaching the last step,
        ``A_i = G_i·((1 − V_i)·F_i + (length/θ_i)·(1 − H_i)·V_i) / (1 − H_1ⁿ)``. There, H_i is the chance, per unit in
        step i, that none reaches the last step: ``H_i = F_i + (1 − F_i)·H_(i+1)^(1 − π_i)``. V_i corrects the expected
        number that enter step i for the condition: ``V_i = H_1^(n − 1) / Π_(j<i) H_(j+1)^π_j``. Both are 0 in the
        last step. They depend on the π_i, and the π_i on them, so all are found by fixed-point iteration.
        """
        steps = len(self.means)
        failing = -np.expm1(-length / self.means)  # F
        entering = np.ones(steps)  # G
        proportions = np.zeros(steps - 1)  # π
        h, v = np.zeros(steps), np.zeros(steps)
        any_reaches_last = 1.0
        for iteration in range(_MAX_ITERATIONS):
            previous = proportions.copy()
            for i in range(steps - 1):
                survivors = entering[i] * (1 - failing[i])
                proportions[i] = min(self.withdrawal * any_reaches_last / (survivors * (1 - v[i + 1])), 1 - 1e-12)
                entering[i + 1] = survivors * (1 - proportions[i])
            if self.units is None:
                break
            for i in reversed(range(steps - 1)):
                h[i] = failing[i] + (1 - failing[i]) * h[i + 1] ** (1 - proportions[i])
            v[:-1] = h[0] ** (self.units - 1) / np.cumprod(np.append(1.0, h[1:-1] ** proportions[:-1]))
            any_reaches_last = 1 - h[0] ** self.units
            if iteration > 0 and np.abs(proportions - previous).max() < 1e-13:
                break
        weights = entering / any_reaches_last * ((1 - v) * failing + length / self.means * (1 - h) * v)
        feasible = (proportions < 1 - 1e-9).all() and (proportions >= 0).all() and np.isfinite(weights).all()
        return (weights, proportions) if feasible else (weights * np.nan, proportions * np.nan)

    def value(self, criterion: str, length: float) -> float:
        """Return a criterion per unit, at a step length.

        D is ``det I = Σ A_i · Σ A_i·(x_i − x̄)²``, where x̄ is the weighted mean stress. The trace is
        ``Σ A_i·(1 + x_i²)``, and A is ``trace I⁻¹ = trace I / det I``. C is the variance of the log mean life at the
        use stress x_0, ``Σ A_i·(x_i − x_0)² / det I``.
        """
        weights, _ = self.weights(length)
        x = self.stress
        determinant = weights.sum() * (weights @ (x - weights @ x / weights.sum()) ** 2)
        trace = weights @ (1 + x**2)
        variance = weights @ (x - self.use_stress) ** 2 / determinant
        return float({"C": variance, "D": determinant, "A": trace / determinant, "information_trace": trace}[criterion])

    def longest(self) -> float:
        """Return the step length beyond which too few units survive to be withdrawn, found by bisection."""

        def feasible(length: float) -> bool:
            return bool(np.isfinite(self.weights(length)[0]).all())

        grid = np.geomspace(self.means.min() / 1000, _MAX_MEAN_LIVES * self.means[0], 200)
        low = 0.0
        high = next((float(length) for length in grid if not feasible(length)), math.inf)
        if math.isinf(high):
            return high
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if feasible(middle) else (low, middle)
        return high


def _best_length(design: _Design, criterion: str) -> StepLength:
    """Find the best interior local optimum on a grid of step lengths, and refine it by Brent's method."""
    longest = design.longest()
    limit = min(longest, _MAX_MEAN_LIVES * design.means[0])

    def objective(length: float) -> float:
        return _SIGNS[criterion] * design.value(criterion, length)

    grid = np.geomspace(min(limit, design.means.min()) / 1000, limit * (1 - 1e-6), 500)
    values = np.nan_to_num([objective(length) for length in grid], nan=np.inf)
    minima = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:]))
    if design.units is not None:
        # Conditional on reaching the last step, a plan that almost never does so can score well. So Han searches only
        # up to the length at which 80% fail in step 1, which is log(5) mean lives.
        minima = minima[grid[minima] <= design.means[0] * math.log(5)]
    if not len(minima):
        return StepLength(math.nan, "none", math.nan, (), longest)
    best = minima[values[minima].argmin()]
    result = optimize.minimize_scalar(objective, bracket=tuple(grid[best - 1 : best + 2]))
    _, proportions = design.weights(result.x)
    return StepLength(
        step_length=float(result.x),
        optimum="global" if result.fun <= values.min() else "local",
        value=float(abs(result.fun)),
        proportions=tuple(proportions.tolist()),
        longest=longest,
    )


def optimal_step_length(
    mean_lives: Sequence[float],
    stress: Sequence[float],
    use_stress: float,
    *,
    withdrawal: float = 0.0,
    criterion: InformationCriterionName = "C",
    units: int | None = None,
) -> StepLength:
    """Find the best common length of the steps of an exponential test with withdrawals (Han, chapter 3).

    For any other model, or for steps of different lengths, use `optimal_change_time`.

    Parameters
    ----------
    mean_lives, stress
        The mean life and the stress of each step.
    use_stress
        The stress of normal use.
    withdrawal
        The share of the original units expected to be withdrawn at each change.
    criterion
        ``"C"``, ``"D"``, ``"A"`` or ``"information_trace"``, as in `optimal_change_time`. The thesis's
        A is ``"information_trace"``.
    units
        If given, the information is conditional on one of this many units reaching the last step,
        and steps are searched up to the length at which 80% fail in the first.

    References
    ----------
    Han, D. Ph.D. thesis, McMaster University, chapter 3.

    Examples
    --------
    >>> best = sslt.optimal_step_length([100, 30], [15, 20], 10, withdrawal=0.1)
    >>> round(best.step_length, 1), round(best.proportions[0], 2), round(best.longest, 1)
    (93.6, 0.25, 230.3)
    """
    means = np.array([validate.positive("mean_lives", mean) for mean in validate.listed(mean_lives)])
    levels = np.array([validate.number("stress", level) for level in validate.listed(stress)])
    if len(means) != len(levels) or len(set(levels)) < 2:
        raise ArgumentError(
            f"there are {len(means)} mean lives and {len(levels)} stresses; give one of each for each step, "
            "at two stresses or more"
        )
    if not 0 <= validate.number("withdrawal", withdrawal) * (len(means) - 1) < 1:
        raise ArgumentError(
            f"withdrawal must lie from 0 to below {1 / (len(means) - 1):.3g}, or no unit is left for the last step"
        )
    validate.choice("criterion", criterion, _SIGNS)
    design = _Design(
        means,
        levels,
        validate.number("use_stress", use_stress),
        withdrawal,
        None if units is None else validate.whole("units", units, least=2),
    )
    with ignore_float_errors():
        best = _best_length(design, criterion)
        if units is not None:
            unconditional = _best_length(replace(design, units=None), criterion)
            best = replace(best, efficiency=(unconditional.value / best.value) ** _SIGNS[criterion])
    if best.optimum == "none":
        text = f"there is no optimal step length by the criterion {criterion}: it improves as steps lengthen"
        warn(BoundaryWarning(text))
    elif best.optimum == "local":
        text = f"the step length {best.step_length:.4g} is only a local optimum: far longer steps score better"
        warn(BoundaryWarning(text))
    return best
