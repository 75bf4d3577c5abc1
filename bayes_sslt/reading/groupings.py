"""Finding the unused columns that sort the units into groups, so that an analysis can test whether the groups differ.

A column that records how or when a unit ended would always seem to split the lives, so it is left out.
"""

import re

import numpy as np
import pandas as pd

from bayes_sslt.experiment.causes import natural_order
from bayes_sslt.experiment.groupings import Grouping
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.records import Records
from bayes_sslt.reading import vocabulary
from bayes_sslt.reading.outcomes import SURVIVED, label_key, outcomes_by_word
from bayes_sslt.reading.table import BLANKS, Table, UnusedColumn, cell_text

MOST_GROUPS = 100
_FIRST_ROWS = 2000  # enough to recognise serial numbers or readings, without going through a long column
_BLANK_LABEL = "(blank)"
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+.*")


def groupings(table: Table, rows: Records, layout: Layout) -> tuple[Grouping, ...]:
    """Return the unused columns that have a few labels, which the units carried before the test began."""
    if not len(table):
        return ()
    candidates = (_grouping(column, rows) for column in table.unused)
    return tuple(grouping for grouping in candidates if grouping and not _records_the_outcome(grouping, layout))


def _grouping(column: UnusedColumn, rows: Records) -> Grouping | None:
    """Return a column's groups, unless it has only one, or so many that most hold a single unit."""
    try:
        if len(pd.unique(column.cells[:_FIRST_ROWS])) > 2 * MOST_GROUPS:
            return None
        codes, cells = pd.factorize(column.cells, use_na_sentinel=False)
    except TypeError:  # the cells hold lists or tables
        return None
    texts = [cell_text(cell) for cell in cells]
    spellings = {label_key(text): text for text in sorted(texts, reverse=True) if text.lower() not in BLANKS}
    labels = sorted(spellings.values(), key=natural_order)
    positions = {label_key(label): index for index, label in enumerate(labels)}
    group = _with_blanks_filled(np.array([positions.get(label_key(text), -1) for text in texts])[codes], rows)
    group[rows.count[0] == 0] = -1
    used = np.unique(group[group >= 0])
    if not 1 < len(used) <= min(MOST_GROUPS, rows.count.sum() / 2):
        return None
    names = tuple([*labels, _BLANK_LABEL][index] for index in used)
    renumbered = np.where(group >= 0, np.searchsorted(used, group), -1).astype(np.int16)
    return Grouping(column.header or f"#{column.position + 1}", names, renumbered, rows)


def _with_blanks_filled(group: np.ndarray, rows: Records) -> np.ndarray:
    """Give a group to the rows with an empty cell, which are −1.

    If a label stands only on the first row of each block, as merged cells are saved, it holds for the rows below it.
    Otherwise the empty cells are a group of their own. But if only survivors have them, they stay out: then the labels
    of the survivors were simply not noted.
    """
    labelled = group >= 0
    labels = group[labelled]
    heads_blocks = labelled[0] and len(set(labels)) > 1 and labelled.mean() <= 0.5 and (np.diff(labels) != 0).all()
    if heads_blocks:
        return labels[np.cumsum(labelled) - 1]
    if (rows.failed[0] & ~labelled).any():
        return np.where(labelled, group, group.max() + 1)
    return group


def _records_the_outcome(grouping: Grouping, layout: Layout) -> bool:
    """Tell whether a column was filled in as the units ended, going by its header and its values."""
    header, rows = grouping.header, grouping.rows
    kind = vocabulary.header_kind(header)
    names_an_origin = vocabulary.names_an_origin(header)
    if kind == "outcome" and not (names_an_origin and not re.search("(?i)fail|cause", header)):
        return True
    if kind == "step" or (layout.changes_on_test and kind in ("stress", "measured")):
        return True
    columns = {
        "group": grouping.group,
        "profile": rows.profile[0],
        "time": rows.time[0],
        "failed": rows.failed[0],
        "step": layout.level_at(rows.time, rows.profile)[0],
        "cause": rows.cause[0].argmax(axis=0),
    }
    table = pd.DataFrame(columns)[grouping.group >= 0]
    of_failures, of_survivors = (
        {grouping.labels[index] for index in table["group"][table["failed"] == failed].unique()}
        for failed in (True, False)
    )
    of_both = of_failures & of_survivors - {_BLANK_LABEL}
    if _is_copy_of(table, "step") or (_is_copy_of(table[table["failed"]], "cause") and not of_both):
        return True
    if names_an_origin:
        return False
    if vocabulary.names_a_remark(header):
        return True
    if not rows.failed.all() and not of_both and _marks_one_outcome(of_failures, of_survivors):
        return True
    return _are_periods(table, grouping)


def _marks_one_outcome(of_failures: set[str], of_survivors: set[str]) -> bool:
    """Tell whether labels that failures and survivors do not share describe how the units ended.

    They do if only survivors have one, or if the survivors' cells are blank or say that they survived. Other labels
    may belong to a weak group that failed whole, and to a strong one that lasted. So may one mark on some failures.
    """
    if of_failures == {_BLANK_LABEL}:
        return True
    is_one_mark = len(of_failures) == 2 and _BLANK_LABEL in of_failures
    survivors_are_plain = all(label == _BLANK_LABEL or _means_survived(label) for label in of_survivors)
    return survivors_are_plain and not is_one_mark


def _means_survived(label: str) -> bool:
    return outcomes_by_word().get(label_key(label)) == SURVIVED or bool(vocabulary.SURVIVOR_PHRASE.search(label))


def _is_copy_of(table: pd.DataFrame, column: str) -> bool:
    """Tell whether, within each profile, the label follows from another column and is not constant."""
    varies = (table.groupby("profile")["group"].nunique() > 1).any()
    return bool(varies and (table.groupby(["profile", column])["group"].nunique() == 1).all())


def _are_periods(table: pd.DataFrame, grouping: Grouping) -> bool:
    """Tell whether the labels are periods of the test, such as weeks or dates.

    Their times then do not overlap. Nor need those of very different lots, so the labels must also be numbered in the
    order of time, or be dates, or stand under the header of a date or a person.
    """
    spans = (
        table.groupby(["profile", "group"], as_index=False)["time"]
        .agg(["min", "max"])
        .sort_values(["min", "max", "group"])
    )
    previous = spans.groupby("profile")[["max", "group"]].shift().dropna()
    following = spans.loc[previous.index]
    if previous.empty or (following["min"] < previous["max"]).any():
        return False
    numbered = all(any(map(str.isdigit, label)) for label in grouping.labels)
    in_order = numbered and (following["group"] > previous["group"]).all()
    return bool(
        in_order or all(map(_DATE.fullmatch, grouping.labels)) or vocabulary.names_a_date_or_person(grouping.header)
    )
