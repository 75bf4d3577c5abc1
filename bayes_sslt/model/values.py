"""From values that a user states, in any views, to a point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ModelError, SSLTError
from bayes_sslt.experiment.causes import label, natural_order
from bayes_sslt.experiment.durations import require_fits_unit
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import MAX_CAUSES
from bayes_sslt.model.model import Model, frozen
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.model.views import Entry


class Span:
    """The directions of the free parameters that some entries settle."""

    def __init__(self, parameters: Parameters) -> None:
        self._basis, self._directions = parameters.basis, np.empty((0, parameters.size))

    def extend(self, entry: Entry) -> bool:
        """Add an entry, and tell whether it settles anything new."""
        row = entry.row @ self._basis / (np.linalg.norm(entry.row) or 1.0)
        rest = row - row @ self._directions.T @ self._directions
        if new := np.linalg.norm(rest) > 1e-8:
            self._directions = np.vstack([self._directions, rest / np.linalg.norm(rest)])
        return bool(new)


def solve(parameters: Parameters, known: Sequence[tuple[Entry, Any]]) -> np.ndarray:
    """Return the points (..., size) at which some entries take given linked values (...)."""
    entries = [entry for entry, _ in known]
    targets = np.stack(np.broadcast_arrays(*(value for _, value in known), 0.0), axis=-1)[..., :-1]
    rows = np.array([entry.row for entry in entries]).reshape(len(entries), parameters.views.size)
    norms = np.abs(rows).max(axis=1, initial=1e-300)
    system = rows @ parameters.basis / norms[:, None]
    inverse = np.linalg.pinv(system, rtol=1e-11)
    unsettled = np.eye(parameters.size) - inverse @ system
    if np.abs(unsettled).max(initial=0) > 1e-6:
        lacking = [
            entry.name(parameters.causes)
            for entry in parameters.entries()
            if np.abs(entry.row @ parameters.basis @ unsettled).max() > 1e-6 * np.abs(entry.row).max()
        ]
        raise ArgumentError(f"the values leave {', '.join(lacking)} open; give these too, in any view")

    def misses(param_vector: np.ndarray) -> np.ndarray:
        coefficients = parameters.coefficients(param_vector)
        wanted = targets.copy()
        for column, entry in enumerate(entries):
            if entry.power is not None:
                wanted[..., column] *= np.exp(-coefficients[..., entry.power])
        return (wanted - coefficients @ rows.T - [entry.offset for entry in entries]) / norms

    # The first pass settles the shapes; hazard coefficients, which need them, are right after the next.
    param_vector = np.zeros((*targets.shape[:-1], parameters.size))
    for _ in range(3):
        param_vector = param_vector + misses(param_vector) @ inverse.T
    if len(entries) and (worst := np.abs(misses(param_vector)).reshape(-1, len(entries)).max(axis=0)).max() > 1e-6:
        raise ArgumentError(
            f"the value of {entries[worst.argmax()].name(parameters.causes)} contradicts the other values or "
            f"{parameters.model!r}; give each parameter once, in one view"
        )
    if (param_vector[..., parameters.bounded] < -1e-9).any():
        raise ArgumentError(
            "the values break the model's order: under the ordered relation or a monotone law, life may not grow "
            "with stress, and a mixture's ratio is at least 1 unless its weight is fixed"
        )
    return np.where(parameters.bounded, np.maximum(param_vector, 0), param_vector)


def param_vector_from_values(parameters: Parameters, values: Mapping[str, Any]) -> np.ndarray:
    """Return the point that a dict of values, keyed by views, describes."""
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


def carried_over(source: Parameters, param_vector: np.ndarray, target: Parameters) -> np.ndarray:
    """Express points (..., size) of one test's parameters in those of another test or model."""
    if source is target:
        return param_vector
    if source.causes != target.causes:
        raise ArgumentError(f"the fit has the causes {source.causes}, not {target.causes}; they must agree")
    before, after = source.layout, target.layout
    lawful = bool(source.relation.laws) and source.relation.laws == target.relation.laws
    if lawful and source.relation.terms != target.relation.terms:
        if before.categories != after.categories:
            raise ArgumentError(f"the fit has the categories {before.categories}, not {after.categories}")
        lawful = False
    if source.relation.laws and after.stress and before.stress_unit != after.stress_unit:
        temperatures = all(law in ("arrhenius", "eyring") for law in source.relation.laws)
        if before.stress_unit and after.stress_unit and not (lawful and temperatures):
            raise ArgumentError(f"the fit's stress is in {before.stress_unit}, the plan's in {after.stress_unit}")
    coefficients, known = source.coefficients(param_vector), []
    for view in (*(source.relation.views if lawful else ()), *source.model.family_parameters):
        theirs = {(entry.step, entry.cause): entry for entry in target.views.entries(view)}
        for entry in source.views.entries(view):
            if (entry.step, entry.cause) not in theirs:
                raise ArgumentError(f"the fit has a {view} and {target.model!r} has none; use the fit's model")
            known.append((theirs[entry.step, entry.cause], entry.linked(coefficients)))
    if not lawful:
        design, offset = _levels_in(source, after)
        for entry in target.views.entries("scale", every_step=True):
            level = (entry.step or 1) - 1
            row = source.views.relation_row(entry.cause or 0, design[level])
            known.append((entry, coefficients @ row + offset[level]))
    return solve(target, known)


