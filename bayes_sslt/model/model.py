"""The specification of a model, independent of any data or plan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ModelError, unknown
from bayes_sslt.experiment.causes import Label, label, position
from bayes_sslt.internals import HidesInternals
from bayes_sslt.model.dependence import Dependence, as_dependence
from bayes_sslt.model.families import Family, family_named
from bayes_sslt.model.families.limited import Limited
from bayes_sslt.model.relations import LAWS, RELATIONS, SLOPES, STRESS_LAWS
from bayes_sslt.names import FamilyName, History, RelationName

# The values of one parameter: a number, a list by cause, a table by step and cause, or a dict by cause.
_Numbers: TypeAlias = float | Sequence[float | None] | np.ndarray | pd.Series | None
ParameterValue: TypeAlias = _Numbers | Sequence[_Numbers] | pd.DataFrame | Mapping[Any, _Numbers]

HISTORIES = ("cumulative_exposure", "failure_rate")
SCALE_VIEWS = ("scale", "rate", "hazard_coefficient")
STEP_VIEWS = ("acceleration", "tampering")
_OPTIONAL = ("monotone", "interaction", "dependence", "lag", "limited")  # written out only when they are set


class FrozenDict(Mapping[str, Any]):
    """A dict that cannot change, and so can be hashed."""

    def __init__(self, items: Any = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def frozen(name: str, value: Any, error: validate.Error = ModelError) -> Any:
    """Return a number, or nested lists and dicts of numbers and None, in hashable form."""
    if isinstance(value, Mapping):
        return FrozenDict((label(key), frozen(name, item, error)) for key, item in value.items())
    if validate.is_list(value):
        items = value.to_numpy() if isinstance(value, pd.DataFrame) else value
        return tuple(frozen(name, item, error) for item in items)
    return None if value is None else validate.number(name, validate.listed(value)[0], error)


def thawed(value: Any) -> Any:
    """Return a frozen value as the lists and dicts that JSON holds."""
    if isinstance(value, Dependence):
        return {key: item for key, item in vars(value).items() if item is not None}
    if isinstance(value, Mapping):
        return {key: thawed(item) for key, item in value.items()}
    return [thawed(item) for item in value] if isinstance(value, tuple) else value


def _monotone(given: Any, laws: Sequence[str]) -> bool | tuple[bool, ...]:
    """Check `monotone`. A list whose flags are all equal becomes that one flag."""
    if isinstance(given, bool):
        return given
    flags = validate.listed(given)
    stresses = len([law for law in laws if law != "factor"])
    if not (validate.is_list(given) and all(isinstance(flag, bool) for flag in flags)):
        raise ModelError(f"monotone must be True or False, or a list of them for several stresses, not {given!r}")
    if not stresses <= len(flags) <= len(laws) or any(flags[stresses:]):
        raise ModelError(f"monotone needs True or False for each of the {stresses} stresses, and none for a factor")
    return tuple(flags[:stresses]) if len(set(flags[:stresses])) > 1 else any(flags)


@dataclass(frozen=True, repr=False)
class Model(HidesInternals):
    """A step-stress model: competing causes, each with a lifetime distribution whose scale depends on stress.

    Parameters
    ----------
    family
        The lifetime distribution: ``"exponential"``, ``"weibull"``, ``"generalized_exponential"``, ``"lognormal"``,
        ``"loglogistic"``, ``"gamma"``, ``"birnbaum_saunders"``, ``"geometric"`` or ``"exponential_mixture"``; or a
        dict by cause.
    relation
        How the scale η depends on the step, or on the stress x (T in kelvin; k is Boltzmann's constant in eV/K).

        - ``"free"``: each step has its own scale.
        - ``"ordered"``: the same, but the scale never grows with stress.
        - ``"tampered"``: ``η_i = η_1 / acceleration_i`` (DeGroot and Goel 1979).
        - ``"loglinear"``: ``log η = intercept + slope·x``.
        - ``"arrhenius"``: ``log η = intercept + slope/(k·T)``. The slope is the activation energy in eV.
        - ``"inverse_power"``: ``log η = intercept + slope·log x``.
        - ``"eyring"``: ``log η = intercept + slope/(k·T) − log T``.

        The last four are life-stress laws (Nelson 1990, chapter 2). For several stresses at once, list a law for each,
        and then ``"factor"`` for each categorical factor; their terms add.
    history
        How earlier steps count. ``"cumulative_exposure"``: a unit carries its accumulated damage into the next step
        (Nelson 1980). ``"failure_rate"``: it takes on the new step's hazard at its present age (Khamis and Higgins
        1998).
    shared
        The parameters that are common to all causes.
    fixed
        Known values, keyed by any name in `views`: a number, a list by cause, a dict by cause, or a
        table with a row for each step. None leaves a value free.
    monotone
        Under a law, keep each slope at the sign under which life never grows with stress. With several stresses it may
        be a list, such as ``[True, True, False]`` when the third is a frequency.
    interaction
        Add the product of the first two laws' covariates, as the generalized Eyring law does.
    dependence
        A `Dependence` between the causes. By default they are independent.
    lag
        After a change of stress, each cause's rate, 1/η, moves linearly to its new value over this time.
    limited
        Whether each cause has a cure fraction, so that only a ``share`` of the units can fail from it (Meeker 1987); or
        a list of the causes that have one.

    References
    ----------
    DeGroot and Goel (1979), Bayesian estimation and optimal designs in partially accelerated life testing, Naval
    Research Logistics Quarterly 26.

    Khamis and Higgins (1998), A new model for step-stress testing, IEEE Transactions on Reliability 47.

    Meeker (1987), Limited failure population life tests, Technometrics 29.

    Nelson (1980), Accelerated life testing: step-stress models and data analyses, IEEE Transactions on Reliability 29.

    Nelson (1990), Accelerated Testing: Statistical Models, Test Plans, and Data Analyses.

    Examples
    --------
    >>> sslt.Model("weibull", relation="tampered", shared=["shape", "acceleration"])
    Model('weibull', relation='tampered', shared=['shape', 'acceleration'])
    """

    family: FamilyName | Mapping[Any, FamilyName] = "weibull"
    relation: RelationName | Sequence[RelationName] = "free"
    history: History = "cumulative_exposure"
    shared: Sequence[str] = ()
    fixed: Mapping[str, ParameterValue] = FrozenDict()
    monotone: bool | Sequence[bool] = False
    interaction: bool = False
    dependence: Dependence | None = None
    lag: float = 0.0
    limited: bool | Sequence[Label] = False
    # Stored with the model, and so pickled with it, since a worker process has not registered a user's own family.
    _families: tuple[Family, ...] = field(init=False)

    def __post_init__(self) -> None:
        self._check_family()
        laws = self._check_relation()
        validate.choice("history", self.history, HISTORIES, ModelError)
        self._check_law_options(laws)
        self._check_assumptions()
        self._check_constraints()

    def _check_family(self) -> None:
        family = self.family
        if isinstance(family, Mapping) and family:
            self._set(_families=tuple(map(family_named, family.values())))
            self._set(family=FrozenDict((label(cause), name) for cause, name in family.items()))
        else:
            self._set(_families=(family_named(family),))
        if len({family.discrete for family in self._families}) > 1:
            raise ModelError("discrete and continuous families cannot be mixed; use one kind for all causes")

    def _check_relation(self) -> list[str]:
        """Check `relation`, and return it as a list of names."""
        laws = [validate.choice("relation", name, RELATIONS, ModelError) for name in validate.listed(self.relation)]
        if len(laws) != 1 and not (1 < len(laws) <= len(SLOPES) and set(laws) <= set(LAWS)):
            raise ModelError(f"for several stresses, relation lists up to {len(SLOPES)} laws from {', '.join(LAWS)}")
        self._set(relation=laws[0] if len(laws) == 1 else tuple(laws))
        return laws

    def _check_law_options(self, laws: list[str]) -> None:
        if not isinstance(self.interaction, bool):
            raise ModelError(f"interaction must be True or False, not {self.interaction!r}")
        self._set(monotone=_monotone(self.monotone, laws))
        if self.interaction and (len(laws) < 2 or "factor" in laws[:2]):
            raise ModelError('an interaction needs two stresses, such as relation=("eyring", "loglinear")')
        if self.interaction and self.monotone:
            raise ModelError("with an interaction a slope has no one sign, so monotone cannot hold it; drop one")
        if self.monotone and laws[0] not in LAWS:
            raise ModelError(
                f'monotone is for the laws {", ".join(STRESS_LAWS)}; without a law, use relation="ordered"'
            )

    def _check_constraints(self) -> None:
        """Check `shared` and `fixed`."""
        if not isinstance(self.fixed, Mapping | None):
            raise ModelError(f'fixed must be a dict such as {{"shape": 2}}, not {self.fixed!r}')
        shared = [] if self.shared is None else validate.listed(self.shared)
        self._set(shared=tuple(dict.fromkeys(map(str, shared))), fixed=frozen("a fixed value", self.fixed or {}))
        # A share that is fixed at 1 is not among the views, but may still be named here.
        allowed = (*self.views, "share") if self.limited else self.views
        for role, names in (("shared", self.shared), ("fixed", self.fixed)):
            for name in names:
                if name not in allowed:
                    raise ModelError(f"{role}: {unknown('parameter', name, self.views)}")

    def _check_assumptions(self) -> None:
        """Check `dependence`, `lag` and `limited`."""
        limited = self.limited if isinstance(self.limited, bool) else tuple(map(label, validate.listed(self.limited)))
        self._set(dependence=as_dependence(self.dependence), limited=limited or False)
        lag = validate.number("lag", self.lag, ModelError)
        self._set(lag=validate.positive("lag", lag, ModelError) if lag else lag)
        given = {"a copula": self.dependence and self.dependence.tau, "a lag": self.lag, "a limited share": limited}
        for name in filter(given.get, given):
            if self.discrete:
                raise ModelError(f"{name} needs a continuous family; use one such as weibull")
            if self.history != "cumulative_exposure" and name != "a copula":
                raise ModelError(f'{name} is defined for history="cumulative_exposure" alone')
        if limited and any(family.starts or "share" in family.parameters for family in self._families):
            raise ModelError("a limited share cannot be added to a mixture; use a plain family, such as weibull")

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def family_parameters(self) -> tuple[str, ...]:
        """The names of the families' parameters other than the scale."""
        names = tuple(dict.fromkeys(name for family in self._families for name in family.parameters))
        has_share = self.limited and self.fixed.get("share") != 1
        return (*names, "share") if has_share else names

    @property
    def views(self) -> tuple[str, ...]:
        """Every name under which a parameter can be reported, fixed or given a prior or a true value."""
        laws = [law for law in validate.listed(self.relation) if law in LAWS]
        coefficients = ["intercept", *SLOPES[: len(laws)]] if laws else []
        if self.interaction:
            coefficients.append("interaction")
        return (*SCALE_VIEWS, *STEP_VIEWS, *coefficients, *self.family_parameters)

    @property
    def _monotone_slopes(self) -> tuple[str, ...]:
        """The slopes that `monotone` keeps to one sign."""
        laws = [law for law in validate.listed(self.relation) if law in STRESS_LAWS]
        flags = [self.monotone] * len(laws) if isinstance(self.monotone, bool) else self.monotone
        return tuple(view for view, flag in zip(SLOPES, flags, strict=False) if flag)

    @property
    def discrete(self) -> bool:
        """Whether lifetimes are whole numbers."""
        return self._families[0].discrete

    def families(self, causes: Sequence[str]) -> tuple[Family, ...]:
        """Return the family of each of some causes."""
        limited = self.limited_causes(causes)
        return tuple(
            Limited(family) if index in limited else family for index, family in enumerate(self._base_families(causes))
        )

    def limited_causes(self, causes: Sequence[str]) -> set[int]:
        """Return the indices of the causes that have a cure fraction. One whose share is fixed at 1 has none."""
        named = causes if self.limited is True else self.limited or ()
        shares = self.fixed.get("share") if self.limited else None
        if not isinstance(shares, Mapping):
            listed = validate.listed(shares)
            shares = dict(zip(causes, listed * len(causes) if len(listed) == 1 else listed, strict=False))
        limited = {position(cause, causes, ModelError) for cause in named}
        fixed_at_one = {position(cause, causes, ModelError) for cause, share in shares.items() if share == 1}
        return limited - fixed_at_one

    def _base_families(self, causes: Sequence[str]) -> tuple[Family, ...]:
        """Return each cause's family, without any cure fraction."""
        if not isinstance(self.family, Mapping):
            return self._families * len(causes)
        indices = [position(cause, causes, ModelError) for cause in self.family]
        given = dict(zip(indices, self._families, strict=True))
        if missing := [cause for index, cause in enumerate(causes) if index not in given]:
            raise ModelError(f"family has no entry for cause {missing[0]!r}; name one for every cause")
        return tuple(given[index] for index in range(len(causes)))

    def replace(self, **changes: Any) -> "Model":
        """Return a copy with some fields changed.

        Examples
        --------
        >>> sslt.Model("weibull").replace(fixed={"shape": 2})
        Model('weibull', fixed={'shape': 2.0})
        """
        return Model.from_dict({**self.to_dict(), **changes})

    def to_dict(self) -> dict[str, Any]:
        """Return the model as plain data, which `from_dict` reads."""
        names = (
            "family",
            "relation",
            "history",
            "shared",
            "fixed",
            *(name for name in _OPTIONAL if getattr(self, name)),
        )
        return {name: thawed(getattr(self, name)) for name in names}

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Model":
        """Build a model from plain data, as a TOML or JSON file holds it."""
        return validate.build(cls, settings, "model", ModelError)

    def __repr__(self) -> str:
        settings, defaults = self.to_dict(), Model().to_dict()
        family = settings.pop("family")
        if self.dependence:
            settings["dependence"] = self.dependence
        given = (f"{name}={value!r}" for name, value in settings.items() if value != defaults.get(name))
        return f"Model({', '.join([repr(family), *given])})"

    def _repr_html_(self) -> str:
        settings = {name: str(value) for name, value in self.to_dict().items() if value}
        return display.captioned("Model", pd.DataFrame([settings]))
