"""One cell as a date, as files spell it. What takes the whole file to settle is in `timeline`."""

import calendar
import datetime as dt
import re
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from zoo.io.readers.hints import DATE_ORDERS, ORIGINS
from zoo.io.readers.words import folded

type Readings = dict[str, dt.date]
"""The date that a cell is under each order of day, month and year that makes it one."""

LEAP_YEAR = 2000
_MONTH_NAMES = (
    "january januar januari janvier janner enero gennaio janeiro stycznia styczen января",
    "february februar februari fevrier febrero febbraio fevereiro lutego luty февраля",
    "march marz maerz mrz mars marzo marco maart mrt marts marca marzec марта",
    "april avril abril aprile kwietnia kwiecien апреля",
    "may mai mayo maggio maio mei maj maja мая маи",
    "june juni juin junio giugno junho czerwca czerwiec июня июнь",
    "july juli juillet julio luglio julho lipca lipiec июля июль",
    "august augustus augusti aout agosto sierpnia sierpien августа",
    "september septembre septiembre settembre setembro wrzesnia wrzesien сентября",
    "october oktober octobre octubre ottobre outubro pazdziernika октября",
    "november novembre noviembre novembro listopada ноября",
    "december dezember decembre diciembre dicembre dezembro desember grudnia grudzien декабря",
)
_ERAS = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018, "民國": 1911}
"""The year before each era's first: Japan's Showa, Heisei and Reiwa, and Taiwan's."""
_ERA_DATE = re.compile(rf"({'|'.join(_ERAS)}) ?(\d{{1,3}}|元)([-/.]\d\d?[-/.]\d\d?)", re.ASCII)
_YEAR, _SHORT = r"(?P<year>\d{4})", r"'?(?P<year>\d{4}|\d\d)"
_QUARTER = "quarter|quartal|trimestre|kvartal|kwartaal"
_PERIODS = {
    rf"{_YEAR}(?:[-/]|[- :]?m)(?P<n>\d\d?)": 1,
    rf"(?:m(?=\d\d? )|(?=\d\d?[-/]))(?P<n>\d\d?)[-/ ]{_YEAR}": 1,
    rf"{_YEAR}[-/ :._]?[qtk](?P<n>[1-4])": 3,
    rf"[qtk](?P<n>[1-4])[-/ :._]*{_SHORT}": 3,
    rf"(?P<n>[1-4])[qt][-/ ]?{_SHORT}": 3,
    rf"(?P<n>[1-4])(?:\.|st|nd|rd|th|er|e|o)? ?(?:{_QUARTER}) {_YEAR}": 3,
    rf"{_YEAR}[-/ ]?[hs](?P<n>[12])": 6,
    rf"[hs](?P<n>[12])[-/ ]{_YEAR}": 6,
}
"""The spellings of a year's nth period, and the months that it lasts."""
_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d)", re.ASCII)
_TIME = re.compile(
    r"(?<=\d)(?:t|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?\s*"
    r"(z|(?:utc|gmt)(?:[+-]00:?00)?|[+-]\d\d(?::?\d\d)?)?$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_DAY_AND_MONTH = re.compile(r"(\d\d?)\.(\d\d?)\.", re.ASCII)
_MONTH_AND_NUMBER = re.compile(r"([^\W\d_]{3,})\.?[-/ ]'?([0-9][0-9]?)")
_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?|(?:\d{6}|\d{8}|\d{9,10}|\d{12,13})(?:\.0)?", re.ASCII)
_COUNT = re.compile(r"-?\d{1,5}(?:[.,]\d+)?", re.ASCII)
_SMALL_NUMBER = re.compile(r"-?\d{1,4}(?:[.,]\d+)?", re.ASCII)
_SERIALS, _YEARS = range(10_000, 80_000), range(1700, 2200)
_CENTURY_TURNS_AT = 50


def parse_date(cell: Any) -> dt.date:
    """The calendar day of a date object or a year-first string; a period gives its last day."""
    if isinstance(cell, pd.Period):
        return cell.end_time.date()
    if isinstance(cell, dt.date | np.datetime64) and not pd.isna(cell):
        return pd.Timestamp(cell).date()
    is_day = isinstance(cell, str) and re.match(r"\s*\d{4}[-/]\d+[-/]\d", cell)
    if is_day and (found := readings(cell)):
        return found["ymd"]
    raise ValueError(f"'{cell}' is not a date. Write dates as YYYY-MM-DD")


def is_numeric(cell: Any) -> bool:
    """Whether a cell could be a date only as a number: a count of days or seconds, or 20080104."""
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def day_count(cell: Any) -> float | None:
    text = str(cell).strip().lstrip("'")
    return float(text.replace(",", ".")) if _COUNT.fullmatch(text) else None


def readings(cell: Any, year: int | None = None) -> Readings:
    """Empty if the cell is no date. `year` completes a date like `1 Oct.`.

    A count of days is taken as Excel's.
    """
    if isinstance(cell, pd.Period | dt.date | np.datetime64):
        is_day = not pd.isna(cell) and (isinstance(cell, np.datetime64) or cell.year in _YEARS)
        return dict.fromkeys(DATE_ORDERS, parse_date(cell)) if is_day else {}
    text = str(cell)
    return {} if len(text) > 60 or _SMALL_NUMBER.fullmatch(text) else _from_text(text, year)


def lacks_year(cell: Any) -> bool:
    return not readings(cell) and bool(readings(cell, LEAP_YEAR))


def looks_like_date(cell: Any) -> bool:
    return bool(readings(cell, LEAP_YEAR) or as_month(cell))


def as_month(cell: Any) -> dt.date | None:
    """`Jan-08` as January 2008, although it may also be the 8th of January."""
    match = isinstance(cell, str) and _MONTH_AND_NUMBER.fullmatch(cell.strip())
    month = match and len(match[2]) == 2 and _month(folded(match[1]))
    return _day(match[2], month, None) if match and month else None


def needs_order(cell: Any) -> bool:
    """Whether a cell is text like 13/01/2020, which a spreadsheet reads by its own habit."""
    match = isinstance(cell, str) and _THREE_NUMBERS.fullmatch(_bare(cell))
    return bool(match and len(match[1]) < 4)


def has_short_year(cell: Any) -> bool:
    is_text = isinstance(cell, str) and not is_numeric(cell)
    return is_text and not re.search(r"\d{4}", _bare(cell)) and not lacks_year(cell)


def moment(cell: Any) -> dt.datetime | None:
    """A cell's time of day, with its zone if it has one, on an arbitrary day."""
    day = dt.datetime(LEAP_YEAR, 1, 1)
    if isinstance(cell, dt.datetime):
        offset = cell.utcoffset()
        zone = None if offset is None else dt.timezone(offset)
        return day.replace(hour=cell.hour, minute=cell.minute, second=cell.second, tzinfo=zone)
    text = str(cell).strip().lower()
    if (seconds := _unix_seconds(text)) is not None:
        return day.replace(tzinfo=dt.UTC) + dt.timedelta(seconds=seconds % 86_400)
    if (count := day_count(text)) is not None:
        return day + dt.timedelta(minutes=round(count % 1 * 1440) % 1440)
    if not (match := _TIME.search(text)):
        return None
    hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
    if match[5]:
        digits = re.sub(r"\D", "", match[5]).ljust(4, "0")
        minutes = (60 * int(digits[:2]) + int(digits[2:])) % 1440
        day = day.replace(
            tzinfo=dt.timezone(dt.timedelta(minutes=-minutes if "-" in match[5] else minutes))
        )
    return day + dt.timedelta(hours=hour, minutes=int(match[2]), seconds=int(match[3] or 0))


def _bare(text: str) -> str:
    """Without weekday and time, and with plain marks between the numbers."""
    text = folded(text).strip().lstrip("'")
    if not text.isascii():
        text = re.sub("[\u2010-\u2015\u2212]", "-", text)
        text = re.sub("[日일]$|[月월]$", "", _TIME.sub("", text))
        text = re.sub("[年년月월] ?", "-", text)
    return _WEEKDAY.sub("", _TIME.sub("", text))


@lru_cache(maxsize=2**16)
def _from_text(text: str, year: int | None) -> Readings:
    text = _bare(text)
    if match := _ERA_DATE.fullmatch(text):
        its_year = _ERAS[match[1]] + int(match[2].replace("元", "1"))
        text = f"{its_year}{re.sub('[/.]', '-', match[3])}"
    if match := _THREE_NUMBERS.fullmatch(text):
        first, separator, second, third = match.groups()
        if len(first) != 4:
            found = {"dmy": _day(third, second, first), "mdy": _day(third, first, second)}
            if separator == "." and found["dmy"]:
                del found["mdy"]  # nobody who writes dots puts the month first
            found["ymd"] = _day(first, second, third)
            return {order: day for order, day in found.items() if day}
        day = _day(first, second, third)
    elif _NUMBER.fullmatch(text):
        day = _from_number(text)
    elif match := _DAY_AND_MONTH.fullmatch(text):
        day = _day(str(year), match[2], match[1]) if year else None
    else:
        day = _from_period(text) or _from_words(text, year)
    return dict.fromkeys(DATE_ORDERS, day) if day else {}


def _day(year: str, month: str | int, day: str | None) -> dt.date | None:
    """Without a day, the month's last."""
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < _CENTURY_TURNS_AT else 1900
    try:
        last = calendar.monthrange(number, int(month))[1]
        return dt.date(number, int(month), int(day or last)) if number in _YEARS else None
    except (ValueError, OverflowError):
        return None


def _unix_seconds(text: str) -> int | None:
    """Of seconds or milliseconds since 1970, on a quarter of an hour, unlike 200801041200."""
    whole = text.removesuffix(".0")
    if not (whole.isascii() and whole.isdigit() and len(whole) in (9, 10, 12, 13)):
        return None
    seconds, rest = divmod(int(whole), 1000 if len(whole) > 10 else 1)
    is_calendar = len(whole) % 2 == 0 and _day(whole[:4], whole[4:6], whole[6:8])
    return None if rest or seconds % 900 or (is_calendar and whole[:2] in ("19", "20")) else seconds


def _from_number(text: str) -> dt.date | None:
    whole = re.split("[.,]", text)[0]
    if len(whole) in (6, 8):
        return _day(whole[:4], whole[4:6], whole[6:] or None)
    if (seconds := _unix_seconds(text)) is not None:
        day = ORIGINS["r"] + dt.timedelta(seconds // 86_400)
        return day if day.year in _YEARS else None
    return ORIGINS["excel"] + dt.timedelta(int(whole)) if int(whole) in _SERIALS else None


def _from_period(text: str) -> dt.date | None:
    if not text[-1:].isdigit():
        return None
    for spelling, months in _PERIODS.items():
        if match := re.fullmatch(spelling, text, re.ASCII):
            return _day(match["year"], months * int(match["n"]), None)
    if (match := _WEEK.fullmatch(text)) and int(match[1]) in _YEARS:
        try:
            return dt.date.fromisocalendar(int(match[1]), int(match[2]), 5)
        except ValueError:
            return None
    return None


@lru_cache(maxsize=1024)
def _month(word: str) -> int | None:
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(word) > 2 else None


def _from_words(text: str, year: int | None) -> dt.date | None:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b| de(?= )", "", text)
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or len(text) > 24 or not 0 < len(numbers) < 3:
        return None
    if re.search(r"[^\w ,./'-]|\d,\d", text) or not (month := _month(words[0])):
        return None
    if len(numbers) == 2:
        day, its_year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _day(its_year, month, day)
    if len(numbers[0]) == 4:
        return _day(numbers[0], month, None)
    return _day(str(year), month, numbers[0]) if year else None
