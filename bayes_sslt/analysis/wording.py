"""An analysis as text for people, and as plain data for programs."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sslt import display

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
    data = analysis.data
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
        "life_at": analysis.where,
        "leading_cause": analysis.leading_cause[0],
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


def as_blocks(analysis: "Analysis") -> list[str]:
    """See `Analysis.sections`."""
    blocks = [
        repr(analysis.data),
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
    if len(analysis.data.causes) > 1:
        cause, share = analysis.leading_cause
        blocks.append(f"Leading cause at {analysis.place}: cause {cause}, with {share:.0%} of failures.")
    return blocks
