"""Saying why a maximum does not exist or lies on a boundary, and what to try."""

import json

import numpy as np

from bayes_sslt.errors import BoundaryWarning, ConvergenceWarning, NoEstimateError
from bayes_sslt.experiment.data import Data
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.directions import known_directions
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.relations import LAWS, SLOPES
from bayes_sslt.optimize.modes import Modes
from bayes_sslt.optimize.newton import Maxima, without
from bayes_sslt.optimize.search import collapsed_causes, lone_cells
from bayes_sslt.optimize.start import starting_values
from bayes_sslt.results.conditions import reaches_use_stress
from bayes_sslt.results.quantities import named_quantities

USE_LIFE_BOUND = "get a lower bound on life, which needs no estimate, from life_bound or analyze"
_REACH = 1.92  # the drop in log-likelihood at the ends of a 95% interval


def _cells(data: Data, chosen: np.ndarray) -> str:
    return " or ".join(f"cause {data.causes[cause]} in step {level + 1}" for level, cause in np.argwhere(chosen))


def _ways_to_pool(parameters: Parameters) -> list[str]:
    """Suggest models in which one step or cause borrows from another."""
    levels, laws = parameters.layout.levels, parameters.relation.laws
    name = "slope" if laws else "acceleration"
    can_share = len(parameters.causes) > 1 and levels > 1 and name not in parameters.model.shared
    ways = []
    if not laws and levels > 2:
        ways.append('tie the steps with a stress relation, such as relation="loglinear" or "arrhenius"')
    elif not laws and can_share:  # a line through two steps ties nothing by itself
        ways.append('use a stress relation with one slope, such as relation="loglinear", shared=["slope"]')
    if can_share:
        ways.append(f'let the causes share a parameter, such as shared=["{name}"]')
    elif levels == 2:
        ways.append(f'fix the stress relation from what is known, such as fixed={{"{name}": ...}}')
    return ways


def no_estimate(parameters: Parameters, data: Data, found: Maxima) -> NoEstimateError:
    """Explain a search that did not converge."""
    empty = data.records.failures(data.layout, possible=True)[0] == 0
    unreached = np.flatnonzero(data.records.time_on_test(data.layout)[0] == 0)
    cures = [
        USE_LIFE_BOUND,
        *_ways_to_pool(parameters),
        "fit by Bayes (fit_bayes, or --method bayes), where the prior supplies what the data lack",
    ]
    if empty.all():
        reason = "no unit failed, so the likelihood keeps rising as life grows"
        cures = [cures[0], cures[-1]]
    elif not data.layout.varies and np.linalg.matrix_rank(parameters.jacobian) < parameters.size:
        reason = "a slope cannot be told from one stress level, nor two slopes from stresses that move together"
        cures = ['fix the slope, such as fixed={"slope": 0.7}, or use relation="free"', cures[0], cures[-1]]
    elif (blocking := empty & lone_cells(parameters)).any() and not data.layout.varies:
        reason = f"there is no failure from {_cells(data, blocking)}, and only such failures can fix that scale"
    elif not np.isfinite(found.value[0]):
        reason = "the likelihood is 0 or undefined wherever the search starts"
        cures = ["check the fixed values against the data's time unit"]
    else:
        reason = _runaway(parameters, data, found)
        if data.layout.levels > 1 and grows_with_stress(parameters, found.param_vector[0]):
            cures.insert(1, f"rule out a life that grows with stress, as it does there, with {_monotone(parameters)}")
        if empty.any() and not data.layout.varies:
            reason += f". There is no failure from {_cells(data, empty)}"
        if names := [e.view for e in parameters.entries() if e.view in parameters.model.family_parameters]:
            cures.insert(-1, f'fix what is known, such as fixed={{"{names[-1]}": ...}}, or use a simpler family')
    if len(unreached) and not data.layout.varies:
        reason += f". No unit reached step {unreached[0] + 1}"
    listed = "".join(f"\n  - {cure}" for cure in cures)
    return NoEstimateError(f"the maximum-likelihood estimate does not exist: {reason}. You can{listed}")


