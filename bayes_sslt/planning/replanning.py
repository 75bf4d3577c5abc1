"""`replan`: while a test runs, choose again when to raise the stress, and decide whether to stop."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.durations import converted, number_and_unit
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.planning.candidates import ChangeTimes, candidate_plans, default_times, latest_change_time
from bayes_sslt.planning.change_time import change_time_columns
from bayes_sslt.planning.criteria import variance_of_log
from bayes_sslt.planning.optimum import OptimalPlan, edge_warnings, index_of_best, optimum
from bayes_sslt.planning.running import Running
from bayes_sslt.planning.scoring import Scorer, require_plan
from bayes_sslt.planning.values import Causes, PlanningValues, Values

if TYPE_CHECKING:
    from distributed import Client

    from bayes_sslt.bayes.posterior import Priors
    from bayes_sslt.bayes.priors.joint import JointPrior
    from bayes_sslt.bayes.sampler.importance import Weighted

_EFFECTIVE_DRAWS = 2000  # the effective sample size of the posterior given the data so far
# Once the test has begun, posterior variances of log life are capped at this value, at which the life is unknown.
# Without a cap, uninformative tests would be ranked by the width of their priors, and the best advice for a first step
# with no failures would be to abandon it. A much lower cap would penalise an uninformative test too little.
_MAX_VARIANCE = 100.0
_MAX_LOG_LIFE = 700  # the exponential of more would overflow
_GRID_EXTENSION = 1.5  # after the first change of stress, the default grid runs this far past the last planned one

Action = Literal["raise", "wait", "continue", "stop"]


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
        The posterior variance of log life if the test stopped now. `value` is the variance expected at the end
        of the best plan.
    as_planned
        The variance expected at the end of the plan as it was given.
    """

    plan: Plan
    now: float
    action: Action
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
    values: Values,
    plan: Plan,
    data: Data | pd.DataFrame | str | os.PathLike[str] | None = None,
    *,
    now: float | str = 0,
    candidates: ChangeTimes | None = None,
    factor: float | None = None,
    level: float = 0.95,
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
) -> Replan:
    """Say when to raise the stress in a test that is running, or whether to stop it.

    The criterion is the expected posterior variance of log life at the test's end, ``E Var(log L | all data)``, given
    the data so far and the exposure that the survivors have accumulated. Once the test has begun, a variance above 100
    counts as 100: the life is unknown.

    Parameters
    ----------
    values
        The planning values from before the test, as in `optimal_change_time`. Priors or a pilot's posterior are updated
        with the data. Fixed values are replaced by a penalised maximum-likelihood estimate that shrinks towards them.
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
    model, life, parameters, priors, causes, replicates, seed, workers, client, progress
        As in `optimal_change_time`.

    Examples
    --------
    >>> import pandas as pd
    >>> plan = sslt.Plan([600], stress=[15, 20], use_stress=10, units=20, censoring=sslt.TypeI(700))
    >>> so_far = pd.DataFrame({"time": range(10, 160, 10)})  # the first step has failed most units already
    >>> model = sslt.Model("exponential", "loglinear")
    >>> sslt.replan(model, {"scale": [500, 50]}, plan, so_far, now=160, candidates=[160], replicates=50, seed=1).action
    'raise'
    """
    layout = require_plan(plan)
    tolerance = validate.positive("tolerance", tolerance)
    now = converted(*number_and_unit("now", now), plan.time_unit)
    if now < 0:
        raise ArgumentError(f"now must be 0 or more, not {now:g}")
    if factor is not None and validate.number("factor", factor) <= 1:
        raise ArgumentError(f"factor must be above 1, not {factor:g}; for limits within 20% of the estimate give 1.2")
    z = NormalDist().inv_cdf((1 + validate.proportion("level", level)) / 2)
    target_variance = (math.log(factor or 1) / z) ** 2
    scorer = Scorer.of(
        model,
        values,
        plan,
        "posterior_variance",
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
    has_begun = now > 0
    running = Running.of(data, plan, now, scorer.planning_values.parameters.causes)
    scorer = replace(scorer, planning_values=_updated_values(scorer, layout, running), simulator=running.continued)
    if has_begun:
        scorer = replace(scorer, max_variance=_MAX_VARIANCE)
    plans = _candidates(scorer, plan, now, candidates)
    scores = scorer.score(plans)
    best = plans[index_of_best(scorer, scores)]
    variance_now = _variance_now(scorer, plan, running)
    remaining_changes = [time for time in best.change_times if time >= now]
    # No change can be earlier than now, so that edge of the grid needs no warning.
    warnings = [] if now in remaining_changes else edge_warnings(plans, best, change_time_columns)
    result = optimum(scorer, plans, scores, change_time_columns, tolerance, warnings)

    gains_little = result.value > (1 - tolerance) * min(variance_now, _MAX_VARIANCE)
    action: Action
    if has_begun and (variance_now <= target_variance or gains_little):
        action = "stop"
    elif now in remaining_changes:
        action = "raise"
    elif remaining_changes:
        action = "wait"
    else:
        action = "continue"
    return Replan(
        **vars(result),
        now=now,
        action=action,
        working=running.working or plan.units or 0,
        variance_now=variance_now,
        as_planned=scores[plans.index(plan)].value,
    )


def _posterior_so_far(prior: "JointPrior", running: Running, seed: int) -> "Weighted":
    """Return weighted draws from the posterior given the data so far."""
    from bayes_sslt.bayes.sampler.importance import posteriors

    assert running.records
    return next(posteriors(prior, running.records, np.random.default_rng([seed, 3]), _EFFECTIVE_DRAWS))


def _updated_values(scorer: Scorer, layout: Layout, running: Running) -> PlanningValues:
    """Return the planning values, updated with the data so far."""
    planning_values = scorer.planning_values
    if running.records is None:
        return planning_values
    parameters, param_vectors = planning_values.under(planning_values.parameters.model, layout)
    if planning_values.as_priors is None:
        return PlanningValues(parameters, running.penalised_estimate(parameters, param_vectors[0])[None])
    prior = type(scorer.prior).of(parameters, planning_values.as_priors)
    posterior = _posterior_so_far(prior, running, scorer.seed)
    rng = np.random.default_rng([scorer.seed, 4])
    draws = rng.choice(posterior.param_vectors[0], scorer.replicates, p=posterior.weights[0])
    return PlanningValues(parameters, draws, planning_values.as_priors)


def _variance_now(scorer: Scorer, plan: Plan, running: Running) -> float:
    """Return the posterior variance of log life given the data so far, or its prior variance before the test."""
    batch = scorer.batches(plan)[0]
    prior, life = batch.prior, batch.life_at_use()
    if running.records is None:
        param_vectors = prior.param_vector(prior.draw(_EFFECTIVE_DRAWS, np.random.default_rng([scorer.seed, 3])))
        return float(np.nanvar(np.clip(life.linked(param_vectors), -_MAX_LOG_LIFE, _MAX_LOG_LIFE)))
    return float(variance_of_log(life, _posterior_so_far(prior, running, scorer.seed))[0])


def _candidates(scorer: Scorer, plan: Plan, now: float, times: ChangeTimes | None) -> list[Plan]:
    """Return the plan with its remaining changes at each of the candidate `times`, and the plan as it is."""
    past = [time for time in plan.change_times if time < now]
    changes_left = len(plan.change_times) - len(past)
    if not changes_left:
        return [plan]
    given = validate.listed(_default_grid(scorer, plan, now, changes_left) if times is None else times)
    if any(map(validate.is_list, given)):
        futures = [validate.listed(item) for item in given]
    else:
        grid = sorted({validate.positive("candidates", time) for time in given})
        futures = list(map(list, combinations(grid, changes_left)))
    if passed := [future[0] for future in futures if future and validate.number("candidates", future[0]) < now]:
        raise ArgumentError(f"the candidate {passed[0]:g} has passed: now is {now:g}; count each from the test's start")
    plans = candidate_plans(plan, [[*past, *future] for future in futures], None)
    return list(dict.fromkeys([*plans, plan]))


def _default_grid(scorer: Scorer, plan: Plan, now: float, changes_left: int) -> list[float]:
    """Return the default candidate times: now, if the test has begun, and an even grid after it."""
    if changes_left < len(plan.change_times):
        latest = max(2 * now, *plan.change_times) * _GRID_EXTENSION
    else:
        latest = max(latest_change_time(scorer.model, scorer.planning_values, plan), 2 * now)
    delays = default_times(scorer.model, min(latest, plan.deadline) - now, changes_left)
    later = [float(f"{now + delay:.6g}") for delay in delays if now + delay < plan.deadline]
    return [now, *later] if now else later
