"""Small simulated panels and fits that several test modules share."""

import warnings
from functools import cache
from pathlib import Path

import pytest
import thrift

import zoo
from zoo.api.modelling import graph_of
from zoo.inference.graph import Evaluator
from zoo.inference.sampler.defaults import Settings

STORED_FIT = Path(__file__).parent / "stored" / "format-1" / "tvp-misreporting.nc"
PAPER = {"errors": "paper"}
FEW_BANKS = ("sim01", "sim05", "sim17")  # one leaves, one stays and one enters
SOUND_CHAINS = {"rhat": 1.0, "ess_bulk": 900, "ess_tail": 900, "divergences": 0}
SOUND_CHAINS |= {"unstable": 0, "unstable_in_retrials": 0, "parts_rhat": 1.0, "parts_ess": 900}
"""Diagnostics to give a short fit, in a test that is not about its sampler."""


@cache
def small_simulation(model, **options):
    return zoo.simulate(model, seed=3, periods=40, options=options)


def small_frame(model="tvp-misreporting", **options):
    """A simulated panel, cut to three banks where it has banks."""
    frame = small_simulation(model, **options).panel.frame
    kept = [c for c in frame if ":sim" not in c or c.split(":")[1] in FEW_BANKS]
    frame = frame[kept].copy()
    frame.attrs["simulated"] = True
    return frame


def quick_fit(model, data, **settings):
    """Too short to pass the diagnostics, which these tests do not need. Their data are simulated
    with the paper's errors, so those are fitted unless the options say otherwise."""
    settings["options"] = PAPER | settings.get("options", {})
    short = {"draws": 100, "tune": 150, "chains": 2, "paths": 100, "seed": 1, "progress": False}
    # Some models take far smaller steps, only to avoid the divergences that would fail them.
    short["target_accept"] = Settings.target_accept
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        thrift.shorten_searches(patch.setattr)
        thrift.shorten_chains(patch.setattr)
        warnings.simplefilter("ignore", zoo.ZooWarning)
        return zoo.fit(model, data, **short | settings)


@cache
def small_fit(model):
    return quick_fit(model, small_frame(model), options=small_simulation(model).options)


def unjudged(fit):
    """A copy of its tree that is judged anew, whatever a test then puts in it."""
    tree = fit.tree.copy(deep=True)
    tree.attrs.pop("verdict", None)
    return tree


def system_at_truth(name, frame=None, **options):
    return _small_system(name, **options) if frame is None else _system(name, frame, options)


@cache
def _small_system(name, **options):
    return _system(name, small_frame(name), options)


def _system(name, frame, options):
    graph = graph_of(name, frame, None, PAPER | options, False)
    truth = small_simulation(name).parameters
    truth = truth.sel({d: list(graph.coords[d]) for d in ("bank", "series") if d in truth.dims})
    [(system, _)] = Evaluator(graph)({key: truth[key].values[None] for key in graph.sampled})
    return graph.model, system


def local_cluster(**options):
    """A Dask cluster that listens on loopback only."""
    return pytest.importorskip("distributed").LocalCluster(
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **options,
    )
