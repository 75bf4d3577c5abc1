"""Full disks, damage, threads, other libraries' settings and absurd sizes lose no work and change no result."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytensor
import pytest
from pytensor.compile.mode import Mode

import bayes_sslt as sslt
from bayes_sslt import Model, Plan
from bayes_sslt.backends.native import cache_folder
from bayes_sslt.bayes.compat import ARVIZ_1, az
from bayes_sslt.parallel import run_tasks
from bayes_sslt.study import checkpoint

SOLAR, WEIBULL = sslt.datasets.solar_lighting(), Model("weibull")
TEN = Plan(units=20, censoring=sslt.TypeII(10))
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits and permissions")


@pytest.fixture(scope="module")
def mle():
    return sslt.fit_mle(WEIBULL, SOLAR)


def run_fresh(script, **environment):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@posix
@pytest.mark.slow
def test_a_full_disk_is_a_file_error_and_the_earlier_file_stays(tmp_path):
    (path := tmp_path / "fit.nc").write_text("earlier")
    script = f"""
import resource, bayes_sslt as sslt
mle, save = sslt.fit_mle(sslt.Model(), sslt.datasets.solar_lighting()), sslt.save
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
try:
    save(mle, {str(path)!r})
except sslt.FileError as error:
    print(error)
"""
    assert "any earlier file is unchanged" in run_fresh(script, PYTHONDONTWRITEBYTECODE="1")
    assert [one.read_text() for one in tmp_path.iterdir()] == ["earlier"]


def test_one_flipped_bit_anywhere_is_noticed(mle, tmp_path):
    sslt.save(mle, path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    for place in [whole.index(b'"use_stress": 293') + 16, *range(0, len(whole), 997), len(whole) - 70, len(whole) - 1]:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.raises(sslt.FileError, match="damaged"):
            sslt.load(path)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions(mle, tmp_path, mode):
    (path := tmp_path / "fit.nc").touch()
    path.chmod(mode)
    sslt.save(mle, path)
    assert path.stat().st_mode & 0o777 == mode


def test_of_two_studies_started_at_once_on_a_new_checkpoint_the_second_is_refused(tmp_path):
    with checkpoint.opened(tmp_path / "study.db") as first, checkpoint.opened(tmp_path / "study.db") as second:
        first.claim({"seed": 1})
        with pytest.raises(sslt.FileError, match="from a study with other seed"):
            second.claim({"seed": 2})


def test_a_constant_that_a_family_reads_reaches_every_later_fit_and_the_checkpoint(tmp_path):
    known = {"power": 1.0}

    @sslt.register_family
    class Known(sslt.Family):
        name = "known"

        def log_survival(self, ops, w):
            return -(w ** known["power"])

        def log_density(self, ops, w):
            return np.log(known["power"]) + (known["power"] - 1) * ops.log(w) - w ** known["power"]

    study = partial(sslt.simulation_study, Model("known"), {"scale": 2}, TEN, replicates=5, seed=1, workers=1)
    study(checkpoint=tmp_path / "study.db")
    for known["power"] in (1.0, 3.0):
        expected = sslt.fit_mle(Model("weibull", fixed={"shape": known["power"]}), SOLAR).summary()
        np.testing.assert_allclose(sslt.fit_mle(Model("known"), SOLAR).summary().estimate, expected.estimate, rtol=1e-6)
        medians = sslt.fit_bayes(Model("known"), SOLAR, draws=500, seed=1).draws().median()
        assert medians.between(expected.lower.to_numpy(), expected.upper.to_numpy()).all()
    with pytest.raises(sslt.FileError, match="other formulas"):
        study(checkpoint=tmp_path / "study.db")


def test_threads_give_the_same_results_and_leave_the_warning_filters_alone():
    def work(seed):
        posterior = sslt.fit_bayes(WEIBULL, SOLAR, draws=500, seed=seed % 2, progress=False)
        return posterior.param_vectors.sum(), sslt.rank_models(SOLAR, ["weibull", "gamma"]).aic.sum()

    expected, before = [work(0), work(1)], (list(warnings.filters), warnings.showwarning)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, range(6))) == expected * 3
    assert (warnings.filters, warnings.showwarning) == before


@posix
@pytest.mark.slow
def test_a_home_that_cannot_be_written_does_not_matter():
    expected = sslt.fit_bayes(WEIBULL, SOLAR, seed=1).param_vectors.sum()
    script = "import bayes_sslt as s; print(s.fit_bayes(s.Model(), s.datasets.solar_lighting(), seed=1).points.sum())"
    places = {"HOME": "/dev/null/home", "XDG_CACHE_HOME": "", "BAYES_SSLT_CACHE": str(cache_folder().parent)}
    assert float(run_fresh(script, **places)) == expected
    assert cache_folder().is_dir()


def test_each_kind_of_processor_has_a_cache_of_its_own(monkeypatch):
    own = cache_folder()
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
    assert cache_folder() != own


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.ConvergenceWarning")
def test_loo_ignores_arviz_s_settings_and_copes_with_constant_terms_and_few_draws():
    fixed = sslt.fit_bayes(Model("exponential", fixed={"scale": [[45, 10], [None, None]]}), SOLAR, seed=1)
    table = sslt.rank_models(SOLAR, [fixed])
    terms = fixed.idata.log_likelihood["time"].to_numpy().reshape(-1, 35)
    assert table.elpd_loo[0] == pytest.approx(-np.log(np.exp(-terms).mean(axis=0)).sum(), abs=0.05)
    with az.rc_context({"stats.ci_prob": 0.5} if ARVIZ_1 else {"stats.ic_scale": "deviance"}):
        assert sslt.rank_models(SOLAR, [fixed]).elpd_loo[0] == table.elpd_loo[0]
    with pytest.raises(sslt.ArgumentError, match="at least 100 draws"):
        sslt.rank_models(SOLAR, [sslt.fit_bayes(WEIBULL, SOLAR, draws=20, chains=1, seed=1)])


def test_the_pymc_model_keeps_double_precision():
    posterior = sslt.fit_bayes(WEIBULL, SOLAR, seed=1)
    free = posterior.run.free[0, 0]
    with pytensor.config.change_flags(floatX="float32"):
        model = posterior.pymc_model
    point = {"log_shape": free[:2], "log_scale": free[2:].reshape(2, 2)}
    found = model.compile_logp(mode=Mode(linker="py", optimizer=None))(point)
    assert found == pytest.approx(posterior.run.statistics["lp"][0, 0], abs=1e-6)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda mle: sslt.fit_bayes(WEIBULL, SOLAR, draws=10**9),
        lambda mle: sslt.fit_bayes(WEIBULL, SOLAR, chains=10**6),
        lambda mle: sslt.fit_bayes(WEIBULL, SOLAR, draws=10**6, chains=200),
        lambda mle: sslt.bootstrap(mle, 10**12),
        lambda mle: sslt.goodness_of_fit(mle, 10**12),
        lambda mle: sslt.prior_predictive(WEIBULL, SOLAR, draws=10**10),
        lambda mle: sslt.simulation_study(WEIBULL, mle, SOLAR.plan, replicates=10**12),
        lambda mle: sslt.optimal_change_time(WEIBULL, mle, SOLAR.plan, replicates=10**12),
        lambda mle: sslt.simulate(WEIBULL, mle, SOLAR.plan.replace(units=10**9)),
        lambda mle: sslt.bootstrap(
            sslt.fit_mle(WEIBULL, sslt.read_data(SOLAR.to_frame(), SOLAR.plan.replace(units=10**9)))
        ),
    ],
)
def test_absurd_sizes_are_refused_at_once(mle, attempt):
    with pytest.raises(sslt.ArgumentError, match="past the limit of"):
        attempt(mle)


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")
@pytest.mark.parametrize("seed", [1_797_870_000_123_456_789, 2**100 + 1], ids=["the clock's", "huge"])
def test_a_large_seed_keeps_every_digit(mle, seed, tmp_path):
    for fit in (partial(sslt.bootstrap, mle, 20), partial(sslt.fit_bayes, WEIBULL, SOLAR, draws=20)):
        sslt.save(first := fit(seed=seed), tmp_path / "fit.nc")
        assert sslt.load(tmp_path / "fit.nc").seed == seed
        assert not np.array_equal(first.param_vectors, fit(seed=seed + 1).param_vectors)


def test_a_worker_that_dies_is_one_clear_error():
    with pytest.raises(sslt.SSLTError, match="a worker process died"):
        list(run_tasks({index: partial(os._exit, 1) for index in range(2)}, workers=2))


def test_latex_keeps_every_label_as_text():
    values = {"[a]": {"scale": {"x<y|z>\\": 2}}}
    text = sslt.simulation_study(Model("exponential"), values, TEN, methods="wald", replicates=5, seed=1).to_latex()
    assert "\n{[}a{]} & " in text
    assert r"x\textless{}y\textbar{}z\textgreater{}\textbackslash{}" in text
