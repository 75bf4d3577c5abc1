"""Climbing to the nearest peak, for a batch of tests. `peaks` looks for the others."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.identifiability import unidentified_direction
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.exposure import numbers_per_test
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.newton import Maxima, maximize, solve_definite, without
from bayes_sslt.optimize.reparameterisation import Reparameterisation, is_bent
from bayes_sslt.optimize.start import starting_values

BATCH_TOLERANCE = 1e-2  # on the last step, which is taken; the error left is about its square
_ROWS_AT_ONCE, _SMALL = 600_000, 150_000
_ANCHORS = np.array([np.log(2), 0.2, 0.05, 0.005, 0.0005])  # cumulative hazards


@lru_cache(maxsize=64)
def lone_cells(parameters: Parameters) -> np.ndarray:
    """Return (level, cause): true for each cell whose scale no other cell says anything about."""
    rows = [np.arange(block.start, block.start + parameters.layout.levels) for block in parameters.blocks]
    design = parameters.jacobian[:, ~parameters.bounded]
    leverage = np.einsum("ij,ji->i", design, np.linalg.pinv(design))
    return leverage[np.array(rows).T] > 1 - 1e-9


def has_failures(parameters: Parameters, records: Records) -> np.ndarray:
    """Return (test,): whether each cell that needs a failure has one. The papers condition on this."""
    if parameters.layout.varies:  # then no cell stands alone
        return np.full(len(records), unidentified_direction(parameters) is None)
    failures = records.failures(parameters.layout, possible=True)
    return ~((failures == 0) & lone_cells(parameters)).any(axis=(1, 2))


def estimate(
    parameters: Parameters,
    records: Records,
    start: np.ndarray | None = None,
) -> Maxima:
    """Fit each test by `search`, from `start` (size,) or (test, size) if given."""
    found = Maxima.none(np.zeros((len(records), parameters.size)))
    possible = np.flatnonzero(has_failures(parameters, records))
    at_once = max(_ROWS_AT_ONCE // numbers_per_test(parameters, records.time.shape[1]), 1)
    for tests in np.array_split(possible, -(-len(possible) // at_once)) if len(possible) else ():
        part = records if len(tests) == len(records) else records[tests]
        first = None if start is None else np.broadcast_to(start, found.param_vector.shape)[tests]
        found.update(tests, search(Likelihood.of(parameters, part), first))
    return found


def maximizer(likelihood: Likelihood) -> Callable[..., Maxima]:
    """Return `newton.maximize`, in a chart if the likelihood needs one."""
    parameters = likelihood.parameters
    return Reparameterisation.of(parameters, likelihood.records).maximize if is_bent(parameters) else maximize


def maximize_locally(
    likelihood: Likelihood, start: np.ndarray, tolerance: float, held: np.ndarray | None = None, *, near: bool = False
) -> Maxima:
    """Run one search for each test. One that starts `near` its peak needs no chart."""

    def objective(tests: np.ndarray) -> partial:
        return partial(derivatives, likelihood if len(tests) == len(likelihood) else likelihood[tests])

    parameters = likelihood.parameters
    run = maximize if near else maximizer(likelihood)
    found = run(objective, start, parameters.bounded, held=held, tolerance=tolerance, reach=_reach(parameters))
    # A parameter that the data never touch, as in a step that no unit reached, rests on its bound by default only.
    found.converged &= (np.einsum("tii->ti", found.information).astype(bool) | (False if held is None else held)).all(
        axis=1
    )
    return found


@lru_cache(maxsize=64)
def _reach(parameters: Parameters) -> np.ndarray:
    """A family's parameter has run away once it passes 1e26. Scales have no limit: time has any unit."""
    views = parameters.views
    own = parameters.free - views.starts[np.searchsorted(views.starts, parameters.free, side="right") - 1]
    return np.where(own >= views.width, 60.0, np.inf)


def largest_log_shape(parameters: Parameters, param_vector: np.ndarray) -> float:
    """Return the largest size, on its link, of any family's parameter at one point."""
    entries = [entry for view in parameters.model.family_parameters for entry in parameters.views.entries(view)]
    return float(np.abs([entry.linked(parameters.coefficients(param_vector)) for entry in entries]).max(initial=0))


