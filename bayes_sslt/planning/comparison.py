"""`compare_plans`: score whole test plans of any kind side by side."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, BoundaryWarning, SSLTError, warn
from bayes_sslt.experiment.durations import duration
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.model.model import Model
from bayes_sslt.planning.criteria import CriterionName
from bayes_sslt.planning.optimum import estimate_warnings, index_of_best
from bayes_sslt.planning.scoring import PlanScore, Scorer, require_plan, sampling_warnings, simulate_unit_by_unit
from bayes_sslt.planning.values import Causes, Values

if TYPE_CHECKING:
    from distributed import Client

    from bayes_sslt.bayes.posterior import Priors


def compare_plans(
    model: Model,
    values: Values,
    plans: Mapping[Any, Plans],
    *,
    criterion: CriterionName = "posterior_variance",
    units: int | None = None,
    chamber_time: float | str | None = None,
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
    """Judge step, ramp and constant-stress plans by one criterion, on common random numbers.

    Parameters
    ----------
    plans
        By name. Each is a plan, or a dict of plans keyed by profile. Values and priors that are given by step
        refer to the steps of the first.
    units, chamber_time
        A budget. Each profile takes a chamber for as long as it runs, and `chamber_time` is the sum.
    model, values, criterion
        As in `optimal_change_time`, which gives each criterion's formula.
    life, parameters, priors, causes, replicates, seed, workers, client, progress
        As in `optimal_change_time`.

    Returns
    -------
    DataFrame
        For each ``plan``: its ``value`` and ``mc_error``; its ``loss``, by what percentage it is worse than the best
        within the budget; its ``units``; the expected ``failures``, ``length`` of its longest profile and
        ``chamber_time``; and its chance of ``no_estimate``. With a budget, ``within_budget`` too.

    Examples
    --------
    >>> held = {x: sslt.Plan(stress=[x], use_stress=10, units=n) for x, n in ((15, 80), (20, 40))}
    >>> plans = {"steps": sslt.Plan([50], [15, 20], use_stress=10, units=120), "constant": held}
    >>> model = sslt.Model("exponential", "loglinear")
    >>> sslt.compare_plans(model, {"scale": [100, 30]}, plans, criterion="C", seed=1).value.round(3).tolist()
    [0.098, 0.075]
    """
    if not (isinstance(plans, Mapping) and plans):
        raise ArgumentError('plans must be a dict by name, such as {"steps": plan, "constant": {"low": a, "high": b}}')
    layouts = []
    for name, plan in plans.items():
        with _naming_plan_in_errors(name):
            layouts.append(require_plan(plan, several=True))
    _require_same_use_and_units(layouts)
    first = next(iter(plans.values()))
    sizes = [sum(profile.units or 0 for profile in layout.plans) for layout in layouts]
    max_units = np.inf if units is None else validate.whole("units", units)
    max_time = np.inf if chamber_time is None else duration("chamber_time", chamber_time, layouts[0].time_unit)
    scorer = Scorer.of(
        model,
        values,
        first,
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
    scorer = replace(scorer, simulator=simulate_unit_by_unit, largest=list(plans.values())[int(np.argmax(sizes))])
    scores: list[PlanScore] = []
    for name, plan in plans.items():
        with _naming_plan_in_errors(name):
            scores += scorer.with_default_priors_of(plan).score([plan])
    table = pd.DataFrame(
        {
            "plan": list(map(str, plans)),
            "value": [score.value for score in scores],
            "mc_error": [score.mc_error for score in scores],
            "units": sizes,
            "failures": [score.profile_failures.sum() for score in scores],
            "length": [score.profile_lengths.max() for score in scores],
            "chamber_time": [score.profile_lengths.sum() for score in scores],
            "no_estimate": [score.no_estimate for score in scores],
        }
    )

    within_budget = (table["units"] <= max_units) & (table["chamber_time"] <= max_time * (1 + 1e-9))
    warnings = []
    eligible = np.flatnonzero(within_budget)
    if not len(eligible):
        warnings.append(BoundaryWarning("no plan is within the budget, so the loss is against the best of them all"))
        eligible = np.arange(len(scores))
    best = eligible[index_of_best(scorer, [scores[index] for index in eligible])]
    loss = scorer.criterion.loss(table["value"].to_numpy(), scores[best].value, scorer.planning_values.parameters.size)
    table.insert(3, "loss", 100 * loss)
    if units is not None or chamber_time is not None:
        table["within_budget"] = within_budget
    for warning in (*warnings, *sampling_warnings(scores), *estimate_warnings(scorer, scores[best])):
        warn(warning)
    best_name = table["plan"][best]
    caption = f"Plans by the {scorer.label}; the best is {best_name}"
    return display.titled(table, caption, best=best_name, criterion=scorer.name, seed=scorer.seed)


@contextmanager
def _naming_plan_in_errors(name: object) -> Iterator[None]:
    """Put a plan's name in front of any error that is raised in the block."""
    try:
        yield
    except SSLTError as error:
        raise type(error)(f"the plan {name!r}: {error}") from None


def _require_same_use_and_units(layouts: list[Layout]) -> None:
    """Refuse plans that differ in their use stress, or in their units of stress or time."""
    for field in ("use_stress", "stress_unit", "time_unit"):
        distinct = {getattr(layout, field) for layout in layouts}
        if len(distinct) > 1:
            listed = " and ".join(sorted(map(repr, distinct)))
            raise ArgumentError(f"the plans disagree on {field} ({listed}); give them all the same one")
