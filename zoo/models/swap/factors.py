"""The six factors of Feldhütter and Lando (2007) and the rates that they drive, eqs. 12 to 15.

Each factor is a distance from a typical level, in percent, with the variance
sigma^2 (1 + x / depth). The paper centres its factors on their risk-neutral means, which the data
barely know. The model is the same, since a shift of a factor moves only constants.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from zoo.models.base import Parameters, Tensor
from zoo.pricing.square_root import Process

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
_SLOW, _FAST = np.eye(6)[[0, 2, 4, 5]], np.eye(6)[[1, 3]]
_TRANSLATED = np.eye(6)[[0, 1, 2, 3, 5]]
_ORDER_SOFTNESS = 0.01


def _rate(constant: float, *factors: str) -> np.ndarray:
    return np.r_[np.isin(FACTORS, factors), constant]


TREASURY = _rate(TYPICAL["treasury"], "treasury_slow", "treasury_fast")
RISKLESS = TREASURY + _rate(TYPICAL["convenience"], "convenience")
SWAP_SPECIFIC = _rate(0.0, "swap")


def credit_rate(on_treasury: Tensor) -> Tensor:
    """The anchor rating's loss rate: the paper's mu times that rating's nu."""
    own = _rate(TYPICAL["credit"], "credit_slow", "credit_fast")
    return own + on_treasury * _rate(0.0, "treasury_slow", "treasury_fast")


class Dynamics(NamedTuple):
    pricing: Process
    real: Process
    floor: Tensor


def dynamics(p: Parameters) -> Dynamics:
    # The convenience yield is an untranslated CIR process, whose floor is zero.
    rise = (p("variance_rise", "translated")[:, None] * _TRANSLATED).sum(0)
    rise += np.isin(FACTORS, "convenience") / TYPICAL["convenience"]
    drift = (p("drift_Q", "slow_factor")[:, None] * _SLOW).sum(0)
    # A factor stays above its floor only if its drift there, `inflow` times the depth, is upward.
    slow = (p("inflow", "slow_factor", knee=0.005)[:, None] * _SLOW).sum(0) - rise * drift
    # A pair's faster factor reverts faster under Q, so that their labels cannot switch.
    ordered = _ORDER_SOFTNESS * pt.softplus(slow[[0, 2]] / _ORDER_SOFTNESS)
    reversion = slow + ((ordered + p("reversion_gap", "pair"))[:, None] * _FAST).sum(0)
    sigma = p("sigma", "state")
    pricing = Process(drift, p.derive("kappa_Q", reversion, "state"), sigma**2, sigma**2 * rise)
    # The price of risk is proportional to the volatility, so the premium is to the variance.
    premium = p("sharpe", "state") * sigma
    real = pricing._replace(
        drift=drift + premium, reversion=p.derive("kappa_P", reversion - premium * rise, "state")
    )
    for name, value in pricing._asdict().items():
        p.keep(f"pricing_{name}", value, "state")
    return Dynamics(pricing, real, -1 / rise)


def kept_process(draw: Mapping[str, Any]) -> Process:
    """The pricing dynamics that `dynamics` kept."""
    return Process(*(draw[f"pricing_{name}"] for name in Process._fields))


def initial(p: Parameters) -> tuple[Tensor, Tensor]:
    """Means and variances of the first date's factors."""
    names = ["treasury_start"] * 2 + ["credit_start"] * 2 + ["spread_start"] * 2
    return tuple(pt.as_tensor(column) for column in np.transpose([p.normal(n) for n in names]))
