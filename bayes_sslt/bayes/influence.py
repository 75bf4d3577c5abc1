"""Telling when the prior, and not the data, decides a posterior."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.bayes.priors.coordinates import Coordinate
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import PriorWarning
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.optimize.newton import maximize

_DRAWS = 500  # enough for a spread
_CONFLICT = 0.01  # the chance with which a prior that is right is called in conflict
# The share of a default prior's spread that a posterior may keep. One that the data only bound on one side keeps 0.6.
_MOST_SPREAD, _MOST_SHAPE_SPREAD, _MOST_SLOPE_SPREAD = 0.4, 0.8, 0.3
_ADVICE = "state what you know as a prior, and check with prior_sensitivity"


def prior_warnings(target: Target, records: Records, free: np.ndarray) -> list[PriorWarning]:
    """Say where a prior does the data's work, or contradicts them. `free` holds one test's posterior draws."""
    prior, free = target.prior, free[:: max(len(free) // _DRAWS, 1)]
    tests = [(target.likelihood, records), *(prior.earlier.tests if prior.earlier else ())]
    if not any(own.failed.any() for _, own in tests):
        return [
            PriorWarning(
                "no unit failed, so the result leans on the prior. Even its lower bound on life is the prior's, "
                "and can be far above what the data alone show"
            )
        ]
    with ignore_float_errors():
        scores = _standard_scores(prior, free)
        unfixed = _unfixed(target, records)
        is_slope = np.array([c.entry.is_slope for c in prior.coordinates])
        most = np.select(
            [is_slope, [_is_shape(prior, c) for c in prior.coordinates]],
            [_MOST_SLOPE_SPREAD, _MOST_SHAPE_SPREAD],
            _MOST_SPREAD,
        )
        spread = np.ptp(np.quantile(scores, [0.16, 0.84], axis=0), axis=0) / 2
        vague = (spread > most) & [c.default for c in prior.coordinates]
        vague |= _lone_shapes(prior, tests)
        far = _in_far_tail(prior, free, scores)
        conflict = far | _against_likelihood(target, free)
    warnings = []
    if slopes := _names(prior, unfixed & is_slope):
        warnings.append(
            f"the failures fall at too few stresses to fix the {slopes}, so life at any other stress leans on the "
            f"prior, its lower bound too; {_ADVICE}"
        )
        # A central scale lies at an untested stress, so it is open only because the slope is.
        vague &= [c.entry.view != "central_scale" for c in prior.coordinates] & ~unfixed
        unfixed[:] = False
    if names := _names(prior, unfixed | (vague & ~far)):
        warnings.append(f"the data say little of the {names}, so the result leans on a vague prior there; {_ADVICE}")
    if conflict.any():
        names = "earlier tests" if prior.earlier else f"prior on the {_names(prior, conflict)}"
        warnings.append(
            f"the data are in conflict with the {names}: the posterior is a compromise that leans on the prior, and "
            "that neither supports. Check the prior and its units, and compare with maximum likelihood"
        )
    return list(map(PriorWarning, warnings))


def _names(prior: JointPrior, chosen: np.ndarray) -> str:
    entries = (c.entry for c, flag in zip(prior.coordinates, chosen, strict=True) if flag)
    return ", ".join(entry.name(prior.base.causes).replace("_", " ") for entry in entries)


def _is_shape(prior: JointPrior, coordinate: Coordinate) -> bool:
    return coordinate.entry.view in prior.base.model.family_parameters


def _lone_shapes(prior: JointPrior, tests: Sequence[tuple[Any, Records]]) -> np.ndarray:
    """Flag each default prior on a shape that has one failure at most to go by."""
    counts = sum(np.vecdot(records.cause[0], records.count[0]) for _, records in tests) + np.zeros(1)
    own = (counts.sum() if c.entry.cause is None else counts[c.entry.cause] for c in prior.coordinates)
    return np.array([c.default and _is_shape(prior, c) and n <= 1 for c, n in zip(prior.coordinates, own, strict=True)])


def _standard_scores(prior: JointPrior, free: np.ndarray) -> np.ndarray:
    """Where each draw (draw, coordinate) lies in its own prior, as a standard normal score."""
    tied, scores = prior.tied(free), []
    for variable, value in zip(prior.variables, prior.values(free), strict=True):
        if variable.ties:
            scores.append(tied[variable.name][0])
        elif variable.coordinates[0].default and variable.distribution == "Gamma":
            scores.append(value * variable.arguments["beta"])
        elif variable.coordinates[0].default:
            scores.append((value - variable.arguments.get("mu", 0.0)) / variable.arguments["sigma"])
        else:
            scores.append(special.ndtri(np.clip(variable.scipy("cdf", value), 1e-15, 1 - 1e-15)))
    return np.hstack(scores)


def _unfixed(target: Target, records: Records) -> np.ndarray:
    """Flag each vague prior on a scale or slope that the cells with failures, and the stated priors, leave open."""
    prior, size = target.prior, len(target.prior.coordinates)
    known = [np.eye(size)[[_is_shape(prior, c) or _is_firm(prior, slot) for slot, c in enumerate(prior.coordinates)]]]
    for likelihood, own in [(target.likelihood, records), *(prior.earlier.tests if prior.earlier else ())]:
        parameters = likelihood.parameters
        levels, causes = np.nonzero(own.failures(parameters.layout, possible=True)[0])
        known.append(prior.natural_map(parameters)[levels + [parameters.blocks[c].start for c in causes], :size])
    rows = np.vstack(known) / np.abs(prior.natural_map(prior.base)[:, :size]).max(axis=0)
    return np.diag(np.linalg.pinv(rows, rtol=1e-9) @ rows) < 1 - 1e-6


def _is_firm(prior: JointPrior, slot: int) -> bool:
    """Tell whether a stated prior says something. It must fix a life within e^5, or an acceleration within e^10."""
    coordinate = prior.coordinates[slot]
    widest = (
        10 * np.linalg.norm(coordinate.entry.row)
        if coordinate.entry.is_slope or coordinate.entry.view == "intercept"
        else 5
    )
    return not coordinate.default and bool(prior.rough_moments[1][slot] < widest)


def _in_far_tail(prior: JointPrior, free: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Flag each prior that has the data in its far tail, and that pulls the posterior by half a deviation or more.

    For normal shapes, ``mean² / (1 − variance)`` of the scores is the squared distance between prior and likelihood.
    A vague prior can have the data in its tail and yet be flat there, in the value itself or in its log.
    """
    distance = scores.mean(axis=0) ** 2 / np.maximum(1 - scores.var(axis=0), 0.25)
    log_prior = np.hstack(prior.log_terms(free, standardized=True))
    positive = np.array([v.ends == (True, False) and not v.rising for v in prior.variables for _ in v.coordinates])
    pull = np.minimum(log_prior.std(axis=0), (log_prior + positive * free).std(axis=0))
    return (distance > special.chdtri(1, _CONFLICT)) & (pull > 0.5)


