"""What several plots need from a fit: the stress at which to draw, the band around a curve, and labels with units."""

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
from bayes_sslt.results.arguments import WHERE
from bayes_sslt.results.conditions import Condition, conditions, reaches_use_stress
from bayes_sslt.results.draws import Drawn
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import Quantity, life_probability, life_quantities
from bayes_sslt.results.quantities.quantity import label_text
from bayes_sslt.results.tables import Request

_DEFAULT_BAND_METHODS = {"mle": "profile", "bootstrap": "percentile", "bayes": "equal_tailed"}
_DRAWABLE_TIMES = (1e-150, 1e150)


def band_interval(fit: Fit, method: str | None, level: float) -> Request:
    """Check the method and the level of a band, and supply the default method."""
    method = validate.choice(f"method for a {fit.title} fit", method or _DEFAULT_BAND_METHODS[fit.kind], fit.methods)
    return Request(method, validate.proportion("level", level), "both")


def estimates(fit: Fit, quantities: Sequence[Quantity]) -> np.ndarray:
    """Return the estimates of life quantities (for a posterior, the medians), without the cost of their intervals."""
    param_vectors = fit.param_vectors if isinstance(fit, Drawn) and fit.kind == "bayes" else fit.param_vector[None]
    return np.array([np.nanmedian(quantity.reported(param_vectors)) for quantity in quantities])


def band(fit: Fit, interval: Request, kind: str, at: Any, **where: Any) -> pd.DataFrame:
    """Return the ``estimate``, ``lower`` and ``upper`` of a life quantity at each point of a curve."""
    quantities = life_quantities(fit.parameters, kind, at, **where)
    if not (isinstance(fit, MLEFit) and interval.method in ("profile", "calibrated")):
        return fit.table(quantities, interval.method, interval.level)
    if kind == "quantile":  # the curve runs over stress, so take the same quantile in use
        step = None if reaches_use_stress(fit.parameters) else fit.data.layout.mildest_step
        (reference,) = life_quantities(fit.parameters, kind, at, step=step, cause=where["cause"])
    else:
        (reference,) = life_quantities(fit.parameters, "quantile", 0.1, **where)
    return _likelihood_band(fit, interval, quantities, reference)


def _likelihood_band(
    mle: MLEFit, interval: Request, quantities: Sequence[Quantity], reference: Quantity
) -> pd.DataFrame:
    """Return a profile-likelihood band, as the envelope of some curves on the boundary of the confidence region.

    Limits are found at only some points of the curve. Each is attained at a parameter vector, which gives a whole
    curve, so the band is as smooth and as monotone as the model's curves are. A calibrated band uses the
    likelihood-ratio cut-offs of the quantile `reference` throughout.
    """
    searched = quantities
    if len(quantities) >= 12:
        searched = [*quantities[:3], *quantities[3:-1:4], quantities[-1]]
    limits, boundary_vectors = mle.region_ends([reference, *searched], interval, reference)
    if np.isnan(limits).any():
        warn(ConvergenceWarning("some limits of the band could not be found, so it may be drawn too narrow"))
    param_vectors = np.vstack([mle.param_vector, boundary_vectors])
    values = np.array([quantity.reported(param_vectors) for quantity in quantities])  # (point of the curve, vector)
    return pd.DataFrame(
        {"estimate": values[:, 0], "lower": np.nanmin(values, axis=1), "upper": np.nanmax(values, axis=1)}
    )


def band_label(interval: Request, noun: str = "band") -> str:
    """Return a band's entry in a legend, such as ``95% Wald band``."""
    return f"{100 * interval.level:g}% {display.method_name(interval.method)} {noun}"


def cause_index(fit: Fit, cause: Any) -> int | None:
    """Return the index of a cause, or None for the whole unit."""
    return None if cause is None else position(cause, fit.data.causes)


