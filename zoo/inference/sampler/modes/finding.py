"""Search a posterior for its modes, and share the chains among those that hold its mass."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from zoo.inference.sampler import outliers
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.modes import collapses
from zoo.inference.sampler.modes.climbing import Mode, climb, scattered, sharpened
from zoo.inference.sampler.progress import Progress
from zoo.statespace.kernels.compiled import Array

CONTENDS_WITHIN = 3.0
"""In log mass. A mode this near the best may hold 5% of the posterior, which moves a 90% band."""
_SAMPLED_WITHIN, _MOST_SAMPLED = 5.0, 4
"""Modes that are sampled apart. The margin over contenders is for Laplace's error."""
CONVINCING_HITS = 2
_MOST_ROUNDS = 4
_KEPT_WITHIN = 100.0
"""In log density. Lower climbs have often stalled, and their curvature says nothing of mass."""
_MOST_SHARPENED, _SHARPENED_WITHIN = 6, 30.0
_ORIGINS = 3
_HOP_SHARE = 0.3


class Search(NamedTuple):
    """`modes` are distinct, with the most mass first. `is_settled` if hops from the first found
    nothing better."""

    modes: list[Mode]
    climbs: int
    is_settled: bool
    date_masses: Array | None = None
    """Where a break's date is sampled: each candidate's log mass, by Laplace's approximation."""

    @property
    def best(self) -> Mode:
        return self.modes[0]

    @property
    def depths(self) -> Array:
        """How far each mode's log mass lies below the first's."""
        return self.modes[0].log_mass - np.array([mode.log_mass for mode in self.modes])

    @property
    def worth_sampling(self) -> list[Mode]:
        return _worth_sampling(self.modes)

    def assign(self, chains: int) -> list[int]:
        """Each chain's mode, where the modes are not sampled apart. Every contender gets one while
        they last, so that R-hat can see it, and the rest follow the mass. Where a break's date is
        sampled, all start from one mode."""
        if self.date_masses is not None:
            return [0] * chains
        shares = softmax(-self.depths[self.depths < CONTENDS_WITHIN])
        chosen = list(range(min(chains, len(shares))))
        while len(chosen) < chains:
            chosen.append(int(np.argmax(chains * shares - np.bincount(chosen))))
        return chosen


def _worth_sampling(modes: list[Mode]) -> list[Mode]:
    near = [mode for mode in modes if modes[0].log_mass - mode.log_mass < _SAMPLED_WITHIN]
    return near[:_MOST_SAMPLED]


def _is_same(density: Density, *pair: Mode) -> bool:
    """Whether two climbs ended within a deviation of each other, or on one ridge."""
    lower, higher = sorted(pair, key=lambda mode: mode.log_density)
    if higher.log_density - lower.log_density > 1:
        return False
    gap = lower.point - higher.point
    return bool(np.linalg.norm(np.linalg.solve(higher.axes, gap)) < 1) or all(
        density(higher.point + share * gap)[0] > lower.log_density - 0.5
        for share in (0.5, 0.25, 0.75, 0.125, 0.875)
    )


def _merge(density: Density, modes: list[Mode], ends: list[tuple[Mode, Mode | None]]) -> list[Mode]:
    """Add climbs, each with the mode that it hopped from. A return to that mode is no hit."""
    known: list[tuple[Mode, Mode | None]] = [(mode, None) for mode in modes]
    ordered = sorted([*known, *ends], key=lambda end: -end[0].log_density)
    distinct: list[Mode] = []
    for mode, origin in ordered:
        if mode.log_density < ordered[0][0].log_density - _KEPT_WITHIN:
            break
        hits = 0 if origin is not None and _is_same(density, mode, origin) else mode.hits
        same = next((i for i, other in enumerate(distinct) if _is_same(density, other, mode)), None)
        if same is None:
            distinct.append(mode._replace(hits=hits))
        else:
            distinct[same] = distinct[same]._replace(hits=distinct[same].hits + hits)
    return sorted(distinct, key=lambda mode: -mode.log_mass)


