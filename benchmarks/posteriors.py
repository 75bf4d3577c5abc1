"""Posteriors against a hand-written PyMC model, and planning's batch against NUTS."""

import gc
import json
import logging
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

import bayes_sslt as sslt
from bayes_sslt.bayes.sampler.sampling import ACCEPTANCES
from benchmarks.designs import Design, staircase
from benchmarks.measure import Figure, memory, python, seconds, shown, versus

MODEL, SOLAR = sslt.Model("weibull"), sslt.datasets.solar_lighting()
SIZES = (6, 1, 40), (6, 4, 100), (20, 2, 100)  # steps, causes and units


def new_data(seed: int) -> sslt.Data:
    return sslt.simulate(MODEL, sslt.fit_mle(MODEL, SOLAR), SOLAR.plan, seed=seed)


def as_arrays(design: Design, data: sslt.Data) -> dict[str, np.ndarray]:
    """Return a test as `hand_written.sample` takes it."""
    rows = data.to_frame().pipe(lambda table: table.loc[table.index.repeat(table["count"])])
    failed = np.column_stack([rows.cause == cause for cause in data.causes])
    edges = np.array([0, *design.changes, design.end])
    return {"time": rows.time.to_numpy(), "failed": failed, "edges": edges, "stress": np.array(design.stress)}


def reruns() -> Iterator[Figure]:
    for size in SIZES:
        design, tests = staircase(*size), 100
        fits = (sslt.fit_bayes(design.model, design.simulate(seed), seed=seed) for seed in range(tests))
        again = sum(fit.run.target_accept > ACCEPTANCES[0] for fit in fits)
        yield Figure(f"{_named(size)}: percent of fits rerun", 100 * again / tests, f"of {tests} tests", most=2)


def _named(size: tuple[int, int, int]) -> str:
    return f"{size[0]} steps, {size[1]} cause{'s' * (size[1] > 1)}"


def refit() -> Iterator[Figure]:
    """PyTensor's cache knows a graph by its constants, so it starts empty, or the data would not be new to it."""
    with tempfile.TemporaryDirectory() as folder:
        script = "from benchmarks.posteriors import *; print(json.dumps([vars(figure) for figure in refits()]))"
        printed = python("-W", "ignore", "-c", f"import json; {script}", PYTENSOR_FLAGS=f"base_compiledir={folder}")
    return (Figure(**fields) for fields in json.loads(printed.splitlines()[-1]))


def _race(design: Design, seed: int) -> list[float]:
    """Return our time and PyMC's on one test, then the least effective size of a shape or slope in each."""
    from bayes_sslt.bayes.compat import convergence
    from benchmarks import hand_written

    data, fits = design.simulate(seed), []
    ours = partial(sslt.fit_bayes, design.model, data, seed=seed)
    theirs = partial(hand_written.sample, **as_arrays(design, data), seed=seed)
    times = seconds(*(lambda work=work: fits.append(work()) for work in (ours, theirs)), repeats=1)
    draws = [
        np.dstack([posterior[name].to_numpy().reshape(4, 1000, -1) for name in ("slope", "log_shape")])
        for posterior in (fits[0].idata.posterior, fits[1].posterior)
    ]
    sizes = [min(convergence(x)[1] for x in own.transpose(2, 0, 1)) for own in draws]
    gap = np.abs(np.subtract(*np.median(draws, axis=(1, 2)))) / draws[0].std(axis=(0, 1))
    assert (gap < 0.1 + 5 / np.sqrt(min(sizes))).all(), gap
    return times + sizes


def refits() -> Iterator[Figure]:
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    _race(staircase(*SIZES[0]), seed=99)  # each side compiles what it can keep
    for size in SIZES:
        ours, theirs, our_size, their_size = np.mean([_race(staircase(*size), seed) for seed in range(3)], axis=0)
        detail = f"{our_size:.0f} in {shown(ours)} against {their_size:.0f} in {shown(theirs)}"
        name = f"{_named(size)}: effective draws a second, over pm.sample's"
        yield Figure(name, (our_size / ours) / (their_size / theirs), detail, least=20)
    resident = []
    for seed in range(60):
        sslt.fit_bayes(MODEL, new_data(seed), seed=seed)
        gc.collect()
        resident.append(memory(peak=False))
    yield Figure("MB gained over fifty refits", resident[-1] - resident[9], f"of {resident[9]:.0f} MB", most=10)


def first_posterior() -> Iterator[Figure]:
    design = staircase(*SIZES[0])
    data = design.simulate(1)
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        data.to_frame().to_csv(f"{ours}/test.csv", index=False)
        np.savez(f"{theirs}/test.npz", **as_arrays(design, data))
        read = f"read_data({ours + '/test.csv'!r}, {design.plan!r})"
        script = f"from bayes_sslt import Model, Plan, TypeI, fit_bayes, read_data; fit_bayes({design.model!r}, {read})"
        scripts = ("-c", script), ("-m", "benchmarks.hand_written", f"{theirs}/test.npz")
        works = [
            partial(python, *script, BAYES_SSLT_CACHE=folder, PYTENSOR_FLAGS=f"base_compiledir={folder}")
            for script, folder in zip(scripts, (ours, theirs), strict=True)
        ]
        cold, warm = seconds(*works, repeats=1), seconds(*works, repeats=2)
    name = "First posterior of a process, time over PyMC's, warm caches"
    yield Figure(name, warm[0] / warm[1], versus(*warm), most=1)
    yield Figure("The same, empty caches", cold[0] / cold[1], versus(*cold), most=1)


def planning() -> Iterator[Figure]:
    mle, tests, by_nuts, results = sslt.fit_mle(MODEL, SOLAR), 2000, [], []
    criterion = partial(sslt.optimal_change_time, MODEL, mle, SOLAR.plan, candidates=[5], replicates=tests, seed=1)
    sslt.fit_bayes(MODEL, SOLAR, seed=1, progress=False)
    (ours,) = seconds(lambda: results.append(criterion()), repeats=2)
    samples = [new_data(seed) for seed in range(150)]

    def nuts() -> None:
        for seed, data in enumerate(samples):
            by_nuts.append(np.log(sslt.fit_bayes(MODEL, data, seed=seed).draws("B10").iloc[:, 0]).var())

    (theirs,) = seconds(nuts, repeats=1)
    ours, theirs, best = ours / tests, theirs / len(samples), results[0]
    error = np.hypot(best.mc_error, np.std(by_nuts) / np.sqrt(len(by_nuts)))
    yield Figure("Bayesian criterion, times cheaper per test than NUTS", theirs / ours, versus(ours, theirs), least=30)
    gap, detail = abs(best.value - np.mean(by_nuts)) / error, f"{best.value:.4f} against {np.mean(by_nuts):.4f}"
    yield Figure("The same, gap in Monte Carlo errors", gap, detail, most=3)
