import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from samples import (
    SOUND_CHAINS,
    STORED_FIT,
    quick_fit,
    small_fit,
    small_frame,
    system_at_truth,
    unjudged,
)
from scipy import integrate, linalg

import zoo
from zoo.api.modelling import graph_of
from zoo.models.afns.outputs import precedent
from zoo.models.afns.scenario import ESTIMATES
from zoo.summaries.forecast import extend
from zoo.support.files import bundled, read_toml

PAPER = read_toml(bundled("data") / ESTIMATES)


def paper_yield(state, years, estimates, category=None, libor=None):
    """In decimals, from the paper's own state and its risk-neutral K, by integration."""
    lambda_T, lambda_S = estimates["lambda_T"], estimates["lambda_S"]
    K = np.diag([0, lambda_S, 0, lambda_T, lambda_T, libor["kappa_Q"] if libor else 0])
    K[3, 4] = -lambda_T
    constant, level, slope, *spread = PAPER["loadings"][category] if category else [0] * 5
    rate = np.array([*spread, 1 + level, 1 + slope, 0, bool(libor)])
    sigma = np.array([*estimates["sigma"][:5], libor["sigma"] if libor else 0])

    def slopes(_, log_price):
        return [-(log_price[1:] ** 2) @ sigma**2 / 2, *(rate - K.T @ log_price[1:])]

    end = integrate.solve_ivp(slopes, (0, years), np.zeros(7), rtol=1e-11, atol=1e-14).y[:, -1]
    return constant + (libor["alpha"] if libor else 0) + (end[0] + end[1:] @ state) / years


@pytest.mark.parametrize(
    ("name", "table", "regime"),
    [
        ("afns6", "full_sample", 0),
        ("afns6-regime", "before_break", 0),
        ("afns6-regime", "before_break", 1),
    ],
)
def test_the_zoos_parameters_describe_the_papers_model(name, table, regime):
    estimates, after = PAPER[table], PAPER["after_break"]
    model, system = system_at_truth(name)
    theirs = np.array(estimates["theta"]) + np.random.default_rng(0).normal(0, 0.005, 6)
    shift = np.eye(6)[5] * estimates["alpha_libor"]
    ours = 100 * (theirs + shift)

    source = after if regime else estimates | {"sigma_libor": estimates["sigma"][5]}
    libor = {
        "kappa_Q": source["kappa_Q"],
        "alpha": source["alpha_libor"],
        "sigma": source["sigma_libor"],
    }
    expected = [
        paper_yield(theirs, s.years, estimates, "fin_aa", libor)
        if s.role == "interbank"
        else paper_yield(theirs, s.years, estimates, s.name)
        for s in model.record.curves.series
    ]
    assert_allclose(
        system.intercept[regime] + system.loadings[regime] @ ours,
        100 * np.array(expected),
        atol=1e-7,
    )

    decay = linalg.expm(-np.array(source["K"]) * 7 / 365.25)
    assert_allclose(system.transition[regime], decay, atol=1e-12)
    theta = np.array([*estimates["theta"][:5], source.get("theta_libor", estimates["theta"][5])])
    # After the break the zoo turns K about the typical state, and the paper about theta.
    if not regime:
        moved = 100 * (theta + decay @ (theirs - theta) + shift)
        assert_allclose(system.drift[0] + decay @ ours, moved, atol=1e-10)


def test_simulation_has_the_papers_size():
    frame = zoo.simulate("afns6", seed=0).panel.frame
    assert frame.shape == (708, 51)
    assert frame.index[[0, -1]].strftime("%F").tolist() == ["1995-01-06", "2008-07-25"]
    assert frame["bond:bank_aa:5y"].count() == 358  # Table 5


def test_a_skipped_date_is_an_empty_date():
    frame = small_frame("afns6")
    gaps = frame.index[[5, 6, 7, 20]]
    blank = frame.copy()
    blank.loc[gaps] = np.nan
    likelihoods = [
        system.terms(model.observed.values).one_step.sum()
        for model, system in (system_at_truth("afns6", f) for f in (frame.drop(gaps), blank))
    ]
    assert likelihoods[0] == pytest.approx(likelihoods[1], rel=1e-10)


def test_interbank_quotes_are_converted_as_in_appendix_1():
    quote = small_frame("afns6")["interbank:3m"] / 100
    for day_count, accrual in (("paper", 0.25), ("act360", 91.25 / 360)):
        model, _ = system_at_truth("afns6", day_count=day_count)
        assert_allclose(
            model.observed.sel(series="interbank:3m"), 400 * np.log(1 + accrual * quote)
        )


