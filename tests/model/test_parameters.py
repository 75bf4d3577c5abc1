import pickle

import numpy as np
import pytest

import bayes_sslt as sslt
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.model.values import resolve
from bayes_sslt.results.quantities import parameter_quantities

PLAN = sslt.Plan([3], stress=[300, 350], stress_unit="K", units=20)
THREE = sslt.Plan([3, 5], stress=[300, 350, 400], stress_unit="K", units=20)
SCALES = np.array([[6.0, 12], [3, 4]])
BOLTZMANN = 1.380649e-23 / 1.602176634e-19


def values_in_view(model, values, view="scale", plan=PLAN, causes=None):
    parameters, param_vector = resolve(model, values, Layout.of(plan), causes)
    return [float(quantity(param_vector)) for quantity in parameter_quantities(parameters, view, every_step=True)]


@pytest.mark.parametrize("relation", ["free", "ordered", "tampered", "loglinear", "arrhenius", "eyring"])
def test_each_view_follows_its_definition(relation):
    model, shape = sslt.Model("weibull", relation), np.array([1.5, 0.7])
    views = {
        "scale": SCALES,
        "rate": 1 / SCALES,
        "hazard_coefficient": SCALES**-shape,
        "acceleration": SCALES[0] / SCALES[1],
        "tampering": SCALES[1] / SCALES[0],
    }
    for stated in ("scale", "rate", "hazard_coefficient"):
        for view, expected in views.items():
            np.testing.assert_allclose(
                values_in_view(model, {stated: views[stated], "shape": shape}, view), expected.ravel()
            )


@pytest.mark.parametrize(
    ("relation", "slope", "scale"),
    [
        ("loglinear", -0.01, lambda x: np.exp(2 - 0.01 * x)),
        ("inverse_power", -2, lambda x: np.exp(2) / x**2),
        ("arrhenius", 0.3, lambda x: np.exp(2 + 0.3 / (BOLTZMANN * x))),
        ("eyring", 0.3, lambda x: np.exp(2 + 0.3 / (BOLTZMANN * x)) / x),
    ],
)
def test_each_law_follows_its_formula(relation, slope, scale):
    actual = values_in_view(sslt.Model("exponential", relation), {"intercept": 2, "slope": slope}, plan=THREE)
    np.testing.assert_allclose(actual, scale(np.array([300.0, 350, 400])))


@pytest.mark.parametrize(
    ("given", "plan", "causes", "expected"),
    [
        (5, PLAN, None, [5, 5]),
        ([6, 3], PLAN, None, [6, 3]),
        ([6, 3], PLAN, 2, [6, 3, 6, 3]),
        ([6, 3], THREE, None, [6, 3] * 3),
        ([[6], [3]], PLAN, None, [6, 3]),
        ({"b": [6, 3], "a": 5}, PLAN, None, [5, 6, 5, 3]),
    ],
)
def test_values_spread_over_steps_and_causes(given, plan, causes, expected):
    np.testing.assert_allclose(
        values_in_view(sslt.Model("exponential"), {"scale": given}, plan=plan, causes=causes), expected
    )


def test_a_dict_by_cause_may_give_every_step_under_the_tampered_relation():
    actual = values_in_view(
        sslt.Model("exponential", "tampered"), {"scale": {"a": [6, 3], "b": [12, 4]}}, "acceleration"
    )
    np.testing.assert_allclose(actual, [2, 3])


def test_shared_and_fixed_parameters_leave_the_summary_and_the_count():
    model = sslt.Model("weibull", "tampered", shared=["acceleration"], fixed={"shape": [None, 2]})
    fit = sslt.fit_mle(model, sslt.datasets.solar_lighting())
    table = fit.summary(method="wald")
    assert list(zip(table.parameter, table.cause, strict=True)) == [
        ("scale", "1"),
        ("scale", "2"),
        ("acceleration", None),
        ("shape", "1"),
    ]
    assert fit.aic == pytest.approx(8 - 2 * fit.log_likelihood)
    assert fit.bic == pytest.approx(4 * np.log(35) - 2 * fit.log_likelihood)
    assert fit.summary("shape").iloc[1, 3:].tolist() == pytest.approx([2, 0, 2, 2])


@pytest.mark.parametrize("view", ["scale", "rate", "hazard_coefficient", "acceleration", "tampering", "slope"])
def test_fixing_a_view_at_its_estimate_keeps_the_maximum(view):
    model, data = sslt.Model("weibull", "arrhenius"), sslt.datasets.solar_lighting()
    fit = sslt.fit_mle(model, data)
    estimates = fit.summary(view, method="wald").estimate.to_numpy().reshape(-1, 2)
    assert sslt.fit_mle(model.replace(fixed={view: estimates}), data).log_likelihood == pytest.approx(-71.873619)


