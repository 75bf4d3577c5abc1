"""The profile likelihood of any quantity.

A maximum of ``ℓ − stiffness·(quantity − aim)²/2`` lies exactly on the quantity's profile, wherever it
ends, and the penalty's pull there is the profile's slope. So one Newton search serves parameters and
life quantities alike, with no change of variables.
"""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from bayes_sslt.frequentist.wald import linked_error
from bayes_sslt.model.blocks import Likelihood
from bayes_sslt.model.derivatives import Derivatives, derivatives
from bayes_sslt.model.differences import expansion
from bayes_sslt.model.links import IDENTITY
from bayes_sslt.model.newton import Maxima, maximize
from bayes_sslt.model.ops import quiet
from bayes_sslt.model.quantities import Quantity

_FARTHEST = 150.0  # on the link: a factor of 1e65, beyond which an end counts as open


def pulled(
    likelihood: Likelihood, quantities: Sequence[Quantity], aims: np.ndarray, stiffness: np.ndarray, start: np.ndarray
) -> tuple[Maxima, np.ndarray]:
    """Maximize while pulling quantities towards `aims` (problem, quantity), each with its `stiffness`.

    Returns the searches, whose values are the log-likelihood without the penalty, and the quantities reached.
    """
    parameters = likelihood.parameters

    def objective(problems: np.ndarray) -> Callable[[np.ndarray], Derivatives]:
        part = likelihood[problems]

        def evaluate(point: np.ndarray) -> Derivatives:
            value, gradient, hessian = derivatives(part, point)
            for quantity, aim, k in zip(quantities, aims[problems].T, stiffness[problems].T, strict=True):
                linear = quantity.entry is not None and quantity.entry.power is None and not parameters.curved
                own, slope, bend = expansion(quantity.linked, point, linear)
                pull = k * (own - aim)
                value, gradient = value - pull * (own - aim) / 2, gradient - pull[:, None] * slope
                hessian = hessian - k[:, None, None] * slope[:, :, None] * slope[:, None] - pull[:, None, None] * bend
            return value, gradient, hessian

        return evaluate

    found = maximize(objective, start, parameters.bounded, tolerance=1e-5, iterations=100)
    found.value = likelihood(found.point)
    return found, np.column_stack([quantity.linked(found.point) for quantity in quantities])


def profile_limits(
    likelihood: Likelihood,
    point: np.ndarray,
    covariance: np.ndarray,
    quantity: Quantity,
    tail: float,
    sides: Sequence[int],
) -> np.ndarray:
    """Return (test, side): where the signed root of the likelihood ratio leaves `tail` beyond it.

    Limits are on the link. An open end is infinite, and one that could not be found is NaN.
    """
    tests = np.repeat(np.arange(len(point)), len(sides))
    root = NormalDist().inv_cdf(1 - tail)
    sign = np.tile(sides, len(point)) * np.copysign(1, root)
    centre, steepness = quantity.linked(point), np.linalg.norm(quantity.gradient(point), axis=1)
    unit = steepness if quantity.link is IDENTITY else np.ones(len(point))
    error = np.fmin(linked_error(quantity, point, covariance), unit)
    with quiet():
        distance = np.where(steepness[tests] == 0, 0.0, np.nan) if root else np.zeros(len(tests))
        if len(moving := np.flatnonzero(np.isnan(distance) & np.isfinite(centre + steepness)[tests])):
            t = tests[moving]
            walk = _Walk(likelihood[t], quantity, point[t], centre[t], sign[moving], error[t], unit[t])
            distance[moving] = walk.to(abs(root))
    return (centre[tests] + sign * distance).reshape(len(point), len(sides))


class _Walk:
    """Follows profiles outwards from their peaks. Distances are on the link, from the estimate."""

    def __init__(
        self,
        likelihood: Likelihood,
        quantity: Quantity,
        point: np.ndarray,
        centre: np.ndarray,
        sign: np.ndarray,
        error: np.ndarray,
        unit: np.ndarray,
    ) -> None:
        self.likelihood, self.quantity, self.peak = likelihood, quantity, likelihood(point)
        self.centre, self.sign, self.error, self.unit = centre, sign, error, unit
        self.inner_point = point.copy()

    def to(self, root: float) -> np.ndarray:
        """Return the distances at which the likelihood has dropped by ``root²/2``."""
        count = len(self.centre)
        answer, inner, outer = np.full(count, np.nan), np.zeros(count), np.full(count, np.inf)
        aim, pull, steepness = root * self.error, np.zeros(count), np.zeros(count)
        live = np.arange(count)
        for _ in range(60):
            error, unit = self.error[live], self.unit[live]
            stiffness = 200 * np.fmax(1 / np.maximum(error, aim[live] / 4), steepness[live]) ** 2
            target = aim[live] + pull[live] / stiffness
            wanted = (self.centre[live] + self.sign[live] * target)[:, None]
            found, values = pulled(
                self.likelihood[live], [self.quantity], wanted, stiffness[:, None], self.inner_point[live]
            )
            reached = self.sign[live] * (values[:, 0] - self.centre[live])
            slope = stiffness * (target - reached)
            drop = np.maximum(self.peak[live] - found.value, 0)
            here = np.sqrt(2 * drop)
            newton = reached + (root - here) * here / slope

            # Any point with a small drop proves its distance inside; only a true maximum proves one outside.
            inside = here < root
            gained = inside & (reached > inner[live] + 1e-9 * error)
            hit = found.level & (np.abs(here - root) < 2e-5) & (slope > 0)
            walled = inside & ~gained & found.held.any(axis=1) & (aim[live] > inner[live] + 1e-3 * error)
            # A search that did not settle has no true slope; that of a parabola through its end stands in.
            rise = np.where(found.level, np.maximum(slope, 0), 2 * drop / reached)
            too_flat = (reached > 8 * unit) & (drop + rise * _FARTHEST * unit < root**2 / 2)
            opened = inside & ((reached > _FARTHEST * unit) | too_flat)
            self.inner_point[live[gained]], inner[live[gained]] = found.point[gained], reached[gained]
            beyond = ~inside & found.level
            # Near a wall, such as a geometric mean of 1, the profile would overpower the usual penalty.
            steepness[live] = np.where(beyond, slope / here, 0)
            outer[live[beyond]] = np.minimum(outer[live], reached)[beyond]
            # A search from nearer by may find a better peak than one that seemed to be outside.
            outer[live] = np.where(outer[live] < inner[live], np.inf, outer[live])
            pinched = outer[live] - inner[live] < 1e-6 * error
            answer[live] = np.select([hit, opened, walled | pinched], [newton, np.inf, inner[live]], np.nan)

            low, high = inner[live], np.minimum(outer[live], 2 * inner[live] + 2 * root * error)
            sound = (gained | beyond) & (newton > low) & (newton < high)
            otherwise = np.where(
                gained & (high < outer[live]), high, (low + np.minimum(high, np.where(gained, high, aim[live]))) / 2
            )
            aim[live], pull[live] = np.where(sound, newton, otherwise), np.where(gained | beyond, slope, 0)
            if not len(live := live[np.isnan(answer[live])]):
                break
        return answer
