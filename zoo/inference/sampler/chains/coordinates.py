"""The coordinates that chains move in, in which the posterior is near a standard normal."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zoo.inference.sampler.chains.bends import Bends
from zoo.inference.sampler.chains.funnels import Funnel
from zoo.inference.sampler.chains.nuts import LogDensity
from zoo.inference.sampler.chains.twists import Twists
from zoo.inference.sampler.density import Scatter
from zoo.inference.sampler.frame import Frame
from zoo.statespace.kernels.compiled import Array

_FEWEST_TO_LEARN = 20
"""Distinct draws. Bends need more, as they rest on a whole covariance."""


@dataclass(frozen=True)
class Coordinates:
    """A position z stands for the point `centre` + `axes` z, with some of its entries then bent.
    Any `twists` move z first, and any `funnels` act last.

    `axes` is a matrix, or the diagonal of one. Positions and points may have leading axes.
    """

    centre: Array
    axes: Array
    bends: Bends = field(default_factory=Bends.none)
    twists: Twists | None = None
    funnels: tuple[Funnel, ...] = ()

    def _straight(self, position: Array) -> Array:
        is_diagonal = self.axes.ndim == 1
        return self.centre + (position * self.axes if is_diagonal else position @ self.axes.T)

    def _along_axes(self, slope: Array) -> Array:
        return slope * self.axes if self.axes.ndim == 1 else slope @ self.axes

    def _unbent(self, point: Array, slope: Array) -> tuple[Array, Array]:
        point, slope, bent = point.copy(), slope.copy(), (..., self.bends.where)
        for funnel in self.funnels:
            funnel.inward(point, slope)
        point[bent], slope[bent] = self.bends.inward(point[bent], slope[bent])
        return point, slope

    def inward(self, point: Array, slope: Array) -> tuple[Array, Array]:
        """A point and a log density's slope there, as a position and the slope of `seen`."""
        straight, slope = self._unbent(point, slope)
        gap, is_diagonal = straight - self.centre, self.axes.ndim == 1
        position = gap / self.axes if is_diagonal else np.linalg.solve(self.axes, gap.T).T
        slope = self._along_axes(slope)
        return self.twists.inward(position, slope) if self.twists else (position, slope)

    def outward(self, position: Array, slope: Array) -> tuple[Array, Array, Array]:
        """The inverse of `inward`, and what `seen` adds to the log density."""
        added: Any = 0.0
        if self.twists:
            position, slope, added = self.twists.outward(position, slope)
        point, bent = self._straight(position), (..., self.bends.where)
        is_diagonal = self.axes.ndim == 1
        slope = slope / self.axes if is_diagonal else np.linalg.solve(self.axes.T, slope.T).T
        point[bent], stretch, change = self.bends.outward(point[bent])
        slope[bent] = (slope[bent] - change) / stretch
        added += sum(funnel.outward(point, slope) for funnel in self.funnels)
        return point, slope, added + np.log(stretch).sum(axis=-1)

    def seen(self, density: LogDensity) -> LogDensity:
        """The log density of positions, up to a constant."""
        where = self.bends.where
        for funnel in self.funnels:
            density = funnel.seen(density)

        def within(position: Array) -> tuple[float, Array]:
            point = self._straight(position)
            with np.errstate(all="ignore"):  # far out on a trajectory that diverges
                point[where], stretch, change = self.bends.outward(point[where])
                value, slope = density(point)
                if value == -np.inf:
                    return value, slope
                slope[where] = slope[where] * stretch + change
                return value + np.log(stretch).sum(), self._along_axes(slope)

        return self.twists.seen(within) if self.twists else within

    def learnt(
        self,
        points: Array,
        slopes: Array,
        may_bend: Array,
        *,
        may_twist: bool = False,
        scatters: Sequence[Scatter] = (),
    ) -> "Coordinates":
        """Better ones, from draws (draw, coordinate) and the log density's gradients there. What
        the draws are too few to show stays as it is."""
        distinct, where = len(np.unique(points[:, 0])), np.flatnonzero(may_bend)
        if distinct < _FEWEST_TO_LEARN or not slopes.std(axis=0).all():
            return self
        funnels = (Funnel.fitted(scatter, points, slopes) for scatter in scatters)
        bent = replace(self, twists=None, funnels=tuple(filter(None, funnels)))
        if distinct >= 2 * len(where) + _FEWEST_TO_LEARN and len(where):
            to_bend = replace(bent, bends=Bends.none())._unbent(points, slopes)
            bent = replace(bent, bends=Bends.fitted(*to_bend, where))
        before, after = (each._unbent(points, slopes)[0] for each in (self, bent))
        rescale: Any = after.std(axis=0) / before.std(axis=0)
        bent = replace(bent, centre=after.mean(axis=0), axes=(rescale * self.axes.T).T)
        positions, slopes = bent.inward(points, slopes)
        if self.axes.ndim == 1:
            return replace(bent, axes=bent.axes * np.sqrt(positions.std(0) / slopes.std(0)))
        frame = Frame.fitted(positions, slopes)
        twists = Twists.fitted(frame.inward(positions), slopes @ frame.axes) if may_twist else None
        centre, axes = bent._straight(frame.centre), bent.axes @ frame.axes
        return replace(bent, centre=centre, axes=axes, twists=twists)
