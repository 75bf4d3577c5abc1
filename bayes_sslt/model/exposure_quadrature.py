"""Exposure under a stress that varies: ``w(t) = ∫ rate(stress) dt``, as a weighted sum of rates at nodes.

A hold has one node. A ramp has those of a quadrature rule that is good to 1e-8 for any law up to the steepest in
`LAWS`. Whole cycles are counted, so their number costs nothing.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.segments import Segments
from bayes_sslt.experiment.timeline import Timeline, pick
from bayes_sslt.model.relations import LAWS, Relation
from bayes_sslt.numerics import quadrature
from bayes_sslt.numerics.roots import LOG_LIMIT, solve_rising

STEEPEST_LOGLINEAR = 67.0  # as the change in log life across the tested stresses
_LOBATTO = {3: 0.06, 4: 0.37, 7: 3.9, 13: 22.0, 21: 67.0, 43: 280.0}  # nodes, and the change in log rate they follow
_NEVER = -1e30  # the log of a weight of 0


def _near_zero(spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The rule for a power law from or to nearly 0. Its ends weigh nothing, unless the wear there has no bound."""
    nodes, weights = quadrature.unit_interval(spacing, 2.65, 2.65)
    return np.array([0, *nodes, 1]), np.pad(weights, 1, constant_values=1e-87)


_RULES = [
    (np.zeros(1), np.ones(1)),
    *map(quadrature.lobatto, _LOBATTO),
    *map(_near_zero, (1 / 8, 1 / 20)),
]
_SIZES = np.array([len(nodes) for nodes, _ in _RULES])
_NODES, _WEIGHTS = (np.array([np.pad(rule[i], (0, _SIZES.max() - len(rule[i]))) for rule in _RULES]) for i in (0, 1))
_LOG_WEIGHTS = np.where(_WEIGHTS > 0, np.log(_WEIGHTS + 1e-300), _NEVER)


def steepest(relation: Relation) -> np.ndarray:
    """Return the largest standardized coefficient of each term for which the quadrature holds its accuracy."""
    limits = np.array([LAWS[term.law].steep if term.law in LAWS else np.inf for term in relation.terms])
    return np.where(np.isinf(limits), STEEPEST_LOGLINEAR, limits * np.abs(relation.spread))


