"""The criteria by which plans are judged, each scored on a batch of true values or simulated tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.records import Records
from bayes_sslt.frequentist.wald import linked_error, wald
from bayes_sslt.likelihood.information import expected_information
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.numerics.roots import LOG_LIMIT
from bayes_sslt.optimize.newton import Maxima, solve_definite
from bayes_sslt.optimize.search import covariances, estimate
from bayes_sslt.results.quantities import Quantity, life_probability, named_quantities, parameter_quantities

_MOST_STRATIFIED = 4000  # units simulated for one replicate
Simulator = Callable[[Parameters, np.ndarray, int, np.random.Generator], Records]


@dataclass(frozen=True)
class Trial:
    """One plan, tried on a batch of replicates.

    Attributes
    ----------
    truth : (1, size) or (replicate, size)
    life, views
        The life quantity at use, and the parameters, that criteria are about.
    prior
        The `JointPrior` under which tests will be analysed, for the Bayesian criteria.
    simulator
        Takes the parameters, the truth, the number of tests and a generator.
    most_variance
        A posterior variance above this counts as this.
    """

    parameters: Parameters
    truth: np.ndarray
    replicates: int
    seed: Sequence[int]
    life: str
    views: Sequence[str] | None
    prior: Any = None
    simulator: Simulator = simulate_records
    most_variance: float = np.inf

    def simulated(self, *stream: int) -> Records:
        return self.simulator(
            self.parameters, self.truth, self.replicates, np.random.default_rng([*self.seed, *stream])
        )

    @cached_property
    def records(self) -> Records:
        return self.simulated()

    @cached_property
    def fits(self) -> Maxima:
        return estimate(self.parameters, self.records, self.truth)

    @cached_property
    def sources(self) -> list[str]:
        """How each posterior was computed; filled in by the Bayesian criteria."""
        return []

    def life_at_use(self) -> Quantity:
        if self.life != "mean_life" and life_probability(self.life) is None:
            raise ArgumentError(f'life must be a B life such as "B10", "median_life" or "mean_life", not {self.life!r}')
        if self.parameters.layout.use_stress is None and self.parameters.layout.levels > 1:
            raise ArgumentError(f"this criterion is about the {self.life} in normal use; give use_stress in the plan")
        return named_quantities(self.parameters, self.life)[0]

    def summed(self) -> list[Quantity]:
        """Return the parameters whose coefficients of variation are added up."""
        parameters, model = self.parameters, self.parameters.model
        if self.views is not None:
            return named_quantities(parameters, self.views)
        if parameters.layout.varies:  # a life in use stands in for the intercept
            return [
                self.life_at_use(),
                *(q for q in parameter_quantities(parameters) if q.labels["parameter"] != "intercept"),
            ]
        stepwise = model.relation == "tampered" or (model.relation == "ordered" and "acceleration" in model.shared)
        if not (stepwise or parameters.relation.laws) or parameters.layout.levels == 1:
            return parameter_quantities(parameters)
        # Sultana et al. state the Weibull model by θ and β. An intercept has no meaningful relative error.
        first = "hazard_coefficient" if stepwise and model.family == "weibull" else "scale"
        rest = ("tampering",) if stepwise else parameters.relation.views[1:]
        quantities = [q for q in parameter_quantities(parameters, first) if q.labels["step"] == 1]
        quantities += parameter_quantities(parameters, [*rest, *model.family_parameters])
        return [q for q in quantities if q.entry and not parameters.is_fixed(q.entry)]


def _cv_sum(trial: Trial) -> np.ndarray:
    fits = trial.fits[trial.fits.converged]
    covariance = covariances(trial.parameters, fits.information, fits.held)
    scores = np.full(trial.replicates, np.inf)
    numbers = np.array([wald(quantity, fits.param_vector, covariance, 0.5, False) for quantity in trial.summed()])
    scores[trial.fits.converged] = (numbers[..., 1] / np.abs(numbers[..., 0])).sum(axis=0)
    return scores


def _covariance(trial: Trial, information: np.ndarray) -> np.ndarray:
    """Invert informations; one that cannot be inverted gives NaN."""
    inverse, definite = solve_definite(information, np.broadcast_to(np.eye(trial.parameters.size), information.shape))
    return np.where(definite[:, None, None], inverse, np.nan)


def _own_information(trial: Trial) -> np.ndarray:
    """The expected information on the model's own parameters, each on its link."""
    jacobian = np.stack([q.gradient(trial.truth) for q in parameter_quantities(trial.parameters)], axis=1)
    back = np.linalg.pinv(jacobian)
    return back.mT @ expected_information(trial.parameters, trial.truth) @ back


def _c(trial: Trial) -> np.ndarray:
    life, information = trial.life_at_use(), expected_information(trial.parameters, trial.truth)
    return linked_error(life, trial.truth, _covariance(trial, information)) ** 2


def _a(trial: Trial) -> np.ndarray:
    covariance = _covariance(trial, expected_information(trial.parameters, trial.truth))
    return np.sum(
        [linked_error(q, trial.truth, covariance) ** 2 for q in parameter_quantities(trial.parameters)], axis=0
    )


def _d(trial: Trial) -> np.ndarray:
    values = np.linalg.eigvalsh(_own_information(trial))[:, -trial.parameters.size :]
    return np.log(np.maximum(values, 0)).sum(axis=1)


