import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from zoo.models.swap.ratings import read_generator
from zoo.pricing import intensity, swaps
from zoo.pricing.square_root import Process, decay_rates, moments, transform


def riccati(x, years, weight, tilt):
    def slopes(_, state):
        B = state[1]
        return [x.drift * B + x.variance * B**2 / 2, x.slope * B**2 / 2 - x.reversion * B - weight]

    return solve_ivp(slopes, (0, years), [0, tilt], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]


@pytest.mark.parametrize("slope", [0, 1e-14, 1e-9, 3e-6, 1e-3, 0.1, 4])
@pytest.mark.parametrize("reversion", [-0.2, 0, 1e-9, 0.4, 8])
def test_transforms_match_the_riccati_equations_from_a_zero_slope_up(slope, reversion):
    x = Process(0.3, reversion, 1.5, slope)
    for years, weight, tilt in [(10, 0.01, 0), (0.25, 0.02, 0.003), (9.75, 0, -0.004), (0, 1, 0.1)]:
        found = transform(x, years, weight, tilt, np)
        assert_allclose(found, riccati(x, years, weight, tilt), rtol=1e-8, atol=1e-12)


@given(st.floats(-0.1, 3), st.floats(0, 0.5), st.floats(-0.01, 0.05), st.floats(0.1, 10))
def test_transforms_hold_for_any_sign_of_the_discriminant(reversion, slope, weight, years):
    x = Process(-0.1, reversion, 0.8, slope)
    found = transform(x, years, weight, xp=np)
    assert_allclose(found, riccati(x, years, weight, 0), rtol=1e-8, atol=1e-11)


def test_the_case_where_the_papers_formula_cancels():
    A, _ = transform(Process(0, 0.3755, 2.139e-4, 3.29e-6), 10, 1, xp=np)
    assert pytest.approx(0.004649, abs=5e-7) == A


def test_graph_values_and_gradients_equal_numpy():
    generator, years = read_generator("paper").rates, np.array([0.5, 7.0])

    def combined(v, xp):
        A, B = transform(Process(v[0], v[1], v[2], v[3]), years, v[4], v[5], xp)
        values, weights = swaps.rating_modes(generator * v[6], v[7:] / 50, xp)
        return (A + 3 * B).sum() + (np.arange(5.0)[:, None] * weights * xp.exp(4 * values)).sum()

    point, v = np.r_[0.2, 0.3, 1, 0.4, 0.02, 0.01, 1.1, 0.1, 0.3, 0.6, 1, 2], pt.vector(shape=(12,))
    value = combined(v, pt)
    found, gradient = pytensor.function([v], [value, pt.grad(value, v)], mode="FAST_COMPILE")(point)
    differences = [combined(point + h, np) - combined(point - h, np) for h in 1e-6 * np.eye(12)]
    assert found == pytest.approx(combined(point, np))
    assert_allclose(gradient, np.array(differences) / 2e-6, rtol=1e-5, atol=1e-7)


@given(st.lists(st.floats(0, 0.03), min_size=5, max_size=5), st.floats(0, 30))
def test_rating_modes_give_the_matrix_exponential(steps, clock):
    generator, loss = read_generator("paper").rates, np.cumsum(steps)
    values, weights = swaps.rating_modes(generator, loss, np)
    expected = expm((generator - np.diag(loss)) * clock).sum(axis=1)
    assert_allclose(weights @ np.exp(values * clock), expected, rtol=1e-8)


def test_complex_modes_give_no_number():
    cycle = np.roll(np.eye(3), 1, axis=1) - np.eye(3)
    assert np.isnan(swaps.rating_modes(cycle, np.zeros(3), np)[1]).all()


