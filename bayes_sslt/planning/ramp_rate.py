"""`optimal_ramp_rate`: choose how fast to raise the stress in a ramp-stress test."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.planning.criteria import CriterionName
from bayes_sslt.planning.optimum import OptimalPlan, edge_warnings, index_of_best, optimum, ramp_rate_of
from bayes_sslt.planning.scoring import Scorer, require_plan
from bayes_sslt.planning.values import Causes, Values

if TYPE_CHECKING:
    from distributed import Client

    from bayes_sslt.bayes.posterior import Priors

_COARSE_GRID = np.geomspace(1 / 8, 8, 13)  # multiples of the plan's rate, a factor of √2 apart
_FINE_GRID = 2 ** (np.array([-2, -1, 1, 2]) / 6)  # multiples of the best of those, between it and its neighbours


def optimal_ramp_rate(
    model: Model,
    values: Values,
    plan: Plan,
    *,
    criterion: CriterionName = "posterior_variance",
    candidates: Sequence[float] | np.ndarray | None = None,
    tolerance: float = 0.05,
    life: str = "B10",
    parameters: Sequence[str] | None = None,
    priors: "Priors" = None,
    causes: Causes = None,
    replicates: int = 1000,
    seed: int | None = None,
    workers: int | None = 1,
    client: "Client | str | None" = None,
    progress: bool = True,
) -> OptimalPlan:
    """Find the rate of raising the stress that makes a test most informative.

    Parameters
    ----------
    plan
        The test, whose schedule has a ramp. Each candidate runs that whole schedule faster or slower, and keeps the
        plan's end.
    candidates
        Rates of the first ramp, in stress for each unit of time. By default from an eighth of the plan's own to eight
        times it, and then more finely around the best.
    model, values, criterion, tolerance
        As in `optimal_change_time`, which gives each criterion's formula.
    life, parameters, priors, causes, replicates, seed, workers, client, progress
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
    planned_rate = ramp_rate_of(plan)
    if planned_rate is None:
        raise ArgumentError("the plan has no ramp; give it one, such as schedule=Schedule([0, 600], [20, 80])")
    tolerance = validate.positive("tolerance", tolerance)

    def plans_at(rates: list[float]) -> list[Plan]:
        schedule: Any = plan.schedule
        return [plan.replace(schedule=replace(schedule, times=schedule.times * planned_rate / rate)) for rate in rates]

    def columns(candidate: Plan) -> dict[str, Any]:
        return {"ramp_rate": ramp_rate_of(candidate)}

    rates = _three_digits(planned_rate * _COARSE_GRID) if candidates is None else validate.listed(candidates)
    plans = plans_at(sorted({validate.positive("candidates", rate) for rate in rates}))
    if not plans:
        raise ArgumentError("candidates is an empty list; give at least one rate")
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
    scores = scorer.score(plans)
    best = plans[index_of_best(scorer, scores)]
    warnings = edge_warnings(plans, best, columns)
    if candidates is None and not warnings:
        near_best = plans_at(_three_digits(ramp_rate_of(best) * _FINE_GRID))
        plans += near_best
        scores += scorer.score(near_best)
    return optimum(scorer, plans, scores, columns, tolerance, warnings)


def _three_digits(rates: np.ndarray) -> list[float]:
    """Round rates to three significant digits."""
    return [float(f"{rate:.3g}") for rate in rates]
