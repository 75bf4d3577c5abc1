"""Bands: ranges of stress that take the place of steps when the stress ramps, cycles or is logged.

They are used for tables of failures, for the default priors, and to reparameterise for optimisers and samplers. No
likelihood or life is computed from them. A saved fit's default priors depend on them, so how they are chosen must not
change.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_sslt.experiment.segments import Segments

# The most bands when one stress varies, when several do, and when the units also differ in a factor.
_MOST_FOR_ONE_STRESS, _MOST_FOR_SEVERAL, _MOST_WITH_FACTORS = 8, 16, 64
_MOST_SEGMENTS_TO_CUT = 2000  # any more are already short enough to lie within one band each
_GRID_INTERVALS = 16


class Bands:
    """A partition of the stresses that some schedules reach, made by repeatedly halving the widest range.

    Parameters
    ----------
    segments
        The schedules. Their ramps are cut short, and each segment then belongs to one band.
    horizons : (schedule,)
        How long each schedule runs.
    factors
        How many of the last columns of stress are categorical factors.

    Attributes
    ----------
    middle, low, high : (band, stress)
        The time-weighted mean stress in each band, and its extremes. Bands are in rising order of the mean.
    """

    def __init__(self, segments: Segments, horizons: np.ndarray, factors: int) -> None:
        if len(segments.start) <= _MOST_SEGMENTS_TO_CUT:
            end = segments.place(horizons, np.arange(len(horizons)))
            segments = _cut_at_grid(segments.cut(end.segment, end.elapsed), horizons)
        self._segments = segments
        time_spent = _time_spent(segments, horizons)
        reached = time_spent > 0
        middle = (segments.first + segments.last) / 2
        low, high = np.minimum(segments.first, segments.last), np.maximum(segments.first, segments.last)

        def mean_stress(members: np.ndarray) -> np.ndarray:
            return time_spent[members] @ middle[members] / time_spent[members].sum()

        bands = _partition(middle, low, high, reached, factors)
        bands.sort(key=lambda members: tuple(mean_stress(members)))
        self._band = np.empty(len(time_spent), np.intp)  # of each segment
        for band, members in enumerate(bands):
            self._band[members] = band

        bands = [members[reached[members]] for members in bands]
        self.low = np.array([low[members].min(axis=0) for members in bands])
        self.high = np.array([high[members].max(axis=0) for members in bands])
        means = [mean_stress(members) for members in bands]
        self.middle = np.clip(significant_digits(np.array(means), 6), self.low, self.high)

    def level_at(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the band in which the stress lies at each time."""
        return self._band[self._segments.place(time, profile).segment]

    @cached_property
    def _time_before(self) -> np.ndarray:
        """(segment + 1, band): the time in each band before each segment, summed through all schedules in turn."""
        lengths = np.zeros((len(self._band) + 1, len(self.middle)))
        lengths[1 + np.arange(len(self._band)), self._band] = np.nan_to_num(self._segments.length, posinf=0)
        return lengths.cumsum(axis=0, out=lengths)

    def dwell(self, time: np.ndarray, profile: np.ndarray | int) -> np.ndarray:
        """Return the time spent in each band up to each time: (..., row) becomes (..., band, row)."""
        cycles, segment, elapsed = self._segments.place(time, profile)
        at_cycle_start = self._time_before[self._segments.bounds[profile]]
        per_cycle = self._time_before[self._segments.bounds[profile + 1]] - at_cycle_start
        in_earlier_segments = self._time_before[segment] - at_cycle_start
        in_this_segment = elapsed[..., None] * (self._band[segment][..., None] == np.arange(len(self.middle)))
        return (in_earlier_segments + cycles[..., None] * per_cycle + in_this_segment).mT


def significant_digits(values: np.ndarray, digits: int) -> np.ndarray:
    """Round each value to a number of significant digits."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def _time_spent(segments: Segments, horizons: np.ndarray) -> np.ndarray:
    """Return the total time in each segment, over all cycles, until its schedule's horizon."""
    end = segments.place(horizons, np.arange(len(horizons)))
    cycles, last_segment, elapsed = (by_schedule[segments.owner] for by_schedule in end)
    segment = np.arange(len(last_segment))
    completions = cycles + (segment < last_segment)
    return np.nan_to_num(segments.length, posinf=0) * completions + elapsed * (segment == last_segment)


def _cut_at_grid(segments: Segments, horizons: np.ndarray) -> Segments:
    """Cut each ramp where a stress crosses a line of an even grid over that stress's range."""
    reached = _time_spent(segments, horizons) > 0
    stresses = np.vstack([segments.first[reached], segments.last[reached]])
    grid = np.linspace(stresses.min(axis=0), stresses.max(axis=0), _GRID_INTERVALS + 1)[:, None]
    with np.errstate(all="ignore"):
        fractions = (grid - segments.first) / (segments.last - segments.first)  # (line, segment, stress)
    crossed = (fractions > 1e-9) & (fractions < 1)
    segment = np.nonzero(crossed)[1]
    return segments.cut(segment, fractions[crossed] * segments.length[segment])


class _Candidate(NamedTuple):
    """A band that may be halved along its widest stress."""

    width: float  # as a fraction of that stress's whole range; 0 if the band cannot be halved
    members: np.ndarray  # the indices of its segments
    in_upper_half: np.ndarray  # a flag for each member


def _partition(
    middle: np.ndarray, low: np.ndarray, high: np.ndarray, reached: np.ndarray, factors: int
) -> list[np.ndarray]:
    """Return the indices of the segments in each band, given each segment's stresses (segment, stress)."""
    ranges = high[reached].max(axis=0) - low[reached].min(axis=0)
    is_factor = np.arange(len(ranges)) >= len(ranges) - factors
    # Two categories count as at least twice as wide as any stress, so factors are split first.
    scale = np.where(is_factor, 0.5, np.where(ranges > 0, ranges, np.inf))
    if ranges[is_factor].any():
        most_bands, narrow_enough = _MOST_WITH_FACTORS, 1.01 / 4
    else:
        most_bands = _MOST_FOR_SEVERAL if np.count_nonzero(ranges) > 1 else _MOST_FOR_ONE_STRESS
        narrow_enough = 1.01 / _MOST_FOR_ONE_STRESS

    def candidate(members: np.ndarray) -> _Candidate:
        visited = members[reached[members]]
        lows, highs = low[visited].min(axis=0), high[visited].max(axis=0)
        segments_differ = np.ptp(middle[visited], axis=0) > 0
        widths = ((highs - lows) / scale).round(6) * segments_differ
        stress = widths.argmax()
        in_upper_half = middle[members, stress] > (lows[stress] + highs[stress]) / 2
        both_halves_visited = 0 < in_upper_half[reached[members]].sum() < len(visited)
        return _Candidate(widths[stress] if both_halves_visited else 0.0, members, in_upper_half)

    bands = [candidate(np.arange(len(reached)))]
    while len(bands) < most_bands:
        widest = int(np.argmax([band.width for band in bands]))
        if not bands[widest].width > narrow_enough:
            break
        _, members, in_upper_half = bands.pop(widest)
        bands += [candidate(members[~in_upper_half]), candidate(members[in_upper_half])]
    return [band.members for band in bands]
