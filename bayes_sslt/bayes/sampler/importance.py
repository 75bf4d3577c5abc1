"""The posteriors of many tests at once, by importance sampling.

Each posterior's proposal is a multivariate t in the sampler's coordinates, first around the mode and then matched
to the weighted draws. A posterior is accepted when its weights pass the Pareto k check and are worth enough draws. The
others try again with more draws, and those that never pass are sampled by NUTS.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.sampler.geometry import Geometry
from bayes_sslt.bayes.sampler.survey import geometry_for
from bayes_sslt.bayes.target import Target
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import Derivatives, derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.numerics.differences import finite_differences
from bayes_sslt.optimize.newton import maximize

_FREEDOM = 5.0  # of the proposal
_ROUNDS = (2, 4, 8, 16, 32, 64)  # draws, as multiples of the effective number wanted
_NUMBERS_AT_ONCE = 30_000


@dataclass(frozen=True)
class Weighted:
    """Weighted draws from the posteriors of some tests of a batch.

    Attributes
    ----------
    tests : (test,)
        Their positions in the batch.
    free, points : (test, draw, size)
        The prior's unconstrained values, and the model's free parameters.
    weights : (test, draw)
        They add up to 1 for each test.
    source
        ``"importance"``, ``"nuts"``, or ``"doubtful"`` for a NUTS run that failed its own checks.
    """

    tests: np.ndarray
    free: np.ndarray
    param_vectors: np.ndarray
    weights: np.ndarray
    source: str = "importance"

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each posterior's mean and variance of values (test, draw)."""
        with ignore_float_errors():
            values = np.where(self.weights > 0, values, 0.0)
            mean = np.vecdot(self.weights, values)
            spread = np.vecdot(self.weights, (values - mean[:, None]) ** 2)
        return mean, spread / (1 - np.vecdot(self.weights, self.weights))


def pareto_k(log_weights: np.ndarray) -> np.ndarray:
    """Return the tail shape of importance weights (test, draw), by Zhang and Stephens's estimate.

    ArviZ has the same estimate, but takes the tests one at a time.
    """
    count = int(min(log_weights.shape[1] / 5, 3 * np.sqrt(log_weights.shape[1])))
    top = np.sort(np.partition(log_weights, -count - 1, axis=1)[:, -count - 1 :], axis=1)
    with ignore_float_errors():
        top = np.exp(top - top[:, -1:])
        excess, grid = top[:, 1:] - top[:, :1], np.arange(30 + int(np.sqrt(count))) + 0.5
        slopes = 1 / excess[:, -1:] + (1 - np.sqrt(len(grid) / grid)) / (3 * excess[:, int(count / 4 + 0.5) - 1, None])
        shapes = np.log1p(-slopes[:, :, None] * excess[:, None]).mean(axis=2)
        fit = count * (np.log(-slopes / shapes) - shapes - 1)
        belief = np.exp(fit - fit.max(axis=1, keepdims=True))
        k = np.log1p(-(np.vecdot(belief, slopes) / belief.sum(axis=1))[:, None] * excess).mean(axis=1)
    return np.nan_to_num((count * k + 5) / (count + 10), nan=np.inf)


