"""The chance that censoring has spared a unit that is still working."""

import numpy as np

from bayes_sslt.backends.ops import special
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.censoring import HybridTypeII, LateEntry, ProgressiveTypeII, TypeI, Unplanned
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.lifetime import Lifetime


def binomial(successes: np.ndarray, trials: np.ndarray | int, chance: np.ndarray) -> np.ndarray:
    """Return the binomial probabilities, which are 0 beyond `trials`."""
    log_factorial, failures = lambda x: special("gammaln")(x + 1), np.maximum(trials - successes, 0)
    ways = log_factorial(trials) - log_factorial(successes) - log_factorial(failures)
    log_chance = special("xlogy")(successes, chance) + special("xlog1py")(failures, -chance)
    return np.exp(np.where(successes <= trials, ways + log_chance, -np.inf))


def knots(plan: Plan) -> np.ndarray:
    """Return the cumulative hazards around which a count of failures ends the test."""
    units, failures = plan.units or 1, getattr(plan.censoring, "failures", None)
    if failures is None:
        return np.empty(0)
    running = units - np.arange(failures)
    if isinstance(plan.censoring, ProgressiveTypeII):
        running = running - np.cumsum([0, *plan.censoring.withdrawals[:-1]])
    mean, sd = (1 / running).sum(), np.sqrt((1 / running**2.0).sum())
    return np.maximum(mean + sd * np.array([-6.0, -2, 0, 2, 6]), 0)


def still_on_test(plan: Plan, life: Lifetime, time: np.ndarray) -> np.ndarray:
    """Return the chance that a unit which would outlive a time is still on test then."""
    scheme, units = plan.censoring, plan.units or 1
    spared = 1.0 * (time <= plan.deadline)
    if isinstance(scheme, Unplanned) and not isinstance(scheme.scheme, TypeI | None):
        raise ArgumentError(
            "the expected information is not available when units left early from a test that a failure "
            "ends; use the observed information"
        )
    if isinstance(scheme, LateEntry):
        raise ArgumentError(
            "the expected information is not available when units entered late; use the observed information"
        )
    if scheme is None or not hasattr(scheme, "failures"):
        return spared * _escapes_withdrawal(plan, life, time)
    failed = -np.expm1(-life.cumulative_hazard(time))
    if isinstance(scheme, ProgressiveTypeII):
        terms = (kept * binomial(np.array(k), units - 1, failed) for k, kept in enumerate(_kept_after(scheme)))
        return sum(terms, np.zeros(failed.shape))
    running = special("bdtr")(scheme.failures - 1, units - 1, failed)
    return np.where(time <= scheme.end_time, 1.0, running) if isinstance(scheme, HybridTypeII) else spared * running


def _kept_after(scheme: ProgressiveTypeII) -> np.ndarray:
    """The chance that one working unit is still on test once k others have failed, on test or off it."""
    units = scheme.least_units
    running = units - np.cumsum([0, *(1 + number for number in scheme.withdrawals)])  # by failures seen
    others = np.maximum(running - 1, 0)
    state, kept = np.eye(len(running))[0], []
    for alive in range(units - 1, 0, -1):
        kept.append(state.sum())
        seen = state * others / alive
        state = state - seen + np.append(0, seen[:-1] * running[1:] / np.maximum(others[:-1], 1))
    return np.array([*kept, state.sum()])


def _escapes_withdrawal(plan: Plan, life: Lifetime, time: np.ndarray) -> np.ndarray | float:
    """Follow the distribution of the number on test through a schedule of withdrawals."""
    schedule = plan.censoring.schedule(plan.change_times) if plan.censoring else []
    if not schedule:
        return 1.0
    units = plan.units or 1
    hazards = life.cumulative_hazard(np.array([when for when, _ in schedule]))
    number, kept = np.arange(units + 1), np.empty((*hazards.shape[:-1], len(schedule) + 1))
    by_share = getattr(plan.censoring, "proportions", None) is not None
    for index in np.ndindex(hazards.shape[:-1]):
        chance, expected = 1.0 * (number == units), [1.0]
        for (_, amount), gain in zip(schedule, np.diff(hazards[index], prepend=0), strict=True):
            likely = np.flatnonzero(chance > 1e-16)
            chance = binomial(number[:, None], likely, np.exp(-gain)) @ chance[likely]
            left = np.maximum(number - (np.floor(amount * number + 0.5) if by_share else amount), 0).astype(int)
            expected.append(expected[-1] * (chance @ left) / max(chance @ number, 1e-300))
            chance = np.bincount(left, chance, units + 1)
        kept[index] = expected
    return np.take_along_axis(kept, np.searchsorted([when for when, _ in schedule], time), axis=-1)
