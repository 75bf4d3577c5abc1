"""Checking the columns that show each row's step or stress against the plan.

A column that agrees with the plan is noted. One that contradicts it is an error if it certainly shows the steps, and
a warning otherwise.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.stress import temperature_scale
from bayes_sslt.reading.headers import STRESS_ROLES, split_header
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.table import Table, UnusedColumn, cell_text, quoted
from bayes_sslt.reading.vocabulary import header_kind

Clock: TypeAlias = Literal["test", "step"]

HAS_ROLE = -1  # in place of a column's position, for a column that already has a role
_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"]
_STEP_CLOCK_ADVICE = 'if times count from the start of each step, set the clock option to "step"'


@dataclass(frozen=True)
class _StepColumn:
    """A column that may show each row's step.

    `fits` (row, step) marks the steps that each cell could mean, and `filled` (row,) the cells that are not blank.
    `certain` says that the column cannot plausibly be anything else.
    """

    column: UnusedColumn
    fits: np.ndarray
    filled: np.ndarray
    certain: bool


def columns_with_roles(table: Table, roles: Sequence[str]) -> list[UnusedColumn]:
    """Return the columns with these roles in the form of unused ones, so that both can be checked alike."""
    return [UnusedColumn(table.headers[role], table.cells[role], HAS_ROLE) for role in roles if role in table]


def numbers_in(column: UnusedColumn, numbers: Numbers) -> np.ndarray:
    """Return the column's numbers, including those in labels such as ``Step 2`` and ``85 C``."""
    values = numbers.parse(column.cells)
    if np.isinf(values).any() and len(set(map(cell_text, column.cells[:2000]))) <= 200:
        matches = (re.fullmatch(r"[^\d-]*(-?\d+(?:[.,]\d+)?)\D*", cell_text(cell)) for cell in column.cells)
        values = np.where(np.isinf(values), [float(m[1].replace(",", ".")) if m else np.inf for m in matches], values)
    return values


def _ranks_in(column: UnusedColumn) -> np.ndarray:
    """Return step numbers for Roman numerals, letters, or words such as low and high; infinity for other labels."""
    labels = [cell_text(cell).lower().rpartition(" ")[2] for cell in column.cells]
    grades: list[str] = [
        grade for grade in ("low", "mid", "middle", "medium", "high") if grade in ("low", "high", *set(labels))
    ]
    for order in (_ROMAN, list("abcdefghijkl"), grades):
        if set(labels) <= {"", *order}:
            return np.array([order.index(label) + 1 if label else np.nan for label in labels], float)
    return np.full(len(labels), np.inf)


def _in_unit(values: np.ndarray, header: str, unit: Any) -> np.ndarray:
    """Convert a column between kelvin and degrees Celsius, if the plan has the other."""
    scales = temperature_scale(split_header(header)[1]), temperature_scale(unit if isinstance(unit, str) else None)
    return values + {("k", "c"): -273.15, ("c", "k"): 273.15}.get(scales, 0.0)  # type: ignore[arg-type]


def _step_columns(table: Table, numbers: Numbers, layout: Layout, profile: np.ndarray) -> Iterator[_StepColumn]:
    """Yield each column all of whose values match the number or the stress of some step."""
    step_profile, _, _, level = layout.steps
    step_numbers = np.arange(len(step_profile)) - np.searchsorted(step_profile, step_profile) + 1.0
    stresses = list(layout.stress_table[level].T[: layout.width - len(layout.categories)])
    for column in [*columns_with_roles(table, ("step", *STRESS_ROLES)), *table.unused]:
        kind = "step" if column.header == table.headers.get("step") else header_kind(column.header)
        if column.position == HAS_ROLE and kind != "step":
            kind = "stress"
        if kind in ("count", "measured"):
            continue
        values = _in_unit(numbers_in(column, numbers), column.header, layout.stress_unit)
        if np.isinf(values).any() and kind in ("step", "stress"):
            values, kind = _ranks_in(column), "step"
        filled = ~np.isnan(values)
        distinct = np.unique(values[filled])
        min_distinct = 1 if kind in ("step", "stress") else 2
        if len(distinct) < min_distinct or np.isinf(distinct).any():
            continue
        for expected, tolerance, certain in _step_codings(kind, distinct, stresses, step_numbers):
            near = np.abs(values[:, None] - expected) <= tolerance + 1e-9 * np.abs(expected)
            if (near.any(axis=1) | ~filled).all():
                yield _StepColumn(column, near & (step_profile == profile[:, None]), filled, certain)
                break
        else:
            if kind == "step" and len(distinct) > 1 and step_numbers.max() > 1:
                text = f"column {quoted(column.header)} does not hold the plan's steps, 1 to {step_numbers.max():g}"
                table.warnings.append(f"{text}; check change_times, or name the column in the ignore option")


def _step_codings(
    kind: str | None, distinct: np.ndarray, stresses: list[np.ndarray], step_numbers: np.ndarray
) -> Iterator[tuple[np.ndarray, Any, bool]]:
    """Yield the ways a column may encode the steps, as (value in each step, tolerance, whether a match is certain)."""
    header_agrees = kind in ("step", "stress")
    for stress in stresses:
        gap = np.diff(np.unique(stress)).min(initial=np.inf)
        distinctive = not np.isin(stress, range(10)).all() and np.isin(distinct, stress).all()
        # A measured stress may be 3% from its set point, or 15% if the header names a stress.
        if distinctive or kind not in ("harmless", "outcome"):
            yield stress, np.minimum(0.03 * np.abs(stress), gap / 4), bool(header_agrees or distinctive)
        if kind == "stress":
            yield stress, np.minimum(0.15 * np.abs(stress), gap / 3), False
    if kind in (None, "step"):
        yield step_numbers, 0.0, header_agrees
        if 0 in distinct:  # the steps may be numbered from 0
            yield step_numbers - 1, 0.0, header_agrees
    if kind == "stress" and not stresses and len(distinct) == step_numbers.max() > 1:
        yield distinct[step_numbers.astype(int) - 1], 0.0, False


