"""Ranking families and relations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, NoEstimateError, collect_warnings, warn
from bayes_sslt.experiment.data import Data, require_data
from bayes_sslt.frequentist.mle import fit_mle
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.families import FAMILIES
from bayes_sslt.model.model import Model
from bayes_sslt.names import FamilyName, RelationName
from bayes_sslt.results.fit import Fit


def rank_models(
    data: Data,
    models: Sequence[Model | FamilyName | Fit] | None = None,
    *,
    relations: Sequence[RelationName | Sequence[RelationName]] | RelationName = "free",
    loo: bool = False,
    seed: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit several models to the same data, and rank them: the best comes first.

    With k parameters, ``AIC = 2k − 2ℓ̂`` (Akaike, 1974). LOO is the sum over the units of the log predictive density of
    each given the others, by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017).

    A model with no estimate stays in the table, and ``note`` holds that or any warning of its fits.

    Parameters
    ----------
    models
        Models, family names or fits. By default every continuous family; a discrete one has a
        likelihood of another kind, and can only be ranked against other discrete ones.
    relations
        One or more relations, each tried with each family name.
    loo
        Whether to sample each posterior too, and rank by leave-one-out cross-validation in place of
        AIC. A Bayesian fit in `models` is used as it is, and switches this on. ``elpd_diff`` is the gap
        to the best model and ``diff_se`` its standard error; ``high_k`` counts the units for which the
        approximation fails.

    Examples
    --------
    >>> table = sslt.rank_models(sslt.datasets.solar_lighting(), ["weibull", "generalized_exponential"])
    >>> table.model[0], round(float(table.log_likelihood[0]), 4)
    (Model('generalized_exponential'), -71.6226)
    """
    require_data(data)
    given = (
        [name for name, family in FAMILIES.items() if not family.discrete]
        if models is None
        else validate.listed(models)
    )
    candidates: list[Any] = []
    for item in given:
        candidates += [item] if isinstance(item, Model | Fit) else [Model(item, r) for r in validate.listed(relations)]
    if any(isinstance(item, Fit) and item.data != data for item in candidates):
        raise ArgumentError("a fit in models is to other data; only fits to the same data can be ranked")
    if len({getattr(item, "model", item).discrete for item in candidates}) != 1:
        raise ArgumentError(
            "give one or more models, all continuous or all discrete: the two kinds cannot be ranked together"
        )
    rows = [_likelihood_row(getattr(item, "model", item), data) for item in candidates]
    table = pd.DataFrame(rows, columns=["model", "parameters", "log_likelihood", "aic", "bic", "note"])
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())
    if loo or any(getattr(item, "kind", "") == "bayes" for item in candidates):
        table = _with_loo(table, candidates, data, validate.resolve_seed(seed), progress)
        ranked, caption = table.sort_values("elpd_diff"), "Models ranked by LOO"
    else:
        ranked, caption = table.sort_values("aic"), "Models ranked by AIC"
    return display.titled(ranked.reset_index(drop=True), caption)


def _noted(fit: Callable[[], Any]) -> tuple[Any, str]:
    """Run a fit, and return its warnings as a note in place of issuing them."""
    with collect_warnings([]):
        try:
            result = fit()
        except NoEstimateError as error:
            return None, str(error).split(". You can")[0]
    return result, "; ".join(str(warning).split(":")[0] for warning in result.warnings)


def _likelihood_row(model: Model, data: Data) -> tuple[Any, ...]:
    fit, note = _noted(partial(fit_mle, model, data))
    numbers = (fit.log_likelihood, fit.aic, fit.bic) if fit else (np.nan,) * 3
    return model, bind(model, data).size, *numbers, note


def _with_loo(table: pd.DataFrame, candidates: list[Any], data: Data, seed: int, progress: bool) -> pd.DataFrame:
    from bayes_sslt.bayes import compat
    from bayes_sslt.bayes.posterior import BayesFit, fit_bayes

    results, notes = [], []
    for item, model, note in zip(candidates, table["model"], table["note"], strict=True):
        sample = partial(fit_bayes, model, data, seed=seed, progress=progress)
        posterior, warnings = _noted((lambda item=item: item) if isinstance(item, BayesFit) else sample)  # type: ignore[misc]
        if posterior is None or not hasattr(posterior.idata, "log_likelihood"):
            raise ArgumentError(f"LOO is not available for {model!r}: {warnings or 'too many units'}; rank by AIC")
        results.append(compat.loo(posterior.idata))
        notes.append("; ".join(filter(None, (note, warnings))))
    pointwise, pareto_k = np.array(results).swapaxes(0, 1)  # each (model, unit)
    gaps, high = pointwise[pointwise.sum(axis=1).argmax()] - pointwise, (pareto_k > compat.MOST_PARETO_K).sum(axis=1)
    for model, count in zip(table["model"], high, strict=True):
        if count:
            warn(
                ConvergenceWarning(
                    f"for {model!r}, {count} of {data.units} units have a Pareto k above {compat.MOST_PARETO_K}: each "
                    "changes the posterior too much for LOO to be trusted, and the model's score is likely too good"
                )
            )
    return table.drop(columns="note").assign(
        elpd_loo=pointwise.sum(axis=1),
        elpd_diff=gaps.sum(axis=1),
        diff_se=np.sqrt(data.units * gaps.var(axis=1)),
        high_k=high,
        note=notes,
    )
