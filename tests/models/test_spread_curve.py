"""`spread-curve` against outside formulas, and what its fits say. All data here is simulated."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import SOUND_CHAINS, small_fit, small_frame, small_simulation, unjudged
from scipy import integrate, linalg, signal, stats

import zoo
from zoo.api.conclusions import conclude
from zoo.api.modelling import graph_of
from zoo.evaluation.stacking import stack_bands
from zoo.inference import restoring
from zoo.inference.contents import joint_draws
from zoo.inference.graph import Evaluator
from zoo.inference.paths import stack_paths
from zoo.models.base import stack_components
from zoo.models.curve import SpreadCurve
from zoo.models.curve.momentum import overstatement
from zoo.models.curve.scenario import TRUTH
from zoo.models.curve.turns import turns_a_month
from zoo.models.needs import model_support
from zoo.summaries.forecast import extend

NAME, BASE = "spread-curve", "2019-01-04 to 2019-03-29"
YEARS = np.array([1, 3, 6, 12]) / 12
pytestmark = pytest.mark.xdist_group(NAME)


def frame():
    return small_frame(NAME)


def model_of(data, **options):
    return SpreadCurve(zoo.read_panel(data, trust_units=True), SpreadCurve.Options(**options))


def evaluated(data, errors="paper", **values):
    """The graph, and its system and kept quantities at the scenario's parameters or these."""
    graph = graph_of(NAME, data, None, {"errors": errors}, False)
    point = {
        name: np.resize((TRUTH | values).get(name, 0.3), (1, *graph.parameters[name].type.shape))
        for name in graph.sampled
    }
    return graph, *Evaluator(graph)(point)[0]


def average(reversion, years):
    return integrate.quad(lambda t: np.exp(-reversion * t), 0, years)[0] / years


def smoothed(loadings):
    return np.polynomial.Polynomial.fit(np.log(YEARS), loadings, 2)(np.log(YEARS))


def test_the_factors_and_their_priced_values_follow_their_differential_equations():
    dates = pd.Timestamp("2019-01-04") + pd.to_timedelta(np.cumsum([1, 7, 30, 3] * 10), "D")
    graph, system, _ = evaluated(frame().set_axis(dates), delay=2.5)
    steps = graph.model.panel.steps()[0] / 7
    for i in range(2):
        k, own = np.log(2) / TRUTH["factor_half_life"][i], np.ix_([i, i + 2], [i, i + 2])
        m = k + np.log(2) / 2.5
        A, shocks = np.array([[-k, 0], [m, -m]]), np.diag([TRUTH["factor_volatility"][i] ** 2, 0])
        assert_allclose(
            system.initial_covariance[own], linalg.solve_continuous_lyapunov(A, -shocks)
        )
        for weeks, T, Q in zip(steps, system.transition, system.shock_covariance, strict=True):
            assert_allclose(T[own], linalg.expm(A * weeks), atol=1e-12)
            expected = integrate.quad_vec(
                lambda t, A=A, S=shocks: linalg.expm(A * t) @ S @ linalg.expm(A.T * t), 0, weeks
            )[0]
            assert_allclose(Q[own], expected, rtol=1e-6)


@pytest.mark.parametrize("reversion", [-2.0, 0.0, 3.0])
def test_tenors_load_by_the_average_expected_intensity(reversion):
    *_, kept = evaluated(frame(), priced_reversion=reversion, liquidity_effect=-0.07)
    shape = np.array([average(reversion, years) for years in YEARS])
    assert_allclose(kept["loadings"][1], smoothed(-0.07 * shape / shape.mean()))


def test_cds_premia_pin_credit_in_basis_points():
    data = frame().drop(columns="proxy:credit")
    moves = frame()["proxy:credit"]
    data["cds:a:1y"], data["cds:a:5y"], data["cds:b:1y"] = 1 + moves / 10, 2, 2 + moves / 5
    graph, system, _ = evaluated(data, gauge_weight=[0.2, -0.1, 0.5])
    series = graph.model.observed["series"].values.tolist()
    assert series[4:] == ["cds:a:1y", "cds:b:1y", "proxy:liquidity"]
    assert "credit_effect" not in graph.sampled
    # A lasting rise of the credit factor, in the panel's own units.
    rise = system.on_every_state(system.stacks()[1])[0] @ np.array([1, 0, 1, 0, 0, 0, 0, 0])
    in_percent = rise[4:6] * data[series[4:6]].std()
    shape = np.array([average(-0.5, years) / average(-0.5, 1) for years in YEARS])
    assert_allclose(rise[:4], smoothed(in_percent.mean() * shape))
    assert rise[3] == pytest.approx(in_percent.mean(), rel=0.01)
    with pytest.raises(zoo.InputError, match="no 'proxy:credit' column"):
        model_of(data, cds="ignore")


