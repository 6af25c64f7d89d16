"""How many replicates and draws a calibration needs before finding nothing means anything."""

import math
from itertools import count

import numpy as np
from scipy import stats

PROB, ERROR, POWER = 0.9, 0.1, 0.8
"""A pass needs a test that would see this error in this band's coverage with this chance."""

MOST_UNSOUND = ERROR
"""A larger share of unconverged or unfitted replicates could hide that error on its own."""

SPREAD_CONFIDENCE = 0.9


def least_spread(prob: float) -> float:
    """A share of dates varies less than one yes or no, but its law is skewed, so a t-test would
    reject too often. Its variance is floored at a quarter of the binomial's."""
    return math.sqrt(prob * (1 - prob) / 4)


def replicates_needed(covered: np.ndarray, tail: float) -> int:
    """The fewest at which a t-test with this probability in each tail has the power.

    `covered` is each replicate's coverage. Their spread may be small by luck, so its upper
    confidence limit is used, and never less than the test's own floor.
    """
    freedom, low = len(covered) - 1, PROB - ERROR
    spread = math.sqrt(low * (1 - low))  # the most that shares with this mean can vary
    if freedom > 0 and np.isfinite(covered).all():
        luck = math.sqrt(freedom / stats.chi2.ppf(1 - SPREAD_CONFIDENCE, freedom))
        spread = min(spread, max(luck * covered.std(ddof=1), least_spread(PROB)))
    normal = (spread * (stats.norm.isf(tail) + stats.norm.ppf(POWER)) / ERROR) ** 2
    return next(
        n
        for n in count(max(2, int(normal)))
        if ERROR * n**0.5 / spread >= stats.t.isf(tail, n - 1) + stats.t.ppf(POWER, n - 1)
    )


def lengthening(rhat: np.ndarray, limit: float, allowed: int) -> int:
    """How many times longer chains must be to leave only `allowed` R-hats above the limit.

    The square of R-hat exceeds 1 by about the inverse of the effective draws. Stuck chains have no
    R-hat to go by, so the answer is at least 2.
    """
    worst = np.sort(rhat[np.isfinite(rhat)])[::-1]
    position = max(0, allowed - (len(rhat) - len(worst)))
    if position >= len(worst):
        return 2
    return max(2, math.ceil((worst[position] ** 2 - 1) / (limit**2 - 1)))
