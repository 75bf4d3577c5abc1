"""The parametric bootstrap of a maximum-likelihood fit. Its intervals are in `resampled`.

A *test* is one life test: one data set, real or simulated. An axis `size` runs over the free parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ReplicateWarning, warn
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.frequentist.intervals import compute_intervals
from bayes_sslt.frequentist.jackknife import Jackknife
from bayes_sslt.frequentist.mle import MLEFit, ObservedTest, require_mle
from bayes_sslt.frequentist.replicates import replicate, run_batches
from bayes_sslt.frequentist.resampled import BootstrapSample
from bayes_sslt.frequentist.wald import covariance_of
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.results.draws import Drawn
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import Quantity
from bayes_sslt.results.tables import INTERVALS, Request


class _Refits(NamedTuple):
    """The estimates from one batch of simulated tests, and how many of them lie on a boundary."""

    param_vectors: np.ndarray
    covariances: np.ndarray
    on_boundary: int


def _refit_batch(
    parameters: Parameters,
    param_vector: np.ndarray,
    information: str,
    plans: Sequence[Plan],
    wanted: int,
    seed: list[int],
) -> tuple[_Refits, int]:
    """Simulate and fit one batch of tests. Also return how many were discarded for having no estimate."""
    _, fits, discarded = replicate(parameters, param_vector, plans, wanted, seed)
    covariances = covariance_of(parameters, fits, information, plans)
    # `held` flags the parameters that ended on a boundary.
    return _Refits(fits.param_vector, covariances, int(fits.held.any(axis=1).sum())), discarded


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapFit(Fit, Drawn):
    """A parametric bootstrap, from `bootstrap`. See `Fit` for the questions that it answers.

    The estimate is that of maximum likelihood, and `sd` is that of the replicates. Intervals are
    ``"bca"`` (the default), ``"percentile"``, ``"shortest"``, ``"studentized"`` and ``"shortest_studentized"``.

    Attributes
    ----------
    mle
        The fit that was resampled.
    discarded
        How many simulated tests had no estimate, and were replaced.
    """

    mle: MLEFit
    seed: int
    discarded: int
    free_estimates: np.ndarray  # (replicate, size): the parameter vectors of the replicates
    free_covariances: np.ndarray  # (replicate, size, size)

    kind = "bootstrap"
    title = "bootstrap"
    methods = INTERVALS[kind]

    @property
    def param_vector(self) -> np.ndarray:
        return self.mle.param_vector

    @property
    def replicates(self) -> int:
        """The number of replicates with an estimate."""
        return len(self.free_estimates)

    @property
    def param_vectors(self) -> np.ndarray:
        return self.free_estimates

    @cached_property
    def _jackknife(self) -> Jackknife:
        return Jackknife(self.parameters, self.data.records, self.param_vector, self.mle.free_covariance)

    def _intervals(self, quantities: Sequence[Quantity], request: Request) -> tuple[np.ndarray, list[str]]:
        sample = BootstrapSample(
            self.param_vector,
            self.mle.free_covariance,
            self.free_estimates,
            replicate_covariances=lambda: self.free_covariances,
            jackknife=lambda: self._jackknife,
        )
        intervals = compute_intervals(ObservedTest(self.mle, sample), quantities, request)
        names_by_warning: dict[str, list[str]] = {}
        for index, quantity in enumerate(quantities):
            for text in (intervals.warnings.get((0, index)), sample.of(quantity).warning_about_sd):
                if text:
                    names_by_warning.setdefault(text, []).append(str(quantity))
        for text, names in names_by_warning.items():
            warn(ReplicateWarning(f"for {', '.join(names)}, {text}"))
        return intervals.numbers[0], intervals.notes

    @property
    def facts(self) -> str:
        return f"{self.replicates} replicates, seed {self.seed}; {self.discarded} more had no estimate"


def bootstrap(
    mle: MLEFit, replicates: int = 1000, *, seed: int | None = None, workers: int | None = 1, progress: bool = True
) -> BootstrapFit:
    """Simulate the test again from a fit, under its own plan and censoring, and refit each time.

    A simulated test with no estimate is replaced by another, so the result is conditional on an
    estimate existing, as in the references. Their number is reported in a warning and in `discarded`.

    Parameters
    ----------
    mle
        A fit from `fit_mle`.
    replicates
        How many replicates with an estimate to gather.
    seed
        One seed gives one result, whatever the number of workers.
    workers
        The number of processes, or None for one on each core.
    progress
        Whether to show a bar during a long run.

    References
    ----------
    Efron and Tibshirani (1993), An Introduction to the Bootstrap.
    Han and Kundu (2015), section 3.2. Arefi and Razmkhah, section 4.3.

    Examples
    --------
    >>> plan = sslt.Plan([3], units=200, censoring=sslt.TypeI(6))
    >>> data = sslt.simulate(sslt.Model("exponential"), {"scale": [[6, 12], [3, 6]]}, plan, seed=1)
    >>> boot = sslt.bootstrap(sslt.fit_mle(sslt.Model("exponential"), data), seed=1)
    >>> boot.summary(method="percentile").shape
    (4, 7)
    """
    require_mle(mle, "bootstrap")
    replicates = validate.amount("replicates", replicates, least=2)
    seed = validate.resolve_seed(seed)
    # Every replicate keeps a covariance matrix, so this refuses a run that would not fit in memory.
    validate.amount("replicates × parameters²", replicates * mle.parameters.size**2, least=0)
    task = partial(_refit_batch, mle.parameters, mle.param_vector, mle.information)
    refits, discarded, warnings = run_batches(task, mle.data, replicates, seed, workers, progress)
    if on_boundary := sum(batch.on_boundary for batch in refits):
        warnings.append(
            ReplicateWarning(
                f"{on_boundary} of {replicates} replicates lie on a boundary of the model, where "
                "bootstrap intervals lose accuracy; compare them with profile or Bayesian intervals"
            )
        )
    for warning in warnings:
        warn(warning)
    param_vectors = np.concatenate([batch.param_vectors for batch in refits])
    covariances = np.concatenate([batch.covariances for batch in refits])
    all_warnings = (*mle.warnings, *warnings)
    return BootstrapFit(mle.model, mle.data, all_warnings, mle, seed, discarded, param_vectors, covariances)
