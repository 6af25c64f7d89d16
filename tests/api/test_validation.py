"""Cross-validation against quadrature over the local level's two parameters, and by refits."""

import subprocess
import sys
import threading
import time
import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr
from local_level import LocalLevel, WrongLevel, spreads
from numpy.testing import assert_allclose
from samples import local_cluster, quick_fit, small_fit, small_frame, system_at_truth
from scipy import special, stats

import zoo
from zoo.api.modelling import graph_of
from zoo.api.refitting import fitted_of
from zoo.evaluation import future
from zoo.evaluation.comparison import serial_error
from zoo.evaluation.scores import log_slopes, own_units, shared_units
from zoo.evaluation.stacking import stack_bands
from zoo.inference.prior_draws import prior_draws
from zoo.inference.sampler.progress import Progress
from zoo.inference.tasks.refit import Problem, terms_given
from zoo.inference.tasks.runner import Runner
from zoo.models import registry
from zoo.statespace.linear import LinearSystem

pytestmark = pytest.mark.xdist_group("validation")
LOCAL = {"workers": 1, "progress": False}
SHORT = {"draws": 100, "tune": 100}


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {m.name: m for m in (LocalLevel, WrongLevel)})


@cache
def level_fit(outlier=0.0):
    return quick_fit("test-level", spreads(outlier), draws=1000, tune=300, paths=400)


def log_evidence(y, sigma_law=None):
    """The dense Gaussian density of the cells that are not NaN, integrated over both scales."""
    seen = np.isfinite(y).ravel()
    dates = np.repeat(np.arange(len(y)), y.shape[1])[seen]
    grid = np.linspace(-4.5, 4.5, 46)
    scales, weights = np.exp(-2.3 + 0.5 * grid), special.log_softmax(-(grid**2) / 2)
    sigma_weights = weights
    if sigma_law:
        sigma_weights = special.log_softmax(sigma_law.logpdf(scales) + np.log(scales))
    terms = []
    for sigma in scales:
        values, vectors = np.linalg.eigh(4 + sigma**2 * np.minimum.outer(dates, dates))
        deviations = np.sqrt(values + scales[:, None] ** 2)
        terms.append(stats.norm.logpdf(y.ravel()[seen] @ vectors, scale=deviations).sum(axis=1))
    return special.logsumexp(np.array(terms) + weights + sigma_weights[:, None])


def exact_scores(fit, by):
    y, units = fit._model.observed.values, own_units(fit._model, by)
    blanked = (np.where(units.of_cell == unit, np.nan, y) for unit in range(len(units)))
    return log_evidence(y) - np.array([*map(log_evidence, blanked)])


@pytest.mark.parametrize("by", ["date", "cell", "series"])
def test_psis_agrees_with_brute_force(by):
    found = zoo.cross_validate([level_fit()], by=by, refits=2, **LOCAL).pointwise
    assert_allclose(
        found["elpd"][0], exact_scores(level_fit(), by), atol=0.3 if by == "series" else 0.08
    )


def test_psis_agrees_with_real_refits():
    fitted, psis = fitted_of(level_fit()), level_fit().loo().elpd_i.values
    y = fitted.problem.model.observed.values
    for date in (0, 10, 23):
        problem = fitted.problem.blanking(np.arange(len(y))[:, None] == date)
        terms = terms_given(problem, y)["held_out"].values
        assert special.logsumexp(terms) - np.log(terms.size) == pytest.approx(psis[date], abs=0.05)


def test_refits_mend_an_outlier_without_being_asked(capsys):
    fit = quick_fit("test-level", spreads(0.9), draws=3000, tune=300, paths=400)
    plain, mended = zoo.cross_validate(fit, refits=0, **LOCAL), zoo.cross_validate(fit, workers=1)
    assert "on 1 of 24 dates, such as 2020-03-13" in plain.notes[-1]
    said = capsys.readouterr().err
    assert 0 <= said.find("about 1 refit and") < said.find("Refits of test-level")
    assert mended.notes == ["Refitted dates: test-level 1."]
    scores = mended.pointwise.isel(model=0)
    assert np.flatnonzero(scores["refitted"]).tolist() == [10]
    assert scores["unmended_k"][10] > 0.7 > scores["pareto_k"][10]
    assert abs(scores["elpd"][10] - exact_scores(fit, "date")[10]) < 3 * scores["mcse"][10] < 0.6


