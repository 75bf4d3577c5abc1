"""The exact distribution of the estimate of one step's and cause's mean life, under Type-I or Type-II censoring.

These two schemes are called *conventional*, as opposed to progressive: no unit is withdrawn before the test ends.

The estimate is U/N, where U is the total time on test in the step and N is the number of failures there from that
cause. If the step has D failures from all causes and S units survive it, then

    U = T₁ + ... + T_D + S·(the step's length),

where each Tᵢ is a truncated exponential time. Given D, the Tᵢ, N and S are independent.

Everything is conditional on a failure from every cause in every step, without which there is no estimate. The
multinomial counts of failures are therefore written as independent Poisson counts, each at least 1, given their total.
Every probability is then a sum of positive terms, and stays accurate however rare the condition is.

References
----------
Han, Ph.D. thesis, McMaster University, sections 4.3 and 5.3, for exponential lives with competing causes.
Arefi and Razmkhah, on the step-stress model with geometric (discrete) lives, section 3.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from bayes_sslt.frequentist.exact.truncated import (
    FEW_FAILURES,
    NEGLIGIBLE,
    SPAN_SDS,
    SPAN_SKEW,
    TruncatedExponential,
    inversion_rule,
)

# A Poisson count with the mean m is taken to lie between m − 10·√m and m + 10·√m + 25. The extra counts allow for the
# long right tail at a small mean.
_POISSON_STANDARD_DEVIATIONS, _POISSON_EXTRA_COUNTS = 10, 25
_LEAST_LOG_MEAN = -1e4  # stands in for the log of a mean of 0
_CERTAIN_FAILURE = 800  # a cumulative hazard at which the survival probability underflows to 0
_NODES_AT_ONCE = 2048


@dataclass(frozen=True)
class Counts:
    """The distribution of a count, up to a constant factor: `weights` on the whole numbers from `first` on."""

    first: int
    weights: np.ndarray

    @classmethod
    def poisson(cls, log_mean: float, least: int, most: int, margin: int) -> "Counts":
        """Return the Poisson weights between `least` and `most` that are not negligible.

        The range is extended downwards by `margin`, the number of pairs of step and cause. Each pair must have a
        failure, which can leave that many fewer units for this count.
        """
        mean = min(math.exp(log_mean), most)
        span = _POISSON_STANDARD_DEVIATIONS * math.sqrt(mean)
        k = np.arange(max(least, int(mean - span) - margin), min(most, int(mean + span) + _POISSON_EXTRA_COUNTS) + 1)
        log_weights = k * max(log_mean, _LEAST_LOG_MEAN) - special.gammaln(k + 1)
        return cls(int(k[0]), np.exp(log_weights - log_weights.max()))

    @classmethod
    def sum_of(cls, terms: Iterable["Counts"]) -> "Counts":
        """Return the distribution of a sum of independent counts, by convolution."""

        def add(a: Counts, b: Counts) -> Counts:
            weights = np.convolve(a.weights, b.weights)
            first, last = np.flatnonzero(weights > NEGLIGIBLE**2 * weights.max())[[0, -1]]
            return cls(a.first + b.first + int(first), weights[first : last + 1] / weights.max())

        return reduce(add, terms, cls(0, np.ones(1)))

    @property
    def values(self) -> np.ndarray:
        """The whole numbers that have `weights`."""
        return self.first + np.arange(len(self.weights))

    def at(self, k: np.ndarray) -> np.ndarray:
        """Return the weights at any whole numbers, which are 0 outside `values`."""
        return np.concatenate([[0.0], self.weights, [0.0]]).take(k - self.first + 1, mode="clip")


class ConventionalDistribution:
    """The distribution of U/N. Build it with `type_1` or `type_2`.

    Parameters
    ----------
    time
        The distribution of each Tᵢ.
    this_cause, other_causes
        The step's failures from the cause in question, N, and from the rest, D − N.
    survivors
        The values that S can take.
    outside_weights
        An array with a row for each value of D that the two counts can sum to, and a column for each value of S. It
        holds the factor of P(D, S) that comes from the other steps' failures and the censored units, up to a constant.

    Attributes
    ----------
    d, n, s
        The values of D, N and S that are not negligible.
    p_d, p_n_given_d, p_s_given_d
        Their probabilities, as arrays with the axes (D,), (D, N) and (D, S).
    """

    def __init__(
        self,
        time: TruncatedExponential,
        this_cause: Counts,
        other_causes: Counts,
        survivors: np.ndarray,
        outside_weights: np.ndarray,
    ) -> None:
        d = Counts.sum_of([this_cause, other_causes]).values
        inside_weights = this_cause.weights * other_causes.at(d[:, None] - this_cause.values)  # (D, N)
        weights = inside_weights.sum(axis=1) * outside_weights.sum(axis=1)
        kept = weights > NEGLIGIBLE * weights.sum()
        self.time, self.d, self.p_d = time, d[kept], weights[kept] / weights.sum()
        self.n, self.p_n_given_d = self._given_d(this_cause.values, inside_weights[kept])
        self.s, self.p_s_given_d = self._given_d(survivors, outside_weights[kept])

    def _given_d(self, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values that are not negligible, and their probabilities given D. `weights` has a row per D."""
        probabilities = weights / weights.sum(axis=1, keepdims=True)
        first, last = np.flatnonzero(self.p_d @ probabilities > NEGLIGIBLE)[[0, -1]]
        kept = probabilities[:, first : last + 1]
        return values[first : last + 1], kept * (kept > NEGLIGIBLE**2)  # subnormal numbers would slow the arithmetic

    def moments(self) -> tuple[float, float]:
        """Return the estimate's mean and standard deviation, from E[(U/N)ᵏ] = Σ P(D)·E[Uᵏ | D]·E[N⁻ᵏ | D]."""
        time_mean, time_variance = self.time.moments()
        survivor_time = self.s * self.time.length
        survivor_mean = self.p_s_given_d @ survivor_time
        survivor_variance = np.vecdot(self.p_s_given_d, (survivor_time - survivor_mean[:, None]) ** 2)
        u_mean = self.d * time_mean + survivor_mean
        u_variance = self.d * time_variance + survivor_variance
        mean = self.p_d @ (u_mean * (self.p_n_given_d @ (1.0 / self.n)))
        mean_square = self.p_d @ ((u_variance + u_mean**2) * (self.p_n_given_d @ (1.0 / self.n**2)))
        return float(mean), math.sqrt(max(mean_square - mean**2, 0))

    def tail(self, x: float) -> float:
        """Return P(estimate > x), which is P(U > x·N)."""
        # A discrete U is a whole number, so each threshold is put halfway between two, safe from rounding error.
        thresholds = np.floor(x * self.n * (1 + 1e-9)) + 0.5 if self.time.discrete else x * self.n
        few = self.d <= FEW_FAILURES
        total = 0.0
        if few.any():
            total += self._tail_by_alternating_series(few, thresholds)
        if not few.all():
            total += self._tail_by_inversion(~few, thresholds)
        return min(max(total, 0.0), 1.0)

    def _tail_by_alternating_series(self, rows: np.ndarray, thresholds: np.ndarray) -> float:
        """Return P(U > x·N, and D is among `rows`), for D up to `FEW_FAILURES`.

        `thresholds` holds x·N for each value of N. The alternating series is that of `TruncatedExponential.cdf_of_sum`.
        """
        possible_n = self.n <= FEW_FAILURES
        # Each threshold is a whole multiple of the step's length, plus a remainder.
        whole_lengths, remainder = np.divmod(thresholds[possible_n], self.time.length)
        p_s = np.pad(self.p_s_given_d[rows], [(0, 0), (1, 1)])  # an index out of range is clipped to a 0
        # The column of `p_s` at which S = whole_lengths.
        index = np.clip(whole_lengths - self.s[0] + 1, -1, len(self.s) + FEW_FAILURES + 1).astype(int)

        # If S > whole_lengths, the survivors alone put U past the threshold.
        p_s_at_least = p_s[:, ::-1].cumsum(axis=1)[:, ::-1]
        by_survivors = p_s_at_least.take(index + 1, axis=1, mode="clip")
        # If S = whole_lengths − j, the failures' times must sum to more than the remainder plus j lengths.
        p_short_by_j = p_s.take(index[:, None] - np.arange(FEW_FAILURES), axis=1, mode="clip")
        with_failures = np.vecdot(p_short_by_j, 1 - self.time.cdf_of_sum(self.d[rows], remainder))

        given_d = np.vecdot(self.p_n_given_d[rows][:, possible_n], by_survivors + with_failures)
        return float(self.p_d[rows] @ given_d)

    def _tail_by_inversion(self, rows: np.ndarray, thresholds: np.ndarray) -> float:
        """Return the same for larger D, by inverting the characteristic function of X = U − x·N."""
        d, p_d, p_s, p_n = self.d[rows], self.p_d[rows], self.p_s_given_d[rows], self.p_n_given_d[rows]
        length = self.time.length

        mean, variance = self.time.moments()
        # How far the sum of the Tᵢ may lie from its mean.
        span = math.sqrt(variance) * (SPAN_SDS * np.sqrt(d) + SPAN_SKEW)
        least_survivor_time, most_survivor_time = _likely_range(self.s * length, p_s * p_d[:, None])
        least_threshold, most_threshold = _likely_range(thresholds, p_n * p_d[:, None])
        least_x = (np.maximum(d * mean - span, 0) + least_survivor_time - most_threshold).min()
        most_x = (np.minimum(d * mean + span, d * length) + most_survivor_time - least_threshold).max()
        if least_x > 0:
            return float(p_d.sum())
        if most_x < 0:
            return 0.0

        total = p_d.sum() / 2
        # The quadrature rule for the inversion formula of Gil-Pelaez (1951): P(X > 0) = 1/2 + Σ weight·Im φ(node).
        nodes, weights = inversion_rule(self.time, d, p_d, max(-least_x, most_x))
        for start in range(0, len(nodes), _NODES_AT_ONCE):
            chunk = slice(start, start + _NODES_AT_ONCE)
            t = nodes[chunk]
            # The characteristic functions of X's three independent terms, each as an array (D, t).
            of_failures = _powers(self.time.characteristic_function(t), d[0], d[-1])[d - d[0]]
            of_survivors = _real_times_complex(p_s, _powers(np.exp(1j * t * length), self.s[0], self.s[-1]))
            of_threshold = _real_times_complex(p_n, np.exp(-1j * np.outer(thresholds, t)))
            total += p_d @ (of_failures * of_survivors * of_threshold).imag @ weights[chunk]
        return float(total)


