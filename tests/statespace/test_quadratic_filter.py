import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from gaussian import MATRICES, Dense, assert_gradient, random_system, with_gaps
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import system_at_truth
from scipy import linalg, special, stats

from zoo.statespace.quadratic import QuadraticSystem
from zoo.statespace.sampled_path import sampled_path

pytestmark = pytest.mark.xdist_group("filters")
NAMES = [*MATRICES, "curvature"]
both_filters = pytest.mark.parametrize(
    "choose",
    [lambda system: system, QuadraticSystem.second_order],
    ids=["augmented", "second-order"],
)


def case(seed=0, n=2, series=3, dates=30, bend=0.3):
    rng = np.random.default_rng(seed)
    arrays = random_system(rng, "regime", dates, series, n).arrays()
    del arrays["measurement_index"]
    arrays |= {name: arrays[name][0] for name in MATRICES[:3]}
    curvature = bend * rng.normal(size=(series, n, n))
    system = QuadraticSystem(n_states=n, curvature=curvature, **arrays)
    return system, with_gaps(rng, system.simulate(dates, rng)[1])


def augment(x):
    i, j = np.triu_indices(x.shape[-1])
    return np.concatenate([x, x[..., i] * x[..., j]], axis=-1)


@cache
def compiled_score(kind):
    arrays = {
        k: pt.tensor(dtype=v.dtype, shape=(None,) * v.ndim) for k, v in case()[0].arrays().items()
    }
    y, mask = pt.matrix(), pt.matrix()
    value = kind(n_states=2, **arrays).log_likelihood(y, mask)
    outputs = [value, *pt.grad(value, [arrays[name] for name in NAMES])]
    return pytensor.function([*arrays.values(), y, mask], outputs, mode="FAST_COMPILE")


def score(system, y):
    return compiled_score(type(system))(
        *system.arrays().values(), np.nan_to_num(y), 1.0 * np.isfinite(y)
    )


def test_every_term_of_the_authors_own_filter(shared):
    given = {
        k: np.array(v)
        for k, v in json.loads(shared("qkf_reference/simulated_params.json").read_text()).items()
    }
    y = pd.read_csv(shared("qkf_reference/simulated_measurements.csv")).to_numpy()[1:]
    expected = pd.read_csv(shared("qkf_reference/r_qkf_outputs.csv"))
    shocks = given["Omega"].T @ given["Omega"]
    system = QuadraticSystem(
        n_states=2,
        intercept=given["a"],
        loadings=given["B"],
        curvature=given["C"],
        noise_variance=np.diag(given["D"]) ** 2,
        drift=given["mu"][None],
        transition=given["Phi"][None],
        shock_covariance=shocks[None],
        initial_mean=np.linalg.solve(np.eye(2) - given["Phi"], given["mu"]),
        initial_covariance=linalg.solve_discrete_lyapunov(given["Phi"], shocks),
        step_index=np.zeros(len(y), int),
    )
    tape = system.filter(y)
    assert_allclose(score(system, y)[0], -66.11789861493833, 0, 1e-8)
    assert_allclose(tape.terms, expected["loglik"], 0, 1e-8)
    assert_allclose(tape.kept[:, [0, 1, 2, 3, 3, 4]], expected.filter(regex="^z"), 0, 1e-8)
    assert_allclose(tape.covariance[:, [0, 1], [0, 1]], expected.filter(regex="^var"), 0, 1e-8)
    # The authors smooth from the clipped means. The zoo's draws start from the unclipped ones,
    # because only then are they exact when nothing is quadratic.
    smoothed, transition = tape.kept.copy(), system.augmented(np)[1].T[0]
    shocks = system.linearise(y).shock_covariance
    for t in reversed(range(len(y) - 1)):
        crossed = transition @ tape.covariance[t]
        gain = np.linalg.solve(crossed @ transition.T + shocks[t + 1], crossed).T
        smoothed[t] += gain @ (smoothed[t + 1] - tape.predicted[t + 1])
    assert_allclose(smoothed[:, :2], expected.filter(regex="smoothed"), 0, 1e-8)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_augmented_moments_equal_monte_carlo(n):
    system, _ = case(n=n)
    loadings, m = system.augmented(np)
    rng, count = np.random.default_rng(1), 400_000
    first = rng.multivariate_normal(system.initial_mean, system.initial_covariance, count)
    shocks = rng.multivariate_normal(system.drift[1], system.shock_covariance[1], count)
    second = first @ system.transition[1].T + shocks
    mean = m.c[1] + m.T[1] @ m.a0
    covariance = m.T[1] @ m.P0 @ m.T[1].T + m.Q[1] + np.tensordot(mean, m.R[1], 1)
    for x, centre, spread in ((first, m.a0, m.P0), (second, mean, covariance)):
        sd = np.sqrt(np.diag(spread))
        assert np.abs((augment(x).mean(0) - centre) / sd).max() < 4.5 / count**0.5
        assert np.abs((np.cov(augment(x).T) - spread) / np.outer(sd, sd)).max() < 0.025
    assert_allclose(system.intercept + augment(first[:5]) @ loadings.T, system.signal(first[:5]))


