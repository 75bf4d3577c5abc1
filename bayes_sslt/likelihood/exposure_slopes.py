"""How one cause's exposure, and the log of its rate, move with its relation's coefficients c.

Both classes give `exposure` (test, 1 + coefficient, time), which is w and then its gradient. `penalised_fit` takes weights
on w and on the log rate at each time. It returns the weighted sum of the log rates, and the gradient and the Hessian
of the whole weighted sum.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.model.exposure import Nodes, Weights


class OverLevels:
    """Each level has the log scale ``D·c``, and so the rate r, and ``w = Σ r·dwell``. Primes are by the log scale.

    `rates` holds r, r′ and r″, and then log r with its two derivatives, each (test, level).
    """

    def __init__(self, design: np.ndarray, rates: Sequence[Any], times: Weights) -> None:
        self.design, self.times, (rate, self.rate_1, self.rate_2, *self.log_rate) = design, times, rates
        self.exposure = np.concatenate([rate[:, None], self.rate_1[:, None] * design.T], axis=1) @ times.dwell

    def penalised_fit(self, by_w: np.ndarray, failed: np.ndarray | None) -> tuple[Any, np.ndarray, np.ndarray]:
        # By each level's log scale: first = r′·Σ by_w·dwell + failures·(log r)′, and second likewise with two primes.
        design, value, by_rate = self.design, 0.0, np.vecdot(self.times.dwell, by_w[:, None])
        first, second = self.rate_1 * by_rate, self.rate_2 * by_rate
        if failed is not None:
            failures = np.vecdot(self.times.in_force, failed[:, None])
            value = np.vecdot(failures, self.log_rate[0])
            first, second = first + failures * self.log_rate[1], second + failures * self.log_rate[2]
        hessian = (second[:, None] * design.T).reshape(-1, len(design)) @ design
        return value, first @ design, hessian.reshape(len(second), -1, design.shape[1])

    def log_rate_slope(self) -> np.ndarray:
        """Return the gradient of the log rate, as (test, coefficient, time)."""
        return self.design.T @ (np.asarray(self.log_rate[1])[..., None] * self.times.in_force)


class OverNodes:
    """Each node adds ``u = exp(c·d + constant)`` to w, ``u·d`` to its gradient and ``u·d·dᵀ`` to its Hessian.

    The intercept's d is −1 at every node, so its row and column need no work of their own.
    """

    def __init__(self, coefficients: np.ndarray, times: Nodes) -> None:
        self.coefficients, self.times = coefficients, times
        own, shared = times.gains(NUMPY, coefficients)
        self.own = own[:, None] * times.design[:, 1:].reshape(len(times.design), -1, *own.shape[1:])
        w, slope = (part @ np.ones(own.shape[-1]) for part in (own[:, None], self.own))
        if shared is not None:
            self.shared = shared[:, None] * times.exposure_quadrature.shared[0][1:].reshape(-1, *shared.shape[1:])
            w, slope = w + shared.sum(axis=-1)[:, None] @ times.passes, slope + self.shared.sum(axis=-1) @ times.passes
        self.exposure = np.concatenate([w, -w, slope], axis=1)

    def penalised_fit(self, by_w: np.ndarray, failed: np.ndarray | None) -> tuple[Any, np.ndarray, np.ndarray]:
        times, value, gradient = self.times, 0.0, np.vecdot(self.exposure[:, 1:], by_w[:, None])
        hessian = np.empty((*gradient.shape, gradient.shape[1]))
        hessian[:, 0] = hessian[:, :, 0] = -gradient
        hessian[:, 1:, 1:] = _second(self.own, by_w, times.design[:, 1:])
        if times.passes is not None:
            hessian[:, 1:, 1:] += _second(
                self.shared, np.vecdot(times.passes, by_w[:, None]), times.exposure_quadrature.shared[0][None, 1:]
            )
        if failed is not None:
            failures = np.vecdot(times.design_now, failed[:, None])
            value = np.vecdot(failures, self.coefficients) + np.vecdot(times.constant_now, failed)
            gradient = gradient + failures
        return value, gradient, hessian

    def log_rate_slope(self) -> np.ndarray:
        """Return the gradient of the log rate, as (test, coefficient, time)."""
        return self.times.design_now


def _second(slopes: np.ndarray, weights: np.ndarray, design: np.ndarray) -> np.ndarray:
    """``Σ weight·(u·d)·dᵀ``, from slopes (test, coefficient, group, node) and weights (test, group)."""
    by_group = np.vecdot(slopes[:, :, None], design.reshape(len(design), 1, *slopes.shape[1:]))
    return np.vecdot(by_group, weights[:, None, None])
