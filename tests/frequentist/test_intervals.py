"""Fits and studies share one table of interval methods."""

import numpy as np
import pytest

import bayes_sslt as sslt
from bayes_sslt.frequentist import intervals
from bayes_sslt.results.tables import INTERVALS


def test_every_frequentist_method_that_is_offered_is_implemented():
    assert set(intervals.METHODS) == {*INTERVALS["mle"], *INTERVALS["bootstrap"]}


def test_a_method_in_the_table_serves_both_a_fit_and_a_study(monkeypatch):
    def one_to_three(tests, quantities, request):
        return intervals.Intervals(np.tile([2.0, 0.5, 1.0, 3.0], (len(tests.param_vectors), len(quantities), 1)))

    monkeypatch.setitem(intervals.METHODS, "wald", one_to_three)
    model, values, plan = sslt.Model("exponential"), {"scale": 2}, sslt.Plan(units=10)
    fit = sslt.fit_mle(model, sslt.simulate(model, values, plan, seed=1))
    study = sslt.simulation_study(model, values, plan, methods="wald", replicates=5, seed=1, workers=1)
    for table in (fit.summary(method="wald"), study.table):
        assert table.loc[0, ["lower", "upper"]].tolist() == pytest.approx([1, 3])
