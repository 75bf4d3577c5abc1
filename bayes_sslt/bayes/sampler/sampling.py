"""Running NUTS on a target, and judging the run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_sslt.backends.native import Native
from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.backends.tape import record
from bayes_sslt.bayes import compat
from bayes_sslt.bayes.sampler.survey import geometry_for
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import ConvergenceWarning, NoEstimateError
from bayes_sslt.experiment.records import Records
from bayes_sslt.optimize.start import starting_values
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


def rough_centre(target: Target, records: Records) -> np.ndarray:
    """Return the likeliest of a few rough guesses and, if need be, of draws from the prior."""
    prior = target.prior
    candidates = np.vstack(
        [prior.near(starting_values(prior.parameters, records, pooled=pooled)) for pooled in (False, True)]
    )
    stated = prior.earlier or not all(c.default for c in prior.coordinates)
    if stated or not np.isfinite(target.log_density(candidates)).any():
        candidates = np.vstack([candidates, prior.draw(100, np.random.default_rng(0))])
    density = np.nan_to_num(target.log_density(candidates), nan=-np.inf, neginf=-np.inf, posinf=-np.inf)
    if np.isinf(density.max()):
        raise NoEstimateError("the data are impossible under every value that the priors allow; check their time unit")
    return candidates[density.argmax()]


def _chain_starts(native: Native, size: int, units: float) -> Callable[[int], np.ndarray]:
    """Chains start apart, so that R-hat can tell, but not where the density is vanishingly small."""
    trials = np.vstack([np.zeros(size), np.random.default_rng(0).uniform(-1, 1, (20, size))])
    densities = np.nan_to_num([native(trial)[0] for trial in trials], nan=-np.inf)
    centre, floor = trials[densities.argmax()], densities.max() - 50 - units

    def start(chain_seed: int) -> np.ndarray:
        jitter = np.random.default_rng(chain_seed).uniform(-1, 1, size)
        nearer = (centre + jitter / 2**halvings for halvings in range(30))
        return next((trial for trial in nearer if native(trial)[0] > floor), centre)

    return start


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
    geometry = geometry_for(target, records, rough_centre(target, records)[None])
    size = len(target.prior.coordinates)
    native = Native(record(partial(geometry.log_density, target), size), progress)
    starts = _chain_starts(native, size, records.count.sum())
    expected = geometry.log_density(target, NUMPY, starts(0)[None])[0]
    if abs(expected) < 1e9 and not np.isclose(native(starts(0))[0], expected, 1e-6, 1e-4):  # beyond it, rounding rules
        raise AssertionError("the compiled log density disagrees with NumPy's; please report this")
    seed %= 2**64 - 59  # nutpie takes 64 bits
    settings = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "seed": seed}
    for acceptance in ACCEPTANCES if target_accept is None else (target_accept,):
        steps = {"target_accept": acceptance} if acceptance < 1 else {"step_size_adapt_method": str(_LAST_STEP)}
        positions, statistics = compat.run_nutpie(
            native, size, starts, progress_bar=progress and interactive(), **settings, **steps
        )
        if not statistics["diverging"].any():
            break
    free = geometry.at(positions[:, :, None])[0][:, :, 0]
    pieces = np.array_split(free.reshape(-1, size), min(-(-draws * chains * target.likelihood.width // 30_000), draws))
    statistics["lp"] = np.concatenate([target.log_density(piece) for piece in pieces]).reshape(chains, draws)
    return Run(free, statistics, tune, acceptance)


def convergence_warnings(run: Run, names: list[str], checks: np.ndarray) -> list[ConvergenceWarning]:
    """Word what is wrong with a run. `checks` is (parameter, 3): R-hat, and bulk and tail sample sizes."""
    warnings, total = [], run.free[..., 0].size
    if run.divergences:
        warnings.append(
            f"{run.divergences} of {total} draws diverged: the sampler met a region that it could not follow, so "
            "the tails may be wrong. Give firmer priors, or simplify the model"
        )
    r_hat, ess = np.nan_to_num(checks[:, 0], nan=np.inf), np.nan_to_num(checks[:, 1:].min(axis=1))
    if r_hat.max() > MOST_R_HAT:
        warnings.append(
            f"the chains disagree on the {names[r_hat.argmax()]} (R-hat {r_hat.max():.3f}, above {MOST_R_HAT}), so "
            "the posterior is not settled. Raise draws and tune; if that fails it has several peaks"
        )
    if ess.min() < LEAST_ESS:
        warnings.append(
            f"the draws of the {names[ess.argmin()]} are worth only {ess.min():.0f} independent ones, under "
            f"{LEAST_ESS}, so its limits are imprecise. Raise draws"
        )
    return list(map(ConvergenceWarning, warnings))
