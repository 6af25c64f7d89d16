"""Draw the parameters by NUTS, with nutpie or with PyMC's own sampler."""

import itertools
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from zoo.inference import store
from zoo.inference.graph import Graph
from zoo.inference.sampler import charts, jumps, starts
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.progress import Progress
from zoo.inference.sampler.search import Search, find_modes
from zoo.inference.sampler.starts import Start
from zoo.statespace.kernels.compiled import Array
from zoo.support.cores import available_cores
from zoo.support.errors import InputError, unknown

SAMPLERS = ("nutpie", "pymc")
# One vocabulary for both samplers: PyMC's, which ArviZ expects.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}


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
    # These two are a model's to set.
    thin: int = 1
    adaptation: str = "low_rank"

    @property
    def iterations(self) -> int:
        """After tuning, per chain. One in `thin` is kept."""
        return self.draws * self.thin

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


class Sampled(NamedTuple):
    draws: xr.Dataset
    statistics: xr.Dataset
    search: Search | None
    seconds: dict[str, float]  # of each stage


def _starts(
    graph: Graph, density: Density, settings: Settings, progress: Progress
) -> tuple[list[Start], Search | None]:
    """One start per chain, and the search for modes if the model has one."""
    rng, searches = np.random.default_rng(settings.seed), graph.model.start_searches
    points = [starts.scattered(density, rng) for _ in range(settings.chains)]
    if density.is_wave.any():
        # Chains need good starts for the volatility paths. But a climb costs ten times as much,
        # and more of them reach the best mode, as no series is forced to fit almost exactly.
        searches = max(searches // 4, 2)
        graph.discount(np.zeros(graph.model.observed.shape))
        density = density.with_data_of(graph)
    if not searches:
        return [Start(point) for point in points], None
    progress.say("Searching for posterior modes...")
    pilot = None if density.is_wave.any() else graph.model.pilot()
    searched = Density(Graph(pilot, graph.priors)) if pilot else density
    search = find_modes(searched, searches, settings.seed, settings.cores, searched.known_modes())
    found, searched = [], search.density
    for point, number in zip(points, search.assign(settings.chains), strict=True):
        mode = search.modes[number]
        views = density.by_name(point)
        for name, values in searched.by_name(mode.nearby(searched, rng)).items():
            views[name][...] = values
        found.append(Start(point, None if pilot else mode.axes))
    return found, search


def sample(
    graph: Graph, settings: Settings, progress: Progress, density: Density | None = None
) -> Sampled:
    clock = [time.perf_counter()]
    density = density or Density(graph)
    density(density.centre)
    clock.append(time.perf_counter())
    run: Callable[..., tuple[Array, xr.Dataset]] = (
        _nutpie if settings.sampler == "nutpie" else _pymc
    )
    # Chains already fill the cores, and BLAS threads would only compete with them.
    with threadpool_limits(1):
        first_points, search = _starts(graph, density, settings, progress)
        density = density.with_data_of(graph)  # with the outliers that the search settled
        if search and density.is_date.any():
            progress.say("Climbing to the posterior's peak for each date of the break...")
            by_date, axes = charts.survey(density, search.modes[0], settings.cores)
            search = replace(search, date_masses=np.array([chart.log_mass for chart in by_date]))
            run = partial(_jumping, by_date, axes)
        clock.append(time.perf_counter())
        with progress.bar(
            "Sampling", settings.chains * (settings.tune + settings.iterations)
        ) as update:
            points, found = run(graph, density, first_points, settings, update)
    stages = np.diff([*clock, time.perf_counter()]).tolist()
    seconds = dict(zip(("compile", "search", "sample"), stages, strict=True))
    if points.shape[:2] != (settings.chains, settings.iterations) or np.isnan(points).any():
        raise KeyboardInterrupt  # PyMC swallows it, and returns what it has
    raw = xr.Dataset({"unconstrained": (("chain", "draw", "position"), points)})
    with store.rescuing(xr.DataTree.from_dict({"posterior": raw}), graph.model.name):
        draws = density.constrain(points[:, :: settings.thin])
        return Sampled(draws, _statistics(found, settings), search, seconds)


def _statistics(found: xr.Dataset, settings: Settings) -> xr.Dataset:
    named = {name: found[name if name in found else other] for name, other in STATISTICS.items()}
    statistics = xr.Dataset(named).thin(draw=settings.thin).drop_attrs()
    # A divergence counts even if its own draw is not kept.
    blocks = named["diverging"].values.reshape(settings.chains, settings.draws, settings.thin)
    statistics["diverging"] = (("chain", "draw"), blocks.any(axis=-1))
    return statistics.assign_coords(draw=np.arange(settings.draws))


def _jumping(
    by_date: list[charts.Chart],
    axes: Array,
    _graph: Graph,
    density: Density,
    _first_points: list[Start],
    settings: Settings,
    update: Callable[[int], None],
) -> tuple[Array, xr.Dataset]:
    return jumps.sample(density, by_date, axes, settings, update)


def _nutpie(
    _graph: Graph,
    density: Density,
    first_points: list[Start],
    settings: Settings,
    update: Callable[[int], None],
) -> tuple[Array, xr.Dataset]:
    """One run per chain: nutpie cannot otherwise give each chain a start of its own."""
    seeds = np.random.SeedSequence(settings.seed).generate_state(settings.chains).tolist()
    finished, stopped = [0] * settings.chains, threading.Event()

    def run_chain(chain: int) -> xr.DataTree:
        start = first_points[chain]

        def logp(position: Array) -> tuple[float, Array]:
            if stopped.is_set():
                raise InterruptedError
            value, gradient = density(start.at(position))
            return value, start.along_axes(gradient)

        def report(progress: list[Any]) -> None:
            finished[chain] = progress[0].finished_draws
            update(sum(finished))

        model = from_pyfunc(
            len(density.centre),
            make_logp_fn=lambda: logp,
            make_expand_fn=lambda *_: lambda position: {"point": start.at(position)},
            expanded_dtypes=[np.dtype("float64")],
            expanded_shapes=[density.centre.shape],
            expanded_names=["point"],
            make_initial_point_fn=lambda _: np.zeros_like(start.point),
        )
        return nutpie.sample(
            model,
            draws=settings.iterations,
            tune=settings.tune,
            chains=1,
            seed=seeds[chain],
            target_accept=settings.target_accept,
            adaptation=settings.adaptation,
            save_warmup=False,
            progress_bar=False,
            progress_callback=report,
        )

    pool = ThreadPoolExecutor(settings.cores)
    try:
        traces = list(pool.map(run_chain, range(settings.chains)))
    finally:
        stopped.set()  # on Ctrl-C, or when one chain fails
        pool.shutdown(cancel_futures=True)
    points = np.concatenate([trace["posterior"]["point"].values for trace in traces])
    found = xr.concat([trace["sample_stats"].to_dataset() for trace in traces], "chain")
    return points, found.assign_coords(chain=np.arange(settings.chains))


def _pymc(
    graph: Graph,
    density: Density,
    first_points: list[Start],
    settings: Settings,
    update: Callable[[int], None],
) -> tuple[Array, xr.Dataset]:
    done = itertools.count(1)
    trace = pm.sample(
        model=graph.pymc,
        nuts_sampler="pymc",
        draws=settings.iterations,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.cores, settings.chains),
        random_seed=settings.seed,
        target_accept=settings.target_accept,
        init="adapt_diag",
        initvals=[density.by_name(start.point) for start in first_points],
        idata_kwargs={"include_transformed": True},
        quiet=True,
        compute_convergence_checks=False,
        callback=lambda **_: update(next(done)),
    )
    values = [trace["posterior"][name].values for name in density.by_name(density.centre)]
    points = np.concatenate([value.reshape(*value.shape[:2], -1) for value in values], axis=-1)
    return points, trace["sample_stats"].to_dataset()