def _modes(target: Target, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of each posterior's mode, and the covariance that its curvature there suggests."""
    prior = target.prior

    def objective(tests: np.ndarray) -> Callable[[np.ndarray], Derivatives]:
        likelihood, own = target.likelihood[tests], geometry[tests]

        def prior_and_point(positions: np.ndarray) -> np.ndarray:
            free, log_jacobian = own.at(positions.swapaxes(0, 1))
            return NUMPY.join([(prior.log_density(free) + log_jacobian)[..., None], prior.param_vector(free)]).swapaxes(
                0, 1
            )

        def evaluate(position: np.ndarray) -> Derivatives:
            outer, slopes, bends = finite_differences(prior_and_point, position)
            value, gradient, hessian = derivatives(likelihood, outer[:, 1:])
            pull, jacobian = np.hstack([np.ones((len(position), 1)), gradient]), slopes[..., 1:]
            curvature = jacobian @ hessian @ jacobian.mT + np.vecdot(bends, pull[:, None, None])
            return value + outer[:, 0], np.vecdot(slopes, pull[:, None]), curvature

        return evaluate

    start = np.zeros(geometry.marks.centre.shape)
    found = maximize(objective, start, np.zeros(start.shape[1], bool), tolerance=0.2, iterations=40)
    information = np.where(found.converged[:, None, None], found.information, np.eye(start.shape[1]))
    return found.param_vector, np.linalg.inv(information)


def posteriors(
    prior: JointPrior, records: Records, rng: np.random.Generator, effective: int = 100
) -> Iterator[Weighted]:
    """Yield every test's posterior once, worth at least `effective` independent draws."""
    target = Target(prior, Likelihood.of(prior.parameters, records))
    geometry = geometry_for(target, records)
    centre, covariance = _modes(target, geometry)
    waiting, size = np.arange(len(records)), centre.shape[1]
    seeds = rng.integers(2**31, size=len(_ROUNDS) + len(records))
    for turn, multiple in enumerate(_ROUNDS):
        count, failed, own_rng = multiple * effective, [], np.random.default_rng(seeds[turn])
        for tests in np.array_split(waiting, -(-len(waiting) * count // _NUMBERS_AT_ONCE)):
            if not len(tests):
                continue
            noise = own_rng.standard_normal((len(tests), count, size))
            noise /= np.sqrt(own_rng.chisquare(_FREEDOM, (len(tests), count, 1)) / _FREEDOM)
            positions = centre[tests, None] + noise @ np.linalg.cholesky(covariance[tests]).mT
            free, log_weights = _evaluated(Target(prior, target.likelihood[tests]), geometry[tests], positions)
            log_weights = log_weights + (_FREEDOM + size) / 2 * np.log1p(np.vecdot(noise, noise) / _FREEDOM)
            log_weights = np.nan_to_num(log_weights, nan=-1e300, posinf=-1e300, neginf=-1e300)
            weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
            weights[weights < 1e-12] = 0  # such a draw counts for nothing, and what follows from it may overflow
            weights /= weights.sum(axis=1, keepdims=True)
            worth = 1 / np.vecdot(weights, weights)
            passed = (worth >= effective) & (pareto_k(log_weights) < min(0.7, 1 - 1 / np.log10(count)))
            passed &= log_weights.max(axis=1) > -1e300
            if passed.any():
                yield Weighted(tests[passed], free[passed], prior.param_vector(free[passed]), weights[passed])
            # Move the proposal towards the weighted moments, as far as the draws' worth warrants.
            mean, trust = (weights[:, None] @ positions)[:, 0], (worth / (worth + size + 2))[:, None]
            apart = positions - (centre[tests] + trust * (mean - centre[tests]))[:, None]
            centre[tests] += trust * (mean - centre[tests])
            covariance[tests] += trust[..., None] * ((apart * weights[..., None]).mT @ apart - covariance[tests])
            failed.append(tests[~passed])
        if not len(waiting := np.concatenate(failed)):
            return
    for test in waiting.tolist():
        yield _by_nuts(prior, records, test, max(3 * effective, 500), int(seeds[len(_ROUNDS) + test]))


def _evaluated(target: Target, geometry: Geometry, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and log densities at (test, draw, size), in slices that stay in the processor's cache."""
    free, log_jacobian = geometry.at(positions.swapaxes(0, 1))
    log_prior, level_params = (
        target.prior.log_density(free),
        target.prior.level_params(NUMPY, free, target.prior.parameters),
    )
    width = max(_NUMBERS_AT_ONCE // (len(positions) * target.likelihood.width), 1)
    with ignore_float_errors():
        parts = [
            target.likelihood.total(NUMPY, level_params[start : start + width]) for start in range(0, len(free), width)
        ]
        return free.swapaxes(0, 1), (np.concatenate(parts) + log_prior + log_jacobian).T


def _by_nuts(prior: JointPrior, records: Records, test: int, draws: int, seed: int) -> Weighted:
    from bayes_sslt.bayes import compat
    from bayes_sslt.bayes.sampler import sampling

    own = records[[test]].merged()
    target = Target(prior, Likelihood.of(prior.parameters, own, split=False))
    run = sampling.sample(
        target, own, draws=draws, chains=2, tune=400, target_accept=None, seed=seed, progress=False, cores=1
    )
    sound = not run.divergences and all(compat.convergence(x)[0] < 1.05 for x in run.free.transpose(2, 0, 1))
    free, weights = run.free.reshape(1, 2 * draws, -1), np.full((1, 2 * draws), 0.5 / draws)
    return Weighted(np.array([test]), free, prior.param_vector(free), weights, "nuts" if sound else "doubtful")
