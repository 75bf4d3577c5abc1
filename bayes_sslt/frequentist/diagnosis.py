"""Messages about a maximum-likelihood fit: why there is no estimate, what is suspect about one, and what to try.

A *shape* is any parameter of a family other than its scale. The model's *coefficients* are, for each cause, those of
its life-stress relation and then its shapes, including any that are fixed or shared.
"""

import json

import numpy as np

from bayes_sslt.errors import BoundaryWarning, ConvergenceWarning, NoEstimateError
from bayes_sslt.experiment.data import Data
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.directions import known_directions
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.relations import LAWS, SLOPES
from bayes_sslt.optimize.modes import Modes
from bayes_sslt.optimize.newton import Maxima, with_identity_at
from bayes_sslt.optimize.search import cells_needing_failures, collapsed_causes
from bayes_sslt.optimize.start import starting_values
from bayes_sslt.results.conditions import reaches_use_stress
from bayes_sslt.results.quantities import named_quantities

USE_LIFE_BOUND = "get a lower bound on life, which needs no estimate, from life_bound or analyze"
_USE_BAYES = "fit by Bayes (fit_bayes, or --method bayes), where the prior supplies what the data lack"

_DROP_AT_95 = 1.92  # the fall in log-likelihood at the ends of a 95% profile interval
_MOST_OTHER_MODES = 3  # that a warning lists
_DIVERGED_DISTANCE = 6  # a log parameter that ends this far from its start, a factor of 400, is taken to diverge
_NOTABLE_SHARE = 0.3  # a parameter is named if it moves by this share of what the fastest one does
_ROUNDING = 1e-9


def no_estimate(parameters: Parameters, data: Data, best: Maxima) -> NoEstimateError:
    """Return the error that explains why the maximiser did not converge, with a list of remedies."""
    # A step or cause without failures is blamed only at a level of constant stress, and not in a band of stresses.
    is_step = data.layout.held_levels
    no_failures = data.records.failures(data.layout, include_ambiguous=True)[0] == 0  # (level, cause)
    empty_steps = no_failures & is_step[:, None]
    needed_but_empty = empty_steps & cells_needing_failures(parameters)

    remedies = [USE_LIFE_BOUND, *_ways_to_pool(parameters), _USE_BAYES]
    if no_failures.all():
        reason = "no unit failed, so the likelihood keeps rising as life grows"
        remedies = [USE_LIFE_BOUND, _USE_BAYES]
    # Some change of the parameters alters no level's scale or shape, so their Jacobian is rank-deficient.
    elif is_step.all() and np.linalg.matrix_rank(parameters.jacobian) < parameters.size:
        reason = "a slope cannot be told from one stress level, nor two slopes from stresses that move together"
        remedies = ['fix the slope, such as fixed={"slope": 0.7}, or use relation="free"', USE_LIFE_BOUND, _USE_BAYES]
    elif needed_but_empty.any():
        where = _causes_and_steps(data, needed_but_empty)
        reason = f"there is no failure from {where}, and only such failures can fix that scale"
    elif not np.isfinite(best.value[0]):
        reason = "the likelihood is 0 or undefined wherever the search starts"
        remedies = ["check the fixed values against the data's time unit"]
    else:
        reason = _describe_divergence(parameters, data, best)
        if empty_steps.any():
            reason += f". There is no failure from {_causes_and_steps(data, empty_steps)}"
        if data.layout.levels > 1 and grows_with_stress(parameters, best.param_vector[0]):
            option = _monotone_option(parameters)
            remedies.insert(1, f"rule out a life that grows with stress, as it does there, with {option}")
        if shapes := [entry.view for entry in parameters.entries() if entry.view in parameters.model.family_parameters]:
            remedies.insert(-1, f'fix what is known, such as fixed={{"{shapes[-1]}": ...}}, or use a simpler family')

    unreached = np.flatnonzero((data.records.time_on_test(data.layout)[0] == 0) & is_step)
    if len(unreached):
        reason += f". No unit reached step {unreached[0] + 1}"
    listed = "".join(f"\n  - {remedy}" for remedy in remedies)
    return NoEstimateError(f"the maximum-likelihood estimate does not exist: {reason}. You can{listed}")


def _causes_and_steps(data: Data, flags: np.ndarray) -> str:
    """Name the flagged entries of a (level, cause) table."""
    return " or ".join(f"cause {data.causes[cause]} in step {level + 1}" for level, cause in np.argwhere(flags))


def _ways_to_pool(parameters: Parameters) -> list[str]:
    """Suggest models in which steps or causes share information."""
    levels, laws = parameters.layout.levels, parameters.relation.laws
    name = "slope" if laws else "acceleration"
    can_share = len(parameters.causes) > 1 and levels > 1 and name not in parameters.model.shared
    ways = []
    if not laws and levels > 2:
        ways.append('tie the steps with a stress relation, such as relation="loglinear" or "arrhenius"')
    elif not laws and can_share:  # a line through two steps saves no parameter unless its slope is shared
        ways.append('use a stress relation with one slope, such as relation="loglinear", shared=["slope"]')
    if can_share:
        ways.append(f'let the causes share a parameter, such as shared=["{name}"]')
    elif levels == 2:
        ways.append(f'fix the stress relation from what is known, such as fixed={{"{name}": ...}}')
    return ways


