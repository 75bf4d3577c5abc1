"""A model bound to a test's steps and causes: its free parameters, and what they stand for.

Three vectors describe the same thing:

- the *point*: the free parameters, each unbounded or at least 0, on which fits work;
- the *coefficients*: for each cause, its relation's coefficients and its family's linked parameters;
- the *naturals*: for each cause, its log scale at every level and its family's linked parameters. Where the stress
  varies, the levels are only bands, and so all the coefficients follow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ModelError
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.model.dependence import copula_of, shocks_of
from bayes_sslt.model.families import Family
from bayes_sslt.model.model import Model
from bayes_sslt.model.relations import Relation
from bayes_sslt.model.time_axis import ContinuousTime, DiscreteTime
from bayes_sslt.model.views import Entry, Views, by_step, common

_TOLERANCE = 1e-9


class Parameters:
    """The free parameters of a model on one layout and set of causes. Get one from `parameters_for`.

    Attributes
    ----------
    size
        The number of free parameters.
    free : (size,)
        The coefficient that each free parameter is.
    bounded : (size,)
        True for each free parameter that may not be negative.
    basis, origin
        ``coefficients = basis @ point + origin``, plus `nonlinear_terms`.
    curved
        For each shape under a fixed hazard coefficient, its index `p` and a vector that is added
        to the coefficients after dividing by that shape, ``exp(coefficients[p])``.
    design, offset
        ``naturals = design @ coefficients + offset``.
    blocks
        Each cause's slice of the naturals.
    copula, shocks
        What joins the causes, if anything does; and for each, those that end its life alone.
    """

    def __init__(
        self, model: Model, layout: Layout, causes: tuple[str, ...], only: tuple[int, ...] | None = None
    ) -> None:
        self.model, self.layout, self.causes, self._key = model, layout, causes, (model, layout, causes, only)
        self.families = model.families(causes)
        self.relation = Relation(model.relation, layout, model._monotone_slopes, model.interaction)  # type: ignore[arg-type]
        if layout.varies:
            self.check_may_vary()
        self.views = Views(self.relation, self.families, causes)
        self.fixed = [
            (entry, self.linked_value(entry, value, ModelError))
            for view, given in model.fixed.items()
            for entry, value in self._assigned(view, given)
        ]
        if only is not None:
            self.causes, self.families = tuple(causes[c] for c in only), tuple(self.families[c] for c in only)
            self.views = Views(self.relation, self.families, self.causes)
            own = ((self.views.entry(e.view, e.step, only.index(e.cause)), x) for e, x in self.fixed if e.cause in only)
            self.fixed = [(entry, value) for entry, value in own if entry]
        self.copula, self.shocks = copula_of(model.dependence, self.causes), shocks_of(model.dependence, self.causes)
        if model.dependence and model.dependence.tau is None and not any(set(cause) & set("+&") for cause in causes):
            raise ModelError('marshall_olkin needs failures from several causes at once, labelled such as "1+2"')
        self._lay_out_level_params()
        self._eliminate()
        self.size = len(self.free)
        if model.discrete:
            _check_whole_times(layout)

    def __reduce__(self) -> tuple[Any, ...]:
        return parameters_for, self._key

    def _assigned(self, view: str, given: Any) -> list[tuple[Entry, Any]]:
        """Spread a fixed value over its entries. A share of 1 has none: its cause is not limited."""
        if view == "share" and self.model.limited:
            if not self.model.limited_causes(self.causes):
                return []
            given = {c: x for c, x in given.items() if x != 1} if isinstance(given, Mapping) else given
        return self.views.assign(view, given, ModelError)

    @cached_property
    def lagged_layout(self) -> Layout:
        """The layout as the units feel it, which is with the model's lag."""
        return replace(self.layout, lag=self.model.lag) if self.model.lag else self.layout

    @property
    def time_axis(self) -> ContinuousTime:
        """How the model counts time."""
        return DiscreteTime() if self.model.discrete else ContinuousTime()

    @property
    def life_view(self) -> str:
        """The view that sets how long each cause lasts: each step's scale, or the intercept if there are no steps."""
        return "intercept" if self.layout.varies else "scale"

    @property
    def alone_is_seen(self) -> bool:
        """Whether each cause's hazard among the others is that of its life alone."""
        return self.copula is None and all(len(own) == 1 for own in self.shocks)

    def check_may_vary(self) -> None:
        """Refuse a model that says nothing of a stress that ramps, cycles or follows a log."""
        if not self.relation.laws:
            raise self.relation.needs_law()
        if self.model.history != "cumulative_exposure":
            raise ModelError('the failure-rate history is defined for steps alone; use history="cumulative_exposure"')
        if self.model.lag:
            raise ModelError(
                "a lag is defined for steps alone, in test and in use; "
                "write it into a test's schedule as ramps and drop it, or give a constant use_stress"
            )
        if odd := [own.name for own in self.families if own.discrete or type(own).log_rate is not Family.log_rate]:
            raise ModelError(f"the {odd[0]} family is defined for steps alone; use a continuous one, such as weibull")

    def linked_value(self, entry: Entry, value: Any, error: validate.Error) -> float:
        """Check a user's value for an entry, and return it on the entry's link."""
        name = entry.name(self.causes)
        lower, upper = self.limits(entry)
        if not lower < validate.number(name, value, error) < upper:
            limits = f"above {lower:g}" if np.isinf(upper) else f"between {lower:g} and {upper:g}"
            raise error(f"{name} must lie {limits}, not {value:g}")
        return float(entry.link.linked(value))

    def limits(self, entry: Entry) -> tuple[float, float]:
        """Return the range in which an entry is defined."""
        least = self.families[entry.cause or 0].least_scale
        if least and entry.view in ("scale", "rate"):
            return (least, np.inf) if entry.view == "scale" else (0.0, 1 / least)
        return entry.link.lower, entry.link.upper

    def _lay_out_level_params(self) -> None:
        views, levels = self.views, self.layout.levels
        ends = np.cumsum([0, *(levels + len(family.parameters) for family in self.families)]).tolist()
        self.blocks = [slice(*span) for span in pairwise(ends)]
        self.design, self.offset = np.zeros((ends[-1], views.size)), np.zeros(ends[-1])
        for cause, block in enumerate(self.blocks):
            own = self.design[block, views.starts[cause] : views.starts[cause + 1]]
            own[:levels, : views.width] = self.relation.design
            own[levels:, views.width :] = np.eye(len(own) - levels)
            self.offset[block][:levels] = self.relation.offset
        if self.layout.varies:
            self.design, self.offset = (
                np.vstack([self.design, np.eye(views.size)]),
                np.pad(self.offset, (0, views.size)),
            )

    def _bounded_coefficients(self) -> np.ndarray:
        bounded = np.zeros(self.views.size, bool)
        for cause, family in enumerate(self.families):
            bounded |= self.views.relation_row(cause, self.relation.bounded) > 0
            known = {e.view: float(e.link.natural(value)) for e, value in self.fixed if e.cause == cause}
            for name in family.at_least_one(known):
                bounded[self.views.index(cause, name)] = True
        return bounded

    def _constraints(self) -> list[tuple[str, np.ndarray]]:
        """Each constraint's name and its equation: a row, its constant, and its terms in 1/shape."""
        size, equations = self.views.size, []
        for view in self.model.shared:
            if view == "hazard_coefficient" and "shape" in set(self.model.family_parameters) - set(self.model.shared):
                raise ModelError('hazard_coefficient can only be shared with the shape; add "shape" to shared')
            for first, *others in by_step(self.views.entries(view)):
                for entry in others:
                    equations.append((f"shared {view}", np.append(entry.row - first.row, np.zeros(1 + size))))
        for entry, value in self.fixed:
            right = np.zeros(1 + size)
            right[0] = -entry.offset
            right[0 if entry.power is None else 1 + entry.power] += value
            equations.append((f"the fixed {entry.name(self.causes)}", np.append(entry.row, right)))
        return equations

    def _eliminate(self) -> None:
        """Solve each constraint for one coefficient. The rest are free, and keep their bounds."""
        size, bounded = self.views.size, self._bounded_coefficients()
        solved: dict[int, np.ndarray] = {}
        for name, equation in self._constraints():
            equation = equation / (np.abs(equation[:size]).max() or 1.0)
            for pivot, known in solved.items():
                equation = equation - equation[pivot] * known
            involved = np.flatnonzero(np.abs(equation[:size]) > _TOLERANCE)
            if not len(involved):
                if np.abs(equation[size:]).max() > 1e-6:
                    raise ModelError(f"{name} contradicts the relation or the other fixed and shared values")
                continue
            pivot = int(min(involved[::-1], key=lambda index: bounded[index]))
            equation = equation / equation[pivot]
            solved = {other: known - known[pivot] * equation for other, known in solved.items()}
            solved[pivot] = equation
        self.free = np.array([index for index in range(size) if index not in solved], int)
        self.bounded = bounded[self.free]
        self.basis, right = np.eye(size)[:, self.free], np.zeros((size, 1 + size))
        for pivot, equation in solved.items():
            equation = np.where(np.abs(equation) > _TOLERANCE, equation, 0.0)
            self.basis[pivot], right[pivot] = -equation[self.free], equation[size:]
            if bounded[pivot] and (right[pivot, 0] < 0 or (self.basis[pivot] < 0).any() or right[pivot, 1:].any()):
                if self.model.monotone:
                    raise ModelError("the fixed values let life grow with stress; check their sign, or drop monotone")
                raise ModelError(
                    "the fixed values break the order of the steps, or pin steps on both sides of a free one; "
                    'check them, or use relation="free"'
                )
        self.origin = right[:, 0]
        self.nonlinear_terms = [(index, right[:, 1 + index]) for index in range(size) if right[:, 1 + index].any()]

    def coefficients(self, param_vector: np.ndarray) -> np.ndarray:
        """Map points (..., size) to coefficients."""
        coefficients = param_vector @ self.basis.T + self.origin
        for index, direction in self.nonlinear_terms:
            coefficients = coefficients + np.exp(-coefficients[..., index, None]) * direction
        return coefficients

    def level_params(self, param_vector: np.ndarray) -> np.ndarray:
        """Map points (..., size) to naturals."""
        return self.coefficients(param_vector) @ self.design.T + self.offset

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(natural, size): how the naturals in `blocks` move with the point, apart from `nonlinear_terms`."""
        return self.design[: self.blocks[-1].stop] @ self.basis

    @cached_property
    def at_zero(self) -> np.ndarray:
        """The naturals in `blocks` at the point 0."""
        return self.level_params(np.zeros(self.size))[: self.blocks[-1].stop]

    def pull_back(
        self, param_vector: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn derivatives by the coefficients into derivatives by a batch of points."""
        if self.size == self.views.size:
            return gradient, hessian
        jacobian, bend = self.basis, 0.0
        for index, direction in self.nonlinear_terms:
            shape_row = self.basis[index]
            shift = np.exp(-(param_vector @ shape_row + self.origin[index]))[:, None] * direction
            jacobian = jacobian - shift[:, :, None] * shape_row
            bend = bend + np.vecdot(gradient, shift)[:, None, None] * np.outer(shape_row, shape_row)
        return (gradient[:, None] @ jacobian)[:, 0], jacobian.mT @ hessian @ jacobian + bend

    @cached_property
    def factorised_by_cause(self) -> list[tuple[slice, "Parameters"]]:
        """If several causes share nothing: each one's slice of the point, and its parameters alone."""
        if len(self.causes) == 1 or self.model.shared or self.copula:
            return []
        ends = np.searchsorted(self.free, self.views.starts).tolist()
        model, layout, causes, only = self._key
        return [
            (slice(*span), parameters_for(model, layout, causes, (cause,)))
            for cause, span in zip(only or range(len(causes)), pairwise(ends), strict=True)
        ]

    @property
    def default_views(self) -> tuple[str, ...]:
        """The views in which the model is stated."""
        return (*self.relation.views, *filter(self.views.entries, self.model.family_parameters))

    @cached_property
    def _probes(self) -> np.ndarray:
        # Two unrelated points: entries that agree at both are the same function of the point.
        return self.coefficients(np.sqrt(np.arange(2, 2 * self.size + 2)).reshape(2, self.size) % 0.97)

    def is_fixed(self, entry: Entry) -> bool:
        """Tell whether the model leaves an entry no freedom."""
        first, second = entry.linked(self._probes)
        return bool(abs(first - second) <= 1e-12 * (abs(first) + np.abs(entry.row).max()))

    def are_equal(self, first: Entry, second: Entry) -> bool:
        """Tell whether the model makes two entries the same number."""
        return np.allclose(first.linked(self._probes), second.linked(self._probes), rtol=1e-11, atol=0)

    def entries(self, views: str | Sequence[str] | None = None, every_step: bool = False) -> list[Entry]:
        """Return the entries of some views, with those that the causes share listed once.

        By default, the entries of the model's own views that are not fixed.
        """
        if views is None:
            return [entry for entry in self.entries(self.default_views, every_step) if not self.is_fixed(entry)]
        found = []
        for view in validate.listed(views):
            validate.choice("parameter", view, self.model.views)
            if not (entries := self.views.entries(view, every_step)):
                raise ArgumentError(f"a test with one step has no {view}")
            for line in by_step(entries):
                same = len(line) > 1 and all(self.are_equal(line[0], entry) for entry in line[1:])
                found += [common(line[0])] if same else line
        return found

    @cached_property
    def has_free_shape(self) -> bool:
        """Whether any parameter of a family, beside its scale, is estimated."""
        return any(entry.view in self.model.family_parameters for entry in self.entries())

    def cause_label(self, entry: Entry) -> str | None:
        """Return the label of an entry's cause."""
        return None if entry.cause is None else self.causes[entry.cause]


@lru_cache(maxsize=256)
def parameters_for(
    model: Model, layout: Layout, causes: tuple[str, ...], only: tuple[int, ...] | None = None
) -> Parameters:
    """Bind a model to a layout and causes, or to those of them at the positions `only`."""
    return Parameters(model, layout, causes, only)


def _check_whole_times(layout: Layout) -> None:
    for plan in layout.plans:
        for time in (*plan.change_times, *(plan.inspections or ()), *plan.exits):
            if time != int(time):
                raise ModelError(
                    f"a discrete family counts whole shocks or cycles, but the plan has the time {time:g}; "
                    "use whole numbers, or a continuous family"
                )
