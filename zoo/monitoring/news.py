"""Why the latest premium changed between two fits, after Bańbura and Modugno (2014).

Under the later fit's parameters, the states' mean is found given the earlier data, the revised data
and all the data. A new value's *news* is its distance from its mean given the revised data. The
states' mean is linear in the news, which gives each series its own part of the change. What is left
of the change between the two fits' answers is due to the parameters.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.inference.graph import Graph
from zoo.inference.paths import Posterior
from zoo.models.base import Model, changed, on_panel
from zoo.monitoring import carrying
from zoo.monitoring.linear_view import (
    as_paths,
    linear_view,
    mean_cells,
    mean_states,
    parts_at,
    trusted,
)
from zoo.monitoring.vintages import Changes, counted
from zoo.statespace.kernels.compiled import Array
from zoo.support.errors import InputError

DRAWS = 100
"""That the split is averaged over. Each costs a pass of the smoother for every series."""
TIME, REVISIONS, NEW_DATA = "passage of time", "revisions", "new data"
CURVATURE, PARAMETERS = "non-linearity", "parameters"
_NOTHING_BP = 1e-4
_SHOWN_SERIES = 8


class Reading(NamedTuple):
    """A fit's latest value of one component, in basis points."""

    date: pd.Timestamp
    mean: float
    error: float  # by Monte Carlo


@dataclass(frozen=True, eq=False)
class News:
    """What changed between two fits, and why the latest value of a `component` at a `tenor` did.

    `str()` gives it in words. In `table`, the column `bp` adds up to `latest.mean` less
    `previous.mean`. A series' row also has its number of new `values`, and the last of them
    (`observed`) beside what was `expected`, as the panel quotes them. `changes` are sentences on
    the data, and `route` says how an update got its draws.
    """

    component: str
    tenor: str
    previous: Reading
    latest: Reading
    table: pd.DataFrame
    changes: list[str]
    route: str

    def _lines(self) -> list[tuple[str, float, str]]:
        lines = []
        for source, rows in self.table["bp"].groupby("source", sort=False):
            error = np.hypot(self.previous.error, self.latest.error)
            aside = f"with a Monte Carlo error of {error:.2f}" if source == PARAMETERS else ""
            lines.append((str(source), rows.sum(), aside))
            if source == NEW_DATA:
                own = self.table.loc[NEW_DATA].sort_values("bp", key=abs, ascending=False)
                for name, row in own.iloc[:_SHOWN_SERIES].iterrows():
                    aside = f"last {row['observed']:.4g}, expected {row['expected']:.4g}"
                    lines.append((f"  {name}", row["bp"], aside))
                if len(rest := own["bp"].iloc[_SHOWN_SERIES:]):
                    lines.append((f"  {len(rest)} more series", rest.sum(), ""))
        return lines

    def __str__(self) -> str:
        old, new, lines = self.previous, self.latest, self._lines()
        width = max(len(line[0]) for line in lines)
        labels = self.table.attrs
        heading = (
            f"{'On SIMULATED data, the' if labels['simulated'] else 'The'} latest "
            f"{self.tenor} {self.component.replace('_', ' ')} part went from {old.mean:.2f} bp on "
            f"{old.date:%Y-%m-%d} to {new.mean:.2f} bp on {new.date:%Y-%m-%d}. The change of "
            f"{new.mean - old.mean:+.2f} bp is due to:"
        )
        rows = [
            f"  {n:<{width}}  {round(bp, 2) + 0.0:+7.2f}  {more}".rstrip() for n, bp, more in lines
        ]
        doubt = [] if labels["converged"] else ["One of the fits FAILED its verdict."]
        if base := labels.get("base_period"):
            doubt.append(f"The part is a change from the base period, {base}.")
        if caveat := labels.get("caveat"):
            doubt.append(f"This part is {caveat.upper()}, so do not rely on its change.")
        return "\n".join([*self.changes, *filter(None, [self.route]), "", heading, *rows, *doubt])

    __repr__ = __str__


class _Means:
    """Some draws' systems, made linear on the cells `y`, and the mean part that they give."""

    def __init__(
        self, posterior: Posterior, numbers: Array, y: Array, part: dict[str, str]
    ) -> None:
        found = posterior.map("", lambda d: (linear_view(d.system, y), d.kept), numbers)
        self.views, kept = zip(*found, strict=True)
        self.model, self.part, self.n = posterior.graph.model, part, posterior.graph.system.n_states
        self.states = self.given([y] * len(numbers))
        self.paths = as_paths(posterior, numbers, kept, self.states)

    def given(self, cells: Any) -> Array:
        """The states' means (sample, date, state), given each draw's own cells."""
        pairs = zip(self.views, cells, strict=True)
        return np.array([mean_states(view, y)[:, : self.n] for view, y in pairs])

    def on(self, date: pd.Timestamp, states: Array | None = None) -> float:
        parts = parts_at(self.model, self.paths, self.states if states is None else states)
        return float(parts.sel(self.part).sel(date=date).mean(skipna=False))


