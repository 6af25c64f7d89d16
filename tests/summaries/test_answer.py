"""The answer, its sense checks and conclusions, on stored fits that are given known parts."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from samples import SOUND_CHAINS, STORED_FIT, quick_fit
from scipy import stats
from two_factors import TwoFactors, frame

import zoo
from zoo.api.conclusions import conclude, in_brief
from zoo.api.result import doubts_of
from zoo.inference.claims import Claims
from zoo.inference.priors import FAMILIES, Prior
from zoo.models import identification, registry
from zoo.summaries.prior_share import normal_scores, prior_shares

STORED = zoo.load(STORED_FIT)
DATES = STORED.panel.dates
HUMP = 40 + 60 * np.exp(-(((np.arange(40) - 25) / 5) ** 2))
SOUND = SOUND_CHAINS | {"high_k_dates": []}


def fit_of(liquidity, credit, *, residual=0.0, sd=0.5, score=0.0, gap=slice(0), **verdict):
    """With these mean parts by date, or by date and tenor. `score` is added to each date's LOO."""
    tree = STORED.tree.copy(deep=True)
    stored = tree["components"].to_dataset()
    liquidity, credit, residual = (
        np.broadcast_to(np.transpose(x), stored["total"].shape[::-1]).T
        for x in (liquidity, credit, residual)
    )
    count = stored.sizes["sample"]
    doubt = stats.norm.ppf(np.random.default_rng(0).permutation(count) / count + 0.5 / count)
    doubt = sd * doubt[:, None, None]
    parts = np.stack([liquidity + doubt, credit - doubt, 0 * (credit + doubt)], axis=-1)
    total = stored["total"].copy(data=liquidity + credit + residual)
    present = xr.ones_like(total, bool)
    present[gap] = False
    lacking = identification.lacking(total, {"bond": present})
    tree["components"] = xr.Dataset(
        {"parts": stored["parts"].copy(data=parts), "total": total, "lacking": lacking}
    )
    tree["log_likelihood"] = tree["log_likelihood"].to_dataset() + score
    tree.attrs["diagnostics"] = json.dumps(json.loads(tree.attrs["diagnostics"]) | SOUND | verdict)
    return zoo.Fit(tree)


def on(dates, value, tenor=slice(None)):
    cells = np.zeros((40, 5))
    cells[dates, tenor] = value
    return cells


def test_the_readings_are_of_the_identified_dates():
    fit = fit_of(HUMP[:, None] + on(slice(32, None), 500), 20.0, gap=slice(32, None))
    answer = fit.answer()
    assert answer.table["end"].tolist() == DATES[[31, 25, 31]].tolist()
    expected = np.array([HUMP[31], 100, HUMP[:32].mean()])
    assert_allclose(answer.table["mean"], expected)
    assert_allclose(answer.table["share"], 100 * expected / (expected + 20))
    assert_allclose(answer.table["upper"] - expected, 0.5 * 1.645, atol=0.1)
    text = str(fit)
    assert text.startswith(
        "In these SIMULATED data, from 2007-08-03 to 2008-03-07 the 3m liquidity"
    )
    peak = fit.draws().sel(date="2008-01-25", tenor="3m", component="liquidity")
    band = "{:.1f} to {:.1f}".format(*peak.quantile([0.05, 0.95]).values)
    assert f"On 2008-01-25 it peaked at 100.0 bp ({band}), or 83% of a spread of 120.0" in text
    assert text.count("credit was 20.0 bp") == 3
    assert "On 2008-03-07, the latest date" in text
    assert "leaves out the dates that have no bond from 2008-03-14 to 2008-05-02" in text
    assert "The split assumes that whatever does not move with the banks' CDS premia" in text
    assert "less the median bank's 6m CDS premium" in text
    assert (answer.trust, "Can it be trusted? Yes" in text, "R-hat" in text) == ("yes", True, False)
    assert len(str(answer).split()) < 220


def test_another_part_can_be_asked_for():
    answer = fit_of(HUMP, 20.0).answer(component="credit")
    assert_allclose(answer.table["mean"], 20)
    assert "3m credit part averaged 20.0 bp" in answer.sentences[0]
    assert f"liquidity was {HUMP.mean():.1f} bp" in answer.sentences[0]
    with pytest.raises(zoo.InputError, match="unknown component"):
        fit_of(HUMP, 20.0).answer(component="term_premium")


@pytest.mark.parametrize(
    ("bias", "words"), [(9, "over-reported"), (-9, "under-reported"), (0.2, "not clear")]
)
def test_the_misreporting_bias_is_stated_with_its_sign(bias, words):
    fit = fit_of(HUMP, 20.0, residual=bias)
    parts = fit.tree["components"]["parts"]
    parts.values[..., 2] = bias + np.linspace(-1, 1, len(parts))[:, None, None]
    [sentence] = [line for line in fit.answer().sentences if "bias" in line]
    assert f"averaged {bias:.1f} bp ({bias - 0.9:.1f} to {bias + 0.9:.1f})" in sentence
    assert words in sentence


