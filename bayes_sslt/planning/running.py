"""A test that is still running: what it has shown so far, and how it may go on."""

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

# How far planning values may be off, as the sd of a log: of life at all stresses; and at one, or of a shape.
_COMMON_SD, _OWN_SD = 1.5, 0.5


@dataclass(frozen=True)
class Running:
    """The rows of a test up to `now`, with its working units as survivors to then; None before it has begun."""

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
        records = _rows(source, plan, now, causes)
        if len(late := records.time[records.failed & (records.time > now)]):
            raise DataError(f"a unit failed at {late[0]:g}, which is after now, {now:g}; check now and its unit")
        if (unlisted := (plan.units or 0) - records.count.sum()) < 0:
            raise DataError(f"the data have {records.count.sum():g} units, and the plan {plan.units}; check units")
        rest = _survivors(now, unlisted, len(causes))
        running = cls(Records.joined([replace(records, time=np.minimum(records.time, now)), rest]).merged(), now)
        if now and running.withdrawn > (plan.units or 0) / 10:
            text = f"{running.withdrawn} units were last seen working before now, {now:g}, and are taken as withdrawn"
            warn(DataWarning(f"{text}; if they are still on test, leave their rows out"))
        if now and (not running.working or running.failures >= getattr(plan.censoring, "failures", np.inf)):
            raise ArgumentError("the test has ended: no unit is left, or it has all its failures; analyse it instead")
        return running if now else cls(None, 0.0)

    @property
    def failures(self) -> int:
        return int(self.records.count[self.records.failed].sum()) if self.records else 0

    @property
    def withdrawn(self) -> int:
        return int(self.records.count.sum()) - self.failures - self.working if self.records else 0

    @property
    def _at_work(self) -> np.ndarray:
        assert self.records
        return ~self.records.failed & (self.records.time == self.now)

    @property
    def working(self) -> int:
        """The number of units still on test."""
        return int(self.records.count[self._at_work].sum()) if self.records else 0

    def continued(self, parameters: Parameters, truth: np.ndarray, tests: int, rng: np.random.Generator) -> Records:
        """Simulate the rest of the test, for units that carry their wear so far, and return it whole."""
        if self.records is None:
            return simulate_records(parameters, truth, tests, rng)
        scheme: Any = (plan := parameters.layout.plans[0]).censoring
        if hasattr(scheme, "failures"):
            scheme = replace(scheme, failures=min(scheme.failures - self.failures, self.working))
        rest = plan.replace(units=self.working, censoring=scheme)
        future = simulate_records(parameters, truth, tests, rng, [rest], self.now)
        return Records.joined([self.records.where(~self._at_work)[0][np.zeros(tests, int)], future])

    def corrected(self, parameters: Parameters, guess: np.ndarray) -> np.ndarray:
        """Return planning values (size,), moved as far as the data so far demand."""
        if self.records is None:
            return guess
        levels, covariance = parameters.layout.levels, _OWN_SD**2 * np.eye(len(parameters.jacobian))
        for block in parameters.blocks:
            covariance[block, block][:levels, :levels] += _COMMON_SD**2
        firmness = parameters.jacobian.T @ np.linalg.solve(covariance, parameters.jacobian)
        likelihood = Likelihood.of(parameters, self.records)

        def badness(param_vector: np.ndarray) -> tuple[float, np.ndarray]:
            (value,), (gradient,), _ = derivatives(likelihood, param_vector[None])
            pull = firmness @ (param_vector - guess)
            return (pull @ (param_vector - guess) / 2 - value, pull - gradient) if np.isfinite(value) else (1e100, pull)

        bounds = [(0 if bounded else None, None) for bounded in parameters.bounded]
        return optimize.minimize(badness, guess, jac=True, bounds=bounds).x


def _survivors(time: float, count: float, causes: int) -> Records:
    one = np.ones((1, 1))
    return Records(time * one, np.nan * one, count * one, np.zeros((1, 1), int), np.zeros((1, causes, 1), bool))


def _rows(source: Any, plan: Plan, now: float, causes: tuple[str, ...]) -> Records:
    """Return the rows that are listed, with the causes of the planning values."""
    if source is None or (isinstance(source, pd.DataFrame) and source.empty):
        return _survivors(now, 0, len(causes))
    if not isinstance(source, Data):
        source = read_data(
            source, plan.replace(units=None, censoring=plan.censoring if isinstance(plan.censoring, TypeI) else None)
        )
    records = source.records
    if len(source.layout.plans) > 1 or records.entry is not None:
        raise DataError("replan follows one profile whose units were all seen from the start; give its rows alone")
    names = list(causes if len(source.causes) == len(causes) == 1 else source.causes)
    if strange := [name for name, own in zip(names, records.cause[0], strict=True) if own.any() and name not in causes]:
        raise DataError(
            f"the data have the cause {strange[0]!r}, and the values are for {', '.join(causes)}; give each cause's "
            "values under its label, or list the labels in causes"
        )
    flags = np.array([[name == cause for name in names] for cause in causes])
    cause = flags @ records.cause
    if len(source.causes) > 1:  # a failure from any cause may be from one that has not yet been seen
        cause |= records.cause.all(axis=1, keepdims=True)
    return replace(records, cause=cause)
