"""Tests of the shape and the law, the lag's profile, and life under other assumptions."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sslt.errors.ReplicateWarning")
SOLAR = sslt.datasets.solar_lighting()
THREE = sslt.Plan([4, 7], [1, 2, 3], units=150, censoring=sslt.TypeI(10), use_stress=0)
LAW, VALUES = Model("weibull", "loglinear"), {"intercept": 3.2, "slope": -0.7, "shape": 1.3}


def test_the_solar_shapes_are_the_same_in_both_steps_and_the_test_says_that_it_is_weak():
    table = sslt.shape_test(sslt.fit_mle(Model(), SOLAR), 40, seed=1)
    np.testing.assert_allclose(table.statistic, [0.030, 0.216], atol=5e-4)
    assert (table.p_value > 0.3).all()
    assert "a large p-value says little" in table.attrs["caption"]


def test_groups_with_different_shapes_give_scipy_s_ratio():
    rng = np.random.default_rng(1)
    groups = [stats.weibull_min(shape, scale=scale).rvs(40, rng) for shape, scale in ((1, 10), (3, 4))]
    rows = {"time": np.concatenate(groups), "stress": np.repeat([1, 2], 40)}
    mle = sslt.fit_mle(Model(), sslt.read_data(pd.DataFrame(rows), sslt.Plan(stress_unit="V")))
    apart = [stats.weibull_min.fit(own, floc=0) for own in groups]
    best = sum(stats.weibull_min.logpdf(own, *fit).sum() for own, fit in zip(groups, apart, strict=True))
    row = sslt.shape_test(mle, 99, seed=1).iloc[0]
    assert [row.statistic, row.factor] == pytest.approx(
        [2 * (best - mle.log_likelihood), apart[1][0] / apart[0][0]], rel=1e-3
    )
    # The log of each shape has the variance 0.608/n.
    assert (row.p_value, row.power) == (
        0.01,
        pytest.approx(stats.norm.cdf(np.log(2) / (1.216 / 40) ** 0.5 - 1.96), abs=0.06),
    )


def test_over_three_stresses_a_bend_is_a_life_for_each():
    mle = sslt.fit_mle(LAW, sslt.simulate(LAW, VALUES, THREE, seed=1))
    free = sslt.likelihood_ratio_test(mle, Model("weibull"))
    low, middle, high = free.alternative.summary("scale", method="wald").estimate
    row = sslt.law_test(mle, 300, seed=1).iloc[0]
    assert [row.statistic, row.factor] == pytest.approx([free.statistic, middle / (low * high) ** 0.5], rel=1e-3)
    assert row.p_value == pytest.approx(free.p_value, abs=0.09)
    with pytest.raises(sslt.ArgumentError, match="any law fits two"):
        sslt.law_test(sslt.fit_mle(Model("weibull", "arrhenius"), SOLAR))


def test_the_profile_finds_a_lag():
    data = sslt.simulate(
        LAW.replace(lag=1), {**VALUES, "intercept": 4.5, "slope": -1.5}, THREE.replace(units=500), seed=1
    )
    found = sslt.lag_profile(sslt.fit_mle(LAW, data), level=0.99).attrs
    assert 0 < found["lower"] < 1 < found["upper"] < 2


def test_each_row_is_that_model_s_own_bound_and_the_sentence_spans_those_that_fit():
    data = SOLAR.with_use_stress(250)
    table = sslt.assumption_sensitivity(sslt.fit_mle(Model("weibull", "arrhenius"), data), level=0.9, taus=[])
    rows = table.set_index("variant")
    others = {"lognormal": Model("lognormal", "arrhenius"), "log-linear law": Model("weibull", "loglinear")}
    for name, model in others.items():
        assert rows.lower[name] == pytest.approx(sslt.life_bound(model, data, level=0.9).lower[0], rel=1e-4)
    assert rows.log_likelihood["generalized exponential"] == pytest.approx(-71.622646, abs=1e-6)
    assert not rows.fits["Birnbaum-Saunders"]
    least, most = np.floor(100 * table.lower[table.fits].agg(["min", "max"]))
    assert f"the bound runs from {least:.0f} to {most:.0f} hours; the " in table.attrs["sentence"]
    assert len(sslt.plots.assumptions(table, ax=Figure()).get_yticklabels()) == len(table)


def test_a_fixed_value_is_not_carried_to_a_family_in_which_it_means_something_else():
    mle = sslt.fit_mle(Model(fixed={"shape": 1.2}), SOLAR)
    row = sslt.assumption_sensitivity(mle, families=["lognormal"], taus=[], lags=[]).iloc[1]
    assert np.isnan(row.lower)
    assert "the fixed shape means something else" in row.note


@pytest.mark.slow
def test_the_average_is_the_mixture_of_the_posteriors_by_their_akaike_weights():
    models = [Model("weibull", law) for law in ("arrhenius", "loglinear")]
    fits = [sslt.fit_bayes(model, SOLAR.with_use_stress(200), seed=1, progress=False) for model in models]
    table = sslt.assumption_sensitivity(fits[0], families=[], laws=["loglinear"], taus=[], lags=[])
    np.testing.assert_allclose(table.weight[:2], 0.5)  # any law fits two stresses
    mixed = np.concatenate([fit.draws("B10") for fit in fits])
    np.testing.assert_allclose(table[["estimate", "lower"]].iloc[-1], np.quantile(mixed, [0.5, 0.05]), rtol=0.01)
    assert table.assumption.tolist() == ["as fitted", "law", "prior", "prior", "prior", "average"]


@pytest.mark.filterwarnings("ignore:simulated tests end at 8")
def test_planned_steps_that_never_ran_do_not_enter_the_shape_test():
    ran, model = sslt.Plan([5], [1, 2], units=200, censoring=sslt.TypeI(8)), sslt.Model("weibull", "loglinear")
    rows = sslt.simulate(model, {"intercept": 3, "slope": -0.8, "shape": 1.5}, ran, seed=1).to_frame()
    plans = ran, ran.replace(change_times=[5, 9, 10], stress=[1, 2, 3, 4], censoring=None)
    fits = (sslt.fit_mle(model, sslt.read_data(rows[["time", "status", "count"]], plan)) for plan in plans)
    short, long = (sslt.shape_test(fit, 0).factor[0] for fit in fits)
    assert long == pytest.approx(short, rel=1e-3)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")
def test_models_with_no_estimate_are_compared_by_the_height_at_which_they_level_off():
    plan = sslt.Plan([10], [300, 350], "K", use_stress=280)
    data = sslt.read_data(pd.DataFrame({"time": [11, 12, 14, 17]}), plan)
    posterior = sslt.fit_bayes(Model("exponential", "arrhenius"), data, draws=200, seed=1, progress=False)
    table = sslt.assumption_sensitivity(posterior, families=[], laws=["loglinear"], lags=[], average=False)
    np.testing.assert_allclose(table.log_likelihood[:2], 4 * np.log(4 / 14) - 4, atol=1e-4)
    assert "the law matters most" in table.attrs["sentence"]
