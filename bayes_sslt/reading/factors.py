"""Factors: columns of categories, such as a lot or a supplier, which split a profile (the units under one plan)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError, unknown
from bayes_sslt.experiment.causes import label
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.reading.headers import Naming
from bayes_sslt.reading.outcomes import label_key
from bayes_sslt.reading.profiles import plan_for_subgroup
from bayes_sslt.reading.table import BLANKS, Table, cell_text, quoted, short_list

MAX_CATEGORIES = 30


@dataclass(frozen=True)
class Factors:
    """The headers of the factors' columns and, if given, each factor's category under use conditions."""

    headers: tuple[str, ...]
    in_use: tuple[str, ...] | None

    @classmethod
    def of(cls, factors: Any, layout: Layout) -> "Factors":
        """Check the option `factors`."""
        if isinstance(factors, Mapping):
            return cls(tuple(map(cell_text, factors)), tuple(map(label, factors.values())))
        headers = tuple(map(cell_text, validate.listed(() if factors is None else factors)))
        if headers and layout.use_stress is not None:
            raise ArgumentError(
                f"life in use needs a category of each factor; give factors as {{{headers[0]!r}: CATEGORY}}"
            )
        return cls(headers, None)

    @property
    def roles(self) -> list[str]:
        return [f"factor {number + 1}" for number in range(len(self.headers))]

    def assign_roles(self, table: Table, naming: Naming) -> None:
        """Give each factor's column a role in the table: ``factor 1``, ``factor 2`` and so on."""
        for role, header in zip(self.roles, self.headers, strict=True):
            headers = [column.header for column in table.unused]
            positions = naming.positions(headers, header)
            if len(positions) != 1:
                available = short_list(list(map(quoted, headers))) or "none"
                raise DataError(
                    f"there is no one column {quoted(header)} for a factor; those with no other role are {available}"
                )
            table.assign_role(role, table.unused[positions[0]])

    def split_profiles(self, table: Table, records: Records, layout: Layout) -> tuple[Records, Layout]:
        """Return the same rows, with a profile for each set of categories in each profile."""
        if not self.headers:
            return records, layout
        if records.time.size > len(table):
            raise DataError("the units that the rows do not list have no category; list the survivors too")
        if not layout.width and layout.levels > 1:
            raise DataError("a factor goes with a stress law; give the plan the stress of each step")
        names, codes = zip(*(_categories(table, role) for role in self.roles), strict=True)
        in_use = self.in_use and [_find_category(*pair) for pair in zip(self.in_use, names, strict=True)]
        groups, profile = np.unique(np.column_stack([records.profile[0], *codes]), axis=0, return_inverse=True)
        groups_per_profile = np.bincount(groups[:, 0])
        plans = {}
        for (parent, *group_codes), units in zip(groups, np.bincount(profile.ravel(), records.count[0]), strict=True):
            categories = [known[code] for known, code in zip(names, group_codes, strict=True)]
            is_split = groups_per_profile[parent] > 1
            name = [layout.names[parent]] if layout.names else []
            if is_split or not name:
                name += categories
            plan = plan_for_subgroup(layout.plans[parent]) if is_split else layout.plans[parent]
            plans[", ".join(name)] = _plan_with_categories(plan, categories, in_use, layout).replace(units=int(units))
        return replace(records, profile=profile.reshape(1, -1)), Layout.of(plans)


def _categories(table: Table, role: str) -> tuple[list[str], np.ndarray]:
    """Return a factor's categories, with spellings merged, and each row's index among them."""
    texts, codes = table.distinct(role)
    blank = np.array([text.lower() in BLANKS for text in texts], bool)
    table.flag(role, blank[codes], "is not a category; every row needs one")
    table.raise_if_flagged()
    spelling = {label_key(text): text for text in sorted(texts, reverse=True)}
    names = list(spelling.values())
    if len(names) > MAX_CATEGORIES:
        raise DataError(
            f"{table.column(role)} has {len(names)} categories, past the limit of {MAX_CATEGORIES}; pool some"
        )
    return names, np.array([names.index(spelling[label_key(text)]) for text in texts])[codes]


def _find_category(wanted: str, names: list[str]) -> str:
    for name in names:
        if label_key(name) == label_key(wanted):
            return name
    raise ArgumentError(f"factors: {unknown('category', wanted, names)}")


def _plan_with_categories(plan: Plan, categories: list[str], in_use: Any, layout: Layout) -> Plan:
    """Return the plan with the categories appended to each stress, and `in_use` to the use stress."""

    def joined(stress: Any, more: list[str]) -> Any:
        if isinstance(stress, Schedule):
            return replace(stress, factors=(*stress.factors, *more))
        return [*validate.listed(() if stress is None else stress), *more]

    use, unit = layout.use_stress, layout.stress_unit
    changes = {
        "use_stress": joined(use, in_use) if in_use and (use is not None or not layout.width) else None,
        "stress_unit": unit and joined(unit, [""] * len(categories)),
    }
    if plan.schedule is not None:
        return plan.replace(schedule=joined(plan.schedule, categories), **changes)
    levels: list[Any] = list(plan.stress) if plan.stress else [None]
    return plan.replace(stress=[joined(level, categories) for level in levels], **changes)
