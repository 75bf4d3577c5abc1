"""The bootstrap and a study of it, against a loop over SciPy's minimizer."""

from collections.abc import Iterator
from functools import cache

import numpy as np

import bayes_sslt as sslt
from benchmarks.measure import Figure, in_fresh_process, seconds, shown, versus

# Han and Kundu's simulation setting.
MODEL, VALUES = sslt.Model("generalized_exponential"), {"rate": [[2, 1], [4, 2]], "shape": [3, 2]}
PLAN = sslt.Plan([0.5], units=50, censoring=sslt.TypeI(1.0))


def original() -> sslt.MLEFit:
    return sslt.fit_mle(MODEL, sslt.simulate(MODEL, VALUES, PLAN, seed=1))


def negative_log_likelihood(x: np.ndarray, time: np.ndarray, failed: np.ndarray) -> float:
    """In the logs of the four rates and two shapes; `failed` is (unit, cause)."""
    rates, shapes = np.exp(x[:4]).reshape(2, 2), np.exp(x[4:])
    w = np.minimum(time, 0.5)[:, None] * rates[0] + np.maximum(time - 0.5, 0)[:, None] * rates[1]
    log_f = np.log(-np.expm1(-w))
    density = np.log(shapes * rates[(time > 0.5).astype(int)]) - w + (shapes - 1) * log_f
    return -np.where(failed, density, np.log(-np.expm1(shapes * log_f))).sum()


@cache
def scipy_loop() -> float:
    """Return the time of 1,000 fits, each started from the original estimate. Simulation is not counted."""
    from scipy import optimize

    mle, samples, best = original(), [], []
    for seed in range(1200):
        data = sslt.simulate(MODEL, mle, PLAN, seed=seed)
        if len(samples) < 1000 and data.summary()[["cause 1", "cause 2"]].to_numpy().all():
            rows = data.to_frame().pipe(lambda table: table.loc[table.index.repeat(table["count"])])
            samples.append((rows.time.to_numpy(), np.column_stack([rows.cause == "1", rows.cause == "2"])))
            best += [sslt.fit_mle(MODEL, data).log_likelihood] if len(samples) <= 20 else []
    start, found = np.log(mle.summary(["rate", "shape"], method="wald").estimate.to_numpy()), []
    with np.errstate(all="ignore"):
        (time,) = seconds(
            lambda: found.extend(optimize.minimize(negative_log_likelihood, start, s) for s in samples), repeats=2
        )
    np.testing.assert_allclose([-fit.fun for fit in found[:20]], best, atol=1e-5)
    assert len(samples) == 1000
    return time


def bca(replicates: int = 1000) -> None:
    sslt.bootstrap(original(), replicates, seed=1).summary(["rate", "shape"], method="bca")


def bootstrap() -> Iterator[Figure]:
    theirs, (ours,) = scipy_loop(), seconds(bca, repeats=15)
    yield Figure("BCa bootstrap of 1,000, times faster than SciPy", theirs / ours, versus(ours, theirs), least=100)
    time, peak = in_fresh_process("resampling", "bca(100_000)")
    yield Figure("Bootstrap of 100,000, peak MB", peak, shown(time), most=500)


def table_3(samples: int, workers: int) -> sslt.Study:
    settings = {"methods": ["wald", "bca"], "names": ["rate", "shape"], "levels": [0.9, 0.95, 0.99]}
    return sslt.simulation_study(MODEL, VALUES, PLAN, replicates=samples, seed=1, workers=workers, **settings)


def study() -> Iterator[Figure]:
    theirs, (one, peak) = 1000 * scipy_loop(), in_fresh_process("resampling", "table_3(1000, 1)")
    two = in_fresh_process("resampling", "table_3(1000, 2)")[0]
    name = "A cell of Han and Kundu's Table 3, times faster than SciPy"
    yield Figure(f"{name}, one worker", theirs / one, versus(one, theirs), least=150)
    yield Figure("The same, two workers against one", one / two, versus(two, one), least=1.6)
    yield Figure("The same, peak MB of one worker", peak, "", most=1000)
