"""Posteriors against closed forms and quadrature, and the checks that come with every fit."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.compile.mode import Mode
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Prior
from bayes_sslt.bayes.compat import ARVIZ_1, az

SOLAR, HAN = sslt.datasets.solar_lighting(), sslt.datasets.han_type1()
ALPHA, BETA = 2.0, 10.0
CONJUGATE = {"rate": Prior("Gamma", alpha=ALPHA, beta=BETA)}
# Han's Table 5.11: the failures of each cell, and the total time on test in its step.
FAILURES, EXPOSURE = np.array([7, 5, 5, 6]), np.array([58.096, 58.096, 19.285, 19.285])
EXACT = stats.gamma(ALPHA + FAILURES, scale=1 / (BETA + EXPOSURE))


@pytest.fixture(scope="module")
def conjugate():
    return sslt.fit_bayes(Model("exponential"), HAN, priors=CONJUGATE, draws=5000, seed=1)


@pytest.fixture(scope="module")
def solar():
    return sslt.fit_bayes(Model("weibull"), SOLAR, seed=1)


def test_gamma_priors_on_exponential_rates_give_the_gamma_posterior(conjugate):
    table = conjugate.summary("rate", method="equal_tailed", level=0.9)
    np.testing.assert_allclose(table.estimate, EXACT.mean(), rtol=0.01)
    np.testing.assert_allclose(table.sd, EXACT.std(), rtol=0.025)
    np.testing.assert_allclose(table[["lower", "upper"]].T, EXACT.ppf([[0.05], [0.95]]), rtol=0.025)


def test_life_quantities_probabilities_and_losses_follow_the_closed_form(conjugate):
    total = stats.gamma(2 * ALPHA + 12, scale=1 / (BETA + EXPOSURE[0]))  # the unit's rate in step 1
    b10 = conjugate.quantile(0.1, step=1, level=0.9, side="lower").iloc[0]
    assert [b10.estimate, b10.lower] == pytest.approx(-np.log(0.9) / total.ppf([0.5, 0.9]), rel=0.015)
    assert b10.upper == np.inf

    claim = conjugate.probability("B10", step=1, above=0.5).iloc[0]
    assert abs(claim.posterior_probability - total.cdf(-np.log(0.9) / 0.5)) < 4 * claim.mc_error < 0.02
    leading = conjugate.leading_cause(step=1).iloc[0]
    assert abs(leading.posterior_probability - stats.beta(ALPHA + 7, ALPHA + 5).sf(0.5)) < 4 * leading.mc_error

    linex = (ALPHA + FAILURES) / 10 * np.log1p(10 / (BETA + EXPOSURE))
    np.testing.assert_allclose(conjugate.point_estimate("rate", loss="linex", asymmetry=10).estimate, linex, rtol=0.015)
    np.testing.assert_allclose(conjugate.point_estimate("rate", loss="absolute").estimate, EXACT.median(), rtol=0.015)


def test_power_scaling_follows_the_closed_form(conjugate):
    table = sslt.prior_sensitivity(conjugate, "rate", powers=[0.5, 1.5]).table
    for power in (0.5, 1.0, 1.5):
        scaled = stats.gamma(power * (ALPHA - 1) + 1 + FAILURES, scale=1 / (power * BETA + EXPOSURE))
        np.testing.assert_allclose(table[table.prior == f"power {power:g}"].estimate, scaled.median(), rtol=0.015)


def test_power_scaling_tells_an_informative_prior_from_a_weak_one():
    def verdict(alpha, beta):
        priors = {"rate": Prior("Gamma", alpha=alpha, beta=beta)}
        posterior = sslt.fit_bayes(Model("exponential"), HAN, priors=priors, seed=1)
        return set(sslt.prior_sensitivity(posterior, "rate", powers=[]).diagnosis.verdict)

    assert verdict(1, 0.01) == {"insensitive to the prior"}
    assert verdict(2000, 10_000) == {"set by the prior"}


def test_a_sweep_refits_under_each_prior():
    priors = {"first": CONJUGATE, "firm": {"rate": Prior("Gamma", alpha=50, beta=100)}}
    with pytest.warns(sslt.PriorWarning, match="in conflict"):
        table = sslt.prior_sweep(Model("exponential"), HAN, priors, "rate", draws=3000, seed=1).table
    firm = stats.gamma(50 + FAILURES, scale=1 / (100 + EXPOSURE))
    np.testing.assert_allclose(table[table.prior == "firm"].estimate, firm.median(), rtol=0.01)
    assert (table[table.prior == "first"]["shift"] == 0).all()
    assert (table[table.prior == "firm"]["shift"] > 1).all()


def test_an_earlier_posterior_as_the_prior_pools_both_tests(conjugate, tmp_path):
    later = sslt.fit_bayes(Model("exponential"), HAN, priors=conjugate, draws=4000, seed=2)
    pooled = stats.gamma(ALPHA + 2 * FAILURES, scale=1 / (BETA + 2 * EXPOSURE))
    np.testing.assert_allclose(later.summary("rate").estimate, pooled.mean(), rtol=0.01)
    np.testing.assert_allclose(later.summary("rate").sd, pooled.std(), rtol=0.03)
    assert "earlier_tests" in later.idata.log_prior
    sslt.save(later, tmp_path / "later.nc")
    pd.testing.assert_frame_equal(sslt.load(tmp_path / "later.nc").given_priors.summary(), conjugate.summary())
    with pytest.raises(sslt.PriorError, match="same model"):
        sslt.fit_bayes(Model("weibull"), HAN, priors=conjugate)


def test_predicted_counts_follow_the_closed_form(conjugate):
    counts = sslt.posterior_predictive(conjugate, draws=10_000, seed=1).counts()
    shape, rate = 2 * ALPHA + 12, BETA + EXPOSURE[0]
    assert counts.observed.tolist() == FAILURES.tolist()
    assert counts.expected[:2].sum() == pytest.approx(25 * (1 - (rate / (rate + 3)) ** shape), abs=0.12)
    incidence = sslt.posterior_predictive(conjugate, draws=10_000, seed=1).incidence([3])
    np.testing.assert_allclose(25 * incidence[["expected", "observed"]], counts[["expected", "observed"]][:2])


@pytest.mark.parametrize(
    ("failures", "change_time", "estimates", "means", "hpd"),
    [  # By quadrature, with Sultana et al.'s priors; in the order θ (sarcoma), θ (other), α, β.
        (65, 0.50, [0.64491, 0.80057, 1.74985], [0.697, 0.866, 1.792, 0.327], [0.162, 0.513]),
        (65, 0.65, [1.57772, 1.95855, 2.45196], [1.638, 2.033, 2.481, 0.361], [0.113, 0.719]),
        (70, 0.50, [0.69420, 0.77834, 1.78752], [0.750, 0.841, 1.830, 0.322], [0.163, 0.500]),
        (70, 0.65, [1.66784, 1.87000, 2.45291], [1.733, 1.943, 2.484, 0.406], [0.179, 0.693]),
    ],
)
@pytest.mark.slow
def test_the_mice_posteriors_match_quadrature(failures, change_time, estimates, means, hpd):
    priors = {
        "hazard_coefficient": Prior("Gamma", alpha={"sarcoma": estimates[0], "other": estimates[1]}, beta=1),
        "shape": Prior("Gamma", alpha=estimates[2], beta=1),
        "tampering": Prior("Uniform", lower=0, upper=1),
    }
    model = Model("weibull", relation="tampered", shared=["shape", "acceleration"])
    data = sslt.datasets.hoel_mice(failures, change_time)
    posterior = sslt.fit_bayes(model, data, priors=priors, draws=10_000, seed=1)
    table = posterior.summary(["hazard_coefficient", "shape", "tampering"]).iloc[[1, 0, 2, 3]]
    error = table.sd / np.sqrt(posterior.diagnostics.ess_bulk.min())
    assert (np.abs(table.estimate - means) < 4 * error + 0.0005).all()
    # The ends of a shortest interval converge as the cube root of the number of draws.
    assert table[["lower", "upper"]].iloc[3].tolist() == pytest.approx(
        hpd, abs=3 * table.sd.iloc[3] / 40_000 ** (1 / 3)
    )


@pytest.mark.parametrize("family", ["weibull", "generalized_exponential"])
def test_the_solar_fit_converges_under_default_priors(family):
    posterior = sslt.fit_bayes(Model(family), SOLAR, seed=1)
    r_hat = az.rhat(posterior.idata, var_names=["scale", "shape"])
    assert max(float(r_hat[name].max()) for name in ("scale", "shape")) < 1.01
    assert int(posterior.idata.sample_stats["diverging"].sum()) == posterior.divergences == 0


def test_the_shortest_interval_is_arviz_s(solar):
    draws = solar.draws("shape").to_numpy()[:, 0]
    expected = az.hdi(draws, prob=0.9) if ARVIZ_1 else az.hdi(draws, hdi_prob=0.9)
    np.testing.assert_allclose(solar.summary("shape", level=0.9)[["lower", "upper"]].iloc[0], expected)


@pytest.mark.parametrize("fixture", ["solar", "conjugate"])
def test_log_likelihood_and_log_prior_add_up_to_the_model_s_density(fixture, request):
    posterior = request.getfixturevalue(fixture)
    model, idata = posterior.pymc_model, posterior.idata
    logp = model.compile_logp(jacobian=False, mode=Mode(linker="py", optimizer=None))
    for where in ({"chain": 0, "draw": 0}, {"chain": 1, "draw": 17}, {"chain": 3, "draw": 999}):
        point = {}
        for variable in model.free_RVs:
            value = idata.posterior[variable.name].isel(where).to_numpy()
            point[model.rvs_to_values[variable].name] = np.log(value) if model.rvs_to_transforms[variable] else value
        groups = (idata.log_likelihood, idata.log_prior)
        total = sum(float(array.isel(where).sum()) for group in groups for array in group.data_vars.values())
        assert total == pytest.approx(float(logp(point)), abs=1e-9)


def test_the_model_and_the_draws_have_named_dimensions(solar):
    assert solar.pymc_model.named_vars_to_dims["scale"] == ("step", "cause")
    assert [potential.name for potential in solar.pymc_model.potentials] == ["likelihood"]
    assert solar.idata.posterior["scale"].dims == ("chain", "draw", "step", "cause")
    mean = float(solar.idata.posterior["scale"].sel(step=2, cause="1").mean())
    assert mean == pytest.approx(solar.summary("scale").estimate[2])


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.slow
def test_pymc_samples_the_model_as_it_is(conjugate):
    trace = pm.sample(model=conjugate.pymc_model, chains=2, cores=1, random_seed=1, progressbar=False)
    np.testing.assert_allclose(
        trace.posterior["rate"].mean(["chain", "draw"]).to_numpy().ravel(), EXACT.mean(), rtol=0.05
    )


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_arviz_takes_the_draws_as_they_are(solar):
    assert az.loo(solar.idata, pointwise=True).pareto_k.size == 35
    sensitivity = (az.psense if ARVIZ_1 else az.psens)(solar.idata, var_names=["scale", "shape"])
    assert np.isfinite(sensitivity["shape"]).all()
    assert len(az.summary(solar.idata, var_names=["scale"])) == 4


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.PriorWarning")
def test_a_row_of_four_survivors_is_four_terms():
    rows = pd.DataFrame({"time": [1, 2, 3, 6, 7, 8, 9], "cause": [1, 2, 1, 2, 1, 2, 0], "count": [1] * 6 + [4]})
    terms = sslt.fit_bayes(Model("exponential"), sslt.read_data(rows, sslt.Plan([5])), seed=1).idata.log_likelihood
    assert terms["time"].shape == (4, 1000, 10)
    assert np.ptp(terms["time"].to_numpy()[..., 6:], axis=-1).max() == 0


@pytest.mark.parametrize("unit", [1e-6, 1e20])
def test_default_priors_do_not_depend_on_the_time_unit(solar, unit):
    plan = sslt.Plan([5 * unit], units=35, censoring=sslt.TypeI(6 * unit))
    rows = SOLAR.to_frame().assign(time=lambda table: table.time * unit)
    scaled = sslt.fit_bayes(Model("weibull"), sslt.read_data(rows, plan), seed=1)
    moved = solar.run.free[0, :20] + np.log(unit) * np.array([0, 0, 1, 1, 1, 1])
    gap = scaled.target.log_density(moved) - solar.target.log_density(solar.run.free[0, :20])
    np.testing.assert_allclose(gap, -31 * np.log(unit), rtol=1e-10)
    assert scaled.quantile(0.1, step=1).estimate[0] / unit == pytest.approx(solar.quantile(0.1).estimate[0], rel=0.05)


def test_one_seed_gives_one_result(solar):
    np.testing.assert_array_equal(sslt.fit_bayes(Model("weibull"), SOLAR, seed=1).param_vectors, solar.param_vectors)
    assert not np.array_equal(sslt.fit_bayes(Model("weibull"), SOLAR, seed=2).param_vectors, solar.param_vectors)


def test_a_short_or_divergent_run_is_reported():
    with pytest.warns(sslt.ConvergenceWarning) as caught:
        posterior = sslt.fit_bayes(Model("weibull"), SOLAR, draws=50, target_accept=0.05, seed=1)
    text = " ".join(str(warning.message) for warning in caught)
    assert all(words in text for words in ("draws diverged", "chains disagree", "limits are imprecise"))
    assert "Warning: " in repr(posterior)
    assert "log_scale ~ Normal" in repr(posterior)


def test_with_no_failure_the_posterior_bounds_life_and_says_that_it_leans_on_the_prior():
    data = sslt.read_data(
        pd.DataFrame({"time": [100], "status": [0], "count": [20]}), sslt.Plan(censoring=sslt.TypeI(100))
    )
    with pytest.warns(sslt.PriorWarning, match="no unit failed, so the result leans on the prior"):
        posterior = sslt.fit_bayes(Model("exponential"), data, draws=4000, seed=1)
    log_mean = np.linspace(0, 90, 9001)
    density = np.cumsum(stats.norm(np.log(100), np.sqrt(200)).pdf(log_mean) * np.exp(-2000 / np.exp(log_mean)))
    bound = posterior.mean_life(level=0.9, side="lower").lower[0]
    assert np.interp(np.log(bound), log_mean, density / density[-1]) == pytest.approx(0.1, abs=0.01)


def test_the_posterior_works_where_the_maximum_does_not_exist():
    rows = SOLAR.to_frame().query("not (cause == '1' and time < 5)")
    with pytest.warns(sslt.PriorWarning, match="scale of cause 1 in step 1"):
        sslt.fit_bayes(Model("weibull"), sslt.read_data(rows, SOLAR.plan.replace(units=32)), seed=1)

    lone = sslt.read_data(pd.DataFrame({"time": [1, 2, 3, 4, 5], "status": [0, 0, 0, 0, 1]}))
    with pytest.warns(sslt.SSLTWarning) as caught:  # the posterior is a funnel, so it may tell of divergences too
        median = sslt.fit_bayes(Model("weibull"), lone, seed=1).quantile(0.5).iloc[0]
    assert any("say little of the shape" in str(warning.message) for warning in caught)
    assert 0 < median.lower < 5 < median.upper < np.inf


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_arviz_plots_the_posterior_predictive_group():
    posterior = sslt.fit_bayes(Model("weibull"), SOLAR, draws=500, seed=1)
    tests = sslt.posterior_predictive(posterior, seed=1, extend_inferencedata=True)
    times = posterior.idata.posterior_predictive["time"]
    assert (times.dims, times.shape) == (("chain", "draw", "unit"), (4, 500, 35))
    assert float((times < 6).sum("unit").mean()) == pytest.approx(tests.counts().expected.sum())
    assert (az.plot_ppc_dist(posterior.idata, kind="ecdf") if ARVIZ_1 else az.plot_ppc(posterior.idata)) is not None
    assert plt.gcf().axes[0].has_data()
    plt.close("all")
