"""Each family's components against parts that are priced without the zoo's formulas.

Those of `afns6` and `afns7` are in `test_day_counts.py`.
"""

import numpy as np
import outside
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import small_simulation

import zoo
from zoo.api.modelling import graph_of
from zoo.inference.graph import Evaluator
from zoo.io.series import tenor_years


def assert_parts(found, expected, atol=1e-3):
    """`expected` is in percent, and `found` and `atol` in basis points."""
    assert set(expected) == set(found["component"].values) - {"residual", "total"}
    for name, values in expected.items():
        assert_allclose(found.sel(component=name), 100 * values, atol=atol, err_msg=name)


@pytest.mark.parametrize("name", ["tvp-misreporting", "tvp-truthful", "tvp-constant"])
def test_tvp_parts_are_the_means_of_the_quoting_banks_terms(name):
    rng = np.random.default_rng(0)
    banks, dates = list("abc"), pd.date_range("2020-01-03", periods=3, freq="7D")
    cds = pd.DataFrame(rng.uniform(0.3, 2, (3, 3)), dates, banks)
    quotes = pd.DataFrame(3.0, dates, banks).mask(np.eye(3, dtype=bool))
    frame = pd.concat(
        [quotes.rename(columns="quote:{}:3m".format), cds.rename(columns="cds:{}:3m".format)],
        axis=1,
    )
    graph = graph_of(name, frame.assign(**{"ois:3m": 2.0}), None, None, False)
    labels = graph.model.coords["state"]
    states = pd.DataFrame(rng.normal(size=(3, len(labels))), dates, labels)
    paths = (
        graph.model.by_date(states, state=labels).expand_dims("sample").to_dataset(name="states")
    )

    expected = {"liquidity": [], "credit": [], "misreporting": []}
    for date, x in states.iterrows():
        premia = cds.loc[date, quotes.loc[date].notna()]
        lies = [
            x.get(f"beta1:{bank}", 0) * premia.std(ddof=0)
            + x.get("beta2", 0) * (premium - premia.mean())
            for bank, premium in premia.items()
        ]
        expected["liquidity"].append(x["liquidity:3m"])
        expected["credit"].append((x["phi"] * premia).mean())
        expected["misreporting"].append(np.mean(lies))
    for part, found in graph.model.components(paths).items():
        assert_allclose(found.squeeze(), expected.pop(part), atol=1e-12)
    assert not expected


def test_afns3_splits_a_yield_into_expected_rates_and_the_rest():
    simulation = small_simulation("afns3")
    table, states = outside.PAPER["full_sample"], simulation.states.values / 100
    K, theta, sigma = (
        np.array(table["K"])[2:5, 2:5],
        table["theta"][2:5],
        np.array(table["sigma"][2:5]),
    )
    K_Q, rate = (
        table["lambda_T"] * np.array([[0, 0, 0], [0, 1, -1], [0, 0, 1]]),
        np.array([1, 1, 0]),
    )
    for tenor in ("3m", "2y", "10y"):
        years = outside.YEARS[tenor]
        priced = 100 * outside.gaussian_yield(states, years, 0, rate, K_Q, sigma)
        mean = 100 * outside.gaussian_yield(states, years, 0, rate, K, 0 * sigma, K @ theta)
        expected = {"expectations": mean, "term_premium": priced - mean}
        assert_parts(simulation.components.sel(tenor=tenor), expected)


def test_afns_parts_change_their_prices_at_the_break():
    simulation, table = small_simulation("afns6-regime"), outside.PAPER["before_break"]
    after = outside.PAPER["after_break"]
    states = simulation.states.values / 100 - table["alpha_libor"] * np.eye(6)[5]
    constant, level, slope, *spread = outside.PAPER["loadings"]["fin_aa"]
    bond = np.array([*spread, 1 + level, 1 + slope, 0, 0])

    def zero(constant, rate, regime):
        K = np.diag(
            [0, table["lambda_S"], 0, table["lambda_T"], table["lambda_T"], regime["kappa_Q"]]
        )
        K[3, 4] = -table["lambda_T"]
        sigma = np.r_[table["sigma"][:5], regime.get("sigma_libor", table["sigma"][5])]
        return 100 * outside.gaussian_yield(states, 1.0, constant, rate, K, sigma)

    old, new = (zero(constant + r["alpha_libor"], bond + np.eye(6)[5], r) for r in (table, after))
    interbank = np.where(simulation.panel.dates >= "2007-12-14", new, old)
    treasury, bonds = zero(0, np.array([0, 0, 1, 1, 0, 0]), table), zero(constant, bond, table)
    expected = {"credit": bonds - treasury, "liquidity": interbank - bonds}
    assert_parts(simulation.components.sel(tenor="12m"), expected)


