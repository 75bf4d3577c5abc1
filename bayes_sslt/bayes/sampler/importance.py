"""The posteriors of many tests at once, by adaptive importance sampling.

Each posterior's proposal is a multivariate t in the sampler's coordinates. It is first centred on the mode, and then
matched to the moments of the weighted draws. A posterior is accepted when its weights pass the Pareto k diagnostic and
its effective sample size is large enough. The others try again with more draws, and those that never pass are sampled
by NUTS.

A *test* is one life test: one data set, real or simulated. A *position* is a vector of the sampler's coordinates. It
maps to `free`, the prior's variables transformed to range over the real line.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.sampler.coordinate_choice import coordinates_for
from bayes_sslt.bayes.sampler.coordinates import SamplerCoordinates
from bayes_sslt.bayes.target import Target
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import Derivatives, derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.numerics.differences import finite_differences
from bayes_sslt.optimize.newton import maximize

_DEGREES_OF_FREEDOM = 5.0  # of the proposal
_DRAW_MULTIPLES = (2, 4, 8, 16, 32, 64)  # the draws in each round, as multiples of the effective sample size wanted
_ARRAY_ELEMENTS_AT_ONCE = 30_000  # arrays of this size stay in the processor's cache
_LOG_OF_ZERO = -1e300
_NEGLIGIBLE_WEIGHT = 1e-12  # relative to the largest
_LARGEST_PARETO_K = 0.7
_LARGEST_R_HAT = 1.05  # for a run of NUTS that replaces importance sampling


@dataclass(frozen=True)
class Weighted:
    """Weighted draws from the posteriors of some tests of a batch.

    Attributes
    ----------
    tests : (test,)
        Their indices in the batch.
    free, param_vectors : (test, draw, parameter)
        The prior's unconstrained values, and the model's parameter vectors.
    weights : (test, draw)
        They add up to 1 for each test.
    source
        ``"importance"``, ``"nuts"``, or ``"doubtful"`` for a run of NUTS that failed its convergence checks.
    """

    tests: np.ndarray
    free: np.ndarray
    param_vectors: np.ndarray
    weights: np.ndarray
    source: str = "importance"

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mean ``m = Σ w·x`` and variance ``Σ w·(x − m)² / (1 − Σ w²)`` of values (test, draw)."""
        with ignore_float_errors():
            values = np.where(self.weights > 0, values, 0.0)
            mean = np.vecdot(self.weights, values)
            mean_square = np.vecdot(self.weights, (values - mean[:, None]) ** 2)
        return mean, mean_square / (1 - np.vecdot(self.weights, self.weights))


def pareto_k(log_weights: np.ndarray) -> np.ndarray:
    """Return the shape k of a generalised Pareto distribution fitted to the largest weights of each test.

    `log_weights` is (test, draw). With x the excesses over a threshold and θ = −k/σ, the best k for a given θ is the
    mean of ``log(1 − θ·x)``. θ is averaged over a grid, weighted by its profile likelihood, and k is shrunk towards
    0.5. ArviZ has the same estimate, but takes the tests one at a time.

    References
    ----------
    Zhang and Stephens (2009), A new and efficient estimation method for the generalized Pareto distribution.
    Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling.
    """
    draws = log_weights.shape[1]
    tail_size = int(min(draws / 5, 3 * np.sqrt(draws)))
    largest = np.sort(np.partition(log_weights, -tail_size - 1, axis=1)[:, -tail_size - 1 :], axis=1)
    with ignore_float_errors():
        largest = np.exp(largest - largest[:, -1:])
        excess = largest[:, 1:] - largest[:, :1]
        lower_quartile = excess[:, int(tail_size / 4 + 0.5) - 1, None]
        grid = np.arange(30 + int(np.sqrt(tail_size))) + 0.5
        thetas = 1 / excess[:, -1:] + (1 - np.sqrt(len(grid) / grid)) / (3 * lower_quartile)
        shapes = np.log1p(-thetas[:, :, None] * excess[:, None]).mean(axis=2)
        log_likelihood = tail_size * (np.log(-thetas / shapes) - shapes - 1)
        likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
        theta = np.vecdot(likelihood, thetas) / likelihood.sum(axis=1)
        k = np.log1p(-theta[:, None] * excess).mean(axis=1)
    prior_size, prior_k = 10, 0.5
    return np.nan_to_num((tail_size * k + prior_size * prior_k) / (tail_size + prior_size), nan=np.inf)


