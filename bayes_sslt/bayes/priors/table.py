"""The table of priors that is shown with a Bayesian fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.bayes.priors.coordinates import Coordinate
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.results.conditions import reaches_use_stress
from bayes_sslt.results.draws import quantiles
from bayes_sslt.results.quantities import named_quantities

_PROBABILITIES = np.array([0.05, 0.95])
_DRAWS = 4000
_COLUMNS = ["parameter", "step", "cause", "prior", "lower", "upper", "default"]


def prior_table(prior: JointPrior) -> pd.DataFrame:
    """Return each prior with its central 90% interval, and the interval that the default priors imply for B10.

    The intervals of B10, and of priors that are conditional on the shape, are found by simulation. If the prior is an
    earlier posterior, the table shows the prior of the first test.
    """
    original = replace(prior, parameters=prior.base, earlier=None)  # `base` has the first test's parameters
    depends_on_shape = any(variable.ties for variable in prior.variables)
    draws = original.draw(_DRAWS, np.random.default_rng(0)) if depends_on_shape else np.empty((0, prior.base.size))
    rows = []
    for variable, values in zip(prior.variables, prior.values(draws), strict=True):
        if variable.ties:
            intervals = np.quantile(values, _PROBABILITIES, axis=0)
        else:
            intervals = variable.quantile(_PROBABILITIES[:, None])
        restricted = variable.is_ordered or (variable.lower[0], variable.upper[0]) != variable.coordinates[0].support
        for coordinate, interval in zip(variable.coordinates, intervals.T, strict=True):
            rows.append(_row(prior.base, coordinate, interval, restricted))
    if depends_on_shape and not any(coordinate.quantile_probability for coordinate in prior.coordinates):
        rows.append(_implied_b10_row(prior.base, original.param_vector(draws)))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table["cause"] = pd.Series([row[_COLUMNS.index("cause")] for row in rows], dtype=object)  # keeps None as None
    caption = "Priors, each with its middle 90%"
    if prior.earlier:
        caption += f"; updated by {len(prior.earlier.tests)} earlier test(s)"
    return display.titled(table.astype({"step": "Int64"}), caption)


def _row(parameters: Parameters, coordinate: Coordinate, interval: np.ndarray, restricted: bool) -> tuple[Any, ...]:
    """Return the row of one prior. `restricted` says whether the model's order restriction truncates it."""
    entry = coordinate.entry
    if coordinate.tie:
        text = coordinate.tie.text
    else:
        arguments = ", ".join(f"{key}={value:.4g}" for key, value in coordinate.arguments.items())
        text = f"{coordinate.name} ~ {coordinate.distribution}({arguments})"
    if restricted:
        text += ", within the order"

    if coordinate.whole_unit and entry.cause:  # a cause's fraction of the cumulative hazard at the unit's quantile
        name, cause = coordinate.name, parameters.cause_label(entry)
    else:
        name, cause = entry.view, None if coordinate.whole_unit else parameters.cause_label(entry)
        # From the prior's variable, such as log shape, to the entry itself.
        interval = entry.link.natural(coordinate.link.linked(interval))
    step = entry.step
    if entry.category:
        name, step = f"{name} for {entry.category}", None
    return name, step, cause, text, *interval, coordinate.default


def _implied_b10_row(parameters: Parameters, param_vectors: np.ndarray) -> tuple[Any, ...]:
    """Return the row for B10 under draws from the prior: at the use stress if possible, or else in the mildest step."""
    step = None if reaches_use_stress(parameters) else parameters.layout.mildest_step
    lives = named_quantities(parameters, "B10", step=step)[0](param_vectors)
    text = "what these imply for the unit" if step else "what these imply for the unit in use"
    return "B10", step, None, text, *quantiles(lives[~np.isnan(lives)], _PROBABILITIES), True
