"""Posteriors in batch, against the closed form, NUTS and ArviZ."""

import numpy as np
import pytest
from scipy import special

import bayes_sslt as sslt
from bayes_sslt.bayes import compat
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.sampler import importance
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.model.values import resolve
from bayes_sslt.results.quantities import named_quantities


def moments(prior, records, quantity, effective=100):
    estimates, sources = np.full((2, len(records)), np.nan), set()
    for group in importance.posteriors(prior, records, np.random.default_rng(1), effective):
        assert np.isnan(estimates[:, group.tests]).all()
        estimates[:, group.tests] = group.moments(quantity.linked(group.param_vectors))
        sources.add(group.source)
    return estimates, sources


def conjugate_case(tests):
    layout = Layout.of(sslt.Plan([3], units=15, censoring=sslt.TypeI(6)))
    parameters, param_vector = resolve(sslt.Model("exponential"), {"scale": [[6, 12], [3, 6]]}, layout)
    records = simulate_records(parameters, param_vector, tests, np.random.default_rng(1))
    prior = JointPrior.of(parameters, {"rate": sslt.Prior("Gamma", alpha=2, beta=10)})
    shape, rate = 2 + records.failures(layout)[:, 1, 1], 10 + records.time_on_test(layout)[:, 1]
    (quantity,) = named_quantities(parameters, "rate", step=2, cause="2")
    return prior, records, quantity, special.digamma(shape) - np.log(rate), special.polygamma(1, shape)


def test_moments_match_the_gamma_posterior():
    prior, records, quantity, mean, variance = conjugate_case(2000)
    (means, variances), _ = moments(prior, records, quantity)
    assert np.sqrt(np.mean((means - mean) ** 2 / variance)) < 0.1  # 100 effective draws
    assert np.mean(variances / variance) == pytest.approx(1, abs=0.012)


def test_a_posterior_that_fails_the_check_is_sampled_by_nuts(monkeypatch):
    monkeypatch.setattr(importance, "pareto_k", lambda log_weights: np.ones(len(log_weights)))
    prior, records, quantity, mean, variance = conjugate_case(3)
    (means, variances), sources = moments(prior, records, quantity)
    assert sources == {"nuts"}
    np.testing.assert_allclose(means, mean, atol=0.1)
    np.testing.assert_allclose(variances, variance, rtol=0.3)


def test_moments_match_nuts_on_the_solar_data():
    posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), draws=10_000, seed=1)
    (b10,) = named_quantities(posterior.parameters, "B10")
    estimates, _ = moments(posterior.target.prior, posterior.data.records[np.zeros(400, int)], b10)
    draws = b10.linked(posterior.param_vectors)
    assert estimates[0].mean() == pytest.approx(draws.mean(), abs=0.015)
    assert estimates[1].mean() == pytest.approx(draws.var(), rel=0.05)


def test_pareto_k_agrees_with_arviz():
    log_weights = np.random.default_rng(1).exponential([[0.2], [0.5], [1.0]], (3, 900))  # a tail of exactly 90
    np.testing.assert_allclose(importance.pareto_k(log_weights), compat.smoothed(log_weights)[1], atol=1e-6)