def _laplace_approximation(target: Target, coordinates: SamplerCoordinates) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of each posterior's mode, and the inverse of minus the Hessian of the log density there."""
    prior = target.prior

    def objective(tests: np.ndarray) -> Callable[[np.ndarray], Derivatives]:
        likelihood, batch_coordinates = target.likelihood[tests], coordinates[tests]

        def log_prior_and_parameters(positions: np.ndarray) -> np.ndarray:
            """Return the log prior density, then the parameter vector, as an array (test, trial, 1 + parameter)."""
            free, log_jacobian = batch_coordinates.at(positions.swapaxes(0, 1))
            log_prior = prior.log_density(free) + log_jacobian
            return NUMPY.join([log_prior[..., None], prior.param_vector(free)]).swapaxes(0, 1)

        def evaluate(position: np.ndarray) -> Derivatives:
            # The chain rule joins finite differences of the cheap map to the exact derivatives of the likelihood.
            outputs, first, second = finite_differences(log_prior_and_parameters, position)
            log_likelihood, gradient, hessian = derivatives(likelihood, outputs[:, 1:])
            by_output = np.hstack([np.ones((len(position), 1)), gradient])  # the log posterior's derivatives
            jacobian = first[..., 1:]
            hessian = jacobian @ hessian @ jacobian.mT + np.vecdot(second, by_output[:, None, None])
            return log_likelihood + outputs[:, 0], np.vecdot(first, by_output[:, None]), hessian

        return evaluate

    start = np.zeros(coordinates.constants.centre.shape)
    modes = maximize(objective, start, np.zeros(start.shape[1], bool), tolerance=0.2, iterations=40)
    information = np.where(modes.converged[:, None, None], modes.information, np.eye(start.shape[1]))
    return modes.param_vector, np.linalg.inv(information)


