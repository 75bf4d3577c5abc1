"""Optimal change times against papers and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan, Prior

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sslt.errors.BoundaryWarning")

SULTANA = Model("weibull", relation="tampered", shared=["shape", "acceleration"])
FIRST = {"hazard_coefficient": [1.25, 2.25], "shape": 2, "tampering": 0.5}
SECOND = {"hazard_coefficient": [0.5, 0.75], "shape": 0.5, "tampering": 0.25}
TABLE_7 = Plan([0.5], units=50, censoring=sslt.TypeII(40))
LAW, MEANS = Model("exponential", "loglinear"), {"scale": [100, 30]}
HAN = Plan([50], [15, 20], units=200, censoring=sslt.TypeI(150), use_stress=10)


@pytest.mark.parametrize("relation", ["tampered", "ordered"])
def test_the_cv_sum_curve_of_sultana_et_al(relation):
    model, times = SULTANA.replace(relation=relation), [0.4, 0.45, 0.5, 0.55, 0.6, 0.65]
    values = {**FIRST, "hazard_coefficient": [[1.25, 2.25], [None, None]]}
    best = sslt.optimal_change_time(
        model, values, TABLE_7, criterion="cv_sum", candidates=times, replicates=4000, seed=1
    )
    assert best.change_time == 0.55
    assert best.value == pytest.approx(1.2796, rel=0.03)
    assert best.curve.value[:5].tolist() == pytest.approx([1.57, 1.41, 1.32, 1.28, 1.30], rel=0.03)
    # With no failure after the change there is no estimate: the 40th failure comes first.
    assert best.curve.no_estimate[5] == pytest.approx(stats.binom(50, -np.expm1(-3.5 * 0.65**2)).sf(39), abs=0.025)
    assert best.nearly_best == (0.5, 0.6)


@pytest.mark.parametrize(
    ("units", "failures", "values", "time", "value"),
    [(50, 40, SECOND, 0.725, 1.21499), (50, 45, FIRST, 0.625, 1.15906), (35, 28, SECOND, 0.7, 1.45528)],
)
def test_other_values_of_table_7(units, failures, values, time, value):
    plan = Plan([time], units=units, censoring=sslt.TypeII(failures))
    result = sslt.optimal_change_time(
        SULTANA, values, plan, criterion="cv_sum", candidates=[time], replicates=3000, seed=1
    )
    assert result.value == pytest.approx(value, rel=0.03)


def shares(time, end=150):
    first = -np.expm1(-time / 100)
    return np.array([first, (1 - first) * -np.expm1(-(end - time) / 30)])


def information(time):
    design = np.array([[1, 15], [1, 20]])
    return 200 * design.T @ np.diag(shares(time)) @ design


@pytest.mark.parametrize(
    ("criterion", "sign", "formula"),
    [
        ("C", 1, lambda matrix: [1, 10] @ np.linalg.solve(matrix, [1, 10])),
        ("D", -1, lambda matrix: np.linalg.slogdet(matrix)[1]),
        ("A", 1, lambda matrix: np.trace(np.linalg.inv(matrix))),
        ("information_trace", -1, np.trace),
    ],
)
def test_information_criteria_follow_the_exponential_closed_form(criterion, sign, formula):
    best = sslt.optimal_change_time(LAW, MEANS, HAN, criterion=criterion, seed=1)
    tried = best.curve.change_time.min(), best.curve.change_time.max()  # the trace is best at the earliest
    expected = optimize.minimize_scalar(lambda time: sign * formula(information(time)), bounds=tried)
    assert best.change_time == pytest.approx(expected.x, abs=0.05)
    assert best.value == pytest.approx(sign * expected.fun, rel=1e-6)
    assert best.expected_failures.failures.tolist() == pytest.approx(200 * shares(best.change_time), abs=1)


def test_several_change_times_and_the_low_stress_are_chosen_together():
    plan = Plan([1, 2], [15, 17, 20], units=200, censoring=sslt.TypeI(150), use_stress=10)
    values, lows = {"intercept": 8.2, "slope": -0.24}, [11, 13, 15]
    best = sslt.optimal_change_time(
        LAW, values, plan, criterion="C", candidates=[40, 80, 120], low_stress=lows, replicates=50, seed=1
    )

    def variance(row):
        stress = np.array([row.low_stress, 17, 20])
        hazards = np.diff([0, row.change_time_1, row.change_time_2, 150]) / np.exp(8.2 - 0.24 * stress)
        design, failing = np.column_stack([np.ones(3), stress]), -np.diff(np.exp(-np.cumsum([0, *hazards])))
        return [1, 10] @ np.linalg.solve(200 * design.T @ np.diag(failing) @ design, [1, 10])

    expected = best.curve.apply(variance, axis=1)
    assert len(best.curve) == 9
    np.testing.assert_allclose(best.curve.value, expected, rtol=1e-6)
    winner = best.curve.loc[expected.idxmin()]
    assert (best.plan.stress[0], best.change_time) == (winner.low_stress, (winner.change_time_1, winner.change_time_2))


GAMMA = {"rate": Prior("Gamma", alpha=3, beta=30)}
PILOT = Plan([5], [1, 2], units=12, censoring=sslt.TypeI(10), use_stress=1)


@pytest.mark.parametrize("uncertain", [False, True])
def test_the_posterior_variance_follows_the_exponential_gamma_closed_form(uncertain):
    """The variance of log life in step 1 is the trigamma function of 3 plus the failures there."""
    values = GAMMA if uncertain else {"scale": [10, 4]}
    best = sslt.optimal_change_time(
        Model("exponential"), values, PILOT, candidates=[2, 8], priors=GAMMA, replicates=2000, seed=1
    )
    rates = stats.gamma(3, scale=1 / 30).ppf((np.arange(2000) + 0.5) / 2000) if uncertain else np.array([0.1])
    for row in best.curve.itertuples():
        chances = stats.binom(12, -np.expm1(-rates * row.change_time)).pmf(np.arange(13)[:, None]).mean(axis=1)
        assert abs(row.value - chances @ special.polygamma(1, 3 + np.arange(13))) < 4 * row.mc_error < 0.01
    assert best.change_time == 8


@pytest.mark.parametrize("criterion", ["posterior_cv_sum", "median_posterior_cv_sum"])
def test_posterior_coefficients_of_variation_follow_the_closed_form(criterion):
    """Each rate's is 1/√(3 + failures)."""
    settings = {"candidates": [5], "priors": GAMMA, "parameters": ["rate"], "seed": 1}
    best = sslt.optimal_change_time(Model("exponential"), {"scale": [10, 4]}, PILOT, criterion=criterion, **settings)
    chances = -np.diff(np.exp(-np.cumsum([0, 0.5, 1.25, np.inf])))
    sums = (1 / np.sqrt(3 + np.random.default_rng(0).multinomial(12, chances, 100_000)[:, :2])).sum(axis=1)
    assert best.value == pytest.approx(np.median(sums) if "median" in criterion else sums.mean(), rel=0.02)