def _runaway(parameters: Parameters, data: Data, found: Maxima) -> str:
    """Name the parameters that the search was carrying away, or that the likelihood ignores."""
    coefficients = parameters.coefficients(found.param_vector[0])
    for entry in parameters.views.entries("scale", every_step=True):
        least = parameters.limits(entry)[0]
        if entry.link.natural(entry.linked(coefficients)) < least * (1 + 1e-4):
            return f"the likelihood keeps rising as the {entry.name(data.causes)} runs to {least:g}"
    travelled = found.param_vector[0] - starting_values(parameters, data.records)[0]
    drifting = np.abs(travelled).max() > 6
    direction = travelled
    if not drifting or found.settled[0]:
        curvatures, axes = np.linalg.eigh(without(found.information, found.held)[0])
        flattest = axes[:, np.abs(curvatures).argmin()]
        drifting, direction = abs(flattest @ travelled) > 6, flattest * np.copysign(1, flattest @ travelled)
        # A likelihood can level off within a few steps: then it is flat ahead, and falls behind.
        behind, ahead = Likelihood.of(parameters, data.records)(found.param_vector + np.outer([-3, 1], direction))
        drifting |= behind < found.value[0] - 1e-3 and ahead > found.value[0] - 1e-6
    entries = parameters.entries()
    moves = np.array([e.row @ parameters.basis @ direction / np.linalg.norm(e.row) for e in entries])
    named = [(e, move) for e, move in zip(entries, moves, strict=True) if abs(move) > 0.3 * np.abs(moves).max()]
    if not drifting:
        names = " and ".join(entry.name(data.causes) for entry, _ in named)
        return f"the likelihood has no peak in the {names}, which the data cannot settle"
    ends = (f"the {e.name(data.causes)} runs to {parameters.limits(e)[int(move > 0)]:g}" for e, move in named)
    return f"the likelihood keeps rising as {' and '.join(ends)}".replace("to inf", "to infinity").replace(
        "-inf", "-infinity"
    )


def boundaries(parameters: Parameters, found: Maxima) -> list[BoundaryWarning]:
    """Word each way in which a converged estimate lies on a boundary."""
    warnings = []
    for cause in np.flatnonzero(collapsed_causes(parameters, found.param_vector, found.held)[0]).tolist():
        family = parameters.families[cause]
        warnings.append(
            f"for cause {parameters.causes[cause]}, {family.collapse_note}: the data do not settle its "
            f"{' and '.join(family.collapsed)}, and intervals for it are unreliable. Use the simpler family"
        )
    views, tied = parameters.views, []
    coefficients = parameters.coefficients(found.param_vector[0])
    for cause, label in enumerate(parameters.causes):
        for column in np.flatnonzero(parameters.relation.bounded):
            index = views.starts[cause] + column
            if coefficients[index] == 0 and parameters.basis[index].any():
                step = f" in step {np.argmin(parameters.relation.design[:, column]) + 1}"
                tied.append(f"cause {label}{'' if parameters.model.monotone else step}")
    if tied and parameters.model.monotone:
        warnings.append(
            f"the estimate lies on the boundary of the monotone law: for {' and '.join(dict.fromkeys(tied))} the data "
            "suggest a longer life at a higher stress, so the slope is set to 0. Do not use Wald intervals"
        )
    elif tied:
        warnings.append(
            f"the estimate lies on the boundary of the ordered relation: for {' and '.join(tied)} the data "
            "suggest a longer life than at the stress below, so the two are set equal. Use profile or "
            "Bayesian intervals, not Wald intervals"
        )
    return list(map(BoundaryWarning, warnings))


