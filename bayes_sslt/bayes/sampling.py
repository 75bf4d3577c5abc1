"""Running NUTS on a target, and judging the run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sslt.bayes import compat
from bayes_sslt.bayes.native import compiled
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import ConvergenceWarning, NoEstimateError, PriorWarning
from bayes_sslt.experiment.records import Records
from bayes_sslt.model.start import rough_point
from bayes_sslt.parallel import interactive

ACCEPTANCES = (0.95, 0.995, 1.0)
_LAST_STEP = 0.03  # stands for an acceptance of 1: tuning would not shrink the step this far, however high its aim
MOST_R_HAT, LEAST_ESS = 1.01, 400


@dataclass(frozen=True)
class Run:
    """A run of the sampler.

    Attributes
    ----------
    free : (chain, draw, coordinate)
        The unconstrained draws.
    statistics
        The sampler's own, each (chain, draw).
    target_accept
        That of this run. It is above the first of `ACCEPTANCES` if earlier runs diverged, and 1 for
        a fixed small step.
    """

    free: np.ndarray
    statistics: dict[str, np.ndarray]
    tune: int
    target_accept: float

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())


def starting_values(target: Target, records: Records) -> np.ndarray:
    """Return the likeliest of a few rough guesses and draws from the prior."""
    prior = target.prior
    guesses = [prior.near(rough_point(prior.parameters, records, pooled=pooled)) for pooled in (False, True)]
    candidates = np.vstack(guesses)
    if (
        not np.isfinite(target.log_density(candidates)).any()
        or prior.earlier
        or not all(c.default for c in prior.coordinates)
    ):
        candidates = np.vstack([candidates, prior.draw(100, np.random.default_rng(0))])
    density = np.nan_to_num(target.log_density(candidates), nan=-np.inf, neginf=-np.inf, posinf=-np.inf)
    if np.isinf(density.max()):
        raise NoEstimateError("the data are impossible under every value that the priors allow; check their time unit")
    return candidates[density.argmax()]


def sample(
    target: Target,
    records: Records,
    *,
    draws: int,
    chains: int,
    tune: int,
    target_accept: float | None,
    seed: int,
    progress: bool,
    cores: int | None = None,
) -> Run:
    """Run NUTS. Unless `target_accept` is given, run again with smaller steps while any diverge."""
    start = starting_values(target, records)
    native = compiled(target, start, progress)
    floor = native(start)[0] - 50 - 5 * records.count.sum()
    entries = np.array(
        [
            np.linalg.norm(c.entry.row) if c.entry.link.lower == -np.inf and not v.ends[0] else 1.0
            for v in target.prior.variables
            for c in v.coordinates
        ]
    )

    def jittered(chain_seed: int) -> np.ndarray:
        # Chains start apart, so that R-hat can tell, but not where the density is vanishingly small.
        jitter = np.random.default_rng(chain_seed).uniform(-1, 1, len(start)) * np.minimum(entries, 1)
        trials = (start + jitter / 2**halvings for halvings in range(30))
        return next((trial for trial in trials if native(trial)[0] > floor), start)

    for acceptance in ACCEPTANCES if target_accept is None else (target_accept,):
        settings: dict[str, Any] = {
            "draws": draws,
            "tune": tune,
            "chains": chains,
            "cores": cores,
            "seed": seed,
        }
        settings |= {"target_accept": acceptance} if acceptance < 1 else {"step_size_adapt_method": str(_LAST_STEP)}
        free, statistics = compat.run_nutpie(
            native, len(start), jittered, progress_bar=progress and interactive(), **settings
        )
        if not statistics["diverging"].any():
            break
    return Run(free, statistics, tune, acceptance)


def convergence_doubts(run: Run, names: list[str], checks: np.ndarray) -> list[ConvergenceWarning]:
    """Word what is wrong with a run. `checks` is (parameter, 3): R-hat, and bulk and tail sample sizes."""
    doubts, total = [], run.free[..., 0].size
    if run.divergences:
        doubts.append(
            f"{run.divergences} of {total} draws diverged: the sampler met a region that it could not follow, so "
            "the tails may be wrong. Give firmer priors, or simplify the model"
        )
    r_hat, ess = np.nan_to_num(checks[:, 0], nan=np.inf), np.nan_to_num(checks[:, 1:].min(axis=1))
    if r_hat.max() > MOST_R_HAT:
        doubts.append(
            f"the chains disagree on the {names[r_hat.argmax()]} (R-hat {r_hat.max():.3f}, above {MOST_R_HAT}), so "
            "the posterior is not settled. Raise draws and tune; if that fails it has several peaks"
        )
    if ess.min() < LEAST_ESS:
        doubts.append(
            f"the draws of the {names[ess.argmin()]} are worth only {ess.min():.0f} independent ones, under "
            f"{LEAST_ESS}, so its limits are imprecise. Raise draws"
        )
    return list(map(ConvergenceWarning, doubts))


def prior_doubts(target: Target, records: Records, run: Run) -> list[PriorWarning]:
    """Say where the data leave a default prior to do the work."""
    prior, parameters = target.prior, target.prior.parameters
    if prior.earlier:
        return []
    failures = records.failures(parameters.layout, possible=True)[0]
    if not failures.any():
        text = 'no unit failed, so the result leans on the prior: trust only a lower bound on life (side="lower")'
        return [PriorWarning(text)]
    names = []
    for variable, values in zip(prior.variables, prior.values(run.free.reshape(-1, parameters.size)), strict=True):
        ends = np.array([0.1, 0.9])
        narrowing = np.ptp(np.quantile(values, ends, axis=0), axis=0) / np.ptp(variable.quantile(ends[:, None]), axis=0)
        for c, ratio in zip(variable.coordinates, narrowing, strict=True):
            unseen = (
                c.entry.cause is not None
                and not failures[c.entry.step - 1 if c.entry.step else ..., c.entry.cause].any()
            )
            if c.default and (ratio > 0.8 or unseen):
                names.append(c.entry.name(parameters.causes))
    text = (
        f"the data say little of the {', '.join(names)}, so the result leans on the default prior there; "
        "state what you know as a prior, and check with prior_sensitivity"
    )
    return [PriorWarning(text)] if names else []
