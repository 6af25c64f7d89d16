"""The estimates and sample of Feldhütter and Lando, for simulating their model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.models.base import Scenario
from zoo.models.swap.factors import TYPICAL
from zoo.models.swap.ratings import ESTIMATES
from zoo.support.files import bundled, read_toml

_ORDER = [0, 1, 3, 2, 4, 5]
"""The paper's factors in the zoo's order: its X4 is the slower credit factor."""
_LONG_AAA_ENDS = 248 / 472
"""The share of the sample, up to 2001-09-14, that has AAA yields of 5 years and more."""


def parameters() -> dict[str, ArrayLike]:
    """Table IV in the zoo's parameters, in which factor i is `unit[i] * (X_i - origin[i])`."""
    paper = read_toml(bundled("data") / ESTIMATES)
    table = {key: np.array(values)[_ORDER] for key, values in paper["factors"].items()}
    a, b, c, d, e, noise_variance, nu = paper["constants"].values()
    per_mu = 100 * nu[3]
    unit = np.array([100, 100, per_mu, per_mu, 100, 100])
    treasury = TYPICAL["treasury"] / 100 - a
    credit = TYPICAL["credit"] / per_mu - b - c * treasury
    origin = np.array([treasury, 0, credit, 0, TYPICAL["convenience"] / 100 - e, -d])
    alpha = np.where(np.arange(6) == 4, e * table["beta"], table["alpha"])  # before its rounding
    variance, reversion = alpha + table["beta"] * origin, -table["k_star"]
    rise, drift = table["beta"] / variance / unit, -reversion * origin * unit
    sigma = unit * variance**0.5
    ordered = 0.01 * np.logaddexp(0, reversion[[0, 2]] / 0.01)
    return {
        "sigma": sigma,
        "variance_rise": np.delete(rise, 4),
        "drift_Q": drift[[0, 2, 4, 5]],
        "inflow": (reversion + rise * drift)[[0, 2, 4, 5]],
        "reversion_gap": reversion[[1, 3]] - ordered,
        "sharpe": -table["k"] * table["theta"] / alpha * variance**0.5,
        "loss_step": np.delete(np.diff([0, *nu]), 3) / nu[3],
        "migration": 1 / per_mu,
        "credit_on_treasury": c * per_mu / 100,
        "noise": 100 * noise_variance**0.5,
    }


def scenario(periods: int) -> Scenario:
    names = [f"treasury_par:{years}y" for years in (1, 2, 3, 5, 7, 10)]
    for rating in ("aaa", "aa", "a", "bbb"):
        names += [f"bond:{rating}:{years}y" for years in (1, 2, 3, 4, 5, 7, 10)]
    names += ["interbank:3m", *(f"swap:{years}y" for years in (2, 3, 5, 7, 10))]
    panel = pd.DataFrame(5.0, pd.date_range("1996-12-20", periods=periods, freq="7D"), names)
    long_aaa = [f"bond:aaa:{years}y" for years in (5, 7, 10)]
    panel.loc[panel.index[round(periods * _LONG_AAA_ENDS) :], long_aaa] = np.nan
    # The paper does not print its first state. This is a 5% short rate, and typical spreads.
    return Scenario(panel, parameters(), np.array([2.0, -1.0, 0.0, -0.3, 0.0, 0.0]))
