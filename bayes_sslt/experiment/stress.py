"""Values of stress. A value is one number, or several for stresses that act at once, followed by any categories.

A *factor* is a categorical covariate, such as a lot or a supplier, and a *category* is one of its values.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, SSLTError, unknown
from bayes_sslt.experiment.causes import label

MAX_STRESSES = 8  # factors included
Stress: TypeAlias = float | str | tuple[float | str, ...]
Categories: TypeAlias = tuple[tuple[str, ...], ...]  # for each factor, with its reference category first


def stress_value(name: str, value: Any, error: type[SSLTError]) -> Stress:
    """Return one stress as a float, or several at once as a tuple. Text after the numbers names categories."""
    given = validate.listed(value)
    numbers, factors = split_factors(given)
    parts: tuple[Any, ...] = (*(validate.number(name, part, error) for part in numbers), *map(label, factors))
    if not 0 < len(parts) <= MAX_STRESSES:
        raise error(f"{name} must be one number, or up to {MAX_STRESSES} for several stresses at once, not {value!r}")
    return parts[0] if len(parts) == 1 else parts


def split_factors(stress: Any) -> tuple[list[Any], tuple[str, ...]]:
    """Split a value into its numerical stresses and the categories at its end."""
    parts = validate.listed(stress)
    count = len(parts)
    while count and isinstance(parts[count - 1], str):
        count -= 1
    return parts[:count], tuple(parts[count:])


def coded(stresses: Sequence[Any], categories: Categories) -> np.ndarray:
    """Return stresses as an array (value, stress), with each category replaced by its index within its factor."""
    rows = [validate.listed(stress) for stress in stresses]
    for row in rows:
        first_factor = len(row) - len(categories)
        if text := [part for part in row[:first_factor] if isinstance(part, str)]:
            raise ArgumentError(f"stress must be a finite number, not {text[0]!r}")
        for index, known in enumerate(categories, first_factor):
            if label(row[index]) not in known:
                raise ArgumentError(unknown("category", label(row[index]), known))
            row[index] = known.index(label(row[index]))
    return np.array(rows, float).reshape(len(rows), -1)


def decoded(row: np.ndarray, categories: Categories) -> Stress:
    """Return the stress that one row of `coded` stands for."""
    first_factor = len(row) - len(categories)
    labels = [known[round(code)] for known, code in zip(categories, row[first_factor:], strict=True)]
    parts = (*row[:first_factor].tolist(), *labels)
    return parts[0] if len(parts) == 1 else parts


def temperature_scale(unit: str | None) -> str | None:
    """Return ``k``, ``c`` or ``f`` for a unit of temperature."""
    name = (unit or "").casefold().removeprefix("deg").strip("°º ")
    return name[0] if name in ("k", "c", "f", "kelvin", "celsius", "fahrenheit") else None


def unit_advice(value: float, low: float, high: float, unit: str | None) -> str:
    """Return advice if a stress is so far outside a tested range that its unit is likely wrong, and otherwise ""."""
    scale = temperature_scale(unit)
    if scale == "k" and value < min(0.6 * low, 200):
        return f"if {value:g} °C was meant, give {value + 273.15:g}"
    if scale in ("c", "f") and value > max(high + 100, 250):
        return f"if {value:g} K was meant, give it in {unit}"
    if scale is None and min(value, low) > 0 and not low / 300 < value < high * 100:
        return "check its unit"
    return ""


def stress_text(stress: Any, unit: str | Sequence[str] | None) -> str:
    """Write a stress, several at once or a schedule, with its unit."""
    if hasattr(stress, "text"):
        return stress.text(unit)
    return range_text(stress, stress, unit)


def range_text(low: Any, high: Any, unit: str | Sequence[str] | None) -> str:
    """Write the range of each stress, as in "20 to 80 C and 5 V". Equal ends are written once."""

    def one_range(first: Any, last: Any, name: str | None) -> str:
        ends = dict.fromkeys(end if isinstance(end, str) else f"{end:g}" for end in (first, last))
        return f"{' to '.join(ends)} {name or ''}".strip()

    lows, highs = validate.listed(low), validate.listed(high)
    units = validate.listed(unit or [None] * len(lows))
    return " and ".join(map(one_range, lows, highs, units))
