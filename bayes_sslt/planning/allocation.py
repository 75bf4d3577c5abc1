"""Sharing units and chamber time among profiles."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, islice, permutations
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, BoundaryWarning, SSLTWarning, warn
from bayes_sslt.experiment.censoring import TypeI
from bayes_sslt.experiment.durations import duration
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import Model
from bayes_sslt.planning.optimum import best_of, estimate_warnings
from bayes_sslt.planning.sample_size import apportioned, resized
from bayes_sslt.planning.scoring import Scorer, require_plan, sampling_warnings, unit_by_unit

_SLOTS = 200  # into which the chamber time is cut
_MOST_STARTS = 50
_FINEST = 16  # a simulated criterion cannot tell moves smaller than one part in so many
Shares = tuple[tuple[int, ...], tuple[int, ...]]  # each profile's units, and its slots of chamber time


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
        noise = f" ± {self.mc_error:.2g}" if self.mc_error else ""
        return (
            f"Best allocation, by the {self.label}: {self.value:.4g}{noise} (seed {self.seed})\n"
            f"Chance of no maximum-likelihood estimate: {self.no_estimate:.1%}"
        )

    def __repr__(self) -> str:
        return "\n".join([self._heading(), display.plain(self.profiles), *(f"Warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        return display.captioned(self._heading(), self.profiles, (f"Warning: {w}" for w in self.warnings))


def optimal_allocation(
    model: Model,
    values: Any,
    plan: Mapping[Any, Plan],
    *,
    criterion: str = "posterior_variance",
    units: int | None = None,
    chamber_time: Any = None,
    least_share: float = 0.0,
    **settings: Any,
) -> Allocation:
    """Find the share of units that each profile should get, and with a budget on chamber time, its length.

    Parameters
    ----------
    plan
        A dict of plans keyed by profile.
    units
        In all. By default, as many as the profiles have.
    chamber_time
        The most that the profiles may last when added up. Each then ends at a fixed time, no later than its plan does.
    least_share
        Of the units and the chamber time, in every profile. The best plan has just enough stresses to fix the law,
        and so cannot check it; this keeps the others.
    model, values, criterion, **settings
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
            name: own.replace(units=own.units or units) if isinstance(own, Plan) else own for name, own in plan.items()
        }
    layout = require_plan(plan, several=True)
    units = units or sum(own.units or 0 for own in layout.plans)
    least = math.ceil(validate.number("least_share", least_share) * units - 1e-9)
    if not 0 <= least * len(plan) <= units:
        raise ArgumentError(f"least_share must lie from 0 to {units // len(plan) / units:.3g}, not {least_share:g}")
    given = {"model": model, "values": values, "plan": resized(plan, units), "criterion": criterion, **settings}
    scorer = replace(validate.build(Scorer.of, given, "optimal_allocation"), simulator=unit_by_unit)
    least = max(
        least, 0 if scorer.planning_values.parameters.relation.laws else 1
    )  # without a law, each step needs its own
    slot = None if chamber_time is None else _slot(layout, chamber_time)

    def at(shares: Shares) -> dict[Any, Plan]:
        own = (_cut(p, n, slot and slots * slot) for p, n, slots in zip(layout.plans, *shares, strict=True))
        return {name: found for name, found in zip(plan, own, strict=True) if found}

    exact, sign = scorer.criterion.kind == "information", -1 if scorer.criterion.maximized else 1
    worth_at = cache(lambda shares: replace(scorer, largest=given["plan"]).worths([at(shares)])[0])
    badness = cache(lambda shares: sign * (scorer.exact_value(at(shares)) if exact else worth_at(shares).value))
    # When time is shared too, each choice of profiles is a basin of its own.
    fewest = scorer.planning_values.parameters.views.width if slot and not least else len(plan)
    chosen_sets = [range(len(plan)), *islice(combinations(range(len(plan)), fewest), _MOST_STARTS)]
    evens = (np.isin(range(len(plan)), own) for own in chosen_sets)
    starts = dict.fromkeys(
        (tuple(apportioned(units, own)), tuple(apportioned(_SLOTS * bool(slot), own))) for own in evens
    )
    floors = least, max(math.ceil(least_share * _SLOTS - 1e-9), 1)
    ends = (_search(badness, start, floors, exact) for start in sorted(starts, key=badness)[: 4 if exact else 1])
    best = min(ends, key=badness)
    worth, chosen = worth_at(best), at(best)
    best_of(scorer, [worth])
    warnings = [*sampling_warnings([worth]), *estimate_warnings(scorer, worth)]
    if left_out := [str(name) for name in plan if name not in chosen]:
        text = f"profile {', '.join(left_out)} gets no units; to keep it as a check on the law, give least_share"
        warnings.append(BoundaryWarning(text))
    for warning in warnings:
        warn(warning)
    table = pd.DataFrame(worth.profiles, list(chosen), ["failures", "length"]).reindex(list(plan), fill_value=0.0)
    counts = [chosen[name].units if name in chosen else 0 for name in plan]
    columns = {"profile": layout.names, "units": counts, "share": np.divide(counts, sum(counts))}  # type: ignore[arg-type]
    profiles = display.titled(pd.DataFrame({**columns, **table.reset_index(drop=True)}), "Units by profile")
    facts = worth.value, worth.mc_error, worth.no_estimate, scorer.name, scorer.label, scorer.seed
    return Allocation(chosen, profiles, *facts, tuple(warnings))


