"""The answer, its sense checks and conclusions, on stored fits that are given known parts."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from samples import STORED_FIT
from scipy import stats

import zoo
from zoo.api.conclusions import conclude
from zoo.inference.priors import FAMILIES, Prior
from zoo.models import identification
from zoo.summaries.prior_share import normal_scores, prior_shares

STORED = zoo.load(STORED_FIT)
DATES = STORED.panel.dates
HUMP = 40 + 60 * np.exp(-(((np.arange(40) - 25) / 5) ** 2))
SOUND = {"rhat": 1.0, "ess_bulk": 900, "ess_tail": 900, "divergences": 0, "high_k_dates": []}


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
    assert text.startswith("In these SIMULATED data, the latest 3m liquidity part, on 2008-03-07,")
    peak = fit.draws().sel(date="2008-01-25", tenor="3m", component="liquidity")
    band = "{:.1f} to {:.1f}".format(*peak.quantile([0.05, 0.95]).values)
    assert f"It peaked on 2008-01-25 at 100.0 bp (90% interval {band}), or 83%" in text
    assert "From 2007-08-03 to 2008-03-07 the 3m" in text
    assert "leaves out the dates that have no bond from 2008-03-14 to 2008-05-02" in text
    assert (answer.trust, "Can it be trusted? Yes" in text, "R-hat" in text) == ("yes", True, False)


@pytest.mark.parametrize(("latest", "fails"), [(-5.0, True), (-1.2, False)])
def test_a_model_may_ask_that_its_premium_is_not_negative(monkeypatch, latest, fails):
    fit = fit_of(np.r_[HUMP[:-1], latest], 20.0)
    assert fit.answer().trust == "yes"
    monkeypatch.setattr(fit._kind, "advice", {"negative premium": "Try others."})
    assert ("negative premium" in fit.answer().failed_checks) == fails
    assert fit.answer().trust == ("with care" if fails else "yes")


def test_other_tenors_and_spreads_too_small_for_a_share():
    fit = fit_of(on(slice(None), 2.0, 4) + 1, 1.0)
    assert fit.answer(tenor="1y").table.at["latest", "mean"] == pytest.approx(3)
    assert "too small for a share" in str(fit)
    with pytest.raises(zoo.InputError, match="unknown tenor"):
        fit.answer(tenor="5y")


def test_sampler_detail_comes_last_and_only_where_it_calls_for_action(cli, tmp_path):
    fit = fit_of(HUMP, 20.0, divergences=3)
    assert fit.answer().trust == "no"
    assert "--target-accept" in fit.answer().reasons[0]
    assert ("divergences" in str(fit), "R-hat" in str(fit)) == (True, False)
    fit.save(tmp_path / "fit.nc")
    printed = cli("summary", tmp_path / "fit.nc").out
    assert printed.startswith(str(fit.answer()))
    assert "R-hat" in printed
    assert fit_of(HUMP, 20.0, search_confirmed=False).answer().trust == "with care"


@pytest.mark.parametrize(
    ("liquidity", "credit", "more", "checks", "trust", "words"),
    [
        (HUMP, 20 - on(slice(5), 30), {}, ["negative credit"], "no", "5 of 40 dates"),
        (HUMP, 20 - on(slice(5), 30, 0), {}, ["negative credit"], "with care", "1w credit"),
        (HUMP, 20 - on(slice(2), 30), {}, [], "yes", ""),
        (HUMP, -3.0, {"sd": 5.0}, [], "yes", ""),
        (HUMP, 0.5, {}, ["no credit"], "with care", "splits nothing"),
        (HUMP, 7.0, {"residual": on(25, 31)}, ["residual"], "with care", "of 138 bp, 31 are"),
        (HUMP, 7.0, {"residual": on(25, 200)}, ["residual"], "no", "2008-01-25"),
        (HUMP, 7.0, {"residual": on(-1, 20)}, ["residual"], "with care", "the latest date"),
        (HUMP, 7.0, {"residual": on(25, 10)}, [], "yes", ""),
        (-HUMP, HUMP + 30, {}, ["offsetting parts"], "no", "dwarf a spread of 30 bp"),
        (
            HUMP[:, None] + on(25, 100),
            20 - on(25, 50),
            {},
            ["offsetting parts"],
            "with care",
            "200 bp, exceeds",
        ),
        (-11.0, 17.0, {}, [], "yes", ""),
    ],
)
def test_sense_checks(liquidity, credit, more, checks, trust, words):
    fit = fit_of(liquidity, credit, **more)
    answer = fit.answer()
    assert (answer.failed_checks, answer.trust) == (checks, trust)
    assert words in " ".join(answer.reasons)
    assert ("Sense check" in fit._doubts()) == (trust == "no")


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
    assert "chiefly on the first phi" in answer.reasons[0]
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


def test_models_that_predict_alike_and_split_differently_give_a_range(tmp_path):
    fits = {"a": fit_of(32.0, 58.0), "b": fit_of(67.0, 23.0, score=0.05, gap=slice(32, None))}
    [found] = zoo.write_report(fits, tmp_path / "r.html", check=False, refit=False, progress=False)
    assert (found.is_range, found.trust, found.models) == (True, "with care", ["b", "a"])
    assert "on 2008-03-07, is between 32.0 bp (a) and 67.0 bp (b)" in str(found)
    assert "predict the data alike" in str(found)
    assert all(words in str(found) for words in ("35 bp less in credit", "35 bp more in liquidity"))
    assert "no bond from 2008-03-14" in str(found)
    page = (tmp_path / "r.html").read_text()
    assert page.index("the answer is a range") < page.index("is 32.0 bp")


@pytest.mark.parametrize(
    ("other", "best", "trust", "words"),
    [
        ((32.0, 58.0, {"score": -1.0}), "a", "with care", "b predicts worse than a (by 40"),
        ((95.0, -5.0, {"score": -1.0}), "a", "yes", "b gives 95.0 bp latest"),
        ((32.0, 58.0, {"score": 1.0}), "b", "with care", "a gives 67.0 bp latest"),
        ((66.5, 23.5, {"score": -0.01}), "a", "yes", "predict the data alike"),
        ((95.0, -5.0, {"score": 1.0}), "a", "with care", "fails a sense check: negative credit"),
        ((67.0, 23.0, {"score": 1.0, "rhat": 2.0}), "a", "yes", "its sampler failed"),
    ],
)
def test_otherwise_the_best_sound_model_answers(other, best, trust, words):
    [found] = conclude({"a": fit_of(67.0, 23.0), "b": fit_of(*other[:2], **other[2])})
    assert (found.is_range, found.models, found.trust) == (False, [best], trust)
    assert words in str(found)
    assert found.table.loc[("a", "average"), "mean"] == pytest.approx(67)


def test_a_fit_that_splits_nothing_does_not_win_by_its_rivals_fault():
    credit = 30 - on(slice(5), 40)
    [found] = conclude({"nil": fit_of(100.0, 0.0), "negative": fit_of(100 - credit, credit)})
    assert (found.is_range, found.trust) == (True, "no")
    assert "between 75.0 bp (negative) and 100.0 bp (nil)" in str(found)


def test_fits_of_other_spreads_conclude_apart():
    found = conclude({"a": fit_of(30.0, 20.0), "b": fit_of(60.0, 20.0), "c": fit_of(31.0, 19.0)})
    assert [list(pd.unique(c.table.reset_index()["model"])) for c in found] == [["a", "c"], ["b"]]
