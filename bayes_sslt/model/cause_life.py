"""The distribution of the latent life from one cause: the life that a unit would have if no other cause acted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.experiment.timeline import pick
from bayes_sslt.model.exposure import StepExposure
from bayes_sslt.model.families import Family
from bayes_sslt.model.families.limited import Limited
from bayes_sslt.model.varying_exposure import VaryingExposure


@dataclass(frozen=True)
class CauseLife:
    """One cause's latent life. `shapes` are the family's parameters other than the scale, each (..., 1).

    Its cumulative hazard is ``H(t) = H₀(w(t)) + c``, where H₀ is the family's at a scale of 1 and w is the exposure.
    The constant c is 0 under cumulative exposure. Under the failure-rate history w jumps at each change of stress, and
    c changes with it so that H stays continuous.
    """

    family: Family
    exposure: StepExposure | VaryingExposure
    shapes: Sequence[np.ndarray]

    def _baseline_cumulative_hazard(self, w: np.ndarray) -> np.ndarray:
        """Return ``H₀(w) = −log S₀(w)``."""
        return np.where(w <= 0, 0.0, np.maximum(-self.family.log_survival(NUMPY, w, *self.shapes), 0.0))

    @cached_property
    def _step_constants(self) -> np.ndarray:
        """(..., step): the constant ``c = H(t) − H₀(w(t))`` in each step."""
        before, after = self.exposure.at_changes
        if before is after:
            return np.zeros(1)
        return np.cumsum(self._baseline_cumulative_hazard(before) - self._baseline_cumulative_hazard(after), axis=-1)

    def hazards(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cumulative hazard H(t), and the log of the hazard ``h(t) = w'(t)·f₀(w) / S₀(w)``."""
        step = self.exposure.timeline.step_at(time)
        w, rate = self.exposure.at(step, time)
        baseline = self._baseline_cumulative_hazard(w)
        log_hazard = self.family.log_density(NUMPY, w, *self.shapes) + baseline + np.log(rate)
        return baseline + pick(self._step_constants, step), log_hazard

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        """Return the cumulative hazard H(t)."""
        step = self.exposure.timeline.step_at(time)
        w, _ = self.exposure.at(step, time)
        return self._baseline_cumulative_hazard(w) + pick(self._step_constants, step)

    @property
    def susceptible(self) -> "CauseLife":
        """The life of the units that can fail from this cause, which leaves out any cure fraction."""
        if isinstance(self.family, Limited):
            return replace(self, family=self.family.base, shapes=self.shapes[:-1])
        return self

    @property
    def has_cure_fraction(self) -> bool:
        """Whether some units can never fail from this cause."""
        return isinstance(self.family, Limited)

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        """Return the time t at which the cumulative hazard H(t) reaches `hazard`."""
        change_times = self.exposure.timeline.starts[1:]
        step = np.zeros(1, np.intp)
        if len(change_times):
            for at_change in np.moveaxis(self.hazards(change_times)[0], -1, 0):
                step = step + (hazard > at_change[..., None])
        log_exposure = self.family.solve_log_exposure(hazard - pick(self._step_constants, step), *self.shapes)
        return self.exposure.time_at(step, np.exp(log_exposure))
