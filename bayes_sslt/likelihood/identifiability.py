"""Whether a stress that varies can fix a model at all, however many units run."""

from functools import lru_cache

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.errors import NoEstimateError
from bayes_sslt.likelihood.terms import causes_at
from bayes_sslt.model.exposure import weights_at
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import inspection_times

_SHARES = np.array([0.031, 0.107, 0.233, 0.379, 0.541, 0.709, 0.863, 0.997])  # of a profile, in step with no cycle
_FLAT = 1e-6


@lru_cache(maxsize=64)
def unidentified_direction(parameters: Parameters) -> np.ndarray | None:
    """Return a direction of the point along which no cumulative hazard on test changes, if there is one."""
    layout, size = parameters.layout, parameters.size
    if not (layout.varies and size):
        return None
    profiles = np.unique(np.linspace(0, len(layout.plans) - 1, 16 if layout.has_unit_logs else 200).astype(int))
    if layout.has_unit_logs:  # with some of each category
        firsts = layout.segments.first[layout.segments.bounds[:-1], layout.width - len(layout.categories) :]
        profiles = np.union1d(profiles, np.unique(firsts, axis=0, return_index=True)[1])
    times = [_times_seen(parameters, profile) for profile in profiles]
    time, profile = np.concatenate(times)[None], np.repeat(profiles, list(map(len, times)))[None]
    # Any ordinary point will do: one with mild slopes, at which the hazards are neither tiny nor huge.
    ordinary = 0.2 + np.sqrt(np.arange(2, parameters.views.size + 2)) % 0.3
    ordinary[parameters.views.starts[:-1]] = np.log(time.mean()) - parameters.relation.offset.mean()
    param_vector = ordinary[parameters.free] + 1e-4 * np.stack([np.eye(size), -np.eye(size)])
    with ignore_float_errors():
        weights, causes = (
            weights_at(parameters, time, profile),
            causes_at(NUMPY, parameters, parameters.level_params(param_vector)),
        )
        ahead, behind = np.concatenate([np.log(-cause.at(NUMPY, weights)[0]) for cause in causes], axis=-1)
        slopes = np.nan_to_num(ahead - behind, posinf=0, neginf=0)
    axes, sizes, _ = np.linalg.svd(np.hstack([slopes, np.zeros((size, size))]), full_matrices=False)
    return axes[:, -1] if sizes[-1] < _FLAT * sizes[0] else None


def _times_seen(parameters: Parameters, profile: int) -> np.ndarray:
    layout = parameters.layout
    plan, horizon = layout.plans[profile], layout.horizons[profile]
    if plan.inspections:
        return inspection_times(plan)
    if layout.has_unit_logs:
        return _SHARES[1::2] * horizon
    first_cycle = min(layout.segments.period[profile], horizon)
    return np.concatenate(
        [_SHARES * horizon, _SHARES * first_cycle, layout.segments.knots(0, first_cycle, profile, 50)]
    )


def check_identifiability(parameters: Parameters) -> None:
    """Refuse a design that cannot fix the model, with the reason."""
    if (direction := unidentified_direction(parameters)) is None:
        return
    entries = [entry for entry in parameters.entries() if entry.view != "intercept"]
    moves = np.abs([entry.row @ parameters.basis @ direction / np.linalg.norm(entry.row) for entry in entries])
    names = " and ".join(dict.fromkeys(e.view for e, move in zip(entries, moves, strict=True) if move > 0.01))
    layout, reason, cure = parameters.layout, "", "add units under a schedule that sets that stress apart"
    if "inverse_power" in parameters.relation.laws and (layout.segments.first[layout.segments.ramps] == 0).any():
        reason = ". Under one ramp rate from zero, a steeper power law acts just as a larger shape does"
        cure = "add units at another ramp rate, or at a constant stress"
    raise NoEstimateError(
        f"this design cannot fix the law, however many units run: other values of the {names or 'parameters'} give the "
        f"very same failure times{reason}. You can\n  - {cure}\n  - fix what is known, such as "
        'fixed={"slope": ...} or fixed={"shape": ...}\n  - state a prior on it, and fit by Bayes'
    )
