"""A stress that changes in any way: holds, linear ramps, jumps and repeats."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import PlanError, SSLTError
from bayes_sslt.experiment.causes import label
from bayes_sslt.experiment.stress import MAX_STRESSES, Stress, range_text, split_factors, stress_value

MAX_TIMES = 2_000_000
_SPELT_OUT = 6  # a longer schedule is summed up in words


class Pieces(NamedTuple):
    """Stretches ``(start, end]`` in which each stress is linear. `first` and `last` are (piece, stress)."""

    start: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """Stress against time, for a test's plan or for use.

    Parameters
    ----------
    times
        From 0 upwards. A time given twice is a jump.
    stress
        The stress at each time, or a row of several stresses.
    between
        ``"linear"``: the stress ramps from one time to the next. ``"hold"``: it stays until the next time.
    repeat
        Whether it starts again at its last time, for ever. Otherwise the last stress holds.
    factors
        The category of each factor, such as a lot.
    known_until
        For a log: when it ends. No simulated test runs past that.

    Examples
    --------
    >>> print(sslt.Schedule(times=[0, 600], stress=[20, 80]))
    20 to 80 by 600, then 80
    >>> day = sslt.Schedule([0, 8, 24], [15, 30, 15], repeat=True)
    >>> day.at([4, 28]).tolist()
    [22.5, 22.5]
    """

    times: Any
    stress: Any
    between: str = "linear"
    repeat: bool = False
    factors: Sequence[str] = ()
    known_until: float | None = None

    def __post_init__(self) -> None:
        times, stress = _numbers("times", self.times), _numbers("stress", self.stress)
        validate.choice("between", self.between, ("linear", "hold"), PlanError)
        if not isinstance(self.repeat, bool):
            raise PlanError(f"repeat must be True or False, not {self.repeat!r}")
        if times.ndim != 1 or stress.ndim not in (1, 2) or len(times) != len(stress) or not stress.size:
            raise PlanError(f"the schedule has {times.size} times and {len(stress)} stresses; give one for each time")
        _check_times(times, self.repeat)
        stress = stress[:, 0] if stress.shape[1:] == (1,) else stress
        until = None if self.known_until is None else validate.positive("known_until", self.known_until, PlanError)
        factors = tuple(map(label, validate.listed(self.factors)))
        for name, value in {"times": times, "stress": stress, "factors": factors, "known_until": until}.items():
            object.__setattr__(self, name, value)
        if self.width > MAX_STRESSES:
            raise PlanError(f"the schedule has {self.width} stresses and factors, past the limit of {MAX_STRESSES}")
        if self.repeat and self.between == "hold" and all((stress[-1] != own).any() for own in stress[[0, -2]]):
            raise PlanError(
                f"the cycle starts again at {times[-1]:g}, so its last stress would never be held; "
                "end it with the time at which it repeats and its first stress"
            )

    @property
    def width(self) -> int:
        """The number of stresses and factors."""
        return self.stress[0].size + len(self.factors)

    @property
    def period(self) -> float:
        """The length of one cycle; infinite if it does not repeat, or never changes."""
        return float(self.pieces.end[-1])

    @cached_property
    def pieces(self) -> Pieces:
        """Its fewest pieces. Unless it repeats, the last is a hold with no end."""
        values, end = self.stress.reshape(len(self.times), -1), np.append(self.times[1:], np.inf)
        last = values if self.between == "hold" else np.vstack([values[1:], values[-1:]])
        kept = (end > self.times) & (np.isfinite(end) | (not (self.repeat and np.ptp(values, axis=0).any())))
        start, end, first, last = (part[kept] for part in (self.times, end, values, last))
        slope = (last - first) / (end - start)[:, None]
        goes_on = ((last[:-1] == first[1:]) & (np.abs(np.diff(slope, axis=0)) <= 1e-12 * np.abs(slope[1:]))).all(axis=1)
        opens, closes = np.append(True, ~goes_on), np.append(~goes_on, True)
        return Pieces(start[opens], end[closes], first[opens], last[closes])

    @property
    def has_ramps(self) -> bool:
        """Whether any stress changes gradually."""
        return bool((self.pieces.first != self.pieces.last).any())

    def at(self, time: Any) -> np.ndarray:
        """Return the stress at some times. At a jump it is the one before. See `Schedule` for an example."""
        time = np.asarray(time, float)
        if np.isfinite(self.period):
            time = time - np.maximum(np.ceil(time / self.period) - 1, 0) * self.period
        return self._within(np.maximum(np.searchsorted(self.pieces.start, time) - 1, 0), time).reshape(
            time.shape + self.stress.shape[1:]
        )

    def _within(self, piece: np.ndarray, time: np.ndarray) -> np.ndarray:
        start, end, first, last = (part[piece] for part in self.pieces)
        share = np.clip((time - start) / (end - start), 0, 1)[..., None]
        return np.where(share == 1, last, first + share * (last - first))

    def repeated(self, cycles: int) -> "Schedule":
        """Write out some cycles. After them the last stress holds.

        Examples
        --------
        >>> sslt.Schedule([0, 1, 2], [10, 20, 10], repeat=True).repeated(2).at([3, 5]).tolist()
        [20.0, 10.0]
        """
        if not self.repeat:
            raise PlanError("the schedule does not repeat; give it repeat=True")
        start, _, first, last = self.pieces
        if 2 * len(start) * validate.whole("cycles", cycles, PlanError) > MAX_TIMES:
            raise PlanError(f"{cycles} cycles would pass the limit of {MAX_TIMES:,} times; write out fewer")
        starts = (start + self.times[-1] * np.arange(cycles)[:, None]).ravel()
        knots = np.append(starts, cycles * self.times[-1])
        return _through(knots, np.tile(first, (cycles, 1)), np.tile(last, (cycles, 1)), False, self.factors)

    @classmethod
    def together(cls, *parts: Any) -> "Schedule":
        """Return several stresses at once. Each is a schedule or a constant, and any categories come last.

        Examples
        --------
        >>> day = sslt.Schedule([0, 8, 24], [15, 30, 15], repeat=True)
        >>> sslt.Schedule.together(day, 60).at(4).tolist()
        [22.5, 60.0]
        """
        given, factors = split_factors(parts)
        own = [part if isinstance(part, Schedule) else cls([0], [part]) for part in given]
        if not own:
            raise PlanError("a schedule needs at least one stress that is a number")
        factors = (*(factor for part in own for factor in part.factors), *factors)
        changing = [part for part in own if len(part.pieces.start) > 1 or part.has_ramps]
        repeat = any(part.repeat for part in changing)
        if repeat and not all(part.repeat for part in changing):
            raise PlanError("one stress repeats and another changes once; write out the former with .repeated(cycles)")
        end = _common_period([part.period for part in changing]) if repeat else max(part.times[-1] for part in own)
        own = [part.repeated(round(end / part.period)) if np.isfinite(part.period) else part for part in own]
        knots = np.unique([*np.concatenate([part.pieces.start for part in own]), end])
        knots = knots[np.append(np.diff(knots) > 1e-13 * end, True) & (knots <= end)]
        knots = knots if repeat else np.append(knots, end)  # the last piece is then the hold that never ends
        middle = (knots[:-1] + knots[1:]) / 2
        places = [(part, np.searchsorted(part.pieces.start, middle, side="right") - 1) for part in own]
        first, last = (np.hstack([part._within(at, side) for part, at in places]) for side in (knots[:-1], knots[1:]))
        until = min((part.known_until for part in own if part.known_until), default=None)
        return _through(knots, first, last, repeat, factors, until)

    def to_dict(self) -> dict[str, Any]:
        """Return the schedule as plain data, as a plan file holds it."""
        options = {"between": self.between, "repeat": self.repeat, "factors": list(self.factors)}
        given = {key: x for key, x in {**options, "known_until": self.known_until}.items() if x and x != "linear"}
        return {"times": self.times.tolist(), "stress": self.stress.tolist(), **given}

    def text(self, unit: str | Sequence[str] | None = None) -> str:
        """Describe it in a line.

        Examples
        --------
        >>> sslt.Schedule([0, 8, 24], [15, 30, 15], repeat=True).text("C")
        '15 to 30 C by 8, then 30 to 15 C by 24, repeated'
        """
        start, end, first, last = self.pieces

        def span(low: np.ndarray, high: np.ndarray) -> str:
            return range_text([*low, *self.factors], [*high, *self.factors], unit)

        if len(start) > _SPELT_OUT:
            values = np.vstack([first, last])
            length = f"{'each' if self.repeat else 'up to'} {self.times[-1]:g}"
            return f"{span(values.min(axis=0), values.max(axis=0))}, in {len(start):,} pieces {length}"
        words = (
            span(low, high) + f" {'by' if (low != high).any() else 'until'} {until:g}" * math.isfinite(until)
            for until, low, high in zip(end, first, last, strict=True)
        )
        return ", then ".join(words) + ", repeated" * math.isfinite(self.period)

    __str__ = text

    def __repr__(self) -> str:
        if len(self.times) > 4 * _SPELT_OUT:
            return f"<Schedule: {self}>"
        return f"Schedule({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"

    @cached_property
    def _digest(self) -> bytes:
        facts = repr((self.width, self.factors, self.known_until)).encode()
        return hashlib.sha256(b"".join([facts, *((part + 0.0).tobytes() for part in self.pieces)])).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self._digest == other._digest

    def __hash__(self) -> int:
        return int.from_bytes(self._digest[:7])


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.array(values, ndmin=1)
    except ValueError:
        raise PlanError(f"the rows of a schedule's {name} differ in length; give each the same stresses") from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        for value in np.array(values, object).ravel():
            validate.number(f"a schedule's {name}", value, PlanError)
    array = array.astype(float)
    array.flags.writeable = False
    return array


def _check_times(times: np.ndarray, repeat: bool) -> None:
    if len(times) > MAX_TIMES:
        raise PlanError(f"the schedule has {len(times):,} times, past the limit of {MAX_TIMES:,}; thin it")
    if times[0] != 0:
        raise PlanError(f"a schedule starts at time 0, not {times[0]:g}; add the stress at the start")
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        raise PlanError(
            f"a schedule's times must rise, but {times[back[0] + 1]:g} follows {times[back[0]]:g}; "
            "count each from the start, not from the one before"
        )
    if len(thrice := times[2:][times[2:] == times[:-2]]):
        raise PlanError(f"the time {thrice[0]:g} is given three times; a jump gives it twice, before and after")
    if repeat and times[-1] == 0:
        raise PlanError("a schedule that repeats needs a last time above 0, which is the length of its cycle")


def _through(
    knots: np.ndarray, first: np.ndarray, last: np.ndarray, repeat: bool, factors: Any, until: float | None = None
) -> Schedule:
    """Return the schedule whose pieces run between some knots."""
    times, stress = np.repeat(knots, 2)[1:-1], np.stack([first, last], axis=1).reshape(2 * len(first), -1)
    new = np.append(True, (np.diff(times) > 0) | np.diff(stress, axis=0).any(axis=1))
    return Schedule(times[new], stress[new], "linear", repeat, factors, until)


def _common_period(periods: list[float]) -> float:
    ratios = [Fraction(period / periods[0]).limit_denominator(10_000) for period in periods]
    if not np.allclose([float(ratio) * periods[0] for ratio in ratios], periods, rtol=1e-12, atol=0):
        found = " and ".join(f"{period:g}" for period in periods)
        raise PlanError(f"cycles of {found} never come round together; make one a multiple of the other")
    return periods[0] * math.lcm(*(ratio.numerator for ratio in ratios))


def is_scheduled(value: Any) -> bool:
    """Tell whether a stress, or one of several at once, is a schedule or its plain data."""
    return any(isinstance(part, Schedule | Mapping) for part in validate.listed(value))


def as_schedule(name: str, value: Any, error: type[SSLTError]) -> Schedule:
    """Return a schedule, given itself, its plain data, or a list with one such or a constant for each stress."""
    if not is_scheduled(value):
        raise error(f"{name} must be a Schedule, such as Schedule(times=[0, 600], stress=[20, 80]), not {value!r}")
    parts = [validate.build(Schedule, p, name, error) if isinstance(p, Mapping) else p for p in validate.listed(value)]
    return parts[0] if len(parts) == 1 else Schedule.together(*parts)


def stress_or_schedule(name: str, value: Any, error: type[SSLTError]) -> Stress | Schedule:
    """Return a condition of use, which is constant or not."""
    return (as_schedule if is_scheduled(value) else stress_value)(name, value, error)


def width_of(value: Any) -> int:
    """Count the stresses and factors in a value, a schedule or their units."""
    return value.width if isinstance(value, Schedule) else len(validate.listed(value))