def _thin(parameters: Parameters, records: Records) -> np.ndarray:
    """Return (test,): whether some cause fails at too few stresses to fix its relation."""
    stresses = np.count_nonzero(records.failures(parameters.layout, possible=True), axis=1)
    return (stresses < min(parameters.relation.design.shape)).any(axis=1)


def _stratified(trial: Trial) -> tuple[Records, np.ndarray, np.ndarray]:
    """Return tests to analyse, the replicate that each belongs to, and its weight in that replicate.

    A test that leaves a slope to the prior has a huge variance, so a mean over tests hangs on how many such
    there are. Where they are rare, each replicate simulates many tests and analyses the first of either kind.
    """
    parameters, count = trial.parameters, trial.replicates
    thin_share = _thin(parameters, trial.records).mean()
    repeats = int(np.clip(min(0.2 / (thin_share + 1e-9), _MOST_STRATIFIED / trial.records.time.shape[1]), 1, 100))
    if repeats == 1:
        return trial.records, np.arange(count), np.ones(count)
    # Simulated afresh, since the tests that chose `repeats` are not a fair sample given that choice.
    pool = Records.stacked([trial.simulated(2, repeat) for repeat in range(repeats)])
    thin = _thin(parameters, pool).reshape(repeats, count)
    kinds = np.array([~thin, thin])  # (kind, repeat, replicate)
    kind, replicate = np.nonzero(kinds.any(axis=1))
    return (
        pool[kinds.argmax(axis=1)[kind, replicate] * count + replicate],
        replicate,
        kinds.mean(axis=1)[kind, replicate],
    )


def _posterior_scores(trial: Trial, score: Callable[[Any], np.ndarray], records: Records) -> np.ndarray:
    from bayes_sslt.bayes.sampler.importance import posteriors

    scores = np.empty(len(records))
    for group in posteriors(trial.prior, records, np.random.default_rng([*trial.seed, 1])):
        scores[group.tests] = score(group)
        trial.sources.extend([group.source] * len(group.tests))
    return scores


def log_variance(life: Quantity, posteriors: Any) -> np.ndarray:
    """Return the variance of the log of a life in each of some weighted posteriors."""
    return posteriors.moments(np.clip(life.linked(posteriors.param_vectors), -LOG_LIMIT, LOG_LIMIT))[1]


def _posterior_variance(trial: Trial) -> np.ndarray:
    life, (records, replicate, weight) = trial.life_at_use(), _stratified(trial)
    variances = _posterior_scores(trial, partial(log_variance, life), records)
    return np.bincount(replicate, weight * np.minimum(variances, trial.most_variance))


def _posterior_cv_sum(trial: Trial) -> np.ndarray:
    quantities = trial.summed()

    def score(group: Any) -> np.ndarray:
        values = [
            np.clip(q(group.param_vectors), -1e150, 1e150) for q in quantities
        ]  # so that their squares are finite
        mean, variance = np.array([group.moments(own) for own in values]).swapaxes(0, 1)
        return (np.sqrt(variance) / np.abs(mean)).sum(axis=0)

    return _posterior_scores(trial, score, trial.records)


@dataclass(frozen=True)
class Criterion:
    """How a plan is scored, and how the scores of its replicates make one value.

    `kind` is ``"information"`` (no simulation noise), ``"likelihood"`` or ``"bayes"``.
    """

    label: str
    kind: str
    function: Callable[[Trial], np.ndarray]
    median: bool = False
    maximized: bool = False
    logged: bool = False

    def scores(self, trial: Trial) -> np.ndarray:
        """Score a trial. A replicate with no score counts as infinitely bad."""
        with ignore_float_errors():
            scores = self.function(trial)
        return np.where(np.isnan(scores), -np.inf if self.maximized else np.inf, scores)

    def value(self, scores: np.ndarray) -> tuple[float, float]:
        """Return the criterion, and its Monte Carlo error."""
        if len(scores) == 1:
            return float(scores[0]), 0.0
        with ignore_float_errors():
            if not self.median:
                return float(scores.mean()), float(scores.std(ddof=1) / np.sqrt(len(scores)))
            # The share of scores below the median has a standard error of 0.5/√n.
            reach = min(1 / np.sqrt(len(scores)), 0.5)
            low, high = np.quantile(scores, [0.5 - reach, 0.5 + reach], method="nearest")
            return float(np.median(scores)), float((high - low) / 4)

    def loss(self, value: Any, best: float, size: int) -> Any:
        """Return by what share a value is worse than the best; for a determinant, per parameter."""
        with ignore_float_errors():
            if self.logged:
                return np.expm1((best - value) / size)
            return np.divide(best, value) - 1 if self.maximized else np.divide(value, best) - 1


CRITERIA = {
    "posterior_variance": Criterion("expected posterior variance of log {life}", "bayes", _posterior_variance),
    "posterior_cv_sum": Criterion("expected sum of posterior coefficients of variation", "bayes", _posterior_cv_sum),
    "median_posterior_cv_sum": Criterion(
        "median sum of posterior coefficients of variation", "bayes", _posterior_cv_sum, median=True
    ),
    "cv_sum": Criterion("median sum of coefficients of variation", "likelihood", _cv_sum, median=True),
    "C": Criterion("asymptotic variance of log {life}", "information", _c),
    "D": Criterion("log determinant of the information", "information", _d, maximized=True, logged=True),
    "A": Criterion("trace of the inverse information", "information", _a),
    "information_trace": Criterion(
        "trace of the information",
        "information",
        lambda trial: np.einsum("tii->t", _own_information(trial)),
        maximized=True,
    ),
}
