"""``bayes-sslt analyze``."""

import json
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click import option

from bayes_sslt.cli.arguments import NAMES, NUMBERS, WHOLES, data_from, model_from, pairs

if TYPE_CHECKING:
    from bayes_sslt import Analysis

_STATUSES = {"shown": 0, "not shown": 3, "contradicted": 4}
_SETTINGS = (  # flags that `analyze` takes under the same names
    *("requirement", "accept", "monotone_bound", "method", "level", "parameters"),
    *("information", "replicates", "draws", "chains"),
)


@click.command(short_help="From a data file to life in normal use.")
@click.argument("file", required=False)
@option(
    "--example", metavar="NAME", help="Bundled data: solar_lighting, han_type1, han_type2, hoel_mice, geometric_shocks."
)
@option("--plan", metavar="FILE", help="The plan as a TOML or JSON file; the flags below override it.")
@option("--change-times", type=NUMBERS, help="When the stress changed, counted from the start.")
@option("--end-time", type=float, help="When the test ended (Type-I censoring).")
@option("--failures", type=int, help="The failure at which the test ended (Type-II censoring).")
@option("--whichever", type=click.Choice(["first", "last"]), help="With both of those, which ended it (hybrid).")
@option("--withdrawals", type=WHOLES, help="Units withdrawn at each change (with --end-time) or else at each failure.")
@option("--units", type=int, help="Units on test. Those not in the file survived to the end.")
@option("--stress", type=NUMBERS, help="The stress of each step.")
@option("--stress-2", type=NUMBERS, help="A second stress of each step.")
@option(
    "--schedule",
    multiple=True,
    metavar="TIME:STRESS,...",
    help="In place of steps, such as the ramp 0:20,600:80. Add ,hold or ,repeat. Give it once for each stress; "
    "one that is constant is a number.",
)
@option("--stress-unit", type=NAMES, help="Such as K, C or V; one for each stress.")
@option("--use-stress", type=NUMBERS, help="The stress of normal use.")
@option(
    "--use-schedule", multiple=True, metavar="TIME:STRESS,...", help="Or its schedule, such as 0:15,8:30,24:15,repeat."
)
@option("--log", metavar="FILE", help="Readings of the stress, for the chamber or for each unit.")
@option("--log-between", help="hold (the default: a reading holds until the next), linear or backward.")
@option("--log-columns", type=NAMES, metavar="ROLE=HEADER,...", help="As --columns: time, stress, stress_2, unit.")
@option("--log-sheet", help="As --sheet.")
@option("--log-start", metavar="DATE", help="For a log of timestamps: when the test began.")
@option("--factors", type=NAMES, metavar="HEADER=CATEGORY,...", help="Columns such as a lot, and the category in use.")
@option("--time-unit", help="Such as hours. Dates and durations are counted in it.")
@option("--inspections", type=NUMBERS, help="When units were inspected, if failures were only found then.")
@option("--columns", type=NAMES, metavar="ROLE=HEADER,...", help="Which column is which, such as time=Hours.")
@option("--ignore", type=NAMES, metavar="HEADER,...", help="Columns that have no part in the analysis.")
@option(
    "--status-values",
    type=NAMES,
    metavar="VALUE=MEANING,...",
    help="What status values mean: failed, survived, left or interval. Such as 2=failed,1=survived.",
)
@option("--blank-start", type=click.Choice(["exact", "zero"]), help="What a failure with no last inspection is.")
@option(
    "--clock", type=click.Choice(["test", "step"]), help="Whether times count from the test's start or their step's."
)
@option("--day-first/--month-first", default=None, help="How to read a date such as 03/04/2024.")
@option("--causes", type=NAMES, help="All the causes, with those that never failed. A listed 0 is a cause.")
@option("--sheet", help="A workbook's sheet, by name or number.")
@option("--separator", help="Such as comma, semicolon or tab.")
@option("--decimal", help="point or comma.")
@option("--encoding", help="Such as cp1250.")
@option(
    "--family",
    type=NAMES,
    default="weibull",
    help="weibull (the default), exponential, generalized_exponential, lognormal, loglogistic, gamma, "
    "birnbaum_saunders, geometric or exponential_mixture; or CAUSE=FAMILY for each cause.",
)
@option(
    "--relation",
    type=NAMES,
    default="free",
    help="free (the default), ordered, tampered, loglinear, arrhenius, inverse_power or eyring; or a law for each "
    "stress, and then factor for each factor.",
)
@option("--history", default="cumulative_exposure", help="cumulative_exposure (the default) or failure_rate.")
@option("--monotone", is_flag=True, help="Under a law: life never grows with stress.")
@option("--monotone-in", type=WHOLES, metavar="STRESS,...", help="The same for some of several stresses, such as 1,2.")
@option(
    "--monotone-bound/--no-monotone-bound",
    default=True,
    help="Whether the leading bound assumes that heat or load does not lengthen life. By default it does.",
)
@option("--interaction", is_flag=True, help="Add the product of the first two laws, as generalized Eyring does.")
@option("--dependence", metavar="KIND[=TAU]", help="Such as gumbel=0.5, clayton=0.5 or marshall_olkin.")
@option("--lag", type=float, default=0.0, help="The time over which a change of stress takes effect.")
@option("--limited", type=NAMES, metavar="all|CAUSE,...", help="The causes that fail only a share of the units.")
@option("--shared", type=NAMES, help="Parameters common to all causes, such as shape,slope.")
@option("--fixed", multiple=True, metavar="NAME=VALUE", help="A known parameter, such as shape=2. Repeatable.")
@option("--method", default="both", help="mle, bayes or both (the default).")
@option(
    "--interval",
    type=NAMES,
    help="One for each kind of fit. Likelihood: profile, calibrated, wald, log_wald, exact. "
    "Bootstrap: bca, percentile, shortest, "
    "studentized, shortest_studentized. Bayes: hpd, equal_tailed.",
)
@option("--level", type=float, default=0.95, show_default=True, help="Of the intervals.")
@option("--parameters", type=NAMES, help="The views to report, such as rate,shape.")
@option("--information", default="observed", help="observed (the default), expected or conditional.")
@option("--replicates", type=int, default=0, help="Add a bootstrap of this size; also calibrates --test.")
@option("--priors", metavar="FILE", help="Priors as a TOML or JSON file, or a saved posterior (.nc).")
@option("--draws", type=int, default=1000, show_default=True, help="Posterior draws in each chain.")
@option("--chains", type=int, default=4, show_default=True)
@option("--seed", type=int, help="The same seed gives the same result.")
@option(
    "--test",
    multiple=True,
    metavar="HYPOTHESIS",
    help="A likelihood-ratio test: equal_shapes, no_acceleration, unit_shape, or such as acceleration=2. Repeatable.",
)
@option("--risks", is_flag=True, help="Add each cause's relative risk in each step.")
@option("--times", type=NUMBERS, help="Add reliability, hazards and cumulative incidence in use at these times.")
@option("--check", is_flag=True, help="Add a goodness-of-fit test, and a ranking of the families.")
@option("--assumptions", is_flag=True, help="Add the life under other assumptions, and tests of the shape and the law.")
@option("--cause-names", type=NAMES, metavar="LABEL=NAME,...", help="What to call the causes, such as 1=capacitor.")
@option("--requirement", metavar="TEXT", help='Such as "B10 of at least 5 years, at 90%" or "99% survive 10,000 h".')
@option(
    "--accept",
    multiple=True,
    metavar="CHECK",
    help="A failed check that you accept knowingly: direction, law, fit or a column's header. Repeatable.",
)
@option("--verdict-status", is_flag=True, help="Exit with 3 if the requirement is not shown, and 4 if contradicted.")
@option(
    "--acceleration",
    multiple=True,
    metavar="STRESS",
    help="Add the acceleration factors at a stress or a schedule, and what the test is worth in use. "
    "Once for each stress.",
)
@option("--fleet", metavar="UNITS|FILE", help="Add a forecast: for new units, a file of age and count, or survivors.")
@option("--horizon", multiple=True, metavar="TIME", help='Of the forecast, such as 8760 or "2 years". Repeatable.')
@option("--forecast-plot", metavar="FILE", help="Draw the forecast, as PNG, SVG or PDF.")
@option("--remove", type=NAMES, metavar="CAUSE,...", help="Add the life without these causes.")
@option("--improve", type=NAMES, metavar="CAUSE=FACTOR,...", help="Or with their lives so many times as long.")
@option("--save", metavar="NAME", help="Save each fit, as NAME.mle.nc and so on.")
@option("--report", metavar="FILE", help="Write a self-contained HTML report.")
@option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the summary.")
def analyze(**flags: Any) -> int:
    """Estimate life in normal use, and its leading cause, from FILE (CSV, TSV or xlsx).

    \b
    bayes-sslt analyze test.csv --change-times 5 --end-time 6 --units 35 \\
        --stress 293,353 --stress-unit K --use-stress 293 --relation arrhenius
    """
    import bayes_sslt as sslt
    from bayes_sslt import files, validate
    from bayes_sslt.analysis import wording
    from bayes_sslt.cli import extras
    from bayes_sslt.errors import collect_warnings

    extras.check(flags)
    for path in filter(None, (flags["report"], flags["forecast_plot"], flags["save"] and f"{flags['save']}.mle.nc")):
        target = files.check_writable(path)
        if any(
            target == Path(flags[name]).resolve() for name in ("file", "plan", "priors", "log", "fleet") if flags[name]
        ):
            raise click.UsageError(f"{path} is also an input, and would be overwritten; choose another name")
    seed, warnings = validate.resolve_seed(flags["seed"]), list[sslt.SSLTWarning]()
    settings = {name: flags[name] for name in _SETTINGS}
    with collect_warnings(warnings):
        model, data = (
            model_from(flags),
            data_from(flags).with_cause_names(pairs("--cause-names", flags["cause_names"] or ())),
        )
        analysis = sslt.analyze(
            model, data, intervals=flags["interval"] or (), priors=_priors(flags["priors"]), seed=seed, **settings
        )
        more = extras.sections(analysis, flags, seed)
        written = _write(analysis, flags, seed, {title: table for own in more for title, table in own.shown.items()})
    if flags["as_json"]:
        result = analysis.to_dict()
        for section in more:
            (result[section.kind] if section.kind else result)[section.key] = section.value
        click.echo(json.dumps({**result, "warnings": list(map(str, warnings))}, indent=2, allow_nan=False))
    else:
        blocks = [*wording.as_blocks(analysis, warnings), *(section.text for section in more)]
        click.echo("\n\n".join([*blocks, *(f"Wrote {path}" for path in written)]))
    return _STATUSES[analysis.verdict.verdict] if analysis.verdict and flags["verdict_status"] else 0


def _priors(path: str | None) -> Any:
    if path is None:
        return None
    import bayes_sslt as sslt
    from bayes_sslt.bayes.priors.prior import priors_from_dict
    from bayes_sslt.reading import read_settings

    return sslt.load(path) if path.endswith(".nc") else priors_from_dict(read_settings(path, sslt.PriorError))


def _write(analysis: "Analysis", flags: Mapping[str, Any], seed: int, tables: Mapping[str, Any]) -> list[str]:
    import bayes_sslt as sslt

    written = [flags["forecast_plot"]] if flags["forecast_plot"] else []
    for kind, fit in analysis.fits.items() if flags["save"] else ():
        written.append(f"{flags['save']}.{kind}.nc")
        sslt.save(fit, written[-1])
    if flags["report"]:
        seeded = [] if flags["seed"] is not None else ["--seed", str(seed)]
        command = shlex.join(["bayes-sslt", *click.get_current_context().find_root().obj, *seeded])
        sslt.write_report(flags["report"], analysis, seed=seed, command=command, tables=tables)
        written.append(flags["report"])
    return written
