"""The answer, in plain sentences."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.analysis import Analysis
from bayes_sslt.analysis.leading import is_far_apart
from bayes_sslt.analysis.wording import bound_name, bound_sentence, checks_sentence, leading_sentence, leading_share
from bayes_sslt.display import counted, figure, sentence, share, words
from bayes_sslt.errors import ConvergenceWarning, PriorWarning
from bayes_sslt.experiment.stress import decoded, range_text, stress_text
from bayes_sslt.report.evidence import Evidence, Missing
from bayes_sslt.report.plots.questions import details, estimates
from bayes_sslt.results.acceleration import equivalent_times
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import life_quantities

_POOR_FIT = 0.05


@dataclass(frozen=True)
class Finding:
    """A question, its answer, and what backs it. `caution` draws the reader's eye."""

    topic: str
    answer: str
    detail: str = ""
    caution: bool = False


def findings(evidence: Evidence) -> list[Finding]:
    """Return the answers with which a report opens; with no fit, just the verdict, the checks and the bound."""
    analysis = evidence.analysis
    questions = (_leading_cause, _extrapolation, _fit, _assumptions, _prior) if analysis.fits else ()
    return [*_verdict(analysis), *_checks(analysis), _life(evidence), *(question(evidence) for question in questions)]


def _checks(analysis: Analysis) -> list[Finding]:
    """Return each accepted failure of a check, and each other failure unless the verdict has told of it."""
    accepted = "This finding was accepted knowingly. Every figure below assumes that it does not matter."
    return [
        Finding(
            f"{check.outcome.capitalize()} check",
            sentence(check),
            accepted if check.outcome == "accepted" else sentence(check.advice),
            True,
        )
        for check in analysis.checks
        if check.outcome == "accepted" or (check.outcome == "failed" and not analysis.verdict)
    ]


def _verdict(analysis: Analysis) -> list[Finding]:
    if not (verdict := analysis.verdict):
        return []
    answer, detail = verdict._sentences(analysis.formatter.time)
    return [Finding("Requirement", answer, detail, not verdict.shown)]


def _life(evidence: Evidence) -> Finding:
    analysis, bound = evidence.analysis, evidence.analysis.lower_bound
    remarks, posterior = [f"This is the {bound_name(analysis)}."], bound.attrs["method"] == "posterior"
    caution = not bound["lower"][0] > 0 or bool(analysis.failures) or is_far_apart(bound)
    if analysis.data.failures and (fit := analysis._leading.fit) and not is_far_apart(bound):
        (median,) = estimates(fit, life_quantities(fit.parameters, "quantile", 0.5, **analysis.where))
        remarks.append(f"Half of the units fail by {analysis.formatter.time(median)}.")
    for kind, own in evidence.other_bounds.items():
        estimate, lower = (
            analysis.formatter.time(own["estimate"][0]),
            analysis.formatter.time(own["lower"][0], down=True),
        )
        remarks.append(f"The {analysis.fits[kind].title} fit gives {estimate}, and at least {lower}.")
    if evidence.posterior and any(isinstance(warning, PriorWarning) for warning in evidence.posterior.warnings):
        remarks.append("The Bayesian figures lean on the prior, and the data alone may show far less.")
        caution |= posterior
    if any("peaks" in str(warning) for warning in analysis.warnings if isinstance(warning, ConvergenceWarning)):
        remarks.append("The likelihood has another local maximum, with another life; see the warnings.")
        caution = True
    return Finding("Life", bound_sentence(analysis, named=False), " ".join(remarks), caution)


def _leading_cause(evidence: Evidence) -> Finding:
    analysis, topic = evidence.analysis, "Leading cause"
    if not analysis.data.failures:
        return Finding(topic, "With no failure, the test does not show which cause leads.")
    if len(analysis.data.causes) == 1:
        return Finding(topic, "The data have one cause of failure, so there is none to compare it with.")
    cause, (detail, unsure) = analysis.leading_cause[0], leading_share(analysis)
    index = analysis.data.causes.index(cause)
    if evidence.posterior is not None:
        chance = evidence.posterior.leading_cause(**analysis.where)["posterior_probability"][index]
        detail += f" The posterior probability that {analysis.formatter.cause(cause)} leads is {share(chance)}."
    return Finding(topic, leading_sentence(analysis), detail, unsure)


