"""A history of steps in stress: which level applies at each time, and how long has been spent at each level.

With one `rate` for each level, the cumulative exposure at a time is ``rate @ dwell(time)``, and the rate at that time
is ``rate @ in_force(time)``.
"""

from dataclasses import dataclass

import numpy as np

_JUST_AFTER = 1 + 3e-16  # keeps a rounded time out of the step before
_FEW_STEPS = 16  # up to this many, comparing with each start is faster than a binary search


@dataclass(frozen=True, eq=False)
class Timeline:
    """Steps of constant stress. A step is ``(start, end]``, and the last never ends.

    Attributes
    ----------
    starts, step_levels : (step,)
        When each step starts, and the index of its stress level.
    levels
        The number of levels in the whole test, some of which this timeline may not visit.
    """

    starts: np.ndarray
    step_levels: np.ndarray
    levels: int

    @classmethod
    def through(cls, starts: np.ndarray) -> "Timeline":
        """Return the timeline whose steps begin at `starts`, with step i at level i."""
        return cls(starts, np.arange(len(starts)), len(starts))

    @property
    def planned(self) -> "Timeline":
        """The steps as the plan gives them, without any lag."""
        return self

    def lagged(self, lag: float) -> "Timeline":
        """Return the timeline in which the rate takes the time `lag` to follow each change of stress."""
        if not lag or len(self.starts) == 1:
            return self
        starts = np.union1d(self.starts, self.starts[1:] + lag)
        planned_step = np.searchsorted(self.starts, starts, "right") - 1
        return LaggedTimeline(starts, self.step_levels[planned_step], self.levels, self, lag)

    @property
    def ends(self) -> np.ndarray:
        return np.append(self.starts[1:], np.inf)

    def step_at(self, time: np.ndarray) -> np.ndarray:
        """Return the step, counted from 0, in which each time falls."""
        if len(self.starts) > _FEW_STEPS:
            return np.searchsorted(self.starts[1:], time)
        return sum((time > start for start in self.starts[1:]), np.zeros(np.shape(time), np.intp))

    def in_force(self, time: np.ndarray) -> np.ndarray:
        """Return an indicator of the level that applies at each time: (..., row) becomes (..., level, row)."""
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
        """Return the exposure accumulated between a step's start and a time in it, and the rate then."""
        present_rate = pick(rate, self.step_levels[step])
        return present_rate * (time - self.starts[step]), present_rate

    def time_to_accumulate(self, rate: np.ndarray, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return the time by which an exposure has accumulated since a step's start: the inverse of `within`."""
        start = self.starts[step]
        return np.maximum(start + exposure / pick(rate, self.step_levels[step]), start * _JUST_AFTER)


@dataclass(frozen=True, eq=False)
class LaggedTimeline(Timeline):
    """A timeline whose rate at time t is the mean of the planned rate over ``(t − lag, t]``.

    The rate is then piecewise linear. `starts` holds the starts of those pieces, and `steps` is the planned timeline.
    """

    steps: Timeline
    lag: float

    @property
    def planned(self) -> Timeline:
        return self.steps

    def _by_level(self, total: np.ndarray, after_change: np.ndarray) -> np.ndarray:
        """Divide a total (..., row) among the levels, given the part that comes after each change (..., change, row).

        A step gets the part after the change that starts it, less the part after the change that ends it.
        """
        from_step_on = np.concatenate([total[..., None, :], after_change, 0 * total[..., None, :]], axis=-2)
        by_step = np.maximum(-np.diff(from_step_on, axis=-2), 0)
        return np.eye(self.levels)[self.steps.step_levels].T @ by_step

    def in_force(self, time: np.ndarray) -> np.ndarray:
        """Return the fraction of the last `lag` that was spent at each level."""
        elapsed = time[..., None, :] - self.steps.starts[1:, None]
        return self._by_level(np.ones(time.shape), np.clip(elapsed / self.lag, 0, 1))

    def dwell(self, time: np.ndarray) -> np.ndarray:
        """Return the integral of `in_force` from 0 to each time."""
        elapsed = np.maximum(time[..., None, :] - self.steps.starts[1:, None], 0)
        return self._by_level(time, np.where(elapsed < self.lag, elapsed**2 / (2 * self.lag), elapsed - self.lag / 2))

    def _rate_and_slope(self, rate: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rate at the start of some linear pieces, and its slope in time."""
        at_starts = rate @ self.in_force(self.starts)
        slopes = np.concatenate([np.diff(at_starts) / np.diff(self.starts), 0 * at_starts[..., :1]], axis=-1)
        return pick(at_starts, step), pick(slopes, step)

    def within(self, rate: np.ndarray, step: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first_rate, slope = self._rate_and_slope(rate, step)
        elapsed = time - self.starts[step]
        present_rate = np.maximum(first_rate + slope * np.minimum(elapsed, self.lag), 0)
        return elapsed * (first_rate + present_rate) / 2, present_rate

    def time_to_accumulate(self, rate: np.ndarray, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        # Solve exposure = first_rate·t + slope·t²/2, in a form that stays accurate as the slope goes to 0.
        first_rate, slope = self._rate_and_slope(rate, step)
        last_rate = np.where(slope == 0, first_rate, np.sqrt(np.maximum(first_rate**2 + 2 * slope * exposure, 0)))
        start = self.starts[step]
        return np.maximum(start + 2 * exposure / (first_rate + last_rate), start * _JUST_AFTER)


def pick(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return ``table[..., index]`` for each member of a batch, as (..., row).

    The leading axes of the table (..., column) and the index (..., row) broadcast. A table of one column is returned as
    it is, since it broadcasts to the result.
    """
    if table.shape[-1] == 1:
        return table
    row_starts = np.arange(0, table.size, table.shape[-1]).reshape(*table.shape[:-1], 1)
    return table.ravel()[row_starts + index]
