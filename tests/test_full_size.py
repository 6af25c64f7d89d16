"""Default settings on real data and at full size. `pytest -m slow -s` prints the figures.

Set ZOO_KEEP_FITS to a folder to keep the fits.
"""

import itertools
import os
import re
from pathlib import Path
from resource import RUSAGE_SELF, getrusage

import arviz as az
import numpy as np
import pytest

import zoo
from zoo.io.study import load_study
from zoo.io.study_panel import build_panel

pytestmark = pytest.mark.slow


def fit(model, data, seed=1, **options):
    result = zoo.fit(model, data, seed=seed, options=options, progress=False)
    print(f"\n{result}\n{result.tree.attrs['seconds']}", *result.notes, sep="\n")
    steps = result.tree["sample_stats"]["n_steps"].mean().item()
    print(f"{steps:.0f} steps a draw; peak {getrusage(RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB so far")
    if folder := os.environ.get("ZOO_KEEP_FITS"):
        test = re.sub(r"\W+", "_", os.environ["PYTEST_CURRENT_TEST"].split("::")[1])
        result.save(Path(folder) / f"{test}{'_'.join([model, *options, str(seed)])}.nc")
    assert result.diagnostics.ok
    return result


def coverage(result, simulation, component):
    band = result.decompose().sel(component=component)
    truth = simulation.components.sel(component=component)
    inside = (band["lower"] <= truth) & (truth <= band["upper"])
    return float(inside.where(truth.notnull()).mean())


def test_tvp_models_on_real_submissions(shared):
    names = ("tvp-misreporting", "tvp-truthful", "tvp-constant")
    fits = [fit(name, shared("panels/usd_libor_panel.csv")) for name in names]
    for refits in (0, 15):
        result = zoo.cross_validate(fits, refits=refits, progress=False)
        print(result.table.to_string(), *result.notes, sep="\n")
        assert result.table.index[0] == "tvp-misreporting"
    scores = result.pointwise.to_dataframe()
    print(scores[scores["refitted"]].to_string(float_format="%.2f"))
    assert (scores["reliable"] | scores["refitted"]).all()


def test_tvp_bands_cover_the_truth_at_the_papers_size():
    covered = []
    for seed in (2, 3, 4):
        simulation = zoo.simulate("tvp-misreporting", seed=seed)
        result = fit("tvp-misreporting", simulation.panel, seed)
        covered.append(coverage(result, simulation, "liquidity"))
        print(f"seed {seed}: 90% liquidity bands cover {covered[-1]:.3f}")
    # Errors persist over dates and are shared by tenors, so one panel is few independent trials.
    assert 0.8 < np.mean(covered) < 0.98


def misses(result, truth):
    """How many posterior standard deviations each true parameter lies from its posterior mean."""
    draws = result.tree["posterior"].to_dataset()[list(truth)]
    gaps = (draws.mean(["chain", "draw"]) - truth) / draws.std(["chain", "draw"])
    return np.abs(np.concatenate([gap.values.ravel() for gap in gaps.values()]))


def check_recovery(name, component="liquidity", **options):
    simulation = zoo.simulate(name, seed=2)
    result = fit(name, simulation.panel, **options)
    gaps = misses(result, simulation.parameters)
    print(
        f"{(gaps < 1.645).sum()} of {len(gaps)} parameters within 1.645 sd, worst {gaps.max():.1f}"
    )
    print(f"90% {component} bands cover {coverage(result, simulation, component):.3f}")
    assert (gaps < 1.645).mean() > 0.7
    # Table 7 changes one entry of K by 24, five prior deviations, and 33 weeks cannot show that.
    assert (gaps >= 4).sum() <= (name == "afns6-regime")
    return result, simulation


@pytest.mark.parametrize("name", ["afns3", "afns6-regime", "afns7"])
def test_afns_parameters_are_recovered_at_the_papers_size(name):
    check_recovery(name, "term_premium" if name == "afns3" else "liquidity")


def test_afns6_is_recovered_and_loo_sees_no_break_where_there_is_none():
    plain, simulation = check_recovery("afns6")
    table = zoo.compare([plain, fit("afns6-regime", simulation.panel)])
    print(table.to_string())
    assert -table.loc["afns6", "elpd_diff"] <= table.loc["afns6", "dse"]


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_a_large_break_is_preferred_and_dated():
    large = {"alpha_change": -0.5, "theta_change": -1.0, "log_sigma_change": np.log(3)}
    panel = zoo.simulate("afns6-regime", seed=2, parameters=large).panel
    unknown = fit("afns6-regime", panel, **{"break": "unknown"})
    print(unknown.notes[-1])
    assert (
        unknown.bands("break_date")["mean"].sel(date=slice("2007-12-07", "2007-12-21")).sum() > 0.9
    )
    table = zoo.compare([fit("afns6", panel), fit("afns6-regime", panel)])
    print(table.to_string())
    assert -table.loc["afns6", "elpd_diff"] > 2 * table.loc["afns6", "dse"]


@pytest.mark.parametrize("name", ["afns3", "afns6", "afns6-regime", "afns7"])
def test_afns_models_converge_on_real_data(shared, name):
    fit(name, shared("panels/usd_afns_ois.csv" if name == "afns7" else "panels/usd_afns.csv"))


