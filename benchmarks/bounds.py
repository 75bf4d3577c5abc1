"""How often a one-sided 95% bound on B10 at use errs, on tests shaped like real ones.

    python -m benchmarks.bounds [TESTS]

The posteriors are those of a study: weighted draws worth 1,000 independent ones, with the same warnings as a fit's.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.model.values import resolve
from bayes_sslt.parallel import run_tasks
from bayes_sslt.study.cell import Cell
from benchmarks.designs import DESIGNS, Design


def posterior_errors(design: Design, tests: int, seed: int = 1) -> tuple[float, ...]:
    """Return the shares of tests in the order of `HEADINGS`."""
    parameters, point = resolve(design.model, design.values, Layout.of(design.plan), len(design.slopes))
    prior = JointPrior.of(parameters, None)
    cell = Cell(parameters, point, parameters, ["B10"], {}, ["equal_tailed"], [0.9], "observed", 0, prior, seed)
    spans = [(start, min(start + 50, tests)) for start in range(0, tests, 50)]
    _, lower, upper, warned = np.concatenate([cell.run(*span)[:, 0, 0, 0] for span in spans]).T
    failures = np.concatenate([cell.tests(*span).failures(parameters.layout) for span in spans])
    spread = ((failures > 0).sum(axis=1) >= 2).all(axis=1)
    high, warned = lower > design.b10, warned > 0
    return (high & ~warned).mean(), high.mean(), (upper < design.b10).mean(), spread.mean(), warned[spread].mean()


HEADINGS = (
    "Lower too high, unwarned",
    "Lower too high",
    "Upper too low",
    "Each cause failed at two stresses",
    "Of those, warned",
)

if __name__ == "__main__":
    tests = int(sys.argv[1]) if sys.argv[1:] else 500
    for family in ("weibull", "lognormal"):
        print(f"\n| {family.capitalize()} | {' | '.join(HEADINGS)} |\n|{'---|' * (len(HEADINGS) + 1)}")
        tasks = {name: partial(posterior_errors, replace(d, family=family), tests) for name, d in DESIGNS.items()}
        found = dict(run_tasks(tasks, workers=None))
        for name in DESIGNS:
            print(f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in found[name])} |", flush=True)
