"""Units of time (hours) and of usage (cycles, miles), and the parsing of durations such as "5 years"."""

import math
import re
from typing import Any

from bayes_sslt import validate
from bayes_sslt.display import plain_unit
from bayes_sslt.errors import ArgumentError, DataWarning, warn


def _spellings(*units: str) -> dict[str, str]:
    """Map every spelling of each unit to its first. A unit is given as its spellings, separated by spaces."""
    return {spelling: spellings.split()[0] for spellings in units for spelling in spellings.split()}


TIME_UNITS = _spellings(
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
_BASE_UNITS = {name: (size, "seconds") for name, size in {**SECONDS, "months": SECONDS["years"] / 12}.items()}
_BASE_UNITS |= {"kilocycles": (1000, "cycles"), "miles": (1.609344, "kilometres")}
# These further spellings are understood when units are compared or converted. Unlike `TIME_UNITS`, they are not used
# to recognise the time column of a file.
_ALL_SPELLINGS = TIME_UNITS | _spellings(
    "seconds sekunden secondes segundos secondi 秒",
    "minutes minuten minutos minuti мин 分钟",
    "hours stunden std heures horas ore uren ч часы 小时 時間",
    "days tage jours días dias giorni dagen дни 天 日",
    "weeks wks wochen semaines semanas settimane",
    "months mo monate mois meses mesi",
    "years y jahre ans années años anos anni",
    "miles mi",
    "cycles cyc zyklen lastwechsel ciclos cicli циклы",
)
_PREFIXED = re.compile(r"(k|kilo|M|mega)-? ?(\w+)")
# A leading multiplier: "x10^3 " or "1e3 " captures the exponent, and "1,000 " captures the zeros.
_POWER_OF_TEN = re.compile(r"^[x×*]? ?(?:(?:10\^|10\*\*|1e)(\d\d?)|1((?:[,. ]?0)+))(?= )")
NUMBER = r"(?:[1-9]\d{0,2}(?:,\d{3})+|\d+|(?=\.\d))(?:\.\d*)?(?:[eE][-+]?\d+)?"


def _in_base_units(unit: str) -> tuple[float, str]:
    """Return a unit as a multiple of a base unit in the singular: "hours" gives ``(3600, "second")``."""
    multiple, name = plain_unit(_POWER_OF_TEN.sub(_power_in_digits, unit.strip()))
    name = str(name).strip().removesuffix(".")
    prefixed = _PREFIXED.fullmatch(name)
    if name.lower() not in _ALL_SPELLINGS and prefixed and prefixed[2].lower() in _ALL_SPELLINGS:
        multiple *= 1e3 if name[0] == "k" else 1e6
        name = prefixed[2]
    name = _ALL_SPELLINGS.get(name.lower(), name.lower())
    size, base = _BASE_UNITS.get(name, (1.0, name))
    return multiple * size, base.removesuffix("s")


def _power_in_digits(match: re.Match[str]) -> str:
    exponent = int(match[1] or match[2].count("0"))
    return "1" + "0" * exponent


def is_clock_time(unit: str) -> bool:
    """Tell whether a unit is one of time, such as hours, and not of use, such as cycles."""
    return _in_base_units(unit)[1] == "second"


def is_known(unit: str) -> bool:
    """Tell whether some text is a unit of time or of use that we know, or a multiple of one."""
    return f"{_in_base_units(unit)[1]}s" in TIME_UNITS.values()


def same_unit(one: str, other: str) -> bool | None:
    """Tell whether two units are equal; None if their names cannot show it."""
    (size, base), (other_size, other_base) = _in_base_units(one), _in_base_units(other)
    if base == other_base:
        return math.isclose(size, other_size)
    return False if is_known(one) and is_known(other) else None


def require_same_time_unit(fitted: str | None, unit: str | None) -> None:
    """Refuse to use a fit on a plan or on data whose times are in another unit."""
    if not (fitted and unit):
        return
    same = same_unit(fitted, unit)
    if same:
        return
    if same is False:
        raise ArgumentError(f"the fit's times are in {fitted}, but the plan's are in {unit}; give both in one unit")
    warn(DataWarning(f"the fit's {fitted} and the plan's {unit} are taken as one unit; if they are, spell them alike"))


def converted(value: float, unit: str | None, wanted: str | None) -> float:
    """Convert a duration from `unit` to `wanted`, the unit of some data. With no `unit`, it is returned unchanged."""
    if unit is None:
        return value
    if wanted is None:
        raise ArgumentError(
            f"{value:g} {unit} cannot be compared with times that have no unit; set the plan's time_unit, or leave "
            f"out {unit!r}"
        )
    (size, base), (wanted_size, wanted_base) = _in_base_units(unit), _in_base_units(wanted)
    if base != wanted_base:
        raise ArgumentError(f"{value:g} {unit} cannot be turned into the data's {wanted}; give it in {wanted}")
    return value * size / wanted_size


def number_and_unit(name: str, value: Any) -> tuple[float, str | None]:
    """Read a number, or text such as ``"10,000 h"``."""
    if not isinstance(value, str):
        return validate.number(name, value), None
    match = re.fullmatch(rf"({NUMBER})\s*([^\W\d_][^\d]*)?", value.strip())
    if not match:
        raise ArgumentError(f'{name} must be a number, or one with its unit such as "5 years", not {value!r}')
    if re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", match[1]):  # in "10.000" the dot may separate thousands
        raise ArgumentError(
            f"{name} {match[1]} could be {float(match[1]):g} or {match[1].replace('.', '')}; write one of those"
        )
    return validate.number(name, float(match[1].replace(",", ""))), match[2]


def duration(name: str, value: Any, unit: str | None) -> float:
    """Return a length of time above 0 in a unit, given as a number or as text such as ``"5 years"``."""
    return validate.positive(name, converted(*number_and_unit(name, value), unit))
