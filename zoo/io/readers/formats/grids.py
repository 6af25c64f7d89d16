"""A file of any kind as grids of cells. Its content tells the kind, and its name does not."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from zoo.io.readers.formats.delimited import read_text_grid
from zoo.io.readers.formats.statistical import READERS, read_frame_grid
from zoo.io.readers.formats.workbooks import read_sheets
from zoo.io.readers.grid import Grid
from zoo.io.readers.hints import Hints
from zoo.io.readers.limits import LIMITS, check_limit
from zoo.support.errors import InputError
from zoo.support.files import PathLike

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_grids(path: PathLike, hints: Hints) -> list[Grid]:
    with _opened(path) as file:
        check_limit("bytes", file.seek(0, io.SEEK_END), str(path))
        file.seek(0)
        start = file.read(64)
        file.seek(0)
        if start.startswith(_WORKBOOKS):
            return read_sheets(file, str(path), hints.sheet)
        for kind, (mark, _) in READERS.items():
            if re.match(mark, start, re.S):
                return [read_frame_grid(file, str(path), kind)]
        return [read_text_grid(file, str(path), hints.encoding)]


@contextmanager
def _opened(path: PathLike) -> Iterator[BinaryIO]:
    try:
        with Path(path).open("rb") as file:
            if Path(path).is_file():
                yield file
            else:  # a pipe can be read only once
                yield io.BytesIO(file.read(LIMITS["bytes"].most + 1))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
