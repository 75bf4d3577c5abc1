"""Columns that show each row's step or stress, held against the plan; and steps from a sheet that lists them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import DataError
from bayes_sslt.experiment.censoring import TypeI
from bayes_sslt.experiment.durations import same_unit
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.stress import temperature_scale
from bayes_sslt.reading.headers import STRESSES, split_header, stress_unit_name
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.table import Spare, Table, cell_text, quoted
from bayes_sslt.reading.vocabulary import header_kind

_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"]
CLOCKS = ("test", "step")
_LENGTH = re.compile(
    r"(step|stage)?(duration|length|hold|holdtime|dwell|dwelltime|dauer|durée|duración)(of(the)?step)?|steptime"
)
_STEP_CLOCK = 'if times count from the start of each step, set the clock option to "step"'


@dataclass(frozen=True)
class _Shown:
    """A column whose values each fit some of the plan's steps: `fits` is (row, step), and all false for a blank."""

    column: Spare
    fits: np.ndarray
    filled: np.ndarray
    certain: bool


def _numbers_in(column: Spare, numbers: Numbers) -> np.ndarray:
    """The column's numbers, also those in labels such as ``Step 2`` and ``85 C``."""
    values = numbers.leniently(column.cells)
    if np.isinf(values).any() and len(set(map(cell_text, column.cells[:2000]))) <= 200:
        found = (re.fullmatch(r"[^\d-]*(-?\d+(?:[.,]\d+)?)\D*", cell_text(cell)) for cell in column.cells)
        values = np.where(np.isinf(values), [float(m[1].replace(",", ".")) if m else np.inf for m in found], values)
    return values


def _ranks_in(column: Spare) -> np.ndarray:
    """The column's ordinals, if its labels are Roman numerals, letters, or words such as low and high."""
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


def _shown(table: Table, numbers: Numbers, layout: Layout, profile: np.ndarray) -> Iterator[_Shown]:
    owner, _, _, level = layout.steps
    ordinals = np.arange(len(owner)) - np.searchsorted(owner, owner) + 1.0
    stresses = list(layout.stress_table[level].T[: layout.width - len(layout.categories)])
    named = [Spare(table.headers[role], table.cells[role], -1) for role in ("step", *STRESSES) if role in table]
    for column in [*named, *table.spare]:
        kind = "step" if column.header == table.headers.get("step") else header_kind(column.header)
        kind = "stress" if column.position < 0 and kind != "step" else kind
        if kind in ("count", "measured"):
            continue
        values = _in_unit(_numbers_in(column, numbers), column.header, layout.stress_unit)
        if np.isinf(values).any() and kind in ("step", "stress"):
            values, kind = _ranks_in(column), "step"
        filled, distinct = ~np.isnan(values), np.unique(values[~np.isnan(values)])
        if len(distinct) <= (kind not in ("step", "stress")) or np.isinf(distinct).any():
            continue
        for scale, tolerance, certain in _scales(kind, distinct, stresses, ordinals):
            near = np.abs(values[:, None] - scale) <= tolerance + 1e-9 * np.abs(scale)
            if (near.any(axis=1) | ~filled).all():
                yield _Shown(column, near & (owner == profile[:, None]), filled, certain)
                break
        else:
            if kind == "step" and len(distinct) > 1 and ordinals.max() > 1:
                text = f"column {quoted(column.header)} does not hold the plan's steps, 1 to {ordinals.max():g}"
                table.warnings.append(f"{text}; check change_times, or name the column in the ignore option")


def _scales(
    kind: str | None, distinct: np.ndarray, stresses: list[np.ndarray], ordinals: np.ndarray
) -> Iterator[tuple[np.ndarray, Any, bool]]:
    """Yield each way in which a column may show the steps: its value in each, how far off, and whether it is sure."""
    named = kind in ("step", "stress")
    for own in stresses:
        gap = np.diff(np.unique(own)).min(initial=np.inf)
        distinctive = not np.isin(own, range(10)).all() and np.isin(distinct, own).all()
        if distinctive or kind not in ("harmless", "outcome"):
            yield own, np.minimum(0.03 * np.abs(own), gap / 4), bool(named or distinctive)  # a reading may stray
        if kind == "stress":
            yield own, np.minimum(0.15 * np.abs(own), gap / 3), False
    if kind in (None, "step"):
        yield from ((ordinals - first, 0.0, named) for first in range(1 + (0 in distinct)))
    if kind == "stress" and not stresses and len(distinct) == ordinals.max() > 1:
        yield distinct[ordinals.astype(int) - 1], 0.0, False