@both_filters
@given(st.integers(0, 10**6), st.integers(2, 3), st.integers(1, 5))
@example(seed=1720, n=2, series=5)  # a pass without a date must not stop too early
def test_without_curvature_it_is_the_linear_filter(choose, seed, n, series):
    system, y = case(seed, n, series, dates=12, bend=0)
    system, linear = choose(system), system.without_curvature()
    for ours, theirs in zip(system.terms(y), linear.terms(y), strict=True):
        assert_allclose(ours, theirs, atol=1e-7)
    assert_allclose(system.cell_terms(y), linear.cell_terms(y), atol=1e-7)
    assert_allclose(system.linearise(y).smooth(y)[0][:, :n], linear.smooth(y)[0], atol=1e-7)


@both_filters
@pytest.mark.parametrize("name", NAMES)
def test_gradient_equals_finite_differences(name, choose):
    system, y = case()
    tape = system.filter(y)
    assert (abs(tape.kept - tape.predicted - tape.update).max(axis=1) > 0.01).sum() > 3  # it clips
    system = choose(system)
    gradient = score(system, y)[1 + NAMES.index(name)]
    assert_gradient(score, system, y, name, gradient, atol=1e-10)


def test_clipping_equals_numpys_eigendecomposition():
    system, y = case(n=3, series=5)
    tape, (i, j) = system.filter(y), np.triu_indices(3)
    for raw, kept in zip(tape.predicted + tape.update, tape.kept, strict=True):
        implied = np.zeros((3, 3))
        implied[i, j] = implied[j, i] = (raw - augment(raw[:3]))[3:]
        values, vectors = np.linalg.eigh(implied)
        clipped = vectors * values.clip(0) @ vectors.T
        assert_allclose((kept - augment(raw[:3]))[3:], clipped[i, j], atol=1e-11)


def test_the_second_order_filter_matches_the_datas_mean_and_variance():
    system, _ = case(series=1)
    rng = np.random.default_rng(0)
    x = rng.multivariate_normal(system.initial_mean, system.initial_covariance, 400_000)
    draws, y = system.measure(x, rng), np.full((30, 1), 0.7)
    expected = stats.norm(draws.mean(), draws.std()).logpdf(0.7)
    assert system.second_order().filter(y).terms[0] == pytest.approx(expected, abs=0.02)


@both_filters
def test_the_frozen_system_has_the_filters_likelihood(choose):
    system, y = case()
    system = choose(system)
    assert_allclose(system.terms(y).one_step, system.filter(y).terms, atol=1e-9)


@both_filters
@pytest.mark.parametrize("name", NAMES)
def test_impossible_parameters_give_minus_infinity(name, choose):
    system, y = case()
    system = choose(system)
    assert score(replace(system, **{name: getattr(system, name) * np.nan}), y)[0] == -np.inf


@both_filters
@pytest.mark.parametrize("name", ["shock_covariance", "initial_covariance"])
def test_a_negative_variance_is_impossible_however_noisy_the_data(name, choose):
    """The update itself would not notice, since every innovation keeps a positive variance."""
    system, y = case()
    flipped = getattr(system, name).copy()
    flipped[..., 0, 0] *= -1
    system = choose(replace(system, noise_variance=np.full(3, 1e12), **{name: flipped}))
    value, *gradients = score(system, y)
    assert value == -np.inf
    assert not any(gradient.any() for gradient in gradients)
    with pytest.raises(ValueError, match="impossible"):
        system.one_step(y)


