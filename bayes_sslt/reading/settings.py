"""Reading settings, such as a test plan, from small TOML and JSON files."""

import json
import os
import tomllib
from typing import Any

from bayes_sslt.errors import ArgumentError, DataError, PlanError
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.reading.files import decode, read_bytes
from bayes_sslt.reading.limits import MAX_SETTINGS_BYTES
from bayes_sslt.validate import Error


def read_settings(path: str | os.PathLike[str], error: Error = ArgumentError) -> dict[str, Any]:
    """Return the settings in a TOML or JSON file. Whatever is wrong with the file raises `error`."""
    if not isinstance(path, str | os.PathLike):
        raise error(f"a settings file is given by its path, not {path!r}")
    content = read_bytes(path, MAX_SETTINGS_BYTES, error)
    try:
        text = decode(content).text
    except DataError:
        raise error(f"{path} is not a text file; save it as TOML or JSON in UTF-8") from None
    is_json = os.fspath(path).lower().endswith(".json") or text.lstrip().startswith("{")
    try:
        settings = json.loads(text, object_pairs_hook=_without_duplicates) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as problem:
        raise error(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {problem}") from None
    if not isinstance(settings, dict) or not settings:
        raise error(f"{path} holds no table of settings; give keys with their values")
    return settings


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, value in pairs:
        if key in settings:
            raise ValueError(f"the key {key!r} is given twice")
        settings[key] = value
    # TOML has no null; in JSON it means that a setting is left out.
    return {key: value for key, value in settings.items() if value is not None}


def read_plan(path: str | os.PathLike[str]) -> Plan | dict[str, Plan]:
    """Read a plan, or a dict of plans, from a TOML or JSON file.

    The keys are the arguments of `Plan`. Several plans go under ``profiles``, and keys beside
    ``profiles`` hold for them all.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = '''
    ... change_times = [5]
    ... units = 35
    ... censoring = {scheme = "type_1", end_time = 6}
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "plan.toml")
    ...     _ = path.write_text(text)
    ...     print(sslt.read_plan(path))
    35 units; step 1, then step 2 from 5; ends at 6 (Type-I)
    """
    settings = read_settings(path, PlanError)
    try:
        return Layout.from_dict(settings).plan
    except PlanError as problem:
        raise PlanError(f"{path}: {problem}") from None
