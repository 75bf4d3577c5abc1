"""The columns that have no role: each is plainly harmless, or it is raised.

A column is judged by its values first, so that the language of its header does not matter.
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
from bayes_sslt.reading.headers import DOUBTFUL, Naming, split_header
from bayes_sslt.reading.layouts import STRESS_HEADER
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.outcomes import key, meanings
from bayes_sslt.reading.table import BLANKS, UNSAVED, Spare, Table, cell_text, quoted, some

_MOST_ROWS = 4000  # a longer table is judged by so many of its rows
_PHYSICAL = re.compile(
    r"(?i)[pnuµμmckg]?(m|g|v|a|w|hz|pa|n|f|h|ω|ohms?|j)|%.*|db|lm|lux|bar|rpm|in|psi|ksi|ppm|.*[/²³].*"
)
_WEAK_WORDS = {"ok", "none", "pass", "passed", "good", "removed", "n", "no", "y", "yes", "0", "1", "c", "s", "f"}


@dataclass(frozen=True)
class Read:
    """What has been read of the rows, each (row,). `outcomes` tells whether any column said which units survived."""

    time: np.ndarray
    failed: np.ndarray
    count: np.ndarray
    profile: np.ndarray
    outcomes: bool
    layout: Layout


def raise_suspects(table: Table, numbers: Numbers, naming: Naming, read: Read) -> set[str]:
    """Doubt each spare column that could change the result, and refuse one whose header says so too.

    Return the roles that the doubts offer.
    """
    offered = set[str]()
    rows = np.unique(np.linspace(0, len(table) - 1, min(len(table), _MOST_ROWS)).astype(int))
    unit = read.layout.time_unit or split_header(table.headers["time"])[1]
    for spare in table.spare:
        column = _Column(spare, spare.cells[rows], numbers, read.time[rows], read.failed[rows], read.layout, len(table))
        if warning := column.oddity(unit) or ("entry" not in table and column.follows_units(read.profile[rows])):
            table.warnings.append(f"column {quoted(spare.header)} was not used, but {warning}; {_OTHERWISE}")
            continue
        open_roles = {
            "status": not read.outcomes and "censored" not in naming.chosen,
            "count": "count" not in table,
            "cause": "cause" not in table,
            "entry": "entry" not in table and "last_ok" not in naming.chosen,
            "stress": "stress_2" not in table and len(read.layout.plans) == 1,
        }
        roles = [role for role, is_open in open_roles.items() if is_open and role not in naming.chosen]
        if not (roles := [role for role in roles if column.filled.any() and getattr(column, f"could_be_{role}")()]):
            continue
        roles = (plain := [role for role in roles if column.is_plainly(role)]) or roles
        header = spare.header or f"#{spare.position + 1}"
        values = some([f"{label}=..." for label in sorted(column.labels)], 3)
        options = "; or ".join(_OPTIONS[role].format(header, values) for role in roles)
        what = " or ".join(_MEANINGS[role] for role in roles)
        cure = f"set the columns option to {options}; {_OTHERWISE}"
        if plain:
            raise DataError(f"column {quoted(header)} may {what}; {cure}")
        table.warnings.append(f"column {quoted(header)} was not used, but it may {what}. If so, {cure}")
        offered.update(roles)
    return offered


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
    """One spare column, or a sample of its `total` rows, beside what was read of those rows."""

    spare: Spare
    cells: np.ndarray
    numbers: Numbers
    time: np.ndarray
    failed: np.ndarray
    layout: Layout
    total: int

    @cached_property
    def keys(self) -> np.ndarray:
        keys = (key(cell_text(cell)) for cell in self.cells)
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
        values = self.numbers.leniently(np.where(self.filled, self.cells, np.nan))
        return None if np.isinf(values).any() else values

    @cached_property
    def whole(self) -> bool:
        return self.values is not None and bool((self.values[self.filled] % 1 == 0).all())

    @cached_property
    def kind(self) -> str | None:
        """What the header suggests. One with a unit other than of time heads a measurement."""
        unit, kind = split_header(self.spare.header)[1] or "", vocabulary.header_kind(self.spare.header)
        measured = _PHYSICAL.fullmatch(unit) and unit not in (*TIME_UNITS, "n") and "=" not in unit
        return "measured" if measured and self.values is not None and kind in (None, "count") else kind

    def oddity(self, time_unit: str | None) -> str:
        """Word a way in which the column could change the result that no role would settle."""
        header, words = self.spare.header, [TIME_UNITS.get(label) for label in self.labels]
        if len(set(words)) > 1 and None not in words:
            return "it may give each time a unit of its own. If so, write all times in one unit"
        if time_unit and (own := self.only_unit()) and not same_unit(own, time_unit):
            return f"it may say that the times are in {own}, and they are read in {time_unit}. If so, use one unit"
        levels = len(self.labels) > 1 and all(STRESS_HEADER.fullmatch(cell_text(x)) for x in self.cells[self.filled])
        levels = levels and len(self.labels) <= len(self.cells) / 2 and (self.kind != "harmless" or self.is_oven)
        if levels and self.layout.stress is None and not self.layout.varies:
            return "it may give each unit's stress. If so, keep the numbers alone, under a header such as Stress (C)"
        if UNSAVED in self.labels and self.kind not in ("harmless", "measured") and not split_header(header)[1]:
            return "it has formulas with no saved value. Open the workbook in a spreadsheet program and save it"
        if self.values is None or len(self.labels) < 2:
            return ""
        if STRESS_HEADER.fullmatch(header) and self.whole and self.kind != "measured":
            return "it may count the failures at one stress. If so, give a row for each time and stress, with a count"
        if re.search("(?i)suspen|censor|surviv", header) and np.nanmedian(self.values) >= np.median(self.time) > 2:
            return "it may hold the times of survivors. If so, move them to the column of times, with a status"
        return ""

    @cached_property
    def is_oven(self) -> bool:
        return bool(re.search("(?i)oven|chamber", self.spare.header))

    def only_unit(self) -> str | None:
        """Return any unit of time that fills the column. A letter, or a shift's Day, needs the header's word too."""
        text = cell_text(self.cells[self.filled][0]) if len(self.labels) == 1 else ""
        headed = re.search("(?i)uni[td]|uom|einheit", self.spare.header)
        return text if is_known(text) and (headed or (len(text) > 2 and self.kind != "harmless")) else None

    def follows_units(self, profile: np.ndarray) -> str:
        """Word the doubt if the cells name units that were seen working in one row, and failed in a later one."""
        if self.failed.all() or not 1 < len(self.labels) < self.filled.sum() or self.kind not in (None, "harmless"):
            return ""
        if len(np.unique(self.time)) > 0.7 * len(self.time):  # inspections are shared
            return ""
        rows = pd.DataFrame({"unit": self.keys, "profile": profile, "time": self.time, "failed": 1 * self.failed})
        units = rows[self.filled].sort_values("time").groupby(["unit", "profile"])
        steps = units[["time", "failed"]].diff()
        if (steps["time"] == 0).any() or (steps["failed"] < 0).any() or (steps["failed"] > 0).sum() < 2:
            return ""
        return (
            "it may name units that have a row for each inspection, and each row is read as another unit. If so, keep "
            "one row for each unit, with the inspection before a failure in a column last_ok"
        )

    @cached_property
    def is_serial(self) -> bool:
        """Whether the cells number the rows: none repeats, and they are too close or too large for counts."""
        if len(self.labels) < len(self.cells) or not self.whole or self.values is None:
            return False
        steps, dense = np.diff(self.values), np.ptp(self.values) < 2 * len(self.values)
        in_turn = (len(steps) > 1 or self.spare.position == 0) and bool((steps == 1).all())
        return bool(in_turn or (len(steps) > 5 and dense) or self.values.min() > 999)

    def is_plainly(self, role: str) -> bool:
        """Tell whether the header agrees with the values so well that the rows cannot be read without an answer."""
        if split_header(self.spare.header)[0] not in DOUBTFUL.get(role, ()):
            return False
        if role == "count":
            return 1 < len(self.labels) < len(self.cells)
        return {meanings().get(label) for label in self.labels} == {0, 1}

    def could_be_status(self) -> bool:
        words = {label: meanings().get(label) for label in self.labels}
        survivors = {label for label, meaning in words.items() if meaning == 0}
        if any(map(vocabulary.SURVIVOR_PHRASE.search, self.labels)):
            return True
        if self.kind in ("harmless", "measured", "stress", "step", "count"):
            said = survivors - _WEAK_WORDS or (survivors and 1 in words.values() and self.values is None)
            if any(vocabulary.SURVIVOR_HINT.match(label) for label in survivors - _WEAK_WORDS):
                return True
            return bool(said) and sum(meaning is None for meaning in words.values()) <= (len(words) - 1) // 2
        kinds = len(self.labels) + (not self.filled.all())
        if (
            survivors
            and kinds < max(len(self.cells), 3)
            and (self.values is None or (self.whole and 1 < kinds <= 10 and not self.is_serial))
        ):
            return True
        codes = self.values is None or self.whole
        return codes and (kinds == 2 or (kinds == 3 and len(self.cells) > 3)) and not self.is_serial

    def could_be_count(self) -> bool:
        if not self.whole or self.values is None or self.labels <= {"1"} or np.nanmin(self.values) < 0:
            return False
        units, total = [plan.units for plan in self.layout.plans], np.nansum(np.where(self.filled, self.values, 1))
        if None not in units and self.total == len(self.cells):
            planned = sum(filter(None, units))
            if total > planned or planned == self.total:
                return False
            if total == planned and self.kind != "harmless":
                return True
        if self.kind == "harmless":
            return self.is_tally()
        if self.kind == "count":
            return not self.is_serial or split_header(self.spare.header)[0] not in ("n", "number", "num", "units")
        return (
            self.kind in (None, "outcome") and len(self.labels) > 1 and self.labels != {"0", "1"} and not self.is_serial
        )

    def is_tally(self) -> bool:
        """Tell whether numbers under a name's header repeat as counts do: mostly small, and with a gap or no order."""
        assert self.values is not None
        own = self.values[self.filled]
        if len(self.labels) in (1, len(own)) or np.median(own) > 3:
            return False
        bare = split_header(self.spare.header)[0] in ("", "no", "nr")
        return bool(
            own.max() > max(2 * len(self.labels), 9) or (bare and not ((np.diff(own) == 1) | (own[1:] == 1)).all())
        )

    def could_be_cause(self) -> bool:
        if self.kind not in (None, "outcome") or not (self.values is None or self.whole) or self.is_serial:
            return False
        own = self.keys[self.failed]
        # A cause leaves the survivors without a label, or gives them one of their own.
        if set(self.keys[~self.failed]) & set(own) - {""}:
            return False
        kinds, words = len(set(own) - {""}), all(meanings().get(label) is not None for label in self.labels)
        few = kinds <= max(len(own) // 2, 3) and (self.values is None or np.nanmax(np.abs(self.values)) < 100)
        return kinds > 1 and few and not words and max(map(len, own)) < 30

    def could_be_entry(self) -> bool:
        if self.values is None or self.kind not in (None, "outcome"):
            return False
        own = self.values[self.filled]
        readings = len(self.labels) > len(own) / 2 and own.std() < 0.1 * own.mean() and not self.whole
        if readings or (self.is_serial and np.ptp(own) < 1.5 * len(own)):
            return False
        shares = self.values[self.filled] / self.time[self.filled]
        return bool(
            (shares >= 0).all() and (shares <= 1).all() and 0.02 < shares.mean() < 1 and np.nanmax(self.values) != 1
        )

    def could_be_stress(self) -> bool:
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
            wide = np.ptp(self.values) > 0.3 * np.abs(self.values).max() or "%" not in self.spare.header
            return grouped or bool(groups > 1 and plan.stress is None and wide)
        return plan.stress is None and ((grouped and not self.labels <= set("0123")) or self.shortens_life())

    def shortens_life(self) -> bool:
        """Tell whether an unnamed physical quantity ranges widely, and life falls as it rises."""
        if self.values is None or self.kind != "measured" or vocabulary.header_kind(self.spare.header):
            return False
        if len(self.cells) < 5 or np.ptp(self.values) < 0.15 * np.abs(self.values).max() or not np.ptp(self.time):
            return False
        return bool(pd.DataFrame({"x": self.values, "time": self.time}).corr("spearman").iloc[0, 1] < -0.7)


def piled_at_the_end(codes: np.ndarray, time: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the codes whose rows all have the test's last time and stand for several units, as survivors' rows do."""
    if not len(time) or not np.ptp(time):
        return codes[:0]
    rows = pd.DataFrame({"time": time, "count": count}).groupby(codes).agg({"time": "min", "count": "sum"})
    return rows.index[(rows["time"] == time.max()) & (rows["count"] > 1)].to_numpy()
