"""Several schedules stored end to end in one set of arrays, so that times under any of them are looked up at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.stress import Categories, coded

LONGEST_TIME = 1e300  # stands in for an infinite time, which would give NaN in products and ratios
_SHORTEST_CUT = 1e-9  # relative; a cut nearer than this to the end of a segment is skipped


class Place(NamedTuple):
    """Where some times fall: the number of whole cycles before each, its segment, and the time elapsed in that."""

    cycles: np.ndarray
    segment: np.ndarray
    elapsed: np.ndarray


@dataclass(frozen=True, eq=False)
class Segments:
    """The intervals of time in which each stress is constant or linear. The ends of segments are called *knots*.

    Attributes
    ----------
    owner : (segment,)
        The index of the schedule to which the segment belongs.
    start, end : (segment,)
        Its interval ``(start, end]``, within the first cycle if the schedule repeats.
    first, last : (segment, stress)
        The stresses at its start and end, with categories as numbers (see `coded`).
    """

    owner: np.ndarray
    start: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, schedules: Sequence[Schedule], categories: Categories) -> "Segments":
        """Join the pieces of some schedules, with each schedule's factors as further columns of stress."""
        start, end, first, last = map(np.concatenate, zip(*(schedule.pieces for schedule in schedules), strict=True))
        owner = np.repeat(np.arange(len(schedules)), [len(schedule.pieces.start) for schedule in schedules])
        if categories:
            codes = coded([schedule.factors for schedule in schedules], categories)[owner]
            first, last = np.hstack([first, codes]), np.hstack([last, codes])
        return cls(owner, start, end, first, last)

    @cached_property
    def bounds(self) -> np.ndarray:
        """(schedule + 1,): the index of each schedule's first segment, and then the number of segments."""
        return np.searchsorted(self.owner, np.arange(self.owner[-1] + 2))

    @cached_property
    def period(self) -> np.ndarray:
        """(schedule,): the length of a cycle; infinite for a schedule that does not repeat."""
        return self.end[self.bounds[1:] - 1]

    @cached_property
    def length(self) -> np.ndarray:
        return self.end - self.start

    @cached_property
    def ramps(self) -> np.ndarray:
        """(segment,): whether any stress changes within it."""
        return np.asarray((self.first != self.last).any(axis=1))

    def place(self, time: np.ndarray, owner: np.ndarray | int = 0) -> Place:
        """Locate each time in the schedule whose index is `owner`."""
        time, cycles = np.minimum(time, LONGEST_TIME), np.zeros(np.shape(time))
        if np.isfinite(self.period).any():
            period = self.period[owner]
            cycles = np.maximum(np.ceil(time / period) - 1, 0)
            time = np.clip(time - cycles * np.where(np.isinf(period), 0, period), 0, period)
        if len(self.period) == 1:
            segment = np.searchsorted(self.start[1:], time)
        else:
            segment = np.maximum(np.searchsorted(self._keys, owner + 1j * time) - 1, self.bounds[owner])
        return Place(cycles, segment, time - self.start[segment])

    @cached_property
    def _keys(self) -> np.ndarray:
        """The pairs (schedule, start) as complex numbers, which NumPy sorts and searches in lexicographic order."""
        return self.owner + 1j * self.start

    def stress(self, segment: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """Return the stresses (..., stress) at the times `elapsed` into some segments, by linear interpolation."""
        fraction = np.minimum(elapsed / self.length[segment], 1)
        remainder = 1 - fraction
        # Built one stress at a time, so that each is contiguous in memory when its law reads it.
        by_stress = [
            remainder * first[segment] + fraction * last[segment]
            for first, last in zip(self.first.T, self.last.T, strict=True)
        ]
        return np.moveaxis(np.array(by_stress), 0, -1)

    def cut(self, segment: np.ndarray, elapsed: np.ndarray) -> "Segments":
        """Return the same schedules, with some segments split at the times `elapsed` into them."""
        after_start = elapsed > _SHORTEST_CUT * self.start[segment]
        inside = after_start & (elapsed < (1 - _SHORTEST_CUT) * self.length[segment])
        # Each new segment is a pair (old segment, time into it), sorted as a complex number.
        keys = np.unique(np.append(np.arange(len(self.start)), segment[inside] + 1j * elapsed[inside]))
        parent, begins = keys.real.astype(int), keys.imag
        next_has_same_parent = np.diff(parent, append=-1) == 0
        ends = np.where(next_has_same_parent, np.roll(begins, -1), self.length[parent])
        return Segments(
            owner=self.owner[parent],
            start=self.start[parent] + begins,
            end=np.where(ends == self.length[parent], self.end[parent], self.start[parent] + ends),
            first=self.stress(parent, begins),
            last=self.stress(parent, np.minimum(ends, LONGEST_TIME)),
        )

    def knots(self, start: float, end: float, owner: int, most: int) -> np.ndarray:
        """Return a schedule's knots strictly between two times, or no knots if there are more than `most`."""
        (first_cycle, last_cycle), (first_segment, last_segment), _ = self.place(np.array([start, end]), owner)
        offset = self.bounds[owner]
        per_cycle = self.bounds[owner + 1] - offset
        count = (last_cycle - first_cycle) * per_cycle + last_segment - first_segment
        if count > most:
            return np.empty(0)
        cycles, segment = np.divmod(first_segment - offset + 1 + np.arange(int(count)), per_cycle)
        period = self.period[owner] if np.isfinite(self.period[owner]) else 0.0
        times = (first_cycle + cycles) * period + self.start[offset + segment]
        return times[(times > start) & (times < end)]
