"""Residuals and expected failures: what a fit leaves unexplained."""

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.experiment.causes import position
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.terms import Unit
from bayes_sslt.model.exposure import weights_at
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.results.arguments import Cause
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.predictive import replayed

_CELLS = np.linspace(0, 1, 49) ** 1.5  # the grid of that integration, as shares of a row's time


def row_hazards(parameters: Parameters, param_vector: np.ndarray, records: Records) -> tuple[np.ndarray, ...]:
    """Return three arrays (cause, test, row): the residual, the cause's share of the failure, and H at the row's time.

    The residual is the cause's cumulative hazard H at the failure. For a failure in an interval over which the unit's H
    rises by g, it is the expected value: the share ``1/g − 1/(eᵍ − 1)`` of the way through that rise. A masked failure
    is shared among its possible causes in proportion to their hazards.
    """
    start = np.fmin(parameters.time_axis.interval_starts(records), records.time)
    with ignore_float_errors():
        (first, _), (last, log_hazards) = (
            _hazards_at(parameters, param_vector, t, records.profile) for t in (start, records.time)
        )
        gain = (last - first).sum(axis=0)
        hazards = first + np.where(gain > 1e-6, 1 / gain - 1 / np.expm1(gain), 0.5) * (last - first)
        if records.entry is not None:
            hazards -= _hazards_at(parameters, param_vector, records.entry, records.profile)[0]
        shares = np.where(gain > 0, last - first, np.exp(log_hazards - log_hazards.max(axis=0)))
    cause_share = np.fmax(shares, 1e-200) * records.cause.swapaxes(0, 1)
    return hazards, cause_share / np.maximum(cause_share.sum(axis=0), 1e-300), last


def _hazards_at(parameters: Parameters, param_vector: np.ndarray, time: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Return each cause's cumulative hazard and log hazard, as (2, cause, test, row)."""
    unit = Unit.of(NUMPY, parameters, parameters.level_params(param_vector))
    log_survival, log_density = np.array(unit.at(NUMPY, weights_at(parameters, time, profile))).swapaxes(0, 1)
    if unit.copula:  # a cause's cumulative hazard in the presence of the others must then be integrated numerically
        changes = np.unique([change for plan in parameters.layout.plans for change in plan.change_times])
        knots = np.minimum(changes[:: len(changes) // len(_CELLS) + 1], time[..., None])
        edges = np.sort(np.concatenate([time[..., None] * _CELLS, knots], axis=-1))
        times = weights_at(parameters, edges.reshape(len(time), -1), np.repeat(profile, edges.shape[-1], axis=1))
        hazards = np.sum(unit.gains(NUMPY, times, np.sign(np.arange(edges.shape[-1])))[1], axis=-1)
        return np.array([hazards, log_density - log_survival])
    return np.array([np.where(time > 0, -log_survival, 0.0), log_density - log_survival])


def cox_snell_residuals(fit: Fit, *, cause: Cause | None = None) -> pd.DataFrame:
    """Return the data's rows with each one's fitted cumulative hazard as ``residual``.

    If the model holds, the residuals are a censored sample from the unit exponential distribution.
    A unit that entered late counts its hazard from then. With `cause`, they are that cause's, and ``event`` is
    the share of the row's failure due to it.

    References
    ----------
    Cox and Snell (1968), A general definition of residuals.

    Examples
    --------
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> rows = sslt.cox_snell_residuals(mle)
    >>> round(float(rows.residual @ rows["count"]), 6)  # a Weibull fit makes them add up to the failures
    31.0
    """
    require_fit(fit)
    hazards, cause_share, _ = row_hazards(fit.parameters, fit.param_vector[None], fit.data.records)
    chosen = slice(None) if cause is None else [position(cause, fit.data.causes)]
    table = fit.data.to_frame().assign(
        residual=hazards[chosen, 0].sum(axis=0), event=cause_share[chosen, 0].sum(axis=0)
    )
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
