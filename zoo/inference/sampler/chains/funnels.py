"""Undo the funnel of partial pooling, whether the data say little or much about each member.

A member's value is m + s d, with a standard normal distance d. Were its likelihood normal, with the
log density `pull` x - `precision` x^2 / 2, then d would be normal given m and s:

    mean s (pull - precision m) / q,    variance 1 / q,    q = 1 + precision s^2

Chains move in d so standardised. That changes only their efficiency.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from zoo.inference.sampler.chains.nuts import LogDensity
from zoo.inference.sampler.density import Scatter
from zoo.statespace.kernels.compiled import Array

_TELLING = 0.5
"""The data's weight against the prior's, for some member, below which there is no funnel."""


def _hubs(where: Scatter, point: Array) -> tuple[Array, Array]:
    """m and s, with a last axis of one."""
    return point[..., where.typical], where.knee * np.logaddexp(0, point[..., where.scatter])


class Funnel(NamedTuple):
    """Points and slopes may have leading axes, and are changed in place."""

    where: Scatter
    precision: Array
    pull: Array

    @classmethod
    def fitted(cls, where: Scatter, points: Array, slopes: Array) -> "Funnel | None":
        """By regressing the likelihood's slope in each distance on its member's value."""
        (m, s), distances = _hubs(where, points), points[:, where.distances]
        values, own = m + s * distances, slopes[:, where.distances] + distances
        centre = (s * s * values).sum(axis=0) / (s * s).sum()
        gaps = s * (values - centre)
        precision = (-(gaps * own).sum(axis=0) / (gaps * gaps).sum(axis=0)).clip(0)
        pull = (s * own).sum(axis=0) / (s * s).sum() + precision * centre
        return cls(where, precision, pull) if precision.max() * (s * s).mean() > _TELLING else None

    def _law(self, point: Array) -> tuple[Array, Array]:
        """The distances' means and deviations."""
        m, s = _hubs(self.where, point)
        variance = 1 / (1 + self.precision * s * s)
        return s * (self.pull - self.precision * m) * variance, np.sqrt(variance)

    def _pass_on(self, point: Array, slope: Array, sign: float) -> None:
        """Add what the slopes in m and s gain, as the distances of `point` follow them."""
        where, (m, s) = self.where, _hubs(self.where, point)
        own, variance = slope[..., where.distances], 1 / (1 + self.precision * s * s)
        rate, lead = self.precision * s * variance, (self.pull - self.precision * m) * variance
        in_s = own * (lead * (1 - rate * s) - rate * point[..., where.distances]) - rate
        pace = where.knee * expit(point[..., where.scatter])
        slope[..., where.scatter] += sign * pace * in_s.sum(axis=-1, keepdims=True)
        slope[..., where.typical] -= sign * (own * rate).sum(axis=-1, keepdims=True)

    def _widen(self, point: Array) -> Array:
        """From standardised distances to the true ones. Returns the deviations."""
        mean, deviation = self._law(point)
        point[..., self.where.distances] = mean + deviation * point[..., self.where.distances]
        return deviation

    def _slope_inward(self, point: Array, slope: Array, deviation: Array) -> None:
        self._pass_on(point, slope, 1.0)
        slope[..., self.where.distances] *= deviation

    def inward(self, point: Array, slope: Array) -> None:
        mean, deviation = self._law(point)
        self._slope_inward(point, slope, deviation)
        point[..., self.where.distances] = (point[..., self.where.distances] - mean) / deviation

    def seen(self, density: LogDensity) -> LogDensity:
        def within(point: Array) -> tuple[float, Array]:
            deviation = self._widen(point)
            value, slope = density(point)
            if value == -np.inf:
                return value, slope
            self._slope_inward(point, slope, deviation)
            return value + np.log(deviation).sum(), slope

        return within

    def outward(self, point: Array, slope: Array) -> Array:
        """The inverse of `inward`. Returns what `seen` adds to the log density."""
        deviation = self._widen(point)
        slope[..., self.where.distances] /= deviation
        self._pass_on(point, slope, -1.0)
        return np.log(deviation).sum(axis=-1)
