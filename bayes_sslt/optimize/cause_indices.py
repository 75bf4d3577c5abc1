"""Where each cause's scale and shape stand in the parameter vector, for the search's reparameterisation.

A *test* is one life test: one data set, real or simulated. A *shape* is any parameter of a family other than its scale;
a *linked* shape is its log or logit.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.model.families import Family
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.hazard_coordinates import scale_direction


@dataclass(frozen=True)
class CauseIndices:
    """The place of one cause in the parameter vector.

    Attributes
    ----------
    cause
        The cause's position among the causes.
    scale_direction : (parameter,)
        The change that adds 1 to the cause's log scale at every level, and alters nothing else.
    scale_index
        The parameter that serves as its overall log scale. `scale_direction` is 1 there.
    shape_index
        The parameter that is its log shape, if its family has just one shape and that is free.
    shape_power
        The power of that shape which acts as a Weibull shape β: 1 for the Weibull, −1 for the lognormal's σ, and 0 if
        no power does.
    replaces_shape
        Whether the shape's coordinate uses this cause's reference units. Of causes that share a shape, the first does.
    contrasts : (level, parameter), offset : (level,)
        With the overall log scale at 0, the cause's log scales are ``contrasts @ param_vector + offset``.
    """

    cause: int
    scale_direction: np.ndarray
    scale_index: int
    shape_index: int | None
    shape_power: float
    replaces_shape: bool
    contrasts: np.ndarray
    offset: np.ndarray

    @cached_property
    def contrast_products(self) -> np.ndarray:
        """The outer product of each level's contrasts with themselves, as an array (level, parameter × parameter)."""
        return (self.contrasts[:, :, None] * self.contrasts[:, None]).reshape(len(self.contrasts), -1)

    def log_weibull_shape(self, param_vector: np.ndarray) -> np.ndarray:
        """Return log β as an array (test, 1). It is 0 where no power of the shape acts as β."""
        if not self.shape_power:
            return np.zeros((len(param_vector), 1))
        return self.shape_power * param_vector[:, self.shape_index, None]


@lru_cache(maxsize=256)
def cause_indices(parameters: Parameters) -> list[CauseIndices]:
    """List the causes that have a scale direction. The other causes are not reparameterised."""
    causes = list[CauseIndices]()
    if parameters.nonlinear_terms or parameters.model.discrete or not parameters.size:
        return causes
    # The per-level parameters have one block for each cause: its log scale at each level, then its shapes.
    jacobian = parameters.jacobian  # their derivatives, as an array (per-level parameter, parameter)
    for cause, (family, block) in enumerate(zip(parameters.families, parameters.blocks, strict=True)):
        scale_rows = slice(block.start, block.start + parameters.layout.levels)
        is_log_scale = np.zeros(len(jacobian), bool)
        is_log_scale[scale_rows] = True
        direction = scale_direction([jacobian.T], is_log_scale, tolerance=1e-8)
        if direction is None:
            continue
        direction = direction.round(9)
        if direction.max() != 1:
            continue
        scale_index = int(direction.argmax())

        free_shapes = np.flatnonzero(jacobian[scale_rows.stop : block.stop].any(axis=0))
        shape_index = int(free_shapes[0]) if len(family.parameters) == len(free_shapes) == 1 else None
        shape_power = 0.0
        if shape_index is not None and parameters.model.history == "cumulative_exposure":
            shape_power = _shape_power(family)
        first_with_shape = all(earlier.shape_index != shape_index for earlier in causes)
        causes.append(
            CauseIndices(
                cause=cause,
                scale_direction=direction,
                scale_index=scale_index,
                shape_index=shape_index,
                shape_power=shape_power,
                replaces_shape=bool(shape_power) and first_with_shape,
                contrasts=jacobian[scale_rows] * (np.arange(parameters.size) != scale_index),
                offset=parameters.level_params_at_zero[scale_rows],
            )
        )
    return causes


def log_spread(family: Family, linked_shapes: np.ndarray) -> np.ndarray:
    """Return log(1/β) for a family with one shape, where β is the shape of the Weibull that matches it.

    1/β is the rise in log exposure per unit of log cumulative hazard, measured between the hazards 0.1 and 0.7.
    """
    with ignore_float_errors():
        # The log exposures at those two hazards; `natural` undoes the shape's link.
        early, late = family.solve_log_exposure(np.array([[0.1], [0.7]]), *family.natural(NUMPY, [linked_shapes]))
        return np.log((late - early) / np.log(7))


def _shape_power(family: Family) -> float:
    """Return 1 if β is proportional to the family's shape, −1 if to its reciprocal, and otherwise 0."""
    rises = -np.diff(log_spread(family, np.arange(3.0)))
    return float(np.round(rises[0])) if np.allclose(np.abs(rises), 1) else 0.0
