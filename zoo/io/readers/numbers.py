"""Numbers as files spell them. The decimal mark is settled for a whole file at once."""

import math
import numbers
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import pandas as pd

from zoo.io.readers.hints import how_to_give

_MISSING = {
    *("", ".", "..", "...", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "na", "nan", "n/a", "n.a."),
    *("nd", "nc", "null", "none", "<na>", "#na", "#nv"),
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*(\.\d*|,\d*)?", re.ASCII)
_MARKS = {"point": ".", "comma": ","}
_TIDY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\xa0\u202f\u2019", "--  '")


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        text = cell.strip().lower()
        return text in _MISSING or text.startswith("#n/a")
    return cell is None or cell is pd.NA or cell is pd.NaT or cell != cell


@lru_cache(maxsize=2**16)
def _readings(text: str) -> dict[str, float]:
    """The text's value under each decimal mark that makes it a number."""
    text = text.translate(_TIDY).strip().lstrip("'").removesuffix("%").strip()
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1].removesuffix('%')}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    found, grouped = {}, _GROUPED.fullmatch(text)
    for name, mark in _MARKS.items():
        digits = text.replace(grouped[1], "") if grouped and grouped[1] != mark else text
        if mark == "." or "." not in digits:
            digits = digits.replace(mark, ".")
            if _PLAIN.fullmatch(digits) and math.isfinite(float(digits)):
                found[name] = float(digits)
    return found


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_readings(cell))
    is_real = isinstance(cell, numbers.Number) and not isinstance(cell, bool | complex)
    return is_real and math.isfinite(cell)


def choose_decimal(cells: Iterable[Any], *, semicolons: bool) -> dict[str, str]:
    """What a mark means in a text like 1.234 or 1,234, for each mark that the file settles.

    A mark is decimal if other cells show that. It groups thousands only if some cell has both.
    """
    texts = {cell for cell in cells if isinstance(cell, str)}
    clear = {text: next(iter(_readings(text))) for text in texts if len(_readings(text)) == 1}
    shown = set(clear.values())
    if len(shown) == 2:
        return {}
    if shown:
        [name] = shown
        groups = any("." in text and "," in text for text in clear)
        return dict.fromkeys(".," if groups else _MARKS[name], name)
    if not any("," in text and _readings(text) for text in texts):
        return {".": "point"}
    return {",": "comma"} if semicolons else {}


def parse_number(cell: Any, decimal: str | dict[str, str]) -> float:
    """NaN if missing. `decimal` is the user's choice, or the result of `choose_decimal`."""
    if not isinstance(cell, str):
        if is_number(cell):
            return float(cell)
    elif found := _readings(cell):
        if isinstance(decimal, str):
            if decimal in found:
                return found[decimal]
            raise ValueError(f"'{cell}' has no decimal {decimal}. Correct it, or that choice")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if (mark := "," if "," in cell else ".") in decimal:
            return found[decimal[mark]]
        raise ValueError(
            f"'{cell}' may be {found['point']:g} or {found['comma']:g}. Give the decimal mark, as "
            f"in {how_to_give('decimal', 'comma')}"
        )
    if is_missing(cell):
        return math.nan
    raise ValueError(
        f"'{cell}' is not a finite number. Write a number with a decimal point, or leave the "
        "cell empty if it is missing"
    )
