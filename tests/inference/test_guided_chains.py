"""Twists, and the chains that use them, on laws that are known."""

from types import SimpleNamespace

import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import zoo
from zoo.api.modelling import graph_of
from zoo.inference.sampler.chains.bends import Bends
from zoo.inference.sampler.chains.coordinates import Coordinates
from zoo.inference.sampler.chains.funnels import Funnel
from zoo.inference.sampler.chains.guided import GuidedChains
from zoo.inference.sampler.chains.pooled import Chains, Work
from zoo.inference.sampler.chains.twists import Layer, Twist, Twists
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.density import Density, Scatter
from zoo.inference.sampler.frame import Frame
from zoo.inference.sampler.starts import Start

POOLED = Scatter(slice(2, 5), slice(0, 1), slice(1, 2), 0.5)
SIZE = 8
TURN = stats.ortho_group.rvs(SIZE, random_state=0)
RATES, CURVES = np.r_[0, 0, 0, 0.4 * np.ones(SIZE - 3)], np.r_[0, 1.0, -0.7, np.zeros(SIZE - 3)]


def normals(points):
    """Along a slanted direction, two others curve and five widen. This undoes that."""
    x = points @ TURN
    return (x - CURVES * x[..., :1] ** 2) * np.exp(-RATES * x[..., :1])


def horn(point):
    hub, z = point @ TURN[:, 0], normals(point)
    slope = -z * np.exp(-RATES * hub)
    slope[0] += RATES @ (z * z - 1) - 2 * hub * CURVES @ slope
    return -z @ z / 2 - RATES.sum() * hub, TURN @ slope


def normal(point):
    return -point @ point / 2, -point


def sampled(kind, function, size, draws, accept=0.9):
    work = Work(
        SimpleNamespace(is_wave=np.zeros(size, bool), scatters=list), map, lambda: None, function
    )
    points = 0.3 * np.random.default_rng(0).normal(size=(4, size))
    settings = Settings(tune=250, seed=1, in_rounds=True, target_accept=accept)
    chains = kind([Start(point, np.eye(size)) for point in points], settings)
    chains.warm_up(work)
    return chains.draw(work, draws)


@given(st.integers(0, 999), st.integers(1, 3))
def test_twists_and_funnels_keep_the_density_and_its_gradient(seed, count):
    rng = np.random.default_rng(seed)

    def layer():
        frame = Frame(0.2 * rng.normal(size=3), np.eye(3) + 0.1 * rng.normal(size=(3, 3)))
        bend = Bends(np.array([0]), *rng.uniform([[-0.3], [0.7], [-0.3], [0.8]], 1.1, (4, 1)))
        numbers = 0.1 * rng.normal(size=(5, 3)) * [0, 1, 1]
        turn = stats.ortho_group.rvs(3, random_state=rng)
        return Layer(frame, bend, Twist(turn, numbers[0], numbers[1:]))

    twists = Twists(np.linalg.qr(rng.normal(size=(5, 3)))[0], tuple(layer() for _ in range(count)))
    funnel, position = Funnel(POOLED, *rng.uniform(0, 3, (2, 3))), rng.normal(size=5)
    coordinates = Coordinates(np.zeros(5), np.eye(5), twists=twists, funnels=(funnel,))
    seen = coordinates.seen(normal)
    value, slope = seen(position)
    point, own_slope, added = coordinates.outward(position, slope)
    assert_allclose(own_slope, -point, atol=1e-8)
    assert_allclose(coordinates.inward(point, own_slope), [position, slope], atol=1e-8)
    assert value - added == pytest.approx(normal(point)[0])

    def differences(function):
        steps = 1e-6 * np.eye(5)
        return np.array([function(position + h) - function(position - h) for h in steps]) / 2e-6

    assert_allclose(differences(lambda z: seen(z)[0]), slope, rtol=1e-5, atol=1e-5)
    jacobian = np.linalg.slogdet(differences(lambda z: coordinates.outward(z, z)[0]))[1]
    constant = sum(np.linalg.slogdet(each.frame.axes)[1] for each in twists.layers)
    assert added + constant == pytest.approx(jacobian, abs=1e-5)


