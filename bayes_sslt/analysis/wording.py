"""An analysis as text for people, and as plain data for programs."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.analysis.voice import FITS
from bayes_sslt.experiment.schedule import Schedule

if TYPE_CHECKING:
    from bayes_sslt.analysis.answers import Analysis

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


def as_plain_data(analysis: "Analysis") -> dict[str, Any]:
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


def bound_name(analysis: "Analysis") -> str:
    """Name the method of the leading bound."""
    method = analysis.lower_bound.attrs["method"]
    return f"one-sided {display.method_name(method)} bound"


def bound_sentence(analysis: "Analysis", *, named: bool = True) -> str:
    """Give the B10 life and its lower bound in words."""
    estimate, lower = analysis.lower_bound[["estimate", "lower"]].iloc[0]
    level, life = f"{100 * analysis.level:g}%", "the B10 life, by which 10% of units fail,"
    if not analysis.data.failures:
        opening = f"No unit failed, so the B10 life at {analysis.place} has no estimate."
    elif math.isnan(estimate):
        opening = f"At {analysis.place}, {life} has no estimate."
    else:
        opening = f"At {analysis.place}, {life} is {analysis.voice.time(estimate)}."
    if not lower > 0:
        return f"{opening} The data give no {level} lower bound above zero."
    sure = "probability" if analysis.lower_bound.attrs["method"] == "posterior" else "confidence"
    name = f" (the {bound_name(analysis)})" * named
    if assumed := analysis.lower_bound.attrs.get("assumed"):
        opening = f"A rare {assumed}. {opening}"
    return f"{opening} With {level} {sure} it is at least {analysis.voice.time(lower, down=True)}{name}."


def leading_sentence(analysis: "Analysis") -> str:
    """Name the cause that ends most lives."""
    cause, share = analysis.leading_cause
    return f"The leading cause there is {analysis.voice.cause(cause)}, with {display.share(share)} of the failures."


def as_blocks(analysis: "Analysis", doubts: Sequence[Warning]) -> list[str]:
    """Return the summary: any doubt about the data, the answer, the other doubts, and then what backs it."""
    voice, data, answer = analysis.voice, analysis.data, [bound_sentence(analysis)]
    if len(data.causes) > 1 and analysis.fits and data.failures:
        answer.append(leading_sentence(analysis))
    if "step" in analysis.where:
        answer.append("Life is given at the mildest step. For life in use, give a use stress and a stress law.")
    others = (doubt for doubt in doubts if str(doubt) not in map(str, data.warnings))
    blocks = [
        *(f"Warning: {doubt}" for doubt in data.warnings),
        *([" ".join(analysis.verdict._sentences(voice.time))] if analysis.verdict else []),
        "\n".join(answer),
        *(f"Warning: {doubt}" for doubt in others),
        "\n".join([data._heading(), voice.table(data.summary()).to_string(index=False), *data.notes]),
        f"Model: {voice.model_text}",
        *(f"No {FITS[kind]} fit: {why}" for kind, why in analysis.failures.items()),
    ]
    headings = {
        "parameters": "Parameters",
        "life": f"Life at {analysis.place}",
        "causes": "Each cause's share of the failures there",
    }
    for kind, fit in analysis.fits.items():
        blocks.append(f"{fit.title.upper()} FIT\n{fit.facts}")
        blocks += [voice.block(f"{headings[name]}, with ", table) for name, table in analysis.tables[kind].items()]
        blocks += [voice.block("", fit.priors.drop(columns="default"))] if kind == "bayes" else []
    return blocks
