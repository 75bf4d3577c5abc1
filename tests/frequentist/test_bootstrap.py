"""The parametric bootstrap and its intervals, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_sslt as sslt
from bayes_sslt.experiment.censoring import Unplanned
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.frequentist.jackknife import Jackknife
from bayes_sslt.results.quantities import named_quantities
from tests.oracle import SCHEMES, read

EXPONENTIAL = sslt.Model("exponential")
TIMES = np.array([0.3, 0.9, 1.1, 2, 2.4, 3.9, 5, 7.5, 9, 18])
REPLICATES = 20_000
tolerates_discards = pytest.mark.filterwarnings("ignore:.*had no estimate:bayes_sslt.errors.ReplicateWarning")


@pytest.fixture(scope="module")
def complete():
    """A complete exponential sample, whose replicates over the estimate are gamma distributed."""
    return sslt.bootstrap(sslt.fit_mle(EXPONENTIAL, read(time=TIMES)), REPLICATES, seed=1)


def acceleration_from(left_out):
    influence = left_out.mean() - left_out
    return (influence**3).sum() / 6 / (influence**2).sum() ** 1.5


def assert_probabilities(actual, expected):
    expected = np.asarray(expected)
    np.testing.assert_array_less(np.abs(actual - expected), 4 * np.sqrt(expected * (1 - expected) / REPLICATES))


def limits(fit, method, **settings):
    return fit.summary(method=method, level=0.9, **settings).iloc[0, -2:].to_numpy(float) / TIMES.mean()


RATIO = stats.gamma(10, scale=0.1)


def test_percentile_and_studentized_limits_have_their_closed_forms(complete):
    assert_probabilities(RATIO.cdf(limits(complete, "percentile")), [0.05, 0.95])
    assert_probabilities(RATIO.sf(1 / limits(complete, "studentized")), [0.05, 0.95])
    assert_probabilities(RATIO.cdf(limits(complete, "shortest", side="lower")[0]), 0.1)
    assert complete.summary().sd[0] == pytest.approx(TIMES.mean() / np.sqrt(10), rel=0.025)


def test_bca_limits_follow_efrons_formula(complete):
    bias = stats.norm.ppf((complete.draws().to_numpy() < TIMES.mean()).mean())
    z, acceleration = bias + stats.norm.ppf([0.05, 0.95]), acceleration_from((TIMES.sum() - TIMES) / 9)
    expected = np.quantile(complete.draws(), stats.norm.cdf(bias + z / (1 - acceleration * z)))
    np.testing.assert_allclose(limits(complete, "bca") * TIMES.mean(), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("method", "distribution"), [("shortest", RATIO), ("shortest_studentized", stats.invgamma(10, 0, 10))]
)
def test_shortest_limits_hold_the_level_in_the_least_width(complete, method, distribution):
    actual = limits(complete, method)
    least = optimize.minimize_scalar(lambda p: distribution.ppf(p + 0.9) - distribution.ppf(p), bounds=(0, 0.1)).fun
    assert_probabilities(np.diff(distribution.cdf(actual)), 0.9)
    assert np.diff(actual)[0] == pytest.approx(least, rel=0.03)


def test_the_jackknife_leaves_out_a_scales_own_failures_and_every_unit_for_a_life():
    data = sslt.datasets.han_type1()
    fit, frame = sslt.fit_mle(EXPONENTIAL, data), data.to_frame()
    units = frame.loc[frame.index.repeat(frame["count"])]
    spent, early = np.minimum(units.time, 3).to_numpy(), (units.time <= 3).to_numpy()
    in_step_and_cause = early & (units.cause == "1").to_numpy()
    jackknife = Jackknife(fit.parameters, data.records, fit.param_vector, fit.free_covariance)
    scale, life = (named_quantities(fit.parameters, name, step=1)[0] for name in ("scale", "mean_life"))
    assert jackknife.acceleration(scale)[0] == pytest.approx(
        acceleration_from((spent.sum() - spent[in_step_and_cause]) / 6), abs=1e-4
    )
    assert jackknife.acceleration(life)[0] == pytest.approx(
        acceleration_from((spent.sum() - spent) / (12 - early)), abs=1e-4
    )


def test_one_newton_step_stands_in_for_the_jackknife_of_a_large_sample():
    times = stats.expon.ppf((np.arange(800) + 0.5) / 800)
    fit = sslt.fit_mle(EXPONENTIAL, read(time=times))
    jackknife = Jackknife(fit.parameters, fit.data.records, fit.param_vector, fit.free_covariance)
    assert jackknife.acceleration(*named_quantities(fit.parameters))[0] == pytest.approx(
        acceleration_from(-times), rel=0.01
    )


def test_tests_with_no_estimate_are_counted_and_the_rest_follow_the_exact_distribution():
    plan = sslt.Plan(units=6, censoring=sslt.TypeI(2))
    fit = sslt.fit_mle(EXPONENTIAL, read(plan, time=[1]))
    with pytest.warns(sslt.ReplicateWarning, match="had no estimate and were replaced"):
        boot = sslt.bootstrap(fit, REPLICATES, seed=1)
    assert boot.replicates == REPLICATES
    assert_probabilities(boot.discarded / (boot.discarded + REPLICATES), np.exp(-12 / 11))
    distribution = sslt.exact_distribution(EXPONENTIAL, fit, plan)
    assert stats.kstest(boot.draws().iloc[:300, 0], distribution.cdf).pvalue > 1e-4


@tolerates_discards
@pytest.mark.filterwarnings("ignore:.*a few wild replicates")
@pytest.mark.slow
def test_a_seed_gives_one_result_whatever_the_workers():
    fit = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.han_type1())
    one, two = (sslt.bootstrap(fit, 1200, seed=1, workers=workers) for workers in (1, 2))
    assert one.discarded == two.discarded
    assert one.summary(method="studentized").equals(two.summary(method="studentized"))
    assert not sslt.bootstrap(fit, 1200, seed=2).draws().equals(one.draws())


@pytest.mark.parametrize(
    "plan",
    [
        sslt.Plan([3], [1, 2], units=400, censoring=sslt.TypeI(6), inspections=[1, 2, 4, 5]),
        sslt.Plan([3], [1, 2], units=400, censoring=sslt.TypeII(300), masking={"?": 0.4}),
        {"a": sslt.Plan([3], [1, 2], units=200), "b": sslt.Plan([], [3], units=200, censoring=sslt.TypeI(2))},
    ],
    ids=["inspected", "masked", "profiles"],
)
def test_in_a_large_sample_every_method_agrees_with_the_wald_interval(plan):
    model = sslt.Model("exponential", "inverse_power")
    fit = sslt.fit_mle(model, sslt.simulate(model, {"intercept": [2, 2.3], "slope": -1}, plan, seed=1))
    boot, wald = sslt.bootstrap(fit, 300, seed=1), fit.summary(method="wald", level=0.8)
    np.testing.assert_allclose(boot.summary(level=0.8).sd, wald.sd, rtol=4 / np.sqrt(600))
    for method in ("bca", "percentile", "studentized"):
        gaps = (boot.summary(method=method, level=0.8)[["lower", "upper"]] - wald[["lower", "upper"]]).T / wald.sd
        assert gaps.abs().max(axis=None) < 0.6  # four Monte Carlo errors of a BCa limit


@tolerates_discards
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_a_test_is_replayed_under_its_own_scheme(scheme):
    plan = sslt.Plan([3], units=30, censoring=scheme)
    data = sslt.simulate(EXPONENTIAL, {"scale": [[8], [2]]}, plan, seed=1)
    assert replay_plans(data) == ((plan,), [])
    assert sslt.bootstrap(sslt.fit_mle(EXPONENTIAL, data), 20, seed=1).replicates == 20


@pytest.mark.parametrize(
    ("rows", "field", "expected", "message"),
    [
        ({"time": [1, 5], "status": [1, 0]}, "censoring", sslt.TypeI(5), "end at 5"),
        ({"time": [1, 5], "status": [0, 1]}, "censoring", Unplanned(None, (1,), (1,)), "withdraw units"),
        ({"time": [1, 5], "last_ok": [0, 2]}, "inspections", (1, 2, 5), "are inspected"),
        (
            {"time": [1, 2, 3, 4], "cause": ["1", "1", "2", "?"]},
            "masking",
            (("?", pytest.approx(0.25)),),
            "mask causes",
        ),
    ],
)
def test_what_the_plan_leaves_out_is_read_from_the_data_with_a_warning(rows, field, expected, message):
    (plan,), (warning,) = replay_plans(read(**rows))
    assert getattr(plan, field) == expected
    assert message in str(warning)


def test_overlapping_intervals_cannot_be_replayed():
    fit = sslt.fit_mle(EXPONENTIAL, read(time=[3, 4], last_ok=[1, 2]))
    with pytest.raises(sslt.ArgumentError, match="one schedule of inspections"):
        sslt.bootstrap(fit)


def test_too_few_replicates_for_a_limit_give_a_warning(complete):
    with pytest.warns(sslt.ReplicateWarning, match="run more replicates"):
        sslt.bootstrap(complete.mle, 10, seed=1).summary(method="percentile")


def test_a_bad_request_is_refused(complete):
    with pytest.raises(sslt.ArgumentError, match="takes a fit from fit_mle"):
        sslt.bootstrap(complete)
    with pytest.raises(sslt.ArgumentError, match="replicates must be a whole number of at least 2"):
        sslt.bootstrap(complete.mle, 1)


@tolerates_discards
def test_an_sd_that_is_due_to_one_outlier_gives_a_warning():
    boot = sslt.bootstrap(sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1()), seed=1)
    boot.summary(method="percentile")  # any warning here would be an error
    wild = boot.free_estimates.copy()
    wild[0, 0] = np.log(1e6)
    with pytest.warns(sslt.ReplicateWarning, match=r"for scale \(step 1, cause 1\), the sd is due to a few wild"):
        replace(boot, free_estimates=wild).summary(method="percentile")
