"""An analysis as text for people, and as plain data for programs."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.analysis.answers import Answers
from bayes_sslt.analysis.formatter import FITS
from bayes_sslt.analysis.leading import is_far_apart
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.model.relations import SLOPES

_FACTS = {
    "mle": ("log_likelihood", "aic", "bic", "information"),
    "bootstrap": ("replicates", "discarded", "seed"),
    "bayes": ("divergences", "seed"),
}


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows for JSON, at full precision, with None for what is infinite or missing."""

    def plain(value: Any) -> Any:
        if isinstance(value, float):
            return value if np.isfinite(value) else None
        return value if isinstance(value, int | str | tuple | None) else None if value is pd.NA else str(value)

    return [{str(key): plain(value) for key, value in row.items()} for row in table.to_dict("records")]


def as_plain_data(analysis: Answers) -> dict[str, Any]:
    """See `Analysis.to_dict`."""
    data, bound = analysis.data, analysis.lower_bound
    result: dict[str, Any] = {
        "data": {
            "units": data.units,
            "failures": data.failures,
            "causes": list(data.causes),
            "cause_names": dict(data.cause_names),
            "notes": list(data.notes),
            "counts": records(data.summary()),
        },
        "plan": data.layout.to_dict(),
        "model": analysis.model.to_dict(),
        "level": analysis.level,
        "life_at": {key: x.to_dict() if isinstance(x, Schedule) else x for key, x in analysis.where.items()},
        "leading_cause": analysis.leading_cause[0],
        "lower_bound": {"life": "B10", **records(bound[["estimate", "lower"]])[0], "method": bound.attrs["method"]},
        "monotone_bound": bound.attrs["monotone"],
        "checks": records(pd.DataFrame(map(vars, analysis.checks))),
    }
    if verdict := analysis.verdict:
        (result["requirement"],) = records(pd.DataFrame([{**vars(verdict.requirement), **vars(verdict)}]))
    for kind, fit in analysis.fits.items():
        tables = analysis.tables[kind]
        result[kind] = {name: getattr(fit, name) for name in _FACTS[kind]}
        result[kind] |= {name: records(table) for name, table in tables.items()}
        result[kind]["intervals"] = {name: table.attrs["method"] for name, table in tables.items()}
    if posterior := analysis.fits.get("bayes"):
        result["bayes"] |= {"priors": records(posterior.priors), "diagnostics": records(posterior.diagnostics)}
    result |= {kind: {"error": reason} for kind, reason in analysis.failures.items()}
    return json.loads(json.dumps({**result, "warnings": list(map(str, analysis.warnings))}, allow_nan=False))


def bound_name(analysis: Answers) -> str:
    """Name the method of the leading bound."""
    method = analysis.lower_bound.attrs["method"]
    return f"one-sided {display.method_name(method)} bound"


def bound_sentence(analysis: Answers, *, named: bool = True) -> str:
    """Give the B10 life and its lower bound in words. If they lie orders apart, say that first, and what would help."""
    bound, formatter = analysis.lower_bound, analysis.formatter
    estimate, lower = bound[["estimate", "lower"]].iloc[0]
    weakness, life = analysis._leading.weakness(0.1, analysis.level), "the B10 life, by which 10% of units fail,"
    if not analysis.data.failures:
        parts = [f"No unit failed, so the B10 life at {analysis.place} has no estimate."]
    elif math.isnan(estimate):
        parts = [f"At {analysis.place}, {life} has no estimate."]
    elif is_far_apart(bound):
        parts = [_not_fixed(analysis, weakness.slope)]
    else:
        parts = [f"At {analysis.place}, {life} is {formatter.time(estimate)}."]
    level, subject = f"{100 * analysis.level:g}%", life if is_far_apart(bound) else "it"
    if lower > 0:
        sure = "probability" if bound.attrs["method"] == "posterior" else "confidence"
        name = f" (the {bound_name(analysis)})" if named else ""
        least = formatter.time(lower, down=True)
        parts.append(f"With {level} {sure} {subject} is at least {least}{name}{_assumption(analysis)}.")
    else:
        parts.append(f"The data give no {level} lower bound above zero.")
    if weakness.rare_cause:
        cause, failures = weakness.rare_cause
        count = display.counted(failures, "failure") if failures else "no failure"
        parts.append(f"A rare cause sets that bound: {formatter.cause(cause)}, with {count}.")
        parts.append("Knowing its slope or its shape (the fixed option) would raise it.")
    if is_far_apart(bound):
        parts.append(f"The estimate, {formatter.time(estimate)}, is too unsure to quote.")
    return " ".join(parts)


