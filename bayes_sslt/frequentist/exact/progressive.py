"""The exact distribution of one exponential mean's estimate under progressive Type-I censoring.

This is appendix A of Han's thesis. The number of failures so far decides how many units are on test,
so the characteristic function of the total time U is carried from one withdrawal to the next for each
such number D. The estimate is U/D, given that D is at least 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayes_sslt.frequentist.exact.stay import FEW, Stay, frequencies
from bayes_sslt.likelihood.at_risk import binomial

_NEGLIGIBLE = 1e-15


@dataclass(frozen=True)
class _Interval:
    stay: Stay
    running: np.ndarray  # by failures before it
    failures: np.ndarray  # the numbers that may fail in it
    chances: np.ndarray  # (failures before it, failures in it)
    kept: slice  # of the totals that result, those that are not negligible


class Progressive:
    """The distribution of U/D for units with one `rate`, when `withdrawals` leave at `times`."""

    def __init__(self, rate: float, units: int, times: np.ndarray, withdrawals: np.ndarray) -> None:
        """`times` ends with the end of the test, and so has one entry more than `withdrawals`."""
        self.rate, self.times, self.intervals = rate, times, []
        on_test = np.maximum(units - np.cumsum([0, *withdrawals]), 0)
        lengths = np.diff(times, prepend=0)
        self.longest, self._on_test = float(on_test @ lengths), on_test
        self.some = -math.expm1(-rate * self.longest)
        d, chance = np.zeros(1, int), np.ones(1)
        for length, most in zip(lengths, on_test, strict=True):
            stay, running = Stay(rate, length), np.maximum(most - d, 0)
            table = binomial(np.arange(running.max() + 1), running[:, None], np.array(stay.failing))
            first, last = np.flatnonzero(chance @ table > _NEGLIGIBLE * self.some)[[0, -1]]
            table, failures = table[:, first : last + 1], np.arange(first, last + 1)
            totals = np.add.outer(np.arange(len(d)), failures - first)
            chance = np.bincount(totals.ravel(), (chance[:, None] * table).ravel())
            low, high = np.flatnonzero(chance > _NEGLIGIBLE * self.some)[[0, -1]]
            self.intervals.append(_Interval(stay, running, failures, table, slice(low, high + 1)))
            d, chance = d[0] + first + np.arange(low, high + 1), chance[low : high + 1]
        self.d, self.chance = d, chance / self.some

    def _transforms(self, t: np.ndarray, most: float = math.inf) -> np.ndarray:
        """Return (D, t): E[exp(itU); D], for each D up to `most`."""
        state, first = np.ones((1, len(t)), complex) / self.some, 0
        for interval in self.intervals:
            length = interval.stay.length
            state = state * np.exp(1j * length * np.outer(interval.running[: len(state)], t))
            swap = interval.stay.transform(t) * np.exp(-1j * length * t)  # a failure in place of a survivor
            first += interval.failures[0]
            failures = interval.failures[: int(min(most - first + 1, len(interval.failures)))]
            after = np.zeros((len(state) + len(failures) - 1, len(t)), complex)
            for column, number in enumerate(failures):
                after[column : column + len(state)] += state * np.outer(
                    interval.chances[: len(state), column], swap**number
                )
            first += interval.kept.start
            state = after[interval.kept][: int(min(most - first + 1, len(after)))]
        return state

    def _given_d(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of U for each D, from the transform near 0."""
        t = 1e-2 / self.longest
        mean = np.angle(self._transforms(np.array([t]))[:, 0]) / t
        t = 2e-3 / (min(self.times[-1], 1 / self.rate) * math.sqrt(self.d[-1]))
        return mean, np.maximum(-2 * np.log(np.abs(self._transforms(np.array([t]))[:, 0]) / self.chance) / t**2, 0)

    def moments(self) -> tuple[float, float]:
        """Return the estimate's mean and standard deviation."""
        some = self.d > 0
        d, chance, (mean, variance) = self.d[some], self.chance[some], (x[some] for x in self._given_d())
        first = chance @ (mean / d)
        return float(first), math.sqrt(chance @ (variance / d**2 + (mean / d - first) ** 2))

    def tail(self, x: float) -> float:
        """Return the chance that the estimate is above x."""
        return min(max(self._one(x) + self._few(x) + self._many(x), 0.0), 1.0)

    def _one(self, x: float) -> float:
        """With one failure, U is linear in its time within each interval, and has the density λ·exp(−λU) per unit."""
        lengths, total = np.diff(self.times, prepend=0), 0.0
        for index, (length, running) in enumerate(zip(lengths, self._on_test, strict=True)):
            least = lengths @ np.maximum(self._on_test - (np.arange(len(lengths)) >= index), 0)
            start = min(max(x, least), least + length)
            total += running * math.exp(-self.rate * start) * -math.expm1(-self.rate * (least + length - start))
        return total / self.some

    def _few(self, x: float) -> float:
        """Each failure shortens U by at most the test's length, so a Fourier series on that range converges fast."""
        rows = np.flatnonzero((self.d > 1) & (self.d <= FEW))
        d, chance = self.d[rows], self.chance[rows]
        least = np.maximum(self.longest - d * self.times[-1], 0)
        most = np.minimum(self.longest, least + 80 / self.rate)
        total, undecided = float(chance @ (x * d <= least)), (x * d > least) & (x * d < most)
        if not undecided.any():
            return total
        rows, d = rows[undecided], d[undecided]
        halves = np.arange(20_000 if d[0] < 4 else 2000) + 0.5
        t = halves * 2 * np.pi / (most - least)[undecided].max()
        waves = self._transforms(t, d[-1])[rows] * np.exp(-1j * x * np.outer(d, t))
        return total + float(self.chance[rows].sum() / 2 + waves.imag.sum(axis=0) @ (1 / (np.pi * halves)))

    def _many(self, x: float) -> float:
        if not (rows := self.d > FEW).any():
            return 0.0
        d, chance, (mean, variance) = self.d[rows], self.chance[rows], (part[rows] for part in self._given_d())
        sway = np.sqrt(variance) * (8 + 20 / np.sqrt(d))
        low, high = (mean - sway - x * d).min(), (mean + sway - x * d).max()
        if low > 0 or high < 0:
            return float(chance.sum() * (low > 0))
        shortest = min((interval.stay for interval in self.intervals), key=lambda stay: stay.length)
        nodes, weights = frequencies(shortest, d, chance, max(-low, high))
        total = chance.sum() / 2
        for start in range(0, len(nodes), 128):
            t = nodes[start : start + 128]
            waves = self._transforms(t)[rows]
            total += (waves * np.exp(-1j * x * np.outer(d, t))).imag.sum(axis=0) @ weights[start : start + 128]
            # The bound from the shortest interval is far too cautious when few failures fall in it.
            if np.abs(waves).sum(axis=0).max() < 1e-12:
                break
        return float(total)