def test_a_fit_of_two_modes_is_mended_in_each(monkeypatch, tmp_path):
    """Only the square of sigma counts, so a prior that allows both signs makes two modes."""
    priors = tomllib.loads(LocalLevel.priors_file.read_text())
    priors["sigma"] |= {"distribution": "Normal", "mu": 0.04, "sigma": 0.1}
    (tmp_path / "signed.toml").write_text(tomli_w.dumps(priors))
    monkeypatch.setattr(LocalLevel, "priors_file", tmp_path / "signed.toml")
    monkeypatch.setattr(LocalLevel, "start_searches", 4)
    monkeypatch.setattr(LocalLevel, "known_modes", [{"sigma": -0.1}, {"sigma": 0.1}])
    fit = quick_fit("test-level", spreads(1.2), draws=800)
    assert fit.diagnostics.weighty_modes == 2
    scores = zoo.cross_validate(fit, refits=2, **LOCAL).pointwise.isel(model=0, unit=10)
    assert scores["unmended_k"] > 0.7 > scores["pareto_k"]
    y, law = spreads(1.2).to_numpy(), stats.foldnorm(0.4, scale=0.1)
    exact = log_evidence(y, law) - log_evidence(
        np.where(np.arange(24)[:, None] == 10, np.nan, y), law
    )
    assert abs(scores["elpd"] - exact) < 3 * scores["mcse"] < 1


def test_stuck_refits_leave_their_scores_unreliable(monkeypatch):
    def stuck(problem):
        draws = level_fit(0.9).tree["posterior"].to_dataset().isel(draw=[0] * 50, chain=[0, 0])
        draws = draws.assign_coords(chain=[0, 1], draw=range(50))
        return problem.posterior(draws), {"rhat": np.nan}

    monkeypatch.setattr(Problem, "sample", stuck)
    result = zoo.cross_validate(level_fit(0.9), **LOCAL)
    assert "On 1, a refit did not converge" in result.notes[-1]
    forecasts = zoo.cross_validate(level_fit(0.9), by="future", **LOCAL)
    assert not forecasts.pointwise["reliable"].sel(model="test-level").any()
    assert forecasts.table["rank"].isna().all()


def test_the_command_weighs_what_loo_cannot_tell_apart_and_ends_with_its_sentence(cli, tmp_path):
    level_fit().save(one := tmp_path / "one.nc")
    level_fit().save(other := tmp_path / "other.nc")
    done = cli("compare", one, other, "--workers", 1)
    assert "so the evidence follows" in done.err
    assert done.out.splitlines()[-1].startswith("On this sample, these data cannot tell test-level")
    assert "log Bayes factor" in done.out.splitlines()[-1]
    assert "log Bayes factor" not in cli("compare", one, other, "--no-evidence").out


@pytest.mark.parametrize("horizon", [1, 3])
def test_leave_future_out_agrees_with_brute_force(horizon):
    result = zoo.cross_validate([level_fit()], by="future", horizon=horizon, **LOCAL)
    y = spreads().to_numpy()
    exact = [log_evidence(y[: t + horizon]) - log_evidence(y[:t]) for t in range(12, 25 - horizon)]
    assert_allclose(result.pointwise["elpd"].sel(model="test-level"), exact, atol=0.15)
    assert result.table.index.tolist() == ["test-level", "random walk"]
    assert result.difference()["random walk"].iloc[-1] == pytest.approx(
        result.table["elpd_diff"].iloc[1]
    )


def test_the_random_walks_terms_are_densities_that_ignore_the_future():
    y, days = spreads().to_numpy(), 7.0 * np.arange(24)
    assert_allclose(
        future.random_walk_terms(y, days)[:9], future.random_walk_terms(y[:9], days[:9])
    )
    grid = np.linspace(-3, 5, 801)
    terms = [
        future.random_walk_terms(np.r_[y[:6], [[value, np.nan]]], days[:7])[-1] for value in grid
    ]
    assert np.trapezoid(np.exp(terms), grid) == pytest.approx(1, abs=1e-3)


def test_the_future_does_not_leak_through_the_proxies_scale():
    frame = small_frame("quadratic")
    changed = frame.copy()
    changed.iloc[25:] = 3 * changed.iloc[25:] - changed.iloc[25:].std()
    one, other = (system_at_truth("quadratic", f)[0].knowing(25) for f in (frame, changed))
    assert_allclose(one.observed[:25], other.observed[:25])
    assert one.record.proxies.min().equals(other.record.proxies.min())
    assert_allclose(one.to_columns(one.observed), frame)


