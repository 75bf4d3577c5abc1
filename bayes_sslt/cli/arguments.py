"""Turning flags into the library's values."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import click

if TYPE_CHECKING:
    from bayes_sslt import Data, Model


class Listed(click.ParamType):
    """Values separated by commas."""

    def __init__(self, convert: Callable[[str], Any], name: str) -> None:
        self.item, self.name = convert, name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        try:
            return [self.item(part.strip()) for part in value.split(",")]
        except ValueError:
            self.fail(f"{value!r} is not a list of {self.name} separated by commas", param, ctx)


NUMBERS, WHOLES, NAMES = Listed(float, "numbers"), Listed(int, "integers"), Listed(str, "names")
_READING = (
    *("columns", "ignore", "status_values", "blank_start", "clock", "day_first", "causes", "sheet", "separator"),
    *("decimal", "encoding", "log", "log_between", "log_columns", "log_sheet", "log_start"),
)


def pairs(flag: str, items: Any) -> dict[str, str]:
    """Read items of the form NAME=VALUE."""
    if wrong := [item for item in items if "=" not in item]:
        raise click.UsageError(f"{flag} takes NAME=VALUE, not {wrong[0]!r}")
    return {name.strip(): value.strip() for name, value in (item.split("=", 1) for item in items)}


def known_values(flag: str, items: Any) -> dict[str, Any]:
    """Read items such as shape=2, shape=2,3 or scale=[[6,12],[3,6]]."""
    values = {}
    for name, text in pairs(flag, items).items():
        try:
            values[name] = json.loads(text if text[:1] in "[{" or "," not in text else f"[{text}]")
        except ValueError:
            raise click.UsageError(f"{flag} {name} must be a number or a list of numbers, not {text!r}") from None
    return values


def model_from(flags: Mapping[str, Any]) -> "Model":
    """Build the model that the flags describe."""
    from bayes_sslt import Dependence, Model

    names = flags["family"]
    family = names[0] if len(names) == 1 and "=" not in names[0] else pairs("--family, by cause,", names)
    fixed = known_values("--fixed", flags["fixed"])
    kind, _, tau = (flags["dependence"] or "").partition("=")
    dependence = (
        Dependence(cast(Any, kind), known_values("--dependence", [f"tau={tau}"])["tau"] if tau else None)
        if kind
        else None
    )
    limited = flags["limited"] == ["all"] or flags["limited"] or False
    settings = {name: flags[name] for name in ("relation", "history", "shared", "monotone", "interaction", "lag")}
    if chosen := flags["monotone_in"]:
        numbers = range(1, 1 + len([law for law in flags["relation"] if law != "factor"]))
        if flags["monotone"] or not set(chosen) <= set(numbers):
            raise click.UsageError(f"--monotone-in takes stresses from 1 to {len(numbers)}, in place of --monotone")
        settings["monotone"] = [number in chosen for number in numbers]
    return Model(family, fixed=fixed, dependence=dependence, limited=limited, **settings)


def _censoring(flags: Mapping[str, Any]) -> Any:
    import bayes_sslt as sslt

    end, failures, withdrawals = flags["end_time"], flags["failures"], flags["withdrawals"]
    hybrid = end is not None and failures is not None
    if flags["whichever"] and not hybrid:
        raise click.UsageError("--whichever needs both --end-time and --failures")
    if withdrawals and (hybrid or failures not in (None, len(withdrawals))):
        raise click.UsageError(
            "--withdrawals goes with --end-time (one for each change time) or alone (one for each failure)"
        )
    if withdrawals:
        return sslt.ProgressiveTypeII(withdrawals) if end is None else sslt.ProgressiveTypeI(end, withdrawals)
    if hybrid and not flags["whichever"]:
        raise click.UsageError(
            "with both --end-time and --failures, say which ends the test: --whichever first or last"
        )
    if hybrid:
        return (sslt.HybridTypeI if flags["whichever"] == "first" else sslt.HybridTypeII)(failures, end)
    return sslt.TypeI(end) if end is not None else None if failures is None else sslt.TypeII(failures)


def schedule_from(flag: str, texts: Sequence[str]) -> Any:
    """Read one text for each stress: a number, or such as ``0:15,8:30,24:15,repeat``."""
    from bayes_sslt import Schedule

    parts = []
    for text in texts:
        items = [item.strip() for item in text.split(",")]
        knots = [
            item.split(":") if len(items) > 1 or ":" in item else ["0", item]
            for item in items
            if item not in ("hold", "repeat")
        ]
        try:
            times, stress = zip(*((float(time), float(value)) for time, value in knots), strict=True)
        except ValueError:
            raise click.UsageError(
                f"{flag} takes TIME:STRESS pairs, such as 0:15,8:30,24:15,repeat, not {text!r}"
            ) from None
        parts.append(Schedule(times, stress, "hold" if "hold" in items else "linear", "repeat" in items))
    return parts


def stress_from(flag: str, texts: Sequence[str]) -> Any:
    """Read one text for each stress: a number, a category, or a schedule."""

    def part(text: str) -> Any:
        if ":" in text or "," in text:
            return schedule_from(flag, [text])[0]
        try:
            return float(text)
        except ValueError:
            return text

    return [tuple(map(part, texts))] if len(texts) > 1 else part(texts[0])


def check_picture(flag: str, path: str | None) -> None:
    """Refuse a picture that could not be written."""
    from bayes_sslt import files

    if path and files.check_writable(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.UsageError(f"{flag} {path} must end in .png, .svg or .pdf")


def write_picture(path: str, plot: str, subject: Any) -> None:
    """Draw one of the plots into a file."""
    from matplotlib.figure import Figure

    from bayes_sslt import files, plots

    getattr(plots, plot)(subject, ax=(figure := Figure()))
    with files.replacing(path) as draft:
        figure.savefig(draft, format=path.rsplit(".", 1)[1].lower(), dpi=150, bbox_inches="tight")


def _plan_changes(flags: Mapping[str, Any]) -> dict[str, Any]:
    names = ("change_times", "stress", "stress_unit", "units", "use_stress", "time_unit", "inspections")
    changes = {name: flags[name] for name in names} | {"censoring": _censoring(flags)}
    for name, other in ("schedule", "stress"), ("use_schedule", "use_stress"):
        if flags[name] and flags[other]:
            raise click.UsageError(f"give --{name} or --{other}, not both".replace("_", "-"))
        if flags[name]:
            changes[other if name == "use_schedule" else name] = schedule_from(
                f"--{name.replace('_', '-')}", flags[name]
            )
    if flags["stress_2"]:
        if len(flags["stress_2"]) != len(flags["stress"] or ()):
            raise click.UsageError("--stress-2 needs as many values as --stress, one for each step")
        changes["stress"] = list(zip(flags["stress"], flags["stress_2"], strict=True))
    return {name: value for name, value in changes.items() if value is not None}


def data_from(flags: Mapping[str, Any]) -> "Data":
    """Read the data that the flags name. Flags about the plan override a plan file or an example."""
    from dataclasses import replace

    import bayes_sslt as sslt
    from bayes_sslt import validate

    if (flags["file"] is None) == (flags["example"] is None):
        raise click.UsageError("give either a data FILE or --example NAME")
    example = None
    if flags["example"] is not None:
        example = sslt.datasets.EXAMPLES[validate.choice("example", flags["example"], sslt.datasets.EXAMPLES)]()
    plan: Any = sslt.read_plan(flags["plan"]) if flags["plan"] else example.plan if example else sslt.Plan()
    changes = _plan_changes(flags)
    plan = (
        {name: own.replace(**changes) for name, own in plan.items()}
        if isinstance(plan, dict)
        else plan.replace(**changes)
    )
    options = {name: flags[name] for name in _READING if flags[name] is not None}
    if factors := flags["factors"]:
        options["factors"] = pairs("--factors", factors) if any("=" in item for item in factors) else factors
    for name in {"columns", "status_values", "log_columns"} & set(options):
        options[name] = pairs(f"--{name.replace('_', '-')}", options[name])
    if example is None:
        return sslt.read_data(flags["file"], plan, **options)
    if plan == example.plan and not options:
        return example
    failures = example.to_frame().query("status == 1")
    return replace(
        sslt.read_data(failures, plan, **options),
        source=example.source,
        notes=example.notes,
        cause_names=example.cause_names,
    )
