import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from samples import PAPER, small_fit, small_frame, small_simulation, system_at_truth

import zoo
from zoo.api.modelling import graph_of
from zoo.inference.graph import Evaluator
from zoo.models.swap.ratings import ESTIMATES, read_generator
from zoo.pricing import swaps
from zoo.pricing.square_root import Process
from zoo.support.files import bundled, read_toml

pytestmark = pytest.mark.xdist_group("swap-spread")
NAME = "swap-spread"
THREE_RATINGS = ",aaa,aa,a\naaa,-0.1,0.1,0\naa,0.02,-0.12,0.1\na,0,0.05,-0.05\n"


def signal(**options):
    model, system = system_at_truth(NAME, **options)
    return model.observed.copy(data=system.signal(small_simulation(NAME).states.values))


def test_the_zoos_parameters_price_like_table_4():
    """The paper's own equations, in its own factors and decimals, give the same 40 series."""
    paper = read_toml(bundled("data") / ESTIMATES)
    k, (a, b, c, d, e, _, nu) = paper["factors"], paper["constants"].values()
    x = Process(0, -np.array(k["k_star"]), np.array(k["alpha"]), np.array(k["beta"]))
    ours = small_simulation(NAME).states.values
    treasury = np.c_[0.04 + ours[:, 0] / 100 - a, ours[:, 1] / 100]
    credit = np.c_[ours[:, 3], 1 + ours[:, 2]] / (100 * nu[3]) - [0, b + c * (0.04 - a)]
    X = np.c_[treasury, credit, 0.005 + ours[:, 4] / 100 - e, ours[:, 5] / 100 - d]
    government, mu = 100 * np.array([[1, 1, 0, 0, 0, 0, a], [c, c, 1, 1, 0, 0, b]])
    riskless = government + 100 * np.array([0, 0, 0, 0, 1, 0, e])
    libor = riskless + nu[1] * mu + 100 * np.array([0, 0, 0, 0, 0, 1, d])
    quarters = np.arange(1, 41) / 4

    def bonds(rate):
        return swaps.prices(swaps.discount(x, rate[None], quarters, xp=np), X)

    values, weights = swaps.rating_modes(read_generator("paper").rates, np.array(nu), np)
    rated = np.tensordot(weights[:4], [bonds(riskless - value * mu) for value in values], 1)
    years = np.array([1, 2, 3, 4, 5, 7, 10])
    quarter = swaps.discount(x, np.array([riskless, libor]), np.full(2, 0.25), xp=np)
    floating = swaps.prices(swaps.floating_payments(x, riskless, quarter, quarters - 0.25, np), X)
    expected = [
        swaps.par_rates(bonds(government), np.array([1, 2, 3, 5, 7, 10])),
        *(-100 * np.log(rated[i][:, 4 * years - 1]) / years for i in (2, 1, 0, 3)),
        -400 * np.log(bonds(libor)[:, :1]),
        swaps.swap_rates(floating, bonds(riskless), np.array([2, 3, 5, 7, 10])),
    ]
    assert_allclose(signal(), np.hstack(expected), atol=1e-4)  # alpha_5 is printed rounded


def test_real_world_dynamics_follow_from_table_4():
    _, system = system_at_truth(NAME)
    printed = np.array(read_toml(bundled("data") / ESTIMATES)["factors"]["k"])[[0, 1, 3, 2, 4, 5]]
    assert_allclose(np.log(system.persistence[0]) * 365.25 / 7, printed, atol=5e-4)


def test_components_add_up_to_the_priced_spread():
    rates, parts = signal(), small_simulation(NAME).components
    for tenor in parts["tenor"].values:
        spread = rates.sel(series=f"swap:{tenor}") - rates.sel(series=f"treasury_par:{tenor}")
        assert_allclose(parts.sel(tenor=tenor).sum("component"), 100 * spread, atol=1e-4)


def test_libor_of_riskless_banks_has_no_credit_part():
    safe = zoo.simulate(NAME, seed=3, periods=10, parameters={"loss_step": [0, 0, 0.5, 1]})
    assert_allclose(safe.components.sel(component="credit"), 0, atol=1e-6)
    assert abs(safe.components.sel(component="swap_specific")).max() > 1


