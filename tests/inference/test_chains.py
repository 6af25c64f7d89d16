"""The chains on densities whose laws are known, and the rounds of whole fits."""

import warnings
from functools import cache
from types import SimpleNamespace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from local_level import LocalLevel, spreads
from scipy import stats

import zoo
from zoo.api.modelling import graph_of
from zoo.inference import fitting
from zoo.inference.sampler import sampling
from zoo.inference.sampler.chains import bends, checkpoint, pooled, rounds
from zoo.inference.sampler.chains.bends import Bends
from zoo.inference.sampler.chains.coordinates import Coordinates
from zoo.inference.sampler.chains.guided import GuidedChains
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.diagnostics import Mixing, mixing
from zoo.inference.sampler.progress import Progress
from zoo.inference.sampler.starts import Start
from zoo.models import registry
from zoo.support import packing
from zoo.support.files import cache_folder

pytestmark = pytest.mark.xdist_group("validation")
SHAPE = 0.7


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {LocalLevel.name: LocalLevel})


def skewed(x):
    """exp(x0) is Gamma(SHAPE), and x1 and x2 are normal around it, on far other scales."""
    first, second = (x[1] - 10 * x[0]) / 20, (x[2] - 1e-3 * x[1]) / 1e-3
    slope = [SHAPE - np.exp(x[0]) + first / 2, second - first / 20, -1e3 * second]
    return SHAPE * x[0] - np.exp(x[0]) - (first**2 + second**2) / 2, np.array(slope)


def two_wells(x):
    gap = x - 20 * np.sign(x[0])
    return -gap @ gap / 2, -gap


def funnel(x):
    precision = np.exp(-x[0])
    slope = np.r_[-x[0] / 9 + (precision * x[1:] @ x[1:] - 2) / 2, -precision * x[1:]]
    return -(x[0] ** 2) / 18 - precision * x[1:] @ x[1:] / 2 - x[0], slope


def run(function, points, kind=GuidedChains, **settings):
    """Rounds on a plain function. Returns them, the draws, and what was said."""
    density = SimpleNamespace(is_wave=np.zeros(len(points[0]), bool), scatters=list)
    work = pooled.Work(density, map, lambda: None, function)
    settings = Settings(**{"tune": 250, "seed": 1, "in_rounds": True} | settings)
    chains = kind([Start(np.array(point, float)) for point in points], settings)
    chains.warm_up(work)
    state, said = rounds.Rounds(chains), []
    while not said or said[-1]:
        drawn = state.complete(work, lambda: None)
        labels = {"position": range(len(points[0]))}
        found = mixing(xr.Dataset({"x": (("chain", "draw", "position"), drawn.points)}, labels))
        said.append(state.review(work, found, 0.0))
    return state, drawn, said


@given(st.integers(0, 999), st.booleans())
def test_coordinates_keep_the_density_and_its_gradient(seed, is_dense):
    rng = np.random.default_rng(seed)
    bends = Bends(np.array([0, 2]), *rng.uniform([[-1], [0.5], [-1], [0.6]], 1.3, (4, 2)))
    axes = np.eye(3) + 0.2 * rng.normal(size=(3, 3)) if is_dense else rng.uniform(0.5, 2, 3)
    coordinates, position = Coordinates(rng.normal(size=3), axes, bends), rng.normal(size=3)
    seen = coordinates.seen(lambda x: (-x @ x / 2, -x))
    value, slope = seen(position)
    point, own_slope, _ = coordinates.outward(position, slope)
    np.testing.assert_allclose(own_slope, -point, atol=1e-8)
    np.testing.assert_allclose(coordinates.inward(point, own_slope), [position, slope], atol=1e-8)

    def differences(function):
        steps = 1e-6 * np.eye(3)
        return np.array([function(position + h) - function(position - h) for h in steps]) / 2e-6

    np.testing.assert_allclose(differences(lambda z: seen(z)[0]), slope, rtol=1e-5, atol=1e-5)
    jacobian = np.linalg.slogdet(differences(lambda z: coordinates.outward(z, z)[0]))[1]
    constant = np.linalg.slogdet(axes if is_dense else np.diag(axes))[1]
    assert value + constant == pytest.approx(-point @ point / 2 + jacobian, abs=1e-5)


