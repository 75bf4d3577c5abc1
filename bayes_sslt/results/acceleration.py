"""How much faster a test wears a unit than use does."""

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
from bayes_sslt.results.conditions import along, conditions, refuse_empty, use_or_mildest
from bayes_sslt.results.quantities import Quantity, chosen_causes, life_quantities, log_time, ratio


def acceleration_factors(parameters: Parameters, probability: Any, cause: Any, **where: Any) -> list[Quantity]:
    """Return a B life in use over that under each of some conditions."""
    if all(value is None for value in where.values()):
        raise ArgumentError("say at which stress, step or profile, such as acceleration_factor(353)")
    tested = life_quantities(parameters, "quantile", probability, cause=cause, **where)
    use = life_quantities(parameters, "quantile", probability, cause=cause, **use_or_mildest(parameters))
    return [
        ratio({**own.labels, "parameter": "acceleration_factor"}, use[index % len(use)], own)
        for index, own in enumerate(tested)
    ]


def equivalent_times(parameters: Parameters, data: Data, time: Any, cause: Any, **where: Any) -> list[Quantity]:
    """Return the times in use by which as many units fail as by some times on test."""
    layout = parameters.layout
    refuse_empty(time=time, cause=cause)
    own_profile = all(where[name] is None for name in ("stress", "step"))
    if own_profile and where["profile"] is None:
        if layout.has_unit_logs:
            raise ArgumentError("each unit has its own log; name one with profile=")
        tests = [along(parameters, name) for name in layout.names or [True]]
    else:
        tests = conditions(parameters, **where)
    use, found = conditions(parameters, **use_or_mildest(parameters))[0].path, []
    for test in tests:
        if time is None and own_profile and not hasattr(where["profile"], "to_dict"):
            ran = data.records.time[data.records.profile == layout.profile_index(test.labels.get("profile", True))]
            test = replace(test, end=float(ran.max()) if len(ran) else test.end)
        if time is None and np.isinf(test.end):
            raise ArgumentError("say how long the test runs under that stress; give time=")
        for length in validate.listed(test.end if time is None else time):
            length = duration("time", length, layout.time_unit)
            for index, name in chosen_causes(parameters, cause, False):
                labels = {"parameter": "equivalent_time", "time": length, **test.labels, "cause": name}
                found.append(log_time(labels, use, partial(_log_equivalent, parameters, test.path, length, index)))
    return found


def _log_equivalent(
    parameters: Parameters, test: Path, time: float, cause: int | None, use: Path, param_vector: np.ndarray
) -> np.ndarray:
    tested, used = (Lifetime.of(parameters, param_vector, path).only(cause) for path in (test, use))
    if len(used.causes) == 1:  # any share cancels, and the hazard of those that can fail never levels off
        tested, used = (Lifetime((life.causes[0].susceptible,)) for life in (tested, used))
    found = np.log(used.time_at(tested.cumulative_hazard(np.array([time]))))[..., 0]
    return np.where(used.has_cure_fraction & (found == np.inf), np.nan, found)
