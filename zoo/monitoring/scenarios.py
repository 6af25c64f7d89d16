"""Forecasts that take future values of some series as given.

The values enter as further data, and the states are drawn given them. The parameters keep their
posterior, since a scenario is a supposition and no evidence.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.inference.paths import Draw, Posterior
from zoo.io.panel import Panel
from zoo.models.base import Model, changed, on_panel
from zoo.monitoring.continuity import check_same_units
from zoo.monitoring.linear_view import as_paths
from zoo.monitoring.vintages import counted, listed
from zoo.statespace.kernels.compiled import Array
from zoo.statespace.quadratic import KnownPath
from zoo.statespace.system import StateSpace
from zoo.summaries import forecast as forecasts
from zoo.summaries import shared
from zoo.support.errors import InputError, unknown

CAVEAT = "given a scenario"
_NEWTON_STEPS, _STEP = 8, 1e-5
_SURPRISING = 4.0
"""In standard deviations of the forecast without the scenario."""
_DRAWS_FOR_SURPRISE = 200


class Forecast(NamedTuple):
    draws: xr.DataArray  # on the dates ahead
    laws: list[str]  # how any parameter that runs over time goes on
    notes: list[str]


def _quotable(model: Model) -> pd.DataFrame:
    """The fit's values of all that a scenario may name: its columns, and series made of them."""
    observed = pd.DataFrame(model.observed.to_pandas())
    used = model.panel.frame[list(dict.fromkeys(model.used))]
    return used.join(observed.drop(columns=used.columns, errors="ignore"))


def _future(model: Model, scenario: Panel, trust_units: bool) -> pd.DataFrame:
    """The scenario's values after the sample. Earlier rows may only repeat the fit's data."""
    known, frame = _quotable(model), scenario.frame.dropna(axis=1, how="all")
    for name in frame.columns.difference(known.columns):
        raise unknown("series of this fit", name, known.columns, scenario.source)
    last = model.panel.dates[-1]
    past, future = frame[frame.index <= last], frame[frame.index > last].dropna(how="all")
    differs = past.notna() & ~np.isclose(past, known.reindex_like(past))
    for row, column in np.argwhere(differs.to_numpy()):
        raise InputError(
            f"{scenario.place(past.columns[column])}: {past.index[row]:%Y-%m-%d} is not after the "
            f"sample, which ends on {last:%Y-%m-%d}. Give later dates, or revise the data with "
            "`zoo update`."
        )
    if future.empty:
        raise InputError(
            f"{scenario.source}: it has no value after the sample, which ends on {last:%Y-%m-%d}. "
            "Add some."
        )
    if not trust_units:
        check_same_units(known, replace(scenario, frame=future))
    return future.dropna(axis=1, how="all")


def _dates(
    panel: Panel, given: pd.DataFrame, horizon: int | None, source: str
) -> tuple[pd.Index, pd.Timestamp]:
    """The panel's calendar continued, with the scenario's dates, and the last date to report."""
    calendar, last = forecasts.extend(panel, forecasts.LONGEST_HORIZON).dates, given.index[-1]
    if last > calendar[-1]:
        raise InputError(
            f"{source}: {last:%Y-%m-%d} is over {forecasts.LONGEST_HORIZON} dates after the "
            "sample. Check its year."
        )
    end = last if horizon is None else forecasts.extend(panel, horizon).dates[-1]
    return calendar[calendar <= max(end, last)].union(given.index).rename("date"), end


def _in_model_units(model: Model, quoted: Array) -> Array:
    """The cells (date, series) that `as_quoted` turns into these, or NaN. By Newton's method."""

    def gap(cells: Array) -> Array:
        return model.as_quoted(model.observed.copy(data=cells)).values - quoted

    usual = np.nan_to_num(model.observed.mean("date").values)
    cells = np.broadcast_to(usual, quoted.shape)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            cells = cells - gap(cells) * _STEP / (gap(cells + _STEP) - gap(cells))
        return np.where(abs(gap(cells)) < 1e-8 * (1 + abs(quoted)), cells, np.nan)


def _longer(fitted: Model, given: pd.DataFrame, dates: pd.Index) -> tuple[Model, Array]:
    """The model on all the dates, and its cells with the scenario's among them.

    A series that the model explains is set directly, so that no scale or gap changes with it. Any
    other column goes through the panel, from which the model takes it as it took the past.
    """
    own = fitted.observed["series"].values.tolist()
    quoted = fitted.as_quoted(fitted.observed)["series"].values.tolist()
    frame = fitted.panel.frame.reindex(dates)
    frame.update(given.drop(columns=[*own, *quoted], errors="ignore"))
    model = on_panel(fitted, replace(fitted.panel, frame=frame))
    model = model.knowing(len(fitted.panel.dates)).for_blanks()[0]
    model = changed(model, sample_length=fitted.dates_in_sample())
    cells = _in_model_units(model, given.reindex(index=dates, columns=quoted).to_numpy())
    made = given.drop(columns=quoted, errors="ignore").reindex(index=dates, columns=own).to_numpy()
    cells = np.where(np.isnan(made), cells, made)
    return model, np.where(np.isnan(cells), model.observed.values, cells)


