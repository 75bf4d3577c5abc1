"""The joint prior: its random variables, and the model's parameters as a function of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.bayes.coordinates import choose
from bayes_sslt.bayes.variables import Variable, gather
from bayes_sslt.errors import PriorError, SSLTError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.model.blocks import Likelihood
from bayes_sslt.model.ops import NUMPY, Ops, Tensor, quiet
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.values import carried_over


def reference_time(layout: Layout, data: Data | None = None) -> float:
    """Return the time on which default priors centre each scale.

    It is the latest time in the plan, so that the prior owes nothing to the data. Only a plan with
    no time in it falls back on the longest time seen, or without data on NaN.
    """
    times = [time for plan in layout.plans for time in (*plan.change_times, *plan.exits, *(plan.inspections or ()))]
    return float(max(times) if times else data.records.time.max() if data else math.nan)


@dataclass(frozen=True)
class Earlier:
    """Earlier tests whose likelihood is part of the prior, and the draws of their posterior."""

    likelihoods: tuple[Likelihood, ...]
    draws: np.ndarray


@dataclass(frozen=True, eq=False)
class JointPrior:
    """The prior of a model's free parameters. Its methods take unconstrained values (..., coordinate).

    Attributes
    ----------
    parameters
        Those of the test at hand.
    base
        Those on which the variables are stated: the same, or the first of the `earlier` tests'.
    """

    parameters: Parameters
    base: Parameters
    variables: tuple[Variable, ...]
    earlier: Earlier | None = None
    _maps: dict[Parameters, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, parameters: Parameters, priors: Any, data: Data | None = None) -> "JointPrior":
        """Resolve a dict of priors, or take over an earlier posterior."""
        if hasattr(priors, "as_prior"):
            return priors.as_prior(parameters)
        if not isinstance(priors := {} if priors is None else priors, Mapping):
            raise PriorError(f"priors must be a dict keyed by parameter, or an earlier posterior, not {priors!r}")
        if parameters.size == 0:
            raise PriorError("the model fixes every parameter, so there is nothing to learn; free one")
        coordinates = choose(parameters, priors, reference_time(parameters.layout, data))
        if any(math.isnan(c.arguments.get("mu", 0)) for c in coordinates):
            raise PriorError("the default priors need a time to centre on; give the plan a change time or an end time")
        prior = cls(parameters, parameters, tuple(gather(parameters, coordinates, flat=False)))
        if parameters.bounded.any():
            trials = prior.point(np.random.default_rng(0).normal(0, 3, (200, parameters.size)))
            if (trials[:, parameters.bounded] < -1e-9).any():
                raise PriorError(
                    "these priors cannot be restricted to the ordered relation. For each cause give one "
                    "distribution for the scale or rate of every step, or for the acceleration of every later "
                    "step, or a prior on one step's scale alone"
                )
        return prior

    def continued(self, parameters: Parameters, data: Data, draws: np.ndarray) -> "JointPrior":
        """Return the prior of a next test: this one times the likelihood of `data`."""
        if parameters.model != self.base.model:
            raise PriorError(f"the earlier posterior is of {self.base.model!r}; fit the new data with the same model")
        likelihoods = (
            *(self.earlier.likelihoods if self.earlier else ()),
            Likelihood.of(self.parameters, data.records, split=False),
        )
        coordinates = [c for variable in self.variables for c in variable.coordinates]
        variables = tuple(gather(self.base, coordinates, flat=True))
        prior = JointPrior(parameters, self.base, variables, Earlier(likelihoods, draws))
        try:
            prior.maps(parameters)
        except SSLTError as error:
            raise PriorError(f"the earlier posterior cannot serve as this test's prior: {error}") from None
        return prior

    @cached_property
    def coordinates(self) -> list[Any]:
        return [c for variable in self.variables for c in variable.coordinates]

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """Cut (..., coordinate) into one array for each variable."""
        return np.split(flat, np.cumsum([len(v.coordinates) for v in self.variables])[:-1], axis=-1)

    def values(self, free: np.ndarray) -> list[np.ndarray]:
        """Return each variable's values."""
        with quiet():
            return [v.constrained(part) for v, part in zip(self.variables, self.split(free), strict=True)]

    # Every parameter is linear in the *features*: the coordinates on their links, corrected for the
    # shapes where they depend on them; then 1/shape for each fixed hazard coefficient; then 1.

    def maps(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices that take the features to a test's point, and to its coefficients."""
        if parameters not in self._maps:
            base, size = self.base, self.base.size
            rows = np.array([c.entry.row for c in self.coordinates])
            known = [rows @ direction for _, direction in base.curved]
            known.append(rows @ base.origin + [c.entry.offset for c in self.coordinates])
            point = np.linalg.solve(rows @ base.basis, np.column_stack([np.eye(size), -np.array(known).T]))
            corners = carried_over(base, np.vstack([np.eye(size), np.zeros(size)]), parameters)
            point = (corners[:-1] - corners[-1]).T @ point
            point[:, -1] += corners[-1]
            constants = [np.zeros((parameters.views.size, size)), *(d for _, d in parameters.curved), parameters.origin]
            self._maps[parameters] = point, parameters.basis @ point + np.column_stack(constants)
        return self._maps[parameters]

    def natural_map(self, parameters: Parameters) -> np.ndarray:
        """Return the matrix that takes the features to a test's naturals."""
        matrix = parameters.design @ self.maps(parameters)[1]
        matrix[:, -1] += parameters.offset
        return matrix

    def features(
        self, ops: Ops, values: Sequence[Tensor], shapes: Tensor, join: Callable[[list[Tensor]], Tensor]
    ) -> Tensor:
        """Return (..., feature) from each variable's values (..., coordinate).

        `shapes` is the base's map to its coefficients, of which only the families' rows are used.
        `join` concatenates on the last axis.
        """
        parts = [v.coordinates[0].link.forward(ops, value) for v, value in zip(self.variables, values, strict=True)]
        plain, size = join(parts), self.base.size
        one = ops.exp(0 * plain[..., :1])

        def linked_shape(index: int) -> Tensor:
            return (shapes[index, :size] * plain).sum(axis=-1, keepdims=True) + shapes[index, -1]

        curved = [ops.exp(-linked_shape(index)) for index, _ in self.base.curved]
        if not any(c.entry.power is not None or c.share_failed for c in self.coordinates):
            return join([plain, *curved, one])
        slots = [plain[..., slot, None] for slot in range(size)]
        corrected = list(slots)
        for slot, c in enumerate(self.coordinates):
            if c.entry.power is not None:
                corrected[slot] = slots[slot] * ops.exp(-linked_shape(c.entry.power))
            elif c.share_failed:
                life, share = self._life_and_share(slots, slot)
                family = self.base.families[c.entry.cause]
                linked = [linked_shape(self.base.views.index(c.entry.cause, name)) for name in family.parameters]  # type: ignore[arg-type]
                hazard = -math.log1p(-c.share_failed) * share * one
                corrected[slot] = life - family.log_exposure(ops, hazard, *family.natural(ops, linked))
        return join([*corrected, *curved, one])

    def _life_and_share(self, slots: list[Tensor], slot: int) -> tuple[Tensor, Tensor]:
        """The log life behind a coordinate, and its cause's share of the cumulative hazard by then."""
        own = self.coordinates[slot]
        if not own.whole_unit:
            return slots[slot], 1.0
        first, *sticks = (i for i, c in enumerate(self.coordinates) if c.whole_unit and c.entry.view == own.entry.view)
        left = math.prod(1 - slots[stick] for stick in sticks if slot == first or stick < slot)
        return slots[first], left if slot == first else left * slots[slot]

    def point(self, free: np.ndarray, parameters: Parameters | None = None) -> np.ndarray:
        """Return the free parameters of the test at hand, or of an earlier one."""
        with quiet():
            features = self.features(
                NUMPY, self.values(free), self.maps(self.base)[1], lambda parts: np.concatenate(parts, axis=-1)
            )
            return features @ self.maps(parameters or self.parameters)[0].T

    def log_earlier(self, free: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of the earlier tests."""
        tests = self.earlier.likelihoods if self.earlier else ()
        return sum(
            (test(self.point(free, test.parameters)[..., None, :])[..., 0] for test in tests), np.zeros(free.shape[:-1])
        )

    def log_density(self, free: np.ndarray) -> np.ndarray:
        """Return the log density of unconstrained values, up to a constant."""
        with quiet():
            total = self.log_earlier(free)
            for variable, part in zip(self.variables, self.split(free), strict=True):
                total = (
                    total
                    + variable.scipy("logpdf", variable.constrained(part)).sum(axis=-1)
                    + variable.log_jacobian(part)
                )
        return total

    def near(self, point: np.ndarray) -> np.ndarray:
        """Return unconstrained values close to points of the test at hand, and well inside the prior."""
        if self.earlier:
            return np.broadcast_to(np.median(self.earlier.draws, axis=0), (*point.shape[:-1], self.base.size)).copy()
        coefficients, parts = self.base.coefficients(point), []
        with quiet():
            for v in self.variables:
                wanted = np.stack([c.link.natural(c.entry.linked(coefficients)) for c in v.coordinates], axis=-1)
                low, middle, high = v.quantile(np.array([[1e-3], [0.5], [1 - 1e-3]]))
                value = np.where(
                    np.isfinite(wanted) & (v.coordinates[0].share_failed is None), np.clip(wanted, low, high), middle
                )
                parts.append(
                    np.nan_to_num(
                        v.unconstrained(v.in_order(value) if v.rising else value), nan=-2, neginf=-2, posinf=2
                    )
                )
        return np.concatenate(parts, axis=-1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw unconstrained values (draw, coordinate), rejecting those that the model rules out."""
        if self.earlier:
            return rng.choice(self.earlier.draws, count, replace=count > len(self.earlier.draws))

        def candidates(variable: Variable) -> np.ndarray:
            values = variable.quantile(rng.random((count, len(variable.coordinates))))
            if variable.rising and all(np.ptp(values_) == 0 for values_ in variable.arguments.values()):
                values = variable.in_order(values)
            free = variable.unconstrained(np.maximum(values, 1e-300) if variable.lower[0] == 0 else values)
            return free[np.isfinite(free).all(axis=1)]

        def possible() -> np.ndarray:
            free = np.hstack([_gathered(lambda v=v: candidates(v), count) for v in self.variables])  # type: ignore[misc]
            naturals, sound = self.parameters.naturals(self.point(free)), np.ones(count, bool)
            for family, block in zip(self.parameters.families, self.parameters.blocks, strict=True):
                sound &= ~np.isnan(family.log_rate(NUMPY, naturals[:, block][:, : self.parameters.layout.levels])).any(
                    axis=1
                )
            return free[sound]

        with quiet():
            return _gathered(possible, count)

    def table(self) -> pd.DataFrame:
        """Return each coordinate's prior, and the range that holds its middle 90%."""
        rows = []
        for variable in self.variables:
            ranges = variable.quantile(np.array([[0.05], [0.95]])).T
            for c, ends in zip(variable.coordinates, ranges, strict=True):
                stick = c.whole_unit and c.entry.cause
                arguments = ", ".join(f"{key}={value:.4g}" for key, value in c.arguments.items())
                restricted = (
                    variable.rising or (variable.lower[0], variable.upper[0]) != variable.coordinates[0].support
                )
                prior = f"{c.name} ~ {c.distribution}({arguments}){', within the order' if restricted else ''}"
                cause = None if c.whole_unit and not stick else self.base.cause_label(c.entry)
                limits = ends if stick else c.entry.link.natural(c.link.linked(ends))
                rows.append((c.name if stick else c.entry.view, c.entry.step, cause, prior, *limits, c.default))
        table = pd.DataFrame(rows, columns=["parameter", "step", "cause", "prior", "lower", "upper", "default"])
        table["cause"] = pd.Series([row[2] for row in rows], dtype=object)
        caption = "Priors, each with its middle 90%"
        if self.earlier:
            caption += f"; updated by {len(self.earlier.likelihoods)} earlier test(s)"
        return display.titled(table.astype({"step": "Int64"}), caption)


def _gathered(batch: Callable[[], np.ndarray], count: int) -> np.ndarray:
    kept = batch()
    for _ in range(2000):
        if len(kept) >= count:
            return kept[:count]
        kept = np.vstack([kept, batch()])
    raise PriorError("the priors put almost no weight where the model allows the parameters to lie; revise them")
