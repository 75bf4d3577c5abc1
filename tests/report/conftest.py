"""The data, fits and helpers that the tests of plots and reports share."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayes_sslt as sslt


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def solar():
    return sslt.datasets.solar_lighting()


@pytest.fixture(scope="session")
def rates():
    """The solar test's exponential rates by hand, as (step, cause): failures over time on test."""
    rows = sslt.datasets.solar_lighting().to_frame()
    time_on_test = np.array([np.minimum(rows.time, 5) @ rows["count"], np.maximum(rows.time - 5, 0) @ rows["count"]])
    return np.array([[3, 13], [10, 5]]) / time_on_test[:, None]


@pytest.fixture(scope="session")
def mle(solar):
    return sslt.fit_mle(sslt.Model("exponential"), solar)


@pytest.fixture(scope="session")
def posterior(solar):
    """Each rate is Gamma(2 + failures, 5 + time on test)."""
    priors = {"rate": sslt.Prior("Gamma", alpha=2, beta=5)}
    return sslt.fit_bayes(sslt.Model("exponential"), solar, priors=priors, seed=1, progress=False)


@pytest.fixture(scope="session")
def boot(mle):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sslt.ReplicateWarning)
        return sslt.bootstrap(mle, 400, seed=1, progress=False)


@pytest.fixture(scope="session")
def awkward():
    """A fit in which every label could be taken for markup."""
    causes = ["$x_1$", "_a", "<script>alert(1)</script>", r"$\bad{$ 故障"]
    plan = sslt.Plan([4], stress=[1, 2], stress_unit="$V$", time_unit="<b>$h$", use_stress=1)
    rows = pd.DataFrame({"time": np.linspace(0.5, 8, 48), "cause": causes * 12})
    return sslt.fit_mle(sslt.Model("exponential"), sslt.read_data(rows, plan))


@pytest.fixture(scope="session")
def drawn():
    """Return the x and y of the line whose label starts with some text."""

    def find(ax, label):
        (line,) = [line for line in ax.lines if line.get_label().startswith(label)]
        return line.get_xydata().T

    return find
