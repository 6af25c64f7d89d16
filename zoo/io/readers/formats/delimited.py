"""Delimited text: its encoding, its separator, and its cells, packed as they are read."""

import codecs
import csv
import io
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zoo.io.readers import words
from zoo.io.readers.dates import is_numeric, looks_like_date
from zoo.io.readers.grid import HEAD_ROWS, Grid
from zoo.io.readers.hints import how_to_give
from zoo.io.readers.limits import LIMITS, check_limit, progress
from zoo.io.series import has_role, is_tenor
from zoo.support.errors import InputError

_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_TELLTALES = {
    "cp932": "日付|基準日|金利|[0-9]年",
    "gb18030": "日期|利率|[0-9]年",
    "cp950": "日期|利率|[0-9]年",
    "cp949": "일자|날짜|금리|[0-9]년",
    "cp1251": "(?i)дата|ставка",
}
"""Words of rate files, which come out only if the code page is the right one."""
_WIDE_SPACE, _SPACE = r"\s{2,}", r"\s+"
_DELIMITERS = ("\t", ";", "|", ",", _WIDE_SPACE, _SPACE)
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"|(\S+)')
_SNIFFED_LINES, _SNIFFED_LENGTH = 400, 4000
_BLOCK, _BATCH_CELLS = 2**20, 200_000


