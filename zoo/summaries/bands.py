"""Draws along `sample` to means and equal-tailed credible bands."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.support.errors import InputError

type Result = xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series

STATISTICS = ("mean", "lower", "median", "upper")


def check_prob(prob: float) -> None:
    if not 0 < prob < 1:
        raise InputError(f"prob is {prob}. Give a probability between 0 and 1, such as 0.9.")


def bands(draws: xr.DataArray, prob: float, *, has_mean: bool = True) -> xr.Dataset:
    """`mean`, `lower`, `median` and `upper` over the other dimensions, keeping the attributes."""
    check_prob(prob)
    ordered = draws.transpose("sample", ...)
    template = ordered.isel(sample=0, drop=True).drop_attrs()
    # In one layout, so that a fit's means round alike in memory, from a file and from a cluster.
    values = np.array(ordered.values, order="C")
    mean = values.mean(axis=0, dtype="float64") if has_mean else np.full(template.shape, np.nan)
    with np.errstate(invalid="ignore"):
        values.sort(axis=0)  # with SIMD instructions, after which selecting is much faster
        levels = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
        quantiles = np.quantile(values, levels, axis=0, overwrite_input=True)
    results = zip(STATISTICS, [mean, *quantiles], strict=True)
    variables = {name: template.copy(data=np.asarray(data, "float64")) for name, data in results}
    return xr.Dataset(variables, attrs={**draws.attrs, "prob": prob})


def with_residual(components: xr.Dataset) -> xr.DataArray:
    """The stored parts, then `residual` and `total`, so that every draw adds up exactly."""
    parts, total = components["parts"].astype("float64"), components["total"]
    residual = total - parts.sum("component", skipna=False)
    closing = [
        array.broadcast_like(residual).expand_dims(component=[name])
        for name, array in (("residual", residual), ("total", total))
    ]
    return xr.concat([parts, *closing], "component").transpose(*parts.dims)


def labelled[T: (xr.Dataset, xr.DataArray, pd.DataFrame)](
    result: T, labels: Mapping[str, Any]
) -> T:
    """With these attributes, on each variable too, so that one taken out keeps its warnings."""
    result = result.copy(deep=False)
    for part in (result, *(result.data_vars.values() if isinstance(result, xr.Dataset) else ())):
        part.attrs = {**part.attrs, **labels}
    return result


def to_table(summary: Result) -> pd.DataFrame:
    """A summary as a flat table: its dimensions, other coordinates, then its variables."""
    if isinstance(summary, xr.DataArray):
        is_named = summary.name is not None and summary.name not in summary.coords
        summary = summary.to_dataset(name=summary.name if is_named else "value")
    if isinstance(summary, pd.Series):
        summary = summary.to_frame("value" if summary.name is None else summary.name)
    if isinstance(summary, pd.DataFrame):
        is_plain = isinstance(summary.index, pd.RangeIndex) and summary.index.name is None
        return summary.reset_index(drop=is_plain)
    dims = list(next(iter(summary.data_vars.values())).dims)
    if not dims:
        return pd.DataFrame({name: [value.item()] for name, value in summary.items()})
    table = summary.to_dataframe(dim_order=dims).reset_index()
    labels = [name for name in table.columns if name not in summary.data_vars]
    return table[[*labels, *summary.data_vars]]
