"""Which header names which column, and the unit that it carries."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError
from bayes_sslt.reading.table import cell_text, quoted, some


def _names(text: str) -> frozenset[str]:
    return frozenset(name.replace(" ", "") for name in text.split(","))


TIME_UNITS = {
    spelling: spellings.split()[0]
    for spellings in (
        "milliseconds ms",
        "seconds second secs sec s",
        "minutes minute mins min",
        "hours hour hrs hr h",
        "days day d",
        "weeks week wk",
        "months month",
        "years year yrs yr",
        "cycles cycle",
        "kilocycles kcycles",
        "shocks",
        "revolutions revs",
        "kilometres kilometers km",
        "miles",
    )
    for spelling in spellings.split()
}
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

NAMES = {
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
}
# Programs disagree on whether a 1 under these headers marks a failure or a survivor.
TWO_WAY = _names("censor, cens, censoring, censor code, censoring code, censoring indicator, censor flag")
NAMES["status"] |= TWO_WAY

# These are as often a laboratory's own columns, so they count only if the plan calls for the role.
IF_NEEDED = {
    "profile": _names("group, plan, test, chamber"),
    "stress": _names("temperature, temp, voltage, load, pressure, current"),
    "stress_2": _names("humidity, relative humidity, rh"),
}
# These are never taken unasked, but a column of them that looks like the role is not passed over.
DOUBTFUL = {
    "count": _names("n, number, num, units, freq, frequency, weight, failures, number failed, no failed"),
    "status": _names("type, event type, condition, code, flag, indicator, d"),
}


def split_header(header: Any) -> tuple[str, str | None]:
    """Return a header's name, in lower case without spaces or signs, and its unit if it has one."""
    text, unit = unicodedata.normalize("NFKC", cell_text(header)[:200]).rstrip(":*"), None
    if bracketed := re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]", text):
        text, unit = bracketed[1], bracketed[2].strip().removeprefix("in ") or None
    elif trailing := re.fullmatch(r"(.+?)(?:[ _]in[ _]|, | ?/ ?|[ _.-]|(?<=[a-z])(?=[A-Z]))°?([^\W_]+)", text):
        known = trailing[2].lower() in TIME_UNITS or trailing[2].lower() in STRESS_UNITS
        if known and _squeezed(text) not in NAMES["status"] | NAMES["time"]:
            text, unit = trailing[1], trailing[2]
    name = _squeezed(text)
    counting = re.sub(r"^(numberof|test|elapsed|operating|total)|(tofail|tofailure|atfailure|ontest)$", "", name)
    if len(counting) > 2 and counting in TIME_UNITS and counting[-1] == "s":
        return "lifetime", f"{unit} {counting}" if unit and unit.lower() not in TIME_UNITS else counting
    if name in ("failure", "test", "operating") and unit and unit.lower() in TIME_UNITS:
        return "lifetime", unit
    return name, unit


def _squeezed(text: str) -> str:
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
    """

    chosen: Mapping[str, str | None]
    needed: frozenset[str]

    @classmethod
    def of(cls, columns: Any, needed: frozenset[str]) -> "Naming":
        """Check the `columns` option."""
        if not isinstance(columns, Mapping | None):
            raise ArgumentError(f'columns must pair roles with headers, as in {{"time": "Hours"}}: {columns!r}')
        chosen = {}
        for role, header in (columns or {}).items():
            validate.choice("column role", role, NAMES)
            chosen[role] = None if cell_text(header).lower() in ("", "none") else cell_text(header)
        return cls(chosen, needed)

    def candidates(self, headers: Sequence[Any]) -> dict[str, list[int]]:
        """Return the positions of the columns that could fill each role."""
        texts = [cell_text(header).casefold() for header in headers]
        names = [split_header(header)[0] if text else "" for header, text in zip(headers, texts, strict=True)]
        found = {}
        for role, header in self.chosen.items():
            if header is not None:
                exact = [i for i, text in enumerate(texts) if text == header.casefold()]
                found[role] = exact or [i for i, name in enumerate(names) if name and name == _squeezed(header)]
        taken = {position for positions in found.values() for position in positions}
        for role in (role for role in NAMES if role not in self.chosen):
            extra = IF_NEEDED[role] if role in self.needed else ()
            tiers = ({_squeezed(role)}, NAMES[role], extra)
            matches = ([i for i, name in enumerate(names) if name in t and i not in taken] for t in tiers)
            found[role] = next(filter(None, matches), [])
        return {role: found[role] for role in NAMES if found.get(role)}

    def assign(self, headers: Sequence[Any]) -> dict[str, int]:
        """Give each role its one column. A role with `?` after it is a doubtful column to look at."""
        found = self.candidates(headers)
        present = some([quoted(header) for header in headers if cell_text(header)]) or "none"
        for role, header in self.chosen.items():
            if header is not None and role not in found:
                raise DataError(f"there is no column {quoted(header)} for {role}; the headers are {present}")
        if "time" not in found:
            raise DataError(
                f"no column of times was found; the headers seem to be {present}. "
                'Head it "time", or name it in the columns option (time=HEADER)'
            )
        for role, positions in found.items():
            if len(positions) > 1:
                rivals = " and ".join(quoted(headers[position]) for position in positions[:5])
                raise DataError(
                    f"the columns {rivals} could each be the {role}; "
                    f"rename one, or choose in the columns option ({role}=HEADER)"
                )
        roles = {role: positions[0] for role, positions in found.items()}
        if len(set(roles.values())) < len(roles):
            raise ArgumentError("the columns option gives one header two roles; give each role its own")
        for role, names in DOUBTFUL.items():
            free = (i for i in range(len(headers)) if i not in roles.values())
            doubtful = [i for i in free if split_header(headers[i])[0] in names]
            if doubtful and role not in roles and role not in self.chosen:
                roles[f"{role}?"] = doubtful[0]
        return roles


def columns_note(headers: Sequence[Any], roles: Mapping[str, int]) -> str:
    """Say which column became what, and which were ignored."""
    used = {position: role for role, position in roles.items() if role in NAMES}
    parts = [f"{role} from {quoted(headers[position])}" for position, role in used.items()]
    others = [quoted(header) for i, header in enumerate(headers) if i not in used and cell_text(header)]
    return f"Columns: {', '.join(parts)}" + (f"; ignored {some(others)}." if others else ".")
