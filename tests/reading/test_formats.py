"""Files as laboratories and other programs write them. The expected lives come from SciPy."""

import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import bayes_sslt as sslt
from bayes_sslt import Model, Plan

CASES = Path(__file__).parents[1] / "cases"
WEIBULL, HEAT = Model("weibull"), Model("weibull", "arrhenius")
OVEN = Plan([500, 700], [60, 90, 120], "C", 12, sslt.TypeI(800), 40)
HOURS = Plan(time_unit="hours")


def case(name, plan=None, **options):
    return sslt.read_data(CASES / name, plan, **options)


def life(data, share=0.1, model=WEIBULL):
    return sslt.fit_mle(model, data).quantile(share, method="wald").estimate[0]


def estimates(data, model=WEIBULL, views=None):
    return sslt.fit_mle(model, data).summary(views, method="wald").estimate.tolist()


@pytest.mark.parametrize(
    ("name", "units", "failures", "b10"),
    [
        ("frequency.csv", 100, 10, 499.8),
        ("two_counts.csv", 30, 10, 314.9),
        ("status_e.csv", 10, 4, 196.9),
        ("left_right.csv", 182, 6, 8.005),
        ("entry.csv", 10, 7, 321.3),
    ],
)
def test_files_that_are_read_as_they_come(name, units, failures, b10):
    data = case(name)
    assert (data.units, data.failures, life(data)) == (units, failures, pytest.approx(b10, rel=3e-4))


@pytest.mark.parametrize("name", ["start_end.csv", "subset.csv"])
def test_minitab_and_weibull_plus_plus(name):
    assert estimates(case(name)) == pytest.approx([1142.85, 0.8083], rel=1e-4)


def test_c_among_words_is_a_survivor_with_a_warning_that_an_option_removes():
    with pytest.warns(sslt.DataWarning, match='"C" is read as a survivor.*C=survived or C=failed'):
        data = case("mode_c.csv")
    assert (data.units - data.failures, life(data, 0.5)) == (6, pytest.approx(486.5, rel=3e-4))
    assert case("mode_c.csv", status_values={"C": "survived"}) == data
    assert case("mode_c.csv", status_values={"C": "failed"}).causes == ("C", "fan", "seal")


def test_codes_1_and_2_are_refused_with_a_message_whose_hint_cannot_mislead():
    with pytest.raises(sslt.DataError, match="status_values") as refusal:
        case("status_one_two.csv")
    assert "cause=" not in str(refusal.value)
    with pytest.raises(sslt.DataError, match="1 is neither"):
        case("status_one_two.csv", status_values={2: "failed"})
    data = case("status_one_two.csv", status_values={2: "failed", 1: "survived"})
    assert estimates(data) == pytest.approx([594.1, 2.044], rel=3e-4)


def test_an_empty_start_is_exact_with_a_warning_unless_an_option_says():
    with pytest.warns(sslt.DataWarning, match='set the blank_start option to "zero"'):
        assert case("blank_start.csv") == case("blank_start.csv", blank_start="exact")
    assert life(case("blank_start.csv", blank_start="zero")) == pytest.approx(10.9, abs=0.05)


def test_times_from_each_step_s_start_need_the_clock_option():
    with pytest.raises(sslt.DataError, match=r'line 5.*set the clock option to "step"'):
        case("step_clock.csv", OVEN)
    data = case("step_clock.csv", OVEN, clock="step")
    assert data == case("wrong_change.csv", OVEN)
    assert (estimates(data, HEAT, "slope")[0], life(data, model=HEAT)) == pytest.approx((0.184, 525.3), rel=3e-3)


@pytest.mark.parametrize("header", ["Temperature (C)", "Ofen", "温度"])
def test_stresses_that_contradict_the_plan_are_refused_under_any_header(header):
    rows = pd.read_csv(CASES / "wrong_change.csv").rename(columns={"Temperature (C)": header})
    with pytest.raises(sslt.DataError, match=r"row 3.*90 is not the plan's 60 C at time 530") as refusal:
        sslt.read_data(rows, OVEN.replace(change_times=[600, 750]))
    assert "clock" not in str(refusal.value)


def test_step_numbers_under_an_unknown_header_are_checked_too():
    rows = pd.DataFrame({"time": [210, 380, 530, 585, 712], "Abschnitt": [1, 1, 2, 2, 3]})
    assert "agrees with the plan's steps" in repr(sslt.read_data(rows, OVEN))
    with pytest.warns(sslt.DataWarning) as caught:
        sslt.read_data(rows, OVEN.replace(change_times=[550, 700]))
    assert "row 2 contradicts the plan" in str(caught[0].message)


def test_a_header_that_is_a_unit_of_temperature_is_the_stress():
    data = case("celsius.csv", Plan(use_stress=25))
    assert (estimates(data, HEAT, "slope")[0], life(data, model=HEAT)) == pytest.approx((0.722, 50_501), rel=1e-3)


