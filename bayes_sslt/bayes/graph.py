"""Build the PyMC model of a posterior, with the same log density as `Target` computes in NumPy.

A *test* is one life test's data: those being fitted, or those of an earlier test that is part of the prior.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions import transforms

from bayes_sslt.backends.ops import Tensor
from bayes_sslt.backends.tensor_ops import TENSOR
from bayes_sslt.bayes.groups import reported_views
from bayes_sslt.bayes.priors.distributions import DISTRIBUTIONS
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.priors.ties import tied_normal
from bayes_sslt.bayes.priors.variables import Variable
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import GLOBAL_SETTINGS
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.likelihood.terms import map_arrays


def build_model(target: Target, start: np.ndarray) -> pm.Model:
    """Return a PyMC model with the priors as random variables, and each test's log-likelihood as a `pm.Potential`.

    The model's parameters are added as deterministic variables. `start` holds unconstrained values, as the sampler
    uses them, at which the density is positive.
    """
    prior = target.prior
    reported = reported_views(prior)
    all_axes = [variable.axes for variable in prior.variables] + [axes for _, axes in reported.values()]
    coords = {name: labels for axes in all_axes for name, labels in axes.items()}
    with double_precision(), pm.Model(coords=coords, model=None) as model:
        features = prior.features(TENSOR, _add_priors(prior, start))  # every parameter is linear in these
        for name, likelihood in target.tests.items():
            level_params = product(prior.level_param_map(likelihood.parameters), features)
            pm.Potential(name, log_likelihood(likelihood, level_params, pm.Data, name))
        _, to_coefficients = prior.maps(prior.parameters)
        coefficients = pt.dot(to_coefficients, features)
        for view, (entries, axes) in reported.items():
            rows = np.array([entry.row for entry in entries])
            offsets = np.array([entry.offset for entry in entries])
            value = entries[0].link.inverse(TENSOR, pt.dot(rows, coefficients) + offsets)
            pm.Deterministic(view, value.reshape(tuple(map(len, axes.values()))), dims=tuple(axes))
    return model


def _add_priors(prior: JointPrior, start: np.ndarray) -> list[Tensor]:
    """Add the prior's random variables to the PyMC model in context, and return each one flattened."""
    starts = prior.values(start)
    # Each constant is replaced in turn by its random variable. A prior that is conditional on the shape depends only
    # on the variables before it, so the constants that remain do not affect it.
    values = [pt.as_tensor(value) for value in starts]
    for index, variable in enumerate(prior.variables):
        if variable.ties:  # a normal prior that is conditional on the shape
            level_params = product(prior.level_param_map(prior.base), prior.features(TENSOR, values))
            mean, log_sd = tied_normal(TENSOR, prior.base, variable.ties, level_params)
            arguments = {"mu": mean.reshape(variable.shape), "sigma": pt.exp(log_sd).reshape(variable.shape)}
        else:
            arguments = {
                name: pm.Data(f"{variable.name}_prior_{name}", value.reshape(variable.shape))
                for name, value in variable.arguments.items()
            }
        values[index] = _random_variable(variable, arguments, starts[index]).ravel()
    return values


@contextmanager
def double_precision() -> Iterator[None]:
    """Build graphs in 64 bits, whatever PyTensor's ``floatX`` is."""
    with GLOBAL_SETTINGS, pytensor.config.change_flags(floatX="float64"):
        yield


def product(matrix: np.ndarray, vector: Tensor) -> Tensor:
    """Multiply a matrix of constants and a vector, without calling BLAS, which PyTensor may not have."""
    return (matrix * vector).sum(axis=1)


def log_likelihood(
    likelihood: Likelihood, level_params: Tensor, make_tensor: Callable[[str, np.ndarray], Tensor], name: str = ""
) -> Tensor:
    """Return one test's log-likelihood as a tensor.

    `make_tensor`, such as `pm.Data`, is given a name that starts with `name` and an array, for each array of the data.
    """

    def to_tensor(key: str, array: np.ndarray) -> Tensor:
        return make_tensor(key, np.array(array[0], float))  # the first axis runs over a batch of one test

    # The likelihood has one block of terms for each kind of observation.
    blocks = tuple(map_arrays(to_tensor, block, f"{name}_{index}") for index, block in enumerate(likelihood.blocks))
    return replace(likelihood, blocks=blocks).total(TENSOR, level_params)


def _random_variable(variable: Variable, arguments: dict[str, Tensor], start: np.ndarray) -> Tensor:
    """Add one random variable to the PyMC model in context."""
    # Several PyMC tools refuse a model with initial values, so give one only where an order restriction needs it.
    is_restricted = variable.is_ordered or np.isfinite(variable.allowed).any()
    return getattr(pm, variable.distribution)(
        variable.name,
        **arguments,
        shape=variable.shape,
        dims=tuple(variable.axes),
        default_transform=_transform(variable),
        initval=start.reshape(variable.shape) if is_restricted else None,
    )


def _transform(variable: Variable) -> transforms.Transform | None:
    """Return the PyMC transform that matches `Variable.unconstrained`, or None if the variable is unbounded."""
    chain: list[Any] = []
    has_lower, has_upper = variable.ends
    if has_lower and not has_upper and variable.constant_limits == (0, None) and not variable.bounding_arguments:
        chain.append(transforms.log)
    elif has_lower or has_upper:
        chain.append(transforms.Interval(bounds_fn=partial(_limits, variable)))
    if variable.is_ordered:
        chain.append(transforms.ordered)
    if len(chain) > 1:
        return transforms.Chain(chain)
    return chain[0] if chain else None


def _limits(variable: Variable, *inputs: Tensor) -> tuple[Any, ...]:
    """Return the lower and upper limits of a variable's support, for PyMC's interval transform.

    A transform may use only constants and the random variable's `inputs`, the last of which are the distribution's
    arguments.
    """
    names = DISTRIBUTIONS[variable.distribution].arguments
    arguments = dict(zip(names, inputs[-len(names) :], strict=True))
    limits = list(variable.constant_limits)
    for side, name in variable.bounding_arguments.items():
        tighter = pt.maximum if side == 0 else pt.minimum
        limits[side] = arguments[name] if limits[side] is None else tighter(arguments[name], limits[side])
    return tuple(limits)
