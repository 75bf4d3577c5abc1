"""Left truncation, in the likelihood, the posterior and the checks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan
from tests import oracle

ROWS = {"entry": [0, 1, 2, 4, 0.5, 3.5], "time": [2, 5, 4.5, 6, 6, 5], "cause": [1, 2, "?", 0, 0, 1]}
STEPS = Plan([3], censoring=sslt.TypeI(6))


@pytest.mark.parametrize("history", oracle.HISTORIES)
def test_the_likelihood_divides_by_the_probability_of_surviving_to_the_entry(history):
    data = oracle.read(STEPS, **ROWS, last_ok=[None, 2.5, None, None, None, 0])
    fit = oracle.known(Model("weibull", history=history), {"scale": [[6, 9], [2, 4]], "shape": [1.5, 0.8]}, data)
    causes = [
        oracle.Cause("weibull", scales, {"shape": shape}, (3,), history)
        for scales, shape in (([6, 2], 1.5), ([9, 4], 0.8))
    ]
    rows = data.to_frame()
    assert rows.last_ok.dropna().tolist() == [2.5, 3.5]
    expected = oracle.log_likelihood(causes, rows) - np.log(oracle.survival(causes, rows.entry)).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)


SMALL = oracle.read(Plan(censoring=sslt.TypeI(9)), entry=[0, 0, 3, 3, 6], time=[2, 5, 4, 9, 7], status=[1, 1, 1, 0, 1])


def test_exponential_lives_count_only_the_time_under_observation(tmp_path):
    mle = sslt.fit_mle(Model("exponential"), SMALL)
    assert mle.summary().estimate[0] == pytest.approx(15 / 4)
    assert sslt.cox_snell_residuals(mle).residual.tolist() == pytest.approx(np.array([2, 1, 5, 1, 6]) * 4 / 15)
    posterior = sslt.fit_bayes(
        mle.model, SMALL, priors={"rate": sslt.Prior("Gamma", alpha=2, beta=5)}, draws=3000, seed=1
    )
    assert posterior.summary("rate").estimate[0] == pytest.approx(6 / 20, rel=0.02)
    rate = posterior.idata.posterior["rate"][0, 0].item()
    terms = np.log(rate) * np.array([1, 1, 1, 1, 0]) - rate * np.array([2, 1, 5, 1, 6])
    np.testing.assert_allclose(posterior.idata.log_likelihood["time"][0, 0], terms)
    sslt.save(posterior, tmp_path / "fit.nc")
    assert sslt.load(tmp_path / "fit.nc").data == SMALL == sslt.read_data(SMALL.to_frame(), SMALL.plan)


def test_a_unit_is_at_risk_from_its_entry():
    steps = sslt.kaplan_meier(SMALL)
    assert steps.at_risk.tolist() == [2, 3, 2, 2]
    assert steps.estimate.tolist() == pytest.approx(np.cumprod([1 / 2, 2 / 3, 1 / 2, 1 / 2]))


@pytest.fixture(scope="module")
def field():
    rng = np.random.default_rng(1)
    life, entry = 10 * rng.weibull(2.5, 400), rng.uniform(0, 9, 400)
    rows = pd.DataFrame({"entry": entry, "time": np.minimum(life, 12), "status": life < 12})[life > entry]
    return sslt.read_data(rows, Plan(censoring=sslt.TypeI(12)))


def test_every_method_recovers_a_truncated_weibull_and_the_checks_tell_it_from_an_exponential(field):
    mle = sslt.fit_mle(Model("weibull"), field)
    oracle.assert_recovers(mle, {"scale": 10, "shape": 2.5})
    for other in (sslt.bootstrap(mle, 300, seed=1), sslt.fit_bayes(mle.model, field, seed=1)):
        np.testing.assert_allclose(other.summary().iloc[:, 3:], mle.summary().iloc[:, 3:], rtol=0.12)
    assert sslt.goodness_of_fit(mle, 60, seed=1).p_value > 0.05
    assert sslt.goodness_of_fit(sslt.fit_mle(Model("exponential"), field), 60, seed=1).p_value < 0.05
    rows = field.to_frame()
    expected = rows["count"] @ (
        1 - stats.weibull_min(2.5, scale=10).sf(12) / stats.weibull_min(2.5, scale=10).sf(rows.entry)
    )
    truth = oracle.known(mle.model, {"scale": 10, "shape": 2.5}, field)
    assert sslt.expected_failures(truth, seed=1).expected[0] == pytest.approx(expected, abs=0.6)


def test_methods_that_do_not_support_late_entry_say_why():
    model, unequal_ends = Model("exponential"), oracle.read(entry=[1, 2, 0, 0], time=[3, 4, 5, 6], status=[0, 1, 1, 0])
    for attempt, reason in (
        (lambda: sslt.fit_mle(model, SMALL).summary(method="exact"), "all units are seen from the start"),
        (lambda: sslt.fit_mle(model, SMALL, information="expected"), "when units entered late"),
        (lambda: sslt.bootstrap(sslt.fit_mle(model, unequal_ends)), "entered late and did not all run to one end"),
        (lambda: oracle.read(Plan(units=9, censoring=sslt.TypeI(6)), **ROWS), "have no entry time"),
    ):
        with pytest.raises(sslt.SSLTError, match=reason):
            attempt()
