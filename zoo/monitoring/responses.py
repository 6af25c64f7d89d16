"""Impulse responses and shares of forecast variance, for one shock to each factor.

With x_t = c + T x_t-1 + L u_t and a quantity whose slopes in the states are J, its response after
h dates is J T^h L. L is the Cholesky factor of the shocks' covariance, in the order of the factors.
All three are those of the latest date, at the usual volatility.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.inference.paths import Draw, Posterior
from zoo.models.base import Model
from zoo.monitoring.linear_view import as_paths, parts_at, unknown_kind
from zoo.statespace.extended import ExtendedSystem
from zoo.statespace.kernels.compiled import Array
from zoo.statespace.linear import LinearSystem
from zoo.statespace.quadratic import QuadraticSystem
from zoo.statespace.robust import Robust
from zoo.summaries.bands import bands
from zoo.support.errors import InputError, unknown

MEASURES = ("response", "variance_share")
ERRORS = "(errors)"
"""Among the factors of a series: its own errors of measurement."""
_STEP = 1e-6
_UNCORRELATED = 1e-6
_LOST_PIVOT = 1e-12


class _Latest(NamedTuple):
    """One draw's path, and its system on the latest date."""

    states: Array
    transition: Array
    covariance: Array
    loadings: Array  # (series, state)
    noise_variance: Array
    decay: Array  # of each series' error


def _version(stack: Array, index: int) -> Array:
    return stack[index if len(stack) > 1 else 0]


def _slopes(signal: Any, x: Array) -> Array:
    steps = _STEP * np.eye(len(x))
    return (signal(x + steps) - signal(x - steps)).T / (2 * _STEP)


def _latest(draw: Draw, y: Array, date: int, step_date: int) -> _Latest:
    """Measurements are those of `date`, and the move is the one into `step_date`."""
    states, system = draw.system.draw_states(y, draw.rng), draw.system
    x, decay = states[date], np.zeros(y.shape[1])
    if isinstance(system, Robust):
        system, decay = system.paper, system.decay[step_date, system.series_group]
    if isinstance(system, LinearSystem):
        measurement, step = system.indices(np.zeros(len(y)))
        _, Z, H, _, T, Q, *_ = system.stacks()
        Z = system.on_every_state(_version(Z, measurement[date])[None])[0]
        T, Q = (_version(stack, step[step_date]) for stack in (T, Q))
        return _Latest(states, T, Q, Z, _version(H, measurement[date]), decay)
    if isinstance(system, QuadraticSystem):
        k = system.step_index[step_date]
        T, Q = system.transition[k], system.shock_covariance[k]
        return _Latest(states, T, Q, _slopes(system.signal, x), system.noise_variance, decay)
    if not isinstance(system, ExtendedSystem):
        raise unknown_kind(system)
    k, by_date = system.step_index[step_date], ("intercept", "multiplier", "scale")
    today: Any = {name: _version(getattr(system, name), date)[None] for name in by_date}
    Q = np.diag((system.variance[k] + system.variance_slope[k] * x).clip(0))
    Z = _slopes(replace(system, **today).signal, x)
    return _Latest(states, np.diag(system.persistence[k]), Q, Z, system.noise_variance, decay)


def impacts(covariance: Array, order: Sequence[int]) -> Array:
    """L (..., state, shock) with LL' = covariance, in which a shock moves no state that comes
    earlier in `order`. The covariance may be singular, which SciPy's Cholesky does not allow."""
    rest, root = covariance.copy(), np.zeros(covariance.shape)
    for k in order:
        pivot = rest[..., k, k, None]
        is_left = pivot > _LOST_PIVOT * covariance[..., k, k, None]
        root[..., k] = is_left * rest[..., k] / np.sqrt(np.where(is_left, pivot, 1.0))
        rest -= root[..., :, None, k] * root[..., None, :, k]
        rest[..., k, :] = rest[..., k] = 0
    return root


def _ordered(factors: list[str], first: Sequence[str]) -> list[int]:
    for name in first:
        if name not in factors:
            raise unknown("factor", name, factors)
        if list(first).count(name) > 1:
            raise InputError(f"the order names '{name}' twice. Name each factor once at most.")
    return [factors.index(name) for name in dict.fromkeys([*first, *factors])]


def _ordering(covariance: Array, order: list[int], factors: list[str]) -> str:
    """Whether the order matters, in words. `covariance` is (sample, state, state)."""
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    sd = np.where(sd > 0, sd, np.inf)
    correlation = np.triu(covariance / sd[:, None] / sd[:, :, None], 1)
    size = abs(correlation).mean(axis=0)
    if size.max() < _UNCORRELATED:
        return "The factors' shocks are uncorrelated, so their order does not matter."
    i, j = np.unravel_index(size.argmax(), size.shape)
    return (
        f"The factors' shocks are correlated, most of all those of {factors[i]} and {factors[j]} "
        f"(by {size[i, j]:.2g} in size). They are ordered {', '.join(factors[k] for k in order)}: "
        "what two shocks share counts as the earlier one's. Try another order with --order."
    )


