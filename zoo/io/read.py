"""Turn files, DataFrames and xarray objects into one Panel."""

import os
from collections.abc import Sequence

import pandas as pd
import xarray as xr

from zoo.errors import InputError
from zoo.io import table
from zoo.io.files import PathLike
from zoo.io.panel import Panel
from zoo.io.simulated import is_labelled

type Source = PathLike | Panel | pd.DataFrame | xr.Dataset | xr.DataArray
type Data = Source | Sequence[Source]


def read(data: Data) -> Panel:
    """One source, or several joined on their dates. Units are not checked here."""
    sources = data if isinstance(data, list | tuple) else [data]
    if not sources:
        raise InputError("no data was given. Pass a CSV file, a DataFrame or an xarray object.")
    panels = [_read_one(source) for source in sources]
    return panels[0] if len(panels) == 1 else _join(panels)


def _read_one(source: object) -> Panel:
    if isinstance(source, Panel):
        # Its frame can have been edited in place since it was checked.
        frame = table.to_frame(table.from_frame(source.frame, source.source))
        return Panel(frame, source.source, source.simulated, source.origins)
    if isinstance(source, str | os.PathLike):
        return Panel(table.to_frame(table.from_csv(source)), str(source), is_labelled(source))
    if isinstance(source, xr.Dataset | xr.DataArray):
        name = f"the {type(source).__name__}"
        raw = table.from_frame(_xarray_frame(source, name), name)
    elif isinstance(source, pd.DataFrame):
        raw = table.from_frame(source, "the DataFrame")
    else:
        raise InputError(
            f"cannot read a panel from a {type(source).__name__}. Pass the path of a CSV file, a "
            "DataFrame or an xarray object."
        )
    return Panel(table.to_frame(raw), raw.source, bool(source.attrs.get("simulated")))


def _xarray_frame(source: xr.Dataset | xr.DataArray, name: str) -> pd.DataFrame:
    if isinstance(source, xr.Dataset) and len(source.data_vars) == 1 and len(source.dims) == 2:
        source = next(iter(source.data_vars.values()))
    if isinstance(source, xr.Dataset) and len(source.dims) == 1:
        return source.reset_coords(drop=True).to_dataframe()
    times = [dim for dim in source.dims if str(dim).lower() in ("date", "time")]
    if isinstance(source, xr.DataArray) and source.ndim == 2 and times:
        return pd.DataFrame(source.transpose(times[0], ...).to_pandas())
    raise InputError(
        f"{name}: its dimensions are {tuple(source.dims)}. Pass a Dataset with one variable per "
        "series along 'date', or a DataArray with dimensions ('date', 'series')."
    )


def _join(panels: list[Panel]) -> Panel:
    columns: dict[str, pd.Series] = {}
    origins: dict[str, str] = {}
    for panel in panels:
        for name in panel.frame.columns:
            new = panel.frame[name]
            if name not in columns:
                columns[name], origins[name] = new, panel.source
                continue
            gap = (columns[name] - new).abs()
            if (gap > 1e-12).any():
                date = gap[gap > 1e-12].index[0]
                raise InputError(
                    f"{panel.place(name)}: {new[date]:g} on {date:%Y-%m-%d}, but {origins[name]} "
                    f"has {columns[name][date]:g}. Keep that value in one source only."
                )
            columns[name] = columns[name].combine_first(new)
            origins[name] += f" and {panel.source}"
    dates = pd.DatetimeIndex(sorted({date for p in panels for date in p.dates}), name="date")
    source = ", ".join(panel.source for panel in panels)
    simulated = any(panel.simulated for panel in panels)
    return Panel(pd.DataFrame(columns, dates.as_unit("us")), source, simulated, origins)
