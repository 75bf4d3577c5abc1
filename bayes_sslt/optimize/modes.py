"""Finding the global maximum of a likelihood, and the other local maxima (modes) that an interval may reach.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale.
A search has *converged* at a strict local maximum. It has *settled* once the log-likelihood stops rising, which also
happens on a plateau.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sslt.errors import SSLTWarning
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.prepared import SPACING, Likelihood, quadrature_warnings
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.optimize.ridge import GRID_SIZE, local_maxima, profile_slopes, slope_grids
from bayes_sslt.optimize.search import has_failures, maximize_locally, search
from bayes_sslt.optimize.start import starting_values
from bayes_sslt.optimize.weibull_ridge import weibull_mode_starts

# A local maximum on a grid is refined if its log-likelihood is within this of the grid's best. The margin is wide
# because the true maximum may lie between two grid values.
_REFINING_MARGIN = 8.0
_EXTRA_STARTS = np.s_[..., 3::5]  # grid values from which to search as well, when a grid is not exhaustive
_SAME_MODE_DISTANCE = 0.01  # searches that end this close in every parameter have found the same mode
_QUADRATURE_TRIES = 5

# Searches are ranked by log-likelihood, with these adjustments.
_FLAT_BONUS = 1e-6  # a supremum at infinity beats a local maximum of equal height, so that no estimate is reported
_UNSETTLED_PENALTY = 1e-4  # for a search that was still rising when it stopped
_LEAST_IMPROVEMENT = 2e-6  # needed to replace the best result so far


@dataclass(frozen=True)
class Part:
    """The search results for one factor of the likelihood: one cause's if it factorises by cause, or else all of it.

    Attributes
    ----------
    columns
        The factor's slice of the full parameter vector.
    likelihood
        The factor itself.
    best
        The highest result for each test.
    known_ridge
        The result of `profile_slopes`, if the search has computed it.
    searches
        The results of all the local searches.
    tests
        The test to which each of those results belongs.
    """

    columns: slice
    likelihood: Likelihood
    best: Maxima
    known_ridge: Maxima | None
    searches: Maxima
    tests: np.ndarray

    @cached_property
    def ridge(self) -> Maxima | None:
        """The profile likelihood over the grids of slopes, or None if the factor has no slope."""
        if self.known_ridge is None and slope_grids(self.likelihood.parameters):
            return profile_slopes(self.likelihood, self.best.param_vector)
        return self.known_ridge

    def __getitem__(self, tests: np.ndarray) -> "Part":
        """Keep some tests, given in rising order."""
        ridge = self.ridge
        if ridge is not None:
            rows_by_test = np.arange(len(ridge.value)).reshape(len(self.best.value), -1)
            ridge = ridge[rows_by_test[tests].ravel()]
        kept = np.isin(self.tests, tests)
        renumbered = np.searchsorted(tests, self.tests[kept])
        return Part(self.columns, self.likelihood[tests], self.best[tests], ridge, self.searches[kept], renumbered)


@dataclass(frozen=True)
class Modes:
    """The local maxima of the likelihood of each test in a batch. Get one from `find_modes`."""

    likelihood: Likelihood
    parts: list[Part]

    def __getitem__(self, tests: np.ndarray) -> "Modes":
        return Modes(self.likelihood[tests], [part[tests] for part in self.parts])

    @cached_property
    def best(self) -> Maxima:
        """The highest result for each test. Where no maximum is attained, its value is still the supremum."""
        return Maxima.joined([part.best for part in self.parts]) if len(self.parts) > 1 else self.parts[0].best

    @property
    def exists(self) -> np.ndarray:
        """For each test, whether there is a maximum-likelihood estimate."""
        return self.best.converged & has_failures(self.likelihood.parameters, self.likelihood.records)

    def with_part(self, part: Part, tests: np.ndarray, part_values: np.ndarray) -> np.ndarray:
        """Return the best parameter vectors of some tests, with one factor's parameters replaced by `part_values`."""
        param_vectors = self.best.param_vector[tests]
        param_vectors[:, part.columns] = part_values
        return param_vectors

    def other_modes(self, largest_drop: float) -> list[tuple[float, np.ndarray, bool]]:
        """List one test's other modes whose log-likelihood is within `largest_drop` of the best, highest first.

        Each item holds the drop in log-likelihood, the parameter vector, and whether it is a strict local maximum
        rather than a plateau.
        """
        modes = list[tuple[float, np.ndarray, bool]]()
        only_test = np.zeros(1, int)
        for part in self.parts:
            seen = [part.best.param_vector[0]]
            for index in np.argsort(-part.searches.value):
                drop = part.best.value[0] - part.searches.value[index]
                if not (part.searches.settled[index] and drop < largest_drop):
                    continue
                values = part.searches.param_vector[index]
                if all(np.abs(values - earlier).max(initial=0) > _SAME_MODE_DISTANCE for earlier in seen):
                    seen.append(values)
                    param_vector = self.with_part(part, only_test, values)[0]
                    modes.append((float(drop), param_vector, part.searches.converged[index]))
        return sorted(modes, key=lambda mode: mode[0])


