"""A prior as a table that an engineer can judge."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.results.conditions import reaches_use_stress
from bayes_sslt.results.draws import quantiles
from bayes_sslt.results.quantities import named_quantities

_ENDS, _DRAWS = np.array([0.05, 0.95]), 4000


def prior_table(prior: JointPrior) -> pd.DataFrame:
    """Return each coordinate's prior with the range that holds its middle 90%, and what the defaults imply for B10.

    The ranges of priors that follow the shape, and that of B10, are from draws.
    """
    own, rows = replace(prior, parameters=prior.base, earlier=None), []
    tied = any(variable.ties for variable in prior.variables)
    draws = own.draw(_DRAWS, np.random.default_rng(0)) if tied else np.empty((0, prior.base.size))
    for variable, values in zip(prior.variables, prior.values(draws), strict=True):
        ranges = np.quantile(values, _ENDS, axis=0) if variable.ties else variable.quantile(_ENDS[:, None])
        restricted = variable.rising or (variable.lower[0], variable.upper[0]) != variable.coordinates[0].support
        for c, ends in zip(variable.coordinates, ranges.T, strict=True):
            stick = c.whole_unit and c.entry.cause
            arguments = ", ".join(f"{key}={value:.4g}" for key, value in c.arguments.items())
            text = (c.tie.text if c.tie else f"{c.name} ~ {c.distribution}({arguments})") + ", within the order" * bool(
                restricted
            )
            cause = None if c.whole_unit and not stick else prior.base.cause_label(c.entry)
            limits = ends if stick else c.entry.link.natural(c.link.linked(ends))
            name = c.name if stick else c.entry.view
            name += f" for {c.entry.category}" if c.entry.category else ""
            rows.append((name, None if c.entry.category else c.entry.step, cause, text, *limits, c.default))
    if tied and not any(c.share_failed for c in prior.coordinates):
        step = None if reaches_use_stress(prior.base) else prior.base.layout.mildest_step
        lives = named_quantities(prior.base, "B10", step=step)[0](own.param_vector(draws))
        text = f"what these imply for the unit{'' if step else ' in use'}"
        rows.append(("B10", step, None, text, *quantiles(lives[~np.isnan(lives)], _ENDS), True))
    table = pd.DataFrame(rows, columns=["parameter", "step", "cause", "prior", "lower", "upper", "default"])
    table["cause"] = pd.Series([row[2] for row in rows], dtype=object)
    caption = "Priors, each with its middle 90%"
    if prior.earlier:
        caption += f"; updated by {len(prior.earlier.tests)} earlier test(s)"
    return display.titled(table.astype({"step": "Int64"}), caption)
