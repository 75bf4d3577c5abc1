"""What holds for every plot: it draws hard data, uses the axes given, keeps labels as text, and checks its input."""

import io
import subprocess
import sys
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import bayes_sslt as sslt
from bayes_sslt import plots

FIT_PLOTS = (plots.incidence, plots.probability, plots.life_stress, plots.reliability, plots.hazard, plots.residuals)
WEIBULL, VALUES = sslt.Model("weibull"), {"scale": [[6, 12], [3, 6]], "shape": 1.5}
PLAN = sslt.Plan([3], [1, 2], units=80, censoring=sslt.TypeI(6))


def fitted(plan=PLAN, model=WEIBULL, values=VALUES):
    return sslt.fit_mle(model, sslt.simulate(model, values, plan, seed=1))


def in_time_unit(unit):
    plan = PLAN.replace(change_times=[3 * unit], censoring=sslt.TypeI(6 * unit))
    return fitted(plan, values=VALUES | {"scale": unit * np.array(VALUES["scale"])})


def two_stresses():
    plan = PLAN.replace(change_times=[2, 4], stress=[(1, 1), (2, 1), (2, 2)], use_stress=(0.5, 1))
    values = {"intercept": 3, "slope": -0.5, "slope_2": -0.5}
    return fitted(plan, sslt.Model("exponential", ("loglinear", "loglinear")), values)


def under_schedules(*schedules, use=0.5):
    plans = {
        i: sslt.Plan(schedule=s, units=60, censoring=sslt.TypeI(6), use_stress=use) for i, s in enumerate(schedules)
    }
    return fitted(plans, sslt.Model("weibull", "loglinear"), {"intercept": [3, 3.3], "slope": -1, "shape": 1.5})


CYCLE = sslt.Schedule([0, 0.1, 0.3], [0, 3, 0], repeat=True)
HARD = {
    "ramps, and a cycle in use": lambda: under_schedules(*(sslt.Schedule([0, t], [0, 3]) for t in (2, 6)), use=CYCLE),
    "a cycle beside a constant": lambda: under_schedules(CYCLE, sslt.Schedule([0], [1])),
    "tiny times": lambda: in_time_unit(1e-6),
    "huge times": lambda: in_time_unit(1e20),
    "intervals, masks and profiles": lambda: fitted(
        {t: PLAN.replace(change_times=[t], inspections=[1, 2, 3, 4], masking={"?": 0.2}) for t in (2, 4)}
    ),
    "two stresses": two_stresses,
    "discrete": lambda: sslt.fit_mle(sslt.Model("geometric"), sslt.datasets.geometric_shocks()),
    "one failure": lambda: sslt.fit_mle(
        sslt.Model("exponential"), sslt.read_data(pd.DataFrame({"time": [2]}), sslt.Plan())
    ),
}
SLOW = ("ramps, and a cycle in use", "a cycle beside a constant", "intervals, masks and profiles")


