"""Copulas and common shocks, against their formulas."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayes_sslt as sslt
from bayes_sslt import Dependence, Model
from tests import oracle

SOLAR = sslt.datasets.solar_lighting()
SCALES, SHAPES = np.array([[6.0, 9], [2, 5]]), np.array([0.8, 2.5])
VALUES = {"scale": SCALES, "shape": SHAPES}
PLAN = sslt.Plan([3], units=4000, censoring=sslt.TypeI(6))
COPULAS = {
    "gumbel": lambda u, v: np.exp(-np.hypot(np.log(u), np.log(v))),
    "clayton": lambda u, v: (u**-2 + v**-2 - 1) ** -0.5,
}


def marginals(time):
    return np.exp(-((min(time, 3) / SCALES[0] + max(time - 3, 0) / SCALES[1]) ** SHAPES))


def sub_density(kind, cause, time):
    """Return a cause's sub-density at a tau of 0.5, by a finite difference of the joint survival in its time."""
    ends = [np.where(np.arange(2) == cause, marginals(time * (1 + side * 1e-5)), marginals(time)) for side in (-1, 1)]
    return (COPULAS[kind](*ends[0]) - COPULAS[kind](*ends[1])) / (2e-5 * time)


def chance(kind, cause, start, end):
    return integrate.quad(lambda t: sub_density(kind, cause, t), start, end, points=[min(3, end)], epsrel=1e-6)[0]


@pytest.mark.parametrize(
    ("dependence", "log_likelihood", "unit", "alone"),
    [
        (Dependence("gumbel", 0), -71.873619, 1.3159, 4.8592),
        (Dependence("clayton", 0), -71.873619, 1.3159, 4.8592),
        (Dependence("clayton", 0.5), -72.064662, 1.2417, 3.8507),
        (Dependence("gumbel", 0.5), -71.723206, 1.1579, 2.2288),
        (Dependence("gumbel", 0.75), -72.528927, 0.9580, 1.2572),
    ],
    ids=repr,
)
def test_the_solar_fits_are_those_recomputed_with_scipy(dependence, log_likelihood, unit, alone):
    mle = sslt.fit_mle(Model(dependence=dependence), SOLAR)
    lives = [mle.quantile(0.1, cause=cause, method="wald").estimate[0] for cause in (None, 1)]
    assert mle.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)
    assert lives == pytest.approx([unit, alone], abs=1e-4)


@pytest.mark.parametrize("kind", COPULAS)
def test_every_kind_of_row_and_every_life_quantity_follow_the_copula(kind):
    rows = {"time": [1, 4, 5, 5, 5.5, 6], "cause": [1, 2, "?", 2, "?", "S"], "last_ok": [None, None, None, 2, 4, None]}
    fit = oracle.known(Model(dependence=Dependence(kind, 0.5)), VALUES, oracle.read(sslt.Plan([3]), **rows))

    def survival(time):
        return COPULAS[kind](*marginals(time))

    terms = [sub_density(kind, 0, 1), sub_density(kind, 1, 4), sub_density(kind, 0, 5) + sub_density(kind, 1, 5)]
    terms += [chance(kind, 1, 2, 5), survival(4) - survival(5.5), survival(6)]
    assert fit.log_likelihood == pytest.approx(np.log(terms).sum(), abs=1e-5)
    assert fit.quantile(0.7, profile=True).estimate[0] == pytest.approx(
        optimize.brentq(lambda t: survival(t) - 0.3, 1, 9)
    )
    assert fit.reliability(4, profile=True, cause=2).estimate[0] == pytest.approx(marginals(4)[1])
    incidence = [chance(kind, cause, 0, 5) for cause in (0, 1)]
    np.testing.assert_allclose(fit.cumulative_incidence(5, profile=True).estimate, incidence, rtol=1e-4)
    np.testing.assert_allclose(sslt.forecast(fit, 1, 5, profile=True).expected[1:], incidence, rtol=1e-3)
    mean = integrate.quad(lambda t: COPULAS[kind](*np.exp(-((t / SCALES[0]) ** SHAPES))), 0, 60)[0]
    assert fit.mean_life(step=1).estimate[0] == pytest.approx(mean, rel=1e-5)
    cumulative = integrate.quad(lambda t: sub_density(kind, 1, t) / survival(t), 0, 6, points=[3])[0]
    assert sslt.cox_snell_residuals(fit, cause=2).residual.iloc[-1] == pytest.approx(cumulative, rel=2e-3)


@pytest.mark.parametrize("kind", COPULAS)
def test_simulated_failures_fall_in_each_step_and_cause_as_the_copula_says(kind):
    data = sslt.simulate(Model(dependence=Dependence(kind, 0.5)), VALUES, PLAN.replace(units=20_000), seed=1)
    chances = [chance(kind, cause, *step) for step in ((0, 3), (3, 6)) for cause in (0, 1)]
    seen = [*data.summary()[["cause 1", "cause 2"]].to_numpy().ravel(), data.units - data.failures]
    assert stats.chisquare(seen, data.units * np.append(chances, 1 - sum(chances))).pvalue > 0.01


def test_a_part_s_marginal_life_counts_the_shocks_that_strike_both():
    data = oracle.read(time=[1, 2, 3, 4, 5, 6, 7, 12], cause=["a", "a", "a", "b", "a+b", "a+b", "b", "a"])
    mle = sslt.fit_mle(Model("exponential", dependence=Dependence("marshall_olkin")), data)
    np.testing.assert_allclose(mle.mean_life(cause=["a", "b", "a+b"]).estimate, 40 / np.array([6, 4, 2]))
    np.testing.assert_allclose(mle.cause_probability().estimate, np.array([4, 2, 2]) / 8)
    assert mle.mean_life().estimate[0] == pytest.approx(5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Dependence("gumbel"), "needs an assumed tau"),
        (lambda: Dependence("clayton", -0.2), "from 0 to 0.95"),
        (lambda: Model("geometric", dependence=Dependence("gumbel", 0.3)), "needs a continuous family"),
        (lambda: sslt.fit_mle(Model(dependence="marshall_olkin"), SOLAR), 'labelled such as "1\\+2"'),
        (
            lambda: sslt.fit_mle(Model("exponential", dependence=Dependence("gumbel", 0.3)), SOLAR).summary(
                method="exact"
            ),
            "no exact|not",
        ),
    ],
)
def test_what_a_dependence_cannot_do_is_refused(make, message):
    with pytest.raises(sslt.SSLTError, match=message):
        make()


def test_a_prior_on_a_part_s_life_is_not_put_on_one_of_its_shocks():
    data = oracle.read(sslt.Plan(stress=[1], use_stress=1), time=[1, 2, 3], cause=["a", "b", "a+b"])
    with pytest.raises(sslt.PriorError, match="rests on several shocks"):
        sslt.fit_bayes(Model(dependence="marshall_olkin"), data, priors={"B10": {"a": sslt.Prior.between(1, 2)}})
