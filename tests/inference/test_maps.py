"""The bijectors: one property that all must have, and what each can learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_laws import SIZE, horn, horn_draws, normal
from numpy.testing import assert_allclose
from scipy import stats

import zoo
from zoo.api.modelling import graph_of
from zoo.inference.sampler.density import Density, Scatter
from zoo.inference.sampler.maps import bends
from zoo.inference.sampler.maps.affine import Affine
from zoo.inference.sampler.maps.bends import Bends
from zoo.inference.sampler.maps.bijector import Cloud, Map, pulled_back
from zoo.inference.sampler.maps.funnels import Funnel
from zoo.inference.sampler.maps.learning import learnt
from zoo.inference.sampler.maps.twists import Twist, Twists

SHAPE = 0.7
POOLED = Scatter(np.arange(2, 5), np.array([0]), np.array([1]), 0.5)


def twist(rng, size=5):
    numbers = 0.1 * rng.normal(size=(6, size)) * (np.arange(size) > 0)
    return Twist(stats.ortho_group.rvs(size, random_state=rng), numbers[0], numbers[1:])


BIJECTORS = {
    "dense": lambda rng: Affine.of(rng.normal(size=5), np.eye(5) + 0.1 * rng.normal(size=(5, 5))),
    "diagonal": lambda rng: Affine.of(rng.normal(size=5), rng.uniform(0.5, 2, 5)),
    "bends": lambda rng: Bends(
        np.array([0, 2]), *rng.uniform([[-1], [0.5], [-1], [0.8]], 1.3, (4, 2))
    ),
    "funnel": lambda rng: Funnel(POOLED, *rng.uniform(0, 3, (2, 3))),
    "twist": twist,
    "twists": lambda rng: Twists(
        np.linalg.qr(rng.normal(size=(5, 3)))[0], Map((twist(rng, 3), twist(rng, 3)))
    ),
    "map": lambda rng: Map(
        tuple(BIJECTORS[k](rng) for k in ("twists", "dense", "bends", "funnel"))
    ),
}


@pytest.mark.parametrize("kind", BIJECTORS)
@given(seed=st.integers(0, 999))
def test_a_bijector_has_its_inverse_its_jacobian_and_its_gradient(kind, seed):
    rng = np.random.default_rng(seed)
    bijector, rows = BIJECTORS[kind](rng), rng.normal(size=(3, 5))
    z, density = rows[0].copy(), pulled_back(normal, bijector)

    def differences(function):
        return np.array([function(z + h) - function(z - h) for h in 1e-6 * np.eye(5)]) / 2e-6

    x, (value, gradient) = bijector.forward(z)[0], density(z)
    log_det = np.linalg.slogdet(differences(lambda z: bijector.forward(z)[0]))[1]
    assert value == pytest.approx(normal(x)[0] + log_det, abs=1e-5)
    assert_allclose(differences(lambda z: density(z)[0]), gradient, rtol=1e-5, atol=1e-5)
    points = bijector.forward(rows)[0]
    cloud = Cloud(points, -points).through(bijector)
    assert_allclose(cloud.points, rows, atol=1e-8)
    assert_allclose([points[0], cloud.gradients[0], rows[0]], [x, gradient, z], atol=1e-8)


def test_a_normal_law_is_learnt_exactly_from_few_draws():
    rng = np.random.default_rng(0)
    root = np.eye(6) + 0.3 * rng.normal(size=(6, 6))
    z = rng.normal(size=(12, 6))
    found = Affine.fitted(Cloud(3 + z @ root.T, -z @ np.linalg.inv(root)))
    assert_allclose(found.axes @ found.axes.T, root @ root.T, atol=1e-3)
    assert_allclose(found.centre, 3, atol=1e-3)


def test_a_skewed_law_is_straightened_and_a_normal_one_is_not():
    rng = np.random.default_rng(0)
    x = np.c_[np.log(rng.gamma(SHAPE, size=600)), rng.normal(size=600)]
    cloud = Cloud(x, np.c_[SHAPE - np.exp(x[:, 0]), -x[:, 1]])
    straight = Bends.fitted(cloud, np.arange(2)).inverse(x)
    assert stats.skew(x[:, 0]) < -1
    assert abs(stats.skew(straight[:, 0])) < 0.3
    assert np.corrcoef(straight[:, 1], x[:, 1])[0, 1] > 0.9999


def test_the_misfit_of_bends_has_its_own_gradient():
    rng = np.random.default_rng(0)
    x, theta = np.log(rng.gamma(SHAPE, size=(200, 3))), rng.uniform(-0.5, 0.3, (4, 3))
    cloud = Cloud(x, SHAPE - np.exp(x))

    def misfit(theta):
        bent = Bends(np.arange(3), theta[0], np.exp(theta[1]), theta[2], np.exp(theta[3]))
        found = bent.misfit(*cloud)
        assert found[0] == pytest.approx(bends._misfit(*cloud.through(bent))[0])
        return found

    for step in 1e-6 * np.eye(12).reshape(-1, 4, 3):
        change = (misfit(theta + step)[0] - misfit(theta - step)[0]) / 2
        assert (misfit(theta)[1] * step).sum() == pytest.approx(change, rel=1e-4, abs=1e-11)


def test_the_funnel_of_a_normal_likelihood_is_found_exactly():
    points = np.random.default_rng(0).normal(size=(50, 5))
    precision, pull = np.array([0, 4, 90]), np.array([1, -2, 9])
    s = np.log1p(np.exp(points[:, 1:2])) / 2
    likelihood = s * (pull - precision * (points[:, :1] + s * points[:, 2:]))
    cloud = Cloud(points, np.c_[np.zeros((50, 2)), likelihood] - points)
    funnel = Funnel.fitted(POOLED, cloud)
    assert_allclose(funnel[1:], [precision, pull], atol=1e-10)
    assert Funnel.fitted(POOLED, Cloud(points, -points)) is None
    positions, gradients = cloud.through(funnel)
    assert_allclose(gradients[:, 2:], -positions[:, 2:], atol=1e-10)  # as of a standard normal


def test_a_horn_is_straightened_and_a_normal_is_left_alone():
    z, points = horn_draws(2000)
    cloud = Cloud(points, np.array([horn(x)[1] for x in points]))
    plain, seen = Map((Affine.of(z[0], np.eye(SIZE)),)), cloud.rows(slice(800))

    def misfit_of_other_draws(bijector):
        return np.median((sum(cloud.rows(slice(800, None)).through(bijector)) ** 2).sum(axis=1))

    twisted = learnt(plain, seen, np.zeros(SIZE))
    assert misfit_of_other_draws(twisted) < misfit_of_other_draws(Affine.fitted(seen)) / 5
    assert Twists not in map(type, learnt(plain, Cloud(z, -z), np.ones(SIZE)).bijectors)


@pytest.mark.filterwarnings("error")
@given(st.integers(0, 999), st.integers(12, 200), st.sampled_from([1.0, 1e3, 1e8]))
def test_wild_draws_and_positions_break_nothing(seed, count, steepness):
    rng = np.random.default_rng(seed)
    z = rng.standard_t(2, size=(count, 4))
    cloud = Cloud(z, -z * np.exp(z[:, :1].clip(-9, 9)) * steepness ** rng.random((count, 1)))
    twists = Twists.fitted(cloud) or Map(())
    assert np.isfinite(cloud.through(twists)).all()
    assert not np.isnan(pulled_back(lambda x: (0.0, x), twists)(np.full(4, 1e300))[0])


def test_a_models_scatters_are_found_unless_a_prior_removes_them():
    panel = zoo.simulate("cds-intensity", periods=10, seed=1).panel
    fixed = {"kappa_Q_scatter": {"distribution": "Fixed", "value": 0.1}}
    density = Density(graph_of("cds-intensity", panel, fixed, {"errors": "paper"}, True))
    [where], point = density.scatters(), np.random.default_rng(0).normal(size=len(density.centre))
    scatter = where.knee * np.logaddexp(0, point[where.scatter])
    drifts = np.exp(point[where.typical] + scatter * point[where.distances])
    assert_allclose(density.constrain(point[None, None])["drift"][0, 0], drifts)


def test_a_bend_leaves_what_lies_beyond_the_draws_within_reach():
    """A lognormal has a wall on its left, as the neck of a funnel only seems to have."""
    z = np.random.default_rng(0).normal(size=(2000, 1))
    x = np.exp(0.8 * z)
    bend = Bends.fitted(Cloud(x, -(1 + z / 0.8) / x), np.array([0]))
    positions, beyond = bend.inverse(x), bend.inverse(np.array([x.min() - x.std()]))
    assert positions.min() - beyond[0] < 6 * positions.std()
