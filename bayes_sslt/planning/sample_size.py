"""`units_needed`: the sample size that gives a stated precision, and the resizing of plans that it needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, NoEstimateError, ReplicateWarning, warn
from bayes_sslt.experiment.censoring import ProgressiveTypeII
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.planning.optimum import MAX_NO_ESTIMATE
from bayes_sslt.planning.scoring import PlanScore, Scorer, require_plan, sampling_warnings
from bayes_sslt.planning.values import Causes, Values

if TYPE_CHECKING:
    from distributed import Client

    from bayes_sslt.bayes.posterior import Priors

_MAX_UNITS = {"C": 100_000, "posterior_variance": 5000}


@dataclass(frozen=True)
class UnitsNeeded:
    """The result of `units_needed`.

    Attributes
    ----------
    units, plan
        The fewest units that suffice (to 2% if that is found by simulation), and the plan with them.
    factor
        The precision that they give: the limits are the estimate divided and multiplied by this.
    no_estimate
        The chance that the plan yields no maximum-likelihood estimate.
    """

    units: int
    factor: float
    no_estimate: float
    plan: Plans


def apportioned(units: int, shares: Any) -> list[int]:
    """Split a whole number into whole numbers that are as nearly as possible in proportion to `shares`."""
    return np.diff(np.round(units * np.cumsum([0, *shares]) / sum(shares))).astype(int).tolist()


def resized(plan: Any, units: int) -> Any:
    """Return a plan with another number of units, with its profiles, failures and withdrawals in proportion."""
    if not isinstance(plan, Plan):
        counts = apportioned(units, [profile.units for profile in plan.values()])
        pairs = zip(plan.items(), counts, strict=True)
        return {name: resized(profile, max(count, 1)) for (name, profile), count in pairs}
    scheme: Any = plan.censoring
    ratio = units / (plan.units or 1)
    if hasattr(scheme, "failures"):
        failures = min(max(round(scheme.failures * ratio), 1), units)
        if isinstance(scheme, ProgressiveTypeII):
            scheme = _resized_progressive(scheme, units, failures)
        else:
            scheme = replace(scheme, failures=failures)
    elif getattr(scheme, "withdrawals", None):
        scheme = replace(scheme, withdrawals=[int(count * ratio) for count in scheme.withdrawals])
    return plan.replace(units=units, censoring=scheme)


def _resized_progressive(scheme: ProgressiveTypeII, units: int, failures: int) -> ProgressiveTypeII:
    """Return a scheme in which the same share of the withdrawals has been made by each share of the failures."""
    old_totals = [sum(scheme.withdrawals[: i * scheme.failures // failures]) for i in range(failures + 1)]
    withdrawn = units - failures
    totals = [round(total * withdrawn / max(old_totals[-1], 1)) for total in old_totals[:-1]] + [withdrawn]
    return ProgressiveTypeII([after - before for before, after in pairwise(totals)])


def _fewest_units(variance: Callable[[int], float], target: float, start: int, max_units: int, *, exact: bool) -> int:
    """Return the fewest units whose variance is at most `target`, or ``max_units + 1`` if there are none.

    The search narrows a bracket around the answer. Unless the variance is `exact`, it stops at a width of 2%.
    """
    too_few, enough = 0, max_units + 1
    units = min(start, max_units)
    while True:
        if variance(units) <= target:
            enough = units
        else:
            too_few = units
        final_width = 1 if exact or enough > max_units else max(enough // 50, 1)
        if enough - too_few <= final_width:
            return enough
        # The variance falls about as 1/units. A posterior variance falls far faster while some tests fail to identify
        # a slope, so its guess may at most quadruple.
        max_guess = max_units if exact else min(4 * units, max_units)
        guess = math.ceil(min(units * variance(units) / target, max_guess))
        # Keep the guess away from the ends of the bracket, which would otherwise shrink by one unit at a time.
        margin = max((min(enough, 2 * too_few + 2) - too_few) // 5, 1)
        units = int(np.clip(guess, too_few + margin, max(enough - margin, too_few + 1)))


def units_needed(
    model: Model,
    values: Values,
    plan: Plans,
    *,
    factor: float,
    level: float = 0.95,
    criterion: Literal["C", "posterior_variance"] = "C",
    life: str = "B10",
    parameters: Sequence[str] | None = None,
    priors: "Priors" = None,
    causes: Causes = None,
    replicates: int = 1000,
    seed: int | None = None,
    workers: int | None = 1,
    client: "Client | str | None" = None,
    progress: bool = True,
) -> UnitsNeeded:
    """Find how many units are needed to estimate a life at the use stress to within a factor.

    The answer is the fewest units for which the variance of log life is at most ``(log(factor) / z)²``, where
    ``z = Φ⁻¹((1 + level)/2)``.

    Parameters
    ----------
    model, values, plan
        As in `optimal_change_time`. The plan's profiles, failures and withdrawals grow with its units.
    factor, level
        The interval at `level` should reach from the estimate over `factor` to the estimate times it.
    criterion
        ``"C"`` for the asymptotic variance, or ``"posterior_variance"`` for the expected posterior one.
    life, parameters, priors, causes, replicates, seed, workers, client, progress
        As in `optimal_change_time`.

    Examples
    --------
    >>> plan = sslt.Plan(units=10)  # run to the last failure, the variance of log life is 1/units
    >>> sslt.units_needed(sslt.Model("exponential"), {"scale": 100}, plan, factor=1.5, seed=1).units
    24
    """
    planned_units = sum(profile.units or 0 for profile in require_plan(plan, several=True).plans)
    if validate.number("factor", factor) <= 1:
        raise ArgumentError(f"factor must be above 1, not {factor:g}; for limits within 20% of the estimate give 1.2")
    z = NormalDist().inv_cdf((1 + validate.proportion("level", level)) / 2)
    target = (math.log(factor) / z) ** 2
    max_units = _MAX_UNITS[validate.choice("criterion", criterion, _MAX_UNITS)]
    scorer = Scorer.of(
        model,
        values,
        plan,
        criterion,
        life=life,
        parameters=parameters,
        priors=priors,
        causes=causes,
        replicates=replicates,
        seed=seed,
        workers=workers,
        client=client,
        progress=progress,
    )

    @cache
    def score_at(units: int) -> PlanScore:
        return scorer.score([resized(plan, units)])[0]

    @cache
    def variance(units: int) -> float:
        return scorer.information_value(resized(plan, units)) if criterion == "C" else score_at(units).value

    enough = _fewest_units(variance, target, planned_units, max_units, exact=criterion == "C")
    if enough > max_units:
        raise NoEstimateError(
            f"even {max_units} units do not give a factor of {factor:g}; lengthen the test or ask for less"
        )
    score = score_at(enough)
    warnings = sampling_warnings([score])
    if score.no_estimate > MAX_NO_ESTIMATE and criterion == "C":
        text = f"{enough} units have a {score.no_estimate:.0%} chance of no estimate; consider more"
        warnings.append(ReplicateWarning(text))
    for warning in warnings:
        warn(warning)
    new_plan = resized(plan, enough)
    # This can exceed `enough`, since every profile keeps at least one unit.
    units = sum(profile.units or 0 for profile in Layout.of(new_plan).plans)
    return UnitsNeeded(units, math.exp(z * math.sqrt(variance(enough))), score.no_estimate, new_plan)
