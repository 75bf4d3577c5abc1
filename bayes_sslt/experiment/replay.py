"""Plans under which a finished test can be run again, with what its data add to its own plan."""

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


def replay_plans(data: Data) -> tuple[tuple[Plan, ...], list[DataWarning]]:
    """Return a plan for each profile, and a warning for each thing that had to be read from the data."""
    plans, assumed = [], []
    masking = _masking(data)
    _check_logs(data)
    for profile, plan in enumerate(data.layout.plans):
        rows = data.records.where(data.records.profile == profile)[0]
        for complete in (_with_inspections, _with_end, _with_withdrawals, _with_entries, _within_log):
            plan, assumption = complete(plan, rows)
            assumed.append(assumption)
        if masking and not plan.masking:
            plan = plan.replace(masking=masking)
            assumed.append("mask causes at random, as often as in the data; set masking in the plan to change this")
        plans.append(plan.replace(units=int(rows.count.sum())))
    return tuple(plans), [DataWarning(f"simulated tests {text}") for text in dict.fromkeys(assumed) if text]


def _check_logs(data: Data) -> None:
    """Refuse logs that stop when their units fail, since a simulated unit may last longer."""
    records, plans = data.records, data.layout.plans
    if len(plans) == 1:
        return
    ends = np.array([(plan.schedule and plan.schedule.known_until) or np.inf for plan in plans])
    alone = np.bincount(records.profile[0], records.count[0], len(plans)) == 1
    stopped = (alone & (ends < records.time.max()))[records.profile] & records.failed
    if stopped.any() and data.layout.names:
        raise ArgumentError(
            f"the test cannot be simulated, because the log of unit {data.layout.names[records.profile[stopped][0]]} "
            "ends before the test did, so the stress that it would have met is unknown; use profile or Bayesian limits"
        )


def _within_log(plan: Plan, rows: Records) -> tuple[Plan, str]:
    end = plan.schedule and plan.schedule.known_until
    if not end or (end := max(end, rows.time.max())) >= plan.deadline:
        return plan, ""
    scheme = plan.censoring
    if isinstance(scheme, LateEntry):
        scheme = LateEntry(scheme.entries, end)
    else:
        scheme = TypeI(end) if scheme is None else Unplanned(scheme, (end,), (int(rows.count.sum()),))
    return plan.replace(censoring=scheme), "end when the log does, since the stress after that is not known"


def _with_inspections(plan: Plan, rows: Records) -> tuple[Plan, str]:
    interval = ~np.isnan(rows.last_ok)
    if plan.inspections or not interval.any():
        return plan, ""
    starts, ends = rows.last_ok[interval], rows.time[interval]
    visits = np.unique([0.0, *starts, *rows.time.ravel()])
    if (rows.failed & ~interval).any() or (visits[np.searchsorted(visits, ends) - 1] != starts).any():
        raise ArgumentError(
            "the test cannot be simulated, because its failures do not follow one schedule of inspections; "
            "give inspections in the plan, or use profile or Bayesian intervals"
        )
    assumption = "are inspected at the times that appear in the data; give inspections in the plan if there were more"
    return plan.replace(inspections=visits[1:]), assumption


def _with_end(plan: Plan, rows: Records) -> tuple[Plan, str]:
    last = rows.time.max()
    if plan.censoring or not (rows.time[~rows.failed] == last).any():
        return plan, ""
    assumption = f"end at {last:g}, when the last survivors were seen; give censoring in the plan to change this"
    if plan.change_times and last <= plan.change_times[-1]:
        return plan.replace(censoring=Unplanned(None, (last,), (int(rows.count.sum()),))), assumption
    return plan.replace(censoring=TypeI(last)), assumption


def _with_withdrawals(plan: Plan, rows: Records) -> tuple[Plan, str]:
    scheme = plan.censoring
    if isinstance(scheme, ProgressiveTypeI | ProgressiveTypeII):
        return plan, ""
    end = np.inf if scheme is None else scheme.deadline if isinstance(scheme, TypeI) else rows.time.max()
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


def _masking(data: Data) -> dict[str, float]:
    """Estimate the chance of each mask by EM, taking it to be the same for each cause in the mask."""
    failed = data.records.failed[0]
    cause = data.records.cause[0][:, failed]
    if (cause.sum(axis=0) <= 1).all():
        return {}
    sets, kind = np.unique(cause.T, axis=0, return_inverse=True)
    counts = np.bincount(kind.ravel(), data.records.count[0][failed])
    failures = np.ones(len(data.causes))
    for _ in range(2000):
        failures = failures * ((counts / (sets @ failures)) @ sets)
    chances = counts / (sets @ failures)
    chances /= max((chances @ sets).max(), 1.0)
    return {mask_label(row, data.causes): float(p) for row, p in zip(sets, chances, strict=True) if row.sum() > 1}
