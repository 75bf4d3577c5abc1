"""What every kind of fit can be asked."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, BoundaryWarning, DataWarning, SSLTWarning, warn
from bayes_sslt.experiment.causes import labels_of
from bayes_sslt.experiment.data import Data
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.results.acceleration import acceleration_factors, equivalent_times
from bayes_sslt.results.quantities import (
    WHERE,
    Quantity,
    life_quantities,
    parameter_quantities,
    relative_risks,
    rounded_up,
)
from bayes_sslt.results.tables import COLUMNS, SIDES, Request, labelled

_OF_TWO_LIVES = ("acceleration_factor", "equivalent_time", "gain")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
    """A model fitted to data: by maximum likelihood, the bootstrap or Bayes.

    Every question returns a DataFrame that ends in the columns ``estimate, sd, lower, upper``. Its
    caption, and its ``attrs``, say which method and level made it. The questions share these arguments.

    stress, step
        A stress or a `Schedule`, or the number of a step whose stress to hold; one or a list. By default,
        the plan's `use_stress`. An untested stress needs a stress law.
    profile
        In their place, to follow changing stress: True for the test's own steps, the name of one of
        its profiles, or any `Plan`.
    cause
        A cause's label or name, or a list of them.
    method
        The kind of interval: one of the fit's `methods`, and by default the first.
    level
        The confidence or credible level.
    side
        ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.

    Attributes
    ----------
    warnings
        The doubts that arose while fitting. Each was also issued as a Python warning.
    """

    model: Model
    data: Data
    warnings: tuple[SSLTWarning, ...]

    kind: ClassVar[str]
    title: ClassVar[str]
    methods: ClassVar[tuple[str, ...]]

    @property
    def parameters(self) -> Parameters:
        """The model bound to the data's steps and causes."""
        return parameters_for(self.model, self.data.layout, self.data.causes)

    @property
    @abstractmethod
    def param_vector(self) -> np.ndarray:
        """The free parameters that stand for the fit when it is used as values."""

    @property
    def point(self) -> np.ndarray:
        """The name that earlier releases gave to `param_vector`."""
        return self.param_vector

    @abstractmethod
    def _intervals(self, quantities: Sequence[Quantity], request: Request) -> tuple[np.ndarray, list[str]]:
        """Return `COLUMNS` as (quantity, 4), and any notes for the caption. A limit not asked for may be anything."""

    def table(
        self, quantities: Sequence[Quantity], method: str | None = None, level: float = 0.95, side: str = "both"
    ) -> pd.DataFrame:
        """Return the estimates and intervals of any quantities."""
        request = Request(
            validate.choice(f"method for a {self.title} fit", method or self.methods[0], self.methods),
            validate.proportion("level", level),
            validate.choice("side", side, SIDES),
            by_default=not method,
        )
        numbers, notes = self._intervals(quantities, request) if quantities else (np.empty((0, 4)), [])
        lost = (q for q, row in zip(quantities, numbers, strict=True) if np.isnan(row[[0, 2, 3]]).any())
        if self.model.limited and any(q.labels["parameter"] in _OF_TWO_LIVES for q in lost):
            spent = "a life beyond the share that can fail is infinite, and two such lives cannot be compared"
            warn(BoundaryWarning(f"{spent}, so some figures are NaN; ask for fewer units failed"))
        for row, quantity in zip(numbers, quantities, strict=True):
            row[2:] = np.clip(row[2:], *quantity.limits)
            if side != "both":
                row[3 if side == "lower" else 2] = quantity.limits[side == "lower"]
            if quantity.whole:
                row[[0, 2, 3]] = rounded_up(row[[0, 2, 3]])
        table = labelled(quantities, dict(zip(COLUMNS, numbers.T, strict=True)))
        caption = "\n".join([str(request), *notes])
        return display.titled(table, caption, fit=self.kind, **request.facts)

    def summary(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
        every_step: bool = False,
    ) -> pd.DataFrame:
        """Return the parameters, in step order and then cause order.

        Parameters
        ----------
        parameters
            Any views, such as ``["rate", "shape"]``. By default the model's own, without the fixed ones.
        every_step
            Under the tampered relation, give the scale of the later steps too.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.summary("scale", method="log_wald").round(2)
        95% log_wald intervals
          parameter  step cause  estimate    sd  lower  upper
        0     scale     1     1      8.30  3.14   3.96  17.41
        1     scale     1     2     11.62  5.20   4.84  27.92
        2     scale     2     1      3.86  1.72   1.61   9.27
        3     scale     2     2      3.21  1.31   1.44   7.15
        """
        return self.table(parameter_quantities(self.parameters, parameters, every_step), method, level, side)

    def _life(self, kind: str, asked: dict[str, Any]) -> pd.DataFrame:
        """Answer one of the questions below, given its arguments by name."""
        where = {key: asked[key] for key in WHERE if key in asked}
        where["cause"] = self._labels(asked["cause"])
        at = asked.get("probability", where.pop("time", None))
        if kind == "relative_risk":
            quantities = relative_risks(self.parameters, **where)
        else:
            quantities = life_quantities(self.parameters, kind, at, **where)
        return self._answer(quantities, asked)

    def _labels(self, cause: Any) -> Any:
        return labels_of(cause, self.data.causes, self.data.cause_names)

    def _answer(self, quantities: Sequence[Quantity], asked: dict[str, Any]) -> pd.DataFrame:
        if asked.get("stress") is not None:
            warn_about_stress_units(self.data, [q.labels.get("stress") for q in quantities])
        table = self.table(quantities, asked["method"], asked["level"], asked["side"]).drop(columns="parameter")
        table.attrs["quantity"] = quantities[0].labels["parameter"]
        return table

    def quantile(
        self,
        probability: float | Sequence[float],
        *,
        stress: Any = None,
        step: int | Sequence[int] | None = None,
        profile: Any = None,
        cause: Any = None,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return the time by which a share of units has failed: 0.10 gives the B10 life.

        With `cause`, it is the life that this cause alone would allow.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.quantile([0.1, 0.5], step=1).estimate.round(2).tolist()
        [0.51, 3.36]
        """
        return self._life("quantile", locals())

    def reliability(
        self,
        time: float | Sequence[float],
        *,
        stress: Any = None,
        step: int | Sequence[int] | None = None,
        profile: Any = None,
        cause: Any = None,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return the chance to survive a time. With `cause`, if that cause acted alone.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.reliability(2.0, step=1).estimate.round(2).tolist()
        [0.66]
        """
        return self._life("reliability", locals())

    def mean_life(
        self,
        *,
        stress: Any = None,
        step: int | Sequence[int] | None = None,
        cause: Any = None,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return the mean life. With `cause`, if that cause acted alone.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.mean_life(step=1, cause="1").estimate.round(2).tolist()
        [8.3]
        """
        return self._life("mean_life", locals())

    def hazard(
        self,
        time: float | Sequence[float],
        *,
        stress: Any = None,
        step: int | Sequence[int] | None = None,
        profile: Any = None,
        cause: Any = None,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return the failure rate of the units still working at a time, in all or from one cause.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.hazard(2.0, step=1).estimate.round(2).tolist()
        [0.21]
        """
        return self._life("hazard", locals())

    def hazard_proportion(
        self,
        time: float | Sequence[float],
        *,
        stress: Any = None,
        step: int | Sequence[int] | None = None,
        profile: Any = None,
        cause: Any = None,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return each cause's share of the hazard at a time.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.hazard_proportion(2.0, step=1).estimate.round(2).tolist()
        [0.58, 0.42]
        """
        return self._life("hazard_proportion", locals())

    def cumulative_incidence(
        self,
        time: float | Sequence[float],
        *,
        stress: Any = None,
        step: int | Sequence[int] | None = None,
        profile: Any = None,
        cause: Any = None,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return each cause's chance to have failed a unit by a time, with the other causes competing.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.cumulative_incidence(2.0, profile=True).estimate.round(2).tolist()
        [0.2, 0.14]
        """
        return self._life("cumulative_incidence", locals())

    def cause_probability(
        self,
        *,
        stress: Any = None,
        step: int | Sequence[int] | None = None,
        profile: Any = None,
        cause: Any = None,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return each cause's chance to be the one that ends a unit's life, given that one does.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.cause_probability(step=2).estimate.round(2).tolist()
        [0.45, 0.55]
        """
        return self._life("cause_probability", locals())

    def relative_risk(
        self,
        *,
        step: int | Sequence[int] | None = None,
        profile: Any = None,
        cause: Any = None,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return each cause's chance to be the one, given that a unit fails in a step of the test.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.relative_risk(cause="1").estimate.round(2).tolist()
        [0.58, 0.45]
        """
        return self._life("relative_risk", locals())

    def acceleration_factor(
        self,
        stress: Any = None,
        *,
        step: int | Sequence[int] | None = None,
        profile: Any = None,
        cause: Any = None,
        p: float | Sequence[float] = 0.1,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return the life in use over the life at a stress, step or profile.

        The life is that by which a share `p` has failed, which matters only for a unit with several causes, or under a
        stress that changes. With no use stress, the mildest step stands in for it.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.acceleration_factor(step=2, cause="1").estimate.round(2).tolist()  # 8.30 / 3.86
        [2.15]
        """
        where = {"stress": stress, "step": step, "profile": profile}
        return self._answer(acceleration_factors(self.parameters, p, self._labels(cause), **where), locals())

    def equivalent_time(
        self,
        time: Any = None,
        *,
        stress: Any = None,
        step: int | Sequence[int] | None = None,
        profile: Any = None,
        cause: Any = None,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> pd.DataFrame:
        """Return what a time on test is worth: the time in use by which as many units fail.

        By default the test is each of the data's own profiles, for as long as it ran.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.equivalent_time(cause="1").estimate.round(2).tolist()  # 3 + 3 × 2.15
        [9.46]
        """
        where = {"stress": stress, "step": step, "profile": profile}
        return self._answer(equivalent_times(self.parameters, self.data, time, self._labels(cause), **where), locals())

    @property
    @abstractmethod
    def facts(self) -> str:
        """A line on how well the fit went."""

    def _overview(self) -> tuple[str, pd.DataFrame, list[str]]:
        table = self.summary()
        heading = f"{self.title.capitalize()} fit of {self.model!r}\n{self.facts}\n{table.attrs['caption']}"
        return heading, table, [f"Warning: {warning}" for warning in (*self.data.warnings, *self.warnings)]

    def __repr__(self) -> str:
        heading, table, notes = self._overview()
        return "\n".join([heading, display.plain(table), *notes])

    def _repr_html_(self) -> str:
        return display.captioned(*self._overview())


def warn_about_stress_units(data: Data, stresses: Sequence[Any]) -> None:
    """Warn if a stress that was asked about seems to be in another unit than the data's."""
    for slip in data.layout.unit_mistakes(dict.fromkeys(stresses))[:1]:
        warn(DataWarning(slip))


def require_fit(fit: Any) -> None:
    """Refuse anything but a fit."""
    if not isinstance(fit, Fit):
        raise ArgumentError(f"this takes a fit from fit_mle, bootstrap or fit_bayes, not a {type(fit).__name__}")