def test_a_use_stress_of_25_kelvin_brings_a_warning_wherever_it_is_given():
    with pytest.warns(sslt.DataWarning, match="if 25 °C was meant, give 298.15"):
        case("kelvin.csv", Plan(use_stress=25))
    data = case("kelvin.csv", Plan(use_stress=298.15))
    assert life(data, model=HEAT) == pytest.approx(2341.5, rel=1e-4)
    for slip in (
        lambda: data.with_use_stress(25),
        lambda: sslt.fit_mle(HEAT, data).mean_life(stress=25, method="wald"),
    ):
        with pytest.warns(sslt.DataWarning, match="absurdly far"):
            slip()


def outcomes(data):
    """Each row as (entry or last inspection, time, failed, count)."""
    table = data.to_frame()
    starts = table.get("entry", table.get("last_ok", table.time * float("nan"))).fillna(-1)
    return list(zip(starts, table.time, table.status, table["count"], strict=True))


MIXED = [(0, 100, 1, 2), (100, 200, 1, 1), (-1, 250, 1, 1), (-1, 500, 0, 3)]
PLAIN = [(-1, 100, 1, 1), (-1, 250, 1, 2), (-1, 500, 0, 3)]
LATE = [(0, 100, 1, 1), (50, 250, 1, 1), (200, 500, 0, 1)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Lower Upper Count\n0 100 2\n100 200 1\n", MIXED[:2]),
        ("lower_bound,upper_bound,weights\n0,100,2\n100,200,1\n250,250,1\n500,inf,3\n", MIXED),
        ("Time Left,Time Right,Freq\n,100,2\n100,200,1\n250,250,1\n500,,3\n", MIXED),
        ("time,time2,count\nNA,100,2\n100,200,1\n250,250,1\n500,NA,3\n", MIXED),
        ("time,time2,event,count\n100,NA,2,2\n100,200,3,1\n250,NA,1,1\n500,NA,0,3\n", MIXED),
        ('time,count\n100-,2\n"[100, 200]",1\n250,1\n500+,3\n', MIXED),
        ("xl,xr,c,n\n100,100,-1,2\n100,200,2,1\n250,250,0,1\n500,500,1,3\n", MIXED),
        ("x,c,n\n100,0,1\n250,0,2\n500,1,3\n", PLAIN),
        ("Hours,Censor,Freq\n100,0,1\n250,0,2\n500,1,3\n", PLAIN),
        ("Hours,Qty\n100,1\n250,2\n>500,3\n", PLAIN),
        ("time,Failed,Suspended\n100,1,\n250,2,\n500,,3\n", PLAIN),
        ("Time,Status,Qty\n100,Ausfall,1\n250,Ausfall,2\n500,zensiert,3\n", PLAIN),
        ("time,cause,status,count\n100,,1,1\n250,,1,2\n500,,0,3\n", PLAIN),
        ("start,stop,event\n0,100,1\n50,250,1\n200,500,0\n", LATE),
        ('time\n"(0,100]"\n"(50,250]"\n"(200,500+]"\n', LATE),
        ("x,c,tl\n100,0,-inf\n250,0,50\n500,1,200\n", LATE),
    ],
)
def test_each_program_s_columns(read, text, expected):
    assert outcomes(read(text)) == expected


def test_a_column_of_times_for_each_stress(read):
    plan = Plan(use_stress=25)
    wide = read("Lot 7\nHours at 60 °C,Hours at 85 °C\n900,310\n1000+,640\n,700\n", plan)
    long = read("time (hours),status,stress (C)\n900,1,60\n1000,0,60\n310,1,85\n640,1,85\n700,1,85\n", plan)
    assert wide == long
    frame = pd.DataFrame({"30 V": [900, None], "40 V": [310, 640]})
    assert sslt.read_data(frame).summary().stress.tolist() == ["30 V", "40 V"]


@pytest.mark.parametrize(
    "times",
    [
        ["1:30:00", "50:00:00"],
        ["1h 30m", "2 days 02:00:00"],
        ["PT1H30M", "P2DT2H"],
        ["90 min", "50"],
        pd.to_timedelta([1.5, 50], "h"),
        [datetime.time(1, 30), datetime.timedelta(hours=50)],
    ],
)
def test_durations_are_counted_in_the_stated_unit(times):
    assert sslt.read_data(pd.DataFrame({"time": times}), HOURS).to_frame().time.tolist() == [1.5, 50]


def test_readings_within_one_day_may_be_the_time_of_day(read):
    with pytest.warns(sslt.DataWarning, match="could be the time of day"):
        read("Time\n09:15:00\n11:40:00\n", HOURS)
    assert read("Elapsed time\n09:15:00\n", HOURS).to_frame().time.tolist() == [9.25]


