"""Weigh the modes that were sampled apart by their evidence, and mix their draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from zoo.inference.integration.bridge import FEWEST_DRAWS, Bridge, Estimate, on_rows
from zoo.inference.sampler.adapt import Adapted
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.diagnostics import (
    MAX_WEIGHT_ERROR,
    MODE,
    USABLE_RHAT,
    Mixing,
    of_trajectories,
)
from zoo.inference.sampler.kernel import Drawn
from zoo.statespace.kernels.compiled import Array

LIGHT_WEIGHT = 0.03
"""A mode that surely holds less, and so well under a 90% band's tail, is light. It is often a
ragged shoulder of another, which no length of chain would make converge."""
CLOSE_RACE_ERROR = 0.14
"""Of each log evidence. It keeps the error of two equal weights within the verdict's limit."""


@dataclass(frozen=True)
class WithinMode:
    """All that one mode's chains have drawn: as points of `density`, and as labelled `draws`.
    `adapted` is None for PyMC's sampler, and `gave_up` may say why there are no more."""

    density: Density
    drawn: Drawn
    draws: xr.Dataset
    mixing: Mixing
    adapted: Adapted | None = None
    gave_up: str = ""

    @property
    def statistics(self) -> xr.Dataset:
        return _by_draw(self.drawn.statistics)

    @property
    def warm_up(self) -> xr.Dataset | None:
        """Its statistics, with the kernel that it ended in as attributes."""
        if self.adapted is None:
            return None
        kernel, target_accept, _, statistics = self.adapted
        return _by_draw(statistics).assign_attrs(
            step_size=kernel.step_size,
            max_depth=kernel.max_depth,
            target_accept=target_accept,
            bijectors=", ".join(type(each).__name__.lower() for each in kernel.map.bijectors),
        )


def _by_draw(statistics: dict[str, Array]) -> xr.Dataset:
    found = xr.Dataset({name: (("chain", "draw"), values) for name, values in statistics.items()})
    return found.assign_coords({dim: np.arange(size) for dim, size in found.sizes.items()})


@dataclass(frozen=True)
class Mixture:
    """The modes, heaviest first. `errors` are the weights' Monte Carlo standard errors, and NaN
    where the weights are only Laplace's. `order` gives each mode's number in the search."""

    modes: list[WithinMode]
    weights: Array
    errors: Array
    order: Array

    @classmethod
    def of_one(cls, mode: WithinMode) -> "Mixture":
        return cls([mode], np.ones(1), np.zeros(1), np.zeros(1, int))

    @property
    def weighty(self) -> int:
        """How many of the modes are not surely light. Only these must converge."""
        is_light = self.weights + 2 * self.errors < LIGHT_WEIGHT
        return int(np.flatnonzero(~is_light)[-1]) + 1

    @property
    def mixing(self) -> Mixing:
        """The worst of each diagnostic in any weighty mode."""
        if len(self.modes) == 1:
            return self.modes[0].mixing
        fields = []
        for name, sign in (("rhat", 1), ("ess_bulk", -1), ("ess_tail", -1)):
            values = np.array([getattr(mode.mixing, name) for mode in self.modes[: self.weighty]])
            worst = int(np.argmax(sign * values))
            where = getattr(self.modes[worst].mixing, f"{name}_at")
            fields += [float(values[worst]), f"{where} in mode {worst + 1}"]
        return Mixing._make(fields)

    @property
    def verdict(self) -> dict[str, Any]:
        """Fields of `Diagnostics`. A divergence counts even if the mixture leaves its draw out."""
        weighty = self.modes[: self.weighty]
        warm_ups = [mode.adapted.statistics for mode in weighty if mode.adapted]
        found = of_trajectories([mode.drawn.statistics for mode in weighty], warm_ups)
        if len(self.modes) == 1:
            return found
        light = [
            f"{mode.mixing}, with {mode.drawn.statistics['diverging'].sum()} divergences"
            for mode in self.modes[self.weighty :]
        ]
        error = float(self.errors.max())
        return found | {
            "light_modes": light,
            "weights": self.weights.tolist(),
            "weight_error": error,
        }


