"""Assigning each row to its profile, that is, to the group of units that ran under one plan.

A profile is named in a column, or is one value of the stress column in a constant-stress test.
"""

from itertools import pairwise

import numpy as np

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.censoring import ProgressiveTypeI, ProgressiveTypeII, TypeI
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import MAX_STEPS, Plan
from bayes_sslt.experiment.schedule import width_of
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.reading.header_units import stress_unit
from bayes_sslt.reading.headers import STRESS_ROLES
from bayes_sslt.reading.numbers import Numbers
from bayes_sslt.reading.outcomes import label_key
from bayes_sslt.reading.table import Table, cell_text, quoted, short_list
from bayes_sslt.reading.vocabulary import header_kind

# A logged stress may differ from the plan's constant stress by this fraction.
STRESS_TOLERANCE = 0.05


def _lacks_stress(plan: Plan) -> bool:
    """Tell whether a plan has one step and no stress, so that the file may supply the stress."""
    return plan.stress is None and plan.schedule is None and not plan.change_times


def needed_roles(layout: Layout) -> frozenset[str]:
    """Return the roles that the plans expect a column to fill."""
    roles = {"profile"} if len(layout.plans) > 1 else set()
    described = layout.stress_unit or layout.use_stress
    if described is not None and any(map(_lacks_stress, layout.plans)):
        roles.update(STRESS_ROLES[: width_of(described)])
    return frozenset(roles)


def stress_roles(table: Table) -> list[str]:
    """Return the roles of the stress columns, refusing a gap among them."""
    for before, role in pairwise(STRESS_ROLES):
        if role in table and before not in table:
            which = "is a second stress, but the first" if before == "stress" else f"is {role}, but {before}"
            raise DataError(
                f"{table.column(role)} {which} was not found; name it in the columns option ({before}=HEADER)"
            )
    return [role for role in STRESS_ROLES if role in table]


def read_profiles(table: Table, numbers: Numbers, layout: Layout, count: np.ndarray) -> tuple[Layout, np.ndarray]:
    """Return the layout, with a profile for each constant stress in the file, and each row's profile."""
    stress_roles(table)  # for its check
    if layout.names is not None:
        profile = _named_profiles(table, numbers, layout)
    else:
        profile = np.zeros(len(table), np.intp)
        grouped = "stress" in table and _lacks_stress(layout.plans[0])
        if "profile" in table and not grouped and len(set(map(label_key, table.distinct("profile")[0]))) > 1:
            raise DataError(
                f"{table.column('profile')} names several profiles, but there is one plan; give a plan for "
                "each, or set the columns option to profile=none if they all ran under this one"
            )
    if "stress" in table and len(table) and all(map(_lacks_stress, layout.plans)):
        return _constant_groups(table, numbers, layout, profile, count)
    return layout, profile


def _stress(table: Table, numbers: Numbers, *, quietly: bool = False) -> np.ndarray:
    """Return the stress columns as (row, stress)."""
    return np.column_stack([numbers.read(role, quietly=quietly) for role in STRESS_ROLES if role in table])


def _named_profiles(table: Table, numbers: Numbers, layout: Layout) -> np.ndarray:
    """Return each row's index among the layout's profiles, by name or else by its constant stress."""
    names = list(layout.names or ())
    profile, unnamed = np.full(len(table), -1, np.intp), np.ones(len(table), bool)
    if "profile" in table:
        texts, codes = table.distinct("profile")
        known = {label_key(name): i for i, name in enumerate(names)} | {name: i for i, name in enumerate(names)}
        profile = np.array([known.get(text, known.get(label_key(text), -1)) for text in texts], np.intp)[codes]
        unnamed = np.array([not text for text in texts], bool)[codes]
    elif len(names) == 1:
        return np.zeros(len(table), np.intp)
    constant = [
        plan.stress[0] if plan.stress and plan.steps == 1 and not layout.categories else None for plan in layout.plans
    ]
    by_stress = "stress" in table and any(level is not None for level in constant)
    if "profile" not in table and not (by_stress and None not in constant):
        raise DataError(
            f"the plan has the profiles {short_list(list(map(quoted, names)))}, but no column says which each row "
            'ran under; head one "profile", or name it in the columns option (profile=HEADER)'
        )
    if by_stress and unnamed.any():
        stress = _stress(table, numbers, quietly=True)
        for index, level in enumerate(constant):
            if level is not None and constant.count(level) == 1 and np.size(level) == stress.shape[1]:
                profile[unnamed & np.isclose(stress, level, rtol=1e-9, atol=0).all(axis=1)] = index
    problem = f"does not single out one of the plan's profiles, which are {short_list(list(map(quoted, names)))}"
    table.flag("profile" if "profile" in table else "stress", profile < 0, problem)
    table.raise_if_flagged()
    return profile


