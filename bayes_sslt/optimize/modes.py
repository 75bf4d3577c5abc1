"""Every peak of the likelihood that matters, and the highest of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sslt.errors import SSLTWarning
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.prepared import SPACING, Likelihood, quadrature_warnings
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.optimize.ridge import STOPS, local_maxima, rays_of, scan
from bayes_sslt.optimize.search import has_failures, maximize_locally, search
from bayes_sslt.optimize.start import starting_values
from bayes_sslt.optimize.weibull_ridge import near_peaks

_WORTH_CLIMBING = 8.0  # below the best of a scan, in log-likelihood; a peak may lie between two stops


@dataclass(frozen=True)
class Part:
    """What was found of one factor of the likelihood, whose parameters are the slice `own` of the point.

    `scanned` is its `scan`, if one was needed. `peaks` are the ends of all its searches, each on its test in `tests`.
    """

    own: slice
    likelihood: Likelihood
    best: Maxima
    scanned: Maxima | None
    peaks: Maxima
    tests: np.ndarray

    @cached_property
    def ridge(self) -> Maxima | None:
        """Its `scan`, unless it has no ridge."""
        if self.scanned is None and rays_of(self.likelihood.parameters):
            return scan(self.likelihood, self.best.param_vector)
        return self.scanned

    def __getitem__(self, tests: np.ndarray) -> "Part":
        """Keep some tests, given in rising order."""
        kept, ridge = np.isin(self.tests, tests), self.ridge
        if ridge is not None:
            ridge = ridge[np.arange(len(ridge.value)).reshape(len(self.best.value), -1)[tests].ravel()]
        renumbered = np.searchsorted(tests, self.tests[kept])
        return Part(self.own, self.likelihood[tests], self.best[tests], ridge, self.peaks[kept], renumbered)


@dataclass(frozen=True)
class Modes:
    """The likelihood of a batch of tests, explored. Get one from `find_modes`."""

    likelihood: Likelihood
    parts: list[Part]

    def __getitem__(self, tests: np.ndarray) -> "Modes":
        return Modes(self.likelihood[tests], [part[tests] for part in self.parts])

    @cached_property
    def best(self) -> Maxima:
        """The highest point of each test. Where that is no peak, its value is still the least upper bound."""
        return Maxima.joined([part.best for part in self.parts]) if len(self.parts) > 1 else self.parts[0].best

    @property
    def exists(self) -> np.ndarray:
        """(test,): whether there is an estimate."""
        return self.best.converged & has_failures(self.likelihood.parameters, self.likelihood.records)

    def with_part(self, part: Part, tests: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return the best points of some tests, with one part's parameters replaced."""
        param_vectors = self.best.param_vector[tests]
        param_vectors[:, part.own] = own
        return param_vectors

    def other_modes(self, reach: float) -> list[tuple[float, np.ndarray, bool]]:
        """For one test, list the other ends within `reach` of the highest: the drop, the point, and if it is a peak."""
        found = list[tuple[float, np.ndarray, bool]]()
        for part in self.parts:
            seen = [part.best.param_vector[0]]
            for index in np.argsort(-part.peaks.value):
                drop, param_vector = part.best.value[0] - part.peaks.value[index], part.peaks.param_vector[index]
                if (
                    part.peaks.settled[index]
                    and drop < reach
                    and all(np.abs(param_vector - x).max(initial=0) > 0.01 for x in seen)
                ):
                    seen.append(param_vector)
                    found.append(
                        (
                            float(drop),
                            self.with_part(part, np.zeros(1, int), param_vector)[0],
                            part.peaks.converged[index],
                        )
                    )
        return sorted(found, key=lambda rival: rival[0])


def find_modes(likelihood: Likelihood, tolerance: float = 1e-7) -> Modes:
    """Scan each test's ridges, and climb from every summit on them."""
    factors = likelihood.factorised_by_cause or [(slice(None), likelihood)]
    return Modes(likelihood, [_part(own, factor, tolerance) for own, factor in factors])


def find_modes_accurately(parameters: Parameters, records: Records) -> tuple[Modes, float, list[SSLTWarning]]:
    """Explore one test, refining the quadrature over intervals until it no longer matters. Also return that spacing."""
    for spacing in SPACING / 2.0 ** np.arange(5):
        modes = find_modes(Likelihood.of(parameters, records, spacing))
        warnings = quadrature_warnings(modes.likelihood, records, modes.best.param_vector[0], spacing)
        if not (warnings and modes.exists[0]):
            break
    return modes, float(spacing), list(warnings)


def _part(own: slice, likelihood: Likelihood, tolerance: float) -> Part:
    parameters, records, everyone = likelihood.parameters, likelihood.records, np.arange(len(likelihood))
    rays = rays_of(parameters) if any(family.parameters for family in parameters.families) else []  # or it has one peak
    ridge = None
    if (starts := near_peaks(likelihood)) is not None:
        peaks = maximize_locally(likelihood, starts, tolerance, near=True)
        if peaks.converged.all():
            return Part(
                own, likelihood, peaks[np.argmax(peaks.value, keepdims=True)], None, peaks, np.zeros(len(starts), int)
            )
    # One whole ray passes over every peak. Several, or a tilt, only pass near them, and start from a first search.
    if len(rays) == 1 and rays[0].whole and not any(family.starts for family in parameters.families):
        base = starting_values(parameters, records)
        best, searches, tests = Maxima.none(base), [], []
    else:
        best = search(likelihood, None, tolerance)
        searches, tests = [best[everyone]], [everyone]
        base = np.where(best.converged[:, None], best.param_vector, starting_values(parameters, records))
    for _ in range(min(len(rays), 2)):
        pinned = best.held & (best.held & ~parameters.bounded).any(axis=1, keepdims=True)  # a collapsed family's
        ridge = scan(likelihood, base, pinned)
        values = ridge.value.reshape(len(likelihood), len(rays), STOPS)
        chosen = local_maxima(values) & (values > values.max(axis=(1, 2), keepdims=True) - _WORTH_CLIMBING)
        if not all(ray.whole for ray in rays):
            chosen[..., 3::5] |= np.isfinite(values[..., 3::5])
        if not chosen.any():
            break
        tests.append(np.nonzero(chosen)[0])
        searches.append(
            maximize_locally(
                likelihood[tests[-1]],
                ridge.param_vector[chosen.ravel()],
                tolerance,
                pinned[tests[-1]] if pinned.any() else None,
            )
        )
        if not _take_highest(best, searches[-1], tests[-1]):
            break
        base = np.where(best.converged[:, None], best.param_vector, base)  # the other rays may lie elsewhere from here
    if len(tests) < 2 and len(again := np.flatnonzero(~best.settled)) and rays:
        tests.append(again)
        searches.append(search(likelihood[again], None, tolerance))
        _take_highest(best, searches[-1], again)
    return Part(own, likelihood, best, ridge, Maxima.stacked(searches), np.concatenate(tests))


def _take_highest(best: Maxima, found: Maxima, tests: np.ndarray) -> bool:
    """Keep each test's highest search, and tell whether any was new. A tie goes to a level end, which is no peak."""
    merit = found.value + 1e-6 * (found.settled & ~found.converged) - 1e-4 * ~found.settled
    order = np.lexsort((merit, tests))
    highest = order[np.append(np.diff(tests[order]) > 0, True)]
    old = best[tests[highest]]
    higher = highest[merit[highest] > old.value + 2e-6 - 1e-4 * ~old.settled]
    best.update(tests, found, higher)
    return bool(len(higher))
