"""Acceleration factors, what a test is worth, and redesigns."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_sslt as sslt

SCALES, SLOPES, SHAPES = np.array([1000, 300]), np.array([1, 0.3]), np.array([0.6, 3])


def time_to(hazard, speeds):
    return optimize.brentq(lambda t: np.sum((t * speeds / SCALES) ** SHAPES) - hazard, 1e-9, 1e7, xtol=1e-12)


def test_a_cause_has_one_factor_and_the_unit_one_for_each_b_life(known):
    np.testing.assert_allclose(known.acceleration_factor(2, cause=["1", "2"], p=0.5).estimate, np.exp(2 * SLOPES))
    lives = np.array([[time_to(-np.log1p(-p), np.exp(x * SLOPES)) for p in (0.1, 0.9)] for x in (0, 1, 2)])
    table = known.acceleration_factor([1, 2], p=[0.1, 0.9])
    np.testing.assert_allclose(table.estimate, (lives[0] / lives[1:]).ravel())


def test_a_quick_cycle_accelerates_as_its_mean_rate(known):
    cycle = sslt.Schedule([0, 1e-4, 2e-4], [0, 2, 0], "hold", repeat=True)
    assert known.acceleration_factor(cycle, cause="2").estimate[0] == pytest.approx((1 + np.exp(0.6)) / 2, rel=1e-5)


def test_the_factor_s_interval_is_that_of_the_slope():
    mle = sslt.fit_mle(sslt.Model("weibull", "arrhenius"), sslt.datasets.solar_lighting())
    for method in ("profile", "log_wald"):
        slope = mle.summary("slope", method=method)[["estimate", "lower", "upper"]]
        factor = mle.acceleration_factor(353, cause=["1", "2"], method=method)[["estimate", "lower", "upper"]]
        np.testing.assert_allclose(np.log(factor), slope * (1 / 293 - 1 / 353) / 8.617333262e-5, atol=2e-3)


def test_a_test_is_worth_the_time_in_use_with_as_many_failures(known):
    exposures = 50 * (np.exp(SLOPES) + np.exp(2 * SLOPES))
    np.testing.assert_allclose(known.equivalent_time(cause=["1", "2"]).estimate, exposures)
    assert known.equivalent_time().estimate[0] == pytest.approx(time_to(np.sum((exposures / SCALES) ** SHAPES), 1))
    assert known.equivalent_time("1 day", stress=2, cause="1").estimate[0] == pytest.approx(24 * np.exp(2))


def test_a_redesign_scales_some_causes_and_drops_others(known):
    before, after = (time_to(-np.log(0.5), speeds) for speeds in (1, np.array([1, 0.25])))
    table = sslt.redesign(known, improve={2: 4}, probability=0.5)
    np.testing.assert_allclose(table.estimate, [before, after, after / before])
    assert sslt.redesign(known, remove=1, improve={2: 2}).estimate[1] == pytest.approx(
        stats.weibull_min.ppf(0.1, 3, scale=600)
    )


@pytest.mark.parametrize("relation", ["free", "ordered", "tampered", "arrhenius"])
def test_improving_every_cause_alike_gains_just_that(relation):
    mle = sslt.fit_mle(sslt.Model("weibull", relation), sslt.datasets.solar_lighting())
    gain = sslt.redesign(mle, improve={1: 3, 2: 3}, step=2).iloc[2]
    np.testing.assert_allclose([gain.estimate, gain.lower, gain.upper], 3, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({}, "say what changes"), ({"remove": [1, 2]}, "nothing would fail"), ({"remove": 1, "improve": {1: 2}}, "both")],
)
def test_a_senseless_redesign_is_refused(known, changes, message):
    with pytest.raises(sslt.ArgumentError, match=message):
        sslt.redesign(known, **changes)


def test_a_cause_answers_to_its_name():
    mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.solar_lighting())
    assert sslt.redesign(mle, remove="Controller").estimate[2] == pytest.approx(16 / 3)  # 3 of 16 failures are left
    assert sslt.redesign(mle, improve={"controller": 13}).estimate[2] == pytest.approx(4)
    assert mle.cause_probability(cause="capacitor").estimate[0] == pytest.approx(3 / 16)
