"""How many units a stated precision needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, NoEstimateError, ReplicateWarning, warn
from bayes_sslt.experiment.censoring import ProgressiveTypeII
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.planning.scoring import Scorer, require_plan, sampling_warnings

_MOST_UNITS = {"C": 100_000, "posterior_variance": 5000}


@dataclass(frozen=True)
class UnitsNeeded:
    """The result of `units_needed`.

    Attributes
    ----------
    units, plan
        The fewest units that suffice (to 2% if that is found by simulation), and the plan with them.
    factor
        The precision that they give.
    no_estimate
        The chance that the plan yields no maximum-likelihood estimate.
    """

    units: int
    factor: float
    no_estimate: float
    plan: Any


def apportioned(units: int, shares: Any) -> list[int]:
    """Split units as near as can be to some shares."""
    return np.diff(np.round(units * np.cumsum([0, *shares]) / sum(shares))).astype(int).tolist()


def resized(plan: Any, units: int) -> Any:
    """Return a plan with another number of units, with its profiles, failures and withdrawals in proportion."""
    if not isinstance(plan, Plan):
        counts = apportioned(units, [own.units for own in plan.values()])
        return {name: resized(own, max(count, 1)) for (name, own), count in zip(plan.items(), counts, strict=True)}
    scheme: Any = plan.censoring
    ratio = units / (plan.units or 1)
    if isinstance(scheme, ProgressiveTypeII):
        failures = min(max(round(scheme.failures * ratio), 1), units)
        # Keep the share of all withdrawals that has been made by each share of the failures.
        made = [sum(scheme.withdrawals[: i * scheme.failures // failures]) for i in range(failures + 1)]
        totals = [round(count * (units - failures) / max(made[-1], 1)) for count in made[:-1]] + [units - failures]
        scheme = ProgressiveTypeII([after - before for before, after in zip(totals, totals[1:], strict=False)])  # noqa: RUF007
    elif hasattr(scheme, "failures"):
        scheme = replace(scheme, failures=min(max(round(scheme.failures * ratio), 1), units))
    elif getattr(scheme, "withdrawals", None):
        scheme = replace(scheme, withdrawals=[int(count * ratio) for count in scheme.withdrawals])
    return plan.replace(units=units, censoring=scheme)


def _fewest(variance: Callable[[int], float], wanted: float, units: int, most: int, *, exact: bool) -> int:
    """Return the fewest units whose variance is small enough, or `most` + 1. A simulated one is searched to 2%."""
    too_few, enough, units = 0, most + 1, min(units, most)
    while enough - too_few > (1 if exact or enough > most else max(enough // 50, 1)):
        too_few, enough = (too_few, units) if variance(units) <= wanted else (units, enough)
        # The variance falls about as 1/units, though far faster while some tests leave a slope to the prior.
        guess = math.ceil(min(units * variance(units) / wanted, most if exact else min(4 * units, most)))
        # A guess near an end of the bracket would shrink it by a unit at a time.
        margin = max((min(enough, 2 * too_few + 2) - too_few) // 5, 1)
        units = int(np.clip(guess, too_few + margin, max(enough - margin, too_few + 1)))
    return enough


def units_needed(
    model: Model, values: Any, plan: Plans, *, factor: float, level: float = 0.95, criterion: str = "C", **settings: Any
) -> UnitsNeeded:
    """Find how many units give a life at use to within a factor.

    Parameters
    ----------
    model, values, plan
        As in `optimal_change_time`. The plan's profiles, failures and withdrawals grow with its units.
    factor, level
        The interval at `level` should reach from the estimate over `factor` to the estimate times it.
    criterion
        ``"C"`` for the asymptotic variance, or ``"posterior_variance"`` for the expected posterior one.
    **settings
        `life`, `priors`, `causes`, `replicates`, `seed`, `workers`, `client` and `progress`, as there.

    Examples
    --------
    >>> plan = sslt.Plan(units=10)  # run to the last failure, the variance of log life is 1/units
    >>> sslt.units_needed(sslt.Model("exponential"), {"scale": 100}, plan, factor=1.5, seed=1).units
    24
    """
    given = sum(own.units or 0 for own in require_plan(plan, several=True).plans)
    if validate.number("factor", factor) <= 1:
        raise ArgumentError(f"factor must be above 1, not {factor:g}; for limits within 20% of the estimate give 1.2")
    z = NormalDist().inv_cdf((1 + validate.proportion("level", level)) / 2)
    wanted, most = (math.log(factor) / z) ** 2, _MOST_UNITS[validate.choice("criterion", criterion, _MOST_UNITS)]
    scorer = validate.build(
        Scorer.of, {"model": model, "values": values, "plan": plan, "criterion": criterion, **settings}, "units_needed"
    )

    worth_at = cache(lambda units: scorer.worths([resized(plan, units)])[0])

    @cache
    def variance(units: int) -> float:
        return scorer.exact_value(resized(plan, units)) if criterion == "C" else worth_at(units).value

    enough = _fewest(variance, wanted, given, most, exact=criterion == "C")
    if enough > most:
        raise NoEstimateError(
            f"even {most} units do not give a factor of {factor:g}; lengthen the test or ask for less"
        )
    worth = worth_at(enough)
    warnings = sampling_warnings([worth])
    if worth.no_estimate > 0.05 and criterion == "C":
        text = f"{enough} units have a {worth.no_estimate:.0%} chance of no estimate; consider more"
        warnings.append(ReplicateWarning(text))
    for warning in warnings:
        warn(warning)
    found = resized(plan, enough)
    units = sum(own.units or 0 for own in Layout.of(found).plans)  # a profile keeps at least one
    return UnitsNeeded(units, math.exp(z * math.sqrt(variance(enough))), worth.no_estimate, found)
