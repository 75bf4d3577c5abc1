"""One stress history, as weights on stress levels.

Whatever the history, the exposure by a time is ``rate @ dwell(time)``, and the log of the rate at that time is
``log_rate @ in_force(time)``, where `rate` has one entry for each level. A new kind of history is a new `Timeline`.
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


def pick(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Take (..., row) from the last axis of a table (..., column), whose leading axes broadcast against the index's."""
    if table.shape[-1] == 1:
        return table
    return table.ravel()[np.arange(0, table.size, table.shape[-1]).reshape(*table.shape[:-1], 1) + index]
