"""What the planner believes of the parameters: fixed values, a prior, or a pilot test's posterior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.experiment.durations import require_fits_unit
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.model.values import candidate_causes, carried_over, require_model, resolve


@dataclass(frozen=True)
class PlanningValues:
    """True values for simulated tests.

    Attributes
    ----------
    points : (1, size) or (replicate, size)
        In the terms of `parameters`.
    as_priors
        The same beliefs as `fit_bayes` takes them; None for fixed values.
    """

    parameters: Parameters
    param_vectors: np.ndarray
    as_priors: Any = None

    @classmethod
    def of(cls, model: Model, values: Any, layout: Layout, causes: Any, replicates: int, seed: int) -> "PlanningValues":
        """Read planning values, drawing one point for each replicate if they are uncertain."""
        require_model(model)
        rng = np.random.default_rng([seed, 0])
        if hasattr(values, "param_vector"):
            require_fits_unit(values.parameters.layout.time_unit, layout.time_unit)
        if getattr(values, "kind", None) == "bayes":
            chosen = rng.choice(values.param_vectors, replicates, replace=replicates > len(values.param_vectors))
            return cls(values.parameters, chosen, values)
        if hasattr(values, "param_vector"):
            return cls(values.parameters, values.param_vector[None])
        if not (isinstance(values, Mapping) and (priors := {k: v for k, v in values.items() if _holds_prior(v)})):
            parameters, param_vector = resolve(model, values, layout, causes)
            return cls(parameters, param_vector[None])
        from bayes_sslt.bayes.priors.joint import JointPrior

        known = {name: value for name, value in values.items() if name not in priors}
        numbers = {
            f"{name} {key}": x
            for name, prior in priors.items()
            for key, x in getattr(prior, "arguments", {"": prior}).items()
        }
        labels = candidate_causes(model, {**known, **{key: _causes_of(x) for key, x in numbers.items()}}, causes)[-1]
        parameters = parameters_for(model.replace(fixed={**model.fixed, **known}), layout, labels)
        prior = JointPrior.of(parameters, priors)
        return cls(parameters, prior.param_vector(prior.draw(replicates, rng)), priors)

    def under(self, model: Model, layout: Layout) -> tuple[Parameters, np.ndarray]:
        """Return the model bound to a layout, and the points in its terms."""
        target = parameters_for(model, layout, self.parameters.causes)
        return target, carried_over(self.parameters, self.param_vectors, target)


def _holds_prior(value: Any) -> bool:
    if isinstance(value, Mapping) or validate.is_list(value):
        return any(map(_holds_prior, value.values() if isinstance(value, Mapping) else value))
    return hasattr(value, "distribution")


def _causes_of(value: Any) -> Any:
    """The part of a prior's argument that runs over the causes: a table's first row."""
    return value[0] if validate.is_list(value) and validate.is_list(value[0]) else value
