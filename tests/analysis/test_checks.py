"""The checks that every analysis makes, and what they do to its verdict."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan
from bayes_sslt.cli import main
from benchmarks import verdicts
from benchmarks.designs import COMPETING, DESIGNS

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sslt.errors.DataWarning")
LOGNORMAL_HEAT = Model("lognormal", "arrhenius")
CELSIUS = Plan(stress_unit="C", use_stress=70)
QUICK = {"method": "mle", "intervals": "profile"}
BENT = "analyze bent_law.csv --family lognormal --relation inverse_power --use-stress 20 --method mle --verdict-status"


def checks_of(model, data):
    return {check.name: check for check in sslt.Analysis({}, _subject=(model, data)).checks}


def test_a_bent_law_withholds_the_verdict_in_the_text_the_json_and_the_status(cases_folder, capsys):
    line = [*BENT.split(), "--requirement", "B10 of at least 60000 hours, at 95%"]
    assert main(line) == 3
    verdict = capsys.readouterr().out.splitlines()[0]
    assert "is not shown. The stress law does not fit" in verdict
    assert "Leave out the harshest stress" in verdict
    assert main([*line, "--json"]) == 3
    result = json.loads(capsys.readouterr().out)
    failed = [check["name"] for check in result["checks"] if check["outcome"] == "failed"]
    assert "law" in failed
    assert (result["requirement"]["failed_checks"], result["requirement"]["lower"] > 60000) == (failed, True)
    assert any("the stress law does not fit" in text for text in result["warnings"])
    assert main([*line, *(f"--accept={name}" for name in failed)]) == 0
    assert "This finding was accepted: the stress law does not fit" in capsys.readouterr().out


def test_lots_that_differ_have_the_p_value_of_the_analysis_of_covariance():
    rng, lot, celsius = np.random.default_rng(4), np.repeat(range(4), 9), np.tile([100, 125, 150], 12)
    x = 11604.518 / (celsius + 273.15)
    y = 0.7 * x - 13 + 0.15 * lot + rng.normal(0, 0.25, 36)
    data = sslt.read_data(
        pd.DataFrame({"Lot": np.array(list("abcd"))[lot], "stress": celsius, "Hours": np.exp(y)}), CELSIUS
    )
    (alike,), (apart,) = (np.linalg.lstsq(np.c_[own, x], y)[1] for own in (np.ones(36), np.eye(4)[lot]))
    expected = stats.f(3, 31).sf((alike - apart) / 3 / (apart / 31))
    assert checks_of(LOGNORMAL_HEAT, data)["Lot"].p_value == pytest.approx(expected, rel=0.05)


def test_lots_withhold_the_verdict_until_they_are_accepted_ignored_or_fitted(case):
    data, asked = case("lots.csv", CELSIUS), {**QUICK, "requirement": "B10 of 5000"}
    with pytest.warns(sslt.CheckWarning, match='column "Lot".* splits the lives: L2 lasts 0.27. times as long as L3'):
        verdict = sslt.analyze(LOGNORMAL_HEAT, data, **asked).verdict
    assert (verdict.verdict, verdict.failed_checks) == ("not shown", ("Lot",))
    verdict = sslt.analyze(LOGNORMAL_HEAT, data, accept="lot", **asked).verdict
    assert (verdict.verdict, verdict.accepted_checks) == ("shown", ("Lot",))
    assert "Lot" not in checks_of(LOGNORMAL_HEAT, case("lots.csv", CELSIUS, ignore="Lot"))
    fitted = checks_of(Model("lognormal", ("arrhenius", "factor")), case("lots.csv", CELSIUS, factors={"Lot": "L2"}))
    assert {check.outcome for check in fitted.values()} == {"passed"}
    with pytest.raises(sslt.ArgumentError, match=r"unknown check 'lots'.*choose from Lot, direction, law, fit"):
        sslt.analyze(LOGNORMAL_HEAT, data, accept="lots")


def test_a_failed_check_does_not_contradict_a_requirement_either(case):
    with pytest.warns(sslt.CheckWarning):
        found = sslt.analyze(LOGNORMAL_HEAT, case("lots.csv", CELSIUS), **QUICK, requirement="B10 of 1e6")
    assert (found.verdict.verdict, found.verdict.upper < 1e6) == ("not shown", True)


def test_a_saved_fit_keeps_its_lots(case, tmp_path):
    data = case("lots.csv", CELSIUS)
    sslt.save(sslt.fit_mle(LOGNORMAL_HEAT, data), tmp_path / "fit.nc")
    assert sslt.Analysis.of(sslt.load(tmp_path / "fit.nc")).checks[-1] == checks_of(LOGNORMAL_HEAT, data)["Lot"]


def test_the_lab_and_the_field_are_told_apart(case):
    check = checks_of(Model(), case("lab_and_field.csv"))["Source"]
    assert check.outcome == "failed"
    assert "Lab lasts" in check.finding


def test_steps_read_as_groups_are_named_and_the_direction_is_not_assumed(case):
    model, data = Model("weibull", "arrhenius"), case("step_as_groups.csv", Plan(use_stress=50))
    with pytest.warns(sslt.CheckWarning) as caught:
        analysis = sslt.analyze(model, data, method="mle")
    assert "life grows with heat or load, and the groups' times do not overlap" in str(caught[0].message)
    assert "change_times" in str(caught[0].message)
    assert not analysis.lower_bound.attrs["monotone"]


@pytest.mark.parametrize("relation", ["free", "arrhenius"])
def test_life_that_grows_with_heat_fails_the_check(relation):
    rng, celsius = np.random.default_rng(1), np.repeat([60, 80, 100], 10)
    data = sslt.read_data(
        pd.DataFrame({"stress": celsius, "Hours": np.exp(celsius / 25 + rng.normal(0, 0.6, 30))}), CELSIUS
    )
    assert checks_of(Model("lognormal", relation), data)["direction"].outcome == "failed"


def test_a_wrong_family_fails_the_check_of_the_fit():
    data = sslt.simulate(Model(), {"scale": 10, "shape": 4}, Plan(units=40), seed=1)
    assert [checks_of(Model(name), data)["fit"].outcome for name in ("exponential", "weibull")] == ["failed", "passed"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Week", lambda rows: (rows.time // 168).astype(int)),
        ("Step", lambda rows: 1 + (rows.time > 500) + 1 * (rows.time > 800)),
        ("Remarks", lambda rows: np.where(rows.time < 850, "cracked", "burnt")),
        ("Foto", lambda rows: np.where(rows.status == 0, "", np.where(rows.index % 5 * rows.time > 900, "a", "b"))),
    ],
)
def test_a_column_that_records_the_outcome_is_not_tested(header, cells):
    design = DESIGNS["wear-out"]
    rows = design.simulate(2).to_frame()
    assert header not in checks_of(design.model, sslt.read_data(rows.assign(**{header: cells}), design.plan))


def weak_sixth():
    """36 units in three ovens, of which the first six last a fifth as long."""
    rng, celsius, weak = np.random.default_rng(0), np.tile([100, 130, 160], 12), np.arange(36) < 6
    hours = np.exp(8000 / (celsius + 273.15) - 13 + rng.normal(0, 0.25, 36)) * np.where(weak, 0.2, 1)
    return pd.DataFrame({"stress": celsius, "Hours": hours}), weak


@pytest.mark.parametrize(
    ("header", "weak_label", "other_label"),
    [("Resin", "A", "B"), ("Date code", "2231", "2240"), ("Plant", "NA", "EU"), ("Reworked", "Y", "")],
)
def test_groups_are_tested_under_any_header_and_blank_cells_are_a_group(header, weak_label, other_label):
    rows, weak = weak_sixth()
    data = sslt.read_data(rows.assign(**{header: np.where(weak, weak_label, other_label)}), CELSIUS)
    assert checks_of(LOGNORMAL_HEAT, data)[header].outcome == "failed"


def test_a_label_on_the_first_row_of_a_block_holds_for_the_rows_below():
    rows, weak = weak_sixth()
    full = pd.Series(np.where(weak, "A", "B"))
    merged = full.where(~full.duplicated())
    first, second = (checks_of(LOGNORMAL_HEAT, sslt.read_data(rows.assign(Lot=x), CELSIUS)) for x in (full, merged))
    assert first["Lot"] == second["Lot"]


def test_a_weak_group_that_failed_whole_is_tested_and_a_copy_of_the_status_is_not():
    failed = np.arange(60) < 10
    rows = pd.DataFrame({"time": np.where(failed, 310 + 70 * np.arange(60), 1000), "status": 1 * failed})
    columns = {
        "Coating": np.where(failed, "B", "A"),
        "Lot status": np.where(failed, "new", "old"),
        "Retest": np.where(failed, "", "x"),
        "Finding": np.where(failed, "cracked", "OK"),
    }
    found = checks_of(Model(), sslt.read_data(rows.assign(**columns), Plan(censoring=sslt.TypeI(1000))))
    assert {name: found[name].outcome for name in columns if name in found} == {
        "Coating": "failed",
        "Lot status": "failed",
    }


def test_units_that_are_numbered_in_order_of_time_are_not_groups():
    rows = weak_sixth()[0].sort_values(["stress", "Hours"])
    rows = rows.assign(Hours=rows.groupby("stress").Hours.transform(lambda x: x.clip(upper=x.iloc[-4])))
    data = sslt.read_data(rows.assign(Specimen=np.tile(range(1, 13), 3), Status=1), CELSIUS)
    assert "Specimen" not in checks_of(LOGNORMAL_HEAT, data)


def test_a_file_with_no_rows_may_have_unused_columns(tmp_path):
    (tmp_path / "none.csv").write_text("time,Lot\n")
    assert sslt.read_data(tmp_path / "none.csv", Plan(units=20, censoring=sslt.TypeI(1000))).units == 20


def test_a_copy_of_the_step_or_the_cause_is_not_tested_under_any_header():
    design = COMPETING["cross"]
    rows = design.simulate(1).to_frame()
    rows = rows.assign(Chamber=np.where(rows.time > 800, "hot", "warm"), Lab=rows.cause.map({"1": "x", "2": "y"}))
    assert list(checks_of(design.model, sslt.read_data(rows, design.plan))) == ["direction", "law", "fit"]


@pytest.mark.parametrize("shared", [["shape", "slope"], ["slope"]])
def test_rare_causes_that_share_a_slope_are_checked_together(shared):
    rng, celsius = np.random.default_rng(0), np.repeat([100, 130, 160], 6)
    rows = {"stress": celsius, "time": np.exp(celsius / 20) * rng.weibull(3, 18), "cause": np.arange(18) % 5 + 1}
    model = Model("weibull", "arrhenius", shared=shared)
    assert checks_of(model, sslt.read_data(pd.DataFrame(rows), CELSIUS))["direction"].outcome == "failed"


def test_a_column_that_only_names_the_test_cells_is_not_tested(case):
    columns = {"time": "Cycles", "stress": "Tmax (C)", "stress_2": "Delta T (C)", "stress_3": "Cycles per day"}
    model = Model("weibull", ("arrhenius", "inverse_power", "inverse_power"))
    found = checks_of(model, case("solder.csv", columns=columns))
    assert (found["Condition"].outcome, found["Supplier"].outcome) == ("not run", "failed")


@pytest.mark.slow
def test_the_report_records_an_accepted_finding(case, tmp_path):
    mle = sslt.fit_mle(LOGNORMAL_HEAT, case("lots.csv", CELSIUS))
    page = sslt.write_report(tmp_path / "r.html", mle, requirement="B10 of 5000", accept="Lot").read_text("utf-8")
    assert "is shown" in page
    assert "Accepted check" in page
    assert "<dt>Failed checks accepted</dt><dd>Lot</dd>" in page


@pytest.mark.slow
def test_clean_tests_pass_and_faults_are_caught():
    # With a true rate of 5%, 100 tests give over 10 once in a hundred times; and with 90%, under 83.
    assert float(verdicts.checks(COMPETING["cross"], 100)["Any"]) <= 10
    assert all(float(verdicts.power(fault, 100)["By any"]) >= 83 for fault in verdicts.FAULTS.values())
