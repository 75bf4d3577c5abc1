"""`Prior`, with which a user states a prior distribution, and its conversion to and from plain data for files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from bayes_sslt import validate
from bayes_sslt.bayes.priors.distributions import DISTRIBUTIONS, DistributionName
from bayes_sslt.errors import PriorError, unknown
from bayes_sslt.model.model import FrozenDict, frozen, thawed

BETWEEN: Literal["between"] = "between"

# One number for all entries, or numbers by cause or step. None leaves an entry to its default prior.
PriorArgument: TypeAlias = "float | np.ndarray | Sequence[PriorArgument] | Mapping[Any, PriorArgument] | None"
# The priors on one view: the same for all its entries, or by cause or step.
ViewPriors: TypeAlias = "Prior | Sequence[ViewPriors] | Mapping[Any, ViewPriors] | None"
# Priors by the name of a view or a life quantile. The key "defaults" takes the version of the default priors.
StatedPriors: TypeAlias = "Mapping[str, ViewPriors | int]"


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution for a parameter, with PyMC's names for the distribution and its arguments.

    An argument is a number, a list by cause, a dict by cause, or a table with a row for each step.
    None leaves an entry to its default prior.

    Examples
    --------
    >>> sslt.Prior("Gamma", alpha=[0.69, 0.78], beta=1)
    Prior('Gamma', alpha=[0.69, 0.78], beta=1.0)
    """

    distribution: str
    arguments: Mapping[str, Any]

    def __init__(self, distribution: DistributionName | Literal["between"], **arguments: PriorArgument) -> None:
        name: str = distribution
        if name != BETWEEN:
            by_lower_case = {known.lower(): known for known in DISTRIBUTIONS}
            name = validate.choice(
                "distribution", by_lower_case.get(str(name).lower(), name), DISTRIBUTIONS, PriorError
            )
        values = {key: frozen(f"{name}'s {key}", value, PriorError) for key, value in arguments.items()}
        object.__setattr__(self, "distribution", name)
        object.__setattr__(self, "arguments", FrozenDict(values))
        self._check_names()
        if all(isinstance(value, float) for value in values.values()):
            self.standard(values)  # checks the values

    @classmethod
    def between(cls, lower: PriorArgument, upper: PriorArgument, probability: float = 0.9) -> "Prior":
        """State a prior as "90% sure that it lies between these two".

        It is normal in the log of a positive quantity, in the log-odds of a proportion, and in a
        slope or intercept itself, with equal chances below `lower` and above `upper`. With the limits a and b
        on that scale, its mean is ``(a + b)/2`` and its standard deviation ``(b − a) / (2·Φ⁻¹((1 + probability)/2))``.

        Examples
        --------
        >>> priors = {"slope": sslt.Prior.between(0.5, 0.9), "B10": sslt.Prior.between(800, 3000)}
        >>> priors["slope"]
        Prior.between(lower=0.5, upper=0.9, probability=0.9)
        """
        return cls(BETWEEN, lower=lower, upper=upper, probability=probability)

    def _check_names(self) -> None:
        """Refuse unknown or missing arguments."""
        given = set(self.arguments)
        wanted: Mapping[str, Any] = dict.fromkeys(("lower", "upper", "probability"))
        if self.distribution != BETWEEN:
            wanted = DISTRIBUTIONS[self.distribution].arguments
            if given in map(set, DISTRIBUTIONS[self.distribution].alternatives):
                return
        for name in given - set(wanted):
            raise PriorError(f"{self.distribution}: {unknown('argument', name, wanted)}")
        if missing := [name for name, default in wanted.items() if default is None and name not in given]:
            raise PriorError(f"{self.distribution} needs {' and '.join(missing)}")

    def standard(self, values: Mapping[str, float]) -> dict[str, float]:
        """Check one entry's arguments, and return them in the standard parameterisation, with defaults filled in."""
        if self.distribution == BETWEEN:
            validate.proportion("probability", values["probability"], PriorError)
        else:
            distribution = DISTRIBUTIONS[self.distribution]
            self._check_positive(values)
            for names, convert in distribution.alternatives.items():
                if set(names) == set(values):
                    values = convert(**values)
                    self._check_positive(values)
                    break
            defaults = {
                name: default
                for name, default in distribution.arguments.items()
                if default is not None and math.isfinite(default)
            }
            values = {**defaults, **values}
        if values.get("lower", -math.inf) >= values.get("upper", math.inf):
            raise PriorError(f"lower must be below upper in {self!r}")
        return dict(sorted(values.items()))

    def _check_positive(self, values: Mapping[str, float]) -> None:
        for name in set(values) - set(DISTRIBUTIONS[self.distribution].signed):
            validate.positive(f"{name} in {self!r}", values[name], PriorError)

    def to_dict(self) -> dict[str, Any]:
        """Return the prior as plain data, which `from_dict` reads."""
        return {"distribution": self.distribution, **thawed(self.arguments)}

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Prior":
        """Build a prior from plain data. Without a distribution, it is `between` lower and upper."""
        if "distribution" in settings:
            return cls(**settings)
        return validate.build(cls.between, settings, "a prior without a distribution", PriorError)

    def __repr__(self) -> str:
        arguments = [f"{name}={thawed(value)!r}" for name, value in self.arguments.items()]
        if self.distribution == BETWEEN:
            return f"Prior.between({', '.join(arguments)})"
        return f"Prior({', '.join([repr(self.distribution), *arguments])})"


def priors_to_dict(priors: Any) -> Any:
    """Return a dict of priors, which may nest by cause and step, as plain data."""
    if isinstance(priors, Mapping):
        return {str(key): priors_to_dict(value) for key, value in priors.items()}
    if validate.is_list(priors):
        return [priors_to_dict(value) for value in priors]
    if isinstance(priors, Prior):
        return priors.to_dict()
    return int(priors) if priors else priors  # the version of the default priors, or None


def priors_from_dict(settings: Any) -> Any:
    """Rebuild priors from the plain data that `priors_to_dict` returns."""
    if isinstance(settings, list):
        return [priors_from_dict(value) for value in settings]
    if not isinstance(settings, Mapping):
        return settings
    # A dict describes one prior if one of these keys holds a value. If it holds a dict, the key is a cause's label.
    if any(not isinstance(settings.get(key, {}), Mapping) for key in ("distribution", "lower", "upper")):
        return Prior.from_dict(settings)
    return {key: priors_from_dict(value) for key, value in settings.items()}
