"""The figure of impulse responses and of shares of forecast variance."""

import xarray as xr
from matplotlib.figure import Figure

from zoo.report.cells import flags
from zoo.report.plots import colour_of, plain, style_axis

MOST_FACTORS = 6


def plot_responses(table: xr.Dataset) -> Figure:
    """A row for each factor: on the left its responses, and on the right its shares.

    `table` is by measure, factor, horizon and one more dimension, whose labels are the lines. Of
    many factors, those with the largest shares are drawn.
    """
    import matplotlib.pyplot as plt

    [lines] = set(table.dims) - {"measure", "factor", "horizon"}
    shares = table["mean"].sel(measure="variance_share").mean(["horizon", lines]).to_series()
    shown = shares.index[shares.index.isin(shares.fillna(0).nlargest(MOST_FACTORS).index)]
    figure = plt.figure(figsize=(10, 2 + 1.8 * len(shown)), layout="constrained")
    axes = figure.subplots(len(shown), 2, sharex=True, squeeze=False)
    for (left, right), factor in zip(axes, shown, strict=True):
        style_axis(left, f"response to {factor}", table.attrs["unit"], "horizon")
        style_axis(right, f"share of forecast variance due to {factor}", "percent", "horizon")
        right.set_ylim(-2, 102)
        for axis, measure in zip((left, right), table["measure"].values, strict=True):
            for position, name in enumerate(table[lines].values.tolist()):
                band = table.sel({"measure": measure, "factor": factor, lines: name})
                colour, x = colour_of(name, position), band["horizon"]
                axis.fill_between(x, band["lower"], band["upper"], color=colour, alpha=0.18, lw=0)
                style = "--" if name == "total" else "-"  # it often lies on another line
                axis.plot(x, band["median"], style, color=colour, lw=1.4, label=plain(name))
    for axis in axes[-1]:
        axis.set_xlabel(f"steps of {table.attrs['step_days']:g} days after the shock")
    at = f" at {table['tenor'].item()}" if "tenor" in table.coords else ""
    title = [
        f"{table.attrs['model']}: shocks of one standard deviation{at}, median and "
        f"{100 * table.attrs['prob']:g}% band",
        table.attrs["ordering"].partition(": what")[0],
    ]
    if len(shown) < len(shares):
        title.append(f"These are the {len(shown)} of {len(shares)} factors that matter most.")
    if found := flags(table.attrs):
        title.append(f"[{', '.join(found)}]")
    figure.suptitle(plain("\n".join(title)), wrap=True, fontsize=10)
    handles, labels = axes[0, 0].get_legend_handles_labels()
    columns = min(len(labels), 6)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    return figure
