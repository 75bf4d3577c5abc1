"""Whole plans side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, BoundaryWarning, SSLTError, warn
from bayes_sslt.experiment.durations import duration
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.model.model import Model
from bayes_sslt.planning.optimum import best_of, estimate_warnings
from bayes_sslt.planning.scoring import Scorer, Worth, require_plan, sampling_warnings, unit_by_unit


def compare_plans(
    model: Model,
    values: Any,
    plans: Mapping[Any, Plans],
    *,
    criterion: str = "posterior_variance",
    units: int | None = None,
    chamber_time: Any = None,
    **settings: Any,
) -> pd.DataFrame:
    """Judge step, ramp and constant-stress plans by one criterion, on common random numbers.

    Parameters
    ----------
    plans
        By name. Each is a plan, or a dict of plans keyed by profile. Values and priors that go by step are read on
        the first.
    units, chamber_time
        A budget. Each profile takes a chamber for as long as it runs, and `chamber_time` is the sum.
    model, values, criterion, **settings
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
    layouts = {name: _checked(name, plan) for name, plan in plans.items()}
    _require_like(list(layouts.values()))
    first, sizes = next(iter(plans.values())), [sum(p.units or 0 for p in own.plans) for own in layouts.values()]
    most_units = np.inf if units is None else validate.whole("units", units)
    most_time = np.inf if chamber_time is None else duration("chamber_time", chamber_time, Layout.of(first).time_unit)
    given = {"model": model, "values": values, "plan": first, "criterion": criterion, **settings}
    scorer = validate.build(Scorer.of, given, "compare_plans")
    scorer = replace(scorer, simulator=unit_by_unit, largest=list(plans.values())[int(np.argmax(sizes))])
    worths = [_worth(scorer, name, plan) for name, plan in plans.items()]
    table = pd.DataFrame(
        {
            "plan": list(map(str, plans)),
            "value": [worth.value for worth in worths],
            "mc_error": [worth.mc_error for worth in worths],
            "units": sizes,
            "failures": [worth.profiles[:, 0].sum() for worth in worths],
            "length": [worth.profiles[:, 1].max() for worth in worths],
            "chamber_time": [worth.profiles[:, 1].sum() for worth in worths],
            "no_estimate": [worth.no_estimate for worth in worths],
        }
    )
    within, warnings = (table["units"] <= most_units) & (table["chamber_time"] <= most_time * (1 + 1e-9)), []
    if not within.any():
        warnings.append(BoundaryWarning("no plan is within the budget, so the loss is against the best of them all"))
    allowed = np.flatnonzero(within | ~within.any())
    best = allowed[best_of(scorer, [worths[index] for index in allowed])]
    loss = scorer.criterion.loss(table["value"].to_numpy(), worths[best].value, scorer.planning_values.parameters.size)
    table.insert(3, "loss", 100 * loss)
    if units is not None or chamber_time is not None:
        table["within_budget"] = within
    for warning in (*warnings, *sampling_warnings(worths), *estimate_warnings(scorer, worths[best])):
        warn(warning)
    facts = {"best": table["plan"][best], "criterion": scorer.name, "seed": scorer.seed}
    return display.titled(table, f"Plans by the {scorer.label}; the best is {facts['best']}", **facts)


def _checked(name: Any, plan: Any) -> Layout:
    try:
        return require_plan(plan, several=True)
    except SSLTError as error:
        raise type(error)(f"the plan {name!r}: {error}") from None


def _require_like(layouts: list[Layout]) -> None:
    for field in ("use_stress", "stress_unit", "time_unit"):
        if len(found := {getattr(layout, field) for layout in layouts}) > 1:
            listed = " and ".join(sorted(map(repr, found)))
            raise ArgumentError(f"the plans disagree on {field} ({listed}); give them all the same one")


def _worth(scorer: Scorer, name: Any, plan: Plans) -> Worth:
    try:
        return scorer.with_own_defaults(plan).worths([plan])[0]
    except SSLTError as error:
        raise type(error)(f"the plan {name!r}: {error}") from None