def log_evidence(
    mode: WithinMode, rng: np.random.Generator, cores: int, most_error: float
) -> Estimate:
    """By bridge sampling, which in hundreds of dimensions costs about as much as the draws did."""
    points = mode.drawn.points
    chains, draws = points.shape[:2]
    if chains * draws < FEWEST_DRAWS or not np.ptp(points[:, : draws // 2], axis=1).all():
        return Estimate(np.nan, np.nan)
    with threadpool_limits(1):
        bridge = Bridge(partial(on_rows, mode.density, cores), points, rng)
        return bridge.log_integral(rng, most_error)[0]


def _mixture(modes: Sequence[WithinMode], evidence: Sequence[Estimate], laplace: Array) -> Mixture:
    """The `laplace` log masses stand in where some mode's evidence is not known."""
    logs, errors = np.transpose(evidence)
    weights = softmax(logs if np.isfinite(errors).all() else laplace[: len(modes)])
    gradients = np.diag(weights) - np.outer(weights, weights)  # of the weights in the logs
    order = np.argsort(-weights, kind="stable")
    weight_errors = np.sqrt(gradients**2 @ errors**2)
    return Mixture([modes[k] for k in order], weights[order], weight_errors[order], order)


def weighed(
    modes: list[WithinMode],
    laplace: Array,
    evidence_of: Callable[[int, WithinMode, float], Estimate],
    finish: Callable[[int, WithinMode], WithinMode],
) -> Mixture:
    """The first mode's chains have finished. The others have had one round, and `finish` takes
    them on only if they prove weighty."""
    if not modes[0].mixing.rhat <= USABLE_RHAT:  # the fit fails, whatever the weights
        return _mixture(modes, [Estimate(np.nan, np.nan)] * len(modes), laplace)
    modes, finished, most_error = list(modes), {0}, np.inf
    evidence = [evidence_of(k, mode, most_error) for k, mode in enumerate(modes)]
    while True:
        found = _mixture(modes, evidence, laplace)
        if waiting := set(found.order[: found.weighty].tolist()) - finished:
            finished.add(k := min(waiting))
            was_usable, modes[k] = modes[k].mixing.rhat <= USABLE_RHAT, finish(k, modes[k])
            if not (was_usable and np.isfinite(evidence[k].error)):
                evidence[k] = evidence_of(k, modes[k], most_error)
        elif found.errors.max() > MAX_WEIGHT_ERROR and most_error > CLOSE_RACE_ERROR:
            most_error = CLOSE_RACE_ERROR
            evidence = [evidence_of(k, mode, most_error) for k, mode in enumerate(modes)]
        else:
            return found


def mixed(mixture: Mixture, settings: Settings) -> tuple[xr.Dataset, xr.Dataset]:
    """Equally weighted draws of the whole posterior, and their statistics with each draw's `mode`.

    Every chain takes from each mode in proportion to its weight, and takes no draw twice. Unless
    the number of draws is set, the chains are as long as that allows.
    """
    modes, rng = mixture.modes, np.random.default_rng([settings.seed, 0])
    if len(modes) == 1:
        return modes[0].draws, modes[0].statistics
    available = np.array([mode.draws.sizes["draw"] for mode in modes])
    longest = int((available / mixture.weights.clip(1e-9)).min())
    length = longest if settings.in_rounds else settings.draws
    counts = np.diff(np.round(length * np.r_[0, mixture.weights.cumsum()])).astype(int)
    counts = np.minimum(counts, available)
    # In a random order, so that no stretch of a chain and no thinning of it favours a mode.
    labels = rng.permutation(np.repeat(np.arange(len(modes)), counts))
    order = np.argsort(np.argsort(labels, kind="stable"))

    def joined(datasets: Sequence[xr.Dataset]) -> xr.Dataset:
        spaced = [
            own.isel(draw=np.linspace(0, own.sizes["draw"], count, endpoint=False).astype(int))
            for own, count in zip(datasets, counts, strict=True)
        ]
        together = xr.concat(spaced, "draw").isel(draw=order)
        return together.assign_coords(draw=np.arange(len(order)))

    statistics = joined([mode.statistics for mode in modes])
    numbers = xr.DataArray(labels + 1, dims="draw").broadcast_like(statistics["lp"])
    statistics[MODE] = numbers.transpose("chain", "draw")
    return joined([mode.draws for mode in modes]), statistics
