"""Arrange a posterior as the groups of ArviZ's data structure: ``posterior``, ``log_likelihood`` and the rest.

Draws are passed as the sampler's unconstrained values, (chain, draw, parameter).
"""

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

MOST_POINTWISE = 100_000_000  # the most pointwise log-likelihoods (draws × units) that are stored: 800 MB


def reported_views(prior: JointPrior) -> dict[str, tuple[list[Entry], Dimensions]]:
    """Return the views to report besides the prior's random variables, each with its free entries and dimensions."""
    parameters = prior.parameters
    variable_names = {variable.name for variable in prior.variables}
    views = list(parameters.default_views)
    if not parameters.layout.varies:  # a continuously varying stress has no steps to have a scale
        views.append("scale")
    reported = {}
    for view in dict.fromkeys(views):
        entries = [entry for entry in parameters.entries(view) if not parameters.is_fixed(entry)]
        if entries and view not in variable_names:
            reported[view] = entries, dimensions(parameters, view, entries)
    return reported


def _dataset(variables: Mapping[str, tuple[np.ndarray, Dimensions]]) -> xr.Dataset:
    """Return a data set of variables, each given as its values (chain, draw, ...) and its further dimensions."""
    arrays = {}
    for name, (values, axes) in variables.items():
        coords: dict[str, Any] = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1]), **axes}
        arrays[name] = xr.DataArray(values.reshape(tuple(map(len, coords.values()))), coords, tuple(coords))
    return xr.Dataset(arrays)


def _by_variable(prior: JointPrior, arrays: list[np.ndarray]) -> dict[str, tuple[np.ndarray, Dimensions]]:
    """Label one array for each of the prior's variables with that variable's name and dimensions."""
    return {variable.name: (array, variable.axes) for variable, array in zip(prior.variables, arrays, strict=True)}


def posterior_groups(
    prior: JointPrior, unconstrained: np.ndarray, statistics: Mapping[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """Return the groups ``posterior`` and ``sample_stats``."""
    coefficients = prior.parameters.coefficients(prior.param_vector(unconstrained))
    views = {
        # `link.natural` takes each entry back from its log or logit.
        view: (np.stack([entry.link.natural(entry.linked(coefficients)) for entry in entries], axis=-1), axes)
        for view, (entries, axes) in reported_views(prior).items()
    }
    variables = _by_variable(prior, prior.values(unconstrained))
    stats = {name: (values, {}) for name, values in statistics.items()}  # type: ignore[var-annotated]
    return {"posterior": _dataset({**views, **variables}), "sample_stats": _dataset(stats)}


def density_groups(target: Target, data: Data, unconstrained: np.ndarray) -> dict[str, xr.Dataset]:
    """Return the log prior of each variable, and the log-likelihood and data of each unit."""
    prior, count = target.prior, data.records.count[0].astype(int)
    terms = _by_variable(prior, prior.log_terms(unconstrained))
    if prior.earlier:
        terms["earlier_tests"] = prior.earlier_log_likelihood(unconstrained), {}
    groups = {"log_prior": _dataset(terms)}
    if data.units * unconstrained[..., 0].size > MOST_POINTWISE:
        warn(DataWarning(f"idata has no log_likelihood group, and so no LOO: for {data.units} units it would be huge"))
        return groups
    units = {"unit": list(range(data.units))}
    param_vectors = prior.param_vector(unconstrained).reshape(-1, prior.parameters.size)
    by_row = np.concatenate([target.likelihood.by_row(chunk) for chunk in np.array_split(param_vectors, 16)])
    by_unit = np.repeat(by_row, count, axis=1)  # a row of the data stands for `count` identical units
    groups["log_likelihood"] = _dataset({"time": (by_unit.reshape(*unconstrained.shape[:2], -1), units)})
    groups["observed_data"] = xr.Dataset({"time": ("unit", np.repeat(data.records.time[0], count))}, units)
    return groups


def predictive_group(tests: Records, unconstrained: np.ndarray) -> xr.Dataset:
    """Return the times of one simulated test for each draw, with the units in the order of ``observed_data``."""
    ordered = tests.rows(np.lexsort((tests.time, tests.profile)))
    times = np.repeat(ordered.time.ravel(), ordered.count.astype(int).ravel()).reshape(*unconstrained.shape[:2], -1)
    return _dataset({"time": (times, {"unit": list(range(times.shape[-1]))})})