@pytest.mark.parametrize(("latest", "fails"), [(-5.0, True), (-1.2, False)])
def test_a_model_may_ask_that_its_premium_is_not_negative(latest, fails):
    fit = fit_of(np.r_[HUMP[:-1], latest], 20.0)
    assert fit.answer().trust == "yes"
    replace(Claims.of(fit.tree), advice={"negative premium": "Try others."}).store_in(fit.tree)
    assert zoo.Fit(fit.tree).answer().trust == "yes"  # advice alone asks for no check
    replace(Claims.of(fit.tree), headline_is_premium=True).store_in(fit.tree)
    fit = zoo.Fit(fit.tree)
    assert ("negative premium" in fit.answer().failed_checks) == fails
    assert fit.answer().trust == ("with care" if fails else "yes")


def test_other_tenors_and_spreads_too_small_for_a_share():
    fit = fit_of(on(slice(None), 2.0, 4) + 1, 1.0)
    assert fit.answer(tenor="1y").table.at["latest", "mean"] == pytest.approx(3)
    assert "% of" not in str(fit)
    assert "% of" not in str(fit_of(-30.0, 45.0))
    with pytest.raises(zoo.InputError, match="unknown tenor"):
        fit.answer(tenor="5y")


def test_sampler_detail_comes_last_and_only_where_it_calls_for_action(cli, tmp_path):
    fit = fit_of(HUMP, 20.0, divergences=3)
    assert fit.answer().trust == "no"
    assert "Raise `target_accept`" in fit.answer().sentences[0]
    assert "averaged" not in str(fit)
    assert ("divergences" in str(fit), "R-hat" in str(fit)) == (True, False)
    fit.save(tmp_path / "fit.nc")
    printed = cli("summary", tmp_path / "fit.nc").out
    assert printed.startswith(str(fit.answer()).replace("`target_accept`", "--target-accept"))
    assert "R-hat" in printed
    assert fit_of(HUMP, 20.0, search_confirmed=False).answer().trust == "with care"


Y, C, N = "yes", "with care", "no"


@pytest.mark.parametrize(
    ("liquidity", "credit", "more", "checks", "trusts"),
    [
        (HUMP, 20 - on(slice(5), 30), {}, ["negative credit"], [Y, Y, N]),
        (HUMP, 20 - on(slice(5), 30, 0), {}, [], [Y, Y, Y]),
        (HUMP, 20 - on(slice(2), 30), {}, [], [Y, Y, Y]),
        (HUMP, 20 - on(-1, 30), {}, ["negative credit"], [N, Y, Y]),
        (HUMP, -3.0, {"sd": 5.0}, [], [Y, Y, Y]),
        (HUMP, 0.5, {}, ["no credit"], [C, C, C]),
        (HUMP, 7.0, {"residual": on(25, 31)}, ["residual"], [Y, C, Y]),
        (HUMP, 7.0, {"residual": on(25, 200)}, ["residual"], [Y, N, Y]),
        (HUMP, 7.0, {"residual": on(10, 200)}, ["residual"], [Y, N, Y]),
        (HUMP, 7.0, {"residual": on(-1, 20)}, ["residual"], [C, Y, Y]),
        (HUMP, 7.0, {"residual": on(25, 31) + on(-1, 60)}, ["residual"], [N, C, Y]),
        (HUMP, 7.0, {"residual": on(25, 10)}, [], [Y, Y, Y]),
        (-HUMP, HUMP + 30, {}, ["offsetting parts"], [N, N, N]),
        (
            HUMP[:, None] + on(25, 100),
            20 - on(25, 50),
            {},
            ["negative credit", "offsetting parts"],
            [Y, N, Y],
        ),
        (-11.0, 17.0, {}, [], [Y, Y, Y]),
    ],
)
def test_each_reading_is_judged_by_itself_and_withheld_if_it_fails(
    liquidity, credit, more, checks, trusts
):
    fit = fit_of(liquidity, credit, **more)
    answer = fit.answer()
    assert (answer.failed_checks, answer.table["trust"].tolist()) == (checks, trusts)
    assert answer.trust == (N if trusts[2] == N else C if checks else Y)
    assert ("Sense check" in doubts_of(fit)) == (N in trusts)
    for name, row in answer.table.iterrows():
        band = f"{row['lower']:.1f} to {row['upper']:.1f}"
        assert (band in str(answer)) == (row["trust"] != N), name
        assert ("not trusted" in row.get("warning", "")) == (row["trust"] == N)


