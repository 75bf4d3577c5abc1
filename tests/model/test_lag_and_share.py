"""A lag, a cure fraction, and the checks that every optional assumption of a model must pass."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import bayes_sslt as sslt
from bayes_sslt import Dependence, Model
from tests import oracle

SOLAR = sslt.datasets.solar_lighting()


def test_the_solar_fit_with_a_lag_is_that_recomputed_with_scipy():
    assert sslt.fit_mle(Model("exponential", lag=0.1), SOLAR).log_likelihood == pytest.approx(-76.347084, abs=1e-6)


@pytest.mark.parametrize(
    "changes", [{"lag": 0}, {"limited": True, "fixed": {"share": 1}}, {"dependence": Dependence("clayton", 0)}], ids=str
)
def test_no_lag_a_share_of_one_and_a_tau_of_zero_change_nothing(changes):
    plain, same = (sslt.fit_mle(model, SOLAR) for model in (Model(), Model(**changes)))
    pd.testing.assert_frame_equal(plain.summary(), same.summary())
    pd.testing.assert_frame_equal(plain.quantile(0.1), same.quantile(0.1))


class Lagging:
    """A Weibull cause whose rate is the mean of the planned one over the last 1.5, with changes at 2 and 3."""

    changes = (2, 3, 3.5, 4.5)

    def __init__(self, scales, shape):
        self.rates, self.shape = 1 / np.array(scales), shape

    def rate(self, time):
        return self.rates[0] + np.diff(self.rates) @ np.clip((time - np.array([2, 3])) / 1.5, 0, 1)

    def at(self, time):
        w = integrate.quad(self.rate, 0, time, points=[t for t in self.changes if t < time] or None)[0]
        return stats.weibull_min.sf(w, self.shape), stats.weibull_min.pdf(w, self.shape) * self.rate(time)


def test_lags_that_overlap_add_up_in_the_likelihood_the_lives_and_simulation():
    scales, causes = [[9, 12], [2, 6], [5, 1]], [Lagging([9, 2, 5], 1.5), Lagging([12, 6, 1], 0.8)]
    rows = {"time": [1, 2.4, 3.2, 4, 5, 6], "cause": [1, 2, 1, "?", 2, "S"], "last_ok": [None] * 4 + [2.5, None]}
    model, values, plan = Model(lag=1.5), {"scale": scales, "shape": [1.5, 0.8]}, sslt.Plan([2, 3])
    fit = oracle.known(model, values, oracle.read(plan, **rows))
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood(causes, fit.data.to_frame()), abs=1e-7)
    times = fit.quantile([0.3, 0.5, 0.7, 0.95], profile=True).estimate
    np.testing.assert_allclose([oracle.survival(causes, time) for time in times], [0.7, 0.5, 0.3, 0.05])
    shares = [oracle.chance(causes, chosen, 2, 3) for chosen in ([0], [0, 1])]
    assert fit.relative_risk(step=2, cause=1).estimate[0] == pytest.approx(shares[0] / shares[1], rel=1e-3)
    simulated = sslt.simulate(model, values, plan.replace(units=300), seed=1).to_frame().time
    assert stats.kstest([oracle.survival(causes, time) for time in simulated], "uniform").pvalue > 0.01


@pytest.fixture(scope="module")
def defects():
    """A limited fit, and its log-likelihood in SciPy by the share, the log scale and the log shape."""
    plan = sslt.Plan(units=600, censoring=sslt.TypeI(400))
    data = sslt.simulate(Model(limited=True), {"share": 0.09, "scale": 30, "shape": 0.6}, plan, seed=1)
    times = data.to_frame().query("status == 1").time

    def log_likelihood(share, log_scale, log_shape):
        weak = stats.weibull_min(np.exp(log_shape), scale=np.exp(log_scale))
        return np.log(share * weak.pdf(times)).sum() + (600 - len(times)) * np.log1p(-share * weak.cdf(400))

    return sslt.fit_mle(Model(limited=True), data), log_likelihood


def test_a_limited_fit_is_scipy_s_maximum(defects):
    mle, log_likelihood = defects
    value, (log_share, *rest) = oracle.maximum(
        lambda x: log_likelihood(np.exp(x[0]), *x[1:]), np.array([-2.5, 3, -0.5])
    )
    assert mle.log_likelihood == pytest.approx(value, abs=1e-7)
    np.testing.assert_allclose(mle.summary(method="wald").estimate, np.exp([*rest, log_share]), rtol=1e-4)


def test_a_life_that_is_never_reached_still_has_its_lower_bound(defects):
    mle, log_likelihood = defects
    share = mle.summary("share").estimate[0] + 0.005
    row = mle.quantile(share).iloc[0]
    assert (row.estimate, row.upper) == (np.inf, np.inf)

    def at_the_bound(x):
        return log_likelihood(share / stats.weibull_min.cdf(row.lower, np.exp(x[1]), scale=np.exp(x[0])), *x)

    assert mle.log_likelihood - oracle.maximum(at_the_bound, np.array([3.5, -0.5]))[0] == pytest.approx(
        1.9207, abs=2e-3
    )
    assert mle.quantile(0.5).lower[0] == mle.mean_life().estimate[0] == np.inf


SPENT = sslt.Plan([300, 500, 650], [350, 370, 385, 400], "K", 150, sslt.TypeI(750), use_stress=320)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")
def test_upper_limits_reach_the_part_of_the_region_in_which_some_defective_units_survive(seed):
    model, values = Model("weibull", "arrhenius", limited=True), {"intercept": -13.1, "slope": 0.6, "shape": 1.5}
    mle = sslt.fit_mle(model, sslt.simulate(model, {**values, "share": 0.2}, SPENT, seed=seed))
    times, edges = mle.data.to_frame().query("status == 1").time.to_numpy(), np.array([0, 300, 500, 650, 750])

    def drop(time, failed):
        """Return SciPy's likelihood-ratio statistic for a given fraction having failed in use by a given time."""

        def log_likelihood(x):
            share, weak = failed + (1 - failed) * special.expit(x[2]), stats.weibull_min(np.exp(x[1]))
            rates = weak.ppf(failed / share) / time * np.exp(11604.518 * x[0] * (1 / 320 - 1 / np.array(SPENT.stress)))
            worn = np.append(0, np.cumsum(rates * np.diff(edges)))
            densities = weak.pdf(np.interp(times, edges, worn)) * rates[np.searchsorted(edges, times) - 1]
            return np.log(share * densities + 1e-300).sum() + (150 - len(times)) * np.log1p(-share * weak.cdf(worn[-1]))

        starts = ([slope, 0, -2.5] for slope in (1.0, 1.8))
        ends = (optimize.minimize(lambda x: -log_likelihood(x), start, method="Nelder-Mead") for start in starts)
        return 2 * (mle.log_likelihood + min(end.fun for end in ends))

    life = mle.quantile(0.05).upper[0]
    assert drop(life, 0.05) == pytest.approx(stats.chi2(1).ppf(0.95), abs=0.01)
    assert mle.reliability(life).upper[0] == pytest.approx(0.95, abs=1e-4)


