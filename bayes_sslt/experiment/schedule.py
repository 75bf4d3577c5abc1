"""Stress as a function of time: holds (constant stress), linear ramps, jumps, and repeating cycles."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bayes_sslt import validate
from bayes_sslt.errors import PlanError, SSLTError
from bayes_sslt.experiment.causes import label
from bayes_sslt.experiment.stress import MAX_STRESSES, Stress, range_text, split_factors, stress_value

MAX_TIMES = 2_000_000
_MOST_PIECES_LISTED = 6  # the text of a longer schedule gives only its range
_MOST_TIMES_IN_REPR = 24


class Pieces(NamedTuple):
    """The intervals ``(start, end]`` in which each stress is constant or linear.

    `first` and `last` are the stresses (piece, stress) at their two ends.
    """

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
        For a recorded log of stress: when the record ends. No simulated test runs past that.

    Examples
    --------
    >>> print(sslt.Schedule(times=[0, 600], stress=[20, 80]))
    20 to 80 by 600, then 80
    >>> day = sslt.Schedule([0, 8, 24], [15, 30, 15], repeat=True)
    >>> day.at([4, 28]).tolist()
    [22.5, 22.5]
    """

    times: np.ndarray
    stress: np.ndarray
    between: Literal["linear", "hold"] = "linear"
    repeat: bool = False
    factors: Sequence[str] = ()
    known_until: float | None = None

    if TYPE_CHECKING:  # the arguments take more forms than the fields, to which `__post_init__` converts them

        def __init__(
            self,
            times: ArrayLike,
            stress: ArrayLike,
            between: Literal["linear", "hold"] = "linear",
            repeat: bool = False,
            factors: Sequence[str] = (),
            known_until: float | None = None,
        ) -> None: ...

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
        # A cycle's last stress lasts no time, so it must repeat the first stress or the one before it.
        if self.repeat and self.between == "hold" and all((stress[-1] != other).any() for other in stress[[0, -2]]):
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
        """The schedule as the fewest linear pieces. Unless it repeats, the last is a hold with no end."""
        values = self.stress.reshape(len(self.times), -1)
        next_times = np.append(self.times[1:], np.inf)
        end_values = values if self.between == "hold" else np.vstack([values[1:], values[-1:]])
        kept = next_times > self.times  # a jump takes no time
        if self.repeat and np.ptp(values, axis=0).any():
            kept &= np.isfinite(next_times)  # a cycle has no final hold
        start, end, first, last = self.times[kept], next_times[kept], values[kept], end_values[kept]

        # Merge each piece with the next if that continues the same straight line.
        slope = (last - first) / (end - start)[:, None]
        same_slope = np.abs(np.diff(slope, axis=0)) <= 1e-12 * np.abs(slope[1:])
        continues = ((last[:-1] == first[1:]) & same_slope).all(axis=1)
        starts_line, ends_line = np.append(True, ~continues), np.append(~continues, True)
        return Pieces(start[starts_line], end[ends_line], first[starts_line], last[ends_line])

    @property
    def has_ramps(self) -> bool:
        """Whether any stress changes gradually."""
        return bool((self.pieces.first != self.pieces.last).any())

    def at(self, time: ArrayLike) -> np.ndarray:
        """Return the stress at some times. At a jump it is the one before. See `Schedule` for an example."""
        times = np.asarray(time, float)
        if np.isfinite(self.period):
            whole_cycles = np.maximum(np.ceil(times / self.period) - 1, 0)
            times = times - whole_cycles * self.period
        piece = np.maximum(np.searchsorted(self.pieces.start, times) - 1, 0)
        return self._within(piece, times).reshape(times.shape + self.stress.shape[1:])

    def _within(self, piece: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the stresses (..., stress) at times within given pieces, by linear interpolation."""
        start, end, first, last = (part[piece] for part in self.pieces)
        fraction = np.clip((time - start) / (end - start), 0, 1)[..., None]
        return np.where(fraction == 1, last, first + fraction * (last - first))

    def repeated(self, cycles: int) -> "Schedule":
        """Return a schedule that runs for a number of cycles, and then holds its last stress.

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
        return _from_pieces(knots, np.tile(first, (cycles, 1)), np.tile(last, (cycles, 1)), False, self.factors)

    @classmethod
    def together(cls, *parts: "Schedule | float | str") -> "Schedule":
        """Return several stresses at once. Each is a schedule or a constant, and any categories come last.

        Examples
        --------
        >>> day = sslt.Schedule([0, 8, 24], [15, 30, 15], repeat=True)
        >>> sslt.Schedule.together(day, 60).at(4).tolist()
        [22.5, 60.0]
        """
        stresses, factors = split_factors(parts)
        schedules = [stress if isinstance(stress, Schedule) else cls([0], [stress]) for stress in stresses]
        if not schedules:
            raise PlanError("a schedule needs at least one stress that is a number")
        factors = (*(factor for part in schedules for factor in part.factors), *factors)
        changing = [part for part in schedules if len(part.pieces.start) > 1 or part.has_ramps]
        repeat = any(part.repeat for part in changing)
        if repeat and not all(part.repeat for part in changing):
            raise PlanError("one stress repeats and another changes once; write out the former with .repeated(cycles)")
        if repeat:
            end = _common_period([part.period for part in changing])
        else:
            end = max(part.times[-1] for part in schedules)
        schedules = [
            part.repeated(round(end / part.period)) if np.isfinite(part.period) else part for part in schedules
        ]

        # A new piece starts wherever one does in any part. Times that differ only by rounding count as one.
        knots = np.unique([*np.concatenate([part.pieces.start for part in schedules]), end])
        knots = knots[np.append(np.diff(knots) > 1e-13 * end, True) & (knots <= end)]
        if not repeat:
            knots = np.append(knots, end)  # a last piece of no length gives the stress that then holds
        middles = (knots[:-1] + knots[1:]) / 2
        first, last = [], []
        for part in schedules:
            piece = np.searchsorted(part.pieces.start, middles, side="right") - 1
            first.append(part._within(piece, knots[:-1]))
            last.append(part._within(piece, knots[1:]))
        until = min((part.known_until for part in schedules if part.known_until), default=None)
        return _from_pieces(knots, np.hstack(first), np.hstack(last), repeat, factors, until)

    def to_dict(self) -> dict[str, Any]:
        """Return the schedule as plain data, as a plan file holds it. Options at their defaults are left out."""
        settings: dict[str, Any] = {"times": self.times.tolist(), "stress": self.stress.tolist()}
        if self.between != "linear":
            settings["between"] = self.between
        options = {"repeat": self.repeat, "factors": list(self.factors), "known_until": self.known_until}
        return settings | {name: value for name, value in options.items() if value}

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

        if len(start) > _MOST_PIECES_LISTED:
            values = np.vstack([first, last])
            length = f"{'each' if self.repeat else 'up to'} {self.times[-1]:g}"
            return f"{span(values.min(axis=0), values.max(axis=0))}, in {len(start):,} pieces {length}"
        phrases = []
        for until, low, high in zip(end, first, last, strict=True):
            phrase = span(low, high)
            if math.isfinite(until):
                phrase += f" by {until:g}" if (low != high).any() else f" until {until:g}"
            phrases.append(phrase)
        text = ", then ".join(phrases)
        return f"{text}, repeated" if math.isfinite(self.period) else text

    __str__ = text

    def __repr__(self) -> str:
        if len(self.times) > _MOST_TIMES_IN_REPR:
            return f"<Schedule: {self}>"
        return f"Schedule({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"

    @cached_property
    def _digest(self) -> bytes:
        """A hash of the pieces, so that the same history compares equal however it was written."""
        header = repr((self.width, self.factors, self.known_until)).encode()
        arrays = [(part + 0.0).tobytes() for part in self.pieces]  # adding 0 turns −0.0 into 0.0
        return hashlib.sha256(b"".join([header, *arrays])).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self._digest == other._digest

    def __hash__(self) -> int:
        return int.from_bytes(self._digest[:7])


StressOrSchedule: TypeAlias = Stress | Schedule | Sequence[float | str | Schedule]


def _numbers(name: str, values: Any) -> np.ndarray:
    """Return finite numbers as a read-only array of floats."""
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
    falls = np.flatnonzero(np.diff(times) < 0)
    if len(falls):
        raise PlanError(
            f"a schedule's times must rise, but {times[falls[0] + 1]:g} follows {times[falls[0]]:g}; "
            "count each from the start, not from the one before"
        )
    thrice = times[2:][times[2:] == times[:-2]]
    if len(thrice):
        raise PlanError(f"the time {thrice[0]:g} is given three times; a jump gives it twice, before and after")
    if repeat and times[-1] == 0:
        raise PlanError("a schedule that repeats needs a last time above 0, which is the length of its cycle")


def _from_pieces(
    knots: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    repeat: bool,
    factors: Sequence[str],
    until: float | None = None,
) -> Schedule:
    """Return the schedule whose piece i runs from ``first[i]`` at ``knots[i]`` to ``last[i]`` at the next knot."""
    times = np.repeat(knots, 2)[1:-1]
    stress = np.stack([first, last], axis=1).reshape(2 * len(first), -1)
    is_distinct = np.append(True, (np.diff(times) > 0) | np.diff(stress, axis=0).any(axis=1))
    return Schedule(times[is_distinct], stress[is_distinct], "linear", repeat, factors, until)


def _common_period(periods: list[float]) -> float:
    """Return the least common multiple of some periods."""
    ratios = [Fraction(period / periods[0]).limit_denominator(10_000) for period in periods]
    if not np.allclose([float(ratio) * periods[0] for ratio in ratios], periods, rtol=1e-12, atol=0):
        listed = " and ".join(f"{period:g}" for period in periods)
        raise PlanError(f"cycles of {listed} never come round together; make one a multiple of the other")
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
    """Check a stress that a user gave, and return it as a constant value or as a `Schedule`."""
    if is_scheduled(value):
        return as_schedule(name, value, error)
    return stress_value(name, value, error)


def width_of(value: Any) -> int:
    """Count the stresses and factors in a value, a schedule or their units."""
    return value.width if isinstance(value, Schedule) else len(validate.listed(value))
