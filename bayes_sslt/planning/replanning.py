"""Choosing again, while a test runs, when to raise the stress and whether to go on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from statistics import NormalDist
from typing import Any

import numpy as np

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.durations import converted, number_and_unit
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.planning.candidates import candidate_plans, default_times, horizon
from bayes_sslt.planning.change_time import change_columns
from bayes_sslt.planning.criteria import log_variance
from bayes_sslt.planning.optimum import OptimalPlan, best_of, edge_warnings, optimum
from bayes_sslt.planning.running import Running
from bayes_sslt.planning.scoring import Scorer, require_plan
from bayes_sslt.planning.values import PlanningValues

_EFFECTIVE_DRAWS = 2000
# Past this variance of its log, a life is unknown. If such tests were told apart by how vague their prior is, the best
# advice for a slow first step would be to give up on it, and so be sure to learn nothing. A much lower cap would
# make light of that outcome, and gamble on it.
_USELESS = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class Replan(OptimalPlan):
    """The result of `replan`: an `OptimalPlan` for the rest of the test, and what to do now.

    Attributes
    ----------
    action
        ``"raise"`` the stress now, ``"wait"`` until `next_change`, ``"continue"`` with no change left, or ``"stop"``.
    working
        The number of units taken to be still on test.
    variance_now
        The posterior variance of log life if the test stopped now. `value` is that expected at its end.
    as_planned
        That expected at the end of the plan as it was given.
    """

    now: float
    action: str
    working: int
    variance_now: float
    as_planned: float

    @property
    def next_change(self) -> float | None:
        """The first of the best plan's change times that is still to come."""
        return next((time for time in self.plan.change_times if time >= self.now), None)

    def _heading(self) -> str:
        advice = {
            "raise": "Raise the stress now.",
            "wait": f"Raise the stress at {display.time(self.next_change or 0, self.plan.time_unit)}.",
            "continue": "Let the test run on.",
            "stop": "Stop the test: the life is known well enough, or running on would add little.",
        }[self.action]
        now, planned, best = map(display.figure, (self.variance_now, self.as_planned, self.value))
        variances = (
            f"The variance is {now} now. With the {self.working} units that still work, expect {planned} at the end"
        )
        return "\n".join([advice, f"{variances} as planned, and {best} at best.", super()._heading()])


def replan(
    model: Model,
    values: Any,
    plan: Plan,
    data: Any = None,
    *,
    now: Any = 0,
    candidates: Sequence[Any] | None = None,
    factor: float | None = None,
    level: float = 0.95,
    tolerance: float = 0.05,
    **settings: Any,
) -> Replan:
    """Say when to raise the stress in a test that is running, or whether to stop it.

    The criterion is the expected posterior variance of log life at the test's end, given what has been seen and the
    wear that the survivors carry. Once the test has begun, a variance above 100 counts as 100: the life is unknown.

    Parameters
    ----------
    values
        What was believed before the test, as in `optimal_change_time`. Priors or a pilot's posterior are updated with
        the data. Plain values are moved as far as the data demand.
    plan
        The whole test. Its change times before `now` have happened, and the later ones are chosen again.
    data
        The failures and withdrawals so far: a path, a DataFrame or `Data`; None if there are none. Every other unit of
        the plan is still working.
    now
        How long the test has run.
    candidates
        Times to try, counted from the start. By default a grid from `now` on. The plan's own are always tried.
    factor, level
        Stop once the life is known to within this factor, as in `units_needed`.
    tolerance
        Stop, too, if running on would lower the variance by less than this share.
    model, **settings
        As in `optimal_change_time`, without `criterion`.

    Examples
    --------
    >>> import pandas as pd
    >>> plan = sslt.Plan([600], stress=[15, 20], use_stress=10, units=20, censoring=sslt.TypeI(700))
    >>> so_far = pd.DataFrame({"time": range(10, 160, 10)})  # the first step has failed most units already
    >>> model = sslt.Model("exponential", "loglinear")
    >>> sslt.replan(model, {"scale": [500, 50]}, plan, so_far, now=160, candidates=[160], replicates=50, seed=1).action
    'raise'
    """
    layout, tolerance = require_plan(plan), validate.positive("tolerance", tolerance)
    if (now := converted(*number_and_unit("now", now), plan.time_unit)) < 0:
        raise ArgumentError(f"now must be 0 or more, not {now:g}")
    if factor is not None and validate.number("factor", factor) <= 1:
        raise ArgumentError(f"factor must be above 1, not {factor:g}; for limits within 20% of the estimate give 1.2")
    enough = (math.log(factor or 1) / NormalDist().inv_cdf((1 + validate.proportion("level", level)) / 2)) ** 2
    if "criterion" in settings:
        raise ArgumentError("replan always goes by the posterior variance; leave criterion out")
    given = {"model": model, "values": values, "plan": plan, "criterion": "posterior_variance", **settings}
    scorer = validate.build(Scorer.of, given, "replan")
    running = Running.of(data, plan, now, scorer.planning_values.parameters.causes)
    scorer = replace(scorer, planning_values=_updated(scorer, layout, running), simulator=running.continued)
    scorer = replace(scorer, most_variance=_USELESS) if now else scorer
    plans = _candidates(scorer, plan, now, candidates)
    worths, columns = scorer.worths(plans), partial(change_columns, False)
    best, variance = plans[best_of(scorer, worths)], _variance_now(scorer, plan, running)
    coming = [time for time in best.change_times if time >= now]
    found = optimum(
        scorer, plans, worths, columns, tolerance, [] if now in coming else edge_warnings(plans, best, columns)
    )
    action = "raise" if now in coming else "wait" if coming else "continue"
    if now and (variance <= enough or found.value > (1 - tolerance) * min(variance, _USELESS)):
        action = "stop"
    facts: dict[str, Any] = {"variance_now": variance, "as_planned": worths[plans.index(plan)].value}
    return Replan(**vars(found), now=now, action=action, working=running.working or plan.units or 0, **facts)


