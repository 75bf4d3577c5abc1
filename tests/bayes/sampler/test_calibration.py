"""A small run of simulation-based calibration."""

import numpy as np
import pytest

from benchmarks.calibration import CASES, calibrate, uniformity


@pytest.mark.slow
def test_true_values_have_uniform_ranks_in_their_posteriors():
    ranks, divergent = calibrate(*CASES["Han"], tests=60)
    assert uniformity(ranks) > 0.01
    assert divergent == 0


def test_the_check_notices_a_posterior_that_is_too_narrow():
    assert uniformity(np.random.default_rng(1).choice([0, 99, 50], (60, 4))) < 0.01
