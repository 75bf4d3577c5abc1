"""Our likelihood in a PyMC model of the user's own."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

import bayes_sslt as sslt
from bayes_sslt import Model
from tests import oracle

PLAIN = Mode(linker="py", optimizer=None)
PLAN = sslt.Plan([4, 7], [2, 3, 5], units=12, censoring=sslt.TypeI(10))
DATA = oracle.read(PLAN, time=[1, 3, 5, 6, 8, 9], cause=[1, 2, 1, "?", 2, 1], last_ok=[None] * 5 + [6.5])
INTERCEPTS, SLOPES, SHAPES = np.array([4.0, 3.5]), np.array([-1.5, -0.8]), np.array([1.3, 0.7])
SCALES = np.exp(INTERCEPTS + SLOPES * np.log([[2], [3], [5]]))


def expected(scales=SCALES, shapes=SHAPES):
    causes = [
        oracle.Cause("weibull", scale, {"shape": shape}, (4, 7)) for scale, shape in zip(scales.T, shapes, strict=True)
    ]
    return oracle.log_likelihood(causes, DATA.to_frame())


def potential(model, values):
    with pm.Model():
        tensors = {view: pt.as_tensor(x) if isinstance(x, np.ndarray) else x for view, x in values.items()}
        return float(sslt.likelihood_potential(model, DATA, tensors).eval(mode=PLAIN))


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (Model("weibull", "inverse_power"), {"intercept": INTERCEPTS, "slope": SLOPES, "shape": SHAPES}),
        (Model("weibull", "inverse_power", fixed={"shape": SHAPES}), {"intercept": INTERCEPTS, "slope": [-1.5, -0.8]}),
        (Model("weibull"), {"rate": 1 / SCALES, "shape": {"1": pt.constant(1.3, dtype="float64"), "2": 0.7}}),
        (Model("weibull"), {"hazard_coefficient": SCALES**-SHAPES, "shape": SHAPES}),
        (Model("weibull", "tampered"), {"scale": SCALES[0], "acceleration": SCALES[0] / SCALES[1:], "shape": SHAPES}),
    ],
)
def test_the_potential_is_the_log_likelihood_in_any_views(model, values):
    assert potential(model, values) == pytest.approx(expected(), abs=1e-6)


def test_one_tensor_serves_a_shared_parameter_and_violating_the_order_has_zero_likelihood():
    model = Model("weibull", "ordered", shared=["shape"])
    assert potential(model, {"scale": SCALES, "shape": np.array(1.3)}) == pytest.approx(expected(shapes=[1.3, 1.3]))
    assert potential(model, {"scale": SCALES[::-1], "shape": 1.3}) == -np.inf


@pytest.mark.slow
def test_several_tests_share_one_model_and_have_a_gradient():
    law = Model("weibull", "inverse_power")
    with pm.Model() as user_model:
        intercept = pm.Flat("intercept", shape=2)
        for _ in range(2):
            sslt.likelihood_potential(law, DATA, {"intercept": intercept, "slope": SLOPES, "shape": SHAPES})
    assert [term.name for term in user_model.potentials] == ["likelihood", "likelihood_2"]
    slopes = [(expected(SCALES * np.exp(step)) - expected(SCALES / np.exp(step))) / 1e-4 for step in 1e-4 * np.eye(2)]
    assert user_model.compile_dlogp(mode=PLAIN)({"intercept": INTERCEPTS}) == pytest.approx(slopes, rel=1e-4)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"scale": SCALES}, "leave shape of cause 1"),
        ({"scale": SCALES, "rate": SCALES, "shape": 1}, "give each parameter once"),
        ({"scale": SCALES, "shape": np.ones(3)}, "3 values where there are 2 causes"),
        ({"scale": SCALES, "shap": 1}, "did you mean 'shape'"),
    ],
)
def test_values_that_do_not_determine_each_parameter_once_are_refused(values, message):
    with pytest.raises(sslt.ArgumentError, match=message):
        potential(Model("weibull"), values)


def test_it_needs_a_model_in_context():
    with pytest.raises(sslt.ArgumentError, match="inside a block"):
        sslt.likelihood_potential(Model("exponential"), DATA, {"scale": 1})
