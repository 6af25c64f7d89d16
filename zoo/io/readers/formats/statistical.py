"""Parquet, Stata and SAS files, through pandas."""

import re
import warnings
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from zoo.io.readers.grid import Grid
from zoo.io.readers.hints import BUSINESS_DAYS
from zoo.io.readers.limits import check_limit
from zoo.io.readers.table import column_names
from zoo.io.readers.words import names_dates
from zoo.support.errors import InputError

type Labelled = tuple[pd.DataFrame, dict[str, str]]
"""A frame, and what its variables are labelled."""

_CHUNK_ROWS, _HEADER_BYTES = 2000, 2**22
_TICKS_A_SECOND = {"SAS": 1, "Stata": 1000}
_LIKELY_SECONDS = 1e8, 3e9
"""From 1963 to 2055."""


def _parquet(file: BinaryIO, source: str) -> Labelled:
    from pyarrow import parquet

    about = parquet.read_metadata(file)
    check_limit("typed cells", about.num_rows * about.num_columns, source)
    groups = map(about.row_group, range(about.num_row_groups))
    check_limit("unpacked", sum(group.total_byte_size for group in groups), source)
    frame = pd.read_parquet(file)
    if frame.index.names != [None] or not pd.api.types.is_numeric_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    return frame, {}


def _gathered(reader: Any, source: str) -> pd.DataFrame:
    chunks, cells = [], 0
    for chunk in reader:
        check_limit("typed cells", cells := cells + chunk.size, source)
        chunks.append(chunk)
    return pd.concat(chunks) if chunks else pd.DataFrame()


def _stata(file: BinaryIO, source: str) -> Labelled:
    with pd.read_stata(file, chunksize=_CHUNK_ROWS) as reader:
        return _gathered(reader, source), reader.variable_labels()


def _sas(file: BinaryIO, source: str) -> Labelled:
    kind = "xport" if file.read(6) == b"HEADER" else "sas7bdat"
    file.seek(0)
    with pd.read_sas(file, format=kind, encoding="infer", chunksize=_CHUNK_ROWS) as reader:
        frame = _gathered(reader, source)
    # pandas reads the zero of a transport file as the smallest number of its format.
    return frame.replace(16.0**-65, 0.0), {}


READERS: dict[str, tuple[bytes, Callable[[BinaryIO, str], Labelled]]] = {
    "Parquet": (rb"PAR1", _parquet),
    "Stata": (rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", _stata),
    "SAS": (rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", _sas),
}
"""How each kind of file starts, and its reader."""


def _date_times(frame: pd.DataFrame, source: str, kind: str) -> list[str]:
    """Turn the times that pandas leaves as numbers into dates. They count from 1960, not 1970."""
    notes = []
    for j in range(frame.shape[1]):
        name, column = str(frame.columns[j]), frame.iloc[:, j]
        if not pd.api.types.is_numeric_dtype(column) or not column.count():
            continue
        seconds = column / _TICKS_A_SECOND[kind]
        is_time = names_dates(name) or (seconds.dropna() % 900 == 0).all()
        if is_time and seconds.dropna().between(*_LIKELY_SECONDS).all():
            frame.isetitem(j, pd.to_datetime(seconds.round(), unit="s", origin="1960-01-01").array)
            notes.append(f"{source}: took '{name}' as times that count from 1960, as in {kind}.")
    return notes


def _has_business_dates(file: BinaryIO) -> bool:
    """By the display formats, which come before the data and which pandas keeps to itself."""
    file.seek(0)
    return bool(re.search(rb"%-?tb\w[\w:/.-]*\x00", file.read(_HEADER_BYTES)))


def read_frame_grid(file: BinaryIO, source: str, kind: str) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):
            frame, labels = READERS[kind][1](file, source)
        for j in np.flatnonzero(frame.dtypes == np.float32):
            # Single precision holds 1.51 as 1.50999999, and prints it as it was typed.
            frame.isetitem(j, frame.iloc[:, j].to_numpy().astype(str).astype(float))
        notes = _date_times(frame, source, kind) if kind in _TICKS_A_SECOND else []
        names, body = column_names(frame), frame.astype(object).to_numpy()
    except InputError:
        raise
    except Exception as error:  # these readers meet damage with errors of every type
        raise InputError(
            f"{source}: damaged {kind} file, or one of a version that cannot be read ({error}). "
            "Write it again, or as CSV."
        ) from None
    described = [labels.get(name, "") for name in names]
    rows = [described, names, *body] if any(described) else [names, *body]
    numbers = np.arange(len(rows)) - (len(rows) - len(body))
    origin = None if kind == "Parquet" else kind.lower()
    if kind == "Stata" and _has_business_dates(file):
        origin = BUSINESS_DAYS
    return Grid.of_rows(source, rows, numbers=numbers, origin=origin, notes=notes)
