"""Coordinates in which a density is near a standard normal, learnt from its draws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels.compiled import Array

type Target = Callable[[Array], tuple[Array, Array]]
"""From points (point, coordinate) to a log density (point,) and its gradients, like the points."""

_RIDGES = (1e-6, 1e-4, 1e-2, 1e-1, 1.0)


def matrix_power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(_RIDGES[0] ** 2) ** exponent @ vectors.T


class Frame(NamedTuple):
    """The coordinates z of the point `centre` + `axes` z, in which a density is near a standard
    normal."""

    centre: Array
    axes: Array

    @classmethod
    def fitted(cls, points: Array, slopes: Array) -> "Frame":
        """From draws (draw, coordinate) and the log density's gradients there. It is shrunk towards
        independence as far as helps to predict the gradients of a fifth of them from the rest."""
        cut = len(points) // 5

        def misfit(ridge: float) -> float:
            frame = cls.shrunk(points[cut:], slopes[cut:], ridge)
            return float(((frame.inward(points[:cut]) + slopes[:cut] @ frame.axes) ** 2).sum())

        return cls.shrunk(points, slopes, min(_RIDGES, key=misfit))

    @classmethod
    def shrunk(cls, points: Array, slopes: Array, ridge: float) -> "Frame":
        """The covariance is the geometric mean of the draws' and of the inverse of the gradients'.
        For a normal that is exact with one more draw than dimensions, where the draws' own
        covariance would need the square of that number."""
        unit = np.sqrt(points.std(axis=0) / slopes.std(axis=0))
        floor = ridge * np.eye(len(unit))
        spread, steepness = (np.cov(x.T) + floor for x in (points / unit, slopes * unit))
        root, inverse_root = matrix_power(steepness, 0.5), matrix_power(steepness, -0.5)
        covariance = inverse_root @ matrix_power(root @ spread @ root, 0.5) @ inverse_root
        axes = unit[:, None] * matrix_power(covariance, 0.5)
        return cls(points.mean(axis=0) + axes @ (slopes.mean(axis=0) @ axes), axes)

    def inward(self, points: Array) -> Array:
        return (points - self.centre) @ np.linalg.inv(self.axes).T

    def outward(self, positions: Array) -> Array:
        return self.centre + positions @ self.axes.T

    def seen(self, target: Target, *, is_density: bool = True) -> Target:
        """A function in these coordinates. A density keeps its integral."""
        volume = np.linalg.slogdet(self.axes)[1] * is_density

        def within(positions: Array) -> tuple[Array, Array]:
            values, slopes = target(self.outward(positions))
            return values + volume, slopes @ self.axes

        return within