def _extrapolation(evidence: Evidence) -> Finding:
    analysis, topic = evidence.analysis, "Extrapolation"
    layout, fit, longest = analysis.data.layout, evidence.main_fit, analysis.data.records.time.max()
    (life,) = estimates(fit, life_quantities(fit.parameters, "quantile", 0.1, **analysis.where))
    duration = analysis.formatter.time(longest)
    if not analysis.data.failures:
        span = f"The test ran for {duration}, and shows nothing of life beyond that."
    elif is_far_apart(analysis.lower_bound):
        span = f"The test ran for {duration}, and cannot say how much time in use that equals."
    elif life > longest:
        span = f"The B10 life is {figure(life / longest)} times the {duration} for which the test ran."
    else:
        span = f"The B10 life lies within the {duration} for which the test ran."
    if layout.use_stress is None:
        return Finding(topic, "No use stress was given, so nothing is said of life outside the tested steps.", span)
    use = stress_text(layout.use_stress, layout.stress_unit)
    if "stress" not in analysis.where:
        answer = f"The model gives no life at the use stress of {use}, so this report answers for a tested step."
        return Finding(topic, answer, f"Fit a stress law to reach the use stress. {span}", True)
    if not analysis.data.failures:
        return Finding(topic, "No unit failed, so the test shows nothing of how life depends on stress.", span, True)
    return _from_the_failures(analysis, fit, life, span)


def _from_the_failures(analysis: Analysis, fit: Fit, life: float, span: str) -> Finding:
    """Say how far the stress of use lies from those at which units failed."""
    layout, levels, topic = analysis.data.layout, analysis.data.stresses_with_failures, "Extrapolation"
    use, (least, most) = stress_text(layout.use_stress, layout.stress_unit), layout.use_range
    if ((levels == least) & (levels == most)).all(axis=1).any():
        return Finding(topic, f"Units failed at the use stress of {use} itself, so stress is not extrapolated.", span)
    if not fit.parameters.relation.laws:
        return Finding(topic, f"The use stress of {use} was tested, but no unit failed there.", span, True)
    units, gaps = validate.listed(layout.stress_unit or [None] * layout.width), []
    for index, unit in enumerate(units[: layout.width - len(layout.categories)]):
        low, high = levels[:, index].min(), levels[:, index].max()
        for gap, side in (low - least[index], "below"), (most[index] - high, "above"):
            if gap > 0:
                failed = range_text(float(f"{low:.4g}"), float(f"{high:.4g}"), unit)
                up_to = "up to " if most[index] > least[index] else ""
                gaps.append(f"{up_to}{stress_text(float(f'{gap:.4g}'), unit)} {side} where units failed ({failed})")
    answer = f"The use stress lies {', and '.join(gaps) or 'between stresses at which units failed'}."
    detail, laws = span, [law for law in fit.parameters.relation.laws if law != "factor"]
    law_is_fixed = bool(laws) and not is_far_apart(analysis.lower_bound)
    if law_is_fixed and levels[0, : len(laws)].all():
        mildest = decoded(np.array([float(f"{value:.4g}") for value in levels[0]]), layout.categories)
        factor = life / estimates(fit, life_quantities(fit.parameters, "quantile", 0.1, stress=mildest))[0]
        detail = (
            f"By the {' and the '.join(map(words, laws))}, life there is {figure(factor)} times that at the "
            f"mildest stress with a failure, {stress_text(mildest, layout.stress_unit)}. {span}"
        )
    if law_is_fixed and len(layout.plans) == 1:
        worth = estimates(
            fit, equivalent_times(fit.parameters, analysis.data, None, None, stress=None, step=None, profile=None)
        )
        detail += f" That test is worth {analysis.formatter.time(worth[0])} in use."
    if len(levels) <= fit.parameters.views.width:
        detail += " Units failed at too few stress levels to check that law."
    elif gaps:
        detail += " The data cannot show that the law holds outside that range."
    return Finding(topic, answer, detail, bool(gaps))


