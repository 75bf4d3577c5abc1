"""The model's parameters, as quantities."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt.model.families.limited import Limited
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.views import Entry
from bayes_sslt.numerics.links import LOG_LOG
from bayes_sslt.results.conditions import conditions, use_or_mildest
from bayes_sslt.results.quantities.formulas import evaluate, log_log_reliability
from bayes_sslt.results.quantities.quantity import Quantity


def parameter_quantities(
    parameters: Parameters, views: str | Sequence[str] | None = None, every_step: bool = False
) -> list[Quantity]:
    """Return a quantity for each entry of some views: for ``"scale"``, say, the scale of each step and cause."""
    return [_entry_quantity(parameters, entry) for entry in parameters.entries(views, every_step)]


def _entry_quantity(parameters: Parameters, entry: Entry) -> Quantity:
    def function(param_vector: np.ndarray) -> np.ndarray:
        return entry.linked(parameters.coefficients(param_vector))

    labels: dict[str, Any] = {"parameter": entry.view, "step": entry.step, "cause": parameters.cause_label(entry)}
    if entry.category:
        labels |= {"step": None, "category": entry.category}
    return Quantity(labels, function, entry.link, parameters.limits(entry), entry)


def cure_fraction_quantities(parameters: Parameters) -> list[Quantity]:
    """Return, for each cause with a cure fraction, the share that it can fail and the parameters of its scale.

    If there are several causes and all have a cure fraction, the last quantity is the unit's own, S(∞).
    """
    has_cure_fraction = [isinstance(family, Limited) for family in parameters.families]
    if not any(has_cure_fraction):
        return []
    relation = parameters.relation
    scale_views = [term.view for term in relation.terms] if relation.laws else ["scale"]
    quantities = [
        quantity
        for quantity in parameter_quantities(parameters, ["share", *scale_views])
        if quantity.entry and has_cure_fraction[quantity.entry.cause or 0]
    ]
    if len(has_cure_fraction) > 1 and all(has_cure_fraction):
        path = conditions(parameters, **use_or_mildest(parameters))[0].path.average()
        never_failing = partial(evaluate, parameters, log_log_reliability, None, np.inf, path)
        quantities.append(Quantity({"parameter": "share"}, never_failing, LOG_LOG, (0.0, 1.0)))
    return quantities
