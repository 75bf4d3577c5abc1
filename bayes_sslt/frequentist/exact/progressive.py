"""The exact distribution of the estimate of an exponential mean under progressive Type-I censoring.

The estimate is U/D, the total time on test over the number of failures, given that D is at least 1. The withdrawals
cut the test into periods. The number of failures so far decides how many units start the next period, so the
characteristic function of U is carried from one period to the next, separately for each such number.

References
----------
Han, Ph.D. thesis, McMaster University, appendix A.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayes_sslt.frequentist.exact.truncated import (
    FEW_FAILURES,
    NEGLIGIBLE,
    NEGLIGIBLE_MODULUS,
    SPAN_SDS,
    SPAN_SKEW,
    TruncatedExponential,
    inversion_rule,
)
from bayes_sslt.likelihood.at_risk import binomial

# U's moments are read from its characteristic function φ(t) at small t: these shares of 1/max(U) and of about 1/sd(U).
_T_FOR_MEAN, _T_FOR_VARIANCE = 1e-2, 2e-3
_SPAN_IN_MEANS = 80  # with few failures, U is taken to exceed its least value by at most this many mean lives
# The terms of a Fourier series. With under `_SMOOTH_FROM` failures the density of U has corners, and needs more.
_TERMS, _TERMS_WITH_CORNERS, _SMOOTH_FROM = 2000, 20_000, 4
_NODES_AT_ONCE = 128


@dataclass(frozen=True)
class _Period:
    """The time from one withdrawal to the next."""

    time: TruncatedExponential  # spent in it by a unit that fails in it
    at_risk: np.ndarray  # the units that start it, for each number of earlier failures
    failures: np.ndarray  # the numbers that may fail in it
    probabilities: np.ndarray  # (earlier failures, failures in it)
    kept: slice  # picks those of the resulting totals of failures that are not negligible


class ProgressiveDistribution:
    """The distribution of U/D for units with one failure `rate`, when `withdrawals` are made at `times`.

    `times` ends with the end of the test, and so has one entry more than `withdrawals`. The attributes `d` and `p_d`
    are the values of D that are not negligible, and their probabilities over P(D ≥ 1).
    """

    def __init__(self, rate: float, units: int, times: np.ndarray, withdrawals: np.ndarray) -> None:
        self.rate, self.end_time = rate, times[-1]
        self.lengths = np.diff(times, prepend=0)
        self.most_at_risk = np.maximum(units - np.cumsum([0, *withdrawals]), 0)  # in each period, if none has failed
        self.largest_u = float(self.most_at_risk @ self.lengths)
        self.p_any_failure = -math.expm1(-rate * self.largest_u)
        negligible = NEGLIGIBLE * self.p_any_failure

        self.periods = []
        d, p_d = np.zeros(1, int), np.ones(1)  # the failures so far
        for length, most in zip(self.lengths, self.most_at_risk, strict=True):
            time, at_risk = TruncatedExponential(rate, length), np.maximum(most - d, 0)
            probabilities = binomial(np.arange(at_risk.max() + 1), at_risk[:, None], np.array(time.failure_probability))
            first, last = np.flatnonzero(p_d @ probabilities > negligible)[[0, -1]]
            probabilities, failures = probabilities[:, first : last + 1], np.arange(first, last + 1)

            index_of_total = np.add.outer(np.arange(len(d)), failures - first)
            p_total = np.bincount(index_of_total.ravel(), (p_d[:, None] * probabilities).ravel())
            low, high = np.flatnonzero(p_total > negligible)[[0, -1]]
            self.periods.append(_Period(time, at_risk, failures, probabilities, slice(low, high + 1)))
            d, p_d = d[0] + first + np.arange(low, high + 1), p_total[low : high + 1]
        self.d, self.p_d = d, p_d / self.p_any_failure

    def _characteristic_functions(self, t: np.ndarray, largest_d: float = math.inf) -> np.ndarray:
        """Return E[exp(itU); D = d]/P(D ≥ 1) as an array (D, t), for each of the values `d` up to `largest_d`."""
        phi = np.ones((1, len(t)), complex) / self.p_any_failure
        first_d = 0  # the number of failures for the first row of phi
        for period in self.periods:
            length = period.time.length
            # Credit each unit at risk with the whole period. Each failure then exchanges that for its own time.
            phi = phi * np.exp(1j * length * np.outer(period.at_risk[: len(phi)], t))
            exchange = period.time.characteristic_function(t) * np.exp(-1j * length * t)
            first_d += period.failures[0]
            failures = period.failures[: int(min(largest_d - first_d + 1, len(period.failures)))]
            after = np.zeros((len(phi) + len(failures) - 1, len(t)), complex)
            for column, number in enumerate(failures):
                factor = np.outer(period.probabilities[: len(phi), column], exchange**number)
                after[column : column + len(phi)] += phi * factor
            first_d += period.kept.start
            phi = after[period.kept][: int(min(largest_d - first_d + 1, len(after)))]
        return phi

    def _moments_of_u(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of U given some values of D, from log φ(t) ≈ it·mean − t²·variance/2."""
        t = _T_FOR_MEAN / self.largest_u
        mean = np.angle(self._characteristic_functions(np.array([t]))[:, 0]) / t
        t = _T_FOR_VARIANCE / (min(self.end_time, 1 / self.rate) * math.sqrt(self.d[-1]))
        modulus = np.abs(self._characteristic_functions(np.array([t]))[:, 0]) / self.p_d
        variance = np.maximum(-2 * np.log(modulus) / t**2, 0)
        return mean[rows], variance[rows]

    def moments(self) -> tuple[float, float]:
        """Return the estimate's mean and standard deviation."""
        rows = self.d > 0
        d, p_d = self.d[rows], self.p_d[rows]
        u_mean, u_variance = self._moments_of_u(rows)
        mean = p_d @ (u_mean / d)
        return float(mean), math.sqrt(p_d @ (u_variance / d**2 + (u_mean / d - mean) ** 2))

    def tail(self, x: float) -> float:
        """Return P(estimate > x), which is P(U > x·D)."""
        total = self._tail_with_one_failure(x) + self._tail_with_few_failures(x) + self._tail_with_many_failures(x)
        return min(max(total, 0.0), 1.0)

    def _tail_with_one_failure(self, x: float) -> float:
        """Return P(U > x, D = 1).

        Within each period U rises one for one with the failure's time, and has the density (units at risk)·λ·exp(−λU).
        """
        total = 0.0
        for index, (length, at_risk) in enumerate(zip(self.lengths, self.most_at_risk, strict=True)):
            has_failed = np.arange(len(self.lengths)) >= index
            least_u = self.lengths @ np.maximum(self.most_at_risk - has_failed, 0)  # if it fails as the period starts
            start = min(max(x, least_u), least_u + length)
            total += at_risk * math.exp(-self.rate * start) * -math.expm1(-self.rate * (least_u + length - start))
        return total / self.p_any_failure

    def _tail_with_few_failures(self, x: float) -> float:
        """Return P(U > x·D, 1 < D ≤ `FEW_FAILURES`).

        Each failure shortens U by at most the test's length, and a Fourier series on so short a range converges fast.
        """
        rows = np.flatnonzero((self.d > 1) & (self.d <= FEW_FAILURES))
        d = self.d[rows]
        least_u = np.maximum(self.largest_u - d * self.end_time, 0)
        most_u = np.minimum(self.largest_u, least_u + _SPAN_IN_MEANS / self.rate)
        certain = float(self.p_d[rows] @ (x * d <= least_u))
        uncertain = (x * d > least_u) & (x * d < most_u)
        if not uncertain.any():
            return certain
        rows, d = rows[uncertain], d[uncertain]
        midpoints = np.arange(_TERMS_WITH_CORNERS if d[0] < _SMOOTH_FROM else _TERMS) + 0.5
        t = midpoints * 2 * np.pi / (most_u - least_u)[uncertain].max()
        phi = self._characteristic_functions(t, d[-1])[rows] * np.exp(-1j * x * np.outer(d, t))  # of U − x·D
        return certain + float(self.p_d[rows].sum() / 2 + phi.imag.sum(axis=0) @ (1 / (np.pi * midpoints)))

    def _tail_with_many_failures(self, x: float) -> float:
        """Return P(U > x·D, D > `FEW_FAILURES`), by inverting the characteristic function of U − x·D."""
        rows = self.d > FEW_FAILURES
        if not rows.any():
            return 0.0
        d, p_d = self.d[rows], self.p_d[rows]
        mean, variance = self._moments_of_u(rows)
        span = np.sqrt(variance) * (SPAN_SDS + SPAN_SKEW / np.sqrt(d))  # how far U may lie from its mean
        least, most = (mean - span - x * d).min(), (mean + span - x * d).max()
        if least > 0:
            return float(p_d.sum())
        if most < 0:
            return 0.0

        shortest = min((period.time for period in self.periods), key=lambda time: time.length)
        # The quadrature rule for the inversion formula of Gil-Pelaez (1951).
        nodes, weights = inversion_rule(shortest, d, p_d, max(-least, most))
        total = p_d.sum() / 2
        for start in range(0, len(nodes), _NODES_AT_ONCE):
            chunk = slice(start, start + _NODES_AT_ONCE)
            t = nodes[chunk]
            phi = self._characteristic_functions(t)[rows]
            total += (phi * np.exp(-1j * x * np.outer(d, t))).imag.sum(axis=0) @ weights[chunk]
            # The nodes allow for every failure being in the shortest period, so far fewer are usually enough.
            if np.abs(phi).sum(axis=0).max() < NEGLIGIBLE_MODULUS:
                break
        return float(total)
