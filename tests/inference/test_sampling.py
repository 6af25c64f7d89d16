from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from samples import PAPER, STORED_FIT, quick_fit, small_fit, small_frame
from scipy import stats

import zoo

pytestmark = pytest.mark.xdist_group("tvp-truthful")
MODEL = "tvp-truthful"


def test_a_seed_fixes_every_draw_whatever_the_cores():
    first, again = small_fit(MODEL), quick_fit(MODEL, small_frame(MODEL), cores=1)
    for group in ("posterior", "paths", "components", "log_likelihood"):
        assert again.tree[group].to_dataset().equals(first.tree[group].to_dataset())


def test_both_samplers_find_the_posterior_that_quadrature_gives():
    """With one free parameter, the posterior is a one-dimensional integral."""
    known = {"distribution": "Fixed", "value": 0.03}
    setup = {"priors": {"noise": known, "sigma_liquidity": known}, "options": PAPER}
    model, grid = zoo.build(MODEL, small_frame(MODEL), **setup), np.linspace(1e-4, 0.2, 400)
    likelihood = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
    points = model.rvs_to_transforms[model["sigma_phi"]].forward(grid).eval(mode="FAST_COMPILE")
    logp = np.array([likelihood({model.value_vars[0].name: point}) for point in points])
    weights = np.exp(logp - logp.max()) * stats.halfnorm(scale=0.25).pdf(grid)
    expected = np.average(grid, weights=weights)
    for sampler in ("nutpie", "pymc"):
        fit = quick_fit(MODEL, small_frame(MODEL), draws=600, sampler=sampler, cores=1, **setup)
        found = fit.summary().loc["sigma_phi"]
        assert abs(found["mean"] - expected) < 4 * found["mcse_mean"]
        assert found["mcse_mean"] < 0.1 * found["sd"]


def test_pymc_samples_in_spawned_workers_as_in_one_process():
    model = zoo.build(MODEL, small_frame(MODEL), options=PAPER)
    settings = {"tune": 20, "chains": 2, "nuts_sampler": "pymc", "random_seed": 1, "quiet": True}
    settings |= {"model": model, "compute_convergence_checks": False}
    spawned = pm.sample(10, cores=2, mp_ctx="spawn", **settings)["posterior"]["sigma_phi"]
    alone = pm.sample(10, cores=1, **settings)["posterior"]["sigma_phi"]
    assert spawned.std() > 0
    np.testing.assert_allclose(spawned, alone)


@pytest.mark.parametrize(
    "settings",
    [{"draws": 0}, {"chains": 1.5}, {"seed": -1}, {"target_accept": 1}, {"sampler": "gibbs"}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(zoo.InputError, match=next(iter(settings))):
        zoo.fit(MODEL, small_frame(MODEL), **settings)


def test_only_a_stated_share_of_divergences_passes():
    sound = replace(
        zoo.load(STORED_FIT).diagnostics, rhat=1, ess_bulk=500, ess_tail=500, draws=1000
    )
    cases = [(0, 0), (1, 0), (4, 0.005), (5, 0.005)]
    verdicts = [replace(sound, divergences=n, tolerated_divergences=s).ok for n, s in cases]
    assert verdicts == [True, False, True, False]


@pytest.mark.parametrize(
    ("fields", "passes"),
    [
        ({"bfmi": 0.29}, False),
        ({"bfmi": 0.31}, True),
        ({"unstable": 1, "unstable_in_warm_up": 9}, True),
        ({"unstable": 2, "unstable_in_warm_up": 1}, False),
        ({"unstable": 1, "unstable_in_warm_up": 9, "unstable_in_retrials": 1}, False),
        ({"unstable": 6, "unstable_in_warm_up": 0, "draws": 1200}, True),
        ({"unstable": 7, "unstable_in_warm_up": 0, "draws": 1200}, False),
        ({"unstable": 0, "unstable_in_warm_up": 9}, True),
        ({"unstable": 0, "unstable_in_warm_up": 9, "unstable_in_retrials": 2}, False),
        ({"parts_rhat": 1.02, "parts_ess": 900, "paths": 1000}, False),
        ({"parts_rhat": 1.02, "parts_ess": 180, "paths": 200}, True),
        ({"parts_rhat": 1.0, "parts_ess": 70, "paths": 200}, False),
    ],
)
def test_the_verdict_sees_the_energy_the_warm_up_and_the_parts(fields, passes):
    stored = zoo.load(STORED_FIT).diagnostics
    assert replace(stored, rhat=1, ess_bulk=500, ess_tail=500, divergences=0, **fields).ok == passes
