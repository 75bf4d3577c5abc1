"""Checking the columns that were given no role (`time`, `status`, `cause`, ...), in case one would change the result.

Such a column brings a warning, or an error if both its header and its values fit a role. Columns are judged mainly
by their values, so that the language of the header does not matter. The thresholds are rules of thumb.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.durations import TIME_UNITS, is_known, same_unit
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.reading import vocabulary
from bayes_sslt.reading.formats import STRESS_HEADER
from bayes_sslt.reading.headers import POSSIBLE_NAMES, Naming, split_header
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.outcomes import FAILED, SURVIVED, label_key, outcomes_by_word
from bayes_sslt.reading.table import BLANKS, UNSAVED_FORMULA, Table, cell_text, quoted, short_list

_SAMPLE_ROWS = 4000  # a longer table is judged by this many evenly spaced rows
_PHYSICAL_UNIT = re.compile(
    r"(?i)[pnuµμmckg]?(m|g|v|a|w|hz|pa|n|f|h|ω|ohms?|j)|%.*|db|lm|lux|bar|rpm|in|psi|ksi|ppm|.*[/²³].*"
)
# These can mean a survivor, but are too common in remarks to suggest it alone.
_WEAK_WORDS = {"ok", "none", "pass", "passed", "good", "removed", "n", "no", "y", "yes", "0", "1", "c", "s", "f"}


@dataclass(frozen=True)
class ParsedRows:
    """The (row,) arrays parsed so far, whether any column said which units survived, and the layout."""

    time: np.ndarray
    failed: np.ndarray
    count: np.ndarray
    profile: np.ndarray
    has_outcomes: bool
    layout: Layout


def check_unused_columns(table: Table, numbers: Numbers, naming: Naming, parsed: ParsedRows) -> set[str]:
    """Warn of, or refuse, each unused column that could change the result. Return the roles suggested for them."""
    suggested_roles = set[str]()
    rows = np.unique(np.linspace(0, len(table) - 1, min(len(table), _SAMPLE_ROWS)).astype(int))
    time_unit = parsed.layout.time_unit or split_header(table.headers["time"])[1]
    role_is_open = {
        "status": not parsed.has_outcomes and "censored" not in naming.chosen,
        "count": "count" not in table,
        "cause": "cause" not in table,
        "entry": "entry" not in table and "last_ok" not in naming.chosen,
        "stress": "stress_2" not in table and len(parsed.layout.plans) == 1,
    }
    open_roles = [role for role, is_open in role_is_open.items() if is_open and role not in naming.chosen]
    time, failed = parsed.time[rows], parsed.failed[rows]
    for unused in table.unused:
        column = _Column(
            unused.header, unused.position, unused.cells[rows], numbers, time, failed, parsed.layout, len(table)
        )
        problem = column.format_problem(time_unit)
        if not problem and "entry" not in table:
            problem = column.repeated_units_problem(parsed.profile[rows])
        if problem:
            table.warnings.append(f"column {quoted(column.header)} was not used, but {problem}; {_OTHERWISE}")
        elif roles := [role for role in open_roles if column.could_be(role)]:
            _suggest_roles(table, column, roles)
            suggested_roles.update(roles)
    return suggested_roles


def _suggest_roles(table: Table, column: "_Column", roles: list[str]) -> None:
    """Warn that a column may have one of these roles, or raise an error if it clearly has one."""
    clear_roles = [role for role in roles if column.clearly_has_role(role)]
    roles = clear_roles or roles
    header = column.header or f"#{column.position + 1}"
    values = short_list([f"{label}=..." for label in sorted(column.labels)], 3)
    options = "; or ".join(_OPTIONS[role].format(header, values) for role in roles)
    what = " or ".join(_MEANINGS[role] for role in roles)
    advice = f"set the columns option to {options}; {_OTHERWISE}"
    if clear_roles:
        raise DataError(f"column {quoted(header)} may {what}; {advice}")
    table.warnings.append(f"column {quoted(header)} was not used, but it may {what}. If so, {advice}")


_OTHERWISE = "if it is something else, name it in the ignore option"
_MEANINGS = {
    "status": "tell failures from survivors",
    "count": "give the number of units in each row",
    "cause": "name the causes",
    "entry": "give when each unit entered the test, or was last seen working",
    "stress": "give each unit's stress or step",
}
_OPTIONS = {
    "status": "status={0}, and say which values are failed and which survived in the status_values option ({1})",
    "count": "count={0}, once any running total is replaced by each row's own number",
    "cause": "cause={0}",
    "entry": "entry={0} or last_ok={0}",
    "stress": "stress={0}, or give the plan its steps",
}


@dataclass(frozen=True)
class _Column:
    """A sample of an unused column's cells, with the times and outcomes of the same rows."""

    header: str
    position: int
    cells: np.ndarray
    numbers: Numbers
    time: np.ndarray
    failed: np.ndarray
    layout: Layout
    table_length: int

    @cached_property
    def keys(self) -> np.ndarray:
        """The cells as normalised labels, with "" for a blank."""
        keys = (label_key(cell_text(cell)) for cell in self.cells)
        return np.array(["" if text in BLANKS or text == "*" else text for text in keys], object)

    @cached_property
    def filled(self) -> np.ndarray:
        return self.keys != ""

    @cached_property
    def labels(self) -> set[str]:
        return set(self.keys[self.filled])

    @cached_property
    def values(self) -> np.ndarray | None:
        """The cells as numbers, with NaN for a blank; None unless all are numbers."""
        values = self.numbers.parse(np.where(self.filled, self.cells, np.nan))
        return None if np.isinf(values).any() else values

    @cached_property
    def is_whole(self) -> bool:
        return self.values is not None and bool((self.values[self.filled] % 1 == 0).all())

    @cached_property
    def kind(self) -> str | None:
        """What the header suggests, as in `vocabulary.header_kind`. Numbers with a physical unit are "measured"."""
        unit, kind = split_header(self.header)[1] or "", vocabulary.header_kind(self.header)
        measured = _PHYSICAL_UNIT.fullmatch(unit) and unit not in (*TIME_UNITS, "n") and "=" not in unit
        return "measured" if measured and self.values is not None and kind in (None, "count") else kind

    def format_problem(self, time_unit: str | None) -> str:
        """Describe a way in which the column could change the result that needs the file to be edited; "" if none."""
        header, words = self.header, [TIME_UNITS.get(label) for label in self.labels]
        if len(set(words)) > 1 and None not in words:
            return "it may give each time a unit of its own. If so, write all times in one unit"
        unit = self.constant_time_unit()
        if time_unit and unit and not same_unit(unit, time_unit):
            return f"it may say that the times are in {unit}, and they are read in {time_unit}. If so, use one unit"
        like_stresses = len(self.labels) > 1 and all(
            STRESS_HEADER.fullmatch(cell_text(cell)) for cell in self.cells[self.filled]
        )
        like_stresses = (
            like_stresses and len(self.labels) <= len(self.cells) / 2 and (self.kind != "harmless" or self.is_oven)
        )
        if like_stresses and self.layout.stress is None and not self.layout.varies:
            return "it may give each unit's stress. If so, keep the numbers alone, under a header such as Stress (C)"
        if UNSAVED_FORMULA in self.labels and self.kind not in ("harmless", "measured") and not split_header(header)[1]:
            return "it has formulas with no saved value. Open the workbook in a spreadsheet program and save it"
        if self.values is None or len(self.labels) < 2:
            return ""
        if STRESS_HEADER.fullmatch(header) and self.is_whole and self.kind != "measured":
            return "it may count the failures at one stress. If so, give a row for each time and stress, with a count"
        if re.search("(?i)suspen|censor|surviv", header) and np.nanmedian(self.values) >= np.median(self.time) > 2:
            return "it may hold the times of survivors. If so, move them to the column of times, with a status"
        return ""

    @cached_property
    def is_oven(self) -> bool:
        return bool(re.search("(?i)oven|chamber", self.header))

    def constant_time_unit(self) -> str | None:
        """Return the time unit that fills the column, if one does.

        A short label such as "h", or "Day" under "Shift", counts only if the header has a word such as "unit".
        """
        text = cell_text(self.cells[self.filled][0]) if len(self.labels) == 1 else ""
        headed = re.search("(?i)uni[td]|uom|einheit", self.header)
        return text if is_known(text) and (headed or (len(text) > 2 and self.kind != "harmless")) else None

    def repeated_units_problem(self, profile: np.ndarray) -> str:
        """Describe the problem if the cells name units that survive in one row and fail in a later one; else ""."""
        if self.failed.all() or not 1 < len(self.labels) < self.filled.sum() or self.kind not in (None, "harmless"):
            return ""
        if len(np.unique(self.time)) > 0.7 * len(self.time):  # inspection times would repeat across units
            return ""
        rows = pd.DataFrame({"unit": self.keys, "profile": profile, "time": self.time, "failed": 1 * self.failed})
        units = rows[self.filled].sort_values("time").groupby(["unit", "profile"])
        changes = units[["time", "failed"]].diff()
        if (changes["time"] == 0).any() or (changes["failed"] < 0).any() or (changes["failed"] > 0).sum() < 2:
            return ""
        return (
            "it may name units that have a row for each inspection, and each row is read as another unit. If so, keep "
            "one row for each unit, with the inspection before a failure in a column last_ok"
        )

    @cached_property
    def is_serial(self) -> bool:
        """Whether the cells number the rows: none repeats, and they are too close or too large for counts."""
        if len(self.labels) < len(self.cells) or not self.is_whole or self.values is None:
            return False
        increments, dense = np.diff(self.values), np.ptp(self.values) < 2 * len(self.values)
        consecutive = (len(increments) > 1 or self.position == 0) and bool((increments == 1).all())
        return bool(consecutive or (len(increments) > 5 and dense) or self.values.min() > 999)

    def clearly_has_role(self, role: str) -> bool:
        """Tell whether both the header and the values fit a role, so that the user must decide before going on."""
        if split_header(self.header)[0] not in POSSIBLE_NAMES.get(role, ()):
            return False
        if role == "count":
            return 1 < len(self.labels) < len(self.cells)
        return {outcomes_by_word().get(label) for label in self.labels} == {SURVIVED, FAILED}

    def could_be(self, role: str) -> bool:
        """Tell whether the values fit a role, by the method ``could_be_<role>`` below."""
        return bool(self.filled.any() and getattr(self, f"could_be_{role}")())

    def could_be_status(self) -> bool:
        """A status column has words for survivors, or only two or three distinct codes."""
        outcomes = {label: outcomes_by_word().get(label) for label in self.labels}
        survivor_words = {label for label, outcome in outcomes.items() if outcome == SURVIVED}
        if any(map(vocabulary.SURVIVOR_PHRASE.search, self.labels)):
            return True
        if self.kind in ("harmless", "measured", "stress", "step", "count"):  # such a header needs stronger evidence
            strong_words = survivor_words - _WEAK_WORDS
            if any(vocabulary.SURVIVOR_HINT.match(label) for label in strong_words):
                return True
            both_outcomes = survivor_words and FAILED in outcomes.values() and self.values is None
            mostly_outcomes = sum(outcome is None for outcome in outcomes.values()) <= (len(outcomes) - 1) // 2
            return bool(strong_words or both_outcomes) and mostly_outcomes
        distinct = len(self.labels) + (0 if self.filled.all() else 1)  # a blank counts as one more code
        words_or_few_codes = self.values is None or (self.is_whole and 1 < distinct <= 10 and not self.is_serial)
        if survivor_words and distinct < max(len(self.cells), 3) and words_or_few_codes:
            return True
        are_codes = self.values is None or self.is_whole
        return are_codes and (distinct == 2 or (distinct == 3 and len(self.cells) > 3)) and not self.is_serial

    def could_be_count(self) -> bool:
        """Counts are whole numbers, not all 1, whose sum does not exceed the planned number of units."""
        if not self.is_whole or self.values is None or self.labels <= {"1"} or np.nanmin(self.values) < 0:
            return False
        units, total = [plan.units for plan in self.layout.plans], np.nansum(np.where(self.filled, self.values, 1))
        if None not in units and self.table_length == len(self.cells):  # the sample is the whole column
            planned = sum(filter(None, units))
            if total > planned or planned == self.table_length:
                return False
            if total == planned and self.kind != "harmless":
                return True
        if self.kind == "harmless":
            return self.repeats_like_counts()
        if self.kind == "count":
            return not self.is_serial or split_header(self.header)[0] not in ("n", "number", "num", "units")
        return (
            self.kind in (None, "outcome") and len(self.labels) > 1 and self.labels != {"0", "1"} and not self.is_serial
        )

    def repeats_like_counts(self) -> bool:
        """Tell whether numbers under a header such as "No." look like counts: mostly small, with a gap or no order."""
        assert self.values is not None
        values = self.values[self.filled]
        if len(self.labels) in (1, len(values)) or np.median(values) > 3:
            return False
        bare_header = split_header(self.header)[0] in ("", "no", "nr")
        return bool(
            values.max() > max(2 * len(self.labels), 9)
            or (bare_header and not ((np.diff(values) == 1) | (values[1:] == 1)).all())
        )

    def could_be_cause(self) -> bool:
        """Causes are a few short labels that the failures have and the survivors do not."""
        if self.kind not in (None, "outcome") or not (self.values is None or self.is_whole) or self.is_serial:
            return False
        of_failures = self.keys[self.failed]
        causes = set(of_failures) - {""}
        if set(self.keys[~self.failed]) & causes:
            return False
        all_status_words = all(label in outcomes_by_word() for label in self.labels)
        small_codes = self.values is None or np.nanmax(np.abs(self.values)) < 100
        few = 1 < len(causes) <= max(len(of_failures) // 2, 3)
        return few and small_codes and not all_status_words and max(map(len, of_failures)) < 30

    def could_be_entry(self) -> bool:
        """Entry or inspection times lie between 0 and the row's time, and are not measurements or serial numbers."""
        if self.values is None or self.kind not in (None, "outcome"):
            return False
        values = self.values[self.filled]
        like_measurements = (
            len(self.labels) > len(values) / 2 and values.std() < 0.1 * values.mean() and not self.is_whole
        )
        if like_measurements or (self.is_serial and np.ptp(values) < 1.5 * len(values)):
            return False
        fractions = self.values[self.filled] / self.time[self.filled]
        return bool(
            (fractions >= 0).all()
            and (fractions <= 1).all()
            and 0.02 < fractions.mean() < 1
            and np.nanmax(self.values) != 1
        )

    def could_be_stress(self) -> bool:
        """A stress fills every row, and falls into separate groups or goes with shorter life."""
        oven = self.is_oven and self.values is not None and self.values.min() >= 30
        if (
            (self.kind in ("harmless", "count", "outcome") and not oven)
            or len(self.labels) < 2
            or not self.filled.all()
        ):
            return False
        plan = self.layout.plans[0]
        if self.kind == "step":
            return plan.steps == 1
        if self.values is None:
            return self.kind == "stress" and len(self.labels) < len(self.cells)
        # Set points repeat, or lie far apart; readings of one set point do neither.
        groups = 1 + int((np.diff(np.sort(self.values)) > 0.05 * np.abs(self.values).max()).sum())
        grouped = 1 < groups <= len(self.cells) / 2 and len(self.labels) <= max(len(self.cells) / 2, 2)
        if self.kind == "stress":
            wide_range = np.ptp(self.values) > 0.3 * np.abs(self.values).max() or "%" not in self.header
            return grouped or bool(groups > 1 and plan.stress is None and wide_range)
        return plan.stress is None and ((grouped and not self.labels <= set("0123")) or self.shortens_life())

    def shortens_life(self) -> bool:
        """Tell whether an unnamed physical quantity ranges widely, and life falls as it rises."""
        if self.values is None or self.kind != "measured" or vocabulary.header_kind(self.header):
            return False
        if len(self.cells) < 5 or np.ptp(self.values) < 0.15 * np.abs(self.values).max() or not np.ptp(self.time):
            return False
        return bool(pd.DataFrame({"x": self.values, "time": self.time}).corr("spearman").iloc[0, 1] < -0.7)
