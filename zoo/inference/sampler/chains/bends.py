"""Straighten a posterior one coordinate at a time, so that one step size suits all of it.

A parameter with a long tail on one side and a wall on the other, or a ridge that curves, forces
small steps everywhere. Each coordinate x is therefore written as

    x = centre + width sinh((asinh(u) + skew) / tail)

(Jones and Pewsey, 2009). The four numbers are chosen to bring the joint density of the u near a
normal one. They change only the sampler's efficiency: the Jacobian keeps the posterior exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from zoo.inference.sampler.frame import matrix_power
from zoo.statespace.kernels.compiled import Array

_BOUNDS = ((-3.0, 3.0), (-1.5, 1.5), (-1.5, 1.5), (-0.7, 0.3))
"""Of the centre and log width, in the draws' deviations, and of the skew and log tail."""
_PENALTY = 10.0
"""Against bending, in draws: each unit of misfit must pay for itself in about this many."""
_ITERATIONS = 60


class Bends(NamedTuple):
    """Each field has an entry for each coordinate that is bent, and `where` numbers them."""

    where: Array
    centre: Array
    width: Array
    skew: Array
    tail: Array

    @classmethod
    def none(cls) -> "Bends":
        return cls(np.zeros(0, int), *np.zeros((4, 0)))

    def outward(self, u: Array) -> tuple[Array, Array, Array]:
        """x, its slope in u, and the slope of that slope's logarithm, for the bent coordinates."""
        root = np.sqrt(1 + u * u)
        angle = (np.arcsinh(u) + self.skew) / self.tail
        sine, cosine, pace = np.sinh(angle), np.cosh(angle), 1 / (self.tail * root)
        change = sine / cosine * pace - u / (root * root)
        return self.centre + self.width * sine, self.width * cosine * pace, change

    def inward(self, x: Array, slopes: Array) -> tuple[Array, Array]:
        """Bent coordinates and a log density's slopes in them, as u and the slopes of u's."""
        u = np.sinh(self.tail * np.arcsinh((x - self.centre) / self.width) - self.skew)
        _, stretch, change = self.outward(u)
        return u, slopes * stretch + change

    def misfit(self, x: Array, slopes: Array) -> tuple[float, Array]:
        """`_misfit` of what `inward` gives, and its gradient (4, coordinate) in the centre, the log
        width, the skew and the log tail."""
        a = (x - self.centre) / self.width
        stretched, cosine = self.tail * np.arcsinh(a), np.sqrt(1 + a * a)
        u = np.sinh(stretched - self.skew)
        root, sine = np.sqrt(1 + u * u), a / cosine
        pace, own = 1 / (self.tail * root), slopes * self.width
        paced = pace * (own * cosine + sine)
        misfit, u_bar, g_bar = _misfit(u, paced - u / (root * root))
        angle_bar = u_bar * root - g_bar * (paced * u + (1 - u * u) / (root * root)) / root
        a_bar = (angle_bar * self.tail + g_bar * pace * (own * a + 1 / (cosine * cosine))) / cosine
        parts = (
            -a_bar / self.width,
            g_bar * pace * own * cosine - a_bar * a,
            -angle_bar,
            angle_bar * stretched - g_bar * paced,
        )
        return misfit, np.array([part.mean(axis=0) for part in parts])

    @classmethod
    def fitted(cls, points: Array, slopes: Array, where: Array) -> "Bends":
        """From draws (draw, coordinate) and the log density's gradients there.

        The misfit is Fisher's divergence from the nearest normal, which is zero in any sample of
        a normal, so that chance bends nothing.
        """
        x, slopes = points[:, where], slopes[:, where]
        mean, deviation = x.mean(axis=0), x.std(axis=0)

        def bends(theta: Array) -> Bends:
            width = deviation * np.exp(theta[1])
            return cls(where, mean + deviation * theta[0], width, theta[2], np.exp(theta[3]))

        def loss(flat: Array) -> tuple[float, Array]:
            theta = flat.reshape(4, -1)
            misfit, gradient = bends(theta).misfit(x, slopes)
            gradient[0] *= deviation
            gradient += 2 * _PENALTY / len(x) * theta
            return misfit + _PENALTY / len(x) * (theta**2).sum(), gradient.ravel()

        bounds = np.repeat(_BOUNDS, len(where), axis=0)
        options = {"maxiter": _ITERATIONS, "ftol": 1e-5}
        found = minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds, options=options)
        return bends(found.x.reshape(4, -1))


def _misfit(u: Array, g: Array) -> tuple[float, Array, Array]:
    """The least mean of |z + its slope|^2 over all linear maps from u to z, but for a term that
    vanishes in a large sample, and its derivatives in each draw's u and g."""
    u, g = u - u.mean(axis=0), g - g.mean(axis=0)
    unit = np.sqrt(u.std(axis=0) / g.std(axis=0))
    u, g = u / unit, g * unit
    spread, steepness = u.T @ u / len(u), g.T @ g / len(g)
    root, inverse_root = matrix_power(steepness, 0.5), matrix_power(steepness, -0.5)
    covariance = inverse_root @ matrix_power(root @ spread @ root, 0.5) @ inverse_root
    u_bar, g_bar = u @ np.linalg.inv(covariance) + g, g @ covariance + u
    return float((u_bar * g_bar).sum()) / len(u), 2 * u_bar / unit, 2 * g_bar * unit
