"""Where searches and samplers start."""

import numpy as np

from bayes_sslt.experiment.records import Records
from bayes_sslt.model.parameters import Parameters


def starting_values(parameters: Parameters, records: Records, *, pooled: bool = False) -> np.ndarray:
    """Return (test, size): the model's closest approach to exponential lives fitted cell by cell.

    With `pooled`, each cause has one mean life for all steps, which is cruder and always valid.
    """
    layout = parameters.layout
    failures = records.failures(layout, possible=True) + 0.5  # (test, level, cause)
    exposure = records.time_on_test(layout)[..., None]
    mean_life = exposure.sum(axis=1, keepdims=True) / failures.sum(axis=1, keepdims=True) + 0 * failures
    if not pooled:
        mean_life = np.where(exposure > 0, exposure / failures, mean_life)
    target = np.zeros((len(records), len(parameters.at_zero)))
    weight = np.ones(target.shape)
    for cause, (family, block) in enumerate(zip(parameters.families, parameters.blocks, strict=True)):
        scales = slice(block.start, block.start + layout.levels)
        target[:, scales] = np.log(mean_life[..., cause] + family.least_scale)
        weight[:, scales] = np.where(exposure[..., 0] > 0, failures[..., cause], 1e-3)
    weighted = parameters.jacobian.T * weight[:, None]
    gap = target - parameters.at_zero
    # The ridge settles what the stresses cannot, such as a slope from a single stress.
    normal = weighted @ parameters.jacobian + 1e-9 * np.eye(parameters.size)
    param_vector = np.linalg.solve(normal, weighted @ gap[..., None])[..., 0]
    return np.where(parameters.bounded, np.maximum(param_vector, 0), param_vector)
