"""Finite differences, against the derivatives of SciPy's Rosenbrock function."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from bayes_sslt.numerics.differences import by_differences, central_gradient

POINTS = np.array([[0.5, -0.3, 1.2], [1.1, 0.9, -0.4]])


def rosenbrock(points):
    return rosen(np.moveaxis(points, -1, 0))


def test_the_central_gradient_has_the_coordinate_on_its_first_axis():
    np.testing.assert_allclose(central_gradient(rosenbrock, POINTS).T, [rosen_der(x) for x in POINTS], rtol=1e-8)


@pytest.mark.parametrize("width", [1, 20_000, 10**9], ids=["in one call", "in several", "one shift at a time"])
def test_the_derivatives_do_not_depend_on_the_batch_size(width):
    value, gradient, hessian = by_differences(rosenbrock, POINTS, width)
    np.testing.assert_allclose(value, rosenbrock(POINTS))
    np.testing.assert_allclose(gradient, [rosen_der(x) for x in POINTS], rtol=1e-6)
    np.testing.assert_allclose(hessian, [rosen_hess(x) for x in POINTS], atol=1e-4)
