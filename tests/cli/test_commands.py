"""The command line, as a user types it."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt.cli import main

SOLAR = "solar.csv --change-times 5 --end-time 6 --units 35 --stress 293,353 --stress-unit K --use-stress 293"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sslt.datasets.solar_lighting().to_frame().query("status == 1")[["time", "cause"]].to_csv("solar.csv", index=False)

    def run(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        if status:
            assert out == ""
            assert err.count("Error: ") == 1
        return err if status else json.loads(out) if "--json" in line else out

    return run


def column(rows, name):
    return [row[name] for row in rows]


def test_json_has_the_published_weibull_fit_and_a_posterior(run):
    result = run(f"analyze {SOLAR} --seed 1 --json")
    rows = result["mle"]["parameters"]
    assert result["mle"]["log_likelihood"] == pytest.approx(-71.873619, abs=1e-6)
    assert column(rows, "estimate") == pytest.approx([90.59, 7.6982, 0.81328, 2.2553, 0.76924, 1.53199], rel=1e-4)
    assert list(rows[0]) == ["parameter", "step", "cause", "estimate", "sd", "lower", "upper"]
    assert column(rows, "step") == column(result["bayes"]["parameters"], "step") == [1, 1, 2, 2, None, None]
    assert (result["leading_cause"], result["warnings"]) == ("2", [])


def test_the_summary_says_what_was_read_and_answers_by_both_methods(run):
    text = run(f"analyze {SOLAR} --seed 1")
    for words in (
        "31 of 35 units failed",
        "MAXIMUM-LIKELIHOOD",
        "BAYESIAN",
        "B10",
        "mean life",
        "leading cause",
        "Normal(",
    ):
        assert words in text


def test_exact_intervals_and_every_extra_are_reachable(run):
    line = "analyze --example han_type1 --family exponential --method mle --interval exact,percentile --risks --times 2"
    result = run(f"{line} --test no_acceleration --check --replicates 200 --seed 1 --json")
    assert column(result["mle"]["parameters"], "upper") == pytest.approx([19.4808, 33.8154, 11.4416, 8.4281], rel=1e-3)
    assert column(result["bootstrap"]["relative_risk"], "estimate") == pytest.approx([7 / 12, 5 / 12, 5 / 11, 6 / 11])
    assert result["mle"]["hazard"][0]["estimate"] == pytest.approx(1 / 8.29943 + 1 / 11.6192, rel=1e-5)
    assert result["mle"]["tests"][0]["degrees_of_freedom"] == 2
    assert 0 < result["mle"]["goodness_of_fit"]["p_value"] <= 1
    assert "Model('weibull')" in column(result["ranking"], "model")
    assert any("had no estimate" in warning for warning in result["warnings"])


def test_flags_override_an_example_s_plan(run):
    line = (
        "analyze --example hoel_mice --change-times 0.65 --relation tampered --shared shape,acceleration --method mle"
    )
    result = run(f"{line} --parameters tampering --test equal_shapes --test acceleration=1 --json")["mle"]
    assert column(result["parameters"], "estimate") == pytest.approx([0.33457], abs=1e-4)
    assert column(result["tests"], "statistic") == pytest.approx([41.926, 8.909], abs=1e-3)


def test_a_plan_file_priors_and_saved_fits(run, tmp_path):
    (tmp_path / "plan.toml").write_text('change_times = [5]\nunits = 35\ncensoring = {scheme = "type_1", end_time = 6}')
    (tmp_path / "priors.toml").write_text('rate = {distribution = "Gamma", alpha = 2, beta = 10}')
    result = run(
        "analyze solar.csv --plan plan.toml --family exponential --priors priors.toml"
        " --parameters rate --seed 1 --save fit --json"
    )
    on_test = sslt.datasets.solar_lighting().to_frame().pipe(lambda rows: rows.time.clip(upper=5) @ rows["count"])
    assert result["bayes"]["parameters"][1]["estimate"] == pytest.approx(15 / (10 + on_test), rel=0.02)
    assert sslt.load("fit.mle.nc").log_likelihood == result["mle"]["log_likelihood"]
    assert sslt.load("fit.bayes.nc").seed == 1


@pytest.mark.slow
def test_without_an_estimate_the_posterior_answers_alone(run):
    pd.read_csv("solar.csv").query("time > 5 or cause == 2").to_csv("solar.csv", index=False)
    result = run(f"analyze {SOLAR} --seed 1 --json")
    assert "no failure from cause 1 in step 1" in result["mle"]["error"]
    assert len(result["bayes"]["life"]) == 3
    assert "no failure from cause 1 in step 1" in run(f"analyze {SOLAR} --method mle")


@pytest.mark.parametrize(
    ("flags", "scheme"),
    [
        ("--failures 31", "type_2"),
        ("--failures 33 --end-time 6 --whichever first", "hybrid_type_1"),
        ("--failures 20 --end-time 6 --whichever last", "hybrid_type_2"),
        ("--end-time 6 --withdrawals 2", "progressive_type_1"),
        ("--withdrawals 4" + ",0" * 30, "progressive_type_2"),
    ],
)
def test_each_censoring_scheme_has_its_flags(run, flags, scheme):
    result = run(f"analyze solar.csv --change-times 5 --units 35 {flags} --family exponential --method mle --json")
    assert result["plan"]["censoring"]["scheme"] == scheme


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("analyze", 2, "either a data FILE or --example"),
        ("analyze missing.csv", 1, "missing.csv"),
        ("analyze --example solar", 1, "unknown example 'solar'"),
        ("analyze solar.csv --change-times five", 2, "not a list of numbers"),
        ("analyze solar.csv --change-times 5 --end-time 5.5", 1, "after the test's end"),
        ("analyze solar.csv --end-time 6 --failures 3", 2, "--whichever"),
        (f"analyze {SOLAR} --use-stress 280", 1, "280 K was not tested"),
        (f"analyze {SOLAR} --family weibul", 1, "did you mean 'weibull'"),
        (f"analyze {SOLAR} --fixed shape=two", 2, "must be a number"),
        (f"analyze {SOLAR} --level 95", 1, "write 0.95"),
        (f"analyze {SOLAR} --method mle --interval exact", 1, "Exact inference exists"),
        (f"analyze {SOLAR} --method mle --interval hpd", 1, "need method"),
        (f"analyze {SOLAR} --report solar.csv", 2, "would be overwritten"),
        (f"analyze {SOLAR} --report nowhere/report.html", 1, "folder does not exist"),
        ("analyze --exmaple x", 2, "--example"),
        ("plan", 2, "either a settings FILE"),
    ],
)
def test_a_refusal_is_one_message(run, line, status, message):
    assert message in run(line, status)


@pytest.mark.slow
def test_the_report_is_written(run, tmp_path):
    assert "Wrote report.html" in run("analyze --example solar_lighting --method mle --report report.html")
    assert "--example solar_lighting" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_example_plan_runs_with_its_extras(run, tmp_path):
    text = run("plan --example")
    (tmp_path / "plan.toml").write_text(text.replace("replicates = 300", "replicates = 20"))
    assert "Best plan: 35 units" in run("plan plan.toml --plot curve.svg")
    assert (tmp_path / "curve.svg").read_text().lstrip().startswith("<?xml")
    (tmp_path / "plan.toml").write_text(
        "factor = 1.5\ndeviations = [0.2]\n" + text.replace('"posterior_variance"', '"C"')
    )
    result = run("plan plan.toml --json")
    assert result["value"] == min(column(result["curve"], "value"))
    assert result["units_needed"]["factor"] <= 1.5
    assert column(result["sensitivity"], "guess") == ["true", "+20%"]


def test_the_example_study_runs(run, tmp_path):
    (tmp_path / "study.toml").write_text(run("study --example").replace("replicates = 1000", "replicates = 50"))
    result = run("study study.toml --workers 1 --csv table.csv --latex table.tex --checkpoint study.db --json")
    assert pd.read_csv("table.csv").coverage.tolist() == pytest.approx(column(result["table"], "coverage"))
    assert len(result["table"]) == 2 * 3 * 4


@pytest.mark.parametrize(
    ("command", "right", "wrong"),
    [
        ("plan", "candidates", "candidate"),
        ("plan", "relation", "relaton"),
        ("study", "end_time", "endtime"),
        ("study", "levels", "level"),
    ],
)
def test_a_misspelt_key_is_refused_with_the_nearest(run, tmp_path, command, right, wrong):
    (tmp_path / "settings.toml").write_text(run(f"{command} --example").replace(f"{right} =", f"{wrong} ="))
    assert f"unknown key {wrong!r}; did you mean {right!r}?" in run(f"{command} settings.toml", 1)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import bayes_sslt", "pymc pytensor arviz matplotlib pandas"),
        ("from bayes_sslt.cli import main; main(['--help'])", "pymc numpy"),
        (
            "from bayes_sslt.cli import main; main('analyze --example solar_lighting --method mle'.split())",
            "pymc pytensor arviz numba matplotlib scipy.stats",
        ),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, absent):
    script = f"{code}\nimport sys; sys.exit(', '.join(set({absent!r}.split()) & set(sys.modules)) or 0)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def ramp_rows():
    """Twelve failures under a stress of t/10, whose exponential log-linear fit is a Gompertz one."""
    time = np.array([12, 25, 31, 38, 44, 47, 52, 55, 58, 61, 66, 70.0])
    pd.DataFrame({"time": time}).to_csv("ramp.csv", index=False)
    shape, _, scale = stats.gompertz.fit(time, 0.1, floc=0, scale=20)
    return stats.gompertz(shape, scale=scale).logpdf(time).sum(), np.log(scale / shape), -10 / scale


@pytest.mark.parametrize("history", ["--schedule 0:0,100:10", "--log log.csv --log-between linear"])
def test_a_ramp_is_given_as_a_flag_or_as_a_log_and_use_as_a_cycle(run, history):
    log_likelihood, intercept, slope = ramp_rows()
    pd.DataFrame({"time": range(0, 101, 10), "stress": range(11)}).to_csv("log.csv", index=False)
    model = "--family exponential --relation loglinear --method mle --interval profile"
    result = run(f"analyze ramp.csv {history} --use-schedule 0:1,0.001:3,0.002:1,hold,repeat {model} --json")
    assert result["mle"]["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-5)
    mean_rate = np.exp(-intercept - slope * np.array([1, 3])).mean()
    assert result["lower_bound"]["estimate"] == pytest.approx(-np.log(0.9) / mean_rate, rel=2e-3)
    assert result["life_at"]["stress"]["repeat"]


def test_a_malformed_schedule_is_refused_with_its_form(run):
    ramp_rows()
    assert "TIME:STRESS pairs" in run("analyze ramp.csv --schedule 0,100 --relation loglinear", 2)
    assert "use a law" in run("analyze ramp.csv --schedule 0:0,100:10", 1)


def test_the_summary_opens_with_the_answer_in_an_engineer_s_words(run):
    text = run("analyze --example solar_lighting --relation arrhenius --method mle --interval log_wald")
    assert "is 132 hours" in text.splitlines()[0]
    assert "the controller" in text.splitlines()[1]
    assert "activation energy, eV" in text
    assert not [name for name in ("cause 2", "log_wald", "median_life", "Model(") if name in text]


@pytest.mark.parametrize(("life", "status"), [("1 day", 0), ("6 days", 3), ("1 month", 4)])
def test_the_exit_status_follows_the_verdict_if_asked(life, status):
    line = shlex.split(
        f"analyze --example solar_lighting --method mle --interval profile --requirement 'B10 of {life}'"
    )
    assert (main(line), main([*line, "--verdict-status"])) == (0, status)


def test_factors_redesigns_and_forecasts_are_flags(run):
    flags = "--acceleration 353 --remove 2 --fleet 100 --horizon 1 --horizon 2 --forecast-plot f.png"
    result = run(f"analyze {SOLAR} --family exponential --method mle --interval wald {flags} --json")["mle"]
    rows = sslt.datasets.solar_lighting().to_frame()
    cold, hot = (spent @ rows["count"] for spent in (np.minimum(rows.time, 5), np.maximum(rows.time - 5, 0)))
    factors = np.array([15 / 16, 10 / 3, 5 / 13]) * cold / hot
    assert column(result["acceleration_factor"], "estimate") == pytest.approx(factors)
    assert result["equivalent_time"][0]["estimate"] == pytest.approx(5 + factors[0])
    assert result["redesign"][2]["estimate"] == pytest.approx(16 / 3)
    assert result["forecast"][0]["expected"] == pytest.approx(-100 * np.expm1(-16 / cold))
    assert "--fleet needs --horizon" in run(f"analyze {SOLAR} --fleet 100", 2)


@pytest.mark.parametrize(("command", "key"), [("compare", "plans"), ("allocate", "profiles"), ("replan", "curve")])
def test_each_planning_command_runs_its_own_example(run, tmp_path, command, key):
    (tmp_path / "settings.toml").write_text(run(f"{command} --example").replace("replicates = ", "replicates = 30 # "))
    assert len(run(f"{command} settings.toml --json")[key]) == {"replan": 4}.get(command, 3)


def test_demonstrate_gives_the_units(run):
    assert run("demonstrate '99% survive 1000 h, at 90%' --time 3000 --shape 2 --json")["units"] == 26


def test_each_assumption_is_a_flag(run):
    line = f"analyze {SOLAR} --method mle --interval wald --json"
    assert run(f"{line} --dependence gumbel=0.5")["mle"]["log_likelihood"] == pytest.approx(-71.723206, abs=1e-6)
    assert run(f"{line} --family exponential --lag 0.1")["mle"]["log_likelihood"] == pytest.approx(-76.347084, abs=1e-6)
    assert run(f"{line} --limited 2")["model"]["limited"] == ["2"]
    result = run(f"{line} --assumptions --replicates 20")
    assert set(column(result["assumptions"], "assumption")) == {"as fitted", "family", "dependence", "lag"}
    assert column(result["mle"]["shape_test"], "statistic") == pytest.approx([0.030, 0.216], abs=5e-4)
    assert "tests a stress law" in result["mle"]["law_test"]["error"]
