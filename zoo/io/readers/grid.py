"""A file's cells as found, and views of their columns.

All cells lie in one flat store. Text is packed there without an object for each cell, and a view
holds only row numbers, so a large file is in memory once.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

type Cells = pa.Array | NDArray[Any]
"""Packed text, or the typed cells of a workbook or a frame."""
type Rows = NDArray[np.integer[Any]]

HEAD_ROWS = 300
_HEAD_CELLS, _LEAST_HEAD_ROWS = 100_000, 40


def distinct(cells: Cells) -> tuple[Rows, list[Any]]:
    """Each cell's number among the different cells, and those in the order of their first use."""
    if isinstance(cells, np.ndarray):
        try:
            codes, found = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:  # a cell holds a list
            codes, found = pd.factorize(np.array([str(cell) for cell in cells], object))
        return codes, found.tolist()
    coded = cells.dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


def where(cells: Cells, test: Callable[[Any], Any]) -> NDArray[np.bool_]:
    codes, found = distinct(cells)
    return np.array([bool(test(cell)) for cell in found], bool)[codes]


@dataclass(frozen=True, eq=False)
class Grid:
    """Row i is `lengths[i]` cells of `store` from `starts[i]`. The store's first cell is empty.

    `numbers[i]` is the row's number in the file, counted in `unit`s. In a grid that `is_turned`,
    those rows serve as the columns. `origin` is the file's own for dates that are counts of days.
    """

    source: str
    store: Cells
    starts: Rows
    lengths: Rows
    numbers: Rows
    unit: str = "row"
    sheet: str = ""
    delimiter: str = ""
    origin: str | None = None
    is_turned: bool = False
    titles: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_rows(cls, source: str, rows: Sequence[Sequence[Any]], **more: Any) -> Self:
        lengths = np.array([len(row) for row in rows], np.int64)
        cells = (cell for row in [[""], *rows] for cell in row)
        store = np.fromiter(cells, object, 1 + lengths.sum())
        more.setdefault("numbers", np.arange(1, len(rows) + 1))
        return cls(source, store, 1 + np.cumsum(lengths) - lengths, lengths, **more)

    @cached_property
    def shape(self) -> tuple[int, int]:
        down, across = len(self.starts), int(self.lengths.max(initial=0))
        return (across, down) if self.is_turned else (down, across)

    @cached_property
    def head(self) -> list[list[Any]]:
        """The first rows, at full width, in which the layout is looked for."""
        height, width = self.shape
        count = min(height, HEAD_ROWS, max(_HEAD_CELLS // max(width, 1), _LEAST_HEAD_ROWS))
        return [self.row(i) for i in range(count)]

    def take(self, rows: Any, columns: Any) -> Cells:
        """The cells at these broadcast positions, flat. Row -1 and short rows give blanks."""
        i, j = (columns, rows) if self.is_turned else (rows, columns)
        inside = (rows >= 0) & (j < self.lengths[i])
        return self.store.take(np.ravel(np.where(inside, self.starts[i] + j, 0)))

    def row(self, i: int, columns: Iterable[int] | None = None) -> list[Any]:
        chosen = np.arange(self.shape[1]) if columns is None else np.fromiter(columns, np.int64)
        return self.take(i, chosen).tolist()

    def place(self, i: int) -> str:
        return f"column {i + 1}" if self.is_turned else f"{self.unit} {self.numbers[i]}"

    def turned(self, rows: Rows) -> Self:
        """With these rows as its columns."""
        kept = {name: getattr(self, name)[rows] for name in ("starts", "lengths", "numbers")}
        return replace(self, **kept, is_turned=True)


@dataclass(frozen=True, eq=False)
class Column:
    """Some rows of a grid's column. `labels` are what else the file writes above it."""

    name: str
    grid: Grid
    index: int
    rows: Rows
    labels: tuple[str, ...] = ()

    def cells(self, chosen: Any = slice(None)) -> Cells:
        return self.grid.take(self.rows[chosen], self.index)

    def cell(self, i: int) -> Any:
        return self.cells([i]).tolist()[0]

    def place(self, i: int) -> str:
        return f"{self.grid.source}, {self.grid.place(self.rows[i])}"

    def any(self, test: Callable[[Any], Any]) -> bool:
        """The first few cells mostly settle it."""
        if any(map(test, self.cells(slice(5)).tolist())):
            return True
        return any(map(test, distinct(self.cells())[1]))
