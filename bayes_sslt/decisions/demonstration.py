"""The test that shows a requirement with no failure, or a few."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayes_sslt import display, validate
from bayes_sslt.decisions.counts import count_of
from bayes_sslt.decisions.fleet import Fleet
from bayes_sslt.decisions.requirement import Requirement
from bayes_sslt.errors import ArgumentError, DataWarning, warn
from bayes_sslt.experiment.durations import converted, duration, number_and_unit
from bayes_sslt.experiment.schedule import is_scheduled
from bayes_sslt.results.arguments import OneStress
from bayes_sslt.results.conditions import conditions, use_or_mildest
from bayes_sslt.results.fit import Fit, require_fit

_MOST_UNITS = 10**12
_MOST_LIVES = 20  # a test of more required lives than this probably has its time in the wrong unit


@dataclass(frozen=True, repr=False)
class DemonstrationPlan:
    """The result of `demonstration_plan`: run `units` for `time`, and pass with at most `failures`.

    Attributes
    ----------
    time_unit
        Of `time`.
    shape, acceleration
        What the plan assumes. The shape is None if the test lasts one life, when none is needed.
    confidence
        What a pass shows: at least the requirement's level.
    assurance
        The chance of passing, by the fit; None without one.
    """

    requirement: Requirement
    units: int
    time: float
    failures: int
    shape: float | None
    acceleration: float
    confidence: float
    assurance: float | None
    time_unit: str | None

    def __repr__(self) -> str:
        time = display.time(self.time, self.time_unit, up=True)
        allowed = f"at most {display.counted(self.failures, 'failure')}" if self.failures else "no failure"
        lines = [
            f"To show {self.requirement}: run {display.counted(self.units, 'unit')} for {time}, and allow {allowed}."
        ]
        assumed = [f"a Weibull shape of {self.shape:g}"] if self.shape else []
        if self.acceleration != 1:
            assumed.append(f"an acceleration factor of {display.figure(self.acceleration)}")
        if assumed:
            lines.append(f"This assumes {' and '.join(assumed)}.")
        if self.assurance is not None:
            lines.append(f"The chance of passing is {display.share(self.assurance)}.")
        return "\n".join(lines)


def demonstration_plan(
    requirement: Requirement | str,
    *,
    units: int | None = None,
    time: float | str | None = None,
    failures: int = 0,
    shape: float | None = None,
    acceleration: float | None = None,
    fit: Fit | None = None,
    stress: OneStress | None = None,
) -> DemonstrationPlan:
    """Find the units, or the time, of a test that shows a requirement if few enough fail.

    A product that only just meets the requirement passes with a chance of at most 1 − its level. If a share
    p may fail within the required life, such a product fails a test of m required lives with the chance
    ``q = 1 − (1 − p)^(m^shape)``. The plan has the fewest units, or the shortest time, for which
    ``P(Binomial(units, q) > failures)`` reaches the level (Meeker and Escobar, 1998, chapter 10).

    Parameters
    ----------
    units, time
        Give one, and the other is found. With neither, the test lasts one required life. `time` is text such as
        ``"6 weeks"``, or a number in the requirement's unit; if that has none, in the unit of the fit's data.
    failures
        How many may fail.
    shape
        The assumed Weibull shape, which trades time for units. If it is too high, a long test claims too much.
    acceleration
        The time in use that equals one unit of time on test. By default 1; with `stress`, the fit's lower bound
        on the acceleration factor there, at the requirement's level.
    fit
        What is known of the product, best as a posterior. It gives the `assurance`.
    stress
        The constant stress or the cycle at which the test will run, if that is not the stress of use.

    Examples
    --------
    >>> sslt.demonstration_plan("99% survive 1,000 h, at 90%", time=3000, shape=2)
    To show B1 of at least 1,000 h, at 90%: run 26 units for 3,000 h, and allow no failure.
    This assumes a Weibull shape of 2.
    """
    requirement = Requirement.parse(requirement)._at(0.95)
    level, failures = requirement.level or 0.0, validate.whole("failures", failures, least=0)
    if fit is not None:
        require_fit(fit)
    data_unit = fit.data.layout.time_unit if fit else None
    unit = requirement.time_unit or data_unit
    if unit and time is not None:
        unit = number_and_unit("time", time)[1] or unit
    if not requirement.time_unit:
        requirement = replace(requirement, time_unit=data_unit)
    life, factor = requirement.life_in(unit), _acceleration(requirement, acceleration, fit, stress)
    if units is not None and time is not None:
        raise ArgumentError("give units or time, not both: the other is found")
    length = life / factor if time is None else duration("time", time, unit)
    if shape is None and (units is not None or not math.isclose(length * factor, life)):
        raise ArgumentError("a test of more or less than one life needs the Weibull shape; give shape, such as 2")
    power = 1.0 if shape is None else validate.positive("shape", shape)
    allowed = -math.log1p(-requirement.probability)  # the cumulative hazard at one life
    if units is not None:
        units = validate.whole("units", units, least=failures + 1)
        length *= (-math.log1p(-special.betaincinv(failures + 1, units - failures, level)) / allowed) ** (1 / power)
    if (fit and fit.model.discrete) or unit == "shocks":
        length = math.ceil(length - 1e-9)
    lives = length * factor / life
    if lives > _MOST_LIVES:
        warn(
            DataWarning(
                f"the test lasts {display.figure(lives)} required lives, and so rests on the shape; check its unit"
            )
        )
    chance = -math.expm1(-allowed * math.exp(min(power * math.log(lives), 700)))
    units = units or _fewest_units(chance, failures, level)
    confidence, assurance = float(special.betainc(failures + 1, units - failures, chance)), None
    if fit is not None:
        path = conditions(fit.parameters, **use_or_mildest(fit.parameters, stress=stress))[0].path
        on_test = converted(length, unit, data_unit) * (factor if stress is None else 1)
        assurance = count_of(fit, Fleet(np.zeros(1), np.array([float(units)])), on_test, path, widen=False).cdf(
            failures
        )
    return DemonstrationPlan(requirement, units, length, failures, shape, factor, confidence, assurance, unit)


def _acceleration(requirement: Requirement, given: Any, fit: Fit | None, stress: Any) -> float:
    if stress is None:
        return 1.0 if given is None else validate.positive("acceleration", given)
    if fit is None:
        raise ArgumentError("a stress needs a fit, which says how it accelerates; or give acceleration in its place")
    places = conditions(fit.parameters, stress)
    if len(places) > 1 or (is_scheduled(stress) and np.isinf(places[0].path.period)):
        raise ArgumentError("a demonstration runs at one constant stress, or under a cycle; give one such stress")
    if given is not None:
        return validate.positive("acceleration", given)
    bound = fit.acceleration_factor(
        stress, probability=requirement.probability, level=requirement.level or 0, side="lower"
    )
    if not 0 < bound["lower"][0] < np.inf:
        raise ArgumentError("the fit gives no lower bound on the acceleration at that stress; give acceleration")
    return float(bound["lower"][0])


def _fewest_units(chance: float, failures: int, level: float) -> int:
    """The fewest units among which more than `failures` fail with a probability of `level`."""
    too_few, enough = failures, _MOST_UNITS
    while enough - too_few > 1:
        units = (too_few + enough) // 2
        shown = special.betainc(failures + 1, units - failures, chance) >= level
        too_few, enough = (too_few, units) if shown else (units, enough)
    if enough == _MOST_UNITS:
        raise ArgumentError("so short a test would need over a million million units; lengthen it, or check its unit")
    return enough
