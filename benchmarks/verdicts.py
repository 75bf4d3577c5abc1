"""Whether the bounds, forecasts and checks behind a verdict keep their levels.

    python -m benchmarks.verdicts [bounds] [forecasts] [checks] [power] [--tests N] [--design NAME ...]

`bounds` follows the route of `analyze`, for many tests at once. To save time it calibrates with 100 simulated tests a
round in place of 2,000, and always assumes the direction of stress; `checks` counts how often the data would be taken
to contradict it.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayes_sslt as sslt
from bayes_sslt.analysis.leading import FAR_APART, WIDE_RANGE
from bayes_sslt.checking.routine import RoutineChecks
from bayes_sslt.decisions.counts import count_of, profiled_counts
from bayes_sslt.decisions.fleet import Fleet
from bayes_sslt.experiment.records import Records
from bayes_sslt.frequentist.calibration import calibrated_limits, is_affordable
from bayes_sslt.frequentist.cutoffs import several_causes_root
from bayes_sslt.frequentist.likelihood_bounds import is_bounded_above
from bayes_sslt.frequentist.profile import region_ends
from bayes_sslt.likelihood.prepared import Likelihood, bind
from bayes_sslt.model.directions import with_known_directions
from bayes_sslt.optimize.modes import Modes, find_modes
from bayes_sslt.parallel import run_tasks
from bayes_sslt.results.conditions import conditions
from bayes_sslt.results.quantities import life_quantities
from benchmarks.designs import COMPETING, DESIGNS

EVERY = COMPETING | DESIGNS
SLOW = set(COMPETING) - {"cross", "flat", "twins", "one flat cause"}  # over a second for each test
_FLEET, _REPLICATES, _AT_ONCE = 500, 100, 250
MYLAR_MEANS, MYLAR_DEVIATION = [7.87, 6.68, 5.8, 4.42, -0.18], 1.10
Row = dict[str, str]


def _percent(flags: Any) -> str:
    return f"{100 * np.mean(flags):.1f}"


def _explored(design: Any, seeds: range, *, monotone: bool) -> Modes:
    tests = [design.simulate(seed) for seed in seeds]
    parameters = bind(design.model, tests[0])
    records = Records.stacked([test.records for test in tests])
    return find_modes(Likelihood.of(with_known_directions(parameters) if monotone else parameters, records))


def _parts(design: Any, tests: int) -> list[range]:
    size = 1 if design.plan.inspections else _AT_ONCE  # one slow search would hold up a batch of inspected tests
    return [range(start, min(start + size, tests)) for start in range(0, tests, size)]


def _leading_bounds(design: Any, seeds: range) -> np.ndarray:
    """Return (3, test): the lower and the upper bound on B10 over the truth, and whether `analyze` would warn."""
    modes, causes, every = _explored(design, seeds, monotone=True), len(design.slopes), np.arange(len(seeds))
    (b10,) = life_quantities(modes.likelihood.parameters, "quantile", 0.1)
    calibrating = is_affordable(design.model, design.simulate(0))

    def profile(side: int, tail: float) -> np.ndarray:
        root = side * several_causes_root(tail, causes if side > 0 else 1)  # no design here has its cut-off widened
        return region_ends(modes, [b10], 0 * every, every, np.full(len(every), root))[0]

    def limits(side: int) -> np.ndarray:
        if calibrating and (side < 0 or causes == 1):
            keys = [[seed, 1] for seed in seeds]
            found = calibrated_limits(modes, [design.plan], b10, 0.05, side, keys, _REPLICATES, cautious=causes > 1)
            return np.array([own.limit for own in found])
        return profile(side, 0.05)

    bounded = [is_bounded_above(modes[np.array([test])]) for test in every]
    lower, upper = np.where(bounded, np.exp([limits(-1), limits(1)]), [[0], [np.inf]])
    profile_upper = np.exp(profile(1, 0.025))
    warned = ~modes.exists | (b10(modes.best.param_vector) > FAR_APART * lower) | (profile_upper > WIDE_RANGE * lower)
    return np.array([lower / design.b10, upper / design.b10, warned])


def bounds(design: Any, tests: int) -> Row:
    lower, upper, warned = np.hstack([_leading_bounds(design, seeds) for seeds in _parts(design, tests)])
    return {
        "Lower too high": _percent(lower > 1),
        "Under a thousandth": _percent(lower < 1e-3),
        "The same, with no warning": _percent((lower < 1e-3) & (warned == 0)),
        "Median over the truth": f"{np.nanmedian(lower):#.2g}",
        "Upper too low": _percent(upper < 1),
        "Not found": _percent(np.isnan(lower + upper)),
    }


def forecasts(design: Any, tests: int) -> Row:
    """The chance that a fleet's failures by the true B10 life fall below, and above, the 90% prediction interval."""
    fleet, truth = Fleet.of(_FLEET, None), stats.binom(_FLEET, 0.1)
    path, counts = conditions(bind(design.model, design.simulate(0)))[0].path, {"Likelihood": [], "Posterior": []}
    for seeds in _parts(design, tests):
        modes = _explored(design, seeds, monotone=False)
        if not modes.exists.any():
            continue
        counts["Likelihood"] += profiled_counts(modes[np.flatnonzero(modes.exists)], fleet, design.b10, path)
    for seed in range(tests):
        fit = sslt.fit_bayes(design.model, design.simulate(seed), draws=500, chains=2, seed=seed, progress=False)
        counts["Posterior"].append(count_of(fit, fleet, design.b10, path))
    limits = {name: np.array([[x.quantile(0.05), x.quantile(0.95)] for x in own]).T for name, own in counts.items()}
    return {
        f"{name}, below / above": f"{_percent(truth.cdf(lower - 1))} / {_percent(truth.sf(upper))}"
        for name, (lower, upper) in limits.items()
    }


