"""Savings of the quick tests, here and in the kernels that run their notebooks."""

import gc
import math
import os

from zoo.models import registry

MOST_SEARCHES = 4
"""Starts in a round of the search for modes: the fewest that make every kind of hop."""
MOST_DEPTH = 6
"""Of a tree, as in warm-up's windows."""


def collect_rarely():
    """Graphs are many small objects, which Python's default thresholds walk over and over."""
    gc.set_threshold(100_000, 20, 20)


def keep_no_tracebacks():
    """PyTensor notes where each variable was made, for its messages. Call before importing it."""
    os.environ["PYTENSOR_FLAGS"] = f"traceback__limit=0,{os.environ.get('PYTENSOR_FLAGS', '')}"


def shorten_chains(set_attribute):
    """Chains that are too short to converge gain nothing from deep trees or from exact weights."""
    from zoo.inference.sampler import adapt
    from zoo.inference.sampler.modes import mixture

    set_attribute(adapt, "FULL_DEPTH", MOST_DEPTH)
    set_attribute(mixture, "CLOSE_RACE_ERROR", math.inf)


def shorten_searches(set_attribute):
    """Like short chains. A search still goes on, for some rounds, until it confirms its best."""
    for model in map(registry.model_class, registry.names()):
        if model.start_searches > MOST_SEARCHES and model.__module__.startswith("zoo."):
            set_attribute(model, "start_searches", MOST_SEARCHES)
