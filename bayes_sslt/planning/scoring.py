"""Judging plans by one criterion, on common random numbers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, DataWarning, PlanError, SSLTWarning, warn
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.frequentist.replicates import batches
from bayes_sslt.model.model import Model
from bayes_sslt.parallel import run_tasks
from bayes_sslt.planning.beliefs import Beliefs
from bayes_sslt.planning.criteria import CRITERIA, Criterion, Trial

_MOST_INTEGRALS = 200  # draws of uncertain values over which an information criterion is averaged


@dataclass(frozen=True)
class Worth:
    """What a plan is worth. `failures` is (step, cause), and `sources` counts how posteriors were computed."""

    value: float
    mc_error: float
    no_estimate: float
    failures: np.ndarray
    sources: Counter[str]


@dataclass(frozen=True)
class Scorer:
    """Everything but the plan that a criterion's value depends on, and where to compute it."""

    model: Model
    beliefs: Beliefs
    name: str
    replicates: int
    seed: int
    life: str
    views: Sequence[str] | None
    prior: Any
    work: dict[str, Any]

    @classmethod
    def of(
        cls,
        model: Model,
        values: Any,
        plan: Plan,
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
        beliefs, prior = Beliefs.of(model, values, Layout.of(plan), causes, replicates, seed), None
        if CRITERIA[name].kind == "bayes":
            from bayes_sslt.bayes.priors.joint import JointPrior

            prior = JointPrior.of(
                beliefs.under(model, Layout.of(plan))[0], beliefs.as_priors if priors is None else priors
            )
        elif priors is not None:
            raise ArgumentError(f"the criterion {name} uses no prior; to plan under uncertainty, pass priors as values")
        work = {"workers": workers, "client": client, "progress": "Planning" if progress else None}
        return cls(model, beliefs, name, replicates, seed, life, parameters, prior, work)

    @property
    def criterion(self) -> Criterion:
        return CRITERIA[self.name]

    @property
    def label(self) -> str:
        return self.criterion.label.format(life=self.life)

    def _trials(self, plan: Plan) -> list[Trial]:
        parameters, truth = self.beliefs.under(self.model, Layout.of(plan))
        prior = self.prior and replace(self.prior, parameters=parameters)
        sizes = batches(self.replicates, [plan], most=250 if prior else 1000)
        parts = np.split(truth, np.cumsum(sizes)[:-1]) if len(truth) > 1 else [truth] * len(sizes)
        return [
            Trial(parameters, part, size, (self.seed, 1, index), self.life, self.views, prior)
            for index, (part, size) in enumerate(zip(parts, sizes, strict=True))
        ]

    def exact_value(self, plan: Plan) -> float:
        """Return an information criterion alone, with no simulation."""
        return self.criterion.value(_information_scores(self.name, self._trials(plan)[0]))[0]

    def worths(self, plans: Sequence[Plan]) -> list[Worth]:
        """Score each plan."""
        trials = [self._trials(plan) for plan in plans]
        tasks = {
            (i, j): partial(_try, self.name, trial, j == 0)
            for i, own in enumerate(trials)
            for j, trial in enumerate(own)
        }
        results, worths = dict(run_tasks(tasks, **self.work)), []
        for i, own in enumerate(trials):
            scores, lost, failures, sources = zip(*(results[i, j] for j in range(len(own))), strict=True)
            value = self.criterion.value(np.concatenate(scores))
            worths.append(
                Worth(
                    *value,
                    sum(lost) / self.replicates,
                    np.sum(failures, axis=0) / self.replicates,
                    sum(sources, Counter()),
                )
            )
        return worths


def _information_scores(name: str, trial: Trial) -> np.ndarray:
    return CRITERIA[name].scores(replace(trial, truth=trial.truth[:_MOST_INTEGRALS]))


def _try(name: str, trial: Trial, first: bool) -> tuple[np.ndarray, int, np.ndarray, Counter[str]]:
    trial = replace(trial)  # a copy, so that its simulated tests are freed when it is done
    if CRITERIA[name].kind != "information":
        scores = CRITERIA[name].scores(trial)
    else:
        scores = _information_scores(name, trial) if first else np.empty(0)
    failures = trial.records.failures(trial.parameters.layout).sum(axis=0)
    return scores, int((~trial.fits.converged).sum()), failures, Counter(trial.sources)


def require_plan(plan: Any) -> None:
    """Refuse anything but one plan with a number of units."""
    if not isinstance(plan, Plan):
        raise PlanError(f"planning takes one Plan, not a {type(plan).__name__}")
    if plan.units is None:
        raise PlanError("planning needs the number of units; give units in the plan")
    for slip in Layout.of(plan).slips_of_unit([plan.use_stress]):
        warn(DataWarning(slip))


def sampling_doubts(worths: Sequence[Worth]) -> list[SSLTWarning]:
    """Say if any simulated posterior could not be computed soundly."""
    sources = sum((worth.sources for worth in worths), Counter[str]())
    text = (
        f"{sources['doubtful']} of {sources.total()} simulated posteriors failed the checks of both importance "
        "sampling and NUTS; they are counted as sampled. Firmer priors would help"
    )
    return [ConvergenceWarning(text)] if sources["doubtful"] else []
