"""Quantities: the functions of the parameters that fits report.

The delta method, the profile likelihood, the bootstrap and the posterior all work on these.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.causes import position
from bayes_sslt.model.exposure import Path
from bayes_sslt.model.families.limited import Limited
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.views import Entry
from bayes_sslt.numerics.links import LOG, LOG_LOG, LOGIT, Link
from bayes_sslt.results.conditions import (
    along,
    conditions,
    reaches_use_stress,
    refuse_empty,
    step_number,
    use_or_mildest,
)

WHERE = ("time", "stress", "step", "profile", "cause")
_POINTS_AT_ONCE = 512
_LIVES = ("quantile", "mean_life")
_IN_STAIRS = (*_LIVES, "cumulative_incidence", "cause_probability")
_FEW_CYCLES, _MANY_CYCLES = (3.0, 10.0), (1000.0, 2000.0)  # beyond the latter, integrals over life see no one cycle


@dataclass(frozen=True)
class Quantity:
    """One number that depends on the parameters.

    Attributes
    ----------
    labels
        The columns that name it in a table.
    function
        Maps points (point, size) to the quantity on its link, as (point,).
    limits
        Its range.
    entry
        The parameter that it is, if it is one.
    whole
        Whether it is reported rounded up, as the quantile of a discrete life is.
    axes : (axis, size)
        If given, it changes only along these orthonormal directions.
    by_cause
        For a unit with several causes: a like quantity of each cause alone, which rises with this one.
    steady
        Under a cycle, a life climbs in stairs as the parameters move. This is the ramp through them, on which slopes
        are taken and limits are sought.
    dual
        For a B life that may be infinite: from a time to the reliability then, which is tested in its place.
    """

    labels: Mapping[str, Any]
    function: Callable[[np.ndarray], np.ndarray]
    link: Link
    limits: tuple[float, float]
    entry: Entry | None = None
    whole: bool = False
    axes: np.ndarray | None = None
    by_cause: tuple["Quantity", ...] = ()
    smoothed: "Quantity | None" = None
    as_reliability: Callable[[float], "Quantity"] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it is a parameter or a sum of shares, which never levels off as a life quantity may."""
        return self.entry is not None or self.labels["parameter"] == "share"

    def linked(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the quantity on its link at points (..., size)."""
        flat = param_vector.reshape(int(np.prod(param_vector.shape[:-1])), param_vector.shape[-1])
        with ignore_float_errors():
            if self.entry or len(flat) <= _POINTS_AT_ONCE:
                return self.function(flat).reshape(param_vector.shape[:-1])
            parts = [self.function(flat[i : i + _POINTS_AT_ONCE]) for i in range(0, len(flat), _POINTS_AT_ONCE)]
        return np.concatenate(parts).reshape(param_vector.shape[:-1])

    def __call__(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the quantity at points (..., size)."""
        return self.link.natural(self.linked(param_vector))

    def reported(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the quantity at points (..., size), rounded up if it is `whole`."""
        return rounded_up(self(param_vector)) if self.whole else self(param_vector)

    def gradient(self, param_vector: np.ndarray) -> np.ndarray:
        """Return the gradient on the link at points (..., size), by central differences."""
        shifts = 1e-5 * np.eye(param_vector.shape[-1])
        ahead, behind = (self.smoothed or self).linked(
            param_vector[..., None, :]
            + np.array([shifts, -shifts]).reshape(2, *[1] * (param_vector.ndim - 1), *shifts.shape)
        )
        with ignore_float_errors():
            return np.where(ahead == behind, 0.0, ahead - behind) / 2e-5

    def __str__(self) -> str:
        (_, first), *rest = self.labels.items()
        details = (f"{k} {v:g}" if isinstance(v, float) else f"{k} {v}" for k, v in rest if v is not None)
        return f"{first} ({text})" if (text := ", ".join(details)) else str(first)


def rounded_up(time: np.ndarray) -> np.ndarray:
    """Return the shock or cycle in which a time falls."""
    return np.maximum(np.ceil(time - 1e-9), 1)


def parameter_quantities(
    parameters: Parameters, views: str | Sequence[str] | None = None, every_step: bool = False
) -> list[Quantity]:
    """Return the entries of some views as quantities."""

    def quantity(entry: Entry) -> Quantity:
        labels: dict[str, Any] = {"parameter": entry.view, "step": entry.step, "cause": parameters.cause_label(entry)}
        labels |= {"step": None, "category": entry.category} if entry.category else {}
        limits = parameters.limits(entry)
        return Quantity(labels, lambda u: entry.linked(parameters.coefficients(u)), entry.link, limits, entry)

    return [quantity(entry) for entry in parameters.entries(views, every_step)]


def defect_quantities(parameters: Parameters) -> list[Quantity]:
    """Return the parameters of the causes with a limited share, and the joint share if every one of several has."""
    if not any(has_cure_fraction := [isinstance(family, Limited) for family in parameters.families]):
        return []
    views = ["share", *([term.view for term in parameters.relation.terms] if parameters.relation.laws else ["scale"])]
    found = [
        own for own in parameter_quantities(parameters, views) if own.entry and has_cure_fraction[own.entry.cause or 0]
    ]
    if len(has_cure_fraction) > 1 and all(has_cure_fraction):
        path = conditions(parameters, **use_or_mildest(parameters))[0].path.average()
        function = partial(_on_path, parameters, _log_log_reliability, None, np.inf, path)
        found.append(Quantity({"parameter": "share"}, function, LOG_LOG, (0.0, 1.0)))
    return found


def _log_quantile(life: Lifetime, cause: int | None, probability: float) -> np.ndarray:
    return np.log(life.only(cause).time_at(-np.log1p([-probability])))


def _log_mean(life: Lifetime, cause: int | None, _: float) -> np.ndarray:
    return np.log(life.only(cause).mean())


def _log_log_reliability(life: Lifetime, cause: int | None, time: float) -> np.ndarray:
    return -np.log(life.only(cause).cumulative_hazard(np.array([time])))


def _log_hazard(life: Lifetime, cause: int | None, time: float) -> np.ndarray:
    log_hazards = life.hazards(np.array([time]))[1]
    total = np.logaddexp.reduce(log_hazards)
    own = total if cause is None else log_hazards[cause]
    return own - total + np.log(-np.expm1(-np.exp(total))) if life.causes[0].family.discrete else own


def _odds_of(chances: np.ndarray, cause: int | None) -> np.ndarray:
    return np.log(chances[cause]) - np.log(np.delete(chances, cause or 0, axis=0).sum(axis=0))


def _logit_share(life: Lifetime, cause: int | None, time: float) -> np.ndarray:
    return _odds_of(life.shares(np.array([time])), cause)


def _logit_incidence(life: Lifetime, cause: int | None, time: float) -> np.ndarray:
    surviving = np.exp(-life.cumulative_hazard(np.array([time])))
    return _odds_of(np.concatenate([life.incidence(time), surviving[None]]), cause)


def _logit_blame(life: Lifetime, cause: int | None, _: float) -> np.ndarray:
    return _odds_of(life.incidence(np.inf), cause)


Formula = Callable[[Lifetime, int | None, Any], np.ndarray]

# Each kind of life quantity: its formula, its link, its argument, and whether it is always by cause.
KINDS: dict[str, tuple[Formula, Link, str | None, bool]] = {
    "quantile": (_log_quantile, LOG, "probability", False),
    "mean_life": (_log_mean, LOG, None, False),
    "reliability": (_log_log_reliability, LOG_LOG, "time", False),
    "hazard": (_log_hazard, LOG, "time", False),
    "hazard_proportion": (_logit_share, LOGIT, "time", True),
    "cumulative_incidence": (_logit_incidence, LOGIT, "time", True),
    "cause_probability": (_logit_blame, LOGIT, None, True),
}


def life_quantities(
    parameters: Parameters,
    kind: str,
    at: Any = None,
    *,
    stress: Any = None,
    step: Any = None,
    profile: Any = None,
    cause: Any = None,
) -> list[Quantity]:
    """Return a kind of life quantity for every condition, probability or time in `at`, and cause."""
    _, link, argument, by_cause = KINDS[kind]
    refuse_empty(**{argument or "at": at}, cause=cause)
    values: list[Any] = [None]
    if argument == "probability":
        values = [validate.proportion(argument, value) for value in validate.listed(at)]
    elif argument == "time":
        values = [_time(value, parameters.model.discrete, kind) for value in validate.listed(at)]
    whole = parameters.model.discrete and kind == "quantile"
    found = []
    for condition in conditions(parameters, stress, step, profile):
        axes = _axes(parameters, condition.path)
        if kind == "mean_life" and parameters.model.discrete and not condition.path.is_constant:
            raise ArgumentError("the mean of a discrete life is for a constant stress; ask for the median")
        for value in values:
            used = np.floor(value) if argument == "time" and parameters.model.discrete else value
            for index, name in chosen_causes(parameters, cause, by_cause):
                labels = {
                    "parameter": kind,
                    **({argument: value} if argument else {}),
                    **condition.labels,
                    "cause": name,
                }
                asked = Quantity(labels, np.sum, link, (link.lower, link.upper), whole=whole, axes=axes)
                if kind == "quantile" and parameters.model.limited_causes(parameters.causes):
                    asked = replace(asked, as_reliability=partial(_reliability, parameters, condition.path, index))
                found.append(_along_path(asked, parameters, condition.path, index, used))
    return found


def _reliability(parameters: Parameters, path: Path, cause: int | None, time: float) -> Quantity:
    asked = Quantity({"parameter": "reliability"}, np.sum, LOG_LOG, (0.0, 1.0))
    return _along_path(asked, parameters, path, cause, time)


def _along_path(asked: Quantity, parameters: Parameters, path: Path, cause: int | None, at: Any) -> Quantity:
    """Give a quantity its functions."""
    kind = asked.labels["parameter"]

    def of(kind: str, cause: int | None, at: Any, cycles: tuple[float, float] | None) -> Quantity:
        value = partial(_on_path, parameters, KINDS[kind][0], cause, at)
        if cycles is None or np.isinf(path.period) or kind not in _IN_STAIRS:
            return replace(asked, function=partial(value, path))
        return replace(asked, function=partial(faded, path, value, cycles, None if kind in _LIVES else log_span))

    def log_span(mean: Path, param_vector: np.ndarray) -> np.ndarray:
        return np.fmin(
            _on_path(parameters, _log_quantile, None, 0.63, mean, param_vector), np.log(np.inf if at is None else at)
        )

    smoothed = of(kind, cause, at, _FEW_CYCLES)
    if cause is None and len(parameters.causes) > 1:
        like, at_ = ("quantile", 0.63) if kind == "mean_life" else (kind, at)  # quicker, and as good
        alone = (replace(of(like, c, at_, _FEW_CYCLES), as_reliability=None) for c in range(len(parameters.causes)))
        smoothed = replace(smoothed, by_cause=tuple(alone))
    if np.isinf(path.period) or kind not in _IN_STAIRS:
        return smoothed
    return replace(of(kind, cause, at, None if kind == "quantile" else _MANY_CYCLES), smoothed=smoothed)


OnPath = Callable[[Path, np.ndarray], np.ndarray]


def faded(
    path: Path, value_on: OnPath, cycles: tuple[float, float], log_span: OnPath | None, param_vector: np.ndarray
) -> np.ndarray:
    """Return a quantity under a cycle, which gives way to that at the cycle's mean rates as life spans more `cycles`.

    `log_span` gives the log of that life, unless the quantity is it.
    """
    value = value_on(path.average(), param_vector)
    span = log_span(path.average(), param_vector) if log_span else value
    part = np.clip((np.log(cycles[1] * path.period) - span) / np.log(cycles[1] / cycles[0]), 0, 1)
    if (near := part > 0).any():
        exact, part = value_on(path, param_vector[near]), part[near]
        value[near] = np.where(part == 1, exact, value[near] + part**2 * (3 - 2 * part) * (exact - value[near]))
    return value


def log_time(labels: Mapping[str, Any], path: Path, value_on: OnPath) -> Quantity:
    """Return the quantity for any time along a path, given its log."""
    exact = Quantity(labels, partial(value_on, path), LOG, (0.0, np.inf))
    if np.isinf(path.period):
        return exact
    return replace(exact, smoothed=replace(exact, function=partial(faded, path, value_on, _FEW_CYCLES, None)))


def ratio(labels: Mapping[str, Any], over: Quantity, under: Quantity) -> Quantity:
    """Return the ratio of two lives."""
    own = Quantity(
        labels, lambda param_vector: over.function(param_vector) - under.function(param_vector), LOG, (0.0, np.inf)
    )
    if not (over.smoothed or under.smoothed):
        return own
    return replace(own, smoothed=ratio(labels, over.smoothed or over, under.smoothed or under))


def _axes(parameters: Parameters, path: Path) -> np.ndarray | None:
    """The directions of the point that move a life at constant stress, where leaving out the others saves work."""
    if parameters.nonlinear_terms or not path.is_constant or len(parameters.causes) == 1 or not parameters.size:
        return None
    views = parameters.views
    scales = [views.relation_row(cause, path.design[0]) for cause in range(len(views.causes))]
    shapes = [entry.row for view in parameters.model.family_parameters for entry in views.entries(view)]
    _, sizes, axes = np.linalg.svd(np.array([*scales, *shapes]) @ parameters.basis, full_matrices=False)
    return axes[: max(np.count_nonzero(sizes > 1e-10), 1)]


def life_probability(name: Any) -> float | None:
    """Return the share failed that a name such as B10 or median_life stands for, if it is one."""
    match = re.fullmatch(r"[Bb](\d{1,2}(\.\d+)?)", "B50" if name == "median_life" else str(name))
    return float(match[1]) / 100 if match else None


def check_where(where: dict[str, Any]) -> dict[str, Any]:
    """Refuse a keyword that does not say where or when a quantity is asked for."""
    for key in where:
        validate.choice("argument", key, WHERE)
    return where


def named_quantities(
    parameters: Parameters,
    names: str | Sequence[str] | None = None,
    *,
    time: Any = None,
    stress: Any = None,
    step: Any = None,
    profile: Any = None,
    cause: Any = None,
    **unknown: Any,
) -> list[Quantity]:
    """Return the quantities that some names stand for: views, B lives, or other kinds of life quantity."""
    check_where(unknown)
    where, found = {"stress": stress, "step": step, "profile": profile, "cause": cause}, []
    others = [kind for kind in KINDS if kind != "quantile"]
    for name in validate.listed(names):
        if (probability := life_probability(name)) is not None:
            for quantity in life_quantities(parameters, "quantile", probability, **where):
                labels = {key: value for key, value in quantity.labels.items() if key != "probability"}
                found.append(replace(quantity, labels={**labels, "parameter": name}))
        elif name in others:
            found += life_quantities(parameters, name, time, **where)
        else:
            if name is not None:
                validate.choice("quantity", name, (*parameters.model.views, "B10", "median_life", *others))
            steps = [None, *validate.listed(step)]
            causes = [None, *(label for _, label in chosen_causes(parameters, cause, True))]
            entries = parameter_quantities(parameters, name, every_step=step is not None)
            found += [q for q in entries if (step is None or q.labels["step"] in steps) and q.labels["cause"] in causes]
    if not found:
        raise ArgumentError(f"the model has no {names} for that step and cause")
    return found


def headline_quantities(parameters: Parameters, names: str | Sequence[str] | None, **where: Any) -> list[Quantity]:
    """Return named quantities; by default the B10 life at use, where that is known, and the parameters."""
    if names is not None:
        return named_quantities(parameters, names, **where)
    placed = any(check_where(where).get(key) is not None for key in ("stress", "step", "profile"))
    life = named_quantities(parameters, "B10", **where) if placed or reaches_use_stress(parameters) else []
    return [*life, *parameter_quantities(parameters)]


def relative_risks(parameters: Parameters, step: Any = None, cause: Any = None, profile: Any = None) -> list[Quantity]:
    """Return each cause's chance to be the one, given a failure in a step (Han and Kundu's π)."""

    def formula(life: Lifetime, index: int | None, span: np.ndarray) -> np.ndarray:
        return _odds_of(life.risks(span[:1], span[1:]), index)

    refuse_empty(step=step, cause=cause)
    found = []
    for name in [profile] if profile is not None else parameters.layout.names or [True]:
        tested = along(parameters, name)
        edges = np.append(tested.path.steps[tested.path.steps < tested.end], tested.end)
        for given in range(1, len(edges)) if step is None else validate.listed(step):
            number = step_number(given, len(edges) - 1)
            for index, cause_name in chosen_causes(parameters, cause, True):
                labels = {"parameter": "relative_risk", **tested.labels, "step": number, "cause": cause_name}
                function = partial(_on_path, parameters, formula, index, edges[number - 1 : number + 1], tested.path)
                found.append(Quantity(labels, function, LOGIT, (0.0, 1.0)))
    return found


def _time(value: Any, discrete: bool, kind: str) -> float:
    if value is None:
        raise ArgumentError(f"{kind} needs a time; give time=")
    if kind.startswith("hazard"):
        return float(validate.whole("time", value)) if discrete else validate.positive("time", value)
    return 0.0 if validate.number("time", value) == 0 else validate.positive("time", value)


def chosen_causes(parameters: Parameters, cause: Any, by_cause: bool) -> list[tuple[int | None, str | None]]:
    if cause is None:
        return list(enumerate(parameters.causes)) if by_cause else [(None, None)]
    return [(index := position(name, parameters.causes), parameters.causes[index]) for name in validate.listed(cause)]


def _on_path(
    parameters: Parameters, formula: Formula, cause: int | None, argument: Any, path: Path, param_vector: np.ndarray
) -> np.ndarray:
    return formula(Lifetime.of(parameters, param_vector, path), cause, argument)[..., 0]
