"""The search's coordinates: their closed-form derivatives against finite differences of the map, and their meaning."""

import numpy as np
import pytest

import bayes_sslt as sslt
from bayes_sslt import Model, Plan
from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.numerics.differences import central_differences
from bayes_sslt.optimize.hazard_coordinates import ReferenceUnits, log_total_hazard, scale_shift
from bayes_sslt.optimize.reparameterisation import Reparameterisation
from bayes_sslt.optimize.search import cells_needing_failures
from tests.oracle import read

PLAN = Plan([500, 800], stress=[30, 38, 46], units=20, use_stress=20, censoring=sslt.TypeI(1000))
TIMES = [208, 340, 387, 522, 537, 657, 664, 701, 711, 755, 854, 878, 888, 910, 913, 942, 961]
DATA = read(PLAN, time=TIMES, cause=list("11121112212111212"))
MODELS = [
    Model("weibull", "inverse_power"),
    Model("weibull", "free"),
    Model("lognormal", "inverse_power"),
    Model("gamma", "inverse_power"),
    Model("weibull", "inverse_power", "failure_rate"),
    Model("weibull", "inverse_power", shared=["shape"]),
    Model("loglogistic", "tampered", shared=["shape", "acceleration"]),
    Model({"1": "gamma", "2": "weibull"}, "inverse_power", shared=["shape"]),
]


def map_and_coordinates(model):
    parameters = bind(model, DATA)
    reparameterisation = Reparameterisation.of(parameters, DATA.records)
    assert len(reparameterisation.causes) == 2
    return reparameterisation, np.random.default_rng(1).uniform(-0.7, 0.7, (4, parameters.size))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_closed_form_derivatives_agree_with_finite_differences_of_the_map(model):
    reparameterisation, coordinates = map_and_coordinates(model)

    def to_parameters(shifted):
        return reparameterisation.to_parameters(shifted.reshape(-1, shifted.shape[-1])).reshape(shifted.shape)

    _, gradients, hessians = central_differences(to_parameters, coordinates)
    closed_form = reparameterisation.derivatives(coordinates)
    np.testing.assert_allclose(closed_form.jacobian, gradients.mT, atol=1e-6)
    closed_form_hessians = sum(matrix[..., None] * direction for direction, matrix in closed_form.hessian_terms)
    np.testing.assert_allclose(closed_form_hessians, hessians, atol=1e-5)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_to_coordinates_inverts_to_parameters(model):
    reparameterisation, coordinates = map_and_coordinates(model)
    returned = reparameterisation.to_coordinates(reparameterisation.to_parameters(coordinates))
    np.testing.assert_allclose(returned, coordinates, atol=1e-12)


def test_log_exposures_do_not_overflow_and_ignore_a_level_that_no_unit_reached():
    units = ReferenceUnits.of(np.array([[[2.0, 5.0], [0.0, 3.0], [0.0, 0.0]]]))
    log_exposures, _ = units.log_exposures(NUMPY, np.array([[-900.0, -900 - np.log(2), -5000.0]]))
    np.testing.assert_allclose(log_exposures - 900, np.log([[2, 5 + 2 * 3]]))


def test_the_scale_shift_gives_the_wanted_total_hazard():
    exposures, counts, shape = np.array([2.0, 5.0]), np.array([7.0, 3.0]), 1.8
    arguments = NUMPY, np.log(exposures), np.log(counts), np.log(shape)
    assert np.exp(log_total_hazard(*arguments)) == pytest.approx([counts @ exposures**shape])
    scale = np.exp(scale_shift(*arguments, np.log(4.0)))
    assert counts @ (exposures / scale) ** shape == pytest.approx(4)


def test_no_cell_needs_a_failure_of_its_own_under_a_ramp():
    ramp = Plan(schedule=sslt.Schedule([0, 1000], [30, 46]), units=20, censoring=sslt.TypeI(1000))
    parameters = bind(Model("weibull", "inverse_power"), read(ramp, time=TIMES))
    np.testing.assert_array_equal(
        cells_needing_failures(parameters), np.zeros((parameters.layout.levels, 1), bool), strict=True
    )
    assert cells_needing_failures(bind(Model("weibull", "free"), DATA)).all()