def _levels_in(source: Parameters, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The source relation's design and offset at the levels of another layout."""
    relation, own = source.relation, source.layout
    if layout.stress and own.stress and layout.stress != own.stress:
        return relation.at(layout.stress)
    if layout.levels != own.levels:
        raise ArgumentError(f"the fit has {own.levels} steps and the plan {layout.levels}; give their stresses")
    return relation.design, relation.offset


def resolve(
    model: Model, values: Any, layout: Layout, causes: Sequence[Any] | int | None = None
) -> tuple[Parameters, np.ndarray]:
    """Bind a model to a layout at some values: a dict keyed by views, or a fit.

    Unless they are named, the causes are those of the fit or of a dict by cause, or else the fewest
    that the values suit, labelled 1, 2 and so on.
    """
    require_model(model)
    if hasattr(values, "parameters") and hasattr(values, "param_vector"):
        require_fits_unit(values.parameters.layout.time_unit, layout.time_unit)
        target = parameters_for(model, layout, values.parameters.causes)
        return target, carried_over(values.parameters, values.param_vector, target)
    if not isinstance(values, Mapping):
        raise ArgumentError(f'values must be a dict such as {{"scale": [[6, 12], [3, 6]]}} or a fit: {values!r}')
    refusals = []
    for labels in candidate_causes(model, values, causes):
        try:
            parameters = parameters_for(model, layout, labels)
            return parameters, param_vector_from_values(parameters, values)
        except SSLTError as refusal:
            refusals.append(refusal)
    # A wrong number of causes shows as a complaint about a count; any other complaint is the real one.
    raise next((refusal for refusal in refusals if " values where " not in str(refusal)), refusals[-1])


def candidate_causes(
    model: Model, values: Mapping[str, Any], causes: Sequence[Any] | int | None = None
) -> list[tuple[str, ...]]:
    """List the sets of cause labels that a model and its values may mean, the smallest first."""
    given = [*values.values(), *model.fixed.values()]
    if causes is None:
        causes = {label(c) for item in (model.family, *given) if isinstance(item, Mapping) for c in item} or None  # type: ignore[assignment]
    elif validate.is_list(causes) and (named := list(map(label, validate.listed(causes)))) != sorted(
        set(named), key=natural_order
    ):
        raise ArgumentError(f"list the causes once each, in sorted order: {sorted(set(named), key=natural_order)}")
    if validate.is_list(causes):
        return [tuple(sorted(map(label, validate.listed(causes)), key=natural_order))]
    lists = [validate.listed(item) for item in given]
    counts = {1, *map(len, lists), *(len(validate.listed(row)) for rows in lists for row in rows)} - {0}
    if causes is not None:
        counts = {validate.whole("causes", causes)}
    if min(counts) > MAX_CAUSES:
        raise ArgumentError(f"there are {min(counts)} causes, past the limit of {MAX_CAUSES}")
    return [tuple(str(c + 1) for c in range(count)) for count in sorted(counts) if count <= MAX_CAUSES]


def require_model(model: Any) -> None:
    """Refuse anything but a Model."""
    if not isinstance(model, Model):
        raise ModelError(f'model must be a Model, such as Model("weibull"), not a {type(model).__name__}')
