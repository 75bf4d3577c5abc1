"""Fits side by side."""

from collections.abc import Sequence

import pandas as pd

from bayes_sslt import checks, display
from bayes_sslt.errors import ArgumentError
from bayes_sslt.model.fit import Fit


def named_fits(fits: Sequence[Fit], names: Sequence[str] | None = None) -> dict[str, Fit]:
    """Name fits as given, or by their kind, numbering those of one kind."""
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise ArgumentError("give one or more fits, from fit_mle, bootstrap or fit_bayes, as separate arguments")
    if names is None:
        kinds = [fit.kind for fit in fits]
        names = [k if kinds.count(k) == 1 else f"{k} {kinds[: i + 1].count(k)}" for i, k in enumerate(kinds)]
    if len(set(checks.listed(names))) != len(fits):
        raise ArgumentError(f"names must give a different name to each of the {len(fits)} fits")
    return dict(zip(checks.listed(names), fits, strict=True))


def compare(
    *fits: Fit, parameters: str | Sequence[str] | None = None, level: float = 0.95, names: Sequence[str] | None = None
) -> pd.DataFrame:
    """Set fits side by side: their summaries in one table, with each parameter's rows together.

    Parameters
    ----------
    *fits
        Fits of any kind. Each uses its default interval, which the column ``method`` names.
    parameters
        The views to compare. By default each model's own.
    level
        Of the intervals.
    names
        For the column ``fit``. By default ``mle``, ``bootstrap`` and ``bayes``.

    Examples
    --------
    >>> data = sslt.datasets.solar_lighting()
    >>> fits = [sslt.fit_mle(sslt.Model(family), data) for family in ("weibull", "generalized_exponential")]
    >>> sslt.compare(*fits, parameters="shape", names=["Weibull", "GE"]).estimate.round(2).tolist()
    [0.77, 0.72, 1.53, 1.96]
    """
    tables = []
    for name, fit in named_fits(fits, names).items():
        table = fit.summary(parameters, level=level)
        table.insert(3, "fit", name)
        table.insert(4, "method", table.attrs["method"])
        tables.append(table)
    joined = pd.concat(tables, ignore_index=True)
    first_seen = joined.groupby(["parameter", "step", "cause"], dropna=False, sort=False).ngroup()
    joined = joined.iloc[first_seen.argsort(kind="stable")].reset_index(drop=True)
    return display.titled(joined, f"{100 * level:g}% intervals", level=level)
