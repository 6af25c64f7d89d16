"""Straighten a posterior one coordinate at a time, so that one step size suits all of it.

A parameter with a long tail on one side and a wall on the other, or a ridge that curves, forces
small steps everywhere. Each coordinate x is therefore written as

    x = centre + width sinh((asinh(u) + skew) / tail)

(Jones and Pewsey, 2009). The four numbers are chosen to bring the joint density of the u near a
normal one.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from zoo.inference.sampler.maps.affine import geometric_mean
from zoo.inference.sampler.maps.bijector import Cloud, Pullback
from zoo.statespace.kernels.compiled import Array

_BOUNDS = ((-3.0, 3.0), (-1.5, 1.5), (-0.7, 0.7), (-0.7, 0.0))
"""Of the centre and log width, in the draws' deviations, and of the skew and log tail. No tail is
made light, and none over four times as short as the other. A stronger bend could take the edge of
the draws for a wall, and put the mass beyond it out of the chains' reach, with no sign of that."""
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

    def forward(self, z: Array) -> tuple[Array, Array, Pullback]:
        bent = (..., self.where)
        x, u = z.copy(), z[bent]
        root, angle = np.sqrt(1 + u * u), (np.arcsinh(u) + self.skew) / self.tail
        sine, cosine, pace = np.sinh(angle), np.cosh(angle), 1 / (self.tail * root)
        x[bent], stretch = self.centre + self.width * sine, self.width * cosine * pace

        def pullback(gradient: Array) -> Array:
            pulled = gradient.copy()
            pulled[bent] = gradient[bent] * stretch + sine / cosine * pace - u / (root * root)
            return pulled

        return x, np.log(stretch).sum(axis=-1), pullback

    def inverse(self, x: Array) -> Array:
        z, angle = x.copy(), np.arcsinh((x[..., self.where] - self.centre) / self.width)
        z[..., self.where] = np.sinh(self.tail * angle - self.skew)
        return z

    def misfit(self, x: Array, gradients: Array) -> tuple[float, Array]:
        """`_misfit` of the straightened draws, and its gradient (4, coordinate) in the centre, the
        log width, the skew and the log tail."""
        a = (x - self.centre) / self.width
        stretched, cosine = self.tail * np.arcsinh(a), np.sqrt(1 + a * a)
        u = np.sinh(stretched - self.skew)
        root, sine = np.sqrt(1 + u * u), a / cosine
        pace, own = 1 / (self.tail * root), gradients * self.width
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
    def fitted(cls, cloud: Cloud, where: Array) -> "Bends":
        """The misfit is Fisher's divergence from the nearest normal, which is zero in any sample of
        a normal, so that chance bends nothing."""
        x, gradients = cloud.points[:, where], cloud.gradients[:, where]
        mean, deviation = x.mean(axis=0), x.std(axis=0)

        def bends(theta: Array) -> Bends:
            width = deviation * np.exp(theta[1])
            return cls(where, mean + deviation * theta[0], width, theta[2], np.exp(theta[3]))

        def loss(flat: Array) -> tuple[float, Array]:
            theta = flat.reshape(4, -1)
            misfit, gradient = bends(theta).misfit(x, gradients)
            gradient[0] *= deviation
            gradient += 2 * _PENALTY / len(x) * theta
            return misfit + _PENALTY / len(x) * (theta**2).sum(), gradient.ravel()

        bounds = np.repeat(_BOUNDS, len(where), axis=0)
        options = {"maxiter": _ITERATIONS, "ftol": 1e-5}
        found = minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds, options=options)
        return bends(found.x.reshape(4, -1))


def _misfit(u: Array, g: Array) -> tuple[float, Array, Array]:
    """The least mean of |z + its gradient|^2 over all linear maps from u to z, but for a term that
    vanishes in a large sample, and its derivatives in each draw's u and g."""
    u, g = u - u.mean(axis=0), g - g.mean(axis=0)
    unit = np.sqrt(u.std(axis=0) / g.std(axis=0))
    u, g = u / unit, g * unit
    covariance = geometric_mean(u.T @ u / len(u), g.T @ g / len(g))
    u_bar, g_bar = u @ np.linalg.inv(covariance) + g, g @ covariance + u
    return float((u_bar * g_bar).sum()) / len(u), 2 * u_bar / unit, 2 * g_bar * unit
