"""Checking the units of time and stress in the headers against those of the plan. Values are never converted."""

import re
from collections.abc import Sequence

from bayes_sslt import validate
from bayes_sslt.errors import DataError
from bayes_sslt.experiment.durations import same_unit
from bayes_sslt.reading.headers import STRESS_ROLES, split_header, stress_unit_name
from bayes_sslt.reading.table import Table

TEMPERATURES = {"K", "C", "F"}
# Words that may stand beside a unit without changing it, as in "operating hours".
_QUALIFIERS = re.compile(
    r"(?i),? ?\b(operating|running|on test|(?:from|since) start|to failure"
    r"|decimal|cumulative|elapsed|total|thermal|load|ttf|nf?)\b ?"
)
_PREFIXED = re.compile(r"([umkMG]?)(V|A|W|N|Pa|Hz|V/mm)")


def time_unit(table: Table, planned: str | None) -> str | None:
    """Return the plan's time unit, or else the one in a header; raise an error if they conflict."""
    unit, origin = planned, "the plan's time_unit is"
    for role in ("time", "last_ok", "entry"):
        in_header = split_header(table.headers[role])[1] if role in table else None
        if in_header and unit:
            header_unit, known_unit = (_QUALIFIERS.sub(" ", text).strip(" -") for text in (in_header, unit))
            same = same_unit(header_unit or known_unit, known_unit)  # None if it cannot be told
            if same is False:
                raise DataError(
                    f"{table.column(role)} is in {in_header}, but {origin} {unit}; give all times in one unit"
                )
            if same is None and not re.search("(?i):|yy|utc|gmt", in_header):  # hh:mm or UTC is not a unit
                table.warnings.append(
                    f"{table.column(role)} is read in {unit}, though its header says {in_header}. If that is another "
                    "unit, give all times in one; if not, write the two alike"
                )
        elif in_header:
            unit, origin = in_header, f"{table.column(role)} is in"
            table.notes.append(f"The time unit, {in_header}, is taken from the header.")
    return unit


def stress_unit(table: Table, planned: str | Sequence[str] | None) -> str | Sequence[str] | None:
    """Return the plan's stress unit, or else that in the headers if each stress has one."""
    roles = [role for role in STRESS_ROLES if role in table]
    in_headers = [stress_unit_name(split_header(table.headers[role])[1] or "") for role in roles]
    if planned is None:
        return (in_headers if len(in_headers) > 1 else in_headers[0]) if all(in_headers) else None
    for role, in_header, wanted in zip(roles, in_headers, validate.listed(planned), strict=False):
        if _differ(in_header, stress_unit_name(wanted)):
            raise DataError(
                f"{table.column(role)} is in {in_header}, but the plan's stress_unit is {wanted}; give all "
                "stresses in one unit"
            )
    return planned


def _differ(one: str, other: str) -> bool:
    """Tell whether two units of stress are known to be different scales of one quantity."""
    first, second = (_PREFIXED.fullmatch(unit.replace("µ", "u").replace("μ", "u")) for unit in (one, other))
    if first and second:
        return first[2] == second[2] and first[1].lower() != second[1].lower()  # an export may write mA as MA
    return one != other and {one, other} <= TEMPERATURES
