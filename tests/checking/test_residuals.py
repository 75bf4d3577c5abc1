import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt

EXPONENTIAL = sslt.Model("exponential")
KNOWN = EXPONENTIAL.replace(fixed={"scale": [[None, 12], [3, 6]]})
PLAN = sslt.Plan([3], units=40, censoring=sslt.TypeI(6))


def test_residuals_are_the_weibull_cumulative_hazards():
    mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    scale, shape = mle.summary("scale").estimate.to_numpy().reshape(2, 2), mle.summary("shape").estimate.to_numpy()
    rows = sslt.cox_snell_residuals(mle)
    time = rows.time.to_numpy()[:, None]
    hazards = (np.minimum(time, 5) / scale[0] + np.maximum(time - 5, 0) / scale[1]) ** shape
    np.testing.assert_allclose(rows.residual, hazards.sum(axis=1))
    np.testing.assert_allclose(rows.event, rows.status)
    own = sslt.cox_snell_residuals(mle, cause=2)
    np.testing.assert_allclose(own.residual, hazards[:, 1])
    np.testing.assert_allclose(own.event, own.cause == "2")


def test_residuals_of_the_true_model_are_unit_exponential():
    model, plans = sslt.Model("lognormal", "loglinear"), [sslt.Plan([t], stress=[1, 2], units=500) for t in (1, 3)]
    data = sslt.simulate(model, {"scale": [4, 1], "shape": 0.7}, dict(zip("ab", plans, strict=True)), seed=1)
    assert stats.kstest(sslt.cox_snell_residuals(sslt.fit_mle(model, data)).residual, "expon").pvalue > 0.01


def test_an_interval_failure_takes_its_expected_hazard():
    frame = pd.DataFrame({"last_ok": [0, 1, 4], "time": [1, 4, 9], "count": [3, 4, 2]})
    mle = sslt.fit_mle(EXPONENTIAL, sslt.read_data(frame, sslt.Plan()))
    mean = mle.summary().estimate[0]
    expected = [
        stats.truncexpon((b - a) / mean, a / mean).mean() for a, b in zip(frame.last_ok, frame.time, strict=True)
    ]
    np.testing.assert_allclose(sslt.cox_snell_residuals(mle).residual, expected)


def test_a_masked_failure_is_blamed_on_each_cause_by_its_hazard():
    frame = pd.DataFrame({"time": [1, 2, 3], "cause": ["a", "b", "?"], "count": [3, 1, 4]})
    mle = sslt.fit_mle(EXPONENTIAL, sslt.read_data(frame, sslt.Plan()))
    np.testing.assert_allclose(sslt.cox_snell_residuals(mle, cause="a").event, [1, 0, 0.75], rtol=1e-6)


def test_discrete_residuals_add_up_to_the_failures():
    rows = sslt.cox_snell_residuals(sslt.fit_mle(sslt.Model("geometric"), sslt.datasets.geometric_shocks()))
    assert rows.residual @ rows["count"] == pytest.approx(rows.status @ rows["count"])  # the score equation


def test_expected_failures_are_binomial_under_type_1_censoring():
    data = sslt.simulate(EXPONENTIAL, {"scale": [[6, 12], [3, 6]]}, PLAN, seed=1)
    mle = sslt.fit_mle(EXPONENTIAL, data)
    rates = mle.summary("rate").estimate.to_numpy().reshape(2, 2)
    falls = -np.diff(np.exp(-np.cumsum([0, *(3 * rates.sum(axis=1))])))
    law = stats.binom(40, (falls[:, None] * rates / rates.sum(axis=1, keepdims=True)).ravel())
    table = sslt.expected_failures(mle, replicates=4000, seed=1)
    assert (np.abs(table.expected - law.mean()) < 4 * law.std() / np.sqrt(4000)).all()
    np.testing.assert_allclose(table[["lower", "upper"]].T, law.ppf([[0.05], [0.95]]), atol=1)
    assert table.observed.tolist() == data.summary()[["cause 1", "cause 2"]].to_numpy().ravel().tolist()


def test_a_wrong_fixed_scale_shows_in_its_own_cell():
    data = sslt.simulate(EXPONENTIAL, {"scale": [[6, 12], [3, 0.6]]}, PLAN.replace(units=200), seed=1)
    table = sslt.expected_failures(sslt.fit_mle(KNOWN, data), seed=1)
    assert table.observed[3] > table.upper[3]
    assert table.p_value[3] < 0.01


def test_bad_arguments_are_refused():
    mle = sslt.fit_mle(EXPONENTIAL, sslt.datasets.han_type1())
    with pytest.raises(sslt.ArgumentError, match="unknown cause '3'"):
        sslt.cox_snell_residuals(mle, cause=3)
    with pytest.raises(sslt.ArgumentError, match="takes a fit"):
        sslt.expected_failures(mle.data)
    with pytest.raises(sslt.ArgumentError, match="replicates must be a whole number"):
        sslt.expected_failures(mle, replicates=0)
