"""Updates against the posterior on a grid, and their news against statsmodels."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import STORED_FIT
from scipy import special, stats
from two_factors import Peer, TwoFactors, fitted, frame, parameters, quietly, registered  # noqa: F401

import zoo
from zoo.inference.graph import Graph
from zoo.inference.paths import Posterior
from zoo.inference.restoring import posterior_of
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.diagnostics import Diagnostics
from zoo.inference.sampler.progress import Progress
from zoo.monitoring import carrying, news, routes
from zoo.summaries import shared

pytestmark = pytest.mark.xdist_group("monitoring")


def route(fit):
    return json.loads(fit.tree.attrs["update"])["route"]


def assert_exact_posterior(fit):
    """Means and deviations of the log parameters, against statsmodels' likelihood on a grid."""
    logs = np.log(fit.tree["posterior"].to_dataset()[["noise", "sigma"]].to_dataarray().values)
    axes = [np.linspace(-5, 5, 17) * values.std() + values.mean() for values in logs]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    peer = Peer(fit.panel.frame.to_numpy())
    heights = [peer.loglike(np.exp(point)) for point in grid]
    weights = special.softmax(heights + stats.norm([-3, -2.3], 0.5).logpdf(grid).sum(axis=1))
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    error = 3.5 / np.sqrt(fit.diagnostics.ess_bulk)
    assert abs((logs.mean(axis=(1, 2)) - mean) / sd).max() < error
    assert abs(logs.std(axis=(1, 2)) / sd - 1).max() < error


def test_four_more_weeks_are_sampled_from_the_earlier_draws_to_the_exact_posterior():
    old = fitted()
    before = old.tree.copy(deep=True)
    new = quietly(old.update, frame(64).iloc[60:])
    assert (route(new), new.diagnostics.ok) == ("sampled", True)
    assert "sampled from the earlier draws" in new.notes[-1]
    assert new.tree["warmup_sample_stats"].sizes["draw"] < old.settings["tune"] / 2
    assert_exact_posterior(new)
    assert_allclose(new.panel.frame, frame(64))
    assert (new.options, new.priors, new.panel.simulated) == (old.options, old.priors, True)
    assert old.tree.identical(before)


def test_a_crisis_moves_the_posterior_and_the_earlier_draws_leave_no_trace():
    data = frame(64)
    data.iloc[60:] += 0.8 * np.array([[1], [2.5], [0.5], [3]])
    new = quietly(fitted().update, data)
    assert route(new) == "sampled"
    assert_exact_posterior(new)


def test_chains_that_fail_from_a_failed_fit_are_followed_by_a_fresh_one(monkeypatch):
    old = quietly(zoo.fit, TwoFactors.name, frame(60), seed=1, cores=1)
    monkeypatch.setattr(Diagnostics, "ok", False)
    assert route(quietly(old.update, frame(64))) == "afresh"
    assert route(quietly(old.update, frame(64), draws=50)) == "sampled"


def test_a_stored_fit_that_was_reweighted_is_updated():
    old = zoo.load(STORED_FIT.parents[1] / "format-2" / "reweighted.nc")
    new = quietly(old.update, frame(len(old.panel.dates) + 2)[-2:], draws=200)
    assert "sampled_points" not in new.tree
    assert_exact_posterior(new)


