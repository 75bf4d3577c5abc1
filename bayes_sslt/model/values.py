"""Turn parameter values that a user states, in any views or as a fit, into a parameter vector."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ModelError, SSLTError
from bayes_sslt.experiment.causes import label, natural_order
from bayes_sslt.experiment.durations import require_same_time_unit
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import MAX_CAUSES
from bayes_sslt.model.model import Model, ParameterValue, frozen
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.model.views import Entry

_TOLERANCE = 1e-6  # a larger residual is not rounding error
_PASSES = 3


class Fitted(Protocol):
    """A fit, such as `fit_mle` or `fit_bayes` returns, whose estimates serve as parameter values."""

    @property
    def parameters(self) -> Parameters: ...

    @property
    def param_vector(self) -> np.ndarray: ...


Values: TypeAlias = Mapping[str, ParameterValue] | Fitted


class Span:
    """The subspace of the free parameters that a growing set of entries determines, as an orthonormal basis."""

    def __init__(self, parameters: Parameters) -> None:
        self._basis, self._directions = parameters.basis, np.empty((0, parameters.size))

    def extend(self, entry: Entry) -> bool:
        """Add an entry by a Gram-Schmidt step, and tell whether it is linearly independent of the earlier ones."""
        row = entry.row @ self._basis / (np.linalg.norm(entry.row) or 1.0)
        residual = row - row @ self._directions.T @ self._directions
        length = np.linalg.norm(residual)
        is_independent = bool(length > 1e-8)
        if is_independent:
            self._directions = np.vstack([self._directions, residual / length])
        return is_independent


def solve(parameters: Parameters, known: Sequence[tuple[Entry, Any]]) -> np.ndarray:
    """Return the parameter vectors (..., size) at which some entries take given values (...) on their link scales.

    The linear system is solved by least squares. It is an error if the solution is not unique, is not exact, or breaks
    the model's bounds.
    """
    entries = [entry for entry, _ in known]
    # The extra 0 lets an empty list be stacked, for a model with no free parameter.
    targets = np.stack(np.broadcast_arrays(*(value for _, value in known), 0.0), axis=-1)[..., :-1]
    rows = np.array([entry.row for entry in entries]).reshape(len(entries), parameters.views.size)
    norms = np.abs(rows).max(axis=1, initial=1e-300)
    system = rows @ parameters.basis / norms[:, None]
    inverse = np.linalg.pinv(system, rtol=1e-11)
    _require_determined(parameters, null_projection=np.eye(parameters.size) - inverse @ system)

    def residuals(param_vector: np.ndarray) -> np.ndarray:
        coefficients = parameters.coefficients(param_vector)
        wanted = targets.copy()
        for column, entry in enumerate(entries):
            if entry.power is not None:  # a log hazard coefficient is linear once divided by the shape
                wanted[..., column] *= np.exp(-coefficients[..., entry.power])
        return (wanted - coefficients @ rows.T - [entry.offset for entry in entries]) / norms

    # The first pass finds the shapes. Hazard coefficients depend on the shapes, and so need a further pass.
    param_vector = np.zeros((*targets.shape[:-1], parameters.size))
    for _ in range(_PASSES):
        param_vector = param_vector + residuals(param_vector) @ inverse.T
    if entries:
        largest = np.abs(residuals(param_vector)).reshape(-1, len(entries)).max(axis=0)
        if largest.max() > _TOLERANCE:
            raise ArgumentError(
                f"the value of {entries[largest.argmax()].name(parameters.causes)} contradicts the other values or "
                f"{parameters.model!r}; give each parameter once, in one view"
            )
    if (param_vector[..., parameters.bounded] < -1e-9).any():
        raise ArgumentError(
            "the values break the model's order: under the ordered relation or a monotone law, life may not grow "
            "with stress, and a mixture's ratio is at least 1 unless its weight is fixed"
        )
    return np.where(parameters.bounded, np.maximum(param_vector, 0), param_vector)


def _require_determined(parameters: Parameters, null_projection: np.ndarray) -> None:
    """Raise an error that names the undetermined entries, unless the system's null space is empty."""
    if np.abs(null_projection).max(initial=0) > _TOLERANCE:
        undetermined = [
            entry.name(parameters.causes)
            for entry in parameters.entries()
            if np.abs(entry.row @ parameters.basis @ null_projection).max() > _TOLERANCE * np.abs(entry.row).max()
        ]
        raise ArgumentError(f"the values leave {', '.join(undetermined)} open; give these too, in any view")


def param_vector_from_values(parameters: Parameters, values: Mapping[str, Any]) -> np.ndarray:
    """Return the parameter vector that a dict of values, keyed by views, describes."""
    known = [
        (entry, parameters.linked_value(entry, value, ArgumentError))
        for view, given in values.items()
        for entry, value in parameters.views.assign(
            validate.choice("parameter", view, parameters.model.views),
            frozen(view, given, ArgumentError),
            ArgumentError,
        )
    ]
    param_vector = solve(parameters, known)
    level_params = parameters.level_params(param_vector)
    for family, block in zip(parameters.families, parameters.blocks, strict=True):
        if family.least_scale and level_params[block][: parameters.layout.levels].min() <= np.log(family.least_scale):
            raise ArgumentError(f"the values put a {family.name} scale at or below {family.least_scale:g}")
    return param_vector


