"""The parts of ``analyze`` that flags add, each as text and as JSON."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import click
import pandas as pd

import bayes_sslt as sslt
from bayes_sslt import display
from bayes_sslt.analysis import Analysis, records
from bayes_sslt.cli.arguments import check_picture, known_values, stress_from, write_picture


@dataclass(frozen=True)
class Section:
    """One result. In JSON it is `value` under `key`, inside the object of the fit `kind` if there is one."""

    kind: str | None
    key: str
    value: Any
    text: str
    shown: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # in the report, by title


def _table(analysis: Analysis, fit: Any, key: str, heading: str, table: pd.DataFrame) -> Section:
    text = analysis.formatter.block(f"{heading}, by the {fit.title} fit: ", table)
    return Section(fit.kind, key, records(table), text, {f"{heading}, {fit.title} fit": table})


def check(flags: Mapping[str, Any]) -> None:
    """Refuse a flag that lacks the one it goes with."""
    needs = {"verdict_status": "requirement", "fleet": "horizon", "horizon": "fleet", "forecast_plot": "fleet"}
    for flag, other in needs.items():
        if flags[flag] and not flags[other]:
            raise click.UsageError(f"--{flag} needs --{other}".replace("_", "-"))
    check_picture("--forecast-plot", flags["forecast_plot"])


def sections(analysis: Analysis, flags: Mapping[str, Any], seed: int) -> list[Section]:
    """Return what the flags add to the summary."""
    if not analysis.fits and any(flags[name] for name in ("acceleration", "fleet", "remove", "improve", "assumptions")):
        raise click.UsageError("these flags need a fit, and there is none; try --method both")
    parts = _risks_and_times, _decisions
    found = [section for part in parts for fit in analysis.fits.values() for section in part(analysis, fit, flags)]
    found += _assumptions(analysis, flags, seed) if flags["assumptions"] else ()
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
            ranking = sslt.rank_models(analysis.data, relations=[analysis.model.relation])
            text = f"Families: {ranking.attrs['caption']}\n{display.plain(ranking)}"
            found.append(Section(None, "ranking", records(ranking), text))
    return found


def _assumptions(analysis: Analysis, flags: Mapping[str, Any], seed: int) -> Iterator[Section]:
    fit = analysis.fits.get("bayes") or analysis.first
    table = sslt.assumption_sensitivity(fit, **analysis.where, level=analysis.level, seed=seed)
    heading = "The B10 life under other assumptions. "
    yield Section(None, "assumptions", records(table), analysis.formatter.block(heading, table))
    for test in (sslt.shape_test, sslt.law_test) if "mle" in analysis.fits else ():
        try:
            table = test(analysis.fits["mle"], flags["replicates"] or 200, seed=seed)
            yield Section("mle", test.__name__, records(table), analysis.formatter.block("", table))
        except (sslt.ArgumentError, sslt.NoEstimateError) as error:
            yield Section("mle", test.__name__, {"error": str(error)}, f"No {display.words(test.__name__)}: {error}")


def _risks_and_times(analysis: Analysis, fit: Any, flags: Mapping[str, Any]) -> Iterator[Section]:
    interval = {"method": analysis.life_method(fit.kind), "level": analysis.level}
    if flags["risks"]:
        yield _table(analysis, fit, "relative_risk", "Relative risks", fit.relative_risk(**interval))
    for name in ("reliability", "hazard", "hazard_proportion", "cumulative_incidence") if flags["times"] else ():
        table = getattr(fit, name)(flags["times"], **analysis.where, **interval)
        heading = name.replace("_", " ").capitalize()
        yield _table(analysis, fit, name, heading, table)


def _decisions(analysis: Analysis, fit: Any, flags: Mapping[str, Any]) -> Iterator[Section]:
    method, data = analysis.life_method(fit.kind), analysis.data
    interval: dict[str, Any] = {"method": None if method == "exact" else method, "level": analysis.level}
    if flags["acceleration"]:
        stress = stress_from("--acceleration", flags["acceleration"])
        causes = [None, data.causes] if len(data.causes) > 1 else [None]
        tables = [fit.acceleration_factor(stress, cause=cause, **interval) for cause in causes]
        table = display.titled(pd.concat(tables, ignore_index=True), **tables[0].attrs)
        yield _table(analysis, fit, "acceleration_factor", "Acceleration factors", table)
        if not data.layout.has_unit_logs:
            heading = f"What the test is worth at {analysis.place}"
            yield _table(analysis, fit, "equivalent_time", heading, fit.equivalent_time(**interval))
    if flags["remove"] or flags["improve"]:
        changes = {"remove": flags["remove"], "improve": known_values("--improve", flags["improve"] or ())}
        table = sslt.redesign(fit, **changes, **analysis.where, **interval)
        yield _table(analysis, fit, "redesign", "The B10 life after a redesign", table)
    if fleet := flags["fleet"]:
        fleet = data if fleet == "survivors" else float(fleet) if fleet.replace(".", "", 1).isdigit() else fleet
        table = sslt.forecast(fit, fleet, flags["horizon"], **analysis.where, level=analysis.level)
        yield _table(analysis, fit, "forecast", "Forecast", table)
        if flags["forecast_plot"] and fit is analysis.first:
            write_picture(flags["forecast_plot"], "forecast", table)
