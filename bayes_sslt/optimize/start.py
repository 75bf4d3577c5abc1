"""Starting values for the maximum-likelihood search and the posterior sampler.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale,
and its *link* is its log or logit.
"""

import numpy as np

from bayes_sslt.experiment.records import Records
from bayes_sslt.model.parameters import Parameters

_ADDED_FAILURES = 0.5  # keeps the mean life finite where nothing failed
_UNVISITED_WEIGHT = 1e-3  # the least-squares weight of a level that no unit reached
_PENALTY = 1e-9  # on the squared parameters; it fixes those that the design cannot, such as a slope from one stress


def starting_values(parameters: Parameters, records: Records, *, pooled: bool = False) -> np.ndarray:
    """Return rough parameter vectors (test, parameter), from exponential fits to each level and cause.

    Each mean life is estimated as ``time on test / (failures + 0.5)``. The model's log scales are fitted to the logs of
    these by least squares, weighted by the failures, and its shapes are fitted to 0 on their links.

    With `pooled`, each cause has one mean life for all levels, which is cruder but always valid.
    """
    layout = parameters.layout
    failures = records.failures(layout, include_ambiguous=True) + _ADDED_FAILURES  # (test, level, cause)
    time_on_test = records.time_on_test(layout)[..., None]
    pooled_life = time_on_test.sum(axis=1, keepdims=True) / failures.sum(axis=1, keepdims=True)
    mean_life = np.broadcast_to(pooled_life, failures.shape)
    if not pooled:
        mean_life = np.where(time_on_test > 0, time_on_test / failures, mean_life)

    target = np.zeros((len(records), len(parameters.level_params_at_zero)))  # (test, per-level parameter)
    weight = np.ones(target.shape)
    # Each cause has a block of per-level parameters: its log scale at each level, then its shapes.
    for cause, (family, block) in enumerate(zip(parameters.families, parameters.blocks, strict=True)):
        scales = slice(block.start, block.start + layout.levels)
        target[:, scales] = np.log(mean_life[..., cause] + family.least_scale)
        weight[:, scales] = np.where(time_on_test[..., 0] > 0, failures[..., cause], _UNVISITED_WEIGHT)

    # The per-level parameters are about `level_params_at_zero + jacobian @ param_vector`.
    weighted_design = parameters.jacobian.T * weight[:, None]
    response = target - parameters.level_params_at_zero
    normal_matrix = weighted_design @ parameters.jacobian + _PENALTY * np.eye(parameters.size)
    param_vector = np.linalg.solve(normal_matrix, weighted_design @ response[..., None])[..., 0]
    return np.where(parameters.bounded, np.maximum(param_vector, 0), param_vector)  # bounded ones must be ≥ 0
