"""From a raw table of cells to checked dates, names and numbers."""

import csv
import datetime as dt
import io
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.files import PathLike, read_text
from zoo.io.series import parse_series

_MISSING = ("", "na", "nan", "n/a", "#n/a")
_ISO_DATE = re.compile(r"(\d{4})[-/](\d{1,2})[-/](\d{1,2})(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class RawTable:
    """Cells as found. `rows[i]` names row i for messages, such as `line 7`."""

    source: str
    rows: Sequence[str]
    dates: Sequence[Any]
    columns: Sequence[tuple[str, Sequence[Any]]]


def from_csv(path: PathLike) -> RawTable:
    reader = csv.reader(io.StringIO(read_text(path), newline=None), strict=True)
    try:
        lines = [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None
    if not lines:
        raise InputError(f"{path}: the file is empty. It needs a header and one row per date.")
    (header_line, header), *body = lines
    names = [cell.strip().lower() for cell in header]
    if names.count("date") != 1:
        raise InputError(
            f"{path}, line {header_line}: the header needs exactly one column named 'date', with "
            f"commas between the names, as in date,ois:3m. It starts with '{header[0][:40]}'."
        )
    for line, row in body:
        if len(row) != len(header):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells, but the header has {len(header)}. Give "
                "every row one cell per column, empty where a value is missing, and write "
                "decimals with a point."
            )
    columns = [(name, [row[i] for _, row in body]) for i, name in enumerate(header)]
    _, dates = columns.pop(names.index("date"))
    return RawTable(str(path), [f"line {line}" for line, _ in body], dates, columns)


def from_frame(frame: pd.DataFrame, source: str) -> RawTable:
    """A frame whose dates are in a `date` column, or else in the index."""
    names = [":".join(filter(None, map(str, c))) if isinstance(c, tuple) else str(c) for c in frame]
    columns = [(name, frame.iloc[:, i].tolist()) for i, name in enumerate(names)]
    lowered = [name.strip().lower() for name in names]
    if "date" in lowered:
        _, dates = columns.pop(lowered.index("date"))
    elif pd.api.types.is_numeric_dtype(frame.index):
        raise InputError(f"{source}: no dates. Add a 'date' column, or use dates as the index.")
    else:
        dates = frame.index.tolist()
    return RawTable(source, [f"row {i}" for i in range(len(frame))], dates, columns)


def parse_date(cell: Any) -> dt.date:
    """The calendar day of a date object or a year-first string; a period gives its last day."""
    if isinstance(cell, pd.Period):
        return cell.end_time.date()
    if isinstance(cell, dt.date | np.datetime64) and not pd.isna(cell):
        return pd.Timestamp(cell).date()
    if isinstance(cell, str) and (match := _ISO_DATE.fullmatch(cell.strip())):
        try:
            return dt.date(*map(int, match.groups()))
        except ValueError:
            pass
    raise ValueError(f"'{cell}' is not a date. Write dates as YYYY-MM-DD")


def _parse_number(cell: Any) -> float:
    if isinstance(cell, str):
        text = cell.strip()
        if text.lower() in _MISSING:
            return np.nan
        value = float(text) if _NUMBER.fullmatch(text) else np.inf
    elif cell is None or cell is pd.NA:
        return np.nan
    else:
        numeric = isinstance(cell, numbers.Number) and not isinstance(cell, bool | complex)
        value = float(cell) if numeric else np.inf
    if np.isinf(value):
        raise ValueError(
            f"'{cell}' is not a finite number. Write a number with a decimal point, or leave the "
            "cell empty if it is missing"
        )
    return value


def _parse_all(table: RawTable, column: str, cells: Sequence[Any], parse: Any) -> list[Any]:
    values = []
    for row, cell in zip(table.rows, cells, strict=True):
        try:
            values.append(parse(cell))
        except ValueError as error:
            raise InputError(f"{table.source}, {row}, column '{column}': {error}.") from None
    return values


def to_frame(table: RawTable) -> pd.DataFrame:
    """Floats by date, oldest first, under canonical names."""
    dates = _parse_all(table, "date", table.dates, parse_date)
    first_row: dict[dt.date, str] = {}
    for row, date in zip(table.rows, dates, strict=True):
        if first_row.setdefault(date, row) != row:
            raise InputError(
                f"{table.source}, {row}: duplicate date {date}, first seen at {first_row[date]}. "
                "Keep one row per date."
            )

    columns: dict[str, list[float]] = {}
    spellings: dict[str, str] = {}
    for position, (given, cells) in enumerate(table.columns):
        values = _parse_all(table, given, cells, _parse_number)
        if not given.strip() and np.isnan(values).all():
            continue  # a trailing comma on every line
        try:
            name = str(parse_series(given) or given.strip() or f"unnamed {position + 1}")
        except ValueError as error:
            raise InputError(f"{table.source}, column '{given}': {error}.") from None
        if name in columns:
            raise InputError(
                f"{table.source}: columns '{spellings[name]}' and '{given}' are the same series. "
                "Keep one of them."
            )
        columns[name], spellings[name] = values, given
    if not (dates and columns):
        raise InputError(f"{table.source}: no data. It needs dates and at least one series.")
    index = pd.DatetimeIndex(dates, name="date").as_unit("us")
    return pd.DataFrame(columns, index, dtype="float64").sort_index()
