"""The calls to ArviZ and nutpie (the NUTS sampler), in a form that works with each supported version.

Two sets of versions are supported: ArviZ 1 with PyMC 6, and ArviZ 0.23 with PyMC 5, each with its matching nutpie.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow
import xarray as xr

from bayes_sslt.errors import ArgumentError, muted
from bayes_sslt.files import writable_home

_ARVIZ = r"arviz|xarray|scipy|numpy|bayes_sslt\.bayes\.compat"  # the modules from which ArviZ's warnings come

# On import, ArviZ 0.23 warns of its coming version once a day, and records the date in the home folder.
with muted(_ARVIZ), writable_home():
    import arviz as az
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel

ARVIZ_1 = not az.__version__.startswith("0.")
MOST_PARETO_K = 0.7  # above this tail index, importance sampling is unreliable
_FEWEST_FOR_LOO = 100  # draws
# The name that ArviZ gives each sampler statistic, and the name that nutpie gives it.
_STATISTICS = {name: name for name in ("diverging", "energy", "step_size", "n_steps")} | {
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "acceptance_rate": "mean_tree_accept",
}


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return groups as ArviZ wants them: a DataTree, or an InferenceData."""
    return xr.DataTree.from_dict(dict(groups)) if ARVIZ_1 else az.InferenceData(**groups)


def set_group(idata: Any, name: str, group: xr.Dataset) -> None:
    """Add a group to a `container`, or replace it."""
    if ARVIZ_1:
        idata[name] = group
    else:
        idata.extend(container({name: group}), join="right")


def run_nutpie(
    native: Any, size: int, start: Callable[[int], np.ndarray], **settings: Any
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Run NUTS on a compiled log density. Return the draws (chain, draw, size) and the sampler's statistics.

    `native` is the compiled density, a `backends.native.Native`. `start` takes a chain's seed and returns its initial
    values. nutpie is told that the model has one variable, "free": the vector of unconstrained parameters.
    """
    # nutpie runs compiled code only through its class for PyMC models, so fill in the fields that sampling needs.
    fields: dict[str, Any] = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    fields.update(
        compiled_logp_func=native.log_density,
        compiled_expand_func=native.expand,
        user_data=native.table,
        shared_data=native.arrays,
        initial_point_func=start,
        n_expanded=size,
        shape_info=(["free"], [slice(size)], [(size,)]),
        dims={},
        _n_dim=size,
        _shapes={"free": (size,)},
        _coords={},
    )
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        settings["adaptation"] = "low_rank"
    else:
        settings["low_rank_modified_mass_matrix"] = True
    trace = nutpie.sample(CompiledPyMCModel(**fields), return_raw_trace=True, **settings)
    draws, statistics = (list(map(pyarrow.record_batch, batches)) for batches in trace.get_arrow_trace())
    if sum(batch.num_rows for batch in draws) < settings["chains"] * (settings["tune"] + settings["draws"]):
        raise KeyboardInterrupt  # nutpie catches an interrupt, and returns the draws made so far
    kept = slice(settings["tune"], None)
    positions = np.array([batch["free"].flatten().to_numpy().reshape(-1, size)[kept] for batch in draws])
    return positions, {
        arviz_name: np.array([np.asarray(batch[nutpie_name])[kept] for batch in statistics])
        for arviz_name, nutpie_name in _STATISTICS.items()
    }


def convergence(draws: np.ndarray) -> tuple[float, float, float]:
    """Return R-hat and the bulk and tail effective sample sizes of draws (chain, draw).

    They are the rank-normalised diagnostics of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
    """
    with muted(_ARVIZ):
        # ArviZ needs two chains for R-hat, so a single chain is passed as its two halves.
        halves = draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
        tail = {"prob": (0.05, 0.95)}
        return float(az.rhat(halves)), float(az.ess(draws, method="bulk")), float(az.ess(draws, method="tail", **tail))


def effective_size(draws: np.ndarray) -> float:
    """Return the effective sample size for the mean of draws (chain, draw)."""
    return float(az.ess(draws.astype(float), method="mean"))


def smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return normalised Pareto-smoothed importance weights (..., draw), and their estimated tail index k.

    The method is that of Vehtari, Simpson, Gelman, Yao and Gabry (2024).
    """
    with muted(_ARVIZ):
        if ARVIZ_1:
            from arviz_stats.base import array_stats

            result, k = array_stats.psislw(-log_weights, r_eff=1, axis=-1)  # this version negates its input
        else:
            result, k = az.psislw(log_weights)
    return np.exp(result), np.asarray(k)


def loo(idata: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return each unit's leave-one-out log predictive density, ``log p(y_i | y_−i)``, and its Pareto k.

    It is estimated by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).
    """
    terms = idata.log_likelihood["time"]
    if terms[..., 0].size < _FEWEST_FOR_LOO:
        raise ArgumentError(
            f"LOO needs at least {_FEWEST_FOR_LOO} draws, not {terms[..., 0].size}; draw more, or rank by AIC"
        )
    # A unit whose term is the same in every draw has no tail to smooth.
    elpd, pareto_k = terms[0, 0].to_numpy().copy(), np.zeros(terms.shape[-1])
    varies = np.ptp(terms.to_numpy(), axis=(0, 1)) > 1e-9
    if varies.any():
        groups = {"posterior": xr.Dataset(idata.posterior.data_vars), "log_likelihood": terms[..., varies].to_dataset()}
        options = {} if ARVIZ_1 else {"scale": "log"}
        try:
            with muted(_ARVIZ):  # the caller gives its own warning of a high Pareto k
                result = az.loo(container(groups), pointwise=True, **options)
        except ValueError as error:
            raise ArgumentError(
                f"LOO cannot be worked out from these draws ({error}); draw more, or rank by AIC"
            ) from None
        elpd[varies], pareto_k[varies] = result.elpd_i if ARVIZ_1 else result.loo_i, result.pareto_k
    return elpd, pareto_k


def power_sensitivity(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """Return the power-scaling sensitivity of each quantity (Kallioinen, Paananen, Bürkner and Vehtari 2024).

    `draws` is (chain, draw, quantity). `log_density` is (chain, draw): the log prior or the log-likelihood, whichever
    is raised to a power. ArviZ treats the two alike, so either is passed to it as the prior.
    """
    axes = ("chain", "draw")
    coords = {axis: np.arange(length) for axis, length in zip(axes, log_density.shape, strict=True)}
    groups = {
        "posterior": xr.Dataset({"x": ((*axes, "quantity"), draws)}, coords),
        "log_prior": xr.Dataset({"x": (axes, log_density)}, coords),
    }
    if np.ptp(log_density) < 1e-12:
        return np.zeros(draws.shape[-1])
    with muted(_ARVIZ):
        result = (
            az.psense(container(groups), group="prior", sample_dims=list(axes))
            if ARVIZ_1
            else az.psens(container(groups), component="prior")
        )
    return np.asarray(result["x"])
