"""Views and entries: the names under which a model's coefficients are read.

A *view* is a name such as ``scale``, ``rate``, ``acceleration`` or ``shape``. An *entry* is one number in a view, such
as the rate of cause 2 in step 1. With η_i the scale in step i:

- ``rate`` is 1/η_i, and ``hazard_coefficient`` is ``η_i^−shape``, the θ of Sultana, Çetinkaya and Kundu (equation 3);
- ``acceleration`` is η_1/η_i, and ``tampering`` is its reciprocal, their β;
- ``intercept``, ``slope`` and the like are a life-stress law's coefficients, in the user's units of stress.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.experiment.causes import position
from bayes_sslt.model.families import Family
from bayes_sslt.model.model import SCALE_VIEWS, STEP_VIEWS
from bayes_sslt.model.relations import Relation
from bayes_sslt.numerics.links import IDENTITY, LOG, Link


@dataclass(frozen=True, eq=False)
class Entry:
    """One number in one view, such as the rate of cause 2 in step 1.

    Attributes
    ----------
    step
        The step, counted from 1, if the view has steps. For a factor's effect it is the number of the `category`.
    cause
        The index of the cause; None if the causes share the number.
    row, offset, link
        On its link scale (log, logit or identity), the entry is ``row @ coefficients + offset``.
    power
        For a hazard coefficient, the index of the log shape among the coefficients. The value above is then multiplied
        by the shape.
    """

    view: str
    step: int | None
    cause: int | None
    row: np.ndarray
    offset: float
    link: Link
    power: int | None = None
    category: str | None = None

    @property
    def is_slope(self) -> bool:
        """Whether it is a coefficient of a law, other than the intercept."""
        return self.view.startswith(("slope", "interaction"))

    def linked(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the entry on its link scale, at coefficients (..., coefficient)."""
        value = coefficients @ self.row + self.offset
        return value if self.power is None else value * np.exp(coefficients[..., self.power])

    def name(self, causes: Sequence[str]) -> str:
        """Name the entry for a message, as in "rate of cause 2 in step 1"."""
        name = self.view
        if self.cause is not None and len(causes) != 1:
            name += f" of cause {causes[self.cause]}"
        if self.category:
            name += f" for {self.category}"
        elif self.step is not None:
            name += f" in step {self.step}"
        return name


