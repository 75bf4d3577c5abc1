"""Whether a test with a continuously varying stress identifies the model's parameters, however many units it has.

The parameters are locally identifiable if the Jacobian of the causes' log cumulative hazards, at the times that the
test observes, has full rank. The rank is judged from the singular values at one arbitrary parameter vector.
"""

from functools import lru_cache

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.errors import NoEstimateError
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.likelihood.terms import causes_at
from bayes_sslt.model.exposure import weights_at
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import inspection_times
from bayes_sslt.numerics.differences import central_gradient

# The fractions of a profile's duration at which it is examined. They are irregular, to fall at different phases of
# any cycle.
_TIME_FRACTIONS = np.array([0.031, 0.107, 0.233, 0.379, 0.541, 0.709, 0.863, 0.997])
_MOST_PROFILES = 200
_MOST_UNIT_LOGS = 16  # profiles examined when each unit has its own record of stress
_MOST_KNOTS = 50
_DIFFERENCE_STEP = 1e-4
_RANK_TOLERANCE = 1e-6  # a singular value below this fraction of the largest counts as 0
_LEAST_INVOLVEMENT = 0.01  # a parameter that moves by more than this along the direction is named in the error


@lru_cache(maxsize=64)
def unidentified_direction(parameters: Parameters) -> np.ndarray | None:
    """Return a direction of the parameter vector along which no cumulative hazard on test changes, or None."""
    size = parameters.size
    if not (parameters.layout.varies and size):
        return None
    profiles = _profiles_to_examine(parameters.layout)
    times_by_profile = [_times_to_examine(parameters.layout, profile) for profile in profiles]
    time = np.concatenate(times_by_profile)[None]
    profile = np.repeat(profiles, [len(times) for times in times_by_profile])[None]

    def log_cumulative_hazards(param_vector: np.ndarray) -> np.ndarray:
        times = weights_at(parameters, time, profile)
        causes = causes_at(NUMPY, parameters, parameters.level_params(param_vector))
        return np.concatenate([np.log(-cause.at(NUMPY, times)[0]) for cause in causes], axis=-1)

    param_vector = _ordinary_param_vector(parameters, time.mean())
    with ignore_float_errors():
        jacobian = central_gradient(log_cumulative_hazards, param_vector, _DIFFERENCE_STEP)
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
    # The columns of zeros ensure a singular value for each parameter, even if there are fewer times than parameters.
    directions, singular_values, _ = np.linalg.svd(np.hstack([jacobian, np.zeros((size, size))]), full_matrices=False)
    return directions[:, -1] if singular_values[-1] < _RANK_TOLERANCE * singular_values[0] else None


def _ordinary_param_vector(parameters: Parameters, typical_time: float) -> np.ndarray:
    """Return a vector with mild, unequal slopes and shapes, at which the hazards are neither tiny nor huge."""
    coefficients = 0.2 + np.sqrt(np.arange(2, parameters.views.size + 2)) % 0.3
    intercepts = parameters.views.starts[:-1]
    coefficients[intercepts] = np.log(typical_time) - parameters.relation.offset.mean()
    return coefficients[parameters.free]


def _profiles_to_examine(layout: Layout) -> np.ndarray:
    """Return the indices of evenly spread profiles. With unit logs, add one for each combination of categories."""
    most = _MOST_UNIT_LOGS if layout.has_unit_logs else _MOST_PROFILES
    profiles = np.unique(np.linspace(0, len(layout.plans) - 1, most).astype(int))
    if not layout.has_unit_logs:
        return profiles
    starting_stresses = layout.segments.first[layout.segments.bounds[:-1]]
    categories = starting_stresses[:, layout.width - len(layout.categories) :]
    _, first_of_each = np.unique(categories, axis=0, return_index=True)
    return np.union1d(profiles, first_of_each)


def _times_to_examine(layout: Layout, profile: int) -> np.ndarray:
    """Return a profile's inspections, or else times spread over the whole profile and over its first cycle."""
    plan, duration = layout.plans[profile], layout.horizons[profile]
    if plan.inspections:
        return inspection_times(plan)
    if layout.has_unit_logs:
        return _TIME_FRACTIONS[1::2] * duration
    first_cycle = min(layout.segments.period[profile], duration)
    knots = layout.segments.knots(0, first_cycle, profile, _MOST_KNOTS)
    return np.concatenate([_TIME_FRACTIONS * duration, _TIME_FRACTIONS * first_cycle, knots])


def _views_involved(parameters: Parameters, direction: np.ndarray) -> list[str]:
    """Return the names of the parameters, other than the intercept, that change along a direction."""
    names = []
    for entry in parameters.entries():
        if entry.view == "intercept" or entry.view in names:
            continue
        change = entry.row @ parameters.basis @ direction / np.linalg.norm(entry.row)
        if abs(change) > _LEAST_INVOLVEMENT:
            names.append(entry.view)
    return names


def check_identifiability(parameters: Parameters) -> None:
    """Raise a `NoEstimateError`, with the reason and the remedies, if the design does not identify the parameters."""
    direction = unidentified_direction(parameters)
    if direction is None:
        return
    names = " and ".join(_views_involved(parameters, direction)) or "parameters"
    segments = parameters.layout.segments
    if "inverse_power" in parameters.relation.laws and (segments.first[segments.ramps] == 0).any():
        reason = ". Under one ramp rate from zero, a steeper power law acts just as a larger shape does"
        remedy = "add units at another ramp rate, or at a constant stress"
    else:
        reason = ""
        remedy = "add units under a schedule that separates the effect of that stress"
    raise NoEstimateError(
        f"this design cannot identify the life-stress model, however many units run: other values of the {names} give "
        f"the very same failure times{reason}. You can\n  - {remedy}\n  - fix what is known, such as "
        'fixed={"slope": ...} or fixed={"shape": ...}\n  - state a prior on it, and fit by Bayes'
    )
