"""Simulation of tests: draw each cause's latent failure time, then apply masking, inspections and censoring."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError, PlanError
from bayes_sslt.experiment.causes import Label, members
from bayes_sslt.experiment.censoring import LateEntry
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.values import Values, resolve


def simulate(
    model: Model,
    values: Values,
    plan: Plans,
    *,
    causes: Sequence[Label] | int | None = None,
    seed: int | None = None,
) -> Data:
    """Simulate one test.

    Each cause j gets a latent failure time by inversion, ``H_j(T_j) = E_j``, where H_j is its cumulative hazard under
    the plan and E_j is standard exponential. A unit fails at the least of them. Under a copula, the unit's time is
    drawn in that way, and its cause in proportion to the cause-specific hazards at that time.

    Parameters
    ----------
    model
        The true model.
    values
        Its parameters, as a dict keyed by any names in `Model.views` that determine them, or a fit. In a table, rows
        are steps and columns are causes.
    plan
        The plan, with its number of units; or a dict of plans keyed by profile.
    causes
        The labels or the number of the causes. By default, the fewest that match the shape of the values.
    seed
        The same seed gives the same data.

    Examples
    --------
    >>> plan = sslt.Plan([3], units=25, censoring=sslt.TypeII(20))
    >>> data = sslt.simulate(sslt.Model("exponential"), {"scale": [[6, 12], [3, 6]]}, plan, seed=1)
    >>> data.failures, data.causes
    (20, ('1', '2'))
    """
    seed = validate.resolve_seed(seed)
    parameters, param_vector = resolve(model, values, Layout.of(plan), causes)
    records = simulate_records(parameters, param_vector, 1, np.random.default_rng(seed))
    if not (np.isfinite(records.time) & (records.time > 0)).all():
        raise ArgumentError("these values give lifetimes of 0 or infinity in floating point; check the shapes")
    return Data(records, parameters.layout, parameters.causes, source=f"Simulated from {model!r}, seed {seed}")


def simulate_records(
    parameters: Parameters,
    param_vector: np.ndarray,
    tests: int,
    rng: np.random.Generator,
    plans: Sequence[Plan] | None = None,
    since: float = 0.0,
) -> Records:
    """Simulate a batch of tests at one parameter vector (size,), or each at its own (tests, size).

    The random numbers used depend on the numbers of tests, units and causes alone, so plans that
    differ in other ways see common random numbers. `plans` replaces the layout's censoring and masking.
    All units are conditioned on having survived to the time `since`.
    """
    parts = []
    for profile, plan in enumerate(plans or parameters.layout.plans):
        if plan.units is None:
            raise PlanError("a simulation needs the number of units; give units in the plan")
        validate.amount("the number of simulated units", plan.units)
        exponentials = rng.standard_exponential((len(parameters.causes), tests, plan.units))
        entry = np.array(plan.censoring.entries) if isinstance(plan.censoring, LateEntry) else None
        with ignore_float_errors():
            life = Lifetime.of(parameters, param_vector, Path.tested(parameters, profile))
            latent = life.latent_times(exponentials, np.array([since]) if since else entry)
        lifetimes = latent.min(axis=0)
        is_first = latent == lifetimes
        is_first[1:] &= ~np.logical_or.accumulate(is_first[:-1])  # a tie goes to the first cause
        cause = _masked(is_first.swapaxes(0, 1), plan, parameters.causes, rng)
        part = _observed(parameters.time_axis.rounded_up(lifetimes), cause, plan, profile)
        if life.has_cure_fraction and not np.isfinite(part.time).all():
            raise PlanError(
                "under a limited share some units never fail, so the test would not end; give it an end time"
            )
        if entry is not None:
            part = replace(part, last_ok=np.maximum(part.last_ok, entry), entry=np.broadcast_to(entry, lifetimes.shape))
        parts.append(part)
    records = Records.joined(parts)
    has_ties = parameters.model.discrete or any(plan.inspections for plan in plans or parameters.layout.plans)
    return records.merged() if has_ties else records


def _observed(lifetimes: np.ndarray, cause: np.ndarray, plan: Plan, profile: int) -> Records:
    """Apply a plan's inspections and censoring to lifetimes (test, unit)."""
    last_ok = np.full(lifetimes.shape, np.nan)
    if plan.inspections:
        inspections = inspection_times(plan)
        found_at = np.searchsorted(inspections, lifetimes)
        last_ok = np.append(0.0, inspections)[found_at]
        lifetimes = np.append(inspections, np.inf)[found_at]
    exits: Any = plan.censoring.exit_times(lifetimes, plan.change_times) if plan.censoring else np.inf
    if plan.inspections:
        exits = np.minimum(exits, inspections[-1])
    failed = lifetimes <= exits
    last_ok[~failed] = np.nan
    time = np.minimum(lifetimes, exits)
    return Records(time, last_ok, np.ones(time.shape), np.full(time.shape, profile), cause & failed[:, None])


def inspection_times(plan: Plan) -> np.ndarray:
    """Return a plan's inspections. Units are also looked at when they are withdrawn and at the end."""
    times = np.unique([*(plan.inspections or ()), *plan.exits])
    return times[times <= plan.deadline]


def masking_table(plan: Plan, causes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return a plan's masks as (mask, cause) flags, and the probability of each given one of its causes."""
    masking = dict(plan.masking or ())
    sets = np.zeros((len(masking), len(causes)), bool)
    for row, mask in zip(sets, masking, strict=True):
        row[members(mask, causes, PlanError)] = True
    probabilities = np.array(list(masking.values()), float)
    total = probabilities @ sets
    if total.max() > 1 + 1e-9:
        raise PlanError(f"the masking chances of cause {causes[total.argmax()]} add up to more than 1")
    return sets, probabilities


def _masked(cause: np.ndarray, plan: Plan, causes: Sequence[str], rng: np.random.Generator) -> np.ndarray:
    """Replace true causes (test, cause, unit) at random by the sets of causes that are recorded."""
    if not plan.masking:
        return cause
    uniform, recorded = rng.random(cause[:, 0].shape), cause.copy()
    # Each mask that holds a unit's cause takes the next stretch of (0, 1), as long as the mask's probability.
    for mask, probability in zip(*masking_table(plan, causes), strict=True):
        eligible = cause[:, mask].any(axis=1)
        chosen = eligible & (uniform >= 0) & (uniform < probability)
        recorded |= chosen[:, None] & mask[:, None]
        uniform -= probability * eligible
    return recorded
