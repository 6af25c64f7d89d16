from dataclasses import replace
from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from gaussian import MATRICES, Dense, assert_gradient, random_system, with_gaps
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from zoo.statespace.breaks import UnknownBreak

pytestmark = pytest.mark.xdist_group("filters")
STATES = 6  # as in afns6-regime, so that the kernel is compiled once


def case(seed=0, dates=10):
    """Two regimes with two time steps each, close enough for many break dates to matter."""
    rng = np.random.default_rng(seed)
    arrays = random_system(rng, "per_date", 4, n=STATES).arrays()
    for name in MATRICES[:6]:
        arrays[name] = 0.85 * arrays[name][0] + 0.15 * arrays[name]
    arrays["measurement_index"] = np.repeat([[0], [1]], dates, axis=1)
    arrays["step_index"] = rng.integers(0, 2, dates) + np.array([[0], [2]])
    prior = np.r_[0, rng.random(dates - 1)] * (np.arange(dates) != 4)
    with np.errstate(divide="ignore"):
        system = UnknownBreak(n_states=STATES, log_prior=np.log(prior / prior.sum()), **arrays)
    return system, with_gaps(rng, system.simulate(dates, rng)[1])


@cache
def compiled_score():
    arrays = {
        k: pt.tensor(dtype=v.dtype, shape=(None,) * v.ndim) for k, v in case()[0].arrays().items()
    }
    y, mask = pt.matrix(), pt.matrix()
    value = UnknownBreak(n_states=STATES, **arrays).log_likelihood(y, mask)
    gradients = pt.grad(value, [arrays[name] for name in MATRICES])
    return pytensor.function([*arrays.values(), y, mask], [value, *gradients])


def score(system, y):
    return compiled_score()(*system.arrays().values(), np.nan_to_num(y), 1.0 * np.isfinite(y))


@given(st.integers(0, 10**6), st.integers(2, 12))
def test_likelihood_and_date_posterior_equal_a_sum_of_dense_gaussians(seed, dates):
    system, y = case(seed, dates)
    joint = system.log_prior + [Dense(system.with_break_at(b), dates).logp(y) for b in range(dates)]
    assert_allclose(score(system, y)[0], logsumexp(joint), rtol=1e-10, atol=1e-10)
    assert_allclose(system.break_posterior(y), softmax(joint), atol=1e-10)


@pytest.mark.parametrize("dates", [10, 150])
@pytest.mark.parametrize("name", MATRICES)
def test_gradient_equals_finite_differences(name, dates):
    system, y = case(1, dates)
    assert np.sort(system.break_posterior(y))[-2] > 0.05
    gradient = score(system, y)[1 + MATRICES.index(name)]
    assert_gradient(score, system, y, name, gradient, atol=1e-11)


def test_drawn_states_average_over_the_break_date():
    system, y = case(3, 6)
    chance, rng = system.break_posterior(y), np.random.default_rng(0)
    expected = chance @ [Dense(system.with_break_at(b), 6).posterior(y)[0] for b in range(6)]
    draws = np.array([system.resolve(y, rng)[0].draw_states(y, rng).ravel() for _ in range(3000)])
    assert np.abs((draws.mean(0) - expected) / draws.std(0)).max() < 4.5 / np.sqrt(3000)


@pytest.mark.parametrize("name", MATRICES[:6])
def test_an_impossible_new_regime_gives_minus_infinity(name):
    system, y = case()
    broken = getattr(system, name).copy()
    broken[1 if name in MATRICES[:3] else 2] = np.nan
    value, *gradients = score(replace(system, **{name: broken}), y)
    assert value == -np.inf
    assert not any(gradient.any() for gradient in gradients)
