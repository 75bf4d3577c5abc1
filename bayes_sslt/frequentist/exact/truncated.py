"""The truncated exponential distribution: the time that a unit spends in a step, given that it fails there.

A step's total time on test includes a sum of such times. The sum's distribution is computed in one of two ways: by an
alternating series for few failures, and by inverting the characteristic function for many.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

# Up to this many failures the alternating series keeps 11 digits; past it, the characteristic function decays fast.
FEW_FAILURES = 12
NEGLIGIBLE = 1e-15  # outcomes with a smaller probability are left out
NEGLIGIBLE_MODULUS = 1e-12  # an inversion stops where the characteristic function is smaller than this
# A sum of d of these times is taken to lie within SPAN_SDS + SPAN_SKEW/√d of its standard deviations from its mean.
SPAN_SDS, SPAN_SKEW = 8, 20
_SMALL_HAZARD = 1e-2  # below this rate × length, the closed forms of the moments lose digits, and a series is used


@dataclass(frozen=True)
class TruncatedExponential:
    """An exponential time with a `rate`, given that it is at most `length`. If `discrete`, it is rounded up."""

    rate: float
    length: float
    discrete: bool = False

    @property
    def failure_probability(self) -> float:
        """The probability 1 − exp(−rate·length) of failing within the step."""
        return -math.expm1(-self.rate * self.length)

    def moments(self) -> tuple[float, float]:
        """Return the mean and the variance."""
        mean, variance = _continuous_moments(self.rate, self.length)
        if not self.discrete:
            return mean, variance
        # The whole and the fractional part of an exponential time are independent.
        fraction_mean, fraction_variance = _continuous_moments(self.rate, 1.0)
        return mean - fraction_mean + 1, max(variance - fraction_variance, 0.0)

    def characteristic_function(self, t: np.ndarray) -> np.ndarray:
        """Return φ(t) = E[exp(itT)]: that of the untruncated time, times (1 − exp((it − rate)·length))/P(failure)."""
        z = 1j * t - self.rate
        truncation = -np.expm1(z * self.length) / self.failure_probability
        if self.discrete:
            return truncation * (np.exp(1j * t) * math.expm1(-self.rate) / np.expm1(z))
        return truncation * (-self.rate / z)

    def modulus_bound(self, t: np.ndarray) -> np.ndarray:
        """Return an upper bound on |φ(t)| that does not increase with t."""

        def truncation_modulus(length: float) -> np.ndarray:
            """The modulus of the truncation's factor in φ, held at its maximum once t·length passes π."""
            oscillation = 2 * np.sin(np.minimum(t * length, np.pi) / 2) / math.expm1(-self.rate * length)
            return np.sqrt(1 + math.exp(-self.rate * length) * oscillation**2)

        decay = truncation_modulus(1.0) if self.discrete else np.hypot(1, t / self.rate)
        return np.minimum(truncation_modulus(self.length) / decay, 1)

    def cdf_of_sum(self, failures: np.ndarray, remainder: np.ndarray) -> np.ndarray:
        """Return P(a sum of d times ≤ y) at y = remainder + j·length, as an array (d in `failures`, remainder, j).

        Here 0 ≤ j < `FEW_FAILURES`, and d must be at most `FEW_FAILURES`. With G the distribution
        function of a sum of d untruncated times and q = exp(−rate·length), it is the alternating series

            Σₖ C(d, k)·(−q)ᵏ·G(y − k·length) / (1 − q)ᵈ,

        on which sections 4.3 and 5.3 of Han's thesis rest.
        """
        d, j = failures[:, None, None], np.arange(FEW_FAILURES)
        y = remainder[:, None] + j * self.length
        if self.discrete:  # G is negative binomial
            slack = np.floor(y) - d + 1
            untruncated = (slack > 0) * special.betainc(d, np.maximum(slack, 1), -math.expm1(-self.rate))
        else:
            untruncated = special.gammainc(d, self.rate * y)
        k = j - j[:, None]
        coefficients = special.comb(d, k) * (-math.exp(-self.rate * self.length)) ** np.maximum(k, 0)
        return np.where(j >= d, 1.0, untruncated / self.failure_probability**d @ coefficients)


def _continuous_moments(rate: float, length: float) -> tuple[float, float]:
    """Return the mean and the variance of an exponential time, given that it is at most `length`."""
    hazard = rate * length
    if hazard < _SMALL_HAZARD:
        mean = length * (1 / 2 - hazard / 12 + hazard**3 / 720)
        return mean, length**2 * (1 / 12 - hazard**2 / 240 + hazard**4 / 6048)
    survival_odds = math.exp(-hazard) / -math.expm1(-hazard)
    return 1 / rate - length * survival_odds, 1 / rate**2 - length**2 * survival_odds * (1 + survival_odds)


def inversion_rule(
    time: TruncatedExponential, failures: np.ndarray, probabilities: np.ndarray, bound: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes t and weights such that ``P(X > 0) = 1/2 + Σ weight·Im φ(t)``, for X's characteristic function φ.

    This is the inversion formula of Gil-Pelaez (1951) by the midpoint rule, which is exact if |X| < `bound` (Davies,
    1973). X must include a sum of copies of `time`, whose number takes the values `failures` with these
    `probabilities`. That bounds |φ|, and so tells how many nodes are needed.
    """
    period = 2 * math.ceil(bound / 2) + 2 if time.discrete else bound
    spacing = 2 * np.pi / period
    node_counts = np.unique(np.ceil(1.25 ** np.arange(6, 70)))  # to choose from: 4 to about five million
    modulus_at_last_node = time.modulus_bound(node_counts * spacing)[:, None] ** failures @ probabilities
    first_enough = min(int((modulus_at_last_node > NEGLIGIBLE_MODULUS).sum()), len(node_counts) - 1)
    t = (np.arange(node_counts[first_enough]) + 0.5) * spacing
    if time.discrete:  # φ is then periodic
        t = t[t < np.pi]
        return t, spacing / np.pi / (2 * np.sin(t / 2))
    return t, spacing / np.pi / t
