import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt.experiment.empirical import Empirical
from bayes_sslt.experiment.records import Records


def read(plan=None, **columns):
    return sslt.read_data(pd.DataFrame(columns), plan or sslt.Plan())


def tied_sample(seed):
    rng = np.random.default_rng(seed)
    return np.append(rng.integers(1, 12, 60), 12.0), np.append(rng.random(60) < 0.7, False), rng.integers(1, 3, 61)


@pytest.mark.parametrize("seed", range(3))
def test_kaplan_meier_and_its_limits_match_scipy_under_ties_and_censoring(seed):
    time, failed, cause = tied_sample(seed)
    table = sslt.kaplan_meier(read(time=time, cause=cause * failed), level=0.9)
    known = stats.ecdf(stats.CensoredData.right_censored(time, ~failed)).sf
    limits = known.confidence_interval(0.9, method="log-log")
    assert table.time.tolist() == sorted(set(time[failed]))
    assert table.at_risk.tolist() == [(time >= t).sum() for t in table.time]
    assert table.failures.tolist() == [(time[failed] == t).sum() for t in table.time]
    for column, curve in (("estimate", known), ("lower", limits.low), ("upper", limits.high)):
        np.testing.assert_allclose(table[column], curve.evaluate(table.time), rtol=1e-10)


def test_without_censoring_the_error_is_binomial_until_no_unit_is_left():
    table = sslt.kaplan_meier(read(time=[1, 2, 3], status=1, count=[2, 3, 5]))
    np.testing.assert_allclose(table.estimate, [0.8, 0.5, 0])
    np.testing.assert_allclose(table.sd, [np.sqrt(0.8 * 0.2 / 10), np.sqrt(0.25 / 10), np.nan])


def test_aalen_johansen_matches_a_hand_calculation():
    # At risk 6, 4 and 2 at the times 1, 3 and 4; survival before them 1, 5/6 and 5/12.
    table = sslt.aalen_johansen(read(time=[1, 2, 3, 3, 4, 4], cause=["a", "0", "a", "b", "b", "0"]))
    assert table.time.tolist() == [1, 3, 4] * 2
    np.testing.assert_allclose(table.estimate, [1 / 6, 9 / 24, 9 / 24, 0, 5 / 24, 10 / 24], atol=1e-12)


def test_a_masked_failure_is_split_as_the_known_ones_are():
    table = sslt.aalen_johansen(read(time=[1, 2, 3], cause=["a", "b", "?"], count=[3, 1, 4]))
    np.testing.assert_allclose(table[table.time == 3].estimate, [6 / 8, 2 / 8])


def test_each_profile_is_estimated_from_its_own_units():
    plans = {"a": sslt.Plan(), "b": sslt.Plan(), "c": sslt.Plan()}
    data = read(plans, time=[1, 3, 2, 4, 5], status=[1, 1, 1, 0, 0], count=[1, 1, 1, 3, 2], profile=list("aabbc"))
    table = sslt.kaplan_meier(data)
    assert table[["profile", "at_risk", "estimate"]].to_numpy().tolist() == [["a", 2, 0.5], ["a", 1, 0], ["b", 4, 0.75]]
    np.testing.assert_allclose(sslt.aalen_johansen(data).estimate, [0.5, 1, 0.25])


def test_tests_of_unequal_length_in_one_batch_keep_their_own_estimates():
    parts = [read(time=[1, 2]).records, read(time=[1, 2, 3, 4]).records]
    incidence = Empirical.of(Records.stacked(parts)).incidence_at(np.array([0.5, 1, 2.5, 9]))
    np.testing.assert_allclose(incidence[:, 0], [[0, 0.5, 1, 1], [0, 0.25, 0.5, 1]])


@pytest.mark.parametrize("estimate", [sslt.kaplan_meier, sslt.aalen_johansen])
def test_no_failure_gives_an_empty_table(estimate):
    assert estimate(read(time=[5], status=[0], count=[4])).empty


def test_bad_arguments_are_refused():
    with pytest.raises(sslt.DataError, match="must come from read_data"):
        sslt.aalen_johansen(pd.DataFrame({"time": [1]}))
    with pytest.raises(sslt.ArgumentError, match=r"for 95% write 0\.95"):
        sslt.kaplan_meier(read(time=[1]), level=95)
