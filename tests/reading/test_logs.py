import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan, Schedule
from tests import oracle

ROWS = pd.DataFrame({"time": [12.5, 31.0, 47.2, 60.0], "status": [1, 1, 1, 0]})
LOG = pd.DataFrame({"time": np.arange(61.0), "stress": 50 + np.arange(61) ** 1.5 / 10})
MODEL, VALUES = Model("weibull", "loglinear"), {"intercept": 6, "slope": -0.03, "shape": 1.5}


def history(data, at):
    return data.plan.schedule.at(at).tolist()


@pytest.mark.parametrize(("between", "expected"), [("hold", [10, 20]), ("linear", [15, 30]), ("backward", [20, 40])])
def test_what_lies_between_readings(between, expected):
    log = pd.DataFrame({"time": [0, 30, 60], "stress": [10, 20, 40]})
    assert history(sslt.read_data(ROWS, log=log, log_between=between), [15, 45]) == expected


def test_a_log_reads_from_every_kind_of_source(tmp_path):
    expected = sslt.read_data(ROWS, Plan(stress_unit="C"), log=LOG.round(2))
    named = LOG.round(2).rename(columns={"time": "Time", "stress": "Temp (°C)"}).assign(Operator="kim")
    named[::-1].to_csv(tmp_path / "log.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        ROWS.to_excel(book, sheet_name="Units", index=False)
        named.to_excel(book, sheet_name="Log", index=False)
    assert sslt.read_data(ROWS, log=tmp_path / "log.csv") == expected
    assert (
        sslt.read_data(tmp_path / "book.xlsx", sheet="Units", log=tmp_path / "book.xlsx", log_sheet="Log") == expected
    )


def test_timestamps_count_from_the_start_of_the_test():
    log = LOG.assign(time=[str(t) for t in pd.date_range("2024-03-01 06:00", periods=61, freq="h")])
    with pytest.raises(sslt.DataError, match="log_start"):
        sslt.read_data(ROWS, Plan(time_unit="hours"), log=log)
    data = sslt.read_data(ROWS[:3], Plan(time_unit="hours"), log=log, log_start="2024-03-01 08:00")
    assert history(data, [0.5, 10.5]) == LOG.stress[[2, 12]].tolist()


def test_each_unit_follows_its_own_log():
    rng = np.random.default_rng(1)
    readings, lives = rng.normal(60, 15, (40, 30)), rng.uniform(3, 30, 40)
    log = pd.DataFrame(
        [(f"U{u}", t, readings[u, t]) for t in range(30) for u in range(40) if t < lives[u]],
        columns=["unit", "time", "stress"],
    )
    rows = pd.DataFrame({"Serial": [f"u{u}" for u in range(40)], "time": lives, "status": np.arange(40) % 2})
    data, rates = sslt.read_data(rows, log=log), np.exp(-6 + 0.03 * readings)
    w = (rates * np.clip(lives[:, None] - np.arange(30), 0, 1)).sum(axis=1)
    density = stats.weibull_min.logpdf(w, 1.5) + np.log(rates[range(40), lives.astype(int)])
    fit = oracle.known(MODEL, VALUES, data)
    assert fit.log_likelihood == pytest.approx(np.where(rows.status, density, -(w**1.5)).sum(), abs=1e-10)
    np.testing.assert_allclose(np.sort(sslt.cox_snell_residuals(fit).residual), np.sort(w**1.5))
    assert "40 profiles, each with its own stress" in repr(data)
    with pytest.raises(sslt.ArgumentError, match="ends before the test did"):
        sslt.bootstrap(sslt.fit_mle(MODEL, data), 50)

    with pytest.raises(sslt.DataError, match='row 7, column "Serial": "u7" has no log'):
        sslt.read_data(rows, log=log[log.unit != "U7"])
    with pytest.warns(sslt.DataWarning, match='unit "U7" has a log but no row'):
        sslt.read_data(rows.drop(7), log=log)
    with pytest.warns(sslt.DataWarning, match='ends early for unit "U0" at 2,'):
        sslt.read_data(rows, log=log[(log.unit != "U0") | (log.time < 3)])
    with pytest.raises(sslt.DataError, match="which is whose"):
        sslt.read_data(rows.drop(columns="Serial"), log=log)
    with pytest.raises(sslt.DataError, match="several units"):
        sslt.read_data(rows, log=log.drop(columns="unit"))


def test_each_profile_follows_its_own_log():
    log = pd.concat([LOG.assign(profile="hot"), LOG.assign(profile="cold", stress=20)])
    data = sslt.read_data(ROWS.assign(profile=["hot", "cold"] * 2), log=log)
    assert [data.plan[name].schedule.at(1.5) for name in ("hot", "cold")] == [50.1, 20]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (LOG.drop(range(20, 35)), "has a gap from 19 to 35"),
        (LOG.assign(stress=LOG.stress.where(~LOG.time.between(20, 34))), "has a gap from 19 to 35"),
        (LOG[:40], "ends early at 39, though units ran to 60"),
        (LOG[10:], "starts late at 10"),
        (LOG.assign(stress=LOG.stress.where(LOG.time != 9, 999.9)), 'row 9, column "stress": 999.9 is far from'),
        (LOG.assign(stress=LOG.stress.where(LOG.time != 9, -999)), "-999 is far from"),
        (LOG.assign(Spannung=LOG.time % 7), '"Spannung" was not used, but it may be a stress'),
    ],
)
def test_an_incomplete_or_odd_log_brings_a_warning(log, message):
    with pytest.warns(sslt.DataWarning, match=message):
        sslt.read_data(ROWS, log=log)


