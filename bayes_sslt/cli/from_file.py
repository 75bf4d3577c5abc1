"""``bayes-sslt plan`` and ``bayes-sslt study``, which take their settings from a TOML file."""

import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from click import option


def _common(command: Callable[..., None]) -> Callable[..., None]:
    for decorate in (
        option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the summary."),
        option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is here."),
        option("--workers", type=int, help="The number of processes."),
        option("--example", is_flag=True, help="Print an example of FILE, and stop."),
        click.argument("file", required=False),
    ):
        command = decorate(command)
    return command


def _show_example(name: str, file: str | None, asked: bool) -> bool:
    if asked == (file is not None):
        raise click.UsageError("give either a settings FILE, or --example to see one")
    if asked:
        click.echo((Path(__file__).parent / f"{name}.toml").read_text(encoding="utf-8"), nl=False)
    return asked


@contextmanager
def _settings(
    file: str, function: Callable[..., Any], extra: tuple[str, ...], doubts: list[Any]
) -> Iterator[dict[str, Any]]:
    """Yield a file's settings as the library's values. Any refusal in the block names the file."""
    import bayes_sslt as sslt
    from bayes_sslt import validate
    from bayes_sslt.errors import collecting
    from bayes_sslt.experiment.layout import Layout
    from bayes_sslt.reading import read_settings

    def priors(value: Any) -> Any:
        if isinstance(value, str):
            return sslt.load(Path(file).parent / value)
        if not any(f'"{key}":' in json.dumps(value, default=str) for key in ("distribution", "lower", "upper")):
            return value  # plain numbers, which need not wait for the Bayesian libraries
        from bayes_sslt.bayes.priors.prior import priors_from_dict

        return priors_from_dict(value)

    def plans(value: Any) -> Any:
        if (
            isinstance(value, Mapping)
            and all(isinstance(item, Mapping) for item in value.values())
            and not {"censoring", "schedule"} & set(value)
        ):
            return {name: Layout.from_dict(item).plan for name, item in value.items()}
        return [Layout.from_dict(item).plan for item in validate.listed(value)]

    model = sslt.Model.from_dict
    readers: dict[str, Callable[[Any], Any]] = {
        "model": model,
        "fitted_model": model,
        "plan": sslt.Plan.from_dict,
        "plans": plans,
        "values": priors,
        "priors": priors,
    }
    settings = read_settings(file)
    try:
        keys = [key for key in (*inspect.signature(function).parameters, *extra) if key not in ("client", "progress")]
        with collecting(doubts):
            yield {
                validate.choice("key", key, keys): readers.get(key, lambda x: x)(value)
                for key, value in settings.items()
            }
    except sslt.SSLTError as error:
        raise type(error)(f"{file}: {error}") from None


def _work(workers: int | None, scheduler: str | None) -> dict[str, Any]:
    return {key: value for key, value in (("workers", workers), ("client", scheduler)) if value is not None}


@click.command(short_help="Choose the change times of the next test.")
@_common
@option("--plot", metavar="FILE", help="Draw the criterion against the change time, as PNG, SVG or PDF.")
def plan(
    file: str | None, example: bool, workers: int | None, scheduler: str | None, as_json: bool, plot: str | None
) -> None:
    """Choose when to raise the stress, from the settings in FILE.

    The keys are the arguments of optimal_change_time. With factor, the units needed for that
    precision follow; with deviations, the cost of wrong planning values. If the plan has a ramp,
    its rate is chosen.
    """
    if _show_example("plan", file, example):
        return
    import bayes_sslt as sslt
    from bayes_sslt import files, validate
    from bayes_sslt.analysis import records

    if plot and files.check_writable(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.UsageError(f"--plot {plot} must end in .png, .svg or .pdf")
    doubts: list[Any] = []
    with _settings(str(file), sslt.optimal_change_time, ("factor", "level", "deviations"), doubts) as settings:
        precision = {key: settings.pop(key) for key in ("factor", "level") if key in settings}
        deviations = settings.pop("deviations", None)
        settings |= _work(workers, scheduler)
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
            "plan": best.plan.to_dict(),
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
        import matplotlib

        matplotlib.use("Agg")
        with files.replacing(plot) as draft:
            figure: Any = sslt.plots.planning(best).figure
            figure.savefig(draft, format=Path(plot).suffix[1:].lower(), dpi=150, bbox_inches="tight")
    _print(as_json, result, blocks, doubts)


@click.command(short_help="Study estimators and intervals by simulation.")
@_common
@option("--checkpoint", metavar="FILE", help="Keep finished work here, and resume from it.")
@option("--csv", metavar="FILE", help="Write the whole table as CSV.")
@option("--latex", metavar="FILE", help="Write its main columns as LaTeX.")
def study(
    file: str | None, example: bool, workers: int | None, scheduler: str | None, as_json: bool, **paths: str | None
) -> None:
    """Measure bias, error and coverage by simulation, from the settings in FILE.

    The keys are the arguments of simulation_study.
    """
    if _show_example("study", file, example):
        return
    import bayes_sslt as sslt
    from bayes_sslt import files, validate
    from bayes_sslt.analysis import records

    targets = [files.check_writable(path) for path in (file, *paths.values()) if path]
    if len(set(targets)) < len(targets):
        raise click.UsageError("FILE, --checkpoint, --csv and --latex must all be different files")
    doubts: list[Any] = []
    with _settings(str(file), sslt.simulation_study, (), doubts) as settings:
        settings |= _work(workers, scheduler) | ({"checkpoint": paths["checkpoint"]} if paths["checkpoint"] else {})
        done = validate.build(sslt.simulation_study, settings, "the settings")
    if paths["csv"]:
        done.to_csv(paths["csv"])
    if paths["latex"]:
        done.to_latex(paths["latex"])
    _print(as_json, {"seed": done.seed, "table": records(done.table)}, [repr(done).split("\nWarning: ")[0]], doubts)


def _print(as_json: bool, result: dict[str, Any], blocks: list[str], doubts: list[Any]) -> None:
    if as_json:
        click.echo(json.dumps({**result, "warnings": list(map(str, doubts))}, indent=2, allow_nan=False))
    else:
        click.echo("\n\n".join([*blocks, *(f"Warning: {doubt}" for doubt in doubts)]))
