"""How much the model overstates its evidence where a spread's moves carry on for weeks.

The unmeasured factors are taken to move independently from date to date. If they do not, chance
agreement with a proxy is likelier than the likelihood says, as in a regression whose errors are
autocorrelated.
"""

import pandas as pd

_HORIZON, _LOCAL = pd.Timedelta(weeks=6), "365D"  # in less, a run would inflate its own unit
_FEWEST_HORIZONS = 5


def overstatement(spreads: pd.DataFrame) -> float:
    """The factor, one or more, by which an unrelated proxy's effect has too small a deviation.

    It is the root of the variance ratio of the spreads' mean moves over six weeks, each in units of
    the moves around it. `spreads` is (date, tenor).
    """
    moves = spreads.diff().mean(axis=1).dropna()
    moves = (moves / moves.abs().rolling(_LOCAL, center=True).mean()).dropna()
    if len(moves) < 2:
        return 1.0
    count = round(_HORIZON / moves.index.to_series().diff().median())
    if count < 2 or len(moves) < _FEWEST_HORIZONS * count or not moves.var():
        return 1.0
    return max(moves.rolling(count).sum().var() / (count * moves.var()), 1.0) ** 0.5
