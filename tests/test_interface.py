"""A program written against any release keeps working: its names, arguments, flags and keys are all still here."""

import json
from pathlib import Path

import pytest

from tests import interface

RECORDS = [json.loads(path.read_text()) for path in sorted((Path(__file__).parent / "saved").glob("interface*.json"))]


def breaks(old, new):
    """Tell whether some call that suits the `old` arguments fails, or means something else, under the `new`."""
    if old is None or new is None:
        return old is not None
    in_order = [[a for a in own if a[1] == "POSITIONAL_OR_KEYWORD"] for own in (old, new)]
    moved = in_order[0] != in_order[1][: len(in_order[0])]
    required = any(len(a) == 2 and not a[1].startswith("VAR") for a in new if a not in old)
    return moved or required or any(a not in new for a in old)


def test_every_name_is_here_and_takes_the_same_calls():
    now = interface.names()
    released = [item for record in RECORDS for item in record["names"].items()]
    assert len(released) > 300
    assert [name for name, old in released if name not in now or breaks(old, now[name])] == []


@pytest.mark.parametrize("kind", interface.LISTS)
def test_every_flag_key_and_variable_is_here(kind):
    assert {item for record in RECORDS for item in record[kind]} - set(interface.LISTS[kind]()) == set()


def test_the_check_notices_a_break():
    old = interface.arguments(lambda a, b=1, *, c=2: None)
    assert not breaks(old, interface.arguments(lambda a, b=1, d=0, *, e=0, c=2: None))
    changed = (lambda a, d=0, b=1, *, c=2: 0, lambda a, b=1, *, c=3: 0, lambda a, b=1: 0, lambda a, b=1, *, c=2, e: 0)
    assert all(breaks(old, interface.arguments(function)) for function in changed)
