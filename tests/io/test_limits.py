"""Each limit refuses what is just beyond it. `benchmarks/reading.py` tries them at full size."""

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.io.readers import limits

DAYS = pd.bdate_range("2015-01-01", periods=700, name="date")
FRAME = pd.DataFrame(np.linspace(1, 2, 2100).reshape(-1, 3).round(4), DAYS, ["a", "b", "c"])
TEXT = FRAME.to_csv()
LONG = "date,bank,3m\n" + "".join(f"{day.date()},b{i},1\n" for i, day in enumerate(DAYS[:60]))
BOOK = {"a": [["date", "x"], *([day.date(), 1.5] for day in DAYS[:9])]}


@pytest.mark.parametrize(
    ("limit", "content", "size"),
    [
        ("bytes", TEXT, len(TEXT)),
        ("line", TEXT, max(map(len, TEXT.splitlines(keepends=True)))),
        ("cells", TEXT, 701 * 4),
        ("cells", TEXT.encode("utf-16"), 701 * 4),
        ("cells", LONG, 60 * 60),
        ("typed cells", BOOK, 20),
        ("columns", TEXT, 4),
        ("series", TEXT, 3),
        ("series", LONG, 60),
        ("dates", TEXT, 700),
    ],
    ids=lambda value: value if value in list(limits.LIMITS) else "",
)
def test_a_limit_is_exact(read, monkeypatch, limit, content, size):
    monkeypatch.setitem(limits.LIMITS, limit, limits.LIMITS[limit]._replace(most=size))
    assert len(read(content).dates)
    monkeypatch.setitem(limits.LIMITS, limit, limits.LIMITS[limit]._replace(most=size - 1))
    with pytest.raises(zoo.InputError, match=f"the limit is {size - 1:,}"):
        read(content)


def test_a_workbook_is_measured_before_it_is_laid_out(read, monkeypatch, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(zoo.InputError, match="stray cells"):
        zoo.read_panel(tmp_path / "stray.xlsx")
    monkeypatch.setitem(limits.LIMITS, "unpacked", limits.LIMITS["unpacked"]._replace(most=9000))
    with pytest.raises(zoo.InputError, match="when unpacked"):
        read(BOOK)


def test_only_a_long_read_shows_progress(read, monkeypatch, capsys):
    read(TEXT)
    assert not capsys.readouterr().err
    monkeypatch.setattr(limits, "LONG_READ", 1000)
    read(TEXT)
    assert "file.csv: 0%" in capsys.readouterr().err


@pytest.mark.parametrize("cell", ["1.5", " 1.5", '"1.5"'])
def test_lines_far_down_a_file_are_read_and_counted_like_the_first(read, cell):
    lines = TEXT.splitlines()
    lines[500:500] = ["", ",,,", " "]
    lines[600] = f"{lines[600].rsplit(',', 1)[0]},{cell}"
    expected = FRAME.copy()
    expected.iloc[596, 2] = 1.5
    np.testing.assert_array_equal(read("\r\n".join(lines)).frame, expected)
    lines[650] += "x"
    with pytest.raises(zoo.InputError, match="line 651, column 'c'"):
        read("\n".join(lines))


def test_the_canonical_text_is_as_pandas_writes_it():
    frame = (FRAME * [1, 1e-7, 1e17]).mask(FRAME > 1.9).rename(columns={"a": 'nan, "x"'})
    assert zoo.read_panel(frame).to_csv() == frame.to_csv(lineterminator="\n")
