"""Observations as arrays, for one test or for a batch of tests such as bootstrap replicates."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayes_sslt.experiment.layout import Layout


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of a batch of tests. A row with a count of 0 is padding.

    Attributes
    ----------
    time : (test, row)
        When the units failed, were found failed, or were last seen working.
    last_ok : (test, row)
        The inspection before an interval failure; NaN in every other row.
    count : (test, row)
        How many units the row stands for, as floats.
    profile : (test, row)
        The position of the row's plan in the layout.
    cause : (test, cause, row)
        True for each cause that may be the cause of failure; all false for survivors.
    entry : (test, row)
        When the units came under observation; None if all were seen from the start.
    """

    time: np.ndarray
    last_ok: np.ndarray
    count: np.ndarray
    profile: np.ndarray
    cause: np.ndarray
    entry: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, tests: Any) -> "Records":
        return Records(*(array[tests] for array in self._arrays()))

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self) if getattr(self, field.name) is not None]

    @property
    def failed(self) -> np.ndarray:
        """(test, row): whether the row is a failure."""
        return np.asarray(self.cause.any(axis=1))

    def only(self, cause: int) -> "Records":
        """Return the records for one cause, with failures from the other causes treated as censored."""
        return replace(self, cause=self.cause[:, cause, None])

    def rows(self, index: np.ndarray) -> "Records":
        """Return the rows selected, for each test, by a (test, row) index."""
        selected = []
        for array in self._arrays():
            has_cause_axis = array.ndim > 2
            selected.append(np.take_along_axis(array, index[:, None] if has_cause_axis else index, axis=-1))
        return Records(*selected)

    def where(self, chosen: np.ndarray) -> tuple["Records", np.ndarray]:
        """Return the chosen rows, padded to one width, and the (test, row) index they came from."""
        width = chosen.sum(axis=1).max()
        index = np.argsort(~chosen, axis=1, kind="stable")[:, :width]
        kept = self.rows(index)
        return replace(kept, count=kept.count * np.take_along_axis(chosen, index, axis=1)), index

    def merged(self) -> "Records":
        """Return the same tests with rows in time order and equal rows counted as one."""
        interval_start = np.nan_to_num(self.last_ok, nan=-1.0)
        entry = [] if self.entry is None else [self.entry]
        # The last key sorts first: by profile, then by time, then with failures ahead of survivors.
        keys = np.stack(
            [*entry, *self.cause.swapaxes(0, 1)[::-1], interval_start, ~self.failed, self.time, self.profile]
        )
        order = np.lexsort(keys, axis=-1)
        keys, ordered = np.take_along_axis(keys, order[None], axis=-1), self.rows(order)
        starts_run = np.ones(order.shape, bool)
        starts_run[:, 1:] = (keys[..., 1:] != keys[..., :-1]).any(axis=0)
        count = np.zeros(order.shape)
        count[starts_run] = np.add.reduceat(ordered.count.ravel(), np.flatnonzero(starts_run))
        return replace(ordered, count=count).where(count > 0)[0]

    def failures(self, layout: Layout, *, include_ambiguous: bool = False) -> np.ndarray:
        """Count failures as (test, level, cause).

        An interval failure counts where it was found, and a masked one not at all. With `include_ambiguous`,
        each counts in every cell that it may belong to.
        """
        level = layout.level_at(self.time, self.profile)
        within = level[:, None] == np.arange(layout.levels)[:, None]
        cause = self.cause
        if not include_ambiguous:
            cause = cause & (cause.sum(axis=1, keepdims=True) == 1)
        elif not np.isnan(self.last_ok).all():
            before = layout.dwell(np.fmin(self.last_ok, self.time), self.profile)
            within |= layout.dwell(self.time, self.profile) > before
        return (within * self.count[:, None]) @ cause.swapaxes(1, 2).astype(float)

    def time_on_test(self, layout: Layout) -> np.ndarray:
        """Return the total time that units spent at each level, as (test, level).

        An interval failure counts to the middle of its interval.
        """
        time = (np.fmin(self.last_ok, self.time) + self.time) / 2
        dwell = layout.dwell(time, self.profile)
        if self.entry is not None:
            dwell -= layout.dwell(self.entry, self.profile)
        return (dwell @ self.count[..., None])[..., 0]

    @staticmethod
    def stacked(parts: list["Records"]) -> "Records":
        """Join several batches of tests into one, padding them to one width."""
        if len(parts) == 1:
            return parts[0]
        columns = np.arange(max(part.time.shape[1] for part in parts))
        padded = []
        for part in parts:
            width = part.time.shape[1]
            if width < len(columns):  # repeat the last row, with a count of 0
                part = part.rows(np.tile(np.minimum(columns, width - 1), (len(part), 1)))
                part = replace(part, count=part.count * (columns < width))
            padded.append(part._arrays())
        return Records(*map(np.concatenate, zip(*padded, strict=True)))

    @staticmethod
    def joined(parts: list["Records"]) -> "Records":
        """Put the rows of several groups of units side by side."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part._arrays() for part in parts), strict=True)
        return Records(*(np.concatenate(column, axis=-1) for column in columns))
