"""Sorting observations into the likelihood's blocks, and evaluating them in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors
from bayes_sslt.errors import ConvergenceWarning, DataError
from bayes_sslt.experiment.data import Data, require_data
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.terms import (
    Block,
    ExactTerm,
    IntervalTerm,
    MaskedTerm,
    PiecewiseIntervalTerm,
    Unit,
    map_arrays,
)
from bayes_sslt.model.exposure import numbers_per_test, weights_at
from bayes_sslt.model.exposure_quadrature import steepest
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.model.values import require_model
from bayes_sslt.numerics import quadrature

NEVER = -1e30  # the log of a weight of 0, kept finite so that gradients are too
SPACING = 1 / 8  # of the quadrature nodes in an interval
_TIMES_PER_BLOCK = 16_384  # small enough for a block's temporaries to stay in the processor's cache


def bind(model: Model, data: Data) -> Parameters:
    """Bind a model to data, refusing a pair that does not suit."""
    require_model(model)
    require_data(data)
    if model.discrete:
        times = np.append(
            data.records.time,
            [data.records.last_ok, data.records.time if data.records.entry is None else data.records.entry],
        )
        if len(broken := times[times % 1 > 0]):
            raise DataError(
                f'column "time": {broken[0]:g} is not a whole number, but a discrete family counts shocks '
                "or cycles; correct it, or use a continuous family"
            )
    parameters = parameters_for(model, data.layout, data.causes)
    if data.layout.varies and "inverse_power" in parameters.relation.laws:
        _check_not_at_rest(parameters, data.records)
    return parameters


def _check_not_at_rest(parameters: Parameters, records: Records) -> None:
    segments, exact = parameters.layout.segments, records.failed & np.isnan(records.last_ok)
    stress = segments.stress(*segments.place(records.time[exact], records.profile[exact])[1:])
    if len(resting := records.time[exact][parameters.relation.resting(stress).any(axis=1)]):
        raise DataError(
            f"a unit failed at {resting[0]:g}, when the stress was 0, but under inverse_power nothing fails then; "
            "give that failure as an interval (last_ok), or use loglinear"
        )


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of a batch of tests.

    Attributes
    ----------
    blocks
        Every array in them has the tests on its first axis.
    rows
        For each block, the (test, row) positions of its rows in the records.
    """

    parameters: Parameters
    blocks: tuple[Block, ...]
    rows: tuple[np.ndarray, ...]
    _records: Callable[[], Records]

    @cached_property
    def records(self) -> Records:
        """The tests. A search narrows its batch often and rarely looks at them, so they are cut out on demand."""
        return self._records()

    @classmethod
    def of(
        cls, parameters: Parameters, records: Records, spacing: float = SPACING, *, split: bool = True
    ) -> "Likelihood":
        """Prepare records. Unless `split` is false, a long block is cut into several."""
        candidates = records.cause.sum(axis=1)
        interval = ~np.isnan(records.last_ok) | (parameters.model.discrete & (candidates > 0))
        any_cause = candidates == len(parameters.causes)
        kinds = (
            (_exact, ~interval & (candidates <= 1), 1),
            (_between, interval & any_cause, 2),
            (_masked, ~interval & (candidates > 1), len(parameters.causes)),
            (_celled if parameters.layout.varies else _integrated, interval & ~any_cause, 64),
        )
        blocks, rows = [], []
        for build, chosen, cost in kinds if records.entry is None else (*kinds, (_entered, records.entry > 0, 1)):
            if chosen.all():
                part, index = records, np.broadcast_to(np.arange(chosen.shape[1]), chosen.shape)
            elif (chosen & (records.count > 0)).any():
                part, index = records.where(chosen & (records.count > 0))
            else:
                continue
            width = _TIMES_PER_BLOCK // cost if split else index.shape[1]
            for start in range(0, index.shape[1], width):
                columns = (..., slice(start, start + width))
                blocks.append(build(parameters, part[columns], spacing))
                rows.append(index[columns])
        return cls(parameters, tuple(blocks), tuple(rows), partial(records.__getitem__, slice(None)))

    def __len__(self) -> int:
        return len(self.rows[0])

    def __getitem__(self, tests: np.ndarray | slice) -> "Likelihood":
        if len(self) == 1:  # one test broadcasts against any number of points
            return self
        blocks = tuple(map_arrays(lambda _, array: array[tests], block) for block in self.blocks)
        return Likelihood(
            self.parameters, blocks, tuple(rows[tests] for rows in self.rows), partial(_some, self, tests)
        )

    @property
    def factorised_by_cause(self) -> list[tuple[slice, "Likelihood"]]:
        """If it is a product over the causes: each one's slice of the point, and its factor."""
        if len(exact := [block for block in self.blocks if isinstance(block, ExactTerm)]) < len(self.blocks):
            return []
        factors = []
        for cause, (own, alone) in enumerate(self.parameters.factorised_by_cause):
            blocks = tuple(replace(block, cause=block.cause[:, cause, None]) for block in exact)
            factors.append((own, Likelihood(alone, blocks, self.rows, partial(self.records.only, cause))))
        return factors

    @classmethod
    def stacked(cls, twins: list["Likelihood"]) -> "Likelihood":
        """Return the factors of causes with equal parameters as one batch, a cause after the other."""
        first, count = twins[0], len(twins)
        blocks = []
        for block, *others in zip(*(twin.blocks for twin in twins), strict=True):
            repeated = map_arrays(lambda _, array: np.concatenate([array] * count), block)
            blocks.append(replace(repeated, cause=np.concatenate([own.cause for own in (block, *others)])))
        rows = tuple(np.concatenate([own] * count) for own in first.rows)
        return cls(first.parameters, tuple(blocks), rows, lambda: Records.stacked([twin.records for twin in twins]))

    @property
    def width(self) -> int:
        """Roughly how many numbers one evaluation for one test works on at a time."""
        times = (
            b.log_weight if isinstance(b, MaskedTerm) else b.begun if isinstance(b, PiecewiseIntervalTerm) else b.count
            for b in self.blocks
        )
        return numbers_per_test(self.parameters, max(own[0].size for own in times))

    def pointwise(self, param_vector: np.ndarray) -> list[np.ndarray]:
        """Return, for each block, one unit's log-likelihood in each row: (..., test, size) gives (..., test, row)."""
        with ignore_float_errors():
            unit = Unit.of(NUMPY, self.parameters, self.parameters.level_params(param_vector))
            return [block.pointwise(NUMPY, unit) for block in self.blocks]

    def by_row(self, param_vector: np.ndarray) -> np.ndarray:
        """Return `pointwise` for one test without padding, in its records' order: (point, size) gives (point, row)."""
        terms = np.zeros((*param_vector.shape[:-1], 1 + max(rows.max() for rows in self.rows)))
        for block, rows, own in zip(self.blocks, self.rows, self.pointwise(param_vector), strict=True):
            terms[..., rows[0]] += np.copysign(1, block.count[0]) * own
        return terms

    def total(self, ops: ArrayOps, level_params: Tensor) -> Tensor:
        """Return the log-likelihood at naturals (..., test, natural), as (..., test)."""
        return self.of_unit(ops, Unit.of(ops, self.parameters, level_params))

    def of_unit(self, ops: ArrayOps, unit: Unit) -> Tensor:
        """Return the same for a unit's causes, which may be other than the model's."""
        return sum((block.pointwise(ops, unit) * block.count).sum(axis=-1) for block in self.blocks)

    def __call__(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at points (..., test, size), as (..., test)."""
        with ignore_float_errors():
            return self.total(NUMPY, self.parameters.level_params(param_vector))


def _some(likelihood: Likelihood, tests: np.ndarray | slice) -> Records:
    return likelihood.records[tests]


def quadrature_warnings(
    likelihood: Likelihood, records: Records, param_vector: np.ndarray, spacing: float = SPACING
) -> list[ConvergenceWarning]:
    """Warn if finer quadrature over the intervals would change one test's log-likelihood at a point."""
    if np.isnan(records.last_ok).all() or not any(
        isinstance(block, MaskedTerm | PiecewiseIntervalTerm) for block in likelihood.blocks
    ):
        return []
    error = abs(
        Likelihood.of(likelihood.parameters, records, spacing / 2)(param_vector[None]) - likelihood(param_vector[None])
    )[0]
    warning = f"the log-likelihood is only accurate to {error:.1g}: failures crowd into a sliver of an interval"
    most = 1e-4 if likelihood.parameters.layout.varies else 1e-6
    return [ConvergenceWarning(warning)] if error > most * records.count.sum() else []


def steepness_warnings(parameters: Parameters, param_vector: np.ndarray) -> list[ConvergenceWarning]:
    """Warn if a law is too steep at a point for the quadrature along ramps, or too flat for a stress of 0."""
    if not parameters.layout.varies:
        return []
    relation, segments, warnings = parameters.relation, parameters.layout.segments, []
    slopes = parameters.coefficients(param_vector)[
        parameters.views.starts[:-1, None] + np.arange(1, parameters.views.width)
    ]
    if segments.ramps.any() and (np.abs(slopes) > steepest(relation)).any():
        warnings.append("a slope is steeper than any known law, so the exposure along a ramp may be wrong by over 1e-8")
    resting = np.flatnonzero(relation.resting(np.vstack([segments.first, segments.last])).any(axis=0))
    if ((slopes / relation.spread)[:, resting] > -0.03).any():
        warnings.append(
            "the data suggest that life does not fall with stress, and a power law then has no meaning at a stress of "
            "0, so its slope is not to be trusted; use loglinear"
        )
    return list(map(ConvergenceWarning, warnings))


def _exact(parameters: Parameters, records: Records, spacing: float) -> ExactTerm:
    return ExactTerm(records.count, weights_at(parameters, records.time, records.profile), records.cause.astype(float))


def _entered(parameters: Parameters, records: Records, spacing: float) -> ExactTerm:
    """Left truncation divides by the chance to last until the entry, which is a survival counted negatively."""
    assert records.entry is not None
    entry = np.where(records.entry > 0, records.entry, records.time)  # the rest is padding
    return ExactTerm(-records.count, weights_at(parameters, entry, records.profile), np.zeros(records.cause.shape))


def _interval_start(parameters: Parameters, records: Records) -> np.ndarray:
    """Where each row's interval starts. Padding gets one too, so that its terms stay finite."""
    otherwise = records.time - 1 if parameters.model.discrete else 0.0
    return np.where(np.isnan(records.last_ok), otherwise, records.last_ok)


def _between(parameters: Parameters, records: Records, spacing: float) -> IntervalTerm:
    start = _interval_start(parameters, records)
    first = weights_at(parameters, np.where(start > 0, start, records.time), records.profile)
    return IntervalTerm(records.count, first, weights_at(parameters, records.time, records.profile), 1.0 * (start > 0))


def _log_possible(records: Records) -> np.ndarray:
    return np.where(records.cause | ~records.failed[:, None], 0.0, NEVER)


def _masked(parameters: Parameters, records: Records, spacing: float) -> MaskedTerm:
    times = weights_at(parameters, records.time, records.profile)
    return MaskedTerm(records.count, times, np.zeros((*records.time.shape, 1)), _log_possible(records))


def _integrated(parameters: Parameters, records: Records, spacing: float) -> MaskedTerm:
    """Integrate over each interval, piece by piece between the changes of stress."""
    layout, profile = parameters.lagged_layout, records.profile
    start, end = _interval_start(parameters, records), records.time
    first = layout.step_at(np.nextafter(start, np.inf), profile)
    last = layout.step_at(end, profile)
    steps = first[..., None] + np.arange((last - first).max() + 1)  # (test, row, piece)
    real = steps <= last[..., None]
    starts, ends = (column[np.minimum(steps, last[..., None])] for column in layout.steps[1:3])
    low = np.maximum(starts, start[..., None])[..., None]
    length = np.minimum(ends, end[..., None])[..., None] - low
    # A falling hazard is singular at time 0, and the nodes must follow it a long way down.
    nodes, weights = quadrature.unit_interval(spacing, reach=4.5 if (start == 0).any() else 3.0)
    time = np.maximum(low + length * nodes, np.where(low > 0, np.nextafter(low, np.inf), 0))
    log_weight = np.where(real[..., None], np.log(length * weights), NEVER).reshape(*end.shape, -1)
    times = weights_at(parameters, time.reshape(len(end), -1), np.repeat(profile, log_weight.shape[-1], axis=1))
    return MaskedTerm(records.count, times, log_weight, _log_possible(records))


def _celled(parameters: Parameters, records: Records, spacing: float) -> PiecewiseIntervalTerm:
    """Cut each interval into even cells, and at the schedule's knots if they are no more than those."""
    start, cells, segments = _interval_start(parameters, records), round(16 / spacing), parameters.layout.segments
    spans, kind = np.unique(
        np.stack([start, records.time, records.profile], -1).reshape(-1, 3), axis=0, return_inverse=True
    )
    edges = []
    for first, last, profile in spans:
        knots = segments.knots(first, last, int(profile), cells)
        shares = np.linspace(0, 1, 1 + cells) ** (1 if first else 3)  # a falling hazard is singular at time 0
        edges.append(np.unique([*(first + (last - first) * shares[:-1]), *knots, last]))
    most = max(map(len, edges))
    time = np.array([np.pad(own, (0, most - len(own)), "edge") for own in edges])[kind.reshape(start.shape)]
    flat = np.where(time > 0, time, records.time[..., None]).reshape(len(time), -1)
    times = weights_at(parameters, flat, np.repeat(records.profile, most, axis=1))
    return PiecewiseIntervalTerm(records.count, times, 1.0 * (time > 0), 1.0 * (_log_possible(records) == 0))
