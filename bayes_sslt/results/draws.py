"""Draws and their intervals, for the bootstrap and the posterior alike."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.results.quantities import Quantity, named_quantities
from bayes_sslt.results.tables import Request


def quantiles(draws: np.ndarray, probabilities: list[float] | np.ndarray) -> np.ndarray:
    """Return quantiles of draws, some of which may be infinite."""
    ordered, place = np.sort(draws), np.multiply(probabilities, len(draws) - 1)
    low, high, part = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)], place % 1
    if np.isnan(ordered[-1]):
        return place * np.nan
    with ignore_float_errors():
        between = low + part * (high - low)
    return np.where(np.isnan(between), np.where(part < 0.5, low, high), between)


def shortest(draws: np.ndarray, level: float) -> np.ndarray:
    """Return the ends of the shortest interval that holds a share of the draws."""
    ordered = np.sort(draws)
    span = min(math.floor(level * len(ordered)), len(ordered) - 1)
    with ignore_float_errors():
        widths = ordered[span:] - ordered[: len(ordered) - span]
    start = int(np.argmin(np.where(np.isnan(widths), np.inf, widths)))
    return ordered[[start, start + span]]


def spread(draws: np.ndarray) -> float:
    """Return the standard deviation of draws, which is infinite if any of them is."""
    if np.isinf(draws).any():
        return math.inf
    size = np.abs(draws).max() or 1.0
    return float(size * np.std(draws / size, ddof=1))


def posterior_row(quantity: Quantity, values: np.ndarray, request: Request) -> list[float]:
    """Summarize a quantity's draws as its estimate, standard deviation and limits."""
    median, *limits = quantiles(values, [0.5, request.tail, 1 - request.tail])
    if request.method == "hpd" and request.side == "both":
        limits = list(shortest(values, request.level))
    return [float(values.mean()) if quantity.entry else median, spread(values), *limits]


def edge_of_draws(values: np.ndarray, lower: float, upper: float) -> bool:
    """Tell whether an interval ends among the most extreme few draws, where more draws would move it."""
    return bool(lower < upper and min((values < lower).mean(), (values > upper).mean()) < 1e-3)


def wild_mean(values: np.ndarray) -> bool:
    """Tell whether a hundredth of the draws make over a third of their mean."""
    sizes = np.sort(np.abs(values))
    return bool(len(sizes) >= 100 and not sizes[-(len(sizes) // 100) :].sum() <= sizes.sum() / 3)


class Drawn(ABC):
    """A result that holds many draws of the parameters."""

    @property
    @abstractmethod
    def parameters(self) -> Parameters:
        """The model bound to the steps and causes."""

    @property
    @abstractmethod
    def param_vectors(self) -> np.ndarray:
        """The draws of the free parameters, as (draw, size)."""

    @property
    def points(self) -> np.ndarray:
        """The name that earlier releases gave to `param_vectors`."""
        return self.param_vectors

    def draws(self, names: str | Sequence[str] | None = None, **where: Any) -> pd.DataFrame:
        """Return the draws of some quantities, a column for each.

        Parameters
        ----------
        names
            Views of the parameters, by default the model's own. Or life quantities: ``"B10"`` and any
            other B life, ``"median_life"``, ``"mean_life"``, ``"cause_probability"``, or, with ``time=``,
            ``"reliability"``, ``"hazard"``, ``"hazard_proportion"`` and ``"cumulative_incidence"``.
        **where
            ``time``, ``stress``, ``step``, ``profile`` and ``cause``, as for the life quantities of a `Fit`.
        """
        return pd.DataFrame(
            {str(q): q.reported(self.param_vectors) for q in named_quantities(self.parameters, names, **where)}
        )
