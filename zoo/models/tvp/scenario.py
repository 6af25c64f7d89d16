"""An invented panel of the size of King and Lewis's, for simulating their models."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.io.series import tenor_years
from zoo.models.base import Scenario

BANKS = [f"sim{number:02d}" for number in range(1, 18)]
TENORS = ["1w", "1m", "3m", "6m", "12m"]
CDS_TENORS = ["6m", "1y", "2y", "3y", "5y", "7y", "10y"]


def _autoregression(rng: np.random.Generator, shape: tuple[int, ...], rho: float) -> np.ndarray:
    """Stationary AR(1) paths of unit variance along the first axis."""
    path = rng.standard_normal(shape)
    for t in range(1, len(path)):
        path[t] = rho * path[t - 1] + np.sqrt(1 - rho**2) * path[t]
    return path


def scenario(periods: int, rng: np.random.Generator, misreporting: bool) -> Scenario:
    """17 banks and 5 tenors, weekly. Three banks enter late, two leave, and CDS has gaps."""
    progress = np.linspace(0, 1, periods)
    crises = np.exp(-(((progress - 0.25) / 0.08) ** 2)) + np.exp(-(((progress - 0.72) / 0.1) ** 2))
    stress = np.log(0.45) + 1.1 * crises + 0.2 * _autoregression(rng, (periods,), 0.9)
    own = rng.normal(0, 0.3, len(BANKS)) + 0.25 * _autoregression(rng, (periods, len(BANKS)), 0.95)
    level = np.exp(stress[:, None] + own)
    policy_rate = 1.5 + 3.5 * np.exp(-5 * progress)

    in_panel = np.ones((periods, len(BANKS)), bool)
    in_panel[:, -3:] = progress[:, None] >= [0.25, 0.55, 0.6]
    in_panel[:, :2] = progress[:, None] <= [0.3, 0.7]
    has_cds = rng.random(in_panel.shape) > 0.05

    columns = {}
    for i, bank in enumerate(BANKS):
        for tenor in TENORS:
            columns[f"quote:{bank}:{tenor}"] = np.where(in_panel[:, i], policy_rate, np.nan)
    for i, bank in enumerate(BANKS):
        for tenor in CDS_TENORS:
            shape = 1.5 - 0.6 * -np.expm1(-tenor_years(tenor) / 2) / (tenor_years(tenor) / 2)
            quoted = level[:, i] * shape * np.exp(rng.normal(0, 0.01, periods))
            columns[f"cds:{bank}:{tenor}"] = np.where(has_cds[:, i], quoted.round(4), np.nan)
    for tenor in TENORS:
        columns[f"ois:{tenor}"] = (policy_rate + 0.1 * tenor_years(tenor)).round(4)

    parameters: dict[str, ArrayLike] = {
        "noise": 0.04,
        "sigma_liquidity": [0.03, 0.025, 0.02, 0.02, 0.025],
        "sigma_phi": 0.02,
        "sigma_beta1": rng.uniform(0.02, 0.05, len(BANKS)),
        "sigma_beta2": 0.02,
    }
    first_state = [0.2, 0.3, 0.45, 0.6, 0.8, 0.5]  # liquidity by tenor, then phi
    if misreporting:
        first_state += [*rng.normal(-0.15, 0.2, len(BANKS)), -0.45]
    dates = pd.date_range("2007-08-03", periods=periods, freq="7D", name="date")
    return Scenario(pd.DataFrame(columns, dates), parameters, np.array(first_state))
