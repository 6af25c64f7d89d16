from dataclasses import replace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from samples import small_simulation, system_at_truth
from scipy import special, stats

from zoo.statespace.extended import ExtendedSystem
from zoo.statespace.linear import LinearSystem
from zoo.statespace.sums import Entry, LayoutBuilder

DATES, PAIRS = 12, [(1, 1), (2, 0), (3, 3), (1, 2), (0, 3)]
DIFFERENTIABLE = [
    *("exponent_constant", "exponent_slope", "weight", "weight_slope", "noise_variance", "drift"),
    *("persistence", "variance", "variance_slope", "initial_mean", "initial_variance", "floor"),
]


def random_system(*, linear):
    """Four factors and five series, two time steps, and data with gaps."""
    rng, builder = np.random.default_rng(0), LayoutBuilder()
    for i, columns in enumerate(PAIRS):
        builder.group(columns)
        first = builder.sum([Entry(i, 0)])
        builder.log(i, first)
        if not linear:
            longer = builder.sum([Entry(5, 1, 1), Entry(i, 2)], first)
            builder.ratio(i, builder.sum([Entry(6, 2), Entry(5, 0, 1)]), longer)
    layout, curved = builder.finish(), 0.0 if linear else 1.0
    system = ExtendedSystem(
        n_states=4,
        layout=layout,
        exponent_constant=rng.normal(0, 0.2, 7),
        exponent_slope=rng.normal(0, 0.6, (7, 2)),
        weight=np.array([1.0, 0.7, 1.3]),
        weight_slope=curved * rng.uniform(0, 0.2, 3),
        noise_variance=rng.uniform(0.01, 0.03, 5),
        drift=rng.uniform(0.05, 0.1, (2, 4)),
        persistence=rng.uniform(0.7, 0.95, (2, 4)),
        variance=rng.uniform(0.02, 0.04, (2, 4)),
        variance_slope=curved * rng.uniform(0.02, 0.05, (2, 4)),
        initial_mean=rng.uniform(0, 0.4, 4),
        initial_variance=rng.uniform(0.1, 0.3, 4),
        floor=np.full(4, -np.inf if linear else 0.1),
        softness=np.full(4, 0.1),
        intercept=rng.normal(size=(DATES, 5)),
        multiplier=np.c_[np.ones(DATES), rng.uniform(0.5, 1, DATES)],
        scale=np.ones((1, 5)) if linear else rng.uniform(0.5, 2, (DATES, 10)),
        step_index=rng.integers(0, 2, DATES),
    )
    y = system.simulate(DATES, rng)[1]
    y[rng.random(y.shape) < 0.2] = y[4] = np.nan
    return system, y


def value_and_gradients(system, y):
    inputs = {name: pt.as_tensor(getattr(system, name)).type(name) for name in DIFFERENTIABLE}
    value = replace(system, **inputs).log_likelihood(np.nan_to_num(y), 1.0 * np.isfinite(y))
    outputs = [value, *pt.grad(value, list(inputs.values()))]
    function = pytensor.function(list(inputs.values()), outputs, mode="FAST_COMPILE")
    return lambda **changed: function(*(changed.get(n, getattr(system, n)) for n in inputs))


def test_it_equals_the_linear_filter_on_a_linear_model():
    system, y = random_system(linear=True)
    loadings = np.zeros((5, 4))
    np.add.at(loadings, (np.arange(5)[:, None], PAIRS), system.exponent_slope[:5])
    linear = LinearSystem(
        n_states=4,
        intercept=system.intercept + system.exponent_constant[:5],
        loadings=loadings,
        noise_variance=system.noise_variance,
        drift=system.drift,
        transition=system.persistence[..., None] * np.eye(4),
        shock_covariance=system.variance[..., None] * np.eye(4),
        initial_mean=system.initial_mean,
        initial_covariance=np.diag(system.initial_variance),
        measurement_index=np.arange(DATES),
        step_index=system.step_index,
    )
    assert value_and_gradients(system, y)()[0] == pytest.approx(
        linear.terms(y).one_step.sum(), 1e-12
    )
    assert_allclose(system.terms(y), linear.terms(y), atol=1e-10)
    assert_allclose(system.cell_terms(y), linear.cell_terms(y), atol=1e-10)
    ours, theirs = (s.draw_states(y, np.random.default_rng(1)) for s in (system, linear))
    assert_allclose(ours, theirs, atol=1e-10)


