"""Summaries of draws, which may be bootstrap replicates or draws from a prior or a posterior."""

import math
from abc import ABC, abstractmethod
from typing import Unpack

import numpy as np
import pandas as pd

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.internals import HidesInternals
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.results.arguments import QuantityNames, Where
from bayes_sslt.results.quantities import Quantity, named_quantities
from bayes_sslt.results.tables import Request

_EXTREME_TAIL = 1e-3  # the share of the draws, at either end, within which a limit is poorly estimated


def quantiles(draws: np.ndarray, probabilities: list[float] | np.ndarray) -> np.ndarray:
    """Return sample quantiles, by linear interpolation between order statistics (Hyndman and Fan, 1996, type 7).

    Draws may be infinite: where interpolation is then undefined, the nearer order statistic is taken. If any draw is
    NaN, so is every quantile.
    """
    ordered = np.sort(draws)  # NaN sorts last
    rank = np.multiply(probabilities, len(draws) - 1)
    below = ordered[np.floor(rank).astype(int)]
    above = ordered[np.ceil(rank).astype(int)]
    if np.isnan(ordered[-1]):
        return rank * np.nan
    fraction = rank % 1
    with ignore_float_errors():
        interpolated = below + fraction * (above - below)
    nearer = np.where(fraction < 0.5, below, above)
    return np.where(np.isnan(interpolated), nearer, interpolated)


def shortest(draws: np.ndarray, level: float) -> np.ndarray:
    """Return the shortest interval ``[x_(i), x_(i+k)]`` between order statistics, where ``k = ⌊level·n⌋``.

    For posterior draws it estimates the highest-density interval (Chen and Shao, 1999).
    """
    ordered = np.sort(draws)
    span = min(math.floor(level * len(ordered)), len(ordered) - 1)
    with ignore_float_errors():
        widths = ordered[span:] - ordered[: len(ordered) - span]
    start = int(np.argmin(np.where(np.isnan(widths), np.inf, widths)))
    return ordered[[start, start + span]]


def spread(draws: np.ndarray) -> float:
    """Return the sample standard deviation of draws, which is infinite if any of them is."""
    if np.isinf(draws).any():
        return math.inf
    scale = np.abs(draws).max() or 1.0  # dividing by it keeps the squares from overflowing
    return float(scale * np.std(draws / scale, ddof=1))


def posterior_row(quantity: Quantity, values: np.ndarray, request: Request) -> list[float]:
    """Return the estimate, standard deviation and credible limits of a quantity, from its posterior draws.

    The estimate is the mean for a parameter, and the median for a life quantity, whose mean may not exist.
    """
    median, *limits = quantiles(values, [0.5, request.tail, 1 - request.tail])
    if request.method == "hpd" and request.side == "both":
        limits = list(shortest(values, request.level))
    estimate = float(values.mean()) if quantity.entry else median
    return [estimate, spread(values), *limits]


def ends_in_extreme_draws(values: np.ndarray, lower: float, upper: float) -> bool:
    """Tell whether an interval ends among the most extreme few draws, where more draws would move it."""
    smaller_tail = min((values < lower).mean(), (values > upper).mean())
    return bool(lower < upper and smaller_tail < _EXTREME_TAIL)


def mean_is_unstable(values: np.ndarray) -> bool:
    """Tell whether the mean of draws is unstable: the largest 1% in absolute value make over a third of the total."""
    if len(values) < 100:
        return False
    magnitudes = np.sort(np.abs(values))
    largest = magnitudes[-(len(magnitudes) // 100) :]
    return not largest.sum() <= magnitudes.sum() / 3  # written so that NaN counts as unstable


class Drawn(HidesInternals, ABC):
    """A result that holds many draws of the parameters."""

    @property
    @abstractmethod
    def parameters(self) -> Parameters:
        """The model's parameters for the test's steps and causes."""

    @property
    @abstractmethod
    def param_vectors(self) -> np.ndarray:
        """The draws of the free parameters, as (draw, size)."""

    @property
    def points(self) -> np.ndarray:
        """The name that earlier releases gave to `param_vectors`."""
        return self.param_vectors

    def draws(self, names: QuantityNames | None = None, **where: Unpack[Where]) -> pd.DataFrame:
        """Return the draws of some quantities, a column for each.

        Parameters
        ----------
        names
            Parameters, such as ``"rate"``; by default the model's own. Or life quantities: ``"B10"`` and any
            other B life, ``"median_life"``, ``"mean_life"``, ``"cause_probability"``, or, with ``time=``,
            ``"reliability"``, ``"hazard"``, ``"hazard_proportion"`` and ``"cumulative_incidence"``.
        **where
            ``time``, ``stress``, ``step``, ``profile`` and ``cause``, as for the life quantities of a `Fit`.
        """
        quantities = named_quantities(self.parameters, names, **where)
        return pd.DataFrame({str(quantity): quantity.reported(self.param_vectors) for quantity in quantities})
