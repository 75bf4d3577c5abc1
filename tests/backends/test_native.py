"""The compiled interpreter: its accuracy against mpmath, and its cache on disk."""

import os
import shutil
import subprocess
import sys

import mpmath
import numpy as np
import pytest

import bayes_sslt as sslt
from bayes_sslt.backends.native import Native, cache_folder
from bayes_sslt.backends.tape import record

FORMULAS = {
    "log1mexp": (lambda x: mpmath.log(-mpmath.expm1(-x)), [1e-12, 0.5, 30]),
    "softplus": (lambda x: mpmath.log1p(mpmath.exp(x)), [-40, 0.3, 800]),
    "gammaln": (mpmath.loggamma, [1e-3, 2.5, 900]),
    "log_ndtr": (lambda x: mpmath.log(mpmath.ncdf(x)), [-200, -29, 0.3, 6]),
    "ndtri_exp": (lambda x: mpmath.sqrt(2) * mpmath.erfinv(2 * mpmath.exp(x) - 1), [-30, -0.7, -1e-6]),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_each_function_and_its_derivative_agree_with_mpmath(name):
    formula, arguments = FORMULAS[name]
    native = Native(record(lambda ops, x: getattr(ops, name)(x).sum(), 1))
    with mpmath.workdps(60):
        for x in arguments:
            value, (slope,) = native([x])
            assert [value, slope] == pytest.approx([float(formula(x)), float(mpmath.diff(formula, x))], rel=1e-9)


@pytest.mark.parametrize("arguments", [(0.05, 1e-6), (0.5, 3), (4, 2), (80, 95), (2, 900)])
def test_the_incomplete_gamma_function_and_its_gradient_agree_with_mpmath(arguments):
    def formula(a, x):
        return mpmath.log(mpmath.gammainc(a, x, regularized=True))

    value, gradient = Native(record(lambda ops, x: ops.log_gammaincc(x[..., 0], x[..., 1]), 2))(arguments)
    with mpmath.workdps(40):
        expected = [formula(*arguments), *(mpmath.diff(formula, arguments, order) for order in ((1, 0), (0, 1)))]
    assert [value, *gradient] == pytest.approx(list(map(float, expected)), rel=1e-9)


FITS = """
import sys, bayes_sslt as sslt
from benchmarks.designs import staircase
print(repr(float(sslt.fit_bayes(sslt.Model('weibull'), sslt.datasets.solar_lighting(), seed=1).points.sum())))
sslt.fit_bayes(sslt.Model('gamma', 'inverse_power'), staircase(7, 1, 40).simulate(1), seed=1)
print('pymc' in sys.modules)
"""


@pytest.fixture(scope="module")
def sum_of_draws():
    return repr(
        float(sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1).param_vectors.sum())
    )


def run_in_new_process(cache):
    environment = os.environ | {"BAYES_SSLT_CACHE": str(cache)}
    done = subprocess.run([sys.executable, "-c", FITS], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


@pytest.mark.slow
def test_a_later_process_compiles_nothing_for_a_new_family_or_size(sum_of_draws):
    assert run_in_new_process(cache_folder().parent) == ([sum_of_draws, "False"], "")


@pytest.mark.slow
def test_damaged_code_is_compiled_again_and_kept(sum_of_draws, tmp_path):
    folder = shutil.copytree(cache_folder(), tmp_path / cache_folder().name)
    largest = max(folder.rglob("*.nbc"), key=lambda path: path.stat().st_size)
    content = np.fromfile(largest, np.uint8)
    content[2000:6096] = 0
    content.tofile(largest)
    printed, messages = run_in_new_process(tmp_path)
    assert printed[0] == sum_of_draws
    assert "Compiling the sampler" in messages
    assert run_in_new_process(tmp_path) == (printed, "")
