"""``bayes-sslt study``."""

from typing import Any

import click
from click import option

from bayes_sslt.cli.from_file import file_options, print_result, settings_from, show_example, work_from


@click.command(short_help="Study estimators and intervals by simulation.")
@file_options
@option("--checkpoint", metavar="FILE", help="Keep finished work here, and resume from it.")
@option("--csv", metavar="FILE", help="Write the whole table as CSV.")
@option("--latex", metavar="FILE", help="Write its main columns as LaTeX.")
def study(
    file: str | None, example: bool, workers: int | None, scheduler: str | None, as_json: bool, **paths: str | None
) -> None:
    """Measure bias, error and coverage by simulation, from the settings in FILE.

    The keys are the arguments of simulation_study.
    """
    if show_example("study", file, example):
        return
    import bayes_sslt as sslt
    from bayes_sslt import files, validate
    from bayes_sslt.analysis import records

    targets = [files.check_writable(path) for path in (file, *paths.values()) if path]
    if len(set(targets)) < len(targets):
        raise click.UsageError("FILE, --checkpoint, --csv and --latex must all be different files")
    warnings: list[Any] = []
    with settings_from(str(file), sslt.simulation_study, (), warnings) as settings:
        settings |= work_from(workers, scheduler) | ({"checkpoint": paths["checkpoint"]} if paths["checkpoint"] else {})
        done = validate.build(sslt.simulation_study, settings, "the settings")
    if paths["csv"]:
        done.to_csv(paths["csv"])
    if paths["latex"]:
        done.to_latex(paths["latex"])
    print_result(
        as_json, {"seed": done.seed, "table": records(done.table)}, [repr(done).split("\nWarning: ")[0]], warnings
    )
