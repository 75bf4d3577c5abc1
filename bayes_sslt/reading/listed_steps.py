"""Taking the plan's steps from a list of their stresses and lengths, on another sheet or beside the rows of data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import DataError
from bayes_sslt.experiment.censoring import TypeI
from bayes_sslt.experiment.durations import same_unit
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.stress import temperature_scale
from bayes_sslt.reading.headers import STRESS_ROLES, split_header, stress_unit_name
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.steps import columns_with_roles, numbers_in
from bayes_sslt.reading.table import Table, cell_text
from bayes_sslt.reading.vocabulary import header_kind

_LENGTH = re.compile(
    r"(step|stage)?(duration|length|hold|holdtime|dwell|dwelltime|dauer|durée|duración)(of(the)?step)?|steptime"
)


@dataclass(frozen=True)
class ListedSteps:
    """The steps that a sheet lists: each one's stresses and length, which is NaN for a last one with no end."""

    stress: list[Any]
    stress_unit: list[str] | None
    lengths: np.ndarray
    time_unit: str | None
    has_ramps: bool

    def added_to(self, plan: Plan) -> Plan:
        """Return a plan with these steps. What it says of its end and its units stays."""
        if plan.time_unit and self.time_unit and not same_unit(plan.time_unit, self.time_unit):
            raise DataError(
                f"the steps are listed in {self.time_unit}, but time_unit is {plan.time_unit}; use one unit"
            )
        scales = [list(map(temperature_scale, validate.listed(unit))) for unit in (self.stress_unit, plan.stress_unit)]
        if any(len({*pair}) > 1 and None not in pair for pair in zip(*scales, strict=False)):
            raise DataError(f"the steps are listed in {self.stress_unit}, but stress_unit is {plan.stress_unit}")
        ends = np.array([float(f"{end:.13g}") for end in self.lengths.cumsum()])
        return plan.replace(
            change_times=ends[:-1],
            stress=self.stress,
            stress_unit=plan.stress_unit or self.stress_unit,
            time_unit=plan.time_unit or self.time_unit,
            censoring=plan.censoring or (None if np.isnan(ends[-1]) else TypeI(ends[-1])),
        )


class StepPositions(NamedTuple):
    """The positions of the columns that give each step's number, stresses and length."""

    number: int | None
    stresses: list[int]
    length: int


def step_columns(headers: Sequence[Any]) -> StepPositions | None:
    """Find the columns of a list of steps, or return None unless there is one length and one or two stresses."""
    texts = list(map(cell_text, headers))
    parts = [split_header(text) for text in texts]
    lengths = [i for i, (name, _) in enumerate(parts) if _LENGTH.fullmatch(name)]
    kinds = [
        None if i in lengths else "stress" if re.search("(?i)stress|temp|volt", text) else header_kind(text)
        for i, text in enumerate(texts)
    ]
    stresses = [i for i, kind in enumerate(kinds) if kind == "stress"]
    if len(lengths) != 1 or not 0 < len(stresses) < 3:
        return None
    return StepPositions(kinds.index("step") if "step" in kinds else None, stresses, lengths[0])


def listed_steps(headers: Sequence[Any], values: np.ndarray) -> ListedSteps | None:
    """Read the steps from the numbers (row, column) under a header; rows that repeat a numbered step count once."""
    positions = step_columns(headers)
    if positions is None:
        return None
    number, stresses, length = positions
    rows = values[:, [*([] if number is None else [number]), *stresses, length]]
    if number is not None and np.isfinite(rows[:, 0]).all():
        rows = np.unique(np.nan_to_num(rows, nan=-1e300, posinf=np.inf), axis=0)  # NaNs would not compare equal
        if not np.array_equal(rows[:, 0], np.arange(1, len(rows) + 1)):
            return None
    if number is not None:
        rows = rows[:, 1:]
    lengths = np.where(rows[:, -1] > 0, rows[:, -1], np.nan)
    has_stresses = (np.abs(rows[:, :-1]) < 1e299).all()  # false for a blank, also as -1e300
    if len(rows) < 2 or not has_stresses or not np.isfinite(lengths[:-1]).all() or np.isinf(lengths[-1]):
        return None
    if number is None and not np.diff(rows[:, :-1], axis=0).any(axis=1).all():
        return None
    units = [stress_unit_name(split_header(headers[index])[1] or "") for index in stresses]
    stress = [validate.listed(row) for row in rows[:, :-1].tolist()]
    ramps = np.nan_to_num(values[:, ["ramp" in cell_text(header).lower() for header in headers]]).any()
    return ListedSteps(stress, units if all(units) else None, lengths, split_header(headers[length])[1], bool(ramps))


def with_listed_steps(table: Table, numbers: Numbers, layout: Layout) -> Layout:
    """Give a plan with no steps those listed on another sheet or beside the rows; warn if they contradict a plan."""
    listed, origin = table.listed_steps or (None, "")
    columns = [*table.unused, *columns_with_roles(table, ("step", *STRESS_ROLES))]
    headers = [column.header for column in columns]
    positions = step_columns(headers) if listed is None else None
    if positions and positions.number is not None:
        listed = listed_steps(headers, np.column_stack([numbers_in(column, numbers) for column in columns]))
        origin = "the rows"
        if listed:
            table.mark_used(columns[positions.length])
    if listed is None or len(layout.plans) > 1 or layout.varies:
        return layout
    plan = layout.plans[0]
    if plan.change_times or plan.stress is not None:
        if len(listed.lengths) != plan.steps or not np.allclose(listed.lengths.cumsum()[:-1], plan.change_times):
            table.warnings.append(f"the plan's change times are used, but {origin} lists others; check them")
        elif plan.stress is not None and np.ravel(plan.stress).tolist() != np.ravel(listed.stress).tolist():
            table.warnings.append(f"the plan's stresses are used, but {origin} lists others; check them")
        return layout
    if listed.has_ramps:
        raise DataError(f"{origin} lists ramps beside the steps' lengths; give the plan a Schedule of them")
    table.notes.append(f"The steps are taken from {origin}.")
    return Layout((listed.added_to(plan),), layout.names)
