"""Warn when the prior, and not the data, determines a posterior.

There are two kinds of warning. *Weak identification*: the data say little about a quantity whose prior is vague.
*Prior-data conflict*: the prior and the likelihood favour different values. The checks and their thresholds are this
package's own. Each returns one flag for each *coordinate*, that is, for each scalar quantity that carries a prior.
Posterior draws are passed as the sampler's unconstrained values, (draw, coordinate).

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.bayes.priors.coordinates import Coordinate
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import PriorWarning
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.optimize.newton import maximize

_DRAWS = 500  # the draws are thinned to about this many, which is enough to estimate a standard deviation
_CONFLICT_LEVEL = 0.01  # the significance level of the checks for prior-data conflict

# The largest ratio of posterior to default-prior standard deviation that passes without a warning. For comparison,
# data that only bound a quantity on one side leave a half-normal posterior, whose ratio is 0.6.
_MAX_SD_RATIO = 0.4
_MAX_SHAPE_SD_RATIO = 0.8
_MAX_SLOPE_SD_RATIO = 0.3

# A stated prior is informative if its standard deviation is below these, in log life and in log acceleration factor.
_INFORMATIVE_LIFE_SD = 5
_INFORMATIVE_ACCELERATION_SD = 10

_MIN_VARIANCE_REDUCTION = 0.25  # keeps the conflict statistic finite when the posterior is as wide as the prior
_MIN_PRIOR_SHIFT = 0.5  # a conflict matters if the prior moves the posterior by this many standard deviations
_ADVICE = "state what you know as a prior, and check with prior_sensitivity"

_Tests = Sequence[tuple[Likelihood, Records]]


def prior_warnings(target: Target, records: Records, draws: np.ndarray) -> list[PriorWarning]:
    """Return warnings of weak identification and prior-data conflict, from the posterior draws of one test."""
    prior = target.prior
    draws = draws[:: max(len(draws) // _DRAWS, 1)]
    tests = [(target.likelihood, records), *prior.earlier_tests]
    if not any(test_records.failed.any() for _, test_records in tests):
        return [
            PriorWarning(
                "no unit failed, so the result leans on the prior. Even its lower bound on life is the prior's, "
                "and can be far above what the data alone show"
            )
        ]
    is_slope = np.array([coordinate.entry.is_slope for coordinate in prior.coordinates])
    with ignore_float_errors():
        scores = _prior_z_scores(prior, draws)
        unidentified = _unidentified(prior, tests)
        weakly_identified = _wide_posteriors(prior, scores, is_slope) | _shapes_with_too_few_failures(prior, tests)
        in_prior_tail = _data_in_prior_tail(prior, draws, scores)
        in_conflict = in_prior_tail | _far_from_maximum_likelihood(target, draws)

    messages = []
    if slopes := _names(prior, unidentified & is_slope):
        messages.append(
            f"the failures fall at too few stresses to fix the {slopes}, so life at any other stress leans on the "
            f"prior, its lower bound too; {_ADVICE}"
        )
        # Do not warn again of what follows from the unknown slope, such as the scale at the untested central stress.
        weakly_identified &= [coordinate.entry.view != "central_scale" for coordinate in prior.coordinates]
        weakly_identified &= ~unidentified
        unidentified[:] = False
    if names := _names(prior, unidentified | (weakly_identified & ~in_prior_tail)):
        messages.append(f"the data say little of the {names}, so the result leans on a vague prior there; {_ADVICE}")
    if in_conflict.any():
        source = "earlier tests" if prior.earlier else f"prior on the {_names(prior, in_conflict)}"
        messages.append(
            f"the data are in conflict with the {source}: the posterior is a compromise that leans on the prior, and "
            "that neither supports. Check the prior and its units, and compare with maximum likelihood"
        )
    return [PriorWarning(message) for message in messages]


def _names(prior: JointPrior, flags: np.ndarray) -> str:
    """Return the names of the flagged coordinates, joined for a message."""
    entries = (coordinate.entry for coordinate, flag in zip(prior.coordinates, flags, strict=True) if flag)
    return ", ".join(entry.name(prior.base.causes).replace("_", " ") for entry in entries)


def _is_shape(prior: JointPrior, coordinate: Coordinate) -> bool:
    """Tell whether a coordinate is a shape."""
    return coordinate.entry.view in prior.base.model.family_parameters


def _prior_z_scores(prior: JointPrior, draws: np.ndarray) -> np.ndarray:
    """Return each draw (draw, coordinate) standardised by its prior.

    That is ``(value − μ) / σ`` for a default prior, with μ = 0 and σ its scale if it is half-normal or gamma. For a
    stated prior with the distribution function F it is ``Φ⁻¹(F(value))``.
    """
    tied_scores = prior.tied_scores(draws)
    scores = []
    for variable, value in zip(prior.variables, prior.values(draws), strict=True):
        is_default = variable.coordinates[0].default
        if variable.ties:  # μ and σ depend on the shape
            scores.append(tied_scores[variable.name][0])
        elif is_default and variable.distribution == "Gamma":
            scores.append(value * variable.arguments["beta"])
        elif is_default:
            scores.append((value - variable.arguments.get("mu", 0.0)) / variable.arguments["sigma"])
        else:
            scores.append(special.ndtri(np.clip(variable.scipy("cdf", value), 1e-15, 1 - 1e-15)))
    return np.hstack(scores)


def _wide_posteriors(prior: JointPrior, scores: np.ndarray, is_slope: np.ndarray) -> np.ndarray:
    """Flag each default prior whose posterior is not much narrower than the prior itself.

    The ratio of the two standard deviations is estimated by half the distance between the 16% and 84% quantiles of
    the prior z-scores.
    """
    is_shape = [_is_shape(prior, coordinate) for coordinate in prior.coordinates]
    max_ratio = np.select([is_slope, is_shape], [_MAX_SLOPE_SD_RATIO, _MAX_SHAPE_SD_RATIO], _MAX_SD_RATIO)
    sd_ratio = np.ptp(np.quantile(scores, [0.16, 0.84], axis=0), axis=0) / 2
    return (sd_ratio > max_ratio) & [coordinate.default for coordinate in prior.coordinates]


def _shapes_with_too_few_failures(prior: JointPrior, tests: _Tests) -> np.ndarray:
    """Flag each shape that has a default prior, and at most one failure from which to estimate it."""
    failures_by_cause = sum(np.vecdot(records.cause[0], records.count[0]) for _, records in tests) + np.zeros(1)
    flags = []
    for coordinate in prior.coordinates:
        cause = coordinate.entry.cause
        failures = failures_by_cause.sum() if cause is None else failures_by_cause[cause]
        flags.append(coordinate.default and _is_shape(prior, coordinate) and failures <= 1)
    return np.array(flags)


def _unidentified(prior: JointPrior, tests: _Tests) -> np.ndarray:
    """Flag each scale or slope that neither the failures nor the informative priors determine.

    The shapes, the coordinates with informative priors, and the log scale of each level and cause with a failure are
    taken as known. Each is a linear function of the coordinates, and so a row of a matrix R. Coordinate j is
    determined if its unit vector is in the row space of R, that is, if element (j, j) of the projection R⁺R is 1.
    """
    size = len(prior.coordinates)
    is_known = [
        _is_shape(prior, coordinate) or _is_informative(prior, index)
        for index, coordinate in enumerate(prior.coordinates)
    ]
    known_rows = [np.eye(size)[is_known]]
    for likelihood, records in tests:
        parameters = likelihood.parameters
        levels, causes = np.nonzero(records.failures(parameters.layout, include_ambiguous=True)[0])
        # Each cause's block of the per-level parameters begins with its log scale at each level.
        log_scale_indices = levels + [parameters.blocks[cause].start for cause in causes]
        known_rows.append(prior.level_param_map(parameters)[log_scale_indices, :size])
    column_scales = np.abs(prior.level_param_map(prior.base)[:, :size]).max(axis=0)  # removes the units of stress
    rows = np.vstack(known_rows) / column_scales
    return np.diag(np.linalg.pinv(rows, rtol=1e-9) @ rows) < 1 - 1e-6


def _is_informative(prior: JointPrior, index: int) -> bool:
    """Tell whether a coordinate has a stated prior that is narrow enough to identify it without data."""
    coordinate = prior.coordinates[index]
    entry = coordinate.entry
    if coordinate.default:
        return False
    max_sd: float = _INFORMATIVE_LIFE_SD
    if entry.is_slope or entry.view == "intercept":
        # The row's norm converts a log acceleration factor across the tested stresses to this entry's units.
        max_sd = _INFORMATIVE_ACCELERATION_SD * float(np.linalg.norm(entry.row))
    _, prior_sds = prior.rough_moments
    return bool(prior_sds[index] < max_sd)


def _data_in_prior_tail(prior: JointPrior, draws: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Flag each prior that has the data in its far tail, and that also shifts the posterior appreciably.

    Let m and v be the posterior mean and variance of the prior z-score. If the prior and the likelihood are normal,
    ``m² / (1 − v)`` is the squared standardised distance between them, and is χ²(1) when the prior is correct.

    A vague prior can have the data in its tail and yet be flat there. So the shift is measured too: the posterior
    standard deviation of the log prior density is about the shift in posterior standard deviations. For a quantity
    with only a lower limit, the density may be flat in the value or in its log, and the smaller shift is used.
    """
    distance = scores.mean(axis=0) ** 2 / np.maximum(1 - scores.var(axis=0), _MIN_VARIANCE_REDUCTION)
    log_prior = np.hstack(prior.log_terms(draws, standardized=True))
    is_sampled_as_log = np.array(
        [
            variable.ends == (True, False) and not variable.is_ordered  # only the lower limit is finite
            for variable in prior.variables
            for _ in variable.coordinates
        ]
    )
    log_prior_of_log = log_prior + is_sampled_as_log * draws  # adds the log Jacobian
    shift = np.minimum(log_prior.std(axis=0), log_prior_of_log.std(axis=0))
    return (distance > special.chdtri(1, _CONFLICT_LEVEL)) & (shift > _MIN_PRIOR_SHIFT)


