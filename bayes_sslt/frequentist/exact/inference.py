"""Exact conditional inference on the mean life of one step and cause: where it applies, and its confidence limits.

An `index` is the position of a log mean life in the parameter vector, which lists each cause's steps in turn.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, overload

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
from bayes_sslt.frequentist.exact.conventional import ConventionalDistribution, type_1, type_2
from bayes_sslt.frequentist.exact.progressive import ProgressiveDistribution
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.values import resolve
from bayes_sslt.results.conditions import step_number
from bayes_sslt.results.quantities import Quantity

if TYPE_CHECKING:
    from bayes_sslt.results.fit import Fit

Distribution = ConventionalDistribution | ProgressiveDistribution

_NORMAL = NormalDist()
_FARTHEST_LOG_DISTANCE = 25.0  # this far from the estimated log mean, the tail probability no longer changes
_STEP_GROWTH = 1.6  # of each step over the last, while a limit is being bracketed
_LEAST_PROBABILITY = 1e-15  # keeps a normal quantile finite
_LARGEST_LOG_CHANGE = 300  # keeps a quantity from overflowing at an infinite limit of the mean

_AVAILABLE = (
    'Exact inference exists, under relation="free" with one profile and known times and causes, for: exponential '
    "causes under Type-I censoring or none (any number of steps) or Type-II censoring (one or two steps); one "
    "exponential cause in one step under progressive Type-I censoring; and one geometric cause under Type-I "
    'censoring. Elsewhere use method="profile", the bootstrap or Bayes'
)


def _why_unavailable(parameters: Parameters, plan: Plan) -> str | None:
    """Name the feature of the model or plan for which there is no exact method, or return None if there is one."""
    model, scheme = parameters.model, plan.censoring
    families = {family.name for family in parameters.families}
    has_extension = parameters.copula or model.lag or model.limited
    every_mean_is_free = model.relation == "free" and parameters.size == plan.steps * len(parameters.causes)
    if families not in ({"exponential"}, {"geometric"}) or has_extension or not every_mean_is_free:
        return repr(model)
    if len(parameters.layout.plans) > 1 or plan.inspections or plan.masking:
        return "several profiles, inspections or masked causes"
    one_cause, exponential = len(parameters.causes) == 1, families == {"exponential"}
    progressive = isinstance(scheme, ProgressiveTypeI) and scheme.withdrawals is not None
    covered = (
        (isinstance(scheme, TypeI | None) and (exponential or one_cause))
        or (isinstance(scheme, TypeII) and exponential and plan.steps <= 2)
        or (progressive and exponential and one_cause and plan.steps == 1)
    )
    return None if covered else "this model under this test's censoring and withdrawals"


def estimator_distribution(parameters: Parameters, plan: Plan, param_vector: np.ndarray, index: int) -> Distribution:
    """Return the sampling distribution of the estimate of one mean life, when `param_vector` is true."""
    if reason := _why_unavailable(parameters, plan):
        raise ArgumentError(f"there is no exact method for {reason}. {_AVAILABLE}")
    if plan.units is None:
        raise ArgumentError("exact inference needs the number of units; give units in the plan")
    scheme, units = plan.censoring, plan.units
    if getattr(scheme, "failures", units) < parameters.size:
        raise ArgumentError(
            f"a failure in each of {parameters.size} pairs of step and cause needs at least as many units and failures"
        )
    with ignore_float_errors():
        log_rates = parameters.families[0].log_rate(NUMPY, param_vector)
        rates = np.exp(log_rates).reshape(-1, plan.steps).T  # (step, cause)
    cause, step = divmod(index, plan.steps)
    lengths = np.minimum(plan.ends, plan.deadline) - plan.starts
    if isinstance(scheme, ProgressiveTypeI):
        return ProgressiveDistribution(float(rates[0, 0]), units, np.array(plan.exits), np.array(scheme.withdrawals))
    if isinstance(scheme, TypeII):
        return type_2(rates, lengths, units, scheme.failures, step, cause)
    return type_1(rates, lengths, units, step, cause, parameters.model.discrete)


def tail_curve(parameters: Parameters, plan: Plan, param_vector: np.ndarray, index: int) -> Callable[[float], float]:
    """Return P(estimate > the one observed) as a function of the true log mean; other means stay at their estimates."""
    observed = math.exp(param_vector[index])
    if parameters.model.discrete:
        # The observed value has positive probability, which would be counted if rounding left it slightly too low.
        observed *= 1 + 1e-7

    def tail(log_mean: float) -> float:
        true = param_vector.copy()
        true[index] = log_mean
        return estimator_distribution(parameters, plan, true, index).tail(observed)

    return cache(tail)


def exact_limits(
    parameters: Parameters, plan: Plan, param_vector: np.ndarray, index: int, tail: float
) -> tuple[float, np.ndarray]:
    """Return the standard error of one mean's estimate, and the confidence limits of the mean's logarithm.

    The limits are the true means at which P(estimate > the one observed) is `tail` and 1 − `tail`: see Han's thesis,
    section 4.4.1, and Arefi and Razmkhah, equations 4.1 and 4.2. If no mean gives that probability, the limit is the
    end of the mean's range.
    """
    _, standard_error = estimator_distribution(parameters, plan, param_vector, index).moments()
    tail_at = tail_curve(parameters, plan, param_vector, index)

    # The search is in x = log(mean − least mean), which is unbounded. The least mean is 1 if geometric, or else 0.
    least_mean = parameters.families[0].least_scale
    x_estimate = math.log(max(math.exp(param_vector[index]) - least_mean, 1e-9))
    # About the half-width of a Wald interval, but neither very long nor 0.
    first_step = min(standard_error / math.exp(x_estimate), 0.5) * max(abs(_NORMAL.inv_cdf(tail)), 0.5)

    def log_mean(x: float) -> float:
        return math.log(least_mean + math.exp(x))

    def limit(probability: float) -> float:
        def excess(x: float) -> float:
            """Compare the probabilities as normal quantiles, which are nearly linear in x."""
            reached = min(max(tail_at(log_mean(x)), _LEAST_PROBABILITY), 1 - _LEAST_PROBABILITY)
            return _NORMAL.inv_cdf(reached) - _NORMAL.inv_cdf(probability)

        direction = -math.copysign(1, excess(x_estimate))
        distance = first_step
        near, far = x_estimate, x_estimate + direction * distance
        while excess(far) * direction < 0:
            if distance >= _FARTHEST_LOG_DISTANCE:
                lowest = math.log(least_mean) if least_mean else -math.inf
                return math.inf if direction > 0 else lowest
            distance = min(_STEP_GROWTH * distance, _FARTHEST_LOG_DISTANCE)
            near, far = far, x_estimate + direction * distance
        return log_mean(optimize.brentq(excess, near, far, xtol=1e-8))

    return standard_error, np.array([limit(tail), limit(1 - tail)])


def _exact_interval(
    param_vector: np.ndarray, quantity: Quantity, limits_of_mean: Callable[[int], tuple[float, np.ndarray]]
) -> list[float]:
    """Return the estimate, standard error and limits of a quantity that is a monotone function of one mean.

    The limits are that function at the mean's limits, and the standard error is by the delta method.
    """
    gradient = quantity.gradient(param_vector)
    involved = np.flatnonzero(np.abs(gradient) > 1e-8)
    if len(involved) != 1:
        limits_of_mean(0)  # raises if the model has no exact method at all, which is the more useful error
        raise ArgumentError(
            f"there is no exact interval for {quantity}, which depends on several means; ask for one step "
            'and cause, or use method="profile", the bootstrap or Bayes'
        )
    index = int(involved[0])
    log_mean = param_vector[index]
    error_of_mean, log_limits = limits_of_mean(index)

    at_limits = np.tile(param_vector, (2, 1))
    at_limits[:, index] = np.clip(log_limits, log_mean - _LARGEST_LOG_CHANGE, log_mean + _LARGEST_LOG_CHANGE)
    # Where the log mean's limit is infinite, so is the quantity's on its link scale (such as the log).
    linked = np.where(np.isinf(log_limits), log_limits * np.sign(gradient[index]), quantity.linked(at_limits))
    lower, upper = quantity.link.natural(linked if gradient[index] > 0 else linked[::-1])
    derivative = abs(gradient[index] * quantity.link.slope(quantity.linked(param_vector))) / math.exp(log_mean)
    return [float(quantity(param_vector)), error_of_mean * derivative, lower, upper]


def exact_intervals(
    parameters: Parameters, plan: Plan, param_vector: np.ndarray, quantities: Sequence[Quantity], tail: float
) -> np.ndarray:
    """Return, as an array (quantity, 4), the estimate, its exact standard error, and the exact limits."""
    limits_of_mean = cache(lambda index: exact_limits(parameters, plan, param_vector, index, tail))
    return np.array([_exact_interval(param_vector, quantity, limits_of_mean) for quantity in quantities])


def tested_plan(data: Data) -> Plan:
    """Return the plan that the data followed. Refuse to guess how the test ended, since exact limits depend on it."""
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
    """The sampling distribution of a mean life's estimate, given that every estimate exists. From `exact_distribution`.

    Attributes
    ----------
    true_value
        The mean life that is estimated.
    mean, bias, sd
        The estimate's expected value, that less `true_value`, and the estimate's standard error.
    """

    true_value: float
    mean: float
    bias: float
    sd: float
    _distribution: Distribution = field(repr=False, compare=False)

    @overload
    def sf(self, x: float) -> float: ...
    @overload
    def sf(self, x: Sequence[float] | np.ndarray) -> np.ndarray: ...
    def sf(self, x: float | Sequence[float] | np.ndarray) -> float | np.ndarray:
        """Return the tail probability P(estimate > x), for a number or a list."""
        values = [validate.number("x", value) for value in validate.listed(x)]
        tails = np.array([self._distribution.tail(value) if value > 0 else 1.0 for value in values])
        return tails if validate.is_list(x) else float(tails[0])

    @overload
    def cdf(self, x: float) -> float: ...
    @overload
    def cdf(self, x: Sequence[float] | np.ndarray) -> np.ndarray: ...
    def cdf(self, x: float | Sequence[float] | np.ndarray) -> float | np.ndarray:
        """Return P(estimate ≤ x), for a number or a list."""
        return 1 - self.sf(x)


def exact_distribution(
    model: Model, values: "Mapping[str, Any] | Fit", plan: Plan, *, step: int = 1, cause: str | int | None = None
) -> ExactDistribution:
    """Return the exact distribution of the maximum-likelihood estimate of one step's and cause's scale.

    The estimate is the step's total time on test, over its number of failures from that cause. The distribution is
    conditional on a failure from every cause in every step.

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

    References
    ----------
    Han, Ph.D. thesis, McMaster University, sections 4.3 and 5.3 and appendix A, for exponential lives.
    Arefi and Razmkhah, section 3, for geometric lives.

    Examples
    --------
    >>> plan = sslt.Plan(units=20, censoring=sslt.TypeII(16))
    >>> exact = sslt.exact_distribution(sslt.Model("exponential"), {"scale": 8}, plan)
    >>> round(exact.mean, 6), round(exact.sd, 6)  # unbiased, with a standard error of 8/√16
    (8.0, 2.0)
    """
    layout = Layout.of(plan)
    parameters, param_vector = resolve(model, values, layout)
    if cause is None and len(parameters.causes) > 1:
        raise ArgumentError(f"say which cause: {', '.join(parameters.causes)}")
    cause_index = 0 if cause is None else position(cause, parameters.causes)
    index = cause_index * layout.levels + step_number(step, layout.levels) - 1
    distribution = estimator_distribution(parameters, layout.plans[0], param_vector, index)
    true_value = math.exp(param_vector[index])
    mean, sd = distribution.moments()
    return ExactDistribution(true_value, mean, mean - true_value, sd, distribution)