def texts(ax):
    """Render a plot, and return the text that a reader sees."""
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        ax.figure.savefig(svg, format="svg")
    return [node.text for node in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")]


def new_axis():
    return Figure().subplots()


def assert_shows_something(ax):
    (left, right), (low, high) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    x, y = ax.lines[0].get_xydata().T
    inside = (x >= left) & (x <= right) & (y >= low) & (y <= high)
    assert inside.mean() > 0.5
    assert right < 1e4 * x.max()
    assert ax.get_xlabel()
    assert ax.get_ylabel()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", [pytest.param(case, marks=pytest.mark.slow if case in SLOW else ()) for case in HARD])
def test_hard_data_draw_without_a_warning(case):
    fit = HARD[case]()
    axes = [plot(fit, ax=new_axis()) for plot in FIT_PLOTS]
    for ax in (*axes, plots.stress_profile(fit.data, ax=new_axis()), plots.profile(fit, "B10", step=1, ax=new_axis())):
        assert_shows_something(ax)
        ax.figure.draw_without_rendering()


@pytest.mark.parametrize("plot", FIT_PLOTS)
def test_every_kind_of_fit_draws_on_the_axis_given(plot, boot, posterior):
    for fit in (boot, posterior):
        ax = new_axis()
        assert plot(fit, ax=ax) is ax
        assert_shows_something(ax)
    assert not pyplot.get_fignums()


def test_panels_go_on_an_array_of_axes(posterior):
    axes = Figure().subplots(2, 2)
    assert plots.density(posterior, ax=axes).tolist() == axes.ravel().tolist()
    with pytest.raises(sslt.ArgumentError, match="an array of 4 Matplotlib axes"):
        plots.trace(posterior, ax=axes[0])


@pytest.mark.parametrize("plot", [plots.incidence, plots.life_stress, plots.hazard, plots.residuals])
def test_labels_stay_plain_text(awkward, plot):
    seen = " ".join(texts(plot(awkward, ax=new_axis())))
    for cause in awkward.data.causes:
        assert cause in seen


def test_units_stay_plain_text(awkward):
    assert {"Time (<b>$h$)", "Stress ($V$)"} <= set(texts(plots.stress_profile(awkward.data)))


def test_causes_differ_in_more_than_colour(awkward):
    lines = plots.incidence(awkward).lines
    assert len({line.get_linestyle() for line in lines[:4]}) == len({line.get_marker() for line in lines[4:8]}) == 4


@pytest.mark.slow
def test_plotting_changes_no_setting_and_imports_no_more_than_it_needs():
    script = """
import sys
import bayes_sslt as sslt
mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
assert "matplotlib" not in sys.modules
import matplotlib
matplotlib.use("Agg")
before = dict(matplotlib.rcParams)
sslt.plots.probability(mle), sslt.plots.compare(mle), sslt.plots.profile(mle, "B10", step=1)
assert before == dict(matplotlib.rcParams)
assert not {"arviz", "pymc", "pytensor"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=sslt.__path__[0] + "/..")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mle: plots.stress_profile(mle), "must come from read_data"),
        (lambda mle: plots.incidence(mle.data), "takes a fit"),
        (lambda mle: plots.incidence(mle, profile="b"), "has one profile"),
        (lambda mle: plots.residuals(mle, cause="x"), "unknown cause 'x'"),
        (lambda mle: plots.reliability(mle, ax="left"), "one Matplotlib axis"),
        (lambda mle: plots.reliability(mle, step=[1, 2]), "one stress or step"),
        (lambda mle: plots.reliability(mle, until=0), "until must be above 0"),
        (lambda mle: plots.hazard(mle, method="hpd"), "unknown method"),
        (lambda mle: plots.probability(mle, stress=300), "was not tested"),
        (lambda mle: plots.life_stress(mle, 10), r"for 10% write 0\.1"),
        (lambda mle: plots.life_stress(mle, along=2), "has one stress"),
        (lambda mle: plots.profile(mle, "scale"), "one quantity, not 4"),
        (lambda mle: plots.profile(mle, "B10", stres=293), "did you mean 'stress'"),
        (lambda mle: plots.profile_contour(mle, "scale", "rate", step=1, cause=1), "cannot vary apart"),
        (lambda mle: plots.exact_tail(mle), "say which cause"),
        (lambda mle: plots.exact_tail(sslt.fit_mle(WEIBULL, mle.data), cause=1), "no exact method"),
        (lambda mle: plots.trace(mle), "takes a fit from fit_bayes"),
        (lambda mle: plots.compare([mle]), "as separate arguments"),
        (lambda mle: plots.predictive(mle), "result of prior_predictive"),
        (lambda mle: plots.sensitivity(mle), "result of prior_sensitivity"),
        (lambda mle: plots.planning(mle), "result of optimal_change_time"),
    ],
)
def test_a_bad_request_is_refused_and_leaves_no_figure(mle, call, message):
    with pytest.raises(sslt.SSLTError, match=message):
        call(mle)
    assert not pyplot.get_fignums()
