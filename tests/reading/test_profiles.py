"""Several profiles, constant-stress groups and plan files."""

import json

import pytest

import bayes_sslt as sslt
from bayes_sslt.reading import read_settings

STEPPED = sslt.Plan([5], stress=[40, 80], units=4, censoring=sslt.TypeI(9))
HOT = sslt.Plan(stress=[80], units=3, censoring=sslt.TypeI(4))


def test_each_profile_gets_its_own_survivors(read):
    data = read("time,profile\n2,Stepped\n6,stepped\n3,hot\n", {"stepped": STEPPED, "hot": HOT})
    table = data.to_frame().query("status == 0")
    assert table[["profile", "time", "count"]].values.tolist() == [["stepped", 9, 2], ["hot", 4, 2]]
    assert sslt.read_data(data.to_frame(), data.plan) == data


def test_each_constant_stress_becomes_a_profile(read):
    text = "time,status,count,Temperature (°C)\n5,1,1,80\n9,0,3,40\n7,1,1,40.0\n"
    data = read(text, sslt.Plan(units=5, use_stress=25, censoring=sslt.TypeI(9)))
    common = {"stress_unit": "C", "use_stress": 25, "censoring": sslt.TypeI(9)}
    assert data.plan == {
        "40": sslt.Plan(stress=[40], units=4, **common),
        "80": sslt.Plan(stress=[80], units=1, **common),
    }
    assert sslt.read_data(data.to_frame(), data.plan) == data


def test_two_stresses_make_pairs(read):
    data = read("time,stress,stress_2\n1,85,60\n2,85,85\n3,60,85\n4,85,60\n")
    assert data.layout.stress == ((60, 85), (85, 60), (85, 85))
    assert [plan.units for plan in data.plan.values()] == [1, 2, 1]


def test_a_row_without_a_profile_finds_its_constant_plan_by_stress(read):
    data = read("time,profile,stress\n6,stepped,\n3,,80\n", {"stepped": STEPPED, "hot": HOT})
    assert data.to_frame().query("status == 1").profile.tolist() == ["stepped", "hot"]
    assert read("time,stress\n3,80\n", {"hot": HOT, "warm": HOT.replace(stress=[60])}).units == 6


def test_a_chamber_temperature_is_not_a_stress_unless_the_plan_asks(read):
    assert read("time,Temperature\n1,22.5\n2,23.1\n").plan == sslt.Plan(units=2)


@pytest.mark.parametrize(
    ("logged", "plan", "note"),
    [
        ((40, 80, 80), STEPPED, "agrees with it"),
        ((39.8, 40.1, 80.3), STEPPED, "is ignored"),
        ((40, 40, 80), STEPPED.replace(stress=None), "is ignored"),
    ],
)
def test_a_logged_stress_leaves_a_stepped_plan_alone(read, logged, plan, note):
    data = read("time,stress\n2,{}\n5,{}\n6,{}\n".format(*logged), plan)
    assert data.plan == plan
    assert note in data.notes[-1]


@pytest.mark.parametrize(
    ("text", "plan", "message"),
    [
        ("time,stress\n2,40\n1,80\n", STEPPED, "line 3.*80 is not the plan's 40 at time 1"),
        ("time,stress\n2,80\n1,60\n", HOT, "line 3.*60 is not the plan's 80"),
        ("time,stress\n2,40\n1,\n", None, "line 3.*an empty cell is not a stress"),
        (
            "time,stress\n2,40\n1,80\n",
            sslt.Plan(units=9, censoring=sslt.TypeI(6)),
            "list each group's survivors",
        ),
        ("time,stress (C)\n2,40\n", sslt.Plan(stress_unit="K"), "is in C, but the plan's stress_unit is K"),
        ("time,stress\n2,40\n", sslt.Plan(use_stress=(25, 50)), "another number of stresses"),
        ("time,stress_2\n2,40\n", None, "the first was not found"),
        ("time,stress\n" + "".join(f"1,{i}\n" for i in range(201)), None, "201 different stresses"),
        ("time,profile\n1,a\n2,b\n", STEPPED, "several profiles, but there is one plan"),
        ("time,profile\n1,c\n", {"a": STEPPED, "b": HOT}, 'line 2.*"c" does not single out.*"a", "b"'),
        ("time\n1\n", {"a": STEPPED, "b": HOT}, "no column says which"),
        ("time,profile,count\n1,b,5\n", {"a": STEPPED, "b": HOT}, "Profile b: the rows hold 5 units"),
    ],
)
def test_rows_that_fit_no_profile_are_refused(read, text, plan, message):
    with pytest.raises(sslt.DataError, match=message):
        read(text, plan)


def test_a_toml_file_holds_several_plans(tmp_path):
    path = tmp_path / "plan.toml"
    path.write_text(
        'units = 4\ncensoring = {scheme = "type_1", end_time = 9}\n'
        "[profiles.stepped]\nchange_times = [5]\nstress = [40, 80]\n"
        "[profiles.hot]\nstress = [80]\nunits = 3\n",
        encoding="utf-8-sig",
    )
    assert sslt.read_plan(path) == {"stepped": STEPPED, "hot": HOT.replace(censoring=sslt.TypeI(9))}


def test_a_json_file_holds_a_plan(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text(json.dumps({**STEPPED.to_dict(), "use_stress": None}), encoding="utf-16")
    assert sslt.read_plan(path) == STEPPED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("units = \n", "not valid TOML.*line 1"),
        ('{"units": 3,}', "not valid JSON"),
        ('{"units": 3, "units": 4}', "'units' is given twice"),
        ("", "holds no table of settings"),
        ("change_time = 5", "plan.txt: .*did you mean 'change_times'"),
        ('units = "many"', "units must be a finite number"),
        ("units = 1" + "0" * 400, "units must be a finite number"),
        ("masking = 3", "masking must"),
        ("time_unit = [1]", "time_unit must be text"),
        ("stress_unit = 3", "stress_unit must be text"),
        ("profiles = 3", "one table of settings for each profile"),
        ("censoring = {end_time = 6}", "unknown censoring scheme"),
        ('censoring = {scheme = "type_2"}', "'failures' is missing"),
        ("#" * 1_000_001, "larger than the limit of 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_plan_file_is_refused(tmp_path, text, message):
    (tmp_path / "plan.txt").write_text(text)
    with pytest.raises(sslt.PlanError, match=message):
        sslt.read_plan(tmp_path / "plan.txt")


def test_other_settings_files_raise_the_error_asked_for(tmp_path):
    with pytest.raises(sslt.FileError, match="there is no file"):
        read_settings(tmp_path / "study.toml", sslt.FileError)