def hold_to_plan(
    table: Table, numbers: Numbers, layout: Layout, profile: np.ndarray, times: Sequence[np.ndarray], clock: str
) -> None:
    """Check every column of steps or stresses against the plan. `times` are the rows' times, then their inspections.

    With the clock ``"step"``, they are moved in place from their step's start to the test's.
    """
    if layout.varies:
        if clock == "step":
            raise DataError('the stress varies, so there are no steps to count from; leave the clock option at "test"')
        _hold_to_schedule(table, numbers, layout, profile, times)
        return
    time, last_ok, (_, starts, ends, _) = times[0], times[1], layout.steps
    shown = list(_shown(table, numbers, layout, profile)) if len(starts) > 1 else []
    if clock == "step":
        placing = next((own for own in shown if (own.fits.sum(axis=1) == 1).all()), None)
        if placing is None:
            raise DataError(
                'with the clock "step", the plan needs its change times, and a column must give the step of every row; '
                "name it in the columns option (step=HEADER)"
            )
        step = placing.fits.argmax(axis=1)
        table.flag(
            "time",
            time > (ends - starts)[step] * (1 + 1e-12),
            lambda row: f"is longer than its step, which lasts {(ends - starts)[step[row]]:g}",
        )
        table.check()
        time[:], last_ok[:] = np.minimum(time + starts[step], ends[step]), last_ok + starts[step]
        table.notes.append(
            f"Each time is counted from the start of the step in column {quoted(placing.column.header)}."
        )
    for own in shown:
        # At a change time a log may already show the next step, and an interval may span several.
        within = (starts <= time[:, None] * (1 + 1e-12)) & (np.fmin(last_ok, time)[:, None] <= ends * (1 + 1e-12))
        wrong = ~(own.fits & within).any(axis=1) & own.filled
        restarts = bool((own.fits & (time[:, None] <= ends - starts)).any(axis=1)[wrong].all()) and clock == "test"
        cure = f"check the plan's stress and change_times{f'; {_STEP_CLOCK}' * restarts}"
        if not wrong.any():
            last = own.fits.argmax(axis=1) == own.fits.argmax(axis=1).max()
            if own.column.position >= 0 and (own.certain or np.ptp(time[last]) or last.sum() == 1):
                table.checked(own.column)
                table.notes.append(f"Column {quoted(own.column.header)} agrees with the plan's steps.")
        elif own.certain:
            table.cells["shown"], table.headers["shown"] = own.column.cells, own.column.header
            table.flag("shown", wrong, partial(_contradiction, layout, time, profile, cure))
            table.check()
        elif restarts or (np.diff(own.fits.argmax(axis=1)[np.lexsort((own.fits.argmax(axis=1), time))]) >= 0).all():
            place = f"{table.place_word} {table.places[wrong.argmax()]}"
            table.warnings.append(
                f"column {quoted(own.column.header)} may give each row's step, but then {place} contradicts the plan; "
                f"{cure}. If it is something else, name it in the ignore option"
            )


