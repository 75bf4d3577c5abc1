"""Every column is used, is clearly harmless, or brings a warning or an error."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_sslt as sslt
from bayes_sslt.cli import main

TIMES = [120, 260, 310, 450, 470, 520, 640, 700]


def frame(**columns):
    return pd.DataFrame({"time": TIMES, **columns})


@pytest.mark.parametrize(
    ("header", "values", "option"),
    [
        ("Zustand", [1, 1, 0, 1, 0, 1, 0, 0], "status=Zustand, .*status_values"),
        ("状態", list("壊壊生壊生壊生生"), "status=状態"),
        ("Marke", ["x", "x", None, "x", None, "x", None, None], "status=Marke"),
        ("Remarks", [None] * 6 + ["suspended"] * 2, "status=Remarks"),
        ("Liczba", [1, 2, 1, 4, 1, 3, 2, 40], "count=Liczba"),
        ("No. of samples", [6, 7, 9, 12, 8, 10, 11, 40], "count=No. of samples"),
        ("Alter", [0, 100, 100, 300, 50.5, 200, 600, 10], "entry=Alter or last_ok=Alter"),
        ("Ofen", [120, 120, 120, 90, 90, 90, 60, 60], "stress=Ofen"),
        ("Voltage", [5, 5, 5, 5, 3.3, 3.3, 3.3, 3.3], "stress=Voltage"),
        ("Step", [1, 1, 1, 2, 2, 2, 3, 3], "give the plan its steps"),
        ("Ursache", ["Lager", "Spule", "Lager", "Kabel", "Lager", "Spule", "Lager", "Kabel"], "cause=Ursache"),
    ],
)
def test_a_column_that_could_change_the_result_warns_until_an_option_explains_it(header, values, option):
    with pytest.warns(sslt.DataWarning, match=f'column "{header}" was not used.*{option}.*ignore option'):
        data = sslt.read_data(frame(**{header: values}))
    assert data == sslt.read_data(frame(**{header: values}), ignore=header) == sslt.read_data(frame())


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Serial No.", [3, 17, 8, 12, 1, 20, 5, 9]),
        ("Kennung", [40213, 40377, 40108, 41002, 40219, 40555, 40001, 40876]),
        ("Lp.", range(1, 9)),
        ("Kod", [f"A-{number}" for number in range(8)]),
        ("Operator", ["Kim", "Ada"] * 4),
        ("Prüfer", ["KM", "AB"] * 4),
        ("Lot", [1, 1, 2, 2, 1, 2, 1, 2]),
        ("Notes", ["see photo", None, "ok", None, "cracked near the seal", None, None, "ok"]),
        (
            "Uwaga 2",
            ["see photo", "cracked near the seal", "burnt", "noisy at first", "retested", "odd", "wet", "bent"],
        ),
        ("Resistance (Ω)", [50.2, 49.7, 51, 50.4, 48.9, 50, 52.1, 49.5]),
        ("Humidity", [85] * 8),
        ("Temperature", [85.1, 84.9, 85.3, 85, 84.7, 85.2, 85.1, 84.8]),
        ("Frequency (Hz)", [50] * 8),
        ("Empty", [None] * 8),
    ],
)
def test_serial_numbers_operators_remarks_and_readings_bring_no_warning(header, values):
    assert sslt.read_data(frame(**{header: values})) == sslt.read_data(frame())


def test_an_unknown_label_that_only_ends_the_test_may_be_a_survivor_s():
    rows = pd.DataFrame({"time": [120, 260, 310, 500, 500], "cause": ["fan", "seal", "fan", "heil", "heil"]})
    with pytest.warns(sslt.DataWarning, match='"heil" is read as a cause, but may mean that the unit did not fail'):
        sslt.read_data(rows)
    assert sslt.read_data(rows, status_values={"heil": "survived"}).failures == 3
    assert sslt.read_data(frame(cause=list("ABCABCAB"))).causes == ("A", "B", "C")


def test_the_warning_opens_the_summary_and_the_report_and_survives_saving(tmp_path, capsys):
    frame(Zustand=[1, 1, 0, 1, 0, 1, 0, 0]).to_csv(tmp_path / "test.csv", index=False)
    line = ["analyze", str(tmp_path / "test.csv"), "--method", "mle", "--interval", "wald"]
    assert main([*line, "--report", str(tmp_path / "r.html"), "--save", str(tmp_path / "fit")]) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "r.html").read_text("utf-8")
    assert printed.startswith('Warning: column "Zustand"')
    assert printed.count("was not used") == 1
    assert page.index("was not used") < page.index("the B10 life")
    assert "Zustand" in str(sslt.load(tmp_path / "fit.mle.nc").data.warnings[0])
    for flags in (["--ignore", "Zustand"], ["--columns", "status=Zustand", "--status-values", "1=failed,0=survived"]):
        assert main([*line, *flags]) == 0
        assert "was not used" not in capsys.readouterr().out


WORDS = st.text("bcdghjklmpqrvwzжщλ項", min_size=4, max_size=8)
CODES = [(1, 0), (0, 1), (2, 1), (1, 2), ("F", "S"), ("yes", "no"), ("x", None), (True, False), (0, -1), ("D", "C")]


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.data())
def test_renamed_and_recoded_columns_never_give_another_answer_without_a_warning(seed, choices):
    rng, size = np.random.default_rng(seed), choices.draw(st.integers(6, 30))
    time, failed = np.sort(rng.uniform(50, 990, size).round(1)), np.append([True] * 4, rng.random(size - 4) < 0.7)
    time[-1], failed[-1] = 1000, False
    available = {
        "cause": np.where(failed, np.resize(["fan", "seal"], size), None),
        "count": np.append(rng.integers(1, 4, size - 1), rng.integers(5, 90)),
        "entry": (time * rng.uniform(0.1, 0.9, size)).round(),
        "stress": np.resize([60, 85, 110], size),
    }
    clean = pd.DataFrame({"time": time, "status": failed.astype(int)})
    clean = clean.assign(
        **{role: available[role] for role in choices.draw(st.sets(st.sampled_from(sorted(available))))}
    )
    expected, changed = sslt.read_data(clean, sslt.Plan(use_stress=25)), clean.copy()
    renamed = choices.draw(st.sets(st.sampled_from(list(clean.columns))))
    # Under its own header, 0 for a failure would be a wrong file and not another coding.
    usable = CODES if "status" in renamed else [pair for pair in CODES if pair != (0, 1)]
    changed["status"] = np.where(
        failed, *choices.draw(st.sampled_from(usable) | st.lists(WORDS, min_size=2, max_size=2, unique=True))
    )
    headers = choices.draw(st.lists(WORDS, min_size=len(renamed), max_size=len(renamed), unique=True))
    changed = changed.rename(columns=dict(zip(sorted(renamed), headers, strict=True)))
    with warnings.catch_warnings(action="ignore"):
        try:
            data = sslt.read_data(changed, sslt.Plan(use_stress=25))
        except sslt.DataError:
            return
    assert data == expected or data.warnings
