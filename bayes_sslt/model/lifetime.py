"""The distribution of a unit's life under one stress profile, for a batch of parameter values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import cast

import numpy as np

from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.experiment.timeline import pick
from bayes_sslt.model.dependence import Copula
from bayes_sslt.model.exposure import Exposure, Path
from bayes_sslt.model.exposure_quadrature import Followed, Interpolated
from bayes_sslt.model.families import Family
from bayes_sslt.model.families.limited import Limited
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics import quadrature
from bayes_sslt.numerics.roots import LOG_LIMIT, solve_rising

# Gains in cumulative hazard that cut an integral over life into panels.
_ONSET = np.array([1e-7, 1e-3, 0.05])
_RUNGS = np.array([1e-14, 1e-10, 1e-7, 1e-4, 3e-3, 0.03, 0.15, 0.5, 1.2, 2.5, 5, 9, 15, 25, 40])
_FAR_RUNGS = np.array([70, 120, 200, 350, 600])
_EVER = 1e200
_CELLS, _MOST_KNOTS = 24, 200  # in each panel, and beside them, where the stress varies


@dataclass(frozen=True)
class CauseLife:
    """The life that one cause alone would allow. `shapes` are the family's parameters, each (..., 1)."""

    family: Family
    exposure: Exposure | Followed
    shapes: Sequence[np.ndarray]

    def _own_hazard(self, w: np.ndarray) -> np.ndarray:
        """H₀, the cumulative hazard at unit scale."""
        return np.where(w <= 0, 0.0, np.maximum(-self.family.log_survival(NUMPY, w, *self.shapes), 0.0))

    @cached_property
    def _earlier(self) -> np.ndarray:
        """``H(t) − H₀(w(t))`` in each step: what the jumps in exposure at earlier changes have left behind."""
        before, after = self.exposure.at_changes
        return (
            np.zeros(1) if before is after else np.cumsum(self._own_hazard(before) - self._own_hazard(after), axis=-1)
        )

    def hazards(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cumulative hazard and the log of the hazard, ``log(f₀(w) / S₀(w) × rate)``."""
        step = self.exposure.timeline.step_at(time)
        w, rate = self.exposure.at(step, time)
        own = self._own_hazard(w)
        return own + pick(self._earlier, step), self.family.log_density(NUMPY, w, *self.shapes) + own + np.log(rate)

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        """Return the former alone."""
        step = self.exposure.timeline.step_at(time)
        return self._own_hazard(self.exposure.at(step, time)[0]) + pick(self._earlier, step)

    @property
    def susceptible(self) -> "CauseLife":
        """The life of the units that it can fail."""
        return replace(self, family=self.family.base, shapes=self.shapes[:-1]) if self.has_cure_fraction else self  # type: ignore[attr-defined]

    @property
    def has_cure_fraction(self) -> bool:
        """Whether it fails only a share of the units."""
        return isinstance(self.family, Limited)

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        """Return the time at which the cumulative hazard reaches a value."""
        changes, step = self.exposure.timeline.starts[1:], np.zeros(1, np.intp)
        if len(changes):
            step = sum((hazard > reached[..., None] for reached in np.moveaxis(self.hazards(changes)[0], -1, 0)), step)
        log_exposure = self.family.solve_log_exposure(hazard - pick(self._earlier, step), *self.shapes)
        return self.exposure.time_at(step, np.exp(log_exposure))


@dataclass(frozen=True)
class Lifetime:
    """The life of a unit that fails from the first of its causes. Call its methods under `ignore_float_errors`."""

    causes: tuple[CauseLife, ...]
    copula: Copula | None = None
    shocks: Sequence[tuple[int, ...]] = ()

    @classmethod
    def of(cls, parameters: Parameters, param_vector: np.ndarray, path: Path) -> "Lifetime":
        """Return the life along a path at points (..., size)."""
        return cls.at_coefficients(parameters, parameters.coefficients(param_vector), path)

    @classmethod
    def at_coefficients(cls, parameters: Parameters, coefficients: np.ndarray, path: Path) -> "Lifetime":
        """Return the same at coefficients, which need not keep to the model's constraints."""
        views, causes = parameters.views, []
        for family, start, end in zip(parameters.families, views.starts, views.starts[1:], strict=False):
            exposure = path.followed(family, coefficients[..., start : start + views.width], parameters.model.history)
            linked = [coefficients[..., index, None] for index in range(start + views.width, end)]
            causes.append(CauseLife(family, exposure, family.natural(NUMPY, linked)))
        return cls(tuple(causes), parameters.copula, parameters.shocks)

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.causes[0].exposure.batch

    def only(self, cause: int | tuple[int, ...] | None) -> "Lifetime":
        """Return the life that one cause alone would allow, or that with just some causes, or with them all."""
        if cause is None:
            return self
        kept = cause if isinstance(cause, tuple) else self.shocks[cause]
        return Lifetime(tuple(self.causes[index] for index in kept), self.copula if len(kept) > 1 else None)

    @property
    def has_cure_fraction(self) -> bool:
        """Whether some units never fail."""
        return all(cause.has_cure_fraction for cause in self.causes)

    def hazards(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the unit's cumulative hazard, and each cause's log hazard as (cause, ...)."""
        cumulative, log_hazards = zip(*(cause.hazards(time) for cause in self.causes), strict=True)
        total = reduce(np.add, cumulative)
        if self.copula:
            joint, log_factors = self.copula.joined(NUMPY, [np.minimum(own, 1e280) for own in cumulative])
            total, log_hazards = np.minimum(joint, total), tuple(map(np.add, log_hazards, log_factors))
        return total, np.array(np.broadcast_arrays(*log_hazards))

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        """Return minus the log of the chance to survive."""
        if self.has_cure_fraction:
            return self.hazards(np.minimum(time, _EVER))[0]
        return np.where(np.isinf(time), np.inf, self.hazards(time)[0])

    def shares(self, time: np.ndarray) -> np.ndarray:
        """Return each cause's share of the hazard, as (cause, ...)."""
        log_hazards = self.hazards(time)[1]
        hazards = np.exp(log_hazards - log_hazards.max(axis=0))
        return hazards / hazards.sum(axis=0)

    def gains(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the hazard that each cause adds between close times, as (cause, ...), and the unit's at them."""
        hazards = np.array([cause.cumulative_hazard(times) for cause in self.causes])
        if self.copula:
            total, gains = self.copula.gains(NUMPY, list(np.minimum(hazards, 1e280)))
            return np.array(gains), total
        return np.maximum(np.diff(hazards), 0), hazards.sum(axis=0)

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        """Return the time at which the unit's cumulative hazard reaches a value."""
        if len(self.causes) == 1:
            return self.causes[0].time_at(hazard)

        def bound(share: float) -> np.ndarray:
            first = reduce(np.minimum, (cause.time_at(hazard * share) for cause in self.causes))
            return np.clip(np.log(first), -LOG_LIMIT, LOG_LIMIT)

        def gap(log_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            cumulative, log_hazards = self.hazards(np.exp(log_time))
            return np.log(cumulative / hazard), np.exp(log_hazards + log_time).sum(axis=0) / cumulative

        time = np.exp(solve_rising(gap, bound(1 / len(self.causes)) - 1e-6, bound(1.0) + 1e-6))
        return (
            np.where(hazard < self.cumulative_hazard(np.full(1, np.inf)), time, np.inf)
            if self.has_cure_fraction
            else time
        )

    def latent_times(self, exponentials: np.ndarray, age: np.ndarray | None) -> np.ndarray:
        """Turn unit exponentials (cause, ...) into the times at which each cause would fail units of some age."""
        if self.copula:
            # The least of them makes the unit's life, and its gap to the next a uniform number that picks the cause.
            count, (least, second) = len(self.causes), np.sort(exponentials, axis=0)[:2]
            time = self.time_at(count * least + (0.0 if age is None else self.cumulative_hazard(age)))
            cause = (self.shares(time).cumsum(axis=0)[:-1] < np.exp((count - 1) * (least - second))).sum(axis=0)
            return np.array([np.where(cause == index, time, np.inf) for index in range(count)])
        return np.array(
            [
                cause.time_at(own if age is None else own + cause.cumulative_hazard(age))
                for cause, own in zip(self.causes, exponentials, strict=True)
            ]
        )

    def _panels(self, start: np.ndarray, end: np.ndarray, rungs: np.ndarray) -> np.ndarray:
        """Return times since `start`, as (..., edge), between which life is smooth in the log of that time.

        They are where the leading cause has gained each of `rungs` in cumulative hazard, and where each
        cause sets in: a steep one would otherwise rise unseen within a panel.
        """
        leading, onsets = np.full(1, np.inf), []
        for cause, has_cure_fraction in ((own.susceptible, own.has_cure_fraction) for own in self.causes):
            # The edges solve H(start + t) − H(start) = rung × gain, with gain = min(H(end) − H(start), 1).
            entering = cause.hazards(start)[0]
            gain = np.maximum(np.fmin(cause.hazards(end)[0] - entering, 1), 1e-250)
            onset, maximize_locally = np.split(
                cause.time_at(entering + gain * np.append(_ONSET, rungs)) - start, [len(_ONSET)], -1
            )
            # A cause that spares some units does not end the integral, unless all do.
            leading = np.fmin(
                leading, np.full(maximize_locally.shape, np.inf) if has_cure_fraction else maximize_locally
            )
            onsets += [onset, *[maximize_locally] * has_cure_fraction]
        if self.has_cure_fraction:
            leading = reduce(np.fmax, onsets[1::2])
        first = np.maximum(1e-15 * start, 1e-290)  # the least time that can be told from the start
        exhausted, length = leading[..., -1:], np.minimum(end - start, 1e280)
        last = np.maximum(np.fmin(exhausted, length), 2 * first)
        edges = np.concatenate([leading, *onsets, last], axis=-1)
        return np.sort(np.fmin(np.maximum(edges, first), last))

    def _cells(self, start: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cut panels into cells, in each of which the hazards are taken to be steady.

        Return each cell's length, each cause's gain of hazard in it as (cause, ..., cell), and the mean chance to be
        working in it, given that at `start`. The gains take in every change of stress, however many.
        """
        causes, exposure, logs = list(self.causes), self.causes[0].exposure, np.log(edges)[..., None]
        since = np.exp(logs[..., :-1, :] + np.diff(logs, axis=-2) * np.arange(1, _CELLS + 1) / _CELLS)
        knots = exposure.timeline.starts
        if isinstance(exposure, Followed):
            segments = exposure.exposure_quadrature.segments
            cycles = max(_MOST_KNOTS // len(segments.start), 1)
            knots = segments.knots(0.0, cycles * segments.period[0], 0, _MOST_KNOTS)
            finer = (
                Interpolated(exposure.exposure_quadrature.finer, cast(Followed, own.exposure).coefficients)
                for own in causes
            )
            causes = [replace(own, exposure=quick) for own, quick in zip(causes, finer, strict=True)]
        knots = np.clip(np.append(0.0, knots) - start, 0, edges[..., -1:])
        since = np.sort(np.concatenate([knots, since.reshape(*edges.shape[:-1], -1)], axis=-1))
        gains, total = replace(self, causes=tuple(causes)).gains(start + since)
        gain = gains.sum(axis=0) + 1e-300
        return np.diff(since), gains, np.exp(total[..., :1] - total[..., :-1]) * -np.expm1(-gain) / gain

    def mean(self) -> np.ndarray:
        """Return the mean life, as (..., 1)."""
        exposure = self.causes[0].exposure
        if self.causes[0].family.discrete:
            return -1 / np.expm1(-self.cumulative_hazard(np.ones(1)))
        edges = self._panels(np.zeros(1), np.full(1, np.inf), np.append(_RUNGS, _FAR_RUNGS))
        if isinstance(exposure, Followed) or len(exposure.timeline.starts) > 1:
            lengths, _, working = self._cells(np.zeros(1), edges)
            body = np.nansum(lengths * working, axis=-1, keepdims=True)
        else:
            time, log_weights = quadrature.log_panels(edges)
            body = edges[..., :1] + np.exp(log_weights - self.cumulative_hazard(time)).sum(axis=-1, keepdims=True)
        # Beyond the last edge only a power-law tail still counts, and its integral is known.
        indices = [cause.family.tail_index(*cause.shapes) for cause in self.causes]
        index = reduce(np.add, indices)
        if self.copula:  # far out, H_j is its index times log t
            index = self.copula.joined(NUMPY, [np.minimum(own, 1e200) * 1e6 for own in indices])[0] / 1e6
        tail = edges[..., -1:] * np.exp(-self.cumulative_hazard(edges[..., -1:])) / (np.asarray(index) - 1)
        return np.where((index > 1) & ~(body > 1e250), body + tail, np.inf)

    def risks(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return each cause's chance to be the one, given a failure between two times of one step.

        `start` and `end` have one element each; the result is (cause, ..., 1).
        """
        if len(self.causes) == 1:
            return np.ones((1, *self._batch, 1))
        if isinstance(self.causes[0].exposure, Followed):
            _, gains, working = self._cells(start, self._panels(start, end, _RUNGS))
            chances = np.nansum(gains * working, axis=-1, keepdims=True)
            return chances / chances.sum(axis=0)
        since, log_weights = quadrature.log_panels(self._panels(start, end, _RUNGS))
        cumulative, log_hazards = self.hazards(np.minimum(start + since, end))
        terms = np.fmax(log_hazards - cumulative + log_weights, -1e300)
        chances = np.exp(terms - terms.max(axis=(0, -1), keepdims=True)).sum(axis=-1, keepdims=True)
        return np.where(terms.max(axis=(0, -1), keepdims=True) > -1e300, chances / chances.sum(axis=0), np.nan)

    def incidence(self, time: float) -> np.ndarray:
        """Return each cause's chance to have failed the unit by a time, as (cause, ..., 1)."""
        starts = self.causes[0].exposure.timeline.starts
        edges = np.append(starts[starts < time], time)[:, None]
        total = np.zeros((len(self.causes), *self._batch, 1))
        for start, end in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
            entering = self.cumulative_hazard(start)
            chance = -np.exp(-entering) * np.expm1(entering - self.cumulative_hazard(end))
            total += np.where(chance > 0, chance * self.risks(start, end), 0.0)
        return total
