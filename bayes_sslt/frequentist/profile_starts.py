"""The parameter vectors from which profile searches start.

A likelihood region can have several branches, and several separate pieces. A search from the estimate alone would
miss them, so searches also start from other local maxima and from promising places on the likelihood's ridges. A
*ridge* is the curve of best fits as one slope of the life-stress model is varied; see `optimize.ridge`. For *drop*
and *root*, see `profile_search`.

A *test* is one life test: one data set, real or simulated. A quantity's *link* is the transform that makes it
unbounded, such as the log. An axis `size` runs over the free parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_sslt.numerics.links import IDENTITY
from bayes_sslt.optimize.modes import Modes, Part
from bayes_sslt.optimize.newton import Maxima, solve_definite, with_identity_at
from bayes_sslt.optimize.ridge import GRID_SIZE, local_maxima
from bayes_sslt.optimize.start import starting_values
from bayes_sslt.results.quantities import Quantity

_SAME_MODE_DISTANCE = 0.01  # two local maxima are the same unless some parameter differs by more than this
_TOWARDS_PLATEAU = np.array([0.0, 0.03, 0.1, 0.3])  # shares of the way from the starting values to the best fit
CAUTIOUS_STEP = 0.25  # away from the estimate, this share of a standard error or of a scale is a safe step


class Starts(NamedTuple):
    """Starts of profile searches. Each array has a row for each start.

    Attributes
    ----------
    limit_index
        The confidence limit that is sought from it.
    value, standard_error, scale
        Of that limit's quantity at `param_vector`; see `measure`.
    """

    limit_index: np.ndarray
    param_vector: np.ndarray
    value: np.ndarray
    standard_error: np.ndarray
    scale: np.ndarray

    @classmethod
    def joined(cls, groups: Sequence["Starts"]) -> "Starts":
        """Concatenate several groups of starts."""
        return cls(*map(np.concatenate, zip(*groups, strict=True)))


def measure(quantity: Quantity, param_vectors: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return, as an array (3, vector), a quantity's value on its link, its standard error, and its scale.

    The standard error is the delta method's √(∇gᵀ·Σ·∇g), or NaN if that is not positive. The *scale* is a change that
    is large whatever the data. It is 1 on a link such as the log, |∇g| for a quantity in units of its own, and 0 for
    one that no parameter moves.
    """
    gradient = quantity.gradient(param_vectors)
    error = np.sqrt(np.vecdot(gradient, (covariances @ gradient[..., None])[..., 0]))
    gradient_norm = np.linalg.norm(gradient, axis=1)
    scale = gradient_norm if quantity.link is IDENTITY else np.sign(gradient_norm)
    return np.array([quantity.linked(param_vectors), np.where(error > 0, error, np.nan), scale])


def covariance_at_estimates(modes: Modes) -> np.ndarray:
    """Return, as an array (test, size, size), the inverse information.

    It is 0 for a factor of the likelihood that is not concave.
    """
    covariance = np.zeros(modes.best.information.shape)
    for part in modes.parts:
        covariance[:, part.columns, part.columns] = np.nan_to_num(_inverse_information(part.best))
    return covariance


def _inverse_information(maxima: Maxima) -> np.ndarray:
    """Return the covariance of the parameters that were not held fixed; NaN where the likelihood is not concave."""
    identity_of_free = np.eye(maxima.held.shape[1]) * ~maxima.held[:, None]
    inverse, definite = solve_definite(with_identity_at(maxima.information, maxima.held), identity_of_free)
    return np.where(definite[:, None, None], inverse, np.nan)


def starts_from_modes(
    modes: Modes,
    quantities: Sequence[Quantity],
    quantity_index: np.ndarray,
    tests: np.ndarray,
    roots: np.ndarray,
    covariance: np.ndarray,
) -> list[Starts]:
    """Return the starts at the estimates, and at the other places in the region that the search for them visited.

    The arguments are those of `profile.region_ends`, and `covariance_at_estimates`.
    """
    best = modes.best
    largest_drop = np.nanmax(roots**2, initial=0) / 2
    all_candidates = [group for part in modes.parts for group in _candidates(modes, part, covariance, largest_drop)]
    starts = []
    for index in np.unique(quantity_index):
        quantity = quantities[index]
        limits = np.flatnonzero(quantity_index == index)
        their_tests = tests[limits]
        value, error, scale = measure(quantity, best.param_vector, covariance)[:, their_tests]
        error[~best.converged[their_tests]] = np.nan
        at_estimate = Starts(limits, best.param_vector[their_tests], value, error, scale)
        starts.append(at_estimate)
        starts += [group.starts(quantity, their_tests, roots[limits], at_estimate) for group in all_candidates]
    return starts


