"""Simulation-based calibration of the five papers' models, and of laws under steps, ramps and cycles.

If the sampler draws from the right posterior, then the rank of a true value drawn from the prior
among its posterior draws is uniform (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).

    python -m benchmarks.calibration [DATA SETS [CASE ...]]
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayes_sslt as sslt
from benchmarks.designs import DESIGNS

TYPE_I = sslt.Plan([3], units=25, censoring=sslt.TypeI(6))
CASES = {  # each paper's model, a plan like its own, and the number of causes, and any priors but the defaults
    "Han and Kundu": (sslt.Model("generalized_exponential"), sslt.Plan([0.5], units=50, censoring=sslt.TypeI(1)), 2),
    "Han": (sslt.Model("exponential"), TYPE_I, 2),
    "Arefi and Razmkhah": (sslt.Model("geometric"), sslt.Plan([5], units=20, censoring=sslt.TypeI(10)), 1),
    "Sultana et al.": (
        sslt.Model("weibull", "tampered", shared=["shape", "acceleration"]),
        sslt.Plan([0.5], units=50, censoring=sslt.TypeII(40)),
        2,
    ),
    "Alharthi": (
        sslt.Model("exponential_mixture", "tampered", shared=["acceleration"], fixed={"weight": 0.4}),
        sslt.Plan([0.5], units=50, censoring=sslt.TypeII(40)),
        2,
    ),
}
CASES |= {name: (DESIGNS[name].model, DESIGNS[name].plan, 1) for name in ("power", "wide heat")}
RAMPS = {
    n: sslt.Plan(schedule=sslt.Schedule([0, n], [10, 40]), units=15, censoring=sslt.TypeI(n), use_stress=25)
    for n in (50, 500)
}
CYCLES = {
    f"{peak} C, {wet}%": sslt.Plan(
        schedule=[sslt.Schedule([0, 1, 3, 4, 6], [25, peak, peak, 25, 25], repeat=True), wet],
        stress_unit=("C", "%"),
        use_stress=(100, 70),
        units=10,
        censoring=sslt.TypeI(600),
    )
    for peak, wet in ((85, 90), (125, 50), (125, 90))
}
# Under the default priors, most of these tests would end in their first instant or see no failure.
BETWEEN = sslt.Prior.between
GUESSES = {"B10": BETWEEN(10, 300), "shape": BETWEEN(0.7, 4)}
CASES["two ramps"] = sslt.Model("weibull", "inverse_power"), RAMPS, 2, {**GUESSES, "slope": BETWEEN(-10, -2)}
CASES["cycles with humidity"] = (
    sslt.Model("weibull", ("arrhenius", "inverse_power")),
    CYCLES,
    2,
    {**GUESSES, "slope": BETWEEN(0.2, 1), "slope_2": BETWEEN(-4, -1)},
)
KEPT, BINS = 99, 10  # so that the 100 possible ranks fill the bins evenly


def calibrate(
    model: sslt.Model, plan: sslt.Plan, causes: int, priors: Any = None, *, tests: int, seed: int = 1
) -> tuple[np.ndarray, int]:
    """Return the ranks (test, parameter), and the number of fits with divergences."""
    simulated = sslt.prior_predictive(model, plan, priors=priors, causes=causes, draws=tests, seed=seed)
    ranks, divergent = [], 0
    for index, truth in enumerate(simulated.draws().to_numpy()):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sslt.SSLTWarning)
            posterior = sslt.fit_bayes(model, simulated.data(index), priors=priors, seed=seed + index, progress=False)
        draws = posterior.draws().to_numpy()
        ranks.append((draws[np.linspace(0, len(draws) - 1, KEPT).astype(int)] < truth).sum(axis=0))
        divergent += posterior.divergences > 0
    return np.array(ranks), divergent


def uniformity(ranks: np.ndarray) -> float:
    """Return the p-value of the least uniform parameter, corrected for their number (Bonferroni)."""
    counts = [np.bincount(own * BINS // (KEPT + 1), minlength=BINS) for own in ranks.T]
    return min(float(stats.chisquare(counts, axis=1).pvalue.min()) * len(counts), 1.0)


def main() -> None:
    tests, rows = int(sys.argv[1]) if sys.argv[1:] else 400, []
    for paper in sys.argv[2:] or CASES:
        ranks, divergent = calibrate(*CASES[paper], tests=tests)
        rows.append((paper, tests, round(uniformity(ranks), 3), f"{divergent / tests:.1%}"))
        print(*rows[-1], file=sys.stderr)
    print(
        pd.DataFrame(rows, columns=["model", "data sets", "p (uniform ranks)", "fits with divergences"]).to_string(
            index=False
        )
    )


if __name__ == "__main__":
    main()
