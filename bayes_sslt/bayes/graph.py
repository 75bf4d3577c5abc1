"""The PyMC model of a posterior."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from bayes_sslt.bayes.distributions import DISTRIBUTIONS
from bayes_sslt.bayes.groups import reported_views
from bayes_sslt.bayes.target import Target
from bayes_sslt.bayes.tensor_ops import TENSOR, log_sum_exp
from bayes_sslt.bayes.variables import Variable
from bayes_sslt.model.likelihood import causes_at, map_arrays
from bayes_sslt.model.ops import Tensor


def build_model(target: Target, start: np.ndarray) -> pm.Model:
    """Return a model with the priors as random variables and the censored log-likelihood as a potential.

    Every number is a `pm.Data`, so one compiled form serves any data and prior constants. `start`
    holds unconstrained values at which the density is positive.
    """
    prior, parameters = target.prior, target.prior.parameters
    reported = reported_views(prior)
    axes = [v.axes for v in prior.variables] + [own for _, own in reported.values()]
    coords = {name: labels for own in axes for name, labels in own.items()}
    with pm.Model(coords=coords, model=None) as model:

        def data(name: str, _: Any = None) -> Tensor:
            return model[name] if name in model else pm.Data(name, target.arrays[name])

        starts = zip(prior.variables, prior.values(start), strict=True)
        values = [_random_variable(variable, data, value) for variable, value in starts]
        features = prior.features(TENSOR, [value.ravel() for value in values], data("shape_map"), pt.concatenate)
        for name, test in target.tests.items():
            naturals = (data(f"{name}_map") * features).sum(axis=1)
            causes = causes_at(TENSOR, test.parameters, naturals)
            blocks = [map_arrays(data, block, f"{name}_{index}") for index, block in enumerate(test.blocks)]
            pm.Potential(name, sum((b.count * b.pointwise(TENSOR, causes, log_sum_exp)).sum() for b in blocks))
        coefficients = pt.dot(prior.maps(parameters)[1], features)
        for view, (entries, own) in reported.items():
            linked = pt.dot(np.array([e.row for e in entries]), coefficients) + np.array([e.offset for e in entries])
            value = entries[0].link.inverse(TENSOR, linked).reshape(tuple(map(len, own.values())))
            pm.Deterministic(view, value, dims=tuple(own))
    return model


def _random_variable(variable: Variable, data: Any, start: np.ndarray) -> Tensor:
    steps = []
    if variable.ends == (True, False) and variable.constant_ends == (0, None) and not variable.bounding_arguments:
        steps.append(transforms.log)
    elif any(variable.ends):
        steps.append(transforms.Interval(bounds_fn=partial(_bounds, variable)))
    if variable.rising:
        steps.append(transforms.ordered)
    return getattr(pm, variable.distribution)(
        variable.name,
        **{key: data(f"{variable.name}_prior_{key}") for key in variable.arguments},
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
