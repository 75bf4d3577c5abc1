"""Blocks of the log-likelihood for failures whose time or cause is only partly known.

The likelihood of such a failure is a sum ``L = Σ L_k`` over what may have happened. With the shares ``p_k = L_k / L``,
and with g_k and H_k the gradient and Hessian of ``log L_k``, those of ``log L`` are (Louis, 1982)::

    g = Σ p_k·g_k
    H = Σ p_k·H_k + Σ p_k·g_k·g_kᵀ − g·gᵀ
"""

from dataclasses import dataclass

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor
from bayes_sslt.likelihood.derivative_sums import DerivativeSums, weighted_outer_sum
from bayes_sslt.likelihood.terms import Block, Unit, split_last_axis
from bayes_sslt.model.exposure import Times


def _numpy_unit(sums: DerivativeSums) -> Unit:
    """Return the unit's distribution at the parameter vectors where the derivatives are being taken."""
    return Unit.of(NUMPY, sums.parameters, sums.parameters.level_params(sums.param_vector))


@dataclass(frozen=True)
class IntervalTerm(Block):
    """Interval-censored failures that may be from any cause. The likelihood of one is ``S(first) − S(last)``.

    Attributes
    ----------
    entered : (..., row)
        0 if the interval begins at the start of the test, where S is 1 and `first` is a placeholder; otherwise 1.
    """

    first: Times
    last: Times
    entered: Tensor

    def _log_survivals(self, ops: ArrayOps, unit: Unit) -> tuple[Tensor, Tensor]:
        """Return log S at the start and at the end of each interval."""
        at_start, at_end = unit.log_survival(ops, self.first), unit.log_survival(ops, self.last)
        return self.entered * at_start, at_end

    def pointwise(self, ops: ArrayOps, unit: Unit) -> Tensor:
        at_start, at_end = self._log_survivals(ops, unit)
        return at_start + ops.log1mexp(at_start - at_end)

    def add_derivatives(self, sums: DerivativeSums) -> None:
        at_start, at_end = self._log_survivals(NUMPY, _numpy_unit(sums))
        # These are the odds of surviving the interval. The share of S(first) is 1 + odds, and of −S(last) is −odds.
        odds = 1 / np.expm1(at_start - at_end)
        differences = []
        for cause in sums.causes:
            cause.add(self.first, self.count * self.entered * (1 + odds), with_value=False)
            cause.add(self.last, -self.count * odds, with_value=False)
            differences.append(self.entered[:, None] * cause.scores(self.first)[0] - cause.scores(self.last)[0])
        # With two terms, Σ p_k·g_k·g_kᵀ − g·gᵀ is p₁·p₂·(g₁ − g₂)(g₁ − g₂)ᵀ.
        sums.hessian -= weighted_outer_sum(np.concatenate(differences, axis=1), self.count * odds * (1 + odds))
        sums.value += np.vecdot(at_start - np.log1p(odds), self.count)


@dataclass(frozen=True)
class MaskedTerm(Block):
    """Failures whose cause is only known to lie in a set, at a known time or in an interval.

    The likelihood of one is ``Σ_j Σ_n weight_n·f_j(t_n)·Π_{i≠j} S_i(t_n)``, over the possible causes j and the
    quadrature nodes t_n of its interval. A failure at a known time has one node, of weight 1.

    Attributes
    ----------
    times
        The nodes of the first row, then those of the second, and so on.
    log_weight : (..., row, node)
        The log of each node's weight.
    log_possible : (..., cause, row)
        0 for a possible cause, and a very large negative number for any other.
    """

    times: Times
    log_weight: Tensor
    log_possible: Tensor

    uses_quadrature = True

    @property
    def width(self) -> int:
        return self.log_weight[0].size

    def _log_terms(self, ops: ArrayOps, unit: Unit) -> list[Tensor]:
        """Return, for each cause, the log of each node's term in the sum, as (..., row, node)."""
        by_cause = unit.at(ops, self.times)
        log_terms = []
        for index, (_, log_density) in enumerate(by_cause):
            other_survivals = (log_survival for other, (log_survival, _) in enumerate(by_cause) if other != index)
            log_subdensity = split_last_axis(sum(other_survivals, log_density), self.log_weight.shape[-1])
            log_terms.append(log_subdensity + self.log_weight + self.log_possible[..., index, :, None])
        return log_terms

    def pointwise(self, ops: ArrayOps, unit: Unit) -> Tensor:
        return ops.log_sum_exp(ops.join(self._log_terms(ops, unit)))

    def add_derivatives(self, sums: DerivativeSums) -> None:
        log_terms = self._log_terms(NUMPY, _numpy_unit(sums))
        pointwise = NUMPY.log_sum_exp(NUMPY.join(log_terms))
        shares = [np.exp(log_term - pointwise[..., None]) for log_term in log_terms]  # each (test, row, node)
        # The expected number of failures from each cause at each node, given the data; each (test, time).
        expected_failures = [(self.count[..., None] * share).reshape(len(share), -1) for share in shares]
        expected_units = np.sum(expected_failures, axis=0)
        scores = [cause.scores(self.times) for cause in sums.causes]

        row_gradient: Tensor = 0.0  # g, as (test, coefficient, row)
        for index, (cause, share, failures) in enumerate(zip(sums.causes, shares, expected_failures, strict=True)):
            cause.add(self.times, expected_units, failures=failures, with_value=False)
            # g_k, as (test, coefficient, time): this cause contributes its density, and the others their survival.
            term_gradient = np.concatenate(
                [density if other == index else survival for other, (survival, density) in enumerate(scores)], axis=1
            )
            sums.hessian += weighted_outer_sum(term_gradient, failures)
            by_row_and_node = term_gradient.reshape(*term_gradient.shape[:2], *share.shape[1:])
            row_gradient = row_gradient + np.vecdot(by_row_and_node, share[:, None])
        sums.hessian -= weighted_outer_sum(row_gradient, self.count)
        sums.value += np.vecdot(pointwise, self.count)


@dataclass(frozen=True)
class PiecewiseIntervalTerm(Block):
    """Interval-censored failures from a set of causes, under a stress that varies continuously.

    The density is then too irregular for quadrature nodes, so each interval is cut into short pieces. The probability
    of a failure in a piece is exact, and is divided among the causes in proportion to their increments ΔH_j of
    cumulative hazard. The likelihood of a failure is ``Σ_pieces S(start)·(1 − exp(−ΔH))·Σ_{possible j} ΔH_j / ΔH``.

    Attributes
    ----------
    times
        The edges of the first row's pieces, then those of the second, and so on.
    begun : (..., row, edge)
        0 for an edge at the start of the test, and 1 for any other.
    possible : (..., cause, row)
        1 for a possible cause, and 0 for any other.
    """

    times: Times
    begun: Tensor
    possible: Tensor

    uses_quadrature = True

    @property
    def width(self) -> int:
        return self.begun[0].size

    def pointwise(self, ops: ArrayOps, unit: Unit) -> Tensor:
        cumulative_hazard, increments = unit.gains(ops, self.times, self.begun)
        from_all = sum(increments)
        from_possible = sum(part * self.possible[..., index, :, None] for index, part in enumerate(increments))
        log_conditional = ops.log1mexp(from_all) + ops.log(from_possible) - ops.log(from_all)
        return ops.log_sum_exp(log_conditional - cumulative_hazard[..., :-1])
