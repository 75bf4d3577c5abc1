"""A family added through the public route alone works in every method."""

import numpy as np
import pytest

import bayes_sslt as sslt


@pytest.mark.slow
def test_a_new_family_is_fitted_resampled_sampled_and_planned_for():
    @sslt.register_family
    class Stretched(sslt.Family):
        """The Weibull family under another name, so that the built-in one gives the expected values."""

        name = "stretched"
        parameters = ("power",)

        def log_survival(self, ops, w, power):
            return -(w**power)

        def log_density(self, ops, w, power):
            return ops.log(power * w ** (power - 1)) - w**power

    plan = sslt.Plan([5], [1, 2], units=80, censoring=sslt.TypeI(8), use_stress=1)
    data = sslt.simulate(sslt.Model("weibull"), {"scale": [8, 3], "shape": 1.5}, plan, seed=1)

    def answers(family):
        model = sslt.Model(family)
        mle = sslt.fit_mle(model, data)
        fits = mle, sslt.bootstrap(mle, 1500, seed=1, workers=2), sslt.fit_bayes(model, data, draws=5000, seed=1)
        settings = {"candidates": [3, 6], "replicates": 100, "seed": 1}
        plans = [
            sslt.optimal_change_time(model, mle, plan, criterion=c, **settings) for c in ("C", "posterior_variance")
        ]
        lives = [fit.quantile(0.5).iloc[0, -4:].to_numpy(float) for fit in fits]
        return np.concatenate([*lives[:2], plans[0].curve.value]), np.concatenate([lives[2], plans[1].curve.value])

    (exact, sampled), (expected, expected_sampled) = answers("stretched"), answers("weibull")
    assert exact == pytest.approx(expected, rel=1e-5)
    assert sampled == pytest.approx(expected_sampled, rel=0.05)
