"""Stacking weights, pooled scores, ranks and the closing sentence, on made-up numbers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, special, stats

from zoo.evaluation.comparison import scores_of, table_of
from zoo.evaluation.deciding import conclusion
from zoo.evaluation.evidence import bayes_factors
from zoo.evaluation.importance import plain_error, pooled_scores
from zoo.evaluation.mending import MOST_P_IN_FOLD, across_modes, folds_of
from zoo.evaluation.stacking import stacking_weights
from zoo.inference.integration.bridge import Estimate


def by_fixed_point(densities):
    """The EM iteration for a mixture's weights, of many problems (problem, model, unit) at once."""
    weights = np.full((*densities.shape[:2], 1), 1 / densities.shape[1])
    for _ in range(10_000):
        mixture = weights.mT @ densities
        weights = weights * (densities @ (1 / mixture).mT) / densities.shape[2]
    return weights[..., 0]


@pytest.mark.parametrize("models", [2, 3, 5])
def test_stacking_weights_match_another_solver(models):
    rng = np.random.default_rng(models)
    freedom, scale = np.repeat([1, 3, 100], 12), np.tile([0.5, 3, 30], 12)
    scores = scale[:, None, None] * rng.standard_t(freedom[:, None, None], (36, models, 60))
    scores += scale[:, None, None] * rng.normal(size=(36, models, 1))
    expected = by_fixed_point(special.softmax(scores, axis=1))
    found = np.array([stacking_weights(own) for own in scores])
    print(f"\nthe largest gap is {abs(found - expected).max():.1g}")
    assert_allclose(found, expected, atol=1e-4)


@given(st.lists(st.integers(0, 90), min_size=2, max_size=5).filter(any), st.floats(50, 5000))
def test_models_that_each_explain_their_own_units_are_weighed_by_their_counts(counts, gap):
    owners = np.repeat(np.arange(len(counts)), counts)
    scores = np.where(np.arange(len(counts))[:, None] == owners, 0, -gap)
    assert_allclose(stacking_weights(scores), np.array(counts) / sum(counts), atol=1e-6)


def normal_mean(y, blanks, units, seed):
    """Terms at 1000 exact draws of each posterior of a mean with a flat prior, and exact scores."""
    rng, samples = np.random.default_rng(seed), []
    for blank in ([], *blanks):
        rest = np.delete(y, blank)
        terms = stats.norm.logpdf(y, rng.normal(rest.mean(), len(rest) ** -0.5, (1000, 1)))
        samples.append(np.transpose([terms[:, own].sum(axis=1) for own in (*blanks, *units)]))

    def evidence(values):
        spread = stats.norm.logpdf(values, values.mean()).sum()
        return spread + 0.5 * np.log(2 * np.pi / len(values))

    return samples, [evidence(y) - evidence(np.delete(y, unit)) for unit in units]


@pytest.mark.parametrize(
    ("far", "blanks", "units"),
    [
        ([9.0], [[0]], [[0]]),
        ([6.0, 4.0], [[0, 1]], [[0], [1]]),
        ([9.0, 9.0], [[0], [0, 1]], [[0, 1]]),
    ],
    ids=["alone", "in a fold", "in two steps"],
)
def test_pooled_scores_are_exact_within_their_stated_error(far, blanks, units):
    y, errors = np.r_[far, np.linspace(-1, 1, 7)], []
    for seed in range(20):
        samples, exact = normal_mean(y, blanks, units, seed)
        found = pooled_scores(samples)
        assert found.overlap > 20
        assert (found.pareto_k < 0.7).all()
        errors.append([found.elpd - exact, found.mcse])
    gaps, stated = np.transpose(errors, (1, 0, 2))
    assert (abs(gaps.mean(axis=0)) < 3 * gaps.std(axis=0) / 20**0.5).all()
    assert_allclose(gaps.std(axis=0), stated.mean(axis=0), rtol=0.5)


def test_a_distant_or_stuck_refit_gives_no_overlap_and_no_error():
    (fit, refit), _ = normal_mean(np.r_[40.0, np.linspace(-1, 1, 7)], [[0]], [[0]], 0)
    for sample in (refit, refit[[0] * 1000], refit * np.nan):
        assert pooled_scores([fit, sample]).overlap < 1


def test_the_plain_error_allows_for_dependent_draws():
    noise = np.random.default_rng(0).normal(size=(2000, 300))
    terms = 0.1 * signal.lfilter([1], [1, -0.8], noise, axis=0)
    scores = special.logsumexp(-terms, axis=0)
    assert plain_error(terms).mean() == pytest.approx(scores.std(), rel=0.15)


@given(st.lists(st.floats(0, 2), min_size=1, max_size=60), st.integers(1, 40))
def test_folds_take_the_worst_units_once_each_within_the_budget(k, refits):
    k = np.array(k)
    folds = folds_of(scores_of(0 * k, 3 * k, k, 0.7, {}), refits)
    units, first = [unit for fold in folds for unit in fold], [fold[0] for fold in folds]
    assert len(folds) == min(refits, (k > 0.7).sum())
    assert len(units) == len(set(units))
    assert all(3 * k[fold].sum() <= MOST_P_IN_FOLD + 1e-9 for fold in folds)
    assert k[first].min(initial=3) >= np.delete(k, first).max(initial=0)
    assert (k[units] > 0.7).all()


