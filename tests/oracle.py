"""A slow, independent implementation of the model in SciPy, from which tests take their expected values."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

import bayes_sslt as sslt

SHAPES = {
    "exponential": {},
    "weibull": {"shape": 1.7},
    "generalized_exponential": {"shape": 0.8},
    "lognormal": {"shape": 0.9},
    "loglogistic": {"shape": 2.2},
    "gamma": {"shape": 1.6},
    "birnbaum_saunders": {"shape": 1.1},
    "exponential_mixture": {"weight": 0.3, "ratio": 4.0},
}
HISTORIES = ("cumulative_exposure", "failure_rate")
SCHEMES = (
    sslt.TypeI(6),
    sslt.TypeII(22),
    sslt.HybridTypeI(22, 5),
    sslt.HybridTypeII(22, 5),
    sslt.ProgressiveTypeI(6, withdrawals=[6]),
    sslt.ProgressiveTypeI(6, proportions=[0.3, 0.2], times=[1, 4]),
    sslt.ProgressiveTypeII([3, 0, 0, 0, 0, 4, *[0] * 11, 5]),
)  # each suits 30 units and one change at 3


def unit_scale(family, w, shape=None, weight=None, ratio=None):
    """Return a family's survival function and density at the exposure w, with a scale of 1."""
    if family == "exponential_mixture":
        first, second = weight * np.exp(-w), (1 - weight) * np.exp(-w / ratio)
        return first + second, first + second / ratio
    distribution, arguments = {
        "exponential": (stats.expon, ()),
        "weibull": (stats.weibull_min, (shape,)),
        "generalized_exponential": (stats.exponweib, (shape, 1)),
        "lognormal": (stats.lognorm, (shape,)),
        "loglogistic": (stats.fisk, (shape,)),
        "gamma": (stats.gamma, (shape,)),
        "birnbaum_saunders": (stats.fatiguelife, (shape,)),
    }[family]
    with np.errstate(all="ignore"):
        return distribution.sf(w, *arguments), distribution.pdf(w, *arguments)


@dataclass
class Cause:
    """One cause under one stress profile, with a scale for each step."""

    family: str
    scales: list
    shapes: dict
    changes: tuple = ()
    history: str = "cumulative_exposure"

    def at(self, time):
        """Return the survival function and the density."""
        time, scales = np.asarray(time, float), np.asarray(self.scales, float)
        steps = list(zip(scales, pairwise([0, *self.changes, np.inf]), strict=True))
        scale = scales[np.searchsorted(self.changes, time)]
        if self.history == "cumulative_exposure":
            w = sum((np.clip(time, start, end) - start) / step_scale for step_scale, (start, end) in steps)
            survival, density = unit_scale(self.family, w, **self.shapes)
            return survival, density / scale
        survival = 1.0
        for step_scale, (start, end) in steps:  # under the failure-rate history, each step has its own hazard function
            leaving, entering = (self._at_unit_scale(t / step_scale)[0] for t in (np.clip(time, start, end), start))
            survival = survival * leaving / entering
        step_survival, step_density = self._at_unit_scale(time / scale)
        return survival, survival * step_density / step_survival / scale

    def _at_unit_scale(self, w):
        return unit_scale(self.family, w, **self.shapes)


@dataclass
class Varying:
    """One cause under stresses that are linear between `times`, repeated for `cycles` if that is not 0.

    `log_scale` is a function of the stresses, and gives the log of the scale.
    """

    family: str
    log_scale: object
    shapes: dict
    times: list
    stress: list
    cycles: int = 0

    @property
    def changes(self):
        return sorted({t + n * self.times[-1] for t in self.times for n in range(self.cycles or 1)})

    def rate(self, time):
        phase = time % self.times[-1] if self.cycles else time
        stress = [np.interp(phase, self.times, column) for column in np.reshape(self.stress, (len(self.times), -1)).T]
        with np.errstate(divide="ignore"):
            return np.exp(-self.log_scale(*stress))

    def _integrated_rate(self, time):
        edges = sorted({*(t for t in self.times if t < time), time})
        return sum(integrate.quad(self.rate, a, b, epsabs=0, epsrel=1e-11)[0] for a, b in pairwise(edges))

    def exposure(self, time):
        cycles, rest = divmod(time, self.times[-1]) if self.cycles else (0, time)
        from_whole_cycles = cycles * self._integrated_rate(self.times[-1]) if cycles else 0
        return from_whole_cycles + self._integrated_rate(rest)

    def at(self, time):
        survival, density = unit_scale(self.family, self.exposure(time), **self.shapes)
        return survival, density * self.rate(time)


def survival(causes, time):
    """Return the probability that none of some independent causes has failed a unit by a time."""
    return np.prod([cause.at(time)[0] for cause in causes], axis=0)


def sub_density(causes, chosen, time):
    """Return the density of a failure from any of the chosen causes."""
    parts = [cause.at(time) for cause in causes]
    return sum(np.prod([part[j == index] for j, part in enumerate(parts)], axis=0) for index in chosen)


def chance(causes, chosen, start, end):
    """Return the probability of a failure from any of the chosen causes between two times."""
    edges = [start, *(time for time in causes[0].changes if start < time < end), end]
    pieces = (
        integrate.quad(lambda t: sub_density(causes, chosen, t), low, high, epsabs=0, epsrel=1e-9)[0]
        for low, high in pairwise(edges)
    )
    return sum(pieces)


def log_likelihood(causes, frame):
    """Return the log-likelihood of rows as `Data.to_frame` gives them, with causes labelled 1, 2 and so on."""
    total = 0.0
    for row in frame.itertuples():
        if not row.status:
            total += row.count * np.log(survival(causes, row.time))
            continue
        chosen = range(len(causes)) if row.cause == "?" else [int(label) - 1 for label in row.cause.split("|")]
        start = getattr(row, "last_ok", np.nan)
        term = sub_density(causes, chosen, row.time) if np.isnan(start) else chance(causes, chosen, start, row.time)
        total += row.count * np.log(term)
    return total


def maximum(function, start):
    """Return the maximum of a function and its location, by the Nelder-Mead method."""
    options = {"xatol": 1e-7, "fatol": 1e-11, "initial_simplex": start + 0.2 * np.eye(len(start) + 1, len(start))}
    result = optimize.minimize(lambda x: -function(x), start, method="Nelder-Mead", options=options)
    return -result.fun, result.x


def read(plan=None, **columns):
    """Return the data with these columns, by default from a test at one constant stress."""
    return sslt.read_data(pd.DataFrame(columns), plan or sslt.Plan())


def known(model, values, data):
    """Return a fit whose parameters are all fixed, and so gives the log-likelihood and lives at those values."""
    return sslt.fit_mle(model.replace(fixed=values), data)


def assert_recovers(fit, values):
    """Assert that each estimate is within four standard errors of the truth, and that those errors are below 20%."""
    for view, truth in values.items():
        table, truth = fit.summary(view, method="wald"), np.ravel(truth)
        np.testing.assert_array_less(np.abs(table.estimate - truth), 4 * table.sd)
        np.testing.assert_array_less(table.sd, 0.2 * np.abs(truth))
