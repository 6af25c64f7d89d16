"""Parameters over time, against the Gaussian in which they are integrated out by hand."""

from dataclasses import replace
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from local_level import LocalLevel, spreads
from numpy.testing import assert_allclose
from samples import quick_fit, small_frame, small_simulation
from scipy import stats

import zoo
from zoo.api.modelling import graph_of
from zoo.inference.continuation import continued
from zoo.inference.functions import with_derived
from zoo.inference.graph import Evaluator, Graph
from zoo.inference.paths import Posterior
from zoo.inference.sampler.progress import Progress
from zoo.models import registry
from zoo.summaries.forecast import extend

pytestmark = pytest.mark.xdist_group("continuation")
DATES, SPACING, NOISE, SIGMA, BLIP, STEP = 14, 4, 0.1, 0.05, 0.08, 0.15
FIXED = {
    name: {"distribution": "Fixed", "value": v} for name, v in (("noise", NOISE), ("sigma", SIGMA))
}
LOCAL = {"workers": 1, "progress": False}


def ramps(n):
    """(date, knot): the share of each knot's step that a date has taken."""
    return ((np.arange(n)[:, None] - np.arange(0, n, SPACING)) / SPACING).clip(0, 1)


class Wandering(LocalLevel):
    """Both series get a blip on each date, and the second a random walk between knots."""

    name = "test-wandering"

    def __init__(self, panel, options):
        super().__init__(panel, options)
        self.coords["knot"] = panel.dates.values[::SPACING]

    def walk(self, p, steps):
        return (p.data("ramps", ramps(len(self.panel.dates))) * steps).sum(axis=1)

    def system(self, p):
        blip = p.pooled("blip", 0.0, BLIP, "date")
        walk = p.derive("walk", self.walk(p, p.pooled("steps", 0.0, STEP, "knot")), "date")
        return replace(
            super().system(p),
            intercept=pt.stack([blip, blip + walk], axis=1),
            measurement_index=p.data("date_index", np.arange(len(self.panel.dates))),
        )


class Centred(Wandering):
    name = "test-centred"

    def walk(self, p, steps):
        return super().walk(p, steps) - super().walk(p, steps).mean()


class Respaced(Wandering):
    name = "test-respaced"

    def __init__(self, panel, options):
        super().__init__(panel, options)
        self.coords["knot"] = panel.dates.values[::-SPACING][::-1]


class Scaled(LocalLevel):
    """The priors file's noise, with a value on each date."""

    name = "test-scaled"

    def system(self, p):
        p("noise", "date")
        return replace(
            super().system(lambda name: p(name) if name == "sigma" else pt.ones(())),
            noise_variance=p("noise")[:, None] ** 2 * np.ones(2),
            measurement_index=p.data("date_index", np.arange(len(self.panel.dates))),
        )


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    models = (Wandering, Centred, Respaced, Scaled)
    monkeypatch.setattr(registry, "_registered", {m.name: m for m in models})


def covariance(n):
    """Of all the cells of n dates, date after date."""
    t = np.arange(n)
    common = 4 + SIGMA**2 * np.minimum.outer(t, t) + BLIP**2 * np.eye(n)
    walk = STEP**2 * ramps(n) @ ramps(n).T
    cells = np.kron(common, np.ones((2, 2))) + np.kron(walk, np.diag([0, 1]))
    return cells + NOISE**2 * np.eye(2 * n)


@cache
def wandering():
    frame = spreads(dates=DATES)
    return quick_fit("test-wandering", frame, priors=FIXED, draws=4000, tune=300, paths=2000)


def test_a_forecast_continues_each_parameter_by_its_own_law(cli, tmp_path):
    joint, n = covariance(DATES + 12), 2 * DATES
    gain = np.linalg.solve(joint[:n, :n], joint[:n, n:]).T
    mean = gain @ spreads(dates=DATES).to_numpy().ravel()
    sd = np.diag(joint[n:, n:] - gain @ joint[:n, n:]) ** 0.5
    found = wandering().forecast(12, "series")
    for edge, z in (("lower", -1.645), ("mean", 0), ("upper", 1.645)):
        # An edge's Monte Carlo error is 0.05 deviations.
        assert_allclose((found[edge].values.ravel() - mean) / sd, z, atol=0.18)
    assert found.identical(wandering().forecast(12, "series"))
    wandering().save(tmp_path / "fit.nc")
    said = cli("forecast", tmp_path / "fit.nc", "--horizon", 12).err
    assert "blip is drawn from its prior" in said
    assert "steps is drawn from its prior" in said


