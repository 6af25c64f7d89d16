from dataclasses import replace
from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from gaussian import MATRICES, Dense, by_date, random_system, with_gaps
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from zoo.statespace.linear import LinearSystem

KINDS = ["constant", "regime", "per_date", "walk"]
every_kind = pytest.mark.parametrize("kind", KINDS)


def case(kind, seed=0, dates=12, **sizes):
    rng = np.random.default_rng(seed)
    system = random_system(rng, kind, dates, **sizes)
    return system, with_gaps(rng, system.simulate(dates, rng)[1])


@cache
def compiled_score(mode):
    inputs = [pt.tensor(shape=(None,) * ndim) for ndim in (2, 3, 2, 2, 3, 3, 1, 2)]
    measurement, step, y, mask = pt.lvector(), pt.lvector(), pt.matrix(), pt.matrix()
    columns = pt.lmatrix()
    system = LinearSystem(
        loading_columns=columns,
        n_states=3,
        measurement_index=measurement,
        step_index=step,
        **dict(zip(MATRICES, inputs, strict=True)),
    )
    value = system.log_likelihood(y, mask)
    outputs = [value, *pt.grad(value, inputs)]
    return pytensor.function([*inputs, measurement, step, columns, y, mask], outputs, mode=mode)


def score(system, y, mode="NUMBA"):
    indices = [*system.indices(np.zeros(len(y))), system.columns()]
    return compiled_score(mode)(*system.stacks(), *indices, np.nan_to_num(y), 1.0 * np.isfinite(y))


def statsmodels_smoother(system, y):
    d, Z, H, c, T, Q = by_date(system, len(y))
    model = KalmanSmoother(y.shape[1], system.n_states, tolerance=0)
    model.bind(np.ascontiguousarray(y))
    model["obs_intercept"], model["design"] = d.T, np.moveaxis(Z, 0, -1)
    model["obs_cov"] = np.stack([np.diag(variances) for variances in H], axis=-1)
    # statsmodels dates a transition by its start, and the zoo by its end.
    for name, stack in [("state_intercept", c), ("transition", T), ("state_cov", Q)]:
        model[name] = np.moveaxis(np.roll(stack, -1, axis=0), 0, -1)
    model["selection"] = np.eye(system.n_states)
    model.initialize_known(system.initial_mean, system.initial_covariance)
    return model.smooth()


def long_case(kind):
    """Long stretches without change, so that settled covariances are reused and then given up."""
    rng = np.random.default_rng(5)
    system = random_system(rng, kind, 400)
    y = system.simulate(400, rng)[1]
    y[:120, :2] = np.nan
    y[300] = np.nan
    return system, y


@given(st.sampled_from(KINDS), st.integers(0, 10**6), st.integers(1, 14), st.integers(1, 7))
def test_likelihood_equals_the_dense_gaussian(kind, seed, dates, series):
    system, y = case(kind, seed, dates, series=series)
    expected = Dense(system, dates).logp(y)
    assert_allclose(score(system, y)[0], expected, rtol=1e-10, atol=1e-10)
    assert_allclose(system.terms(y).one_step.sum(), expected, rtol=1e-10, atol=1e-10)


@every_kind
@pytest.mark.parametrize("make", [case, long_case])
def test_terms_and_smoother_equal_statsmodels(kind, make):
    system, y = make(kind)
    reference = statsmodels_smoother(system, y)
    mean, covariance = system.smooth(y)
    assert_allclose(system.terms(y).one_step, reference.llf_obs, rtol=1e-9, atol=1e-10)
    assert_allclose(mean, reference.smoothed_state.T, atol=1e-9)
    assert_allclose(covariance, np.moveaxis(reference.smoothed_state_cov, -1, 0), atol=1e-10)


def test_settled_covariances_are_reused():
    system, y = long_case("regime")
    assert len(set(system._smooth(y)[1])) < len(y) / 2


@every_kind
def test_smoother_and_draws_follow_the_dense_posterior(kind):
    system, y = case(kind, dates=6)
    mean, covariance = Dense(system, 6).posterior(y)
    assert_allclose(system.smooth(y)[0].ravel(), mean, atol=1e-10)

    rng, count = np.random.default_rng(1), 4000
    draws = np.array([system.draw_states(y, rng).ravel() for _ in range(count)])
    sd = np.sqrt(np.diag(covariance))
    assert np.abs((draws.mean(0) - mean) / sd).max() < 4.5 / np.sqrt(count)
    # The whole matrix, so that draws are right jointly across dates and not only one by one.
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(sd, sd)).max() < 4.5 * np.sqrt(
        2 / count
    )


