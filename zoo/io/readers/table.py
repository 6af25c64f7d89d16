"""From a raw table of cells to checked dates, names and numbers."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from zoo.io.readers import dates
from zoo.io.readers.hints import Hints, how_to_give
from zoo.io.readers.numbers import choose_decimal, is_missing, parse_number
from zoo.io.series import parse_series
from zoo.support.errors import InputError

_GENERIC = re.compile(r"(obs_)?value|wert|rate|quote|px_\w+|last price|price|close|")


@dataclass(frozen=True)
class RawTable:
    """Cells as found. `rows[i]` names row i for messages, unless a column has its own `places`."""

    source: str
    rows: Sequence[str]
    dates: Sequence[Any]
    columns: Sequence[tuple[str, Sequence[Any]]]
    places: Mapping[str, Sequence[str]] = field(default_factory=dict)


def text_of(cell: Any) -> str:
    """A cell as a label, with single spaces."""
    if not isinstance(cell, str):
        return "" if is_missing(cell) else str(cell).removesuffix(".0")
    return " ".join(cell.split())


def is_generic(name: str) -> bool:
    """Whether a column's name, like VALUE, does not say which series it is."""
    return bool(_GENERIC.fullmatch(name.lower()))


def column_names(frame: pd.DataFrame) -> list[Any]:
    return [":".join(filter(None, map(str, c))) if isinstance(c, tuple) else str(c) for c in frame]


def from_frame(frame: pd.DataFrame, source: str) -> RawTable:
    """A frame whose dates are in a `date` column, or else in the index."""
    names = column_names(frame)
    columns = [(name, frame.iloc[:, i].tolist()) for i, name in enumerate(names)]
    lowered = [name.strip().lower() for name in names]
    if "date" in lowered:
        _, days = columns.pop(lowered.index("date"))
    elif pd.api.types.is_numeric_dtype(frame.index):
        raise InputError(f"{source}: no dates. Add a 'date' column, or use dates as the index.")
    else:
        days = frame.index.tolist()
    return RawTable(source, [f"row {i}" for i in range(len(frame))], days, columns)


def to_frames(
    tables: list[RawTable], hints: Hints, *, semicolons: bool = False
) -> list[pd.DataFrame]:
    """Floats by date, oldest first. The tables of one file share their spelling conventions."""
    try:
        order = dates.choose_order(
            (
                (f"{table.source}, {row}, column 'date'", cell)
                for table in tables
                for row, cell in zip(table.rows, table.dates, strict=True)
            ),
            hints.date_order,
        )
    except ValueError as error:
        raise InputError(f"{error}.") from None
    cells = (cell for table in tables for _, column in table.columns for cell in column)
    decimal = hints.decimal or choose_decimal(cells, semicolons=semicolons)
    return [_to_frame(table, _days(table, order, hints.year), decimal) for table in tables]


def _days(table: RawTable, order: str, year: int | None) -> list[dt.date]:
    first_row: dict[dt.date, str] = {}
    for row, cell in zip(table.rows, table.dates, strict=True):
        day = dates.readings(cell, year).get(order)
        if day is None:
            cause = f"has no year. Give it, as in {how_to_give('year', '2008')}"
            if not dates.lacks_year(cell):
                cause = "is not a date. Write dates as YYYY-MM-DD"
            raise InputError(f"{table.source}, {row}, column 'date': '{cell}' {cause}.")
        if day in first_row:
            raise InputError(
                f"{table.source}, {row}: duplicate date {day}, first seen at {first_row[day]}. "
                "Keep one row per date."
            )
        first_row[day] = row
    return list(first_row)


def _numbers(table: RawTable, column: str, cells: Sequence[Any], decimal: Any) -> list[float]:
    values = []
    for row, cell in zip(table.places.get(column, table.rows), cells, strict=True):
        try:
            values.append(parse_number(cell, decimal))
        except ValueError as error:
            raise InputError(f"{table.source}, {row}, column '{column}': {error}.") from None
    return values


def _to_frame(table: RawTable, days: list[dt.date], decimal: Any) -> pd.DataFrame:
    columns: dict[str, list[float]] = {}
    spellings: dict[str, str] = {}
    for position, (given, cells) in enumerate(table.columns):
        values = _numbers(table, given, cells, decimal)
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
    if not (days and columns):
        raise InputError(f"{table.source}: no data. It needs dates and at least one series.")
    index = pd.DatetimeIndex(days, name="date").as_unit("us")
    return pd.DataFrame(columns, index, dtype="float64").sort_index()
