"""The commands that plan a test."""

from typing import Any

import click
from click import option

from bayes_sslt.cli.arguments import check_picture, stress_from, write_picture
from bayes_sslt.cli.from_file import file_options, print_result, settings_from, show_example, work_from


@click.command(short_help="Choose the change times of the next test.")
@file_options
@option("--plot", metavar="FILE", help="Draw the criterion against the change time, as PNG, SVG or PDF.")
def plan(
    file: str | None, example: bool, workers: int | None, scheduler: str | None, as_json: bool, plot: str | None
) -> None:
    """Choose when to raise the stress, from the settings in FILE.

    The keys are the arguments of optimal_change_time. With factor, the units needed for that
    precision follow; with deviations, the cost of wrong planning values. If the plan has a ramp,
    its rate is chosen.
    """
    if show_example("plan", file, example):
        return
    import bayes_sslt as sslt
    from bayes_sslt import validate
    from bayes_sslt.analysis import records
    from bayes_sslt.experiment.layout import Layout

    check_picture("--plot", plot)
    warnings: list[Any] = []
    with settings_from(str(file), sslt.optimal_change_time, ("factor", "level", "deviations"), warnings) as settings:
        precision = {key: settings.pop(key) for key in ("factor", "level") if key in settings}
        deviations = settings.pop("deviations", None)
        settings |= work_from(workers, scheduler)
        ramps = getattr(settings.get("plan"), "varies", False)
        best = validate.build(sslt.optimal_ramp_rate if ramps else sslt.optimal_change_time, settings, "the settings")
        names = (
            "ramp_rate" if ramps else "change_time",
            "criterion",
            "value",
            "no_estimate",
            "nearly_best",
            "seed",
            "posteriors",
        )
        result = {name: getattr(best, name) for name in names} | {
            "plan": Layout.of(best.plan).to_dict(),
            "curve": records(best.curve),
        }
        result["expected_failures"] = records(best.expected_failures)
        blocks = [repr(best.curve), repr(best).split("\nWarning: ")[0]]
        shared = {k: v for k, v in settings.items() if k not in ("candidates", "low_stress", "tolerance")}
        shared |= {"plan": best.plan, "seed": best.seed, "criterion": best.criterion}
        if deviations is not None:
            times = best.curve.filter(like="change_time").drop_duplicates().to_numpy().tolist()
            table = sslt.plan_sensitivity(**shared, candidates=times, deviations=deviations)
            result["sensitivity"] = records(table)
            blocks.append(repr(table))
        if precision:
            shared["criterion"] = "posterior_variance" if "posterior" in best.criterion else "C"
            needed = sslt.units_needed(**shared, factor=precision.get("factor", 0), level=precision.get("level", 0.95))
            result["units_needed"] = {"units": needed.units, "factor": needed.factor, "no_estimate": needed.no_estimate}
            blocks.append(f"Units needed for limits within a factor of {precision['factor']:g}: {needed.units}")
    if plot:
        write_picture(plot, "planning", best)
    print_result(as_json, result, blocks, warnings)


def _solved(name: str, function: str, warnings: list[Any], flags: dict[str, Any], **given: Any) -> Any:
    """Call one of the package's functions on the settings in a file; or print an example of those, and return None."""
    if show_example(name, flags["file"], flags["example"]):
        return None
    import bayes_sslt as sslt
    from bayes_sslt import validate

    with settings_from(str(flags["file"]), getattr(sslt, function), (), warnings) as settings:
        settings |= work_from(flags["workers"], flags["scheduler"]) | {k: v for k, v in given.items() if v is not None}
        return validate.build(getattr(sslt, function), settings, "the settings")


def _print(flags: dict[str, Any], found: Any, names: str, warnings: list[Any], table: str) -> None:
    from bayes_sslt.analysis import records
    from bayes_sslt.experiment.layout import Layout

    result = {name: getattr(found, name) for name in names.split()}
    result |= {"plan": Layout.of(found.plan).to_dict(), table: records(getattr(found, table))}
    print_result(flags["as_json"], result, [repr(found).split("\nWarning: ")[0]], warnings)


@click.command(short_help="Set step, ramp and constant-stress plans side by side.")
@file_options
def compare(**flags: Any) -> None:
    """Judge the plans in FILE by one criterion. The keys are the arguments of compare_plans."""
    warnings: list[Any] = []
    if (table := _solved("compare", "compare_plans", warnings, flags)) is not None:
        from bayes_sslt import display
        from bayes_sslt.analysis import records

        result = {**{key: table.attrs[key] for key in ("best", "criterion", "seed")}, "plans": records(table)}
        print_result(flags["as_json"], result, [f"{table.attrs['caption']}\n{display.plain(table)}"], warnings)


@click.command(short_help="Share units and chamber time among profiles.")
@file_options
def allocate(**flags: Any) -> None:
    """Share out the units of the test in FILE. The keys are the arguments of optimal_allocation."""
    warnings: list[Any] = []
    if best := _solved("allocate", "optimal_allocation", warnings, flags):
        _print(flags, best, "criterion value no_estimate seed", warnings, "profiles")


@click.command(short_help="In a running test: when to raise the stress, or whether to stop.")
@file_options
@option("--data", metavar="FILE", help="The failures so far.")
@option("--now", metavar="TIME", help="How long the test has run.")
def replan(**flags: Any) -> None:
    """Plan the rest of the test in FILE. The keys are the arguments of replan."""
    warnings: list[Any] = []
    if best := _solved("replan", "replan", warnings, flags, data=flags["data"], now=flags["now"]):
        _print(
            flags,
            best,
            "action next_change now working variance_now as_planned value no_estimate seed",
            warnings,
            "curve",
        )


@click.command(short_help="The units and time that show a requirement.")
@click.argument("requirement")
@option("--units", type=int, help="The units at hand; the time is then found.")
@option("--time", metavar="TIME", help="The time on test; the units are then found. By default one life.")
@option("--failures", type=int, default=0, show_default=True, help="How many may fail.")
@option("--shape", type=float, help="The assumed Weibull shape.")
@option("--acceleration", type=float, help="The assumed acceleration factor.")
@option("--fit", metavar="FILE", help="A saved fit, for the chance of passing.")
@option("--stress", multiple=True, metavar="STRESS", help="With --fit, the stress on test. Once for each stress.")
@option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the summary.")
def demonstrate(as_json: bool, fit: str | None, stress: tuple[str, ...], **settings: Any) -> None:
    """Plan a test that shows REQUIREMENT with no failure, or a few.

    \b
    bayes-sslt demonstrate "99% survive 1,000 h, at 90%" --time 3000 --shape 2
    """
    import bayes_sslt as sslt
    from bayes_sslt.errors import collect_warnings

    warnings: list[Any] = []
    with collect_warnings(warnings):
        where = stress_from("--stress", stress) if stress else None
        found = sslt.demonstration_plan(**settings, fit=sslt.load(fit) if fit else None, stress=where)
    print_result(as_json, {**vars(found), "requirement": str(found.requirement)}, [repr(found)], warnings)
