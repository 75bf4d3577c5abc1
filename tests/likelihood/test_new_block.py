"""A new kind of observation joins the likelihood as one class."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize

import bayes_sslt as sslt
from bayes_sslt.backends.native import Native
from bayes_sslt.backends.ops import Tensor
from bayes_sslt.backends.tape import record
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.prepared import Likelihood, bind, quadrature_warnings
from bayes_sslt.likelihood.terms import Block
from bayes_sslt.model.exposure import Times, weights_at
from bayes_sslt.optimize.search import search
from tests import oracle


@dataclass(frozen=True)
class ImperfectInspection(Block):
    """Units that one inspection flagged as failed. It flags 90% of failed units, and 5% of working ones."""

    times: Times

    def pointwise(self, ops, unit) -> Tensor:
        survival = ops.exp(unit.log_survival(ops, self.times))
        return ops.log(0.9 * (1 - survival) + 0.05 * survival)


PLAN = sslt.Plan([3])
DATA = oracle.read(PLAN, time=[0.8, 1.7, 2.6, 3.2, 3.6, 4.1, 4.9, 5.5], cause=[1] * 7 + [0], count=[1] * 7 + [2])
INSPECTED_AT, FLAGGED = np.array([2.0, 4.5]), np.array([3.0, 5.0])


def with_inspections(data):
    parameters = bind(sslt.Model("weibull"), data)
    times = weights_at(parameters, INSPECTED_AT[None], np.zeros((1, len(INSPECTED_AT)), int))
    return Likelihood.of(parameters, data.records).with_block(ImperfectInspection(FLAGGED[None], times))


@pytest.fixture(scope="module")
def likelihood():
    return with_inspections(DATA)


@pytest.fixture(scope="module")
def in_scipy(likelihood):
    rows = DATA.to_frame()

    def log_likelihood(param_vector):
        *scales, shape = np.exp(likelihood.parameters.level_params(param_vector))
        causes = [oracle.Cause("weibull", scales, {"shape": shape}, PLAN.change_times)]
        survival = oracle.survival(causes, INSPECTED_AT)
        return oracle.log_likelihood(causes, rows) + FLAGGED @ np.log(0.9 - 0.85 * survival)

    return log_likelihood


def test_its_value_and_derivatives_agree_with_scipy(likelihood, in_scipy):
    param_vector = np.array([1.6, 0.7, 0.3])
    value, gradient, hessian = derivatives(likelihood, param_vector[None])
    assert value[0] == pytest.approx(in_scipy(param_vector), abs=1e-10)
    np.testing.assert_allclose(gradient[0], optimize.approx_fprime(param_vector, in_scipy), atol=1e-5)
    expected = optimize.approx_fprime(param_vector, lambda x: optimize.approx_fprime(x, in_scipy, 1e-5), 1e-5)
    np.testing.assert_allclose(hessian[0], expected, atol=2e-3)


def test_its_maximum_agrees_with_scipy(likelihood, in_scipy):
    maxima = search(likelihood, None, 1e-7)
    value, param_vector = oracle.maximum(in_scipy, np.array([1.6, 0.7, 0.3]))
    assert maxima.converged[0]
    assert maxima.value[0] == pytest.approx(value, abs=1e-9)
    np.testing.assert_allclose(maxima.param_vector[0], param_vector, atol=1e-5)


def test_it_runs_in_the_sampler_and_has_rows_of_its_own(likelihood, in_scipy):
    param_vector = np.array([1.6, 0.7, 0.3])
    value, _ = Native(record(likelihood.total, 3))(likelihood.parameters.level_params(param_vector))
    assert value == pytest.approx(in_scipy(param_vector), abs=1e-10)
    counts = np.append(DATA.records.count, FLAGGED)
    assert likelihood.by_row(param_vector[None])[0] @ counts == pytest.approx(value, abs=1e-10)


def test_it_is_not_assumed_to_factorise_by_cause():
    data = oracle.read(PLAN, time=[1, 2, 4, 5], cause=[1, 2, 1, 2])
    assert Likelihood.of(bind(sslt.Model("weibull"), data), data.records).factorised_by_cause
    assert not with_inspections(data).factorised_by_cause


def test_it_is_not_mistaken_for_quadrature_error():
    data = oracle.read(PLAN, time=[1, 2, 4, 5], last_ok=[0.5, 1, 3.5, 4], cause=[1, 2, 1, 2])
    assert not quadrature_warnings(with_inspections(data), data.records, np.tile([1.6, 0.7, 0.3], 2))
