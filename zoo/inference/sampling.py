"""Draw the parameters by NUTS, with nutpie or with PyMC's own sampler."""

import itertools
import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from zoo.errors import InputError, unknown
from zoo.inference.density import Density
from zoo.inference.graph import Graph
from zoo.inference.progress import Progress
from zoo.inference.starts import scattered
from zoo.statespace.compiled import Array

type Start = Callable[[int], Array]
"""From a seed to a chain's first point."""

SAMPLERS = ("nutpie", "pymc")
# One vocabulary for both samplers: PyMC's, which ArviZ expects.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def new_seed() -> int:
    return secrets.randbelow(2**31)


def check_count(name: str, value: Any, least: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) < 2**63
    ):
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")


@dataclass(frozen=True)
class Settings:
    """`draws` and `tune` are per chain. `paths` is how many draws in all get a state path."""

    draws: int = 1000
    tune: int = 600
    chains: int = 4
    paths: int = 1000
    seed: int = field(default_factory=new_seed)
    target_accept: float = 0.85
    sampler: str = "nutpie"
    cores: int = field(default_factory=available_cores)

    def __post_init__(self) -> None:
        least = {"draws": 10, "tune": 10, "chains": 1, "paths": 10, "seed": 0, "cores": 1}
        for name, smallest in least.items():
            check_count(name, getattr(self, name), smallest)
            object.__setattr__(self, name, int(getattr(self, name)))
        if not 0 < self.target_accept < 1:
            raise InputError(
                f"target_accept is {self.target_accept}. Give a number between 0 and 1."
            )
        if self.sampler not in SAMPLERS:
            raise unknown("sampler", self.sampler, SAMPLERS)


def sample(graph: Graph, settings: Settings, progress: Progress) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics."""
    density = Density(graph)
    run = _nutpie if settings.sampler == "nutpie" else _pymc
    # Chains already fill the cores, and BLAS threads would only compete with them.
    with threadpool_limits(1):

        def start(seed: int) -> Array:
            return scattered(density, np.random.default_rng(seed))

        start(settings.seed)  # compiles, and refuses an impossible model, before the bar appears
        with progress.bar("Sampling", settings.chains * (settings.tune + settings.draws)) as update:
            points, found = run(graph, density, start, settings, update)
    if points.shape[:2] != (settings.chains, settings.draws) or np.isnan(points).any():
        raise KeyboardInterrupt  # both samplers swallow it, and return what they have
    statistics = {
        name: found[name if name in found else other] for name, other in _STATISTICS.items()
    }
    return density.constrain(points), xr.Dataset(statistics).drop_attrs()


def _nutpie(
    _graph: Graph, density: Density, start: Start, settings: Settings, update: Callable[[int], None]
) -> tuple[Array, xr.Dataset]:
    model = from_pyfunc(
        len(density.centre),
        make_logp_fn=lambda: density,
        make_expand_fn=lambda *_: lambda point: {"point": np.array(point)},
        expanded_dtypes=[np.dtype("float64")],
        expanded_shapes=[density.centre.shape],
        expanded_names=["point"],
        make_initial_point_fn=start,
    )
    trace = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=settings.seed,
        target_accept=settings.target_accept,
        adaptation="low_rank",
        save_warmup=False,
        progress_bar=False,
        progress_callback=lambda chains: update(sum(chain.finished_draws for chain in chains)),
    )
    return trace["posterior"]["point"].values, trace["sample_stats"].to_dataset()


def _pymc(
    graph: Graph, density: Density, start: Start, settings: Settings, update: Callable[[int], None]
) -> tuple[Array, xr.Dataset]:
    seeds = np.random.SeedSequence(settings.seed).generate_state(settings.chains)
    done = itertools.count(1)
    trace = pm.sample(
        model=graph.pymc,
        nuts_sampler="pymc",
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.cores, settings.chains),
        random_seed=settings.seed,
        target_accept=settings.target_accept,
        init="adapt_diag",
        initvals=[density.by_name(start(seed)) for seed in seeds],
        idata_kwargs={"include_transformed": True},
        quiet=True,
        compute_convergence_checks=False,
        callback=lambda **_: update(next(done)),
    )
    values = [trace["posterior"][name].values for name in density.by_name(density.centre)]
    points = np.concatenate([value.reshape(*value.shape[:2], -1) for value in values], axis=-1)
    return points, trace["sample_stats"].to_dataset()