def test_a_pilot_s_posterior_is_both_the_truth_and_the_prior():
    pilot = sslt.fit_bayes(Model("exponential"), sslt.datasets.han_type1(), priors=GAMMA, seed=1)
    best = sslt.optimal_change_time(Model("exponential"), pilot, PILOT, candidates=[5], life="mean_life", seed=1)
    # The unit's rate in step 1 has a gamma posterior, from 12 failures in a time of 58.096.
    rates = stats.gamma(18, scale=1 / 88.096).rvs(100_000, random_state=0)
    expected = special.polygamma(1, 18 + np.random.default_rng(0).binomial(12, -np.expm1(-5 * rates))).mean()
    assert best.value == pytest.approx(expected, rel=0.02)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.ReplicateWarning")
@pytest.mark.parametrize("criterion", ["C", "cv_sum", "posterior_variance"])
@pytest.mark.parametrize(
    ("family", "changes"),
    [
        ("weibull", {"censoring": sslt.HybridTypeII(30, 6)}),
        ("lognormal", {"censoring": sslt.ProgressiveTypeII([5, *[0] * 33, 20])}),
        ("exponential", {"censoring": sslt.ProgressiveTypeI(9, [6]), "masking": {"?": 0.2}}),
        ("geometric", {"inspections": [2, 4, 6, 8]}),
    ],
)
def test_every_kind_of_criterion_prefers_failures_at_the_use_stress(family, changes, criterion):
    plan = Plan([4], [1, 2], units=60, censoring=sslt.TypeI(10), use_stress=1).replace(**changes)
    values = {"scale": [[12, 18], [4, 5]], **({"shape": 1.2} if "shape" in Model(family).views else {})}
    views = {"parameters": ["B50"]} if criterion == "cv_sum" else {"life": "B50"}
    best = sslt.optimal_change_time(
        Model(family), values, plan, criterion=criterion, candidates=[2, 4], replicates=30, seed=1, **views
    )
    assert best.change_time == 4
    assert np.isfinite(best.value)


