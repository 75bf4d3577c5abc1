"""Planning values: the parameter values that are assumed when a test is planned.

They may be fixed numbers, a prior, or a fit of a pilot test.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bayes_sslt import validate
from bayes_sslt.experiment.durations import require_same_time_unit
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.model.values import candidate_causes, convert_param_vector, require_model, resolve
from bayes_sslt.results.fit import Fit

Values: TypeAlias = Mapping[str, Any] | Fit  # numbers or priors by the name of a view, or a pilot test's fit
Causes: TypeAlias = Sequence[str | int] | int | None  # the causes' labels, or their number


@dataclass(frozen=True)
class PlanningValues:
    """The true parameter values from which tests are simulated.

    Attributes
    ----------
    param_vectors : (1, size) or (replicate, size)
        Parameter vectors of `parameters`: one if the values are fixed, and one for each replicate if uncertain.
    as_priors
        Uncertain values in the form that `fit_bayes` takes as `priors`; None for fixed values.
    """

    parameters: Parameters
    param_vectors: np.ndarray
    as_priors: Any = None

    @classmethod
    def of(cls, model: Model, values: Any, layout: Layout, causes: Any, replicates: int, seed: int) -> "PlanningValues":
        """Read a planner's `values`. If they are uncertain, draw one parameter vector for each replicate."""
        require_model(model)
        rng = np.random.default_rng([seed, 0])
        if hasattr(values, "param_vector"):  # a fit
            require_same_time_unit(values.parameters.layout.time_unit, layout.time_unit)
            if getattr(values, "kind", None) != "bayes":
                return cls(values.parameters, values.param_vector[None])
            draws = rng.choice(values.param_vectors, replicates, replace=replicates > len(values.param_vectors))
            return cls(values.parameters, draws, values)
        if not (isinstance(values, Mapping) and _holds_prior(values)):
            parameters, param_vector = resolve(model, values, layout, causes)
            return cls(parameters, param_vector[None])
        from bayes_sslt.bayes.priors.joint import JointPrior

        priors = {name: value for name, value in values.items() if _holds_prior(value)}
        fixed = {name: value for name, value in values.items() if name not in priors}
        # The causes are inferred from the fixed values and the priors' arguments, as they are from plain values.
        prior_arguments = {
            f"{name} {key}": _by_cause(argument)
            for name, prior in priors.items()
            for key, argument in getattr(prior, "arguments", {"": prior}).items()
        }
        labels = candidate_causes(model, {**fixed, **prior_arguments}, causes)[-1]
        parameters = parameters_for(model.replace(fixed={**model.fixed, **fixed}), layout, labels)
        prior = JointPrior.of(parameters, priors)
        return cls(parameters, prior.param_vector(prior.draw(replicates, rng)), priors)

    def under(self, model: Model, layout: Layout) -> tuple[Parameters, np.ndarray]:
        """Return a model's parameters on a layout, and the planning values as vectors of those parameters."""
        target = parameters_for(model, layout, self.parameters.causes)
        return target, convert_param_vector(self.parameters, self.param_vectors, target)


def _holds_prior(value: Any) -> bool:
    """Tell whether a value is a `Prior`, or a list or dict with one somewhere inside it."""
    if isinstance(value, Mapping) or validate.is_list(value):
        return any(map(_holds_prior, value.values() if isinstance(value, Mapping) else value))
    return hasattr(value, "distribution")


def _by_cause(argument: Any) -> Any:
    """Return the part of a prior's argument that runs over the causes: the first row of a table, or else all of it."""
    return argument[0] if validate.is_list(argument) and validate.is_list(argument[0]) else argument
