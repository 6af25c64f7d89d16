"""Refuse series that look like basis points or decimals where percent is expected."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from zoo.io.panel import Panel
from zoo.io.plausibility import jump_in_words, unit_jump
from zoo.io.series import RATE_ROLES, Series
from zoo.support.errors import InputError

# Per group of roles, in percent a year: the largest plausible median of one series, and the
# level that some series of the group must reach on some date.
_RANGES = {RATE_ROLES: (30.0, 0.2), ("spread",): (5.0, 0.04), ("cds",): (25.0, 0.1)}
_LARGEST_VALUE = 100.0
_MANY_PEERS = 10
"""Among more, a series hardly moves the median, so one median serves them all."""
_BASIS_POINTS = "basis points. Divide it by 100"
_DECIMALS = "decimals (0.05 for 5%). Multiply it by 100"


def check_units(panel: Panel, columns: list[str] | None = None) -> None:
    """Raise an InputError for the first of `columns` (default: all) with implausible values."""
    wanted = set(panel.frame.columns if columns is None else columns)
    for roles, (largest_median, smallest_peak) in _RANGES.items():
        group = [s for role in roles for s in panel.series(role)]
        group = [s for s in group if str(s) in wanted]
        for series, problem in _problems(panel, group, largest_median, smallest_peak):
            raise InputError(
                f"{panel.place(str(series))}: {problem}: every rate, spread and CDS premium is in "
                "percent a year. If the values are right as they are, pass --trust-units "
                "(trust_units=True in Python)."
            )


def _problems(
    panel: Panel, group: list[Series], largest_median: float, smallest_peak: float
) -> Iterator[tuple[Series, str]]:
    sizes = panel.frame[[str(s) for s in group]].abs()
    for series in group:
        size = sizes[str(series)]
        if size.median() > largest_median:
            yield series, f"a median of {size.median():.4g} looks like {_BASIS_POINTS}"
        if size.max() > _LARGEST_VALUE:
            where = f"{size.max():.6g} on {size.idxmax():%Y-%m-%d}"
            yield series, f"{where} looks like a typing error, or like {_BASIS_POINTS}"
        values = panel.frame[str(series)].dropna()
        if (i := unit_jump(values.to_numpy())) is not None:
            yield series, jump_in_words(values.to_numpy(), i, values.index[i])
    if group and (peak := sizes.max().max()) < smallest_peak:
        yield group[0], f"no series like it exceeds {peak:.3g}, which looks like {_DECIMALS}"
    for series, peers in _peer_levels(sizes, group):
        size = sizes[str(series)]
        both = size.notna() & (peers > 0)
        if not both.any():
            continue
        own, other = size[both].median(), peers[both].median()
        beside = f"a median of {own:.4g}, beside {other:.4g} in similar series, looks like"
        ratio = (size[both] / peers[both]).median()
        # Near zero, honest rates differ by large factors, so the levels must be far apart too.
        if ratio > 30 and own > largest_median / 4:
            yield series, f"{beside} {_BASIS_POINTS}"
        if ratio < 1 / 30 and size.max() < smallest_peak and other > 2 * smallest_peak:
            yield series, f"{beside} {_DECIMALS}"


def _peer_levels(sizes: pd.DataFrame, group: list[Series]) -> Iterator[tuple[Series, pd.Series]]:
    """For each series the median, by date, of the group's other series at the nearest tenor."""
    at = defaultdict[float, list[str]](list)
    for series in group:
        at[series.years].append(str(series))
    tenors = sorted(at)
    position = {years: i for i, years in enumerate(tenors)}

    @cache
    def median(*chosen: float) -> pd.Series:
        return sizes[[name for years in chosen for name in at[years]]].median(axis=1)

    for series in group:
        years, i = series.years, position[series.years]
        if len(at[years]) > _MANY_PEERS:
            yield series, median(years)
        elif len(at[years]) > 1:
            yield series, sizes[[name for name in at[years] if name != str(series)]].median(axis=1)
        elif gaps := {
            t: abs(np.log(t / years)) for t in tenors[max(i - 1, 0) : i + 2] if t != years
        }:
            yield (
                series,
                median(*(t for t, gap in gaps.items() if gap <= min(gaps.values()) + 1e-9)),
            )