def test_candidates_share_random_numbers_and_workers_do_not_matter():
    settings = {"criterion": "cv_sum", "candidates": [0.5, 0.5001], "replicates": 2500, "seed": 3}
    one = sslt.optimal_change_time(SULTANA, FIRST, TABLE_7, **settings)
    assert abs(one.curve.value.diff()[1]) < one.mc_error / 3
    pd.testing.assert_frame_equal(
        sslt.optimal_change_time(SULTANA, FIRST, TABLE_7, workers=2, **settings).curve, one.curve, check_exact=True
    )


def test_the_monte_carlo_error_is_the_spread_over_seeds():
    runs = [
        sslt.optimal_change_time(
            SULTANA, FIRST, TABLE_7, criterion="cv_sum", candidates=[0.5], replicates=200, seed=seed
        )
        for seed in range(40)
    ]
    assert np.mean([run.mc_error for run in runs]) == pytest.approx(np.std([run.value for run in runs]), rel=0.35)


def test_a_fit_serves_as_planning_values_at_new_stresses():
    data, model = sslt.datasets.solar_lighting(), Model("weibull", "arrhenius")
    mle, plan = (
        sslt.fit_mle(model, data),
        data.plan.replace(stress=[35, 90], stress_unit="C", use_stress=19.85, units=200),
    )
    stated = {name: mle.summary(name, method="wald").estimate.tolist() for name in ("intercept", "slope", "shape")}
    curves = [
        sslt.optimal_change_time(model, v, plan, criterion="C", candidates=[1, 2], seed=1).curve for v in (mle, stated)
    ]
    pd.testing.assert_frame_equal(*curves)


def test_units_needed_inverts_the_variance():
    needed = sslt.units_needed(LAW, MEANS, HAN, factor=1.3, level=0.9, seed=1)
    per_unit = 200 * ([1, 10] @ np.linalg.solve(information(50), [1, 10]))
    assert needed.units == np.ceil(per_unit * (stats.norm.ppf(0.95) / np.log(1.3)) ** 2)
    assert needed.plan == HAN.replace(units=needed.units)


@pytest.mark.parametrize("scheme", [sslt.TypeII(5), sslt.ProgressiveTypeII([3, 0, 0, 0, 2])])
def test_units_needed_scales_the_failures_with_the_units(scheme):
    needed = sslt.units_needed(Model("exponential"), {"scale": 9}, Plan(units=10, censoring=scheme), factor=1.5, seed=1)
    assert needed.plan.censoring.failures == 24  # the variance of log life is 1/failures
    assert needed.units in (47, 48)


def test_units_needed_counts_the_prior():
    settings = {"criterion": "posterior_variance", "priors": {"rate": Prior("Gamma", alpha=10, beta=100)}, "seed": 1}
    needed = sslt.units_needed(
        Model("exponential"), {"scale": 9}, Plan(units=10, censoring=sslt.TypeI(1e3)), factor=1.5, **settings
    )
    assert needed.units == 14  # trigamma(10 + 14) is the first below (log 1.5 / 1.96)²