class ExposureQuadrature:
    """Some schedules under a law. At a node, ``log(weight × rate) = coefficients @ design + constant``.

    Attributes
    ----------
    design : (coefficient, node), constant : (node,)
        The nodes of every whole segment, in order.
    first_node : (segment + 1,)
    """

    def __init__(self, relation: Relation, segments: Segments) -> None:
        self.relation, self.segments, self._rule = relation, segments, self._rules(relation, segments)
        sizes = _SIZES[self._rule] * np.isfinite(segments.length)
        self.first_node = np.append(0, sizes.cumsum())
        segment = np.repeat(np.arange(len(sizes)), sizes)
        length = segments.length[segment]
        if segments.ramps.any():
            node = self._rule[segment], np.arange(len(segment)) - self.first_node[segment]
            self.design, self.constant = self.rates(segment, length * _NODES[node])
            self.constant += _LOG_WEIGHTS[node]
        else:
            self.design, self.constant = self._at(segments.first.take(segment, axis=0))
        self.constant += np.log(length)

    @staticmethod
    def _rules(relation: Relation, segments: Segments) -> np.ndarray:
        """Choose each segment's rule by how far the log rate could change along it."""
        rule, ramps = np.zeros(len(segments.start), np.intp), np.flatnonzero(segments.ramps)
        first, last = (relation.along(side[ramps])[0] for side in (segments.first, segments.last))
        changes = np.abs(last - first)[:, 1:] * steepest(relation)
        powers = [term.law == "inverse_power" for term in relation.terms]
        singular = changes @ powers > _LOBATTO[21]
        others = np.sort(changes, axis=1)[:, :-1].sum(axis=1)
        smooth = 1 + np.searchsorted(list(_LOBATTO.values()), changes.sum(axis=1))
        rule[ramps] = np.where(singular | (smooth > len(_LOBATTO)), len(_RULES) - 1 - (singular & (others < 1)), smooth)
        return rule

    def rates(self, segment: np.ndarray, since: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the design (coefficient, ...) and the constant (...) of the log rate at times into segments."""
        return self._at(self.segments.stress(segment, since))

    def _at(self, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design, offset = self.relation.along(stress.reshape(-1, stress.shape[-1]))
        return -design.T.reshape(design.shape[1], *stress.shape[:-1]), -offset.reshape(stress.shape[:-1])

    def partial(self, segment: np.ndarray, since: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes, on a further last axis, of the stretch from a segment's start to a time in it."""
        rule = self._rule[segment]
        nodes = (rule, slice(_SIZES[rule].max(initial=1)))
        design, constant = self.rates(segment[..., None], since[..., None] * _NODES[nodes])
        return design, constant + np.log(np.maximum(since, 1e-300))[..., None] + _LOG_WEIGHTS[nodes]

    # A running sum over the nodes is not among the likelihood's operations. So they are summed in blocks of √(their
    # number): a time takes whole blocks as often as it has passed them, and the rest as nodes of its own.

    @cached_property
    def block_size(self) -> int:
        return max(int(np.sqrt(len(self.constant))), 1)

    @cached_property
    def blocks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each block's schedule, its place among that schedule's blocks, and its nodes (block, node); −1 is none."""
        size, ends = self.block_size, self.first_node[self.segments.bounds]
        counts = (np.diff(ends) + (size - 1) * np.isfinite(self.segments.period)) // size
        owner = np.repeat(np.arange(len(counts)), counts)
        order = np.arange(len(owner)) - np.searchsorted(owner, owner)
        nodes = (ends[owner] + size * order)[:, None] + np.arange(size)
        return owner, order, np.where(nodes < ends[owner + 1, None], nodes, -1)

    def taken(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the design and constant of some nodes, with no weight for −1."""
        nothing = -665.0  # in place of a weight of 0, which would make exp slow
        return np.pad(self.design, [(0, 0), (0, 1)]).take(nodes, axis=1), np.append(self.constant, nothing).take(nodes)

    @cached_property
    def shared(self) -> tuple[np.ndarray, np.ndarray]:
        """The design (coefficient, block × node) and constant of the blocks."""
        return self.taken(self.blocks[2].ravel())

    @cached_property
    def finer(self) -> "ExposureQuadrature":
        """The course of one schedule with its ramps in short pieces, and shorter ones as its start comes near."""
        segments, ramps = self.segments, np.flatnonzero(self.segments.ramps)
        even = np.linspace(0, 1, 2 + min(64, 512 // max(len(ramps), 1)))
        segment = np.concatenate([np.repeat(ramps, len(even)), np.zeros(200 * segments.ramps[0], int)])
        shares = np.concatenate([np.tile(even, len(ramps)), np.geomspace(1e-4, 0.3, 200 * segments.ramps[0])])
        return ExposureQuadrature(self.relation, segments.cut(segment, shares * segments.length[segment]))

    @cached_property
    def nodes_per_time(self) -> int:
        """About how many numbers it takes to reach one time."""
        longest = np.diff(self.first_node[self.segments.bounds]).max()
        return int(_SIZES[self._rule].max() + min(self.block_size, longest) + len(self.blocks[0]))


@lru_cache(maxsize=16)
def quadrature_of(relation: Relation, schedule: Schedule | None = None) -> ExposureQuadrature:
    """Return the course of one schedule, or else of all the profiles of the test."""
    layout = relation.layout
    return ExposureQuadrature(
        relation, layout.segments if schedule is None else Segments.of([schedule], layout.categories)
    )


@dataclass(frozen=True)
class Followed:
    """What one cause gathers along one schedule, at coefficients (..., coefficient). It stands in for an `Exposure`."""

    exposure_quadrature: ExposureQuadrature
    coefficients: np.ndarray

    timeline = Timeline.through(np.zeros(1))
    at_changes = (np.zeros(1),) * 2

    @property
    def batch(self) -> tuple[int, ...]:
        return self.coefficients.shape[:-1]

    @cached_property
    def _before(self) -> np.ndarray:
        """(..., segment + 1): the exposure of one cycle up to each segment."""
        gains = _exp(self.coefficients @ self.exposure_quadrature.design + self.exposure_quadrature.constant)
        return np.concatenate([np.zeros((*self.batch, 1)), gains.cumsum(axis=-1)], axis=-1)[
            ..., self.exposure_quadrature.first_node
        ]

    @property
    def mean_rate(self) -> np.ndarray:
        """(..., 1): over one cycle."""
        return self._before[..., -1:] / self.exposure_quadrature.segments.period[0]

    def _within(
        self, coefficients: np.ndarray, segment: np.ndarray, since: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the exposure since a segment began, and the rate. `coefficients` are (coefficient, ...)."""
        (design, constant), (now, offset) = (
            self.exposure_quadrature.partial(segment, since),
            self.exposure_quadrature.rates(segment, since),
        )
        for coefficient, row, own in zip(coefficients, design, now, strict=True):
            constant, offset = constant + coefficient[..., None] * row, offset + coefficient * own
        return _exp(constant) @ np.ones(constant.shape[-1]), _exp(offset)

    def at(self, step: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the exposure and its rate at some times."""
        cycles, segment, since = self.exposure_quadrature.segments.place(time)
        gained, rate = self._within(np.moveaxis(self.coefficients, -1, 0)[..., None], segment, since)
        return cycles * self._before[..., -1:] + pick(self._before, segment) + gained, rate

    def time_at(self, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return the times at which some exposures are reached."""
        segments, before, passed = self.exposure_quadrature.segments, self._before, 0.0
        exposure = exposure + 0 * before[..., :1]
        if np.isfinite(period := segments.period[0]):
            cycles = np.maximum(np.ceil(exposure / before[..., -1:]) - 1, 0)
            passed = cycles * period
            exposure = np.clip(np.nan_to_num(exposure - cycles * before[..., -1:]), 0, before[..., -1:])
        segment = np.zeros(exposure.shape, np.intp)
        for power in reversed(range(len(segments.start).bit_length())):  # bisect for the last that starts below it
            trial = np.minimum(segment + 2**power, len(segments.start) - 1)
            segment = np.where(pick(before, trial) < exposure, trial, segment)
        rest, whole = exposure - pick(before, segment), pick(before, segment + 1) - pick(before, segment)
        coefficients = np.moveaxis(
            np.broadcast_to(self.coefficients[..., None, :], (*rest.shape, len(self.exposure_quadrature.design))), -1, 0
        )
        design, constant = self.exposure_quadrature.rates(segment, np.minimum(segments.length[segment], 1e300))
        final_rate = _exp((coefficients * design).sum(axis=0) + constant)
        since = np.where(rest > 0, rest / final_rate, rest)
        if (ramp := segments.ramps[segment] & (rest > 0)).any():
            since[ramp] = self._up_a_ramp(*(x[..., ramp] for x in (coefficients, segment, rest, whole, final_rate)))
        start = passed + segments.start[segment]
        return np.maximum(start + np.minimum(since, segments.length[segment]), start * (1 + 5e-16))

    def _up_a_ramp(
        self, coefficients: np.ndarray, segment: np.ndarray, rest: np.ndarray, whole: np.ndarray, final_rate: np.ndarray
    ) -> np.ndarray:
        def gap(log_since: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            gained, rate = self._within(coefficients, segment, np.exp(log_since))
            return np.log(gained / rest), rate * np.exp(log_since) / gained

        # The first guess takes the exposure to be a power of the time.
        log_length = np.log(length := self.exposure_quadrature.segments.length[segment])
        guess = log_length + np.clip(np.log(rest / whole) / np.fmax(final_rate * length / whole, 1), -600, 0)
        return np.exp(solve_rising(gap, log_length - 650, log_length + 1e-12, np.nan_to_num(guess)))


class Interpolated(Followed):
    """The same by cubic interpolation within each segment, which is quick for many times on a `finer` course."""

    def at(self, step: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        segments, before = self.exposure_quadrature.segments, self._before
        every, length = np.arange(len(segments.start)), np.minimum(segments.length, 1e300)
        ends = (self.exposure_quadrature.rates(every, since) for since in (0 * length, length))
        first, last = (_exp(self.coefficients @ design + constant) for design, constant in ends)
        mean = np.where(segments.ramps, np.diff(before) / length, first)
        cycles, segment, since = segments.place(time)
        # Hermite's cubic, with the slopes at its ends held to where it cannot fall.
        mean, first, last = (pick(np.minimum(rate, 3 * mean), segment) for rate in (mean, first, last))
        u = since / length[segment]
        gained = since * (first + u * (3 * mean - 2 * first - last + u * (first + last - 2 * mean)))
        return cycles * before[..., -1:] + pick(before, segment) + gained, mean


def _exp(log_rate: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(log_rate, LOG_LIMIT - 20))
