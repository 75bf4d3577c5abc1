"""Converting durations (``12:30:05``, ``2d 4h``) and timestamps to plain numbers in the test's time unit."""

import datetime
import re
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_sslt.errors import DataError
from bayes_sslt.experiment.durations import SECONDS, TIME_UNITS, is_known
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.reading.headers import END_NAMES, START_NAMES, Naming, split_header
from bayes_sslt.reading.table import BLANKS, Table, cell_text, quoted

DateLike: TypeAlias = str | datetime.date | np.datetime64

# Year first (group 1); or day and month in either order (groups 2 and 3), then the year (4); or the month as a word.
_DATE = re.compile(
    r"(\d{4})[-/.]\d\d?[-/.]\d\d?|(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)"
    r"|\d\d?[ -](?!day|min|sec|hour|hr|week)[A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
)
# Optional days, then hours:minutes, then optional seconds.
_CLOCK = re.compile(r"(?:(\d+) ?d(?:ays?)?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_CLOCK_FORMAT = re.compile(r"(?<![a-z])(?:d+|days?|h[a-z]*|std|m+|min)(?: ?: ?[a-z]+)+")
_FIELD_SECONDS = {"d": SECONDS["days"], "h": SECONDS["hours"], "m": SECONDS["minutes"], "s": 1}
_ZONE = re.compile(r":\d\d(?:[.,]\d+)? ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$")
_NUMBER_AND_UNIT = re.compile(r"(\d+(?:\.\d+)?) ?([a-z]+),? ?")
_START_WORDS = re.compile("(?i)start|begin|install|d[eé]but|inici|inizio|anfang|开始|開始")
_ELAPSED_WORDS = re.compile("duration|elapsed|ttf|life|timeto|runtime|ontest|age")


def convert_to_numbers(table: Table, layout: Layout, naming: Naming, day_first: bool | None) -> None:
    """Replace the table's timestamps and durations by numbers, if the plan or the header states a time unit."""
    stated = layout.time_unit or split_header(table.headers["time"])[1]
    unit = TIME_UNITS.get((stated or "").lower(), "")
    if _has_dates(table.cells["time"]):
        _subtract_start(table, layout, unit, day_first)
        return
    if unit in SECONDS:
        for role in ("time", "last_ok", "entry", "start"):
            if role in table and table.cells[role].dtype == object and not _all_plain_numbers(table.cells[role]):
                _convert_durations(table, naming, role, unit)


def _convert_durations(table: Table, naming: Naming, role: str, unit: str) -> None:
    cells = table.cells[role].copy()
    letters = _field_letters(table.headers[role])
    seconds = np.array([_duration_in_seconds(cell, unit, letters) for cell in cells], float)
    parsed = ~np.isnan(seconds)
    if not parsed.any():
        return
    like_clock = any(isinstance(cell, datetime.time) or _CLOCK.fullmatch(str(cell).strip()) for cell in cells[parsed])
    surely_elapsed = role in naming.chosen or _ELAPSED_WORDS.search(re.sub(r"\W|_", "", table.headers[role].lower()))
    if like_clock and np.nanmax(seconds) < SECONDS["days"] and role == "time" and not surely_elapsed:
        table.warnings.append(
            f"{table.column(role)} is read as time since the start, though it could be the time of day. If it "
            f"is the former, say so in the columns option (time={table.headers[role]}); if not, give dates"
        )
    cells[parsed] = seconds[parsed] / SECONDS[unit]
    table.cells[role] = cells
    table.notes.append(f"The durations in {table.column(role)} are read in {unit}.")


def convert_log_times(table: Table, layout: Layout, naming: Naming, start: Any, day_first: bool | None) -> None:
    """Replace the times of a stress log by numbers. Timestamps are counted from the `start` of the test."""
    if not _has_dates(table.cells["time"]):
        if start is not None:
            raise DataError(f"log_start is for timestamps, and {table.column('time')} has none; leave it out")
        convert_to_numbers(table, layout, naming, day_first)
        return
    unit = TIME_UNITS.get((layout.time_unit or "").lower(), "")
    if start is None or unit not in SECONDS:
        raise DataError(
            f"{table.column('time')} holds dates; give the date and time at which the test began in the log_start "
            "option, and set the plan's time_unit to seconds, minutes, hours, days, weeks or years"
        )
    start_table = replace(table, cells={"time": np.array([start], object)}, row_labels=np.zeros(1, int), _errors=[])
    both = replace(table, cells={"time": np.append(table.cells["time"], start_table.cells["time"])})
    day_first = _day_first(both, ["time"]) if day_first is None else day_first
    origin = _parse_dates(start_table, "time", day_first)
    if origin.isna().any():
        raise DataError(f"log_start is {quoted(start)}, which is not a date; write it as 2024-03-31 14:30")
    dates, table.start_dates = _parse_dates(table, "time", day_first), origin
    table.raise_if_flagged()
    _check_zones({table.column("time"): table.cells["time"], "log_start": start_table.cells["time"]})
    table.cells["time"] = (dates - origin[0]).total_seconds().to_numpy(float) / SECONDS[unit]
    table.notes.append(f"Each time is the {unit} since {cell_text(start)}.")


def warn_about_serial_dates(table: Table, time: np.ndarray) -> None:
    """Warn if the times look like dates stored as numbers."""
    if not len(time) or is_known(split_header(table.headers["time"])[1] or ""):
        return
    low, high, header = time.min(), time.max(), table.headers["time"]
    date_header = split_header(header)[0] in END_NAMES or re.search("(?i)date|datum|fecha", header)
    spreadsheet_days = date_header and 36_000 < low <= high < 55_000  # the years 1998 to 2050
    unix_time = any(1e9 < low / scale <= high / scale < 2.2e9 for scale in (1, 1000))  # in s or ms, 2001 to 2039
    # As in 20240331, which may be followed by hhmm or hhmmss.
    digits = any(
        1.99e7 < low / scale <= high / scale < 2.06e7 and _are_yyyymmdd(time // scale) for scale in (1, 1e4, 1e6)
    )
    if spreadsheet_days or unix_time or digits:
        table.warnings.append(
            f"{table.column('time')} is read as time on test, but looks like dates kept as numbers. If so, write them "
            "as dates, with a column of start dates; if not, head the column with its unit, as in Time (cycles)"
        )


def _are_yyyymmdd(digits: np.ndarray) -> bool:
    return bool((np.isin(digits // 100 % 100, range(1, 13)) & np.isin(digits % 100, range(1, 32))).all())


def _all_plain_numbers(cells: np.ndarray) -> bool:
    try:
        return not re.search(r"[:a-df-zA-DF-Z]", "".join(cells))
    except TypeError:
        return False


def _field_letters(header: str) -> str:
    """Return the initials of a clock format in a header: ``dhm`` for ``Time (dd:hh:mm)``, and ``h`` if it has none."""
    stated = _CLOCK_FORMAT.search(header.lower())
    return "".join(name.strip()[0] for name in stated[0].split(":")) if stated else "h"


def _duration_in_seconds(cell: Any, unit: str, letters: str) -> float:
    """Parse a duration such as ``1:30:00``, ``PT90M`` or ``1h 30min``; return NaN if it is not one, or is ambiguous."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    text = cell_text(cell).lower()
    if clock := _CLOCK.fullmatch(text):
        fields = [part for part in clock.groups()[1:] if part]
        if letters[0] in "dm" and not clock[1] and isinstance(cell, str):
            if len(letters) == len(fields) and letters in "dhms":
                pairs = zip(letters, fields, strict=True)
                return sum(_FIELD_SECONDS[letter] * float(part.replace(",", ".")) for letter, part in pairs)
            if len(fields) < 3 or letters not in ("ms", "dhms"):  # three fields are then h:mm:ss
                return np.nan
        if clock[4] is None and not clock[1] and SECONDS[unit] < 3600:
            return np.nan  # 12:30 could be hours and minutes, or minutes and seconds
        days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in clock.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if iso := re.fullmatch(r"p(\d+d)?t?((?:[\d.]+[hms])*)", text):
        text = (iso[1] or "") + iso[2]
    if not text or _NUMBER_AND_UNIT.sub("", text):
        return np.nan
    parts = _NUMBER_AND_UNIT.findall(text)
    units = ("minutes" if name == "m" and (len(parts) > 1 or iso) else TIME_UNITS.get(name, "") for _, name in parts)
    return sum(float(number) * SECONDS.get(name, np.nan) for (number, _), name in zip(parts, units, strict=True))


def _has_dates(cells: np.ndarray) -> bool:
    texts = [text for text in map(cell_text, cells[:20]) if text.lower() not in BLANKS] if cells.dtype == object else []
    return bool(texts) and all(_DATE.match(text) for text in texts)


def _subtract_start(table: Table, layout: Layout, unit: str, day_first: bool | None) -> None:
    """Replace timestamps by the time elapsed since each unit's start date, if a column gives that date."""
    if "start" not in table:
        dated = [column for column in table.unused if _has_dates(column.cells)]
        dated = [
            column
            for column in dated
            if split_header(column.header)[0] in START_NAMES or _START_WORDS.search(column.header)
        ]
        if len(dated) != 1:
            return
        table.assign_role("start", dated[0])
    if unit not in SECONDS:
        raise DataError(
            f"{table.column('time')} holds dates, so the plan must say in what unit to count from "
            f"{table.column('start')}; set time_unit to seconds, minutes, hours, days, weeks or years"
        )
    roles = [role for role in ("start", "time", "last_ok", "entry") if role in table]
    day_first = _day_first(table, roles) if day_first is None else day_first
    dates = {role: _parse_dates(table, role, day_first) for role in roles}
    table.flag("start", dates["start"].isna(), "is not a start; give each unit's date and time")
    table.raise_if_flagged()
    _check_zones({table.column(role): table.cells[role] for role in roles})
    table.start_dates = dates["start"]
    for role in roles[1:]:
        elapsed = (dates[role] - dates["start"]).total_seconds().to_numpy(float) / SECONDS[unit]
        if role == "time":
            table.flag(role, elapsed <= 0, "is not after the unit's start; check both, and the day_first option")
            table.raise_if_flagged()
        table.cells[role] = elapsed
    stress_changes = any(plan.change_times or plan.varies for plan in layout.plans)
    if stress_changes and dates["start"].nunique() > len(layout.plans):
        table.warnings.append(
            f"the units in {table.column('start')} did not start together, and the plan is counted from each "
            "one's own start. If the stress changed for all at once, give each start a profile of its own"
        )
    table.notes.append(f"Each time is the {unit} from {table.column('start')} to {table.column('time')}.")
    table.change_role("start", "started")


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
    """Infer whether dates such as 03/04/2024 start with the day; raise an error if they do not show it."""
    matches = (_DATE.match(cell.strip()) for role in roles for cell in table.cells[role] if isinstance(cell, str))
    dates = [match for match in matches if match and match[2]]
    first, second = (max((int(date[part]) for date in dates), default=0) for part in (2, 3))
    if dates and all(len(date[4]) == 2 and int(date[4]) < 32 and "." not in date[0] for date in dates) and second <= 12:
        raise DataError(
            f"the date {quoted(dates[0][0])} may start with its year, its month or its day; write the year in full, "
            "or if it comes last, set the day_first option"
        )
    swappable = next((date for date in dates if int(date[2]) != int(date[3])), None)
    if swappable and max(first, second) <= 12:
        raise DataError(
            f"the date {quoted(swappable[0])} can be read with the day first or with the month first; "
            "set the day_first option to say which"
        )
    return first > 12


def _parse_dates(table: Table, role: str, day_first: bool) -> pd.DatetimeIndex:
    def in_iso_order(text: str) -> str:
        date = _DATE.match(text)
        if not date:
            return ""
        if not date[2]:  # the year comes first or the month is a word, so the order is already clear
            return text
        day, month = (date[2], date[3]) if day_first else (date[3], date[2])
        year = f"20{date[4]}" if len(date[4]) == 2 else date[4]
        return f"{year}-{month}-{day}{text[date.end() :]}" if int(month) <= 12 else ""

    texts = [cell_text(cell) for cell in table.cells[role]]
    dates = pd.to_datetime(list(map(in_iso_order, texts)), format="mixed", utc=True, errors="coerce")
    filled = np.array([text.lower() not in BLANKS for text in texts], bool)
    table.flag(
        role, dates.isna() & filled, "is not a date; write it as 2024-03-31 14:30, or check the day_first option"
    )
    return dates
