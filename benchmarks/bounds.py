"""How often a one-sided 95% bound on B10 at use errs, on tests shaped like real ones.

    python -m benchmarks.bounds [likelihood] [bootstrap] [posterior] [replicates]

The calibrated bound errs when the truth lies beyond the cut-off that simulation gives at the true value, so only that
one value is calibrated. The posteriors are those of a study: weighted draws, with the same warnings as a fit's.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import NormalDist

import numpy as np

from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.frequentist.calibration import simulated_roots
from bayes_sslt.frequentist.profile import region_ends
from bayes_sslt.frequentist.profile_search import penalised_fit
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.model.values import resolve
from bayes_sslt.optimize.modes import find_modes
from bayes_sslt.optimize.search import estimate
from bayes_sslt.parallel import run_tasks
from bayes_sslt.study.cell import Cell
from benchmarks.designs import DESIGNS, Design

_LEAST_ROOT = 0.7  # no calibrated cut-off is lower


def _cell(design: Design, methods: Sequence[str], seed: int = 1) -> Cell:
    parameters, param_vector = resolve(design.model, design.values, Layout.of(design.plan), len(design.slopes))
    prior = JointPrior.of(parameters, None) if "equal_tailed" in methods else None
    return Cell(parameters, param_vector, parameters, ["B10"], {}, methods, [0.9], "observed", 400, prior, seed)


def _spans(tests: int) -> list[tuple[int, int]]:
    return [(start, min(start + 100, tests)) for start in range(0, tests, 100)]


def _errors(design: Design, lower: np.ndarray, upper: np.ndarray) -> str:
    known = ~np.isnan(lower + upper)
    return f"{100 * (lower[known] > design.b10).mean():.1f} / {100 * (upper[known] < design.b10).mean():.1f}"


def likelihood(design: Design, tests: int = 2000) -> dict[str, str]:
    """Every test counts, whether or not it has an estimate."""
    cell, found = _cell(design, []), []
    (b10,), truth, normal = cell.quantities(), np.log(design.b10), NormalDist().inv_cdf(0.95)
    for span in _spans(tests):
        modes = find_modes(Likelihood.of(cell.fitted, cell.tests(*span)))
        every = np.arange(span[1] - span[0])
        side = np.where(b10.linked(modes.best.param_vector) > truth, -1, 1)

        def ends(chosen: np.ndarray, roots: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
            limits, param_vectors = region_ends(modes, [b10], 0 * chosen, chosen, side[chosen] * roots)  # noqa: B023
            return side[chosen] * (truth - limits), param_vectors  # noqa: B023

        profile, param_vectors = ends(every, normal)
        near_limit = every[~(ends(every, _LEAST_ROOT)[0] < 0)]
        aims = np.full((len(near_limit), 1), truth)
        at_truth = penalised_fit(modes.likelihood[near_limit], [b10], aims, 0 * aims + 1e3, param_vectors[near_limit])[
            0
        ].param_vector
        cutoffs = [
            np.nanquantile(
                simulated_roots(
                    cell.fitted, [design.plan], b10, param_vector[None], side[test], 199, [[span[0], test]]
                ),
                0.95,
                method="weibull",
            )
            for test, param_vector in zip(near_limit, at_truth, strict=True)
        ]
        calibrated = np.full(len(every), -1.0)
        calibrated[near_limit] = ends(
            near_limit, np.fmax(cutoffs, np.where(modes.exists[near_limit], _LEAST_ROOT, normal))
        )[0]
        found.append([side, profile, calibrated, modes.exists])
    side, profile, calibrated, exists = np.hstack(found)
    row = {
        f"`{name}`": " / ".join(f"{100 * ((beyond > 0) & (side == own)).mean():.1f}" for own in (-1, 1))
        for name, beyond in (("calibrated", calibrated), ("profile", profile))
    }
    lost = np.isnan(profile + calibrated).mean()
    return row | {"No estimate": f"{100 * (1 - exists.mean()):.1f}", "No limit found": f"{100 * lost:.1f}"}


def bootstrap(design: Design, tests: int = 400) -> dict[str, str]:
    """Only the tests with an estimate count."""
    cell = _cell(design, ["wald", "log_wald", "bca", "percentile", "studentized"])
    limits = np.concatenate([cell.run(*span)[:, :, 0, 0, 1:3] for span in _spans(tests)])
    return {f"`{method}`": _errors(design, *limits[:, index].T) for index, method in enumerate(cell.methods)}


def posterior(design: Design, tests: int = 500) -> dict[str, str]:
    row = {}
    for family in ("weibull", "lognormal"):
        own = replace(design, family=family)
        cell = _cell(own, ["equal_tailed"])
        _, lower, upper, warned = np.concatenate([cell.run(*span)[:, 0, 0, 0] for span in _spans(tests)]).T
        failures = np.concatenate([cell.tests(*span).failures(cell.fitted.layout) for span in _spans(tests)])
        spread = ((failures > 0).sum(axis=1) >= 2).all(axis=1)
        row |= {
            family.capitalize(): _errors(own, lower, upper),
            f"Too high, unwarned ({family})": f"{100 * ((lower > own.b10) & (warned == 0)).mean():.1f}",
            f"Warned, of those with failures at two stresses ({family})": f"{100 * warned[spread].mean():.1f}",
        }
    return row


def replicates(design: Design, tests: int = 20) -> dict[str, str]:
    """What it costs that a bootstrap's replicates are maximised from the estimate, with no search for other modes."""
    cell, missed, shifts = _cell(design, []), [], []
    (b10,), originals = cell.quantities(), find_modes(Likelihood.of(cell.fitted, cell.tests(0, tests)))
    for seed, param_vector in enumerate(originals.best.param_vector[originals.exists]):
        records = simulate_records(cell.fitted, param_vector, 400, np.random.default_rng(seed))
        quick, full = estimate(cell.fitted, records, param_vector), find_modes(Likelihood.of(cell.fitted, records))
        missed.append((quick.converged & (quick.value < full.best.value - 0.01)).mean())
        lives = b10.linked(quick.param_vector[quick.converged]), b10.linked(full.best.param_vector[full.exists])
        shifts.append(100 * np.expm1(np.subtract(*(np.quantile(own, 0.05) for own in lives))))
    return {
        "Replicates at a lower local maximum": f"{100 * np.mean(missed):.1f}",
        "Percentile bound higher by: median, worst": f"{np.median(shifts):.1f}, {max(shifts):.1f}",
    }


def _quietly(table: Callable[[Design], dict[str, str]], design: Design) -> dict[str, str]:
    with warnings.catch_warnings(action="ignore"):
        return table(design)


if __name__ == "__main__":
    for table in (likelihood, bootstrap, posterior, replicates):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            rows = dict(run_tasks({name: partial(_quietly, table, d) for name, d in DESIGNS.items()}, workers=None))
            headings = list(rows["power"])
            print(f"\n| Design | {' | '.join(headings)} |\n|{'---|' * (len(headings) + 1)}")
            for name in DESIGNS:
                print(f"| {name} | {' | '.join(rows[name].values())} |", flush=True)