def test_an_unknown_break_averages_the_known_ones():
    model, unknown = system_at_truth(
        "afns6-regime", **{"break": "unknown", "window": "2007-12-01:2007-12-21"}
    )
    y, logp = model.observed.values, []
    for date in ("2007-12-07", "2007-12-14", "2007-12-21"):
        logp.append(system_at_truth("afns6-regime", **{"break": date})[1].terms(y).one_step.sum())
    chance = pd.Series(unknown.break_posterior(y), model.panel.dates)
    weights = np.exp(logp - np.max(logp))
    assert_allclose(chance["2007-12-07":"2007-12-21"], weights / weights.sum(), atol=1e-6)


@pytest.mark.xdist_group("afns6-regime")
def test_a_large_break_is_found_and_its_effect_measured():
    simulation = zoo.simulate("afns6-regime", seed=0, periods=40, parameters={"alpha_change": -1.0})
    fit = quick_fit("afns6-regime", simulation.panel, options={"break": "unknown"})
    assert fit.bands("break_date")["mean"].sel(date="2007-12-14") > 0.99
    assert "likeliest break is 2007-12-14" in fit.notes[-1]
    factor = simulation.states.sel(state="interbank")
    true = 100 * (factor.sel(date=slice("2007-12-14", None)).mean() - factor[:19].mean() - 1.0)
    assert abs(fit.bands("average_effect")["mean"].sel(tenor="3m") - true) < 15
    assert fit.forecast(2)["median"].notnull().all()


@pytest.mark.parametrize(
    ("pattern", "count"),
    [
        ("paper", 12),
        ("diagonal", 0),
        ("full", 30),
        ("shrinkage", 30),
        ("110000/010000/001000/000100/000010/100001", 2),
    ],
)
def test_patterns_of_k(pattern, count):
    model = zoo.build("afns6-regime", small_frame("afns6-regime"), options={"K": pattern})
    assert len(model.coords["link"]) == count
    assert ("K_scale" in model.named_vars) == (pattern == "shrinkage")
    changes = [v.type.shape for v in model.free_RVs if v.name.endswith("change")]
    assert pattern != "paper" or sum(np.prod(shape) for shape in changes) == 12  # Table 7


