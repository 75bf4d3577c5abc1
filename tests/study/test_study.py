"""Simulation studies: their measures, their checkpoints, and where they run."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt import Model, Plan
from bayes_sslt.study.cell import Cell
from bayes_sslt.study.checkpoint import FORMAT

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sslt.errors.ReplicateWarning")

EXPONENTIAL, TEN = Model("exponential"), Plan(units=20, censoring=sslt.TypeII(10))
ESTIMATE = stats.gamma(10, scale=0.2)  # of a mean of 2, from ten failures
HAN = (EXPONENTIAL, {"scale": [[6, 12], [3, 6]]}, Plan([3], units=15, censoring=sslt.TypeI(6)))


def study(*arguments, **settings):
    return sslt.simulation_study(*arguments, **{"seed": 1, "workers": 1, **settings})


def agrees(row, name, expected):
    return abs(row[name] - expected) < 4 * row[f"{name}_error"]


def test_every_measure_matches_the_gamma_distribution_of_the_estimate():
    row = study(EXPONENTIAL, {"scale": 2}, TEN, methods="wald", levels=0.9, replicates=20_000).table.iloc[0]
    half_width = stats.norm.ppf(0.95) / np.sqrt(10)
    expected = {
        "mean": 2,
        "bias": 0,
        "rab": ESTIMATE.expect(lambda x: abs(x - 2) / 2),
        "mse": ESTIMATE.var(),
        "coverage": ESTIMATE.cdf(2 / (1 - half_width)) - ESTIMATE.cdf(2 / (1 + half_width)),
        "width": 4 * half_width,
        "lower": 2 * (1 - half_width),
        "upper": 2 * (1 + half_width),
    }
    assert [name for name, value in expected.items() if not agrees(row, name, value)] == []
    assert row.bias_error == pytest.approx(ESTIMATE.std() / np.sqrt(20_000), rel=0.03)


def test_methods_that_are_exact_here_give_the_chi_squared_interval():
    priors = {"rate": sslt.Prior("Gamma", alpha=1e-3, beta=1e-3)}
    methods = ["exact", "studentized", "equal_tailed"]
    table = study(
        EXPONENTIAL, {"scale": 2}, TEN, methods=methods, priors=priors, levels=0.9, replicates=30, resamples=4000
    ).table
    limits = table["mean"][0] * 20 / stats.chi2(20).ppf([0.95, 0.05])
    np.testing.assert_allclose(table[["lower", "upper"]], [limits] * 3, rtol=0.02)


def test_tests_with_no_estimate_are_counted_with_a_warning():
    with pytest.warns(sslt.ReplicateWarning, match="gave no estimate"):
        table = study(EXPONENTIAL, {"scale": 10}, Plan(units=5, censoring=sslt.TypeI(2)), replicates=4000).table
    assert (table.failed + table.replicates == 4000).all()
    assert table.failed[0] / 4000 == pytest.approx(np.exp(-1), abs=0.03)


def test_a_grid_with_a_wrong_model_compares_with_the_true_life():
    truths = {"wear-out": {"scale": 1, "shape": 3}, "random": {"scale": 1, "shape": 1}}
    plans = [Plan(units=50), Plan(units=100)]
    table = study(Model("weibull"), truths, plans, fitted_model=EXPONENTIAL, names="B10", methods="log_wald").table
    assert table[["truth", "plan"]].to_numpy().tolist() == [[truth, plan] for truth in truths for plan in "12"]
    for (_, row), shape in zip(table.iterrows(), [3, 3, 1, 1], strict=True):
        assert row.true == pytest.approx(stats.weibull_min(shape).ppf(0.1))
        assert agrees(row, "mean", -np.log(0.9) * stats.weibull_min(shape).mean())


def test_a_parameter_without_one_true_value_is_refused():
    values, plan = {"scale": [[1, 2]], "shape": [1, 3]}, Plan(units=30)
    with pytest.raises(sslt.ArgumentError, match="shape has no one value"):
        study(Model("weibull"), values, plan, fitted_model=Model("weibull", shared=["shape"]))


def test_exports_keep_labels_as_text(tmp_path):
    done = study(EXPONENTIAL, {"scale": {"=1+1": 2, "a_b&$": 3}}, Plan(units=40), methods="wald", replicates=10)
    done.to_csv(tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv").cause.tolist() == ["'=1+1", "a_b&$"]
    assert r"a\_b\&\$" in done.to_latex(tmp_path / "table.tex")
    assert (tmp_path / "table.tex").read_text().startswith(r"\begin{tabular}")


SETTINGS = {"methods": ["profile", "bca"], "replicates": 150, "resamples": 200}


@pytest.fixture(scope="module")
def serial():
    return study(*HAN, **SETTINGS).table


def finished(path):
    try:
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as connection:
            return connection.execute("SELECT count(*) FROM task").fetchone()[0]
    except sqlite3.Error:
        return 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_two_workers_give_the_serial_result(serial):
    pd.testing.assert_frame_equal(study(*HAN, workers=2, **SETTINGS).table, serial, check_exact=True)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_identical_result(serial, tmp_path, monkeypatch):
    path = tmp_path / "study.db"
    script = (
        "from bayes_sslt import Model, Plan, TypeI, simulation_study\n"
        f"simulation_study(*{HAN!r}, seed=1, workers=1, checkpoint={str(path)!r}, **{SETTINGS!r})"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        wait_until(lambda: finished(path) >= 2)
        process.kill()
    calls, run = [], Cell.run
    monkeypatch.setattr(Cell, "run", lambda *arguments: calls.append(1) or run(*arguments))
    resumed = study(*HAN, checkpoint=path, seed=None, **SETTINGS)
    pd.testing.assert_frame_equal(resumed.table, serial, check_exact=True)
    assert 0 < len(calls) <= 13


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_checkpoint_of_any_format_and_release_is_read_whole(number, tmp_path, monkeypatch):
    saved = Path(__file__).parent.parent / "saved" / f"format{number}_study.db"
    monkeypatch.setattr(Cell, "run", lambda *_: pytest.fail("finished work was done again"))
    monkeypatch.setattr("bayes_sslt.study.checkpoint.__version__", "99")
    with pytest.warns(sslt.ReplicateWarning, match="was begun with bayes-sslt 0"):
        done = study(EXPONENTIAL, {"scale": 2}, TEN, replicates=5, checkpoint=shutil.copy(saved, tmp_path))
    assert done.table.width.tolist() == pytest.approx(json.loads(saved.with_suffix(".json").read_text()))


def test_an_unfinished_checkpoint_of_format_1_ends_under_the_priors_that_it_began_with(tmp_path):
    saved = Path(__file__).parent.parent / "saved" / "unfinished1_bayes_study.db"
    sharp = Model("weibull", "inverse_power"), {"intercept": 13.6, "slope": -2, "shape": 10}
    plan = Plan([500, 800], [30, 38, 46], None, 20, sslt.TypeI(1000), 20)
    settings = {"methods": "equal_tailed", "names": "slope", "replicates": 20}
    with pytest.warns(sslt.PriorWarning, match="finished under that format's default priors"):
        table = study(*sharp, plan, checkpoint=shutil.copy(saved, tmp_path), **settings).table
    shown = json.loads(saved.with_suffix(".json").read_text())  # by the release that began it
    assert table[["mean", "lower", "upper"]].iloc[0].tolist() == pytest.approx(shown, abs=0.3)
    assert abs(study(*sharp, plan, **settings).table["mean"][0] - shown[0]) > 1


def test_a_checkpoint_of_other_settings_or_another_file_is_refused_and_kept(tmp_path):
    path, other = tmp_path / "study.db", tmp_path / "notes.txt"
    study(EXPONENTIAL, {"scale": 2}, TEN, checkpoint=path, replicates=10)
    with pytest.raises(sslt.FileError, match="other values and seed"):
        study(EXPONENTIAL, {"scale": 3}, TEN, checkpoint=path, replicates=10, seed=2)
    other.write_text("weeks of work " * 20)
    with pytest.raises(sslt.FileError, match="cannot serve as a checkpoint"):
        study(EXPONENTIAL, {"scale": 2}, TEN, checkpoint=other)
    assert (finished(path), other.read_text()) == (1, "weeks of work " * 20)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::bayes_sslt.errors.BoundaryWarning")
@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_results(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(silence_logs=50, **options) as cluster, distributed.Client(cluster) as client:
        path, victim, seen = tmp_path / "study.db", min(client.run(os.getpid).values()), []

        def kill_midway():
            wait_until(lambda: finished(path) >= 1)
            os.kill(victim, signal.SIGKILL)
            seen.append(finished(path))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        table = study(*HAN, client=client, checkpoint=path, **SETTINGS).table
        killer.join()
        assert seen[0] < 15
        pd.testing.assert_frame_equal(table, serial, check_exact=True)

        settings = {"criterion": "cv_sum", "candidates": [2, 3], "seed": 1}
        remote = sslt.optimal_change_time(*HAN, client=cluster.scheduler_address, **settings)
        pd.testing.assert_frame_equal(remote.curve, sslt.optimal_change_time(*HAN, **settings).curve, check_exact=True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"methods": ["profil"]}, "did you mean 'profile'"),
        ({"levels": 95}, "for 95% write 0.95"),
        ({"priors": {}}, "no method uses them"),
        ({"where": {"stres": 1}}, "did you mean 'stress'"),
        ({"client": 5}, "Dask client"),
        ({"workers": 0}, "workers must be a whole number"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(sslt.ArgumentError, match=message):
        study(*HAN, **settings)
