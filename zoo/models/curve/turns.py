"""Which loans run over the turn of a quarter or a year."""

import numpy as np
import pandas as pd

from zoo.io.conventions import DAYS_A_YEAR

TURNS = ("quarter", "year")
_MONTHS_A_TURN = (3, 12)


def turns_a_month(dates: pd.DatetimeIndex, years: np.ndarray, settlement_days: int) -> np.ndarray:
    """(date, tenor, turn): how many turns a loan spans, over its length in months.

    A loan starts `settlement_days` weekdays after its date. A year's end is also a quarter's. The
    calendar's average is taken off, so a tenor that always spans as many turns has zeros.
    """
    start = dates + pd.offsets.BDay(settlement_days) if settlement_days else dates
    found = np.empty((len(dates), len(years), len(TURNS)))
    for i, months in enumerate(12 * years):
        is_whole = np.isclose(months, round(months))
        days = pd.Timedelta(days=round(months / 12 * DAYS_A_YEAR))
        end = start + (pd.DateOffset(months=round(months)) if is_whole else days)
        first, last = (12 * day.year + day.month - 1 for day in (start, end))
        for j, period in enumerate(_MONTHS_A_TURN):
            count = last // period - first // period
            found[:, i, j] = count / (round(months) if is_whole else months) - 1 / period
    return found