def test_wrong_planning_values_cost_what_the_closed_form_says():
    wrong, times = {"short": {"scale": [30, 10]}}, np.arange(10, 150, 10)
    table = sslt.plan_sensitivity(
        LAW, MEANS, HAN, candidates=times, criterion="C", deviations=wrong, replicates=10, seed=1
    )

    def variances(first, second):
        early = -np.expm1(-times / first)
        return (4 / early + 1 / ((1 - early) * -np.expm1(-(150 - times) / second))) / 200

    true, believed = variances(100, 30), variances(30, 10)
    assert table.change_time.tolist() == times[[true.argmin(), believed.argmin()]].tolist()
    assert table.rsvc.tolist() == pytest.approx([0, 100 * abs(believed.min() / true.min() - 1)])
    assert table.loss.tolist() == pytest.approx([0, 100 * (true[believed.argmin()] / true.min() - 1)])


def test_an_unreliable_best_plan_gives_a_warning():
    with pytest.warns(sslt.BoundaryWarning, match="the latest one tried"):
        sslt.optimal_change_time(LAW, MEANS, HAN, criterion="C", candidates=[10, 20, 30], seed=1)
    with pytest.warns(sslt.ReplicateWarning, match="chance of no estimate"):
        sslt.optimal_change_time(LAW, MEANS, HAN.replace(units=3), criterion="C", candidates=[80], seed=1)


@pytest.mark.parametrize(
    ("plan", "settings", "error", "message"),
    [
        (HAN, {"criterion": "cvsum"}, sslt.ArgumentError, "did you mean 'cv_sum'"),
        (HAN, {"candidates": [50, 200]}, sslt.PlanError, "200 is not before the test's end"),
        (HAN, {"candidates": []}, sslt.ArgumentError, "at least 1"),
        (HAN, {"candidates": [[10, 20]]}, sslt.ArgumentError, "has 1 change times"),
        (HAN, {"life": "shape"}, sslt.ArgumentError, "must be a B life"),
        (HAN, {"priors": GAMMA}, sslt.ArgumentError, "uses no prior"),
        (HAN.replace(use_stress=None), {}, sslt.ArgumentError, "give use_stress"),
        (HAN.replace(units=None), {}, sslt.PlanError, "number of units"),
        (HAN.replace(units=1), {"criterion": "cv_sum"}, sslt.NoEstimateError, "no candidate has a finite"),
    ],
)
def test_bad_settings_are_refused(plan, settings, error, message):
    with pytest.raises(error, match=message):
        sslt.optimal_change_time(LAW, MEANS, plan, **{"criterion": "C", "replicates": 20, **settings})


HEAT = Model("weibull", "arrhenius")
OVEN = Plan([500], [85, 115], "C", 20, sslt.TypeI(1000), 50)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.PriorWarning", "ignore::bayes_sslt.errors.ReplicateWarning")
@pytest.mark.parametrize(("shape", "seed"), [(1.5, 1), (1.5, 2), (3, 1)])
def test_the_default_criterion_is_finite_and_stable_when_the_first_step_fails_few(shape, seed):
    values, times = {"scale": [1600, 360], "shape": shape}, [100, 250, 500, 700, 850, 980]
    best = sslt.optimal_change_time(HEAT, values, OVEN, candidates=times, replicates=200, seed=seed)
    assert np.isfinite(best.curve.value).all()
    assert best.change_time == 850


def test_units_needed_by_the_posterior_variance_is_near_the_asymptotic_number():
    settings = {"values": {"scale": [1600, 360], "shape": 1.5}, "plan": OVEN.replace(change_times=[800]), "factor": 2}
    result = [
        sslt.units_needed(HEAT, criterion=criterion, replicates=100, seed=1, **settings).units
        for criterion in ("C", "posterior_variance")
    ]
    assert result[1] == pytest.approx(result[0], rel=0.15)
