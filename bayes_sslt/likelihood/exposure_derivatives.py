"""The derivatives of one cause's exposure w, and of its rate r, with respect to its relation's coefficients c."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.model.exposure import Nodes, Weights

WeightedSums = tuple[np.ndarray | float, np.ndarray, np.ndarray]


class ExposureDerivatives(ABC):
    """The exposure at some times, with its derivatives.

    Attributes
    ----------
    value : (test, time), gradient : (test, coefficient, time)
        The exposure and its gradient.
    """

    value: np.ndarray
    gradient: np.ndarray

    @abstractmethod
    def weighted_sums(self, weights: np.ndarray, failures: np.ndarray | None) -> WeightedSums:
        """Return ``Σ failures·log r``, and the gradient and Hessian of ``Σ weights·w + failures·log r``.

        The sums are over the times. `weights` and `failures` are (test, time), and None means no failures.
        """

    @abstractmethod
    def log_rate_gradient(self) -> np.ndarray:
        """Return the gradient of log r, as (test, coefficient, time)."""


class StepExposure(ExposureDerivatives):
    """Exposure under steps of constant stress: ``w = Σ r·(time at that level)``, summed over the levels.

    A level's rate r is a function of its log scale, which is ``design @ c`` plus a constant. `rates` holds r and its
    first and second derivatives with respect to the log scale, and then the same for log r. Each is (test, level).
    """

    def __init__(self, design: np.ndarray, rates: Sequence[Any], times: Weights) -> None:
        self.design, self.times = design, times
        rate, self.d_rate, self.d2_rate, self.log_rate, self.d_log_rate, self.d2_log_rate = rates
        # One matrix product gives the exposure and its gradient.
        stacked = np.concatenate([rate[:, None], self.d_rate[:, None] * design.T], axis=1) @ times.dwell
        self.value, self.gradient = stacked[:, 0], stacked[:, 1:]

    def weighted_sums(self, weights: np.ndarray, failures: np.ndarray | None) -> WeightedSums:
        # Differentiate with respect to each level's log scale, and then map to the coefficients through the design.
        weighted_time = np.vecdot(self.times.dwell, weights[:, None])  # (test, level)
        first, second = self.d_rate * weighted_time, self.d2_rate * weighted_time
        log_rate_sum = 0.0
        if failures is not None:
            failures_by_level = np.vecdot(self.times.in_force, failures[:, None])
            log_rate_sum = np.vecdot(failures_by_level, self.log_rate)
            first = first + failures_by_level * self.d_log_rate
            second = second + failures_by_level * self.d2_log_rate
        levels, coefficients = self.design.shape
        hessian = (second[:, None] * self.design.T).reshape(-1, levels) @ self.design
        return log_rate_sum, first @ self.design, hessian.reshape(len(second), -1, coefficients)

    def log_rate_gradient(self) -> np.ndarray:
        return self.design.T @ (np.asarray(self.d_log_rate)[..., None] * self.times.in_force)


class VaryingExposure(ExposureDerivatives):
    """Exposure under a stress that varies continuously, as a sum over quadrature nodes.

    A node with the design vector d adds ``u = exp(c·d + constant)`` to w, ``u·d`` to its gradient and ``u·d·dᵀ`` to
    its Hessian. The first coefficient is the intercept. Its element of d is always −1, so differentiating with respect
    to it only changes the sign. The other coefficients are the slopes.

    A time has some nodes of its own. It may also have passed whole groups of nodes that all the times share, and
    `times.passes` counts how often.
    """

    def __init__(self, coefficients: np.ndarray, times: Nodes) -> None:
        self.coefficients, self.times = coefficients, times
        at_own_nodes, at_shared_nodes = times.gains(NUMPY, coefficients)  # u, as (test, time or group, node)
        own_design = times.design[:, 1:].reshape(len(times.design), -1, *at_own_nodes.shape[1:])
        self.own_gradients = at_own_nodes[:, None] * own_design  # u·d, as (test, slope, time, node)
        ones = np.ones(at_own_nodes.shape[-1])
        exposure, by_slopes = at_own_nodes[:, None] @ ones, self.own_gradients @ ones
        if at_shared_nodes is not None:
            self.shared_design = times.exposure_quadrature.shared[0][1:]
            self.shared_gradients = at_shared_nodes[:, None] * self.shared_design.reshape(
                -1, *at_shared_nodes.shape[1:]
            )
            exposure = exposure + at_shared_nodes.sum(axis=-1)[:, None] @ times.passes
            by_slopes = by_slopes + self.shared_gradients.sum(axis=-1) @ times.passes
        stacked = np.concatenate([exposure, -exposure, by_slopes], axis=1)
        self.value, self.gradient = stacked[:, 0], stacked[:, 1:]

    def weighted_sums(self, weights: np.ndarray, failures: np.ndarray | None) -> WeightedSums:
        times = self.times
        gradient = np.vecdot(self.gradient, weights[:, None])
        hessian = np.empty((*gradient.shape, gradient.shape[1]))
        hessian[:, 0] = hessian[:, :, 0] = -gradient
        hessian[:, 1:, 1:] = _slope_hessian(self.own_gradients, weights, times.design[:, 1:])
        if times.passes is not None:
            group_weights = np.vecdot(times.passes, weights[:, None])
            hessian[:, 1:, 1:] += _slope_hessian(self.shared_gradients, group_weights, self.shared_design[None])
        if failures is None:
            return 0.0, gradient, hessian
        # log r is linear in the coefficients, so it adds nothing to the Hessian.
        log_rate_gradient = np.vecdot(times.design_now, failures[:, None])
        log_rate_sum = np.vecdot(log_rate_gradient, self.coefficients) + np.vecdot(times.constant_now, failures)
        return log_rate_sum, gradient + log_rate_gradient, hessian

    def log_rate_gradient(self) -> np.ndarray:
        return self.times.design_now


def _slope_hessian(node_gradients: np.ndarray, weights: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return ``Σ weight·(u·d)·dᵀ``, from u·d (test, slope, group, node) and the weights (test, group)."""
    by_group = np.vecdot(node_gradients[:, :, None], design.reshape(len(design), 1, *node_gradients.shape[1:]))
    return np.vecdot(by_group, weights[:, None, None])