def find_modes(likelihood: Likelihood, tolerance: float = 1e-7) -> Modes:
    """Profile each test's likelihood over grids of slopes, and run a local search from each maximum on the grids."""
    factors = likelihood.factorised_by_cause or [(slice(None), likelihood)]
    return Modes(likelihood, [_search_factor(columns, factor, tolerance) for columns, factor in factors])


def find_modes_accurately(parameters: Parameters, records: Records) -> tuple[Modes, float, list[SSLTWarning]]:
    """Find one test's modes, halving the spacing of the likelihood's quadrature until its error is negligible.

    Return the modes, the last spacing, and any warnings about the quadrature that remain.
    """
    for spacing in SPACING / 2.0 ** np.arange(_QUADRATURE_TRIES):
        modes = find_modes(Likelihood.of(parameters, records, spacing))
        warnings = quadrature_warnings(modes.likelihood, records, modes.best.param_vector[0], spacing)
        if not (warnings and modes.exists[0]):
            break
    return modes, float(spacing), list(warnings)


def _search_factor(columns: slice, likelihood: Likelihood, tolerance: float) -> Part:
    """Find the modes of one factor, by the shortcut for a Weibull cause where that applies and succeeds."""
    starts = weibull_mode_starts(likelihood)
    if starts is not None:
        maxima = maximize_locally(likelihood, starts, tolerance, near_maximum=True)
        if maxima.converged.all():
            best = maxima[np.argmax(maxima.value, keepdims=True)]
            return Part(columns, likelihood, best, None, maxima, np.zeros(len(starts), int))
    return _search_from_grids(columns, likelihood, tolerance)


def _search_from_grids(columns: slice, likelihood: Likelihood, tolerance: float) -> Part:
    """Find the modes of one factor for any model, by local searches from its profile over grids of slopes."""
    parameters, all_tests = likelihood.parameters, np.arange(len(likelihood))
    has_shape = any(family.parameters for family in parameters.families)
    grids = slope_grids(parameters) if has_shape else []  # without a shape there is only one mode
    exhaustive = all(grid.exhaustive for grid in grids)

    # A single exhaustive grid passes through every mode. Other grids only pass near them, so they are centred on the
    # result of a first search. So is the grid of a family that has local maxima in its shapes, and so lists `starts`.
    base = starting_values(parameters, likelihood.records)
    if len(grids) == 1 and exhaustive and not any(family.starts for family in parameters.families):
        best, searches, searched_tests = Maxima.unfitted(base), [], []
    else:
        best = search(likelihood, None, tolerance)
        searches, searched_tests = [best[all_tests]], [all_tests]
        base = np.where(best.converged[:, None], best.param_vector, base)

    # With several grids, a new best value of one slope changes the profiles of the others, so there is a second pass.
    ridge = None
    for _ in range(min(len(grids), 2)):
        # A parameter that was held fixed, yet has no bound, is a shape that reduces its family to a simpler one.
        has_collapsed_family = (best.held & ~parameters.bounded).any(axis=1, keepdims=True)
        held = best.held & has_collapsed_family
        ridge = profile_slopes(likelihood, base, held)
        chosen = _starts_on_grids(ridge.value.reshape(len(likelihood), len(grids), GRID_SIZE), exhaustive)
        if not chosen.any():
            break
        tests, starts = np.nonzero(chosen)[0], ridge.param_vector[chosen.ravel()]
        searches.append(maximize_locally(likelihood[tests], starts, tolerance, held[tests] if held.any() else None))
        searched_tests.append(tests)
        if not _keep_highest(best, searches[-1], tests):
            break
        base = np.where(best.converged[:, None], best.param_vector, base)

    unsettled = np.flatnonzero(~best.settled)
    if grids and len(searches) < 2 and len(unsettled):
        searches.append(search(likelihood[unsettled], None, tolerance))
        searched_tests.append(unsettled)
        _keep_highest(best, searches[-1], unsettled)
    return Part(columns, likelihood, best, ridge, Maxima.stacked(searches), np.concatenate(searched_tests))


def _starts_on_grids(profile: np.ndarray, exhaustive: bool) -> np.ndarray:
    """Flag the values of a profile log-likelihood (test, grid, slope) from which to start local searches."""
    high_enough = profile > profile.max(axis=(1, 2), keepdims=True) - _REFINING_MARGIN
    chosen = local_maxima(profile) & high_enough
    if not exhaustive:
        chosen[_EXTRA_STARTS] |= np.isfinite(profile[_EXTRA_STARTS])
    return chosen


def _keep_highest(best: Maxima, candidates: Maxima, tests: np.ndarray) -> bool:
    """Update `best` with each test's highest candidate, if that is higher. Tell whether any test improved."""
    on_plateau = candidates.settled & ~candidates.converged
    score = candidates.value + _FLAT_BONUS * on_plateau - _UNSETTLED_PENALTY * ~candidates.settled
    order = np.lexsort((score, tests))
    last_of_test = np.append(np.diff(tests[order]) > 0, True)
    highest = order[last_of_test]
    previous = best[tests[highest]]
    score_to_beat = previous.value + _LEAST_IMPROVEMENT - _UNSETTLED_PENALTY * ~previous.settled
    improved = highest[score[highest] > score_to_beat]
    best.update(tests, candidates, improved)
    return bool(len(improved))
