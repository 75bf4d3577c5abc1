"""The machinery behind `Fit`: from quantities to a table of estimates and intervals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import BoundaryWarning, DataWarning, SSLTWarning, warn
from bayes_sslt.experiment.causes import labels_of
from bayes_sslt.experiment.data import Data
from bayes_sslt.internals import HidesInternals
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.results.arguments import Causes, Numbers
from bayes_sslt.results.quantities import Quantity, life_quantities, rounded_up
from bayes_sslt.results.tables import COLUMNS, SIDES, Request, labelled

_COMPARISONS_OF_TWO_LIVES = ("acceleration_factor", "equivalent_time", "gain")
_LOWER, _UPPER = COLUMNS.index("lower"), COLUMNS.index("upper")
_ESTIMATE_AND_LIMITS = [COLUMNS.index("estimate"), _LOWER, _UPPER]


@dataclass(frozen=True, eq=False, repr=False)
class FitBase(HidesInternals, ABC):
    """The fields of a fit, the members that each kind of fit supplies, and the tables that are built from them."""

    model: Model
    data: Data
    warnings: tuple[SSLTWarning, ...]

    kind: ClassVar[str]  # "mle", "bootstrap" or "bayes"
    title: ClassVar[str]  # the kind, as it is written in a sentence
    methods: ClassVar[tuple[str, ...]]  # the interval methods, with the default first

    @property
    def parameters(self) -> Parameters:
        """The model's parameters for the steps and causes of these data."""
        return parameters_for(self.model, self.data.layout, self.data.causes)

    @property
    @abstractmethod
    def param_vector(self) -> np.ndarray:
        """The estimate of the free parameters, which is used wherever one value must stand for the fit."""

    @property
    def point(self) -> np.ndarray:
        """The name that earlier releases gave to `param_vector`."""
        return self.param_vector

    @property
    @abstractmethod
    def facts(self) -> str:
        """One line of statistics on the fit, such as its log-likelihood, for the printed heading."""

    @abstractmethod
    def _intervals(self, quantities: Sequence[Quantity], request: Request) -> tuple[np.ndarray, list[str]]:
        """Return `COLUMNS` as (quantity, 4), and any notes for the caption. A limit not asked for may be anything."""

    def table(
        self, quantities: Sequence[Quantity], method: str | None = None, level: float = 0.95, side: str = "both"
    ) -> pd.DataFrame:
        """Return the estimates and intervals of any quantities, a row for each."""
        request = Request(
            validate.choice(f"method for a {self.title} fit", method or self.methods[0], self.methods),
            validate.proportion("level", level),
            validate.choice("side", side, SIDES),
            by_default=not method,
        )
        numbers, notes = self._intervals(quantities, request) if quantities else (np.empty((0, len(COLUMNS))), [])
        if self.model.limited:
            _warn_about_infinite_lives(quantities, numbers)
        for row, quantity in zip(numbers, quantities, strict=True):
            _restrict_to_range(row, quantity, side)
        table = labelled(quantities, dict(zip(COLUMNS, numbers.T, strict=True)))
        caption = "\n".join([str(request), *notes])
        return display.titled(table, caption, fit=self.kind, **request.facts)

    def _cause_labels(self, cause: Causes | None) -> list[Any] | None:
        """Return the labels of some causes, each given by its label or its name."""
        return labels_of(cause, self.data.causes, self.data.cause_names)

    def _life(self, kind: str, at: Numbers | None, cause: Causes | None, **where: Any) -> list[Quantity]:
        """Return `life_quantities` for this fit, whose causes may be given by name."""
        return life_quantities(self.parameters, kind, at, cause=self._cause_labels(cause), **where)

    def _life_table(
        self, quantities: Sequence[Quantity], method: str | None, level: float, side: str, stress: Any = None
    ) -> pd.DataFrame:
        """Return the table for life quantities of one kind. If the user gave a `stress`, check its unit."""
        if stress is not None:
            warn_about_stress_units(self.data, [quantity.labels.get("stress") for quantity in quantities])
        table = self.table(quantities, method, level, side).drop(columns="parameter")
        table.attrs["quantity"] = quantities[0].labels["parameter"]
        return table

    def _overview(self) -> tuple[str, pd.DataFrame, list[str]]:
        """Return the heading, the table and the notes that are shown when the fit is printed."""
        table = self.summary()
        heading = f"{self.title.capitalize()} fit of {self.model!r}\n{self.facts}\n{table.attrs['caption']}"
        return heading, table, [f"Warning: {warning}" for warning in (*self.data.warnings, *self.warnings)]

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Return the table of the model's parameters."""

    def __repr__(self) -> str:
        heading, table, notes = self._overview()
        return "\n".join([heading, display.plain(table), *notes])

    def _repr_html_(self) -> str:
        return display.captioned(*self._overview())


def _restrict_to_range(row: np.ndarray, quantity: Quantity, side: str) -> None:
    """Change a row of `COLUMNS` in place: clip its limits, open a one-sided bound's other end, and round counts."""
    least, greatest = quantity.limits
    row[[_LOWER, _UPPER]] = np.clip(row[[_LOWER, _UPPER]], least, greatest)
    if side == "lower":
        row[_UPPER] = greatest
    elif side == "upper":
        row[_LOWER] = least
    if quantity.whole:
        row[_ESTIMATE_AND_LIMITS] = rounded_up(row[_ESTIMATE_AND_LIMITS])


def _warn_about_infinite_lives(quantities: Sequence[Quantity], numbers: np.ndarray) -> None:
    """Warn if a comparison of two lives is NaN, as it is when a cure fraction makes both infinite."""
    has_nan = np.isnan(numbers[:, _ESTIMATE_AND_LIMITS]).any(axis=1)
    kinds = [quantity.labels["parameter"] for quantity in compress(quantities, has_nan)]
    if any(kind in _COMPARISONS_OF_TWO_LIVES for kind in kinds):
        reason = "a life beyond the share that can fail is infinite, and two such lives cannot be compared"
        warn(BoundaryWarning(f"{reason}, so some figures are NaN; ask for fewer units failed"))


def warn_about_stress_units(data: Data, stresses: Sequence[Any]) -> None:
    """Warn, once, if a stress that was asked about seems to be in another unit than the data's."""
    mistakes = data.layout.unit_mistakes(dict.fromkeys(stresses))
    if mistakes:
        warn(DataWarning(mistakes[0]))
