"""Numerical integration of the exposure ``w(t) = ∫₀ᵗ rate(stress(u)) du`` when the stress ramps, cycles or is logged.

A schedule is a list of segments, in each of which the stress is constant (a *hold*) or linear in time (a *ramp*). The
integral over a segment is ``Σ weight × rate`` at some quadrature nodes. A hold needs one node. A ramp gets a rule whose
relative error is below 1e-8 for any slope up to `steepest`. Only one cycle of a repeating schedule is integrated, and
the result is multiplied by the number of cycles.

The log rate is linear in the life-stress law's coefficients, so every node is stored as a *design* column and a
*constant*: ``log(weight × rate) = coefficients @ design + constant``.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.segments import Segments
from bayes_sslt.model.relations import LAWS, Relation
from bayes_sslt.numerics import quadrature

STEEPEST_LOGLINEAR = 67.0  # as the change in log life across the tested stresses

# For each number of Gauss-Lobatto nodes, the largest change in log rate along a ramp that it integrates to 1e-8.
_LOBATTO_LIMITS = {3: 0.06, 4: 0.37, 7: 3.9, 13: 22.0, 21: 67.0, 43: 280.0}
_SINGULAR_CHANGE = _LOBATTO_LIMITS[21]  # a power law that changes more than this starts or ends near a stress of 0
_TANH_SINH_RANGE = 2.65  # the outermost nodes then lie about 1e-10 from the ends
_END_WEIGHT = 1e-87
_LOG_ZERO_WEIGHT = -1e30  # a finite stand-in for log 0
_LOG_PADDING_WEIGHT = -665.0  # negligible, but exp of it does not underflow, which would be slow

# How `ExposureQuadrature.refined` cuts ramps.
_MOST_CUTS_PER_RAMP, _MOST_CUTS_IN_ALL = 64, 512
_EARLY_CUTS = np.geomspace(1e-4, 0.3, 200)  # as fractions of a ramp that starts at time 0


def _tanh_sinh_rule(spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights on [0, 1] for a power law on a ramp from or to a stress near 0 (Takahasi and Mori 1974).

    Both ends are added with a negligible weight, so that a rate that is infinite at an end still shows in the sum.
    """
    nodes, weights = quadrature.unit_interval(spacing, _TANH_SINH_RANGE, _TANH_SINH_RANGE)
    return np.array([0, *nodes, 1]), np.pad(weights, 1, constant_values=_END_WEIGHT)


_RULES = [
    (np.zeros(1), np.ones(1)),  # for a hold
    *map(quadrature.lobatto, _LOBATTO_LIMITS),
    _tanh_sinh_rule(1 / 8),
    _tanh_sinh_rule(1 / 20),
]
_COARSE_TANH_SINH, _FINE_TANH_SINH = len(_RULES) - 2, len(_RULES) - 1

# The rules as tables (rule, node), padded with weights of 0.
_SIZES = np.array([len(nodes) for nodes, _ in _RULES])
_NODES = np.array([np.pad(nodes, (0, _SIZES.max() - len(nodes))) for nodes, _ in _RULES])
_WEIGHTS = np.array([np.pad(weights, (0, _SIZES.max() - len(weights))) for _, weights in _RULES])
_LOG_WEIGHTS = np.where(_WEIGHTS > 0, np.log(_WEIGHTS + 1e-300), _LOG_ZERO_WEIGHT)


def steepest(relation: Relation) -> np.ndarray:
    """Return the largest standardized coefficient of each term for which the quadrature holds its accuracy."""
    limits = np.array([LAWS[term.law].steep if term.law in LAWS else np.inf for term in relation.terms])
    return np.where(np.isinf(limits), STEEPEST_LOGLINEAR, limits * np.abs(relation.spread))


def _choose_rules(relation: Relation, segments: Segments) -> np.ndarray:
    """Return each segment's index in `_RULES`, chosen by how far the log rate could change along the segment."""
    ramps = np.flatnonzero(segments.ramps)
    design_at_start = relation.along(segments.first[ramps])[0]
    design_at_end = relation.along(segments.last[ramps])[0]
    changes = np.abs(design_at_end - design_at_start)[:, 1:] * steepest(relation)  # (ramp, term)

    lobatto = 1 + np.searchsorted(list(_LOBATTO_LIMITS.values()), changes.sum(axis=1))
    too_steep_for_lobatto = lobatto > len(_LOBATTO_LIMITS)

    is_power_law = [term.law == "inverse_power" for term in relation.terms]
    singular = changes @ is_power_law > _SINGULAR_CHANGE
    change_beside_largest = np.sort(changes, axis=1)[:, :-1].sum(axis=1)
    tanh_sinh = np.where(singular & (change_beside_largest < 1), _COARSE_TANH_SINH, _FINE_TANH_SINH)

    rules = np.zeros(len(segments.start), np.intp)
    rules[ramps] = np.where(singular | too_steep_for_lobatto, tanh_sinh, lobatto)
    return rules


class Blocks(NamedTuple):
    """Runs of consecutive nodes, whose sums are computed once and used for every time that has passed them.

    The likelihood's back ends have no cumulative sum. The exposure at a time is therefore the sum of the whole blocks
    before it, plus the nodes left over. Blocks of √(number of nodes) keep both parts short.

    Attributes
    ----------
    schedule, position : (block,)
        The index of the block's schedule, and its position among that schedule's blocks.
    nodes : (block, node)
        The indices of its nodes, padded with −1.
    """

    schedule: np.ndarray
    position: np.ndarray
    nodes: np.ndarray


