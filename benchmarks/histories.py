"""Ramps and logs: against SurPyval, and as logs grow.

The tests are simulated in the shape of Nelson's insulating oil and of Hong and Meeker's logged units.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_sslt as sslt
from bayes_sslt.model.parameters import parameters_for
from benchmarks.measure import Figure, in_fresh_process, seconds, versus

POWER, LOGLINEAR = sslt.Model("weibull", "inverse_power"), sslt.Model("weibull", "loglinear")
_STEPS = 200  # SurPyval fits steps alone; with ten, B10 is several times too low


def _afresh(model: sslt.Model, data: sslt.Data) -> Any:
    parameters_for.cache_clear()  # so that laying out the nodes is timed too
    return sslt.fit_mle(model, data)


def ramps_against_surpyval(data: sslt.Data) -> Figure:
    from surpyval import WeibullAFT

    rows = data.to_frame()
    rows = rows.loc[rows.index.repeat(rows["count"])]
    edges = rows.time.to_numpy()[:, None] * np.linspace(0, 1, _STEPS + 1)
    rates = rows.profile.astype(float).to_numpy()[:, None]
    log_stress = np.log(rates * (edges[:, 1:] + edges[:, :-1]) / 2)
    log_stress[:, -1] = np.log(rates[:, 0] * edges[:, -1]) - 0.5 / _STEPS
    running = np.tile(np.arange(_STEPS) < _STEPS - 1, len(rows)).astype(int)
    steps = np.repeat(np.arange(len(rows)), _STEPS), edges[:, :-1].ravel(), edges[:, 1:].ravel(), running
    works = partial(_afresh, POWER, data), partial(WeibullAFT.fit_tvc, *steps, log_stress.reshape(-1, 1))
    np.testing.assert_allclose(works[0]().log_likelihood, -works[1]().neg_ll(), rtol=0.01)
    ours, theirs = seconds(*works)
    name = f"Three ramp rates, 81 units, times faster than SurPyval on {_STEPS} steps each"
    return Figure(name, theirs / ours, versus(ours, theirs), least=20)


def ramps() -> Iterator[Figure]:
    plans = {r: sslt.Plan(schedule=sslt.Schedule([0, 100 / r], [0, 100]), units=27) for r in (0.01, 0.1, 1)}
    yield ramps_against_surpyval(sslt.simulate(POWER, {"intercept": 68, "slope": -16.4, "shape": 0.66}, plans, seed=1))


def logged_test(units: int, readings: int, seed: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return rows and logs with about so many readings each, of which each has held since the one before."""
    rng, most = np.random.default_rng(seed), int(1.6 * readings)
    stress = rng.normal(0, 0.8, (units, 1)) + rng.normal(0, 0.5 / most**0.5, (units, most)).cumsum(axis=1)
    worn = np.exp(1.6 * stress - 8.2).cumsum(axis=1) * 45 / readings
    life = 1 + (worn < rng.weibull(0.94, (units, 1))).sum(axis=1)
    end = np.minimum(life, rng.integers(readings * 0.45, most, units))
    unit, step = np.nonzero(np.arange(most) < end[:, None])
    rows = pd.DataFrame({"unit": np.arange(units), "time": end, "status": (life == end).astype(int)})
    return rows, pd.DataFrame({"unit": unit, "time": step + 1.0, "stress": stress[unit, step].round(6)})


def logs_against_surpyval(rows: pd.DataFrame, log: pd.DataFrame) -> Figure:
    from surpyval import WeibullAFT

    data = sslt.read_data(rows, log=log, log_between="backward")
    last = log.unit != log.unit.shift(-1)
    running = ~(last & (rows.set_index("unit").status[log.unit].to_numpy() == 1))
    steps = log.unit, log.groupby("unit").time.shift(fill_value=0), log.time, running.astype(int), log[["stress"]]
    works = partial(_afresh, LOGLINEAR, data), partial(WeibullAFT.fit_tvc, *map(np.asarray, steps))
    np.testing.assert_allclose(works[0]().log_likelihood, -works[1]().neg_ll(), atol=1e-3)
    ours, theirs = seconds(*works, repeats=9)
    name = f"{len(rows):,} units with {len(log):,} readings, times faster than SurPyval"
    return Figure(name, theirs / ours, versus(ours, theirs), least=20)


def unit_logs() -> Iterator[Figure]:
    yield logs_against_surpyval(*logged_test(1800, 45))


def read_and_fit(folder: str, between: str) -> None:
    sslt.fit_mle(LOGLINEAR, sslt.read_data(Path(folder, "rows.csv"), log=Path(folder, "log.csv"), log_between=between))


def _chamber_test(readings: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    time = np.linspace(0, 1000, readings)
    log = pd.DataFrame({"time": time, "stress": 40 + time / 15 + np.random.default_rng(1).normal(0, 0.5, readings)})
    plan = sslt.Plan(schedule=sslt.Schedule([0, 1000], [40, 106.7]), units=200, censoring=sslt.TypeI(1000))
    return sslt.simulate(LOGLINEAR, {"intercept": 11, "slope": -0.06, "shape": 2}, plan, seed=1).to_frame(), log.round(
        4
    )


def long_logs() -> Iterator[Figure]:
    kinds = {
        "1,000 units' logs": (lambda readings: logged_test(1000, readings // 1000), "backward"),
        "One chamber's log, joined by ramps": (_chamber_test, "linear"),
    }
    for name, (make, between) in kinds.items():
        results = []
        with tempfile.TemporaryDirectory() as folder:
            for readings in (100_000, 1_000_000):
                for table, file in zip(make(readings), ("rows.csv", "log.csv"), strict=True):
                    table.to_csv(Path(folder, file), index=False)
                results.append(in_fresh_process("histories", f"read_and_fit({folder!r}, {between!r})"))
        (small, _), (large, peak) = results
        yield Figure(
            f"{name}, read and fitted: cost of 1,000,000 readings over 100,000",
            large / small,
            versus(large, small),
            most=12,
        )
        yield Figure("The same, peak MB", peak, "", most=2000)
