import json

import numpy as np
import pytest

import bayes_sslt as sslt
from bayes_sslt.experiment.layout import Layout

UP = sslt.Plan([2, 5], stress=[10, 20, 30])
DOWN = sslt.Plan([3], stress=[30, 15])


def test_plans_are_values_whatever_they_were_made_from():
    plan = sslt.Plan(np.array([5]), stress=np.array([1, 2]), units=3.0)
    assert {plan} == {sslt.Plan(5, stress=(1.0, 2.0), units=3)}


def test_a_plan_survives_json_and_its_own_repr():
    scheme = sslt.ProgressiveTypeI(9, proportions=[0.2])
    plan = sslt.Plan([5], [(40, 1), (80, 2)], ["C", "V"], 30, scheme, (25, 1), "h", [3, 6], {"?": 0.1})
    assert sslt.Plan.from_dict(json.loads(json.dumps(plan.to_dict()))) == plan
    assert eval(repr(plan), {"Plan": sslt.Plan, "ProgressiveTypeI": sslt.ProgressiveTypeI}) == plan


def test_the_table_ends_at_the_deadline():
    table = DOWN.replace(censoring=sslt.TypeI(8)).table()
    assert table.values.tolist() == [[1, 0, 3, 30], [2, 3, 8, 15]]


def test_progressive_type_2_implies_the_units():
    assert sslt.Plan(censoring=sslt.ProgressiveTypeII([2, 0, 4])).units == 9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"change_times": [5, 3]}, "must rise, but 3 follows 5"),
        ({"change_times": [0]}, "must be above 0"),
        ({"change_times": [np.nan]}, "finite number"),
        ({"change_times": range(1, 201)}, "201 steps, past the limit of 200"),
        (
            {"change_times": [5], "stress": [1, 2, 3]},
            "stress lists 3 levels, but 1 change times make 2 steps",
        ),
        (
            {"change_times": [6], "censoring": sslt.TypeI(6)},
            "change time 6 is not before the test's end at 6",
        ),
        ({"stress": [(1, 2)], "use_stress": 1}, "disagree on how many stresses"),
        ({"stress": [tuple(range(9))]}, "one number, or up to 8"),
        ({"units": 2.5}, "whole number"),
        ({"censoring": 6}, "censoring must be a scheme"),
        ({"units": 5, "censoring": sslt.TypeII(6)}, "units is 5.*at least 6"),
        ({"units": 5, "censoring": sslt.ProgressiveTypeII([1, 1])}, "exactly 4"),
        ({"censoring": sslt.ProgressiveTypeI(6, [1])}, "1 withdrawals but 0 change times"),
    ],
)
def test_a_plan_that_contradicts_itself_is_refused(settings, message):
    with pytest.raises(sslt.PlanError, match=message):
        sslt.Plan(**settings)


def test_a_change_time_belongs_to_the_step_that_ends_there():
    assert Layout.of(UP).step_at(np.array([1, 2, 2.1, 5, 9]), 0).tolist() == [0, 0, 1, 1, 2]


def test_profiles_share_levels_in_rising_order_of_stress():
    layout = Layout.of({"up": UP, "down": DOWN})
    time, profile = np.array([6.0, 1, 7]), np.array([0, 1, 1])
    assert layout.stress == (10, 15, 20, 30)
    assert layout.level_at(time, profile).tolist() == [3, 3, 1]
    assert layout.dwell(time, profile).T.tolist() == [[2, 0, 3, 1], [0, 0, 0, 1], [0, 4, 0, 3]]
    assert Layout.from_dict(layout.to_dict()) == layout


@pytest.mark.parametrize(
    ("plans", "message"),
    [
        ({}, "a dict of Plans"),
        ([UP], "a dict of Plans"),
        ({1: UP, "1": DOWN}, "share a name"),
        ({"a": UP, "b": sslt.Plan()}, "disagree on their stresses"),
        ({"a": UP.replace(use_stress=1), "b": UP.replace(use_stress=2)}, "disagree on use_stress"),
    ],
)
def test_profiles_that_disagree_are_refused(plans, message):
    with pytest.raises(sslt.PlanError, match=message):
        Layout.of(plans)
