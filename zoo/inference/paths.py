"""After sampling: state paths, components and pointwise log densities for the posterior draws."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from zoo.inference.graph import Evaluator, Graph
from zoo.inference.progress import Progress
from zoo.models.base import BASIS_POINTS, Model, stack_components
from zoo.statespace.compiled import Array
from zoo.statespace.system import StateSpace


class Posterior:
    """The numeric system at each posterior draw. Draws are numbered chain after chain."""

    def __init__(self, graph: Graph, draws: xr.Dataset, cores: int, progress: Progress) -> None:
        self.graph, self.draws, self.cores, self.progress = graph, draws, cores, progress
        self.y = graph.model.observed.values
        self.shape = (draws.sizes["chain"], draws.sizes["draw"])
        self.count = self.shape[0] * self.shape[1]
        self._evaluate = Evaluator(graph, compiled=True)
        self._values = {
            name: draws[name].values.reshape(self.count, *draws[name].shape[2:])
            for name in graph.sampled
        }

    def at(self, number: int) -> tuple[StateSpace, dict[str, Array]]:
        return self._evaluate({name: values[number] for name, values in self._values.items()})

    def map[R](self, label: str, task: Callable[[int], R], numbers: Array) -> Iterator[R]:
        """`task` for each draw number, in order. The kernels release the GIL."""
        pool = ThreadPoolExecutor(self.cores)
        try:
            with threadpool_limits(1), self.progress.bar(label, len(numbers)) as update:
                for done, result in enumerate(pool.map(task, numbers), 1):
                    update(done)
                    yield result
        finally:
            pool.shutdown(cancel_futures=True)

    def _by_draw(self, values: Array, *dims: str) -> xr.DataArray:
        coords = {"chain": self.draws["chain"], "draw": self.draws["draw"]}
        coords |= {dim: self.graph.model.observed[dim] for dim in dims}
        return xr.DataArray(values.reshape(*self.shape, *values.shape[1:]), coords, tuple(coords))

    def date_terms(self) -> tuple[xr.DataArray, xr.DataArray]:
        """One-step and leave-one-out terms (chain, draw, date), on the dates that have data."""
        terms = np.empty((2, self.count, len(self.y)))
        results = self.map(
            "Leave-one-out", lambda i: self.at(i)[0].terms(self.y), np.arange(self.count)
        )
        for number, result in enumerate(results):
            terms[:, number] = result
        has_data = np.isfinite(self.y).any(axis=1)
        one_step, leave_one_out = (self._by_draw(t, "date").isel(date=has_data) for t in terms)
        return one_step, leave_one_out

    def cell_terms(self) -> xr.DataArray:
        """Leave-one-out terms (chain, draw, date, series), NaN in missing cells."""
        terms = np.empty((self.count, *self.y.shape), "float32")
        results = self.map(
            "Cells", lambda i: self.at(i)[0].cell_terms(self.y), np.arange(self.count)
        )
        for number, result in enumerate(results):
            terms[number] = result
        return self._by_draw(terms, "date", "series")

    def paths(self, wanted: int, seed: int) -> xr.Dataset:
        """One joint state path for each of `wanted` evenly spaced draws, along `sample`."""
        numbers = np.linspace(0, self.count, min(wanted, self.count), endpoint=False).astype(int)

        def draw(number: int) -> dict[str, Array]:
            system, kept = self.at(number)
            # The seed belongs to the draw, so the result does not depend on the threads.
            states = system.draw_states(self.y, np.random.default_rng([seed, number]))
            return {"states": states.astype("float32"), **kept}

        paths = stack_paths(self.graph, list(self.map("State paths", draw, numbers)))
        chain, draw_number = np.unravel_index(numbers, self.shape)
        return paths.assign_coords(of_chain=("sample", chain), of_draw=("sample", draw_number))


def stack_paths(graph: Graph, draws: list[dict[str, Array]]) -> xr.Dataset:
    """Label states, kept quantities and fixed parameters, with one `sample` per draw."""
    dims = {"states": ("date", "state"), **graph.dims}
    variables = {
        name: (("sample", *dims[name]), np.stack([draw[name] for draw in draws]))
        for name in draws[0]
    }
    fixed = {name: value for name, value in graph.parameters.items() if name not in graph.sampled}
    paths = xr.Dataset(
        variables | {name: (dims[name], value.data) for name, value in fixed.items()}
    )
    coords = {dim: np.asarray(graph.coords[str(dim)]) for dim in paths.dims if dim != "sample"}
    return paths.assign_coords(coords).assign_coords(sample=np.arange(len(draws)))


def components(model: Model, paths: xr.Dataset) -> xr.Dataset:
    """`parts` (sample, date, tenor, component) and `total` (date, tenor), in basis points."""
    parts = {
        name: (BASIS_POINTS * part).astype("float32").broadcast_like(model.total)
        for name, part in model.components(paths).items()
    }
    stacked = stack_components(parts).transpose("sample", "date", "tenor", "component")
    return xr.Dataset({"parts": stacked, "total": BASIS_POINTS * model.total})
