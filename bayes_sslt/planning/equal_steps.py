"""Equal steps under progressive Type-I censoring: chapter 3 of Han's thesis.

Lives are exponential, with a log mean that is linear in the stress. At each change of stress a fixed
proportion of the survivors is withdrawn, chosen so that a given share of the original units is
expected to leave there. The information per unit is ``Σ A_i·[1, x_i]ᵀ[1, x_i]``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from bayes_sslt import validate
from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError, BoundaryWarning, warn

_SIGNS = {"C": 1, "D": -1, "A": 1, "information_trace": -1}  # 1 where smaller is better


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
    optimum: str
    value: float
    proportions: tuple[float, ...]
    longest: float
    efficiency: float = math.nan


@dataclass(frozen=True)
class _Design:
    means: np.ndarray
    stress: np.ndarray
    use_stress: float
    withdrawal: float
    units: int | None

    def weights(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's A, and the proportions to withdraw; NaN if the withdrawals cannot be made."""
        failing, steps = -np.expm1(-length / self.means), len(self.means)
        proportions, entering = np.zeros(steps - 1), np.ones(steps)
        # H is the chance, per unit in a step, that none reaches the last; V corrects the number that enter.
        h, v, reaching = np.zeros(steps), np.zeros(steps), 1.0
        for _ in range(500):
            before = proportions.copy()
            for i in range(steps - 1):
                survivors = entering[i] * (1 - failing[i])
                proportions[i] = min(self.withdrawal * reaching / (survivors * (1 - v[i + 1])), 1 - 1e-12)
                entering[i + 1] = survivors * (1 - proportions[i])
            if self.units is not None:
                for i in reversed(range(steps - 1)):
                    h[i] = failing[i] + (1 - failing[i]) * h[i + 1] ** (1 - proportions[i])
                v[:-1] = h[0] ** (self.units - 1) / np.cumprod(np.append(1.0, h[1:-1] ** proportions[:-1]))
                reaching = 1 - h[0] ** self.units
            if self.units is None or (_ and np.abs(proportions - before).max() < 1e-13):
                break
        weights = entering / reaching * ((1 - v) * failing + length / self.means * (1 - h) * v)
        feasible = (proportions < 1 - 1e-9).all() and (proportions >= 0).all() and np.isfinite(weights).all()
        return (weights, proportions) if feasible else (weights * np.nan, proportions * np.nan)

    def value(self, criterion: str, length: float) -> float:
        weights, x = self.weights(length)[0], self.stress
        determinant = weights.sum() * (weights @ (x - weights @ x / weights.sum()) ** 2)
        trace = weights @ (1 + x**2)
        variance = weights @ (x - self.use_stress) ** 2 / determinant
        return float({"C": variance, "D": determinant, "A": trace / determinant, "information_trace": trace}[criterion])

    def longest(self) -> float:
        def feasible(length: float) -> bool:
            return bool(np.isfinite(self.weights(length)[0]).all())

        lengths = np.geomspace(self.means.min() / 1000, 20 * self.means[0], 200)
        low, high = 0.0, next((float(length) for length in lengths if not feasible(length)), math.inf)
        for _ in range(60 if math.isfinite(high) else 0):
            middle = (low + high) / 2
            low, high = (middle, high) if feasible(middle) else (low, middle)
        return high


def _best(design: _Design, criterion: str) -> StepLength:
    longest = design.longest()
    limit = min(longest, 20 * design.means[0])

    def badness(length: float) -> float:
        return _SIGNS[criterion] * design.value(criterion, length)

    grid = np.geomspace(min(limit, design.means.min()) / 1000, limit * (1 - 1e-6), 500)
    values = np.nan_to_num([badness(length) for length in grid], nan=np.inf)
    dips = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:]))
    if design.units is not None:
        # Given that the last step is reached, hopeless plans can score well. Han stops at 80% failed in step 1.
        dips = dips[grid[dips] <= design.means[0] * math.log(5)]
    if not len(dips):
        return StepLength(math.nan, "none", math.nan, (), longest)
    dip = dips[values[dips].argmin()]
    found = optimize.minimize_scalar(badness, bracket=tuple(grid[dip - 1 : dip + 2]))
    optimum = "global" if found.fun <= values.min() else "local"
    return StepLength(
        float(found.x), optimum, float(abs(found.fun)), tuple(design.weights(found.x)[1].tolist()), longest
    )


def optimal_step_length(
    mean_lives: Sequence[float],
    stress: Sequence[float],
    use_stress: float,
    *,
    withdrawal: float = 0.0,
    criterion: str = "C",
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
    criterion = validate.choice("criterion", criterion, _SIGNS)
    design = _Design(
        means,
        levels,
        validate.number("use_stress", use_stress),
        withdrawal,
        None if units is None else validate.whole("units", units, least=2),
    )
    with ignore_float_errors():
        best = _best(design, criterion)
        if units is not None:
            best = replace(
                best, efficiency=(_best(replace(design, units=None), criterion).value / best.value) ** _SIGNS[criterion]
            )
    if best.optimum == "none":
        warn(
            BoundaryWarning(
                f"there is no optimal step length by the criterion {criterion}: it improves as steps lengthen"
            )
        )
    elif best.optimum == "local":
        warn(
            BoundaryWarning(
                f"the step length {best.step_length:.4g} is only a local optimum: far longer steps score better"
            )
        )
    return best
