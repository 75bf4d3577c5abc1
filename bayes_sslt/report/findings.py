"""The answer, in plain sentences."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import PriorWarning
from bayes_sslt.experiment.plan import stress_text
from bayes_sslt.report.evidence import Evidence, Missing
from bayes_sslt.report.plots.questions import details

_POOR_FIT = 0.05


@dataclass(frozen=True)
class Finding:
    """A question, its answer, and what backs it. `caution` draws the reader's eye."""

    topic: str
    answer: str
    detail: str = ""
    caution: bool = False


def findings(evidence: Evidence) -> list[Finding]:
    """Return the five answers with which a report opens."""
    return [question(evidence) for question in (_life, _leading_cause, _extrapolation, _fit, _prior)]


def figure(value: float, *, down: bool = False) -> str:
    """Write a number to three significant digits; a lower bound is rounded `down`."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "unbounded"
    if value == round(value) and abs(value) < 1e3:
        return f"{value:.0f}"
    if down and value > 0:
        unit = 10.0 ** (math.floor(math.log10(value)) - 2)
        value = math.floor(value / unit + 1e-9) * unit
    return f"{float(f'{value:.3g}'):,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def _time(evidence: Evidence, value: float, *, down: bool = False) -> str:
    unit = evidence.analysis.data.layout.time_unit or "time units"
    return f"{figure(value, down=down)} {unit}" if math.isfinite(value) else figure(value)


def _share(value: float) -> str:
    return "over 99%" if value > 0.995 else "under 1%" if value < 0.005 else f"{value:.0%}"


def _life(evidence: Evidence) -> Finding:
    analysis, level = evidence.analysis, f"{100 * evidence.analysis.level:g}%"
    (kind, table), *others = evidence.bounds.items()
    estimate, lower = table["estimate"][0], table["lower"][0]
    sure = f"With {level} {'probability' if kind == 'bayes' else 'confidence'}"
    bound = f"{sure} it is at least {_time(evidence, lower, down=True)}."
    if not lower > 0:
        bound = f"No {level} lower bound above zero was found."
    method = "credible" if kind == "bayes" else table.attrs["method"]
    source = f"From the {analysis.first.title} fit, with a one-sided {method} bound."
    if not analysis.data.failures:
        answer = f"No unit failed, so the B10 life at {analysis.place} has only a lower bound. {bound}"
        return Finding("Life", answer, f"{source} The bound is the prior's, and the data alone show less.", True)
    answer = f"At {analysis.place}, the B10 life, by which 10% of units fail, is {_time(evidence, estimate)}. {bound}"
    also = [
        f"The {analysis.fits[kind].title} fit gives {figure(own['estimate'][0])}, and at least "
        f"{figure(own['lower'][0], down=True)}."
        for kind, own in others
    ]
    median = f"Half of the units fail by {_time(evidence, analysis.tables[kind]['life']['estimate'][1])}."
    if leans := any(isinstance(doubt, PriorWarning) for doubt in analysis.first.warnings):
        source += " It leans on the prior, as does the bound."
    return Finding("Life", answer, " ".join([source, median, *also]), leans or not lower > 0)


def _leading_cause(evidence: Evidence) -> Finding:
    analysis, topic = evidence.analysis, "Leading cause"
    if not analysis.data.failures:
        return Finding(topic, "With no failure, the test does not show which cause leads.")
    if len(analysis.data.causes) == 1:
        return Finding(topic, "The data have one cause of failure, so there is none to compare it with.")
    (cause, share), shares = analysis.leading_cause, analysis.tables[analysis.first.kind]["causes"]
    index = analysis.data.causes.index(cause)
    lower, upper = shares["lower"][index], shares["upper"][index]
    detail = f"The {100 * analysis.level:g}% interval of that share runs from {_share(lower)} to {_share(upper)}."
    if not math.isfinite(lower + upper):
        detail = "No interval was found for that share."
    if unsure := not lower > shares["upper"].drop(index).max():
        detail += " Another cause may be the leader."
    if evidence.posterior is not None:
        chance = evidence.posterior.leading_cause(**analysis.where)["posterior_probability"][index]
        detail += f" The posterior probability that cause {cause} leads is {_share(chance)}."
    return Finding(topic, f"Cause {cause} leads at that stress, with {_share(share)} of the failures.", detail, unsure)


def _extrapolation(evidence: Evidence) -> Finding:
    analysis, topic = evidence.analysis, "Extrapolation"
    layout, fit = analysis.data.layout, analysis.first
    life, longest = evidence.bounds[fit.kind]["estimate"][0], analysis.data.records.time.max()
    span = f"The B10 life lies within the {_time(evidence, longest)} for which the test ran."
    if not analysis.data.failures:
        span = f"The test ran for {_time(evidence, longest)}, and shows nothing of life beyond that."
    elif life > longest:
        span = f"The B10 life is {figure(life / longest)} times the {_time(evidence, longest)} for which the test ran."
    if layout.use_stress is None:
        return Finding(topic, "No use stress was given, so nothing is said of life outside the tested steps.", span)
    use = stress_text(layout.use_stress, layout.stress_unit)
    if "stress" not in analysis.where:
        answer = f"The model gives no life at the use stress of {use}, so this report answers for a tested step."
        return Finding(topic, answer, f"Fit a stress law to reach the use stress. {span}", True)
    if layout.use_stress in (layout.stress or ()):
        return Finding(topic, f"The use stress of {use} was itself tested, so stress is not extrapolated.", span)
    levels, wanted = np.reshape(layout.stress or (), (layout.levels, -1)), np.ravel(layout.use_stress)
    units, gaps = validate.listed(layout.stress_unit or [None] * len(wanted)), []
    for value, low, high, unit in zip(wanted, levels.min(axis=0), levels.max(axis=0), units, strict=True):
        if not low <= value <= high:
            gap, side = (low - value, "below") if value < low else (value - high, "above")
            gaps.append(f"{stress_text(gap, unit)} {side} the tested range of {low:g} to {stress_text(high, unit)}")
    answer = f"The use stress lies {', and '.join(gaps) or 'within the tested range, but was not itself tested'}."
    step = layout.mildest_step
    factor = life / fit.quantile(0.1, step=step, method=evidence.bounds[fit.kind].attrs["method"])["estimate"][0]
    detail = (
        f"By the {' and '.join(fit.parameters.relation.laws)} law, life there is {figure(factor)} times that at the "
        f"mildest tested stress, {stress_text(levels[step - 1], layout.stress_unit)}. {span}"
    )
    if len(np.unique(levels, axis=0)) <= 1 + len(wanted):
        detail += " The test has too few stress levels to check that law."
    elif gaps:
        detail += " The data cannot show that the law holds outside the tested range."
    return Finding(topic, answer, detail, bool(gaps))


def _fit(evidence: Evidence) -> Finding:
    test, topic = evidence.goodness, "Model fit"
    if isinstance(test, Missing):
        return Finding(topic, "The goodness-of-fit test was not run.", f"The reason: {test.reason}.", True)
    basis = f"The goodness-of-fit test gives p = {test.p_value:.2g}, from {test.replicates} simulated tests."
    if test.p_value <= _POOR_FIT:
        advice = "The life and its bound assume this model; try other families and relations before relying on them."
        return Finding(topic, "The model does not fit the data.", f"{basis} {advice}", True)
    failures = evidence.analysis.data.failures
    few = f" With {failures} failure{'s' * (failures > 1)}, only a large misfit would show." if failures < 50 else ""
    return Finding(topic, "The data give no sign that the model is wrong.", basis + few)


def _prior(evidence: Evidence) -> Finding:
    topic = "Prior"
    if evidence.posterior is None:
        return Finding(topic, "No prior enters these results.", "There is no Bayesian fit, so there is none to check.")
    result = evidence.sensitivity
    if isinstance(result, Missing):
        return Finding(topic, "The prior's influence was not checked.", f"The reason: {result.reason}.", True)
    rows = result.diagnosis.astype(object).where(result.diagnosis.notna(), None).to_dict("records")
    life, *parameters = [(row, row["verdict"] != "insensitive to the prior") for row in rows]
    weak, own, strong = map(figure, result.table["estimate"][:3])
    detail = f"Halving and doubling the prior's weight move the Bayesian B10 life from {own} to {weak} and {strong}."
    names = [" of ".join(filter(None, (row["parameter"], details(row)))) for row, moved in parameters if moved]
    if names:
        more = f"; and {len(names) - 4} more" if len(names) > 4 else ""
        detail += f" The prior {'also' if life[1] else 'does'} matter{'s' * life[1]} to: {'; '.join(names[:4])}{more}."
    if doubts := [str(doubt) for doubt in evidence.posterior.warnings if isinstance(doubt, PriorWarning)]:
        reasons = " ".join(f"{doubt[0].upper()}{doubt[1:]}." for doubt in doubts)
        return Finding(topic, "The Bayesian results lean on the prior.", f"{reasons} {detail}", True)
    answer = "The prior matters to the Bayesian B10 life." if life[1] else "The B10 life hardly depends on the prior."
    return Finding(topic, answer, detail, life[1])
