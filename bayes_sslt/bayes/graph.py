"""The PyMC model of a posterior."""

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
from bayes_sslt.bayes.priors.ties import tied_normal
from bayes_sslt.bayes.priors.variables import Variable
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import GLOBAL_SETTINGS
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.likelihood.terms import map_arrays


def build_model(target: Target, start: np.ndarray) -> pm.Model:
    """Return a model with the priors as random variables and the censored log-likelihood as a potential.

    `start` holds unconstrained values at which the density is positive.
    """
    prior, parameters = target.prior, target.prior.parameters
    reported = reported_views(prior)
    axes = [v.axes for v in prior.variables] + [own for _, own in reported.values()]
    coords = {name: labels for own in axes for name, labels in own.items()}
    with double_precision(), pm.Model(coords=coords, model=None) as model:
        starts = prior.values(start)
        values = [pt.as_tensor(value) for value in starts]  # a tied prior only depends on the variables before it
        for index, variable in enumerate(prior.variables):
            arguments = {
                key: pm.Data(f"{variable.name}_prior_{key}", x.reshape(variable.shape))
                for key, x in variable.arguments.items()
                if not variable.ties
            }
            if variable.ties:
                level_params = product(prior.natural_map(prior.base), prior.features(TENSOR, values))
                mean, log_sd = tied_normal(TENSOR, prior.base, variable.ties, level_params)
                arguments = {"mu": mean.reshape(variable.shape), "sigma": pt.exp(log_sd).reshape(variable.shape)}
            values[index] = _random_variable(variable, arguments, starts[index]).ravel()
        features = prior.features(TENSOR, values)
        for name, test in target.tests.items():
            level_params = product(prior.natural_map(test.parameters), features)
            pm.Potential(name, log_likelihood(test, level_params, pm.Data, name))
        coefficients = pt.dot(prior.maps(parameters)[1], features)
        for view, (entries, own) in reported.items():
            linked = pt.dot(np.array([e.row for e in entries]), coefficients) + np.array([e.offset for e in entries])
            value = entries[0].link.inverse(TENSOR, linked).reshape(tuple(map(len, own.values())))
            pm.Deterministic(view, value, dims=tuple(own))
    return model


@contextmanager
def double_precision() -> Iterator[None]:
    """Build graphs in 64 bits, whatever PyTensor's ``floatX`` is."""
    with GLOBAL_SETTINGS, pytensor.config.change_flags(floatX="float64"):
        yield


def product(matrix: np.ndarray, vector: Tensor) -> Tensor:
    """Multiply a matrix of constants and a vector, with no need of BLAS."""
    return (matrix * vector).sum(axis=1)


def log_likelihood(
    test: Likelihood, level_params: Tensor, hold: Callable[[str, np.ndarray], Tensor], name: str = ""
) -> Tensor:
    """Return the graph of one test's log-likelihood. `hold` makes a tensor of each named array of its data."""

    def tensor(key: str, array: np.ndarray) -> Tensor:
        return hold(key, np.array(array[0], float))

    blocks = tuple(map_arrays(tensor, block, f"{name}_{index}") for index, block in enumerate(test.blocks))
    return replace(test, blocks=blocks).total(TENSOR, level_params)


def _random_variable(variable: Variable, arguments: dict[str, Tensor], start: np.ndarray) -> Tensor:
    steps = []
    if variable.ends == (True, False) and variable.constant_ends == (0, None) and not variable.bounding_arguments:
        steps.append(transforms.log)
    elif any(variable.ends):
        steps.append(transforms.Interval(bounds_fn=partial(_bounds, variable)))
    if variable.rising:
        steps.append(transforms.ordered)
    return getattr(pm, variable.distribution)(
        variable.name,
        **arguments,
        shape=variable.shape,
        dims=tuple(variable.axes),
        default_transform=transforms.Chain(steps) if len(steps) > 1 else steps[0] if steps else None,
        # Several PyMC tools refuse a model with initial values, so only give those that an order needs.
        initval=start.reshape(variable.shape) if variable.rising or np.isfinite(variable.allowed).any() else None,
    )


def _bounds(variable: Variable, *inputs: Tensor) -> tuple[Any, ...]:
    """A transform may only use constants and the random variable's own inputs, which end in its arguments."""
    names = DISTRIBUTIONS[variable.distribution].arguments
    arguments, ends = dict(zip(names, inputs[-len(names) :], strict=True)), list(variable.constant_ends)
    for side, name in variable.bounding_arguments.items():
        ends[side] = (
            arguments[name] if ends[side] is None else (pt.maximum, pt.minimum)[side](arguments[name], ends[side])
        )
    return tuple(ends)
