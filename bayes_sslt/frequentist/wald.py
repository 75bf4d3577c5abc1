"""Covariances from the Fisher information, standard errors by the delta method, and Wald intervals.

A *test* is one life test: one data set, real or simulated. A quantity's *link* is the transform that makes it
unbounded, such as the log; `link.natural` undoes it. An axis `size` runs over the free parameters.
"""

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
_MOST_CONDITIONAL_STEPS = 12  # the conditional information is a sum of 2^steps terms


def covariance_of(parameters: Parameters, fits: Maxima, kind: str, plans: Sequence[Plan] | None) -> np.ndarray:
    """Return the covariances (test, size, size) of converged estimates: the inverse of one of `INFORMATIONS`."""
    information = fits.information
    if kind == "expected":
        information = expected_information(parameters, fits.param_vector, plans)
    elif kind == "conditional":
        information = _conditional_information(parameters, fits.param_vector, plans or parameters.layout.plans)
    return covariances(parameters, information, fits.held)  # `held` flags the parameters that ended on a bound


def _conditional_information(parameters: Parameters, param_vectors: np.ndarray, plans: Sequence[Plan]) -> np.ndarray:
    """Return the expected information of the geometric model, given that every step has a failure.

    This is approach II of Arefi and Razmkhah, section 4.2, for any number of steps. A step with the mean life θ, R
    failures and U shocks in all has the information (E[U] − E[R])/(θ − 1)² − E[U]/θ² on θ, and θ² times that on log θ.
    """
    plan = plans[0]
    is_plain_geometric = parameters.model == Model("geometric") and len(parameters.causes) == len(plans) == 1
    is_plain_type_1 = isinstance(plan.censoring, TypeI) and not plan.inspections
    if not (is_plain_geometric and is_plain_type_1 and plan.steps <= _MOST_CONDITIONAL_STEPS):
        raise ArgumentError(
            'the conditional information is for Model("geometric") with one cause, one profile, Type-I '
            f'censoring and at most {_MOST_CONDITIONAL_STEPS} steps; use information="expected"'
        )
    # For one unit, as an array (test, step):
    mean, units = np.exp(param_vectors), plan.units or 0
    step_length = np.minimum(plan.ends, plan.deadline) - plan.starts
    survives_step = (1 - 1 / mean) ** step_length
    reaches_step = np.cumprod(np.hstack([np.ones((len(param_vectors), 1)), survives_step]), axis=1)
    fails_in_step = reaches_step[:, :-1] - reaches_step[:, 1:]
    shocks_if_failing = reaches_step[:, :-1] * (mean * (1 - survives_step) - step_length * survives_step)

    # Inclusion-exclusion over the sets of steps in which no unit may fail gives P(A), E[R; A] and E[U; A], where A is
    # the event that every step has a failure.
    probability, failures, shocks = 0.0, 0.0, 0.0
    for flags in product((1.0, 0.0), repeat=plan.steps):
        allowed = np.array(flags)
        unit_complies = fails_in_step @ allowed + reaches_step[:, -1]
        sign = (-1) ** (plan.steps - allowed.sum())
        others_comply = (sign * unit_complies ** (units - 1))[:, None]
        outlasts_step = unit_complies[:, None] - np.cumsum(fails_in_step * allowed, axis=1)
        probability += others_comply * unit_complies[:, None]
        failures += units * others_comply * fails_in_step * allowed
        shocks += units * others_comply * (shocks_if_failing * allowed + step_length * outlasts_step)
    information_on_mean = ((shocks - failures) / (mean - 1) ** 2 - shocks / mean**2) / probability
    return (information_on_mean * mean**2)[:, :, None] * np.eye(plan.steps)


def standard_error_on_link(quantity: Quantity, param_vector: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return a quantity's standard error on its link scale by the delta method: √(∇gᵀ·Σ·∇g).

    It is NaN if the quantity depends only on parameters that lie on a boundary, whose variances are unknown.
    """
    gradient = quantity.gradient(param_vector)
    with ignore_float_errors():
        error = np.sqrt(np.einsum("...i,...ij,...j->...", gradient, covariance, gradient))
    return np.where((error == 0) & gradient.any(axis=-1), np.nan, error)


def wald(
    quantity: Quantity, param_vector: np.ndarray, covariance: np.ndarray, tail: float, on_link: bool
) -> np.ndarray:
    """Return, as an array (..., 4), the estimate, its standard error SE, and the limits estimate ± Φ⁻¹(1 − tail)·SE.

    With `on_link`, the limits are formed on the link scale, such as the log, and transformed back. Without it, they
    are those of Han and Kundu (2015), equation 3.3, before they are cut to the quantity's range.
    """
    linked, error = quantity.linked(param_vector), standard_error_on_link(quantity, param_vector, covariance)
    z = NormalDist().inv_cdf(1 - tail) * np.array([-1.0, 1.0])
    estimate = quantity.link.natural(linked)
    with ignore_float_errors():
        natural_error = np.where(error == 0, 0.0, quantity.link.slope(linked) * error)
        natural_error = np.where(np.isinf(estimate), np.nan, natural_error)
        if on_link:
            error = np.where(np.isfinite(natural_error), error, np.nan)
            limits = quantity.link.natural(linked[..., None] + error[..., None] * z)
        else:
            limits = estimate[..., None] + natural_error[..., None] * z
    return np.concatenate([estimate[..., None], natural_error[..., None], limits], axis=-1)
