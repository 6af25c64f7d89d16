"""Default settings on real data and at full size. `pytest -m slow -s` prints the figures."""

import numpy as np
import pytest

import zoo

pytestmark = pytest.mark.slow


def fit(model, data, seed=1, **options):
    result = zoo.fit(model, data, seed=seed, options=options, progress=False)
    print(f"\n{result}\n{result.tree.attrs['seconds']}")
    assert result.diagnostics.ok
    return result


def coverage(result, simulation, component):
    band = result.decompose().sel(component=component)
    truth = simulation.components.sel(component=component)
    inside = (band["lower"] <= truth) & (truth <= band["upper"])
    return float(inside.where(truth.notnull()).mean())


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_tvp_models_on_real_submissions(shared):
    names = ("tvp-misreporting", "tvp-truthful", "tvp-constant")
    fits = [fit(name, shared("panels/usd_libor_panel.csv")) for name in names]
    table = zoo.compare(fits)
    print(table)
    assert table.index[0] == "tvp-misreporting"


def test_tvp_bands_cover_the_truth_at_the_papers_size():
    covered = []
    for seed in (2, 3, 4):
        simulation = zoo.simulate("tvp-misreporting", seed=seed)
        result = fit("tvp-misreporting", simulation.panel, seed)
        covered.append(coverage(result, simulation, "liquidity"))
        print(f"seed {seed}: 90% liquidity bands cover {covered[-1]:.3f}")
    # Errors persist over dates and are shared by tenors, so one panel is few independent trials.
    assert 0.8 < np.mean(covered) < 0.98
