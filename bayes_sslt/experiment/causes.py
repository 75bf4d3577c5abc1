"""Cause labels: how they are written, matched and ordered.

A failure is *masked* if its cause is known only to lie in a set, the *mask*: ``1|2``, or ``?`` for any cause.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, SSLTError, unknown

Label: TypeAlias = str | int
UNKNOWN = "?"
EITHER = "|"


def label(value: Any) -> str:
    """Return a label as text, with its spacing tidied and `1.0` written `1`."""
    text = " ".join(str(value).split())
    return re.sub(r"^([+-]?\d+)\.0*$", r"\1", text)


def natural_order(text: str) -> list[tuple[int, str]]:
    """Sort key under which `mode 2` comes before `mode 10`, whatever their case."""
    parts = re.split(r"(\d{1,30})", text.casefold())
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def position(cause: Any, causes: Sequence[str], error: type[SSLTError] = ArgumentError) -> int:
    """Return the index of a cause among `causes`, ignoring case and spacing."""
    folded = [known.casefold() for known in causes]
    wanted = label(cause).casefold()
    if wanted not in folded:
        raise error(unknown("cause", label(cause), causes))
    return folded.index(wanted)


def members(mask: str, causes: Sequence[str], error: type[SSLTError] = ArgumentError) -> list[int]:
    """Return the positions of the causes that `1|2` or `?` stands for."""
    if mask == UNKNOWN:
        return list(range(len(causes)))
    return sorted({position(part, causes, error) for part in mask.split(EITHER)})


def mask_label(possible: Sequence[bool], causes: Sequence[str]) -> str:
    """Write a set of possible causes as a data file does."""
    if len(causes) > 1 and all(possible):
        return UNKNOWN
    return EITHER.join(cause for cause, chosen in zip(causes, possible, strict=True) if chosen)


def labels_of(given: Any, causes: Sequence[str], names: Mapping[str, str]) -> list[Any] | None:
    """Return one cause or several as a list, with each display name in `names` replaced by its cause's label."""
    if given is None:
        return None
    known = {name.casefold(): cause for cause, name in names.items()} | {cause.casefold(): cause for cause in causes}
    return [known.get(label(cause).casefold(), cause) for cause in validate.listed(given)]
