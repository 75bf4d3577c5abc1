"""The four back ends give the same values and derivatives, for ordinary and extreme arguments."""

import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from bayes_sslt.backends.native import Native
from bayes_sslt.backends.ops import NUMPY, ArrayOps, Ops, ignore_float_errors
from bayes_sslt.backends.symbolic import SYMBOLIC, Program, derivative, variable
from bayes_sslt.backends.tape import record
from bayes_sslt.backends.tensor_ops import TENSOR

UNCOMPILED = Mode("py", None)


def function_of(name):
    return lambda ops, *arguments: getattr(ops, name)(*arguments)


ARGUMENTS = {
    "exp": [-700, -30, 0, 1.5, 700],
    "log": [1e-290, 1e-12, 1, 7, 1e290],
    "log1p": [-1 + 1e-12, -0.5, 1e-290, 3, 1e290],
    "log1mexp": [1e-290, 1e-12, 0.5, 30, 700, 800],
    "softplus": [-800, -40, 0, 0.3, 20, 35, 800],
    "gammaln": [1e-290, 1e-3, 0.7, 2.5, 900, 1e12],
    "log_ndtr": [-1e4, -200, -30.5, -30, -29, 0, 0.3, 1.5, 6, 30, 40],
    "ndtri_exp": [-1e4, -800, -601, -600, -599, -40, -30, -5.1, -5, -4.9, -0.7, -1e-6, -1e-290],
    "log_gammaincc": [(1e-3, 1e-290), (0.05, 1e-6), (0.5, 3), (4, 2), (80, 95), (2, 900), (1e4, 1e4), (3, 1e8)],
    "logaddexp": [(0.3, -1.2), (2, 2), (-1e30, 1.5), (1.5, -1e30), (800, 790), (-800, -810)],
}
POSITIVE_PAIRS = [(0.7, 2.5), (1e-100, 3), (1e100, 1e-3)]
ELEMENTWISE = {
    **{name: (function_of(name), arguments) for name, arguments in ARGUMENTS.items()},
    "minimum": (lambda ops, x: ops.minimum(x, 600.0), [-1e290, 0.5, 599, 601, 1e290]),
    "sum and difference": (lambda ops, a, b: (1 - a) + (b - 2) - (-a - b) + a, POSITIVE_PAIRS),
    "product and quotient": (lambda ops, a, b: 3 * a * b + a / b + 2 / b, POSITIVE_PAIRS),
    # PyTensor 2 would store a base such as 2.0 in single precision, and take its log there.
    "power": (lambda ops, a, b: a**b + a**1.5 + (-a) ** 2 + 2.1**b, POSITIVE_PAIRS),
    "constant arguments": (lambda ops, x: x * ops.gammaln(np.float64(3.5)) + ops.exp(np.float64(-1)), [0.5]),
}

MATRIX = np.array([[1.0, 0, 0], [-2, 0, 0.5], [0, 0, 3], [4, 0, 0]])
VECTORS = [[0.3, -1.2, 2, 0.9], [800, 790, -5, 0], [-800, -810, -1e30, -805]]
WHOLE_ARRAY = {
    "join": lambda ops, x: (ops.join([x[..., 2:], 2 * x[..., :1]]) * np.array([1.0, 10, 100])).sum(axis=-1),
    "log_sum_exp": lambda ops, x: ops.log_sum_exp(x),
    "weighted": lambda ops, x: (ops.weighted(x, MATRIX) * np.array([1.0, 10, 100])).sum(axis=-1),
}

# Each `on_…` function takes arguments (argument, case), and returns the value and then the gradient, as (row, case).


def on_symbolic(formula, arguments):
    inputs = [variable(f"input {index}") for index in range(len(arguments))]
    expression = formula(SYMBOLIC, *inputs)
    program = Program(inputs, [expression, *(derivative(expression, by) for by in inputs)])
    return np.array([np.broadcast_to(row, arguments[0].shape) for row in program(*arguments)])


def on_pytensor(formula, arguments):
    inputs = [pt.dvector() for _ in arguments]
    graph = formula(TENSOR, *inputs)
    return np.array(pytensor.function(inputs, [graph, *pt.grad(graph.sum(), inputs)], mode=UNCOMPILED)(*arguments))


def on_tape(formula, arguments):
    size = len(arguments)
    native = Native(record(lambda ops, x: formula(ops, *(x[..., index] for index in range(size))), size))
    return np.array([np.append(*native(case)) for case in arguments.T]).T


def test_every_operation_is_compared():
    elementwise = {field.name for field in fields(Ops)}
    assert elementwise <= set(ELEMENTWISE)
    assert {field.name for field in fields(ArrayOps)} - elementwise == set(WHOLE_ARRAY)


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_all_four_back_ends_agree(name):
    formula, cases = ELEMENTWISE[name]
    arguments = np.array(cases, float).reshape(len(cases), -1).T
    with ignore_float_errors():
        expected = formula(NUMPY, *arguments)
        symbolic, tensor, tape = (run(formula, arguments) for run in (on_symbolic, on_pytensor, on_tape))
    assert np.isfinite([symbolic, tensor, tape]).all()
    for result in (symbolic, tensor, tape):
        np.testing.assert_allclose(result[0], expected, rtol=1e-10)
    # NumPy has no derivatives. Those of the tape are checked against mpmath in test_native.py.
    np.testing.assert_allclose(tensor[1:], tape[1:], rtol=1e-9, atol=1e-300)
    # The symbolic derivative of the incomplete gamma function in its shape is a finite difference.
    np.testing.assert_allclose(symbolic[1:], tape[1:], rtol=1e-6 if name == "log_gammaincc" else 1e-7, atol=1e-300)


@pytest.mark.parametrize("name", WHOLE_ARRAY)
def test_the_three_back_ends_with_array_functions_agree(name):
    formula, x = WHOLE_ARRAY[name], pt.dvector()
    graph = formula(TENSOR, x)
    tensor = pytensor.function([x], [graph, pt.grad(graph, x)], mode=UNCOMPILED)
    tape = Native(record(formula, 4))
    for vector in np.array(VECTORS):
        with ignore_float_errors():
            (tensor_value, tensor_gradient), (tape_value, tape_gradient) = tensor(vector), tape(vector)
        np.testing.assert_allclose([tensor_value, tape_value], formula(NUMPY, vector), rtol=1e-12)
        np.testing.assert_allclose(tensor_gradient, tape_gradient, rtol=1e-12, equal_nan=False)


def test_the_gamma_survival_function_is_one_at_zero():
    formula, arguments = function_of("log_gammaincc"), np.array([[2.0], [0.0]])
    with ignore_float_errors():
        assert formula(NUMPY, *arguments) == 0
        for run in (on_symbolic, on_pytensor, on_tape):
            np.testing.assert_array_equal(run(formula, arguments), 0)


def test_maximum_likelihood_loads_none_of_the_compilers():
    script = (
        "import sys, bayes_sslt as sslt, bayes_sslt.backends\n"
        "sslt.fit_mle(sslt.Model('gamma'), sslt.datasets.solar_lighting())\n"
        "assert not {'pymc', 'pytensor', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
