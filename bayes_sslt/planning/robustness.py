"""What it costs to plan from wrong values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, warn
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.planning.candidates import candidate_plans
from bayes_sslt.planning.optimum import best_of
from bayes_sslt.planning.scoring import Scorer, require_plan, sampling_warnings
from bayes_sslt.planning.values import PlanningValues


def plan_sensitivity(
    model: Model,
    values: Any,
    plan: Plan,
    *,
    candidates: Sequence[Any],
    criterion: str = "cv_sum",
    deviations: Sequence[float] | Mapping[str, Any] = (-0.05, 0.05),
    **settings: Any,
) -> pd.DataFrame:
    """Choose the change time from wrong planning values, and see what that costs.

    Parameters
    ----------
    model, values, plan, candidates, criterion
        As in `optimal_change_time`; `values` are taken as the truth.
    deviations
        Shares by which every one of `values` is off, as in Sultana et al.; or wrong values by name.
    **settings
        `life`, `parameters`, `priors`, `causes`, `replicates`, `seed`, `workers`, `client` and `progress`, as there.

    Returns
    -------
    DataFrame
        For the truth and each wrong guess: the ``change_time`` chosen, and the ``value`` that the
        planner then expects. ``rsvc`` is that value's distance from the true optimum, in percent (Sultana
        et al.). ``true_value`` is what the chosen plan gives in truth, and ``loss`` how much worse that is
        than the true optimum, in percent.

    Examples
    --------
    >>> plan = sslt.Plan([1], stress=[15, 20], use_stress=10, units=100)
    >>> table = sslt.plan_sensitivity(
    ...     sslt.Model("exponential", "loglinear"), {"scale": [100, 30]}, plan,
    ...     candidates=[55, 110, 165], criterion="C", deviations=[-0.5], seed=1)
    >>> table.change_time.tolist(), table.loss.round().tolist()
    ([110.0, 55.0], [0.0, 24.0])
    """
    require_plan(plan)
    plans = candidate_plans(plan, candidates, None)
    typical = plans[len(plans) // 2]
    given = {"model": model, "values": values, "plan": typical, "criterion": criterion, **settings}
    scorer = validate.build(Scorer.of, given, "plan_sensitivity")
    parameters, param_vectors = scorer.planning_values.under(model, Layout.of(typical))
    if not isinstance(deviations, Mapping):
        if len(param_vectors) > 1:
            raise ArgumentError("uncertain values cannot be scaled; give deviations as a dict of named wrong values")
        stated = values if isinstance(values, Mapping) else _as_values(parameters, param_vectors[0])
        shares = [validate.number("deviations", share) for share in validate.listed(deviations)]
        deviations = {f"{100 * share:+g}%": _scaled(stated, 1 + share) for share in shares}
    truth = scorer.worths(plans)
    optimum, rows, everything = truth[best_of(scorer, truth)].value, [], list(truth)
    for name, wrong in (("true", None), *deviations.items()):
        worths = truth
        if wrong is not None:
            planning_values = PlanningValues.of(
                model, wrong, Layout.of(typical), parameters.causes, scorer.replicates, scorer.seed
            )
            everything += (worths := replace(scorer, planning_values=planning_values).worths(plans))
        chosen = best_of(scorer, worths)
        times, expected, actual = plans[chosen].change_times, worths[chosen].value, truth[chosen].value
        rsvc, loss = abs(expected / optimum - 1), scorer.criterion.loss(actual, optimum, parameters.size)
        rows.append((name, times[0] if len(times) == 1 else times, expected, 100 * rsvc, actual, 100 * loss))
    for warning in sampling_warnings(everything):
        warn(warning)
    table = pd.DataFrame(rows, columns=["guess", "change_time", "value", "rsvc", "true_value", "loss"])
    return display.titled(table, f"Plans chosen from wrong values, by the {scorer.label}", seed=scorer.seed)


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, Mapping):
        return {key: _scaled(item, factor) for key, item in value.items()}
    return [_scaled(item, factor) for item in value] if validate.is_list(value) else value and value * factor


def _as_values(parameters: Parameters, param_vector: np.ndarray) -> dict[str, Any]:
    """State a point in the model's own views, with None for what the model fixes."""
    coefficients, values = parameters.coefficients(param_vector), {}
    for view in parameters.default_views:
        by_cause: dict[str, list[float | None]] = {}
        for entry in parameters.views.entries(view):
            value = None if parameters.is_fixed(entry) else float(entry.link.natural(entry.linked(coefficients)))
            by_cause.setdefault(parameters.causes[entry.cause or 0], []).append(value)
        values[view] = by_cause
    return values
