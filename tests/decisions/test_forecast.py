"""Forecasts against closed forms, SciPy and simulation."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import bayes_sslt as sslt
from benchmarks.decisions import coverage

EARLY, WEAR = stats.weibull_min(0.6, scale=1000), stats.weibull_min(3, scale=300)


def predictive_limits(rates, units, horizon):
    counts = np.arange(units + 1)
    cdf = stats.binom.cdf(counts[:, None], units, -np.expm1(-rates * horizon)).mean(axis=1)
    return np.searchsorted(cdf, [0.05, 0.95])


def test_with_several_causes_a_bootstrap_s_lower_limit_is_never_above_the_likelihood_s():
    mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
    with pytest.warns(sslt.ReplicateWarning):
        bootstrap = sslt.bootstrap(mle, 500, seed=1)
    by_replicates, by_profile = (sslt.forecast(fit, 5000, 1.0) for fit in (bootstrap, mle))
    assert by_replicates.lower[0] <= by_profile.lower[0]
    assert "widened to allow for several causes" in by_replicates.attrs["caption"]


def test_a_posterior_forecast_is_the_gamma_mixture_of_binomials(gamma_posterior):
    row = sslt.forecast(gamma_posterior, 500, 30, level=0.9).iloc[0]
    assert row.expected == pytest.approx(500 * (1 - (2200 / 2230) ** 22), rel=0.015)
    rates = stats.gamma.ppf(np.arange(0.5, 2000) / 2000, 22, scale=1 / 2200)
    np.testing.assert_allclose([row.lower, row.upper], predictive_limits(rates, 500, 30), atol=3)


@pytest.mark.parametrize("units", [5, 500, 20_000])
def test_a_likelihood_forecast_mixes_over_the_signed_root(twenty, units):
    ratios = np.geomspace(0.2, 3, 4000)
    roots = np.sign(ratios - 1) * np.sqrt(40 * (ratios - 1 - np.log(ratios)))
    rates = np.interp(stats.norm.ppf(np.arange(0.5, 500) / 500), roots, ratios) * 20 / 2100
    row = sslt.forecast(sslt.fit_mle(sslt.Model("exponential"), twenty), units, "1 day", level=0.9).iloc[0]
    assert row.expected == pytest.approx(units * -np.expm1(-24 * 20 / 2100))
    np.testing.assert_allclose([row.lower, row.upper], predictive_limits(rates, units, 24), rtol=3e-3)


def test_each_cause_fails_aged_units_as_its_density_says(known):
    ages, counts = np.array([0, 40, 250, 900]), np.array([100, 300, 50, 7])
    table = sslt.forecast(known, {"age": ages, "count": counts}, 60, level=0.9)
    chances = np.array(
        [
            [integrate.quad(lambda t, a=own, b=other: a.pdf(t) * b.sf(t), age, age + 60, epsabs=0)[0] for age in ages]
            for own, other in ((EARLY, WEAR), (WEAR, EARLY))
        ]
    ) / (EARLY.sf(ages) * WEAR.sf(ages))
    assert table.cause.tolist() == [None, "1", "2"]
    np.testing.assert_allclose(table.expected, [chances.sum(axis=0) @ counts, *(chances @ counts)], rtol=1e-3)
    totals = np.random.default_rng(1).binomial(counts, chances.sum(axis=0), (200_000, 4)).sum(axis=1)
    np.testing.assert_allclose(table[["lower", "upper"]].iloc[0], np.quantile(totals, [0.05, 0.95]), atol=1)


def test_thousands_of_ages_are_pooled_without_loss(known):
    ages = np.random.default_rng(1).uniform(0, 500, 9000)
    lasting = EARLY.sf(ages + 20) * WEAR.sf(ages + 20) / (EARLY.sf(ages) * WEAR.sf(ages))
    assert sslt.forecast(known, {"age": ages}, 20).expected[0] == pytest.approx((1 - lasting).sum(), rel=1e-5)


def test_a_fleet_may_be_a_file_a_dict_or_the_survivors(known, tmp_path):
    (tmp_path / "fleet.csv").write_text("Age (days);Units\n1,5;20\n0;5\n")
    expected = sslt.forecast(known, {36: 20, 0: 5}, 10).expected
    np.testing.assert_allclose(sslt.forecast(known, tmp_path / "fleet.csv", 10).expected, expected)
    survivors = {100: known.data.units - known.data.failures}
    running_on = (sslt.forecast(known, fleet, 10, profile=True).expected for fleet in (known.data, survivors))
    np.testing.assert_allclose(*running_on)
    with pytest.raises(sslt.ArgumentError, match="wore under another stress"):
        sslt.forecast(known, known.data, 10)
    with pytest.warns(sslt.DataWarning, match='"returned" was not used'):
        sslt.forecast(known, {"age": [5], "count": [9], "returned": [2]}, 10)


@pytest.mark.parametrize(
    ("fleet", "horizon", "message"),
    [
        (pd.DataFrame({"age": [5, -1]}), 1, "is not an age"),
        (pd.DataFrame({"age": [5], "count": [1.5]}), 1, "not a number of units"),
        (pd.DataFrame({"age": [5], "status": [1]}), 1, "working ones alone"),
        (pd.DataFrame({"old": [5]}), 1, "needs a column age"),
        (pd.DataFrame({"age": [5], "count (thousands)": [1]}), 1, "may be in thousands"),
        ([5, 6], 1, "ages or counts"),
        (5, "3 cycles", "cannot be turned into"),
        (5, 0, "above 0"),
    ],
)
def test_a_bad_fleet_or_horizon_is_refused(known, fleet, horizon, message):
    with pytest.raises(sslt.SSLTError, match=message):
        sslt.forecast(known, fleet, horizon)


def test_the_plot_shows_the_table(known):
    table = sslt.forecast(known, 100, [10, 50])
    ax = sslt.plots.forecast(table, ax=Figure())
    assert [line.get_label() for line in ax.lines] == ["all causes", "cause 1", "cause 2"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 100 * (1 - EARLY.sf([10, 50]) * WEAR.sf([10, 50])))


@pytest.mark.slow
def test_the_interval_keeps_its_level_with_twenty_failures():
    plan = sslt.Plan(units=60, censoring=sslt.TypeII(20))
    assert 88 <= coverage(sslt.Model("weibull"), {"scale": 100, "shape": 2}, plan, 1000, "mle")[2] <= 94