def test_a_slope_is_fixed_and_shared_whatever_the_unit_of_stress():
    frame = sslt.datasets.solar_lighting().to_frame()
    values = []
    for unit in (1e-12, 1.0, 1e12):
        data = sslt.read_data(frame, sslt.Plan([5], stress=[unit, 2 * unit]))
        models = [{"fixed": {"slope": -2 / unit}}, {"shared": ["slope"]}]
        values.append([sslt.fit_mle(sslt.Model("weibull", "loglinear", **m), data).log_likelihood for m in models])
    np.testing.assert_allclose(values, [values[1]] * 3)


def test_a_fit_serves_as_values_under_another_plan():
    model = sslt.Model("weibull", "arrhenius")
    fit = sslt.fit_mle(model, sslt.datasets.solar_lighting())
    plan = sslt.Plan([1, 2], stress=[293 - 273.15, 50, 353 - 273.15], stress_unit="C")
    np.testing.assert_allclose(
        np.delete(values_in_view(model, fit, plan=plan), [2, 3]), [90.59, 7.6982, 0.81328, 2.2553], 1e-4
    )


def test_a_model_survives_plain_data_and_pickling():
    model = sslt.Model({1: "weibull", 2: "gamma"}, "tampered", shared="shape", fixed={"scale": {1: 3}})
    assert sslt.Model.from_dict(model.to_dict()) == pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "weibul"}, "did you mean 'weibull'"),
        ({"family": {1: "weibull"}}, "no entry for cause '2'"),
        ({"family": {1: "weibull", 2: "geometric"}}, "cannot be mixed"),
        ({"relation": ("free", "arrhenius")}, "up to 8 laws"),
        ({"relation": ("arrhenius", "loglinear")}, "1 stresses at once but the relation has 2"),
        ({"history": "memory"}, "unknown history"),
        ({"shared": ["slope"]}, "unknown parameter 'slope'"),
        ({"shared": [["shape"]]}, "unknown parameter"),
        ({"shared": ["hazard_coefficient"]}, "only be shared with the shape"),
        ({"fixed": [2]}, "fixed must be a dict"),
        ({"fixed": np.array([2, 3])}, "fixed must be a dict"),
        ({"fixed": {"shape": "two"}}, "finite number"),
        ({"fixed": {"shape": -1}}, "must lie above 0"),
        ({"fixed": {"shape": [1, 2, 3]}}, "3 values where there are 2 causes"),
        ({"fixed": {"shape": {3: 1}}}, "unknown cause '3'"),
        ({"fixed": {"shape": [1, 2]}, "shared": ["shape"]}, "contradicts"),
        ({"fixed": {"scale": 2, "rate": 2}}, "contradicts"),
        ({"fixed": {"acceleration": 0.5}, "relation": "ordered"}, "break the order"),
    ],
)
def test_a_bad_model_is_refused(settings, message):
    with pytest.raises(sslt.ModelError, match=message):
        sslt.fit_mle(sslt.Model(**settings), sslt.datasets.solar_lighting())


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (sslt.Model("weibull"), {"scale": SCALES}, "leave shape of cause 1, shape of cause 2 open"),
        (sslt.Model("exponential"), {"scale": [[1], [2], [3]]}, "3 rows but needs 2"),
        (sslt.Model("exponential"), {"scale": 2, "rate": 2}, "contradicts"),
        (sslt.Model("exponential"), {"scale": 0}, "must lie above 0"),
        (sslt.Model("exponential"), {"scale": np.nan}, "finite number"),
        (sslt.Model("exponential"), {"scale": {"a": {"b": 1}}}, "finite number"),
        (sslt.Model("exponential"), {"scale": []}, "0 values"),
        (sslt.Model("exponential"), {"mean": 2}, "unknown parameter 'mean'"),
        (sslt.Model("exponential"), [2, 3], "must be a dict"),
        (sslt.Model("exponential", "ordered"), {"scale": [[3], [6]]}, "break the model's order"),
        (sslt.Model("exponential", shared=["acceleration"]), {"scale": SCALES}, "contradicts"),
        (sslt.Model("geometric"), {"scale": 0.5}, "must lie above 1"),
        (sslt.Model("geometric", "tampered"), {"scale": 2, "acceleration": 3}, "at or below 1"),
    ],
)
def test_bad_values_are_refused(model, values, message):
    with pytest.raises(sslt.ArgumentError, match=message):
        sslt.simulate(model, values, PLAN)
