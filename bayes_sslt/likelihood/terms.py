"""The likelihood of every model, written once for NumPy and PyTensor.

Rows are sorted into blocks by what is known of them:

- `Exact`: a survival to a time, or a failure at a time from a known cause;
- `Between`: a failure in an interval from any cause, which is a difference of two survivals;
- `Summed`: a masked failure, or an interval failure from some causes only. Its likelihood is a
  weighted sum of `Exact` likelihoods, over the possible causes and over quadrature nodes;
- `Celled`: such an interval failure under a stress that varies, whose density is too rough for nodes.

Arrays may carry leading batch axes, which broadcast against those of the parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

from bayes_sslt.model.course import Course
from bayes_sslt.model.exposure import MOST_LOG_RATE, Nodes, Times
from bayes_sslt.model.families import Family
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.ops import ArrayOps, Tensor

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
            w, log_rate = ops.weighted(rates, times.dwell), ops.weighted(log_rates, times.in_force)
        log_survival = self.family.log_survival(ops, w := w + _LEAST_EXPOSURE, *self.shapes)
        log_density = self.family.log_density(ops, w, *self.shapes) + log_rate
        if isinstance(times, Nodes) or times.signs is None:
            return log_survival, log_density
        at_changes = self.family.log_survival(ops, ops.weighted(rates, times.changes) + _LEAST_EXPOSURE, *self.shapes)
        earlier = ops.weighted(at_changes, times.signs)
        return log_survival + earlier, log_density + earlier


def causes_at(ops: ArrayOps, parameters: Parameters, naturals: Tensor) -> list[Cause]:
    """Split naturals (..., natural) into causes."""
    causes = []
    firsts = parameters.blocks[-1].stop + parameters.views.starts[:-1]
    for family, block, first in zip(parameters.families, parameters.blocks, firsts.tolist(), strict=True):
        coefficients = naturals[..., first : first + parameters.views.width] if parameters.layout.varies else None
        first_shape = block.start + parameters.layout.levels
        linked = [naturals[..., index, None] for index in range(first_shape, block.stop)]
        log_rates = family.log_rate(ops, naturals[..., block.start : first_shape])
        causes.append(Cause(family, log_rates, family.natural(ops, linked), coefficients))
    return causes


@dataclass(frozen=True)
class Exact:
    """Survivals, and failures of known time and cause. `cause` is (..., cause, row), 1 for the one that failed."""

    count: Tensor
    times: Times
    cause: Tensor

    def pointwise(self, ops: ArrayOps, causes: Sequence[Cause]) -> Tensor:
        """Return the log-likelihood of one unit of each row, as (..., row)."""
        total = 0.0
        for index, cause in enumerate(causes):
            log_survival, log_density = cause.at(ops, self.times)
            failed = self.cause[..., index, :]
            total = total + failed * log_density + (1 - failed) * log_survival
        return total


@dataclass(frozen=True)
class Between:
    """Failures from any cause between two times. `entered` is 0 where the first is the test's start."""

    count: Tensor
    first: Times
    last: Times
    entered: Tensor

    def log_survivals(self, ops: ArrayOps, causes: Sequence[Cause]) -> tuple[Tensor, Tensor]:
        """Return the unit's log survival at both ends."""
        first, last = (sum(cause.at(ops, end)[0] for cause in causes) for end in (self.first, self.last))
        return self.entered * first, last

    def pointwise(self, ops: ArrayOps, causes: Sequence[Cause]) -> Tensor:
        """Return the log-likelihood of one unit of each row, as (..., row)."""
        first, last = self.log_survivals(ops, causes)
        return first + ops.log1mexp(first - last)


@dataclass(frozen=True)
class Summed:
    """Failures whose likelihood sums over causes and nodes.

    `times` holds each row's nodes in turn. `log_weight` is (..., row, node), and `log_possible`
    is (..., cause, row): 0 for a possible cause and hugely negative for any other.
    """

    count: Tensor
    times: Times
    log_weight: Tensor
    log_possible: Tensor

    def terms(self, ops: ArrayOps, causes: Sequence[Cause]) -> list[Tensor]:
        """Return, for each cause, the log of each node's term as (..., row, node)."""
        parts = [cause.at(ops, self.times) for cause in causes]
        terms = []
        for index, (_, log_density) in enumerate(parts):
            flat = sum((part[0] for other, part in enumerate(parts) if other != index), log_density)
            shape = (*(flat.shape[axis] for axis in range(flat.ndim - 1)), -1, self.log_weight.shape[-1])
            terms.append(flat.reshape(shape) + self.log_weight + self.log_possible[..., index, :, None])
        return terms

    def pointwise(self, ops: ArrayOps, causes: Sequence[Cause]) -> Tensor:
        """Return the log-likelihood of one unit of each row, as (..., row)."""
        return ops.log_sum_exp(ops.join(self.terms(ops, causes)))


@dataclass(frozen=True)
class Celled:
    """Failures from some causes in an interval, which is cut into cells.

    The chance of a failure in a cell is exact, and is split among the causes as their gains of hazard are.
    `times` holds each row's edges in turn, `begun` (..., row, edge) is 0 at the test's start, and `possible` is
    (..., cause, row).
    """

    count: Tensor
    times: Times
    begun: Tensor
    possible: Tensor

    def pointwise(self, ops: ArrayOps, causes: Sequence[Cause]) -> Tensor:
        """Return the log-likelihood of one unit of each row, as (..., row)."""
        total = own = 0.0
        for index, cause in enumerate(causes):
            flat = -cause.at(ops, self.times)[0]
            hazard = (
                flat.reshape((*(flat.shape[i] for i in range(flat.ndim - 1)), -1, self.begun.shape[-1])) * self.begun
            )
            total, own = total + hazard, own + hazard * self.possible[..., index, :, None]
        # A cell with no wear has a gain of 0, which rounding must not take below it.
        gain, own_gain = (x[..., 1:] * (1 + 1e-13) - x[..., :-1] + 1e-280 for x in (total, own))  # type: ignore[index]
        return ops.log_sum_exp(ops.log1mexp(gain) + ops.log(own_gain) - ops.log(gain) - total[..., :-1])  # type: ignore[index]


Block = Exact | Between | Summed | Celled
T = TypeVar("T")


def map_arrays(function: Callable[[str, Any], Any], value: T, name: str = "") -> T:
    """Return a block with `function(name, array)` in place of each of its arrays."""
    if not is_dataclass(value):
        return value if value is None or isinstance(value, Course) else function(name, value)
    parts = {f.name: map_arrays(function, getattr(value, f.name), f"{name}_{f.name}") for f in fields(value)}
    return replace(value, **parts)  # type: ignore[type-var]
