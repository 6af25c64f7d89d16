"""A fit's main result, in a sentence and a small table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from zoo.io.series import main_tenor
from zoo.summaries.bands import IDENTIFIED


def _number(value: float) -> str:
    return f"{round(value, 1) + 0.0:.1f}"  # adding zero drops the sign of -0.0


def interval(band: xr.Dataset) -> str:
    """One cell of a summary as `mean (lower to upper)`. A ratio has its median for a mean."""
    mean, lower, median, upper = (float(band[k]) for k in ("mean", "lower", "median", "upper"))
    if np.isnan(median):
        return ""
    centre = _number(median if np.isnan(mean) else mean)
    return centre if lower == upper else f"{centre} ({_number(lower)} to {_number(upper)})"


def interval_table(summary: xr.Dataset, rows: str, columns: str) -> pd.DataFrame:
    """A summary over two dimensions as text, with the rows' labels in the first column."""
    labels = summary[rows].values.tolist()
    cells = {
        column: [interval(summary.sel({rows: row, columns: column})) for row in labels]
        for column in summary[columns].values.tolist()
    }
    table = pd.DataFrame({rows: labels, **cells})
    if IDENTIFIED in summary.coords and not summary[IDENTIFIED].all():
        table["warning"] = np.where(summary[IDENTIFIED], "", "not identified")
    return table


def sentence(
    shares: xr.Dataset, total: xr.DataArray, spread: str, component: str, distortions: Sequence[str]
) -> str:
    """From `tables.shares`, and the observed spread (date, tenor) in basis points."""
    tenor = main_tenor(total.dropna("tenor", how="all")["tenor"].values.tolist())
    observed = total.sel(tenor=tenor).dropna("date")
    first, last = observed.indexes["date"][[0, -1]].strftime("%Y-%m-%d")
    level, share = (
        shares.sel(tenor=tenor, component=component, measure=measure)
        for measure in ("level", "share_of_mean")
    )
    low, high = (_number(float(level[edge])) for edge in ("lower", "upper"))
    net = f", net of {' and '.join(distortions)}," if len(distortions) else ""
    return (
        f"From {first} to {last} the {tenor} {component.replace('_', ' ')} part averaged "
        f"{_number(float(level['mean']))} bp ({100 * shares.attrs['prob']:g}% interval {low} to "
        f"{high}). The whole, {spread}, averaged {_number(float(observed.mean()))} bp. The part's "
        f"share{net} was {float(share['median']):.0f}% ({float(share['lower']):.0f}% to "
        f"{float(share['upper']):.0f}%)."
    )
