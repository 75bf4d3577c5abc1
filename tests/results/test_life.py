"""The life quantities of a fit, against SciPy, closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayes_sslt as sslt
from tests import oracle
from tests.oracle import HISTORIES, SHAPES, known, read

SCALES = np.array([[6.0, 9], [3, 2]])
PLAN = sslt.Plan([3], stress=[1, 2], censoring=sslt.TypeI(6))
DATA = read(PLAN, time=[1, 4], cause=[1, 2])


def assert_estimates(table, expected):
    np.testing.assert_allclose(table.estimate, np.ravel(expected), rtol=1e-7)


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("family", SHAPES)
def test_life_along_the_test_agrees_with_scipy(family, history):
    fit = known(sslt.Model(family, history=history), {"scale": SCALES, **SHAPES[family]}, DATA)
    causes = [oracle.Cause(family, scales, SHAPES[family], (3,), history) for scales in SCALES.T]
    times = np.array([1.0, 3, 5])
    survival = oracle.survival(causes, times)
    hazards = np.transpose([oracle.sub_density(causes, [j], times) / survival for j in (0, 1)])
    assert_estimates(fit.reliability(times, profile=True), survival)
    assert_estimates(fit.reliability(times, profile=True, cause=2), causes[1].at(times)[0])
    assert_estimates(fit.quantile(1 - survival, profile=True), times)
    assert_estimates(fit.hazard(times, profile=True), hazards.sum(axis=1))
    assert_estimates(fit.hazard(times, profile=True, cause=[1, 2]), hazards)
    assert_estimates(fit.hazard_proportion(times, profile=True), hazards / hazards.sum(axis=1, keepdims=True))
    by_step = -np.diff(oracle.survival(causes, [0, 3, 6]))
    late = oracle.chance(causes, [0], 3, 6)
    early = integrate.fixed_quad(lambda u: 15 * u**4 * oracle.sub_density(causes, [0], 3 * u**5), 0, 1, n=200)[0]
    assert_estimates(fit.cumulative_incidence(6, profile=True), [early + late, by_step.sum() - early - late])
    assert_estimates(fit.relative_risk(cause=1), [early, late] / by_step)


@pytest.mark.parametrize(
    ("family", "shapes", "mean"),
    [
        ("exponential", {}, 1),
        ("weibull", {"shape": 0.2}, 120),
        ("weibull", {"shape": 30}, special.gamma(1 + 1 / 30)),
        ("generalized_exponential", {"shape": 3}, 1 + 1 / 2 + 1 / 3),
        ("lognormal", {"shape": 3}, np.exp(4.5)),
        ("loglogistic", {"shape": 3}, stats.fisk.mean(3)),
        ("loglogistic", {"shape": 1.01}, np.pi / 1.01 / np.sin(np.pi / 1.01)),
        ("gamma", {"shape": 0.3}, 0.3),
        ("exponential_mixture", {"weight": 0.3, "ratio": 4}, 3.1),
        ("exponential_mixture", {"weight": 0.9, "ratio": 1000}, 100.9),
        ("geometric", {}, 1),
    ],
)
def test_the_mean_life_of_a_cause_has_its_closed_form(family, shapes, mean):
    fit = known(sslt.Model(family), {"scale": SCALES, **shapes}, DATA)
    np.testing.assert_allclose(fit.mean_life(step=[1, 2], cause=[1, 2]).estimate, mean * SCALES.ravel(), rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "shapes"),
    [
        *SHAPES.items(),
        ("weibull", {"shape": [0.5, 12]}),
        ("lognormal", {"shape": [3, 0.03]}),
        ("loglogistic", {"shape": 0.8}),
        ("exponential_mixture", {"weight": 0.7, "ratio": 200}),
    ],
)
def test_the_mean_life_of_a_unit_and_its_causes_agree_with_quadrature(family, shapes):
    fit = known(sslt.Model(family), {"scale": SCALES, **shapes}, DATA)
    shapes_by_cause = [{name: np.broadcast_to(value, 2)[j] for name, value in shapes.items()} for j in (0, 1)]
    causes = [oracle.Cause(family, [SCALES[0, j]], shapes_by_cause[j]) for j in (0, 1)]
    time = np.exp(np.arange(-50, 40, 0.005))
    mean, first = (0.005 * time @ f for f in (oracle.survival(causes, time), oracle.sub_density(causes, [0], time)))
    np.testing.assert_allclose(fit.mean_life(step=1).estimate, mean, rtol=1e-5)
    np.testing.assert_allclose(fit.cause_probability(step=1).estimate, [first, 1 - first], rtol=1e-5)


def test_a_heavy_tail_has_no_mean():
    fit = known(sslt.Model("loglogistic"), {"scale": SCALES, "shape": 0.9}, DATA)
    assert fit.mean_life(step=1, cause=1).iloc[0][["estimate", "lower", "upper"]].tolist() == [np.inf] * 3


def test_geometric_life_agrees_with_scipy():
    fit, law = known(sslt.Model("geometric"), {"scale": SCALES}, DATA), stats.geom(1 - 5 / 6 * 8 / 9)
    assert_estimates(fit.quantile([0.1, 0.5, 0.9], step=1), law.ppf([0.1, 0.5, 0.9]))
    assert_estimates(fit.reliability([0, 2, 2.5], step=1), law.sf([0, 2, 2]))
    assert_estimates(fit.hazard(3, step=1), law.pmf(1))
    assert_estimates(fit.mean_life(step=1), law.mean())


def test_a_stress_law_predicts_life_at_any_stress_and_under_any_profile():
    fit = known(sslt.Model("exponential", "inverse_power"), {"intercept": np.log(8), "slope": -2}, DATA)
    assert_estimates(fit.mean_life(stress=[0.5, 4], cause=1), [32, 0.5])
    assert_estimates(fit.reliability(5, profile=sslt.Plan([4], stress=[0.5, 4]), cause=1), np.exp(-4 / 32 - 2))


def test_an_acceleration_factor_takes_probability_or_p():
    # The causes' shapes differ, so the factor depends on the quantile.
    fit = known(sslt.Model("weibull"), {"scale": SCALES, "shape": [1, 2]}, DATA)

    def factor(probability):  # each life t solves t/a + (t/b)² = −log(1 − probability)
        use, test = (np.roots([b**-2, 1 / a, np.log1p(-probability)]).max() for a, b in SCALES)
        return use / test

    assert_estimates(fit.acceleration_factor(step=2), factor(0.1))
    assert_estimates(fit.acceleration_factor(step=2, p=0.5), factor(0.5))
    table = fit.acceleration_factor(step=2, probability=[0.5, 0.9])
    assert_estimates(table, [factor(0.5), factor(0.9)])
    assert table.probability.tolist() == [0.5, 0.9]


@pytest.mark.parametrize("method", ["profile", "wald", "log_wald"])
def test_a_quantity_known_for_certain_has_an_interval_of_zero_width(method):
    fit = sslt.fit_mle(sslt.Model("weibull"), read(time=[1, 2, 4, 7]))
    for table, value in (
        (fit.reliability(0, method=method), 1),
        (fit.cumulative_incidence(0, method=method), 0),
        (fit.cause_probability(method=method), 1),
        (fit.relative_risk(method=method), 1),
    ):
        assert table.iloc[0, -4:].tolist() == [value, 0, value, value]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.quantile(0.1, stress=0.5), "0.5 was not tested"),
        (lambda fit: fit.quantile(0.1), "say at which stress or step"),
        (lambda fit: fit.quantile(10, step=1), "for 10% write 0.1"),
        (lambda fit: fit.quantile(0.1, step=3), "there is no step 3"),
        (lambda fit: fit.quantile(0.1, step=1, stress=1), "not several"),
        (lambda fit: fit.quantile(0.1, stress=[[1, 2]]), "one stress"),
        (lambda fit: fit.quantile([], step=1), "probability is an empty list"),
        (lambda fit: fit.quantile(0.1, stress=[]), "stress is an empty list"),
        (lambda fit: fit.reliability(-1, step=1), "time must be above 0"),
        (lambda fit: fit.reliability(np.ones((2, 2)), step=1), "time must be a finite number"),
        (lambda fit: fit.reliability(1, step=1, cause=3), "unknown cause '3'"),
        (lambda fit: fit.reliability(1, profile="a"), "profile=True"),
        (lambda fit: fit.acceleration_factor(step=2, probability=0.5, p=0.2), "give only probability"),
        (lambda fit: fit.acceleration_factor(step=2, probability=0.5, p=0.1), "give only probability"),
        (lambda fit: fit.summary(method="bca"), "unknown method for a maximum-likelihood fit"),
        (lambda fit: fit.summary(side="left"), "unknown side"),
        (lambda fit: fit.summary("shape"), "unknown parameter 'shape'"),
        (lambda fit: sslt.compare([fit]), "as separate arguments"),
    ],
)
def test_a_bad_question_is_refused(ask, message):
    with pytest.raises(sslt.ArgumentError, match=message):
        ask(known(sslt.Model("exponential"), {"scale": SCALES}, DATA))