def _check_taken(fitted: Model, given: pd.DataFrame, longer: Model, y: Array, at: Panel) -> None:
    """Refuse a scenario of which some value would be lost or misread."""
    dates, past = longer.panel.dates, fitted.as_quoted(fitted.observed).to_pandas()
    usable = np.isfinite(y) & longer.for_blanks()[1]
    own, quoted = fitted.observed["series"].values.tolist(), past.columns.tolist()
    for name, values in given.items():
        place = at.place(str(name))
        is_column = name in quoted and name in fitted.panel.frame
        if is_column and (abs(past[name] - fitted.panel.frame[name]) > 1e-6).any():
            raise InputError(
                f"{place}: {fitted.name} transforms this series, and does not say how to undo "
                "that. Give its class a `to_columns`."
            )
        if name in (*quoted, *own):
            j = quoted.index(name) if name in quoted else own.index(name)
            if own[j] != quoted[j] and {own[j], quoted[j]} <= set(given.columns):
                raise InputError(f"{place}: {own[j]} and {quoted[j]} are one series. Keep one.")
            for day in values.dropna().index.difference(dates[usable[:, j]]):
                others = [c for c in fitted.used if c not in (*own, *quoted)]
                instead = f", or give {own[j]} instead" if own[j] != name else ""
                raise InputError(
                    f"{place}: {fitted.name} cannot use the value of {day:%Y-%m-%d} alone. Add "
                    f"what goes with it on that date, from {listed(others)}{instead}."
                )
        elif not fitted.has_regressors:
            without = _longer(fitted, given.drop(columns=name), dates)[1]
            if np.array_equal(without, y, equal_nan=True):
                raise InputError(
                    f"{place}: by itself it says nothing to {fitted.name}, which explains "
                    f"{listed(own)}. Give one of those."
                )


def _filtering(draw: Draw) -> StateSpace:
    """A sampled path has been drawn without the scenario, so a filter takes its place."""
    return draw.system.second_order() if isinstance(draw.system, KnownPath) else draw.system


def _surprise(longer: Posterior, y: Array, n: int) -> list[str]:
    """A note, if the model would hardly expect the scenario."""
    past = np.where(np.arange(len(y))[:, None] < n, y, np.nan)
    some = longer.numbers[:: -(-len(longer.numbers) // _DRAWS_FOR_SURPRISE)]
    cells = np.array(
        list(longer.map("", lambda d: _filtering(d).draw_cells(past, d.rng)[n:], some))
    )
    # From quantiles, since drifting volatilities give heavy tails.
    low, middle, high = np.quantile(cells, [0.1587, 0.5, 0.8413], axis=0)
    distance = np.nan_to_num(2 * abs(y[n:] - middle) / (high - low))
    if distance.max() < _SURPRISING:
        return []
    date, series = np.unravel_index(distance.argmax(), distance.shape)
    model = longer.graph.model
    return [
        f"On {model.panel.dates[n + date]:%Y-%m-%d} the scenario puts "
        f"{model.observed['series'].values[series]} {distance.max():.0f} standard deviations from "
        "its forecast. A real move of that size would change the parameters and raise the "
        "volatilities, so these bands are likely too narrow."
    ]


def _draws(longer: Posterior, y: Array, of: str) -> xr.DataArray:
    model, numbers = longer.graph.model, longer.numbers
    if of in (forecasts.SERIES, shared.FILLED) and of not in model.outputs():
        drawn = longer.map("", lambda draw: _filtering(draw).draw_cells(y, draw.rng), numbers)
        cells = np.where(np.isnan(y), np.where(model.for_blanks()[1], list(drawn), np.nan), y)
        return model.to_columns(model.observed.expand_dims(sample=numbers).copy(data=cells))
    if of == shared.VOLATILITY and of not in model.outputs():
        raise InputError("a scenario does not change the volatilities. Leave out --given.")
    found = longer.map("", lambda d: (d.kept, _filtering(d).draw_states(y, d.rng)), numbers)
    return forecasts.of_paths(model, as_paths(longer, numbers, *zip(*found, strict=True)), of)


def forecast(
    posterior: Posterior,
    numbers: Array,
    scenario: Panel,
    horizon: int | None,
    of: str,
    trust_units: bool,
) -> Forecast:
    """For these draws of a fit. Without a `horizon`, up to the scenario's last date."""
    fitted = posterior.graph.model
    given, n = _future(fitted, scenario, trust_units), len(fitted.panel.dates)
    dates, end = _dates(fitted.panel, given, horizon, scenario.source)
    model, y = _longer(fitted, given, dates)
    _check_taken(fitted, given, model, y, scenario)
    longer, laws = posterior.extended(model, numbers)
    notes = [
        f"The forecast takes {counted(given.count().sum(), 'future value')} of {listed(given)} as "
        "given, and the parameters as they were fitted.",
        *_surprise(longer, y, n),
    ]
    try:
        draws = _draws(longer, y, of)
    except ValueError as error:
        if "impossible" not in str(error):
            raise
        raise InputError(
            f"{scenario.source}: the filter of {fitted.name} breaks down on these values. Check "
            "their units, or spread the move over more dates."
        ) from None
    ahead = dates[n:][dates[n:] <= end]
    return Forecast(draws.sel(date=ahead) if "date" in draws.dims else draws, laws, notes)