def _likely_range(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each row of weights (row, value) the first and the last value that is not negligible."""
    likely = weights >= np.minimum(10 * NEGLIGIBLE, weights.max(axis=1, keepdims=True))
    return values[likely.argmax(axis=1)], values[::-1][likely[:, ::-1].argmax(axis=1)]


def _powers(base: np.ndarray, first: int, last: int) -> np.ndarray:
    """Raise each base to the powers from `first` to `last` by repeated multiplication, as an array (power, base)."""
    factors = np.tile(base, (last - first + 1, 1))
    factors[0] = base**first
    return factors.cumprod(axis=0)


def _real_times_complex(real: np.ndarray, complex_: np.ndarray) -> np.ndarray:
    """Return ``real @ complex_`` in real arithmetic, which takes half the work."""
    return (real @ complex_.view(float)).view(complex)


def _log_probabilities(rates: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a unit's log probabilities of failing, as an array (step, cause), and of surviving the whole test."""
    total_rates = rates.sum(axis=1)
    log_survival = -np.cumsum(total_rates * lengths)  # to the end of each step
    log_failure = np.append(0.0, log_survival[:-1]) + np.log(-np.expm1(-total_rates * lengths))
    return log_failure[:, None] + np.log(rates / total_rates[:, None]), log_survival[-1]


def _time_in_step(rates: np.ndarray, length: float, discrete: bool = False) -> TruncatedExponential:
    """Return the distribution of Tᵢ, from the causes' rates.

    An infinite `length` is replaced by a finite one, so long that the probability of surviving it underflows to 0.
    """
    if not math.isfinite(length):
        length = math.ceil(_CERTAIN_FAILURE / rates.sum())
    return TruncatedExponential(float(rates.sum()), length, discrete)


def type_1(
    rates: np.ndarray, lengths: np.ndarray, units: int, step: int, cause: int, discrete: bool
) -> ConventionalDistribution:
    """Return the distribution for one step and cause under Type-I censoring, where the steps have fixed `lengths`.

    `rates` is an array (step, cause) of constant hazards, 1/mean life. If `discrete`, lives are geometric: exponential
    times rounded up to whole numbers, with the rate −log(1 − 1/mean life).
    """
    log_failure, log_survival = _log_probabilities(rates, lengths)
    log_units, margin = math.log(units), rates.size
    counts = [[Counts.poisson(log_p + log_units, 1, units, margin) for log_p in row] for row in log_failure]
    this_cause = counts[step].pop(cause)
    other_causes = Counts.sum_of(counts[step])

    failed_earlier = Counts.sum_of(count for row in counts[:step] for count in row)
    censored = Counts.poisson(log_survival + log_units, 0, units, margin)
    survivors = Counts.sum_of([censored, *(count for row in counts[step + 1 :] for count in row)])
    d = Counts.sum_of([this_cause, other_causes]).values
    outside_weights = survivors.weights * failed_earlier.at(units - d[:, None] - survivors.values)
    time = _time_in_step(rates[step], lengths[step], discrete)
    return ConventionalDistribution(time, this_cause, other_causes, survivors.values, outside_weights)


def type_2(
    rates: np.ndarray, lengths: np.ndarray, units: int, failures: int, step: int, cause: int
) -> ConventionalDistribution:
    """Return the distribution for one step and cause, under Type-II censoring.

    The test has one or two steps, and stops after `failures` failures. `rates` and `lengths` are as in `type_1`.
    """
    steps, causes = rates.shape
    # A *split* is a way to share the failures between the steps. `step_totals` has each step's share under each split.
    if steps == 1:
        step_totals, log_weights = [np.array([failures])], np.zeros(1)
    else:
        in_first = np.arange(causes, failures - causes + 1)  # binomial, with the log-odds below
        hazard = rates[0].sum() * lengths[0]
        log_odds = hazard + math.log(-math.expm1(-hazard))
        log_ways = -special.gammaln(in_first + 1) - special.gammaln(units - in_first + 1)
        step_totals, log_weights = [in_first, failures - in_first], log_ways + in_first * log_odds

    log_cause_shares = np.log(rates / rates.sum(axis=1, keepdims=True))
    likeliest_split = log_weights.argmax()
    counts = []
    for index, (total, log_shares) in enumerate(zip(step_totals, log_cause_shares, strict=True)):
        log_mean = math.log(total[likeliest_split])
        counts.append([Counts.poisson(log_mean + log_share, 1, failures, rates.size) for log_share in log_shares])
        # The probability that `total` failures include every cause is a ratio. Its numerator is the weight of the
        # causes' counts summing to `total`, and its denominator is the Poisson weight of `total`. For the step in
        # question, `ConventionalDistribution` supplies the numerator.
        log_weights = log_weights - total * log_mean + special.gammaln(total + 1)
        if index != step:
            with np.errstate(divide="ignore"):
                log_weights = log_weights + np.log(Counts.sum_of(counts[-1]).at(total))

    this_cause = counts[step].pop(cause)
    other_causes = Counts.sum_of(counts[step])
    d = Counts.sum_of([this_cause, other_causes]).values
    log_outside = np.where(d[:, None] == step_totals[step], log_weights, -np.inf)  # (D, split)
    outside_weights = np.exp(log_outside - log_outside.max())
    if step == steps - 1:
        # By lack of memory, the last step's time on test is a sum of D untruncated exponential times.
        time = _time_in_step(rates[step], math.inf)
        survivors, outside_weights = np.zeros(1, int), outside_weights.sum(axis=1)[:, None]
    else:
        time = _time_in_step(rates[step], lengths[0])
        survivors, outside_weights = units - step_totals[0][::-1], outside_weights[:, ::-1]  # in rising order
    return ConventionalDistribution(time, this_cause, other_causes, survivors, outside_weights)
