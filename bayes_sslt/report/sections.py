"""What a report shows after its answer, and in what order."""

import hashlib
import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import matplotlib

from bayes_sslt import display
from bayes_sslt.analysis.formatter import FITS
from bayes_sslt.report import plots
from bayes_sslt.report.evidence import Evidence, Missing
from bayes_sslt.report.exhibits import Block, picture, table
from bayes_sslt.results.quantities import parameter_quantities
from bayes_sslt.storage import versions

_MOST_PANELS = 24


@dataclass(frozen=True)
class Section:
    """A heading, with remarks, pictures and tables under it."""

    title: str
    remarks: list[str] = field(default_factory=list)
    pictures: list[Block] = field(default_factory=list)
    tables: list[Block] = field(default_factory=list)


def sections(evidence: Evidence, more: Mapping[str, Any]) -> list[Section]:
    """Return the body of a report."""
    if not evidence.analysis.fits:
        return [_test(evidence)]
    parts = [_life, _test, _estimates, _checks, *([_prior, _sampler] if evidence.posterior else [])]
    life, *rest = (part(evidence) for part in parts)
    return [life, *([_decisions(evidence, more)] if more else []), *rest]


def _decisions(evidence: Evidence, more: Mapping[str, Any]) -> Section:
    forecasts = [(title, own) for title, own in more.items() if own.attrs.get("quantity") == "forecast"]
    pictures = [
        picture(title, "Chance and the fit's uncertainty together.", plots.forecast, own) for title, own in forecasts
    ]
    return Section("What follows", [], pictures, [table(evidence.analysis.formatter, *pair) for pair in more.items()])


def _life(evidence: Evidence) -> Section:
    analysis = evidence.analysis
    fit, method = evidence.main_fit, analysis.lower_bound.attrs["method"]
    # So that a band's lower edge is the one-sided bound in the text.
    interval = {
        "level": abs(2 * analysis.level - 1) or 0.01,
        "method": method if method in set(fit.methods) - {"exact"} else None,
    }
    options = {**analysis.where, **interval}
    law = "Any stress beyond those at which units failed is hatched."
    no_law = "The model has no stress law, so each tested step stands alone."
    pictures = [
        picture("Reliability", "How many units last to each time.", plots.reliability, fit, **options),
        picture(
            "Probability plot",
            "Each failure is carried to the time at which it would have come at this stress.",
            plots.probability,
            fit,
            **options,
        ),
        *(
            picture("Life against stress", law if laws else no_law, plots.life_stress, fit, along=along, **interval)
            for laws in [fit.parameters.relation.laws]
            for along in range(1, max(len(laws) - laws.count("factor"), 1) + 1)
        ),
        picture("Hazard", "The failure rate of the units still working.", plots.hazard, fit, **options),
    ]
    assumed = ", with life kept from growing with stress" if fit.model != analysis.model else ""
    edges = f"Each edge of a band is a one-sided {100 * analysis.level:g}% bound."
    remark = f"The plots show the {fit.title} fit{assumed}. {edges}"
    return Section("Life", [remark], pictures)


def _test(evidence: Evidence) -> Section:
    data = evidence.analysis.data
    plans = [f"{text}." for text in data.layout.plan_texts()]
    pictures = [
        picture("Stress profile", "Failures lie above the line, and survivors below it.", plots.stress_profile, data),
        picture(
            "Failures over time",
            "Smooth lines are the fit, and marks the Aalen-Johansen estimate, which assumes no model.",
            plots.incidence,
            next(iter(evidence.analysis.fits.values()), Missing("there is no fit")),
        ),
    ]
    reasons = [] if evidence.analysis.fits else [f"There is no fit: {evidence.analysis.failures['mle']}"]
    return Section(
        "The test",
        [*plans, *data.notes, *reasons],
        pictures,
        [table(evidence.analysis.formatter, "Failures and survivors", data.summary())],
    )


def _estimates(evidence: Evidence) -> Section:
    analysis = evidence.analysis
    titles = {"life": "Life", "causes": "Share of failures by cause", "parameters": "Parameters"}
    tables = [
        table(evidence.analysis.formatter, f"{title}, {fit.title} fit", analysis.tables[kind][name])
        for name, title in titles.items()
        for kind, fit in analysis.fits.items()
        if name in analysis.tables[kind]
    ]
    remarks = [
        f"Lives and shares are at {analysis.place}.",
        *(f"{fit.title.capitalize()} fit: {fit.facts}." for fit in analysis.fits.values()),
        *(f"There is no {FITS[kind]} fit: {reason}" for kind, reason in analysis.failures.items()),
    ]
    return Section("Estimates", remarks, tables=tables)


