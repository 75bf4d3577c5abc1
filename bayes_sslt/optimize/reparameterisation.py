"""Newton's method in the coordinates of `hazard_coordinates`, where the log-likelihood is nearly quadratic.

The search uses two reference units for each cause: an early failure and a late unit. With W their exposures and β the
cause's Weibull shape:

- the overall log scale is replaced by ``β·log W_late``, the log cumulative hazard of the late unit;
- the log shape is replaced by ``log(β·g)``, with the gap ``g = log(W_late / W_early)``.

Slopes, and the ratios between the scales of steps, are unchanged. This module adds what Newton's method needs: the
first and second derivatives of the map, in closed form.

A *test* is one life test: one data set, real or simulated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import Derivatives
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.cause_indices import CauseIndices, cause_indices
from bayes_sslt.optimize.hazard_coordinates import (
    LEAST_EXPOSURE,
    RankedUnits,
    ReferenceUnits,
    exposure_gap,
    log_total_hazard,
    scale_shift,
    subtract_log_gap,
)
from bayes_sslt.optimize.newton import Maxima, Objective, maximize

EARLY_RANK, LATE_RANK = 0.2, 0.85  # the ranks of the two reference units, as fractions of the sample in time order
_FALLBACK_EARLY_TIME = 0.9  # as a fraction of the late time, for a cause with no failure before that
_GROUP_BASE_WEIGHT = 0.01  # added to a group's failures, so that the weights are not all 0

_GAP_WEIGHTS = np.array([-1.0, 1.0])  # (early, late)
_LOG_COUNTS = np.zeros(1)  # the late unit represents only itself
_LEAST_GAP = 1e-15  # keeps log g finite
# A shape diverges as g shrinks to 0. Below this fraction of its value without acceleration, g is mostly rounding error.
_DIVERGED_GAP = 1e-7
_LEAST_RETURNING_GRADIENT = 1e-3  # a diverged coordinate is released if the gradient leads back by more than this


def shape_too_large(parameters: Parameters, param_vector: np.ndarray) -> np.ndarray:
    """Flag each parameter vector (test, parameter) with a shape so large that rounding error may stop a search."""
    log_shapes = [cause.log_weibull_shape(param_vector)[:, 0] for cause in cause_indices(parameters)]
    largest = np.max([np.zeros(len(param_vector)), *log_shapes], axis=0)
    return largest > -np.log(100 * _DIVERGED_GAP)


def needs_reparameterisation(parameters: Parameters) -> bool:
    """Tell whether the likelihood has a curved ridge, so that reparameterising saves more time than it takes."""
    return parameters.layout.levels > 1 and any(cause.replaces_shape for cause in cause_indices(parameters))


def _reference_dwell(parameters: Parameters, records: Records) -> np.ndarray:
    """Return, as an array (test, cause, level, 2), the time that each reference unit spent at each level."""
    ranked = RankedUnits(parameters.layout, records)
    exit_times, units = ranked.exit_times(np.array([LATE_RANK]))
    failure_times, failures = ranked.failure_times(np.array([EARLY_RANK, LATE_RANK]))

    # If most units are withdrawn before the failures, a late failure is later than a late exit.
    late = np.maximum(exit_times[..., 0], failure_times[..., 1])
    early = failure_times[..., 0]
    has_early_failure = (early < late) & (failures > 0)
    early = np.where(has_early_failure, early, _FALLBACK_EARLY_TIME * late)
    dwell = ranked.dwell(np.stack([early, late], axis=-1))  # (test, cause, level, group, 2)

    # Average over the groups of units with different stress profiles, weighting each by its failures.
    weights = failures + _GROUP_BASE_WEIGHT * (units > 0)
    total_weight = failures.sum(axis=-1) + _GROUP_BASE_WEIGHT * parameters.layout.groups
    return np.einsum("tcg,tclgu->tclu", weights, dwell) / total_weight[..., None, None]


class _CauseTerms(NamedTuple):
    """The intermediate results of the map for one cause, which its derivatives reuse."""

    level_shares: np.ndarray  # (test, level), from `ReferenceUnits.log_exposures`
    gap: np.ndarray | None  # (test, 1); None unless the cause replaces a shape
    log_shape: np.ndarray  # (test, 1): log β


class MapDerivatives(NamedTuple):
    """The parameter vectors at some coordinates, and their derivatives with respect to the coordinates.

    Attributes
    ----------
    param_vector : (test, parameter)
    jacobian : (test, parameter, coordinate)
    hessian_terms
        Pairs of a direction (parameter,) and a matrix (test, coordinate, coordinate). The Hessian of parameter i is
        ``Σ direction[i]·matrix``.
    divergence : (test, coordinate)
        Where a shape has diverged, the direction in which it would grow further. Otherwise 0.
    """

    param_vector: np.ndarray
    jacobian: np.ndarray
    hessian_terms: list[tuple[np.ndarray, np.ndarray]]
    divergence: np.ndarray

    def chain_rule(self, gradient: np.ndarray, hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert a function's gradient g and Hessian H from parameters θ to coordinates.

        The results are ``Jᵀg`` and ``JᵀHJ + Σ_i g_i·∇²θ_i``.
        """
        curvature = sum((gradient @ direction)[:, None, None] * matrix for direction, matrix in self.hessian_terms)
        return (gradient[:, None] @ self.jacobian)[:, 0], self.jacobian.mT @ hessian @ self.jacobian + curvature


