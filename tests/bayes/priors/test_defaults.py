"""The default priors do not override the data, on tests with many steps, steep laws and heavy censoring."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan, Prior
from bayes_sslt.bayes.sampler.sampling import ACCEPTANCES
from benchmarks.designs import DESIGNS, staircase

CASES = Path(__file__).parents[2] / "cases"
POWER = Model("weibull", "inverse_power")


def limits(fit, view):
    return fit.summary(view, method="equal_tailed")[["estimate", "lower", "upper"]].iloc[0].tolist()


def test_a_steep_law_over_ten_steps_stays_near_the_likelihood():
    data = sslt.read_data(CASES / "ten_steps.csv", sslt.read_plan(CASES / "ten_steps.toml"))
    posterior = sslt.fit_bayes(POWER, data, seed=1)
    assert limits(posterior, "slope") == pytest.approx([-17.2, -23.7, -13.4], rel=0.08)
    assert np.log(posterior.quantile(0.1, method="equal_tailed").estimate[0] / 1_628_009) == pytest.approx(0, abs=0.5)


def test_early_failures_among_thousands_of_survivors_keep_their_shape():
    posterior = sslt.fit_bayes(Model("weibull"), sslt.read_data(CASES / "early_failures.csv", Plan()), seed=1)
    assert limits(posterior, "shape") == pytest.approx([0.21, 0.12, 0.33], abs=0.025)


@np.errstate(all="ignore")  # in the corners of the grid
def by_quadrature(design, data):
    """Return log B10 at use and its weight on a grid, under the priors as the manual states them."""
    tilt, log_shape, log_hazard = np.meshgrid(
        np.linspace(-200, 300, 334), np.linspace(-2, 7, 121), np.linspace(-1.2, 2.2, 25), indexing="ij", sparse=True
    )
    shape, stress, edges = np.exp(log_shape), np.array(design.stress), np.array([0, *design.changes, design.end])
    rates = (stress / stress[-1]) ** -(tilt / shape)[..., None]
    at_end = rates @ np.diff(edges)
    log_density = (
        stats.norm(0.4, 1.5).logpdf(log_shape)
        + stats.norm(0, min(40 / np.log(stress[-1] / stress[-2]), 80)).logpdf(tilt)
        + stats.norm(0, 10 * shape * np.sqrt(1 + 1 / (shape**2 + 0.01))).logpdf(log_hazard)
    )
    for row in data.to_frame().itertuples():
        exposure = rates @ np.clip(row.time - edges[:-1], 0, np.diff(edges))
        row_log_hazard = log_hazard + shape * np.log(exposure / at_end)
        rate = rates[..., np.searchsorted(edges, row.time) - 1]
        log_density = log_density + row.count * (
            row.status * (row_log_hazard + np.log(shape * rate / exposure)) - np.exp(row_log_hazard)
        )
    in_use = tilt / shape * np.log(design.use / stress[-1])
    log_b10 = np.log(at_end) + in_use + (np.log(-np.log(0.9)) - log_hazard) / shape
    return log_b10.ravel(), np.nan_to_num(np.exp(log_density - np.nanmax(log_density))).ravel()


@pytest.mark.parametrize("name", ["wear-out", "sharp", "steep"])
def test_the_posterior_of_b10_is_that_of_the_stated_priors(name):
    design = DESIGNS[name]
    data = design.simulate(1)
    log_b10, weights = by_quadrature(design, data)
    draws = np.log(sslt.fit_bayes(POWER, data, draws=5000, seed=1).draws("B10").iloc[:, 0])
    below = [weights[log_b10 < limit].sum() / weights.sum() for limit in np.quantile(draws, [0.05, 0.5, 0.95])]
    assert below == pytest.approx([0.05, 0.5, 0.95], abs=0.015)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.PriorWarning")  # a step may have no failure
@pytest.mark.parametrize(
    "model",
    [Model("weibull", "ordered"), *(Model("weibull", r, "failure_rate") for r in ("free", "tampered"))],
    ids=repr,
)
@pytest.mark.slow
def test_a_prior_for_each_of_many_steps_does_not_shift_the_shape(model):
    stress = np.arange(30, 45, 2)
    plan = Plan([400, 500, 580, 650, 710, 760, 800], stress, units=150, censoring=sslt.TypeI(850))
    data = sslt.simulate(model, {"scale": 850 * (stress[:, None] / 30) ** -3.0, "shape": 2}, plan, seed=1)
    row = sslt.fit_mle(model.replace(relation="free"), data).summary("shape", method="wald").iloc[0]
    assert abs(sslt.fit_bayes(model, data, seed=1).summary("shape").estimate[0] - row.estimate) < row.sd


def test_mild_opening_steps_do_not_change_the_priors():
    def implied(plan):
        return sslt.prior_predictive(POWER, plan, seed=1).draws(["slope", "shape", "B10"])

    short = implied(Plan([240], [36, 38.5], units=5, censoring=sslt.TypeI(480), use_stress=20))
    idling = implied(Plan([900, 1140], [1, 36, 38.5], units=5, censoring=sslt.TypeI(1380), use_stress=20))
    np.testing.assert_allclose(idling.iloc[:, :2], short.iloc[:, :2], rtol=1e-9)
    steep = short.iloc[:, 0].between(-100, -8)  # so that the opening step is idle
    np.testing.assert_allclose(idling[steep], short[steep], rtol=1e-6)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
def test_the_priors_are_free_of_the_units_of_time_and_stress(family):
    def implied(hour, volt):
        plan = Plan([5 * hour], [2 * volt, 3 * volt], None, 5, sslt.TypeI(8 * hour), 1.9 * volt)
        draws = sslt.prior_predictive(Model(family, "loglinear"), plan, draws=200, seed=1).draws(["slope", "B50"])
        return (draws * [volt, 1 / hour])[np.abs(draws.iloc[:, 0] * volt) < 100]

    first, second = implied(1, 1), implied(3600, 1e-3)
    usable = first.iloc[:, 1].between(1e-200, 1e200)
    np.testing.assert_allclose(second[usable], first[usable], rtol=1e-5)


def test_a_stated_prior_replaces_one_default_and_the_others_are_conditional_on_it():
    design = DESIGNS["heat"]
    check = sslt.prior_predictive(design.model, design.plan, priors={"shape": Prior.between(3, 5)}, draws=4000, seed=1)
    slope, shape = check.draws(["slope", "shape"]).to_numpy().T
    assert stats.kstest(slope * shape, stats.norm(0, 8).cdf).pvalue > 1e-3
    assert np.quantile(shape, [0.05, 0.95]) == pytest.approx([3, 5], rel=0.02)


def test_the_priors_print_in_an_engineer_s_terms():
    design = DESIGNS["heat, wear-out"]
    table = sslt.fit_bayes(design.model, design.simulate(1), seed=1).priors.set_index("parameter")
    assert "activation energy" in table.prior["slope"]
    assert table.loc["shape", ["lower", "upper"]].tolist() == pytest.approx(
        np.exp(stats.norm(0.4, 1.5).ppf([0.05, 0.95]))
    )
    assert table.lower["B10"] < design.b10 / 1e6 < 1e6 * design.b10 < table.upper["B10"]


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.PriorWarning")
def test_the_defaults_of_format_1_are_still_available():
    data = sslt.read_data(CASES / "early_failures.csv", Plan())
    table = sslt.fit_bayes(Model("weibull"), data, priors={"defaults": 1}, seed=1).priors
    assert table.prior.tolist() == ["log_shape ~ Normal(mu=0, sigma=1)", "log_scale ~ Normal(mu=6.908, sigma=3)"]
    with pytest.raises(sslt.PriorError, match="defaults must be 2"):
        sslt.fit_bayes(Model("weibull"), data, priors={"defaults": 3})


@pytest.mark.parametrize("size", [(6, 1, 40), (6, 4, 100), (20, 2, 100)])
def test_the_sampler_needs_no_second_run_for_many_steps_and_causes(size):
    posterior = sslt.fit_bayes(POWER, staircase(*size).simulate(1), seed=1)
    assert (posterior.run.target_accept, posterior.divergences) == (ACCEPTANCES[0], 0)
    assert posterior.diagnostics.ess_bulk.min() > 1500
