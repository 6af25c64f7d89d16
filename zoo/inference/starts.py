"""Where the chains start: scattered, or in the modes that a search finds."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from zoo.errors import InputError
from zoo.inference.density import Density
from zoo.statespace.compiled import Array

RIVAL_WITHIN = 5.0
"""In log density: a mode this close to the highest is a contender."""
_SAME_HEIGHT = 0.2
_STALLED_BELOW = 1000.0
"""A search that ends this far below the best has stalled, and found no rival."""
_ATTEMPTS = 100
_ROUNDS = 25
_SEARCH_ROUNDS = 3
_HOP_SHARE = 0.3
_CONVINCING_HITS = 2


def scattered(density: Density, rng: np.random.Generator) -> Array:
    """A point of finite density, drawn from around the centre of the priors."""
    for width in np.linspace(1, 0, _ATTEMPTS):
        steps = width * rng.uniform(-1, 1, density.centre.shape)
        # Rival modes differ in which scales are near zero, so those range over a factor of 50.
        shrunk = density.centre * np.exp(2 * steps - 1.5 * width)
        point = np.where(density.is_scale, shrunk, density.centre + steps)
        if np.isfinite(density(point)[0]):
            return point
    raise InputError(
        "the data is impossible at the centre of the priors and around it, so sampling cannot "
        "start. Check the units of the data, and any prior that you fixed or made very tight."
    )


@dataclass(frozen=True)
class Mode:
    """A local peak of the posterior in the sampler's coordinates."""

    point: Array
    log_density: float
    scale: Array
    """Each coordinate's standard deviation near the peak, with the others held."""
    axes: Array
    """Columns along which the posterior near the peak is a standard normal."""
    hits: int = 1
    """How many fresh starts reached it."""

    def nearby(self, rng: np.random.Generator) -> Array:
        return self.point + self.scale * rng.standard_normal(len(self.point))


class Start(NamedTuple):
    """A chain's first point. With `axes`, the chain moves in the coordinates that they span, which
    spares warm-up the long trajectories that finding the posterior's shape would take."""

    point: Array
    axes: Array | None = None

    def at(self, position: Array) -> Array:
        """The point, or points, at a position in the chain's own coordinates."""
        return self.point + (position if self.axes is None else position @ self.axes.T)

    def along_axes(self, gradient: Array) -> Array:
        return gradient if self.axes is None else gradient @ self.axes


def _curvature(density: Density, point: Array) -> Array:
    """The Hessian of minus the log density, by differences of the gradient."""
    steps = 1e-5 * np.eye(len(point))
    rows = np.array([density(point - step)[1] - density(point + step)[1] for step in steps]) / 2e-5
    return (rows + rows.T) / 2


def _axes(curvature: Array) -> Array:
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.abs(values).clip(min=0.1))


def climb(density: Density, point: Array) -> Mode:
    """L-BFGS in rounds, each in coordinates whitened by the curvature where the last one ended."""
    height = density(point)[0]
    for _ in range(_ROUNDS):
        basis = _axes(_curvature(density, point))

        def loss(shift: Array, origin: Array = point, basis: Array = basis) -> tuple[float, Array]:
            value, gradient = density(origin + basis @ shift)
            return min(-value, 1e300), -gradient @ basis

        options = {"maxiter": 60, "maxcor": 30, "ftol": 1e-12, "gtol": 1e-2}
        result = minimize(loss, np.zeros_like(point), jac=True, method="L-BFGS-B", options=options)
        gain, height, point = -result.fun - height, -result.fun, point + basis @ result.x
        if gain < 0.01:
            break
    curvature = _curvature(density, point)
    return Mode(point, height, np.diag(curvature).clip(min=1) ** -0.5, _axes(curvature))


def _distinct(found: list[Mode]) -> list[Mode]:
    modes: list[Mode] = []
    for mode in sorted(found, key=lambda mode: -mode.log_density):
        if modes and modes[-1].log_density - mode.log_density < _SAME_HEIGHT:
            modes[-1] = replace(modes[-1], hits=modes[-1].hits + mode.hits)
        else:
            modes.append(mode)
    return modes


def find_modes(density: Density, searches: int, seed: int, cores: int) -> list[Mode]:
    """The distinct peaks, highest first.

    Each round climbs from `searches` scattered starts, and then from as many hops: the best peak so
    far with some coordinates scattered again. A hop often reaches a higher neighbour that few fresh
    starts would. Rounds go on until fresh starts have confirmed the best.
    """
    rng = np.random.default_rng([seed, searches])

    def hop(point: Array) -> Array:
        fresh = scattered(density, rng)
        mixed = np.where(rng.random(len(point)) < _HOP_SHARE, fresh, point)
        return mixed if np.isfinite(density(mixed)[0]) else fresh

    modes: list[Mode] = []
    pool, ascend = ThreadPoolExecutor(cores), partial(climb, density)
    try:
        for _ in range(_SEARCH_ROUNDS):
            fresh = pool.map(ascend, [scattered(density, rng) for _ in range(searches)])
            modes = _distinct([*modes, *fresh])
            hopped = pool.map(ascend, [hop(modes[0].point) for _ in range(searches)])
            modes = _distinct([*modes, *(replace(mode, hits=0) for mode in hopped)])
            if modes[0].hits >= _CONVINCING_HITS:
                break
    finally:
        pool.shutdown(cancel_futures=True)
    return modes


def contenders(modes: list[Mode]) -> list[Mode]:
    """The modes that may hold posterior mass. Chains start in all, so that R-hat can see them."""
    return [mode for mode in modes if modes[0].log_density - mode.log_density < RIVAL_WITHIN]


def describe(modes: list[Mode]) -> list[str]:
    depths = [modes[0].log_density - mode.log_density for mode in modes[1:4]]
    gaps = ", ".join(f"{depth:.1f}" for depth in depths if depth < _STALLED_BELOW)
    if not gaps:
        return []
    started = len(contenders(modes))
    note = (
        f"The posterior has rival modes. {modes[0].hits} of {sum(m.hits for m in modes)} fresh "
        f"starts reached the highest, and the next lie {gaps} log units below it. Chains "
        f"started in the highest{'' if started == 1 else f' {started}'}."
    )
    if modes[0].hits < _CONVINCING_HITS:
        note += " A higher one may have been missed: check that another seed gives the same answer."
    return [note]
