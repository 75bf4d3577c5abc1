"""The exact distribution of one mean's estimate under Type-I or Type-II censoring.

The estimate is U/N: the total time in the step over the cause's failures there. Given the number d
of failures in the step, U is d stays plus the step's length for each of s survivors, and N, s and the
stays are independent. The counts' chances come from independent Poisson counts, one for each cell and
each kept above 0, given their total. They are sums of positive terms, however rare the condition.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from bayes_sslt.frequentist.exact.stay import FEW, Stay, frequencies

_NEGLIGIBLE = 1e-15


@dataclass(frozen=True)
class Counts:
    """Weights on the whole numbers from `first` on."""

    first: int
    weights: np.ndarray

    @classmethod
    def poisson(cls, log_mean: float, least: int, most: int, margin: int) -> "Counts":
        """Return Poisson weights from `least` to `most`. `margin` is how far other cells can push them down."""
        mean = min(math.exp(log_mean), most)
        reach = 10 * math.sqrt(mean)
        k = np.arange(max(least, int(mean - reach) - margin), min(most, int(mean + reach) + 25) + 1)
        log_weights = k * max(log_mean, -1e4) - special.gammaln(k + 1)
        return cls(int(k[0]), np.exp(log_weights - log_weights.max()))

    @classmethod
    def sum_of(cls, parts: Iterable["Counts"]) -> "Counts":
        """Return the weights of a sum of independent counts."""

        def add(a: Counts, b: Counts) -> Counts:
            weights = np.convolve(a.weights, b.weights)
            first, last = np.flatnonzero(weights > _NEGLIGIBLE**2 * weights.max())[[0, -1]]
            return cls(a.first + b.first + int(first), weights[first : last + 1] / weights.max())

        return reduce(add, parts, cls(0, np.ones(1)))

    @property
    def values(self) -> np.ndarray:
        return self.first + np.arange(len(self.weights))

    def at(self, k: np.ndarray) -> np.ndarray:
        """Return the weights at any whole numbers."""
        return np.concatenate([[0.0], self.weights, [0.0]]).take(k - self.first + 1, mode="clip")


class Cell:
    """The distribution of U/N. Build it with `type_1` or `type_2`."""

    def __init__(self, stay: Stay, own: Counts, other_modes: Counts, survivors: np.ndarray, joint: np.ndarray) -> None:
        """`joint` is (d, survivors): the weight of all outside the step, for each d that `own + rivals` takes."""
        d = Counts.sum_of([own, other_modes]).values
        split = own.weights * other_modes.at(d[:, None] - own.values)
        chance = split.sum(axis=1) * joint.sum(axis=1)
        kept = chance > _NEGLIGIBLE * chance.sum()
        self.stay, self.d, self.chance = stay, d[kept], chance[kept] / chance.sum()
        self.n, self.n_given_d = self._likely(own.values, split[kept])
        self.s, self.s_given_d = self._likely(survivors, joint[kept])

    def _likely(self, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = weights / weights.sum(axis=1, keepdims=True)
        first, last = np.flatnonzero(self.chance @ weights > _NEGLIGIBLE)[[0, -1]]
        kept = weights[:, first : last + 1]
        return values[first : last + 1], kept * (kept > _NEGLIGIBLE**2)  # tinier numbers slow the arithmetic

    def moments(self) -> tuple[float, float]:
        """Return the estimate's mean and standard deviation."""
        (mean, variance), passed = self.stay.moments(), self.s * self.stay.length
        later = self.s_given_d @ passed
        total = self.d * mean + later
        spread = self.d * variance + np.vecdot(self.s_given_d, (passed - later[:, None]) ** 2)
        first = self.chance @ (total * (self.n_given_d @ (1.0 / self.n)))
        second = self.chance @ ((spread + total**2) * (self.n_given_d @ (1.0 / self.n**2)))
        return float(first), math.sqrt(max(second - first**2, 0))

    def tail(self, x: float) -> float:
        """Return the chance that the estimate is above x."""
        limit = np.floor(x * self.n * (1 + 1e-9)) + 0.5 if self.stay.discrete else x * self.n
        few = self.d <= FEW
        parts = (part(rows, limit) for part, rows in ((self._few, few), (self._many, ~few)) if rows.any())
        return min(max(sum(parts), 0.0), 1.0)

    def _few(self, rows: np.ndarray, limit: np.ndarray) -> float:
        columns = self.n <= FEW
        steps, fraction = np.divmod(limit[columns], self.stay.length)
        survivors = np.pad(self.s_given_d[rows], [(0, 0), (1, 1)])
        # With `steps` survivors less some whole number the stays decide; with more, U is past the limit.
        index = np.clip(steps - self.s[0] + 1, -1, len(self.s) + FEW + 1).astype(int)
        near = survivors.take(index[:, None] - np.arange(FEW), axis=1, mode="clip")
        beyond = survivors[:, ::-1].cumsum(axis=1)[:, ::-1].take(index + 1, axis=1, mode="clip")
        above = beyond + np.vecdot(near, 1 - self.stay.sum_below(self.d[rows], fraction))
        return float(self.chance[rows] @ np.vecdot(self.n_given_d[rows][:, columns], above))

    def _many(self, rows: np.ndarray, limit: np.ndarray) -> float:
        d, chance, by_s, by_n = self.d[rows], self.chance[rows], self.s_given_d[rows], self.n_given_d[rows]
        (mean, variance), passed = self.stay.moments(), self.s * self.stay.length
        sway = math.sqrt(variance) * (8 * np.sqrt(d) + 20)
        s_low, s_high = _span(passed, by_s * chance[:, None])
        n_low, n_high = _span(limit, by_n * chance[:, None])
        low = (np.maximum(d * mean - sway, 0) + s_low - n_high).min()
        high = (np.minimum(d * mean + sway, d * self.stay.length) + s_high - n_low).max()
        if low > 0 or high < 0:
            return float(chance.sum() * (low > 0))
        total = chance.sum() / 2
        nodes, weights = frequencies(self.stay, d, chance, max(-low, high))
        for start in range(0, len(nodes), 2048):
            t = nodes[start : start + 2048]
            stays = _powers(self.stay.transform(t), d[0], d[-1])[d - d[0]]
            later = _mixed(by_s, _powers(np.exp(1j * t * self.stay.length), self.s[0], self.s[-1]))
            counted = _mixed(by_n, np.exp(-1j * np.outer(limit, t)))
            total += chance @ (stays * later * counted).imag @ weights[start : start + 2048]
        return float(total)


