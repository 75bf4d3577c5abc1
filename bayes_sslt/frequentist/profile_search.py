"""The search along a profile likelihood for the value at which it has fallen to a cut-off.

The profile log-likelihood of a quantity g(θ) is ℓp(ψ) = max{ℓ(θ) : g(θ) = ψ}. Its *drop* at ψ is ℓ̂ − ℓp(ψ), where ℓ̂ is
the overall maximum, and its *root* is √(2·drop), the square root of the likelihood-ratio statistic. A confidence limit
is the ψ at which the root equals a cut-off such as 1.96, and the *region* is the set of θ whose drop is smaller.

The constraint g(θ) = ψ is replaced by a quadratic penalty. A maximum of

    ℓ(θ) − k·(g(θ) − target)² / 2

lies exactly on the profile, at whatever ψ = g(θ) it reaches, and there the profile's slope is k·(ψ − target). So one
unconstrained maximiser serves parameters and life quantities alike, with no change of variables. The weight k is
called the *stiffness*. Throughout, g is on its link scale: the log of a life, for example.

A *test* is one life test: one data set, real or simulated. A fit has *converged* at a strict local maximum, and has
*settled* once its value stops rising. Its `held` parameters are those on a bound. A *shape* is any parameter of a
family other than its scale.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from bayes_sslt.likelihood.derivatives import Derivatives, derivatives
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.numerics.differences import finite_differences
from bayes_sslt.optimize.newton import Maxima
from bayes_sslt.optimize.reparameterisation import Reparameterisation, shape_too_large
from bayes_sslt.optimize.search import maximizer
from bayes_sslt.results.quantities import Quantity

_MOST_TRIALS = 60  # penalised fits in one search
_STIFFNESS = 200  # the penalty's curvature over the profile's, so that a fit ends within about 0.5% of its target
_ROOT_TOLERANCE = 2e-5  # a root this near the cut-off is accepted, after one last Newton step
_SMALLEST_FIRST_DROP = 0.01  # the first trial aims to use at least this share of the drop that the cut-off allows
_ROUNDING = 1e-9  # a smaller change in a drop, or in a distance counted in standard errors, is rounding error

# In standard errors:
_NARROWEST_BRACKET = 1e-6  # a bracket this narrow has found the limit
_SMALLEST_REAL_STEP = 1e-3  # a trial must have aimed this far ahead for its lack of progress to show a boundary

# In multiples of a search's `scale`:
_FARTHEST = 150.0  # a limit beyond this is infinite; on a log link it is a factor of 1e65
_FLAT_AFTER = 8  # a profile is not judged to be flat until it has been followed this far
_STILL_MOVING = 0.02  # the least change in a quantity, for one step of a diverging shape, that counts as movement
_JUMP = 0.004  # how far beyond the place where it stalled a search is restarted

_STALLED_PROGRESS = 0.1  # a trial has stalled if it covered less than this share of the way that it aimed to go
_CLEARLY_INSIDE = 0.01  # a root or a log-likelihood this far short of the cut-off has not reached it
_JUMP_STIFFNESS = 3  # the stiffness of the restart, times the jump squared
_JUMPS_PER_ERROR = 5  # after a restart, this many jumps stand in for the standard error


def penalised_fit(
    likelihood: Likelihood,
    quantities: Sequence[Quantity],
    targets: np.ndarray,
    stiffness: np.ndarray,
    start: np.ndarray,
    tolerance: float = 1e-4,
) -> tuple[Maxima, np.ndarray]:
    """Maximise ``ℓ(θ) − Σ stiffness·(quantity(θ) − target)²/2`` for each test of a batch.

    `targets` and `stiffness` are arrays (test, quantity), and a target of NaN leaves that quantity free in that test.
    Returns the maxima, whose values are the log-likelihood without the penalty, and the quantities there, as an array
    like `targets`.
    """
    parameters = likelihood.parameters

    def penalised(tests: np.ndarray | slice) -> list[tuple[int, np.ndarray]]:
        """List the index of each penalised quantity, with the rows of `tests` in which it has a target."""
        has_target = ~np.isnan(targets[tests])
        indices = np.flatnonzero(has_target.any(axis=0)).tolist()
        return [(index, np.flatnonzero(has_target[:, index])) for index in indices]

    def objective(tests: np.ndarray) -> Callable[[np.ndarray], Derivatives]:
        their_likelihood, penalties = likelihood[tests], penalised(tests)

        def evaluate(param_vectors: np.ndarray) -> Derivatives:
            value, gradient, hessian = derivatives(their_likelihood, param_vectors)
            for index, rows in penalties:
                quantity = quantities[index]
                entry = quantity.entry
                # A parameter on its link is linear in θ, unless a hazard coefficient, scale^−shape, is involved.
                is_linear = entry is not None and entry.power is None and not parameters.nonlinear_terms
                g, g_gradient, g_hessian = finite_differences(
                    quantity.linked, param_vectors[rows], is_linear, quantity.axes
                )
                k = stiffness[tests[rows], index]
                gap = g - targets[tests[rows], index]
                outer_product = g_gradient[:, :, None] * g_gradient[:, None]
                value[rows] -= k * gap**2 / 2
                gradient[rows] -= (k * gap)[:, None] * g_gradient
                hessian[rows] -= k[:, None, None] * (outer_product + gap[:, None, None] * g_hessian)
            return value, gradient, hessian

        return evaluate

    # `bounded` flags the parameters that must be ≥ 0.
    maxima = maximizer(likelihood)(objective, start, parameters.bounded, tolerance=tolerance, iterations=100)
    maxima.value = likelihood(maxima.param_vector)
    reached = targets.copy()
    for index, rows in penalised(slice(None)):
        reached[rows, index] = quantities[index].linked(maxima.param_vector[rows])
    return maxima, reached


@dataclass
class _Progress:
    """What the searches know so far. Each array has one value for each search."""

    cutoff: np.ndarray  # the root that is sought
    aim: np.ndarray  # the distance to try next
    inner: np.ndarray  # the greatest distance known to be inside the region
    outer: np.ndarray  # the least distance known to be outside it
    expected_slope: np.ndarray  # of the drop at `aim`, or 0 if there is no estimate of it
    root_slope: np.ndarray  # of the root at the last trial, if that was outside the region, and otherwise 0
    last_drop: np.ndarray
    last_slope: np.ndarray

    @classmethod
    def at_start(cls, cutoff: np.ndarray, aim: np.ndarray) -> "_Progress":
        inner, expected_slope, root_slope, last_drop, last_slope = np.zeros((5, len(aim)))
        return cls(cutoff, aim, inner, np.full(len(aim), np.inf), expected_slope, root_slope, last_drop, last_slope)


@dataclass
class _Trial:
    """One penalised fit for each of the unfinished searches, whose indices are `rows`."""

    rows: np.ndarray
    fit: Maxima
    distance: np.ndarray  # that the fit reached
    drop: np.ndarray
    slope: np.ndarray  # of the drop against the distance
    root: np.ndarray
    newton: np.ndarray  # the distance at which the tangent to the root meets the cut-off
    inside: np.ndarray  # any parameter vector with a small drop proves that its distance is inside the region
    outside: np.ndarray  # but only a maximum can prove that its distance is outside
    advanced: np.ndarray  # inside, and farther out than any trial before
    on_cutoff: np.ndarray


@dataclass
class ProfileSearch:
    """A batch of searches, each of which follows one quantity's profile outwards from one starting vector.

    The method is Newton's on the root, which is nearly linear in the quantity, safeguarded by bisection. A *distance*
    is how far the quantity has moved from its `origin`, in the direction `sign`. Each array has a row for each search.

    Attributes
    ----------
    likelihood
        Of each search's test.
    quantities, quantity_index
        All the quantities, and which of them each search follows.
    limit_index
        Which confidence limit each search is for. Several searches, from different starts, may share one.
    inner_vector
        The parameter vector farthest out that is known to be in the region. It begins as the start, and is updated.
    maximum
        The overall maximum ℓ̂ of the log-likelihood.
    origin, sign
        The quantity at the start, and −1 for a lower limit or 1 for an upper.
    handicap
        The distance from this start to the farthest start for the same limit.
    standard_error
        Of the quantity at the start. It sets the size of the steps.
    scale
        A change in the quantity that is large whatever the data: 1 on a log or log-odds link.
    """

    likelihood: Likelihood
    quantities: Sequence[Quantity]
    quantity_index: np.ndarray
    limit_index: np.ndarray
    inner_vector: np.ndarray
    maximum: np.ndarray
    origin: np.ndarray
    sign: np.ndarray
    handicap: np.ndarray
    standard_error: np.ndarray
    scale: np.ndarray

    def run(self, cutoffs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances at which the roots reach `cutoffs`, and the greatest distances known to be inside.

        The first is infinite where the profile never falls so far, and NaN where the search failed or was not needed.

        If a shape diverges, so that a cause fails every unit at one instant, a search can stall before the cut-off.
        It is then restarted just beyond that place, and goes on if it lands inside the region.
        """
        starts = self.inner_vector.copy()
        distance, inner = self._follow(cutoffs)

        at_cutoff = self.maximum - cutoffs**2 / 2  # the log-likelihood there
        ended_inside = self.likelihood(self.inner_vector) > at_cutoff + _CLEARLY_INSIDE
        stalled = np.flatnonzero(np.isfinite(distance) & ended_inside)
        if not len(stalled):
            return distance, inner

        jump = _JUMP * self.scale[stalled]
        fit, values = self._fit_near(stalled, distance[stalled] + jump, _JUMP_STIFFNESS / jump**2, starts[stalled])
        landed = self.sign[stalled] * (values - self.origin[stalled])
        got_past = (fit.value > at_cutoff[stalled]) & (landed > distance[stalled] + jump / 2)
        if got_past.any():
            rows = stalled[got_past]
            restarted = replace(
                self._subset(rows),
                inner_vector=fit.param_vector[got_past],
                origin=values[got_past],
                standard_error=_JUMPS_PER_ERROR * jump[got_past],
            )
            further, further_inside = restarted._follow(cutoffs[rows])
            distance[rows] = landed[got_past] + further
            inner[rows] = landed[got_past] + further_inside
            self.inner_vector[rows] = restarted.inner_vector
        return distance, inner

    def _subset(self, rows: np.ndarray) -> "ProfileSearch":
        names = [field.name for field in fields(self) if field.name != "quantities"]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def _follow(self, cutoffs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what `run` does, with no restart."""
        progress = _Progress.at_start(cutoffs, self._first_aim(cutoffs))
        distance = np.full(len(cutoffs), np.nan)
        rows = np.arange(len(cutoffs))
        for _ in range(_MOST_TRIALS):
            trial = self._try(rows, progress)

            # These compare the trial with the bracket as it was before, so they come before it is updated.
            at_boundary = self._is_at_boundary(trial, progress)
            diverged = self._has_diverged(trial, progress)
            unbounded = trial.inside & (self._never_falls(trial, progress) | self._moves_with_shape(trial, diverged))

            self._update_bracket(trial, progress)
            inner = progress.inner[rows]
            bracket_closed = progress.outer[rows] - inner < _NARROWEST_BRACKET * self.standard_error[rows]
            can_go_no_further = at_boundary | bracket_closed | diverged
            distance[rows] = np.select(
                [trial.on_cutoff, unbounded, can_go_no_further], [trial.newton, np.inf, inner], np.nan
            )
            self._choose_next_aim(trial, progress)

            # Once one search shows that a limit is infinite, the other searches for that limit are not needed.
            infinite_limits = self.limit_index[np.isinf(distance)]
            rows = rows[np.isnan(distance[rows]) & ~np.isin(self.limit_index[rows], infinite_limits)]
            if not len(rows):
                break
        return distance, progress.inner

    def _first_aim(self, cutoffs: np.ndarray) -> np.ndarray:
        """Return the distance to the limit if the log-likelihood were quadratic: SE·√(cut-off² − root at start²)."""
        used = 2 * (self.maximum - self.likelihood(self.inner_vector))
        remaining = np.clip(cutoffs**2 - used, _SMALLEST_FIRST_DROP * cutoffs**2, cutoffs**2)
        return np.sqrt(remaining) * self.standard_error

    def _fit_near(
        self, rows: np.ndarray, distance: np.ndarray, stiffness: np.ndarray, start: np.ndarray
    ) -> tuple[Maxima, np.ndarray]:
        """Return some searches' penalised fits with targets at `distance`, and the values of their quantities."""
        followed = self.quantity_index[rows, None] == np.arange(len(self.quantities))  # (search, quantity)
        target = self.origin[rows] + self.sign[rows] * distance
        targets = np.where(followed, target[:, None], np.nan)
        fit, values = penalised_fit(
            self.likelihood[rows], self.quantities, targets, followed * stiffness[:, None], start
        )
        return fit, values[followed]

    def _try(self, rows: np.ndarray, progress: _Progress) -> _Trial:
        """Evaluate the profile near each search's aim."""
        error, aim, cutoff = self.standard_error[rows], progress.aim[rows], progress.cutoff[rows]
        # The profile's curvature is about the square of the root's slope. That is 1/SE near the estimate, less where a
        # far aim is still inside, and far more near a boundary such as a geometric mean life of 1.
        root_slope = np.fmax(1 / np.maximum(error, aim / 4), progress.root_slope[rows])
        stiffness = _STIFFNESS * root_slope**2
        target = aim + progress.expected_slope[rows] / stiffness  # a fit falls short of its target by slope/stiffness
        fit, values = self._fit_near(rows, target, stiffness, self.inner_vector[rows])

        distance = self.sign[rows] * (values - self.origin[rows])
        slope = stiffness * (target - distance)
        drop = np.maximum(self.maximum[rows] - fit.value, 0)
        root = np.sqrt(2 * drop)
        inside = root < cutoff
        return _Trial(
            rows,
            fit,
            distance,
            drop,
            slope,
            root,
            newton=distance + (cutoff - root) * root / slope,
            inside=inside,
            outside=~inside & fit.settled,
            advanced=inside & (distance > progress.inner[rows] + _ROUNDING * error),
            on_cutoff=fit.settled & (np.abs(root - cutoff) < _ROOT_TOLERANCE) & (slope > 0),
        )

    def _is_at_boundary(self, trial: _Trial, progress: _Progress) -> np.ndarray:
        """Flag the trials that aimed farther out, but were held back by a parameter resting on its bound."""
        rows = trial.rows
        aimed_farther = progress.aim[rows] > progress.inner[rows] + _SMALLEST_REAL_STEP * self.standard_error[rows]
        return trial.inside & ~trial.advanced & trial.fit.held.any(axis=1) & aimed_farther

    def _has_diverged(self, trial: _Trial, progress: _Progress) -> np.ndarray:
        """Flag the trials that stalled inside the region, at a shape so large that rounding error stopped the fit."""
        inner, aim = progress.inner[trial.rows], progress.aim[trial.rows]
        stalled = trial.distance - inner < _STALLED_PROGRESS * (aim - inner)
        clearly_inside = trial.root < progress.cutoff[trial.rows] - _CLEARLY_INSIDE
        extreme_shape = shape_too_large(self.likelihood.parameters, trial.fit.param_vector)
        return stalled & clearly_inside & ~trial.fit.converged & extreme_shape

    def _moves_with_shape(self, trial: _Trial, diverged: np.ndarray) -> np.ndarray:
        """Flag the `diverged` trials whose quantity still moves outwards as the shape grows, and so has no limit."""
        moving = np.zeros(len(trial.rows), bool)
        for index in np.flatnonzero(diverged):
            search = trial.rows[index]
            likelihood = self.likelihood[trial.rows[[index]]]
            reparameterisation = Reparameterisation.of(likelihood.parameters, likelihood.records)
            stopped_at = trial.fit.param_vector[[index]]
            one_step_back = reparameterisation.step_back_from_divergence(stopped_at)
            now, before = self.quantities[self.quantity_index[search]].linked(np.vstack([stopped_at, one_step_back]))
            moving[index] = self.sign[search] * (now - before) > _STILL_MOVING * self.scale[search]
        return moving

    def _never_falls(self, trial: _Trial, progress: _Progress) -> np.ndarray:
        """Flag the profiles that will not reach the cut-off within `_FARTHEST`, and record their drops and slopes."""
        rows, scale = trial.rows, self.scale[trial.rows]
        # A fit that did not converge gives no true slope, so that of a parabola through its result stands in.
        slope = np.where(trial.fit.settled, np.maximum(trial.slope, 0), 2 * trial.drop / trial.distance)
        # A profile that grows steeper, however flat it still is, may be nearing the edge of a plateau.
        steepening = (slope > progress.last_slope[rows]) & (trial.drop > progress.last_drop[rows] + _ROUNDING)
        progress.last_drop[rows] = trial.drop
        progress.last_slope[rows] = slope

        followed_far = trial.distance > self.handicap[rows] + _FLAT_AFTER * scale
        extrapolated_drop = trial.drop + slope * _FARTHEST * scale
        too_flat = ~steepening & followed_far & (extrapolated_drop < progress.cutoff[rows] ** 2 / 2)

        # While the profile steepens, a search that started far out on the other side of 0 is measured from 0.
        distance_to_zero = np.maximum(-self.sign[rows] * self.origin[rows], 0)
        too_far = trial.distance > _FARTHEST * scale + steepening * distance_to_zero
        return too_flat | too_far

    def _update_bracket(self, trial: _Trial, progress: _Progress) -> None:
        """Narrow the distances between which each limit is known to lie."""
        rows = trial.rows
        improved = trial.advanced | trial.on_cutoff
        self.inner_vector[rows[improved]] = trial.fit.param_vector[improved]
        progress.inner[rows[trial.advanced]] = trial.distance[trial.advanced]

        outer = progress.outer[rows]
        outer = np.where(trial.outside, np.minimum(outer, trial.distance), outer)
        # A fit from a nearer start can find a higher local maximum, at a distance that had seemed to be outside.
        progress.outer[rows] = np.where(outer < progress.inner[rows], np.inf, outer)

    def _choose_next_aim(self, trial: _Trial, progress: _Progress) -> None:
        """Take Newton's step if it stays in the bracket. Otherwise step outwards as far as is allowed, or bisect."""
        rows = trial.rows
        inner, outer = progress.inner[rows], progress.outer[rows]
        longest_step = 2 * inner + 2 * progress.cutoff[rows] * self.standard_error[rows]  # about doubles the distance
        farthest = np.minimum(outer, longest_step)

        informative = trial.advanced | trial.outside
        use_newton = informative & (trial.newton > inner) & (trial.newton < farthest)
        step_outwards = trial.advanced & (farthest < outer)
        # After a trial that made no progress, the next is nearer than that one was.
        bisect_to = np.where(trial.advanced, farthest, np.minimum(farthest, progress.aim[rows]))
        fallback = np.where(step_outwards, farthest, (inner + bisect_to) / 2)

        progress.aim[rows] = np.where(use_newton, trial.newton, fallback)
        progress.expected_slope[rows] = np.where(informative, trial.slope, 0)
        progress.root_slope[rows] = np.where(trial.outside, trial.slope / trial.root, 0)
