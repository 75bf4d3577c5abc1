"""How costs grow with the size of a test."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import bayes_sslt as sslt
from benchmarks.measure import Figure, in_fresh_process, seconds, versus

MEANS = {"scale": [[6, 12], [3, 6]]}


def plan(units: int) -> sslt.Plan:
    return sslt.Plan([3], units=units, censoring=sslt.TypeI(6))


def exact() -> Iterator[Figure]:
    model = sslt.Model("exponential")
    fits = [sslt.fit_mle(model, sslt.simulate(model, MEANS, plan(units), seed=1)) for units in (40, 400)]
    small, large = seconds(*(partial(fit.summary, method="exact") for fit in fits))
    yield Figure("Four exact intervals, cost at n = 400 over n = 40", large / small, versus(large, small), most=5)


def read_and_fit(path: str, rows: int) -> None:
    sslt.fit_mle(sslt.Model("weibull"), sslt.read_data(path, sslt.Plan([3], units=rows)))


def reading() -> Iterator[Figure]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            path = Path(folder, "test.csv")
            data = sslt.simulate(
                sslt.Model("weibull"), {**MEANS, "shape": [1.5, 2]}, sslt.Plan([3], units=rows), seed=1
            )
            data.to_frame()[["time", "cause"]].to_csv(path, index=False)
            results.append(min(in_fresh_process("scaling", f"read_and_fit({str(path)!r}, {rows})") for _ in range(3)))
    (small, _), (large, peak) = results
    yield Figure(
        "Reading and fitting, cost of 1,000,000 rows over 100,000", large / small, versus(large, small), most=12
    )
    yield Figure("The same, peak MB", peak, "", most=2000)
