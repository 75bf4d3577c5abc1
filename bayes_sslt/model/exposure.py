"""How a stress history becomes exposure, for the likelihood, simulation and every life quantity.

The *exposure* w(t) is a unit's age in multiples of the scale, and its *rate* is 1/scale at the present stress. With H₀
the family's cumulative hazard at a scale of 1, there are two models of how earlier steps count:

- Cumulative exposure (Nelson 1980; Han and Kundu 2015, equation 2.1): ``w = Σ rate × time spent at that rate``, and
  ``H(t) = H₀(w(t))``.
- The failure-rate history (Khamis and Higgins 1998, for the Weibull): ``w = present rate × t``, and
  ``H(t) = H₀(w(t)) + Σ [H₀(w just before a change) − H₀(w just after it)]`` over the changes so far.

Either way an exposure is a weighted sum of rates. The likelihood has fixed times and changing rates, so it stores the
weights: `Weights` for steps, and `Nodes` for a stress that ramps or cycles. Life quantities and simulation have fixed
rates and need w(t) and its inverse at any time: `StepExposure` and `VaryingExposure` give those.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.timeline import Timeline, pick
from bayes_sslt.model.exposure_quadrature import ExposureQuadrature, quadrature_of
from bayes_sslt.model.families import Family
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.varying_exposure import VaryingExposure
from bayes_sslt.numerics.roots import LOG_LIMIT

MOST_LOG_RATE = 600.0  # a steep law can take a rate past what a float holds, in a step that no unit reached
_MOST_KNOTS = 24  # a schedule with more segments is not integrated one segment at a time


@dataclass(frozen=True)
class Weights:
    """The weights that turn the levels' rates into the exposures at some fixed times.

    Attributes
    ----------
    dwell : (..., level, time)
        The time that counts at each level. The exposure is ``rate @ dwell``.
    in_force : (..., level, time)
        1 for the level that applies at each time. The log of the present rate is ``log_rate @ in_force``.
    changes : (..., level, change), signs : (..., change, time)
        Under the failure-rate history, the exposures on both sides of each change are ``rate @ changes``. `signs` is +1
        for the side before, −1 for the side after, and 0 for a change that a time has not passed.
    """

    dwell: Tensor
    in_force: Tensor
    changes: Tensor | None = None
    signs: Tensor | None = None


class LaggedWeights(Weights):
    """`Weights` under a lag. `in_force` then holds fractions, and the present rate is ``rate @ in_force``."""


@dataclass(frozen=True)
class Nodes:
    """The quadrature nodes that give the exposures at some fixed times, under a stress that ramps or cycles.

    Attributes
    ----------
    design : (..., coefficient, time × node), constant : (..., time, node)
        The nodes between each time and the last whole block before it. See `ExposureQuadrature` and `Blocks`.
    passes : (..., block, time)
        How many times each block has been completed by each time; None if there are no blocks.
    design_now : (..., coefficient, time), constant_now : (..., time)
        The log rate at each time is ``coefficients @ design_now + constant_now``.
    """

    exposure_quadrature: ExposureQuadrature
    design: Tensor
    constant: Tensor
    passes: Tensor | None
    design_now: Tensor
    constant_now: Tensor

    signs = None

    def gains(self, ops: ArrayOps, coefficients: Tensor) -> tuple[Tensor, Tensor | None]:
        """Return ``weight × rate`` at each time's nodes (..., time, node), and at the blocks' (..., block, node)."""

        def split_last_axis(flat: Tensor, nodes: Tensor) -> Tensor:
            leading_shape = [flat.shape[axis] for axis in range(flat.ndim - 1)]
            return flat.reshape((*leading_shape, -1, nodes))

        linear = split_last_axis(ops.weighted(coefficients, self.design), self.constant.shape[-1])
        by_time = ops.exp(linear + self.constant)
        if self.passes is None:
            return by_time, None
        design, constant = self.exposure_quadrature.shared
        by_block = ops.exp(ops.minimum(ops.weighted(coefficients, design) + constant, MOST_LOG_RATE))
        return by_time, split_last_axis(by_block, self.exposure_quadrature.block_size)

    def exposure(self, ops: ArrayOps, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Return the exposure and the log of its rate, each (..., time)."""
        by_time, by_block = self.gains(ops, coefficients)
        w = by_time.sum(axis=-1) + (0.0 if by_block is None else ops.weighted(by_block.sum(axis=-1), self.passes))
        return w, ops.weighted(coefficients, self.design_now) + self.constant_now


