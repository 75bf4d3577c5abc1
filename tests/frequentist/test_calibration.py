"""Calibrated limits, against exact ones."""

import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan
from benchmarks.bounds import likelihood
from benchmarks.designs import DESIGNS
from tests import oracle

EXPONENTIAL = Model("exponential")


def test_with_three_failures_the_limits_are_the_chi_squared_ones_and_the_profile_s_are_not():
    data = oracle.read(Plan(units=10, censoring=sslt.TypeII(3)), time=[1, 2, 4])
    mle = sslt.fit_mle(EXPONENTIAL, data)
    calibrated, profile = (
        mle.summary(method=m, level=0.9)[["lower", "upper"]].iloc[0] for m in ("calibrated", "profile")
    )
    # The Monte Carlo error of a 5% tail from 2,000 tests is 0.005.
    assert stats.chi2(6).sf(2 * 35 / calibrated) == pytest.approx([0.05, 0.95], abs=0.012)
    assert stats.chi2(6).sf(2 * 35 / profile) != pytest.approx([0.05, 0.95], abs=0.012)


@pytest.mark.parametrize("time", [20, 400])
def test_with_one_failure_the_bound_has_its_exact_tail(time):
    data = oracle.read(Plan(units=20, censoring=sslt.TypeI(1000)), time=[time])
    mean = sslt.life_bound(EXPONENTIAL, data, method="calibrated").lower[0] / -np.log(0.9)
    later_or_none = np.exp(-19_000 / mean) * (20 * np.exp(-time / mean) - 19 * np.exp(-1000 / mean))
    assert later_or_none == pytest.approx(0.05, abs=0.012)


def test_the_bound_on_a_lognormal_life_is_the_noncentral_t_one():
    logs = np.array([0.3, 1.1, 1.4, 1.9, 2.9])
    mle = sslt.fit_mle(Model("lognormal"), oracle.read(time=np.exp(logs)))
    lower = mle.quantile(0.1, side="lower", method="calibrated").lower[0]
    factor = (logs.mean() - np.log(lower)) / logs.std(ddof=1)
    assert stats.nct(4, stats.norm.ppf(0.9) * np.sqrt(5)).cdf(factor * np.sqrt(5)) == pytest.approx(0.95, abs=0.012)
    again = sslt.life_bound(mle.model, mle.data, method="calibrated")
    assert (again.lower[0], mle.quantile(0.1, level=0.9, method="calibrated").lower[0]) == pytest.approx((lower, lower))


def test_a_bound_on_the_acceleration_is_the_one_sided_f_test():
    plans = {name: Plan(stress=[x], units=3) for name, x in (("mild", 1), ("harsh", 2))}
    data = oracle.read(plans, time=[9, 20, 31, 1, 2, 7], profile=["mild"] * 3 + ["harsh"] * 3)
    lower = sslt.fit_mle(EXPONENTIAL, data).summary("acceleration", method="calibrated", side="lower").lower[0]
    assert stats.f(6, 6).sf(6 / lower) == pytest.approx(0.05, abs=0.012)
    one_sided = sslt.fit_mle(Model("exponential", "loglinear", monotone=True), data)
    test = sslt.likelihood_ratio_test(one_sided, "no_acceleration", replicates=4000, seed=1)
    assert test.bootstrap_p_value == pytest.approx(stats.f(6, 6).sf(6), abs=0.007)


@pytest.mark.parametrize("scheme", oracle.SCHEMES, ids=str)
def test_every_scheme_is_replayed_and_many_failures_bring_it_near_the_profile(scheme):
    data = sslt.simulate(Model(), {"scale": [5, 2], "shape": 1.5}, Plan([3], units=30, censoring=scheme), seed=1)
    mle = sslt.fit_mle(Model(), data)
    calibrated = mle.reliability(1, step=1, side="lower", method="calibrated").lower[0]
    loose, tight = (mle.reliability(1, step=1, side="lower", level=level).lower[0] for level in (0.98, 0.9))
    assert loose < calibrated < tight


def test_a_study_can_use_it():
    plan = Plan(units=10, censoring=sslt.TypeII(3))
    settings = {"methods": "calibrated", "levels": 0.8, "replicates": 5, "seed": 1, "workers": 1}
    row = sslt.simulation_study(EXPONENTIAL, {"scale": 2}, plan, **settings).table.iloc[0]
    assert stats.chi2(6).sf(6 * row["mean"] / np.array([row.lower, row.upper])) == pytest.approx([0.1, 0.9], abs=0.015)


@pytest.mark.slow
def test_it_mends_the_profile_s_upper_bound_with_two_causes():
    row = likelihood(DESIGNS["two causes, power"], 200)
    assert float(row["`calibrated`"].split("/")[1]) < 9 < float(row["`profile`"].split("/")[1])
