"""Add a life test's log-likelihood to a PyMC model that the user builds.

PyMC calls such an extra term in a model's log density a *potential*.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable
from pytensor.tensor.variable import TensorVariable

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

_BOUND_TOLERANCE = 1e-12  # rounding may put a parameter this far below its lower limit of 0


@double_precision()
def likelihood_potential(
    model: Model, data: Data, values: Mapping[str, Any], *, name: str | None = None
) -> TensorVariable:
    """Add a test's log-likelihood to the PyMC model in context, and return that potential.

    Parameters
    ----------
    values
        Tensors or numbers, keyed by any views that together determine the parameters. They are matched to steps and
        causes as in `simulate`. Values that violate the ordered relation have a likelihood of 0.
    name
        The name of the potential. By default ``likelihood``, then ``likelihood_2`` and so on.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", alpha=2, beta=10, shape=(2, 2))
    ...     sslt.likelihood_potential(sslt.Model("exponential"), sslt.datasets.han_type1(), {"rate": rate})
    likelihood
    """
    parameters = bind(model, data)
    context = pm.Model.get_context(error_if_none=False)
    if context is None:
        raise ArgumentError("call likelihood_potential inside a block `with pm.Model():`")
    if not isinstance(values, Mapping):
        raise ArgumentError(f'values must be a dict such as {{"scale": scale, "shape": shape}}, not {values!r}')
    param_vector = _solve_param_vector(parameters, _independent_entries(parameters, values))
    level_params = product(parameters.design, _coefficients(parameters, param_vector)) + parameters.offset
    likelihood = Likelihood.of(parameters, data.records, split=False)
    total = log_likelihood(likelihood, level_params, lambda _, array: pt.constant(array))
    if parameters.bounded.any():  # some parameters must be ≥ 0
        within_bounds = pt.all(param_vector[np.flatnonzero(parameters.bounded)] > -_BOUND_TOLERANCE)
        total = pt.switch(within_bounds, total, -np.inf)
    return pm.Potential(name or _unused_name(context), total)


def _unused_name(context: pm.Model) -> str:
    """Return the first of ``likelihood``, ``likelihood_2``, ... that the PyMC model does not have yet."""
    names = itertools.chain(["likelihood"], (f"likelihood_{number}" for number in itertools.count(2)))
    return next(name for name in names if context.name_for(name) not in context.named_vars)


def _index_scalars(value: Any, scalars: list[Any]) -> Any:
    """Append each scalar in `value` to `scalars`, and return nested lists and dicts of their indices there.

    `Views.assign` cannot look inside a tensor, but it can match these indices to steps and causes.
    """
    if isinstance(value, Mapping):
        return {key: _index_scalars(item, scalars) for key, item in value.items()}
    if isinstance(value, Variable):
        tensor: Any = value
        if tensor.ndim:
            length = tensor.type.shape[0] or int(tensor.shape[0].eval(mode=Mode("py", "fast_compile")))
            return [_index_scalars(tensor[index], scalars) for index in range(length)]
    elif validate.is_list(value):
        return [_index_scalars(item, scalars) for item in (value.to_numpy() if hasattr(value, "to_numpy") else value)]
    elif value is None:
        return None
    scalars.append(value)
    return len(scalars) - 1


def _independent_entries(parameters: Parameters, values: Mapping[str, Any]) -> list[tuple[Entry, Tensor]]:
    """Return one linearly independent entry for each free parameter, with its value on its link (log, logit or none).

    Values that determine a parameter twice, or leave one undetermined, are refused.
    """
    scalars: list[Any] = []
    chosen: list[tuple[Entry, int]] = []
    span = Span(parameters)
    for view, given in values.items():
        validate.choice("parameter", view, parameters.model.views)
        assigned = parameters.views.assign(view, _index_scalars(given, scalars), ArgumentError)
        if all(parameters.is_fixed(entry) for entry, _ in assigned):
            raise ArgumentError(f"the model fixes {view}; drop it from values or from the model")
        for entry, index in assigned:
            if span.extend(entry):  # the entry is independent of those before it
                chosen.append((entry, index))
                continue
            # One scalar may serve several entries that the model makes equal, such as a shape shared by the causes.
            is_repeat = any(
                index == other_index and parameters.are_equal(entry, other) for other, other_index in chosen
            )
            if not (parameters.is_fixed(entry) or is_repeat):
                raise ArgumentError(
                    f"the {entry.name(parameters.causes)} is already settled by the model and the other values; "
                    "give each parameter once, in one view"
                )
    if len(chosen) < parameters.size:
        solve(parameters, [(entry, 0.0) for entry, _ in chosen])  # raises an error that names what is missing

    def on_link(entry: Entry, value: Any) -> Tensor:
        if isinstance(value, Variable):
            return entry.link.forward(TENSOR, pt.cast(value, "float64"))
        return pt.constant(parameters.linked_value(entry, validate.listed(value)[0], ArgumentError), dtype="float64")

    return [(entry, on_link(entry, scalars[index])) for entry, index in chosen]


def _coefficients(parameters: Parameters, param_vector: Tensor) -> Tensor:
    """Return the model's coefficients as a tensor: the PyTensor form of `Parameters.coefficients`.

    They are each cause's life-stress coefficients and shapes, including the fixed and shared ones.
    """
    coefficients = product(parameters.basis, param_vector) + parameters.origin
    for index, direction in parameters.nonlinear_terms:
        coefficients = coefficients + pt.exp(-coefficients[index]) * direction
    return coefficients


def _solve_param_vector(parameters: Parameters, known: list[tuple[Entry, Tensor]]) -> Tensor:
    """Return the parameter vector at which entries have known values: the PyTensor form of `model.values.solve`.

    The equations are linear, except that a hazard coefficient, ``scale^−shape``, involves the shape. If there is one,
    a first pass solves for the shapes, and a second pass for the rest.
    """
    param_vector: Tensor = pt.zeros(parameters.size, dtype="float64")
    if not known:
        return param_vector
    rows = np.array([entry.row for entry, _ in known])
    offsets = np.array([entry.offset for entry, _ in known])
    inverse = np.linalg.inv(rows @ parameters.basis)
    needs_shapes = bool(parameters.nonlinear_terms) or any(entry.power is not None for entry, _ in known)
    for _ in range(2 if needs_shapes else 1):
        coefficients = _coefficients(parameters, param_vector)
        targets = pt.stack(
            [value if entry.power is None else value * pt.exp(-coefficients[entry.power]) for entry, value in known]
        )
        residuals = targets - offsets - product(rows, coefficients)
        param_vector = param_vector + product(inverse, residuals)
    return param_vector