def test_simulated_data_follow_the_dense_gaussian():
    system, _ = case("regime", dates=4)
    dense, rng, count = Dense(system, 4), np.random.default_rng(2), 4000
    draws = np.array([system.simulate(4, rng)[1].ravel() for _ in range(count)])
    white = np.linalg.solve(np.linalg.cholesky(dense.cov), (draws - dense.mean).T)
    assert np.abs(white.mean(1)).max() < 4.5 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 4.5 * np.sqrt(2 / count)


@every_kind
@pytest.mark.parametrize("make", [case, long_case])
@pytest.mark.parametrize("name", MATRICES)
def test_gradient_equals_finite_differences(kind, make, name):
    system, y = make(kind)
    matrix = getattr(system, name)
    gradient = score(system, y)[1 + MATRICES.index(name)]
    rng = np.random.default_rng(3)
    for _ in range(3):
        direction = rng.normal(size=matrix.shape)
        if name.endswith("covariance"):
            direction = matrix @ (direction + direction.mT) @ matrix
        step = 1e-7 if name == "transition" else 1e-6
        up, down = (
            score(replace(system, **{name: matrix + sign * step * direction}), y)[0]
            for sign in (1, -1)
        )
        assert_allclose((gradient * direction).sum(), (up - down) / (2 * step), 1e-5, 1e-5)


def test_python_and_numba_backends_agree():
    system, y = case("regime")
    for ours, theirs in zip(score(system, y), score(system, y, "FAST_COMPILE"), strict=True):
        assert_allclose(ours, theirs, rtol=1e-13)


@every_kind
@pytest.mark.parametrize("make", [case, long_case])
def test_leave_one_out_equals_blanking_and_refiltering(kind, make):
    system, y = make(kind)
    everything = score(system, y)[0]

    def without(*cells):
        blanked = y.copy()
        blanked[cells] = np.nan
        return everything - score(system, blanked)[0]

    assert_allclose(system.terms(y).leave_one_out, [without(t) for t in range(len(y))], atol=1e-8)
    cells = system.cell_terms(y)
    assert (np.isnan(cells) == np.isnan(y)).all()
    for t, i in np.argwhere(np.isfinite(y))[:: len(y) // 12]:
        assert_allclose(cells[t, i], without(t, i), atol=1e-8)


def test_an_almost_exact_series_costs_no_accuracy():
    """Noise of 0.05 bp, a tenth of the models' floor, at a level of 5 percent."""
    system, _ = case("constant", dates=40)
    system = replace(
        system,
        intercept=system.intercept + 5,
        noise_variance=np.array([0.0005**2, 0.01, 0.01, 0.01, 0.01]),
        shock_covariance=system.shock_covariance / 100,
    )
    y = system.simulate(40, np.random.default_rng(4))[1]
    dense = Dense(system, 40)
    assert_allclose(score(system, y)[0], dense.logp(y), rtol=1e-9)
    for t in (0, 20, 39):
        blanked = y.copy()
        blanked[t] = np.nan
        expected = dense.logp(y) - dense.logp(blanked)
        assert_allclose(system.terms(y).leave_one_out[t], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "factor"),
    [(name, factor) for name in MATRICES for factor in (np.nan, np.inf)]
    + [("noise_variance", 0.0), ("noise_variance", -1.0), ("transition", 1e200)]
    + [("shock_covariance", -1e-3), ("initial_covariance", -1.0), ("initial_covariance", 0.0)],
)
def test_impossible_parameters_give_minus_infinity(name, factor):
    system, y = case("regime")
    value, *gradients = score(replace(system, **{name: getattr(system, name) * factor}), y)
    assert value == -np.inf
    assert all((gradient == 0).all() for gradient in gradients)


@given(st.sampled_from(MATRICES), st.floats(-300, 300))
def test_no_scale_of_any_matrix_gives_nan(name, exponent):
    system, y = case("regime")
    value = score(replace(system, **{name: getattr(system, name) * 10.0**exponent}), y)[0]
    assert value < np.inf


def test_wrong_shapes_and_indices_are_refused():
    system, y = case("regime")
    with pytest.raises(ValueError, match="shape"):
        score(system, y[:, :-1])
    with pytest.raises(ValueError, match="does not exist"):
        score(replace(system, step_index=system.step_index + 1), y)
    with pytest.raises(ValueError, match="step_index is needed"):
        replace(system, step_index=None).smooth(y)