def read_text_grid(file: BinaryIO, source: str, given: str | None) -> Grid:
    encoding, notes = _encoding(file, source, given)
    report = progress(f"Reading {source}", file.seek(0, io.SEEK_END))
    file.seek(0)
    lines = _lines(io.TextIOWrapper(file, encoding, "replace"), source)
    first = list(islice(lines, _SNIFFED_LINES))
    start = next((line for line in first if line.strip()), "")
    if not start:
        raise InputError(f"{source}: the file is empty. It needs a header and one row per date.")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", start, re.I):
        raise InputError(f"{source}: this is a web page or XML. Save its table as CSV or xlsx.")
    delimiter = _delimiter(first)
    _check_size(file, source, encoding, delimiter)
    rest, packed = chain(first, lines), _Packed(source)
    head = list(islice(_rows(rest, delimiter, source), HEAD_ROWS))
    _name_the_row_names(head, first)
    for done, row in head:
        packed.add(done, row)
    while batch := list(islice(rest, 1 + _BATCH_CELLS // max(packed.width, 1))):
        if len(delimiter) > 1 or '"' in "".join(batch):
            break
        packed.add_plain(done + 1, batch, delimiter)
        done += len(batch)
        report(file.tell())
    for line, row in _rows(chain(batch, rest), delimiter, source, done):
        if any(row) and packed.add(line, row):
            report(file.tell())
    return packed.grid(delimiter, notes)


def _encoding(file: BinaryIO, source: str, given: str | None) -> tuple[str, list[str]]:
    start = file.read(_BLOCK)
    marked = next((name for mark, name in _MARKED.items() if start.startswith(mark)), None)
    if not marked and (few := start[:200]).count(0) > len(few) / 3:
        marked = "utf-16-le" if few[1::2].count(0) > few[::2].count(0) else "utf-16-be"
    encoding = marked or given or "utf-8"
    if not (line := _undecodable_line(file, encoding)):
        return encoding, []
    if marked or given:
        raise InputError(
            f"{source}, line {line}: this is not {encoding} text. Save the file as UTF-8."
        )
    # Code pages agree on digits, so only a name can come out wrong.
    told = (
        page
        for page, telltale in _TELLTALES.items()
        if re.search(telltale, start.decode(page, "replace")) and not _undecodable_line(file, page)
    )
    encoding = next(told, "cp1252")
    return encoding, [
        f"{source} is not UTF-8, and was read as {encoding.replace('cp125', 'Windows-125')}. If a "
        f"name looks wrong, give its encoding, as in {how_to_give('encoding', 'cp1250')}."
    ]


def _undecodable_line(file: BinaryIO, encoding: str) -> int:
    """0 if there is none."""
    file.seek(0)
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        while block := file.read(_BLOCK):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        return line + block.count(b"\n", 0, getattr(error, "start", 0))
    return 0


def _check_size(file: BinaryIO, source: str, encoding: str, delimiter: str) -> None:
    """Counting separators is many times quicker than finding out by reading."""
    position, cells = file.tell(), 0
    if len(delimiter) == 1 and not encoding.startswith(("utf-16", "utf-32")):
        file.seek(0)
        while block := file.read(_BLOCK):
            cells += block.count(delimiter.encode()) + block.count(b"\n")
            check_limit("cells", cells, source)
        file.seek(position)


def _lines(text: io.TextIOWrapper, source: str) -> Iterator[str]:
    longest = LIMITS["line"].most
    while line := text.readline(longest + 1):
        if "\0" in line:
            raise InputError(
                f"{source}: this is no table. Give CSV or other text, a workbook, or a Parquet, "
                "Stata or SAS file."
            )
        if len(line) > longest:
            check_limit("line", len(line), source)
        if not line.isascii():
            line = line.replace("\ufeff", "").replace("\u200b", "")
        yield line.rstrip("\x1a")
    text.detach()


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == _WIDE_SPACE:
        return ([c.strip('"') for c in re.split(delimiter, line.strip())] for line in lines)
    if delimiter == _SPACE:
        return ([a or b for a, b in _QUOTED_OR_BARE.findall(line)] for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(lines: list[str]) -> str:
    """The one that sets a date apart in the most rows."""
    cut = [line[:_SNIFFED_LENGTH] for line in lines]

    def dated_rows(delimiter: str) -> int:
        rows = (next(_split([line], delimiter), []) for line in cut)
        # Cut at decimal commas, a row of another separator has pieces that look like day counts.
        return sum(
            any(
                looks_like_date(c) and not (is_numeric(c) and j > 1) for j, c in enumerate(row[:12])
            )
            or sum(map(looks_like_date, row[:12])) == len(row[:12]) - 1 > 1
            for row in rows
            if len(row) > 1
        )

    scores = {delimiter: dated_rows(delimiter) for delimiter in _DELIMITERS}
    if not any(scores.values()):
        return max(",;\t|", key=lambda mark: sum(mark in line for line in cut))
    # Spaces also occur within cells, so they separate only if nothing else does.
    best = max(_DELIMITERS[:4], key=scores.__getitem__)
    is_common = 2 * sum(best in line for line in cut) > max(scores.values())
    return best if scores[best] and is_common else max(_DELIMITERS, key=scores.__getitem__)


def _rows(
    lines: Iterator[str], delimiter: str, source: str, done: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Each with the number of its last line. A quoted cell may span lines, but not swallow rows."""
    taken: list[str] = []
    at_end = False

    def feed() -> Iterator[str]:
        nonlocal at_end
        for line in lines:
            taken.append(line)
            yield line
        at_end = True

    try:
        for row in _split(feed(), delimiter):
            if len(taken) > 1 and (at_end or _holds_data(taken[1:], delimiter, len(row))):
                raise csv.Error
            done += len(taken)
            taken.clear()
            yield done, row
    except csv.Error:
        cause = "a quote is not closed. Close it"
        if not any('"' in line for line in taken):
            cause = "a cell is too long. Separate the cells by commas, semicolons or tabs"
        raise InputError(f"{source}, line {done + 1}: {cause}.") from None


def _holds_data(lines: list[str], delimiter: str, width: int) -> bool:
    rows = _split((line.replace('"', "") for line in lines), delimiter)
    return any(len(row) >= max(width, 2) and any(map(looks_like_date, row[:3])) for row in rows)


def _name_the_row_names(head: list[tuple[int, list[str]]], lines: list[str]) -> None:
    """R writes a name before each row, and no header cell above those names."""
    filled = [(line, row) for line, row in head if any(row)]
    dated = [k for k, (_, row) in enumerate(filled) if any(map(looks_like_date, row[:3]))]
    dated = [k for k in dated if k and len(filled[k][1]) == len(filled[dated[-1]][1])]
    if not dated:
        return
    (line, header), rows = filled[dated[0] - 1], [filled[k][1] for k in dated]
    if len(rows[0]) != len(header) + 1 or not any(row[-1] for row in rows) or not all(header):
        return
    if all(row[0].isdigit() and any(map(looks_like_date, row[1:])) for row in rows):
        places = [j for j, name in enumerate(header) if words.names_dates(name)] or [0]
        has_row_names = all(looks_like_date(row[places[0] + 1]) for row in rows)
    else:
        is_quoted = line <= len(lines) and all(lines[n - 1][0] == '"' for n, _ in filled[:9])
        is_series = has_role(header[0]) or is_tenor(header[0])
        has_row_names = is_series or (is_quoted and not words.names_dates(header[0]))
    if has_row_names:
        header.insert(0, "")


class _Packed:
    """Rows of text in the buffers of one Arrow array, which grow in place."""

    def __init__(self, source: str) -> None:
        self.source, self.width = source, 0
        self.text, self.ends = bytearray(), array("i", [0])
        self.lengths, self.lines = array("i"), array("i")
        self.waiting = [""]

    def add(self, line: int, row: list[str]) -> bool:
        """Whether that completed a batch."""
        self.waiting += row
        self.lengths.append(len(row))
        self.lines.append(line)
        if len(row) > self.width:
            self.width = len(row)
            check_limit("columns", self.width, f"{self.source}, line {line}")
        if is_full := len(self.waiting) > _BATCH_CELLS:
            self._pack()
        return is_full

    def add_plain(self, first: int, lines: list[str], delimiter: str) -> None:
        """Lines without quotes, split all at once."""
        self._pack()
        texts = pc.utf8_rtrim(pa.array(lines, pa.string()), "\n")
        is_filled = pc.not_equal(pc.utf8_trim(texts, f" {delimiter}"), "")
        rows = pc.split_pattern(texts.filter(is_filled), delimiter)
        if len(rows):
            self.lengths.frombytes((lengths := rows.value_lengths().to_numpy()).tobytes())
            self.lines.extend((first + np.flatnonzero(is_filled)).tolist())
            self.width = max(self.width, int(lengths.max()))
            check_limit("columns", self.width, self.source)
            self._store(pc.utf8_ltrim(rows.flatten(), " "))

    def _pack(self) -> None:
        if self.waiting:
            self._store(pa.array(self.waiting, pa.string()))
        self.waiting = []

    def _store(self, cells: pa.StringArray) -> None:
        check_limit("cells", len(self.lines) * self.width, self.source)
        _, offsets, text = cells.buffers()
        ends = np.frombuffer(offsets, np.int32, len(cells) + 1)
        check_limit("unpacked", len(self.text) + int(ends[-1]), self.source)
        self.ends.frombytes((ends[1:] + len(self.text)).tobytes())
        self.text += memoryview(text)[: ends[-1]]

    def grid(self, delimiter: str, notes: list[str]) -> Grid:
        self._pack()
        buffers = pa.py_buffer(self.ends), pa.py_buffer(self.text)
        store = pa.StringArray.from_buffers(len(self.ends) - 1, *buffers)
        lengths, lines = (np.frombuffer(counts, np.int32) for counts in (self.lengths, self.lines))
        starts = 1 + np.cumsum(lengths, dtype=np.int32) - lengths
        return Grid(self.source, store, starts, lengths, lines, "line", "", delimiter, notes=notes)
