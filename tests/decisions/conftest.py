import numpy as np
import pandas as pd
import pytest

import bayes_sslt as sslt


@pytest.fixture(scope="session")
def twenty():
    """Twenty failures in 2,100 hours on test."""
    return sslt.read_data(pd.DataFrame({"time": np.arange(10, 210, 10)}), sslt.Plan(time_unit="hours"))


@pytest.fixture(scope="session")
def gamma_posterior(twenty):
    """The rate is Gamma(22, 2200)."""
    priors = {"rate": sslt.Prior("Gamma", alpha=2, beta=100)}
    return sslt.fit_bayes(sslt.Model("exponential"), twenty, priors=priors, seed=1, progress=False)


@pytest.fixture(scope="session")
def known():
    """Two Weibull causes under a log-linear law, with nothing uncertain: scales 1000 and 300 in use."""
    values = {"intercept": np.log([1000, 300]), "slope": [-1, -0.3], "shape": [0.6, 3]}
    plan = sslt.Plan([50], [1, 2], units=30, censoring=sslt.TypeI(100), use_stress=0, time_unit="hours")
    model = sslt.Model("weibull", "loglinear", fixed=values)
    return sslt.fit_mle(model, sslt.simulate(model, {}, plan, seed=1))
