"""Suiting the sampler's coordinates to a prior and to the data. `geometry` says what they are."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.priors.ties import as_weibulls
from bayes_sslt.bayes.sampler.geometry import Geometry, Landmarks
from bayes_sslt.bayes.sampler.warp import SCORES, Warp
from bayes_sslt.bayes.target import Target
from bayes_sslt.experiment.records import Records
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.start import starting_values

# The units that stand in, by their rank in time, and the share that each stands for. The last one comes last.
_UNITS, _UNIT_SHARES = np.array([0.25, 0.65, 0.88, 1.0]), np.array([0.5, 0.3, 0.15, 0.05])
_FAILURES, _FAILURE_SHARES = np.array([0.04, 0.25, 0.7]), np.array([0.1, 0.3, 0.6])
_LOG_SHAPES = np.sinh(np.linspace(-3, 4.5, 60))


def geometry_for(target: Target, records: Records, guess: np.ndarray | None = None) -> Geometry:
    """Return coordinates for a batch of tests. They follow an earlier test instead if that had more failures.

    `guess` (test, slot) holds values near each posterior's centre; by default they are from a rough fit.
    """
    prior, parameters = target.prior, target.prior.parameters
    if guess is None:
        guess = prior.near(starting_values(parameters, records, pooled=parameters.model.discrete))
    for test in prior.earlier.tests if prior.earlier else ():
        if np.vecdot(test.records.failed, test.records.count).mean() > np.vecdot(records.failed, records.count).mean():
            parameters, records = test.likelihood.parameters, test.records[np.zeros(len(records), int)]
    with ignore_float_errors():
        return _Survey(prior, parameters, records, guess).geometry().warped(target)


class _Survey:
    """What each slot does to the model, and what the tests show of it."""

    def __init__(self, prior: JointPrior, parameters: Parameters, records: Records, guess: np.ndarray) -> None:
        self.prior, self.parameters, self.records, self.guess = prior, parameters, records, guess
        self.typical, self.prior_sd = np.median(guess, axis=0), prior.rough_moments[1].copy()
        self.carries_exposure = parameters.model.history == "cumulative_exposure"
        self.failures = records.failures(parameters.layout, possible=True)  # (test, level, cause)
        self.counts = np.vecdot(records.cause, (records.count / np.maximum(records.cause.sum(axis=1), 1))[:, None])
        views = [c.entry.view for c in prior.coordinates]
        self.shapes = np.isin(views, parameters.model.family_parameters)
        self.slopes = np.array([c.entry.is_slope for c in prior.coordinates]) & ~self.shapes
        self.default = np.array([c.default for c in prior.coordinates])
        self.by_scale, self.by_shape = self._derivatives(self.typical)

    def _at(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log scales (..., level, cause) and the log Weibull shapes (..., cause)."""
        parameters = self.parameters
        level_params = self.prior.level_params(NUMPY, free, parameters)
        cells = np.array([block.start + np.arange(parameters.layout.levels) for block in parameters.blocks]).T
        return level_params[..., cells], as_weibulls(NUMPY, parameters, level_params)[1]

    def _derivatives(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How `_at` moves with each slot, on a first axis. A shape's part in the scales is left out."""
        slopes = ((x[:-1] - x[-1]) / 1e-3 for x in self._at(free + 1e-3 * np.eye(len(free) + 1, len(free))))
        by_scale, by_shape = (np.where(np.abs(slope) > 1e-8, slope, 0.0) for slope in slopes)
        return by_scale * ~self.shapes[:, None, None], by_shape

    @cached_property
    def lifts(self) -> dict[int, tuple[int, np.ndarray]]:
        """The causes whose life one straight direction lengthens at every stress, unless a firm prior holds it."""
        by_scale, elsewhere, failures = (
            self.by_scale,
            self._derivatives(self.typical + 0.3)[0],
            self.failures.mean(axis=0),
        )
        inverse, lifts = np.linalg.pinv(by_scale.reshape(len(by_scale), -1)), dict[int, tuple[int, np.ndarray]]()
        for cause, own in enumerate(np.eye(by_scale.shape[2])):
            wanted = np.broadcast_to(own, failures.shape)
            direction = wanted.ravel() @ inverse
            direction[np.abs(direction) < 1e-5 * np.abs(direction).max()] = 0
            if not all(np.allclose(np.tensordot(direction, s, 1), wanted, atol=1e-4) for s in (by_scale, elsewhere)):
                continue
            moved = np.flatnonzero(direction)
            taken = any(other[moved].any() for _, other in lifts.values())
            if not taken and np.sum((direction / self.prior_sd) ** 2) < failures[:, cause].sum() + 0.5:
                slot = moved[np.argmax(np.abs(by_scale[moved, :, cause]) @ failures[:, cause])]
                lifts[cause] = int(slot), direction
        return lifts

    def geometry(self) -> Geometry:
        layout, size = self.parameters.layout, len(self.typical)
        lifted = np.isin(np.arange(size), [slot for slot, _ in self.lifts.values()])
        unbounded = [not any(v.ends) and not v.rising for v in self.prior.variables for _ in v.coordinates]
        # What is left of the scales' slots once the lifts are taken out sets one level against another.
        contrasts = unbounded & ~self.shapes & ~lifted
        mixing, effect = self._mixing(contrasts & self.default & ~self.slopes)
        seen = (self.records.time_on_test(layout) > 0)[..., None] & (self.counts > 0)[:, None]
        informed = np.tensordot(1.0 * seen, np.abs(effect), ((1, 2), (1, 2))) > 1e-6  # (test, slot)
        # The slopes of several stresses can lie on a narrow, straight ridge, which sinh would bend.
        bent = contrasts & informed & ~(self.slopes & (len(self.parameters.relation.terms) > 1))
        unit = 1 / np.maximum(np.abs(self.by_scale).max(axis=(1, 2)), 1e-300)  # moves some log life by 1
        width = np.where(contrasts, np.where(informed, 2 * unit, self.prior_sd), 1.0) * ~lifted
        centre = self._centre()
        from_weibull = self._from_weibull(centre)

        # A slope that the data do not touch follows the shape as its prior does. Under the failure-rate history
        # the data fix shape × contrast, so every contrast does.
        tied_slopes = self.slopes & unbounded & [c.tie is not None for c in self.prior.coordinates]
        follows = np.where(informed, contrasts & (not self.carries_exposure), tied_slopes)
        moves = np.abs(effect).any(axis=1) | np.abs(self.by_scale).any(axis=1)  # (slot, cause)
        steepens = self.by_shape @ (moves / np.maximum(moves.sum(axis=1, keepdims=True), 1)).T

        # With k failures, log β + log g has the variance 1/k. The shear is the regression that this implies.
        pulls = self.counts[..., None] * self.by_shape.T * self.carries_exposure
        shear = pulls / ((pulls * self.by_shape.T).sum(axis=1, keepdims=True) + self.prior_sd**-2)
        dwell, log_units, lead = self._stand_ins() if self.carries_exposure else self._step_ends()
        least_lead = 0.03 * np.vecdot(lead, np.log(dwell.sum(axis=2) + 1e-300)) + 1e-9
        log_failures, unseen = np.log(self.counts + 0.5), self.records.failures(layout).sum(axis=1) == 0
        marks = Landmarks(
            centre,
            width,
            1.0 * bent,
            1.0 * follows,
            dwell,
            log_units,
            lead,
            least_lead,
            shear,
            log_failures,
            1.0 * unseen,
        )
        return Geometry(self.prior, self.parameters, self.lifts, self.shapes, steepens, mixing, from_weibull, marks)

    def _mixing(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Recombine some slots so that each sets one level against the one with most failures.

        Also return what each slot then does to those contrasts, as (slot, level, cause).
        """
        causes = np.arange(len(self.parameters.causes))
        busiest = self.by_scale[:, self.failures.sum(axis=0).argmax(axis=0), causes]
        effect = self.by_scale - (np.isin(causes, list(self.lifts)) * busiest)[:, None]
        mixing, own = np.eye(len(slots)), effect[slots].reshape(slots.sum(), effect[0].size)
        if slots.any() and not self.parameters.model.discrete and np.linalg.matrix_rank(own, 1e-4) == len(own):
            cells = linalg.qr(own, mode="r", pivoting=True)[1][: len(own)]
            mixing[np.ix_(slots, slots)] = np.linalg.inv(own[:, cells]).round(6)
        return mixing, np.tensordot(mixing, effect, 1)

    def _centre(self) -> np.ndarray:
        """Return (test, slot): the guess with every lift at 0, and with no acceleration where that is weakly known."""
        centre = np.where(self.slopes & self.default & (not self.parameters.model.monotone), 0.0, self.guess)
        if not self.carries_exposure:
            # Scales in proportion to each level's time make the hazard the same at all, whatever the shape.
            _, starts, ends, levels = self.parameters.layout.steps
            middles = (starts + np.minimum(ends, np.maximum(self.records.time.max(), starts))) / 2
            log_time = np.log(np.bincount(levels, middles) / np.bincount(levels))[:, None]
            root_weight = np.sqrt(self.failures.mean(axis=0) + 1e-3)
            inverse = np.linalg.pinv((self.by_scale * root_weight).reshape(len(self.by_scale), -1))
            fitted = centre + ((log_time - self._at(centre)[0]) * root_weight).reshape(len(centre), -1) @ inverse
            centre = np.where(
                self.default & ~self.shapes & [not v.ends[0] for v in self.prior.variables for _ in v.coordinates],
                fitted,
                centre,
            )
        for slot, direction in self.lifts.values():
            centre = centre - centre[:, slot, None] * direction / direction[slot]
        return centre

    def _from_weibull(self, centre: np.ndarray) -> Warp | None:
        """Put each bent shape's slot, its `centre` and its derivative in terms of the log Weibull shape."""
        slots, values = [], []
        for slot in np.flatnonzero(self.by_shape.any(axis=1)):
            cause, trials = np.abs(self.by_shape[slot]).argmax(), np.tile(self.typical, (len(_LOG_SHAPES), 1))
            trials[:, slot] = _LOG_SHAPES
            reached = self._at(trials)[1][:, cause]
            rises = np.diff(reached) / np.diff(_LOG_SHAPES)
            if (rises > 0).all() and np.ptp(rises) > 0.1 and reached[0] < -3 and reached[-1] > 3:
                slots.append(slot)
                values.append(np.interp(SCORES, reached, _LOG_SHAPES))
                centre[:, slot] = np.interp(centre[:, slot], _LOG_SHAPES, reached)
                self.prior_sd[slot] *= self.by_shape[slot, cause]
                self.by_shape[slot] /= self.by_shape[slot, cause]
        return Warp.through(np.array(slots), np.array([values])) if slots else None

    def _stand_ins(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the `dwell`, `log_units` and `lead` of `Landmarks`."""
        layout, profiles = self.parameters.layout, np.arange(self.parameters.layout.groups)
        middles = (np.fmin(self.records.last_ok, self.records.time) + self.records.time) / 2
        records = replace(self.records, time=middles).rows(np.argsort(middles, axis=1))

        def picked(count: np.ndarray, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Each profile's times at some ranks, as (test, profile, rank), and its count, as (test, profile, 1)."""
            so_far = np.cumsum(
                count[:, None] * (layout.group_of(records.profile)[:, None] == profiles[:, None]), axis=-1
            )
            rows = np.stack([(so_far < rank * so_far[..., -1:]).sum(axis=-1) for rank in ranks], axis=-1)
            return np.take_along_axis(records.time[:, None], rows, axis=-1), so_far[..., -1:]

        def flat(*parts: np.ndarray) -> np.ndarray:
            return np.hstack([part.reshape(len(records), -1) for part in parts])

        (exits, units), dwell, lead = picked(records.count, _UNITS), [], []
        profile = np.concatenate([np.repeat(profiles, len(ranks)) for ranks in (_UNITS, _FAILURES)])
        for failed in records.cause.swapaxes(0, 1):
            times, count = picked(records.count * failed, _FAILURES)
            share = count / np.maximum(count.sum(axis=1, keepdims=True), 1)
            lead.append(flat(share * (_UNITS == 1), -share * _FAILURE_SHARES))
            dwell.append(layout.group_dwell(flat(exits, times), profile))
        return np.stack(dwell, axis=1), flat(np.log(units * _UNIT_SHARES + 1e-300)), np.stack(lead, axis=1)

    def _step_ends(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same under the failure-rate history, where each step adds a hazard of its own up to its end."""
        layout, records, causes = self.parameters.layout, self.records, len(self.parameters.causes)
        profile, starts, ends, levels = (column[:, None] for column in layout.steps)
        time, count = records.time[:, None], records.count[:, None] * (records.profile[:, None] == profile)
        end = np.where((time > starts) & (count > 0), np.minimum(time, ends), 0).max(axis=-1)  # (test, step)
        units = np.vecdot(np.maximum(np.minimum(time, ends) - starts, 0), count) / (end + 1e-300)
        dwell = (np.arange(layout.levels)[:, None] == levels.T) * end[:, None]
        return np.stack([dwell] * causes, axis=1), np.log(units + 1e-300), np.zeros((len(end), causes, len(starts)))
