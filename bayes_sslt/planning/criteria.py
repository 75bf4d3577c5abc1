"""The criteria by which test plans are compared.

Below, I is the expected Fisher information of the whole test, L is the chosen life at the use stress (B10 by
default), and θ_j are the model's parameters. Expectations and medians are over simulated tests.

===========================  ============================================  ==========================
Name                         Formula                                       Source
===========================  ============================================  ==========================
``C``                        ``gᵀI⁻¹g``, with g the gradient of log L      Han, thesis, chapter 3
``D`` (maximised)            ``log det I``                                 Han, thesis, chapter 3
``A``                        ``trace I⁻¹``                                 Classical A-optimality
``information_trace`` (max)  ``trace I``                                   Han's "A", chapter 3
``cv_sum``                   ``median Σ se(θ̂_j) / |θ̂_j|``                  Sultana et al., section 8
``posterior_variance``       ``E Var(log L | data)``                       Chaloner and Verdinelli
``posterior_cv_sum``         ``E Σ sd(θ_j | data) / |E(θ_j | data)|``
``median_posterior_cv_sum``  The median of the same sum
===========================  ============================================  ==========================

For D, A and the trace, positive parameters are taken on the log scale and proportions on the logit scale. If the
planning values are uncertain, the first four criteria are averaged over draws of them.

References
----------
Chaloner, K. and Verdinelli, I. (1995). Bayesian experimental design: a review. Statistical Science 10, 273-304.

Han, D. Ph.D. thesis, McMaster University, chapter 3.

Sultana, Çetinkaya and Kundu, on the Weibull tampered random variable model, section 8.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.records import Records
from bayes_sslt.frequentist.wald import standard_error_on_link, wald
from bayes_sslt.likelihood.information import expected_information
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.numerics.roots import LOG_LIMIT
from bayes_sslt.optimize.newton import Maxima, solve_definite
from bayes_sslt.optimize.search import covariances, estimate
from bayes_sslt.results.quantities import Quantity, life_probability, named_quantities, parameter_quantities

if TYPE_CHECKING:
    from bayes_sslt.bayes.sampler.importance import Weighted

InformationCriterionName: TypeAlias = Literal["C", "D", "A", "information_trace"]
CriterionName: TypeAlias = Literal[
    "posterior_variance", "posterior_cv_sum", "median_posterior_cv_sum", "cv_sum", InformationCriterionName
]
# Takes the parameters, their true values, the number of tests to simulate and a random generator.
Simulator = Callable[[Parameters, np.ndarray, int, np.random.Generator], Records]

# For `_stratified_tests`, in one replicate: the expected number of tests of the rare stratum that is aimed for, and
# the most tests and units that may be simulated.
_RARE_TESTS_WANTED = 0.2
_MAX_STRATIFIED_TESTS = 100
_MAX_STRATIFIED_UNITS = 4000
_MAX_DRAW = 1e150  # draws are clipped to this, so that their squares are finite


@dataclass(frozen=True)
class Batch:
    """A batch of simulated tests (replicates) of one plan, and what is needed to score them.

    Attributes
    ----------
    truth : (1, size) or (replicate, size)
        The true parameter vector: one for all replicates, or one for each.
    life
        The name of the life at the use stress whose variance is scored, such as ``"B10"``.
    views
        The parameters whose coefficients of variation are summed, or None for the default set.
    prior
        The `JointPrior` under which the tests are analysed, for the Bayesian criteria.
    max_variance
        A posterior variance above this is scored as this.
    """

    parameters: Parameters
    truth: np.ndarray
    replicates: int
    seed: Sequence[int]
    life: str
    views: Sequence[str] | None
    prior: Any = None
    simulator: Simulator = simulate_records
    max_variance: float = np.inf

    def simulate(self, *stream: int) -> Records:
        """Simulate one test for each replicate. Each `stream` gives an independent set."""
        rng = np.random.default_rng([*self.seed, *stream])
        return self.simulator(self.parameters, self.truth, self.replicates, rng)

    @cached_property
    def records(self) -> Records:
        """The simulated tests."""
        return self.simulate()

    @cached_property
    def fits(self) -> Maxima:
        """The maximum-likelihood fit of each simulated test."""
        return estimate(self.parameters, self.records, self.truth)

    @cached_property
    def sampling_methods(self) -> list[str]:
        """How each posterior was sampled. The Bayesian criteria append to this list."""
        return []

    def life_at_use(self) -> Quantity:
        """Return the life at the use stress that `life` names."""
        if self.life != "mean_life" and life_probability(self.life) is None:
            raise ArgumentError(f'life must be a B life such as "B10", "median_life" or "mean_life", not {self.life!r}')
        if self.parameters.layout.use_stress is None and self.parameters.layout.levels > 1:
            raise ArgumentError(f"this criterion is about the {self.life} in normal use; give use_stress in the plan")
        return named_quantities(self.parameters, self.life)[0]

    def cv_quantities(self) -> list[Quantity]:
        """Return the quantities whose coefficients of variation are summed.

        An intercept has no meaningful relative error, so the first step's scale, or the life at use, takes its place.
        """
        parameters, model = self.parameters, self.parameters.model
        if self.views is not None:
            return named_quantities(parameters, self.views)
        if parameters.layout.varies:
            others = [item for item in parameter_quantities(parameters) if item.labels["parameter"] != "intercept"]
            return [self.life_at_use(), *others]
        is_tampered = model.relation == "tampered" or (model.relation == "ordered" and "acceleration" in model.shared)
        if not (is_tampered or parameters.relation.laws) or parameters.layout.levels == 1:
            return parameter_quantities(parameters)
        # Sultana et al. state the Weibull model by its hazard coefficient θ and its tampering coefficient β.
        scale_view = "hazard_coefficient" if is_tampered and model.family == "weibull" else "scale"
        stress_views = ("tampering",) if is_tampered else parameters.relation.views[1:]
        quantities = [item for item in parameter_quantities(parameters, scale_view) if item.labels["step"] == 1]
        quantities += parameter_quantities(parameters, [*stress_views, *model.family_parameters])
        return [item for item in quantities if item.entry and not parameters.is_fixed(item.entry)]


def _cv_sum(batch: Batch) -> np.ndarray:
    """Return ``Σ se(θ̂_j) / |θ̂_j|`` for each simulated test, or infinity if it has no estimate."""
    fits = batch.fits[batch.fits.converged]
    covariance = covariances(batch.parameters, fits.information, fits.held)
    # The limits are not used, so the level of 0.5 is arbitrary.
    rows = np.array([wald(quantity, fits.param_vector, covariance, 0.5, False) for quantity in batch.cv_quantities()])
    estimates, standard_errors = rows[..., 0], rows[..., 1]
    scores = np.full(batch.replicates, np.inf)
    scores[batch.fits.converged] = (standard_errors / np.abs(estimates)).sum(axis=0)
    return scores


def _asymptotic_covariance(batch: Batch) -> np.ndarray:
    """Return I⁻¹ at each true parameter vector, or NaN where I is not positive definite."""
    information = expected_information(batch.parameters, batch.truth)
    identity = np.broadcast_to(np.eye(batch.parameters.size), information.shape)
    inverse, is_definite = solve_definite(information, identity)
    return np.where(is_definite[:, None, None], inverse, np.nan)


def _information_on_reported_parameters(batch: Batch) -> np.ndarray:
    """Return ``J⁺ᵀ·I·J⁺``, where J is the Jacobian of the reported parameters, each on its log or logit scale."""
    jacobian = np.stack([quantity.gradient(batch.truth) for quantity in parameter_quantities(batch.parameters)], axis=1)
    inverse = np.linalg.pinv(jacobian)
    return inverse.mT @ expected_information(batch.parameters, batch.truth) @ inverse


def _c_criterion(batch: Batch) -> np.ndarray:
    """Return the delta-method variance of log life at use, ``gᵀI⁻¹g``."""
    life = batch.life_at_use()
    return standard_error_on_link(life, batch.truth, _asymptotic_covariance(batch)) ** 2


def _a_criterion(batch: Batch) -> np.ndarray:
    """Return ``trace I⁻¹``: the sum of the reported parameters' asymptotic variances."""
    covariance = _asymptotic_covariance(batch)
    quantities = parameter_quantities(batch.parameters)
    return np.sum([standard_error_on_link(quantity, batch.truth, covariance) ** 2 for quantity in quantities], axis=0)


