"""Python, the command line and the report all warn when the prior determines the answer, or a limit is unstable."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayes_sslt as sslt
from bayes_sslt import Model, Plan, Prior
from bayes_sslt.cli import main
from benchmarks.designs import DESIGNS
from tests.oracle import read

HEAT = Model("weibull", "arrhenius")
PLAN = Plan([900], [60, 150], "C", 20, sslt.TypeI(1000), 40)
TIMES = [906.5, 916.9, 918.2, 925.3, 927.0, 932.9, 937.0, 943.3, 945.5, 948.7, 956.6, 960.7]
ONE_STRESS = read(PLAN, time=TIMES)
UNFIXED = "too few stresses to fix the slope"


def test_failures_at_one_stress_leave_the_slope_to_the_prior():
    with pytest.warns(sslt.PriorWarning, match=UNFIXED):
        sslt.fit_bayes(HEAT, ONE_STRESS, seed=1)


def test_an_informative_prior_identifies_the_slope_and_a_vague_one_does_not():
    assert sslt.fit_bayes(HEAT, ONE_STRESS, priors={"slope": Prior.between(0.6, 0.9)}, seed=1).warnings == ()
    with pytest.warns(sslt.PriorWarning, match=UNFIXED):
        sslt.fit_bayes(HEAT, ONE_STRESS, priors={"slope": Prior("Normal", sigma=10)}, seed=1)


def test_vague_priors_on_the_scales_do_not_identify_the_slope():
    with pytest.warns(sslt.SSLTWarning) as caught:
        sslt.fit_bayes(HEAT, ONE_STRESS, priors={"scale": Prior("LogNormal", mu=7, sigma=30)}, seed=1)
    assert any("leans on a vague prior" in str(warning.message) for warning in caught)


def test_failures_at_two_stresses_that_hardly_differ_say_little_of_the_slope():
    plan = Plan([250, 500, 750], [85, 125, 150, 155], "C", 20, sslt.TypeI(1000), 55)
    data = read(plan, time=[636, 764, 770, 802, 829, 846, 850, 857, 886, 888, 893, 904, 926, 936, 940])
    with pytest.warns(sslt.PriorWarning, match="say little of the slope"):
        sslt.fit_bayes(HEAT, data, seed=1)


def test_the_warning_names_the_cause_whose_slope_is_unidentified():
    data = read(PLAN, time=[300, 600, 850, *TIMES], cause=["seal"] * 3 + ["seal", "coil"] * 6)
    with pytest.warns(sslt.PriorWarning, match="fix the slope of cause coil, so"):
        sslt.fit_bayes(HEAT, data, seed=1)


def test_the_command_and_the_report_pass_the_warning_on(tmp_path, capsys):
    ONE_STRESS.to_frame().to_csv(tmp_path / "test.csv", index=False)
    (tmp_path / "plan.json").write_text(json.dumps(PLAN.to_dict()))
    files = [str(tmp_path / "test.csv"), "--plan", str(tmp_path / "plan.json"), "--report", str(tmp_path / "r.html")]
    assert main(["analyze", *files, "--relation", "arrhenius", "--seed", "1"]) == 0
    assert UNFIXED in capsys.readouterr().out
    assert UNFIXED in (tmp_path / "r.html").read_text("utf-8")


def test_a_study_counts_the_tests_with_a_prior_warning():
    def doubtful(values, plan):
        settings = {"methods": "equal_tailed", "names": "B10", "replicates": 10, "seed": 1, "workers": 1}
        return sslt.simulation_study(HEAT, values, plan, **settings).table.doubtful[0]

    with pytest.warns(sslt.ReplicateWarning, match="column doubtful"):
        assert doubtful({"scale": [1e6, 60], "shape": 2}, PLAN) == 10
    assert doubtful({"scale": [1200, 100], "shape": 2}, PLAN.replace(units=40)) == 0


@pytest.mark.parametrize(
    ("priors", "name"),
    [
        ({"slope": Prior.between(-1.2, -0.8)}, "slope"),
        ({"shape": Prior.between(5, 7)}, "shape"),
        ({"B10": Prior.between(100, 150)}, "B10"),
    ],
)
def test_a_stated_prior_that_the_data_contradict_is_named(priors, name):
    design = DESIGNS["steep"]
    with pytest.warns(sslt.PriorWarning, match=f"in conflict with the prior on the .*{name}"):
        sslt.fit_bayes(design.model, design.simulate(1), priors=priors, seed=1)


def test_a_stated_prior_that_agrees_with_the_data_gives_no_warning():
    design = DESIGNS["steep"]
    priors = {"slope": Prior.between(-18, -12), "shape": Prior.between(1, 2)}
    assert sslt.fit_bayes(design.model, design.simulate(1), priors=priors, seed=1).warnings == ()


def test_default_priors_that_override_the_data_are_in_conflict_too():
    data = sslt.read_data(Path(__file__).parent.parent / "cases" / "early_failures.csv", Plan())
    with pytest.warns(sslt.PriorWarning, match="in conflict with the prior"):
        sslt.fit_bayes(Model("weibull"), data, priors={"defaults": 1}, seed=1)


def test_with_no_failure_even_the_lower_bound_is_said_to_come_from_the_prior():
    data = read(Plan(censoring=sslt.TypeI(1000)), time=[1000], status=[0], count=[20])
    with pytest.warns(sslt.PriorWarning, match="Even its lower bound on life is the prior's"):
        sslt.fit_bayes(Model("weibull", fixed={"shape": 2}), data, seed=1)


def test_an_hpd_limit_at_the_edge_of_the_draws_gives_a_warning_and_the_summary_avoids_it():
    design = DESIGNS["steep"]
    analysis = sslt.analyze(design.model, design.simulate(1), method="bayes", seed=1)
    posterior, life = analysis.fits["bayes"], analysis.tables["bayes"]["life"]
    with pytest.warns(sslt.ConvergenceWarning, match="only the edge of the draws"):
        assert "edge of the draws" in posterior.quantile(0.1).attrs["caption"]
    assert [life.lower[0], life.upper[0]] == pytest.approx(np.quantile(posterior.draws("B10"), [0.025, 0.975]))
