"""Saving and loading fits: one netCDF file of arrays and JSON, with no pickle.

The root's attribute ``settings`` holds the model, plan, priors, seed, warnings and versions. The groups
are ``data``; ``groupings`` (unused columns such as a lot); ``estimate`` (maximum likelihood); ``replicates``
(bootstrap); ``posterior``, ``sample_stats`` and ``sampler`` (Bayes); and ``earlier``, which holds in the same way a
posterior that served as the prior. The file ends with a checksum of all that comes before.
"""

import hashlib
import io
import json
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_sslt import __version__, errors
from bayes_sslt.errors import FileError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.groupings import Grouping
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.records import Records
from bayes_sslt.files import PathLike, as_path, replacing
from bayes_sslt.frequentist.bootstrap import BootstrapFit
from bayes_sslt.frequentist.mle import MLEFit
from bayes_sslt.model.model import Model
from bayes_sslt.results.fit import Fit, require_fit

if TYPE_CHECKING:
    from bayes_sslt.bayes.posterior import BayesFit

FORMAT = 2
_CHECKSUM_MARK = b"\nbayes-sslt sha256 "
_LIBRARIES = ("numpy", "scipy", "pandas", "pymc", "pytensor", "arviz", "nutpie", "numba")


def versions() -> dict[str, str]:
    """Return the versions of this package and of those that its numbers depend on."""
    return {"bayes-sslt": __version__, **{name: metadata.version(name) for name in _LIBRARIES}}


def save(fit: Fit, path: PathLike) -> None:
    """Write a fit of any kind to one netCDF file. An earlier file is replaced whole or not at all.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sslt.save(mle, pathlib.Path(folder, "fit.nc"))
    ...     sslt.load(pathlib.Path(folder, "fit.nc")).log_likelihood == mle.log_likelihood
    True
    """
    require_fit(fit)
    groups = _groups(fit)
    groups["/"].attrs |= {"format": "bayes-sslt", "format_version": FORMAT}
    checked = {"fletcher32": True, "zlib": True, "complevel": 1}
    encoding = {
        name: {key: checked for key, array in group.data_vars.items() if array.ndim and array.size}
        for name, group in groups.items()
    }
    # HDF5 does not survive a failed write, so it only ever writes to memory.
    with replacing(path) as draft, io.BytesIO() as memory:
        xr.DataTree.from_dict(groups).to_netcdf(
            memory, engine="h5netcdf", encoding=encoding, write_inherited_coords=False
        )
        draft.write_bytes((content := memory.getvalue()) + _checksum(content))


def _checksum(content: bytes) -> bytes:
    """Return the checksum that follows a file's HDF5 content, where netCDF readers do not look."""
    return _CHECKSUM_MARK + hashlib.sha256(content).hexdigest().encode()


def _warning_pairs(fit: Fit) -> list[list[str]]:
    return [[type(warning).__name__, str(warning)] for warning in fit.warnings]


def _rows(records: Records) -> xr.Dataset:
    rows = {name: ("row", getattr(records, name)[0]) for name in ("time", "last_ok", "count", "profile")}
    rows |= {} if records.entry is None else {"entry": ("row", records.entry[0])}
    return xr.Dataset({**rows, "possible": (("cause", "row"), records.cause[0])})


def _records(group: Any) -> Records:
    names = [name for name in ("time", "last_ok", "count", "profile", "possible", "entry") if name in group]
    return Records(*(group[name].to_numpy()[None] for name in names))


def _groupings(tree: Any, columns: list[Any]) -> tuple[Grouping, ...]:
    if not columns:
        return ()
    rows, groups = _records(tree["groupings"]), tree["groupings"]["group"].to_numpy()
    return tuple(Grouping(name, tuple(labels), own, rows) for (name, labels), own in zip(columns, groups, strict=True))


def _groups(fit: Any, root: str = "") -> dict[str, xr.Dataset]:
    data, groupings = fit.data, fit.data._groupings
    groups = {"data": _rows(data.records)}
    if groupings:
        groups["groupings"] = _rows(groupings[0].rows).assign(group=(("column", "row"), [x.group for x in groupings]))
    settings = {
        "kind": fit.kind,
        "model": fit.model.to_dict(),
        "plan": data.layout.to_dict(),
        "data": {name: getattr(data, name) for name in ("causes", "notes", "source", "cause_names")}
        | {"doubts": data._warning_texts, "groupings": [[own.header, own.labels] for own in groupings]},
        "warnings": _warning_pairs(fit),
        "versions": versions(),
    }
    nested = {}
    if isinstance(fit, BootstrapFit):
        settings |= {"seed": fit.seed, "discarded": fit.discarded}
        axes = ("replicate", "free", "free_2")
        groups["replicates"] = xr.Dataset(
            {"point": (axes[:2], fit.free_estimates), "covariance": (axes, fit.free_covariances)}
        )
    if isinstance(mle := getattr(fit, "mle", fit), MLEFit):
        settings["mle"] = {key: getattr(mle, key) for key in ("log_likelihood", "information", "spacing")}
        settings["mle_warnings"] = _warning_pairs(mle)
        groups["estimate"] = xr.Dataset(
            {"point": ("free", mle.param_vector), "covariance": (("free", "free_2"), mle.free_covariance)}
        )
    else:
        from bayes_sslt.bayes.groups import posterior_groups
        from bayes_sslt.bayes.priors.prior import priors_to_dict

        if isinstance(fit.given_priors, Fit):
            nested = _groups(fit.given_priors, f"{root}/earlier")
        else:
            settings["priors"] = priors_to_dict(fit.given_priors)
        settings |= {"seed": fit.seed, "tune": fit.run.tune, "target_accept": fit.run.target_accept}
        settings["defaults"] = fit.defaults
        settings["priors_in_use"] = json.loads(fit.priors.to_json(orient="records"))
        groups |= posterior_groups(fit.target.prior, fit.run.free, fit.run.statistics)
        groups["sampler"] = xr.Dataset({"unconstrained": (("chain", "draw", "coordinate"), fit.run.free)})
    top = xr.Dataset(attrs={"settings": json.dumps(settings)})
    return {root or "/": top, **{f"{root}/{name}": group for name, group in groups.items()}, **nested}