def _span(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    likely = weights >= np.minimum(10 * _NEGLIGIBLE, weights.max(axis=1, keepdims=True))
    return values[likely.argmax(axis=1)], values[::-1][likely[:, ::-1].argmax(axis=1)]


def _powers(base: np.ndarray, first: int, last: int) -> np.ndarray:
    factors = np.tile(base, (last - first + 1, 1))
    factors[0] = base**first
    return factors.cumprod(axis=0)


def _mixed(weights: np.ndarray, waves: np.ndarray) -> np.ndarray:
    return (weights @ waves.view(float)).view(complex)


def _log_chances(rates: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log chances of failing in each (step, cause), and of surviving each step."""
    totals = rates.sum(axis=1)
    passing = -np.cumsum(totals * lengths)
    failing = np.append(0.0, passing[:-1]) + np.log(-np.expm1(-totals * lengths))
    return failing[:, None] + np.log(rates / totals[:, None]), passing


def _stay(rates: np.ndarray, length: float, discrete: bool) -> Stay:
    # An endless step is one that nothing survives.
    return Stay(float(rates.sum()), length if math.isfinite(length) else math.ceil(800 / rates.sum()), discrete)


def type_1(rates: np.ndarray, lengths: np.ndarray, units: int, step: int, cause: int, discrete: bool) -> Cell:
    """Return one cell's distribution, for rates (step, cause) and steps of fixed lengths."""
    log_chances, passing = _log_chances(rates, lengths)
    cells = [[Counts.poisson(p + math.log(units), 1, units, rates.size) for p in row] for row in log_chances]
    own, other_modes = cells[step].pop(cause), Counts.sum_of(cells[step])
    earlier = Counts.sum_of(cell for row in cells[:step] for cell in row)
    survivors = Counts.poisson(passing[-1] + math.log(units), 0, units, rates.size)
    later = Counts.sum_of([survivors, *(cell for row in cells[step + 1 :] for cell in row)])
    d = Counts.sum_of([own, other_modes]).values
    joint = later.weights * earlier.at(units - d[:, None] - later.values)
    return Cell(_stay(rates[step], lengths[step], discrete), own, other_modes, later.values, joint)


def type_2(rates: np.ndarray, lengths: np.ndarray, units: int, failures: int, step: int, cause: int) -> Cell:
    """Return one cell's distribution, for one or two steps that end at a number of failures."""
    log_shares = np.log(rates / rates.sum(axis=1, keepdims=True))
    early, spare = np.zeros(1, int), rates.size
    log_weight = np.zeros(1)
    if len(rates) == 2:
        early = np.arange(rates.shape[1], failures - rates.shape[1] + 1)
        hazard = rates[0].sum() * lengths[0]
        ways = -special.gammaln(early + 1) - special.gammaln(units - early + 1)
        log_weight = ways + early * (hazard + math.log(-math.expm1(-hazard)))
    totals = [early, failures - early][-len(rates) :]  # of each step, for each split of the failures
    likeliest, cells = log_weight.argmax(), []
    for index, (total, shares) in enumerate(zip(totals, log_shares, strict=True)):
        log_mean = math.log(total[likeliest])
        cells.append([Counts.poisson(log_mean + share, 1, failures, spare) for share in shares])
        # Dividing by the Poisson weight of the total leaves the chance that the total hits every cause.
        log_weight = log_weight - total * log_mean + special.gammaln(total + 1)
        if index != step:
            with np.errstate(divide="ignore"):
                log_weight = log_weight + np.log(Counts.sum_of(cells[-1]).at(total))
    own, other_modes = cells[step].pop(cause), Counts.sum_of(cells[step])
    d = Counts.sum_of([own, other_modes]).values
    matches = np.where(d[:, None] == totals[step], log_weight, -np.inf)
    joint = np.exp(matches - matches.max())
    if step == len(rates) - 1:
        return Cell(_stay(rates[step], math.inf, False), own, other_modes, np.zeros(1, int), joint.sum(axis=1)[:, None])
    return Cell(_stay(rates[step], lengths[0], False), own, other_modes, units - early[::-1], joint[:, ::-1])
