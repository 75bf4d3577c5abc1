"""Plots of likelihoods, posteriors and plans, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import plots


def relative_log_likelihood(failures, ratio):
    """An exponential log-likelihood minus its maximum, at a mean of `ratio` times the estimate."""
    return failures * (1 - np.log(ratio) - 1 / ratio)


def test_the_profile_matches_the_closed_form_and_its_limits_lie_on_it(mle, rates, drawn):
    ax = plots.profile(mle, "scale", step=1, cause=1, level=0.9)
    for scale, height in (ax.lines[0].get_xydata().T, drawn(ax, "90% profile limits")):
        np.testing.assert_allclose(height, relative_log_likelihood(3, scale * rates[0, 0]), atol=1e-3)
    np.testing.assert_allclose(height, -stats.chi2.ppf(0.9, 1) / 2)


def test_a_contour_is_closed_and_lies_at_the_chi_square_height(mle, rates):
    ax = plots.profile_contour(mle, "scale", step=2, levels=[0.9])
    points = ax.collections[0].get_paths()[0].vertices
    heights = relative_log_likelihood(np.array([10, 5]), points * rates[1]).sum(axis=1)
    np.testing.assert_allclose(heights, -stats.chi2.ppf(0.9, 2) / 2, atol=0.02)
    np.testing.assert_allclose(points[0], points[-1])


def test_the_exact_tail_is_chi_square_under_type_2_censoring(drawn):
    data = sslt.simulate(
        sslt.Model("exponential"), {"scale": 8}, sslt.Plan(units=20, censoring=sslt.TypeII(12)), seed=1
    )
    ax = plots.exact_tail(sslt.fit_mle(sslt.Model("exponential"), data))
    total = data.to_frame().eval("time * count").sum()
    mean, tail = ax.lines[0].get_xydata().T
    np.testing.assert_allclose(tail, stats.chi2.sf(2 * total / mean, 24), atol=1e-6)
    np.testing.assert_allclose(drawn(ax, "95% exact")[0], 2 * total / stats.chi2.ppf([0.975, 0.025], 24), rtol=1e-5)


def test_traces_and_running_means_show_each_chain(posterior, drawn):
    chains = posterior.draws("rate", step=2, cause=1).to_numpy().reshape(4, -1)
    (trace,), (running,) = (plot(posterior, "rate", step=2, cause=1) for plot in (plots.trace, plots.running_mean))
    np.testing.assert_allclose(drawn(trace, "chain 3")[1], chains[2])
    np.testing.assert_allclose(drawn(running, "chain 4")[1][[9, -1]], [chains[3, :10].mean(), chains[3].mean()])
    assert trace.get_title(loc="left") == "rate (1 / hundreds of hours)\nstep 2, capacitor"


def test_densities_match_the_conjugate_prior_and_posterior(posterior, rates, drawn):
    law = stats.gamma(2 + 13, scale=1 / (5 + 13 / rates[0, 1]))
    (ax,) = plots.density(posterior, "rate", step=1, cause=2)
    x, height = ax.lines[0].get_xydata().T
    assert np.trapezoid(np.abs(height - law.pdf(x)), x) < 0.1
    (ax,) = plots.prior_posterior(posterior, "rate", step=1, cause=2)
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "Density of the log")
    for label, known in (("prior", stats.gamma(2, scale=1 / 5)), ("posterior", law)):
        x, height = drawn(ax, label)
        assert np.trapezoid(np.abs(height - np.log(10) * x * known.pdf(x)), np.log10(x)) < 0.1


def test_pairs_put_each_quantity_on_its_own_axis(boot):
    axes, draws = plots.pairs(boot, "scale", step=1), boot.draws("scale", step=1).to_numpy()
    np.testing.assert_allclose(axes[1, 0].lines[0].get_xydata(), draws)
    assert axes[1, 0].get_xlabel().endswith("capacitor")
    assert not axes[0, 1].axison


def test_compare_draws_the_estimates_and_limits_of_each_fit(mle, boot, posterior, rates, drawn):
    (ax,) = plots.compare(mle, boot, posterior, names="rate", level=0.8)
    failures = np.array([[3, 13], [10, 5]])
    np.testing.assert_allclose(drawn(ax, "mle, 80% profile")[0], rates.ravel(), rtol=1e-5)
    np.testing.assert_allclose(drawn(ax, "bayes")[0], ((2 + failures) / (5 + failures / rates)).ravel(), rtol=0.04)
    limits = np.array(ax.collections[0].get_segments())[:, :, 0]
    heights = relative_log_likelihood(failures.reshape(-1, 1), rates.reshape(-1, 1) / limits)
    np.testing.assert_allclose(heights, -stats.chi2.ppf(0.8, 1) / 2, atol=1e-3)
    assert [label.get_text() for label in ax.get_yticklabels()][1] == "step 1, controller"


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.PriorWarning")
def test_sensitivity_has_a_series_for_each_prior(solar, rates, drawn):
    priors = {name: {"rate": sslt.Prior("Gamma", alpha=a, beta=5)} for name, a in (("_weak", 2), ("firm", 20))}
    sweep = sslt.prior_sweep(sslt.Model("exponential"), solar, priors, "rate", step=1, cause=2, seed=1, progress=False)
    (ax,) = plots.sensitivity(sweep)
    for label, alpha in ((" _weak", 2), ("firm", 20)):
        median = stats.gamma(alpha + 13, scale=1 / (5 + 13 / rates[0, 1])).median()
        assert drawn(ax, label)[0] == pytest.approx([median], rel=0.03)
    assert len(ax.get_legend().get_texts()) == 2
    assert ax.get_xlabel() == "rate (1 / hundreds of hours)"


def test_a_predictive_check_shows_the_observed_counts(posterior):
    counts, _ = plots.predictive(sslt.posterior_predictive(posterior, draws=100, seed=1))
    assert [line.get_ydata().tolist() for line in counts.lines if line.get_marker() == "x"] == [[3, 10], [13, 5]]
    without_data = sslt.prior_predictive(posterior.model, posterior.data.plan, priors=posterior, draws=50, seed=1)
    assert not [line for line in plots.predictive(without_data)[0].lines if line.get_marker() == "x"]


LAW, VALUES = sslt.Model("exponential", "loglinear"), {"intercept": 7.0, "slope": -0.24}
PLAN = sslt.Plan([1], stress=[15, 20], use_stress=10, units=100)


def test_planning_follows_the_variance_of_bai_kim_and_lee(drawn):
    ax = plots.planning(sslt.optimal_change_time(LAW, VALUES, PLAN, criterion="C", candidates=[10, 30, 60], seed=1))
    time, value = drawn(ax, "candidates")
    share = -np.expm1(-time / np.exp(7 - 0.24 * 15))
    np.testing.assert_allclose(value, (4 / share + 1 / (1 - share)) / 100, rtol=1e-4)
    assert drawn(ax, "best: 30")[0].tolist() == [30]


def test_planning_marks_an_infinite_value_and_draws_a_line_for_each_choice(drawn):
    def plot(plan=PLAN, **options):
        return plots.planning(sslt.optimal_change_time(LAW, VALUES, plan, seed=1, progress=False, **options))

    ax = plot(criterion="cv_sum", candidates=[0.001, 20, 1000], replicates=100)
    assert drawn(ax, "no finite value")[0].tolist() == [0.001, 1000]
    assert drawn(plot(criterion="D", candidates=[20, 40], low_stress=[14, 16]), "step 1 at 16")[0].tolist() == [20, 40]
    ax = plot(PLAN.replace(change_times=[1, 2], stress=[15, 17, 20]), criterion="C", candidates=[(9, 30), (20, 30)])
    assert [drawn(ax, f"change {n}")[0].tolist() for n in (1, 2)] == [[9, 20], [30]]