def search(likelihood: Likelihood, start: np.ndarray | None, tolerance: float = BATCH_TOLERANCE) -> Maxima:
    """Climb from `start` (test, size) if it is given, and from rough guesses if that leads nowhere."""
    parameters, records = likelihood.parameters, likelihood.records
    if factors := likelihood.factorised_by_cause:
        alike, count = len(set(parameters.families)) == 1 and not parameters.fixed, len(likelihood)
        if alike and count * likelihood.width * parameters.layout.levels <= _SMALL:  # then the steps are the cost
            first = None if start is None else np.vstack([start[:, own] for own, _ in factors])
            found = search(Likelihood.stacked([factor for _, factor in factors]), first, tolerance)
            return Maxima.joined([found[index * count : (index + 1) * count] for index in range(len(factors))])
        return Maxima.joined([search(f, None if start is None else start[:, own], tolerance) for own, f in factors])
    if any(family.starts for family in parameters.families):
        return _search_peaks(likelihood, records, tolerance)
    found = maximize_locally(likelihood, starting_values(parameters, records) if start is None else start, tolerance)
    for pooled in (True,) if start is None else (False, True):
        ran_away = (np.abs(found.param_vector) > _reach(parameters)).any(axis=1)
        if not len(again := np.flatnonzero(~found.settled & ~ran_away)):
            break
        other = maximize_locally(
            likelihood[again], starting_values(parameters, records[again], pooled=pooled), tolerance
        )
        found.update(again, other, other.value > found.value[again] - 1e-6)
    return found


def _coordinates(parameters: Parameters, cause: int, values: Mapping[str, float]) -> Iterator[tuple[int, float]]:
    """Yield the free parameter behind each of a family's named values, and the value on its link."""
    for name, value in values.items():
        for index in np.flatnonzero(parameters.basis[parameters.views.index(cause, name)]):
            yield int(index), float(parameters.families[cause].link(name).linked(value))


def collapsed_causes(parameters: Parameters, param_vector: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return (test, cause): whether a cause's family has collapsed to a simpler one."""
    collapsed = np.zeros((len(param_vector), len(parameters.causes)), bool)
    for cause, family in enumerate(parameters.families):
        if pins := dict(_coordinates(parameters, cause, family.collapsed)):
            at_pins = held[:, list(pins)] & (param_vector[:, list(pins)] == list(pins.values()))
            collapsed[:, cause] = at_pins.all(axis=1)
    return collapsed


def _search_peaks(likelihood: Likelihood, records: Records, tolerance: float) -> Maxima:
    """Fit with every family collapsed, then free one cause at a time from each of its family's starts."""
    parameters, everyone = likelihood.parameters, np.arange(len(likelihood))
    base = starting_values(parameters, records)
    held = np.zeros(base.shape, bool)
    for cause, family in enumerate(parameters.families):
        for index, value in _coordinates(parameters, cause, family.collapsed):
            base[:, index], held[:, index] = value, True
    best = maximize_locally(likelihood, base, tolerance, held)
    base, held = best.param_vector.copy(), held.copy()
    causes = [cause for cause, family in enumerate(parameters.families) if family.starts]
    # Causes that share a parameter move one another's peaks, so each gets a second turn.
    for cause in causes * (2 if len(causes) > 1 and parameters.model.shared else 1):
        family, block = parameters.families[cause], parameters.blocks[cause]
        own = np.abs(parameters.jacobian[block]).sum(axis=0) > 0
        scales = np.zeros(len(parameters.at_zero))
        scales[block.start : block.start + parameters.layout.levels] = 1
        shift = np.linalg.pinv(parameters.jacobian) @ scales
        for values in dict.fromkeys(tuple(_coordinates(parameters, cause, v)) for v in family.starts):
            start, loose = np.where(own, base, best.param_vector), held.copy()
            for index, value in values:
                start[:, index], loose[:, index] = value, False
            if (start[:, parameters.bounded] < 0).any():
                continue
            start -= shift * _moved_life(parameters, cause, base, start)
            other = maximize_locally(likelihood, start, tolerance, loose)
            better = other.value > best.value + np.where(other.converged & ~best.converged, -1e-6, 1e-5)
            best.update(everyone, other, better)
            held[better] = loose[better]
    return best


def _moved_life(parameters: Parameters, cause: int, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return (test, 1): how far a family's parameters move its log median, or an earlier life if there is none."""
    family, block = parameters.families[cause], parameters.blocks[cause]
    linked = parameters.level_params(np.array([before, after]))[
        ..., block.start + parameters.layout.levels : block.stop
    ]
    with ignore_float_errors():
        old, new = family.solve_log_exposure(_ANCHORS, *family.natural(NUMPY, np.moveaxis(linked, -1, 0)[..., None]))
        moved = np.take_along_axis(new - old, np.isfinite(new - old).argmax(axis=1, keepdims=True), axis=1)
    return np.where(np.isfinite(moved), moved, 0.0)


def covariances(parameters: Parameters, information: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Invert a batch of informations. A parameter at a boundary counts as known if it must."""
    identity = np.broadcast_to(np.eye(parameters.size), information.shape)
    inverse, definite = solve_definite(information, identity)
    if any(family.collapsed for family in parameters.families):
        definite &= ~held.any(axis=1)
    if not definite.all():
        reduced, sound = solve_definite(without(information, held)[~definite], identity[~definite])
        inverse[~definite] = np.where(sound[:, None, None], reduced * ~held[~definite, None], np.nan)
    return inverse
