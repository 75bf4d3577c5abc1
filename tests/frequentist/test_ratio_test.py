"""Likelihood-ratio tests: their statistics, their p-values, and the check that the models are nested."""

import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from tests.oracle import read

EXPONENTIAL = sslt.Model("exponential")
TAMPERED = sslt.Model("weibull", relation="tampered", shared=["shape", "acceleration"])
SOLAR = sslt.datasets.solar_lighting()


@pytest.mark.parametrize(
    ("failures", "change_time", "statistics"),
    [
        (65, 0.5, (31.201, 19.066)),
        (65, 0.65, (39.592, 7.319)),
        (70, 0.5, (34.449, 20.761)),
        (70, 0.65, (41.926, 8.909)),
    ],
)
def test_the_statistics_for_hoels_mice_as_recomputed_in_scipy(failures, change_time, statistics):
    fit = sslt.fit_mle(TAMPERED, sslt.datasets.hoel_mice(failures, change_time))
    for hypothesis, statistic in zip(("equal_shapes", "no_acceleration"), statistics, strict=True):
        test = sslt.likelihood_ratio_test(fit, hypothesis)
        assert test.statistic == pytest.approx(statistic, abs=1e-3)
        assert test.p_value == pytest.approx(stats.chi2.sf(statistic, 1), rel=1e-3)


def test_known_acceleration_ratios_have_their_closed_form():
    means, failures = np.array([[8.29943, 11.61920], [3.85700, 3.21417]]), np.array([[7, 5], [5, 6]])
    ratios = np.array([[1, 1], [2, 3]])
    pooled = (means * failures * ratios).sum(axis=0) / failures.sum(axis=0)
    test = sslt.likelihood_ratio_test(sslt.fit_mle(EXPONENTIAL, sslt.datasets.han_type1()), {"acceleration": [2, 3]})
    assert test.statistic == pytest.approx(2 * (failures * np.log(pooled / ratios / means)).sum(), abs=1e-5)
    assert test.degrees_of_freedom == 2


@pytest.mark.parametrize("family", ["weibull", "gamma", "generalized_exponential"])
def test_a_unit_shape_is_the_exponential_model_in_either_order(family):
    large, small = sslt.fit_mle(sslt.Model(family), SOLAR), sslt.fit_mle(EXPONENTIAL, SOLAR)
    for pair in ((large, "unit_shape"), (large, EXPONENTIAL), (small, large)):
        test = sslt.likelihood_ratio_test(*pair)
        assert test.statistic == pytest.approx(2 * (large.log_likelihood - small.log_likelihood))
        assert test.degrees_of_freedom == 2


@pytest.mark.parametrize(
    ("model", "other", "message"),
    [
        (sslt.Model("lognormal"), EXPONENTIAL, "not a special case"),
        (sslt.Model("weibull"), sslt.Model("gamma", shared=["shape"]), "not a special case"),
        (sslt.Model("weibull"), sslt.Model("weibull", "arrhenius"), "not a special case"),
        (sslt.Model("weibull"), sslt.Model(history="failure_rate", shared=["shape"]), "not a special case"),
        (sslt.Model("weibull", fixed={"shape": [2, None]}), EXPONENTIAL, "not a special case"),
        (EXPONENTIAL, "equal_shapes", "needs a family with a shape"),
        (EXPONENTIAL, "same", "unknown hypothesis"),
        (sslt.Model(fixed={"shape": 2}), "unit_shape", "already fixes shape"),
        (EXPONENTIAL, sslt.fit_mle(sslt.Model(), sslt.datasets.han_type1()), "different data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_pair_that_is_not_nested_is_refused(model, other, message):
    with pytest.raises(sslt.ArgumentError, match=message):
        sslt.likelihood_ratio_test(sslt.fit_mle(model, SOLAR), other)


def test_a_null_on_the_boundary_gives_a_warning_and_half_the_chi_squared_p_value():
    # Each step holds 150 failures; the mean life falls from 1 to 0.85.
    early = np.linspace(0.001, 0.599, 150)
    data = read(sslt.Plan([0.7]), time=np.append(early, 0.7 + np.linspace(0.01, 1.69, 150)))
    fit = sslt.fit_mle(sslt.Model("exponential", "ordered"), data)
    with pytest.warns(sslt.BoundaryWarning, match="give replicates"):
        sslt.likelihood_ratio_test(fit, "no_acceleration")
    test = sslt.likelihood_ratio_test(fit, "no_acceleration", replicates=2000, seed=1)
    half = test.p_value / 2
    assert test.bootstrap_p_value == pytest.approx(half, abs=4 * np.sqrt(half * (1 - half) / 2000))


def test_one_exponential_lies_on_the_boundary_of_the_mixture():
    fit = sslt.fit_mle(sslt.Model("exponential_mixture"), read(time=[0.1, 0.2, 0.3, 0.4, 5, 9, 20]))
    with pytest.warns(sslt.BoundaryWarning, match="chi-squared p-value is wrong"):
        sslt.likelihood_ratio_test(fit, EXPONENTIAL)


def test_the_bootstrap_p_value_is_the_exact_one_where_the_statistic_is_a_pivot():
    fit = sslt.fit_mle(EXPONENTIAL, read(time=[2, 4]))
    test = sslt.likelihood_ratio_test(fit, {"scale": 1}, replicates=20_000, seed=1)
    ratios = stats.gamma.ppf((np.arange(100_000) + 0.5) / 100_000, 2, scale=0.5)
    exact = np.mean(ratios - np.log(ratios) >= 3 - np.log(3))
    assert test.bootstrap_p_value == pytest.approx(exact, abs=4 * np.sqrt(exact / 20_000))
    assert abs(test.p_value - exact) > 4 * np.sqrt(exact / 20_000)
