import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.information import expected_information
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.model.values import resolve
from tests import oracle
from tests.oracle import HISTORIES, SCHEMES, SHAPES

SCALES = np.array([[6.0, 9], [3, 4]])
EXPONENTIAL = sslt.Model("exponential")


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("family", SHAPES)
def test_lifetimes_and_causes_follow_the_model(family, history):
    values = {"scale": SCALES, **SHAPES[family]}
    frame = sslt.simulate(sslt.Model(family, history=history), values, sslt.Plan([3], units=5000), seed=1).to_frame()
    causes = [oracle.Cause(family, scales, SHAPES[family], (3,), history) for scales in SCALES.T]
    assert stats.kstest(oracle.survival(causes, frame.time), "uniform").pvalue > 1e-4
    share = oracle.sub_density(causes, [0], frame.time) / oracle.sub_density(causes, [0, 1], frame.time)
    assert abs(((frame.cause == "1") - share).sum()) < 4 * np.sqrt((share * (1 - share)).sum())


def test_geometric_lifetimes_follow_the_mass_function():
    plan = sslt.Plan([2], units=20_000, censoring=sslt.TypeI(4))
    frame = sslt.simulate(sslt.Model("geometric"), {"scale": [[5], [2]]}, plan, seed=1).to_frame()
    assert frame.time.tolist() == [1, 2, 3, 4, 4]
    assert stats.chisquare(frame["count"], 20_000 * np.array([0.2, 0.16, 0.32, 0.16, 0.16])).pvalue > 1e-4


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_a_simulated_test_obeys_its_plan_and_its_seed(scheme):
    plan = sslt.Plan([3], units=30, censoring=scheme)
    first, again, other = (sslt.simulate(EXPONENTIAL, {"scale": SCALES}, plan, seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    assert first.units == 30
    assert sslt.read_data(first.to_frame(), plan) == first


def test_masks_hide_causes_as_often_as_planned():
    plan = sslt.Plan(units=20_000, masking={"1|2": 0.3, "?": 0.1})
    counts = sslt.simulate(EXPONENTIAL, {"scale": [2, 4, 4]}, plan, seed=1).to_frame().cause.value_counts()
    expected = {"1": 0.5 * 0.6, "2": 0.25 * 0.6, "3": 0.25 * 0.9, "1|2": 0.75 * 0.3, "?": 0.1}
    assert stats.chisquare(counts[list(expected)], 20_000 * np.array([*expected.values()])).pvalue > 1e-4


def test_inspections_group_failures_and_the_end_is_one():
    plan = sslt.Plan(units=20_000, inspections=[1, 3], censoring=sslt.TypeI(4))
    frame = sslt.simulate(EXPONENTIAL, {"scale": 3}, plan, seed=1).to_frame()
    np.testing.assert_array_equal(frame[["last_ok", "time"]], [[0, 1], [1, 3], [3, 4], [np.nan, 4]])
    chances = np.diff(stats.expon.cdf([0, 1, 3, 4, np.inf], scale=3))
    assert stats.chisquare(frame["count"], 20_000 * chances).pvalue > 1e-4


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (sslt.Plan(), "needs the number of units"),
        (sslt.Plan(units=5, masking={"1|2": 0.7, "?": 0.7}), "add up to more than 1"),
    ],
)
def test_a_plan_that_cannot_be_simulated_is_refused(plan, message):
    with pytest.raises(sslt.PlanError, match=message):
        sslt.simulate(EXPONENTIAL, {"scale": [2, 3, 4]}, plan)


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        *(("weibull", {"censoring": scheme}) for scheme in (None, *SCHEMES)),
        *(("geometric", {"censoring": scheme}) for scheme in (None, *SCHEMES[:-1])),
        *((family, {"censoring": SCHEMES[1]}) for family in SHAPES if family != "weibull"),
        ("weibull", {"censoring": SCHEMES[0], "masking": {"?": 0.4}}),
        *(("weibull", {"censoring": scheme, "inspections": [1, 2, 4, 5]}) for scheme in SCHEMES[1:5]),
        ("weibull", {"inspections": [1, 2, 4, 5], "masking": {"?": 0.4}}),
    ],
    ids=str,
)
def test_simulated_scores_average_zero_and_negative_hessians_the_expected_information(family, settings):
    tests = 300 if family in ("geometric", "gamma") or "inspections" in settings else 3000
    layout = Layout.of(sslt.Plan([3], units=30, **settings))
    parameters, param_vector = resolve(sslt.Model(family), {"scale": SCALES, **SHAPES.get(family, {})}, layout)
    records = simulate_records(parameters, param_vector, tests, np.random.default_rng(1))
    _, scores, hessians = derivatives(Likelihood.of(parameters, records), np.tile(param_vector, (tests, 1)))
    for draws, expected in ((scores, 0), (-hessians, expected_information(parameters, param_vector[None])[0])):
        error = draws.std(axis=0) / np.sqrt(tests)
        np.testing.assert_array_less(np.abs(draws.mean(axis=0) - expected), 4.5 * error + 1e-8)


def test_the_exponential_information_is_the_expected_number_of_failures():
    layout = Layout.of(sslt.Plan([3], units=30, censoring=sslt.TypeI(6)))
    parameters, param_vector = resolve(EXPONENTIAL, {"scale": [[6], [2]]}, layout)
    failures = -30 * np.diff(np.exp([0, -0.5, -2]))
    np.testing.assert_allclose(expected_information(parameters, param_vector[None])[0], np.diag(failures), atol=1e-7)