@dataclass(frozen=True)
class Reparameterisation:
    """The map between the search's coordinates and parameter vectors, for a batch of tests.

    Attributes
    ----------
    causes
        The causes that are reparameterised.
    units
        The reference units of each of them.
    diverged_gaps : (test, cause of the model)
        The gap below which a shape counts as having diverged.
    """

    causes: list[CauseIndices]
    units: list[ReferenceUnits]
    diverged_gaps: np.ndarray

    @classmethod
    def of(cls, parameters: Parameters, records: Records) -> "Reparameterisation":
        """Choose the reference units of each test."""
        causes, dwell = cause_indices(parameters), _reference_dwell(parameters, records)
        times = np.einsum("tclu->tcu", dwell)
        with ignore_float_errors():
            diverged_gaps = _DIVERGED_GAP * np.log(times[..., 1] / times[..., 0])
        return cls(causes, [ReferenceUnits.of(dwell[:, cause.cause]) for cause in causes], diverged_gaps)

    def __getitem__(self, tests: Any) -> "Reparameterisation":
        if len(self.diverged_gaps) == 1:  # a single test broadcasts against any number of searches
            return self
        return Reparameterisation(self.causes, [units[tests] for units in self.units], self.diverged_gaps[tests])

    def log_exposures(self, param_vector: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return `ReferenceUnits.log_exposures` for each of `causes`, with its overall log scale taken as 0."""
        return [
            units.log_exposures(NUMPY, param_vector @ cause.contrasts.T + cause.offset)
            for cause, units in zip(self.causes, self.units, strict=True)
        ]

    def at_unit_scale(self, param_vector: np.ndarray) -> np.ndarray:
        """Move parameter vectors along each scale direction until that cause's overall log scale is 0."""
        shifts = (param_vector[:, cause.scale_index, None] * cause.scale_direction for cause in self.causes)
        return param_vector - sum(shifts)

    def to_coordinates(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the coordinates of parameter vectors (test, parameter)."""
        coordinates = self.at_unit_scale(param_vector)
        for cause, (log_exposures, _) in zip(self.causes, self.log_exposures(coordinates), strict=True):
            scale, shape = np.s_[:, cause.scale_index, None], np.s_[:, cause.shape_index, None]
            log_late = log_exposures[:, 1:] - param_vector[scale]
            coordinates[scale] = log_total_hazard(NUMPY, log_late, _LOG_COUNTS, cause.log_weibull_shape(param_vector))
            if cause.replaces_shape:
                gap = exposure_gap(log_exposures, _GAP_WEIGHTS, _LEAST_GAP)
                coordinates[shape] = subtract_log_gap(NUMPY, coordinates[shape], gap, -cause.shape_power)
        return coordinates

    def to_parameters(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the parameter vectors at coordinates (test, coordinate)."""
        return self._map(coordinates)[0]

    def _map(self, coordinates: np.ndarray) -> tuple[np.ndarray, list[_CauseTerms]]:
        param_vector, terms = coordinates.copy(), []
        for cause, (log_exposures, level_shares) in zip(self.causes, self.log_exposures(coordinates), strict=True):
            scale, shape = np.s_[:, cause.scale_index, None], np.s_[:, cause.shape_index, None]
            gap = None
            if cause.replaces_shape:
                gap = exposure_gap(log_exposures, _GAP_WEIGHTS, _LEAST_GAP)
                param_vector[shape] = subtract_log_gap(NUMPY, param_vector[shape], gap, cause.shape_power)
            log_shape = cause.log_weibull_shape(param_vector)
            shift = scale_shift(NUMPY, log_exposures[:, 1:], _LOG_COUNTS, log_shape, coordinates[scale])
            param_vector[scale] = 0
            param_vector += shift * cause.scale_direction
            terms.append(_CauseTerms(level_shares, gap, log_shape))
        return param_vector, terms

    def derivatives(self, coordinates: np.ndarray) -> MapDerivatives:
        """Return `to_parameters` with its first and second derivatives."""
        param_vector, all_terms = self._map(coordinates)
        identity = np.eye(coordinates.shape[1])
        jacobian = np.repeat(identity[None], len(coordinates), axis=0)
        divergence = np.zeros(coordinates.shape)
        hessian_terms: list[tuple[np.ndarray, np.ndarray]] = []
        shape_hessians: dict[int | None, np.ndarray] = {}  # by the shape's index, which causes may share
        for cause, units, terms in zip(self.causes, self.units, all_terms, strict=True):
            gradients, hessians = _log_exposure_derivatives(cause, units, terms.level_shares)

            if terms.gap is not None:  # log shape = coordinate − power·log g
                log_gap_gradient = (gradients[:, 1] - gradients[:, 0]) / terms.gap
                log_gap_hessian = (hessians[:, 1] - hessians[:, 0]) / terms.gap[..., None] - _outer(log_gap_gradient)
                jacobian[:, cause.shape_index] -= cause.shape_power * log_gap_gradient
                shape_hessians[cause.shape_index] = -cause.shape_power * log_gap_hessian
                hessian_terms.append((identity[cause.shape_index], shape_hessians[cause.shape_index]))
                divergence -= log_gap_gradient * (terms.gap < self.diverged_gaps[:, cause.cause, None])

            # shift along the scale direction = log W_late − coordinate / β
            shift_gradient, shift_hessian = gradients[:, 1], hessians[:, 1]
            inverse_shape = np.exp(-terms.log_shape)
            if cause.shape_power:
                log_shape_gradient = cause.shape_power * jacobian[:, cause.shape_index]
                log_shape_hessian = cause.shape_power * shape_hessians.get(cause.shape_index, 0.0)
                quotient = coordinates[:, cause.scale_index, None] * inverse_shape
                shift_gradient = shift_gradient + quotient * log_shape_gradient
                shift_hessian = shift_hessian + quotient[..., None] * (log_shape_hessian - _outer(log_shape_gradient))
                mixed = inverse_shape * log_shape_gradient
                shift_hessian[:, cause.scale_index] += mixed
                shift_hessian[:, :, cause.scale_index] += mixed
            shift_gradient[:, cause.scale_index] -= inverse_shape[:, 0]
            jacobian[:, cause.scale_index] = 0
            for index in cause.scale_direction.nonzero()[0]:
                jacobian[:, index] += cause.scale_direction[index] * shift_gradient
            hessian_terms.append((cause.scale_direction, shift_hessian))
        return MapDerivatives(param_vector, jacobian, hessian_terms, divergence)

    def step_back_from_divergence(self, param_vector: np.ndarray) -> np.ndarray:
        """Move each parameter vector whose shape has diverged one unit back along the likelihood's ridge."""
        coordinates = self.to_coordinates(param_vector)
        divergence = self.derivatives(coordinates).divergence
        return self.to_parameters(coordinates - np.sign(divergence.round(3)))

    def maximize(self, objective: Objective, start: np.ndarray, bounded: np.ndarray, **options: Any) -> Maxima:
        """Run `newton.maximize`, with its `options`, in these coordinates.

        The objective, `start` and the results are in terms of parameters, but the option `held` flags the coordinates
        to keep fixed. `bounded` flags the parameters that must be ≥ 0.
        """
        if not self.causes:
            return maximize(objective, start, bounded, **options)

        def reparameterised(problems: np.ndarray) -> Callable[[np.ndarray], Derivatives]:
            return self[problems]._in_coordinates(objective(problems))

        with ignore_float_errors():
            maxima = maximize(reparameterised, self.to_coordinates(start), bounded, **options)
            param_vector, jacobian, *_ = self.derivatives(maxima.param_vector)
            invertible = np.isfinite(jacobian).all(axis=(1, 2)) & (np.abs(np.linalg.det(jacobian)) > 1e-200)
            inverse = np.linalg.inv(np.where(invertible[:, None, None], jacobian, np.eye(len(bounded))))
            param_vector = np.where(np.isfinite(maxima.value)[:, None], param_vector, start)
            return replace(maxima, param_vector=param_vector, information=inverse.mT @ maxima.information @ inverse)

    def _in_coordinates(self, function: Callable[[np.ndarray], Derivatives]) -> Callable[[np.ndarray], Derivatives]:
        """Turn a function of parameter vectors, with its derivatives, into a function of coordinates."""

        def evaluate(coordinates: np.ndarray) -> Derivatives:
            mapped = self.derivatives(coordinates)
            value, gradient, hessian = function(mapped.param_vector)
            gradient, hessian = mapped.chain_rule(gradient, hessian)
            if mapped.divergence.any():
                # Make the function flat in the diverging coordinates, so that the search stops without converging.
                returning = mapped.divergence * gradient < -_LEAST_RETURNING_GRADIENT
                movable = (mapped.divergence == 0) | returning
                gradient, hessian = gradient * movable, hessian * _outer(movable)
            return value, gradient, hessian

        return evaluate


def _log_exposure_derivatives(
    cause: CauseIndices, units: ReferenceUnits, level_shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient (test, 2, coordinate) and the Hessian (test, 2, coordinate, coordinate) of log W.

    Weight each level by its share of a unit's exposure W. Then the gradient is minus the mean of the levels' contrasts,
    and the Hessian is their covariance.
    """
    tests, (levels, size) = len(level_shares), cause.contrasts.shape
    exposures = np.multiply(units.relative_dwell.mT, level_shares[:, None] + LEAST_EXPOSURE, order="C")
    exposures = exposures.reshape(2 * tests, levels)
    weights = exposures / np.einsum("ul->u", exposures)[:, None]
    gradients = -weights @ cause.contrasts
    hessians = (weights @ cause.contrast_products).reshape(-1, size, size) - _outer(gradients)
    return gradients.reshape(tests, 2, size), hessians.reshape(tests, 2, size, size)


def _outer(rows: np.ndarray) -> np.ndarray:
    """Return the outer product of each row with itself."""
    return rows[:, :, None] * rows[:, None]