@pytest.mark.parametrize("name", ["quadratic", "affine-spread"])
def test_quadratic_parts_follow_from_one_gaussian_integral_over_the_path(name):
    simulation = small_simulation(name)
    p = {key: value.values for key, value in simulation.parameters.items()}
    linear, curvature = p.get("lambda_1", 0), p.get("lambda_2", 0)
    constant = p["lambda_0"] if curvature else p["lambda_centre"] - linear * p["proxy_centre"].sum()
    credit, liquidity = simulation.states.values.T
    phi = np.exp(-p["kappa_Q"] / 52)

    def spread(x, weeks):
        ahead = np.arange(1, weeks + 1)
        L = np.tril(phi ** np.subtract.outer(ahead, ahead))  # the path is its mean + L shocks
        mean = np.outer(x, phi**ahead) + p["mu_Q"] * L.sum(axis=1)
        pull = (linear + 2 * curvature * mean) @ L / 5200
        precision = np.eye(weeks) + 2 * curvature * L.T @ L / 5200
        convexity = (pull @ np.linalg.inv(precision) * pull).sum(1) - np.linalg.slogdet(precision)[
            1
        ]
        return constant + (linear * mean + curvature * mean**2).mean(1) - 2600 * convexity / weeks

    for tenor, weeks in {"3m": 13, "12m": 52}.items():
        neither, one, other, both = (
            spread(x, weeks) for x in (0 * credit, credit, liquidity, credit + liquidity)
        )
        expected = {"constant": neither, "credit": one - neither, "liquidity": other - neither}
        expected["interaction"] = both - one - other + neither
        assert_parts(simulation.components.sel(tenor=tenor), expected)


def test_swap_parts_and_quotes_follow_from_the_riccati_equations():
    simulation = zoo.simulate("swap-spread", seed=3, periods=10, parameters={"noise": 1e-9})
    graph = graph_of("swap-spread", simulation.panel, None, simulation.options, False)
    [(_, kept)] = Evaluator(graph)(
        {k: simulation.parameters[k].values[None] for k in graph.sampled}
    )
    dynamics = [kept[f"pricing_{name}"] for name in ("drift", "reversion", "variance", "slope")]
    states, times = simulation.states.values, np.arange(1, 9) / 4
    # Loadings on the factors, then a constant, in percent.
    treasury, riskless = np.array([[1, 1, 0, 0, 0, 0, 4], [1, 1, 0, 0, 1, 0, 4.5]])
    credit, specific = kept["libor_credit"], np.eye(7)[5]

    def exponent(rate, years, tilt=0.0):
        A, B = outside.square_root_exponent(years, rate[:-1] / 100, *dynamics, tilt)
        return A - rate[-1] / 100 * years, B

    def price(*arguments):
        A, B = exponent(*arguments)
        return np.exp(A + states @ B)

    def coupon(leg, rate):
        return 200 * leg / sum(price(rate, t) for t in times[1::2])

    def swap(over):
        (A, B), (loan_A, loan_B) = exponent(riskless, 0.25), exponent(riskless + over, 0.25)
        repaid = [np.exp(A - loan_A) * price(riskless, t - 0.25, B - loan_B) for t in times]
        return coupon(sum(repaid) - sum(price(riskless, t) for t in times), riskless)

    par, safe = (coupon(1 - price(rate, 2), rate) for rate in (treasury, riskless))
    both, one, other = swap(credit + specific), swap(credit), swap(specific)
    expected = {  # each of the two is added first and last, and takes the mean
        "convenience": safe - par,
        "credit": (one - safe + both - other) / 2,
        "swap_specific": (other - safe + both - one) / 2,
    }
    assert_parts(simulation.components.sel(tenor="2y"), expected)
    libor = outside.money_market_quote(price(riskless + credit + specific, 0.25), 0.25)
    quotes = simulation.panel.frame[["treasury_par:2y", "swap:2y", "interbank:3m"]]
    assert_allclose(quotes, np.c_[par, both, libor], atol=1e-5)


def test_cds_parts_follow_from_loans_priced_by_integration():
    simulation = zoo.simulate("cds-intensity", seed=1, periods=10, options={"safest": 2})
    p, quotes = simulation.parameters, simulation.panel.frame.iloc[-1]
    *factors, gamma = simulation.states.values[-1]
    loss, eta = float(p["loss_rate"]), float(p["eta"]) / 100
    drift = (p["drift_typical"] * np.exp(p["drift_scatter"] * p["drift_distance"])).values
    kappa = (p["kappa_Q_typical"] + p["kappa_Q_scatter"] * p["kappa_Q_distance"]).values
    ois = quotes.filter(like="ois:")
    tenors = np.array([tenor_years(name[4:]) for name in ois.index])
    zero = np.log1p(ois.values / 100 * tenors * 365 / 360) / tenors

    def loan_rate(bank, illiquid):
        unit = 1 / (100 * loss * np.exp(-kappa[bank] * np.arange(1, 5) / 4).mean())
        dynamics = drift[bank], kappa[bank], 0, np.exp(2 * p["log_sigma"].values[bank])

        def survival(t):
            A, B = outside.square_root_exponent(t, np.array([unit]), *dynamics)
            return np.exp(A + B[0] * factors[bank])

        def discount(t):
            liquidity = gamma / 100 * t - eta**2 * t**3 / 6
            return np.exp(-np.interp(t, tenors, zero) * t - illiquid * liquidity)

        edges = np.linspace(0, 1, 41)
        defaults = -np.diff([survival(t) for t in edges])
        recovered = (1 - loss) * defaults @ discount((edges[1:] + edges[:-1]) / 2)
        return outside.money_market_quote(discount(1) * survival(1) + recovered, 1)

    safest = np.argsort(quotes.filter(like="cds:").values)[:2]
    risky, whole = (np.mean([loan_rate(bank, on) for bank in safest]) for on in (0, 1))
    expected = {"credit": risky - quotes["ois:12m"], "liquidity": whole - risky}
    assert_parts(simulation.components.sel(tenor="12m")[-1], expected)
