"""The report: one HTML file that needs nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bayes_sslt import files, validate
from bayes_sslt.analysis import Analysis
from bayes_sslt.checking.routine import accepted_names
from bayes_sslt.decisions.requirement import Requirement
from bayes_sslt.errors import ArgumentError, SSLTWarning, collect_warnings
from bayes_sslt.report import findings, sections
from bayes_sslt.report.evidence import Evidence
from bayes_sslt.results.fit import Fit


def _analysis(results: tuple[Analysis | Fit, ...], level: float | None, requirement: Any, accept: Any) -> Analysis:
    if len(results) == 1 and isinstance(results[0], Analysis):
        analysis = results[0]
    elif results and all(isinstance(result, Fit) for result in results):
        analysis = Analysis.of(*results)  # type: ignore[arg-type]
    else:
        raise ArgumentError(
            "after the path, give one result of analyze, or one or more fits of the same model and data"
        )
    if level is not None and validate.proportion("level", level) != analysis.level:
        analysis = replace(analysis, level=level)
    if accept is not None:
        analysis = replace(analysis, accept=accepted_names(accept, analysis.data))
    return analysis if requirement is None else replace(analysis, requirement=Requirement.parse(requirement))


def write_report(
    path: files.PathLike,
    *results: Analysis | Fit,
    level: float | None = None,
    seed: int | None = None,
    command: str | None = None,
    requirement: Requirement | str | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    accept: Sequence[str] | str | None = None,
) -> Path:
    """Write an analysis as one HTML file that needs no network and prints well, and return its path.

    It opens with the answer in plain sentences. Plots, tables, diagnostics and the settings that
    reproduce it follow. Warnings go into the report in place of being issued. An earlier file is
    replaced whole or not at all.

    Parameters
    ----------
    *results
        The result of `analyze`; or fits of one model to the same data, at most one of each kind.
    level
        Of the intervals and the one-sided bound. By default that of the analysis, or 0.95.
    seed
        For the checks that simulate. By default that of a fit, or a fresh one; the report states it.
    command
        The command line that made the report, to be shown in it.
    requirement, accept
        As in `analyze`. With a requirement, the report opens with the verdict.
    tables
        Further results by title, such as a forecast or acceleration factors.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = sslt.write_report(pathlib.Path(folder, "report.html"), mle, seed=1)
    ...     "cause there is the controller" in path.read_text(encoding="utf-8")
    True
    """
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise ArgumentError(f"give the report's path first, not a {type(path).__name__}")
    target, analysis = files.check_writable(path), _analysis(results, level, requirement, accept)
    if not (
        isinstance(tables or {}, Mapping) and all(isinstance(own, pd.DataFrame) for own in (tables or {}).values())
    ):
        raise ArgumentError('tables must give each a title, as in {"Returns": forecast(...)}')
    seeds = (fit.seed for fit in analysis.fits.values() if hasattr(fit, "seed"))
    evidence = Evidence(analysis, validate.resolve_seed(next(seeds, None) if seed is None else seed))
    warnings: list[SSLTWarning] = list(evidence.analysis.warnings)
    with collect_warnings(warnings):
        content = {"findings": findings.findings(evidence), "sections": sections.sections(evidence, tables or {})}
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(source).render(
        **content,
        data=analysis.data,
        model=analysis.formatter.model_text,
        warnings=list(map(str, warnings)),
        settings=sections.settings(evidence),
        command=command,
    )
    with files.replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    return target