Times = Weights | Nodes


def _nodes_at(quadrature: ExposureQuadrature, time: np.ndarray, profile: np.ndarray) -> Nodes:
    """Split the integral up to each time into whole blocks, the nodes left over, and part of a segment."""
    cycles, segment, elapsed = quadrature.segments.place(time, profile)
    segment_start = quadrature.first_node[segment]
    schedule_start = quadrature.first_node[quadrature.segments.bounds[profile]]
    whole_blocks, left_over = np.divmod(segment_start - schedule_start, quadrature.block_size)

    back = np.arange(left_over.max(initial=0))
    left_over_nodes = np.where(back < left_over[..., None], segment_start[..., None] - 1 - back, -1)
    left_over_design, left_over_constant = quadrature.take_nodes(left_over_nodes)
    partial_design, partial_constant = quadrature.partial_segment(segment, elapsed)
    design = np.concatenate([left_over_design, partial_design], axis=-1)  # (coefficient, test, time, node)
    design = np.ascontiguousarray(design.swapaxes(0, 1)).reshape(len(time), len(design), -1)
    constant = np.concatenate([left_over_constant, partial_constant], axis=-1)

    blocks, passes = quadrature.blocks, None
    if len(blocks.schedule):
        in_schedule = profile[:, None] == blocks.schedule[:, None]
        passed_in_this_cycle = blocks.position[:, None] < whole_blocks[:, None]
        passes = in_schedule * (cycles[:, None] + passed_in_this_cycle)

    design_now, constant_now = quadrature.rates(segment, elapsed)
    return Nodes(quadrature, design, constant, passes, design_now.swapaxes(0, 1), constant_now)


def elements_per_test(parameters: Parameters, rows: int) -> int:
    """Return about how many array elements the exposures of a test with some rows take, for sizing batches."""
    if not parameters.layout.varies:
        return rows
    quadrature = quadrature_of(parameters.relation)
    return rows * quadrature.nodes_per_time + quadrature.blocks.nodes.size


def weights_at(parameters: Parameters, time: np.ndarray, profile: np.ndarray) -> Times:
    """Return the weights or nodes that give the exposure at times (test, row), each under its own stress profile."""
    layout, history = parameters.lagged_layout, parameters.model.history
    if layout.varies:
        return _nodes_at(quadrature_of(parameters.relation), time, profile)
    in_force = layout.by_profile(lambda timeline, times: timeline.in_force(times), time, profile)
    if history == "cumulative_exposure" or not layout.changes_on_test:
        kind = LaggedWeights if layout.lag else Weights
        return kind(layout.dwell(time, profile), in_force)
    sides, signs = [], []
    for index, timeline in enumerate(layout.timelines):
        passed = (time[:, None] > timeline.starts[1:, None]) & (profile[:, None] == index)
        sides += _around_changes(timeline)
        signs += [1.0 * passed, -1.0 * passed]
    changes = np.hstack(sides)
    changes = np.broadcast_to(changes, (len(time), *changes.shape))
    return Weights(in_force * time[:, None], in_force, changes, np.hstack(signs))


def _around_changes(timeline: Timeline) -> list[np.ndarray]:
    """Under the failure-rate history, the weights (level, change) just before each change, and just after it."""
    times = timeline.starts[1:]
    return [timeline.in_force(side) * times for side in (times, np.nextafter(times, np.inf))]


