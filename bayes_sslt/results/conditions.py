"""The stress under which a life quantity is wanted: a given stress, that of a step, or a profile or schedule."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ModelError
from bayes_sslt.experiment.durations import require_same_time_unit
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.schedule import Schedule, stress_or_schedule, width_of
from bayes_sslt.experiment.timeline import Timeline
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.parameters import Parameters


@dataclass(frozen=True)
class Condition:
    """One stress history under which life is computed.

    Attributes
    ----------
    labels
        The columns that name it in a table.
    path
        The stress against time, in the form that the model uses.
    end
        When its plan stops the test; infinite if there is no such time.
    """

    labels: Mapping[str, Any]
    path: Path
    end: float = np.inf


def conditions(parameters: Parameters, stress: Any = None, step: Any = None, profile: Any = None) -> list[Condition]:
    """Return a condition for each stress, or for each step, or for a profile. With none of them, for the use stress."""
    layout = parameters.layout
    refuse_empty(stress=stress, step=step)
    if sum(given is not None for given in (stress, step, profile)) > 1:
        raise ArgumentError("give one of stress, step and profile, not several")
    if profile is not None:
        return [along(parameters, profile)]
    if stress is None and step is None:
        if layout.use_stress is not None:
            stress = layout.use_stress
        elif layout.levels > 1:
            raise ArgumentError("say at which stress or step, or give use_stress in the plan")
        else:
            step = 1
    if stress is not None:
        return [_at_stress(parameters, value) for value in _checked_stresses(stress, layout.width)]
    return [_at_step(parameters, step_number(value, layout.levels)) for value in validate.listed(step)]


def _checked_stresses(stress: Any, width: int) -> list[Any]:
    """Return one value of stress, or a list of them, as a list. Each has a part for each of `width` stresses."""
    given = validate.listed(stress)
    is_one_value = width > 1 and not validate.is_list(given[0]) and width_of(given[0]) < width
    if is_one_value:
        given = [given]
    values = [stress_or_schedule("stress", value, ArgumentError) for value in given]
    if any(width_of(value) != max(width, 1) for value in values):
        count = f"{width} stresses" if width > 1 else "one stress"
        raise ArgumentError(f"the test has {count}; give as many in stress")
    return values


def _at_stress(parameters: Parameters, stress: Any) -> Condition:
    if isinstance(stress, Schedule):
        return Condition({"stress": stress}, _plan_path(parameters, Plan(schedule=stress)))
    return Condition({"stress": stress}, Path.constant(*parameters.relation.at([stress])))


def _at_step(parameters: Parameters, step: int) -> Condition:
    """Return the condition in which a unit is held at the stress of one step for its whole life."""
    layout, relation, index = parameters.layout, parameters.relation, step - 1
    labels: dict[str, Any] = {"step": step}
    if layout.stress and not layout.held_levels[index]:  # the level is a band of stresses: say which one is held
        labels = {"stress": layout.stress[index], **labels}
    return Condition(labels, Path.constant(relation.design[[index]], relation.offset[[index]]))


def step_number(step: Any, steps: int) -> int:
    """Return a step's number, counted from 1, or raise an `ArgumentError` if the test has no such step."""
    if validate.whole("step", step) > steps:
        raise ArgumentError(f"there is no step {step}: the test has {steps}, counted from 1")
    return int(step)


def along(parameters: Parameters, profile: Any) -> Condition:
    """Return the condition that follows a plan, a schedule, or one of the test's own profiles."""
    if isinstance(profile, Condition):
        return profile
    if isinstance(profile, Schedule):
        profile = Plan(schedule=profile)
    if isinstance(profile, Plan):
        return Condition({}, _plan_path(parameters, profile), profile.deadline)
    layout = parameters.layout
    index = layout.profile_index(profile)
    labels = {"profile": layout.names[index]} if layout.names else {}
    return Condition(labels, Path.tested(parameters, index), layout.plans[index].deadline)


def _plan_path(parameters: Parameters, plan: Plan) -> Path:
    """Return the stress history of a plan, after checking that its stresses and units match the test's."""
    layout = parameters.layout
    lacks_stress = plan.stress is None and not plan.varies
    if lacks_stress or plan.stress_unit not in (None, layout.stress_unit):
        raise ArgumentError(f"a profile needs the stress of each step, in the test's unit ({layout.stress_unit})")
    require_same_time_unit(layout.time_unit, plan.time_unit)
    if plan.schedule is not None and plan.varies:
        if parameters.relation.laws and len(plan.schedule.factors) != len(layout.categories):
            raise ArgumentError(f"the test has {len(layout.categories)} factors; give the schedule a category of each")
        return Path.scheduled(parameters, *_checked_stresses(plan.schedule, layout.width))
    stresses = _checked_stresses(list(plan.stress or ()), layout.width)
    return Path(*parameters.relation.at(stresses), Timeline.through(plan.starts).lagged(parameters.model.lag))


def use_or_mildest(parameters: Parameters, **where: Any) -> dict[str, Any]:
    """Return keywords for `conditions`: as given, or the mildest step if all are None and there is no use stress."""
    layout = parameters.layout
    if layout.use_stress is None and all(value is None for value in where.values()):
        return {**where, "step": layout.mildest_step}
    return where


def reaches_use_stress(parameters: Parameters) -> bool:
    """Tell whether the model can predict life in use, at a stress that was tested or through a stress law."""
    try:
        return bool(conditions(parameters))
    except (ArgumentError, ModelError):
        return False


def refuse_empty(**arguments: Any) -> None:
    """Raise an `ArgumentError` if any of some arguments is an empty list."""
    for name, value in arguments.items():
        if isinstance(value, Sized) and validate.is_list(value) and not len(value):
            raise ArgumentError(f"{name} is an empty list; give at least one")