def _component_slopes(model: Model, paths: xr.Dataset, date: int) -> xr.DataArray:
    """(sample, tenor, component, state), in basis points, for the components that can move."""
    states, slopes = paths["states"].values, []
    before = parts_at(model, paths, states)
    for k in range(states.shape[-1]):
        moved = states.copy()
        moved[:, date, k] += _STEP
        change = (parts_at(model, paths, moved) - before) / _STEP
        # A date within a base period also moves the base, which shows on every other date.
        through_base = change.isel(date=date - 1, drop=True).fillna(0)
        slopes.append(change.isel(date=date, drop=True) - through_base)
    found = xr.concat(slopes, "state").transpose(..., "state")
    found = found.sel(component=(found.fillna(0) != 0).any(["sample", "tenor", "state"]))
    total = found.sum("component", skipna=False).expand_dims(component=["total"])
    return xr.concat([found, total], "component").transpose(*found.dims)


def _in_panel_units(model: Model, date: int) -> xr.DataArray:
    """(series,): how much of a quote one of the model's units is. NaN without regressors."""
    cells = model.observed.copy(data=pd.DataFrame(model.observed.values).ffill().fillna(0.0))
    change = (model.to_columns(cells + _STEP) - model.to_columns(cells - _STEP)) / (2 * _STEP)
    known = model.observed[date].notnull().values | (not model.has_regressors)
    return change.transpose("date", "series").isel(date=date, drop=True).where(known)


def responses(
    posterior: Posterior,
    numbers: Array,
    date: int,
    horizon: int,
    *,
    of_series: bool,
    first: Sequence[str],
    prob: float,
) -> xr.Dataset:
    """Bands by (measure, factor, horizon), and by series or by tenor and component.

    `date` numbers the latest date, and `first` are the factors that lead the order.
    """
    model = posterior.graph.model
    factors = [str(label) for label in posterior.graph.coords["state"]]
    order, (days, gaps) = _ordered(factors, first), model.panel.steps()
    usual = np.bincount(gaps[1:]).argmax()
    step_date = int(np.flatnonzero(gaps == usual)[-1])

    def inspect(draw: Draw) -> tuple[_Latest, dict[str, Array]]:
        return _latest(draw, posterior.y, date, step_date), draw.kept

    found, kept = zip(*posterior.map("", inspect, numbers), strict=True)
    latest = _Latest(*map(np.array, zip(*found, strict=True)))
    moves = [impacts(latest.covariance, order)]
    for _ in range(horizon):
        moves.append(latest.transition @ moves[-1])
    ahead = np.arange(horizon + 1)
    moved = xr.DataArray(np.array(moves), {"horizon": ahead}, ("horizon", "sample", "state", "by"))

    def response(k: int) -> xr.DataArray:
        return xr.dot(moved.isel(by=k), slopes, dim="state")

    def variance(values: xr.DataArray) -> xr.DataArray:
        return (values**2).cumsum("horizon", skipna=False)

    errors: Any = 0.0
    if of_series:
        unit = _in_panel_units(model, date)
        slopes = unit * xr.DataArray(latest.loadings, dims=("sample", "series", "state"))
        gathered = latest.noise_variance * (1 - latest.decay ** (2 * ahead[:, None, None] + 2))
        errors = xr.DataArray(gathered, {"horizon": ahead}, ("horizon", "sample", "series"))
        errors = errors * unit**2
    else:
        slopes = _component_slopes(model, as_paths(posterior, numbers, kept, latest.states), date)
    shocked = [k for k in order if moves[0][..., k].any()]
    if not shocked:
        raise InputError(f"no state of {model.name} has shocks, so nothing responds.")
    whole = sum((variance(response(k)) for k in shocked), errors)
    whole = whole.where(whole > 0)

    def summary(own: xr.DataArray, explained: xr.DataArray) -> xr.Dataset:
        both = [bands(values, prob) for values in (own, 100 * explained / whole)]
        return xr.concat(both, "measure").assign_coords(measure=list(MEASURES))

    # One factor at a time, since all their draws together can fill the memory.
    tables = {factors[k]: summary(own := response(k), variance(own)) for k in shocked}
    if of_series:
        tables[ERRORS] = summary(np.nan * errors, errors)
    table = xr.concat(list(tables.values()), "factor").assign_coords(factor=list(tables))
    day = f"{model.panel.dates[date]:%Y-%m-%d}"
    return table.transpose("measure", "factor", "horizon", ...).assign_attrs(
        date=day,
        step_days=float(days[usual]),
        shock=f"A shock is one standard deviation of a factor's move over {days[usual]:g} days, at "
        f"its usual volatility. Slopes and dynamics are those of {day}.",
        ordering=_ordering(latest.covariance, order, factors),
    )
