"""The log-likelihood of a model for given data, prepared once so that it is quick to evaluate many times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors
from bayes_sslt.errors import ConvergenceWarning, DataError
from bayes_sslt.experiment.data import Data, require_data
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.sorting import sort_into_blocks
from bayes_sslt.likelihood.terms import Block, Unit, concatenate_tests, map_arrays
from bayes_sslt.model.exposure import elements_per_test
from bayes_sslt.model.exposure_quadrature import steepest
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.model.values import require_model

SPACING = 1 / 8  # of the quadrature nodes in a censoring interval; halving it doubles their number

# The quadrature error in the log-likelihood, for each unit, above which a fit carries a warning.
_TOLERANCE_UNDER_STEPS = 1e-6
_TOLERANCE_UNDER_VARYING_STRESS = 1e-4

# Life proportional to stress**n tends to infinity at a stress of 0 only if n < 0, and too slowly to compute above this.
_FLATTEST_EXPONENT = -0.03


def bind(model: Model, data: Data) -> Parameters:
    """Return a model's free parameters for some data, or raise an error if the model cannot describe those data."""
    require_model(model)
    require_data(data)
    if model.discrete:
        _check_whole_times(data.records)
    parameters = parameters_for(model, data.layout, data.causes)
    if data.layout.varies and "inverse_power" in parameters.relation.laws:
        _check_no_failure_at_zero_stress(parameters, data.records)
    return parameters


def _check_whole_times(records: Records) -> None:
    entry = records.time if records.entry is None else records.entry
    times = np.append(records.time, [records.last_ok, entry])
    fractional = times[times % 1 > 0]
    if len(fractional):
        raise DataError(
            f'column "time": {fractional[0]:g} is not a whole number, but a discrete family counts shocks '
            "or cycles; correct it, or use a continuous family"
        )