def test_outputs_agree_with_the_components():
    fit = small_fit(NAME)
    distance, parts = fit.draws("riskless_distance"), fit.draws()
    assert_allclose(-distance.sel(line="treasury"), parts.sel(component="convenience"), atol=1e-3)
    over = parts.sel(component=["credit", "swap_specific"]).sum("component")
    assert_allclose(distance.sel(line="swap"), over, atol=1e-3)
    # Over a quarter, the premium is about the rating's instantaneous loss rate.
    paths = fit.tree["paths"]
    rate = paths["libor_credit"].values
    loss = np.matvec(paths["states"].values, rate[:, :-1]) + rate[:, -1:]
    assert abs(fit.draws("credit_premium") - 100 * loss).mean() < 2


def test_the_illiquidity_checks_change_corporate_yields_alone():
    plain, shifted, marked = signal(), signal(bond_shift=20), signal(bond_markup=20)
    is_bond = plain["series"].str.startswith("bond")
    assert_allclose(plain - shifted, (0.2 * is_bond).broadcast_like(plain), atol=1e-12)
    assert_allclose(marked[:, ~is_bond], plain[:, ~is_bond])
    # Both spreads shrink by a sixth, so their difference does, whatever the Treasury yield.
    gaps = [s.sel(series="bond:bbb:5y") - s.sel(series="bond:aa:5y") for s in (plain, marked)]
    assert_allclose(gaps[0], 1.2 * gaps[1])


def test_labels_cannot_switch_and_no_factor_can_cross_its_floor():
    graph = graph_of(NAME, small_frame(NAME), None, PAPER, False)
    rng, truth = np.random.default_rng(0), small_simulation(NAME).parameters
    draws = {n: truth[n].values * rng.lognormal(size=(50, *truth[n].shape)) for n in graph.sampled}
    draws["drift_Q"] = rng.normal(size=(50, 4))
    for system, kept in Evaluator(graph)(draws):
        reversion = kept["pricing_reversion"]
        assert reversion[0] < reversion[1] and reversion[2] < reversion[3]
        assert (kept["pricing_drift"] - reversion * system.floor > 0).all()
        assert (system.drift + system.persistence * system.floor > system.floor).all()


def test_the_priors_seldom_give_infinite_prices():
    """A factor that explodes under Q can make a long price infinite, and such a draw is lost."""
    graph = graph_of(NAME, small_frame(NAME), None, PAPER, False)
    rng, count = np.random.default_rng(0), 200
    variables = [graph.parameters[name] for name in graph.sampled]
    drawn = pm.draw(variables, count, random_seed=rng, mode="FAST_COMPILE")
    systems = Evaluator(graph)(dict(zip(graph.sampled, drawn, strict=True)))
    with np.errstate(all="ignore"):
        panels = [system.simulate(len(graph.model.observed), rng)[1] for system, _ in systems]
    assert np.mean([not np.isfinite(panel).all() for panel in panels]) < 0.05


def test_a_generator_file_is_kept_in_the_options(tmp_path):
    (tmp_path / "g.csv").write_text(THREE_RATINGS)
    model = graph_of(NAME, small_frame(NAME), None, {"generator": tmp_path / "g.csv"}, False).model
    assert "bond:bbb:5y" in model.notes[0]
    assert_allclose(read_generator(model.options.generator).rates[1], [0.02, -0.12, 0.1])


@pytest.mark.parametrize(
    ("drop", "options", "message"),
    [
        ("^swap", {}, "no 'swap' column"),
        (":(a|aaa|bbb):", {}, "two ratings"),
        ("par:([2-9]|10)y", {}, "Add treasury_par:2y"),
        ("^$", {"libor_rating": "b"}, "unknown rating 'b'"),
        ("^$", {"generator": "aa,0.9,0.1/a,0.1,0.9"}, "row 'aa'.*not probabilities"),
        ("^$", {"generator": "aa,-0.1,0.1"}, "no square table"),
        ("^$", {"generator": "aaa,-1,1,0/aa,0,-1,1/a,1,0,-1"}, "complex"),
        ("^$", {"generator": "nowhere.csv"}, "cannot be read"),
    ],
)
def test_unusable_input_is_refused(drop, options, message):
    frame = small_frame(NAME)
    with pytest.raises(zoo.InputError, match=message):
        zoo.build(NAME, frame.drop(columns=frame.filter(regex=drop)), options=options)
