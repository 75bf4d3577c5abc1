"""What a fit leaves unexplained."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.experiment.causes import position
from bayes_sslt.experiment.records import Records
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.ops import quiet
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.predictive import replayed


def row_hazards(parameters: Parameters, point: np.ndarray, records: Records) -> tuple[np.ndarray, ...]:
    """Return each row's cumulative hazard from each cause, that cause's share of the blame, and the hazard reached.

    All are (cause, test, row). A failure inside an interval takes the hazard expected of it there; the
    hazard reached is that of a unit which lasts to the interval's end.
    """
    start = records.last_ok
    if parameters.model.discrete:
        start = np.where(np.isnan(start) & records.failed, records.time - 1, start)
    start = np.fmin(start, records.time)
    hazards, blame, reached = np.zeros((3, len(parameters.causes), *records.time.shape))
    with quiet():
        for profile in range(len(parameters.layout.plans)):
            life = Lifetime.of(parameters, point, Path.tested(parameters, profile))
            first, last = (np.array([cause.hazards(t)[0] for cause in life.causes]) for t in (start, records.time))
            gain = (last - first).sum(axis=0)
            part = np.where(gain > 1e-6, 1 / gain - 1 / np.expm1(gain), 0.5)
            own = records.profile == profile
            hazards[:, own] = (first + part * (last - first))[:, own]
            reached[:, own] = last[:, own]
            shares = np.where(gain > 0, last - first, life.shares(records.time))
            if records.entry is not None:
                hazards[:, own] -= np.array([cause.hazards(records.entry)[0] for cause in life.causes])[:, own]
            blame[:, own] = (np.maximum(shares, 1e-200) * records.cause.swapaxes(0, 1))[:, own]
    return hazards, blame / np.maximum(blame.sum(axis=0), 1e-300), reached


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
    hazards, blame, _ = row_hazards(fit.parameters, fit.point[None], fit.data.records)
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
    points = np.tile(fit.point, (validate.amount("replicates", replicates), 1))
    rng = np.random.default_rng(validate.resolve_seed(seed))
    return replayed("model", fit.parameters, points, fit.data, rng).counts(level)
