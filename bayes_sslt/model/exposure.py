"""How a stress history becomes exposure. The likelihood, simulation and every life quantity ask here.

A cause with the cumulative hazard H₀ at unit scale has ``H(t) = H₀(w(t)) + Σ sign·H₀(w at an earlier change)``.

- Under cumulative exposure, ``w = Σ rate × time at that rate``, and the sum is empty.
- Under the failure-rate history, ``w = present rate × age``. Each change so far adds H₀ just before it, and takes
  off H₀ just after it.

Each exposure is a weighted sum of the levels' rates. `Weights` holds those weights for fixed times, which is what
the likelihood needs, and `Exposure` follows given rates to any time and back. Where the stress varies, the rates are
those at the nodes of a `ExposureQuadrature`, and `Nodes` and `Followed` take their places.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.timeline import Timeline, pick
from bayes_sslt.model.exposure_quadrature import ExposureQuadrature, Followed, quadrature_of
from bayes_sslt.model.families import Family
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.roots import LOG_LIMIT

MOST_LOG_RATE = 600.0  # a steep law can take a rate past what a float holds, in a step that no unit reached
_MOST_KNOTS = 24  # a schedule with more is not taken piece by piece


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


class Blended(Weights):
    """The same under a lag, when several levels are in force at once: the rate is ``rate @ in_force``."""


@dataclass(frozen=True)
class Nodes:
    """Some times on test under a stress that varies.

    Attributes
    ----------
    design : (..., coefficient, time × node), constant : (..., time, node)
        Each time's own nodes, as in `ExposureQuadrature`.
    passes : (..., block, time)
        How often each time has passed each of the course's blocks, if it has any.
    design_now : (..., coefficient, time), constant_now : (..., time)
        Of the log rate at each time.
    """

    exposure_quadrature: ExposureQuadrature
    design: Tensor
    constant: Tensor
    passes: Tensor | None
    design_now: Tensor
    constant_now: Tensor

    signs = None

    def gains(self, ops: ArrayOps, coefficients: Tensor) -> tuple[Tensor, Tensor | None]:
        """Return the exposure gained at each own node (..., time, node), and at each (..., block, node)."""

        def by_node(flat: Tensor, nodes: Tensor) -> Tensor:
            return flat.reshape((*(flat.shape[axis] for axis in range(flat.ndim - 1)), -1, nodes))

        own = ops.exp(by_node(ops.weighted(coefficients, self.design), self.constant.shape[-1]) + self.constant)
        if self.passes is None:
            return own, None
        design, constant = self.exposure_quadrature.shared
        shared = ops.exp(ops.minimum(ops.weighted(coefficients, design) + constant, MOST_LOG_RATE))
        return own, by_node(shared, self.exposure_quadrature.block_size)

    def exposure(self, ops: ArrayOps, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Return the exposure and the log of its rate, each (..., time)."""
        own, shared = self.gains(ops, coefficients)
        w = own.sum(axis=-1) + (0.0 if shared is None else ops.weighted(shared.sum(axis=-1), self.passes))
        return w, ops.weighted(coefficients, self.design_now) + self.constant_now


Times = Weights | Nodes


def _nodes_at(exposure_quadrature: ExposureQuadrature, time: np.ndarray, profile: np.ndarray) -> Nodes:
    cycles, segment, since = exposure_quadrature.segments.place(time, profile)
    whole, rest = np.divmod(
        exposure_quadrature.first_node[segment]
        - exposure_quadrature.first_node[exposure_quadrature.segments.bounds[profile]],
        exposure_quadrature.block_size,
    )
    back = np.arange(rest.max(initial=0))
    loose = exposure_quadrature.taken(
        np.where(back < rest[..., None], exposure_quadrature.first_node[segment][..., None] - 1 - back, -1)
    )
    design, constant = (
        np.concatenate(pair, axis=-1) for pair in zip(loose, exposure_quadrature.partial(segment, since), strict=True)
    )
    owner, order = (column[:, None] for column in exposure_quadrature.blocks[:2])
    passes = (profile[:, None] == owner) * (cycles[:, None] + (order < whole[:, None])) if len(owner) else None
    now, constant_now = exposure_quadrature.rates(segment, since)
    design = np.ascontiguousarray(design.swapaxes(0, 1)).reshape(len(time), len(design), -1)
    return Nodes(exposure_quadrature, design, constant, passes, now.swapaxes(0, 1), constant_now)


