"""What trying other assumptions adds to a report's time."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import bayes_sslt as sslt
from bayes_sslt.report.evidence import Evidence, Missing
from benchmarks.designs import DESIGNS
from benchmarks.measure import Figure, seconds, versus


def _write(analysis: sslt.Analysis) -> None:
    with tempfile.TemporaryDirectory() as folder:
        sslt.write_report(Path(folder, "report.html"), analysis, seed=1)


def _write_without(analysis: sslt.Analysis) -> None:
    with mock.patch.object(Evidence, "assumptions", Missing("left out")):
        _write(analysis)


def report() -> Iterator[Figure]:
    tests = {"solar": (sslt.Model("weibull", "arrhenius"), sslt.datasets.solar_lighting().with_use_stress(283))}
    for name in ("power", "two causes, heat", "two causes, power"):
        own = DESIGNS[name]
        tests[name] = own.model, sslt.simulate(own.model, own.values, own.plan, seed=1)
    for name, test in tests.items():
        analysis = sslt.analyze(*test, seed=1, progress=False)
        whole, without = seconds(partial(_write, analysis), partial(_write_without, analysis), repeats=1)
        yield Figure(
            f"Report ({name}), time with other assumptions over without",
            whole / without,
            versus(whole, without),
            most=2,
        )