def test_a_sampled_path_has_the_exact_joint_density():
    system, y = case(dates=8)
    path = system.simulate(8, np.random.default_rng(5))[0]
    anchor, scale = np.random.default_rng(6).uniform(1, 2, (2, 8, 2))
    symbolic = system.with_arrays({k: pt.as_tensor(v) for k, v in system.arrays().items()})
    with pm.Model(coords={"date": range(8), "state": range(2)}) as model:
        sampled_path("x", symbolic.without_curvature(), pt.as_tensor(anchor), pt.as_tensor(scale))
    dense = Dense(system.without_curvature(), 8)
    prior = stats.multivariate_normal(dense.state_mean, dense.state_cov).logpdf(path.ravel())
    found = model.compile_logp(mode="FAST_COMPILE")({"x_anchored__": (path - anchor) / scale})
    assert found == pytest.approx(prior + np.log(scale).sum())

    signal = (
        system.intercept
        + path @ system.loadings.T
        + np.einsum("ti,sij,tj->ts", path, system.curvature, path)
    )
    measured = symbolic.given_path(pt.as_tensor(path)).log_likelihood(
        np.nan_to_num(y), np.isfinite(y)
    )
    expected = np.nansum(stats.norm(signal, system.noise_variance**0.5).logpdf(y))
    assert measured.eval(mode="FAST_COMPILE") == pytest.approx(expected)


@both_filters
def test_the_count_of_low_values_and_its_gradient(choose):
    system, y = case()
    system, scale, drift = choose(system), pt.vector(), pt.matrix()
    symbolic = system.with_arrays(
        {k: pt.as_tensor(v) for k, v in system.arrays().items()} | {"drift": drift}
    )
    count = symbolic.count_below(np.nan_to_num(y), 1.0 * np.isfinite(y), 1 - scale, scale)
    at = {scale: np.array([0.3, 0.5]), drift: system.drift}
    function = pytensor.function(list(at), [count, *pt.grad(count, list(at))], mode="FAST_COMPILE")
    value, *gradients = function(*at.values())
    assert value == pytest.approx(
        special.expit((1 - at[scale] - system.filter(y).kept[:, :2]) / at[scale]).sum()
    )
    # A count far below the log-likelihood's rounding error keeps its digits.
    far = system.filter(y).kept[:, :2].min(axis=0) - 10
    data = np.nan_to_num(y), 1.0 * np.isfinite(y)
    tiny = symbolic.count_below(*data, far, at[scale] / 2)
    expected = special.expit((far - system.filter(y).kept[:, :2]) / (at[scale] / 2)).sum()
    assert_allclose(tiny.eval({drift: system.drift}, mode="FAST_COMPILE"), expected, rtol=1e-9)
    steps = [1e-6 * np.random.default_rng(0).normal(size=v.shape) for v in at.values()]
    up, down = (
        function(*(v + sign * s for v, s in zip(at.values(), steps, strict=True)))[0]
        for sign in (1, -1)
    )
    assert sum(map(np.vdot, gradients, steps)) == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("likelihood", ["second-order", "augmented"])
def test_leaving_data_out_equals_filtering_without_it(likelihood):
    """Around a factor's zero, the left-out data decides which way the prices slope."""
    _, system = system_at_truth("quadratic", likelihood=likelihood)
    system = replace(system, drift=0 * system.drift, initial_mean=0 * system.initial_mean)
    y = system.simulate(40, np.random.default_rng(0))[1]
    y[7], y[20, :3] = np.nan, np.nan
    whole, numbers = system.one_step(y).sum(), np.arange(y.size).reshape(y.shape)

    def lost(cells):
        return whole - system.one_step(np.where(np.isin(numbers, cells), np.nan, y)).sum()

    by_date = [lost(row) for row in numbers]
    assert_allclose(system.terms(y).leave_one_out, by_date, atol=1e-3)
    assert abs(system.linearise(y).terms(y).leave_one_out - by_date).max() > 0.1
    cells = np.isfinite(y)
    assert_allclose(system.true_cell_terms(y, np.zeros_like(cells)), system.cell_terms(y))
    assert_allclose(
        system.true_cell_terms(y, cells)[cells], [*map(lost, numbers[cells])], atol=1e-3
    )
