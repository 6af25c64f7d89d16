"""The work behind the methods of `Fit` that someone who monitors a market calls every week.

It needs PyMC, so `Fit` imports it on first use.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from zoo.api import duration
from zoo.inference.graph import Graph
from zoo.inference.paths import evenly_spaced
from zoo.inference.restoring import diagnostics_of, path_numbers, posterior_of, priors_of, record_of
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.progress import Progress
from zoo.inference.tasks.refit import Problem
from zoo.inference.tasks.runner import Runner
from zoo.io.periods import When
from zoo.io.read import Data, read
from zoo.io.readers.hints import Hints
from zoo.models.base import Model
from zoo.monitoring import filtered, news, real_time, routes, scenarios
from zoo.monitoring.responses import responses
from zoo.summaries import forecast as forecasts
from zoo.summaries.answer import Answer
from zoo.summaries.bands import bands, labelled, marked, with_residual
from zoo.summaries.findings import SAMPLER
from zoo.summaries.labelling import identified, labels_of
from zoo.summaries.quantities import COMPONENTS, described, output_named
from zoo.summaries.readings import LATEST
from zoo.summaries.split import split_of
from zoo.support.errors import InputError, unknown

MOST_RESPONSE_DRAWS = 500


def updated(
    tree: xr.DataTree,
    old: Model,
    new: Model,
    chosen: Mapping[str, Any],
    progress: Progress,
) -> xr.DataTree:
    """The fit of the `new` model, with the old fit's settings but for those `chosen`."""
    given = {key: value for key, value in chosen.items() if value is not None}
    kept = {k: v for k, v in record_of(tree, "settings").items() if k not in ("seed", "cores")}
    if "draws" in given:
        kept["in_rounds"] = False
    priors = priors_of(tree)
    earlier = routes.Earlier(tree, Graph(old, priors), diagnostics_of(tree))
    settings, any_seed = Settings(**kept | given), "seed" not in given
    found = routes.update(earlier, Graph(new, priors), settings, progress, any_seed)
    progress.say(record_of(found, routes.RECORD)["sentence"])
    return found


class Vintage(NamedTuple):
    """One side of the news, with its answer about the part and tenor in question."""

    tree: xr.DataTree
    model: Model
    answer: Answer


def news_between(earlier: Vintage, later: Vintage) -> news.News:
    component, tenor, tree = later.answer.component, later.answer.tenor, later.tree

    def reading(own: xr.DataTree) -> Any:
        draws = split_of(own, tenor=tenor).at(tenor)[0].sel(component=component)
        return news.reading(draws, diagnostics_of(own).ess_bulk)

    previous, latest = reading(earlier.tree), reading(tree)
    posterior, part = posterior_of(tree, later.model), {"tenor": tenor, "component": component}
    numbers = evenly_spaced(path_numbers(tree), news.DRAWS)
    table, changes = news.split(earlier.model, posterior, numbers, part, previous, latest)
    labels = labels_of(tree)
    labels["converged"] &= diagnostics_of(earlier.tree).ok
    withheld = [own.answer.readings[LATEST].withheld_for for own in (earlier, later)]
    if marks := [finding.mark for finding in withheld if finding and finding.check != SAMPLER]:
        labels["caveat"] = "; ".join(dict.fromkeys(marks))
    route = record_of(tree, routes.RECORD)["sentence"] if routes.RECORD in tree.attrs else ""
    return news.News(component, tenor, previous, latest, labelled(table, labels), changes, route)


def _beside(tree: xr.DataTree, own: xr.Dataset, smoothed: xr.Dataset, label: str) -> xr.Dataset:
    pair = [own, smoothed.reset_coords(drop=True)]
    both = xr.concat(pair, "estimate", join="exact").transpose(..., "estimate")
    both = marked(both.assign_coords(estimate=[label, "smoothed"]), identified(tree))
    return labelled(both, smoothed.attrs)


def beside_filtered(tree: xr.DataTree, model: Model, smoothed: xr.Dataset) -> xr.Dataset:
    """The `smoothed` bands, with those of the filter along `estimate`."""
    found = filtered.components(posterior_of(tree, model), path_numbers(tree))
    both = _beside(tree, bands(with_residual(found), smoothed.attrs["prob"]), smoothed, "filtered")
    return labelled(both, {"hindsight": filtered.hindsight(model), "caveat": filtered.CAVEAT})


