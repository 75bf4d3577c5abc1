"""A model applied to one test's stress levels and causes: its free parameters, and what they stand for.

Three vectors describe the same parameter values:

- The *parameter vector* holds the free parameters, each either unbounded or at least 0. Fits work on it.
- The *coefficients* hold, for each cause, its relation's coefficients and then its family's parameters on their link
  scales (log or logit). Fixed and shared values are linear constraints on them.
- The *per-level parameters* hold, for each cause, its log scale at every level and then its family's parameters on
  their link scales. Where the stress ramps or cycles, the levels are only bands of stress and do not determine the
  likelihood, so all the coefficients are appended.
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

_TOLERANCE = 1e-9  # a smaller multiplier in a constraint is rounding error
_CONTRADICTION = 1e-6  # a redundant constraint that is off by more than this contradicts the others


class Parameters:
    """The free parameters of a model on one layout and set of causes. Get one from `parameters_for`.

    Attributes
    ----------
    size
        The number of free parameters.
    free : (size,)
        The index of each free parameter among the coefficients.
    bounded : (size,)
        True for each free parameter that may not be negative.
    fixed
        Each entry that the model fixes, with its value on its link scale.
    basis, origin
        ``coefficients = basis @ param_vector + origin``, plus `nonlinear_terms`.
    nonlinear_terms
        Fixing a hazard coefficient ``θ = scale^−shape`` makes ``log scale = −log θ / shape``, which is not linear in
        the log shape. Each item is the `index` of such a log shape and a `direction`, and adds
        ``direction / exp(coefficients[index])`` to the coefficients.
    design, offset
        ``level_params = design @ coefficients + offset``.
    blocks
        Each cause's slice of the per-level parameters.
    copula
        The copula of the causes' latent lives; None if they are independent.
    shocks
        For each cause, the indices of the causes that count towards its marginal life. See `shocks_of`.
    """

    def __init__(
        self, model: Model, layout: Layout, causes: tuple[str, ...], only: tuple[int, ...] | None = None
    ) -> None:
        self.model, self.layout, self.causes = model, layout, causes
        self._key = (model, layout, causes, only)
        self.families = model.families(causes)
        self.relation = Relation(model.relation, layout, model._monotone_slopes, model.interaction)  # type: ignore[arg-type]
        if layout.varies:
            self.check_allows_varying_stress()
        self.views = Views(self.relation, self.families, causes)
        self.fixed = [
            (entry, self.linked_value(entry, value, ModelError))
            for view, given in model.fixed.items()
            for entry, value in self._assign_fixed(view, given)
        ]
        if only is not None:
            self._keep_causes(only)
        self.copula = copula_of(model.dependence, self.causes)
        self.shocks = shocks_of(model.dependence, self.causes)
        has_common_shock = any("+" in cause or "&" in cause for cause in causes)
        if model.dependence and model.dependence.kind == "marshall_olkin" and not has_common_shock:
            raise ModelError('marshall_olkin needs failures from several causes at once, labelled such as "1+2"')
        self._build_level_design()
        self._apply_constraints()
        self.size = len(self.free)
        if model.discrete:
            _check_whole_times(layout)

    def _keep_causes(self, kept: tuple[int, ...]) -> None:
        """Drop all causes but those at the indices `kept`, and renumber the fixed entries to match."""
        self.causes = tuple(self.causes[cause] for cause in kept)
        self.families = tuple(self.families[cause] for cause in kept)
        self.views = Views(self.relation, self.families, self.causes)
        renumbered = [
            (self.views.entry(entry.view, entry.step, kept.index(entry.cause)), value)
            for entry, value in self.fixed
            if entry.cause in kept
        ]
        self.fixed = [(entry, value) for entry, value in renumbered if entry]

    def __reduce__(self) -> tuple[Any, ...]:
        return parameters_for, self._key

    def _assign_fixed(self, view: str, given: Any) -> list[tuple[Entry, Any]]:
        """Pair fixed values with their entries. A share fixed at 1 has no entry, as its cause has no cure fraction."""
        if view == "share" and self.model.limited:
            if not self.model.limited_causes(self.causes):
                return []
            given = (
                {cause: share for cause, share in given.items() if share != 1} if isinstance(given, Mapping) else given
            )
        return self.views.assign(view, given, ModelError)

    @cached_property
    def lagged_layout(self) -> Layout:
        """The layout with the model's lag applied to each change of stress."""
        return replace(self.layout, lag=self.model.lag) if self.model.lag else self.layout

    @property
    def time_axis(self) -> ContinuousTime:
        """Whether the model's time is continuous or in whole shocks, as an object that handles either."""
        return DiscreteTime() if self.model.discrete else ContinuousTime()

    @property
    def life_view(self) -> str:
        """The view that sets how long each cause lasts: each step's scale, or the intercept if there are no steps."""
        return "intercept" if self.layout.varies else "scale"

    @property
    def hazards_are_marginal(self) -> bool:
        """Whether each cause-specific hazard equals that cause's marginal hazard, as it does for independent causes."""
        return self.copula is None and all(len(shocks) == 1 for shocks in self.shocks)

    def check_allows_varying_stress(self) -> None:
        """Raise an error unless the model is defined for a stress that ramps, cycles or is logged."""
        if not self.relation.laws:
            raise self.relation.needs_law()
        if self.model.history != "cumulative_exposure":
            raise ModelError('the failure-rate history is defined for steps alone; use history="cumulative_exposure"')
        if self.model.lag:
            raise ModelError(
                "a lag is defined for steps alone, in test and in use; "
                "write it into a test's schedule as ramps and drop it, or give a constant use_stress"
            )
        for family in self.families:
            # The quadrature assumes that the rate is 1/scale.
            if family.discrete or type(family).log_rate is not Family.log_rate:
                raise ModelError(
                    f"the {family.name} family is defined for steps alone; use a continuous one, such as weibull"
                )

    def linked_value(self, entry: Entry, value: Any, error: validate.Error) -> float:
        """Check a user's value for an entry, and return it on the entry's link scale."""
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

    def _build_level_design(self) -> None:
        """Set `blocks`, `design` and `offset`, which map the coefficients to the per-level parameters."""
        views, levels = self.views, self.layout.levels
        ends = np.cumsum([0, *(levels + len(family.parameters) for family in self.families)]).tolist()
        self.blocks = [slice(start, end) for start, end in pairwise(ends)]
        self.design, self.offset = np.zeros((ends[-1], views.size)), np.zeros(ends[-1])
        for cause, block in enumerate(self.blocks):
            cause_design = self.design[block, views.starts[cause] : views.starts[cause + 1]]
            cause_design[:levels, : views.width] = self.relation.design
            cause_design[levels:, views.width :] = np.eye(len(cause_design) - levels)
            self.offset[block][:levels] = self.relation.offset
        if self.layout.varies:
            self.design = np.vstack([self.design, np.eye(views.size)])
            self.offset = np.pad(self.offset, (0, views.size))

    def _bounded_coefficients(self) -> np.ndarray:
        """Flag the coefficients that may not be negative."""
        bounded = np.zeros(self.views.size, bool)
        for cause, family in enumerate(self.families):
            bounded |= self.views.relation_row(cause, self.relation.bounded) > 0
            known = {
                entry.view: float(entry.link.natural(value)) for entry, value in self.fixed if entry.cause == cause
            }
            for name in family.at_least_one(known):
                bounded[self.views.index(cause, name)] = True
        return bounded

    def _constraints(self) -> list[tuple[str, np.ndarray]]:
        """Return a name and a linear equation for each fixed or shared value.

        An equation ``row @ coefficients = constant + inverse_terms @ exp(−coefficients)`` is stored as the one vector
        ``[row, constant, inverse_terms]``. Only a fixed hazard coefficient has an inverse term, which is in 1/shape.
        """
        size, equations = self.views.size, []
        for view in self.model.shared:
            if view == "hazard_coefficient" and "shape" in set(self.model.family_parameters) - set(self.model.shared):
                raise ModelError('hazard_coefficient can only be shared with the shape; add "shape" to shared')
            for first, *others in by_step(self.views.entries(view)):
                for entry in others:
                    equations.append((f"shared {view}", np.append(entry.row - first.row, np.zeros(1 + size))))
        for entry, value in self.fixed:
            right_side = np.zeros(1 + size)
            right_side[0] = -entry.offset
            right_side[0 if entry.power is None else 1 + entry.power] += value
            equations.append((f"the fixed {entry.name(self.causes)}", np.append(entry.row, right_side)))
        return equations

    def _solve_constraints(self, bounded: np.ndarray) -> dict[int, np.ndarray]:
        """Solve each constraint for one coefficient, its pivot, by Gauss-Jordan elimination. Key them by pivot."""
        size = self.views.size
        solved: dict[int, np.ndarray] = {}
        for name, equation in self._constraints():
            equation = equation / (np.abs(equation[:size]).max() or 1.0)
            for pivot, earlier in solved.items():
                equation = equation - equation[pivot] * earlier
            involved = np.flatnonzero(np.abs(equation[:size]) > _TOLERANCE)
            if not len(involved):
                if np.abs(equation[size:]).max() > _CONTRADICTION:
                    raise ModelError(f"{name} contradicts the relation or the other fixed and shared values")
                continue
            # Prefer the last unbounded coefficient, since a bound can be enforced only on one that stays free.
            pivot = int(min(involved[::-1], key=lambda index: bounded[index]))
            equation = equation / equation[pivot]
            solved = {other: earlier - earlier[pivot] * equation for other, earlier in solved.items()}
            solved[pivot] = equation
        return solved

    def _apply_constraints(self) -> None:
        """Set `free`, `bounded`, `basis`, `origin` and `nonlinear_terms`, which map free parameters to coefficients."""
        size, bounded = self.views.size, self._bounded_coefficients()
        solved = self._solve_constraints(bounded)
        self.free = np.array([index for index in range(size) if index not in solved], int)
        self.bounded = bounded[self.free]
        self.basis = np.eye(size)[:, self.free]
        right_sides = np.zeros((size, 1 + size))
        constants, inverse_terms = right_sides[:, 0], right_sides[:, 1:]
        for pivot, equation in solved.items():
            equation = np.where(np.abs(equation) > _TOLERANCE, equation, 0.0)
            self.basis[pivot] = -equation[self.free]
            right_sides[pivot] = equation[size:]
            can_be_negative = constants[pivot] < 0 or (self.basis[pivot] < 0).any() or inverse_terms[pivot].any()
            if bounded[pivot] and can_be_negative:
                if self.model.monotone:
                    raise ModelError("the fixed values let life grow with stress; check their sign, or drop monotone")
                raise ModelError(
                    "the fixed values break the order of the steps, or pin steps on both sides of a free one; "
                    'check them, or use relation="free"'
                )
        self.origin = constants
        self.nonlinear_terms = [
            (index, direction) for index, direction in enumerate(inverse_terms.T) if direction.any()
        ]

    def coefficients(self, param_vector: np.ndarray) -> np.ndarray:
        """Map parameter vectors (..., size) to coefficients."""
        coefficients = param_vector @ self.basis.T + self.origin
        for index, direction in self.nonlinear_terms:
            coefficients = coefficients + np.exp(-coefficients[..., index, None]) * direction
        return coefficients

    def level_params(self, param_vector: np.ndarray) -> np.ndarray:
        """Map parameter vectors (..., size) to per-level parameters."""
        return self.coefficients(param_vector) @ self.design.T + self.offset

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(per-level parameter, size): the Jacobian of the per-level parameters in `blocks`, less `nonlinear_terms`."""
        return self.design[: self.blocks[-1].stop] @ self.basis

    @cached_property
    def level_params_at_zero(self) -> np.ndarray:
        """The per-level parameters in `blocks` when the parameter vector is 0."""
        return self.level_params(np.zeros(self.size))[: self.blocks[-1].stop]

    def pull_back(
        self, param_vector: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Convert a batch of gradients and Hessians from the coefficients to the parameter vector, by the chain rule.

        With J the Jacobian of the coefficients c, they become ``g·J`` and ``Jᵀ·H·J + Σ_k g_k·∇²c_k``. The sum comes
        from `nonlinear_terms` alone.
        """
        if self.size == self.views.size:
            return gradient, hessian
        jacobian, curvature = self.basis, 0.0
        for index, direction in self.nonlinear_terms:
            shape_row = self.basis[index]
            shift = np.exp(-(param_vector @ shape_row + self.origin[index]))[:, None] * direction
            jacobian = jacobian - shift[:, :, None] * shape_row
            curvature = curvature + np.vecdot(gradient, shift)[:, None, None] * np.outer(shape_row, shape_row)
        return (gradient[:, None] @ jacobian)[:, 0], jacobian.mT @ hessian @ jacobian + curvature

    @cached_property
    def factorised_by_cause(self) -> list[tuple[slice, "Parameters"]]:
        """Each cause's slice of the parameter vector and its own `Parameters`, if the likelihood factorises by cause.

        The list is empty if there is one cause, or if the causes share a parameter or a copula.
        """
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
    def _test_coefficients(self) -> np.ndarray:
        """The coefficients at two arbitrary parameter vectors, at which different entries will not agree by chance."""
        arbitrary = np.sqrt(np.arange(2, 2 * self.size + 2)).reshape(2, self.size) % 0.97
        return self.coefficients(arbitrary)

    def is_fixed(self, entry: Entry) -> bool:
        """Tell whether an entry has the same value at every parameter vector."""
        first, second = entry.linked(self._test_coefficients)
        return bool(abs(first - second) <= 1e-12 * (abs(first) + np.abs(entry.row).max()))

    def are_equal(self, first: Entry, second: Entry) -> bool:
        """Tell whether the model makes two entries the same number."""
        return np.allclose(
            first.linked(self._test_coefficients), second.linked(self._test_coefficients), rtol=1e-11, atol=0
        )

    def entries(self, views: str | Sequence[str] | None = None, every_step: bool = False) -> list[Entry]:
        """Return the entries of some views, with those that the causes share listed once.

        By default, the entries of the model's own views that are not fixed.
        """
        if views is None:
            return [entry for entry in self.entries(self.default_views, every_step) if not self.is_fixed(entry)]
        listed = []
        for view in validate.listed(views):
            validate.choice("parameter", view, self.model.views)
            entries = self.views.entries(view, every_step)
            if not entries:
                raise ArgumentError(f"a test with one step has no {view}")
            for first, *others in by_step(entries):
                is_shared = bool(others) and all(self.are_equal(first, entry) for entry in others)
                listed += [common(first)] if is_shared else [first, *others]
        return listed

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
    """Return the cached `Parameters` of a model on a layout, for all the causes or those at the indices `only`."""
    return Parameters(model, layout, causes, only)


def _check_whole_times(layout: Layout) -> None:
    for plan in layout.plans:
        for time in (*plan.change_times, *(plan.inspections or ()), *plan.exits):
            if time != int(time):
                raise ModelError(
                    f"a discrete family counts whole shocks or cycles, but the plan has the time {time:g}; "
                    "use whole numbers, or a continuous family"
                )
