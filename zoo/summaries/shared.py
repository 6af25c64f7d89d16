"""The outputs that every model has. They come from its systems, and not from its stored paths."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from zoo.models.base import Model, Output
from zoo.models.options import asks_for_robust_errors

if TYPE_CHECKING:
    from zoo.inference.paths import Draw, Posterior

FILLED, VOLATILITY = "filled", "volatility"


def filled(posterior: "Posterior", numbers: np.ndarray) -> xr.DataArray:
    """What each observed series might have been on every date, blank cells included."""
    model = posterior.graph.model

    def cells(draw: "Draw") -> np.ndarray:
        return draw.system.draw_cells(posterior.y, draw.rng)

    template = model.observed.expand_dims(sample=np.arange(len(numbers)))
    return model.as_quoted(template.copy(data=list(posterior.map("", cells, numbers))))


def volatility(posterior: "Posterior", numbers: np.ndarray) -> xr.DataArray:
    """The size of each group's shocks and errors, as a multiple of its usual size."""

    groups = np.array(posterior.graph.coords["volatility_group"])

    def scales(draw: "Draw") -> np.ndarray:
        arrays = draw.system.arrays()
        # Errors of a constant size have the last columns, of ones, which are no groups.
        return np.c_[arrays["shock_scale"], arrays["noise_scale"]][:, : len(groups)]

    coords = {
        "sample": np.arange(len(numbers)),
        "date": posterior.graph.model.panel.dates,
        "group": groups,
    }
    return xr.DataArray(list(posterior.map("", scales, numbers)), coords, tuple(coords))


def outputs(model: Model) -> dict[str, Output]:
    found = {FILLED: Output(filled, "as in the panel", True)}
    if asks_for_robust_errors(model.options):
        found[VOLATILITY] = Output(volatility, "multiple", True)
    return found
