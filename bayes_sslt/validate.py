"""Checks of plain arguments, shared by every layer."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np

from bayes_sslt.errors import ArgumentError, SSLTError, unknown

Error = type[SSLTError]
T = TypeVar("T")
LIMITS = {
    **dict.fromkeys(("draws", "tune"), 1_000_000),
    **dict.fromkeys(("replicates", "resamples", "the number of simulated units"), 10_000_000),
    "chains": 256,
    "workers": 1024,
    "chains × (tune + draws) × parameters": 200_000_000,
    "replicates × parameters²": 500_000_000,
}


def number(name: str, value: Any, error: Error = ArgumentError) -> float:
    """Return a finite number as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e308 < cast(float, value) < 1e308:
        raise error(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: Any, error: Error = ArgumentError) -> float:
    """Return a finite number above zero."""
    if number(name, value, error) <= 0:
        raise error(f"{name} must be above 0, not {value:g}")
    return float(value)


def whole(name: str, value: Any, error: Error = ArgumentError, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    if not number(name, value, error).is_integer() or value < least:
        raise error(f"{name} must be a whole number of at least {least}, not {value:g}")
    return int(value)


def amount(name: str, value: Any, least: int = 1) -> int:
    """Return an amount of work, which may not pass its limit in `LIMITS`."""
    if whole(name, value, least=least) > LIMITS[name]:
        raise ArgumentError(f"{name} is {int(value):,}, past the limit of {LIMITS[name]:,}; ask for fewer")
    return int(value)


def proportion(name: str, value: Any, error: Error = ArgumentError) -> float:
    """Return a number strictly between 0 and 1."""
    if not 0 < number(name, value, error) < 1:
        cure = f"; for {value:g}% write {value / 100:g}" if 1 <= value < 100 else ""
        raise error(f"{name} must lie between 0 and 1, not {value:g}{cure}")
    return float(value)


def choice(kind: str, value: Any, choices: Iterable[str], error: Error = ArgumentError) -> str:
    """Return one of a set of names."""
    valid = list(choices)
    if not isinstance(value, str) or value not in valid:
        raise error(unknown(kind, value, valid))
    return value


def is_list(value: Any) -> bool:
    """Tell a list, tuple, array or series from a single value."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def listed(value: Any) -> list[Any]:
    """Return the items of a list, or a single value as a list of one."""
    if is_list(value):
        return list(value)
    return [value.item() if isinstance(value, np.ndarray) else value]


def resolve_seed(seed: Any) -> int:
    """Return the seed, or a fresh one that the result can record."""
    if seed is None:
        return int(np.random.SeedSequence().generate_state(1)[0] >> 1)
    return whole("seed", seed, least=0)


def build(make: Callable[..., T], settings: Any, place: str, error: Error = ArgumentError) -> T:
    """Call `make` with settings from a file, refusing a misspelt or missing key by name."""
    if not isinstance(settings, Mapping):
        raise error(f"{place} must be a table of settings, not {settings!r}")
    parameters = inspect.signature(make).parameters
    named = {name: own for name, own in parameters.items() if own.kind is not own.VAR_KEYWORD}
    for key in settings:
        if key not in named and len(named) == len(parameters):
            raise error(f"{place}: {unknown('key', key, parameters)}")
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in settings:
            raise error(f"{place}: the key {name!r} is missing")
    return make(**settings)
