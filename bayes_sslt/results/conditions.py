"""Where a life quantity is asked for: at a stress, at a step, or along a profile or schedule."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ModelError
from bayes_sslt.experiment.durations import require_fits_unit
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.schedule import Schedule, stress_or_schedule, width_of
from bayes_sslt.experiment.timeline import Timeline
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.parameters import Parameters


@dataclass(frozen=True)
class Condition:
    """The labels that say where, the stress profile, and when that ends."""

    labels: Mapping[str, Any]
    path: Path
    end: float = np.inf


def conditions(parameters: Parameters, stress: Any = None, step: Any = None, profile: Any = None) -> list[Condition]:
    """Resolve one or more stresses, steps or a profile. With none of them, the stress of normal use."""
    layout, relation = parameters.layout, parameters.relation
    refuse_empty(stress=stress, step=step)
    if sum(given is not None for given in (stress, step, profile)) > 1:
        raise ArgumentError("give one of stress, step and profile, not several")
    if profile is not None:
        return [along(parameters, profile)]
    if stress is None and step is None:
        stress, step = layout.use_stress, 1
        if stress is None and layout.levels > 1:
            raise ArgumentError("say at which stress or step, or give use_stress in the plan")
    if stress is not None:
        return [Condition({"stress": value}, _path_at(parameters, value)) for value in _stresses(stress, layout.width)]
    found = []
    for index in (step_number(value, layout.levels) - 1 for value in validate.listed(step)):
        labels = {**({"stress": layout.stress[index]} if layout.stress and layout.varies else {}), "step": index + 1}
        found.append(Condition(labels, Path.constant(relation.design[[index]], relation.offset[[index]])))
    return found


def _stresses(stress: Any, width: int) -> list[Any]:
    """Read one value or a list of them, where a value has `width` parts."""
    given = validate.listed(stress)
    if width > 1 and not validate.is_list(given[0]) and width_of(given[0]) < width:
        given = [given]
    values = [stress_or_schedule("stress", value, ArgumentError) for value in given]
    if any(width_of(value) != max(width, 1) for value in values):
        raise ArgumentError(
            f"the test has {f'{width} stresses' if width > 1 else 'one stress'}; give as many in stress"
        )
    return values


def _path_at(parameters: Parameters, value: Any) -> Path:
    if isinstance(value, Schedule):
        return along(parameters, Plan(schedule=value)).path
    return Path.constant(*parameters.relation.at([value]))


def step_number(step: Any, steps: int) -> int:
    """Check a step, counted from 1."""
    if validate.whole("step", step) > steps:
        raise ArgumentError(f"there is no step {step}: the test has {steps}, counted from 1")
    return int(step)


def along(parameters: Parameters, profile: Any) -> Condition:
    """Resolve a plan, a schedule, or one of the test's own profiles."""
    layout = parameters.layout
    if isinstance(profile, Condition):
        return profile
    if isinstance(plan := Plan(schedule=profile) if isinstance(profile, Schedule) else profile, Plan):
        if (plan.stress is None and not plan.varies) or plan.stress_unit not in (None, layout.stress_unit):
            raise ArgumentError(f"a profile needs the stress of each step, in the test's unit ({layout.stress_unit})")
        require_fits_unit(layout.time_unit, plan.time_unit)
        if plan.varies:
            if parameters.relation.laws and len(plan.schedule.factors) != len(layout.categories):
                raise ArgumentError(
                    f"the test has {len(layout.categories)} factors; give the schedule a category of each"
                )
            path = Path.scheduled(parameters, *_stresses(plan.schedule, layout.width))
        else:
            stresses = _stresses(list(plan.stress or ()), layout.width)
            path = Path(*parameters.relation.at(stresses), Timeline.through(plan.starts).lagged(parameters.model.lag))
        return Condition({}, path, plan.deadline)
    index = layout.profile_index(profile)
    labels = {"profile": layout.names[index]} if layout.names else {}
    return Condition(labels, Path.tested(parameters, index), layout.plans[index].deadline)


def use_or_mildest(parameters: Parameters, **where: Any) -> dict[str, Any]:
    """Return a stress, step or profile as given; with none of them and no use stress, the mildest step."""
    layout = parameters.layout
    unsaid = layout.use_stress is None and all(value is None for value in where.values())
    return {**where, "step": layout.mildest_step} if unsaid else where


def reaches_use_stress(parameters: Parameters) -> bool:
    """Tell whether the model says anything of life in normal use."""
    try:
        return bool(conditions(parameters))
    except (ArgumentError, ModelError):
        return False


def refuse_empty(**arguments: Any) -> None:
    """Refuse an empty list."""
    for name, value in arguments.items():
        if isinstance(value, Sized) and validate.is_list(value) and not len(value):
            raise ArgumentError(f"{name} is an empty list; give at least one")
