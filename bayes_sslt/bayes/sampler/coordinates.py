"""The coordinates in which a posterior is sampled, chosen so that it is nearly normal and uncorrelated.

A *position* is a vector of these coordinates. It is mapped to the prior's unconstrained values, called `free`, which
have the same length and order. The position 0 is a rough guess at the posterior's centre. The map has five steps:

1. Skewed coordinates pass through a `MonotoneMap`.
2. Each *contrast*, meaning a slope or the log ratio of two steps' scales, is ``sinh`` of its coordinate. That shortens
   its long tails.
3. Each log Weibull shape comes from the coordinate ``log(β·g)`` of `optimize.hazard_coordinates`.
4. If a family's shape is not a power of its Weibull shape β, it is found from β by another `MonotoneMap`.
5. Each cause's overall scale comes from the log of its total cumulative hazard, as in `optimize.hazard_coordinates`.
   For a Weibull life, that is independent of the other parameters under the likelihood.

Every step has an exact Jacobian, so a poor choice of coordinates slows the sampler but does not bias it.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.priors.ties import as_weibulls
from bayes_sslt.bayes.sampler.monotone_map import MonotoneMap
from bayes_sslt.bayes.target import Target
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.hazard_coordinates import ReferenceUnits, exposure_gap, scale_shift, subtract_log_gap

_LOG_LEAST_SHAPE = -2.3  # below a Weibull shape of about 0.1, the tail of a cause with no failure narrows with it


class ScaleDirection(NamedTuple):
    """The change in `free` that adds 1 to a cause's log scales, and the index of the coordinate that sets its size."""

    coordinate: int
    direction: np.ndarray


@dataclass(frozen=True)
class DataConstants:
    """The constants of the map that depend on the data. Every array has the tests on its first axis.

    Attributes
    ----------
    centre, width, uses_sinh, scales_with_shape : (test, coordinate)
        In step 2, a coordinate y becomes ``centre + width·y``. Where `uses_sinh` is 1, sinh(y) replaces y. Where
        `scales_with_shape` is 1, the width is divided by β.
    log_counts : (test, unit)
        The log of the number of units that each reference unit represents. Only the first reference units have one;
        the rest are failures, which are used for the gap g alone.
    gap_weights : (test, cause, unit), least_gap : (test, cause)
        The arguments of `exposure_gap`.
    gap_coefficients : (test, cause, coordinate)
        The multiple of log g that is subtracted from each coordinate in step 3.
    log_failures : (test, cause)
        The log of the number of failures plus a half, on which the log total hazard is centred.
    no_failure : (test, cause)
        1 if no failure is known to be from the cause, and otherwise 0.
    """

    centre: np.ndarray
    width: np.ndarray
    uses_sinh: np.ndarray
    scales_with_shape: np.ndarray
    log_counts: np.ndarray
    gap_weights: np.ndarray
    least_gap: np.ndarray
    gap_coefficients: np.ndarray
    log_failures: np.ndarray
    no_failure: np.ndarray

    def __getitem__(self, tests: np.ndarray) -> "DataConstants":
        return DataConstants(*(array[tests] for array in vars(self).values()))


