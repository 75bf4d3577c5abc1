"""The public interface as plain data. Run this file to print the record of a release."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import bayes_sslt as sslt
from bayes_sslt.cli import cli, main

# The members that the reference leaves out, since they serve the layers above.
INTERNAL = re.compile(
    "_.*|parameters|point|points|likelihood|target|run|records|layout|table|by_chain|as_prior"
    "|free_.*|bound|spacing|same_rows|life_method|sections|first|facts|families|region_ends"
    "|is_built_in|fingerprint|stresses_with_failures|as_weibull|default_priors"
)
MADE_BY_USERS = ("Model", "Plan", "Prior", "Analysis")
ANALYZE = (
    "analyze --example solar_lighting --relation arrhenius --replicates 40 --draws 100 --seed 1 "
    "--test equal_shapes --risks --times 1 --check --json"
)
DECIDE = (
    "analyze --example solar_lighting --family exponential --relation arrhenius --interval wald --draws 100 --seed 1 "
    "--replicates 40 --requirement B10>=1 --acceleration 353 --fleet 50 --horizon 1 --remove 1 --assumptions --json"
)
DEMONSTRATE = "demonstrate B10>=100 --units 20 --shape 2 --json"


def arguments(function):
    """Each argument as [name, kind, default]; one that must be given has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def names():
    """Map each public name to its arguments, or to None if it is not called."""
    found = {}
    for name in sslt.__all__:
        value = getattr(sslt, name)
        found[name] = arguments(value) if inspect.isfunction(value) or name in MADE_BY_USERS or "Type" in name else None
        members = []
        if inspect.ismodule(value):
            members = getattr(value, "__all__", None) or [*value.EXAMPLES, "EXAMPLES"]
        elif inspect.isclass(value):
            fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            members = [member for member in (*dir(value), *fields) if not hasattr(Warning, member)]
        for member in members:
            if not INTERNAL.fullmatch(member):
                own = getattr(value, member, None)
                found[f"{name}.{member}"] = arguments(own) if callable(own) and inspect.isroutine(own) else None
    return found


def flags():
    return sorted(
        f"{name} {flag} {'switch' if getattr(option, 'is_flag', False) else 'value'}"
        for name, command in cli.commands.items()
        for option in command.params
        for flag in option.opts
    )


def _printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main(line) == 0
    return text.getvalue()


def _keys(value, path):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, path)}
    items = value.items() if isinstance(value, dict) else ()
    return {path}.union(*(_keys(item, f"{path}.{key}") for key, item in items))


def json_keys():
    found = set()
    for line in (ANALYZE, DECIDE, DEMONSTRATE):
        found |= _keys(json.loads(_printed(line.split())), line.split()[0])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "so_far.csv").write_text("time\n100\n")
        for command in ("plan", "study", "compare", "allocate", "replan"):
            path = Path(folder, f"{command}.toml")
            path.write_text(re.sub(r"(?m)^replicates = \d+", "replicates = 20", _printed([command, "--example"])))
            more = ["--data", str(Path(folder, "so_far.csv")), "--now", "200"] if command == "replan" else []
            found |= _keys(json.loads(_printed([command, str(path), "--json", "--workers", "1", *more])), command)
    return sorted(found)


def idata_names():
    found = []
    for relation in ("free", "ordered", "tampered", "arrhenius"):
        with warnings.catch_warnings(action="ignore"):
            fit = sslt.fit_bayes(sslt.Model("weibull", relation), sslt.datasets.solar_lighting(), draws=20, seed=1)
        for group in ("posterior", "sample_stats", "log_prior", "log_likelihood", "observed_data"):
            found += [f"{relation} {group} {name} {x.dims}" for name, x in fit.idata[group].data_vars.items()]
    return sorted(found)


LISTS = {"flags": flags, "json_keys": json_keys, "idata_names": idata_names}

if __name__ == "__main__":
    record = {"names": names(), **{kind: listing() for kind, listing in LISTS.items()}}
    lines = (f" {json.dumps(name)}: {json.dumps(own)}" for name, own in record.pop("names").items())
    print('{"names": {\n' + ",\n".join(lines) + "\n}," + json.dumps(record, indent=1)[1:])
