"""From raw tables of cells to checked dates, names and numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zoo.io.readers import numbers, timeline
from zoo.io.readers.grid import Column, Grid, distinct
from zoo.io.readers.hints import Hints, as_flag, how_to_give
from zoo.io.readers.limits import check_limit, progress
from zoo.io.series import parse_series
from zoo.support.errors import InputError

type Floats = NDArray[np.float64]


@dataclass(frozen=True)
class RawTable:
    """Cells as found. `titles` are the lines above the header that belong to no one column."""

    dates: Column
    columns: Sequence[Column]
    titles: tuple[str, ...] = ()

    @property
    def source(self) -> str:
        return self.dates.grid.source


def text_of(cell: Any) -> str:
    """A cell as a label, with single spaces."""
    if not isinstance(cell, str):
        return "" if numbers.is_missing(cell) else str(cell).removesuffix(".0")
    return " ".join(cell.split())


def column_names(frame: pd.DataFrame) -> list[Any]:
    return [":".join(filter(None, map(str, c))) if isinstance(c, tuple) else str(c) for c in frame]


def from_frame(frame: pd.DataFrame, source: str) -> RawTable:
    """A frame whose dates are in a `date` column, or else in the index."""
    rows, ones = np.arange(len(frame)), np.ones(len(frame), int)

    def column(name: str, cells: pd.Series | pd.Index) -> Column:
        store = np.r_[np.nan, cells.to_numpy(float if cells.dtype == float else object)]
        return Column(name, Grid(source, store, starts, ones, rows), 0, rows)

    starts = rows + 1
    columns = [column(name, frame.iloc[:, i]) for i, name in enumerate(column_names(frame))]
    lowered = [column.name.strip().lower() for column in columns]
    if "date" in lowered:
        return RawTable(columns.pop(lowered.index("date")), columns)
    if pd.api.types.is_numeric_dtype(frame.index):
        raise InputError(f"{source}: no dates. Add a 'date' column, or use dates as the index.")
    return RawTable(column("date", frame.index), columns)


def to_frames(
    tables: list[RawTable], hints: Hints, source: str, named_year: int | None = None
) -> tuple[list[pd.DataFrame], list[str]]:
    """Floats by date, oldest first, and notes. The tables of one file share their spellings."""
    check_limit("series", max(len(table.columns) for table in tables), source)
    notes: list[str] = []
    indexes = _indexes(tables, hints, source, named_year, notes)
    values = [np.empty((len(table.columns), len(table.dates.rows))) for table in tables]
    columns = [
        (column, row)
        for table, block in zip(tables, values, strict=True)
        for column, row in zip(table.columns, block, strict=True)
    ]
    _fill(columns, hints, source, notes)
    return [_frame(*parts) for parts in zip(tables, indexes, values, strict=True)], notes


def _indexes(
    tables: list[RawTable], hints: Hints, source: str, named_year: int | None, notes: list[str]
) -> list[pd.DatetimeIndex]:
    coded = [distinct(table.dates.cells()) for table in tables]
    # Equal times in different zones are different cells, so they are told apart by their text.
    first: dict[str, tuple[int, int]] = {}
    for t, (_, cells) in enumerate(coded):
        for k, cell in enumerate(cells):
            first.setdefault(str(cell), (t, k))
    where = list(first.values())

    def place(i: int) -> str:
        t, k = where[i]
        return tables[t].dates.place(int(np.argmax(coded[t][0] == k)))

    cells, origin = [coded[t][1][k] for t, k in where], tables[0].dates.grid.origin
    days = timeline.settle(
        timeline.DateCells(source, cells, place, notes, origin, named_year), hints
    )
    day_of, indexes = dict(zip(first, np.array(days, "M8[D]"), strict=True)), []
    for table, (codes, cells) in zip(tables, coded, strict=True):
        own = np.array([day_of[str(cell)] for cell in cells], "M8[us]")[codes]
        if (again := pd.Index(own).duplicated()).any():
            i, column = int(again.argmax()), table.dates
            earlier = column.grid.place(column.rows[np.argmax(own == own[i])])
            raise InputError(
                f"{column.place(i)}: duplicate date {own[i].astype('M8[D]')}, first seen at "
                f"{earlier}. Keep one row per date."
            )
        indexes.append(pd.DatetimeIndex(own, name="date"))
    return indexes


def _fill(
    columns: list[tuple[Column, Floats]], hints: Hints, source: str, notes: list[str]
) -> None:
    """Simple numbers are read at once. The rest wait until the decimal mark is known."""
    size = sum(values.nbytes for _, values in columns)
    report, seen, shapes_of = progress(f"Converting {source}", size), set[Any](), []
    for number, (column, values) in enumerate(columns):
        values[:], shapes = numbers.simple_numbers(column.cells())
        present = np.flatnonzero(np.bincount(shapes)).tolist()
        seen.update(numbers.EXAMPLES.get(shape) for shape in present)
        if numbers.OTHER in present:
            seen.update(distinct(column.cells(shapes == numbers.OTHER))[1])
        shapes_of.append(shapes)
        report(size * number // len(columns))
    codes = set(hints.missing or ())
    semicolons = any(column.grid.delimiter == ";" for column, _ in columns[:1])
    seen = {cell for cell in seen if str(cell).strip().lower() not in codes}
    decimal = hints.decimal or numbers.choose_decimal(seen, semicolons=semicolons)
    waiting = [
        numbers.OTHER,
        *(s for s, t in numbers.EXAMPLES.items() if not _is_as_read(t, decimal)),
    ]
    numeric_codes = [numbers.loose_number(code) for code in codes if numbers.is_number(code)]
    for (column, values), shapes in zip(columns, shapes_of, strict=True):
        has_sign = np.zeros(len(values), bool)
        if len(rows := np.flatnonzero(np.isin(shapes, waiting))):
            values[rows], has_sign[rows] = _parsed(column, rows, decimal, codes)
        if numeric_codes and (is_code := np.isin(values, numeric_codes)).any():
            values[is_code] = np.nan
            notes.append(f"{source}: took {', '.join(hints.missing)} for missing values.")
        if has_sign.any():
            _unify_percent(column, values, has_sign, hints.bare_numbers)


def _is_as_read(example: str, decimal: Any) -> bool:
    try:
        return numbers.parse_number(example, decimal) == numbers.loose_number(example)
    except ValueError:
        return False


def _parsed(column: Column, rows: Any, decimal: Any, missing: set[str]) -> tuple[Floats, Any]:
    """These rows' values, and which of them have a percent sign."""
    codes, cells = distinct(column.cells(rows))
    values = np.full(len(cells), np.nan)
    for k, cell in enumerate(cells):
        try:
            if not (missing and str(cell).strip().lower() in missing):
                values[k] = numbers.parse_number(cell, decimal)
        except ValueError as error:
            place = column.place(rows[np.argmax(codes == k)])
            raise InputError(f"{place}, column '{column.name}': {error}.") from None
    has_sign = np.array([isinstance(cell, str) and "%" in cell for cell in cells])
    return values[codes], (has_sign & np.isfinite(values))[codes]