@dataclass(frozen=True)
class _Candidates:
    """A group of parameter vectors, other than the estimates, from which searches might start.

    Attributes
    ----------
    drop : (test, candidate)
        NaN where a test has fewer candidates than others have.
    inside : (test, candidate)
        Whether the drop is small enough for the widest region that is asked for.
    param_vectors, covariances
        One row for each candidate that is `inside`, test by test.
    on_ridges
        Whether a test's candidates lie in order along its ridges, `GRID_SIZE` to each.
    """

    drop: np.ndarray
    inside: np.ndarray
    param_vectors: np.ndarray
    covariances: np.ndarray
    on_ridges: bool

    def starts(self, quantity: Quantity, tests: np.ndarray, roots: np.ndarray, at_estimate: Starts) -> Starts:
        """Choose the candidates worth a search, for some limits of one quantity, each with its test and signed root."""
        measures = np.full((3, *self.inside.shape), np.nan)
        measures[:, self.inside] = measure(quantity, self.param_vectors, self.covariances)
        value, error, scale = measures[:, tests]  # each (limit, candidate)

        # With the slope held fixed, the region is nearly an ellipsoid that extends √(2·unused drop) standard errors.
        unused_drop = roots[:, None] ** 2 / 2 - self.drop[tests]
        predicted_limit = np.copysign(1, roots[:, None]) * value + np.sqrt(2 * unused_drop) * np.nan_to_num(error)
        if self.on_ridges:
            by_ridge = predicted_limit.reshape(len(tests), -1, GRID_SIZE)
            chosen = local_maxima(by_ridge).reshape(predicted_limit.shape)
        else:
            chosen = ~np.isnan(predicted_limit)

        limit, candidate = np.nonzero(chosen)
        row_of_candidate = (np.cumsum(self.inside) - 1).reshape(self.inside.shape)
        param_vectors = self.param_vectors[row_of_candidate[tests[limit], candidate]]
        # A standard error with the slope held fixed can be far too small to serve as a step.
        least_error = CAUTIOUS_STEP * np.fmin(at_estimate.standard_error[limit], scale[chosen])
        step = np.fmax(error[chosen], least_error)
        return Starts(at_estimate.limit_index[limit], param_vectors, value[chosen], step, scale[chosen])


def _candidates(modes: Modes, part: Part, covariance: np.ndarray, largest_drop: float) -> list[_Candidates]:
    """List the groups of candidates for one factor of the likelihood; the other factors stay at their estimates."""
    sources = [(_along_ridges(part), True), (_other_local_maxima(part), False), (_towards_plateau(part), False)]
    groups = []
    for source, on_ridges in sources:
        if source is None:
            continue
        fits, present = source
        tests = np.nonzero(present)[0]
        drop = np.full(present.shape, np.nan)
        drop[present] = np.maximum(part.best.value[tests] - part.likelihood[tests](fits.param_vector), 0)
        kept = drop[present] < largest_drop
        if kept.any():
            covariances = covariance[tests[kept]]
            covariances[:, part.columns, part.columns] = _inverse_information(fits[kept])
            param_vectors = modes.with_part(part, tests[kept], fits.param_vector[kept])
            groups.append(_Candidates(drop, drop < largest_drop, param_vectors, covariances, on_ridges))
    return groups


# Fits listed test by test, with a (test, candidate) table that has one true flag for each; or None if there are none.
_Fits = tuple[Maxima, np.ndarray] | None


def _along_ridges(part: Part) -> _Fits:
    """Return the best fits on a grid of slopes."""
    if part.ridge is None:
        return None
    test_count = len(part.likelihood)
    return part.ridge, np.ones((test_count, len(part.ridge.value) // test_count), bool)


def _other_local_maxima(part: Part) -> _Fits:
    """Return the local maxima that differ from the highest."""
    difference = np.abs(part.searches.param_vector - part.best.param_vector[part.tests]).max(axis=1, initial=0)
    distinct = difference > _SAME_MODE_DISTANCE
    if not distinct.any():
        return None
    by_test = np.flatnonzero(distinct)[np.argsort(part.tests[distinct], kind="stable")]
    counts = np.bincount(part.tests[distinct], minlength=len(part.likelihood))
    return part.searches[by_test], np.arange(counts.max()) < counts[:, None]


def _towards_plateau(part: Part) -> _Fits:
    """Return vectors between the starting values and the best fit, for the tests whose likelihood has no maximum.

    Such a best fit is far out on a plateau, where the likelihood gives a search no direction. These are near its edge.
    """
    no_maximum = ~part.best.converged
    if not no_maximum.any():
        return None
    initial = starting_values(part.likelihood.parameters, part.likelihood.records)[no_maximum, None]
    between = initial + _TOWARDS_PLATEAU[:, None] * (part.best.param_vector[no_maximum, None] - initial)
    present = np.repeat(no_maximum[:, None], len(_TOWARDS_PLATEAU), axis=1)
    return Maxima.unfitted(between.reshape(-1, initial.shape[-1])), present