def _not_fixed(analysis: Answers, slope: str | None) -> str:
    """Say why a test tells little of life, and what would cure that."""
    if slope is None:
        return (
            f"This test is too small to fix life at {analysis.place}. Test more units, or state a shape from what is "
            'known: fixed={"shape": ...} (--fixed shape=...).'
        )
    name = analysis.formatter.parameter(slope).replace(", eV", "")
    return (
        f"This test cannot fix the {name}, and so says little of life at {analysis.place}. State one from what is "
        f'known, with fixed={{"{slope}": ...}} (--fixed {slope}=...) or a prior; or run units to failure at a milder '
        "stress."
    )


def _assumption(analysis: Answers) -> str:
    """Return the clause that says with which stresses the leading bound keeps life from growing."""
    slopes, layout = analysis._leading.assumed_slopes, analysis.data.layout
    if not slopes:
        return ""
    numbers = " or ".join(str(SLOPES.index(slope) + 1) for slope in slopes)
    which = f" {numbers}" if len(slopes) < layout.width - len(layout.categories) else ""
    return f", assuming that life does not grow with stress{which}"


def leading_sentence(analysis: Answers) -> str:
    """Name the cause that ends most lives."""
    cause, share = analysis.leading_cause
    return f"The leading cause there is {analysis.formatter.cause(cause)}, with {display.share(share)} of the failures."


def leading_share(analysis: Answers) -> tuple[str, bool]:
    """Give the interval of the leading cause's share in words, and tell whether another cause may be the leader."""
    shares = analysis.tables[analysis.first.kind]["causes"]
    index = analysis.data.causes.index(analysis.leading_cause[0])
    lower, upper = shares["lower"][index], shares["upper"][index]
    span = f"runs from {display.share(lower)} to {display.share(upper)}"
    text = f"The {100 * analysis.level:g}% interval of that share {span}."
    if not math.isfinite(lower + upper):
        text = "No interval was found for that share."
    unsure = not lower > shares["upper"].drop(index).max()
    return f"{text} Another cause may be the leader." if unsure else text, unsure


def checks_sentence(analysis: Answers) -> str:
    """List the checks by their outcome."""
    outcomes = {"failed": "failed", "accepted": "failed, and accepted", "passed": "passed", "not run": "not run"}
    names = {text: [check.name for check in analysis.checks if check.outcome == key] for key, text in outcomes.items()}
    return " ".join(f"Checks {text}: {', '.join(listed)}." for text, listed in names.items() if listed)


def as_blocks(analysis: Answers, warnings: Sequence[Warning]) -> list[str]:
    """Return the summary: any warning about the data, the answer, the other warnings, and then the tables."""
    formatter, data, answer = analysis.formatter, analysis.data, [bound_sentence(analysis)]
    if len(data.causes) > 1 and analysis.fits and data.failures:
        share, unsure = leading_share(analysis)
        answer.append(f"{leading_sentence(analysis)} {share}" if unsure else leading_sentence(analysis))
    if not analysis.verdict:  # a verdict would mention them itself
        answer += [f"This finding was accepted: {check}." for check in analysis.checks if check.outcome == "accepted"]
    if "step" in analysis.where:
        answer.append("Life is given at the mildest step. For life in use, give a use stress and a stress law.")
    others = (warning for warning in warnings if str(warning) not in map(str, data.warnings))
    blocks = [
        *(f"Warning: {warning}" for warning in data.warnings),
        *([" ".join(analysis.verdict._sentences(formatter.time))] if analysis.verdict else []),
        "\n".join(answer),
        *(f"Warning: {warning}" for warning in others),
        "\n".join([data._heading(), formatter.table(data.summary()).to_string(index=False), *data.notes]),
        f"Model: {formatter.model_text}\n{checks_sentence(analysis)}",
        *(f"No {FITS[kind]} fit: {why}" for kind, why in analysis.failures.items()),
    ]
    headings = {
        "parameters": "Parameters",
        "life": f"Life at {analysis.place}",
        "causes": "Each cause's share of the failures there",
    }
    for kind, fit in analysis.fits.items():
        blocks.append(f"{fit.title.upper()} FIT\n{fit.facts}")
        blocks += [formatter.block(f"{headings[name]}, with ", table) for name, table in analysis.tables[kind].items()]
        blocks += [formatter.block("", fit.priors.drop(columns="default"))] if kind == "bayes" else []
    return blocks
