"""How the reader's time and memory grow, and how it meets its limits. See docs/data.md.

All files are simulated. Each is read in a process of its own, whose processor time is measured.
This needs Linux.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

CAP = 3 * 10**9
"""On the data segment of a process that meets a limit, in bytes."""


def write_wide(path: Path, dates: int, columns: int) -> Path:
    rng = np.random.default_rng(1)
    cells = np.array([f"{value:.4f}" for value in np.linspace(1, 3, 20_001)], object)
    with path.open("w") as file:
        print("date", *(f"quote:b{j}:3m" for j in range(columns)), sep=",", file=file)
        for day in pd.bdate_range(end="2020-12-31", periods=dates).date:
            print(day, ",".join(rng.choice(cells, columns)), sep=",", file=file)
    return path


def write_long(path: Path, dates: int, banks: int) -> Path:
    rng = np.random.default_rng(1)
    curves = [",".join(f"{v:.4f}" for v in row) for row in rng.uniform(1, 3, (50_000, 4))]
    with path.open("w") as file:
        print("date,bank,quote:1m,quote:3m,quote:6m,quote:12m", file=file)
        for day in pd.bdate_range(end="2020-12-31", periods=dates).strftime("%Y-%m-%d"):
            chosen = enumerate(rng.integers(len(curves), size=banks).tolist())
            file.writelines(f"{day},bank{j},{curves[k]}\n" for j, k in chosen)
    return path


def write_lines(path: Path, lines: Iterable[str]) -> Path:
    with path.open("w") as file:
        file.writelines(f"{line}\n" for line in lines)
    return path


def write_workbook(path: Path, rows: Iterable[bytes]) -> Path:
    import openpyxl

    openpyxl.Workbook().save(empty := path.with_suffix(".empty"))
    sheet = "xl/worksheets/sheet1.xml"
    with (
        zipfile.ZipFile(empty) as parts,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
    ):
        for name in set(parts.namelist()) - {sheet}:
            book.writestr(name, parts.read(name))
        with book.open(sheet, "w", force_zip64=True) as xml:
            xml.writelines([b"<worksheet><sheetData>", *rows, b"</sheetData></worksheet>"])
    return path


def write_empty(path: Path, size: int) -> Path:
    with path.open("wb") as file:
        file.truncate(size)
    return path


def write_parquet(path: Path, rows: int) -> Path:
    pd.DataFrame({"date": np.zeros(rows, "M8[s]"), "x": np.zeros(rows)}).to_parquet(path)
    return path


def _days(count: int) -> Any:
    return pd.date_range("1950-01-01", periods=count).date


BEYOND: dict[str, Callable[[Path], Path]] = {
    "bytes": lambda path: write_empty(path, 1_100_000_000),
    "unpacked bytes": lambda path: write_workbook(path, [b" " * 10**6] * 1100),
    "line": lambda path: write_lines(path, ["date,x", "1," * 15_000_000]),
    "cells": lambda path: write_lines(
        path, ["date" + ",x" * 11_000, *(f"{day}{',' * 10_999},1" for day in _days(10_000))]
    ),
    "cells, by date and series": lambda path: write_lines(
        path, ["date,bank,3m", *(f"{day},b{i},1" for i, day in enumerate(_days(15_000)))]
    ),
    "a workbook's cells": lambda path: write_workbook(
        path, [b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>']
    ),
    "a Parquet file's cells": lambda path: write_parquet(path, 6_000_000),
    "columns": lambda path: write_wide(path, 3, 100_000),
    "series": lambda path: write_wide(path, 3, 25_000),
    "dates": lambda path: write_lines(
        path, ["date,x", *(f"{t},1" for t in pd.date_range("2020", periods=250_000, freq="min"))]
    ),
}


def measure(reader: str, path: Path, cap: int = 0) -> dict[str, Any]:
    command = [sys.executable, __file__, "--child", reader, str(path), str(cap)]
    return json.loads(subprocess.check_output(command))


def child(reader: str, path: str, cap: str) -> None:
    import zoo

    read, error = zoo.read_panel if reader == "zoo" else pd.read_csv, ""
    if int(cap):
        resource.setrlimit(resource.RLIMIT_DATA, (int(cap), int(cap)))
    started = time.process_time()
    try:
        read(path)
    except zoo.InputError as refusal:
        error = str(refusal).removeprefix(path)
    seconds = time.process_time() - started
    # Unlike getrusage, this does not inherit the parent's peak.
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(json.dumps({"seconds": seconds, "gb": int(peak) * 1024 / 1e9, "error": error}))


def seconds_of(path: Path) -> float:
    found = measure("zoo", path)
    if found["error"]:
        raise ValueError(found["error"])
    return found["seconds"]


def growth(path: Path) -> None:
    print("| ten times the | from | seconds | then | ratio |\n|---|---|---|---|---|")
    for what, write, small, large in (
        ("columns", write_wide, (250, 1000), (250, 10_000)),
        ("rows", write_wide, (5000, 100), (50_000, 100)),
        ("banks of a long table", write_long, (500, 200), (500, 2000)),
        ("dates of a long table", write_long, (1000, 200), (10_000, 200)),
    ):
        before, after = (seconds_of(write(path, *shape)) for shape in (small, large))
        print(f"| {what} | {small} | {before:.2f} | {after:.2f} | {after / before:.1f} |")


def large(path: Path) -> None:
    print("| file | MB | seconds | GB | pandas' seconds | GB | ratio |\n|" + "---|" * 7)
    for what, write, shape in (
        ("wide", write_wide, (21_500, 2000)),
        ("long", write_long, (6400, 1000)),
    ):
        size = write(path, *shape).stat().st_size / 1e6
        ours, other = measure("zoo", path), measure("pandas", path)
        both = " | ".join(f"{one['seconds']:.1f} | {one['gb']:.2f}" for one in (ours, other))
        ratio = ours["error"] or f"{ours['seconds'] / other['seconds']:.1f}"
        print(f"| {what} {shape} | {size:.0f} | {both} | {ratio} |")


def limits(path: Path) -> None:
    print("| beyond the limit on | seconds | GB | message |\n|---|---|---|---|")
    for what, write in BEYOND.items():
        found = measure("zoo", write(path), CAP)
        print(f"| {what} | {found['seconds']:.1f} | {found['gb']:.2f} | {found['error']} |")


if __name__ == "__main__":
    parts = {"growth": growth, "large": large, "limits": limits}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.child:
        child(*given.child)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            for part in given.only:
                parts[part](Path(scratch) / "file")
