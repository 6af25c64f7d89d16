"""Sample a posterior that has a break's date among its parameters.

Each iteration is a step of PyMC's NUTS for the present date, and then Metropolis jumps to other
dates, which keep the position in the dates' charts. The charts only guide the jumps: every one is
accepted or refused by the true density, so the dates are weighed by their exact evidence.
"""

import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Apply, Op
from scipy.special import softmax

from zoo.inference.sampler.charts import Chart, episodes
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.frame import Frame
from zoo.statespace.kernels.compiled import Array

_JUMPS, _FLATTENING, _ANYWHERE = 8, 0.6, 0.1
"""Dates are proposed by a power of their rough mass, which may be wrong, and some at random."""
_WINDOWS = (0.1, 0.35, 0.8)
"""The shares of warm-up at which the coordinates are learnt again, from all chains. Jumps
begin at the second, when the chains have settled: near a peak every jump is easy."""
_FEWEST_TO_LEARN = 20
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "tree_size",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "reached_max_treedepth",
}


class _LogDensity(Op):
    """A Python function that returns a value and its gradient, for PyMC's NUTS."""

    def __init__(self, function: Callable[[Array], tuple[float, Array]]) -> None:
        self.function = function

    def make_node(self, position: Any) -> Apply:
        return Apply(self, [position], [pt.dscalar(), position.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for output, result in zip(outputs, self.function(*inputs), strict=True):
            output[0] = np.asarray(result)

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        return [cotangents[0] * outputs[1]]


class _Chain:
    def __init__(
        self,
        density: Density,
        charts: list[Chart],
        frame: Frame,
        date: int,
        target_accept: float,
        rng: np.random.Generator,
    ) -> None:
        self.density, self.charts, self.frame, self.date = density, charts, frame, date
        self.rng, self.jumps, size = rng, 0, len(frame.centre)
        masses = np.array([chart.log_mass for chart in charts])
        self.chances = (1 - _ANYWHERE) * softmax(_FLATTENING * masses) + _ANYWHERE / len(charts)
        self.position = frame.outward(0.3 * rng.standard_normal(size))
        while not np.isfinite(charts[date].density(density, self.position)[0]):
            self.position /= 2
        with pm.Model(model=None) as model:
            whitened = pm.Flat("whitened", shape=size)
            pm.Potential("density", _LogDensity(self._whitened)(whitened)[0])
        self.nuts = pm.NUTS(
            model=model,
            scaling=np.ones(size),
            target_accept=target_accept,
            early_max_treedepth=6,
            rng=rng.spawn(1)[0],
            initial_point={"whitened": np.zeros(size)},
            compile_kwargs={"mode": "FAST_COMPILE"},
        )

    def _whitened(self, at: Array) -> tuple[float, Array]:
        value, slope = self.charts[self.date].density(self.density, self.frame.outward(at))
        return value, slope @ self.frame.axes

    def _jump(self) -> tuple[float, Array]:
        """Returns the log density and its gradient where the jumps end."""
        known = {self.date: self.charts[self.date].density(self.density, self.position)}
        for _ in range(self.jumps):
            others = self.chances * (np.arange(len(self.charts)) != self.date)
            new = int(self.rng.choice(len(others), p=others / others.sum()))
            if new not in known:
                known[new] = self.charts[new].density(self.density, self.position)
            chances = self.chances[[self.date, new]]
            now, then = np.log(chances * (1 - chances))
            if known[new][0] - then - known[self.date][0] + now > -self.rng.exponential():
                self.date = new
        return known[self.date]

    def run(self, iterations: int, tick: Callable[[], None]) -> list[dict[str, Any]]:
        records, whitened = [], self.frame.inward(self.position)
        for _ in range(iterations):
            moved, [found] = self.nuts.step({"whitened": whitened})
            whitened = moved["whitened"]
            self.position = self.frame.outward(whitened)
            value, slope = self._jump()
            chart = self.charts[self.date]
            point = chart.point(self.position)
            point[self.density.is_date] = self.date + self.rng.random()
            record = {name: found[theirs] for name, theirs in _STATISTICS.items()}
            record |= {"lp": value - chart.log_volume, "point": point}
            records.append(record | {"position": self.position, "slope": slope})
            tick()
        return records


def _learnt(frame: Frame, records: list[dict[str, Any]]) -> Frame:
    positions, slopes = (np.array([r[key] for r in records]) for key in ("position", "slope"))
    if len(np.unique(positions[:, 0])) < _FEWEST_TO_LEARN:
        return frame
    within = Frame.fitted(frame.inward(positions), slopes @ frame.axes)
    return Frame(frame.outward(within.centre), frame.axes @ within.axes)


def sample(
    density: Density, charts: list[Chart], axes: Array, settings: Any, update: Callable[[int], None]
) -> tuple[Array, xr.Dataset]:
    """Points (chain, draw, position), and the sampler's statistics under PyMC's names.

    Each chain starts in its own episode, so that R-hat sees any that cannot leave.
    """
    frame, rng = Frame(np.zeros(len(axes)), axes), np.random.default_rng(settings.seed)
    firsts = episodes(np.array([chart.log_mass for chart in charts]), settings.chains)
    chains = [
        _Chain(density, charts, frame, date, settings.target_accept, own)
        for date, own in zip(itertools.cycle(firsts), rng.spawn(settings.chains))
    ]
    done, stopped, pool = itertools.count(1), threading.Event(), ThreadPoolExecutor(settings.cores)

    def tick() -> None:
        if stopped.is_set():
            raise InterruptedError
        update(next(done))

    def run(iterations: int) -> list[list[dict[str, Any]]]:
        return list(pool.map(lambda chain: chain.run(iterations, tick), chains))

    try:
        ends = [round(share * settings.tune) for share in _WINDOWS]
        for window, length in enumerate(np.diff([0, *ends])):
            frame = _learnt(frame, [r for own in run(length) for r in own[length // 5 :]])
            for chain in chains:
                chain.frame, chain.jumps = frame, _JUMPS * (window > 0 and len(charts) > 1)
                chain.nuts.step_adapt.reset()
        run(settings.tune - ends[-1])
        for chain in chains:
            chain.nuts.stop_tuning()
        records = run(settings.iterations)
    finally:
        stopped.set()  # on Ctrl-C, or when one chain fails
        pool.shutdown(cancel_futures=True)

    def gathered(name: str) -> Array:
        return np.array([[record[name] for record in own] for own in records])

    statistics = {name: (("chain", "draw"), gathered(name)) for name in (*_STATISTICS, "lp")}
    return gathered("point"), xr.Dataset(statistics, {"chain": np.arange(settings.chains)})
