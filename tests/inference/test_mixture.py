"""Modes that are sampled apart, against posteriors whose weights are known by quadrature."""

import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from local_level import LocalLevel, spreads
from numpy.testing import assert_allclose
from scipy import optimize, stats
from two_factors import quietly

import zoo
from zoo.inference.graph import Graph
from zoo.inference.integration.bridge import Estimate
from zoo.inference.sampler import checkpoint, sampling
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.modes import mixture
from zoo.inference.sampler.modes.climbing import Mode
from zoo.inference.sampler.modes.regions import Regions
from zoo.models import registry

pytestmark = pytest.mark.xdist_group("validation")
NOISE = SIGMA = 0.1


class TwoAnswers(LocalLevel):
    """The second series pins the square of `sign` near 1, and liquidity takes its sign."""

    name = "test-two-answers"
    priors_file = Path(__file__).with_name("two_answers.toml")
    start_searches = 8
    grip = 1.0

    def system(self, p):
        loadings = pt.stack([np.float64(1), 1 + self.grip * (p("sign") ** 2 - 1)])[:, None]
        return replace(super().system(p), loadings=loadings)

    def components(self, paths):
        return {"liquidity": paths["sign"] * super().components(paths)["liquidity"]}


class ShallowValley(TwoAnswers):
    """Here the two modes overlap, and chains would cross between them."""

    name = "test-shallow-valley"
    grip = 0.07


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {m.name: m for m in (TwoAnswers, ShallowValley)})


def data():
    return spreads().assign(**{"spread:6m": lambda frame: frame["spread:3m"]})


@cache
def fitted(name, tilt, **settings):
    fixed = {"distribution": "Fixed", "value": NOISE}
    priors = {"sign": {"mu": tilt}, "noise": fixed, "sigma": {"mu": np.log(SIGMA), "sigma": 1e-4}}
    return quietly(zoo.fit, name, data(), priors=priors, **settings)