def _fit(evidence: Evidence) -> Finding:
    test, topic, checks = evidence.goodness, "Model fit", evidence.analysis.checks
    failed = [check.name for check in checks if check.outcome in ("failed", "accepted")]
    basis = checks_sentence(evidence.analysis)
    if not isinstance(test, Missing):
        basis = (
            f"The goodness-of-fit test gives p = {test.p_value:.2g}, from {test.replicates} simulated tests. {basis}"
        )
    advice = "The life and its bound assume this model; try other families and relations before relying on them."
    if {"law", "fit"} & set(failed):
        return Finding(topic, "The model does not fit the data.", f"{basis} {advice}", True)
    if failed:
        return Finding(topic, "The model failed a check; see above.", basis, True)
    if isinstance(test, Missing):
        return Finding(topic, "The goodness-of-fit test was not run.", f"The reason: {test.reason}. {basis}", True)
    if test.p_value <= _POOR_FIT:
        return Finding(topic, "The fit is poor, though not clearly wrong.", f"{basis} {advice}", True)
    failures = evidence.analysis.data.failures
    few = f" With {counted(failures, 'failure')}, only a large misfit would show." if failures < 50 else ""
    return Finding(topic, "The data give no sign that the model is wrong.", basis + few)


def _assumptions(evidence: Evidence) -> Finding:
    table, topic = evidence.assumptions, "Assumptions"
    if isinstance(table, Missing):
        return Finding(topic, "Other models were not tried.", f"The reason: {table.reason}.")
    detail = (
        "Each changes the family, the law, the causes' independence or the lag, and has a profile likelihood bound."
    )
    caution = table["lower"][table["fits"]].min() < table["lower"][0] / 2 or "far better" in table.attrs["sentence"]
    return Finding(topic, table.attrs["sentence"], detail, bool(caution))


def _named(analysis: Analysis, row: dict[str, Any]) -> str:
    cause = row.get("cause") and analysis.formatter.cause(row["cause"])
    parts = analysis.formatter.parameter(row["parameter"]).split(",")[0], details({**row, "cause": None}), cause
    return " of ".join(filter(None, parts))


def _prior(evidence: Evidence) -> Finding:
    topic = "Prior"
    if evidence.posterior is None:
        return Finding(topic, "No prior enters these results.", "There is no Bayesian fit, so there is none to check.")
    result = evidence.sensitivity
    if isinstance(result, Missing):
        return Finding(topic, "The prior's influence was not checked.", f"The reason: {result.reason}.", True)
    rows = result.diagnosis.astype(object).where(result.diagnosis.notna(), None).to_dict("records")
    life, *parameters = [(row, row["verdict"] != "insensitive to the prior") for row in rows]
    weak, own, strong = map(evidence.analysis.formatter.time, result.table["estimate"][:3])
    detail = f"Halving and doubling the prior's weight move the Bayesian B10 life from {own} to {weak} and {strong}."
    names = [_named(evidence.analysis, row) for row, moved in parameters if moved]
    if names:
        more = f"; and {len(names) - 4} more" if len(names) > 4 else ""
        detail += f" The prior {'also matters' if life[1] else 'does matter'} to: {'; '.join(names[:4])}{more}."
    if warnings := [str(warning) for warning in evidence.posterior.warnings if isinstance(warning, PriorWarning)]:
        reasons = " ".join(f"{warning[0].upper()}{warning[1:]}." for warning in warnings)
        return Finding(topic, "The Bayesian results lean on the prior.", f"{reasons} {detail}", True)
    answer = "The prior matters to the Bayesian B10 life." if life[1] else "The B10 life hardly depends on the prior."
    return Finding(topic, answer, detail, life[1])