def _d_criterion(batch: Batch) -> np.ndarray:
    """Return ``log det I``. If more parameters are reported than are free, the zero eigenvalues are left out."""
    eigenvalues = np.linalg.eigvalsh(_information_on_reported_parameters(batch))[:, -batch.parameters.size :]
    return np.log(np.maximum(eigenvalues, 0)).sum(axis=1)


def _information_trace(batch: Batch) -> np.ndarray:
    """Return ``trace I``."""
    return np.einsum("tii->t", _information_on_reported_parameters(batch))


def _is_unidentified(parameters: Parameters, records: Records) -> np.ndarray:
    """Return (test,): whether some cause fails at too few stresses to estimate how its life depends on stress."""
    stresses_with_failures = np.count_nonzero(records.failures(parameters.layout, include_ambiguous=True), axis=1)
    return (stresses_with_failures < min(parameters.relation.design.shape)).any(axis=1)


def _stratified_tests(batch: Batch) -> tuple[Records, np.ndarray, np.ndarray]:
    """Return tests to analyse, the replicate to which each belongs, and its weight in that replicate.

    A test whose failures do not identify a slope has a huge posterior variance, so the mean variance depends mostly on
    how often that happens. When it is rare, stratified sampling reduces the Monte Carlo error: each replicate
    simulates many tests, and analyses the first identified one and the first unidentified one, each weighted by the
    share of its stratum.
    """
    parameters, count = batch.parameters, batch.replicates
    unidentified_share = _is_unidentified(parameters, batch.records).mean()
    wanted = _RARE_TESTS_WANTED / (unidentified_share + 1e-9)
    affordable = _MAX_STRATIFIED_UNITS / batch.records.time.shape[1]
    repeats = int(np.clip(min(wanted, affordable), 1, _MAX_STRATIFIED_TESTS))
    if repeats == 1:
        return batch.records, np.arange(count), np.ones(count)
    # New tests are simulated, because reusing those from which `repeats` was chosen would bias the result.
    pool = Records.stacked([batch.simulate(2, repeat) for repeat in range(repeats)])
    unidentified = _is_unidentified(parameters, pool).reshape(repeats, count)
    in_stratum = np.array([~unidentified, unidentified])  # (stratum, repeat, replicate)
    stratum, replicate = np.nonzero(in_stratum.any(axis=1))
    first_repeat = in_stratum.argmax(axis=1)[stratum, replicate]
    weight = in_stratum.mean(axis=1)[stratum, replicate]
    return pool[first_repeat * count + replicate], replicate, weight


