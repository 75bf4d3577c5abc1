"""Bands of stress, which stand in for steps when the stress varies.

They serve tables of failures, the default priors, and the coordinates of searches and samplers. No likelihood or life
is computed from them. Since default priors rest on them, they are part of the saved format.
"""

from functools import cached_property

import numpy as np

from bayes_sslt.experiment.segments import Segments

_ALONG_ONE, _IN_ALL, _WITH_FACTORS = 8, 16, 64  # the most bands
_MOST_CUT = 2000  # more segments than this are short enough as they are


class Bands:
    """The stresses that some schedules reach by their `horizons`, halved again and again into boxes.

    Attributes
    ----------
    middle, low, high : (band, stress)
        The mean stress over the time spent in each band, and its extremes. Bands are in rising order.
    """

    def __init__(self, segments: Segments, horizons: np.ndarray, factors: int) -> None:
        owners = np.arange(len(horizons))
        if len(segments.start) <= _MOST_CUT:
            segments = _cut_at_grid(segments.cut(*segments.place(horizons, owners)[1:]), horizons)
        self._segments, spent = segments, _time_spent(segments, horizons)
        middle, seen = (segments.first + segments.last) / 2, spent > 0
        low, high = np.minimum(segments.first, segments.last), np.maximum(segments.first, segments.last)
        members = _halved(middle, low, high, seen, factors)
        members.sort(key=lambda own: tuple(spent[own] @ middle[own] / spent[own].sum()))
        self._band = np.empty(len(spent), np.intp)
        for band, own in enumerate(members):
            self._band[own] = band
        members = [own[seen[own]] for own in members]
        self.low = np.array([low[own].min(axis=0) for own in members])
        self.high = np.array([high[own].max(axis=0) for own in members])
        means = [spent[own] @ middle[own] / spent[own].sum() for own in members]
        self.middle = np.clip(np.vectorize(lambda mean: float(f"{mean:.6g}"))(means), self.low, self.high)

    def level_at(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the band in force at each time."""
        return self._band[self._segments.place(time, profile).segment]

    @cached_property
    def _before(self) -> np.ndarray:
        """(segment + 1, band): the time spent in each band before each segment, running on through the schedules."""
        lengths = np.zeros((len(self._band) + 1, len(self.middle)))
        lengths[1 + np.arange(len(self._band)), self._band] = np.nan_to_num(self._segments.length, posinf=0)
        return lengths.cumsum(axis=0, out=lengths)

    def dwell(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the time spent in each band up to each time: (..., row) becomes (..., band, row)."""
        cycles, segment, since = self._segments.place(time, profile)
        opening, closing = (self._before[self._segments.bounds[profile + side]] for side in (0, 1))
        now = since[..., None] * (self._band[segment][..., None] == np.arange(len(self.middle)))
        return (self._before[segment] - opening + cycles[..., None] * (closing - opening) + now).mT


def _time_spent(segments: Segments, horizons: np.ndarray) -> np.ndarray:
    cycles, last, since = (part[segments.owner] for part in segments.place(horizons, np.arange(len(horizons))))
    order = np.arange(len(last))
    return np.nan_to_num(segments.length, posinf=0) * (cycles + (order < last)) + since * (order == last)


def _cut_at_grid(segments: Segments, horizons: np.ndarray) -> Segments:
    """Cut each ramp where a stress passes a sixteenth of its range."""
    seen = _time_spent(segments, horizons) > 0
    reached = np.vstack([segments.first[seen], segments.last[seen]])
    grid = np.linspace(reached.min(axis=0), reached.max(axis=0), 17)[:, None]
    with np.errstate(all="ignore"):
        shares = (grid - segments.first) / (segments.last - segments.first)  # (line, segment, stress)
    crossed = (shares > 1e-9) & (shares < 1)
    segment = np.nonzero(crossed)[1]
    return segments.cut(segment, shares[crossed] * segments.length[segment])


def _halved(middle: np.ndarray, low: np.ndarray, high: np.ndarray, seen: np.ndarray, factors: int) -> list[np.ndarray]:
    """Return the segments of each band. The box that is widest, as a share of the whole range, is halved next."""
    ranges = high[seen].max(axis=0) - low[seen].min(axis=0)
    is_factor = np.arange(len(ranges)) >= len(ranges) - factors
    scale = np.where(is_factor, 0.5, np.where(ranges > 0, ranges, np.inf))
    most = _WITH_FACTORS if ranges[is_factor].any() else _IN_ALL if np.count_nonzero(ranges) > 1 else _ALONG_ONE
    least = 1.01 / _ALONG_ONE if most < _WITH_FACTORS else 1.01 / 4

    def box(own: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        inside = own[seen[own]]
        lows, highs = low[inside].min(axis=0), high[inside].max(axis=0)
        widths = ((highs - lows) / scale).round(6) * (np.ptp(middle[inside], axis=0) > 0)
        stress = widths.argmax()
        upper = middle[own, stress] > (lows[stress] + highs[stress]) / 2
        return widths[stress] * (0 < upper[seen[own]].sum() < len(inside)), own, upper

    boxes = [box(np.arange(len(seen)))]
    while len(boxes) < most and boxes[widest := int(np.argmax([width for width, _, _ in boxes]))][0] > least:
        _, own, upper = boxes.pop(widest)
        boxes += [box(own[~upper]), box(own[upper])]
    return [own for _, own, _ in boxes]
