"""Warm-up and drawing on densities whose laws are known, and the rounds of whole fits."""

import warnings
from functools import cache

import arviz as az
import numpy as np
import pytest
import xarray as xr
from known_laws import SHAPE, SIZE, horn, horn_normals, normal, skewed, two_wells
from local_level import LocalLevel, spreads
from numpy.testing import assert_allclose
from scipy import stats

import zoo
from zoo.api.modelling import graph_of
from zoo.inference.sampler import adapt, chains, checkpoint, diagnostics, sampling, stopping
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.kernel import FULL_DEPTH, Drawn, thinned
from zoo.inference.sampler.progress import Progress
from zoo.inference.tasks.refit import Problem
from zoo.models import registry
from zoo.support import packing
from zoo.support.files import cache_folder

pytestmark = pytest.mark.xdist_group("validation")


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {LocalLevel.name: LocalLevel})


def sampled(density, points, draws, axes=None, **settings):
    """What warm-up froze, and its draws."""
    points = np.array(points, float)
    target = chains.Target(density, (1,), np.ones(points.shape[1], bool))
    with chains.working(1, Progress(False), "", 1) as workers:
        found = adapt.adapt(target, adapt.Start(points, axes), Settings(**settings), 0.0, workers)
        return found, chains.run(target, found.kernel, found.points, draws, (1,), workers)


def near_zero(size):
    return 0.3 * np.random.default_rng(0).normal(size=(4, size))


def assert_uniform(ranks):
    for rank in ranks:
        for level in (0.05, 0.5, 0.95):
            below = 1.0 * (rank < level)
            assert abs(below.mean() - level) < 4 * az.mcse(below)


def test_a_skewed_law_is_found_from_afar_and_drawn_rightly():
    _, (points, statistics) = sampled(skewed, [[0.5, 1, 0.1]] * 4, 600)
    assert not statistics["diverging"].any()
    assert_allclose(statistics["lp"][0], [skewed(x)[0] for x in points[0]], atol=1e-8)
    x0, x1, x2 = np.moveaxis(points, -1, 0)
    normals = stats.norm.cdf([x1 / 20 - x0 / 2, 1e3 * x2 - x1])
    assert_uniform([stats.gamma(SHAPE).cdf(np.exp(x0)), *normals])


def test_a_horn_is_drawn_rightly():
    _, (points, statistics) = sampled(horn, near_zero(SIZE), 500, np.eye(SIZE))
    assert_allclose(statistics["lp"][0], [horn(x)[0] for x in points[0]], atol=1e-8)
    assert_uniform(np.moveaxis(stats.norm.cdf(horn_normals(points)), -1, 0))


def test_a_normal_of_many_dimensions_takes_three_steps_a_draw_and_says_so():
    found, (points, statistics) = sampled(normal, near_zero(60), 300, np.eye(60))
    assert statistics["n_steps"].max() == 3
    assert points.var() == pytest.approx(1, abs=0.03)
    assert statistics["reached_max_treedepth"].mean() > 0.5
    assert_allclose(statistics["step_size"], found.kernel.step_size, rtol=0.1)
    assert found.statistics["window"].shape == (4, Settings.tune)


@pytest.mark.parametrize("accept", [0.7, 0.97])
def test_the_step_meets_the_target_without_being_needlessly_small(accept):
    def quartic(x):
        return -(x**4).sum(), -4 * x**3

    found, drawn = sampled(quartic, near_zero(30), 200, np.eye(30), target_accept=accept)
    allowed = 1 - found.target_accept
    assert allowed / 10 < 1 - drawn.statistics["acceptance_rate"].mean() < allowed <= 1 - accept


def test_a_posterior_that_mixes_slowly_gets_the_full_depth():
    def ridge(x):  # which no diagonal map can widen
        gradient = -x - 400 * (x - x[::-1])
        return x @ gradient / 2, gradient

    found, drawn = sampled(ridge, near_zero(2), 100, np.eye(2), adaptation="diag")
    assert found.kernel.max_depth == FULL_DEPTH
    assert not drawn.statistics["reached_max_treedepth"].any()


def test_a_wall_brings_smaller_steps_and_warm_up_keeps_what_it_met():
    def walled(x):
        over = (x.sum() - 1).clip(0)
        return -x @ x / 2 - 100 * over**2, -x - 200 * over

    found, drawn = sampled(walled, near_zero(3), 300, np.eye(3), target_accept=0.6)
    verdict = diagnostics.of_trajectories([drawn.statistics], [found.statistics])
    assert found.target_accept > 0.85
    assert verdict["unstable_in_warm_up"] > verdict["divergences"] == 0
    assert found.statistics["window"].shape[1] > Settings.tune


