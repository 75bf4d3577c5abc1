"""The joint prior: its random variables, and the model's parameters as a function of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt import validate
from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors
from bayes_sslt.bayes.priors.coordinates import choose
from bayes_sslt.bayes.priors.defaults import DEFAULTS, LATEST, reference_time
from bayes_sslt.bayes.priors.ties import tied_normal
from bayes_sslt.bayes.priors.variables import Variable, gather
from bayes_sslt.errors import PriorError, SSLTError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.durations import require_fits_unit
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.values import carried_over


class EarlierTest(NamedTuple):
    likelihood: Likelihood
    records: Records


@dataclass(frozen=True)
class Earlier:
    """Earlier tests whose likelihood is part of the prior, and the draws of their posterior."""

    tests: tuple[EarlierTest, ...]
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
    defaults
        The format whose default priors fill what the user left open.
    """

    parameters: Parameters
    base: Parameters
    variables: tuple[Variable, ...]
    defaults: int
    earlier: Earlier | None = None
    _maps: dict[Parameters, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, parameters: Parameters, priors: Any, data: Data | None = None, defaults: int = LATEST) -> "JointPrior":
        """Resolve a dict of priors, whose key ``"defaults"`` overrides that argument, or take over a posterior."""
        if hasattr(priors, "as_prior"):
            require_fits_unit(priors.parameters.layout.time_unit, parameters.layout.time_unit)
            return priors.as_prior(parameters)
        if not isinstance(priors := {} if priors is None else priors, Mapping):
            raise PriorError(f"priors must be a dict keyed by parameter, or an earlier posterior, not {priors!r}")
        if parameters.size == 0:
            raise PriorError("the model fixes every parameter, so there is nothing to learn; free one")
        stated = dict(priors)
        if (defaults := validate.whole("defaults", stated.pop("defaults", defaults), PriorError)) not in DEFAULTS:
            raise PriorError(f"defaults must be {LATEST} for the present default priors, or 1 for those of format 1")
        coordinates = choose(
            parameters, stated, DEFAULTS[defaults](parameters, reference_time(parameters.layout, data))
        )
        if any(math.isnan(c.arguments.get("mu", 0)) for c in coordinates):
            raise PriorError("the default priors need a time to centre on; give the plan a change time or an end time")
        prior = cls(parameters, parameters, tuple(gather(parameters, coordinates, flat=False)), defaults)
        if parameters.bounded.any():
            trials = prior.param_vector(np.random.default_rng(0).normal(0, 3, (200, parameters.size)))
            if (trials[:, parameters.bounded] < -1e-9).any():
                if parameters.model.monotone:
                    raise PriorError("under monotone, these priors would settle the slope; put one on the slope itself")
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
        latest = EarlierTest(Likelihood.of(self.parameters, data.records, split=False), data.records)
        tests = (*(self.earlier.tests if self.earlier else ()), latest)
        coordinates = [c for variable in self.variables for c in variable.coordinates]
        variables = tuple(gather(self.base, coordinates, flat=True))
        prior = JointPrior(parameters, self.base, variables, self.defaults, Earlier(tests, draws))
        try:
            prior.maps(parameters)
        except SSLTError as error:
            raise PriorError(f"the earlier posterior cannot serve as this test's prior: {error}") from None
        return prior

    @cached_property
    def coordinates(self) -> list[Any]:
        return [c for variable in self.variables for c in variable.coordinates]

    def split(self, flat: Tensor) -> list[Tensor]:
        """Cut (..., coordinate) into one array for each variable."""
        ends = np.cumsum([0, *(len(v.coordinates) for v in self.variables)]).tolist()
        return [flat[..., start:end] for start, end in pairwise(ends)]

    def values(self, free: Tensor, ops: ArrayOps = NUMPY) -> list[Tensor]:
        """Return each variable's values."""
        with ignore_float_errors():
            return [v.constrained(part, ops) for v, part in zip(self.variables, self.split(free), strict=True)]

    # Every parameter is linear in the *features*: the coordinates on their links, corrected for the
    # shapes where they depend on them; then 1/shape for each fixed hazard coefficient; then 1.

    def maps(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices that take the features to a test's point, and to its coefficients."""
        if parameters not in self._maps:
            base, size = self.base, self.base.size
            rows = np.array([c.entry.row for c in self.coordinates])
            known = [rows @ direction for _, direction in base.nonlinear_terms]
            known.append(rows @ base.origin + [c.entry.offset for c in self.coordinates])
            param_vector = np.linalg.solve(rows @ base.basis, np.column_stack([np.eye(size), -np.array(known).T]))
            corners = carried_over(base, np.vstack([np.eye(size), np.zeros(size)]), parameters)
            param_vector = (corners[:-1] - corners[-1]).T @ param_vector
            param_vector[:, -1] += corners[-1]
            constants = [
                np.zeros((parameters.views.size, size)),
                *(d for _, d in parameters.nonlinear_terms),
                parameters.origin,
            ]
            self._maps[parameters] = param_vector, parameters.basis @ param_vector + np.column_stack(constants)
        return self._maps[parameters]

    def natural_map(self, parameters: Parameters) -> np.ndarray:
        """Return the matrix that takes the features to a test's naturals."""
        matrix = parameters.design @ self.maps(parameters)[1]
        matrix[:, -1] += parameters.offset
        return matrix

    def features(self, ops: ArrayOps, values: Sequence[Tensor]) -> Tensor:
        """Return (..., feature) from each variable's values (..., coordinate)."""
        shapes, join = self.maps(self.base)[1], ops.join
        parts = [v.coordinates[0].link.forward(ops, value) for v, value in zip(self.variables, values, strict=True)]
        plain, size = join(parts), self.base.size
        one = 0 * plain[..., :1] + 1

        def linked_shape(index: int) -> Tensor:
            return (plain * shapes[index, :size]).sum(axis=-1, keepdims=True) + shapes[index, -1]

        nonlinear_terms = [ops.exp(-linked_shape(index)) for index, _ in self.base.nonlinear_terms]
        if not any(c.entry.power is not None or c.share_failed for c in self.coordinates):
            return join([plain, *nonlinear_terms, one])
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
        return join([*corrected, *nonlinear_terms, one])

    def _life_and_share(self, slots: list[Tensor], slot: int) -> tuple[Tensor, Tensor]:
        """The log life behind a coordinate, and its cause's share of the cumulative hazard by then."""
        own = self.coordinates[slot]
        if not own.whole_unit:
            return slots[slot], 1.0
        first, *sticks = (i for i, c in enumerate(self.coordinates) if c.whole_unit and c.entry.view == own.entry.view)
        left = math.prod(1 - slots[stick] for stick in sticks if slot == first or stick < slot)
        return slots[first], left if slot == first else left * slots[slot]

    def level_params(self, ops: ArrayOps, free: Tensor, parameters: Parameters) -> Tensor:
        """Return the naturals of the test at hand, or of an earlier one."""
        return ops.weighted(self.features(ops, self.values(free, ops)), self.natural_map(parameters).T)

    def param_vector(self, free: np.ndarray) -> np.ndarray:
        """Return the free parameters of the test at hand."""
        with ignore_float_errors():
            return self.features(NUMPY, self.values(free)) @ self.maps(self.parameters)[0].T

    def log_earlier(self, free: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return the log-likelihood of the earlier tests."""
        tests = [test.likelihood for test in self.earlier.tests] if self.earlier else []
        with ignore_float_errors():
            terms = (
                test.total(ops, self.level_params(ops, free[..., None, :], test.parameters))[..., 0] for test in tests
            )
            return sum(terms, np.zeros(free.shape[:-1]))

    def tied(self, free: Tensor, ops: ArrayOps = NUMPY) -> dict[str, tuple[Tensor, Tensor]]:
        """Return, for each variable that follows the shape, its standard scores and log standard deviations."""
        found = {}
        with ignore_float_errors():
            level_params = self.level_params(ops, free, self.base)
            for variable, value in zip(self.variables, self.values(free, ops), strict=True):
                if variable.ties:
                    mean, log_sd = tied_normal(ops, self.base, variable.ties, level_params)
                    found[variable.name] = (value - mean) * ops.exp(-log_sd), log_sd
        return found

    def log_terms(self, free: Tensor, ops: ArrayOps = NUMPY, *, standardized: bool = False) -> list[Tensor]:
        """Return each variable's log density (..., coordinate), given those before it.

        With `standardized`, that of a variable which follows the shape is the density of its standard score.
        """
        tied, terms = self.tied(free, ops), []
        with ignore_float_errors():
            for variable, value in zip(self.variables, self.values(free, ops), strict=True):
                if variable.ties:
                    score, log_sd = tied[variable.name]
                    terms.append(-0.5 * (score**2 + math.log(2 * math.pi)) - (0.0 if standardized else log_sd))
                else:
                    terms.append(variable.log_pdf(value, ops))
        return terms

    def log_density(self, free: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return the log density of unconstrained values, up to a constant."""
        total = self.log_earlier(free, ops)
        with ignore_float_errors():
            for variable, part, term in zip(self.variables, self.split(free), self.log_terms(free, ops), strict=True):
                total = term.sum(axis=-1) + variable.log_jacobian(part, ops) + total
        return total

    @cached_property
    def rough_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """A typical unconstrained value of each coordinate, and its spread, apart from any earlier tests."""
        with ignore_float_errors():
            ends = [
                replace(v, rising=False).unconstrained(v.quantile(np.array([[0.16], [0.84]]))) for v in self.variables
            ]
            low, high = np.nan_to_num(np.hstack(ends), nan=0.0, neginf=-700.0, posinf=700.0)
        return (low + high) / 2, np.maximum(np.abs(high - low) / 2, 1e-12)

    def near(self, param_vector: np.ndarray) -> np.ndarray:
        """Return unconstrained values close to points of the test at hand, and well inside the prior."""
        if self.earlier:
            return np.broadcast_to(
                np.median(self.earlier.draws, axis=0), (*param_vector.shape[:-1], self.base.size)
            ).copy()
        coefficients, parts = self.base.coefficients(param_vector), []
        with ignore_float_errors():
            for v in self.variables:
                wanted = np.stack([c.link.natural(c.entry.linked(coefficients)) for c in v.coordinates], axis=-1)
                tail = 0.0 if v.ties else 1e-3
                low, middle, high = v.quantile(np.array([[tail], [0.5], [1 - tail]]))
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
            for variable, part in zip(self.variables, self.split(free), strict=True):
                if variable.ties:
                    mean, log_sd = tied_normal(
                        NUMPY, self.base, variable.ties, self.level_params(NUMPY, free, self.base)
                    )
                    score = (variable.constrained(part) - variable.arguments["mu"]) / variable.arguments["sigma"]
                    part[:] = variable.unconstrained(mean + np.exp(log_sd) * score)
            level_params, sound = self.parameters.level_params(self.param_vector(free)), np.ones(count, bool)
            for family, block in zip(self.parameters.families, self.parameters.blocks, strict=True):
                sound &= ~np.isnan(
                    family.log_rate(NUMPY, level_params[:, block][:, : self.parameters.layout.levels])
                ).any(axis=1)
            return free[sound]

        with ignore_float_errors():
            return _gathered(possible, count)


def _gathered(batch: Callable[[], np.ndarray], count: int) -> np.ndarray:
    kept = batch()
    for _ in range(2000):
        if len(kept) >= count:
            return kept[:count]
        kept = np.vstack([kept, batch()])
    raise PriorError("the priors put almost no weight where the model allows the parameters to lie; revise them")
