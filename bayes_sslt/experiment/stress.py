"""The value of a stress: one number, or several at once, perhaps followed by the categories of some factors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, SSLTError, unknown
from bayes_sslt.experiment.causes import label

MAX_STRESSES = 8  # factors included
Stress = float | str | tuple[float | str, ...]
Categories = tuple[tuple[str, ...], ...]  # of each factor, with its reference first


def stress_value(name: str, value: Any, error: type[SSLTError]) -> Stress:
    """Return one stress as a float, or several at once as a tuple. Text after the numbers names categories."""
    given = validate.listed(value)
    numbers, factors = split_factors(given)
    parts: tuple[Any, ...] = (*(validate.number(name, part, error) for part in numbers), *map(label, factors))
    if not 0 < len(parts) <= MAX_STRESSES:
        raise error(f"{name} must be one number, or up to {MAX_STRESSES} for several stresses at once, not {value!r}")
    return parts[0] if len(parts) == 1 else parts


def split_factors(stress: Any) -> tuple[list[Any], tuple[str, ...]]:
    """Part a stress from the categories at its end."""
    parts = validate.listed(stress)
    count = next((index + 1 for index in reversed(range(len(parts))) if not isinstance(parts[index], str)), 0)
    return parts[:count], tuple(parts[count:])


def coded(stresses: Sequence[Any], categories: Categories) -> np.ndarray:
    """Return stresses as numbers (value, stress), with each category's position among those of its factor."""
    rows = [validate.listed(stress) for stress in stresses]
    for row in rows:
        first = len(row) - len(categories)
        if text := [part for part in row[:first] if isinstance(part, str)]:
            raise ArgumentError(f"stress must be a finite number, not {text[0]!r}")
        for index, known in enumerate(categories, first):
            if label(row[index]) not in known:
                raise ArgumentError(unknown("category", label(row[index]), known))
            row[index] = known.index(label(row[index]))
    return np.array(rows, float).reshape(len(rows), -1)


def decoded(row: np.ndarray, categories: Categories) -> Stress:
    """Undo `coded` for one value."""
    first = len(row) - len(categories)
    parts = (*row[:first].tolist(), *(known[round(code)] for known, code in zip(categories, row[first:], strict=True)))
    return parts[0] if len(parts) == 1 else parts


def temperature_scale(unit: str | None) -> str | None:
    """Return ``k``, ``c`` or ``f`` for a unit of temperature."""
    name = (unit or "").casefold().removeprefix("deg").strip("°º ")
    return name[0] if name in ("k", "c", "f", "kelvin", "celsius", "fahrenheit") else None


def stress_text(stress: Any, unit: str | Sequence[str] | None) -> str:
    """Write a stress, several at once or a schedule, with its unit."""
    if hasattr(stress, "text"):
        return stress.text(unit)
    return range_text(stress, stress, unit)


def range_text(low: Any, high: Any, unit: str | Sequence[str] | None) -> str:
    """Write each stress as it goes from one value to another."""

    def one(first: Any, last: Any, name: str | None) -> str:
        ends = dict.fromkeys(end if isinstance(end, str) else f"{end:g}" for end in (first, last))
        return f"{' to '.join(ends)} {name or ''}".strip()

    lows = validate.listed(low)
    return " and ".join(map(one, lows, validate.listed(high), validate.listed(unit or [None] * len(lows))))
