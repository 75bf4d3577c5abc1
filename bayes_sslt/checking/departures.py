"""Tests that a cause keeps its shape in every step, and that its law holds across the stresses.

Each adds one parameter δ to the model and tests δ = 0 by the likelihood ratio ``2·(ℓ̂₁ − ℓ̂₀)``. The ratio's
distribution comes from the parametric bootstrap (Davison and Hinkley, 1997, section 4.2).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.backends.ops import NUMPY, ignore_float_errors
from bayes_sslt.errors import ArgumentError, warn
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records
from bayes_sslt.frequentist.mle import MLEFit, require_mle
from bayes_sslt.frequentist.replicates import replicate, run_batches
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.likelihood.terms import Cause, Unit
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.differences import by_differences
from bayes_sslt.optimize.newton import maximize

_LEVEL, _FACTOR = 0.05, 2.0  # power is the chance to find a departure by this factor, at this level


@dataclass(frozen=True)
class _Departure:
    """A model with one added parameter δ.

    At each level, `change` shifts the log scale or the log shape of the `causes` by ``δ·pattern[level]``. `labels` name
    the test in a table.
    """

    labels: dict[str, Any]
    causes: tuple[int, ...]
    pattern: np.ndarray
    change: Callable[[Cause, np.ndarray], Cause]

    def log_likelihood(self, likelihood: Likelihood, param_vector: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at parameter vectors (..., test, size + 1), whose last element is δ."""
        unit = Unit.of(NUMPY, likelihood.parameters, likelihood.parameters.level_params(param_vector[..., :-1]))
        shift = param_vector[..., -1:] * self.pattern
        causes = [self.change(own, shift) if index in self.causes else own for index, own in enumerate(unit.causes)]
        return likelihood.of_unit(NUMPY, replace(unit, causes=causes))

    def fitted(self, likelihood: Likelihood, null: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each test's likelihood ratio and estimate of δ, and the tests' mean information at `truth`.

        `null` (test, size) holds the estimates of the model without δ.
        """

        def objective(tests: np.ndarray) -> partial:
            return partial(by_differences, partial(self.log_likelihood, likelihood[tests]), width=likelihood.width)

        start, bounded = np.pad(null, [(0, 0), (0, 1)]), np.append(likelihood.parameters.bounded, False)
        with ignore_float_errors():
            found = maximize(objective, start, bounded, tolerance=1e-3, iterations=40)
            hessian = objective(np.arange(len(null)))(np.append(truth, 0) + 0 * start)[2]
        return np.fmax(2 * (found.value - likelihood(null)), 0), found.param_vector[:, -1], -np.nanmean(hessian, axis=0)


def _bent(cause: Cause, shift: np.ndarray) -> Cause:
    """Return a cause whose log scale at each level is larger by `shift`."""
    return replace(cause, log_rates=cause.log_rates - shift)


@dataclass(frozen=True)
class _Reshaped(Cause):
    """A cause whose log shape is shifted at each level.

    This is the cumulative exposure model in its general form (Nelson, 1980): a unit enters each step with the exposure
    that, under that step's shape, gives the cumulative hazard that it has gathered so far.
    """

    shift: Any = None

    def at(self, ops: Any, times: Any) -> tuple[np.ndarray, np.ndarray]:
        hazard, log_density = np.zeros(1), np.zeros(1)
        for level in range(self.shift.shape[-1]):
            shape, log_rate = self.shapes[0] * np.exp(self.shift[..., level, None]), self.log_rates[..., level, None]
            worn = np.where(hazard > 0, np.exp(self.family.solve_log_exposure(hazard, shape)), 0.0)
            dwell = times.dwell[..., level, :]
            w = worn + np.exp(log_rate) * dwell
            hazard = np.where(dwell > 0, -self.family.log_survival(ops, w, shape), hazard)
            here = times.in_force[..., level, :] > 0
            log_density = np.where(here, self.family.log_density(ops, w, shape) + log_rate, log_density)
        return -hazard, log_density


def _reshaped(cause: Cause, shift: np.ndarray) -> Cause:
    return _Reshaped(**vars(cause), shift=shift)


def _groups(parameters: Parameters, view: str) -> list[tuple[str | None, tuple[int, ...]]]:
    """Return the sets of causes to test, with their labels: each cause alone, or all together if they share `view`."""
    causes = tuple(entry.cause or 0 for entry in parameters.views.entries(view))
    return [(None, causes)] if view in parameters.model.shared else [(parameters.causes[c], (c,)) for c in causes]


def shape_test(mle: MLEFit, replicates: int = 500, *, seed: int | None = None, workers: int | None = 1) -> pd.DataFrame:
    """Test whether each cause has one shape in all steps, against a log shape that moves evenly from step to step.

    With two steps, that is a shape for each.

    Returns
    -------
    DataFrame
        For each cause: the ``factor`` by which the shape grows from the first step to the last, the likelihood ratio
        ``statistic``, its bootstrap ``p_value``, and the ``power``: roughly the chance to find a factor of 2.

    Examples
    --------
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.han_type2())
    >>> list(sslt.shape_test(mle, 0))
    ['cause', 'factor', 'statistic', 'p_value', 'power']
    """
    require_mle(mle, "shape_test")
    parameters, layout, model = mle.parameters, mle.data.layout, mle.model
    run = layout.held_levels & (mle.data.records.time_on_test(layout)[0] > 0)
    if run.sum() < 2 or any((np.diff(own) < 0).any() for own in layout.step_levels):
        raise ArgumentError(
            "the shape can be tested over two steps or more that ran, which rise if there are several profiles"
        )
    if model.family_parameters != ("shape",) or model.history != "cumulative_exposure" or model.lag:
        raise ArgumentError("the test is for a family with just a shape, under cumulative exposure and with no lag")
    pattern = (np.cumsum(run) - 1) / (run.sum() - 1) - 0.5
    departures = [_Departure({"cause": name}, own, pattern, _reshaped) for name, own in _groups(parameters, "shape")]
    title = "Tests of one shape in all steps, against one that changes by a factor from the first to the last"
    return _tested(mle, departures, title, replicates, seed, workers)


def law_test(mle: MLEFit, replicates: int = 500, *, seed: int | None = None, workers: int | None = 1) -> pd.DataFrame:
    """Test whether each cause's law holds across three stresses or more, against one with a bend.

    With three stresses, that is a life for each. The columns are those of `shape_test`. The ``factor`` is the life
    halfway across the tested range, over what the law through its ends would give.

    Examples
    --------
    >>> plan = sslt.Plan([3, 5], [1, 2, 3], units=200, censoring=sslt.TypeI(6))
    >>> data = sslt.simulate(sslt.Model("exponential"), {"scale": [[12], [2], [3]]}, plan, seed=1)
    >>> sslt.law_test(sslt.fit_mle(sslt.Model("exponential", "loglinear"), data), 99, seed=1).p_value.tolist()
    [0.01]
    """
    require_mle(mle, "law_test")
    title = "Tests of the law, against a bend that changes life by a factor halfway across the stresses"
    return _tested(mle, law_departures(mle.parameters, mle.data.records), title, replicates, seed, workers)


def law_departures(parameters: Parameters, records: Records, *, harshest: bool = False) -> list[_Departure]:
    """Return a quadratic bend in the law, for each cause and each stress that ran at three levels or more.

    With `harshest`, each is a shift of life at the highest level alone, in place of the bend.
    """
    relation, departures = parameters.relation, []
    if not relation.laws:
        raise ArgumentError("this tests a stress law, and the model has none; give it one, such as arrhenius")
    if parameters.layout.varies:
        raise ArgumentError("this tests a stress law on steps or constant stresses; under a ramp, compare laws by AIC")
    run = records.time_on_test(parameters.layout)[0] > 0
    for column, term in enumerate(relation.terms, 1):
        if term.law in ("factor", "interaction"):
            continue
        covariate, stress = relation.design[:, column], parameters.layout.stress_table[:, column - 1]
        place = (covariate - covariate[run].min()) / (np.ptp(covariate[run]) or 1)
        pattern = 1.0 * (stress == stress[run].max()) if harshest else 4 * place * (1 - place)
        ranks = map(np.linalg.matrix_rank, (np.column_stack([relation.design, pattern])[run], relation.design[run]))
        if next(ranks) > next(ranks):
            named = {"stress": column} if len(relation.laws) > 1 else {}
            groups = _groups(parameters, term.view)
            departures += [_Departure({**named, "cause": name}, own, pattern, _bent) for name, own in groups]
    if not (departures or harshest):
        raise ArgumentError("units ran at too few stresses to test the law: any law fits two; it takes three or more")
    return departures


def _batch(
    parameters: Parameters,
    param_vector: np.ndarray,
    departures: Sequence[_Departure],
    plans: Sequence[Plan],
    wanted: int,
    seed: Any,
) -> tuple[list[tuple[np.ndarray, ...]], int]:
    records, null, discarded = replicate(parameters, param_vector, plans, wanted, seed)
    likelihood = Likelihood.of(parameters, records)
    return [departure.fitted(likelihood, null.param_vector, param_vector) for departure in departures], discarded


def _tested(
    mle: MLEFit, departures: list[_Departure], title: str, replicates: int, seed: int | None, workers: int | None
) -> pd.DataFrame:
    replicates, seed = validate.amount("replicates", replicates, least=0), validate.resolve_seed(seed)
    batches, _, warnings = run_batches(
        partial(_batch, mle.parameters, mle.param_vector, departures), mle.data, replicates, seed, workers
    )
    rows = []
    for index, departure in enumerate(departures):
        (statistic,), (estimate,), _ = departure.fitted(mle.likelihood, mle.param_vector[None], mle.param_vector)
        p_value = power = np.nan
        if batches:
            statistics, _, informations = zip(*(batch[index] for batch in batches), strict=True)
            simulated = np.concatenate(statistics)
            p_value = (1 + np.count_nonzero(simulated >= statistic - 1e-6)) / (1 + replicates)
            power = _power(np.average(informations, axis=0, weights=list(map(len, statistics))), simulated)
        numbers = {"factor": np.exp(min(estimate, 700)), "statistic": statistic, "p_value": p_value, "power": power}
        rows.append({**departure.labels, **numbers})
    for warning in warnings:
        warn(warning)
    table = pd.DataFrame(rows)
    if (table["power"] < 0.5).any():
        title += f"\nWith low power, even a factor of {_FACTOR:g} is mostly missed, so a large p-value says little"
    return display.titled(table, title, replicates=replicates, seed=seed)


def _power(information: np.ndarray, simulated: np.ndarray) -> float:
    """Return the approximate chance to detect δ = log 2, given the information and the simulated null ratios.

    The signed root of the ratio is about normal with the mean ``δ·√I``, where I is the information on δ that is left
    once the other parameters are estimated. That mean is scaled down if the simulated critical value exceeds 1.96.
    """
    on_delta = information[-1, -1] - information[-1, :-1] @ np.linalg.pinv(information[:-1, :-1]) @ information[:-1, -1]
    critical, usual = np.sqrt(np.quantile(simulated, 1 - _LEVEL)), NormalDist().inv_cdf(1 - _LEVEL / 2)
    shift = np.log(_FACTOR) * np.sqrt(max(on_delta, 0)) * min(usual / (critical or usual), 1)
    return NormalDist().cdf(shift - usual) + NormalDist().cdf(-shift - usual)
