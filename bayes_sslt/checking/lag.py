"""What the data say of a lag after each change of stress."""

from collections.abc import Sequence
from functools import cache
from statistics import NormalDist

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, BoundaryWarning, NoEstimateError, collect_warnings, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.frequentist.mle import fit_mle
from bayes_sslt.results.conditions import reaches_use_stress
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import named_quantities

_REFINEMENTS = 5  # how often the grid of lags is halved beside the best lag and both limits


def later_steps(data: Data) -> np.ndarray:
    """Return how long each step after a change ran. A stress that ramps or cycles has no such steps."""
    if data.layout.varies:
        return np.zeros(0)
    records, lengths = data.records, []
    for profile, plan in enumerate(data.layout.plans):
        end = records.time[records.profile == profile].max(initial=0)
        lengths += np.diff([*(time for time in plan.change_times if time < end), end]).tolist()
    return np.array(lengths)


def lag_profile(fit: Fit, lags: Sequence[float] | None = None, *, level: float = 0.95) -> pd.DataFrame:
    """Fit the model by maximum likelihood at each of some lags.

    The likelihood has a kink wherever a lag ends at a failure, so the lag has no standard error or Wald interval. A lag
    is plausible if its log-likelihood is within half the chi-squared quantile, on one degree of freedom, of the best.

    Parameters
    ----------
    lags
        By default from 0 to the length of the longest step after a change, and then more finely at the best and at
        both limits.

    Returns
    -------
    DataFrame
        Each ``lag`` with its ``log_likelihood``, its ``B10`` life, and whether it is ``plausible`` at the level. In
        ``attrs``, the best lag is ``estimate``, and ``lower`` and ``upper`` are the outermost plausible ones.

    Examples
    --------
    >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.solar_lighting())
    >>> sslt.lag_profile(mle, [0, 0.1, 1]).log_likelihood.round(3)[1].item()
    -76.347
    """
    require_fit(fit)
    drop = NormalDist().inv_cdf((1 + validate.proportion("level", level)) / 2) ** 2 / 2
    steps = later_steps(fit.data)
    if not len(steps):
        raise ArgumentError("a lag follows a change from one step to the next, and no unit in this test met one")
    step = None if reaches_use_stress(fit.parameters) else fit.data.layout.mildest_step

    @cache
    def at(lag: float) -> tuple[float, float]:
        try:
            with collect_warnings([]):
                mle = fit_mle(fit.model.replace(lag=lag), fit.data)
        except NoEstimateError:
            return np.nan, np.nan
        return mle.log_likelihood, float(named_quantities(mle.parameters, "B10", step=step)[0](mle.param_vector))

    given = steps.max() * np.linspace(0, 1, 13) ** 2 if lags is None else validate.listed(lags)
    tried = np.unique([validate.number("lags", lag) for lag in given])
    refinements = _REFINEMENTS if lags is None else 0
    for turn in range(refinements + 1):
        values = np.array([at(lag)[0] for lag in tried.tolist()])
        if np.isnan(values).all():
            raise NoEstimateError("the model has an estimate at none of these lags; give others, or simplify it")
        best, plausible = np.nanargmax(values), values >= np.nanmax(values) - drop
        first, final = np.flatnonzero(plausible)[[0, -1]]
        if turn < refinements:
            gaps = [gap for gap in {best - 1, best, first - 1, final} if 0 <= gap < len(tried) - 1]
            tried = np.union1d(tried, [(tried[gap] + tried[gap + 1]) / 2 for gap in gaps])
    if final == len(tried) - 1:
        warn(BoundaryWarning(f"even the longest lag tried, {tried[-1]:g}, is plausible; a longer one may be too"))
    if lost := np.isnan(values).sum():
        warn(BoundaryWarning(f"the model has no estimate at {lost} of the lags, which may be plausible all the same"))
    lives = [at(lag)[1] for lag in tried.tolist()]
    table = pd.DataFrame({"lag": tried, "log_likelihood": values, "B10": lives, "plausible": plausible})
    ends = {"estimate": float(tried[best]), "lower": float(tried[first]), "upper": float(tried[final])}
    caption = "The best lag is {:.3g}; from {:.3g} to {:.3g} is plausible".format(*ends.values())
    return display.titled(table, f"{caption} at {100 * level:g}%", **ends, level=level)