def euler(x, start, years, per_year, paths=60_000):
    """Antithetic paths (time, path, factor), and the generator that drew them."""
    rng, step = np.random.default_rng(1), 1 / per_year
    states = [np.tile(start, (paths, 1))]
    for _ in range(round(years * per_year)):
        now, normal = states[-1], rng.standard_normal((paths // 2, len(start)))
        volatility = np.sqrt((x.variance + x.slope * now).clip(0) * step)
        drift = (x.drift - x.reversion * now) * step * (1 - x.reversion * step / 2)
        states.append(now + drift + volatility * np.r_[normal, -normal])
    return np.array(states), rng


def integrate(rates, per_year):
    """Of rates in percent (time, path), up to each time, as decimals."""
    return (rates.cumsum(axis=0) - (rates + rates[0]) / 2) / per_year / 100


def assert_within_monte_carlo_error(value, draws):
    pairs = draws.reshape(2, -1).mean(axis=0)
    assert abs(value - pairs.mean()) < 4 * pairs.std() / len(pairs) ** 0.5


def test_moments_match_monte_carlo():
    x = Process(*np.array([[0.4, 0.1], [0.8, 0.0], [0.1, 0.5], [0.5, 0.0]]))
    start = np.array([1.0, -0.3])
    end, exact = euler(x, start, 1, 100)[0][-1], moments(x, 1.0, np)
    assert_allclose(exact["drift"] + exact["persistence"] * start, end.mean(axis=0), atol=0.004)
    assert_allclose(exact["variance"] + exact["variance_slope"] * start, end.var(axis=0), rtol=0.02)


class TestSwapMarket:
    """Rates and volatilities are large, so that an error in a convexity term would show."""

    x = Process(*np.array([[0.5, 0.3, 0.2], [0.2, 0.3, 0.5], [9, 2, 1], [1, 0.6, 0]]))
    start, per_year = np.array([1.0, 0.5, -0.5]), 24
    riskless, mu, specific = np.array([[1, 0, 0, 4], [0.1, 1, 0, 6], [0, 0, 1, 0.5]])

    @pytest.fixture(scope="class")
    @classmethod
    def paths(cls):
        return euler(cls.x, cls.start, 3, cls.per_year)

    def integral(self, states, rate):
        return integrate(states @ rate[:-1] + rate[-1], self.per_year)

    def bonds(self, rate, years, states=None):
        exponents = swaps.discount(self.x, rate[None], np.atleast_1d(years), xp=np)
        return swaps.prices(exponents, self.start[None] if states is None else states)

    def test_par_bonds_are_worth_one(self, paths):
        discount = np.exp(-self.integral(paths[0], self.riskless))
        [[rate]] = swaps.par_rates(self.bonds(self.riskless, np.arange(1, 13) / 4), np.array([3]))
        assert_within_monte_carlo_error(1, rate / 200 * discount[12::12].sum(0) + discount[-1])

    @pytest.mark.parametrize("first_rating", [0, 3])
    def test_corporate_bonds_with_simulated_migration(self, paths, first_rating):
        states, rng = paths
        generator, loss = 100 * read_generator("paper").rates, np.array([0, 0.2, 0.5, 1, 3])
        clock = self.integral(states, self.mu)[-1]
        # Ratings jump at constant rates on the clock that mu runs.
        rating, lost = np.full(len(clock), first_rating), np.zeros(len(clock))
        ladder = (generator / -np.diag(generator)[:, None] + np.eye(5)).cumsum(axis=1)
        while clock.any():
            stay = np.minimum(rng.exponential(-1 / generator[rating, rating]), clock)
            lost, clock = lost + loss[rating] * stay, clock - stay
            rating = (ladder[rating] < rng.random((len(clock), 1))).sum(axis=1)
        payoff = np.exp(-self.integral(states, self.riskless)[-1] - lost)

        values, weights = swaps.rating_modes(generator, loss, np)
        terms = [self.bonds(self.riskless - value * self.mu, 3.0).item() for value in values]
        assert_within_monte_carlo_error(weights[first_rating] @ terms, payoff)
        fixed_rating = self.bonds(self.riskless + loss[first_rating] * self.mu, 3.0).item()
        assert abs(fixed_rating - payoff.mean()) > 20 * payoff.std() / len(payoff) ** 0.5

    def test_a_swap_at_its_rate_is_worth_nothing(self, paths):
        states, times = paths[0], np.arange(1, 13) / 4
        libor = self.riskless + 0.5 * self.mu + self.specific
        quarter = swaps.discount(self.x, np.array([self.riskless, libor]), np.full(2, 0.25), xp=np)
        floating = swaps.floating_payments(self.x, self.riskless, quarter, times - 0.25, np)
        prices = swaps.prices(floating, self.start[None]), self.bonds(self.riskless, times)
        [[rate]] = swaps.swap_rates(*prices, np.array([3]))

        discount = np.exp(-self.integral(states, self.riskless))
        interest = [1 / self.bonds(libor, 0.25, fixing)[:, 0] - 1 for fixing in states[:-1:6]]
        value = (interest * discount[6::6]).sum(axis=0) - rate / 200 * discount[12::12].sum(axis=0)
        assert_within_monte_carlo_error(0, value)


class TestIntensities:
    x, loss, eta, rate, per_year = Process(2.0, 0.4, 0.0, 3.0), 0.6, 15.0, 3.0, 96
    start = np.array([6.0, 1.5])

    @pytest.fixture(scope="class")
    @classmethod
    def paths(cls):
        both = Process(*np.c_[cls.x, [0, 0, cls.eta**2, 0]])
        return euler(both, cls.start, 1, cls.per_year)

    def curves(self, times):
        F, W = intensity.survival(self.x, self.loss, times, np).at(self.start[0])
        return F, W, np.exp(-self.rate / 100 * times)

    def test_decay_rates_are_the_transforms_slopes(self):
        later, earlier = (np.array(transform(self.x, 1 + h, 0.02, xp=np)) for h in (1e-5, -1e-5))
        found = decay_rates(self.x, 0.02, transform(self.x, 1.0, 0.02, xp=np)[1])
        assert_allclose(found, (earlier - later) / 2e-5, rtol=1e-7)

    def test_cds_legs_of_equation_5_are_equal_at_the_premium(self, paths):
        F, W, discount = self.curves(np.arange(1, 5) / 4)
        premium = intensity.cds_premium(F, W, discount, self.loss)
        hazard = paths[0][..., 0] * 100 * intensity.per_unit(self.x, self.loss, np)
        alive = np.exp(-integrate(hazard, self.per_year))[24::24]
        assert_within_monte_carlo_error(
            0, discount @ (alive * (self.loss * hazard[24::24] - premium))
        )

    def test_loans_with_simulated_defaults(self, paths):
        states, rng = paths
        times = intensity.loan_times(1.0)
        F, W, discount = self.curves(times)
        log_C, L = intensity.liquidity_discount(self.eta, times)
        value = intensity.loan_value(
            F, W, discount * np.exp(log_C + L * self.start[1]), self.loss, 1
        )

        hazard = (
            integrate(states[..., 0], self.per_year)
            * 100
            * intensity.per_unit(self.x, self.loss, np)
        )
        defaulted = hazard > rng.exponential(size=hazard.shape[1])
        paid = np.where(defaulted[-1], defaulted.argmax(axis=0), -1)
        factor = np.exp(-integrate(states[..., 1] + self.rate, self.per_year))
        payoff = factor[paid, np.arange(len(paid))] * np.where(defaulted[-1], 1 - self.loss, 1)
        assert_within_monte_carlo_error(value, payoff)
