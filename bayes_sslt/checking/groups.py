"""Whether groups of units, such as lots, have different lives.

The larger model multiplies every life in group g by exp(b_g), with b = 0 in the first group. For lognormal lives with
no censoring, its likelihood-ratio test is the F test of the analysis of covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import Derivatives, derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.newton import maximize

_ITERATIONS, _TOLERANCE = 60, 1e-3


@dataclass(frozen=True)
class GroupComparison:
    """The likelihood ratio, its degrees of freedom, and each group's log life over that of the first."""

    statistic: float
    degrees_of_freedom: int
    log_factors: np.ndarray


def compare_groups(parameters: Parameters, groups: Records, start: np.ndarray) -> GroupComparison:
    """Test one life for all against a factor for each group. `groups` has a test for each; `start` fits them all."""
    if not (freedom := _degrees_of_freedom(parameters, groups)):
        raise ArgumentError("its groups cannot be told apart from the stresses")
    likelihood, size, count = Likelihood.of(parameters, groups), parameters.size, len(groups)
    # (group, size, size + count − 1): from the larger model's parameters to each group's own
    to_group = np.zeros((count, size, size + count - 1))
    to_group[:, :, :size] = np.eye(size)
    to_group[np.arange(1, count), :, np.arange(size, size + count - 1)] = _longer_lives(parameters)

    def objective(_: np.ndarray) -> Callable[[np.ndarray], Derivatives]:
        def evaluate(param_vector: np.ndarray) -> Derivatives:
            value, gradient, hessian = derivatives(likelihood, to_group @ param_vector[0])
            gradient, hessian = np.einsum("gi,gij->j", gradient, to_group), to_group.mT @ hessian @ to_group
            return value.sum(keepdims=True), gradient[None], hessian.sum(axis=0)[None]

        return evaluate

    added = np.arange(size + count - 1) >= size
    bounded, first = np.pad(parameters.bounded, (0, count - 1)), np.pad(start, (0, count - 1))[None]
    alike = maximize(objective, first, bounded, held=added, tolerance=_TOLERANCE, iterations=_ITERATIONS)
    apart = maximize(objective, alike.param_vector, bounded, tolerance=_TOLERANCE, iterations=_ITERATIONS)
    statistic = max(2 * float(apart.value[0] - alike.value[0]), 0.0)
    return GroupComparison(statistic, freedom, np.append(0.0, apart.param_vector[0, added]))


def _log_scales(parameters: Parameters) -> np.ndarray:
    """Return (cause, level): the position of each log scale among the per-level parameters."""
    return np.array([block.start + np.arange(parameters.layout.levels) for block in parameters.blocks])


def _longer_lives(parameters: Parameters) -> np.ndarray:
    """Return the direction of the parameter vector that adds 1 to every log scale, and changes nothing else."""
    wanted = np.zeros(len(parameters.jacobian))
    wanted[_log_scales(parameters)] = 1
    direction = np.linalg.pinv(parameters.jacobian) @ wanted
    if not np.allclose(parameters.jacobian @ direction, wanted, atol=1e-6):
        raise ArgumentError("the model fixes the scale of life")
    return direction


def _degrees_of_freedom(parameters: Parameters, groups: Records) -> int:
    """Count the differences between the groups that the model's own parameters cannot stand in for."""
    group, level = np.nonzero(groups.time_on_test(parameters.layout) > 0)
    design = parameters.jacobian[_log_scales(parameters)[:, level].ravel()]
    membership = np.tile(np.eye(len(groups))[group], (len(parameters.causes), 1))
    return int(np.linalg.matrix_rank(np.hstack([design, membership])) - np.linalg.matrix_rank(design))
