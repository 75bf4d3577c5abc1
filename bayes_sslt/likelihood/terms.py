"""The likelihood of every model, written once for NumPy and PyTensor.

Rows are sorted into blocks by what is known of them:

- `ExactTerm`: a survival to a time, or a failure at a time from a known cause;
- `IntervalTerm`: a failure in an interval from any cause, which is a difference of two survivals;
- `MaskedTerm`: a masked failure, or an interval failure from some causes only. Its likelihood is a
  weighted sum of `ExactTerm` likelihoods, over the possible causes and over quadrature nodes;
- `PiecewiseIntervalTerm`: such an interval failure under a stress that varies, whose density is too rough for nodes.

Arrays may carry leading batch axes, which broadcast against those of the parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

from bayes_sslt.backends.ops import ArrayOps, Tensor
from bayes_sslt.model.dependence import Copula, rise
from bayes_sslt.model.exposure import MOST_LOG_RATE, Blended, Nodes, Times
from bayes_sslt.model.exposure_quadrature import ExposureQuadrature
from bayes_sslt.model.families import Family
from bayes_sslt.model.parameters import Parameters

_LEAST_EXPOSURE = 1e-290  # a steep law can take a rate below what a float holds


@dataclass(frozen=True)
class Cause:
    """One cause's family, its log rates (..., level), and its parameters, each (..., 1).

    Where the stress varies it has its law's `coefficients` too.
    """

    family: Family
    log_rates: Tensor
    shapes: Sequence[Tensor]
    coefficients: Tensor = None

    def at(self, ops: ArrayOps, times: Times) -> tuple[Tensor, Tensor]:
        """Return the log survival and the log density at some times, each (..., time)."""
        if isinstance(times, Nodes):
            w, log_rate = times.exposure(ops, self.coefficients)
        else:
            rates = ops.exp(log_rates := ops.minimum(self.log_rates, MOST_LOG_RATE))
            w, blended = ops.weighted(rates, times.dwell), isinstance(times, Blended)
            log_rate = ops.weighted(rates + _LEAST_EXPOSURE if blended else log_rates, times.in_force)
            log_rate = ops.log(log_rate) if blended else log_rate
        log_survival = self.family.log_survival(ops, w := w + _LEAST_EXPOSURE, *self.shapes)
        log_density = self.family.log_density(ops, w, *self.shapes) + log_rate
        if isinstance(times, Nodes) or times.signs is None:
            return log_survival, log_density
        at_changes = self.family.log_survival(ops, ops.weighted(rates, times.changes) + _LEAST_EXPOSURE, *self.shapes)
        earlier = ops.weighted(at_changes, times.signs)
        return log_survival + earlier, log_density + earlier


def causes_at(ops: ArrayOps, parameters: Parameters, level_params: Tensor) -> list[Cause]:
    """Split naturals (..., natural) into causes."""
    causes = []
    firsts = parameters.blocks[-1].stop + parameters.views.starts[:-1]
    for family, block, first in zip(parameters.families, parameters.blocks, firsts.tolist(), strict=True):
        coefficients = level_params[..., first : first + parameters.views.width] if parameters.layout.varies else None
        first_shape = block.start + parameters.layout.levels
        linked = [level_params[..., index, None] for index in range(first_shape, block.stop)]
        log_rates = family.log_rate(ops, level_params[..., block.start : first_shape])
        causes.append(Cause(family, log_rates, family.natural(ops, linked), coefficients))
    return causes


@dataclass(frozen=True)
class Unit:
    """A unit's causes, and the copula that joins them if they are not independent."""

    causes: Sequence[Cause]
    copula: Copula | None

    @classmethod
    def of(cls, ops: ArrayOps, parameters: Parameters, level_params: Tensor) -> "Unit":
        return cls(causes_at(ops, parameters, level_params), parameters.copula)

    def at(self, ops: ArrayOps, times: Times) -> list[tuple[Tensor, Tensor]]:
        """Return `Cause.at` for independent causes that give the unit its survival and each cause its hazard."""
        parts = [cause.at(ops, times) for cause in self.causes]
        if self.copula is None:
            return parts
        hazard, log_factors = self.copula.joined(ops, [-log_survival for log_survival, _ in parts])
        even = -hazard / len(parts)
        return [
            (even, log_f - log_s + factor + even) for (log_s, log_f), factor in zip(parts, log_factors, strict=True)
        ]

    def gains(self, ops: ArrayOps, times: Times, begun: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Return the cumulative hazard at close times, shaped as `begun` is, and each cause's part of its gains."""
        flats = (-cause.at(ops, times)[0] for cause in self.causes)
        hazards = [x.reshape((*(x.shape[i] for i in range(x.ndim - 1)), -1, begun.shape[-1])) * begun for x in flats]
        if self.copula:
            return self.copula.gains(ops, hazards)
        return sum(hazards[1:], hazards[0]), [rise(own[..., :-1], own[..., 1:]) for own in hazards]


@dataclass(frozen=True)
class ExactTerm:
    """Survivals, and failures of known time and cause. `cause` is (..., cause, row), 1 for the one that failed."""

    count: Tensor
    times: Times
    cause: Tensor

    def pointwise(self, ops: ArrayOps, unit: Unit) -> Tensor:
        """Return the log-likelihood of one unit of each row, as (..., row)."""
        total = 0.0
        for index, (log_survival, log_density) in enumerate(unit.at(ops, self.times)):
            failed = self.cause[..., index, :]
            total = total + failed * log_density + (1 - failed) * log_survival
        return total


@dataclass(frozen=True)
class IntervalTerm:
    """Failures from any cause between two times. `entered` is 0 where the first is the test's start."""

    count: Tensor
    first: Times
    last: Times
    entered: Tensor

    def log_survivals(self, ops: ArrayOps, unit: Unit) -> tuple[Tensor, Tensor]:
        """Return the unit's log survival at both ends."""
        first, last = (sum(part[0] for part in unit.at(ops, end)) for end in (self.first, self.last))
        return self.entered * first, last

    def pointwise(self, ops: ArrayOps, unit: Unit) -> Tensor:
        """Return the log-likelihood of one unit of each row, as (..., row)."""
        first, last = self.log_survivals(ops, unit)
        return first + ops.log1mexp(first - last)


@dataclass(frozen=True)
class MaskedTerm:
    """Failures whose likelihood sums over causes and nodes.

    `times` holds each row's nodes in turn. `log_weight` is (..., row, node), and `log_possible`
    is (..., cause, row): 0 for a possible cause and hugely negative for any other.
    """

    count: Tensor
    times: Times
    log_weight: Tensor
    log_possible: Tensor

    def terms(self, ops: ArrayOps, unit: Unit) -> list[Tensor]:
        """Return, for each cause, the log of each node's term as (..., row, node)."""
        parts = unit.at(ops, self.times)
        terms = []
        for index, (_, log_density) in enumerate(parts):
            flat = sum((part[0] for other, part in enumerate(parts) if other != index), log_density)
            shape = (*(flat.shape[axis] for axis in range(flat.ndim - 1)), -1, self.log_weight.shape[-1])
            terms.append(flat.reshape(shape) + self.log_weight + self.log_possible[..., index, :, None])
        return terms

    def pointwise(self, ops: ArrayOps, unit: Unit) -> Tensor:
        """Return the log-likelihood of one unit of each row, as (..., row)."""
        return ops.log_sum_exp(ops.join(self.terms(ops, unit)))


@dataclass(frozen=True)
class PiecewiseIntervalTerm:
    """Failures from some causes in an interval, which is cut into cells.

    The chance of a failure in a cell is exact, and is split among the causes as their gains of hazard are.
    `times` holds each row's edges in turn, `begun` (..., row, edge) is 0 at the test's start, and `possible` is
    (..., cause, row).
    """

    count: Tensor
    times: Times
    begun: Tensor
    possible: Tensor

    def pointwise(self, ops: ArrayOps, unit: Unit) -> Tensor:
        """Return the log-likelihood of one unit of each row, as (..., row)."""
        total, gains = unit.gains(ops, self.times, self.begun)
        gain, own = sum(gains), sum(part * self.possible[..., index, :, None] for index, part in enumerate(gains))
        return ops.log_sum_exp(ops.log1mexp(gain) + ops.log(own) - ops.log(gain) - total[..., :-1])


Block = ExactTerm | IntervalTerm | MaskedTerm | PiecewiseIntervalTerm
T = TypeVar("T")


def map_arrays(function: Callable[[str, Any], Any], value: T, name: str = "") -> T:
    """Return a block with `function(name, array)` in place of each of its arrays."""
    if not is_dataclass(value):
        return value if value is None or isinstance(value, ExposureQuadrature) else function(name, value)
    parts = {f.name: map_arrays(function, getattr(value, f.name), f"{name}_{f.name}") for f in fields(value)}
    return replace(value, **parts)  # type: ignore[type-var]
