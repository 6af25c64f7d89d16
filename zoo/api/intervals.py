"""Tables whose cells are intervals as text."""

import pandas as pd
import xarray as xr

from zoo.report.labels import with_marks
from zoo.summaries.bands import to_table
from zoo.summaries.readings import interval_table


def average_levels(shares: xr.Dataset) -> pd.DataFrame:
    """Every component's average by tenor, from `Fit.shares`."""
    levels = shares.sel(measure="level")
    present = (levels["lower"].fillna(0) != 0) | (levels["upper"].fillna(0) != 0)
    return marked_intervals(levels.sel(component=present.any("tenor")), "tenor")


def marked_intervals(summary: xr.Dataset, rows: str) -> pd.DataFrame:
    """A summary by `rows` and component as text, with a `warning` that names any withheld parts."""
    table, cells = interval_table(summary, rows, "component"), to_table(summary)
    cells = with_marks(cells[cells["component"] != "total"], summary.attrs)
    if "warning" not in cells:
        return table
    said = {}
    for row, own in cells.groupby(rows):
        parts = own.groupby("warning")["component"].agg(", ".join)
        named = [f"{names}: {mark}" for mark, names in parts.items() if mark]
        said[row] = parts.index[0] if len(parts) == 1 else ". ".join(named)
    return table.assign(warning=table[rows].map(said))