def _far_from_maximum_likelihood(target: Target, draws: np.ndarray) -> np.ndarray:
    """Flag the prior that holds the posterior far from the likelihood's maximum, however narrow that prior is.

    The statistic is ``D = 2·(maximum log-likelihood − posterior mean log-likelihood)``. Each parameter that the data
    determine adds about 1 to D, and each that a correct prior determines adds a χ²(1) variable. With p parameters, of
    which k have stated priors (k is taken as at least 1), there is a conflict if D − (p − k) is above the 99% point
    of χ²(k).
    """
    prior, likelihood = target.prior, target.likelihood
    parameters, param_vectors = prior.parameters, prior.param_vector(draws)
    log_likelihoods = np.concatenate([likelihood(chunk) for chunk in np.array_split(param_vectors, 10)])
    maximum = maximize(
        lambda _: partial(derivatives, likelihood),
        param_vectors[[log_likelihoods.argmax()]],
        parameters.bounded,  # those that must be ≥ 0
        tolerance=0.1,
        iterations=15,
    )
    is_stated = np.array([bool(prior.earlier) or not coordinate.default for coordinate in prior.coordinates])
    stated_count = max(is_stated.sum(), 1)
    statistic = 2 * (maximum.value[0] - log_likelihoods.mean())
    critical_value = parameters.size - stated_count + special.chdtri(stated_count, _CONFLICT_LEVEL)
    if not statistic > critical_value:  # a NaN statistic is no conflict
        return np.zeros(len(is_stated), bool)
    if prior.earlier:
        return is_stated
    suspects = np.flatnonzero(is_stated) if is_stated.any() else np.arange(len(is_stated))
    return _farthest_coordinate(prior, param_vectors, maximum.param_vector[0], suspects)


def _farthest_coordinate(
    prior: JointPrior, param_vectors: np.ndarray, maximum: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """Flag the coordinate, among `indices`, whose posterior mean is most standard deviations away from `maximum`."""
    coefficients = prior.base.coefficients(np.vstack([param_vectors, maximum]))
    values = np.array([prior.coordinates[index].entry.linked(coefficients) for index in indices])
    at_draws, at_maximum = values[:, :-1], values[:, -1]
    distance = np.abs(at_maximum - at_draws.mean(axis=1)) / at_draws.std(axis=1)
    return np.arange(len(prior.coordinates)) == indices[int(np.nan_to_num(distance).argmax())]