def test_lives_are_compared_long_after_all_defective_units_fail_or_a_warning_is_given():
    values = {"scale": [[100], [10]], "shape": 2, "share": 0.2}
    fit = oracle.known(Model(limited=True), values, oracle.read(sslt.Plan([5]), time=[1, 9]))
    assert fit.equivalent_time(500).estimate[0] == pytest.approx(5 + 495 * 10)
    with pytest.warns(sslt.SSLTWarning) as caught:
        assert np.isnan(fit.acceleration_factor(step=2, p=0.3).estimate[0])
    assert any("beyond the share that can fail" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("shares", [(0.2, 1), (0.2, 0.6)])
def test_defects_compete_with_wear(shares):
    parts = stats.weibull_min(0.7, scale=5), stats.weibull_min(4, scale=100)
    values = {"scale": [[5, 100]], "shape": [0.7, 4], "share": list(shares)}
    fit = oracle.known(Model(limited=True), values, oracle.read(time=[1, 90], cause=[1, 2]))

    def lasts(time, causes=(0, 1)):
        return np.prod([1 - shares[cause] * parts[cause].cdf(time) for cause in causes])

    first = integrate.quad(lambda t: 0.2 * parts[0].pdf(t) * lasts(t, [1]), 0, 2000, points=[1, 100])[0]
    assert fit.cause_probability().estimate[0] == pytest.approx(first / (1 - lasts(1e9)), rel=1e-4)
    assert fit.quantile(0.5).estimate[0] == pytest.approx(optimize.brentq(lambda t: lasts(t) - 0.5, 1, 200))
    mean = integrate.quad(lasts, 0, 400)[0] if shares[1] == 1 else np.inf
    assert fit.mean_life().estimate[0] == pytest.approx(mean, rel=1e-4)
    assert np.isinf(fit.quantile(0.9).estimate[0]) == (shares[1] < 1)


def test_a_share_is_one_if_every_unit_fails_and_a_test_must_have_an_end():
    data = oracle.read(time=np.arange(1.0, 20))
    with pytest.warns(sslt.BoundaryWarning, match="lets every unit fail"):
        mle = sslt.fit_mle(Model(limited=True), data)
    assert mle.log_likelihood == pytest.approx(sslt.fit_mle(Model(), data).log_likelihood)
    with pytest.raises(sslt.PlanError, match="would not end"):
        sslt.simulate(Model(limited=True), {"share": 0.1, "scale": 1, "shape": 1}, sslt.Plan(units=50), seed=1)


STEPS = sslt.Plan([4, 7], [1, 2, 3], units=1500, censoring=sslt.TypeI(10), use_stress=0)
LAW = {"intercept": [3.5, 3.0], "slope": [-0.8, -0.5], "shape": [1.5, 0.9]}
MODELS = {
    "gumbel": (Model("weibull", "loglinear", dependence=Dependence("gumbel", 0.5)), LAW),
    "clayton": (Model("weibull", "loglinear", dependence=Dependence("clayton", 0.5)), LAW),
    "lag": (Model("weibull", "loglinear", lag=1), LAW),
    "limited": (Model("weibull", "loglinear", limited=["1"]), {**LAW, "intercept": [2.2, 3.5], "share": 0.4}),
    "birnbaum_saunders": (Model("birnbaum_saunders", "loglinear"), LAW),
    "shocks": (
        Model("exponential", "loglinear", dependence="marshall_olkin"),
        {"intercept": {"1": 3.5, "1+2": 4, "2": 3.8}, "slope": -0.7},
    ),
}


@pytest.mark.parametrize("kind", ["mle", pytest.param("bayes", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.PriorWarning")
def test_each_model_recovers_its_parameters_and_survives_saving(name, kind, tmp_path):
    model, values = MODELS[name]
    data = sslt.simulate(model, values, STEPS.replace(units=1500 if kind == "mle" else 400), seed=1)
    fit = sslt.fit_mle(model, data) if kind == "mle" else sslt.fit_bayes(model, data, seed=1, progress=False)
    for view, truth in values.items():
        table = fit.summary(view, method="wald" if kind == "mle" else "equal_tailed")
        truth = list(truth.values()) if isinstance(truth, dict) else truth
        np.testing.assert_array_less(np.abs(table.estimate - truth), 3.5 * table.sd)
        np.testing.assert_array_less(table.sd, 0.6 * np.abs(truth))
    sslt.save(fit, tmp_path / "fit.nc")
    loaded, asked = sslt.load(tmp_path / "fit.nc"), {"method": table.attrs["method"], "cause": "1"}
    assert loaded.model == model
    pd.testing.assert_frame_equal(loaded.quantile(0.1, **asked), fit.quantile(0.1, **asked))
