"""Times in one unit are never taken for times in another."""

import datetime

import pandas as pd
import pytest

import bayes_sslt as sslt

HOURS = sslt.Plan(time_unit="hours")


def headed(header, **others):
    return pd.DataFrame({header: [12, 25, 31, 48], **others})


@pytest.mark.parametrize(
    ("header", "planned"),
    [
        ("Time (1000 h)", "hours"),
        ("Time (kh)", "h"),
        ("Time (Tage)", "hours"),
        ("Time (h)", "hundreds of hours"),
        ("Cycles (x1000)", "cycles"),
        ("Cycles (10^6)", "cycles"),
        ("Cycles (millions)", "kilocycles"),
    ],
)
def test_a_header_in_another_unit_or_multiple_is_refused(header, planned):
    with pytest.raises(sslt.DataError, match="give all times in one unit"):
        sslt.read_data(headed(header), sslt.Plan(time_unit=planned))


@pytest.mark.parametrize(
    ("header", "planned"),
    [
        ("Time (Stunden)", "h"),
        ("Time (operating hours)", "h"),
        ("Time (Nf)", "cycles"),
        ("Time (100 h)", "hundreds of hours"),
        ("Cycles (x1,000)", "kilocycles"),
    ],
)
def test_another_name_for_the_same_unit_brings_no_warning(header, planned):
    assert sslt.read_data(headed(header), sslt.Plan(time_unit=planned)).plan.time_unit == planned


def test_an_unknown_unit_and_a_column_of_units_bring_a_warning():
    with pytest.warns(sslt.DataWarning, match="read in hours, though its header says päivää"):
        sslt.read_data(headed("Time (päivää)"), HOURS)
    with pytest.warns(sslt.DataWarning, match="the times are in days, and they are read in hours"):
        sslt.read_data(headed("Time", Unit="days"), HOURS)
    assert sslt.read_data(headed("Time", Unit="h", Shift="D"), HOURS).units == 4


def test_a_stress_with_another_prefix_is_refused():
    with pytest.raises(sslt.DataError, match="is in kV, but the plan's stress_unit is V"):
        sslt.read_data(headed("Time", **{"Voltage (kV)": [2, 2, 1, 1]}), sslt.Plan(stress_unit="V"))


def test_a_header_says_what_a_duration_s_fields_are(read, rows):
    assert rows(read("Time (dd:hh:mm)\n02:12:30\n31:00:00\n", HOURS)) == [(60.5, "1", 1), (744, "1", 1)]
    assert rows(read("Time (hr:min:sec)\n120:30\n", HOURS)) == [(120.5, "1", 1)]
    cells = pd.DataFrame({"Duration (d:hh:mm)": [datetime.time(5, 30)]})  # as a workbook gives under a day
    assert rows(sslt.read_data(cells, HOURS)) == [(5.5, "1", 1)]
    with pytest.raises(sslt.DataError, match="12:30:45"):
        read("Time (mm:ss:cc)\n12:30:45\n25:10:05\n", HOURS)


def test_dates_written_as_digits_bring_a_warning(read):
    with pytest.warns(sslt.DataWarning, match="dates kept as numbers"):
        read("Start,End\n20240101,20240301\n20240101,20240415\n20240601,20240920\n")


@pytest.fixture(scope="module")
def solar():
    return sslt.fit_mle(sslt.Model("weibull", "arrhenius"), sslt.datasets.solar_lighting())


@pytest.mark.parametrize(
    "use",
    [
        lambda fit, plan: fit.reliability(3, profile=plan, method="wald"),
        lambda fit, plan: sslt.simulate(fit.model, fit, plan, seed=1),
        lambda fit, plan: sslt.compare_plans(fit.model, fit, {"a": plan}, criterion="C", replicates=10, seed=1),
    ],
)
def test_a_fit_is_refused_on_a_plan_in_another_unit(solar, use):
    with pytest.raises(sslt.ArgumentError, match="in hundreds of hours, but the plan's are in days"):
        use(solar, solar.data.plan.replace(time_unit="days"))


def test_a_fit_serves_a_plan_in_its_own_unit_under_any_name(solar):
    expected = solar.reliability(3, profile=solar.data.plan, method="wald").estimate[0]
    renamed = solar.data.plan.replace(time_unit="100 h")
    assert solar.reliability(3, profile=renamed, method="wald").estimate[0] == expected
    with pytest.warns(sslt.DataWarning, match="are taken as one unit"):
        solar.reliability(3, profile=solar.data.plan.replace(time_unit="shifts"), method="wald")


def test_a_posterior_is_refused_as_the_prior_of_data_in_another_unit():
    model = sslt.Model("exponential")
    earlier = sslt.fit_bayes(model, sslt.read_data(headed("Hours")), seed=1, progress=False)
    with pytest.raises(sslt.ArgumentError, match="in hours, but the plan's are in days"):
        sslt.fit_bayes(model, sslt.read_data(headed("Days")), priors=earlier)
