"""One fit against SurPyval and lifelines, each with equal answers checked first; and start-up."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import bayes_sslt as sslt
from benchmarks.measure import Figure, python, seconds, versus

MODEL, VALUES = sslt.Model("weibull", "inverse_power"), {"intercept": 9.8, "slope": -4, "shape": 2.7}


def surpyval() -> Iterator[Figure]:
    """Mean times over five data sets, because both searches take more steps on some than on others."""
    from surpyval import WeibullAFT

    for units in (11, 100, 10_000):
        plan, times = sslt.Plan([250, 350, 370, 380, 390], [2, 3, 4, 5, 6, 7], units=units), []
        for seed in range(1, 6):
            data = sslt.simulate(MODEL, VALUES, plan, seed=seed)
            time = data.to_frame().time.to_numpy()
            unit, step = np.nonzero(time[:, None] > plan.starts)
            end = np.minimum(time[unit], plan.ends[step])
            rows = unit, plan.starts[step], end, (end < time[unit]).astype(int), np.log(plan.stress)[step, None]
            works = partial(sslt.fit_mle, MODEL, data), partial(WeibullAFT.fit_tvc, *rows)
            np.testing.assert_allclose(works[0]().log_likelihood, -works[1]().neg_ll(), atol=1e-3)
            times.append(seconds(*works))
        ours, theirs = np.mean(times, axis=0)
        name = f"One fit of {units:,} units, times faster than SurPyval"
        yield Figure(name, theirs / ours, versus(ours, theirs), least=20)


def lifelines() -> Iterator[Figure]:
    from lifelines import WeibullAFTFitter

    for units in (99, 9999):
        plans = {volts: sslt.Plan(stress=[volts], units=units // 3, censoring=sslt.TypeI(250)) for volts in (3, 4, 5)}
        data = sslt.simulate(MODEL, VALUES, plans, seed=1)
        rows = data.to_frame()
        table = pd.DataFrame({"log_volts": np.log(rows.profile.astype(float))}).join(rows[["time", "status", "count"]])
        works = (
            partial(sslt.fit_mle, MODEL, data),
            partial(WeibullAFTFitter().fit, table, "time", "status", weights_col="count"),
        )
        np.testing.assert_allclose(works[0]().log_likelihood, works[1]().log_likelihood_, atol=1e-3)
        ours, theirs = seconds(*works)
        yield Figure(
            f"One constant-stress fit of {units:,} units, times faster than lifelines",
            theirs / ours,
            versus(ours, theirs),
        )


def agreement() -> Iterator[Figure]:
    """Inspected failures under four profiles of two stresses, which lifelines also fits."""
    from lifelines import WeibullAFTFitter

    model, values = sslt.Model("weibull", ("loglinear", "inverse_power")), {**VALUES, "slope": -0.02, "slope_2": -2}
    settings = {"units": 100, "censoring": sslt.TypeI(400), "inspections": [50, 100, 200, 300]}
    stresses = {f"{heat}/{volts}": (heat, volts) for heat in (60, 90) for volts in (3, 5)}
    data = sslt.simulate(model, values, {name: sslt.Plan([], [x], **settings) for name, x in stresses.items()}, seed=1)
    rows = data.to_frame()
    heat, volts = np.array([stresses[name] for name in rows.profile]).T
    table = pd.DataFrame({"heat": heat, "log_volts": np.log(volts), "count": rows["count"]})
    table["from"], table["to"] = (
        rows.last_ok.fillna(rows.time).clip(lower=1e-9),
        rows.time.where(rows.status == 1, np.inf),
    )
    peer = WeibullAFTFitter().fit_interval_censoring(table, "from", "to", weights_col="count").params_
    theirs = [
        *(peer["lambda_", name] for name in ("Intercept", "heat", "log_volts")),
        np.exp(peer["rho_", "Intercept"]),
    ]
    gap = np.abs(sslt.fit_mle(model, data).summary(method="wald").estimate / theirs - 1).max()
    yield Figure("Interval, several-profile, two-stress fit: relative gap to lifelines", gap, "", most=1e-3)


def start_up() -> Iterator[Figure]:
    command = partial(python, "-m", "bayes_sslt")
    works = partial(python, "-c", "import numpy, scipy, pandas"), partial(command, "--help")
    analysis = partial(command, "analyze", "--example", "solar_lighting", "--method", "mle")
    bare, helping, quick, full = seconds(*works, partial(analysis, "--interval", "profile"), analysis, repeats=10)
    name = "time over importing NumPy, SciPy and pandas"
    yield Figure(f"--help, {name}", helping / bare, versus(helping, bare), most=1.5)
    yield Figure(
        f"A maximum-likelihood analysis with profile limits, {name}", quick / bare, versus(quick, bare), most=1.5
    )
    yield Figure("The same with the calibrated bound", full / bare, versus(full, bare))