def _unrevised(old: Model, new: Posterior, changes: Changes) -> Posterior:
    """The later fit's draws, for its model on its panel with the revisions undone."""
    model = new.graph.model
    frame = model.panel.frame.copy()
    frame.update(changes.old)
    if np.allclose(frame, model.panel.frame, 0, 1e-9, equal_nan=True):
        return new
    before = on_panel(model, replace(model.panel, frame=frame))
    if not before.observed["series"].equals(model.observed["series"]):
        raise InputError("the revisions change which series the model has")
    was, now = (own.as_quoted(own.observed).values for own in (before, model))
    is_same = np.isclose(was, now, 0, 1e-9)
    theirs = old.observed.copy(data=old.outlier_cells()).reindex_like(model.observed, fill_value=0)
    terms = theirs.where(~is_same, model.outlier_cells())
    before = changed(before, outlier_terms=terms, sample_length=model.dates_in_sample())
    graph = Graph(before, new.graph.priors)
    if not carrying.same_labels(new.graph, graph):
        raise InputError("the revisions change which parameters the model has")
    return Posterior(graph, new.draws, new.seed, new.cores, new.progress)


def _by_series(means: _Means, y: Array, is_new: Array, date: pd.Timestamp) -> list[dict[str, Any]]:
    model, rows = means.model, []
    known = np.where(is_new, np.nan, y)
    expected = np.array([np.where(is_new, mean_cells(view, known), y) for view in means.views])
    without = means.given(expected)
    # From halfway, the parts add up exactly even where a component is quadratic in the states.
    halfway = (without + means.states) / 2
    quoted = [model.as_quoted(model.observed.copy(data=c)) for c in (y, expected.mean(axis=0))]
    for j in np.flatnonzero(is_new.any(axis=0)):
        move = means.given(np.where(np.arange(y.shape[1]) == j, y, expected)) - without
        last = np.flatnonzero(is_new[:, j])[-1]
        rows.append(
            {
                "source": NEW_DATA,
                "series": str(quoted[0]["series"].values[j]),
                "bp": means.on(date, halfway + move / 2) - means.on(date, halfway - move / 2),
                "values": is_new[:, j].sum(),
                "observed": quoted[0].values[last, j],
                "expected": quoted[1].values[last, j],
            }
        )
    return rows


def split(
    old: Model,
    new: Posterior,
    numbers: Array,
    part: dict[str, str],
    previous: Reading,
    latest: Reading,
) -> tuple[pd.DataFrame, list[str]]:
    """The `table` and the `changes` of `News`. `part` names a tenor and a component."""
    model = new.graph.model
    changes = Changes.between(old.panel, model.panel, [*old.used, *model.used])
    sentences = [*(doubt.text for doubt in model.panel.doubts), *changes.sentences()]
    y = trusted(model)
    was_seen = old.observed.reindex_like(model.observed).notnull().values
    try:
        before = _unrevised(old, new, changes)
    except InputError:
        before = new
        sentences.append("The revisions changed the model itself, so they count as parameters.")
    if previous.date not in model.panel.dates:
        raise InputError(
            f"the later fit lacks the earlier one's latest date, {previous.date:%Y-%m-%d}, so the "
            "change cannot be split. Give a fit that has it."
        )
    revised = _Means(new, numbers, np.where(was_seen, y, np.nan), part)
    earlier = revised
    if before is not new:
        cells = np.where(was_seen, trusted(before.graph.model), np.nan)
        earlier = _Means(before, numbers, cells, part)
    whole, is_new = _Means(new, numbers, y, part), np.isfinite(y) & ~was_seen
    if lost := int((model.observed.notnull().values & ~was_seen & np.isnan(y)).sum()):
        sentences.append(f"Discounted {counted(lost, 'new value')}, which `zoo outliers` lists.")

    steps = [earlier.on(previous.date), *(m.on(latest.date) for m in (earlier, revised, whole))]
    time, revisions, new_data = np.diff(steps)
    rows = [{"source": TIME, "bp": time}, {"source": REVISIONS, "bp": revisions}]
    rows += (series := _by_series(whole, y, is_new, latest.date))
    if abs(rest := new_data - sum(row["bp"] for row in series)) > _NOTHING_BP:
        rows.append({"source": CURVATURE, "bp": rest})
    left = latest.mean - previous.mean - np.nansum([row["bp"] for row in rows])
    columns = ["source", "series", "bp", "values", "observed", "expected"]
    table = pd.DataFrame([*rows, {"source": PARAMETERS, "bp": left}], columns=columns)
    table = table.astype({"series": object}).fillna({"series": ""}).set_index(["source", "series"])
    if old.base_period != model.base_period:
        sentences.append(f"The base period was {old.base_period}. Its move counts as parameters.")
    return table.assign(**part), sentences


def reading(draws: xr.DataArray, effective: float) -> Reading:
    """From a component's draws (sample, date), of a fit with so many effective draws."""
    last = draws.isel(date=-1).values.astype(float)
    error = last.std() / np.sqrt(np.fmin(len(last), effective))
    return Reading(draws.indexes["date"][-1], float(last.mean()), float(error))