class ExposureQuadrature:
    """The quadrature nodes of one or more schedules under one life-stress law.

    Attributes
    ----------
    design : (coefficient, node), constant : (node,)
        The nodes of every segment of finite length, in order.
    first_node : (segment + 1,)
        The index of each segment's first node, and then the number of nodes.
    """

    def __init__(self, relation: Relation, segments: Segments) -> None:
        self.relation, self.segments = relation, segments
        self._rule = _choose_rules(relation, segments)
        sizes = _SIZES[self._rule] * np.isfinite(segments.length)
        self.first_node = np.append(0, sizes.cumsum())
        segment = np.repeat(np.arange(len(sizes)), sizes)  # of each node
        length = segments.length[segment]
        if segments.ramps.any():
            rule = self._rule[segment]
            position = np.arange(len(segment)) - self.first_node[segment]
            self.design, self.constant = self.rates(segment, length * _NODES[rule, position])
            self.constant += _LOG_WEIGHTS[rule, position]
        else:
            self.design, self.constant = self._log_rate_at(segments.first.take(segment, axis=0))
        self.constant += np.log(length)

    def rates(self, segment: np.ndarray, elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the design (coefficient, ...) and constant (...) of the log rate, `elapsed` into some segments."""
        return self._log_rate_at(self.segments.stress(segment, elapsed))

    def _log_rate_at(self, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the design and constant of ``log rate = −log scale`` at stresses (..., stress)."""
        shape = stress.shape[:-1]
        design, offset = self.relation.along(stress.reshape(-1, stress.shape[-1]))
        return -design.T.reshape(design.shape[1], *shape), -offset.reshape(shape)

    def partial_segment(self, segment: np.ndarray, elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the design and constant of the integral over the first `elapsed` of some segments.

        The nodes are on a new last axis.
        """
        rule = self._rule[segment]
        size = _SIZES[rule].max(initial=1)
        design, constant = self.rates(segment[..., None], elapsed[..., None] * _NODES[rule, :size])
        log_length = np.log(np.maximum(elapsed, 1e-300))[..., None]
        return design, constant + log_length + _LOG_WEIGHTS[rule, :size]

    @cached_property
    def block_size(self) -> int:
        """The number of nodes in each of the `blocks`."""
        return max(int(np.sqrt(len(self.constant))), 1)

    @cached_property
    def blocks(self) -> Blocks:
        """The nodes of every schedule, grouped into blocks."""
        size = self.block_size
        node_bounds = self.first_node[self.segments.bounds]  # (schedule + 1,)
        # A schedule that repeats also needs its last, incomplete block, since whole cycles pass it.
        repeats = np.isfinite(self.segments.period)
        counts = (np.diff(node_bounds) + (size - 1) * repeats) // size
        schedule = np.repeat(np.arange(len(counts)), counts)
        position = np.arange(len(schedule)) - np.searchsorted(schedule, schedule)
        nodes = (node_bounds[schedule] + size * position)[:, None] + np.arange(size)
        return Blocks(schedule, position, np.where(nodes < node_bounds[schedule + 1, None], nodes, -1))

    def take_nodes(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the design and constant of the nodes with some indices. The index −1 gives a node of no weight."""
        design = np.pad(self.design, [(0, 0), (0, 1)])
        constant = np.append(self.constant, _LOG_PADDING_WEIGHT)
        return design.take(nodes, axis=1), constant.take(nodes)

    @cached_property
    def shared(self) -> tuple[np.ndarray, np.ndarray]:
        """The design (coefficient, block × node) and constant of the nodes in `blocks`, which all times share."""
        return self.take_nodes(self.blocks.nodes.ravel())

    @cached_property
    def refined(self) -> "ExposureQuadrature":
        """The quadrature of a single schedule, with its ramps cut short enough for interpolation."""
        segments = self.segments
        ramps = np.flatnonzero(segments.ramps)
        cuts_per_ramp = min(_MOST_CUTS_PER_RAMP, _MOST_CUTS_IN_ALL // max(len(ramps), 1))
        even_cuts = np.linspace(0, 1, 2 + cuts_per_ramp)
        segment, fraction = np.repeat(ramps, len(even_cuts)), np.tile(even_cuts, len(ramps))
        if segments.ramps[0]:
            # The exposure starts from 0 here, so the same relative accuracy needs much shorter pieces.
            segment = np.append(segment, np.zeros(len(_EARLY_CUTS), int))
            fraction = np.append(fraction, _EARLY_CUTS)
        return ExposureQuadrature(self.relation, segments.cut(segment, fraction * segments.length[segment]))

    @cached_property
    def nodes_per_time(self) -> int:
        """About how many terms the exposure at one time has: a partial segment, left-over nodes, and the blocks."""
        longest_schedule = np.diff(self.first_node[self.segments.bounds]).max()
        left_over = min(self.block_size, longest_schedule)
        return int(_SIZES[self._rule].max() + left_over + len(self.blocks.schedule))


@lru_cache(maxsize=16)
def quadrature_of(relation: Relation, schedule: Schedule | None = None) -> ExposureQuadrature:
    """Return the quadrature of one schedule or, by default, of all the stress profiles of the test."""
    layout = relation.layout
    segments = layout.segments if schedule is None else Segments.of([schedule], layout.categories)
    return ExposureQuadrature(relation, segments)
