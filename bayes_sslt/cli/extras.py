"""The parts of ``analyze`` that flags add, each as text and as JSON."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import click
import pandas as pd

import bayes_sslt as sslt
from bayes_sslt import display
from bayes_sslt.analysis import Analysis, records
from bayes_sslt.cli.arguments import known_values


@dataclass(frozen=True)
class Section:
    """One result. In JSON it is `value` under `key`, inside the object of the fit `kind` if there is one."""

    kind: str | None
    key: str
    value: Any
    text: str


def _table(kind: str | None, key: str, heading: str, table: pd.DataFrame) -> Section:
    return Section(kind, key, records(table), f"{heading}: {table.attrs['caption']}\n{display.plain(table)}")


def sections(analysis: Analysis, flags: Mapping[str, Any], seed: int) -> list[Section]:
    """Return what --risks, --times, --test and --check ask for."""
    found = [section for fit in analysis.fits.values() for section in _risks_and_times(analysis, fit, flags)]
    if not (flags["test"] or flags["check"]):
        return found
    if (mle := analysis.fits.get("mle")) is None:
        raise click.UsageError("--test and --check need a maximum-likelihood fit, and there is none")
    tests = {
        text: sslt.likelihood_ratio_test(
            mle, known_values("--test", [text]) if "=" in text else text, replicates=flags["replicates"], seed=seed
        )
        for text in flags["test"]
    }
    if tests:
        facts = ("statistic", "degrees_of_freedom", "p_value", "bootstrap_p_value")
        rows = [{"hypothesis": text, **{name: getattr(test, name) for name in facts}} for text, test in tests.items()]
        found.append(
            Section("mle", "tests", rows, "\n\n".join(f"Test of {text}: {test!r}" for text, test in tests.items()))
        )
    if flags["check"]:
        fit = sslt.goodness_of_fit(mle, flags["replicates"] or 500, seed=seed)
        facts_of_fit = {name: getattr(fit, name) for name in ("statistic", "p_value", "replicates", "discarded")}
        found.append(Section("mle", "goodness_of_fit", facts_of_fit, repr(fit)))
        if not analysis.model.discrete:
            found.append(
                _table(
                    None, "ranking", "Families", sslt.rank_models(analysis.data, relations=[analysis.model.relation])
                )
            )
    return found


def _risks_and_times(analysis: Analysis, fit: Any, flags: Mapping[str, Any]) -> Iterator[Section]:
    interval = {"method": analysis.life_method(fit.kind), "level": analysis.level}
    if flags["risks"]:
        yield _table(
            fit.kind, "relative_risk", f"Relative risks, by the {fit.title} fit", fit.relative_risk(**interval)
        )
    for name in ("reliability", "hazard", "hazard_proportion", "cumulative_incidence") if flags["times"] else ():
        table = getattr(fit, name)(flags["times"], **analysis.where, **interval)
        yield _table(fit.kind, name, f"{name.replace('_', ' ').capitalize()}, by the {fit.title} fit", table)
