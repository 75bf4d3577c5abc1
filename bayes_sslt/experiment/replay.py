"""Plans for simulating a finished test again, as the parametric bootstrap and predictive checks do.

A user's plan may leave out its inspections, end, withdrawals or masking. Each `_with_...` function fills in one such
gap from the data, and returns the completed plan and a description of what it assumed, or "" for nothing.
"""

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataWarning
from bayes_sslt.experiment.causes import mask_label
from bayes_sslt.experiment.censoring import (
    HybridTypeII,
    LateEntry,
    ProgressiveTypeI,
    ProgressiveTypeII,
    TypeI,
    Unplanned,
)
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records

_EM_ITERATIONS = 2000


def replay_plans(data: Data) -> tuple[tuple[Plan, ...], list[DataWarning]]:
    """Return a plan for each profile, and a warning for each thing that had to be read from the data."""
    plans, assumed = [], []
    masking = _masking_probabilities(data)
    _check_logs(data)
    for profile, plan in enumerate(data.layout.plans):
        rows = data.records.where(data.records.profile == profile)[0]
        for complete in (_with_inspections, _with_end, _with_withdrawals, _with_entries, _with_end_of_log):
            plan, assumption = complete(plan, rows)
            assumed.append(assumption)
        if masking and not plan.masking:
            plan = plan.replace(masking=masking)
            assumed.append("mask causes at random, as often as in the data; set masking in the plan to change this")
        plans.append(plan.replace(units=int(rows.count.sum())))
    return tuple(plans), [DataWarning(f"simulated tests {text}") for text in dict.fromkeys(assumed) if text]


def _check_logs(data: Data) -> None:
    """Refuse logs of stress that stop when their units fail, since a simulated unit may last longer."""
    records, plans = data.records, data.layout.plans
    if len(plans) == 1:
        return
    log_ends = np.array([(plan.schedule and plan.schedule.known_until) or np.inf for plan in plans])
    has_one_unit = np.bincount(records.profile[0], records.count[0], len(plans)) == 1
    ends_early = has_one_unit & (log_ends < records.time.max())
    stopped = ends_early[records.profile] & records.failed
    if stopped.any() and data.layout.names:
        raise ArgumentError(
            f"the test cannot be simulated, because the log of unit {data.layout.names[records.profile[stopped][0]]} "
            "ends before the test did, so the stress that it would have met is unknown; use profile or Bayesian limits"
        )


def _with_end_of_log(plan: Plan, rows: Records) -> tuple[Plan, str]:
    if plan.schedule is None or not plan.schedule.known_until:
        return plan, ""
    end = max(plan.schedule.known_until, rows.time.max())
    if end >= plan.deadline:
        return plan, ""
    scheme = plan.censoring
    if isinstance(scheme, LateEntry):
        scheme = LateEntry(scheme.entries, end)
    elif scheme is None:
        scheme = TypeI(end)
    else:
        scheme = Unplanned(scheme, times=(end,), withdrawals=(int(rows.count.sum()),))
    return plan.replace(censoring=scheme), "end when the log does, since the stress after that is not known"


def _with_inspections(plan: Plan, rows: Records) -> tuple[Plan, str]:
    interval = ~np.isnan(rows.last_ok)
    if plan.inspections or not interval.any():
        return plan, ""
    starts, ends = rows.last_ok[interval], rows.time[interval]
    inspections = np.unique([0.0, *starts, *rows.time.ravel()])
    has_exact_failures = (rows.failed & ~interval).any()
    skips_an_inspection = (inspections[np.searchsorted(inspections, ends) - 1] != starts).any()
    if has_exact_failures or skips_an_inspection:
        raise ArgumentError(
            "the test cannot be simulated, because its failures do not follow one schedule of inspections; "
            "give inspections in the plan, or use profile or Bayesian intervals"
        )
    assumption = "are inspected at the times that appear in the data; give inspections in the plan if there were more"
    return plan.replace(inspections=inspections[1:]), assumption


def _with_end(plan: Plan, rows: Records) -> tuple[Plan, str]:
    last = rows.time.max()
    if plan.censoring or not (rows.time[~rows.failed] == last).any():
        return plan, ""
    assumption = f"end at {last:g}, when the last survivors were seen; give censoring in the plan to change this"
    if plan.change_times and last <= plan.change_times[-1]:  # a plan refuses a Type-I end before its last change
        return plan.replace(censoring=Unplanned(None, (last,), (int(rows.count.sum()),))), assumption
    return plan.replace(censoring=TypeI(last)), assumption


def _with_withdrawals(plan: Plan, rows: Records) -> tuple[Plan, str]:
    scheme = plan.censoring
    if isinstance(scheme, ProgressiveTypeI | ProgressiveTypeII):
        return plan, ""
    end = plan.deadline if isinstance(scheme, TypeI | None) else rows.time.max()
    if isinstance(scheme, HybridTypeII):
        end = max(end, scheme.end_time)
    early = ~rows.failed & (rows.time < end)
    if not early.any():
        return plan, ""
    numbers = tuple(int(count) for count in rows.count[early])
    unplanned = Unplanned(scheme, tuple(rows.time[early].tolist()), numbers)
    return plan.replace(censoring=unplanned), "withdraw units before the end when and as often as the data did"


def _with_entries(plan: Plan, rows: Records) -> tuple[Plan, str]:
    if rows.entry is None:
        return plan, ""
    if not isinstance(plan.censoring, TypeI | None):
        raise ArgumentError(
            "the test cannot be simulated, because its units entered late and did not all run to one end, so the "
            "data do not show when each would have left; use profile or Bayesian intervals"
        )
    validate.amount("the number of simulated units", rows.count.sum())
    entries = tuple(np.repeat(rows.entry[0], rows.count[0].astype(int)).tolist())
    return plan.replace(censoring=LateEntry(entries, plan.deadline)), ""


def _masking_probabilities(data: Data) -> dict[str, float]:
    """Estimate the probability of each mask by the EM algorithm, assuming that it is the same for each cause in it.

    With n_m failures recorded under the set of causes m, the expected failures N_j of cause j are iterated as
    ``N_j ← N_j·Σ_{m ∋ j} n_m / N(m)``, where ``N(m) = Σ_{j ∈ m} N_j``. The probability of mask m is ``n_m / N(m)``.
    """
    failed = data.records.failed[0]
    cause = data.records.cause[0][:, failed]
    if (cause.sum(axis=0) <= 1).all():
        return {}
    sets, set_index = np.unique(cause.T, axis=0, return_inverse=True)
    counts = np.bincount(set_index.ravel(), data.records.count[0][failed])
    failures = np.ones(len(data.causes))
    for _ in range(_EM_ITERATIONS):
        failures = failures * ((counts / (sets @ failures)) @ sets)
    probabilities = counts / (sets @ failures)
    probabilities /= max((probabilities @ sets).max(), 1.0)
    return {mask_label(row, data.causes): float(p) for row, p in zip(sets, probabilities, strict=True) if row.sum() > 1}
