"""Find the sources that cover little of a study's span."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.io.series import Series
from zoo.io.study.study_file import Entry, Sample

LEAST_SHARE = 0.5
_BANK_ROLES = ("quote", "cds", "edf")
_SHOWN_SERIES = 6
_FRED_CUT = (
    " Since April 2026 FRED has only the latest three years of its ICE BofA series: use an older "
    "download, or the history from ICE."
)


@dataclass(frozen=True)
class Supply:
    """The dates, on the study's calendar, on which a file's column has a value for a series."""

    series: Series
    file: str
    column: str
    dates: pd.DatetimeIndex


def thin_sources(
    entry: Entry, supplies: list[Supply], sample: Sample, dates: pd.DatetimeIndex
) -> Iterator[str]:
    """A warning for each of the entry's files with series that cover under half of the span.

    The span is the sample's, or the panel's `dates` where the sample leaves it open.
    """
    start = pd.Timestamp(sample.start or dates[0])
    # No source can cover the part of a sample that is still to come.
    end = min(pd.Timestamp(sample.end or dates[-1]), max(dates[-1], pd.Timestamp.today()))
    for file in dict.fromkeys(supply.file for supply in supplies):
        own = [supply for supply in supplies if supply.file == file]
        # Banks enter and leave, so they are judged together.
        banks = [supply for supply in own if supply.series.role in _BANK_ROLES]
        groups = [banks] if banks else []
        groups += [[s] for s in own if s.series.role not in _BANK_ROLES]
        shares = [_share(_dates(group), start, end, dates) for group in groups]
        if not (low := [i for i, share in enumerate(shares) if share < LEAST_SHARE]):
            continue
        thin = [supply for i in low for supply in groups[i]]
        names, held = [str(supply.series) for supply in thin], _dates(thin)
        listed = ", ".join(names[:_SHOWN_SERIES]) + (", ..." if names[_SHOWN_SERIES:] else "")
        runs = f"run from {held[0]:%Y-%m-%d} to {held[-1]:%Y-%m-%d}" if len(held) else "are empty"
        is_ice = any("BAML" in f"{file} {supply.column}".upper() for supply in thin)
        yield (
            f"{entry.place}: {file}{f' ({entry.source})' if entry.source else ''} covers "
            f"{int(100 * max(shares[i] for i in low))}% of the study's span, {start:%Y-%m-%d} to "
            f"{end:%Y-%m-%d}, for {listed}. Those values {runs}. Supply the rest, or narrow "
            f"`start` and `end` under [sample].{_FRED_CUT if is_ice else ''}"
        )


def _dates(supplies: list[Supply]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.unique(np.concatenate([supply.dates for supply in supplies])))


def _share(
    held: pd.DatetimeIndex, start: pd.Timestamp, end: pd.Timestamp, calendar: pd.DatetimeIndex
) -> float:
    """A value stands for the time to the next, unless that is a gap. So a monthly series covers a
    weekly study, and one that has only the span's two ends does not."""
    inside = held[(held >= start) & (held <= end)]
    if not len(inside):
        return 0.0
    usual = _days(held if len(held) > 2 else calendar)
    step = min(float(np.median(usual)), 366.0) if len(usual) else 1.0
    steps = _days(inside)
    covered = step + np.where(steps > max(3 * step, 7), step, steps).sum()
    return float(covered / ((end - start).days + step))


def _days(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
