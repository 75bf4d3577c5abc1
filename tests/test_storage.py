"""Saved fits come back whole, in this release and from every earlier one."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_sslt as sslt
from bayes_sslt.storage import FORMAT

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")
SAVED = sorted((Path(__file__).parent / "saved").glob("*.nc"))
SOLAR = sslt.datasets.solar_lighting()


def awkward_fit():
    plans = {
        "ramp": sslt.Plan([2], [(1, 5), (2, 6)], ("V", "%"), 60, sslt.ProgressiveTypeI(5, [3]), masking={"?": 0.2}),
        "flat": sslt.Plan([], [(3, 5)], ("V", "%"), 60, sslt.TypeI(4), inspections=[1, 2, 3], time_unit="µs"),
    }
    model = sslt.Model({"=é": "weibull", "b/c": "exponential"}, ("loglinear", "inverse_power"), shared=["slope"])
    return sslt.fit_mle(
        model, sslt.simulate(model, {"intercept": 4, "slope": -0.3, "slope_2": -1, "shape": 2}, plans, seed=1)
    )


FITS = {
    "mle": awkward_fit,
    "all fixed": lambda: sslt.fit_mle(sslt.Model("exponential", fixed={"scale": 5}), SOLAR),
    "bootstrap": lambda: sslt.bootstrap(
        sslt.fit_mle(sslt.Model("weibull"), SOLAR, information="expected"), 300, seed=1
    ),
    "bayes": lambda: sslt.fit_bayes(sslt.Model("weibull"), SOLAR, draws=100, target_accept=0.1, seed=1),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_fit_comes_back_whole(kind, tmp_path):
    fit = FITS[kind]()
    sslt.save(fit, tmp_path / "fit.nc")
    loaded = sslt.load(tmp_path / "fit.nc")
    assert (type(loaded), loaded.model, loaded.data, loaded.data.notes) == (
        type(fit),
        fit.model,
        fit.data,
        fit.data.notes,
    )
    assert repr(loaded) == repr(fit)
    assert list(map(repr, loaded.warnings)) == list(map(repr, fit.warnings))
    pd.testing.assert_frame_equal(loaded.quantile(0.1, step=1), fit.quantile(0.1, step=1), check_exact=True)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


ASSUMING = {
    "format2_mle_ramps": sslt.Model("weibull", "loglinear", dependence=sslt.Dependence("clayton", 0.3)),
    "format2_mle_lag": sslt.Model("weibull", "loglinear", lag=1, limited=["1"]),
}


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_file_from_any_release_and_either_generation_shows_what_it_showed_when_saved(path):
    fit, shown = sslt.load(path), json.loads(path.with_suffix(".json").read_text())
    if path.stem in ASSUMING:
        assert (fit.model, fit.data.units) == (ASSUMING[path.stem], 300)
    else:
        assert fit.data == SOLAR
    np.testing.assert_allclose(fit.summary(method=shown["method"]).iloc[:, 3:], shown["numbers"], rtol=1e-7)
    if fit.kind == "bayes":
        assert fit.given_priors["slope"] == {"1": sslt.Prior.between(0.5, 0.9)}
        assert int(fit.idata.sample_stats["diverging"].sum()) == fit.divergences > 0


def test_a_saved_fit_with_lots_and_one_monotone_stress_still_opens():
    path = Path(__file__).parent / "saved" / "lots" / "format2_mle.nc"
    fit, shown = sslt.load(path), json.loads(path.with_suffix(".json").read_text())
    np.testing.assert_allclose(fit.summary(method="wald").iloc[:, 3:], shown["numbers"], rtol=1e-7)
    last_check = sslt.Analysis.of(fit).checks[-1]
    assert (fit.model.monotone, last_check.name, last_check.outcome) == ((True, False), "Lot", "failed")


@pytest.mark.parametrize("path", [path for path in SAVED if "format1_bayes" in path.stem], ids=lambda path: path.stem)
def test_a_posterior_of_format_1_keeps_its_priors_when_saved_again_and_as_a_prior(path, tmp_path):
    with h5py.File(path) as file:
        listed = [row["prior"] for row in json.loads(file.attrs["settings"])["priors_in_use"]]
    fit = sslt.load(path)
    later = sslt.fit_bayes(fit.model, SOLAR, priors=fit, draws=200, seed=1)
    sslt.save(later, tmp_path / "later.nc")
    loaded = sslt.load(tmp_path / "later.nc")
    assert [own.priors.prior.tolist() for own in (fit, later, loaded, loaded.given_priors)] == [listed] * 4
    pd.testing.assert_frame_equal(loaded.given_priors.summary(), fit.summary())


def test_every_format_has_its_saved_files():
    kinds = ("mle", "bootstrap", "bayes_arviz0", "bayes_arviz1")
    plain = {f"format{n}_{kind}" for n in range(1, FORMAT + 1) for kind in kinds}
    assert {path.stem for path in SAVED} == {*plain, *ASSUMING}


def test_a_missing_cut_foreign_or_newer_file_is_refused(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(sslt.FileError, match="there is no file"):
        sslt.load(path)
    whole = SAVED[0].read_bytes()
    for content in (b"", b"time,cause\n1,a\n", whole[: len(whole) // 2], whole[:-10]):
        path.write_bytes(content)
        with pytest.raises(sslt.FileError, match="cut off or damaged"):
            sslt.load(path)
    path.unlink()
    xr.Dataset({"x": ("y", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(sslt.FileError, match="not a fit that save wrote"):
        sslt.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT + 1
    with pytest.raises(sslt.FileError, match="upgrade bayes-sslt"):
        sslt.load(path)


def test_a_failed_save_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def fail_midway(draft, content):
        draft.write_text("half")
        raise OSError(28, "No space left on device")

    path, fit = tmp_path / "fit.nc", sslt.fit_mle(sslt.Model("weibull"), SOLAR)
    path.write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", fail_midway)
    with pytest.raises(sslt.FileError, match="No space left on device; any earlier file is unchanged"):
        sslt.save(fit, path)
    assert [one.read_text() for one in tmp_path.iterdir()] == ["earlier"]
    with pytest.raises(sslt.FileError, match="folder does not exist"):
        sslt.save(fit, tmp_path / "missing" / "fit.nc")