def beside_real_time(
    tree: xr.DataTree,
    model: Model,
    smoothed: xr.Dataset,
    every: int | None,
    start: When,
    runner: Runner,
) -> xr.Dataset:
    """The `smoothed` bands, with those from refits to the data up to each date."""
    dates = model.panel.dates
    every = real_time.usual_interval(dates) if every is None else every
    spans = real_time.windows(dates, every, start)
    problem = Problem(model, priors_of(tree), Settings(**record_of(tree, "settings")))
    calls = real_time.calls(problem, spans, smoothed.attrs["prob"])
    done, whole = runner.finished(calls), duration.variant_seconds(tree, model, model)
    left = [n / len(dates) for (n, _), name in zip(spans, calls, strict=True) if name not in done]
    method = (
        f"The model is refitted every {every} dates from {dates[spans[0][0] - 1]:%Y-%m-%d}, to the "
        "data up to then, and filtered in between."
    )
    wait = duration.in_words(whole * sum(left) / runner.workers)
    runner.progress.say(
        f"{method} {len(left)} refits will take roughly {wait}." if left else method
    )
    found, marks = real_time.joined(runner.stored("Refits", calls), spans, smoothed)
    both = _beside(tree, found, smoothed, "real-time")
    if (marks != "").any():
        cells = np.array([[mark, ""] for mark in marks])
        both = both.assign_coords(warning=(("date", "estimate"), cells))
    return labelled(both, {"method": method})


def forecast_bands(
    tree: xr.DataTree,
    model: Model,
    horizon: int | None,
    of: str,
    prob: float,
    given: Data | None,
    trust_units: bool,
) -> xr.Dataset:
    title, has_mean, labels = "", True, labels_of(tree)
    if of == COMPONENTS:
        title, unit = tree.attrs["spread"], "bp"
    elif of == forecasts.SERIES:
        unit = "as in the panel"
    else:
        output = output_named(model, of, forecasts.SERIES)
        unit, has_mean = output.unit, output.has_mean
    if given is not None:
        scenario = read(given, Hints(forecast_rows="keep"))
        draws, laws, notes = scenarios.forecast(
            posterior_of(tree, model), path_numbers(tree), scenario, horizon, of, trust_units
        )
        labels |= {"scenario": " ".join(notes), "caveat": scenarios.CAVEAT}
    elif horizon is None:
        raise InputError("a forecast needs --horizon, or a scenario from --given. Give one.")
    else:
        extended = type(model)(forecasts.extend(model.panel, horizon), model.options)
        longer, laws = posterior_of(tree, model).extended(extended, path_numbers(tree))
        draws = forecasts.forecast(longer, of)
        draws = draws.isel(date=slice(-int(horizon), None), missing_dims="ignore")
    if "date" not in draws.dims:
        raise InputError(f"'{of}' has no dates to forecast. Choose an output that has.")
    ahead = described(draws, of, unit, title)
    if of == COMPONENTS or of in model.outputs():  # no better identified than the last date
        ahead = marked(ahead, identified(tree))
    if laws:
        labels["continued"] = " ".join(laws)
    return labelled(bands(ahead, prob, has_mean=has_mean), labels)


def response_bands(
    tree: xr.DataTree, model: Model, horizon: int, of: str, prob: float, order: Sequence[str]
) -> xr.Dataset:
    forecasts.check_horizon(horizon)
    if of not in (COMPONENTS, forecasts.SERIES):
        raise unknown("subject of responses", of, [COMPONENTS, forecasts.SERIES])
    latest = split_of(tree).dates[-1]
    table = responses(
        posterior_of(tree, model),
        evenly_spaced(path_numbers(tree), MOST_RESPONSE_DRAWS),
        int(model.panel.dates.searchsorted(latest)),
        int(horizon),
        of_series=of == forecasts.SERIES,
        first=[order] if isinstance(order, str) else order,
        prob=prob,
    )
    if of == COMPONENTS and not (known := identified(tree).sel(date=latest)).all():
        table = table.assign_coords(identified=known.variable)
    unit = "bp" if of == COMPONENTS else "as in the panel"
    return labelled(table, labels_of(tree) | {"output": of, "unit": unit, "prob": prob})