def _unify_percent(column: Column, values: Floats, has_sign: Any, given: str | None) -> None:
    """A spreadsheet keeps 1.52% as 0.0152, and a cell that stayed text as 1.52%."""
    bare, signed = np.flatnonzero(~has_sign & np.isfinite(values)), np.flatnonzero(has_sign)
    if given == "decimal":
        values[bare] = [float(f"{100 * value:.15g}") for value in values[bare]]
    if given:
        return
    own, near = abs(values[bare]), np.interp(bare, signed, abs(values[signed]))
    # Nearer in proportion when multiplied by 100, or too near zero to tell.
    if (is_small := (own > 0) & (10 * own < np.maximum(near, 0.01))).any():
        i = bare[is_small.argmax()]
        raise InputError(
            f"{column.place(i)}, column '{column.name}': {values[i]:g} stands among cells like "
            f"'{column.cell(signed[0])}', and may be a cell formatted as {100 * values[i]:g}%. If "
            f"the numbers without a % sign are such, use {how_to_give('bare_numbers', 'decimal')}, "
            f"and if they are in percent already, {as_flag('bare_numbers', 'percent')}."
        )


def series_name(table: RawTable, position: int) -> str:
    given = table.columns[position].name
    try:
        return str(parse_series(given) or given.strip() or f"unnamed {position + 1}")
    except ValueError as error:
        raise InputError(f"{table.source}, column '{given}': {error}.") from None


def _frame(table: RawTable, index: pd.DatetimeIndex, values: Floats) -> pd.DataFrame:
    kept: dict[str, int] = {}
    for position, column in enumerate(table.columns):
        if not column.name.strip() and np.isnan(values[position]).all():
            continue  # a trailing comma on every line
        if kept.setdefault(name := series_name(table, position), position) != position:
            raise InputError(
                f"{table.source}: columns '{table.columns[kept[name]].name}' and '{column.name}' "
                "are the same series. Keep one of them."
            )
    if not (len(index) and kept):
        raise InputError(f"{table.source}: no data. It needs dates and at least one series.")
    order = index.argsort()
    for row, position in enumerate(kept.values()):  # in place, since a copy can be large
        values[row] = values[position, order]
    return pd.DataFrame(values[: len(kept)].T, index[order], list(kept), copy=False)