def test_timestamps_need_a_unit_and_an_order_of_day_and_month(read):
    text = "Start,Failure time,Status\n01/03/2024 08:00,02/03/2024 09:30,F\n01/03/2024 08:00,04/03/2024 08:00,S\n"
    with pytest.raises(sslt.DataError, match="set time_unit"):
        read(text)
    with pytest.raises(sslt.DataError, match="set the day_first option"):
        read(text, HOURS)
    assert read(text, HOURS, day_first=True).to_frame().time.tolist() == [25.5, 72]
    assert read(text, Plan(time_unit="days"), day_first=False).to_frame().time.tolist() == [31.0625, 91]
    assert read(text.replace("04/03", "14/03"), HOURS).to_frame().time.tolist() == [25.5, 312]
    frame = pd.DataFrame({"started": pd.to_datetime(["2024-03-31 00:00+01:00"]), "ended": ["2024-03-31T12:00+02:00"]})
    assert sslt.read_data(frame, HOURS).to_frame().time.tolist() == [11]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Start,End,Status\n10,100,F\n20,200,S\n", "last_ok=Start if each failure.*entry=Start"),
        ("time,status\n100,interval\n", "has no start"),
        ("entry,time\n200,100\n", "200 is not before the time 100"),
        ("x,c,tr\n1,0,5\n", "only left truncation"),
        ("Unten Oben Anzahl\n0 100 2\n", '"Unten", "Oben", "Anzahl"'),
        ("note\n" * 203 + "time\n1\n", "within the first 200 rows"),
        (",".join(["time", *map("c{}".format, range(1200))]) + "\n1\n", "more than 1,000 columns"),
    ],
)
def test_what_stays_unclear_is_refused(read, text, message):
    with pytest.raises(sslt.DataError, match=message):
        read(text)


@pytest.fixture
def book(tmp_path):
    def save_and_read(rows, plan=None, edit=lambda book: None, **options):
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append(row)
        edit(workbook)
        workbook.save(tmp_path / "test.xlsx")
        return sslt.read_data(tmp_path / "test.xlsx", plan, **options)

    return save_and_read


def test_formulas_with_no_saved_value_are_refused(book):
    with pytest.raises(sslt.DataError, match=r"row 3.*no saved value; open the workbook .* and save it"):
        book([["time"], [100], ["=A2+50"]], Plan(units=5, censoring=sslt.TypeI(500)))
    assert book([["unit", "time", "days"], [1, 48, "=B2/24"], ["Total", "=SUM(B2:B2)"]]).units == 1


def test_a_merged_cell_holds_for_each_of_its_rows(book):
    rows = [["last_ok", "time"], [50, 100], [None, 120], [None, 300]]
    data = book(rows, edit=lambda workbook: workbook.active.merge_cells("A2:A3"))
    assert outcomes(data) == [(50, 100, 1, 1), (50, 120, 1, 1), (-1, 300, 1, 1)]


def test_texts_that_could_be_thousands_are_refused_if_the_plan_runs_so_long(book):
    rows = [["time"], ["1.324"], ["5.002"]]
    with pytest.raises(sslt.DataError, match=r"could be 1\.324 or 1324"):
        book(rows, Plan(censoring=sslt.TypeI(6000)))
    assert book(rows, Plan(censoring=sslt.TypeI(6))).to_frame().time.tolist() == [1.324, 5.002]


def test_a_styled_cell_far_to_the_right_and_trailing_commas_change_nothing(book, read):
    def style(workbook):
        workbook.active["XFD1"].font = workbook.active["XFD2"].font = openpyxl.styles.Font(bold=True)

    assert book([["time"], [100]], edit=style) == read("".join(f"{cell}{',' * 16_383}\n" for cell in ("time", 100, "")))


def test_a_sheet_of_steps_supplies_the_plan_and_is_checked_against_a_given_one(book):
    def add_steps(workbook):
        sheet = workbook.create_sheet("Profile")
        for row in [["Step", "Temperature (C)", "Duration"], [1, 60, 500], [2, 90, 200], [3, 120, 100]]:
            sheet.append(row)

    rows = [["time"], [210], [530], [712]]
    assert book(rows, Plan(units=12, use_stress=40), add_steps).plan == OVEN
    with pytest.warns(sslt.DataWarning, match='sheet "Profile" lists others'):
        book(rows, OVEN.replace(change_times=[400, 700]), add_steps)


def test_so_can_the_rows_themselves(read):
    text = "Step,Temp (C),Step length,time\n1,60,500,210\n2,90,200,30\n2,90,200,85\n3,120,100,12\n"
    data = read(text, Plan(units=12, use_stress=40), clock="step")
    assert (data.plan, data.to_frame().time.tolist()) == (OVEN, [210, 530, 585, 712, 800])