@given(st.integers(0, 3000), st.sampled_from([7, 14, "1m", "2m", "3m", "12m"]), st.integers(0, 2))
def test_turns_are_counted_night_by_night(day, tenor, settlement):
    date = pd.Timestamp("2015-01-01") + pd.Timedelta(days=day)
    start = (
        pd.Timestamp(np.busday_offset(date.date(), settlement, "backward")) if settlement else date
    )
    months = int(tenor[:-1]) if isinstance(tenor, str) else 12 * tenor / 365
    end = start + (
        pd.DateOffset(months=months) if isinstance(tenor, str) else pd.Timedelta(days=tenor)
    )
    nights = pd.date_range(start, end, inclusive="left")
    expected = np.array([nights.is_quarter_end.sum(), nights.is_year_end.sum()]) / months
    found = turns_a_month(pd.DatetimeIndex([date]), np.array([months / 12]), settlement)
    assert_allclose(found[0, 0], expected - [1 / 3, 1 / 12], atol=1e-12)


@pytest.mark.parametrize("tenors", ["3m", "1m|3m", "1m|3m|6m", r"\d+m"])
def test_the_parts_are_the_signal_and_average_zero_in_the_base_period(tenors):
    data = frame().filter(regex=f"proxy|spread:({tenors})") - 0.3
    data["proxy:liquidity:b"] = 50 * data["proxy:liquidity"].where(data.index.day > 7) ** 3
    graph, system, kept = evaluated(data, errors="robust")
    model, rng = graph.model, np.random.default_rng(0)
    states = system.draw_states(model.observed.values, rng)
    means = np.resize(TRUTH["spread_mean"], len(model.record.tenors))
    known = {"spread_mean": means, "turn_premium": np.array(TRUTH["turn_premium"])}
    parts = model.components(stack_paths(graph, [{"states": states, **kept, **known}]))
    total = sum(parts.values()).squeeze("sample").transpose("date", "tenor")
    assert_allclose(total, system.signal(states)[:, : len(model.record.tenors)], atol=1e-12)
    for name in ("credit", "liquidity", "other"):
        assert parts[name].std("date").min() > 0
        assert_allclose(parts[name].isel(date=slice(13)).mean("date"), 0, atol=1e-12)

    # Only the spreads' errors may swell, and only the gauges' may last.
    scales, decays = (x[1:, system.series_group] for x in (system.noise_scale, system.decay))
    swells = scales.std(axis=0) > 0
    assert (
        swells.tolist() == [len(model.record.tenors) > 2] * len(model.record.tenors) + [False] * 3
    )
    assert_allclose(decays[:, [0, -1]] ** (0.3 * np.array([1, 4])), 0.5)


def test_a_gauges_error_stays_under_its_bound():
    _, system, _ = evaluated(frame(), gauge_noise=[0.05, 30.0])
    assert_allclose(system.noise_variance[-2:] ** 0.5, [0.05, 0.5], rtol=0.01)


def test_the_units_of_a_proxy_do_not_matter():
    other = frame().assign(**{"proxy:credit": 1e4 * frame()["proxy:credit"] + 3e5})
    assert_allclose(model_of(other).observed, model_of(frame()).observed, atol=1e-9)
    early = model_of(other).knowing(20)
    assert_allclose(early.observed[:20], model_of(other[:20]).observed, atol=1e-9)
    assert_allclose(early.to_columns(early.observed), other)


@pytest.mark.parametrize(
    ("base", "expected"),
    [
        ("", BASE),
        ("2019", "2019-01-04 to 2019-10-04"),
        ("2019-05", "2019-05-03 to 2019-05-31"),
        ("2019-05-10", "2019-05-10"),
        ("2018:2019-02-10", "2019-01-04 to 2019-02-08"),
    ],
)
def test_the_base_period_is_an_option(base, expected):
    assert model_of(frame(), base=base).base_period == expected


def test_the_base_period_is_identified_and_does_not_move_with_later_data():
    data = frame()
    data.loc[:"2019-02-28", "proxy:credit"] = np.nan
    longer = SpreadCurve(extend(zoo.read_panel(data), 9), SpreadCurve.Options())
    bases = {model.base_period for model in (model_of(data), model_of(data[:25]), longer)}
    assert bases == {"2019-03-01 to 2019-05-24"}
    for base, message in {"2019-01": "no date with an identified", "calm": "cannot use"}.items():
        with pytest.raises(zoo.InputError, match=message):
            model_of(data, base=base)


