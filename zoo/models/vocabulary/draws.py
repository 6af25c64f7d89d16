"""Labels for the posterior's draws, in components and outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from zoo.support.errors import unknown


def path(paths: xr.Dataset, name: str, *, over: str | None = None) -> xr.DataArray:
    """The draws of one state: (sample, date), or (sample, date, over) if it varies over that."""
    labels = paths["state"].values.tolist()
    own = [label for label in labels if (label.startswith(f"{name}:") if over else label == name)]
    if not own:
        raise unknown("state", f"{name}:{over.upper()}" if over else name, labels)
    chosen = paths["states"].sel(state=own)
    if over is None:
        return chosen.squeeze("state", drop=True)
    ends = [label.removeprefix(f"{name}:") for label in own]
    return chosen.rename(state=over).assign_coords({over: ends})


def by_draw(paths: xr.Dataset, values: ArrayLike, **labels: Sequence[Any]) -> xr.DataArray:
    """Label an array whose first axes are the paths' `sample` and `date`."""
    coords = {"sample": paths["sample"], "date": paths["date"], **labels}
    return xr.DataArray(np.asarray(values), coords, tuple(coords))
