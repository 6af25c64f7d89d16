"""A file's cells as found: delimited text, a workbook's sheets, or Parquet. Told by content."""

import codecs
import csv
import io
import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from zoo.io.readers.dates import looks_like_date
from zoo.io.readers.hints import Hints, how_to_give
from zoo.io.readers.table import column_names
from zoo.support.errors import InputError, unknown
from zoo.support.files import PathLike, read_bytes

_WORKBOOKS, _PARQUET = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1"
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WIDE_SPACE, _SPACE = r"\s{2,}", r"\s+"
_DELIMITERS = ("\t", ";", "|", ",", _WIDE_SPACE, _SPACE)
_SNIFFED_LINES = 400


@dataclass
class Grid:
    """`places[i]` names row i for messages, such as `line 7`. Text rows may differ in length."""

    source: str
    rows: list[list[Any]]
    places: list[str]
    sheet: str = ""
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)


def read_grids(path: PathLike, hints: Hints) -> list[Grid]:
    raw = read_bytes(path)
    if raw.startswith(_WORKBOOKS):
        return _sheets(raw, str(path), hints.sheet)
    if raw.startswith(_PARQUET):
        return [_parquet(raw, str(path))]
    text, notes = _decode(raw, str(path), hints.encoding)
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.I):
        raise InputError(f"{path}: this is a web page or XML. Save its table as CSV or xlsx.")
    grid = _delimited(text, str(path))
    grid.notes += notes
    return [grid]


def _decode(raw: bytes, source: str, given: str | None) -> tuple[str, list[str]]:
    marked = next((name for mark, name in _MARKED.items() if raw.startswith(mark)), None)
    start = raw[:200]
    if not marked and start.count(0) > len(start) / 3:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    encoding, notes = marked or given or "utf-8", []
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if marked or given:
            raise InputError(
                f"{source}, line {line}: this is not {encoding} text. Save the file as UTF-8."
            ) from None
        # Code pages agree on digits, so only a name can come out wrong.
        text = raw.decode("cp1252", "replace")
        notes.append(
            f"{source} is not UTF-8, and was read as Windows-1252. If a name looks wrong, give its "
            f"encoding, as in {how_to_give('encoding', 'cp1250')}."
        )
    if "\0" in text:
        raise InputError(f"{source}: this is no table. Give CSV, text, xlsx, xls or Parquet.")
    return text.rstrip("\x1a").replace("\ufeff", "").replace("\u200b", ""), notes


def _split(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    if delimiter in (_WIDE_SPACE, _SPACE):
        return [(i, re.split(delimiter, line.strip())) for i, line in enumerate(lines, 1)]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _delimited(text: str, source: str) -> Grid:
    lines = io.StringIO(text, newline=None).readlines()
    if not text.strip():
        raise InputError(f"{source}: the file is empty. It needs a header and one row per date.")

    def dated_rows(delimiter: str) -> int:
        rows = (row for _, row in _split(lines[:_SNIFFED_LINES], delimiter))
        return sum(len(row) > 1 and any(map(looks_like_date, row[:12])) for row in rows)

    try:
        scores = {delimiter: dated_rows(delimiter) for delimiter in _DELIMITERS}
        # Spaces also occur within cells, so they separate only if nothing else does.
        likely = _DELIMITERS[:4] if any(map(scores.get, _DELIMITERS[:4])) else _DELIMITERS
        delimiter = max(likely, key=scores.__getitem__) if any(scores.values()) else ","
        numbered = _split(lines, delimiter)
    except csv.Error as error:
        raise InputError(f"{source}: {error}. Check that its quotes are closed.") from None
    for (before, _), (line, row) in zip([(0, []), *numbered], numbered, strict=False):
        swallowed = _split(lines[before + 1 : line], delimiter)
        if any(len(other) == len(row) and looks_like_date(other[0]) for _, other in swallowed) or (
            line == len(lines) and "".join(lines[before:]).count('"') % 2 and swallowed
        ):
            raise InputError(f"{source}, line {before + 1}: a quote is not closed. Close it.")
    rows, places = [row for _, row in numbered], [f"line {line}" for line, _ in numbered]
    return Grid(source, rows, places, delimiter=delimiter)


def _sheets(raw: bytes, source: str, wanted: str | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        hidden = [name for name in book.sheet_names if name not in names and wanted is None]
        if wanted is not None:
            names = [n for n in book.sheet_names if n.strip().lower() == wanted.strip().lower()]
            if not names:
                raise unknown("sheet", wanted, book.sheet_names, source)
        cells = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except CalamineError as error:
        raise InputError(
            f"{source}: this is no workbook that can be read ({error}). Unpack it if it is an "
            "archive, or else save it again as xlsx, without a password."
        ) from None
    grids = [
        Grid(f"{source}, sheet '{name}'", rows, [f"row {i + 1}" for i in range(len(rows))], name)
        for name, rows in cells.items()
        if rows
    ]
    if not grids:
        raise InputError(f"{source}: the workbook is empty. It needs one row per date.")
    if hidden:
        grids[0].notes.append(f"{source}: left out hidden sheets: {', '.join(hidden)}.")
    return grids


def _parquet(raw: bytes, source: str) -> Grid:
    try:
        frame = pd.read_parquet(io.BytesIO(raw))
    except (ValueError, OSError) as error:
        raise InputError(f"{source}: damaged Parquet ({error}). Write it again.") from None
    if frame.index.names != [None] or not pd.api.types.is_numeric_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    rows = [column_names(frame), *frame.astype(object).to_numpy().tolist()]
    return Grid(source, rows, ["header", *(f"row {i}" for i in range(len(frame)))])
