"""Regressions on an uncertain series: one draw of the estimates for each draw of the series.

A band over those draws holds the series' uncertainty and the regression's own together.
"""

import numpy as np
from scipy import stats


def newey_west(y: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares of y (draw, date) on X (date, term): coefficients, their covariances under
    serial correlation, and the adjusted R2. The lag is Newey and West's 4 (T / 100)^(2/9)."""
    dates, terms = X.shape
    solver = np.linalg.pinv(X)
    coefficients = y @ solver.T
    errors = y - coefficients @ X.T
    influence = errors[..., None] * solver.T
    covariance, lags = influence.mT @ influence, int(4 * (dates / 100) ** (2 / 9))
    for lag in range(1, lags + 1):
        crossed = influence[:, lag:].mT @ influence[:, :-lag]
        covariance += (1 - lag / (lags + 1)) * (crossed + crossed.mT)
    unexplained = errors.var(axis=1, ddof=terms) / y.var(axis=1, ddof=1)
    return coefficients, covariance, 1 - unexplained


def regression_draws(y: np.ndarray, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(draw, term + 1): coefficients from their large-sample normal law, then the adjusted R2."""
    coefficients, covariance, fit = newey_west(y, X)
    values, vectors = np.linalg.eigh(covariance)
    shocks = np.sqrt(values.clip(0)) * rng.standard_normal(coefficients.shape)
    return np.c_[coefficients + np.matvec(vectors, shocks), fit]


def lagged(data: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """A VAR's left and right sides from data (date, variable), on dates where both are whole."""
    past = [data[lags - lag : len(data) - lag] for lag in range(1, lags + 1)]
    Y, X = data[lags:], np.column_stack([*past, np.ones(len(data[lags:]))])
    whole = np.isfinite(Y).all(axis=1) & np.isfinite(X).all(axis=1)
    return Y[whole], X[whole]


def variance_shares(coefficients: np.ndarray, covariance: np.ndarray, horizon: int) -> np.ndarray:
    """Each Cholesky shock's share of the last variable's forecast error variance.

    `coefficients` is laid out like `lagged`'s right side, (lag * variable + 1, variable).
    """
    n = len(covariance)
    companion = np.eye(len(coefficients) - 1, k=-n)
    companion[:n] = coefficients[:-1].T
    response = np.eye(len(companion), n) @ np.linalg.cholesky(covariance)
    variance = np.zeros(n)
    for _ in range(horizon):
        variance += response[n - 1] ** 2
        response = companion @ response
    return variance / variance.sum()


def var_draw(
    Y: np.ndarray, X: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and the shock covariance, from their posterior under Jeffreys' prior."""
    estimate = np.linalg.lstsq(X, Y)[0]
    errors = Y - X @ estimate
    covariance = stats.invwishart.rvs(len(Y) - X.shape[1], errors.T @ errors, random_state=rng)
    noise = rng.standard_normal(estimate.shape) @ np.linalg.cholesky(covariance).T
    return estimate + np.linalg.solve(np.linalg.qr(X, mode="r"), noise), covariance
