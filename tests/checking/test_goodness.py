import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt

EXPONENTIAL, WEIBULL = sslt.Model("exponential"), sslt.Model("weibull")
PLAN = sslt.Plan([3], units=120, censoring=sslt.TypeI(6))
SCALES = {"scale": [[6, 9], [3, 4]]}


def p_values(fitted, true, values, plan, tests):
    fits = (sslt.fit_mle(fitted, sslt.simulate(true, values, plan, seed=seed)) for seed in range(tests))
    return np.array([sslt.goodness_of_fit(mle, 19, seed=1000 + seed).p_value for seed, mle in enumerate(fits)])


@pytest.mark.parametrize(
    ("model", "values", "plan"),
    [
        (WEIBULL, SCALES | {"shape": [1.3, 1]}, PLAN),
        (EXPONENTIAL, SCALES, PLAN.replace(inspections=[1, 2, 3, 4, 5], masking={"?": 0.1})),
        (sslt.Model("geometric"), {"scale": [8, 4]}, PLAN),
    ],
    ids=["exact times", "intervals and masks", "discrete"],
)
@pytest.mark.slow
def test_p_values_are_uniform_under_the_true_model(model, values, plan):
    found = p_values(model, model, values, plan, 100)
    assert (found <= 0.1).sum() <= stats.binom(100, 0.1).ppf(0.999)
    assert found.mean() == pytest.approx(0.525, abs=3.3 * np.sqrt(1 / 12 / 100))


@pytest.mark.parametrize("plan", [PLAN, PLAN.replace(inspections=[1, 2, 3, 4, 5])], ids=["exact times", "intervals"])
def test_wear_out_is_told_from_a_constant_hazard(plan):
    found = p_values(EXPONENTIAL, WEIBULL, {"scale": [[4, 4.5], [3, 4]], "shape": 3}, plan, 20)
    assert (found <= 0.05).mean() >= 0.8


def test_the_statistic_matches_a_hand_calculation():
    # The mean is 2. Seen less expected is 1 − 3/2, 2 − 5/2 and 3 − 6/2 at the three failures.
    mle = sslt.fit_mle(EXPONENTIAL, sslt.read_data(pd.DataFrame({"time": [1, 2, 3]}), sslt.Plan()))
    assert sslt.goodness_of_fit(mle, 9, seed=1).statistic == pytest.approx(0.5 / 3**2)


def test_tied_failures_count_together_whatever_the_causes_are_called():
    # Both means are 8/2. For "m" the gap is 1 − 4/4, 1 − 6/4 and 2 − 8/4; for the other 1 − 4/4, 2 − 6/4 and 2 − 8/4.
    def statistic(other):
        frame = pd.DataFrame({"time": [1, 1, 2, 4], "cause": ["m", other, other, "m"]})
        mle = sslt.fit_mle(EXPONENTIAL, sslt.read_data(frame, sslt.Plan()))
        with pytest.warns(sslt.ReplicateWarning, match="had no estimate"):
            return sslt.goodness_of_fit(mle, 99, seed=1).statistic

    assert [statistic("a"), statistic("z")] == pytest.approx([(0.25 / 2 + 0.25 / 2) / 4] * 2)


def test_the_unit_of_time_does_not_matter():
    rows = sslt.simulate(WEIBULL, SCALES | {"shape": 1.2}, PLAN, seed=1).to_frame()
    results = []
    for unit in (1e-6, 1e20):
        plan = sslt.Plan([3 * unit], censoring=sslt.TypeI(6 * unit))
        mle = sslt.fit_mle(WEIBULL, sslt.read_data(rows.assign(time=rows.time * unit), plan))
        results.append(sslt.goodness_of_fit(mle, 49, seed=1))
    assert results[0].statistic == pytest.approx(results[1].statistic, rel=1e-5)
    assert results[0].p_value == results[1].p_value


def test_only_a_maximum_likelihood_fit_is_taken():
    with pytest.raises(sslt.ArgumentError, match="takes a fit from fit_mle"):
        sslt.goodness_of_fit(sslt.datasets.solar_lighting())
