"""Units found in headers, held against those of the plan. Nothing is ever converted."""

from collections.abc import Sequence

from bayes_sslt import validate
from bayes_sslt.errors import DataError
from bayes_sslt.experiment.durations import TIME_UNITS
from bayes_sslt.reading.headers import STRESSES, split_header, stress_unit_name
from bayes_sslt.reading.table import Table

TEMPERATURES = {"K", "C", "F"}


def time_unit(table: Table, planned: str | None) -> str | None:
    """Return the plan's time unit, or else the one in a header."""
    unit, origin = planned, "the plan's time_unit is"
    for role in ("time", "last_ok", "entry"):
        found = split_header(table.headers[role])[1] if role in table else None
        if found and unit:
            names = {TIME_UNITS.get(text.lower()) for text in (found, unit)}
            if len(names) > 1 and None not in names:
                raise DataError(f"{table.column(role)} is in {found}, but {origin} {unit}; give all times in one unit")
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
        if own != stress_unit_name(wanted) and {own, stress_unit_name(wanted)} <= TEMPERATURES:
            raise DataError(
                f"{table.column(role)} is in {own}, but the plan's stress_unit is {wanted}; give all "
                "stresses in one unit"
            )
    return planned
