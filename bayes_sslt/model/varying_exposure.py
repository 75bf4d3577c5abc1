"""One cause's exposure w(t), and its inverse, under a schedule of stress at given coefficients.

`exposure.StepExposure` does the same for steps of constant stress, and has the same methods. They take the index of a
step; a schedule counts as one step, so that argument is ignored here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sslt.experiment.segments import LONGEST_TIME
from bayes_sslt.experiment.timeline import Timeline, pick
from bayes_sslt.model.exposure_quadrature import ExposureQuadrature
from bayes_sslt.numerics.roots import LOG_LIMIT, solve_rising

_JUST_AFTER = 1 + 5e-16  # keeps a rounded time out of the segment before
# How far below the log of a ramp's length the log of a time in it is first guessed, and searched for.
_GUESS_RANGE, _SEARCH_RANGE = 600, 650


@dataclass(frozen=True)
class VaryingExposure:
    """The exposure along one schedule, at the life-stress law's standardized coefficients (..., coefficient)."""

    quadrature: ExposureQuadrature
    coefficients: np.ndarray

    timeline = Timeline.through(np.zeros(1))
    at_changes = (np.zeros(1),) * 2  # one array twice, which tells `CauseLife` that the exposure never jumps

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.coefficients.shape[:-1]

    @cached_property
    def _at_segment_starts(self) -> np.ndarray:
        """(..., segment + 1): the exposure at the start of each segment of the first cycle, and at the cycle's end."""
        quadrature = self.quadrature
        by_node = _capped_exp(self.coefficients @ quadrature.design + quadrature.constant)
        cumulative = np.concatenate([np.zeros((*self.batch_shape, 1)), by_node.cumsum(axis=-1)], axis=-1)
        return cumulative[..., quadrature.first_node]

    @property
    def _per_cycle(self) -> np.ndarray:
        return self._at_segment_starts[..., -1:]

    @property
    def mean_rate(self) -> np.ndarray:
        """(..., 1): the exposure per unit of time, averaged over one cycle."""
        return self._per_cycle / self.quadrature.segments.period[0]

    def _within_segment(
        self, coefficients: np.ndarray, segment: np.ndarray, elapsed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the exposure since a segment began, and the present rate. `coefficients` are (coefficient, ...)."""
        node_design, log_terms = self.quadrature.partial_segment(segment, elapsed)
        rate_design, log_rate = self.quadrature.rates(segment, elapsed)
        for coefficient, node_row, rate_row in zip(coefficients, node_design, rate_design, strict=True):
            log_terms = log_terms + coefficient[..., None] * node_row
            log_rate = log_rate + coefficient * rate_row
        return _capped_exp(log_terms) @ np.ones(log_terms.shape[-1]), _capped_exp(log_rate)

    def at(self, step: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the exposure w(t) and its rate w'(t)."""
        cycles, segment, elapsed = self.quadrature.segments.place(time)
        coefficients = np.moveaxis(self.coefficients, -1, 0)[..., None]
        gained, rate = self._within_segment(coefficients, segment, elapsed)
        return cycles * self._per_cycle + pick(self._at_segment_starts, segment) + gained, rate

    def time_at(self, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return the time t at which w(t) reaches `exposure`."""
        segments, at_starts = self.quadrature.segments, self._at_segment_starts
        exposure = exposure + 0 * at_starts[..., :1]  # broadcast against the batch
        cycle_start, exposure = self._split_off_cycles(exposure)
        segment = self._segment_reaching(exposure)
        remaining = exposure - pick(at_starts, segment)
        segment_total = pick(at_starts, segment + 1) - pick(at_starts, segment)

        shape = (*remaining.shape, len(self.quadrature.design))
        coefficients = np.moveaxis(np.broadcast_to(self.coefficients[..., None, :], shape), -1, 0)
        design, constant = self.quadrature.rates(segment, np.minimum(segments.length[segment], LONGEST_TIME))
        final_rate = _capped_exp((coefficients * design).sum(axis=0) + constant)

        elapsed = np.where(remaining > 0, remaining / final_rate, remaining)  # exact on a hold
        on_ramp = segments.ramps[segment] & (remaining > 0)
        if on_ramp.any():
            arguments = (coefficients, segment, remaining, segment_total, final_rate)
            elapsed[on_ramp] = self._time_into_ramp(*(array[..., on_ramp] for array in arguments))
        start = cycle_start + segments.start[segment]
        return np.maximum(start + np.minimum(elapsed, segments.length[segment]), start * _JUST_AFTER)

    def _split_off_cycles(self, exposure: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        """Return the start of the cycle in which an exposure is reached, and the exposure gained within that cycle."""
        period = self.quadrature.segments.period[0]
        if not np.isfinite(period):
            return 0.0, exposure
        cycles = np.maximum(np.ceil(exposure / self._per_cycle) - 1, 0)
        return cycles * period, np.clip(np.nan_to_num(exposure - cycles * self._per_cycle), 0, self._per_cycle)

    def _segment_reaching(self, exposure: np.ndarray) -> np.ndarray:
        """Return the last segment that starts below an exposure, by a bisection of the whole batch at once."""
        count = len(self.quadrature.segments.start)
        segment = np.zeros(exposure.shape, np.intp)
        for power in reversed(range(count.bit_length())):
            trial = np.minimum(segment + 2**power, count - 1)
            segment = np.where(pick(self._at_segment_starts, trial) < exposure, trial, segment)
        return segment

    def _time_into_ramp(
        self, coefficients: np.ndarray, segment: np.ndarray, target: np.ndarray, total: np.ndarray, end_rate: np.ndarray
    ) -> np.ndarray:
        """Solve for the time in which a ramp adds the exposure `target`, of the `total` that the whole ramp adds."""

        def residual_and_slope(log_elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            gained, rate = self._within_segment(coefficients, segment, np.exp(log_elapsed))
            return np.log(gained / target), rate * np.exp(log_elapsed) / gained

        # The starting value takes the exposure to be total × (elapsed / length)^power, with the right final rate.
        length = self.quadrature.segments.length[segment]
        log_length = np.log(length)
        power = np.fmax(end_rate * length / total, 1)
        guess = log_length + np.clip(np.log(target / total) / power, -_GUESS_RANGE, 0)
        low, high = log_length - _SEARCH_RANGE, log_length + 1e-12
        return np.exp(solve_rising(residual_and_slope, low, high, np.nan_to_num(guess)))


class InterpolatedExposure(VaryingExposure):
    """A faster w(t) for many times, by cubic Hermite interpolation. It needs a `refined` quadrature's short ramps."""

    def at(self, step: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the exposure w(t), and the mean rate over the segment in which t falls."""
        segments, at_starts = self.quadrature.segments, self._at_segment_starts
        length = np.minimum(segments.length, LONGEST_TIME)
        first, last = self._rate_in_each_segment(0 * length), self._rate_in_each_segment(length)
        mean = np.where(segments.ramps, np.diff(at_starts) / length, first)
        cycles, segment, elapsed = segments.place(time)
        # End slopes of at most three times the mean slope keep the cubic monotone (Fritsch and Carlson 1980).
        mean, first, last = (pick(np.minimum(rate, 3 * mean), segment) for rate in (mean, first, last))
        fraction = elapsed / length[segment]
        gained = elapsed * (first + fraction * (3 * mean - 2 * first - last + fraction * (first + last - 2 * mean)))
        return cycles * self._per_cycle + pick(at_starts, segment) + gained, mean

    def _rate_in_each_segment(self, elapsed: np.ndarray) -> np.ndarray:
        design, constant = self.quadrature.rates(np.arange(len(elapsed)), elapsed)
        return _capped_exp(self.coefficients @ design + constant)


def _capped_exp(log_rate: np.ndarray) -> np.ndarray:
    """Exponentiate, leaving enough room below overflow for the results to be summed."""
    return np.exp(np.minimum(log_rate, LOG_LIMIT - 20))
