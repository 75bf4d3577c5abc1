"""Coordinates in which a step test's likelihood is nearly quadratic, so that Newton's search takes few steps.

Scale, slope and shape lie on a thin, bent ridge. What the data fix is the cumulative hazard late in the test, and how
far it has risen since the early failures. With W the exposure of a cause at unit scale, and β its Weibull shape:

- its scale gives way to ``β·log(W_late / scale)``;
- its log shape gives way to ``log(β·g)``, with ``g = log(W_late / W_early)``.

Slopes, and the scales of steps against one another, stay as they are. A poor chart costs steps and never accuracy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import Derivatives
from bayes_sslt.model.families import Family
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.newton import Maxima, Objective, maximize

EARLY, LATE = 0.2, 0.85  # as ranks among a cause's failures, and among all units
_LEAST_LEAD = 1e-7  # of g over its value with no acceleration; below it the shape has run away into rounding error


@dataclass(frozen=True)
class Slots:
    """Where one cause stands in the point.

    Attributes
    ----------
    scale, lift
        The direction `lift` lengthens the cause's life alike at every stress, and has a 1 at the slot `scale`.
    shape, power
        The slot of its only free shape, if it has one. β is that shape to the `power`, or else the power is 0.
    shears
        Whether this cause's g is the one that its shape's slot takes in.
    contrasts, offset
        Without the lift, its log scales are ``contrasts @ point + offset``.
    """

    cause: int
    scale: int
    lift: np.ndarray
    shape: int | None
    power: float
    shears: bool
    contrasts: np.ndarray
    offset: np.ndarray


@lru_cache(maxsize=256)
def slots_of(parameters: Parameters) -> list[Slots]:
    """List the causes whose life can be lengthened by itself."""
    found, levels, jacobian = list[Slots](), parameters.layout.levels, parameters.jacobian
    if parameters.nonlinear_terms or parameters.model.discrete or not parameters.size:
        return found
    inverse, origin = np.linalg.pinv(jacobian), parameters.at_zero
    for cause, (family, block) in enumerate(zip(parameters.families, parameters.blocks, strict=True)):
        own = slice(block.start, block.start + levels)
        wanted = np.zeros(len(origin))
        wanted[own] = 1
        lift = (inverse @ wanted).round(9)
        if not np.allclose(jacobian @ lift, wanted, rtol=0, atol=1e-8) or lift.max() != 1:
            continue
        scale, shapes = int(lift.argmax()), np.flatnonzero(jacobian[own.stop : block.stop].any(axis=0))
        shape, power = (int(shapes[0]) if len(family.parameters) == len(shapes) == 1 else None), 0.0
        if shape is not None and parameters.model.history == "cumulative_exposure":
            power = _power(family)
        shears = bool(power) and all(other.shape != shape for other in found)
        contrasts = jacobian[own] * (np.arange(parameters.size) != scale)
        found.append(Slots(cause, scale, lift, shape, power, shears, contrasts, origin[own]))
    return found


def log_spread(family: Family, linked: np.ndarray) -> np.ndarray:
    """Return −log β of a family with one shape: the log of how far log exposure rises with log cumulative hazard."""
    with ignore_float_errors():
        early, late = family.solve_log_exposure(np.array([[0.1], [0.7]]), *family.natural(NUMPY, [linked]))
        return np.log((late - early) / np.log(7))


def _power(family: Family) -> float:
    rises = -np.diff(log_spread(family, np.arange(3.0)))
    return float(np.round(rises[0])) if np.allclose(np.abs(rises), 1) else 0.0


def too_sharp(parameters: Parameters, param_vector: np.ndarray) -> np.ndarray:
    """Tell of points (test, size) whether a shape is so large that a search may have been stopped by rounding error."""
    shapes = [own.power * param_vector[:, own.shape] for own in slots_of(parameters) if own.power]
    return np.max([np.zeros(len(param_vector)), *shapes], axis=0) > -np.log(100 * _LEAST_LEAD)


def is_bent(parameters: Parameters) -> bool:
    """Tell whether a chart saves more than it costs."""
    return parameters.layout.levels > 1 and any(own.shears for own in slots_of(parameters))


def landmarks(parameters: Parameters, records: Records) -> np.ndarray:
    """Return (test, cause, 2, level): the dwell of an early failure and of a late unit, averaged over the profiles."""
    layout, tests = parameters.layout, np.arange(len(records))[:, None]
    time = (np.fmin(records.last_ok, records.time) + records.time) / 2
    order = np.argsort(time, axis=1)
    time, counts = time[tests, order], records.count[tests, order]
    failed = np.take_along_axis(records.cause, order[:, None], axis=-1)
    dwell = 0.0
    for group in range(layout.groups):
        count = counts * (records.profile[tests, order] == group) if layout.groups > 1 else counts
        units, failures = count.cumsum(axis=1), (failed * count[:, None]).cumsum(axis=2)
        late = time[tests, (units < LATE * units[:, -1:]).sum(axis=1, keepdims=True)]
        early, own_late = (time[tests, (failures < rank * failures[..., -1:]).sum(axis=2)] for rank in (EARLY, LATE))
        late = np.maximum(late, own_late)  # most units may have left before the failures
        early = np.where((early < late) & (failures[..., -1] > 0), early, 0.9 * late)
        times = np.stack([early, late], axis=-1)
        dwell = (
            dwell
            + (failures[..., -1, None, None] + 0.01 * (units[:, -1] > 0)[:, None, None, None])
            * layout.group_dwell(times, group).mT
        )
    total = (failed * counts[:, None]).sum(axis=2) + 0.01 * layout.groups
    return dwell / total[..., None, None]


@dataclass(frozen=True)
class Reparameterisation:
    """The map from coordinates to points, for a batch of tests. `dwell` holds their `landmarks`."""

    slots: list[Slots]
    dwell: np.ndarray

    @classmethod
    def of(cls, parameters: Parameters, records: Records) -> "Reparameterisation":
        return cls(slots_of(parameters), landmarks(parameters, records))

    def __getitem__(self, tests: Any) -> "Reparameterisation":
        return self if len(self.dwell) == 1 else Reparameterisation(self.slots, self.dwell[tests])

    def log_exposures(self, own: Slots, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log W, early and late, as (test, 2), and each level's share of it, as (test, 2, level)."""
        dwell, log_rate = self.dwell[:, own.cause], -(place @ own.contrasts.T + own.offset)
        fastest = np.where(dwell[:, 1] > 0, log_rate, -np.inf).max(axis=1, keepdims=True)
        parts = dwell * np.exp(np.clip(log_rate - fastest, -600, 0))[:, None]
        total = np.einsum("trl->tr", parts)
        return np.log(total) + fastest, parts / total[..., None]

    def without_lifts(self, param_vector: np.ndarray) -> np.ndarray:
        """Return points with every cause's `scale` slot moved to 0 along its lift."""
        return param_vector - sum(param_vector[:, own.scale, None] * own.lift for own in self.slots)

    def coordinates(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the coordinates of points (test, size)."""
        place = self.without_lifts(param_vector)
        for own in self.slots:
            early, late = self.log_exposures(own, place)[0].T
            shape = np.exp(own.power * param_vector[:, own.shape]) if own.power else 1.0
            place[:, own.scale] = shape * (late - param_vector[:, own.scale])
            if own.shears:
                place[:, own.shape] += own.power * np.log(np.maximum(late - early, 1e-15))
        return place

    def expanded(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], Any], np.ndarray]:
        """Return the points at some coordinates, with three things more.

        They are the Jacobian (test, point, coordinate); a function that weights the second derivatives of the points by
        a gradient; and (test, coordinate), the way in which a shape that has run away would go on, or else 0.
        """
        count, size = place.shape
        param_vector, jacobian = place.copy(), np.tile(np.eye(size), (count, 1, 1))
        bends: list[tuple[np.ndarray, np.ndarray]] = []  # a direction of the point, and its second derivatives
        shape_bends, away = {}, np.zeros(place.shape)
        for own in self.slots:
            # log W has the gradient −mean(contrasts) and the Hessian cov(contrasts), over the levels' shares of W.
            log_w, shares = self.log_exposures(own, place)
            flat, squares = shares.reshape(2 * count, -1), _outer(own.contrasts).reshape(len(own.contrasts), -1)
            slope = -flat @ own.contrasts
            bend = ((flat @ squares).reshape(-1, size, size) - _outer(slope)).reshape(count, 2, size, size)
            slope = slope.reshape(count, 2, size)
            if own.shears:
                lead = np.maximum(log_w[:, 1] - log_w[:, 0], 1e-15)
                lead_slope = (slope[:, 1] - slope[:, 0]) / lead[:, None]
                param_vector[:, own.shape] -= own.power * np.log(lead)
                jacobian[:, own.shape] -= own.power * lead_slope
                shape_bends[own.shape] = own.power * (
                    _outer(lead_slope) - (bend[:, 1] - bend[:, 0]) / lead[:, None, None]
                )
                bends.append((np.eye(size)[own.shape], shape_bends[own.shape]))
                times = self.dwell[:, own.cause].sum(axis=-1)
                away -= lead_slope * (lead < _LEAST_LEAD * np.log(times[:, 1] / times[:, 0]))[:, None]
            # The lift is log W_late − y·e, where y is the coordinate and e = 1/β.
            y, e, lift_slope, lift_bend = place[:, own.scale], np.ones(count), slope[:, 1], bend[:, 1]
            if own.power:
                e, log_beta_slope = np.exp(-own.power * param_vector[:, own.shape]), own.power * jacobian[:, own.shape]
                lift_slope = lift_slope + (y * e)[:, None] * log_beta_slope
                lift_bend = lift_bend + (y * e)[:, None, None] * (
                    own.power * shape_bends[own.shape] - _outer(log_beta_slope)
                )
                lift_bend[:, own.scale] += e[:, None] * log_beta_slope
                lift_bend[:, :, own.scale] += e[:, None] * log_beta_slope
            lift_slope[:, own.scale] -= e
            param_vector[:, own.scale] = jacobian[:, own.scale] = 0
            param_vector += (log_w[:, 1] - y * e)[:, None] * own.lift
            jacobian[:, own.lift != 0] += own.lift[own.lift != 0, None] * lift_slope[:, None]
            bends.append((own.lift, lift_bend))
        return (
            param_vector,
            jacobian,
            lambda gradient: sum((gradient @ way)[:, None, None] * x for way, x in bends),
            away,
        )

    def retreated(self, param_vector: np.ndarray) -> np.ndarray:
        """Return points moved one step back along the ridge on which a shape has run away, if one has."""
        place = self.coordinates(param_vector)
        return self.expanded(place - np.sign(self.expanded(place)[3].round(3)))[0]

    def maximize(self, objective: Objective, start: np.ndarray, bounded: np.ndarray, **options: Any) -> Maxima:
        """Run `newton.maximize` in these coordinates. Starts and results are points; `held` holds coordinates."""
        if not self.slots:
            return maximize(objective, start, bounded, **options)

        def charted(problems: np.ndarray) -> Callable[[np.ndarray], Derivatives]:
            inner, own = objective(problems), self[problems]

            def evaluate(place: np.ndarray) -> Derivatives:
                param_vector, jacobian, bend, away = own.expanded(place)
                value, by_point, hessian = inner(param_vector)
                gradient, hessian = (
                    (by_point[:, None] @ jacobian)[:, 0],
                    jacobian.mT @ hessian @ jacobian + bend(by_point),
                )
                if away.any():  # level it there, so that the search ends with no peak
                    free = (away == 0) | (away * gradient < -1e-3)
                    gradient, hessian = gradient * free, hessian * _outer(free)
                return value, gradient, hessian

            return evaluate

        with ignore_float_errors():
            found = maximize(charted, self.coordinates(start), bounded, **options)
            param_vector, jacobian, *_ = self.expanded(found.param_vector)
            sound = np.isfinite(jacobian).all(axis=(1, 2)) & (np.abs(np.linalg.det(jacobian)) > 1e-200)
            inverse = np.linalg.inv(np.where(sound[:, None, None], jacobian, np.eye(len(bounded))))
            param_vector = np.where(np.isfinite(found.value)[:, None], param_vector, start)
            return replace(found, param_vector=param_vector, information=inverse.mT @ found.information @ inverse)


def _outer(rows: np.ndarray) -> np.ndarray:
    return rows[:, :, None] * rows[:, None]
