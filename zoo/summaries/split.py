"""A fit's parts on the dates that count, as the checks and the answer read them."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.inference.claims import Claims
from zoo.inference.sampler.diagnostics import MODE, Diagnostics
from zoo.io.series import main_tenor, tenor_years
from zoo.models import identification
from zoo.support.errors import InputError, unknown

_FEWEST_PATHS = 5
"""Of a mode that the answer speaks of."""


class Split(NamedTuple):
    """In basis points. `component` and `tenor` are those that are asked about."""

    parts: xr.DataArray  # (sample, date, tenor, component)
    total: xr.DataArray  # (date, tenor), NaN where the split is not identified
    component: str
    tenor: str
    base_period: str  # if the parts are changes from one, whose spread is the `constant`
    whole: str  # "spread" or "yield"
    modes: np.ndarray  # each sample's, counted from 1, or 0 if that is a light one

    def at(self, tenor: str) -> tuple[xr.DataArray, xr.DataArray]:
        """The parts and the total of one tenor, on the dates that count."""
        parts, total = (a.sel(tenor=tenor, drop=True) for a in (self.parts, self.total))
        counted = total.notnull().values
        return parts.isel(date=counted), total.isel(date=counted)

    @property
    def tenors(self) -> list[str]:
        """Those that have such dates."""
        return self.total.dropna("tenor", how="all")["tenor"].values.tolist()

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.total.sel(tenor=self.tenor).dropna("date")["date"].values)

    def on(self, dates: pd.DatetimeIndex) -> "Split":
        return self._replace(total=self.total.where(self.total["date"].isin(dates)))

    def by_mode(self) -> dict[int, np.ndarray]:
        """Which samples each weighty mode has."""
        numbers, counts = np.unique(self.modes[self.modes > 0], return_counts=True)
        return {int(n): self.modes == n for n in numbers[counts >= _FEWEST_PATHS]}


def whole_of(spread: str) -> str:
    """The word for what a model splits, from its `spread`."""
    return "yield" if spread.endswith("yield") else "spread"


def spelled_as_in(summary: xr.Dataset, tenor: str) -> str:
    """`1y` finds `12m`. Anything else comes back as given, for the caller to refuse."""
    known = summary["tenor"].values.tolist() if "tenor" in summary.dims else []
    try:
        return next(label for label in known if tenor_years(label) == tenor_years(tenor))
    except (StopIteration, ValueError):
        return tenor


def usual_tenor(total: xr.DataArray) -> str:
    """The one that markets quote, of those that have a fair share of the dates."""
    counts = total.count("date")
    return main_tenor(counts["tenor"][counts >= counts.max() / 4].values.tolist())


def split_of(tree: xr.DataTree, component: str | None = None, tenor: str | None = None) -> Split:
    """By default of the headline's component, at the tenor that markets quote."""
    stored, paths = tree["components"].to_dataset(), tree["paths"].to_dataset()
    parts = stored["parts"]
    is_counted = ~stored["lacking"].any("need") & parts[0].notnull().all("component")
    total = stored["total"].where(is_counted).reset_coords(drop=True)
    if not (known := total.dropna("tenor", how="all")["tenor"].values.tolist()):
        reasons = "; ".join(identification.in_words(stored["lacking"]))
        raise InputError(f"this fit identifies no split, as there is {reasons}. Add such data.")
    if tenor is None:
        tenor = main_tenor(known) if tree.attrs["chooses_by_name"] else usual_tenor(total)
    else:
        tenor = spelled_as_in(stored, tenor)
    if tenor not in known:
        raise unknown("tenor with an identified split", tenor, known)
    component = component or Claims.of(tree).headline
    if component not in (names := parts["component"].values.tolist()):
        raise unknown("component", component, names)
    modes = np.ones(parts.sizes["sample"], int)
    if MODE in (statistics := tree["sample_stats"].to_dataset()):
        modes = statistics[MODE].values[paths["of_chain"].values, paths["of_draw"].values]
        weighty = Diagnostics(**json.loads(tree.attrs["diagnostics"])).weighty_modes
        modes = np.where(modes <= weighty, modes, 0)
    whole = whole_of(tree.attrs["spread"])
    return Split(parts, total, component, tenor, tree.attrs["base_period"], whole, modes)


def tenor_if_known(tree: xr.DataTree, tenor: str | None) -> str | None:
    """As the fit spells it, or None if the fit has no split there."""
    try:
        return split_of(tree, tenor=tenor).tenor
    except InputError:
        return None
