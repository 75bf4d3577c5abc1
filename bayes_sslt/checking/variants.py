"""The models that differ from a given one in a single assumption."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_sslt import display, validate
from bayes_sslt.checking.lag import later_steps
from bayes_sslt.errors import ModelError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.stress import temperature_scale
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.dependence import Dependence
from bayes_sslt.model.families import FAMILIES, family_named
from bayes_sslt.model.model import Model
from bayes_sslt.model.relations import SLOPES, STRESS_LAWS

TAUS = (0.5,)
_LAG = 0.1  # of the shortest step after a change


@dataclass(frozen=True)
class Variant:
    """A model that differs in one `assumption`. The parameters in `reshaped` have another meaning in it."""

    assumption: str
    name: str
    changes: Mapping[str, Any]
    reshaped: tuple[str, ...] = ()

    def model(self, given: Model) -> Model:
        """Return the other model, unless the given one holds a value that would not carry over."""
        if known := [view for view in given.fixed if view in self.reshaped]:
            raise ModelError(f"the fixed {known[0]} means something else there")
        views = given.replace(**{**self.changes, "shared": (), "fixed": {}}).views
        return given.replace(**self.changes, shared=[view for view in given.shared if view in views])


def variants(model: Model, data: Data, families: Any, laws: Any, taus: Any, lags: Any) -> list[Variant]:
    """List the variants. For each kind, None means those that suit the model and the data."""
    return [
        *_families(model, families),
        *_laws(model, data, laws),
        *_dependences(model, data, taus),
        *_lags(model, data, lags),
    ]


def _families(model: Model, names: Any) -> Iterator[Variant]:
    if names is None:
        plain = [name for name, own in FAMILIES.items() if own.is_built_in and not (own.discrete or own.starts)]
        names = [] if model.discrete else plain
    for name in validate.listed(names):
        if family_named(name).name != model.family:
            reshaped = (*model.family_parameters, "scale", "rate", "hazard_coefficient", "intercept")
            yield Variant("family", display.words(name), {"family": name}, tuple(set(reshaped) - {"share"}))


def _laws(model: Model, data: Data, names: Any) -> Iterator[Variant]:
    laws = bind(model, data).relation.laws
    units = validate.listed(data.layout.stress_unit or [None] * len(laws))
    for index, (own, unit) in enumerate(zip(laws, units, strict=False)):
        for law in _suited(unit) if names is None else validate.listed(names):
            if own not in (validate.choice("law", law, STRESS_LAWS), "factor"):
                name = f"{display.words(law)} for stress {index + 1}" if len(laws) > 1 else display.words(law)
                relation = [*laws[:index], law, *laws[index + 1 :]]
                yield Variant("law", name, {"relation": relation}, ("intercept", "interaction", SLOPES[index]))


def _suited(unit: str | None) -> Sequence[str]:
    """Return the laws that suit a unit of stress. A power of degrees Celsius or Fahrenheit has no meaning."""
    scale = temperature_scale(unit)
    if scale is None:
        return "loglinear", "inverse_power"
    return (
        ("loglinear", "inverse_power", "arrhenius", "eyring") if scale == "k" else ("loglinear", "arrhenius", "eyring")
    )


def _dependences(model: Model, data: Data, taus: Any) -> Iterator[Variant]:
    if len(data.causes) == 1 or model.discrete or (model.dependence and model.dependence.tau is None):
        return
    if model.dependence and model.dependence.tau:
        yield Variant("dependence", "independent causes", {"dependence": None})
    for tau in validate.listed(TAUS if taus is None else taus):
        for own in Dependence("gumbel", tau), Dependence("clayton", tau):
            if own != model.dependence:
                yield Variant("dependence", str(own), {"dependence": own})


def _lags(model: Model, data: Data, lags: Any) -> Iterator[Variant]:
    if lags is None:
        steps = later_steps(data)
        suited = len(steps) and not (model.discrete or model.history == "failure_rate")
        lags = [0.0] if model.lag else [float(f"{_LAG * steps.min():.2g}")] if suited else []
    for lag in validate.listed(lags):
        if validate.number("lags", lag) != model.lag:
            yield Variant(
                "lag", f"a lag of {display.time(lag, data.layout.time_unit)}" if lag else "no lag", {"lag": lag}
            )
