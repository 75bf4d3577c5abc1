"""The likelihood, for a PyMC model of the user's own."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable

from bayes_sslt import validate
from bayes_sslt.backends.ops import Tensor
from bayes_sslt.backends.tensor_ops import TENSOR
from bayes_sslt.bayes.graph import double_precision, log_likelihood, product
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.data import Data
from bayes_sslt.likelihood.prepared import Likelihood, bind
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.values import Span, solve
from bayes_sslt.model.views import Entry


@double_precision()
def likelihood_potential(model: Model, data: Data, values: Mapping[str, Any], *, name: str | None = None) -> Tensor:
    """Add a test's log-likelihood to the PyMC model in context, and return that potential.

    Parameters
    ----------
    values
        Tensors or numbers, keyed by any views that settle the parameters. They spread over steps and causes as
        in `simulate`. Values that break the ordered relation have a likelihood of 0.
    name
        Of the potential. By default ``likelihood``, then ``likelihood_2`` and so on.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", alpha=2, beta=10, shape=(2, 2))
    ...     sslt.likelihood_potential(sslt.Model("exponential"), sslt.datasets.han_type1(), {"rate": rate})
    likelihood
    """
    parameters, context = bind(model, data), pm.Model.get_context(error_if_none=False)
    if context is None:
        raise ArgumentError("call likelihood_potential inside a block `with pm.Model():`")
    if not isinstance(values, Mapping):
        raise ArgumentError(f'values must be a dict such as {{"scale": scale, "shape": shape}}, not {values!r}')
    param_vector = _point(parameters, _known(parameters, values))
    level_params = product(parameters.design, _coefficients(parameters, param_vector)) + parameters.offset
    total = log_likelihood(
        Likelihood.of(parameters, data.records, split=False), level_params, lambda _, x: pt.constant(x)
    )
    if parameters.bounded.any():
        total = pt.switch(pt.all(param_vector[np.flatnonzero(parameters.bounded)] > -1e-12), total, -np.inf)
    names = itertools.chain(["likelihood"], (f"likelihood_{number}" for number in itertools.count(2)))
    return pm.Potential(name or next(n for n in names if context.name_for(n) not in context.named_vars), total)


def _numbered(value: Any, scalars: list[Any]) -> Any:
    """Return nested lists and dicts like `value`, with each scalar's position in `scalars`, to which it is added."""
    if isinstance(value, Mapping):
        return {key: _numbered(item, scalars) for key, item in value.items()}
    if isinstance(value, Variable):
        tensor: Any = value
        if tensor.ndim:
            length = tensor.type.shape[0] or int(tensor.shape[0].eval(mode=Mode("py", "fast_compile")))
            return [_numbered(tensor[index], scalars) for index in range(length)]
    elif validate.is_list(value):
        return [_numbered(item, scalars) for item in (value.to_numpy() if hasattr(value, "to_numpy") else value)]
    elif value is None:
        return None
    scalars.append(value)
    return len(scalars) - 1


def _known(parameters: Parameters, values: Mapping[str, Any]) -> list[tuple[Entry, Tensor]]:
    """Return just the entries that settle the parameters, each with its value on its link."""
    scalars: list[Any] = []
    span, chosen = Span(parameters), list[tuple[Entry, int]]()
    for view, given in values.items():
        validate.choice("parameter", view, parameters.model.views)
        assigned = parameters.views.assign(view, _numbered(given, scalars), ArgumentError)
        if all(parameters.is_fixed(entry) for entry, _ in assigned):
            raise ArgumentError(f"the model fixes {view}; drop it from values or from the model")
        for entry, index in assigned:
            if span.extend(entry):
                chosen.append((entry, index))
            elif not (
                parameters.is_fixed(entry) or any(i == index and parameters.are_equal(entry, e) for e, i in chosen)
            ):
                raise ArgumentError(
                    f"the {entry.name(parameters.causes)} is already settled by the model and the other values; "
                    "give each parameter once, in one view"
                )
    if len(chosen) < parameters.size:
        solve(parameters, [(entry, 0.0) for entry, _ in chosen])  # raises, naming what is missing

    def linked(entry: Entry, value: Any) -> Tensor:
        if isinstance(value, Variable):
            return entry.link.forward(TENSOR, pt.cast(value, "float64"))
        return pt.constant(parameters.linked_value(entry, validate.listed(value)[0], ArgumentError), dtype="float64")

    return [(entry, linked(entry, scalars[index])) for entry, index in chosen]


def _coefficients(parameters: Parameters, param_vector: Tensor) -> Tensor:
    coefficients = product(parameters.basis, param_vector) + parameters.origin
    for index, direction in parameters.nonlinear_terms:
        coefficients = coefficients + pt.exp(-coefficients[index]) * direction
    return coefficients


def _point(parameters: Parameters, known: list[tuple[Entry, Tensor]]) -> Tensor:
    """The graph of `values.solve`. One pass settles the shapes, and a second the hazard coefficients that need them."""
    param_vector: Tensor = pt.zeros(parameters.size, dtype="float64")
    if not known:
        return param_vector
    rows, offsets = np.array([entry.row for entry, _ in known]), np.array([entry.offset for entry, _ in known])
    needs_shapes = bool(parameters.nonlinear_terms) or any(entry.power is not None for entry, _ in known)
    for _ in range(1 + needs_shapes):
        coefficients = _coefficients(parameters, param_vector)
        wanted = pt.stack([x if e.power is None else x * pt.exp(-coefficients[e.power]) for e, x in known])
        param_vector = param_vector + product(
            np.linalg.inv(rows @ parameters.basis), wanted - offsets - product(rows, coefficients)
        )
    return param_vector
