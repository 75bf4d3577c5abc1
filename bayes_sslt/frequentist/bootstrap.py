"""The parametric bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ReplicateWarning, warn
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.frequentist.jackknife import Jackknife
from bayes_sslt.frequentist.mle import MLEFit, require_mle
from bayes_sslt.frequentist.replicates import replicate, run_batches
from bayes_sslt.frequentist.resampled import Resampled
from bayes_sslt.frequentist.wald import covariance_of
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.results.draws import Drawn
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import Quantity
from bayes_sslt.results.tables import INTERVALS, Request


def _batch(
    parameters: Parameters, param_vector: np.ndarray, information: str, plans: Sequence[Plan], wanted: int, seed: Any
) -> tuple[Any, int]:
    _, found, discarded = replicate(parameters, param_vector, plans, wanted, seed)
    covariance = covariance_of(parameters, found, information, plans)
    return (found.param_vector, covariance, int(found.held.any(axis=1).sum())), discarded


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
    free_estimates: np.ndarray
    free_covariances: np.ndarray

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
        estimates = self.param_vector, self.mle.free_covariance, self.free_estimates, self.free_covariances
        warnings: dict[str, list[str]] = {}
        rows = []
        for quantity in quantities:
            resampled = Resampled(quantity, *estimates, lambda: self._jackknife)
            limits, warning = resampled.interval(request)
            rows.append([resampled.estimate, resampled.sd, *limits])
            for text in filter(None, (warning, resampled.warning_about_sd)):
                warnings.setdefault(text, []).append(str(quantity))
        for warning, names in warnings.items():
            warn(ReplicateWarning(f"for {', '.join(names)}, {warning}"))
        return np.array(rows), []

    @property
    def facts(self) -> str:
        return f"{self.replicates} replicates, seed {self.seed}; {self.discarded} more had no estimate"


def bootstrap(
    mle: MLEFit, replicates: int = 1000, *, seed: int | None = None, workers: int | None = 1, progress: bool = True
) -> BootstrapFit:
    """Simulate the test again from a fit, under its own plan and censoring, and refit each time.

    A simulated test with no estimate is replaced by another, so the result is conditional on an
    estimate existing, as in the papers. Their number is reported in a warning and in `discarded`.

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

    Examples
    --------
    >>> plan = sslt.Plan([3], units=200, censoring=sslt.TypeI(6))
    >>> data = sslt.simulate(sslt.Model("exponential"), {"scale": [[6, 12], [3, 6]]}, plan, seed=1)
    >>> boot = sslt.bootstrap(sslt.fit_mle(sslt.Model("exponential"), data), seed=1)
    >>> boot.summary(method="percentile").shape
    (4, 7)
    """
    require_mle(mle, "bootstrap")
    replicates, seed = validate.amount("replicates", replicates, least=2), validate.resolve_seed(seed)
    validate.amount("replicates × parameters²", replicates * mle.parameters.size**2, least=0)
    task = partial(_batch, mle.parameters, mle.param_vector, mle.information)
    results, discarded, warnings = run_batches(task, mle.data, replicates, seed, workers, progress)
    param_vectors, covariances, on_boundary = zip(*results, strict=True)
    if sum(on_boundary):
        warnings.append(
            ReplicateWarning(
                f"{sum(on_boundary)} of {replicates} replicates lie on a boundary of the model, where "
                "bootstrap intervals lose accuracy; compare them with profile or Bayesian intervals"
            )
        )
    for warning in warnings:
        warn(warning)
    warnings = [*mle.warnings, *warnings]
    estimates = np.concatenate(param_vectors), np.concatenate(covariances)
    return BootstrapFit(mle.model, mle.data, tuple(warnings), mle, seed, discarded, *estimates)
