"""`plan_sensitivity`: how much precision is lost when a test is planned from wrong planning values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, warn
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.planning.candidates import ChangeTimes, candidate_plans
from bayes_sslt.planning.criteria import CriterionName
from bayes_sslt.planning.optimum import index_of_best
from bayes_sslt.planning.scoring import Scorer, require_plan, sampling_warnings
from bayes_sslt.planning.values import Causes, PlanningValues, Values

if TYPE_CHECKING:
    from distributed import Client

    from bayes_sslt.bayes.posterior import Priors


def plan_sensitivity(
    model: Model,
    values: Values,
    plan: Plan,
    *,
    candidates: ChangeTimes,
    criterion: CriterionName = "cv_sum",
    deviations: Sequence[float] | Mapping[str, Values] = (-0.05, 0.05),
    life: str = "B10",
    parameters: Sequence[str] | None = None,
    priors: "Priors" = None,
    causes: Causes = None,
    replicates: int = 1000,
    seed: int | None = None,
    workers: int | None = 1,
    client: "Client | str | None" = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Choose the change time from wrong planning values, and see what that costs.

    Parameters
    ----------
    model, values, plan, candidates, criterion
        As in `optimal_change_time`; `values` are taken as the truth.
    deviations
        Relative errors, each applied to all of `values` as in Sultana et al.; or sets of wrong values, by name.
    life, parameters, priors, causes, replicates, seed, workers, client, progress
        As in `optimal_change_time`.

    Returns
    -------
    DataFrame
        For the truth and each wrong guess: the ``change_time`` chosen, and the ``value`` of the criterion that the
        planner then expects. ``rsvc`` is ``100·|value / true optimum − 1|``, as in Sultana et al., whose criterion is
        the sum of the coefficients of variation (SVC). ``true_value`` is what the chosen plan gives under the true
        values, and ``loss`` is how much worse that is than the true optimum, in percent.

    References
    ----------
    Sultana, Çetinkaya and Kundu, on the Weibull tampered random variable model, section 8.1.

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
    scorer = Scorer.of(
        model,
        values,
        typical,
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
    layout = Layout.of(typical)
    model_parameters, param_vectors = scorer.planning_values.under(model, layout)
    if not isinstance(deviations, Mapping):
        if len(param_vectors) > 1:
            raise ArgumentError("uncertain values cannot be scaled; give deviations as a dict of named wrong values")
        true_values = values if isinstance(values, Mapping) else _as_values(model_parameters, param_vectors[0])
        errors = [validate.number("deviations", error) for error in validate.listed(deviations)]
        deviations = {f"{100 * error:+g}%": _scaled(true_values, 1 + error) for error in errors}

    true_scores = scorer.score(plans)
    true_optimum = true_scores[index_of_best(scorer, true_scores)].value
    all_scores = list(true_scores)
    rows = []
    for name, wrong_values in (("true", None), *deviations.items()):
        scores = true_scores
        if wrong_values is not None:
            guess = PlanningValues.of(
                model, wrong_values, layout, model_parameters.causes, scorer.replicates, scorer.seed
            )
            scores = replace(scorer, planning_values=guess).score(plans)
            all_scores += scores
        chosen = index_of_best(scorer, scores)
        times = plans[chosen].change_times
        expected, actual = scores[chosen].value, true_scores[chosen].value
        rsvc = abs(expected / true_optimum - 1)
        loss = scorer.criterion.loss(actual, true_optimum, model_parameters.size)
        rows.append((name, times[0] if len(times) == 1 else times, expected, 100 * rsvc, actual, 100 * loss))
    for warning in sampling_warnings(all_scores):
        warn(warning)
    table = pd.DataFrame(rows, columns=["guess", "change_time", "value", "rsvc", "true_value", "loss"])
    return display.titled(table, f"Plans chosen from wrong values, by the {scorer.label}", seed=scorer.seed)


def _scaled(value: Any, factor: float) -> Any:
    """Multiply every number in nested lists and dicts by a factor. None stays None."""
    if isinstance(value, Mapping):
        return {key: _scaled(item, factor) for key, item in value.items()}
    if validate.is_list(value):
        return [_scaled(item, factor) for item in value]
    return value * factor if value else value


def _as_values(parameters: Parameters, param_vector: np.ndarray) -> dict[str, Any]:
    """Return a parameter vector as a dict of values in the model's default views, with None for fixed entries."""
    coefficients = parameters.coefficients(param_vector)
    values = {}
    for view in parameters.default_views:
        by_cause: dict[str, list[float | None]] = {}
        for entry in parameters.views.entries(view):
            value = None if parameters.is_fixed(entry) else float(entry.link.natural(entry.linked(coefficients)))
            by_cause.setdefault(parameters.causes[entry.cause or 0], []).append(value)
        values[view] = by_cause
    return values
