"""The expected (Fisher) information of a test plan, computed without simulation."""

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
from bayes_sslt.numerics.differences import central_gradient

_LAST_HAZARD = 30.0  # the cumulative hazard at which integration stops; one unit in 1e13 survives to it
_LEAST_HAZARD = 1e-30  # keeps the first quadrature node away from time 0
_NODE_SPACING = 1 / 6
_VECTORS_AT_ONCE = 64  # limits the memory used
_TINY = 1e-300

# Neighbouring shocks of a discrete family are pooled while together they add less than this to the cumulative hazard.
# That loses about 1e-6 of the information.
_POOLED_HAZARD = 0.004


def expected_information(
    parameters: Parameters, param_vector: np.ndarray, plans: Sequence[Plan] | None = None
) -> np.ndarray:
    """Return ``I(θ) = E[−∂²ℓ/∂θ∂θᵀ]`` at parameter vectors (vector, size), as (vector, size, size).

    It is summed over `plans`, which has one plan for each stress profile and by default is the layout's own.
    """
    total = np.zeros((*param_vector.shape, parameters.size))
    for profile, plan in enumerate(plans or parameters.layout.plans):
        if plan.units is None:
            raise PlanError("the expected information needs the number of units; give units in the plan")
        with ignore_float_errors():
            if parameters.model.discrete or plan.inspections:
                total += [_grouped_information(parameters, vector, plan, profile) for vector in param_vector]
            else:
                for start in range(0, len(param_vector), _VECTORS_AT_ONCE):
                    batch = slice(start, start + _VECTORS_AT_ONCE)
                    total[batch] += _continuous_information(parameters, param_vector[batch], plan, profile)
    return total


