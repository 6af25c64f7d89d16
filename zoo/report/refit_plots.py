"""Figures of the tests that refit a model: blanked values in their bands, and halves of a panel."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.io.series import main_tenor, parse_series
from zoo.report.cells import flags
from zoo.report.plots import COLOURS, plain, style_axis

_HELD, _MISSED = COLOURS["liquidity"], COLOURS["credit"]


def _figure(cells: pd.DataFrame, what: str, titles: list[str]) -> tuple[Figure, list[Axes]]:
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(8, 1.4 + 2.3 * len(titles)), layout="constrained")
    warnings = f"\n[{', '.join(found)}]" if (found := flags(cells.attrs)) else ""
    figure.suptitle(plain(f"{cells.attrs['model']}: {what}") + warnings)
    axes = [figure.add_subplot(len(titles), 1, i + 1) for i in range(len(titles))]
    for axis, title in zip(axes, titles, strict=True):
        style_axis(axis, title, "bp")
    return figure, axes


def _with_legend(figure: Figure, axis: Axes) -> Figure:
    handles, labels = axis.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def plot_hold_out(cells: pd.DataFrame) -> Figure:
    """For the series of the main tenor, three at most: each value less its predicted median."""
    tenors = {name: s.tenor if (s := parse_series(name)) else "" for name in cells["series"]}
    main = main_tenor(list(filter(None, tenors.values()))) if any(tenors.values()) else ""
    shown = [name for name, tenor in tenors.items() if tenor == main][:3]
    figure, axes = _figure(cells, "blanked values less their predictions, and 90% bands", shown)
    for axis, name in zip(axes, shown, strict=True):
        own = cells[cells["series"] == name].set_index("date")
        gap = 100 * own[["lower", "value", "upper"]].sub(own["median"], axis=0)
        axis.vlines(gap.index, gap["lower"], gap["upper"], _HELD, alpha=0.35, label="band")
        held = gap["value"].between(gap["lower"], gap["upper"])
        axis.plot(gap["value"][held], ".", color=COLOURS["total"], ms=3, label="held")
        axis.plot(gap["value"][~held], "x", color=_MISSED, ms=5, label="missed")
    return _with_legend(figure, axes[0])


def plot_halves(cells: pd.DataFrame) -> Figure:
    """Both halves' bands at the main tenor, with a panel for each split."""
    tenor = main_tenor(cells["tenor"].unique().tolist())
    splits = cells["split"].unique().tolist()
    titles = [split if len(split) < 80 else f"split {i}" for i, split in enumerate(splits, 1)]
    figure, axes = _figure(cells, f"two halves of the banks at {tenor}, with 90% bands", titles)
    for axis, split in zip(axes, splits, strict=True):
        own = cells[(cells["split"] == split) & (cells["tenor"] == tenor)].set_index("date")
        for half, colour in (("first", _HELD), ("second", _MISSED)):
            lower, median, upper = (own[f"{edge}_{half}"] for edge in ("lower", "median", "upper"))
            axis.fill_between(own.index, lower, upper, color=colour, alpha=0.22, lw=0)
            axis.plot(median, color=colour, lw=1.4, label=f"{half} half")
    return _with_legend(figure, axes[0])
