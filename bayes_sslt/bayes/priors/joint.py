"""The joint prior: its density, random draws from it, and the map from its variables to the model's parameters.

The prior is stated on one scalar quantity for each free parameter. These *coordinates* are grouped into random
variables. The path from the sampler to the likelihood is:

1. *unconstrained values* (..., coordinate), on which the sampler works;
2. each variable's *values*, inside the support of its prior;
3. the *features* (..., feature), which are the values transformed so that the model is linear in them;
4. the parameter vector, the coefficients or the per-level parameters, each a matrix times the features.

Some default priors are *tied*: they are normal with a mean and standard deviation that depend on the shape.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt import validate
from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor, ignore_float_errors
from bayes_sslt.bayes.priors.coordinates import choose
from bayes_sslt.bayes.priors.defaults import DEFAULTS, LATEST, reference_time
from bayes_sslt.bayes.priors.ties import tied_normal
from bayes_sslt.bayes.priors.variables import TINY, Variable, group_into_variables
from bayes_sslt.errors import PriorError, SSLTError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.durations import require_same_time_unit
from bayes_sslt.experiment.records import Records
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.values import convert_param_vector

_ORDER_CHECK_DRAWS = 200  # random values at which the prior is checked against the model's order restriction
_START_TAIL = 1e-3  # a starting value is kept out of this much of each tail of its prior
_MAX_REJECTION_ROUNDS = 2000


class EarlierTest(NamedTuple):
    """The likelihood and the data of a test whose posterior serves as a prior."""

    likelihood: Likelihood
    records: Records


@dataclass(frozen=True)
class Earlier:
    """Earlier tests whose likelihood is part of the prior, and unconstrained draws from their posterior."""

    tests: tuple[EarlierTest, ...]
    draws: np.ndarray


@dataclass(frozen=True, eq=False)
class JointPrior:
    """The joint prior of a model's free parameters.

    Attributes
    ----------
    parameters
        The parameters of the current test.
    base
        The parameters on which the variables are stated: those of the first `earlier` test if there is one, and
        otherwise `parameters`.
    defaults
        The version of the default priors, which apply wherever the user stated none.
    earlier
        If the prior is the posterior of earlier tests, those tests. Its density is then the variables' prior density
        times their likelihood.
    """

    parameters: Parameters
    base: Parameters
    variables: tuple[Variable, ...]
    defaults: int
    earlier: Earlier | None = None
    _maps: dict[Parameters, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, parameters: Parameters, priors: Any, data: Data | None = None, defaults: int = LATEST) -> "JointPrior":
        """Build the joint prior from a dict of priors, None or an earlier posterior.

        A key ``"defaults"`` in the dict overrides the argument of that name.
        """
        if hasattr(priors, "as_prior"):
            require_same_time_unit(priors.parameters.layout.time_unit, parameters.layout.time_unit)
            return priors.as_prior(parameters)
        if priors is None:
            priors = {}
        if not isinstance(priors, Mapping):
            raise PriorError(f"priors must be a dict keyed by parameter, or an earlier posterior, not {priors!r}")
        if parameters.size == 0:
            raise PriorError("the model fixes every parameter, so there is nothing to learn; free one")
        stated = dict(priors)
        defaults = validate.whole("defaults", stated.pop("defaults", defaults), PriorError)
        if defaults not in DEFAULTS:
            raise PriorError(f"defaults must be {LATEST} for the present default priors, or 1 for those of format 1")
        default_priors = DEFAULTS[defaults](parameters, reference_time(parameters.layout, data))
        coordinates = choose(parameters, stated, default_priors)
        if any(math.isnan(coordinate.arguments.get("mu", 0)) for coordinate in coordinates):
            raise PriorError("the default priors need a time to centre on; give the plan a change time or an end time")
        prior = cls(parameters, parameters, tuple(group_into_variables(parameters, coordinates, flat=False)), defaults)
        prior._check_order_restriction()
        return prior

    def _check_order_restriction(self) -> None:
        """Refuse priors under which a parameter that the model keeps at 0 or above can be negative."""
        parameters = self.parameters
        if not parameters.bounded.any():  # no parameter is kept at 0 or above
            return
        trials = self.param_vector(np.random.default_rng(0).normal(0, 3, (_ORDER_CHECK_DRAWS, parameters.size)))
        if (trials[:, parameters.bounded] < -1e-9).any():
            if parameters.model.monotone:
                raise PriorError("under monotone, these priors would settle the slope; put one on the slope itself")
            raise PriorError(
                "these priors cannot be restricted to the ordered relation. For each cause give one "
                "distribution for the scale or rate of every step, or for the acceleration of every later "
                "step, or a prior on one step's scale alone"
            )

    def updated(self, parameters: Parameters, data: Data, draws: np.ndarray) -> "JointPrior":
        """Return the prior for a next test with `parameters`: this prior times the likelihood of `data`.

        `draws` are unconstrained draws from that product, which is the current test's posterior.
        """
        if parameters.model != self.base.model:
            raise PriorError(f"the earlier posterior is of {self.base.model!r}; fit the new data with the same model")
        latest = EarlierTest(Likelihood.of(self.parameters, data.records, split=False), data.records)
        variables = tuple(group_into_variables(self.base, self.coordinates, flat=True))
        prior = JointPrior(
            parameters, self.base, variables, self.defaults, Earlier((*self.earlier_tests, latest), draws)
        )
        try:
            prior.maps(parameters)
        except SSLTError as error:
            raise PriorError(f"the earlier posterior cannot serve as this test's prior: {error}") from None
        return prior

    @property
    def earlier_tests(self) -> tuple[EarlierTest, ...]:
        """The tests whose likelihood is part of the prior; often none."""
        return self.earlier.tests if self.earlier else ()

    @cached_property
    def coordinates(self) -> list[Any]:
        """Every `Coordinate`, in the order of the unconstrained values."""
        return [coordinate for variable in self.variables for coordinate in variable.coordinates]

    def split(self, array: Tensor) -> list[Tensor]:
        """Split an array (..., coordinate) into one array for each variable."""
        edges = np.cumsum([0, *(len(variable.coordinates) for variable in self.variables)]).tolist()
        return [array[..., start:end] for start, end in pairwise(edges)]

    def values(self, unconstrained: Tensor, ops: ArrayOps = NUMPY) -> list[Tensor]:
        """Return each variable's values, inside its support."""
        parts = zip(self.variables, self.split(unconstrained), strict=True)
        with ignore_float_errors():
            return [variable.constrained(part, ops) for variable, part in parts]

    def maps(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Return the two matrices that take the `features` to a test's parameter vector, and to its coefficients."""
        if parameters not in self._maps:
            self._maps[parameters] = self._solve_maps(parameters)
        return self._maps[parameters]

    def _solve_maps(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        base, size = self.base, self.base.size
        # With θ the base parameter vector, the first `size` features are rows·basis·θ plus a multiple of each of
        # the other features. Solve that linear system for θ.
        # The model's coefficients are basis·θ + origin, and an entry is its row times them, plus its offset.
        rows = np.array([coordinate.entry.row for coordinate in self.coordinates])
        multiples = [rows @ direction for _, direction in base.nonlinear_terms]
        multiples.append(rows @ base.origin + [coordinate.entry.offset for coordinate in self.coordinates])
        to_base = np.linalg.solve(rows @ base.basis, np.column_stack([np.eye(size), -np.array(multiples).T]))

        # The map from θ to this test's parameter vector is affine, so its values at the unit vectors and 0 give it.
        images = convert_param_vector(base, np.vstack([np.eye(size), np.zeros(size)]), parameters)
        to_param_vector = (images[:-1] - images[-1]).T @ to_base
        to_param_vector[:, -1] += images[-1]

        direct_terms = [
            np.zeros((parameters.views.size, size)),
            *(direction for _, direction in parameters.nonlinear_terms),
            parameters.origin,
        ]
        return to_param_vector, parameters.basis @ to_param_vector + np.column_stack(direct_terms)

    def level_param_map(self, parameters: Parameters) -> np.ndarray:
        """Return the matrix that takes the `features` to a test's per-level parameters."""
        matrix = parameters.design @ self.maps(parameters)[1]
        matrix[:, -1] += parameters.offset
        return matrix

    def features(self, ops: ArrayOps, values: Sequence[Tensor]) -> Tensor:
        """Return the features (..., feature) from each variable's values. Every model parameter is linear in them.

        They are, in order:

        - each coordinate on its link (log, logit or identity). A log hazard coefficient is divided by the shape, and
          from a log life quantile the log quantile at unit scale is subtracted, so that both are linear in log scale;
        - 1/shape, for each hazard coefficient that the model fixes;
        - the constant 1.
        """
        to_coefficients, size = self.maps(self.base)[1], self.base.size
        pairs = zip(self.variables, values, strict=True)
        linked = ops.join([variable.coordinates[0].link.forward(ops, value) for variable, value in pairs])
        one = 0 * linked[..., :1] + 1

        def linked_shape(index: Any) -> Tensor:
            """Return the shape (a family parameter other than the scale) that is coefficient `index`, on its link."""
            return (linked * to_coefficients[index, :size]).sum(axis=-1, keepdims=True) + to_coefficients[index, -1]

        inverse_shapes = [ops.exp(-linked_shape(index)) for index, _ in self.base.nonlinear_terms]
        if not any(
            coordinate.entry.power is not None or coordinate.quantile_probability for coordinate in self.coordinates
        ):
            return ops.join([linked, *inverse_shapes, one])

        columns = [linked[..., index, None] for index in range(size)]
        features = list(columns)
        for index, coordinate in enumerate(self.coordinates):
            entry = coordinate.entry
            if entry.power is not None:  # a hazard coefficient, scale^−shape
                features[index] = columns[index] * ops.exp(-linked_shape(entry.power))
            elif coordinate.quantile_probability:  # a life quantile
                log_life, hazard_share = self._log_life_and_hazard_share(columns, index)
                family = self.base.families[entry.cause]
                shapes = [linked_shape(self.base.views.index(entry.cause, name)) for name in family.parameters]
                hazard = -math.log1p(-coordinate.quantile_probability) * hazard_share * one
                # `natural` undoes the shapes' links, and `log_exposure` is the log quantile at unit scale.
                features[index] = log_life - family.log_exposure(ops, hazard, *family.natural(ops, shapes))
        return ops.join([*features, *inverse_shapes, one])

    def _log_life_and_hazard_share(self, columns: list[Tensor], index: int) -> tuple[Tensor, Tensor]:
        """Return the log life quantile that a coordinate belongs to, and its cause's share of the cumulative hazard.

        The share is 1 for a cause's own quantile. For the whole unit's, it is found by stick-breaking: each later
        cause takes its fraction of what is left, and the first cause takes the remainder.
        """
        coordinate = self.coordinates[index]
        if not coordinate.whole_unit:
            return columns[index], 1.0
        quantile, *fractions = (
            position
            for position, other in enumerate(self.coordinates)
            if other.whole_unit and other.entry.view == coordinate.entry.view
        )
        if index == quantile:
            return columns[quantile], math.prod(1 - columns[position] for position in fractions)
        left = math.prod(1 - columns[position] for position in fractions if position < index)
        return columns[quantile], left * columns[index]

    def level_params(self, ops: ArrayOps, unconstrained: Tensor, parameters: Parameters) -> Tensor:
        """Return the per-level parameters of the test with `parameters`: the current test, or an earlier one."""
        return ops.weighted(self.features(ops, self.values(unconstrained, ops)), self.level_param_map(parameters).T)

    def param_vector(self, unconstrained: np.ndarray) -> np.ndarray:
        """Return the parameter vectors (..., size) of the current test."""
        with ignore_float_errors():
            return self.features(NUMPY, self.values(unconstrained)) @ self.maps(self.parameters)[0].T

    def earlier_log_likelihood(self, unconstrained: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return the total log-likelihood of the earlier tests, which is 0 if there are none."""
        total = np.zeros(unconstrained.shape[:-1])
        with ignore_float_errors():
            for likelihood, _ in self.earlier_tests:
                level_params = self.level_params(ops, unconstrained[..., None, :], likelihood.parameters)
                total = total + likelihood.total(ops, level_params)[..., 0]
        return total

    def tied_scores(self, unconstrained: Tensor, ops: ArrayOps = NUMPY) -> dict[str, tuple[Tensor, Tensor]]:
        """Return, by the name of each tied variable, its z-scores ``(value − mean) / sd`` and its log sd."""
        scores = {}
        with ignore_float_errors():
            level_params = self.level_params(ops, unconstrained, self.base)
            for variable, value in zip(self.variables, self.values(unconstrained, ops), strict=True):
                if variable.ties:
                    mean, log_sd = tied_normal(ops, self.base, variable.ties, level_params)
                    scores[variable.name] = (value - mean) * ops.exp(-log_sd), log_sd
        return scores

    def log_terms(self, unconstrained: Tensor, ops: ArrayOps = NUMPY, *, standardized: bool = False) -> list[Tensor]:
        """Return each variable's log density (..., coordinate), conditional on the variables before it.

        With `standardized`, a tied variable gives the log density of its z-score, which leaves out the term −log sd.
        """
        tied_scores = self.tied_scores(unconstrained, ops)
        terms = []
        with ignore_float_errors():
            for variable, value in zip(self.variables, self.values(unconstrained, ops), strict=True):
                if variable.ties:
                    score, log_sd = tied_scores[variable.name]
                    terms.append(-0.5 * (score**2 + math.log(2 * math.pi)) - (0.0 if standardized else log_sd))
                else:
                    terms.append(variable.log_pdf(value, ops))
        return terms

    def log_density(self, unconstrained: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return the log prior density of unconstrained values, with the Jacobian, up to a constant."""
        total = self.earlier_log_likelihood(unconstrained, ops)
        with ignore_float_errors():
            parts, terms = self.split(unconstrained), self.log_terms(unconstrained, ops)
            for variable, part, term in zip(self.variables, parts, terms, strict=True):
                total = term.sum(axis=-1) + variable.log_jacobian(part, ops) + total
        return total

    @cached_property
    def rough_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The approximate prior mean and standard deviation of each unconstrained value.

        They are the midpoint and half-width of the central 68% interval. Ordering and earlier tests are ignored.
        """
        probabilities = np.array([[0.16], [0.84]])
        with ignore_float_errors():
            quantiles = [
                replace(variable, is_ordered=False).unconstrained(variable.quantile(probabilities))
                for variable in self.variables
            ]
            low, high = np.nan_to_num(np.hstack(quantiles), nan=0.0, neginf=-700.0, posinf=700.0)  # exp stays finite
        return (low + high) / 2, np.maximum(np.abs(high - low) / 2, 1e-12)

    def near(self, param_vector: np.ndarray) -> np.ndarray:
        """Return unconstrained starting values that are close to parameter vectors, but not far in the prior's tails.

        If the prior is an earlier posterior, they are that posterior's median.
        """
        if self.earlier:
            median = np.median(self.earlier.draws, axis=0)
            return np.broadcast_to(median, (*param_vector.shape[:-1], self.base.size)).copy()
        coefficients = self.base.coefficients(param_vector)
        with ignore_float_errors():
            return np.concatenate([_starting_value(variable, coefficients) for variable in self.variables], axis=-1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw unconstrained values (draw, coordinate) from the prior, rejecting those that the model rules out."""
        if self.earlier:
            return rng.choice(self.earlier.draws, count, replace=count > len(self.earlier.draws))
        with ignore_float_errors():
            return _rejection_sample(partial(self._draw_batch, count, rng), count)

    def _draw_batch(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Make `count` draws, and return those at which every level has a valid rate."""
        draws = np.hstack(
            [_rejection_sample(partial(_draw_variable, variable, count, rng), count) for variable in self.variables]
        )
        # A tied variable was drawn from a typical normal. Keep its z-score, and give it its conditional mean and sd.
        for variable, part in zip(self.variables, self.split(draws), strict=True):
            if variable.ties:
                mean, log_sd = tied_normal(NUMPY, self.base, variable.ties, self.level_params(NUMPY, draws, self.base))
                score = (variable.constrained(part) - variable.arguments["mu"]) / variable.arguments["sigma"]
                part[:] = variable.unconstrained(mean + np.exp(log_sd) * score)  # `part` is a NumPy view of `draws`
        level_params = self.parameters.level_params(self.param_vector(draws))
        is_valid = np.ones(count, bool)
        for family, block in zip(self.parameters.families, self.parameters.blocks, strict=True):
            log_scales = level_params[:, block][:, : self.parameters.layout.levels]  # they begin each cause's block
            is_valid &= ~np.isnan(family.log_rate(NUMPY, log_scales)).any(axis=1)
        return draws[is_valid]


def _starting_value(variable: Variable, coefficients: np.ndarray) -> np.ndarray:
    """Return a variable's unconstrained value at some coefficients, clipped to the bulk of its prior.

    A life quantile, or a value that is not finite, starts at the prior median.
    """
    implied = np.stack([item.link.natural(item.entry.linked(coefficients)) for item in variable.coordinates], axis=-1)
    tail = 0.0 if variable.ties else _START_TAIL
    low, median, high = variable.quantile(np.array([[tail], [0.5], [1 - tail]]))
    is_usable = np.isfinite(implied) & (variable.coordinates[0].quantile_probability is None)
    value = np.where(is_usable, np.clip(implied, low, high), median)
    if variable.is_ordered:
        value = variable.in_order(value)
    # A value on a limit of the support, or equal to its neighbour in an ordered variable, is moved inside.
    return np.nan_to_num(variable.unconstrained(value), nan=-2, neginf=-2, posinf=2)


def _draw_variable(variable: Variable, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw one variable `count` times by inversion; return the unconstrained values of the draws that are in order."""
    values = variable.quantile(rng.random((count, len(variable.coordinates))))
    if variable.is_ordered and all(np.ptp(argument) == 0 for argument in variable.arguments.values()):
        values = variable.in_order(values)  # with identical priors, sorting is equivalent to rejection
    if variable.lower[0] == 0:
        values = np.maximum(values, TINY)
    unconstrained = variable.unconstrained(values)
    return unconstrained[np.isfinite(unconstrained).all(axis=1)]


def _rejection_sample(accepted_draws: Callable[[], np.ndarray], count: int) -> np.ndarray:
    """Call `accepted_draws` until it has given `count` rows in all, and return them."""
    kept = accepted_draws()
    for _ in range(_MAX_REJECTION_ROUNDS):
        if len(kept) >= count:
            return kept[:count]
        kept = np.vstack([kept, accepted_draws()])
    raise PriorError("the priors put almost no weight where the model allows the parameters to lie; revise them")
