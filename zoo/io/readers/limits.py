"""How much may be read. Each limit is checked before the memory that it guards is spent."""

import sys
from collections.abc import Callable
from typing import NamedTuple

from zoo.support.errors import InputError


class Limit(NamedTuple):
    most: int
    of_what: str
    cure: str


_CUT = "Keep only the dates and series that you need"
LIMITS = {
    "bytes": Limit(1_000_000_000, "bytes", _CUT),
    "unpacked": Limit(1_000_000_000, "bytes when unpacked", _CUT),
    "line": Limit(20_000_000, "characters in one line", "Give each date a line of its own"),
    "cells": Limit(100_000_000, "cells", _CUT),
    "typed cells": Limit(10_000_000, "cells", f"{_CUT}, delete stray cells, or save it as CSV"),
    "columns": Limit(50_000, "columns", _CUT),
    "series": Limit(20_000, "series", "Keep only the series that you need"),
    "dates": Limit(200_000, "different dates or times", "Keep one row for each day"),
}
"""Workbooks and the files of statistical programs hold `typed cells`, which take more memory."""
LONG_READ = 20_000_000
"""In bytes. A longer read shows its progress."""


def check_limit(name: str, count: int, source: str) -> None:
    most, of_what, cure = LIMITS[name]
    if count > most:
        raise InputError(
            f"{source}: it has at least {count:,} {of_what}, and the limit is {most:,}. {cure}."
        )


def progress(label: str, total: int) -> Callable[[int], None]:
    """A function that takes the bytes done so far, and reports each quarter of a long read."""
    reported = -1

    def report(done: int) -> None:
        nonlocal reported
        if total > LONG_READ and reported < (quarter := 4 * done // total) < 4:
            reported = quarter
            print(f"{label}: {25 * quarter}%", file=sys.stderr, flush=True)

    report(0)
    return report
