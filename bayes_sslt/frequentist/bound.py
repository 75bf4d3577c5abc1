"""`life_bound`: a lower bound on life, for a test that may have no estimate.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale.
To *pool* a rare cause is to count its failures with those of the leading cause, which has the most.
"""

from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.errors import BoundaryWarning, SSLTWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.frequentist import diagnosis
from bayes_sslt.frequentist.likelihood_bounds import FEW_FAILURES, LikelihoodBounds, bound_table
from bayes_sslt.likelihood.identifiability import check_identifiability
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.names import BoundMethod
from bayes_sslt.results.arguments import Causes, Numbers, Profile, Steps, Stresses
from bayes_sslt.results.conditions import use_or_mildest
from bayes_sslt.results.quantities import Quantity, life_quantities
from bayes_sslt.results.tables import Request

_MOST_POOLED = 2  # a cause with at most so many failures may be counted with the leading cause
_FEW_UNITS = 20  # with fewer, the profile bound is too high in over a tenth of tests
_NOTABLE_GAIN = 2.0  # the user is told if pooling would raise a bound by more than this factor


def life_bound(
    model: Model,
    data: Data,
    probability: Numbers = 0.1,
    *,
    stress: Stresses | None = None,
    step: Steps | None = None,
    profile: Profile | None = None,
    cause: Causes | None = None,
    level: float = 0.95,
    method: BoundMethod = "profile",
) -> pd.DataFrame:
    """Return a one-sided lower confidence bound on a B life, whether or not an estimate exists.

    The bound is the least life among the parameters whose log-likelihood is within ``z²/2`` of its least upper bound,
    where z is the normal quantile of `level` (Meeker and Escobar, 1998, chapter 8). With no failure at all it is the
    exact zero-failure bound. If the data give no bound, ``lower`` is 0 and a warning says what would give one.

    If a rare cause leaves the unit's life without a bound, its failures are counted with the leading cause's, and a
    warning says so. Such a bound can be far too high; that of `analyze` never pools causes.

    Parameters
    ----------
    probability
        The share failed: 0.1 gives the B10 life.
    stress, step, profile, cause, level
        As for a `Fit`. With no use stress, the default is the mildest step.
    method
        ``"profile"``, or ``"calibrated"``, which is slower and keeps its level better. With a shape to estimate, and
        fewer than 20 units or 15 failures, the profile does not keep its level and comes with a warning.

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
    validate.choice("method", method, get_args(BoundMethod))
    request, parameters = Request(method, validate.proportion("level", level), "lower"), bind(model, data)
    where = {**use_or_mildest(parameters, stress=stress, step=step, profile=profile), "cause": cause}
    quantities = life_quantities(parameters, "quantile", probability, **where)
    check_identifiability(parameters)
    counts = data.records.failures(data.layout, include_ambiguous=True)[0].sum(axis=0)
    unseen = _unseen_causes(parameters, counts)
    depends_on_unseen = [
        unseen.any() if life.labels["cause"] is None else unseen[data.causes.index(life.labels["cause"])]
        for life in quantities
    ]
    numbers, warnings = _bounds(parameters, data, quantities, request, ~np.array(depends_on_unseen))

    rare = (counts <= _MOST_POOLED) & (np.arange(len(counts)) != counts.argmax()) & bool(data.failures)
    assumed, lacks_bound, lacks_estimate = "", not (numbers[:, 1] > 0).all(), np.isnan(numbers[:, 0]).all()
    if rare.any() and cause is None and (lacks_bound or lacks_estimate):
        # Leaving out the causes that never failed a unit may be enough, and assumes less than pooling all rare ones.
        for pooled_causes in (unseen, rare) if unseen.any() and (rare != unseen).any() else (rare,):
            fewer, merged = _pooled(parameters, data, pooled_causes, int(counts.argmax()))
            lives = life_quantities(fewer, "quantile", probability, **where)
            pooled, pooled_warnings = _bounds(fewer, merged, lives, request, np.ones(len(lives), bool))
            if (pooled[:, 1] > 0).all():
                break
        pooling = _pooling_text(data, pooled_causes, counts)
        if lacks_bound:
            assumed, numbers = pooling, pooled
            warnings = [BoundaryWarning(f"the data give no bound with each cause by itself, so {pooling}")]
            warnings += pooled_warnings
        elif (pooled[:, 1] > _NOTABLE_GAIN * numbers[:, 1]).any():
            raised = pooled[(pooled[:, 1] / numbers[:, 1]).argmax(), 1]
            text = f"a rare cause sets this bound; it would be {raised:.4g} if {pooling}"
            warnings.append(BoundaryWarning(f"{text}. To assume that, give those failures the leading cause's label"))

    if (numbers[:, 1] == 0).any():
        warnings.append(BoundaryWarning(diagnosis.no_bound_message(parameters, data)))
    if method == "profile" and numbers[:, 1].any():
        warnings += _small_test_warnings(parameters, data, has_estimate=not np.isnan(numbers[:, 0]).all())
    for warning in warnings:
        warn(warning)
    return bound_table(data, quantities, numbers, request, assumed)


def _small_test_warnings(parameters: Parameters, data: Data, *, has_estimate: bool) -> list[SSLTWarning]:
    """Warn that the profile bound is too high too often, because a small test overestimates a shape."""
    few_units, few_failures = data.units < _FEW_UNITS, has_estimate and data.failures < FEW_FAILURES
    if not (data.failures and parameters.has_free_shape and (few_units or few_failures)):
        return []
    size = f"{data.units} units" if few_units else f"{data.failures} failures"
    text = f"with only {size} and a shape to estimate, the profile bound is too high far more often than its level says"
    return [BoundaryWarning(f'{text}; use method="calibrated"')]


def _unseen_causes(parameters: Parameters, counts: np.ndarray) -> np.ndarray:
    """Flag each cause that never failed a unit, and whose free shape no cause with failures shares.

    The likelihood says nothing of such a shape, so the cause could fail every unit just after the test's end.
    """
    levels, jacobian = parameters.layout.levels, parameters.jacobian
    # An array (cause, parameter): whether each free parameter changes that cause's shapes. A cause's block of the
    # Jacobian has a row for its log scale at each level, and then one for each shape.
    moves_shape = np.array([jacobian[block][levels:].any(axis=0) for block in parameters.blocks])
    return (counts == 0) & (moves_shape & ~moves_shape[counts > 0].any(axis=0)).any(axis=1)


def _bounds(
    parameters: Parameters, data: Data, quantities: list[Quantity], request: Request, wanted: np.ndarray
) -> tuple[np.ndarray, list[SSLTWarning]]:
    """Return the estimates and bounds as an array (quantity, 2), and the warnings. A bound not `wanted` is 0."""
    if not wanted.any():
        return np.tile([np.nan, 0.0], (len(quantities), 1)), []
    bounds = LikelihoodBounds.of(parameters, data)
    other_modes = diagnosis.other_mode_warnings(bounds.modes) if bounds.modes.exists[0] else []
    return bounds.lower(quantities, request, wanted), [*other_modes, *bounds.warnings]


def _pooled(parameters: Parameters, data: Data, chosen: np.ndarray, leading: int) -> tuple[Parameters, Data]:
    """Return the model and the data with the failures of the `chosen` causes relabelled as the `leading` one's."""
    kept, cause = np.flatnonzero(~chosen), data.records.cause.copy()
    cause[:, leading] |= cause[:, chosen].any(axis=1)
    fewer = parameters_for(parameters.model, data.layout, data.causes, tuple(kept.tolist()))
    layout = replace(data.layout, plans=tuple(plan.replace(masking=None) for plan in data.layout.plans))
    return fewer, Data(replace(data.records, cause=cause[:, kept]), layout, fewer.causes)


def _pooling_text(data: Data, chosen: np.ndarray, counts: np.ndarray) -> str:
    """Say in words which causes `_pooled` counts with the leading one."""
    names = " and ".join(
        f"{data.causes[c]} ({counts[c]:g} possible failure{'s' * int(counts[c] != 1)})" for c in np.flatnonzero(chosen)
    )
    return f"cause {names} is taken to follow the law and shape of cause {data.causes[counts.argmax()]}"
