"""Planning again while a test runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_sslt as sslt
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.model.values import resolve
from bayes_sslt.planning.running import Running

MODEL, VALUES = sslt.Model("exponential", "loglinear"), {"scale": [500, 50]}
PLAN = sslt.Plan([600], [15, 20], use_stress=10, units=30, censoring=sslt.TypeI(700))
QUICK = {"replicates": 60, "seed": 1, "progress": False}


def test_before_any_time_has_run_it_is_the_best_change_time():
    asked = {"candidates": [200, 400, 600, 690], **QUICK}
    first, again = (plan(MODEL, VALUES, PLAN, **asked) for plan in (sslt.optimal_change_time, sslt.replan))
    pd.testing.assert_frame_equal(first.curve, again.curve)
    assert (again.action, again.next_change) == ("wait", first.change_time)


@pytest.mark.parametrize(("factor", "action"), [(None, "continue"), (3, "stop")])
def test_a_gamma_prior_gives_the_trigamma_of_the_failures_so_far_and_at_the_end(factor, action):
    plan, priors = sslt.Plan(units=30, censoring=sslt.TypeII(20)), {"rate": sslt.Prior("Gamma", alpha=2, beta=100)}
    so_far = pd.DataFrame({"time": [3, 8, 9, 14, 20, 5], "status": [1, 1, 1, 1, 1, 0]})
    result = sslt.replan(sslt.Model("exponential"), priors, plan, so_far, now=21, factor=factor, **QUICK)
    np.testing.assert_allclose([result.variance_now, result.value], special.polygamma(1, [7, 22]), rtol=0.08)
    assert (result.action, result.expected_failures.failures.sum()) == (action, 20)
    assert repr(result).startswith("Stop the test" if factor else "Let the test run on")


def test_survivors_carry_their_exposure_into_the_rest_of_the_test():
    plan = PLAN.replace(units=3002)
    parameters, param_vector = resolve(sslt.Model("weibull"), {"scale": [500, 100], "shape": 3}, Layout.of(plan))
    running = Running.of(pd.DataFrame({"time": [100, 300]}), plan, 550, ("1",))
    records = running.continued(parameters, param_vector, 1, np.random.default_rng(1))
    times = np.sort(records.time[0])
    exposures = np.minimum(times, 600) / 500 + np.maximum(times - 600, 0) / 100
    assert times[:2].tolist() == [100, 300]
    assert stats.kstest(exposures[2:] ** 3 - 1.1**3, "expon").pvalue > 0.01


def test_a_test_that_fails_fast_is_raised_sooner_than_one_that_fails_slowly():
    asked = {"now": 160, "candidates": [160, 400, 640], **QUICK}
    fast = sslt.replan(MODEL, VALUES, PLAN, pd.DataFrame({"time": np.linspace(5, 155, 23)}), **asked)
    slow = sslt.replan(MODEL, VALUES, PLAN, pd.DataFrame({"time": [30, 90, 140]}), **asked)
    assert (fast.action, slow.action) == ("raise", "wait")
    assert fast.value < fast.as_planned


@pytest.mark.parametrize(
    ("rows", "asked", "message"),
    [
        ({"time": [200]}, {"now": 100}, "after now"),
        ({"time": [20]}, {"now": 700}, "not before the test's end"),
        ({"time": [20]}, {"now": 100, "candidates": [50]}, "has passed"),
        ({"time": [20, 30], "cause": ["fan", "seal"]}, {"now": 100}, "the data have the cause 'fan'"),
        ({"time": range(1, 31)}, {"now": 100}, "has ended"),
    ],
)
def test_data_that_cannot_be_of_a_running_test_are_refused(rows, asked, message):
    with pytest.raises(sslt.SSLTError, match=message):
        sslt.replan(MODEL, VALUES, PLAN, pd.DataFrame(rows), **asked, **QUICK)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")
def test_a_first_step_with_no_failure_yet_is_not_given_up():
    plan = sslt.Plan([2700], [110, 150], "C", 100, sslt.TypeI(3000), use_stress=50)
    values = {"intercept": -13.0, "slope": 0.7, "shape": 2}
    result = sslt.replan(sslt.Model("weibull", "arrhenius"), values, plan, now=1350, candidates=[1350], **QUICK)
    assert (result.action, result.next_change) == ("wait", 2700)


def test_many_units_last_seen_just_before_now_give_a_warning():
    rows = pd.DataFrame({"time": [40, 98], "status": [1, 0], "count": [1, 20]})
    with pytest.warns(sslt.DataWarning, match="20 units were last seen working before now"):
        assert Running.of(rows, PLAN, 100, ("1",)).working == 9
