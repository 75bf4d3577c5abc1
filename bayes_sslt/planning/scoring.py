"""Score candidate plans by one criterion.

All candidates are simulated with the same random numbers, so that differences between them have little noise.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, DataWarning, PlanError, SSLTWarning, warn
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.frequentist.replicates import batches
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import simulate_records
from bayes_sslt.parallel import run_tasks
from bayes_sslt.planning.criteria import CRITERIA, Batch, Criterion, Simulator
from bayes_sslt.planning.values import Causes, PlanningValues, Values

if TYPE_CHECKING:
    from distributed import Client

    from bayes_sslt.bayes.posterior import Priors

_MAX_INFORMATION_DRAWS = 200  # an information criterion is averaged over this many draws of uncertain planning values
_MAX_BATCH = 1000  # replicates in one batch
_MAX_BAYES_BATCH = 250


@dataclass(frozen=True)
class PlanScore:
    """A plan's value of the criterion, with a summary of its simulated tests.

    Attributes
    ----------
    value, mc_error
        The criterion, and its Monte Carlo standard error.
    no_estimate
        The share of the tests that have no maximum-likelihood estimate.
    failures : (step, cause)
        The mean number of failures.
    profile_failures, profile_lengths : (profile,)
        Each profile's mean number of failures, and mean duration.
    sampling_methods
        How many posteriors were sampled by each method.
    """

    value: float
    mc_error: float
    no_estimate: float
    failures: np.ndarray
    profile_failures: np.ndarray
    profile_lengths: np.ndarray
    sampling_methods: Counter[str]


class _BatchResult(NamedTuple):
    """The scores of one batch's replicates, and totals over them of what `PlanScore` averages."""

    scores: np.ndarray
    no_estimate: int
    failures: np.ndarray
    profiles: np.ndarray  # (profile, 2): failures and duration
    sampling_methods: Counter[str]


@dataclass(frozen=True)
class Scorer:
    """Everything except the plan on which a criterion's value depends. `Batch` describes the fields that it shares.

    Attributes
    ----------
    name
        The criterion's name.
    run_options
        The arguments of `run_tasks` that say where to compute.
    largest
        If the plans differ in size, the largest. It sets the batch sizes for all, so that their random numbers agree.
    """

    model: Model
    planning_values: PlanningValues
    name: str
    replicates: int
    seed: int
    life: str
    views: Sequence[str] | None
    prior: Any
    run_options: dict[str, Any]
    simulator: Simulator = simulate_records
    max_variance: float = np.inf
    largest: Plans | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        values: Values,
        plan: Plans,
        criterion: str,
        *,
        life: str,
        parameters: Sequence[str] | None,
        priors: "Priors",
        causes: Causes,
        replicates: int,
        seed: int | None,
        workers: int | None,
        client: "Client | str | None",
        progress: bool,
    ) -> "Scorer":
        """Check the arguments, which are those of `optimal_change_time`, and build a scorer.

        `plan` is a typical candidate. Planning values that are given by step, and the default priors, refer to it.
        """
        is_one_letter = len(str(criterion)) == 1
        name = validate.choice("criterion", str(criterion).upper() if is_one_letter else criterion, CRITERIA)
        replicates = validate.amount("replicates", replicates, least=10)
        seed = validate.resolve_seed(seed)
        layout = Layout.of(plan)
        planning_values = PlanningValues.of(model, values, layout, causes, replicates, seed)
        prior = None
        if CRITERIA[name].kind == "bayes":
            from bayes_sslt.bayes.priors.joint import JointPrior

            model_parameters, _ = planning_values.under(model, layout)
            prior = JointPrior.of(model_parameters, planning_values.as_priors if priors is None else priors)
        elif priors is not None:
            raise ArgumentError(f"the criterion {name} uses no prior; to plan under uncertainty, pass priors as values")
        run_options = {"workers": workers, "client": client, "progress": "Planning" if progress else None}
        return cls(model, planning_values, name, replicates, seed, life, parameters, prior, run_options)

    @property
    def criterion(self) -> Criterion:
        return CRITERIA[self.name]

    @property
    def label(self) -> str:
        """The criterion in words."""
        return self.criterion.label.format(life=self.life)

    def with_default_priors_of(self, plan: Plans) -> "Scorer":
        """Return the scorer with the default priors of this plan, which depend on the plan. Stated priors are kept."""
        if not self.prior or self.prior.earlier or not all(coordinate.default for coordinate in self.prior.coordinates):
            return self
        parameters, _ = self.planning_values.under(self.model, Layout.of(plan))
        return replace(self, prior=type(self.prior).of(parameters, None, defaults=self.prior.defaults))

    def batches(self, plan: Plans) -> list[Batch]:
        """Split a plan's replicates into batches, each with a seed that does not depend on the plan."""
        parameters, truth = self.planning_values.under(self.model, Layout.of(plan))
        prior = replace(self.prior, parameters=parameters) if self.prior else None
        max_size = _MAX_BAYES_BATCH if prior else _MAX_BATCH
        sizes = batches(self.replicates, Layout.of(self.largest or plan).plans, most=max_size)
        truths = np.split(truth, np.cumsum(sizes)[:-1]) if len(truth) > 1 else [truth] * len(sizes)
        return [
            Batch(
                parameters=parameters,
                truth=batch_truth,
                replicates=size,
                seed=(self.seed, 1, index),
                life=self.life,
                views=self.views,
                prior=prior,
                simulator=self.simulator,
                max_variance=self.max_variance,
            )
            for index, (batch_truth, size) in enumerate(zip(truths, sizes, strict=True))
        ]

    def information_value(self, plan: Plans) -> float:
        """Return the value of a criterion that is based on the expected information, without simulating tests."""
        value, _ = self.criterion.value(_information_scores(self.name, self.batches(plan)[0]))
        return value

    def score(self, plans: Sequence[Plans]) -> list[PlanScore]:
        """Simulate each plan, and return its score."""
        batches_by_plan = [self.batches(plan) for plan in plans]
        tasks = {
            (plan_index, batch_index): partial(_run_batch, self.name, batch, batch_index == 0)
            for plan_index, plan_batches in enumerate(batches_by_plan)
            for batch_index, batch in enumerate(plan_batches)
        }
        results = dict(run_tasks(tasks, **self.run_options))
        return [
            self._combine([results[plan_index, batch_index] for batch_index in range(len(plan_batches))])
            for plan_index, plan_batches in enumerate(batches_by_plan)
        ]

    def _combine(self, results: Sequence[_BatchResult]) -> PlanScore:
        """Combine the results of one plan's batches."""
        value, mc_error = self.criterion.value(np.concatenate([result.scores for result in results]))
        profiles = np.sum([result.profiles for result in results], axis=0) / self.replicates
        return PlanScore(
            value=value,
            mc_error=mc_error,
            no_estimate=sum(result.no_estimate for result in results) / self.replicates,
            failures=np.sum([result.failures for result in results], axis=0) / self.replicates,
            profile_failures=profiles[:, 0],
            profile_lengths=profiles[:, 1],
            sampling_methods=sum((result.sampling_methods for result in results), Counter[str]()),
        )