def test_every_affected_row_and_figure_carries_the_mark(tmp_path, cli):
    fit = fit_of(HUMP, 20 - on(slice(5), 30, 2))
    fit.save(file := tmp_path / "fit.nc")

    def marked(*command):
        cli(command[0], file, *command[1:], "--out", tmp_path / "table.csv")
        table = pd.read_csv(tmp_path / "table.csv")
        return table[table["warning"].str.contains("not trusted: negative credit")]

    rows = marked("decompose")
    assert set(rows["date"]) == set(DATES[:5].strftime("%Y-%m-%d"))
    assert (set(rows["tenor"]), "total" in set(rows["component"])) == ({"3m"}, False)
    assert rows["mean"].notnull().all()
    for command in (["shares"], ["variance"], ["shares", "--to", "2007-08"]):
        assert set(marked(*command)["tenor"]) == {"3m"}
    assert marked("shares", "--from", "2008").empty
    windows = ("--event", "early=2007-08-10:2007-10-05", "--event", "late=2008-01-04:2008-02-01")
    assert set(marked("events", *windows)["event"]) == {"early"}
    assert "not trusted: negative credit" in cli("shares", file).out
    cli("shares", file, "--out", tmp_path / "table.tex")
    assert "not trusted: negative credit" in (tmp_path / "table.tex").read_text()
    for figure in (fit.plot_bands(), fit.plot_stack()):
        veiled = ["not trusted" in ax.get_legend_handles_labels()[1] for ax in figure.axes]
        assert veiled == [False, False, True, False, False]


def test_shares_of_a_period_are_the_average_of_its_draws():
    fit = fit_of(HUMP, 20.0)
    level = fit.shares(start="2008-01", end="2008-01").sel(measure="level", component="liquidity")
    assert_allclose(level["mean"], HUMP[(DATES.year == 2008) & (DATES.month == 1)].mean())


@pytest.mark.parametrize(("passed", "trust"), [(None, C), (False, C), (True, Y)])
def test_a_family_whose_bands_are_narrow_under_stress_gets_no_yes_there(passed, trust):
    fit = fit_of(40 + on(slice(24, 27), [[30], [90], [20]]) + np.arange(40)[:, None] % 2, 20.0)
    replace(Claims.of(fit.tree), is_narrow_under_stress=True).store_in(fit.tree)
    test = {"verdict": "passed" if passed else "inconclusive", "holds_under_stress": passed}
    fit.tree.attrs["band_tests"] = json.dumps({} if passed is None else {"hold-out": test})
    assert fit.answer().table["trust"].tolist() == [Y, trust, Y]


@pytest.mark.xdist_group("monitoring")
def test_one_verdict_everywhere_also_without_the_models_class(tmp_path, cli, monkeypatch):
    class Reserved(TwoFactors):
        headline = "credit"

        def reservations(self):
            return {"thin": "These data are thin."}

    monkeypatch.setattr(registry, "_registered", {TwoFactors.name: Reserved})
    fit = quick_fit(TwoFactors.name, frame(), draws=700, tune=200)
    fit.save(file := tmp_path / "fit.nc")
    answer = fit.answer()
    assert (answer.component, "thin" in answer.failed_checks) == ("credit", True)
    assert json.loads(fit.tree.attrs["verdict"])["trust"] == answer.trust
    monkeypatch.setattr(registry, "_registered", {})
    assert str(zoo.load(file)) == str(fit)
    assert cli("summary", file).out.startswith(str(answer))
    [found] = zoo.write_report(file, tmp_path / "report.html", progress=False)
    assert str(found) == str(answer)
    assert answer.verdict in (tmp_path / "report.html").read_text()


def test_nonsense_where_the_split_is_not_identified_is_not_held_against_it():
    fit = fit_of(HUMP[:, None] + on(slice(9), 300), 20 - on(slice(9), 300), gap=slice(9))
    assert fit.answer().trust == "yes"


def test_an_average_that_is_a_prior_draw_is_mostly_the_prior():
    fit = fit_of(HUMP, 20.0, sd=4.0)
    assert fit.answer().trust == "yes"
    first = fit.tree["paths"]["states"][:, 0].to_pandas()
    law = xr.DataArray(
        [first.mean(), first.std()], {"moment": ["mean", "sd"], "state": list(first)}
    )
    fit.tree["constant_data"]["first_state_prior"] = law.where(law["state"] == "phi")
    moved = np.outer(stats.zscore(first["phi"]), [4, -4, 0])[:, None, None]
    fit.tree["components"]["parts"] = fit_of(HUMP, 20.0).tree["components"]["parts"] + moved
    answer = zoo.Fit(fit.tree).answer()
    assert (answer.failed_checks, answer.trust) == (["mostly the prior"], "with care")
    assert "chiefly that on the first phi" in answer.reasons[0]
    quadratic = zoo.load(STORED_FIT.with_name("quadratic.nc")).answer()
    assert "mostly the prior" in quadratic.failed_checks


