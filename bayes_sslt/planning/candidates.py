"""Build the candidate plans, which differ in their change times, among which the best is chosen."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from bayes_sslt import validate
from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.model import Model
from bayes_sslt.planning.values import PlanningValues
from bayes_sslt.results.conditions import conditions

ChangeTimes: TypeAlias = Sequence[float] | Sequence[Sequence[float]] | np.ndarray

MAX_CANDIDATES = 5000
_MAX_SHARE_FAILED = 0.97  # a test with no planned end is taken to end when this share of its units has failed


def step_stress_profile(layout: Layout) -> Plan:
    """Return the layout's only plan or, if it has several profiles, the one whose stress changes."""
    profiles = [plan for plan in layout.plans if plan.change_times or len(layout.plans) == 1]
    if len(profiles) != 1:
        raise ArgumentError(
            f"{len(profiles)} of the profiles have change times, and those of one can be chosen; use compare_plans to "
            "judge whole plans, or optimal_allocation to share out the units"
        )
    return profiles[0]


def latest_change_time(model: Model, planning_values: PlanningValues, plans: Plans) -> float:
    """Return the latest change time to try: about when the test would end if the stress were never raised."""
    layout = Layout.of(plans)
    parameters, param_vectors = planning_values.under(model, layout)
    plan = step_stress_profile(layout)
    first_step = 1 if layout.varies else 1 + int(layout.step_levels[layout.plans.index(plan)][0])
    # A test that stops at the r-th of n failures ends near the r/(n + 1) quantile of life.
    failures = getattr(plan.censoring, "failures", math.inf)
    share_failed = min(failures / ((plan.units or 1) + 1), _MAX_SHARE_FAILED)
    with ignore_float_errors():
        life = Lifetime.of(parameters, param_vectors, conditions(parameters, step=first_step)[0].path)
        typical_end = float(np.median(life.time_at(-np.log1p([-share_failed]))))
    # A censoring scheme whose end time is not a deadline runs at least until that time.
    earliest_end = getattr(plan.censoring, "end_time", 0) if math.isinf(plan.deadline) else 0.0
    return min(max(typical_end, earliest_end), plan.deadline)


def default_times(model: Model, latest: float, changes: int) -> list[float]:
    """Return an even grid of times before `latest`. It is coarser if the plan has several `changes` of stress."""
    count = {1: 19, 2: 9}.get(changes, changes + 4)
    times = latest * np.arange(1, count + 1) / (count + 1)
    if model.discrete:
        return np.unique(np.clip(times.round(), 1, max(math.ceil(latest) - 1, 1))).tolist()
    return [float(f"{time:.4g}") for time in times]


def require_steps(plan: Plan) -> None:
    """Refuse a plan that has no change times to choose."""
    if plan.varies:
        raise ArgumentError(
            "this plan's stress varies, so it has no change times; use optimal_ramp_rate or compare_plans"
        )


def candidate_plans(plan: Plan, candidates: Any, low_stress: Any) -> list[Plan]:
    """Return the plan with each candidate's change times, and with each `low_stress` in step 1.

    `candidates` is a list of tuples of change times, or a list of times from which every increasing tuple is formed.
    """
    require_steps(plan)
    given = validate.listed(candidates)
    changes = max(plan.steps - 1, 1)
    if any(map(validate.is_list, given)):
        times = [validate.listed(item) for item in given]
        if wrong := [item for item in times if len(item) != changes]:
            raise ArgumentError(
                f"the plan has {changes} change times, but the candidate {wrong[0]} has {len(wrong[0])}"
            )
    else:
        grid = sorted({validate.positive("candidates", time) for time in given})
        if math.comb(len(grid), changes) > MAX_CANDIDATES:
            raise ArgumentError(f"{len(grid)} times make over {MAX_CANDIDATES} candidates of {changes}; list fewer")
        times = list(map(list, combinations(grid, changes)))
    if not times:
        raise ArgumentError(f"candidates must hold at least {changes} different times")
    if low_stress is None:
        return [plan.replace(change_times=change_times) for change_times in times]
    if plan.stress is None or not validate.listed(low_stress):
        raise ArgumentError("low_stress lists stresses to try in step 1, and needs stress in the plan")
    return [
        plan.replace(change_times=change_times, stress=[low, *plan.stress[1:]])
        for low in validate.listed(low_stress)
        for change_times in times
    ]
