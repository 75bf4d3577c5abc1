"""Censoring schemes: the rules that take units off a test before they fail.

In the formulas, ``T_(r)`` is the time of the r-th failure.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import PlanError


class Censoring(ABC):
    """A rule that ends a test, and may withdraw units on the way."""

    @abstractmethod
    def exit_times(self, lifetimes: np.ndarray, change_times: Sequence[float]) -> np.ndarray:
        """Return when each unit leaves the test unless it has failed.

        `lifetimes` is (replicate, unit), and the result broadcasts against it. Units are
        exchangeable, so withdrawing the first survivors in the array is withdrawing at random.
        """

    @property
    def deadline(self) -> float:
        """The latest time at which the test can end; infinite if that depends on the failures."""
        return np.inf

    @property
    def least_units(self) -> int:
        """The fewest units on which the scheme can run."""
        return getattr(self, "failures", 1)

    def schedule(self, change_times: Sequence[float]) -> list[tuple[float, float]]:
        """Return the withdrawals at fixed times before the end, as pairs of a time and a number or proportion."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """Return the scheme as plain data, which `censoring_from_dict` reads."""
        fields = {key: value for key, value in asdict(self).items() if value is not None}  # type: ignore[call-overload]
        scheme = next(name for name, kind in SCHEMES.items() if kind is type(self))
        return {"scheme": scheme, **fields}

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


def _failure_time(lifetimes: np.ndarray, failures: int) -> np.ndarray:
    """Return ``T_(failures)`` in each replicate, as (replicate, 1)."""
    return np.partition(lifetimes, failures - 1, axis=1)[:, failures - 1, None]


def _withdraw(lifetimes: np.ndarray, exits: np.ndarray, time: float | np.ndarray, number: float | np.ndarray) -> None:
    """Set `exits` to `time`, in place, for the first `number` units of each replicate that are still running then."""
    running = (lifetimes > time) & (exits > time)
    np.copyto(exits, time, where=running & (running.cumsum(axis=1) <= number))


@dataclass(frozen=True)
class TypeI(Censoring):
    """Type-I censoring: the test ends at a fixed time, so the number of failures is random.

    Parameters
    ----------
    end_time
        When all surviving units are taken off test, counted from the start.

    References
    ----------
    Lawless (2003), Statistical Models and Methods for Lifetime Data, section 2.2.

    Examples
    --------
    >>> print(sslt.TypeI(6))
    ends at 6 (Type-I)
    """

    end_time: float

    def __post_init__(self) -> None:
        self._set(end_time=validate.positive("end_time", self.end_time, PlanError))

    def __str__(self) -> str:
        return f"ends at {self.end_time:g} (Type-I)"

    @property
    def deadline(self) -> float:
        return self.end_time

    def exit_times(self, lifetimes: np.ndarray, change_times: Sequence[float]) -> np.ndarray:
        return np.full((1, 1), self.end_time)


@dataclass(frozen=True)
class TypeII(Censoring):
    """Type-II censoring: the test ends at the r-th failure, so its length is random.

    Parameters
    ----------
    failures
        The number r of failures, from any cause, after which all surviving units are taken off test.

    References
    ----------
    Lawless (2003), Statistical Models and Methods for Lifetime Data, section 2.2.

    Examples
    --------
    >>> print(sslt.TypeII(20))
    ends at failure 20 (Type-II)
    """

    failures: int

    def __post_init__(self) -> None:
        self._set(failures=validate.whole("failures", self.failures, PlanError))

    def __str__(self) -> str:
        return f"ends at failure {self.failures} (Type-II)"

    def exit_times(self, lifetimes: np.ndarray, change_times: Sequence[float]) -> np.ndarray:
        return _failure_time(lifetimes, self.failures)


@dataclass(frozen=True)
class _Hybrid(Censoring):
    failures: int
    end_time: float

    def __post_init__(self) -> None:
        self._set(
            failures=validate.whole("failures", self.failures, PlanError),
            end_time=validate.positive("end_time", self.end_time, PlanError),
        )


@dataclass(frozen=True)
class HybridTypeI(_Hybrid):
    """Hybrid Type-I censoring: the test ends at a number of failures or at a time, whichever comes first.

    It ends at ``min(T_(r), end_time)``, where ``T_(r)`` is the time of failure number ``r = failures``.

    References
    ----------
    Epstein (1954), Truncated life tests in the exponential case, Annals of Mathematical Statistics 25.

    Examples
    --------
    >>> print(sslt.HybridTypeI(failures=20, end_time=6))
    ends at failure 20 or at 6, whichever is first (hybrid Type-I)
    """

    def __str__(self) -> str:
        return f"ends at failure {self.failures} or at {self.end_time:g}, whichever is first (hybrid Type-I)"

    @property
    def deadline(self) -> float:
        return self.end_time

    def exit_times(self, lifetimes: np.ndarray, change_times: Sequence[float]) -> np.ndarray:
        return np.minimum(_failure_time(lifetimes, self.failures), self.end_time)


@dataclass(frozen=True)
class HybridTypeII(_Hybrid):
    """Hybrid Type-II censoring: the test ends at a number of failures or at a time, whichever comes last.

    It ends at ``max(T_(r), end_time)``, where ``T_(r)`` is the time of failure number ``r = failures``.

    References
    ----------
    Childs, Chandrasekar, Balakrishnan and Kundu (2003), Exact likelihood inference based on Type-I and Type-II hybrid
    censored samples from the exponential distribution, Annals of the Institute of Statistical Mathematics 55.

    Examples
    --------
    >>> print(sslt.HybridTypeII(failures=20, end_time=6))
    ends at failure 20 or at 6, whichever is last (hybrid Type-II)
    """

    def __str__(self) -> str:
        return f"ends at failure {self.failures} or at {self.end_time:g}, whichever is last (hybrid Type-II)"

    def exit_times(self, lifetimes: np.ndarray, change_times: Sequence[float]) -> np.ndarray:
        return np.maximum(_failure_time(lifetimes, self.failures), self.end_time)


@dataclass(frozen=True)
class ProgressiveTypeI(Censoring):
    """Progressive Type-I censoring: random survivors are withdrawn at fixed times, and the test ends at a fixed time.

    Parameters
    ----------
    end_time
        When all remaining units are withdrawn.
    withdrawals
        How many to withdraw at each time; all that are left, if there are fewer.
    times
        When to withdraw them. By default, at the plan's change times.
    proportions
        In place of `withdrawals`: the share of the survivors to withdraw, rounded to whole units.

    References
    ----------
    Cohen (1963), Progressively censored samples in life testing, Technometrics 5.

    Examples
    --------
    >>> print(sslt.ProgressiveTypeI(6, withdrawals=[3]))
    withdraws 3 at the change times, ends at 6 (progressive Type-I)
    """

    end_time: float
    withdrawals: Sequence[int] | None = None
    times: Sequence[float] | None = None
    proportions: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if (self.withdrawals is None) == (self.proportions is None):
            raise PlanError("ProgressiveTypeI takes either withdrawals (numbers of units) or proportions")
        self._set(end_time=validate.positive("end_time", self.end_time, PlanError))
        if self.withdrawals is not None:
            self._set(withdrawals=_counts(self.withdrawals))
        else:
            shares = validate.listed(self.proportions)
            self._set(proportions=tuple(p and validate.proportion("proportions", p, PlanError) for p in shares))
        if self.times is not None:
            self._set(times=rising_times("times", self.times))
            self.schedule(())  # raises an error if the times and the withdrawals do not match

    def __str__(self) -> str:
        amounts: Sequence[Any] = self.withdrawals or [f"{share:.0%}" for share in self.proportions or ()]
        when = "the change times" if self.times is None else ", ".join(f"{time:g}" for time in self.times)
        what = ", ".join(map(str, amounts))
        return f"withdraws {what} at {when}, ends at {self.end_time:g} (progressive Type-I)"

    @property
    def deadline(self) -> float:
        return self.end_time

    @property
    def least_units(self) -> int:
        return max(sum(self.withdrawals or ()), 1)

    def schedule(self, change_times: Sequence[float]) -> list[tuple[float, float]]:
        times = change_times if self.times is None else self.times
        amounts = self.withdrawals or self.proportions or ()
        if len(times) != len(amounts):
            raise PlanError(
                f"there are {len(amounts)} withdrawals but {len(times)} "
                f"{'change times' if self.times is None else 'withdrawal times'}; give one for each"
            )
        if times and times[-1] >= self.end_time:
            raise PlanError(f"the withdrawal at {times[-1]:g} is not before end_time {self.end_time:g}")
        return list(zip(times, amounts, strict=True))

    def exit_times(self, lifetimes: np.ndarray, change_times: Sequence[float]) -> np.ndarray:
        exits = np.full(lifetimes.shape, self.end_time)
        for time, amount in self.schedule(change_times):
            number: float | np.ndarray = amount
            if self.proportions is not None:
                survivors = ((lifetimes > time) & (exits > time)).sum(axis=1, keepdims=True)
                number = np.floor(amount * survivors + 0.5)
            _withdraw(lifetimes, exits, time, number)
        return exits


@dataclass(frozen=True)
class ProgressiveTypeII(Censoring):
    """Progressive Type-II censoring: a fixed number of random survivors is withdrawn at each failure.

    Parameters
    ----------
    withdrawals
        The numbers R_1, ..., R_m withdrawn at the first m failures. The test ends at the m-th, so it has ``m + Σ R_i``
        units.

    References
    ----------
    Balakrishnan and Aggarwala (2000), Progressive Censoring: Theory, Methods, and Applications.

    Examples
    --------
    >>> print(sslt.ProgressiveTypeII([2, 0, 0, 4]))
    withdraws 2, 0, 0, 4 at the 4 failures (progressive Type-II)
    """

    withdrawals: Sequence[int]

    def __post_init__(self) -> None:
        self._set(withdrawals=_counts(self.withdrawals))
        if not self.withdrawals:
            raise PlanError("withdrawals is empty; give the number withdrawn at each failure")

    def __str__(self) -> str:
        numbers = ", ".join(map(str, self.withdrawals))
        return f"withdraws {numbers} at the {self.failures} failures (progressive Type-II)"

    @property
    def failures(self) -> int:
        """The number of failures that the test waits for."""
        return len(self.withdrawals)

    @property
    def least_units(self) -> int:
        return self.failures + sum(self.withdrawals)

    def exit_times(self, lifetimes: np.ndarray, change_times: Sequence[float]) -> np.ndarray:
        exits = np.full(lifetimes.shape, np.inf)
        for order, number in enumerate(self.withdrawals, start=1):
            is_last = order == self.failures
            if number or is_last:
                time = _failure_time(np.where(lifetimes <= exits, lifetimes, np.inf), order)
                _withdraw(lifetimes, exits, time, np.inf if is_last else number)
        return exits


@dataclass(frozen=True)
class Unplanned(Censoring):
    """A scheme, together with withdrawals that are in the data but not in the plan. It is used only to simulate."""

    scheme: Censoring | None
    times: tuple[float, ...]
    withdrawals: tuple[int, ...]

    @property
    def deadline(self) -> float:
        return self.scheme.deadline if self.scheme else np.inf

    def schedule(self, change_times: Sequence[float]) -> list[tuple[float, float]]:
        return list(zip(self.times, self.withdrawals, strict=True))

    def exit_times(self, lifetimes: np.ndarray, change_times: Sequence[float]) -> np.ndarray:
        exits = np.full(lifetimes.shape, np.inf)
        for time, number in self.schedule(change_times):
            _withdraw(lifetimes, exits, time, number)
        if self.scheme is None:
            return exits
        seen = np.where(lifetimes <= exits, lifetimes, np.inf)
        return np.minimum(exits, self.scheme.exit_times(seen, change_times))


@dataclass(frozen=True)
class LateEntry(Censoring):
    """Left truncation: each unit is observed from its age in `entries` until `end_time`, which may be infinite."""

    entries: tuple[float, ...]
    end_time: float

    @property
    def deadline(self) -> float:
        return self.end_time

    def exit_times(self, lifetimes: np.ndarray, change_times: Sequence[float]) -> np.ndarray:
        return np.full((1, 1), self.end_time)


SCHEMES: dict[str, type[Censoring]] = {
    "type_1": TypeI,
    "type_2": TypeII,
    "hybrid_type_1": HybridTypeI,
    "hybrid_type_2": HybridTypeII,
    "progressive_type_1": ProgressiveTypeI,
    "progressive_type_2": ProgressiveTypeII,
}


def censoring_from_dict(settings: Any) -> Censoring:
    """Build a scheme from plain data such as ``{"scheme": "type_1", "end_time": 6}``."""
    if not isinstance(settings, dict):
        raise PlanError(f'censoring must be a table such as {{scheme = "type_1", end_time = 6}}: {settings!r}')
    fields = dict(settings)
    name = validate.choice("censoring scheme", fields.pop("scheme", None), SCHEMES, PlanError)
    return validate.build(SCHEMES[name], fields, f"{name} censoring", PlanError)


def rising_times(name: str, values: Any) -> tuple[float, ...]:
    """Return positive times that rise strictly."""
    times = tuple(validate.positive(name, time, PlanError) for time in validate.listed(values))
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise PlanError(
                f"{name} must rise, but {later:g} follows {earlier:g}; "
                "count each from the start of the test, not from the one before"
            )
    return times


def _counts(values: Any) -> tuple[int, ...]:
    return tuple(validate.whole("withdrawals", value, PlanError, least=0) for value in validate.listed(values))
