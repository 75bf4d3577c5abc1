"""From the names that users give, such as ``"shape"`` or ``"B10"``, to quantities."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.results.arguments import WHERE
from bayes_sslt.results.conditions import reaches_use_stress
from bayes_sslt.results.quantities.formulas import KINDS
from bayes_sslt.results.quantities.life import chosen_causes, life_quantities
from bayes_sslt.results.quantities.parameters import parameter_quantities
from bayes_sslt.results.quantities.quantity import Quantity

_B_LIFE = re.compile(r"[Bb](\d{1,2}(\.\d+)?)")  # B10 is the time by which 10% of the units have failed
_NAMED_KINDS = [kind for kind in KINDS if kind != "quantile"]  # a quantile is named as a B life


def life_probability(name: Any) -> float | None:
    """Return the probability of the quantile that a name stands for: 0.1 for B10, 0.5 for median_life, or None."""
    match = _B_LIFE.fullmatch("B50" if name == "median_life" else str(name))
    return float(match[1]) / 100 if match else None


def check_where(where: dict[str, Any]) -> dict[str, Any]:
    """Return some keywords, or raise an `ArgumentError` if one is not among those of `Where`."""
    for key in where:
        validate.choice("argument", key, WHERE)
    return where


def named_quantities(
    parameters: Parameters,
    names: str | Sequence[str] | None = None,
    *,
    time: Any = None,
    stress: Any = None,
    step: Any = None,
    profile: Any = None,
    cause: Any = None,
    **unknown: Any,
) -> list[Quantity]:
    """Return the quantities that some names stand for: views of the parameters, B lives, or other life quantities.

    With no names, return the model's own parameters.
    """
    check_where(unknown)
    where = {"stress": stress, "step": step, "profile": profile, "cause": cause}
    quantities = []
    for name in validate.listed(names):
        probability = life_probability(name)
        if probability is not None:
            quantiles = life_quantities(parameters, "quantile", probability, **where)
            quantities += [_as_b_life(quantile, name) for quantile in quantiles]
        elif name in _NAMED_KINDS:
            quantities += life_quantities(parameters, name, time, **where)
        else:
            if name is not None:
                validate.choice("quantity", name, (*parameters.model.views, "B10", "median_life", *_NAMED_KINDS))
            quantities += _chosen_parameters(parameters, name, step, cause)
    if not quantities:
        raise ArgumentError(f"the model has no {names} for that step and cause")
    return quantities


def _as_b_life(quantile: Quantity, name: str) -> Quantity:
    """Label a quantile with a name such as B10, in place of its probability."""
    labels = {key: value for key, value in quantile.labels.items() if key != "probability"}
    return replace(quantile, labels={**labels, "parameter": name})


def _chosen_parameters(parameters: Parameters, view: str | None, step: Any, cause: Any) -> list[Quantity]:
    """Return a view's entries for some steps and causes, with those that belong to no one step or cause."""
    steps = [None, *validate.listed(step)]
    causes = [None, *(label for _, label in chosen_causes(parameters, cause, by_cause=True))]
    return [
        quantity
        for quantity in parameter_quantities(parameters, view, every_step=step is not None)
        if (step is None or quantity.labels["step"] in steps) and quantity.labels["cause"] in causes
    ]


def headline_quantities(parameters: Parameters, names: str | Sequence[str] | None, **where: Any) -> list[Quantity]:
    """Return `named_quantities`. By default: the B10 life, if a stress for it is known, and the parameters."""
    if names is not None:
        return named_quantities(parameters, names, **where)
    check_where(where)
    stress_is_given = any(where.get(key) is not None for key in ("stress", "step", "profile"))
    life = named_quantities(parameters, "B10", **where) if stress_is_given or reaches_use_stress(parameters) else []
    return [*life, *parameter_quantities(parameters)]
