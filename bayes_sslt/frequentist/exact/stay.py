"""The time that a unit spends in a step, given that it fails there."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

FEW = 12  # up to this many failures, alternating sums keep 11 digits; past it, the transform falls fast


@dataclass(frozen=True)
class Stay:
    """An exponential time with a `rate`, given that it is at most `length`; rounded up if `discrete`."""

    rate: float
    length: float
    discrete: bool = False

    @property
    def failing(self) -> float:
        """The chance of failing within the step."""
        return -math.expm1(-self.rate * self.length)

    def moments(self) -> tuple[float, float]:
        """Return the mean and the variance."""
        mean, variance = _truncated_moments(self.rate, self.length)
        if not self.discrete:
            return mean, variance
        # The whole and the fractional part of an exponential time are independent.
        fraction, its_variance = _truncated_moments(self.rate, 1.0)
        return mean - fraction + 1, max(variance - its_variance, 0.0)

    def transform(self, t: np.ndarray) -> np.ndarray:
        """Return the characteristic function."""
        z = 1j * t - self.rate
        within = -np.expm1(z * self.length) / self.failing
        return within * (np.exp(1j * t) * math.expm1(-self.rate) / np.expm1(z) if self.discrete else -self.rate / z)

    def envelope(self, t: np.ndarray) -> np.ndarray:
        """Return a bound on the size of the characteristic function that falls with t."""

        def swing(length: float) -> np.ndarray:
            wave = 2 * np.sin(np.minimum(t * length, np.pi) / 2) / math.expm1(-self.rate * length)
            return np.sqrt(1 + math.exp(-self.rate * length) * wave**2)

        return np.minimum(swing(self.length) / (swing(1.0) if self.discrete else np.hypot(1, t / self.rate)), 1)

    def sum_below(self, failures: np.ndarray, fraction: np.ndarray) -> np.ndarray:
        """Return P(sum of stays ≤ fraction + whole steps), as (failures, fraction, whole steps 0 to FEW − 1).

        This is the alternating sum of Han's thesis, so `failures` must not pass `FEW`.
        """
        d, whole = failures[:, None, None], np.arange(FEW)
        y = fraction[:, None] + whole * self.length
        if self.discrete:
            spare = np.floor(y) - d + 1
            untruncated = (spare > 0) * special.betainc(d, np.maximum(spare, 1), -math.expm1(-self.rate))
        else:
            untruncated = special.gammainc(d, self.rate * y)
        overruns = whole - whole[:, None]
        signed = special.comb(d, overruns) * (-math.exp(-self.rate * self.length)) ** np.maximum(overruns, 0)
        return np.where(whole >= d, 1.0, untruncated / self.failing**d @ signed)


def _truncated_moments(rate: float, length: float) -> tuple[float, float]:
    x = rate * length
    if x < 1e-2:
        return length * (1 / 2 - x / 12 + x**3 / 720), length**2 * (1 / 12 - x**2 / 240 + x**4 / 6048)
    odds = math.exp(-x) / -math.expm1(-x)
    return 1 / rate - length * odds, 1 / rate**2 - length**2 * odds * (1 + odds)


def frequencies(stay: Stay, failures: np.ndarray, chances: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes t and weights for which ``P(X > 0) = 1/2 + Σ weight·Im φ(t)`` (Gil-Pelaez).

    X lies within ±`reach`, which makes the midpoint rule exact, and holds the sum of a number of
    `failures` with given `chances`, which says where φ has died away.
    """
    spacing = 2 * np.pi / (2 * math.ceil(reach / 2) + 2 if stay.discrete else reach)
    counts = np.unique(np.ceil(1.25 ** np.arange(6, 70)))
    left = stay.envelope(counts * spacing)[:, None] ** failures @ chances
    t = (np.arange(counts[min(int((left > 1e-12).sum()), len(counts) - 1)]) + 0.5) * spacing
    if stay.discrete:
        t = t[t < np.pi]
    return t, spacing / np.pi / (2 * np.sin(t / 2) if stay.discrete else t)
