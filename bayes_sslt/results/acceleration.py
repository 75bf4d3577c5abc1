"""Acceleration factors and equivalent times: how much faster a unit ages on test than in use."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.durations import duration
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.results.arguments import Numbers
from bayes_sslt.results.conditions import Condition, along, conditions, refuse_empty, use_or_mildest
from bayes_sslt.results.quantities import Quantity, chosen_causes, life_quantities, log_time, ratio


class _Default(float):
    """A default argument, which can be told from the same number given by the caller."""


DEFAULT_P = _Default(0.1)


def probability_or_p(probability: Numbers | None, p: Numbers) -> Numbers:
    """Return the probability that `Fit.acceleration_factor` was given under either of its names, or the default."""
    if p is DEFAULT_P:
        return float(DEFAULT_P) if probability is None else probability
    if probability is not None:
        raise ArgumentError("probability and p are two names for one argument; give only probability")
    return p


def acceleration_factors(parameters: Parameters, probability: Any, cause: Any, **where: Any) -> list[Quantity]:
    """Return ``t_p(use) / t_p(test)``, a ratio of quantiles, for each test condition, probability p and cause."""
    if all(value is None for value in where.values()):
        raise ArgumentError("say at which stress, step or profile, such as acceleration_factor(353)")
    on_test = life_quantities(parameters, "quantile", probability, cause=cause, **where)
    in_use = life_quantities(parameters, "quantile", probability, cause=cause, **use_or_mildest(parameters))
    # Each test condition has the same probabilities and causes as `in_use`, in the same order.
    return [
        ratio({**life.labels, "parameter": "acceleration_factor"}, in_use[index % len(in_use)], life)
        for index, life in enumerate(on_test)
    ]


def equivalent_times(parameters: Parameters, data: Data, time: Any, cause: Any, **where: Any) -> list[Quantity]:
    """Return the times in use by which as many units fail as by some times on test."""
    refuse_empty(time=time, cause=cause)
    tests = _test_conditions(parameters, **where)
    use_path = conditions(parameters, **use_or_mildest(parameters))[0].path
    is_new_plan = hasattr(where["profile"], "to_dict")  # a Plan or a Schedule, and not the name of a profile
    was_run = where["stress"] is None and where["step"] is None and not is_new_plan
    quantities = []
    for test in tests:
        if time is None and was_run:
            test = replace(test, end=_time_on_test(data, test))
        if time is None and np.isinf(test.end):
            raise ArgumentError("say how long the test runs under that stress; give time=")
        for given in validate.listed(test.end if time is None else time):
            length = duration("time", given, parameters.layout.time_unit)
            for index, name in chosen_causes(parameters, cause, by_cause=False):
                labels = {"parameter": "equivalent_time", "time": length, **test.labels, "cause": name}
                log_value = partial(_log_equivalent_time, parameters, test.path, length, index)
                quantities.append(log_time(labels, use_path, log_value))
    return quantities


def _test_conditions(parameters: Parameters, **where: Any) -> list[Condition]:
    """Return the stresses, steps or profile given, or else all the test's own profiles."""
    if any(value is not None for value in where.values()):
        return conditions(parameters, **where)
    if parameters.layout.has_unit_logs:
        raise ArgumentError("each unit has its own log; name one with profile=")
    return [along(parameters, name) for name in parameters.layout.names or [True]]


def _time_on_test(data: Data, profile: Condition) -> float:
    """Return the last time recorded under one of the test's profiles, or its planned end if it has no units."""
    index = data.layout.profile_index(profile.labels.get("profile", True))
    times = data.records.time[data.records.profile == index]
    return float(times.max()) if len(times) else profile.end


def _log_equivalent_time(
    parameters: Parameters, test_path: Path, time: float, cause: int | None, use_path: Path, param_vector: np.ndarray
) -> np.ndarray:
    """Return ``log H_use⁻¹(H_test(time))``, where H is the cumulative hazard. It is NaN if H_use never gets there."""
    on_test = Lifetime.of(parameters, param_vector, test_path).only(cause)
    in_use = Lifetime.of(parameters, param_vector, use_path).only(cause)
    if len(in_use.causes) == 1:
        # A cure fraction cancels from both sides. Without it H has no ceiling, and can always be inverted.
        on_test = Lifetime((on_test.causes[0].susceptible,))
        in_use = Lifetime((in_use.causes[0].susceptible,))
    log_times = np.log(in_use.time_at(on_test.cumulative_hazard(np.array([time]))))[..., 0]
    return np.where(in_use.has_cure_fraction & (log_times == np.inf), np.nan, log_times)
