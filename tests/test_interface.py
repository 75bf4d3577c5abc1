"""A program written against any release keeps working: its names, arguments, flags and keys are all still here."""

import json
from pathlib import Path

import pytest

from tests import interface

RECORDS = [json.loads(path.read_text()) for path in sorted((Path(__file__).parent / "saved").glob("interface*.json"))]
SETTINGS = ["settings", "VAR_KEYWORD"]

# The keywords that these functions' `**settings` accepted in the releases, with their defaults.
PLANNERS = ("compare_plans", "optimal_allocation", "optimal_ramp_rate", "plan_sensitivity", "replan", "units_needed")
PLANNER_KEYWORDS = {
    "life": "B10",
    "parameters": None,
    "priors": None,
    "causes": None,
    "replicates": 1000,
    "seed": None,
    "workers": 1,
    "client": None,
    "progress": True,
}
ACCEPTED_KEYWORDS = dict.fromkeys(PLANNERS, PLANNER_KEYWORDS)


def breaks(old, new, accepted=None):
    """Tell whether some call that suits the `old` arguments fails, or means something else, under the `new`.

    `accepted` maps the keywords that an old `**settings` took to their defaults. Only if it is given may `**settings`
    go, and the new arguments must then spell out every one of them.
    """
    if old is None or new is None:
        return old is not None
    if accepted and SETTINGS in old and SETTINGS not in new:
        spelled_out = [[name, "KEYWORD_ONLY", repr(default)] for name, default in accepted.items()]
        old = [a for a in old if a != SETTINGS] + spelled_out
    old_positional, new_positional = ([a for a in side if a[1] == "POSITIONAL_OR_KEYWORD"] for side in (old, new))
    moved = old_positional != new_positional[: len(old_positional)]
    required = any(len(a) == 2 and not a[1].startswith("VAR") for a in new if a not in old)
    return moved or required or any(a not in new for a in old)


def test_every_name_is_here_and_takes_the_same_calls():
    now = interface.names()
    released = [item for record in RECORDS for item in record["names"].items()]
    assert len(released) > 300
    broken = [name for name, old in released if name not in now or breaks(old, now[name], ACCEPTED_KEYWORDS.get(name))]
    assert broken == []


@pytest.mark.parametrize("kind", interface.LISTS)
def test_every_flag_key_and_variable_is_here(kind):
    assert {item for record in RECORDS for item in record[kind]} - set(interface.LISTS[kind]()) == set()


def test_the_check_notices_a_break():
    old = interface.arguments(lambda a, b=1, *, c=2: None)
    assert not breaks(old, interface.arguments(lambda a, b=1, d=0, *, e=0, c=2: None))
    changed = (lambda a, d=0, b=1, *, c=2: 0, lambda a, b=1, *, c=3: 0, lambda a, b=1: 0, lambda a, b=1, *, c=2, e: 0)
    assert all(breaks(old, interface.arguments(function)) for function in changed)


def test_settings_may_go_only_if_every_keyword_is_spelled_out():
    old, accepted = interface.arguments(lambda a, **settings: None), {"b": 1, "c": 2}
    spelled_out = interface.arguments(lambda a, *, b=1, c=2: None)
    assert not breaks(old, spelled_out, accepted)
    assert breaks(old, spelled_out)
    changed = (lambda a, *, b=1: 0, lambda a, *, b=1, c=3: 0, lambda a, *, b=1, c: 0)
    assert all(breaks(old, interface.arguments(function), accepted) for function in changed)
