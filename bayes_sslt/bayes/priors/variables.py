"""Group the prior's scalar quantities (its *coordinates*) into named random variables, as PyMC and ArviZ show them.

Each variable has labelled dimensions, and a transform from the unconstrained values on which the sampler works.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt.backends.ops import NUMPY, ArrayOps, Tensor
from bayes_sslt.bayes.priors.coordinates import Coordinate
from bayes_sslt.bayes.priors.distributions import DISTRIBUTIONS
from bayes_sslt.bayes.priors.ties import Tie
from bayes_sslt.errors import PriorError
from bayes_sslt.model.model import SCALE_VIEWS, STEP_VIEWS
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.relations import SLOPES
from bayes_sslt.model.views import Entry
from bayes_sslt.numerics.links import IDENTITY, LOG, LOGIT, Link

Dimensions = dict[str, list[Any]]  # each dimension's name and its labels

_LOWER, _UPPER = 0, 1  # positions in a pair of limits
TINY = 1e-300  # stands in for 0 where a log will be taken


def dimensions(parameters: Parameters, name: str, entries: Sequence[Entry], *, flat: bool = False) -> Dimensions:
    """Return the labelled dimensions of a variable that holds some entries.

    They are step and cause if the entries fill such a table. Otherwise, or if `flat`, one dimension lists the entries.
    """
    steps = list(dict.fromkeys(entry.step for entry in entries))
    causes: list[Any] = list(dict.fromkeys(entry.cause for entry in entries))
    full_table = [(step, cause) for step in steps for cause in causes]
    is_table = [(entry.step, entry.cause) for entry in entries] == full_table
    if flat or not is_table or (None in causes and len(causes) > 1):
        return {f"{name}_entry": [entry.name(parameters.causes) for entry in entries]}
    axes: Dimensions = {}
    all_steps = list(range(1, parameters.layout.levels + 1))
    if entries[0].category:
        axes[f"{name}_category"] = list(dict.fromkeys(entry.category for entry in entries))
    elif steps not in ([None], [1]):
        axes["step" if steps == all_steps else "later_step" if steps == all_steps[1:] else f"{name}_step"] = steps
    if causes != [None]:
        labels = [parameters.causes[cause] for cause in causes]
        axes["cause" if labels == list(parameters.causes) else f"{name}_cause"] = labels
    return axes


@dataclass(frozen=True)
class Variable:
    """One random variable: a vector of coordinates whose priors are of the same distribution family.

    The sampler works on unconstrained values u. `constrained` maps them into the support as PyMC does: to
    ``lower + exp(u)``, ``upper − exp(u)`` or ``lower + (upper − lower)·expit(u)``, according to which limits are
    finite. For an ordered variable, u is first replaced by the increasing sequence ``u₁, u₁ + exp(u₂), ...``.

    Attributes
    ----------
    axes
        The variable's labelled dimensions.
    allowed
        The range to which an order restriction in the model truncates the prior; infinite if there is none.
    is_ordered
        Whether the variable is ordered: the model restricts its values to be monotone along the vector.
    """

    name: str
    coordinates: tuple[Coordinate, ...]
    axes: Dimensions
    allowed: tuple[float, float]
    is_ordered: bool

    @property
    def distribution(self) -> str:
        return self.coordinates[0].distribution

    @property
    def ties(self) -> list[Tie]:
        """How each coordinate's prior depends on the shape; empty if the priors do not depend on it."""
        return [coordinate.tie for coordinate in self.coordinates if coordinate.tie]

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension."""
        return tuple(map(len, self.axes.values()))

    @cached_property
    def arguments(self) -> dict[str, np.ndarray]:
        """Each argument of the distribution, as an array (coordinate,)."""
        names = self.coordinates[0].arguments
        return {name: np.array([coordinate.arguments[name] for coordinate in self.coordinates]) for name in names}

    @cached_property
    def lower(self) -> np.ndarray:
        """Each coordinate's lower limit of the support, after truncation to `allowed`."""
        return np.maximum([coordinate.support[_LOWER] for coordinate in self.coordinates], self.allowed[_LOWER])

    @cached_property
    def upper(self) -> np.ndarray:
        """Each coordinate's upper limit of the support, after truncation to `allowed`."""
        return np.minimum([coordinate.support[_UPPER] for coordinate in self.coordinates], self.allowed[_UPPER])

    @property
    def bounding_arguments(self) -> dict[int, str]:
        """The names of the arguments that are the lower limit (key 0) and upper limit (key 1) of the support."""
        sides = {"lower": _LOWER, "m": _LOWER, "upper": _UPPER}  # m is the Pareto distribution's minimum
        return {side: name for name, side in sides.items() if name in self.arguments}

    @property
    def constant_limits(self) -> tuple[float | None, ...]:
        """The lower and upper limits that hold whatever the distribution's arguments are; None if infinite."""
        limits = (
            self.allowed[side] if side in self.bounding_arguments else limit[0]
            for side, limit in enumerate((self.lower, self.upper))
        )
        return tuple(float(limit) if np.isfinite(limit) else None for limit in limits)

    @property
    def ends(self) -> tuple[bool, bool]:
        """Whether the support has a finite lower limit, and whether it has a finite upper limit."""
        return bool(np.isfinite(self.lower[0])), bool(np.isfinite(self.upper[0]))

    @cached_property
    def _transform(self) -> tuple[Link, Any, Any]:
        """The link, origin and multiplier in ``value = origin + multiplier·link⁻¹(u)``."""
        has_lower, has_upper = self.ends
        if has_lower and has_upper:
            return LOGIT, self.lower, self.upper - self.lower
        if has_lower:
            return LOG, self.lower, 1.0
        if has_upper:
            return LOG, self.upper, -1.0
        return IDENTITY, 0.0, 1.0

    def _ordered(self, ops: ArrayOps, unconstrained: Tensor) -> Tensor:
        """Return ``u₁, u₁ + exp(u₂), ...`` for an ordered variable, and u itself for any other."""
        if not self.is_ordered:
            return unconstrained
        size = len(self.coordinates)
        increments = ops.join([unconstrained[..., :1], ops.exp(unconstrained[..., 1:])])
        return ops.weighted(increments, np.triu(np.ones((size, size))))  # a cumulative sum

    def in_order(self, values: np.ndarray) -> np.ndarray:
        """Sort values (..., coordinate) as `constrained` orders them: decreasing if only the upper limit is finite."""
        increasing = np.sort(values)
        return increasing[..., ::-1] if self.ends == (False, True) else increasing

    def constrained(self, unconstrained: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Map unconstrained values (..., coordinate) into the support."""
        link, origin, multiplier = self._transform
        return link.inverse(ops, self._ordered(ops, unconstrained)) * multiplier + origin

    def unconstrained(self, value: np.ndarray) -> np.ndarray:
        """Map values (..., coordinate) in the support to unconstrained ones: the inverse of `constrained`."""
        link, origin, multiplier = self._transform
        linked = link.linked((value - origin) / multiplier)
        return np.concatenate([linked[..., :1], np.log(np.diff(linked))], axis=-1) if self.is_ordered else linked

    def log_jacobian(self, unconstrained: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return the log of the absolute Jacobian determinant of `constrained`."""
        link, _, multiplier = self._transform
        linked = self._ordered(ops, unconstrained)
        if link is LOGIT:
            log_derivative = -ops.softplus(linked) - ops.softplus(-linked)
        else:
            log_derivative = linked * (1.0 if link is LOG else 0.0)
        total = (log_derivative + np.log(np.abs(multiplier))).sum(axis=-1)
        return total + unconstrained[..., 1:].sum(axis=-1) if self.is_ordered else total

    def log_pdf(self, value: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return the log density of each coordinate, for values (..., coordinate) in the support."""
        return DISTRIBUTIONS[self.distribution].log_kernel(ops, value, **self.arguments) + self._log_constant

    @cached_property
    def _log_constant(self) -> np.ndarray:
        """The log normalising constant: SciPy's log density less the log kernel, both at the median."""
        median = self.scipy("ppf", 0.5)
        # The median of a very skewed distribution can round to a limit of the support, where the density is infinite.
        if self.distribution == "Beta":
            median = np.clip(median, TINY, 1 - 1e-16)
        elif self.ends[_LOWER]:
            median = median + TINY
        kernel = DISTRIBUTIONS[self.distribution].log_kernel(NUMPY, median, **self.arguments)
        return self.scipy("logpdf", median) - kernel

    def scipy(self, method: str, values: Any) -> np.ndarray:
        """Call a method of the SciPy distribution, such as ``"cdf"``, on values (..., coordinate)."""
        return DISTRIBUTIONS[self.distribution].call(method, self.arguments, values)

    def quantile(self, probability: Any) -> np.ndarray:
        """Return quantiles of each coordinate's prior truncated to `lower` and `upper`, ignoring any ordering."""
        cdf_lower, cdf_upper = self.scipy("cdf", self.lower), self.scipy("cdf", self.upper)
        return self.scipy("ppf", cdf_lower + (cdf_upper - cdf_lower) * probability)


class _GroupKey(NamedTuple):
    """What coordinates must have in common to form one variable. An order restriction holds within one cause."""

    name: str
    distribution: str
    argument_names: tuple[str, ...]
    default: bool
    restricted: bool
    cause: int | None


def group_into_variables(parameters: Parameters, coordinates: Sequence[Coordinate], *, flat: bool) -> list[Variable]:
    """Group coordinates into random variables.

    With `flat`, no variable uses the ``step`` dimension. That is needed when the steps are those of an earlier test.
    """
    groups: dict[_GroupKey, list[Coordinate]] = {}
    for coordinate in coordinates:
        restricted = _is_order_restricted(parameters, coordinate)
        key = _GroupKey(
            coordinate.name,
            coordinate.distribution,
            tuple(coordinate.arguments),
            coordinate.default,
            restricted,
            coordinate.entry.cause if restricted else None,
        )
        groups.setdefault(key, []).append(coordinate)

    names = [key.name for key in groups]
    variables = []
    for index, (key, group) in enumerate(groups.items()):
        name, first_entry = key.name, group[0].entry
        allowed = (-np.inf, np.inf)
        if key.restricted:
            group, allowed = _apply_order_restriction(parameters, group)
        is_flat = key.restricted or (flat and first_entry.step is not None)
        # A view's own name is kept for the variable that holds the whole view, by step and cause.
        is_part_of_view = name in parameters.model.views and (len(group) != len(parameters.entries(name)) or is_flat)
        if names.count(name) > 1 or is_part_of_view:
            name = f"{name}_part{names[: index + 1].count(name)}"
        is_unit_quantile = group[0].whole_unit and first_entry.cause == 0
        entries = [coordinate.entry for coordinate in group]
        axes = {} if is_unit_quantile else dimensions(parameters, name, entries, flat=is_flat)
        variables.append(Variable(name, tuple(group), axes, allowed, is_ordered=key.restricted and len(group) > 1))
    return variables


def _is_order_restricted(parameters: Parameters, coordinate: Coordinate) -> bool:
    """Tell whether a prior must be truncated to obey the model: the ordered relation, or the sign of a slope."""
    entry = coordinate.entry
    if entry.view in SLOPES:
        return entry.view in parameters.model._monotone_slopes
    if coordinate.default or coordinate.quantile_probability or entry.view == "intercept":
        return False
    if entry.view in (*SCALE_VIEWS, *STEP_VIEWS):
        return parameters.relation.name == "ordered"
    # Whether the entry depends on a parameter that must be ≥ 0; `row @ basis` is its gradient in the parameter vector.
    return bool((entry.row @ parameters.basis)[parameters.bounded].any())


def _allowed_range(coordinate: Coordinate) -> tuple[float, float]:
    """Return the range of an order-restricted coordinate in which life does not increase with stress."""
    view = coordinate.entry.view
    if view in SLOPES:
        return (0.0, np.inf) if coordinate.entry.row.sum() > 0 else (-np.inf, 0.0)
    if view in SCALE_VIEWS:
        return -np.inf, np.inf
    no_effect = 0.0 if coordinate.link is IDENTITY else 1.0  # a ratio of 1, or its log
    return (-np.inf, no_effect) if view == "tampering" else (no_effect, np.inf)


def _apply_order_restriction(
    parameters: Parameters, group: list[Coordinate]
) -> tuple[list[Coordinate], tuple[float, float]]:
    """Return coordinates sorted into the order that `Variable.constrained` imposes, and their allowed range."""
    view, allowed = group[0].entry.view, _allowed_range(group[0])
    lower, upper = np.clip([coordinate.support for coordinate in group], *allowed).T
    if (lower >= upper).any():
        side = "at least" if np.isinf(allowed[_UPPER]) else "at most"
        limit = 0 if view in SLOPES else 1
        raise PriorError(
            f"this model keeps {view} {side} {limit}, where its prior has no weight; change one of the two"
        )
    if len(group) == 1:
        return group, allowed
    if len(set(zip(lower, upper, strict=True))) > 1:
        raise PriorError(f"under the ordered relation, the priors on a cause's {view} need the same range in each step")
    stress_rank = -parameters.relation.design.sum(axis=1)
    falls_with_stress = view in ("scale", "tampering")
    transform_decreases = bool(np.isinf(lower[0]) and np.isfinite(upper[0]))  # value = upper − exp(u)
    ordered = sorted(
        group,
        key=lambda coordinate: stress_rank[(coordinate.entry.step or 1) - 1],
        reverse=falls_with_stress != transform_decreases,
    )
    return ordered, allowed