def _hop(density: Density, point: Array, kind: int, rng: np.random.Generator) -> Array:
    """A start that differs from a mode as rival modes do.

    They fit other series exactly, so all scales are drawn again; or their factors have exchanged
    roles; or some parameters have the opposite sign.
    """
    fresh, moved = scattered(density, rng), point.copy()
    some = rng.random(len(point)) < _HOP_SHARE
    if kind == 0 and density.is_scale.any():
        some = density.is_scale
    elif kind < 3 and density.alike:
        positions = density.alike[rng.integers(len(density.alike))]
        pair = positions[rng.choice(len(positions), 2, replace=False)]
        moved[pair] = point[pair[::-1]]
    if kind == 2:
        some &= ~density.is_scale & (rng.random(len(point)) < 0.5)
    some = some & ~density.is_wave
    moved = np.where(some, 2 * density.centre - moved if kind == 2 else fresh, moved)
    return moved if np.isfinite(density(moved)[0]) else fresh


def find_modes(
    density: Density, searches: int, seed: int, cores: int, progress: Progress
) -> Search:
    """Each round climbs from `searches` scattered starts, and from as many hops.

    A hop often reaches a better neighbour that few scattered starts would. Two in three leave from
    the best mode, and the rest from its rivals. Rounds go on until the best has been reached twice
    from elsewhere, and its own hops have found nothing better. The best mode also hops to
    the model's `known_modes`. Every mode that is worth sampling tries the collapse of each scale,
    and each nested model.

    With robust errors the search ends by settling the outliers, which changes the density.
    """
    rng = np.random.default_rng([seed, searches])
    modes: list[Mode] = []
    tried: list[Mode] = []  # the modes whose collapses have been tried
    climbs, pool, known = 0, ThreadPoolExecutor(cores), density.known_modes()

    def each[R](label: str, task: Callable[[Any], R], items: list[Any]) -> list[R]:
        results = []
        with progress.bar(f"Searching for modes: {label}", len(items)) as update:
            for result in pool.map(task, items):
                results.append(result)
                update(len(results))
        return results

    def untried() -> list[Mode]:
        weighty = _worth_sampling(modes)
        return [m for m in weighty if not any(_is_same(density, m, other) for other in tried)]

    ascend = partial(climb, density)
    try:
        for _ in range(_MOST_ROUNDS):
            fresh = each("climbs", ascend, [scattered(density, rng) for _ in range(searches)])
            modes = _merge(density, modes, [(mode, None) for mode in fresh])
            best, rivals = modes[0], modes[1 : 1 + _ORIGINS] or modes[:1]
            origins = [
                rivals[i // 3 % len(rivals)] if i % 3 == 2 else best for i in range(searches)
            ]
            hops = [_hop(density, mode.point, i % 4, rng) for i, mode in enumerate(origins)]
            for point in (np.where(np.isnan(point), best.point, point) for point in known):
                if np.isfinite(density(point)[0]):
                    origins, hops = [*origins, best], [*hops, point]
            for mode in untried():
                tried.append(mode)
                start_of = partial(collapses.start_of, density, mode)
                found = each("collapses", start_of, list(collapses.trials(density, mode)))
                promising = [start for start in found if start is not None]
                origins, hops = origins + [mode] * len(promising), hops + promising
            ends = each("hops", ascend, hops)
            modes = _merge(density, modes, list(zip(ends, origins, strict=True)))
            climbs += searches + len(hops)
            is_settled = _is_same(density, modes[0], best)
            if is_settled and modes[0].hits >= CONVINCING_HITS and not untried():
                break
        if density.is_wave.any():
            with progress.waiting("Settling the outliers..."):
                density, peak = outliers.discount(density, modes[0].point)
            modes[0] = modes[0]._replace(point=peak)
            near = [m for m in modes if modes[0].log_mass - m.log_mass < _SHARPENED_WITHIN]
            sharp = list(pool.map(partial(sharpened, density), near[:_MOST_SHARPENED]))
            explored, modes = sharp[: len(_worth_sampling(modes))], _merge(density, sharp, [])
            # Without the outliers a light mode may lead, and nothing was tried from that one.
            is_settled = is_settled and any(_is_same(density, modes[0], m) for m in explored)
    finally:
        pool.shutdown(cancel_futures=True)
    return Search(modes, climbs, is_settled)
