"""The search: it finds the modes, settles the outliers, and says where the chains start.

It is the only stage that changes the density, which it does through `Graph.discount`.
"""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from zoo.inference.graph import Graph
from zoo.inference.robust_errors import OUTLIER_TERMS
from zoo.inference.sampler import outliers
from zoo.inference.sampler.adapt import Start
from zoo.inference.sampler.breaks import jumps, survey
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.modes.climbing import scattered
from zoo.inference.sampler.modes.finding import Search, find_modes
from zoo.inference.sampler.modes.regions import Regions
from zoo.inference.sampler.progress import Progress
from zoo.statespace.kernels.compiled import Array
from zoo.support.cores import available_cores

_EARLIER_DRAWS = 300
"""About so many of each earlier chain are learnt from."""


class Found(NamedTuple):
    """One of the `starts` for each mode that is sampled apart, within its share of the `regions`.
    `by_date` has a Laplace approximation for each date that a break may have."""

    starts: list[Start]
    outlier_terms: Array | None
    search: Search | None = None
    regions: Regions | None = None
    by_date: list[survey.Laplace] | None = None


def searched(density: Density) -> Density:
    """The density whose modes are looked for: this one, or that of its model's pilot."""
    pilot = None if density.is_wave.any() else density.graph.model.pilot()
    return Density(Graph(pilot, density.graph.priors)) if pilot else density


def modes_of(density: Density, seed: int, cores: int, progress: Progress) -> Search | None:
    """None if the model asks for no search. The density's graph is left with the outliers."""
    graph, searches = density.graph, density.graph.model.start_searches
    if density.is_wave.any():
        # Chains need good starts for the volatility paths. But a climb costs ten times as much,
        # and more of them reach the best mode, as no series is forced to fit almost exactly.
        searches = max(searches // 4, 2)
        graph.discount(np.zeros(graph.model.observed.shape))
        density = density.with_data_of(graph)
    if not searches:
        return None
    with threadpool_limits(1):
        return find_modes(density, searches, seed, cores, progress)


def settle_outliers(graph: Graph, seed: int, progress: Progress) -> Search | None:
    """For a graph that is sampled elsewhere. None if it can have no outliers."""
    if OUTLIER_TERMS not in graph.pymc or not outliers.fixed(graph, "outlier_chance"):
        return None
    return modes_of(Density(graph), seed, available_cores(), progress)


def _outlier_terms(density: Density) -> Array | None:
    return density.graph.model.outlier_cells() if density.is_wave.any() else None


def _from_earlier(density: Density, earlier: Array, chains: int) -> Found | None:
    """Each chain starts at its last point of finite density. Any outliers are settled anew."""
    points, earlier = [], earlier[np.arange(chains) % len(earlier)]
    earlier = earlier[:, np.isfinite(earlier).all(axis=(0, 2))]  # some were rounded onto a bound
    for own in earlier:
        finite = (point for point in own[::-1] if np.isfinite(density(point)[0]))
        if (point := next(finite, None)) is None:
            return None
        points.append(point)
    if density.is_wave.any():
        outliers.discount(density, points[0])
    spaced = earlier[:, :: max(earlier.shape[1] // _EARLIER_DRAWS, 1)]
    return Found([Start(np.array(points), earlier=spaced)], _outlier_terms(density))


def search(
    density: Density, settings: Settings, progress: Progress, earlier: Array | None = None
) -> Found:
    """`earlier` are points (chain, draw, coordinate) of a posterior much like this one. They take
    the place of the modes, unless a break's date is sampled."""
    rng, chains, has_break = np.random.default_rng(settings.seed), settings.chains, density.is_date
    if earlier is not None and not has_break.any():
        with threadpool_limits(1):
            if found := _from_earlier(density, earlier, chains):
                return found
    points, own = np.array([scattered(density, rng) for _ in range(chains)]), searched(density)
    if not (modes := modes_of(own, settings.seed, settings.cores, progress)):
        return Found([Start(points)], None)
    if own is not density:  # a pilot's peaks place only the parameters that it has too
        for point, number in zip(points, modes.assign(chains), strict=True):
            for name, values in own.by_name(modes.modes[number].nearby(own, rng)).items():
                density.by_name(point)[name][...] = values
        return Found([Start(points)], None, modes)

    density, terms, best = density.with_data_of(density.graph), _outlier_terms(density), modes.best
    if has_break.any():
        message = "Climbing to the posterior's peak for each date of the break..."
        with progress.waiting(message), threadpool_limits(1):
            by_date, axes = survey.survey(density, best, settings.cores)
        points = jumps.first_points(by_date, density, axes, chains, rng)
        modes = modes._replace(date_masses=np.array([date.log_mass for date in by_date]))
        return Found([Start(points, axes)], terms, modes, None, by_date)
    if settings.sampler == "pymc":  # its chains share the modes out, and so do not weigh them
        points = np.array([modes.modes[n].nearby(density, rng) for n in modes.assign(chains)])
        return Found([Start(points)], terms, modes)
    starts = [
        Start(np.array([mode.nearby(density, rng) for _ in range(chains)]), mode.axes)
        for mode in modes.worth_sampling
    ]
    regions = Regions.around(modes.worth_sampling) if len(starts) > 1 else None
    return Found(starts, terms, modes, regions)
