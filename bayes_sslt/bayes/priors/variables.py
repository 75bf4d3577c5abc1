"""Coordinates gathered into random variables, and the named dimensions of every variable."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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

Dimensions = dict[str, list[Any]]


def dimensions(parameters: Parameters, name: str, entries: Sequence[Entry], *, flat: bool = False) -> Dimensions:
    """Return the named axes of some entries: steps and causes if they fill a table, and otherwise one list."""
    steps, causes = (list(dict.fromkeys(getattr(e, axis) for e in entries)) for axis in ("step", "cause"))
    is_table = [(e.step, e.cause) for e in entries] == [(step, cause) for step in steps for cause in causes]
    if flat or not is_table or (None in causes and len(causes) > 1):
        return {f"{name}_entry": [entry.name(parameters.causes) for entry in entries]}
    axes: Dimensions = {}
    every = list(range(1, parameters.layout.levels + 1))
    if entries[0].category:
        axes[f"{name}_category"] = list(dict.fromkeys(entry.category for entry in entries))
    elif steps not in ([None], [1]):
        axes["step" if steps == every else "later_step" if steps == every[1:] else f"{name}_step"] = steps
    if causes != [None]:
        labels = [parameters.causes[cause] for cause in causes]
        axes["cause" if labels == list(parameters.causes) else f"{name}_cause"] = labels
    return axes


@dataclass(frozen=True)
class Variable:
    """Coordinates that share a distribution, as one random variable.

    The sampler works on unconstrained values, which `constrained` maps into the support as PyMC does.

    Attributes
    ----------
    allowed
        The range to which the model's order cuts the support.
    rising
        Whether the values are restricted to run in order along the variable.
    """

    name: str
    coordinates: tuple[Coordinate, ...]
    axes: Dimensions
    allowed: tuple[float, float]
    rising: bool

    @property
    def distribution(self) -> str:
        return self.coordinates[0].distribution

    @property
    def ties(self) -> list[Tie]:
        """How each coordinate's prior follows the shape; empty if they do not."""
        return [c.tie for c in self.coordinates if c.tie]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @cached_property
    def arguments(self) -> dict[str, np.ndarray]:
        return {key: np.array([c.arguments[key] for c in self.coordinates]) for key in self.coordinates[0].arguments}

    @cached_property
    def lower(self) -> np.ndarray:
        return np.maximum([c.support[0] for c in self.coordinates], self.allowed[0])

    @cached_property
    def upper(self) -> np.ndarray:
        return np.minimum([c.support[1] for c in self.coordinates], self.allowed[1])

    @property
    def bounding_arguments(self) -> dict[int, str]:
        """The argument that is the lower end (0) or the upper end (1) of the support, where one is."""
        return {side: name for name, side in (("lower", 0), ("m", 0), ("upper", 1)) if name in self.arguments}

    @property
    def constant_ends(self) -> tuple[float | None, ...]:
        """The ends of the support that no argument moves."""
        ends = (
            self.allowed[side] if side in self.bounding_arguments else end[0]
            for side, end in enumerate((self.lower, self.upper))
        )
        return tuple(float(end) if np.isfinite(end) else None for end in ends)

    @property
    def ends(self) -> tuple[bool, bool]:
        """Whether the support has a lower end, and an upper one."""
        return bool(np.isfinite(self.lower[0])), bool(np.isfinite(self.upper[0]))

    @cached_property
    def _map(self) -> tuple[Link, Any, Any]:
        """The value is ``origin + stretch·link.natural(unconstrained)``."""
        if all(self.ends):
            return LOGIT, self.lower, self.upper - self.lower
        return {(True, False): (LOG, self.lower, 1.0), (False, True): (LOG, self.upper, -1.0)}.get(
            self.ends, (IDENTITY, 0.0, 1.0)
        )

    def _ordered(self, ops: ArrayOps, free: Tensor) -> Tensor:
        if not self.rising:
            return free
        running_total = np.triu(np.ones((len(self.coordinates),) * 2))
        return ops.weighted(ops.join([free[..., :1], ops.exp(free[..., 1:])]), running_total)

    def in_order(self, values: np.ndarray) -> np.ndarray:
        """Sort values (..., coordinate) into the variable's order."""
        return np.sort(values)[..., :: -1 if self.ends == (False, True) else 1]

    def constrained(self, free: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Map unconstrained values (..., coordinate) into the support."""
        link, origin, stretch = self._map
        return link.inverse(ops, self._ordered(ops, free)) * stretch + origin

    def unconstrained(self, value: np.ndarray) -> np.ndarray:
        """Undo `constrained`."""
        link, origin, stretch = self._map
        linked = link.linked((value - origin) / stretch)
        return np.concatenate([linked[..., :1], np.log(np.diff(linked))], axis=-1) if self.rising else linked

    def log_jacobian(self, free: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return the log of the volume that `constrained` makes of a unit one."""
        (link, _, stretch), linked = self._map, self._ordered(ops, free)
        own = -ops.softplus(linked) - ops.softplus(-linked) if link is LOGIT else linked * float(link is LOG)
        total = (own + np.log(np.abs(stretch))).sum(axis=-1)
        return total + free[..., 1:].sum(axis=-1) if self.rising else total

    def log_pdf(self, value: Tensor, ops: ArrayOps = NUMPY) -> Tensor:
        """Return the log density of each coordinate, for values (..., coordinate) in the support."""
        return DISTRIBUTIONS[self.distribution].log_kernel(ops, value, **self.arguments) + self._log_constant

    @cached_property
    def _log_constant(self) -> np.ndarray:
        ordinary = self.scipy("ppf", 0.5)
        ordinary = (
            np.clip(ordinary, 1e-300, 1 - 1e-16) if self.distribution == "Beta" else ordinary + 1e-300 * self.ends[0]
        )
        kernel = DISTRIBUTIONS[self.distribution].log_kernel(NUMPY, ordinary, **self.arguments)
        return self.scipy("logpdf", ordinary) - kernel

    def scipy(self, method: str, x: Any) -> np.ndarray:
        """Call a method of the distribution on (..., coordinate)."""
        return DISTRIBUTIONS[self.distribution].call(method, self.arguments, x)

    def quantile(self, probability: Any) -> np.ndarray:
        """Return quantiles within the support, apart from any order."""
        below, above = self.scipy("cdf", self.lower), self.scipy("cdf", self.upper)
        return self.scipy("ppf", below + (above - below) * probability)


def gather(parameters: Parameters, coordinates: Sequence[Coordinate], *, flat: bool) -> list[Variable]:
    """Group coordinates into variables. With `flat`, those that have steps get an axis of their own."""
    groups: dict[tuple[Any, ...], list[Coordinate]] = {}
    for c in coordinates:
        restricted = _is_restricted(parameters, c)
        key = c.name, c.distribution, tuple(c.arguments), c.default, restricted, c.entry.cause if restricted else None
        groups.setdefault(key, []).append(c)
    names, variables = [key[0] for key in groups], []
    for index, ((name, *_, restricted, _), group) in enumerate(groups.items()):
        entry = group[0].entry
        group, allowed = _restricted(parameters, group) if restricted else (group, (-np.inf, np.inf))
        own_axis = restricted or (flat and entry.step is not None)
        partial = name in parameters.model.views and len(group) != len(parameters.entries(name))
        if names.count(name) > 1 or partial or (own_axis and name in parameters.model.views):
            name = f"{name}_part{names[: index + 1].count(name)}"
        entries = [c.entry for c in group]
        axes = {} if group[0].whole_unit and entry.cause == 0 else dimensions(parameters, name, entries, flat=own_axis)
        variables.append(Variable(name, tuple(group), axes, allowed, restricted and len(group) > 1))
    return variables


def _is_restricted(parameters: Parameters, coordinate: Coordinate) -> bool:
    """Tell whether a user's prior has to be cut down to the model's order."""
    entry = coordinate.entry
    if entry.view in SLOPES:
        return entry.view in parameters.model._monotone_slopes
    if coordinate.default or coordinate.share_failed or entry.view == "intercept":
        return False
    if entry.view in (*SCALE_VIEWS, *STEP_VIEWS):
        return parameters.relation.name == "ordered"
    return bool((entry.row @ parameters.basis)[parameters.bounded].any())


def _restricted(parameters: Parameters, group: list[Coordinate]) -> tuple[list[Coordinate], tuple[float, float]]:
    """Return coordinates in the order in which they must rise, and the range that the model allows them."""
    view, neutral = group[0].entry.view, 0.0 if group[0].link is IDENTITY else 1.0
    allowed = (-np.inf, neutral) if view == "tampering" else (-np.inf if view in SCALE_VIEWS else neutral, np.inf)
    if view in SLOPES:
        allowed = (0.0, np.inf) if group[0].entry.row.sum() > 0 else (-np.inf, 0.0)
    lower, upper = np.clip([c.support for c in group], *allowed).T
    if (lower >= upper).any():
        side = f"at {'least' if np.isinf(allowed[1]) else 'most'} {int(view not in SLOPES)}"
        raise PriorError(f"this model keeps {view} {side}, where its prior has no weight; change one of the two")
    if len(group) == 1:
        return group, allowed
    if len(set(zip(lower, upper, strict=True))) > 1:
        raise PriorError(f"under the ordered relation, the priors on a cause's {view} need the same range in each step")
    rank = -parameters.relation.design.sum(axis=1)
    # With an upper end alone, the sampler's value is the log of the distance below it, and so runs backwards.
    falling = (view in ("scale", "tampering")) != (np.isinf(lower[0]) and np.isfinite(upper[0]))
    ordered = sorted(group, key=lambda c: rank[(c.entry.step or 1) - 1], reverse=bool(falling))
    return ordered, allowed
