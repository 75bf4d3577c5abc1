"""Fitting a model by maximum likelihood, and the fit that results.

A *test* is one life test: one data set, real or simulated. A quantity's *link* is the transform that makes it
unbounded, such as the log.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.frequentist import diagnosis
from bayes_sslt.frequentist.calibration import Calibrated, Calibration
from bayes_sslt.frequentist.intervals import FittedTests, compute_intervals, likelihood_ratio_limits
from bayes_sslt.frequentist.resampled import BootstrapSample
from bayes_sslt.frequentist.wald import INFORMATIONS, covariance_of
from bayes_sslt.likelihood.identifiability import check_identifiability
from bayes_sslt.likelihood.prepared import SPACING, Likelihood, bind, steepness_warnings
from bayes_sslt.model.model import Model
from bayes_sslt.names import Information
from bayes_sslt.optimize.modes import Modes, find_modes, find_modes_accurately
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import Quantity, parameter_quantities
from bayes_sslt.results.tables import INTERVALS, Request


@dataclass(frozen=True, eq=False, repr=False)
class MLEFit(Fit):
    """A maximum-likelihood fit, from `fit_mle`. See `Fit` for the questions that it answers.

    Its intervals are ``"profile"`` (the default), ``"calibrated"`` (the profile with a cut-off from
    simulation), ``"wald"``, ``"log_wald"`` (symmetric in the log, or in the log-odds or log-log of a
    probability) and, for some models, ``"exact"``.

    Attributes
    ----------
    log_likelihood
        The maximised log-likelihood, without the combinatorial constant for the order of the failures.
    information
        Which kind of Fisher information gave the standard errors.
    """

    log_likelihood: float
    information: Information
    free_estimate: np.ndarray  # the parameter vector at the maximum
    free_covariance: np.ndarray  # its asymptotic covariance
    spacing: float = SPACING  # of the quadrature nodes with which interval-censored failures were integrated
    _cautious: bool = False  # if true, a calibrated limit is never narrower than the profile limit

    kind = "mle"
    title = "maximum-likelihood"
    methods = INTERVALS[kind]

    @property
    def param_vector(self) -> np.ndarray:
        return self.free_estimate

    @cached_property
    def likelihood(self) -> Likelihood:
        """The log-likelihood as a function of the free parameters."""
        return Likelihood.of(self.parameters, self.data.records, self.spacing)

    @cached_property
    def _modes(self) -> Modes:
        return find_modes(self.likelihood)

    @cached_property
    def _calibration(self) -> Calibration:
        return Calibration(self._modes, self.data, cautious=self._cautious)

    def region_ends(
        self, quantities: Sequence[Quantity], request: Request, like: Quantity | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return profile or calibrated limits (quantity, side) on the link scale, and the parameter vectors there.

        With `like`, the cut-offs are calibrated for that one quantity, so that all the limits come from one region.
        """
        limits, param_vectors = likelihood_ratio_limits(ObservedTest(self), quantities, request, like)
        return limits[:, 0], param_vectors

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2k − 2ℓ for k free parameters; smaller is better."""
        return 2 * self.parameters.size - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, k·log(n) − 2ℓ for k free parameters and n units; smaller is better."""
        return self.parameters.size * math.log(self.data.units) - 2 * self.log_likelihood

    def covariance(self, parameters: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Return the asymptotic covariance of the rows of ``summary(parameters)``.

        By the delta method it is J·Σ·Jᵀ, where Σ is the inverse information and J is the Jacobian of those rows.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> round(float(mle.covariance().iloc[0, 0]), 2)  # the mean squared over its 7 failures
        9.84
        """
        quantities = parameter_quantities(self.parameters, parameters)
        estimate = self.param_vector
        gradients = [q.link.slope(q.linked(estimate)) * q.gradient(estimate) for q in quantities]
        jacobian = np.reshape(gradients, (len(quantities), len(estimate)))
        names = [str(quantity) for quantity in quantities]
        return pd.DataFrame(jacobian @ self.free_covariance @ jacobian.T, index=names, columns=names)

    def _intervals(self, quantities: Sequence[Quantity], request: Request) -> tuple[np.ndarray, list[str]]:
        intervals = compute_intervals(ObservedTest(self), quantities, request)
        numbers, notes = intervals.numbers[0], intervals.notes
        if intervals.vectors_at_limits is not None:
            notes = (
                diagnosis.unphysical_limit_notes(self.parameters, self.param_vector, intervals.vectors_at_limits)
                + notes
            )
        for (_, index), text in intervals.warnings.items():
            warn(ConvergenceWarning(f"for {quantities[index]}, {text}"))
        missing = [str(quantity) for quantity, row in zip(quantities, numbers, strict=True) if np.isnan(row[2:]).any()]
        if missing:
            warn(
                ConvergenceWarning(
                    f"no {request.method} limit could be found for {', '.join(missing)}, so it is left as NaN; "
                    "try another method, the bootstrap or Bayes"
                )
            )
        return numbers, notes

    @property
    def facts(self) -> str:
        return f"Log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"


class ObservedTest(FittedTests):
    """The one test of a fit, as a batch for `compute_intervals`. It reuses what the fit has already computed."""

    def __init__(self, mle: MLEFit, bootstrap_sample: BootstrapSample | None = None) -> None:
        self._mle, self._bootstrap_sample = mle, bootstrap_sample
        self.parameters = mle.parameters
        self.param_vectors = mle.param_vector[None]
        self.covariances = mle.free_covariance[None]

    def modes(self) -> Modes:
        return self._mle._modes

    def exact_plan(self) -> Plan:
        from bayes_sslt.frequentist.exact.inference import tested_plan  # here, since it is slow to import

        return tested_plan(self._mle.data)

    def calibrated(self, quantities: Sequence[Quantity], request: Request) -> list[Calibrated]:
        calibration = self._mle._calibration
        limits = [calibration.limit(quantity, request.tail, side) for quantity in quantities for side in request.signs]
        for warning in calibration.warnings:
            warn(warning)
        return limits

    def bootstrap_samples(self) -> list[BootstrapSample | None]:
        return [self._bootstrap_sample]


def fit_mle(model: Model, data: Data, *, information: Information = "observed") -> MLEFit:
    """Fit a model by maximum likelihood.

    The estimate maximises ℓ(θ) = Σ log L(unit), where a failure contributes its cause's hazard times the survival
    function, and a censored unit the survival function alone. If ℓ has several local maxima, the highest is returned,
    with a warning if another comes close.

    Parameters
    ----------
    information
        What gives the standard errors, here and in a studentized bootstrap of this fit:
        ``"observed"`` (Arefi and Razmkhah's approach I), ``"expected"`` under the test's plan, or, for
        the geometric model, ``"conditional"``: expected given a failure in each step (their approach II).

    Raises
    ------
    NoEstimateError
        If the likelihood has no maximum. The message says why, and what to try. `life_bound` needs none.

    References
    ----------
    Han and Kundu (2015), for the likelihood of a step-stress test with competing causes.
    Arefi and Razmkhah, section 4.2, for the observed and the conditional information.

    Examples
    --------
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> round(mle.log_likelihood, 4)
    -71.8736
    """
    validate.choice("information", information, INFORMATIONS)
    parameters = bind(model, data)
    check_identifiability(parameters)
    modes, spacing, warnings = find_modes_accurately(parameters, data.records)
    best = modes.best
    if not modes.exists[0]:
        raise diagnosis.no_estimate(parameters, data, best)
    warnings += [*diagnosis.other_mode_warnings(modes), *steepness_warnings(parameters, best.param_vector[0])]
    plans = None
    if information != "observed":
        plans, assumptions = replay_plans(data)
        warnings += assumptions
    covariance = covariance_of(parameters, best, information, plans)[0]
    if best.held.any():  # some parameter ended on a boundary
        warnings += diagnosis.boundaries(parameters, best)
    for warning in warnings:
        warn(warning)
    fit = MLEFit(
        model, data, tuple(warnings), float(best.value[0]), information, best.param_vector[0], covariance, spacing
    )
    # Fill the fit's cached properties, so that the search for local maxima is not repeated.
    vars(fit).update(likelihood=modes.likelihood, _modes=modes)
    return fit


def require_mle(fit: object, function: str) -> None:
    """Refuse anything but a maximum-likelihood fit."""
    if not isinstance(fit, MLEFit):
        raise ArgumentError(f"{function} takes a fit from fit_mle, not a {type(fit).__name__}")