def _posterior_scores(batch: Batch, score: Callable[["Weighted"], np.ndarray], records: Records) -> np.ndarray:
    """Sample the posterior of each test in `records`, and return its `score`."""
    from bayes_sslt.bayes.sampler.importance import posteriors

    scores = np.empty(len(records))
    for group in posteriors(batch.prior, records, np.random.default_rng([*batch.seed, 1])):
        scores[group.tests] = score(group)
        batch.sampling_methods.extend([group.source] * len(group.tests))
    return scores


def variance_of_log(life: Quantity, posteriors: "Weighted") -> np.ndarray:
    """Return ``Var(log L | data)`` for each of some tests, from their weighted posterior draws."""
    _, variance = posteriors.moments(np.clip(life.linked(posteriors.param_vectors), -LOG_LIMIT, LOG_LIMIT))
    return variance


def _posterior_variance(batch: Batch) -> np.ndarray:
    """Return each replicate's estimate of ``E Var(log L | data)``."""
    life = batch.life_at_use()
    records, replicate, weight = _stratified_tests(batch)
    variances = _posterior_scores(batch, partial(variance_of_log, life), records)
    return np.bincount(replicate, weight * np.minimum(variances, batch.max_variance))


def _posterior_cv_sum(batch: Batch) -> np.ndarray:
    """Return ``Σ sd(θ_j | data) / |E(θ_j | data)|`` for each simulated test."""
    quantities = batch.cv_quantities()

    def score(group: "Weighted") -> np.ndarray:
        draws = [np.clip(quantity(group.param_vectors), -_MAX_DRAW, _MAX_DRAW) for quantity in quantities]
        mean, variance = np.array([group.moments(values) for values in draws]).swapaxes(0, 1)
        return (np.sqrt(variance) / np.abs(mean)).sum(axis=0)

    return _posterior_scores(batch, score, batch.records)


