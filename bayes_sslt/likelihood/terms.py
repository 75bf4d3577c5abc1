"""The terms of the log-likelihood: what each cause contributes, and the base class of all blocks of observations.

A *block* holds the rows of the data that are one kind of observation, and gives their log-likelihood. `ExactTerm`,
for right-censored units and fully observed failures, is here. The other blocks are in `incomplete_terms`.

Each formula is written once in terms of `ArrayOps`, and so runs on NumPy, on PyTensor and in the sampler. Arrays may
have leading batch axes, written ``...``, which broadcast against those of the parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from bayes_sslt.backends.ops import ArrayOps, Tensor
from bayes_sslt.likelihood.derivative_sums import DerivativeSums
from bayes_sslt.model.dependence import Copula, rise
from bayes_sslt.model.exposure import MOST_LOG_RATE, LaggedWeights, Nodes, Times
from bayes_sslt.model.exposure_quadrature import ExposureQuadrature
from bayes_sslt.model.families import Family
from bayes_sslt.model.parameters import Parameters

# Added to exposures to keep their logs finite, since a rate can underflow to 0 under a steep life-stress relation.
_LEAST_EXPOSURE = 1e-290

T = TypeVar("T")


@dataclass(frozen=True)
class Cause:
    """The lifetime distribution of one cause of failure, at given parameter values.

    Attributes
    ----------
    log_rates : (..., level)
        The log of the rate at which exposure accumulates at each level.
    shapes
        The family's parameters other than the scale, each (..., 1).
    coefficients : (..., coefficient)
        Those of the life-stress relation. They are only given when the stress varies continuously.
    """

    family: Family
    log_rates: Tensor
    shapes: Sequence[Tensor]
    coefficients: Tensor = None

    def at(self, ops: ArrayOps, times: Times) -> tuple[Tensor, Tensor]:
        """Return the log survival function and the log density at some times, each (..., time).

        Under cumulative exposure (Nelson, 1980), ``S(t) = S₀(w(t))`` and ``f(t) = f₀(w(t))·w′(t)``, where w is the
        exposure and S₀ and f₀ are the family's functions at unit scale. `model.exposure` gives the other history.
        """
        if isinstance(times, Nodes):
            return self._at_exposure(ops, *times.exposure(ops, self.coefficients))

        log_rates = ops.minimum(self.log_rates, MOST_LOG_RATE)
        rates = ops.exp(log_rates)
        exposure = ops.weighted(rates, times.dwell)
        if isinstance(times, LaggedWeights):
            # Under a lag, the current rate is a weighted mean of several levels' rates.
            log_rate = ops.log(ops.weighted(rates + _LEAST_EXPOSURE, times.in_force))
        else:
            log_rate = ops.weighted(log_rates, times.in_force)
        log_survival, log_density = self._at_exposure(ops, exposure, log_rate)
        if times.signs is None:
            return log_survival, log_density

        # Under the failure-rate history, each earlier change of stress adds log S₀ before it minus log S₀ after it.
        exposure_at_changes = ops.weighted(rates, times.changes) + _LEAST_EXPOSURE
        from_changes = ops.weighted(self.family.log_survival(ops, exposure_at_changes, *self.shapes), times.signs)
        return log_survival + from_changes, log_density + from_changes

    def _at_exposure(self, ops: ArrayOps, exposure: Tensor, log_rate: Tensor) -> tuple[Tensor, Tensor]:
        """Return ``log S₀(w)`` and ``log f₀(w) + log w′``."""
        exposure = exposure + _LEAST_EXPOSURE
        log_survival = self.family.log_survival(ops, exposure, *self.shapes)
        log_density = self.family.log_density(ops, exposure, *self.shapes) + log_rate
        return log_survival, log_density


def causes_at(ops: ArrayOps, parameters: Parameters, level_params: Tensor) -> list[Cause]:
    """Return each cause's distribution at the per-level parameters (..., parameter)."""
    # When the stress varies continuously, the relation's coefficients follow the last cause's per-level parameters.
    coefficient_starts = (parameters.blocks[-1].stop + parameters.views.starts[:-1]).tolist()
    causes = []
    for family, span, start in zip(parameters.families, parameters.blocks, coefficient_starts, strict=True):
        coefficients = level_params[..., start : start + parameters.views.width] if parameters.layout.varies else None
        first_shape = span.start + parameters.layout.levels
        linked_shapes = [level_params[..., index, None] for index in range(first_shape, span.stop)]
        log_rates = family.log_rate(ops, level_params[..., span.start : first_shape])
        causes.append(Cause(family, log_rates, family.natural(ops, linked_shapes), coefficients))
    return causes


