import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg

from zoo.io.conventions import ACT_360, continuous_to_simple, simple_to_continuous
from zoo.pricing.gaussian_cds import cds_premium
from zoo.pricing.nelson_siegel import Factors, zero_yields
from zoo.statespace.discretise import discretise

IS_HUMP = np.array([0, 0, 1, 0])  # level, slope, curvature, and a factor like the interbank one


def mean_reversion(decay, other):
    return np.array([[0, 0, 0, 0], [0, decay, -decay, 0], [0, 0, decay, 0], [0, 0, 0, other]])


@given(st.floats(-6, 0.7), st.floats(-8, 1.3), st.floats(0.01, 30))
def test_yields_equal_the_integrated_pricing_equations(log_decay, log_other, years):
    decay, other = 10**log_decay, 10**log_other
    volatility, drift = np.array([0.5, 0.8, 2.6, 0.5]), np.array([0, 0, 0, -0.2])
    short_rate, K = np.array([0.9, 1.1, 0, 1]), mean_reversion(decay, other)

    def slopes(_, log_price):
        """Of log price = -A - B . x, in decimals."""
        B = log_price[1:]
        return [0.003 + B @ drift / 100 - (B**2 @ volatility**2) / 2e4, *(short_rate - K.T @ B)]

    solved = integrate.solve_ivp(slopes, (0, years), np.zeros(5), "DOP853", rtol=1e-12, atol=1e-15)
    factors = Factors(np.array([0, decay, decay, other]), volatility, drift, IS_HUMP)
    intercept, loadings = zero_yields(
        np.array(years), 0.3, np.array([0.9, 1.1, 1.1, 1]), factors, np
    )
    assert_allclose(intercept, 100 * solved.y[0, -1] / years, atol=1e-8)
    assert_allclose(loadings, solved.y[1:, -1] / years, atol=1e-10)


def test_cds_premium_equals_monte_carlo():
    """Volatile enough that leaving out the covariance term would fail."""
    rng, count, steps, years, loss = np.random.default_rng(0), 40_000, 240, 5.0, 0.5
    volatility, K = np.array([1.0, 1.5, 4.0, 2.5]), mean_reversion(0.6, 0.3)
    riskless, spread = np.array([1, 1, 0, 0]), np.array([0.2, 0.1, 0, 1])
    start, step = np.array([5.0, -2.0, 3.0, 2.0]), years / steps

    x, integral = np.tile(start, (count, 1)), np.zeros(count)
    protection, annuity = np.zeros(count), np.zeros(count)
    half = linalg.expm(-K * step / 2)
    for i in range(steps):
        shocks = rng.standard_normal((count // 2, 4)) * volatility * step**0.5
        moved = (x @ half.T + np.r_[shocks, -shocks]) @ half.T
        middle, x = (x + moved) / 2, moved
        intensity = (0.4 + middle @ spread) / loss / 100
        rate = middle @ riskless / 100 + intensity
        default = intensity * np.exp(-integral - rate * step / 2) * step
        integral += rate * step
        protection += loss * default
        annuity += default * (i % 12 + 0.5) * step + 0.25 * np.exp(-integral) * (i % 12 == 11)
    expected = 100 * protection.mean() / annuity.mean()
    error = (100 * protection - expected * annuity).reshape(2, -1).mean(0).std() / annuity.mean()
    error /= (count / 2) ** 0.5

    def premium(scale):
        factors = Factors(np.array([0, 0.6, 0.6, 0.3]), scale * volatility, np.zeros(4), IS_HUMP)
        weights = (np.array([1, 1, 1, 0]), 0.4, np.array([0.2, 0.1, 0.1, 1]))
        return cds_premium(start[None], years, *weights, factors, loss)[0]

    assert abs(premium(1) - expected) < 4 * error
    assert abs(premium(0) - expected) > 20 * error


@pytest.mark.parametrize("steps", [[1 / 365, 7 / 365], [7 / 365, 4.0]])
def test_discretisation_equals_quadrature(steps):
    K = np.array(
        [[[0, 0, 0], [1, 0.9, -3], [4, -0.4, 15]], [[-0.3, 1, 0], [-1, 0.5, 0], [0, 0, 2]]]
    )
    drift, volatility = np.array([[1, -2, 0.5], [0, 1, 3]]), np.array([[0.5, 1, 2], [1, 1, 0.2]])
    tensors = discretise(*map(pt.as_tensor, (K, drift, volatility, np.array(steps))), max(steps))
    c, T, Q = (tensor.eval(mode="FAST_COMPILE") for tensor in tensors)
    for version, (regime, i) in enumerate(np.ndindex(2, 2)):

        def integrand(time, regime=regime):
            decayed = linalg.expm(-K[regime] * time)
            return np.c_[decayed @ drift[regime], decayed * volatility[regime] ** 2 @ decayed.T]

        expected = integrate.quad_vec(integrand, 0, steps[i], epsrel=1e-12)[0]
        assert_allclose(np.c_[c[version], Q[version]], expected, rtol=1e-9, atol=1e-13)
        assert_allclose(T[version], linalg.expm(-K[regime] * steps[i]), atol=1e-12)


@given(st.floats(-1, 20), st.floats(0.003, 1), st.sampled_from([1, ACT_360]))
def test_rate_conversions_price_the_same_deposit(rate, years, accrual):
    continuous = simple_to_continuous(rate, years, accrual)
    assert np.exp(continuous / 100 * years) == pytest.approx(1 + rate / 100 * years * accrual)
    assert continuous_to_simple(continuous, years, accrual) == pytest.approx(rate)
