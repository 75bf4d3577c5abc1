"""A test that is still running: read its data so far, and simulate the rest of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from bayes_sslt.errors import ArgumentError, DataError, DataWarning, warn
from bayes_sslt.experiment.censoring import ProgressiveTypeI, ProgressiveTypeII, TypeI
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.derivatives import derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.simulation import inspection_times, simulate_records
from bayes_sslt.reading import read_data

# The standard deviations of the errors in fixed planning values, on the log scale.
_COMMON_SD = 1.5  # of an error in a cause's life that is common to all stresses
_INDEPENDENT_SD = 0.5  # of a further error in the life at each stress, and of an error in a shape
_IMPOSSIBLE = 1e100  # the objective where the likelihood is 0; the optimiser needs a finite number


@dataclass(frozen=True)
class Running:
    """A test at the time `now`.

    `records` holds its data so far, with the working units censored at `now`. It is None before the test begins.
    """

    records: Records | None
    now: float

    @classmethod
    def of(cls, source: Any, plan: Plan, now: float, causes: tuple[str, ...]) -> "Running":
        """Read the data so far. Units of the plan that they do not list are still working."""
        if now and isinstance(plan.censoring, ProgressiveTypeI | ProgressiveTypeII):
            raise ArgumentError("replan cannot follow planned withdrawals; list those made as survivors, and use TypeI")
        if now >= plan.deadline:
            raise ArgumentError(f"now, {now:g}, is not before the test's end at {plan.deadline:g}; analyse it instead")
        if now and plan.inspections and now not in inspection_times(plan):
            raise ArgumentError(f"units are only seen at inspections, and there is none at {now:g}; give the last one")
        records = _read_rows(source, plan, now, causes)
        late = records.time[records.failed & (records.time > now)]
        if len(late):
            raise DataError(f"a unit failed at {late[0]:g}, which is after now, {now:g}; check now and its unit")
        unlisted = (plan.units or 0) - records.count.sum()
        if unlisted < 0:
            raise DataError(f"the data have {records.count.sum():g} units, and the plan {plan.units}; check units")
        listed = replace(records, time=np.minimum(records.time, now))
        running = cls(Records.joined([listed, _survivors(now, unlisted, len(causes))]).merged(), now)
        if now and running.withdrawn > (plan.units or 0) / 10:
            text = f"{running.withdrawn} units were last seen working before now, {now:g}, and are taken as withdrawn"
            warn(DataWarning(f"{text}; if they are still on test, leave their rows out"))
        if now and (not running.working or running.failures >= getattr(plan.censoring, "failures", np.inf)):
            raise ArgumentError("the test has ended: no unit is left, or it has all its failures; analyse it instead")
        return running if now else cls(None, 0.0)

    @property
    def failures(self) -> int:
        """The number of failures so far."""
        return int(self.records.count[self.records.failed].sum()) if self.records else 0

    @property
    def withdrawn(self) -> int:
        """The number of units that left the test before `now` without failing."""
        return int(self.records.count.sum()) - self.failures - self.working if self.records else 0

    @property
    def _is_working(self) -> np.ndarray:
        """True for each row whose units are still on test."""
        assert self.records
        return ~self.records.failed & (self.records.time == self.now)

    @property
    def working(self) -> int:
        """The number of units still on test."""
        return int(self.records.count[self._is_working].sum()) if self.records else 0

    def continued(self, parameters: Parameters, truth: np.ndarray, tests: int, rng: np.random.Generator) -> Records:
        """Simulate the working units' lives, given survival to `now`, and return them joined to the data so far."""
        if self.records is None:
            return simulate_records(parameters, truth, tests, rng)
        plan = parameters.layout.plans[0]
        scheme: Any = plan.censoring
        if hasattr(scheme, "failures"):
            scheme = replace(scheme, failures=min(scheme.failures - self.failures, self.working))
        rest = plan.replace(units=self.working, censoring=scheme)
        future = simulate_records(parameters, truth, tests, rng, [rest], self.now)
        past = self.records.where(~self._is_working)[0]
        return Records.joined([past[np.zeros(tests, int)], future])  # the same past for every simulated test

    def penalised_estimate(self, parameters: Parameters, guess: np.ndarray) -> np.ndarray:
        """Return the parameter vector θ that maximises ``log-likelihood − (θ − guess)ᵀP(θ − guess)/2``.

        P is the precision of θ when the log scales and shapes have the normal errors stated at the top of this module.
        """
        if self.records is None:
            return guess
        levels = parameters.layout.levels
        covariance = _INDEPENDENT_SD**2 * np.eye(len(parameters.jacobian))  # of the per-level parameters
        for block in parameters.blocks:
            covariance[block, block][:levels, :levels] += _COMMON_SD**2
        precision = parameters.jacobian.T @ np.linalg.solve(covariance, parameters.jacobian)
        likelihood = Likelihood.of(parameters, self.records)

        def objective_and_gradient(param_vector: np.ndarray) -> tuple[float, np.ndarray]:
            (log_likelihood,), (gradient,), _ = derivatives(likelihood, param_vector[None])
            penalty_gradient = precision @ (param_vector - guess)
            if not np.isfinite(log_likelihood):
                return _IMPOSSIBLE, penalty_gradient
            penalty = penalty_gradient @ (param_vector - guess) / 2
            return penalty - log_likelihood, penalty_gradient - gradient

        bounds = [(0 if bounded else None, None) for bounded in parameters.bounded]
        return optimize.minimize(objective_and_gradient, guess, jac=True, bounds=bounds).x


def _survivors(time: float, count: float, causes: int) -> Records:
    """Return one row of `count` units that are censored at a time."""
    one = np.ones((1, 1))
    return Records(time * one, np.nan * one, count * one, np.zeros((1, 1), int), np.zeros((1, causes, 1), bool))


def _read_rows(source: Any, plan: Plan, now: float, causes: tuple[str, ...]) -> Records:
    """Read the rows that the user listed, with their causes in the order of the planning values' `causes`."""
    if source is None or (isinstance(source, pd.DataFrame) and source.empty):
        return _survivors(now, 0, len(causes))
    if not isinstance(source, Data):
        # The data are incomplete, so they are not checked against the planned numbers of units and failures.
        censoring = plan.censoring if isinstance(plan.censoring, TypeI) else None
        source = read_data(source, plan.replace(units=None, censoring=censoring))
    records = source.records
    if len(source.layout.plans) > 1 or records.entry is not None:
        raise DataError("replan follows one profile whose units were all seen from the start; give its rows alone")
    names = list(causes if len(source.causes) == len(causes) == 1 else source.causes)
    observed = [name for name, rows in zip(names, records.cause[0], strict=True) if rows.any()]
    if unknown := [name for name in observed if name not in causes]:
        raise DataError(
            f"the data have the cause {unknown[0]!r}, and the values are for {', '.join(causes)}; give each cause's "
            "values under its label, or list the labels in causes"
        )
    same_label = np.array([[name == cause for name in names] for cause in causes])
    cause = same_label @ records.cause
    if len(source.causes) > 1:  # a failure of unknown cause may also be from a cause not yet seen
        cause |= records.cause.all(axis=1, keepdims=True)
    return replace(records, cause=cause)
