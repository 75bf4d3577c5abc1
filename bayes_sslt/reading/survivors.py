"""Checking the rows that ran under one plan against its censoring scheme, and adding the survivors they omit."""

from dataclasses import dataclass

import numpy as np

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.censoring import HybridTypeI, HybridTypeII, ProgressiveTypeI, ProgressiveTypeII
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.reading.table import Table, counted, short_list


class CumulativeCount:
    """The cumulative number of units, failed or censored, as a function of time."""

    def __init__(self, time: np.ndarray, count: np.ndarray) -> None:
        order = np.argsort(time)
        self.times = time[order]
        self.cumulative = np.concatenate([[0], np.cumsum(count[order])])
        self.total = int(self.cumulative[-1])

    def before(self, time: float) -> int:
        """Count the units before a time."""
        return int(self.cumulative[np.searchsorted(self.times, time)])

    def through(self, time: float) -> int:
        """Count the units up to and at a time."""
        return int(self.cumulative[np.searchsorted(self.times, time, side="right")])

    def time_of(self, order: int) -> float:
        """Return the time at which the count reaches `order`, or infinity if it never does."""
        return float(self.times[np.searchsorted(self.cumulative, order) - 1]) if order <= self.total else np.inf


@dataclass
class Group:
    """The units that ran under one plan.

    Attributes
    ----------
    prefix
        Names the profile at the start of a message; empty if there is only one.
    """

    plan: Plan
    prefix: str
    failures: CumulativeCount
    survivors: CumulativeCount

    @property
    def listed(self) -> int:
        """The number of units in the rows."""
        return self.failures.total + self.survivors.total

    @property
    def units(self) -> int:
        """The number of units on test."""
        return self.plan.units or self.listed

    def end(self) -> tuple[float, str]:
        """Return when the test ended, and the setting that decided it."""
        scheme = self.plan.censoring
        wanted = getattr(scheme, "failures", None)
        if wanted is None:
            return self.plan.deadline, "end_time"
        last = self.failures.time_of(wanted)
        if np.isinf(last) and not isinstance(scheme, HybridTypeI):
            raise DataError(
                f"{self.prefix}the test ends at failure {wanted}, but the rows hold "
                f"{counted(self.failures.total, 'failure')}; check the censoring's failures, and the file"
            )
        if isinstance(scheme, HybridTypeI | HybridTypeII):
            pick = min if isinstance(scheme, HybridTypeI) else max
            if pick(last, scheme.end_time) != last:
                return scheme.end_time, "end_time"
        return last, f"failures: it is {wanted}, and the rows hold {self.failures.total}"

    def unlisted(self, end: float) -> list[tuple[float, int]]:
        """Return when the units that the rows leave out left the test, and how many at each time."""
        if self.units == 0:
            raise DataError(f"{self.prefix}there are no rows of data; if no unit failed, give units and end_time")
        if self.listed > self.units:
            raise DataError(
                f"{self.prefix}the rows hold {self.listed} units, but units is {self.units}; "
                "check units, and look for repeated rows"
            )
        missing = self.units - self.listed
        if missing and np.isinf(end):
            raise DataError(
                f"{self.prefix}units is {self.units} and the rows hold {self.listed}, but nothing says when "
                f"the other {missing} left the test; give the censoring (end_time or failures), or list them"
            )
        # If the file lists every unit, survivors too, it overrides the planned withdrawals.
        added = [] if self.survivors.total and not missing else self._withdrawn()
        withdrawn = sum(number for _, number in added)
        if withdrawn > missing:
            raise DataError(
                f"{self.prefix}the censoring withdraws {counted(withdrawn, 'unit')} not in the rows, "
                f"but those hold {self.listed} of the {self.units} units; check units and the withdrawals"
            )
        return [(time, number) for time, number in [*added, (end, missing - withdrawn)] if number]

    def _withdrawn(self) -> list[tuple[float, int]]:
        """Return the (time, number) of each progressive withdrawal, less the survivors already listed at that time."""
        scheme = self.plan.censoring
        schedule: dict[float, float] = {}
        if isinstance(scheme, ProgressiveTypeI):
            schedule = dict(scheme.schedule(self.plan.change_times))
        elif isinstance(scheme, ProgressiveTypeII):
            for order in np.flatnonzero(scheme.withdrawals[:-1]).tolist():
                time = self.failures.time_of(order + 1)
                schedule[time] = schedule.get(time, 0) + scheme.withdrawals[order]
        added, withdrawn_so_far = [], 0
        for time, amount in schedule.items():
            at_risk = self.units - self.failures.through(time) - self.survivors.before(time) - withdrawn_so_far
            due = np.floor(amount * at_risk + 0.5) if getattr(scheme, "proportions", None) else amount
            listed = self.survivors.through(time) - self.survivors.before(time)
            number = max(int(min(due, at_risk)) - listed, 0)
            added.append((time, number))
            withdrawn_so_far += number
        return added


def survivors_to_add(table: Table, group: Group, time: np.ndarray, rows: np.ndarray) -> list[tuple[float, int]]:
    """Refuse rows after the test's end, and return the (time, number) of the unlisted survivors, with a note.

    `time` is that of every row in the table, and `rows` holds the positions of this group's.
    """
    end, setting = group.end()
    late = rows[time[rows] > end]
    if len(late):
        table.flag(
            "time", np.isin(np.arange(len(time)), late), f"is after the test's end at {end:.12g}; check {setting}"
        )
    table.raise_if_flagged()
    added = group.unlisted(end)
    if added:
        places = short_list([f"{counted(number, 'survivor')} at {time:g}" for time, number in added], 6)
        table.notes.append(f"{group.prefix}Added the units that the rows do not list: {places}.")
    elif group.plan.units is None and group.plan.censoring and not group.survivors.total:
        table.notes.append(
            f"{group.prefix}With units not given, the {group.listed} that failed are taken as all on test."
        )
    return added
