"""Choosing how fast to ramp."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.planning.optimum import OptimalPlan, best_of, edge_warnings, optimum, ramp_rate_of
from bayes_sslt.planning.scoring import Scorer, require_plan


def optimal_ramp_rate(
    model: Model,
    values: Any,
    plan: Plan,
    *,
    criterion: str = "posterior_variance",
    candidates: Sequence[float] | None = None,
    tolerance: float = 0.05,
    **settings: Any,
) -> OptimalPlan:
    """Find how fast to raise the stress so that a test tells the most.

    Parameters
    ----------
    plan
        The test, whose schedule has a ramp. Each candidate runs that whole schedule faster or slower, and keeps the
        plan's end.
    candidates
        Rates of the first ramp, in stress for each unit of time. By default from an eighth of the plan's own to eight
        times it, and then more finely around the best.
    model, values, criterion, tolerance, **settings
        As in `optimal_change_time`.

    Examples
    --------
    >>> ramp = sslt.Schedule([0, 500], [20, 60])
    >>> plan = sslt.Plan(schedule=ramp, units=50, censoring=sslt.TypeI(1000), use_stress=10)
    >>> model, values = sslt.Model("exponential", "loglinear"), {"intercept": 10, "slope": -0.1}
    >>> best = sslt.optimal_ramp_rate(model, values, plan, criterion="C", replicates=100, seed=1)
    >>> bool(best.nearly_best[0] <= best.ramp_rate <= best.nearly_best[1] < 0.08)
    True
    """
    require_plan(plan)
    if (own := ramp_rate_of(plan)) is None:
        raise ArgumentError("the plan has no ramp; give it one, such as schedule=Schedule([0, 600], [20, 80])")
    tolerance = validate.positive("tolerance", tolerance)

    def at(rates: Any) -> list[Plan]:
        return [plan.replace(schedule=replace(plan.schedule, times=plan.schedule.times * own / rate)) for rate in rates]

    def columns(candidate: Plan) -> dict[str, Any]:
        return {"ramp_rate": ramp_rate_of(candidate)}

    rates = _rounded(own * np.geomspace(1 / 8, 8, 13)) if candidates is None else validate.listed(candidates)
    if not (plans := at(sorted({validate.positive("candidates", rate) for rate in rates}))):
        raise ArgumentError("candidates is an empty list; give at least one rate")
    given = {"model": model, "values": values, "plan": plan, "criterion": criterion, **settings}
    scorer = validate.build(Scorer.of, given, "optimal_ramp_rate")
    worths = scorer.worths(plans)
    warnings = edge_warnings(plans, best := plans[best_of(scorer, worths)], columns)
    if candidates is None and not warnings:
        plans += (closer := at(_rounded(ramp_rate_of(best) * 2 ** (np.array([-2, -1, 1, 2]) / 6))))
        worths += scorer.worths(closer)
    return optimum(scorer, plans, worths, columns, tolerance, warnings)


def _rounded(rates: np.ndarray) -> list[float]:
    return [float(f"{rate:.3g}") for rate in rates]
