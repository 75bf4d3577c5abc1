"""The formula of each kind of life quantity, on the scale of its link.

H is the cumulative hazard, S = exp(−H) the survival function, h_j the hazard of cause j, and F_j its cumulative
incidence. Each formula takes a unit's `Lifetime`, the index of a cause (None for the whole unit), and one argument.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.time_axis import DiscreteTime
from bayes_sslt.numerics.links import LOG, LOG_LOG, LOGIT, Link

Formula = Callable[[Lifetime, int | None, Any], np.ndarray]


def evaluate(
    parameters: Parameters, formula: Formula, cause: int | None, argument: Any, path: Path, param_vector: np.ndarray
) -> np.ndarray:
    """Return a formula's value under a stress history `path`, at parameter vectors (..., size)."""
    return formula(Lifetime.of(parameters, param_vector, path), cause, argument)[..., 0]


def log_quantile(life: Lifetime, cause: int | None, probability: float) -> np.ndarray:
    """Return ``log H⁻¹(−log(1 − p))``."""
    return np.log(life.only(cause).time_at(-np.log1p([-probability])))


def log_mean(life: Lifetime, cause: int | None, _: None) -> np.ndarray:
    """Return ``log ∫ S(t) dt``."""
    return np.log(life.only(cause).mean())


def log_log_reliability(life: Lifetime, cause: int | None, time: float) -> np.ndarray:
    """Return ``−log(−log S(t)) = −log H(t)``."""
    return -np.log(life.only(cause).cumulative_hazard(np.array([time])))


def log_hazard(life: Lifetime, cause: int | None, time: float) -> np.ndarray:
    """Return ``log h_j(t)``, or for the whole unit the log of ``h = Σ h_j``.

    In discrete time the unit's hazard is ``1 − exp(−h)``, of which cause j has the share ``h_j / h``.
    """
    log_hazards = life.hazards(np.array([time]))[1]
    log_total = np.logaddexp.reduce(log_hazards)
    log_rate = log_total if cause is None else log_hazards[cause]
    if life.causes[0].family.discrete:
        return log_rate - log_total + DiscreteTime().log_hazard(log_total)
    return log_rate


def _log_odds(probabilities: np.ndarray, outcome: int | None) -> np.ndarray:
    """Return ``log(p_j / Σ_{k≠j} p_k)``. Summing the other outcomes is more accurate than ``1 − p_j`` near 1."""
    others = np.delete(probabilities, outcome or 0, axis=0)
    return np.log(probabilities[outcome]) - np.log(others.sum(axis=0))


def logit_hazard_proportion(life: Lifetime, cause: int | None, time: float) -> np.ndarray:
    """Return the logit of ``h_j(t) / Σ h_k(t)``."""
    return _log_odds(life.shares(np.array([time])), cause)


def logit_incidence(life: Lifetime, cause: int | None, time: float) -> np.ndarray:
    """Return the logit of ``F_j(t) = ∫₀ᵗ h_j(u) S(u) du``."""
    survival = np.exp(-life.cumulative_hazard(np.array([time])))
    return _log_odds(np.concatenate([life.incidence(time), survival[None]]), cause)


def logit_cause_probability(life: Lifetime, cause: int | None, _: None) -> np.ndarray:
    """Return the logit of ``F_j(∞) / Σ F_k(∞)``."""
    return _log_odds(life.incidence(np.inf), cause)


def logit_relative_risk(life: Lifetime, cause: int | None, step_ends: np.ndarray) -> np.ndarray:
    """Return the logit of ``(F_j(b) − F_j(a)) / (S(a) − S(b))``, for a step from a to b (Han and Kundu, 2015)."""
    return _log_odds(life.risks(step_ends[:1], step_ends[1:]), cause)


class Kind(NamedTuple):
    """How one kind of life quantity is computed."""

    formula: Formula
    link: Link
    argument: str | None  # the name of what it is a function of
    always_by_cause: bool  # true if it has no meaning for the whole unit


KINDS = {
    "quantile": Kind(log_quantile, LOG, "probability", always_by_cause=False),
    "mean_life": Kind(log_mean, LOG, None, always_by_cause=False),
    "reliability": Kind(log_log_reliability, LOG_LOG, "time", always_by_cause=False),
    "hazard": Kind(log_hazard, LOG, "time", always_by_cause=False),
    "hazard_proportion": Kind(logit_hazard_proportion, LOGIT, "time", always_by_cause=True),
    "cumulative_incidence": Kind(logit_incidence, LOGIT, "time", always_by_cause=True),
    "cause_probability": Kind(logit_cause_probability, LOGIT, None, always_by_cause=True),
}