def test_chains_in_different_modes_stop_early_with_that_cause():
    _, drawn = sampled(two_wells, [[22, 21], [19, 18], [-22, -21], [-19, -18]], 350)
    assert "different modes" in stopping.why_give_up(drawn, 300, stopping.FULL, 50.0, "x")


def test_a_hopeless_run_names_its_slowest_parameter():
    points = np.random.default_rng(0).normal(size=(4, 1200, 1))
    drawn = Drawn(points, {"n_steps": np.full((4, 1200), 7)})
    reason = stopping.why_give_up(drawn, 300, stopping.FULL, 25.0, "kappa")
    assert reason == "kappa moves so slowly that a chain would need about 30,000 draws"
    assert not stopping.why_give_up(drawn, 300, stopping.FULL, 2.0, "kappa")
    assert stopping.why_give_up(drawn, 300, stopping.ONE_OF_MANY, 2.0, "kappa")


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


def test_a_number_of_draws_changes_only_where_the_chains_stop():
    short, usual = fit(seed=1, draws=120, progress=False).tree, usual_fit().tree
    assert short["warmup_sample_stats"].identical(usual["warmup_sample_stats"])
    for group in ("posterior", "sample_stats"):
        xr.testing.assert_equal(short[group], usual[group].isel(draw=slice(120)))
    assert usual_fit().settings["target_accept"] == usual["warmup_sample_stats"].target_accept


@pytest.mark.parametrize("draws", [None, 300])
def test_a_divergence_is_kept_and_fails_the_fit(draws, monkeypatch):
    def diverging_once(*arguments):
        drawn = usual(*arguments)
        drawn.statistics["diverging"][0, 0] = arguments[3] == 0
        return drawn

    usual = chains.draw
    monkeypatch.setattr(chains, "draw", diverging_once)
    found = fit(seed=1, draws=draws, progress=False)
    assert found.diagnostics.divergences == found.tree["sample_stats"]["diverging"].sum() == 1
    assert not found.diagnostics.ok


@pytest.mark.parametrize("seed", [1, None])
def test_a_killed_fit_goes_on_and_ends_as_if_it_had_not_been(seed, monkeypatch, capsys):
    monkeypatch.setattr(checkpoint, "WORTH_KEEPING", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            sampling, "_until_enough", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt)
        )
        fit(seed=seed)
    fit(seed=2, draws=20, tune=20, progress=False)
    assert len(list((cache_folder() / "unfinished").iterdir())) == 1
    resumed = fit(seed=seed)
    assert capsys.readouterr().err.count("Resuming a fit that stopped after 300 draws") == 1
    assert not list((cache_folder() / "unfinished").iterdir())
    whole = usual_fit() if seed else fit(seed=resumed.settings["seed"], progress=False)
    for group in ("posterior", "warmup_sample_stats"):
        xr.testing.assert_equal(resumed.tree[group], whole.tree[group])
    assert usual_fit().diagnostics.ok
    assert whole.settings["draws"] == whole.tree["posterior"].sizes["draw"]


def test_parts_that_mix_badly_bring_more_draws_and_never_pass(monkeypatch):
    first = usual_fit()
    assert first.diagnostics.parts_shortfall <= 1
    apart = first.tree.copy(deep=True)
    apart["components"]["parts"].values[apart["paths"]["of_chain"].values == 0, -1] += 10
    bad = diagnostics.of_parts(apart)
    assert bad["parts_rhat"] > 1.05
    monkeypatch.setattr(diagnostics, "of_parts", lambda _: bad)
    monkeypatch.setattr(stopping, "MOST_DRAWS", first.settings["draws"] + 100)
    for draws, expected in ((None, stopping.MOST_DRAWS), (300, 300)):
        found = fit(seed=1, draws=draws, progress=False)
        assert (found.settings["draws"], found.diagnostics.ok) == (expected, False)
        assert "FAIL  parts" in str(found.diagnostics)


def test_earlier_draws_of_another_posterior_do_not_bias_the_new_one():
    new = graph_of("test-level", spreads(1), None, None, True)
    settings, start = Settings(seed=1, cores=1, in_rounds=True), usual_fit().tree["posterior"]
    warm, fresh = (
        Problem(new.model, new.priors, settings, start=given).sample(stopping.FULL)[0].draws
        for given in (start.to_dataset(), None)
    )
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


def test_thinning_keeps_the_worst_trajectory_of_those_that_it_skips():
    statistics = {"diverging": [[1, 0, 0, 0]], "max_energy_error": [[-50, 1, 2, 3]]}
    drawn = Drawn(np.zeros((1, 4, 1)), {key: np.array(own) for key, own in statistics.items()})
    kept = thinned(drawn, 2).statistics
    assert (kept["diverging"].tolist(), kept["max_energy_error"].tolist()) == ([[1, 0]], [[-50, 3]])
