"""Refuse a fit that cannot fit in memory, before it starts.

Only the largest arrays are counted, so a fit that passes may still need several times as much.
"""

import math

from zoo.inference.graph import Graph
from zoo.inference.sampler.defaults import Settings
from zoo.support.cores import most_memory
from zoo.support.errors import InputError

_SINGLE, _DOUBLE = 4, 8
_LEAST_PARTS = 2


def least_memory(graph: Graph, settings: Settings) -> dict[str, int]:
    """In bytes, by what it grows with: `draws`, `paths` or `states`."""
    model, draws = graph.model, settings.chains * settings.draws
    dates, states = model.observed.sizes["date"], len(graph.coords["state"])
    parameters = sum(
        math.prod(len(graph.coords[dim]) for dim in graph.dims[name]) for name in graph.sampled
    )
    # Each draw has a one-step and a leave-one-out term for each date.
    per_draw = _DOUBLE * (parameters + 2 * dates)
    # The parts of the spread are held apart and stacked.
    per_path = _SINGLE * (dates * states + 2 * _LEAST_PARTS * model.total.size)
    return {
        "draws": draws * per_draw,
        "paths": min(settings.paths, draws) * per_path,
        "states": _DOUBLE * dates * states**2,  # the filter's covariances
    }


def check_memory(graph: Graph, settings: Settings) -> None:
    needed, most = least_memory(graph, settings), most_memory()
    if sum(needed.values()) <= most:
        return
    dates, series = graph.model.observed.shape
    largest = max(needed, key=needed.__getitem__)
    cure = "Use"
    if largest != "states":
        cure = f"Reduce --{largest} from {getattr(settings, largest):,}, or use"
    raise InputError(
        f"{graph.model.name}: this fit needs at least {sum(needed.values()) / 1e9:,.1f} GB of "
        f"memory, and there are {most / 1e9:,.1f} GB. It has {dates:,} dates and {series:,} "
        f'series. {cure} fewer banks, tenors or dates, as with frequency = "weekly" in a study.'
    )
