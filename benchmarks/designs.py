"""Tests shaped like real ones: many steps, steep laws, wear-out and few failures. All are Type-I."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, stats

import bayes_sslt as sslt


@dataclass(frozen=True)
class Design:
    """A law and a plan. The intercepts make `share` of the units fail, split equally between the causes.

    A lognormal life has the σ that gives its log the variance of the Weibull's.
    """

    law: str
    stress: Sequence[float]
    use: float
    changes: Sequence[float]
    end: float
    slopes: Sequence[float]
    shapes: Sequence[float]
    units: int
    share: float
    family: str = "weibull"

    @property
    def model(self) -> sslt.Model:
        return sslt.Model(self.family, self.law)

    @property
    def plan(self) -> sslt.Plan:
        unit = "C" if self.law == "arrhenius" else None
        return sslt.Plan(self.changes, self.stress, unit, self.units, sslt.TypeI(self.end), self.use)

    def _covariate(self, stress: Any) -> np.ndarray:
        return 1 / (8.617333262e-5 * (np.array(stress) + 273.15)) if self.law == "arrhenius" else np.log(stress)

    @property
    def _lives(self) -> list[Any]:
        if self.family == "lognormal":
            return [stats.lognorm(np.pi / np.sqrt(6) / shape) for shape in self.shapes]
        return [stats.weibull_min(shape) for shape in self.shapes]

    @cached_property
    def values(self) -> dict[str, list[float]]:
        dwell, surviving = np.diff([0, *self.changes, self.end]), (1 - self.share) ** (1 / len(self.slopes))
        exposures = np.exp(-np.outer(self.slopes, self._covariate(self.stress))) @ dwell
        intercepts = np.log(exposures / [life.isf(surviving) for life in self._lives])
        shapes = [life.args[0] for life in self._lives]
        return {"intercept": intercepts.tolist(), "slope": list(self.slopes), "shape": shapes}

    @cached_property
    def b10(self) -> float:
        """The true B10 life at use."""
        scales = np.exp(self.values["intercept"] + np.array(self.slopes) * self._covariate(self.use))
        alone = np.log([scale * life.ppf(0.1) for scale, life in zip(scales, self._lives, strict=True)]).min()

        def gap(log_time: float) -> float:
            pairs = zip(scales, self._lives, strict=True)
            return sum(life.logsf(np.exp(log_time) / scale) for scale, life in pairs) - np.log(0.9)

        return float(np.exp(optimize.brentq(gap, alone - 10, alone + 1)))

    def simulate(self, seed: int) -> sslt.Data:
        return sslt.simulate(self.model, self.values, self.plan, causes=len(self.slopes), seed=seed)


_POWER = "inverse_power", [30, 38, 46], 20, [500, 800], 1000
_HEAT = "arrhenius", [85, 115], 50, [750], 1000
_FIVE = [200, 400, 600, 800], 1000
_CABLE = "inverse_power", [5, 15, 26, 28.5, 31, 33.4, 36, 38.5], 20, [20, 40, 280, 520, 760, 1000, 1240], 1480
ONE_CAUSE = {
    "power": Design(*_POWER, [-4], [2], 20, 0.5),
    "wear-out": Design(*_POWER, [-4], [4], 20, 0.9),
    "sharp": Design(*_POWER, [-2], [10], 20, 0.9),
    "heat": Design(*_HEAT, [0.6], [1.5], 20, 0.5),
    "heat, wear-out": Design(*_HEAT, [0.6], [4], 20, 0.9),
    "wide heat": Design("arrhenius", [25, 85, 125, 150, 175], 85, *_FIVE, [1.1], [1.5], 20, 0.9),
    "steep": Design("inverse_power", [10, 20, 30, 35, 40], 20, *_FIVE, [-15], [1.5], 20, 0.9),
    "cable": Design(*_CABLE, [-20], [0.8], 20, 0.95),
}
TWO_CAUSES = {
    "two causes, heat": Design(*_HEAT, [0.6, 0.45], [1.2, 2], 40, 0.375),
    "two causes, power": Design(*_POWER, [-4, -3], [1.2, 2.5], 20, 0.75),
}
DESIGNS = ONE_CAUSE | TWO_CAUSES


def staircase(steps: int, causes: int, units: int) -> Design:
    """A Weibull power-law test whose stress rises from 2 to 7 in equal steps."""
    stress, changes = np.linspace(2, 7, steps).tolist(), np.linspace(0, 600, steps + 1)[1:-1].tolist()
    slopes, shapes = [-4, -3, -5, -3.5][:causes], [2, 1.2, 2.7, 1.6][:causes]
    return Design("inverse_power", stress, 1.5, changes, 600, slopes, shapes, units, 0.8)
