"""Durations, and pairs of timestamps, as plain numbers in a stated unit."""

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.durations import SECONDS, TIME_UNITS, is_known
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.reading.headers import ENDS, STARTS, Naming, split_header
from bayes_sslt.reading.table import BLANKS, Table, cell_text, quoted

_DATE = re.compile(
    r"(\d{4})[-/.]\d\d?[-/.]\d\d?|(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)"
    r"|\d\d?[ -](?!day|min|sec|hour|hr|week)[A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
)
_CLOCK = re.compile(r"(?:(\d+) ?d(?:ays?)?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_FORMAT = re.compile(r"(?<![a-z])(?:d+|days?|h[a-z]*|std|m+|min)(?: ?: ?[a-z]+)+")
_FIELDS = {"d": SECONDS["days"], "h": SECONDS["hours"], "m": SECONDS["minutes"], "s": 1}
_ZONE = re.compile(r":\d\d(?:[.,]\d+)? ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$")
_PART = re.compile(r"(\d+(?:\.\d+)?) ?([a-z]+),? ?")
_BEGINS = re.compile("(?i)start|begin|install|d[eé]but|inici|inizio|anfang|开始|開始")
_ELAPSED = re.compile("duration|elapsed|ttf|life|timeto|runtime|ontest|age")


def read_clocks(table: Table, layout: Layout, naming: Naming, day_first: bool | None) -> None:
    """Turn timestamps and durations into numbers, if a unit is stated."""
    stated = layout.time_unit or split_header(table.headers["time"])[1]
    unit = TIME_UNITS.get((stated or "").lower(), "")
    if _has_dates(table.cells["time"]):
        _subtract_start(table, layout, unit, day_first)
        return
    for role in ("time", "last_ok", "entry", "start") if unit in SECONDS else ():
        if role not in table or table.cells[role].dtype != object or _all_plain(table.cells[role]):
            continue
        cells = table.cells[role].copy()
        letters = _field_letters(table.headers[role])
        seconds = np.array([_seconds(cell, unit, letters) for cell in cells], float)
        if (known := ~np.isnan(seconds)).any():
            daytime = any(
                isinstance(cell, datetime.time) or _CLOCK.fullmatch(str(cell).strip()) for cell in cells[known]
            )
            named = role in naming.chosen or _ELAPSED.search(re.sub(r"\W|_", "", table.headers[role].lower()))
            if daytime and np.nanmax(seconds) < SECONDS["days"] and role == "time" and not named:
                table.warnings.append(
                    f"{table.column(role)} is read as time since the start, though it could be the time of day. If it "
                    f"is the former, say so in the columns option (time={table.headers[role]}); if not, give dates"
                )
            cells[known] = seconds[known] / SECONDS[unit]
            table.cells[role] = cells
            table.notes.append(f"The durations in {table.column(role)} are read in {unit}.")


def read_log_clock(table: Table, layout: Layout, naming: Naming, start: Any, day_first: bool | None) -> None:
    """Do the same for a log, whose timestamps count from the `start` of the test."""
    if not _has_dates(table.cells["time"]):
        if start is not None:
            raise DataError(f"log_start is for timestamps, and {table.column('time')} has none; leave it out")
        read_clocks(table, layout, naming, day_first)
        return
    unit = TIME_UNITS.get((layout.time_unit or "").lower(), "")
    if start is None or unit not in SECONDS:
        raise DataError(
            f"{table.column('time')} holds dates; give the date and time at which the test began in the log_start "
            "option, and set the plan's time_unit to seconds, minutes, hours, days, weeks or years"
        )
    began = replace(table, cells={"time": np.array([start], object)}, places=np.zeros(1, int), _complaints=[])
    both = replace(table, cells={"time": np.append(table.cells["time"], began.cells["time"])})
    day_first = _day_first(both, ["time"]) if day_first is None else day_first
    if (origin := _moments(began, "time", day_first)).isna().any():
        raise DataError(f"log_start is {quoted(start)}, which is not a date; write it as 2024-03-31 14:30")
    moments, table.origins = _moments(table, "time", day_first), origin
    table.check()
    _check_zones({table.column("time"): table.cells["time"], "log_start": began.cells["time"]})
    table.cells["time"] = (moments - origin[0]).total_seconds().to_numpy(float) / SECONDS[unit]
    table.notes.append(f"Each time is the {unit} since {cell_text(start)}.")


def warn_about_serial_dates(table: Table, time: np.ndarray) -> None:
    """Doubt times that look like a spreadsheet's day numbers, like 20240331, or like seconds since 1970."""
    if not len(time) or is_known(split_header(table.headers["time"])[1] or ""):
        return
    low, high, header = time.min(), time.max(), table.headers["time"]
    dated = split_header(header)[0] in ENDS or re.search("(?i)date|datum|fecha", header)
    if (
        (dated and 36_000 < low <= high < 55_000)
        or any(1e9 < low / own <= high / own < 2.2e9 for own in (1, 1000))
        or any(1.99e7 < low / own <= high / own < 2.06e7 and _are_dates(time // own) for own in (1, 1e4, 1e6))
    ):
        table.warnings.append(
            f"{table.column('time')} is read as time on test, but looks like dates kept as numbers. If so, write them "
            "as dates, with a column of start dates; if not, head the column with its unit, as in Time (cycles)"
        )


def _are_dates(digits: np.ndarray) -> bool:
    return bool((np.isin(digits // 100 % 100, range(1, 13)) & np.isin(digits % 100, range(1, 32))).all())


def _all_plain(cells: np.ndarray) -> bool:
    try:
        return not re.search(r"[:a-df-zA-DF-Z]", "".join(cells))
    except TypeError:
        return False


def _field_letters(header: str) -> str:
    """Return the initials of the clock's fields that a header names, such as ``dhm``; hours lead if it names none."""
    stated = _FORMAT.search(header.lower())
    return "".join(name.strip()[0] for name in stated[0].split(":")) if stated else "h"


def _seconds(cell: Any, unit: str, letters: str) -> float:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    text = cell_text(cell).lower()
    if clock := _CLOCK.fullmatch(text):
        fields = [part for part in clock.groups()[1:] if part]
        if letters[0] in "dm" and not clock[1] and isinstance(cell, str):
            if len(letters) == len(fields) and letters in "dhms":
                return sum(_FIELDS[k] * float(part.replace(",", ".")) for k, part in zip(letters, fields, strict=True))
            if len(fields) < 3 or letters not in ("ms", "dhms"):  # three fields are then h:mm:ss
                return np.nan
        if clock[4] is None and not clock[1] and SECONDS[unit] < 3600:
            return np.nan  # 12:30 could be hours and minutes, or minutes and seconds
        days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in clock.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if iso := re.fullmatch(r"p(\d+d)?t?((?:[\d.]+[hms])*)", text):
        text = (iso[1] or "") + iso[2]
    if not text or _PART.sub("", text):
        return np.nan
    parts = _PART.findall(text)
    units = ("minutes" if name == "m" and (len(parts) > 1 or iso) else TIME_UNITS.get(name, "") for _, name in parts)
    return sum(float(number) * SECONDS.get(name, np.nan) for (number, _), name in zip(parts, units, strict=True))


def _has_dates(cells: np.ndarray) -> bool:
    texts = [text for text in map(cell_text, cells[:20]) if text.lower() not in BLANKS] if cells.dtype == object else []
    return bool(texts) and all(_DATE.match(text) for text in texts)


def _subtract_start(table: Table, layout: Layout, unit: str, day_first: bool | None) -> None:
    if "start" not in table:
        dated = [spare for spare in table.spare if _has_dates(spare.cells)]
        dated = [spare for spare in dated if split_header(spare.header)[0] in STARTS or _BEGINS.search(spare.header)]
        if len(dated) != 1:
            return
        table.adopt("start", dated[0])
    if unit not in SECONDS:
        raise DataError(
            f"{table.column('time')} holds dates, so the plan must say in what unit to count from "
            f"{table.column('start')}; set time_unit to seconds, minutes, hours, days, weeks or years"
        )
    roles = [role for role in ("start", "time", "last_ok", "entry") if role in table]
    day_first = _day_first(table, roles) if day_first is None else day_first
    moments = {role: _moments(table, role, day_first) for role in roles}
    table.flag("start", moments["start"].isna(), "is not a start; give each unit's date and time")
    table.check()
    _check_zones({table.column(role): table.cells[role] for role in roles})
    table.origins = moments["start"]
    for role in roles[1:]:
        elapsed = (moments[role] - moments["start"]).total_seconds().to_numpy(float) / SECONDS[unit]
        if role == "time":
            table.flag(role, elapsed <= 0, "is not after the unit's start; check both, and the day_first option")
            table.check()
        table.cells[role] = elapsed
    if moments["start"].nunique() > len(layout.plans) and any(
        plan.change_times or plan.varies for plan in layout.plans
    ):
        table.warnings.append(
            f"the units in {table.column('start')} did not start together, and the plan is counted from each "
            "one's own start. If the stress changed for all at once, give each start a profile of its own"
        )
    table.notes.append(f"Each time is the {unit} from {table.column('start')} to {table.column('time')}.")
    table.rename("start", "started")


def _check_zones(columns: dict[str, np.ndarray]) -> None:
    """Refuse dates of which only some have a time zone."""
    zoned: dict[bool, str] = {}
    for name, cells in columns.items():
        texts = (text for text in map(cell_text, [*cells[:20], *cells[-20:]]) if _DATE.match(text))
        zoned |= {bool(_ZONE.search(text)): name for text in texts}
    if len(zoned) > 1:
        raise DataError(
            f"{zoned[True]} has a time zone and {zoned[False]} has none; give both one, as in 2024-03-31 14:30+02:00"
        )


def _day_first(table: Table, roles: list[str]) -> bool:
    """Find from the dates whether the day comes first, or ask."""
    matches = (_DATE.match(cell.strip()) for role in roles for cell in table.cells[role] if isinstance(cell, str))
    dates = [match for match in matches if match and match[2]]
    first, second = (max((int(date[part]) for date in dates), default=0) for part in (2, 3))
    if dates and all(len(date[4]) == 2 and int(date[4]) < 32 and "." not in date[0] for date in dates) and second <= 12:
        raise DataError(
            f"the date {quoted(dates[0][0])} may start with its year, its month or its day; write the year in full, "
            "or if it comes last, set the day_first option"
        )
    if max(first, second) <= 12 and (swappable := next((date for date in dates if int(date[2]) != int(date[3])), None)):
        raise DataError(
            f"the date {quoted(swappable[0])} can be read with the day first or with the month first; "
            "set the day_first option to say which"
        )
    return first > 12


def _moments(table: Table, role: str, day_first: bool) -> pd.DatetimeIndex:
    def in_iso_order(text: str) -> str:
        if not ((date := _DATE.match(text)) and date[2]):
            return text if date else ""
        day, month = (date[2], date[3]) if day_first else (date[3], date[2])
        return (
            f"{date[4]:0>4}-{month}-{day}{text[date.end() :]}".replace("00", "20", len(date[4]) == 2)
            if int(month) < 13
            else ""
        )

    texts = [cell_text(cell) for cell in table.cells[role]]
    moments = pd.to_datetime(list(map(in_iso_order, texts)), format="mixed", utc=True, errors="coerce")
    filled = np.array([text.lower() not in BLANKS for text in texts], bool)
    table.flag(
        role, moments.isna() & filled, "is not a date; write it as 2024-03-31 14:30, or check the day_first option"
    )
    return moments