def test_news_and_revisions_are_those_of_statsmodels(monkeypatch):
    """Its impacts are on series, and the proxy is the credit factor, which is half of that part."""
    monkeypatch.setattr(news, "DRAWS", 10)
    before, after = frame(), frame(63)
    after.iloc[58, 2] += 0.2
    after.iloc[20, 1], after.iloc[61, 0], after.iloc[62, 2] = 1.0, np.nan, np.nan
    new = quietly(fitted().update, after)
    found, rows, expected = new.news(fitted(), component="credit"), [], []
    for values in parameters(new, 10):
        old, later = Peer(before).smooth(values), Peer(after).smooth(values)
        peer = later.news(old, impact_date=after.index[-1], comparison_type="previous")
        by_cell = peer.weights[after.index[-1], "proxy:credit"] * peer.news
        time = peer.prev_impacted_forecasts["proxy:credit"].item() - 2 - old.smoothed_state[0, -1]
        by_series = by_cell.groupby("updated variable").sum()[after.columns]
        rows.append([time, peer.revision_impacts["proxy:credit"].item(), *by_series])
        expected.append(peer.update_forecasts[after.index[-1], "spread:6m"])
    table = found.table
    assert table.index.unique("source").tolist() == [
        news.TIME,
        news.REVISIONS,
        news.NEW_DATA,
        news.PARAMETERS,
    ]
    assert_allclose(table["bp"][:-1], 50 * np.mean(rows, axis=0), rtol=0, atol=1e-7)
    assert table.loc[(news.NEW_DATA, "spread:6m"), "expected"] == pytest.approx(np.mean(expected))
    assert table.loc[news.NEW_DATA, "values"].tolist() == [2, 4, 2]
    means = [f.decompose()["mean"].sel(component="credit", tenor="3m")[-1] for f in (fitted(), new)]
    assert table["bp"].sum() == pytest.approx(float(means[1] - means[0]))
    assert abs(table["bp"].iloc[-1]) < 0.5
    said = str(found)
    assert "Added 3 dates, 2021-02-26 to 2021-03-12, with 7 values." in said
    assert "Filled in 1 value of spread:6m, 2020-05-22." in said
    assert "The largest revision takes proxy:credit on 2021-02-12" in said
    assert "SIMULATED" in said


def test_a_robust_update_discounts_a_new_typing_error_and_forgets_a_corrected_one():
    data = frame(64)
    data.iloc[61, 0] += 1.5
    old = fitted(errors="robust")
    new = quietly(old.update, data)
    assert new.notes[-1].endswith("The search for modes was that of the data up to 2021-02-19.")
    assert new.outliers().index.tolist() == [(data.index[61], "spread:3m")]
    found = new.news(old)
    assert "Discounted 1 new value" in str(found)
    assert news.CURVATURE not in found.table.index
    corrected = quietly(new.update, frame(64))
    assert corrected.outliers().empty
    assert corrected.news(new).table["bp"].abs().max() < 3


def test_the_volatility_paths_are_carried_over_to_a_longer_sample():
    old, heights = fitted(errors="robust"), []
    graph = Graph(old._model, old.priors)
    for dates in (64, 80):  # as many waves, and twice as many
        model = TwoFactors(zoo.read_panel(frame(dates)), old._model.options)
        density = Density(Graph(model, old.priors))
        points = carrying.carried(graph, old.tree["posterior"].to_dataset(), density, 0)
        posterior = Posterior(density.graph, density.constrain(points), 0, 1, Progress(False))
        heights.append(np.log(shared.volatility(posterior, posterior.numbers)).mean("sample")[:60])
    before = np.log(shared.volatility(posterior_of(old.tree, old._model), np.arange(200))).mean(
        "sample"
    )
    for after in heights:
        assert (after - before).std("date").max() < 0.15 * before.std("date").max()


def test_a_new_series_or_many_dates_lead_to_a_fresh_fit():
    short = {"draws": 50, "tune": 50}
    fewer = quietly(fitted().update, frame(62).drop(columns="spread:6m"), replace=True, **short)
    assert (route(fewer), fewer.settings["draws"]) == ("afresh", 50)
    assert "Dropped 57 values of spread:6m" in str(fewer.news(fitted()))
    again = quietly(fewer.update, frame(62)[["spread:6m"]])
    found = again.news(fewer)
    assert "Added the series spread:6m." in found.changes
    assert found.table.loc[news.NEW_DATA].index.tolist() == ["spread:6m"]
    assert "16 dates have come or gone" in quietly(fitted().update, frame(76), **short).notes[-1]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("quadratic", marks=pytest.mark.xdist_group("quadratic")),
        pytest.param("cds-intensity", marks=pytest.mark.slow),
    ],
)
def test_a_fit_of_the_first_release_is_updated_with_its_own_meaning(name):
    old = zoo.load(STORED_FIT.with_name(f"{name}.nc"))
    week = old.panel.frame.iloc[[-1]] + 0.03
    new = quietly(old.update, week.set_axis(week.index + pd.Timedelta(weeks=1)), draws=10, tune=30)
    assert new._model.options == old._model.options
    assert new.options["errors"] == "paper"
    table = new.news(old).table
    assert table["bp"].notnull().all()
    assert abs(table["bp"].get(news.CURVATURE, pd.Series(0))).max() < 0.01
    assert table.loc[news.NEW_DATA, "bp"].abs().sum() > 0.1


