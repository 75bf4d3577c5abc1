"""Running sums of the log-likelihood and its exact derivatives, to which each block adds its part.

The derivatives here are with respect to the *coefficients*: for each cause in turn, those of its life-stress relation
and then its shape parameters on the scales of their links. They assume independent causes and no lag.
"""

from typing import Any

import numpy as np

from bayes_sslt.likelihood.exposure_derivatives import ExposureDerivatives, StepExposure, VaryingExposure
from bayes_sslt.likelihood.family_programs import programs_for
from bayes_sslt.model.exposure import Nodes, Times, Weights
from bayes_sslt.model.parameters import Parameters


class DerivativeSums:
    """The sums for a batch of tests, each at its own parameter vector (test, size). Update the arrays in place.

    Attributes
    ----------
    value : (test,), gradient : (test, coefficient), hessian : (test, coefficient, coefficient)
        The totals so far.
    causes
        For each cause, the object that adds its log density and log survival function to the totals.
    blocks_to_difference
        The blocks that have no exact derivatives. `derivatives` differentiates their sum numerically at the end.
    """

    def __init__(self, parameters: Parameters, param_vector: np.ndarray) -> None:
        self.parameters, self.param_vector = parameters, param_vector
        tests, size = len(param_vector), parameters.views.size
        self.value = np.zeros(tests)
        self.gradient = np.zeros((tests, size))
        self.hessian = np.zeros((tests, size, size))
        coefficients = parameters.coefficients(param_vector)
        self.causes = [CauseSums(self, cause, coefficients) for cause in range(len(parameters.causes))]
        self.blocks_to_difference: list[Any] = []


class CauseSums:
    """One cause's part of the sums. Its arrays are NumPy views of those in `DerivativeSums`.

    A time with the exposure w and the rate r adds ``T(w, s) + failures·log r``, where s are the shape parameters and
    ``T = failures·log f₀ + survivors·log S₀``. Both w and r depend on the relation's coefficients c. With subscripts
    for derivatives, and sums over the times, the chain rule gives::

        gradient[c] = Σ T_w·w_c + failures·(log r)_c
        gradient[s] = Σ T_s
        hessian[c, c] = Σ T_ww·w_c·w_cᵀ + T_w·w_cc + failures·(log r)_cc
        hessian[c, s] = Σ T_ws·w_c
        hessian[s, s] = Σ T_ss
    """

    def __init__(self, sums: DerivativeSums, cause: int, coefficients: np.ndarray) -> None:
        parameters = sums.parameters
        start, stop = parameters.views.starts[cause : cause + 2]
        self.programs = programs_for(parameters.families[cause])
        self.design = parameters.relation.design
        self.relation_size = parameters.views.width
        self.coefficients = coefficients[:, start : start + self.relation_size]
        self.shapes = [coefficients[:, index, None] for index in range(start + self.relation_size, stop)]
        self.rates = self.programs.rates(self.coefficients @ self.design.T + parameters.relation.offset)
        self.value = sums.value
        self.gradient = sums.gradient[:, start:stop]
        self.hessian = sums.hessian[:, start:stop, start:stop]

    def _exposure_at(self, times: Times) -> ExposureDerivatives:
        if isinstance(times, Nodes):
            return VaryingExposure(self.coefficients, times)
        return StepExposure(self.design, self.rates, times)

    def add(
        self, times: Times, units: np.ndarray, *, failures: np.ndarray | None = None, with_value: bool = True
    ) -> None:
        """Add the derivatives of ``Σ failures·log f + (units − failures)·log S``, and its value if `with_value`.

        `units` and `failures` are (test, time). They may be fractional or negative.
        """
        if isinstance(times, Weights) and times.signs is not None:  # the failure-rate history's terms at the changes
            self.add(Weights(times.changes, None), np.vecdot(times.signs, units[:, None]), with_value=with_value)
        exposure = self._exposure_at(times)
        value, by_exposure, *others = self._family_terms(np.ascontiguousarray(exposure.value), units, failures)
        by_shapes, second_derivatives = others[: len(self.shapes)], others[len(self.shapes) :]
        log_rate_sum, relation_gradient, relation_hessian = exposure.weighted_sums(by_exposure, failures)

        if with_value:
            self.value += _sum_over_times(value) + log_rate_sum
        self.gradient[:, : self.relation_size] += relation_gradient
        for index, by_shape in enumerate(by_shapes, start=self.relation_size):
            self.gradient[:, index] += _sum_over_times(by_shape)
        self._add_hessian(second_derivatives, exposure.gradient, relation_hessian)

    def _family_terms(self, exposure: np.ndarray, units: np.ndarray, failures: np.ndarray | None) -> list[np.ndarray]:
        """Return T, its first derivatives and its second derivatives, each (test, time)."""
        programs = self.programs
        below_cap = programs.exposure_cap is None or exposure.max() < programs.exposure_cap
        program = programs.log_likelihood_below_cap if below_cap else programs.log_likelihood
        counts = (0.0, units) if failures is None else (failures, units - failures)
        return [_broadcast(term, exposure.shape) for term in program(*counts, exposure, *self.shapes)]

    def _add_hessian(
        self, second_derivatives: list[np.ndarray], exposure_gradient: np.ndarray, relation_hessian: np.ndarray
    ) -> None:
        hessian, relation = self.hessian, slice(self.relation_size)
        for (i, j), term in zip(self.programs.pairs, second_derivatives, strict=True):
            # Input 0 is the exposure, and input i > 0 is the shape parameter i − 1.
            row, column = self.relation_size + i - 1, self.relation_size + j - 1
            if j == 0:
                hessian[:, relation, relation] += weighted_outer_sum(exposure_gradient, term) + relation_hessian
            elif i == 0:
                mixed = np.vecdot(exposure_gradient, term[:, None])
                hessian[:, relation, column] += mixed
                hessian[:, column, relation] += mixed
            else:
                total = _sum_over_times(term)
                hessian[:, row, column] += total
                if i != j:
                    hessian[:, column, row] += total

    def scores(self, times: Times, *, with_rate: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradients of log S and of log f at each time, both (test, coefficient, time).

        If only the first is needed, ``with_rate=False`` leaves the log rate out of the second.
        """
        exposure = self._exposure_at(times)
        terms = self.programs.scores(exposure.value, *self.shapes)
        terms = [_broadcast(term, exposure.value.shape)[:, None] for term in terms]

        def by_coefficients(by_exposure: np.ndarray, *by_shapes: np.ndarray) -> np.ndarray:
            return np.concatenate([exposure.gradient * by_exposure, *by_shapes], axis=1)

        inputs = 1 + len(self.shapes)
        survival, density = by_coefficients(*terms[:inputs]), by_coefficients(*terms[inputs:])
        if with_rate:
            density[:, : self.relation_size] += exposure.log_rate_gradient()
        if isinstance(times, Nodes) or times.signs is None:
            return survival, density
        from_changes = self.scores(Weights(times.changes, None), with_rate=False)[0] @ times.signs
        return survival + from_changes, density + from_changes


def weighted_outer_sum(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return ``Σ weight·v·vᵀ`` over the times, from vectors (test, coefficient, time) and weights (test, time)."""
    return (vectors * weights[:, None]) @ vectors.mT


def _broadcast(term: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast an array or a number, skipping the slow call when the shape is already right."""
    return term if getattr(term, "shape", ()) == shape else np.broadcast_to(term, shape)


def _sum_over_times(term: np.ndarray) -> np.ndarray:
    return term @ np.ones(term.shape[1])  # faster than `sum` on short rows