def test_the_gradient_in_every_array_equals_finite_differences():
    system, y = random_system(linear=False)
    function, rng = value_and_gradients(system, y), np.random.default_rng(2)
    value, *gradients = function()
    assert value == pytest.approx(system.terms(y).one_step.sum(), 1e-11)
    for name, gradient in zip(DIFFERENTIABLE, gradients, strict=True):
        step = 1e-6 * rng.normal(size=gradient.shape)
        up, down = (function(**{name: getattr(system, name) + s})[0] for s in (step, -step))
        assert (gradient * step).sum() == pytest.approx((up - down) / 2, rel=1e-5), name


def test_the_loadings_are_the_slopes_of_the_signal():
    system, y = random_system(linear=False)
    linear, seen = system.linearise(y), np.isfinite(y[0])
    at = np.tile(system.initial_mean, (DATES, 1))
    slopes = [(system.signal(at + h) - system.signal(at - h))[0] / 2e-6 for h in 1e-6 * np.eye(4)]
    assert_allclose(linear.loadings[0, seen], np.transpose(slopes)[seen], atol=1e-8)
    assert_allclose(
        (linear.intercept[0] + linear.loadings[0] @ at[0])[seen], system.signal(at)[0, seen]
    )


def test_draws_stay_above_the_floor_when_the_data_pull_below_it():
    system, _ = random_system(linear=False)
    y = system.signal(np.full((DATES, 4), -0.3))
    assert np.isfinite(value_and_gradients(system, y)()[0])
    assert (system.draw_states(y, np.random.default_rng(0)) > system.floor).all()


def test_impossible_parameters_give_minus_infinity_and_bad_shapes_an_error():
    system, y = random_system(linear=False)
    assert value_and_gradients(system, y)(weight=-system.weight)[0] == -np.inf
    with pytest.raises(ValueError, match="do not match"):
        replace(system, multiplier=np.ones((DATES, 1))).terms(y)


def test_simulated_moves_have_the_filters_moments():
    _, system = system_at_truth("cds-intensity")
    start = np.array([0.001, 0.05, 2.0, -0.3])
    moved = system.move(np.tile(start, (200_000, 1)), 0, np.random.default_rng(0))
    variance = system.variance[0] + system.variance_slope[0] * start
    gaps = moved.mean(axis=0) - system.drift[0] - system.persistence[0] * start
    assert (abs(gaps) < 4 * np.sqrt(variance / len(moved))).all()
    assert_allclose(moved.var(axis=0), variance, rtol=0.03)
    assert (moved > system.floor).all()


def particle_filter(system, y, particles, rng):
    """The bootstrap filter on the exact model: its log-likelihood, and the last date's states."""
    states = rng.normal(system.initial_mean, system.initial_variance**0.5, (particles, 4))
    value = 0.0
    for t, row in enumerate(y):
        states = system.move(states, system.step_index[t], rng) if t else states
        today = {n: getattr(system, n)[t : t + 1] for n in ("intercept", "multiplier", "scale")}
        signal = replace(system, **today).signal(states)
        weights = stats.norm.logpdf(row, signal, system.noise_variance**0.5).sum(axis=1)
        value += special.logsumexp(weights) - np.log(particles)
        states = states[rng.choice(particles, particles, p=special.softmax(weights))]
    return value, states


@pytest.mark.parametrize(
    ("level", "particles"),
    [
        (0.5, 10_000),
        *(pytest.param(level, 100_000, marks=pytest.mark.slow) for level in (0.5, 0.03)),
    ],
)
def test_the_gap_to_a_particle_filter(level, particles):
    """Three banks over 40 weeks, with 5 bp of noise. `-m slow -s` prints the gap."""
    _, system = system_at_truth("cds-intensity")
    first = np.r_[np.full(3, level), small_simulation("cds-intensity").states[0, -1]]
    system = replace(
        system.starting_at(first),
        initial_variance=np.full(4, 1e-6),
        noise_variance=np.full(4, 0.0025),
    )
    rng = np.random.default_rng(0)
    y = ExtendedSystem.measure(system, system.simulate(40, rng)[0], rng)
    runs = [particle_filter(system, y, particles, rng) for _ in range(2)]
    exact = np.concatenate([states for _, states in runs])
    drawn = np.array([system.draw_states(y, rng)[-1] for _ in range(1000)])
    gap = system.terms(y).one_step.sum() - np.array([value for value, _ in runs])
    shift = (drawn.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    width = drawn.std(axis=0) / exact.std(axis=0)
    print(f"\nfrom {level}: log-likelihood gap {gap}, last means {shift} sd, widths {width}")
    assert abs(gap.mean()) < 0.02 * y.size
    assert abs(shift).max() < 0.5
    assert_allclose(width, 1, atol=0.25)
