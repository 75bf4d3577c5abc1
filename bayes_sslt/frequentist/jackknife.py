"""The acceleration of the BCa interval."""

from dataclasses import replace

import numpy as np

from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.search import estimate, lone_cells
from bayes_sslt.results.quantities import Quantity

_MOST_REFITS = 500


class Jackknife:
    """The estimates of one test with each of its units left out in turn.

    Which units count follows Han and Kundu: for a scale of its own, the failures of its step and
    cause; for any other parameter of one cause, that cause's failures. For a shared parameter or a
    life quantity every unit counts, survivors too. Past 500 distinct rows, one Newton step from the
    estimate stands in for each refit.
    """

    def __init__(
        self, parameters: Parameters, records: Records, param_vector: np.ndarray, covariance: np.ndarray
    ) -> None:
        self.parameters, self.records = parameters, records
        rows = records.count.shape[1]
        if rows <= _MOST_REFITS:
            copies = records[np.zeros(rows, int)]
            found = estimate(parameters, replace(copies, count=copies.count - np.eye(rows)), param_vector)
            self.param_vectors, self.exists = found.param_vector, found.converged
        else:
            likelihood, shifts = Likelihood.of(parameters, records), 1e-5 * np.eye(parameters.size)
            scores = (likelihood.by_row(param_vector + shifts) - likelihood.by_row(param_vector - shifts)).T / 2e-5
            self.param_vectors, self.exists = param_vector - scores @ covariance, np.ones(rows, bool)

    def _rows(self, quantity: Quantity) -> np.ndarray:
        records, entry = self.records, quantity.entry
        if entry is None or entry.cause is None:
            return np.ones(len(self.param_vectors), bool)
        rows = records.cause[0, entry.cause]
        if entry.view in ("scale", "rate") and entry.step and lone_cells(self.parameters)[entry.step - 1, entry.cause]:
            return rows & (self.parameters.layout.level_at(records.time, records.profile)[0] == entry.step - 1)
        return rows

    def acceleration(self, quantity: Quantity) -> tuple[float, str]:
        """Return Efron's acceleration for a quantity, and any doubt about it."""
        rows = self._rows(quantity)
        values, weights = quantity(self.param_vectors[rows]), self.records.count[0, rows]
        usable = self.exists[rows] & np.isfinite(values)
        warning = ""
        if not usable.all():
            warning = (
                "the jackknife leaves out units without which there is no estimate, so the BCa acceleration "
                "is rough; compare with the profile interval"
            )
        if not usable.any():
            return 0.0, warning
        values, weights = values[usable] / (np.abs(values[usable]).max() or 1.0), weights[usable]
        influence = weights @ values / weights.sum() - values
        variance = weights @ influence**2
        return (float(weights @ influence**3 / (6 * variance**1.5)) if variance > 1e-16 else 0.0), warning
