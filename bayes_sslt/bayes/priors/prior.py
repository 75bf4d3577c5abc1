"""A prior, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_sslt import validate
from bayes_sslt.bayes.priors.distributions import DISTRIBUTIONS
from bayes_sslt.errors import PriorError, unknown
from bayes_sslt.model.model import FrozenDict, frozen, thawed

BETWEEN = "between"


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A distribution for one view of the parameters, with PyMC's names for it and its arguments.

    An argument is a number, a list by cause, a dict by cause, or a table with a row for each step.
    None leaves an entry to its default prior.

    Examples
    --------
    >>> sslt.Prior("Gamma", alpha=[0.69, 0.78], beta=1)
    Prior('Gamma', alpha=[0.69, 0.78], beta=1.0)
    """

    distribution: str
    arguments: Mapping[str, Any]

    def __init__(self, distribution: str, **arguments: Any) -> None:
        if distribution != BETWEEN:
            spelt = {name.lower(): name for name in DISTRIBUTIONS}.get(str(distribution).lower(), distribution)
            distribution = validate.choice("distribution", spelt, DISTRIBUTIONS, PriorError)
        values = {name: frozen(f"{distribution}'s {name}", value, PriorError) for name, value in arguments.items()}
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "arguments", FrozenDict(values))
        self._check_names()
        if all(isinstance(value, float) for value in values.values()):
            self.standard(values)

    @classmethod
    def between(cls, lower: Any, upper: Any, probability: float = 0.9) -> "Prior":
        """State a prior as "90% sure that it lies between these two".

        It is normal in the log of a positive quantity, in the log-odds of a proportion, and in a
        slope or intercept itself, with equal chances below `lower` and above `upper`.

        Examples
        --------
        >>> priors = {"slope": sslt.Prior.between(0.5, 0.9), "B10": sslt.Prior.between(800, 3000)}
        >>> priors["slope"]
        Prior.between(lower=0.5, upper=0.9, probability=0.9)
        """
        return cls(BETWEEN, lower=lower, upper=upper, probability=probability)

    def _check_names(self) -> None:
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
        """Check one entry's arguments, and return them in the distribution's standard form."""
        if self.distribution == BETWEEN:
            validate.proportion("probability", values["probability"], PriorError)
        else:
            distribution = DISTRIBUTIONS[self.distribution]
            converters: list[Any] = [
                convert for names, convert in distribution.alternatives.items() if set(names) == set(values)
            ]
            for convert in (*converters, dict):
                for name in set(values) - set(distribution.signed):
                    validate.positive(f"{name} in {self!r}", values[name], PriorError)
                values = convert(**values)
            defaults = {name: x for name, x in distribution.arguments.items() if x is not None and math.isfinite(x)}
            values = {**defaults, **values}
        if values.get("lower", -math.inf) >= values.get("upper", math.inf):
            raise PriorError(f"lower must be below upper in {self!r}")
        return dict(sorted(values.items()))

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
    return priors.to_dict() if isinstance(priors, Prior) else priors and int(priors)


def priors_from_dict(settings: Any) -> Any:
    """Undo `priors_to_dict`."""
    if isinstance(settings, list):
        return [priors_from_dict(value) for value in settings]
    if not isinstance(settings, Mapping):
        return settings
    if any(not isinstance(settings.get(key, {}), Mapping) for key in ("distribution", "lower", "upper")):
        return Prior.from_dict(settings)
    return {key: priors_from_dict(value) for key, value in settings.items()}