@dataclass(frozen=True)
class Setting:
    """The one stress history, and the cause if any, for which a plot draws life.

    Attributes
    ----------
    where
        The keywords that select it in `life_quantities`.
    description
        The end of a title, such as ``at 293 K (use)``.
    life
        The distribution of life at the fit's estimate.
    """

    where: dict[str, Any]
    condition: Condition
    description: str
    life: Lifetime

    @classmethod
    def of(cls, fit: Fit, stress: Any = None, step: Any = None, profile: Any = None, cause: Any = None) -> "Setting":
        """Read a plot's arguments. The default is the use stress, or the mildest step if use cannot be predicted."""
        require_fit(fit)
        layout, parameters = fit.data.layout, fit.parameters
        index = cause_index(fit, cause)
        if stress is None and step is None and profile is None and not reaches_use_stress(parameters):
            step = layout.mildest_step
        condition, *others = conditions(parameters, stress, step, profile)
        if others:
            raise ArgumentError("a plot shows one stress or step; to show several, draw each on the same ax")
        description = _describe(condition, layout, is_profile=profile is not None)
        if index is not None:
            description += f", {fit.data._cause_text(fit.data.causes[index])} alone"
        with ignore_float_errors():
            life = Lifetime.of(parameters, fit.param_vector, condition.path).only(index)
        return cls({"stress": stress, "step": step, "profile": profile, "cause": cause}, condition, description, life)

    def averaged_over_cycles(self) -> "Setting":
        """Return the setting in which each cause ages steadily, at its mean rate over a cycle of stress."""
        condition = replace(self.condition, path=self.condition.path.average())
        where = {"profile": condition, "cause": self.where["cause"]}
        description = f"{self.description}, as a mean over each cycle"
        return replace(self, where=where, condition=condition, description=description)

    def time_at(self, hazard: Any) -> np.ndarray:
        """Return the times at which the fitted cumulative hazard reaches some values."""
        with ignore_float_errors():
            return np.clip(self.life.time_at(np.asarray(hazard, float)), *_DRAWABLE_TIMES)


def _describe(condition: Condition, layout: Layout, is_profile: bool) -> str:
    if is_profile:
        return f"under profile {condition.labels['profile']}" if condition.labels else "under the stress profile"
    stress = condition.labels.get("stress")
    if stress is None:
        return f"at the stress of {layout.step_name(condition.labels['step'])}"
    is_use = stress == layout.use_stress
    if isinstance(stress, Schedule):
        return "under the use schedule" if is_use else "under the schedule"
    text = f"at {stress_text(stress, layout.stress_unit)}"
    return f"{text} (use)" if is_use else text


def time_label(layout: Layout, name: str = "Time") -> str:
    """Return the label of a time axis, with the test's unit."""
    return with_unit(name, layout.time_unit)


def unit_of(name: str, time_unit: str | None, relation: Any = None) -> str | None:
    """Return the unit of a parameter or life quantity."""
    if name in ("scale", "mean_life") or life_probability(name) is not None:
        return time_unit
    if name in ("rate", "hazard"):
        return f"1 / {time_unit}" if time_unit else None
    law_of_slope = dict(zip(SLOPES, validate.listed(relation), strict=False))
    is_activation_energy = law_of_slope.get(name) in ("arrhenius", "eyring")
    return "eV" if is_activation_energy else None


def details(labels: Mapping[str, Any], stress_unit: Any = None, data: Data | None = None) -> str:
    """Write the labels that distinguish a quantity from others of the same name: its time, stress, step and cause."""

    def text(key: str, value: Any) -> str:
        if key == "cause" and data:
            return data._cause_text(value)
        if key == "stress":
            return "under a schedule" if isinstance(value, Schedule) else f"at {stress_text(value, stress_unit)}"
        return label_text(key, value)

    return ", ".join(text(key, labels[key]) for key in (*WHERE, "category") if labels.get(key) is not None)


def quantity_label(quantity: Quantity, fit: Fit, separator: str = ", ") -> str:
    """Return the label of an axis that shows a quantity: its name and unit, and then its `details`."""
    name, layout = quantity.labels["parameter"], fit.data.layout
    heading = with_unit(name.replace("_", " "), unit_of(name, layout.time_unit, fit.model.relation))
    labels = dict(quantity.labels)
    if len(fit.parameters.causes) == 1:
        labels["cause"] = None
    detail = details(labels, layout.stress_unit, fit.data)
    return f"{heading}{separator}{detail}" if detail else heading