@dataclass(frozen=True)
class Criterion:
    """How the replicates of a plan are scored, and how their scores are combined into one value.

    Attributes
    ----------
    kind
        What is scored: the expected ``"information"``, which needs no simulated tests; maximum-``"likelihood"`` fits
        of simulated tests; or their posteriors (``"bayes"``).
    median
        Whether the scores are combined by their median, and not by their mean.
    maximized
        Whether a larger value is better.
    is_log_determinant
        Whether the value is a log determinant, which changes how two values are compared.
    """

    label: str
    kind: Literal["information", "likelihood", "bayes"]
    function: Callable[[Batch], np.ndarray]
    median: bool = False
    maximized: bool = False
    is_log_determinant: bool = False

    @property
    def sign(self) -> int:
        """The sign that turns a value into one to be minimised."""
        return -1 if self.maximized else 1

    def scores(self, batch: Batch) -> np.ndarray:
        """Score a batch. A replicate whose score is undefined counts as infinitely bad."""
        with ignore_float_errors():
            scores = self.function(batch)
        return np.where(np.isnan(scores), self.sign * np.inf, scores)

    def value(self, scores: np.ndarray) -> tuple[float, float]:
        """Return the mean or median of the scores, and its Monte Carlo standard error."""
        if len(scores) == 1:
            return float(scores[0]), 0.0
        with ignore_float_errors():
            if not self.median:
                return float(scores.mean()), float(scores.std(ddof=1) / np.sqrt(len(scores)))
            # The share of scores below the true median has a standard error of 0.5/√n, so the quantiles at
            # 0.5 ± 1/√n are about four standard errors of the median apart.
            half_width = min(1 / np.sqrt(len(scores)), 0.5)
            low, high = np.quantile(scores, [0.5 - half_width, 0.5 + half_width], method="nearest")
            return float(np.median(scores)), float((high - low) / 4)

    def loss(self, value: Any, best: float, size: int) -> Any:
        """Return the fraction by which a value is worse than the best.

        For a log determinant with `size` parameters it is ``(det best / det value)^(1/size) − 1``.
        """
        with ignore_float_errors():
            if self.is_log_determinant:
                return np.expm1((best - value) / size)
            return np.divide(best, value) - 1 if self.maximized else np.divide(value, best) - 1


CRITERIA = {
    "posterior_variance": Criterion("expected posterior variance of log {life}", "bayes", _posterior_variance),
    "posterior_cv_sum": Criterion("expected sum of posterior coefficients of variation", "bayes", _posterior_cv_sum),
    "median_posterior_cv_sum": Criterion(
        "median sum of posterior coefficients of variation", "bayes", _posterior_cv_sum, median=True
    ),
    "cv_sum": Criterion("median sum of coefficients of variation", "likelihood", _cv_sum, median=True),
    "C": Criterion("asymptotic variance of log {life}", "information", _c_criterion),
    "D": Criterion(
        "log determinant of the information", "information", _d_criterion, maximized=True, is_log_determinant=True
    ),
    "A": Criterion("trace of the inverse information", "information", _a_criterion),
    "information_trace": Criterion("trace of the information", "information", _information_trace, maximized=True),
}
