"""A random panel, written in a random way, reads as that panel or is refused. Never as another."""

import csv
import io
import random
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import zoo

NAMES = ["ois:3m", "ois:6m", "interbank:3m", "3M", "1 Year", "Nibor3m", "Zürich", "DGS10", "a b"]
TITLES = [
    *("Money market rates", "Source: a bank, 2021", "Unit: percent; daily", "# exported"),
    *("Last updated 2021-03-04", "", 'The "official" series'),
]
MISSING = ["", "", ".", "NA", "#N/A", "n.a.", "-", ":", "NaN", "-99.99", "-999", "9999"]
ENCODINGS = ["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
SPELLINGS = {
    **dict.fromkeys(["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y"]),
    **dict.fromkeys(["%d %B %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT11:00:00+01:00", "%d%b%Y"]),
    **dict.fromkeys(["%d/%m/%Y", "%d.%m.%Y", "%d.%m.%y", "%d-%m-%y"], "dmy"),
    **dict.fromkeys(["%m/%d/%Y", "%m/%d/%y"], "mdy"),
}
ORIGINS = {"excel": "1899-12-30", "stata": "1960-01-01", "r": "1970-01-01"}
LAYOUTS = ["wide", "wide", "across", "long", "own dates", "two headers", "numbered"]


class Case(NamedTuple):
    frame: pd.DataFrame
    content: bytes
    hints: dict[str, Any]
    """What its writer knows."""


def random_panel(rng):
    start = pd.Timestamp("1998-01-01") + pd.Timedelta(days=rng.randrange(9000))
    step = rng.choice(["B", "B", "W-FRI", "W-WED", "BME", "MS"])
    days = pd.date_range(start, periods=rng.choice([2, 3, 5, 12, 30]), freq=step, unit="us")
    names, digits = rng.sample(NAMES, rng.randint(1, 4)), rng.randint(2, 5)
    moves = [[rng.gauss(0, 0.03) for _ in names] for _ in days]
    values = (rng.uniform(-0.6, 7) + np.cumsum(moves, axis=0)).round(digits) + 0.0
    for _ in range(values.size // 6):
        values[rng.randrange(1, len(days)), rng.randrange(len(names))] = np.nan
    return pd.DataFrame(values, days, names), digits


def lay_out(layout, days, names, cells):
    rows = [[day, *row] for day, row in zip(days, cells, strict=True)]
    if layout == "across":
        return [list(row) for row in zip(["series", *names], *rows, strict=True)]
    if layout == "long":
        pairs = ((row[0], *pair) for row in rows for pair in zip(names, row[1:], strict=True))
        return [["date", "series", "value"], *map(list, pairs)]
    table = [["Date", *names], *rows]
    if layout == "own dates":
        return [[cell for value in row[1:] for cell in (row[0], value)] for row in table]
    if layout == "numbered":
        return [[i or "", *row] for i, row in enumerate(table)]
    return [["Unit", *["Percent"] * len(names)]] * (layout == "two headers") + table


def random_case(seed):
    rng = random.Random(seed)
    frame, digits = random_panel(rng)
    separator = rng.choice([",", ",", ";", "\t", "|", " ", "workbook"])
    decimal, code = rng.choice(["point", "point", "comma"]), rng.choice(MISSING)
    hints = {"decimal": decimal, "missing": code if "9" in code else None}
    shown = frame[:: rng.choice([1, 1, -1])]
    is_typed = separator == "workbook" and rng.random() < 0.7

    if rng.random() < 0.15:
        hints["date_origin"] = origin = rng.choice(list(ORIGINS))
        days = (shown.index - pd.Timestamp(ORIGINS[origin])).days.tolist()
    elif is_typed:
        days = list(shown.index.date)
    else:
        spelling = rng.choice(list(SPELLINGS))
        days, hints["date_order"] = list(shown.index.strftime(spelling)), SPELLINGS[spelling]

    def cell(value):
        if np.isnan(value):
            return code or ("NA" if separator == " " else "")
        text = f"{value:.{digits}f}"
        return value if is_typed else text.replace(".", ",") if decimal == "comma" else text

    cells = [list(map(cell, row)) for row in shown.to_numpy().tolist()]
    rows = lay_out(rng.choice(LAYOUTS), days, list(frame), cells)
    titles, footers = ([[t] for t in rng.sample(TITLES, rng.choice([0, 0, 1, 3]))] for _ in "ab")
    rows = [*titles, *rows, *footers]
    if separator == "workbook":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(saved := io.BytesIO())
        return Case(frame, saved.getvalue(), hints)
    quoting = csv.QUOTE_ALL if separator == " " or rng.random() < 0.2 else csv.QUOTE_MINIMAL
    ending, text = rng.choice(["\n", "\r\n", "\r"]), io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    return Case(frame, text.getvalue().encode(rng.choice(ENCODINGS)), hints)


def outcome(seed, path):
    case = random_case(seed)
    path.write_bytes(case.content)
    for verdict, hints in (("read", {}), ("read with flags", case.hints)):
        with suppress(zoo.InputError):
            frame = zoo.read_panel(path, trust_units=True, **hints).frame
            assert frame.index.equals(case.frame.index), (seed, case.content)
            assert list(frame) == list(case.frame), (seed, case.content)
            np.testing.assert_array_equal(frame, case.frame, str((seed, case.content)))
            return verdict
    return "refused"


def damaged(seed, sound=None):
    rng = random.Random(-seed)
    content = bytearray(sound or random_case(seed).content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at, length = rng.randrange(len(content) or 1), rng.choice([0, 1, 1, 1, 5, 10**6])
        new = rng.choice([rng.randbytes(1), b"", bytes([rng.choice(b'",;\t\n\r .-:0%e')])])
        content[at : at + length] = new
    return bytes(content)


def survives(content, path):
    path.write_bytes(content)
    with suppress(zoo.InputError):
        assert not np.isinf(zoo.read_panel(path).frame).any(axis=None)


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_no_other_number_is_read(tmp_path_factory, seed):
    outcome(seed, tmp_path_factory.getbasetemp() / "any")


def test_refusals_are_rare(tmp_path):
    counts = Counter(outcome(seed, tmp_path / "any") for seed in range(100))
    assert counts["read"] > 50
    assert counts["refused"] < 5


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_damage_gives_only_input_errors(tmp_path_factory, seed):
    survives(damaged(seed), tmp_path_factory.getbasetemp() / "any")


@pytest.mark.slow
def test_many_more(tmp_path):
    path, frame = tmp_path / "any", random_case(1).frame.rename_axis("date")
    frame.columns = [f"x{j}" for j in range(frame.shape[1])]
    frame.to_stata(stata := io.BytesIO())
    print(Counter(outcome(seed, path) for seed in range(8000)))
    for seed in range(8000):
        survives(damaged(seed), path)
    for seed in range(500):
        survives(damaged(seed, stata.getvalue()), path)
        survives(damaged(seed, frame.to_parquet()), path)
