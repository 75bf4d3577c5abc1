"""Life quantities, such as a quantile or a reliability, for given stresses, times and causes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.causes import position
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.links import LOGIT
from bayes_sslt.results.conditions import along, conditions, refuse_empty, step_number
from bayes_sslt.results.quantities.cycles import FEW_CYCLES, MANY_CYCLES, blend_with_mean_rates
from bayes_sslt.results.quantities.formulas import KINDS, evaluate, log_quantile, logit_relative_risk
from bayes_sslt.results.quantities.quantity import Quantity

_LIVES = ("quantile", "mean_life")  # the kinds that are themselves a length of life
_SMOOTHED_UNDER_CYCLES = (*_LIVES, "cumulative_incidence", "cause_probability")
_CHARACTERISTIC_PROBABILITY = 0.63  # about 1 − 1/e, whose quantile is the characteristic life
_RANK_TOLERANCE = 1e-10


def life_quantities(
    parameters: Parameters,
    kind: str,
    at: Any = None,
    *,
    stress: Any = None,
    step: Any = None,
    profile: Any = None,
    cause: Any = None,
) -> list[Quantity]:
    """Return a quantity of one of the `KINDS` for each condition, each probability or time `at`, and each cause."""
    argument = KINDS[kind].argument
    refuse_empty(**{argument or "at": at}, cause=cause)
    values = _checked_arguments(parameters, kind, at)
    is_whole = kind == "quantile" and parameters.model.discrete
    quantities = []
    for condition in conditions(parameters, stress, step, profile):
        path = condition.path
        axes = _active_axes(parameters, path)
        if kind == "mean_life" and parameters.model.discrete and not path.is_constant:
            raise ArgumentError("the mean of a discrete life is for a constant stress; ask for the median")
        for value in values:
            argument_label = {argument: value} if argument else {}
            evaluated_at = parameters.time_axis.completed(value) if argument == "time" else value
            for index, name in chosen_causes(parameters, cause, KINDS[kind].always_by_cause):
                labels = {"parameter": kind, **argument_label, **condition.labels, "cause": name}
                template = _template(labels, whole=is_whole, axes=axes)
                if kind == "quantile" and parameters.model.limited_causes(parameters.causes):
                    template = replace(template, as_reliability=partial(_reliability, parameters, path, index))
                quantities.append(_with_functions(template, parameters, path, index, evaluated_at))
    return quantities


def _checked_arguments(parameters: Parameters, kind: str, at: Any) -> list[Any]:
    """Return the probabilities or times `at` as a list, or ``[None]`` for a kind that takes neither."""
    argument = KINDS[kind].argument
    if argument == "probability":
        return [validate.proportion(argument, value) for value in validate.listed(at)]
    if argument == "time":
        return [_checked_time(parameters, kind, value) for value in validate.listed(at)]
    return [None]


def _checked_time(parameters: Parameters, kind: str, time: Any) -> float:
    """Return a time as a float. A hazard needs one at which a unit can fail; the other kinds allow any from 0."""
    if time is None:
        raise ArgumentError(f"{kind} needs a time; give time=")
    if kind in ("hazard", "hazard_proportion"):
        return parameters.time_axis.checked("time", time)
    return 0.0 if validate.number("time", time) == 0 else validate.positive("time", time)


def chosen_causes(parameters: Parameters, cause: Any, by_cause: bool) -> list[tuple[int | None, str | None]]:
    """Return the index and the label of each cause named.

    With none named, return every cause if `by_cause`, and otherwise ``(None, None)``, which means the whole unit.
    """
    if cause is None:
        return list(enumerate(parameters.causes)) if by_cause else [(None, None)]
    indices = [position(name, parameters.causes) for name in validate.listed(cause)]
    return [(index, parameters.causes[index]) for index in indices]


def _template(labels: dict[str, Any], whole: bool = False, axes: np.ndarray | None = None) -> Quantity:
    """Return a life quantity whose function is a placeholder, for `_with_functions` to replace."""
    link = KINDS[labels["parameter"]].link
    return Quantity(labels, np.sum, link, (link.lower, link.upper), whole=whole, axes=axes)


def _reliability(parameters: Parameters, path: Path, cause: int | None, time: float) -> Quantity:
    return _with_functions(_template({"parameter": "reliability"}), parameters, path, cause, time)


def _with_functions(template: Quantity, parameters: Parameters, path: Path, cause: int | None, at: Any) -> Quantity:
    """Return a template with its `function`, and with `by_cause` and `smoothed` where they apply."""
    kind = template.labels["parameter"]

    def variant(kind: str, cause: int | None, at: Any, cycles: tuple[float, float] | None) -> Quantity:
        """Return the template with one formula, blended with its value at the mean rates between some `cycles`."""
        function = partial(evaluate, parameters, KINDS[kind].formula, cause, at)
        if cycles is None or not _needs_smoothing(kind, path):
            return replace(template, function=partial(function, path))
        log_life = None if kind in _LIVES else partial(_log_time_spanned, parameters, at)
        return replace(template, function=partial(blend_with_mean_rates, path, function, cycles, log_life))

    smoothed = variant(kind, cause, at, FEW_CYCLES)
    if cause is None and len(parameters.causes) > 1:
        # A cause's characteristic life serves as well as its mean to guide a search, and needs no integral.
        cause_kind, cause_at = ("quantile", _CHARACTERISTIC_PROBABILITY) if kind == "mean_life" else (kind, at)
        alone = [variant(cause_kind, index, cause_at, FEW_CYCLES) for index in range(len(parameters.causes))]
        smoothed = replace(smoothed, by_cause=tuple(replace(quantity, as_reliability=None) for quantity in alone))
    if not _needs_smoothing(kind, path):
        return smoothed  # which is then exact
    reported = variant(kind, cause, at, None if kind == "quantile" else MANY_CYCLES)
    return replace(reported, smoothed=smoothed)


def _needs_smoothing(kind: str, path: Path) -> bool:
    is_cyclic = not np.isinf(path.period)
    return is_cyclic and kind in _SMOOTHED_UNDER_CYCLES


def _log_time_spanned(parameters: Parameters, time: float | None, path: Path, param_vector: np.ndarray) -> np.ndarray:
    """Return the log of the time that an incidence integrates over: the characteristic life, or `time` if less."""
    log_life = evaluate(parameters, log_quantile, None, _CHARACTERISTIC_PROBABILITY, path, param_vector)
    return np.fmin(log_life, np.log(np.inf if time is None else time))


def _active_axes(parameters: Parameters, path: Path) -> np.ndarray | None:
    """Return `Quantity.axes` for a life at constant stress, or None where they are unknown or would save no work.

    Such a life depends only on each cause's scale at that stress and on its shapes. On their link scales these are
    linear in the parameter vector, and the axes are an orthonormal basis of the rows of that linear map.
    """
    if parameters.nonlinear_terms or not path.is_constant or len(parameters.causes) == 1 or not parameters.size:
        return None
    views = parameters.views
    scale_rows = [views.relation_row(cause, path.design[0]) for cause in range(len(views.causes))]
    shape_rows = [entry.row for view in parameters.model.family_parameters for entry in views.entries(view)]
    linear_map = np.array([*scale_rows, *shape_rows]) @ parameters.basis
    _, singular_values, axes = np.linalg.svd(linear_map, full_matrices=False)
    rank = np.count_nonzero(singular_values > _RANK_TOLERANCE)
    return axes[: max(rank, 1)]


def relative_risks(parameters: Parameters, step: Any = None, cause: Any = None, profile: Any = None) -> list[Quantity]:
    """Return ``π_ij = P(cause j | failure in step i)`` of Han and Kundu (2015), by profile, step and cause."""
    refuse_empty(step=step, cause=cause)
    profiles = [profile] if profile is not None else parameters.layout.names or [True]
    quantities = []
    for name in profiles:
        condition = along(parameters, name)
        starts = condition.path.steps
        edges = np.append(starts[starts < condition.end], condition.end)  # step i runs from edge i − 1 to edge i
        for given in range(1, len(edges)) if step is None else validate.listed(step):
            number = step_number(given, len(edges) - 1)
            step_ends = edges[number - 1 : number + 1]
            for index, cause_name in chosen_causes(parameters, cause, by_cause=True):
                labels = {"parameter": "relative_risk", **condition.labels, "step": number, "cause": cause_name}
                function = partial(evaluate, parameters, logit_relative_risk, index, step_ends, condition.path)
                quantities.append(Quantity(labels, function, LOGIT, (0.0, 1.0)))
    return quantities
