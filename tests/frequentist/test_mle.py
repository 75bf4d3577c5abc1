"""Maximum-likelihood estimates against the papers and SciPy, and the messages when there is none."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from tests import oracle
from tests.oracle import assert_recovers, read

TAMPERED = sslt.Model("weibull", relation="tampered", shared=["shape", "acceleration"])


@pytest.mark.parametrize(
    ("data", "estimates", "errors", "log_likelihood"),
    [
        (
            sslt.datasets.solar_lighting,
            [0.00844, 0.20023, 0.93247, 0.72735, 0.71971, 1.95870],
            [0.01372, 0.07810, 0.51509, 0.31487, 0.30942, 0.74350],
            -71.622646,
        ),
        (
            sslt.datasets.han_type1,
            [0.08476, 0.16679, 0.22901, 0.37254, 0.80181, 1.54843],
            [0.06466, 0.12464, 0.11985, 0.15416, 0.29308, 0.79736],
            -63.296753,
        ),
    ],
)
def test_han_and_kundus_fits_as_recomputed_in_scipy(data, estimates, errors, log_likelihood):
    fit = sslt.fit_mle(sslt.Model("generalized_exponential"), data())
    table = fit.summary(["rate", "shape"], method="wald")
    np.testing.assert_allclose(table.estimate, estimates, atol=1e-5)
    np.testing.assert_allclose(table.sd, errors, atol=2e-5)
    np.testing.assert_allclose(table.lower, np.maximum(estimates - 1.959964 * np.array(errors), 0), atol=1e-4)
    np.testing.assert_allclose(np.diag(fit.covariance(["rate", "shape"])) ** 0.5, errors, atol=2e-5)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)


def test_prajapats_weibull_fit_of_the_solar_data():
    fit = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    np.testing.assert_allclose(fit.summary().estimate, [90.59, 7.6982, 0.81328, 2.2553, 0.76924, 1.53199], rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(-71.873619, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "data", "estimates"),
    [
        ("exponential", sslt.datasets.han_type1, [8.29943, 11.61920, 3.85700, 3.21417]),
        ("exponential", sslt.datasets.han_type2, [7.50971, 10.51360, 4.12875, 4.12875]),
        ("geometric", sslt.datasets.geometric_shocks, [10.25, 4]),
    ],
)
def test_the_estimates_of_han_and_of_arefi_and_razmkhah(family, data, estimates):
    np.testing.assert_allclose(sslt.fit_mle(sslt.Model(family), data()).summary().estimate, estimates, atol=1e-5)


SULTANA = {  # Tables 5 and 6: the estimates, lower and upper limits of θ1, θ2, α and β
    (65, 0.50, -39.38352): "0.64491 0.80058 1.74985 0.29631  0.34949 0.44323 1.27988 0.16410"
    "  1.19005 1.44604 2.39241 0.53504",
    (65, 0.65, -45.25716): "1.57772 1.95855 2.45196 0.25268  0.97384 1.24258 1.94237 0.10984"
    "  2.55607 3.08706 3.09524 0.58127",
    (70, 0.50, -35.31238): "0.69421 0.77835 1.78753 0.29389  0.38044 0.43108 1.31833 0.16497"
    "  1.26676 1.40540 2.42371 0.52356",
    (70, 0.65, -41.23856): "1.66785 1.87001 2.45292 0.33457  1.04244 1.18479 1.94337 0.17671"
    "  2.66847 2.95155 3.09609 0.63348",
}


@pytest.mark.parametrize("case", SULTANA, ids=str)
def test_the_tampered_fits_and_log_wald_intervals_of_sultana_et_al(case):
    fit = sslt.fit_mle(TAMPERED, sslt.datasets.hoel_mice(*case[:2]))
    table = fit.summary(["hazard_coefficient", "shape", "tampering"], method="log_wald")
    table = table.iloc[[*np.argsort(table.estimate[:2]), 2, 3]]
    published = np.array(SULTANA[case].split(), float).reshape(3, 4)
    np.testing.assert_allclose(table[["estimate", "lower", "upper"]].T, published, atol=1e-4)
    assert fit.log_likelihood == pytest.approx(case[2], abs=1e-5)


@pytest.mark.parametrize("family", ["lognormal", "loglogistic", "gamma"])
@pytest.mark.parametrize("history", oracle.HISTORIES)
def test_the_maximum_is_the_one_that_scipy_finds(family, history):
    model, plan = sslt.Model(family, history=history), sslt.Plan([3], units=300, censoring=sslt.TypeI(6))
    data = sslt.simulate(model, {"scale": [[6, 9], [4, 5]], **oracle.SHAPES[family]}, plan, seed=1)
    frame = data.to_frame()
    time, count, first = frame.time.to_numpy(), frame["count"].to_numpy(), (frame.cause == "1").to_numpy()

    def of_cause_1(x):
        survival, density = oracle.Cause(family, np.exp(x[:2]), {"shape": np.exp(x[2])}, (3,), history).at(time)
        return count @ np.log(np.where(first, density, survival))

    table = sslt.fit_mle(model, data).summary(method="wald")
    np.testing.assert_allclose(table.estimate[::2], np.exp(oracle.maximum(of_cause_1, [2, 1, 0])[1]), rtol=1e-4)


def test_the_ordered_relation_pools_steps_that_break_the_order():
    data = read(sslt.Plan([3]), time=[1, 2, 2.5, 9, 20])
    with pytest.warns(sslt.BoundaryWarning, match="cause 1 in step 2"):
        fit = sslt.fit_mle(sslt.Model("exponential", "ordered"), data)
    np.testing.assert_allclose(fit.summary().estimate, 34.5 / 5)


def test_the_informations_follow_arefi_and_razmkhahs_formulas():
    n, w, mean = 20, 5, np.array([10.25, 4])
    survival = (1 - 1 / mean) ** w
    counts = np.array([(a, b, n - a - b) for a in range(1, n) for b in range(1, n - a + 1)])
    chances = stats.multinomial.pmf(counts, n, -np.diff([1, *survival.cumprod(), 0]))
    *failures, survivors = chances @ counts / chances.sum()
    mean_time_in_step = mean - w * (mean - 1) ** w / (mean**w - (mean - 1) ** w)
    shocks_survived = np.array(
        [(mean_time_in_step[0] - w - 1) * failures[0] + n * w, (mean_time_in_step[1] - 1) * failures[1] + w * survivors]
    )
    approaches = {
        "observed": np.array([8, 9]) / (mean * (mean - 1)),
        "conditional": (2 * mean - 1) / (mean * (mean - 1)) ** 2 * shocks_survived - failures / mean**2,
        "expected": n * -np.diff([1, *survival.cumprod()]) / (mean * (mean - 1)),
    }
    for name, information in approaches.items():
        fit = sslt.fit_mle(sslt.Model("geometric"), sslt.datasets.geometric_shocks(), information=name)
        np.testing.assert_allclose(fit.summary(method="wald").sd, information**-0.5, rtol=1e-6)


def test_the_conditional_information_is_for_the_geometric_model_only():
    with pytest.raises(sslt.ArgumentError, match='use information="expected"'):
        sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1(), information="conditional")


def test_parameters_are_recovered_from_inspected_and_masked_failures():
    values = {"scale": [[6, 9], [3, 2]], "shape": [0.8, 2]}
    plan = sslt.Plan([3], units=20_000, censoring=sslt.TypeI(6), inspections=[1, 2, 3.5, 5], masking={"?": 0.3})
    assert_recovers(sslt.fit_mle(sslt.Model(), sslt.simulate(sslt.Model(), values, plan, seed=1)), values)


@pytest.mark.parametrize("history", oracle.HISTORIES)
def test_parameters_are_recovered_from_several_profiles(history):
    common = {"stress_unit": "C", "units": 3000, "censoring": sslt.TypeI(900)}
    plans = {"steps": sslt.Plan([300, 600], [60, 90, 120], **common), "hot": sslt.Plan([], [100], **common)}
    model = sslt.Model("lognormal", "arrhenius", history)
    values = {"intercept": [-9, -15], "slope": [0.5, 0.7], "shape": [0.9, 0.5]}
    assert_recovers(sslt.fit_mle(model, sslt.simulate(model, values, plans, seed=1)), values)


def test_parameters_are_recovered_under_two_stresses():
    plan = sslt.Plan([300, 600], [(60, 5), (60, 9), (100, 9)], ("C", "V"), units=10_000, censoring=sslt.TypeI(700))
    model = sslt.Model("weibull", ("arrhenius", "inverse_power"))
    values = {"intercept": -7, "slope": 0.5, "slope_2": -2, "shape": 1.5}
    fit = sslt.fit_mle(model, sslt.simulate(model, values, plan, seed=1))
    assert_recovers(fit, values)
    life = fit.quantile(1 - np.exp(-1), stress=(25, 3), method="wald").iloc[0]
    assert abs(life.estimate - np.exp(-7 + 0.5 * 11604.518 / 298.15) / 9) < 4 * life.sd


@pytest.mark.parametrize(("fixed", "ratio"), [({}, [12, 8]), ({"weight": 0.4}, [12, 0.1])])
def test_the_mixture_recovers_well_separated_components(fixed, ratio):
    model = sslt.Model("exponential_mixture", "tampered", shared=["acceleration"], fixed=fixed)
    values = {"scale": [1, 2], "acceleration": 2, "ratio": ratio, "weight": [0.4, 0.4]}
    data = sslt.simulate(model, values, sslt.Plan([1], units=8000), seed=1)
    assert_recovers(sslt.fit_mle(model, data), {view: values[view] for view in values if view not in fixed})


@pytest.mark.parametrize("fixed", [{}, {"weight": 0.4}])
def test_the_mixture_warns_when_its_components_merge(fixed):
    times = np.arange(1.0, 11)  # less spread than any mixture of exponentials
    with pytest.warns(sslt.BoundaryWarning, match="components merge"):
        fit = sslt.fit_mle(sslt.Model("exponential_mixture", fixed=fixed), read(time=times))
    assert fit.log_likelihood == pytest.approx(stats.expon.logpdf(times, scale=5.5).sum())


@pytest.mark.parametrize(
    ("model", "plan", "rows", "message"),
    [
        (sslt.Model(), None, {"time": [3, 3, 3]}, "the shape runs to infinity"),
        (sslt.Model("lognormal"), None, {"time": [3, 3, 3]}, "the shape runs to 0"),
        (sslt.Model("geometric"), None, {"time": [1, 1, 1]}, "the scale in step 1 runs to 1"),
        (sslt.Model("exponential"), None, {"time": [2, 2], "last_ok": [0, 0]}, "the scale in step 1 runs to 0"),
        (sslt.Model("exponential"), sslt.Plan([9]), {"time": [1, 2]}, "No unit reached step 2"),
        (sslt.Model("exponential", "loglinear"), sslt.Plan([], [5]), {"time": [1, 2]}, "one stress"),
        (
            sslt.Model("exponential", "loglinear"),
            sslt.Plan([1, 2], [1, 2, 3]),
            {"time": [2.5, 3, 4]},
            "slope runs to -infinity.*no failure from cause 1 in step 1",
        ),
        (
            sslt.Model("weibull"),
            None,
            {"time": [1, 2, 3, 4], "cause": ["a", "a", "a", "b"]},
            "the shape of cause b runs to infinity",
        ),
    ],
)
def test_a_missing_maximum_is_explained(model, plan, rows, message):
    with pytest.raises(sslt.NoEstimateError, match=message):
        sslt.fit_mle(model, read(plan, **rows))


def test_maximum_likelihood_never_imports_pymc():
    script = (
        "import sys, bayes_sslt as s; s.fit_mle(s.Model(), s.datasets.solar_lighting()).summary();"
        "assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
