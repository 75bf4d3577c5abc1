"""Priors have the density that they state, in the view that they name; bad ones are refused."""

import json

import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Prior
from bayes_sslt.bayes.priors.prior import priors_from_dict, priors_to_dict

SOLAR = sslt.datasets.solar_lighting()
GAMMA = Prior("Gamma", alpha=2, beta=3)


def drawn(model, priors, names, data=SOLAR, **where):
    return sslt.prior_predictive(model, data, priors=priors, draws=4000, seed=1).draws(names, **where).to_numpy().T


def follows(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize("view", ["scale", "rate", "hazard_coefficient", "acceleration", "tampering", "shape"])
def test_a_prior_on_any_view_is_that_view_s_distribution(view):
    for values in drawn(Model("weibull", "tampered"), {view: GAMMA}, view):
        assert follows(values, stats.gamma(2, scale=1 / 3))


def test_arguments_and_priors_spread_over_steps_and_causes():
    table = {"rate": Prior("Gamma", alpha=[[1, 2], [3, None]], beta={"1": 1, "2": 5})}
    first, second, third, fourth = drawn(Model("exponential"), table, "rate")
    assert follows(first, stats.gamma(1))
    assert follows(second, stats.gamma(2, scale=0.2))
    assert follows(third, stats.gamma(3))
    assert follows(np.log(1 / fourth), stats.norm(3, 15))  # the default, where this step of length 1 fails 5%

    capacitor, controller = drawn(Model("weibull"), {"shape": {"2": Prior("Uniform", lower=1, upper=3)}}, "shape")
    assert follows(np.log(capacitor), stats.norm(0.4, 1.5))
    assert follows(controller, stats.uniform(1, 2))


@pytest.mark.parametrize(
    ("model", "name", "prior", "where"),
    [
        (Model("weibull", "arrhenius"), "slope", Prior.between(0.5, 0.9), {}),
        (Model("weibull", "arrhenius"), "B10", Prior.between(0.5, 0.9), {}),
        (Model("lognormal", "eyring"), "median_life", Prior.between(0.5, 0.9), {}),
        (Model("generalized_exponential"), "B1", {"2": Prior.between(0.5, 0.9)}, {"cause": "2"}),
        (Model("exponential_mixture"), "weight", Prior.between(0.5, 0.9), {}),
    ],
)
def test_ninety_percent_sure_leaves_five_percent_on_each_side(model, name, prior, where):
    for values in drawn(model, {name: prior}, name, **where):
        assert [np.mean(values < 0.5), np.mean(values > 0.9)] == pytest.approx([0.05, 0.05], abs=0.012)


def test_a_prior_on_the_unit_s_life_splits_its_hazard_evenly_among_three_causes():
    plan = sslt.Plan([5], [1, 2], units=10, censoring=sslt.TypeI(9), use_stress=1)
    check = sslt.prior_predictive(Model("exponential"), plan, priors={"B10": GAMMA}, causes=3, draws=4000, seed=1)
    assert follows(check.draws("B10").iloc[:, 0], stats.gamma(2, scale=1 / 3))
    for share in check.draws("rate", step=1).apply(lambda row: row / row.sum(), axis=1).to_numpy().T:
        assert follows(share, stats.beta(1, 2))


def test_the_order_restricted_prior_is_the_order_statistics_of_its_parts():
    mild, _, harsh, _ = drawn(Model("exponential", "ordered"), {"rate": Prior("Exponential", lam=1)}, "rate")
    assert (mild <= harsh).all()
    assert follows(mild, stats.expon(scale=0.5))
    assert follows(harsh - mild, stats.expon())


def test_default_geometric_priors_keep_the_mean_above_one():
    assert drawn(Model("geometric", "tampered"), None, "scale", sslt.datasets.geometric_shocks(), step=[1, 2]).min() > 1
    rates = drawn(Model("geometric"), {"rate": Prior.between(0.1, 0.3)}, "rate", sslt.datasets.geometric_shocks())
    assert np.quantile(rates, [0.05, 0.95]) == pytest.approx([0.1, 0.3], abs=0.005)


def test_priors_survive_json():
    priors = {"rate": [[GAMMA, None], [None, GAMMA]], "shape": {"lower": Prior.between(1, [2, 3], 0.8)}, "B10": GAMMA}
    assert priors_from_dict(json.loads(json.dumps(priors_to_dict(priors)))) == priors


@pytest.mark.parametrize(
    ("model", "priors", "message"),
    [
        (Model(), {"shap": GAMMA}, "unknown parameter 'shap'; did you mean 'shape'"),
        (Model(), {"slope": GAMMA}, "choose from scale, rate"),
        (Model(), {"scale": GAMMA, "rate": GAMMA}, "two priors on one quantity: the rate of cause 1 in step 1"),
        (Model(), {"scale": GAMMA, "B10": GAMMA}, "two priors on one quantity"),
        (Model(shared=["shape"]), {"shape": Prior("Gamma", alpha=[1, 2], beta=1)}, "two priors on one quantity"),
        (Model(), {"shape": Prior("Normal", mu=1)}, "lies between 0 and inf, but .* reaches outside"),
        (Model("exponential_mixture"), {"weight": GAMMA}, "between 0 and 1, .* choose Beta"),
        (Model(fixed={"shape": 2}), {"shape": GAMMA}, "the model fixes it"),
        (Model(), {"shape": 2}, "must be a Prior"),
        (Model(), [GAMMA], "priors must be a dict"),
        (Model(), {"shape": Prior("Gamma", alpha=[1, 2, 3], beta=1)}, "3 values where there are 2 causes"),
        (Model(), {"shape": {"3": GAMMA}}, "unknown cause '3'"),
        (Model(), {"shape": Prior("Gamma", alpha=[1, -2], beta=1)}, "alpha in .* must be above 0"),
        (Model(), {"shape": Prior.between(-1, 2)}, "must lie above 0"),
        (Model("gamma"), {"B10": GAMMA}, "no formula for B10"),
        (Model(relation="ordered"), {"acceleration": Prior("Beta", alpha=1, beta=1)}, "keeps acceleration at least 1"),
        (Model(relation="ordered"), {"rate": [[GAMMA], [Prior("LogNormal")]]}, "cannot be restricted to the ordered"),
    ],
)
def test_a_prior_that_does_not_suit_is_refused(model, priors, message):
    with pytest.raises(sslt.PriorError, match=message):
        sslt.fit_bayes(model, SOLAR, priors=priors)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Prior("Gama", alpha=1, beta=1), "unknown distribution 'Gama'"),
        (lambda: Prior("Gamma", alpha=1), "Gamma needs beta"),
        (lambda: Prior("Gamma", shape=1, beta=1), "unknown argument 'shape'"),
        (lambda: Prior("Gamma", alpha="1", beta=1), "must be a finite number"),
        (lambda: Prior("Uniform", lower=2, upper=1), "lower must be below upper"),
        (lambda: Prior("Beta", mu=0.5, sigma=0.9), "must be above 0"),
        (lambda: Prior.between(1, 2, 90), "for 90% write 0.9"),
    ],
)
def test_a_malformed_prior_is_refused(make, message):
    with pytest.raises(sslt.PriorError, match=message):
        make()
