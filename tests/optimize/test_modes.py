"""The global maximum and the outer limits of the likelihood region, against a search that shares no code with ours."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan, Prior
from benchmarks import brute_force
from benchmarks.designs import DESIGNS
from tests import oracle
from tests.oracle import read

POWER = Model("weibull", "inverse_power")
MONOTONE = POWER.replace(monotone=True)
PLAN = Plan([500, 800], stress=[30, 38, 46], units=20, use_stress=20, censoring=sslt.TypeI(1000))
TEN = read(PLAN.replace(units=10), time=[537, 592, 596, 663, 707, 822, 864, 979])
TWO_CAUSES = read(
    PLAN,
    time=[208, 340, 387, 522, 537, 657, 664, 701, 711, 755, 854, 878, 888, 910, 913, 942, 961],
    cause=list("11121112212111212"),
)
TWO_MODES = read(PLAN, time=[745, 771, 785, 811, 831, 837, 838, 842, 847, 850, 861, 865, 873, 884, 924, 935, 955, 986])
ignore_warnings = pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")


@ignore_warnings
def test_a_limit_in_a_separate_part_of_the_likelihood_region_is_found():
    table = sslt.fit_mle(POWER, TEN).quantile(0.1)
    assert 9.3 < table.lower[0] < 9.5
    assert "monotone=True" in table.attrs["caption"]


@ignore_warnings
def test_a_limit_in_a_separate_part_of_the_region_is_found_with_two_causes():
    assert sslt.fit_mle(POWER, TWO_CAUSES).quantile(0.1).lower[0] == pytest.approx(13.4, rel=0.015)
    assert np.abs(brute_force.gaps(DESIGNS["two causes, power"], TWO_CAUSES)).max() < 1e-3


def test_the_higher_of_two_modes_is_returned_and_both_are_reported():
    with pytest.warns(sslt.ConvergenceWarning, match="-108.178 .* grows with stress; and -108.654 .* 52975.*monotone"):
        mle = sslt.fit_mle(POWER, TWO_MODES)
    assert mle.log_likelihood == pytest.approx(-108.178, abs=5e-4)
    assert mle.summary("shape", method="wald").estimate[0] == pytest.approx(57, abs=0.5)


@ignore_warnings
@pytest.mark.parametrize("name", brute_force.SMALL)
def test_small_tests_agree_with_brute_force(name):
    design, gaps = brute_force.SMALL[name], []
    for seed in range(2001, 2007):
        try:
            gaps.append(brute_force.gaps(design, design.simulate(seed)))
        except sslt.NoEstimateError:
            continue
    assert len(gaps) > 3
    assert (np.abs(gaps) < [1e-4, 0.01, 0.01]).all()


@ignore_warnings
@pytest.mark.parametrize("history", oracle.HISTORIES)
@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", "gamma"])
def test_no_start_leads_scipy_to_a_higher_maximum(family, history):
    def log_likelihood(x):
        log_exposure = np.log(np.array([500, 300, 60]) @ (np.array([30, 38, 46]) / 38) ** -x[1])
        scales = np.exp(x[0] + log_exposure + x[1] * np.log(np.array([30, 38, 46]) / 38))
        cause = oracle.Cause(family, scales, {"shape": np.exp(x[2])}, (500, 800), history)
        survival, density = cause.at(TWO_MODES.records.time[0])
        return np.nan_to_num(np.log(density[:-1]).sum() + 2 * np.log(survival[-1]), nan=-1e9, neginf=-1e9)

    narrow_log_shape = -3 if family == "lognormal" else 3
    with np.errstate(all="ignore"):
        best = max(
            oracle.maximum(log_likelihood, np.array(start, float))[0]
            for start in ([0, -9, 0], [0, 0, narrow_log_shape])
        )
    assert sslt.fit_mle(Model(family, "inverse_power", history), TWO_MODES).log_likelihood > best - 1e-5


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from(list(brute_force.SMALL.values())), st.booleans())
def test_limits_nest_across_levels_and_sides(seed, design, monotone):
    with warnings.catch_warnings(action="ignore"):
        try:
            mle = sslt.fit_mle(design.model.replace(monotone=monotone), design.simulate(seed))
        except sslt.NoEstimateError:
            return
        narrow, wide = (mle.quantile(0.1, level=level).iloc[0] for level in (0.8, 0.95))
        lower, upper = (mle.quantile(0.1, side=side, method="profile")[side][0] for side in ("lower", "upper"))
        assert mle.quantile(0.1, side="upper").upper[0] >= upper  # several causes raise the default's cut-off
    ordered = [wide.lower, lower, narrow.lower, wide.estimate, narrow.upper, upper, wide.upper]
    assert ordered == sorted(ordered)
    assert not np.isnan(ordered).any()


def test_monotone_keeps_the_physically_possible_modes_and_their_limits():
    with pytest.warns(sslt.SSLTWarning, match="boundary of the monotone law|-108.654 with a B10 life of 52975"):
        mle = sslt.fit_mle(MONOTONE, TWO_MODES)
    times = TWO_MODES.records.time[0, :-1]
    flat = stats.weibull_min(*stats.weibull_min.fit(stats.CensoredData(times, right=[1000] * 2), 10, floc=0, scale=900))
    assert mle.log_likelihood == pytest.approx(flat.logpdf(times).sum() + 2 * flat.logsf(1000), abs=1e-5)
    assert mle.summary("slope").upper[0] == 0
    # Life at a lower stress is at least that in step 1, and the limit is reached with no acceleration.
    assert mle.quantile(0.1).lower[0] == pytest.approx(mle.quantile(0.1, step=1).lower[0], rel=1e-3)


@pytest.mark.parametrize("law", ["inverse_power", "loglinear", "arrhenius", "eyring"])
def test_a_monotone_law_stops_at_a_slope_of_zero_in_every_method(law, tmp_path):
    plan = Plan([5], [50, 90], "C", 60, sslt.TypeI(12), 30)
    data, model = (
        sslt.simulate(Model(), {"scale": [5, 9], "shape": 1.2}, plan, seed=1),
        Model("weibull", law, monotone=True),
    )
    with pytest.warns(sslt.BoundaryWarning, match="boundary of the monotone law"):
        mle = sslt.fit_mle(model, data)
    assert mle.log_likelihood == pytest.approx(
        sslt.fit_mle(Model("weibull", law, fixed={"slope": 0}), data).log_likelihood
    )
    with warnings.catch_warnings(action="ignore"):
        fits = sslt.bootstrap(mle, 50, seed=1), sslt.fit_bayes(model, data, draws=200, seed=1)
    for fit in fits:
        sslt.save(fit, tmp_path / "fit.nc")
        slopes = sslt.load(tmp_path / "fit.nc").draws("slope").to_numpy() * (
            1 if law in ("arrhenius", "eyring") else -1
        )
        assert slopes.min() >= 0 < slopes.max()


@ignore_warnings
@pytest.mark.parametrize("priors", [None, {"slope": Prior("Normal", mu=-2, sigma=4)}])
def test_the_monotone_posterior_is_the_unconstrained_one_truncated_at_zero(priors):
    free, cut = (
        sslt.fit_bayes(m, TEN, priors=priors, draws=5000, seed=1).draws("slope").iloc[:, 0] for m in (POWER, MONOTONE)
    )
    assert (free > 0).mean() > 0.03
    assert [(free[free < 0] < x).mean() for x in cut.quantile([0.1, 0.5, 0.9])] == pytest.approx(
        [0.1, 0.5, 0.9], abs=0.025
    )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Model("weibull", monotone=True), 'use relation="ordered"'),
        (lambda: Model("weibull", "arrhenius", monotone="yes"), "True or False"),
        (lambda: sslt.fit_mle(MONOTONE.replace(fixed={"slope": 2}), TEN), "let life grow with stress"),
        (lambda: sslt.simulate(MONOTONE, {"intercept": 1, "slope": 2, "shape": 1}, PLAN), "may not grow"),
        (lambda: sslt.fit_bayes(MONOTONE, TEN, priors={"slope": Prior("Gamma", alpha=2, beta=1)}), "slope at most 0"),
        (
            lambda: sslt.fit_bayes(MONOTONE, TEN, priors={"scale": [[Prior("LogNormal")]] * 2 + [[None]]}),
            "on the slope",
        ),
    ],
)
def test_what_contradicts_monotone_is_refused(attempt, message):
    with pytest.raises(sslt.SSLTError, match=message):
        attempt()


OVEN = Plan([500, 800], [85, 105, 125], "C", 20, sslt.TypeI(1000), 50)


@ignore_warnings
def test_any_one_cause_may_set_the_unit_s_lower_limit():
    times = [910, 574, 743, 347, 928, 658, 409, 554, 80, 808, 875, 953, 804, 807, 552, 801, 917]
    data = read(OVEN, time=times, cause=list("12121121211121111"))
    mle = sslt.fit_mle(Model("weibull", "arrhenius", "failure_rate", monotone=True), data)
    unit, alone = (mle.reliability([1200, 1500, 2000], cause=cause).lower for cause in (None, "1"))
    assert unit.is_monotonic_decreasing
    assert (unit <= alone).all()


@ignore_warnings
def test_a_cause_with_one_failure_may_set_the_lower_limit_through_a_low_shape():
    data = read(OVEN, time=[357.87, 780.14, 968.49, 377.77, 791.75, 680.6, 750.46, 645.23], cause=list("11111112"))
    mle = sslt.fit_mle(Model("loglogistic", "arrhenius", monotone=True), data)
    causes = [
        oracle.Cause("loglogistic", [scale], {"shape": shape}) for scale, shape in ((1249.2, 2.283), (61_097, 0.457))
    ]
    assert oracle.log_likelihood(causes, data.to_frame()) > mle.log_likelihood - brute_force.DROP - 1e-3
    assert oracle.survival(causes, mle.quantile(0.1).lower[0]) > 0.9 - 1e-4


def test_the_global_maximum_is_found_when_most_units_leave_before_the_failures():
    # There is a local maximum at a slope of -1.5 eV, whose log-likelihood is lower by 4.
    time, count = np.array([5.051, 5.16, 5.17, 5.53, 6.19, 6.78, 4.55, 7]), np.array([1] * 6 + [54, 2])
    data = read(Plan([2, 5], [40, 60, 80], "C", use_stress=20), time=time, status=[1] * 6 + [0, 0], count=count)
    with pytest.raises(sslt.NoEstimateError, match="the slope runs to infinity"):
        sslt.fit_mle(Model("weibull", "arrhenius"), data)