def load(path: PathLike) -> "MLEFit | BootstrapFit | BayesFit":
    """Read a fit that `save` wrote, with this release or any earlier one. See `save` for an example.

    A family of your own must be registered first.
    """
    if not as_path(path).is_file():
        raise FileError(f"there is no file {path}; check the name and the folder")
    damaged = f"{path} is not a saved fit, or it is cut off or damaged; copy it again, or refit and save"
    try:
        whole = as_path(path).read_bytes()
        content, ending = whole[: -len(_checksum(b""))], whole[-len(_checksum(b"")) :]
        intact = ending == _checksum(content)
        if not intact and ending.startswith(_CHECKSUM_MARK):
            raise FileError(damaged)
        with xr.open_datatree(io.BytesIO(whole), engine="h5netcdf", phony_dims="sort") as tree:
            if tree.attrs.get("format") != "bayes-sslt":
                raise FileError(f"{path} is a netCDF file, but not a fit that save wrote; try xarray or ArviZ")
            if (version := int(tree.attrs["format_version"])) > FORMAT:
                raise FileError(
                    f"{path} has format {version}, and this release reads up to {FORMAT}; upgrade bayes-sslt"
                )
            if version != 1 and not intact:
                raise FileError(damaged)
            return _fit(tree.load())
    except errors.SSLTError as error:
        raise error if isinstance(error, FileError) else FileError(f"{path} cannot be loaded: {error}") from None
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        raise FileError(damaged) from error


def _warnings(pairs: list[list[str]]) -> tuple[errors.SSLTWarning, ...]:
    kinds = {kind.__name__: kind for kind in errors.SSLTWarning.__subclasses__()}
    return tuple(kinds[name](text) for name, text in pairs)


def _fit(tree: Any) -> "MLEFit | BootstrapFit | BayesFit":
    settings = json.loads(tree.attrs["settings"])
    about = settings["data"]
    data = Data(
        _records(tree["data"]),
        Layout.from_dict(settings["plan"]),
        tuple(about["causes"]),
        tuple(about["notes"]),
        about["source"],
        tuple(about.get("doubts", ())),
        about.get("cause_names", {}),
        _groupings(tree, about.get("groupings", [])),
    )
    model, warnings = Model.from_dict(settings["model"]), _warnings(settings["warnings"])
    if settings["kind"] == "bayes":
        return _posterior(tree, settings, model, data)

    def arrays(group: str) -> tuple[np.ndarray, np.ndarray]:
        return tree[group]["point"].to_numpy(), tree[group]["covariance"].to_numpy()

    param_vector, covariance = arrays("estimate")
    mle = MLEFit(
        model,
        data,
        _warnings(settings["mle_warnings"]),
        free_estimate=param_vector,
        free_covariance=covariance,
        **settings["mle"],
    )
    if not np.isclose(mle.likelihood(param_vector[None])[0], mle.log_likelihood, rtol=1e-7, atol=1e-6):
        raise errors.ModelError("its estimate no longer gives its log-likelihood; has its family been redefined?")
    if settings["kind"] == "mle":
        return mle
    return BootstrapFit(model, data, warnings, mle, settings["seed"], settings["discarded"], *arrays("replicates"))


def _posterior(tree: Any, settings: dict[str, Any], model: Model, data: Data) -> "BayesFit":
    from bayes_sslt.bayes.posterior import BayesFit
    from bayes_sslt.bayes.priors.prior import priors_from_dict
    from bayes_sslt.bayes.sampler.sampling import Run

    priors = _fit(tree["earlier"]) if "earlier" in tree.children else priors_from_dict(settings["priors"])
    statistics = {name: array.to_numpy() for name, array in tree["sample_stats"].data_vars.items()}
    run = Run(tree["sampler"]["unconstrained"].to_numpy(), statistics, settings["tune"], settings["target_accept"])
    defaults = settings.get("defaults", 1)  # format 1 had only its own
    fit = BayesFit(model, data, _warnings(settings["warnings"]), priors, settings["seed"], run, defaults)
    if not np.allclose(fit.target.log_density(run.free[0, :5]), statistics["lp"][0, :5], rtol=1e-7, atol=1e-4):
        raise errors.ModelError("its draws no longer have their saved density; has its family been redefined?")
    return fit
