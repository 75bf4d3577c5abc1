"""An analysis as text for people, and as plain data for programs."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.experiment.schedule import Schedule

if TYPE_CHECKING:
    from bayes_sslt.analysis.answers import Analysis

_BOUNDS = {
    "calibrated": "calibrated likelihood",
    "profile": "profile likelihood",
    "zero_failure": "zero-failure",
    "posterior": "credible",
    "wald": "Wald",
    "log_wald": "log-Wald",
}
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
    for kind, fit in analysis.fits.items():
        tables = analysis.tables[kind]
        result[kind] = {name: getattr(fit, name) for name in _FACTS[kind]}
        result[kind] |= {name: records(table) for name, table in tables.items()}
        result[kind]["intervals"] = {name: table.attrs["method"] for name, table in tables.items()}
    if posterior := analysis.fits.get("bayes"):
        result["bayes"] |= {"priors": records(posterior.priors), "diagnostics": records(posterior.diagnostics)}
    result |= {kind: {"error": reason} for kind, reason in analysis.failures.items()}
    return json.loads(json.dumps({**result, "warnings": list(map(str, analysis.warnings))}, allow_nan=False))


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


def time_text(analysis: "Analysis", value: float, *, down: bool = False) -> str:
    """Write a time with its unit."""
    unit = analysis.data.layout.time_unit or "time units"
    return f"{figure(value, down=down)} {unit}" if math.isfinite(value) else figure(value)


def bound_name(analysis: "Analysis") -> str:
    """Name the method of the leading bound."""
    method = analysis.lower_bound.attrs["method"]
    return f"one-sided {_BOUNDS.get(method, method)} bound"


def bound_sentence(analysis: "Analysis", *, named: bool = True) -> str:
    """Give the B10 life and its lower bound in words."""
    estimate, lower = analysis.lower_bound[["estimate", "lower"]].iloc[0]
    level, life = f"{100 * analysis.level:g}%", "the B10 life, by which 10% of units fail,"
    if not analysis.data.failures:
        opening = f"No unit failed, so the B10 life at {analysis.place} has no estimate."
    elif math.isnan(estimate):
        opening = f"At {analysis.place}, {life} has no estimate."
    else:
        opening = f"At {analysis.place}, {life} is {time_text(analysis, estimate)}."
    if not lower > 0:
        return f"{opening} The data give no {level} lower bound above zero."
    sure = "probability" if analysis.lower_bound.attrs["method"] == "posterior" else "confidence"
    name = f" (the {bound_name(analysis)})" * named
    if assumed := analysis.lower_bound.attrs.get("assumed"):
        opening = f"A rare {assumed}. {opening}"
    return f"{opening} With {level} {sure} it is at least {time_text(analysis, lower, down=True)}{name}."


def closing_warnings(analysis: "Analysis", doubts: Sequence[Warning]) -> list[str]:
    """Word the warnings that the summary does not open with."""
    return [f"Warning: {doubt}" for doubt in doubts if str(doubt) not in map(str, analysis.data.warnings)]


def as_blocks(analysis: "Analysis") -> list[str]:
    """See `Analysis.sections`."""
    blocks = [
        *(f"Warning: {doubt}" for doubt in analysis.data.warnings),
        bound_sentence(analysis),
        repr(analysis.data).split("\nWarning: ")[0],
        f"Model: {analysis.model!r}",
        *(f"No {kind} fit: {why}" for kind, why in analysis.failures.items()),
    ]
    for kind, fit in analysis.fits.items():
        blocks.append(f"{fit.title.upper()} FIT\n{fit.facts}")
        headings = {
            "parameters": "Parameters",
            "life": f"Life at {analysis.place}",
            "causes": "Each cause's share of the failures there",
        }
        blocks += [
            f"{headings[name]}, with {t.attrs['caption']}\n{display.plain(t)}"
            for name, t in analysis.tables[kind].items()
        ]
        if kind == "bayes":
            blocks.append(f"{fit.priors.attrs['caption']}\n{display.plain(fit.priors)}")
    if "step" in analysis.where:
        blocks.append("Life is given at the mildest step. For life in use, give a use stress and a stress law.")
    if len(analysis.data.causes) > 1 and analysis.fits:
        cause, share = analysis.leading_cause
        blocks.append(f"Leading cause at {analysis.place}: cause {cause}, with {share:.0%} of failures.")
    return blocks