def _failed(model: sslt.Model, data: sslt.Data) -> set[str]:
    return {check.name for check in RoutineChecks(bind(model, data), data).results() if check.outcome == "failed"}


def _with_lots(data: sslt.Data, rng: np.random.Generator) -> sslt.Data:
    """Read the units again, dealt at random into four lots."""
    rows = data.to_frame()
    rows = rows.loc[rows.index.repeat(rows.pop("count"))].reset_index(drop=True)
    rows["Lot"] = rng.permutation(np.resize(list("ABCD"), len(rows)))
    return sslt.read_data(rows, data.plan, causes=data.causes)


def checks(design: Any, tests: int) -> Row:
    """How often each check fails when nothing is wrong, with a column of four lots that are alike."""
    rng = np.random.default_rng(0)
    failed = [_failed(design.model, _with_lots(design.simulate(seed), rng)) for seed in range(tests)]
    row = {name.capitalize(): _percent([name in own for own in failed]) for name in ("direction", "law", "fit", "Lot")}
    return row | {"Any": _percent(list(map(bool, failed)))}


def _lots_in_ovens(rng: np.random.Generator) -> tuple[sslt.Model, sslt.Data]:
    """Four lots, each with three units in each of three ovens. The lots' deviation is twice the units'."""
    lot, celsius = np.repeat(range(4), 9), np.tile([100, 125, 150], 12)
    log_life = 0.75 / 8.617333262e-5 / (celsius + 273.15) - 15 + rng.normal(0, 0.5, 4)[lot] + rng.normal(0, 0.25, 36)
    rows = pd.DataFrame({"Lot": np.array(list("ABCD"))[lot], "stress": celsius, "time": np.exp(log_life)})
    return sslt.Model("lognormal", "arrhenius"), sslt.read_data(rows, sslt.Plan(stress_unit="C", use_stress=70))


def _lots_in_steps(rng: np.random.Generator) -> tuple[sslt.Model, sslt.Data]:
    """Four lots of nine in the design wear-out, where a tenth of the units survive."""
    design = replace(DESIGNS["wear-out"], units=9)
    deviation, parts = 2 * np.pi / np.sqrt(6) / design.shapes[0], []
    for name in "ABCD":
        values = {**design.values, "intercept": design.values["intercept"][0] + rng.normal(0, deviation)}
        lot = sslt.simulate(design.model, values, design.plan, seed=int(rng.integers(2**31)))
        parts.append(lot.to_frame().assign(Lot=name))
    return design.model, sslt.read_data(pd.concat(parts, ignore_index=True), design.plan.replace(units=36))


def _mylar(rng: np.random.Generator) -> tuple[sslt.Model, sslt.Data]:
    """The design of Kalkanis and Rosso (1989), with its mean log life at each field and its pooled deviation."""
    units = [8, 8, 10, 10, 10]
    field, mean = np.repeat([100.3, 122.4, 157.1, 219.0, 361.4], units), np.repeat(MYLAR_MEANS, units)
    rows = pd.DataFrame({"stress": field, "time": np.exp(rng.normal(mean, MYLAR_DEVIATION))})
    return sslt.Model("lognormal", "inverse_power"), sslt.read_data(rows, sslt.Plan(use_stress=50))


FAULTS = {"lots in ovens": _lots_in_ovens, "lots in steps": _lots_in_steps, "Mylar's bend": _mylar}


def power(fault: Callable[[np.random.Generator], tuple[sslt.Model, sslt.Data]], tests: int) -> Row:
    """How often a fault is caught."""
    failed = [_failed(*fault(np.random.default_rng(seed))) for seed in range(tests)]
    own = "law" if fault is _mylar else "Lot"
    return {"By its own check": _percent([own in x for x in failed]), "By any": _percent(list(map(bool, failed)))}


def _row(table: Callable[[Any, int], Row], subject: Any, tests: int) -> Row:
    with warnings.catch_warnings(action="ignore"):
        return {"Tests": str(tests), **table(subject, tests)}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--tests", type=int, help="by default 500, or 200 where that is slow")
    parser.add_argument("--design", action="append")
    parser.add_argument("--workers", type=int)
    asked = parser.parse_args()
    for table in (bounds, forecasts, checks, power):
        if table.__name__ not in (asked.tables or [table.__name__]):
            continue
        subjects = FAULTS if table is power else COMPETING if table is forecasts else EVERY
        tasks = {
            name: partial(_row, table, own, asked.tests or (200 if name in SLOW or table is forecasts else 500))
            for name, own in subjects.items()
            if name in (asked.design or [name])
        }
        for index, (name, row) in enumerate(run_tasks(tasks, workers=asked.workers)):
            if not index:
                print(f"\n| Design | {' | '.join(row)} |\n|{'---|' * (len(row) + 1)}")
            print(f"| {name} | {' | '.join(row.values())} |", flush=True)


if __name__ == "__main__":
    main()