def test_a_skewed_law_is_straightened_and_a_normal_one_is_not():
    rng = np.random.default_rng(0)
    x = np.c_[np.log(rng.gamma(SHAPE, size=600)), rng.normal(size=600)]
    slopes = np.c_[SHAPE - np.exp(x[:, 0]), -x[:, 1]]
    straight, _ = Bends.fitted(x, slopes, np.arange(2)).inward(x, slopes)
    assert stats.skew(x[:, 0]) < -1
    assert abs(stats.skew(straight[:, 0])) < 0.3
    assert np.corrcoef(straight[:, 1], x[:, 1])[0, 1] > 0.9999


def test_the_misfit_of_bends_has_its_own_gradient():
    rng = np.random.default_rng(0)
    x, theta = np.log(rng.gamma(SHAPE, size=(200, 3))), rng.uniform(-0.5, 0.3, (4, 3))

    def misfit(theta):
        bent = Bends(np.arange(3), theta[0], np.exp(theta[1]), theta[2], np.exp(theta[3]))
        slopes = SHAPE - np.exp(x)
        found = bent.misfit(x, slopes)
        assert found[0] == pytest.approx(bends._misfit(*bent.inward(x, slopes))[0])
        return found

    for step in 1e-6 * np.eye(12).reshape(-1, 4, 3):
        change = (misfit(theta + step)[0] - misfit(theta - step)[0]) / 2
        assert (misfit(theta)[1] * step).sum() == pytest.approx(change, rel=1e-4, abs=1e-11)


@pytest.mark.parametrize("kind", [GuidedChains, pooled.Chains])
def test_rounds_draw_from_the_right_law_and_stop_soon_after_converging(kind):
    state, (points, statistics), _ = run(skewed, [[0.5, 1, 0.1]] * 4, kind)
    assert not state.gave_up
    assert state.done <= 1000
    assert not statistics["diverging"].any()
    np.testing.assert_allclose(statistics["lp"][0], [skewed(x)[0] for x in points[0]], atol=1e-8)
    x0, x1, x2 = np.moveaxis(points, -1, 0)
    ranks = stats.gamma(SHAPE).cdf(np.exp(x0)), *stats.norm.cdf([x1 / 20 - x0 / 2, 1e3 * x2 - x1])
    for rank in ranks:
        for level in (0.05, 0.5, 0.95):
            below = 1.0 * (rank < level)
            assert abs(below.mean() - level) < 4 * az.mcse(below)


def test_chains_in_different_modes_stop_early_with_that_cause():
    state, drawn, _ = run(two_wells, [[22, 21], [19, 18], [-22, -21], [-19, -18]])
    assert "different modes" in state.gave_up
    assert state.done <= 600
    assert drawn.points.std(axis=1) == pytest.approx(1, abs=0.2)  # each mode kept its own scale


def test_divergences_bring_smaller_steps(monkeypatch):
    monkeypatch.setattr(rounds, "MOST_DRAWS", 100)
    state, _, said = run(funnel, [[0.1, 1, 1]] * 4, pooled.Chains, target_accept=0.6)
    assert "diverged. Starting again" in said[0]
    assert state.chains.target_accept > 0.85


@pytest.mark.parametrize(
    ("tolerated", "retunings", "in_rounds", "drawn"),
    [(0.0, 0, True, 500), (0.001, 0, True, 1000), (0.0, 3, True, 2000), (0.0, 0, False, 2000)],
)
def test_a_round_that_must_start_again_is_cut_short(tolerated, retunings, in_rounds, drawn):
    def draw(_, count):  # each of the four chains diverges once
        diverging = np.tile(np.arange(count) == 0, (4, 1))
        return pooled.Drawn(np.zeros((4, count, 1)), {"diverging": diverging})

    chains = SimpleNamespace(settings=Settings(in_rounds=in_rounds), draw=draw)
    state = rounds.Rounds(chains, retunings=retunings)
    state.wanted = 2000
    assert state.complete(None, lambda: None, tolerated).points.shape[1] == drawn


def test_a_hopeless_run_names_its_slowest_parameter():
    chains = SimpleNamespace(settings=Settings(in_rounds=True), doublings=0, groups=lambda: [[]])
    state = rounds.Rounds(chains, looks=2)
    statistics = {"diverging": np.zeros((4, 1200)), "n_steps": np.full((4, 1200), 7)}
    state.parts = [pooled.Drawn(np.zeros((4, 1200, 1)), statistics)]
    assert not state.review(None, Mixing(1.05, "a", 20.0, "kappa", 90.0, "b"), 0.0)
    assert "kappa moves so slowly that a chain would need about 30,000 draws" in state.gave_up
    assert state.extend(2)
    state.goal = rounds.ONE_OF_MANY
    assert not state.extend(2)