def _constant_groups(
    table: Table, numbers: Numbers, layout: Layout, profile: np.ndarray, count: np.ndarray
) -> tuple[Layout, np.ndarray]:
    """Split each profile by the values of the stress columns. Return the new layout and each row's profile in it."""
    stress = _stress(table, numbers)
    for role, values in zip(STRESS_ROLES, stress.T, strict=False):
        table.flag(role, np.isnan(values), "is not a stress; every row of a constant-stress test needs one")
    table.raise_if_flagged()
    unit = stress_unit(table, layout.stress_unit)
    if any(width_of(given) != stress.shape[1] for given in (unit, layout.use_stress) if given is not None):
        raise DataError(
            f"the file has {stress.shape[1]} of the columns stress, stress_2 and so on, but the plan's stress_unit "
            "or use_stress is for another number of stresses; check them, and the columns option"
        )
    plans: dict[str, Plan] = {}
    group = np.zeros(len(table), np.intp)
    for index, plan in enumerate(layout.plans):
        rows = profile == index
        levels, codes = _distinct_stresses(table, stress[rows])
        name = layout.names[index] if layout.names else ""
        if not len(levels):
            raise DataError(f"profile {quoted(name)} has no stress and no rows; give its plan a stress")
        if len(levels) > 1 and not isinstance(plan.censoring, ProgressiveTypeII):
            check_total(plan, count[rows].sum())
            plan = plan.replace(units=None)
        group[rows] = len(plans) + codes
        for level in levels:
            text = " and ".join(repr(value).removesuffix(".0") for value in level.tolist())
            full = name if name and len(levels) == 1 else f"{name} {text}".strip()
            plans[full] = plan.replace(stress=[level], stress_unit=unit)
    varying = (column for column in table.unused if len(set(map(cell_text, column.cells[:2000]))) > 1)
    if any(header_kind(column.header) == "step" for column in varying):
        table.warnings.append(
            f"each value of {table.column('stress')} is read as a group held at that stress, though the file has "
            "steps. If units went from one stress to the next, give the plan its change_times and stress"
        )
    table.notes.append(f"Each value of {table.column('stress')} is read as a group held at that stress.")
    return Layout.of(plans), group


def _distinct_stresses(table: Table, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of a (row, stress) array, in order, and each row's index among them."""
    codes = np.zeros(len(stress), np.intp)
    for column in stress.T:  # complex numbers sort as pairs do, and far faster than rows
        _, first, codes = np.unique(codes + 1j * column, return_index=True, return_inverse=True)
    if len(first) > MAX_STEPS:
        raise DataError(
            f"{table.column('stress')} has {len(first)} different stresses, past the limit of {MAX_STEPS}; "
            "give each group's set point, or set the columns option to stress=none"
        )
    return stress[first], codes


def check_total(plan: Plan, listed: float) -> None:
    """Refuse a plan for several groups whose units are not all listed."""
    if plan.units is not None and plan.units != listed:
        raise DataError(
            f"units is {plan.units}, but the rows of all groups hold {listed:.0f}; list each group's "
            "survivors in the file, or give each group a plan with its own stress and units"
        )


def plan_for_subgroup(plan: Plan) -> Plan:
    """Return the plan for a subset of the units: keep the end time, and drop counts that refer to the whole test."""
    timed = isinstance(plan.censoring, TypeI | ProgressiveTypeI)
    return plan.replace(units=None, censoring=TypeI(plan.deadline) if timed else None)


def check_logged_stress(
    table: Table, numbers: Numbers, layout: Layout, profile: np.ndarray, time: np.ndarray, exact: np.ndarray
) -> None:
    """Check a stress column against plans that state their own stress.

    Measured values that differ from a step's stress are ignored. A stress that belongs to another step is refused,
    since then the change times are wrong or the clock restarts at each step.
    """
    column, logged = table.column("stress"), _stress(table, numbers, quietly=True)
    levels = layout.stress_table[:, : layout.width - len(layout.categories)]
    if levels.shape[1] != logged.shape[1]:
        table.notes.append(f"The plan sets the steps, so {column} is ignored.")
        return
    stress_unit(table, layout.stress_unit)  # raises an error if the units differ

    def equal(stress: np.ndarray, tolerance: float = 1e-9) -> np.ndarray:
        return np.isclose(logged, stress, rtol=tolerance, atol=0).all(axis=1)

    planned = levels[layout.level_at(time, profile)]
    # At a change time, a log may already show the next stress.
    agrees = equal(planned) | equal(levels[layout.level_at(np.nextafter(time, np.inf), profile)])
    differs = np.isfinite(logged).all(axis=1) & ~agrees
    constant = np.array([plan.steps == 1 for plan in layout.plans])[profile]
    another_step = np.isin(logged, levels).all(axis=1)
    table.flag(
        "stress",
        differs & np.where(constant, ~equal(planned, STRESS_TOLERANCE), another_step & exact),
        lambda row: (
            f"is not the plan's {stress_text(planned[row], layout.stress_unit)} at time {time[row]:g}; "
            "check the plan's stress and change_times"
        ),
    )
    table.raise_if_flagged()
    verdict = "agrees with it" if agrees.all() else "does not match it in every row and is ignored"
    table.notes.append(f"The plan sets the stress; {column} {verdict}.")
