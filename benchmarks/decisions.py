"""Whether forecasts keep their level, and what re-planning gains.

python -m benchmarks.decisions [forecasts | replanning]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_sslt as sslt
from benchmarks.designs import DESIGNS

WEIBULL, HEAT = sslt.Model("weibull"), sslt.Model("weibull", "arrhenius")
STEPS = sslt.Plan([2000], [110, 150], "C", 100, sslt.TypeI(3000), use_stress=50)
GUESS = {"intercept": -13.0, "slope": 0.7, "shape": 2}


def coverage(model: sslt.Model, values: dict, plan: sslt.Plan, tests: int, kind: str, fleet: int = 500) -> list[float]:
    """Return how often a fleet's failures by the true B10 life fall below, within and above the 90% interval."""
    truth = sslt.fit_mle(model.replace(fixed=values), sslt.simulate(model, values, plan, seed=0))
    horizon, rng, places = truth.quantile(0.1).estimate[0], np.random.default_rng(1), []
    for seed in range(1, tests + 1):
        data, count = sslt.simulate(model, values, plan, seed=seed), rng.binomial(fleet, 0.1)
        try:
            fit = sslt.fit_mle(model, data) if kind == "mle" else sslt.fit_bayes(model, data, seed=seed, progress=False)
        except sslt.NoEstimateError:
            continue
        row = sslt.forecast(fit, fleet, horizon, level=0.9).iloc[0]
        places.append(int(count >= row.lower) + int(count > row.upper))
    return [len(places), *(100 * np.bincount(places, minlength=3) / len(places)).round(1)]


def forecasts() -> pd.DataFrame:
    twenty, power = sslt.Plan(units=60, censoring=sslt.TypeII(20)), DESIGNS["power"]
    cases = {
        "Exponential, one stress": (sslt.Model("exponential"), {"scale": 100}, twenty),
        "Weibull, one stress": (WEIBULL, {"scale": 100, "shape": 2}, twenty),
        "Weibull power law, three steps": (power.model, power.values, power.plan.replace(censoring=sslt.TypeII(20))),
    }
    rows = [
        (name, kind, *coverage(*case, tests, kind))
        for name, case in cases.items()
        for kind, tests in (("mle", 1000), ("bayes", 400))
    ]
    return pd.DataFrame(rows, columns=["20 failures", "fit", "tests", "below", "within", "above"])


def replanned(truth: dict, plan: sslt.Plan, seed: int) -> list[float]:
    """Run one test as planned, and re-planned halfway to its change. Return each log B10 and its posterior variance."""
    now, fixed = plan.change_times[0] / 2, sslt.simulate(HEAT, truth, plan, seed=seed)
    so_far = fixed.to_frame().query(f"status == 1 and time <= {now}")
    candidates = np.linspace(now, 2900, 7)
    best = sslt.replan(
        HEAT, GUESS, plan, so_far, now=now, candidates=candidates, replicates=40, seed=seed, progress=False
    )
    again = sslt.simulate(HEAT, truth, best.plan, seed=seed)  # the same units, and so the same failures until now
    fits = (sslt.fit_bayes(HEAT, data, draws=500, chains=2, seed=seed, progress=False) for data in (fixed, again))
    logs = [np.log(fit.draws("B10").to_numpy()) for fit in fits]
    return [*map(np.median, logs), *map(np.var, logs)]


def replanning(tests: int = 100) -> pd.DataFrame:
    plan, rows = sslt.optimal_change_time(HEAT, GUESS, STEPS, replicates=300, seed=1, progress=False).plan, []
    for factor in (1 / 3, 3):
        truth = {**GUESS, "intercept": GUESS["intercept"] + np.log(factor)}
        results = np.array([replanned(truth, plan, seed) for seed in range(100, 100 + tests)])
        error = np.diff(results[:, 2:]).std() / tests**0.5
        variances = *results[:, 2:].mean(axis=0), error, *np.median(results[:, 2:], axis=0), *results[:, :2].var(axis=0)
        rows.append((round(factor, 2), tests, *variances))
    names = [
        "posterior variance, fixed",
        "re-planned",
        "error of the gap",
        "its median, fixed",
        " re-planned",
        "variance of estimates, fixed",
        "re-planned ",
    ]
    return pd.DataFrame(rows, columns=["true life over planned", "tests", *names]).round(3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sslt.SSLTWarning)
    for name in sys.argv[1:] or ("forecasts", "replanning"):
        print({"forecasts": forecasts, "replanning": replanning}[name]().to_string(index=False), flush=True)
