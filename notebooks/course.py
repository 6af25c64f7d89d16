"""What several lessons share: a simulated crisis, and a few aids for figures and tables."""

import graphlib
import re
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

PASS_THROUGH = 0.4
"""The share of a bank's CDS premium that its lenders charge, in the simulated crisis."""
BANKS = 8
# Invented values in basis points, which follow the real episodes in their timing and rough size.
_LIQUIDITY = {
    "2007-01-05": 3, "2007-08-03": 4, "2007-08-17": 42, "2007-09-14": 60, "2007-10-26": 38,
    "2007-12-07": 75, "2008-01-25": 25, "2008-04-18": 40, "2008-09-12": 35, "2008-10-10": 220,
    "2008-11-14": 115, "2009-01-16": 50, "2009-03-13": 30, "2009-09-04": 7, "2010-04-23": 5,
    "2010-06-04": 13, "2011-07-01": 7, "2011-12-09": 45, "2012-03-30": 9, "2012-12-28": 3,
}  # fmt: skip
_MEAN_PREMIUM = {
    "2007-01-05": 8, "2007-07-06": 12, "2007-12-07": 40, "2008-03-14": 115, "2008-05-09": 55,
    "2008-09-12": 100, "2008-10-03": 175, "2008-10-31": 120, "2009-03-13": 190, "2009-09-04": 55,
    "2010-04-23": 50, "2010-06-04": 95, "2011-04-29": 55, "2011-07-01": 75, "2011-11-25": 190,
    "2012-03-30": 125, "2012-07-20": 140, "2012-09-21": 70, "2012-12-28": 45,
}  # fmt: skip


class Crisis(NamedTuple):
    """`frame` is a panel in percent. `truth` has the mean spread's two parts, in basis points."""

    frame: pd.DataFrame
    truth: pd.DataFrame


def wandering(rng: np.random.Generator, shape: int | tuple[int, ...], keep: float) -> np.ndarray:
    """Paths of variance 1 along the first axis, which keep this share of each value for a step."""
    paths = rng.standard_normal(shape)
    for t in range(1, len(paths)):
        paths[t] = keep * paths[t - 1] + np.sqrt(1 - keep**2) * paths[t]
    return paths


def simulated_crisis(seed: int = 1) -> Crisis:
    """Weekly 3m quotes and CDS premia of invented banks, from 2007 to 2012.

    A quote is OIS, plus liquidity, plus `PASS_THROUGH` times the bank's premium, plus an
    independent error of 2.5 bp. No model of the zoo is used.
    """
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2007-01-05", "2012-12-28", freq="7D", name="date")

    def through(knots: dict[str, int]) -> np.ndarray:
        line = pd.Series(knots.values(), pd.to_datetime(list(knots))).reindex(dates).interpolate()
        return line.to_numpy() / 100 * np.exp(0.06 * wandering(rng, len(dates), 0.8))

    liquidity, shape = through(_LIQUIDITY), (len(dates), BANKS)
    riskiness = np.linspace(-0.5, 0.5, BANKS) + 0.2 * wandering(rng, shape, 0.97)
    premia = through(_MEAN_PREMIUM)[:, None] * np.exp(riskiness)
    credit = PASS_THROUGH * premia.mean(axis=1)
    errors = 0.025 * rng.standard_normal(shape)
    ois = np.interp(np.arange(len(dates)), [30, 65, 88, 105], [5.0, 2.0, 2.0, 0.25])
    ois += 0.02 * wandering(rng, len(dates), 0.9)
    quotes = (ois + liquidity)[:, None] + PASS_THROUGH * premia + errors

    frame = pd.DataFrame({"ois:3m": ois}, dates)
    frame[[f"quote:sim{bank + 1}:3m" for bank in range(BANKS)]] = quotes
    frame[[f"cds:sim{bank + 1}:3m" for bank in range(BANKS)]] = premia
    frame.attrs["simulated"] = True
    return Crisis(frame, 100 * pd.DataFrame({"liquidity": liquidity, "credit": credit}, dates))


def coverage(band: xr.Dataset, truth: np.ndarray | pd.Series | xr.DataArray) -> float:
    """The share of the true values that lie within their band."""
    values = np.asarray(truth)
    return float(((band["lower"].values < values) & (values < band["upper"].values)).mean())


def one_axes(height: float = 3.2) -> Axes:
    return plt.subplots(figsize=(9, height), layout="constrained")[1]


def draw_graph(model: pm.Model) -> None:
    """A model's graph, for those who lack the Graphviz that `pm.model_to_graphviz` needs."""
    diagram = pm.model_to_mermaid(model)
    kinds = dict(re.findall(r"^(\w+)\(\[\w+ ~ (\w+)\]\)", diagram, re.MULTILINE))
    arrows = [pair for pair in re.findall(r"(\w+) --> (\w+)", diagram) if set(pair) <= set(kinds)]
    parents = {name: [start for start, end in arrows if end == name] for name in kinds}
    depth: dict[str, int] = {}
    for name in graphlib.TopologicalSorter(parents).static_order():
        depth[name] = 1 + max((depth[parent] for parent in parents[name]), default=-1)

    ax, boxes = one_axes(1.1 * (max(depth.values()) + 1)), {}
    observed = [variable.name for variable in model.observed_RVs]
    for name in depth:  # parents first
        row = sorted(other for other in kinds if depth[other] == depth[name])
        style = {"boxstyle": "round,pad=0.5", "fc": "lightgrey" if name in observed else "white"}
        x = (row.index(name) + 0.5) / len(row)
        if len(row) == len(parents[name]) == 1:  # out of the other arrows' way
            x = boxes[parents[name][0]].get_position()[0]
        boxes[name] = ax.text(x, -depth[name], f"{name}\n~ {kinds[name]}", ha="center", va="center")
        boxes[name].set_bbox(style)
    for start, end in arrows:
        ends = {"xycoords": boxes[end], "textcoords": boxes[start]}
        ax.annotate("", (0.5, 1.3), (0.5, -0.25), arrowprops={"arrowstyle": "->"}, **ends)
    ax.set_ylim(-max(depth.values()) - 0.4, 0.4)
    ax.set_axis_off()
