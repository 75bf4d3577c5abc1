"""The distribution of the number of failures in a fleet, allowing for the uncertainty of the fit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import interpolate, special

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.decisions.fleet import Fleet
from bayes_sslt.errors import ConvergenceWarning, warn
from bayes_sslt.frequentist.cutoffs import chi_bar_tail, root_deviation, several_causes_root
from bayes_sslt.frequentist.mle import MLEFit
from bayes_sslt.frequentist.profile import region_ends
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.links import LOG
from bayes_sslt.optimize.modes import Modes
from bayes_sslt.results.conditions import Condition
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import Quantity, life_quantities

_KNOTS = np.array([-3.3, -2.4, -1.65, -0.8, 0, 0.8, 1.65, 2.4, 3.3])  # normal scores at which the profile is found
_SCORES = np.linspace(-4, 4, 2001)
_MOST_DRAWS, _AT_ONCE = 4000, 64
_GUIDE_AGES = 6  # a fleet is pooled into so many ages where only the order of the parameter vectors matters
_MOST_SCORE, _SCORE_STEPS = 5.0, 101
_ALL_FAIL = 5.0  # as log-odds


@dataclass(frozen=True)
class Count:
    """The distribution of a number of failures: a mixture over the parameters, with these `weights`.

    At given parameters the count is a sum of binomials, one for each age. It is approximated by one binomial with the
    same `mean` and variance, whose number of `trials` need not be whole. That is exact for units of one age.
    """

    expected: float
    mean: np.ndarray
    trials: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(
        cls, fleet: Fleet, chance: float, log_odds: np.ndarray, log_trials: np.ndarray, weights: np.ndarray
    ) -> "Count":
        """Return the count with an expected `chance` for each unit, from the `_moments` of the mixture's parts."""
        mean = fleet.count.sum() * special.expit(log_odds)
        return cls(float(fleet.count.sum() * chance), mean, np.maximum(np.exp(log_trials), mean), weights)

    def cdf(self, count: float) -> float:
        """Return the chance of at most `count` failures."""
        spare = self.trials - count
        below = special.betaincc(count + 1, np.maximum(spare, 1e-300), np.clip(self.mean / self.trials, 0, 1))
        return float(np.where(spare > 1e-9, below, 1.0) @ self.weights)

    def quantile(self, chance: float) -> int:
        """Return the least count whose `cdf` reaches a chance."""
        low, high = -1, int(np.ceil(self.trials.max() - 1e-6))
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.cdf(middle) >= chance else (middle, high)
        return high


