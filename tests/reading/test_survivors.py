"""Units that a file leaves out, under each censoring scheme."""

import numpy as np
import pandas as pd
import pytest

import bayes_sslt as sslt

FAILURES = "time\n1\n2\n4\n"


@pytest.mark.parametrize(
    ("scheme", "survivors"),
    [
        (sslt.TypeI(6), {6: 7}),
        (sslt.TypeI(4), {4: 7}),
        (sslt.TypeII(3), {4: 7}),
        (sslt.HybridTypeI(3, 6), {4: 7}),
        (sslt.HybridTypeI(5, 6), {6: 7}),
        (sslt.HybridTypeII(2, 6), {6: 7}),
        (sslt.HybridTypeII(3, 3.5), {4: 7}),
        (sslt.ProgressiveTypeI(6, [2]), {3: 2, 6: 5}),
        (sslt.ProgressiveTypeI(6, proportions=[0.5, 0.5], times=[1, 5]), {1: 5, 5: 1, 6: 1}),
        (sslt.ProgressiveTypeI(6, [9], times=[5]), {5: 7}),
        (sslt.ProgressiveTypeII([2, 0, 5]), {1: 2, 4: 5}),
    ],
    ids=str,
)
def test_unlisted_units_leave_as_the_scheme_says(read, rows, scheme, survivors):
    data = read(FAILURES, sslt.Plan([3], units=10, censoring=scheme))
    assert {time: count for time, cause, count in rows(data) if cause is None} == survivors
    assert all(f"at {time}" in data.notes[-1] for time in survivors)
    assert sslt.read_data(data.to_frame(), data.plan) == data


@pytest.mark.parametrize(
    "scheme",
    [
        sslt.TypeII(12),
        sslt.HybridTypeI(12, 5),
        sslt.HybridTypeII(12, 5),
        sslt.ProgressiveTypeI(9, [4, 6], times=[2, 5]),
        sslt.ProgressiveTypeI(9, proportions=[0.3, 0.5], times=[2, 5]),
        sslt.ProgressiveTypeII([3, 0, 2, 0, 0, 4, 4]),
    ],
    ids=str,
)
def test_the_failures_of_a_simulated_test_restore_its_survivors(scheme):
    plan = sslt.Plan(units=20, censoring=scheme)
    for lifetimes in np.random.default_rng(3).exponential(6, (10, 1, 20)):
        exits = scheme.exit_times(lifetimes, ())
        table = pd.DataFrame({"time": np.minimum(lifetimes, exits)[0], "status": (lifetimes <= exits)[0]})
        assert sslt.read_data(table[table.status], plan) == sslt.read_data(table, plan)


def test_listed_withdrawals_are_not_added_again(read, rows):
    plan = sslt.Plan([3], units=10, censoring=sslt.ProgressiveTypeI(6, [3]))
    assert rows(read("time,status\n1,1\n3,0\n", plan)) == [(1, "1", 1), (3, None, 3), (6, None, 6)]


def test_ties_at_the_last_failure_may_pass_the_planned_number(read):
    data = read("time\n1\n2\n2\n", sslt.Plan(units=5, censoring=sslt.TypeII(2)))
    assert (data.failures, data.units) == (3, 5)


def test_a_test_with_no_failure_is_data(read, rows):
    data = read("time,cause\n", sslt.Plan([3], units=8, censoring=sslt.TypeI(6)))
    assert (rows(data), data.causes) == ([(6, None, 8)], ("1",))


def test_units_come_from_the_rows_if_not_given(read):
    data = read(FAILURES, sslt.Plan(censoring=sslt.TypeI(6)))
    assert data.plan.units == 3
    assert "With units not given" in data.notes[-1]


@pytest.mark.parametrize(
    ("text", "units", "scheme", "message"),
    [
        (
            FAILURES,
            9,
            sslt.TypeI(3),
            'line 4, column "time": 4 is after the test\'s end at 3; check end_time',
        ),
        ("time,status\n1,1\n7,0\n", 9, sslt.TypeI(6), "line 3.*7 is after the test's end at 6"),
        (FAILURES, 2, sslt.TypeI(6), "the rows hold 3 units, but units is 2"),
        (FAILURES, 9, sslt.TypeII(4), "ends at failure 4, but the rows hold 3 failures"),
        (FAILURES, 9, sslt.TypeII(2), "line 4.*end at 2; check failures: it is 2, and the rows hold 3"),
        (FAILURES, 9, sslt.HybridTypeI(2, 6), "line 4.*end at 2"),
        (FAILURES, 9, sslt.HybridTypeII(4, 6), "ends at failure 4"),
        (FAILURES, 9, None, "nothing says when the other 6 left"),
        (FAILURES, 4, sslt.ProgressiveTypeI(6, [2], times=[1.5]), "withdraws 2 units not in the rows"),
        (FAILURES, 10**12, sslt.TypeI(6), "past the limit"),
    ],
)
def test_rows_that_contradict_the_plan_are_refused(read, text, units, scheme, message):
    with pytest.raises(sslt.DataError, match=message):
        read(text, sslt.Plan(units=units, censoring=scheme))


def test_a_header_in_another_time_unit_than_the_plan_is_refused(read):
    assert read("Time (h)\n1\n", sslt.Plan(time_unit="hours")).plan.time_unit == "hours"
    with pytest.raises(sslt.DataError, match="is in min, but the plan's time_unit is hours"):
        read("Time (min)\n1\n", sslt.Plan(time_unit="hours"))
