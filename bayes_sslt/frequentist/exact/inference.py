"""Exact conditional inference on the mean life of one step and cause."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy import optimize

from bayes_sslt import validate
from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.causes import position
from bayes_sslt.experiment.censoring import ProgressiveTypeI, TypeI, TypeII
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.frequentist.exact import cell
from bayes_sslt.frequentist.exact.progressive import Progressive
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.values import resolve
from bayes_sslt.results.conditions import step_number
from bayes_sslt.results.quantities import Quantity

Law = cell.Cell | Progressive
_FARTHEST = 25.0  # in the log of the mean: by here the tail probability has reached its limit

_AVAILABLE = (
    'Exact inference exists, under relation="free" with one profile and known times and causes, for: exponential '
    "causes under Type-I censoring or none (any number of steps) or Type-II censoring (one or two steps); one "
    "exponential cause in one step under progressive Type-I censoring; and one geometric cause under Type-I "
    'censoring. Elsewhere use method="profile", the bootstrap or Bayes'
)


def _obstacle(parameters: Parameters, plan: Plan) -> str | None:
    names, scheme = {family.name for family in parameters.families}, plan.censoring
    plain = not (parameters.copula or parameters.model.lag or parameters.model.limited)
    plain &= parameters.model.relation == "free" and parameters.size == plan.steps * len(parameters.causes)
    if names not in ({"exponential"}, {"geometric"}) or not plain:
        return repr(parameters.model)
    if len(parameters.layout.plans) > 1 or plan.inspections or plan.masking:
        return "several profiles, inspections or masked causes"
    alone, continuous = len(parameters.causes) == 1, names == {"exponential"}
    progressive = isinstance(scheme, ProgressiveTypeI) and scheme.withdrawals is not None
    covered = (
        (isinstance(scheme, TypeI | None) and (continuous or alone))
        or (isinstance(scheme, TypeII) and continuous and plan.steps <= 2)
        or (progressive and continuous and alone and plan.steps == 1)
    )
    return None if covered else "this model under this test's censoring and withdrawals"


def law_of(parameters: Parameters, plan: Plan, param_vector: np.ndarray, index: int) -> Law:
    """Return the distribution of the estimate of one free parameter's mean, when `param_vector` is true."""
    if obstacle := _obstacle(parameters, plan):
        raise ArgumentError(f"there is no exact method for {obstacle}. {_AVAILABLE}")
    if plan.units is None:
        raise ArgumentError("exact inference needs the number of units; give units in the plan")
    scheme, units = plan.censoring, plan.units
    if getattr(scheme, "failures", units) < parameters.size:
        raise ArgumentError(f"a failure in each of {parameters.size} cells needs at least as many units and failures")
    with ignore_float_errors():
        rates = np.exp(parameters.families[0].log_rate(NUMPY, param_vector)).reshape(-1, plan.steps).T
    (cause, step), lengths = divmod(index, plan.steps), np.minimum(plan.ends, plan.deadline) - plan.starts
    if isinstance(scheme, ProgressiveTypeI):
        return Progressive(float(rates[0, 0]), units, np.array(plan.exits), np.array(scheme.withdrawals))
    if isinstance(scheme, TypeII):
        return cell.type_2(rates, lengths, units, scheme.failures, step, cause)
    return cell.type_1(rates, lengths, units, step, cause, parameters.model.discrete)


def tail_curve(parameters: Parameters, plan: Plan, param_vector: np.ndarray, index: int) -> Callable[[float], float]:
    """Return P(estimate > the one observed) as a function of the true log mean, with the others at their estimates."""
    # Rounding in the search must not move a discrete estimate to just below its own value.
    observed = math.exp(param_vector[index]) * (1 + 1e-7 * parameters.model.discrete)

    def tail(log_mean: float) -> float:
        true = param_vector.copy()
        true[index] = log_mean
        return law_of(parameters, plan, true, index).tail(observed)

    return cache(tail)


def exact_limits(
    parameters: Parameters, plan: Plan, param_vector: np.ndarray, index: int, tail: float
) -> tuple[float, np.ndarray]:
    """Return the standard deviation of one mean's estimate, and the limits of its logarithm."""
    sd = law_of(parameters, plan, param_vector, index).moments()[1]
    curve, normal, least = (
        tail_curve(parameters, plan, param_vector, index),
        NormalDist(),
        parameters.families[0].least_scale,
    )
    centre = math.log(max(math.exp(param_vector[index]) - least, 1e-9))
    stride = min(sd / math.exp(centre), 0.5) * max(abs(normal.inv_cdf(tail)), 0.5)

    def log_mean(x: float) -> float:
        return math.log(least + math.exp(x))

    def limit(probability: float) -> float:
        def gap(x: float) -> float:  # nearly straight in x, so the root takes few steps
            return normal.inv_cdf(min(max(curve(log_mean(x)), 1e-15), 1 - 1e-15)) - normal.inv_cdf(probability)

        direction, near, distance = -math.copysign(1, gap(centre)), centre, stride
        while gap(far := centre + direction * distance) * direction < 0:
            if distance >= _FARTHEST:
                return math.inf if direction > 0 else math.log(least) if least else -math.inf
            near, distance = far, min(1.6 * distance, _FARTHEST)
        return log_mean(optimize.brentq(gap, near, far, xtol=1e-8))

    return sd, np.array([limit(tail), limit(1 - tail)])


