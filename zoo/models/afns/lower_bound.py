"""Spells in which the short rate sits near its lower bound, which normal factors do not know."""

import numpy as np
import pandas as pd

NEAR_BOUND = 0.5
"""In percent. Short rates move by about a point a year, so below this the bound soon matters."""
_SHORTEST = pd.Timedelta(weeks=13)
"""Of a spell, and of the pause that ends one."""


def spells(short_yields: pd.Series) -> list[pd.DatetimeIndex]:
    """The dates of each."""
    low = pd.DatetimeIndex(short_yields.index[short_yields < NEAR_BOUND])
    higher = pd.DatetimeIndex(short_yields.index[short_yields >= NEAR_BOUND])
    is_pause = (low[1:] - low[:-1] > _SHORTEST) & (np.diff(higher.searchsorted(low)) > 0)
    runs = np.split(np.arange(len(low)), np.flatnonzero(is_pause) + 1)
    return [low[run] for run in runs if len(run) and low[run[-1]] - low[run[0]] >= _SHORTEST]


def note(short_yields: pd.Series, at_stake: str) -> list[str]:
    """For a fit's notes, if the series has such a spell. `at_stake` says what it distorts."""
    found = spells(short_yields)
    if not found:
        return []
    spans = " and ".join(f"from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}" for dates in found)
    return [
        f"{short_yields.name} is below {NEAR_BOUND}% on {sum(map(len, found))} dates, {spans}. "
        "Rates there are near a lower bound that this model does not know: its normal factors may "
        f"fall further, and are not held down for years by policy. {at_stake} A shadow-rate model "
        "suits such years better."
    ]
