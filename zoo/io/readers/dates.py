"""Dates as files spell them. The order of day and month is settled for a whole file at once."""

import calendar
import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from zoo.io.readers.hints import DATE_ORDERS, how_to_give

type Readings = dict[str, dt.date]
"""The date that a cell is under each order of day, month and year that makes it one."""

_MONTH_NAMES = (
    "january januar janvier jänner enero gennaio",
    "february februar février febrero febbraio",
    "march märz mrz mars marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_TIME = re.compile(
    r"(?<=\d)(?:t|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_PERIOD = re.compile(
    r"(\d{4})(?:[-/]|[- ]?m)(\d\d?)|(\d{4})[- ]?q([1-4])|(\d\d?)/(\d{4})", re.ASCII
)
_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?|\d{8}(?:\.0)?", re.ASCII)
_SERIAL_ZERO, _SERIALS = dt.date(1899, 12, 30), range(10_000, 80_000)
_YEARS = range(1700, 2200)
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
    """Whether a cell could be a date only as a number: a spreadsheet's serial, or 20080104."""
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def readings(cell: Any, year: int | None = None) -> Readings:
    """Empty if the cell is no date. `year` completes a date like `1 Oct.`."""
    if isinstance(cell, pd.Period | dt.date | np.datetime64):
        return {} if pd.isna(cell) else dict.fromkeys(DATE_ORDERS, parse_date(cell))
    return _from_text(str(cell).strip().lstrip("'").lower(), year)


@lru_cache(maxsize=2**16)
def _from_text(text: str, year: int | None) -> Readings:
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    if match := _THREE_NUMBERS.fullmatch(text):
        first, separator, second, third = match.groups()
        if len(first) != 4:
            found = {"dmy": _day(third, second, first), "mdy": _day(third, first, second)}
            if separator == "." and found["dmy"]:
                del found["mdy"]  # nobody who writes dots puts the month first
            found["ymd"] = _day(first, second, third)
            return {order: day for order, day in found.items() if day}
        day = _day(first, second, third)
    else:
        day = _from_number(text) if _NUMBER.fullmatch(text) else _from_words(text, year)
    return dict.fromkeys(DATE_ORDERS, day) if day else {}


def _day(year: str, month: str | int, day: str | None) -> dt.date | None:
    """Without a day, the month's last."""
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < _CENTURY_TURNS_AT else 1900
    try:
        last = calendar.monthrange(number, int(month))[1]
        return dt.date(number, int(month), int(day or last)) if number in _YEARS else None
    except ValueError:
        return None


def _from_number(text: str) -> dt.date | None:
    whole = re.split("[.,]", text)[0]
    if len(whole) == 8:
        return _day(whole[:4], whole[4:6], whole[6:])
    return _SERIAL_ZERO + dt.timedelta(int(whole)) if int(whole) in _SERIALS else None


def _from_words(text: str, year: int | None) -> dt.date | None:
    if match := _PERIOD.fullmatch(text):
        month = match[2] or match[5] or 3 * int(match[4])
        return _day(match[1] or match[3] or match[6], month, None)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or len(words[0]) < 3 or len(text) > 24 or not 0 < len(numbers) < 3:
        return None
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(words[0]) for name in names.split())
    ]
    if len(months) != 1:
        return None
    if len(numbers) == 2:
        day, its_year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _day(its_year, months[0], day)
    if len(numbers[0]) == 4:
        return _day(numbers[0], months[0], None)
    # `Jan-08` may be a day or a year, but `8 Jan` is a day.
    return _day(str(year), months[0], numbers[0]) if year and text[0].isdigit() else None


def lacks_year(cell: Any) -> bool:
    return not readings(cell) and bool(readings(cell, 2000))


def looks_like_date(cell: Any) -> bool:
    return bool(readings(cell, 2000))


def choose_order(cells: Iterable[tuple[str, Any]], given: str | None) -> str:
    """The one order that reads all of a file's (place, cell) pairs, or ValueError."""
    possible: dict[str, list[dt.date]] = {
        order: [] for order in ([given] if given else DATE_ORDERS)
    }
    unclear = None
    for place, cell in cells:
        if not (found := readings(cell)):
            continue
        if not possible.keys() & found.keys():
            raise ValueError(
                f"{place}: '{cell}' is no date in the order {' or '.join(possible)}, which "
                f"{'was asked for' if given else 'earlier dates have'}. Write all as YYYY-MM-DD"
            )
        possible = {order: days for order, days in possible.items() if order in found}
        for order, days in possible.items():
            days.append(found[order])
        if unclear is None and len({found[order] for order in possible}) > 1:
            unclear = place, cell
    if unclear and "ymd" in possible and len(possible) > 1:
        # Taking days for two-digit years would scatter the dates more widely.
        spans = {order: max(days) - min(days) for order, days in possible.items()}
        if spans["ymd"] > min(spans.values()):
            del possible["ymd"]
    if unclear and len({tuple(days) for days in possible.values()}) > 1:
        place, cell = unclear
        choices = " or ".join(f"{readings(cell)[order]} ({order})" for order in possible)
        raise ValueError(
            f"{place}: '{cell}' may be {choices}, and no date in the file settles the order of "
            f"day and month. Give it, as in {how_to_give('date_order', next(iter(possible)))}, or "
            "write dates as YYYY-MM-DD"
        )
    return next(iter(possible))