def _recorded_cause_sets(plan: Plan, causes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sets of causes (set, cause) that can be recorded for a failure, and the probability of each.

    The probability is that of recording the set, given that the true cause is in it.
    """
    single_causes = np.eye(len(causes), dtype=bool)
    if not plan.masking:
        return single_causes, np.ones(len(causes))
    masked_sets, probabilities = masking_table(plan, causes)
    return np.vstack([single_causes, masked_sets]), np.append(1 - probabilities @ masked_sets, probabilities)


def _failure_nodes(plan: Plan, path: Path, life: Lifetime, vectors: int) -> tuple[np.ndarray, np.ndarray]:
    """Return quadrature nodes in time, and the expected number of observed failures at each; both (vector, node)."""
    # The range of the cumulative hazard H is cut wherever the integrand jumps or changes quickly.
    at_changes = life.cumulative_hazard(np.array([*path.starts[1:], *plan.exits, np.inf]))
    near_the_end = np.tile(at_risk.hazards_near_last_failure(plan), (vectors, 1))
    edges = np.sort(np.minimum(np.hstack([np.zeros((vectors, 1)), near_the_end, at_changes]), _LAST_HAZARD))

    # Within a piece, the variable of integration is the probability of failure given survival to the piece's start.
    nodes, weights = quadrature.unit_interval(_NODE_SPACING)
    hazard_at_start = edges[:, :-1, None]
    fails_in_piece = -np.expm1(edges[:, :-1] - edges[:, 1:])[..., None]
    hazard = np.maximum(hazard_at_start - np.log1p(-nodes * fails_in_piece), _LEAST_HAZARD).reshape(vectors, -1)
    time = life.time_at(hazard)
    probability = (np.exp(-hazard_at_start) * fails_in_piece * weights).reshape(hazard.shape)
    failures = probability * (plan.units or 0) * at_risk.still_on_test(plan, life, time)
    return time, np.where(time > 0, failures, 0.0)


def _continuous_information(parameters: Parameters, param_vector: np.ndarray, plan: Plan, profile: int) -> np.ndarray:
    """Return the information (vector, size, size) of one profile whose failure times are observed exactly.

    It is ``Σ_A p_A ∫ ∇log h_A(t)·∇log h_A(t)ᵀ·h_A(t)·E[Y(t)] dt``. Here A is a set of causes that is recorded with
    the probability p_A, h_A is the sum of their hazards, and Y(t) is the number of units at risk. Efron and Johnstone
    (1990) give this form of the information for one cause.
    """
    path = Path.tested(parameters, profile)
    life = Lifetime.of(parameters, param_vector, path)
    if path.rough:
        raise ArgumentError(
            "the expected information is not available under cycles or a long log; use the observed information, "
            "or a criterion that simulates"
        )
    time, failures = _failure_nodes(plan, path, life, len(param_vector))

    def log_hazards(shifted: np.ndarray) -> np.ndarray:
        """Map (sign of the step, size, vector, size) to (sign of the step, size, cause, vector, node)."""
        by_sign = [Lifetime.of(parameters, vectors, path).hazards(time)[1] for vectors in shifted]
        return np.stack(by_sign).swapaxes(1, 2)

    scores = central_gradient(log_hazards, param_vector).swapaxes(0, 1)  # (cause, size, vector, node)
    scores = np.nan_to_num(scores, posinf=0, neginf=0)
    shares = np.nan_to_num(life.shares(time))  # of the total hazard, as (cause, vector, node)
    total = np.zeros((*param_vector.shape, parameters.size))
    for members, probability in zip(*_recorded_cause_sets(plan, parameters.causes), strict=True):
        set_share = shares[members].sum(axis=0)
        # ∇log h_A is the mean of its causes' scores, weighted by their hazards.
        set_score = (scores * shares[:, None])[members].sum(axis=0) / np.maximum(set_share, _TINY)
        set_score = set_score.swapaxes(0, 1)  # (vector, size, node)
        total += probability * (set_score * (failures * set_share)[:, None]) @ set_score.mT
    return total


def _interval_ends(plan: Plan, life: Lifetime) -> np.ndarray:
    """Return the ends of the intervals into which failures are grouped: the inspections, or else pooled shocks."""
    if plan.inspections:
        return inspection_times(plan)
    shocks = np.ceil(life.time_at(np.arange(_POOLED_HAZARD, _LAST_HAZARD, _POOLED_HAZARD)))
    ends = np.unique([*shocks, *np.maximum(shocks - 1, 1), *plan.change_times, *plan.exits])
    return ends[ends <= plan.deadline]


def _grouped_information(parameters: Parameters, param_vector: np.ndarray, plan: Plan, profile: int) -> np.ndarray:
    """Return the information (size, size) of one profile whose failures are grouped into intervals.

    The log-likelihood is linear in the counts of the possible outcomes. So the expected information is the observed
    information of artificial data in which each outcome has its expected count.
    """
    if isinstance(plan.censoring, ProgressiveTypeII):
        raise ArgumentError(
            "the expected information is not available for progressive Type-II censoring with tied failure "
            "times; use the observed information or a simulated criterion"
        )
    life = Lifetime.of(parameters, param_vector, Path.tested(parameters, profile))
    ends = _interval_ends(plan, life)
    starts = np.append(0.0, ends[:-1])
    on_test_at_start = at_risk.still_on_test(plan, life, np.nextafter(np.maximum(starts, _TINY), np.inf))
    censored_at_end = on_test_at_start - np.append(on_test_at_start[1:], 0)

    # The outcomes are a failure for each set of causes in each interval, and then censoring at each interval's end.
    cause_sets, set_probabilities = _recorded_cause_sets(plan, parameters.causes)
    no_cause = np.zeros(len(parameters.causes), bool)
    cause = np.repeat(np.vstack([cause_sets, no_cause]), len(ends), axis=0).T[None]
    last_ok = np.append(np.tile(starts, len(cause_sets)), np.full(len(ends), np.nan))[None]
    time = np.tile(ends, len(cause_sets) + 1)[None]
    profiles = np.full(time.shape, profile)

    # An outcome's probability is its likelihood times a factor for censoring and masking, which the likelihood omits.
    outcomes = Likelihood.of(parameters, Records(time, last_ok, np.ones(time.shape), profiles, cause))
    omitted_factor = np.append(np.outer(set_probabilities, on_test_at_start), censored_at_end)
    count = (plan.units or 0) * omitted_factor * np.exp(outcomes.by_row(param_vector[None]))
    expected_data, _ = Records(time, last_ok, np.nan_to_num(count), profiles, cause).where(count > 0)
    _, _, hessian = derivatives(Likelihood.of(parameters, expected_data), param_vector[None])
    return -hessian[0]
