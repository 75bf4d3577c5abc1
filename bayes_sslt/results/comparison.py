"""The estimates and intervals of several fits, side by side in one table."""

from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.results.arguments import QuantityNames, Where
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import named_quantities
from bayes_sslt.results.tables import COLUMNS


def labelled_fits(fits: Sequence[Fit], labels: Sequence[str] | None = None) -> dict[str, Fit]:
    """Return the fits by label. The default label is the kind of fit, with a number if several are of that kind."""
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise ArgumentError("give one or more fits, from fit_mle, bootstrap or fit_bayes, as separate arguments")
    if labels is None:
        kinds = [fit.kind for fit in fits]
        labels = [
            kind if kinds.count(kind) == 1 else f"{kind} {kinds[: index + 1].count(kind)}"
            for index, kind in enumerate(kinds)
        ]
    labels = validate.listed(labels)
    if not len(set(labels)) == len(labels) == len(fits):
        raise ArgumentError(f"labels must give a different label to each of the {len(fits)} fits")
    return dict(zip(labels, fits, strict=True))


def compare(
    *fits: Fit,
    names: QuantityNames | None = None,
    labels: Sequence[str] | None = None,
    level: float = 0.95,
    **where: Unpack[Where],
) -> pd.DataFrame:
    """Set fits side by side in one table, with each quantity's rows together.

    Parameters
    ----------
    *fits
        Fits of any kind. Each uses its default interval, which the column ``method`` names.
    names, **where
        Parameters or life quantities, as in `BayesFit.draws`. By default each model's own parameters.
    labels
        For the column ``fit``. By default ``mle``, ``bootstrap`` and ``bayes``.
    level
        The confidence or credible level.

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
    label_columns = [column for column in joined if column not in ("fit", "method", *COLUMNS)]
    quantity_number = joined.groupby(label_columns, dropna=False, sort=False).ngroup()
    ordered = joined.iloc[quantity_number.argsort(kind="stable")]
    ordered = ordered[[*label_columns, "fit", "method", *COLUMNS]].reset_index(drop=True)
    return display.titled(ordered, f"{100 * level:g}% intervals", level=level)
