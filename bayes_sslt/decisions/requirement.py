"""What a product must reach, and whether a test shows that it does."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.durations import NUMBER, converted, number_and_unit
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.names import LikelihoodMethod

_PERCENT = r"\d+(?:\.\d+)?"
_LIFE = rf"(?P<life>{NUMBER}(?: ?[^\W\d_][^\d,;@(]*?)?)"
_AT_LEAST = r"(?: life)? ?(?:of at least|of|is at least|at least|>=|≥|>|=) ?"
_LEVEL = rf"(?:(?:[,;] ?|[,;]? (?:at|with|@) ?| \()(?P<level>{_PERCENT}) ?%(?: confidence| probability)?\)?)?\.?"
_FORMS = (  # each has the percentage that may fail or that must survive, a life, and perhaps a level
    rf"[BL](?P<fail>{_PERCENT}){_AT_LEAST}{_LIFE}{_LEVEL}",
    rf"(?:at most|less than|under|no more than) (?P<fail>{_PERCENT}) ?% fail (?:in|within|by) {_LIFE}{_LEVEL}",
    rf"(?P<last>{_PERCENT}) ?% (?:survive|last|survival|reliability|reliable)(?: for| at)? {_LIFE}{_LEVEL}",
    rf"R(?P<last>{_PERCENT}) ?/? ?C(?P<level>{_PERCENT}) (?:at|for) {_LIFE}",
)
Outcome: TypeAlias = Literal["shown", "not shown", "contradicted"]
SHOWN: Outcome = "shown"
NOT_SHOWN: Outcome = "not shown"
CONTRADICTED: Outcome = "contradicted"


@dataclass(frozen=True)
class Requirement:
    """That at most a share of units fail within a life. Wherever one is taken, so is text that `parse` reads.

    Parameters
    ----------
    life
        In `time_unit`, or else in the data's unit.
    probability
        The share that may fail: 0.1 for a B10 life, and 0.01 for 99% reliability.
    level
        The confidence with which it must be shown. By default that of the analysis, or 0.95.

    Examples
    --------
    >>> sslt.Requirement.parse("B10 of at least 5 years, at 90%")
    Requirement(life=5.0, probability=0.1, level=0.9, time_unit='years')
    >>> print(sslt.Requirement.parse("99% survive 10,000 h"))
    B1 of at least 10,000 h
    """

    life: float
    probability: float = 0.1
    level: float | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "life", validate.positive("a requirement's life", self.life))
        object.__setattr__(self, "probability", validate.proportion("a requirement's probability", self.probability))
        if self.level is not None and validate.proportion("a requirement's level", self.level) <= 0.5:
            raise ArgumentError(f"a requirement's level must be above 50%, not {self.level:.0%}; 90% is usual")
        if not isinstance(self.time_unit, str | None):
            raise ArgumentError(f"a requirement's time_unit must be text, not {self.time_unit!r}")

    @classmethod
    def parse(cls, text: "str | Requirement") -> "Requirement":
        """Read a B life or a share that survives, each with a time and perhaps a level. See the examples above."""
        if isinstance(text, Requirement):
            return text
        for match in filter(None, (re.fullmatch(form, " ".join(str(text).split()), re.IGNORECASE) for form in _FORMS)):
            shares = {key: float(x) / 100 for key, x in match.groupdict().items() if x and key != "life"}
            if not all(0 < share < 1 for share in shares.values()):
                raise ArgumentError(f"in the requirement {text!r}, each percentage must lie between 0 and 100")
            life, unit = number_and_unit("a requirement's life", match["life"])
            level = round(shares["level"], 12) if "level" in shares else None
            return cls(life, round(shares.get("fail") or 1 - shares["last"], 12), level, unit)
        raise ArgumentError(
            f'the requirement {text!r} cannot be read; write it as "B10 of at least 5 years, at 90%" or '
            '"99% survive 10,000 h"'
        )

    def life_in(self, unit: str | None) -> float:
        """Return the life in the unit of some data.

        Examples
        --------
        >>> sslt.Requirement(2, time_unit="days").life_in("hours")
        48.0
        """
        return converted(self.life, self.time_unit, unit)

    def _at(self, level: float) -> "Requirement":
        return self if self.level else replace(self, level=level)

    def __str__(self) -> str:
        life = f"{self.life:,.10g}" + (f" {self.time_unit}" if self.time_unit else "")
        return f"B{100 * self.probability:.10g} of at least {life}" + (
            f", at {100 * self.level:g}%" if self.level else ""
        )


def required_life(requirement: Requirement, parameters: Parameters) -> float:
    """Return what the B life must reach, in the data's unit. A unit survives n shocks if it fails at a later one."""
    return parameters.time_axis.life_to_survive(requirement.life_in(parameters.layout.time_unit))


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a test shows that a `Requirement` is met. From ``analyze(..., requirement=...)``.

    Attributes
    ----------
    verdict
        ``"shown"`` if `lower` reaches the required life, ``"contradicted"`` if `upper` falls short of it, and
        otherwise ``"not shown"``. It is also ``"not shown"`` whenever a check of the model has failed.
    required, estimate, lower, upper
        The B life, in the data's unit: as required, as estimated, and its two one-sided bounds.
    method
        Of those bounds.
    posterior_probability
        That the requirement is met; None without a posterior.
    remark
        Why the bounds do not settle the verdict, if they do not.
    monotone
        Whether the bounds assume that life does not grow with stress, beyond what the model says.
    failed_checks, accepted_checks
        The names of the checks that withhold the verdict, and of those that failed but that the user has accepted.
    reason
        What the failed checks found, and what to do about it.
    """

    requirement: Requirement
    verdict: Outcome
    required: float
    estimate: float
    lower: float
    upper: float
    method: Literal[LikelihoodMethod, "zero_failure", "posterior"]
    posterior_probability: float | None = None
    remark: str = ""
    monotone: bool = False
    failed_checks: tuple[str, ...] = ()
    accepted_checks: tuple[str, ...] = ()
    reason: str = ""

    @property
    def shown(self) -> bool:
        """Whether the requirement is shown to be met."""
        return self.verdict == SHOWN

    def _sentences(self, time_text: Callable[..., str]) -> tuple[str, str]:
        """Return the verdict in words, and then the figures behind it."""
        life, sure = f"the B{100 * self.requirement.probability:.10g} life", f"{100 * (self.requirement.level or 0):g}%"
        sure += " probability" if self.method == "posterior" else " confidence"
        opening, verb = ("If the model held, then with", "would be") if self.failed_checks else ("With", "is")
        if self.verdict == CONTRADICTED:
            bound = f"{opening} {sure} {life} {verb} at most {time_text(self.upper, up=True)}"
        elif self.lower > 0:
            bound = f"{opening} {sure} {life} {verb} at least {time_text(self.lower, down=True)}"
        else:
            bound = f"The data give {life} no lower bound above zero"
        assumption = ", assuming that life does not grow with heat or load" if self.monotone else ""
        parts = [f"{bound}, against the {time_text(self.required)} required{assumption}."]
        if self.posterior_probability is not None:
            parts.append(f"The posterior probability that it is met is {display.share(self.posterior_probability)}.")
        answer = f"The requirement, {self.requirement}, is {self.verdict}. {self.reason}"
        return answer.strip(), " ".join([*parts, self.remark]).strip()

    def __repr__(self) -> str:
        return " ".join(self._sentences(display.figure))
