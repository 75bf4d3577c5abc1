"""The distribution of a unit's life under competing causes and one stress history, for a batch of parameter values.

The mean life and the probability of each cause are numerical integrals. A life can span many orders of magnitude, so
the range of integration is cut into *panels* at fixed values of the cumulative hazard. Where the hazard is smooth, each
panel gets a Gauss-Legendre rule in log time. Where the stress changes, each panel is cut further into short *cells*,
within which the hazards are treated as constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import cast

import numpy as np

from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.model.cause_life import CauseLife
from bayes_sslt.model.dependence import Copula
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.varying_exposure import InterpolatedExposure, VaryingExposure
from bayes_sslt.numerics import quadrature
from bayes_sslt.numerics.roots import LOG_LIMIT, solve_rising

# Finite stand-ins for infinity.
_LATEST_TIME = 1e200
_LARGEST_HAZARD = 1e280

# Increases in cumulative hazard at which panels end.
_PANEL_HAZARDS = np.array([1e-14, 1e-10, 1e-7, 1e-4, 3e-3, 0.03, 0.15, 0.5, 1.2, 2.5, 5, 9, 15, 25, 40])
_TAIL_HAZARDS = np.array([70, 120, 200, 350, 600])  # for the mean, to which the far tail can contribute
_ONSET_HAZARDS = np.array([1e-7, 1e-3, 0.05])  # for every cause, so that a steep one cannot rise unseen in a panel

_CELLS_PER_PANEL = 24
_MOST_KNOTS = 200  # the most changes of stress that also end a cell
_INFINITE_MEAN = 1e250  # a larger mean life is reported as infinite
_FAR_LOG_TIME = 1e6
_LOG_ZERO = -1e300


@dataclass(frozen=True)
class Lifetime:
    """The life ``T = min_j T_j`` of a unit that fails from the first of its causes.

    Independent causes give ``S(t) = Π_j S_j(t)`` (Han and Kundu 2015, equation 2.3). Call the methods under
    `ignore_float_errors`, since infinite and zero values are expected on the way.

    Attributes
    ----------
    causes
        The latent life T_j of each cause.
    copula
        The copula of the latent lives; None if they are independent.
    shocks
        For each cause, the indices of the causes that count towards its marginal life. See `shocks_of`.
    """

    causes: tuple[CauseLife, ...]
    copula: Copula | None = None
    shocks: Sequence[tuple[int, ...]] = ()

    @classmethod
    def of(cls, parameters: Parameters, param_vector: np.ndarray, path: Path) -> "Lifetime":
        """Return the life under a stress history, at parameter vectors (..., size)."""
        return cls.at_coefficients(parameters, parameters.coefficients(param_vector), path)

    @classmethod
    def at_coefficients(cls, parameters: Parameters, coefficients: np.ndarray, path: Path) -> "Lifetime":
        """Return the life at coefficients (..., coefficient), which need not satisfy the model's constraints."""
        views, causes = parameters.views, []
        for family, start, end in zip(parameters.families, views.starts, views.starts[1:], strict=False):
            first_shape = start + views.width
            exposure = path.exposure(family, coefficients[..., start:first_shape], parameters.model.history)
            linked_shapes = [coefficients[..., index, None] for index in range(first_shape, end)]
            causes.append(CauseLife(family, exposure, family.natural(NUMPY, linked_shapes)))
        return cls(tuple(causes), parameters.copula, parameters.shocks)

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return self.causes[0].exposure.batch_shape

    def only(self, cause: int | tuple[int, ...] | None) -> "Lifetime":
        """Return one cause's marginal life, or the life with only a tuple of causes acting. None keeps them all."""
        if cause is None:
            return self
        kept = cause if isinstance(cause, tuple) else self.shocks[cause]
        return Lifetime(tuple(self.causes[index] for index in kept), self.copula if len(kept) > 1 else None)

    @property
    def has_cure_fraction(self) -> bool:
        """Whether some units never fail."""
        return all(cause.has_cure_fraction for cause in self.causes)

    def hazards(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the unit's cumulative hazard H(t), and the log cause-specific hazards as (cause, ...)."""
        cumulative, log_hazards = zip(*(cause.hazards(time) for cause in self.causes), strict=True)
        total = reduce(np.add, cumulative)
        if self.copula:
            finite = [np.minimum(hazard, _LARGEST_HAZARD) for hazard in cumulative]
            joint, log_factors = self.copula.joined(NUMPY, finite)
            total = np.minimum(joint, total)  # positive dependence cannot shorten the life, though rounding could
            log_hazards = tuple(map(np.add, log_hazards, log_factors))
        return total, np.array(np.broadcast_arrays(*log_hazards))

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        """Return ``H(t) = −log S(t)``. The time may be infinite."""
        if self.has_cure_fraction:
            return self.hazards(np.minimum(time, _LATEST_TIME))[0]
        return np.where(np.isinf(time), np.inf, self.hazards(time)[0])

    def shares(self, time: np.ndarray) -> np.ndarray:
        """Return ``h_j(t) / Σ h(t)``, the probability that a failure at time t is from cause j, as (cause, ...)."""
        log_hazards = self.hazards(time)[1]
        hazards = np.exp(log_hazards - log_hazards.max(axis=0))
        return hazards / hazards.sum(axis=0)

    def gains(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the increments of the cumulative cause-specific hazards over a fine grid of times, and H on the grid.

        The increments are (cause, ..., time − 1), and the unit's cumulative hazard H is (..., time).
        """
        cumulative = np.array([cause.cumulative_hazard(times) for cause in self.causes])
        if self.copula:
            total, increments = self.copula.gains(NUMPY, list(np.minimum(cumulative, _LARGEST_HAZARD)))
            return np.array(increments), total
        return np.maximum(np.diff(cumulative), 0), cumulative.sum(axis=0)

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        """Return the time t at which the unit's cumulative hazard H(t) reaches `hazard`; infinite if it never does."""
        if len(self.causes) == 1:
            return self.causes[0].time_at(hazard)

        def log_first_time_to_reach(fraction: float) -> np.ndarray:
            first = reduce(np.minimum, (cause.time_at(hazard * fraction) for cause in self.causes))
            return np.clip(np.log(first), -LOG_LIMIT, LOG_LIMIT)

        def residual_and_slope(log_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            cumulative, log_hazards = self.hazards(np.exp(log_time))
            return np.log(cumulative / hazard), np.exp(log_hazards + log_time).sum(axis=0) / cumulative

        # With k causes, max H_j ≤ H ≤ k·max H_j, which brackets the root.
        low = log_first_time_to_reach(1 / len(self.causes)) - 1e-6
        high = log_first_time_to_reach(1.0) + 1e-6
        time = np.exp(solve_rising(residual_and_slope, low, high))
        if self.has_cure_fraction:
            return np.where(hazard < self.cumulative_hazard(np.full(1, np.inf)), time, np.inf)
        return time

    def latent_times(self, exponentials: np.ndarray, age: np.ndarray | None) -> np.ndarray:
        """Turn standard exponential draws E (cause, ...) into latent failure times of units that survived to `age`.

        Each time solves ``H_j(T_j) = H_j(age) + E_j``. Under a copula only the first failure is drawn, and the other
        causes' times are infinite.
        """
        if self.copula:
            return self._first_failures(exponentials, age)
        times = []
        for cause, draws in zip(self.causes, exponentials, strict=True):
            times.append(cause.time_at(draws if age is None else draws + cause.cumulative_hazard(age)))
        return np.array(times)

    def _first_failures(self, exponentials: np.ndarray, age: np.ndarray | None) -> np.ndarray:
        # Of k standard exponentials, k times the least is standard exponential, and so, independently, is k − 1 times
        # its distance to the next (Rényi 1953). The first gives the failure time, and the second picks the cause.
        count = len(self.causes)
        least, second = np.sort(exponentials, axis=0)[:2]
        time = self.time_at(count * least + (0.0 if age is None else self.cumulative_hazard(age)))
        uniform = np.exp((count - 1) * (least - second))
        cause = (self.shares(time).cumsum(axis=0)[:-1] < uniform).sum(axis=0)
        return np.array([np.where(cause == index, time, np.inf) for index in range(count)])

    def mean(self) -> np.ndarray:
        """Return the mean life, as (..., 1)."""
        if self.causes[0].family.discrete:  # a geometric life has the mean 1 / P(T = 1)
            return -1 / np.expm1(-self.cumulative_hazard(np.ones(1)))
        return _mean_life(self)

    def risks(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return ``P(cause j | start < T ≤ end)``, for two times within one step.

        `start` and `end` have one element each; the result is (cause, ..., 1).
        """
        if len(self.causes) == 1:
            return np.ones((1, *self._batch_shape, 1))
        return _cause_probabilities(self, start, end)

    def incidence(self, time: float) -> np.ndarray:
        """Return the cumulative incidence ``P(T ≤ time, cause j)``, summed step by step, as (cause, ..., 1)."""
        starts = self.causes[0].exposure.timeline.starts
        edges = np.append(starts[starts < time], time)[:, None]
        total = np.zeros((len(self.causes), *self._batch_shape, 1))
        for start, end in pairwise(edges):
            at_start = self.cumulative_hazard(start)
            fails_in_step = -np.exp(-at_start) * np.expm1(at_start - self.cumulative_hazard(end))
            total += np.where(fails_in_step > 0, fails_in_step * self.risks(start, end), 0.0)
        return total


def _mean_life(life: Lifetime) -> np.ndarray:
    """Return ``E[T] = ∫₀^∞ S(t) dt`` for a continuous life, as (..., 1)."""
    exposure = life.causes[0].exposure
    edges = _panel_edges(life, np.zeros(1), np.full(1, np.inf), np.append(_PANEL_HAZARDS, _TAIL_HAZARDS))
    if isinstance(exposure, VaryingExposure) or len(exposure.timeline.starts) > 1:
        lengths, _, survival = _cells(life, np.zeros(1), edges)
        body = np.nansum(lengths * survival, axis=-1, keepdims=True)
    else:
        time, log_weights = quadrature.log_panels(edges)
        # S is 1 up to the first edge.
        body = edges[..., :1] + np.exp(log_weights - life.cumulative_hazard(time)).sum(axis=-1, keepdims=True)

    # Beyond the last edge t only a power-law tail S ∝ t^−p still counts. Its integral is t·S(t) / (p − 1).
    index, last_edge = _tail_index(life), edges[..., -1:]
    tail = last_edge * np.exp(-life.cumulative_hazard(last_edge)) / (index - 1)
    return np.where((index > 1) & ~(body > _INFINITE_MEAN), body + tail, np.inf)


def _tail_index(life: Lifetime) -> np.ndarray:
    """Return p if the unit's survival function falls as ``t^−p``, and infinity if it falls faster than any power."""
    indices = [cause.family.tail_index(*cause.shapes) for cause in life.causes]
    if not life.copula:
        return np.asarray(reduce(np.add, indices))
    # Far in the tail each cause has H_j = p_j·log t, so the copula is applied at a very large log t.
    far_hazards = [np.minimum(index, 1e200) * _FAR_LOG_TIME for index in indices]
    return np.asarray(life.copula.joined(NUMPY, far_hazards)[0] / _FAR_LOG_TIME)


def _cause_probabilities(life: Lifetime, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return ``∫ h_j(t)·S(t) dt`` from `start` to `end`, scaled to sum to 1 over the causes j, as (cause, ..., 1)."""
    edges = _panel_edges(life, start, end, _PANEL_HAZARDS)
    if isinstance(life.causes[0].exposure, VaryingExposure):
        _, increments, survival = _cells(life, start, edges)
        integrals = np.nansum(increments * survival, axis=-1, keepdims=True)
        return integrals / integrals.sum(axis=0)
    elapsed, log_weights = quadrature.log_panels(edges)
    cumulative, log_hazards = life.hazards(np.minimum(start + elapsed, end))
    log_terms = np.fmax(log_hazards - cumulative + log_weights, _LOG_ZERO)
    largest = log_terms.max(axis=(0, -1), keepdims=True)
    integrals = np.exp(log_terms - largest).sum(axis=-1, keepdims=True)
    return np.where(largest > _LOG_ZERO, integrals / integrals.sum(axis=0), np.nan)


def _panel_edges(life: Lifetime, start: np.ndarray, end: np.ndarray, panel_hazards: np.ndarray) -> np.ndarray:
    """Return the edges of the panels between two times, as times since `start` (..., edge).

    An edge lies where the first cause to do so has added each of `panel_hazards` to its cumulative hazard, and where
    every cause has added each of `_ONSET_HAZARDS`. Those amounts shrink for a cause that adds less than 1 by `end`.
    """
    main_edges = np.full(1, np.inf)
    onset_edges, cure_edges = [], []
    for cause in life.causes:
        susceptible = cause.susceptible
        at_start = susceptible.hazards(start)[0]
        increase = np.maximum(np.fmin(susceptible.hazards(end)[0] - at_start, 1), 1e-250)
        times = susceptible.time_at(at_start + increase * np.append(_ONSET_HAZARDS, panel_hazards)) - start
        onsets, cause_edges = np.split(times, [len(_ONSET_HAZARDS)], -1)
        onset_edges.append(onsets)
        if cause.has_cure_fraction:
            # Units outlive such a cause, so it adds edges but does not end the integral.
            cure_edges.append(cause_edges)
        else:
            main_edges = np.fmin(main_edges, cause_edges)
    if life.has_cure_fraction:  # every cause has one, and the slowest ends the integral
        main_edges = reduce(np.fmax, cure_edges)

    first = np.maximum(1e-15 * start, 1e-290)  # the shortest time that floating point can add to `start`
    length = np.minimum(end - start, 1e280)
    last = np.maximum(np.fmin(main_edges[..., -1:], length), 2 * first)
    edges = np.concatenate([main_edges, *onset_edges, *cure_edges, last], axis=-1)
    return np.sort(np.fmin(np.maximum(edges, first), last))


def _cells(life: Lifetime, start: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut panels into cells, evenly in log time and at the first changes of stress.

    Returns
    -------
    lengths : (..., cell)
    increments : (cause, ..., cell)
        The increase ΔH_j in each cause's cumulative hazard. It includes every change of stress within the cell.
    survival : (..., cell)
        The mean of ``S(t) / S(start)`` over the cell: its value at the cell's start times ``(1 − exp(−ΔH)) / ΔH``.
    """
    log_edges = np.log(edges)[..., None]
    log_widths = np.diff(log_edges, axis=-2)
    grid = np.exp(log_edges[..., :-1, :] + log_widths * np.arange(1, _CELLS_PER_PANEL + 1) / _CELLS_PER_PANEL)

    exposure = life.causes[0].exposure
    if isinstance(exposure, VaryingExposure):
        segments = exposure.quadrature.segments
        cycles = max(_MOST_KNOTS // len(segments.start), 1)
        knots = segments.knots(0.0, cycles * segments.period[0], 0, _MOST_KNOTS)
        life = _with_interpolated_exposure(life)
    else:
        knots = exposure.timeline.starts
    knots = np.clip(np.append(0.0, knots) - start, 0, edges[..., -1:])
    elapsed = np.sort(np.concatenate([knots, grid.reshape(*edges.shape[:-1], -1)], axis=-1))

    increments, cumulative = life.gains(start + elapsed)
    total_increment = increments.sum(axis=0) + 1e-300
    survival_at_cell_start = np.exp(cumulative[..., :1] - cumulative[..., :-1])
    return np.diff(elapsed), increments, survival_at_cell_start * -np.expm1(-total_increment) / total_increment


def _with_interpolated_exposure(life: Lifetime) -> Lifetime:
    causes = []
    for cause in life.causes:
        exact = cast(VaryingExposure, cause.exposure)
        causes.append(replace(cause, exposure=InterpolatedExposure(exact.quadrature.refined, exact.coefficients)))
    return replace(life, causes=tuple(causes))
