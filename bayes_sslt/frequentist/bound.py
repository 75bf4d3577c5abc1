"""The lower bound on life, which needs no estimate."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import BoundaryWarning, ConvergenceWarning, SSLTWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.frequentist import diagnosis
from bayes_sslt.frequentist.calibration import Calibration
from bayes_sslt.frequentist.peaks import Landscape, explored
from bayes_sslt.frequentist.profile import region_ends
from bayes_sslt.frequentist.search import climb
from bayes_sslt.likelihood.design import require_able_design
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.results.conditions import use_or_mildest
from bayes_sslt.results.quantities import Quantity, life_quantities, rounded_up
from bayes_sslt.results.tables import Request, labelled

METHODS = ("profile", "calibrated")
_RARE = 2  # failures: too few for a scale, a slope and a shape


def life_bound(
    model: Model,
    data: Data,
    probability: float | Sequence[float] = 0.1,
    *,
    stress: Any = None,
    step: int | Sequence[int] | None = None,
    profile: Any = None,
    cause: Any = None,
    level: float = 0.95,
    method: str = "profile",
) -> pd.DataFrame:
    """Return a one-sided lower confidence bound on a B life, whether or not an estimate exists.

    With no failure at all it is the exact zero-failure bound. If a rare cause leaves the unit's life without a
    bound, it is counted with the leading cause, and a warning says so. If the data give no bound, ``lower`` is 0 and
    a warning says what would.

    Parameters
    ----------
    probability
        The share failed: 0.1 gives the B10 life.
    stress, step, profile, cause, level
        As for a `Fit`. With no use stress, the default is the mildest step.
    method
        ``"profile"``, or ``"calibrated"``, which is slower and keeps its level better.

    Returns
    -------
    DataFrame
        With the ``estimate``, which is NaN if there is none, and ``lower``.

    Examples
    --------
    >>> import pandas as pd
    >>> survivors = sslt.read_data(pd.DataFrame({"time": [1000], "status": [0], "count": [20]}))
    >>> sslt.life_bound(sslt.Model("weibull", fixed={"shape": 2}), survivors).lower.round().tolist()
    [839.0]
    """
    request = Request(validate.choice("method", method, METHODS), validate.proportion("level", level), "lower")
    parameters, layout = bind(model, data), data.layout
    where = {**use_or_mildest(parameters, stress=stress, step=step, profile=profile), "cause": cause}
    quantities = life_quantities(parameters, "quantile", probability, **where)
    require_able_design(parameters)
    counts = data.records.failures(layout, possible=True)[0].sum(axis=0)
    rare = (counts <= _RARE) & (np.arange(len(counts)) != counts.argmax()) & bool(data.failures)
    # The likelihood is blind to the shape of a cause that never struck, so it could strike just after the test.
    blind = np.array([count == 0 and _has_own_shape(parameters, index, counts) for index, count in enumerate(counts)])
    asked = np.array(
        [blind.any() if q.labels["cause"] is None else blind[data.causes.index(q.labels["cause"])] for q in quantities]
    )

    numbers, doubts = _bounds(parameters, data, quantities, request, ~asked)
    assumed, unbounded = "", ~(numbers[:, 1] > 0)
    if rare.any() and cause is None and (unbounded.any() or np.isnan(numbers[:, 0]).all()):
        # Leaving out the causes that never struck may be enough, and assumes less.
        for chosen in (blind, rare) if blind.any() and (rare != blind).any() else (rare,):
            fewer, merged = _pooled(parameters, data, chosen, int(counts.argmax()))
            own = life_quantities(fewer, "quantile", probability, **where)
            pooled, pooled_doubts = _bounds(fewer, merged, own, request, np.ones(len(own), bool))
            if (pooled[:, 1] > 0).all():
                break
        how = _pooling(data, chosen, counts)
        if unbounded.any():
            assumed = how
            numbers, doubts = (
                pooled,
                [BoundaryWarning(f"the data give no bound with each cause by itself, so {how}"), *pooled_doubts],
            )
        elif (gain := pooled[:, 1] / numbers[:, 1]).max() > 2:
            text = f"a rare cause sets this bound; it would be {pooled[gain.argmax(), 1]:.4g} if {how}"
            doubts.append(BoundaryWarning(f"{text}. To assume that, give those failures the leading cause's label"))
    if (numbers[:, 1] == 0).any():
        doubts.append(BoundaryWarning(diagnosis.no_bound(parameters, data)))
    for doubt in doubts:
        warn(doubt)
    if model.discrete:
        numbers = np.where(numbers > 0, rounded_up(numbers), numbers)
    table = labelled(quantities, {"estimate": numbers[:, 0], "lower": numbers[:, 1]}).drop(columns="parameter")
    if not data.failures:
        request = replace(request, method="zero_failure")
    return display.titled(
        table,
        f"{request}\n{assumed.capitalize()[:1]}{assumed[1:]}".strip(),
        **vars(request),
        assumed=assumed,
        quantity="quantile",
    )


def _has_own_shape(parameters: Parameters, cause: int, counts: np.ndarray) -> bool:
    """Tell whether a cause has a free shape that no cause with failures shares."""
    levels, jacobian = parameters.layout.levels, parameters.jacobian
    moved = np.array([jacobian[block][levels:].any(axis=0) for block in parameters.blocks])
    return bool((moved[cause] & ~moved[counts > 0].any(axis=0)).any())


def _bounds(
    parameters: Parameters, data: Data, quantities: list[Quantity], request: Request, wanted: np.ndarray
) -> tuple[np.ndarray, list[SSLTWarning]]:
    """Return (quantity, 2), the estimates and the bounds, with 0 for those not `wanted`; and the doubts."""
    numbers = np.column_stack([np.full(len(quantities), np.nan), np.zeros(len(quantities))])
    if not wanted.any():
        return numbers, []
    landscape, _, doubts = explored(parameters, data.records)
    if landscape.exists[0]:
        numbers[:, 0] = [quantity(landscape.best.point[0]) for quantity in quantities]
        doubts += diagnosis.other_peaks(landscape)
    if not _levels_off(landscape):
        return numbers, doubts
    which = np.flatnonzero(wanted)
    if request.method == "calibrated" and data.failures:
        calibration = Calibration(landscape, data)
        limits = np.array([calibration.limit(quantities[index], request.tail, -1).limit for index in which])
        doubts += calibration.doubts
    else:
        # With no failure the likelihood is the chance of that outcome, so its region is exact at a drop of −log(tail).
        root = NormalDist().inv_cdf(request.level) if data.failures else math.sqrt(-2 * math.log(request.tail))
        limits = region_ends(landscape, quantities, which, 0 * which, np.full(len(which), -root))[0]
    numbers[which, 1] = np.exp(limits)
    if np.isnan(limits).any():
        doubts.append(ConvergenceWarning("the search for a bound did not settle, so it is left as NaN; try Bayes"))
    return numbers, doubts


def _levels_off(landscape: Landscape) -> bool:
    """Tell whether the likelihood has an upper bound. It has none when a cause's only failures come at the very end."""
    best, parameters = landscape.best, landscape.likelihood.parameters
    if best.level[0]:
        return True
    shapes = [
        entry.linked(parameters.coefficients(best.point[0]))
        for entry in parameters.entries(parameters.model.family_parameters)
    ]
    gain = climb(landscape.likelihood, best.point, 1e-7).value[0] - best.value[0]
    return bool(gain < 0.01 and np.abs(shapes).max(initial=0) < 12)


def _pooled(parameters: Parameters, data: Data, chosen: np.ndarray, leading: int) -> tuple[Parameters, Data]:
    """Return the model and the data with some causes counted as the leading one."""
    kept, cause = np.flatnonzero(~chosen), data.records.cause.copy()
    cause[:, leading] |= cause[:, chosen].any(axis=1)
    fewer = parameters_for(parameters.model, data.layout, data.causes, tuple(kept.tolist()))
    layout = replace(data.layout, plans=tuple(plan.replace(masking=None) for plan in data.layout.plans))
    return fewer, Data(replace(data.records, cause=cause[:, kept]), layout, fewer.causes)


def _pooling(data: Data, chosen: np.ndarray, counts: np.ndarray) -> str:
    names = " and ".join(
        f"{data.causes[c]} ({counts[c]:g} possible failure{'s' * int(counts[c] != 1)})" for c in np.flatnonzero(chosen)
    )
    return f"cause {names} is taken to follow the law and shape of cause {data.causes[counts.argmax()]}"
