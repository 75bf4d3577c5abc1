"""The table that compares several fits."""

import numpy as np
import pytest

import bayes_sslt as sslt


def test_rows_are_grouped_by_quantity_and_labelled_by_fit():
    fits = [
        sslt.fit_mle(sslt.Model("exponential"), data) for data in (sslt.datasets.han_type1(), sslt.datasets.han_type2())
    ]
    table = sslt.compare(*fits, names=["scale", "mean_life"], step=1, cause="1")
    assert table[["parameter", "fit", "method"]].to_numpy().tolist() == [
        [name, fit, "profile"] for name in ("scale", "mean_life") for fit in ("mle 1", "mle 2")
    ]
    np.testing.assert_allclose(table.estimate, [8.29943, 7.50971] * 2, rtol=1e-5)
    with pytest.raises(sslt.ArgumentError, match="different label to each of the 2 fits"):
        sslt.compare(*fits, labels=["a", "a"])
    with pytest.raises(sslt.ArgumentError, match="did you mean 'stress'"):
        sslt.compare(*fits, names="B10", stres=1)