def _too_many(evidence: Evidence) -> Missing | None:
    count = len(parameter_quantities(evidence.analysis.first.parameters))
    return Missing(f"{count} parameters are too many to draw; see the tables") if count > _MOST_PANELS else None


def _checks(evidence: Evidence) -> Section:
    analysis, test = evidence.analysis, evidence.goodness
    first, *others = analysis.fits.values()
    if isinstance(test, Missing):
        remarks = [f"The goodness-of-fit test was not run: {test.reason}."]
    else:
        remarks = [f"{test!r}.", *(f"In that test, {warning}." for warning in test.warnings)]
    pictures = [picture("Residuals", "Under a model that fits, points follow the diagonal.", plots.residuals, first)]
    if mle := evidence.likelihood_fit:
        caption = "How the likelihood falls away from the estimate of the B10 life."
        options = {**analysis.where, "level": analysis.level}
        pictures.append(picture("Profile likelihood", caption, plots.profile, mle, "B10", **options))
        caption = "The B10 life and bound with one assumption changed. A hollow mark is a model that fits less well."
        pictures.append(picture("Other assumptions", caption, plots.assumptions, evidence.assumptions))
    if evidence.posterior:
        caption = "The real test should look like those simulated from the posterior."
        pictures.append(picture("Posterior predictive check", caption, plots.predictive, evidence.replay))
    if others:
        caption = "Methods that disagree show how little the data settle."
        options = {**analysis.where, "level": analysis.level, "intervals": analysis.life_method("bayes")}
        subject = _too_many(evidence) or first
        pictures.append(picture("The fits side by side", caption, plots.compare, subject, *others, **options))
    tables = [table(evidence.analysis.formatter, "Failures seen and expected", evidence.expected)]
    return Section("Checks of the model", remarks, pictures, tables)


def _prior(evidence: Evidence) -> Section:
    posterior, result, many = evidence.analysis.fits["bayes"], evidence.sensitivity, _too_many(evidence)
    pictures = [
        picture(
            "Prior and posterior",
            "Where the two curves agree, the data have said little.",
            plots.prior_posterior,
            many or posterior,
            seed=evidence.seed,
        ),
        picture(
            "Sensitivity to the prior",
            "Posterior medians and equal-tailed intervals. A power of 0.5 halves the prior's weight, and 2 doubles it.",
            plots.sensitivity,
            many or result,
            fit=posterior,
        ),
    ]
    diagnosis = result if isinstance(result, Missing) else result.diagnosis
    return Section(
        "The prior",
        [],
        pictures,
        [
            table(evidence.analysis.formatter, "Priors", posterior.priors),
            table(evidence.analysis.formatter, "Sensitivity", diagnosis),
        ],
    )


def _sampler(evidence: Evidence) -> Section:
    posterior = evidence.analysis.fits["bayes"]
    trace = picture(
        "Traces", "The chains should overlap, with no drift.", plots.trace, _too_many(evidence) or posterior
    )
    return Section(
        "The sampler",
        [f"{posterior.facts}."],
        [trace],
        [table(evidence.analysis.formatter, "Convergence", posterior.diagnostics)],
    )


def settings(evidence: Evidence) -> dict[str, str]:
    """Return what it takes to make the same report again."""
    analysis, data = evidence.analysis, evidence.analysis.data
    rows = data.to_frame().to_csv(index=False, lineterminator="\n").encode(errors="replace")
    found = {
        "Data": data.source or "not named",
        "SHA-256 of the rows": hashlib.sha256(rows).hexdigest(),
        "Plan": data.layout.plan_texts()[0] if data.layout.has_unit_logs else repr(data.plan),
        "Model": json.dumps(analysis.model.to_dict(), ensure_ascii=False),
        "Level": f"{analysis.level:g}",
    }
    found |= {"Requirement": str(analysis.verdict.requirement)} if analysis.verdict else {}
    accepted = [check.name for check in analysis.checks if check.outcome == "accepted"]
    found |= {"Failed checks accepted": ", ".join(accepted)} if accepted else {}
    for kind, fit in analysis.fits.items():
        how = f"{fit.information} information" if kind == "mle" else fit.facts.split(": ")[0].split("; ")[0]
        found[f"{fit.title.capitalize()} fit"] = (
            f"{display.method_name(analysis.tables[kind]['parameters'].attrs['method'])} intervals, {how}"
        )
    if (posterior := evidence.posterior) is not None:
        given = posterior.given_priors
        earlier = getattr(given, "kind", None) == "bayes"
        found["Priors"] = "an earlier test's posterior" if earlier else repr(given) if given else "the defaults"
    libraries = {**versions(), "matplotlib": matplotlib.__version__, "Python": platform.python_version()}
    return found | {
        "Seed of the checks": str(evidence.seed),
        "Versions": ", ".join(f"{name} {version}" for name, version in libraries.items()),
    }
