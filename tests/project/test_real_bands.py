"""The claims of docs/results.md on whether bands hold. `pytest -m slow -s` prints them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from outside import tvp_panel
from samples import PAPER

import zoo
from zoo.api.modelling import graph_of
from zoo.api.validation import runner_of
from zoo.evaluation import halves, hold_out
from zoo.inference.sampler.sampling import Settings
from zoo.inference.tasks.refit import Problem

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::zoo.ZooWarning")]
ERRORS = ("paper", "robust")
REFITS = {"tune": 300, "draws": 400, "paths": 400, "seed": 1}
PANELS = {
    "tvp-misreporting": "usd_libor_panel",
    "tvp-truthful": "usd_libor_panel",
    "tvp-constant": "usd_libor_panel",
    "afns3": "usd_afns",
    "afns6": "usd_afns",
    "afns6-regime": "usd_afns",
    "afns7": "usd_afns_ois",
    "quadratic": "eur_spreads",
    "affine-spread": "eur_spreads",
    "swap-spread": "usd_swaps",
    "cds-intensity": "eur_cds",
}


def by_refits(test, name, panel, errors, **settings):
    """What `zoo check` does, with shorter chains and without a first fit."""
    graph = graph_of(name, panel, None, {"errors": errors}, False)
    settings = Settings(**graph.model.sampler_settings() | REFITS | settings)
    calls = test.calls(Problem(graph.model, graph.priors, settings))
    results = runner_of(False, None, 1).stored("Refits", calls)
    found = test.judge(graph.model, results)
    print(f"\n{name}, {errors}: {found}\n{found.table.round(2)}", [dict(r.attrs) for r in results])
    return found


def against_the_truth(errors, seeds, **panel):
    """The cells of the liquidity band, in percent, beside the simulated truth."""
    found = []
    for seed in seeds:
        frame, truth, in_crisis = tvp_panel(seed, **panel)
        fit = zoo.fit("tvp-truthful", frame, options={"errors": errors}, seed=seed, progress=False)
        print(seed, errors, str(fit.diagnostics).splitlines()[0])
        band = fit.decompose().sel(component="liquidity").transpose("date", "tenor")
        cells = {key: band[key].values.ravel() for key in ("lower", "upper")}
        cells = pd.DataFrame(cells | {"value": truth.ravel()}) / 100
        found.append(cells.assign(in_crisis=in_crisis.repeat(truth.shape[1])))
        assert fit.diagnostics.ok, fit.diagnostics
    return pd.concat(found)