class Views:
    """The entries of every view. The coefficients run cause by cause: the relation's, and then the family's.

    Attributes
    ----------
    width
        The number of the relation's coefficients for one cause.
    starts : (cause + 1,)
        The index of each cause's first coefficient, and then `size`, the number of all the coefficients.
    """

    def __init__(self, relation: Relation, families: Sequence[Family], causes: Sequence[str]) -> None:
        self.relation, self.families, self.causes = relation, families, causes
        self.width = relation.design.shape[1]
        self.starts = np.cumsum([0, *(self.width + len(family.parameters) for family in families)])
        self.size = int(self.starts[-1])

    def relation_row(self, cause: int, row: np.ndarray) -> np.ndarray:
        """Place a row over the relation's coefficients in a row over all coefficients."""
        full = np.zeros(self.size)
        full[self.starts[cause] : self.starts[cause] + self.width] = row
        return full

    def index(self, cause: int, parameter: str) -> int | None:
        """Return where a family's parameter stands among the coefficients, if the cause has it."""
        names = self.families[cause].parameters
        return int(self.starts[cause]) + self.width + names.index(parameter) if parameter in names else None

    def entries(self, view: str, every_step: bool = False) -> list[Entry]:
        """Return a view's entries in step order, then cause order.

        The tampered relation has a scale for step 1 alone, unless `every_step` asks for the rest.
        """
        steps: Sequence[int | None] = [None]
        if view in SCALE_VIEWS:
            first_only = self.relation.name == "tampered" and not every_step
            steps = [1] if first_only else range(1, len(self.relation.design) + 1)
        elif view in STEP_VIEWS:
            steps = range(2, len(self.relation.design) + 1)
        elif view in self.relation.views[1:]:
            steps = [term.number for term in self.relation.terms if term.view == view]
        candidates = (self.entry(view, step, cause) for step in steps for cause in range(len(self.causes)))
        return [entry for entry in candidates if entry]

    def entry(self, view: str, step: int | None, cause: int) -> Entry | None:
        """Return one entry, or None if the cause's family has no such parameter."""
        if view in (*SCALE_VIEWS, *STEP_VIEWS) and step is not None:
            return self._scale_entry(view, step, cause)
        if view in self.relation.views:
            row = self.relation_row(cause, self.relation.coefficient(view, step))
            categories = (term.category for term in self.relation.terms if (term.view, term.number) == (view, step))
            return Entry(view, step, cause, row, 0, IDENTITY, category=next(categories, None))
        index = self.index(cause, view)
        if index is None:
            return None
        row = np.zeros(self.size)
        row[index] = 1.0
        return Entry(view, None, cause, row, 0, self.families[cause].link(view))

    def _scale_entry(self, view: str, step: int, cause: int) -> Entry:
        """Return an entry that is a power of one step's scale, or of its ratio to the first step's."""
        row, offset = self.relation.design[step - 1], float(self.relation.offset[step - 1])
        if view in STEP_VIEWS:
            row, offset = self.relation.design[0] - row, self.relation.offset[0] - offset
        sign = 1 if view in ("scale", "acceleration") else -1
        power = self.index(cause, "shape") if view == "hazard_coefficient" else None
        return Entry(view, step, cause, sign * self.relation_row(cause, row), sign * offset, LOG, power)

    def assign(self, view: str, value: Any, error: validate.Error) -> list[tuple[Entry, Any]]:
        """Pair the values that a user gave for a view with its entries, leaving out those given None.

        A single value serves every entry. A list runs over the causes, or over the steps if its length fits only them.
        A table has a row for each step. A dict is keyed by cause.
        """
        rows = validate.listed(value)
        if self.relation.layout.varies and (view in SCALE_VIEWS or (view in STEP_VIEWS and rows != [1])):
            raise error(f"the stress varies, so there are no steps to have a {view}; give the intercept and slope")
        is_table = any(map(validate.is_list, rows))
        entries = self.entries(view, every_step=is_table and len(rows) > 1)
        if not entries:
            raise error(f"a test with one step has no {view}; leave it out")
        table = by_step(entries)
        is_list_by_step = len(rows) == len(table) > 1 and len(rows) != len(self.causes)
        if isinstance(value, Mapping):
            pairs = list(self._assign_by_cause(view, value, error))
        elif is_table or is_list_by_step:
            if len(rows) != len(table):
                raise error(f"{view} has {len(rows)} rows but needs {len(table)}: {_steps_text(table)}")
            pairs = []
            for step_entries, row in zip(table, rows, strict=True):
                pairs += self._assign_step(step_entries, row, error)
        else:
            pairs = [pair for step_entries in table for pair in self._assign_step(step_entries, rows, error)]
        return [(entry, item) for entry, item in pairs if item is not None]

    def _assign_step(self, step_entries: list[Entry], value: Any, error: validate.Error) -> list[tuple[Entry, Any]]:
        """Pair one step's entries with a single value, or with a value for each cause."""
        items = validate.listed(value)
        if len(items) == len(self.causes):
            items = [items[entry.cause or 0] for entry in step_entries]
        if len(items) not in (1, len(step_entries)) or any(map(validate.is_list, items)):
            raise error(
                f"{step_entries[0].view} has {len(items)} values where there are {len(self.causes)} causes "
                f"({', '.join(self.causes)}); give one value, one for each cause, or a table with a row "
                "for each step and a column for each cause"
            )
        return list(zip(step_entries, items * (len(step_entries) // len(items)), strict=True))

    def _assign_by_cause(
        self, view: str, value: Mapping[Any, Any], error: validate.Error
    ) -> Iterator[tuple[Entry, Any]]:
        """Pair each named cause's entries with a single value, or with a value for each step."""
        for cause, given in value.items():
            items, index = validate.listed(given), position(cause, self.causes, error)
            column = [entry for entry in self.entries(view, every_step=len(items) > 1) if entry.cause == index]
            if not column:
                raise error(f"the family of cause {cause!r} has no {view}; leave it out")
            if len(items) not in (1, len(column)):
                raise error(f"{view} of cause {cause!r} has {len(items)} values but needs {len(column)}")
            yield from zip(column, items * (len(column) // len(items)), strict=True)


def by_step(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Group a view's entries into one list for each step."""
    steps = dict.fromkeys(entry.step for entry in entries)
    return [[entry for entry in entries if entry.step == step] for step in steps]


def common(entry: Entry) -> Entry:
    """Mark an entry as common to the causes."""
    return replace(entry, cause=None)


def _steps_text(table: list[list[Entry]]) -> str:
    first, last = table[0][0].step, table[-1][0].step
    return "it does not vary by step" if first is None else f"one for each step from {first} to {last}"
