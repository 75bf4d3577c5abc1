"""Plans side by side, and units shared among profiles. Lives are exponential, so the variances have closed forms."""

import numpy as np
import pytest
from scipy import optimize

import bayes_sslt as sslt

MODEL, VALUES = sslt.Model("exponential", "loglinear"), {"intercept": 8, "slope": -0.2}
QUICK = {"criterion": "C", "replicates": 200, "seed": 1, "progress": False}


def held(stress, units=100, end=100):
    return sslt.Plan(stress=[stress], use_stress=10, units=units, censoring=sslt.TypeI(end))


def failing(stress, time):
    return -np.expm1(-time * np.exp(0.2 * np.array(stress) - 8))


def variance(low_failures, high_failures):
    """Of log life at 10, from failures at 15 and 25."""
    return 1.5**2 / low_failures + 0.5**2 / high_failures


STEPS = sslt.Plan([80], [15, 25], use_stress=10, units=200, censoring=sslt.TypeI(100))


def test_plans_of_each_kind_get_their_own_variance_failures_and_length():
    ramp = STEPS.replace(schedule=sslt.Schedule([0, 100], [15, 25]))
    plans = {"steps": STEPS, "constant": {"low": held(15), "high": held(25, end=30)}, "ramp": ramp}
    table = sslt.compare_plans(MODEL, VALUES, plans, chamber_time=120, **QUICK).set_index("plan")
    stepped = 200 * failing(15, 80), 200 * (1 - failing(15, 80)) * failing(25, 20)
    constant = 100 * failing(15, 100), 100 * failing(25, 30)
    np.testing.assert_allclose(table.value[:2], [variance(*stepped), variance(*constant)], rtol=1e-4)
    ramped = 200 * -np.expm1(-50 * (np.exp(-3) - np.exp(-5)))
    np.testing.assert_allclose(table.failures, [sum(stepped), sum(constant), ramped], rtol=0.015)
    assert table.chamber_time.tolist() == [100, 130, 100]
    assert (table.within_budget.tolist(), table.attrs["best"]) == ([True, False, True], "steps")


@pytest.mark.parametrize("criterion", ["cv_sum", "posterior_variance"])
def test_a_plan_split_into_equal_profiles_sees_the_same_units(criterion):
    whole = STEPS.replace(units=40)
    plans = {"one": whole, "two": {"a": whole.replace(units=15), "b": whole.replace(units=25)}}
    table = sslt.compare_plans(MODEL, VALUES, plans, **{**QUICK, "criterion": criterion})
    assert table.failures[0] == pytest.approx(table.failures[1], rel=1e-12)
    assert table.value[0] == pytest.approx(table.value[1], rel=0.03)


def test_the_best_allocation_is_the_closed_form_and_leaves_the_middle_empty():
    weights = np.array([1.5, 0.5]) / np.sqrt(failing([15, 25], 100))
    with pytest.warns(sslt.BoundaryWarning, match="profile 20 gets no units"):
        best = sslt.optimal_allocation(MODEL, VALUES, {x: held(x) for x in (15, 20, 25)}, units=1000, **QUICK)
    np.testing.assert_allclose(best.profiles.units, 1000 * np.insert(weights, 1, 0) / weights.sum(), atol=1)
    kept = sslt.optimal_allocation(MODEL, VALUES, {x: held(x) for x in (15, 20, 25)}, least_share=0.1, **QUICK)
    assert kept.plan[20].units == 30


def test_a_budget_on_chamber_time_is_shared_out_with_the_units():
    def least(x):
        return variance(200 * x[0] * failing(15, x[1]), 200 * (1 - x[0]) * failing(25, 90 - x[1]))

    wanted = optimize.minimize(least, [0.5, 45], bounds=[(0.1, 0.9), (1, 89)], tol=1e-12)
    best = sslt.optimal_allocation(MODEL, VALUES, {x: held(x) for x in (15, 25)}, chamber_time=90, **QUICK)
    assert best.value == pytest.approx(wanted.fun, rel=1e-3)
    assert sum(plan.deadline for plan in best.plan.values()) == pytest.approx(90)


def test_change_times_and_units_are_chosen_beside_another_profile():
    def least(time):
        late = 200 * (1 - failing(15, time)) * failing(25, 100 - time)
        return variance(200 * failing(15, time), late + 10 * failing(25, 100))

    plan = {"steps": STEPS, "hot": held(25, 10)}
    best = sslt.optimal_change_time(MODEL, VALUES, plan, **QUICK)
    assert best.change_time == pytest.approx(optimize.minimize_scalar(least, bounds=(1, 99)).x, rel=1e-3)
    assert best.plan["hot"] == plan["hot"]
    needed = sslt.units_needed(MODEL, VALUES, plan, factor=1.2, **QUICK)
    assert needed.units == pytest.approx(210 * least(80) / (np.log(1.2) / 1.959964) ** 2, abs=2)


def test_plans_for_different_uses_are_refused():
    with pytest.raises(sslt.ArgumentError, match="disagree on use_stress"):
        sslt.compare_plans(MODEL, VALUES, {"a": STEPS, "b": STEPS.replace(use_stress=5)}, **QUICK)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")
def test_more_profiles_to_choose_from_never_give_a_worse_plan():
    def best(stresses):
        plan = {x: held(x, 25, 600) for x in stresses}
        return sslt.optimal_allocation(
            MODEL, {"intercept": 12, "slope": -0.35}, plan, units=100, chamber_time=600, **QUICK
        )

    assert best([11, 13, 16, 20]).value <= min(best(pair).value for pair in ([11, 20], [13, 20])) * 1.001