@pytest.mark.parametrize("weight", [0.0, 0.2, 3.0, 100.0])
def test_the_priors_share_is_that_of_a_normal_posterior(weight):
    """Widening all priors' variances by 1% widens the posterior's by that share of 1%."""
    rng = np.random.default_rng(1)
    design, loadings = rng.normal(size=(4, 6)), rng.normal(size=6)

    def covariance(prior_variance):
        return np.linalg.inv(np.eye(6) / prior_variance + weight * design.T @ design)

    loadings = design[0] + 0.1 * loadings
    narrow, wide = (loadings @ covariance(variance) @ loadings for variance in (1, 1.0001))
    scores = rng.multivariate_normal(np.ones(6), covariance(1), 40_000)
    found = prior_shares(scores @ loadings, {"a": scores[:, :2], "b": scores[:, 2:]}).sum()
    assert found == pytest.approx((wide / narrow - 1) / 0.0001, abs=0.03)


@pytest.mark.parametrize("name", sorted(set(FAMILIES) - {"Fixed"}))
def test_draws_of_every_prior_have_standard_normal_scores(name):
    import pymc as pm

    values = {"mu": 0.3, "sigma": 0.7, "nu": 4, "b": 2, "lower": 0.1, "upper": 1.5}
    values |= {"lam": 3, "alpha": 2.5, "beta": 1.7}
    arguments = {key: values[key] for key in (*FAMILIES[name].required, *FAMILIES[name].optional)}
    law = getattr(pm, name).dist(**arguments, size=3000)
    draws = pm.draw(law, random_seed=1, mode="FAST_COMPILE")
    prior = Prior(name, arguments, "", "", "")
    if prior.support[0] >= 0:
        prior, draws = Prior(name, arguments, "", "", "", "variance", 0.2), 0.2 + draws**0.5
    assert stats.kstest(normal_scores(prior, draws), "norm").pvalue > 1e-3


@pytest.mark.parametrize("score", [0.05, -1.0, 1.0])
def test_models_that_split_differently_give_a_range_whatever_their_scores(tmp_path, score):
    fits = {"a": fit_of(32.0, 58.0), "b": fit_of(67.0, 23.0, score=score, gap=slice(32, None))}
    [found] = zoo.write_report(fits, tmp_path / "r.html", check=False, progress=False)
    assert (found.is_range, found.trust, found.models) == (True, "with care", ["a", "b"])
    assert "to 2008-03-07 the 3m liquidity part averaged between 32.0 and 67.0 bp" in str(found)
    assert "a: liquidity averaged 32.0 bp" in str(found)
    assert "no bond from 2008-03-14" in str(found)
    page = (tmp_path / "r.html").read_text()
    assert page.index("the range of their means") < page.index("Each model's answer")
    assert "the split itself was not tested" in page


def test_the_headline_and_its_rivals_are_on_the_same_dates():
    [found] = conclude({"a": fit_of(HUMP, 20.0), "b": fit_of(HUMP, 20.0, gap=slice(26, None))})
    assert (found.is_range, found.models, found.trust) == (False, ["a"], "yes")
    assert str(found).count(f"averaged {HUMP[:26].mean():.1f} bp") == 2
    assert set(found.table["end"]) == {DATES[25]}


@pytest.mark.parametrize(
    ("other", "words"),
    [((95.0, -5.0, {}), "negative credit"), ((32.0, 58.0, {"rhat": 2.0}), "sampler")],
)
def test_a_withheld_model_gets_its_line_and_no_figure(other, words):
    [found] = conclude({"b": fit_of(*other[:2], **other[2], score=1.0), "a": fit_of(67.0, 23.0)})
    assert (found.is_range, found.models, found.trust) == (False, ["a"], "yes")
    assert f"b: its liquidity is not trusted: {words}." in str(found)
    assert f"{other[0]:.1f}" not in str(found)
    assert found.table.loc[("b", "average"), "mean"] == pytest.approx(other[0])


def test_in_brief_the_first_sound_conclusion_leads():
    found = conclude({"a": fit_of(95.0, -5.0), "b": fit_of(60.0, 20.0)})
    assert [own.trust for own in found] == ["no", "yes"]
    assert "averaged 60.0 bp" in in_brief(found).sentences[0]
    assert in_brief(found).sentences[-1] == "a: its liquidity is not trusted: negative credit."


def test_fits_of_other_spreads_conclude_apart():
    found = conclude({"a": fit_of(30.0, 20.0), "b": fit_of(60.0, 20.0), "c": fit_of(31.0, 19.0)})
    assert [list(pd.unique(c.table.reset_index()["model"])) for c in found] == [["a", "c"], ["b"]]