def _describe_divergence(parameters: Parameters, data: Data, best: Maxima) -> str:
    """Name the parameters that run to the end of their range, or on which the likelihood does not depend."""
    coefficients = parameters.coefficients(best.param_vector[0])
    for entry in parameters.views.entries("scale", every_step=True):
        least = parameters.limits(entry)[0]
        if entry.link.natural(entry.linked(coefficients)) < least * (1 + 1e-4):
            return f"the likelihood keeps rising as the {entry.name(data.causes)} runs to {least:g}"

    direction, diverges = _undetermined_direction(parameters, data, best)
    entries = parameters.entries()
    # How fast each entry moves in that direction. `basis` maps parameters to coefficients, and `row` those to the
    # entry.
    rates = np.array([entry.row @ parameters.basis @ direction / np.linalg.norm(entry.row) for entry in entries])
    notable = _NOTABLE_SHARE * np.abs(rates).max()
    moving = [(entry, rate) for entry, rate in zip(entries, rates, strict=True) if abs(rate) > notable]
    if not diverges:
        names = " and ".join(entry.name(data.causes) for entry, _ in moving)
        return f"the likelihood has no maximum in the {names}, which the data cannot determine"
    clauses = []
    for entry, rate in moving:
        lower, upper = parameters.limits(entry)
        end = f"{upper if rate > 0 else lower:g}".replace("inf", "infinity")
        clauses.append(f"the {entry.name(data.causes)} runs to {end}")
    return f"the likelihood keeps rising as {' and '.join(clauses)}"


def _undetermined_direction(parameters: Parameters, data: Data, best: Maxima) -> tuple[np.ndarray, bool]:
    """Return the direction in which the likelihood has no maximum, and whether it rises that way or is only flat."""
    travelled = best.param_vector[0] - starting_values(parameters, data.records)[0]
    if np.abs(travelled).max() > _DIVERGED_DISTANCE and not best.settled[0]:  # the likelihood was still rising
        return travelled, True
    # The parameters that are `held` on a bound are left out.
    curvatures, axes = np.linalg.eigh(with_identity_at(best.information, best.held)[0])
    flattest = axes[:, np.abs(curvatures).argmin()]
    direction = flattest * np.copysign(1, flattest @ travelled)
    # A likelihood can reach its asymptote within a short distance. It is then lower behind, and no lower ahead.
    behind, ahead = Likelihood.of(parameters, data.records)(best.param_vector + np.outer([-3, 1], direction))
    at_asymptote = behind < best.value[0] - 1e-3 and ahead > best.value[0] - 1e-6
    return direction, bool(abs(flattest @ travelled) > _DIVERGED_DISTANCE or at_asymptote)


def boundaries(parameters: Parameters, best: Maxima) -> list[BoundaryWarning]:
    """Return a warning for each way in which a converged estimate lies on the boundary of the parameter space."""
    texts = []
    # A family has collapsed if the shapes in `family.collapsed` are at values that reduce it to a simpler family.
    for cause in np.flatnonzero(collapsed_causes(parameters, best.param_vector, best.held)[0]).tolist():
        family = parameters.families[cause]
        texts.append(
            f"for cause {parameters.causes[cause]}, {family.collapse_note}: the data do not settle its "
            f"{' and '.join(family.collapsed)}, and intervals for it are unreliable. Use the simpler family"
        )
    constrained = _active_order_constraints(parameters, best.param_vector[0])
    if constrained and parameters.model.monotone:
        causes = " and ".join(dict.fromkeys(f"cause {label}" for label, _ in constrained))
        texts.append(
            f"the estimate lies on the boundary of the monotone law: for {causes} the data "
            "suggest a longer life at a higher stress, so the slope is set to 0. Do not use Wald intervals"
        )
    elif constrained:
        places = " and ".join(f"cause {label} in step {step}" for label, step in constrained)
        texts.append(
            f"the estimate lies on the boundary of the ordered relation: for {places} the data "
            "suggest a longer life than at the stress below, so the two are set equal. Use profile or "
            "Bayesian intervals, not Wald intervals"
        )
    return [BoundaryWarning(text) for text in texts]


def _active_order_constraints(parameters: Parameters, param_vector: np.ndarray) -> list[tuple[str, int]]:
    """List the cause and step of each free coefficient that is held at 0 so that life does not grow with stress."""
    coefficients, relation = parameters.coefficients(param_vector), parameters.relation
    active = []
    for cause, label in enumerate(parameters.causes):
        for column in np.flatnonzero(relation.bounded):
            index = parameters.views.starts[cause] + column  # its position among all the coefficients
            if coefficients[index] == 0 and parameters.basis[index].any():  # at its bound, and not fixed by the model
                active.append((label, int(np.argmin(relation.design[:, column])) + 1))
    return active