def exact_posterior(grip, tilt):
    """Of `sign` on a grid, from the dense Gaussian."""
    grid, y = np.linspace(-3, 3, 1201), data().to_numpy().ravel()
    dates = np.repeat(np.arange(len(y) // 2), 2)
    level, heights = 4 + SIGMA**2 * np.minimum.outer(dates, dates), []
    for sign in grid:
        loadings = np.tile([1, 1 + grip * (sign**2 - 1)], len(y) // 2)
        covariance = np.outer(loadings, loadings) * level + NOISE**2 * np.eye(len(y))
        heights.append(stats.multivariate_normal(cov=covariance).logpdf(y))
    weights = np.exp(heights - np.max(heights)) * stats.norm(tilt).pdf(grid)
    return grid, weights / weights.sum()


@pytest.mark.parametrize("tilt", [0.0, 0.9])
def test_two_modes_get_their_exact_weights(tilt):
    fit, (grid, exact) = fitted(TwoAnswers.name, tilt), exact_posterior(1.0, tilt)
    verdict, positive = fit.diagnostics, exact[grid > 0].sum()
    assert str(verdict).startswith("PASSED: the sampler converged in each of 2 modes")
    assert 0 < verdict.weight_error < 0.01
    assert verdict.weights[0] == pytest.approx(positive, abs=4 * verdict.weight_error)
    sign = fit.tree["posterior"]["sign"]
    assert float((sign > 0).mean()) == pytest.approx(positive, abs=0.01)
    with_paths = fit.draws().sel(component="liquidity").mean(["date", "tenor"])
    assert float((with_paths > 0).mean()) == pytest.approx(positive, abs=0.01)


def test_a_light_mode_is_mixed_in_but_neither_judged_nor_quoted(monkeypatch):
    """Its chains are made to look stuck, as they do on a ragged shoulder of another mode."""
    honest = sampling.mixing

    def stuck_if_negative(draws):
        found = honest(draws)
        return found._replace(rhat=1.3, ess_bulk=12.0) if draws["sign"].mean() < 0 else found

    monkeypatch.setattr(sampling, "mixing", stuck_if_negative)
    fit, (grid, exact) = fitted(TwoAnswers.name, 2.0), exact_posterior(1.0, 2.0)
    verdict = fit.diagnostics
    assert verdict.ok
    assert (fit.tree["posterior"]["sign"] < 0).mean() == pytest.approx(exact[grid < 0].sum(), 0.2)
    assert fit.tree["posterior_in_mode_2"].sizes["draw"] == 300
    assert "too light to be judged: R-hat is 1.300" in str(verdict)
    quoted = re.search(r"puts liquidity at (\S+) bp on average", fit.answer().doubts[0])[1]
    assert float(quoted) == pytest.approx(-100 * data()["spread:3m"].mean(), rel=0.05)
    assert "2 modes" not in str(fit.answer())
    assert not fitted(TwoAnswers.name, 1.0).diagnostics.ok


def test_the_mixture_is_exact_where_the_modes_overlap():
    fit = fitted(ShallowValley.name, 0.3)
    grid, exact = exact_posterior(ShallowValley.grip, 0.3)
    assert (fit.diagnostics.ok, len(fit.diagnostics.weights)) == (True, 2)
    assert exact[abs(grid) < 0.3].sum() > 0.03
    sign = fit.tree["posterior"]["sign"].values
    for edge in (-1.0, -0.3, 0.3, 1.0):
        assert (sign < edge).mean() == pytest.approx(exact[grid < edge].sum(), abs=0.04)


def test_the_answer_gives_each_modes_figure_and_weight():
    fit, level = fitted(TwoAnswers.name, 0.9), 100 * data()["spread:3m"].mean()
    [sentence] = [line for line in fit.answer().sentences if "2 modes" in line]
    heavy, light = (f"with a weight of {weight:.0%}" for weight in fit.diagnostics.weights)
    first, second = sentence.split(heavy)
    assert light in second
    for words, expected in ((first, level), (second, -level)):
        figure = float(words.split(" at ")[1].split(",")[0])
        assert figure == pytest.approx(expected, rel=0.03)
    assert "several modes" in fit.answer().failed_checks


def test_each_modes_draws_are_kept_and_the_stored_density_is_the_posteriors(tmp_path):
    fitted(TwoAnswers.name, 0.9).save(tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    assert (fit.tree["posterior_in_mode_1"]["sign"] > 0).all()
    assert (fit.tree["posterior_in_mode_2"]["sign"] < 0).all()
    counts = [fit.tree[f"sample_stats_in_mode_{n}"]["diverging"].size for n in (1, 2)]
    assert fit.diagnostics.draws == sum(counts)

    fit = fitted(ShallowValley.name, 0.3)
    density = Density(Graph(fit._model, fit.priors))
    points = density.unconstrain(fit.tree["posterior"].to_dataset())[0, :50]
    assert_allclose([density(p)[0] for p in points], fit.tree["sample_stats"]["lp"][0, :50])


def test_the_check_sees_the_weights_and_claims_no_more_than_it_shows():
    found = fitted(TwoAnswers.name, 0.9).check()
    table = found.sensitivity
    assert table.loc["weight of mode 2", "median"] == pytest.approx(0.14, abs=0.02)
    assert table.loc[["mean liquidity", "peak liquidity"], "rests_on_prior"].all()
    assert "differ most in sign" in str(found)
    assert "The test is local" in str(found)


def test_modes_that_too_few_draws_cannot_weigh_fail_the_fit():
    fit = fitted(TwoAnswers.name, 0.0, draws=40, chains=2)
    assert fit.tree["posterior"].sizes["draw"] == 40
    assert str(fit.diagnostics).startswith("FAILED: the posterior has several answers")
    assert "Laplace" in str(fit.diagnostics)


def test_a_killed_fit_of_two_modes_ends_as_if_it_had_not_been(monkeypatch, capsys):
    def posterior():
        return zoo.fit(TwoAnswers.name, data(), seed=1, draws=60, tune=60, cores=1).tree[
            "posterior"
        ]

    def kill(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "WORTH_KEEPING", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(mixture, "weighed", kill)
        posterior()
    assert posterior().equals(posterior())
    assert capsys.readouterr().err.count("Resuming a fit that stopped after 120 draws") == 1


def test_an_update_weighs_the_modes_again():
    new = quietly(fitted(TwoAnswers.name, 0.9).update, data()[-1:].shift(7, "D"))
    assert json.loads(new.tree.attrs["update"])["route"] == "afresh"
    assert len(new.diagnostics.weights) == 2


@given(st.integers(0, 1000), st.integers(2, 4))
def test_the_shares_add_up_to_one_and_have_their_gradients(seed, count):
    rng = np.random.default_rng(seed)
    peaks = [
        Mode(2 * rng.normal(size=3), 0.0, np.ones(3), np.eye(3) + 0.2 * rng.normal(size=(3, 3)))
        for _ in range(count)
    ]
    regions, point = Regions.around(peaks), rng.normal(size=3)
    shares = [regions.log_share(k, point) for k in range(count)]
    assert sum(np.exp(value) for value, _ in shares) == pytest.approx(1)
    numeric = optimize.approx_fprime(point, lambda x: regions.log_share(0, x)[0], 1e-7)
    assert_allclose(shares[0][1], numeric, atol=1e-4)


def test_a_modes_share_adds_to_the_density_and_to_its_gradient():
    fit = fitted(ShallowValley.name, 0.3)
    whole = Density(Graph(fit._model, fit.priors))
    point = whole.centre + 0.1
    value, gradient = whole.within(lambda x: (-x @ x, -2 * x))(point)
    assert value == pytest.approx(whole(point)[0] - point @ point)
    assert_allclose(gradient, whole(point)[1] - 2 * point)


def test_a_mode_that_proves_weighty_in_a_close_race_is_finished_too():
    modes = [SimpleNamespace(mixing=SimpleNamespace(rhat=1.0))] * 3
    rough = [Estimate(0, 0.5), Estimate(0, 0.5), Estimate(-9, 0.5)]
    finished = []

    def evidence_of(k, _, most_error):
        return rough[k] if np.isinf(most_error) else Estimate(0, 0.01)

    def finish(k, mode):
        finished.append(k)
        return mode

    assert_allclose(mixture.weighed(modes, np.zeros(3), evidence_of, finish).weights, 1 / 3)
    assert finished == [1, 2]
