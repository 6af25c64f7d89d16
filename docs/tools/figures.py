"""Draw the figures of the models' pages, from each model's simulation. Nothing is fitted.

PYTENSOR_FLAGS=mode=FAST_COMPILE python docs/tools/figures.py
"""

from pathlib import Path

import matplotlib.dates as mdates
import matplotlib.pyplot as plt

import zoo
from zoo.report.plots import COLOURS

FOLDER = Path(__file__).parents[1] / "figures"
SEED = 1
SHOWN = {
    "tvp": ("tvp-misreporting", "3m", "mean quote minus OIS"),
    "afns": ("afns6", "3m", "interbank minus Treasury"),
    "quadratic": ("quadratic", "6m", "interbank minus OIS"),
    "spread-curve": ("spread-curve", "3m", "interbank minus OIS"),
    "swap-spread": ("swap-spread", "10y", "swap minus Treasury"),
    "cds-intensity": ("cds-intensity", "12m", "interbank minus OIS"),
}


def draw(page: str, model: str, tenor: str, spread: str) -> None:
    parts = zoo.simulate(model, seed=SEED).components.sel(tenor=tenor).to_pandas()
    figure, axis = plt.subplots(figsize=(8, 3.4), layout="constrained")
    axis.axhline(0, color="0.8", linewidth=0.8)
    axis.plot(parts.sum(axis=1, skipna=False), color="black", linewidth=1.5, label="their sum")
    for name, part in parts.items():
        axis.plot(part, color=COLOURS[name], linewidth=1.1, label=name)
    axis.set_title(f"Simulated data: the true parts of {tenor} {spread}", loc="left")
    axis.set_ylabel("basis points")
    axis.xaxis.set_major_formatter(mdates.ConciseDateFormatter(axis.xaxis.get_major_locator()))
    axis.spines[["top", "right"]].set_visible(False)
    lines = [*axis.lines[2:], axis.lines[1]]
    figure.legend(handles=lines, loc="outside lower center", ncols=len(lines), frameon=False)
    figure.savefig(FOLDER / f"{page}.svg", metadata={"Date": None, "Creator": None})
    plt.close(figure)


if __name__ == "__main__":
    # Text stays text, and ids do not change between runs.
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "zoo"})
    for page, shown in SHOWN.items():
        draw(page, *shown)
