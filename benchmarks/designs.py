"""Tests shaped like real ones: many steps, steep laws, wear-out and few failures. All are Type-I."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, stats

import bayes_sslt as sslt


def _covariate(law: str, stress: Any) -> np.ndarray:
    return 1 / (8.617333262e-5 * (np.array(stress) + 273.15)) if law == "arrhenius" else np.log(stress)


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

    @property
    def _lives(self) -> list[Any]:
        if self.family == "lognormal":
            return [stats.lognorm(np.pi / np.sqrt(6) / shape) for shape in self.shapes]
        return [stats.weibull_min(shape) for shape in self.shapes]

    @cached_property
    def values(self) -> dict[str, list[float]]:
        dwell, surviving = np.diff([0, *self.changes, self.end]), (1 - self.share) ** (1 / len(self.slopes))
        exposures = np.exp(-np.outer(self.slopes, _covariate(self.law, self.stress))) @ dwell
        intercepts = np.log(exposures / [life.isf(surviving) for life in self._lives])
        shapes = [life.args[0] for life in self._lives]
        return {"intercept": intercepts.tolist(), "slope": list(self.slopes), "shape": shapes}

    @cached_property
    def b10(self) -> float:
        """The true B10 life at use."""
        scales = np.exp(self.values["intercept"] + np.array(self.slopes) * _covariate(self.law, self.use))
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


@dataclass(frozen=True)
class Competing:
    """A Weibull test with several causes. The intercepts give each cause its mean number of `failures`.

    They are found for independent causes with no lag, and kept under a copula or a lag.
    """

    law: str
    plan: sslt.Plan
    slopes: Sequence[float]
    shapes: Sequence[float]
    failures: Sequence[float]
    gumbel_tau: float = 0.0
    lag: float = 0.0

    @property
    def model(self) -> sslt.Model:
        dependence = sslt.Dependence("gumbel", self.gumbel_tau) if self.gumbel_tau else None
        return sslt.Model("weibull", self.law, dependence=dependence, lag=self.lag)

    @cached_property
    def values(self) -> dict[str, list[float]]:
        edges = np.linspace(0, self.plan.deadline, 3001)
        middles = (edges[1:] + edges[:-1]) / 2
        if self.plan.varies:
            stress = np.interp(middles, self.plan.schedule.times, np.ravel(self.plan.schedule.stress))
        else:
            stress = np.array(self.plan.stress)[np.searchsorted(self.plan.change_times, middles)]
        exposures = np.cumsum(np.exp(-np.outer(self.slopes, _covariate(self.law, stress))), axis=1) * edges[1]
        shapes = np.array(self.shapes)
        growth = np.pad((exposures / exposures[:, -1:]) ** shapes[:, None], [(0, 0), (1, 0)])

        def gaps(log_final_hazards: np.ndarray) -> np.ndarray:
            hazards = np.exp(log_final_hazards)[:, None] * growth
            gains, failing = np.diff(hazards), -np.diff(np.exp(-hazards.sum(axis=0)))
            return np.log(self.plan.units * (gains / gains.sum(axis=0)) @ failing / self.failures)

        log_final_hazards = optimize.fsolve(gaps, np.log(np.divide(self.failures, self.plan.units)))
        intercepts = np.log(exposures[:, -1]) - log_final_hazards / shapes
        return {"intercept": intercepts.tolist(), "slope": list(self.slopes), "shape": list(self.shapes)}

    @cached_property
    def b10(self) -> float:
        """The true B10 life at use."""
        log_scales = self.values["intercept"] + np.array(self.slopes) * _covariate(self.law, self.plan.use_stress)
        power = 1 / (1 - self.gumbel_tau)

        def gap(log_time: float) -> float:
            return np.logaddexp.reduce(power * (log_time - log_scales) * self.shapes) / power - np.log(-np.log(0.9))

        return float(np.exp(optimize.brentq(gap, -50, 50)))

    def simulate(self, seed: int) -> sslt.Data:
        return sslt.simulate(self.model, self.values, self.plan, causes=len(self.slopes), seed=seed)


_OVEN = sslt.Plan([500, 800], [110, 130, 150], "C", 40, sslt.TypeI(1000), 70)
_RAMP = sslt.Plan((), None, "C", 40, sslt.TypeI(1000), 70, schedule=sslt.Schedule([0, 1000], [90, 170]))
_VOLTS = sslt.Plan([300, 500, 650], [40, 48, 56, 64], None, 60, sslt.TypeI(750), 28)
_CROSS = Competing("arrhenius", _OVEN, [1.0, 0.45], [2.5, 1.3], [22, 8])
_THREE = Competing("inverse_power", _VOLTS, [-7, -4.5, -2.5], [2.5, 1.8, 1.2], [26, 14, 8])
COMPETING = {
    "cross": _CROSS,
    "rare, leads in use": Competing("arrhenius", _OVEN, [1.0, 0.35], [2.5, 1.3], [28, 2]),
    "rare, harmless": Competing("arrhenius", _OVEN, [0.7, 1.0], [2, 2], [28, 2]),
    "hidden": Competing("arrhenius", _OVEN.replace(use_stress=50), [1.1, 0.25], [2.5, 1], [30, 1.5]),
    "flat": Competing("arrhenius", _OVEN, [1.0, 0.02], [2.5, 1], [22, 8]),
    "ramp": replace(_CROSS, plan=_RAMP),
    "three": _THREE,
    "three, inspected": replace(_THREE, plan=_VOLTS.replace(inspections=range(50, 751, 50))),
    "cross, copula": replace(_CROSS, gumbel_tau=0.5),
    "cross, lag": replace(_CROSS, lag=30),
    "three, large": replace(_THREE, plan=_VOLTS.replace(units=400), failures=[173, 93, 53]),
    "twins": Competing("inverse_power", _VOLTS.replace(units=24), [-4, -4], [4, 4], [10, 10]),
    "one flat cause": Competing("arrhenius", _OVEN.replace(units=20), [0.05], [1.5], [12]),
}


def staircase(steps: int, causes: int, units: int) -> Design:
    """A Weibull power-law test whose stress rises from 2 to 7 in equal steps."""
    stress, changes = np.linspace(2, 7, steps).tolist(), np.linspace(0, 600, steps + 1)[1:-1].tolist()
    slopes, shapes = [-4, -3, -5, -3.5][:causes], [2, 1.2, 2.7, 1.6][:causes]
    return Design("inverse_power", stress, 1.5, changes, 600, slopes, shapes, units, 0.8)
