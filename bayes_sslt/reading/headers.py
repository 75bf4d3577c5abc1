"""Recognising column headers: the role of each column (`time`, `cause`, `status`, ...), and any unit in its header."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError
from bayes_sslt.experiment.durations import TIME_UNITS
from bayes_sslt.experiment.stress import MAX_STRESSES
from bayes_sslt.reading.limits import MAX_TITLE_ROWS
from bayes_sslt.reading.table import cell_text, quoted, short_list


def _names(text: str) -> frozenset[str]:
    return frozenset(name.replace(" ", "") for name in text.split(","))


STRESS_UNITS = {
    "k": "K",
    "kelvin": "K",
    "c": "C",
    "degc": "C",
    "celsius": "C",
    "f": "F",
    "degf": "F",
    "v": "V",
}

STRESS_ROLES = ("stress", *(f"stress_{number}" for number in range(2, MAX_STRESSES + 1)))
# The usual headers for each role.
ROLE_NAMES = {
    "time": _names(
        "time, times, t, failure time, failure times, fail time, time to failure, time to fail, ttf,"
        "time of failure, time at failure, time failed, lifetime, lifetimes, life, age, duration, event time,"
        "time to event, survival time, elapsed, elapsed time, test time, time on test, operating time,"
        "run time, state end time, time to f or s, inspection time, interval end"
    ),
    "cause": _names(
        "cause, causes, failure cause, cause of failure, mode, failure mode, failure modes, fail mode,"
        "mode of failure, failure type, failure mechanism, mechanism, risk, cause code, failure code,"
        "failure reason, root cause, failed component, failed part, subset id"
    ),
    "status": _names(
        "status, state, event, failed, fail, failure, f s, f or s, state f or s, outcome, result, delta,"
        "observed, event observed, unit status, failure status, event indicator, failure indicator, is failed"
    ),
    "censored": _names("censored, is censored, right censored, suspended, suspension, survived"),
    "count": _names(
        "count, counts, quantity, qty, frequency count, number in state, number of units, no of units,"
        "num units, n units, unit count"
    ),
    "last_ok": _names(
        "last ok, last ok time, last inspected, last inspection, last inspection time, previous inspection,"
        "last good, last seen working, interval start"
    ),
    "profile": _names("profile, stress profile, test profile"),
    "stress": _names("stress, stress 1, stress level"),
    "stress_2": _names("stress 2, second stress"),
    **{role: _names(role.replace("_", "")) for role in STRESS_ROLES[2:]},
    "entry": _names("entry, entry time, entry age, left truncation, truncation time, age at entry"),
    # These roles have no usual header: they come from the columns option, or are inferred from the other columns.
    **dict.fromkeys(("step", "start", "failures", "survivors", "unit"), frozenset[str]()),
}
# Programs disagree on whether a 1 under these headers marks a failure or a survivor.
CENSOR_CODE_NAMES = _names("censor, cens, censoring, censor code, censoring code, censoring indicator, censor flag")
ROLE_NAMES["status"] |= CENSOR_CODE_NAMES

# These headers often mean something else, so they are recognised only if the plan needs the role.
NAMES_IF_NEEDED = {
    "profile": _names("group, plan, test, chamber"),
    "stress": _names("temperature, temp, voltage, load, pressure, current, celsius, kelvin, fahrenheit, volts, kv"),
    "stress_2": _names("humidity, relative humidity, rh"),
    "unit": _names("id, unit id, unit no, unit number, serial, serial no, serial number, sn, specimen, device, dut"),
}
# These headers never get the role automatically. If the values fit the role too, an error asks the user to decide.
POSSIBLE_NAMES = {
    "count": _names("n, number, num, units, freq, frequency, weight, failures, number failed, no failed"),
    "status": _names("type, event type, condition, code, flag, indicator, d"),
}
# A column of end times serves as `time` if there is no other, and a column of start times may then go with it.
LOWER_ENDS = _names("lower, lower bound, lower time, lower limit, left, left time, time left, xl")
START_NAMES = LOWER_ENDS | _names(
    "start, tstart, start time, time start, from, begin, time 1, started, started at, start date, start timestamp,"
    "start date time, test start, date in, installed, install date, in service"
)
END_NAMES = _names(
    "end, stop, tstop, end time, stop time, time end, to, upper, upper bound, upper time, upper limit, right,"
    "right time, time right, xr, time 2, exit, exit time, ended, end date, end timestamp, end date time, "
    "failed at, failure date, date failed, failure timestamp, failure date time, date out, timestamp"
)
# The (start, stop) headers of the counting-process format of R and lifelines, in which a start is a late entry.
COUNTING_STARTS = {("start", "stop"), ("tstart", "tstop"), ("time", "time2"), ("time1", "time2")}
FAILURE_COUNTS = _names(
    "failures, failed, fails, number failed, no failed, n failed, number of failures, deaths, n event, events"
)
SURVIVOR_COUNTS = _names(
    "suspensions, suspended, censored, survivors, survived, removed, withdrawn, number suspended, no suspended,"
    "n suspended, number censored, n censored, n censor, number of suspensions, number removed, number of survivors"
)
_UNIT_NAMES = {"celsius": "C", "kelvin": "K", "fahrenheit": "F", "volts": "V", "kv": "kV"}


def split_header(header: Any) -> tuple[str, str | None]:
    """Return a header's name, in lower case without spaces or signs, and its unit if it has one."""
    text, unit = unicodedata.normalize("NFKC", cell_text(header)[:200]).rstrip(":*"), None
    if bracketed := re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]", text):
        text, unit = bracketed[1], bracketed[2].strip().removeprefix("in ") or None
    elif trailing := re.fullmatch(r"(.+?)(?:[ _]in[ _]|, | ?/ ?|[ _.-]|(?<=[a-z])(?=[A-Z]))°?([^\W_]+)", text):
        known = trailing[2].lower() in TIME_UNITS or trailing[2].lower() in STRESS_UNITS
        if known and _normalised(text) not in ROLE_NAMES["status"] | ROLE_NAMES["time"]:
            text, unit = trailing[1], trailing[2]
    name = _normalised(text)
    # A header such as "Cycles to failure" names a time by its unit.
    bare_name = re.sub(r"^(numberof|test|elapsed|operating|total)|(tofail|tofailure|atfailure|ontest)$", "", name)
    if len(bare_name) > 2 and bare_name in TIME_UNITS and bare_name[-1] == "s":
        return "lifetime", f"{unit} {bare_name}" if unit and unit.lower() not in TIME_UNITS else bare_name
    if name in ("failure", "test", "operating") and unit and unit.lower() in TIME_UNITS:
        return "lifetime", unit
    return name, unit or _UNIT_NAMES.get(name)


