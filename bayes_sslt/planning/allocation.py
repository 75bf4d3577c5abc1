"""`optimal_allocation`: share a test's units, and its chamber time, among stress profiles.

The method is a local search over whole numbers. It starts from even splits, and moves units or time from one profile
to another for as long as that improves the criterion.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, islice, permutations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, BoundaryWarning, SSLTWarning, warn
from bayes_sslt.experiment.censoring import TypeI
from bayes_sslt.experiment.durations import duration
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.planning.criteria import CriterionName
from bayes_sslt.planning.optimum import estimate_warnings, index_of_best
from bayes_sslt.planning.sample_size import apportioned, resized
from bayes_sslt.planning.scoring import PlanScore, Scorer, require_plan, sampling_warnings, simulate_unit_by_unit
from bayes_sslt.planning.values import Causes, Values

if TYPE_CHECKING:
    from distributed import Client

    from bayes_sslt.bayes.posterior import Priors

_TIME_PARTS = 200  # the chamber time is allocated in this many equal parts
_MAX_SUBSETS = 50  # subsets of the profiles that are scored as starting values
_EXACT_SEARCHES = 4  # local searches for a criterion that needs no simulation; a simulated one gets a single search
_FIRST_DIVISOR = 4  # the first moves are of a quarter of the total
_LAST_SIMULATED_DIVISOR = 16  # moves below 1/16 of the total are lost in a simulated criterion's Monte Carlo error


class _Split(NamedTuple):
    """Each profile's units, and its parts of the chamber time. Those are all 0 if there is no budget on time."""

    units: tuple[int, ...]
    time_parts: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """The result of `optimal_allocation`.

    Attributes
    ----------
    plan
        The profiles that get any units, as a dict.
    profiles
        Each profile's ``units``, their ``share``, and its expected ``failures`` and ``length``.
    value, mc_error, no_estimate, label
        As in `OptimalPlan`.
    """

    plan: dict[Any, Plan]
    profiles: pd.DataFrame
    value: float
    mc_error: float
    no_estimate: float
    criterion: str
    label: str
    seed: int
    warnings: tuple[SSLTWarning, ...]

    def _heading(self) -> str:
        error_text = f" ± {self.mc_error:.2g}" if self.mc_error else ""
        return (
            f"Best allocation, by the {self.label}: {self.value:.4g}{error_text} (seed {self.seed})\n"
            f"Chance of no maximum-likelihood estimate: {self.no_estimate:.1%}"
        )

    def __repr__(self) -> str:
        return "\n".join([self._heading(), display.plain(self.profiles), *(f"Warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        return display.captioned(self._heading(), self.profiles, (f"Warning: {w}" for w in self.warnings))


def optimal_allocation(
    model: Model,
    values: Values,
    plan: Mapping[Any, Plan],
    *,
    criterion: CriterionName = "posterior_variance",
    units: int | None = None,
    chamber_time: float | str | None = None,
    least_share: float = 0.0,
    life: str = "B10",
    parameters: Sequence[str] | None = None,
    priors: "Priors" = None,
    causes: Causes = None,
    replicates: int = 1000,
    seed: int | None = None,
    workers: int | None = 1,
    client: "Client | str | None" = None,
    progress: bool = True,
) -> Allocation:
    """Find the share of units that each profile should get, and with a budget on chamber time, its length.

    Parameters
    ----------
    plan
        A dict of plans keyed by profile.
    units
        The total number of units. By default, as many as the profiles have.
    chamber_time
        The most that the profiles may last when added up. Each then ends at a fixed time, no later than its plan does.
    least_share
        The least share of the units and the chamber time that each profile gets. The optimal plan uses only as many
        stresses as the life-stress law has coefficients, and so cannot check the law; this keeps the other stresses.
    model, values, criterion
        As in `optimal_change_time`, which gives each criterion's formula.
    life, parameters, priors, causes, replicates, seed, workers, client, progress
        As in `optimal_change_time`.

    Examples
    --------
    >>> plan = {x: sslt.Plan(stress=[x], use_stress=10, units=60) for x in (15, 20)}
    >>> model = sslt.Model("exponential", "loglinear")
    >>> sslt.optimal_allocation(model, {"scale": [100, 30]}, plan, criterion="C", seed=1).profiles.units.tolist()
    [80, 40]
    """
    if not isinstance(plan, Mapping) or len(plan) < 2:
        raise ArgumentError('to share out units, give a dict of two profiles or more, such as {"low": a, "high": b}')
    if units is not None:
        units = validate.whole("units", units, least=len(plan))
        plan = {
            name: profile.replace(units=profile.units or units) if isinstance(profile, Plan) else profile
            for name, profile in plan.items()
        }
    layout = require_plan(plan, several=True)
    units = units or sum(profile.units or 0 for profile in layout.plans)
    min_units = math.ceil(validate.number("least_share", least_share) * units - 1e-9)
    if not 0 <= min_units * len(plan) <= units:
        raise ArgumentError(f"least_share must lie from 0 to {units // len(plan) / units:.3g}, not {least_share:g}")
    full_size_plan = resized(plan, units)
    scorer = Scorer.of(
        model,
        values,
        full_size_plan,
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
    scorer = replace(scorer, simulator=simulate_unit_by_unit)
    model_parameters = scorer.planning_values.parameters
    if not model_parameters.relation.laws:  # each stress then has its own scale, and needs units to estimate it
        min_units = max(min_units, 1)
    min_time_parts = max(math.ceil(least_share * _TIME_PARTS - 1e-9), 1)
    part_length = None if chamber_time is None else _part_length(layout, chamber_time)
    exact = scorer.criterion.kind == "information"

    def plan_at(split: _Split) -> dict[Any, Plan]:
        return {
            name: _shortened(profile, count, parts * part_length if part_length else None)
            for name, profile, count, parts in zip(plan, layout.plans, split.units, split.time_parts, strict=True)
            if count
        }

    @cache
    def score_at(split: _Split) -> PlanScore:
        return replace(scorer, largest=full_size_plan).score([plan_at(split)])[0]

    @cache
    def objective(split: _Split) -> float:
        value = scorer.information_value(plan_at(split)) if exact else score_at(split).value
        return scorer.criterion.sign * value

    # When time is shared too, each subset of profiles has its own local optimum. So also start from the subsets that
    # have as many profiles as the law has coefficients.
    subset_size = model_parameters.views.width if part_length and not min_units else len(plan)
    starts = _even_splits(len(plan), subset_size, units, _TIME_PARTS if part_length else 0)
    best_starts = sorted(starts, key=objective)[: _EXACT_SEARCHES if exact else 1]
    optima = (_local_search(objective, start, min_units, min_time_parts, exact) for start in best_starts)
    best = min(optima, key=objective)
    return _result(scorer, layout, list(plan), plan_at(best), score_at(best))


def _result(scorer: Scorer, layout: Layout, names: list[Any], chosen: dict[Any, Plan], score: PlanScore) -> Allocation:
    """Return the allocation to the `chosen` profiles, out of those with `names`, and issue its warnings."""
    index_of_best(scorer, [score])  # raises if the criterion is not finite
    warnings = [*sampling_warnings([score]), *estimate_warnings(scorer, score)]
    if left_out := [str(name) for name in names if name not in chosen]:
        text = f"profile {', '.join(left_out)} gets no units; to keep it as a check on the law, give least_share"
        warnings.append(BoundaryWarning(text))
    for warning in warnings:
        warn(warning)
    counts: list[Any] = [chosen[name].units if name in chosen else 0 for name in names]
    expected = pd.DataFrame({"failures": score.profile_failures, "length": score.profile_lengths}, list(chosen))
    expected = expected.reindex(names, fill_value=0.0).reset_index(drop=True)
    table = pd.DataFrame(
        {"profile": layout.names, "units": counts, "share": np.divide(counts, sum(counts)), **expected}
    )
    return Allocation(
        plan=chosen,
        profiles=display.titled(table, "Units by profile"),
        value=score.value,
        mc_error=score.mc_error,
        no_estimate=score.no_estimate,
        criterion=scorer.name,
        label=scorer.label,
        seed=scorer.seed,
        warnings=tuple(warnings),
    )


def _part_length(layout: Layout, chamber_time: float | str) -> float:
    """Return the length of one part of the chamber time, after checking that every profile can end at a fixed time."""
    if unsuitable := [plan.censoring for plan in layout.plans if not isinstance(plan.censoring, TypeI | None)]:
        raise ArgumentError(f"a budget on chamber time sets each profile's end, but one {unsuitable[0]}; give it TypeI")
    return duration("chamber_time", chamber_time, layout.time_unit) / _TIME_PARTS


def _shortened(plan: Plan, units: int, end: float | None) -> Plan:
    """Return a profile with a number of units. If `end` is before its own end, it stops then and loses later steps."""
    if end is not None and end < plan.deadline:
        if plan.varies:
            plan = plan.replace(censoring=TypeI(end))
        else:
            steps = sum(start < end for start in plan.starts)
            stress = plan.stress[:steps] if plan.stress else plan.stress
            plan = plan.replace(censoring=TypeI(end), change_times=plan.change_times[: steps - 1], stress=stress)
    return resized(plan, units)


def _even_splits(profiles: int, subset_size: int, units: int, time_parts: int) -> list[_Split]:
    """Return the distinct even splits among all the profiles, and among each subset of `subset_size` profiles."""
    subsets = [range(profiles), *islice(combinations(range(profiles), subset_size), _MAX_SUBSETS)]
    splits = []
    for subset in subsets:
        is_used = np.isin(range(profiles), subset)
        splits.append(_Split(tuple(apportioned(units, is_used)), tuple(apportioned(time_parts, is_used))))
    return list(dict.fromkeys(splits))


def _local_search(
    objective: Callable[[_Split], float], split: _Split, min_units: int, min_time_parts: int, exact: bool
) -> _Split:
    """Minimise the objective by taking the best of the `_neighbours`, and halving the move whenever none is better."""
    divisor = _FIRST_DIVISOR
    last_divisor = 2 * max(sum(split.units), sum(split.time_parts)) if exact else _LAST_SIMULATED_DIVISOR
    while divisor <= last_divisor:
        best = min(_neighbours(split, divisor, min_units, min_time_parts), key=objective, default=split)
        if objective(best) < objective(split):
            split = best
        else:
            divisor *= 2
    return split


def _neighbours(split: _Split, divisor: int, min_units: int, min_time_parts: int) -> Iterator[_Split]:
    """Yield the splits reached by moving 1/divisor of the units, of the time, or of both, between two profiles."""
    unit_step = math.ceil(sum(split.units) / divisor)
    time_step = math.ceil(sum(split.time_parts) / divisor)
    shares_time = time_step > 0
    identity = np.eye(len(split.units), dtype=int)
    for giver, taker in permutations(range(len(split.units)), 2):
        direction = identity[taker] - identity[giver]
        spare_units = split.units[giver] - min_units
        units = min(unit_step, spare_units)
        time = min(time_step, split.time_parts[giver] - min_time_parts)
        moves = {(units, 0), (0, time), (units, time), (spare_units, 0)} if shares_time else {(units, 0)}
        for units_moved, time_moved in sorted(moves - {(0, 0)}):
            if units_moved == split.units[giver]:  # a profile with no units left gives up all its time
                time_moved = split.time_parts[giver]
            new_units = tuple((split.units + units_moved * direction).tolist())
            new_time = tuple((split.time_parts + time_moved * direction).tolist())
            has_units_but_no_time = any(count and not parts for count, parts in zip(new_units, new_time, strict=True))
            if min(units_moved, time_moved) >= 0 and not (shares_time and has_units_but_no_time):
                yield _Split(new_units, new_time)
