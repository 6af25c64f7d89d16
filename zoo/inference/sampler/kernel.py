"""A frozen transition of NUTS, and the draws that it makes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from zoo.inference.sampler import nuts
from zoo.inference.sampler.maps.bijector import LogDensity, Map, pulled_back
from zoo.statespace.kernels.compiled import Array

FULL_DEPTH = 10


class Kernel(NamedTuple):
    """NUTS with a unit mass matrix, in the positions of `map`. nutpie varies the step by up to 10%
    at random. Each step follows a standard normal exactly, so only what is left of the posterior's
    own shape limits its size (Shahbaba, Lan, Johnson and Neal, 2014)."""

    map: Map
    step_size: float
    max_depth: int


class Drawn(NamedTuple):
    """`points` are (chain, draw, coordinate), and each statistic is (chain, draw)."""

    points: Array
    statistics: dict[str, Array]

    @classmethod
    def joined(cls, parts: Sequence["Drawn"], axis: int = 1) -> "Drawn":
        """Along the draws, or with `axis=0` along the chains."""
        names = parts[0].statistics
        statistics = {k: np.concatenate([p.statistics[k] for p in parts], axis) for k in names}
        return cls(np.concatenate([part.points for part in parts], axis), statistics)

    @property
    def length(self) -> int:
        return self.points.shape[1]


def thinned(drawn: Drawn, thin: int) -> Drawn:
    """One iteration in `thin`. A divergence, or the largest error in energy, counts even if its own
    draw is not kept."""
    kept = {name: values[:, thin - 1 :: thin] for name, values in drawn.statistics.items()}
    for name in ("diverging", "max_energy_error"):
        blocks = drawn.statistics[name].reshape(len(drawn.points), -1, thin)
        kept[name] = np.take_along_axis(blocks, abs(blocks).argmax(-1, keepdims=True), -1)[..., 0]
    return Drawn(drawn.points[:, thin - 1 :: thin], kept)


def one_chain(
    density: LogDensity,
    kernel: Kernel,
    start: Array,
    iterations: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
    **tuning: Any,
) -> Drawn:
    """Statistics are as nutpie gives them, but that `lp` is of the point, and not of its position.
    With `tuning`, which is nutpie's options, it adapts by its own means."""
    options = tuning or {"exact_normal_trajectory": True}
    positions, statistics = nuts.run(
        pulled_back(density, kernel.map),
        kernel.map.inverse(start),
        iterations,
        rng,
        tick,
        kernel.step_size,
        maxdepth=kernel.max_depth,
        **options,
    )
    points, log_det, _ = kernel.map.forward(positions)
    statistics["lp"] = statistics["lp"] - log_det
    return Drawn(points[None], {name: values[None] for name, values in statistics.items()})
