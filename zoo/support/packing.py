"""Hold a fit's largest arrays in fewer bytes, in ways that every NetCDF reader undoes.

They are rounded once, as the fit is made, so a fit is the same before saving and after loading.
"""

from typing import Any

import numpy as np
import xarray as xr

type Array = np.ndarray

LARGE = 200_000
"""Numbers. A smaller array is left as it is."""
COARSEST = 1 / 16
"""In basis points: the widest step that parts may be rounded to."""
_TERMS = ("log_likelihood", "one_step_log_likelihood")
_MOST, _BLANK = 32_000, -32_768
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}
"""The lightest level, which takes a fifth off. Draws are mostly noise, so others take no more."""


def _grid(parts: Array) -> tuple[np.float32, np.float32] | None:
    """The offset and step that bring the parts within 16 bits. Powers of two keep that exact."""
    low, high = float(np.fmin.reduce(parts, None)), float(np.fmax.reduce(parts, None))
    if not max(abs(low), abs(high)) < 2 * _MOST * COARSEST:
        return None
    offset = round((low + high) / 2)
    step = 2.0 ** np.ceil(np.log2(max(high - offset, offset - low, 16.0) / _MOST))
    return (np.float32(offset), np.float32(step)) if step <= COARSEST else None


def _on_grid(parts: Array, offset: np.float32, step: np.float32) -> Array:
    return np.round((parts - offset) / step) * step + offset


def _parts(tree: xr.DataTree) -> Array:
    return np.asarray(tree["components/parts"]) if "components" in tree.children else np.zeros(0)


def round_large(tree: xr.DataTree) -> None:
    parts = _parts(tree)
    if parts.size > LARGE and (grid := _grid(parts)):
        parts[...] = _on_grid(parts, *grid)
    for terms in (terms for group in _TERMS for terms in tree[group].data_vars.values()):
        if terms.size > LARGE:
            terms.values[...] = terms.values.astype("float32")


def _short_form(group: str, name: str, values: Array) -> dict[str, Any]:
    if group in _TERMS and (values.astype("float32") == values).all():
        return {"dtype": "float32"}
    grid = _grid(values) if (group, name) == ("components", "parts") else None
    if grid and np.array_equal(_on_grid(values, *grid), values, equal_nan=True):
        packed = {"dtype": "int16", "add_offset": grid[0], "scale_factor": grid[1]}
        return packed | {"_FillValue": _BLANK}
    return {}


def encodings(tree: xr.DataTree) -> dict[str, Any]:
    """For `to_netcdf`: each large array is compressed, in a short form if that loses nothing."""
    return {
        f"/{group}": {
            name: _COMPRESSED | _short_form(group, str(name), array.values)
            for name, array in child.data_vars.items()
            if array.size > LARGE and array.dtype.kind == "f"
        }
        for group, child in tree.children.items()
    }


def unpack(tree: xr.DataTree) -> None:
    """After loading. xarray would otherwise pack these arrays again, whatever they then hold."""
    for group in _TERMS:
        for name, terms in tree[group].data_vars.items():
            tree[f"{group}/{name}"] = terms.astype("float64").drop_encoding()
    tree["components"]["parts"] = tree["components"]["parts"].drop_encoding()
