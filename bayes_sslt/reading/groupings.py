"""Finding the unused columns that sort the units into groups, so that an analysis can test whether those differ.

A column that records how or when a unit ended would always seem to split the lives, and is left out.
"""

import numpy as np
import pandas as pd

from bayes_sslt.experiment.groupings import Grouping
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.records import Records
from bayes_sslt.reading import vocabulary
from bayes_sslt.reading.outcomes import key
from bayes_sslt.reading.table import BLANKS, Spare, Table, cell_text

MOST_GROUPS = 100
_FIRST_ROWS = 2000  # enough to tell a column of serial numbers or readings, without the cost of a long one


def groupings(table: Table, rows: Records, layout: Layout) -> tuple[Grouping, ...]:
    """Return the spare columns with a few labels that the units had before the test began."""
    found = (_grouping(spare, rows) for spare in table.spare)
    return tuple(own for own in found if own and not _records_the_outcome(own, layout))


def _grouping(spare: Spare, rows: Records) -> Grouping | None:
    try:
        if len(pd.unique(spare.cells[:_FIRST_ROWS])) > 2 * MOST_GROUPS:
            return None
        codes, cells = pd.factorize(spare.cells, use_na_sentinel=False)
    except TypeError:  # the cells hold lists or tables
        return None
    units = np.bincount(codes, rows.count[0])
    texts = [cell_text(cell) if count else "" for cell, count in zip(cells, units, strict=True)]
    spellings = {key(text): text for text in sorted(texts, reverse=True) if text.lower() not in BLANKS}
    if not 1 < len(spellings) <= min(MOST_GROUPS, rows.count.sum() / 2):
        return None
    positions = {name: index for index, name in enumerate(sorted(spellings))}
    group = np.array([positions.get(key(text), -1) for text in texts], np.int16)[codes]
    header = spare.header or f"#{spare.position + 1}"
    return Grouping(header, tuple(spellings[name] for name in positions), group, rows)


def _records_the_outcome(grouping: Grouping, layout: Layout) -> bool:
    """Tell whether a column was filled in as the units ended: by its header, or else by its values."""
    kind = vocabulary.header_kind(grouping.header)
    if kind in ("step", "outcome") or (layout.changes_on_test and kind in ("stress", "measured")):
        return True
    if vocabulary.names_an_origin(grouping.header):
        return False
    rows = grouping.rows
    table = pd.DataFrame(
        {"group": grouping.group, "profile": rows.profile[0], "time": rows.time[0], "failed": rows.failed[0]}
    )
    failed, survived = (set(table["group"][table["failed"] == outcome]) for outcome in (True, False))
    if vocabulary.names_a_remark(grouping.header) or (survived and not (failed & survived) - {-1}):
        return True
    spans = table[table["group"] >= 0].groupby(["profile", "group"])["time"].agg(["min", "max"]).sort_values("min")
    gaps = (spans["min"] - spans.groupby("profile")["max"].shift()).dropna()
    return bool(len(gaps) and (gaps >= 0).all())  # each label is a stretch of time, such as a week
