"""From the bounds and the checks to the verdict on a requirement."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sslt import display
from bayes_sslt.analysis.leading import LeadingBounds
from bayes_sslt.checking.routine import Check
from bayes_sslt.decisions.requirement import CONTRADICTED, NOT_SHOWN, SHOWN, Requirement, Verdict, required_life
from bayes_sslt.errors import PriorWarning
from bayes_sslt.results.quantities import life_quantities


def judge(requirement: Requirement, bounds: LeadingBounds, posterior: Any, checks: Sequence[Check]) -> Verdict:
    """Return the verdict. Anything that undermines the bounds turns it into "not shown", with a remark."""
    asked, layout = (requirement.probability, requirement.level or 0.95), bounds.data.layout
    required, table = required_life(requirement, bounds.parameters), bounds.lower(*asked)
    (estimate, lower), upper = table[["estimate", "lower"]].iloc[0], bounds.upper(*asked)
    outcome = SHOWN if lower >= required else CONTRADICTED if upper < required else NOT_SHOWN
    verdict = Verdict(
        requirement,
        outcome,
        required,
        float(estimate),
        float(lower),
        upper,
        table.attrs["method"],
        monotone=table.attrs["monotone"],
    )
    if bounds.parameters.model.discrete:
        verdict = _remark(verdict, f"A unit survives {required - 1:g} if it fails at {required:g} or later.")
    if "step" in bounds.where and layout.levels > 1:
        place = f"the stress of {layout.step_name(bounds.where['step'])}"
        text = f"With no life in use to go by, this is at {place}, and cannot contradict it."
        verdict = _remark(verdict, text, withhold=outcome == CONTRADICTED)
    # With several causes, the upper bounds of the posterior and of the usual intervals are too low far too often.
    several = bounds.given is not None and len(bounds.data.causes) > 1
    if several and verdict.verdict == CONTRADICTED and not bounds.likelihood_upper(*asked) < required:
        text = (
            "Its upper bound falls short, but with several causes that bound is often too low, and the likelihood "
            "bound that allows for them does not contradict the requirement."
        )
        verdict = _remark(verdict, text, withhold=True)
    if posterior is not None:
        verdict = _beside_posterior(verdict, posterior, bounds.where)
    return _heeding(verdict, checks)


def _remark(verdict: Verdict, text: str, *, withhold: bool = False) -> Verdict:
    outcome = NOT_SHOWN if withhold else verdict.verdict
    return replace(verdict, verdict=outcome, remark=f"{verdict.remark} {text}".strip())


def _beside_posterior(verdict: Verdict, posterior: Any, where: dict[str, Any]) -> Verdict:
    """Add the posterior probability that the requirement is met, and explain it where it disagrees with the bound."""
    (life,) = life_quantities(posterior.parameters, "quantile", verdict.requirement.probability, **where)
    chance = float(np.mean(life.reported(posterior.param_vectors) >= verdict.required))
    verdict = replace(verdict, posterior_probability=chance)
    if not posterior.given_priors and any(isinstance(warning, PriorWarning) for warning in posterior.warnings):
        text = "The Bayesian figures lean on the default prior, and cannot settle it."
        return _remark(verdict, text, withhold=verdict.method == "posterior")
    if verdict.method == "posterior" or verdict.shown == (chance >= (verdict.requirement.level or 0.95)):
        return verdict
    if posterior.given_priors:
        text = (
            "The posterior disagrees because the bound leaves the stated prior out. To judge with that prior, use "
            'method="bayes" (--method bayes).'
        )
    elif verdict.shown and verdict.monotone:
        text = "The posterior is less sure, since it allows life to grow with stress."
    else:
        text = "The posterior differs, since it rests on the default prior as well; the verdict goes by the data alone."
    return _remark(verdict, text)


def _heeding(verdict: Verdict, checks: Sequence[Check]) -> Verdict:
    """Withhold the verdict if a check failed, and record the failures that the user accepts."""
    failed, accepted = ([check for check in checks if check.outcome == own] for own in ("failed", "accepted"))
    for check in accepted:
        verdict = _remark(verdict, f"This finding was accepted: {check}.")
    verdict = replace(verdict, accepted_checks=tuple(check.name for check in accepted))
    if not failed:
        return verdict
    names = tuple(check.name for check in failed)
    reason = " ".join(f"{display.sentence(check)} {display.sentence(check.advice)}" for check in failed)
    text = f"To accept {'this' if len(failed) == 1 else 'these'} knowingly, give {display.acceptance(names)}."
    return replace(_remark(verdict, text, withhold=True), failed_checks=names, reason=reason)
