"""Units found in headers, held against those of the plan. Nothing is ever converted."""

import re
from collections.abc import Sequence

from bayes_sslt import validate
from bayes_sslt.errors import DataError
from bayes_sslt.experiment.durations import same_unit
from bayes_sslt.reading.headers import STRESSES, split_header, stress_unit_name
from bayes_sslt.reading.table import Table

TEMPERATURES = {"K", "C", "F"}
_REMARKS = re.compile(
    r"(?i),? ?\b(operating|running|on test|(?:from|since) start|to failure"
    r"|decimal|cumulative|elapsed|total|thermal|load|ttf|nf?)\b ?"
)
_PREFIXED = re.compile(r"([umkMG]?)(V|A|W|N|Pa|Hz|V/mm)")


def time_unit(table: Table, planned: str | None) -> str | None:
    """Return the plan's time unit, or else the one in a header."""
    unit, origin = planned, "the plan's time_unit is"
    for role in ("time", "last_ok", "entry"):
        found = split_header(table.headers[role])[1] if role in table else None
        if found and unit:
            own, other = (_REMARKS.sub(" ", text).strip(" -") for text in (found, unit))
            if (same := same_unit(own or other, other)) is False:
                raise DataError(f"{table.column(role)} is in {found}, but {origin} {unit}; give all times in one unit")
            if same is None and not re.search("(?i):|yy|utc|gmt", found):  # or it is a clock's format
                table.warnings.append(
                    f"{table.column(role)} is read in {unit}, though its header says {found}. If that is another unit, "
                    "give all times in one; if not, write the two alike"
                )
        elif found:
            unit, origin = found, f"{table.column(role)} is in"
            table.notes.append(f"The time unit, {found}, is taken from the header.")
    return unit


def stress_unit(table: Table, planned: str | Sequence[str] | None) -> str | Sequence[str] | None:
    """Return the plan's stress unit, or else that in the headers if each stress has one."""
    roles = [role for role in STRESSES if role in table]
    found = [stress_unit_name(split_header(table.headers[role])[1] or "") for role in roles]
    if planned is None:
        return (found if len(found) > 1 else found[0]) if all(found) else None
    for role, own, wanted in zip(roles, found, validate.listed(planned), strict=False):
        if _differ(own, stress_unit_name(wanted)):
            raise DataError(
                f"{table.column(role)} is in {own}, but the plan's stress_unit is {wanted}; give all "
                "stresses in one unit"
            )
    return planned


def _differ(one: str, other: str) -> bool:
    """Tell whether two units of stress are known to be different scales of one quantity."""
    first, second = (_PREFIXED.fullmatch(unit.replace("µ", "u").replace("μ", "u")) for unit in (one, other))
    if first and second:
        return first[2] == second[2] and first[1].lower() != second[1].lower()  # an export may write mA as MA
    return one != other and {one, other} <= TEMPERATURES
