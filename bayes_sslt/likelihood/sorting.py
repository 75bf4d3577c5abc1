"""Sorting the rows of the data into the blocks of the likelihood, by the kind of observation that each row is."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.incomplete_terms import IntervalTerm, MaskedTerm, PiecewiseIntervalTerm
from bayes_sslt.likelihood.terms import Block, ExactTerm
from bayes_sslt.model.exposure import weights_at
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics import quadrature

_LOG_ZERO = -1e30  # stands for the log of a weight of 0, and is finite so that gradients are too
_TIMES_PER_BLOCK = 16_384  # few enough for a block's temporary arrays to stay in the processor's cache
_TYPICAL_NODES = 64  # quadrature nodes in one interval
_PIECES_AT_UNIT_SPACING = 16  # of an interval, under a stress that varies continuously


class _Kind(NamedTuple):
    """One kind of observation."""

    build: Callable[[Parameters, Records, float], Block]
    """Makes a block from rows of this kind and the spacing of quadrature nodes."""
    chosen: np.ndarray
    """(test, row): True for the rows of this kind."""
    cost: int
    """The work that one row takes, relative to an exact failure."""


def _kinds(parameters: Parameters, records: Records) -> list[_Kind]:
    possible_causes = records.cause.sum(axis=1)  # 0 for a survivor
    any_cause = possible_causes == len(parameters.causes)
    in_interval = ~np.isnan(parameters.time_axis.interval_starts(records))
    some_causes_in_interval = _piecewise_block if parameters.layout.varies else _quadrature_block
    kinds = [
        _Kind(_exact_block, ~in_interval & (possible_causes <= 1), 1),
        _Kind(_interval_block, in_interval & any_cause, 2),
        _Kind(_masked_block, ~in_interval & (possible_causes > 1), len(parameters.causes)),
        _Kind(some_causes_in_interval, in_interval & ~any_cause, _TYPICAL_NODES),
    ]
    if records.entry is not None:  # a unit that entered late is in this block as well as in one of the others
        kinds.append(_Kind(_truncation_block, records.entry > 0, 1))
    return kinds


def sort_into_blocks(
    parameters: Parameters, records: Records, spacing: float, *, split: bool
) -> Iterator[tuple[Block, np.ndarray]]:
    """Yield each block, and the (test, row) positions of its rows in the records. With `split`, blocks are short."""
    for build, chosen, cost in _kinds(parameters, records):
        without_padding = chosen & (records.count > 0)
        if chosen.all():
            rows, positions = records, np.broadcast_to(np.arange(chosen.shape[1]), chosen.shape)
        elif without_padding.any():
            rows, positions = records.where(without_padding)
        else:
            continue
        rows_per_block = _TIMES_PER_BLOCK // cost if split else positions.shape[1]
        for start in range(0, positions.shape[1], rows_per_block):
            part = (..., slice(start, start + rows_per_block))
            yield build(parameters, rows[part], spacing), positions[part]


def _exact_block(parameters: Parameters, records: Records, spacing: float) -> ExactTerm:
    return ExactTerm(records.count, weights_at(parameters, records.time, records.profile), records.cause.astype(float))


def _truncation_block(parameters: Parameters, records: Records, spacing: float) -> ExactTerm:
    """Left truncation divides the likelihood by S(entry), which is a censored unit with a negative count."""
    assert records.entry is not None
    entry = np.where(records.entry > 0, records.entry, records.time)  # padding rows need some positive time
    return ExactTerm(-records.count, weights_at(parameters, entry, records.profile), np.zeros(records.cause.shape))


def _interval_starts(parameters: Parameters, records: Records) -> np.ndarray:
    """Return (test, row): where each interval starts. Padding rows get a start too, so that their terms are finite."""
    default = records.time - 1 if parameters.model.discrete else 0.0
    return np.where(np.isnan(records.last_ok), default, records.last_ok)


def _interval_block(parameters: Parameters, records: Records, spacing: float) -> IntervalTerm:
    start = _interval_starts(parameters, records)
    first = weights_at(parameters, np.where(start > 0, start, records.time), records.profile)
    last = weights_at(parameters, records.time, records.profile)
    return IntervalTerm(records.count, first, last, entered=(start > 0).astype(float))


def _possible_causes(records: Records) -> np.ndarray:
    """Return (test, cause, row): True for each possible cause, and for all causes in padding rows with none."""
    return records.cause | ~records.failed[:, None]


def _log_possible(records: Records) -> np.ndarray:
    return np.where(_possible_causes(records), 0.0, _LOG_ZERO)


def _masked_block(parameters: Parameters, records: Records, spacing: float) -> MaskedTerm:
    times = weights_at(parameters, records.time, records.profile)
    return MaskedTerm(records.count, times, np.zeros((*records.time.shape, 1)), _log_possible(records))


def _quadrature_block(parameters: Parameters, records: Records, spacing: float) -> MaskedTerm:
    """Place quadrature nodes in each interval, separately in each step, since the density jumps between steps."""
    layout, profile = parameters.lagged_layout, records.profile
    start, end = _interval_starts(parameters, records), records.time
    first_step = layout.step_at(np.nextafter(start, np.inf), profile)
    last_step = layout.step_at(end, profile)

    # Every row gets as many pieces as the longest needs, (test, row, piece). The extra ones have a weight of 0.
    steps = first_step[..., None] + np.arange((last_step - first_step).max() + 1)
    in_interval = steps <= last_step[..., None]
    step_starts, step_ends = (column[np.minimum(steps, last_step[..., None])] for column in layout.steps[1:3])
    piece_start = np.maximum(step_starts, start[..., None])[..., None]
    piece_length = np.minimum(step_ends, end[..., None])[..., None] - piece_start

    # A decreasing hazard is infinite at time 0, so an interval that starts there needs nodes much nearer its start.
    nodes, weights = quadrature.unit_interval(spacing, reach=4.5 if (start == 0).any() else 3.0)
    # A node must not round down to a change time, which belongs to the step before.
    earliest = np.where(piece_start > 0, np.nextafter(piece_start, np.inf), 0)
    time = np.maximum(piece_start + piece_length * nodes, earliest)
    log_weight = np.where(in_interval[..., None], np.log(piece_length * weights), _LOG_ZERO).reshape(*end.shape, -1)
    times = weights_at(parameters, time.reshape(len(end), -1), np.repeat(profile, log_weight.shape[-1], axis=1))
    return MaskedTerm(records.count, times, log_weight, _log_possible(records))


def _piece_edges(parameters: Parameters, start: float, end: float, profile: int, pieces: int) -> np.ndarray:
    """Cut an interval into `pieces`, and also at the schedule's knots unless there are more of them than that."""
    knots = parameters.layout.segments.knots(start, end, profile, pieces)
    # A decreasing hazard is infinite at time 0, so an interval that starts there has shorter pieces near its start.
    fractions = np.linspace(0, 1, 1 + pieces) ** (3 if start == 0 else 1)
    return np.unique([*(start + (end - start) * fractions[:-1]), *knots, end])


def _piecewise_block(parameters: Parameters, records: Records, spacing: float) -> PiecewiseIntervalTerm:
    starts = _interval_starts(parameters, records)
    pieces = round(_PIECES_AT_UNIT_SPACING / spacing)
    intervals = np.stack([starts, records.time, records.profile], -1).reshape(-1, 3)
    distinct, interval_of_row = np.unique(intervals, axis=0, return_inverse=True)
    edges = [_piece_edges(parameters, start, end, int(profile), pieces) for start, end, profile in distinct]

    most_edges = max(map(len, edges))
    padded = np.array([np.pad(row, (0, most_edges - len(row)), "edge") for row in edges])
    time = padded[interval_of_row.reshape(starts.shape)]  # (test, row, edge)
    positive_time = np.where(time > 0, time, records.time[..., None]).reshape(len(time), -1)
    times = weights_at(parameters, positive_time, np.repeat(records.profile, most_edges, axis=1))
    return PiecewiseIntervalTerm(
        records.count, times, begun=(time > 0).astype(float), possible=_possible_causes(records).astype(float)
    )
