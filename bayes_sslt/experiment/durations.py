"""Units of time and of use, and durations written with them."""

import re
from typing import Any

from bayes_sslt import validate
from bayes_sslt.display import plain_unit
from bayes_sslt.errors import ArgumentError

TIME_UNITS = {
    spelling: spellings.split()[0]
    for spellings in (
        "milliseconds ms",
        "seconds second secs sec s",
        "minutes minute mins min",
        "hours hour hrs hr h",
        "days day d",
        "weeks week wk",
        "months month",
        "years year yrs yr",
        "cycles cycle",
        "kilocycles kcycles",
        "shocks",
        "revolutions revs",
        "kilometres kilometers km",
        "miles",
    )
    for spelling in spellings.split()
}
SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 604_800,
    "years": 31_557_600,
}
# Each unit as a multiple of another. A month is a twelfth of a year of 365.25 days.
_MEASURES = {name: (size, "seconds") for name, size in {**SECONDS, "months": SECONDS["years"] / 12}.items()}
_MEASURES |= {"kilocycles": (1000, "cycles"), "miles": (1.609344, "kilometres")}
NUMBER = r"(?:[1-9]\d{0,2}(?:,\d{3})+|\d+|(?=\.\d))(?:\.\d*)?(?:[eE][-+]?\d+)?"


def _measure(unit: str) -> tuple[float, str]:
    multiple, name = plain_unit(unit)
    name = (TIME_UNITS | {"y": "years", "mo": "months"}).get(name := str(name).strip().lower(), name)
    size, base = _MEASURES.get(name, (1.0, name.removesuffix("s")))
    return multiple * size, base.removesuffix("s")


def converted(value: float, unit: str | None, wanted: str | None) -> float:
    """Return a duration in the unit of some data. With no unit of its own, it is in theirs already."""
    if unit is None:
        return value
    if wanted is None:
        raise ArgumentError(
            f"{value:g} {unit} cannot be compared with times that have no unit; set the plan's time_unit, or leave "
            f"out {unit!r}"
        )
    (size, base), (wanted_size, wanted_base) = _measure(unit), _measure(wanted)
    if base != wanted_base:
        raise ArgumentError(f"{value:g} {unit} cannot be turned into the data's {wanted}; give it in {wanted}")
    return value * size / wanted_size


def number_and_unit(name: str, value: Any) -> tuple[float, str | None]:
    """Read a number, or text such as ``"10,000 h"``."""
    if not isinstance(value, str):
        return validate.number(name, value), None
    if not (match := re.fullmatch(rf"({NUMBER})\s*([^\W\d_][^\d]*)?", value.strip())):
        raise ArgumentError(f'{name} must be a number, or one with its unit such as "5 years", not {value!r}')
    if re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", match[1]):
        raise ArgumentError(
            f"{name} {match[1]} could be {float(match[1]):g} or {match[1].replace('.', '')}; write one of those"
        )
    return validate.number(name, float(match[1].replace(",", ""))), match[2]


def duration(name: str, value: Any, unit: str | None) -> float:
    """Return a length of time above 0 in a unit, given as a number or as text such as ``"5 years"``."""
    return validate.positive(name, converted(*number_and_unit(name, value), unit))
