"""A workbook's sheets."""

import re
import zipfile
import zlib
from typing import IO, BinaryIO

from zoo.io.readers.grid import Grid
from zoo.io.readers.limits import check_limit, progress
from zoo.support.errors import InputError, unknown

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_COUNTS_FROM_1904 = re.compile(rb'date1904="(?:1|true)"')
_BLOCK = 2**22


def read_sheets(file: BinaryIO, source: str, wanted: str | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    grids, cells = [], 0
    try:
        origin = _look_inside(file, source) if zipfile.is_zipfile(file) else None
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        hidden = [name for name in book.sheet_names if name not in names and wanted is None]
        if wanted is not None:
            names = [n for n in book.sheet_names if n.strip().lower() == wanted.strip().lower()]
            if not names:
                raise unknown("sheet", wanted, book.sheet_names, source)
        for name in names:
            sheet = book.get_sheet_by_name(name)
            if sheet.end is not None:
                cells += (sheet.end[0] + 1) * (sheet.end[1] + 1)
                check_limit("typed cells", cells, source)
                rows = sheet.to_python(skip_empty_area=False)
                place = f"{source}, sheet '{name}'"
                grids.append(Grid.of_rows(place, rows, sheet=name, origin=origin))
    except InputError:
        raise
    except BaseException as error:
        # A damaged workbook can make the compiled reader panic, which is no Exception.
        damage = (CalamineError, zipfile.BadZipFile, zlib.error, ValueError, RuntimeError, EOFError)
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{source}: this is no workbook that can be read ({error}). Unpack it if it is an "
            "archive, or else save it again as xlsx, without a password."
        ) from None
    if not grids:
        raise InputError(f"{source}: the workbook is empty. It needs one row per date.")
    if hidden:
        grids[0].notes.append(f"{source}: left out hidden sheets: {', '.join(hidden)}.")
    return grids


def _look_inside(file: BinaryIO, source: str) -> str | None:
    """Check the limits before a sheet is laid out in memory. Returns the origin of day counts."""
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
        check_limit("unpacked", size := sum(part.file_size for part in parts), source)
        report, done, cells, origin = progress(f"Reading {source}", size), 0, 0, None
        for part in parts:
            with archive.open(part) as xml:
                if part.filename.endswith("workbook.xml"):
                    origin = "excel1904" if _COUNTS_FROM_1904.search(xml.read(_BLOCK)) else None
                elif "worksheets/" in part.filename and part.filename.endswith(".xml"):
                    cells += _area(xml, cells, source)
            report(done := done + part.file_size)
    return origin


def _area(xml: IO[bytes], before: int, source: str) -> int:
    """Up to the last filled row and column, all of which is laid out, however empty."""
    height, width, rest = 0, 0, b""
    while block := xml.read(_BLOCK):
        if found := _FILLED_CELL.findall(rest + block):
            letters = max({column for column, _ in found}, key=lambda text: (len(text), text))
            width = max(width, sum((c - 64) * 26**k for k, c in enumerate(reversed(letters))))
            height = max(height, *map(int, {row for _, row in found}))
            check_limit("typed cells", before + height * width, source)
        rest = block[-200:]
    return height * width
