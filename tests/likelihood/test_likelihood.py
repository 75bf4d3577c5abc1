"""The log-likelihood against SciPy and closed forms, and its derivatives against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_sslt as sslt
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.prepared import Likelihood, bind
from bayes_sslt.optimize.start import starting_values
from tests import oracle
from tests.oracle import HISTORIES, SHAPES, known, read

PLAN = sslt.Plan([2, 4], stress=[10, 20, 40], stress_unit="C")
SCALES = np.array([[7.0, 9, 12], [4, 6, 5], [3, 2, 4]])
NONE = np.nan
ROWS = {
    "exact": {"time": [1, 2, 3, 4, 5, 7], "cause": ["1", "2", "3", "1", "2", "S"], "count": [1, 2, 1, 1, 1, 3]},
    "masked": {"time": [1, 2, 3, 5, 6], "cause": ["1|2", "?", "2|3", "1", "3"]},
    "interval, any cause": {
        "time": [1, 5, 6, 1, 2, 3],
        "last_ok": [0, 1, 4, NONE, NONE, NONE],
        "cause": list("???123"),
    },
    "interval, some causes": {"time": [1, 5, 4, 6], "last_ok": [0, 1, 2, 5], "cause": ["1", "2", "1|3", "3"]},
}


def three_profiles():
    plans = {
        "rising": PLAN,
        "falling": sslt.Plan([3], stress=[40, 10], stress_unit="C"),
        "steady": sslt.Plan(stress=[20], stress_unit="C"),
    }
    return read(
        plans,
        time=[1, 3, 5, 2, 4, 6, 3, 5, 7],
        last_ok=[NONE, 1, NONE, NONE, 2, NONE, NONE, 4, NONE],
        cause=["1", "2", "S", "2", "?", "1|2", "3", "1", "S"],
        profile=np.repeat(list(plans), 3),
    )


def assert_derivatives_match_differences(model, data):
    parameters = bind(model, data)
    likelihood = Likelihood.of(parameters, data.records)
    param_vector = starting_values(parameters, data.records)
    param_vector = param_vector + np.random.default_rng(0).uniform(0.05, 0.3, parameters.size)
    value, gradient, hessian = derivatives(likelihood, param_vector)
    shifts = 1e-5 * np.eye(parameters.size)
    ahead, behind = derivatives(likelihood, param_vector + shifts), derivatives(likelihood, param_vector - shifts)
    np.testing.assert_allclose(value, likelihood(param_vector), rtol=1e-12)
    slopes = (likelihood(param_vector + shifts) - likelihood(param_vector - shifts)) / 2e-5
    np.testing.assert_allclose(gradient[0], slopes, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(hessian[0], (ahead[1] - behind[1]) / 2e-5, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("family", [*SHAPES, "geometric"])
def test_derivatives_match_differences(family, history, kind):
    assert_derivatives_match_differences(sslt.Model(family, history=history), read(PLAN, **ROWS[kind]))


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize(
    "settings",
    [
        *({"relation": name} for name in ("free", "ordered", "loglinear", "arrhenius", "inverse_power", "eyring")),
        {"relation": "tampered", "shared": ["shape", "acceleration"]},
        {"relation": "tampered", "fixed": {"hazard_coefficient": [0.1, None, 0.2]}},
        {"relation": "tampered", "shared": ["shape"], "fixed": {"hazard_coefficient": 0.1}},
        {"family": {1: "gamma", 2: "exponential", 3: "lognormal"}},
    ],
    ids=str,
)
def test_derivatives_match_differences_over_several_profiles(settings, history):
    assert_derivatives_match_differences(sslt.Model(history=history, **settings), three_profiles())


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("family", SHAPES)
def test_every_kind_of_row_agrees_with_scipy(family, history):
    data = read(
        PLAN,
        time=[1, 2, 5, 7, 3, 5, 4.5, 4],
        last_ok=[NONE, NONE, NONE, NONE, NONE, 4, 3, 2],
        cause=["1", "2", "3", "S", "1|3", "?", "2", "1|2"],
        count=[1, 2, 1, 3, 1, 2, 1, 1],
    )
    causes = [oracle.Cause(family, scales, SHAPES[family], (2, 4), history) for scales in SCALES.T]
    fit = known(sslt.Model(family, history=history), {"scale": SCALES, **SHAPES[family]}, data)
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood(causes, data.to_frame()), abs=1e-8)


@pytest.mark.parametrize("shape", [0.15, 0.5, 8])
def test_an_interval_from_zero_has_its_closed_form_under_proportional_hazards(shape):
    data = read(time=[1.5, 2], last_ok=[0, 1.5], cause=[1, 2])
    weights = np.array([2.0, 3.0]) ** -shape
    probabilities = -np.diff(np.exp(-weights.sum() * np.array([0, 1.5, 2]) ** shape)) * weights / weights.sum()
    fit = known(sslt.Model("weibull"), {"scale": [2, 3], "shape": shape}, data)
    assert fit.log_likelihood == pytest.approx(np.log(probabilities).sum(), abs=1e-7)


@pytest.mark.parametrize("history", HISTORIES)
def test_several_profiles_and_mixed_families_agree_with_scipy(history):
    data, families = three_profiles(), ["weibull", "gamma", "lognormal"]
    frame, expected = data.to_frame(), 0.0
    for name, plan in data.plan.items():
        scales = SCALES[[PLAN.stress.index(stress) for stress in plan.stress]].T
        causes = [
            oracle.Cause(family, cause_scales, {"shape": 1.3}, plan.change_times, history)
            for family, cause_scales in zip(families, scales, strict=True)
        ]
        expected += oracle.log_likelihood(causes, frame[frame.profile == name])
    model = sslt.Model(dict(enumerate(families, start=1)), history=history)
    assert known(model, {"scale": SCALES, "shape": 1.3}, data).log_likelihood == pytest.approx(expected, abs=1e-8)


@settings(max_examples=20)
@given(
    family=st.sampled_from([name for name in SHAPES if "mixture" not in name]),
    history=st.sampled_from(HISTORIES),
    seed=st.integers(0, 10_000),
    power=st.integers(-6, 20),
)
def test_a_fit_ignores_the_time_unit_the_row_order_the_labels_and_a_split_step(family, history, seed, power):
    model, factor = sslt.Model(family, "inverse_power", history), 10.0**power
    plan = sslt.Plan([3], stress=[1, 2], units=150, censoring=sslt.TypeI(6))
    data = sslt.simulate(model, {"scale": [[6, 7], [3, 4]], **SHAPES[family]}, plan, seed=seed)
    frame, fit = data.to_frame(), sslt.fit_mle(model, data)

    def assert_same(rows, other_plan, causes=("1", "2"), factor=1.0):
        other = sslt.fit_mle(model, sslt.read_data(rows, other_plan))
        assert other.log_likelihood + data.failures * np.log(factor) == pytest.approx(fit.log_likelihood, abs=1e-7)
        ours = other.quantile(0.1, stress=0.8, cause=causes, method="wald")[["estimate", "sd"]]
        theirs = fit.quantile(0.1, stress=0.8, cause=[1, 2], method="wald")[["estimate", "sd"]]
        np.testing.assert_allclose(ours / factor, theirs, rtol=1e-5)

    rescaled = plan.replace(change_times=[3 * factor], censoring=sslt.TypeI(6 * factor))
    assert_same(frame.assign(time=frame.time * factor), rescaled, factor=factor)
    assert_same(frame.sample(frac=1, random_state=seed), plan)
    assert_same(frame.assign(cause=frame.cause.map({"1": "wear", "2": "crack"})), plan, ("wear", "crack"))
    assert_same(frame, plan.replace(change_times=[1.2, 3, 4], stress=[1, 1, 2, 2]))
