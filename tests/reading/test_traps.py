"""Files that can be taken in a plausible wrong way are read correctly, or bring a warning or an error."""

import warnings

import pytest

import bayes_sslt as sslt

STEPS = sslt.Plan([500, 700], [60, 90, 120], "C", 12, sslt.TypeI(800))
HOURS = sslt.Plan(time_unit="hours")


def lines(text):
    return text.replace(" / ", "\n") + "\n"


def with_column(header, values, times=(100, 200, 300, 500, 500, 500)):
    return f"Hours,{header} / " + " / ".join(f"{t},{v}" for t, v in zip(times, values, strict=True))


def by_step(header, values):
    return with_column(header, values, (210, 430, 55, 160, 20, 75)), STEPS


COUNTS = "Device count", "# of units", "Nr of failures", "Part Qty", "Count of ID", "Units (n)", "Pieces (pc)"
STATES = "Unit OK", "Specimen fractured", "Sample intact", "Probe gebrochen", "Broken (0-1)"
MISLEADING = [
    ("Hours,Failed,Survived / 168,5,45 / 500,8,37 / 1000,12,25", None, "still running"),
    ("Start,Stop,Status,Count / 0,100,F,3 / 100,200,F,5 / 200,300,F,4 / 200,300,S,8", None, "two ways"),
    ("Hours,Status,Frequency / 100,F,5 / 200,F,10 / 300,F,5 / 400,F,10", None, "number of units"),
    ("Start,End / 24-03-01 08:00,24-03-05 10:30", HOURS, "start with its year"),
    ("Start,End / 45352.33,45356.5", HOURS, "dates kept as numbers"),
    ("Timestamp,Status / 1709640000,1", HOURS, "dates kept as numbers"),
    ("Last seen date,Failure date / 2024-03-01,2024-03-05", HOURS, "column of start dates"),
    ("Hours,Censor / 100,1 / 200,1 / 300,1 / 500,0 / 500,0", None, "0 is read as survived"),
    *((with_column(header, [3, 1, 3, 40, 2, 2]), None, "number of units") for header in COUNTS),
    *((with_column(header, [0, 0, 0, 1, 1, 1]), None, "status_values") for header in STATES),
    (with_column("Specimen broke", ["x", "x", "x", "", "", ""]), None, "failures from survivors"),
    (with_column("Vorlauf [Std]", [10, 50, 0, 120, 80, 30]), None, "entered the test"),
    (with_column("Last check", ["*", 100, 200, 400, 400, 400]), None, "last_ok=Last check"),
    (with_column("Anzahl", range(11, 180, 13), range(10, 140, 10)), None, "number of units"),
    (with_column("Remarks", ["crack", "leak", "burnt", *["suspended"] * 3]), None, "failures from survivors"),
    (with_column("Mode", ["crack", "Removed for analysis", "leak", "leak", "crack", "leak"]), None, "not fail"),
    (with_column("Oven", [85, 85, 85, 125, 125, 125]), None, "stress"),
    (*by_step("Chamber (°C)", [60, 60, 90, 90, 120, 120]), "clock"),
    (*by_step("Oven", [60, 60, 90, 90, 120, 120]), "clock"),
    (*by_step("Failure step", [1, 1, 2, 2, 3, 3]), "clock"),
    (*by_step("Step", ["I", "I", "II", "II", "III", "III"]), "clock"),
    (*by_step("Stress", ["low", "low", "mid", "mid", "high", "high"]), "clock"),
    (*by_step("Temp", [57, 61, 88, 93, 118, 121]), "clock"),
    ("Hours,85 C,125 C / 168,1,3 / 500,2,7 / 1000,4,9", None, "failures at one stress"),
    ("Failure time,Suspended at / 100,500.5 / 200,600.5", None, "times of survivors"),
    ("Time,Unit / 30,min / 2,h", None, "one unit"),
    ("Hours,Failed / 100,1 / 200,0 / 300,3 / 400,2", None, "failures=Failed"),
]


@pytest.mark.parametrize(("text", "plan", "words"), MISLEADING)
def test_a_misleading_file_brings_a_warning_or_an_error(read, text, plan, words):
    with warnings.catch_warnings(action="error"), pytest.raises((sslt.DataError, sslt.DataWarning), match=words):
        read(lines(text), plan)


@pytest.mark.parametrize(
    ("text", "units", "failures", "intervals"),
    [
        ("lower_bound,upper_bound,event_observed / 100,100,1 / 100,200,0 / 50,120,0 / 150,150,1 / 300,inf,0", 5, 4, 2),
        ('time,count / "(0, 100]",3 / "(100, 200]",5 / "(200, 300]",4 / >300,8', 20, 12, 3),
        ("Start,End,Frequency / *,100,12 / 100,200,23 / 200,300,17 / 300,*,48", 100, 52, 3),
        ("Hours,Failed,Removed / 100,1,0 / 200,0,1 / 300,1,1 / 400,0,0", 4, 2, 0),
    ],
)
def test_a_file_that_only_looks_ambiguous_is_read(read, text, units, failures, intervals):
    data = read(lines(text))
    assert (data.units, data.failures, data.to_frame().filter(["last_ok"]).count().sum()) == (
        units,
        failures,
        intervals,
    )


def test_a_header_says_that_a_clock_shows_minutes_and_seconds(read):
    assert read(lines("Duration (mm:ss) / 12:30"), sslt.Plan(time_unit="minutes")).to_frame().time[0] == 12.5


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Thickness", [25.1, 25.3, 24.9, 25.0, 25.2, 24.8]),
        ("Kapazität", [47.1, 46.3, 47.9, 45.0, 48.2, 46.8]),
        ("Leakage current (uA)", [1.2, 8.1, 3.3, 4.0, 9.5, 2.2]),
        ("Humidity (%)", [38, 52, 41, 45, 49, 44]),
        ("Last name", ["Kim", "Ada"] * 3),
        ("Cavity", [1, 2] * 3),
    ],
)
def test_readings_and_names_bring_no_warning(read, header, values):
    assert read(lines(with_column(header, values, range(100, 700, 100)))).failures == 6


def test_steps_in_roman_numerals_or_another_scale_are_checked_against_the_plan(read):
    data = read(lines(by_step("Step", ["I", "I", "II", "II", "III", "III"])[0]), STEPS, clock="step")
    assert data.to_frame().time.tolist() == [210, 430, 555, 660, 720, 775, 800]
    assert "agrees" in str(read(lines(with_column("Temp (K)", [333, 363, 393], [210, 555, 720])), STEPS).notes)