def test_mild_units_share_a_refit_and_a_crisis_has_its_own():
    p = np.array([9, 2, 2, 2, 2.0])
    assert folds_of(scores_of(0 * p, p, p, 0.7, {}), 2) == [[0], [1, 2, 3]]


def test_modes_are_weighed_again_without_the_unit():
    """A mean of 1 or -1, with even odds. Each value of it is a mode."""
    y = np.array([2.0, -0.3, -0.8])
    terms = stats.norm.logpdf(y, [[1], [-1]])
    each = xr.concat([scores_of(own, own, 0 * y, 0.7, {}, mcse=0.0) for own in terms], "mode")
    found = across_modes(each, special.softmax(terms.sum(axis=1)), 0.0)
    without = special.logsumexp(terms.sum(axis=1, keepdims=True) - terms, axis=0)
    assert_allclose(found["elpd"], special.logsumexp(terms.sum(axis=1)) - without)


def scored(unreliable=(), **elpd):
    """Each unit's score within the sample is 5 higher."""
    count = len(next(iter(elpd.values())))
    dates = {"date": pd.date_range("2020-01-03", periods=count, freq="7D")}
    k = np.isin(np.arange(count), unreliable).astype(float)
    each = [scores_of(own, own + 5, k, 0.7, dates, mcse=0.01) for own in elpd.values()]
    return xr.concat(each, "model").assign_coords(model=list(elpd))


def test_the_chance_of_being_worse_is_calibrated_under_serial_correlation():
    rng, chances = np.random.default_rng(0), []
    for _ in range(30):
        gaps = signal.lfilter([1], [1, -0.8], rng.normal(size=400))
        chances.append(table_of(scored(a=gaps, b=0 * gaps))["p_worse"].iloc[1])
    # Between equals it should pass 0.975 once in twenty. Without the correlation, every other time.
    assert np.mean(np.array(chances) > 0.975) < 0.2


def test_no_rank_is_given_that_unreliable_units_could_overturn():
    zero, steady = np.zeros(50), 0.1 + 0.01 * np.cos(np.arange(50))
    assert table_of(scored(a=steady, b=zero, c=zero - 3))["rank"].tolist() == [0, 1, 2]
    table = table_of(doubtful := scored([7], a=steady, b=zero, c=zero - 3))
    assert table["rank"].tolist() == [pd.NA, pd.NA, 2]
    assert np.isnan(table.at["b", "p_worse"])
    assert "leave the order of a and b" in conclusion(["a", "b", "c"], doubtful, None)[1]
    on_one_date = np.where(np.arange(50) == 7, 200, -steady)
    assert table_of(scored([7], a=on_one_date, b=zero))["rank"].isna().all()


@pytest.mark.parametrize(
    ("lead", "factors", "words", "why"),
    [
        (90, None, "a is better at predicting left-out dates than b (LOO lead 90,", ""),
        (5, None, "these data cannot tell a from b", ""),
        (90, (40, 45, 35), "both the evidence and predicting left-out dates favour a over b", ""),
        (5, (40, 45, 35), "favours a over b (log Bayes factor 40, and 35 to 45", "hides a differ"),
        (12, (14, 15, 13), "the evidence favours a over b", "both measures find a lead"),
        (5, (-40, -45, -35), "favours b over a (log Bayes factor 40,", "hides a difference"),
        (5, (4, 9, -1), "these data cannot tell a from b", ""),
        (90, (-40, -45, -35), "cannot choose between a and b", "ask different things"),
    ],
)
def test_the_sentence_says_what_both_measures_allow(lead, factors, words, why):
    gaps = lead / 100 + np.tile([1.0, -1.0], 50)  # whose sum has a standard error of 10
    evidence = None
    if factors:
        usual, *others = factors
        tie = {"b": Estimate(0, 0.1)}
        changes = [tie | {"a": Estimate(other - usual, 0.1)} for other in others]
        by_width = dict(zip(bayes_factors.WIDTHS, changes, strict=True))
        evidence = bayes_factors.table_of(tie | {"a": Estimate(usual, 0.1)}, by_width)
    reasons, sentence = conclusion(["a", "b"], scored(a=gaps, b=0 * gaps), evidence)
    assert words in sentence
    assert sentence.count(". ") == 0
    assert (why in reasons[0]) if why else not reasons


def test_the_sentence_quotes_no_lead_that_unreliable_scores_could_overturn():
    steady = 0.1 + 0.01 * np.cos(np.arange(50))
    tie = dict.fromkeys("ab", Estimate(0, 0.1))
    by_width = dict.fromkeys(bayes_factors.WIDTHS, tie)
    evidence = bayes_factors.table_of(tie | {"a": Estimate(20, 0.1)}, by_width)
    _, sentence = conclusion(["a", "b"], scored([7], a=steady, b=0 * steady), evidence)
    assert "the evidence favours a over b (log Bayes factor 20), while the scores" in sentence
    assert "LOO lead" not in sentence
