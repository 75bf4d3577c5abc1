"""The coordinates in which a posterior is sampled: those that its data fix, each nearly apart from the others.

In the prior's own coordinates, a step test's posterior is a thin, bent ridge. Three changes straighten it:

- A cause's scale gives way to the log of the failures expected of it, ``log Σ units (W/η)^β``, where W is a
  unit's exposure when it left the test. For a Weibull life that is independent of all else.
- Its log shape gives way to ``log(β·g)``, where g is how far its failures lie before the end in log exposure.
- A slope, or one step's scale against another's, is ``sinh`` of the sampler's value, which draws in a long tail.

A few units stand in for all. Each change has an exact Jacobian, so a poor choice costs speed and never accuracy.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.priors.ties import as_weibulls
from bayes_sslt.bayes.sampler.warp import Warp
from bayes_sslt.bayes.target import Target
from bayes_sslt.model.parameters import Parameters


@dataclass(frozen=True)
class Landmarks:
    """What the coordinates take from each test. Every array has the tests on its first axis.

    Attributes
    ----------
    centre, width, bent, follows : (test, slot)
        A slot lies ``width·y / β^follows`` from its centre, with ``sinh(y)`` for y if it is `bent`.
    dwell : (test, cause, level, unit)
        Of the units that stand in for all, and then of those that stand in for a cause's failures.
    log_units : (test, unit)
        The log of the number that each of the former stands for.
    lead : (test, cause, unit), least_lead : (test, cause)
        The weights that make g of the log exposures, and what is added to keep it from vanishing.
    shear : (test, cause, slot)
        How far each slot moves with log g.
    log_failures, unseen : (test, cause)
        The log of the count, and 1 if no failure is known to be of the cause.
    """

    centre: np.ndarray
    width: np.ndarray
    bent: np.ndarray
    follows: np.ndarray
    dwell: np.ndarray
    log_units: np.ndarray
    lead: np.ndarray
    least_lead: np.ndarray
    shear: np.ndarray
    log_failures: np.ndarray
    unseen: np.ndarray


@dataclass(frozen=True)
class Geometry:
    """The map from the sampler's positions to a prior's unconstrained values, for a batch of tests.

    A *slot* is a place in either vector. The position 0 is a rough guess at the posterior's centre.

    Attributes
    ----------
    parameters
        Those of the test whose data shape the coordinates.
    lifts
        For each cause whose scale gives way: its slot, and the direction that lengthens its life at every stress.
    shapes : (slot,)
        True for each slot of a family's parameter.
    steepens, mixing : (slot, slot)
        How one slot moves the log shape that another follows, and how each moves the unconstrained values.
    from_weibull
        For a family whose Weibull shape is no power of its own: from the log of the former to its slot.
    warp
        Applied to the sampler's positions first.
    """

    prior: JointPrior
    parameters: Parameters
    lifts: dict[int, tuple[int, np.ndarray]]
    shapes: np.ndarray
    steepens: np.ndarray
    mixing: np.ndarray
    from_weibull: Warp | None
    marks: Landmarks
    warp: Warp | None = None

    def __getitem__(self, tests: np.ndarray) -> "Geometry":
        own = Landmarks(*(array[tests] for array in vars(self.marks).values()))
        return replace(self, marks=own, warp=self.warp and self.warp[tests])

    def free(self, ops: ArrayOps, position: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values at positions (..., test, slot), and the log of the Jacobian up to a constant."""
        position, log_jacobian = self.warp(ops, position) if self.warp else (position, 0.0)
        free, log_stretch = self._contrasts(ops, position)
        log_jacobian = log_jacobian + log_stretch

        # With the shapes left out, g does not depend on the slots that it moves, and so that has no Jacobian.
        before = self.prior.level_params(ops, free * ~self.shapes, self.parameters)
        log_exposures = [self._log_exposures(ops, before, cause) for cause in range(len(self.parameters.causes))]
        for cause, log_exposure in enumerate(log_exposures):
            g = (log_exposure * self.marks.lead[:, cause]).sum(axis=-1, keepdims=True)
            free = free - ops.log(g + self.marks.least_lead[:, cause, None]) * self.marks.shear[:, cause]
        if self.from_weibull:
            free, log_stretch = self.from_weibull(ops, free)
            log_jacobian = log_jacobian + log_stretch

        after = self.prior.level_params(ops, free, self.parameters)
        locations, log_shapes = as_weibulls(ops, self.parameters, after)
        for cause, (slot, direction) in self.lifts.items():
            own, first = (..., slice(cause, cause + 1)), self.parameters.blocks[cause].start
            longer = (after - before)[..., first, None] + locations[own]  # a prior on B10 moves life with the shape
            lift, log_stretch = self._lift(
                ops, cause, position[..., slot, None], log_exposures[cause], longer, log_shapes[own]
            )
            free, log_jacobian = free + lift * direction, log_jacobian + log_stretch[..., 0]
        return free, log_jacobian

    def _contrasts(self, ops: ArrayOps, position: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values with every lift at 0 and the shapes not yet sheared, and the log of the Jacobian."""
        marks = self.marks
        rise, fall = ops.exp(position * marks.bent), ops.exp(-position * marks.bent)
        log_stretch = -ops.weighted(position + marks.centre, self.steepens) * marks.follows
        apart = ((rise - fall) / 2 + position * (1 - marks.bent)) * ops.exp(log_stretch) * marks.width
        return ops.weighted(apart, self.mixing) + marks.centre, (ops.log(rise + fall) + log_stretch).sum(axis=-1)

    def _log_exposures(self, ops: ArrayOps, level_params: Tensor, cause: int) -> Tensor:
        """``log Σ dwell / scale`` of the units that stand in, scaled on the way so that no rate overflows."""
        dwell, first = self.marks.dwell[:, cause], self.parameters.blocks[cause].start
        most = dwell.max(axis=-1)
        terms = -level_params[..., first : first + dwell.shape[1]] + np.where(most > 0, np.log(most), -1e30)
        total = ops.log_sum_exp(terms)[..., None]
        return total + ops.log(ops.weighted(ops.exp(terms - total), dwell / (most + (most == 0))[..., None]) + 1e-290)

    def _lift(
        self, ops: ArrayOps, cause: int, y: Tensor, log_exposure: Tensor, longer: Tensor, log_shape: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the change in log life that leaves ``failures·exp(y)`` expected, and the log of its slope in y."""
        marks = self.marks
        log_hazards = (log_exposure[..., : marks.log_units.shape[1]] - longer) * ops.exp(log_shape)
        # With no failure the expected number has only an upper limit. Below it lies a tail as wide as the prior.
        unseen, log_width = marks.unseen[:, cause, None], ops.softplus(log_shape) - ops.softplus(-2.3 - log_shape)
        tail = ops.exp((log_width - y) * unseen) * unseen
        excess = ops.log_sum_exp(log_hazards + marks.log_units)[..., None] - (
            y - tail + marks.log_failures[:, cause, None]
        )
        return excess * ops.exp(-log_shape), ops.log1p(tail) - log_shape

    def log_density(self, target: Target, ops: ArrayOps, position: Tensor) -> Tensor:
        """Return a target's log density of positions."""
        with ignore_float_errors():
            free, log_jacobian = self.free(ops, position)
            return target.log_density(free, ops) + log_jacobian

    def at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `free` on arrays."""
        with ignore_float_errors():
            return self.free(NUMPY, position)

    def warped(self, target: Target) -> "Geometry":
        """Return these coordinates with a `warp` for each that may have a long tail or a wall."""
        unsheared = self.shapes & (self.parameters.model.history == "failure_rate")
        skewed = (self.marks.bent > 0) | unsheared
        for cause, (slot, _) in self.lifts.items():
            skewed[:, slot] = self.marks.unseen[:, cause]
        if not skewed.any():
            return self
        return replace(self, warp=Warp.fitted(partial(self.log_density, target, NUMPY), skewed))