def test_draws_that_are_given_are_kept_to(monkeypatch):
    model = graph_of("test-level", spreads(), None, None, True).model
    assert Settings.of(model, {"draws": None}).in_rounds
    for given_settings in ({"draws": 1000}, {"sampler": "pymc"}):
        assert not Settings.of(model, given_settings).in_rounds
    monkeypatch.setattr(LocalLevel, "sampler_settings", lambda _: {"draws": 70})
    assert (Settings.of(model, {}).draws, Settings.of(model, {}).in_rounds) == (70, False)


def fit(**settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zoo.ZooWarning)
        return zoo.fit("test-level", spreads(), cores=1, **settings)


@cache
def usual_fit():
    return fit(seed=1, progress=False)


@pytest.mark.parametrize("seed", [1, None])
def test_a_killed_fit_goes_on_and_ends_as_if_it_had_not_been(seed, monkeypatch, capsys):
    monkeypatch.setattr(checkpoint, "WORTH_KEEPING", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rounds.Rounds, "review", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        fit(seed=seed)
    fit(seed=2, draws=20, tune=20, progress=False)
    assert len(list((cache_folder() / "unfinished").iterdir())) == 1
    resumed = fit(seed=seed)
    assert capsys.readouterr().err.count("Resuming a fit that stopped after 300 draws") == 1
    assert not list((cache_folder() / "unfinished").iterdir())
    whole = usual_fit() if seed else fit(seed=resumed.settings["seed"], progress=False)
    xr.testing.assert_equal(resumed.tree["posterior"], whole.tree["posterior"])
    assert whole.diagnostics.ok
    assert whole.settings["draws"] == whole.tree["posterior"].sizes["draw"]


def test_parts_that_mix_badly_bring_more_draws(monkeypatch):
    first = usual_fit()
    assert fitting.headline_shortfall(first.tree, 1000) <= 1
    apart = first.tree.copy(deep=True)
    apart["components"]["parts"].values[apart["paths"]["of_chain"].values == 0, -1] += 10
    assert fitting.headline_shortfall(apart, 1000) > 2
    asked = iter([1.5, 0.5])
    monkeypatch.setattr(fitting, "headline_shortfall", lambda *_: next(asked))
    assert fit(seed=1, progress=False).settings["draws"] > 1.5 * first.settings["draws"]


def test_earlier_draws_of_another_posterior_do_not_bias_the_new_one():
    old, new = (graph_of("test-level", spreads(x), None, None, True) for x in (0, 1))
    settings, quiet = Settings(seed=1, cores=1, in_rounds=True), Progress(False)
    earlier = Density(old).unconstrain(sampling.sample(old, settings, quiet).draws)
    warm = next(sampling.in_stages(new, settings, quiet, earlier=earlier)).draws
    fresh = sampling.sample(new, settings, quiet).draws
    for name in ("noise", "sigma"):
        error = np.hypot(*(az.mcse(draws)[name] for draws in (warm, fresh)))
        assert abs(warm[name].mean() - fresh[name].mean()) < 4 * error


def test_a_large_fit_is_stored_in_half_the_bytes_and_comes_back_the_same(tmp_path, monkeypatch):
    plain = usual_fit()
    plain.save(tmp_path / "plain.nc")
    monkeypatch.setattr(packing, "LARGE", 1000)
    packed = fit(seed=1, progress=False)
    packed.tree["components"]["parts"].values[:, 3] = np.nan
    packed.save(tmp_path / "packed.nc")
    sizes = [(tmp_path / f"{name}.nc").stat().st_size for name in ("plain", "packed")]
    large = ("log_likelihood", "one_step_log_likelihood", "components")
    assert sizes[0] - sizes[1] > 0.48 * sum(plain.tree[group].nbytes for group in large)
    again = zoo.load(tmp_path / "packed.nc")
    xr.testing.assert_identical(again.tree, packed.tree)
    assert abs(again.draws() - plain.draws()).max() < 0.005
    opened = az.from_netcdf(tmp_path / "packed.nc")["components"]["parts"]
    np.testing.assert_array_equal(opened, packed.tree["components"]["parts"])
    opened.close()

    again.tree["components"]["parts"].values[0, 0] = 1e6 + 0.3  # far off the old grid
    again.save(tmp_path / "changed.nc")
    xr.testing.assert_identical(zoo.load(tmp_path / "changed.nc").tree, again.tree)