@dataclass(frozen=True)
class Path:
    """A stress history under which a life is computed, in the terms of the model's relation.

    Attributes
    ----------
    design : (level, coefficient), offset : (level,), timeline
        For steps: ``log scale = design @ coefficients + offset`` at each level, and when each level applies.
    exposure_quadrature
        For a schedule: its quadrature, which is used in place of the three above.
    averaged
        Whether a repeating schedule is replaced by each cause's mean rate over a cycle.
    """

    design: np.ndarray
    offset: np.ndarray
    timeline: Timeline
    exposure_quadrature: ExposureQuadrature | None = None
    averaged: bool = False

    @classmethod
    def scheduled(cls, parameters: Parameters, schedule: Schedule) -> "Path":
        """Return the path of a `Schedule`, which need not have been tested."""
        parameters.check_allows_varying_stress()
        relation = parameters.relation
        return cls(
            relation.design[:0], relation.offset[:0], VaryingExposure.timeline, quadrature_of(relation, schedule)
        )

    @classmethod
    def tested(cls, parameters: Parameters, profile: int = 0) -> "Path":
        """Return the path of one of the test's stress profiles."""
        if parameters.layout.varies:
            return cls.scheduled(parameters, parameters.layout.plans[profile]._history)
        return cls(parameters.relation.design, parameters.relation.offset, parameters.lagged_layout.timelines[profile])

    @classmethod
    def constant(cls, design: np.ndarray, offset: np.ndarray) -> "Path":
        """Return the path of one stress that never changes."""
        return cls(design, offset, Timeline.through(np.zeros(1)))

    @property
    def starts(self) -> np.ndarray:
        """The starts of the intervals in which the hazard is smooth; only 0 if there are too many (see `rough`)."""
        if self.exposure_quadrature is None or self.rough:
            return self.timeline.starts
        return self.exposure_quadrature.segments.start

    @property
    def steps(self) -> np.ndarray:
        """The `starts` that are planned changes of stress, without the times at which a lag ends."""
        return self.timeline.planned.starts if self.exposure_quadrature is None else self.starts

    @property
    def period(self) -> float:
        """The length of a cycle; infinite if there is none."""
        if self.exposure_quadrature is None or self.averaged:
            return np.inf
        return float(self.exposure_quadrature.segments.period[0])

    @property
    def rough(self) -> bool:
        """Whether the schedule repeats, or has too many segments to handle one at a time."""
        if self.exposure_quadrature is None:
            return False
        segments = self.exposure_quadrature.segments
        return bool(np.isfinite(segments.period[0]) or len(segments.start) > _MOST_KNOTS)

    @property
    def is_constant(self) -> bool:
        return len(self.design) == 1

    def average(self) -> "Path":
        """Return the path with its cycle replaced by each cause's mean rate over a cycle."""
        return replace(self, averaged=True)

    def exposure(self, family: Family, coefficients: np.ndarray, history: str) -> "StepExposure | VaryingExposure":
        """Return one cause's exposure along the path, at its relation's coefficients (..., coefficient)."""
        if self.exposure_quadrature is None:
            log_rate = family.log_rate(NUMPY, coefficients @ self.design.T + self.offset)
            return StepExposure(self.timeline, np.exp(np.clip(log_rate, -LOG_LIMIT, LOG_LIMIT)), history)
        exposure = VaryingExposure(self.exposure_quadrature, coefficients)
        return StepExposure(self.timeline, exposure.mean_rate, history) if self.averaged else exposure


@dataclass(frozen=True)
class StepExposure:
    """One cause's exposure under steps, at the levels' rates (..., level). Times broadcast against (..., 1)."""

    timeline: Timeline
    rate: np.ndarray
    history: str

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.rate.shape[:-1]

    @cached_property
    def at_changes(self) -> tuple[np.ndarray, np.ndarray]:
        """The exposure just before and just after each step starts, both (..., step); one array if they are equal."""
        if self.history == "cumulative_exposure":
            carried = self.rate @ self.timeline.dwell(self.timeline.starts)
            return carried, carried
        before, after = (self.rate @ np.pad(side, [(0, 0), (1, 0)]) for side in _around_changes(self.timeline))
        return before, after

    def at(self, step: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the exposure w(t) and its rate w'(t), given the step in which each time falls."""
        gained, rate = self.timeline.within(self.rate, step, time)
        return gained + pick(self.at_changes[1], step), rate

    def time_at(self, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return the time t at which w(t) reaches `exposure`, given the step in which it does."""
        return self.timeline.time_to_accumulate(self.rate, step, exposure - pick(self.at_changes[1], step))
