"""The pieces of several schedules end to end, so that times under any of them are placed at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.stress import Categories, coded


class Place(NamedTuple):
    """Where some times lie: the whole cycles before each, its segment, and the time since that began."""

    cycles: np.ndarray
    segment: np.ndarray
    since: np.ndarray


@dataclass(frozen=True, eq=False)
class Segments:
    """Stretches in which each stress is linear.

    Attributes
    ----------
    owner, start, end : (segment,)
        The position of its schedule, and its span ``(start, end]`` within one cycle.
    first, last : (segment, stress)
        The `coded` stresses at its ends.
    """

    owner: np.ndarray
    start: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, schedules: Sequence[Schedule], categories: Categories) -> "Segments":
        start, end, first, last = map(np.concatenate, zip(*(own.pieces for own in schedules), strict=True))
        owner = np.repeat(np.arange(len(schedules)), [len(own.pieces.start) for own in schedules])
        if categories:
            codes = coded([own.factors for own in schedules], categories)[owner]
            first, last = np.hstack([first, codes]), np.hstack([last, codes])
        return cls(owner, start, end, first, last)

    @cached_property
    def bounds(self) -> np.ndarray:
        """(schedule + 1,): where each schedule's segments begin."""
        return np.searchsorted(self.owner, np.arange(self.owner[-1] + 2))

    @cached_property
    def period(self) -> np.ndarray:
        """(schedule,): infinite for one that does not repeat."""
        return self.end[self.bounds[1:] - 1]

    @cached_property
    def length(self) -> np.ndarray:
        return self.end - self.start

    @cached_property
    def ramps(self) -> np.ndarray:
        """(segment,): whether any stress changes within it."""
        return np.asarray((self.first != self.last).any(axis=1))

    def place(self, time: np.ndarray, owner: np.ndarray | int = 0) -> Place:
        """Place each time under its own schedule."""
        time, cycles = np.minimum(time, 1e300), np.zeros(np.shape(time))
        if np.isfinite(self.period).any():
            period = self.period[owner]
            cycles = np.maximum(np.ceil(time / period) - 1, 0)
            time = np.clip(time - cycles * np.where(np.isinf(period), 0, period), 0, period)
        if len(self.period) == 1:
            segment = np.searchsorted(self.start[1:], time)
        else:  # complex numbers sort as pairs do
            segment = np.maximum(np.searchsorted(self._keys, owner + 1j * time) - 1, self.bounds[owner])
        return Place(cycles, segment, time - self.start[segment])

    @cached_property
    def _keys(self) -> np.ndarray:
        return self.owner + 1j * self.start

    def stress(self, segment: np.ndarray, since: np.ndarray) -> np.ndarray:
        """Return the stresses (..., stress) at some times into their segments."""
        share = np.minimum(since / self.length[segment], 1)
        rest = 1 - share  # each stress is kept together in memory, as the laws read them
        return np.moveaxis(
            np.array([rest * a[segment] + share * b[segment] for a, b in zip(self.first.T, self.last.T, strict=True)]),
            0,
            -1,
        )

    def cut(self, segment: np.ndarray, since: np.ndarray) -> "Segments":
        """Return the same stresses with further knots, at some times into some segments."""
        inside = (since > 1e-9 * self.start[segment]) & (since < (1 - 1e-9) * self.length[segment])
        keys = np.unique(np.append(np.arange(len(self.start)), segment[inside] + 1j * since[inside]))
        segment, since = keys.real.astype(int), keys.imag
        until = np.where(np.diff(segment, append=-1) == 0, np.roll(since, -1), self.length[segment])
        first, last = self.stress(segment, since), self.stress(segment, np.minimum(until, 1e300))
        start = self.start[segment]
        end = np.where(until == self.length[segment], self.end[segment], start + until)
        return replace(self, owner=self.owner[segment], start=start + since, end=end, first=first, last=last)

    def knots(self, start: float, end: float, owner: int, most: int) -> np.ndarray:
        """Return the times strictly between two at which a schedule bends or jumps; none if they are over `most`."""
        (before, after), (first, last), _ = self.place(np.array([start, end]), owner)
        low, count = self.bounds[owner], self.bounds[owner + 1] - self.bounds[owner]
        if (number := (after - before) * count + last - first) > most:
            return np.empty(0)
        cycles, segment = np.divmod(first - low + 1 + np.arange(int(number)), count)
        period = self.period[owner] if np.isfinite(self.period[owner]) else 0.0
        times = (before + cycles) * period + self.start[low + segment]
        return times[(times > start) & (times < end)]
