"""Where the chains start: scattered, or near a peak of the posterior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from zoo.inference.sampler.density import Density
from zoo.statespace.kernels.compiled import Array
from zoo.support.errors import InputError

_ATTEMPTS = 100
_ROUNDS = 25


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
    """How many climbs reached it, from scattered starts or from other modes."""

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, up to a constant that all modes share."""
        return self.log_density + float(np.log(np.linalg.norm(self.axes, axis=0)).sum())

    def nearby(self, density: Density, rng: np.random.Generator) -> Array:
        """A point of this mode. One that is twice as far down as a typical draw may lie beyond a
        cliff, where a non-linear filter has changed its course, so it is drawn nearer."""
        step = self.scale * rng.standard_normal(len(self.point))
        while density(self.point + step)[0] < self.log_density - len(step) - 5:
            step /= 2
        return self.point + step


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