def test_the_command_writes_a_new_fit_and_leaves_the_old_one(cli, tmp_path):
    fitted().save(old := tmp_path / "old.nc")
    stored, week = old.read_bytes(), frame(61)[59:]
    week.iloc[0, 0] = np.nan
    week.to_csv(file := tmp_path / "week.csv")
    (link := tmp_path / "link.nc").symlink_to(old)
    for name in (old, link, file):
        assert "would overwrite this input" in cli("update", old, file, "--out", name).err
    assert cli("update", old, file, "--out", tmp_path / "new.nc", "--news", old).code == 2
    done = cli(
        "update",
        old,
        file,
        "--out",
        tmp_path / "new.nc",
        "--news",
        tmp_path / "news.csv",
        "--seed",
        1,
    )
    assert (done.code, "Credit is confidently negative" in done.out) == (3, True), done.err
    assert "This update sampled" in done.out
    assert "Kept 1 value of spread:3m" in done.err
    assert pd.read_csv(tmp_path / "news.csv")["warning"].str.endswith("simulated").all()
    assert old.read_bytes() == stored
    assert_allclose(zoo.load(tmp_path / "new.nc").panel.frame, frame(61))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (frame(), "no new or revised value"),
        (frame()[50:].assign(**{"ois:3m": 1.0}), "no new or revised value"),
        (frame(64)[60:].set_axis(["EUR003M", "EUR006M", "ITRX"], axis=1), "none of the fit's"),
        (frame(61)[60:] * [100, 1, 1], "spread:3m': it goes from .* another unit"),
        (frame(64)[60:] * [1, 0.01, 1], "spread:6m': it goes from .* another unit"),
        (frame(64)[60:] * [1, 1, 100], "proxy:credit': it goes from .* another unit"),
        (frame(64) * [0.01, 0.01, 1], "spread:3m': its median is .* another unit"),
        (frame(64).shift(-1, "D"), "not on the fit's calendar"),
        (frame(64)[59:].resample("B").ffill(), "not on the fit's calendar"),
    ],
)
def test_data_that_cannot_be_meant_is_refused_before_any_work(data, message, monkeypatch):
    old = fitted()
    monkeypatch.setattr(routes, "update", None)
    with pytest.raises(zoo.InputError, match=message):
        old.update(data)


def test_a_studys_fit_asks_for_the_study_and_takes_it(tmp_path):
    raw = 100 * frame(64).set_axis(["A", "B", "C"], axis=1)
    raw.to_csv(file := tmp_path / "download.csv")
    entries = (
        f'[[series]]\nfile = "download.csv"\ncolumn = "{column}"\nrole = "{role}"\nunit = "bp"\n'
        for column, role in zip(raw, frame(), strict=True)
    )
    (study := tmp_path / "study.toml").write_text("".join(entries))
    old = zoo.Fit(fitted().tree.copy())
    old.tree.attrs["source"] = str(study)
    with pytest.raises(zoo.InputError, match="give the study in place of the files"):
        old.update(file)
    new = quietly(old.update, study)
    assert new.news(old).changes == ["Added 4 dates, 2021-02-26 to 2021-03-19, with 12 values."]


def test_doubts_about_new_data_lead_the_output_and_reach_the_answer(cli, tmp_path):
    fitted().save(old := tmp_path / "old.nc")
    jump, frozen = frame(61), frame(69)
    jump.iloc[-1, 2] += 4
    frozen.iloc[60:, 0] = frozen.iloc[59, 0]
    for week, first, latest in (
        (frame(61).drop(columns="spread:3m"), "There is no 3m reading for 2021-02-26", 59),
        (jump, "On 2021-02-26 'proxy:credit' jumps", 60),
        (frozen, "There is no 3m reading for 2021-04-23", 59),
    ):
        week[60:].to_csv(file := tmp_path / "week.csv")
        done = cli("update", old, file, "--out", new := tmp_path / "new.nc", "--seed", 1)
        assert done.out.startswith(first)
        answer = zoo.load(new).answer()
        assert answer.trust != "yes"
        assert any(reason.startswith(first) for reason in answer.reasons)
        assert answer.table.loc["latest", "end"] == frozen.index[latest]
    assert "no change in 'spread:3m' since 2021-02-19" in done.out
