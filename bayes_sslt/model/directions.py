"""Which stresses are known to shorten life, or at least never to lengthen it.

Heat and load are. Frequency is not: a solder joint lasts more thermal cycles when they are quicker. So each stress is
judged by its own law and unit.
"""

import re

from bayes_sslt import validate
from bayes_sslt.errors import ModelError
from bayes_sslt.experiment.durations import is_clock_time
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.stress import temperature_scale
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.model.relations import SLOPES

_TEMPERATURE_LAWS = ("arrhenius", "eyring")
# Voltage, current, power, force, torque, pressure, vibration and humidity, each perhaps per length or area.
_LOAD_UNIT = re.compile(
    r"(?i)(kilo|mega|milli|[uµμmkg])?"
    r"(v|v ?(ac|dc|rms)|volts?|a|amps?|amperes?|w|watts?|n|newtons?|n[ ·.-]?m|lbf|kgf|pa|bar|psi|ksi|g ?rms|% ?rh|rh|%)"
    r"( ?/ ?([uµμmc]?m|mil|in)(\^?[23]|[²³])?)?"
)


def known_directions(model: Model, layout: Layout) -> tuple[bool, ...]:
    """Return, for each stress that is a number, whether more of it is known never to lengthen life.

    The test must have raised the stress above its value in use: a test run in the cold suggests that cold does harm.
    The stress must also be under a temperature law, or have a unit of temperature or load. One with no unit counts,
    unless it could be a frequency. It could be one when life is counted in cycles, or when there are several stresses
    and the unit of time is not given.
    """
    count = layout.width - len(layout.categories)
    laws = validate.listed(model.relation)
    units = validate.listed(layout.stress_unit or [None] * count)
    could_be_frequency = not is_clock_time(layout.time_unit) if layout.time_unit else count > 1

    def is_heat_or_load(index: int) -> bool:
        if index < len(laws) and laws[index] in _TEMPERATURE_LAWS:
            return True
        if units[index]:
            return bool(temperature_scale(units[index]) or _LOAD_UNIT.fullmatch(units[index].strip()))
        return not could_be_frequency

    return tuple(is_heat_or_load(index) and _is_raised(layout, index) for index in range(count))


def _is_raised(layout: Layout, index: int) -> bool:
    """Tell whether the test took a stress above its value in use. With no use stress, it is taken to have."""
    return layout.use_stress is None or bool(layout.tested_stresses[:, index].max() > layout.use_range[0, index])


def with_known_directions(parameters: Parameters) -> Parameters:
    """Return the model with each free slope kept to its known direction, or as it is if there is no such slope.

    A model that already says which slopes are monotone is left alone.
    """
    model, layout = parameters.model, parameters.layout
    if model.monotone or model.interaction or not parameters.relation.laws:
        return parameters
    free = {entry.view for entry in parameters.entries()}
    monotone = [known and view in free for known, view in zip(known_directions(model, layout), SLOPES, strict=False)]
    if not any(monotone):
        return parameters
    try:
        return parameters_for(model.replace(monotone=monotone), layout, parameters.causes)
    except ModelError:  # the user has fixed a slope of the other sign, and so knows better
        return parameters
