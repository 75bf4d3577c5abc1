"""Tables of the Kaplan-Meier and Aalen-Johansen estimates."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import DataWarning, warn
from bayes_sslt.experiment.data import Data, require_data
from bayes_sslt.experiment.empirical import Empirical


def _by_profile(data: Data, table_of: Callable[[Empirical], pd.DataFrame]) -> pd.DataFrame:
    require_data(data)
    if data.layout.names is None or data.layout.has_unit_logs:
        return table_of(Empirical.of(data.records))
    tables = {name: table_of(Empirical.of(data.records, index)) for index, name in enumerate(data.layout.names)}
    return pd.concat(tables, names=["profile", None]).reset_index(0).reset_index(drop=True)


def reliability_steps(empirical: Empirical, level: float) -> pd.DataFrame:
    """Return one test's Kaplan-Meier estimate at each failure time, with Greenwood's log-log limits."""
    at_risk, failed, survival = empirical.at_risk[0], empirical.failed[0], empirical.survival[0]
    with ignore_float_errors():
        variance = np.cumsum(np.where(failed > 0, failed / (at_risk * (at_risk - failed)), 0.0))
        stretch = np.exp(-NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance) / np.log(survival))
        limits = {"sd": survival * np.sqrt(variance), "lower": survival**stretch, "upper": survival ** (1 / stretch)}
    rows = pd.DataFrame(
        {"time": empirical.time[0], "at_risk": at_risk, "failures": failed, "estimate": survival, **limits}
    )
    rows = rows[failed > 0]
    totals = rows.groupby("time").agg({"at_risk": "max", "failures": "sum"}).astype(int)
    last = rows.drop_duplicates("time", keep="last").set_index("time")
    return last.assign(at_risk=totals["at_risk"], failures=totals["failures"]).reset_index()


def kaplan_meier(data: Data, *, level: float = 0.95) -> pd.DataFrame:
    """Return the Kaplan-Meier estimate of reliability under each of the test's stress profiles.

    With dᵢ failures among nᵢ units at risk at time tᵢ, it is ``Ŝ(t) = Π (1 − dᵢ/nᵢ)`` over tᵢ ≤ t. Its variance is
    Greenwood's, ``Ŝ²·Σ dᵢ / (nᵢ·(nᵢ − dᵢ))``, and its limits are symmetric in ``log(−log Ŝ)``.

    Units with logs of their own are pooled. A failure found at an inspection counts at that inspection.
    Once no unit is left, `sd` and the limits are NaN.

    References
    ----------
    Kaplan and Meier (1958), Nonparametric estimation from incomplete observations.

    Examples
    --------
    >>> steps = sslt.kaplan_meier(sslt.datasets.solar_lighting())
    >>> round(float(steps.estimate.iloc[-1]), 4)  # 4 of 35 survive
    0.1143
    """
    validate.proportion("level", level)
    table = _by_profile(data, lambda empirical: reliability_steps(empirical, level))
    caption = f"Kaplan-Meier reliability, {100 * level:g}% log-log intervals"
    entry = data.records.entry
    if entry is not None:
        if entry.min():
            caption += f", given survival to {entry.min():g}"
        emptied = table["time"][table["estimate"] == 0].min()
        if emptied < entry.max():
            warn(
                DataWarning(f"the estimate falls to 0 at {emptied:g}, before some units entered; leave out early rows")
            )
    return display.titled(table, caption, level=level)


def aalen_johansen(data: Data) -> pd.DataFrame:
    """Return each cause's cumulative incidence under each of the test's stress profiles, with no model.

    For cause j it is ``Σ Ŝ(tᵢ−)·dᵢⱼ/nᵢ`` over the failure times tᵢ ≤ t, where Ŝ is the Kaplan-Meier estimate, dᵢⱼ the
    cause's failures and nᵢ the units at risk. A masked failure is split among its possible causes in proportion to
    their known failures.

    References
    ----------
    Aalen and Johansen (1978), An empirical transition matrix for non-homogeneous Markov chains based on censored
    observations.

    Examples
    --------
    >>> steps = sslt.aalen_johansen(sslt.datasets.solar_lighting())
    >>> (35 * steps.groupby("cause").estimate.max()).round().tolist()
    [13.0, 18.0]
    """

    def table_of(empirical: Empirical) -> pd.DataFrame:
        times = np.unique(empirical.time[empirical.failed > 0])
        cells = pd.MultiIndex.from_product([data.causes, times], names=["cause", "time"]).to_frame(index=False)
        return cells.assign(estimate=empirical.incidence_at(times).ravel())

    return display.titled(_by_profile(data, table_of), "Aalen-Johansen cumulative incidence")
