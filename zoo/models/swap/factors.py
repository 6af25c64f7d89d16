"""The six factors of the swap-spread model, and the coordinates in which they are sampled."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.models.base import Parameters, Tensor
from zoo.models.vocabulary import pinned, values_along

FACTORS = ("treasury_slow", "treasury_fast", "credit_slow", "credit_fast", "convenience", "swap")
TYPICAL = {"treasury": 4.0, "credit": 1.0, "convenience": 0.5}
"""In percent: the short rate, the anchor rating's loss rate, and the convenience yield."""
SOFTNESS = np.array([0.05, 0.05, 0.03, 0.03, 0.01, 0.01])
"""In percent, and well below a typical week's move."""
COORDS = {
    "state": FACTORS,
    "pair": ["treasury", "credit"],
    "slow_factor": ["treasury_slow", "credit_slow", "convenience", "swap"],
    "translated": [name for name in FACTORS if name != "convenience"],
}
FAST_SWAP_FACTOR: dict[str, Any] = {
    name: dict(zip(labels, values, strict=True))
    for name, labels, values in [
        ("variance_rise", COORDS["translated"], [2.35, 0.01, 0.43, 0.3, 0.11]),
        ("drift_Q", COORDS["slow_factor"], [0.17, -0.024, 0.065, -0.38]),
        ("inflow", COORDS["slow_factor"], [0.29, 0.002, 0.001, 4.6]),
        ("reversion_gap", COORDS["pair"], [0.22, 0.35]),
        ("sigma", FACTORS, [1.19, 1.14, 3.45, 1.73, 0.16, 1.26]),
        ("sharpe", FACTORS, [-0.53, -0.25, -1.1, 0.12, 0.34, -0.5]),
        ("loss_step", ["aaa", "aa", "a", "sg"], [0.004, 0.19, 0.057, 2.4]),
    ]
} | {"credit_on_treasury": 0.43, "migration": 0.46, "noise": 0.071}
"""A mode of dollar data, far out in the priors: the swap factor takes LIBOR's short-lived moves
over from the fast credit factor, and the slow one rests on its floor outside recessions."""
STARTS = ["treasury_start"] * 2 + ["credit_start"] * 2 + ["spread_start"] * 2
"""The prior of each factor's value on the first date."""
_ORDER_SOFTNESS = 0.01


def by_factor(
    p: Parameters, name: str, among: str, elsewhere: float = 0.0, knee: float | None = None
) -> Tensor:
    """For all six factors, a parameter that only those of the dimension `among` have."""
    return values_along(p, pinned(p, name, "state", free=among, at=elsewhere, knee=knee), "state")


def reversion(p: Parameters, drift: Tensor, rise: Tensor) -> Tensor:
    """Each factor's speed under Q, such that it keeps its floor and its place in its pair."""
    # A factor stays above its floor only if its drift there, `inflow` times the depth, is upward.
    slow = by_factor(p, "inflow", "slow_factor", knee=0.005) - rise * drift
    speed = dict(zip(FACTORS, slow, strict=True))
    # A pair's faster factor reverts faster, so that their labels cannot switch.
    for pair, gap in zip(COORDS["pair"], p("reversion_gap", "pair"), strict=True):
        least = _ORDER_SOFTNESS * pt.softplus(speed[f"{pair}_slow"] / _ORDER_SOFTNESS)
        speed[f"{pair}_fast"] = least + gap
    return pt.stack(list(speed.values()))
