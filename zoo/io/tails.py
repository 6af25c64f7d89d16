"""The newest values of a panel, which no later value bears out: frozen feeds and lone jumps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.io.panel import Doubt, Panel
from zoo.io.series import is_rate_column

STALE, SURPRISE = "stale data", "lone jump"
_STALE_DAYS, _STALE_REPEATS = 28, 3
_STALE_DAYS_OF_FIXINGS = 56
"""Dollar LIBOR has stood still for six weeks, between moves of the policy rate."""
_CHANCE = 1e-4
"""That a live series repeats itself so often, at its own recent rate of repeats."""
_RECENT_MOVES, _FEWEST_MOVES = 52, 8
_FAR, _NOTABLE = 8.0, 2.0
"""In large moves, which are those that a series exceeds one time in ten."""
_LEAST_LARGE_MOVE = 0.02
"""In percent. However calm a rate has been, a move of a few basis points is no surprise."""
_WATCHED_DATES = 4
_SHOWN = 3


def _frozen_since(name: str, values: pd.Series) -> pd.Timestamp | None:
    """The date of the last live value, if all later ones only repeat it."""
    has_moved = np.diff(values.to_numpy()) != 0
    if has_moved.sum() < 2:
        return None
    last = np.flatnonzero(has_moved)[-1] + 1
    live = values.index[: last + 1]
    # By time and not by count, since an earlier fit may have left out some of the repeats.
    days = (values.index[-1] - live[-1]).days
    repeats = round(days / np.median(np.diff(live) / np.timedelta64(1, "D")))
    recent = has_moved[:last][-_RECENT_MOVES // 2 :]
    chance = (((~recent).sum() + 1) / (len(recent) + 2)) ** repeats
    least = _STALE_DAYS_OF_FIXINGS if name.startswith(("interbank:", "quote:")) else _STALE_DAYS
    is_frozen = days >= least and repeats >= _STALE_REPEATS and chance < _CHANCE
    return live[-1] if is_frozen else None


def without_stale_tails(panel: Panel, columns: list[str]) -> Panel:
    """With the repeats of a frozen feed left blank, and a doubt that names it."""
    since = {name: _frozen_since(name, panel.frame[name].dropna()) for name in columns}
    if not (frozen := {name: day for name, day in since.items() if day is not None}):
        return panel
    frame = panel.frame.copy()
    for name, day in frozen.items():
        frame.loc[frame.index > day, name] = np.nan
    named = [f"{panel.header(name)} since {day:%Y-%m-%d}" for name, day in frozen.items()]
    more = f", and {len(named) - _SHOWN} more series" if len(named) > _SHOWN else ""
    count = panel.frame.count().sum() - frame.count().sum()
    text = (
        f"The data are stale, with no change in {', '.join(named[:_SHOWN])}{more}. The {count} "
        "repeated values are left out."
    )
    return replace(panel, frame=frame).doubting(Doubt(STALE, text, "Check the feed."))


def _surprises(values: pd.Series, is_rate: bool) -> pd.Series:
    """Each value's distance from the one before, in the series' large moves over such a time."""
    days = values.index.to_series().diff().dt.days
    moves = values.diff().abs() / np.sqrt((days / days.median()).clip(lower=1))
    large = moves.rolling(_RECENT_MOVES, min_periods=_FEWEST_MOVES).quantile(0.9).shift()
    return moves / large.clip(lower=_LEAST_LARGE_MOVE if is_rate else values.std() / 20)


def with_lone_jumps(panel: Panel, columns: list[str], new_dates: pd.Index | None = None) -> Panel:
    """With a doubt on the farthest new value that no other series confirms.

    A series is forecast to stay where it is. A jump on one of the last few dates also counts, as
    long as the series has not come back.
    """
    frame = panel.frame[columns].dropna(how="all")
    new = frame.index[-1:] if new_dates is None else new_dates.intersection(frame.index)
    sizes = pd.DataFrame(
        {name: _surprises(frame[name].dropna(), is_rate_column(name)) for name in columns}
    ).reindex(frame.index)
    watched = sizes.loc[new.union(frame.index[-_WATCHED_DATES:])].fillna(0)
    for day in watched.max(axis=1).sort_values(ascending=False).index:
        ranked = watched.loc[day].sort_values(ascending=False)
        name, size, others = str(ranked.index[0]), ranked.iloc[0], ranked.iloc[1:]
        if size <= _FAR or (others > max(_NOTABLE, size / 5)).any():
            continue
        values = frame[name].dropna()
        before, value = values.loc[:day].iloc[-2:]
        earlier = values.loc[:day].iloc[-_WATCHED_DATES - 2 : -1].median()
        is_return = abs(value - earlier) < abs(before - earlier)
        stays = abs(values.iloc[-1] - value) < abs(values.iloc[-1] - before)
        if not is_return and (day in new or stays):
            text = (
                f"On {day:%Y-%m-%d} {panel.header(name)} jumps from {before:.4g} to {value:.4g}, "
                "far outside its forecast, and no other series confirms that."
            )
            return panel.doubting(Doubt(SURPRISE, text, "Check that value."))
    return panel
