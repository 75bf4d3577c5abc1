import pickle

import numpy as np
import pandas as pd
import pytest

import bayes_sslt as sslt
from bayes_sslt.experiment.records import Records

TABLE = pd.DataFrame(
    {
        "time": [1, 2, 3, 4],
        "last_ok": [None, None, 1, None],
        "cause": ["a", "a", "b", "?"],
        "count": [2, 1, 1, 1],
    }
)


@pytest.fixture
def data():
    return sslt.read_data(TABLE, sslt.Plan([2], stress=[1, 2], units=8, censoring=sslt.TypeI(5)))


def test_the_summary_counts_by_step_and_cause(data):
    table = data.summary().set_index(["step", "stress"])
    assert table.to_dict("list") == {
        "cause a": [3, 0],
        "cause b": [0, 1],
        "masked": [0, 1],
        "survived": [0, 3],
    }
    assert "5 of 8 units failed" in repr(data)


def test_failures_count_where_found_or_wherever_possible(data):
    assert data.records.failures(data.layout).tolist() == [[[3, 0], [0, 1]]]
    assert data.records.failures(data.layout, include_ambiguous=True).tolist() == [[[3, 1], [1, 2]]]


def test_time_on_test_takes_an_interval_to_its_middle(data):
    assert data.records.time_on_test(data.layout).tolist() == [[2 * 1 + 6 * 2, 2 + 3 * 3]]


def test_data_are_immutable_values(data):
    with pytest.raises(ValueError, match="read-only"):
        data.records.time[0, 0] = 9
    assert pickle.loads(pickle.dumps(data)) == data == sslt.read_data(TABLE[::-1], data.plan)


def test_another_use_stress_keeps_the_rows(data):
    other = data.with_use_stress(0.5)
    assert other.plan.use_stress == 0.5
    assert other != data
    assert other.same_rows(data)


def test_merging_a_batch_pads_the_shorter_test():
    time = np.array([[2.0, 1, 2], [3, 2, 1]])
    blank, ones = np.full(time.shape, np.nan), np.ones(time.shape)
    merged = Records(time, blank, ones, np.zeros(time.shape, int), np.ones((2, 1, 3), bool)).merged()
    assert merged.count.tolist() == [[1, 2, 0], [1, 1, 1]]
    assert merged.time[merged.count > 0].tolist() == [1, 2, 1, 2, 3]