def test_any_of_several_proxies_identifies_a_date(tmp_path):
    data = frame().rename(columns={"proxy:liquidity": "Proxy:Liquidity:A"})
    data["proxy:liquidity:b"], data["proxy:liquidity:flat"] = -data["Proxy:Liquidity:A"], 1.0
    data.iloc[:10, -3], data.iloc[30:, -2] = np.nan, np.nan
    model = model_of(data)
    assert model.identified().all()
    assert "do not vary: proxy:liquidity:flat" in model.notes[0]
    assert "Check their signs" in model.notes[1]
    support = {one.model: one for one in model_support(zoo.read_panel(data))}
    assert [support[NAME].start, support[NAME].end] == data.index[[0, -1]].tolist()
    assert "'proxy:liquidity' column" in support["quadratic"].lacks

    data.to_csv(tmp_path / "panel.csv")
    planned = zoo.analyse(tmp_path / "panel.csv", tmp_path, dry_run=True)
    assert planned.models == [NAME]
    assert "proxy:liquidity:b" in zoo.read_panel(planned.study).frame
    with pytest.raises(zoo.InputError, match="proxy:credit:NAME"):
        zoo.read_panel(data.rename(columns={"proxy:liquidity:b": "proxy:funding:b"}))


def walk(momentum, step="7D", length=3000):
    """A spread whose moves follow an AR(1), and are ten times as large for a while."""
    moves = signal.lfilter([1], [1, -momentum], np.random.default_rng(0).normal(0, 1e-3, length))
    spread = (moves * np.where(abs(np.arange(length) - 900) < 400, 10, 1)).cumsum()
    return pd.DataFrame({"spread:3m": spread}, pd.date_range("1960", periods=length, freq=step))


@pytest.mark.parametrize("momentum", [-0.3, 0.0, 0.5])
def test_the_overstatement_is_the_root_of_the_variance_ratio(momentum):
    ratio = linalg.toeplitz(momentum ** np.arange(6)).sum() / 6
    assert overstatement(walk(momentum)) == pytest.approx(max(ratio, 1) ** 0.5, rel=0.05)
    assert overstatement(walk(momentum, "ME")) == overstatement(0 * walk(momentum)) == 1


@pytest.mark.parametrize(("momentum", "checks"), [(0.0, []), (0.6, ["momentum"])])
def test_moves_that_carry_on_call_for_care(momentum, checks):
    data = walk(momentum).assign(**dict.fromkeys(["proxy:credit", "proxy:liquidity"], range(3000)))
    assert list(model_of(data).reservations()) == checks


@pytest.mark.parametrize(
    ("score", "momentum", "reason"),
    [
        (2.2, 0, ""),
        (1.7, 0, "not clear"),
        (2.2, 0.7, "not clear"),
        (5, 0.7, ""),
        (-3, 0, "against"),
    ],
)
def test_a_part_is_identified_only_if_its_factor_surely_raises_the_spread(score, momentum, reason):
    effect = score + stats.norm.ppf(np.arange(0.5, 200) / 200)
    loadings = np.stack([effect + 20, effect], axis=1)[..., None]
    drivers = {"driver": ["credit:priced", "liquidity:priced"]}
    paths = xr.Dataset({"loadings": (("sample", "driver", "tenor"), loadings)}, drivers)
    data = walk(momentum).assign(**dict.fromkeys(["proxy:credit", "proxy:liquidity"], range(3000)))
    found = model_of(data).unidentified_parts(paths)
    assert list(found) == ["liquidity"] * bool(reason)
    assert reason in found.get("liquidity", "")


def test_momentum_widens_the_named_parts_and_leaves_their_sum():
    fit = small_fit(NAME)
    widened, plain = (restoring.model_of(fit.tree, {"momentum": m}) for m in ("widen", "test"))
    widened.total = widened.total.copy(
        data=np.broadcast_to(walk(0.7).values[:40, :1], widened.total.shape)
    )
    wider = overstatement(widened.total.to_pandas())
    assert wider > 1.25
    paths = joint_draws(fit.tree)
    ours, theirs = (
        model.outputs()["pass_through"].compute(model, paths) for model in (widened, plain)
    )
    assert_allclose(ours.std("sample"), wider * theirs.std("sample"))
    assert_allclose(ours.mean("sample"), theirs.mean("sample"))
    ours, theirs = (stack_components(model.components(paths)) for model in (widened, plain))
    assert_allclose(ours.sum("component"), theirs.sum("component"), atol=1e-6)
    ratio = (ours.std("sample") / theirs.std("sample")).sel(component="liquidity")
    assert 1.05 < ratio.mean() <= wider


