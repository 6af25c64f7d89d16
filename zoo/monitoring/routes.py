"""From a fit and further data to the posterior that a fresh fit would have: by sampling from where
the earlier draws are if that can be trusted, and otherwise afresh."""

import json
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from zoo.inference import fitting
from zoo.inference.graph import Graph
from zoo.inference.restoring import diagnostics_of
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.diagnostics import Diagnostics
from zoo.inference.sampler.memory import check_memory
from zoo.inference.sampler.progress import Progress
from zoo.monitoring import carrying
from zoo.support.errors import InputError

RECORD = "update"
"""The attribute of an updated fit's file."""
SAMPLED, AFRESH = "sampled", "afresh"
_MOST_NEW_DATES = 0.25
"""Added or dropped, as a share of those that the last search for modes saw."""
_MOST_MOVE = 4.0
"""In deviations of a parameter. A posterior that moves further may have gained a mode too."""


@dataclass(frozen=True)
class Earlier:
    """The fit that is updated."""

    tree: xr.DataTree
    graph: Graph
    verdict: Diagnostics

    @property
    def record(self) -> dict[str, Any]:
        """Its own, or what it would be for a fit that is no update."""
        if RECORD in self.tree.attrs:
            return json.loads(self.tree.attrs[RECORD])
        return _just_searched(self.graph)


def _just_searched(graph: Graph) -> dict[str, Any]:
    dates = graph.model.panel.dates
    return {"searched_to": f"{dates[-1]:%Y-%m-%d}", "searched_dates": len(dates), "dates_since": 0}


def _since_search(old: Earlier, graph: Graph) -> dict[str, Any]:
    record = {key: old.record[key] for key in _just_searched(graph)}
    changed = old.graph.model.panel.dates.symmetric_difference(graph.model.panel.dates)
    return record | {"dates_since": record["dates_since"] + len(changed)}


def _why_afresh(old: Earlier, graph: Graph, settings: Settings) -> str:
    since = _since_search(old, graph)
    if settings.sampler == "pymc":
        return "PyMC's sampler takes no head start"
    if not carrying.same_labels(old.graph, graph):
        return "the model now has other series or parameters"
    if len(graph.break_dates):
        return "the date of the break is sampled, and all its candidates must be weighed again"
    if graph.model.pilot() is not None:
        return "this model's chains start from those of a cheaper one"
    if old.verdict.weights:
        return "the posterior has several modes, which must be weighed again"
    if old.verdict.doubts or old.verdict.contested or old.verdict.has_several_answers:
        return "the earlier fit left doubts about the posterior's modes"
    if since["dates_since"] > _MOST_NEW_DATES * since["searched_dates"]:
        return (
            f"{since['dates_since']} dates have come or gone since the last fresh fit, which had "
            f"{since['searched_dates']}"
        )
    return ""


def _recorded(
    tree: xr.DataTree, route: str, sentence: str, record: dict[str, Any], **verdict: Any
) -> xr.DataTree:
    """With the route among its notes, and these fields of its verdict changed."""
    records = {
        RECORD: record | {"route": route, "sentence": sentence},
        "notes": [*json.loads(tree.attrs["notes"]), sentence],
        "diagnostics": asdict(replace(diagnostics_of(tree), **verdict)),
    }
    tree.attrs |= {key: json.dumps(value) for key, value in records.items()}
    return tree


def update(
    old: Earlier, graph: Graph, settings: Settings, progress: Progress, any_seed: bool = False
) -> xr.DataTree:
    """`graph` is the earlier fit's model on the new data. `any_seed` is as for `fitting.fit`."""
    fitting.check_identified(graph.model)
    check_memory(graph, settings)
    fit = partial(fitting.fit, graph, settings, progress, any_seed=any_seed)

    def afresh(reason: str, tree: xr.DataTree | None = None) -> xr.DataTree:
        if tree is None:
            progress.say(f"Fitting afresh, because {reason}.")
            tree = fit()
        sentence = f"This update fitted the model afresh, because {reason}."
        return _recorded(tree, AFRESH, sentence, _just_searched(graph))

    if reason := _why_afresh(old, graph, settings):
        return afresh(reason)
    density, lost = Density(graph), "the earlier draws do not carry over to the new data"
    try:
        draws = old.tree["posterior"].to_dataset()
        points = carrying.carried(old.graph, draws, density, settings.seed)
    except InputError:  # the labels of a parameter over time have changed
        return afresh(lost)
    if not np.isfinite(points).all() or not np.isfinite(density(points.mean(axis=(0, 1)))[0]):
        return afresh(lost)
    tree = fit(earlier=points, density=density)
    if diagnostics_of(tree).climbs:  # no chain could start from them, so it searched
        return afresh(lost, tree)
    # If the earlier fit failed with chains of a set length, a fresh one would only fail again.
    if not diagnostics_of(tree).ok and (old.verdict.ok or settings.in_rounds):
        return afresh("chains from the earlier draws did not converge")

    record, sentence = _since_search(old, graph), "This update sampled from the earlier draws."
    if not old.verdict.climbs:
        return _recorded(tree, SAMPLED, sentence, record)
    after = density.unconstrain(tree["posterior"].to_dataset())
    moves = abs(np.nanmedian(after, (0, 1)) - np.median(points, (0, 1))) / points.std((0, 1))
    if (move := moves[~density.is_wave].max()) > _MOST_MOVE:
        sentence += (
            f" A parameter moved by {move:.0f} standard deviations, and no search for new modes "
            "was made. The next update will make one."
        )
        return _recorded(tree, SAMPLED, sentence, record, search_confirmed=False)
    sentence += f" The search for modes was that of the data up to {record['searched_to']}."
    inherited = {"climbs": old.verdict.climbs, "hits": old.verdict.hits}
    return _recorded(tree, SAMPLED, sentence, record, **inherited)
