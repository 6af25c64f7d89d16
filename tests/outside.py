"""Prices and a simulated panel that use none of the zoo's formulas. Decimals and years inside."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate, linalg, signal

from zoo.support.files import bundled, read_toml

PAPER = read_toml(bundled("data") / "christensen_lopez_rudebusch_2009.toml")
YEARS = {"3m": 0.25, "6m": 0.5, "12m": 1, "1y": 1, "2y": 2, "5y": 5, "10y": 10}
SHORT = ("3m", "6m", "12m")
NOISE = {"treasury": 0.05, "ois": 0.04, "bond": 0.08, "interbank": 0.04}  # percent
CONVENIENCE = {"K": 2.0, "theta": 0.0025, "sigma": 0.0025, "alpha": -0.1}


def solve(slopes, years, start):
    return integrate.solve_ivp(slopes, (0, years), start, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]


def gaussian_yield(states, years, constant, rate, K, sigma, drift=0.0):
    """The zero yield of `constant + rate . x`, where dx = (drift - K x) dt + sigma dW."""

    def slopes(_, z):
        return [np.sum(drift * z[1:] - (sigma * z[1:]) ** 2 / 2), *(rate - K.T @ z[1:])]

    end = solve(slopes, years, np.zeros(len(K) + 1))
    return constant + (end[0] + states @ end[1:]) / years


def square_root_exponent(years, rate, drift, reversion, variance, slope, tilt=0.0):
    """A and B of E exp(-integral of rate . x + tilt . x at the end), for independent factors with
    dx = (drift - reversion x) dt + sqrt(variance + slope x) dW."""

    def slopes(_, z):
        B = z[1:]
        return [np.sum(drift * B + variance * B**2 / 2), *(slope * B**2 / 2 - reversion * B - rate)]

    start = np.r_[0, tilt + np.zeros(len(rate))]
    end = solve(slopes, years, start) if years else start
    return end[0], end[1:]


def money_market_quote(price, years):
    """In percent: the simple interest, on days over 360, of a loan that is worth `price` per 1."""
    return 100 * (1 / price - 1) * 360 / (365 * years)


def tvp_panel(seed, persistence=0.9, crisis=5.0, weeks=104, banks=6):
    """Quotes whose errors follow an AR(1), with all volatilities times `crisis` for 15 weeks.

    Also returns the true liquidity (date, tenor) in basis points, and which weeks those are.
    """
    rng, tenors = np.random.default_rng(seed), ("1m", "3m", "6m")
    in_crisis = abs(np.arange(weeks) - weeks // 2) <= 7
    scale = np.where(in_crisis, crisis, 1.0)[:, None]
    liquidity = 0.3 + (0.02 * scale * rng.normal(size=(weeks, 3))).cumsum(axis=0)
    phi = 0.4 + (0.005 * scale * rng.normal(size=(weeks, 1))).cumsum(axis=0)
    columns = {f"ois:{tenor}": np.full(weeks, 2.0) for tenor in tenors}
    for bank in range(banks):
        cds = rng.lognormal(-0.5, 0.4) * np.exp(0.05 * rng.normal(size=(weeks, 1)).cumsum(axis=0))
        errors = 0.03 * scale * rng.normal(size=(weeks, 3))
        for t in range(1, weeks):
            errors[t] = persistence * errors[t - 1] + (1 - persistence**2) ** 0.5 * errors[t]
        for tenor, quotes in zip(tenors, (2 + liquidity + phi * cds + errors).T, strict=True):
            columns |= {f"quote:sim{bank}:{tenor}": quotes, f"cds:sim{bank}:{tenor}": cds[:, 0]}
    frame = pd.DataFrame(columns, pd.date_range("2007-01-05", periods=weeks, freq="7D"))
    frame.attrs["simulated"] = True
    return frame, 100 * liquidity, in_crisis


def curve_panel(seed, weeks=150, crisis=3.0):
    """Spreads that take in two factors at once, and proxies of those with AR(1) errors. All shocks
    are times `crisis` for 15 weeks. Also returns the true liquidity (date, tenor) in basis points.
    """
    rng, years = np.random.default_rng(seed), np.array([1, 3, 6, 12]) / 12
    scale = np.where(abs(np.arange(weeks) - weeks // 2) <= 7, crisis, 1.0)

    def wandering(persistence, shock):
        return signal.lfilter([1], [1, -persistence], shock * rng.normal(size=weeks))[:, None]

    credit = wandering(0.98, 0.015 * scale) * (0.6 + 0.6 * years)
    liquidity = wandering(0.96, 0.025 * scale) * -np.expm1(-years) / years
    other = wandering(0.99, 0.012 * scale) + wandering(0.95, 0.012 * scale) * (years - 0.5)
    spreads = 0.05 + 0.3 * years + credit + liquidity + other + 0.01 * rng.normal(size=(weeks, 4))
    dates = pd.date_range("2019-01-04", periods=weeks, freq="7D")
    frame = pd.DataFrame(spreads, dates, [f"spread:{months}m" for months in (1, 3, 6, 12)])
    frame["proxy:credit"] = 80 + 300 * (credit[:, :1] + wandering(0.8, 0.005))
    frame["proxy:liquidity"] = 0.01 * (liquidity[:, :1] + wandering(0.8, 0.01))
    frame.attrs["simulated"] = True
    return frame, 100 * liquidity


@dataclass
class AfnsPanel:
    frame: pd.DataFrame
    states: np.ndarray  # as the zoo defines them, in percent
    parts: dict[str, np.ndarray]  # (date, tenor) in basis points


def afns_panel(name, seed, weeks, noise=1.0):
    """Table 3 of Christensen et al., in the paper's own factors. `afns7` adds a seventh."""
    table, rng = PAPER["full_sample"], np.random.default_rng(seed)
    n = {"afns6": 6, "afns7": 7}[name]
    K = linalg.block_diag(table["K"], CONVENIENCE["K"])[:n, :n]
    theta, sigma = (np.r_[table[key], CONVENIENCE[key]][:n] for key in ("theta", "sigma"))

    step = 7 / 365.25
    covariance = integrate.quad_vec(
        lambda t: (root := linalg.expm(-K * t) * sigma) @ root.T, 0, step
    )[0]
    decay, gaps = linalg.expm(-K * step), [np.zeros(n)]
    for shock in rng.standard_normal((weeks - 1, n)) @ np.linalg.cholesky(covariance).T:
        gaps.append(decay @ gaps[-1] + shock)
    states = theta + np.array(gaps)

    K_Q = np.diag([0, table["lambda_S"], 0, *[table["lambda_T"]] * 2, table["kappa_Q"], 0])[:n, :n]
    K_Q[3, 4] = -table["lambda_T"]
    rates = {"treasury": (0, [0, 0, 1, 1, 0, 0, 0]), "ois": (0, [0, 0, 1, 1, 0, 0, 1])}
    for category in ("fin_a", "fin_aa"):
        constant, level, slope, *spread = PAPER["loadings"][category]
        loadings = [*spread, 1 + level, 1 + slope, 0, 0, 1 + CONVENIENCE["alpha"]]
        rates[f"bond:{category}"] = constant, loadings
    constant, loadings = rates["bond:fin_aa"]
    rates["interbank"] = constant + table["alpha_libor"], loadings + np.eye(7)[5]

    def zero(curve, tenor):
        constant, rate = rates[curve]
        return gaussian_yield(states, YEARS[tenor], constant, np.array(rate)[:n], K_Q, sigma)

    tenors = {"treasury": ("3m", "6m", "1y", "2y", "5y", "10y"), "interbank": SHORT}
    tenors |= dict.fromkeys(("bond:fin_a", "bond:fin_aa"), ("3m", "1y", "2y", "5y", "10y"))
    tenors |= {"ois": SHORT} if n == 7 else {}
    columns = {}
    for curve, listed in tenors.items():
        for tenor in listed:
            error = noise * NOISE[curve.split(":")[0]] / 100 * rng.standard_normal(weeks)
            measured, years = zero(curve, tenor) + error, YEARS[tenor]
            columns[f"{curve}:{tenor}"] = (
                money_market_quote(np.exp(-measured * years), years)
                if curve in ("interbank", "ois")
                else 100 * measured
            )

    treasury, riskless, bonds, interbank = (
        1e4 * np.transpose([zero(curve, tenor) for tenor in SHORT])
        for curve in ("treasury", "ois", "bond:fin_aa", "interbank")
    )
    parts = {"convenience": riskless - treasury} if n == 7 else {}
    parts |= {"credit": bonds - riskless, "liquidity": interbank - bonds}
    frame = pd.DataFrame(
        columns, pd.date_range("2002-01-04", periods=weeks, freq="7D", name="date")
    )
    return AfnsPanel(frame, 100 * (states + table["alpha_libor"] * np.eye(n)[5]), parts)
