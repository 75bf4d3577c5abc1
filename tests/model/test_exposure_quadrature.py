"""Ramps, cycles and logs, against closed forms and SciPy's quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan, Schedule
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.values import resolve
from tests import oracle

K = 8.617333262e-5
POWER = Model("weibull", "inverse_power")
TWO = {"intercept": [14.0, 9.0], "slope": [-3.0, -1.2], "shape": [2.0, 1.3]}
RAMPS = {
    rate: Plan(schedule=Schedule([0, 60 / rate], [0, 60]), units=150, censoring=sslt.TypeI(55 / rate))
    for rate in (0.2, 2)
}


def fixed_at(model, values, stress, unit=None):
    return oracle.known(model, values, oracle.read(Plan(stress=[stress], stress_unit=unit), time=[1.0], status=[0]))


def exposure(law, intercept, slope, schedule, time, unit=None):
    """Return the exposure as an exponential life's cumulative hazard, from a life quantity and from the likelihood."""
    model, values = Model("exponential", law), {"intercept": intercept, "slope": slope}
    fit = oracle.known(model, values, oracle.read(Plan(schedule=schedule, stress_unit=unit), time=[time], status=[0]))
    return -fit.log_likelihood, -np.log(fit.reliability(time, profile=True, method="wald").estimate[0])


def causes_of(family, values, times, stress, cycles=0):
    return [
        oracle.Varying(family, lambda x, a=a, b=b: a + b * np.log(x), {"shape": shape}, times, stress, cycles)
        for a, b, shape in zip(*values.values(), strict=True)
    ]


def test_the_exposures_of_an_arrhenius_ramp_and_a_sine():
    """The first figure is for a Boltzmann constant of seven digits."""
    np.testing.assert_allclose(
        exposure("arrhenius", -15, 0.7 * K / 8.617333e-5, Schedule([0, 100], [300, 400]), 100, "K"),
        0.0890717280,
        rtol=1e-8,
    )
    times = np.linspace(0, 24, 4001)
    sine = Schedule(times, 60 + 30 * np.sin(2 * np.pi * times / 24), repeat=True)
    np.testing.assert_allclose(exposure("loglinear", 10, -0.05, sine, 24), 0.0360388123, rtol=1e-6)


@pytest.mark.parametrize("power", [0.2, 1, 4.5, 16, 40, 78])
@pytest.mark.parametrize(("first", "last"), [(0, 50), (1e-4, 50), (5, 50), (30, 50), (49, 50), (50, 0), (50, 20)])
def test_a_power_law_ramp_has_its_closed_form(power, first, last):
    for time in (37.0, 100.0):
        rate, peak = (last - first) / 100, max(first, first + (last - first) * time / 100)
        expected = (
            (((first + rate * time) / peak) ** (power + 1) - (first / peak) ** (power + 1))
            * peak
            / (rate * (power + 1) * 100)
        )
        actual = exposure(
            "inverse_power", power * np.log(peak) + np.log(100), -power, Schedule([0, 100], [first, last]), time
        )
        np.testing.assert_allclose(actual, expected, rtol=1e-8)


@pytest.mark.parametrize("law", ["arrhenius", "eyring"])
@pytest.mark.parametrize("energy", [0.3, 2.0, 7.5])
@pytest.mark.parametrize("ends", [(218, 423), (423, 218), (350, 351), (300, 1200)])
def test_a_steep_temperature_ramp_is_good_to_1e_8(law, energy, ends):
    intercept = -energy / (K * max(ends)) + (law == "eyring") * np.log(max(ends))
    cause = oracle.Varying("", lambda t: intercept + energy / (K * t) - (law == "eyring") * np.log(t), {}, [0, 9], ends)
    np.testing.assert_allclose(
        exposure(law, intercept, energy, Schedule([0, 9], ends), 9, "K"), cause.exposure(9), rtol=1e-8
    )


def test_a_million_cycles_are_a_million_times_one():
    cycle = Schedule([0, 1, 1, 3, 4], [0, 40, 30, 30, 0], repeat=True)
    one = 40**3 / 4 + 2 * 30**3 + 30**3 / 4
    actual = exposure("inverse_power", 25, -3, cycle, 4e6 + 0.5)
    np.testing.assert_allclose(actual, (1e6 * one + 20**3 / 8) * np.exp(-25), rtol=1e-9)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
