"""Dates and times in their usual spellings, as seconds since 1970."""

import contextlib
import datetime
import re
from collections.abc import Sequence

import numpy as np

from raypso.arrays import Floats
from raypso.calibration.cells import CellError

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAME = rf"(?P<name>{_MONTHS})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])m)?"
_TIME = rf"(?:(?:,? +|[T_])(?:{CLOCK}|(?P<hours>\d\d?)(?: (?P<minutes>\d\d?))?))?"
_ZONE = r"(?: ?(?:z|utc|gmt|(?P<zone>[-+]\d\d:?\d\d)))?"
_SPELLINGS = [
    re.compile(_WEEKDAY + date + _TIME + _ZONE, re.IGNORECASE)
    for date in (
        r"(?P<year>\d{4})(?P<mark>[-/. ])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/. ]) ?(?P<other>\d\d?)(?P=mark) ?{_YEAR}",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME} +{_DAY},? +{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        rf"{_NAME}[- ](?P<year>\d{{4}})",
    )
]
_EPOCH = datetime.datetime(1970, 1, 1)

Fields = dict[str, str]


def _fields(cell: str) -> Fields | None:
    match = next(filter(None, (spelling.fullmatch(cell) for spelling in _SPELLINGS)), None)
    return {name: text for name, text in match.groupdict().items() if text} if match else None


def is_a_date(cell: str) -> bool:
    return _fields(cell) is not None


def seconds_of_day(fields: Fields) -> float:
    hour = int(fields.get("hour") or fields.get("hours") or 0)
    if half := fields.get("half"):
        hour = hour % 12 + 12 * (half.lower() == "p")
    minute, second = fields.get("minute") or fields.get("minutes") or 0, fields.get("second") or "0"
    return 3600 * hour + 60 * int(minute) + float(second.replace(",", "."))


def read_dates(cells: Sequence[str], date_format: str | None, option: str) -> tuple[Floats, bool]:
    """Their seconds, and whether any has a time zone other than UTC. `option` sets the format."""
    if date_format:
        return _seconds([_by_format(row, c, date_format, option) for row, c in enumerate(cells)])
    with contextlib.suppress(ValueError):
        return _seconds(list(map(datetime.datetime.fromisoformat, cells)))
    every = []
    for row, cell in enumerate(cells):
        if not (fields := _fields(cell)):
            raise CellError(row, f"{cell[:40]!r} is not a date like the others; set {option}")
        every.append(fields)
    _tell_days_from_months(every, cells, option)
    return _seconds([_moment(row, cells[row], fields) for row, fields in enumerate(every)])


def _seconds(moments: list[datetime.datetime]) -> tuple[Floats, bool]:
    seconds = [m.timestamp() if m.tzinfo else (m - _EPOCH).total_seconds() for m in moments]
    return np.array(seconds), any(moment.utcoffset() for moment in moments)


def _by_format(row: int, cell: str, date_format: str, option: str) -> datetime.datetime:
    try:
        return datetime.datetime.strptime(cell, date_format)
    except (ValueError, re.error):
        raise CellError(row, f"{cell[:40]!r} does not fit {option} = {date_format!r}") from None


def _tell_days_from_months(every: list[Fields], cells: Sequence[str], option: str) -> None:
    if not (open_rows := [row for row, fields in enumerate(every) if "first" in fields]):
        return
    sample = every[open_rows[0]]
    day_first = [n for n in ("first", "other") if any(int(every[r][n]) > 12 for r in open_rows)]
    if not day_first and sample["mark"] == ".":
        day_first = ["first"]
    # 20-01-05 may begin with its year.
    if not day_first or (len(sample["year"]) == 2 and sample["mark"] in "- "):
        layout = sample["mark"].join(["%d", "%m", "%Y" if len(sample["year"]) == 4 else "%y"])
        cause = f"{cells[open_rows[0]]!r} can be read in several ways; set {option}"
        raise CellError(open_rows[0], f'{cause}, such as "{layout}"')
    names = ("day", "month") if day_first[0] == "first" else ("month", "day")
    for row in open_rows:
        every[row] |= zip(names, (every[row]["first"], every[row]["other"]), strict=True)


def _moment(row: int, cell: str, fields: Fields) -> datetime.datetime:
    year = int(fields["year"])
    if len(fields["year"]) == 2:  # as POSIX has it
        year += 1900 if year >= 69 else 2000
    month = (
        _MONTHS.split("|").index(fields["name"].lower()) + 1
        if "name" in fields
        else fields["month"]
    )
    try:
        zone = datetime.datetime.strptime(fields["zone"], "%z").tzinfo if "zone" in fields else None
        day = datetime.datetime(year, int(month), int(fields.get("day", 1)), tzinfo=zone)
        return day + datetime.timedelta(seconds=seconds_of_day(fields))
    except (ValueError, OverflowError):
        raise CellError(row, f"there is no date {cell!r}") from None


def date_text(seconds: float) -> str:
    return str(_EPOCH + datetime.timedelta(seconds=seconds)).removesuffix(" 00:00:00")