def _slot(layout: Layout, chamber_time: Any) -> float:
    if odd := [plan.censoring for plan in layout.plans if not isinstance(plan.censoring, TypeI | None)]:
        raise ArgumentError(f"a budget on chamber time sets each profile's end, but one {odd[0]}; give it TypeI")
    return duration("chamber_time", chamber_time, layout.time_unit) / _SLOTS


def _cut(plan: Plan, units: int, end: float | None) -> Plan | None:
    """Return a profile with so many units, and ended by a time if there is one."""
    if not units:
        return None
    if end is not None and (end := min(end, plan.deadline)) < plan.deadline:
        steps = sum(time < end for time in plan.starts)
        kept = {"change_times": plan.change_times[: steps - 1], "stress": plan.stress and plan.stress[:steps]}
        plan = plan.replace(censoring=TypeI(end), **({} if plan.varies else kept))
    return resized(plan, units)


def _search(badness: Callable[[Shares], float], shares: Shares, least: tuple[int, int], exact: bool) -> Shares:
    """Move units or time from one profile to another while that helps, in ever smaller amounts."""
    part, finest = 4, max(map(sum, shares)) * 2 if exact else _FINEST
    while part <= finest:
        moved = min(_moves(shares, part, least), key=badness, default=shares)
        shares, part = (moved, part) if badness(moved) < badness(shares) else (shares, 2 * part)
    return shares


def _moves(shares: Shares, part: int, least: tuple[int, int]) -> Iterator[Shares]:
    (units, slots), steps = shares, [-(-sum(own) // part) for own in shares]
    for giver, taker in permutations(range(len(units)), 2):
        way = np.eye(len(units), dtype=int)[taker] - np.eye(len(units), dtype=int)[giver]
        some, time = min(steps[0], units[giver] - least[0]), min(steps[1], slots[giver] - least[1])
        amounts = {(some, 0), (0, time), (some, time), (units[giver] - least[0], 0)} if steps[1] else {(some, 0)}
        for count, length in sorted(amounts - {(0, 0)}):
            # A profile that is emptied hands over all its time, and one that is opened needs some.
            length = slots[giver] if count == units[giver] else length
            after = tuple((units + count * way).tolist()), tuple((slots + length * way).tolist())
            if min(count, length) >= 0 and (not steps[1] or all(t for n, t in zip(*after, strict=True) if n)):
                yield after
