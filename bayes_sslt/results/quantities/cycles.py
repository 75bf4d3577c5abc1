"""Smoothing a life quantity under a stress that repeats in cycles.

A unit ages mostly in the harsh part of each cycle, so its life is a staircase-like function of the parameters, which
misleads derivatives and searches. If each cause instead ages at its mean rate over the cycle, life is smooth. That
approximation is good when life spans many cycles, so the two are blended by the number of cycles in a life.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt.model.exposure import Path
from bayes_sslt.numerics.links import LOG
from bayes_sslt.results.quantities.quantity import Quantity

# The numbers of cycles in a life between which the exact value gives way to the value at the mean rates.
FEW_CYCLES = (3.0, 10.0)  # for the smooth approximation, `Quantity.smoothed`
MANY_CYCLES = (1000.0, 2000.0)  # for reported integrals over life, whose quadrature cannot resolve more cycles

PathFunction = Callable[[Path, np.ndarray], np.ndarray]  # of a stress history and parameter vectors (vector, size)


def blend_with_mean_rates(
    path: Path,
    function: PathFunction,
    cycles: tuple[float, float],
    log_life: PathFunction | None,
    param_vector: np.ndarray,
) -> np.ndarray:
    """Return ``m + w·(e − m)``, where e is `function` under the cyclic `path`, and m is the same at its mean rates.

    The weight is ``w = x²(3 − 2x)``, where x falls from 1 to 0, linearly in log life, as life grows from the first
    number of `cycles` to the second. `log_life` gives that log life; None means that `function` itself does.
    """
    values = function(path.average(), param_vector)
    log_lives = log_life(path.average(), param_vector) if log_life else values
    fewest, most = cycles
    x = np.clip((np.log(most * path.period) - log_lives) / np.log(most / fewest), 0, 1)
    needs_exact = x > 0
    if needs_exact.any():
        exact = function(path, param_vector[needs_exact])
        averaged, x = values[needs_exact], x[needs_exact]
        values[needs_exact] = np.where(x == 1, exact, averaged + x**2 * (3 - 2 * x) * (exact - averaged))
    return values


def log_time(labels: Mapping[str, Any], path: Path, log_value: PathFunction) -> Quantity:
    """Return the quantity for a time whose log is `log_value`, with a smoothed version if the path is cyclic."""
    exact = Quantity(labels, partial(log_value, path), LOG, (0.0, np.inf))
    if np.isinf(path.period):
        return exact
    smoothed = replace(exact, function=partial(blend_with_mean_rates, path, log_value, FEW_CYCLES, None))
    return replace(exact, smoothed=smoothed)
