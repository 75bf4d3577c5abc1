"""The probability that a working unit has not yet been censored, under each censoring scheme.

Multiplied by the survival function and the number of units, it gives the expected number at risk, which the expected
information needs.
"""

import numpy as np

from bayes_sslt.backends.ops import special
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.censoring import HybridTypeII, LateEntry, ProgressiveTypeII, TypeI, Unplanned
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.lifetime import Lifetime

_NEGLIGIBLE_PROBABILITY = 1e-16
_STANDARD_DEVIATIONS = np.array([-6.0, -2, 0, 2, 6])


def _log_factorial(number: np.ndarray | int) -> np.ndarray:
    return special("gammaln")(number + 1)


def binomial(successes: np.ndarray, trials: np.ndarray | int, probability: np.ndarray) -> np.ndarray:
    """Return the binomial probability mass function, which is 0 where `successes` exceeds `trials`."""
    failures = np.maximum(trials - successes, 0)
    log_coefficient = _log_factorial(trials) - _log_factorial(successes) - _log_factorial(failures)
    log_powers = special("xlogy")(successes, probability) + special("xlog1py")(failures, -probability)
    return np.exp(np.where(successes <= trials, log_coefficient + log_powers, -np.inf))


def hazards_near_last_failure(plan: Plan) -> np.ndarray:
    """Return cumulative hazards that span the likely end of a test which stops at a set number of failures.

    With n_i units on test before failure i, the cumulative hazard at the last failure is a sum of independent
    exponential variables with the rates n_i. Its mean is ``Σ 1/n_i`` and its variance ``Σ 1/n_i²``. The result is
    empty for any other kind of test.
    """
    failures = getattr(plan.censoring, "failures", None)
    if failures is None:
        return np.empty(0)
    on_test = (plan.units or 1) - np.arange(failures)
    if isinstance(plan.censoring, ProgressiveTypeII):
        on_test = on_test - np.cumsum([0, *plan.censoring.withdrawals[:-1]])
    mean, sd = (1 / on_test).sum(), np.sqrt((1 / on_test**2.0).sum())
    return np.maximum(mean + sd * _STANDARD_DEVIATIONS, 0)


def still_on_test(plan: Plan, life: Lifetime, time: np.ndarray) -> np.ndarray:
    """Return the probability that a unit is uncensored at each time, given that its life is longer than that.

    When censoring is triggered by failures, this depends on how many of the other n − 1 units have lives shorter than
    t. That number is binomial, with the probability F(t).
    """
    scheme, units = plan.censoring, plan.units or 1
    if isinstance(scheme, Unplanned) and not isinstance(scheme.scheme, TypeI | None):
        raise ArgumentError(
            "the expected information is not available when units left early from a test that a failure "
            "ends; use the observed information"
        )
    if isinstance(scheme, LateEntry):
        raise ArgumentError(
            "the expected information is not available when units entered late; use the observed information"
        )
    before_deadline = 1.0 * (time <= plan.deadline)
    if scheme is None or not hasattr(scheme, "failures"):
        return before_deadline * _not_withdrawn_by_time(plan, life, time)

    cdf = -np.expm1(-life.cumulative_hazard(time))
    if isinstance(scheme, ProgressiveTypeII):
        terms = (
            not_withdrawn * binomial(np.array(shorter_lives), units - 1, cdf)
            for shorter_lives, not_withdrawn in enumerate(_not_withdrawn_by_failures(scheme))
        )
        return sum(terms, np.zeros(cdf.shape))
    too_few_failures = special("bdtr")(scheme.failures - 1, units - 1, cdf)  # the binomial distribution function
    if isinstance(scheme, HybridTypeII):
        return np.where(time <= scheme.end_time, 1.0, too_few_failures)
    return before_deadline * too_few_failures


def _not_withdrawn_by_failures(scheme: ProgressiveTypeII) -> np.ndarray:
    """Return, for k = 0, …, n − 1, the probability that a working unit is still on test after k other lives end.

    Those k include the lives of withdrawn units, which end unobserved. The number of observed failures is a Markov
    chain in k. The next life to end is equally likely to be any of the others, and is observed if it is on test.
    """
    on_test = scheme.least_units - np.cumsum([0, *(1 + withdrawn for withdrawn in scheme.withdrawals)])
    others_on_test = np.maximum(on_test - 1, 0)  # both are indexed by the number of observed failures
    # state[i] is the probability that i failures have been observed and that this unit is still on test.
    state = np.eye(len(on_test))[0]
    probabilities = []
    for others_working in range(scheme.least_units - 1, 0, -1):
        probabilities.append(state.sum())
        observed = state * others_on_test / others_working
        observed_and_kept = observed[:-1] * on_test[1:] / np.maximum(others_on_test[:-1], 1)
        state = state - observed + np.append(0, observed_and_kept)
    return np.array([*probabilities, state.sum()])


def _not_withdrawn_by_time(plan: Plan, life: Lifetime, time: np.ndarray) -> np.ndarray | float:
    """Return the probability that a working unit has not been withdrawn, when withdrawals are at set times."""
    schedule = plan.censoring.schedule(plan.change_times) if plan.censoring else []
    if not schedule:
        return 1.0
    withdrawal_times, amounts = [when for when, _ in schedule], [amount for _, amount in schedule]
    are_proportions = getattr(plan.censoring, "proportions", None) is not None
    hazards = life.cumulative_hazard(np.array(withdrawal_times))
    kept = np.empty((*hazards.shape[:-1], len(schedule) + 1))
    for index in np.ndindex(hazards.shape[:-1]):
        kept[index] = _kept_after_each_withdrawal(plan.units or 1, hazards[index], amounts, are_proportions)
    return np.take_along_axis(kept, np.searchsorted(withdrawal_times, time), axis=-1)


def _kept_after_each_withdrawal(
    units: int, cumulative_hazards: np.ndarray, amounts: list[float], are_proportions: bool
) -> list[float]:
    """Return the probability that a working unit is on test at the start, and after each withdrawal.

    The distribution of the number on test is followed through the schedule. A withdrawal multiplies the probability
    by ``E[number after it] / E[number before it]``.
    """
    number = np.arange(units + 1)
    distribution = 1.0 * (number == units)
    kept = [1.0]
    for amount, hazard_increment in zip(amounts, np.diff(cumulative_hazards, prepend=0), strict=True):
        likely = np.flatnonzero(distribution > _NEGLIGIBLE_PROBABILITY)
        distribution = binomial(number[:, None], likely, np.exp(-hazard_increment)) @ distribution[likely]
        withdrawn = np.floor(amount * number + 0.5) if are_proportions else amount
        remaining = np.maximum(number - withdrawn, 0).astype(int)
        kept.append(kept[-1] * (distribution @ remaining) / max(distribution @ number, 1e-300))
        distribution = np.bincount(remaining, distribution, units + 1)
    return kept
