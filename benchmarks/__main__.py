"""Run the speed benchmarks, or those named, and print a table.

python -m benchmarks [NAME ...]
"""

import os
import platform
import sys
import warnings

from bayes_sslt.storage import versions
from benchmarks import histories, peers, posteriors, reports, resampling, scaling

BENCHMARKS = (
    peers.surpyval,
    peers.lifelines,
    peers.agreement,
    peers.start_up,
    resampling.bootstrap,
    resampling.causes,
    resampling.calibrated,
    resampling.study,
    scaling.exact,
    scaling.reading,
    histories.ramps,
    histories.unit_logs,
    histories.long_logs,
    posteriors.reruns,
    posteriors.refit,
    posteriors.first_posterior,
    posteriors.planning,
    reports.report,
)


def main(names: list[str]) -> int:
    known = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if set(names) - set(known):
        sys.exit(f"choose from {', '.join(known)}")
    warnings.simplefilter("ignore")
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items())
    print(f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}, {libraries}\n")
    print("| Measure | Figure | Target | Holds | From |\n|---|---|---|---|---|")
    for name in names or known:
        try:
            for figure in known[name]():
                print(f"| {' | '.join(figure.row())} |", flush=True)
        except ModuleNotFoundError as error:
            print(f"| {name} | not run | | | {error.name} is missing: pip install '.[peers]' |")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