def numbers_per_test(parameters: Parameters, rows: int) -> int:
    """Return about how many numbers it takes to work out the exposure of some rows."""
    if not parameters.layout.varies:
        return rows
    exposure_quadrature = quadrature_of(parameters.relation)
    return rows * exposure_quadrature.nodes_per_time + exposure_quadrature.blocks[2].size


def weights_at(parameters: Parameters, time: np.ndarray, profile: np.ndarray) -> Times:
    """Return the weights of times (test, row), each under its own profile."""
    layout, history = parameters.lagged_layout, parameters.model.history
    if layout.varies:
        return _nodes_at(quadrature_of(parameters.relation), time, profile)
    in_force = layout.by_profile(lambda own, t: own.in_force(t), time, profile)
    if history == "cumulative_exposure" or all(len(own.starts) == 1 for own in layout.timelines):
        return (Blended if layout.lag else Weights)(layout.dwell(time, profile), in_force)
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
    """A stress history under a relation: its design and offset at each level of a timeline, or else a course.

    A course that repeats can be `averaged`: each cause then wears steadily, at its mean rate over a cycle.
    """

    design: np.ndarray
    offset: np.ndarray
    timeline: Timeline
    exposure_quadrature: ExposureQuadrature | None = None
    averaged: bool = False

    @classmethod
    def scheduled(cls, parameters: Parameters, schedule: Schedule) -> "Path":
        """Return any schedule."""
        parameters.check_may_vary()
        relation = parameters.relation
        return cls(relation.design[:0], relation.offset[:0], Followed.timeline, quadrature_of(relation, schedule))

    @classmethod
    def tested(cls, parameters: Parameters, profile: int = 0) -> "Path":
        """Return one of the test's own profiles."""
        if parameters.layout.varies:
            return cls.scheduled(parameters, parameters.layout.plans[profile]._history)
        return cls(parameters.relation.design, parameters.relation.offset, parameters.lagged_layout.timelines[profile])

    @classmethod
    def constant(cls, design: np.ndarray, offset: np.ndarray) -> "Path":
        """Return one stress, held for ever."""
        return cls(design, offset, Timeline.through(np.zeros(1)))

    @property
    def starts(self) -> np.ndarray:
        """The times between which the hazard is smooth; just 0 if the path is `rough`."""
        return (
            self.timeline.starts
            if self.exposure_quadrature is None or self.rough
            else self.exposure_quadrature.segments.start
        )

    @property
    def steps(self) -> np.ndarray:
        """The same, without the ends of a lag."""
        return self.timeline.planned.starts if self.exposure_quadrature is None else self.starts

    @property
    def period(self) -> float:
        """The length of a cycle; infinite if there is none."""
        return (
            np.inf
            if self.exposure_quadrature is None or self.averaged
            else float(self.exposure_quadrature.segments.period[0])
        )

    @property
    def rough(self) -> bool:
        """Whether it has too many knots to list."""
        segments = self.exposure_quadrature and self.exposure_quadrature.segments
        return bool(segments and (np.isfinite(segments.period[0]) or len(segments.start) > _MOST_KNOTS))

    @property
    def is_constant(self) -> bool:
        return len(self.design) == 1

    def average(self) -> "Path":
        """Return the path `averaged`."""
        return replace(self, averaged=True)

    def followed(self, family: Family, coefficients: np.ndarray, history: str) -> "Exposure | Followed":
        """Return what one cause gathers along it, at its relation's coefficients (..., coefficient)."""
        if self.exposure_quadrature is None:
            log_rate = family.log_rate(NUMPY, coefficients @ self.design.T + self.offset)
            return Exposure(self.timeline, np.exp(np.clip(log_rate, -LOG_LIMIT, LOG_LIMIT)), history)
        exposure = Followed(self.exposure_quadrature, coefficients)
        return Exposure(self.timeline, exposure.mean_rate, history) if self.averaged else exposure


@dataclass(frozen=True)
class Exposure:
    """What one cause gathers along a timeline, at rates (..., level). Times broadcast against (..., 1)."""

    timeline: Timeline
    rate: np.ndarray
    history: str

    @property
    def batch(self) -> tuple[int, ...]:
        return self.rate.shape[:-1]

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