def other_mode_warnings(modes: Modes) -> list[ConvergenceWarning]:
    """Warn of the peaks that a 95% interval reaches, with the life under each."""
    parameters, top, other_modes = modes.likelihood.parameters, modes.best.value[0], modes.other_modes(_REACH)
    # A plateau only opens an end of the interval, unless it is the one physical answer.
    plateaus_count = bool(other_modes) and grows_with_stress(parameters, modes.best.param_vector[0])
    if not (other_modes := [rival for rival in other_modes if rival[2] or plateaus_count]):
        return []
    step = None if reaches_use_stress(parameters) else parameters.layout.mildest_step
    life = named_quantities(parameters, "B10", step=step)[0]
    peaks = [(0.0, modes.best.param_vector[0], True), *other_modes[:3]]
    backwards = [grows_with_stress(parameters, param_vector) for _, param_vector, _ in peaks]
    texts = (
        f"{top - drop:.3f} "
        + (f"with a B10 life of {life.reported(param_vector):.5g}" if peak else "on a plateau with no end")
        + ", where life grows with stress" * odd
        for (drop, param_vector, peak), odd in zip(peaks, backwards, strict=True)
    )
    place = f"at {parameters.layout.step_name(step)}" if step else "in use"
    return [
        ConvergenceWarning(
            f"the likelihood has {len(other_modes) + 1} peaks that the data cannot tell apart, for life {place}: "
            f"{'; and '.join(texts)}. The estimate is the highest, and profile and calibrated limits span them all; "
            f"Wald and bootstrap limits do not"
            + f". If life cannot grow with stress, say so with {_monotone(parameters)}"
            * any(backwards)
        )
    ]


def grows_with_stress(parameters: Parameters, param_vector: np.ndarray) -> bool:
    """Tell whether some cause's life is longer under more heat or load; without stresses, in a later step."""
    relation, coefficients = parameters.relation, parameters.coefficients(param_vector)
    if relation.laws:
        known = dict(zip(SLOPES, known_directions(parameters.model, parameters.layout), strict=False))
        signs = [LAWS[x.law].physical_sign if known.get(x.view) else 0 for x in relation.terms] / relation.spread
        slopes = coefficients[parameters.views.starts[:-1, None] + np.arange(1, parameters.views.width)]
        return bool((slopes * signs < -1e-9).any())
    stress = parameters.layout.stress or range(parameters.layout.levels)
    order = sorted(range(len(stress)), key=stress.__getitem__)
    level_params = parameters.level_params(param_vector)
    return any(level_params[block][order[-1]] > level_params[block][order[0]] + 1e-9 for block in parameters.blocks)


def _monotone(parameters: Parameters) -> str:
    """Return the option that keeps life from growing with the stresses whose direction is known."""
    if not parameters.relation.laws:
        return 'relation="ordered"'
    known = known_directions(parameters.model, parameters.layout)
    if all(known) or not any(known):
        return "monotone=True (--monotone)"
    return f"monotone={list(known)} (--monotone-in {','.join(str(n) for n, x in enumerate(known, 1) if x)})"


def backward_limits(parameters: Parameters, estimate: np.ndarray, param_vectors: np.ndarray) -> list[str]:
    """Note it if, under a law, some limit is reached where life grows with stress."""
    if parameters.relation.laws and any(
        grows_with_stress(parameters, param_vector) for param_vector in (estimate, *param_vectors)
    ):
        return [f"These limits allow life to grow with stress; {_monotone(parameters)} rules that out"]
    return []


def no_bound(parameters: Parameters, data: Data) -> str:
    """Say what would give a lower bound on life above 0."""
    free = {entry.view for entry in parameters.entries()}
    cures = [f'a known {name} (fixed={{"{name}": ...}})' for name in parameters.model.family_parameters if name in free]
    if slopes := sorted(free & set(SLOPES)):
        known = f'a known slope (fixed={{"{slopes[0]}": ...}})'
        cures.append(known if parameters.model.monotone else f"{_monotone(parameters)} or {known}")
    if len(data.causes) > 1 and (
        unshared := [name for name in sorted(free - {"intercept", "scale"}) if name not in parameters.model.shared]
    ):
        cures += [f"causes that share what a rare one cannot show (shared={json.dumps(unshared)})"] * bool(
            data.failures
        )
    if not data.failures and cures:
        cures = [", together with ".join(cures)]
    more = (
        "a test that runs units there until some fail"
        if not parameters.relation.laws
        else "failures at two stresses or more"
    )
    return f"the data give no lower bound above 0. One would follow from {'; or from '.join([*cures, more])}"
