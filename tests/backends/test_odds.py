"""The fast forms of `expm1` and `log1p` for long arrays are as accurate as NumPy's own."""

import mpmath
import numpy as np
import pytest

from bayes_sslt.backends import odds as module
from bayes_sslt.backends.odds import log1p_odds, odds
from bayes_sslt.backends.ops import ignore_float_errors

X = np.concatenate([np.geomspace(1e-290, 0.01, 100), np.geomspace(0.01, 700, 1100)]).reshape(40, 30)


@pytest.fixture(autouse=True, params=[False, True], ids=["without vectorized log1p", "with it"])
def processor(request, monkeypatch):
    monkeypatch.setattr(module, "_VECTORIZED", request.param)


def exactly(function, values):
    with mpmath.workdps(40):
        return np.vectorize(lambda value: float(function(mpmath.mpf(value))))(values)


def test_long_arrays_are_accurate_in_both_tails():
    expected = exactly(lambda x: 1 / mpmath.expm1(x), X)
    np.testing.assert_allclose(odds(X), expected, rtol=2e-14)
    np.testing.assert_allclose(log1p_odds(expected), exactly(mpmath.log1p, expected), rtol=1e-15)


@pytest.mark.parametrize(("x", "expected"), [(0, np.inf), (800, 0), (np.inf, 0), (np.nan, np.nan), (-1, np.nan)])
def test_an_extreme_element_gives_its_limit_and_leaves_the_others_unchanged(x, expected):
    with ignore_float_errors():
        result = log1p_odds(odds(np.append(np.full(X.size, np.log(2)), x)))
    np.testing.assert_allclose(result, np.append(np.full(X.size, np.log(2)), expected), rtol=1e-15)