def check_against_plan(
    table: Table,
    numbers: Numbers,
    layout: Layout,
    profile: np.ndarray,
    time: np.ndarray,
    last_ok: np.ndarray,
    clock: Clock,
) -> None:
    """Check every column of steps or stresses against the plan. `profile` gives each row's plan in the layout.

    With the clock ``"step"``, `time` and `last_ok` are first changed in place to count from the start of the test.
    """
    if layout.varies:
        if clock == "step":
            raise DataError('the stress varies, so there are no steps to count from; leave the clock option at "test"')
        _check_against_schedule(table, numbers, layout, profile, time, last_ok)
        return
    _, starts, ends, _ = layout.steps
    candidates = list(_step_columns(table, numbers, layout, profile)) if len(starts) > 1 else []
    if clock == "step":
        _add_step_starts(table, candidates, layout, time, last_ok)
    for candidate in candidates:
        column, fits = candidate.column, candidate.fits
        # At a change time a log may already show the next step, and an interval may span several.
        within = (starts <= time[:, None] * (1 + 1e-12)) & (np.fmin(last_ok, time)[:, None] <= ends * (1 + 1e-12))
        wrong = ~(fits & within).any(axis=1) & candidate.filled
        step = fits.argmax(axis=1)
        if not wrong.any():
            # If the rows of the last step share one time, the column may instead be a status that marks survivors.
            in_last_step = step == step.max()
            if column.position != HAS_ROLE and (
                candidate.certain or np.ptp(time[in_last_step]) or in_last_step.sum() == 1
            ):
                table.mark_used(column)
                table.notes.append(f"Column {quoted(column.header)} agrees with the plan's steps.")
            continue
        clock_may_restart = clock == "test" and (fits & (time[:, None] <= ends - starts)).any(axis=1)[wrong].all()
        rises_with_time = (np.diff(step[np.lexsort((step, time))]) >= 0).all()
        advice = "check the plan's stress and change_times"
        if clock_may_restart:
            advice += f"; {_STEP_CLOCK_ADVICE}"
        if candidate.certain:
            table.cells["shown"], table.headers["shown"] = column.cells, column.header  # `flag` needs a role
            table.flag("shown", wrong, partial(_contradiction, layout, time, profile, advice))
            table.raise_if_flagged()
        elif clock_may_restart or rises_with_time:
            place = f"{table.row_word} {table.row_labels[wrong.argmax()]}"
            table.warnings.append(
                f"column {quoted(column.header)} may give each row's step, but then {place} contradicts the plan; "
                f"{advice}. If it is something else, name it in the ignore option"
            )


def _add_step_starts(
    table: Table, candidates: list[_StepColumn], layout: Layout, time: np.ndarray, last_ok: np.ndarray
) -> None:
    """Add the start of each row's step to its times, in place, by the first column that gives every row one step."""
    chosen = next((candidate for candidate in candidates if (candidate.fits.sum(axis=1) == 1).all()), None)
    if chosen is None:
        raise DataError(
            'with the clock "step", the plan needs its change times, and a column must give the step of every row; '
            "name it in the columns option (step=HEADER)"
        )
    _, starts, ends, _ = layout.steps
    step = chosen.fits.argmax(axis=1)
    length = (ends - starts)[step]
    table.flag("time", time > length * (1 + 1e-12), lambda row: f"is longer than its step, which lasts {length[row]:g}")
    table.raise_if_flagged()
    time[:] = np.minimum(time + starts[step], ends[step])
    last_ok += starts[step]
    table.notes.append(f"Each time is counted from the start of the step in column {quoted(chosen.column.header)}.")


def _check_against_schedule(
    table: Table, numbers: Numbers, layout: Layout, profile: np.ndarray, time: np.ndarray, last_ok: np.ndarray
) -> None:
    """Check each column that may give the stress at which a unit failed, as a breakdown voltage does."""
    segments, exact = layout.segments, np.isnan(last_ok)
    planned = segments.stress(*segments.place(time, profile)[1:]).T[: layout.width - len(layout.categories)]
    for column in [*columns_with_roles(table, STRESS_ROLES), *table.unused]:
        values = _in_unit(numbers.parse(column.cells), column.header, layout.stress_unit)
        rows = exact & ~np.isnan(values)
        # Compare with the planned stress that fits best, to within 2% of its largest value.
        wrong = min(
            (rows & ~(np.abs(values - stress) <= 0.02 * np.abs(stress).max()) for stress in planned), key=np.sum
        )
        if rows.any() and not wrong.any():
            table.mark_used(column)
            table.notes.append(f"Column {quoted(column.header)} agrees with the schedule.")
        elif wrong.any() and (
            column.position == HAS_ROLE or "stress" in map(header_kind, (column.header, column.header.lower()))
        ):
            table.mark_used(column)
            table.warnings.append(
                f"column {quoted(column.header)} was not used, and it is not the stress that the schedule or log has "
                f"at the time on {table.row_word} {table.row_labels[wrong.argmax()]}; check both, or name it in the "
                "ignore option"
            )


def _contradiction(layout: Layout, time: np.ndarray, profile: np.ndarray, advice: str, row: int) -> str:
    step = int(layout.level_at(time[[row]], profile[[row]])[0]) + 1
    planned = layout.step_name(step).partition("(")[2][:-1] or f"step {step}"
    return f"is not the plan's {planned} at time {time[row]:g}; {advice}"
