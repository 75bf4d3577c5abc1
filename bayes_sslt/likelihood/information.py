"""The expected (Fisher) information of a plan, without simulation."""

from collections.abc import Sequence

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError, PlanError
from bayes_sslt.experiment.censoring import ProgressiveTypeII
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood import at_risk
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import inspection_times, masking_table
from bayes_sslt.numerics import quadrature

_LAST_HAZARD = 30.0  # one unit in 1e13 outlives it


def expected_information(
    parameters: Parameters, param_vector: np.ndarray, plans: Sequence[Plan] | None = None
) -> np.ndarray:
    """Return the information (point, size, size) at points (point, size), summed over the profiles."""
    total = np.zeros((*param_vector.shape, parameters.size))
    for profile, plan in enumerate(plans or parameters.layout.plans):
        if plan.units is None:
            raise PlanError("the expected information needs the number of units; give units in the plan")
        with ignore_float_errors():
            if parameters.model.discrete or plan.inspections:
                total += [_grouped(parameters, one, plan, profile) for one in param_vector]
            else:
                for start in range(0, len(param_vector), 64):
                    total[start : start + 64] += _continuous(
                        parameters, param_vector[start : start + 64], plan, profile
                    )
    return total


def _outcomes(plan: Plan, causes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The sets of causes as which a failure can be recorded, and the chance of each given one of its causes."""
    alone = np.eye(len(causes), dtype=bool)
    if not plan.masking:
        return alone, np.ones(len(causes))
    sets, chances = masking_table(plan, causes)
    return np.vstack([alone, sets]), np.append(1 - chances @ sets, chances)


def _continuous(parameters: Parameters, param_vector: np.ndarray, plan: Plan, profile: int) -> np.ndarray:
    """Integrate the outer product of the log hazards' gradients over the failures that are seen."""
    path = Path.tested(parameters, profile)
    life = Lifetime.of(parameters, param_vector, path)
    if path.rough:
        raise ArgumentError(
            "the expected information is not available under cycles or a long log; use the observed information, "
            "or a criterion that simulates"
        )
    breaks = life.cumulative_hazard(np.array([*path.starts[1:], *plan.exits, np.inf]))
    knots = np.broadcast_to(at_risk.knots(plan), (len(param_vector), len(at_risk.knots(plan))))
    edges = np.sort(np.minimum(np.hstack([np.zeros((len(param_vector), 1)), knots, breaks]), _LAST_HAZARD))
    nodes, weights = quadrature.unit_interval(1 / 6)
    entering, fall = edges[:, :-1, None], np.expm1(edges[:, :-1] - edges[:, 1:])[..., None]
    hazard = np.maximum(entering - np.log1p(nodes * fall), 1e-30).reshape(len(param_vector), -1)
    time = life.time_at(hazard)
    failures = (-np.exp(-entering) * fall * weights).reshape(hazard.shape)
    failures = np.where(time > 0, failures * (plan.units or 0) * at_risk.still_on_test(plan, life, time), 0.0)

    sets, chances = _outcomes(plan, parameters.causes)
    shifts = 1e-5 * np.eye(parameters.size)[:, None]
    ahead, behind = (Lifetime.of(parameters, param_vector + s, path).hazards(time)[1] for s in (shifts, -shifts))
    scores = np.nan_to_num((ahead - behind) / 2e-5, posinf=0, neginf=0)  # (cause, size, point, node)
    shares = np.nan_to_num(life.shares(time))
    total = np.zeros((*param_vector.shape, parameters.size))
    for members, chance in zip(sets, chances, strict=True):
        share = shares[members].sum(axis=0)
        score = ((scores * shares[:, None])[members].sum(axis=0) / np.maximum(share, 1e-300)).swapaxes(0, 1)
        total += chance * (score * (failures * share)[:, None]) @ score.mT
    return total


def _grouped(parameters: Parameters, param_vector: np.ndarray, plan: Plan, profile: int) -> np.ndarray:
    """The observed information of a test that shows every outcome exactly as often as expected."""
    if isinstance(plan.censoring, ProgressiveTypeII):
        raise ArgumentError(
            "the expected information is not available for progressive Type-II censoring with tied failure "
            "times; use the observed information or a simulated criterion"
        )
    life = Lifetime.of(parameters, param_vector, Path.tested(parameters, profile))
    if plan.inspections:
        ends = inspection_times(plan)
    else:
        # Shocks are pooled only while together they fail under 0.4% of units, which loses 1e-6 of the information.
        shocks = np.ceil(life.time_at(np.arange(0.004, _LAST_HAZARD, 0.004)))
        ends = np.unique([*shocks, *np.maximum(shocks - 1, 1), *plan.change_times, *plan.exits])
        ends = ends[ends <= plan.deadline]
    starts = np.append(0.0, ends[:-1])
    entered = at_risk.still_on_test(plan, life, np.nextafter(np.maximum(starts, 1e-300), np.inf))
    sets, chances = _outcomes(plan, parameters.causes)
    cause = np.repeat(np.vstack([sets, np.zeros(len(parameters.causes), bool)]), len(ends), axis=0).T
    last_ok = np.append(np.tile(starts, len(sets)), np.full(len(ends), np.nan))
    weight = np.append(np.outer(chances, entered), entered - np.append(entered[1:], 0))
    time, profiles = np.tile(ends, len(sets) + 1)[None], np.full((1, len(weight)), profile)
    outcomes = Likelihood.of(parameters, Records(time, last_ok[None], np.ones(time.shape), profiles, cause[None]))
    count = (plan.units or 0) * weight * np.exp(outcomes.by_row(param_vector[None]))
    expected = Records(time, last_ok[None], np.nan_to_num(count), profiles, cause[None])
    return -derivatives(Likelihood.of(parameters, expected.where(count > 0)[0]), param_vector[None])[2][0]