def _against_likelihood(target: Target, free: np.ndarray) -> np.ndarray:
    """Flag the prior that holds the posterior away from the likelihood's peak, however firm it is.

    Twice the mean drop from that peak is about 1 for each parameter that the data settle, and a chi-squared
    variable for each that a correct prior does.
    """
    prior, likelihood = target.prior, target.likelihood
    parameters, param_vectors = prior.parameters, prior.param_vector(free)
    values = np.concatenate([likelihood(part) for part in np.array_split(param_vectors, 10)])
    peak = maximize(
        lambda _: partial(derivatives, likelihood),
        param_vectors[[values.argmax()]],
        parameters.bounded,
        tolerance=0.1,
        iterations=15,
    )
    stated = np.array([bool(prior.earlier) or not c.default for c in prior.coordinates])
    firm = max(stated.sum(), 1)
    if not 2 * (peak.value[0] - values.mean()) > parameters.size - firm + special.chdtri(firm, _CONFLICT):
        return np.zeros(len(stated), bool)
    if prior.earlier:
        return stated
    return _farthest(prior, param_vectors, peak.param_vector[0], np.flatnonzero(stated | ~stated.any()))


def _farthest(
    prior: JointPrior, param_vectors: np.ndarray, peak: np.ndarray, slots: Sequence[int] | np.ndarray
) -> np.ndarray:
    """Flag the coordinate that lies farthest from a peak, in posterior standard deviations."""
    coefficients = prior.base.coefficients(np.vstack([param_vectors, peak]))
    linked = np.array([prior.coordinates[slot].entry.linked(coefficients) for slot in slots])
    distance = np.abs(linked[:, -1] - linked[:, :-1].mean(axis=1)) / linked[:, :-1].std(axis=1)
    return np.arange(len(prior.coordinates)) == slots[int(np.nan_to_num(distance).argmax())]
