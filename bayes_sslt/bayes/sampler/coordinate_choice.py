"""Adapting the sampler's coordinates to a prior and to the data. `coordinates` defines the map and its five steps.

The user may state priors in any view, so the effect of each of the prior's unconstrained values on the model is not
known in advance. It is measured here by finite differences.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale.
β is the shape of the nearest Weibull, and the gap g is defined in `optimize.hazard_coordinates`.
"""

import numpy as np
from scipy import linalg

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.priors.ties import as_weibulls
from bayes_sslt.bayes.sampler.coordinates import DataConstants, SamplerCoordinates, ScaleDirection
from bayes_sslt.bayes.sampler.monotone_map import KNOTS, MonotoneMap
from bayes_sslt.bayes.sampler.reference_units import units_by_rank, units_by_step
from bayes_sslt.bayes.target import Target
from bayes_sslt.experiment.records import Records
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.differences import forward_gradient
from bayes_sslt.optimize.hazard_coordinates import ReferenceUnits, scale_direction
from bayes_sslt.optimize.start import starting_values

_DIFFERENCE_STEP = 1e-3
_NEGLIGIBLE_DERIVATIVE = 1e-8
_LINEARITY_SHIFT = 0.3  # a scale direction must still hold after this is added to every unconstrained value
_CONTRAST_WIDTH = 2.0  # one unit of a contrast's coordinate changes some log scale by about this much
_SHAPE_GRID = np.sinh(np.linspace(-3, 4.5, 60))  # unconstrained values at which the Weibull shape is tabulated


def coordinates_for(target: Target, records: Records, guess: np.ndarray | None = None) -> SamplerCoordinates:
    """Return the sampler's coordinates for a batch of tests.

    If the prior includes an earlier test that had more failures, they are adapted to that test instead. `guess`
    (test, coordinate) holds unconstrained values near each posterior's centre; by default they are from a rough fit.
    """
    prior, parameters = target.prior, target.prior.parameters
    if guess is None:
        # A discrete family starts from one mean life `pooled` over the levels, which is always valid.
        guess = prior.near(starting_values(parameters, records, pooled=parameters.model.discrete))
    for earlier in prior.earlier.tests if prior.earlier else ():
        if _mean_failures(earlier.records) > _mean_failures(records):
            parameters, records = earlier.likelihood.parameters, earlier.records[np.zeros(len(records), int)]
    with ignore_float_errors():
        return _CoordinateBuilder(prior, parameters, records, guess).build().with_normalising_map(target)


def _mean_failures(records: Records) -> float:
    return float(np.vecdot(records.failed, records.count).mean())


