"""The bootstrap and a study of it, against a loop over SciPy's minimizer."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

import bayes_sslt as sslt
from benchmarks.designs import DESIGNS, staircase
from benchmarks.measure import Figure, in_fresh_process, seconds, shown, versus

# Han and Kundu's simulation setting.
MODEL, VALUES = sslt.Model("generalized_exponential"), {"rate": [[2, 1], [4, 2]], "shape": [3, 2]}
PLAN = sslt.Plan([0.5], units=50, censoring=sslt.TypeI(1.0))


@cache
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
def samples() -> list[tuple[np.ndarray, np.ndarray]]:
    """Return 1,000 replicates for SciPy, having checked that it finds the same maxima."""
    found = []
    for seed in range(1200):
        data = sslt.simulate(MODEL, original(), PLAN, seed=seed)
        if data.summary()[["cause 1", "cause 2"]].to_numpy().all():
            rows = data.to_frame().pipe(lambda table: table.loc[table.index.repeat(table["count"])])
            found.append((rows.time.to_numpy(), np.column_stack([rows.cause == "1", rows.cause == "2"])))
            if len(found) <= 20:
                np.testing.assert_allclose(scipy_loop(found[-1:]), sslt.fit_mle(MODEL, data).log_likelihood, atol=1e-5)
    assert len(found) >= 1000
    return found[:1000]


def scipy_loop(part: list[tuple[np.ndarray, np.ndarray]]) -> list[float]:
    """Fit replicates from the original estimate. Their simulation is not counted."""
    from scipy import optimize

    start = np.log(original().summary(["rate", "shape"], method="wald").estimate.to_numpy())
    with np.errstate(all="ignore"):
        return [-optimize.minimize(negative_log_likelihood, start, sample).fun for sample in part]


def bca(replicates: int = 1000, seed: int = 1) -> None:
    sslt.bootstrap(original(), replicates, seed=seed).summary(["rate", "shape"], method="bca")


def bootstrap() -> Iterator[Figure]:
    """SciPy's 1,000 fits in twenty parts, each followed by a whole bootstrap of ours."""
    parts = [(partial(scipy_loop, samples()[part::20]), partial(bca, seed=part)) for part in range(20)]
    times = np.array([seconds(*works, repeats=1) for works in parts])
    theirs, ours = times[:, 0].sum(), times[:, 1].mean()
    yield Figure("BCa bootstrap of 1,000, times faster than SciPy", theirs / ours, versus(ours, theirs), least=150)
    time, peak = in_fresh_process("resampling", "bca(100_000)")
    yield Figure("Bootstrap of 100,000, peak MB", peak, shown(time), most=500)


def causes() -> Iterator[Figure]:
    """Each cause has the same law and shape, and so about 20 failures. Mean times over four data sets."""

    def work(count: int, seed: int) -> partial:
        design = replace(staircase(6, count, 100), slopes=[-2] * count, shapes=[1.5] * count)
        return partial(sslt.bootstrap, sslt.fit_mle(design.model, design.simulate(seed)), seed=1)

    one, four = np.mean([seconds(work(1, seed), work(4, seed), repeats=3) for seed in range(4)], axis=0)
    yield Figure(
        "Bootstrap of 100 units in 6 steps, cost of four causes over one", four / one, versus(four, one), most=5
    )


def calibrated() -> Iterator[Figure]:
    """One test of each design that has an estimate."""
    ratios = []
    for design in DESIGNS.values():
        for seed in itertools.count():
            with suppress(sslt.NoEstimateError):
                mle = sslt.fit_mle(design.model, design.simulate(seed))
                break
        bound = partial(sslt.life_bound, mle.model, mle.data, method="calibrated")
        ours, boot = seconds(bound, partial(sslt.bootstrap, mle, seed=1), repeats=2)
        ratios.append((ours / boot, ours, boot))
    for name, (ratio, *times) in (("median", sorted(ratios)[len(ratios) // 2]), ("worst", max(ratios))):
        yield Figure(f"A calibrated bound, in bootstraps of 1,000: the {name} design", ratio, versus(*times), most=40)


def table_3(samples: int, workers: int) -> sslt.Study:
    settings = {"methods": ["wald", "bca"], "names": ["rate", "shape"], "levels": [0.9, 0.95, 0.99]}
    return sslt.simulation_study(MODEL, VALUES, PLAN, replicates=samples, seed=1, workers=workers, **settings)


def study() -> Iterator[Figure]:
    """SciPy is timed on 1,000 of the cell's million fits, before, between and after our two runs."""
    loop = partial(scipy_loop, samples())
    before = seconds(loop, repeats=1)
    one, peak = in_fresh_process("resampling", "table_3(1000, 1)")
    between = seconds(loop, repeats=1)
    two, _ = in_fresh_process("resampling", "table_3(1000, 2)")
    theirs = 1000 * float(np.mean(before + between + seconds(loop, repeats=1)))
    name = "A cell of Han and Kundu's Table 3 on two workers, times faster than SciPy on one"
    yield Figure(name, theirs / two, versus(two, theirs), least=150)
    yield Figure("The same on one worker", theirs / one, versus(one, theirs))
    yield Figure("The same, two workers against one", one / two, versus(two, one), least=1.6)
    yield Figure("The same, peak MB of one worker", peak, "", most=1000)
