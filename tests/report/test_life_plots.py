"""Plots of the data and of fitted life, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_sslt as sslt
from bayes_sslt import plots


def band(ax, x):
    """The lower and upper edge of the first band at each x."""
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    return corners.min()[x].to_numpy(), corners.max()[x].to_numpy()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_stress_profile_shows_the_steps_and_every_failure(solar):
    ax, rows = plots.stress_profile(solar), solar.to_frame()
    assert ax.lines[0].get_xydata().tolist() == [[0, 293], [5, 353], [6, 353]]
    assert legend(ax) == ["capacitor (13)", "controller (18)", "survived (4)"]
    times, stresses = ax.collections[0].get_offsets().T
    assert times.tolist() == rows.time[rows.cause == "1"].tolist()
    assert stresses.tolist() == [293] * 3 + [353] * 10


def test_incidence_follows_the_closed_form_and_ends_at_the_counts(mle, rates, drawn):
    ax, total = plots.incidence(mle), rates.sum(axis=1)
    time, fitted = drawn(ax, "controller")
    first = -np.expm1(-total[0] * np.minimum(time, 5))
    second = (1 - first) * -np.expm1(-total[1] * np.maximum(time - 5, 0))
    np.testing.assert_allclose(fitted, first * rates[0, 1] / total[0] + second * rates[1, 1] / total[1], atol=1e-6)
    observed = [line.get_ydata()[-1] for line in ax.lines if line.get_drawstyle() == "steps-post"]
    assert observed == pytest.approx([13 / 35, 18 / 35])
    assert drawn(ax, "stress changes")[0].tolist() == [5, 5]


def test_reliability_has_the_profile_band_of_an_exponential_rate(mle, rates, drawn):
    ax = plots.reliability(mle, cause=2, level=0.9)
    time, fitted = drawn(ax, "maximum-likelihood")
    cutoff = stats.norm.ppf(0.95) ** 2 / 2
    ratios = [optimize.brentq(lambda r: 13 * (1 + np.log(r) - r) + cutoff, 1, end) for end in (9, 0.1)]
    np.testing.assert_allclose(fitted, np.exp(-rates[0, 1] * time), rtol=1e-5)
    np.testing.assert_allclose(band(ax, time), [fitted**ratio for ratio in ratios], rtol=1e-4)
    assert fitted[-1] == pytest.approx(0.05)
    assert "90% profile likelihood band" in legend(ax)


def test_a_band_names_its_method(mle, boot, posterior):
    ax = plots.reliability(mle, method="wald")
    assert plots.reliability(posterior, ax=plots.reliability(boot, ax=ax)) is ax
    assert legend(ax)[1::2] == ["95% Wald band", "95% percentile band", "95% equal-tailed band"]
    assert len({line.get_linestyle() for line in ax.lines}) == 3


def test_the_hazard_jumps_at_the_change_time(mle, rates, drawn):
    ax = plots.hazard(mle, profile=True)
    for label, levels in (("maximum-likelihood", rates.sum(axis=1)), ("capacitor", rates[:, 0])):
        time, fitted = drawn(ax, label)
        np.testing.assert_allclose(fitted, np.where(time <= 5, *levels), rtol=1e-5)
    assert time[time > 5].min() == pytest.approx(5)


def test_failures_are_drawn_at_their_equivalent_times(mle, solar, rates, drawn):
    rows = solar.to_frame()
    later = rows.time[(rows.time > 5) & (rows.status == 1)].to_numpy()
    time, share = drawn(plots.probability(mle), "failed in step 2")
    np.testing.assert_allclose(time, 5 + (later - 5) * rates[1].sum() / rates[0].sum(), rtol=1e-5)
    np.testing.assert_allclose(share, (np.arange(17, 32) - 0.5) / 35)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_a_family_is_straight_on_its_own_paper(solar, family):
    ax = plots.probability(sslt.fit_mle(sslt.Model(family), solar), cause=2)
    x, y = ax.transScale.transform(ax.lines[0].get_xydata()).T
    assert np.corrcoef(x, y)[0, 1] == pytest.approx(1, abs=1e-9)


def test_residuals_are_set_against_kaplan_meier(mle, solar, rates, drawn):
    rows = solar.to_frame()
    rows = rows.loc[rows.index.repeat(rows["count"])]
    from_cause = (rows.cause == "1").to_numpy()
    residual = rates[0, 0] * np.minimum(rows.time, 5) + rates[1, 0] * np.maximum(rows.time - 5, 0)
    survival = stats.ecdf(stats.CensoredData.right_censored(residual, ~from_cause)).sf
    middle = (survival.evaluate(residual[from_cause]) + survival.evaluate(residual[from_cause] - 1e-9)) / 2
    np.testing.assert_allclose(
        drawn(plots.residuals(mle), "capacitor"), [residual[from_cause], -np.log(middle)], rtol=1e-5
    )


def test_inspected_failures_of_a_true_model_lie_on_the_diagonal(drawn):
    plans = {t: sslt.Plan([t], [1, 2], units=20000, censoring=sslt.TypeI(6), inspections=[2, 4]) for t in (2, 4)}
    data = sslt.simulate(sslt.Model("exponential"), {"scale": [[6, 12], [3, 6]]}, plans, seed=1)
    fitted, seen = drawn(plots.residuals(sslt.fit_mle(sslt.Model("exponential"), data)), "cause 1")
    assert len(seen) == 6
    np.testing.assert_allclose(seen, fitted, rtol=0.06)  # four standard errors of the smallest count


def test_life_follows_arrhenius_and_the_extrapolation_is_marked(solar, rates, drawn):
    ax = plots.life_stress(sslt.fit_mle(sslt.Model("exponential", "arrhenius"), solar.with_use_stress(270)))
    stress, life = drawn(ax, "whole unit")
    fraction = (1 / stress[:, None] - 1 / 293) / (1 / 353 - 1 / 293)
    np.testing.assert_allclose(
        life, -np.log(0.9) / (rates[0] * (rates[1] / rates[0]) ** fraction).sum(axis=1), rtol=1e-5
    )
    (hatched,) = ax.patches
    assert (hatched.get_label(), hatched.get_x(), hatched.get_width()) == ("extrapolation", 270, 23)
    assert not plots.life_stress(sslt.fit_mle(sslt.Model("exponential", "arrhenius"), solar)).patches


def test_without_a_law_each_step_has_its_own_point(mle, rates, drawn):
    ax = plots.life_stress(mle, 0.5)
    np.testing.assert_allclose(drawn(ax, "whole unit"), [[1, 2], np.log(2) / rates.sum(axis=1)], rtol=1e-5)
    assert ax.get_ylabel() == "B50 life (hundreds of hours)"


def test_an_untested_use_stress_without_a_law_falls_back_on_the_mildest_step(solar):
    ax = plots.reliability(sslt.fit_mle(sslt.Model("exponential"), solar.with_use_stress(270)))
    assert ax.get_title(loc="left") == "Reliability at the stress of step 1 (293 K)"


@pytest.mark.parametrize("method", ["profile", "calibrated"])
def test_a_likelihood_band_falls_with_time_and_meets_the_bound(method, drawn):
    plan = sslt.Plan([250, 350, 370, 380, 390], [2, 3, 4, 5, 6, 7], units=11, use_stress=2)
    data = sslt.read_data(pd.DataFrame({"time": [275, 305, 335, 354, 358, 362, 368, 372, 377, 381, 386]}), plan)
    mle = sslt.fit_mle(sslt.Model("weibull", "inverse_power", monotone=True), data)
    ax = plots.reliability(mle, method=method, level=0.9)
    time = drawn(ax, "maximum-likelihood")[0]
    lower, upper = band(ax, time)
    assert (np.diff([lower, upper]) <= 0).all()
    bound = mle.quantile(0.1, side="lower", method=method).lower[0]
    assert np.exp(-np.exp(np.interp(np.log(bound), np.log(time), np.log(-np.log(lower + 1e-300))))) == pytest.approx(
        0.9, abs=1e-3
    )
    if method == "profile":
        np.testing.assert_allclose(
            [lower[::7], upper[::7]], mle.reliability(time[::7], level=0.9)[["lower", "upper"]].T, atol=3e-3
        )