def convert_param_vector(source: Parameters, param_vector: np.ndarray, target: Parameters) -> np.ndarray:
    """Convert parameter vectors (..., size) of one test and model into those of another.

    The families' parameters are kept. So are the life-stress law's coefficients, if both have the same law. Otherwise
    the target is given the scales that the source predicts at the target's levels.
    """
    if source is target:
        return param_vector
    if source.causes != target.causes:
        raise ArgumentError(f"the fit has the causes {source.causes}, not {target.causes}; they must agree")
    same_law = _have_same_law(source, target)
    _require_same_stress_unit(source, target.layout, same_law)

    coefficients, known = source.coefficients(param_vector), []
    law_views = source.relation.views if same_law else ()
    for view in (*law_views, *source.model.family_parameters):
        target_entries = {(entry.step, entry.cause): entry for entry in target.views.entries(view)}
        for entry in source.views.entries(view):
            if (entry.step, entry.cause) not in target_entries:
                raise ArgumentError(f"the fit has a {view} and {target.model!r} has none; use the fit's model")
            known.append((target_entries[entry.step, entry.cause], entry.linked(coefficients)))
    if not same_law:
        design, offset = _design_at_levels(source, target.layout)
        for entry in target.views.entries("scale", every_step=True):
            level = (entry.step or 1) - 1
            row = source.views.relation_row(entry.cause or 0, design[level])
            known.append((entry, coefficients @ row + offset[level]))
    return solve(target, known)


def _have_same_law(source: Parameters, target: Parameters) -> bool:
    """Tell whether both have a life-stress law with the same terms. Factors with different categories are an error."""
    if not source.relation.laws or source.relation.laws != target.relation.laws:
        return False
    if source.relation.terms == target.relation.terms:
        return True
    if source.layout.categories != target.layout.categories:
        raise ArgumentError(f"the fit has the categories {source.layout.categories}, not {target.layout.categories}")
    return False


def _require_same_stress_unit(source: Parameters, layout: Layout, same_law: bool) -> None:
    fitted_unit, unit = source.layout.stress_unit, layout.stress_unit
    if source.relation.laws and layout.stress and fitted_unit and unit and fitted_unit != unit:
        # Temperature laws work in kelvin, so their coefficients do not depend on the unit.
        all_temperatures = all(law in ("arrhenius", "eyring") for law in source.relation.laws)
        if not (same_law and all_temperatures):
            raise ArgumentError(f"the fit's stress is in {fitted_unit}, the plan's in {unit}")


def _design_at_levels(source: Parameters, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The source relation's design and offset at the levels of another layout."""
    relation, fitted = source.relation, source.layout
    if layout.stress and fitted.stress and layout.stress != fitted.stress:
        return relation.at(layout.stress)
    if layout.levels != fitted.levels:
        raise ArgumentError(f"the fit has {fitted.levels} steps and the plan {layout.levels}; give their stresses")
    return relation.design, relation.offset


def resolve(
    model: Model, values: Any, layout: Layout, causes: Sequence[Any] | int | None = None
) -> tuple[Parameters, np.ndarray]:
    """Return a model's `Parameters` on a layout, and the parameter vector given by a dict of values or by a fit.

    Unless they are named, the causes are those of the fit or of a dict keyed by cause. Failing that, they are the
    fewest that match the shape of the values, labelled 1, 2 and so on.
    """
    require_model(model)
    if hasattr(values, "parameters") and hasattr(values, "param_vector"):
        require_same_time_unit(values.parameters.layout.time_unit, layout.time_unit)
        target = parameters_for(model, layout, values.parameters.causes)
        return target, convert_param_vector(values.parameters, values.param_vector, target)
    if not isinstance(values, Mapping):
        raise ArgumentError(f'values must be a dict such as {{"scale": [[6, 12], [3, 6]]}} or a fit: {values!r}')
    errors = []
    for labels in candidate_causes(model, values, causes):
        try:
            parameters = parameters_for(model, layout, labels)
            return parameters, param_vector_from_values(parameters, values)
        except SSLTError as error:
            errors.append(error)
    # Trying the wrong number of causes gives an error about the number of values, so any other error says more.
    raise next((error for error in errors if " values where " not in str(error)), errors[-1])


def candidate_causes(
    model: Model, values: Mapping[str, Any], causes: Sequence[Any] | int | None = None
) -> list[tuple[str, ...]]:
    """List the sets of cause labels that a model and its values may mean, the smallest first."""
    if validate.is_list(causes):
        labels = [label(cause) for cause in validate.listed(causes)]
        in_order = sorted(set(labels), key=natural_order)
        if labels != in_order:
            raise ArgumentError(f"list the causes once each, in sorted order: {in_order}")
        return [tuple(labels)]

    given = [*values.values(), *model.fixed.values()]
    if causes is None:
        keys = {label(cause) for item in (model.family, *given) if isinstance(item, Mapping) for cause in item}
        if keys:
            return [tuple(sorted(keys, key=natural_order))]
        # The length of any list, or of any row of a table, may be the number of causes.
        lists = [validate.listed(item) for item in given]
        row_lengths = [len(validate.listed(row)) for rows in lists for row in rows]
        counts = {1, *map(len, lists), *row_lengths} - {0}
    else:
        counts = {validate.whole("causes", causes)}
    if min(counts) > MAX_CAUSES:
        raise ArgumentError(f"there are {min(counts)} causes, past the limit of {MAX_CAUSES}")
    return [tuple(str(number) for number in range(1, count + 1)) for count in sorted(counts) if count <= MAX_CAUSES]


def require_model(model: Any) -> None:
    """Refuse anything but a Model."""
    if not isinstance(model, Model):
        raise ModelError(f'model must be a Model, such as Model("weibull"), not a {type(model).__name__}')