def _normalised(text: str) -> str:
    # Separators stay, so that a line split at the wrong one matches nothing.
    return re.sub(r"[^\w,;|]|_", "", text.casefold())


def stress_unit_name(unit: str) -> str:
    """Write a temperature unit as a plan does; other units stay as they are."""
    return STRESS_UNITS.get(re.sub(r"[°º. ]", "", unit).lower(), unit)


@dataclass(frozen=True)
class Naming:
    """The rules that give columns their roles.

    Attributes
    ----------
    chosen
        The user's own choices: a header for a role, or None to leave the role unfilled.
    needed
        The roles that the plan calls for.
    ignored
        The headers in the `ignore` option.
    """

    chosen: Mapping[str, str | None]
    needed: frozenset[str]
    ignored: tuple[str, ...] = ()

    @classmethod
    def of(cls, columns: Any, needed: frozenset[str], ignore: Any = ()) -> "Naming":
        """Check the options `columns` and `ignore`."""
        if not isinstance(columns, Mapping | None):
            raise ArgumentError(f'columns must pair roles with headers, as in {{"time": "Hours"}}: {columns!r}')
        chosen = {}
        for role, header in (columns or {}).items():
            validate.choice("column role", role, ROLE_NAMES)
            chosen[role] = None if cell_text(header).lower() in ("", "none") else cell_text(header)
        return cls(chosen, needed, tuple(map(cell_text, validate.listed(() if ignore is None else ignore))))

    def positions(self, headers: Sequence[Any], wanted: str) -> list[int]:
        """Return the positions that match `wanted`: a header, with or without its unit, or a number as in ``#3``."""
        texts = [cell_text(header).casefold() or f"#{index + 1}" for index, header in enumerate(headers)]
        exact = [i for i, text in enumerate(texts) if text == wanted.casefold()]
        return exact or [
            i for i, header in enumerate(headers) if split_header(header)[0] == (_normalised(wanted) or None)
        ]

    def ignored_positions(self, headers: Sequence[Any]) -> set[int]:
        """Return the positions of the columns to ignore."""
        return {position for header in self.ignored for position in self.positions(headers, header)}

    def candidates(self, headers: Sequence[Any]) -> dict[str, list[int]]:
        """Return the positions of the columns that could fill each role."""
        by_role = {role: self.positions(headers, header) for role, header in self.chosen.items() if header is not None}
        taken = {position for positions in by_role.values() for position in positions} | self.ignored_positions(headers)
        names = {i: split_header(header)[0] for i, header in enumerate(headers) if i not in taken and cell_text(header)}

        def matching(*name_sets: Collection[str]) -> list[int]:
            """Return the positions of the headers in the first of these sets that holds any."""
            matches = ([i for i, name in names.items() if name in name_set] for name_set in name_sets)
            return next(filter(None, matches), [])

        for role, usual_names in ROLE_NAMES.items():
            if (usual_names or role in self.needed) and role not in self.chosen:
                extra_names = NAMES_IF_NEEDED.get(role, ()) if role in self.needed else ()
                by_role[role] = matching({_normalised(role)}, usual_names, extra_names)
        if "stress" in self.needed and not by_role.get("stress") and "stress" not in self.chosen:
            by_role["stress"] = [i for i in names if split_header(headers[i])[1] in ("°C", "°F", "K")]
        starts = matching(START_NAMES)
        if "time" not in self.chosen:
            if matching({"x"}) and (matching({"c"}) or (matching({"n"}) and not by_role["time"])):  # SurPyval's format
                by_role["time"] = matching({"x"})
            elif matching({"time"}) and "time2" in [cell_text(headers[i]).lower() for i in names]:  # R's Surv
                by_role["time"], starts = matching({"time2"}), matching({"time"})
            elif not by_role["time"]:
                by_role["time"] = matching(END_NAMES)
        time_is_an_end = any(
            split_header(headers[i])[0] in END_NAMES | {"intervalend"} for i in by_role.get("time", ())
        )
        if time_is_an_end and "start" not in self.chosen and not (by_role.get("last_ok") or self.chosen.get("entry")):
            by_role["start"] = starts
        return {role: by_role[role] for role in ROLE_NAMES if by_role.get(role)}

    def assign(self, headers: Sequence[Any]) -> dict[str, int]:
        """Return the position of each role's column; raise an error if one is missing or ambiguous."""
        by_role = self.candidates(headers)
        present = short_list([quoted(header) for header in headers if cell_text(header)]) or "none"
        for role, header in self.chosen.items():
            if header is not None and role not in by_role:
                raise DataError(f"there is no column {quoted(header)} for {role}; the headers are {present}")
        if unknown := [header for header in self.ignored if not self.positions(headers, header)]:
            raise DataError(f"there is no column {quoted(unknown[0])} to ignore; the headers are {present}")
        if "time" not in by_role:
            raise DataError(
                f"no column of times was found; the headers seem to be {present}. "
                'Head it "time", or name it in the columns option (time=HEADER). '
                f"The header must lie within the first {MAX_TITLE_ROWS} rows"
            )
        for role, positions in by_role.items():
            if len(positions) > 1:
                rivals = " and ".join(quoted(headers[position]) for position in positions[:5])
                raise DataError(
                    f"the columns {rivals} could each be the {role}; "
                    f"rename one, or choose in the columns option ({role}=HEADER)"
                )
        roles = {role: positions[0] for role, positions in by_role.items()}
        if len(set(roles.values())) < len(roles):
            raise ArgumentError("the columns option gives one header two roles; give each role its own")
        return roles
