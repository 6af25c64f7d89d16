"""Look a panel over for gaps, stale runs and stray quotes. Nothing is changed."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from zoo.io.identifiers import recognise
from zoo.io.panel import Panel
from zoo.io.series import split_tenor, tenor_years

STALE_RUN = 10
"""Equal quotes in a row."""
FAR = 8.0
"""A stray quote lies this many times the typical distance from its neighbours."""
_WINDOW = 61
_FINDING = ["series", "finding", "first", "last", "dates", "size"]


def coverage(panel: Panel) -> pd.DataFrame:
    """Each series' span and count, its gaps within that span, and how often it repeats itself."""
    rows, active = {}, panel.frame.dropna(how="all")
    for name, column in active.items():
        values = column.dropna()
        rows[name] = {"values": len(values)}
        if len(values):
            first, last = values.index[[0, -1]]
            rows[name] |= {
                "first": first,
                "last": last,
                "missing": int(column.loc[first:last].isna().sum()),
                "longest_gap_days": int(values.index.to_series().diff().dt.days.fillna(0).max()),
                "percent_repeated": 100 * (values.diff() == 0).mean(),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def findings(panel: Panel) -> pd.DataFrame:
    """One row per run of suspect quotes. `size` is the stale value, or the largest distance."""
    rows: list[list[Any]] = []
    for name, column in panel.frame.items():
        values = column.dropna()
        rows += _stale(str(name), values)
        # The upper quartile follows a turbulent spell, but not a stray quote's own two moves.
        nearby = values.diff().abs().rolling(21, center=True, min_periods=1).quantile(0.75)
        distance = values - values.rolling(5, center=True).median()
        rows += _far(str(name), "in time", distance, nearby.clip(lower=_usual_move(values)))
    for name, distance, typical in _across_tenors(panel.frame):
        rows += _far(name, "in tenor", distance, typical.clip(lower=_usual_move(panel.frame[name])))
    return pd.DataFrame(rows, columns=_FINDING)


def _usual_move(values: pd.Series) -> float:
    moves = values.dropna().diff().abs()
    return moves[moves > 0].median()


def _stale(name: str, values: pd.Series) -> Iterator[list[Any]]:
    run = (values.diff() != 0).cumsum()
    long = run.map(run.value_counts()) >= STALE_RUN
    for _, same in values[long].groupby(run[long]):
        yield [name, "stale", *same.index[[0, -1]], len(same), same.iloc[0]]


def _far(name: str, where: str, distance: pd.Series, typical: pd.Series) -> Iterator[list[Any]]:
    is_far = distance.abs() > FAR * typical
    for _, run in distance[is_far].groupby((~is_far).cumsum()[is_far]):
        largest = run[run.abs().idxmax()]
        yield [name, f"far from neighbours {where}", *run.index[[0, -1]], len(run), largest]


def _across_tenors(frame: pd.DataFrame) -> Iterator[tuple[str, pd.Series, pd.Series]]:
    """Each inner tenor's distance from the median of the five around it, and a typical distance.

    The curve's running shape is taken out first, so that a lasting hump is no finding.
    A median is not moved by one or two stray neighbours, which would otherwise blame a sound quote.
    """
    curves = defaultdict[str, list[tuple[float, str]]](list)
    for name in frame.columns:
        known = recognise(name)
        start, tenor = split_tenor(known.role if known else name)
        if tenor:
            curves[start].append((tenor_years(tenor), name))
    for curve in (sorted(curve) for curve in curves.values()):
        names = [name for _, name in curve]
        quotes = frame[names].dropna(how="all")
        shape = quotes.sub(quotes.median(axis=1), axis=0)
        shifts = shape - shape.rolling(_WINDOW, center=True, min_periods=1).median()
        for i in range(1, len(names) - 1):
            reach, own = min(2, i, len(names) - 1 - i), shifts[names[i]]
            around = np.median(shifts.to_numpy()[:, i - reach : i + reach + 1], axis=1)
            bend = (own - (shifts[names[i - 1]] + shifts[names[i + 1]]) / 2).abs()
            yield names[i], own - around, bend.rolling(_WINDOW, center=True, min_periods=1).median()
