"""The maximum-likelihood fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.replay import replay_plans
from bayes_sslt.frequentist import diagnosis
from bayes_sslt.frequentist.calibration import Calibration
from bayes_sslt.frequentist.cutoffs import several_causes_root
from bayes_sslt.frequentist.profile import region_ends
from bayes_sslt.frequentist.wald import INFORMATIONS, covariance_of, wald
from bayes_sslt.likelihood.identifiability import check_identifiability
from bayes_sslt.likelihood.prepared import SPACING, Likelihood, bind, steepness_warnings
from bayes_sslt.model.model import Model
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
        The maximum, without the factorial constant.
    information
        Which information gave the standard errors.
    """

    log_likelihood: float
    information: str
    free_estimate: np.ndarray
    free_covariance: np.ndarray
    spacing: float = SPACING
    _cautious: bool = False  # see `calibrated_limits`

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
        """Return profile or calibrated limits (quantity, side) on their links, and the points that reach them.

        With `like`, the cut-offs are calibrated for that one quantity, so that all the limits are of one region.
        """
        sides = request.signs
        ends, shape = list(product(quantities, sides)), (len(quantities), len(sides))
        if request.method == "calibrated":
            found = [self._calibration.limit(like or quantity, request.tail, side) for quantity, side in ends]
            for warning in self._calibration.warnings:
                warn(warning)
            if like is None:
                return np.reshape([own.limit for own in found], shape), np.array([own.param_vector for own in found])
            roots = [own.root for own in found]
        else:
            roots = [_profile_root(quantity, side, request) for quantity, side in ends]
        which = np.repeat(np.arange(len(quantities)), len(sides))
        limits, param_vectors = region_ends(self._modes, quantities, which, 0 * which, np.array(roots))
        return limits.reshape(shape), param_vectors

    @property
    def aic(self) -> float:
        """Akaike's information criterion; smaller is better."""
        return 2 * self.parameters.size - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of units as the sample size."""
        return self.parameters.size * math.log(self.data.units) - 2 * self.log_likelihood

    def covariance(self, parameters: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Return the asymptotic covariance of the rows of ``summary(parameters)``.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> round(float(mle.covariance().iloc[0, 0]), 2)  # the mean squared over its 7 failures
        9.84
        """
        quantities = parameter_quantities(self.parameters, parameters)
        rows = [q.link.slope(q.linked(self.param_vector)) * q.gradient(self.param_vector) for q in quantities]
        jacobian, names = np.reshape(rows, (len(rows), len(self.param_vector))), list(map(str, quantities))
        return pd.DataFrame(jacobian @ self.free_covariance @ jacobian.T, index=names, columns=names)

    def _intervals(self, quantities: Sequence[Quantity], request: Request) -> tuple[np.ndarray, list[str]]:
        param_vector, covariance = self.param_vector[None], self.free_covariance[None]
        on_link, notes = request.method != "wald", []
        numbers = np.vstack([wald(q, param_vector, covariance, request.tail, on_link) for q in quantities])
        if request.method == "exact":
            from bayes_sslt.frequentist.exact import exact_intervals

            numbers[:, 1:] = exact_intervals(self.parameters, self.data, self.param_vector, quantities, request.tail)
        elif request.method in ("profile", "calibrated"):
            limits, param_vectors = self.region_ends(quantities, request)
            numbers[:, 2:] = [q.link.natural(ends) for q, ends in zip(quantities, limits, strict=True)]
            notes = diagnosis.backward_limits(self.parameters, self.param_vector, param_vectors)
            notes += _several_causes_note(quantities, request)
        if lost := [str(q) for q, row in zip(quantities, numbers, strict=True) if np.isnan(row[2:]).any()]:
            warn(
                ConvergenceWarning(
                    f"no {request.method} limit could be found for {', '.join(lost)}, so it is left as NaN; "
                    "try another method, the bootstrap or Bayes"
                )
            )
        return numbers, notes

    @property
    def facts(self) -> str:
        return f"Log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"


def _chances_to_err(quantity: Quantity, side: int) -> int:
    """Return how many causes could each make a limit too pessimistic: all, on the side of longer life."""
    longer_life = (side > 0) != (quantity.labels["parameter"] == "hazard")
    return max(len(quantity.by_cause), 1) if longer_life else 1


def _profile_root(quantity: Quantity, side: int, request: Request) -> float:
    """Return a profile limit's signed cut-off. That of a default one-sided bound allows for several causes."""
    widened = request.by_default and request.side != "both"
    return side * several_causes_root(request.tail, _chances_to_err(quantity, side) if widened else 1)


def _several_causes_note(quantities: Sequence[Quantity], request: Request) -> list[str]:
    """Say what several causes mean for the profile's limit on the side of longer life."""
    if request.method != "profile" or all(_chances_to_err(*end) == 1 for end in product(quantities, request.signs)):
        return []
    if request.by_default and request.side != "both":
        return ['The cut-off allows for several causes; method="profile" gives the plain one']
    return ["With several causes, the limit towards longer life errs too often; a default one-sided bound does not"]


def fit_mle(model: Model, data: Data, *, information: str = "observed") -> MLEFit:
    """Fit a model by maximum likelihood: the highest of its peaks, with a warning if another comes close.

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
    found = modes.best
    if not modes.exists[0]:
        raise diagnosis.no_estimate(parameters, data, found)
    warnings += [*diagnosis.other_mode_warnings(modes), *steepness_warnings(parameters, found.param_vector[0])]
    plans = None
    if information != "observed":
        plans, assumptions = replay_plans(data)
        warnings += assumptions
    covariance = covariance_of(parameters, found, information, plans)[0]
    if found.held.any():
        warnings += diagnosis.boundaries(parameters, found)
    for warning in warnings:
        warn(warning)
    fit = MLEFit(
        model, data, tuple(warnings), float(found.value[0]), information, found.param_vector[0], covariance, spacing
    )
    vars(fit).update(likelihood=modes.likelihood, _modes=modes)
    return fit


def require_mle(fit: Any, function: str) -> None:
    """Refuse anything but a maximum-likelihood fit."""
    if not isinstance(fit, MLEFit):
        raise ArgumentError(f"{function} takes a fit from fit_mle, not a {type(fit).__name__}")
