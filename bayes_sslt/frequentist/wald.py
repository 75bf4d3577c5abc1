"""Standard errors by the delta method, and Wald intervals."""

from collections.abc import Sequence
from itertools import product
from statistics import NormalDist

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.censoring import TypeI
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.likelihood.information import expected_information
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.optimize.search import covariances
from bayes_sslt.results.quantities import Quantity

INFORMATIONS = ("observed", "expected", "conditional")


def covariance_of(parameters: Parameters, found: Maxima, kind: str, plans: Sequence[Plan] | None) -> np.ndarray:
    """Return the covariances (test, size, size) of converged estimates, from one kind of information."""
    information = found.information
    if kind == "expected":
        information = expected_information(parameters, found.param_vector, plans)
    elif kind == "conditional":
        information = _conditional_information(parameters, found.param_vector, plans or parameters.layout.plans)
    return covariances(parameters, information, found.held)


def _conditional_information(parameters: Parameters, param_vector: np.ndarray, plans: Sequence[Plan]) -> np.ndarray:
    """Arefi and Razmkhah's approach II: the information on each mean, given a failure in every step."""
    plan = plans[0]
    suited = parameters.model == Model("geometric") and len(parameters.causes) == len(plans) == 1
    if not (suited and isinstance(plan.censoring, TypeI) and plan.steps <= 12 and not plan.inspections):
        raise ArgumentError(
            'the conditional information is for Model("geometric") with one cause, one profile, Type-I '
            'censoring and at most 12 steps; use information="expected"'
        )
    mean, units = np.exp(param_vector), plan.units or 0
    shocks = np.minimum(plan.ends, plan.deadline) - plan.starts
    passing = (1 - 1 / mean) ** shocks
    reach = np.cumprod(np.hstack([np.ones((len(param_vector), 1)), passing]), axis=1)
    fail = reach[:, :-1] - reach[:, 1:]
    own_shocks = reach[:, :-1] * (mean * (1 - passing) - shocks * passing)  # taken in the step where it fails
    chance, failures, taken = 0.0, 0.0, 0.0
    for flags in product((1.0, 0.0), repeat=plan.steps):  # inclusion-exclusion over the steps left empty
        allowed = np.array(flags)
        total = fail @ allowed + reach[:, -1]
        weight = ((-1) ** (plan.steps - allowed.sum()) * total ** (units - 1))[:, None]
        later = total[:, None] - np.cumsum(fail * allowed, axis=1)
        chance += weight * total[:, None]
        failures += units * weight * fail * allowed
        taken += units * weight * (own_shocks * allowed + shocks * later)
    on_mean = ((taken - failures) / (mean - 1) ** 2 - taken / mean**2) / chance
    return (on_mean * mean**2)[:, :, None] * np.eye(plan.steps)


def linked_error(quantity: Quantity, param_vector: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return a quantity's standard error on its link. It is NaN if a boundary hides it."""
    gradient = quantity.gradient(param_vector)
    with ignore_float_errors():
        error = np.sqrt(np.einsum("...i,...ij,...j->...", gradient, covariance, gradient))
    return np.where((error == 0) & gradient.any(axis=-1), np.nan, error)


def wald(
    quantity: Quantity, param_vector: np.ndarray, covariance: np.ndarray, tail: float, on_link: bool
) -> np.ndarray:
    """Return (..., 4): the estimate, its standard error and the limits, symmetric on the link or off it."""
    linked, error = quantity.linked(param_vector), linked_error(quantity, param_vector, covariance)
    reach = NormalDist().inv_cdf(1 - tail) * np.array([-1.0, 1.0])
    estimate = quantity.link.natural(linked)
    with ignore_float_errors():
        sd = np.where(np.isinf(estimate), np.nan, np.where(error == 0, 0.0, quantity.link.slope(linked) * error))
        if on_link:
            limits = quantity.link.natural(linked[..., None] + (error + 0 * sd)[..., None] * reach)
        else:
            limits = estimate[..., None] + sd[..., None] * reach
    return np.concatenate([estimate[..., None], sd[..., None], limits], axis=-1)
