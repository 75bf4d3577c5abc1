"""Fits side by side."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import named_quantities
from bayes_sslt.results.tables import COLUMNS


def labelled_fits(fits: Sequence[Fit], labels: Sequence[str] | None = None) -> dict[str, Fit]:
    """Label fits as given, or by their kind, numbering those of one kind."""
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise ArgumentError("give one or more fits, from fit_mle, bootstrap or fit_bayes, as separate arguments")
    if labels is None:
        kinds = [fit.kind for fit in fits]
        labels = [k if kinds.count(k) == 1 else f"{k} {kinds[: i + 1].count(k)}" for i, k in enumerate(kinds)]
    if not len(set(validate.listed(labels))) == len(validate.listed(labels)) == len(fits):
        raise ArgumentError(f"labels must give a different label to each of the {len(fits)} fits")
    return dict(zip(validate.listed(labels), fits, strict=True))


def compare(
    *fits: Fit,
    names: str | Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    level: float = 0.95,
    **where: Any,
) -> pd.DataFrame:
    """Set fits side by side in one table, with each quantity's rows together.

    Parameters
    ----------
    *fits
        Fits of any kind. Each uses its default interval, which the column ``method`` names.
    names, **where
        Views or life quantities, as in `BayesFit.draws`. By default each model's own parameters.
    labels
        For the column ``fit``. By default ``mle``, ``bootstrap`` and ``bayes``.
    level
        Of the intervals.

    Examples
    --------
    >>> data = sslt.datasets.solar_lighting()
    >>> fits = [sslt.fit_mle(sslt.Model(family), data) for family in ("weibull", "generalized_exponential")]
    >>> sslt.compare(*fits, names="shape", labels=["Weibull", "GE"]).estimate.round(2).tolist()
    [0.77, 0.72, 1.53, 1.96]
    """
    tables = []
    for label, fit in labelled_fits(fits, labels).items():
        table = fit.table(named_quantities(fit.parameters, names, **where), level=level)
        tables.append(table.assign(fit=label, method=table.attrs["method"]))
    joined = pd.concat(tables, ignore_index=True)
    keys = [column for column in joined if column not in ("fit", "method", *COLUMNS)]
    order = joined.groupby(keys, dropna=False, sort=False).ngroup().argsort(kind="stable")
    ordered = joined.iloc[order][[*keys, "fit", "method", *COLUMNS]].reset_index(drop=True)
    return display.titled(ordered, f"{100 * level:g}% intervals", level=level)
