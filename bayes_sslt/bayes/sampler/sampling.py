"""Running the No-U-Turn Sampler (NUTS) on a posterior, and checking its convergence.

A *test* is one life test: one data set, real or simulated. The prior's *unconstrained values* are its variables,
transformed to range over the real line. The sampler moves in a reparameterisation of them, in which a vector is called
a *position*; see `coordinates`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_sslt.backends.native import Native
from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.backends.tape import record
from bayes_sslt.bayes import compat
from bayes_sslt.bayes.sampler.coordinate_choice import coordinates_for
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import ConvergenceWarning, NoEstimateError
from bayes_sslt.experiment.records import Records
from bayes_sslt.optimize.start import starting_values
from bayes_sslt.parallel import interactive

# The target acceptance rates, tried in turn while any draw diverges. A rate of 1 means a fixed step size, which is
# smaller than adaptation would choose for any target.
ACCEPTANCES = (0.95, 0.995, 1.0)
_FIXED_STEP_SIZE = 0.03
MOST_R_HAT, LEAST_ESS = 1.01, 400  # Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021)
_START_MARGIN = 50  # a chain starts within this, plus 1 for each unit, of the highest log density found
_MOST_HALVINGS = 30
_LARGEST_COMPARABLE = 1e9  # a larger log density has too much rounding error to compare between back ends
_SEED_MODULUS = 2**64 - 59  # the largest prime that fits nutpie's 64-bit seed
_ARRAY_ELEMENTS_AT_ONCE = 30_000


@dataclass(frozen=True)
class Run:
    """A run of the sampler.

    Attributes
    ----------
    free : (chain, draw, coordinate)
        The draws of the prior's unconstrained values.
    statistics
        The sampler's diagnostics, each (chain, draw).
    tune
        The number of warm-up draws in each chain.
    target_accept
        The target acceptance rate. It is above the first of `ACCEPTANCES` if earlier runs diverged, and 1 for a fixed
        small step size.
    """

    free: np.ndarray
    statistics: dict[str, np.ndarray]
    tune: int
    target_accept: float

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())


def rough_centre(target: Target, records: Records) -> np.ndarray:
    """Return the unconstrained values with the highest posterior density among a few candidates.

    The candidates are two rough fits. Draws from the prior are added if it is informative, or if both fits are
    impossible under it.
    """
    prior = target.prior
    # Exponential fits with a mean life for each level, and with one `pooled` over the levels.
    rough_fits = [starting_values(prior.parameters, records, pooled=pooled) for pooled in (False, True)]
    candidates = np.vstack([prior.near(fit) for fit in rough_fits])  # as unconstrained values
    informative = prior.earlier or not all(coordinate.default for coordinate in prior.coordinates)
    if informative or not np.isfinite(target.log_density(candidates)).any():
        candidates = np.vstack([candidates, prior.draw(100, np.random.default_rng(0))])
    log_density = np.nan_to_num(target.log_density(candidates), nan=-np.inf, neginf=-np.inf, posinf=-np.inf)
    if np.isinf(log_density.max()):
        raise NoEstimateError("the data are impossible under every value that the priors allow; check their time unit")
    return candidates[log_density.argmax()]


def _chain_starts(compiled: Native, size: int, units: float) -> Callable[[int], np.ndarray]:
    """Return a function from a chain's seed to its starting position.

    Chains start apart, so that R-hat can detect poor mixing. A start is pulled towards the centre until its density is
    not negligible.
    """
    trials = np.vstack([np.zeros(size), np.random.default_rng(0).uniform(-1, 1, (20, size))])
    log_densities = np.nan_to_num([compiled(trial)[0] for trial in trials], nan=-np.inf)
    centre = trials[log_densities.argmax()]
    least_log_density = log_densities.max() - _START_MARGIN - units

    def start(chain_seed: int) -> np.ndarray:
        jitter = np.random.default_rng(chain_seed).uniform(-1, 1, size)
        for halvings in range(_MOST_HALVINGS):
            position = centre + jitter / 2**halvings
            if compiled(position)[0] > least_log_density:
                return position
        return centre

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
    """Run NUTS. Unless `target_accept` is given, run again with smaller steps while any draw diverges.

    References
    ----------
    Hoffman and Gelman (2014), The No-U-Turn Sampler.
    """
    coordinates = coordinates_for(target, records, rough_centre(target, records)[None])
    size = len(target.prior.coordinates)
    compiled = Native(record(partial(coordinates.log_density, target), size), progress)
    starts = _chain_starts(compiled, size, records.count.sum())
    expected = coordinates.log_density(target, NUMPY, starts(0)[None])[0]
    if abs(expected) < _LARGEST_COMPARABLE and not np.isclose(compiled(starts(0))[0], expected, rtol=1e-6, atol=1e-4):
        raise AssertionError("the compiled log density disagrees with NumPy's; please report this")

    settings = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "seed": seed % _SEED_MODULUS}
    for acceptance in ACCEPTANCES if target_accept is None else (target_accept,):
        steps = {"target_accept": acceptance} if acceptance < 1 else {"step_size_adapt_method": str(_FIXED_STEP_SIZE)}
        positions, statistics = compat.run_nutpie(
            compiled, size, starts, progress_bar=progress and interactive(), **settings, **steps
        )
        if not statistics["diverging"].any():
            break

    free = coordinates.at(positions[:, :, None])[0][:, :, 0]  # the map expects an axis of tests
    # nutpie's log density is that of the positions. Report that of the unconstrained values, as PyMC would.
    # `likelihood.width` is about the number of array elements that one draw needs.
    number_of_batches = min(math.ceil(draws * chains * target.likelihood.width / _ARRAY_ELEMENTS_AT_ONCE), draws)
    batches = np.array_split(free.reshape(-1, size), number_of_batches)
    statistics["lp"] = np.concatenate([target.log_density(batch) for batch in batches]).reshape(chains, draws)
    return Run(free, statistics, tune, acceptance)


def convergence_warnings(run: Run, names: list[str], checks: np.ndarray) -> list[ConvergenceWarning]:
    """Warn of divergences, a high R-hat or a low effective sample size.

    `checks` is an array (parameter, 3): R-hat, and the bulk and tail effective sample sizes.
    """
    messages, total_draws = [], run.free[..., 0].size
    if run.divergences:
        messages.append(
            f"{run.divergences} of {total_draws} draws diverged: the sampler met a region that it could not follow, so "
            "the tails may be wrong. Give firmer priors, or simplify the model"
        )
    r_hat = np.nan_to_num(checks[:, 0], nan=np.inf)
    if r_hat.max() > MOST_R_HAT:
        messages.append(
            f"the chains disagree on the {names[r_hat.argmax()]} (R-hat {r_hat.max():.3f}, above {MOST_R_HAT}), so "
            "they have not converged. Raise draws and tune; if that fails, the posterior may have several modes"
        )
    effective_size = np.nan_to_num(checks[:, 1:].min(axis=1))
    if effective_size.min() < LEAST_ESS:
        messages.append(
            f"the effective sample size of the {names[effective_size.argmin()]} is only "
            f"{effective_size.min():.0f}, under {LEAST_ESS}, so its limits are imprecise. Raise draws"
        )
    return [ConvergenceWarning(message) for message in messages]