def _posterior(prior: Any, running: Running, seed: int) -> Any:
    from bayes_sslt.bayes.sampler.importance import posteriors

    assert running.records
    return next(posteriors(prior, running.records, np.random.default_rng([seed, 3]), _EFFECTIVE_DRAWS))


def _updated(scorer: Scorer, layout: Layout, running: Running) -> PlanningValues:
    planning_values = scorer.planning_values
    if running.records is None:
        return planning_values
    parameters, param_vectors = planning_values.under(planning_values.parameters.model, layout)
    if planning_values.as_priors is None:
        return PlanningValues(parameters, running.corrected(parameters, param_vectors[0])[None])
    so_far = _posterior(type(scorer.prior).of(parameters, planning_values.as_priors), running, scorer.seed)
    drawn = np.random.default_rng([scorer.seed, 4]).choice(
        so_far.param_vectors[0], scorer.replicates, p=so_far.weights[0]
    )
    return PlanningValues(parameters, drawn, planning_values.as_priors)


def _variance_now(scorer: Scorer, plan: Plan, running: Running) -> float:
    trial = scorer.trials(plan)[0]
    if running.records is None:
        param_vectors = trial.prior.param_vector(
            trial.prior.draw(_EFFECTIVE_DRAWS, np.random.default_rng([scorer.seed, 3]))
        )
        return float(np.nanvar(np.clip(trial.life_at_use().linked(param_vectors), -700, 700)))
    return float(log_variance(trial.life_at_use(), _posterior(trial.prior, running, scorer.seed))[0])


def _candidates(scorer: Scorer, plan: Plan, now: float, times: Any) -> list[Plan]:
    """Return the plan as it is, and with its changes to come at other times."""
    past = [time for time in plan.change_times if time < now]
    if not (changes := len(plan.change_times) - len(past)):
        return [plan]
    if times is None:
        latest = horizon(scorer.model, scorer.planning_values, plan) if not past else 0.0
        latest = min(max(latest, 2 * now, *(plan.change_times if past else ())) * (1.5 if past else 1), plan.deadline)
        later = default_times(scorer.model, latest - now, changes)
        times = [now] * bool(now) + [float(f"{now + time:.6g}") for time in later if now + time < plan.deadline]
    given = validate.listed(times)
    if any(map(validate.is_list, given)):
        rest = [validate.listed(own) for own in given]
    else:
        rest = list(map(list, combinations(sorted({validate.positive("candidates", time) for time in given}), changes)))
    if early := [own[0] for own in rest if own and validate.number("candidates", own[0]) < now]:
        raise ArgumentError(f"the candidate {early[0]:g} has passed: now is {now:g}; count each from the test's start")
    return list(dict.fromkeys([*candidate_plans(plan, [[*past, *own] for own in rest], None), plan]))
