"""Posteriors against a hand-written PyMC model, and planning's batch against NUTS."""

import gc
import json
import logging
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

import bayes_sslt as sslt
from benchmarks.measure import Figure, memory, python, seconds, versus

MODEL, SOLAR = sslt.Model("weibull"), sslt.datasets.solar_lighting()
FIRST = "import bayes_sslt as s; s.fit_bayes(s.Model('weibull'), s.datasets.solar_lighting(), seed=1)"


def new_data(seed: int) -> sslt.Data:
    return sslt.simulate(MODEL, sslt.fit_mle(MODEL, SOLAR), SOLAR.plan, seed=seed)


def refit() -> Iterator[Figure]:
    """PyTensor's cache knows a graph by its constants, so it starts empty, or the data would not be new to it."""
    with tempfile.TemporaryDirectory() as folder:
        script = "from benchmarks.posteriors import *; print(json.dumps([vars(figure) for figure in refits()]))"
        printed = python("-W", "ignore", "-c", f"import json; {script}", PYTENSOR_FLAGS=f"base_compiledir={folder}")
    return (Figure(**fields) for fields in json.loads(printed.splitlines()[-1]))


def refits() -> Iterator[Figure]:
    from bayes_sslt.bayes.compat import convergence
    from benchmarks import hand_written

    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    sslt.fit_bayes(MODEL, SOLAR, seed=1, progress=False)
    hand_written.sample(*hand_written.solar(), seed=1)
    times, sizes = [], []
    for seed in range(15):
        data, fits = new_data(seed), []
        rows = data.to_frame().pipe(lambda table: table.loc[table.index.repeat(table["count"])])
        arrays = rows.time.to_numpy(), rows.cause.fillna("0").astype(int).to_numpy()
        works = partial(sslt.fit_bayes, MODEL, data, seed=seed), partial(hand_written.sample, *arrays, seed)
        times.append(seconds(*(lambda work=work, fits=fits: fits.append(work()) for work in works), repeats=1))
        times[-1] += seconds(works[1], repeats=1)
        draws = [
            np.dstack([posterior[name].to_numpy().reshape(4, 1000, -1) for name in ("log_scale", "log_shape")])
            for posterior in (fits[0].idata.posterior, fits[1].posterior)
        ]
        assert (np.abs((draws[0] - draws[1]).mean(axis=(0, 1))) < 0.2 * draws[0].std(axis=(0, 1))).all()
        sizes.append([min(convergence(x)[1] for x in own.transpose(2, 0, 1)) for own in draws])
    (ours, theirs, again), (our_size, their_size) = np.mean(times, axis=0), np.mean(sizes, axis=0)
    yield Figure("Refit on new data, times faster than pm.sample", theirs / ours, versus(ours, theirs), least=10)
    yield Figure(
        "The same, effective draws over its", our_size / their_size, f"{our_size:.0f} against {their_size:.0f}", least=1
    )
    yield Figure("The same, when PyMC has already sampled those very data", again / ours, versus(ours, again))
    resident = []
    for seed in range(60):
        sslt.fit_bayes(MODEL, new_data(seed), seed=seed)
        gc.collect()
        resident.append(memory(peak=False))
    yield Figure("MB gained over fifty refits", resident[-1] - resident[9], f"of {resident[9]:.0f} MB", most=10)


def first_posterior() -> Iterator[Figure]:
    scripts = ("-c", FIRST), ("-m", "benchmarks.hand_written")
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        works = [
            partial(python, *script, BAYES_SSLT_CACHE=folder, PYTENSOR_FLAGS=f"base_compiledir={folder}")
            for script, folder in zip(scripts, (ours, theirs), strict=True)
        ]
        cold, warm = seconds(*works, repeats=1), seconds(*works, repeats=3)
    yield Figure(
        "First posterior of a process, time over PyMC's, warm caches", warm[0] / warm[1], versus(*warm), most=1
    )
    yield Figure("The same, empty caches", cold[0] / cold[1], versus(*cold))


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