def test_holds_equal_the_same_steps_and_a_split_ramp_the_whole(family):
    model, steps = (
        POWER.replace(family=family),
        Plan([100, 150], [10, 20, 40], units=50, censoring=sslt.TypeI(200), use_stress=5),
    )
    rows = sslt.simulate(model, TWO, steps, seed=1).to_frame()
    holds = Schedule([0, 100, 150], [10, 20, 40], between="hold")
    looped = Schedule([0, 100, 150, 999], [10, 20, 40, 10], between="hold", repeat=True)  # which is not taken for steps
    plans = [steps, *(steps.replace(schedule=schedule) for schedule in (holds, looped))]
    fits = [sslt.fit_mle(model, sslt.read_data(rows, plan)) for plan in plans]
    assert fits[2].data.layout.varies
    np.testing.assert_allclose([fit.log_likelihood for fit in fits], fits[0].log_likelihood, rtol=0, atol=1e-10)
    np.testing.assert_allclose([fit.quantile(0.1).lower[0] for fit in fits], fits[0].quantile(0.1).lower[0], rtol=1e-4)
    whole, split = Schedule([0, 200], [5, 45]), Schedule([0, 70, 200], [5, 19, 45])
    values = [
        oracle.known(model, TWO, sslt.read_data(rows, Plan(schedule=schedule))).log_likelihood
        for schedule in (whole, split)
    ]
    assert values[0] == values[1]