def test_the_funnel_of_a_normal_likelihood_is_found_exactly():
    points = np.random.default_rng(0).normal(size=(50, 5))
    precision, pull, s = (
        np.array([0, 4, 90]),
        np.array([1, -2, 9]),
        np.log1p(np.exp(points[:, 1:2])) / 2,
    )
    likelihood = s * (pull - precision * (points[:, :1] + s * points[:, 2:]))
    slopes = np.c_[np.zeros((50, 2)), likelihood] - points
    funnel = Funnel.fitted(POOLED, points, slopes)
    assert_allclose(funnel[1:], [precision, pull], atol=1e-10)
    assert Funnel.fitted(POOLED, points, -points) is None
    funnel.inward(points, slopes)
    assert_allclose(slopes[:, 2:], -points[:, 2:], atol=1e-10)  # as of a standard normal


def test_a_horn_is_straightened_and_a_normal_is_left_alone():
    z = np.random.default_rng(0).normal(size=(2000, SIZE))
    points = (z * np.exp(RATES * z[:, :1]) + CURVES * z[:, :1] ** 2) @ TURN.T
    slopes, plain = np.array([horn(x)[1] for x in points]), Coordinates(z[0], np.eye(SIZE))

    def misfit_of_other_draws(may_twist):
        learnt = plain.learnt(points[:800], slopes[:800], np.zeros(SIZE), may_twist=may_twist)
        return np.median((sum(learnt.inward(points[800:], slopes[800:])) ** 2).sum(axis=1))

    assert misfit_of_other_draws(True) < misfit_of_other_draws(False) / 5
    assert plain.learnt(z, -z, np.ones(SIZE), may_twist=True).twists is None


@pytest.mark.filterwarnings("error")
@given(st.integers(0, 999), st.integers(12, 200), st.sampled_from([1.0, 1e3, 1e8]))
def test_wild_draws_and_positions_break_nothing(seed, count, steepness):
    rng = np.random.default_rng(seed)
    positions = rng.standard_t(2, size=(count, 4))
    slopes = -positions * np.exp(positions[:, :1].clip(-9, 9)) * steepness ** rng.random((count, 1))
    if twists := Twists.fitted(positions, slopes):
        assert np.isfinite(twists.inward(positions, slopes)).all()
        far = twists.seen(lambda x: (0.0, x))(np.full(4, 1e300))
        assert not np.isnan(far[0])


def test_guided_chains_draw_a_horn_rightly_with_fewer_gradients():
    guided, plain = (sampled(kind, horn, SIZE, 1000) for kind in (GuidedChains, Chains))
    assert_allclose(guided.statistics["lp"][0], [horn(x)[0] for x in guided.points[0]], atol=1e-8)
    for rank in np.moveaxis(stats.norm.cdf(normals(guided.points)), -1, 0):
        for level in (0.05, 0.5, 0.95):
            below = 1.0 * (rank < level)
            assert abs(below.mean() - level) < 4 * az.mcse(below)

    def efficiency(drawn):
        return az.ess(normals(drawn.points)[..., 0]) / drawn.statistics["n_steps"].sum()

    assert efficiency(guided) > 2 * efficiency(plain)


def test_a_normal_of_many_dimensions_takes_three_steps_a_draw():
    points, statistics = sampled(GuidedChains, normal, 60, 300)
    assert statistics["n_steps"].max() == 3
    assert points.var() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("accept", [0.7, 0.97])
def test_the_step_meets_the_target_without_being_needlessly_small(accept):
    def quartic(x):
        return -(x**4).sum(), -4 * x**3

    refused = 1 - sampled(GuidedChains, quartic, 30, 200, accept).statistics["acceptance_rate"]
    assert (1 - accept) / 10 < refused.mean() < 1 - accept


def test_a_models_scatters_are_found_unless_a_prior_removes_them():
    panel = zoo.simulate("cds-intensity", periods=10, seed=1).panel
    fixed = {"kappa_Q_scatter": {"distribution": "Fixed", "value": 0.1}}
    density = Density(graph_of("cds-intensity", panel, fixed, {"errors": "paper"}, True))
    [where], point = density.scatters(), np.random.default_rng(0).normal(size=len(density.centre))
    scatter = where.knee * np.logaddexp(0, point[where.scatter])
    drifts = np.exp(point[where.typical] + scatter * point[where.distances])
    assert_allclose(density.constrain(point[None, None])["drift"][0, 0], drifts)
