"""The jackknife, which gives the acceleration constant of the BCa bootstrap interval.

A *test* is one life test: one data set, real or simulated.
"""

from dataclasses import replace

import numpy as np

from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.differences import central_gradient
from bayes_sslt.optimize.search import cells_needing_failures, estimate
from bayes_sslt.results.quantities import Quantity

_MOST_REFITS = 500
_NO_VARIATION = 1e-16  # a smaller sum of squares, of values scaled to at most 1, is rounding error


class Jackknife:
    """The estimates of one test with each of its units left out in turn. Identical units share a row and a refit.

    With more than 500 rows, each refit is replaced by one Newton step from the estimate: θ̂ − Σ·sᵢ, where Σ is the
    covariance and sᵢ is the score of the unit that is left out.
    """

    def __init__(
        self, parameters: Parameters, records: Records, param_vector: np.ndarray, covariance: np.ndarray
    ) -> None:
        self.parameters, self.records = parameters, records
        rows = records.count.shape[1]
        if rows <= _MOST_REFITS:
            copies = records[np.zeros(rows, int)]
            fits = estimate(parameters, replace(copies, count=copies.count - np.eye(rows)), param_vector)
            self.param_vectors, self.exists = fits.param_vector, fits.converged
        else:
            scores = _scores(Likelihood.of(parameters, records), param_vector)
            self.param_vectors, self.exists = param_vector - scores @ covariance, np.ones(rows, bool)

    def _rows_to_leave_out(self, quantity: Quantity) -> np.ndarray:
        """Flag the rows that take part in a quantity's jackknife, as in Han and Kundu (2015), section 3.2.

        For a scale that belongs to one step and cause alone, they are the failures of that step and cause. For any
        other parameter of one cause, they are that cause's failures. For a shared parameter or a life quantity, they
        are all the units, survivors too.
        """
        records, entry = self.records, quantity.entry
        if entry is None or entry.cause is None:
            return np.ones(len(self.param_vectors), bool)
        of_cause = records.cause[0, entry.cause]
        if (
            entry.view in ("scale", "rate")
            and entry.step
            and cells_needing_failures(self.parameters)[entry.step - 1, entry.cause]
        ):
            in_step = self.parameters.layout.level_at(records.time, records.profile)[0] == entry.step - 1
            return of_cause & in_step
        return of_cause

    def acceleration(self, quantity: Quantity) -> tuple[float, str]:
        """Return the acceleration a = Σdᵢ³ / (6·(Σdᵢ²)^(3/2)) of Efron (1987), and a warning or an empty string.

        Here dᵢ is the mean of the leave-one-out estimates, less the estimate without unit i.
        """
        rows = self._rows_to_leave_out(quantity)
        values, counts = quantity(self.param_vectors[rows]), self.records.count[0, rows]
        usable = self.exists[rows] & np.isfinite(values)
        warning = ""
        if not usable.all():
            warning = (
                "the jackknife leaves out units without which there is no estimate, so the BCa acceleration "
                "is rough; compare with the profile interval"
            )
        if not usable.any():
            return 0.0, warning
        values, counts = values[usable], counts[usable]
        values = values / (np.abs(values).max() or 1.0)  # so that the cubes cannot overflow
        deviations = counts @ values / counts.sum() - values
        sum_of_squares = counts @ deviations**2
        if sum_of_squares > _NO_VARIATION:
            return float(counts @ deviations**3 / (6 * sum_of_squares**1.5)), warning
        return 0.0, warning


def _scores(likelihood: Likelihood, param_vector: np.ndarray) -> np.ndarray:
    """Return, as an array (row, size), the gradient of the log-likelihood of one unit in each row."""

    def by_row(shifted: np.ndarray) -> np.ndarray:
        return np.array([likelihood.by_row(param_vectors) for param_vectors in shifted])

    return central_gradient(by_row, param_vector).T
