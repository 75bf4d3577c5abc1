"""One stress history, as weights on stress levels.

The exposure by a time is ``rate @ dwell(time)``, and the rate at that time is ``rate @ in_force(time)``, where `rate`
has one entry for each level.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Timeline:
    """Steps of constant stress. A step is ``(start, end]``, and the last never ends.

    Attributes
    ----------
    starts, step_levels : (step,)
        When each step starts, and its level among `levels` in all.
    """

    starts: np.ndarray
    step_levels: np.ndarray
    levels: int

    @classmethod
    def through(cls, starts: np.ndarray) -> "Timeline":
        """Return steps that each have a level of their own."""
        return cls(starts, np.arange(len(starts)), len(starts))

    @property
    def planned(self) -> "Timeline":
        """The steps as they were set."""
        return self

    def lagged(self, lag: float) -> "Timeline":
        """Return the steps as they are felt with a lag."""
        if not lag or len(self.starts) == 1:
            return self
        starts = np.union1d(self.starts, self.starts[1:] + lag)
        return Lagged(
            starts, self.step_levels[np.searchsorted(self.starts, starts, "right") - 1], self.levels, self, lag
        )

    @property
    def ends(self) -> np.ndarray:
        return np.append(self.starts[1:], np.inf)

    def step_at(self, time: np.ndarray) -> np.ndarray:
        """Return the step, counted from 0, in which each time falls."""
        if len(self.starts) > 16:
            return np.searchsorted(self.starts[1:], time)
        return sum((time > start for start in self.starts[1:]), np.zeros(np.shape(time), np.intp))

    def in_force(self, time: np.ndarray) -> np.ndarray:
        """Return 1 at the level of each time: (..., row) becomes (..., level, row)."""
        return 1.0 * (self.step_levels[self.step_at(time)][..., None, :] == np.arange(self.levels)[:, None])

    def dwell(self, time: np.ndarray) -> np.ndarray:
        """Return the time spent at each level up to each time: (..., row) becomes (..., level, row)."""
        by_step = np.minimum(time[..., None, :], self.ends[:, None])
        by_step -= self.starts[:, None]
        np.maximum(by_step, 0, out=by_step)
        if np.array_equal(self.step_levels, np.arange(self.levels)):
            return by_step
        dwell = np.zeros((*time.shape[:-1], self.levels, time.shape[-1]))
        for step, level in enumerate(self.step_levels):
            dwell[..., level, :] += by_step[..., step, :]
        return dwell

    def within(self, rate: np.ndarray, step: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the exposure gathered between a step's start and a time in it, and the rate then."""
        now = pick(rate, self.step_levels[step])
        return now * (time - self.starts[step]), now

    def time_to_gather(self, rate: np.ndarray, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Undo `within`. Rounding must not put the time back in the step before."""
        start = self.starts[step]
        return np.maximum(start + exposure / pick(rate, self.step_levels[step]), start * (1 + 3e-16))


@dataclass(frozen=True, eq=False)
class Lagged(Timeline):
    """Steps whose rate is the mean of the planned one over the last `lag`. Its own steps are the straight pieces."""

    steps: Timeline
    lag: float

    @property
    def planned(self) -> Timeline:
        return self.steps

    def _by_level(self, first: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """From what the first step would give and what each change takes over, (..., change, row), to the levels."""
        by_step = np.concatenate([first[..., None, :], changes, 0 * first[..., None, :]], axis=-2)
        return np.eye(self.levels)[self.steps.step_levels].T @ np.maximum(-np.diff(by_step, axis=-2), 0)

    def in_force(self, time: np.ndarray) -> np.ndarray:
        since = time[..., None, :] - self.steps.starts[1:, None]
        return self._by_level(np.ones(time.shape), np.clip(since / self.lag, 0, 1))

    def dwell(self, time: np.ndarray) -> np.ndarray:
        since = np.maximum(time[..., None, :] - self.steps.starts[1:, None], 0)
        return self._by_level(time, np.where(since < self.lag, since**2 / (2 * self.lag), since - self.lag / 2))

    def _line(self, rate: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rate at the start of some pieces, and its slope."""
        at_starts = rate @ self.in_force(self.starts)
        slopes = np.concatenate([np.diff(at_starts) / np.diff(self.starts), 0 * at_starts[..., :1]], axis=-1)
        return pick(at_starts, step), pick(slopes, step)

    def within(self, rate: np.ndarray, step: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (first, slope), since = self._line(rate, step), time - self.starts[step]
        now = np.maximum(first + slope * np.minimum(since, self.lag), 0)
        return since * (first + now) / 2, now

    def time_to_gather(self, rate: np.ndarray, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        first, slope = self._line(rate, step)
        last = np.where(slope == 0, first, np.sqrt(np.maximum(first**2 + 2 * slope * exposure, 0)))
        return np.maximum(self.starts[step] + 2 * exposure / (first + last), self.starts[step] * (1 + 3e-16))


def pick(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Take (..., row) from the last axis of a table (..., column), whose leading axes broadcast against the index's."""
    if table.shape[-1] == 1:
        return table
    return table.ravel()[np.arange(0, table.size, table.shape[-1]).reshape(*table.shape[:-1], 1) + index]
