"""`forecast`: how many units of a fleet will fail, with a prediction interval."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.decisions.counts import count_of
from bayes_sslt.decisions.fleet import Fleet, FleetSource
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.durations import duration
from bayes_sslt.frequentist.bootstrap import BootstrapFit
from bayes_sslt.names import Side
from bayes_sslt.results.arguments import Causes, Durations, Profile, Steps, Stresses
from bayes_sslt.results.conditions import Condition, conditions, refuse_empty, use_or_mildest
from bayes_sslt.results.fit import Fit, require_fit, warn_about_stress_units
from bayes_sslt.results.quantities import chosen_causes
from bayes_sslt.results.tables import SIDES, labelled

_HOW = {"mle": "profile", "bootstrap": "bootstrap", "bayes": "posterior"}


def _check_aged_there(survivors: Data, fit: Fit, places: list[Condition], profile: Any) -> None:
    """Refuse survivors that gathered their age under another stress than the forecast's."""
    layout, own = survivors.layout, fit.data.layout
    if profile is not None:
        same = layout == own and len(layout.plans) == 1 and not hasattr(profile, "to_dict")
    else:
        asked = {
            place.labels.get("stress", own.stress and own.stress[place.labels.get("step", 1) - 1]) for place in places
        }
        same = (
            layout.levels == 1
            and bool(layout.held_levels[0])
            and (layout.stress is None or asked <= set(layout.stress))
        )
    if not same:
        raise ArgumentError(
            "these survivors wore under another stress than the forecast's, so their times are not their ages there; "
            "give a table of ages in use, or profile=True to follow them through the rest of their own test"
        )


def forecast(
    fit: Fit,
    fleet: FleetSource,
    horizon: Durations,
    *,
    stress: Stresses | None = None,
    step: Steps | None = None,
    profile: Profile | None = None,
    cause: Causes | None = None,
    level: float = 0.95,
    side: Side = "both",
) -> pd.DataFrame:
    """Return how many units of a fleet fail within a horizon, with a prediction interval for that count.

    A working unit of age a fails within the horizon h with the chance ``1 − S(a + h)/S(a)``, and is not replaced. The
    interval allows both for chance and for the fit's uncertainty: the count's distribution is averaged over the draws
    of the parameters, or along their profile likelihood. See Meeker and Escobar (1998, chapter 12).

    Parameters
    ----------
    fleet
        A number of new units; a table, file or dict with ``age`` and ``count``; or `Data`, whose survivors are the
        fleet. Units have spent their whole age under the same condition.
    horizon
        How far ahead, in the data's unit or as text such as ``"2 years"``; one or a list.
    stress, step, profile, level, side
        As for a `Fit`. With no use stress, the default is the mildest step.
    cause
        One or a list. By default all failures come first, with no cause, and then each cause's if there are several.

    Returns
    -------
    DataFrame
        With ``expected``, ``lower`` and ``upper``. The first is the count at the estimate, or its posterior mean.

    Examples
    --------
    >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
    >>> sslt.forecast(mle, 500, 1.0, level=0.9).expected.round(1).tolist()  # 500 × (1 − exp(−1/4.84)), split 7 to 5
    [93.3, 54.4, 38.9]
    """
    require_fit(fit)
    parameters, unit = fit.parameters, fit.data.layout.time_unit
    refuse_empty(horizon=horizon, cause=cause)
    sides = 2 if validate.choice("side", side, SIDES) == "both" else 1
    tail, units = (1 - validate.proportion("level", level)) / sides, Fleet.of(fleet, unit)
    horizons = [duration("horizon", value, unit) for value in validate.listed(horizon)]
    horizons = [parameters.time_axis.checked("horizon", value) for value in horizons]
    units = replace(units, age=parameters.time_axis.completed(units.age))
    places = conditions(parameters, **use_or_mildest(parameters, stress=stress, step=step, profile=profile))
    warn_about_stress_units(fit.data, [place.labels.get("stress") for place in places] if stress is not None else [])
    if isinstance(fleet, Data):
        _check_aged_there(fleet, fit, places, profile)
    several = len(parameters.causes) > 1
    causes = chosen_causes(parameters, cause, False)
    if cause is None and several:
        causes += chosen_causes(parameters, None, True)
    rows, labels = [], []
    for place, length, (index, name) in product(places, horizons, causes):
        count = count_of(fit, units, length, place.path, index if several else None)
        lower = 0 if side == "upper" else count.quantile(tail)
        if lower and several and index is None and isinstance(fit, BootstrapFit):
            # Even when widened, the replicates' limit is too high in about 15% of tests, and the profile's is not.
            lower = min(lower, count_of(fit.mle, units, length, place.path).quantile(tail))
        rows.append((count.expected, lower, units.count.sum() if side == "lower" else count.quantile(1 - tail)))
        labels.append({"horizon": length, **place.labels, "cause": name})
    expected, lower, upper = np.array(rows).T
    table = labelled(labels, {"expected": expected, "lower": lower.astype(int), "upper": upper.astype(int)})
    limits = "intervals" if side == "both" else f"{side} bounds"
    caption = (
        f"Failures among {units.count.sum():,.0f} units, with {100 * level:g}% {_HOW[fit.kind]} prediction {limits}"
    )
    if cause is None and several and side != "upper":
        caption += "\nThe lower limit on all failures is widened to allow for several causes"
    facts = {"fit": fit.kind, "method": _HOW[fit.kind], "level": level, "side": side, "units": int(units.count.sum())}
    names = {own: fit.data._cause_text(own) for own in parameters.causes}
    return display.titled(table, caption, **facts, quantity="forecast", time_unit=unit, cause_names=names)