def count_of(
    fit: Fit, fleet: Fleet, horizon: float, path: Path, cause: int | None = None, *, widen: bool = True
) -> Count:
    """Return the distribution of a fleet's failures within a horizon, in all or from one cause.

    With several causes, `widen` lengthens the lower tail of all failures, so that a lower limit keeps its level.
    """
    if isinstance(fit, MLEFit):
        return profiled_counts(fit._modes, fleet, horizon, path, cause, widen=widen)[0]
    parameters, param_vectors = fit.parameters, fit.param_vectors  # type: ignore[attr-defined]
    param_vectors = param_vectors[:: -(-len(param_vectors) // _MOST_DRAWS)]
    drawn = _moments(parameters, fleet, horizon, path, cause, param_vectors)
    lost = np.isnan(drawn).any(axis=0)
    if lost.any():
        warn(ConvergenceWarning(f"the forecast is undefined in {lost.sum()} draws, which are left out"))
    (log_odds, log_trials), weights = drawn[:, ~lost], np.full((~lost).sum(), 1 / (~lost).sum())
    at_estimate = _moments(parameters, fleet, horizon, path, cause, fit.param_vector[None])[0, 0]
    chance = special.expit(log_odds) @ weights if fit.kind == "bayes" else special.expit(at_estimate)
    if widen and cause is None and len(parameters.causes) > 1:
        log_odds = _widened_below(log_odds, _hazards_alone(parameters, fleet, horizon, path, param_vectors[~lost]))
    return Count.of(fleet, chance, log_odds, log_trials, weights)


def _moments(
    parameters: Parameters, fleet: Fleet, horizon: float, path: Path, cause: int | None, param_vectors: np.ndarray
) -> np.ndarray:
    """Return (2, vector): the log-odds of the fleet's mean chance to fail, and the log of the binomial's trials."""
    parts = (param_vectors[start : start + _AT_ONCE] for start in range(0, len(param_vectors), _AT_ONCE))
    with ignore_float_errors():
        lives = (Lifetime.of(parameters, part, path) for part in parts)
        chances = np.vstack([fleet.chances(life, horizon, cause) for life in lives]) + 1e-150
        mean = chances @ fleet.count
        odds = mean / (np.maximum(1 - chances, 1e-16) @ fleet.count)
        return np.log([odds, np.minimum(mean**2 / (chances**2 @ fleet.count), fleet.count.sum())])


def _hazards_alone(
    parameters: Parameters, fleet: Fleet, horizon: float, path: Path, param_vectors: np.ndarray
) -> np.ndarray:
    """Return (cause, vector): the mean cumulative hazard that each cause alone adds within the horizon."""
    few = fleet.pooled(_GUIDE_AGES)
    with ignore_float_errors():
        life = Lifetime.of(parameters, param_vectors, path)
        gains = np.array([few.gains(life.only((cause,)), horizon) for cause in range(len(parameters.causes))])
    return np.clip(np.nan_to_num(gains), 1e-150, 1e150) @ few.count / few.count.sum()


def _widened_below(log_odds: np.ndarray, hazards: np.ndarray) -> np.ndarray:
    """Lower the draws with few failures, so that a lower limit keeps its level with several causes.

    The unit's hazard is overestimated when any one cause's is, and a sum of draws takes too little account of that.
    With z_j the normal score of cause j's draws, the limit is the least ``Σ H_j(−z_j)`` over ``Σ z_j² ≤ c²``, where c
    is `several_causes_root`. Each draw in the lower half moves down to the limit whose tail is its own rank.
    """
    squares = np.linspace(0, _MOST_SCORE**2, _SCORE_STEPS)
    own_limits = np.quantile(hazards, special.ndtr(-np.sqrt(squares)), axis=1).T
    least = own_limits[0]
    for own in own_limits[1:]:  # the best way to split each sum of squares between the causes so far and the next
        least = np.array([(least[: index + 1] + own[index::-1]).min() for index in range(len(squares))])
    tails = (np.argsort(np.argsort(log_odds)) + 0.5) / len(log_odds)
    log_limit = np.interp(-tails, -chi_bar_tail(squares, len(hazards)), np.log(least))
    shift = np.minimum(log_limit - np.log(np.quantile(hazards.sum(axis=0), tails)), 0)
    with ignore_float_errors():
        log_hazard = np.log(np.logaddexp(0, log_odds))
        # Where nearly all fail, the odds have levelled off, and the causes' own hazards give the limit.
        hazard = np.exp(np.where(log_odds > _ALL_FAIL, np.minimum(log_limit, log_hazard), log_hazard + shift))
        return np.where(tails < 0.5, np.minimum(np.log(np.expm1(hazard)), log_odds), log_odds)


def _guide(
    parameters: Parameters, few: Fleet, horizon: float, path: Path, cause: int | None, param_vectors: np.ndarray
) -> np.ndarray:
    """Return a quick stand-in for the fleet's mean chance to fail, whose profile likelihood is followed.

    It rises with that chance, but unlike the chance it does not level off as all units come to fail.
    """
    life = Lifetime.of(parameters, param_vectors, path)
    gains, weights = few.gains(life, horizon), few.count / few.count.sum()
    failing = -np.expm1(-gains)
    if cause is None:
        mean = failing @ weights
        return np.log(np.where(mean < 0.5, -np.log1p(-mean), -special.logsumexp(-gains, -1, weights)))
    mean = (failing * few.shares(life, horizon, cause, coarse=True)) @ weights
    return np.log(mean + 1e-300) - np.log1p(1e-6 - mean)


def profiled_counts(
    modes: Modes, fleet: Fleet, horizon: float, path: Path, cause: int | None = None, *, widen: bool = True
) -> list[Count]:
    """Return each test's count, mixed along the profile of the mean chance so that its signed root is normal.

    With several causes and `widen`, the roots on the side of few failures are those of `several_causes_root`.
    """
    parameters, best, tests = modes.likelihood.parameters, modes.best.param_vector, len(modes.likelihood)
    moments = partial(_moments, parameters, fleet, horizon, path, cause)
    guide = partial(_guide, parameters, fleet.pooled(_GUIDE_AGES), horizon, path, cause)
    quantity = Quantity({"parameter": "hazard"}, guide, LOG, (0.0, np.inf))  # a hazard is worse when higher
    causes, at_best = len(parameters.causes) if cause is None else 1, moments(best)
    if not parameters.size:
        return [Count.of(fleet, special.expit(own[0]), own[:1], own[1:], np.ones(1)) for own in at_best.T]
    if causes > 1:
        quantity = replace(quantity, by_cause=_alone(parameters, path))
    scores = _KNOTS[_KNOTS != 0]
    roots = scores.copy()
    if widen:
        roots[scores < 0] = [-several_causes_root(float(special.ndtr(score)), causes) for score in scores[scores < 0]]
    test = np.arange(tests).repeat(len(scores))
    records = modes.likelihood.records
    deviation = root_deviation(parameters, np.vecdot(records.count, records.failed))
    limits, param_vectors = region_ends(modes, [quantity], 0 * test, test, np.outer(deviation, roots).ravel())
    values = moments(param_vectors)
    values[0] = np.where(np.isfinite(limits), values[0], limits)
    values = np.insert(values.reshape(2, tests, -1), len(scores) // 2, at_best, axis=2)
    return [_mixed(fleet, own) for own in values.swapaxes(0, 1)]


def _mixed(fleet: Fleet, values: np.ndarray) -> Count:
    """Return the count whose `_moments` pass through some values at `_KNOTS`, with a normal score between them."""
    chance, found = special.expit(values[0, len(_KNOTS) // 2]), ~np.isnan(values).any(axis=0)
    values = np.array([np.clip(values[0], -60, 60), values[1]])[:, found]
    if not found[1:-1].all():
        warn(ConvergenceWarning("part of the profile was not found, so the interval may be too narrow; try Bayes"))
    if found.sum() == 1:
        return Count.of(fleet, chance, values[0], values[1], np.ones(1))
    weights, scores = np.exp(-(_SCORES**2) / 2), np.clip(_SCORES, *_KNOTS[found][[0, -1]])
    log_odds, log_trials = interpolate.pchip_interpolate(_KNOTS[found], values, scores, axis=1)
    return Count.of(fleet, chance, log_odds, log_trials, weights / weights.sum())


def _alone(parameters: Parameters, path: Path) -> tuple[Quantity, ...]:
    """For each cause, a quantity that rises as that cause alone fails more units."""
    lives = life_quantities(parameters, "quantile", 0.1, profile=Condition({}, path), cause=parameters.causes)
    return tuple(Quantity(q.labels, partial(_negated, q.smoothed or q), q.link, q.limits) for q in lives)


def _negated(quantity: Quantity, param_vector: np.ndarray) -> np.ndarray:
    return -quantity.function(param_vector)
