"""What a plot asks of a fit: where, by which interval, and in what unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, warn
from bayes_sslt.experiment.causes import position
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.frequentist.mle import MLEFit
from bayes_sslt.model.lifetime import Lifetime
from bayes_sslt.model.relations import SLOPES
from bayes_sslt.report.plots.canvas import with_unit
from bayes_sslt.results.conditions import Condition, conditions, reaches_use_stress
from bayes_sslt.results.draws import Drawn
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import WHERE, Quantity, life_probability, life_quantities
from bayes_sslt.results.tables import Request

_FOR_BANDS = {"mle": "profile", "bootstrap": "percentile", "bayes": "equal_tailed"}


def band_interval(fit: Fit, method: str | None, level: float) -> dict[str, Any]:
    """Return the interval arguments for a band."""
    method = validate.choice(f"method for a {fit.title} fit", method or _FOR_BANDS[fit.kind], fit.methods)
    return {"method": method, "level": validate.proportion("level", level)}


def estimates(fit: Fit, quantities: Sequence[Quantity]) -> np.ndarray:
    """Return the estimates of life quantities, without the cost of their intervals."""
    points = fit.param_vectors if isinstance(fit, Drawn) and fit.kind == "bayes" else fit.param_vector[None]
    return np.array([np.nanmedian(quantity.reported(points)) for quantity in quantities])


def band(fit: Fit, interval: Mapping[str, Any], kind: str, at: Any, **where: Any) -> pd.DataFrame:
    """Return a life quantity's estimates and limits along a curve.

    A likelihood band is the envelope of the curves of some points on the region's edge, so it is as smooth and as
    monotone as they are. A calibrated one has the cut-offs of the B10 life, or of the B life that it shows.
    """
    quantities = life_quantities(fit.parameters, kind, at, **where)
    if not (isinstance(fit, MLEFit) and interval["method"] in ("profile", "calibrated")):
        return fit.table(quantities, **interval)
    if kind == "quantile":
        place = {
            "step": None if reaches_use_stress(fit.parameters) else fit.data.layout.mildest_step,
            "cause": where["cause"],
        }
        (like,) = life_quantities(fit.parameters, kind, at, **place)
    else:
        (like,) = life_quantities(fit.parameters, "quantile", 0.1, **where)
    spaced = quantities if len(quantities) < 12 else [*quantities[:3], *quantities[3:-1:4], quantities[-1]]
    limits, points = fit.region_ends([like, *spaced], Request(interval["method"], interval["level"], "both"), like)
    if np.isnan(limits).any():
        warn(ConvergenceWarning("some limits of the band could not be found, so it may be drawn too narrow"))
    values = np.array([quantity.reported(np.vstack([fit.param_vector, points])) for quantity in quantities])
    return pd.DataFrame(
        {"estimate": values[:, 0], "lower": np.nanmin(values, axis=1), "upper": np.nanmax(values, axis=1)}
    )


def band_label(interval: Mapping[str, Any]) -> str:
    """Say which interval made a band."""
    return f"{100 * interval['level']:g}% {display.method_name(interval['method'])} band"


def cause_index(fit: Fit, cause: Any) -> int | None:
    """Return the position of a cause, or None for the whole unit."""
    return None if cause is None else position(cause, fit.data.causes)


@dataclass(frozen=True)
class Place:
    """One condition at which life is drawn: the arguments that ask for it, and its name."""

    where: dict[str, Any]
    condition: Condition
    words: str
    life: Lifetime

    @classmethod
    def of(cls, fit: Fit, stress: Any = None, step: Any = None, profile: Any = None, cause: Any = None) -> "Place":
        """Resolve a condition: by default normal use if the model reaches it, or else the mildest step."""
        require_fit(fit)
        layout, parameters, index = fit.data.layout, fit.parameters, cause_index(fit, cause)
        if stress is None and step is None and profile is None and not reaches_use_stress(parameters):
            step = layout.mildest_step
        condition, *others = conditions(parameters, stress, step, profile)
        if others:
            raise ArgumentError("a plot shows one stress or step; to show several, draw each on the same ax")
        if profile is not None:
            words = f"under profile {condition.labels['profile']}" if condition.labels else "under the stress profile"
        elif isinstance(value := condition.labels.get("stress"), Schedule):
            words = "under the use schedule" if value == layout.use_stress else "under the schedule"
        elif value is not None:
            words = f"at {stress_text(value, layout.stress_unit)}{' (use)' if value == layout.use_stress else ''}"
        else:
            words = f"at the stress of {layout.step_name(condition.labels['step'])}"
        if index is not None:
            words += f", {fit.data._cause_text(fit.data.causes[index])} alone"
        with ignore_float_errors():
            life = Lifetime.of(parameters, fit.param_vector, condition.path).only(index)
        return cls({"stress": stress, "step": step, "profile": profile, "cause": cause}, condition, words, life)

    def over_cycles(self) -> "Place":
        """Return the place with each cause wearing at its mean rate over a cycle."""
        condition = replace(self.condition, path=self.condition.path.average())
        where = {"profile": condition, "cause": self.where["cause"]}
        return replace(self, where=where, condition=condition, words=f"{self.words}, as a mean over each cycle")

    def time_at(self, hazard: Any) -> np.ndarray:
        """Return the times at which the fitted cumulative hazard reaches some values."""
        with ignore_float_errors():
            return np.clip(self.life.time_at(np.asarray(hazard, float)), 1e-150, 1e150)


def time_label(layout: Layout, name: str = "Time") -> str:
    """Label an axis of time."""
    return with_unit(name, layout.time_unit)


def unit_of(name: str, time_unit: str | None, relation: Any = None) -> str | None:
    """Return the unit of a parameter or life quantity."""
    if name in ("scale", "mean_life") or life_probability(name) is not None:
        return time_unit
    if name in ("rate", "hazard"):
        return time_unit and f"1 / {time_unit}"
    laws = dict(zip(SLOPES, validate.listed(relation), strict=False))
    return "eV" if laws.get(name) in ("arrhenius", "eyring") else None


def details(labels: Mapping[str, Any], stress_unit: Any = None, data: Data | None = None) -> str:
    """Write what tells a quantity from others of its name: its time, stress, step and cause."""

    def text(key: str, value: Any) -> str:
        if key == "cause" and data:
            return data._cause_text(value)
        if key == "stress":
            return "under a schedule" if isinstance(value, Schedule) else f"at {stress_text(value, stress_unit)}"
        return f"{key} {value:g}" if isinstance(value, float) else f"{key} {value}"

    return ", ".join(text(key, labels[key]) for key in (*WHERE, "category") if labels.get(key) is not None)


def quantity_label(quantity: Quantity, fit: Any, separator: str = ", ") -> str:
    """Label an axis that shows a quantity."""
    name, parameters = quantity.labels["parameter"], fit.parameters
    unit = unit_of(name, parameters.layout.time_unit, parameters.model.relation)
    labels = {**quantity.labels, **({"cause": None} if len(parameters.causes) == 1 else {})}
    return separator.join(
        filter(
            None,
            (
                with_unit(name.replace("_", " "), unit),
                details(labels, parameters.layout.stress_unit, getattr(fit, "data", None)),
            ),
        )
    )