def test_shared_cells_are_in_the_panels_units():
    models = {n: system_at_truth("afns6", day_count=n)[0] for n in ("paper", "act360")}
    units = shared_units(models, "interbank:3m")
    assert len(units["paper"]) == 40
    rate = small_frame("afns6")["interbank:3m"] / 100
    # The slope of the simple rate in the continuous one, at an accrual a, is (1 + a r / 4) / a.
    assert_allclose(np.exp(units["act360"].log_slope), 360 / 365 + rate / 4)
    assert_allclose(log_slopes(models["paper"])[:, 0], 0, atol=1e-9)
    with pytest.raises(zoo.InputError, match="They share: treasury:3m"):
        shared_units(models, "spread:*")


def test_models_of_other_data_are_compared_on_what_they_share(cli, tmp_path):
    fits = {"both": level_fit(), "one": quick_fit("test-level", spreads()[["spread:3m"]][2:])}
    with pytest.raises(zoo.InputError, match="cannot be compared"):
        zoo.cross_validate(fits)
    result = zoo.cross_validate(fits, on="spread:*", **LOCAL)
    assert "22 shared cells" in result.notes[0]
    assert_allclose(
        result.pointwise["elpd"][0], exact_scores(fits["both"], "cell")[4::2], atol=0.08
    )
    assert dict(result.bands().sizes) == {"date": 22, "tenor": 1, "model": 3}

    for name, fit in fits.items():
        fit.save(tmp_path / f"{name}.nc")
    names = {
        "--bands": "b.csv",
        "--plot-bands": "b.png",
        "--plot-difference": "d.svg",
        "--pointwise": "p.csv",
    }
    flags = [item for flag, name in names.items() for item in (flag, tmp_path / name)]
    done = cli("compare", *tmp_path.glob("*.nc"), "--on", "spread:3m", *flags)
    assert (done.code, "its own other data" in done.err) == (0, True)
    assert len(pd.read_csv(tmp_path / "p.csv")) == 44
    assert all((tmp_path / name).stat().st_size for name in names.values())
    with pytest.raises(zoo.InputError, match="different values of spread:3m"):
        zoo.cross_validate([level_fit(), level_fit(0.9)], on="*")


def test_a_stacked_band_is_the_mixtures():
    rng, labels = (
        np.random.default_rng(0),
        {"date": [0], "tenor": ["3m"], "component": ["liquidity", "total"]},
    )

    def model(mean, count, total=1.0):
        values = np.c_[rng.normal(mean, 1, count), np.full(count, total)][:, None, None]
        return xr.DataArray(values, labels, ("sample", *labels))

    weights = {"a": 0.8, "b": 0.2}
    band = stack_bands({"a": model(0, 40_000), "b": model(5, 10_000)}, weights, "liquidity", 0.9)
    edges = band.sel(model="stacked").to_dataarray().values.ravel()
    assert edges[0] == pytest.approx(1, abs=0.02)
    assert_allclose(
        0.8 * stats.norm.cdf(edges[1:]) + 0.2 * stats.norm.cdf(edges[1:] - 5),
        [0.05, 0.5, 0.95],
        atol=0.005,
    )
    with pytest.raises(zoo.InputError, match="same spread"):
        stack_bands({"a": model(0, 9), "b": model(0, 9, total=2)}, weights, "liquidity", 0.9)


def test_standard_errors_allow_for_serial_dependence():
    noise = np.random.default_rng(0).normal(size=4003)
    dates = {"date": ("unit", np.arange(4000))}
    overlapping = xr.DataArray(np.convolve(noise, np.ones(4), "valid"), dates, "unit")
    assert serial_error(overlapping) == pytest.approx(4 * 4000**0.5, rel=0.1)


def test_deletion_residuals_give_the_cell_terms():
    model, system = system_at_truth("tvp-truthful")
    y = model.observed.values
    moved = y.copy()
    moved[20, 5] += 0.1
    squares = [system.deletion_residuals(cells)[20, 5] ** 2 for cells in (y, moved)]
    terms = [system.cell_terms(cells)[20, 5] for cells in (y, moved)]
    assert np.diff(terms) == pytest.approx(-np.diff(squares) / 2)