def other_mode_warnings(modes: Modes) -> list[ConvergenceWarning]:
    """Warn of other local maxima within the 95% likelihood region, and give the B10 life under each."""
    parameters, estimate = modes.likelihood.parameters, modes.best.param_vector[0]
    others = modes.other_modes(_DROP_AT_95)  # each is (drop, parameter vector, whether a maximum and not a plateau)
    # A plateau only makes a limit infinite, which needs no warning unless the estimate itself is unphysical.
    if others and not grows_with_stress(parameters, estimate):
        others = [(drop, param_vector, is_maximum) for drop, param_vector, is_maximum in others if is_maximum]
    if not others:
        return []

    step = None if reaches_use_stress(parameters) else parameters.layout.mildest_step
    life = named_quantities(parameters, "B10", step=step)[0]
    descriptions, any_unphysical = [], False
    for drop, param_vector, is_maximum in [(0.0, estimate, True), *others[:_MOST_OTHER_MODES]]:
        description = f"{modes.best.value[0] - drop:.3f} "
        if is_maximum:
            description += f"with a B10 life of {life.reported(param_vector):.5g}"
        else:
            description += "on a plateau with no end"
        if grows_with_stress(parameters, param_vector):
            description += ", where life grows with stress"
            any_unphysical = True
        descriptions.append(description)

    place = f"at {parameters.layout.step_name(step)}" if step else "in use"
    # The report recognises this warning by the word "peaks".
    text = (
        f"the likelihood has {len(others) + 1} peaks that the data cannot tell apart, for life {place}: "
        f"{'; and '.join(descriptions)}. The estimate is the highest, and profile and calibrated limits span them all; "
        "Wald and bootstrap limits do not"
    )
    if any_unphysical:
        text += f". If life cannot grow with stress, say so with {_monotone_option(parameters)}"
    return [ConvergenceWarning(text)]


def grows_with_stress(parameters: Parameters, param_vector: np.ndarray) -> bool:
    """Tell whether some cause's life is longer under more heat or load; or, if no stress is given, in a later step."""
    relation, coefficients = parameters.relation, parameters.coefficients(param_vector)
    if relation.laws:
        direction_known = dict(zip(SLOPES, known_directions(parameters.model, parameters.layout), strict=False))
        signs = [LAWS[term.law].physical_sign if direction_known.get(term.view) else 0 for term in relation.terms]
        # An array (cause, slope). A cause's `views.width` coefficients of the law begin at `views.starts`, intercept
        # first.
        slopes = coefficients[parameters.views.starts[:-1, None] + np.arange(1, parameters.views.width)]
        return bool((slopes * (signs / relation.spread) < -_ROUNDING).any())
    stress = parameters.layout.stress or range(parameters.layout.levels)
    by_stress = sorted(range(len(stress)), key=stress.__getitem__)
    mildest, harshest = by_stress[0], by_stress[-1]
    level_params = parameters.level_params(param_vector)  # each cause's block begins with its log scale at each level
    return any(level_params[block][harshest] > level_params[block][mildest] + _ROUNDING for block in parameters.blocks)


def _monotone_option(parameters: Parameters) -> str:
    """Return the option, as a user would type it, that keeps life from growing with stress."""
    if not parameters.relation.laws:
        return 'relation="ordered"'
    known = known_directions(parameters.model, parameters.layout)
    if all(known) or not any(known):
        return "monotone=True (--monotone)"
    numbers = ",".join(str(number) for number, is_known in enumerate(known, 1) if is_known)
    return f"monotone={list(known)} (--monotone-in {numbers})"


def unphysical_limit_notes(parameters: Parameters, estimate: np.ndarray, vectors_at_limits: np.ndarray) -> list[str]:
    """Return a note if a life-stress model has life growing with stress at the estimate or at a confidence limit."""
    param_vectors = (estimate, *vectors_at_limits)
    if parameters.relation.laws and any(grows_with_stress(parameters, vector) for vector in param_vectors):
        return [f"These limits allow life to grow with stress; {_monotone_option(parameters)} rules that out"]
    return []


def no_bound_message(parameters: Parameters, data: Data) -> str:
    """Return a message that says what assumptions or data would give a lower bound on life above 0."""
    model = parameters.model
    free = {entry.view for entry in parameters.entries()}
    remedies = [f'a known {name} (fixed={{"{name}": ...}})' for name in model.family_parameters if name in free]
    if slopes := sorted(free & set(SLOPES)):
        known_slope = f'a known slope (fixed={{"{slopes[0]}": ...}})'
        remedies.append(known_slope if model.monotone else f"{_monotone_option(parameters)} or {known_slope}")
    unshared = [name for name in sorted(free - {"intercept", "scale"}) if name not in model.shared]
    if len(data.causes) > 1 and unshared and data.failures:
        remedies.append(f"causes that share what a rare one cannot show (shared={json.dumps(unshared)})")
    if remedies and not data.failures:  # with no failure, no one assumption is enough
        remedies = [", together with ".join(remedies)]
    if parameters.relation.laws:
        remedies.append("failures at two stresses or more")
    else:
        remedies.append("a test that runs units there until some fail")
    return f"the data give no lower bound above 0. One would follow from {'; or from '.join(remedies)}"