def test_leave_future_out_sees_no_later_date():
    y = spreads(dates=DATES).to_numpy()
    evidence = np.array(
        [stats.multivariate_normal(cov=covariance(t)).logpdf(y[:t].ravel()) for t in range(7, 15)]
    )
    for horizon in (1, 2):
        found = zoo.cross_validate([wandering()], by="future", horizon=horizon, **LOCAL).pointwise
        found = found.sel(model="test-wandering")
        assert_allclose(found["elpd"], evidence[horizon:] - evidence[:-horizon], atol=0.15)
        assert found["p"].mean() > 0.3  # what the whole sample's draws would have leaked


def test_it_can_be_checked_and_calibrated():
    assert "keeps the fitted values over time of blip, steps" in str(wandering().check())
    found = zoo.calibrate(
        "test-wandering", spreads(dates=DATES), priors=FIXED, replicates=8, draws=100, **LOCAL
    )
    assert {"blip[mean]", "blip[last]", "steps[mean]", "steps[last]"} < set(found.table.index)
    assert not found.failures


def at_prior_draws(name, count, priors=None):
    graph = graph_of(name, spreads(dates=DATES), priors, None, True)
    values = pm.draw(graph.pymc.free_RVs, count, random_seed=1, mode="FAST_COMPILE")
    free = {rv.name: v[None] for rv, v in zip(graph.pymc.free_RVs, values, strict=True)}
    posterior = Posterior(graph, with_derived(graph.pymc, free), 1, 1, Progress(False))
    longer = type(graph.model)(extend(graph.model.panel, 6), graph.model.options)
    return posterior, longer


def test_a_prior_from_the_file_goes_on_with_its_floor():
    posterior, longer = at_prior_draws("test-scaled", 200, {"noise": {"floor": 0.5}})
    noise = posterior.extended(longer, posterior.numbers)[0].draws["noise"]
    assert_allclose(noise[..., :DATES], posterior.draws["noise"])
    new = np.log(noise[..., DATES:].values.ravel() - 0.5)
    assert stats.kstest(new, stats.norm(-2.3, 0.5).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("name", "cause"),
    [("test-centred", "changes its equations"), ("test-respaced", "change the labels")],
)
def test_a_model_whose_past_moves_with_the_horizon_is_refused(name, cause):
    posterior, longer = at_prior_draws(name, 2)
    with pytest.raises(zoo.InputError, match=cause):
        posterior.extended(longer, posterior.numbers)


def test_sampled_states_go_on_from_their_last_value_by_the_var():
    graph = graph_of("quadratic", small_frame("quadratic"), None, {"likelihood": "exact"}, True)
    truth, count = small_simulation("quadratic"), 400
    values = {name: v.values for name, v in truth.parameters.items()}
    values["sampled_states"] = truth.states.values
    [(system, _)] = Evaluator(graph)({name: v[None] for name, v in values.items()})
    free = {}
    for rv in graph.pymc.free_RVs:
        name = rv.name.removesuffix("_above_floor")
        value = values[name] - (graph.priors[name].floor if name != rv.name else 0)
        free[rv.name] = np.broadcast_to(value, (1, count, *np.shape(value)))
    model = type(graph.model)(extend(graph.model.panel, 2), graph.model.options)
    longer = Graph(model, graph.priors)
    draws, _ = continued(longer.pymc, longer.laws, with_derived(graph.pymc, free), 1)
    path = draws["sampled_states"].isel(chain=0)
    xr.testing.assert_allclose(path[0, :40].drop_vars(["chain", "draw"]), truth.states)

    c, T, Q = system.drift[0], system.transition[0], system.shock_covariance[0]
    mean = c + T @ (c + T @ truth.states.values[-1])
    z = np.linalg.solve(np.linalg.cholesky(Q + T @ Q @ T.T), (path[:, -1].values - mean).T)
    assert_allclose(z.mean(axis=1), 0, atol=0.2)
    assert_allclose(np.cov(z), np.eye(2), atol=0.25)
