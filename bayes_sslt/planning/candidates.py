"""The plans among which to choose."""

import math
from itertools import combinations
from typing import Any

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

MAX_CANDIDATES = 5000


def stepped(layout: Layout) -> Plan:
    """Return the one plan, or of several the one whose stress changes."""
    found = [plan for plan in layout.plans if plan.change_times or len(layout.plans) == 1]
    if len(found) != 1:
        raise ArgumentError(
            f"{len(found)} of the profiles have change times, and those of one can be chosen; use compare_plans to "
            "judge whole plans, or optimal_allocation to share out the units"
        )
    return found[0]


def horizon(model: Model, planning_values: PlanningValues, plans: Plans) -> float:
    """Return the latest change time worth trying: when the test would end if the stress never rose."""
    (parameters, param_vectors), plan = planning_values.under(model, layout := Layout.of(plans)), stepped(layout)
    first = 1 + int(layout.step_levels[layout.plans.index(plan)][0]) if not layout.varies else 1
    share = min(getattr(plan.censoring, "failures", math.inf) / ((plan.units or 1) + 1), 0.97)
    with ignore_float_errors():
        life = Lifetime.of(parameters, param_vectors, conditions(parameters, step=first)[0].path)
        typical = float(np.median(life.time_at(-np.log1p([-share]))))
    return min(max(typical, getattr(plan.censoring, "end_time", 0) * math.isinf(plan.deadline)), plan.deadline)


def default_times(model: Model, latest: float, changes: int) -> list[float]:
    """Return an even grid of change times, coarser when several are combined."""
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
    """Return the plan at each candidate. A flat list of times is combined in every rising way."""
    require_steps(plan)
    given, changes = validate.listed(candidates), max(plan.steps - 1, 1)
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
        return [plan.replace(change_times=own) for own in times]
    if plan.stress is None or not validate.listed(low_stress):
        raise ArgumentError("low_stress lists stresses to try in step 1, and needs stress in the plan")
    return [
        plan.replace(change_times=own, stress=[low, *plan.stress[1:]])
        for low in validate.listed(low_stress)
        for own in times
    ]
