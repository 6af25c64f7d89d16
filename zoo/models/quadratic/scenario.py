"""The estimates and sample of Dubecq et al., for simulating their model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, stats

from zoo.models.base import Scenario
from zoo.pricing.quadratic_intensity import WEEKS_A_YEAR
from zoo.support.files import bundled, read_toml

ESTIMATES = "dubecq_monfort_renne_roussellet_2013.toml"
CLEARANCE = 0.1
"""The default `proxy_clearance`."""
LIQUIDITY_PROXY_VARIANCE = 1.5
"""In the paper's sample: half of the variance of three standardised series (footnote 14)."""


def scenario(periods: int) -> Scenario:
    """Tables 2 and 3 in the zoo's parameters, with proxies of unit stationary variance.

    The affine model takes the tangents of the intensity and the proxies at the factors' means.
    """
    paper = read_toml(bundled("data") / ESTIMATES)
    Phi, sigma = (np.array(paper["dynamics"][key]) for key in ("Phi", "sigma"))
    sigma /= np.linalg.norm(sigma)  # eq. 6, which the printed values miss by their rounding
    mean = np.linalg.solve(np.eye(2) - Phi, paper["dynamics"]["mu"])
    sd = np.sqrt(np.diag(linalg.solve_discrete_lyapunov(Phi, np.diag(sigma**2))))
    K = -linalg.logm(Phi).real * WEEKS_A_YEAR
    cross = K / np.sqrt(np.outer(np.diag(K), np.diag(K))) * sigma / sigma[:, None]

    measurement = paper["measurement"]
    _, linear, curvature = np.transpose(measurement["proxies"])
    slope = linear + 2 * curvature * mean
    proxy_sd = np.sqrt((slope * sd) ** 2 + 2 * curvature**2 * sd**4)
    # The paper's cap binds on liquidity, so its noise is kept in proportion to the paper's sample.
    noise_scale = [proxy_sd[0], LIQUIDITY_PROXY_VARIANCE**0.5]
    lowest = sigma / 4 * np.logaddexp(0, -linear / (2 * curvature) / (sigma / 4))
    constant, _, lambda_2 = measurement["intensity"]
    # Any standardised proxy does as a placeholder, but `proxy_bend` is relative to its minimum.
    placeholder = stats.zscore(np.arange(periods), ddof=1)
    parameters: dict[str, ArrayLike] = {
        "credit_share": sigma[0] ** 2,
        "reversion": np.diag(K),
        "coupling": (cross[0, 1] + cross[1, 0]) / 2,
        "rotation": (cross[0, 1] - cross[1, 0]) / 2,
        "margin": (mean - lowest) / sd,
        "mu_Q": measurement["mu_Q"],
        "kappa_Q": -WEEKS_A_YEAR * np.log(measurement["phi_Q"]),
        "lambda_0": constant,
        "lambda_centre": constant + lambda_2 * mean.sum() ** 2,
        "lambda_1": 2 * lambda_2 * mean.sum(),
        "lambda_2": lambda_2,
        "noise": measurement["spread_noise_variance"] ** 0.5,
        "proxy_centre": mean,
        "proxy_slope": slope / proxy_sd,
        "proxy_bend": 4 * (CLEARANCE - placeholder.min()) * curvature * proxy_sd / slope**2,
        "proxy_noise": np.sqrt(measurement["proxy_noise_variance"]) / noise_scale,
    }
    columns = {f"spread:{months}m": 1 + placeholder / 10 for months in (3, 6, 9, 12)}
    columns |= {"proxy:credit": placeholder, "proxy:liquidity": placeholder}
    dates = pd.date_range("2007-08-31", periods=periods, freq="7D")
    return Scenario(pd.DataFrame(columns, dates), parameters, mean)
