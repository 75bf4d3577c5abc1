"""The leading bounds: those on life with which an analysis opens, and on which its verdict rests."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.errors import BoundaryWarning, NoEstimateError, SSLTWarning, collect_warnings, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.frequentist import diagnosis
from bayes_sslt.frequentist.calibration import is_affordable
from bayes_sslt.frequentist.cutoffs import root_deviation
from bayes_sslt.frequentist.likelihood_bounds import (
    FEW_FAILURES,
    RARE,
    LikelihoodBounds,
    bound_table,
    failures_by_cause,
)
from bayes_sslt.frequentist.mle import MLEFit, fit_mle
from bayes_sslt.likelihood.identifiability import unidentified_direction
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.names import BoundMethod, IntervalMethod
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import Quantity, life_quantities
from bayes_sslt.results.tables import Request

FAR_APART = 100  # an estimate over its lower bound
WIDE_RANGE = 1000  # the upper end of a two-sided interval over the lower bound


def is_far_apart(bound: pd.DataFrame) -> bool:
    """Tell whether an estimate is so many times its lower bound that it should not be quoted."""
    estimate, lower = bound[["estimate", "lower"]].iloc[0]
    return bool(np.isfinite(estimate) and estimate > FAR_APART * lower)


@dataclass(frozen=True)
class Weakness:
    """What keeps a bound far below its estimate.

    Attributes
    ----------
    slope
        The slope that the test fails to determine, if life is extrapolated along one.
    rare_cause
        The label and the number of failures of the cause that sets the bound, if that cause is rare.
    """

    slope: str | None
    rare_cause: tuple[str, int] | None


@dataclass(frozen=True, eq=False)
class LeadingBounds:
    """One-sided bounds on B lives at one place.

    Attributes
    ----------
    parameters
        The model of the likelihood bounds, which may be more restricted than the user's.
    given, method
        A fit whose own interval gives the bounds, and that interval: the posterior, or one that the user named. With
        none, the bounds come from the likelihood, by one route whether or not an estimate exists.
    mle
        The maximum-likelihood fit of the user's model, if there is one.
    assumed_slopes
        The slopes that `parameters` keeps to their known direction, and the user's model does not.
    """

    parameters: Parameters
    data: Data
    where: dict[str, Any]
    given: Fit | None
    method: IntervalMethod | None
    mle: MLEFit | None
    assumed_slopes: tuple[str, ...]

    @cached_property
    def fit(self) -> Fit | None:
        """The fit whose estimate stands beside the bounds, if it exists."""
        if self.given is not None or not self.assumed_slopes:
            return self.given or self.mle
        try:
            # A slope on its boundary needs no warning here, since the summary states the assumption.
            with collect_warnings([]):
                fit = fit_mle(self.parameters.model, self.data)
        except NoEstimateError:
            return None
        return replace(fit, _cautious=self._is_cautious)

    @property
    def _is_cautious(self) -> bool:
        """Whether calibration may only raise the cut-off.

        With several causes, the bound is usually reached where some slope is 0. Tests simulated there are too unlike
        the real one to justify a lower cut-off than the profile's.
        """
        return len(self.data.causes) > 1 and bool(self.assumed_slopes)

    @cached_property
    def _likelihood(self) -> LikelihoodBounds:
        if isinstance(self.fit, MLEFit):
            return LikelihoodBounds.of_fit(self.fit)
        return LikelihoodBounds.of(self.parameters, self.data, cautious=self._is_cautious)

    @cached_property
    def _likelihood_method(self) -> BoundMethod:
        return "calibrated" if is_affordable(self.parameters.model, self.data) else "profile"

    @property
    def _widening(self) -> float:
        """The factor on a profile's cut-off, for a test that is too large to calibrate, or cannot be simulated.

        With several causes the plain cut-off is already cautious, unless the failures are few.
        """
        if len(self.data.causes) > 1 and self.data.failures >= FEW_FAILURES:
            return 1.0
        return float(root_deviation(self.parameters, max(self.data.failures, 1)))

    def _life(self, probability: float) -> Quantity:
        return life_quantities(self.parameters, "quantile", probability, **self.where)[0]

    def lower(self, probability: float, level: float) -> pd.DataFrame:
        """Return a table with the ``estimate`` and the ``lower`` bound. Its ``attrs`` have the method."""
        if self.given is not None:
            table = self.given.quantile(probability, **self.where, method=self.method, level=level, side="lower")
            facts = {**table.attrs, "method": self.method or "posterior", "monotone": False}
            return display.titled(table.drop(columns=["sd", "upper"]), **facts)
        life, request = self._life(probability), Request(self._likelihood_method, level, "lower")
        numbers = self._likelihood.lower([life], request, widening=self._widening)
        warnings: list[SSLTWarning] = list(self._likelihood.warnings)
        if numbers[0, 1] == 0:
            warnings.append(BoundaryWarning(diagnosis.no_bound_message(self.parameters, self.data)))
        for warning in warnings:
            warn(warning)
        table = bound_table(self.data, [life], numbers, request)
        table.attrs["monotone"] = bool(self.assumed_slopes)
        return table

    def upper(self, probability: float, level: float) -> float:
        """Return the upper bound of the same kind."""
        if self.given is not None:
            table = self.given.quantile(probability, **self.where, method=self.method, level=level, side="upper")
            return float(table["upper"][0])
        return self.likelihood_upper(probability, level)

    def likelihood_upper(self, probability: float, level: float) -> float:
        """Return the likelihood's upper bound, which keeps its level with several causes."""
        if unidentified_direction(self.parameters) is not None:
            return np.inf
        request = Request(self._likelihood_method, level, "upper")
        upper = self._likelihood.upper(self._life(probability), request, self._widening)
        for warning in self._likelihood.warnings:
            warn(warning)
        return upper

    def has_wide_range(self, bound: pd.DataFrame, level: float) -> bool:
        """Tell whether the data allow a B life far above its lower `bound`, although the estimate may lie close to it.

        That happens when a test cannot tell a steep law from a large shape.
        """
        probability, estimate, lower = bound[["probability", "estimate", "lower"]].iloc[0]
        if self.given is not None or not (np.isfinite(estimate) and lower > 0):
            return False
        two_sided = Request("profile", (1 + level) / 2, "upper")
        return self._likelihood.upper(self._life(probability), two_sided) > WIDE_RANGE * lower

    def weakness(self, probability: float, level: float) -> Weakness:
        """Return what holds the lower bound down, judged at the parameters that reach it."""
        counts, worst = failures_by_cause(self.data), 0
        param_vector = None if self.given else self._likelihood.param_vector_at_lower(self._life(probability), level)
        if param_vector is None or len(counts) == 1:
            return Weakness(self._extrapolated_slope(worst, param_vector), None)
        alone = life_quantities(self.parameters, "quantile", probability, **self.where, cause=self.data.causes)
        worst = int(np.argmin([np.nan_to_num(life.linked(param_vector), nan=np.inf) for life in alone]))
        rare = counts[worst] <= RARE and worst != counts.argmax()
        cause = (self.data.causes[worst], int(counts[worst])) if rare else None
        return Weakness(self._extrapolated_slope(worst, param_vector), cause)

    def _extrapolated_slope(self, cause: int, param_vector: np.ndarray | None) -> str | None:
        """Return the free slope that carries life from the failures to the use stress; of several, the least sure."""
        relation, layout, views = self.parameters.relation, self.data.layout, self.parameters.views
        if "stress" not in self.where or not relation.laws or not self.data.failures:
            return None
        use, failed = (relation.along(x)[0][:, 1:] for x in (layout.use_range, self.data.stresses_with_failures))
        distance = np.maximum(failed.min(axis=0) - use.min(axis=0), use.max(axis=0) - failed.max(axis=0))
        free = {entry.view for entry in self.parameters.entries() if entry.cause in (None, cause)}
        distance *= [term.view in free and term.law not in ("factor", "interaction") for term in relation.terms]
        if not distance.max() > 0:
            return None
        if param_vector is not None:
            moved = self.parameters.coefficients(param_vector) - self.parameters.coefficients(self._likelihood.best)
            distance *= np.abs(moved[views.starts[cause] + 1 : views.starts[cause] + views.width]) + 1e-9
        return relation.terms[distance.argmax()].view
