"""Life with some causes removed or improved."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.causes import labels_of, position
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.names import IntervalMethod, Side
from bayes_sslt.results.arguments import Causes, Profile, Steps, Stresses
from bayes_sslt.results.conditions import conditions, use_or_mildest
from bayes_sslt.results.fit import Fit, require_fit, warn_about_stress_units
from bayes_sslt.results.quantities import Quantity, life_quantities, log_time, ratio


def redesign(
    fit: Fit,
    *,
    remove: Causes | None = None,
    improve: Mapping[Any, float] | None = None,
    probability: float = 0.1,
    stress: Stresses | None = None,
    step: Steps | None = None,
    profile: Profile | None = None,
    method: IntervalMethod | None = None,
    level: float = 0.95,
    side: Side = "both",
) -> pd.DataFrame:
    """Return a B life as built, after a redesign, and the gain, which is their ratio.

    With independent causes, reliability after the redesign is ``Π Sⱼ(t / kⱼ)`` over the causes j that remain, where kⱼ
    is the factor by which a cause is improved.

    Parameters
    ----------
    remove
        The causes that no longer occur.
    improve
        For some causes, the factor by which each one's life grows at every stress.
    probability
        The share failed: 0.1 gives the B10 life.
    stress, step, profile, method, level, side
        As for a `Fit`. With no use stress, the default is the mildest step.

    Examples
    --------
    >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
    >>> sslt.redesign(mle, remove="1").set_index("parameter").estimate.round(2).to_dict()  # 5 of 12 failures are left
    {'as_built': 0.51, 'redesigned': 1.22, 'gain': 2.4}
    """
    require_fit(fit)
    parameters, probability = fit.parameters, validate.proportion("probability", probability)
    kept, shift = _changes(fit, remove, {} if improve is None else improve)
    where = use_or_mildest(parameters, stress=stress, step=step, profile=profile)
    befores, quantities = life_quantities(parameters, "quantile", probability, **where), []
    warn_about_stress_units(fit.data, [own.labels.get("stress") for own in befores] if stress is not None else [])
    for condition, before in zip(conditions(parameters, **where), befores, strict=True):
        named = ({**before.labels, "parameter": name} for name in ("as_built", "redesigned", "gain"))
        before = replace(before, labels=next(named))
        after = log_time(next(named), condition.path, partial(_log_life, parameters, kept, shift, probability))
        # The profile search tries each remaining cause as the one that shortens life.
        alone = [(before.smoothed or before).by_cause[cause] for cause in kept] if len(parameters.causes) > 1 else []
        after = replace(after, whole=before.whole, by_cause=tuple(alone))
        gain = ratio(next(named), after, before)
        gain = _with_rounding_removed(gain, fit.param_vector)
        quantities += [before, after, gain]
    return fit.table(quantities, method, level, side).drop(columns="cause")


def _with_rounding_removed(gain: Quantity, estimate: np.ndarray) -> Quantity:
    """Make a gain exactly constant if it varies by rounding error alone, as when every cause is improved alike."""
    nearby = estimate + np.array([[0], [0.1], [-0.2]]) * np.cos(np.arange(len(estimate)))
    if not np.ptp(gain.linked(nearby)) < 1e-9:
        return gain
    return replace(gain, function=partial(_constant, gain.linked(estimate)), smoothed=None)


def _constant(value: np.ndarray, param_vector: np.ndarray) -> np.ndarray:
    return np.full(len(param_vector), value)


def _changes(fit: Fit, remove: Any, improve: Any) -> tuple[tuple[int, ...], np.ndarray]:
    """Return the causes that are kept, and what is added to the coefficients."""
    parameters, causes, design = fit.parameters, fit.data.causes, fit.parameters.relation.design
    if not isinstance(improve, Mapping):
        raise ArgumentError(f'improve must give a factor for each cause, such as {{"{causes[0]}": 2}}, not {improve!r}')
    gone, better = (labels_of(own, causes, fit.data.cause_names) or [] for own in (remove, list(improve)))
    removed = {position(cause, causes) for cause in gone}
    factors = {
        position(c, causes): validate.positive("improve", x) for c, x in zip(better, improve.values(), strict=True)
    }
    if not (removed or factors):
        raise ArgumentError("say what changes: give the causes to remove, or those to improve and by what factor")
    if both := removed & set(factors):
        raise ArgumentError(f"cause {causes[min(both)]} is both removed and improved; choose one")
    if len(removed) == len(causes):
        raise ArgumentError("with every cause removed nothing would fail; keep one, or improve it by a factor")
    if parameters.model.discrete and min(factors.values(), default=1) < 1:
        raise ArgumentError("a discrete life cannot be shortened by a factor; give factors of at least 1")
    everywhere = np.eye(design.shape[1])[0] if (design[:, 0] == 1).all() else np.ones(design.shape[1])
    rows = (parameters.views.relation_row(cause, np.log(factor) * everywhere) for cause, factor in factors.items())
    return tuple(c for c in range(len(causes)) if c not in removed), sum(rows, np.zeros(parameters.views.size))


def _log_life(
    parameters: Parameters,
    kept: tuple[int, ...],
    shift: np.ndarray,
    probability: float,
    path: Path,
    param_vector: np.ndarray,
) -> np.ndarray:
    life = Lifetime.at_coefficients(parameters, parameters.coefficients(param_vector) + shift, path).only(kept)
    return np.log(life.time_at(-np.log1p([-probability])))[..., 0]
