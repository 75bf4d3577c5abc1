"""How a stress history becomes exposure. The likelihood, simulation and every life quantity ask here.

A cause with the cumulative hazard H₀ at unit scale has ``H(t) = H₀(w(t)) + Σ sign·H₀(w at an earlier change)``.

- Under cumulative exposure, ``w = Σ rate × time at that rate``, and the sum is empty.
- Under the failure-rate history, ``w = present rate × age``. Each change so far adds H₀ just before it, and takes
  off H₀ just after it.

Each exposure is a weighted sum of the levels' rates. `Weights` holds those weights for fixed times, which is what
the likelihood needs, and `Exposure` follows given rates to any time and back.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.timeline import Timeline, pick
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.ops import Tensor


@dataclass(frozen=True)
class Weights:
    """Some times on test, as weights on the levels' rates.

    Attributes
    ----------
    dwell, in_force : (..., level, time)
        The exposure is ``rate @ dwell``, and the log of its rate is ``log_rate @ in_force``.
    changes : (..., level, change), signs : (..., change, time)
        Under the failure-rate history, the exposures on both sides of each change are ``rate @ changes``.
        `signs` is 0 for a change that a time has not passed.
    """

    dwell: Tensor
    in_force: Tensor
    changes: Tensor | None = None
    signs: Tensor | None = None


def weights_at(layout: Layout, history: str, time: np.ndarray, profile: np.ndarray) -> Weights:
    """Return the weights of times (test, row), each under its own profile."""
    in_force = layout.by_profile(Timeline.in_force, time, profile)
    if history == "cumulative_exposure" or all(len(own.starts) == 1 for own in layout.timelines):
        return Weights(layout.dwell(time, profile), in_force)
    changes, signs = [], []
    for index, timeline in enumerate(layout.timelines):
        passed = (time[:, None] > timeline.starts[1:, None]) & (profile[:, None] == index)
        changes += _around_changes(timeline)
        signs += [1.0 * passed, -1.0 * passed]
    every = np.hstack(changes)
    return Weights(
        in_force * time[:, None], in_force, np.broadcast_to(every, (len(time), *every.shape)), np.hstack(signs)
    )


def _around_changes(timeline: Timeline) -> list[np.ndarray]:
    """Under the failure-rate history, the weights (level, change) just before each change, and just after it."""
    times = timeline.starts[1:]
    return [timeline.in_force(side) * times for side in (times, np.nextafter(times, np.inf))]


@dataclass(frozen=True)
class Path:
    """A stress history under a relation: its design and offset at each level of a timeline."""

    design: np.ndarray
    offset: np.ndarray
    timeline: Timeline

    @classmethod
    def tested(cls, parameters: Parameters, profile: int = 0) -> "Path":
        """Return one of the test's own profiles."""
        return cls(parameters.relation.design, parameters.relation.offset, parameters.layout.timelines[profile])

    @classmethod
    def constant(cls, design: np.ndarray, offset: np.ndarray) -> "Path":
        """Return one stress, held for ever."""
        return cls(design, offset, Timeline.through(np.zeros(1)))

    @property
    def starts(self) -> np.ndarray:
        """The times between which the hazard is smooth."""
        return self.timeline.starts


@dataclass(frozen=True)
class Exposure:
    """What one cause gathers along a timeline, at rates (..., level). Times broadcast against (..., 1)."""

    timeline: Timeline
    rate: np.ndarray
    history: str

    @cached_property
    def at_changes(self) -> tuple[np.ndarray, np.ndarray]:
        """The exposure just before each step and just after its start, both (..., step)."""
        if self.history == "cumulative_exposure":
            carried = self.rate @ self.timeline.dwell(self.timeline.starts)
            return carried, carried
        before, after = (self.rate @ np.pad(side, [(0, 0), (1, 0)]) for side in _around_changes(self.timeline))
        return before, after

    def at(self, step: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the exposure and its rate at times within given steps."""
        gained, rate = self.timeline.within(self.rate, step, time)
        return gained + pick(self.at_changes[1], step), rate

    def time_at(self, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return the times within given steps at which some exposures are reached."""
        return self.timeline.time_to_gather(self.rate, step, exposure - pick(self.at_changes[1], step))