def _hold_to_schedule(
    table: Table, numbers: Numbers, layout: Layout, profile: np.ndarray, times: Sequence[np.ndarray]
) -> None:
    """Check each column that may give the stress at which a unit failed, as a breakdown voltage does."""
    segments, exact = layout.segments, np.isnan(times[1])
    planned = segments.stress(*segments.place(times[0], profile)[1:]).T[: layout.width - len(layout.categories)]
    named = [Spare(table.headers[role], table.cells[role], -1) for role in STRESSES if role in table]
    for column in [*named, *table.spare]:
        values = _in_unit(numbers.leniently(column.cells), column.header, layout.stress_unit)
        rows = exact & ~np.isnan(values)
        wrong = min((rows & ~(np.abs(values - own) <= 0.02 * np.abs(own).max()) for own in planned), key=np.sum)
        if rows.any() and not wrong.any():
            table.checked(column)
            table.notes.append(f"Column {quoted(column.header)} agrees with the schedule.")
        elif wrong.any() and (
            column.position < 0 or "stress" in map(header_kind, (column.header, column.header.lower()))
        ):
            table.checked(column)
            table.warnings.append(
                f"column {quoted(column.header)} was not used, and it is not the stress that the schedule or log has "
                f"at the time on {table.place_word} {table.places[wrong.argmax()]}; check both, or name it in the "
                "ignore option"
            )


def _contradiction(layout: Layout, time: np.ndarray, profile: np.ndarray, cure: str, row: int) -> str:
    step = int(layout.level_at(time[[row]], profile[[row]])[0]) + 1
    planned = layout.step_name(step).partition("(")[2][:-1] or f"step {step}"
    return f"is not the plan's {planned} at time {time[row]:g}; {cure}"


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


def step_columns(headers: Sequence[Any]) -> tuple[int | None, list[int], int] | None:
    """Return where a header has the step's number, its stresses and its length, if it has the last two."""
    texts = list(map(cell_text, headers))
    parts = [split_header(text) for text in texts]
    lengths = [i for i, (name, _) in enumerate(parts) if _LENGTH.fullmatch(name)]
    kinds = [
        None if i in lengths else "stress" if re.search("(?i)stress|temp|volt", t) else header_kind(t)
        for i, t in enumerate(texts)
    ]
    stresses = [i for i, kind in enumerate(kinds) if kind == "stress"]
    if len(lengths) != 1 or not 0 < len(stresses) < 3:
        return None
    return next((i for i, kind in enumerate(kinds) if kind == "step"), None), stresses, lengths[0]


def listed_steps(headers: Sequence[Any], values: np.ndarray) -> ListedSteps | None:
    """Read the steps from the numbers (row, column) under a header; rows that repeat a numbered step count once."""
    if (columns := step_columns(headers)) is None:
        return None
    number, stresses, length = columns
    rows = values[:, [*([] if number is None else [number]), *stresses, length]]
    if number is not None and np.isfinite(rows[:, 0]).all():
        rows = np.unique(np.nan_to_num(rows, nan=-1e300, posinf=np.inf), axis=0)
        if not np.array_equal(rows[:, 0], np.arange(1, len(rows) + 1)):
            return None
    rows = rows[:, number is not None :]
    lengths = np.where(rows[:, -1] > 0, rows[:, -1], np.nan)
    if (
        len(rows) < 2
        or not (np.abs(rows[:, :-1]) < 1e299).all()
        or not np.isfinite(lengths[:-1]).all()
        or np.isinf(lengths[-1])
    ):
        return None
    if number is None and not np.diff(rows[:, :-1], axis=0).any(axis=1).all():
        return None
    units = [stress_unit_name(split_header(headers[index])[1] or "") for index in stresses]
    stress = [validate.listed(row) for row in rows[:, :-1].tolist()]
    ramps = np.nan_to_num(values[:, ["ramp" in cell_text(header).lower() for header in headers]]).any()
    return ListedSteps(stress, units if all(units) else None, lengths, split_header(headers[length])[1], bool(ramps))


def with_listed_steps(table: Table, numbers: Numbers, layout: Layout) -> Layout:
    """Give a plan with no steps those that another sheet lists, or that the rows do beside their own times."""
    listed, origin = table.listed_steps or (None, "")
    own = [
        *table.spare,
        *(Spare(table.headers[r], table.cells[r], -1) for r in ("step", *STRESSES) if r in table),
    ]
    headers = [column.header for column in own]
    if listed is None and (columns := step_columns(headers)) and columns[0] is not None:
        listed, origin = listed_steps(headers, np.column_stack([_numbers_in(c, numbers) for c in own])), "the rows"
        if listed:
            table.checked(own[columns[2]])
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