@dataclass(frozen=True)
class Unit:
    """The lifetime distribution of a test unit: its competing causes, and their copula if they are dependent."""

    causes: Sequence[Cause]
    copula: Copula | None

    @classmethod
    def of(cls, ops: ArrayOps, parameters: Parameters, level_params: Tensor) -> "Unit":
        """Return the distribution at the per-level parameters (..., parameter)."""
        return cls(causes_at(ops, parameters, level_params), parameters.copula)

    def at(self, ops: ArrayOps, times: Times) -> list[tuple[Tensor, Tensor]]:
        """Return ``(log S_j, log f_j)`` for each cause j at some times, each (..., time).

        The unit's survival function is ``Π S_j``, and the hazard of failure from cause j is ``f_j / S_j``. Under a
        copula the pairs are not the marginal distributions. They are chosen to keep these two statements true, by
        giving each cause an equal share of the unit's cumulative hazard.
        """
        marginals = [cause.at(ops, times) for cause in self.causes]
        if self.copula is None:
            return marginals
        cumulative_hazard, log_factors = self.copula.joined(ops, [-log_survival for log_survival, _ in marginals])
        equal_share = -cumulative_hazard / len(marginals)
        return [
            (equal_share, log_density - log_survival + log_factor + equal_share)
            for (log_survival, log_density), log_factor in zip(marginals, log_factors, strict=True)
        ]

    def log_survival(self, ops: ArrayOps, times: Times) -> Tensor:
        """Return the log of the probability that no cause has failed the unit by some times, as (..., time)."""
        return sum(log_survival for log_survival, _ in self.at(ops, times))

    def gains(self, ops: ArrayOps, times: Times, begun: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Return the unit's cumulative hazard on fine grids of times, and each cause's part of its increments.

        `times` holds one grid after another. `begun` (..., grid, time) is 0 where the time is the start of the test,
        and 1 elsewhere. The cumulative hazard has that shape too, and the increments have one time fewer.
        """
        hazards = [split_last_axis(-cause.at(ops, times)[0], begun.shape[-1]) * begun for cause in self.causes]
        if self.copula:
            return self.copula.gains(ops, hazards)
        return sum(hazards[1:], hazards[0]), [rise(hazard[..., :-1], hazard[..., 1:]) for hazard in hazards]


@dataclass(frozen=True)
class Block(ABC):
    """Rows of one kind of observation. They add ``Σ count·pointwise`` to the log-likelihood.

    A new kind of observation is a frozen dataclass that derives from this class and defines `pointwise`. The other
    members have defaults that are right for any block, and are overridden for speed.

    Every field must be an array with the tests on its first axis, a dataclass of such arrays (as `weights_at`
    returns), or None. That is how a block is cut down to some tests, and turned into PyTensor data.

    Attributes
    ----------
    count : (test, row)
        The number of units that each row stands for. It is 0 in rows that only pad a test to the batch's length.
    """

    count: Tensor

    uses_quadrature: ClassVar[bool] = False
    """Whether the value can depend on the `spacing` given to `Likelihood.of`, so that its accuracy needs checking."""

    @abstractmethod
    def pointwise(self, ops: ArrayOps, unit: Unit) -> Tensor:
        """Return the log-likelihood of one unit of each row, as (..., row)."""

    @property
    def width(self) -> int:
        """The number of times at which `pointwise` evaluates each test at once. It only sets the size of batches."""
        return self.count[0].size

    def add_derivatives(self, sums: DerivativeSums) -> None:
        """Add the block's log-likelihood, gradient and Hessian to `sums`; by default, by central differences."""
        sums.blocks_to_difference.append(self)

    def factor(self, cause: int) -> "Block | None":
        """Return one cause's factor of the block's likelihood, or None if it is not a product over the causes."""
        return None


@dataclass(frozen=True)
class ExactTerm(Block):
    """Right-censored units, and failures whose time and cause are both known.

    The log-likelihood of a unit is ``Σ_j δ_j·log f_j(t) + (1 − δ_j)·log S_j(t)``.

    Attributes
    ----------
    cause : (..., cause, row)
        δ, which is 1 for the cause of the failure and 0 otherwise.
    """

    times: Times
    cause: Tensor

    def pointwise(self, ops: ArrayOps, unit: Unit) -> Tensor:
        total = 0.0
        for index, (log_survival, log_density) in enumerate(unit.at(ops, self.times)):
            failed = self.cause[..., index, :]
            total = total + failed * log_density + (1 - failed) * log_survival
        return total

    def add_derivatives(self, sums: DerivativeSums) -> None:
        for index, cause in enumerate(sums.causes):
            cause.add(self.times, self.count, failures=self.count * self.cause[:, index])

    def factor(self, cause: int) -> "ExactTerm":
        return replace(self, cause=self.cause[:, cause, None])


def split_last_axis(array: Tensor, length: Tensor) -> Tensor:
    """Reshape (..., n × length) to (..., n, length)."""
    leading = (array.shape[axis] for axis in range(array.ndim - 1))  # a PyTensor shape is itself a tensor
    return array.reshape((*leading, -1, length))


def _is_shared_by_tests(field: Any) -> bool:
    return field is None or isinstance(field, ExposureQuadrature)


def map_arrays(function: Callable[[str, Any], Any], value: T, name: str = "") -> T:
    """Return a block with ``function(name, array)`` in place of each array. Nested fields' names are joined by "_"."""
    if not is_dataclass(value):
        return value if _is_shared_by_tests(value) else function(name, value)
    mapped = {
        field.name: map_arrays(function, getattr(value, field.name), f"{name}_{field.name}") for field in fields(value)
    }
    return replace(value, **mapped)  # type: ignore[type-var]


def concatenate_tests(values: Sequence[Any]) -> Any:
    """Return one block that holds the tests of several blocks of the same class and shape, in order."""
    first = values[0]
    if not is_dataclass(first):
        return first if _is_shared_by_tests(first) else np.concatenate(values)
    joined = {
        field.name: concatenate_tests([getattr(value, field.name) for value in values]) for field in fields(first)
    }
    return replace(first, **joined)  # type: ignore[type-var]
