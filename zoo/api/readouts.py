"""The work behind `Fit.events`, `Fit.periods` and `Fit.regress`."""

import warnings

import pandas as pd
import xarray as xr

from zoo.inference.claims import Claims
from zoo.inference.contents import panel_of
from zoo.inference.restoring import record_of
from zoo.io.panel import Panel
from zoo.io.periods import Periods, When, dates_of_periods, dates_within, slipped
from zoo.models import registry
from zoo.summaries import periods as averages
from zoo.summaries import regression
from zoo.summaries.bands import labelled, only_identified
from zoo.summaries.findings import SAMPLER, Finding
from zoo.summaries.labelling import labels_of
from zoo.summaries.tables import Window
from zoo.support.errors import InputError, ZooWarning, unknown


def net_of(tree: xr.DataTree) -> list[str]:
    """The parts that are in no share's denominator."""
    distortions = record_of(tree, "distortions")
    return [*distortions, "constant"] if tree.attrs["base_period"] else distortions


def paper_events(model: str, panel: Panel) -> dict[str, Window]:
    """Those that lie within the sample, and span one of its dates at least."""
    events = registry.model_class(model).events if model in registry.names() else {}
    dates = panel.dates.strftime("%Y-%m-%d")
    return {
        name: (start, end)
        for name, (start, end) in events.items()
        if dates[0] <= start and end <= dates[-1] and ((start < dates) & (dates <= end)).any()
    }


def period_table(
    tree: xr.DataTree,
    draws: xr.DataArray,
    findings: list[Finding],
    periods: Periods,
    prob: float,
    has_mean: bool,
) -> xr.Dataset:
    every = panel_of(tree).dates
    dates = dates_of_periods(every, periods)
    for note in slipped(every, periods):
        warnings.warn(note, ZooWarning, stacklevel=3)
    table = averages.table(draws, dates, net_of(tree), prob, has_mean)
    return labelled(averages.with_warnings(table, draws, dates, findings), labels_of(tree))


def slopes(
    tree: xr.DataTree,
    draws: xr.DataArray,
    findings: list[Finding],
    outside: Panel,
    component: str | None,
    within: tuple[When, When],
    levels: bool,
    together: bool,
    prob: float,
) -> xr.Dataset:
    """`draws` are of the components, or of an output by date and tenor."""
    part, name = only_identified(draws), str(draws.name)
    if "component" in part.dims:
        name = component or Claims.of(tree).headline
        if name not in (known := part["component"].values.tolist()):
            raise unknown("component", name, known)
        # A date without a spread has a part all the same, but only from the model's dynamics.
        part = part.sel(component=name, drop=True).where(part.notnull().all("component"))
    if "tenor" not in part.dims:
        part = part.expand_dims(tenor=[""])
    if set(part.dims) != {"sample", "date", "tenor"}:
        raise InputError(
            f"'{draws.name}' is not one series for each tenor. Choose an output that is."
        )
    dates = dates_within(pd.DatetimeIndex(part["date"].values), *within, "the fit")
    try:
        table = regression.table(part.sel(date=dates.values), outside.frame, levels, together, prob)
    except InputError as error:
        raise InputError(f"{outside.source}: {error}") from None
    if notes := table.attrs.pop("notes"):
        warnings.warn(notes, ZooWarning, stacklevel=3)
    grave = [f for f in findings if f.is_grave and f.check != SAMPLER]
    marks = [
        "; ".join(
            dict.fromkeys(
                f.mark for f in averages.touching(grave, name, tenor, dates) if f.is_grave
            )
        )
        for tenor in table["tenor"].values.tolist()
    ]
    if any(marks) and "component" in draws.dims and name != "total":
        table = table.assign_coords(warning=("tenor", marks))
    labels = labels_of(tree) | {"of": name, "unit": f"{draws.attrs['unit']} per unit of the series"}
    labels["simulated"] = int(tree.attrs["simulated"] or outside.simulated)
    return labelled(table, labels | ({"caveat": regression.SPURIOUS} if levels else {}))