@pytest.mark.xdist_group("tvp-misreporting")
def test_phi_is_flagged_where_the_mean_premium_never_moves():
    frame = small_frame().copy()
    for name in frame.filter(like="cds:"):
        frame[name] = {"sim01": 0.5, "sim05": 0.7, "sim17": 0.6}[name.split(":")[1]]
    frame = frame.mask(small_frame().isna() & frame.columns.str.startswith("quote"))
    frame[frame.filter(like="quote:sim01").columns] = (
        frame.filter(like="quote:sim05").to_numpy() - 0.03
    )
    check = quick_fit("tvp-misreporting", frame, paths=200).check()
    assert "The mean phi is not identified by the data" in str(check)
    assert small_fit("tvp-misreporting").check().sensitivity.loc["mean phi", "contraction"] > 0.9


@pytest.mark.xdist_group("tvp-misreporting")
def test_whole_banks_can_be_left_out():
    found = zoo.cross_validate([small_fit("tvp-misreporting")], by="bank", **LOCAL).pointwise
    assert found["bank"].values.tolist() == ["sim01", "sim05", "sim17"]
    assert (found["p"] > 0).all()


def test_the_check_sees_an_outlier_and_a_prior_in_conflict(cli, tmp_path):
    assert "misfits" not in str(level_fit().check())
    level_fit(0.9).save(tmp_path / "fit.nc")
    assert "other tails" in cli("check", tmp_path / "fit.nc").out
    tight = quick_fit(
        "test-level", spreads(), priors={"noise": {"mu": -1.5, "sigma": 0.1}}, draws=400, paths=800
    )
    assert tight.check().sensitivity.loc["noise", "prior_sensitivity"] > 0.2
    assert not level_fit().check().sensitivity.loc["mean liquidity", "rests_on_prior"]


def test_few_prior_draws_serve_where_most_explode():
    graph = graph_of("test-level", spreads(), {"sigma": {"mu": 4.9}}, None, True)
    found = prior_draws(graph, 200, np.random.default_rng(0))
    assert 30 <= len(found.cells) < 200
    assert abs(found.cells).max() <= 100


def test_the_check_counts_replicates_that_explode(monkeypatch):
    def starting_at(system, state):
        return replace(
            system, transition=np.eye(1) * (1e30 if system.noise_variance[0] > limit else 1)
        )

    limit = float(level_fit().tree["posterior"]["noise"].quantile(0.9)) ** 2
    monkeypatch.setattr(LinearSystem, "starting_at", starting_at)
    check = level_fit().check()
    assert 5 < check.predictive.attrs["exploded"] < 50
    assert "exploded, and were left out" in str(check)


def test_calibration_fails_a_wrong_likelihood_and_not_a_right_one():
    right, wrong = (
        zoo.calibrate(name, spreads(), replicates=n, **SHORT, **LOCAL)
        for name, n in (("test-level", 40), ("test-wrong", 12))
    )
    assert (right.failures, right.verdict) == ([], "inconclusive")  # 40 are too few for a pass
    assert right.table.loc["liquidity band", "covered_90"] == pytest.approx(0.9, abs=0.05)
    assert {"noise", "liquidity band"} <= set(wrong.failures)
    assert "FAILED" in str(wrong)


def test_finished_tasks_are_not_redone():
    done = []

    def task():
        done.append(1)
        return xr.DataTree(xr.Dataset({"count": len(done)}))

    runner = Runner(Progress(False))
    runner.stored("", {"a": task})
    assert [int(tree["count"]) for tree in runner.stored("", {"b": task, "a": task})] == [2, 1]


def test_results_do_not_depend_on_placement_even_if_a_worker_dies(tmp_path, monkeypatch):
    def calibrate(folder, **placement):
        monkeypatch.setenv("ZOO_CACHE", str(tmp_path / folder))
        return zoo.calibrate(
            "test-level", spreads(), replicates=8, **SHORT, progress=False, **placement
        ).replicates

    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=":")
    local = calibrate("one", workers=1)
    xr.testing.assert_equal(calibrate("two", workers=2), local)

    with local_cluster(n_workers=0, processes=True) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += [
            "--no-nanny",
            "--no-dashboard",
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        finished_at_kill = []

        def finished():
            kinds = list(cluster.scheduler.task_prefixes.values())
            return sum(kind.state_counts["memory"] for kind in kinds)

        def kill_one():
            while not finished() and workers[1].poll() is None:
                time.sleep(0.02)
            workers[0].kill()
            finished_at_kill.append(finished())

        try:
            cluster.wait_for_workers(2, timeout=120)
            threading.Thread(target=kill_one, daemon=True).start()
            xr.testing.assert_equal(calibrate("dask", scheduler=cluster.scheduler_address), local)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert 0 < finished_at_kill[0] < 8
