import numpy as np
import pytest

import bayes_sslt as sslt
from bayes_sslt import datasets


@pytest.mark.parametrize("name", datasets.EXAMPLES)
def test_each_example_is_credited_and_reads_back(name):
    data = datasets.EXAMPLES[name]()
    assert data == getattr(datasets, name)()
    assert any(author in data.source for author in ("Han", "Hoel", "Arefi"))
    assert sslt.read_data(data.to_frame(), data.plan) == data


@pytest.mark.parametrize(
    ("load", "published"),
    [
        (datasets.han_type1, [[8.29943, 11.61920], [3.85700, 3.21417]]),
        (datasets.han_type2, [[7.50971, 10.51360], [4.12875, 4.12875]]),
        (datasets.geometric_shocks, [[10.25], [4]]),
    ],
)
def test_time_on_test_per_failure_gives_the_published_means(load, published):
    data = load()
    means = data.records.time_on_test(data.layout)[0, :, None] / data.records.failures(data.layout)[0]
    np.testing.assert_allclose(means, published, atol=1e-5)


def test_the_solar_test_has_its_published_counts_and_use_stress():
    data = datasets.solar_lighting()
    assert data.records.failures(data.layout).tolist() == [[[3, 13], [10, 5]]]
    assert (data.units, data.plan.use_stress, data.plan.time_unit) == (35, 293, "hundreds of hours")


def test_the_mice_end_at_the_chosen_death():
    data = datasets.hoel_mice(65, 0.65)
    assert (data.units, data.failures, data.plan.change_times) == (77, 65, (0.65,))
    with pytest.raises(sslt.ArgumentError, match="only the first 70 deaths"):
        datasets.hoel_mice(71)
