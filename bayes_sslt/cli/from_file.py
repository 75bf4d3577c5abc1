"""What the commands that take their settings from a TOML file share."""

import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from click import option


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the argument and flags that each of them has."""
    for decorate in (
        option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the summary."),
        option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is here."),
        option("--workers", type=int, help="The number of processes."),
        option("--example", is_flag=True, help="Print an example of FILE, and stop."),
        click.argument("file", required=False),
    ):
        command = decorate(command)
    return command


def show_example(name: str, file: str | None, asked: bool) -> bool:
    """Print a command's example if that is asked for, and tell whether it was."""
    if asked == (file is not None):
        raise click.UsageError("give either a settings FILE, or --example to see one")
    if asked:
        click.echo((Path(__file__).parent / f"{name}.toml").read_text(encoding="utf-8"), nl=False)
    return asked


@contextmanager
def settings_from(
    file: str, function: Callable[..., Any], extra: tuple[str, ...], warnings: list[Any]
) -> Iterator[dict[str, Any]]:
    """Yield a file's settings as the library's values. Any refusal in the block names the file."""
    import bayes_sslt as sslt
    from bayes_sslt import validate
    from bayes_sslt.errors import collect_warnings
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
        "plan": lambda value: Layout.from_dict(value).plan,
        "data": lambda value: Path(file).parent / str(value),
        "plans": plans,
        "values": priors,
        "priors": priors,
    }
    settings = read_settings(file)
    try:
        keys = [*inspect.signature(function).parameters, *extra]
        keys = [key for key in keys if key not in ("client", "progress")]
        with collect_warnings(warnings):
            yield {
                validate.choice("key", key, keys): readers.get(key, lambda x: x)(value)
                for key, value in settings.items()
            }
    except sslt.SSLTError as error:
        raise type(error)(f"{file}: {error}") from None


def work_from(workers: int | None, scheduler: str | None) -> dict[str, Any]:
    """Return the arguments that say where to compute."""
    return {key: value for key, value in (("workers", workers), ("client", scheduler)) if value is not None}


def print_result(as_json: bool, result: dict[str, Any], blocks: list[str], warnings: list[Any]) -> None:
    """Print a result with its warnings, as JSON or as text."""
    if as_json:
        click.echo(json.dumps({**result, "warnings": list(map(str, warnings))}, indent=2, allow_nan=False))
    else:
        click.echo("\n\n".join([*blocks, *(f"Warning: {warning}" for warning in warnings)]))