def test_any_set_of_categories_and_tenors():
    frame = small_frame("afns7").filter(regex="^treasury|^interbank|^ois|bank_a:[25]y")
    frame = frame.rename(columns=lambda name: name.replace("ois", "repo")).assign(
        **{"repo:2y": 4.0}
    )
    graph = graph_of("afns7", frame.drop(columns="treasury:6m"), None, {}, False)
    assert (graph.model.record.curves.benchmark, graph.model.record.curves.reference) == (
        "bank_a",
        "bank_a",
    )
    assert graph.model.total["tenor"].values.tolist() == ["3m", "12m"]
    assert "repo:2y" in graph.model.notes[0]
    assert "interbank:6m" in " ".join(graph.model.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"break": "2020-01-01"}, "not inside the sample"),
        ({"break": "14/12/2007"}, "YYYY-MM-DD"),
        ({"window": "2007-12-01:2008-01-01"}, 'Add options={"break": "unknown"}'),
        ({"break": "unknown", "window": "2020-01-01:2021-01-01"}, "no date can be the break"),
        ({"K": "ful"}, "Did you mean 'full'"),
        ({"K": "10/01"}, "6 rows of 6 digits"),
        ({"reference": "fin_aaa"}, "Did you mean 'fin_aa'"),
        ({"loss_rate": 50}, "share like 0.6"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("afns6-regime", small_frame("afns6-regime"), options=options)


@pytest.mark.xdist_group("afns3")
def test_expectations_are_the_average_expected_short_rate():
    fit = small_fit("afns3")
    paths = fit.tree["paths"].to_dataset().isel(sample=3, period=0)
    K, drift, typical = paths["regime_K"].values, paths["regime_drift"].values, [5, -1.5, -1]

    def slopes(_, z):
        return [*(drift - K @ (z[:3] - typical)), z[0] + z[1]]

    end = integrate.solve_ivp(slopes, (0, 2), [*paths["states"].values[-1], 0], rtol=1e-10).y[3, -1]
    found = fit.draws().sel(sample=3, tenor="2y", component="expectations")[-1]
    assert found == pytest.approx(100 * end / 2, rel=1e-5)


@pytest.mark.xdist_group("afns3")
def test_conditioning_on_stationarity_keeps_only_stationary_draws():
    free = quick_fit("afns3", small_frame("afns3"), options={"stationary": False})
    assert (free.draws("slowest_root") < 0).any()
    assert "stationary with posterior probability 0." in free.notes[-1]
    assert (small_fit("afns3").draws("slowest_root") > 0).all()
    assert "of 200 draws are stationary" in small_fit("afns3").notes[-1]


@pytest.mark.xdist_group("afns3")
def test_forecast_series_have_the_mean_that_the_transition_gives(cli, tmp_path):
    fit = small_fit("afns3")
    total, series = fit.forecast(3).sel(component="total"), fit.forecast(3, "series")
    assert_allclose(series["mean"], total["mean"] / 100, atol=0.05)
    paths = fit.tree["paths"].to_dataset().isel(period=0)
    K, last = paths["regime_K"].values, paths["states"].values[:, -1]
    step = (paths["regime_drift"].values - np.matvec(K, last - [5, -1.5, -1])) * 7 / 365.25
    found = fit.forecast(1, "factor_paths").isel(date=0)
    error = (found["upper"] - found["lower"]).values / 3.3 / len(K) ** 0.5
    assert (abs(found["mean"] - (last + step).mean(0)) < 6 * error).all()
    fit.save(tmp_path / "fit.nc")
    assert (
        len(cli("forecast", tmp_path / "fit.nc", "--horizon", 2).out.splitlines()) == 1 + 2 * 8 * 3
    )


@pytest.mark.xdist_group("afns6")
def test_the_counterfactual_holds_the_factor_at_its_mean_before_the_event():
    fit = small_fit("afns6").with_options({"event": "2008-02-01"})
    factor = fit.draws("factor_paths").sel(factor="interbank")
    gap = factor - factor.sel(date=slice(None, "2008-01-31")).mean("date")
    paths = fit.tree["paths"].to_dataset()
    x = 0.25 * paths["regime_decay"].sel(state="interbank", period="all")
    expected = 100 * gap * -np.expm1(-x) / x
    assert_allclose(fit.draws("effect").sel(tenor="3m"), expected, atol=1e-3)
    after = expected.sel(date=slice("2008-02-01", None)).mean("date")
    assert_allclose(fit.draws("average_effect").sel(tenor="3m"), after, atol=1e-3)
    with pytest.raises(zoo.InputError, match="Fit again"):
        fit.with_options({"K": "full"})


@pytest.mark.xdist_group("afns6")
def test_fit_errors_and_implied_cds_are_of_the_simulated_size():
    fit = small_fit("afns6")
    rmse = fit.bands("fit_errors")["mean"].sel(statistic="rmse")
    assert rmse.sel(series=rmse["series"].str.startswith("bond")).mean() == pytest.approx(
        11.3, rel=0.1
    )
    # Over three months a CDS premium is the bond spread, on 360 days, whatever the loss rate.
    short = fit.with_options({"cds_tenor": "3m", "loss_rate": 0.9}).bands("implied_cds")["mean"]
    credit = fit.decompose()["mean"].sel(tenor="3m", component="credit")
    assert_allclose(short, credit * 360 / 365, atol=1.5)


@pytest.mark.parametrize(
    ("frequency", "expected"),
    [
        ("B", ["2020-01-13", "2020-01-14"]),
        ("W-FRI", ["2020-02-14", "2020-02-21"]),
        ("ME", ["2020-07-31", "2020-08-31"]),
        ("QS", ["2021-10-01", "2022-01-01"]),
    ],
)
def test_forecast_dates_follow_the_panels_calendar(frequency, expected):
    dates = pd.date_range("2020-01-03", periods=6, freq=frequency)
    panel = zoo.read_panel(pd.DataFrame({"ois:3m": 2.0}, dates))
    assert extend(panel, 2).dates[-2:].strftime("%F").tolist() == expected


def test_what_depends_on_future_data_is_not_forecast():
    fit = zoo.load(STORED_FIT)
    assert fit.forecast(2)["mean"].sel(component=["credit", "total"]).isnull().all()
    with pytest.raises(zoo.InputError, match="future is unknown"):
        fit.forecast(2, "series")
    with pytest.raises(zoo.InputError, match="horizon is 0"):
        fit.forecast(0)


def test_a_spell_at_the_lower_bound_is_named_and_a_brief_dip_is_not():
    dates = pd.date_range("2008-01-04", periods=120, freq="7D")
    frame = pd.DataFrame({f"treasury:{t}": y for t, y in (("10y", 3.0), ("2y", 2.0))}, dates)
    frame["treasury:3m"] = 1.0

    def notes():
        found = graph_of("afns3", frame, None, {"errors": "paper"}, True).model.notes
        return [note for note in found if "lower bound" in note]

    frame.iloc[5:9, 2] = 0.1
    assert notes() == []
    frame.iloc[40:70, 2], frame.iloc[50:53, 2], frame.iloc[100:, 2] = 0.2, 0.6, -0.4
    [note] = notes()
    assert note.startswith(
        "treasury:3m is below 0.5% on 47 dates, from 2008-10-10 to 2009-05-01 and from 2009-12-04 "
        "to 2010-04-16."
    )


@pytest.mark.parametrize(("option", "identified"), [("skip", 20), ("split", 40)])
def test_dates_at_the_lower_bound_are_not_identified(option, identified):
    frame = small_frame("afns3")
    frame.loc[frame.index[:20], "treasury:3m"] = 0.1
    model = graph_of("afns3", frame, None, {"errors": "paper", "lower_bound": option}, True).model
    assert (
        model.identified().all("tenor").values.tolist()
        == [False] * (40 - identified) + [True] * identified
    )
    assert "lower bound" in model.reservations()
    assert not small_fit("afns3")._model.reservations()


def with_offsetting_levels(fit):
    tree = unjudged(fit)
    tree["components"]["parts"].values += np.array([300, -300], "float32")
    sound = SOUND_CHAINS | {"contested": False, "answer_without_chain": False}
    tree.attrs["diagnostics"] = json.dumps(json.loads(tree.attrs["diagnostics"]) | sound)
    return zoo.Fit(tree)


@pytest.mark.xdist_group("afns6-regime")
def test_the_answer_opens_with_the_effect_which_offsetting_levels_do_not_undo():
    fit = with_offsetting_levels(small_fit("afns6-regime"))
    answer, band = fit.answer(), fit.bands("average_effect").sel(tenor="3m")
    figures = "{:.1f} bp (90% interval {:.1f} to {:.1f})".format(
        *(float(band[key]) for key in ("mean", "lower", "upper"))
    )
    for words in ("the average effect on the 3m", "2007-12-14", figures, "bond:fin_aa"):
        assert words in answer.sentences[0]
    assert answer.table["trust"].tolist()[:3] == ["no"] * 3
    assert (answer.trust, "distant bonds" in answer.failed_checks) == ("with care", False)
    assert "before 2007-12-14" in answer.benchmark[0]
    axis = fit.plot_bands("effect", tenor="3m").axes[0]
    assert [0, 0] in [list(line.get_ydata()) for line in axis.lines]
    assert [text.get_text() for text in axis.texts] == ["event, 2007-12-14"]

    later = fit.with_options({"event": "2008-02-01"})
    row, band = later.answer().table.loc["effect"], later.bands("average_effect").sel(tenor="3m")
    assert (row["start"], row["mean"]) == (pd.Timestamp("2008-02-01"), pytest.approx(band["mean"]))


@pytest.mark.xdist_group("afns6-regime")
def test_it_says_when_the_reference_has_no_bond_near_the_tenor():
    tree = unjudged(small_fit("afns6-regime"))
    observed = tree["observed_data"].to_dataset()
    short = [f"bond:fin_aa:{tenor}" for tenor in ("3m", "6m", "1y")]
    tree["observed_data"] = observed.drop_sel(series=short)
    assert any("no bond near 3m" in reason for reason in zoo.Fit(tree).answer().reasons)


def test_an_effect_has_a_precedent_if_an_earlier_span_as_long_was_as_large():
    dates = pd.date_range("2007-01-05", periods=12, freq="W-FRI")
    effect = pd.Series([0, -9, 0, 8, 8, 8, -2, -6, -4, -3, -3, -3], dates, dtype=float)
    assert precedent(effect, dates[9]) == dates[8]
    assert precedent(effect.mask(dates >= dates[9], -5), dates[9]) is None
    assert precedent(effect, dates[2]) is None


def test_a_sample_that_does_not_span_the_event_has_no_effect():
    frame = small_frame("afns6").shift(-520, "W-FRI")
    model = graph_of("afns6", frame, None, {"errors": "paper"}, False).model
    assert model.policy_effect(xr.Dataset()) is None