def _information_scores(name: str, batch: Batch) -> np.ndarray:
    return CRITERIA[name].scores(replace(batch, truth=batch.truth[:_MAX_INFORMATION_DRAWS]))


def _run_batch(name: str, batch: Batch, is_first: bool) -> _BatchResult:
    """Simulate one batch, and score it by the criterion `name`. An information criterion scores the first alone."""
    batch = replace(batch)  # a copy, so that its cached tests are freed on return
    if CRITERIA[name].kind != "information":
        scores = CRITERIA[name].scores(batch)
    else:
        scores = _information_scores(name, batch) if is_first else np.empty(0)
    records, layout = batch.records, batch.parameters.layout
    profiles = []
    for profile in range(len(layout.plans)):
        counts = records.count * (records.profile == profile)
        durations = np.where(counts, records.time, 0).max(axis=1)
        profiles.append([counts[records.failed].sum(), durations.sum()])
    return _BatchResult(
        scores=scores,
        no_estimate=int((~batch.fits.converged).sum()),
        failures=records.failures(layout).sum(axis=0),
        profiles=np.array(profiles),
        sampling_methods=Counter(batch.sampling_methods),
    )


class _UnitByUnitGenerator:
    """A stand-in for a NumPy generator that gives the n-th unit the same random numbers in plans of any size."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._life_rng, masking_rng = rng.spawn(2)
        self.random = masking_rng.random

    def standard_exponential(self, shape: tuple[int, ...]) -> np.ndarray:
        # Units are the last axis. Filling it slowest means that more units only extend the stream.
        return self._life_rng.standard_exponential(shape[::-1]).T


def simulate_unit_by_unit(parameters: Parameters, truth: np.ndarray, tests: int, rng: np.random.Generator) -> Records:
    """Simulate tests with random numbers that are common to plans of any size."""
    return simulate_records(parameters, truth, tests, cast(np.random.Generator, _UnitByUnitGenerator(rng)))


def require_plan(plan: Any, *, several: bool = False) -> Layout:
    """Return a plan's layout, after checking that it states its units. With `several`, a dict of plans is allowed."""
    if not (isinstance(plan, Plan) or several):
        raise PlanError(f"this takes one Plan, not a {type(plan).__name__}; for several profiles see compare_plans")
    layout = Layout.of(plan)
    if any(profile.units is None for profile in layout.plans):
        raise PlanError("planning needs the number of units; give units in the plan")
    for mistake in layout.unit_mistakes([layout.use_stress]):
        warn(DataWarning(mistake))
    return layout


def count_sampling_methods(scores: Sequence[PlanScore]) -> Counter[str]:
    """Count the posteriors that each method sampled, over several plans."""
    return sum((score.sampling_methods for score in scores), Counter[str]())


def sampling_warnings(scores: Sequence[PlanScore]) -> list[SSLTWarning]:
    """Return a warning if the posterior of any simulated test failed its convergence checks."""
    counts = count_sampling_methods(scores)
    if not counts["doubtful"]:
        return []
    text = (
        f"{counts['doubtful']} of {counts.total()} simulated posteriors failed the checks of both importance "
        "sampling and NUTS; they are counted as sampled. Firmer priors would help"
    )
    return [ConvergenceWarning(text)]
