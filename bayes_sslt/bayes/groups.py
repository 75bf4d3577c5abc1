"""A posterior as the named groups that ArviZ reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.priors.variables import Dimensions, dimensions
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import DataWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.records import Records
from bayes_sslt.model.views import Entry

MOST_POINTWISE = 100_000_000  # draws times units: 800 MB


def reported_views(prior: JointPrior) -> dict[str, tuple[list[Entry], Dimensions]]:
    """Return the model's own views that are not random variables already, with their entries and axes."""
    parameters, taken, found = prior.parameters, {v.name for v in prior.variables}, {}
    for view in dict.fromkeys((*parameters.default_views, *["scale"] * (not parameters.layout.varies))):
        entries = [entry for entry in parameters.entries(view) if not parameters.is_fixed(entry)]
        if entries and view not in taken:
            found[view] = entries, dimensions(parameters, view, entries)
    return found


def _dataset(variables: Mapping[str, tuple[np.ndarray, Dimensions]]) -> xr.Dataset:
    arrays = {}
    for name, (values, axes) in variables.items():
        coords: dict[str, Any] = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1]), **axes}
        arrays[name] = xr.DataArray(values.reshape(tuple(map(len, coords.values()))), coords, tuple(coords))
    return xr.Dataset(arrays)


def posterior_groups(
    prior: JointPrior, free: np.ndarray, statistics: Mapping[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """Return the draws and the sampler's statistics. `free` is (chain, draw, coordinate)."""
    coefficients = prior.parameters.coefficients(prior.param_vector(free))
    views = {
        view: (np.stack([entry.link.natural(entry.linked(coefficients)) for entry in entries], axis=-1), axes)
        for view, (entries, axes) in reported_views(prior).items()
    }
    variables = {v.name: (value, v.axes) for v, value in zip(prior.variables, prior.values(free), strict=True)}
    stats = {name: (values, {}) for name, values in statistics.items()}  # type: ignore[var-annotated]
    return {"posterior": _dataset({**views, **variables}), "sample_stats": _dataset(stats)}


def density_groups(target: Target, data: Data, free: np.ndarray) -> dict[str, xr.Dataset]:
    """Return the log prior of each variable, and the log-likelihood and data of each unit."""
    prior, count = target.prior, data.records.count[0].astype(int)
    terms = {v.name: (term, v.axes) for v, term in zip(prior.variables, prior.log_terms(free), strict=True)}
    if prior.earlier:
        terms["earlier_tests"] = prior.log_earlier(free), {}
    groups = {"log_prior": _dataset(terms)}
    if data.units * free[..., 0].size > MOST_POINTWISE:
        warn(DataWarning(f"idata has no log_likelihood group, and so no LOO: for {data.units} units it would be huge"))
        return groups
    units = {"unit": list(range(data.units))}
    by_row = np.concatenate(
        [
            target.likelihood.by_row(part)
            for part in np.array_split(prior.param_vector(free).reshape(-1, prior.parameters.size), 16)
        ]
    )
    groups["log_likelihood"] = _dataset(
        {"time": (np.repeat(by_row, count, axis=1).reshape(*free.shape[:2], -1), units)}
    )
    groups["observed_data"] = xr.Dataset({"time": ("unit", np.repeat(data.records.time[0], count))}, units)
    return groups


def predictive_group(tests: Records, free: np.ndarray) -> xr.Dataset:
    """Return the times of one replayed test for each draw, with the units in the order of ``observed_data``."""
    ordered = tests.rows(np.lexsort((tests.time, tests.profile)))
    times = np.repeat(ordered.time.ravel(), ordered.count.astype(int).ravel()).reshape(*free.shape[:2], -1)
    return _dataset({"time": (times, {"unit": list(range(times.shape[-1]))})})
