"""What a fit leaves unexplained."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.experiment.causes import position
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.terms import Unit
from bayes_sslt.model.exposure import weights_at
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.predictive import replayed

_CELLS = np.linspace(0, 1, 49) ** 1.5


def row_hazards(parameters: Parameters, param_vector: np.ndarray, records: Records) -> tuple[np.ndarray, ...]:
    """Return each row's cumulative hazard from each cause, that cause's share of the blame, and the hazard reached.

    All are (cause, test, row). A failure inside an interval takes the hazard expected of it there; the
    hazard reached is that of a unit which lasts to the interval's end.
    """
    start = records.last_ok
    if parameters.model.discrete:
        start = np.where(np.isnan(start) & records.failed, records.time - 1, start)
    start = np.fmin(start, records.time)
    with ignore_float_errors():
        (first, _), (last, log_hazards) = (
            _hazards_at(parameters, param_vector, t, records.profile) for t in (start, records.time)
        )
        gain = (last - first).sum(axis=0)
        hazards = first + np.where(gain > 1e-6, 1 / gain - 1 / np.expm1(gain), 0.5) * (last - first)
        if records.entry is not None:
            hazards -= _hazards_at(parameters, param_vector, records.entry, records.profile)[0]
        shares = np.where(gain > 0, last - first, np.exp(log_hazards - log_hazards.max(axis=0)))
    blame = np.fmax(shares, 1e-200) * records.cause.swapaxes(0, 1)
    return hazards, blame / np.maximum(blame.sum(axis=0), 1e-300), last


def _hazards_at(parameters: Parameters, param_vector: np.ndarray, time: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Return each cause's cumulative hazard and log hazard, as (2, cause, test, row)."""
    unit = Unit.of(NUMPY, parameters, parameters.level_params(param_vector))
    log_survival, log_density = np.array(unit.at(NUMPY, weights_at(parameters, time, profile))).swapaxes(0, 1)
    if unit.copula:  # what a cause has gathered among the others then has no formula
        changes = np.unique([change for plan in parameters.layout.plans for change in plan.change_times])
        knots = np.minimum(changes[:: len(changes) // len(_CELLS) + 1], time[..., None])
        edges = np.sort(np.concatenate([time[..., None] * _CELLS, knots], axis=-1))
        times = weights_at(parameters, edges.reshape(len(time), -1), np.repeat(profile, edges.shape[-1], axis=1))
        hazards = np.sum(unit.gains(NUMPY, times, np.sign(np.arange(edges.shape[-1])))[1], axis=-1)
        return np.array([hazards, log_density - log_survival])
    return np.array([np.where(time > 0, -log_survival, 0.0), log_density - log_survival])


def cox_snell_residuals(fit: Fit, *, cause: Any = None) -> pd.DataFrame:
    """Return the data's rows with each one's fitted cumulative hazard as ``residual``.

    If the model holds, the residuals are a censored sample from the unit exponential distribution.
    A unit that entered late counts its hazard from then. With `cause`, they are that cause's, and ``event`` is
    the share of the row's failure due to it.

    Examples
    --------
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> rows = sslt.cox_snell_residuals(mle)
    >>> round(float(rows.residual @ rows["count"]), 6)  # a Weibull fit makes them add up to the failures
    31.0
    """
    require_fit(fit)
    hazards, blame, _ = row_hazards(fit.parameters, fit.param_vector[None], fit.data.records)
    chosen = slice(None) if cause is None else [position(cause, fit.data.causes)]
    table = fit.data.to_frame().assign(residual=hazards[chosen, 0].sum(axis=0), event=blame[chosen, 0].sum(axis=0))
    return display.titled(table, "Cox-Snell residuals" + ("" if cause is None else f" of cause {cause}"))


def expected_failures(fit: Fit, *, replicates: int = 2000, level: float = 0.9, seed: int | None = None) -> pd.DataFrame:
    """Set the failures of each step and cause beside those of tests simulated from the fit's estimate.

    Examples
    --------
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> table = sslt.expected_failures(mle, seed=1)
    >>> bool(table.observed.between(table.lower, table.upper).all())
    True
    """
    require_fit(fit)
    param_vectors = np.tile(fit.param_vector, (validate.amount("replicates", replicates), 1))
    rng = np.random.default_rng(validate.resolve_seed(seed))
    return replayed("model", fit.parameters, param_vectors, fit.data, rng).counts(level)
