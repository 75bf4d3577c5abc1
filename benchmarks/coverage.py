"""The coverage of every interval method at 25, 50 and 100 units.

    python -m benchmarks.coverage

Two causes, a change at 3 and the end at 6, with the scales of Han's simulations. Each cell is the
mean and, in brackets, the lowest coverage over the parameters of nominal 95% intervals.
"""

import warnings

import pandas as pd

import bayes_sslt as sslt
from bayes_sslt.results.fit import INTERVALS

SCALES = {"scale": [[6, 12], [3, 6]]}
PLANS = {f"n = {units}": sslt.Plan([3], units=units, censoring=sslt.TypeI(6)) for units in (25, 50, 100)}
METHODS = [method for methods in INTERVALS.values() for method in methods if method != "calibrated"]


def report(title: str, table: pd.DataFrame) -> None:
    cells = table.groupby(["method", "plan"], sort=False).coverage.agg(
        lambda c: f"{100 * c.mean():.1f} ({100 * c.min():.1f})"
    )
    failed = table.groupby("plan", sort=False).failed.max()
    print(f"\n| {title} | {' | '.join(PLANS)} |\n|{'---|' * (len(PLANS) + 1)}")
    for method in table.method.unique():
        print(f"| `{method}` | {' | '.join(cells[method, plan] for plan in PLANS)} |")
    print(f"| tests with no estimate | {' | '.join(map(str, failed))} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sslt.SSLTWarning)
    report(
        "Exponential", sslt.simulation_study(sslt.Model("exponential"), SCALES, PLANS, methods=METHODS, seed=1).table
    )
    inexact, values = [method for method in METHODS if method != "exact"], {**SCALES, "shape": [1.5, 0.8]}
    report("Weibull", sslt.simulation_study(sslt.Model("weibull"), values, PLANS, methods=inexact, seed=1).table)