def exact_interval(
    parameters: Parameters,
    param_vector: np.ndarray,
    quantity: Quantity,
    limits: Callable[[int], tuple[float, np.ndarray]],
) -> list[float]:
    """Return the standard deviation and limits of a quantity that depends on a single mean."""
    gradient = quantity.gradient(param_vector)
    if len(involved := np.flatnonzero(np.abs(gradient) > 1e-8)) != 1:
        limits(0)  # an unsuited model is the more basic complaint
        raise ArgumentError(
            f"there is no exact interval for {quantity}, which depends on several means; ask for one step "
            'and cause, or use method="profile", the bootstrap or Bayes'
        )
    index = int(involved[0])
    sd, log_limits = limits(index)
    ends = np.tile(param_vector, (2, 1))
    ends[:, index] = np.clip(log_limits, param_vector[index] - 300, param_vector[index] + 300)
    # An open end of the mean is an open end of the quantity.
    linked = np.where(np.isinf(log_limits), log_limits * np.sign(gradient[index]), quantity.linked(ends))
    slope = abs(gradient[index] * quantity.link.slope(quantity.linked(param_vector))) / math.exp(param_vector[index])
    return [float(quantity(param_vector)), sd * slope, *quantity.link.natural(linked if gradient[index] > 0 else linked[::-1])]


def exact_intervals(
    parameters: Parameters, plan: Plan, param_vector: np.ndarray, quantities: Sequence[Quantity], tail: float
) -> np.ndarray:
    """Return (quantity, 4): the estimate, its exact standard error, and the exact limits."""
    limits_of_mean = cache(lambda index: exact_limits(parameters, plan, param_vector, index, tail))
    return np.array([exact_interval(parameters, param_vector, quantity, limits_of_mean) for quantity in quantities])


def tested_plan(data: Data) -> Plan:
    """Return the plan of some data for exact inference, which may assume nothing about it."""
    if data.records.entry is not None:
        raise ArgumentError(
            'exact inference assumes that all units are seen from the start; with entry times, use "profile"'
        )
    plans, assumptions = replay_plans(data)
    if assumptions and data.layout.plans[0].censoring is None and isinstance(plans[0].censoring, TypeI):
        raise ArgumentError("exact inference depends on how the test ended; give censoring in the plan")
    return plans[0]


@dataclass(frozen=True)
class ExactDistribution:
    """The distribution of a mean's estimate, given that every estimate exists. From `exact_distribution`.

    Attributes
    ----------
    true_value
        The mean life that is estimated.
    mean, bias, sd
        Of the estimate.
    """

    true_value: float
    mean: float
    bias: float
    sd: float
    _law: Law = field(repr=False, compare=False)

    def sf(self, x: Any) -> Any:
        """Return the tail probability P(estimate > x), for a number or a list."""
        values = [validate.number("x", value) for value in validate.listed(x)]
        tails = np.array([self._law.tail(value) if value > 0 else 1.0 for value in values])
        return tails if validate.is_list(x) else float(tails[0])

    def cdf(self, x: Any) -> Any:
        """Return P(estimate ≤ x), for a number or a list."""
        return 1 - self.sf(x)


def exact_distribution(model: Model, values: Any, plan: Plan, *, step: int = 1, cause: Any = None) -> ExactDistribution:
    """Return the exact distribution of the maximum-likelihood estimate of one step's and cause's scale.

    It is conditional on a failure from every cause in every step, as in Han's thesis.

    Parameters
    ----------
    model
        ``Model("exponential")`` or ``Model("geometric")``.
    values
        The true parameters, as in `simulate`, or a fit.
    plan
        The plan, with its units and censoring.
    step, cause
        Which scale. `cause` may be left out if there is only one.

    Examples
    --------
    >>> plan = sslt.Plan(units=20, censoring=sslt.TypeII(16))
    >>> law = sslt.exact_distribution(sslt.Model("exponential"), {"scale": 8}, plan)
    >>> round(law.mean, 6), round(law.sd, 6)  # unbiased, with the mean over √16
    (8.0, 2.0)
    """
    layout = Layout.of(plan)
    parameters, param_vector = resolve(model, values, layout)
    if cause is None and len(parameters.causes) > 1:
        raise ArgumentError(f"say which cause: {', '.join(parameters.causes)}")
    column = 0 if cause is None else position(cause, parameters.causes)
    index = column * layout.levels + step_number(step, layout.levels) - 1
    law = law_of(parameters, layout.plans[0], param_vector, index)
    true, (mean, sd) = math.exp(param_vector[index]), law.moments()
    return ExactDistribution(true, mean, mean - true, sd, law)