def mean_liquidity(result):
    """The average 6m liquidity part: its posterior mean, deviation and Monte Carlo error."""
    draws = result.draws().sel(component="liquidity", tenor="6m").mean("date").values
    by_chain = draws.reshape(result.settings["chains"], -1)
    return draws.mean(), draws.std(), float(az.mcse(by_chain))


@pytest.mark.parametrize("name", ["quadratic", "affine-spread"])
def test_spread_models_give_one_answer_from_three_seeds(shared, name):
    found = [
        mean_liquidity(fit(name, shared("panels/eur_spreads.csv"), seed)) for seed in (1, 2, 3)
    ]
    print(np.round(found, 2))
    means, _, errors = np.transpose(found)
    assert np.abs(means - means.mean()).max() < 4 * errors.max()


@pytest.mark.parametrize("name", ["quadratic", "affine-spread"])
def test_spread_models_are_recovered_from_the_papers_estimates(name):
    gaps, covered = [], []
    for seed in (2, 3, 4):
        simulation = zoo.simulate(name, seed=seed)
        result = fit(name, simulation.panel, seed)
        # A fit standardises the proxies again, so their parameters are in other units.
        comparable = [
            key for key in simulation.parameters if not key.startswith(("proxy_", "lambda_c"))
        ]
        gaps.append(misses(result, simulation.parameters[comparable]))
        covered.append([coverage(result, simulation, part) for part in ("liquidity", "credit")])
        print(comparable, gaps[-1].round(1), "liquidity and credit bands cover", covered[-1])
    assert (np.concatenate(gaps) < 1.645).mean() > 0.7
    assert np.mean(covered) > 0.7


def test_the_default_filter_agrees_with_the_exact_likelihood(shared):
    panel = shared("panels/eur_spreads.csv")
    exact, filtered = fit("quadratic", panel, likelihood="exact"), fit("quadratic", panel)
    theirs, ours = (result.draws().sel(component="liquidity") for result in (exact, filtered))
    gap = abs(ours.mean("sample") - theirs.mean("sample"))
    in_deviations = gap / theirs.std("sample")
    width = ours.std("sample") / theirs.std("sample")
    print(np.round([mean_liquidity(result) for result in (exact, filtered)], 2))
    for name, values in {"gap in bp": gap, "in deviations": in_deviations, "width": width}.items():
        print(f"{name}: mean {values.mean():.2f}, range {values.min():.2f} to {values.max():.2f}")
    assert in_deviations.max() < 1.645  # the filter's mean is inside every exact 90% band


@pytest.mark.parametrize("name", ["swap-spread", "cds-intensity"])
def test_square_root_models_are_recovered_at_the_papers_size(name):
    result, simulation = check_recovery(name, "credit")
    parts = simulation.components["component"].values
    covered = {str(part): coverage(result, simulation, part) for part in parts}
    print(covered)
    assert np.mean(list(covered.values())) > 0.7


@pytest.mark.parametrize(
    ("name", "panel"), [("swap-spread", "usd_swaps"), ("cds-intensity", "eur_cds")]
)
def test_square_root_models_converge_on_real_data(shared, name, panel):
    levels = fit(name, shared(f"panels/{panel}.csv")).shares().sel(measure="level")
    print(levels.to_dataframe().round(1))


def test_a_study_of_daily_files_gives_the_ready_made_panels_bands(shared):
    sources = (
        build_panel(load_study("king-lewis", shared("series"))),
        shared("panels/usd_libor_panel.csv"),
    )
    ours, theirs = (
        fit("tvp-misreporting", data, seed).draws().sel(component="liquidity")
        for seed, data in enumerate(sources, 1)
    )
    gap = abs(ours.mean("sample") - theirs.mean("sample")) / theirs.std("sample")
    width = ours.std("sample") / theirs.std("sample")
    print(
        f"gap in deviations: {gap.max():.2f} at most; widths {width.min():.2f} to {width.max():.2f}"
    )
    # Of 1000 paths each, means differ by about 0.045 deviations, and widths by 0.03.
    assert gap.max() < 0.2
    assert abs(width - 1).max() < 0.15


@pytest.mark.filterwarnings("ignore::zoo.ZooWarning")
@pytest.mark.parametrize(
    ("names", "periods", "options"),
    [
        (("tvp-misreporting", "tvp-truthful"), 52, {"noise": "common"}),
        (("quadratic", "affine-spread"), 140, {}),
    ],
    ids=["tvp", "spreads"],
)
def test_the_generating_model_wins_or_ties(names, periods, options):
    short = {"chains": 2, "tune": 500, "draws": 600, "paths": 10, "progress": False}
    lost = []
    for true, seed in itertools.product(names, (1, 2, 3)):
        panel = zoo.simulate(true, seed=seed, periods=periods).panel
        fits = [zoo.fit(name, panel, options=options, seed=seed, **short) for name in names]
        table = zoo.compare(fits)
        lead = 2 * table.loc[true, "elpd"] - table["elpd"].sum()
        error, rhat = table["dse_serial"].max(), max(f.diagnostics.rhat for f in fits)
        high = [len(f.diagnostics.high_k_dates) for f in fits]
        print(f"{true}, seed {seed}: {lead:+.1f} (se {error:.1f}), R-hat {rhat:.3f}, high k {high}")
        lost.append(lead < -2 * error or rhat > 1.05)
    assert not any(lost)