@dataclass
class _Proposals:
    """A multivariate t for each test, with its centre (test, coordinate) and its scale matrix."""

    centre: np.ndarray
    scale_matrix: np.ndarray

    def draw(self, tests: np.ndarray, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return positions (test, draw, coordinate), and their log proposal densities up to a constant."""
        size = self.centre.shape[1]
        standard = rng.standard_normal((len(tests), draws, size))
        standard /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (len(tests), draws, 1)) / _DEGREES_OF_FREEDOM)
        positions = self.centre[tests, None] + standard @ np.linalg.cholesky(self.scale_matrix[tests]).mT
        squared_distance = np.vecdot(standard, standard)
        return positions, -(_DEGREES_OF_FREEDOM + size) / 2 * np.log1p(squared_distance / _DEGREES_OF_FREEDOM)

    def adapt(self, tests: np.ndarray, positions: np.ndarray, weights: np.ndarray, effective_size: np.ndarray) -> None:
        """Move towards the weighted mean and covariance of some draws: further, the larger their effective size."""
        fraction = (effective_size / (effective_size + self.centre.shape[1] + 2))[:, None]
        mean = (weights[:, None] @ positions)[:, 0]
        self.centre[tests] += fraction * (mean - self.centre[tests])
        deviations = positions - self.centre[tests, None]
        covariance = (deviations * weights[..., None]).mT @ deviations
        self.scale_matrix[tests] += fraction[..., None] * (covariance - self.scale_matrix[tests])


def posteriors(
    prior: JointPrior, records: Records, rng: np.random.Generator, effective: int = 100
) -> Iterator[Weighted]:
    """Yield every test's posterior once, with an effective sample size ``1 / Σ w²`` of at least `effective`."""
    target = Target(prior, Likelihood.of(prior.parameters, records))
    coordinates = coordinates_for(target, records)
    proposals = _Proposals(*_laplace_approximation(target, coordinates))
    seeds = rng.integers(2**31, size=len(_DRAW_MULTIPLES) + len(records))
    round_seeds, nuts_seeds = np.split(seeds, [len(_DRAW_MULTIPLES)])
    waiting = np.arange(len(records))
    for multiple, seed in zip(_DRAW_MULTIPLES, round_seeds, strict=True):
        draws, round_rng, rejected = multiple * effective, np.random.default_rng(seed), []
        largest_k = min(_LARGEST_PARETO_K, 1 - 1 / np.log10(draws))  # Vehtari and others (2024)
        batches = min(math.ceil(len(waiting) * draws / _ARRAY_ELEMENTS_AT_ONCE), len(waiting))
        for tests in np.array_split(waiting, batches):
            positions, log_proposal = proposals.draw(tests, draws, round_rng)
            free, log_posterior = _evaluate(Target(prior, target.likelihood[tests]), coordinates[tests], positions)
            log_weights = log_posterior - log_proposal
            log_weights[~np.isfinite(log_weights)] = _LOG_OF_ZERO
            weights = _normalised(log_weights)
            effective_size = 1 / np.vecdot(weights, weights)
            any_possible = log_weights.max(axis=1) > _LOG_OF_ZERO
            passed = any_possible & (effective_size >= effective) & (pareto_k(log_weights) < largest_k)
            if passed.any():
                yield Weighted(tests[passed], free[passed], prior.param_vector(free[passed]), weights[passed])
            proposals.adapt(tests, positions, weights, effective_size)
            rejected.append(tests[~passed])
        waiting = np.concatenate(rejected)
        if not len(waiting):
            return
    for test in waiting.tolist():
        yield _by_nuts(prior, records, test, max(3 * effective, 500), int(nuts_seeds[test]))


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    """Return weights (test, draw) that add up to 1. Negligible ones become 0, as values at such draws may overflow."""
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0
    return weights / weights.sum(axis=1, keepdims=True)


def _evaluate(target: Target, coordinates: SamplerCoordinates, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the unconstrained values and the log posterior densities at positions (test, draw, coordinate)."""
    prior, likelihood = target.prior, target.likelihood
    free, log_jacobian = coordinates.at(positions.swapaxes(0, 1))  # (draw, test, ...)
    log_prior = prior.log_density(free)
    level_params = prior.level_params(NUMPY, free, prior.parameters)
    # `likelihood.width` is about the number of array elements that one test needs for one draw.
    draws_at_once = max(_ARRAY_ELEMENTS_AT_ONCE // (len(positions) * likelihood.width), 1)
    with ignore_float_errors():
        batches = (level_params[first : first + draws_at_once] for first in range(0, len(free), draws_at_once))
        log_likelihood = np.concatenate([likelihood.total(NUMPY, batch) for batch in batches])
        return free.swapaxes(0, 1), (log_likelihood + log_prior + log_jacobian).T


def _by_nuts(prior: JointPrior, records: Records, test: int, draws: int, seed: int) -> Weighted:
    """Sample one test's posterior by two chains of NUTS, and give the draws equal weights."""
    # Imported here because the compiled sampler is slow to load and is seldom needed.
    from bayes_sslt.bayes import compat
    from bayes_sslt.bayes.sampler import sampling

    one_test = records[[test]].merged()
    target = Target(prior, Likelihood.of(prior.parameters, one_test, split=False))
    run = sampling.sample(
        target, one_test, draws=draws, chains=2, tune=400, target_accept=None, seed=seed, progress=False, cores=1
    )
    r_hats = (compat.convergence(chains)[0] for chains in run.free.transpose(2, 0, 1))
    converged = not run.divergences and all(r_hat < _LARGEST_R_HAT for r_hat in r_hats)
    free, weights = run.free.reshape(1, 2 * draws, -1), np.full((1, 2 * draws), 0.5 / draws)
    return Weighted(np.array([test]), free, prior.param_vector(free), weights, "nuts" if converged else "doubtful")