@dataclass(frozen=True)
class SamplerCoordinates:
    """The map from positions to a prior's unconstrained values, for a batch of tests. `coordinates_for` builds one.

    Attributes
    ----------
    parameters
        Those of the test to whose data the coordinates are adapted.
    scale_directions
        By cause. A cause without one skips step 5.
    is_shape : (coordinate,)
        True for each shape.
    log_shape_weights : (coordinate, coordinate)
        Column j gives, as a linear function of the coordinates, the log β that divides the width of coordinate j.
    contrast_basis : (coordinate, coordinate)
        Row j is the change in `free` for one unit of coordinate j, after its sinh and its width.
    shape_map
        The map of step 4, if any family needs it.
    reference_units
        Those of each cause.
    normalising_map
        The map of step 1, if any coordinate needs it.
    """

    prior: JointPrior
    parameters: Parameters
    scale_directions: dict[int, ScaleDirection]
    is_shape: np.ndarray
    log_shape_weights: np.ndarray
    contrast_basis: np.ndarray
    shape_map: MonotoneMap | None
    reference_units: list[ReferenceUnits]
    constants: DataConstants
    normalising_map: MonotoneMap | None = None

    def __getitem__(self, tests: np.ndarray) -> "SamplerCoordinates":
        return replace(
            self,
            reference_units=[units[tests] for units in self.reference_units],
            constants=self.constants[tests],
            normalising_map=None if self.normalising_map is None else self.normalising_map[tests],
        )

    def to_free(self, ops: ArrayOps, position: Tensor) -> tuple[Tensor, Tensor]:
        """Return `free` at positions (..., test, coordinate), and the log Jacobian determinant up to a constant."""
        constants, levels, log_jacobian = self.constants, self.parameters.layout.levels, 0.0
        if self.normalising_map:
            position, log_jacobian = self.normalising_map(ops, position)

        free, log_derivative = self._contrasts(ops, position)
        log_jacobian = log_jacobian + log_derivative

        # The exposures are taken with every shape at 0. Then g does not depend on the values that it changes, and so
        # this step has a Jacobian determinant of 1.
        without_shapes = self.prior.level_params(ops, free * ~self.is_shape, self.parameters)
        # Each cause's block of the per-level parameters begins with its log scale at each level.
        log_exposures = [
            units.log_exposures(ops, without_shapes[..., block.start : block.start + levels])[0]
            for units, block in zip(self.reference_units, self.parameters.blocks, strict=True)
        ]
        for cause, log_exposure in enumerate(log_exposures):
            gap = exposure_gap(log_exposure, constants.gap_weights[:, cause], constants.least_gap[:, cause, None])
            free = subtract_log_gap(ops, free, gap, constants.gap_coefficients[:, cause])

        if self.shape_map:
            free, log_derivative = self.shape_map(ops, free)
            log_jacobian = log_jacobian + log_derivative

        with_shapes = self.prior.level_params(ops, free, self.parameters)
        weibull_log_scales, weibull_log_shapes = as_weibulls(ops, self.parameters, with_shapes)
        for cause, (index, direction) in self.scale_directions.items():
            # The shapes also move the scale: that of the matching Weibull, and the model's own under a prior on B10.
            first_scale = self.parameters.blocks[cause].start
            from_shapes = (with_shapes - without_shapes)[..., first_scale, None] + weibull_log_scales[..., cause, None]
            log_exposure = log_exposures[cause][..., : constants.log_counts.shape[1]] - from_shapes
            log_shape = weibull_log_shapes[..., cause, None]
            log_hazard, log_derivative = self._log_total_hazard(ops, cause, position[..., index, None], log_shape)
            free = free + scale_shift(ops, log_exposure, constants.log_counts, log_shape, log_hazard) * direction
            log_jacobian = log_jacobian + (log_derivative - log_shape)[..., 0]
        return free, log_jacobian

    def _contrasts(self, ops: ArrayOps, position: Tensor) -> tuple[Tensor, Tensor]:
        """Apply step 2, which leaves every overall log scale at 0. Also return its log Jacobian, up to a constant."""
        constants = self.constants
        growing, decaying = ops.exp(position * constants.uses_sinh), ops.exp(-position * constants.uses_sinh)
        stretched = (growing - decaying) / 2 + position * (1 - constants.uses_sinh)  # sinh(y), or else y
        log_factor = -ops.weighted(position + constants.centre, self.log_shape_weights) * constants.scales_with_shape
        deviations = stretched * ops.exp(log_factor) * constants.width
        log_jacobian = (ops.log(growing + decaying) + log_factor).sum(axis=-1)
        return ops.weighted(deviations, self.contrast_basis) + constants.centre, log_jacobian

    def _log_total_hazard(
        self, ops: ArrayOps, cause: int, coordinate: Tensor, log_shape: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the log total cumulative hazard that a cause's scale coordinate y stands for, and its log derivative.

        It is ``log_failures + y``. A cause with no failure has only an upper limit on its hazard, and below that a tail
        as wide as the prior. For such a cause ``w·exp(−y)`` is subtracted to stretch that tail, with w about 1 + β.
        """
        no_failure = self.constants.no_failure[:, cause, None]
        log_tail_width = ops.softplus(log_shape) - ops.softplus(_LOG_LEAST_SHAPE - log_shape)
        tail = ops.exp((log_tail_width - coordinate) * no_failure) * no_failure
        return coordinate - tail + self.constants.log_failures[:, cause, None], ops.log1p(tail)

    def log_density(self, target: Target, ops: ArrayOps, position: Tensor) -> Tensor:
        """Return the log posterior density of positions, including the Jacobian."""
        with ignore_float_errors():
            free, log_jacobian = self.to_free(ops, position)
            return target.log_density(free, ops) + log_jacobian

    def at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate `to_free` on NumPy arrays."""
        with ignore_float_errors():
            return self.to_free(NUMPY, position)

    def with_normalising_map(self, target: Target) -> "SamplerCoordinates":
        """Add step 1, fitted to the posterior, for each coordinate that may have a long tail or a steep edge."""
        shapes_without_gap = self.is_shape & (self.parameters.model.history == "failure_rate")
        skewed = (self.constants.uses_sinh > 0) | shapes_without_gap
        for cause, (index, _) in self.scale_directions.items():
            skewed[:, index] = self.constants.no_failure[:, cause]
        if not skewed.any():
            return self
        return replace(self, normalising_map=MonotoneMap.fitted(partial(self.log_density, target, NUMPY), skewed))
