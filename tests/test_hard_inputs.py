"""Kinds of input that users have seen break other survival packages. The reader's are beside its own tests."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from tests.oracle import maximum, read

SOLAR = sslt.datasets.solar_lighting()
NUMBERS = ["estimate", "sd", "lower", "upper"]


@pytest.mark.parametrize("factor", [1e-6, 3600, 1e20])
@pytest.mark.parametrize("family", ["weibull", "generalized_exponential", "lognormal", "gamma"])
def test_another_time_unit_rescales_the_fit(family, factor):
    frame, model = SOLAR.to_frame(), sslt.Model(family, "arrhenius")
    plan = SOLAR.plan.replace(change_times=[5 * factor], censoring=sslt.TypeI(6 * factor))
    fits = [sslt.fit_mle(model, data) for data in (SOLAR, sslt.read_data(frame.assign(time=frame.time * factor), plan))]
    for ask, unit in (
        (lambda fit: fit.quantile(0.1), factor),
        (lambda fit: fit.mean_life(method="log_wald"), factor),
        (lambda fit: fit.relative_risk(method="log_wald"), 1),
    ):
        np.testing.assert_allclose(ask(fits[1])[NUMBERS] / unit, ask(fits[0])[NUMBERS], rtol=1e-5)


@pytest.mark.parametrize("relation", ["loglinear", "inverse_power"])
@pytest.mark.parametrize("unit", [20_000, 0.003])
def test_another_stress_unit_gives_the_same_predictions(relation, unit):
    def b10(unit):
        data = sslt.read_data(SOLAR.to_frame(), sslt.Plan([5], [unit, 1.1 * unit]))
        return sslt.fit_mle(sslt.Model("weibull", relation), data).quantile(0.1, stress=0.98 * unit)[NUMBERS]

    np.testing.assert_allclose(b10(unit), b10(1.0), rtol=1e-5)


@pytest.mark.parametrize("celsius", [[0, 25, 50], [-40, 25, 85]])
def test_arrhenius_asks_for_the_unit_and_then_converts_it(celsius):
    def fit(stress, unit):
        data = sslt.read_data(SOLAR.to_frame(), sslt.Plan([3, 5], stress, unit))
        return sslt.fit_mle(sslt.Model("weibull", "arrhenius"), data).summary(method="wald")[NUMBERS]

    with pytest.raises(sslt.ModelError, match="set stress_unit to K, C or F"):
        fit(celsius, None)
    in_kelvin = fit(np.add(celsius, 273.15), "K")
    np.testing.assert_allclose(fit(celsius, "C"), in_kelvin)
    np.testing.assert_allclose(fit(np.multiply(celsius, 1.8) + 32, "°F"), in_kelvin)


def test_five_failures_among_a_hundred_survivors_have_a_finite_fit():
    fit = sslt.fit_mle(sslt.Model("weibull"), read(sslt.Plan(units=105, censoring=sslt.TypeI(6)), time=[1, 2, 3, 4, 5]))
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData([1, 2, 3, 4, 5], right=[6] * 100), floc=0)
    np.testing.assert_allclose(fit.summary().estimate, [scale, shape], rtol=1e-4)
    assert np.isfinite(fit.summary()[NUMBERS]).all(axis=None)


def test_a_lone_failure_at_the_largest_time_has_no_weibull_maximum():
    with pytest.raises(sslt.NoEstimateError, match=r"(?s)does not exist.*shape runs to infinity.*Bayes"):
        sslt.fit_mle(sslt.Model("weibull"), read(time=[1, 2, 3, 4, 5], status=[0, 0, 0, 0, 1]))


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_an_empty_cell_is_named_and_the_cures_offered_work(family):
    data = read(sslt.Plan([3], [1, 2]), time=[1, 2, 2.5, 3.5, 4, 5, 6], cause=list("aaabbab"))
    with pytest.raises(sslt.NoEstimateError, match=r"(?s)cause b in step 1.*stress relation.*share.*Bayes") as refusal:
        sslt.fit_mle(sslt.Model(family), data)
    assert 'relation="loglinear", shared=["slope"]' in str(refusal.value)
    assert 'shared=["acceleration"]' in str(refusal.value)
    sslt.fit_mle(sslt.Model(family, relation="loglinear", shared=["slope"]), data)
    sslt.fit_mle(sslt.Model(family, shared=["acceleration"]), data)


def test_no_failure_at_all_points_to_bayes():
    with pytest.raises(sslt.NoEstimateError, match=r"(?s)no unit failed.*fit by Bayes"):
        sslt.fit_mle(sslt.Model("weibull"), read(time=[6], status=[0], count=[20]))


@pytest.mark.parametrize(("family", "law"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)])
def test_intervals_a_decade_wide_reach_the_true_maximum(family, law):
    edges = np.array([1, 10, 100, 1000])
    fit = sslt.fit_mle(sslt.Model(family), read(time=edges[1:], last_ok=edges[:-1]))
    peak, x = maximum(lambda x: np.log(np.diff(law.cdf(edges, np.exp(x[1]), scale=np.exp(x[0])))).sum(), [4, 0])
    assert fit.log_likelihood == pytest.approx(peak, abs=1e-9)
    np.testing.assert_allclose(fit.summary().estimate, np.exp(x), rtol=1e-5)


def test_ties_count_in_the_step_that_ends_at_them():
    plan = sslt.Plan([3], units=12, censoring=sslt.TypeI(6))
    data = read(plan, time=[3, 3, 3, 3, 6, 6, 6], cause=list("aaababb"))
    estimates = sslt.fit_mle(sslt.Model("exponential"), data).summary().estimate
    np.testing.assert_allclose(estimates, [36 / 3, 36 / 1, 24 / 1, 24 / 2])


@pytest.mark.parametrize("early", [[2], [1, 2], [1, 2, 2.5]])
@pytest.mark.parametrize("family", ["exponential", "weibull", "generalized_exponential", "lognormal", "gamma"])
def test_a_step_with_few_failures_has_a_positive_default_interval(family, early):
    data = read(sslt.Plan([3], units=12, censoring=sslt.TypeI(6)), time=[*early, 3.2, 3.5, 4, 4.4, 5.5])
    table = sslt.fit_mle(sslt.Model(family), data).summary()
    assert ((table.lower > 0) & (table.lower < table.estimate) & (table.estimate < table.upper)).all()


@pytest.mark.slow
def test_spawned_workers_need_no_guard_in_the_script(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import multiprocessing\n"
        "import bayes_sslt as sslt\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "fit = sslt.fit_mle(sslt.Model('exponential'), sslt.datasets.han_type1())\n"
        "one, two = (sslt.bootstrap(fit, 1100, seed=1, workers=n).summary() for n in (1, 2))\n"
        "print(one.equals(two))\n"
    )
    ran = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120, check=True)
    assert ran.stdout == "True\n"
