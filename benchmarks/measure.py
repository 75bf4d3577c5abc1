"""Timing, memory and the shape of a result."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Figure:
    """One measurement beside its target, which is a least or a most."""

    name: str
    value: float
    detail: str
    least: float | None = None
    most: float | None = None

    def row(self) -> tuple[str, ...]:
        target, holds = "", ""
        if self.least is not None:
            target, holds = f"≥ {self.least:g}", "yes" if self.value >= self.least else "NO"
        elif self.most is not None:
            target, holds = f"≤ {self.most:g}", "yes" if self.value <= self.most else "NO"
        return self.name, f"{self.value:.3g}", target, holds, self.detail


def seconds(*works: Callable[[], Any], repeats: int = 5) -> list[float]:
    """Return each work's best time, taking them in turn so that a slow spell hits them alike."""

    def once(work: Callable[[], Any]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    rounds = [[once(work) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def shown(time_: float) -> str:
    return f"{time_:,.0f} s" if time_ >= 100 else f"{time_:.3g} s" if time_ >= 1 else f"{1000 * time_:.3g} ms"


def versus(ours: float, theirs: float) -> str:
    return f"{shown(ours)} against {shown(theirs)}"


def python(*arguments: str, **environment: str) -> str:
    """Run a fresh Python, with its bytecode cached as it is for users, and return what it prints."""
    variables = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"} | environment
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=ROOT, env=variables)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


def memory(peak: bool = True) -> float:
    """Return this process's peak or present resident memory in MB, from Linux's /proc."""
    field = "VmHWM:" if peak else "VmRSS:"
    return (
        next(int(line.split()[1]) for line in Path("/proc/self/status").read_text().splitlines() if field in line)
        / 1000
    )


def in_fresh_process(module: str, call: str) -> tuple[float, float]:
    """Return the time that a call in one of these modules takes, and its process's peak memory in MB."""
    script = (
        f"import warnings; warnings.simplefilter('ignore'); from benchmarks.{module} import *;"
        f"from benchmarks.measure import memory, seconds; print(*seconds(lambda: {call}, repeats=1), memory())"
    )
    time_, peak = map(float, python("-c", script).split())
    return time_, peak
