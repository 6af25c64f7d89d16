"""Roughly how long a fit will take, before anything is compiled."""

from collections.abc import Mapping
from typing import Any

from zoo.models.base import Model
from zoo.support.cores import available_cores

_COSTS = {
    "tvp-constant": (14.0, 35),
    "tvp-truthful": (16.0, 35),
    "tvp-misreporting": (33.0, 35),
    "afns3": (5.0, 8),
    "afns6": (24.0, 16),
    "afns6-regime": (80.0, 16),
    "afns7": (33.0, 19),
    "affine-spread": (17.0, 6),
    "quadratic": (20.0, 6),
    "spread-curve": (18.0, 6),
    "cds-intensity": (55.0, 8),
    "swap-spread": (170.0, 16),
}
"""Core-seconds for 1000 iterations on 100 dates with the default options, at so many series."""
_USUAL = (20.0, 10)
_FIXED_SECONDS = 45.0
"""To compile, and to check and draw the result."""
_SEARCH_ITERATIONS = 500
"""The search for modes costs about as much as this many."""
_DRAWS_IN_ROUNDS = 600
"""Per chain, in a usual fit."""


def seconds(model: Model, sampler: Mapping[str, Any]) -> float:
    from zoo.inference.sampler.defaults import Settings

    settings = Settings.of(model, sampler)
    cost, usual_series = _COSTS.get(model.name, _USUAL)
    dates, series = model.observed.shape
    draws = _DRAWS_IN_ROUNDS if settings.in_rounds else settings.iterations
    iterations = settings.chains * (settings.tune + draws) + _SEARCH_ITERATIONS
    work = cost * iterations / 1000 * dates / 100 * (1 + series / usual_series) / 2
    return _FIXED_SECONDS + work / min(available_cores(), settings.chains)


def in_words(duration: float) -> str:
    minutes = max(round(duration / 60), 1)
    if minutes >= 120:
        return f"{minutes / 60:.0f} hours"
    return f"{minutes if minutes < 20 else 5 * round(minutes / 5)} minute{'s' * (minutes > 1)}"