def with_parts(unidentified=(), **means):
    """The small fit with these mean parts by date in basis points, and a sound sampler."""
    tree = unjudged(small_fit(NAME))
    stored = tree["components"].to_dataset()
    parts = stored["parts"] * 0
    for name, mean in ({"constant": 20.0} | means).items():
        parts.loc[{"component": name}] += xr.DataArray(np.resize(mean, 40), dims="date")
    total = parts[0].sum("component").drop_vars("sample")
    tree["components"] = stored.assign(parts=parts, total=total)
    sound = SOUND_CHAINS | {"other_answers": [], "search_confirmed": True, "contested": False}
    tree.attrs["diagnostics"] = json.dumps(json.loads(tree.attrs["diagnostics"]) | sound)
    tree.attrs["unidentified_parts"] = json.dumps(dict.fromkeys(unidentified, "Why."))
    return zoo.Fit(tree)


RAMP = np.arange(40) / 39


@pytest.mark.parametrize(
    ("parts", "trust", "checks"),
    [
        ({"credit": -10 * RAMP, "liquidity": -30 * RAMP}, "yes", []),
        ({"constant": 120, "liquidity": -100 * RAMP}, "yes", []),
        ({"liquidity": 10 * RAMP, "other": 30 * RAMP}, "with care", ["mostly unmeasured"]),
        ({"liquidity": 45 * RAMP, "credit": -35 * RAMP}, "with care", ["offsetting parts"]),
        ({"liquidity": 90 * RAMP, "credit": -80 * RAMP}, "no", ["offsetting parts"]),
        ({"liquidity": RAMP, "unidentified": ["credit"]}, "yes", []),
        ({"liquidity": RAMP, "unidentified": ["liquidity"]}, "no", ["not identified"]),
    ],
)
def test_the_sense_checks_suit_changes(parts, trust, checks):
    answer = with_parts(**parts).answer()
    assert (answer.trust, answer.failed_checks) == (trust, checks)
    is_unknown = "liquidity part is not identified" in answer.sentences[0]
    assert is_unknown == (parts.get("unidentified") == ["liquidity"]) != answer.identified


def test_shares_are_of_the_spreads_change():
    answer = with_parts(credit=-10 * RAMP, liquidity=-30 * RAMP).answer()
    assert_allclose(
        answer.table.loc["latest", ["mean", "spread", "share"]].astype(float), [-30, -40, 75]
    )
    assert "75% of a change in the spread of -40.0 bp" in answer.sentences[2]


def test_every_output_names_the_base_period_and_what_is_not_identified(cli, tmp_path):
    fit = with_parts(["credit"], liquidity=30 * RAMP)
    fit.save(file := tmp_path / "fit.nc")
    assert BASE in str(fit.answer())
    for figure in (fit.plot_bands(), fit.plot_stack()):
        assert BASE in figure.get_suptitle()
        assert "CREDIT NOT IDENTIFIED" in figure.get_suptitle()
    assert BASE in cli("shares", file).out
    for command in (["decompose"], ["shares"], ["forecast", "--horizon", 2]):
        cli(command[0], file, *command[1:], "--out", tmp_path / "table.csv")
        table = pd.read_csv(tmp_path / "table.csv")
        assert (set(table["base_period"]), table.columns[-1]) == ({BASE}, "warning")
        assert (
            table["warning"].str.contains("not identified").equals(table["component"] == "credit")
        )


def test_changes_are_never_mixed_with_levels():
    changes, levels = (with_parts(liquidity=30 * RAMP) for _ in range(2))
    assert len(conclude({"a": changes, "b": levels})) == 1
    levels.tree.attrs["base_period"] = ""
    assert len(conclude({"a": changes, "b": levels})) == 2
    with pytest.raises(zoo.InputError, match=f"a has changes from {BASE}, and b has levels"):
        stack_bands({"a": changes.draws(), "b": levels.draws()}, {}, "liquidity", 0.9)


def test_a_fit_finds_the_simulated_parts():
    band, truth = small_fit(NAME).decompose(), small_simulation(NAME).components
    truth = truth.sel(component=["credit", "liquidity"])
    assert ((band["lower"] < truth) & (truth < band["upper"])).mean() > 0.75
    assert "liquidity" not in small_fit(NAME).decompose().attrs.get("unidentified", "")