class _CoordinateBuilder:
    """Works out the constants of `SamplerCoordinates`.

    Attributes
    ----------
    typical, prior_sd : (coordinate,)
        The median guess over the tests, and the prior's rough standard deviation.
    failures_by_level : (test, level, cause)
        A masked or interval-censored failure counts wherever it may belong.
    failures : (test, cause)
        A masked failure is split evenly between its possible causes.
    is_shape, is_slope, has_default_prior, is_unbounded : (coordinate,)
    scale_jacobian : (coordinate, level, cause), shape_jacobian : (coordinate, cause)
        The derivatives of the log scales and of the log Weibull shapes, at `typical`.
    """

    def __init__(self, prior: JointPrior, parameters: Parameters, records: Records, guess: np.ndarray) -> None:
        self.prior, self.parameters, self.records, self.guess = prior, parameters, records, guess
        self.typical, self.prior_sd = np.median(guess, axis=0), prior.rough_moments[1].copy()
        self.cumulative_exposure = parameters.model.history == "cumulative_exposure"

        self.failures_by_level = records.failures(parameters.layout, include_ambiguous=True)
        count_per_cause = records.count / np.maximum(records.cause.sum(axis=1), 1)
        self.failures = np.vecdot(records.cause, count_per_cause[:, None])

        entries = [coordinate.entry for coordinate in prior.coordinates]
        self.variables = [variable for variable in prior.variables for _ in variable.coordinates]  # by coordinate
        self.is_shape = np.isin([entry.view for entry in entries], parameters.model.family_parameters)
        self.is_slope = np.array([entry.is_slope for entry in entries]) & ~self.is_shape
        self.has_default_prior = np.array([coordinate.default for coordinate in prior.coordinates])
        # A variable's `ends` tell whether its support has a finite lower limit, and a finite upper one.
        self.is_unbounded = np.array(
            [not any(variable.ends) and not variable.is_ordered for variable in self.variables]
        )

        self.scale_jacobian, self.shape_jacobian = self._jacobians(self.typical)
        self.scale_directions = self._scale_directions()

    def build(self) -> SamplerCoordinates:
        """Return the coordinates, without the normalising map of step 1."""
        layout = self.parameters.layout
        scale_indices = [scale.coordinate for scale in self.scale_directions.values()]
        is_overall_scale = np.isin(np.arange(len(self.typical)), scale_indices)
        is_contrast = self.is_unbounded & ~self.is_shape & ~is_overall_scale
        contrast_basis, contrast_effects = self._contrast_basis(is_contrast & self.has_default_prior & ~self.is_slope)
        informed = self._informed_by_data(contrast_effects)  # (test, coordinate)

        # The slopes of several stresses can have a narrow, straight ridge, which sinh would make curved.
        one_of_several_slopes = self.is_slope & (len(self.parameters.relation.terms) > 1)
        uses_sinh = is_contrast & informed & ~one_of_several_slopes
        per_unit_log_scale = 1 / np.maximum(np.abs(self.scale_jacobian).max(axis=(1, 2)), 1e-300)
        contrast_width = np.where(informed, _CONTRAST_WIDTH * per_unit_log_scale, self.prior_sd)
        width = np.where(is_contrast, contrast_width, 1.0) * ~is_overall_scale

        # Under the failure-rate history the data determine β × contrast, so a contrast's width is proportional to 1/β.
        # The same holds for a slope that the data do not inform, if it holds in that slope's prior.
        prior_depends_on_shape = np.array([coordinate.tie is not None for coordinate in self.prior.coordinates])
        scales_with_shape = np.where(
            informed,
            is_contrast & (not self.cumulative_exposure),
            self.is_slope & self.is_unbounded & prior_depends_on_shape,
        )

        centre = self._centre()
        shape_map = self._switch_to_weibull_shapes(centre)
        choose_units = units_by_rank if self.cumulative_exposure else units_by_step
        units = choose_units(layout, self.records)
        constants = DataConstants(
            centre=centre,
            width=width,
            uses_sinh=uses_sinh.astype(float),
            scales_with_shape=scales_with_shape.astype(float),
            log_counts=units.log_counts,
            gap_weights=units.gap_weights,
            least_gap=units.least_gap,
            gap_coefficients=self._gap_coefficients(),
            log_failures=np.log(self.failures + 0.5),
            no_failure=(self.records.failures(layout).sum(axis=1) == 0).astype(float),
        )
        return SamplerCoordinates(
            prior=self.prior,
            parameters=self.parameters,
            scale_directions=self.scale_directions,
            is_shape=self.is_shape,
            log_shape_weights=self._log_shape_weights(contrast_effects),
            contrast_basis=contrast_basis,
            shape_map=shape_map,
            reference_units=[ReferenceUnits.of(dwell) for dwell in units.dwell.swapaxes(0, 1)],
            constants=constants,
        )

    def _log_scales_and_shapes(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log scales (..., level, cause) and the log Weibull shapes (..., cause)."""
        parameters = self.parameters
        level_params = self.prior.level_params(NUMPY, free, parameters)
        # Each cause's block of the per-level parameters begins with its log scale at each level.
        scale_columns = np.array([block.start + np.arange(parameters.layout.levels) for block in parameters.blocks]).T
        return level_params[..., scale_columns], as_weibulls(NUMPY, parameters, level_params)[1]

    def _jacobians(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives of `_log_scales_and_shapes` by forward differences, with the coordinate first.

        Any effect of a shape on the scales is left out, because step 5 of the map cancels it.
        """

        def outputs(shifted: np.ndarray) -> np.ndarray:
            log_scales, log_shapes = self._log_scales_and_shapes(shifted)
            return np.concatenate([log_scales, log_shapes[..., None, :]], axis=-2)

        jacobian = forward_gradient(outputs, free, _DIFFERENCE_STEP)  # (coordinate, level + 1, cause)
        jacobian = np.where(np.abs(jacobian) > _NEGLIGIBLE_DERIVATIVE, jacobian, 0.0)
        return jacobian[:, :-1] * ~self.is_shape[:, None, None], jacobian[:, -1]

    def _scale_directions(self) -> dict[int, ScaleDirection]:
        """Find the causes whose overall scale is replaced by their total hazard, with the direction of each."""
        size, levels, causes = self.scale_jacobian.shape
        elsewhere = self._jacobians(self.typical + _LINEARITY_SHIFT)[0]
        jacobians = [self.scale_jacobian.reshape(size, -1), elsewhere.reshape(size, -1)]
        failures = self.failures_by_level.mean(axis=0)
        directions: dict[int, ScaleDirection] = {}
        for cause in range(causes):
            direction = scale_direction(jacobians, np.tile(np.arange(causes) == cause, levels), tolerance=1e-4)
            if direction is None:
                continue
            moved = np.flatnonzero(direction)
            overlaps_another = any(other.direction[moved].any() for other in directions.values())
            # Each failure adds about 1 to the precision of the log hazard. If the prior gives more, it is the better
            # guide to the posterior, and its own coordinates are kept.
            prior_precision = np.sum((direction / self.prior_sd) ** 2)
            if not overlaps_another and prior_precision < failures[:, cause].sum() + 0.5:
                failures_affected = np.abs(self.scale_jacobian[moved, :, cause]) @ failures[:, cause]
                directions[cause] = ScaleDirection(int(moved[np.argmax(failures_affected)]), direction)
        return directions

    def _contrast_basis(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Recombine the `chosen` coordinates so that each compares one level with the level that has most failures.

        Return the basis (coordinate, coordinate), and the effect of each new coordinate on those comparisons of log
        scales, as an array (coordinate, level, cause).
        """
        causes = np.arange(len(self.parameters.causes))
        baseline_levels = self.failures_by_level.sum(axis=0).argmax(axis=0)
        on_baseline = self.scale_jacobian[:, baseline_levels, causes]
        has_scale_direction = np.isin(causes, list(self.scale_directions))
        effects = self.scale_jacobian - (has_scale_direction * on_baseline)[:, None]

        basis = np.eye(len(chosen))
        chosen_effects = effects[chosen].reshape(chosen.sum(), effects[0].size)
        rank = len(chosen_effects)
        if rank and not self.parameters.model.discrete and np.linalg.matrix_rank(chosen_effects, 1e-4) == rank:
            independent_columns = linalg.qr(chosen_effects, mode="r", pivoting=True)[1][:rank]
            basis[np.ix_(chosen, chosen)] = np.linalg.inv(chosen_effects[:, independent_columns]).round(6)
        return basis, np.tensordot(basis, effects, 1)

    def _informed_by_data(self, contrast_effects: np.ndarray) -> np.ndarray:
        """Flag each coordinate that affects a level that units reached, for a cause that has failures.

        The result is an array (test, coordinate).
        """
        reached = self.records.time_on_test(self.parameters.layout) > 0
        observed = reached[..., None] & (self.failures > 0)[:, None]  # (test, level, cause)
        return np.tensordot(observed.astype(float), np.abs(contrast_effects), ((1, 2), (1, 2))) > 1e-6

    def _log_shape_weights(self, contrast_effects: np.ndarray) -> np.ndarray:
        """Return `SamplerCoordinates.log_shape_weights`: the mean log β of the causes that each coordinate affects."""
        affects = np.abs(contrast_effects).any(axis=1) | np.abs(self.scale_jacobian).any(axis=1)  # (coordinate, cause)
        cause_weights = affects / np.maximum(affects.sum(axis=1, keepdims=True), 1)
        return self.shape_jacobian @ cause_weights.T

    def _gap_coefficients(self) -> np.ndarray:
        """Return each coordinate's posterior regression coefficient on −log g, as an array (test, cause, coordinate).

        With k failures, the likelihood gives log β + log g a variance of about 1/k. If a coordinate has the prior
        variance σ² and moves log β at the rate b, the coefficient is ``k·b / (Σ_causes k·b² + 1/σ²)``. It is near 1/b
        when the data dominate, and near 0 when the prior does.
        """
        rates = self.shape_jacobian.T  # (cause, coordinate)
        if not self.cumulative_exposure:
            return np.zeros((len(self.failures), *rates.shape))
        weighted_rates = self.failures[..., None] * rates
        precision = (weighted_rates * rates).sum(axis=1, keepdims=True) + self.prior_sd**-2
        return weighted_rates / precision

    def _centre(self) -> np.ndarray:
        """Return, as an array (test, coordinate), the guess, with each overall log scale moved to 0.

        A slope that has a default prior and no constraint on its sign is weakly known, and is centred on 0.
        """
        weakly_known = self.is_slope & self.has_default_prior & (not self.parameters.model.monotone)
        centre = np.where(weakly_known, 0.0, self.guess)
        if not self.cumulative_exposure:
            centre = self._with_equal_hazards(centre)
        for index, direction in self.scale_directions.values():
            centre = centre - centre[:, index, None] * direction / direction[index]
        return centre

    def _with_equal_hazards(self, centre: np.ndarray) -> np.ndarray:
        """Refit the scales that have default priors, so that every level's scale is near its time in the test.

        Under the failure-rate history, that makes ``(t/η)^β`` about the same at all levels, whatever the shape. The fit
        is by least squares, weighted by the failures.
        """
        _, starts, ends, levels = self.parameters.layout.steps
        middles = (starts + np.minimum(ends, np.maximum(self.records.time.max(), starts))) / 2
        log_times = np.log(np.bincount(levels, middles) / np.bincount(levels))[:, None]
        root_weights = np.sqrt(self.failures_by_level.mean(axis=0) + 1e-3)
        design = (self.scale_jacobian * root_weights).reshape(len(self.scale_jacobian), -1)
        residuals = (log_times - self._log_scales_and_shapes(centre)[0]) * root_weights
        fitted = centre + residuals.reshape(len(centre), -1) @ np.linalg.pinv(design)
        no_lower_limit = np.array([not variable.ends[0] for variable in self.variables])
        return np.where(self.has_default_prior & ~self.is_shape & no_lower_limit, fitted, centre)

    def _switch_to_weibull_shapes(self, centre: np.ndarray) -> MonotoneMap | None:
        """Use log β as the coordinate of each shape on which it depends non-linearly, and return the map back.

        That is step 4. For those shapes, `centre`, `prior_sd` and `shape_jacobian` are converted in place.
        """
        indices, values_at_knots = [], []
        for index in np.flatnonzero(self.shape_jacobian.any(axis=1)):
            cause = np.abs(self.shape_jacobian[index]).argmax()
            trials = np.tile(self.typical, (len(_SHAPE_GRID), 1))
            trials[:, index] = _SHAPE_GRID
            log_shapes = self._log_scales_and_shapes(trials)[1][:, cause]
            rates = np.diff(log_shapes) / np.diff(_SHAPE_GRID)
            increasing, nonlinear = (rates > 0).all(), np.ptp(rates) > 0.1
            covers_usual_shapes = log_shapes[0] < -3 and log_shapes[-1] > 3
            if increasing and nonlinear and covers_usual_shapes:
                indices.append(index)
                values_at_knots.append(np.interp(KNOTS, log_shapes, _SHAPE_GRID))
                centre[:, index] = np.interp(centre[:, index], _SHAPE_GRID, log_shapes)
                self.prior_sd[index] *= self.shape_jacobian[index, cause]
                self.shape_jacobian[index] /= self.shape_jacobian[index, cause]
        return MonotoneMap.through(np.array(indices), np.array([values_at_knots])) if indices else None
