"""Columns that have no part in the model but sort the units into groups, such as a lot, an oven or a source."""

from dataclasses import dataclass

import numpy as np

from bayes_sslt.experiment.records import Records


@dataclass(frozen=True, eq=False)
class Grouping:
    """One such column.

    Attributes
    ----------
    labels
        The groups' names, as the source has them.
    group : (row,)
        The position of each row's label, or −1 if its cell is empty.
    rows
        The rows as the source lists them: in its order, and with none merged or added.
    """

    header: str
    labels: tuple[str, ...]
    group: np.ndarray
    rows: Records

    def by_group(self) -> Records:
        """Return a batch with one test for each group."""
        groups = (self.rows.where(self.group[None] == index)[0].merged() for index in range(len(self.labels)))
        return Records.stacked(list(groups))
