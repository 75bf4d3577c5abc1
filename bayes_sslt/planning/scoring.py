"""Judging plans by one criterion, on common random numbers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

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
from bayes_sslt.planning.criteria import CRITERIA, Criterion, Simulator, Trial
from bayes_sslt.planning.values import PlanningValues

_MOST_INTEGRALS = 200  # draws of uncertain values over which an information criterion is averaged


@dataclass(frozen=True)
class Worth:
    """What a plan is worth.

    `failures` is (step, cause), `profiles` is (profile, 2) with each one's failures and length, and `sources` counts
    how posteriors were computed.
    """

    value: float
    mc_error: float
    no_estimate: float
    failures: np.ndarray
    profiles: np.ndarray
    sources: Counter[str]


@dataclass(frozen=True)
class Scorer:
    """Everything but the plan that a criterion's value depends on, and where to compute it."""

    model: Model
    planning_values: PlanningValues
    name: str
    replicates: int
    seed: int
    life: str
    views: Sequence[str] | None
    prior: Any
    work: dict[str, Any]
    simulator: Simulator = simulate_records
    most_variance: float = np.inf
    largest: Plans | None = None  # if plans differ in size, the one that sets the batches for all

    @classmethod
    def of(
        cls,
        model: Model,
        values: Any,
        plan: Plans,
        criterion: str,
        *,
        life: str = "B10",
        parameters: Sequence[str] | None = None,
        priors: Any = None,
        causes: Any = None,
        replicates: int = 1000,
        seed: int | None = None,
        workers: int | None = 1,
        client: Any = None,
        progress: bool = True,
    ) -> "Scorer":
        """Check the settings. `plan` is a typical candidate, on which values and default priors are read."""
        name = validate.choice("criterion", str(criterion).upper() if len(str(criterion)) == 1 else criterion, CRITERIA)
        replicates, seed = validate.amount("replicates", replicates, least=10), validate.resolve_seed(seed)
        planning_values, prior = PlanningValues.of(model, values, Layout.of(plan), causes, replicates, seed), None
        if CRITERIA[name].kind == "bayes":
            from bayes_sslt.bayes.priors.joint import JointPrior

            prior = JointPrior.of(
                planning_values.under(model, Layout.of(plan))[0],
                planning_values.as_priors if priors is None else priors,
            )
        elif priors is not None:
            raise ArgumentError(f"the criterion {name} uses no prior; to plan under uncertainty, pass priors as values")
        work = {"workers": workers, "client": client, "progress": "Planning" if progress else None}
        return cls(model, planning_values, name, replicates, seed, life, parameters, prior, work)

    @property
    def criterion(self) -> Criterion:
        return CRITERIA[self.name]

    @property
    def label(self) -> str:
        return self.criterion.label.format(life=self.life)

    def with_own_defaults(self, plan: Plans) -> "Scorer":
        """Return the scorer with the default priors that this plan's own analysis would have, unless any are stated."""
        if not self.prior or self.prior.earlier or not all(own.default for own in self.prior.coordinates):
            return self
        parameters = self.planning_values.under(self.model, Layout.of(plan))[0]
        return replace(self, prior=type(self.prior).of(parameters, None, defaults=self.prior.defaults))

    def trials(self, plan: Plans) -> list[Trial]:
        """Split a plan's replicates into batches."""
        parameters, truth = self.planning_values.under(self.model, Layout.of(plan))
        prior = self.prior and replace(self.prior, parameters=parameters)
        sizes = batches(self.replicates, Layout.of(self.largest or plan).plans, most=250 if prior else 1000)
        parts = np.split(truth, np.cumsum(sizes)[:-1]) if len(truth) > 1 else [truth] * len(sizes)
        return [
            Trial(
                parameters,
                part,
                size,
                (self.seed, 1, index),
                self.life,
                self.views,
                prior,
                self.simulator,
                self.most_variance,
            )
            for index, (part, size) in enumerate(zip(parts, sizes, strict=True))
        ]

    def exact_value(self, plan: Plans) -> float:
        """Return an information criterion alone, with no simulation."""
        return self.criterion.value(_information_scores(self.name, self.trials(plan)[0]))[0]

    def worths(self, plans: Sequence[Plans]) -> list[Worth]:
        """Score each plan."""
        trials = [self.trials(plan) for plan in plans]
        tasks = {
            (i, j): partial(_try, self.name, trial, j == 0)
            for i, own in enumerate(trials)
            for j, trial in enumerate(own)
        }
        results, worths = dict(run_tasks(tasks, **self.work)), []
        for i, own in enumerate(trials):
            scores, lost, failures, profiles, sources = zip(*(results[i, j] for j in range(len(own))), strict=True)
            value = self.criterion.value(np.concatenate(scores))
            worths.append(
                Worth(
                    *value,
                    sum(lost) / self.replicates,
                    np.sum(failures, axis=0) / self.replicates,
                    np.sum(profiles, axis=0) / self.replicates,
                    sum(sources, Counter()),
                )
            )
        return worths


def _information_scores(name: str, trial: Trial) -> np.ndarray:
    return CRITERIA[name].scores(replace(trial, truth=trial.truth[:_MOST_INTEGRALS]))


def _try(name: str, trial: Trial, first: bool) -> tuple[np.ndarray, int, np.ndarray, np.ndarray, Counter[str]]:
    trial = replace(trial)  # a copy, so that its simulated tests are freed when it is done
    if CRITERIA[name].kind != "information":
        scores = CRITERIA[name].scores(trial)
    else:
        scores = _information_scores(name, trial) if first else np.empty(0)
    records, layout = trial.records, trial.parameters.layout
    counts = (records.count * (records.profile == index) for index in range(len(layout.plans)))
    profiles = np.array(
        [[own[records.failed].sum(), np.where(own, records.time, 0).max(axis=1).sum()] for own in counts]
    )
    failures = records.failures(layout).sum(axis=0)
    return scores, int((~trial.fits.converged).sum()), failures, profiles, Counter(trial.sources)


class _UnitByUnit:
    """Stands in for a generator, and gives the n-th unit the same luck in every plan, whatever its size or profiles."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._lives, masks = rng.spawn(2)
        self.random = masks.random

    def standard_exponential(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._lives.standard_exponential(shape[::-1]).T


def unit_by_unit(parameters: Parameters, truth: np.ndarray, tests: int, rng: np.random.Generator) -> Records:
    """Simulate tests on random numbers that are common to plans of any size."""
    return simulate_records(parameters, truth, tests, cast(np.random.Generator, _UnitByUnit(rng)))


def require_plan(plan: Any, *, several: bool = False) -> Layout:
    """Refuse anything but a plan with its number of units; or, if there may be `several` profiles, a dict of such."""
    if not (isinstance(plan, Plan) or several):
        raise PlanError(f"this takes one Plan, not a {type(plan).__name__}; for several profiles see compare_plans")
    layout = Layout.of(plan)
    if any(own.units is None for own in layout.plans):
        raise PlanError("planning needs the number of units; give units in the plan")
    for slip in layout.unit_mistakes([layout.use_stress]):
        warn(DataWarning(slip))
    return layout


def sampling_warnings(worths: Sequence[Worth]) -> list[SSLTWarning]:
    """Say if any simulated posterior could not be computed soundly."""
    sources = sum((worth.sources for worth in worths), Counter[str]())
    text = (
        f"{sources['doubtful']} of {sources.total()} simulated posteriors failed the checks of both importance "
        "sampling and NUTS; they are counted as sampled. Firmer priors would help"
    )
    return [ConvergenceWarning(text)] if sources["doubtful"] else []