@pytest.mark.parametrize(
    ("log", "plan", "message"),
    [
        (LOG.assign(stress="hot"), None, 'the log: row 0, column "stress": "hot" is not a finite number'),
        (LOG[:0], None, "no readings"),
        (LOG, Plan(stress_unit=("C", "%")), "1 column of stress, and the plan is for 2"),
        (LOG.rename(columns={"time": "Time (min)"}), Plan(time_unit="hours"), "is in min"),
        (LOG.rename(columns={"stress": "Temp (K)"}), Plan(stress_unit="C"), "is in K"),
        (pd.concat([LOG, LOG]), None, "was read before"),
    ],
)
def test_a_bad_log_is_refused(log, plan, message):
    with pytest.raises(sslt.DataError, match=message):
        sslt.read_data(ROWS, plan, log=log)


def test_a_simulated_test_ends_with_its_log():
    data = sslt.simulate(
        MODEL, VALUES, Plan(schedule=Schedule(LOG.time, LOG.stress), units=60, censoring=sslt.TypeII(25)), seed=1
    )
    logged = sslt.read_data(data.to_frame(), Plan(censoring=sslt.TypeII(25)), log=LOG, log_between="linear")
    with pytest.warns(sslt.DataWarning, match="end when the log does"):
        assert sslt.prior_predictive(MODEL, logged, draws=50, seed=1).records.time.max() == 60


def test_a_column_of_breakdown_stress_is_checked_against_the_ramp():
    plan = Plan(schedule=Schedule([0, 100], [0, 50]))
    assert "agrees with the schedule" in repr(sslt.read_data(ROWS.assign(kV=ROWS.time / 2), plan))
    with pytest.warns(sslt.DataWarning, match="not the stress that the schedule"):
        sslt.read_data(ROWS.assign(kV=ROWS.time), plan)


HOURS = np.arange(1001.0)
STEPPED = pd.DataFrame({"time": HOURS, "stress": 85 + 20 * (HOURS // 334) + np.sin(HOURS)})
LATE = pd.DataFrame({"time": [400, 990]})


@pytest.mark.parametrize(
    ("fault", "readings"), [(9999, 25), (9999, 400), (9.9e37, 2), (750, 60), (0, 60), (0, 1), (-127, 60)]
)
def test_a_burst_of_faulty_readings_brings_a_warning(fault, readings):
    log = STEPPED.assign(stress=STEPPED.stress.mask(STEPPED.time.between(500, 499 + readings), fault))
    with pytest.warns(sslt.DataWarning, match=rf"row 500.*\({readings} in all"):
        sslt.read_data(LATE, log=log)


@pytest.mark.parametrize(
    "stress", [np.where(HOURS % 24 < 4, 100, 0), np.where(HOURS > 900, 300, 85), np.where(HOURS < 9, 25, 85)]
)
def test_cycles_and_first_or_last_steps_are_no_faults(stress):
    assert not sslt.read_data(LATE, log=STEPPED.assign(stress=stress)).warnings


@pytest.mark.parametrize(("between", "humidity"), [("hold", 24), ("linear", 30.5), ("backward", 48)])
def test_a_stress_that_is_read_less_often_leaves_the_other_whole(between, humidity):
    log = STEPPED.assign(stress_2=STEPPED.time.where(HOURS % 24 == 0))
    found = sslt.read_data(LATE, log=log, log_between=between).plan.schedule.at(30.5)
    assert found[1] == humidity
    assert min(STEPPED.stress[30:32]) <= found[0] <= max(STEPPED.stress[30:32])
    with pytest.warns(sslt.DataWarning, match="blank from 192 to 1000"):
        sslt.read_data(LATE, log=log.assign(stress_2=log.stress_2.where(HOURS < 200)))


def test_two_chambers_in_one_log_and_a_log_in_minutes_bring_a_warning():
    both = pd.concat([STEPPED.assign(Oven="A"), STEPPED.assign(Oven="B", time=HOURS + 0.1)])
    with pytest.warns(sslt.DataWarning, match='"Oven" was not used, but it may tell several histories apart'):
        sslt.read_data(LATE, log=both)
    with pytest.warns(sslt.DataWarning, match="both are in one time unit"):
        sslt.read_data(LATE, log=STEPPED.assign(time=60 * HOURS))


def test_units_and_a_log_on_different_clocks_are_refused():
    start, plan = pd.Timestamp("2024-01-01"), sslt.Plan(time_unit="h")
    log = STEPPED.assign(time=start + pd.to_timedelta(HOURS, "h"))
    rows = pd.DataFrame({"start": [start, start + pd.Timedelta(hours=300)], "time": start + pd.Timedelta(hours=900)})
    with pytest.raises(sslt.DataError, match="must start together"):
        sslt.read_data(rows, plan, log=log, log_start=start)
    with pytest.raises(sslt.DataError, match="has a time zone and log_start has none"):
        sslt.read_data(LATE, plan, log=log.assign(time=log.time.dt.tz_localize("Asia/Tokyo")), log_start=start)


def test_a_log_may_list_its_newest_reading_first():
    log = pd.DataFrame({"time": [0, 500, 500, 1000], "stress": [60, 70, 90, 95]})
    forwards, backwards = (sslt.read_data(LATE, log=own, log_between="linear") for own in (log, log[::-1]))
    assert forwards == backwards