def _check_no_failure_at_zero_stress(parameters: Parameters, records: Records) -> None:
    segments = parameters.layout.segments
    exact = records.failed & np.isnan(records.last_ok)
    stress = segments.stress(*segments.place(records.time[exact], records.profile[exact])[1:])
    at_zero_stress = records.time[exact][parameters.relation.resting(stress).any(axis=1)]
    if len(at_zero_stress):
        raise DataError(
            f"a unit failed at {at_zero_stress[0]:g}, when the stress was 0, but under inverse_power nothing fails "
            "then; give that failure as an interval (last_ok), or use loglinear"
        )


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood of a batch of tests, such as the observed test alone or its bootstrap replicates.

    It is ``Σ count·pointwise``, summed over the rows of all blocks. Make one with `Likelihood.of`, and call it with
    parameter vectors. In the shapes below, `size` is the number of free parameters.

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
    _get_records: Callable[[], Records]

    @cached_property
    def records(self) -> Records:
        """The data of the tests. They are copied on demand, as a search often takes subsets but rarely needs them."""
        return self._get_records()

    @classmethod
    def of(
        cls, parameters: Parameters, records: Records, spacing: float = SPACING, *, split: bool = True
    ) -> "Likelihood":
        """Return the likelihood of some records. Unless `split` is false, a long block is cut into several."""
        blocks, rows = [], []
        for block, positions in sort_into_blocks(parameters, records, spacing, split=split):
            blocks.append(block)
            rows.append(positions)
        return cls(parameters, tuple(blocks), tuple(rows), partial(records.__getitem__, slice(None)))

    def with_block(self, block: Block) -> "Likelihood":
        """Return the likelihood with further observations of each test. `by_row` lists them after the records' rows."""
        positions = self._row_count + np.arange(block.count.shape[1])
        rows = np.broadcast_to(positions, block.count.shape)
        return replace(self, blocks=(*self.blocks, block), rows=(*self.rows, rows))

    @property
    def _row_count(self) -> int:
        return 1 + max(rows.max() for rows in self.rows)

    def __len__(self) -> int:
        """Return the number of tests."""
        return len(self.rows[0])

    def __getitem__(self, tests: np.ndarray | slice) -> "Likelihood":
        """Return the likelihood of some of the tests."""
        if len(self) == 1:  # one test broadcasts against any number of parameter vectors
            return self
        blocks = tuple(map_arrays(lambda _, array: array[tests], block) for block in self.blocks)
        rows = tuple(positions[tests] for positions in self.rows)
        return Likelihood(self.parameters, blocks, rows, partial(_records_of, self, tests))

    @property
    def factorised_by_cause(self) -> list[tuple[slice, "Likelihood"]]:
        """Each cause's slice of the parameter vector and its factor; empty unless this is a product over the causes."""
        factors = []
        for cause, (span, cause_parameters) in enumerate(self.parameters.factorised_by_cause):
            blocks = []
            for block in self.blocks:
                factor = block.factor(cause)
                if factor is None:
                    return []
                blocks.append(factor)
            get_records = partial(self.records.only, cause)
            factors.append((span, Likelihood(cause_parameters, tuple(blocks), self.rows, get_records)))
        return factors

    @classmethod
    def stacked(cls, factors: list["Likelihood"]) -> "Likelihood":
        """Return the factors of causes with the same model as one batch: the first cause's tests, then the second's."""
        blocks = tuple(map(concatenate_tests, zip(*(factor.blocks for factor in factors), strict=True)))
        rows = tuple(map(np.concatenate, zip(*(factor.rows for factor in factors), strict=True)))
        return cls(factors[0].parameters, blocks, rows, lambda: Records.stacked([factor.records for factor in factors]))

    @property
    def width(self) -> int:
        """Roughly the size of the largest temporary array in evaluating one test once. It sets the size of batches."""
        return elements_per_test(self.parameters, max(block.width for block in self.blocks))

    def pointwise(self, param_vector: np.ndarray) -> list[np.ndarray]:
        """Return, for each block, one unit's log-likelihood in each row: (..., test, size) gives (..., test, row)."""
        with ignore_float_errors():
            unit = Unit.of(NUMPY, self.parameters, self.parameters.level_params(param_vector))
            return [block.pointwise(NUMPY, unit) for block in self.blocks]

    def by_row(self, param_vector: np.ndarray) -> np.ndarray:
        """Return one unit's log-likelihood in each row of the records: (vector, size) gives (vector, row).

        The batch must be a single test, without padding rows.
        """
        total = np.zeros((*param_vector.shape[:-1], self._row_count))
        for block, rows, pointwise in zip(self.blocks, self.rows, self.pointwise(param_vector), strict=True):
            sign = np.copysign(1, block.count[0])  # negative for left truncation
            total[..., rows[0]] += sign * pointwise
        return total

    def total(self, ops: ArrayOps, level_params: Tensor) -> Tensor:
        """Return the log-likelihood at per-level parameters (..., test, parameter), as (..., test)."""
        return self.of_unit(ops, Unit.of(ops, self.parameters, level_params))

    def of_unit(self, ops: ArrayOps, unit: Unit) -> Tensor:
        """Return the log-likelihood (..., test) under any lifetime distribution, even one outside the model."""
        return sum((block.pointwise(ops, unit) * block.count).sum(axis=-1) for block in self.blocks)

    def __call__(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at parameter vectors (..., test, size), as (..., test)."""
        with ignore_float_errors():
            return self.total(NUMPY, self.parameters.level_params(param_vector))


def _records_of(likelihood: Likelihood, tests: np.ndarray | slice) -> Records:
    return likelihood.records[tests]


def _quadrature_part(likelihood: Likelihood, param_vector: np.ndarray) -> float:
    """Return the part of one test's log-likelihood that comes from the blocks that use quadrature."""
    blocks = tuple(block for block in likelihood.blocks if block.uses_quadrature)
    return replace(likelihood, blocks=blocks)(param_vector[None])[0]


def quadrature_warnings(
    likelihood: Likelihood, records: Records, param_vector: np.ndarray, spacing: float = SPACING
) -> list[ConvergenceWarning]:
    """Return a warning if doubling the quadrature nodes changes one test's log-likelihood at a parameter vector."""
    has_intervals = not np.isnan(records.last_ok).all()
    if not (has_intervals and any(block.uses_quadrature for block in likelihood.blocks)):
        return []
    finer = Likelihood.of(likelihood.parameters, records, spacing / 2)
    error = abs(_quadrature_part(finer, param_vector) - _quadrature_part(likelihood, param_vector))
    tolerance = _TOLERANCE_UNDER_VARYING_STRESS if likelihood.parameters.layout.varies else _TOLERANCE_UNDER_STEPS
    if error > tolerance * records.count.sum():
        message = (
            f"the log-likelihood is only accurate to {error:.1g}: the fitted failure times are concentrated in a very "
            "small part of an inspection interval"
        )
        return [ConvergenceWarning(message)]
    return []


def steepness_warnings(parameters: Parameters, param_vector: np.ndarray) -> list[ConvergenceWarning]:
    """Return warnings if a slope is too steep for the quadrature along ramps, or too flat for a stress of 0."""
    if not parameters.layout.varies:
        return []
    relation, segments, views = parameters.relation, parameters.layout.segments, parameters.views
    slope_indices = views.starts[:-1, None] + np.arange(1, views.width)  # (cause, slope)
    slopes = parameters.coefficients(param_vector)[slope_indices]
    messages = []
    if segments.ramps.any() and (np.abs(slopes) > steepest(relation)).any():
        messages.append("a slope is steeper than any known law, so the exposure along a ramp may be wrong by over 1e-8")
    reaches_zero = np.flatnonzero(relation.resting(np.vstack([segments.first, segments.last])).any(axis=0))
    exponents = (slopes / relation.spread)[:, reaches_zero]
    if (exponents > _FLATTEST_EXPONENT).any():
        messages.append(
            "the data suggest that life does not fall with stress, and a power law then has no meaning at a stress of "
            "0, so its slope is not to be trusted; use loglinear"
        )
    return [ConvergenceWarning(message) for message in messages]