SHAPES = {
    "ramp and hold": ([0, 100, 150, 150, 220], [0, 30, 30, 15, 45], 0),
    "cycle": ([0, 10, 25, 25, 40], [5, 35, 35, 0, 0], 8),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_every_kind_of_row_has_scipys_likelihood_and_exact_derivatives(shape, family):
    times, stress, cycles = SHAPES[shape]
    rows = pd.DataFrame(
        {
            "time": [47.0, 95, 131, 171, 139, 182, 60, 260],
            "last_ok": [*[np.nan] * 4, 85, 121, 0, np.nan],
            "status": [*[1] * 7, 0],
            "cause": ["1", "2", "?", "1", "1", "?", "2", None],
            "count": [1, 2, 1, 1, 3, 1, 1, 4],
        }
    )
    data, model = (
        sslt.read_data(rows, Plan(schedule=Schedule(times, stress, repeat=bool(cycles)))),
        POWER.replace(family=family),
    )
    causes = causes_of(family, TWO, times, stress, cycles)
    exact = sslt.read_data(rows.drop([4, 6]), data.plan.replace(units=None))
    assert oracle.known(model, TWO, exact).log_likelihood == pytest.approx(
        oracle.log_likelihood(causes, exact.to_frame()), abs=1e-7
    )
    assert oracle.known(model, TWO, data).log_likelihood == pytest.approx(
        oracle.log_likelihood(causes, data.to_frame()), abs=3e-4
    )

    parameters, param_vector = resolve(model, TWO, data.layout)
    likelihood, shifts = Likelihood.of(parameters, data.records), 1e-5 * np.eye(len(param_vector))
    value, gradient, hessian = derivatives(likelihood, param_vector[None])
    ahead, behind = (derivatives(likelihood, param_vector + side) for side in (shifts, -shifts))
    assert value[0] == pytest.approx(likelihood(param_vector[None])[0])
    np.testing.assert_allclose(gradient[0], (ahead[0] - behind[0]) / 2e-5, atol=1e-5)
    np.testing.assert_allclose(hessian[0], (ahead[1] - behind[1]) / 2e-5, atol=1e-3)


@pytest.mark.parametrize("between", ["hold", "linear"])
def test_a_long_log_has_scipys_likelihood(between):
    rng, times = np.random.default_rng(1), np.arange(301.0)
    stress, failures = 25 + times / 20 + rng.normal(0, 3, 301), np.array([0.4, 17.0, 88.8, 150.5, 299.9])
    fine = np.arange(0, 300, 0.0005) + 0.00025
    levels = np.interp(fine, times, stress) if between == "linear" else stress[fine.astype(int)]
    w = np.cumsum(levels**3 * np.exp(-14) * 0.0005)[np.round(failures / 0.0005).astype(int) - 1]
    now = np.interp(failures, times, stress) if between == "linear" else stress[np.ceil(failures).astype(int) - 1]
    data = oracle.read(Plan(schedule=Schedule(times, stress, between)), time=failures)
    expected = np.sum(stats.weibull_min.logpdf(w, 2) + 3 * np.log(now) - 14)
    assert oracle.known(POWER, {"intercept": 14, "slope": -3, "shape": 2}, data).log_likelihood == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("stretch", [30, 1, 0.01])
def test_life_under_a_cycle_of_use(stretch):
    times, stress = stretch * np.array([0, 4, 9, 9, 24]), [10, 30, 30, 0, 0]
    day, causes = Schedule(times, stress, repeat=True), causes_of("weibull", TWO, times, stress, 1)
    fit = oracle.known(POWER, TWO, oracle.read(Plan(stress=[20]), time=[1.0, 2.0], cause=[1, 2]))
    b10 = optimize.brentq(lambda t: oracle.survival(causes, t) - 0.9, 1e-3, 1e4, xtol=1e-10)
    assert fit.quantile(0.1, stress=day).estimate[0] == pytest.approx(b10, rel=1e-7)
    assert fit.quantile(0.1, profile=Plan(schedule=day)).estimate[0] == pytest.approx(b10, rel=1e-7)
    assert fit.reliability(207.0, stress=day).estimate[0] == pytest.approx(oracle.survival(causes, 207.0), rel=1e-8)

    step = min(times[-1] / 480, 0.02)
    middles = np.arange(step / 2, 3000, step)
    hazards = np.array([(np.cumsum(cause.rate(middles)) * step) ** cause.shapes["shape"] for cause in causes])
    gains = np.diff(hazards, prepend=0)
    working = np.exp(gains.sum(axis=0) / 2 - hazards.sum(axis=0))
    assert fit.mean_life(stress=day).estimate[0] == pytest.approx(working.sum() * step, rel=1e-3)
    np.testing.assert_allclose(fit.cause_probability(stress=day).estimate, gains @ working, atol=1e-3)
    early = middles < 210
    np.testing.assert_allclose(fit.cumulative_incidence(210, stress=day).estimate, gains @ (working * early), atol=1e-3)


@pytest.fixture(scope="module")
def ramp_fit():
    return sslt.fit_mle(POWER, sslt.simulate(POWER, TWO, RAMPS, seed=1))


def test_limits_under_a_fast_cycle_are_those_at_its_equivalent_stress(ramp_fit):
    """Off for 23 hours in 24, a unit lasts 24 times as long; and the flat parts of H(t) do not spoil the gradients."""
    duty = Schedule([0, 0.01, 0.24], [8, 0, 8], between="hold", repeat=True)
    for method in ("profile", "log_wald"):
        on, cycled = (ramp_fit.quantile(0.1, stress=use, method=method) for use in (8, duty))
        np.testing.assert_allclose(
            cycled[["estimate", "sd", "lower", "upper"]], 24 * on[["estimate", "sd", "lower", "upper"]], rtol=1e-3
        )


def test_simulated_lives_follow_the_schedule():
    for times, stress, cycles in SHAPES.values():
        plan = Plan(schedule=Schedule(times, stress, repeat=bool(cycles)), units=300)
        lives, causes = (
            sslt.simulate(POWER, TWO, plan, seed=1).to_frame().time,
            causes_of("weibull", TWO, times, stress, cycles),
        )
        assert stats.kstest([oracle.survival(causes, life) for life in lives], "uniform").pvalue > 0.01


def test_two_causes_recover_their_parameters_under_ramps():
    plans = {rate: plan.replace(units=3000) for rate, plan in RAMPS.items()}
    oracle.assert_recovers(sslt.fit_mle(POWER, sslt.simulate(POWER, TWO, plans, seed=1)), TWO)


def test_two_causes_recover_their_parameters_under_a_temperature_cycle_with_humidity():
    model = Model("weibull", ("arrhenius", "inverse_power"))
    values = {"intercept": [-5, 4], "slope": [0.7, 0.3], "slope_2": [-2.7, -1.8], "shape": [2.0, 1.2]}
    plans = {
        f"{peak} C, {wet}%": Plan(
            schedule=[Schedule([0, 1, 3, 4, 6], [25, peak, peak, 25, 25], repeat=True), wet],
            stress_unit=("C", "%"),
            units=1000,
            censoring=sslt.TypeI(1500),
        )
        for peak in (85, 125)
        for wet in (50, 90)
    }
    oracle.assert_recovers(sslt.fit_mle(model, sslt.simulate(model, values, plans, seed=1)), values)


@pytest.mark.slow
def test_the_posterior_and_the_bootstrap_agree_with_the_likelihood(ramp_fit, tmp_path):
    posterior = sslt.fit_bayes(POWER, ramp_fit.data, draws=500, chains=2, seed=1)
    booted, wald = sslt.bootstrap(ramp_fit, 200, seed=1), ramp_fit.summary(method="wald")
    for fit in (posterior, booted):
        table = fit.table(sslt.results.quantities.parameter_quantities(fit.parameters), fit.methods[1], 0.5)
        np.testing.assert_array_less(np.abs(table.estimate - wald.estimate), 0.5 * wald.sd)
        np.testing.assert_allclose(table.sd, wald.sd, rtol=0.3)
        sslt.save(fit, tmp_path / "fit.nc")
        assert sslt.load(tmp_path / "fit.nc").data == fit.data


def test_the_expected_information_of_a_ramp_is_scipys():
    model, cause = (
        Model("exponential", "loglinear"),
        oracle.Varying("exponential", lambda x: 8 - 0.1 * x, {}, [0, 100], [10, 50]),
    )
    plan = Plan(schedule=Schedule([0, 100], [10, 50]), units=30, censoring=sslt.TypeI(90), use_stress=5)
    moments = [integrate.quad(lambda t, n=n: cause.at(t)[1] * (5 + 0.4 * t) ** n, 0, 90)[0] for n in range(3)]
    best = sslt.optimal_ramp_rate(model, {"intercept": 8, "slope": -0.1}, plan, criterion="C", candidates=[0.4], seed=1)
    assert best.value == pytest.approx(moments[2] / (30 * (moments[0] * moments[2] - moments[1] ** 2)), rel=1e-5)


def test_the_best_ramp_rate_beats_its_neighbours():
    model, values = Model("exponential", "loglinear"), {"intercept": 10, "slope": -0.1}
    plan = Plan(schedule=Schedule([0, 500], [20, 60]), units=50, censoring=sslt.TypeI(1000), use_stress=10)

    def variance(rate):
        cause = oracle.Varying("exponential", lambda x: 10 - 0.1 * x, {}, [0, 40 / rate], [20, 60])
        m = [integrate.quad(lambda t, n=n: cause.at(t)[1] * min(10 + rate * t, 50) ** n, 0, 1000)[0] for n in range(3)]
        return m[2] / (m[0] * m[2] - m[1] ** 2)

    best = sslt.optimal_ramp_rate(model, values, plan, criterion="C", replicates=20, seed=1)
    assert variance(best.ramp_rate) < min(variance(best.ramp_rate * factor) for factor in (0.8, 1.25))
    assert "Ramp rates nearly as good" in repr(best)


def test_one_ramp_from_zero_cannot_fix_a_weibull_power_law():
    data = sslt.simulate(POWER, {"intercept": 14, "slope": -3, "shape": 2}, RAMPS[0.2], seed=1)
    for fit in (sslt.fit_mle, sslt.fit_bayes, sslt.life_bound, sslt.analyze):
        with pytest.raises(sslt.NoEstimateError, match=r"slope and shape give the very same.*one ramp rate from zero"):
            fit(POWER, data)
    oracle.assert_recovers(sslt.fit_mle(POWER.replace(fixed={"slope": -3}), data), {"shape": 2})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        *(
            (Model("weibull", relation), "a life for each step and none between")
            for relation in ("free", "ordered", "tampered")
        ),
        (POWER.replace(history="failure_rate"), "steps alone"),
        (POWER.replace(family="geometric"), "steps alone"),
        (POWER.replace(fixed={"scale": 5}), "no steps to have a scale"),
    ],
)
def test_a_model_for_steps_is_refused_under_a_ramp(model, message):
    with pytest.raises(sslt.ModelError, match=message):
        sslt.fit_mle(model, oracle.read(RAMPS[2].replace(units=None), time=[5.0, 9.0]))


def test_a_failure_at_zero_stress_is_refused_under_a_power_law():
    data = oracle.read(Plan(schedule=Schedule([0, 5, 9], [3, 0, 4], between="hold")), time=[2.0, 7.0, 12.0])
    with pytest.raises(sslt.DataError, match="failed at 7, when the stress was 0"):
        sslt.fit_mle(POWER, data)


def test_a_life_that_grows_with_a_ramp_from_zero_gives_a_warning():
    rows = pd.DataFrame({"time": [3.0, 5, 6, 8, 9, 13, 17, 22, 24, 27], "profile": [0.2] * 5 + [2] * 5})
    data = sslt.read_data(rows, {rate: plan.replace(units=None) for rate, plan in RAMPS.items()})
    with pytest.warns(sslt.ConvergenceWarning, match="no meaning at a stress of 0"):
        sslt.fit_mle(POWER, data)
